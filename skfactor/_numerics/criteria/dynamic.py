"""Criteria for the number of common shocks and common trends.

Panels are complete, centred (T, N) arrays. Results have one entry per candidate
0, ..., ``limit``.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import fft, linalg
from scipy.ndimage import uniform_filter1d

from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.criteria.static import remaining_variance, subpanel_eigenvalues
from skfactor._numerics.eigen import leading_eigenvectors
from skfactor._numerics.lags import moving_sums
from skfactor._numerics.panic_trends import mq_tests
from skfactor._numerics.spectra import dynamic_eigenvalues
from skfactor._numerics.unit_root import MIN_LENGTH

PENALTIES = ("p1", "p2", "p3")
_MQ_LAGS = 3
_STEEP_FALL = 4

# Onatski (2009), Table I: by the test's size, for k1 - k0 = 1, ..., 8.
ONATSKI_CRITICAL_VALUES = {
    0.01: (8.74, 10.52, 11.67, 12.56, 13.42, 14.26, 14.88, 15.25),
    0.05: (4.52, 5.73, 6.46, 7.01, 7.50, 7.95, 8.29, 8.59),
    0.10: (3.33, 4.31, 4.91, 5.40, 5.77, 6.13, 6.42, 6.66),
}


def default_window(n_periods: int, *, long_run: bool = False) -> int:
    """Return floor(sqrt(T) / 2), or twice as many lags for frequency zero alone.

    A stationary factor's differences leak into the estimate at zero in proportion to
    1 / window, and a short window would count that leak as a trend.
    """
    return max(2, int(np.sqrt(n_periods) / (1 if long_run else 2)))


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


def confirmed_trends(values: Floats, window: int, count: int, n_factors: int) -> int:
    """Return how many of the ``count`` that a spectral criterion found are trends.

    A cycle's differences leak into the estimate at zero, as pervasively as a trend.
    They can also blur the drop after the trends, and the criterion then finds none;
    if the long-run eigenvalues do fall steeply, every static factor is a candidate.
    """
    sums = uniform_filter1d(values, window + 1, axis=0, mode="constant")
    eigenvalues, directions = leading_eigenvectors(sums, max(count, n_factors) + 1)
    if not count and eigenvalues[0] > _STEEP_FALL * eigenvalues[-1]:
        count = n_factors
    count = min(count, directions.shape[1])
    return count and keeps_trends(values @ directions[:, :count], count)


def keeps_trends(changes: Floats, count: int) -> int:
    """Return how many of ``count`` trends Bai and Ng's (2004) MQ test leaves.

    ``changes`` are the (T, r) differences of factors, with r at least ``count``. The
    size is 10 / T, from 1% to 10%: both kinds of mistake then grow rarer with T.
    """
    if len(changes) < max(MIN_LENGTH, 4 * count):
        return count
    size = min(max(10 / len(changes), 0.01), 0.1)
    tests = mq_tests(changes.cumsum(axis=0), "mqc", _MQ_LAGS, True, size, most=count)
    return max((m for m, _, pvalue in tests if pvalue > size), default=0)


def band_harmonics(n_periods: int, periods: Sequence[float] | None) -> Ints:
    """Return the s whose frequencies 2 pi s / T enter Onatski's (2009) test.

    They are those with a cycle length T / s within ``periods``, or by default
    4 <= s <= 3.3 sqrt(T). Zero and pi, where the transform is real, are left out.
    """
    harmonics = np.arange(1, (n_periods + 1) // 2)
    if periods is None:
        return harmonics[3 : int(3.3 * np.sqrt(n_periods))]
    lengths = n_periods / harmonics
    return harmonics[(lengths >= periods[0]) & (lengths <= periods[1])]


def onatski_statistics(values: Floats, harmonics: Ints, limit: int) -> Floats:
    """Return Onatski's (2009) R for k shocks against more, up to ``limit``.

    R(k) = max over k < i <= limit of (g_i - g_{i+1}) / (g_{i+1} - g_{i+2}), where the g
    are the eigenvalues of the periodogram summed over the band. R(limit) is NaN.
    """
    eigenvalues = linalg.svdvals(fft.rfft(values, axis=0)[harmonics]) ** 2
    # Gaps between eigenvalues that are zero but for rounding must count as equal.
    smallest = max(1e-12 * eigenvalues[0], np.finfo(float).tiny)
    gaps = np.maximum(-np.diff(eigenvalues[: limit + 2]), smallest)
    ratios = gaps[:-1] / gaps[1:]
    return np.append(np.maximum.accumulate(ratios[::-1])[::-1], np.nan)


def rank_distances(covariance: Floats, criterion: str) -> Floats:
    """Return Bai and Ng's (2007) distances of an r x r covariance from rank 0, ..., r.

    With eigenvalues c, D1(k)^2 = c_{k+1}^2 / sum c^2, and D2(k)^2 sums D1^2 from k on.
    """
    squares = np.append(linalg.eigvalsh(covariance)[::-1] ** 2, 0.0)
    shares = squares / max(squares.sum(), np.finfo(float).tiny)
    return np.sqrt(shares if criterion == "d1" else np.cumsum(shares[::-1])[::-1])
