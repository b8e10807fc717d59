"""Criteria for the numbers of static factors, common shocks and common trends.

- Factors: Bai and Ng (2002), Ahn and Horenstein (2013) and Onatski (2010).
- Shocks: Hallin and Liska (2007), Onatski (2009) and Bai and Ng (2007).
- Trends: Hallin and Liska's criterion at frequency zero, checked by Bai and Ng's (2004)
  MQ test.

A panel is a complete, centred (T, N) array; `impute_by_pca` makes it complete.
Eigenvalues are sorted with the largest first. ``limit`` is the largest candidate, and a
criterion has one entry for each candidate 0, ..., ``limit``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby

import numpy as np
from scipy import fft, linalg
from scipy.linalg import blas
from scipy.ndimage import uniform_filter1d

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.lags import moving_sums
from skfactor._numerics.panic import mq_tests
from skfactor._numerics.pca import (
    impute,
    leading_eigenvalues,
    leading_eigenvectors,
    smaller_gram,
)
from skfactor._numerics.spectra import dynamic_eigenvalues
from skfactor._numerics.unit_root import MIN_LENGTH

BAI_NG_CRITERIA = ("ic1", "ic2", "ic3", "pc1", "pc2", "pc3", "bic3")
PENALTIES = ("p1", "p2", "p3")  # of Hallin and Liska (2007)
EDGE_POINTS = 5  # eigenvalues in Onatski's (2010) regression

# Onatski (2009), Table I: by the test's size, for k1 - k0 = 1, ..., 8.
ONATSKI_CRITICAL_VALUES = {
    0.01: (8.74, 10.52, 11.67, 12.56, 13.42, 14.26, 14.88, 15.25),
    0.05: (4.52, 5.73, 6.46, 7.01, 7.50, 7.95, 8.29, 8.59),
    0.10: (3.33, 4.31, 4.91, 5.40, 5.77, 6.13, 6.42, 6.66),
}

# The grid of penalty constants ends at 3, and sub-panels have at least two thirds of
# the series, as in Barigozzi and Luciani's programs.
CONSTANTS = np.arange(1, 301) / 100
_N_SUBPANELS = 10
# Sub-panels agree by chance over a few grid points. Alessi, Barigozzi and Capasso's
# program requires a stability interval to have a width of 0.05, which is six points.
_MIN_POINTS = 6

# The remaining constants are our choice.
_NEGLIGIBLE = 1e-12  # smaller shares of the total variance are rounding error
_MIN_SEARCH_LIMIT = 10  # see `search_limit`
# Onatski's test uses the Fourier frequencies from the 4th to number 3.3 sqrt(T).
_SKIPPED_HARMONICS, _HARMONICS_PER_ROOT_T = 3, 3.3
# Imputation stops when the squared change in the imputed values is this share of the
# panel's sum of squares, or after this many iterations at each rank.
_TOLERANCE = 1e-5
_MAX_STEPS = 50
# A drop is clear if the ratio of successive eigenvalues exceeds both 1.2 and
# 1 + 4 n^(-2/3). The spacing of the largest noise eigenvalues shrinks at that rate.
_MIN_DROP_RATIO, _DROP_SCALE = 1.2, 4
# `shows_a_factor` needs this many series and periods, and this ratio of eigenvalues.
MIN_TO_SHOW = 2 * EDGE_POINTS
_MIN_FACTOR_RATIO = 1.5
# The long-run eigenvalues fall steeply if the first is this multiple of the last.
_STEEP_FALL = 4
# The test in `mq_trend_count` has this many lags and a size of 10 / T, within bounds.
_MQ_LAGS = 3
_MQ_SIZE_TIMES_T, _MIN_MQ_SIZE, _MAX_MQ_SIZE = 10, 0.01, 0.1


@dataclass(frozen=True)
class Tuning:
    """The outcome of the search over ``CONSTANTS``."""

    count: int  # the chosen number
    constant: float  # c, the chosen multiple of the penalty
    criterion: Floats  # (limit + 1,) the whole panel's criterion at that constant
    counts: Ints  # (n_constants,) the whole panel's minimiser at each constant
    spread: Floats  # (n_constants,) the minimiser's standard deviation over sub-panels
    stable: bool  # whether the constant lies in a stability interval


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
    """Return Onatski's (2010) estimate, the gaps mu_k - mu_{k+1} and their threshold.

    Near their upper edge the noise eigenvalues are linear in (j - 1)^(2/3). The
    threshold is twice that slope, fitted to the five eigenvalues after the estimate,
    and the estimate is the last k whose gap reaches the threshold. The two steps are
    iterated from ``limit``. If they cycle, the smallest estimate in the cycle is taken.
    The gap at k = 0 is NaN.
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


def _edge_threshold(eigenvalues: Floats, count: int) -> float:
    """Return twice the absolute slope of the eigenvalues that follow ``count``."""
    ranks = count + np.arange(EDGE_POINTS)
    slope = np.polyfit(ranks ** (2 / 3), eigenvalues[ranks], 1)[0]
    return max(2 * abs(slope), _NEGLIGIBLE * eigenvalues.sum())


def last_clear_drop(eigenvalues: Floats, limit: int) -> int:
    """Return the last k above ``limit`` after which the eigenvalues clearly drop.

    The gap must exceed Onatski's threshold, and the ratio must be larger than noise
    produces. The search ends at half the rank, and gives 0 if there is no such k.
    """
    size = len(eigenvalues)
    eigenvalues = np.maximum(eigenvalues, _NEGLIGIBLE * eigenvalues.sum())
    min_ratio = max(1 + _DROP_SCALE * size ** (-2 / 3), _MIN_DROP_RATIO)
    for count in range(min((size - 1) // 2, size - EDGE_POINTS), limit, -1):
        last, following = eigenvalues[count - 1 : count + 1]
        if last > min_ratio * following and last - following > _edge_threshold(
            eigenvalues, count
        ):
            return count
    return 0


def shows_a_factor(values: Floats, eigenvalues: Floats | None = None) -> bool:
    """Return whether Bai and Ng's IC2 or Onatski's estimator clearly finds a factor.

    Onatski's estimator detects weaker factors. It is accepted only if the largest
    eigenvalue is `_MIN_FACTOR_RATIO` times the first noise eigenvalue. With fewer than
    `MIN_TO_SHOW` series or periods, the result is False.
    """
    if min(values.shape) < MIN_TO_SHOW:
        return False
    eigenvalues = covariance_eigenvalues(values) if eigenvalues is None else eigenvalues
    limit = min(_MIN_SEARCH_LIMIT, (len(eigenvalues) - 1) // 2)
    ic2 = np.add(*bai_ng_terms(eigenvalues, values.shape, 1, "ic2"))
    count = edge_distribution(eigenvalues, limit)[0]
    return bool(
        ic2[1] < ic2[0] or eigenvalues[0] > _MIN_FACTOR_RATIO * eigenvalues[count]
    )


def hallin_liska_terms(
    leading: Floats, total: float, shape: tuple[int, ...], window: int, penalty: str
) -> tuple[Floats, Floats]:
    """Return the misfit and the penalty of Hallin and Liska's (2007) log criterion."""
    n_periods, n_series = shape
    limit = len(leading)
    speed = max(min(n_series, window**2, np.sqrt(n_periods / window)), 2)
    rate = {
        "p1": (window**-2 + np.sqrt(window / n_periods) + 1 / n_series) * np.log(speed),
        "p2": speed**-0.5,
        "p3": np.log(speed) / speed,
    }[penalty]
    misfit = np.log(remaining_variance(leading, total, limit) / n_series)
    return misfit, np.arange(limit + 1) * rate


def average_eigenvalues(
    values: Floats,
    subpanels: Sequence[Ints],
    window: int,
    limit: int,
    *,
    long_run: bool = False,
) -> tuple[Floats, Floats]:
    """Average each sub-panel's dynamic eigenvalues, and their sum, over frequencies.

    The frequencies are 2 pi h / (2 window + 1) for |h| <= window, of which the negative
    ones mirror the positive; with ``long_run``, zero alone. The shapes are
    (n_subpanels, limit) and (n_subpanels,).
    """
    if long_run:
        # Bartlett's window is a box convolved with itself: the density at zero is the
        # covariance of the moving sums.
        width = window + 1
        sums = moving_sums(values, width, window, axis=0)
        spectra = np.array(subpanel_eigenvalues(sums, subpanels, limit))
        spectra *= len(sums) / (2 * np.pi * width * len(values))
        return spectra[:, :-1].clip(0), spectra.sum(axis=1)
    steps = np.arange(window + 1)
    frequencies = 2 * np.pi * steps / (2 * window + 1)
    weights = np.where(steps == 0, 1, 2) / (2 * len(steps) - 1)
    leading, totals = dynamic_eigenvalues(values, frequencies, window, limit, subpanels)
    return weights @ leading, totals @ weights


def default_window(n_periods: int, *, long_run: bool = False) -> int:
    """Return floor(sqrt(T) / 2), or twice as many lags for frequency zero alone.

    A stationary factor's differences leak into the estimate at zero in proportion to
    1 / window, and a short window would count that leak as a trend.
    """
    return max(2, int(np.sqrt(n_periods) / (1 if long_run else 2)))


def onatski_statistics(values: Floats, harmonics: Ints, limit: int) -> Floats:
    """Return Onatski's (2009) R for k shocks against more, up to ``limit``.

    R(k) = max over k < i <= limit of (g_i - g_{i+1}) / (g_{i+1} - g_{i+2}), where the g
    are the eigenvalues of the periodogram summed over the band. R(limit) is NaN.
    """
    eigenvalues = linalg.svdvals(fft.rfft(values, axis=0)[harmonics]) ** 2
    # Gaps between eigenvalues that are zero but for rounding must count as equal.
    smallest = max(_NEGLIGIBLE * eigenvalues[0], np.finfo(float).tiny)
    gaps = np.maximum(-np.diff(eigenvalues[: limit + 2]), smallest)
    ratios = gaps[:-1] / gaps[1:]
    return np.append(np.maximum.accumulate(ratios[::-1])[::-1], np.nan)


def band_harmonics(n_periods: int, periods: Sequence[float] | None) -> Ints:
    """Return the s whose frequencies 2 pi s / T enter Onatski's (2009) test.

    They are those with a cycle length T / s within ``periods``, or by default
    4 <= s <= 3.3 sqrt(T). Zero and pi, where the transform is real, are left out.
    """
    harmonics = np.arange(1, (n_periods + 1) // 2)
    if periods is None:
        return harmonics[
            _SKIPPED_HARMONICS : int(_HARMONICS_PER_ROOT_T * np.sqrt(n_periods))
        ]
    lengths = n_periods / harmonics
    return harmonics[(lengths >= periods[0]) & (lengths <= periods[1])]


def rank_distances(covariance: Floats, criterion: str) -> Floats:
    """Return Bai and Ng's (2007) distances of an r x r covariance from rank 0, ..., r.

    With eigenvalues c, D1(k)^2 = c_{k+1}^2 / sum c^2, and D2(k)^2 sums D1^2 from k on.
    """
    squares = np.append(linalg.eigvalsh(covariance)[::-1] ** 2, 0.0)
    shares = squares / max(squares.sum(), np.finfo(float).tiny)
    return np.sqrt(shares if criterion == "d1" else np.cumsum(shares[::-1])[::-1])


def confirmed_trends(values: Floats, window: int, count: int, n_factors: int) -> int:
    """Return how many of a spectral criterion's ``count`` trends pass the MQ test.

    The first differences of a common cycle leak into the estimated density at zero, in
    all series, as a trend's do. They can also hide the drop after the trends'
    eigenvalues, so that the criterion finds none. In that case, if the long-run
    eigenvalues fall steeply, all ``n_factors`` static factors are tested.
    """
    sums = uniform_filter1d(values, window + 1, axis=0, mode="constant")
    eigenvalues, directions = leading_eigenvectors(sums, max(count, n_factors) + 1)
    if not count and eigenvalues[0] > _STEEP_FALL * eigenvalues[-1]:
        count = n_factors
    count = min(count, directions.shape[1])
    return count and mq_trend_count(values @ directions[:, :count], count)


def mq_trend_count(differences: Floats, count: int) -> int:
    """Return the number of trends, at most ``count``, by Bai and Ng's (2004) MQ test.

    ``differences`` are the (T, r) first differences of factors, with r at least
    ``count``. The test's size is 10 / T, between 1% and 10%, so that errors of both
    types become rarer as T grows.
    """
    if len(differences) < max(MIN_LENGTH, 4 * count):
        return count
    size = min(max(_MQ_SIZE_TIMES_T / len(differences), _MIN_MQ_SIZE), _MAX_MQ_SIZE)
    tests = mq_tests(
        differences.cumsum(axis=0), "mqc", _MQ_LAGS, True, size, max_trends=count
    )
    return max((m for m, _, pvalue in tests if pvalue > size), default=0)


def tune_penalty(terms: Sequence[tuple[Floats, Floats]]) -> Tuning:
    """Choose the constant c in misfit + c * penalty, as in Hallin and Liska (2007).

    A consistent penalty stays consistent when multiplied by any c. A small c gives the
    largest candidate on every sub-panel, which is the first stability interval. As c
    grows the sub-panels disagree, until they agree on the true number in the second
    stability interval, whose middle is chosen.

    ``terms`` has each sub-panel's misfit and penalty by candidate, with the whole panel
    last. If there is no second interval, the constant with the least disagreement is
    used and ``stable`` is false.
    """
    misfit, penalty = np.swapaxes(terms, 0, 1)
    criteria = misfit + CONSTANTS[:, None, None] * penalty
    counts = criteria.argmin(axis=2)
    whole, spread = counts[:, -1], counts.std(axis=1)
    interior = whole < misfit.shape[1] - 1
    position = _first_plateau(np.where(interior & (spread == 0), whole, -1))
    stable = position is not None or not interior.any()
    if position is None:
        position = int(np.argmin(np.where(interior, spread, np.inf)))
    return Tuning(
        count=int(whole[position]),
        constant=float(CONSTANTS[position]),
        criterion=criteria[position, -1],
        counts=whole,
        spread=spread,
        stable=stable,
    )


def _first_plateau(agreed: Ints) -> int | None:
    """Return the middle of the first long run of one non-negative value."""
    start = 0
    for value, run in groupby(agreed):
        length = len(list(run))
        if value >= 0 and length >= _MIN_POINTS:
            return start + length // 2
        start += length
    return None


def draw_subpanels(n_series: int, rng: np.random.Generator) -> list[Ints]:
    """Draw random sets of columns, from two thirds of the series up to all of them."""
    sizes = np.ceil(np.linspace(2 * n_series / 3, n_series, _N_SUBPANELS)).astype(int)
    return [np.sort(rng.permutation(n_series)[:size]) for size in sizes]


def covariance_eigenvalues(values: Floats, gram: Floats | None = None) -> Floats:
    """Return all min(T, N) eigenvalues of a centred panel's covariance matrix.

    Give its `smaller_gram` if that is known.
    """
    gram = smaller_gram(values) if gram is None else gram
    return np.maximum(np.linalg.eigvalsh(gram)[::-1], 0) / len(values)


def subpanel_eigenvalues(
    values: Floats, subpanels: Sequence[Ints], count: int, gram: Floats | None = None
) -> list[Floats]:
    """Return each sub-panel's ``count`` leading eigenvalues, and the sum of the rest.

    The sub-panels' Gram matrices are all derived from the panel's `smaller_gram`.
    """
    gram = smaller_gram(values) if gram is None else gram
    spectra: list[Floats] = []
    for columns in subpanels:
        if len(gram) == values.shape[1]:
            subpanel_gram = gram[np.ix_(columns, columns)]
        elif (others := np.delete(values, columns, axis=1)).size:
            subpanel_gram = blas.dsyrk(-1.0, others.T, 1.0, gram.T, trans=1, lower=1)
        else:
            subpanel_gram = gram
        top = leading_eigenvalues(subpanel_gram, count)
        spectra.append(np.append(top, subpanel_gram.trace() - top.sum()) / len(values))
    return spectra


def remaining_variance(leading: Floats, total: float, limit: int) -> Floats:
    """Return what is left of ``total`` after 0, ..., ``limit`` leading eigenvalues."""
    explained = np.concatenate([[0.0], np.cumsum(leading[:limit])])
    return np.maximum(total - explained, _NEGLIGIBLE * total)


def first_true(conditions: Bools) -> int:
    """Return the first candidate that meets a condition, or the last if none does."""
    return int(np.argmax(conditions)) if conditions.any() else len(conditions) - 1


def search_limit(limit: int, max_candidate: int) -> int:
    """Return the largest candidate to search, for a result of at most ``limit``.

    A criterion that looks for the drop after the last factor finds none if there are
    more factors than candidates, and would return too few instead of its limit. So the
    search goes further than ``limit``, but not beyond ``max_candidate``.
    """
    return min(max(limit + 1, _MIN_SEARCH_LIMIT), max_candidate)


def impute_by_pca(values: Floats, limit: int) -> Floats:
    """Impute a centred panel's missing values from at most ``limit`` factors.

    Imputing zeros would create factors: series that start late together would share a
    copy of each factor that is zero before their start. A rank that is too high
    preserves those copies. So the rank grows by one each time that the imputed values
    converge, for as long as Bai and Ng's IC2 finds more factors. This rule is ours. It
    leaves no spare component, so the imputed values are not shrunk.
    """
    missing = np.isnan(values)
    imputed = missing & ~missing.all(axis=1, keepdims=True)
    filled = np.ascontiguousarray(np.where(missing, 0.0, values))
    if not imputed.any():
        return filled
    basis = leading_eigenvectors(filled, limit + 2)[1]
    shares = imputed.astype(float)
    for rank in range(1, limit + 1):
        scores = filled @ basis
        leading = np.linalg.eigvalsh(scores.T @ scores)[::-1]
        eigenvalues = np.append(leading, np.vdot(filled, filled) - leading.sum())
        criterion = np.add(*bai_ng_terms(eigenvalues, values.shape, limit, "ic2"))
        if criterion.argmin() < rank:
            break
        basis = impute(
            filled, shares, rank, _TOLERANCE, _MAX_STEPS, shrink=False, basis=basis
        ).basis
    return filled
