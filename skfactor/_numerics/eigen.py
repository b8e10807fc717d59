"""Leading eigenvalues: of a panel, and of many large matrices at once."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
from scipy import linalg
from scipy.linalg import blas, lapack
from scipy.sparse.linalg import ArpackError, LinearOperator, eigsh

from skfactor._numerics.arrays import Floats

_MOST_DENSE = 400  # rows of a matrix that is quicker decomposed than iterated on
_FEWEST_TO_REDUCE = 40


def smaller_gram(values: Floats) -> Floats:
    """``values.T @ values``, or for a wide panel ``values @ values.T``."""
    return values @ values.T if values.shape[1] > len(values) else values.T @ values


def leading_eigenvectors(
    values: Floats, count: int, gram: Floats | None = None
) -> tuple[Floats, Floats]:
    """Largest eigenvalues of ``values.T @ values / T``, and their (N, k) eigenvectors.

    The `smaller_gram` is decomposed; give it if it is known. At most min(T, N) come
    back.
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
    """Of a positive semi-definite matrix, of which the lower triangle is read."""
    if len(matrix) <= _MOST_DENSE:
        return np.linalg.eigvalsh(matrix)[::-1][:count]
    # The eigenvalues' errors go with the square of the tolerance.
    return np.sort(_arpack(matrix, count, tol=1e-6, return_eigenvectors=False))[::-1]


def _last_eigenpairs(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """As `eigh` of a subset, after a quicker method if one suits the size."""
    size = len(matrix)
    wanted = max(size - count, 0), size - 1
    with suppress(linalg.LinAlgError, ArpackError):  # either can fail on a cluster
        if size > max(_MOST_DENSE, 25 * count):
            return _by_iterating(matrix, count)
        if size > _FEWEST_TO_REDUCE:
            return _by_reducing(matrix, wanted)
    return linalg.eigh(matrix, subset_by_index=wanted, check_finite=False)


def _by_reducing(matrix: Floats, wanted: tuple[int, int]) -> tuple[Floats, Floats]:
    """`eigh`'s steps without its bisection, which saves a quarter of the time."""
    reflectors, *band, scales, _ = lapack.dsytrd(matrix, 1, 16 * len(matrix))
    eigenvalues, vectors = linalg.eigh_tridiagonal(
        *band, select="i", select_range=wanted, lapack_driver="stemr"
    )
    back = reflectors[1:, :-1], scales
    vectors[1:] = lapack.dormqr("L", "N", *back, vectors[1:], len(eigenvalues))[0]
    return eigenvalues, vectors


def _by_iterating(matrix: Floats, count: int) -> tuple[Floats, Floats]:
    """Raises if it missed an eigenvalue, as it can one that is repeated."""
    eigenvalues, vectors = _arpack(matrix.T, count, tol=1e-13, maxiter=30)
    rest = blas.dgemm(1.0, vectors * eigenvalues, vectors, -1.0, matrix.T, trans_b=1)
    rest[np.diag_indices(len(rest))] += eigenvalues[0] + 1e-13 * eigenvalues[-1]
    linalg.cho_factor(rest, lower=True, overwrite_a=True, check_finite=False)
    return eigenvalues, vectors


def _arpack(matrix: Floats, count: int, **options: Any) -> Any:
    """`eigsh`, on a mean eigenvalue of 1: its tolerance is absolute for small ones."""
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


def largest_eigenvalue(values: Floats) -> float:
    """The first of `leading_eigenvectors`' eigenvalues, at a cost linear in T and N."""
    if min(values.shape) <= _MOST_DENSE:
        return float(leading_eigenvectors(values, 1)[0][0])
    found = lanczos(lambda v: v @ values @ values.T, (1, len(values)), 1)
    return float(found[0, 0]) / len(values)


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
        # An operator whose range is exhausted goes on with zero vectors.
        alive = lengths[:, step] > 1e-12 * diagonal.max(axis=1)
        current = vectors * (alive / np.where(alive, lengths[:, step], 1))[:, None]
        basis[:, step] = current
        vectors = apply(current)
        diagonal[:, step] = np.einsum("fi,fi->f", current.conj(), vectors).real
        # The three-term recurrence, then a sweep to remove what rounding left.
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
