"""Resolve a sequence of dates jointly: the order of fields, century and frequency."""

import datetime
from calendar import monthrange
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Ints
from skfactor._panel.calendar import MONTH_CODES
from skfactor._panel.checks import warn
from skfactor.datasets._reading.fiscal import warn_if_fiscal, year_end
from skfactor.datasets._reading.limits import check_span
from skfactor.datasets._reading.options import Options
from skfactor.datasets._reading.spelling import ParsedDate, is_split_year
from skfactor.datasets._reading.weeks import nearest_weeks
from skfactor.exceptions import ParsingWarning

Describe = Callable[[int], str]  # quotes a date, with its place in the file

_WORDS = {"Y": "year", "Q": "quarter", "M": "month", "D": "day"}
# The positions of the year, month and day, by the field that is written first.
_ORDERS = {"day": (2, 1, 0), "month": (2, 0, 1), "year": (0, 1, 2)}
_EPOCH = datetime.date(1970, 1, 1).toordinal()
# Day 0 of a spreadsheet's serial dates, in the 1900 (False) and 1904 (True) systems.
_SERIAL_ZERO = {False: datetime.date(1899, 12, 30), True: datetime.date(1904, 1, 1)}


def to_periods(
    dates: Sequence[ParsedDate],
    options: Options,
    describe: Describe,
    *,
    warns: bool = False,
) -> pd.PeriodIndex:
    """Convert parsed dates to periods.

    If years, quarters and months are mixed, ``options.freq`` chooses among them and the
    others become NaT. If ``warns`` is true, warn when the periods may be fiscal.
    """
    dates = _resolve_parts(_resolve_serials(dates, options), options, describe)
    dates = _resolve_quarters(dates, options, describe)
    kinds = np.array(["D" if date.kind == "triple" else date.kind for date in dates])
    kept = np.flatnonzero(kinds == _choose_kind(kinds, options.freq, describe))
    chosen = [dates[at] for at in kept]
    days, periods = _best_reading(chosen, options, lambda at: describe(kept[at]))
    if warns and chosen[0].kind not in ("Y", "Q") and not options.year_end:
        warn_if_fiscal(days, periods, describe(kept[0]))
    ordinals = np.full(len(dates), pd.NaT.value)
    ordinals[kept] = periods.asi8
    return pd.PeriodIndex.from_ordinals(ordinals, freq=periods.freq, name="date")


def to_days(
    dates: Sequence[ParsedDate], options: Options, describe: Describe
) -> pd.PeriodIndex:
    """Convert dates that name days to those days, whatever their frequency.

    Day and month are in the order that `to_periods` finds, so that 4/1/2020 is 1 April
    among quarterly dates.
    """
    kinds = {date.kind for date in dates}
    if "triple" in kinds and kinds <= {"triple", "D"} and len(set(dates)) > 1:
        days = _best_reading(list(dates), options, describe)[0]
        return pd.PeriodIndex.from_ordinals(days, freq="D")
    return to_periods(dates, replace(options, freq="D"), describe)


def check_range(periods: pd.PeriodIndex, describe: Describe) -> None:
    """Raise an error if the span is too long, and warn of an isolated end date."""
    ordinals, places = np.unique(periods.asi8, return_index=True)
    span = int(ordinals[-1] - ordinals[0]) + 1
    check_span(span, describe(places[0]), describe(places[-1]))
    gaps, years = np.diff(ordinals), np.diff(periods[places].year)
    for end in (0, -1) if len(gaps) >= 3 else ():
        if years[end] > 5 and gaps[end] > 10 * np.median(gaps):
            warn(
                f"The date {describe(places[end])} lies {years[end]} years from the "
                "nearest other date. Check it for a mistyped year.",
                ParsingWarning,
            )


def coverage(periods: pd.PeriodIndex) -> float:
    """Return the share of the periods from the first to the last that are present."""
    ordinals = np.unique(periods.asi8)
    return float(len(ordinals) / (np.ptp(ordinals) + 1))


def serial_day(date: ParsedDate, options: Options) -> datetime.date:
    """Convert a spreadsheet's serial number to a date."""
    return _SERIAL_ZERO[options.from_1904] + datetime.timedelta(date.fields[0])


def _resolve_serials(dates: Sequence[ParsedDate], options: Options) -> list[ParsedDate]:
    """Read five-digit numbers as quarters (20172) if all can be, and else as days."""
    splits = {d: divmod(d.fields[0], 10) for d in dates if d.kind == "serial"}
    if all(1900 <= year < 2100 and 1 <= n <= 4 for year, n in splits.values()):
        resolved = {date: ParsedDate("Q", fields) for date, fields in splits.items()}
    else:
        days = {date: serial_day(date, options).timetuple()[:3] for date in splits}
        resolved = {date: ParsedDate("D", fields) for date, fields in days.items()}
    return [resolved.get(date, date) for date in dates]


def _resolve_parts(
    dates: list[ParsedDate], options: Options, describe: Describe
) -> list[ParsedDate]:
    """Decide whether the 2 of 2017:2 is a quarter, a month or the next year."""
    parts = [date for date in dates if date.kind == "part"]
    if not parts:
        return dates
    freq = options.freq
    years, numbers = (set(x) for x in zip(*(d.fields for d in parts), strict=True))
    annual = len(years) > 1 and freq in (None, "Y")
    beside_quarters = any(date.mark == "fiscal" for date in dates)
    if (annual or beside_quarters) and all(map(is_split_year, parts)):
        late = options.year_end not in (None, "DEC")  # pandas names a year by its end
        named = {date: ParsedDate("Y", (date.fields[0] + late,)) for date in parts}
        return [named.get(date, date) for date in dates]
    marks = {date.mark for date in parts}
    if max(numbers) > 4 or freq == "M":
        kind = "M"
    elif freq == "Q" or (len(years) > 1 and {1, 4} <= numbers):
        kind = "Q"
    elif all(mark.endswith("0") for mark in marks):
        kind = "M"
    else:
        raise ValueError(
            f"{describe(dates.index(parts[0]))} could be a quarter or a month. Pass "
            "freq='Q' or freq='M'."
        )
    resolved = {date: ParsedDate(kind, date.fields) for date in parts}
    for date in parts:
        # Beside 2017.01, the number 2017.1 is 2017.10 without its last zero.
        if date.fields[1] == 1 and date.mark in (".", ",") and f"{date.mark}0" in marks:
            resolved[date] = ParsedDate(kind, (date.fields[0], 10))
    return [resolved.get(date, date) for date in dates]


def _resolve_quarters(
    dates: list[ParsedDate], options: Options, describe: Describe
) -> list[ParsedDate]:
    """Read ranges of months as calendar quarters if all can be, else by their ends."""
    fiscal = [at for at, date in enumerate(dates) if date.mark == "fiscal"]
    if fiscal and options.year_end in (None, "DEC"):
        raise ValueError(
            f"{describe(fiscal[0])} is a quarter of a fiscal year. Pass the month in "
            "which the year ends, as in freq='Q-MAR'."
        )
    end = MONTH_CODES.index(options.year_end or "DEC") + 1
    ranges = [date for date in dates if date.kind == "range"]
    in_quarters = all((date.fields[1] - end) % 3 == 0 for date in ranges)
    resolved = {}
    for date in ranges:
        year, month = date.fields
        late = month > end  # then the month is in the first year of 2021-22
        year -= late and date.mark == "fiscal"
        if in_quarters:
            resolved[date] = ParsedDate(
                "Q", (year + late, (month - end - 1) % 12 // 3 + 1)
            )
        else:
            resolved[date] = ParsedDate("D", (year, month, monthrange(year, month)[1]))
    return [resolved.get(date, date) for date in dates]


def _choose_kind(kinds: np.ndarray, freq: str | None, describe: Describe) -> str:
    """Return the kind of date to keep; raise an error if ``freq`` does not decide."""
    kind, others = str(kinds[0]), np.flatnonzero(kinds != kinds[0])
    if len(others) == 0:
        if freq and "YQMWD".index(freq) > "YQMWD".index(kind):
            raise ValueError(f"freq={freq!r}, but {describe(0)} is a {_WORDS[kind]}.")
        return kind
    if freq and freq in kinds and "D" not in kinds:
        return freq
    choices = " or ".join(f"freq={str(each)!r}" for each in np.unique(kinds))
    fix = "" if "D" in kinds else f", or pass {choices} to keep one kind"
    raise ValueError(
        f"{describe(0)} is a {_WORDS[kind]}, but {describe(others[0])} is a "
        f"{_WORDS[kinds[others[0]]]}. Write all dates one way{fix}."
    )


def _best_reading(
    dates: list[ParsedDate], options: Options, describe: Describe
) -> tuple[Ints, pd.PeriodIndex]:
    """Return the days and periods under the most regular order of day, month, year.

    Raise an error if another order is nearly as regular and gives different periods.
    """
    triples = [date for date in dates if date.kind == "triple"]
    days = {first: _days(dates, first) for first in _orders(triples, options.dayfirst)}
    valid = {first: run for first, run in days.items() if len(run) == len(dates)}
    if not valid:
        first = max(days, key=lambda first: len(days[first]))
        how = f" with the {first} first, as in the other dates" if triples else ""
        raise ValueError(f"{describe(len(days[first]))} is not a date{how}.")
    if dates[0].kind == "D" and not triples and options.freq not in ("D", "W"):
        valid = {first: _unswap(run) for first, run in valid.items()}

    readings = {}
    for first, run in valid.items():
        freq = options.freq or ("W" if dates[0].mark == "week" else None)
        freq = freq or _frequency(run, dates[0].kind, describe)
        readings[first] = _periods(run, freq, dates[0].kind, options.year_end)
    score = {
        first: _regularity(valid[first], readings[first], options) for first in valid
    }
    best = max(score, key=lambda first: score[first])
    plausible = [first for first in score if score[first] > score[best] / 2]
    if all(readings[first].equals(readings[best]) for first in plausible):
        # For the same years, 10/01 is likelier 1 October than 10 January.
        best = min(plausible, key=lambda first: _days_of_month(valid[first]).max())
        return valid[best], readings[best]
    if "day" in plausible and all(date.mark == "." for date in triples):
        # No convention puts the month before a point.
        return valid["day"], readings["day"]
    one, other = (valid[first] for first in plausible[:2])
    at = int(np.argmax(one != other))
    raise ValueError(
        f"{describe(at)} could be {np.datetime64(int(one[at]), 'D')} or "
        f"{np.datetime64(int(other[at]), 'D')}, and the other dates fit both. Pass "
        "dayfirst=True or dayfirst=False, or a date_format such as '%y-%m-%d'."
    )


def _regularity(days: Ints, periods: pd.PeriodIndex, options: Options) -> float:
    """Score a reading: highest for one date per period, all on one day of the month."""
    score = coverage(periods) * (periods.nunique() / len(np.unique(days))) ** 2
    if periods.freqstr[0] in "DW":
        return score / 3 if options.rarely_daily else score
    into_month = _days_of_month(days)
    return score / 3 if into_month.max() - into_month.min() > 4 else score


def _orders(triples: list[ParsedDate], dayfirst: bool | None) -> list[str]:
    """Return the fields that may come first in dates such as 01/02/03."""
    if not triples or dayfirst is not None:
        return ["day" if dayfirst else "month"]
    short = all(date.fields[2] < 100 for date in triples)
    return list(_ORDERS) if short else ["day", "month"]


def _days(dates: list[ParsedDate], first: str) -> Ints:
    """Return days since 1970 under one order of fields, until a date is invalid."""
    rows = []
    for kind, fields, *_ in dates:
        if kind == "triple":
            fields = tuple(fields[at] for at in _ORDERS[first])
        elif kind == "Q":
            fields = (fields[0], 3 * fields[1])
        rows.append((*fields, 1, 1)[:3])
    years = _full_years({row[0] for row in rows if row[0] < 100})
    days = []
    for year, month, day in rows:
        try:
            days.append(datetime.date(years.get(year, year), month, day).toordinal())
        except ValueError:
            break
    return np.array(days, dtype=np.int64) - _EPOCH


def _full_years(short: set[int]) -> dict[int, int]:
    """Place two-digit years in the shortest run that ends between 1950 and 2049."""
    if not short:
        return {}
    years = sorted(short)
    last = years[int(np.argmax(np.diff([*years, years[0] + 100])))]
    end = last + (2000 if last < 50 else 1900)
    return {year: end - (last - year) % 100 for year in years}


def _unswap(days: Ints) -> Ints:
    """Undo a spreadsheet's reading of 2/1/1959, for February, as 2 January."""
    stamps = days.astype("M8[D]")
    years = stamps.astype("M8[Y]")
    into_year = (stamps - years).astype(np.int64)
    n_years = len(np.unique(years))
    if into_year.max() > 11 or n_years < 2 or len(np.unique(days)) < 2 * n_years:
        return days
    warn(
        "Every date falls between 1 and 12 January, as when a spreadsheet swaps day "
        "and month, so the days were read as months. Pass freq='D' to keep them.",
        ParsingWarning,
    )
    return (years.astype("M8[M]") + into_year).astype("M8[D]").astype(np.int64)


def _months(days: Ints) -> Ints:
    return days.astype("M8[D]").astype("M8[M]").astype(np.int64)


def _days_of_month(days: Ints) -> Ints:
    return pd.PeriodIndex.from_ordinals(days, freq="D").day.to_numpy()


def _frequency(days: Ints, kind: str, describe: Describe) -> str:
    """Infer the frequency, "Y", "Q", "M", "W" or "D", from the gaps between dates."""
    days = np.unique(days)
    if kind in ("Y", "Q"):
        return kind
    if len(days) == 1:
        if kind == "M":
            return kind
        raise ValueError(
            f"The only date, {describe(0)}, does not show the frequency. Pass freq=."
        )
    gaps, months = np.diff(days), np.diff(_months(days))
    in_weeks = (gaps % 7 == 0).all()
    typical = np.quantile(gaps, 0.5, method="lower")
    if typical >= 26 and not (in_weeks and months.min() == 0):
        step = np.gcd.reduce(months)
        return "Y" if step % 12 == 0 else "Q" if step % 3 == 0 else "M"
    around_holidays = typical == 7 and gaps.min() >= 4
    return "W" if in_weeks or around_holidays else "D"


def _periods(days: Ints, freq: str, kind: str, end: str | None) -> pd.PeriodIndex:
    """Convert days since 1970 to periods; ``end`` is the fiscal year's last month."""
    if freq == "D":
        return pd.PeriodIndex.from_ordinals(days, freq="D")
    if freq == "W":
        return nearest_weeks(days)
    months = pd.PeriodIndex.from_ordinals(_months(days), freq="M")
    if freq == "M":
        return months
    if kind in ("Y", "Q"):  # 2017Q1 keeps its name, whenever the year ends
        ordinals = months.asfreq(freq).asi8
        return pd.PeriodIndex.from_ordinals(ordinals, freq=f"{freq}-{end or 'DEC'}")
    return months.asfreq(f"{freq}-{end or year_end(days, freq)}")
