"""Warnings for new rows that cannot belong to the series that were fitted."""

import numpy as np

from skfactor._numerics.arrays import Bools, Floats
from skfactor._panel.checks import warn
from skfactor._panel.panel import Panel
from skfactor.exceptions import DataWarning

_RECENT = 240  # rows that set the scale, and that are judged
_LASTING = 12  # rows whose median no crisis reaches
_WIDE = 20  # series, of which no crisis takes most far out
# Distances in spreads, a spread being the width of the middle 90% of training values.
_FAR, _ABSURD = 5, 200
_OTHER_UNITS = 30  # ratio between typical changes


def warn_if_foreign(panel: Panel, history: Panel) -> None:
    """Warn of rows on another scale than the training rows, or another base."""
    new, old = _overlap(panel, history)
    repeated = np.array_equal(new, old, equal_nan=True)
    if repeated and len(new) == panel.n_periods:
        return
    outside, judged = _out_of_scale(panel, history)
    if outside.sum() > judged.sum() / 2:
        warn(
            f"In {outside.sum()} of {judged.sum()} series these rows lie far outside "
            f"the scale of the training rows: {panel.name_series(outside)}. Are they "
            "untransformed, rebased or in other units? A FactorPipeline takes raw rows "
            "in all its methods.",
            DataWarning,
        )
    elif not repeated and panel.start > history.start:
        _warn_if_rebased(panel, new, old, history)


def _overlap(panel: Panel, history: Panel) -> tuple[Floats, Floats]:
    """The new and the stored values of the periods that both have."""
    first = max(panel.start, history.start)
    end = min(panel.start + panel.n_periods, history.start + history.n_periods)
    n_rows = max(end - first, 0) if panel.calendar == history.calendar else 0
    return (
        panel.values[first - panel.start :][:n_rows],
        history.values[first - history.start :][:n_rows],
    )


def _out_of_scale(panel: Panel, history: Panel) -> tuple[Bools, Bools]:
    """The series that lie far out, and those that could be judged."""
    new, end, n_beyond = panel.values[-_RECENT:], history.n_periods, 0
    if panel.is_placed_by(history):
        n_beyond = max(int(panel.periods[-1]) + 1 - end, -panel.start, 0)
        end = min(end, max(int(panel.periods[-1]) + 1, _RECENT))
    old = history.values[:end][-_RECENT:]
    low, high = _order_statistics(old, 0.05, 0.95)
    counts = (~np.isnan(new)).sum(axis=0)
    judged = (high > low) & (counts > 0) & ((~np.isnan(old)).sum(axis=0) >= _LASTING)
    # A trend goes on, so the spread widens with the time since training.
    spread = np.where(judged, high - low, np.nan) * (1 + n_beyond / len(old))
    (distance,) = _order_statistics(np.maximum(low - new, new - high) / spread, 0.5)
    lasting = counts >= _LASTING
    broad = judged.sum() >= _WIDE and (distance > _FAR).sum() > 0.75 * judged.sum()
    outside = distance > np.where(lasting | broad, _FAR, _ABSURD)
    if lasting.any() and panel.is_placed_by(history) and n_beyond <= _RECENT:
        ratio = _typical_change(new) / _typical_change(old)
        outside |= lasting & (np.maximum(ratio, 1 / ratio) > _OTHER_UNITS)
    return outside & judged, judged


def _warn_if_rebased(panel: Panel, new: Floats, old: Floats, history: Panel) -> None:
    """A revision moves values this way and that; a new base moves all by one factor."""
    ratios = new / np.where(old == 0, np.nan, old)
    (factor,) = _order_statistics(ratios, 0.5)
    (scatter,) = _order_statistics(np.abs(ratios - factor), 0.75)
    (step,) = _order_statistics(np.abs(new - old), 0.5)
    jumps = step > 10 * _typical_change(history.values[-_RECENT:])
    count, change = (~np.isnan(ratios)).sum(axis=0), np.abs(factor - 1)
    repeated = (count >= 8) | ((count >= 3) & (scatter < 1e-3 * change))
    rebased = (change > 0.01) & (scatter < 0.1 * change) & (repeated | jumps)
    if rebased.any():
        warn(
            f"Where these rows overlap the training rows, series "
            f"{panel.name_series(rebased)} differ from them by a factor (the first by "
            f"{factor[rebased][0]:.4g}), so joining the two makes a false jump at "
            f"{panel.name_row(0)}. Pass the whole history on the new base, or refit.",
            DataWarning,
        )


def _typical_change(values: Floats) -> Floats:
    sizes = np.abs(np.diff(values, axis=0, prepend=np.nan))
    return _order_statistics(np.where(sizes > 0, sizes, np.nan), 0.5)[0]


def _order_statistics(values: Floats, *shares: float) -> Floats:
    """The observed value nearest each quantile of each column; NaN if it has none.

    ``np.nanquantile`` loops over the columns, and warns of empty ones.
    """
    last = np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0)
    places = np.rint(np.outer(shares, last)).astype(int)
    return np.take_along_axis(np.sort(values, axis=0), places, axis=0)
