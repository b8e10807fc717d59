"""Forecasts, scenarios and simulated panels of a fitted state-space model."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skfactor._fitted.intervals import Interval, normal_interval
from skfactor._fitted.scenarios import with_scenario
from skfactor._fitted.state_space import FittedModel
from skfactor._fitted.uncertainty import last_rows, prediction
from skfactor._numerics.arrays import Floats
from skfactor._numerics.statespace.simulation import draw_missing, simulate
from skfactor._panel.checks import check_integer, make_generator
from skfactor._panel.limits import check_memory
from skfactor._panel.panel import Panel
from skfactor._panel.types import Scenario, Seed


@dataclass(frozen=True)
class Forecast:
    """The distribution of future rows.

    Attributes
    ----------
    mean, std : DataFrame of shape (steps, n_series)
        In the data's units. ``std`` is the root mean squared error of ``mean``, which
        includes that of the estimated parameters.
    factors, factor_std : DataFrame of shape (steps, n_components)
        The same for the factors.
    """

    mean: pd.DataFrame
    std: pd.DataFrame
    factors: pd.DataFrame
    factor_std: pd.DataFrame

    def interval(self, level: float = 0.95) -> Interval:
        """Bounds that hold each value with probability ``level``.

        Parameters
        ----------
        level : float, default=0.95
            Between 0 and 1.

        Returns
        -------
        lower, upper : DataFrame of shape (steps, n_series)
        """
        return normal_interval(self.mean, self.std, level)


def forecast(
    model: FittedModel, panel: Panel, steps: int, given: Scenario | None, known: bool
) -> Forecast:
    """The distribution of the ``steps`` rows after the panel."""
    first, panel = panel.n_periods, with_scenario(model, panel, steps, given)
    model = model.on(panel)
    result = prediction(model, panel, first, n_data=first, known=known)
    units = model.units
    mean = units.undo(result.mean, panel.periods[first:])
    mean = np.where(np.isnan(panel.values[first:]), mean, panel.values[first:])
    std = np.sqrt(result.variance) * units.scale * units.live + 0 * mean
    index = panel.labels(np.arange(first, panel.n_periods))
    return Forecast(
        pd.DataFrame(mean, index, model.history.columns),
        pd.DataFrame(std, index, model.history.columns),
        pd.DataFrame(result.factors, index, model.factor_names),
        pd.DataFrame(np.sqrt(result.factor_variance), index, model.factor_names),
    )


def sample_paths(
    model: FittedModel,
    panel: Panel,
    steps: int,
    given: Scenario | None,
    n_paths: int,
    random_state: Seed,
    known: bool,
) -> pd.DataFrame:
    """Joint draws from that distribution, by path and date."""
    first, rng = panel.n_periods, make_generator(random_state)
    panel = with_scenario(model, panel, steps, given)
    check_n_paths(n_paths, steps, panel.n_series)
    model = model.on(panel)
    rows = last_rows(model, panel, first, n_data=first, known=known)
    draws = draw_missing(rows, n_paths, rng)
    values = model.units.undo(draws, panel.periods[first:], out=draws)
    dates = panel.labels(np.arange(first, panel.n_periods))
    return path_table(values, dates, model.history.columns)


def check_n_paths(n_paths: int, steps: int, n_series: int) -> None:
    """Refuse more paths than memory is likely to hold."""
    check_integer("n_paths", n_paths)
    check_memory("n_paths", n_paths, steps * n_series)


def path_table(paths: Floats, dates: pd.Index, series: pd.Index) -> pd.DataFrame:
    """(P, dates, series) paths, by path and date."""
    index = pd.MultiIndex.from_product([pd.RangeIndex(len(paths), name="path"), dates])
    return pd.DataFrame(paths.reshape(len(index), -1), index, series, copy=False)


def sample(
    model: FittedModel, n_periods: int | None, random_state: Seed
) -> pd.DataFrame:
    """A new panel, from the first training date on."""
    check_integer("n_periods", n_periods, also=[None])
    check_memory("n_periods", n_periods or 0, 4 * model.history.n_series)
    history, regressors = model.history, model.effects.regressors
    periods = np.arange(n_periods or history.n_periods)
    if regressors and len(periods) > history.n_periods:
        raise ValueError(
            f"n_periods={n_periods} is more than the {history.n_periods} periods for "
            "which the exogenous columns are known."
        )
    grid = history.extended(max(len(periods) - history.n_periods, 0))
    model = model.on(grid)
    parameters, initial = model.parameters, None
    if parameters.in_levels:
        initial = np.tile(model.first_factors, parameters.order)
    rng = make_generator(random_state)
    values = model.units.undo(
        simulate(parameters, len(periods), rng, initial)[0], periods
    )
    for slow in parameters.slow:
        values[slow.period_ends(len(periods)) != periods, slow.series] = np.nan
    return history.mark(pd.DataFrame(values, history.labels(periods), history.columns))
