"""Nowcasts and temporal disaggregation of the low-frequency series of a panel."""

import numpy as np
import pandas as pd
from scipy.sparse.linalg import spsolve

from skfactor._fitted.intervals import interval_table
from skfactor._fitted.state_space import (
    FittedModel,
    LowFrequencySeries,
    on_trading_days,
)
from skfactor._fitted.uncertainty import prediction, shortened
from skfactor._numerics.aggregation import Aggregation
from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.statespace.kalman import kalman_for
from skfactor._panel.checks import check_integer, quote
from skfactor._panel.panel import Panel
from skfactor._panel.types import Label, Output

# The units of the latent high-frequency series under each aggregation scheme.
_UNITS = {
    "growth": "change on the row before",
    "yoy": "change on the row before",
    "sum": "amount in the row",
    "mean": "the series' own",
    "last": "the series' own",
}


def nowcast(
    model: FittedModel,
    panel: Panel,
    target: Label,
    steps: int,
    level: float,
    known: bool,
) -> pd.DataFrame:
    """Estimate a low-frequency series in each of its periods, with intervals.

    The estimates run to ``steps`` periods after the one that contains the panel's last
    row. Published values are returned unchanged. If ``known`` is true, the estimation
    error of the parameters is ignored.
    """
    series, _, frequency = resolve_nowcast_target(model, target)
    model, panel = shortened(model, panel, panel.start + int(panel.rows.min()), known)
    rows, first = nowcast_rows(model, panel, target, steps), int(panel.rows.min())
    panel = panel.extended(rows[-1] + 1 - panel.n_periods)
    model = model.on(panel)

    result = prediction(model, panel, first, only=[series], known=known)
    mean = model.units.undo(result.mean, panel.periods[first:])[rows - first, series]
    published = panel.values[rows, series]
    mean = np.where(np.isnan(published), mean, published)
    std = np.sqrt(result.variance[rows - first, series]) * model.units.scale[series]
    return interval_table(mean, std, level, frequency.labels(panel, rows))


def nowcast_rows(model: FittedModel, panel: Panel, target: Label, steps: int) -> Ints:
    """Return the rows, within and after the grid, that end the periods to nowcast."""
    check_integer("steps", steps, 0)
    model = model.following(panel)
    low_frequency = resolve_nowcast_target(model, target)
    frequency = low_frequency.frequency
    panel.check_reach(round(steps * frequency.rows_in_period(panel.calendar)), steps)
    ends = on_trading_days(
        frequency.ends(panel, n_after=steps), model.low_frequency, low_frequency, panel
    )
    return ends[ends >= panel.rows.min()]


def disaggregate(model: FittedModel, panel: Panel) -> Output:
    """Return the smoothed high-frequency series behind each low-frequency series."""
    model, columns = model.on(panel), _low_frequency_series(model)
    parameters, values = model.parameters, model.standardize(panel)
    states = kalman_for(values, parameters).smoothed_states(values)
    latent = states[:, : parameters.block_size] @ parameters.latent_rows().T
    latent *= model.units.scale[columns]
    for q, aggregation in enumerate(parameters.low_frequency):
        latent[:, q] += _latent_level(model, panel, aggregation)
    names = model.history.columns[columns]
    result = panel.wrap(latent, names)
    if isinstance(result, pd.DataFrame):
        rules = [_UNITS[each.rule] for each in model.low_frequency]
        result.attrs["units"] = dict(zip(names, rules, strict=True))
    return result


def _latent_level(model: FittedModel, panel: Panel, aggregation: Aggregation) -> Floats:
    """Return the (T,) latent path that aggregates to a series' deterministic part."""
    series, weights, n_rows = aggregation.series, aggregation.weights(), panel.n_periods
    units, effects = model.units, model.effects
    # The level of a period is dated at the centre of its aggregation weights.
    centre = (len(weights) - 1) / 2
    level = units._replace(effects=None).level_at(panel.periods + centre)[..., series]
    total = weights.sum() if effects.lengths is None else effects.lengths.usual[series]
    level = np.broadcast_to(level / total, n_rows)
    if effects.exogenous is not None:
        level = level + effects.exogenous.latent(panel)[:, series]

    # With periods of unequal length, this path misses the aggregates by d. Add the
    # minimum-norm correction W' (W W')^-1 d, where W is the aggregation matrix.
    ends = np.unique(aggregation.period_ends(n_rows))
    missed = units.level_at(panel.periods)[..., series] - aggregation.apply(level)
    ends = ends[ends < n_rows]
    ends = ends[~np.isnan(missed[ends])]
    if not len(ends):
        return level
    n_early = aggregation.reach
    matrix = aggregation.windows(n_rows, n_early)[ends][:, n_early:]
    change = spsolve((matrix @ matrix.T).tocsc(), missed[ends])
    return level + matrix.T @ np.atleast_1d(change)


def resolve_nowcast_target(model: FittedModel, target: Label) -> LowFrequencySeries:
    """Return the low-frequency series named ``target``, or the only one if None."""
    choices = _low_frequency_series(model)
    if target is None and len(choices) == 1:
        return model.low_frequency[0]
    if target is not None:
        (series,) = model.history.positions([target], "target")
        if series in choices:
            return model.low_frequency[choices.index(series)]
    raise ValueError(
        "target must be one of the low-frequency series, "
        f"{quote(model.history.columns[choices])}; got {target!r}."
    )


def _low_frequency_series(model: FittedModel) -> list[int]:
    """Return the positions of the low-frequency series; raise an error if none."""
    if not model.low_frequency:
        raise ValueError(
            "This method needs a series of lower frequency than X, such as quarterly "
            "GDP in a monthly panel, and the fitted model has no such series with "
            "data. Declare one and refit, for example with "
            "frequencies={'gdp': 'Q'}. For the other series, use forecast or impute."
        )
    return model.parameters.low_frequency_series
