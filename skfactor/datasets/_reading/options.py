"""The options for reading a file. Those left as None are inferred from the content."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import islice
from typing import Any
from zoneinfo import ZoneInfo

from skfactor._panel.calendar import DAY_CODES, MONTH_CODES
from skfactor._panel.checks import check_choice, check_integer
from skfactor.datasets._reading.limits import MAX_LISTED
from skfactor.datasets._reading.report import Report

Column = str | int  # its name, or its number from 1


@dataclass
class Options:
    """The validated arguments of ``read_panel``, and the state of one reading."""

    layout: str | None = None
    date_column: Column | None = None
    series_column: Sequence[Column] = ()
    value_column: Sequence[Column] = ()
    header_row: int | None = None
    skip_rows: Sequence[int] = ()
    table: int | None = None
    freq: str | None = None
    dayfirst: bool | None = None
    date_format: str | None = None
    decimal: str | None = None
    na_values: Sequence[str | float] = ()
    dash: str | None = None
    brackets: str | None = None
    week_label: str | None = None
    tz: str | None = None
    sep: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None

    # The remaining fields are set by the reader, not by the user.
    year_end: str | None = None  # the "JUN" of freq="Y-JUN"
    week_end: str | None = None  # the "SAT" of freq="W-SAT"
    # True for FRED files, which are not expected to be daily
    rarely_daily: bool = False
    from_1904: bool = False  # True if the workbook's serial dates count from 1904
    from_destatis: bool = False  # True if the notes name the German statistical office
    report: Report = field(default_factory=Report)

    def __post_init__(self) -> None:
        if fiscal := re.fullmatch(f"([YQ])-({'|'.join(MONTH_CODES)})", str(self.freq)):
            self.freq, self.year_end = fiscal.groups()
        elif weekly := re.fullmatch(f"(W)-({'|'.join(DAY_CODES)})", str(self.freq)):
            self.freq, self.week_end = weekly.groups()
        check_choice("layout", self.layout, (None, "wide", "long", "across"))
        check_choice("freq", self.freq, (None, "Y", "Q", "M", "W", "D", "h"))
        check_choice("dayfirst", self.dayfirst, (None, True, False))
        check_choice("decimal", self.decimal, (None, ".", ","))
        check_choice("dash", self.dash, (None, "zero", "missing"))
        check_choice("brackets", self.brackets, (None, "negative", "positive"))
        check_choice("week_label", self.week_label, (None, "start", "end"))
        check_integer("header_row", self.header_row, also=(None,))
        check_integer("table", self.table, also=(None,))
        if self.tz is not None:
            try:
                ZoneInfo(self.tz)
            except (KeyError, OSError, TypeError, ValueError):
                raise ValueError(
                    "tz must name a time zone, such as 'Europe/Berlin' or 'UTC'; got "
                    f"{self.tz!r}."
                ) from None
        if self.sep is not None and (len(self.sep) != 1 or self.sep in '"\r\n'):
            raise ValueError(f"sep must be one character; got {self.sep!r}.")
        for row in self.skip_rows:
            check_integer("Each of skip_rows", row)


def listed(name: str, value: object) -> tuple[Any, ...]:
    """Convert an argument that is None, one item or an iterable to a tuple."""
    if value is None:
        return ()
    if isinstance(value, str) or not isinstance(value, Iterable):
        return (value,)
    items = tuple(islice(value, MAX_LISTED + 1))
    if len(items) > MAX_LISTED:
        raise ValueError(f"{name} lists more than the limit of {MAX_LISTED:,} items.")
    return items
