"""Direct forecasts of a whole panel, by pooled and series-specific ridge regressions.

For each step h, the change ``y[t + h] - y[t]`` is regressed on the predictors at t
(the direct method; Marcellino, Stock and Watson 2006). There are two models, without
and with the factors. In each, a regression that all series share is followed by a small
one for each series on its residuals. Forecasts of the later half of the sample, made
from earlier rows, decide how much the second stages and the factors count, and give the
distribution of the errors.

A large panel is cut into blocks of series. The first block is an evenly spaced sample
of them, and estimates everything that is pooled; the others are independent given it.
Arrays hold one series in each row, so a panel has the shape (N, T).

The constants are our own choice. They were picked from about 145 variants, on the nine
panels of examples/replications/panel_forecasts.py and about 25 others.
"""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from skfactor._numerics import error_quantiles
from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.lags import autocorrelations, trailing_gaps
from skfactor._numerics.pca import principal_components
from skfactor._numerics.predictors import (
    MAX_SURPRISE,
    Predictors,
    SeasonalTimeline,
    fill_forward,
    holiday_effects,
    memory,
    outlier_bounds,
    split_changes,
    tail,
)
from skfactor._numerics.robust import column_quantiles
from skfactor._numerics.scaling import column_means

AUTO_COMPONENTS = 4  # 8 forecast as well, and 16 worse
_PCA_ITERATIONS = 10  # for missing values; forecasts do not need converged loadings
_MAX_CHANGE = 6.0  # in root mean squares; larger changes are clipped for the factors

# Ridge penalties, in observations of a standardised predictor. They grow with the step
# to the power _OVERLAP, because the errors at neighbouring origins overlap.
_POOLED_PENALTY, _SERIES_PENALTY, _FACTOR_SERIES_PENALTY = 100.0, 100.0, 300.0
_COMMON_PENALTY = 10.0  # for each series, since a common predictor varies by date only
_OVERLAP = 0.75
_PENALTY_SHARE = 1e-3  # of all observations, so that collinear predictors stay stable
_MAX_SEASONAL_UNIT = 3.0  # in error variances; see `_Step._penalties`
_MIN_PENALTY = 1e-6  # of a predictor's mean square, to keep the equations well posed
_CHANCE = 3  # a series' fit is evidence beyond this many times what chance explains

# The validation samples begin at these shares of the origins.
_SPLITS = (0.5, 0.75)
_MAX_BATCHES = 20  # of dates, from which a combination weight gets its standard error

_VOLATILITY_WINDOWS, _VOLATILITY_CYCLES = (24, 6), 12
# An origin's weight falls with the square root of its local variance plus a floor, and
# with the variance itself once that is this many times the median.
_VARIANCE_FLOOR, _HIGH_VARIANCE = 0.2, 4.0
_HUBER_THRESHOLD = 5.0  # in mean absolute residuals, or 4 normal standard deviations
# In the pooled regression, a series is downweighted once its predictors are this many
# times as influential as the median series'. Otherwise a series without noise, such as
# a straight line, would decide the coefficients.
_MAX_INFLUENCE = 5.0
_MIN_SURPRISE = 0.02  # a series' smallest scale, relative to its first differences
_GROWTH_LAG = 8  # the rows over which the growth of a series' changes is measured

# These bound the time and the memory, in observations.
_BLOCK_SIZE, _POOLED_SIZE, _PILOT_SIZE = 400_000, 80_000, 15_000
_TINY = 1e-12

Record = TypeVar("Record", "Pooled", "Specific")


class Factors(NamedTuple):
    """The principal components of the N series' standardised surprises."""

    scale: Floats  # (N,) the standard deviation of each series' surprises
    loadings: Floats  # (N, r); one column of zeros in a model without factors
    weights: Floats  # (N, r), which turn the series into the factors
    sizes: Floats  # (N,) the root mean square of the standardised first differences
    persistence: Floats  # (N,) the AR(1) root that their autocorrelation implies
    bounds: Floats  # (N,) see `outlier_bounds`
    means: Floats  # (2 r,) those of the factors' predictors in the training rows


class Pooled(NamedTuple):
    """What all series share at one step. In a `DirectFit`, steps are the first axis."""

    pilot: Floats  # (p,) the coefficients whose residuals give the robust weights
    own: Floats  # (3, p) those without factors: at each split, and from all rows
    joint: Floats  # (3, 2 p + 4) those with factors
    mix: Floats  # (3,) the weights of the two second stages, and of the factor model
    error_ratio: Floats  # () see `error_quantiles.fit_scales`
    quantiles: Floats  # (Q,) of the standardised errors


class Specific(NamedTuple):
    """What each series has at one step. In a `DirectFit`, the axes begin (N, H)."""

    own: Floats  # (N, q) the second stage without factors
    joint: Floats  # (N, q + 2 r) the second stage with factors
    volatility: Floats  # (N, 5) see `error_quantiles.scales`
    rmse: Floats  # (N, 2) in validation, without factors and of the final forecast
    response: Floats  # (N,) the slope of this step's error on that of the first step
    growth: Floats  # (N,) the power of the step with which the changes grow


class DirectFit(NamedTuple):
    """The fitted regressions of N series at H steps."""

    factors: Factors
    pooled: Pooled
    specific: Specific
    names: list[str]  # of the p predictors


class DirectPrediction(NamedTuple):
    """Forecasts of N series at H steps. The first four fields add up to them."""

    level: Floats  # (N, 1) the latest value, or its estimate if it is missing
    autoregression: Floats  # (N, H)
    seasons: Floats  # (N, H)
    factors: Floats  # (N, H)
    scale: Floats  # (N, H), which multiplies the quantiles of `Pooled`
    filled: Floats  # (N, rows) the last rows, with estimates of their missing values


def fit_direct(
    values: Floats,
    timeline: SeasonalTimeline,
    horizon: int,
    n_components: int | None,
    map_blocks: Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]] = map,
) -> tuple[DirectFit, Floats]:
    """Fit every step up to ``horizon``, and also return the (T, r) factors.

    Each series must vary, and have some first differences. ``n_components=None`` takes
    as many factors as suit the panel. ``map_blocks`` may work in parallel.
    """
    factors, scores = _fit_factors(values, timeline, n_components)
    data = _prepare(values, timeline, factors)
    means = data.factor_columns.mean(axis=1)
    factors = factors._replace(means=means)
    data = data._replace(factor_columns=data.factor_columns - means[:, None])

    n_blocks = min(-(-values[:, timeline.first :].size // _BLOCK_SIZE), len(values))
    blocks = [np.arange(k, len(values), n_blocks) for k in range(n_blocks)]
    pooled, first = _fit_block(data.select(blocks[0]), [None] * horizon)
    others = map_blocks(
        partial(_fit_block, pooled=pooled), map(data.select, blocks[1:])
    )
    parts = [first, *(specific for _, specific in others)]
    order = np.argsort(np.concatenate(blocks))
    specific = Specific(*(np.concatenate(f)[order] for f in zip(*parts, strict=True)))
    return DirectFit(factors, _stack(pooled, 0), specific, data.common.names), scores


def predict(
    fit: DirectFit, values: Floats, timeline: SeasonalTimeline, n_steps: int
) -> DirectPrediction:
    """Forecast from the last row, which must be ``timeline.first``."""
    data = _prepare(values, timeline, fit.factors)
    block = _Block(data)
    origin, steps = np.zeros(1, np.intp), np.arange(1, n_steps + 1)
    pooled = Pooled(*(field[:n_steps] for field in fit.pooled))
    specific = Specific(*(field[:, :n_steps] for field in fit.specific))

    def at_steps(columns: Floats) -> Floats:
        return np.broadcast_to(columns, (*columns.shape[:-1], n_steps))

    own = block.own(origin, steps)
    joint = np.concatenate([own, at_steps(block.common_components)])
    terms = pooled.own[:, -1].T[:, None] * own
    columns = block.specific(origin, steps)
    n_own = specific.own.shape[-1]
    departures = specific.own * columns[:, :n_own].swapaxes(1, 2) * pooled.mix[:, :1]
    n_at_origin = len(block.predictors.at_origin)
    autoregression = terms[:n_at_origin].sum(axis=0) + departures[..., :-1].sum(axis=2)
    seasons = terms[n_at_origin:].sum(axis=0) + departures[..., -1]

    slopes, common_slopes = np.split(pooled.joint[:, -1], [len(joint)], axis=1)
    common = np.einsum("hp,ph->h", common_slopes, block.first_factor(origin, steps))
    with_factors = (
        np.einsum("hp,pnh->nh", slopes, joint) + data.loadings[:, :1] * common
    )
    with_factors += np.einsum("nhq,nqh->nh", specific.joint, columns) * pooled.mix[:, 1]
    added = pooled.mix[:, 2] * (with_factors - autoregression - seasons)

    indicators = np.concatenate(
        [block.volatility(origin, int(h)) for h in steps], axis=2
    )
    coefficients = specific.volatility.reshape(-1, len(indicators) + 1)
    scale = error_quantiles.scales(
        coefficients, indicators.reshape(len(indicators), -1, 1)
    )
    n_missing = trailing_gaps(values.T)
    inflation = _ragged_edge_inflation(block.predictors, n_missing, steps, specific)
    scale = scale.reshape(-1, n_steps) * inflation
    fields = data.filled[:, -1:], autoregression, seasons, added, scale, data.filled
    return DirectPrediction(*(field * fit.factors.scale[:, None] for field in fields))


def _ragged_edge_inflation(
    predictors: Predictors, n_missing: Ints, steps: Ints, specific: Specific
) -> Floats:
    """Return the (N, H) factors by which the errors grow in a series that ends early.

    It is forecast further ahead than the others. Its changes grow as a power of the
    distance at first, but level off if it is stationary. So beyond the distance at
    which that power was measured, their actual growth is used where it is known.
    """
    inflation = (1 + n_missing[:, None] / steps) ** specific.growth
    for i in np.flatnonzero(n_missing > _GROWTH_LAG).tolist():
        near, far = (predictors.size_by_lag(i, steps + n) for n in (0, n_missing[i]))
        ratio = np.maximum(far / (near + _TINY), 1)
        inflation[i] = np.where(np.isnan(ratio), inflation[i], ratio)
    return inflation


def _fit_factors(
    values: Floats, timeline: SeasonalTimeline, n_components: int | None
) -> tuple[Factors, Floats]:
    """Scale the series by their surprises, and take principal components of those."""
    seasonal, surprises = (part.T for part in split_changes(values, timeline))
    bounds = outlier_bounds((seasonal + surprises).T, timeline)
    sizes = np.sqrt(column_means((seasonal + surprises) ** 2))
    surprises = surprises - column_means(surprises)
    scale = np.maximum(np.sqrt(column_means(surprises**2)), _MIN_SURPRISE * sizes)
    sizes /= scale
    surprises = (surprises / scale).clip(-MAX_SURPRISE, MAX_SURPRISE)
    # The differences of an AR(1) with root p have an autocorrelation of (p - 1) / 2.
    changes = sizes, (1 + 2 * autocorrelations(surprises)).clip(0, 1), bounds / scale
    automatic = range(min(AUTO_COMPONENTS, len(values) // 2), 0, -1)
    for r in automatic if n_components is None else filter(None, [n_components]):
        try:
            pca = principal_components(surprises, r, tol=1e-4, max_iter=_PCA_ITERATIONS)
        except ValueError:  # the panel's rank is lower
            if n_components is None:
                continue
            raise
        weights = pca.loadings / pca.variances
        return Factors(
            scale, pca.loadings, weights, *changes, np.zeros(2 * r)
        ), pca.factors
    none = np.zeros((len(values), 1))
    return Factors(scale, none, none, *changes, np.zeros(2)), surprises[:, :0]


class _Data(NamedTuple):
    """Some standardised series, and what they need to know of the whole panel."""

    values: Floats  # (N, T)
    filled: Floats  # (N, T)
    bounded: Floats  # (N, T) see `Predictors`
    holidays: Floats  # (kinds, N, R + F)
    loadings: Floats  # (N, r)
    timeline: SeasonalTimeline
    common: Predictors  # of the factors
    factor_columns: Floats  # (2 r, R) the factors in the second stage

    def select(self, series: Ints) -> "_Data":
        """Return the data of these series."""
        return self._replace(
            values=self.values[series],
            filled=self.filled[series],
            bounded=self.bounded[series],
            holidays=self.holidays[:, series],
            loadings=self.loadings[series],
        )


def _prepare(values: Floats, timeline: SeasonalTimeline, factors: Factors) -> _Data:
    """Do the work that needs all series at once: filling, holidays and factors."""
    values = values / factors.scale[:, None]
    holidays = holiday_effects(values, timeline)
    n_future = len(timeline.clock) - values.shape[1]
    start = max(timeline.first - memory(timeline.periods, n_future), 0)
    values = tail(values, start)
    timeline = timeline._replace(
        clock=timeline.clock[start:], first=timeline.first - start
    )
    filled = fill_forward(values, timeline, factors.loadings[:, 0], factors.persistence)
    changes = np.diff(filled, prepend=np.nan)
    changes[np.isnan(changes)] = 0.0
    # The further a change lies past its bound, the closer it is brought to zero.
    bounded = changes / np.maximum(np.abs(changes) / factors.bounds[:, None], 1) ** 2
    moves, bounded_moves, effects = (
        factors.weights.T @ _winsorize_changes(part, factors.sizes)
        for part in (changes, bounded, holidays)
    )
    levels = np.cumsum(moves, axis=1)
    seen = np.ones(levels.shape, dtype=bool)
    common = Predictors(levels, seen, bounded_moves, effects, timeline)
    columns = np.concatenate(common.recent[[0, 2]]) - factors.means[:, None]
    return _Data(
        values, filled, bounded, holidays, factors.loadings, timeline, common, columns
    )


def _winsorize_changes(changes: Floats, sizes: Floats) -> Floats:
    """Bound the (..., N, T) changes, so that no one series can move the factors far.

    The bound widens in a row in which most series move a lot.
    """
    relative = np.abs(changes.swapaxes(-1, -2)) / sizes
    rows = (relative > _MAX_CHANGE).any(axis=-1)
    bounds = np.full(rows.shape, _MAX_CHANGE)
    bounds[rows] *= np.maximum(np.median(relative[rows], axis=-1), 1)
    bounds = bounds[..., None, :] * sizes[:, None]
    return changes.clip(-bounds, bounds)


class _Block:
    """The regressors of some series; see `Predictors` for the methods' arguments."""

    def __init__(self, data: _Data) -> None:
        self.data = data
        seen = ~np.isnan(data.values)
        self.predictors = Predictors(
            data.filled, seen, data.bounded, data.holidays, data.timeline
        )
        self.common_components = data.loadings @ data.common.recent
        self._sizes = [self.predictors.mean_size(w) for w in _VOLATILITY_WINDOWS]

    def own(self, origins: Ints, steps: Ints) -> Floats:
        """Return the (p, N, ...) predictors of the pooled model without factors."""
        return _join(
            self.predictors.at_origin[..., origins],
            self.predictors.ahead(origins, steps),
        )

    def first_factor(self, origins: Ints, steps: Ints) -> Floats:
        """Return the same (p, ...) predictors of the first factor."""
        common = self.data.common
        return _join(
            common.at_origin[:, 0, origins], common.ahead(origins, steps)[:, 0]
        )

    def specific(self, origins: Ints, steps: Ints) -> Floats:
        """Return the (N, q + 2 r, ...) predictors of the second stage."""
        seasonal = self.predictors.seasonal_change(origins, steps)[None]
        factors = self.data.factor_columns[:, None]
        return _join(self.predictors.specific, seasonal, factors).swapaxes(0, 1)

    def volatility(self, origins: Ints, step: int) -> Floats:
        """Return the (4, N, R) indicators of the size of the error at this step."""
        over_step = self.predictors.mean_size(_VOLATILITY_WINDOWS[-1], lag=step)
        in_season = self.predictors.seasonal_size(
            origins, np.array([step]), _VOLATILITY_CYCLES
        )
        return np.array([*self._sizes, over_step, in_season])


def _fit_block(
    data: _Data, pooled: Sequence[Pooled | None]
) -> tuple[list[Pooled], Specific]:
    """Fit each step. Where its entry in ``pooled`` is None, estimate that too."""
    sample = _Sample(data)
    shared, specific, first_errors = [], [], None
    for step, given in enumerate(pooled, 1):
        regression = _Step(sample, step, given)
        first_errors = regression.errors if first_errors is None else first_errors
        shared.append(regression.pooled)
        specific.append(regression.specific(first_errors))
    return shared, _stack(specific, 1)


class _Sample(_Block):
    """A block's training rows, with the weights that are the same at every step."""

    def __init__(self, data: _Data) -> None:
        super().__init__(data)
        predictors, timeline = self.predictors, data.timeline
        n_series, n_origins = predictors.age.shape
        self.origins = np.arange(n_origins)
        # The seasonal predictors need one cycle, unless that leaves too few rows.
        needed = round(timeline.main.n_rows) + 1 if timeline.main else 2
        self.warmup = min(needed, data.values.shape[1] // 3)
        used = ~np.isnan(data.values[:, timeline.first :]) & (
            predictors.age >= self.warmup
        )

        variance = predictors.mean_size(_VOLATILITY_WINDOWS[0], power=2)
        known = ~np.isnan(variance)
        median = np.nan_to_num(column_quantiles(variance.T, 0.5))
        # The median is 0 for a series that seldom moves.
        usual = np.maximum(median, column_means(variance.T) / _HIGH_VARIANCE**2) + _TINY
        variance = np.where(known, variance / usual[:, None], 1.0)
        spread = _VARIANCE_FLOOR + (1 - _VARIANCE_FLOOR) * variance
        spread *= np.maximum(variance / _HIGH_VARIANCE, 1)
        # The first origin counts 1 / e times as much as the last.
        self.weights = used * np.exp(self.origins / n_origins - 1) / np.sqrt(spread)

        squares = np.einsum(
            "pnt,pnt,nt->pn", predictors.at_origin, predictors.at_origin, self.weights
        )
        self.mean_squares = squares / (self.weights.sum(axis=1) + _TINY)
        # A random sample of dates, unlike every k-th date, visits every season.
        draws = np.random.default_rng(0).random(n_origins) * n_series * n_origins
        self.pooled_origins = np.flatnonzero(draws < _POOLED_SIZE)
        self.pilot_origins = np.flatnonzero(draws < _PILOT_SIZE)

        near, far = (
            column_means(predictors.mean_size(1, lag).T) + _TINY
            for lag in (1, _GROWTH_LAG)
        )
        self.growth = (np.log(far / near) / np.log(_GROWTH_LAG)).clip(0, 1)


class _Step:
    """The regressions of a block at one step.

    The three fits end at the two splits and at the last row. Each of the first two
    forecasts the origins up to the next split, from targets known before them.
    """

    def __init__(self, sample: _Sample, step: int, pooled: Pooled | None) -> None:
        self._sample, self._step, self._steps = sample, step, np.array([step])
        data, first = sample.data, sample.data.timeline.first
        targets = np.full(sample.weights.shape, np.nan)
        targets[:, :-step] = (
            data.values[:, first + step :] - data.filled[:, first:-step]
        )
        self._used = ~np.isnan(targets) & (sample.weights > 0)
        self._targets = np.where(self._used, targets, 0.0)
        self._counts = np.maximum(self._used.sum(axis=1, keepdims=True), 1)
        self._ahead = sample.predictors.ahead(sample.origins, self._steps)

        dates = np.flatnonzero(self._used.any(axis=0))
        end = int(dates[-1]) + 1 if len(dates) else 0
        splits = [
            int(dates[int(share * len(dates))]) if end else 0 for share in _SPLITS
        ]
        self._splits = [*splits, end]
        self._ends = [*(max(split - step + 1, 0) for split in splits), end]

        pilot = self._fit_pilot() if pooled is None else pooled.pilot
        self._weights = self._robust_weights(self._fitted(pilot))
        own, joint = (
            self._fit_pooled() if pooled is None else (pooled.own, pooled.joint)
        )
        forecasts, self._slopes = self._fit_series(own, joint)
        mix = self._fit_mix(forecasts) if pooled is None else pooled.mix

        without = forecasts[0] + mix[0] * (forecasts[1] - forecasts[0])
        with_factors = forecasts[2] + mix[1] * (forecasts[3] - forecasts[2])
        actual = np.where(self._used & (sample.origins >= splits[0]), targets, np.nan)
        self._errors_without = actual - without
        self.errors = self._errors_without - mix[2] * (with_factors - without)

        indicators = sample.volatility(sample.origins, step)
        ratio = None if pooled is None else float(pooled.error_ratio)
        self._volatility, ratio = error_quantiles.fit_scales(
            self.errors, indicators, step, ratio
        )
        if pooled is None:
            standardized = self.errors / error_quantiles.scales(
                self._volatility, indicators
            )
            quantiles = error_quantiles.fit_quantiles(standardized, step)
            pooled = Pooled(pilot, own, joint, mix, np.array(ratio), quantiles)
        self.pooled = pooled

    def specific(self, first_errors: Floats) -> Specific:
        """Return each series' results, given its validation errors at step 1."""
        squares = np.array([self._errors_without, self.errors]) ** 2
        count = (~np.isnan(self.errors)).sum(axis=1)
        rmse = np.sqrt(np.nansum(squares, axis=2) / np.where(count, count, np.nan)).T
        products = self.errors * first_errors
        variation = np.where(np.isnan(products), 0, first_errors**2).sum(axis=1)
        # Without any error, the response is that of a random walk.
        response = (np.nansum(products, axis=1) + _TINY) / (variation + _TINY)
        rest = self._volatility, rmse, response, self._sample.growth
        return Specific._make((*self._slopes, *rest))

    def _fitted(self, coefficients: Floats, origins: slice = slice(None)) -> Floats:
        """Return the (N, ...) fitted values of a pooled regression, of either model."""
        sample, fitted = self._sample, np.zeros(self._targets[:, origins].shape)
        for columns in (
            sample.predictors.at_origin,
            self._ahead,
            sample.common_components,
        ):
            slopes, coefficients = np.split(coefficients, [len(columns)])
            if len(slopes):
                fitted += slopes @ columns[..., origins].swapaxes(0, 1)
        if len(coefficients):
            common = sample.first_factor(sample.origins[origins], self._steps)
            fitted += sample.data.loadings[:, :1] * (coefficients @ common)
        return fitted

    def _robust_weights(
        self, fitted: Floats, threshold: float = _HUBER_THRESHOLD
    ) -> Floats:
        """Return Huber weights, which also give all series' residuals the same size."""
        weights = self._sample.weights * self._used
        weights *= self._counts / (weights.sum(axis=1, keepdims=True) + _TINY)
        sizes = np.abs(self._targets - fitted) * np.sqrt(weights)
        usual = np.maximum(
            sizes.sum(axis=1, keepdims=True) / self._counts, _MIN_SURPRISE
        )
        return weights / usual**2 / np.maximum(sizes / (threshold * usual), 1)

    def _pooled_weights(self, weights: Floats) -> Floats:
        """Return the weights after bounding the influence of each series."""
        squares = self._sample.mean_squares * weights.sum(axis=1) / self._counts[:, 0]
        present = self._used.any(axis=1)
        if not present.any():
            return weights
        typical = np.median(squares[:, present], axis=1, keepdims=True)
        influence = (
            squares / (typical + 1e-3 * squares.mean(axis=1, keepdims=True) + _TINY)
        ).mean(axis=0)
        return weights / np.maximum(influence / _MAX_INFLUENCE, 1)[:, None] ** 2

    def _weighted(self, origins: Ints, weights: Floats, *more: Floats) -> Floats:
        """Return the predictors, ``more`` and the target, times the weights' roots."""
        parts = (
            self._sample.predictors.at_origin,
            self._ahead,
            *more,
            self._targets[None],
        )
        columns = np.concatenate([part.take(origins, axis=2) for part in parts])
        columns *= np.sqrt(weights[:, origins])
        return columns

    def _penalties(self, gram: Floats, n_observations: int) -> Floats:
        """Return the diagonal of the pooled ridge penalty.

        Predictors are penalised as if they were standardised. The exception is a
        seasonal change that is larger than the errors: it is penalised as it stands, so
        that a strong season is hardly shrunk.
        """
        squares = np.diag(gram) / max(n_observations, 1)
        units, predictors = squares.copy(), self._sample.predictors
        ahead = slice(len(predictors.at_origin), len(predictors.names))
        units[ahead] = np.minimum(squares[ahead], _MAX_SEASONAL_UNIT)
        rows = _PENALTY_SHARE * n_observations + _POOLED_PENALTY * self._step**_OVERLAP
        return (units + _MIN_PENALTY * squares + _TINY) * rows

    def _fit_pilot(self) -> Floats:
        """Fit the pooled model without factors to a few dates, by plain WLS."""
        sample, origins = self._sample, self._sample.pilot_origins
        naive = sample.predictors.seasonal_change(sample.origins, self._steps)
        weights = self._pooled_weights(self._robust_weights(naive, np.inf))
        columns = self._weighted(origins, weights)
        columns = columns.reshape(len(columns), -1)
        moments = columns @ columns.T
        gram = moments[:-1, :-1]
        penalties = self._penalties(gram, int(self._used[:, origins].sum()))
        return _ridge(gram, moments[-1, :-1], penalties)

    def _fit_pooled(self) -> tuple[Floats, Floats]:
        """Return the three fits' pooled coefficients, without and with the factors."""
        sample, weights = self._sample, self._pooled_weights(self._weights)
        cuts = np.searchsorted(sample.pooled_origins, self._ends)
        grams, moments = [], []
        for origins in np.split(sample.pooled_origins, cuts)[:-1]:
            columns = self._weighted(origins, weights, sample.common_components)
            flat = columns.reshape(len(columns), -1)
            # A predictor of the first factor enters times the series' loading, so its
            # moments need sums over the dates only.
            common = sample.first_factor(origins, self._steps)
            loadings = np.sqrt(weights[:, origins]) * sample.data.loadings[:, :1]
            inner = flat @ flat.T
            cross = np.einsum("pnt,nt->pt", columns, loadings) @ common.T
            outer = common * (loadings**2).sum(axis=0) @ common.T
            grams.append(
                np.block([[inner[:-1, :-1], cross[:-1]], [cross[:-1].T, outer]])
            )
            moments.append(np.r_[inner[-1, :-1], cross[-1]])
        gram, moment = np.cumsum(grams, axis=0), np.cumsum(moments, axis=0)

        count = int(self._used[:, sample.pooled_origins].sum())
        p = len(sample.predictors.names)
        penalties = self._penalties(gram[-1], count)
        extra = _COMMON_PENALTY * len(weights) * self._step**_OVERLAP
        penalties[p:] += extra * np.diag(gram[-1])[p:] / max(count, 1)
        return _ridge(gram[:, :p, :p], moment[:, :p], penalties[:p]), _ridge(
            gram, moment, penalties
        )

    def _fit_series(self, own: Floats, joint: Floats) -> tuple[Floats, list[Floats]]:
        """Fit the second stages, and return their slopes after the (4, N, R) forecasts.

        The forecasts are those of the validation sample: without factors, before and
        after the second stage, and then the same with factors.
        """
        columns = self._sample.specific(self._sample.origins, self._steps)
        weighted = columns * self._weights[:, None]
        parts = map(slice, [0, *self._ends], self._ends)
        grams = np.cumsum(
            [weighted[..., t] @ columns[..., t].swapaxes(1, 2) for t in parts], axis=0
        )
        squares = np.einsum("nqq->nq", grams[-1]) / self._counts + _TINY
        n_own = len(self._sample.predictors.specific) + 1
        models = (
            (own, n_own, _SERIES_PENALTY),
            (joint, columns.shape[1], _FACTOR_SERIES_PENALTY),
        )
        forecasts, slopes = np.zeros((2, 2, *self._targets.shape)), []
        for model, (coefficients, q, penalty) in enumerate(models):
            for k, end in enumerate(self._ends):
                later = (
                    slice(*self._splits[k : k + 2])
                    if k < len(_SPLITS)
                    else slice(end, end)
                )
                fitted = self._fitted(coefficients[k], slice(later.stop))
                residuals = self._targets[:, :end] - fitted[:, :end]
                moments = (weighted[:, :q, :end] @ residuals[..., None])[..., 0]
                penalties = np.full(moments.shape, penalty)
                penalties[:, :n_own] = np.minimum(
                    penalty,
                    self._supported_penalty(
                        grams[k, :, :n_own, :n_own], moments[:, :n_own], residuals
                    ),
                )
                penalties *= self._step**_OVERLAP * squares[:, :q]
                departure = _ridge(grams[k, :, :q, :q], moments, penalties)
                forecasts[model, :, :, later] = fitted[:, later]
                forecasts[model, 1, :, later] += (
                    departure[:, None] @ columns[:, :q, later]
                )[:, 0]
            slopes.append(departure)
        return forecasts.reshape(4, *self._targets.shape), slopes

    def _supported_penalty(
        self, gram: Floats, moments: Floats, residuals: Floats
    ) -> Floats:
        """Return the (N, 1) penalty that each series' own evidence supports.

        It is the ratio of the noise to the signal of a coefficient, as in Hoerl,
        Kennard and Baldwin (1975), where only the signal well beyond chance counts. So
        it is small for a series that is plainly unlike the others, and otherwise huge.
        """
        q, weights = moments.shape[1], self._weights[:, : residuals.shape[1]]
        count, total = (weights > 0).sum(axis=1), (weights * residuals**2).sum(axis=1)
        slopes = _ridge(
            gram, moments, _MIN_PENALTY * np.einsum("nqq->nq", gram) + _TINY
        )
        explained = (slopes * moments).sum(axis=1)
        noise = np.maximum(total - explained, _MIN_PENALTY * total) / np.maximum(
            count - q, 1
        )
        signal = (explained - _CHANCE * q * self._step * noise) * (count > _CHANCE * q)
        ratio = q * noise * count / np.where(signal > 0, signal, np.nan)
        return np.where(signal > 0, ratio, np.inf)[:, None]

    def _fit_mix(self, forecasts: Floats) -> Floats:
        """Return the weights of the two second stages and of the model with factors."""
        later = slice(self._splits[0], self._splits[-1])
        errors = self._targets[:, later] - forecasts[..., later]
        if errors.shape[2] < 2:
            return np.zeros(3)
        weights = self._weights[:, later]
        mean_squares = (weights * errors**2).mean(axis=(0, 2))
        weights = weights / np.maximum(mean_squares, _MIN_SURPRISE)[:, None]
        combine = partial(combination_weight, weights=weights, step=self._step)
        own, joint = combine(errors[0], errors[1])[0], combine(errors[2], errors[3])[0]
        own, joint = np.clip([own, joint], 0, 1)
        without = errors[0] + own * (errors[1] - errors[0])
        slope, error = combine(without, errors[2] + joint * (errors[3] - errors[2]))
        # The factors must have helped by more than one standard error.
        factors = np.clip(slope - error, 0, 1) * self._sample.data.loadings.any()
        return np.array([own, joint, factors])


def combination_weight(
    errors: Floats, others: Floats, weights: Floats, step: int
) -> tuple[float, float]:
    """Return the weight of a second forecast beside a first, and its standard error.

    The weight is the WLS slope of the first forecast's (N, R) ``errors`` on the
    difference between the forecasts (Bates and Granger 1969). Series share shocks and
    errors overlap, so the standard error is clustered by batches of consecutive dates.
    """
    difference, n_dates = errors - others, errors.shape[1]
    n_batches = int(np.clip(n_dates // (2 * step), 2, _MAX_BATCHES))
    starts = np.arange(n_batches) * n_dates // n_batches
    products, squares = (
        np.add.reduceat((weights * difference * other).sum(axis=0), starts)
        for other in (errors, difference)
    )
    total = squares.sum() + _TINY
    slope = products.sum() / total
    variance = ((products - slope * squares) ** 2).sum() * n_batches / (n_batches - 1)
    return float(slope), float(np.sqrt(variance) / total)


def _ridge(gram: Floats, moments: Floats, penalties: Floats) -> Floats:
    """Solve a stack of normal equations with a diagonal penalty."""
    penalized = gram + penalties[..., None] * np.eye(gram.shape[-1])
    return np.linalg.solve(penalized, moments[..., None])[..., 0]


def _join(*parts: Floats) -> Floats:
    """Concatenate along the first axis, and broadcast along the others."""
    shape = np.broadcast_shapes(*(part.shape[1:] for part in parts))
    return np.concatenate(
        [np.broadcast_to(part, (len(part), *shape)) for part in parts]
    )


def _stack(records: Sequence[Record], axis: int) -> Record:
    """Stack the records of the steps, field by field."""
    return type(records[0])(*(np.stack(f, axis) for f in zip(*records, strict=True)))
