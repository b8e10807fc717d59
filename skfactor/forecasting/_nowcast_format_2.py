"""The two rules by which a `Nowcaster` saved in format 2 differs, until it is refitted.

Its component models need no code here, because their slopes are saved.
"""

import numpy as np

from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.nowcast import NowcastSample, PastErrors
from skfactor._numerics.regression import HIGH_VOLATILITY_LIMIT
from skfactor._numerics.robust import OUTLIER_LIMIT, cross_sectional_std


def winsorize(values: Floats, reference: Ints) -> Floats:
    """Clip each row at a multiple of the spread of its ``reference`` series."""
    if not len(reference):
        return values
    limit = OUTLIER_LIMIT * cross_sectional_std(values[:, reference])[:, None]
    return np.clip(values, -limit, limit)


def error_distribution(
    past: PastErrors, sample: NowcastSample, weights: Floats, nowcast: float
) -> tuple[float, float]:
    """Return the scale, which grows with a large nowcast, and degrees of freedom."""
    counts, target = sample.weights, np.nan_to_num(sample.data[:, 0])
    n, mean = counts.sum(), np.average(target, weights=counts)
    spread = np.sqrt(counts @ (target - mean) ** 2 / (n - 1))
    scale, degrees_of_freedom = spread * np.sqrt(1 + 1 / n), n - 1
    if past.is_long_enough:
        scale = np.sqrt(past.mean_square(past.errors @ weights))
        degrees_of_freedom = past.weights.sum() ** 2 / (past.weights**2).sum()
    size = abs(nowcast - mean) / (HIGH_VOLATILITY_LIMIT * spread) if spread else 0.0
    return float(scale * max(size, 1.0)), float(degrees_of_freedom)
