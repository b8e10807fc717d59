"""The raw cells of a file, before they are interpreted."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from skfactor._numerics.arrays import Ints

# A cell is stripped text, or a float if a workbook stores a non-integer number.
Cell = str | float
Cells = NDArray[np.object_]
_Indexer = slice | list[int] | Ints | NDArray[np.bool_]


@dataclass(frozen=True)
class Grid:
    """A rectangle of cells, with their row and column numbers in the file."""

    cells: Cells  # (n_rows, n_columns)
    rows: Ints  # (n_rows,) counted from 1
    columns: Ints  # (n_columns,) counted from 1
    # (n_rows,) number of fields in each line of a text file
    n_fields: Ints | None = None
    separator: str | None = None

    def take(
        self, rows: _Indexer = slice(None), columns: _Indexer = slice(None)
    ) -> "Grid":
        """Return the grid of the chosen rows and columns."""
        return replace(
            self,
            cells=self.cells[rows][:, columns],
            rows=self.rows[rows],
            columns=self.columns[columns],
            n_fields=None if self.n_fields is None else self.n_fields[rows],
        )

    def trimmed(self) -> "Grid":
        """Return the grid without its blank rows and columns."""
        filled = self.cells != ""
        return self.take(filled.any(axis=1), filled.any(axis=0))

    def place(self, row: int, column: int) -> str:
        """Describe a cell's position in the file, for a message."""
        return f"row {self.rows[row]}, column {self.columns[column]}"


def show(cell: object) -> str:
    """Quote a cell for a message, shortened if it is long."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")
