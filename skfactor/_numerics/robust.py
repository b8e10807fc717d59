"""Detection and downweighting of outlying observations and periods.

Each weight is a `taper` of a statistic: exactly 1 up to a limit, exactly 0 from twice
the limit, and smooth in between. So a Gaussian panel gets the ordinary least-squares
fit, and similar samples get similar fits. The scheme is our own, and is described in
docs/outliers.md.

`find_outliers` treats a stationary panel. `mask_levels` treats a panel in levels, whose
outliers are detected from the first differences. `robust_project` estimates factors
that an outlier in a single series does not move.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.lags import difference, interpolate_missing, last_seen, shift
from skfactor._numerics.pca import largest_eigenvalue, project
from skfactor._numerics.scaling import (
    ROUNDING,
    Scaling,
    column_means,
    fit_scaling,
    magnitudes,
)

# The constants below are our choices unless a source is named, and are the same for
# every panel. examples/replications/extreme_dates.py evaluates the resulting fits.

# Observations. One starts to lose weight at this many standard deviations, which a
# Gaussian variable exceeds with probability 6e-5.
OUTLIER_LIMIT = 4.0
# A first difference starts to be removed from a level at this many.
_JUMP_LIMIT = 2 * OUTLIER_LIMIT
# The initial scale comes from this quantile of the absolute deviations, so it resists
# outliers in up to a fifth of the values.
_SCALE_QUANTILE = 0.8
_NORMAL_80 = 1.2816  # the same quantile for a standard normal variable
_N_ROUNDS = 8  # iterations of reweighting, for a scale or for a period's factors

# Periods. An observation counts as at most this many standard deviations in its
# period's mean square, so that one series of many cannot make the period an outlier.
_OBSERVATION_CAP = 2 * OUTLIER_LIMIT
# This is x in the bound of Laurent and Massart (2000): a Gaussian period exceeds its
# limit with probability below exp(-7), or about one in a thousand.
_TAIL_EXPONENT = 7.0
# The limit is at least this mean square, so that ordinary recessions keep their weight.
_MIN_PERIOD_LIMIT = 6.0
# During a high-volatility episode the limit is multiplied by this number.
_EPISODE_LIMIT = 0.25
# Values are winsorised at this many standard deviations to measure the common factor.
_WINSOR_LIMIT = 2.5
# The worst periods inflate the scale and so hide the next worst, which a second pass
# finds.
_N_PASSES = 2
# A method that cannot use weights treats a value with less weight than this as missing.
MIN_USABLE_WEIGHT = 0.5

# The warning that a few periods dominate a fit. These constants change no estimate.
MIN_DOMINANT_SHARE = 0.1  # the periods' joint share of the panel's sum of squares
_FEW_SERIES_MARGIN = 0.5  # this number divided by N is added to that share
_MIN_DOMINANT_SQUARE = 4  # each of the periods has a larger mean square than this
_MAX_DOMINANT_WEIGHT = 0.75  # and would have a smaller weight than this in a robust fit
_MIN_PERIODS = 20  # a shorter panel draws no warning

_CHUNK_SIZE = 100_000  # so many values are scaled at a time, to stay in the cache


class Weighting(NamedTuple):
    """The scaling of a panel, and the weights of its periods and observations."""

    scaling: Scaling
    dates: Floats  # (T,) w[t], the weights of the periods
    cells: Floats | None = None  # (T, N) w[t, i], of the observations; None if all 1

    @property
    def combined(self) -> Floats:
        """The products w[t] w[t, i]: (T, N), or (T, 1) if `cells` is None."""
        return self.dates[:, None] * (1.0 if self.cells is None else self.cells)


def fit_weighting(
    values: Floats, magnitude: Floats | None, period_weights: Floats, robust: bool
) -> Weighting:
    """Return the scaling and the weights with which a stationary panel is estimated.

    The (T,) ``period_weights`` are lowered further only if ``robust`` is true.
    """
    if robust:
        return find_outliers(values, magnitude, period_weights)
    scaling = fit_scaling(values, magnitude, period_weights[:, None])
    return Weighting(scaling, period_weights)


def find_outliers(
    values: Floats,
    magnitude: Floats | None = None,
    period_weights: Floats | None = None,
) -> Weighting:
    """Downweight the outlying periods and observations of a stationary panel.

    The scaling is estimated with the same weights. ``period_weights`` are upper bounds
    for the result's, such as 0 for an excluded period. For ``magnitude``, see
    `fit_scaling`.
    """
    prior = np.ones(len(values)) if period_weights is None else period_weights
    scaling, period_weights = robust_scaling(values, magnitude, prior), prior
    kept = np.where(prior[:, None] > 0, values, np.nan)
    strength = factor_strength(scaling.apply(kept))
    for _ in range(_N_PASSES):
        found = np.minimum(prior, _weights_of_periods(scaling.apply(kept), strength))
        if np.array_equal(found, period_weights):
            break
        scaling, period_weights = robust_scaling(values, magnitude, found), found
    return Weighting(scaling, period_weights, z_score_weights(scaling.apply(values)))


def taper(size: Floats, limit: float | Floats) -> Floats:
    """Return a weight that falls from 1 at ``limit`` to 0 at twice the limit.

    It is ``1 - 3 u^2 + 2 u^3`` for ``u = size / limit - 1`` clipped to [0, 1]. A
    missing size has weight 1.
    """
    ratios = np.asarray(size / limit)
    weights, far = np.ones_like(ratios), ratios > 1
    excess = np.minimum(ratios[far] - 1, 1)
    weights[far] = 1 - excess**2 * (3 - 2 * excess)
    return weights


def z_score_weights(standardized: Floats) -> Floats:
    """Return weights that fall from 1 to 0 between 4 and 8 standard deviations.

    A missing value has weight 1.
    """
    return taper(np.abs(standardized), OUTLIER_LIMIT)


def robust_scaling(
    values: Floats,
    magnitude: Floats | None = None,
    period_weights: Floats | None = None,
) -> Scaling:
    """Estimate each series' mean and standard deviation with outliers downweighted.

    The iteration starts from the median and from the 80% quantile of the absolute
    deviations from it. If that quantile is zero, as for a dummy variable, every
    movement would count as an outlier, so the series keeps its ordinary mean and
    standard deviation. ``period_weights`` has shape (T,).
    """
    rows = (
        np.ones((len(values), 1)) if period_weights is None else period_weights[:, None]
    )
    size, parts = max(_CHUNK_SIZE // max(len(values), 1), 1), []
    for first in range(0, max(values.shape[1], 1), size):
        some = slice(first, first + size)
        parts.append(
            _scale(
                values[:, some], None if magnitude is None else magnitude[some], rows
            )
        )
    return Scaling(*map(np.concatenate, zip(*parts, strict=True)))


def _scale(values: Floats, magnitude: Floats | None, rows: Floats) -> Scaling:
    """Compute `robust_scaling` for a block of series, given (T, 1) period weights."""
    values = np.where(rows > 0, values, np.nan)
    ordinary = fit_scaling(values, magnitude, rows)
    median = column_quantiles(values, 0.5)
    spread = column_quantiles(np.abs(values - median), _SCALE_QUANTILE) / _NORMAL_80
    noise = ROUNDING * (np.abs(median) if magnitude is None else magnitude)
    moving = np.flatnonzero(ordinary.nonconstant & (spread > noise))
    mean, scale = ordinary.mean.copy(), ordinary.scale.copy()
    scores = (values.T[moving] - median[moving, None]) / spread[moving, None]
    shift, ratio = _tapered_moments(scores, rows[:, 0])
    mean[moving] = median[moving] + shift * spread[moving]
    scale[moving] = ratio * spread[moving]
    return Scaling(mean, scale, ordinary.nonconstant)


def _tapered_moments(scores: Floats, period_weights: Floats) -> tuple[Floats, Floats]:
    """Iterate the weighted mean and standard deviation of each row of ``scores``.

    ``scores`` is (N, T), the weights are `z_score_weights`, and the iteration starts
    from a mean of 0 and a standard deviation of 1. Scores within a radius of 0 keep a
    weight of 1 throughout, so their sums are computed only once.
    """
    mean, std = np.zeros(len(scores)), np.ones(len(scores))
    sizes, radius, moving = np.abs(scores), np.inf * std, std > 0
    for _ in range(_N_ROUNDS):
        if not moving.any():
            break
        if ((clear := OUTLIER_LIMIT * std - np.abs(mean)) < radius).any():
            radius = clear / 2
            inside = sizes < radius[:, None]
            near = np.where(inside, scores, 0.0)
            count = inside @ period_weights
            total = near @ period_weights
            square = near**2 @ period_weights
            outside = np.flatnonzero(sizes >= radius[:, None])
            row, period = np.divmod(outside, len(period_weights))
            outer = scores.take(outside)
            summed = partial(np.bincount, row, minlength=len(scores))
        far = outer - mean[row]
        tapered = z_score_weights(far / std[row])
        weights = tapered * period_weights[period]
        mass = (count + summed(weights)).clip(np.finfo(float).tiny)
        shift = (total - mean * count + summed(weights * far)) / mass
        second = (
            square - mean * (2 * total - mean * count) + summed(weights * far * far)
        )
        variance = second / mass - shift**2
        mean = mean + moving * shift
        varies = moving & (variance > 1e-12 * (mean**2 + shift**2))
        std = np.sqrt(np.where(varies, variance, std**2))
        moving &= summed(tapered < 1) > 0  # a series without outliers has converged
    return mean, std


def _weights_of_periods(standardized: Floats, strength: float) -> Floats:
    """Return (T,) weights that are below 1 where many series are outlying at once.

    Episodes extend both forwards and backwards in time; see `episode_weights`.
    """
    sizes = period_sizes(standardized, strength)
    return np.minimum(episode_weights(sizes), episode_weights(sizes[::-1])[::-1])


def period_sizes(standardized: Floats, strength: float) -> Floats:
    """Return each period's mean square across series, divided by its limit.

    The limit is Laurent and Massart's (2000) bound for a Gaussian sum of squares. If a
    are the eigenvalues of the series' correlation matrix divided by N, the mean square
    exceeds ``1 + 2 sqrt(x sum(a^2)) + 2 x max(a)`` with probability at most exp(-x).
    The limit is therefore higher with few series or a strong common factor.

    ``strength`` is the `factor_strength`. Each period's result depends on that period
    alone.
    """
    squares = column_means(np.minimum(np.abs(standardized), _OBSERVATION_CAP).T ** 2)
    counts = np.maximum((~np.isnan(standardized)).sum(axis=1), 1)
    leading = strength + (1 - strength) / counts
    spread = np.sqrt(strength**2 + (1 - strength**2) / counts)
    limit = 1 + 2 * np.sqrt(_TAIL_EXPONENT) * spread + 2 * _TAIL_EXPONENT * leading
    return squares / np.maximum(limit, _MIN_PERIOD_LIMIT)


def episode_weights(sizes: Floats) -> Floats:
    """Convert `period_sizes` to weights, without using later periods.

    A period far beyond the limit opens a high-volatility episode, during which the
    limit is lower. The first ordinary period closes the episode. So the rebound after a
    collapse is downweighted together with the collapse.
    """
    weights, volatile = taper(sizes, 1.0), 1 - taper(sizes, _EPISODE_LIMIT)
    episode = 1 - taper(sizes - 1, 1.0)  # 0 up to twice the limit, 1 from three times
    for row in np.flatnonzero(volatile[1:]) + 1:
        episode[row] = max(episode[row], episode[row - 1] * volatile[row])
    return np.minimum(weights, 1 - episode)


def factor_strength(standardized: Floats) -> float:
    """Return the first principal component's share of the winsorised variance."""
    clipped = np.clip(np.nan_to_num(standardized), -_WINSOR_LIMIT, _WINSOR_LIMIT)
    total = float(np.vdot(clipped, clipped)) / len(clipped)
    return largest_eigenvalue(clipped) / total if total else 1.0


def dominant_periods(
    standardized: Floats, min_share: float = MIN_DOMINANT_SHARE
) -> tuple[Bools, float]:
    """Flag the outlying periods that dominate a least-squares fit.

    Also returns their share of the panel's sum of squares. No period is flagged unless
    that share exceeds ``min_share``. The threshold is higher in a panel of few series,
    where one period more easily has a large share.
    """
    seen = ~np.isnan(standardized)
    filled = standardized if seen.all() else np.where(seen, standardized, 0.0)
    squares, counts = np.einsum("ti,ti->t", filled, filled), seen.sum(axis=1)
    total, nothing = squares.sum(), np.zeros(len(squares), dtype=bool)
    min_share += _FEW_SERIES_MARGIN / max(counts.max(), 2)
    large = squares > _MIN_DOMINANT_SQUARE * counts
    if (counts > 0).sum() < _MIN_PERIODS or squares[large].sum() <= min_share * total:
        return nothing, 0.0
    outlying = large & (find_outliers(standardized).dates < _MAX_DOMINANT_WEIGHT)
    share = float(squares[outlying].sum() / total)
    return (outlying, share) if share > min_share else (nothing, 0.0)


class Jumps(NamedTuple):
    """The usual size of the first differences, against which jumps are detected.

    The weights of a period do not depend on later periods.
    """

    scaling: Scaling  # the robust mean and scale of the first differences
    strength: float  # their `factor_strength`

    def period_weights(self, levels: Floats) -> Floats:
        """Return (T,) weights that are below 1 where many series jump."""
        return episode_weights(period_sizes(self._differences(levels), self.strength))

    def observation_weights(self, levels: Floats) -> Floats:
        """Return (T, N) weights that are below 1 where a series jumps."""
        return z_score_weights(self._differences(levels))

    def remove(self, levels: Floats) -> Floats:
        """Remove from the levels the first differences that are gross outliers.

        The share removed rises from 0 to 1 between 8 and 16 standard deviations.
        """
        differences = np.nan_to_num(self._differences(interpolate_missing(levels)))
        excess = differences * (1 - taper(np.abs(differences), _JUMP_LIMIT))
        return levels - excess.cumsum(axis=0) * self.scaling.scale

    def _differences(self, levels: Floats) -> Floats:
        return self.scaling.apply(difference(levels))


class MaskedLevels(NamedTuple):
    """A panel in levels whose excluded and outlying periods are missing."""

    values: Floats  # (T, N) the levels, with NaN in the periods of weight 0
    jumps: Jumps | None  # the usual size of the first differences; None if not robust
    period_weights: Floats  # (T,)


def mask_levels(levels: Floats, excluded: Bools, robust: bool) -> MaskedLevels:
    """Set the (T,) ``excluded`` periods to NaN, and if ``robust`` the outlying ones.

    A lag filter would carry an outlier into later periods, whereas it interpolates
    missing values. Outliers are detected from the first differences.
    """
    levels, jumps, weights = blank(levels, excluded), None, 1.0 - excluded
    if robust:
        jumps = fit_jumps(levels)
        weights *= jumps.period_weights(levels)
        weights[weights < MIN_USABLE_WEIGHT] = 0.0
    return MaskedLevels(blank(levels, weights == 0), jumps, weights)


def fit_jumps(levels: Floats) -> Jumps:
    """Estimate the usual size of the first differences of a panel in levels."""
    differences = difference(levels)
    scaling = find_outliers(differences, magnitudes(levels)).scaling
    return Jumps(scaling, factor_strength(scaling.apply(differences)))


def remove_idiosyncratic_jumps(
    levels: Floats, loadings: Floats, noise: Floats
) -> Floats:
    """Remove from the levels the jumps that the other series do not share.

    ``noise`` is the idiosyncratic variance of the first differences. Each difference is
    taken from the series' latest observation, so no later period is used.
    """
    latest = shift(last_seen(~np.isnan(levels)).astype(float), 1)
    gaps = np.arange(len(levels))[:, None] - latest
    differences = difference(levels)
    residuals = differences - robust_project(differences, loadings, noise) @ loadings.T
    excess = residuals * gaps * (1 - residual_weights(residuals, noise))
    return levels - np.nan_to_num(excess).cumsum(axis=0)


def robust_project(values: Floats, loadings: Floats, noise: Floats) -> Floats:
    """Estimate each period's factors by iteratively reweighted least squares.

    This is `project` with `residual_weights`. An outlier in one series does not move
    the factors, but a large movement in most series does.
    """
    values = np.where(loadings.any(axis=1), values, np.nan)
    typical = typical_noise(loadings, noise)
    factors, rows = project(values, loadings, noise=typical), np.arange(len(values))
    for _ in range(_N_ROUNDS):
        weights = residual_weights(values[rows] - factors[rows] @ loadings.T, noise)
        has_outlier = (weights < 1).any(axis=1)
        rows = rows[has_outlier]
        factors[rows] = project(values[rows], loadings, weights[has_outlier], typical)
    return factors


def residual_weights(residuals: Floats, noise: Floats) -> Floats:
    """Return the (T, N) weights of residuals whose variances are ``noise``.

    Each period is treated separately. If more than a fifth of its residuals are large,
    the limit for an outlier rises with them.
    """
    sizes = np.abs(residuals) / np.sqrt(noise)
    return z_score_weights(sizes / cross_sectional_std(sizes)[:, None])


def cross_sectional_std(standardized: Floats) -> Floats:
    """Estimate each period's standard deviation across series, with a floor of 1.

    The estimate is based on the 80% quantile of the absolute values.
    """
    return np.fmax(
        column_quantiles(np.abs(standardized).T, _SCALE_QUANTILE) / _NORMAL_80, 1
    )


def typical_noise(loadings: Floats, noise: Floats) -> float:
    """Return the mean idiosyncratic variance of the series that have loadings."""
    return float(noise[loadings.any(axis=1)].mean())


def column_quantiles(values: Floats, level: float) -> Floats:
    """Return a quantile of each column's observed values, or NaN if it has none."""
    ordered = np.array(values, order="F")
    ordered.sort(axis=0)
    position = level * np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    below, columns = position.astype(int), np.arange(values.shape[1])
    lower = ordered[below, columns]
    upper = ordered[np.ceil(position).astype(int), columns]
    return lower + (position - below) * (upper - lower)


def blank(values: Floats, rows: Bools) -> Floats:
    """Return the values with NaN in the flagged rows."""
    return np.where(rows[:, None], np.nan, values) if rows.any() else values
