"""Compiled recursions for the time-varying variances of a robust model.

`find_variance_scales` chooses the scales that `weights` describes. The method and its
constants are ours; see examples/replications/robust_state_space.py.
"""

import numpy as np

from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.jit import kernel
from skfactor._numerics.statespace.system import (
    ScaleFilterModel,
    VarianceScales,
    decayed_scale,
)

# An observation whose squared standardised residual exceeds this (three standard
# deviations) gets a variance in proportion to that square.
_OUTLIER_SQUARE = 9.0
# Squared residuals are winsorised here when they set a period's noise scale, so that
# about a quarter of the series must be outlying to raise it.
_MAX_SQUARE = 4.0
# x in the chi-squared bound of Laurent and Massart (2000), which is conservative
_LOG_ODDS = 2.5
_MAX_SCALE = 1e6  # the filter's rounding error grows with the scale
_MAX_ERROR = 1e100  # so that squares stay finite
_TOLERANCE, _MAX_ITERATIONS = 1e-4, 50


@kernel
def find_variance_scales(
    values: Floats,
    system: ScaleFilterModel,
    state: tuple[Floats, Floats, Floats, Floats, float, float],
    out: VarianceScales,
) -> tuple[Floats, Floats, Floats, Floats, float, float]:
    """Fill ``out`` in one forward pass of a Kalman filter that adapts its variances.

    The pass starts from a `weights.ScaleState`, and returns that after the last row.
    With (g, M) from `_update`, each period's update is::

        a <- a + P g,    P <- P - P M P.

    The pass only chooses the scales, so it treats a missing value approximately: it is
    replaced by its estimate, whose variance is added to that of the next observation.
    """
    companion, columns, ar = system.companion, system.columns, system.ar
    size, n_series = columns.shape
    mean, covariance, previous, carried, noise, shocks = state
    previous, carried = previous.copy(), carried.copy()
    errors = np.empty(n_series)
    for t in range(len(values)):
        out.noise[t], out.shocks[t] = _decayed_scale(noise), _decayed_scale(shocks)
        mean = np.dot(companion, mean)
        covariance = np.dot(np.dot(companion, covariance), companion.T)
        for n in range(n_series):
            error = values[t, n] - ar[n] * previous[n]
            for i in range(size):
                error -= columns[i, n] * mean[i]
            errors[n] = _MAX_ERROR if abs(error) > _MAX_ERROR else error

        score, curvature = _choose_scales(errors, carried, covariance, system, out, t)
        noise, shocks = out.noise[t], out.shocks[t]
        covariance = _with_shocks(covariance, system.shock_covariance, shocks)
        reach = covariance[:size].copy()
        mean += np.dot(score, reach)
        covariance -= np.dot(reach.T, np.dot(curvature, reach))
        covariance = (covariance + covariance.T) / 2
        for n in range(n_series):
            if np.isnan(values[t, n]):
                previous[n] *= ar[n]
                for i in range(size):
                    previous[n] += columns[i, n] * mean[i]
                carried[n] = ar[n] * ar[n] * (carried[n] + out.cells[t, n])
            else:
                previous[n], carried[n] = values[t, n], 0.0
    return mean, covariance, previous, carried, noise, shocks


@kernel
def _choose_scales(
    errors: Floats,
    carried: Floats,
    covariance: Floats,
    system: ScaleFilterModel,
    out: VarianceScales,
    t: int,
) -> tuple[Floats, Floats]:
    """Raise period t's scales from their expected values; return the last `_update`.

    It alternates between estimating the state given the scales, and the scales given
    the estimated shock and residuals. It starts as if all variances had risen together,
    so that the state ignores a few outliers but follows a move in most series.
    """
    columns, shocks, cells = system.columns, system.shock_covariance, out.cells[t]
    expected_noise, expected_shock = out.noise[t], out.shocks[t]
    typical = _median_square(
        errors, carried, columns, _with_shocks(covariance, shocks, 1.0)
    )
    typical = min(typical, _MAX_SCALE)
    noise, shock = max(expected_noise, typical), max(expected_shock, typical)
    residuals, variances = errors.copy(), np.zeros(len(errors))
    count, converged, used = 0, False, shock
    for iteration in range(_MAX_ITERATIONS):
        converged = iteration > 0 and abs(shock - used) <= _TOLERANCE * shock
        for n in range(len(errors)):
            cells[n] = noise
            if not np.isnan(errors[n]):
                cells[n] = max(noise, residuals[n] ** 2 / _OUTLIER_SQUARE - carried[n])
            variance = carried[n] + cells[n]
            converged = (
                converged and abs(variance - variances[n]) <= _TOLERANCE * variance
            )
            variances[n] = variance
        spread, used = _with_shocks(covariance, shocks, shock), shock
        out.noise[t], out.shocks[t] = noise, shock
        score, curvature = _update(errors, variances, columns, spread)
        if converged:
            break

        count, squares, shock_squares = 0, 0.0, 0.0
        for n in range(len(errors)):
            residuals[n] = errors[n]
        for i in range(len(score)):
            move = 0.0
            for j in range(len(score)):
                move += spread[i, j] * score[j]
                if max(i, j) < len(shocks):
                    shock_squares += shock * shock * score[i] * shocks[i, j] * score[j]
            for n in range(len(errors)):
                residuals[n] -= columns[i, n] * move
        for n in range(len(errors)):
            if not np.isnan(errors[n]):
                count += 1
                square = residuals[n] ** 2 * noise / (carried[n] + noise)
                squares += min(square, _MAX_SQUARE * noise)
        noise = _raised_scale(expected_noise, squares, count, _MAX_SQUARE)
        shock = _raised_scale(expected_shock, shock_squares, system.n_shocks, 0.0)

    cost = (_chi_squared_bound(count) - count) * np.log(out.noise[t] / expected_noise)
    cost += (_chi_squared_bound(system.n_shocks) - system.n_shocks) * np.log(
        used / expected_shock
    )
    for n in range(len(errors)):
        if cells[n] > out.noise[t]:
            cost += (_OUTLIER_SQUARE - 1.0) * np.log(cells[n] / out.noise[t])
    out.log_prior[t] = -cost / 2
    return score, curvature


_decayed_scale = kernel(decayed_scale)


@kernel
def accumulate_variances(
    seen: Bools, weights: Floats, ar: Floats, first: Floats
) -> Floats:
    """Return ``U[t] = ar^2 U[t-1] + 1 / weights[t]``, with ``U[-1] = first``.

    After an observed value the recursion restarts, with ``U[t-1]`` taken as 0.
    """
    out, carried = np.empty(weights.shape), first.copy()
    for t in range(len(out)):
        for i in range(len(ar)):
            out[t, i] = ar[i] * ar[i] * carried[i] + 1.0 / weights[t, i]
            carried[i] = 0.0 if seen[t, i] else out[t, i]
    return out


@kernel
def _chi_squared_bound(count: int) -> float:
    """Return a bound that a chi-squared(count) exceeds with probability below 1.3%."""
    return count + 2.0 * np.sqrt(_LOG_ODDS * count) + 2.0 * _LOG_ODDS


@kernel
def _raised_scale(
    expected: float, squares: float, count: int, extra_count: float
) -> float:
    """Return the expected scale plus the mean excess of ``squares`` over its bound."""
    excess = max(squares - expected * _chi_squared_bound(count), 0.0)
    return min(expected + excess / (count + extra_count), _MAX_SCALE)


@kernel
def _update(
    errors: Floats, variances: Floats, columns: Floats, spread: Floats
) -> tuple[Floats, Floats]:
    """Return ``(I + C P)^-1 (b, C)``, the terms of a Kalman update.

    Here ``C = sum z z' / v`` and ``b = sum z error / v``, and P is ``spread``.
    """
    size, n_series = columns.shape
    known, weighted = np.empty((size, size + 1)), np.empty(n_series)
    for i in range(size):
        total = 0.0
        for n in range(n_series):
            seen = not np.isnan(errors[n])
            weighted[n] = columns[i, n] / variances[n] if seen else 0.0
            total += weighted[n] * (errors[n] if seen else 0.0)
        known[i, size] = total
        for j in range(i + 1):
            total = 0.0
            for n in range(n_series):
                total += weighted[n] * columns[j, n]
            known[i, j] = known[j, i] = total
    joined = np.eye(size)
    for i in range(size):
        for j in range(size):
            for m in range(size):
                joined[i, j] += known[i, m] * spread[m, j]
    solved = np.linalg.solve(joined, known)
    return solved[:, size].copy(), solved[:, :size].copy()


@kernel
def _median_square(
    errors: Floats, carried: Floats, columns: Floats, spread: Floats
) -> float:
    """Return the median of the squared standardised prediction errors.

    No scale is below 1, so if most squares are at most 1 it returns 1 without sorting.
    """
    squares, count = carried + 1.0, 0
    for i in range(len(columns)):
        for j in range(len(columns)):
            for n in range(len(errors)):
                squares[n] += columns[i, n] * spread[i, j] * columns[j, n]
    n_small = 0
    for n in range(len(errors)):
        if not np.isnan(errors[n]):
            squares[count] = errors[n] ** 2 / squares[n]
            n_small += squares[count] <= 1.0
            count += 1
    return float(np.median(squares[:count])) if count and 2 * n_small <= count else 1.0


@kernel
def _with_shocks(covariance: Floats, shocks: Floats, scale: float) -> Floats:
    """Return the state's covariance plus ``scale`` times that of the shocks."""
    out = covariance.copy()
    for i in range(len(shocks)):
        for j in range(len(shocks)):
            out[i, j] += scale * shocks[i, j]
    return out
