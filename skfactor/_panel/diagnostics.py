"""Diagnostics that warn when the data do not suit an estimator.

They detect nonstationary input to a method for stationary series, scores that a few
series dominate, new rows in other units than the training rows, new rows that leave a
gap or remove stored values, and unreliable estimates of the memory parameter d. None of
them changes a result. The thresholds are our own choices unless a source is given.
"""

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.fractional import Deterministic
from skfactor._numerics.lags import difference, last_seen
from skfactor._numerics.memory import (
    MIN_OBSERVATIONS,
    Bounds,
    biased_by_drift,
)
from skfactor._numerics.scaling import column_means, fit_scaling, magnitudes
from skfactor._panel.checks import check_number, quote, warn
from skfactor._panel.panel import Panel
from skfactor._panel.seasons import calendar_cycles
from skfactor.exceptions import (
    DistributionShiftWarning,
    HistoryWarning,
    InferenceWarning,
    MissingDataWarning,
    OutlierWarning,
    SpecificationWarning,
)

# Nonstationary input. The statistic T * var(diff(x)) / var(x) stays below 27 in 95% of
# random walks, and grows with T in a stationary series (Sargan and Bhargava 1983).
_UNIT_ROOT_THRESHOLD = 20
_MIN_UNIT_ROOT_OBSERVATIONS = 30
_MIN_UNIT_ROOT_CYCLES = 8

# Series that dominate a score.
_MIN_TRAINING_CHANGES = 20  # first differences, needed to estimate their variance
_MIN_VARIANCE_RATIO = 10  # of the scored first differences to those in training
_SINGLE_VALUE_ALLOWANCE = 25  # so one value of 5 standard deviations does not count
_MIN_SHARE_OF_SQUARES = 0.1  # that each such series must account for
_MAX_SERIES = 3

# New rows in other units. Distances are measured in spreads, where a spread is the
# distance between the 5% and 95% quantiles of the training values.
_N_RECENT_ROWS = 240  # only the latest training rows and new rows are compared
_MIN_PERSISTENT_ROWS = 12  # a crisis is too short to move the median of so many rows
_MIN_BROAD_SERIES = 20  # a crisis does not make most of so many series outlying
_MAX_DISTANCE = 5  # for a shift that is persistent or broad
_MAX_ISOLATED_DISTANCE = 200  # for any other shift
_MAX_CHANGE_RATIO = 30  # between the median absolute first differences
_BROAD_SHARE = 0.75  # of the series, which a broad shift affects

# A new index base, judged by the ratios of new to stored values in the same periods.
_MIN_REBASING = 0.01  # the distance of the median ratio from 1
_MAX_SCATTER = 0.1  # of the ratios around their median, relative to that distance
_MIN_OVERLAP = 8  # periods; fewer suffice in the two cases below
_MIN_EXACT_OVERLAP, _EXACT_SCATTER = 3, 1e-3  # the ratios are almost identical
_MIN_JUMP = 10  # the values differ by this many median absolute first differences

# A gap before the new rows. Cross-validation leaves gaps as long as the forecast
# horizon, which is seldom more than two years of months.
_MAX_SILENT_GAP = 24

# Above this order of fractional differencing, the weights of the filter span too many
# orders of magnitude for an FFT.
MAX_ORDER = 4


def warn_if_levels(panel: Panel, centered: Floats, method: str) -> None:
    """Warn if most series look nonstationary, and name estimators that allow it."""
    variance = column_means(centered**2)
    steps = column_means(np.diff(centered, axis=0) ** 2)
    count = (~np.isnan(centered)).sum(axis=0)
    tested = (count >= _MIN_UNIT_ROOT_OBSERVATIONS) & (steps > 0)
    trending = tested & (count * steps < _UNIT_ROOT_THRESHOLD * variance)
    if trending.sum() <= tested.sum() / 2:
        trending |= tested & _trend_behind_seasons(panel, centered, count)
    if trending.sum() > tested.sum() / 2:
        warn(
            f"{method} needs stationary series, but {trending.sum()} of "
            f"{tested.sum()} look like levels, in which spurious factors appear: "
            f"{panel.name_series(trending)}. "
            "Put Differencer or FredTransformer before it, or use HamiltonPCA or "
            "NonstationaryEM, which take levels.",
            SpecificationWarning,
        )


def _trend_behind_seasons(panel: Panel, centered: Floats, count: Ints) -> Bools:
    """Flag the series whose means over whole seasonal cycles look nonstationary.

    Seasons make first differences large, but leave these means alone. There are few of
    them, so their differences must also be small beside their variance.
    """
    trending = np.zeros(centered.shape[1], dtype=bool)
    for cycle in calendar_cycles(panel):
        length = round(cycle.n_rows)
        n_cycles = len(centered) // length
        if n_cycles < _MIN_UNIT_ROOT_CYCLES:
            continue
        by_cycle = centered[-n_cycles * length :].reshape(n_cycles, length, -1)
        means = by_cycle.mean(axis=1)  # NaN for a cycle with a missing value
        variance = column_means((means - column_means(means)) ** 2)
        steps = column_means(np.diff(means, axis=0) ** 2)
        bound = np.minimum(_UNIT_ROOT_THRESHOLD * length / count.clip(1), 0.5)
        trending |= steps < bound * variance
    return trending


def warn_if_few_series_dominate(history: Panel, panel: Panel, scored: Bools) -> None:
    """Warn if a few series make up most of the sum of squares where ``scored``.

    The squares are those of the first differences, standardised as in training. This
    suits levels and growth rates alike, and does not depend on the model, so every
    candidate in a grid search gets the same warning.
    """
    past = difference(history.values)
    scaling = fit_scaling(past, magnitudes(history.values))
    known = (~np.isnan(past)).sum(axis=0) >= _MIN_TRAINING_CHANGES
    changes = scaling.apply(difference(panel.values))
    counted = scored & known & ~np.isnan(changes)
    squares = np.where(counted, np.clip(changes, -1e100, 1e100), 0.0) ** 2
    totals, counts = squares.sum(axis=0), counted.sum(axis=0)
    most = min(_MAX_SERIES, (counts > 0).sum() // 3)
    largest = np.argsort(-totals)[:most]
    limits = _MIN_VARIANCE_RATIO * counts[largest] + _SINGLE_VALUE_ALLOWANCE
    far = totals[largest] > limits
    dominant = largest[far & (totals[largest] > _MIN_SHARE_OF_SQUARES * totals.sum())]
    if totals[dominant].sum() > totals.sum() / 2:
        warn(
            f"Series {panel.name_series(dominant)} decide this score: they move far "
            "more than in the training rows, and outweigh all the other series "
            "together. Drop them, or put OutlierMasker first, before you compare "
            "scores.",
            OutlierWarning,
        )


def warn_of_distribution_shift(panel: Panel, history: Panel) -> None:
    """Warn if new rows differ from the training rows in scale or in index base."""
    new, old = _overlap(panel, history)
    repeated = np.array_equal(new, old, equal_nan=True)
    if repeated and len(new) == panel.n_periods:
        return
    outside, judged = _outside_training_range(panel, history)
    if outside.sum() > judged.sum() / 2:
        warn(
            f"In {outside.sum()} of {judged.sum()} series these rows lie far outside "
            f"the scale of the training rows: {panel.name_series(outside)}. Are they "
            "untransformed, rebased or in other units? A FactorPipeline takes raw rows "
            "in all its methods.",
            DistributionShiftWarning,
        )
    elif not repeated and panel.start > history.start:
        _warn_if_rebased(panel, new, old, history)


def warn_of_gap(panel: Panel, history: Panel, *, stored: bool = False) -> None:
    """Warn if the periods between the history and new rows are missing.

    A gap that is short, and shorter than the new rows, affects few of them and draws no
    warning, unless the rows are to be ``stored``. Neither do holidays.
    """
    gap = panel.gap_after(history)
    allowed = 0 if stored else min(len(panel.rows) - 1, _MAX_SILENT_GAP)
    if gap > allowed and history.calendar and history.calendar.has_holidays:
        has_data = np.asarray(~np.isnan(history.values).all(axis=1, keepdims=True))
        latest = last_seen(has_data)[:, 0]
        allowed = int(((np.arange(history.n_periods) - latest) * (latest >= 0)).max())
    if gap > allowed:
        warn(
            f"X starts at {panel.name_row(0)}, but the stored history ends at "
            f"{history.name_row(history.n_periods - 1)}. The {gap} period(s) between "
            "them count as missing, so lags, differences and filtered factors are "
            "less accurate. Include those rows in X, or store them with update().",
            HistoryWarning,
        )


def warn_of_withdrawn_values(old: Panel, new: Panel) -> None:
    """Warn if the rows of ``new`` replace observations of ``old`` by missing values."""
    rows = np.sort(new.rows) + new.start - old.start
    rows = rows[(rows >= 0) & (rows < old.n_periods)]
    lost = ~np.isnan(old.values[rows])
    lost &= np.isnan(new.values[rows + old.start - new.start])
    if len(series := np.flatnonzero(lost.any(axis=0))):
        warn(
            f"update replaces whole rows, so it removes {lost.sum()} stored value(s) "
            f"of series {old.name_series(series)}, the first at "
            f"{old.name_row(int(rows[lost.any(axis=1)][0]))}. To keep them, pass each "
            "row with all of its published values.",
            HistoryWarning,
        )


def _overlap(panel: Panel, history: Panel) -> tuple[Floats, Floats]:
    """Return the new and the stored values of the periods that both panels have."""
    first = max(panel.start, history.start)
    end = min(panel.start + panel.n_periods, history.start + history.n_periods)
    n_rows = max(end - first, 0) if panel.calendar == history.calendar else 0
    return (
        panel.values[first - panel.start :][:n_rows],
        history.values[first - history.start :][:n_rows],
    )


def _outside_training_range(panel: Panel, history: Panel) -> tuple[Bools, Bools]:
    """Flag the series far outside their training range, and those with enough data."""
    new, end, n_beyond = panel.values[-_N_RECENT_ROWS:], history.n_periods, 0
    if panel.is_placed_by(history):
        n_beyond = max(int(panel.periods[-1]) + 1 - end, -panel.start, 0)
        end = min(end, max(int(panel.periods[-1]) + 1, _N_RECENT_ROWS))
    old = history.values[:end][-_N_RECENT_ROWS:]
    low, high = _order_statistics(old, 0.05, 0.95)
    counts = (~np.isnan(new)).sum(axis=0)
    judged = (
        (high > low)
        & (counts > 0)
        & ((~np.isnan(old)).sum(axis=0) >= _MIN_PERSISTENT_ROWS)
    )
    # A trend would continue, so the spread grows with the time since training.
    spread = np.where(judged, high - low, np.nan) * (1 + n_beyond / len(old))
    (distance,) = _order_statistics(np.maximum(low - new, new - high) / spread, 0.5)
    lasting = counts >= _MIN_PERSISTENT_ROWS
    broad = (
        judged.sum() >= _MIN_BROAD_SERIES
        and (distance > _MAX_DISTANCE).sum() > _BROAD_SHARE * judged.sum()
    )
    outside = distance > np.where(
        lasting | broad, _MAX_DISTANCE, _MAX_ISOLATED_DISTANCE
    )
    if lasting.any() and panel.is_placed_by(history) and n_beyond <= _N_RECENT_ROWS:
        ratio = _typical_change(new) / _typical_change(old)
        outside |= lasting & (np.maximum(ratio, 1 / ratio) > _MAX_CHANGE_RATIO)
    return outside & judged, judged


def _warn_if_rebased(panel: Panel, new: Floats, old: Floats, history: Panel) -> None:
    """Warn if the overlapping values of a series differ by a constant factor.

    That indicates a new index base, since data revisions vary in size and sign.
    """
    ratios = new / np.where(old == 0, np.nan, old)
    (factor,) = _order_statistics(ratios, 0.5)
    (scatter,) = _order_statistics(np.abs(ratios - factor), 0.75)
    (step,) = _order_statistics(np.abs(new - old), 0.5)
    jumps = step > _MIN_JUMP * _typical_change(history.values[-_N_RECENT_ROWS:])
    count, change = (~np.isnan(ratios)).sum(axis=0), np.abs(factor - 1)
    exact = (count >= _MIN_EXACT_OVERLAP) & (scatter < _EXACT_SCATTER * change)
    proportional = (change > _MIN_REBASING) & (scatter < _MAX_SCATTER * change)
    rebased = proportional & ((count >= _MIN_OVERLAP) | exact | jumps)
    if rebased.any():
        warn(
            f"Where these rows overlap the training rows, series "
            f"{panel.name_series(rebased)} differ from them by a factor (the first by "
            f"{factor[rebased][0]:.4g}), so joining the two makes a false jump at "
            f"{panel.name_row(0)}. Pass the whole history on the new base, or refit.",
            DistributionShiftWarning,
        )


def _typical_change(values: Floats) -> Floats:
    """Return the median of each series' nonzero absolute first differences."""
    sizes = np.abs(np.diff(values, axis=0, prepend=np.nan))
    return _order_statistics(np.where(sizes > 0, sizes, np.nan), 0.5)[0]


def _order_statistics(values: Floats, *shares: float) -> Floats:
    """Return the observed value nearest each quantile of each column, or else NaN.

    Unlike `column_quantiles`, it does not interpolate. ``np.nanquantile`` is avoided
    because it loops over the columns and warns of empty ones.
    """
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    places = np.rint(np.outer(shares, last)).astype(int)
    return np.take_along_axis(np.sort(values, axis=0), places, axis=0)


def check_bounds(name: str, bounds: Bounds) -> Bounds:
    """Require a pair (lower, upper) of bounds on the memory parameter."""
    if np.shape(bounds) != (2,):
        raise ValueError(f"{name} must be a pair (lower, upper); got {bounds!r}.")
    lower, upper = bounds
    check_number(f"{name}[0]", lower, -MAX_ORDER, MAX_ORDER)
    check_number(f"{name}[1]", upper, lower, MAX_ORDER)
    return float(lower), float(upper)


def warn_of_failures(
    memory: Floats,
    names: pd.Index,
    bounds: Bounds,
    parameter: str,
    fallback: str,
    caller: str,
) -> None:
    """Warn of series whose memory could not be estimated, or lies on a bound.

    ``fallback`` says what becomes of a failed estimate. For ``parameter`` and
    ``caller``, see `warn_on_bound`.
    """
    if np.isnan(memory).any():
        warn(
            f"The memory of {quote(names[np.isnan(memory)])} is {fallback}: an "
            f"estimate needs {MIN_OBSERVATIONS} observations that vary beyond their "
            "level and drift.",
            MissingDataWarning,
        )
    on_bound = np.isin(memory, bounds)
    if on_bound.any():
        warn_on_bound(quote(names[on_bound]), memory, bounds, parameter, caller)


def warn_on_bound(
    subject: str, memory: Floats | float, bounds: Bounds, parameter: str, caller: str
) -> None:
    """Warn that the ``memory`` estimate of ``subject`` lies on a bound of the search.

    ``caller`` names the estimator or function, and ``parameter`` its argument that sets
    the bounds.
    """
    reached = " or ".join(f"{bound:g}" for bound in bounds if np.any(memory == bound))
    warn(
        f"The memory estimate of {subject} lies on a bound, d = {reached}, where its "
        f"standard error does not hold. {caller} searched from {bounds[0]:g} to "
        f"{bounds[1]:g}. Widen {parameter}.",
        InferenceWarning,
    )


def warn_if_drifting(
    panel: Panel,
    method: str,
    bounds: Bounds,
    deterministic: Deterministic,
    n_frequencies: int | None = None,
) -> None:
    """Warn of series whose memory estimate a neglected drift biases."""
    drifting = biased_by_drift(
        panel.values, method, bounds, deterministic, n_frequencies
    )
    if drifting.any():
        warn_of_drift(panel.name_series(drifting))


def warn_of_drift(subject: str) -> None:
    """Warn that a linear trend in ``subject`` is mistaken for long memory."""
    warn(
        f"A drift raises the memory estimate of {subject}: it is clearly lower once a "
        "linear trend is allowed for. Pass deterministic='drift'.",
        SpecificationWarning,
    )
