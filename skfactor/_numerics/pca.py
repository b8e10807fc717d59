"""Principal components of a centred panel that may have missing values.

The model is ``x[t] = Lambda F[t] + e[t]``, with N series, T periods and r factors.
`principal_components` estimates it by least squares, and imputes missing values by the
EM algorithm of Stock and Watson (2002), regularised if the panel has long gaps.
`project` estimates the factors of any period given the loadings. Measures of fit
follow, and the eigenvalue solvers come last.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.scaling import column_means

# An idiosyncratic variance is at least this share of the series' variance. Without a
# floor, a duplicated series would make the likelihood infinite.
VARIANCE_FLOOR = 1e-4
# An eigenvalue below this share of the largest one counts as zero.
_RANK_TOLERANCE = 1e-12

# The safeguards against a divergence of EM. Their thresholds are our choices.
# A panel has long gaps if more than this share of its values are missing and follow a
# missing value. Below it, regularising gains little; see tests/studies/long_gaps.py.
_MAX_GAP_SHARE = 0.05
# A period is short of data below this share of the median number of observations.
_MIN_COUNT_SHARE = 0.5
# A period is sparsely observed if its series carry less than this share of the squared
# loadings of some component, in the panel winsorised at this many standard deviations.
_MIN_OBSERVED_SHARE = 0.02
_WINSOR_LIMIT = 4
# A series is left out if it carries more than this share of the squared loadings, and
# imputation multiplies its mean square by more than this ratio.
_MAX_SERIES_SHARE = 0.2
_MAX_IMPUTED_RATIO = 2

# The factors of sparsely observed periods. Both thresholds are our choices.
_MIN_LEVERAGE_SHARE = 0.5
_MIN_NOISE_SHARE = 0.1  # of the mean variance, so that no series gets all the weight

# The following constants choose between algorithms that give the same result.
_MAX_DENSE = 400  # up to this size, a full decomposition is faster than iteration
_MIN_TO_REDUCE = 40  # above this size, `_by_reducing` is faster than `eigh`
_FEW_IMPUTED = 0.05  # the Gram matrix is updated if a smaller share is imputed
_FEW_SERIES = 0.3  # the same for the share of incomplete series, if N > T
# Extra eigenvectors keep subspace iteration accurate when eigenvalues are close.
_N_EXTRA_VECTORS = 6


class Components(NamedTuple):
    """Principal components: ``values ~ factors @ loadings.T``, with F'F / T = I."""

    factors: Floats  # (T, r) F; NaN in periods without any observation
    loadings: Floats  # (N, r) Lambda, with orthogonal columns; 0 for an empty series
    variances: Floats  # (r,) leading eigenvalues of the covariance matrix
    total_variance: float  # the trace of the covariance matrix
    n_iter: int  # number of EM iterations
    converged: bool  # whether they converged


class Imputation(NamedTuple):
    """The outcome of the EM iterations that impute missing values."""

    n_iter: int
    converged: bool
    gram: Floats | None  # the imputed panel's `smaller_gram`, if it was updated
    basis: Floats  # (N, k) orthonormal; spans about the leading k eigenvectors


def principal_components(
    values: Floats,
    n_components: int,
    *,
    dates: Floats | None = None,
    cells: Floats | None = None,
    skip_short: bool = False,
    tol: float = 1e-9,
    max_iter: int = 1000,
) -> Components:
    """Estimate the leading principal components, in order of decreasing variance.

    They minimise ``sum_ti w[t] w[t, i] (x[t, i] - lambda[i]' F[t])^2`` over the
    observed values. The weights w[t] on the periods (``dates``) and w[t, i] on the
    observations (``cells``) lie between 0 and 1, and are 1 by default. The factors have
    unit variance under the period weights, and their signs follow `factor_signs`. The
    factors of a period with weight 0 come from `project`.

    Missing values are imputed by the EM algorithm of Stock and Watson (2002), until the
    squared change in the imputed values is below ``tol`` times the panel's sum of
    squares. That algorithm can diverge, and we add these safeguards:

    - If the panel has long gaps, or with ``skip_short``, the `short_periods` are left
      out of estimation, and projected. The periods that `_sparse_periods` flags are
      treated likewise if ``cells`` is given, or if EM does not converge.
    - If the remaining periods have long gaps, `impute` shrinks the imputed values.
    - The series that `_diverging_series` flags are left out, and then regressed on the
      factors.

    Raises ValueError if the panel's rank is below ``n_components``.
    """
    dates = np.ones(len(values)) if dates is None else dates
    if skip_short or has_long_gaps(np.isnan(values)[dates > 0]):
        dates = dates * ~short_periods(values, dates)

    def solve(values: Floats, dates: Floats) -> Components:
        return _solve(values, n_components, dates, cells, tol, max_iter)

    # Sparsely observed periods make EM converge slowly. A robust fit always leaves them
    # out, and any other fit does so only if EM has not converged.
    pca = None if cells is not None else solve(values, dates)
    if pca is None or not pca.converged:
        is_sparse = _sparse_periods(values, dates, n_components)
        if pca is None or is_sparse.any():
            dates = dates * ~is_sparse
            pca = solve(values, dates)

    left_out = np.zeros(values.shape[1], dtype=bool)
    while (diverging := _diverging_series(values, dates, pca)).any():
        left_out |= diverging
        pca = solve(np.where(left_out, np.nan, values), dates)
    if left_out.any():
        weights = dates[:, None] * (1.0 if cells is None else cells[:, left_out])
        pca.loadings[left_out] = _ridge_loadings(
            values[:, left_out], pca.factors, weights
        )
    return pca


def _solve(
    values: Floats,
    n_components: int,
    dates: Floats,
    cells: Floats | None,
    tol: float,
    max_iter: int,
) -> Components:
    """Compute the weighted principal components, without leaving anything out."""
    missing = np.isnan(values)
    observed = ~missing.all(axis=1)
    used = observed & (dates > 0)
    roots = np.sqrt(dates[used] / dates[used].mean())[:, None]
    empty = missing[used].all(axis=0)
    filled, n_iter, converged, gram = values, 1, True, None
    if missing.any() or cells is not None or (dates != 1).any():
        filled = np.ascontiguousarray(values[used], dtype=float)
        unobserved = missing[used]
        filled[unobserved] = 0.0
        weights = (~unobserved if cells is None else ~unobserved * cells[used]) + empty
        if cells is not None:
            filled *= weights
        if (dates != 1).any():
            filled *= roots
        if (weights < 1).any():
            shrink = has_long_gaps(unobserved)
            n_iter, converged, gram, _ = impute(
                filled, 1.0 - weights, n_components, tol, max_iter, shrink=shrink
            )

    variances, directions = leading_eigenvectors(filled, n_components, gram)
    rank = int((variances > _RANK_TOLERANCE * variances[0]).sum())
    if rank < n_components:
        raise ValueError(
            f"n_components={n_components} is more than the {rank} independent "
            "directions in which the panel varies. The panel has too few rows, or "
            "series that are constant or linear combinations of others. Lower "
            "n_components."
        )
    directions *= factor_signs(directions)
    factors = np.full((len(values), n_components), np.nan)
    factors[used] = filled @ (directions / np.sqrt(variances)) / roots
    loadings = directions * np.sqrt(variances)
    loadings[empty] = 0.0
    total = float(np.vdot(filled, filled)) / len(filled)
    left_out = observed & ~used
    if left_out.any():
        noise = (total - variances.sum()) / (~empty).sum()
        factors[left_out] = project(values[left_out], loadings, noise=noise)
    return Components(factors, loadings, variances, total, n_iter, converged)


def impute(
    filled: Floats,
    imputed_share: Floats,
    rank: int,
    tol: float,
    max_iter: int,
    *,
    shrink: bool,
    basis: Floats | None = None,
) -> Imputation:
    """Impute missing values in place, by the EM algorithm of Stock and Watson (2002).

    An observation x of weight w enters ``filled`` as w x, and its ``imputed_share`` is
    1 - w. A missing value has w = 0. Each iteration sets the entry to
    ``w x + (1 - w) c``, where c is the current common component.

    Where many series are missing together, least squares can spend a component on
    fitting the others in those periods alone, and the imputed values then grow without
    bound. With ``shrink``, component k enters c multiplied by ``1 - s / d[k]``, where
    d[k] is its eigenvalue and s is the mean of the eigenvalues after the first ``rank``
    (as in R's missMDA). Then c is the conditional mean under probabilistic PCA. We
    divide s by the share of observed values, since imputed values have no residual.
    Long gaps also make EM slow, so ``shrink`` adds Nesterov's momentum, which restarts
    whenever it points against the EM step.

    The eigenvectors change little between iterations, so one step of subspace iteration
    updates them. If T >= N and few values are imputed, that step uses the Gram matrix
    and only the rows with imputed values. If N > T and few series have imputed values,
    the Gram matrix is updated once at the end. To continue from an earlier call, pass
    its ``filled`` and its ``basis``.
    """
    squares, imputed = float(np.vdot(filled, filled)), imputed_share != 0
    wide = filled.shape[1] > len(filled)
    few, first = False, None
    if basis is None:
        few = imputed.sum() < _FEW_IMPUTED * filled.size and not wide
        first = smaller_gram(filled)
        basis = leading_eigenvectors(filled, rank + _N_EXTRA_VECTORS, first)[1]
    gram = first if few else None

    rows, series = (imputed.any(axis=1) if few else slice(None)), imputed.any(axis=0)
    part, shares, imputed = filled[rows], imputed_share[imputed], imputed[rows]
    cells, picked = np.flatnonzero(imputed), np.flatnonzero(imputed[:, series])
    flat, n_series = part.reshape(-1), len(series)
    starts = np.searchsorted(cells, n_series * np.arange(len(part) + 1))
    step = sparse.csr_array((shares.copy(), cells % n_series, starts), part.shape)
    transposed = step.T
    current = target = flat[cells]
    known = np.where(shares < 1, current, 0.0)
    before = filled[:, series] if wide and series.mean() < _FEW_SERIES else None
    n_series_used = filled.any(axis=0).sum() if shrink else 0
    n_residual = min(n_series_used, len(filled)) - rank
    if n_residual > 0:
        n_residual *= 1 - shares.sum() / (n_series_used * len(filled))
        observed_squares = squares - current @ current
    n_iter, n_momentum, converged = 0, 0, False
    while n_iter < max_iter:
        n_iter += 1
        if gram is None:
            scores = part @ basis
            sizes, axes, _ = lapack.dsyev(scores.T @ scores)
            factors, loadings = scores @ axes[:, -rank:], basis @ axes[:, -rank:]
        else:
            sizes, axes, _ = lapack.dsyev(basis.T @ (gram @ basis))
            loadings = basis @ axes[:, -rank:]
            factors = part @ loadings
        if n_residual > 0:
            residual = observed_squares + current @ current - sizes[-rank:].sum()
            noise = max(residual / n_residual, np.finfo(float).tiny)
            loadings *= 1 - noise / np.maximum(sizes[-rank:], noise)
        common = (factors @ loadings[series].T).take(picked)
        previous, current = current, known + shares * common
        change = current - previous
        converged = bool(change @ change <= tol * squares)
        if shrink and not converged:
            advance, target = current - target, current
            n_momentum = n_momentum + 1 if advance @ change > 0 else 1
            current = current + (n_momentum - 1) / (n_momentum + 2) * advance
            change = current - previous
        step.data = transposed.data = change
        if gram is not None:
            flat[cells] = previous + change / 2
            half = transposed @ part
            gram += half
            gram += half.T
        flat[cells] = current
        if converged:
            break
        moved = part.T @ (scores + step @ basis) if gram is None else gram @ basis
        basis = lapack.dorgqr(*lapack.dgeqrf(moved)[:2])[0]
    filled[rows] = part
    if before is not None and first is not None:
        after = filled[:, series]
        gram = first + after @ after.T - before @ before.T
    return Imputation(n_iter, converged, gram, basis)


def has_long_gaps(missing: Bools) -> bool:
    """Return whether many values are missing in runs, as when series start late.

    Empty periods and empty series do not count.
    """
    if not missing.any():
        return False
    missing = missing[~missing.all(axis=1)][:, ~missing.all(axis=0)]
    return bool((missing[1:] & missing[:-1]).sum() > _MAX_GAP_SHARE * missing.size)


def short_periods(values: Floats, dates: Floats) -> Bools:
    """Flag the periods with under half of the median number of observations.

    No period is flagged if that would leave a series without observations in the
    periods of positive weight ``dates``.
    """
    seen = ~np.isnan(values)
    counts = seen.sum(axis=1)
    short = (counts > 0) & (counts < _MIN_COUNT_SHARE * np.median(counts[counts > 0]))
    if not short.any():
        return short
    used = dates > 0
    return short & np.array_equal(seen[used & ~short].any(0), seen[used].any(0))


def _sparse_periods(values: Floats, dates: Floats, n_components: int) -> Bools:
    """Flag the periods whose few observed series hardly identify some factor.

    Least squares gives such a period very large factors, and distorts the loadings to
    fit them. No period is flagged if the remaining periods would be a minority, or
    would have no observation of some series.
    """
    seen = ~np.isnan(values) & (dates > 0)[:, None]
    has_data, rows = seen.any(axis=0), seen.any(axis=1)
    is_sparse = rows & (seen != has_data).any(axis=1)
    if is_sparse.any():
        bound = _WINSOR_LIMIT * np.sqrt(np.mean(values[seen] ** 2))
        filled = np.where(seen, values, 0.0).clip(-bound, bound)
        grams = masked_grams(
            seen[is_sparse], leading_eigenvectors(filled, n_components)[1]
        )
        is_sparse[is_sparse] = np.linalg.eigvalsh(grams)[:, 0] < _MIN_OBSERVED_SHARE
    few = 2 * is_sparse.sum() + n_components < rows.sum()
    return is_sparse & few & np.array_equal(seen[~is_sparse].any(axis=0), has_data)


def _diverging_series(values: Floats, dates: Floats, pca: Components) -> Bools:
    """Flag the series that dominate a component through their imputed values.

    Least squares can fit a short series exactly by giving it a component that is almost
    zero while the series is observed. Its loading and its imputed values then grow
    without bound, much as in a Heywood case. No series is flagged if fewer series than
    factors would remain.
    """
    diverging = (pca.loadings**2 / pca.variances).sum(axis=1) > _MAX_SERIES_SHARE
    rows = (dates > 0) & ~np.isnan(pca.factors[:, 0])
    for series in np.flatnonzero(diverging):
        series_values = values[rows, series]
        common = pca.factors[rows] @ pca.loadings[series]
        filled = np.where(np.isnan(series_values), common, series_values)
        diverging[series] = np.mean(filled**2) > _MAX_IMPUTED_RATIO * np.nanmean(
            series_values**2
        )
    spare = pca.loadings.any(axis=1).sum() - len(pca.variances)
    return diverging & (diverging.sum() <= spare)


def _ridge_loadings(values: Floats, factors: Floats, weights: Floats) -> Floats:
    """Estimate loadings by ridge regression on factors of unit variance.

    The penalty equals the information in r periods.
    """
    weights = weights * (~np.isnan(values) & ~np.isnan(factors[:, :1]))
    factors, size = np.nan_to_num(factors), factors.shape[1]
    grams = masked_grams(weights.T, factors) + size * np.eye(size)
    moments = (weights * np.nan_to_num(values)).T @ factors
    return np.linalg.solve(grams, moments[..., None])[..., 0]


def factor_signs(loadings: Floats) -> Floats:
    """Return the signs that make each factor's cubed loadings positive in sum.

    The series with the largest loadings then rise with the factor. If the sum is zero,
    as it can be with two series, the first nonzero loading is made positive.
    """
    cubes = loadings**2 * loadings
    total, size = cubes.sum(axis=0), np.abs(cubes).sum(axis=0)
    first = np.argmax(np.abs(cubes) > 1e-9 * size, axis=0)
    tie_break = cubes[first, np.arange(cubes.shape[1])]
    return np.where(np.where(np.abs(total) > 1e-9 * size, total, tie_break) < 0, -1, 1)


def project(
    values: Floats, loadings: Floats, weights: Floats | None = None, noise: float = 0.0
) -> Floats:
    """Estimate each period's factors by regressing its observations on the loadings.

    A combination of factors that the observed series do not identify is set to 0, and
    so are the factors of an empty period. If the typical idiosyncratic variance
    ``noise`` is given, weakly identified combinations are shrunk, so that no error has
    a larger variance than a factor. ``weights`` are (T, N) weights on the observations.
    """
    nonconstant = loadings.any(axis=1)
    seen = ~np.isnan(values) & nonconstant
    filled = values if seen.all() else np.where(seen, values, 0.0)
    counted = seen if weights is None else seen * weights
    moments = (filled if weights is None else filled * weights) @ loadings
    full = loadings.T @ loadings
    factors = moments @ np.linalg.pinv(full, hermitian=True)
    partial = np.flatnonzero((counted != nonconstant).any(axis=1) & seen.any(axis=1))
    if len(partial):
        sizes, axes = np.linalg.eigh(masked_grams(counted[partial], loadings))
        reached = sizes > 1e-10 * sizes[:, -1:]
        floor = min(noise, np.linalg.eigvalsh(full)[0])
        sizes = np.where(reached, np.maximum(sizes, floor), np.inf)
        scores = np.einsum("tr,trk->tk", moments[partial], axes) / sizes
        factors[partial] = np.einsum("trk,tk->tr", axes, scores)
    return factors


def sparsely_observed(values: Floats, loadings: Floats, noise: float) -> Bools:
    """Flag the non-empty periods whose observed series say little about the factors.

    Either those series have less than half of the total leverage, or the regression on
    their loadings has an error with a larger variance than a factor, given the typical
    idiosyncratic variance ``noise``.
    """
    nonconstant = loadings.any(axis=1)
    seen = ~np.isnan(values) & nonconstant
    flags = np.asarray((seen != nonconstant).any(axis=1) & seen.any(axis=1))
    if flags.any():
        share = seen[flags] @ leverage(loadings) / loadings.shape[1]
        weakest = np.linalg.eigvalsh(masked_grams(seen[flags], loadings))[:, 0]
        floor = min(noise, np.linalg.eigvalsh(loadings.T @ loadings)[0] / 2)
        flags[flags] = (share < _MIN_LEVERAGE_SHARE) | (weakest < floor)
    return flags


def carry_factors(
    values: Floats, factors: Floats, loadings: Floats, rows: Bools, training: Floats
) -> Floats:
    """Re-estimate persistent factors in the flagged rows, from the period before.

    With ``u[t] = x[t] - rho x[t-1]``, the estimate is::

        F[t] = rho F[t-1] + (Lambda' Psi^-1 Lambda + Q^-1)^-1 Lambda' Psi^-1 u[t],

    over the observed series, where a missing x[t-1] is replaced by its common
    component. This is the conditional mean if the factors and the idiosyncratic
    components are AR(1) with coefficient rho, and innovation variances Q and Psi. All
    three are estimated from the ``training`` values. The method is ours.
    """
    before, after = training[:-1], training[1:]
    paired = ~np.isnan(before + after)
    squares = np.sum(before**2, where=paired) or 1
    rho = float(np.clip(np.sum(before * after, where=paired) / squares, 0, 1))
    innovations = after - rho * before
    innovations = innovations[paired.sum(axis=1) >= paired.sum(axis=1).max() / 2]
    shocks = project(innovations, loadings)
    noise = residual_variances(innovations, shocks, loadings)
    noise = np.maximum(noise, _MIN_NOISE_SHARE * noise[loadings.any(axis=1)].mean())
    prior = shocks.T @ shocks / len(shocks)

    factors, has_data = factors.copy(), np.asarray(~np.isnan(values).all(axis=1))
    for row in np.flatnonzero(rows):
        seen = ~np.isnan(values[row])
        expected, surprise = np.zeros(loadings.shape[1]), values[row, seen]
        if len(earlier := np.flatnonzero(has_data[:row])):
            last, decay = earlier[-1], rho ** (row - earlier[-1])
            common = loadings[seen] @ factors[last]
            lagged = np.where(np.isnan(values[last, seen]), common, values[last, seen])
            expected, surprise = decay * factors[last], surprise - decay * lagged
        gain = prior @ (loadings[seen].T / noise[seen])
        system = np.eye(len(prior)) + gain @ loadings[seen]
        factors[row] = expected + np.linalg.solve(system, gain @ surprise)
    return factors


def masked_grams(weights: Bools | Floats, rows: Floats) -> Floats:
    """Return ``sum_j weights[i, j] * outer(rows[j], rows[j])`` for each i."""
    size = rows.shape[1]
    outer = np.einsum("ji,jk->jik", rows, rows).reshape(len(rows), size * size)
    return (np.asarray(weights, dtype=float) @ outer).reshape(len(weights), size, size)


def leverage(rows: Floats) -> Floats:
    """Return the diagonal of the hat matrix X (X'X)^-1 X', for X = ``rows``."""
    return np.einsum("ij,ji->i", rows, np.linalg.pinv(rows))


def marginal_r_squared(
    values: Floats, factors: Floats, weights: Floats | None = None
) -> Floats:
    """Return the (N, r) increase in each series' R-squared as each factor is added.

    The series must be centred. ``weights`` on the observations are (T, 1) or (T, N).
    """
    seen = ~np.isnan(values) & ~np.isnan(factors).any(axis=1, keepdims=True)
    used = np.any(seen, axis=1, keepdims=True)
    factors = np.where(used, factors, 0.0)
    values = values if seen.all() else np.where(seen, values, 0.0)
    counted: Bools | Floats = seen
    weighted = values
    if weights is not None and (weights != 1).any():
        counted, weighted = seen * weights, values * weights
    moments = weighted.T @ factors
    full = factors.T @ factors
    ridge = np.diag(1e-12 * np.diag(full) + np.finfo(float).tiny)

    # Solving with the Cholesky factor orthogonalises the factors in their order.
    added = np.linalg.solve(np.linalg.cholesky(full + ridge), moments.T).T
    partial = np.flatnonzero(counted.sum(axis=0) < used.sum())
    if len(partial):
        roots = np.linalg.cholesky(masked_grams(counted.T[partial], factors) + ridge)
        added[partial] = np.linalg.solve(roots, moments[partial, :, None])[..., 0]
    squares = np.einsum("ti,ti->i", weighted, values)
    return added**2 / np.where(squares > 0, squares, 1.0)[:, None]


def residual_variances(
    values: Floats, factors: Floats, loadings: Floats, weights: Floats | None = None
) -> Floats:
    """Estimate the idiosyncratic variances by the mean squared residuals.

    Each is at least `VARIANCE_FLOOR` times the series' variance. An empty series gets
    1.
    """
    residuals = factors @ loadings.T
    residuals -= values
    variances = np.maximum(
        column_means(np.square(residuals, out=residuals), weights),
        VARIANCE_FLOOR * column_means(values**2, weights),
    )
    return np.where(variances > 0, variances, 1.0)


def static_log_density(values: Floats, loadings: Floats, noise: Floats) -> Floats:
    """Return the Gaussian log density of each period's observed values.

    The mean is 0 and the covariance is ``loadings @ loadings.T + diag(noise)``.
    """
    seen = ~np.isnan(values)
    filled = np.where(seen, values, 0.0)
    precision = np.eye(loadings.shape[1]) + masked_grams(seen / noise, loadings)
    root = np.linalg.cholesky(precision)
    explained = np.linalg.solve(root, ((filled / noise) @ loadings)[..., None])[..., 0]
    log_det = 2 * np.log(np.diagonal(root, axis1=1, axis2=2)).sum(axis=1)
    squares = filled**2 @ (1 / noise) - (explained**2).sum(axis=1)
    return -0.5 * (seen @ np.log(2 * np.pi * noise) + log_det + squares)


def smaller_gram(values: Floats) -> Floats:
    """Return the smaller of the Gram matrices X'X and X X', for X = ``values``."""
    return values @ values.T if values.shape[1] > len(values) else values.T @ values


def leading_eigenvectors(
    values: Floats, count: int, gram: Floats | None = None
) -> tuple[Floats, Floats]:
    """Return the largest eigenvalues of X'X / T, and their (N, count) eigenvectors.

    Pass the `smaller_gram` of X = ``values`` if it is already known. At most min(T, N)
    eigenvalues are returned.
    """
    n_rows, n_series = values.shape
    gram = smaller_gram(values) if gram is None else gram
    eigenvalues, vectors = _last_eigenpairs(gram, count)
    eigenvalues, vectors = np.maximum(eigenvalues[::-1], 0), vectors[:, ::-1]
    if n_series > n_rows:
        vectors = values.T @ vectors
        vectors /= np.maximum(np.linalg.norm(vectors, axis=0), np.finfo(float).tiny)
    return eigenvalues / n_rows, np.ascontiguousarray(vectors)


def leading_eigenvalues(matrix: Floats, count: int) -> Floats:
    """Return the largest eigenvalues of a positive semi-definite matrix.

    Only the lower triangle is read.
    """
    if len(matrix) <= _MAX_DENSE:
        return np.linalg.eigvalsh(matrix)[::-1][:count]
    # The error of an eigenvalue is of the order of the squared tolerance.
    return np.sort(_arpack(matrix, count, tol=1e-6, return_eigenvectors=False))[::-1]


def largest_eigenvalue(values: Floats) -> float:
    """Return the largest eigenvalue of X'X / T, at a cost linear in T and in N."""
    if min(values.shape) <= _MAX_DENSE:
        return float(leading_eigenvectors(values, 1)[0][0])
    found = lanczos(lambda v: v @ values @ values.T, (1, len(values)), 1)
    return float(found[0, 0]) / len(values)


def _last_eigenpairs(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """Return the ``count`` largest eigenpairs of a symmetric matrix, smallest first.

    A faster method is tried before `scipy.linalg.eigh` if one suits the size.
    """
    size = len(matrix)
    wanted = max(size - count, 0), size - 1
    with suppress(linalg.LinAlgError, ArpackError):  # clustered eigenvalues can fail
        if size > max(_MAX_DENSE, 25 * count):
            return _by_iterating(matrix, count)
        if size > _MIN_TO_REDUCE:
            return _by_reducing(matrix, wanted)
    return linalg.eigh(matrix, subset_by_index=wanted, check_finite=False)


def _by_reducing(matrix: Floats, wanted: tuple[int, int]) -> tuple[Floats, Floats]:
    """Compute eigenpairs by reduction to tridiagonal form.

    This follows `scipy.linalg.eigh` but avoids its bisection, which saves a quarter of
    the time.
    """
    reflectors, *band, scales, _ = lapack.dsytrd(matrix, 1, 16 * len(matrix))
    eigenvalues, vectors = linalg.eigh_tridiagonal(
        *band, select="i", select_range=wanted, lapack_driver="stemr"
    )
    back = reflectors[1:, :-1], scales
    vectors[1:] = lapack.dormqr("L", "N", *back, vectors[1:], len(eigenvalues))[0]
    return eigenvalues, vectors


def _by_iterating(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """Compute the leading eigenpairs with ARPACK, and verify that none was missed.

    ARPACK can miss a repeated eigenvalue. The Cholesky factorisation then raises
    LinAlgError.
    """
    eigenvalues, vectors = _arpack(matrix.T, count, tol=1e-13, maxiter=30)
    rest = blas.dgemm(1.0, vectors * eigenvalues, vectors, -1.0, matrix.T, trans_b=1)
    rest[np.diag_indices(len(rest))] += eigenvalues[0] + 1e-13 * eigenvalues[-1]
    linalg.cho_factor(rest, lower=True, overwrite_a=True, check_finite=False)
    return eigenvalues, vectors


def _arpack(matrix: Floats, count: int, **options: Any) -> Any:
    """Call `eigsh` on the matrix scaled to a mean eigenvalue of 1.

    The scaling is needed because ARPACK's tolerance is absolute for small eigenvalues.
    """
    unit = matrix.trace() / len(matrix) or 1.0
    product = partial(blas.dsymv, 1 / unit, np.asfortranarray(matrix), lower=1)
    found = eigsh(
        LinearOperator(matrix.shape, product, dtype=float),
        count,
        which="LA",
        v0=np.random.default_rng(0).standard_normal(len(matrix)),
        ncv=min(3 * count + 4, len(matrix)),
        **options,
    )
    return (unit * found[0], found[1]) if isinstance(found, tuple) else unit * found


def lanczos(
    apply: Callable[[np.ndarray], np.ndarray],
    shape: tuple[int, int],
    n_leading: int,
    dtype: type = float,
) -> Floats:
    """Return the leading eigenvalues of several positive semi-definite operators.

    ``apply`` maps one vector per operator, as the rows of an array of ``shape``.
    Advancing them together turns ARPACK's matrix-vector products into matrix products.
    """
    n_operators, size = shape
    rng = np.random.default_rng(0)
    basis: np.ndarray = np.empty((n_operators, 0, size), dtype=dtype)
    diagonal, lengths = np.zeros((2, n_operators, size))
    vectors: np.ndarray = rng.standard_normal(shape).astype(dtype)
    previous = np.full((n_operators, n_leading), np.inf)
    for step in range(size):
        if step == basis.shape[1]:
            basis = np.pad(basis, ((0, 0), (0, 64), (0, 0)))
        lengths[:, step] = np.linalg.norm(vectors, axis=1)
        # An operator whose range is exhausted continues with zero vectors.
        active = lengths[:, step] > 1e-12 * diagonal.max(axis=1)
        current = vectors * (active / np.where(active, lengths[:, step], 1))[:, None]
        basis[:, step] = current
        vectors = apply(current)
        diagonal[:, step] = np.einsum("fi,fi->f", current.conj(), vectors).real
        # Apply the three-term recurrence, and then reorthogonalise in full.
        for known in basis[:, max(step - 1, 0) : step + 1], basis[:, : step + 1]:
            overlaps = (known @ vectors.conj()[:, :, None]).conj()
            vectors -= (overlaps.swapaxes(1, 2) @ known)[:, 0]
        if step + 1 == size or (step >= 2 * n_leading and step % 8 == 0):
            bands = zip(diagonal[:, : step + 1], lengths[:, 1 : step + 1], strict=True)
            ritz = np.array([linalg.eigvalsh_tridiagonal(*band) for band in bands])
            leading = ritz[:, ::-1][:, :n_leading]
            if np.allclose(leading, previous, rtol=1e-7, atol=1e-12 * leading.max()):
                break
            previous = leading
    return leading
