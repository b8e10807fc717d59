"""Fit and forecast in the windows of a backtest."""

import copy
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.base import clone

from skfactor._fitted.mixed import Frequencies
from skfactor._numerics.regression import least_squares
from skfactor._numerics.var import lag_windows
from skfactor._panel.base import Estimator, HistoryEstimator
from skfactor._panel.checks import warn
from skfactor._panel.types import EstimatorLike, Label, Labels, Output
from skfactor._panel.wrappers import Part, model_of, parts, resolve
from skfactor.datasets._frequencies import join_frequencies
from skfactor.exceptions import DataWarning
from skfactor.forecasting._factor_augmented import FactorAugmentedRegressor
from skfactor.forecasting._windows import Timeline, Window
from skfactor.pipeline import FactorPipeline


class Outcome(NamedTuple):
    """What one origin gave."""

    forecast: float = np.nan
    lower: float = np.nan
    upper: float = np.nan
    refit: bool = False
    failure: str | None = None


def check_model(model: EstimatorLike, timeline: Timeline, level: float | None) -> None:
    """Refuse at once what would fail in every window."""
    last, nowcasts = model_of(model), timeline.frequency is not None
    if last is None:
        raise TypeError(f"Expected an estimator instance to backtest; got {model!r}.")
    if not hasattr(last, "nowcast" if nowcasts else "predict"):
        raise ValueError(
            f"{type(last).__name__} does not suit this target. A y that is slower "
            "than X needs a nowcaster, such as Nowcaster; a y on the rows of "
            "X needs a regressor, such as FactorAugmentedRegressor."
        )
    if nowcasts and hasattr(last, "quarterly"):
        frequencies = getattr(last, "frequencies", None)  # a user's model may lack it
        _check_target_listed(last.quarterly, frequencies, timeline)
    if level is not None and not (nowcasts or hasattr(last, "predict_interval")):
        raise ValueError(f"{last!r} gives no intervals: leave level unset.")


def warn_if_frozen_on_later_rows(
    model: EstimatorLike, timeline: Timeline, origin: int
) -> None:
    """A frozen step is not refitted, so it may have seen what it is to forecast."""
    for step, _, frozen in parts(model):
        if frozen and isinstance(step, HistoryEstimator):
            seen = step._history
            last = seen.labels(np.array([seen.n_periods - 1]))[0]
            if timeline.panel.period_of(last) > origin:
                return warn(
                    f"The frozen {type(step).__name__} was fitted on rows up to "
                    f"{seen.name_row(seen.n_periods - 1)}, after the first origin, "
                    f"{timeline.panel.name_row(origin)}: the backtest looks ahead. "
                    "Start later, or leave it unfrozen.",
                    DataWarning,
                )


def with_warm_start(model: EstimatorLike) -> EstimatorLike:
    """A copy whose EM steps go on from their last fit, and whose others do not.

    To a forest or a booster, warm_start means keeping the old trees.
    """
    model = clone(model)
    frozen = {id(part.model) for part in parts(model) if part.frozen}
    for part in (model, *model.get_params().values()):
        settable = hasattr(part, "get_params") and id(part) not in frozen
        if settable and "warm_start" in vars(part):
            part.set_params(warm_start=isinstance(part, Estimator))
    return model


def replay(
    template: EstimatorLike,
    windows: Sequence[Window],
    level: float | None,
    previous: EstimatorLike | None = None,
) -> tuple[list[Outcome], EstimatorLike | None]:
    """Fit in the first window and forecast in all; also return the fitted model.

    A failed fit, or a change of series between vintages, brings a new fit.
    """
    outcomes, model, columns = [], None, None
    for window in windows:
        refit = model is None or not window.X.columns.equals(columns)
        try:
            if refit:
                model, columns = None, window.X.columns
                start = clone(template) if previous is None else copy.deepcopy(previous)
                model = _fit(start, window)
            outcomes.append(Outcome(*_forecast(model, window, level), refit=refit))
        except Exception as error:
            failure = f"{type(error).__name__}: {error}"
            outcomes.append(Outcome(refit=refit, failure=failure))
    return outcomes, previous if model is None else model


def autoregression(window: Window, order: int) -> float:
    """The direct forecast from the latest ``order`` known targets; NaN if too few."""
    y = window.y.to_numpy()
    known = np.flatnonzero(~np.isnan(y))
    if len(known) < order + 2:
        return np.nan
    distance = len(y) - 1 + window.ahead - known[-1]
    y = y[: known[-1] + 1]
    padded = np.r_[np.full(distance + order, np.nan), y]
    lags = [padded[order - lag :][: len(y)] for lag in range(order)]
    rows = lag_windows(np.column_stack([y, *lags]), 0)
    if len(rows) < order + 2:
        return np.nan
    latest = y[known[::-1][:order]][None]
    return float(least_squares(rows[:, 1:], rows[:, 0]).predict(latest)[0])


def _check_target_listed(
    quarterly: Labels, frequencies: Frequencies, timeline: Timeline
) -> None:
    name, panel = timeline.name, timeline.panel
    columns = panel.columns.union([name], sort=False)  # as in `_table`
    single = isinstance(quarterly, str) or not isinstance(quarterly, Iterable)
    listed = [quarterly] if single else list(quarterly)  # type: ignore[arg-type]
    listed += [] if frequencies is None else list(dict(frequencies))
    place = columns.get_loc(name)
    if name is None or not {name, place, place - len(columns)} & set(listed):
        raise ValueError(
            f"y joins the panel under its name, {name!r}, so quarterly must list that "
            f"name or the position {place}, or frequencies must; they are "
            f"{quarterly!r} and {frequencies!r}."
        )


def _fit(model: EstimatorLike, window: Window) -> EstimatorLike:
    X, y, last = _table(model, window), window.y, model_of(model)
    if _is_nowcast(window):
        return model.fit(X) if hasattr(last, "quarterly") else model.fit(X, y)
    if _takes_unknown_targets(model):
        return model.fit(X, y)
    known = y.notna().to_numpy()
    if not known.any():
        raise ValueError("No target is known yet. Start later, or widen the window.")
    return model.fit(X[known], y[known])


def _takes_unknown_targets(model: EstimatorLike) -> bool:
    """Our regressor's factors need no target, but the folds of a search do."""
    ours = FactorAugmentedRegressor
    outer = resolve(model, lambda part: isinstance(part, ours) or "cv" in vars(part))
    return (
        outer is not None
        and isinstance(model_of(model), ours)
        and isinstance(outer.model, ours)
    )


def _forecast(
    model: EstimatorLike, window: Window, level: float | None
) -> tuple[float, float, float]:
    if window.future is not None:
        rows = pd.concat([window.X, window.future])
        window = window._replace(X=rows)
    X, part = _table(model, window), resolve(model) or Part(model)
    last = part.model
    if _is_nowcast(window):
        options = {"target": window.y.name} if hasattr(last, "quarterly") else {}
        if options:  # a FactorPipeline takes its nowcast back to the units of y
            part = resolve(model, FactorPipeline) or part
            _check_target_kept(X, part.feed(X), window.y.name)
        last, reaching = part.model, part.feed(X)
        steps = max(window.ahead, 0) if window.future is None else 0
        table = last.nowcast(reaching, steps=steps, level=level or 0.95, **options)
        row = table.iloc[min(window.ahead, 0) - 1]
    elif level is not None:
        row = last.predict_interval(part.feed(X), level).iloc[-1]
    else:
        if not _takes_unknown_targets(model):
            X = X[np.argmax(window.y.notna()) :]  # as far back as `_fit` went
        row = {"mean": np.ravel(model.predict(X))[-1]}
    if not np.isfinite(row["mean"]):
        raise ValueError(f"The forecast is {row['mean']}.")
    return row["mean"], row.get("lower", np.nan), row.get("upper", np.nan)


def _check_target_kept(
    given: pd.DataFrame, reaching: pd.DataFrame, name: Label
) -> None:
    """A mixed-frequency model nowcasts its input, which must be in the units of y."""
    if name not in getattr(reaching, "columns", ()):
        raise ValueError(
            f"The Pipeline's earlier steps drop or rename the target {name!r}. Keep "
            "its name, and call set_output(transform='pandas')."
        )
    before, after = given[name], reaching[name]
    if ((after - before).abs() > 1e-9 * before.abs().max()).any():
        raise ValueError(
            f"The Pipeline's earlier steps change the target {name!r}, so the nowcasts "
            "would not be in the units of y. Transform y beforehand, and let those "
            "steps pass it on as it is, as FredTransformer does under code 1."
        )


def _is_nowcast(window: Window) -> bool:
    return not window.y.index.equals(window.X.index)


def _table(model: EstimatorLike, window: Window) -> Output:
    """The panel as the model takes it: a mixed-frequency model has y as a column."""
    X, y = window.X, window.y
    if _is_nowcast(window) and hasattr(model_of(model), "quarterly"):
        joined = join_frequencies(X.drop(columns=y.name, errors="ignore"), y)
        return joined.iloc[: len(X)][X.columns.union([y.name], sort=False)]
    return X.to_numpy(copy=True) if window.undated else X.copy()
