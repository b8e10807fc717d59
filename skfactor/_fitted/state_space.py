"""A fitted state-space model, and what it says of the rows that it is given."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from skfactor._fitted.effects import Effects, Exogenous, Lengths
from skfactor._fitted.mixed import SlowSeries, following, lay_on
from skfactor._numerics.aggregation import Aggregation, by_frequency
from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.statespace import prediction
from skfactor._numerics.statespace.kalman import filter_panel, kalman_for
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.smoothing import smooth_panel
from skfactor._numerics.trends import Trends
from skfactor._panel.frequency import Frequency
from skfactor._panel.panel import Panel
from skfactor._panel.saving import save_as
from skfactor._panel.types import Output


class Units(NamedTuple):
    """The way between the data's units and the model's, per series."""

    level: Floats | Trends  # what is subtracted before scaling: a mean, or a line
    scale: Floats
    live: Bools  # the others have zero loadings
    empty: Bools  # nothing is known of these
    effects: Floats | None = None  # (T, N) known effects on one grid, also subtracted
    start: int = 0  # that grid's first period

    def level_at(self, periods: Ints | Floats) -> Floats:
        """The deterministic part; it broadcasts to (periods, series)."""
        level = self.level.at(periods) if isinstance(self.level, Trends) else self.level
        if self.effects is None:
            return level
        return level + self.effects[np.asarray(periods, dtype=int) - self.start]

    def apply(self, panel: Panel) -> Floats:
        """The grid in the model's units, with NaN for the series left out."""
        values = panel.values - self.level_at(panel.periods)
        values /= np.where(self.live, self.scale, np.nan)
        return values

    def undo(
        self, standardized: Floats, periods: Ints, out: Floats | None = None
    ) -> Floats:
        """Rows for these periods, in the data's units."""
        scale = np.where(self.empty, np.nan, self.scale * self.live)
        values: Floats = np.multiply(standardized, scale, out)
        values += self.level_at(periods)
        return values


@dataclass(frozen=True)
class FittedModel:
    """All that the results of a state-space estimator depend on.

    Calendars and known effects depend on the rows at hand, so a function of a panel
    first takes the model `on` it.
    """

    parameters: FactorModel
    units: Units
    history: Panel  # the training rows, their calendar and the series' names
    factor_names: pd.Index
    n_shocks: int
    first_factors: Floats  # smoothed, in the first training period
    slow: tuple[SlowSeries, ...] = ()  # in the order of ``parameters.slow``
    effects: Effects = Effects()  # noqa: RUF009
    grid: tuple[int, int] | None = None  # first period and length, once it is `on` one
    date_weights: Floats | None = None  # of the training grid; None if all are 1
    fixed_loadings: Bools | None = None  # (N, r) flags, if the caller fixed any

    def following(self, panel: Panel) -> "FittedModel":
        """This model with the periods of undated rows ending where values lie."""
        return replace(self, slow=following(self.slow, panel))

    def on(self, panel: Panel) -> "FittedModel":
        """This model with its calendars and known effects laid on the panel's grid."""
        model = self.following(panel)
        slow = lay_on(model.slow, panel)
        effects = self.effects.at(panel, slow)
        return replace(
            model,
            parameters=self.parameters._replace(slow=slow),
            units=self.units._replace(effects=effects, start=panel.start),
            grid=(panel.start, panel.n_periods),
        )

    def standardize(self, panel: Panel) -> Floats:
        """The grid as the filter takes it."""
        if self.slow or any(self.effects):
            assert self.grid == (panel.start, panel.n_periods), "take it `on` the panel"
        return self.units.apply(panel)


save_as(
    state_space=FittedModel,
    factor_model=FactorModel,
    units=Units,
    aggregation=Aggregation,
    slow_series=SlowSeries,
    frequency=Frequency,
    effects=Effects,
    exogenous=Exogenous,
    period_lengths=Lengths,
)


def filter_factors(model: FittedModel, panel: Panel) -> tuple[Floats, Floats]:
    """Each period's factors from the rows up to it, and their standard errors."""
    model = model.on(panel)
    factors, _, kalman = filter_panel(model.standardize(panel), model.parameters)
    variances = kalman.filtered_variances[kalman.layout.padding :, : factors.shape[1]]
    return factors, np.sqrt(variances.clip(0))


def log_density(model: FittedModel, panel: Panel) -> tuple[Floats, Bools]:
    """Each period's density given earlier ones, and the cells that it is of."""
    model = model.on(panel)
    _, density, kalman = filter_panel(model.standardize(panel), model.parameters)
    return density, kalman.layout.counted(model.parameters)


def smooth(
    model: FittedModel, panel: Panel, return_std: bool, return_cov: bool
) -> Output | tuple[Output, Output]:
    """Each row's factors from all rows; on request, with their errors."""
    if return_std and return_cov:
        raise ValueError("Ask for return_std or return_cov, not both.")
    model = model.on(panel)
    values, names = model.standardize(panel), model.factor_names
    means, covariances, _ = smooth_panel(values, model.parameters)
    factors = panel.wrap(means, names)
    if not (return_std or return_cov):
        return factors
    if return_cov:
        return factors, covariances[panel.rows]
    return factors, panel.wrap(diagonal_std(covariances), names)


def impute(model: FittedModel, panel: Panel) -> Output:
    """The rows with each NaN replaced by its expected value."""
    model = model.on(panel)
    filled = prediction.impute(model.standardize(panel), model.parameters)
    filled = model.units.undo(filled, panel.periods)
    filled = np.where(np.isnan(panel.values), filled, panel.values)
    return panel.wrap(filled, model.history.columns)


def common_component(model: FittedModel, panel: Panel) -> pd.DataFrame:
    """What the smoothed factors and the deterministic part explain."""
    model = model.on(panel)
    values = model.standardize(panel)
    states = kalman_for(values, model.parameters).smoothed_states(values)
    common = prediction.common_component(states, model.parameters)
    return panel.frame(model.units.undo(common, panel.periods))


def implied_series(model: FittedModel, factors: Panel) -> Floats:
    """The series that given factors imply, with any regressors at their means."""
    unknown = np.full((factors.n_periods, model.history.n_series), np.nan)
    model = model.on(replace(factors, values=unknown))
    parameters = model.parameters
    common = factors.values @ parameters.loadings.T
    for series, aggregation in by_frequency(parameters.slow, common.shape[1])[1:]:
        # Before the first row, growth is taken as average and levels as unchanged.
        before = common[0, series] if parameters.in_levels else 0.0
        common[:, series] = aggregation.apply(common[:, series], before)
    return model.units.undo(common, factors.periods)


def diagonal_std(covariances: Floats) -> Floats:
    """(T, r) standard errors from (T, r, r) covariances."""
    return np.sqrt(np.einsum("tii->ti", covariances).clip(0))
