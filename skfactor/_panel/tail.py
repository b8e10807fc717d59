"""The last rows of a long panel, with a reference to the rows before them.

Joining new rows to the history would copy the history at every call. A `Tail` puts that
off, so that a method can take only the earlier rows that it needs.
"""

from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._panel.panel import Panel, name_row

# These numbers of rows affect only the speed.
_CHECKPOINT_SPACING = 64  # so that one state serves many calls
_CHECKPOINT_MARGIN = 6  # so that a revision of the latest rows leaves the state valid
_MIN_CHECKPOINT = 192  # fewer rows are as quickly computed again
_FIRST_LOOKBACK, _LOOKBACK_GROWTH = 32, 4  # of `longer_tails`


@dataclass(frozen=True)
class Tail(Panel):
    """The end of a panel, which equals ``earlier`` before the period ``shared``.

    ``shared`` is at least ``start``. Periods after the end of ``earlier`` and before
    ``start`` are missing. An entry of ``rows`` is negative if it precedes the tail.
    """

    earlier: Panel
    shared: int

    def labels(self, rows: Ints) -> pd.Index:
        return super().labels(rows if self.calendar else rows + self.start)

    def name_row(self, row: int) -> str:
        if self.calendar is None:
            return name_row(self.index, row + self.start)
        return super().name_row(row)

    @property
    def n_whole(self) -> int:
        return self.start + self.n_periods - self.earlier.start


def linked(panel: Panel, history: Panel) -> Panel:
    """Return the equivalent of ``panel.after(history)``, without joining the two."""
    if panel.start <= history.start:
        return panel
    panel.check_gap_after(history)
    return Tail(**_fields(panel), earlier=history, shared=panel.start)


def source_of(panel: Panel) -> tuple[Panel, int]:
    """Return a panel that begins with the first rows of this one, and their number."""
    if not isinstance(panel, Tail):
        return panel, panel.n_periods
    earlier = panel.earlier
    return earlier, min(panel.shared - earlier.start, earlier.n_periods)


def whole(panel: Panel) -> Panel:
    """Return the panel with all its rows."""
    return since(panel, source_of(panel)[0].start)


def whole_series(panel: Panel, series: Bools) -> Floats:
    """Return ``whole(panel).values[:, series]``, without joining the other series."""
    if isinstance(panel, Tail):
        earlier = replace(panel.earlier, values=panel.earlier.values[:, series])
        return whole(
            replace(panel, values=panel.values[:, series], earlier=earlier)
        ).values
    return panel.values[:, series]


def since(panel: Panel, period: int) -> Panel:
    """Return the tail that starts in ``period``, or the whole panel if that is shorter.

    If ``panel`` is a `Tail`, ``period`` must not be after its ``shared``.
    """
    if not isinstance(panel, Tail):
        if period <= panel.start:
            return panel
        end = panel.start + panel.n_periods
        panel = Tail(**_fields(panel), earlier=panel, shared=end)
    assert period <= panel.shared
    earlier, period = panel.earlier, max(period, panel.earlier.start)
    n_added = panel.start - period
    values = panel.values[max(-n_added, 0) :]
    if n_added > 0:
        known = earlier.values[period - earlier.start :][:n_added]
        gap = np.full((n_added - len(known), panel.n_series), np.nan)
        values = np.concatenate([known, gap, values])
    tail = replace(panel, values=values, rows=panel.rows + n_added, start=period)
    return tail if period > earlier.start else detached(tail)


def longer_tails(panel: Panel, period: int) -> Iterator[Panel]:
    """Yield tails that start ever further before ``period``, then the whole panel."""
    lookback = _FIRST_LOOKBACK
    if isinstance(panel, Tail):
        period = min(period, panel.shared)
    while isinstance(tail := since(panel, period - lookback), Tail):
        yield tail
        lookback *= _LOOKBACK_GROWTH
    yield tail


def as_passed(panel: Panel) -> Panel:
    """Return the panel as if the caller had passed all of its rows."""
    rows = np.arange(panel.n_periods)
    return replace(panel, rows=rows, index=panel.labels(rows))


def detached(panel: Panel) -> Panel:
    """Return a tail as a panel of its own, without the rows before it."""
    return Panel(**_fields(panel))


def checkpoint(n_rows: int) -> int:
    """Return after how many of the first ``n_rows`` to keep a recursion's state.

    The result is 0 if the rows are too few for that to save time.
    """
    row = (n_rows - _CHECKPOINT_MARGIN) // _CHECKPOINT_SPACING * _CHECKPOINT_SPACING
    return row if row >= _MIN_CHECKPOINT else 0


def _fields(panel: Panel) -> dict[str, Any]:
    return {field.name: getattr(panel, field.name) for field in fields(Panel)}
