"""The effect of cross-correlated idiosyncratic components on the factors' errors."""

import numpy as np
from scipy.special import chdtrc

from skfactor._numerics.arrays import Floats
from skfactor._numerics.var import covariance_root, symmetric_inverse

_CHUNK_CELLS = 1_000_000  # number of array elements to process at once
# Negative correlations may reduce an error variance to this share, but no further. The
# limit is our choice; a thresholded correlation matrix need not be positive definite.
_MIN_KEPT = 0.5
# A correlation is kept beyond this many standard errors. It is our choice: the usual
# sqrt(2 log N) misses a third of correlations of 0.5 in 48 periods of 90 series.
THRESHOLD = 2.0
_MAX_AUTOCORRELATION = 0.95  # our choice, which keeps those standard errors finite


def correlation_adjustment(
    loadings: Floats, weights: Floats, residuals: Floats
) -> Floats:
    """Return B such that ``B P B'`` allows for cross-correlated noise.

    P is the factors' error covariance under independent noise. Factors estimated as
    ``(W'L)^-1 W'x`` have the error covariance ``(W'L)^-1 W'SW (L'W)^-1`` (Bai and Ng
    2006). The residuals are orthogonal to the ``weights`` W, so their sample covariance
    S would make that 0. Only significant correlations are therefore kept (Bickel and
    Levina 2008), which needs no ordering of the series.

    Two corrections are ours. The factors absorb some noise, which lowers all residual
    covariances by ``L P L'``, and this is added back. Any further error covariance
    lowers them too, and the threshold passes the share ``E[z^2; |z| > THRESHOLD]`` of
    such a small shift, for a standard normal z. The result allows for that.
    """
    seen = 1.0 * ~np.isnan(residuals)
    residuals, n_series = np.nan_to_num(residuals), len(loadings)
    sizes = np.sqrt(np.square(residuals).sum(axis=0) / seen.sum(axis=0).clip(1))
    scaled = residuals / np.where(sizes > 0, sizes, np.inf)
    rows, total = weights * sizes[:, None], np.zeros((loadings.shape[1],) * 2)
    gram, root = weights.T @ loadings, covariance_root(rows.T @ rows)
    unit = loadings / np.where(sizes > 0, sizes, np.inf)[:, None]
    unit = unit @ symmetric_inverse(gram) @ root
    unit /= np.linalg.norm(unit, axis=1, keepdims=True).clip(1)
    serial = (scaled[1:] * scaled[:-1]).sum(axis=0) / seen.sum(axis=0).clip(1)
    serial = serial.clip(0, _MAX_AUTOCORRELATION)
    step = max(_CHUNK_CELLS // n_series, 1)
    for first in range(0, n_series, step):
        some = slice(first, first + step)
        counts = (seen[:, some].T @ seen).clip(1)
        correlations = scaled[:, some].T @ scaled / counts + unit[some] @ unit.T
        # Bartlett's variance of the correlation between two independent AR(1) series.
        products = np.outer(serial[some], serial)
        variances = (1 + products) / (1 - products) / counts
        correlations[correlations**2 < THRESHOLD**2 * variances] = 0
        np.fill_diagonal(correlations[:, first:], 1)
        total += rows[some].T @ correlations @ rows

    inverse = np.linalg.pinv(root)
    ratios, axes = np.linalg.eigh(inverse @ total @ inverse.T)
    ratios = 1 + (ratios - 1) / (1 - chdtrc(3, THRESHOLD**2))
    stretch = axes * np.sqrt(ratios.clip(_MIN_KEPT)) @ axes.T
    return symmetric_inverse(gram) @ root @ stretch @ inverse @ gram
