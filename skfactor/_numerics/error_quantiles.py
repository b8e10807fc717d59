"""The distribution of forecast errors, estimated from errors out of sample.

The error of series i at one step is ``s[i, t] * u``. The scale s follows the series'
recent volatility, and the quantiles of u are those of all series' standardised errors.

The constants are our own choice; examples/replications/panel_forecasts.py measures the
coverage that they give.
"""

import numpy as np
from scipy.special import ndtri, stdtrit

from skfactor._numerics.arrays import Bools, Floats

# A distribution is stored as its quantiles at these probabilities, which include the
# ends of the usual intervals. Others are interpolated in their normal scores.
_FAR = [1e-7, 1e-6, 1e-5, 1e-4, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.075]
_LOWER = np.r_[_FAR, np.arange(2, 10) / 20]
PROBABILITIES = np.r_[_LOWER, 0.5, 1 - _LOWER[::-1]]
NORMAL_SCORES = ndtri(PROBABILITIES)
_WINSORIZED = 4  # quantiles in each tail, for the root mean square

_PRIOR_ERRORS = 10  # the weight of the panel in a series' scale, in errors
# Student's t stands in for the quantiles where errors are few: wholly past the last
# _TAIL_ERRORS errors, and elsewhere with the weight of _PRIOR_QUANTILE_ERRORS errors.
_DEGREES, _MEAN_ABSOLUTE_T = 5, 0.9490
_TAIL_ERRORS, _PRIOR_QUANTILE_ERRORS = 5, 20
# Series share their shocks, so an asymmetry is trusted only as far as many dates show
# it. It gets half its weight at this many non-overlapping forecasts.
_PRIOR_DATES = 50
_TINY = 1e-12


def fit_scales(
    errors: Floats, indicators: Floats, step: int, ratio: float | None = None
) -> tuple[Floats, float]:
    """Return the (N, K + 1) coefficients of `scales`, and the panel's error ratio.

    ``errors`` is (N, R) and NaN outside the validation sample. ``indicators`` is
    (K, N, R), and holds measures of recent volatility. Each is divided by its mean, and
    they get the same weight as a constant. The level of a series' scale is its mean
    absolute error, shrunk towards ``ratio`` times the mean of its first indicator.
    """
    valid, known = ~np.isnan(errors), ~np.isnan(indicators)
    overall = _mean(indicators, known)
    means = _mean(indicators, known & valid, overall, _PRIOR_ERRORS) + _TINY
    shares = np.c_[1 / means.T, np.ones(len(errors))] / (len(indicators) + 1)
    sizes = np.abs(errors) / scales(shares, indicators)
    if ratio is None:
        ratios = (_mean(sizes, valid) / means[0])[valid.any(axis=1)]
        # Without any error, the series are taken for random walks.
        ratio = float(np.median(ratios) if len(ratios) else np.sqrt(step))
    # Errors at neighbouring origins overlap, so each says less at a longer step.
    level = _mean(sizes, valid, ratio * means[0], _PRIOR_ERRORS * np.sqrt(step))
    return shares * (level[:, None] + _TINY), ratio


def scales(coefficients: Floats, indicators: Floats) -> Floats:
    """Return the (N, R) scales; an indicator that is NaN is taken to be at its mean."""
    constant = coefficients[:, -1:]
    terms = coefficients[:, :-1].T[..., None] * indicators
    return constant + np.where(np.isnan(terms), constant, terms).sum(axis=0)


def fit_quantiles(standardized: Floats, step: int) -> Floats:
    """Return the quantiles at `PROBABILITIES` of (N, R) errors of mean size 1."""
    valid = ~np.isnan(standardized)
    errors, student = standardized[valid], _student(PROBABILITIES)
    if not len(errors):
        return student
    tail = min(_TAIL_ERRORS / len(errors), 0.5)
    inner = PROBABILITIES.clip(tail, 1 - tail)
    n_dates = valid.any(axis=0).sum() / step
    trust = n_dates / (n_dates + _PRIOR_DATES)
    quantiles = trust * np.quantile(errors, inner) + student - _student(inner)
    quantiles += (1 - trust) * np.quantile(np.r_[errors, -errors], inner)
    share = len(errors) / (len(errors) + _PRIOR_QUANTILE_ERRORS)
    # As for a normal sample, a new error has 1 + 1 / n times the sample's variance.
    inflation = np.sqrt(1 + 1 / max(n_dates, 1))
    return (share * quantiles + (1 - share) * student) * inflation


def interpolate(quantiles: Floats, scores: Floats | float) -> Floats:
    """Return the quantiles at other normal scores, from those along the first axis.

    ``scores`` is a number, or has as many axes as ``quantiles``.
    """
    place = np.interp(scores, NORMAL_SCORES, np.arange(len(NORMAL_SCORES)))
    place = np.array(place, ndmin=quantiles.ndim)
    below = np.minimum(place.astype(np.intp), len(NORMAL_SCORES) - 2)
    low, high = (np.take_along_axis(quantiles, below + k, axis=0) for k in (0, 1))
    return low + (place - below) * (high - low)


def root_mean_square(quantiles: Floats) -> Floats:
    """Return the root mean square of a distribution, from its quantiles on axis 0.

    The far tails are winsorised, since the exponential of Student's t has no variance.
    """
    last = len(quantiles) - 1
    quantiles = quantiles[np.arange(last + 1).clip(_WINSORIZED, last - _WINSORIZED)]
    density = np.exp(-(NORMAL_SCORES**2) / 2) * np.gradient(NORMAL_SCORES)
    return np.sqrt(np.tensordot(density / density.sum(), quantiles**2, 1))


def draw_errors(
    quantiles: Floats,
    responses: Floats,
    missing: Bools,
    n_paths: int,
    rng: np.random.Generator,
) -> Floats:
    """Draw (n_paths, M + H, N) errors of the last M rows of data and of H steps.

    The steps have the given (Q, H, N) quantiles. A value that is ``missing`` in the M
    rows has the quantiles of a step as far from the last observation. The rows of a
    series are joined by a Gaussian copula: that of a moving average whose (H, N)
    coefficients are the ``responses``. Series are drawn independently. The paths come
    in antithetic pairs, so an odd ``n_paths`` is rounded down.
    """
    n_steps, n_rows = len(responses), len(missing) + len(responses)
    unknown = np.vstack([missing, np.ones(responses.shape, dtype=bool)])
    shocks = rng.standard_normal((n_paths // 2, *unknown.shape)) * unknown
    scores = np.zeros(shocks.shape)
    for lag, response in enumerate(responses):
        scores[:, lag:] += response * shocks[:, : n_rows - lag]
    scores /= np.sqrt(np.mean(scores**2, axis=0)) + _TINY
    steps = (np.cumsum(missing, axis=0) - 1).clip(0, n_steps - 1)
    before = np.where(missing, np.take_along_axis(quantiles, steps[None], axis=1), 0.0)
    quantiles = np.concatenate([before, quantiles], axis=1)
    return interpolate(quantiles, np.concatenate([scores, -scores]))


def _student(probabilities: Floats) -> Floats:
    return stdtrit(_DEGREES, probabilities) / _MEAN_ABSOLUTE_T


def _mean(
    values: Floats, used: Bools, prior: Floats | float = 0.0, weight: float = _TINY
) -> Floats:
    """Return the mean over the last axis, with ``weight`` observations of ``prior``."""
    total = np.where(used, values, 0.0).sum(axis=-1)
    return (total + weight * prior) / (used.sum(axis=-1) + weight)
