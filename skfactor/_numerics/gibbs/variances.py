"""Our corrections of the draws of the shocks' variances, made after sampling.

**Heavy tails.** The log of a sample variance has the variance (k - 1) / T for shocks of
kurtosis k, but a Gaussian posterior gives it 2 / T. As in a sandwich estimator, we
multiply the spread of each log variance by sqrt((k - 1) / 2). Student-t shocks would be
another remedy, but only the Gaussian likelihood makes a drift the mean growth rate when
the shocks are skewed.

**The factors' scale.** A factor's shocks have variance one, so the uncertainty of their
variance appears as that of the factor's scale. The priors of the loadings and the
random effects pull on that scale, and the drawn shocks then have a mean square other
than one. We rescale each factor to undo that.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from skfactor._numerics.arrays import Floats
from skfactor._numerics.gibbs.filtering import posterior_mean
from skfactor._numerics.gibbs.model import Layout, Parameters, total_drift
from skfactor._numerics.lags import weighted_lags

_NORMAL_KURTOSIS = 3

# A factor's excess kurtosis is divided by the fourth power of its reliability. Below
# this floor, our choice, that would only amplify the noise in a weak or surplus factor.
_MIN_RELIABILITY = 0.5

_BLOCK = 2**18  # numbers processed at a time


def correct_variances(flat: Floats, layout: Layout, levels: Floats) -> None:
    """Correct the relabelled (n_draws, layout.size) draws in place.

    The draws of each series' common component and drifts do not change.
    """
    draws = layout.unpack(flat)
    kurtosis = _idiosyncratic_kurtosis(levels, posterior_mean(draws))
    draws.noise_variance[:] *= _heavy_tail_multipliers(draws.noise_variance, kurtosis)

    # Without a pull, the log mean square of T normal shocks would average -1 / T.
    mean_squares, kurtosis = _factor_shock_moments(flat, layout)
    centre = np.exp(np.log(mean_squares).mean(axis=0) + 1 / layout.n_periods)
    scale = np.sqrt(_heavy_tail_multipliers(mean_squares, kurtosis) / centre)
    draws.loadings[:] /= scale[..., None]
    draws.factors[:] *= scale[..., None]
    draws.random_effects[:] *= scale[..., None]
    draws.factor_drift[:] *= scale
    draws.effect_variance[:] *= scale**2


def _heavy_tail_multipliers(variances: Floats, kurtosis: Floats) -> Floats:
    """Return multipliers that widen the logs of (D, M) variances about their means."""
    logs = np.log(variances)
    stretch = np.sqrt((np.maximum(kurtosis, _NORMAL_KURTOSIS) - 1) / 2)
    return np.exp((stretch - 1) * (logs - logs.mean(axis=0, dtype=float)))


def _idiosyncratic_kurtosis(levels: Floats, mean: Parameters) -> Floats:
    """Return the (N,) kurtosis of the observed shocks, raised to the panel's mean.

    A sample that understates a variance tends to understate the kurtosis too. No sample
    has a kurtosis above its length, which limits the widening for a short series.
    """
    residuals = np.diff(levels).T - total_drift(mean) - mean.factors.T @ mean.loadings
    shocks = residuals - weighted_lags(residuals, mean.idiosyncratic_ar, 1)
    count = (~np.isnan(shocks)).sum(axis=0)
    squares = np.nan_to_num(shocks) ** 2
    total = np.where(count > 0, squares.sum(axis=0), 1.0)
    kurtosis = count * np.square(squares / total).sum(axis=0)
    pooled = kurtosis @ count / max(count.sum(), 1)
    return np.maximum(kurtosis, np.minimum(pooled, count))


def _factor_shock_moments(flat: Floats, layout: Layout) -> tuple[Floats, Floats]:
    """Return each draw's (D, K) mean square of the factor shocks, and their kurtosis.

    A drawn shock is R times the true one plus noise that is nearly normal, where the
    reliability R is the variance of the shock's posterior mean. The draws therefore
    have R^4 times the true excess kurtosis.
    """
    order, length = layout.factor_order, max(_BLOCK // layout.size, 1)
    mean_squares = np.empty((len(flat), layout.n_factors))
    means = np.zeros((layout.n_factors, layout.n_periods - order))
    kurtosis = np.zeros(layout.n_factors)
    for first in range(0, len(flat), length):
        rows = slice(first, first + length)
        block = layout.unpack(flat[rows])
        lags = sliding_window_view(block.factors[..., :-1], order, axis=-1)
        expected = np.einsum("dktl,dkl->dkt", lags, block.factor_ar[..., ::-1])
        shocks = block.factors[..., order:] - expected
        mean_squares[rows] = np.square(shocks).mean(axis=-1)
        shocks = shocks / np.sqrt(mean_squares[rows, :, None])
        means += shocks.sum(axis=0) / len(flat)
        kurtosis += np.square(shocks**2).mean(axis=-1).sum(axis=0) / len(flat)
    reliability = np.maximum(np.square(means).mean(axis=1), _MIN_RELIABILITY)
    excess = (kurtosis - _NORMAL_KURTOSIS) / reliability**4
    # No sample has a kurtosis above its length.
    return mean_squares, np.minimum(_NORMAL_KURTOSIS + excess, means.shape[1])
