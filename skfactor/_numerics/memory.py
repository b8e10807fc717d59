"""Estimators of the memory parameter d of fractionally integrated series.

A series has memory d if ``(1 - L)^d x[t]`` has short memory. d is estimated by
conditional sum of squares ("css"), or by the two-step exact local Whittle method of
Shimotsu (2010) ("elw"), for all columns of a (T, N) panel at once. The standard errors
follow the estimators. Both estimators are biased by short-run dynamics, and
`allow_for_dynamics` adds that bias to their standard errors.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.special import ndtri

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.fractional import (
    Deterministic,
    align_starts,
    fill_gaps,
    filtered_terms,
    fractional_filter,
    profile_terms,
)
from skfactor._numerics.lags import difference, trailing_gaps
from skfactor._numerics.regression import default_hac_lags, hac_covariance
from skfactor._numerics.scaling import (
    column_means,
    fit_scaling,
    floor_power_of_two,
    magnitudes,
)

Bounds = tuple[float, float]
Objective = Callable[[Floats], Floats]

METHODS = ("css", "elw")
MIN_OBSERVATIONS = 5
WIDE_BOUNDS = (-1.0, 2.5)  # the range of d that is searched unless another is given
INFORMATION = np.pi**2 / 6  # the Fisher information on d in one period

# The correction for measurement error. If that error is large, S - B is nearly flat,
# so its second derivative is kept above these shares of that of S. They are our
# choices, and damp the Newton step more than they limit the standard error.
_MIN_STEP_CURVATURE = 0.9
_MIN_STD_CURVATURE = 0.5

# Local Whittle.
_BANDWIDTH_POWER = 0.65  # by default it uses m = T^0.65 frequencies
_TAPER_INFLATION = 1.5  # of the variance, by the taper of Hurvich and Chen (2000)
_NORMAL_995 = 2.576  # step 2 searches the 99% confidence interval of step 1
_MIN_LOG_VARIANCE = 0.1  # keeps the standard error finite with one frequency

# The check for a drift. Its thresholds are our choices, and decide only about warnings.
_MIN_TREND = 0.5  # a series is trending if its correlation with time is larger
_MIN_BIAS = 0.05  # a neglected drift is reported if it raises d by more than this,
_MIN_BIAS_T_RATIO = 2  # and by more than this many standard errors

# Short-run dynamics. These are our choices; examples/replications/memory_coverage.py
# measures the result. A penalty is the log likelihood that dynamics must gain over
# white noise. Weak dynamics hardly bias "elw", so its penalty is above Akaike's. It was
# chosen by simulation at T = 200, where 1.35 covers 95% with white noise, and 1.92
# covers 85% with an AR root of 0.5. The noise in estimated factors resembles weak
# dynamics, so they need a likelihood ratio test at 5%.
_AKAIKE = 1.0
PENALTIES = {"css": _AKAIKE, "elw": 1.6}
TEST_PENALTY = 1.92
_MAX_AR_ORDER = 2
# A root nearer to one mimics a unit of memory, so allowing it would widen many standard
# errors to about 0.6. The first limit is on the sum of the AR coefficients.
_MAX_PERSISTENCE = 0.9
_MA_COEFFICIENTS = np.linspace(-0.8, 0.8, 33)
_MAX_ERROR = 1.2  # an AR root near one biases d by about 1, and an MA root by -1
_ERROR_STEP = 0.01  # of the grid of errors in d
_LEVEL = 0.9  # of the interval that the standard error reproduces
_MIN_SIGNAL_SHARE = 0.1  # of a periodogram ordinate, is never attributed to noise
_MIN_DYNAMICS_SPAN = 20  # a shorter series has too few frequencies for these models

# The numerical search and derivatives.
_GRID_STEP = 0.25
_GOLDEN = (np.sqrt(5) - 1) / 2
_N_SECTIONS = 24  # golden sections, which narrow two grid steps to 5e-6
_STEP = 0.01  # of the central differences in d
_BLOCK = 64  # so many series are searched at a time, to stay in the cache


class Memory(NamedTuple):
    """Estimates of the memory parameter, and their standard errors."""

    estimate: Floats  # (N,) d, or (1,) if it is pooled
    std: Floats  # the same shape


class Derivatives(NamedTuple):
    """The derivatives of S(d) / 2 with respect to d."""

    scores: Floats  # (T, N) each period's contribution to the first derivative
    curvature: Floats  # (N,) the second derivative


def series_memory(
    values: Floats,
    method: str,
    bounds: Bounds,
    deterministic: Deterministic,
    n_frequencies: int | None = None,
) -> Memory:
    """Estimate each series' memory by the given method.

    The result is NaN for a series that is too short, or that consists only of its
    deterministic terms.
    """
    values = values / floor_power_of_two(magnitudes(values))
    varying = difference(values) if deterministic == "drift" else values
    usable = fit_scaling(varying, magnitudes(values)).nonconstant
    usable &= (~np.isnan(values)).sum(axis=0) >= MIN_OBSERVATIONS
    results = np.full((2, values.shape[1]), np.nan)
    for start in range(0, usable.sum(), _BLOCK):
        block = np.flatnonzero(usable)[start : start + _BLOCK]
        arguments = values[:, block], bounds, deterministic
        if method == "css":
            results[:, block] = css_memory(*arguments)
        else:
            results[:, block] = elw_memory(*arguments, n_frequencies)
    return Memory(*results)


def css_memory(values: Floats, bounds: Bounds, deterministic: Deterministic) -> Memory:
    """Estimate each series' memory by conditional sum of squares.

    The estimate minimises ``S(d) = sum_t ((1 - L)^d (x[t] - m[t]))^2``, where the
    deterministic terms m[t] are concentrated out. The standard error includes the
    `level_bias`.
    """
    residuals = _residuals(values, deterministic)

    def squares(order: Floats) -> Floats:
        errors = residuals(order)
        return np.einsum("tn,tn->n", errors, errors)

    estimate = _minimise(squares, np.array(bounds[:1]), np.array(bounds[1:]))
    n_obs = (~np.isnan(values)).sum(axis=0)
    std = sandwich_std(_differentiate(residuals, estimate), n_obs)
    return Memory(estimate, np.hypot(std, level_bias(estimate, n_obs, deterministic)))


def pooled_css_memory(
    values: Floats,
    bounds: Bounds,
    deterministic: Deterministic,
    noise: Floats | None = None,
) -> Memory:
    """Estimate one memory for all series, by minimising their total S(d).

    The columns of ``noise`` represent measurement error in ``values``: their total sum
    of squares B(d) is what that error adds to S(d) on average. If they are given, the
    estimate takes one Newton step towards the minimum of S - B, and its `level_bias` is
    subtracted.
    """
    residuals = _residuals(values, deterministic)
    estimate = _minimise(
        lambda order: np.square(residuals(order)).sum(keepdims=True)[0],
        np.array(bounds[:1]),
        np.array(bounds[1:]),
    )
    scores, curvature = (
        part.sum(axis=-1, keepdims=True) for part in _differentiate(residuals, estimate)
    )
    n_obs = (~np.isnan(values)).sum(axis=0)
    if noise is not None and curvature[0] > 0:
        of_noise = _differentiate(_residuals(noise, deterministic), estimate)
        flatter = curvature - of_noise.curvature.sum()
        step = (of_noise.scores.sum() - scores.sum()) / np.maximum(
            flatter, _MIN_STEP_CURVATURE * curvature
        )
        curvature = np.maximum(flatter, _MIN_STD_CURVATURE * curvature)
        step -= level_bias(estimate, n_obs[:1], deterministic)
        estimate = np.clip(estimate + step, *bounds)
    n_lags = default_hac_lags(len(values))
    std = sandwich_std(Derivatives(scores, curvature), n_obs.sum(keepdims=True), n_lags)
    return Memory(estimate, std)


def _residuals(values: Floats, deterministic: Deterministic) -> Objective:
    """Return the function that maps d to the (T, N) residuals of S(d).

    Each series is shifted to start in row 0, and a missing value has residual 0.
    """
    aligned, _ = align_starts(values)
    if deterministic != "none":
        aligned = aligned - aligned[0]
    observed = ~np.isnan(aligned)
    mask = None if observed.all() else observed
    filled = np.asfortranarray(fill_gaps(aligned))

    def residuals(order: Floats) -> Floats:
        terms = filtered_terms(order, len(filled), deterministic)
        return profile_terms(fractional_filter(filled, order), terms, mask)[0]

    return residuals


def elw_memory(
    values: Floats,
    bounds: Bounds,
    deterministic: Deterministic,
    n_frequencies: int | None = None,
) -> Memory:
    """Estimate each series' memory by two-step exact local Whittle (Shimotsu 2010).

    Each series is used from its first observation to its last. The standard error is
    ``1 / (2 sqrt(m v))``, where v is the variance of the logarithms of the m
    frequencies.
    """
    filled, spans = fill_gaps(align_starts(values)[0]), _spans(values)
    estimate, std = np.empty((2, len(spans)))
    for span in np.unique(spans):
        group = spans == span
        m = int(span**_BANDWIDTH_POWER) if n_frequencies is None else n_frequencies
        m = max(1, min(m, span // 2))
        estimate[group] = _two_steps(filled[:span, group], bounds, deterministic, m)
        # The asymptotic information, 4 m, is a third too large at T = 200.
        std[group] = 0.5 / np.sqrt(
            m * max(np.log(np.arange(1, m + 1)).var(), _MIN_LOG_VARIANCE)
        )
    return Memory(estimate, std)


def _spans(values: Floats) -> Ints:
    """Count the periods from each series' first observation to its last."""
    observed = ~np.isnan(values)
    return len(values) - observed.argmax(axis=0) - trailing_gaps(values)


def _two_steps(
    values: Floats, bounds: Bounds, deterministic: Deterministic, m: int
) -> Floats:
    """Minimise the exact local Whittle objective near a tapered first estimate.

    ``values`` has no missing values, and m is the number of frequencies.
    """
    length = len(values)
    if deterministic != "none":
        values = values - values[0]
    terms = filtered_terms(0.0, length, deterministic)
    values, _ = profile_terms(values, terms, None)
    mean_log_frequency = np.log(2 * np.pi * np.arange(1, m + 1) / length).mean()

    def objective(order: Floats) -> Floats:
        # The level is estimated by the sample mean for d < 1/2 and by the first
        # observation for d > 3/4, with a cosine weight in between.
        share = (1 - np.cos(np.pi * np.clip(4 * order - 2, 0, 1))) / 2
        centred = values - share * values[0] if terms else values
        ordinates = fft.rfft(fractional_filter(centred, order), axis=0)[1 : m + 1]
        power = (ordinates.real**2 + ordinates.imag**2).sum(axis=0)
        return power * np.exp(-2 * order * mean_log_frequency)

    start = _tapered_whittle(values, bounds, m)
    lower = np.maximum(start.estimate - _NORMAL_995 * start.std, bounds[0])
    upper = np.minimum(start.estimate + _NORMAL_995 * start.std, bounds[1])
    return _minimise(objective, lower, upper)


def _tapered_whittle(values: Floats, bounds: Bounds, m: int) -> Memory:
    """Compute Hurvich and Chen's (2000) local Whittle estimate.

    It uses the periodogram of the tapered first differences.
    """
    differences = np.diff(values, axis=0)
    n = len(differences)
    taper = 1 - np.exp(2j * np.pi * (np.arange(n) + 0.5) / n)
    power = np.abs(fft.ifft(taper[:, None] * differences, axis=0)[1 : m + 1]) ** 2
    log_gain = np.log(2 * np.sin(np.pi * (np.arange(1, len(power) + 1) + 0.5) / n))
    log_gain -= log_gain.mean()

    def objective(order: Floats) -> Floats:
        return (power * np.exp(2 * (order - 1) * log_gain[:, None])).sum(axis=0)

    estimate = _minimise(objective, np.array(bounds[:1]), np.array(bounds[1:]))
    information = max(4 * log_gain @ log_gain / _TAPER_INFLATION, 1e-12)
    return Memory(estimate, np.full(len(estimate), information**-0.5))


def _minimise(objective: Objective, lower: Floats, upper: Floats) -> Floats:
    """Minimise many univariate functions at once, by grid and golden-section search.

    A minimum on a bound is returned as exactly that bound.
    """
    n_steps = max(4, int(np.ceil(np.max(upper - lower) / _GRID_STEP)))
    step = (upper - lower) / n_steps
    heights = [objective(lower + k * step) for k in range(n_steps + 1)]
    best = lower + np.argmin(heights, axis=0) * step
    left, right = np.maximum(best - step, lower), np.minimum(best + step, upper)

    # `point` is the best so far; `near` and `far` are the ends of its bracket.
    near, far = left, right
    point = far + _GOLDEN * (near - far)
    height = objective(point)
    for _ in range(_N_SECTIONS):
        trial = near + _GOLDEN * (far - near)
        trial_height = objective(trial)
        better = trial_height < height
        near, far = np.where(better, point, trial), np.where(better, far, near)
        point = np.where(better, trial, point)
        height = np.where(better, trial_height, height)
    point = np.where(heights[0] <= height, lower, point)
    return np.where(heights[-1] < np.minimum(height, heights[0]), upper, point)


def _differentiate(residuals: Callable[[Floats], Floats], order: Floats) -> Derivatives:
    """Differentiate S(d) / 2 at ``order`` by central differences."""
    below, at, above = (residuals(order + k * _STEP) ** 2 / 2 for k in (-1, 0, 1))
    curvature = (above - 2 * at + below).sum(axis=0) / _STEP**2
    return Derivatives((above - below) / (2 * _STEP), curvature)


def sandwich_std(derivatives: Derivatives, n_obs: Ints, n_lags: int = 0) -> Floats:
    """Return the sandwich standard error of each estimate of d.

    It is the root of the HAC sum of squares of the scores, divided by the second
    derivative, and so allows for heteroskedasticity. The asymptotic standard error
    serves as a floor, because the sandwich is noisier and its low values are
    misleading.
    """
    scores = derivatives.scores - derivatives.scores.mean(axis=0)
    spread = np.sqrt(hac_covariance(scores.T[..., None], n_lags)[:, 0, 0])
    std = spread / np.where(derivatives.curvature > 0, derivatives.curvature, np.inf)
    return np.maximum(std, (INFORMATION * n_obs) ** -0.5)


def level_bias(order: Floats, lengths: Ints, deterministic: Deterministic) -> Floats:
    """Return the bias in d that comes from estimating the level and the drift.

    With Z the filtered deterministic terms, it is the derivative of log det(Z'Z) with
    respect to d, divided by twice the Fisher information. Restricted maximum likelihood
    would make the same correction.
    """
    inside = np.arange(lengths.max())[:, None] < lengths

    def log_determinant(order: Floats) -> Floats:
        terms = filtered_terms(order, len(inside), deterministic)
        if not terms:
            return np.zeros(len(order))
        design = np.stack(terms) * inside
        return np.linalg.slogdet(np.einsum("jtn,ktn->njk", design, design))[1]

    slope = (log_determinant(order + _STEP) - log_determinant(order - _STEP)) / _STEP
    return slope / (4 * INFORMATION * lengths)


def biased_by_drift(
    values: Floats,
    method: str,
    bounds: Bounds,
    deterministic: Deterministic,
    n_frequencies: int | None = None,
) -> Bools:
    """Flag the trending series whose estimate falls clearly once a drift is allowed."""
    flags = np.zeros(values.shape[1], dtype=bool)
    if deterministic == "drift":
        return flags
    values = values / np.maximum(magnitudes(values), np.finfo(float).tiny)
    time = np.arange(len(values))[:, None] + 0 * values
    scores = fit_scaling(values).apply(values) * fit_scaling(time).apply(time)
    trending = np.abs(column_means(scores)) > _MIN_TREND
    if trending.any():
        plain, drifting = (
            series_memory(values[:, trending], method, bounds, terms, n_frequencies)
            for terms in (deterministic, "drift")
        )
        bias = plain.estimate - drifting.estimate
        flags[trending] = bias > np.maximum(_MIN_BIAS_T_RATIO * plain.std, _MIN_BIAS)
    return flags


def allow_for_dynamics(
    values: Floats, memory: Memory, deterministic: Deterministic, penalty: float
) -> Memory:
    """Widen the standard errors of estimates that short-run dynamics may have biased.

    The estimates are left as they are. ARFIMA models are fitted to each series. If
    dynamics raise the log likelihood by more than ``penalty``, these models give a
    distribution for the true d. The standard error is then raised until the estimate
    plus or minus 1.645 standard errors holds 90% of that distribution.
    """
    spans, std = _spans(values), memory.std.copy()
    usable = ~np.isnan(memory.estimate) & (spans >= _MIN_DYNAMICS_SPAN)
    for span in np.unique(spans[usable]):
        group = np.flatnonzero(usable & (spans == span))
        for block in np.split(group, range(_BLOCK, len(group), _BLOCK)):
            scaled = values[:, block] / magnitudes(values[:, block])
            errors = _residuals(scaled, deterministic)(memory.estimate[block])[:span]
            logs = arfima_likelihoods(
                _periodogram(errors), span, _information_share(errors)
            )
            std[block] = np.maximum(std[block], _covering_std(logs, penalty))
    return Memory(memory.estimate, std)


def pooled_dynamics_std(
    values: Floats, order: float, deterministic: Deterministic, noise: Floats
) -> float:
    """Return the standard error that short-run dynamics imply for a pooled estimate.

    This is `allow_for_dynamics` for the summed periodograms of the series, less those
    of their measurement error; see `pooled_css_memory` for ``noise``. The result is 0
    if no dynamics are found.
    """
    span = int(_spans(values).max())
    if span < _MIN_DYNAMICS_SPAN:
        return 0.0
    errors, of_noise = (
        _residuals(x, deterministic)(np.array([order]))[:span] for x in (values, noise)
    )
    total = _periodogram(errors).sum(axis=1)
    power = np.maximum(total - _periodogram(of_noise).sum(1), _MIN_SIGNAL_SHARE * total)
    logs = arfima_likelihoods(power[:, None], span, _information_share(errors).sum())
    return float(_covering_std(logs, TEST_PENALTY)[0])


def _periodogram(residuals: Floats) -> Floats:
    """Return the periodogram of each column without frequency 0; it is positive."""
    return np.abs(fft.rfft(residuals, axis=0)[1:]) ** 2 + np.finfo(float).eps ** 2


def _information_share(residuals: Floats) -> Floats:
    """Return the share of each series' information that clustered volatility leaves.

    It is the usual variance of the first autocorrelation divided by the
    heteroskedasticity-robust one, and at most 1. The series are first prewhitened by an
    AR(1), since autocorrelation alone would make their squares cluster.
    """
    tiny, past, present = np.finfo(float).tiny, residuals[:-1], residuals[1:]
    root = (past * present).sum(axis=0) / np.maximum((residuals**2).sum(axis=0), tiny)
    squares = (present - root * past) ** 2
    usual = np.maximum(squares.mean(axis=0) ** 2, tiny)
    return usual / np.maximum((squares[1:] * squares[:-1]).mean(axis=0), usual)


def _error_grid() -> Floats:
    """Return the candidates for the true d less its estimate, in ascending order."""
    n_steps = round(_MAX_ERROR / _ERROR_STEP)
    return _ERROR_STEP * np.arange(-n_steps, n_steps + 1.0)


def arfima_likelihoods(
    power: Floats, length: int, size: Floats | float = 1.0
) -> Floats:
    """Return the Whittle log likelihoods of ARFIMA models for each value of the memory.

    ``power`` is the `_periodogram` of N series of this ``length``; each column has the
    information of ``size`` homoskedastic series. The result has shape (models,
    `_error_grid`, N). The short-run models are white noise, AR(1), AR(2) and MA(1), and
    their parameters are concentrated out. AR(2) pays Akaike's penalty for its second
    parameter.
    """
    harmonics = np.arange(1, length // 2 + 1)
    frequencies = 2 * np.pi * harmonics / length
    weights = np.where(2 * harmonics == length, 0.5, 1.0)
    power = power * weights[:, None]

    def normalised(log_gains: Floats) -> Floats:
        # With a geometric mean of 1, the likelihood depends only on the sum of squares.
        return np.exp(log_gains - (log_gains @ weights)[:, None] / weights.sum())

    def likelihood(squares: Floats) -> Floats:
        return -size * weights.sum() * np.log(squares)

    gains = normalised(2 * np.outer(_error_grid(), np.log(np.sin(frequencies / 2))))
    cosines = np.cos(np.outer(np.arange(_MAX_AR_ORDER + 1), frequencies))
    covariances = np.array([gains @ (row[:, None] * power) for row in cosines])
    squares, ar = covariances[0], covariances[:0]
    logs = [likelihood(squares)]

    # The Levinson-Durbin recursion. Without frequency 0, the log determinant of an
    # autoregression is twice the logarithm of one minus the sum of its coefficients.
    for lag in range(1, _MAX_AR_ORDER + 1):
        explained = (ar * covariances[lag - 1 : 0 : -1]).sum(axis=0)
        partial = (covariances[lag] - explained) / squares
        ar = np.concatenate([ar - partial * ar[::-1], [partial]])
        squares = squares * np.maximum(1 - partial**2, np.finfo(float).eps)
        allowed = ar.sum(axis=0) <= _MAX_PERSISTENCE
        log = likelihood(squares) - size * np.log1p(-ar.sum(axis=0) * allowed)
        logs.append(np.where(allowed, log - _AKAIKE * (lag - 1), -np.inf))

    ma = _MA_COEFFICIENTS[:, None]
    inverses = normalised(-np.log(1 + ma**2 + 2 * ma * cosines[1]))
    squares = np.min([gains @ (row[:, None] * power) for row in inverses], axis=0)
    return np.array([*logs, likelihood(squares)])


def _covering_std(logs: Floats, penalty: float) -> Floats:
    """Turn `arfima_likelihoods` into standard errors, or 0 if white noise will do.

    The likelihoods of the models with dynamics are summed, and normalised to a
    distribution of the estimate's absolute error. Its quantile is interpolated.
    """
    best = logs[1:].max(axis=(0, 1))
    density = np.exp(logs[1:] - best).sum(axis=0)
    zero = len(density) // 2
    mass = density[zero:] + density[zero::-1]
    mass[0] /= 2
    shares = np.pad(mass.cumsum(axis=0) / mass.sum(axis=0), ((1, 0), (0, 0)))
    edges = np.r_[0, _error_grid()[zero:] + _ERROR_STEP / 2]
    quantiles = np.array([np.interp(_LEVEL, share, edges) for share in shares.T])
    dynamic = best > logs[0].max(axis=0) + penalty
    return np.where(dynamic, quantiles / ndtri(0.5 + _LEVEL / 2), 0.0)
