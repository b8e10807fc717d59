"""The periods of a low-frequency series, and the rows of the panel that end them.

A low-frequency series, such as quarterly GDP in a monthly panel, has its value in the
last row of each of its periods and is missing in the other rows.
"""

import re
from math import lcm
from numbers import Integral
from typing import NamedTuple, TypeGuard

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Ints
from skfactor._panel.calendar import (
    DAY_CODES,
    MONTH_CODES,
    Calendar,
    as_dates,
    count_units,
    named_period,
)
from skfactor._panel.holidays import MAX_HOLIDAY_LENGTH
from skfactor._panel.panel import Panel
from skfactor._panel.types import Date

_CODES = {"D": ("day", 1), "W": ("day", 7), "M": ("month", 1)}
_CODES |= {"Q": ("month", 3), "Y": ("month", 12)}
_NOUNS = {"D": "day", "W": "week", "M": "month", "Q": "quarter", "Y": "year"}
_ALIASES = {"B": "D", "A": "Y", "DAILY": "D", "WEEKLY": "W", "MONTHLY": "M"}
_ALIASES |= {"QUARTERLY": "Q", "ANNUAL": "Y", "YEARLY": "Y"}
_DAYS = {"day": 1.0, "month": 365.25 / 12}

# A period is of low frequency if it spans more than one row, allowing for rounding in
# the mean lengths of calendar periods.
MIN_ROWS_IN_PERIOD = 1.01

# These limits are our own choices.
_MIN_MONTH_END_DAY = 25  # a date on or after this day stands for the end of its month
_MAX_EXTRA_DAYS = 4  # the most days, or rows, by which a period exceeds the mean
_MAX_ROWS = 10_000  # the largest number of rows in a low-frequency period


class Frequency(NamedTuple):
    """The frequency of a series. A row belongs to the period in which it ends.

    Attributes
    ----------
    unit : {"month", "day", "row"}
        Months and days are counted from 1970, and rows from the first training period.
    step : int
        The number of units in a period.
    last : int
        The number of a unit that ends a period, which fixes the ends of all periods.
    per_year : int
        The number of periods in a year, or 0 if it is unknown.
    """

    unit: str
    step: int
    last: int
    per_year: int

    @property
    def code(self) -> str | None:
        """The pandas frequency string, such as "Q-DEC", or None if there is none."""
        letter = {grid: key for key, grid in _CODES.items()}.get((self.unit, self.step))
        if letter in ("Q", "Y", "W"):
            names = DAY_CODES if letter == "W" else MONTH_CODES
            return f"{letter}-{names[self.last]}"
        return letter

    @property
    def noun(self) -> str:
        code = self.code
        return _NOUNS[code[0]] if code else f"period of {self.step} {self.unit}s"

    def rows_in_period(self, calendar: Calendar | None) -> float:
        """Return the average number of rows in a period."""
        if calendar is None or self.unit == "row":
            return self.step
        return self.step * _DAYS[self.unit] / days_in_row(calendar)

    def max_rows_in_period(self, calendar: Calendar | None) -> int:
        """Return an upper bound on the number of rows in a period."""
        if calendar is None or self.unit == "row":
            return self.step + _MAX_EXTRA_DAYS
        extra = _MAX_EXTRA_DAYS * max(1, 1 / days_in_row(calendar))
        extra += MAX_HOLIDAY_LENGTH * calendar.has_holidays  # see `before_holidays`
        return int(self.rows_in_period(calendar) + extra)

    def numbers(self, calendar: Calendar | None, rows: Ints) -> Ints:
        """Return the period of each row. Row 0 is the first training period."""
        counts = rows
        if calendar is not None and calendar.unit == self.unit == "month":
            counts = calendar.origin() + rows * calendar.step
        elif calendar is not None and self.unit != "row":
            counts = count_units(calendar.labels(rows), self.unit)
        return (counts - self.last - 1) // self.step

    def last_rows(self, calendar: Calendar | None, numbers: Ints) -> Ints:
        """Return the last row of each of these periods."""
        passed = np.array([numbers.min(), numbers.max()])
        passed -= self.numbers(calendar, np.zeros(1, dtype=int))
        margins = np.array([-1, 1]) * (np.abs(passed) / 5 + 3)  # holidays are uneven
        rows = np.arange(
            *((passed + margins) * self.rows_in_period(calendar)).astype(int)
        )
        return rows[np.searchsorted(self.numbers(calendar, rows), numbers, "right") - 1]

    def ends(self, panel: Panel, n_before: int = 0, n_after: int = 0) -> Ints:
        """Return the last row of each period that overlaps the panel.

        The result starts with the period before the panel, and its last row may lie
        after the panel. ``n_before`` and ``n_after`` add that many periods at each end.
        """
        first, last = self.numbers(panel.calendar, panel.periods[[0, -1]])
        numbers = np.arange(first - 1 - n_before, last + 1 + n_after)
        return self.last_rows(panel.calendar, numbers) - panel.start

    def closing_rows(self, panel: Panel, dates: pd.Index) -> Ints:
        """Return the last row of the period in which each of the ``dates`` ends."""
        numbers = (count_units(dates, self.unit) - self.last - 1) // self.step
        return self.last_rows(panel.calendar, numbers) - panel.start

    def row_for(self, panel: Panel, date: Date) -> int:
        """Return the last row of the period in which ``date`` ends."""
        if isinstance(date, str) and has_dates(panel.calendar):
            date = named_period(date, self.code)
        period = panel.period_of(date)
        if self.unit == "row":
            return period - panel.start + (self.last - period) % self.step
        dates = pd.Index([date if isinstance(date, pd.Period) else pd.Timestamp(date)])
        return int(self.closing_rows(panel, dates)[0])

    def labels(self, panel: Panel, rows: Ints) -> pd.Index:
        """Label these rows by their periods, if pandas has such a frequency.

        Otherwise the labels of the rows are returned.
        """
        index, code = panel.labels(rows), self.code
        if code is None:
            return index
        unit = "M" if self.unit == "month" else "D"
        periods = pd.PeriodIndex.from_ordinals(count_units(index, self.unit), freq=unit)
        return periods.asfreq(code).rename(index.name)

    def following(self, panel: Panel, series: list[int]) -> "Frequency":
        """Align periods counted in rows to end where these series are most observed."""
        if self.unit != "row":
            return self
        rows = np.nonzero(~np.isnan(panel.values[:, series]))[0]
        if not len(rows):
            return self
        phase = int(np.bincount(rows % self.step).argmax())
        return self._replace(last=(phase + panel.start) % self.step)


def days_in_row(calendar: Calendar) -> float:
    """Return the mean number of days between consecutive rows of a dated calendar."""
    if calendar.unit in _DAYS:
        return calendar.step * _DAYS[calendar.unit]
    if calendar.unit == "nanosecond":
        return calendar.step / 86_400e9
    return float(np.ptp(count_units(calendar.labels(np.array([0, 120])), "day"))) / 120


def has_dates(calendar: Calendar | None) -> TypeGuard[Calendar]:
    """Whether the rows are dated, and not merely numbered."""
    return calendar is not None and calendar.unit != "integer"


def read_frequency(given: object, calendar: Calendar | None, name: str) -> Frequency:
    """Parse the frequency of series ``name``: a code such as "Q", or a row count.

    Rows without dates are assumed to be months.
    """
    if isinstance(given, Integral) and not isinstance(given, bool) and int(given) > 0:
        rows_a_year = (calendar and calendar.periods_per_year) or 0
        step = int(given)
        per_year = 0 if rows_a_year % step else rows_a_year // step
        frequency = Frequency("row", step, step - 1, per_year)
    else:
        frequency = _parse(given, 12 if calendar is None else calendar.year_end, name)
    if not has_dates(calendar) and frequency.unit != "row":
        if frequency.unit != "month" or frequency.step == 1:
            raise ValueError(
                f"Series {name} has the frequency {given!r}, but X has no dates. Give "
                "X dates, or give the number of rows in a period."
            )
        frequency = frequency._replace(unit="row", last=frequency.step - 1)
    _check_low_frequency(frequency, calendar, name)
    return frequency


def align_period_ends(frequency: Frequency, panel: Panel, rows: Ints) -> Frequency:
    """Align weeks or years to end on the weekday or month of most of these rows."""
    if not len(rows):
        return frequency
    places = count_units(panel.labels(rows), frequency.unit) % frequency.step
    return frequency._replace(last=int(np.bincount(places).argmax()))


def spaced_frequency(panel: Panel, rows: Ints, name: str) -> Frequency:
    """Infer a series' frequency from the three or more ``rows`` where it is observed.

    Each observation must be in the last row of its period.
    """
    calendar, gaps = panel.calendar, np.diff(rows)
    step, usual = int(np.gcd.reduce(gaps)), int(np.bincount(gaps).argmax())
    for code in "WMQY" * has_dates(calendar):
        assert calendar is not None
        frequency = _parse(code, calendar.year_end, name)
        length = frequency.rows_in_period(calendar)
        in_months = calendar.unit == "month"
        tolerance = 0.01 if in_months else 0.2
        if length < MIN_ROWS_IN_PERIOD or abs(usual / length - 1) > tolerance:
            continue
        frequency = (
            align_period_ends(frequency, panel, rows) if code in "WY" else frequency
        )
        misplaced = rows[
            ~np.isin(rows, before_holidays(frequency.ends(panel), panel, rows))
        ]
        if not len(misplaced):
            return frequency
        if in_months or step < usual:
            raise ValueError(
                f"{name} has a value at {panel.name_row(misplaced[0])}, which does not "
                f"end a {frequency.noun}. Put each in the last row of its period, or "
                "pass the series on an index of its own periods."
            )
    if usual > step and (gaps == usual).mean() > 0.75:
        raise ValueError(
            f"The values of {name} lie {usual} rows apart, but not the one at "
            f"{panel.name_row(rows[1:][gaps % usual != 0][0])}. Put each in the last "
            "row of its period."
        )
    frequency = read_frequency(step, calendar, name)
    per_year = frequency.per_year or 4 * (step == 3 and not has_dates(calendar))
    return frequency._replace(last=int(panel.start + rows[0]) % step, per_year=per_year)


def frequency_of(index: pd.Index, calendar: Calendar) -> Frequency | None:
    """Return the frequency of a table's dates, or None if they are unevenly spaced."""
    index = as_dates(index)
    if calendar.unit == "business day" and calendar.step == 1:
        return _make_frequency("day", 1, 0)
    if calendar.unit not in _DAYS:
        return None
    unit, step = calendar.unit, calendar.step
    last = int(count_units(pd.Index([calendar.anchor]), unit)[0])
    if (unit, step) == ("month", 3):
        last = _fiscal_month(index) - 1
    elif unit == "month" and isinstance(index, pd.DatetimeIndex):
        last = _closing_month(index, last, step)
    return _make_frequency(unit, step, last % lcm(step, 12 if unit == "month" else 7))


def _closing_month(index: pd.DatetimeIndex, month: int, step: int) -> int:
    """Return a month in which a period ends, given that one is dated in ``month``.

    A date in the last days of a month ends its period, and the first day of a month
    begins one. The exception is a date such as 1 December, which names the last month
    of a calendar year. Any other date stands for the calendar period that contains it.
    """
    if index.day.min() >= _MIN_MONTH_END_DAY:
        return month
    names_last = step > 1 and 12 % step == 0 and (month + 1) % step == 0
    begins = isinstance(index.freq, pd.offsets.YearBegin) or not names_last
    return month - 1 if index.day.max() == 1 and begins else 11


def _fiscal_month(index: pd.Index) -> int:
    """Return the last month of the fiscal year that quarterly dates imply.

    A date in the last days of a month ends its quarter. Any other date stands for its
    calendar quarter, unless the frequency of the index says that it starts a fiscal
    one.
    """
    if isinstance(index, pd.PeriodIndex):
        return index.freq.startingMonth
    if index.day.min() >= _MIN_MONTH_END_DAY:
        return index[0].month % 3 or 12
    begins = isinstance(index.freq, pd.offsets.QuarterBegin | pd.offsets.BQuarterBegin)
    return 1 if begins and index[0].month % 3 == 2 else 12


def is_faster(frequency: Frequency, calendar: Calendar | None) -> bool:
    """Return whether a period is shorter than a row, counting business days as days."""
    same = calendar is not None and calendar.has_holidays and frequency.code == "D"
    return frequency.rows_in_period(calendar) < 0.99 and not same


def _check_low_frequency(
    frequency: Frequency, calendar: Calendar | None, name: str
) -> None:
    """Raise if a period is shorter than a row, or has more than `_MAX_ROWS` rows."""
    length = frequency.rows_in_period(calendar)
    if is_faster(frequency, calendar):
        assert calendar is not None
        raise ValueError(
            f"Series {name} has a value each {frequency.noun}, but the rows, such as "
            f"{calendar.labels(np.arange(1))[0]}, are {calendar.name}. The rows must "
            "have the highest frequency: see skfactor.datasets.join_frequencies."
        )
    if length > _MAX_ROWS:
        raise ValueError(
            f"A {frequency.noun} of series {name} has {length:.0f} rows; the limit is "
            f"{_MAX_ROWS}. Resample X to a lower frequency."
        )


def before_holidays(ends: Ints, panel: Panel, rows: Ints) -> Ints:
    """Move each period's end back to one of ``rows``, if only holidays lie between.

    A month whose last weekday is a holiday has its value on its last trading day.
    """
    if panel.calendar is None or not panel.calendar.has_holidays:
        return ends
    traded = np.flatnonzero(~np.isnan(panel.values).all(axis=1))
    if not len(traded):
        return ends
    last = traded[(np.searchsorted(traded, ends, "right") - 1).clip(0)]
    within = (last <= ends) & (ends - last <= MAX_HOLIDAY_LENGTH)
    within[1:] &= last[1:] > ends[:-1]  # a week may consist of holidays
    return np.where(within & np.isin(last, rows), last, ends)


def checked_ends(
    panel: Panel,
    series: list[int],
    frequency: Frequency,
    n_before: int = 0,
    n_after: int = 0,
) -> Ints:
    """Return `Frequency.ends`; raise if these series have a value in any other row."""
    rows, which = np.nonzero(~np.isnan(panel.values[:, series]))
    ends = before_holidays(frequency.ends(panel, n_before, n_after), panel, rows)
    misplaced = np.flatnonzero(~np.isin(rows, ends))
    if not len(misplaced):
        return ends
    row, noun = rows[misplaced[0]], frequency.noun
    end = panel.labels(ends[[np.searchsorted(ends, row)]])[0]
    monthly = panel.calendar is not None and panel.calendar.periods_per_year == 12
    raise ValueError(
        f"Series {panel.name_series(np.array(series)[which[misplaced[:1]]])} has a "
        f"value at {panel.name_row(row)}, but that {noun} ends at "
        f"{str(end).removesuffix(' 00:00:00')}. Put each value in its period's last "
        f"{'month' if monthly else 'row'} and NaN elsewhere, as "
        "skfactor.datasets.join_frequencies does. If the periods end at other times, "
        "say so in frequencies, as with 'Q-JAN', 'Y-JUN' or 'W-SAT'. For a fiscal year "
        "join_frequencies sets X.attrs['year_end_month'], which a merge may drop."
    )


def _parse(given: object, year_end: int, name: str) -> Frequency:
    """Parse a pandas frequency or one of its aliases, such as "Q-JAN" or "annual"."""
    text = str(getattr(given, "freqstr", given)).upper()
    match = re.fullmatch(r"([1-9]\d{0,3})?([A-Z]+?)(?:(?<=[MQY])E)?(?:-(\w+))?", text)
    count, letter, anchor = match.groups() if match else (None, "", None)
    letter = _ALIASES.get(letter, letter)
    names = DAY_CODES if letter == "W" else MONTH_CODES
    if letter not in _CODES or anchor not in (None, *names):
        raise ValueError(
            f"The frequency of series {name} must be 'D', 'W', 'M', 'Q' or 'Y', one "
            "with its end such as 'W-FRI' or 'Y-JUN', a multiple such as '6M', or a "
            f"number of rows; got {given!r}."
        )
    unit, step = _CODES[letter]
    usual = year_end - 1 if unit == "month" else DAY_CODES.index("SUN")
    last = usual if anchor is None else names.index(anchor)
    return _make_frequency(unit, step * int(count or 1), last)


def _make_frequency(unit: str, step: int, last: int) -> Frequency:
    """Build a `Frequency`, working out its number of periods per year."""
    in_year = 12 if unit == "month" else 364
    whole = not in_year % step and (unit, step) != ("day", 1)
    return Frequency(unit, step, last, in_year // step if whole else 0)
