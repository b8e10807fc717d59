"""Read the "across" layout, with a row for each series and a column for each date."""

import re

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Ints
from skfactor._panel.checks import quote, warn
from skfactor.datasets._reading.axis import Axis
from skfactor.datasets._reading.body import (
    Dated,
    check_undated,
    clean,
    count_numbers,
    read_dates,
    unique_dates,
)
from skfactor.datasets._reading.grid import Cells, Grid
from skfactor.datasets._reading.numbers import is_missing, is_number, resembles_number
from skfactor.datasets._reading.options import Options
from skfactor.datasets._reading.report import spans
from skfactor.datasets._reading.series import (
    ParsedTable,
    as_frame,
    carry_down,
    find_columns,
    holds_labels,
    identifying_columns,
    join_names,
    read_numbers,
    repeat_labels,
)
from skfactor.datasets._reading.spelling import parse_date
from skfactor.exceptions import ParsingWarning

_PROSE = re.compile(r"\s\S+\s|[a-z]{3} [a-z]{3}", re.IGNORECASE)


def read_across(grid: Grid, axis: Axis, options: Options) -> ParsedTable:
    """Read a table whose dates run along a row."""
    columns = np.flatnonzero([date is not None for date in axis.dates])
    extent = _extent(grid, axis, columns)
    is_heading = _headings(grid, axis, extent, columns)
    rows = extent[~is_heading]
    body = grid.take(rows)
    labels = _label_columns(grid, axis, body, columns, options)
    dated = read_dates(grid, axis, columns, options)
    groups = _column_groups(grid, axis, dated)
    codes, _ = pd.factorize(groups)
    periods = unique_dates(grid, axis, dated, codes, options)

    cells = repeat_labels(body.cells, [at for at in labels if at < columns[0]])
    keys = find_columns(grid, options.series_column, "series_column")
    keys = keys or identifying_columns(cells, labels) or labels[:1]
    above = _heading_above(grid, axis, rows, columns)
    names = _unique_names(join_names(cells[:, keys]), above, body.rows)
    values = read_numbers(
        body.take(columns=dated.positions), names, options, across=True
    )
    tables = [
        as_frame(
            values[:, groups == group].T,
            periods[groups == group],
            list(join_names(np.array([(group, name) for name in names], dtype=object))),
        )
        for group in dict.fromkeys(groups)
    ]
    options.report.add("Layout", "across")
    options.report.add("Dates", f"row {spans(grid.rows[axis.lines])}")
    options.report.add("Names", f"column {spans(grid.columns[keys])}")
    options.report.add_used(
        grid.rows[[*axis.lines, *rows]], grid.columns[[*keys, *dated.positions]]
    )
    return ParsedTable(pd.concat(tables, axis=1).sort_index(), rows.tolist(), "across")


def _labels(cells: Cells, dated: Ints) -> Cells:
    """Return the columns before the dates or, if there are none, the undated ones."""
    return cells[:, : dated[0]] if dated[0] else np.delete(cells, dated, axis=1)


def _extent(grid: Grid, axis: Axis, columns: Ints) -> Ints:
    """Return the rows from the first series to the last.

    Empty series next to the first or last row with values are included.
    """
    labels = _labels(grid.cells, columns) != ""

    def has_values(row: int) -> bool:
        cells = [cell for cell in grid.cells[row, columns] if cell != ""]
        if any(map(is_number, cells)):
            return True
        if len(cells) == 1 and _PROSE.search(cells[0]):  # a footnote or a legend
            return False
        return labels[row].any() and any(
            is_missing(cell)
            or cell[0] == "#"
            or (resembles_number(cell) and not parse_date(cell))
            for cell in cells
        )

    below = range(max(axis.lines) + 1, len(grid.cells))
    rows = [row for row in below if has_values(row)]
    if not rows:
        fix = "The table has a header but no rows of data."
        if count_numbers(np.delete(grid.cells[axis.lines[0]], columns)):
            fix = "If the dates run down a column, pass date_column=."
        raise ValueError(
            f"Row {grid.rows[axis.lines[0]]} holds dates, but there are no numbers "
            f"below it. {fix}"
        )

    def continues(row: int, neighbour: int) -> bool:
        """Return whether a row is a series, with all its labels or all its cells."""
        if row not in below or abs(grid.rows[row] - grid.rows[neighbour]) > 1:
            return False
        n_filled = (grid.cells[row, columns] != "").sum()
        if n_filled:
            return row > neighbour and n_filled == len(columns)
        present, usual = labels[[row, neighbour]]
        return present.sum() > 1 and (present == usual).all()

    first, last = rows[0], rows[-1]
    while continues(first - 1, first):
        first -= 1
    while continues(last + 1, last):
        last += 1
    return np.arange(first, last + 1)


def _headings(grid: Grid, axis: Axis, rows: Ints, columns: Ints) -> np.ndarray:
    """Flag the rows that are headings, units or repeated dates rather than series."""
    values = grid.cells[rows][:, columns]
    labels = _labels(grid.cells[rows], columns)
    has_cells, has_label = (values != "").any(axis=1), labels != ""
    usual = has_label[has_cells & has_label.any(axis=1)].all(axis=0)
    # If the table marks every missing value, a blank row is not an empty series.
    gaps = [cell for cell in pd.unique(values[has_cells].ravel()) if is_missing(cell)]
    marks_gaps = bool(gaps) and "" not in gaps
    recur = pd.Index(join_names(labels[has_cells])).has_duplicates
    header = grid.cells[axis.lines][:, columns]

    def is_heading(at: int) -> bool:
        if not has_cells[at]:
            colon = any(":" in str(label) for label in labels[at])
            incomplete = not has_label[at, usual].all()
            lone = has_label[at].sum() <= 1
            return lone and (colon or marks_gaps or recur or incomplete)
        if (header == values[at]).all(axis=1).any():
            return True
        _check_not_dates(grid, axis, rows[at], columns)
        return not has_label[at].any() and not count_numbers(values[at])

    return np.array([is_heading(at) for at in range(len(rows))])


def _check_not_dates(grid: Grid, axis: Axis, row: int, columns: Ints) -> None:
    """Raise an error if a row holds dates, under the same label as the date row."""
    labels = grid.cells[[row, axis.lines[0]], : columns[0]]
    cells = [str(cell) for cell in grid.cells[row, columns] if cell != ""]
    if (labels[0] == labels[1]).all() and all(map(parse_date, cells)):
        raise ValueError(
            f"Row {grid.rows[row]} looks like the dates of a second table. Keep one "
            "table in the file, or pass skip_rows= with the rows of the others."
        )


def _heading_above(grid: Grid, axis: Axis, rows: Ints, columns: Ints) -> Cells:
    """Return, for each series, the text of the nearest heading row above it."""
    headings = np.full(len(grid.cells), "", dtype=object)
    for row in np.setdiff1d(np.arange(max(axis.lines) + 1, rows[-1]), rows):
        words = grid.cells[row, : columns[0] + 1]
        headings[row] = clean(" ".join(map(str, words))).rstrip(":")
    return carry_down(headings)[rows]


def _unique_names(names: Cells, headings: Cells, numbers: Ints) -> list[str]:
    """Make repeated names unique by adding their heading, and then their row number."""
    recurs = pd.Index(names).duplicated(keep=False) & (names != "")
    names = np.where(recurs, join_names(np.column_stack([headings, names])), names)
    recurs = pd.Index(names).duplicated(keep=False) & (names != "")
    if recurs.any():
        warn(
            f"Several rows are labelled {quote(dict.fromkeys(names[recurs]))}, so "
            "their numbers were added to their names.",
            ParsingWarning,
        )
    return [
        f"{name} (row {number})" if again else name or f"row {number}"
        for name, again, number in zip(names, recurs, numbers, strict=True)
    ]


def _column_groups(grid: Grid, axis: Axis, dated: Dated) -> Cells:
    """Return each column's group label, from the row above or below repeated dates."""
    for row in min(axis.lines) - 1, max(axis.lines) + 1:
        if dated.periods.has_duplicates and row in range(len(grid.cells)):
            groups = carry_down(grid.cells[row])[dated.positions]
            unique = pd.MultiIndex.from_arrays([dated.periods, groups]).is_unique
            if unique and all(groups) and not count_numbers(groups):
                return groups
    return np.full(len(dated.positions), "", dtype=object)


def _label_columns(
    grid: Grid, axis: Axis, body: Grid, dated: Ints, options: Options
) -> list[int]:
    """Return the label columns: those before the dates, or else text after them."""
    before: list[tuple[bool, int]] = []
    after: list[tuple[bool, int]] = []
    for at in np.setdiff1d(np.arange(len(grid.columns)), dated).tolist():
        cells = body.cells[:, at]
        numeric = count_numbers(cells) > 0 and not holds_labels(cells, options)
        mistyped = axis.labels[at][:1].isdigit()
        if numeric and (at > dated[0] or mistyped):
            check_undated(grid, axis, at, inside=bool(at < dated[-1]))
        elif not dated[0] < at < dated[-1] and (cells != "").any():
            (before if at < dated[0] else after).append((numeric, at))
    # Prefer text to line numbers as names. A column with blanks holds flags.
    after = [(numeric, at) for numeric, at in after if all(body.cells[:, at])]
    return [at for _, at in sorted(before or after)]
