"""A report of what the reader inferred about a file, for the user to check."""

import numpy as np
from numpy.typing import ArrayLike

from skfactor.datasets._reading.grid import Grid

_MAX_SPANS = 20  # ranges of rows or columns that a line of the report lists
_TOPICS = (
    *("File", "Sheet", "Separator", "Table", "Layout", "Dates", "Names", "Seasons"),
    *("Skipped rows", "Skipped columns", "Decimal mark", "Missing marks", "Zero marks"),
    *("Time zone", "Periods"),
)


class Report:
    """The reader's decisions by topic. Rows and columns are numbered as in the file."""

    def __init__(self) -> None:
        self._decisions: dict[str, str] = {}
        self._filled: dict[str, ArrayLike] = {}

    def add(self, topic: str, decision: str) -> None:
        self._decisions[topic] = decision

    def start(self, grid: Grid) -> None:
        """Record which rows and columns are not blank."""
        self._filled = {"rows": grid.rows, "columns": grid.columns}

    def add_used(self, rows: ArrayLike, columns: ArrayLike) -> None:
        """Record as skipped the rows and columns that gave no date, name or number."""
        for lines, used in ("rows", rows), ("columns", columns):
            self.add(f"Skipped {lines}", spans(np.setdiff1d(self._filled[lines], used)))

    def __str__(self) -> str:
        topics = sorted(self._decisions, key=_TOPICS.index)
        return "\n".join(f"{topic}: {self._decisions[topic]}" for topic in topics)


def spans(numbers: ArrayLike) -> str:
    """Format integers as ranges, such as "1-3, 7"."""
    ordered = np.unique(numbers)
    if len(ordered) == 0:
        return "none"
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    texts = [f"{r[0]}-{r[-1]}" if len(r) > 1 else str(r[0]) for r in runs[:_MAX_SPANS]]
    return ", ".join(texts) + (" and more" if len(runs) > _MAX_SPANS else "")
