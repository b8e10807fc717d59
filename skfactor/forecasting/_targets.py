"""Building forecast targets, and placing low-frequency ones on a panel's rows."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from skfactor._numerics.arrays import Floats, Ints
from skfactor._panel.calendar import infer_calendar, is_dated
from skfactor._panel.checks import check_choice, check_integer, check_number
from skfactor._panel.frequency import (
    MIN_ROWS_IN_PERIOD,
    Frequency,
    frequency_of,
    has_dates,
)
from skfactor._panel.panel import Panel
from skfactor._panel.targets import as_column, one_series
from skfactor._panel.types import Column


def make_target(
    series: Column,
    horizon: int = 1,
    *,
    kind: str = "growth",
    scale: float | str = "auto",
) -> pd.Series | Floats:
    """Build the target of a direct forecast, dated by the forecast's origin.

    ==========  ==================================================
    ``kind``    Row t holds
    ==========  ==================================================
    "growth"    ``scale / horizon * log(x[t + horizon] / x[t])``
    "change"    ``scale / horizon * (x[t + horizon] - x[t])``
    "average"   ``scale * mean(x[t + 1], ..., x[t + horizon])``
    "level"     ``scale * x[t + horizon]``
    "max"       ``scale * max(x[t + 1], ..., x[t + horizon])``
    ==========  ==================================================

    Parameters
    ----------
    series : Series or array-like of shape (n_periods,)
        The series in levels. For "average", it usually holds one-period growth rates.
        For "max", an indicator of 0 and 1 gives whether an event occurs within the
        horizon.
    horizon : int, default=1
        Number of periods ahead.
    kind : {"growth", "change", "average", "level", "max"}, default="growth"
        The transformation, as defined in the table above.
    scale : float or "auto", default="auto"
        "auto" gives "growth" in percent a year (1200 for monthly, 400 for quarterly
        and 100 for any other rows), and is 1 for the other kinds.

    Returns
    -------
    Series or ndarray of shape (n_periods,)
        On the rows of ``series``; NaN where a value that it needs is missing, as in
        the last ``horizon`` periods.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfactor.forecasting import make_target
    >>> dates = pd.period_range("2020Q1", periods=4, freq="Q")
    >>> make_target(pd.Series([100, 101, 103, 102], dates), horizon=2).round(2)
    2020Q1    5.91
    2020Q2    1.97
    2020Q3     NaN
    2020Q4     NaN
    Freq: Q-DEC, dtype: float64
    """
    check_integer("horizon", horizon)
    check_choice("kind", kind, ("growth", "change", "average", "level", "max"))
    check_number("scale", scale, also=["auto"])
    series = one_series(series, "series")
    panel = as_column(series)
    values = panel.values[:, 0]
    if horizon >= len(values):
        raise ValueError(
            f"horizon={horizon} reaches past all {len(values)} periods of the series."
        )
    if scale == "auto":
        per_year = panel.calendar.periods_per_year if panel.calendar else None
        scale = 100 * (per_year or 1) if kind == "growth" else 1
    if kind == "growth":
        values = _logarithm(panel)

    target = np.full(len(values), np.nan)
    if kind == "level":
        target[:-horizon] = values[horizon:]
    elif kind == "max":
        target[:-horizon] = sliding_window_view(values[1:], horizon).max(axis=1)
    elif kind == "average":
        target[:-horizon] = np.convolve(values[1:], np.ones(horizon), "valid") / horizon
    else:
        target[:-horizon] = (values[horizon:] - values[:-horizon]) / horizon
    target = float(scale) * target[panel.rows]
    if not isinstance(series, pd.Series):
        return target
    result = pd.Series(target, series.index, name=series.name)
    result.attrs["horizon"] = int(horizon)  # for `backtest` and ``exclude``
    return result


def lower_frequency(y: Column, panel: Panel) -> Frequency | None:
    """Return the frequency of a dated ``y`` if it is below the panel's, else None."""
    index, rows = getattr(y, "index", None), panel.calendar
    if not isinstance(index, pd.Index) or not is_dated(index) or not len(index):
        return None
    found = infer_calendar(index)
    if found is None or rows is None or not has_dates(rows) or found.name == rows.name:
        return None
    frequency = frequency_of(index, found)
    if frequency is None or frequency.code is None:
        return None
    return frequency if frequency.rows_in_period(rows) > MIN_ROWS_IN_PERIOD else None


def target_at_period_ends(
    y: Column, frequency: Frequency, panel: Panel
) -> tuple[Ints, Floats]:
    """Return the last row of each of the target's periods, and the target's values.

    The rows are numbered on the panel's calendar.
    """
    column = as_column(y)
    dates = column.labels(np.arange(column.n_periods))
    return panel.start + frequency.closing_rows(panel, dates), column.values[:, 0]


def _logarithm(panel: Panel) -> Floats:
    values = panel.values[:, 0]
    if (values <= 0).any():
        row = int(np.argmax(values <= 0))
        raise ValueError(
            f"kind='growth' takes logs, but the series is {values[row]:g} at "
            f"{panel.name_row(row)}. Use kind='change' for logs or rates, and "
            "kind='average' for growth rates."
        )
    return np.log(values)
