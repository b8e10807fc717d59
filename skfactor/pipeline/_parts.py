"""Impulse responses, decompositions and fitted values in the units of the raw data."""

import numpy as np
import pandas as pd
from scipy.special import exprel
from sklearn.utils import Bunch

from skfactor._fitted.intervals import Interval
from skfactor._fitted.shocks import Convert
from skfactor._numerics.arrays import Floats
from skfactor._panel.checks import check_integer, warn
from skfactor._panel.panel import Panel
from skfactor._panel.types import Output, Table
from skfactor.exceptions import SpecificationWarning
from skfactor.pipeline._forecasts import is_linear
from skfactor.pipeline._route import Route, raise_no_inverse

# The components that contain the level of a series. They are converted first.
_LEVEL_COMPONENTS = ("deterministic", "idiosyncratic_trend")
# Parts of up to this many times a series' largest value add up to it to eight digits.
_MAX_PART = 1e8


def response_units(route: Route, steps: int) -> Convert:
    """Return a function that converts impulse responses to raw units.

    A raw response is the difference between the forecasts with and without the shock.
    """
    check_integer("steps", steps, 0)
    route.check_horizon(steps)
    route.raw.check_reach(steps, steps)
    future, n_series = route.extended(steps + 1), route.raw.n_series
    n_rows = future.max_rows_to_estimate(np.ones(n_series, dtype=bool), steps + 1)
    centre = future.imputed()[-n_rows:]

    def convert(responses: Floats) -> Floats:
        paths = np.tile(centre, (responses.shape[1] + 1, 1, 1))
        paths[1:, -steps - 1 :] += responses.swapaxes(0, 1)
        raw = future.to_raw(paths)[:, -steps - 1 :]
        converted = responses.copy()  # columns of lags stay as they are
        converted[..., :n_series] = (raw[1:] - raw[0]).swapaxes(0, 1)
        return converted

    return convert


def raw_contributions(route: Route, table: pd.DataFrame) -> pd.DataFrame:
    """Convert the historical decomposition of the model's input to raw units.

    The raw baseline b is the inverse transform of the model's baseline, from the
    initial values on. A shock contributes the change in b when its part is added. For a
    series x in logs, these changes add up in logs. Multiplied by the logarithmic mean
    ``(x - b) / log(x / b)``, they add up to x - b. The idiosyncratic part is what
    remains of x. If a log is differenced twice, b extrapolates its first growth rate
    and can explode.
    """
    n_rows, n_series = route.raw.values.shape
    route.check_horizon(n_rows)
    table = table.iloc[-n_rows:]
    parts = np.array(table).reshape(n_rows, -1, route.fed.n_series).swapaxes(0, 1)
    shocks, total = parts[:-2], parts[:-2].sum(axis=0)
    paths = parts[-1] + np.array([0 * total, total, -total, *shocks])
    with np.errstate(all="ignore"):
        raw = route.from_initial_values().to_raw(paths)
        baseline, up, down = raw[:3]
        logged = ~is_linear(down[None], baseline, up[None])
        logged &= is_linear(np.log(down[None]), np.log(baseline), np.log(up[None]))
        logged &= ~(raw <= 0).any(axis=(0, 1))
        actual = route.raw.values
        mean = baseline * exprel(np.log(np.where(actual > 0, actual, up) / baseline))
        effects = np.where(
            logged, mean * np.log(raw[3:] / baseline), raw[3:] - baseline
        )
        converted = np.array([*effects, actual - baseline - effects.sum(0), baseline])
    largest = np.nan_to_num(np.abs(actual)).max(axis=0)
    lost = ~(np.abs(converted) <= _MAX_PART * largest).all(axis=0) & ~np.isnan(actual)
    converted[:, lost] = np.nan
    if (diverged := lost[route.raw.rows].any(axis=0)).any():
        warn(
            f"The raw contributions to series {route.raw.name_series(diverged)} grow "
            "too large to add up in floating point, and are NaN in those periods. "
            "Difference these series only once, or pass units='model'.",
            SpecificationWarning,
        )
    parts[..., :n_series] = converted  # columns of lags stay as they are
    values = parts.swapaxes(0, 1).reshape(n_rows, -1)
    return route.raw.frame(values, table.columns)


def decompose(route: Route) -> Bunch:
    """Convert the model's components to raw units, such that they sum to the series.

    The components are cumulated, each partial sum is converted, and the differences
    between consecutive sums are the raw components.
    """
    parts = route.model.decompose(route.table())
    names = sorted(parts, key=lambda name: name not in _LEVEL_COMPONENTS)
    sums = np.cumsum([_in_raw_periods(route, parts[name]) for name in names], axis=0)
    raw = np.diff([route.to_raw_by_period(total) for total in sums], axis=0, prepend=0)
    return Bunch(**{name: route.raw.frame(raw[names.index(name)]) for name in parts})


def cycle_interval(route: Route, level: float) -> Interval:
    """Return the raw bounds of the cycle, as what each bound adds to the raw trend."""
    parts = route.model.decompose(route.table())
    trend = _in_raw_periods(route, parts.deterministic + parts.trend)
    base = route.to_raw_by_period(trend)
    bounds = [
        route.to_raw_by_period(trend + _in_raw_periods(route, bound)) - base
        for bound in route.model.cycle_interval(route.table(), level)
    ]
    return Interval(*map(route.raw.frame, np.sort(bounds, axis=0)))


def explained(route: Route, factors: Table) -> Output:
    """Return the raw values that factors imply, given the actual earlier values."""
    model, fed = route.model, route.fed
    if model.n_warmup_:
        raise_no_inverse(model, "to the levels that it takes")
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
    raw = future.to_raw_by_period(wanted[-n_rows:])
    return panel.wrap(raw[rows - len(wanted)], route.raw.columns)


def _in_raw_periods(route: Route, table: pd.DataFrame) -> Floats:
    return table.to_numpy()[-route.raw.n_periods :]
