"""The compiled passes of `banded`.

With s the band's lags before date t, the factors given s and all the data are::

    F[t] ~ N(h - G s, D)

and ``laws[t]`` holds ``(D, G, h)`` side by side. Before that it holds what the data
add to the precision of F[t] with ``(F[t], s)``, and to its score.
"""

import numpy as np

from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.jit import kernel, subroutine

_SMALL_PRODUCT = 100  # multiplications


@kernel
def add_regular(
    pattern_of: Ints, information: Floats, scores: Floats, laws: Floats
) -> None:
    """Add the values that involve F[t], and F[t-1] if they are quasi-differenced."""
    r, span = laws.shape[1], scores.shape[1]
    for t in range(1, len(laws)):
        pattern = pattern_of[t]
        for lag in range(span // r):
            for i in range(r):
                row = information[pattern, lag * r + i, lag * r :]
                laws[t - lag, i, -1] += scores[t, lag * r + i]
                for j in range(len(row)):
                    laws[t - lag, i, j] += row[j]


@kernel
def add_irregular(
    dates: Ints, gaps: Ints, rows: Floats, decays: Floats, values: Floats, laws: Floats
) -> None:
    """Add the values that are ``row @ (F[t] - decay F[t - gap]) + N(0, 1)``."""
    r = laws.shape[1]
    for e in range(len(dates)):
        t, gap, decay = dates[e], gaps[e], decays[e]
        for i in range(r):
            laws[t, i, -1] += rows[e, i] * values[e]
            laws[t - gap, i, -1] -= decay * rows[e, i] * values[e]
            for j in range(r):
                product = rows[e, i] * rows[e, j]
                laws[t, i, j] += product
                laws[t, i, gap * r + j] -= decay * product
                laws[t - gap, i, j] += decay * decay * product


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
def _eliminate(rows: Floats) -> float:
    """Turn ``(A, B, b)`` into ``A^-1 (I, B, b)``; return ``log|A| - b' A^-1 b``."""
    n_rows, width = rows.shape
    deviance = 0.0
    for k in range(n_rows):
        scale = 1.0 / rows[k, k]
        deviance -= np.log(scale) + scale * rows[k, width - 1] ** 2
        rows[k, k] = 1.0
        for j in range(width):
            rows[k, j] *= scale
        for i in range(n_rows):
            if i != k:
                weight, rows[i, k] = rows[i, k], 0.0
                for j in range(width):
                    rows[i, j] -= weight * rows[k, j]
    return deviance


@kernel
def integrate_backwards(
    window_precision: Floats,
    shock_weights: Floats,
    laws: Floats,
    known: Floats,
) -> float:
    """Integrate the factors out, from the last date to date 1, and fill ``laws``.

    Minus twice the log likelihood of the initial lags s is then ``s'M s - 2 s'm`` plus
    terms of single series and shocks, and the deviance that is returned.
    ``known``, which starts at 0, gets ``(M, m)``.
    """
    r, size = laws.shape[1], len(window_precision)
    width = size - r
    coupling, removed = np.empty((width, r)), np.empty((width, size + 1))
    deviance = 0.0
    for t in range(len(laws) - 1, 0, -1):
        law, weight = laws[t], shock_weights[t]
        for i in range(r):
            for j in range(size):
                law[i, j] += weight * window_precision[i, j] + known[i, j]
            for j in range(width):
                coupling[j, i] = law[i, r + j]
            law[i, size] += known[i, size]
        deviance += _eliminate(law)
        _multiply(coupling, law, removed)
        for i in range(width):  # move on a date: row i + r becomes row i
            # Loops over slices vectorise, which those with shifted indices do not.
            new, old = known[i], known[r + i, r:]
            prior, lost = window_precision[r + i, r:], removed[i, r:]
            for j in range(width):
                new[j] = weight * prior[j] + old[j] - lost[j]
            new[size] = old[width] - lost[width]
    return deviance


@kernel
def moments_forwards(
    laws: Floats,
    shock_weights: Floats,
    covariance: Floats,
    means: Floats,
    rows: Floats,
    lags: Floats,
) -> None:
    """Fill the `BandMoments`, from ``means[0]`` and its ``covariance``."""
    r, width = laws.shape[1], len(covariance)
    gain, back = np.empty((r, width)), np.empty((width, r))
    cross, spread = np.empty((r, width)), np.empty((r, r))
    for t in range(1, len(laws)):
        for i in range(len(lags)):
            for j in range(len(lags)):
                lags[i, j] += shock_weights[t] * covariance[i, j]
        for i in range(r):
            total = laws[t, i, r + width]
            for j in range(width):
                gain[i, j] = back[j, i] = -laws[t, i, r + j]
                total += gain[i, j] * means[t - 1, j]
            means[t, i] = total
        _multiply(gain, covariance, cross)
        _multiply(cross, back, spread)
        for i in range(width - 1, r - 1, -1):
            means[t, i] = means[t - 1, i - r]
            new, old = covariance[i, r:], covariance[i - r]
            for j in range(len(new)):
                new[j] = old[j]
        for i in range(r):
            for j in range(r):
                rows[t, i, j] = covariance[i, j] = laws[t, i, j] + spread[i, j]
            for j in range(width):
                rows[t, i, r + j] = cross[i, j]
            for j in range(width - r):
                covariance[i, r + j] = covariance[r + j, i] = cross[i, j]
