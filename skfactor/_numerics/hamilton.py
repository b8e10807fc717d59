"""Principal components of cyclical components (Hamilton, Ma and Xi, 2025).

The cyclical component of a series is the residual of Hamilton's (2018) regression of
its level on a constant and p lags, of which the latest is h periods old. It is
stationary for a wide range of deterministic and stochastic trends. `hamilton_pca` is
the method, and equation numbers refer to Hamilton, Ma and Xi.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.lags import interpolate_missing, shift, weighted_lags
from skfactor._numerics.regression import andrews_bandwidth, hac_covariance
from skfactor._numerics.robust import (
    Jumps,
    MaskedLevels,
    blank,
    column_quantiles,
    find_outliers,
    fit_weighting,
    mask_levels,
)
from skfactor._numerics.scaling import (
    choose_scale,
    column_means,
    fit_scaling,
    residual_magnitudes,
)
from skfactor._numerics.static import (
    StaticFit,
    estimation_sample,
    fit_static,
    min_observations,
)

# A regression needs this many observations per coefficient, and a robust one is
# estimated this many times. Both numbers are our choices.
_MIN_PER_COEFFICIENT = 2
_N_ROUNDS = 3
# The residuals of a series must also span _MIN_HORIZONS horizons, since those within
# one horizon overlap and say little about their variance. There must be _MIN_RESIDUALS
# of them, since OLS on a short random walk finds spurious mean reversion. Both numbers
# are our choices, and examples/replications/few_series.py evaluates them.
_MIN_HORIZONS, _MIN_RESIDUALS = 3, 30
_RIDGE = 1e-13  # makes exactly collinear lags, as of a straight line, solvable
_CHUNK_SIZE = 100_000  # so many regressor values are built at a time, for the cache


class Regressions(NamedTuple):
    """The coefficients of Hamilton's regression for each of N series.

    With ``x[t] = y[t] - center``, the regression is::

        x[t] = intercept + weights @ (x[t-h], ..., x[t-h-p+1]) + c[t]
    """

    horizon: int  # h
    center: Floats  # (N,) the mean, which is subtracted for numerical accuracy
    intercept: Floats  # (N,) NaN for a series too short to regress
    weights: Floats  # (N, p) the coefficients of the lags

    @property
    def n_warmup(self) -> int:
        """The number of initial periods that lack some of their lags."""
        return self.horizon + self.weights.shape[1] - 1

    def residuals(self, values: Floats, skipped: Bools | None = None) -> Floats:
        """Return the (T, N) cyclical components c[t].

        Missing values and the (T,) ``skipped`` periods are interpolated where they
        serve as lags. A period that is itself skipped keeps its actual lags, since the
        interpolation would use a later period. So does a period whose lags cannot be
        interpolated.
        """
        centered = values - self.center
        expected = weighted_lags(
            interpolate_missing(centered), self.weights, self.horizon
        )
        if skipped is not None and skipped.any():
            lags = interpolate_missing(blank(centered, skipped))
            masked = weighted_lags(lags, self.weights, self.horizon)
            np.copyto(expected, masked, where=~np.isnan(masked) & ~skipped[:, None])
        centered -= expected
        centered -= self.intercept
        return centered


class Cycles(NamedTuple):
    """The estimated cyclical components, and the regressions that give them."""

    values: Floats  # (T, N) c[t], with NaN in the first h + p - 1 periods
    magnitude: Floats  # (N,) the size of the levels; see `fit_scaling`
    regressions: Regressions


class HamiltonFit(NamedTuple):
    """The result of `hamilton_pca`."""

    regressions: Regressions
    jumps: Jumps | None  # the usual size of the first differences; None if not robust
    static: StaticFit  # the principal components of the cyclical components


def hamilton_pca(
    levels: Floats,
    n_components: int,
    horizon: int,
    n_lags: int,
    *,
    excluded: Bools,
    robust: bool,
    standardize: bool,
    tol: float,
    max_iter: int,
) -> HamiltonFit:
    """Estimate factors from the (T, N) ``levels``, as in Hamilton, Ma and Xi (2025).

    ``excluded`` flags the periods to leave out of estimation. With none excluded,
    ``robust=False`` and no missing values, this is the paper's estimator. The paper
    normalises the loadings, whereas we give the factors unit variance.
    """
    # Our extension: excluded and outlying periods become missing values.
    masked = mask_levels(levels, excluded, robust)

    # Step 1 (section 2, eq. 7): regress y[t] on (1, y[t-h], ..., y[t-h-p+1]) by OLS,
    # series by series. The residuals are the estimated cyclical components.
    cycles, magnitude, regressions = estimate_cycles(masked, horizon, n_lags)

    # Step 2 (sections 5 and 6.4): standardise the cyclical components. The outlier
    # weights, and leaving out series that are much shorter than the others, are ours.
    weighting = fit_weighting(cycles, magnitude, masked.period_weights, robust)
    scaling = choose_scale(weighting.scaling, standardize)
    minimum = min_cycles(n_components, horizon, n_lags)
    sample = estimation_sample(cycles, scaling, weighting, minimum)

    # Step 3 (section 4, eq. 12): take their principal components. Missing values are
    # imputed as in Stock and Watson (2002), which section 6.3 suggests.
    static = fit_static(sample, n_components, robust=robust, tol=tol, max_iter=max_iter)
    return HamiltonFit(regressions, masked.jumps, static)


def min_cycles(n_components: int, horizon: int, n_lags: int) -> int:
    """Return the number of residuals that a series needs to enter the components."""
    for_regression = _MIN_PER_COEFFICIENT * (n_lags + 1) + _MIN_HORIZONS * horizon
    return max(min_observations(n_components), for_regression, _MIN_RESIDUALS)


def estimate_cycles(masked: MaskedLevels, horizon: int, n_lags: int) -> Cycles:
    """Regress each series on its lags (eq. 7), and return the residuals.

    The regressions are by OLS (eq. 5). If ``masked`` comes from a robust fit, they are
    then re-estimated with outliers downweighted.
    """
    levels, jumps, period_weights = masked
    regressions = checked_regressions(levels, horizon, n_lags)
    magnitude = residual_magnitudes(levels, regressions.center)
    if jumps is not None:  # our extension
        weights = jumps.observation_weights(levels)
        regressions = _robust_regressions(
            regressions, levels, magnitude, weights, period_weights
        )
    return Cycles(regressions.residuals(levels), magnitude, regressions)


def checked_regressions(levels: Floats, horizon: int, n_lags: int) -> Regressions:
    """Call `fit_regressions`, and raise ValueError if no series is long enough."""
    needed = horizon + 2 * n_lags + 1
    if len(levels) >= needed:
        regressions = fit_regressions(levels, horizon, n_lags)
        if not np.isnan(regressions.intercept).all():
            return regressions
    longest = int((~np.isnan(levels)).sum(axis=0).max())
    raise ValueError(
        f"horizon={horizon} and n_lags={n_lags} need a series of at least {needed} "
        f"rows, but the longest has {longest}. Pass more rows, or lower horizon or "
        "n_lags."
    )


def fit_regressions(
    values: Floats, horizon: int, n_lags: int, observation_weights: Floats | None = None
) -> Regressions:
    """Estimate each series' regression by OLS, on the periods that have all lags.

    A series is left out if it has fewer than two observations per coefficient while
    other series have more: it would be fitted almost exactly, and its later residuals
    would be very large. With (T, N) ``observation_weights``, the estimator is weighted
    least squares.
    """
    center = column_means(values)
    centered = values - center
    drift = _mean_differences(centered)
    if observation_weights is None and not np.isnan(centered).any():
        grams = _complete_grams(centered, drift, horizon, n_lags)
    else:
        designs = _designs(centered, drift, horizon, n_lags, observation_weights)
        grams = np.concatenate([_grams(design) for design in designs])
    normal, norms = _normal_matrices(grams)
    moments = grams[:, :, -1] / norms
    solution = np.linalg.solve(normal, moments[..., None])[..., 0] / norms

    # Convert the coefficients of the regressors in `_designs` to those of the lags.
    slopes = solution[:, 2:]
    weights = np.zeros((len(center), n_lags))
    weights[:, 0] = 1 + solution[:, 1]
    weights[:, :-1] += slopes
    weights[:, 1:] -= slopes
    intercept = solution[:, 0] + drift * (horizon - slopes.sum(axis=1))
    counts = grams[:, 0, 0]
    enough = max(min(_MIN_PER_COEFFICIENT * (n_lags + 1), counts.max()), n_lags + 2)
    intercept[counts < enough] = np.nan
    return Regressions(horizon, center, intercept, weights)


def _robust_regressions(
    start: Regressions,
    values: Floats,
    magnitude: Floats,
    jumps: Floats,
    period_weights: Floats,
) -> Regressions:
    """Re-estimate the regressions by iteratively reweighted least squares.

    An observation is downweighted if its residual is an outlier, or if the series jumps
    within its lags. ``jumps`` holds the (T, N) weights of the first differences. A
    series that would be left with too few observations keeps its regression from
    ``start``.
    """
    horizon, n_lags = start.horizon, start.weights.shape[1]
    leverage = np.ones(values.shape)
    leverage[start.n_warmup :] = sliding_window_view(
        jumps[: len(values) - horizon], n_lags, axis=0
    ).min(axis=2)
    fitted, observation_weights = start, period_weights[:, None] * leverage
    for round_ in range(_N_ROUNDS):
        if round_:
            found = find_outliers(fitted.residuals(values), magnitude, period_weights)
            observation_weights = found.combined * leverage
        _, center, intercept, weights = fit_regressions(
            values, horizon, n_lags, observation_weights
        )
        too_short = np.isnan(intercept + start.intercept)
        intercept[too_short], weights[too_short] = (
            start.intercept[too_short],
            start.weights[too_short],
        )
        fitted = Regressions(horizon, center, intercept, weights)
    return fitted


def regression_error_covariances(
    training: Floats, levels: Floats, horizon: int, factors: Floats
) -> Floats:
    """Return the (T, r, r) covariances that estimating eq. 7 adds to the factors.

    Every series' regression attributes part of the same factors to its lagged level, so
    this error does not average out across series. We approximate its covariance by the
    long-run covariance of the training ``factors`` times the median leverage of the
    latest lag. It therefore grows as ``levels`` leave the range of the ``training``
    levels. This approximation is ours.
    """
    scores = fit_scaling(training[:-horizon]).apply(
        shift(interpolate_missing(levels), horizon)
    )
    leverage = np.nan_to_num(column_quantiles(scores.T**2, 0.5)) / len(factors)
    n_lags = max(map(andrews_bandwidth, factors.T))
    long_run = hac_covariance(factors, n_lags) / len(factors)
    return leverage[:, None, None] * long_run


def leverages(values: Floats, horizon: int, n_lags: int) -> Floats:
    """Return the (T, N) leverage of each observation, or 0 if it is not used."""
    centered = values - column_means(values)
    parts = []
    for design in _designs(centered, _mean_differences(centered), horizon, n_lags):
        normal, norms = _normal_matrices(_grams(design))
        scaled = design[:, :-1] / norms[..., None]
        parts.append((scaled * np.linalg.solve(normal, scaled)).sum(axis=1))
    warmup = np.zeros((horizon + n_lags - 1, values.shape[1]))
    return np.vstack([warmup, np.concatenate(parts).T])


def _mean_differences(centered: Floats) -> Floats:
    """Return the mean first difference of each series."""
    drift = (centered[-1] - centered[0]) / (len(centered) - 1)
    ragged = np.isnan(drift)
    drift[ragged] = column_means(np.diff(centered[:, ragged], axis=0))
    return drift


def _designs(
    centered: Floats,
    drift: Floats,
    horizon: int,
    n_lags: int,
    observation_weights: Floats | None = None,
) -> Iterator[Floats]:
    """Yield the regression data for blocks of series, as (series, column, period).

    The lags of a level are nearly collinear. So the regressors are a constant, the
    latest lag, and the demeaned differences between lags, which span the same space.
    The last column is the dependent variable, less the latest lag and the drift.
    """
    n_rows = len(centered) - horizon - n_lags + 1
    levels = np.ascontiguousarray(interpolate_missing(centered)[:-horizon].T)
    windows = _lagged_differences(levels, drift, n_lags)
    size = max(_CHUNK_SIZE // (n_rows * (n_lags + 2)), 1)
    buffer = np.empty((size, n_lags + 2, n_rows))
    for start in range(0, len(levels), size):
        chunk = slice(start, start + size)
        design = buffer[: len(levels[chunk])]
        design[:, 0] = 1
        design[:, 1] = levels[chunk, n_lags - 1 :]
        design[:, 2:-1] = windows[chunk]
        np.subtract(centered[-n_rows:, chunk].T, design[:, 1], out=design[:, -1])
        design[:, -1] -= horizon * drift[chunk, None]
        unused = np.isnan(design[:, -1] + levels[chunk, :n_rows])
        if unused.any():
            design.transpose(0, 2, 1)[unused] = 0
        if observation_weights is not None:
            design *= np.sqrt(observation_weights[-n_rows:, chunk].T)[:, None]
        yield design


def _lagged_differences(levels: Floats, drift: Floats, n_lags: int) -> Floats:
    """Return the lagged, demeaned first differences as (series, lag, period).

    ``levels`` has shape (series, period).
    """
    differences = np.empty_like(levels)  # the last column only pads the windows
    np.subtract(levels[:, 1:], levels[:, :-1], out=differences[:, :-1])
    differences[:, :-1] -= drift[:, None]
    windows = sliding_window_view(differences, levels.shape[1] - n_lags + 1, axis=1)
    return windows[:, : n_lags - 1][:, ::-1]


def _grams(design: Floats) -> Floats:
    """Return (Z'Z, Z'y) for each series, which is faster than the square matrix."""
    return design[:, :-1] @ design.transpose(0, 2, 1)


def _complete_grams(
    centered: Floats, drift: Floats, horizon: int, n_lags: int
) -> Floats:
    """Compute `_grams` for a complete panel, without building the regressors.

    The cross product of the differences at lags j and k equals that at lags j - 1 and
    k - 1, except for one term at each end of the sample.
    """
    series = np.ascontiguousarray(centered.T)
    levels = series[:, :-horizon]
    windows = _lagged_differences(levels, drift, n_lags)
    latest = levels[:, n_lags - 1 :]
    target = series[:, -latest.shape[1] :] - latest
    target -= horizon * drift[:, None]
    grams = np.empty((len(series), n_lags + 2, n_lags + 2))
    whole = {0: np.ones((1, latest.shape[1])), 1: latest, -1: target}
    for j, column in whole.items():
        grams[:, j, 2:-1] = grams[:, 2:-1, j] = _dots(windows, column[:, None])
        for i, other in whole.items():
            grams[:, i, j] = _dots(column, other)
    lagged, first, last = grams[:, 2:-1, 2:-1], windows[..., 0], windows[..., -1]
    lagged[:, :1] = _dots(windows, windows[:, :1])[:, None]
    for lag in range(1, n_lags - 1):
        lagged[:, lag, :lag] = lagged[:, :lag, lag]
        lagged[:, lag, lag:] = (
            lagged[:, lag - 1, lag - 1 : -1]
            + first[:, lag, None] * first[:, lag:]
            - last[:, lag - 1, None] * last[:, lag - 1 : -1]
        )
    return grams[:, :-1]


def _dots(left: Floats, right: Floats) -> Floats:
    """Return dot products along the last axis.

    Written as a matrix product, they run in BLAS even for overlapping windows.
    """
    return (left[..., None, :] @ right[..., None])[..., 0, 0]


def _normal_matrices(grams: Floats) -> tuple[Floats, Floats]:
    """Return each Z'Z scaled to a unit diagonal, and the norms of the regressors."""
    regressors = grams[:, :, :-1]
    squares = np.diagonal(regressors, axis1=1, axis2=2).copy()
    # Differences of a straight line are rounding error, which must not be scaled up.
    squares[:, 2:] = np.maximum(squares[:, 2:], 1e-12 * squares[:, 1:2])
    norms = np.sqrt(np.where(squares > 0, squares, 1.0))
    normal = regressors / (norms[:, :, None] * norms[:, None, :])
    return normal + _RIDGE * np.eye(norms.shape[1]), norms
