"""The compiled passes of the banded smoother in `smoothing`.

Let s stack the lags of ``F[t]`` that lie within the band. Given s and all the data::

    F[t] ~ N(h - G s, D).

D and G do not depend on the data. Once they reach their steady state, periods with the
same layout share them, and each pass is a time-invariant linear filter.

A short loop takes longer to start than to run, so matrices are traversed as flat
arrays. In a matrix over ``(F[t], s)``, a shift by one period is an offset of
``r * size + r`` elements.

These kernels are compiled in a user's first fit, so they are written to compile fast.
They allocate no arrays, and pass `_multiply` contiguous ones only, for which one
compiled version serves.
"""

import numpy as np

from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.jit import inlined, kernel, subroutine
from skfactor._numerics.statespace.system import (
    Band,
    BandMoments,
    Conditionals,
    Design,
    Observations,
    Workspace,
)

_TOLERANCE = 1e-28  # squared relative change below which a matrix has converged


@kernel
def integrate_backwards(
    band: Band,
    design: Design,
    observations: Observations,
    conditionals: Conditionals,
    precision: Floats,
    score: Floats,
    work: Workspace,
) -> float:
    """Integrate out the factors from the last period back to the first.

    It fills ``conditionals``. ``precision`` and ``score``, which must start at 0,
    receive the information that the data hold about the initial lags. It returns the
    sum of ``-log|D| - h' D^-1 h``.
    """
    (at, matrices, shifts), prior = conditionals, band.shock_precision
    n_dates, r, size = matrices.shape
    joint, solved, rows, columns, kept = work
    total, log_det, n_steady, date = 0.0, 0.0, 0, np.uint64(r * size + r)
    for t in range(n_dates - 1, 0, -1):
        alike = t + 1 < n_dates and band.repeats[t + 1]
        at[t] = at[t + 1] if alike and n_steady * r >= size else t
        conditional, weight = matrices[at[t]], band.weights[t]
        if at[t] == t:
            for i in range(joint.size):
                joint.flat[i] = weight * prior.flat[i] + precision.flat[i]
            _add_values(design, band.gaps, t, joint)
            log_det = _whiten(rows, columns)
            _multiply(columns, rows, solved)  # D and G; below, what F[t] explains
            for i in range(conditional.size):
                conditional.flat[i] = solved.flat[i]
            for i in range(np.uint64(joint.size) - date):
                left = joint.flat[i + date] - solved.flat[i + date]
                precision.flat[i] = kept.flat[i] * left
            n_steady = (
                n_steady + 1
                if alike and not _differs(conditional, matrices[t + 1])
                else 0
            )

        _add_scores(design, band.gaps, observations, t, score)
        for j in range(size):
            solved[0, j] = score[0] * conditional[0, j]
        for i in range(1, r):
            for j in range(size):
                solved[0, j] += score[i] * conditional[i, j]
        total += log_det
        for i in range(r):
            shifts[t, i] = solved[0, i]
            total -= solved[0, i] * score[i]
        for j in range(r, size):
            score[j - r], score[j] = score[j] - solved[0, j], 0.0
    return total


@kernel
def moments_forwards(
    conditionals: Conditionals,
    weights: Floats,
    run_of: Ints,
    covariance: Floats,
    out: BandMoments,
    gain: Floats,
    cross: Floats,
) -> None:
    """Fill ``out``, given its first ``means`` and the initial lags' ``covariance``.

    ``out.rows`` may share memory with ``conditionals.matrices``, since each matrix is
    read before it is overwritten. ``gain`` and ``cross`` are (r, width) work arrays.
    """
    (at, matrices, shifts), (means, stored_at, rows, window, by_run) = conditionals, out
    r, width = matrices.shape[1], len(covariance)
    end, n_steady = 1, 0  # the covariances before `end` are counted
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
        steady = at[t] == at[t - 1] and not _differs(row, rows[stored_at[t - 1]])
        stored_at[t], end, n_steady = t, t + 1, n_steady + 1 if steady else 0
        while n_steady * r >= width and end < len(at) and at[end] == at[t]:
            stored_at[end] = t
            end += 1
        _add_joint(window, (end - t) * weights[t], row, covariance)
        _add_joint(by_run[run_of[t]], float(end - t), row, covariance)
        _shift_lags(covariance, row)


@subroutine
def _multiply(left: Floats, right: Floats, out: Floats) -> None:
    """Compute ``out = left @ right`` without BLAS, whose overhead dominates here.

    The inner loop adds four terms at a time, which makes fewer short loops.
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


@inlined
def _whiten(rows: Floats, columns: Floats) -> float:
    """Turn ``(A, B)`` into ``L^-1 (I, B)``, for ``A = L L'``; return ``log|A|``.

    ``columns`` receives the transpose of the result.
    """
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
        for j in range(width):
            rows[k, j] = columns[j, k] = 0.0 if k < j < n_rows else rows[k, j]
    return log_det


@subroutine
def _differs(new: Floats, old: Floats) -> bool:
    """Return whether two matrices differ by more than the relative tolerance."""
    moved = square = 0.0
    for i in range(new.size):
        value = float(new.flat[i])
        change = value - float(old.flat[i])
        moved += change * change
        square += value * value
    return not moved <= _TOLERANCE * square


@inlined
def _add_values(design: Design, gaps: Ints, t: int, out: Floats) -> None:
    """Add the information in period t's observations to the precision of (F[t], s).

    The lower left block is not written. An irregular observation is
    ``row @ (F[t] - decay F[t - gap]) + N(0, 1)``.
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


@inlined
def _add_scores(
    design: Design, gaps: Ints, observations: Observations, t: int, out: Floats
) -> None:
    """Add what date t's values contribute to the score of (F[t], s)."""
    scores, values = observations.regular_scores, observations.irregular
    rows = design.irregular_rows
    for i in range(scores.shape[1]):
        out[i] += scores[t, i]
    for e in range(design.irregular_start[t], design.irregular_start[t + 1]):
        for i in range(rows.shape[1]):
            product = rows[e, i] * values[e]
            out[i] += product
            out[gaps[e] * rows.shape[1] + i] -= design.irregular_decay[e] * product


@subroutine
def _add_joint(out: Floats, weight: float, row: Floats, lags: Floats) -> None:
    """Add the leading part of Cov((F[t], s)) to ``out``, except its lower left."""
    r = len(row)
    for i in range(r):
        for j in range(len(out)):
            out[i, j] += weight * row[i, j]
    for i in range(len(out) - r):
        part = out[r + i, r:]
        for j in range(len(part)):
            part[j] += weight * lags[i, j]


@inlined
def _shift_lags(covariance: Floats, row: Floats) -> None:
    """Update the covariance of the lags of F[t] to that of the lags of F[t + 1]."""
    r, width = len(row), len(covariance)
    for i in range(width - 1, r - 1, -1):
        new, old = covariance[i, r:], covariance[i - r]
        for j in range(len(new)):
            new[j] = old[j]
    for i in range(r):
        for j in range(width):
            covariance[i, j] = covariance[j, i] = row[i, j]
