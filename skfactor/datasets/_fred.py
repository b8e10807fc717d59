"""Read a vintage of FRED-MD or FRED-QD."""

import re
from collections.abc import Sequence
from dataclasses import replace
from os import PathLike

import pandas as pd
from sklearn.utils import Bunch

from skfactor.datasets._bundled import fred_groups
from skfactor.datasets._reading.archives import File
from skfactor.datasets._reading.axis import find_axis
from skfactor.datasets._reading.dated_files import find_vintage, is_collection
from skfactor.datasets._reading.files import naming, on_disk, read_grid
from skfactor.datasets._reading.grid import Grid, show
from skfactor.datasets._reading.layouts import read_layout
from skfactor.datasets._reading.options import Options, listed

_DATABASES = {"M": "md", "Q-DEC": "qd"}
_CODES = re.compile("transform|tcode", re.IGNORECASE)
_MONTH = r"[12][0-9]{3}-(0[1-9]|1[0-2])"


def read_fred(
    path: str | PathLike[str],
    *,
    skip_rows: Sequence[int] | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    na_values: Sequence[str | float] | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    vintage: str | None = None,
) -> Bunch:
    """Read a vintage of FRED-MD or FRED-QD, as published or saved by a spreadsheet.

    Parameters
    ----------
    path : str or path
        A CSV file or workbook with a row of names, a row of codes labelled
        "transform", and a row for each month or quarter; or a folder, zip or tar file
        of such files.
    skip_rows, dayfirst, date_format, decimal, na_values, encoding, sheet : optional
        As in :func:`read_panel`. A complete vintage needs none of them.
    vintage : str, optional
        The vintage to read from a folder or archive, given as the month in the name of
        its file, such as "2024-12".

    Returns
    -------
    Bunch
        data : DataFrame of shape (n_dates, n_series)
            Levels, on a monthly or quarterly ``PeriodIndex``.
        tcodes : Series of shape (n_series,)
            The file's transformation codes, for :class:`~skfactor.FredTransformer`.
        groups : Series of shape (n_series,)
            The group of each series, looked up by its name, or "Unknown".

    See Also
    --------
    read_vintages : Every vintage of a folder or archive.

    Notes
    -----
    The groups of FRED-MD follow its appendix. Those of FRED-QD are model-labelled, from
    the series' names and their order in the file.

    References
    ----------
    McCracken and Ng (2016), "FRED-MD: a monthly database for macroeconomic research",
    Journal of Business & Economic Statistics 34(4), 574-589.

    McCracken and Ng (2020), "FRED-QD: a quarterly database for macroeconomic research",
    NBER Working Paper 26872.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skfactor.datasets import read_fred
    >>> lines = ["sasdate,UNRATE", "Transform:,2", "12/1/1959,5.3", "1/1/1960,5.2"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "vintage.csv")
    ...     _ = path.write_text("\\n".join(lines))
    ...     vintage = read_fred(path)
    >>> vintage.data
             UNRATE
    date
    1959-12     5.3
    1960-01     5.2
    >>> vintage.tcodes.to_dict(), vintage.groups.to_dict()
    ({'UNRATE': 2}, {'UNRATE': 'Labor market'})
    """
    options = Options(
        skip_rows=listed("skip_rows", skip_rows),
        dayfirst=dayfirst,
        date_format=date_format,
        decimal=decimal,
        na_values=listed("na_values", na_values),
        encoding=encoding,
        sheet=sheet,
    )
    file = File(on_disk(path))
    if vintage is not None:
        if not is_collection(file.path):
            file.path.stat()  # Raise FileNotFoundError first if the path is mistyped.
            raise ValueError(
                f"vintage chooses from a folder or archive, and {file.name} is neither."
            )
        file = find_vintage(file.path, check_month(vintage))
    elif file.path.is_dir():
        raise ValueError(f"{file.name} is a folder. Pass vintage= to choose a file.")
    with naming(file, read_fred):
        return find_fred(read_grid(file, options), options)


def check_month(vintage: object, also: str | None = None) -> str:
    """Return ``vintage`` as a string, if it is a month "YYYY-MM" or equals ``also``."""
    if str(vintage) != also and not re.fullmatch(_MONTH, str(vintage)):
        other = f"{also!r} or " if also else ""
        raise ValueError(
            f"vintage must be {other}a month such as '2024-12'; got {vintage!r}."
        )
    return str(vintage)


def has_codes(grid: Grid) -> bool:
    """Return whether the file has a row of transformation codes, as FRED's files do."""
    return any(_CODES.match(str(cell)) for cell in grid.cells[:10, :1].ravel())


def find_fred(grid: Grid, options: Options) -> Bunch:
    """Extract the data, transformation codes and groups from a file's cells."""
    options = replace(options, layout="wide", rarely_daily=True)
    axis = find_axis(grid, options)
    row = next((at for at, text in enumerate(axis.labels) if _CODES.match(text)), None)
    if row is None:
        raise ValueError(
            "No row is labelled 'transform', so this is not a vintage of FRED-MD or "
            "FRED-QD. Read files without transformation codes with read_panel."
        )
    data, columns, _ = read_layout(grid, axis, options)
    if data.index.freqstr not in _DATABASES:
        raise ValueError(
            f"The dates, from {data.index[0]} to {data.index[-1]}, are neither "
            "monthly nor quarterly. Read other files with read_panel."
        )
    codes = [
        _code(grid, row, column, name)
        for column, name in zip(columns, data.columns, strict=True)
    ]
    return Bunch(
        data=data,
        tcodes=pd.Series(codes, data.columns, name="tcode"),
        groups=fred_groups(_DATABASES[data.index.freqstr], data.columns),
    )


def _code(grid: Grid, row: int, column: int, name: str) -> int:
    """Read one series' transformation code, which must be an integer from 1 to 7."""
    cell = grid.cells[row, column]
    code = re.fullmatch(r"(\d)([.,]0*)?([eE]\+?0+)?", str(cell))
    if code and 1 <= int(code[1]) <= 7:
        return int(code[1])
    raise ValueError(
        f"The transformation code of {name!r} must be a whole number from 1 to 7, but "
        f"is {show(cell)} at {grid.place(row, column)}."
    )
