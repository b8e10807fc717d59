"""The factors given the whole panel, by the quicker of the two smoothers."""

from typing import NamedTuple

import numpy as np

from skfactor._numerics.arrays import Floats
from skfactor._numerics.statespace.banded import integrate
from skfactor._numerics.statespace.kalman import Kalman
from skfactor._numerics.statespace.layout import (
    Layout,
    Values,
    make_layout,
    split_values,
)
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.volatility import weighted_with_prior


class Smoothed(NamedTuple):
    """Per row of the panel."""

    factors: Floats  # (T, r)
    factor_covariances: Floats  # (T, r, r)
    log_likelihood: float

    def rotated(self, basis: Floats) -> "Smoothed":
        """The same for the factors ``basis @ F``."""
        covariances = basis @ self.factor_covariances @ basis.T
        return Smoothed(self.factors @ basis.T, covariances, self.log_likelihood)


def smooth_panel(values: Floats, model: FactorModel) -> Smoothed:
    """By the `banded` pass where that applies, and else by the Kalman smoother."""
    model, log_prior = weighted_with_prior(model, values)
    layout = make_layout(~np.isnan(values), model)
    smoothed = smooth_laid_out(model, layout, split_values(values, layout, model))
    total = smoothed.log_likelihood + float(log_prior.sum())
    return smoothed._replace(log_likelihood=total)


def smooth_laid_out(model: FactorModel, layout: Layout, parts: Values) -> Smoothed:
    """The same for a Gaussian model, of a panel that is already split."""
    r, rows = model.n_factors, slice(layout.padding, None)
    if band := integrate(model, layout, parts):
        moments, log_likelihood = band.smooth(), band.log_likelihood
        means, covariances = moments.means, moments.rows[moments.twins[rows], :, :r]
    else:
        kalman = Kalman(model, layout)
        filtered = kalman.filter(parts)
        means, log_likelihood = (
            kalman.smooth_means(filtered)[0],
            filtered.log_density.sum(),
        )
        covariances = kalman.smooth_covariances().at(rows, model.factor_states(1))
    return Smoothed(means[rows, :r], covariances, float(log_likelihood))
