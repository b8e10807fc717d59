"""Pivot a long table, with a row for each series and date, to a panel."""

import re
from collections.abc import Hashable, Iterable
from typing import Any

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Ints
from skfactor._panel.calendar import as_dates, describe, is_dated
from skfactor._panel.checks import quote
from skfactor._panel.panel import read_table
from skfactor._panel.tables import DATE_NAMES, SERIES_NAMES, library_of, to_pandas
from skfactor._panel.types import Label, Labels
from skfactor.datasets._reading.body import NAME_SEPARATOR
from skfactor.datasets._reading.dates import to_periods
from skfactor.datasets._reading.limits import check_cells
from skfactor.datasets._reading.options import Options
from skfactor.datasets._reading.spelling import parse_date
from skfactor.datasets._reading.times import is_intraday, localize, to_times

_VALUE_NAMES = frozenset({"value", "obs_value", "target"})


def to_panel(
    table: Any,
    *,
    series_column: Labels = None,
    date_column: Label = None,
    value_column: Labels = None,
) -> pd.DataFrame:
    """Pivot a long table, with a row for each series and date, to a panel.

    Parameters
    ----------
    table : pandas DataFrame or Series, polars DataFrame or pyarrow Table
        The long table. The levels of a pandas index count as columns.
    series_column : label or list of labels, optional
        The columns that identify the series. By default they are the levels of the
        index, the column named ``unique_id``, ``item_id``, ``series_id``, ``id`` or
        ``series``, and the columns of text that are needed to tell the rows apart.
    date_column : label, optional
        The column of dates, periods or integers. Text is read as by :func:`read_panel`.
        By default it is the only column of dates, or the one with a name such as
        ``ds``, ``date`` or ``year``.
    value_column : label or list of labels, optional
        The columns of numbers. By default it is the one named ``value``, ``obs_value``
        or ``target``, or ``y`` beside ``ds``. If there is none, all other numeric
        columns are taken.

    Returns
    -------
    pandas.DataFrame of shape (n_dates, n_series)
        The values as floats, oldest first, with NaN where a series lacks a date. The
        series are in the order of their first rows. A name in several parts is joined,
        as in ``"AT / gdp"``.

    Raises
    ------
    ValueError
        If a series has a date twice, the role of a column is not obvious, or the panel
        would have more than 25 million cells.

    See Also
    --------
    read_panel : Read a long or wide table from a file.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfactor.datasets import to_panel
    >>> days = pd.to_datetime(["2024-01-01", "2024-01-02", "2024-01-02"])
    >>> to_panel(pd.DataFrame({"unique_id": list("aab"), "ds": days, "y": [1, 2, 3]}))
                  a    b
    ds
    2024-01-01  1.0  NaN
    2024-01-02  2.0  3.0
    """
    attrs = getattr(table, "attrs", {})
    table, levels = _with_index_as_columns(table)
    keys = _given_columns(table, series_column, "series_column")
    measures = _given_columns(table, value_column, "value_column")
    dated = _given_columns(table, date_column, "date_column")
    if len(dated) > 1:
        raise ValueError(f"date_column must be one column; got {date_column!r}.")
    date = dated[0] if dated else _find_dates(table.drop(columns=keys + measures))
    keys = keys or _find_keys(table.drop(columns=measures), date, levels)
    measures = measures or _find_values(table.drop(columns=[date, *keys]), date)
    if len({date, *keys, *measures}) < 1 + len(keys) + len(measures):
        raise ValueError(
            "series_column, date_column and value_column must be different columns."
        )
    for name in date, *keys:
        if (missing := table[name].isna().to_numpy()).any():
            raise ValueError(
                f"Column {name!r} is empty in row {int(missing.argmax())}, counted "
                "from 0. Drop the row, or give it its series and date."
            )

    codes, series = pd.MultiIndex.from_frame(table[keys]).factorize()
    dates = as_dates(pd.Index(table[date]))
    if not is_dated(dates) and dates.dtype.kind not in "iuf":
        dates = _parse_dates(dates, codes)
    _check_unique(series, codes, dates)
    rows, index = dates.factorize(sort=True)
    check_cells(len(index), len(series) * len(measures), "The panel")
    values = np.full((len(index), len(series), len(measures)), np.nan)
    values[rows, codes] = read_table(table[measures].reset_index(drop=True))[0]
    suffixes = [(name,) for name in measures] if len(measures) > 1 else [()]
    names = [_name((*parts, *suffix)) for parts in series for suffix in suffixes]
    panel = pd.DataFrame(values.reshape(len(index), -1), index.rename(date), names)
    panel.attrs.update(attrs)
    return panel


def _with_index_as_columns(table: Any) -> tuple[pd.DataFrame, list[Hashable]]:
    """Convert to pandas. Return the table, and the columns that were its index."""
    if isinstance(table, pd.Series):
        table = table.to_frame("value" if table.name is None else table.name)
    if library_of(table) is None:
        raise ValueError(
            "table must be a pandas or polars DataFrame or a pyarrow Table; got "
            f"{type(table).__name__}. Collect a lazy table first, and read a file with "
            "read_panel."
        )
    if library_of(table) != "pandas":
        table = to_pandas(table)
    if table.empty:
        raise ValueError(f"The table is empty: it has shape {table.shape}.")
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()]
        raise ValueError(f"The table has several columns named {quote(repeated)}.")
    index = table.index
    counts_rows = index.nlevels == 1 and index.name is None and index.dtype.kind in "iu"
    is_copy = all(name in table.columns for name in index.names)
    flat = table.reset_index(drop=counts_rows or is_copy)
    return flat, [name for name in flat.columns if name not in table.columns]


def _given_columns(
    table: pd.DataFrame, given: Labels, parameter: str
) -> list[Hashable]:
    """Return the columns that an argument names, after checking that they exist."""
    if given is None:
        return []
    several = isinstance(given, Iterable) and not isinstance(given, str)
    names: list[Any] = list(given) if several else [given]  # type: ignore[arg-type]
    if unknown := [name for name in names if name not in table.columns]:
        raise ValueError(
            f"{parameter} names {quote(unknown)}, but the columns are "
            f"{quote(table.columns)}."
        )
    return names


def _named(names: Iterable[Hashable], usual: frozenset[str]) -> list[Hashable]:
    return [name for name in names if str(name).lower() in usual]


def _find_dates(table: pd.DataFrame) -> Hashable:
    """Return the column of dates, known by its type, its name or its text."""
    heads = {name: pd.Index(table[name].dropna().iloc[:20]) for name in table}
    typed = [name for name, head in heads.items() if is_dated(head)]
    written = [
        name
        for name, head in heads.items()
        if len(head)
        and all(isinstance(cell, str) and parse_date(cell) for cell in head)
    ]
    found = _named(typed + written, DATE_NAMES) or typed
    found = found or _named(table.columns, DATE_NAMES) or written
    if len(found) != 1:
        raise ValueError(
            f"The dates could be in any of the columns {quote(found or table.columns)}."
            " Pass date_column=."
        )
    return found[0]


def _find_keys(
    table: pd.DataFrame, date: Hashable, levels: list[Hashable]
) -> list[Hashable]:
    """Return the columns that identify the series."""
    others = [name for name in table.columns if name != date]
    ids = _named(others, SERIES_NAMES)
    keys = [name for name in others if name in levels or name in ids]
    if keys and not table.duplicated([date, *keys]).any():
        return keys
    labels = [name for name in others if name not in keys and _is_label(table[name])]
    # A label that follows from the others, such as a unit, is no part of a name.
    n_series = len(table[keys].drop_duplicates()) if keys else 1
    for name in labels:
        if (finer := len(table[[*keys, name]].drop_duplicates())) > n_series:
            keys, n_series = [*keys, name], finer
    keys = keys or labels[:1]
    # A label that the rows do not need, such as a flag, would split a series in two.
    subsets = [[key for key in keys if key != left_out] for left_out in keys]
    if keys and all(table.duplicated([date, *rest]).any() for rest in subsets if rest):
        return keys
    raise ValueError(
        f"It is not obvious which of the columns {quote(keys or others)} identify the "
        "series. Pass series_column=, unless the table has a column for each series."
    )


def _is_label(column: pd.Series) -> bool:
    """Return whether a column holds categories, or text other than numbers."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    is_text = pd.api.types.infer_dtype(column) == "string"
    return is_text and str(column.name).lower() not in {"y", *_VALUE_NAMES}


def _find_values(table: pd.DataFrame, date: Hashable) -> list[Hashable]:
    """Return the column with a usual name for values, or else all numeric columns."""
    usual = _VALUE_NAMES | {"y"} if date == "ds" else _VALUE_NAMES
    found = _named(table.columns, usual) or [
        name
        for name, column in table.items()
        if not _is_label(column) and not is_dated(pd.Index(column.dropna().iloc[:20]))
    ]
    if not found:
        raise ValueError(
            "The table has series and dates, but no column of numbers. Convert text "
            "with pandas.to_numeric."
        )
    return found


def _parse_dates(texts: pd.Index, keys: Ints) -> pd.Index:
    """Read text as timestamps or, if it names weeks, months and the like, periods."""
    codes, distinct = texts.astype(str).factorize()
    dates, options = (
        [date for text in distinct if (date := parse_date(text))],
        Options(),
    )

    def quoted(at: int) -> str:
        return repr(distinct[at])

    try:
        if len(dates) < len(distinct):
            wrong = next(text for text in distinct if not parse_date(text))
            raise ValueError(f"{wrong!r} is not a date.")
        if dates[0].kind not in ("D", "triple") or dates[0].mark == "week":
            return to_periods(dates, options, quoted)[codes]
        spacing = Options(freq="D" if is_intraday(dates) else None)
        times = to_times(dates, spacing, quoted)[codes]
        offsets = [dates[at].offset for at in codes]
        if set(offsets) == {None}:
            return times
        return localize(
            times, offsets, keys, options, lambda at: quoted(codes[at]), bool
        )
    except ValueError as error:
        cause = re.split(r"\. |, or pass", str(error))[0].rstrip(".")
        raise ValueError(
            f"Cannot read the dates in column {texts.name!r}: {cause}. Convert them "
            "with pandas.to_datetime."
        ) from None


def _check_unique(series: pd.Index, codes: Ints, dates: pd.Index) -> None:
    """Raise an error that names the series and dates that have several rows."""
    pairs = pd.MultiIndex.from_arrays([codes, dates])
    if pairs.has_duplicates:
        repeated = pairs[pairs.duplicated()].unique()
        listing = [
            f"{_name(series[at])!r} at {describe(date)}" for at, date in repeated[:5]
        ]
        more = f" and {len(repeated) - 5} more" if len(repeated) > 5 else ""
        raise ValueError(
            f"The table has duplicates of a series and date: {', '.join(listing)}{more}"
            ". Keep one row of each, or pass series_column= with all the columns that "
            "identify a series."
        )


def _name(parts: tuple[Hashable, ...]) -> Hashable:
    """Join the parts of a series' name. A single part keeps its type."""
    if len(parts) > 1:
        return NAME_SEPARATOR.join(map(str, parts))
    return parts[0].item() if isinstance(parts[0], np.generic) else parts[0]
