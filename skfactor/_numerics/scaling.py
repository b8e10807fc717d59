"""Means and standard deviations of series with missing values.

Panels are (T, N) arrays with NaN for a missing value.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from skfactor._numerics.arrays import Bools, Floats

# Variation below this share of a series' magnitude is rounding error.
ROUNDING = 16 * float(np.finfo(np.float64).eps)
# A filter that fits a series exactly, as a regression on lags fits a polynomial, leaves
# more rounding error than the levels have. We allow for this multiple of it.
_FILTER_ROUNDING = 1e5
# Differences of a straight line keep the rounding error of its levels, which may be
# unknown. They are recognised by a standard deviation below this share of their mean,
# and by repeating each distinct value this many times on average.
_DIFFERENCED_ROUNDING = 1e-8
_MIN_REPEATS = 3


class Scaling(NamedTuple):
    """The mean and the scale by which each series is standardised."""

    mean: Floats  # (N,)
    scale: Floats  # (N,) 1 for a series that is empty or constant
    nonconstant: Bools  # (N,) False for such a series

    def apply(self, values: Floats) -> Floats:
        """Return ``(values - mean) / scale``, with NaN for all of a constant series."""
        standardized = values - self.mean
        standardized /= np.where(self.nonconstant, self.scale, np.nan)
        return standardized


def fit_scaling(
    values: Floats, magnitude: Floats | None = None, weights: Floats | None = None
) -> Scaling:
    """Estimate each series' mean and standard deviation, with divisor T.

    If ``values`` are differences or residuals, pass the ``magnitude`` of the levels
    that they were computed from, so that rounding error is not mistaken for variation.
    ``weights`` on the observations have shape (T, 1) or (T, N).
    """
    observed = values
    average: Callable[[Floats], Floats] = column_means
    if weights is not None and (weights != 1).any():
        values, shares = _normalize_weights(values, weights)
        average = partial(np.einsum, "t...,t...->...", shares)
    mean = average(values)
    centered = values - mean
    correction = average(centered)  # the rounding error of the mean
    variance = average(np.square(centered, out=centered)) - correction**2
    std = np.sqrt(np.maximum(variance, 0))
    nonconstant = std > ROUNDING * (np.abs(mean) if magnitude is None else magnitude)
    doubtful = nonconstant & (std < _DIFFERENCED_ROUNDING * np.abs(mean))
    for series in np.flatnonzero(doubtful):
        column = observed[~np.isnan(observed[:, series]), series]
        nonconstant[series] = _MIN_REPEATS * len(np.unique(column)) > len(column)
    return Scaling(mean + correction, np.where(nonconstant, std, 1.0), nonconstant)


def choose_scale(scaling: Scaling, standardize: bool) -> Scaling:
    """Return ``scaling``, with every scale set to 1 unless ``standardize`` is true.

    Raises ValueError if all series are constant or empty.
    """
    if not scaling.nonconstant.any():
        raise ValueError(
            "The estimator found no series that varies: each is constant, empty or "
            "too short."
        )
    if standardize:
        return scaling
    return scaling._replace(scale=np.ones_like(scaling.scale))


def column_means(values: Floats, weights: Floats | None = None) -> Floats:
    """Return the mean of each series' observed values, or 0 if it has none.

    ``weights`` on the observations have shape (T, 1) or (T, N).
    """
    if weights is not None and (weights != 1).any():
        return np.einsum("t...,t...->...", *_normalize_weights(values, weights))
    means = np.asarray(values.sum(axis=0) / max(len(values), 1))
    if (incomplete := np.isnan(means)).any():  # copy the incomplete series only
        some = values[:, incomplete]
        missing = np.isnan(some)
        some[missing] = 0.0
        counts = len(values) - missing.sum(axis=0, dtype=np.int32)
        means[incomplete] = some.sum(axis=0) / np.maximum(counts, 1)
    return means


def _normalize_weights(values: Floats, weights: Floats) -> tuple[Floats, Floats]:
    """Return the values, and weights that sum to 1 in each series.

    A value that is missing or has no weight is set to 0.
    """
    ignored = np.isnan(values)
    ignored |= weights <= 0
    shares = weights * ~ignored
    totals = shares.sum(axis=0)
    shares /= np.where(totals > 0, totals, 1.0)
    values = values.copy(order="K")
    values[ignored] = 0.0
    return values, shares


def magnitudes(values: Floats) -> Floats:
    """Return the largest absolute value of each series, or 0 if it is empty."""
    return np.fmax.reduce(np.abs(values), axis=0, initial=0.0)


def floor_power_of_two(sizes: Floats) -> Floats:
    """Round positive sizes down to powers of two, by which division is exact."""
    return np.ldexp(0.5, np.frexp(sizes)[1])


def residual_magnitudes(levels: Floats, center: Floats) -> Floats:
    """Return the ``magnitude`` for `fit_scaling` of filtered ``levels - center``."""
    return magnitudes(levels) + _FILTER_ROUNDING * magnitudes(levels - center)
