"""A panel on an even grid of periods, and the way back to the caller's labels."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._panel.calendar import YEAR_END, Calendar, describe, infer_calendar
from skfactor._panel.checks import check_integer, quote, warn
from skfactor._panel.values import name_row, read_table, to_polars
from skfactor.exceptions import DataWarning


@dataclass(frozen=True)
class Panel:
    """Values on consecutive periods, oldest first, with NaN for skipped periods.

    Numerics work on ``values``, "the grid". `frame` and `wrap` cut a result on the
    grid back to the caller's rows, in the caller's order.
    """

    values: Floats  # (n_periods, n_series), read-only
    rows: Ints  # where each of the caller's rows lies in `values`
    start: int  # the first period, counted from the first training period
    calendar: Calendar | None  # None when undated
    index: pd.Index | None  # the caller's row labels, if any
    columns: pd.Index  # positions, for an array
    container: str  # "pandas", "polars" or "array"

    def __post_init__(self) -> None:
        self.values.flags.writeable = False

    @property
    def n_periods(self) -> int:
        return self.values.shape[0]

    @property
    def n_series(self) -> int:
        return self.values.shape[1]

    @property
    def periods(self) -> Ints:
        """Each period of the grid, counted from the first training period."""
        return self.start + np.arange(self.n_periods)

    def frame(self, values: Any, columns: Any = None) -> pd.DataFrame:
        """Label a result on the grid; ``columns`` default to the series."""
        columns = self.columns if columns is None else columns
        return self.mark(
            pd.DataFrame(values[self.rows], self.index, columns, copy=False)
        )

    def mark(self, table: pd.DataFrame) -> pd.DataFrame:
        """Hand on to ``table`` what its index cannot say of the calendar."""
        return table if self.calendar is None else self.calendar.mark(table)

    def wrap(self, values: Floats, columns: Any = None) -> Any:
        """Like `frame`, but in the kind of container that the caller passed."""
        if self.container == "array":
            return values[self.rows]
        if self.container == "pandas":
            return self.frame(values, columns)
        columns = self.columns if columns is None else columns
        return to_polars(values[self.rows], self.index, columns)

    def labels(self, rows: Ints) -> pd.Index:
        """Labels for rows of the grid, also past its end; positions when undated."""
        if self.calendar is None:
            return pd.Index(rows)
        name = None if self.index is None else self.index.name
        return self.calendar.labels(self.start + np.asarray(rows)).rename(name)

    def period_of(self, date: Any) -> int:
        """The number of the period in which ``date`` ends; a row number if undated."""
        calendar = self.calendar
        if calendar is None or calendar.unit == "integer":
            check_integer("date", date, 0)
            return int(date) - (calendar.anchor if calendar else 0)
        if isinstance(date, Integral):
            raise ValueError(
                f"date must be a date like {self.name_row(0)!r}; got {date}."
            )
        date = calendar.read_date(date) if isinstance(date, str) else date
        moment = date.end_time if isinstance(date, pd.Period) else pd.Timestamp(date)
        period = calendar.period_at(moment.floor("s"))
        if period - self.start - self.n_periods > _most_skipped(self.n_periods):
            raise ValueError(f"date={date} lies too far past the data. Is it mistyped?")
        return period

    def name_row(self, row: int) -> str:
        """A row of the grid as a message should quote it."""
        if self.calendar is None:
            return name_row(self.index, row)
        return name_row(self.labels(np.array([row])), 0)

    def name_series(self, which: Bools | Ints) -> str:
        """Series as a message should quote them."""
        return quote(self.columns[which])

    def positions(self, series: Any, parameter: str) -> Ints:
        """Positions of the series that ``parameter`` lists by name or position."""
        if series is None:
            series = []
        elif isinstance(series, str) or not isinstance(series, Iterable):
            series = [series]
        elif isinstance(series, tuple) and series in list(self.columns):
            series = [series]  # one name of a MultiIndex
        listed = list(series)
        if listed and all(isinstance(item, bool | np.bool_) for item in listed):
            if isinstance(series, pd.Series) and series.index.dtype.kind == "O":
                return self.positions(series.index[series], parameter)
            if len(listed) == self.n_series:
                return np.flatnonzero(listed)
            raise ValueError(
                f"{parameter} holds {len(listed)} flags for {self.n_series} series. "
                "List the series by name or position instead."
            )
        return np.array([self._position(item, parameter) for item in listed], np.intp)

    def mask(self, series: Any, parameter: str) -> Bools:
        """Like `positions`, as one flag per series."""
        return np.isin(np.arange(self.n_series), self.positions(series, parameter))

    def is_placed_by(self, history: "Panel") -> bool:
        """Whether the labels say where these rows lie relative to ``history``.

        Integers that start again, as after ``reset_index``, do not.
        """
        if self.calendar is None or self.calendar != history.calendar:
            return False
        return self.calendar.unit != "integer" or self.start != history.start

    def after(self, history: "Panel") -> "Panel":
        """This panel with the earlier periods of ``history`` in front of it."""
        n_before = self.start - history.start
        if n_before <= 0:
            return self
        known = history.values[:n_before]
        if n_before - len(known) > _most_skipped(len(known)):
            raise ValueError(
                f"X starts at {self.name_row(0)}, {n_before - len(known)} periods "
                f"after the training data end at {history.name_row(len(known) - 1)}. "
                "Check the dates, or refit on later data."
            )
        gap = np.full((n_before - len(known), self.n_series), np.nan)
        values = np.concatenate([known, gap, self.values])
        return replace(
            self, values=values, rows=self.rows + n_before, start=history.start
        )

    def check_reach(self, n_periods: int, steps: int) -> None:
        """Refuse a forecast of ``steps`` that ends absurdly far past the data."""
        most = _most_skipped(self.n_periods)
        if n_periods > most:
            raise ValueError(
                f"steps={steps} reaches {n_periods} periods past the data; the limit "
                f"is {most}. Ask for fewer steps."
            )

    def extended(self, n_periods: int) -> "Panel":
        """This panel with empty rows after it."""
        future = np.full((n_periods, self.n_series), np.nan)
        return replace(self, values=np.vstack([self.values, future]))

    def spanning(self, start: int, end: int) -> "Panel":
        """This panel with empty rows added, to run from period ``start`` to ``end``."""
        padding = (self.start - start, end - self.start - self.n_periods)
        values = np.pad(self.values, (padding, (0, 0)), constant_values=np.nan)
        return replace(self, values=values, rows=self.rows + padding[0], start=start)

    def with_lookback(self, n_periods: int) -> "Panel":
        """Drop the history that a filter reaching back ``n_periods`` cannot see."""
        first = int(self.rows.min()) - n_periods
        # A hole is bridged from values before it, and a holiday is no period at all.
        if first <= 0 or (n_periods and self._has_holes_from(first)):
            return self
        return replace(
            self,
            values=self.values[first:],
            rows=self.rows - first,
            start=self.start + first,
        )

    def _has_holes_from(self, row: int) -> bool:
        missing = np.isnan(self.values[row:])
        return bool((missing[:-1] & ~missing[1:]).any())

    def _position(self, item: Any, parameter: str) -> int:
        if item in self.columns:
            position = self.columns.get_loc(item)
            if isinstance(position, Integral):  # and not part of a MultiIndex's name
                return int(position)
        if isinstance(item, Integral) and -self.n_series <= int(item) < self.n_series:
            return int(item) % self.n_series
        raise ValueError(
            f"{parameter} names {item!r}, which is not a series of X. The series are "
            f"{quote(self.columns)}."
        )


def as_panel(X: Any, calendar: Calendar | None = None) -> Panel:
    """Validate ``X`` and lay it on a grid: ``calendar``'s if it fits, else its own."""
    values, index, columns, container = read_table(X)
    if index is None:
        calendar = None
    elif calendar is None or not calendar.accepts(index):
        calendar = infer_calendar(index)
        if calendar is not None and YEAR_END in getattr(X, "attrs", {}):
            calendar = replace(calendar, year_end=X.attrs[YEAR_END])
    if calendar is None:
        _warn_if_backwards(index)
        return Panel(values, np.arange(len(values)), 0, None, index, columns, container)

    periods = calendar.ordinals(index)
    start = int(periods.min())
    rows = periods - start
    if (np.diff(rows) != 1).any():
        _check_span(index, rows)
        grid = np.full((int(rows.max()) + 1, values.shape[1]), np.nan)
        grid[rows] = values
        values = grid
    return Panel(values, rows, start, calendar, index, columns, container)


def as_series_panel(X: Any) -> Panel:
    """Like `as_panel`, but a flat list or array is one series."""
    if not isinstance(X, pd.Series) and np.ndim(X) == 1:
        X = np.asanyarray(X)[:, None]
    return as_panel(X)


def warn_if_spacing_is_doubtful(panel: Panel) -> None:
    """Warn of dates that fill every other period, as half-years do among quarters."""
    sparse = panel.n_periods > len(panel.rows) > 5
    if sparse and (step := np.gcd.reduce(panel.rows)) > 1:
        warn(
            f"No two rows are fewer than {step} periods apart, and the periods between "
            "them count as missing. If the rows are consecutive, as half-years or "
            "fortnights, give them a DatetimeIndex: X.to_timestamp().",
            DataWarning,
        )
    elif sparse and panel.calendar and panel.calendar.unit != "integer":
        gaps = np.diff(np.sort(panel.rows))
        if (gaps > 1).mean() > 0.75:
            warn(
                f"The dates are unevenly spaced, {gaps.min()} to {gaps.max()} periods "
                f"apart on a calendar that is {panel.calendar.name}, and the periods "
                "between them count as missing. Resample the data to one frequency; "
                "or, if the rows are consecutive, use X.reset_index(drop=True).",
                DataWarning,
            )


def _most_skipped(n_rows: int) -> int:
    """A mistyped year must not become a long stretch of missing periods."""
    return max(1000, 10 * n_rows)


def _warn_if_backwards(index: pd.Index | None) -> None:
    numbered = index is not None and len(index) > 2 and index.dtype.kind in "iuf"
    if index is not None and numbered and (np.diff(index.astype(float)) < 0).all():
        warn(
            f"The row labels fall from {index[0]} to {index[-1]}, but they are not "
            "dates, so the rows are taken as oldest first. Sort them, or convert the "
            "labels with pandas.PeriodIndex or pandas.to_datetime.",
            DataWarning,
        )


def _check_span(index: pd.Index, rows: Ints) -> None:
    skipped = int(rows.max()) + 1 - len(rows)
    if skipped > _most_skipped(len(rows)):
        order = np.argsort(rows)
        at = int(np.argmax(np.diff(rows[order])))
        raise ValueError(
            f"The dates skip {skipped} periods for {len(rows)} rows; the widest gap is "
            f"from {describe(index[order[at]])} to {describe(index[order[at + 1]])}. "
            "Correct a mistyped date, or resample the data to an even frequency."
        )
