"""Vector autoregressions without a constant: estimation, stability and inference.

The model for r series is ``y[t] = A_1 y[t-1] + ... + A_p y[t-p] + u[t]``, where the
innovation u[t] has covariance Q. "Roots" are the eigenvalues of the companion matrix,
so a VAR is stable if they lie inside the unit circle. The bias of OLS follows Pope
(1990), and its correction Kilian (1998).
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh, lapack
from scipy.sparse.csgraph import connected_components

from skfactor._numerics.arrays import Floats, Ints

# The largest modulus allowed for a root of a stationary model. It is our choice, and
# keeps the stationary covariance finite.
LARGEST_ROOT = 0.999
# An estimated innovation is taken to have at least this share of the true one's
# variance. It is our choice, and at most doubles the coefficients' standard errors.
_MIN_ESTIMATED_SHARE = 0.25

# This share of its trace is added to a covariance of shocks that may be singular.
_SHOCK_RIDGE = 1e-6


class Var(NamedTuple):
    """The parameters of ``y[t] = A_1 y[t-1] + ... + A_p y[t-p] + u[t]``."""

    transition: Floats  # (r, r p) the matrices (A_1, ..., A_p)
    covariance: Floats  # (r, r) Q, the covariance of u[t]


class VarErrors(NamedTuple):
    """The bias and the sampling error of a VAR estimated on demeaned series."""

    corrected: Var  # the bias-corrected estimates
    # (P, r, r p + 1) the error of (A_1, ..., A_p, constant) is the sum of these P
    # matrices times independent standard normal variables
    directions: Floats
    # (r, r) Q U^-1 Q: observed innovations with this covariance give the same errors
    shock_covariance: Floats
    n_rows: float  # T, the sum of the weights of the periods in the regression
    excess_kurtosis: float  # of the innovations, or 0 if that is negative


def fit_var(values: Floats, order: int, period_weights: Floats | None = None) -> Var:
    """Estimate a VAR by OLS on the periods that have all their lags.

    With (T,) ``period_weights`` it is weighted least squares; see `window_moments`.
    """
    return var_from_moments(
        window_moments(values, order, period_weights)[0], values.shape[1]
    )


def select_order(
    values: Floats, max_order: int, criterion: str, period_weights: Floats | None = None
) -> int:
    """Choose the lag order from 1 to ``max_order`` that minimises the AIC or BIC.

    All orders are estimated on the same periods.
    """
    (moments, n_rows), size = (
        window_moments(values, max_order, period_weights),
        values.shape[1],
    )
    penalty = (2.0 if criterion == "aic" else np.log(n_rows)) * size**2 / n_rows
    scores = []
    for order in range(1, max_order + 1):
        width = size * (order + 1)
        covariance = var_from_moments(moments[:width, :width], size).covariance
        scores.append(np.linalg.slogdet(covariance)[1] + penalty * order)
    return int(np.argmin(scores)) + 1


def lag_windows(values: Floats, order: int) -> Floats:
    """Stack ``(y[t], y[t-1], ..., y[t-order])`` for each t where none is missing."""
    n_rows = max(len(values) - order, 0)
    windows = np.hstack([values[order - lag :][:n_rows] for lag in range(order + 1)])
    return windows[~np.isnan(windows).any(axis=1)]


def window_moments(
    values: Floats, order: int, period_weights: Floats | None
) -> tuple[Floats, float]:
    """Return the second moments of `lag_windows`, and the sum of their weights.

    Each window has the smallest weight of its periods, so that an outlying period is
    also downweighted where it is a lag.
    """
    windows = lag_windows(values, order)
    weights: Floats = np.ones(len(windows))
    if period_weights is not None and (period_weights != 1).any():
        weights = _window_weights(values, order, period_weights)
    return (windows.T * weights) @ windows / weights.sum(), float(weights.sum())


def _window_weights(values: Floats, order: int, period_weights: Floats) -> Floats:
    """Return the smallest period weight in each of the `lag_windows` of ``values``."""
    weights = period_weights + 0 * values.sum(axis=1)  # NaN in the incomplete periods
    return lag_windows(weights[:, None], order).min(axis=1)


def var_from_moments(moments: Floats, size: int) -> Var:
    """Compute the OLS estimates for ``size`` series from `window_moments`."""
    transition = moments[:size, size:] @ symmetric_inverse(moments[size:, size:])
    return Var(transition, shock_moments(moments, transition))


def shock_moments(moments: Floats, transition: Floats) -> Floats:
    """Return the second moments of the residuals that ``transition`` leaves."""
    size = len(transition)
    cross = moments[:size] - transition @ moments[size:]
    covariance = cross[:, :size] - cross[:, size:] @ transition.T
    return (covariance + covariance.T) / 2


def companion(transition: Floats) -> Floats:
    """Return the (r p, r p) companion matrix, which writes the VAR as a VAR(1)."""
    size, width = transition.shape
    matrix = np.eye(width, k=-size)
    matrix[:size] = transition
    return matrix


def largest_root(transition: Floats) -> float:
    """Return the largest modulus among the companion matrix's eigenvalues."""
    return float(np.abs(np.linalg.eigvals(companion(transition))).max())


def is_stable(transition: Floats, limit: float = LARGEST_ROOT) -> bool:
    """Return whether no root exceeds ``limit`` in modulus.

    If some power of the companion matrix divided by ``limit`` has a norm below 1, the
    answer is yes. That check takes a tenth of the time of computing the roots.
    """
    power = companion(transition) / limit
    for _ in range(10):
        if (square := np.vdot(power, power)) < 1:
            return True
        if square > 1e100:
            break
        power = power.dot(power)
    return largest_root(transition) <= limit


def shrink_roots(transition: Floats, limit: float = LARGEST_ROOT) -> Floats:
    """Scale all roots by a common factor, if needed, so that none exceeds ``limit``."""
    if is_stable(transition, limit):
        return transition
    root, (size, width) = largest_root(transition), transition.shape
    return transition * (limit / root) ** (1 + np.arange(width) // size)


def impose_unit_roots(var: Var, inverse_gram: Floats, count: int) -> Floats:
    """Return the restricted least-squares coefficients with ``count`` unit roots.

    With ``P = A_1 + ... + A_p - I``, the restriction is ``P V = 0`` for some (r, count)
    matrix V. The V that is chosen has the smallest Wald statistic, given the inverse of
    the lags' (r p, r p) Gram matrix. That is a reduced-rank regression.
    """
    r, width = var.transition.shape
    summing = np.tile(np.eye(r), (width // r, 1))
    long_run = var.transition @ summing - np.eye(r)
    variances = summing.T @ inverse_gram @ summing
    variances += 1e-12 * variances.trace() * np.eye(r)
    ridge = _SHOCK_RIDGE * var.covariance.trace() * np.eye(r)
    wald = long_run.T @ np.linalg.solve(var.covariance + ridge, long_run)
    directions = eigh(wald, variances)[1][:, :count]  # with V' variances V = I
    step = long_run @ directions @ (inverse_gram @ summing @ directions).T
    return var.transition - step


def stationary_covariance(var: Var) -> Floats:
    """Return the covariance of ``(y[t], ..., y[t-p+1])`` in a stable VAR."""
    size, width = var.transition.shape
    source = np.zeros((width, width))
    source[:size, :size] = var.covariance
    return solve_lyapunov(companion(var.transition), source)


def solve_lyapunov(matrix: Floats, source: Floats) -> Floats:
    """Solve ``P = A P A' + S`` for a stable ``matrix`` A, by the doubling algorithm."""
    total = source
    for _ in range(60):
        total = total + matrix.dot(total).dot(matrix.T)  # dot has less overhead than @
        matrix = matrix.dot(matrix)
        if np.vdot(matrix, matrix) < 1e-18:
            break
    return (total + total.T) / 2


def var_errors(
    var: Var, factors: Floats, unseen: Floats, period_weights: Floats, n_terms: int = 1
) -> VarErrors:
    """Compute the bias and the sampling error of a VAR of estimated factors.

    ``factors`` has shape (T, r), and ``unseen`` is the covariance of their estimation
    errors. With Z the regressors and U the covariance of the estimated innovations, the
    coefficients have covariance ``Q U^-1 Q (x) (Z'Z)^-1``, where (x) is the Kronecker
    product. For observed factors U = Q, which gives the usual OLS formula.

    ``n_terms`` is 1 if a mean was removed from the series, and 2 if a linear trend was.
    Groups of factors that the model restricts to be independent remain so.
    """
    r, width = var.transition.shape
    order = width // r
    windows = lag_windows(factors, order)
    weights = _window_weights(factors, order, period_weights)
    n_rows = max(float(weights.sum()), 1.0)
    shocks = windows[:, :r] - windows[:, r:] @ var.transition.T
    lags = np.column_stack([windows[:, r:], np.ones(len(windows))])
    gram = (lags.T * weights) @ lags
    gram[:width, :width] += n_rows * np.kron(np.eye(order), unseen)
    estimated = (shocks.T * weights) @ shocks / n_rows

    transition, covariance, effective = var.transition.copy(), *np.zeros((2, r, r))
    directions = []
    for rows in _independent_groups(var):
        columns = (r * np.arange(order)[:, None] + rows).ravel()
        square, slopes = np.ix_(rows, rows), np.ix_(rows, columns)
        block_var = Var(var.transition[slopes], var.covariance[square])
        transition[slopes] = bias_corrected(block_var, n_rows, n_terms)
        inflation = t_inflation(n_rows, len(columns) + 1)
        covariance[square] = block_var.covariance * inflation
        left = _effective_root(block_var.covariance, estimated[square]) * np.sqrt(
            inflation
        )
        effective[square] = left @ left.T
        columns = np.r_[columns, width]
        right = covariance_root(scaled_inverse(gram[np.ix_(columns, columns)]))
        block = np.zeros((left.shape[1], len(columns), r, width + 1))
        block[:, :, rows[:, None], columns] = np.einsum("ia,jb->abij", left, right)
        directions.append(block.reshape(-1, r, width + 1))

    fourth = weights @ (shocks / np.sqrt(np.diag(estimated)).clip(1e-150)) ** 4 / n_rows
    return VarErrors(
        Var(transition, covariance),
        np.concatenate(directions),
        effective,
        n_rows,
        max(float(fourth.mean()) - 3, 0.0),
    )


def _independent_groups(var: Var) -> list[Ints]:
    """Split the series into groups that neither coefficients nor covariances link."""
    r = len(var.covariance)
    linked = var.transition.reshape(r, -1, r).any(axis=1) | (var.covariance != 0)
    if linked.all():
        return [np.arange(r)]
    count, labels = connected_components(linked, directed=False)
    return [np.flatnonzero(labels == group) for group in range(count)]


def _effective_root(covariance: Floats, estimated: Floats) -> Floats:
    """Return a root of ``Q U^-1 Q``, for Q = ``covariance`` and U = ``estimated``."""
    root = shock_root(covariance)
    inverse = np.linalg.pinv(root)
    shares, axes = np.linalg.eigh(inverse @ estimated @ inverse.T)
    return root @ axes / np.sqrt(shares.clip(_MIN_ESTIMATED_SHARE, 1))


def bias_corrected(var: Var, n_rows: float, n_terms: int = 1) -> Floats:
    """Subtract the bias from the coefficients, as far as no root exceeds 1 - 1 / T."""
    limit = 1 - 1 / max(n_rows, 2)
    if largest_root(var.transition) >= limit:
        return var.transition
    return move_within(var.transition, -least_squares_bias(var, n_rows, n_terms), limit)


def least_squares_bias(var: Var, n_rows: float, n_terms: int = 1) -> Floats:
    """Return Pope's (1990) first-order bias of OLS in a stable VAR.

    Let C be the companion matrix, z its eigenvalues, and Gamma the covariance of the
    stacked lags. The bias is the first r rows of::

        -Q (n_terms (I - C')^-1 + C'(I - C'C')^-1 + sum_z z (I - z C')^-1) Gamma^-1 / T
    """
    transposed = companion(var.transition).T
    identity = np.eye(len(transposed))
    roots = np.linalg.eigvals(transposed)[:, None, None]
    terms = (
        n_terms * np.linalg.inv(identity - transposed)
        + transposed @ np.linalg.inv(identity - transposed @ transposed)
        + (roots * np.linalg.inv(identity - roots * transposed)).sum(axis=0).real
    )
    inverse = symmetric_inverse(stationary_covariance(var))
    return -var.covariance @ terms[: len(var.covariance)] @ inverse / n_rows


def move_within(transition: Floats, step: Floats, limit: float) -> Floats:
    """Add as much of ``step`` as keeps the roots within ``limit`` (Kilian 1998)."""
    if largest_root(transition + step) <= limit:
        return transition + step
    if largest_root(transition) >= limit:
        return transition
    low, high = 0.0, 1.0
    for _ in range(40):
        middle = (low + high) / 2
        if largest_root(transition + middle * step) <= limit:
            low = middle
        else:
            high = middle
    return transition + low * step


def t_inflation(n_rows: Floats | float, n_coefficients: Floats | int) -> Floats:
    """Return T / (T - k - 2), for a regression with T periods and k coefficients.

    The mean squared residual times this factor is the variance of the Student's t
    predictive distribution.
    """
    return np.maximum(n_rows, 3) / np.maximum(n_rows - n_coefficients - 2, 1)


def reduce_rank(
    covariance: Floats, rank: int, loadings: Floats | None = None
) -> Floats:
    """Reduce the innovations' covariance to that of ``rank`` shocks.

    The shocks that are kept explain the most variance of ``loadings @ u``, or of u if
    no loadings are given.
    """
    if rank >= len(covariance):
        return covariance
    root = covariance_root(covariance)
    effects = root if loadings is None else loadings @ root
    root = root @ np.linalg.eigh(effects.T @ effects)[1][:, -rank:]
    return root @ root.T


def covariance_root(covariance: Floats, rank: int | None = None) -> Floats:
    """Return H such that H H' is the best approximation of the given ``rank``.

    The columns are eigenvectors times the roots of their eigenvalues, largest first.
    """
    eigenvalues, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(eigenvalues, 0)))[:, ::-1][:, :rank]


def shock_root(covariance: Floats) -> Floats:
    """Return H of full column rank such that H H' is the covariance."""
    root = covariance_root(covariance)
    sizes = np.square(root).sum(axis=0)
    return root[:, sizes >= 1e-10 * sizes[0]]


def symmetric_inverse(matrix: Floats) -> Floats:
    """Return the pseudo-inverse of a positive semi-definite matrix."""
    inverse, failed = lapack.dposv(matrix, np.eye(len(matrix)), lower=True)[1:]
    if not failed and matrix.trace() * inverse.trace() < 1e10:  # well conditioned
        return inverse
    eigenvalues, vectors = np.linalg.eigh(matrix)
    eigenvalues[eigenvalues <= 1e-13 * max(eigenvalues[-1], 0)] = np.inf
    return (vectors / eigenvalues) @ vectors.T


def scaled_inverse(grams: Floats) -> Floats:
    """Return the pseudo-inverses of (..., k, k) Gram matrices.

    Each is first scaled to a unit diagonal, so that its numerical rank does not depend
    on the regressors' units.
    """
    sizes = np.sqrt(np.einsum("...ii->...i", grams))
    sizes = np.where(sizes > 0, sizes, np.inf)
    units = sizes[..., :, None] * sizes[..., None, :]
    return np.linalg.pinv(grams / units, 1e-10, hermitian=True) / units
