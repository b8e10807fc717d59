"""A Newton step for the directions in which EM creeps.

Where the data leave the factors little doubt, least squares returns the loadings almost
unchanged. With as many shocks as factors that costs nothing, since the other parameters
can turn instead. With fewer, part of the VAR is fixed, and the loadings must turn
against it: ``L <- L (I + E)``. So that step is taken on the likelihood itself (Liu and
Rubin 1994).
"""

from collections.abc import Iterator

import numpy as np

from skfactor._numerics.arrays import Floats
from skfactor._numerics.statespace.kalman import Kalman
from skfactor._numerics.statespace.layout import make_layout, split_values
from skfactor._numerics.statespace.maximization import Restrictions
from skfactor._numerics.statespace.model import FactorModel

_STEP = 1e-6
_LENGTHS = 2.0 ** np.arange(1, -6, -1)


def is_pinned(model: FactorModel, rules: Restrictions) -> bool:
    """Whether part of the VAR is fixed, and the loadings may turn against it."""
    fixed = model.loadings[~rules.free_loadings.all(axis=1)]
    return rules.n_shocks < model.n_factors and not (rules.free_span or fixed.any())


def remixed(values: Floats, model: FactorModel) -> Iterator[FactorModel]:
    """Models along the step, which takes r^2 + 1 runs of the filter to find.

    The curvature is the outer product of the dates' scores.
    """
    layout, r = make_layout(~np.isnan(values), model), model.n_factors
    parts = split_values(values, layout, model)

    def turned(change: Floats) -> FactorModel:
        turn = np.eye(r) + change.reshape(r, r)
        return model._replace(loadings=model.loadings @ turn)

    changes = _STEP * np.eye(r * r + 1, r * r)
    densities = np.array(
        [Kalman(turned(e), layout).filter(parts).log_density for e in changes]
    )
    scores = (densities[:-1] - densities[-1]).T / _STEP
    step = np.linalg.lstsq(scores, np.ones(len(scores)), rcond=1e-6)[0]
    return (turned(length * step) for length in _LENGTHS)
