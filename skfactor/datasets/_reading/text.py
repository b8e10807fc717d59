"""Decode a delimited text file and split it into cells."""

import codecs
import csv
import io
import re

import numpy as np
import pandas as pd

from skfactor._panel.checks import warn
from skfactor.datasets._reading.aligned import is_record, read_aligned
from skfactor.datasets._reading.grid import Grid, show
from skfactor.datasets._reading.limits import check_cells
from skfactor.datasets._reading.numbers import is_number
from skfactor.datasets._reading.spelling import parse_date
from skfactor.exceptions import ParsingWarning

# Byte order marks. UTF-32 comes first, because its little-endian mark starts with that
# of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_SEPARATORS = "\t;|,"  # the earlier wins a tie
_SAMPLE = 20_000  # characters at each end of the text that determine the separator


def read_text(content: bytes, encoding: str | None, sep: str | None) -> Grid:
    """Return the cells of a delimited or fixed-width text file."""
    text = _decode(content, encoding).lstrip("\ufeff").rstrip("\x1a")
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise ValueError(
            f"Line {line} holds a zero byte, so the file is neither plain text nor a "
            "workbook. Save it as CSV or xlsx, or pass its encoding=."
        )
    if re.match(r"\s*<(!doctype|html|head|body|table|\?xml)", text, re.IGNORECASE):
        raise ValueError("The file is an HTML or XML page, not a CSV file.")
    if not text.strip():
        raise ValueError("The file is empty.")
    if declared := re.match(r'"?sep=(.)"?.?(?=\n)', text):
        sep, text = sep or declared[1], text[declared.end() :]
    sep = sep or _find_separator(text)
    return (read_aligned(text) if sep == " " else None) or _split(text, sep)


class Tally:
    """A running count of a text's cells, to reject a huge file before loading it."""

    def __init__(self, head: bytes, sep: str | None) -> None:
        encoding = _marked_encoding(head) or "latin-1"
        sample = head[: 5 * _SAMPLE].decode(encoding, errors="replace")
        lines = re.sub(r'"[^"]*"', "0", sample).splitlines()
        sep = sep or _find_separator("\n".join(lines))
        self._width = max(
            len(line.split(None if sep == " " else sep)) for line in lines
        )
        self._sep = sep.encode("latin-1", errors="replace")
        self._line_end = ord("\n" if b"\n" in head or b"\r" not in head else "\r")
        self._n_rows = 0
        self._n_seps = 0  # in lines that are longer than a chunk

    def add(self, chunk: bytes) -> None:
        """Count a chunk's rows, assuming that its longest line has the most cells."""
        ends = np.flatnonzero(np.frombuffer(chunk, np.uint8) == self._line_end)
        self._n_rows += len(ends)
        bounds = np.concatenate([[0], ends, [len(chunk)]])
        at = np.diff(bounds).argmax()
        line = chunk[bounds[at] : bounds[at + 1]]
        if len(ends) == 0:
            self._n_seps += self._count_separators(line)
        elif 0 < at < len(ends):  # a whole line, whose quotation marks pair up
            self._width = max(self._width, self._count_separators(line) + 1)
        n_rows = max(self._n_rows, 1)
        width = max(self._width, self._n_seps // n_rows)
        check_cells(n_rows, width, "The unpacked file")

    def _count_separators(self, line: bytes) -> int:
        bare = b"0".join(line.split(b'"')[::2])
        return len(bare.split()) - 1 if self._sep == b" " else bare.count(self._sep)


def _decode(content: bytes, encoding: str | None) -> str:
    """Decode by the given encoding or a byte order mark, else as UTF-8 or cp1252."""
    encoding = encoding or _marked_encoding(content)
    try:
        return content.decode(encoding or "utf-8")
    except LookupError:
        raise ValueError(f"encoding={encoding!r} is not a known encoding.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    if encoding is None and not _is_mostly_utf8(content):
        text = content.decode("cp1252", errors="replace")
        if "\ufffd" not in text and "\0" not in text:
            _warn_of_code_page(text)
            return text
    raise ValueError(
        f"Line {line} is not {encoding or 'UTF-8'} text. Correct it, pass the file's "
        "encoding, such as encoding='cp1250', or save it as UTF-8 CSV or as xlsx."
    )


def _is_mostly_utf8(content: bytes) -> bool:
    """Return whether most non-ASCII bytes form valid UTF-8, which is rare by chance."""
    text = content.decode(errors="replace")
    n_non_ascii = len(text) - len(text.encode("ascii", errors="ignore"))
    return n_non_ascii >= 2 * text.count("\ufffd")


def _marked_encoding(content: bytes) -> str | None:
    """Return the encoding shown by a byte order mark or by zero bytes, if any."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside each ASCII character.
    head = content[:2000]
    for encoding, high_bytes in ("utf-16-le", head[1::2]), ("utf-16-be", head[::2]):
        if high_bytes.count(0) > 0.4 * len(high_bytes):
            return encoding
    return None


def _warn_of_code_page(text: str) -> None:
    if word := re.search(r"\w{0,20}[^\x00-\x7f\xa0][^\s,;]{0,20}", text):
        warn(
            "The file is not UTF-8, so it was read as Western European (cp1252). If "
            f"{show(word[0])} looks wrong, pass its encoding, such as "
            "encoding='cp1250' or 'cp1251'; encoding='cp1252' confirms this one.",
            ParsingWarning,
        )


def _find_separator(text: str) -> str:
    """Return the separator that leaves the most digits in valid numbers and dates."""
    sample = re.sub(r'"[^"\n]*"', "0", text[:_SAMPLE] + "\n" + text[-_SAMPLE:])
    lines = sample.split("\n")

    def score(sep: str) -> tuple[int, int]:
        split = [line.split(sep) for line in lines if sep in line]
        cells = (cell.strip() for row in split for cell in row)
        clean = "".join(cell for cell in cells if is_number(cell) or parse_date(cell))
        return sum(map(str.isdigit, clean)), len(split)

    present = [sep for sep in _SEPARATORS if sep in sample]
    if not present:
        return " "
    best = max(present, key=score)
    # A comma in the title does not make a CSV file of columns lined up by spaces.
    records = "".join(line for line in lines if "\t" not in line and is_record(line))
    return " " if sum(map(str.isdigit, records)) > score(best)[0] else best


def _split(text: str, sep: str) -> Grid:
    """Split delimited text into cells."""
    # A first pass only counts the cells, to reject a huge table before allocating it.
    n_fields, width = [], 1
    lines = (line[0] for line in re.finditer(r".*\n|.+", text))
    try:
        for row in csv.reader(lines, delimiter=sep, skipinitialspace=True):
            n_fields.append(len(row))
            width = max(width, len(row))
            check_cells(len(n_fields), width)
        table = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=sep,
            header=None,
            names=range(width),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
        )
    except (csv.Error, pd.errors.ParserError) as error:
        raise ValueError(
            f"The file cannot be split into cells from about row {len(n_fields)} "
            f"({str(error).strip()}). Look for a quotation mark that is never closed."
        ) from None
    cells = np.frompyfunc(str.strip, 1, 1)(table.to_numpy())
    rows, columns = np.arange(len(cells)) + 1, np.arange(width) + 1
    return Grid(cells, rows, columns, np.array(n_fields), sep).trimmed()
