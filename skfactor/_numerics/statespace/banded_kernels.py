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

_SETTLED = 1e-28  # squared relative change below which a matrix has converged


@subroutine
def _multiply(left: Floats, right: Floats, out: Floats) -> None:
    """``out = left @ right``. At these sizes BLAS is slow to start.

    Four terms at a time make fewer short loops.
    """
    for i in range(out.size):
        out.flat[i] = 0.0
    for group in range(len(right) // 4):
        k = 4 * group
        for i in range(len(out)):
            a, b, c, d = left[i, k], left[i, k + 1], left[i, k + 2], left[i, k + 3]
            for j in range(out.shape[1]):
                pair = a * right[k, j] + b * right[k + 1, j]
                out[i, j] += pair + c * right[k + 2, j] + d * right[k + 3, j]
    for k in range(len(right) // 4 * 4, len(right)):
        for i in range(len(out)):
            weight = left[i, k]
            for j in range(out.shape[1]):
                out[i, j] += weight * right[k, j]


@subroutine
def _whiten(rows: Floats) -> float:
    """Turn ``(A, B)`` into ``L^-1 (I, B)``, for ``A = L L'``; return ``log|A|``."""
    n_rows, width = rows.shape
    log_det = 0.0
    for k in range(n_rows):
        log_det += np.log(rows[k, k])
        scale, rows[k, k] = 1.0 / np.sqrt(rows[k, k]), 1.0
        for i in range(k + 1, n_rows):
            rows[i, k] = 0.0
        for j in range(width):
            rows[k, j] *= scale
        for i in range(k + 1, n_rows):
            weight = rows[k, i]
            for j in range(width):
                rows[i, j] -= weight * rows[k, j]
        for j in range(k + 1, n_rows):
            rows[k, j] = 0.0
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


@subroutine
def _add_scores(
    design: Design, gaps: Ints, observations: Observations, t: int, out: Floats
) -> None:
    """Add what date t's values contribute to the score of (F[t], s)."""
    scores, values, rows = observations[0], observations[1], design.irregular_rows
    for i in range(scores.shape[1]):
        out[i] += scores[t, i]
    for e in range(design.irregular_start[t], design.irregular_start[t + 1]):
        for i in range(rows.shape[1]):
            product = rows[e, i] * values[e]
            out[i] += product
            out[gaps[e] * rows.shape[1] + i] -= design.irregular_decay[e] * product


@kernel
def integrate_backwards(
    band: Band,
    design: Design,
    observations: Observations,
    laws: Laws,
    precision: Floats,
    score: Floats,
) -> float:
    """Integrate the factors out, from the last date to date 1, and fill the ``laws``.

    ``precision`` and ``score``, which start at 0, get what the data say of the initial
    lags. Returns the sum of ``-log|D| - h' D^-1 h``.
    """
    (at, matrices, shifts), prior = laws, band.shock_precision
    n_dates, r, size = matrices.shape
    joint, solved = np.empty((size, size)), np.empty((size, size))
    rows, kept = joint[:r], np.empty((size, size))
    columns = rows.T
    for i in range(kept.size):
        kept.flat[i] = i % size < size - r
    total, log_det, n_calm, date = 0.0, 0.0, 0, np.uint64(r * size + r)
    for t in range(n_dates - 1, 0, -1):
        alike = t + 1 < n_dates and band.repeats[t + 1]
        at[t] = at[t + 1] if alike and n_calm * r >= size else t
        law, weight = matrices[at[t]], band.weights[t]
        if at[t] == t:
            for i in range(joint.size):
                joint.flat[i] = weight * prior.flat[i] + precision.flat[i]
            _add_values(design, band.gaps, t, joint)
            log_det = _whiten(rows)
            _multiply(columns, rows, solved)  # D and G; below, what F[t] explains
            for i in range(law.size):
                law.flat[i] = solved.flat[i]
            for i in range(np.uint64(joint.size) - date):
                left = joint.flat[i + date] - solved.flat[i + date]
                precision.flat[i] = kept.flat[i] * left
            n_calm = n_calm + 1 if alike and not _differs(law, matrices[t + 1]) else 0

        _add_scores(design, band.gaps, observations, t, score)
        for j in range(size):
            solved[0, j] = score[0] * law[0, j]
        for i in range(1, r):
            for j in range(size):
                solved[0, j] += score[i] * law[i, j]
        total += log_det
        for i in range(r):
            shifts[t, i] = solved[0, i]
            total -= solved[0, i] * score[i]
        for j in range(r, size):
            score[j - r], score[j] = score[j] - solved[0, j], 0.0
    return total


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


@subroutine
def _move_on(covariance: Floats, row: Floats) -> None:
    """From the covariance of the lags of F[t] to that of the lags of F[t + 1]."""
    r, width = len(row), len(covariance)
    for i in range(width - 1, r - 1, -1):
        new, old = covariance[i, r:], covariance[i - r]
        for j in range(len(new)):
            new[j] = old[j]
    for i in range(r):
        for j in range(width):
            covariance[i, j] = covariance[j, i] = row[i, j]


@kernel
def moments_forwards(
    laws: Laws, weights: Floats, run_of: Ints, covariance: Floats, out: BandMoments
) -> None:
    """Fill ``out``, from its first ``means`` and the ``covariance`` of those lags.

    Its ``rows`` may be the laws' matrices: each is read before it is written.
    """
    (at, matrices, shifts), (means, twins, rows, window, by_run) = laws, out
    r, width = matrices.shape[1], len(covariance)
    gain, cross = np.empty((r, width)), np.empty((r, width))
    end, n_calm = 1, 0  # the covariances before `end` are counted
    for t in range(1, len(at)):
        for i in range(r if at[t] != at[t - 1] else 0):
            for j in range(width):
                gain[i, j] = -matrices[at[t], i, r + j]
        for i in range(r):
            total = shifts[t, i]
            for j in range(width):
                total += gain[i, j] * means[t - 1, j]
            means[t, i] = total
        for j in range(r, width):
            means[t, j] = means[t - 1, j - r]
        for i in range(by_run.shape[1]):
            for j in range(by_run.shape[1]):
                by_run[run_of[t], i, j] += means[t, i] * means[t, j]
        if t < end:
            continue

        _multiply(gain, covariance, cross)
        row = rows[t]
        for i in range(r):
            for j in range(i + 1):
                total = matrices[at[t], i, j]
                for k in range(width):
                    total += cross[i, k] * gain[j, k]
                row[i, j] = row[j, i] = total
            for j in range(width):
                row[i, r + j] = cross[i, j]
        calm = at[t] == at[t - 1] and not _differs(row, rows[twins[t - 1]])
        twins[t], end, n_calm = t, t + 1, n_calm + 1 if calm else 0
        while n_calm * r >= width and end < len(at) and at[end] == at[t]:
            twins[end] = t
            end += 1
        _add_joint(window, (end - t) * weights[t], row, covariance)
        _add_joint(by_run[run_of[t]], float(end - t), row, covariance)
        _move_on(covariance, row)
