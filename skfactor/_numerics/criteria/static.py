"""Criteria for the number of static factors.

The criteria take all the eigenvalues of a covariance matrix, largest first, and
``limit``, the largest candidate. Results have one entry per candidate from 0 up.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.eigen import leading_eigenvalues, smaller_gram

BAI_NG_CRITERIA = ("ic1", "ic2", "ic3", "pc1", "pc2", "pc3", "bic3")
EDGE_POINTS = 5
FEWEST_TO_SHOW = 2 * EDGE_POINTS

# Shares of the total variance below this are rounding error.
_NEGLIGIBLE = 1e-12


def covariance_eigenvalues(values: Floats, gram: Floats | None = None) -> Floats:
    """Return all min(T, N) eigenvalues of a centred panel's covariance matrix.

    Give its `smaller_gram` if that is known.
    """
    gram = smaller_gram(values) if gram is None else gram
    return np.maximum(np.linalg.eigvalsh(gram)[::-1], 0) / len(values)


def subpanel_eigenvalues(
    values: Floats, subpanels: Sequence[Ints], count: int, gram: Floats | None = None
) -> list[Floats]:
    """Return each one's ``count`` leading eigenvalues, and then the sum of the others.

    Their Gram matrices all come from the panel's `smaller_gram`.
    """
    gram = smaller_gram(values) if gram is None else gram
    spectra: list[Floats] = []
    for columns in subpanels:
        if len(gram) == values.shape[1]:
            own = gram[np.ix_(columns, columns)]
        elif (others := np.delete(values, columns, axis=1)).size:
            own = blas.dsyrk(-1.0, others.T, 1.0, gram.T, trans=1, lower=1)
        else:
            own = gram
        top = leading_eigenvalues(own, count)
        spectra.append(np.append(top, own.trace() - top.sum()) / len(values))
    return spectra


def remaining_variance(leading: Floats, total: float, limit: int) -> Floats:
    """Return what is left of ``total`` after 0, ..., ``limit`` leading eigenvalues."""
    explained = np.concatenate([[0.0], np.cumsum(leading[:limit])])
    return np.maximum(total - explained, _NEGLIGIBLE * total)


def bai_ng_terms(
    eigenvalues: Floats, shape: tuple[int, ...], limit: int, criterion: str
) -> tuple[Floats, Floats]:
    """Return the misfit and the penalty that add up to a Bai-Ng (2002) criterion.

    With V(k) the mean squared residual of the (T, N) panel after k components, IC is
    log V(k) + k g(N, T), and PC and BIC3 are V(k) + k V(limit) g(N, T).
    """
    n_periods, n_series = shape
    size, margin, shorter = n_periods * n_series, n_periods + n_series, min(shape)
    counts = np.arange(limit + 1)
    residual = remaining_variance(eigenvalues, eigenvalues.sum(), limit) / n_series
    rate = {
        "1": margin / size * np.log(size / margin),
        "2": margin / size * np.log(shorter),
        "3": np.log(shorter) / shorter,
    }[criterion[-1]]
    if criterion == "bic3":
        rate = (margin - counts) / size * np.log(size)
    if criterion.startswith("ic"):
        return np.log(residual), counts * rate
    return residual, counts * rate * residual[-1]


def eigenvalue_ratios(eigenvalues: Floats, limit: int, criterion: str) -> Floats:
    """Return Ahn and Horenstein's (2013) eigenvalue ("er") or growth ("gr") ratios.

    ER(k) = mu_k / mu_{k+1} and GR(k) = log(V_{k-1} / V_k) / log(V_k / V_{k+1}), with
    V_k the sum of the eigenvalues after the k-th. Zero factors compete through the
    mock eigenvalue mu_0 = V_0 / log min(N, T).
    """
    total = eigenvalues.sum()
    mock = total / np.log(len(eigenvalues))
    sizes = np.maximum(np.append(mock, eigenvalues[: limit + 1]), _NEGLIGIBLE * total)
    if criterion == "gr":
        sizes = np.log1p(sizes / remaining_variance(eigenvalues, total, limit + 1))
    return sizes[:-1] / sizes[1:]


def edge_distribution(eigenvalues: Floats, limit: int) -> tuple[int, Floats, float]:
    """Return Onatski's (2010) count, the gaps mu_k - mu_{k+1} and their threshold.

    Near their upper edge the noise eigenvalues are linear in (j - 1)^(2/3). The
    threshold is twice that slope, fitted to the five eigenvalues after the count, and
    the count is the last gap to reach it; the two are iterated from ``limit``. Should
    they cycle, the smallest count in the cycle is taken. Zero has no gap: it is NaN.
    """
    gaps = np.append(np.nan, -np.diff(eigenvalues[: limit + 1]))
    thresholds: dict[int, float] = {}
    visited = [limit]
    while True:
        threshold = _edge_threshold(eigenvalues, visited[-1])
        count = int(np.flatnonzero(gaps >= threshold).max(initial=0))
        thresholds[count] = threshold
        if count in visited:
            count = min(visited[visited.index(count) :])
            return count, gaps, thresholds[count]
        visited.append(count)


def last_clear_drop(eigenvalues: Floats, limit: int) -> int:
    """Return the last count above ``limit`` after which the eigenvalues clearly drop.

    The gap must pass Onatski's threshold, and the ratio be one that noise does not
    reach. The search ends at half the rank; it gives 0 if there is no such count.
    """
    size = len(eigenvalues)
    eigenvalues = np.maximum(eigenvalues, _NEGLIGIBLE * eigenvalues.sum())
    least_ratio = max(1 + 4 * size ** (-2 / 3), 1.2)
    for count in range(min((size - 1) // 2, size - EDGE_POINTS), limit, -1):
        last, following = eigenvalues[count - 1 : count + 1]
        if last > least_ratio * following and last - following > _edge_threshold(
            eigenvalues, count
        ):
            return count
    return 0


def _edge_threshold(eigenvalues: Floats, count: int) -> float:
    ranks = count + np.arange(EDGE_POINTS)
    slope = np.polyfit(ranks ** (2 / 3), eigenvalues[ranks], 1)[0]
    return max(2 * abs(slope), _NEGLIGIBLE * eigenvalues.sum())


def shows_a_factor(values: Floats, eigenvalues: Floats | None = None) -> bool:
    """Whether Bai and Ng's IC2 or Onatski's edge clearly finds one in a centred panel.

    The edge sees weaker factors, and is believed only of a largest eigenvalue half as
    large again as the one after its count. Under ten series or periods, none is seen.
    """
    if min(values.shape) < FEWEST_TO_SHOW:
        return False
    eigenvalues = covariance_eigenvalues(values) if eigenvalues is None else eigenvalues
    limit = min(10, (len(eigenvalues) - 1) // 2)
    ic2 = np.add(*bai_ng_terms(eigenvalues, values.shape, 1, "ic2"))
    count = edge_distribution(eigenvalues, limit)[0]
    return bool(ic2[1] < ic2[0] or eigenvalues[0] > 1.5 * eigenvalues[count])


def first_true(conditions: Bools) -> int:
    """Return the first candidate that meets a condition, or the last if none does."""
    return int(np.argmax(conditions)) if conditions.any() else len(conditions) - 1


def search_limit(limit: int, room: int) -> int:
    """Return how far to search, within ``room``, for an answer of at most ``limit``.

    A criterion that looks for the drop after the last factor sees none if there are
    more factors than candidates. It would then answer too few, or zero, instead of
    reaching its limit.
    """
    return min(max(limit + 1, 10), room)
