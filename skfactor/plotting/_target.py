"""Access to the target of any kind of nowcaster, for the displays and the report."""

import numpy as np
import pandas as pd

from skfactor._fitted.low_frequency import resolve_nowcast_target
from skfactor._fitted.nowcast_target import (
    NowcastTarget,
    nowcast_targets,
    takes_target_as_column,
)
from skfactor._numerics.arrays import Ints
from skfactor._numerics.lags import trailing_gaps
from skfactor._panel.checks import quiet
from skfactor._panel.types import Date, EstimatorLike, Label
from skfactor._panel.wrappers import steps_of
from skfactor.decomposition._em import EMEstimator
from skfactor.plotting._source import input_of


def target_name(model: EstimatorLike, target: Label = None) -> str:
    """Return the name of the series that is nowcast."""
    described = _find_target(model, target)
    return "y" if described is None else str(described.name)


def unpublished(
    model: EstimatorLike, target: Label = None, level: float = 0.95
) -> pd.DataFrame:
    """Return the nowcasts from the first unpublished period onwards."""
    table = _nowcasts(model, None, target, level, 1)
    described = _find_target(model, target)
    if described is not None and described.n_published is not None:
        table = table.iloc[described.n_published :]
    else:  # a user's nowcaster, or an old saved file
        known = np.flatnonzero(table["lower"] == table["upper"])
        table = table.iloc[known[-1] + 1 if len(known) else -2 :]
    if table.empty:
        raise ValueError(
            f"{target_name(model, target)} is published through the last row. Fit with "
            "further rows that hold the next period's exogenous values."
        )
    return table


def pseudo_real_time_path(
    model: EstimatorLike, date: Date, target: Label, level: float, n_vintages: int
) -> pd.DataFrame:
    """Return the nowcast of ``date`` in each of the last pseudo real-time vintages.

    Each vintage is the training panel with its ragged edge moved back by some rows.
    """
    X, exogenous = input_of(model), _exogenous(model)
    gaps, rows = trailing_gaps(X.to_numpy()), np.arange(len(X))[:, None]
    # Exogenous values are known in advance, so rows with nothing else are not vintages.
    n_rows = len(X) - (np.delete(gaps, exogenous).min() if len(exogenous) else 0)
    path = {}
    for back in reversed(range(min(n_vintages, n_rows - n_rows // 2))):
        hidden = rows >= len(X) - gaps - back
        hidden[:, exogenous] = False
        vintage = X.mask(hidden).iloc[: len(X) if len(exogenous) else len(X) - back]
        with quiet():  # The fit has already warned about these rows.
            table = _nowcasts(model, vintage, target, level, steps=back + 1)
        path[X.index[n_rows - 1 - back]] = table.loc[date]
    return pd.DataFrame(path).T


def _find_target(model: EstimatorLike, target: Label) -> NowcastTarget | None:
    """Return the model's target that ``target`` names, or its only one."""
    targets, last = nowcast_targets(model), steps_of(model)[-1]
    if not takes_target_as_column(model) or not hasattr(last, "_model"):
        return targets[0] if targets else None
    column = resolve_nowcast_target(last._model, target).series
    return next(each for each in targets if each.column == column)


def _nowcasts(
    model: EstimatorLike,
    X: pd.DataFrame | None,
    target: Label,
    level: float,
    steps: int,
) -> pd.DataFrame:
    """Call ``nowcast``, with no steps ahead if they would need exogenous values."""
    chosen = {} if target is None else {"target": target}
    steps = 0 if len(_exogenous(model)) else steps
    return model.nowcast(X, steps=steps, level=level, **chosen)


def _exogenous(model: EstimatorLike) -> Ints:
    """Return the positions of the model's exogenous columns."""
    last = steps_of(model)[-1]
    regressors = last._model.effects.regressors if isinstance(last, EMEstimator) else []
    return np.array(regressors, dtype=int)
