"""Stock and Watson's (2002) iteration, which fills holes with the common component."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from skfactor._numerics.arrays import Floats
from skfactor._numerics.eigen import leading_eigenvectors

_FEW_CELLS = 0.05  # share of a panel below which its Gram matrix is quick to update
# Columns that keep the iteration accurate when the next eigenvalues are close.
_SPARE = 6


class Filling(NamedTuple):
    n_iter: int
    converged: bool
    gram: Floats | None  # of the filled series, if it was kept


def fill(
    filled: Floats, doubt: Floats, rank: int, tol: float, max_iter: int
) -> Filling:
    """Add ``doubt`` times the common component, in place, until the cells settle.

    The doubt is 1 in a hole, and 1 - w in a cell that holds w times its value. One step
    of subspace iteration follows the slowly moving eigenvectors. In a long panel with
    few such cells, it runs on the Gram matrix and the rows that have any.
    """
    threshold, unsure = tol * float(np.vdot(filled, filled)), doubt != 0
    few = unsure.sum() < _FEW_CELLS * filled.size and filled.shape[1] <= len(filled)
    gram = filled.T @ filled if few else None
    basis = leading_eigenvectors(filled, rank + _SPARE, gram)[1]

    rows, series = (unsure.any(axis=1) if few else slice(None)), unsure.any(axis=0)
    part, shares, unsure = filled[rows], doubt[unsure], unsure[rows]
    cells, picked = np.flatnonzero(unsure), np.flatnonzero(unsure[:, series])
    flat, n_series = part.reshape(-1), len(series)
    starts = np.searchsorted(cells, n_series * np.arange(len(part) + 1))
    step = sparse.csc_array((shares.copy(), cells % n_series, starts), part.T.shape)
    current = known = flat[cells]
    n_iter, converged = 0, False
    while n_iter < max_iter and not converged:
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
        converged = bool(change @ change <= threshold)
        moved = part.T @ (scores + step.T @ basis) if gram is None else gram @ basis
        basis = lapack.dorgqr(*lapack.dgeqrf(moved)[:2])[0]
    filled[rows] = part
    return Filling(n_iter, converged, gram)
