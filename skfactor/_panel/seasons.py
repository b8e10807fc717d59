"""The seasonal cycles of a calendar, each row's place in them, and their fitted model.

Days and weeks follow the local clock, so a daily pattern stays in place when the clocks
change. `Deseasonalizer`, `AutoTransformer` and the warning for unadjusted series all
use `fit_seasonal_model`.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.seasons import (
    SIGNIFICANCE,
    Cycle,
    Pattern,
    fit_seasons,
    seasonal_shares,
)
from skfactor._panel.calendar import WEEKDAYS, Calendar
from skfactor._panel.checks import check_integer, warn
from skfactor._panel.frequency import days_in_row, has_dates
from skfactor._panel.panel import Panel
from skfactor._panel.saving import save_as
from skfactor.exceptions import SeasonalityWarning

CALENDAR_CYCLES = ("day", "week", "year")
# The seasons of a year of days or weeks in files of format 2: the 52 weeks.
WEEK_OF_YEAR = "week of the year"

_MINUTE = 60 * 10**9  # nanoseconds
_HOUR, _DAY = 60 * _MINUTE, 24 * 60 * _MINUTE
_DAYS = {"day": 1.0, "week": 7.0, "year": 365.2425}
_WEEKS = 52
# The finest detail of a pattern bounds the cost of a fit. It is five minutes within the
# day, half an hour within the week, and a week within the year.
_MIN_SEASON = 5 * _MINUTE
_MAX_HARMONICS: dict[str | int, int] = {"day": 144, "week": 168, "year": 26}
_MAX_HARMONICS_OF_ROWS = 183  # every season of a cycle of 366 rows is free

# The warning is for series whose seasons are both large and beyond doubt.
_MIN_WARNING_SHARE, _MAX_WARNING_P_VALUE = 0.3, 1e-6
_MAX_TESTED = 12  # series, so that the warning adds little to the time of a fit


class SeasonalModel(NamedTuple):
    """The seasonal patterns and the effects of known regressors in each of N series."""

    patterns: tuple[Pattern, ...]  # one for each of C cycles
    calendar: Calendar | None  # that of the training rows
    exogenous: Ints  # (m,) the columns that are known regressors
    effects: Floats  # (m, N) their coefficients
    p_values: Floats  # (C, N); NaN for a series that is too short or was not tested
    adjusted: Bools  # (C, N) whether the series has a pattern in the cycle

    def terms(self, panel: Panel) -> Floats:
        """Return the (T, N) sum of the patterns and effects on the panel's grid.

        The grid may extend past the data. The sum is NaN in the periods in which a
        known regressor is missing.
        """
        total = np.zeros(panel.values.shape)
        for pattern, adjusted in zip(self.patterns, self.adjusted, strict=True):
            if not adjusted.any():
                continue
            name = pattern.cycle.name
            if isinstance(name, str) and panel.calendar != self.calendar:
                raise ValueError(
                    f"Seasons of the {name} need dates, but these rows have none."
                )
            total += pattern.at(positions(panel, pattern.cycle), panel.periods)
        affected = self.effects.any(axis=0)
        total[:, affected] += (
            panel.values[:, self.exogenous] @ self.effects[:, affected]
        )
        return total


save_as(seasonal_cycle=Cycle, seasonal_pattern=Pattern, seasonal_model=SeasonalModel)


def fit_seasonal_model(
    panel: Panel,
    cycles: Sequence[Cycle] | None = None,
    *,
    series: Bools | None = None,
    exogenous: Bools | None = None,
    significance: float = SIGNIFICANCE,
) -> SeasonalModel:
    """Fit the significant seasonal patterns of the flagged ``series``, by default all.

    ``cycles`` defaults to `calendar_cycles`. The ``exogenous`` columns are known
    regressors; periods in which one of them is missing are left out.
    """
    cycles = calendar_cycles(panel) if cycles is None else cycles
    known = np.zeros(panel.n_series, dtype=bool) if exogenous is None else exogenous
    wanted = ~known if series is None else series & ~known
    regressors = panel.values[:, known]
    usable = wanted & ~np.isnan(regressors).any(axis=1, keepdims=True)
    fit = fit_seasons(
        np.where(usable & bool(cycles or known.any()), panel.values, np.nan),
        cycles,
        [positions(panel, cycle) for cycle in cycles],
        np.nan_to_num(regressors),
        significance=significance,
        rows_per_year=_rows_in(panel, "year") if has_dates(panel.calendar) else 0.0,
    )
    patterns = tuple(
        pattern._replace(changes=pattern.changes + panel.start)
        for pattern in fit.patterns
    )
    columns = np.flatnonzero(known)
    return SeasonalModel(patterns, panel.calendar, columns, *fit[1:])


def calendar_cycles(panel: Panel, *, estimable: bool = True) -> list[Cycle]:
    """Return the cycles that the rows can show, among the day, the week and the year.

    With ``estimable``, cycles that the panel spans too few times are left out.
    """
    found = (_calendar_cycle(panel, name) for name in CALENDAR_CYCLES)
    cycles = [cycle for cycle in found if cycle is not None]
    return _without_overlap(
        [cycle for cycle in cycles if not estimable or cycle.fits_in(panel.n_periods)]
    )


def read_cycles(panel: Panel, periods: Any, parameter: str) -> list[Cycle]:
    """Return the cycles that an argument names, shortest first.

    It is "auto", a calendar cycle's name, a number of rows, or a list of names and
    numbers. A cycle that the rows cannot show, or span too few times, is an error.
    """
    if isinstance(periods, str) and periods == "auto":
        return calendar_cycles(panel)
    listed = (
        list(periods) if isinstance(periods, list | tuple | np.ndarray) else [periods]
    )
    if not listed:
        raise ValueError(f"{parameter} is an empty list. Name a cycle, or use 'auto'.")
    cycles = []
    for period in listed:
        check_integer(parameter, period, 2, also=CALENDAR_CYCLES)
        is_named = isinstance(period, str)
        cycle = (_calendar_cycle if is_named else _cycle_of_rows)(panel, period)
        if cycle is None:
            rows = panel.calendar.name if has_dates(panel.calendar) else "without dates"
            raise ValueError(
                f"{parameter}={period!r} needs rows with dates that divide a {period}, "
                f"but these rows are {rows}. Give them such dates, or set {parameter} "
                "to a number of rows."
            )
        if not cycle.fits_in(panel.n_periods):
            raise ValueError(
                f"X spans too few cycles to estimate {parameter}={period!r}: it has "
                f"{panel.n_periods} rows, and {cycle.min_cycles:g} cycles are "
                f"{round(cycle.min_cycles * cycle.n_rows)} rows. Pass more rows, or "
                "leave this period out."
            )
        cycles.append(cycle)
    return _without_overlap(sorted(cycles, key=lambda cycle: cycle.n_rows))


def positions(panel: Panel, cycle: Cycle) -> Floats:
    """Return the position of each period of the grid in ``[0, cycle.n_seasons)``."""
    calendar, n_seasons = panel.calendar, cycle.n_seasons
    if calendar is None or not isinstance(cycle.name, str):
        return panel.periods % cycle.n_rows * n_seasons / cycle.n_rows
    if calendar.periods_per_year:
        first = (calendar.anchor.month - 1) // calendar.step
        return (panel.periods + first) % n_seasons * 1.0
    dates = panel.labels(np.arange(panel.n_periods))
    if isinstance(dates, pd.PeriodIndex):  # a week is dated by its last day
        is_short = _season_length(calendar) < _DAY
        dates = (dates if is_short else dates.asfreq("D", "end")).to_timestamp()
    clock = dates.tz_localize(None).to_numpy()
    day = clock.astype("M8[D]")
    length = _season_length(calendar)
    anchor = calendar.anchor
    first = anchor.start_time if isinstance(anchor, pd.Period) else anchor
    # Rows at half past the hour are at whole positions too.
    offset = (first.tz_localize(None) - first.tz_localize(None).normalize()).value
    time = (clock - day).astype("m8[ns]").astype(np.int64) - offset % length
    time = time if length < _DAY else np.zeros_like(time)
    if cycle.name in ("day", "week"):
        weekday = (day.astype(np.int64) + 3) % 7  # 1 January 1970 was a Thursday
        return (weekday * _DAY + time) / length % n_seasons
    elapsed = (day - day.astype("M8[Y]")).astype(np.int64)
    if cycle.name == WEEK_OF_YEAR:
        return np.minimum(elapsed // 7, _WEEKS - 1) * 1.0
    share = (elapsed + time / _DAY) / (365 + dates.is_leap_year)
    return share * n_seasons % n_seasons


def label_pattern(pattern: Pattern, panel: Panel) -> pd.DataFrame:
    """Return the latest pattern of each series, with one row per season."""
    cycle, calendar = pattern.cycle, panel.calendar
    at = np.arange(cycle.n_seasons, dtype=float)
    if calendar is None or not isinstance(cycle.name, str):
        seasons = pd.RangeIndex(cycle.n_seasons, name="season")
    elif calendar.periods_per_year:
        earliest = (calendar.anchor.month - 1) % calendar.step + 1
        seasons = pd.RangeIndex(earliest, 13, calendar.step, name="month")
    elif cycle.name in ("year", WEEK_OF_YEAR):
        seasons = pd.RangeIndex(1, _WEEKS + 1, name="week")
        at = 7.0 * np.arange(_WEEKS) + 3 if cycle.name == "year" else at
    elif (length := _season_length(calendar)) == _DAY:
        seasons = pd.Index(WEEKDAYS, name="day")
    else:
        seasons = pd.Index(np.arange(0, _DAY, length) / _HOUR, name="hour")
        if cycle.name == "week":
            levels = [pd.Index(WEEKDAYS, name="day"), seasons]
            seasons = pd.MultiIndex.from_product(levels)
    latest = cycle.dummies(at) @ (cycle.basis() @ pattern.coefficients[-1])
    return pd.DataFrame(latest, seasons, panel.columns)


def cycle_shares(panel: Panel, standardized: Floats, cycles: Sequence[Cycle]) -> Floats:
    """Return the (C, N) shares of the series' variances that each cycle explains."""
    shares = np.zeros((len(cycles), panel.n_series))
    for c, cycle in enumerate(cycles):
        n_bins = min(cycle.n_seasons, _WEEKS if cycle.name == "year" else 7 * 48)
        bins = (positions(panel, cycle) * n_bins / cycle.n_seasons).astype(np.intp)
        shares[c] = seasonal_shares(standardized, bins, n_bins)
    return shares


def warn_if_seasonal(panel: Panel, standardized: Floats) -> None:
    """Warn of stationary series in which seasons explain much of the variance."""
    if not (cycles := calendar_cycles(panel)):
        return
    shares = cycle_shares(panel, standardized, cycles)
    largest = np.argsort(-shares.max(axis=0), kind="stable")[:_MAX_TESTED]
    suspects = np.sort(largest[shares.max(axis=0)[largest] > _MIN_WARNING_SHARE])
    if not len(suspects):
        return
    at = [positions(panel, cycle) for cycle in cycles]
    p_values = fit_seasons(standardized[:, suspects], cycles, at).p_values
    shares = shares[:, suspects]
    seasonal = (shares > _MIN_WARNING_SHARE) & (p_values < _MAX_WARNING_P_VALUE)
    if seasonal.any():
        name = cycles[int(np.argmax((shares * seasonal).max(axis=1)))].name
        named = suspects[seasonal.any(axis=0)]
        others = ", among others," if len(named) == _MAX_TESTED else ""
        warn(
            f"Series {panel.name_series(named)}{others} are not seasonally adjusted: "
            f"the time of the {name} explains up to {shares[seasonal].max():.0%} of "
            "their variance, and will enter the factors. Put Deseasonalizer before "
            "the model.",
            SeasonalityWarning,
        )


def _rows_in(panel: Panel, name: str) -> float:
    """Return the number of rows in a day, a week or a year."""
    calendar = panel.calendar
    assert calendar is not None
    return calendar.periods_per_year or _DAYS[name] / days_in_row(calendar)


def _season_length(calendar: Calendar) -> int:
    """Return the nanoseconds between the seasons of the day or of the week."""
    if isinstance(calendar.offset, pd.offsets.BusinessHour):
        return _HOUR
    if calendar.unit != "nanosecond":
        return _DAY
    # When the clocks change, rows that are hours apart fall on other hours of the day.
    is_local = getattr(calendar.anchor, "tz", None) is not None
    return max(math.gcd(calendar.step, _HOUR if is_local else _DAY), _MIN_SEASON)


def _calendar_cycle(panel: Panel, name: str) -> Cycle | None:
    """Return the cycle of this name, or None if fewer than two rows fall in one."""
    calendar = panel.calendar
    if not has_dates(calendar):
        return None
    if calendar.periods_per_year:
        n_seasons = calendar.periods_per_year if name == "year" else 1
    elif name == "year":
        n_seasons = 365
    else:
        n_seasons = round(_DAYS[name]) * _DAY // _season_length(calendar)
    if n_seasons < 2 or (n_rows := _rows_in(panel, name)) < 1.99:
        return None
    highest = min(n_seasons // 2, _MAX_HARMONICS[name])
    if name == "year":
        highest = min(highest, max(int(n_rows / 2), 1))
    return Cycle(name, n_seasons, n_rows, tuple(range(1, highest + 1)))


def _cycle_of_rows(panel: Panel, n_rows: int) -> Cycle | None:
    """Return a cycle of so many rows; in a time zone, 24 hours are the local day."""
    calendar, n_rows = panel.calendar, int(n_rows)
    if calendar is not None and calendar.unit == "nanosecond":
        name = {_DAY: "day", 7 * _DAY: "week"}.get(n_rows * calendar.step)
        if name and getattr(calendar.anchor, "tz", None) is not None:
            return _calendar_cycle(panel, name)
    highest = min(n_rows // 2, _MAX_HARMONICS_OF_ROWS)
    return Cycle(n_rows, n_rows, n_rows, tuple(range(1, highest + 1)))


def _without_overlap(cycles: Sequence[Cycle]) -> list[Cycle]:
    """Leave each frequency to the shortest cycle that has it.

    The 7th harmonic of the week, for example, is the first harmonic of the day.
    """
    kept: list[Cycle] = []
    for cycle in cycles:
        harmonics = np.array(cycle.harmonics)
        for shorter in kept:
            taken = np.array(shorter.harmonics) * cycle.n_rows / shorter.n_rows
            harmonics = harmonics[~np.isin(harmonics, taken.round(6))]
        if len(harmonics):
            kept.append(cycle._replace(harmonics=tuple(harmonics.tolist())))
    return kept
