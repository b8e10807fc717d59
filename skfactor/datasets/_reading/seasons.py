"""Reshape a table of years by months or quarters into monthly or quarterly series.

Such a table is first read as annual series named "Jan", "Feb" and so on. A "season"
here is a month or a quarter without its year.
"""

import re

import numpy as np
import pandas as pd

from skfactor._panel.checks import quote, warn
from skfactor.datasets._reading.body import NAME_SEPARATOR
from skfactor.datasets._reading.dates import to_periods
from skfactor.datasets._reading.options import Options
from skfactor.datasets._reading.spelling import ParsedDate, fold, season
from skfactor.exceptions import ParsingWarning

_SUMMARY = re.compile(r"annual|half ?[12]|year|total|average|avg|mean|jahr")


def join_seasons(annual: pd.DataFrame, name: str, options: Options) -> pd.DataFrame:
    """Interleave the series named after seasons, or return any other table as it is.

    ``name`` is the name of the result if the columns are named by their season alone.
    """
    found = {column: split for column in annual if (split := _split_name(column))}
    seasons = list(dict.fromkeys(when for when, _ in found.values()))
    if not _are_seasons(seasons, len(found) / annual.shape[1]):
        _warn_of_numbered_months(annual.columns)
        return annual
    unit = seasons[0][0]
    _check_ambiguity(
        seasons, [c for c in annual if c not in found], list(found), options
    )

    years, seasons = annual.index.year, sorted(seasons)
    names = list(dict.fromkeys(rest or name for _, rest in found.values()))
    values = np.full((len(years), len(seasons), len(names)), np.nan)
    if len(set(found.values())) < len(found):
        raise ValueError("A month or quarter has two columns. Keep one of them.")
    for column, (when, rest) in found.items():
        values[:, seasons.index(when), names.index(rest or name)] = annual[column]
    dates = [ParsedDate(unit, (year, n)) for year in years for _, n in seasons]
    periods = to_periods(dates, options, lambda at: str(dates[at].fields))
    if periods.has_duplicates:
        raise ValueError(
            f"freq={options.freq!r}, but the table has several months of a quarter. "
            "Read it without freq, and average them with to_quarterly."
        )
    joined = pd.DataFrame(values.reshape(len(periods), -1), periods, names)
    left_out = [column for column in annual if column not in found]
    skipped = quote(left_out) or "none"
    options.report.add(
        "Seasons", f"{quote(found, 3)} joined with the years; left out: {skipped}"
    )
    return joined.loc[joined.first_valid_index() : joined.last_valid_index()]


def _split_name(name: str) -> tuple[tuple[str, int], str] | None:
    """Split a series' name into its season and the rest, or return None."""
    parts = name.split(NAME_SEPARATOR)
    for at, part in enumerate(parts):
        if when := season(part):
            return when, NAME_SEPARATOR.join(parts[:at] + parts[at + 1 :])
    return None


def _are_seasons(seasons: list[tuple[str, int]], share: float) -> bool:
    """Return whether the names are seasons, and ``share`` of the columns suffices.

    One or two are not enough: MAR and AGO are also country codes. Quarters must be all
    four, because Q1 to Q3 could be anything.
    """
    units = [unit for unit, _ in seasons]
    if units.count("M") >= 3:
        return share > 0.5 and set(units) == {"M"}
    return share > 0.5 and units in (["Q"] * 4, ["range"] * 4)


def _check_ambiguity(
    seasons: list[tuple[str, int]],
    others: list[str],
    columns: list[str],
    options: Options,
) -> None:
    """Raise an error if years span two calendar years, and warn of other ambiguity."""
    steps = np.diff([n for _, n in seasons])
    if options.layout != "long" and (steps < 0).sum() == 1 and steps.max() in (1, 3):
        raise ValueError(
            f"The table's years run from {columns[0]!r} to {columns[-1]!r}, so each "
            "spans two calendar years. Give each value its own date, or pass freq='Y' "
            "to read the table as it stands."
        )
    terse = seasons[0][0] == "Q" and max(map(len, columns)) <= 3  # or quartiles
    if terse and options.freq is None:
        warn(
            f"{quote(columns)} were read as the quarters of one series. Pass "
            "freq='Q' to confirm this, or freq='Y' if they are annual series.",
            ParsingWarning,
        )
    if unknown := [name for name in others if not _SUMMARY.search(fold(name))]:
        warn(
            f"The table has years by seasons, so {quote(unknown)} were left out. Pass "
            "freq='Y' to read it as it stands.",
            ParsingWarning,
        )


def _warn_of_numbered_months(names: pd.Index) -> None:
    """Warn if series named 1 to 12 may be the months of one series."""
    numbers = [name.lstrip("Mm0") for name in names[:13]]
    if numbers[:12] == [str(n) for n in range(1, 13)] and numbers[12:] != ["13"]:
        warn(
            f"{quote(names[:12], 3)} were read as annual series. If they are the "
            "months of one series, name them Jan, Feb and so on; freq='Y' confirms "
            "this reading.",
            ParsingWarning,
        )
