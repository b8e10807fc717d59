"""How much of each series the factors of a state-space model explain."""

import numpy as np

from skfactor._numerics.aggregation import by_frequency
from skfactor._numerics.arrays import Floats
from skfactor._numerics.fit_measures import marginal_r_squared
from skfactor._numerics.scaling import column_means
from skfactor._numerics.statespace.model import FactorModel


def explained_shares(values: Floats, factors: Floats, model: FactorModel) -> Floats:
    """Marginal R2: of differences in a model of levels, and by period if slower."""
    shares = np.empty((values.shape[1], factors.shape[1]))
    for chosen, aggregation in by_frequency(model.slow, values.shape[1]):
        series, regressors = values[:, chosen], aggregation.apply(factors)
        if model.in_levels:
            series = aggregation.changes(series)
            series -= column_means(series)
            regressors = aggregation.changes(regressors)
        shares[chosen] = marginal_r_squared(series, regressors)
    return shares
