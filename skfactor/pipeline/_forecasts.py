"""Forecasts, simulated paths, nowcasts and imputations in the units of the raw data.

The errors of a state-space model's estimates are linear in independent standard normal
shocks. If the inverse transform is linear too, in the raw values or in their logs, the
exact variance is the sum of the squared responses to each shock. Otherwise the
distribution is estimated from simulated paths.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from skfactor._fitted.forecasts import (
    Forecast,
    check_n_paths,
    path_table,
    with_scenario,
)
from skfactor._fitted.intervals import Interval, normal_interval
from skfactor._fitted.low_frequency import nowcast_rows, resolve_nowcast_target
from skfactor._fitted.sampler import PredictiveForecast
from skfactor._fitted.uncertainty import last_rows, shortened
from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.lags import missing_run_lengths
from skfactor._panel.checks import make_generator
from skfactor._panel.types import Label, Output, Scenario, Seed
from skfactor.pipeline._route import Route, raise_no_inverse
from skfactor.preprocessing._base import strides

# These numerical settings are our own choices.
N_PATHS = 4000  # simulated paths, where the distribution has no closed form
_DERIVATIVE_STEP = 1e-3  # of a numerical derivative, as a fraction of the error
_MAX_GAUSS_NEWTON_STEPS = 30
_MAX_PERIODS_UNOBSERVED = 12  # series that ended earlier are forecast separately


def forecast(route: Route, steps: int, given: Scenario | None, known: bool) -> Forecast:
    """Forecast the ``steps`` periods after the data, in raw units."""
    future, values = _future(route, steps, given)
    # Series that ended long ago need many rows to be estimated. They are handled
    # separately, so that they do not slow down the others.
    ended = future.rows_to_estimate() > steps + _MAX_PERIODS_UNOBSERVED
    ended &= np.isnan(values).all(axis=0)
    marginals = _marginals(RawDistribution(future, steps, ~ended, values, known))
    if ended.any():
        rest = RawDistribution(future, steps, ended, values, known)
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
    """Draw joint paths from the distribution of `forecast`, by path and date."""
    (future, values), rng = _future(route, steps, given), make_generator(random_state)
    check_n_paths(n_paths, steps, route.raw.n_series)
    every = np.ones(route.raw.n_series, dtype=bool)
    distribution = RawDistribution(future, steps, every, values, known)
    paths = distribution.draw(
        n_paths, rng, np.arange(len(distribution.exact)) < route.raw.n_series
    )
    return path_table(paths, _dates(route, steps), route.raw.columns)


def from_paths(route: Route, result: PredictiveForecast) -> PredictiveForecast:
    """Convert a posterior predictive forecast to raw units, path by path."""
    steps, series = len(result.mean), route.raw.columns
    route.check_horizon(steps)
    future = route.extended(steps)
    paths = future.to_raw(np.concatenate([result.mean.to_numpy()[None], result.paths]))
    lost = np.isnan(paths[0]) & result.mean.notna().to_numpy()[:, : len(series)]
    if lost.any():
        step = next(step for step in route.steps if step._lagged().any())
        names = route.raw.name_series(np.flatnonzero(lost.any(axis=0)))
        raise_no_inverse(
            step, f"for {names}, whose last values this model does not estimate"
        )
    dates = _dates(route, steps)
    mean, std = paths[0], paths[1:].std(axis=0)
    return replace(
        result,
        mean=pd.DataFrame(mean, dates, series),
        std=pd.DataFrame(std, dates, series),
        paths=paths[1:],
    )


def impute(route: Route) -> Output:
    """Return the raw panel with each missing value replaced by the model's estimate."""
    raw, filled = route.raw, route.to_raw(route.imputed()[None])[0]
    # The gaps of a low-frequency series are part of its definition, and stay as given.
    regular = strides(~np.isnan(raw.values)) == 1
    in_gap = (missing_run_lengths(raw.values) > 0) & regular
    if in_gap.any() and route.lagged().any():
        route = route.without_interpolation(regular)
        estimates = route.to_raw(route.imputed()[None])[0]
        filled = np.where(in_gap & ~np.isnan(estimates), estimates, filled)
    return raw.wrap(filled, raw.columns)


def nowcast(
    route: Route, target: Label, steps: int, level: float, known: bool
) -> pd.DataFrame:
    """Estimate a low-frequency series in each of its periods, in raw units."""
    table = route.model.nowcast(
        route.table(), target, steps=steps, level=level, known_parameters=known
    )
    model, fed = route.model._model, route.fed
    series = resolve_nowcast_target(model, target).series
    due = nowcast_rows(model, fed, target, steps)
    n_ahead = int(due[-1]) + 1 - fed.n_periods
    route.check_horizon(n_ahead)
    future = route.extended(n_ahead)
    due = due - due[-1] - 1  # counted from the end
    n_rows = min(-int(due[0]), future.raw.n_periods)
    rows = due[due >= -n_rows] + n_rows
    table = table.iloc[-len(rows) :]

    paths = np.tile(future.imputed()[-n_rows:], (3, 1, 1))
    paths[:, rows, series] = table.to_numpy().T
    mean, *bounds = future.to_raw(paths)[:, rows, series]
    lower, upper = np.sort(bounds, axis=0)
    # The inverse transform of a differenced series cumulates its errors, so the model's
    # bounds cannot be converted one by one.
    if route.lagged()[series]:
        chosen = np.arange(route.raw.n_series) == series
        n_last = future.max_rows_to_estimate(chosen, 1)
        distribution = RawDistribution(future, n_last, chosen, known=known)
        intervals = _marginals(distribution).bounds(level)[..., series]
        published = future.raw.values[-n_rows:, series]
        padded = np.tile(published, (2, 1))
        padded[:, -n_last:] = intervals[:, -n_rows:]
        lower, upper = padded[:, rows]
    result = pd.DataFrame({"mean": mean, "lower": lower, "upper": upper}, table.index)
    return result[rows >= route.raw.rows.min() - future.raw.n_periods + n_rows]


def _future(route: Route, steps: int, given: Scenario | None) -> tuple[Route, Floats]:
    """Append ``steps`` rows, and return the route and the raw values given for them.

    Given values of exogenous regressors go into the route, and not into the values.
    """
    scenario = with_scenario(route.model._model, route.fed, steps, given)
    route.check_horizon(steps)
    values = scenario.values[-steps:, : route.raw.n_series]
    future = route.with_regressors(values)
    return future, np.where(np.isnan(future.raw.values[-steps:]), values, np.nan)


def _dates(route: Route, steps: int) -> pd.Index:
    return route.raw.labels(route.raw.n_periods + np.arange(steps))


@dataclass(frozen=True)
class _Marginals:
    """The marginal distributions of a forecast: normal, log-normal or simulated.

    There are h periods and C = N + r columns, the raw series followed by the factors.
    """

    wanted: Bools  # (C,), the columns whose results are valid
    centre: Floats  # (h, C), the path on which every error is zero
    spread: Floats  # (h, C), standard deviations; of the logs where `logged`
    logged: Bools  # (C,), the log-normal columns
    simulated: Bools  # (C,), the columns that are described by `paths`
    paths: Floats  # (N_PATHS, h, n_simulated)

    def joined(self, other: "_Marginals") -> "_Marginals":
        """Combine this object's `wanted` columns with the rest from ``other``."""
        mine, theirs = self.wanted, other.simulated & ~self.wanted
        paths = [self.paths, other.paths[..., theirs[other.simulated]]]
        order = np.argsort(
            np.r_[np.flatnonzero(self.simulated), np.flatnonzero(theirs)]
        )
        return _Marginals(
            mine | other.wanted,
            np.where(mine, self.centre, other.centre),
            np.where(mine, self.spread, other.spread),
            np.where(mine, self.logged, other.logged),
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
        """Return the lower and upper bounds of equal-tailed intervals, (2, h, C)."""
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
    """A `Forecast` in raw units, whose prediction intervals may be asymmetric."""

    _marginals: _Marginals = field(repr=False)

    def interval(self, level: float = 0.95) -> Interval:
        """Return pointwise prediction intervals with coverage ``level``."""
        index, columns = self.mean.index, self.mean.columns
        bounds = self._marginals.bounds(level)[..., : len(columns)]
        return Interval(*(pd.DataFrame(bound, index, columns) for bound in bounds))


class RawDistribution:
    """The joint distribution of the last ``n_rows`` in raw units, given the data.

    The columns are the raw series followed by the factors. The distribution is centred
    on the point estimates, and includes parameter uncertainty unless ``known`` is true.
    ``given``, (n_rows, N), holds further raw values to condition on, and NaN elsewhere.

    Attributes
    ----------
    wanted : ndarray of bool, (N + r,)
        The columns whose results are valid: the chosen ``series`` and the factors.
    logged : ndarray of bool, (N + r,)
        The columns whose logs are linear in the errors, and so are log-normal.
    exact : ndarray of bool, (N + r,)
        The columns that are normal or log-normal, and so need no simulation.
    """

    def __init__(
        self,
        route: Route,
        n_rows: int,
        series: Bools,
        given: Floats | None = None,
        known: bool = False,
    ) -> None:
        fed, self._route, self._n_rows = route.fed, route, n_rows
        needed = series if given is None else series | ~np.isnan(given).all(axis=0)
        n_estimated = route.max_rows_to_estimate(needed, n_rows)
        period = fed.start + fed.n_periods - n_estimated
        model, fed = shortened(route.model._model, fed, period, known)
        model, first = model.on(fed), period - fed.start
        self._rows = rows = last_rows(model, fed, first, known=True)

        self._centre = rows.mean.copy()
        estimates = model.units.undo(rows.mean[:, : fed.n_series], fed.periods[first:])
        seen = fed.values[first:]
        self._centre[:, : fed.n_series] = np.where(np.isnan(seen), estimates, seen)
        factors = np.ones(len(model.factor_names))
        self._scale = np.r_[model.units.scale * model.units.nonconstant, factors]
        self._given = np.zeros((n_rows, route.raw.n_series + len(factors)), dtype=bool)
        self._targets: Floats = np.empty(0)
        self._gain: Floats = np.empty((0, *self._centre.shape))
        self._chunk = rows.paths_per_chunk
        self.logged, self.exact = self._find_linear()
        self.wanted = np.r_[series, factors > 0]
        if given is not None:
            self._condition(given)
        if not known:
            self._rows = last_rows(model, fed, first)

    def centre(self) -> Floats:
        """Return the path on which every error is zero, (n_rows, N + r)."""
        return self._pinned(np.zeros((1, *self._centre.shape)))[0]

    def _condition(self, given: Floats) -> None:
        """Condition on the raw values in ``given``, (n_rows, N), that are not NaN.

        With e the errors and J the Jacobian of the given values with respect to e, the
        centre moves by ``Var(e) J' (J Var(e) J')^-1`` times the discrepancy. This
        Gauss-Newton step is repeated until the values are met, which takes one step if
        the inverse transform is linear.
        """
        entries, centre = ~np.isnan(given), self.centre()
        self._given[:, : given.shape[1]], self._targets = entries, given[entries]
        if not entries.any():
            return
        logged = np.broadcast_to(self.logged, self._given.shape)[self._given]
        impossible = np.isnan(centre[self._given]) | (logged & (given[entries] <= 0))
        if impossible.any():
            series = self._route.raw.name_series(np.nonzero(entries)[1][impossible][:1])
            raise ValueError(
                f"given sets {series} to {given[entries][impossible][0]:g}, which the "
                "steps cannot produce at that date. given takes raw values; pass "
                "units='model' for those of the last step."
            )
        goal = np.where(
            logged, np.log(np.where(logged, given[entries], 1)), given[entries]
        )
        origin, nothing = self._centre, np.zeros((1, *self._centre.shape))
        for _ in range(_MAX_GAUSS_NEWTON_STEPS):
            normal = np.zeros((len(goal),) * 2)
            moments = np.zeros((len(goal), origin.size))
            for errors in self._unit_errors():
                slopes = self._effect_on_given(errors)
                normal += slopes.T @ slopes
                moments += slopes.T @ errors.reshape(len(errors), -1)
            size = np.sqrt(np.diag(normal))[:, None]
            gain = np.linalg.solve(normal / size / size.T, moments / size) / size
            self._gain = gain.reshape(-1, *origin.shape)
            moved = self._effect_on_given(np.nan_to_num(self._centre - origin)[None])[0]
            miss = goal - self._linear(nothing)[0, self._given]
            self._centre = origin + np.tensordot(miss + moved, self._gain, 1)
            left = goal - self._linear(nothing)[0, self._given]
            if (np.abs(left) <= 1e-6 * size[:, 0] + 1e-12 * np.abs(goal)).all():
                return
        raise ValueError(
            "No path of the model leads to the given values. Are they in raw units?"
        )

    def spread(self) -> Floats:
        """Return the standard deviations of the `exact` columns, (n_rows, N + r).

        For the `logged` columns they are those of the logs.
        """
        centre = self._linear(np.zeros((1, *self._centre.shape)))
        if self._rows.n_common_shocks <= N_PATHS:
            chunks, count = self._unit_errors(), 1
        else:
            chunks = self._random_errors(N_PATHS, np.random.default_rng(0))
            count = N_PATHS
        squares = np.zeros(self._given.shape)
        for errors in chunks:
            squares += np.square(self._linear(self._conditional(errors)) - centre).sum(
                axis=0
            )
        return np.where(self._given, 0, np.sqrt(squares / count))

    def draw(self, n_paths: int, rng: np.random.Generator, columns: Bools) -> Floats:
        """Draw joint paths of these columns, (n_paths, n_rows, n_columns)."""
        chunks = self._random_errors(n_paths, rng)
        return np.concatenate(
            [self._pinned(self._conditional(e))[..., columns] for e in chunks]
        )

    def _raw(self, errors: Floats) -> Floats:
        """Add each path of errors to the centre, and convert it to raw units."""
        paths, n_series = self._centre + errors, self._route.fed.n_series
        with np.errstate(over="ignore", invalid="ignore"):
            series = self._route.to_raw(paths[..., :n_series])[:, -self._n_rows :]
        return np.concatenate([series, paths[:, -self._n_rows :, n_series:]], axis=2)

    def _pinned(self, errors: Floats) -> Floats:
        """Return `_raw`, with the given values set exactly to avoid rounding error."""
        raw = self._raw(errors)
        raw[:, self._given] = self._targets
        return raw

    def _linear(self, errors: Floats) -> Floats:
        """Return `_raw`, in logs where that makes it linear in the errors."""
        raw = self._raw(errors)
        with np.errstate(divide="ignore"):
            raw[..., self.logged] = np.log(raw[..., self.logged])
        return raw

    def _effect_on_given(self, errors: Floats) -> Floats:
        """Return J e, the first-order effect of each error path on the given values."""
        up, down = (self._linear(sign * _DERIVATIVE_STEP * errors) for sign in (1, -1))
        return (up - down)[:, self._given] / (2 * _DERIVATIVE_STEP)

    def _conditional(self, errors: Floats) -> Floats:
        """Condition the errors on the given values, by projecting those out."""
        if not len(self._gain):
            return errors
        return errors - np.tensordot(self._effect_on_given(errors), self._gain, 1)

    def _random_errors(
        self, n_paths: int, rng: np.random.Generator
    ) -> Iterator[Floats]:
        for done in range(0, n_paths, self._chunk):
            yield self._rows.draw(min(self._chunk, n_paths - done), rng) * self._scale

    def _unit_errors(self) -> Iterator[Floats]:
        """Yield, in batches, the error path that a unit value of each shock causes.

        The idiosyncratic shocks of one period share a path, because the inverse
        transform of one series never involves another. The shocks of a series with
        given values affect all the others through conditioning, so they get separate
        paths.
        """
        n_shocks, n_rows = self._rows.n_common_shocks, len(self._centre)
        for done in range(0, n_shocks, self._chunk):
            shocks = np.eye(min(self._chunk, n_shocks - done), n_shocks, done)
            yield self._rows.common(shocks) * self._scale
        series = np.arange(self._route.fed.n_series)
        given = np.flatnonzero(self._given.any(axis=0))
        groups = np.vstack([~np.isin(series, given), series == given[:, None]])
        for done in range(0, n_rows * len(groups), self._chunk):
            numbers = np.arange(done, min(done + self._chunk, n_rows * len(groups)))
            group, row = np.divmod(numbers, n_rows)
            shocks = np.eye(n_rows)[row, :, None] * groups[group, None]
            yield self._rows.idiosyncratic(shocks) * self._scale
        for errors in self._rows.parameter_errors():
            yield errors * self._scale

    def _find_linear(self) -> tuple[Bools, Bools]:
        """Return `logged` and `exact`, by testing linearity on a few random paths."""
        errors = self._rows.draw(4, np.random.default_rng(0)) * self._scale
        centre, up, down = self.centre(), self._raw(errors), self._raw(-errors)
        with np.errstate(divide="ignore", invalid="ignore"):
            plain = is_linear(down, centre, up)
            logged = ~plain & is_linear(np.log(down), np.log(centre), np.log(up))
        logged &= ~((centre <= 0) | (up <= 0) | (down <= 0)).any(axis=(0, 1))
        return logged, plain | logged


def is_linear(down: Floats, centre: Floats, up: Floats) -> Bools:
    """Flag the columns in which opposite errors have opposite effects."""
    allowed = 1e-7 * np.abs(up - down).max(axis=0) + 1e-12 * np.abs(centre)
    return np.all(~(np.abs(up + down - 2 * centre) > allowed), axis=(0, 1))


def _marginals(distribution: RawDistribution) -> _Marginals:
    """Summarise a joint distribution, simulating the columns that are not exact."""
    centre, simulated = distribution.centre(), distribution.wanted & ~distribution.exact
    paths: Floats = np.empty((N_PATHS, len(centre), 0))
    if simulated.any():
        paths = distribution.draw(N_PATHS, np.random.default_rng(0), simulated)
    return _Marginals(
        distribution.wanted,
        centre,
        distribution.spread(),
        distribution.logged,
        simulated,
        paths,
    )
