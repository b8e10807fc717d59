"""The numerics of `OutputGap`: an index of slack, then a trend-cycle model.

Step 1 combines the series that are mean-reverting and correlated with output into an
index of slack. Step 2 fits the unobserved-components model

    output = trend + cycle + idiosyncratic cycle,
    index  = loading * cycle + natural rate + noise.

The trend is a local linear trend, the cycle an AR(2), the natural rate a random walk
with drift, and the idiosyncratic cycle and the noise are AR(1). This is Clark's (1989)
model with the index in place of unemployment. The share ``hysteresis`` of the cycle
belongs to potential output, with the trend. The rest, and the idiosyncratic cycle, are
the gap.

A few decades of data cannot distinguish a persistent cycle from a stochastic trend, and
maximum likelihood often puts a variance at 0. The parameters therefore have a prior,
and are estimated by the posterior mode.

The model runs at the frequency of output, whose periods may span several rows of the
panel. Values are measured in standard deviations of output's yearly changes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.lags import difference, shift
from skfactor._numerics.robust import (
    MIN_USABLE_WEIGHT,
    OUTLIER_LIMIT,
    robust_scaling,
    taper,
)
from skfactor._numerics.scaling import Scaling, column_means, fit_scaling, magnitudes
from skfactor._numerics.statespace.kalman import Kalman, filter_panel, kalman_for
from skfactor._numerics.statespace.layout import make_layout, split_values
from skfactor._numerics.statespace.model import FactorModel, Precisions
from skfactor._numerics.statespace.smoothing import smooth_panel
from skfactor._numerics.trends import fit_trends


class GapParameters(NamedTuple):
    """The model's parameters, with a year as the unit of time.

    Those that are not half-lives, the momentum or the loading are standard deviations.
    The fields ``own_cycle`` and ``own_half_life`` describe the idiosyncratic cycle.
    """

    growth_shocks: float
    level_shocks: float
    cycle: float
    cycle_half_life: float  # as implied by the cycle's first autocorrelation
    momentum: float  # (1 - p) / (1 + p), for its second partial autocorrelation p
    own_cycle: float
    own_half_life: float
    loading: float
    natural_rate_shocks: float
    noise: float
    noise_half_life: float

    def in_units(self, unit: float) -> "GapParameters":
        """Rescale the standard deviations for data that are ``unit`` times as large."""
        free = ("half_life", "momentum", "loading")
        items = self._asdict().items()
        return GapParameters(
            *(v if name.endswith(free) else unit * v for name, v in items)
        )


# The constants that shape `OutputGap`. The values are our own choices, made on the
# countries and simulations of examples/replications/output_gap.py, which are therefore
# no independent test of them. docs/methods/output_gap.md has the results. The
# outlier limits are shared with other models.

# The parameters' prior is log-normal: its medians, and the standard deviations of the
# logarithms. A saved model stores its parameters relative to its prior.
PRIOR = (
    GapParameters(0.08, 0.25, 1.0, 2.5, 2.2, 0.4, 0.35, 1.25, 0.15, 0.2, 0.6),
    GapParameters(0.5, 1.0, 0.5, 0.5, 1.0, 0.5, 0.2, 0.25, 0.3, 0.7, 0.7),
)
_FORMAT_2_PRIOR = (
    GapParameters(0.08, 0.25, 1.0, 2.5, 2.2, 0.4, 0.7, 1.0, 0.07, 0.2, 0.6),
    GapParameters(0.5, 0.5, 0.5, 0.5, 1.0, 0.5, 0.4, 0.25, 0.4, 0.7, 0.7),
)
_DRIFT_STD = 0.05  # of the normal prior of the natural rate's yearly drift
# The index of slack. Changes are taken over this many years, which is long compared
# with the leads and lags between the series and output.
_HORIZON = 2
# Mean reversion is 1 minus the autocorrelation at that horizon. A series is
# downweighted below this value, which is that of a business cycle.
_FULL_REVERSION = 0.6
_MAX_TREND_SHARE = 0.9  # no weight if a line explains this share of a series' variance
_MIN_RELEVANCE = 0.1  # relative to the most relevant series
_TEST_SIZE = 0.1  # of Simes' (1986) test that no series is correlated with output
_TEST_YEARS = 3  # of autocorrelations in that test's variances
_CENTERING_ITERATIONS, _HUBER_ITERATIONS = 3, 20
_REDESCENT = 2  # distance, in `reach`, from which an indicator's influence falls to 0
_YEARLY_MEMORY = 0.7  # share of a missing indicator's deviation that lasts a year
_MIN_COVERAGE = 0.01  # the index is missing if less of its weight is observed
# Outlying periods. The variance rises with this power of an outlying change, and then
# decays, as in Lenza and Primiceri (2022). The decay is the share left after a year.
_VOLATILITY_POWER, _VOLATILITY_DECAY = 4, 0.25**4
_MIN_PRECISION = 1e-6
# The model's standard errors are multiplied by this number, since the model is only an
# approximation. docs/methods/output_gap.md has the coverage that results.
_STD_INFLATION = 1.5
# The filter and the optimiser.
_ANCHOR_STD = 0.25  # of the initial natural rate, when filtering
_DIFFUSE_VARIANCE = 1e3  # of the initial states that follow random walks
_MEASUREMENT_VARIANCE = 1e-5  # the filter needs it to be positive
_DIFFERENCE_STEP = 1e-3  # of the numerical derivatives, in prior standard deviations
_MAX_STEP, _HALVINGS = 2, 10  # the line search, in the same unit
# The positions of the states.
N_STATES = 8
TREND, GROWTH, CYCLE, LAST_CYCLE, IDIOSYNCRATIC_CYCLE = range(5)
NATURAL_RATE, NOISE, DRIFT = range(5, N_STATES)


class Rows(NamedTuple):
    """A panel's rows, grouped into periods. Output is in each period's last row."""

    output: Floats  # (T,)
    series: Floats  # (T, N) means over the rows of the period so far
    period: Ints  # (T,) the period of each row, counted from 0
    watched: Bools  # (T,) rows in which an outlying change is downweighted
    year: int  # periods per year
    stride: int  # rows per period

    @property
    def ends(self) -> Ints:
        """The last row of each period."""
        return np.flatnonzero(np.diff(self.period, append=-1))


class CycleIndex(NamedTuple):
    """The index of slack: a weighted mean of indicators, in the units of output.

    The indicator of series x is ``(x - center) / loading``.
    """

    weights: Floats  # (N,) add up to 1, or are all 0 if no series is cyclical
    center: Floats  # (N,) each series' value when there is no slack
    loading: Floats  # (N,) each series' change per unit of output
    reach: float  # the index's standard deviation, beyond which an indicator is clipped
    correlation: Floats  # (N,) of each series' changes with those of output
    reversion: Floats  # (N,) 1 - autocorrelation at the horizon; near 0 for a trend

    def terms(self, values: Floats, year: float, robust: bool) -> tuple[Floats, Floats]:
        """Return (T, N) terms that sum to the index, and the (T,) weight observed.

        Each row depends on that row and earlier ones only; a year has ``year`` rows. A
        missing indicator keeps its last deviation from the index, which decays, so that
        the index does not jump at a ragged edge. If ``robust``, outlying indicators are
        winsorised.
        """
        used = np.flatnonzero(self.weights)
        weights = self.weights[used]
        indicators: Floats = (values[:, used] - self.center[used]) / self.loading[used]
        seen = ~np.isnan(indicators)
        coverage = seen @ weights
        if robust:
            indicators = _winsorize_indicators(indicators, weights, self.reach)

        terms, departure = np.zeros(values.shape), np.zeros(len(used))
        for t, (row, known) in enumerate(zip(indicators, seen, strict=True)):
            departure *= _YEARLY_MEMORY ** (1 / year)
            if coverage[t] > 0:
                terms[t, used] = weights * np.where(known, row, departure) / coverage[t]
                departure = np.where(known, row - terms[t].sum(), departure)
        return terms, coverage


class GapSample(NamedTuple):
    """The observations of the state-space model, and their precision weights."""

    values: Floats  # (T, 2) output and the index
    precision: Floats  # (T,) divides the variances of the transitory shocks
    coverage: Floats  # (T,) the index's observed weight; divides its noise variance
    breaks: Floats  # (T,) added to the variance of the shock to the trend's level
    year: int  # rows per year
    anchored: bool = False  # whether the natural rate is known to start near 0
    format_2: bool = False  # see `GapFit`


class GapPosterior(NamedTuple):
    """The normal approximation to the posterior of the standardised log parameters.

    A point has coordinates log(parameter / median) / standard deviation, with the
    values in `PRIOR`, so its prior is N(0, I).
    """

    mode: Floats  # (11,)
    root: Floats  # (11, 11) Cholesky factor of the covariance
    log_densities: Floats  # log posterior at the start, then after each iteration
    converged: bool


class SmoothedGap(NamedTuple):
    """The smoothed results for each period, in the units of output."""

    gap: Floats
    potential: Floats
    growth: Floats  # yearly growth of the trend
    std: Floats  # standard error of the gap
    parts: Floats  # (periods, N) contributions to the gap; output's is the remainder
    precision: Floats  # below 1 in and after outlying periods


class GapFit(NamedTuple):
    """The fitted index and trend-cycle model."""

    slack: CycleIndex
    robust: bool
    steps: Scaling  # location and scale of the first differences of output and index
    unit: float  # standard deviation of output's yearly changes
    posterior: GapPosterior
    natural_rate: float  # in the first period, in multiples of `unit`
    hysteresis: float = 0.0  # the share of the common cycle in potential output
    # A model saved in format 2 has another prior, no drift in the natural rate and no
    # breaks in the trend, and its precision weights apply to the common cycle too.
    format_2: bool = True

    @property
    def parameters(self) -> GapParameters:
        """The posterior mode, with standard deviations in multiples of `unit`."""
        prior = _FORMAT_2_PRIOR if self.format_2 else PRIOR
        return parameters_at(self.posterior.mode, prior)

    def filter(self, rows: Rows, wanted: Ints) -> Floats:
        """Return the gap of each ``wanted`` row's period, given the rows up to it."""
        observed = _observe(self.slack, rows, self.robust)[0]
        ends, parameters = rows.ends, self.parameters

        def states(at: Ints) -> Floats:
            return filter_states(parameters, self._anchored(observed[at], rows))[0]

        filtered = states(ends)[rows.period]
        for row in np.setdiff1d(wanted, ends):  # its period is incomplete
            filtered[row] = states(np.r_[ends[ends < row], row])[-1]
        return self.unit * filtered @ gap_selector(self.hysteresis)

    def smooth(self, rows: Rows) -> SmoothedGap:
        """Estimate the gap and potential output in each period, given all rows."""
        observed, terms = (
            part[rows.ends] for part in _observe(self.slack, rows, self.robust)
        )
        sample, output = _sample(observed, rows, self.steps, self.unit), observed[:, 0]
        states, parts = smooth_parts(
            self.parameters, sample, terms / self.unit, self.hysteresis
        )
        states, parts = self.unit * states, self.unit * parts
        gap, drift = states @ gap_selector(self.hysteresis), self.steps.mean[0]
        potential = states[:, TREND] + self.hysteresis * states[:, CYCLE]

        # Add the jackknife variance over series, since others would give another index.
        shifts = parts - self.slack.weights * parts.sum(axis=1, keepdims=True)
        variance = self.unit**2 * gap_variance(self.posterior, sample, self.hysteresis)
        variance = _STD_INFLATION**2 * (variance + np.square(shifts).sum(axis=1))
        # The data say nothing about the hysteresis: its standard error is its value.
        variance += (self.hysteresis * states[:, CYCLE]) ** 2
        return SmoothedGap(
            gap,
            np.where(np.isnan(output), potential + _line(output, drift), output - gap),
            states[:, GROWTH] + drift * rows.year,
            np.sqrt(variance),
            parts,
            sample.precision,
        )

    def log_densities(self, rows: Rows, periods: Ints) -> Floats:
        """Return the one-step predictive log density of output in ``periods``."""
        observed = _observe(self.slack, rows, self.robust)[0][rows.ends]
        densities = []
        for period in periods:
            sample = self._anchored(observed[: period + 1], rows)
            sample.values[-1, 1], sample.coverage[-1], sample.breaks[-1] = np.nan, 1, 0
            sample.precision[-1] = min(
                sample.precision[-2:][0] / _VOLATILITY_DECAY ** (1 / rows.year), 1
            )
            densities.append(filter_states(self.parameters, sample)[1][-1])
        return np.array(densities) - np.log(self.unit)

    def _anchored(self, observed: Floats, rows: Rows) -> GapSample:
        """Return the sample with the initial natural rate fixed near its estimate.

        From a diffuse start, the filter would need decades to learn the neutral level
        of the index.
        """
        sample = _sample(observed, rows, self.steps, self.unit)
        sample.values[:, 1] -= self.natural_rate
        if self.format_2:
            sample.breaks[:] = 0
        return sample._replace(anchored=True, format_2=self.format_2)


def fit_gap(
    rows: Rows,
    kept: Bools,
    robust: bool,
    hysteresis: float,
    maximize: Callable[[GapSample], GapPosterior],
) -> GapFit:
    """Fit the index of slack, and then the trend-cycle model, on the ``kept`` periods.

    ``maximize`` is `fit_posterior` with the caller's stopping rule.
    """
    year, ends = rows.year, rows.ends
    output = np.where(kept, rows.output[ends], np.nan)
    scale = robust_scaling if robust else fit_scaling
    growth = difference(output[:, None])
    period_weights = kept * _precision_weights(scale(growth).apply(growth), rows)
    index = fit_cycle_index(rows.series[ends], output, period_weights, year)

    hidden = np.where(kept[rows.period, None], rows.series, np.nan)
    observed = _observe(index, rows._replace(series=hidden), robust)[0][ends]
    observed[:, 0] = output
    steps = scale(difference(observed[:, :2]))
    ordinary = np.where(period_weights > MIN_USABLE_WEIGHT, output, np.nan)[:, None]
    yearly = fit_scaling(difference(ordinary, lag=year), magnitudes(ordinary))
    unit = yearly.scale[0] if yearly.nonconstant[0] else steps.scale[0]
    sample = _sample(observed, rows, steps, unit)
    posterior = maximize(sample)
    natural_rate = first_natural_rate(parameters_at(posterior.mode), sample)
    return GapFit(
        index, robust, steps, unit, posterior, natural_rate, hysteresis, format_2=False
    )


def gather(
    values: Floats, target: int, stride: int, phase: int, year: int, watched: Bools
) -> Rows:
    """Group rows into periods that end at the rows ``phase`` modulo ``stride``."""
    place = np.arange(len(values)) + stride - 1 - phase
    totals, counts = np.zeros((2, *values.shape))
    for lag in range(stride):
        earlier = shift(values, lag)
        inside = ~np.isnan(earlier) & (place % stride >= lag)[:, None]
        totals += np.where(inside, earlier, 0)
        counts += inside
    counts[:, target] = 0
    series = totals / np.where(counts > 0, counts, np.nan)
    return Rows(values[:, target], series, place // stride, watched, year, stride)


def fit_cycle_index(
    values: Floats, output: Floats, period_weights: Floats, year: int
) -> CycleIndex:
    """Weight (T, N) series by their relevance as measures of slack.

    The relevance is the squared correlation of a series' changes with those of output,
    times the share of the sample that the series covers. Only a mean-reverting series
    shows where the cycle is zero, so the relevance is lowered for persistence and for a
    linear trend. The latter excludes prices and other nominal series.

    ``period_weights`` has shape (T,), and a year has ``year`` rows.
    """
    changes, growth, pair_weights = _changes(
        values, output, period_weights, _HORIZON * year
    )
    level = fit_scaling(values, None, period_weights[:, None])
    step = fit_scaling(changes, magnitudes(values), pair_weights[:, None])
    changes = step.apply(changes)
    slope, correlation = _regress_each(changes, growth, pair_weights)
    reversion = (
        (step.scale / level.scale) ** 2 / 2 * (step.nonconstant & level.nonconstant)
    )

    time = np.arange(len(values), dtype=float)
    trend_share = _regress_each(level.apply(values), time, period_weights)[1] ** 2
    span = pair_weights @ ~np.isnan(changes) / max(pair_weights.sum(), 1)

    relevance = correlation**2 * span * np.minimum(reversion / _FULL_REVERSION, 1)
    relevance *= np.maximum(1 - trend_share / _MAX_TREND_SHARE, 0)
    quarterly = _changes(
        values[:, relevance > 0], output, period_weights, max(year // 4, 1)
    )
    weights: Floats = np.zeros(values.shape[1])
    if relevance.any() and _any_related(*quarterly, n_lags=_TEST_YEARS * year):
        weights = relevance * (relevance > _MIN_RELEVANCE * relevance.max())
        weights /= weights.sum()

    loading = np.where(weights > 0, slope * step.scale, 1.0)
    index = CycleIndex(weights, level.mean, loading, np.inf, correlation, reversion)
    return _align(index, values, period_weights, year) if weights.any() else index


def _changes(
    values: Floats, output: Floats, period_weights: Floats, lag: int
) -> tuple[Floats, Floats, Floats]:
    """Return the series' changes over ``lag`` rows, output's, and their weights.

    Output's changes are linearly detrended. A change gets the smaller of the weights of
    its two periods.
    """
    pair_weights = np.nan_to_num(np.minimum(period_weights, shift(period_weights, lag)))
    growth = np.where(
        pair_weights > MIN_USABLE_WEIGHT, output - shift(output, lag), np.nan
    )[:, None]
    line = fit_trends(growth, np.ones(1, dtype=int)).at(np.arange(len(growth)))
    growth = output - shift(output, lag) - line[:, 0]
    pair_weights[np.isnan(growth)] = 0
    changes = np.where(pair_weights[:, None] > 0, values - shift(values, lag), np.nan)
    return changes, np.nan_to_num(growth), pair_weights


def _regress_each(
    series: Floats, regressor: Floats, weights: Floats
) -> tuple[Floats, Floats]:
    """Return each standardised series' OLS slope on a regressor, and correlation."""
    beside = np.where(np.isnan(series), np.nan, regressor[:, None])
    scaling = fit_scaling(beside, None, weights[:, None])
    correlation = column_means(series * scaling.apply(beside), weights[:, None])
    return correlation / scaling.scale, correlation


def _any_related(
    changes: Floats, growth: Floats, pair_weights: Floats, n_lags: int
) -> bool:
    """Return whether Simes' (1986) test finds any series correlated with output.

    The variance of each correlation is Bartlett's (1935), for two autocorrelated
    series.
    """
    changes = fit_scaling(changes, None, pair_weights[:, None]).apply(changes)
    correlation = _regress_each(changes, growth, pair_weights)[1]
    both = np.nan_to_num(np.c_[changes, growth]) * np.sqrt(pair_weights)[:, None]
    both /= np.maximum(np.linalg.norm(both, axis=0), 1e-300)
    inflation = np.ones(len(correlation))
    for lag in range(1, n_lags):
        autocorrelation = (both[lag:] * both[:-lag]).sum(axis=0)
        inflation += 2 * autocorrelation[:-1] * autocorrelation[-1]
    count = pair_weights @ ~np.isnan(changes) / np.maximum(inflation, 1)
    scores = np.arctanh(np.abs(correlation).clip(max=0.999))
    pvalues = np.sort(2 * ndtr(-scores * np.sqrt(np.maximum(count - 3, 0))))
    return bool(
        (pvalues <= _TEST_SIZE * np.arange(1, len(pvalues) + 1) / len(pvalues)).any()
    )


def _align(
    index: CycleIndex, values: Floats, period_weights: Floats, year: int
) -> CycleIndex:
    """Re-centre each indicator on the index, over the periods in which it is observed.

    The mean of a short series is not its neutral level, since it covers few cycles.
    """
    for _ in range(_CENTERING_ITERATIONS):
        level = index.terms(values, year, robust=False)[0].sum(axis=1, keepdims=True)
        departures = (values - index.center) / index.loading - level
        offsets = column_means(departures, period_weights[:, None]) * index.loading
        index = index._replace(center=index.center + offsets)
    return index._replace(
        reach=fit_scaling(level, None, period_weights[:, None]).scale[0]
    )


def _winsorize_indicators(indicators: Floats, weights: Floats, reach: float) -> Floats:
    """Clip each row's indicators to within ``reach`` of their weighted Huber mean.

    An indicator several times as far away is uninformative, and is set to that mean.
    """
    known, weights = np.nan_to_num(indicators), weights * ~np.isnan(indicators)
    huber_weights = weights
    for _ in range(_HUBER_ITERATIONS):
        middle = column_means(known.T, huber_weights.T)[:, None]
        distance = np.maximum(np.abs(known - middle) / reach, 1)
        huber_weights = weights / distance
    return middle + (indicators - middle) * taper(distance, _REDESCENT) / distance


def _observe(index: CycleIndex, rows: Rows, robust: bool) -> tuple[Floats, Floats]:
    """Return (T, 3) output, index and coverage, and the (T, N) terms of the index."""
    terms, coverage = index.terms(rows.series, rows.year * rows.stride, robust)
    level = np.where(coverage > _MIN_COVERAGE, terms.sum(axis=1), np.nan)
    return np.c_[rows.output, level, np.where(np.isnan(level), 1, coverage)], terms


def _sample(observed: Floats, rows: Rows, steps: Scaling, unit: float) -> GapSample:
    """Detrend and scale the result of `_observe`, and add the precision weights."""
    values = observed[:, :2].copy()
    moves = steps.apply(difference(values))
    breaks = _break_variances(moves, rows) * (steps.scale[0] / unit) ** 2
    values[:, 0] -= _line(values[:, 0], steps.mean[0])
    precision, coverage = _precision_weights(moves, rows), observed[:, 2].copy()
    return GapSample(values / unit, precision, coverage, breaks, rows.year)


def _break_variances(moves: Floats, rows: Rows) -> Floats:
    """Return the variance of a break in the trend, from standardised first differences.

    Output can collapse within a period, but it does not leap above its potential. An
    outlying rise may therefore be a break, unless it is a rebound from an outlying fall
    or the index shares it. The smoother decides, by whether the rise lasts.
    """
    others = np.c_[np.minimum(moves[:, 0], 0), moves[:, 1]]
    isolated = _precision_weights(others, rows) == 1
    rise = np.fmax(moves[:, 0], 0) * rows.watched[rows.ends][: len(moves)]
    return isolated * np.maximum(rise**2 - OUTLIER_LIMIT**2, 0)


def _line(output: Floats, drift: float) -> Floats:
    """Return a linear trend from output's first value.

    Subtracting it keeps the states small.
    """
    first = int(np.argmax(~np.isnan(output)))
    return output[first] + drift * (np.arange(len(output)) - first)


def _precision_weights(steps: Floats, rows: Rows) -> Floats:
    """Return each period's precision weight, from standardised first differences.

    The weight falls with the fourth power of an outlying change, so the larger the
    change, the less it affects the trend and the parameters. The weight then recovers
    over some quarters, as in Lenza and Primiceri (2022).
    """
    size = np.fmax.reduce(np.abs(steps), axis=1, initial=0.0)
    size *= rows.watched[rows.ends][: len(size)]
    fading = np.arange(len(size)) * np.log(_VOLATILITY_DECAY) / rows.year
    excess = _VOLATILITY_POWER * np.log(np.maximum(size / OUTLIER_LIMIT, 1))
    excess = np.maximum.accumulate(np.minimum(excess, -np.log(_MIN_PRECISION)) - fading)
    return np.exp(-(excess + fading))


def fit_posterior(
    sample: GapSample, max_iter: int, tol: float, report: Callable[[int, float], None]
) -> GapPosterior:
    """Maximise the log posterior until a step's predicted gain is below ``tol``.

    The negative Hessian is approximated by the prior's precision plus the outer product
    of the periods' scores (Berndt, Hall, Hall and Hausman, 1974). That is positive
    definite, so every step is an ascent direction.
    """
    point, identity = np.zeros(len(PRIOR[0])), np.eye(len(PRIOR[0]))
    model = state_space(parameters_at(point), sample)
    layout = make_layout(~np.isnan(sample.values), model)
    values = split_values(sample.values, layout, model)

    def densities(point: Floats) -> Floats:
        model = state_space(parameters_at(point), sample)
        return Kalman(model, layout).filter(values).log_density

    current = densities(point)
    path = [current.sum()]
    while True:
        scores = np.array(
            [densities(point + _DIFFERENCE_STEP * e) - current for e in identity]
        )
        scores /= _DIFFERENCE_STEP
        covariance = np.linalg.inv(scores @ scores.T + identity)
        gradient = scores.sum(axis=1) - point
        step = covariance @ gradient
        converged = gradient @ step / 2 < tol
        if converged or len(path) > max_iter:
            break
        step /= max(np.abs(step).max() / _MAX_STEP, 1)
        for trial in point + step / 2 ** np.c_[:_HALVINGS]:
            found = densities(trial)
            if (log_posterior := found.sum() - trial @ trial / 2) > path[-1]:
                break
        else:  # this is the maximum, to the accuracy of the numerical scores
            converged = True
            break
        point, current = trial, found
        path.append(log_posterior)
        report(len(path) - 1, log_posterior)
    return GapPosterior(
        point, np.linalg.cholesky(covariance), np.array(path), bool(converged)
    )


def parameters_at(
    point: Floats, prior: tuple[GapParameters, GapParameters] = PRIOR
) -> GapParameters:
    """Convert standardised log parameters to the parameters themselves."""
    medians, spreads = np.array(prior)
    return GapParameters(*(medians * np.exp(spreads * point)))


def gap_selector(hysteresis: float) -> Floats:
    """Return the vector whose product with the states is the gap."""
    selector = np.zeros(N_STATES)
    selector[[CYCLE, IDIOSYNCRATIC_CYCLE]] = 1 - hysteresis, 1
    return selector


def state_space(p: GapParameters, sample: GapSample) -> FactorModel:
    """Build the state-space model, with the sample's precision weights."""
    period = 1 / sample.year
    half_lives = np.array([p.cycle_half_life, p.own_half_life, p.noise_half_life])
    first, idiosyncratic, noise = 0.5 ** (period / half_lives)
    second = (1 - p.momentum) / (1 + p.momentum)

    transition = np.diag([1, 1, first * (1 - second), 0, idiosyncratic, 1, noise, 1])
    transition[TREND, GROWTH] = transition[NATURAL_RATE, DRIFT] = period
    transition[CYCLE, LAST_CYCLE], transition[LAST_CYCLE, CYCLE] = second, 1
    shocks = [
        p.level_shocks**2 * period,
        p.growth_shocks**2 * period,
        p.cycle**2 * (1 - first**2) * (1 - second**2),
        0,
        p.own_cycle**2 * (1 - idiosyncratic**2),
        p.natural_rate_shocks**2 * period,
        p.noise**2 * (1 - noise**2),
        0,
    ]
    initial = (
        np.diag([0, 0, p.cycle, p.cycle, p.own_cycle, 0, p.noise, _DRIFT_STD]) ** 2
    )
    initial[CYCLE, LAST_CYCLE] = initial[LAST_CYCLE, CYCLE] = first * p.cycle**2
    walks = [TREND, GROWTH, NATURAL_RATE]
    initial[walks, walks] = _DIFFUSE_VARIANCE
    if sample.anchored:
        initial[NATURAL_RATE, NATURAL_RATE] = _ANCHOR_STD**2

    loadings = np.zeros((2, N_STATES))
    loadings[0, [TREND, CYCLE, IDIOSYNCRATIC_CYCLE]] = 1
    loadings[1, [CYCLE, NATURAL_RATE, NOISE]] = p.loading, 1, 1
    weights = np.ones((len(sample.values), N_STATES))
    weights[:, TREND] = shocks[TREND] / (shocks[TREND] + sample.breaks)
    weights[:, IDIOSYNCRATIC_CYCLE] = sample.precision
    weights[:, NOISE] = sample.precision * sample.coverage
    if sample.format_2:
        weights[:, CYCLE], initial[DRIFT, DRIFT] = sample.precision, 0
    precisions = Precisions(np.ones(sample.values.shape), weights)
    exact, white = np.full(2, _MEASUREMENT_VARIANCE), np.zeros(2)
    model = FactorModel(loadings, transition, np.diag(shocks), exact, white, initial)
    return model._replace(precisions=precisions)


def filter_states(p: GapParameters, sample: GapSample) -> tuple[Floats, Floats]:
    """Return each period's filtered states, and the log density of its observations."""
    states, log_density, _ = filter_panel(sample.values, state_space(p, sample))
    return states, log_density


def first_natural_rate(p: GapParameters, sample: GapSample) -> float:
    """Return the smoothed natural rate of the first period.

    If it is subtracted from the index, anchoring the initial natural rate at 0 leaves
    the smoothed gap unchanged.
    """
    kalman = kalman_for(sample.values, state_space(p, sample))
    return float(kalman.smoothed_states(sample.values)[0, NATURAL_RATE])


def smooth_parts(
    p: GapParameters, sample: GapSample, terms: Floats, hysteresis: float
) -> tuple[Floats, Floats]:
    """Return the smoothed states, and the (T, k) contributions of the index's terms."""
    kalman = kalman_for(sample.values, state_space(p, sample))
    parts = np.zeros(terms.shape)
    for k in np.flatnonzero(terms.any(axis=0)):
        alone = np.c_[np.zeros(len(terms)), terms[:, k]]
        parts[:, k] = kalman.smoothed_states(alone) @ gap_selector(hysteresis)
    return kalman.smoothed_states(sample.values), parts


def gap_variance(
    posterior: GapPosterior, sample: GapSample, hysteresis: float
) -> Floats:
    """Return the variance of the smoothed gap, including parameter uncertainty.

    The smoother's variance and the squared change in the gap are averaged over the
    posterior to second order, from one point on either side of the mode along each
    axis.
    """
    selector = gap_selector(hysteresis)

    def moments(point: Floats) -> tuple[Floats, Floats]:
        fit = smooth_panel(sample.values, state_space(parameters_at(point), sample))
        return fit.factors @ selector, fit.factor_covariances @ selector @ selector

    gap, variance = moments(posterior.mode)
    total = variance.copy()
    for step in (*posterior.root.T, *-posterior.root.T):
        other, spread = moments(posterior.mode + step)
        total += ((other - gap) ** 2 + spread - variance) / 2
    return np.maximum(total, variance)
