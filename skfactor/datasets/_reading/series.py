"""Functions that all layouts use to name the series and read their numbers."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Floats
from skfactor._panel.checks import quote
from skfactor.datasets._reading.axis import find_column
from skfactor.datasets._reading.body import NAME_SEPARATOR, clean
from skfactor.datasets._reading.grid import Cells, Grid
from skfactor.datasets._reading.numbers import (
    is_formula,
    is_missing,
    is_number,
    to_numbers,
)
from skfactor.datasets._reading.options import Column, Options


class ParsedTable(NamedTuple):
    """A panel, with its layout and its position in the grid."""

    data: pd.DataFrame
    positions: list[int]  # of each series or, in a long table, of the columns read
    layout: str


def as_frame(values: Floats, periods: pd.Index, names: list[str]) -> pd.DataFrame:
    """Build the panel, oldest first, after checking that its names are unique."""
    columns = pd.Index(names)
    if columns.has_duplicates:
        raise ValueError(
            f"Series names must be unique, but {quote(columns[columns.duplicated()])} "
            "occur again. Rename them, or pass value_column= with the numbers of the "
            "columns to keep."
        )
    # A time that the clock skips is NaT, and has no values.
    return pd.DataFrame(values, periods, columns)[periods.notna()].sort_index()


def check_has_values(body: Grid, columns: list[int]) -> None:
    """Raise an error if there are no columns of values, or they are all empty."""
    if not any((body.cells[:, at] != "").any() for at in columns):
        fix = "Check that the download includes them."
        if len(body.columns) == 1:
            fix = "If its one column holds several fields, pass sep=."
        raise ValueError(f"The table has dates but no values. {fix}")


def read_numbers(
    block: Grid, names: Sequence[str], options: Options, *, across: bool = False
) -> Floats:
    """Convert a block of cells to floats. An error names the series of the cell."""

    def place(row: int, column: int) -> str:
        return f"{block.place(row, column)} ({names[row if across else column]})"

    return to_numbers(block.cells, options, block.separator, place)


def find_columns(grid: Grid, keys: Sequence[Column], parameter: str) -> list[int]:
    """Return the positions of the columns that an argument lists."""
    return [find_column(grid, key, parameter) for key in keys]


def holds_labels(cells: Cells, options: Options) -> bool:
    """Return whether most of a column's non-missing cells are text."""
    balance = 0
    for cell in cells:
        if is_number(cell) or is_formula(cell):
            balance -= 1
        elif not is_missing(cell, options.na_values):
            balance += 1
        if abs(balance) > 20:
            break
    return balance > 0


def identifying_columns(cells: Cells, columns: list[int]) -> list[int]:
    """Return the columns that each distinguish rows which earlier columns do not."""
    chosen, groups = [], np.zeros(len(cells), dtype=np.int64)
    for at in columns:
        codes, distinct = pd.factorize(join_names(cells[:, [at]]))
        finer, _ = pd.factorize(groups * len(distinct) + codes)
        if finer.max() > groups.max():
            chosen.append(at)
            groups = finer
    return chosen or (columns if len(columns) == 1 else [])


def carry_down(cells: Cells) -> Cells:
    """Fill each blank cell with the last non-blank one before it."""
    return cells[np.maximum.accumulate(np.arange(len(cells)) * (cells != ""))]


def repeat_labels(cells: Cells, columns: list[int]) -> Cells:
    """Fill in labels that are written only where they change, outermost first."""
    cells, continued = cells.copy(), np.ones(len(cells), dtype=bool)
    for at in sorted(columns):
        labels = cells[:, at]
        spelled_out = continued[1:] & (labels[1:] == labels[:-1]) & (labels[1:] != "")
        continued &= labels == ""
        if spelled_out.any() or not continued.any():
            break
        cells[continued, at] = carry_down(labels)[continued]
    return cells


def join_names(cells: Cells) -> Cells:
    """Join the cells of each row into one name."""
    rows = list(map(tuple, cells))
    names = {
        row: NAME_SEPARATOR.join(filter(None, map(clean, row))) for row in set(rows)
    }
    return np.array([names[row] for row in rows], dtype=object)
