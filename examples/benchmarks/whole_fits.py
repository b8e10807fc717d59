"""Time whole fits on real panels, with every library's own stopping rule.

    python examples/benchmarks/whole_fits.py DATA [--jobs robust ...] [--repeats 3]

robust and scoreboard run beside nowcastbox, and need the bench extra. Times are medians
of CPU time over interleaved runs on one thread.
"""

import argparse
import runpy
import warnings
from functools import partial
from pathlib import Path

import pandas as pd
from measuring import N_FACTORS, ORDER, median_seconds
from peers import agreement, fred_panels, report, runs_of
from sklearn.base import clone
from threadpoolctl import threadpool_limits

import skfactor as sk
from skfactor.datasets import load_us_macro, read_panel

SCOREBOARD = Path(__file__).parents[1] / "replications" / "nowcast_scoreboard.py"
EVERY = 33  # quarters: 2000Q1, 2008Q2, 2016Q3 and 2024Q4


def robust(folder, repeats):
    """Two factors of the bundled panel, from 1960 to its end."""
    macro = load_us_macro()
    X = sk.FredTransformer(macro.tcodes).fit_transform(macro.data)["1960":]
    runs = runs_of("robust", ("skfactor", "nowcastbox"), X)
    seconds, fits = median_seconds(runs, repeats)
    counts = " against ".join(str(fit.n_iter) for fit in fits.values())
    check = f"iterations: {counts}; {agreement(fits)}"
    report("Robust fit, bundled panel", seconds, check=check, unit="s")


def scoreboard(folder, repeats):
    """Refit and nowcast in a few vintages of the US real-time scoreboard."""
    board = runpy.run_path(SCOREBOARD)
    panels, targets = board["us_vintages"](folder / "real_time")
    actual = read_panel(folder / "real_time" / "gdp_growth.csv")["first_release"]
    models = {"skfactor": sk.Nowcaster(), "nowcastbox": board["Nowcastbox"]()}
    runs = {
        name: partial(board["us_backtest"], model, panels, targets, actual, 1, EVERY)
        for name, model in models.items()
    }
    seconds, results = median_seconds(runs, repeats)
    check = ", ".join(
        f"{k}: {x['forecast'].count()} nowcasts" for k, x in results.items()
    )
    report("US scoreboard", seconds, check=check, unit="s")


def paths(folder, repeats):
    """1,000 paths of six months, in passes of the smoother over the bundled panel."""
    macro = load_us_macro()
    X = sk.FredTransformer(macro.tcodes).fit_transform(macro.data)
    model = sk.DozTwoStep(4).fit(X)
    runs = {"paths": partial(model.sample_paths, 6, n_paths=1000), "pass": model.smooth}
    seconds = median_seconds(runs, 5 * repeats)[0]
    ratio = seconds["paths"] / seconds["pass"]
    print(f"1,000 paths: {1e3 * seconds['paths']:.0f} ms, or {ratio:.0f} passes")


def convergence(folder, repeats):
    """Iterations and seconds to the default tolerance."""
    _, monthly, mixed = fred_panels(folder)
    levels = read_panel(folder / "panels" / "us_quarterly.csv")
    spec = pd.read_csv(folder / "panels" / "us_quarterly_spec.csv", index_col=0) == 1
    em = partial(sk.DynamicFactorEM, N_FACTORS, factor_order=ORDER)
    in_levels = sk.NonstationaryEM(
        6, n_shocks=3, random_walks=spec["random_walk"], detrend=spec["linear_trend"]
    )
    cases = {
        "FRED-MD, white noise": (em(idiosyncratic="white"), monthly),
        "FRED-MD, AR(1) parts": (em(idiosyncratic="ar1"), monthly),
        "The same with GDP": (em(idiosyncratic="ar1", quarterly=["gdp"]), mixed),
        "Quarterly panel in levels": (in_levels, levels),
    }
    for label, (model, X) in cases.items():
        seconds, fits = median_seconds({label: partial(clone(model).fit, X)}, repeats)
        fit = fits[label]
        print(
            f"{label}: {seconds[label]:.2f} s, {fit.n_iter_} iterations, "
            f"{'' if fit.converged_ else 'not '}converged",
            flush=True,
        )


def main():
    jobs = {job.__name__: job for job in (robust, scoreboard, paths, convergence)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--jobs", nargs="+", choices=jobs, default=list(jobs))
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    warnings.showwarning = lambda *_: None
    for name in arguments.jobs:
        jobs[name](arguments.data, arguments.repeats)


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
