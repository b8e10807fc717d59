"""Standard errors of principal components and their loadings (Ergemen 2016)."""

import numpy as np

from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.fractional import fractional_filter
from skfactor._numerics.hac import default_hac_lags, hac_covariance
from skfactor._numerics.pca import leverage, masked_grams
from skfactor._numerics.scaling import column_means

_BLOCK = 32
# A 90% critical value rises by this share of window over length: 2.1859 / 1.6449, in
# Kiefer and Vogelsang's (2005) polynomial for the Bartlett kernel.
_FIXED_B = 1.33
_MAX_OWN_SHARE = 0.9  # reached only by a factor that is no larger than the noise


def factor_std(residuals: Floats, loadings: Floats) -> Floats:
    """(T, r) standard errors of each row's regression on the loadings.

    Series are independent, with variances that may change from row to row (Bai and
    Ng 2006, estimator 5a), and each squared residual is divided by one less its
    series' leverage. NaN where a row has no more series than factors.
    """
    seen = ~np.isnan(residuals)
    squares = np.where(seen, residuals, 0.0) ** 2 * _gain(leverage(loadings))
    covariances = _sandwich(masked_grams(squares, loadings), seen, loadings)
    return np.sqrt(np.maximum(np.diagonal(covariances, axis1=1, axis2=2), 0))


def whitening_std(whitened: Floats, memory_std: float) -> Floats:
    """(T, r) errors that whitening with an uncertain memory leaves in the factors."""
    known = np.nan_to_num(whitened)
    above, below = (fractional_filter(known, k * memory_std) for k in (1, -1))
    return np.abs(above - below) / 2


def loading_covariances(residuals: Floats, factors: Floats, loadings: Floats) -> Floats:
    """(N, r, r) HAC covariances of the loadings of principal components.

    A series' own noise is part of each estimated factor, which multiplies the error of
    its loading by 1 / (1 - noise variance / eigenvalue). That tends to 1 as N grows.
    Likewise a date's noise is part of the loadings, which multiplies its score by
    1 / (1 - its sum of squares / (T eigenvalue)). That matters at extreme dates, as
    does their leverage. Last, the HAC estimate is noisy and too small by as much as
    its window is long beside the series (Kiefer and Vogelsang 2005).
    """
    seen = ~np.isnan(residuals.T)
    errors, factors = np.where(seen, residuals.T, 0.0), np.nan_to_num(factors)
    eigenvalues = np.square(loadings).sum(axis=0)
    by_date = np.square(errors).sum(axis=0)[:, None] / (len(factors) * eigenvalues)
    scores = factors * _gain(by_date) * np.sqrt(_gain(leverage(factors)))[:, None]
    n_lags = default_hac_lags(len(factors))
    blocks = np.split(errors, range(_BLOCK, len(errors), _BLOCK))
    meat = [hac_covariance(block[:, :, None] * scores, n_lags) for block in blocks]
    gain = _gain(column_means(residuals**2)[:, None] / eigenvalues)
    covariances = _sandwich(np.concatenate(meat), seen, factors)
    gain *= 1 + _FIXED_B * (n_lags + 1) / seen.sum(axis=1, keepdims=True).clip(1)
    return covariances * gain[:, :, None] * gain[:, None, :]


def _gain(share: Floats) -> Floats:
    return 1 / (1 - np.minimum(share, _MAX_OWN_SHARE))


def _sandwich(meat: Floats, seen: Bools, regressors: Floats) -> Floats:
    """``n / (n - r) G^-1 meat G^-1``, with G the Gram matrix of the n rows seen."""
    size, count = regressors.shape[1], seen.sum(axis=1)
    available = seen.any(axis=0)
    partial = count < available.sum()
    grams = masked_grams(np.vstack([available, seen[partial]]), regressors)
    inverses = np.linalg.pinv(grams, 1e-10, hermitian=True)
    inverses[np.linalg.matrix_rank(inverses, hermitian=True) < size] = np.nan
    bread = inverses[np.cumsum(partial) * partial]
    inflation = count / np.where(count > size, count - size, np.nan)
    return inflation[:, None, None] * (bread @ meat @ bread)
