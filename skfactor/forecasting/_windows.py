"""The information set at each forecast origin of a backtest."""

import datetime
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.lags import trailing_gaps
from skfactor._panel.calendar import parse_period, standard_date
from skfactor._panel.checks import check_integer, quote, warn
from skfactor._panel.frequency import Frequency
from skfactor._panel.panel import Panel, as_panel
from skfactor._panel.targets import dated_target, one_series, spread
from skfactor._panel.types import (
    AvailableData,
    Column,
    Date,
    EstimatorLike,
    Label,
    Labels,
    Table,
)
from skfactor._panel.wrappers import parts
from skfactor.exceptions import InferenceWarning
from skfactor.forecasting._periods import is_sparse
from skfactor.forecasting._targets import lower_frequency, target_at_period_ends

# A series that ends more than this many periods before the most timely one is taken to
# be discontinued, and not merely late. The number is our own choice.
_MAX_PUBLICATION_LAG = 6
Lags: TypeAlias = int | Mapping[Label, int] | pd.Series  # one for all, or by series
_Vintages: TypeAlias = dict[int, Callable[[], Table]]  # by origin
_Cut = tuple[pd.DataFrame, pd.Series, int]  # the first three fields of a Window


class Window(NamedTuple):
    """The data available at one origin.

    It holds copies of the published values only, so no later value can reach the model.
    """

    X: pd.DataFrame  # the last row is the origin
    y: pd.Series  # the targets known then, on the rows of X or on their periods
    ahead: int  # periods from the last row of y to the one to forecast
    undated: bool  # the caller passed an array
    is_nowcast: bool  # y is dated by its own periods, and not by the origins
    future: pd.DataFrame | None = None  # exogenous columns, up to the target's end


class PanelWindow(NamedTuple):
    """The data available at one origin, for a forecast of every series."""

    X: pd.DataFrame  # the last row is the origin
    undated: bool  # the caller passed an array
    future: pd.DataFrame  # exogenous columns, up to the furthest horizon


class BaseTimeline:
    """A panel or its vintages, on the calendar of the latest panel.

    Periods are numbered from that panel's first row.
    """

    _ORIGIN_RULE: str  # what `_eligible` requires, for the error message

    def __init__(self, X: AvailableData, publication_lags: Lags) -> None:
        self.panel = as_panel(_latest(X, "X"))
        self._panels = self._by_period(X, "X")
        self._targets: _Vintages | None = None
        self._lags = self._read_lags(publication_lags)

    @property
    def has_vintages(self) -> bool:
        """Whether the data came as a mapping from origins to tables."""
        return self._panels is not None or self._targets is not None

    def exogenous(self, *models: EstimatorLike) -> pd.Index:
        """Return the columns that any step of the models takes as known in advance."""
        known = np.zeros(self.panel.n_series, bool)
        for part in (part for model in models for part in parts(model)):
            known |= self.panel.mask(vars(part.model).get("exogenous"), "exogenous")
        return self.panel.columns[known]

    def publish_at_once(self, columns: pd.Index) -> None:
        """Exempt these columns from ``publication_lags``."""
        self._lags = self._lags[~self._lags.index.isin(columns)]

    def origins(self, start: Date | None, end: Date | None) -> Ints:
        """Return the periods from ``start`` to ``end`` in which a forecast is made."""
        given = [set(v) for v in (self._panels, self._targets) if v is not None]
        if given:
            periods = np.array(sorted(set.intersection(*given)), dtype=int)
        else:
            periods = np.arange(self.panel.n_periods)
            if start is None:
                periods = periods[len(periods) // 2 :]
        periods = self._eligible(periods)
        if len(periods):
            periods = periods[_between(self.panel.labels(periods), start, end)]
        if not len(periods):
            raise ValueError(
                f"There is no origin from start={start!r} to end={end!r}. The data run "
                f"from {self.panel.name_row(0)} to "
                f"{self.panel.name_row(self.panel.n_periods - 1)}. {self._ORIGIN_RULE}"
            )
        return periods

    def window(
        self, origin: int, first: int | None, exogenous: Labels = None
    ) -> Window | PanelWindow:
        """Return the rows from ``first`` on, as they were published at ``origin``."""
        raise NotImplementedError

    def _eligible(self, periods: Ints) -> Ints:
        """Select the periods that can be origins."""
        raise NotImplementedError

    def _published(
        self, origin: int, first: int | None
    ) -> tuple[pd.DataFrame, Ints, bool]:
        """Return the published rows, their periods, and whether X is an array."""
        panel = self.panel
        if self._panels is not None:
            panel = as_panel(self._panels[origin](), panel.calendar)
        first = panel.start if first is None else max(first, panel.start)
        periods = np.arange(min(first, origin), origin + 1)
        values = spread(panel.periods - periods[0], panel.values, len(periods))
        lags = self._lags.reindex(panel.columns, fill_value=0).to_numpy()
        values[periods[:, None] > origin - lags] = np.nan
        X = pd.DataFrame(values, self.panel.labels(periods), panel.columns)
        return X, periods, panel.container == "array"

    def _check_reach(self, **reach: int) -> None:
        """Check that the horizon and the lags leave some rows to fit."""
        for name, n_rows in (reach | {"publication_lags": np.min(self._lags)}).items():
            if n_rows >= self.panel.n_periods:
                raise ValueError(
                    f"{name}={n_rows} spans all {self.panel.n_periods} rows of X, so "
                    f"no origin has anything to fit. Lower {name}."
                )

    def _by_period(self, vintages: AvailableData, name: str) -> _Vintages | None:
        """Map each origin to a function that returns its vintage.

        Vintages are fetched only when needed, because fetching one may read a file.
        """
        if not isinstance(vintages, Mapping):
            return None
        found: _Vintages = {
            self.panel.period_of(key): partial(_vintage, vintages, key, name)
            for key in vintages
        }
        if len(found) < len(vintages):
            raise ValueError(
                f"Two of the vintages {quote(vintages)} fall in one period. Keep the "
                "last of each period."
            )
        return found

    def _read_lags(self, lags: Lags) -> pd.Series:
        columns = self.panel.columns
        if not isinstance(lags, Mapping | pd.Series):
            check_integer("publication_lags", lags, 0)
            return pd.Series(lags, columns)
        lags = dict(lags.items())
        for lag in lags.values():
            check_integer("publication_lags", lag, 0)
        named = columns[self.panel.positions(list(lags), "publication_lags")]
        return pd.Series(list(lags.values()), named, dtype=int)


class PanelTimeline(BaseTimeline):
    """A panel of which every series is forecast, except the exogenous columns."""

    _ORIGIN_RULE = "Exogenous columns must be known up to the furthest horizon."

    def __init__(
        self,
        X: AvailableData,
        horizon: int,  # the furthest one
        publication_lags: Lags,
        models: Iterable[EstimatorLike],
    ) -> None:
        super().__init__(X, publication_lags)
        self._check_reach(horizon=horizon)
        known = self.exogenous(*models)
        self.horizon, self.series = horizon, self.panel.columns.drop(known)
        self.publish_at_once(known)

    def window(
        self, origin: int, first: int | None, exogenous: Labels = None
    ) -> PanelWindow:
        """Return the rows from ``first`` on, as they were published at ``origin``."""
        X, _, undated = self._published(origin, first)
        columns = self.panel.columns[self.panel.positions(exogenous, "exogenous")]
        periods = origin + 1 + np.arange(self.horizon)
        future = pd.DataFrame(_values_at(self.panel, periods, columns), columns=columns)
        return PanelWindow(X, undated, future)

    def actuals(self, periods: Ints, table: Table | None = None) -> Floats:
        """Return the series' values in these periods, from the panel or ``table``."""
        panel = self.panel if table is None else as_panel(table, self.panel.calendar)
        if panel.calendar != self.panel.calendar:
            raise ValueError("actual must be dated like X, but has another frequency.")
        return _values_at(panel, periods, self.series)

    def first_releases(self, periods: Ints) -> Floats:
        """Return each value in these periods from the earliest vintage that has it."""
        return _first_releases(self._panels, "X", partial(self.actuals, periods))

    def _eligible(self, periods: Ints) -> Ints:
        if len(self.series) == self.panel.n_series:
            return periods
        return periods[periods + self.horizon < self.panel.n_periods]


class Timeline(BaseTimeline):
    """A panel and one target, or their vintages."""

    _ORIGIN_RULE = (
        "Vintages of X and y must share keys, and a nowcast's origin must lie horizon "
        "rows before the end of one of the target's periods."
    )

    def __init__(
        self,
        X: AvailableData,
        y: AvailableData,
        horizon: int,
        publication_lags: Lags,
        target_lag: int | None,
        nowcasts_rows: bool = False,  # whether a y of the rows' frequency is nowcast
    ) -> None:
        check_integer("target_lag", target_lag, 0, also=[None])
        super().__init__(X, publication_lags)
        panel, latest = self.panel, one_series(_latest(y, "y"))
        self.frequency = self.lower_frequency = lower_frequency(latest, panel)
        self._target = self._read_target(latest)
        if nowcasts_rows and self.frequency is None:
            is_direct = "horizon" in getattr(latest, "attrs", {})  # from `make_target`
            if not (is_direct or is_sparse(~np.isnan(self._target[1][:, None]))[0]):
                self.frequency = Frequency("row", 1, 0, 0)
        self._check_horizon(horizon, latest)
        self.horizon, self.name = horizon, getattr(latest, "name", None)
        self._targets, self._target_lag = self._by_period(y, "y"), target_lag
        self._check_reach(horizon=horizon, target_lag=target_lag or 0)
        self._warn_if_target_lag_is_unknown()

    def dates(self, origins: Ints) -> pd.Index:
        """Return the label of the period that is forecast from each origin."""
        return self._target_labels(origins + self.horizon)

    def actuals(self, origins: Ints, y: Column | None = None) -> Floats:
        """Return the outcome for each origin, from the target or from ``y``."""
        periods, values = self._target if y is None else self._read_target(y)
        wanted = origins if self.frequency is None else origins + self.horizon
        return pd.Series(values, periods).reindex(wanted).to_numpy()

    def target_values(self) -> set[float]:
        """Return the distinct values of the target, which are a classifier's labels."""
        values = self._target[1]
        return set(values[~np.isnan(values)])

    def first_releases(self, origins: Ints) -> Floats:
        """Return each origin's outcome from the earliest vintage that has it."""
        return _first_releases(
            self._targets, "y", lambda y: self.actuals(origins, one_series(y))
        )

    def window(
        self, origin: int, first: int | None, exogenous: Labels = None
    ) -> Window:
        """Return the rows from ``first`` on, as they were published at ``origin``."""
        X, periods, undated = self._published(origin, first)
        dates, target = self._target
        if self._targets is not None:
            dates, target = self._read_target(one_series(self._targets[origin]()))
        y = pd.Series(target, dates, name=self.name)
        cut = self._for_forecast if self.frequency is None else self._for_nowcast
        future = self._known_ahead(origin, exogenous)
        return Window(*cut(X, y, periods), undated, self.frequency is not None, future)

    def _eligible(self, periods: Ints) -> Ints:
        if self.frequency is None or not len(periods):
            return periods
        goals = periods + self.horizon
        return periods[self._last_rows(self._numbers(goals)) == goals]

    def _known_ahead(self, origin: int, exogenous: Labels) -> pd.DataFrame | None:
        """Return the exogenous columns after ``origin``, which are known in advance.

        They run to the end of the last period that the nowcast covers.
        """
        panel = self.panel
        columns = panel.positions(exogenous, "exogenous")
        if self.frequency is None or not len(columns):
            return None
        last = self._numbers(np.array([origin + max(self.horizon, 0)]))
        periods = np.arange(origin + 1, self._last_rows(last)[0] + 1)
        if not len(periods) or periods[-1] >= panel.start + panel.n_periods:
            return None  # the model raises an error if it needs these values
        values = panel.values[np.ix_(periods - panel.start, columns)]
        return pd.DataFrame(values, panel.labels(periods), panel.columns[columns])

    def _for_forecast(self, X: pd.DataFrame, y: pd.Series, periods: Ints) -> _Cut:
        """Align a regressor's target with ``X``, hiding unpublished values."""
        latest = periods[-1] - max(self.horizon + self._lag_of_target(X), 1)
        y = y[y.index <= latest].reindex(periods).set_axis(X.index)
        y.attrs["horizon"] = self.horizon  # as `make_target` leaves it
        # If the last k rows are still empty, lag the whole panel by k periods. The
        # regressor is then trained with the same delay that it faces at the origin.
        n_empty = int(np.argmax(~np.isnan(X.to_numpy()).all(axis=1)[::-1]))
        return X.shift(n_empty).iloc[n_empty:], y.iloc[n_empty:], 0

    def _for_nowcast(self, X: pd.DataFrame, y: pd.Series, periods: Ints) -> _Cut:
        """Label a low-frequency target by its periods, hiding unpublished values.

        The period to be nowcast is always hidden.
        """
        origin, goal = periods[-1], periods[-1] + self.horizon
        latest = min(origin - self._lag_of_target(X), goal - 1)
        first, last, wanted = self._numbers(np.array([periods[0], origin, goal]))
        ends = self._last_rows(np.arange(first, last + 1))
        y = y[y.index <= latest].reindex(ends).set_axis(self._target_labels(ends))
        if self.name in X.columns:
            column = X[self.name]
            if column[~np.isin(periods, ends)].isna().all():  # y itself, joined to X
                X[self.name] = column.where(periods <= latest)
        return X, y, int(wanted - last)

    def _numbers(self, periods: Ints) -> Ints:
        assert self.frequency is not None
        return self.frequency.numbers(self.panel.calendar, periods)

    def _last_rows(self, numbers: Ints) -> Ints:
        assert self.frequency is not None
        return self.frequency.last_rows(self.panel.calendar, numbers)

    def _warn_if_target_lag_is_unknown(self) -> None:
        lags = self._lags.reindex(self.panel.columns, fill_value=0)
        unknown = self._target_lag is None and self.name not in lags.index
        if unknown and self.frequency is None and lags.nunique() > 1:
            warn(
                "y is not named like a series of X, so it counts as published with the "
                f"latest of them, after {lags.max()} period(s). If you know its "
                "delay, set target_lag.",
                InferenceWarning,
            )

    def _lag_of_target(self, X: pd.DataFrame) -> int:
        """Return the target's publication lag, in rows.

        Unless ``target_lag`` is given, it is the lag of the series of ``X`` with the
        same name. If there is none, a regressor's target has the longest lag in ``X``.
        A nowcaster's target has a lag of at least 1.
        """
        if self._target_lag is not None:
            return self._target_lag
        gaps = pd.Series(trailing_gaps(X.to_numpy()), X.columns)
        edges = gaps[X.notna().any()].to_numpy()
        target_gap = int(gaps[self.name]) if self.name in X else None
        # If only X has vintages, its ragged edge must also tell when y was published.
        shown = self._panels is not None and self._targets is None and len(edges)
        if self.frequency is not None:
            seen = (edges.min() if target_gap is None else target_gap) if shown else 0
            return max(int(self._lags.get(self.name, 0)), int(seen), 1)
        if target_gap is not None:
            return target_gap
        continuing = (
            edges[edges <= edges.min() + _MAX_PUBLICATION_LAG] if shown else [0]
        )
        return int(max(*continuing, self._lags.reindex(X.columns, fill_value=0).max()))

    def _target_labels(self, periods: Ints) -> pd.Index:
        if self.frequency is None:
            return self.panel.labels(periods)
        return self.frequency.labels(self.panel, periods)

    def _read_target(self, y: Column) -> tuple[Ints, Floats]:
        frequency = lower_frequency(y, self.panel)
        if frequency is None:
            return dated_target(y, self.panel)
        return target_at_period_ends(y, frequency, self.panel)

    def _check_horizon(self, horizon: int, y: Column) -> None:
        frequency, calendar = self.frequency, self.panel.calendar
        length = 1 if frequency is None else round(frequency.rows_in_period(calendar))
        check_integer(
            "horizon", horizon, 0 if frequency is None else -max(length - 1, 1)
        )
        built_for = getattr(y, "attrs", {}).get("horizon", horizon)
        if self.frequency is None and built_for != horizon:
            raise ValueError(
                f"y was made for a horizon of {built_for}, but horizon={horizon}. The "
                "two must agree, or the wrong targets would be purged. For "
                "publication delays, use target_lag."
            )


def _values_at(panel: Panel, periods: Ints, columns: pd.Index) -> Floats:
    """Return these periods and columns of the panel, with NaN for those it lacks."""
    table = pd.DataFrame(panel.values, panel.periods, panel.columns, copy=False)
    return table.reindex(index=periods, columns=columns).to_numpy()


def _first_releases(
    vintages: _Vintages | None, name: str, read: Callable[[Table], Floats]
) -> Floats:
    """Return each entry of ``read(vintage)`` from the earliest vintage that has it."""
    if vintages is None:
        raise ValueError(f"actual='first' needs {name} as a mapping of vintages.")
    values: Floats = np.array(np.nan)
    for period in sorted(vintages):
        if np.isnan(values).any():
            values = np.where(np.isnan(values), read(vintages[period]()), values)
    return values


def _latest(data: AvailableData, name: str) -> Table:
    """Return the table itself, or the last of its vintages."""
    if not isinstance(data, Mapping):
        return data
    return _vintage(data, max(data, key=end_of, default=None), name)


def _vintage(vintages: Mapping[Any, Table], key: Date | None, name: str) -> Table:
    table = vintages.get(key)
    if not isinstance(table, pd.DataFrame | pd.Series):
        raise ValueError(
            f"Vintages of {name} must map each origin to a dated DataFrame or Series."
        )
    return table


def end_of(date: Date) -> Date:
    """Return the end of a period, by which the keys of vintages are sorted."""
    date = parse_period(date) if isinstance(date, str) else date
    return date.end_time if isinstance(date, pd.Period) else date


def _between(labels: pd.Index, start: Date | None, end: Date | None) -> slice:
    """Slice from ``start`` to ``end`` inclusive, where "2000" means the whole year."""
    bounds = [start, end]
    for side, how in enumerate(("start", "end")):
        if isinstance(bound := bounds[side], pd.Period):
            bounds[side] = bound.to_timestamp(how=how).floor("s").isoformat()
        elif isinstance(bound, datetime.date):
            bounds[side] = pd.Timestamp(bound)
        elif isinstance(bound, str):
            bounds[side] = standard_date(bound)
    dated = isinstance(labels, pd.PeriodIndex | pd.DatetimeIndex)
    if any(b is not None and isinstance(b, int | np.integer) == dated for b in bounds):
        kind = "dates, like '2000-01'" if dated else "row numbers"
        raise ValueError(f"start and end must be {kind}; got {start!r} and {end!r}.")
    return labels.slice_indexer(*bounds)
