"""The rows that ``exclude=`` names, on any calendar."""

import datetime
from collections.abc import Iterable
from numbers import Integral
from typing import TypeAlias

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Bools
from skfactor._panel.frequency import frequency_of, has_dates
from skfactor._panel.panel import Panel
from skfactor._panel.types import Date

Span: TypeAlias = tuple[Date | None, Date | None]
Exclude: TypeAlias = Date | Span | Iterable[Date | Span] | None


def excluded_rows(panel: Panel, exclude: Exclude) -> Bools:
    """Flag the rows of the grid that ``exclude`` names.

    It is a period, a tuple ``(first, last)`` with both ends included and None for an
    open end, or a list of either. A period need not have the rows' frequency: "2020"
    names twelve months, and "2020-04" its quarter. Fiscal rows go by their own names,
    and rows without dates by position. Periods outside the panel are no error, since a
    fold may lack them.
    """
    flags = np.zeros(panel.n_periods, dtype=bool)
    spans = read_spans(exclude)
    if not spans:
        return flags
    starts, ends = _row_limits(panel)
    for first, last in spans:
        low = starts[0] if first is None else _limits(panel, first)[0]
        high = ends[-1] if last is None else _limits(panel, last)[1]
        if first is not None and last is not None and low > high:
            raise ValueError(
                f"exclude has the pair ({first!r}, {last!r}), which ends before it "
                "starts. Write it as (first, last)."
            )
        named = np.asarray((ends >= low) & (starts <= high))
        if not named.any() and starts[0] < low <= high < ends[-1] and _weekly(panel):
            named = np.arange(len(flags)) == np.argmin(abs(starts - low))
        flags |= named
    if (~np.isnan(panel.values[~flags])).any(axis=1).sum() < 2:
        raise ValueError(
            f"exclude={exclude!r} leaves fewer than 2 rows to fit: X runs from "
            f"{panel.name_row(0)} to {panel.name_row(panel.n_periods - 1)}."
        )
    return flags


def read_spans(exclude: Exclude) -> list[Span]:
    """``exclude`` as a list of (first, last) pairs."""
    if exclude is None:
        return []
    ends = exclude if isinstance(exclude, tuple) else ()
    is_pair = len(ends) == 2 and not any(isinstance(end, tuple | list) for end in ends)
    if is_pair or isinstance(exclude, str) or not isinstance(exclude, Iterable):
        exclude = [exclude]
    elif iter(exclude) is exclude:
        raise ValueError("exclude is an iterator, which one fit uses up. Pass a list.")
    spans = []
    for item in exclude:
        pair = item if isinstance(item, tuple | list) else (item, item)
        if item is None or len(pair) != 2:
            raise ValueError(
                f"exclude must list periods or (first, last) pairs; got {item!r}."
            )
        spans.append((pair[0], pair[1]))
    return spans


def _weekly(panel: Panel) -> bool:
    """Whether a row stands for several days, of which its label names only one."""
    calendar = panel.calendar
    return calendar is not None and calendar.unit == "day" and calendar.step > 1


def _row_limits(panel: Panel) -> tuple[pd.Index, pd.Index]:
    """The first and the last moment of each row, or twice its number."""
    labels, calendar = panel.labels(np.arange(panel.n_periods)), panel.calendar
    if not has_dates(calendar):
        return labels, labels
    if isinstance(labels, pd.PeriodIndex):
        return labels.start_time, labels.end_time
    labels = labels.tz_localize(None)
    if calendar.unit == "nanosecond":
        return labels, labels
    frequency = frequency_of(panel.index, calendar)
    if frequency is None or frequency.unit != "month":
        days = labels.to_period("D")
        return days.start_time, days.end_time
    months = labels.to_period("M")
    months -= (months.asi8 - frequency.last - 1) % calendar.step
    return months.start_time, (months + calendar.step - 1).end_time


def _limits(panel: Panel, date: object) -> tuple[pd.Timestamp, pd.Timestamp]:
    """The first and the last moment of a period, or twice a row's number."""
    if not has_dates(panel.calendar):
        number = None if isinstance(date, bool) else date
        if isinstance(number, Integral) and (panel.calendar or int(number) >= 0):
            return int(number), int(number)
        raise ValueError(
            f"exclude names {date!r}, but the rows of X have no dates. Give X a "
            "PeriodIndex or DatetimeIndex, or name rows by their numbers, from 0."
        )
    try:
        period = panel.calendar.read_date(date) if isinstance(date, str) else date
    except ValueError:
        period = None
    if isinstance(period, pd.Period):
        return period.start_time, period.end_time
    if isinstance(period, datetime.date | np.datetime64) and not pd.isna(period):
        moment = pd.Timestamp(period).tz_localize(None)
        return moment, moment
    raise ValueError(
        f"exclude names {date!r}, which is not a date like {panel.name_row(0)!r}. "
        "Pass periods, or (first, last) pairs."
    )
