"""Turn row labels into period numbers, and period numbers back into labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from skfactor._numerics.arrays import Ints
from skfactor._panel.dates import (
    as_dates,
    dates_between,
    day_in_month,
    is_dated,
    named_period,
    uneven_offset,
    working_week,
)
from skfactor._panel.spacing import (
    count_units,
    period_grid,
    skips_weekends,
    timestamp_grid,
    typical_start,
)

YEAR_END = "year_end_month"  # key in a DataFrame's ``attrs``
_NAMES = {
    ("month", 1): "monthly",
    ("month", 3): "quarterly",
    ("month", 12): "annual",
    ("day", 1): "daily",
    ("day", 7): "weekly",
    ("business day", 1): "business-daily",
    ("integer", 1): "integer",
}


@dataclass(frozen=True)
class Calendar:
    """An even grid of periods, ``step`` units apart, on which ``anchor`` is period 0.

    ``unit`` is "month", "day", "business day", "nanosecond", "integer", or "offset"
    for the dates of ``offset``, such as half months. Otherwise ``offset``, if any,
    says which days are business days, or on which day of its month a date falls.
    """

    unit: str
    step: int
    anchor: Any
    offset: pd.DateOffset | None = None
    year_end: int = 12  # the month from which the quarters of slower series are counted

    @property
    def name(self) -> str:
        if self.offset is not None and self.unit == "offset":
            return self.offset.freqstr
        if self.offset is not None and self.unit == "business day" and self.step == 1:
            return f"business-daily ({self.offset.weekmask})"
        if self.unit == "nanosecond":
            return f"every {pd.Timedelta(self.step)}"
        return _NAMES.get((self.unit, self.step), f"every {self.step} {self.unit}s")

    @property
    def periods_per_year(self) -> int | None:
        if self.unit == "month" and 12 % self.step == 0:
            return 12 // self.step
        return None

    @property
    def has_holidays(self) -> bool:
        """Whether the periods are the days of a working week, of which some are off."""
        if (self.unit, self.step) != ("business day", 1):
            return False
        return bool(self._business_days.weekmask.sum() >= 5)

    @property
    def _business_days(self) -> np.busdaycalendar:
        return np.busdaycalendar() if self.offset is None else self.offset.calendar

    def mark(self, table: pd.DataFrame) -> pd.DataFrame:
        """Note a fiscal year on a table, since its monthly index cannot show one."""
        if self.year_end != 12:
            table.attrs[YEAR_END] = self.year_end
        return table

    def accepts(self, index: pd.Index) -> bool:
        """Whether the labels are of the kind, dates or integers, that this numbers."""
        if self.unit == "integer":
            return _is_integer(index)
        return is_dated(index)

    def ordinals(self, index: pd.Index) -> Ints:
        """The period of each label; labels that do not fit the grid are refused."""
        index = as_dates(index)
        periods = self._number(index)
        if isinstance(index, pd.PeriodIndex) and self.unit == "month":
            if period_grid(index) != (self.unit, self.step) or self._shifted(index):
                raise self._other_frequency(index)
        elif isinstance(index, pd.PeriodIndex) and period_grid(index)[0] == "month":
            raise self._other_frequency(index)
        order = np.argsort(periods, kind="stable")
        gaps = np.diff(periods[order])
        if (gaps != 1).any():
            self._check_gaps(index[order], gaps)
        return periods

    def read_date(self, text: str) -> pd.Period:
        """The period that a text names; a row's own name means that row."""
        if isinstance(self.anchor, pd.Period):
            return named_period(text, self.anchor.freqstr)
        if self.periods_per_year == 1 and len(text) == 4 and text.isdecimal():
            return pd.Period(year=int(text), month=self.anchor.month, freq="M")
        return pd.Period(text)

    def period_at(self, moment: pd.Timestamp) -> int:
        """The period that holds a moment, or the last one before it."""
        if self.offset is not None and self.unit == "offset":
            moment = self.offset.rollback(moment)
        elif self.unit == "business day":
            day = np.datetime64(moment.date())
            moment = np.busday_offset(day, 0, "backward", busdaycal=self._business_days)
        elif self.unit == "nanosecond":
            zone = getattr(self.anchor, "tz", None)
            moment = moment if moment.tz else moment.tz_localize(zone)
            return int((moment.as_unit("ns").value - self.origin()) // self.step)
        return int(self._number(pd.DatetimeIndex([moment]))[0])

    def labels(self, periods: Ints) -> pd.Index:
        """The labels of these periods, written as the anchor is."""
        anchor = self.anchor
        counts = np.asarray(periods) * self.step
        if self.unit == "integer":
            return pd.Index(anchor + counts)
        if isinstance(anchor, pd.Period):
            if self.unit == "business day" and anchor.freqstr == "D":
                days = np.busday_offset(_days(anchor), counts) - _days(anchor)
                periods = days.astype(np.int64)
            ordinals = anchor.ordinal + np.asarray(periods, np.int64) * anchor.freq.n
            return pd.PeriodIndex.from_ordinals(ordinals, freq=anchor.freq)
        if self.unit == "month":
            return pd.DatetimeIndex([self._month(int(count)) for count in counts])
        if self.unit == "nanosecond":
            return (anchor + pd.to_timedelta(counts)).as_unit(anchor.unit)
        if not len(counts):
            return pd.DatetimeIndex([], tz=anchor.tz)
        if self.offset is not None and self.unit == "offset":
            least = int(counts.min())
            first = anchor + least * self.offset if least else anchor
            span = int(np.ptp(counts))
            last = first + span * self.offset if span else first
            dates = dates_between(first, last, self.offset)
            return dates if (np.diff(counts) == 1).all() else dates[counts - least]
        return self._dates_after(counts)

    def _month(self, count: int) -> pd.Timestamp:
        anchor, offset = self.anchor, self.offset
        if offset is not None:
            first = anchor.replace(day=1) + pd.DateOffset(months=count)
            same_day = type(offset) is pd.DateOffset
            return first + offset if same_day else offset.rollforward(first)
        if anchor.is_month_end:
            return anchor + pd.offsets.MonthEnd(count)
        return anchor + pd.DateOffset(months=count)

    def _dates_after(self, counts: Ints) -> pd.DatetimeIndex:
        """So many days, or business days, after the anchor, at its time of day."""
        day, days = np.datetime64(self.anchor.date()), counts.astype("m8[D]")
        if self.unit == "business day":
            week = self._business_days
            days = np.busday_offset(day, counts, "forward", busdaycal=week) - day
        dates = pd.DatetimeIndex(self.anchor.tz_localize(None).to_numpy() + days)
        summer = np.ones(len(dates), dtype=bool)
        dates = dates.tz_localize(self.anchor.tz, summer, "shift_forward")
        if self.offset is not None and (np.diff(counts) == 1).all():
            dates.freq = self.offset  # tells an inner estimator of the holidays
        return dates

    def origin(self) -> int:
        """The anchor, counted in units."""
        if self.unit == "month" and isinstance(self.anchor, pd.Period):
            return self.anchor.asfreq("M", how="end").ordinal  # spares an index
        if self.unit == "month":
            return 12 * (self.anchor.year - 1970) + self.anchor.month - 1
        return self._units(pd.Index([self.anchor]))[0]

    def _units(self, index: pd.Index) -> Ints:
        if self.unit != "business day":
            return count_units(index, self.unit)
        days, origin = (
            count_units(index, "day").astype("M8[D]"),
            np.datetime64("1600-01-01"),
        )
        return np.busday_count(origin, days, busdaycal=self._business_days)

    def _shifted(self, index: pd.PeriodIndex) -> bool:
        """Whether these quarters or years end in other months than the anchor's."""
        if self.step == 1 or not isinstance(self.anchor, pd.Period):
            return False
        return bool((count_units(index[:1], "month")[0] - self.origin()) % self.step)

    def _number(self, index: pd.Index) -> Ints:
        if self.unit == "offset":
            return self._number_by_offset(index)
        counts, origin = self._units(index), self.origin()
        if self.unit == "month":
            # A period, which is counted by its last month, holds the dates before it.
            if isinstance(self.anchor, pd.Period):
                return -((origin - counts) // self.step)
            if isinstance(index, pd.PeriodIndex):
                return (counts - origin) // self.step
            return counts // self.step - origin // self.step
        if self.unit == "business day":
            days = count_units(index, "day").astype("M8[D]")
            off_grid = ~np.is_busday(days, busdaycal=self._business_days)
        else:  # a weekly date may move by a day or two around a holiday
            off_grid = ((counts - origin) % self.step != 0) & (self.unit != "day")
        if off_grid.any():
            raise self._other_frequency(index[off_grid])
        return (counts - origin + self.step // 2) // self.step

    def _number_by_offset(self, index: pd.Index) -> Ints:
        if isinstance(index, pd.PeriodIndex):
            raise self._other_frequency(index)
        anchor, dates = self.anchor.tz_localize(None), index.tz_localize(None)
        if not isinstance(self.offset, pd.offsets.BusinessHour):
            anchor, dates = anchor.normalize(), dates.normalize()
        first, last = min(anchor, dates.min()), max(anchor, dates.max())
        grid = dates_between(first, last, self.offset)
        places = grid.get_indexer(dates)
        if (places < 0).any() or anchor not in grid:
            raise self._other_frequency(index[places < 0] if anchor in grid else index)
        return places - grid.get_loc(anchor)

    def _check_gaps(self, ordered: pd.Index, gaps: Ints) -> None:
        if (gaps == 0).any():
            at = int(np.argmin(gaps))
            first, second = describe(ordered[at]), describe(ordered[at + 1])
            if ordered[at] == ordered[at + 1]:
                raise ValueError(
                    f"The index has a duplicate date: {first}. Keep one row per "
                    "period, for example with X[~X.index.duplicated(keep='last')]."
                )
            raise ValueError(
                f"Rows {first} and {second} fall in the same period of a panel whose "
                f"frequency is {self.name}. Resample the data to one frequency."
            )
        if self.unit == "integer":
            return
        explicit = isinstance(ordered, pd.PeriodIndex)
        if not explicit and len(gaps) >= 3 and 3 <= gaps.min() == gaps.max():
            raise self._other_frequency(ordered)
        # Six wide and even gaps in a row do not come from dropping dates at random.
        if len(gaps) >= 6:
            runs = sliding_window_view(gaps, 6)
            coarse = (runs.min(1) >= 3) & (runs.max(1) <= 1.2 * runs.min(1))
            if coarse.any():
                at = int(np.argmax(coarse))
                raise ValueError(
                    f"The frequency changes: the panel is {self.name}, but from "
                    f"{describe(ordered[at])} to {describe(ordered[at + 6])} its rows "
                    f"are {gaps[at]} periods apart. Resample the data to one "
                    "frequency, or add the periods in between as rows of NaN."
                )

    def _other_frequency(self, index: pd.Index) -> ValueError:
        expected = ", ".join(map(describe, self.labels(np.arange(3))))
        received = ", ".join(map(describe, index[:3]))
        return ValueError(
            f"Expected dates of {self.name} frequency, such as {expected}, but "
            f"received {received}. Resample the data to the training frequency."
        )


def describe(label: Any) -> str:
    """A row label as a message should quote it."""
    if isinstance(label, pd.Timestamp) and label == label.normalize():
        return str(label.date())
    return str(label)


def infer_calendar(index: pd.Index) -> Calendar | None:
    """The calendar that the labels follow, or None if they are not dates."""
    index = as_dates(index)
    if isinstance(index, pd.PeriodIndex):
        unit, step = period_grid(index)
        if (unit, step) == ("day", 1) and skips_weekends(index):
            unit = "business day"
        return Calendar(unit, step, index.min())
    if isinstance(index, pd.DatetimeIndex):
        return _timestamp_calendar(index)
    if _is_integer(index):
        # Sparse integers, such as 201712 and 201801, are identifiers and not counts.
        first, last = int(index.min()), int(index.max())
        if 2 * index.nunique() > last - first:
            return Calendar("integer", 1, first)
    return None


def _timestamp_calendar(index: pd.DatetimeIndex) -> Calendar:
    if (offset := uneven_offset(index)) is not None:
        return Calendar("offset", 1, index.min(), offset)
    unit, step = timestamp_grid(index)
    if unit == "month":
        offset = day_in_month(index)
        first = typical_start(index) if offset is None else index.min()
        return Calendar(unit, step, first, offset)
    if step == 1 and unit != "nanosecond" and (week := working_week(index)) is not None:
        return Calendar("business day", 1, index.min(), week)
    return Calendar(unit, step, index.min())


def _is_integer(index: pd.Index) -> bool:
    return index.dtype.kind in "iu" and not index.hasnans


def _days(period: pd.Period) -> np.datetime64:
    return np.datetime64(period.ordinal, "D")
