"""The cost of choosing a count: in single fits, and as the panel grows.

Usage: python examples/benchmarks/selection_cost.py [--repeats 9]

Times are medians of CPU time over interleaved runs on one thread.
"""

import argparse
import warnings
from functools import partial

import numpy as np
import pandas as pd
from measuring import median_seconds, with_holes
from sklearn.decomposition import PCA
from threadpoolctl import threadpool_limits

from skfactor import FractionalGPC, HamiltonPCA
from skfactor.selection import (
    BaiNgSelector,
    BaiNgShockSelector,
    CommonTrendsSelector,
    EigenvalueRatioSelector,
    HallinLiskaSelector,
    OnatskiSelector,
    OnatskiShockSelector,
    VarianceMatchSelector,
)

N_FACTORS = 8
SELECTORS = {
    "Bai-Ng": BaiNgSelector,
    "eigenvalue ratio": EigenvalueRatioSelector,
    "Onatski edge": OnatskiSelector,
    "Bai-Ng, tuned": partial(BaiNgSelector, tune=True),
    "variance match, q given": partial(VarianceMatchSelector, n_shocks=4),
    "Hallin-Liska": HallinLiskaSelector,
    "Onatski test": OnatskiShockSelector,
    "Bai-Ng shocks": BaiNgShockSelector,
    "common trends": CommonTrendsSelector,
}


def make_changes(n_periods=750, n_series=125):
    """Four shocks and their lags, plus noise, by month."""
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(n_periods + 1, N_FACTORS // 2))
    common = np.hstack([shocks[1:], shocks[:-1]]) @ rng.normal(
        size=(N_FACTORS, n_series)
    )
    months = pd.period_range("1960-01", periods=n_periods, freq="M")
    return pd.DataFrame(common + 2 * rng.normal(size=common.shape), months)


def median_times(jobs, repeats):
    """Seconds for each fit, given as name: (estimator, X)."""
    runs = {name: partial(estimator.fit, X) for name, (estimator, X) in jobs.items()}
    return median_seconds(runs, repeats)[0]


def cost_in_fits(estimator, X, repeats):
    jobs = {name: (selector(estimator), X) for name, selector in SELECTORS.items()}
    times = median_times({"fit": (estimator, X), **jobs}, repeats)
    single = times.pop("fit")
    return pd.Series({"single fit, ms": 1000 * single, **(times / single)})


def cost_of_growth(selector, repeats):
    model = selector(PCA(N_FACTORS))
    shapes = {"base": (750, 125), "10 N": (750, 1250), "10 T": (7500, 125)}
    jobs = {name: (model, make_changes(*shape)) for name, shape in shapes.items()}
    times = median_times(jobs, repeats)
    return times.drop("base") / times["base"]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=9)
    repeats = parser.parse_args().repeats
    warnings.simplefilter("ignore", UserWarning)  # only the cost matters here
    changes = make_changes()
    levels = changes.cumsum()
    hamilton = HamiltonPCA(N_FACTORS, horizon=1, n_lags=12)
    cases = {
        "HamiltonPCA": (hamilton, levels),
        "HamiltonPCA, holes": (hamilton, with_holes(levels)),
        "FractionalGPC": (FractionalGPC(N_FACTORS), levels),
        "PCA": (PCA(N_FACTORS), changes),
    }
    with threadpool_limits(1):
        print("Choosing and then fitting, in single fits (T=750, N=125, r=8)")
        fits = {name: cost_in_fits(*case, repeats) for name, case in cases.items()}
        print(pd.DataFrame(fits).round(1).to_string())
        print("\nThe cost of ten times the series, or the periods, around PCA")
        growth = {
            name: cost_of_growth(selector, max(repeats // 3, 1))
            for name, selector in SELECTORS.items()
        }
        print(pd.DataFrame(growth).T.round(1).to_string())


if __name__ == "__main__":
    main()
