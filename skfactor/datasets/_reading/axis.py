"""Find the column, or the row, that holds a table's dates."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import compress, takewhile
from typing import NamedTuple

import numpy as np
import pandas as pd

from skfactor._panel.checks import quote
from skfactor.datasets._reading.dates import coverage, serial_day, to_periods
from skfactor.datasets._reading.grid import Cells, Grid
from skfactor.datasets._reading.numbers import is_formula, is_number, resembles_number
from skfactor.datasets._reading.options import Column, Options
from skfactor.datasets._reading.spelling import (
    SEASONS,
    SPLIT_YEAR,
    TIME,
    ParsedDate,
    code_of,
    fold,
    parse_date,
    season,
)

_PART_NAMES = {
    "M": {"month", "monat", "mois", "mes", "mese", "maand"},
    "Q": {"quarter", "qtr", "quartal", "trimestre", "kwartaal"},
    "": {"day", "tag", "jour", "dia"},
}
_HOUR_NAMES = {"hour", "hr", "hour ending", "stunde", "heure", "hora", "ora", "uur"}
_DATE_NAMES = {
    *("date", "dates", "sasdate", "observation date", "ref date", "datum", "fecha"),
    *("time", "time period", "timestamp", "period", "periode", "periodo", "zeit"),
    *("period start date", "datetime", "date time", "ds", "yyyymm"),
    *("year", "jahr", "annee", "ano", "anno", "jaar", "week"),
}.union(*_PART_NAMES.values())
# Dates under these headings describe series, as in a workbook's list of contents.
_ABOUT_SERIES = re.compile(
    r"series (start|end)|(first|last) obs\w*|last update[d]?|next release"
    r"|realtime_(start|end)(_date)?",
    re.IGNORECASE,
)
_WHOLE = re.compile(r"^(\d{4})\.0$")  # a year, from a column of floats
_YEAR = re.compile(rf"{SPLIT_YEAR}|[12]\d{{3}}", re.IGNORECASE)
HEAD = 200  # number of rows that are searched for a header
_NAMED_WEIGHT = 3  # dates under a heading such as "Date" count this many times
_EDGE = 30  # number of columns at each side that are searched for dates


@dataclass(frozen=True)
class Axis:
    """The column or row that holds the dates. A "line" is a column or a row."""

    across: bool  # True if the dates run along a row
    lines: list[int]  # their position; several if years and months are separate
    labels: list[str]  # the text of each cell
    dates: list[ParsedDate | None]  # each cell parsed, or None if it is not a date


class _Candidate(NamedTuple):
    """A column or row that may hold the dates. The best candidate sorts last."""

    weight: int  # the number of dates, increased under a heading such as "Date"
    n_dates: int
    in_words: bool  # True unless all the dates are plain numbers
    down: bool  # True for a column
    earliness: int  # its position, negated


def find_axis(grid: Grid, options: Options) -> Axis:
    """Find the column or row with the most dates, and join any months or quarters."""
    if options.date_column is not None:
        across, at = False, find_column(grid, options.date_column, "date_column")
    elif best := max(_candidates(grid, options), default=None):
        across, at = not best.down, -best.earliness
    else:
        raise ValueError(f"No column or row of dates was found. {_why_undated(grid)}")
    lines = grid.cells if across else grid.cells.T
    labels, used = _join_parts(lines, at)
    if options.date_format is None:
        labels, used = _join_times(lines, labels, used)
    dates = [parse_date(label, options.date_format) for label in labels]
    if not any(dates):
        raise ValueError(
            f"Column {grid.columns[at]} holds no dates; it begins with "
            f"{quote(labels[:3])}. Pass another date_column, or a date_format."
        )
    return Axis(across, used, labels, dates)


def _why_undated(grid: Grid) -> str:
    """Explain why a table has no dates, with the remedies that can work for it."""
    below = grid.cells[1:HEAD]
    if not any(map(is_number, below.ravel())) and not any(
        map(resembles_number, below[:, :1].ravel())
    ):
        last = quote(grid.cells[-1:, :3].ravel().tolist()) or "nothing"
        return f"The table has a header but no rows of data; it ends with {last}."
    if any(map(is_formula, grid.cells[:HEAD, :2].ravel())):
        return "Its formulas have no stored result: save it from a spreadsheet."
    advice = "If it has dates, pass their date_format=, such as '%d.%m.%Y'."
    if len(grid.columns) == 1:
        advice = "It has one column only. If that holds several fields, pass sep=."
    elif any(parse_date(str(cell)) for cell in grid.cells[-1]):
        advice = "If it has dates, pass date_column=."
    return (
        f"The table begins with {quote(grid.cells[:2, :3].ravel().tolist())}. {advice}"
    )


def count_dates(grid: Grid, options: Options) -> int:
    """Return the number of distinct dates in the best candidate column or row."""
    best = max(_candidates(grid, options), default=None)
    return best.n_dates if best else 0


def find_column(grid: Grid, key: Column, parameter: str) -> int:
    """Return the position of a column given by its name or its number in the file."""
    if isinstance(key, str):
        wanted = fold(key)
        for row in grid.cells[:HEAD]:
            for name_of, name in (fold, wanted), (code_of, code_of(key)):
                names = [name_of(str(cell)) for cell in row]
                if name in names:
                    return names.index(name)
    elif key in grid.columns:
        return grid.columns.tolist().index(key)
    raise ValueError(
        f"{parameter}={key!r} is neither the name of a column nor the number, counted "
        "from 1, of one that holds anything."
    )


def names_dates(cell: object) -> bool:
    """Return whether a cell is a usual heading for dates."""
    return code_of(str(cell)) in _DATE_NAMES


def _candidates(grid: Grid, options: Options) -> Iterator[_Candidate]:
    """Yield each column and row that contains dates."""
    n_rows, n_columns = grid.cells.shape
    lines = []
    if options.layout != "across":
        edges = [at for at in range(n_columns) if min(at, n_columns - at) < _EDGE]
        lines += [(False, at, grid.cells[:, at]) for at in edges]
    if options.layout in (None, "across"):
        rows = range(min(n_rows, HEAD))
        rows_allowed = [r for r in rows if options.header_row in (None, grid.rows[r])]
        lines += [(True, at, grid.cells[at]) for at in rows_allowed]
    for across, at, line in lines:
        texts = [str(cell) for cell in pd.unique(line)[:2000]]
        words = [text for text in texts if not is_number(text)]
        named = any(map(names_dates, words[:HEAD]))
        if not named and _describes_series(words, across, at):
            continue
        count = sum(parse_date(text, options.date_format) is not None for text in words)
        numbers = [text for text in texts if is_number(text)]
        in_words = count > 0
        # Plain numbers are dates only if they fill this share of their range. Less is
        # required of a row, of the first column, and under a heading such as "Date".
        density = 0.2 if across else 0 if named else 0.2 if at == 0 else 0.9
        count += _count_numeric_dates(numbers, density, options)
        if _are_years(numbers) or any(map(_YEAR.fullmatch, words[:HEAD])):
            labels, used = _join_parts(grid.cells if across else grid.cells.T, at)
            if len(used) > 1 and abs(used[1] - at) == 1:
                count, in_words = sum(map(bool, map(parse_date, set(labels)))), True
        if count:
            weight = count * (_NAMED_WEIGHT if named else 1)
            yield _Candidate(weight, count, in_words, not across, -at)


def _describes_series(words: list[str], across: bool, at: int) -> bool:
    """Return whether a line's heading marks its dates as metadata ("Last update")."""
    # The first column's words label the rows above the dates.
    if not across and at == 0:
        return False
    before = list(
        takewhile(lambda word: not parse_date(word), filter(None, words[:HEAD]))
    )
    headings = before[:1] if across else before[-1:]
    return any(map(_ABOUT_SERIES.fullmatch, headings))


def _are_years(numbers: list[str]) -> bool:
    """Return whether the numbers are a sequence of years, or a single year."""
    if not any(len(text.removesuffix(".0")) == 4 for text in numbers[:3]):
        return False
    years = [int(n[:4]) for n in numbers if re.fullmatch(r"(1[89]|20)\d\d(\.0)?", n)]
    return 2 * len(years) > len(numbers) and np.ptp(years) < 2 * len(years)


def _count_numeric_dates(numbers: list[str], density: float, options: Options) -> int:
    """Count the numbers, such as 2017, that are dates.

    They count only if they are monotonic and cover a share ``density`` of the periods
    between the first and the last.
    """
    if not any(parse_date(text, options.date_format) for text in numbers[:3]):
        return 0
    dates = [
        date for text in numbers if (date := parse_date(text, options.date_format))
    ]
    if len(dates) < 0.6 * len(numbers):
        return 0
    if density == 0:
        return len(dates)
    kind = dates[0].kind  # a table of years may follow one of months
    dates = [date for date in dates if date.kind == kind]
    steps = np.sign(np.diff([date.fields[0] for date in dates]))
    if len(dates) < 2 or np.ptp(steps) == 2:
        return 0
    serials = [serial_day(date, options).day for date in dates if kind == "serial"]
    if any(1 < day < 28 for day in serials):
        return 0
    freq = None if kind == "Y" or options.freq == "h" else options.freq
    try:
        periods = to_periods(
            dates, Options(freq=freq, from_1904=options.from_1904), str
        )
    except ValueError:
        return 0
    return len(dates) if coverage(periods) >= density else 0


def _join_parts(lines: Cells, at: int) -> tuple[list[str], list[int]]:
    """Join years with the months or quarters, and the days, in adjacent lines."""
    labels, used = [_WHOLE.sub(r"\1", str(cell)) for cell in lines[at]], [at]
    years = [bool(_YEAR.fullmatch(label)) for label in labels]
    if 2 * sum(years) < sum(label[:1].isdigit() for label in labels) or not any(years):
        return _carry_years(labels), used
    beside = [
        line for line in (at + 1, at - 1, at + 2, at - 2) if line in range(len(lines))
    ]
    units = {line: _unit(lines[line]) for line in beside}
    within = next((line for line in beside if units[line]), None)
    if within is None:
        return labels, used
    split = any(len(label) > 4 for label in compress(labels, years))
    kinds = {named[0] for cell in lines[within][:HEAD] if (named := season(str(cell)))}
    if split and "M" in kinds:
        return labels, used  # only quarters can be placed in a year such as 2021-22
    used += [within, *(line for line in beside if units[line] == "")]
    year = ""
    numbers: list[tuple[str, int]] = []  # the months or quarters under that year
    for cell, label in enumerate(labels):
        if label:  # a year may be written only once
            year, numbers = label if years[cell] else "", []
        part, *day = (str(lines[line][cell]).removesuffix(".0") for line in used[1:])
        if year and part:
            unit = units[within] if part.isdigit() and not day else ""
            named = None if day else season(f"{unit}{part}")
            numbers += [named] if named else []
            if not _passes_new_year(numbers):
                labels[cell] = " ".join([year, f"{unit}{part}", *day])
    return labels, used


def _passes_new_year(seasons: list[tuple[str, int]]) -> bool:
    """Return whether months under one year run on into the next, as Apr to Jan do."""
    numbers = [n for kind, n in seasons[-3:] if kind == seasons[-1][0] != "Q"]
    return len(numbers) == 3 and numbers[2] < seasons[0][1] <= numbers[0] < numbers[1]


def _carry_years(labels: list[str]) -> list[str]:
    """Complete labels whose year is written once, as in "2021 Q1", "Q2", "Q3"."""
    year, last = "", None
    for at, label in enumerate(labels):
        if written := _YEAR.search(label):
            year, last = written[0], parse_date(label)
        elif label and last and last.kind in SEASONS:
            date = parse_date(f"{year} {label}")
            if date and date.kind == last.kind and date.fields > last.fields:
                labels[at], last = f"{year} {label}", date
    return labels


def _join_times(
    lines: Cells, labels: list[str], used: list[int]
) -> tuple[list[str], list[int]]:
    """Join the dates with the times of day, or the numbered hours, in the next line."""
    at = max(used) + 1
    texts = [fold(str(cell)) for cell in lines[at]] if at < len(lines) else []
    if _HOUR_NAMES.intersection(texts[:HEAD]) and 2 * len(set(labels)) < len(labels):
        texts = [f"{text}:00" if text.isdecimal() else text for text in texts]
    timed = [bool(TIME.fullmatch(text)) for text in texts]
    if 2 * sum(timed) <= sum(map(bool, texts)):
        return labels, used
    joined = [
        f"{label} {text}" if is_time else label
        for label, text, is_time in zip(labels, texts, timed, strict=True)
    ]
    return joined, [*used, at]


def _unit(line: Cells) -> str | None:
    """Return "M", "Q" or "" for a line of months, quarters or days, and else None."""
    texts = [fold(str(cell)) for cell in line[:HEAD] if cell != ""]
    for unit, names in _PART_NAMES.items():
        if sum(text in names for text in texts) == 1 and not any(
            map(parse_date, texts)
        ):
            return unit
    counts = Counter(str(cell) for cell in line if cell != "")
    parts = [text for text, _ in counts.most_common(HEAD) if season(text)]
    share = sum(counts[text] for text in parts) / max(counts.total(), 1)
    return "M" if len(parts) > 1 and share > 0.6 else None
