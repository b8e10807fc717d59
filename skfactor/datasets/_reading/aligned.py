"""Split fixed-width text, whose columns are aligned with spaces, into cells."""

import re
from itertools import compress

import numpy as np

from skfactor.datasets._reading.grid import Grid
from skfactor.datasets._reading.limits import check_cells
from skfactor.datasets._reading.numbers import is_missing, is_number
from skfactor.datasets._reading.spelling import parse_date

_WORD = re.compile(r"\S+")
Span = tuple[int, int]


def is_record(line: str) -> bool:
    """Return whether a line is a date followed by numbers, separated by spaces."""
    date, *values = line.split() or [""]
    clean = all(is_number(value) or is_missing(value) for value in values)
    return bool(values and clean and parse_date(date))


def read_aligned(text: str) -> Grid | None:
    """Split the lines by character position, or return None if they are not aligned.

    Splitting at spaces would put a number under the wrong name after a blank cell, and
    would split names such as "Lo 30".
    """
    lines = text.split("\n")
    records = [is_record(line) for line in lines]
    if not any(records):
        return None
    header = "".join(lines[: records.index(True)][-1:])
    spans = _spans(list(compress(lines, records)), len(header.split()))
    if not spans or '"' in header:
        return None
    check_cells(len(lines), len(spans))
    cells = np.full((len(lines), len(spans)), "", dtype=object)
    above_record = False
    for row, line in reversed(list(enumerate(lines))):
        if not line.strip(" -=_"):
            continue
        if records[row]:
            cells[row] = [line[start:end].strip() for start, end in spans]
        elif above_record or "  " in line.strip() or line.lstrip()[:1].isdigit():
            cells[row] = _place_words(line, spans)
        else:  # a title or a note
            cells[row, 0] = line.strip()
        above_record = records[row]
    rows, columns = np.arange(len(lines)) + 1, np.arange(len(spans)) + 1
    return Grid(cells, rows, columns, separator=" ").trimmed()


def _spans(records: list[str], n_names: int) -> list[Span]:
    """Return the character range of each column, or [] if the records do not align."""
    words = {word.span() for line in records for word in _WORD.finditer(line)}
    spans: list[Span] = []
    for start, end in sorted(words):
        if spans and start < spans[-1][1]:
            spans[-1] = spans[-1][0], max(end, spans[-1][1])
        else:
            spans.append((start, end))
    widest = max(len(line.split()) for line in records)
    crowded = (" " in line[a:b].strip() for line in records for a, b in spans)
    # With more ranges than words or names, the words are not really aligned.
    lined_up = len(spans) in (widest, n_names) and not any(crowded)
    return spans if lined_up else []


def _place_words(line: str, spans: list[Span]) -> list[str]:
    """Assign a header's words to columns: one each if possible, else by position."""
    skipped = [] if line[: spans[0][1]].strip() else [""]  # dates often have no name
    for words in line.split(), re.split(r"\s{2,}", line.strip()):
        if len(skipped + words) == len(spans):
            return skipped + words
    starts, ends = np.transpose(spans)
    cells = [""] * len(spans)
    for word in _WORD.finditer(line):
        overlap = np.minimum(ends, word.end()) - np.maximum(starts, word.start())
        at = int(overlap.argmax())
        cells[at] = f"{cells[at]} {word[0]}".strip()
    return cells
