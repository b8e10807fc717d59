"""The compiled Kalman filter and smoother.

The filter collapses each period's noisy observations into at most as many as there are
states (Jungbacker and Koopman 2015). With ``C = sum z z' / variance = Z'Z``, they carry
the same information as ``y = Z a + N(0, I)``. Low-frequency observations are appended
as rows of Z without noise. With ``G G' = Z P Z' + noise``, ``U = G^-1 Z`` and
``W = U P``, the update is::

    v = G^-1 (y - Z a),    a <- a + W'v,    P <- P - W'W.

The smoother is that of Durbin and Koopman (2012, section 4.4), which inverts no state
covariance::

    r <- U'v + J'r,    N <- U'U + J'N J,    J = I - W'U.

Covariances do not depend on the data, so they have separate kernels. A period's
matrices form a *record* in one flat array, and periods share a record once the filter
reaches its steady state. The code uses plain loops and matrix products, because those
compile fastest.
"""

import numpy as np

from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.jit import kernel, subroutine
from skfactor._numerics.statespace.system import (
    Design,
    Dynamics,
    Filtered,
    Observations,
    Records,
    SmoothedCovariances,
)

_TOLERANCE = 1e-12  # relative change below which a covariance has converged
_NO_INFORMATION = 1e-13  # share of a diagonal element of C that is rounding error


@kernel
def filter_covariances(dynamics: Dynamics, design: Design, records: Records) -> None:
    """Fill ``records`` by ``P <- T P T' + Var(u)``, then ``P <- P - W'W``.

    Once P has reached its steady state, a period shares the record of the period one
    cycle earlier if both have the same layout.
    """
    var, shock_covariance, covariance, start, _, cycle, repeats = dynamics[:7]
    pattern_of, pattern_information, regular_states = design[:3]
    irregular_start, irregular_rows, irregular_decay, irregular_place = design[3:7]
    (
        low_frequency_seen,
        low_frequency_rows,
        low_frequency_first,
        low_frequency_last_weight,
    ) = design[7:]
    store, record_at, ranks, pivots, log_dets = records
    block, n_factors = len(var), irregular_rows.shape[1]
    free, extra = 0, len(dynamics.cumulated_rows)
    for t in range(len(repeats)):
        size = (start[t + 1] - start[t]) * block + extra
        if t > 0:
            before = (start[t] - start[t - 1]) * block + extra
            covariance = filtered_view(store, record_at[t - 1], before)
        if repeats[t] and (
            record_at[t - 1] == record_at[t - 1 - cycle]
            or has_converged(
                covariance, filtered_view(store, record_at[t - 1 - cycle], size)
            )
        ):
            shared = t - cycle
            record_at[t], log_dets[t] = record_at[shared], log_dets[shared]
            ranks[t, 0], ranks[t, 1] = ranks[shared, 0], ranks[shared, 1]
            for i in range(ranks[t, 0]):
                pivots[t, i] = pivots[shared, i]
            continue

        if t > 0:
            transition = transition_matrix(dynamics, t)
            covariance = np.dot(np.dot(transition, covariance), transition.T)
            weights = dynamics.shock_weights[t]
            for i in range(block):
                for j in range(block):
                    weight = np.sqrt(weights[i] * weights[j])
                    covariance[i, j] += shock_covariance[i, j] / weight

        information = np.zeros((size, size))
        regular = pattern_information[pattern_of[t]]
        for i in range(len(regular)):
            for j in range(len(regular)):
                information[regular_states[i], regular_states[j]] = regular[i, j]
        for e in range(irregular_start[t], irregular_start[t + 1]):
            decay, old = irregular_decay[e], irregular_place[e] * block
            for i in range(n_factors):
                for j in range(n_factors):
                    product = irregular_rows[e, i] * irregular_rows[e, j]
                    information[i, j] += product
                    information[i, old + j] -= decay * product
                    information[old + i, j] -= decay * product
                    information[old + i, old + j] += decay * decay * product

        # Z directly follows P in a record, so it can be filled before its rank is set.
        most = min(size, len(regular) + irregular_start[t + 1] - irregular_start[t])
        n_noisy = _collapse(
            information, record_views(store, free, size, most)[1], pivots[t]
        )
        rank = n_noisy
        for q in range(len(low_frequency_rows)):
            if low_frequency_seen[t, q]:
                rank += 1
                row = record_views(store, free, size, rank)[1][rank - 1]
                for i in range(size):
                    row[i] = 0.0
                for i in range(block):
                    row[i] = low_frequency_last_weight[t, q] * low_frequency_rows[q, i]
                row[size - extra + low_frequency_first[q]] = 1.0

        filtered, z, u, w, g = record_views(store, free, size, rank)
        log_dets[t] = _whiten(z, np.dot(np.dot(z, covariance), z.T), n_noisy, g, u)
        np.dot(u, covariance, w)
        learned = np.dot(w.T, w) if rank else information
        for i in range(size):
            for j in range(i + 1):
                filtered[i, j] = filtered[j, i] = covariance[i, j] - learned[i, j]
        record_at[t], ranks[t, 0], ranks[t, 1] = free, n_noisy, rank
        free += size * size + rank * (3 * size + rank)


@kernel
def filter_means(
    dynamics: Dynamics,
    design: Design,
    records: Records,
    observations: Observations,
    out: Filtered,
) -> None:
    """Fill ``out`` by ``a <- T a``, ``v = G^-1 (y - Z a)``, ``a <- a + W'v``.

    Of the log density it writes the state's part, ``(y'y - v'v) / 2 - log |G|``.
    """
    var, start, source = dynamics.var, dynamics.start, dynamics.source
    regular_states = design.regular_states
    low_frequency_seen = design.low_frequency_seen
    irregular_start, irregular_rows, irregular_decay, irregular_place = design[3:7]
    store, record_at, ranks, pivots, log_dets = records
    regular_scores, irregular_values, low_frequency_values = observations
    means, innovations, log_density = out
    cumulated, origins, gains = dynamics[8:]
    block, extra = len(var), len(cumulated)
    score = np.empty(means.shape[1])  # sum z x / variance, which is Z'y
    at = -1  # views are costly, so they are renewed only with the record
    z = w = g = means
    for t in range(len(means)):
        size = (start[t + 1] - start[t]) * block + extra
        mean, v = means[t], innovations[t]
        for i in range(block if t else 0):
            total = 0.0
            for j in range(var.shape[1]):
                total += var[i, j] * means[t - 1, j]
            mean[i] = total
            for b in range(1, start[t + 1] - start[t]):
                mean[b * block + i] = means[t - 1, source[start[t] + b] * block + i]
        for k in range(extra if t else 0):
            total = 0.0
            for j in range(block):
                total += gains[t, k] * cumulated[k, j] * means[t - 1, j]
            if origins[t, k] >= 0:
                total += means[t - 1, (start[t] - start[t - 1]) * block + origins[t, k]]
            mean[size - extra + k] = total

        for i in range(size):
            score[i] = 0.0
        for i in range(len(regular_states)):
            score[regular_states[i]] = regular_scores[t, i]
        for e in range(irregular_start[t], irregular_start[t + 1]):
            for i in range(irregular_rows.shape[1]):
                product = irregular_rows[e, i] * irregular_values[e]
                score[i] += product
                score[irregular_place[e] * block + i] -= irregular_decay[e] * product

        n_noisy, rank = ranks[t, 0], ranks[t, 1]
        if record_at[t] != at:
            at = record_at[t]
            _, z, _, w, g = record_views(store, at, size, rank)
        square, q = 0.0, 0
        for k in range(rank):
            if k < n_noisy:
                y = score[pivots[t, k]] / z[k, pivots[t, k]]
                square -= y * y
                for i in range(size):
                    score[i] -= y * z[k, i]
            else:
                while not low_frequency_seen[t, q]:
                    q += 1
                y = low_frequency_values[t, q]
                q += 1
            for i in range(size):
                y -= z[k, i] * mean[i]
            for j in range(k):
                y -= g[k, j] * v[j]
            v[k] = y / g[k, k]
            square += v[k] * v[k]
        for k in range(rank):
            surprise = v[k]
            for i in range(size):
                mean[i] += surprise * w[k, i]
        log_density[t] = -0.5 * square - log_dets[t]


@kernel
def smooth_means(
    dynamics: Dynamics, records: Records, filtered_means: Filtered, scores: Floats
) -> Floats:
    """Smooth the means in place, by ``a <- a + P r``, and return r at date 0.

    ``scores[t]`` receives the newest block of r, which is the gradient of the log
    likelihood in the mean of the shock at t.
    """
    var, start, source = dynamics.var, dynamics.start, dynamics.source
    store, record_at, ranks = records[:3]
    means, innovations, _ = filtered_means
    cumulated, origins, gains = dynamics[8:]
    block, extra = len(var), len(cumulated)
    r, updated = np.zeros(means.shape[1]), np.zeros(means.shape[1])
    at = -1
    filtered = u = w = means
    for t in range(len(means) - 1, -1, -1):
        size = (start[t + 1] - start[t]) * block + extra
        if record_at[t] != at:
            at = record_at[t]
            filtered, _, u, w, _ = record_views(store, at, size, ranks[t, 1])
        for i in range(size):
            total = 0.0
            for j in range(size):
                total += filtered[i, j] * r[j]
            means[t, i] += total
            updated[i] = r[i]
        if t == 0:
            break
        for k in range(len(u)):
            total = innovations[t, k]
            for i in range(size):
                total -= w[k, i] * r[i]
            for i in range(size):
                updated[i] += total * u[k, i]
        for i in range(len(r)):
            r[i] = 0.0
        for i in range(block):
            scores[t, i] = total = updated[i]
            for j in range(var.shape[1]):
                r[j] += total * var[i, j]
            for b in range(1, start[t + 1] - start[t]):
                r[source[start[t] + b] * block + i] += updated[b * block + i]
        for k in range(extra):
            total = updated[size - extra + k]
            for j in range(block):
                r[j] += total * gains[t, k] * cumulated[k, j]
            if origins[t, k] >= 0:
                r[(start[t] - start[t - 1]) * block + origins[t, k]] += total
    return r


@kernel
def smooth_covariances(
    dynamics: Dynamics, records: Records, out: SmoothedCovariances
) -> Floats:
    """Fill ``out`` by ``V = P - P N P``, and return N at date 0.

    The covariance of the shock u at t with the VAR's lags is ``-Var(u) N T P``.
    """
    var, start, extra = dynamics.var, dynamics.start, len(dynamics.cumulated_rows)
    cycle, (store, record_at, ranks) = dynamics.cycle, records[:3]
    stored_at, covariances, crosses, shock_terms, curvatures = out
    block, core, n_dates = len(var), covariances.shape[1], len(stored_at)
    size = (start[n_dates] - start[n_dates - 1]) * block + extra
    n = np.zeros((size, size))
    recent = np.zeros((cycle, core + extra, core + extra))  # N at the latest dates
    converged = False
    for t in range(n_dates - 1, -1, -1):
        size = len(n)
        converged = (
            0 < t < n_dates - cycle
            and record_at[t] == record_at[t + cycle]
            and record_at[t - 1] == record_at[t - 1 + cycle]
            and (converged or has_converged(n, recent[t % cycle]))
        )
        if converged:
            stored_at[t] = stored_at[t + cycle]
            n = recent[(t - 1) % cycle]
            continue
        stored_at[t] = t

        filtered, _, u, w, _ = record_views(store, record_at[t], size, ranks[t, 1])
        learned = np.dot(np.dot(filtered[:core], n), filtered)
        for i in range(core):
            for j in range(core):
                covariances[t, i, j] = filtered[i, j] - learned[i, j]
        for i in range(core + extra):
            for j in range(core + extra):
                recent[t % cycle, i, j] = n[i, j]
        for b in range(start[t + 1] - start[t]):
            for i in range(block):
                for j in range(block):
                    at = b * block + j
                    crosses[start[t] + b, i, j] = filtered[i, at] - learned[i, at]
        if t == 0:
            break

        if len(u):
            kept = np.dot(w.T, u)  # -J, whose sign cancels
            for i in range(size):
                kept[i, i] -= 1.0
            n, gained = np.dot(kept.T, np.dot(n, kept)), np.dot(u.T, u)
            for i in range(size):
                for j in range(size):
                    n[i, j] += gained[i, j]
        for i in range(block):
            for j in range(block):
                curvatures[t, i, j] = n[i, j]
        transition = transition_matrix(dynamics, t)
        carried = np.dot(n, transition)
        before = filtered_view(store, record_at[t - 1], transition.shape[1])
        np.dot(carried[:block], before[: var.shape[1]].T, shock_terms[t])
        n = np.dot(transition.T, carried)
    return n


@kernel
def transition_matrix(dynamics: Dynamics, t: int) -> Floats:
    """Return T[t], which applies the VAR, copies blocks and updates the cumulators."""
    var, start, source = dynamics.var, dynamics.start, dynamics.source
    block, extra = len(var), len(dynamics.cumulated_rows)
    now, before = (start[t + 1] - start[t]) * block, (start[t] - start[t - 1]) * block
    matrix = np.zeros((now + extra, before + extra))
    for i in range(block):
        for j in range(var.shape[1]):
            matrix[i, j] = var[i, j]
        for b in range(1, start[t + 1] - start[t]):
            matrix[b * block + i, source[start[t] + b] * block + i] = 1.0
    for k in range(extra):
        origin, gain = dynamics.cumulator_source[t, k], dynamics.cumulator_gain[t, k]
        for j in range(block):
            matrix[now + k, j] = gain * dynamics.cumulated_rows[k, j]
        if origin >= 0:
            matrix[now + k, before + origin] = 1.0
    return matrix


@subroutine
def filtered_view(store: Floats, at: int, size: int) -> Floats:
    """Return a view of the filtered covariance P in the record at offset ``at``."""
    return store[at : at + size * size].reshape(size, size)


@subroutine
def record_views(
    store: Floats, at: int, size: int, rank: int
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Views of a record's filtered P, Z, U, W and G."""
    z = at + size * size
    step = rank * size
    g = z + 3 * step
    return (
        filtered_view(store, at, size),
        store[z : z + step].reshape(rank, size),
        store[z + step : z + 2 * step].reshape(rank, size),
        store[z + 2 * step : g].reshape(rank, size),
        store[g : g + rank * rank].reshape(rank, rank),
    )


@subroutine
def has_converged(new: Floats, old: Floats) -> bool:
    """Return whether two covariance matrices agree within the relative tolerance."""
    for i in range(len(new)):
        for j in range(i + 1):
            bound = _TOLERANCE**2 * abs(new[i, i] * new[j, j])
            if (new[i, j] - old[i, j]) ** 2 > bound:
                return False
    return True


@subroutine
def _collapse(information: Floats, rows: Floats, pivots: Ints) -> int:
    """Fill ``rows`` with Z, the pivoted Cholesky factor of C, and return its rank."""
    size = len(information)
    left = np.empty(size)
    for i in range(size):
        left[i] = information[i, i]
    for k in range(len(rows)):
        pivot, share = -1, _NO_INFORMATION
        for i in range(size):
            if left[i] > share * information[i, i]:
                pivot, share = i, left[i] / information[i, i]
        if pivot < 0:
            return k
        row = rows[k]
        for i in range(size):
            row[i] = information[pivot, i]
        for j in range(k):
            weight = rows[j, pivot]
            for i in range(size):
                row[i] -= weight * rows[j, i]
        scale = 1.0 / np.sqrt(left[pivot])
        for i in range(size):
            row[i] *= scale
            left[i] -= row[i] * row[i]
        left[pivot], pivots[k] = 0.0, pivot
    return len(rows)


@subroutine
def _whiten(z: Floats, spread: Floats, n_noisy: int, g: Floats, u: Floats) -> float:
    """Fill G and U from Z and ``spread = Z P Z'``; return the log determinant of G."""
    log_det = 0.0
    for i in range(len(z)):
        for m in range(z.shape[1]):
            u[i, m] = z[i, m]
        for j in range(i + 1):
            total = spread[i, j]
            for m in range(j):
                total -= g[i, m] * g[j, m]
            if j < i:
                weight = total / g[j, j]
                g[i, j] = weight
                for m in range(z.shape[1]):
                    u[i, m] -= weight * u[j, m]
            else:
                g[i, i] = np.sqrt(total + 1.0 if i < n_noisy else total)
        scale = 1.0 / g[i, i]
        for m in range(z.shape[1]):
            u[i, m] *= scale
        log_det -= np.log(scale)
    return log_det
