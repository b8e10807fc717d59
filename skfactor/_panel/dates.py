"""Recognise dates however they are stored, and the pandas offset that they follow."""

import datetime
from collections.abc import Iterator
from functools import lru_cache
from itertools import product

import numpy as np
import pandas as pd
from pandas import offsets

# As pandas ends its years and weeks. The days start with day 0, 1 January 1970.
MONTH_CODES = (
    *("JAN", "FEB", "MAR", "APR", "MAY", "JUN"),
    *("JUL", "AUG", "SEP", "OCT", "NOV", "DEC"),
)
DAY_CODES = ("THU", "FRI", "SAT", "SUN", "MON", "TUE", "WED")

# Offsets whose dates are no fixed number of months or days apart.
UNEVEN = (
    offsets.SemiMonthBegin,
    offsets.SemiMonthEnd,
    offsets.BusinessHour,
    offsets.FY5253,
    offsets.FY5253Quarter,
)


def as_dates(index: pd.Index) -> pd.Index:
    """Dates held by pyarrow, or as Python objects, as a DatetimeIndex; else as is."""
    if isinstance(index, pd.PeriodIndex | pd.DatetimeIndex | pd.MultiIndex):
        return index
    if isinstance(index.dtype, pd.CategoricalDtype):
        index = index.astype(index.dtype.categories.dtype)
        return as_dates(index)
    if index.dtype.kind not in "MO" or not len(index):
        return index
    if index.dtype.kind == "M" or all(isinstance(x, datetime.date) for x in index):
        try:
            return pd.DatetimeIndex(index.to_numpy(dtype=object), name=index.name)
        except (TypeError, ValueError):  # several time zones
            return index
    return index


def is_dated(index: pd.Index) -> bool:
    """Whether the labels are dates or periods."""
    return isinstance(as_dates(index), pd.PeriodIndex | pd.DatetimeIndex)


def named_period(text: str, code: str | None) -> pd.Period:
    """The period that a text names, where years or quarters are those of ``code``.

    Among periods of "Q-JAN", "2021Q1" runs from February to April 2020.
    """
    period = pd.Period(text)
    kind = getattr(period, "freqstr", "")[:1]  # NaT has none
    fiscal = code is not None and kind in ("Y", "Q") and code.startswith(kind)
    return pd.Period(text, code) if fiscal else period


def uneven_offset(index: pd.DatetimeIndex) -> pd.DateOffset | None:
    """Half months, business hours or years of 52 or 53 weeks, if the dates are such."""
    if isinstance(index.freq, UNEVEN):
        return index.freq if index.freq.n > 0 else -index.freq
    if len(index) < 4 or index.freq is not None:
        return None
    return _first_that_fits(_uneven_candidates(index.sort_values()), index)


def dates_between(
    first: pd.Timestamp, last: pd.Timestamp, offset: pd.DateOffset
) -> pd.DatetimeIndex:
    """Every date of an uneven offset, which pandas finds one at a time."""
    most = 50 if isinstance(offset, offsets.BusinessHour) else 500
    if last.year - first.year > most:
        raise ValueError(
            f"The dates run from {first} to {last}, more than {most} years at a "
            f"frequency of {offset.freqstr}. Correct a mistyped year."
        )
    return _date_range(first, last, offset, str(first.tz)).copy()


@lru_cache(maxsize=16)
def _date_range(
    first: pd.Timestamp, last: pd.Timestamp, offset: pd.DateOffset, zone: str
) -> pd.DatetimeIndex:
    """``zone`` keeps apart, in the cache, equal moments in other time zones."""
    return pd.date_range(first, last, freq=offset)


def day_in_month(index: pd.DatetimeIndex) -> pd.DateOffset | None:
    """The offset that finds these dates in their months, as the last business day."""
    if isinstance(index.freq, offsets.CBMonthBegin | offsets.CBMonthEnd):
        return index.freq.base
    first = index[0]
    if (index.day == first.day).all() and first.day >= 28:
        return None if index.is_month_end.all() else pd.DateOffset(day=first.day)
    plain = (index.day == first.day).all() or (index.day == index.days_in_month).all()
    if plain and not (index.freqstr or "").lstrip("-0123456789").startswith("B"):
        return None
    candidates = [
        offsets.BMonthBegin(),
        offsets.BMonthEnd(),
        offsets.WeekOfMonth(week=min((first.day - 1) // 7, 3), weekday=first.weekday()),
        offsets.LastWeekOfMonth(weekday=first.weekday()),
    ]
    return _first_that_fits(iter(candidates), index)


def working_week(index: pd.DatetimeIndex) -> offsets.CustomBusinessDay | None:
    """The weekdays that the dates keep to, unless they are Monday to Friday."""
    if isinstance(index.freq, offsets.CustomBusinessDay):
        return index.freq.base
    mask = np.bincount(index.day_of_week, minlength=7) > 0
    days = index.tz_localize(None).to_numpy().astype("M8[D]")
    n_weeks = np.ptp(days).astype(int) / 7
    usual = mask.tolist() == [True] * 5 + [False] * 2
    if usual or not 1 < mask.sum() < 7 or n_weeks < 3:
        return None
    if len(days) < 0.75 * n_weeks * mask.sum():
        return None
    names = np.array(["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"])
    return offsets.CustomBusinessDay(weekmask=" ".join(names[mask]))


def _uneven_candidates(ordered: pd.DatetimeIndex) -> Iterator[pd.DateOffset]:
    gaps = np.diff(ordered.tz_localize(None).to_numpy()) / np.timedelta64(1, "D")
    typical, weekday = np.median(gaps), ordered[0].weekday()
    if 10 <= typical <= 20 and gaps.min() != gaps.max():
        middle = int(np.clip(np.sort(ordered.day.unique())[:2], 2, 27).max())
        yield offsets.SemiMonthBegin(day_of_month=middle)
        yield offsets.SemiMonthEnd(day_of_month=int(np.clip(ordered.day.min(), 1, 27)))
    elif abs(typical - 1 / 24) < 1e-9 and gaps.max() > 0.5:
        start, end = ordered.hour.min(), ordered.hour.max() + 1
        if end - start < 16 and end < 24 and ordered.day_of_week.max() < 5:
            minute = ordered[0].minute
            yield offsets.BusinessHour(
                start=datetime.time(start, minute), end=datetime.time(end, minute)
            )
    elif typical in (91, 364) and (gaps % 7 == 0).all() and (gaps % typical).any():
        for month, variation in product(range(1, 13), ("last", "nearest")):
            year = {"weekday": weekday, "startingMonth": month, "variation": variation}
            if typical == 364:
                yield offsets.FY5253(**year)
            else:
                yield offsets.FY5253Quarter(**year, qtr_with_extra_week=4)
                yield offsets.FY5253Quarter(**year, qtr_with_extra_week=1)


def _first_that_fits(
    candidates: Iterator[pd.DateOffset], index: pd.DatetimeIndex
) -> pd.DateOffset | None:
    fitting = (one for one in candidates if all(map(one.is_on_offset, index)))
    return next(fitting, None)
