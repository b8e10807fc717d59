"""The sequence of steps that turns a file's cells into a panel."""

from dataclasses import replace

import pandas as pd

from skfactor.datasets._reading.axis import HEAD
from skfactor.datasets._reading.body import clean
from skfactor.datasets._reading.grid import Grid
from skfactor.datasets._reading.layouts import read_layout
from skfactor.datasets._reading.options import Options
from skfactor.datasets._reading.seasons import join_seasons
from skfactor.datasets._reading.spelling import fold, is_split_year
from skfactor.datasets._reading.tables import choose_table


def find_panel(grid: Grid, options: Options) -> pd.DataFrame:
    """Return the dated table of floats, with the reader's decisions in ``attrs``."""
    grid, axis = choose_table(grid, options)
    fiscal = options.freq == "Q" and options.year_end is not None
    in_years = all(
        date.kind == "Y" or (fiscal and is_split_year(date))
        for date in axis.dates
        if date
    )
    if in_years and options.freq in (None, "Q", "M"):
        yearly = replace(options, freq=None)
        data, _, layout = read_layout(grid, axis, yearly)
        data = join_seasons(data, _series_id(grid), replace(options, layout=layout))
        if options.freq and not data.index.freqstr.startswith(options.freq):
            raise ValueError(f"freq={options.freq!r}, but each date is a year.")
    else:
        data, *_ = read_layout(grid, axis, options)
    first, last = data.index[[0, -1]]
    if isinstance(data.index, pd.DatetimeIndex):
        data.index = pd.DatetimeIndex(data.index, freq="infer")
    step = data.index.freqstr or "with gaps"
    options.report.add("Periods", f"{first} to {last} ({step})")
    data.attrs["reading"] = str(options.report)
    return data


def _series_id(grid: Grid) -> str:
    """Return the name after "Series Id:" above the table, or else "value"."""
    for cells in grid.cells[:HEAD, :2]:
        if len(cells) == 2 and fold(str(cells[0])) == "series id:" and cells[1] != "":
            return clean(cells[1])
    return "value"
