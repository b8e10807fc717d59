"""Join tables of different frequencies, and aggregate months to quarters."""

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Ints
from skfactor._panel.calendar import YEAR_END, as_dates, count_units
from skfactor._panel.checks import check_choice, check_integer, quote, warn
from skfactor._panel.frequency import Frequency, frequency_of, is_faster
from skfactor._panel.panel import Panel, as_panel, read_table
from skfactor.datasets._reading.limits import check_cells, check_span
from skfactor.datasets._reading.weeks import OPENING_DAYS, nearest_weeks, weeks_from
from skfactor.exceptions import CalendarWarning


def join_frequencies(
    monthly: pd.DataFrame | pd.Series,
    quarterly: pd.DataFrame | pd.Series | None = None,
    *others: pd.DataFrame | pd.Series,
    week_label: str | None = None,
) -> pd.DataFrame:
    """Join panels of different frequencies into one mixed-frequency panel.

    Parameters
    ----------
    monthly : DataFrame or Series
        The panel of highest frequency. Despite the name, its rows may be days, business
        days, weeks, months or quarters.
    quarterly, *others : DataFrame or Series
        Panels of the same or lower frequency, each with a ``PeriodIndex`` or with dates
        that lie within its periods. Fiscal quarters and years must be given as periods
        or dated by their last days. A year that is dated on the first of a month other
        than December is taken to begin on that day.
    week_label : {"start", "end"}, optional
        Whether the dates of a weekly ``DatetimeIndex`` are the first or the last days
        of their weeks. With "start", a weekly result has a ``PeriodIndex``. The default
        is "end", with a warning for Sundays and Mondays unless the index has a
        ``freq``.

    Returns
    -------
    DataFrame of shape (n_dates, n_series)
        The joined panel, at the first panel's frequency and covering all inputs without
        a gap. Months get a ``PeriodIndex``. A low-frequency value is placed in the last
        row that ends within its period, and the other rows are NaN. The last month of a
        fiscal year is stored in ``attrs["year_end_month"]``.

    Notes
    -----
    Some pandas operations drop ``attrs``. Set ``attrs["year_end_month"]`` again after
    them, or the quarters and years are taken as those of the calendar.

    Examples
    --------
    >>> from skfactor.datasets import join_frequencies, load_us_macro
    >>> macro = load_us_macro()
    >>> join_frequencies(macro.data["UNRATE"], macro.gdp).head(4)
             UNRATE     GDPC1
    date
    1959-01     6.0       NaN
    1959-02     5.9       NaN
    1959-03     5.6  3352.129
    1959-04     5.2       NaN
    """
    tables = [monthly, *([] if quarterly is None else [quarterly]), *others]
    check_choice("week_label", week_label, (None, "start", "end"))
    base = _with_weeks(_dated_panel(monthly, "Each panel", "M"), week_label)
    if base.calendar is not None and base.calendar.name == "monthly":
        base = as_panel(_on_months(monthly))
    panels = [_dated_panel(each, "Each panel", "Q") for each in tables[1:]]
    panels = [base, *(_with_weeks(panel, week_label) for panel in panels)]
    placed = [_closing_rows(panel, base) for panel in panels[1:]]
    names = base.columns.append([panel.columns for panel in panels[1:]])
    if names.has_duplicates:
        raise ValueError(
            f"Series {quote(names[names.duplicated()])} is in both of two panels. "
            "Rename or drop one of the two."
        )

    rows = [np.arange(base.n_periods), *(ends for ends, _ in placed)]
    first, last = min(map(min, rows)), max(map(max, rows))
    check_span(last + 1 - first, base.name_row(first), base.name_row(last))
    check_cells(last + 1 - first - base.n_periods, len(names))
    values, column = np.full((last + 1 - first, len(names)), np.nan), 0
    for panel, panel_rows in zip(panels, rows, strict=True):
        values[panel_rows - first, column : column + panel.n_series] = panel.values
        column += panel.n_series
    index = base.labels(np.arange(first, last + 1)).rename("date")
    # Quarters are named after the fiscal year, so their year end takes precedence.
    years = sorted((f for _, f in placed if f.per_year in (1, 4)), key=lambda f: f.step)
    noted = getattr(monthly, "attrs", {}).get(YEAR_END, 12)
    joined = pd.DataFrame(values, index, names)
    if (year_end := years[0].last + 1 if years else noted) != 12:
        joined.attrs[YEAR_END] = year_end
    return joined


def to_quarterly(
    monthly: pd.DataFrame | pd.Series, *, min_months: int = 3
) -> pd.DataFrame | pd.Series:
    """Average monthly series over each calendar quarter.

    Parameters
    ----------
    monthly : DataFrame of shape (n_months, n_series) or Series
        On a monthly ``PeriodIndex`` or ``DatetimeIndex``.
    min_months : {1, 2, 3}, default=3
        A quarter with fewer observed months is NaN. With 1, a series of calendar
        quarters in the output of :func:`join_frequencies` is recovered exactly.

    Returns
    -------
    DataFrame of shape (n_quarters, n_series) or Series
        On a quarterly ``PeriodIndex`` without gaps.

    Examples
    --------
    >>> from skfactor.datasets import load_us_macro, to_quarterly
    >>> unemployment = load_us_macro().data.loc[:"1959-04", ["UNRATE"]]
    >>> to_quarterly(unemployment).round(2)
            UNRATE
    date
    1959Q1    5.83
    1959Q2     NaN
    """
    check_integer("min_months", min_months)
    if min_months > 3:
        raise ValueError(f"min_months must be 1, 2 or 3; got {min_months}.")
    months = _on_months(monthly)
    quarters = months.groupby(months.index.asfreq("Q"))
    means = quarters.mean().where(quarters.count() >= min_months)
    means = means.reindex(_full_range(means.index, means.shape[1]))
    if isinstance(monthly, pd.Series):
        return means.iloc[:, 0].rename(monthly.name)
    return means


def _dated_panel(table: pd.DataFrame | pd.Series, name: str, single_freq: str) -> Panel:
    """Convert a table with dates to a `Panel`.

    A single date shows no frequency, so it is read as a period of ``single_freq``.
    """
    values, index, columns, _ = read_table(table)
    index = None if index is None else as_dates(index)
    if not isinstance(index, pd.PeriodIndex | pd.DatetimeIndex):
        raise ValueError(
            f"{name} must be a pandas DataFrame or Series on a PeriodIndex or a "
            "DatetimeIndex."
        )
    if isinstance(index, pd.DatetimeIndex) and len(index) == 1:
        index = index.tz_localize(None).to_period(single_freq)
    if isinstance(index, pd.PeriodIndex):
        n_months = int(np.ptp(count_units(index, "month"))) + 1
        check_span(n_months, str(index.min()), str(index.max()))
    return as_panel(pd.DataFrame(values, index, columns))


def _with_weeks(panel: Panel, week_label: str | None) -> Panel:
    """Give a panel whose weeks are dated by their first days a PeriodIndex."""
    calendar, index = panel.calendar, panel.index
    weekly = calendar is not None and calendar.name == "weekly"
    if not weekly or not isinstance(index, pd.DatetimeIndex):
        return panel
    weeks = nearest_weeks(count_units(index, "day"))
    day = OPENING_DAYS.get(weeks.freqstr)
    if week_label is None and index.freq is None and day:
        warn(
            f"The {day}s of series {quote(panel.columns[:1])} were read "
            "as the ends of their weeks. Pass week_label='end' to confirm this, or "
            "week_label='start'.",
            CalendarWarning,
        )
    if week_label != "start":
        return panel
    values = panel.values[panel.rows]
    return as_panel(pd.DataFrame(values, weeks_from(weeks), panel.columns))


def _closing_rows(panel: Panel, base: Panel) -> tuple[Ints, Frequency]:
    """Locate each period of a low-frequency panel in the high-frequency ``base``.

    Return the row in which each period ends, and the low frequency.
    """
    assert panel.calendar is not None
    name, dates = quote(panel.columns[:1]), panel.labels(np.arange(panel.n_periods))
    frequency = frequency_of(panel.index, panel.calendar)
    if frequency is None:
        raise ValueError(
            f"The dates of series {name} are {panel.calendar.name}, but a "
            "low-frequency panel must have days, weeks, months, quarters or years. "
            "Resample it."
        )
    if is_faster(frequency, base.calendar):
        assert base.calendar is not None
        raise ValueError(
            f"Pass the panel of highest frequency first. To hold series {name}, "
            f"monthly must have {panel.calendar.name} dates, but it is "
            f"{base.calendar.name}."
        )
    rows = frequency.closing_rows(base, dates)
    if (shared := np.diff(rows) == 0).any():
        date = panel.name_row(int(np.argmax(shared)) + 1)
        raise ValueError(
            f"Series {name} has a date, {date}, for which the first panel has no row. "
            "Pass the panel of highest frequency first."
        )
    return rows, frequency


def _on_months(table: pd.DataFrame | pd.Series) -> pd.DataFrame:
    """Return a copy of a monthly table as floats, with a monthly PeriodIndex."""
    panel = _dated_panel(table, "monthly", "M")
    index, calendar = panel.index, panel.calendar
    assert index is not None
    assert calendar is not None
    if calendar.name != "monthly":
        raise ValueError(
            f"monthly must have monthly dates, but its frequency is {calendar.name}: "
            f"{quote(index[:3])}."
        )
    if isinstance(index, pd.DatetimeIndex):
        index = index.tz_localize(None).to_period("M")
    return pd.DataFrame(panel.values[panel.rows], index, panel.columns)


def _full_range(periods: pd.PeriodIndex, n_series: int) -> pd.PeriodIndex:
    """Return all periods from the first to the last, within the size limits."""
    n_periods = int(np.ptp(periods.asi8)) + 1
    check_span(n_periods, str(periods.min()), str(periods.max()))
    if n_periods > len(periods):
        check_cells(n_periods - len(periods), n_series)
    return pd.period_range(periods.min(), periods=n_periods, name="date")
