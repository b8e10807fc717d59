"""Augmented Dickey-Fuller (ADF) tests, and the choice of a stationary transformation.

`adf_tests` tests many series at once. Its p-values come from response surfaces for the
finite-sample quantiles, whose coefficients are in `TABLE`. `judge_series` uses the test
to decide whether a series needs logs and how many differences; that rule is ours.
"""

from functools import cache
from pathlib import Path
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import log_ndtr

from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.trends import has_drift

# In case "none" the series starts at zero. In case "bridge" it also ends at zero, like
# a Brownian bridge, as cumulated demeaned differences do. These two regressions have no
# deterministic terms.
Case = Literal["none", "bridge", "constant", "trend"]
CASES: tuple[Case, ...] = get_args(Case)

MIN_LENGTH = 15  # a shorter series is not tested
# The table holds the quantiles at the probabilities Phi(NORMAL_SCORES).
NORMAL_SCORES = np.linspace(-3.5, 3.5, 29)
TABLE = Path(__file__).with_name("unit_root_quantiles.csv")

_N_DETERMINISTIC = {"none": 0, "bridge": 0, "constant": 1, "trend": 2}
_BLOCK = 256  # series tested at a time, to limit memory


class UnitRootTests(NamedTuple):
    """One entry per series; statistic and p-value are NaN where there is no test."""

    statistic: Floats
    log_pvalue: Floats
    n_lags: Ints


def adf_tests(series: Floats, n_lags: int, case: Case) -> UnitRootTests:
    """Test each column of a (T, N) array for a unit root.

    Missing values are dropped and the other values treated as consecutive. A short
    series gets fewer lags.
    """
    missing = np.isnan(series)
    lengths = len(series) - missing.sum(axis=0)
    if missing.any():
        order = np.argsort(missing, axis=0, kind="stable")
        series = np.take_along_axis(series, order, axis=0)
    lags = np.minimum(n_lags, max_lags(lengths))
    testable = lengths >= MIN_LENGTH
    statistic = np.full(series.shape[1], np.nan)
    for lag in np.unique(lags[testable]):
        columns = np.flatnonzero(testable & (lags == lag))
        statistic[columns] = adf_statistics(series[:, columns], lag, case)
    log_pvalue = _log_pvalues(statistic, lengths, lags, case)
    return UnitRootTests(statistic, log_pvalue, lags)


def max_lags(lengths: Ints) -> Ints:
    """Return the largest number of lags that the table covers at each length."""
    return np.maximum((lengths - 10) // 5, 0)


def adf_statistics(series: Floats, n_lags: int, case: Case) -> Floats:
    """The t-ratio of rho in dy_t = rho y_t-1 + sum_j phi_j dy_t-j + terms + error.

    Columns may end in NaN. Collinear regressors or an exact fit give NaN.
    """
    blocks = range(0, series.shape[1], _BLOCK)
    return np.concatenate(
        [_t_ratios(series[:, i : i + _BLOCK].T, n_lags, case) for i in blocks]
    )


def _t_ratios(rows: Floats, n_lags: int, case: Case) -> Floats:
    n_terms = _N_DETERMINISTIC[case]
    differences = np.diff(rows, axis=1)
    n_equations = differences.shape[1] - n_lags
    shifted = sliding_window_view(differences, n_equations, axis=1)
    design = np.empty((len(rows), n_terms + n_lags + 2, n_equations))
    design[:, :n_terms] = np.linspace(-1, 1, n_equations) ** np.c_[:n_terms]
    design[:, n_terms:-2] = shifted[:, :-1]
    design[:, -2] = rows[:, n_lags:-1]
    design[:, -1] = shifted[:, -1]
    unused = np.isnan(shifted[:, -1])
    if unused.any():
        np.copyto(design, 0.0, where=unused[:, None])
    gram = design @ design.transpose(0, 2, 1)
    freedom = n_equations - unused.sum(axis=1) - (n_terms + n_lags + 1)

    # Sweeping out one regressor at a time lets a singular series fail on its own.
    floor = 1e-12 * np.diagonal(gram, axis1=1, axis2=2)
    for k in range(n_terms + n_lags + 1):
        pivot = np.where(gram[:, 0, 0] > floor[:, k], gram[:, 0, 0], np.nan)
        slopes = gram[:, 0, 1:] / pivot[:, None]
        gram = gram[:, 1:, 1:] - gram[:, 1:, :1] * slopes[:, None]
    squares = np.where(gram[:, 0, 0] > floor[:, -1], gram[:, 0, 0], np.nan)
    return slopes[:, 0] * np.sqrt(pivot * freedom / squares)


def surface_terms(length: int, n_lags: int) -> Floats:
    """The regressors of the response surface that gives a finite-sample quantile."""
    n = length - n_lags - 1
    return np.array([1, 1 / n, n_lags / n, (n_lags / n) ** 2, (n_lags % 2) / n])


@cache
def _surfaces() -> Floats:
    table = np.loadtxt(TABLE, delimiter=",")
    return table.reshape(len(CASES), -1, len(NORMAL_SCORES))


def _log_pvalues(statistic: Floats, lengths: Ints, lags: Ints, case: Case) -> Floats:
    """Interpolate the normal score between quantiles; extend it linearly beyond."""
    scores = np.full(len(statistic), np.nan)
    tested = np.isfinite(statistic)
    surface = _surfaces()[CASES.index(case)]
    for length, lag in set(zip(lengths[tested], lags[tested], strict=True)):
        group = tested & (lengths == length) & (lags == lag)
        quantiles = np.sort(surface_terms(length, lag) @ surface)
        values = statistic[group]
        slope = np.ptp(NORMAL_SCORES) / np.ptp(quantiles)
        beyond = values - np.clip(values, quantiles[0], quantiles[-1])
        scores[group] = np.interp(values, quantiles, NORMAL_SCORES) + slope * beyond
    return log_ndtr(scores)


# The thresholds of `judge_series` are our choice.
_MAX_LAGS = 4
# A series is stationary if less than half of a deviation remains after a year and the
# ADF test rejects at 1%, or if less than a tenth remains.
_MAX_PERSISTENCE, _LEVEL_TEST_SIZE, _NEGLIGIBLE_PERSISTENCE = 0.5, 0.01, 0.1
_DIFFERENCE_TEST_SIZE = 0.05
# A series that comes within this many typical first differences of zero may reach it.
_FAR_FROM_ZERO = 30
# Logs are taken unless they make the differences more dispersed by this factor.
_LOG_PREFERENCE = 1.2


class Evidence(NamedTuple):
    """The transformation that makes a series stationary, and the evidence for it."""

    log: bool
    n_differences: int
    p_value: float  # of a unit root in the (log) level
    persistence: float  # share of a deviation from the mean that remains after a year


def judge_series(series: Floats, periods_per_year: float) -> Evidence:
    """Choose logs and differences for a series; one too short to test gets neither.

    A unit-root test alone accepts as stationary a series that takes years to revert,
    and such series would dominate a factor model. So low persistence is required too.
    """
    rows = np.flatnonzero(~np.isnan(series))
    values = series[rows]
    if len(values) < MIN_LENGTH + 1 or np.ptp(values) == 0:
        return Evidence(False, 0, np.nan, np.nan)
    per_year = max(periods_per_year / np.median(np.diff(rows)), 1)
    log = _grows_in_proportion(values)
    values = np.log(values) if log else values
    p_value, persistence = _unit_root(values, per_year)
    # Such quick mean reversion is evident even where the test has little power.
    transitory = persistence < min(_MAX_PERSISTENCE**per_year, _NEGLIGIBLE_PERSISTENCE)
    if transitory or (persistence < _MAX_PERSISTENCE and p_value <= _LEVEL_TEST_SIZE):
        return Evidence(log, 0, p_value, persistence)
    difference_p_value, difference_persistence = _unit_root(np.diff(values), per_year)
    twice = (
        difference_p_value > _DIFFERENCE_TEST_SIZE
        and difference_persistence > _MAX_PERSISTENCE
    )
    return Evidence(log, 2 if twice else 1, p_value, persistence)


def _grows_in_proportion(values: Floats) -> bool:
    """Return whether to take logs: the series is positive and stays far from zero.

    Logs are not taken if its differences are clearly more stable in levels.
    """
    if values.min() <= 0:
        return False
    logs = np.log(values)
    level_size, log_size = (_typical_difference(x) for x in (values, logs))
    rises = bool(has_drift(logs[:, None])[0]) and logs[-1] > logs[0]
    safe = rises or values.min() > _FAR_FROM_ZERO * level_size
    # Box and Cox's comparison, under Laplace errors; a near tie goes to logs.
    return safe and bool(log_size * np.exp(logs.mean()) <= _LOG_PREFERENCE * level_size)


def _typical_difference(values: Floats) -> float:
    """Return the mean absolute deviation of the first differences from their median."""
    differences = np.diff(values)
    return float(np.abs(differences - np.median(differences)).mean())


def _unit_root(values: Floats, per_year: float) -> tuple[float, float]:
    """The ADF p-value, and the rank autocorrelation compounded over a year."""
    if np.ptp(values) <= 1e-10 * np.abs(values).max():
        return 0.0, 0.0
    ranks = np.searchsorted(np.sort(values), values).astype(float)
    ranks -= ranks.mean()
    root = max(ranks[1:] @ ranks[:-1] / (ranks[:-1] @ ranks[:-1]), 0)
    test = adf_tests(values[:, None], _MAX_LAGS, "constant")
    return float(np.exp(test.log_pvalue[0])), float(min(root, 1) ** per_year)
