"""How often each criterion finds the true number of factors, shocks and trends.

Usage: python examples/replications/selection_simulation.py [--samples 100] [--trends]

--trends counts the trends in panels from make_cointegrated_factors instead.
"""

import argparse
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.signal import lfilter
from sklearn.preprocessing import scale

from skfactor import CommonTrendsSelector, NonstationaryEM
from skfactor.datasets import make_cointegrated_factors
from skfactor.selection import compare_criteria

BURN_IN = 50
COUNTS = ((2, 1), (2, 0), (2, 2), (3, 1), (3, 2), (4, 1), (4, 2), (4, 3))


@dataclass(frozen=True)
class Design:
    """The differences of a panel whose common part has trends and cycles.

    Each shock drives an AR(1) with coefficient 0.3: the growth of a trend, or the
    level of a cycle. Series load on these and their lags with N(0, 1) weights.
    """

    n_periods: int = 500
    n_series: int = 100
    n_shocks: int = 2
    n_trends: int = 1
    n_lags: int = 1
    noise_ratio: float = 1.0  # the noise's variance over the common part's
    noise_correlation: float = 0.0  # with the last period, and with the next series
    first_shock_scale: float = 1.0
    late_share: float = 0.0  # of the series, which miss the first half of the periods
    hole_share: float = 0.0

    @property
    def truth(self):
        return {
            "n_components": self.n_shocks * (self.n_lags + 1),
            "n_shocks": self.n_shocks,
            "n_trends": self.n_trends,
        }

    def draw(self, rng):
        shape = (self.n_periods + BURN_IN, self.n_series)
        recursion = [1, -self.noise_correlation]
        noise = lfilter([1], recursion, rng.normal(size=shape), axis=0)
        noise = lfilter([1], recursion, noise, axis=1)
        values = np.sqrt(self.noise_ratio) * noise / noise.std()
        if self.n_shocks:
            values += self.common_part(rng, shape)
        values = values[BURN_IN:]
        values[: self.n_periods // 2, : int(self.late_share * self.n_series)] = np.nan
        values[rng.random(values.shape) < self.hole_share] = np.nan
        return scale(values)

    def common_part(self, rng, shape):
        shocks = rng.normal(size=(shape[0], self.n_shocks))
        moves = lfilter([1], [1, -0.3], shocks, axis=0)
        moves[1:, self.n_trends :] = np.diff(moves[:, self.n_trends :], axis=0)
        moves /= moves.std(axis=0)
        moves[:, 0] *= self.first_shock_scale
        lags = [np.roll(moves, lag, axis=0) for lag in range(self.n_lags + 1)]
        factors = np.hstack(lags)
        common = factors @ rng.normal(size=(factors.shape[1], shape[1]))
        return common / common.std()


DESIGNS = {
    "strong": Design(),
    "small": Design(n_periods=100, n_series=40),
    "weak": Design(noise_ratio=5),
    "quiet": Design(noise_ratio=0.1),
    "correlated": Design(noise_correlation=0.5),
    "dominant": Design(first_shock_scale=3),
    "holes": Design(late_share=0.3, hole_share=0.1),
    "no lags": Design(n_shocks=3, n_trends=2, n_lags=0),
    "none": Design(n_shocks=0, n_trends=0),
}


def errors(design, seed):
    """Each criterion's count less the truth, in one sample."""
    table = compare_criteria(None, design.draw(np.random.default_rng(seed)))
    return table["count"] - table["parameter"].map(design.truth)


def trend_error(n_periods, n_components, n_trends, seed):
    X = make_cointegrated_factors(
        n_periods, n_components=n_components, n_trends=n_trends, random_state=seed
    ).data
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the count needs no fit
        selector = CommonTrendsSelector(NonstationaryEM(n_components, max_iter=0))
        return selector.fit(X).n_trends_ - n_trends


def trend_table(n_samples, n_jobs):
    print("| Factors, trends |", " | ".join(f"{r}, {q}" for r, q in COUNTS), "|")
    print("|---" * (len(COUNTS) + 1) + "|")
    for n_periods in (200, 100):
        cells = []
        for counts in COUNTS:
            jobs = (
                delayed(trend_error)(n_periods, *counts, s) for s in range(n_samples)
            )
            cells.append(describe(np.array(Parallel(n_jobs)(jobs))))
        print(f"| T={n_periods} |", " | ".join(cells), "|")


def describe(errors):
    """The percentage of right counts and, below 90, the side of most mistakes."""
    right = 100 * (errors == 0).mean()
    side = "+" if (errors > 0).sum() > (errors < 0).sum() else "-"
    return f"{right:.1f}" + (f" ({side})" if right < 90 else "")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=100)
    parser.add_argument("--designs", nargs="+", choices=DESIGNS, default=list(DESIGNS))
    parser.add_argument("--jobs", type=int, default=1)
    parser.add_argument("--trends", action="store_true")
    options = parser.parse_args()
    if options.trends:
        return trend_table(options.samples, options.jobs)
    columns = {}
    for name in options.designs:
        design = DESIGNS[name]
        jobs = (delayed(errors)(design, seed) for seed in range(options.samples))
        columns[name] = pd.DataFrame(Parallel(options.jobs)(jobs)).apply(describe)
    print("| Criterion |", " | ".join(columns), "|")
    print("|---" * (len(columns) + 1) + "|")
    for criterion, row in pd.DataFrame(columns).iterrows():
        print(f"| {criterion} |", " | ".join(row), "|")


if __name__ == "__main__":
    main()
