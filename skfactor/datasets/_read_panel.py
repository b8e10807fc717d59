"""Read a panel from a file in the formats of statistical offices and spreadsheets."""

from collections.abc import Sequence
from os import PathLike

import pandas as pd

from skfactor.datasets._reading.archives import File
from skfactor.datasets._reading.files import naming, on_disk, read_grid
from skfactor.datasets._reading.options import Options, listed
from skfactor.datasets._reading.panel import find_panel


def read_panel(
    path: str | PathLike[str],
    *,
    layout: str | None = None,
    date_column: str | int | None = None,
    series_column: str | int | Sequence[str | int] | None = None,
    value_column: str | int | Sequence[str | int] | None = None,
    header_row: int | None = None,
    skip_rows: Sequence[int] | None = None,
    freq: str | None = None,
    dayfirst: bool | None = None,
    date_format: str | None = None,
    decimal: str | None = None,
    na_values: Sequence[str | float] | None = None,
    sep: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    table: int | None = None,
    dash: str | None = None,
    brackets: str | None = None,
    week_label: str | None = None,
    tz: str | None = None,
) -> pd.DataFrame:
    """Read a text file or workbook of time series into a dated table of floats.

    The encoding, separator, decimal mark, layout and date format are detected from the
    content. If the content is ambiguous, the error names the argument that resolves the
    ambiguity. Rows and columns are counted from 1, as in a spreadsheet.

    Parameters
    ----------
    path : str or path
        The file, which may be packed with gzip, zip or tar. xlsx and xls need the
        ``excel`` extra.
    layout : {"wide", "long", "across"}, optional
        Whether the file has a row for each date ("wide"), for each date and series
        ("long"), or for each series ("across").
    date_column : str or int, optional
        Name or number of the column of dates.
    series_column : str, int or list of them, optional
        The columns that name the series, in a long or across layout.
    value_column : str, int or list of them, optional
        The columns of numbers to keep, in a wide or long layout.
    header_row : int, optional
        Number of the row of names or, in an across layout, of dates.
    skip_rows : list of int, optional
        Numbers of rows to ignore.
    freq : str, optional
        "Y", "Q", "M", "W" or "D", or one with its end, as "Y-JUN", "Q-NOV" or "W-SAT".
        If the file mixes years, quarters and months, only this frequency is kept.
        "h" keeps the times of day, whatever their spacing.
    dayfirst : bool, optional
        Whether the day precedes the month, so that 01/02/1980 is in February.
    date_format : str, optional
        A ``strptime`` format, for dates in a format that is not recognised.
    decimal : {".", ","}, optional
        The decimal mark. The other one is then the thousands separator.
    na_values : list of str or float, optional
        Additional markers of a missing value.
    sep : str, optional
        The character between fields.
    encoding : str, optional
        The encoding of a text file, such as "cp1250".
    sheet : str or int, optional
        Name, or position from 0 as in pandas, of a workbook's sheet; or the name of a
        file in an archive.
    table : int, optional
        The table to read, counted from 1, if the file has several one below another.
    dash : {"zero", "missing"}, optional
        Whether a cell that contains only a dash means zero or a missing value.
    brackets : {"negative", "positive"}, optional
        The sign of a number in brackets, such as (1.5).
    week_label : {"start", "end"}, optional
        Whether a weekly date is the first or the last day of its week. By default the
        heading of the dates decides, and otherwise a date ends its week.
    tz : str, optional
        The time zone of data within days, such as "Europe/Berlin". Times without an
        offset from UTC are on its clock, and those with one are converted to it.

    Returns
    -------
    DataFrame of shape (n_dates, n_series)
        The values as floats, oldest first, with a ``PeriodIndex`` or, if the days have
        several times each, a ``DatetimeIndex``. Dates that the file skips get no row.
        ``attrs["reading"]`` says what was found and what was skipped.

    Raises
    ------
    ValueError
        If the file is ambiguous or too large, or a cell is neither a number nor a
        marker of a missing value. The message gives the row and column.

    See Also
    --------
    read_fred : Read FRED-MD or FRED-QD with its transformation codes.
    read_vintages : Read data as they were published, date by date.

    Notes
    -----
    **Files.** Text may be in UTF-8, UTF-16 or UTF-32; anything else is read as cp1252,
    with a warning. Fields may be separated by commas, semicolons, tabs, vertical bars
    or spaces. In a workbook, the reader takes the one visible sheet that has dates and
    numbers. A formula gives its stored result, and is an error if it has none.

    **Layouts.** Titles, units, repeated headers, footnotes, totals below the dates, and
    columns of flags or text are skipped.

    - A name in several parts is joined, as in ``"AT / GDP"``. A label that is written
      only where it changes applies to the rows below.
    - The numbers of a long table are those of a column named ``OBS_VALUE`` or
      ``value``, or else of every numeric column. If numbers identify the series, pass
      their column as ``series_column``.
    - A row or column of totals across series is read as a series.
    - A table of years by months or quarters is read as one series, unless ``freq="Y"``.
    - Tables side by side, each with its own dates, are an error. Read each with
      ``date_column`` and ``value_column``.

    **Dates.** These are some of the spellings. Month names may be English, German,
    French, Spanish, Italian, Portuguese or Dutch, and the year, month and day may stand
    in separate columns.

    ========  ====================================================================
    Years     ``2017``, ``2017 [YR2017]``, ``2017/18`` (read as 2017)
    Quarters  ``2017Q2``, ``Q2 2017``, ``2Q17``, ``2017 II``, ``Apr-Jun 2017``
    Months    ``2017M06``, ``2017-06``, ``201706``, ``06/2017``, ``Jun-17``
    Weeks     ``2017-W23``, ``2017-06-05/2017-06-11``, or one day of each week
    Days      ``2017-06-30``, ``30/06/2017``, ``6/30/17``, Excel's serial numbers
    ========  ====================================================================

    Where one date is ambiguous, the whole column decides:

    - Day and month are taken in the order that gives evenly spaced dates. If both
      orders do, dates written with points have the day first, and others need
      ``dayfirst``.
    - Two-digit years form the shortest run that ends between 1950 and 2049.
    - A month's last days end their period, so 30 June of each year gives ``Y-JUN``. The
      first days of February, May, August and November begin their quarters, with a
      warning. Any other date stands for its calendar quarter or year.
    - A range of three months is dated by its last month.
    - Weeks dated on Sundays or Mondays give a warning unless ``week_label`` or a
      heading explains them. Under the heading ``Week``, which is Google's, they begin
      their weeks.
    - Half-yearly and fortnightly dates become every other quarter or week. Call
      ``to_timestamp()`` on such a result before fitting.

    A date that occurs twice is an error, and one far from all others gives a warning.

    **Times of day.** A time may follow its date, stand in the next column, or be a
    number in a column headed ``Hour``. ``24:00`` ends its day, and an interval is dated
    by its start. Without ``tz``, times whose offsets change, or that repeat an hour,
    get a zone that fits them. In the second case a warning says that the offset is a
    guess. The two rows of a repeated hour are taken in the order of the file. With
    ``tz``, values in the hour that the clocks skip are an error. Abbreviations such as
    ``CST`` are ambiguous, and are ignored.

    **Numbers.** One decimal mark holds for the whole file, and an ambiguous point in a
    comma-separated file is a decimal point. Flags, as in ``98.5 p``, are dropped. The
    usual marks of statistical offices and spreadsheets are missing values, among them
    ``.``, ``..``, ``:``, ``/``, ``x``, ``NA``, ``n.a.``, ``#N/A`` and ``(D)``. So is
    any mark that a legend below the table explains as unavailable. Publishers differ on
    three marks:

    - A dash is zero in the files of Destatis, the German statistical office, and beside
      the marks ``.``, ``...``, ``/`` or ``x``, with a warning. Otherwise it is missing.
    - A number in brackets is negative, with a warning. It is an error in the files of
      Destatis, beside minus signs, or where it looks like a footnote.
    - Nines, such as ``-99.99``, are missing only if a note in the file or ``na_values``
      says so.

    Any other cell that is not a finite number, such as ``5%`` or ``#DIV/0!``, is an
    error.

    **Limits.** A file may have 500 MB when unpacked, 25 million cells, and 100,000
    periods between the years 1000 and 2999. An archive may hold 20,000 files, and a tar
    file 2 GB. These are not supported: ods and xlsb workbooks, HTML, XML, labels of
    half-years, fractional years such as 2017.25, tables of fiscal years by months,
    years such as ``FY2022``, and steps shorter than a second.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> from skfactor.datasets import read_panel
    >>> lines = ["Output, by quarter", ";Q2 2017;Q1 2017", "AT;1.204,5 p;1.198,0",
    ...          "BE;:;987,3", "Source: made up"]
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "output.csv")
    ...     _ = path.write_text("\\n".join(lines))
    ...     panel = read_panel(path)
    >>> panel
                AT     BE
    date
    2017Q1  1198.0  987.3
    2017Q2  1204.5    NaN
    >>> print(panel.attrs["reading"])
    Separator: ';'
    Layout: across
    Dates: row 2
    Names: column 1
    Skipped rows: 1, 5
    Skipped columns: none
    Decimal mark: ','
    Missing marks: ':'
    Periods: 2017Q1 to 2017Q2 (Q-DEC)
    """
    options = Options(
        layout=layout,
        date_column=date_column,
        series_column=listed("series_column", series_column),
        value_column=listed("value_column", value_column),
        header_row=header_row,
        skip_rows=listed("skip_rows", skip_rows),
        freq=freq,
        dayfirst=dayfirst,
        date_format=date_format,
        decimal=decimal,
        na_values=listed("na_values", na_values),
        sep=sep,
        encoding=encoding,
        sheet=sheet,
        table=table,
        dash=dash,
        brackets=brackets,
        week_label=week_label,
        tz=tz,
    )
    file = File(on_disk(path))
    with naming(file, read_panel):
        return find_panel(read_grid(file, options), options)
