"""Read tables with a column for each vintage of a series."""

import re

import pandas as pd

from skfactor._panel.checks import warn
from skfactor.datasets._reading.spelling import ParsedDate, parse_date
from skfactor.exceptions import ParsingWarning

# The Philadelphia Fed's headings: ROUTPUT65Q4, M165Q4, or with the century, GDP1965Q4.
_PHILADELPHIA = re.compile(r"(.+?) ?(19|20)?(\d\d)([QM]\d\d?)")
# Two-digit years from this one on are 19xx; the earliest vintages date from 1962.
_FIRST_SHORT_YEAR = 60
# Warn if the median vintage has less than this share of the first one's values.
_MIN_VINTAGE_SHARE = 0.2


class DatedColumns:
    """A table of vintages, indexed by series and by date of publication."""

    def __init__(self, table: pd.DataFrame) -> None:
        self._table = table
        self._columns: dict[str, dict[pd.Period, str]] = {}
        headings = [(*_split_heading(column), column) for column in table]
        for name, date, column in sorted(headings, key=lambda h: h[1].end_time):
            if self._columns.setdefault(name, {}).setdefault(date, column) != column:
                raise ValueError(f"{column!r} repeats the vintage of {date}.")
        dates = {date for _, date, _ in headings}
        self.dates = sorted(dates, key=lambda date: date.end_time)
        for columns in self._columns.values():
            _warn_of_revisions_only(table[list(columns.values())])

    def as_of(self, date: pd.Period) -> pd.DataFrame:
        """Return each series' latest vintage as of ``date``, without empty end rows."""
        latest = {
            name: self._table[column]
            for name, columns in self._columns.items()
            for published, column in columns.items()
            if published.end_time <= date.end_time
        }
        data = pd.DataFrame(latest, columns=list(self._columns), dtype=float)
        return data.loc[data.first_valid_index() : data.last_valid_index()]


def _split_heading(heading: str) -> tuple[str, pd.Period]:
    """Split a column heading into the series' name and the date of publication."""
    name, _, suffix = heading.rpartition("_")
    readings = [("value", heading), (name, suffix)]
    if joined := _PHILADELPHIA.fullmatch(heading):
        name, century, year, part = joined.groups()
        century = century or (19 if int(year) >= _FIRST_SHORT_YEAR else 20)
        readings.append((name, f"{century}{year}{part}"))
    for name, text in readings:
        if (date := parse_date(text)) and (period := _publication_date(date)):
            return name, period
    raise ValueError(
        f"The column {heading!r} names no vintage, as 'GDPC1_20240125', 'ROUTPUT98M11' "
        "or '2024-01' would. Read a single vintage with read_panel or read_fred."
    )


def _publication_date(date: ParsedDate) -> pd.Period | None:
    """Convert a date of publication to a Period, or return None if it is not one."""
    if date.fields[0] < 1900:
        return None
    if date.kind == "Q":
        return pd.Period(year=date.fields[0], quarter=date.fields[1], freq="Q")
    # 2024-1 could be a quarter, but 2024-01 and 2024-10 are months.
    in_months = date.kind == "part" and (date.mark[-1:] == "0" or date.fields[1] > 4)
    if in_months or date.kind in ("M", "D"):
        return pd.Period("-".join(f"{field:02}" for field in date.fields))
    return None


def _warn_of_revisions_only(vintages: pd.DataFrame) -> None:
    """Warn if the later vintages seem to list only new and revised values."""
    counts = vintages.count()
    if counts.median() < _MIN_VINTAGE_SHARE * counts.iloc[0]:
        warn(
            f"Most vintages have far fewer values than {counts.index[0]!r}. If the "
            "table lists only new and revised values, download it with all of them.",
            ParsingWarning,
        )
