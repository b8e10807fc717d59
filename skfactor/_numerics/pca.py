"""Principal components of a centred panel, with or without holes."""

from typing import NamedTuple

import numpy as np

from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.eigen import leading_eigenvectors
from skfactor._numerics.filling import fill

_RANK_TOLERANCE = 1e-12  # share of the first eigenvalue below which one counts as zero
_CAPTIVE_SHARE = 0.2
_BLIND_SHARE = 0.02


class Components(NamedTuple):
    """``values ~ factors @ loadings.T``, with ``factors.T @ factors / T = I``."""

    factors: Floats  # (T, r); NaN in rows without any observation
    loadings: Floats  # (N, r); orthogonal columns, zero rows for empty series
    variances: Floats  # (r,) leading eigenvalues of the covariance matrix
    total_variance: float  # its trace
    n_iter: int
    converged: bool


def principal_components(
    values: Floats,
    n_components: int,
    *,
    dates: Floats | None = None,
    cells: Floats | None = None,
    tol: float = 1e-9,
    max_iter: int = 1000,
) -> Components:
    """Leading principal components, ordered by variance and signed by `factor_signs`.

    Holes are filled by the EM algorithm of Stock and Watson (2002), until the squared
    change in the filled values is below ``tol`` times the panel's sum of squares. That
    can diverge, so `_blind_rows` may be left out and projected, and `_captors` are left
    out and regressed on the factors.

    With (T,) weights on ``dates`` and (T, N) on ``cells``, between 0 and 1, the
    components minimise the squared residuals weighted by their product. The factors
    have unit variance under the dates' weights; a date of weight 0 is projected.

    Raises ValueError if the panel's rank is below ``n_components``.
    """
    dates = np.ones(len(values)) if dates is None else dates

    def solve(values: Floats, dates: Floats) -> Components:
        return _solve(values, n_components, dates, cells, tol, max_iter)

    # Blind rows make the filling creep. A weighted fit does not wait to see that.
    pca = None if cells is not None else solve(values, dates)
    if pca is None or not pca.converged:
        blind = _blind_rows(values, dates, n_components)
        if pca is None or blind.any():
            dates = dates * ~blind
            pca = solve(values, dates)

    aside = np.zeros(values.shape[1], dtype=bool)
    while (captors := _captors(values, dates, pca)).any():
        aside |= captors
        pca = solve(np.where(aside, np.nan, values), dates)
    if aside.any():
        weights = dates[:, None] * (1.0 if cells is None else cells[:, aside])
        pca.loadings[aside] = _regress(values[:, aside], pca.factors, weights)
    return pca


def _solve(
    values: Floats,
    n_components: int,
    dates: Floats,
    cells: Floats | None,
    tol: float,
    max_iter: int,
) -> Components:
    missing = np.isnan(values)
    observed = ~missing.all(axis=1)
    used = observed & (dates > 0)
    roots = np.sqrt(dates[used] / dates[used].mean())[:, None]
    empty = missing[used].all(axis=0)
    filled, n_iter, converged, gram = values, 1, True, None
    if missing.any() or cells is not None or (dates != 1).any():
        filled, holes = np.ascontiguousarray(values[used], dtype=float), missing[used]
        filled[holes] = 0.0
        trust = (~holes if cells is None else ~holes * cells[used]) + empty
        if cells is not None:
            filled *= trust
        if (dates != 1).any():
            filled *= roots
        if (trust < 1).any():
            n_iter, converged, gram = fill(
                filled, 1.0 - trust, n_components, tol, max_iter
            )

    variances, directions = leading_eigenvectors(filled, n_components, gram)
    rank = int((variances > _RANK_TOLERANCE * variances[0]).sum())
    if rank < n_components:
        raise ValueError(
            f"n_components={n_components} is more than the {rank} independent "
            "directions in which the panel varies: it has too few rows, or series "
            "that are constant or combinations of others. Lower n_components."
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


def factor_signs(loadings: Floats) -> Floats:
    """The sign rule: the cubes of a factor's loadings sum to a positive number.

    So the series that load most rise with the factor. On a tie, as between two
    series, the first series with a loading decides.
    """
    cubes = loadings**2 * loadings
    total, size = cubes.sum(axis=0), np.abs(cubes).sum(axis=0)
    first = np.argmax(np.abs(cubes) > 1e-9 * size, axis=0)
    tie_break = cubes[first, np.arange(cubes.shape[1])]
    return np.where(np.where(np.abs(total) > 1e-9 * size, total, tie_break) < 0, -1, 1)


def project(
    values: Floats, loadings: Floats, weights: Floats | None = None, noise: float = 0.0
) -> Floats:
    """Least-squares factors of each row, from the series that the row has.

    Directions that those series do not reach are 0, and so is an empty row. Given the
    series' typical ``noise`` variance, directions that they barely reach are shrunk, so
    that no error is larger than a factor. ``weights`` are those of the cells.
    """
    live = loadings.any(axis=1)
    seen = ~np.isnan(values) & live
    filled = values if seen.all() else np.where(seen, values, 0.0)
    counted = seen if weights is None else seen * weights
    moments = (filled if weights is None else filled * weights) @ loadings
    full = loadings.T @ loadings
    factors = moments @ np.linalg.pinv(full, hermitian=True)
    partial = np.flatnonzero((counted != live).any(axis=1) & seen.any(axis=1))
    if len(partial):
        sizes, axes = np.linalg.eigh(masked_grams(counted[partial], loadings))
        reached = sizes > 1e-10 * sizes[:, -1:]
        floor = min(noise, np.linalg.eigvalsh(full)[0])
        sizes = np.where(reached, np.maximum(sizes, floor), np.inf)
        scores = np.einsum("tr,trk->tk", moments[partial], axes) / sizes
        factors[partial] = np.einsum("trk,tk->tr", axes, scores)
    return factors


def masked_grams(weights: Bools | Floats, rows: Floats) -> Floats:
    """``sum_j weights[i, j] * outer(rows[j], rows[j])`` for each i, in one product."""
    size = rows.shape[1]
    outer = np.einsum("ji,jk->jik", rows, rows).reshape(len(rows), size * size)
    return (np.asarray(weights, dtype=float) @ outer).reshape(len(weights), size, size)


def leverage(rows: Floats) -> Floats:
    """Each row's weight in its own fitted value, in a regression on the columns."""
    return np.einsum("ij,ji->i", rows, np.linalg.pinv(rows))


def _blind_rows(values: Floats, dates: Floats, n_components: int) -> Bools:
    """Rows whose few series say next to nothing of some component.

    Least squares gives such a row huge factors, and bends the loadings to suit them.
    None is flagged if the other rows are a minority, or lack one of the series.
    """
    seen = ~np.isnan(values) & (dates > 0)[:, None]
    live, rows = seen.any(axis=0), seen.any(axis=1)
    blind = rows & (seen != live).any(axis=1)
    if blind.any():
        bound = 4 * np.sqrt(np.mean(values[seen] ** 2))
        filled = np.where(seen, values, 0.0).clip(-bound, bound)
        grams = masked_grams(seen[blind], leading_eigenvectors(filled, n_components)[1])
        blind[blind] = np.linalg.eigvalsh(grams)[:, 0] < _BLIND_SHARE
    few = 2 * blind.sum() + n_components < rows.sum()
    return blind & few & np.array_equal(seen[~blind].any(axis=0), live)


def _captors(values: Floats, dates: Floats, pca: Components) -> Bools:
    """Series that make up much of a component, with filled values above their own.

    Least squares can fit a short series exactly by giving it a component that is almost
    zero while the series is observed. Its loading and its holes then grow without end.
    None is flagged if too few series would be left.
    """
    captors = (pca.loadings**2 / pca.variances).sum(axis=1) > _CAPTIVE_SHARE
    rows = (dates > 0) & ~np.isnan(pca.factors[:, 0])
    for series in np.flatnonzero(captors):
        own, common = values[rows, series], pca.factors[rows] @ pca.loadings[series]
        filled = np.where(np.isnan(own), common, own)
        captors[series] = np.mean(filled**2) > 2 * np.nanmean(own**2)
    spare = pca.loadings.any(axis=1).sum() - len(pca.variances)
    return captors & (captors.sum() <= spare)


def _regress(values: Floats, factors: Floats, weights: Floats) -> Floats:
    """Loadings on factors of unit variance, with a prior that is worth r rows."""
    weights = weights * (~np.isnan(values) & ~np.isnan(factors[:, :1]))
    factors, size = np.nan_to_num(factors), factors.shape[1]
    grams = masked_grams(weights.T, factors) + size * np.eye(size)
    moments = (weights * np.nan_to_num(values)).T @ factors
    return np.linalg.solve(grams, moments[..., None])[..., 0]
