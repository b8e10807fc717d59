"""Stock and Watson's (2002) iteration, which fills holes with the common component."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from skfactor._numerics.arrays import Floats
from skfactor._numerics.eigen import leading_eigenvectors, smaller_gram

_FEW_CELLS = 0.05  # share of a panel below which its Gram matrix is quick to update
_FEW_SERIES = 0.3  # the same for the series of a wide panel
# Columns that keep the iteration accurate when the next eigenvalues are close.
_SPARE = 6


class Filling(NamedTuple):
    n_iter: int
    converged: bool
    gram: Floats | None  # the filled panel's `smaller_gram`, if it was quick to update


def fill(
    filled: Floats, doubt: Floats, rank: int, tol: float, max_iter: int
) -> Filling:
    """Add ``doubt`` times the common component, in place, until the cells settle.

    The doubt is 1 in a hole, and 1 - w in a cell that holds w times its value. One step
    of subspace iteration follows the slowly moving eigenvectors. In a long panel with
    few such cells, it runs on the Gram matrix and the rows that have any. In a
    wide one, the Gram matrix is corrected afterwards if few series have changed.
    """
    threshold, unsure = tol * float(np.vdot(filled, filled)), doubt != 0
    wide = filled.shape[1] > len(filled)
    few = unsure.sum() < _FEW_CELLS * filled.size and not wide
    first = smaller_gram(filled)
    basis = leading_eigenvectors(filled, rank + _SPARE, first)[1]
    gram = first if few else None

    rows, series = (unsure.any(axis=1) if few else slice(None)), unsure.any(axis=0)
    part, shares, unsure = filled[rows], doubt[unsure], unsure[rows]
    cells, picked = np.flatnonzero(unsure), np.flatnonzero(unsure[:, series])
    flat, n_series = part.reshape(-1), len(series)
    starts = np.searchsorted(cells, n_series * np.arange(len(part) + 1))
    step = sparse.csc_array((shares.copy(), cells % n_series, starts), part.T.shape)
    current = known = flat[cells]
    before = filled[:, series] if wide and series.mean() < _FEW_SERIES else None
    n_iter, converged = 0, False
    while n_iter < max_iter:
        n_iter += 1
        if gram is None:
            scores = part @ basis
            rotation = lapack.dsyev(scores.T @ scores)[1][:, -rank:]
            factors, loadings = scores @ rotation, basis @ rotation
        else:
            loadings = basis @ lapack.dsyev(basis.T @ (gram @ basis))[1][:, -rank:]
            factors = part @ loadings
        common = (factors @ loadings[series].T).take(picked)
        previous, current = current, known + shares * common
        step.data = change = current - previous
        if gram is not None:
            flat[cells] = previous + change / 2
            half = step @ part
            gram += half
            gram += half.T
        flat[cells] = current
        if converged := bool(change @ change <= threshold):
            break
        moved = part.T @ (scores + step.T @ basis) if gram is None else gram @ basis
        basis = lapack.dorgqr(*lapack.dgeqrf(moved)[:2])[0]
    filled[rows] = part
    if before is not None:
        after = filled[:, series]
        gram = first + after @ after.T - before @ before.T
    return Filling(n_iter, converged, gram)
