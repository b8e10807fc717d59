"""The backtest of every series of a panel, at several horizons."""

import math
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import count

import numpy as np
import pandas as pd
from sklearn.base import clone

from skfactor._numerics import benchmarks
from skfactor._numerics.arrays import Floats, Ints
from skfactor._panel.checks import check_integer, quiet
from skfactor._panel.seasons import calendar_cycles
from skfactor._panel.types import AvailableData, Date, EstimatorLike, Output
from skfactor._panel.wrappers import model_of, parts, resolve
from skfactor.forecasting._factor_forecaster import FactorForecaster
from skfactor.forecasting._replay import (
    Outcome,
    RefitSchedule,
    Task,
    blocks,
    run,
    warn_if_frozen_on_later_rows,
)
from skfactor.forecasting._windows import Lags, PanelTimeline, PanelWindow

# These defaults are our own choices.
_DEFAULT_LEVEL = 0.9
_MAX_FITS = 50  # bounds the time that a long panel takes


def backtest_panel(
    estimator: EstimatorLike,
    X: AvailableData,
    schedule: RefitSchedule,
    *,
    horizon: int | Sequence[int],
    start: Date | None,
    end: Date | None,
    step: int | None,
    publication_lags: Lags,
    benchmark: int | EstimatorLike | None,
    actual: pd.DataFrame | str | None,
    level: float | None,
    seasonal_period: int | None,
) -> pd.DataFrame:
    """Run `backtest` without a target. The arrays are (origins, horizons, series)."""
    horizons, level = _read_horizons(horizon), level or _DEFAULT_LEVEL
    models = {"backtest": estimator}
    if hasattr(benchmark, "fit"):
        models["benchmark"] = benchmark
    elif isinstance(benchmark, pd.Series | pd.DataFrame):
        raise ValueError(
            "Without y, benchmark must be the order of an autoregression, an estimator "
            "or None. To use outside forecasts, put them in the result's benchmark "
            "column."
        )
    else:
        check_integer("benchmark", benchmark, also=[None])
    furthest = int(horizons[-1])
    models = {label: _prepare(model, furthest) for label, model in models.items()}
    timeline = PanelTimeline(X, furthest, publication_lags, models.values())
    panel, series = timeline.panel, timeline.series

    cycles = [round(c.n_rows) for c in calendar_cycles(panel, estimable=False)]
    period = seasonal_period or min(cycles, default=1)
    origins = timeline.origins(start, end)
    if step is None and not timeline.has_vintages:
        step = _default_step(len(origins), schedule.refit_every, [*cycles, period])
    origins = origins[::step]
    periods = (origins[:, None] + horizons).ravel()
    shape = len(origins), len(horizons), len(series)
    values = {"actual": _actuals(timeline, periods, actual).reshape(shape)}

    def outcomes_of(label: str, level: float | None) -> list[Outcome]:
        model = models[label]
        warn_if_frozen_on_later_rows(model, timeline, int(origins[0]), 0)
        forecast = partial(_forecast, horizons=horizons, series=series, level=level)
        task = Task(_fit, forecast, timeline.exogenous(model))
        return run(model, task, timeline, origins, schedule, label)

    def stack(outcomes: list[Outcome], field: str) -> Floats:
        return np.array(
            [np.broadcast_to(getattr(o, field), shape[1:]) for o in outcomes]
        )

    outcomes = outcomes_of("backtest", level)
    values["forecast"] = stack(outcomes, "forecast")
    values["error"] = values["actual"] - values["forecast"]
    if "benchmark" in models:
        values["benchmark"] = stack(outcomes_of("benchmark", None), "forecast")
    order = None if "benchmark" in models else benchmark
    simple = [
        _simple_forecasts(window.X.reindex(columns=series), horizons, period, order)
        for (window,) in blocks(timeline, origins, schedule.window, 1)
    ]
    values |= {name: np.array([at[name] for at in simple]) for name in simple[0]}
    values |= {bound: stack(outcomes, bound) for bound in ("lower", "upper")}
    values["quantile_score"] = _quantile_score(
        values["actual"], values["lower"], values["upper"], level
    )

    origin, ahead, column = np.indices(shape).reshape(3, -1)
    table = pd.DataFrame(
        {
            "series": pd.Categorical.from_codes(column, series.to_flat_index()),
            "horizon": horizons[ahead],
            "date": panel.labels(periods).repeat(len(series)),
            **{name: array.ravel() for name, array in values.items()},
            "refit": np.array([o.refit for o in outcomes])[origin],
            "failure": np.array([o.failure for o in outcomes], object)[origin],
        }
    ).set_axis(panel.labels(origins).rename("origin")[origin])
    table.attrs["level"] = level
    return table


def _read_horizons(horizon: int | Sequence[int]) -> Ints:
    """Return the distinct horizons in increasing order."""
    listed = list(horizon) if isinstance(horizon, Iterable) else [horizon]
    if not listed:
        raise ValueError("horizon is an empty list. Give at least one, such as 1.")
    for value in listed:
        check_integer("horizon", value)
    return np.unique(listed).astype(np.intp)


def _prepare(model: EstimatorLike, furthest: int) -> EstimatorLike:
    """Check that the model forecasts ``X`` itself, and return a clone to backtest."""
    if (last := model_of(model)) is None:
        raise TypeError(f"Expected an estimator instance to backtest; got {model!r}.")
    part = resolve(model, "forecast")
    if part is None or not hasattr(last, "forecast"):
        raise ValueError(
            "Without y, backtest forecasts every series of X, but "
            f"{type(last).__name__} has no forecast method. Pass its target as y, or "
            "use an estimator such as FactorForecaster or DynamicFactorEM."
        )
    if part.before:
        raise ValueError(
            f"{type(last).__name__} receives transformed series, so its forecasts "
            "would not be in the units of X. Put all the steps in one "
            "make_factor_pipeline, which converts them back."
        )
    model = clone(model)
    for inner, _, frozen in parts(model):
        if isinstance(inner, FactorForecaster) and not frozen:
            check_integer("horizon", inner.horizon)
            inner.set_params(horizon=max(inner.horizon, furthest))
    return model


def _default_step(n_origins: int, refit_every: int, cycles: Sequence[int]) -> int:
    """Return a step that bounds the number of fits, and still visits every season."""
    steps = count(math.ceil(n_origins / (_MAX_FITS * refit_every)))
    return next(step for step in steps if math.gcd(step, math.prod(cycles)) == 1)


def _actuals(
    timeline: PanelTimeline, periods: Ints, actual: pd.DataFrame | str | None
) -> Floats:
    """Return the outcomes against which the forecasts are scored."""
    if actual is None:
        return timeline.actuals(periods)
    if isinstance(actual, str) and actual == "first":
        return timeline.first_releases(periods)
    if not isinstance(actual, pd.DataFrame):
        raise ValueError(
            "Without y, actual must be a DataFrame like X, 'first' or None; got "
            f"{actual if isinstance(actual, str) else type(actual).__name__!r}."
        )
    values = timeline.actuals(periods, actual)
    if np.isnan(values).all():
        raise ValueError("actual has no value for any of the forecasts.")
    return values


def _table(window: PanelWindow) -> Output:
    return window.X.to_numpy(copy=True) if window.undated else window.X.copy()


def _fit(model: EstimatorLike, window: PanelWindow) -> EstimatorLike:
    return model.fit(_table(window), None)  # FrozenEstimator requires y


def _forecast(
    model: EstimatorLike,
    window: PanelWindow,
    horizons: Ints,
    series: pd.Index,
    level: float | None,
) -> Outcome:
    """Bring the model's history up to the origin, and forecast from there."""
    part = resolve(model, "forecast")
    assert part is not None  # see `_prepare`
    options: dict[str, object] = {}
    if len(window.future.columns):
        options["given"] = {name: x.to_numpy() for name, x in window.future.items()}
    # A frozen model must not change, and its history may run past the origin.
    if hasattr(part.model, "update") and not any(p.frozen for p in parts(model)):
        with quiet():  # a later vintage may withdraw values
            part.model.update(_table(window))
    else:
        options["X"] = _table(window)
    forecast = part.model.forecast(int(horizons[-1]), **options)
    tables = [forecast.mean, *(forecast.interval(level) if level else ())]
    return Outcome(
        *(t.iloc[horizons - 1].reindex(columns=series).to_numpy() for t in tables)
    )


def _simple_forecasts(
    X: pd.DataFrame, horizons: Ints, period: int, order: int | None
) -> dict[str, list[Floats]]:
    """Return the univariate benchmarks and the MASE's scale, for each horizon.

    A series that is too short for its autoregression gets its last value.
    """
    values, found = X.to_numpy(), {}
    if order is not None:
        fitted = (benchmarks.autoregression(values, h, order) for h in horizons)
        last = benchmarks.last_values(values)
        found["benchmark"] = [np.where(np.isnan(f), last, f) for f in fitted]
    naive = [benchmarks.seasonal_naive(values, h, period) for h in horizons]
    scale = [benchmarks.mase_scale(values, period)] * len(horizons)
    return found | {"seasonal_naive": naive, "scale": scale}


def _quantile_score(
    actual: Floats, lower: Floats, upper: Floats, level: float
) -> Floats:
    """Return the mean pinball loss of the quantiles that bound the interval."""
    tail = (1 - level) / 2
    misses = np.maximum(lower - actual, 0) + np.maximum(actual - upper, 0)
    return (tail * (upper - lower) + misses) / 2
