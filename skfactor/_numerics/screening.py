"""Detection of series that leave the scale of their training sample.

Factor estimators divide each series by its standard deviation in training. A series
that hardly moved then, such as a pegged exchange rate, has very large standardised
values once it does, and would determine the factors alone. The training sample cannot
reveal this, since the units of a series are arbitrary, so it is detected in the later
periods. The rule is ours.
"""

from typing import NamedTuple

import numpy as np

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.lags import difference, last_seen, shift
from skfactor._numerics.robust import OUTLIER_LIMIT
from skfactor._numerics.scaling import Scaling, fit_scaling, magnitudes

# Sizes are in training standard deviations, relative to the other series of the period.
# examples/replications/few_series.py evaluates these limits.
# Each pair limits a single value, and the moving root mean square of the differences.
_LIMITS = 20, OUTLIER_LIMIT
_ROBUST_LIMITS = 200, 1.5 * OUTLIER_LIMIT  # for an estimator that downweights outliers
_WINDOW = 12  # the number of periods in that mean
_CAP = 2 * OUTLIER_LIMIT  # in that mean, so that two outliers cannot reach its limit
_TRAINING_MARGIN = 2  # each limit is at least this multiple of the maximum in training
_RETURN_SHARE = 0.5  # a series returns once it is below this share of the limit

# The scale of a period is estimated from the upper quartile of its sizes, since a
# crisis need not move most series. It is at most this multiple of the estimate from the
# median, which resists more outliers.
_MAX_QUARTILE_RATIO = 5
_NORMAL_QUANTILES = {0.5: 0.6745, 0.75: 1.1503}  # of a standard normal's absolute value
_MAX_SPARSE_SCALE = 15  # in a period that lacks most series


class Screen(NamedTuple):
    """The scales and limits that a training sample sets for its N series."""

    values: Scaling | None  # None for series in levels
    differences: Scaling
    single_limits: Floats  # (N,) of one value's size, or in levels of one difference's
    moving_limits: Floats  # (N,) of the differences' moving root mean square


class ScreenState(NamedTuple):
    """What the flags of later periods depend on."""

    last: Floats  # (N,) each series' latest observation, or NaN
    age: Ints  # (N,) the number of periods that have followed it
    sizes: Floats  # (up to `_WINDOW`, N) of the latest differences
    flags: Bools  # (2, N) the last flags for a single value, and for the moving mean


def fit_screen(training: Floats, *, in_levels: bool, robust: bool) -> Screen:
    """Set the limits of `out_of_scale`, which are higher for a ``robust`` estimator."""
    limit, moving_limit = _ROBUST_LIMITS if robust else _LIMITS
    magnitude, differences = magnitudes(training), difference(training)
    of_differences = fit_scaling(differences, magnitude)
    of_values = None if in_levels else fit_scaling(training, magnitude)
    changes = np.abs(of_differences.apply(differences))
    single = changes if of_values is None else np.abs(of_values.apply(training))
    return Screen(
        of_values,
        of_differences,
        np.maximum(limit, _TRAINING_MARGIN * magnitudes(single)),
        np.maximum(
            moving_limit, _TRAINING_MARGIN * magnitudes(_root_mean_square(changes))
        ),
    )


def out_of_scale(
    values: Floats, screen: Screen, state: ScreenState | None = None
) -> tuple[Bools, ScreenState]:
    """Flag the (T, N) periods in which a series is far outside its training scale.

    A stationary series is flagged while its values are far too large. A series in
    levels is flagged for good once a first difference is, since the jump stays in its
    level. Either kind is also flagged while its differences are persistently large. A
    movement that many series share is not flagged, nor is any training period. No flag
    depends on later periods, so later rows can continue from the returned ``state``.
    """
    n_rows, n_series = values.shape
    if state is None:
        state = ScreenState(
            np.full(n_series, np.nan),
            np.zeros(n_series, dtype=int),
            np.empty((0, n_series)),
            np.zeros((2, n_series), dtype=bool),
        )
    # As in `difference`, the value that ends a gap gets the mean difference over it.
    joined = np.vstack([state.last, values])
    previous = last_seen(~np.isnan(joined)).clip(0)
    last = np.take_along_axis(joined, previous, axis=0)
    ages = np.arange(n_rows + 1)[:, None] - previous + state.age * (previous == 0)
    changes = np.abs(screen.differences.apply((values - last[:-1]) / (ages[:-1] + 1)))

    single, moving = np.zeros((2, n_rows, n_series), dtype=bool)
    sizes = changes if screen.values is None else np.abs(screen.values.apply(values))
    # Relative sizes are no larger than these, so most panels need no sorting.
    if state.flags[0].any() or (sizes > screen.single_limits).any():
        single = _while_above(_relative(sizes), screen.single_limits, state.flags[0])
        if screen.values is None:
            single = np.logical_or.accumulate(single, axis=0) | state.flags[0]
    changes = np.vstack([state.sizes, changes])
    if state.flags[1].any() or (changes > screen.moving_limits).any():
        sizes = _root_mean_square(_relative(changes))[-n_rows:]
        moving = _while_above(sizes, screen.moving_limits, state.flags[1])
    flags = np.array([single[-1], moving[-1]])
    state = ScreenState(
        last[-1].copy(), ages[-1].copy(), changes[-_WINDOW:].copy(), flags
    )
    return single | moving, state


def _relative(sizes: Floats) -> Floats:
    """Divide by a robust standard deviation across series, where that exceeds 1."""
    counts, ordered = (~np.isnan(sizes)).sum(axis=1), np.sort(sizes, axis=1)
    rows, last = np.arange(len(sizes)), np.maximum(counts - 1, 0)
    from_median, from_quartile = (
        np.fmax(ordered[rows, (level * last).astype(int)] / quantile, 1)
        for level, quantile in _NORMAL_QUANTILES.items()
    )
    scale = np.minimum(from_quartile, _MAX_QUARTILE_RATIO * from_median)
    is_sparse = 2 * counts <= sizes.shape[1]
    scale[is_sparse] = np.minimum(scale[is_sparse], _MAX_SPARSE_SCALE)
    return sizes / scale[:, None]


def _root_mean_square(sizes: Floats) -> Floats:
    """Return the moving root mean square of the capped sizes; missing ones are 0."""
    totals = np.nan_to_num(np.minimum(sizes, _CAP) ** 2).cumsum(axis=0)
    return np.sqrt((totals - np.nan_to_num(shift(totals, _WINDOW))) / _WINDOW)


def _while_above(sizes: Floats, limits: Floats, at_first: Bools) -> Bools:
    """Flag the periods from one above the limit until the next one well below it."""
    above = last_seen(np.vstack([at_first, sizes > limits]))
    below = last_seen(np.vstack([~at_first, sizes < _RETURN_SHARE * limits]))
    return (above > below)[1:]
