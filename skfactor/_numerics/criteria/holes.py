"""Fill a panel's holes without creating factors."""

from __future__ import annotations

import numpy as np

from skfactor._numerics.arrays import Floats
from skfactor._numerics.criteria.static import bai_ng_terms
from skfactor._numerics.eigen import leading_eigenvectors

_TOLERANCE = 1e-5  # squared change in the holes, over the panel's sum of squares
_MAX_STEPS = 50  # for each rank


def fill_holes(values: Floats, limit: int) -> Floats:
    """Fill the NaN of a centred panel with a common component of rank up to ``limit``.

    Zeros would not do: series that start late together would share a copy of each
    factor, switched on at that date, and the copies would be counted. Nor would a
    generous rank, which preserves those copies. So the rank grows by one at a time,
    each once the holes have settled, for as long as Bai and Ng's IC2 asks for more.
    """
    missing = np.isnan(values)
    cells = np.flatnonzero(missing & ~missing.all(axis=1, keepdims=True))
    filled = np.ascontiguousarray(np.where(missing, 0.0, values))
    if not len(cells):
        return filled
    flat = filled.reshape(-1)
    basis = leading_eigenvectors(filled, limit + 2)[1]
    scores, basis = _subspace_step(filled, basis)
    for rank in range(1, limit + 1):
        leading, total = (scores**2).sum(axis=0), float(flat @ flat)
        eigenvalues = np.append(leading, total - leading.sum())
        if (
            np.add(*bai_ng_terms(eigenvalues, values.shape, limit, "ic2")).argmin()
            < rank
        ):
            break
        for _ in range(_MAX_STEPS):
            common = (scores[:, :rank] @ basis[:, :rank].T).reshape(-1)[cells]
            change = common - flat[cells]
            flat[cells] = common
            scores, basis = _subspace_step(filled, basis)
            if change @ change <= _TOLERANCE * total:
                break
    return filled


def _subspace_step(values: Floats, basis: Floats) -> tuple[Floats, Floats]:
    """Move a basis towards the principal directions; return its scores and itself."""
    basis = np.linalg.qr(values.T @ (values @ basis))[0]
    scores = values @ basis
    rotation = np.linalg.eigh(scores.T @ scores)[1][:, ::-1]
    return scores @ rotation, basis @ rotation
