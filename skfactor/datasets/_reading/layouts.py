"""Arrange a table in the wide, long or across layout as periods by series."""

import re

import numpy as np
import pandas as pd

from skfactor._panel.checks import quote, warn
from skfactor.datasets._reading.across import read_across
from skfactor.datasets._reading.axis import Axis, names_dates
from skfactor.datasets._reading.body import (
    Dated,
    count_numbers,
    dated_rows,
    read_dates,
    read_header,
    unique_dates,
)
from skfactor.datasets._reading.grid import Cells, Grid, show
from skfactor.datasets._reading.long import is_long, read_long
from skfactor.datasets._reading.numbers import is_formula, is_number
from skfactor.datasets._reading.options import Options
from skfactor.datasets._reading.report import spans
from skfactor.datasets._reading.series import (
    ParsedTable,
    as_frame,
    check_has_values,
    find_columns,
    holds_labels,
    join_names,
    read_numbers,
)
from skfactor.datasets._reading.spelling import fold, parse_date
from skfactor.datasets._reading.times import is_daily
from skfactor.exceptions import ParsingWarning

_ANNOTATION = re.compile(
    r"(?<![a-z])(flags?|status|(foot)?notes?|comments?|remarks?)(?![a-z])"
    r"|^obs_(?!value)|^observation conf|_q$"
)
# One number, with at most a symbol before it and one word after it.
_AMOUNT = re.compile(r"\W{0,3}\d[\d.,' ]*[^\d\s]*")


def read_layout(grid: Grid, axis: Axis, options: Options) -> ParsedTable:
    """Detect the layout of the grid, and read the panel from it."""
    if axis.across:
        return read_across(grid, axis, options)
    rows = dated_rows(grid, axis, options)
    names, header = read_header(grid, axis, rows, options)
    dated = read_dates(grid, axis, rows, options)
    body = grid.take(dated.positions)
    _warn_of_short_rows(body, names)
    names = _name_values(grid, body, axis, names, options)
    columns = [at for at, name in enumerate(names) if name and at not in axis.lines]
    labels = [at for at in columns if holds_labels(body.cells[:, at], options)]
    numeric = [at for at in columns if at not in labels]
    keys = [at for at in labels if not _is_annotation(body.cells[:, at], names[at])]
    if dated.periods.has_duplicates:  # labels in front of the dates need no name
        unnamed = [at for at in range(min(axis.lines)) if not names[at]]
        keys = [at for at in unnamed if holds_labels(body.cells[:, at], options)] + keys
    timed = isinstance(dated.periods, pd.DatetimeIndex) and not options.freq
    if timed and keys and is_daily(dated.periods, join_names(body.cells[:, keys])):
        dated = read_dates(grid, axis, rows, options, times=False)
    if is_long(body, dated, names, numeric, keys, options):
        table = read_long(grid, axis, dated, names, numeric, keys, options)
    else:
        table = _read_wide(grid, axis, dated, names, columns, labels, options)
        options.report.add("Names", f"row {spans(grid.rows[header])}")
    options.report.add("Dates", f"column {spans(grid.columns[axis.lines])}")
    options.report.add_used(
        grid.rows[[*header, *dated.positions]],
        grid.columns[[*axis.lines, *table.positions]],
    )
    return table


def _read_wide(
    grid: Grid,
    axis: Axis,
    dated: Dated,
    names: list[str],
    columns: list[int],
    labels: list[int],
    options: Options,
) -> ParsedTable:
    """Read a table with a row for each date and a column for each series."""
    body = grid.take(dated.positions)
    if options.value_column:
        columns = find_columns(grid, options.value_column, "value_column")
    else:
        columns = _without_text(body, names, columns, labels)
        _check_one_axis(body, axis, names, columns)
    check_has_values(body, columns)
    one_key = np.zeros(len(dated.periods), dtype=int)
    periods = unique_dates(grid, axis, dated, one_key, options)
    series = [names[at] for at in columns]
    values = read_numbers(body.take(columns=columns), series, options)
    options.report.add("Layout", "wide")
    return ParsedTable(as_frame(values, periods, series), columns, "wide")


def _check_one_axis(
    body: Grid, axis: Axis, names: list[str], series: list[int]
) -> None:
    """Raise an error if the grid has tables side by side with different dates."""
    main = axis.lines[0]
    for at, name in enumerate(names):
        apart = any(min(at, main) < column < max(at, main) for column in series)
        heads_table = apart and max(at, main) < max(series)
        if not heads_table or not (names_dates(name) or not name):
            continue
        pairs = [
            (parse_date(str(a)), parse_date(str(b)))
            for a, b in body.cells[:, [at, main]]
        ]
        if any(a and b and a.kind == b.kind and a != b for a, b in pairs):
            raise ValueError(
                f"Columns {body.columns[main]} and {body.columns[at]} hold different "
                "dates, as of tables side by side. Read one at a time, with "
                "date_column= and value_column=."
            )


def _warn_of_short_rows(body: Grid, names: list[str]) -> None:
    """Warn if rows of a text file have fewer fields than the header."""
    expected = max(np.compress([bool(name) for name in names], body.columns), default=0)
    if body.n_fields is not None and (body.n_fields < expected).any():
        warn(
            f"Row {quote(body.rows[body.n_fields < expected].tolist())} has fewer "
            "fields than the header, so its last series were read as missing. Check "
            "that the file is not cut short and that no field is left out.",
            ParsingWarning,
        )


def _name_values(
    grid: Grid, body: Grid, axis: Axis, names: list[str], options: Options
) -> list[str]:
    """Name by its number a column of values that has no name, if that is safe.

    It is safe for the only column of values, and for those that the user chooses.
    Beside others, it may come from a number that was split at its comma.
    """
    unnamed = [
        at
        for at, name in enumerate(names)
        if not name and at not in axis.lines and count_numbers(body.cells[:, at])
        if not (at < axis.lines[0] and _counts_rows(body.cells[:, at]))
    ]
    chosen = find_columns(grid, options.value_column, "value_column")
    others = (at for at, name in enumerate(names) if name and at not in axis.lines)
    alone = len(unnamed) == 1 and all(
        holds_labels(body.cells[:, at], options) for at in others
    )
    if unnamed and not alone and not chosen:
        at = unnamed[0]
        row = next(row for row, cell in enumerate(body.cells[:, at]) if is_number(cell))
        raise ValueError(
            f"{show(body.cells[row, at])} at {body.place(row, at)} has no name above "
            "it. If a number was split at its comma, put it in quotation marks. "
            "Otherwise name the column, or pass value_column= with the numbers of the "
            "columns to read."
        )
    return [
        f"column {body.columns[at]}"
        if at in unnamed and (alone or at in chosen)
        else name
        for at, name in enumerate(names)
    ]


def _counts_rows(cells: Cells) -> bool:
    """Return whether the cells are increasing integers, like row numbers."""
    whole = all(str(cell).isdecimal() for cell in cells)
    return whole and pd.Index(map(int, cells)).is_monotonic_increasing


def _is_annotation(cells: Cells, name: str) -> bool:
    """Return whether a text column holds flags, notes or dates rather than names."""
    if _ANNOTATION.search(fold(name)) or _is_symbol(cells, name):
        return True
    return all(parse_date(str(cell)) for cell in set(cells) - {""})


def _is_symbol(cells: Cells, name: str) -> bool:
    """Detect Statistics Canada's SYMBOL flags, which unlike tickers have blanks."""
    return name == "SYMBOL" and "" in cells


def _without_text(
    body: Grid, names: list[str], columns: list[int], labels: list[int]
) -> list[int]:
    """Drop the columns of pure text.

    A column is kept, as a series with faulty cells, if it has any number, or if its
    cells vary and look like numbers with a unit, such as "12 kg".
    """

    def is_series(cells: Cells) -> bool:
        distinct = set(cells)
        if any(is_number(cell) or is_formula(cell) for cell in distinct):
            return True
        constant = len(distinct) == 1 < len(cells) and len(labels) < len(columns)
        amounts = (
            _AMOUNT.fullmatch(cell) and not parse_date(cell) for cell in distinct
        )
        return not constant and any(amounts)

    text = [at for at in labels if not is_series(body.cells[:, at])]
    unexpected = [
        names[at] for at in text if not _is_annotation(body.cells[:, at], names[at])
    ]
    if unexpected and len(text) < len(columns):
        warn(
            f"Column {quote(unexpected)} holds text and no numbers, so it was left "
            "out. Pass series_column= if it names the series, or value_column= to "
            "choose the columns.",
            ParsingWarning,
        )
    return [at for at in columns if at not in text]
