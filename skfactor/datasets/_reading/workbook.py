"""Read the cells of an xlsx or xls workbook.

``pandas.read_excel`` is not used: it turns error cells such as #DIV/0! into NaN, and
allocates the whole rectangle up to the farthest cell before its size can be checked.
python-calamine does both too, and ends the process if that allocation fails.
"""

import datetime
import io
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from skfactor._panel.checks import quote
from skfactor.datasets._reading.grid import Grid
from skfactor.datasets._reading.limits import MAX_CELLS, check_bytes, check_cells

if TYPE_CHECKING:
    from openpyxl import Workbook
    from openpyxl.cell import ReadOnlyCell
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet
    from xlrd.sheet import Cell

_XLS, _XLSX = b"\xd0\xcf\x11\xe0", b"PK\x03\x04"
WORKBOOK_MARKS = _XLS, _XLSX
# XML parsers raise subclasses of SyntaxError.
_DAMAGE = (zipfile.BadZipFile, zlib.error, KeyError, SyntaxError, EOFError, OSError)
_ABOUT_STYLE = (
    "Workbook contains no|.* extension is not supported|Cannot parse header|Print area"
)
_Rows = dict[int, list[str | float]]  # by their number in the sheet


class Book(NamedTuple):
    """The sheets of a workbook, by name."""

    sheets: dict[str, Grid]
    from_1904: bool  # True if its serial dates count from 1904 instead of 1900


def read_workbook(content: bytes, sheet: str | int | None) -> Book:
    """Read the chosen sheet or, if ``sheet`` is None, every visible one."""
    try:
        if content.startswith(_XLS):
            return _read_xls(content, sheet)
        _check_xlsx(content)
        # The filter is permanent, because catch_warnings is not thread-safe.
        warnings.filterwarnings("ignore", _ABOUT_STYLE, UserWarning, "openpyxl")
        return _read_xlsx(content, sheet)
    except ImportError as error:
        raise ImportError(
            f'Reading this workbook needs {error.name}. Run pip install ".[excel]" in '
            f"a clone of skfactor, or pip install {error.name}."
        ) from error
    except _DAMAGE as error:
        raise ValueError(
            f"The workbook is damaged or cut short ({error}). Save it again."
        ) from error


def _chosen(visible: dict[str, bool], sheet: str | int | None) -> list[str]:
    """Return the names of the sheets to read."""
    names = list(visible)
    if sheet is None:
        return [name for name in names if visible[name]]
    if sheet in names or sheet in range(len(names)):
        return [sheet if isinstance(sheet, str) else names[sheet]]
    raise ValueError(f"There is no sheet {sheet!r}; the sheets are {quote(names)}.")


def _read_xls(content: bytes, sheet: str | int | None) -> Book:
    import xlrd

    def value(cell: "Cell") -> object:
        if cell.ctype == xlrd.XL_CELL_DATE and 0 <= cell.value < 2e6:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    faults = (xlrd.XLRDError, xlrd.compdoc.CompDocError, struct.error, IndexError)
    try:
        book = xlrd.open_workbook(
            file_contents=content, logfile=io.StringIO(), ragged_rows=True
        )
    except (*faults, AssertionError) as error:
        raise ValueError(
            f"The xls workbook is damaged or has a password ({error}). Save it as a "
            "plain xlsx or CSV file."
        ) from None
    visible = {page.name: not page.visibility for page in book.sheets()}
    pages = [book.sheet_by_name(name) for name in _chosen(visible, sheet)]
    check_cells(sum(page.nrows * page.ncols for page in pages), 1)
    grids = {}
    for page in pages:
        rows = enumerate(page.get_rows(), 1)
        grids[page.name] = _as_grid(
            {n: [_content(value(cell)) for cell in row] for n, row in rows if row}
        )
    return Book(grids, book.datemode == 1)


def _check_xlsx(content: bytes) -> None:
    """Raise an error unless a zip file is an xlsx workbook within the size limits."""
    # zipfile never returns more of a member than its declared size.
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_bytes(size, "The unpacked workbook")
        if "xl/workbook.xml" not in archive.namelist():
            raise ValueError(
                "The file is a zip archive but not an xlsx workbook. Unpack it, or "
                "save it as xlsx or CSV."
            )
        for member in archive.infolist():
            if member.file_size > len("<c/>") * MAX_CELLS:
                _count_cells(archive, member)


def _count_cells(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> None:
    """Check the limit on cells by counting XML tags, which is faster than parsing."""
    n_cells = 0
    with archive.open(member) as stream:
        while chunk := stream.read(2**21):
            codes = np.frombuffer(chunk, np.uint8)
            is_tag = (codes[:-1] == ord("<")) & (codes[1:] == ord("c"))
            n_cells += int(np.count_nonzero(is_tag))
            check_cells(n_cells, 1)


def _open(content: bytes, *, results: bool) -> "Workbook":
    from openpyxl import load_workbook

    return load_workbook(io.BytesIO(content), read_only=True, data_only=results)


def _read_xlsx(content: bytes, sheet: str | int | None) -> Book:
    book = _open(content, results=False)
    visible = {page.title: page.sheet_state == "visible" for page in book.worksheets}
    grids, n_cells = {}, 0
    for name in _chosen(visible, sheet):
        rows, formulas = _read_rows(book[name])
        if formulas:
            _insert_results(rows, _open(content, results=True)[name])
        grids[name] = _as_grid(rows)
        n_cells += grids[name].cells.size
        check_cells(n_cells, 1)
    return Book(grids, book.epoch.year == 1904)


def _numbered_rows(
    page: "ReadOnlyWorksheet",
) -> Iterator[tuple[int, tuple["ReadOnlyCell", ...]]]:
    page.reset_dimensions()  # the declared extent is often wrong
    n_rows = width = 0
    for number, row in enumerate(page.iter_rows(), 1):
        check_cells(number, 1)
        if row:
            n_rows, width = n_rows + 1, max(width, len(row))
            check_cells(n_rows, width)
            yield number, row


def _read_rows(page: "ReadOnlyWorksheet") -> tuple[_Rows, bool]:
    """Return a sheet's rows by number, and whether any cell is a formula."""
    rows, formulas = {}, False
    for number, row in _numbered_rows(page):
        # An array formula is an object, with the formula as its text.
        rows[number] = [_content(getattr(c.value, "text", c.value)) for c in row]
        formulas = formulas or any(cell.data_type == "f" for cell in row)
    return rows, formulas


def _insert_results(rows: _Rows, page: "ReadOnlyWorksheet") -> None:
    """Replace formulas by their stored results. One without a result stays as text."""
    for number, row in _numbered_rows(page):
        for at, cell in enumerate(row):
            if cell.value is not None or cell.data_type != "n":
                rows[number][at] = _content(cell.value)


def _content(value: object) -> str | float:
    """Convert the value of a workbook's cell to stripped text or a float."""
    if isinstance(value, float):
        return str(int(value)) if value.is_integer() else value
    if isinstance(value, datetime.date):
        return str(value).removesuffix(" 00:00:00")
    return "" if value is None else str(value).strip()


def _as_grid(rows: _Rows) -> Grid:
    width = max(map(len, rows.values()), default=0)
    cells = np.full((len(rows), width), "", dtype=object)
    for at, row in enumerate(rows.values()):
        cells[at, : len(row)] = row
    return Grid(cells, np.array(list(rows), dtype=int), np.arange(width) + 1).trimmed()
