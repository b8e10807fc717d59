"""The factors of a bridge equation, carried over the ragged edge by the smoother."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skfactor._numerics.arrays import Floats
from skfactor._numerics.bridge import observed_factor_model
from skfactor._numerics.jumps import blank
from skfactor._numerics.robust import SKIPPED
from skfactor._numerics.scaling import Scaling, fit_scaling
from skfactor._numerics.statespace.kalman import Kalman, kalman_for
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.var import lag_windows
from skfactor._panel.labels import grid_table
from skfactor._panel.limits import check_lags
from skfactor._panel.panel import Panel
from skfactor._panel.types import EstimatorLike
from skfactor._panel.wrappers import Part, resolve
from skfactor.forecasting._factors import causal_factors
from skfactor.forecasting._targets import spread
from skfactor.forecasting._warmup import given_factors, informative_rows


class Dynamics(NamedTuple):
    """A VAR of standardised factors that came without a state-space model."""

    model: FactorModel
    scaling: Scaling


class Smoothed(NamedTuple):
    """A standardised grid, the model for it, and the smoother's work on the two."""

    values: Floats
    model: FactorModel
    kalman: Kalman
    factors: Floats  # in the model's units


class FactorSource(NamedTuple):
    """A fitted transformer or, with None, the columns of the panel themselves."""

    estimator: EstimatorLike | None
    history: Panel
    fillers: Floats | None
    dynamics: Dynamics | None  # None if the estimator has its own

    @property
    def part(self) -> Part:
        return resolve(self.estimator) or Part(self.estimator)

    def plain(self, panel: Panel) -> Floats:
        """Each row's factors before smoothing, NaN where they are unknown."""
        if self.estimator is None:
            return given_factors(panel.values, self.fillers)
        return causal_factors(self.estimator, panel, self.history)

    def fed(self, panel: Panel) -> Panel:
        """The grid as it reaches the estimator's last step."""
        part = self.part
        return part.model._new_panel(part.feed(grid_table(panel, self.history)))

    def smooth(self, panel: Panel, n_rows: int) -> Smoothed:
        """On the grid and empty rows after it, ``n_rows`` in all."""
        if self.dynamics is not None:
            values = self.dynamics.scaling.apply(self.plain(panel))
            values = spread(np.arange(len(values)), values, n_rows)
            return run_smoother(values, self.dynamics.model)
        fed = self.fed(panel).extended(n_rows - panel.n_periods)
        # As rows of the caller's, the empty ones need no exogenous values.
        fed = replace(fed, rows=np.arange(fed.n_periods))
        model = self.part.model._model.on(fed)
        return run_smoother(model.standardize(fed), model.parameters)

    def factors(self, panel: Panel, smoothed: Smoothed) -> Floats:
        """The smoothed factors in their own units, NaN before the data."""
        factors = smoothed.factors.copy()
        if self.dynamics is not None:
            factors = self.dynamics.scaling.mean + self.dynamics.scaling.scale * factors
        usable = informative_rows(self.estimator, panel)
        usable &= ~np.isnan(smoothed.values[: len(usable)]).all(axis=1)
        factors[: np.argmax(np.r_[usable, True])] = np.nan
        return factors


def run_smoother(values: Floats, model: FactorModel) -> Smoothed:
    kalman = kalman_for(values, model)
    factors = kalman.smoothed_states(values)[:, : model.n_factors]
    return Smoothed(values, model, kalman, factors)


def fit_dynamics(factors: Floats, date_weights: Floats, order: int) -> Dynamics:
    """Fit the VAR on the dates that are not extreme."""
    factors = blank(factors, date_weights < SKIPPED)
    check_lags("factor_order", order, *factors.shape)
    scaling = fit_scaling(factors)
    standardized = standardize(factors, scaling)
    n_rows = len(lag_windows(standardized, order))
    if n_rows <= order:
        raise ValueError(
            f"factor_order={order} needs more runs of complete rows than the {n_rows} "
            "there are. Lower it, or use DozTwoStep."
        )
    return Dynamics(observed_factor_model(standardized, order), scaling)


def standardize(factors: Floats, scaling: Scaling) -> Floats:
    """A factor without variation is zero, so that it costs the VAR no rows."""
    return np.where(scaling.live, scaling.apply(factors), 0.0)
