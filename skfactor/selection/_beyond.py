"""Signs that a panel holds more factors, shocks or trends than a selector may answer.

A criterion that looks for the drop after the last factor sees none among too few
candidates, and would answer with a low count instead of reaching its limit.
"""

import numpy as np

from skfactor._numerics.criteria.dynamic import keeps_trends
from skfactor._numerics.criteria.static import covariance_eigenvalues, last_clear_drop
from skfactor._numerics.eigen import leading_eigenvectors
from skfactor.selection._sample import Sample


def lies_beyond(sample: Sample, parameter: str, limit: int) -> bool:
    """Whether the count that ``parameter`` names seems to exceed ``limit``."""
    n_factors = last_clear_drop(sample.eigenvalues, limit)
    if parameter == "n_components" or not n_factors:
        return bool(n_factors)
    values = sample.values
    factors = values @ leading_eigenvectors(values, n_factors)[1]
    # As in Amengual and Watson (2007), the shocks are the factors of what the lagged
    # factors do not predict. Only a clear drop among those shows them to be few.
    past, present = factors[:-1], values[1:]
    surprises = present - past @ np.linalg.lstsq(past, present, rcond=None)[0]
    if 0 < last_clear_drop(covariance_eigenvalues(surprises), 0) <= limit:
        return False
    return parameter == "n_shocks" or keeps_trends(factors, limit + 1) > limit
