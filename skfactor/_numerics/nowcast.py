"""The numerics of `Nowcaster`: a combination of regressions on selected predictors.

Each component model is a regression of the target y on aggregated predictors x,

    y[t] = m[t] + g(slopes @ (x[t] - mx[t])) + u[t],    u[t] = rho u[t-1] + e[t],

where m and mx are exponentially weighted means of earlier periods. Subtracting such
means from both sides is what the Kalman filter does for an intercept that follows a
random walk, so no regression has a constant. The function g is the identity in ordinary
periods, and amplifies a large signal. Predictors are selected by their t-statistics
(Bai and Ng, 2008). The models are refitted recursively, and their out-of-sample errors
give the combination weights (Stock and Watson, 2004) and the prediction intervals.

Shapes use T for rows, N for series, P for periods of the target, K for features, M for
component models and R for recursive fits.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize, sparse
from scipy.special import ndtri

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.lags import autocorrelations
from skfactor._numerics.robust import (
    OUTLIER_LIMIT,
    robust_scaling,
    taper,
    z_score_weights,
)
from skfactor._numerics.scaling import column_means
from skfactor._numerics.statespace.kalman import kalman_for
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.prediction import (
    expected_values,
    interpolation_weights,
)

# The constants that shape `Nowcaster`. The values are our own choices, and a citation
# gives the source of the idea only. examples/replications/nowcast_scoreboard.py
# evaluates them jointly, and docs/methods/regressions.md has the ablation.

# Aggregation.
# "auto" prefers "growth" unless another scheme's log likelihood is higher by this much.
GROWTH_ADVANTAGE = 8.0
# A period is used if rows with data carry more than this share of its weights.
MIN_COVERAGE = 0.6
# The settings suit months within quarters. Longer periods are scaled to this length.
REFERENCE_LENGTH = 3
# A series of X is low-frequency if at most this share of its rows start a pair of
# adjacent observations. It needs enough values to reveal its frequency, and is left out
# if their spacing exceeds the given multiple of the target's period.
MAX_ADJACENT_SHARE = 0.1
MIN_VALUES_FOR_FREQUENCY = 6
MAX_RELATIVE_SPACING = 1.25
_SPREAD_QUANTILE = 0.8  # of a row's absolute values, from which its spread is estimated
GROSS_ERROR = 5.0  # a value this many times its row's limit is probably mistyped
# Selection by hard thresholding of t-statistics (Bai and Ng, 2008).
_T_LIMIT = 2.0
_MIN_PREDICTORS, _MAX_PREDICTORS = 5, 60
# A feature of a standardised series needs this variance. One that has hardly begun to
# vary could get any slope, and later take a value far outside its range.
_MIN_VARIANCE = 0.03
# The factor model that fills the ragged edge.
MAX_FACTORS, FACTOR_ORDER = 4, 2
SERIES_PER_FACTOR, ROWS_PER_FACTOR = 5, 24
_MAX_AR = 0.97  # keeps the idiosyncratic components stationary
_MIN_NOISE = 0.02  # floor on the idiosyncratic variance of a standardised series
BURN_IN_ROWS = 9  # rows that the filter sees before those that a past period uses
# The component models.
_N_BRIDGES = 5  # single-predictor regressions that are averaged
# The elastic net's penalties scale with the residual variance (Sun and Zhang, 2012).
_L1_PENALTY, _L2_PENALTY = 0.7, 30
_SPARSE_ITERATIONS, _SPARSE_TOL = 10, 0.1
_MIN_RESIDUAL_SHARE = 0.25  # floor on the degrees-of-freedom correction, 1 - k / n
MIN_PERIODS_FOR_SLOPES = 8
# A signal is amplified from this many of its standard deviations, in full from twice
# as many. The floor on the ratio of its standard deviation to the target's bounds the
# amplification.
_SIGNAL_LIMIT, _MIN_SIGNAL_RATIO = 2.0, 0.3
# Discount rates per period of the target.
_DRIFT = 0.05  # of the local means: a half-life of 14 periods
_FORGETTING = 0.01  # of the observations behind the slopes: a half-life of 69
_DISCOUNT = 0.02  # of past squared errors (Stock and Watson, 2004): a half-life of 34
# Recursive evaluation and combination.
MIN_TRAINING_PERIODS = 12  # that a past fit needs before its errors count
MIN_ERRORS, MAX_ERRORS = 6, 80
_REFIT_EVERY = 4
_WEIGHT_POWER = 3  # of the inverse mean squared errors
# Prediction intervals. See `error_distribution`.
_DEGREES_OF_FREEDOM = 5
_VARIANCE_DISCOUNT = 0.03  # of past errors in their variance, on top of _DISCOUNT
_LATEST_ERROR_WEIGHT = 0.3
_PRIOR_OBSERVATIONS = 5  # of mean square 1, which steady the volatility of a few series


class NowcastSample(NamedTuple):
    """The target and the features in the P periods up to the last published one."""

    data: Floats  # (P, 1 + K): the target, NaN where unknown, then the features
    weights: Floats  # (P,) estimation weights; 0 where the target is unknown
    means: Floats  # (P + 1, 1 + K) local means m and mx, from earlier periods only
    has_lags: bool = False  # the second half of the features are lags of the first

    def regression(self, known: int) -> tuple[Floats, Floats, Floats]:
        """Return demeaned features and target, and weights, of the first periods.

        A lag is set to zero unless its series leads the target: its correlation must
        exceed that of the current value by `_T_LIMIT` standard errors.
        """
        weights = self.weights[:known]
        before = weights.cumsum() - weights  # a mean of few periods is itself noisy
        age = np.arange(known)[::-1]
        weights = weights * before / (before + 1) * (1 - _FORGETTING) ** age
        departures = np.nan_to_num(self.data[:known] - self.means[:known])
        features, target = departures[:, 1:], departures[:, 0]
        if self.has_lags:
            sizes = np.sqrt(weights @ features**2 * (weights @ target**2))
            correlations = (weights * target) @ features / np.where(sizes, sizes, 1)
            current, lagged = np.split(np.abs(correlations) * weights.sum() ** 0.5, 2)
            features[:, len(current) :] *= lagged > current + _T_LIMIT
        return features, target, weights


class RecursiveFits(NamedTuple):
    """The component models fitted on R expanding samples, the last being complete."""

    sample: NowcastSample
    known: Ints  # (R,) number of periods in each sample
    slopes: Floats  # (R, M, K)
    persistence: Floats  # (R, M) rho, the autocorrelation of the residuals
    # The (R, M) size from which a signal is amplified, and the largest factor by which
    # it is. The models are linear if these are None.
    limits: Floats | None = None
    gains: Floats | None = None
    reverses: bool = False  # see `_reversals`


class Terms(NamedTuple):
    """The additive terms of the component models' predictions for n periods."""

    mean: Floats  # (n,) m, the local mean of the target
    departures: Floats  # (n, K) x - mx
    slopes: Floats  # (n, M, K), times the factor by which g amplifies the signal
    carried: Floats  # (n, M) forecast of u from the known residuals

    def total(self) -> Floats:
        """Return the (n, M) predictions."""
        explained = np.einsum("nmk,nk->nm", self.slopes, self.departures)
        return self.mean[:, None] + explained + self.carried


class PastErrors(NamedTuple):
    """The component models' out-of-sample errors in n past periods.

    All n nowcasts were made with the same pattern of unpublished values.
    """

    periods: Ints  # (n,)
    errors: Floats  # (n, M)
    weights: Floats  # (n,) discounted with age, and 0 for outlying periods

    @property
    def is_long_enough(self) -> bool:
        return bool(np.count_nonzero(self.weights) >= MIN_ERRORS)

    def mean_square(self, errors: Floats) -> Floats:
        return self.weights @ np.nan_to_num(errors) ** 2 / self.weights.sum()


class PredictorMoments(NamedTuple):
    """The correlations of k predictors, sorted by their relevance to the target.

    Each predictor is signed so that its correlation with the target is positive.
    """

    mutual: Floats  # (k, k) correlations among the predictors
    target: Floats  # (k,) correlations with the target
    n: float  # effective number of periods

    def unexplained(self, slopes: Floats) -> float:
        """Return 1 - R2 for the given slopes on the standardised predictors."""
        share = 1 - 2 * slopes @ self.target + slopes @ self.mutual @ slopes
        return max(float(share), 1e-6)


class KeptPredictors(NamedTuple):
    """The k predictors that pass the t-test, best first."""

    kept: Ints  # (k,) positions among the features
    units: Floats  # (k,) convert standardised slopes to the units of the features
    moments: PredictorMoments


def make_sample(
    features: Floats, target: Floats, weights: Floats, has_lags: bool = False
) -> NowcastSample:
    """Join the target to the features, and compute their local means recursively."""
    data = np.column_stack([target, features])
    means, total = np.zeros((len(data) + 1, data.shape[1])), 0.0
    for period, weight in enumerate(weights):
        means[period + 1] = means[period]
        if weight:
            total = total * (1 - _DRIFT * weight) + weight
            means[period + 1] += weight / total * (data[period] - means[period])
    return NowcastSample(data, weights, means, has_lags)


def target_weights(target: Floats, weights: Floats) -> Floats:
    """Downweight periods whose target is far from both its mean and its last value."""
    both = np.column_stack([target, np.diff(target, prepend=np.nan)])
    sizes = robust_scaling(both, None, weights).apply(both)
    return weights * z_score_weights(np.fmin.reduce(np.abs(sizes), axis=1))


def fit_recursively(
    sample: NowcastSample,
    models: Sequence[str],
    allowed: Bools,
    *,
    robust: bool = True,
    is_growth: bool = True,
) -> RecursiveFits:
    """Fit the component models on expanding samples.

    The final fit may use only the ``allowed`` features. Those were selected on the
    whole sample, which includes the periods that the earlier fits predict, so each
    earlier fit makes its own selection among all features.

    Common shocks have fatter tails than the predictors' noise, so a small signal is
    less reliable than a regression implies, and a large one more. If ``robust``, and R
    is the signal's standard deviation over the target's, an ordinary signal is
    multiplied by sqrt(R) and a large one is divided by it.
    """
    n_periods = len(sample.weights)
    first = int(np.searchsorted(sample.weights.cumsum(), MIN_TRAINING_PERIODS)) + 1
    first = max(first, n_periods - MAX_ERRORS)
    known = np.r_[np.arange(first, n_periods, _REFIT_EVERY), n_periods]
    fits, tiny = [], np.finfo(float).tiny
    for count in known:
        features, target, weights = sample.regression(count)
        if count == n_periods:
            features = features * allowed
        slopes = fit_models(features, target, weights, models)
        signals, shares = slopes @ features.T, weights / max(weights.sum(), tiny)
        limits, gains = np.full(len(models), np.inf), np.ones(len(models))
        if robust:
            sizes = np.sqrt(signals**2 @ shares)
            ratios = sizes / (np.sqrt(target**2 @ shares) or 1.0)
            gains = 1 / ratios.clip(_MIN_SIGNAL_RATIO, 1)
            limits = np.where(sizes > 0, _SIGNAL_LIMIT * sizes / gains**0.5, np.inf)
            slopes, signals = (
                each / gains[:, None] ** 0.5 for each in (slopes, signals)
            )
        signals = signals * _amplification(signals.T, limits, gains).T
        residuals = (target - signals) * np.sqrt(weights)
        squares = np.maximum((residuals**2).sum(axis=1), tiny)
        persistence = (residuals[:, 1:] * residuals[:, :-1]).sum(axis=1) / squares
        fits.append((slopes, persistence, limits, gains))
    slopes, persistence, limits, gains = map(np.array, zip(*fits, strict=True))
    reverses = robust and is_growth
    return RecursiveFits(sample, known, slopes, persistence, limits, gains, reverses)


def _amplification(signals: Floats, limits: Floats, gains: Floats) -> Floats:
    """Return g(signal) / signal: 1 up to the limit, and the gain from twice that."""
    return gains + (1 - gains) * taper(np.abs(signals), limits)


def fit_models(
    features: Floats, target: Floats, weights: Floats, models: Sequence[str]
) -> Floats:
    """Return the (M, K) slopes of the component models named in ``models``."""
    kept, units, moments = screen(features, target, weights)
    slopes = np.zeros((len(models), features.shape[1]))
    for row, name in enumerate(models if len(kept) else ()):
        found = COMPONENT_MODELS[name](moments)
        slopes[row, kept[: len(found)]] = found * units[: len(found)]
    return slopes


def screen(features: Floats, target: Floats, weights: Floats) -> KeptPredictors:
    """Select the features that are significantly correlated with the target.

    This is the hard thresholding of Bai and Ng (2008), with bounds on the number kept.
    """
    roots, n = np.sqrt(weights), float(weights.sum())
    features, target = features * roots[:, None], target * roots
    sizes, size = np.linalg.norm(features, axis=0), np.linalg.norm(target)
    varies = sizes**2 > _MIN_VARIANCE * n
    sizes[~varies] = np.inf
    correlations = target @ features / sizes / (size or 1.0)
    significant = correlations**2 * (n + _T_LIMIT**2) > _T_LIMIT**2
    count = min(
        np.clip(significant.sum(), _MIN_PREDICTORS, _MAX_PREDICTORS), varies.sum()
    )
    strength = np.where(varies, np.abs(correlations).round(10), -1)
    kept = np.argsort(-strength, kind="stable")[:count]
    scales = np.where(correlations[kept] < 0, -1, 1) / sizes[kept]
    scaled = features[:, kept] * scales
    moments = PredictorMoments(scaled.T @ scaled, np.abs(correlations[kept]), n)
    return KeptPredictors(kept, size * scales, moments)


def no_slopes(moments: PredictorMoments) -> Floats:
    return np.zeros(0)


def bridge_slopes(moments: PredictorMoments) -> Floats:
    """Average the target's OLS regressions on each of the best predictors alone."""
    correlations = moments.target[:_N_BRIDGES]
    return correlations / len(correlations)


def sparse_slopes(moments: PredictorMoments) -> Floats:
    """Fit an elastic net in which each slope has the sign of its correlation, or is 0.

    With residual variance s2, the L1 penalty is proportional to sqrt(s2 / n) and the L2
    penalty to s2 / n. The slopes and s2 are estimated in turn (Sun and Zhang, 2012), so
    a series that measures the target almost exactly is hardly shrunk.
    """
    mutual, target, n = moments
    noise = max(1 - target[0] ** 2, 1e-6)  # residual share of the best predictor
    for _ in range(_SPARSE_ITERATIONS):
        root = np.linalg.cholesky(
            mutual + _L2_PENALTY * noise / n * np.eye(len(target))
        )
        shifted = target - _L1_PENALTY * np.sqrt(noise / n)
        shifted = linalg.solve_triangular(root, shifted, lower=True, check_finite=False)
        slopes = optimize.nnls(root.T, shifted, maxiter=30 * len(target))[0]
        # Correct for the degree of freedom that each non-zero slope uses.
        spare = max(1 - np.count_nonzero(slopes) / n, _MIN_RESIDUAL_SHARE)
        before, noise = noise, min(moments.unexplained(slopes) / spare, 1.0)
        if abs(noise - before) < _SPARSE_TOL * before:
            break
    return slopes


COMPONENT_MODELS: dict[str, Callable[[PredictorMoments], Floats]] = {
    "autoregression": no_slopes,
    "bridges": bridge_slopes,
    "sparse": sparse_slopes,
}


def negative_log_likelihood(features: Floats, target: Floats, weights: Floats) -> float:
    """Return minus the log likelihood of the sparse regression, up to a constant."""
    kept, _, moments = screen(features, target, weights)
    share = moments.unexplained(sparse_slopes(moments)) if len(kept) else 1.0
    return float(moments.n / 2 * np.log(share))


def current_terms(recursive: RecursiveFits, features: Floats, periods: Ints) -> Terms:
    """Predict ``periods`` by the final fit, each from the targets published earlier.

    ``features`` has a row for every period up to the last of them.
    """
    n_published = recursive.known[-1]
    span = np.arange(min(periods.min(), n_published), periods.max() + 1)
    known, fits = np.minimum(span, n_published), np.full(len(span), -1)
    terms = _terms(recursive, features[span], span, known, fits)
    return Terms(*(term[periods - span[0]] for term in terms))


def past_periods(recursive: RecursiveFits, horizon: int) -> Ints:
    """Return the periods that an earlier fit can predict ``horizon`` periods ahead."""
    return np.arange(recursive.known[0] + horizon - 1, recursive.known[-1])


def past_predictions(
    recursive: RecursiveFits, features: Floats, horizon: int
) -> Floats:
    """Return (n, M) predictions for the `past_periods`, from the features given."""
    periods = past_periods(recursive, horizon)
    known = periods - horizon + 1
    fits = np.searchsorted(recursive.known, known, side="right") - 1
    return _terms(recursive, features, periods, known, fits).total()


def _terms(
    recursive: RecursiveFits, features: Floats, periods: Ints, known: Ints, fits: Ints
) -> Terms:
    """Predict each period from ``known`` earlier targets, by its entry of ``fits``."""
    data, weights, means, _ = recursive.sample
    slopes, persistence = recursive.slopes[fits], recursive.persistence[fits]

    def amplified(departures: Floats) -> tuple[Floats, Floats]:
        """Return the (n, M) amplified signals, and the factors that amplify them."""
        signals = np.einsum("nmk,nk->nm", slopes, departures)
        if recursive.limits is None or recursive.gains is None:
            return signals, np.ones_like(signals)
        factors = _amplification(signals, recursive.limits[fits], recursive.gains[fits])
        return signals * factors, factors

    # The first periods have too few predecessors, so they borrow a later local mean.
    first_with_mean = np.searchsorted(
        weights.cumsum(), min(MIN_TRAINING_PERIODS, weights.sum()) - 1e-9
    )
    mean, last = means[np.maximum(known, first_with_mean + 1)], np.maximum(known - 1, 0)
    before = (
        data[last] - means[np.maximum(last, min(first_with_mean + 1, len(data) - 1))]
    )
    residuals = np.nan_to_num(before[:, :1] - amplified(before[:, 1:])[0])
    decay = persistence ** (periods - last)[:, None] * (known > 0)[:, None]
    departures, weight = features - mean[:, 1:], weights[last, None]
    signals, factors = amplified(departures)
    carried = weight * residuals * decay
    if recursive.reverses:
        carried += _reversals(recursive, signals, known, fits)
    else:  # an outlying residual is carried only to the extent that residuals persist
        carried += (1 - weight) * persistence**2 * residuals * decay
    return Terms(mean[:, 0], departures, slopes * factors[:, :, None], carried)


def _reversals(
    recursive: RecursiveFits, signals: Floats, known: Ints, fits: Ints
) -> Floats:
    """Return the (n, M) growth that comes from the reversal of a transitory shock.

    Over a run of outlying periods, the level of the target has moved by the sum S of
    the signals and the sum U of the residuals. If S is large and U has its sign, U is
    taken to be a part of the same shock that the predictors do not measure. When later
    signals undo a share of S, the same share of U is undone. Signals of ordinary size
    do not count as a recovery, so a permanent fall is not reversed.
    """
    assert recursive.limits is not None
    assert recursive.gains is not None
    data, weights, means, _ = recursive.sample
    limits = recursive.limits
    sums = np.zeros((len(weights) + 1, 2, *limits.shape))  # S and U before each period
    for period in np.flatnonzero((weights < 1) & (weights.cumsum() > weights)):
        departures = data[period] - means[period]
        signal = recursive.slopes @ departures[1:]
        signal *= _amplification(signal, limits, recursive.gains)
        latest = signal, np.nan_to_num(departures[0] - signal)
        sums[period + 1] = (1 - weights[period]) * (sums[period] + latest)
    explained, unexplained = sums[known, 0, fits], sums[known, 1, fits]
    unexplained *= 1 - taper(np.abs(explained), limits[fits])
    explained = np.where(explained * unexplained > 0, explained, np.inf)
    # The periods that are predicted from the same targets share one reversal.
    earlier = signals.cumsum(axis=0) - signals
    earlier -= earlier[np.searchsorted(known, known)]
    totals = np.array([earlier, earlier + signals])
    recoveries = totals * (1 - taper(np.abs(totals), limits[fits]))
    before, after = np.clip(-recoveries / explained, 0, 1)
    return unexplained * (before - after)


def past_errors(recursive: RecursiveFits, features: Floats, horizon: int) -> PastErrors:
    """Compare the `past_predictions` with the target, and discount the older errors.

    A prediction that may reverse an outlying or excluded period gets no more weight
    than that period.
    """
    data, weights = recursive.sample.data, recursive.sample.weights
    periods = past_periods(recursive, horizon)
    errors = data[periods, :1] - past_predictions(recursive, features, horizon)
    counts = weights[periods] * (1 - _DISCOUNT) ** (len(weights) - 1 - periods)
    if recursive.reverses:
        counts *= np.where(np.isnan(data[:, 0]), 1, weights)[periods - horizon]
    return PastErrors(periods, errors, counts)


def combination_weights(past: PastErrors) -> Floats:
    """Return weights proportional to MSE ** -3, or equal ones if errors are too few.

    Models of similar accuracy get similar weights, which is hard to beat (Stock and
    Watson, 2004). A model with twice the mean squared error gets an eighth of the
    weight.
    """
    weights = np.ones(past.errors.shape[1])
    if past.is_long_enough:
        squares = past.mean_square(past.errors) + np.finfo(float).tiny
        weights = (squares.min() / squares) ** _WEIGHT_POWER
    return weights / weights.sum()


def common_volatility(values: Floats, weights: sparse.csr_array) -> Floats:
    """Return each period's mean square of the standardised values that are observed.

    ``weights`` holds the periods' (P, T) aggregation weights. A period without data has
    a volatility of 1.
    """
    rows, weights = values[: weights.shape[1]], abs(weights) / abs(weights).max()
    squares = weights @ np.nansum(rows**2, axis=1)
    counts = weights @ (~np.isnan(rows)).sum(axis=1)
    return np.asarray((squares + _PRIOR_OBSERVATIONS) / (counts + _PRIOR_OBSERVATIONS))


def error_distribution(
    past: PastErrors,
    sample: NowcastSample,
    weights: Floats,
    past_volatility: Floats,
    volatility: float,
    period: int,
) -> tuple[float, float]:
    """Return the scale and degrees of freedom of the combination's t-distributed error.

    The error's variance is the period's `common_volatility` v times a weighted mean of
    the past values of ``error**2 / v``. The latest of them has a large weight even if
    it is outlying. With too few past errors, the target's variance replaces that mean.
    """
    if not past.is_long_enough:
        counts, target = sample.weights, np.nan_to_num(sample.data[:, 0])
        n, mean = counts.sum(), np.average(target, weights=counts)
        variance = counts @ (target - mean) ** 2 / (n - 1) * (1 + 1 / n)
        return float(np.sqrt(variance * max(volatility, 1))), float(n - 1)
    squares = (past.errors @ weights) ** 2 / past_volatility[past.periods]
    counts = past.weights * (1 - _VARIANCE_DISCOUNT) ** (
        past.periods[-1] - past.periods
    )
    variance = np.average(np.nan_to_num(squares), weights=counts)
    earlier = np.flatnonzero((past.periods < period) & ~np.isnan(squares))
    for latest in earlier[-1:]:
        share = _LATEST_ERROR_WEIGHT ** (period - past.periods[latest])
        variance += share * (squares[latest] - variance)
    df = _DEGREES_OF_FREEDOM
    return float(np.sqrt(variance * volatility * (df - 2) / df)), df


def outlier_limits(values: Floats, reference: Ints) -> Floats:
    """Return the (T, 1) bounds at which the standardised rows are winsorised.

    Each is `OUTLIER_LIMIT` times the row's spread in the ``reference`` series. The
    spread is at least 1, and comes from an order statistic below the largest, so that
    no value sets its own bound. A single outlier then has a bounded effect on the
    nowcast, whereas a period in which many series move far keeps its full effect.
    """
    if not len(reference):
        return np.full((len(values), 1), np.inf)
    sizes = np.sort(np.abs(values[:, reference]), axis=1)
    counts = (~np.isnan(sizes)).sum(axis=1, keepdims=True)
    ranks = (_SPREAD_QUANTILE * (counts - 1)).astype(np.intp)
    spreads = np.take_along_axis(sizes, ranks, axis=1) / ndtri(
        0.5 + _SPREAD_QUANTILE / 2
    )
    return OUTLIER_LIMIT * np.where(counts > 1, spreads, 1).clip(1)


def winsorize(values: Floats, reference: Ints) -> Floats:
    """Clip the rows at their `outlier_limits`, and shrink gross errors to the mean."""
    limits = outlier_limits(values, reference)
    return np.clip(values, -limits, limits) * taper(
        np.abs(values), GROSS_ERROR * limits
    )


def edge_model(
    masked: Floats,
    factors: Floats,
    loadings: Floats,
    transition: Floats,
    shocks: Floats,
    repeats: Ints,
) -> FactorModel:
    """Return the factor model that fills the ragged edge of a standardised panel.

    The factors' parameters are given. An AR(1) is fitted to each idiosyncratic
    component of ``masked``, the (T, N) panel with its outlying periods set to NaN. A
    low-frequency series has each value repeated in ``repeats`` rows, which count as one
    observation.
    """
    residuals = masked - factors @ loadings.T
    ar = np.clip(autocorrelations(residuals, repeats), -_MAX_AR, _MAX_AR)
    variance = np.maximum(column_means(residuals**2), _MIN_NOISE) * repeats
    ar = np.where(repeats > 1, ar.clip(0) ** (1 / repeats), ar)
    return FactorModel(loadings, transition, shocks, variance * (1 - ar**2), ar)


def fill_errors(
    filled: Floats, model: FactorModel, missing: Bools, starts: Ints
) -> Floats:
    """Return the (n, L, N) errors of imputing the same entries in n windows of a panel.

    Each window has L rows, begins at one of the rows ``starts``, and has the (L, N)
    entries ``missing`` hidden. Rows outside the panel are at the mean. The windows
    share one pattern of missing values, so the filter's covariances are computed once.
    """
    length, errors = len(missing), np.zeros((len(starts), *missing.shape))
    if not (missing.any() and len(starts)):
        return errors
    padded = np.pad(filled, ((length, length), (0, 0)))
    pattern = np.where(missing, np.nan, 0.0)
    kalman, entries = kalman_for(pattern, model), interpolation_weights(pattern, model)
    for error, start in zip(errors, starts + length, strict=True):
        truth = padded[start : start + length]
        seen = truth + pattern
        error[:] = expected_values(seen, kalman.smoothed_states(seen), model, entries)
        error -= truth
    return errors
