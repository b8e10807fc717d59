"""Separate a table's data from the titles, headers and notes around it."""

import re
import unicodedata
from bisect import bisect
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Ints
from skfactor._panel.checks import warn
from skfactor.datasets._reading.axis import Axis, names_dates
from skfactor.datasets._reading.dates import check_range, to_periods
from skfactor.datasets._reading.grid import Cells, Grid, show
from skfactor.datasets._reading.numbers import is_missing, is_number
from skfactor.datasets._reading.options import Options
from skfactor.datasets._reading.spelling import code_of, fold, parse_date, season
from skfactor.datasets._reading.times import is_intraday, localize, to_times
from skfactor.datasets._reading.weeks import place_weeks
from skfactor.exceptions import ParsingWarning

NAME_SEPARATOR = " / "  # between the parts of a series' name
# A time late on the last day of a month, which may be a time zone's shift of midnight.
_EVE = re.compile(r"-(2[89]|3[01])[ T]2[123]:00")
# The labels of totals and averages, which are skipped without a warning.
_SUMMARY = re.compile(
    r"((grand )?total|sum|summe|mean|average|(ins)?gesamt|half[12]|\d{4} s0[123])\b"
)


@dataclass(frozen=True)
class Dated:
    """The positions of the dated rows (or columns), and their periods."""

    positions: Ints
    periods: pd.PeriodIndex | pd.DatetimeIndex  # the latter for times within days


def clean(cell: object) -> str:
    """Normalise the Unicode form and the white space of a name."""
    return unicodedata.normalize("NFC", " ".join(str(cell).split()))


def describe_date(grid: Grid, axis: Axis, position: int) -> str:
    """Quote a date cell with its row and column, for a message."""
    cell = (axis.lines[0], position) if axis.across else (position, axis.lines[0])
    return f"{show(axis.labels[position])} at {grid.place(*cell)}"


def read_dates(
    grid: Grid, axis: Axis, positions: Ints, options: Options, *, times: bool = True
) -> Dated:
    """Parse the dates at these positions, dropping those not of ``options.freq``.

    If ``times`` is true and the days have several times each, the result holds those
    times as the file's clock shows them. `unique_dates` gives them their time zone.
    """
    labels = np.array(axis.labels, dtype=object)[positions]
    codes, _ = pd.factorize(labels)
    firsts = positions[np.unique(codes, return_index=True)[1]]
    dates = [date for at in firsts if (date := axis.dates[at])]

    def describe(at: int) -> str:
        return describe_date(grid, axis, firsts[at])

    if options.freq == "h" or (times and not options.freq and is_intraday(dates)):
        daily = replace(options, freq="D")
        return Dated(positions, to_times(dates, daily, describe)[codes])
    periods = to_periods(dates, options, describe, warns=True)[codes]
    if periods.freqstr[0] == "W":
        above = ["", *filter(None, axis.labels[: positions[0]])]
        if dates[0].mark == "week":
            options = replace(options, week_label="end")
        periods = place_weeks(periods, code_of(above[-1]), describe(0), options)
    dated = Dated(positions[periods.notna()], periods.dropna())
    if periods.freqstr[0] not in "DW" and all(map(_EVE.search, labels)):
        warn(
            f"{describe_date(grid, axis, positions[0])} was read as {periods[0]}, but "
            "may be midnight of the next day in another time zone. If so, add 1 to "
            "the result's index.",
            ParsingWarning,
        )
    if options.from_1904 and dates[0].kind == "serial":
        warn(
            f"{describe_date(grid, axis, positions[0])} was read as {periods[0]}, "
            "since the workbook counts days from 1904. If the numbers were pasted "
            "from one that counts from 1900, they are four years late.",
            ParsingWarning,
        )
    check_range(
        dated.periods, lambda at: describe_date(grid, axis, dated.positions[at])
    )
    return dated


def unique_dates(
    grid: Grid, axis: Axis, dated: Dated, keys: Ints, options: Options
) -> pd.Index:
    """Return the final dates; raise an error if one occurs twice with the same key."""
    periods, positions = dated.periods, dated.positions
    if isinstance(periods, pd.DatetimeIndex):
        lines = grid.cells.T if axis.across else grid.cells
        offsets = [date.offset for at in positions if (date := axis.dates[at])]
        periods = localize(
            periods,
            offsets,
            keys,
            options,
            describe=lambda at: describe_date(grid, axis, positions[at]),
            has_values=lambda at: count_numbers(lines[positions[at]], axis.lines) > 0,
        )
    pairs = pd.MultiIndex.from_arrays([periods.asi8, keys])
    if (repeated := pairs.duplicated() & periods.notna()).any():
        second = int(np.argmax(repeated))
        same = (periods == periods[second]) & (keys == keys[second])
        one, other = positions[same][:2]
        fix = "Keep one of them" + _tell_apart(grid, axis, dated, keys) + "."
        raise ValueError(
            f"{describe_date(grid, axis, one)} and {describe_date(grid, axis, other)} "
            f"are the same period, {periods[second]}. {fix}"
        )
    return periods


def _tell_apart(grid: Grid, axis: Axis, dated: Dated, keys: Ints) -> str:
    """Suggest an argument under which no date is repeated, if there is one."""
    dates = [date for at in dated.positions if (date := axis.dates[at])]

    def is_unique(*parts: Iterable) -> bool:
        return len(set(zip(keys, *parts, strict=True))) == len(keys)

    if dates[0].kind in ("D", "triple", "serial"):
        if is_unique(date.fields for date in dates):
            return ", or pass freq='D'"
        if is_unique(dates) and isinstance(dated.periods, pd.PeriodIndex):
            return ", or pass freq='h' to keep the times of day"
    for at in () if axis.across else range(len(grid.columns)):
        cells = grid.cells[dated.positions, at]
        recurs = 2 * len(set(cells)) <= len(cells)
        if at not in axis.lines and recurs and is_unique(dated.periods.asi8, cells):
            return (
                f", or pass series_column= with column {grid.columns[at]} and any "
                "others that name the series"
            )
    return ""


def check_undated(
    grid: Grid, axis: Axis, position: int, *, inside: bool, others: Sequence[int] = ()
) -> None:
    """Raise an error or warn about numbers without a date, unless they are totals.

    ``others`` are the positions of any further rows with the same fault.
    """
    label = axis.labels[position]
    if _SUMMARY.match(fold(label)):
        return
    where = describe_date(grid, axis, position)
    if inside or not label or any(map(str.isdigit, label)):
        if len(others) >= 10:
            fix = f"There are {len(others)} more such rows. Write all dates one way."
        elif axis.across:
            fix = "Correct it."
        else:
            rows = grid.rows[[position, *others]].tolist()
            fix = f"Correct it, or pass skip_rows={rows}."
        raise ValueError(
            f"{where} is not a date, but there are numbers beside it. {fix}"
        )
    warn(f"{where} is not a date, so its numbers were left out.", ParsingWarning)


def count_numbers(cells: Cells, skip: Sequence[int] = ()) -> int:
    """Count the cells that are numbers, except at the positions in ``skip``."""
    return sum(is_number(cell) for at, cell in enumerate(cells) if at not in skip)


def dated_rows(grid: Grid, axis: Axis, options: Options) -> Ints:
    """Return the rows of data in a table whose dates run down a column."""
    is_dated = np.array([date is not None for date in axis.dates])
    if options.header_row is not None:
        is_dated &= grid.rows > options.header_row
    rows = np.flatnonzero(is_dated)
    if len(rows) == 0:
        raise ValueError(f"There are no dates below header_row={options.header_row}.")

    def has_numbers(row: int) -> bool:
        return count_numbers(grid.cells[row], axis.lines) > 0

    # A date with no number beside it, cut off from the others, belongs to a note.
    runs = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    with_data = [at for at, run in enumerate(runs) if any(map(has_numbers, run))]
    if with_data:
        rows = np.concatenate(runs[with_data[0] : with_data[-1] + 1])
    above = {tuple(cells) for cells in grid.cells[: rows[0]]}
    undated = (np.flatnonzero(~is_dated[rows[0] :]) + rows[0]).tolist()
    numbered = list(filter(has_numbers, undated))
    for row in undated:
        cells, inside = grid.cells[row], bool(row < rows[-1])
        if tuple(cells) in above:  # the header again, on a new page
            continue
        if has_numbers(row):
            later = numbered[bisect(numbered, row) :]
            check_undated(grid, axis, row, inside=inside, others=later)
        elif inside and sum(not is_missing(cell) for cell in cells) > 1:
            raise ValueError(
                f"Row {grid.rows[row]} looks like the header of a second table. Keep "
                f"one table in the file, or pass skip_rows=[{grid.rows[row]}]."
            )
    return rows


def read_header(
    grid: Grid, axis: Axis, rows: Ints, options: Options
) -> tuple[list[str], list[int]]:
    """Return the name of each column ("" if it has none), and the header's rows."""
    first = int(rows[0])
    filled = (grid.cells[rows] != "").any(axis=0)
    filled[axis.lines] = False
    if options.header_row is None:
        header = _find_header(grid, axis, first, filled)
    elif options.header_row in grid.rows:
        header = grid.rows.tolist().index(options.header_row)
    else:
        raise ValueError(f"header_row={options.header_row} is a blank row.")

    # Numbers just above the first date are data, unless a word labels them.
    if first and first - 1 != header:
        unlabelled = axis.labels[first - 1] == ""
        has_numbers = count_numbers(grid.cells[first - 1], axis.lines)
        if has_numbers and (unlabelled or _is_meant_as_date(grid, axis, first - 1)):
            check_undated(grid, axis, first - 1, inside=True)
    if header is None:
        return [f"column {number}" for number in grid.columns], []

    # Where one row of names repeats itself, a row beside it may hold their groups.
    choices = [([clean(cell) for cell in grid.cells[header]], [header])] + [
        (_under_groups(grid.cells[row], grid.cells[row + 1]), [row, row + 1])
        for row in (header - 1, header)
        if 0 <= row < first - 1 and any(grid.cells[row, 1:])
    ]
    for names, used in choices:
        given = [name for name in names if name]
        if len(set(given)) == len(given):
            return names, used
    return choices[0]


def _is_meant_as_date(grid: Grid, axis: Axis, row: int) -> bool:
    """Return whether a row's label has a digit, or a month or quarter with no year."""
    parts = (str(grid.cells[row, at]) for at in axis.lines[1:])
    return any(map(str.isdigit, axis.labels[row])) or any(map(season, parts))


def _under_groups(groups: Cells, names: Cells) -> list[str]:
    """Prefix each name with its group, which is written above the group's start."""
    joined, group = [], ""
    groups = _spread_over_runs(groups, names)
    for heading, name in zip(map(clean, groups), map(clean, names), strict=True):
        group = heading or group
        joined.append(f"{group}{NAME_SEPARATOR}{name}" if group and name else name)
    return joined


def _spread_over_runs(groups: Cells, names: Cells) -> Cells:
    """Repeat each heading over its block, if names repeat in blocks of equal length."""
    ends = np.flatnonzero(names == names[-1])
    lengths = set(np.diff(ends))
    if len(lengths) != 1 or ends[0] + 1 < (length := lengths.pop()):
        return groups
    start = ends[0] + 1 - length
    runs = groups[start:].reshape(-1, length)
    if ((runs != "").sum(axis=1) != 1).any():
        return groups
    return np.concatenate([groups[:start], runs[runs != ""].repeat(length)])


def _find_header(grid: Grid, axis: Axis, first: int, filled: np.ndarray) -> int | None:
    """Return the row above the data that looks most like the names of the series."""

    def score(row: int) -> tuple[int, ...]:
        names = [cell for cell in grid.cells[row, filled] if cell != ""]
        label = axis.labels[row]
        return (
            names_dates(label) and 2 * len(names) >= filled.sum(),
            len(names),
            not all(is_number(name) or parse_date(name) for name in names),
            grid.rows[first - 1] - grid.rows[row] == first - 1 - row,  # no blank below
            len(set(names)),
            label != "",
            -row,
        )

    def is_data(row: int) -> bool:
        numbers = count_numbers(grid.cells[row], axis.lines)
        return numbers > 0 and _is_meant_as_date(grid, axis, row)

    candidates = [
        row
        for row in range(first)
        if (grid.cells[row, filled] != "").any() or names_dates(axis.labels[row])
        if not is_data(row)
    ]
    return max(candidates, key=score, default=None)
