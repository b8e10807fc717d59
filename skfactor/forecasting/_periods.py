"""Reading a low-frequency target, and locating its periods among a panel's rows."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from skfactor._fitted.nowcast_target import NowcastTarget
from skfactor._numerics.aggregation import aggregation_matrix
from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.lags import last_seen, next_seen
from skfactor._numerics.nowcast import (
    MAX_ADJACENT_SHARE,
    MAX_RELATIVE_SPACING,
    MIN_VALUES_FOR_FREQUENCY,
)
from skfactor._panel.calendar import Calendar, infer_calendar, is_dated
from skfactor._panel.frequency import (
    MIN_ROWS_IN_PERIOD,
    Frequency,
    checked_ends,
    frequency_of,
    has_dates,
    is_faster,
    read_frequency,
    spaced_frequency,
)
from skfactor._panel.panel import Panel
from skfactor._panel.saving import save_as
from skfactor._panel.targets import one_series, spread, target_label, target_on_grid
from skfactor._panel.types import Column, Date, Label
from skfactor.forecasting._targets import lower_frequency, target_at_period_ends


class Periods(NamedTuple):
    """The target's periods, numbered from the one that contains the first training row.

    Rows are also counted from the first training row.
    """

    frequency: Frequency
    calendar: Calendar | None

    @property
    def length(self) -> int:
        """The number of rows in a typical period."""
        return round(self.frequency.rows_in_period(self.calendar))

    @property
    def per_year(self) -> int | None:
        return self.frequency.per_year or None

    def ends(self, periods: Ints) -> Ints:
        """Return the last row of each period."""
        if not periods.size:
            return periods
        first = self.frequency.numbers(self.calendar, np.zeros(1, dtype=int))[0]
        return self.frequency.last_rows(self.calendar, np.asarray(first + periods))

    def holding(self, row: int) -> int:
        """Return the period that contains a row."""
        first, number = self.frequency.numbers(self.calendar, np.array([0, row]))
        return int(number - first)

    def of_rows(self, n_rows: int) -> Ints:
        """Return the period of each of the first ``n_rows`` rows."""
        numbers = self.frequency.numbers(self.calendar, np.arange(n_rows))
        return np.asarray(numbers - numbers[0])

    def by_period(self, values: Floats) -> Floats:
        """Convert a target on the grid to one value per period, up to its last one."""
        known = ~np.isnan(values)
        periods = self.of_rows(len(values))[known]
        return spread(periods, values[known], int(periods.max(initial=-1)) + 1)

    def matrix(self, count: int, rule: str) -> sparse.csr_array:
        """Return the aggregation weights of the rows in the first ``count`` periods."""
        edges = self.ends(np.arange(-1, count))
        return aggregation_matrix(edges, edges[-1] + 1, rule, self.per_year or 1)

    def labels(self, history: Panel, periods: Ints) -> pd.Index:
        return self.frequency.labels(history, self.ends(periods))

    def label(self, history: Panel, period: int) -> Date:
        return self.labels(history, np.array([period]))[0]

    def at(self, history: Panel, date: Date) -> int:
        """Return the period in which ``date`` ends."""
        row = self.frequency.row_for(history, date)
        if row < 0:
            raise ValueError(f"date={date!r} precedes the data, {history.name_row(0)}.")
        history.check_reach(row - history.n_periods, row - history.n_periods)
        return self.holding(row)


save_as(target_periods=Periods)


def read_target(
    y: Column, panel: Panel, *, assume_quarters: bool = False, min_values: int = 0
) -> tuple[NowcastTarget, Floats]:
    """Describe the target ``y`` of a nowcaster, and place it on the training grid.

    The (T,) values that are returned hold each period's target in its last row, and NaN
    elsewhere. If ``y`` has no index of low-frequency periods, its frequency is inferred
    from the spacing of its values; with ``assume_quarters``, a target among monthly or
    undated rows is quarterly. Fewer than ``min_values`` values raise an error.
    """
    y = one_series(y)
    frequency = lower_frequency(y, panel)
    if frequency is None:
        _refuse_faster(y, panel)
        values = target_on_grid(_on_rows(y, panel), panel)
    else:
        values = spread(*target_at_period_ends(y, frequency, panel), panel.n_periods)
    known = np.flatnonzero(~np.isnan(values))
    if len(known) < min_values:
        raise ValueError(
            f"The regression needs {min_values} values of y, but {len(known)} samples "
            f"lie within the dates of X, {panel.name_row(0)} to "
            f"{panel.name_row(panel.n_periods - 1)}."
        )
    if frequency is None and assume_quarters:
        frequency = _quarters_or_spacing(panel, known)
    elif frequency is None:
        frequency = spaced_frequency(panel, known, "y")
    periods = Periods(frequency, panel.calendar)
    n_published = periods.holding(int(known[-1])) + 1 if len(known) else 0
    return NowcastTarget(target_label(y), frequency, n_published), values


def _quarters_or_spacing(panel: Panel, known: Ints) -> Frequency:
    """Return the frequency of a target that has values in the rows ``known``.

    It is quarterly if the rows are monthly or undated. Otherwise it is inferred from
    the spacing of the values.
    """
    calendar = panel.calendar
    if calendar is None or not has_dates(calendar):
        return Frequency("row", 3, int(np.r_[2, known][-1] % 3), 4)
    if calendar.name == "monthly":
        quarters = read_frequency("Q", calendar, "y")
        if len(misplaced := known[~np.isin(known, quarters.ends(panel))]):
            raise ValueError(
                "y must be quarterly, but has a value at "
                f"{panel.name_row(misplaced[0])}, which does not end a quarter. Pass "
                "it as a Series that is indexed by its periods."
            )
        return quarters
    if len(known) > 2 and np.diff(known).min() > 1:
        return spaced_frequency(panel, known, "y")
    raise ValueError(
        "BridgeNowcaster needs X at a higher frequency than y, such as a monthly X, "
        f"but X is {calendar.name}. If both have the same frequency, use "
        "FactorAugmentedRegressor."
    )


def _on_rows(y: Column, panel: Panel) -> Column:
    """Return a target that has the panel's kind of index with a value for each row.

    Its own index may have any spacing, as after ``dropna``. A default index says
    nothing about dates, so a much shorter ``y`` that has one is refused.
    """
    index = panel.index
    if not isinstance(y, pd.Series) or index is None:
        return y
    if y.index.equals(pd.RangeIndex(len(y))) and index.equals(
        pd.RangeIndex(len(index))
    ):
        if 2 * len(y) <= len(index) + 1:
            raise ValueError(
                f"X has {len(index)} rows and y has {len(y)}, and neither has dates. "
                "Give both dates, or pass one target per row, with each period's in "
                "its last row and NaN in the others."
            )
    elif isinstance(index, pd.PeriodIndex) and y.index.dtype == index.dtype:
        grid = panel.labels(np.arange(panel.n_periods))
        return y.reindex(grid) if y.index.is_unique else y
    return y


def _refuse_faster(y: Column, panel: Panel) -> None:
    """Raise an error if ``y`` has a higher frequency than the panel."""
    index, rows = getattr(y, "index", None), panel.calendar
    if not isinstance(index, pd.Index) or not is_dated(index) or len(index) < 2:
        return
    found = infer_calendar(index)
    if found is None or rows is None or not has_dates(rows):
        return
    frequency = frequency_of(index, found)
    if frequency is not None and is_faster(frequency, rows):
        raise ValueError(
            f"X is {rows.name} and y is {found.name}, but the frequency of y must not "
            "be higher than that of X."
        )


def find_target(panel: Panel, periods: Periods, values: Floats, name: Label) -> Bools:
    """Flag the columns that are the target itself, whose (T,) ``values`` are given.

    Such a column has the target's frequency, and either its name or its values.
    """
    seen, column = ~np.isnan(panel.values), values[:, None]
    both = seen & ~np.isnan(column)
    equal = both.any(axis=0) & ((panel.values == column) | ~both).all(axis=0)
    named = np.array([label == name for label in panel.columns])
    return np.asarray((equal | named) & (is_sparse(seen) | (periods.length == 1)))


def find_low_frequency_series(
    panel: Panel, periods: Periods, is_target: Bools
) -> dict[int, Frequency]:
    """Find the series of lower frequency than the rows, down to that of the target.

    The result maps each one's position to its frequency.
    """
    seen, found = ~np.isnan(panel.values), {}
    for series in np.flatnonzero(is_sparse(seen)).tolist():
        rows = np.flatnonzero(seen[:, series])
        if len(rows) < MIN_VALUES_FOR_FREQUENCY or is_target[series]:
            continue
        if np.median(np.diff(rows)) > MAX_RELATIVE_SPACING * periods.length:
            continue
        frequency = spaced_frequency(panel, rows, panel.name_series(np.array([series])))
        if frequency.rows_in_period(panel.calendar) > MIN_ROWS_IN_PERIOD:
            found[series] = frequency
    return found


def is_sparse(seen: Bools) -> Bools:
    """Flag the series that are hardly ever observed in two consecutive rows."""
    neighbours = (seen[1:] & seen[:-1]).sum(axis=0)
    span = last_seen(seen)[-1] - next_seen(seen)[0]
    return np.asarray(neighbours <= MAX_ADJACENT_SHARE * span)


def repeat_within_periods(panel: Panel, low_frequency: dict[int, Frequency]) -> Panel:
    """Return the panel with each low-frequency value in all the rows of its period."""
    if not low_frequency:
        return panel
    values = np.vstack([panel.values, np.full(panel.n_series, np.nan)])
    for series, frequency in low_frequency.items():
        ends = checked_ends(panel, [series], frequency)
        last_rows = ends[np.searchsorted(ends, np.arange(panel.n_periods))]
        values[:-1, series] = values[last_rows.clip(max=panel.n_periods), series]
    return replace(panel, values=values[:-1])


def rows_per_value(panel: Panel, low_frequency: dict[int, Frequency]) -> Ints:
    """Return, for each series, the typical number of rows that share one value."""
    counts = np.ones(panel.n_series, dtype=int)
    for series, frequency in low_frequency.items():
        counts[series] = Periods(frequency, panel.calendar).length
    return counts
