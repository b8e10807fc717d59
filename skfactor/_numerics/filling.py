"""Stock and Watson's (2002) iteration, which fills holes with the common component."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from skfactor._numerics.arrays import Floats
from skfactor._numerics.eigen import leading_eigenvectors

_FEW_CELLS = 0.05  # share of a panel that is quicker to pick out than to compute whole
_SPARE = (
    6  # columns that keep the iteration accurate when the next eigenvalues are close
)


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
    few such cells, it runs on the Gram matrix, which takes half the time.
    """
    cells, flat = np.flatnonzero(doubt != 0), filled.reshape(-1)
    (n_rows, n_series), threshold = filled.shape, tol * float(flat @ flat)
    rows, series = np.divmod(cells, n_series)
    starts = np.searchsorted(rows, np.arange(n_rows + 1))
    step = sparse.csc_array((np.ones(len(cells)), series, starts), (n_series, n_rows))
    known, shares = flat[cells], doubt[rows, series]
    few = len(cells) < _FEW_CELLS * filled.size and n_series <= n_rows
    gram = filled.T @ filled if few else None
    basis = leading_eigenvectors(filled, rank + _SPARE, gram)[1]
    for iteration in range(1, max_iter + 1):
        if gram is None:
            scores = filled @ basis
            rotation = lapack.dsyev(scores.T @ scores)[1][:, -rank:]
            common = (scores @ rotation @ (basis @ rotation).T).take(cells)
        else:
            loadings = basis @ lapack.dsyev(basis.T @ (gram @ basis))[1][:, -rank:]
            factors = (filled @ loadings).take(rows, axis=0)
            common = np.einsum("ck,ck->c", factors, loadings.take(series, axis=0))
        step.data = change = known + shares * common - flat[cells]
        if gram is None:
            flat[cells] += change
            moved = filled.T @ (scores + step.T @ basis)
        else:
            flat[cells] += change / 2
            half = step @ filled
            flat[cells] += change / 2
            gram += half
            gram += half.T
            moved = gram @ basis
        if change @ change <= threshold:
            return Filling(iteration, True, gram)
        basis = lapack.dorgqr(*lapack.dgeqrf(moved)[:2])[0]
    return Filling(max_iter, False, gram)
