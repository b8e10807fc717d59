"""Responses, decompositions and fitted values in raw units."""

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from skfactor._fitted.intervals import Interval
from skfactor._fitted.responses import Convert
from skfactor._numerics.arrays import Floats
from skfactor._panel.checks import check_integer
from skfactor._panel.panel import Panel
from skfactor._panel.types import Output, Table
from skfactor.pipeline._route import Route, refuse

_CARRY_THE_LEVEL = ("deterministic", "idiosyncratic_trend")


def response_units(route: Route, steps: int) -> Convert:
    """Turns responses into the gap that they open to the forecast without a shock."""
    check_integer("steps", steps, 0)
    route.check_horizon(steps)
    route.raw.check_reach(steps, steps)
    future, n_series = route.extended(steps + 1), route.raw.n_series
    n_rows = future.n_unsettled(np.ones(n_series, dtype=bool), steps + 1)
    centre = future.imputed()[-n_rows:]

    def convert(responses: Floats) -> Floats:
        paths = np.tile(centre, (responses.shape[1] + 1, 1, 1))
        paths[1:, -steps - 1 :] += responses.swapaxes(0, 1)
        raw = future.back(paths)[:, -steps - 1 :]
        converted = responses.copy()  # columns of lags stay as they are
        converted[..., :n_series] = (raw[1:] - raw[0]).swapaxes(0, 1)
        return converted

    return convert


def decompose(route: Route) -> Bunch:
    """Add the model's parts one by one; each raw part is what it adds."""
    parts = route.model.decompose(route.table())
    names = sorted(parts, key=lambda name: name not in _CARRY_THE_LEVEL)
    sums = np.cumsum([_last_rows(route, parts[name]) for name in names], axis=0)
    raw = np.diff([route.period_by_period(total) for total in sums], axis=0, prepend=0)
    return Bunch(**{name: route.raw.frame(raw[names.index(name)]) for name in parts})


def cycle_interval(route: Route, level: float) -> Interval:
    """What each bound of the cycle would add to the raw trend."""
    parts = route.model.decompose(route.table())
    trend = _last_rows(route, parts.deterministic + parts.trend)
    base = route.period_by_period(trend)
    bounds = [
        route.period_by_period(trend + _last_rows(route, bound)) - base
        for bound in route.model.cycle_interval(route.table(), level)
    ]
    return Interval(*map(route.raw.frame, np.sort(bounds, axis=0)))


def explained(route: Route, factors: Table) -> Output:
    """The raw values that factors imply, each given the actual values before it."""
    model, fed = route.model, route.fed
    if model.n_warmup_:
        refuse(model, "to the levels that it takes")
    panel: Panel = model._new_panel(model.inverse_transform(factors))
    end = fed.start + fed.n_periods
    if panel.start < fed.start or (panel.start > end and route.lagged().any()):
        raise ValueError(
            f"X starts at {panel.name_row(0)}, but the raw values are known from "
            f"{fed.name_row(0)} to {fed.name_row(fed.n_periods - 1)}. Pass the raw "
            "rows up to X as history=."
        )
    future = route.extended(max(panel.start + panel.n_periods - end, 0))
    wanted = future.fed.values.copy()
    if hasattr(model, "impute"):  # for the values before X that are unpublished
        wanted = np.array(model.impute(future.table()))
    rows = panel.periods - fed.start
    wanted[rows] = panel.values
    n_rows = future.raw.n_periods
    raw = future.period_by_period(wanted[-n_rows:])
    return panel.wrap(raw[rows - len(wanted)], route.raw.columns)


def _last_rows(route: Route, table: pd.DataFrame) -> Floats:
    return table.to_numpy()[-route.raw.n_periods :]
