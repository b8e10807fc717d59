"""PANIC, Onatski's test and the comparisons of forecasts, under their nulls."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from skfactor import FactorPCA, OnatskiShockSelector
from skfactor.forecasting import clark_west, diebold_mariano
from skfactor.stats import panic

from .frame import ALPHA, Row


def unit_roots(design, seed):
    """Everything is integrated. The changes have the root of the design's own parts."""
    rng, size = np.random.default_rng(seed), design.n_series
    walks = design.autoregressions(rng, design.n_periods, size + 2, design.own_ar)
    walks = walks.cumsum(axis=0)
    levels = walks[:, :2] @ rng.standard_normal((2, size)) + walks[:, 2:]
    levels = design.observed(pd.DataFrame(levels), rng)
    result = panic(levels, 2, method="mqf")
    yield "PANIC, each series", result.idiosyncratic_tests["p_value"].dropna() < ALPHA
    yield "PANIC, pooled", result.pooled_p_value < ALPHA
    yield "PANIC, two trends, `mqf`", result.n_trends < 2
    yield "PANIC, two trends, `mqc`", panic(levels, 2).n_trends < 2


def shocks(design, seed):
    selector = OnatskiShockSelector(FactorPCA(2, robust=False)).fit(
        design.panel(seed).data
    )
    statistic, critical = selector.criterion_.loc[2]
    yield "Onatski's test of two shocks", statistic > critical


def comparisons(design, seed):
    """Forecasts whose errors overlap by the horizon, and have the own parts' root."""
    rng, length = np.random.default_rng(seed), design.n_periods
    for horizon in (1, 4):
        news = design.autoregressions(rng, length + horizon, 3, design.own_ar)
        errors = lfilter(np.ones(horizon), 1, news, axis=0)[horizon:]
        actual = design.observed(pd.DataFrame(errors[:, :1]), rng)[0].to_numpy()
        test = diebold_mariano(actual, errors[:, 1], errors[:, 2], horizon=horizon)
        yield f"Diebold-Mariano, horizon {horizon}", test.pvalue < ALPHA
        useless = design.autoregressions(rng, length, 1, design.factor_ar)[:, 0]
        test = clark_west(actual, 0.1 * useless, np.zeros(length), horizon=horizon)
        yield f"Clark-West, horizon {horizon}", test.pvalue < ALPHA


ROWS = [
    Row("panic", unit_roots, ("panic",), True),
    Row("shocks", shocks, ("OnatskiShockSelector",), True),
    Row("comparisons", comparisons, ("diebold_mariano", "clark_west"), True),
]
