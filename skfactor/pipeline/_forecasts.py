"""Forecasts, paths, nowcasts and imputations in raw units."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from skfactor._fitted.forecasts import Forecast, check_n_paths, path_table
from skfactor._fitted.intervals import Interval, normal_interval
from skfactor._fitted.sampler import PredictiveForecast
from skfactor._fitted.scenarios import with_scenario
from skfactor._fitted.slower import due_rows, slow_target
from skfactor._numerics.arrays import Bools, Floats
from skfactor._panel.checks import make_generator
from skfactor._panel.types import Label, Output, Scenario, Seed
from skfactor.pipeline._levels import N_PATHS, Levels
from skfactor.pipeline._route import Route, refuse

_LONG_AGO = 12  # periods


@dataclass(frozen=True)
class _Marginals:
    """Each cell's distribution: normal, log-normal, or known from paths."""

    wanted: Bools  # the columns that it describes
    centre: Floats
    spread: Floats  # of the logs, in the columns that are `logged`
    logged: Bools
    simulated: Bools
    paths: Floats  # of the simulated columns

    def joined(self, other: "_Marginals") -> "_Marginals":
        """These columns, and the rest from ``other``."""
        own, theirs = self.wanted, other.simulated & ~self.wanted
        paths = [self.paths, other.paths[..., theirs[other.simulated]]]
        order = np.argsort(
            np.r_[np.flatnonzero(self.simulated), np.flatnonzero(theirs)]
        )
        return _Marginals(
            own | other.wanted,
            np.where(own, self.centre, other.centre),
            np.where(own, self.spread, other.spread),
            np.where(own, self.logged, other.logged),
            self.simulated | theirs,
            np.concatenate(paths, axis=2)[..., order],
        )

    def std(self) -> Floats:
        std, variance = self.spread.copy(), self.spread[:, self.logged] ** 2
        with np.errstate(over="ignore"):
            ratio = np.sqrt(np.expm1(variance) * np.exp(variance))
            std[:, self.logged] = self.centre[:, self.logged] * ratio
            std[:, self.simulated] = (self.paths - self.paths[0]).std(axis=0)
        return std

    def bounds(self, level: float) -> Floats:
        shifts = np.array(normal_interval(0.0, self.spread, level))
        bounds = self.centre + shifts
        with np.errstate(over="ignore"):
            ratios = np.exp(shifts[..., self.logged])
        bounds[..., self.logged] = self.centre[:, self.logged] * ratios
        tails = [(1 - level) / 2, (1 + level) / 2]
        if self.simulated.any():
            bounds[..., self.simulated] = np.quantile(self.paths, tails, axis=0)
        return bounds


@dataclass(frozen=True)
class RawForecast(Forecast):
    """A `Forecast` in raw units, whose bands need not be symmetric."""

    _marginals: _Marginals = field(repr=False)

    def interval(self, level: float = 0.95) -> Interval:
        """Bounds that hold each value with probability ``level``."""
        index, columns = self.mean.index, self.mean.columns
        bounds = self._marginals.bounds(level)[..., : len(columns)]
        return Interval(*(pd.DataFrame(bound, index, columns) for bound in bounds))


def forecast(route: Route, steps: int, given: Scenario | None, known: bool) -> Forecast:
    """The distribution of the ``steps`` raw rows after the data."""
    future, values = _future(route, steps, given)
    # Series that ended long ago need many rows, which would make the others slow.
    ended = future.n_unsettled_each() > steps + _LONG_AGO
    ended &= np.isnan(values).all(axis=0)
    marginals = _marginals(Levels(future, steps, ~ended, values, known))
    if ended.any():
        rest = Levels(future, steps, ended, values, known)
        marginals = marginals.joined(_marginals(rest))
    dates, series = _dates(route, steps), route.raw.columns
    factors = route.model._model.factor_names
    mean, std, n = marginals.centre, marginals.std(), len(series)
    return RawForecast(
        pd.DataFrame(mean[:, :n], dates, series, copy=True),
        pd.DataFrame(std[:, :n], dates, series),
        pd.DataFrame(mean[:, n:], dates, factors, copy=True),
        pd.DataFrame(std[:, n:], dates, factors),
        marginals,
    )


def sample_paths(
    route: Route,
    steps: int,
    given: Scenario | None,
    n_paths: int,
    random_state: Seed,
    known: bool,
) -> pd.DataFrame:
    """Joint draws from that distribution, by path and date."""
    (future, values), rng = _future(route, steps, given), make_generator(random_state)
    check_n_paths(n_paths, steps, route.raw.n_series)
    every = np.ones(route.raw.n_series, dtype=bool)
    levels = Levels(future, steps, every, values, known)
    paths = levels.draw(n_paths, rng, np.arange(len(levels.exact)) < route.raw.n_series)
    return path_table(paths, _dates(route, steps), route.raw.columns)


def from_paths(route: Route, result: PredictiveForecast) -> PredictiveForecast:
    """A sampler's forecast in raw units, path by path."""
    steps, series = len(result.mean), route.raw.columns
    route.check_horizon(steps)
    future = route.extended(steps)
    paths = future.back(np.concatenate([result.mean.to_numpy()[None], result.paths]))
    lost = np.isnan(paths[0]) & result.mean.notna().to_numpy()[:, : len(series)]
    if lost.any():
        step = next(step for step in route.steps if step._lagged().any())
        names = route.raw.name_series(np.flatnonzero(lost.any(axis=0)))
        refuse(step, f"for {names}, whose last values this model does not estimate")
    dates = _dates(route, steps)
    mean, std = paths[0], paths[1:].std(axis=0)
    return replace(
        result,
        mean=pd.DataFrame(mean, dates, series),
        std=pd.DataFrame(std, dates, series),
        paths=paths[1:],
    )


def impute(route: Route) -> Output:
    """The raw rows with each NaN replaced by the model's estimate."""
    return route.raw.wrap(route.back(route.imputed()[None])[0], route.raw.columns)


def nowcast(
    route: Route, target: Label, steps: int, level: float, known: bool
) -> pd.DataFrame:
    """A slower series of the model, by its own periods."""
    table = route.model.nowcast(
        route.table(), target, steps=steps, level=level, known_parameters=known
    )
    model, fed = route.model._model, route.fed
    series, due = slow_target(model, target).series, due_rows(model, fed, target, steps)
    n_ahead = int(due[-1]) + 1 - fed.n_periods
    route.check_horizon(n_ahead)
    future = route.extended(n_ahead)
    due = due - due[-1] - 1  # counted from the end
    n_rows = min(-int(due[0]), future.raw.n_periods)
    rows = due[due >= -n_rows] + n_rows
    table = table.iloc[-len(rows) :]

    paths = np.tile(future.imputed()[-n_rows:], (3, 1, 1))
    paths[:, rows, series] = table.to_numpy().T
    mean, *bounds = future.back(paths)[:, rows, series]
    lower, upper = np.sort(bounds, axis=0)
    if route.lagged()[series]:  # errors add up, so the model's bounds do not carry over
        chosen = np.arange(route.raw.n_series) == series
        n_last = future.n_unsettled(chosen, 1)
        levels = Levels(future, n_last, chosen, known=known)
        bands = _marginals(levels).bounds(level)[..., series]
        published = future.raw.values[-n_rows:, series]
        padded = np.tile(published, (2, 1))
        padded[:, -n_last:] = bands[:, -n_rows:]
        lower, upper = padded[:, rows]
    result = pd.DataFrame({"mean": mean, "lower": lower, "upper": upper}, table.index)
    return result[rows >= route.raw.rows.min() - future.raw.n_periods + n_rows]


def _future(route: Route, steps: int, given: Scenario | None) -> tuple[Route, Floats]:
    """The route with ``steps`` more rows, and the series' raw values given for them."""
    scenario = with_scenario(route.model._model, route.fed, steps, given)
    route.check_horizon(steps)
    values = scenario.values[-steps:, : route.raw.n_series]
    future = route.with_regressors(values)
    return future, np.where(np.isnan(future.raw.values[-steps:]), values, np.nan)


def _marginals(levels: Levels) -> _Marginals:
    centre, simulated = levels.centre(), levels.wanted & ~levels.exact
    paths: Floats = np.empty((N_PATHS, len(centre), 0))
    if simulated.any():
        paths = levels.draw(N_PATHS, np.random.default_rng(0), simulated)
    return _Marginals(
        levels.wanted, centre, levels.spread(), levels.logged, simulated, paths
    )


def _dates(route: Route, steps: int) -> pd.Index:
    return route.raw.labels(route.raw.n_periods + np.arange(steps))
