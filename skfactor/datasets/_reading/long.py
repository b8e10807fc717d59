"""Read the long layout, with a row for each date and series."""

import re
import unicodedata

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Ints
from skfactor._panel.checks import warn
from skfactor.datasets._reading.axis import Axis
from skfactor.datasets._reading.body import NAME_SEPARATOR, Dated, unique_dates
from skfactor.datasets._reading.grid import Cells, Grid, show
from skfactor.datasets._reading.limits import check_cells
from skfactor.datasets._reading.numbers import is_number
from skfactor.datasets._reading.options import Options
from skfactor.datasets._reading.report import spans
from skfactor.datasets._reading.series import (
    ParsedTable,
    as_frame,
    check_has_values,
    find_columns,
    identifying_columns,
    join_names,
    read_numbers,
    repeat_labels,
)
from skfactor.datasets._reading.spelling import code_of, fold
from skfactor.exceptions import ParsingWarning

_VALUE_NAME = re.compile(r"(observation )?value|wert|valeur|valore?")
# Dates count as repeated if at most this share of them is distinct.
_MAX_DISTINCT_SHARE = 0.75
_KEY_NAME = re.compile(r"(series )?key|series (id|code)|vector")


def is_long(
    body: Grid,
    dated: Dated,
    names: list[str],
    numeric: list[int],
    labels: list[int],
    options: Options,
) -> bool:
    """Return whether the table has labels, and repeated dates or one value column."""
    if options.layout or options.series_column:
        return options.layout != "wide"
    if "obs value" in map(code_of, names):  # SDMX
        return True
    if dated.periods.nunique() <= _MAX_DISTINCT_SHARE * len(dated.periods):
        return bool(labels)
    # A long table of one series: any other numeric column is constant or the year.
    values = _value_columns(body, names, numeric)
    others = [at for at in numeric if at not in values]
    return (
        len(values) == 1
        and len(labels) >= (2 if others else 1)
        and all(_is_detail(body.cells[:, at], dated.periods) for at in others)
    )


def _value_columns(body: Grid, names: list[str], columns: list[int]) -> list[int]:
    """Return the columns named like "value". OBS_VALUE takes precedence over VALUE."""
    sdmx = [at for at in columns if code_of(names[at]) == "obs value"]
    named = [at for at in columns if _VALUE_NAME.fullmatch(code_of(names[at]))]
    return sdmx or [at for at in named if any(body.cells[:, at])] or named


def _is_detail(cells: Cells, periods: pd.PeriodIndex) -> bool:
    """Return whether a column is constant, or repeats the year of each date."""
    return len(set(cells)) == 1 or bool((cells == periods.year.astype(str)).all())


def read_long(
    grid: Grid,
    axis: Axis,
    dated: Dated,
    names: list[str],
    numeric: list[int],
    labels: list[int],
    options: Options,
) -> ParsedTable:
    """Pivot a long table, given the positions of its numeric and label columns."""
    body = grid.take(dated.positions)
    keys = find_columns(grid, options.series_column, "series_column")
    numeric = [at for at in numeric if at not in keys]
    measures = (
        find_columns(grid, options.value_column, "value_column")
        or _value_columns(body, names, numeric + labels)
        or [at for at in numeric if any(map(is_number, body.cells[:, at]))]
        or numeric
    )
    check_has_values(body, measures)
    labels = [at for at in labels if at not in measures]
    cells = repeat_labels(body.cells, [at for at in keys or labels if at == 0])
    if not keys:
        identifiers = [at for at in labels if _KEY_NAME.fullmatch(code_of(names[at]))]
        keys = identifying_columns(cells, labels) or identifiers[:1]
        _warn_of_needless_keys(cells, keys, names, dated.periods)
    codes, series = pd.factorize(join_names(cells[:, keys]))
    dates = unique_dates(grid, axis, dated, codes, options)
    _warn_of_misspellings(series, codes, dates)

    rows, periods = pd.factorize(dates, use_na_sentinel=False)
    check_cells(len(periods), len(series) * len(measures))
    headings = [names[at] for at in measures]
    values = np.full((len(periods), len(series), len(measures)), np.nan)
    values[rows, codes] = read_numbers(body.take(columns=measures), headings, options)
    full_names = [
        NAME_SEPARATOR.join(filter(None, [name, heading]))
        if len(headings) > 1
        else name or heading
        for name in series
        for heading in headings
    ]
    options.report.add("Layout", "long")
    options.report.add("Names", f"column {spans(grid.columns[keys])}")
    data = as_frame(
        values.reshape(len(periods), -1), periods.rename("date"), full_names
    )
    return ParsedTable(data, [*keys, *measures], "long")


def _warn_of_needless_keys(
    cells: Cells, keys: list[int], names: list[str], periods: pd.PeriodIndex
) -> None:
    """Warn if a label that changes over time, such as a source, has split a series."""
    for key in keys[::-1] if len(keys) > 1 else ():
        others = [at for at in keys if at != key]
        pairs = pd.MultiIndex.from_arrays([periods.asi8, join_names(cells[:, others])])
        if pairs.is_unique and len(pairs.levels[1]) < len(
            set(join_names(cells[:, keys]))
        ):
            warn(
                f"Series were split where {names[key]!r} changes. To keep them whole, "
                f"pass series_column={[names[at] for at in others]}.",
                ParsingWarning,
            )
            return


def _warn_of_misspellings(series: Cells, codes: Ints, periods: pd.PeriodIndex) -> None:
    """Warn if two names differ only in case or punctuation and share no date."""
    seen: dict[str, int] = {}
    for code, name in enumerate(series):
        letters = re.sub(r"[\W_]", "", fold(unicodedata.normalize("NFKC", name)))
        twin = seen.setdefault(letters, code)
        if twin != code and periods[np.isin(codes, [twin, code])].is_unique:
            warn(
                f"{show(series[twin])} and {show(name)} were read as two series. If "
                "they are one, spell its name one way.",
                ParsingWarning,
            )
            return
