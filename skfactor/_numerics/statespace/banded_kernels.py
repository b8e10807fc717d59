"""The compiled passes of `banded`.

With s the band's lags before date t, the factors given s and all the data are::

    F[t] ~ N(h - G s, D).

D and G do not depend on the values. Once they settle, dates that are laid out alike
share them, and each pass is a fixed linear filter.

A short loop takes longer to start than to run, so whole matrices are handled flat. In
one of (F[t], s), to move on a date is to move by ``r * size + r`` elements.
"""

import numpy as np

from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.jit import kernel, subroutine
from skfactor._numerics.statespace.system import (
    Band,
    BandMoments,
    Design,
    Laws,
    Observations,
)

_SMALL_PRODUCT = 100  # multiplications
_SETTLED = 1e-28  # squared relative change below which a matrix has converged


@subroutine
def _multiply(left: Floats, right: Floats, out: Floats) -> None:
    """``out = left @ right``. For one or two factors, BLAS takes longer to start."""
    if left.size * right.shape[1] > _SMALL_PRODUCT:
        np.dot(left, right, out)
        return
    for i in range(len(out)):
        for j in range(out.shape[1]):
            total = 0.0
            for k in range(len(right)):
                total += left[i, k] * right[k, j]
            out[i, j] = total


@subroutine
def _whiten(rows: Floats, columns: Floats) -> float:
    """Turn ``(A, B)`` into ``L^-1 (I, B)``, for ``A = L L'``; return ``log|A|``.

    ``columns`` gets the transpose.
    """
    n_rows, width = rows.shape
    log_det = 0.0
    for k in range(n_rows):
        log_det += np.log(rows[k, k])
        scale, rows[k, k] = 1.0 / np.sqrt(rows[k, k]), 1.0
        for j in range(width):
            rows[k, j] *= scale
        for i in range(k + 1, n_rows):
            weight, rows[i, k] = rows[k, i], 0.0
            for j in range(width):
                rows[i, j] -= weight * rows[k, j]
        for j in range(k + 1, n_rows):
            rows[k, j] = 0.0
        for j in range(width):
            columns[j, k] = rows[k, j]
    return log_det


@subroutine
def _differs(new: Floats, old: Floats) -> bool:
    moved = square = 0.0
    for i in range(new.size):
        moved += float(new.flat[i] - old.flat[i]) ** 2
        square += float(new.flat[i]) ** 2
    return not moved <= _SETTLED * square


@subroutine
def _add_values(design: Design, gaps: Ints, t: int, out: Floats) -> None:
    """Add what date t's values say of (F[t], s), but for the lower left.

    An irregular value is ``row @ (F[t] - decay F[t - gap]) + N(0, 1)``.
    """
    information, pattern = design.pattern_information, design.pattern_of[t]
    rows, r = design.irregular_rows, design.irregular_rows.shape[1]
    for i in range(information.shape[1]):
        for j in range(information.shape[1]):
            out[i, j] += information[pattern, i, j]
    for e in range(design.irregular_start[t], design.irregular_start[t + 1]):
        decay, old = design.irregular_decay[e], gaps[e] * r
        for i in range(r):
            for j in range(r):
                product = rows[e, i] * rows[e, j]
                out[i, j] += product
                out[i, old + j] -= decay * product
                out[old + i, old + j] += decay * decay * product


@kernel
def eliminate_backwards(band: Band, design: Design, laws: Laws, known: Floats) -> float:
    """Integrate the factors out, from the last date to date 1, and fill in D and G.

    ``known``, which starts at 0, gets the precision that the data add to the initial
    lags. Returns the sum of ``-log|D|``.
    """
    (at, matrices, _), prior = laws, band.shock_precision
    n_dates, r, size = matrices.shape
    joint, solved = np.empty((size, size)), np.empty((size, size))
    columns, kept = np.empty((size, r)), np.empty(size * size - r * size - r)
    for i in range(len(kept)):
        kept[i] = i % size < size - r
    total, log_det, n_calm, date = 0.0, 0.0, 0, np.uint64(r * size + r)
    for t in range(n_dates - 1, 0, -1):
        alike = t + 1 < n_dates and band.repeats[t + 1]
        if alike and n_calm * r >= size:
            at[t], total = at[t + 1], total + log_det
            continue
        weight, law = band.weights[t], matrices[t]
        for i in range(joint.size):
            joint.flat[i] = weight * prior.flat[i] + known.flat[i]
        _add_values(design, band.gaps, t, joint)
        at[t], log_det = t, _whiten(joint[:r], columns)
        total += log_det
        _multiply(columns, joint[:r], solved)  # D and G; below, what F[t] explains
        for i in range(law.size):
            law.flat[i] = solved.flat[i]
        for i in range(np.uint64(len(kept))):
            known.flat[i] = kept[i] * (joint.flat[i + date] - solved.flat[i + date])
        n_calm = n_calm + 1 if alike and not _differs(law, matrices[t + 1]) else 0
    return total


@kernel
def scores_backwards(
    band: Band, design: Design, observations: Observations, laws: Laws, known: Floats
) -> float:
    """The same for the values: fill in h, and ``known`` with the initial lags' score.

    Returns the sum of ``h' D^-1 h``.
    """
    at, matrices, shifts = laws
    scores, values, rows = observations[0], observations[1], design.irregular_rows
    (n_dates, r, size), total = matrices.shape, 0.0
    solved = np.empty(size)
    for t in range(n_dates - 1, 0, -1):
        for i in range(scores.shape[1]):
            known[i] += scores[t, i]
        for e in range(design.irregular_start[t], design.irregular_start[t + 1]):
            for i in range(r):
                product = rows[e, i] * values[e]
                known[i] += product
                known[band.gaps[e] * r + i] -= design.irregular_decay[e] * product
        for j in range(size):
            solved[j] = known[0] * matrices[at[t], 0, j]
        for i in range(1, r):
            for j in range(size):
                solved[j] += known[i] * matrices[at[t], i, j]
        for i in range(r):
            shifts[t, i] = solved[i]
            total += solved[i] * known[i]
        for j in range(r, size):
            known[j - r], known[j] = known[j] - solved[j], 0.0
    return total


@kernel
def means_forwards(laws: Laws, run_of: Ints, means: Floats, by_run: Floats) -> None:
    """Fill in each date's means of F[t] and its lags, and add up their products."""
    at, matrices, shifts = laws
    r, width = shifts.shape[1], means.shape[1]
    gains = matrices[:, :, r:]
    for t in range(1, len(means)):
        for i in range(r):
            total = shifts[t, i]
            for j in range(width):
                total -= gains[at[t], i, j] * means[t - 1, j]
            means[t, i] = total
        for j in range(r, width):
            means[t, j] = means[t - 1, j - r]
        for i in range(by_run.shape[1]):
            for j in range(by_run.shape[1]):
                by_run[run_of[t], i, j] += means[t, i] * means[t, j]


@subroutine
def _add_joint(out: Floats, weight: float, row: Floats, lags: Floats) -> None:
    """Add the covariance of the first elements of (F[t], s), but for its lower left."""
    r = len(row)
    for i in range(r):
        for j in range(len(out)):
            out[i, j] += weight * row[i, j]
    for i in range(len(out) - r):
        part = out[r + i, r:]
        for j in range(len(part)):
            part[j] += weight * lags[i, j]


@kernel
def covariances_forwards(
    laws: Laws, weights: Floats, run_of: Ints, covariance: Floats, out: BandMoments
) -> None:
    """Fill in the rest of ``out``, from the ``covariance`` of the lags at date 0.

    Its ``rows`` may be the laws' matrices: each is read before it is written.
    """
    at, matrices, _ = laws
    twins, rows = out.twins, out.rows
    r, width = matrices.shape[1], len(covariance)
    gain, back = np.empty((r, width)), np.empty((width, r))
    cross, spread = np.empty((r, width)), np.empty((r, r))
    t, n_calm = 1, 0
    while t < len(at):
        for i in range(r):
            for j in range(width):
                gain[i, j] = back[j, i] = -matrices[at[t], i, r + j]
        _multiply(gain, covariance, cross)
        _multiply(cross, back, spread)
        row = rows[t]
        for i in range(r):
            for j in range(r):
                row[i, j] = matrices[at[t], i, j] + spread[i, j]
            for j in range(width):
                row[i, r + j] = cross[i, j]
        calm = at[t] == at[t - 1] and not _differs(row, rows[twins[t - 1]])
        n_calm = n_calm + 1 if calm else 0
        end, twins[t] = t + 1, t
        while n_calm * r >= width and end < len(at) and at[end] == at[t]:
            twins[end] = t
            end += 1
        _add_joint(out.window, (end - t) * weights[t], row, covariance)
        _add_joint(out.by_run[run_of[t]], float(end - t), row, covariance)
        for i in range(width - 1, r - 1, -1):
            new, old = covariance[i, r:], covariance[i - r]
            for j in range(len(new)):
                new[j] = old[j]
        for i in range(r):
            for j in range(width):
                covariance[i, j] = covariance[j, i] = row[i, j]
        t = end
