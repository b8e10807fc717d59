"""The error that Hamilton's regressions leave in the factors of their residuals.

Every series' regression mistakes some of the same factors for the effect of its own
level, so that error does not average out over the series.
"""

import numpy as np

from skfactor._numerics.arrays import Floats
from skfactor._numerics.hac import hac_covariance
from skfactor._numerics.lags import bridge_holes, shift
from skfactor._numerics.regression import andrews_bandwidth
from skfactor._numerics.robust import column_quantiles
from skfactor._numerics.scaling import fit_scaling


def slope_errors(
    training: Floats, levels: Floats, horizon: int, factors: Floats
) -> Floats:
    """(T, r, r) covariances for the rows of ``levels``, given the training ``factors``.

    Each is the factors' long-run covariance times the leverage of the typical series'
    latest lag, and so grows as the levels leave the range that they had in training.
    """
    scores = fit_scaling(training[:-horizon]).apply(
        shift(bridge_holes(levels), horizon)
    )
    leverage = np.nan_to_num(column_quantiles(scores.T**2, 0.5)) / len(factors)
    n_lags = max(map(andrews_bandwidth, factors.T))
    long_run = hac_covariance(factors, n_lags) / len(factors)
    return leverage[:, None, None] * long_run
