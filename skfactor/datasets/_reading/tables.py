"""Choose among several tables that are stacked vertically in a file."""

from dataclasses import dataclass
from itertools import pairwise

from skfactor.datasets._reading.axis import Axis, find_axis
from skfactor.datasets._reading.grid import Cells, Grid, show
from skfactor.datasets._reading.numbers import is_missing, is_number
from skfactor.datasets._reading.options import Options

# The frequencies that each kind of parsed date can have.
_FREQUENCIES = {"Y": "Y", "Q": "Q", "M": "MQ", "part": "MQ"}


@dataclass
class _TableRows:
    """The rows of one table in the grid."""

    start: int  # the first row after the table above
    dated: list[int]  # the rows that have a date


def choose_table(grid: Grid, options: Options) -> tuple[Grid, Axis]:
    """Return the only table, or the one that the options select, and its dates."""
    axis = find_axis(grid, options)
    tables = [] if axis.across else _find_tables(grid, axis)
    if len(tables) < 2:
        if options.table not in (None, 1):
            raise ValueError(f"table={options.table}, but only one table was found.")
        return grid, axis
    fitting = [n for n in range(len(tables)) if _fits(grid, axis, tables, n, options)]
    if len(fitting) != 1:
        listing = "; ".join(
            f"{n}: {_describe(grid, axis, table)}"
            for n, table in enumerate(tables[:20], 1)
        )
        raise ValueError(
            f"The file holds {len(tables)} tables ({listing}). Choose one, as in "
            "table=1, or by freq= if only one has that frequency."
        )
    (n,) = fitting
    end = tables[n + 1].start if n + 1 < len(tables) else None
    options.report.add("Table", f"{n + 1} of {len(tables)}")
    grid = grid.take(slice(tables[n].start, end)).trimmed()
    return grid, find_axis(grid, options)


def _find_tables(grid: Grid, axis: Axis) -> list[_TableRows]:
    """Split the grid at each header, unless the dates simply continue below it."""

    def has_words(cells: Cells) -> bool:
        beside = (cell for at, cell in enumerate(cells) if at not in axis.lines)
        return not all(is_missing(cell) or is_number(cell) for cell in beside)

    dated = [row for row, date in enumerate(axis.dates) if date]
    parts = [_TableRows(0, dated[:1])]
    for above, row in pairwise(dated):
        if any(map(has_words, grid.cells[above + 1 : row])):
            parts.append(_TableRows(above + 1, []))
        parts[-1].dated.append(row)

    tables: list[_TableRows] = []
    for part in parts:
        # Rows with words are notes, or those of a long table, whose dates may recur.
        if all(has_words(grid.cells[row]) for row in part.dated):
            continue
        if not any(is_number(c) for r in part.dated for c in grid.cells[r, 1:]):
            continue
        if tables and _carries_on(axis, tables[-1], part):
            tables[-1].dated += part.dated
        else:
            tables.append(part)
    return tables


def _carries_on(axis: Axis, above: _TableRows, below: _TableRows) -> bool:
    """Return whether the lower table continues the dates of the upper one."""
    one, other = ({axis.dates[row] for row in t.dated} for t in (above, below))
    kinds = [{date.kind for date in dates if date} for dates in (one, other)]
    return one.isdisjoint(other) and kinds[0] == kinds[1]


def _fits(
    grid: Grid, axis: Axis, tables: list[_TableRows], n: int, options: Options
) -> bool:
    """Return whether table ``n`` agrees with ``table``, ``header_row`` or ``freq``."""
    table = tables[n]
    if options.table is not None:
        return options.table == n + 1
    if options.header_row is not None:
        return options.header_row in grid.rows[table.start : table.dated[0]]
    date = axis.dates[table.dated[0]]
    if options.freq is None or date is None:
        return True
    return options.freq in _FREQUENCIES.get(date.kind, "YQMWDh")


def _describe(grid: Grid, axis: Axis, table: _TableRows) -> str:
    """Describe a table for a message, by its title, if any, and its range of dates."""
    first, last = table.dated[0], table.dated[-1]
    dates = f"{axis.labels[first]} to {axis.labels[last]}"
    for row in reversed(range(max(table.start, first - 3), first - 1)):
        title, *others = (cell for cell in grid.cells[row] if cell != "")
        if not others and grid.rows[first] - grid.rows[row] == first - row:
            return f"{show(title)}, {dates}"
    return dates
