"""The forecasting regression: weighted least squares and its uncertainty.

The coefficients have a heteroskedasticity and autocorrelation consistent (HAC)
covariance; see `prewhitened_covariance`. Outlying rows can be downweighted, and some of
the slopes can be shrunk by a ridge penalty that is chosen from out-of-sample errors.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.lags import moving_sums
from skfactor._numerics.pca import masked_grams
from skfactor._numerics.robust import robust_scaling, z_score_weights
from skfactor._numerics.scaling import Scaling, fit_scaling, magnitudes
from skfactor._numerics.var import t_inflation

# The constants of the Bartlett kernel's bandwidth in Andrews (1991): its scale, and a
# cap on the autocorrelation that keeps it finite.
_BARTLETT_SCALE, _MAX_AUTOCORRELATION = 1.1447, 0.97
# The remaining constants are our own choices. A regressor this many standard deviations
# from its mean marks a high-volatility period, and widens intervals.
HIGH_VOLATILITY_LIMIT = 3.0
_MAX_LEVERAGE = 1 - 1e-8  # a row with more is fitted exactly, but for rounding
_N_ROUNDS = 8  # maximum iterations of reweighted least squares
# The grid of ridge penalties, and the blocks of rows on which they are validated.
_PENALTIES = np.array([0, 0.03, 0.1, 0.25, 0.5, 1, 2, 4, 10, np.inf])
_N_BLOCKS = 10
_N_FOLDS = 5  # the number of blocks if each needs a refit of supervised features
_HALF_LIFE = 3.75  # of the blocks' losses, in blocks: a quarter of the sample


# Supervised features, estimated from the targets of the (n,) flagged rows alone. The
# result is the (n, k) features and flags for the penalised ones, or None on failure.
Refit = Callable[[Bools], tuple[Floats, Bools] | None]


class LeastSquares(NamedTuple):
    """A fitted regression on a constant and k standardised features."""

    scaling: Scaling  # the features' means and standard deviations
    weights: Floats  # (1 + k,) coefficients, the constant first
    covariance: Floats  # (1 + k, 1 + k) HAC covariance of the coefficients
    noise_variance: float  # residual variance; NaN without degrees of freedom

    @property
    def slopes(self) -> Floats:
        return self.weights[1:] / self.scaling.scale

    @property
    def intercept(self) -> float:
        return float(self.weights[0] - self.slopes @ self.scaling.mean)

    @property
    def standard_errors(self) -> Floats:
        """The standard errors of the intercept and the slopes, in the data's units."""
        at_zero = self.parameter_variance(np.zeros((1, len(self.slopes))))
        of_slopes = np.diag(self.covariance)[1:] / self.scaling.scale**2
        return np.sqrt(np.r_[at_zero, of_slopes].clip(0))

    def design(self, features: Floats) -> Floats:
        """Return the design matrix: a constant and the standardised features."""
        return _design(features, self.scaling)

    def predict(self, features: Floats) -> Floats:
        return self.design(features) @ self.weights

    def parameter_variance(self, features: Floats) -> Floats:
        """Return the variance of each prediction that is due to the coefficients."""
        design = self.design(features)
        return ((design @ self.covariance) * design).sum(axis=1)

    def scaled_noise_variance(self, features: Floats) -> Floats:
        """Return the error variance of consecutive rows, allowing for high volatility.

        Errors tend to be large when the features are. If a row's largest standardised
        feature z exceeds `HIGH_VOLATILITY_LIMIT`, the variance is multiplied by
        (z / limit) ** 2. That multiplier halves with each later row until it reaches 1.
        """
        sizes = magnitudes(self.scaling.apply(features).T) / HIGH_VOLATILITY_LIMIT
        rows = np.arange(len(features))
        doublings = (
            np.maximum.accumulate(2 * np.log2(np.maximum(sizes, 1)) + rows) - rows
        )
        return self.noise_variance * 2**doublings


def least_squares(
    features: Floats, target: Floats, row_weights: Floats | None = None
) -> LeastSquares:
    """Regress the target on a constant and (T, k) features without missing values.

    This is OLS, or weighted least squares with ``row_weights`` between 0 and 1.
    Collinear features get the minimum-norm solution. The covariance is HAC, because the
    errors of overlapping multi-period targets are always serially correlated.
    """
    row_weights = np.ones(len(target)) if row_weights is None else row_weights
    features, target, row_weights = (
        part[row_weights > 0] for part in (features, target, row_weights)
    )
    scaling = fit_scaling(features, None, row_weights[:, None])
    center, roots = np.average(target, weights=row_weights), np.sqrt(row_weights)
    design = _design(features, scaling) * roots[:, None]
    target = (target - center) * roots
    left, values, right = np.linalg.svd(design, full_matrices=False)
    kept = values > 1e-10 * values[0]
    basis, to_weights = left[:, kept], right[kept] / values[kept, None]
    weights = target @ basis @ to_weights
    residuals = target - design @ weights
    weights[0] += center

    degrees_of_freedom = len(target) - int(kept.sum())
    inflation = len(target) / degrees_of_freedom if degrees_of_freedom else np.nan
    covariance = to_weights.T @ prewhitened_covariance(basis, residuals) @ to_weights
    noise = float(residuals @ residuals / row_weights.sum())
    return LeastSquares(scaling, weights, covariance, noise * inflation)


def prewhitened_covariance(basis: Floats, residuals: Floats) -> Floats:
    """Return the HAC covariance of OLS coefficients on the orthonormal ``basis``.

    The scores are ``s[t] = x[t] e[t] / (1 - h[t])``, where h is the leverage, as in the
    HC3 covariance of MacKinnon and White (1985). They are prewhitened as in Andrews and
    Monahan (1992)::

        w[t] = s[t] - A s[t-1],    covariance = (I - A)^-1 S (I - A')^-1,

    where S is the `hac_covariance` of w. Our A is the regressors' first autocorrelation
    matrix times that of the errors, rho. So only one parameter rests on the residuals,
    and its first-order bias can be removed. The result has the variance of Student's t,
    so that normal intervals keep their level in short samples.
    """
    n_rows, size = basis.shape
    if n_rows == size:
        return np.full((size, size), np.nan)
    leverages, squares = np.square(basis).sum(axis=1), float(residuals @ residuals)
    # A row that is fitted exactly says nothing of its error, so it gets the usual one.
    errors = np.full(n_rows, np.sqrt(squares / (n_rows - size)))
    np.divide(residuals, 1 - leverages, out=errors, where=leverages < _MAX_LEVERAGE)

    persistence = basis[1:].T @ basis[:-1]
    rho = float(residuals[1:] @ residuals[:-1]) / squares if squares else 0.0
    rho += (2 * rho + (1 + rho) * persistence.trace()) / n_rows
    rho = min(max(rho, 0.0), _MAX_AUTOCORRELATION, 1 - 1 / n_rows)

    scores = basis * errors[:, None]
    scores[1:] -= rho * scores[:-1] @ persistence.T
    n_lags = andrews_bandwidth(np.r_[errors[0], errors[1:] - rho * errors[:-1]])
    inverse = np.linalg.inv(np.eye(size) - rho * persistence)
    covariance = inverse @ hac_covariance(scores, n_lags) @ inverse.T
    return covariance * t_inflation(n_rows - size, 0)


def regression_weights(
    features: Floats, target: Floats, row_weights: Floats | None = None
) -> Floats:
    """Return row weights that make `least_squares` robust to outliers.

    A row is downweighted if its residual or one of its features is outlying. The second
    test is needed because a high-leverage row determines the slope and leaves no
    residual. No weight exceeds its entry of ``row_weights``.
    """
    row_weights = np.ones(len(target)) if row_weights is None else row_weights

    def outlier_weights(values: Floats) -> Floats:
        scaling = robust_scaling(values, None, row_weights)
        return np.minimum(
            row_weights, z_score_weights(scaling.apply(values)).min(axis=1)
        )

    bounded = outlier_weights(features) if features.size else row_weights
    weights = np.minimum(bounded, outlier_weights(target[:, None]))
    if (weights > 0).sum() <= 2 * (features.shape[1] + 1):
        return row_weights  # too few rows would remain to identify outliers
    for _ in range(_N_ROUNDS):
        errors = target - least_squares(features, target, weights).predict(features)
        if errors[weights > 0].std() <= 1e-9 * target[weights > 0].std():
            break  # the fit is exact, and the residuals are rounding errors
        before, weights = weights, np.minimum(bounded, outlier_weights(errors[:, None]))
        if np.array_equal(before, weights):
            break
    return weights


def hac_covariance(scores: Floats, n_lags: int) -> Floats:
    """Return the (..., k, k) Newey-West covariance of a sum of (..., T, k) scores.

    It is sum_ts w(t - s) u_t u_s' with w(j) = max(0, 1 - |j| / (n_lags + 1)). That
    kernel counts the runs of n_lags + 1 periods that contain both t and s, so one
    product of moving sums gives it, whatever the number of lags. The scores are not
    demeaned.
    """
    width = n_lags + 1
    sums = moving_sums(scores, width, n_lags, axis=-2)
    return sums.swapaxes(-1, -2) @ sums / width


def default_hac_lags(n_periods: int) -> int:
    """Return the Bartlett kernel's number of lags by Newey and West's (1994) rule."""
    return int(4 * (n_periods / 100) ** (2 / 9))


def andrews_bandwidth(residuals: Floats) -> int:
    """Return the Bartlett kernel's number of lags by Andrews' (1991) AR(1) rule.

    We cap it at a quarter of the sample.
    """
    squares, cross = float(residuals @ residuals), float(residuals[1:] @ residuals[:-1])
    rho = min(abs(cross) / squares, _MAX_AUTOCORRELATION) if squares else 0.0
    alpha = 4 * rho**2 / (1 - rho**2) ** 2
    lags = _BARTLETT_SCALE * (alpha * len(residuals)) ** (1 / 3)
    return min(int(lags), len(residuals) // 4)


def shrink(
    fit: LeastSquares,
    features: Floats,
    target: Floats,
    row_weights: Floats,
    penalized: Bools,
    penalty: float,
) -> LeastSquares:
    """Refit with a ridge penalty on the ``penalized`` slopes.

    The slopes of uncorrelated features are divided by ``1 + penalty``. The change in
    the coefficients is added to their covariance as a squared bias, so that intervals
    keep their coverage.
    """
    design, penalties = fit.design(features), np.array([penalty])
    weights = _ridge_path(
        design, target, row_weights, np.r_[False, penalized], penalties
    )[0]
    move = weights - fit.weights
    return fit._replace(
        weights=weights, covariance=fit.covariance + np.outer(move, move)
    )


def choose_penalty(
    fit: LeastSquares,
    features: Floats,
    target: Floats,
    row_weights: Floats,
    penalized: Bools,
    refit: Refit | None = None,
) -> float:
    """Choose the ridge penalty from out-of-sample errors within the sample.

    The last two thirds of the rows are forecast block by block, from the earlier rows
    whose errors do not overlap theirs. A block's loss is taken relative to that of the
    regression without the penalised features, and recent blocks count most. The result
    is infinite if no penalty beats that regression. Supervised features have seen the
    targets of every block, so they are estimated again for each by ``refit``.

    The best penalty is itself overfitted, and predictive relations fade, so we raise
    it. With a relative loss q < 1, the result is (1 + q) * best + q ** 2.
    """
    design, flags = fit.design(features), np.r_[False, penalized]
    gap = andrews_bandwidth((target - design @ fit.weights) * np.sqrt(row_weights))
    n_blocks = _N_BLOCKS if refit is None else _N_FOLDS
    decay = 0.5 ** (_N_BLOCKS / n_blocks / _HALF_LIFE)
    edges = np.linspace(len(target) // 3, len(target), n_blocks + 1).astype(int)
    losses = np.zeros(len(_PENALTIES))
    for start, end in pairwise(edges):
        past, block = slice(max(start - gap, 0)), slice(start, end)
        if refit is not None:
            if (found := refit(np.arange(len(target)) < past.stop)) is None:
                continue
            design = _design(
                found[0], fit_scaling(found[0], None, row_weights[:, None])
            )
            flags = np.r_[False, found[1]]
        if past.stop > design.shape[1]:
            path = _ridge_path(
                design[past], target[past], row_weights[past], flags, _PENALTIES
            )
            squares = (
                row_weights[block] @ (target[block, None] - design[block] @ path.T) ** 2
            )
            if squares[-1] > 0:
                losses = losses * decay + squares / squares[-1]
    best = int(np.argmin(losses))
    if losses[best] >= losses[-1] * (1 - 1e-9):
        return np.inf
    ratio = losses[best] / losses[-1]
    return float((1 + ratio) * _PENALTIES[best] + ratio**2)


def overfit_variance(
    fit: LeastSquares,
    features: Floats,
    target: Floats,
    row_weights: Floats,
    penalty: float,
    refit: Refit,
) -> float:
    """Return the error variance that supervised features hide from the residuals.

    Each of `_N_FOLDS` blocks of rows is forecast with features and slopes that are
    estimated from the other rows' targets, except those whose errors overlap its own.
    The result is the excess of that mean squared error over the one that ``fit``
    implies. It is NaN if no block can be forecast.
    """
    rows, errors = np.arange(len(target)), np.full(len(target), np.nan)
    gap = andrews_bandwidth((target - fit.predict(features)) * np.sqrt(row_weights))
    for block in np.array_split(rows, min(_N_FOLDS, len(rows))):
        others = (rows < block[0] - gap) | (rows > block[-1] + gap)
        if (found := refit(others)) is not None:
            weights = row_weights * others
            design = _design(found[0], fit_scaling(found[0], None, weights[:, None]))
            flags, penalties = np.r_[False, found[1]], np.array([penalty])
            path = _ridge_path(design, target, weights, flags, penalties)
            errors[block] = target[block] - design[block] @ path[0]
    if not (tested := ~np.isnan(errors)).any():
        return np.nan
    excess = errors**2 - fit.noise_variance - fit.parameter_variance(features)
    return max(float(np.average(excess[tested], weights=row_weights[tested])), 0.0)


def _ridge_path(
    design: Floats,
    target: Floats,
    row_weights: Floats,
    penalized: Bools,
    penalties: Floats,
) -> Floats:
    """Return the ridge coefficients, with one row for each of the ``penalties``.

    The unpenalised columns are partialled out first.
    """
    roots = np.sqrt(row_weights / row_weights.sum())[:, None]
    free = design[:, ~penalized] * roots
    rest = np.column_stack([target, design[:, penalized]]) * roots
    on_free = np.linalg.lstsq(free, rest, rcond=1e-10)[0]
    rest -= free @ on_free
    variances, directions = np.linalg.eigh(rest[:, 1:].T @ rest[:, 1:])
    variances[variances < 1e-12] = np.inf
    scores = rest[:, 0] @ rest[:, 1:] @ directions
    slopes = scores / (variances + penalties[:, None]) @ directions.T
    weights = np.empty((len(penalties), design.shape[1]))
    weights[:, penalized] = slopes
    weights[:, ~penalized] = on_free[:, 0] - slopes @ on_free[:, 1:].T
    return weights


def projection_covariances(loadings: Floats, noise: Floats, seen: Bools) -> Floats:
    """Return the (T, r, r) error covariances of factors that are estimated by OLS.

    Each row's factors come from a regression of its ``seen`` series on their loadings
    L. The covariance is Bai and Ng's (2006) estimator (5a), with each series' mean
    squared residual as ``noise``: (L'L)^-1 L' diag(noise) L (L'L)^-1.
    """
    inverses = np.linalg.pinv(masked_grams(seen, loadings), 1e-10, hermitian=True)
    return inverses @ masked_grams(seen * noise, loadings) @ inverses


def _design(features: Floats, scaling: Scaling) -> Floats:
    standardized = np.where(scaling.nonconstant, scaling.apply(features), 0 * features)
    return np.column_stack([np.ones(len(features)), standardized])
