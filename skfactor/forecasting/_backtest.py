"""Pseudo-out-of-sample evaluation of forecasts and nowcasts.

At each origin, the model is fitted and applied to the data that were available then,
which `Timeline` supplies as a `Window`. This module handles one target, and
`_panel_backtest` all the series of a panel.
"""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from skfactor._fitted.nowcast_target import takes_target_as_column
from skfactor._fitted.state_space import Frequencies
from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.benchmarks import autoregression
from skfactor._panel.checks import check_flag, check_integer, check_number
from skfactor._panel.targets import one_series
from skfactor._panel.types import (
    Column,
    Date,
    EstimatorLike,
    Label,
    Labels,
    Output,
    Table,
)
from skfactor._panel.wrappers import Part, model_of, resolve
from skfactor.datasets._frequencies import join_frequencies
from skfactor.forecasting._comparison import normal_crps
from skfactor.forecasting._direct import DirectForecaster
from skfactor.forecasting._nowcaster import Nowcaster
from skfactor.forecasting._panel_backtest import backtest_panel
from skfactor.forecasting._replay import (
    Outcome,
    RefitSchedule,
    Task,
    blocks,
    run,
    warn_if_frozen_on_later_rows,
)
from skfactor.forecasting._targets import lower_frequency
from skfactor.forecasting._windows import Lags, Timeline, Window
from skfactor.pipeline import FactorPipeline


def backtest(
    estimator: EstimatorLike,
    X: Table,
    y: Column | None = None,
    *,
    horizon: int | Sequence[int],
    start: Date | None = None,
    end: Date | None = None,
    window: int | None = None,
    refit_every: int = 1,
    warm_start: bool = False,
    publication_lags: Lags = 0,
    target_lag: int | None = None,
    benchmark: int | EstimatorLike | pd.Series | None = 1,
    actual: pd.Series | pd.DataFrame | Literal["first"] | None = None,
    level: float | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
    step: int | None = None,
    seasonal_period: int | None = None,
) -> pd.DataFrame:
    """Forecast from a sequence of origins, using only the data available at each.

    With ``y``, it forecasts that target. Without, it forecasts every series of ``X``.
    Everything in ``estimator`` is fitted inside each window, so preprocessing belongs
    in it, as steps of a Pipeline.

    Parameters
    ----------
    estimator : estimator
        Any scikit-learn regressor, classifier or Pipeline. For a lower-frequency
        ``y``, use `Nowcaster`, `BridgeNowcaster`, or an EM estimator whose
        ``frequencies`` or ``quarterly`` lists the name of ``y``, which is then joined
        to ``X``. Its ``exogenous`` columns, and those of earlier steps, are known in
        advance and have no publication lag. Without ``y``, use an estimator with
        ``forecast``, such as `FactorForecaster` or `DynamicFactorEM`, alone or in a
        `FactorPipeline`, selector or search.
    X : DataFrame, array-like or mapping
        The panel; or real vintages, as a mapping from each origin to the panel that
        was available at that period's end.
    y : Series, array-like or mapping, optional
        For a regressor, row t is the value to forecast from origin t, as
        `make_target` builds it. For a nowcaster, it is the series on its own periods,
        which for `Nowcaster` may be the rows of ``X``. Or a mapping of vintages of
        either, of which the last supplies ``actual`` by default.
    horizon : int or list of int
        Periods of ``X`` from the origin until the target is complete. Targets that are
        not complete at an origin are purged from its window. For a nowcaster, 0 is the
        last row of the target's period. Among months, 2 is the end of a quarter's first
        month and -1 a month after the quarter. Without ``y``, it may list several
        horizons, and a `FactorForecaster` is fitted up to the furthest at least.
    start, end : date or int, optional
        The first and last origin. By default the second half of the panel, or every
        vintage.
    window : int, optional
        Number of periods in a rolling window; by default the window expands.
    refit_every : int, default=1
        Refit at every k-th origin. In between, the last fit forecasts from new data.
    warm_start : bool, default=False
        Start each EM from the previous fit. The fits then run one after another.
    publication_lags : int, mapping or Series, default=0
        Number of latest periods not yet published at an origin: one for all series, or
        by series, where those not listed have none. If that leaves the last k rows
        empty, a regressor gets the panel lagged by k periods.
    target_lag : int, optional
        Periods from a target's completion to its publication. For a regressor, the
        default in each vintage is the lag of the series of ``X`` that has the name of
        ``y``, or else the longest lag in ``X``. For a nowcaster, the default is at
        least 1.
    benchmark : int, estimator, Series or None, default=1
        The order of a direct autoregression on the latest known targets, refitted at
        every origin; another estimator to run on the same windows; or forecasts made
        elsewhere, such as a survey's, dated like ``y`` and in its units. Without ``y``,
        each series has its own autoregression, and outside forecasts are not accepted.
    actual : Series, DataFrame or "first", optional
        The values to score against, dated like ``y``, such as its first releases.
        "first" takes each from the earliest vintage of ``y`` that has it. Without
        ``y``, both refer to ``X``.
    level : float, optional
        Coverage probability of the intervals, between 0 and 1. By default a target
        has no intervals, and the series of a panel have 90% intervals.
    n_jobs : int, optional
        Number of parallel workers, as in joblib. The result does not depend on it.
    verbose : int, default=0
        If 1, show the progress.
    step : int, optional
        Use every k-th origin. By default, a backtest of a target or of vintages uses
        all. That of a panel takes the smallest step that needs at most 50 fits, and
        that has no common divisor with the length of a seasonal cycle.
    seasonal_period : int, optional
        Without ``y``, the number of rows in a cycle, for the seasonal naive forecast
        and the scale of the MASE. By default it is the shortest of the day, the week
        and the year that the dates show, or else 1.

    Returns
    -------
    DataFrame
        One row per origin: the ``date`` that the forecast is for, ``actual``,
        ``forecast``, ``error`` (actual less forecast), ``benchmark`` (its forecast),
        ``lower`` and ``upper`` (with ``level``), ``refit``, and ``failure``. With
        ``level`` also ``crps``, that of the normal distribution with that interval.
        If a classifier has ``predict_proba``, and ``y`` holds 1 and one other value,
        ``forecast`` is the predicted class, and ``probability`` and
        ``benchmark_probability`` are those of class 1. A benchmark that gives no
        probabilities is scored by its forecast of a ``y`` of 0 and 1, clipped to that
        range.

        Without ``y``, there is a row for each origin, ``horizon`` and ``series``.
        It also has the ``seasonal_naive`` forecast and the ``scale``, which is the
        series' mean absolute seasonal difference up to the origin. In place of
        ``crps`` it has ``quantile_score``, the mean pinball loss of the two bounds.

    Warns
    -----
    FitFailedWarning
        If some windows fail. Their forecast is NaN and ``failure`` holds the message.

    See Also
    --------
    relative_errors, diebold_mariano, clark_west

    Notes
    -----
    With vintages of ``X`` and no ``target_lag``, the publication lags are read from the
    missing values at the end of each vintage. Series that are over six periods behind
    are taken to have ended. If ``y`` is one Series, the fits see its revised values.

    ``warm_start`` does not reach an EM estimator inside a selector, a search or a
    `TrendCycleDecomposer`. A search that is passed as ``estimator`` is tuned anew at
    each refit.

    In the backtest of a panel, horizons count from the origin, even for a series that
    ``publication_lags`` holds back. Exogenous columns have no publication lag and are
    not scored. A series that is too short for an autoregression has its last value as
    its benchmark.

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skfactor import DozTwoStep, FredTransformer
    >>> from skfactor.datasets import load_us_macro
    >>> from skfactor.forecasting import FactorAugmentedRegressor, backtest, make_target
    >>> macro = load_us_macro()
    >>> X = macro.data["1990":"2009"].drop(columns="BOGMBASE")  # it is seasonal
    >>> factors = make_pipeline(FredTransformer(macro.tcodes), DozTwoStep(2))
    >>> y = make_target(X["INDPRO"], horizon=3)
    >>> model = FactorAugmentedRegressor(factors)
    >>> result = backtest(model, X, y, horizon=3, start="2008-07", end="2008-09")
    >>> result["date"].astype(str).tolist()
    ['2008-10', '2008-11', '2008-12']

    Without ``y``, every series is forecast.

    >>> from skfactor import FactorForecaster
    >>> rates = X[["UNRATE", "FEDFUNDS", "GS10"]]
    >>> result = backtest(FactorForecaster(), rates, horizon=[1, 3], start="2009-11")
    >>> len(result)  # 2 origins, 2 horizons and 3 series
    12
    """
    check_integer("window", window, 2, also=[None])
    check_integer("refit_every", refit_every)
    check_flag("warm_start", warm_start)
    check_number("level", level, 0, 1, also=[None])
    check_integer("step", step, also=[None])
    check_integer("seasonal_period", seasonal_period, also=[None])
    schedule = RefitSchedule(window, refit_every, warm_start, n_jobs, verbose)
    if y is None:
        if target_lag is not None:
            raise ValueError(
                "target_lag is the delay of y, but there is no y. Give the delays of "
                "the series of X in publication_lags."
            )
        return backtest_panel(
            estimator,
            X,
            schedule,
            horizon=horizon,
            start=start,
            end=end,
            step=step,
            publication_lags=publication_lags,
            benchmark=benchmark,
            actual=actual,
            level=level,
            seasonal_period=seasonal_period,
        )
    if isinstance(horizon, Iterable) or seasonal_period is not None:
        raise ValueError(
            "With y, horizon must be an integer and seasonal_period does not apply; "
            f"got {horizon!r} and {seasonal_period!r}. Run one backtest for each "
            "horizon, or leave y out to forecast every series of X."
        )
    nowcasts_rows = isinstance(model_of(estimator), Nowcaster)
    timeline = Timeline(X, y, horizon, publication_lags, target_lag, nowcasts_rows)
    origins = timeline.origins(start, end)[::step]
    _check_model(estimator, timeline, level)
    if hasattr(benchmark, "fit"):
        _check_model(benchmark, timeline, None)
    elif isinstance(benchmark, pd.Series | pd.DataFrame):
        outside = _at_origins(timeline, origins, benchmark, "benchmark")
    else:
        check_integer("benchmark", benchmark, also=[None])
    actuals = _actuals(timeline, origins, actual)
    if timeline.frequency is not None:
        models = [model for model in (estimator, benchmark) if hasattr(model, "fit")]
        timeline.publish_at_once(timeline.exogenous(*models))

    def table_of(model: EstimatorLike, level: float | None, label: str) -> pd.DataFrame:
        ahead = timeline.horizon if timeline.frequency is None else 0
        warn_if_frozen_on_later_rows(model, timeline, int(origins[0]), ahead)
        exogenous = timeline.exogenous(model) if takes_target_as_column(model) else None
        task = Task(_fit, partial(_forecast, level=level), exogenous)
        outcomes = run(model, task, timeline, origins, schedule, label)
        return pd.DataFrame(outcomes, timeline.panel.labels(origins).rename("origin"))

    table = table_of(estimator, level, "backtest")
    table["date"], table["actual"] = timeline.dates(origins), actuals
    table["error"] = table["actual"] - table["forecast"]
    columns = ["date", "actual", "forecast", "error"]
    if hasattr(benchmark, "fit"):
        other = table_of(benchmark, None, "benchmark")
        table["benchmark"] = other["forecast"]
        if hasattr(benchmark, "predict_proba"):
            table["benchmark_probability"] = other["probability"]
    elif isinstance(benchmark, pd.Series | pd.DataFrame):
        table["benchmark"] = outside
    elif benchmark is not None:
        windows = blocks(timeline, origins, window, 1)
        table["benchmark"] = [_autoregression(only, benchmark) for (only,) in windows]
    columns += ["benchmark"] * (benchmark is not None)
    if hasattr(estimator, "predict_proba"):
        table, added = _with_probabilities(table, timeline.target_values())
        columns += added
    columns += ["lower", "upper"] * (level is not None)
    table = table[[*columns, "refit", "failure"]]
    return table if level is None else table.assign(crps=normal_crps(table, level))


def _with_probabilities(
    table: pd.DataFrame, classes: set[float]
) -> tuple[pd.DataFrame, list[str]]:
    """Complete a classifier's backtest, and name its columns of probabilities."""
    if len(classes - {1}) > 1 or not classes & {0, 1}:
        return table, []
    lacking = "benchmark" in table and "benchmark_probability" not in table
    if lacking and classes <= {0, 1}:
        table = table.assign(benchmark_probability=table["benchmark"].clip(0, 1))
    return table, list(table.filter(["probability", "benchmark_probability"]))


def _check_model(model: EstimatorLike, timeline: Timeline, level: float | None) -> None:
    """Raise an error now for a model that would fail in every window."""
    last, nowcasts = model_of(model), timeline.frequency is not None
    if last is None:
        raise TypeError(f"Expected an estimator instance to backtest; got {model!r}.")
    if not hasattr(last, "nowcast" if nowcasts else "predict"):
        raise ValueError(
            f"{type(last).__name__} does not suit this target. A y of lower "
            "frequency than X needs a nowcaster, such as Nowcaster; a y on the rows of "
            "X needs a regressor, such as FactorAugmentedRegressor."
            + " To forecast every series of X, leave y out."
            * hasattr(last, "forecast")
        )
    if nowcasts and takes_target_as_column(model):
        frequencies = getattr(last, "frequencies", None)  # a user's model may lack it
        _check_target_listed(last.quarterly, frequencies, timeline)
    if level is not None and not (nowcasts or hasattr(last, "predict_interval")):
        raise ValueError(f"{last!r} gives no intervals: leave level unset.")


def _check_target_listed(
    quarterly: Labels, frequencies: Frequencies, timeline: Timeline
) -> None:
    """Check that a mixed-frequency model declares ``y`` as a low-frequency series."""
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


def _actuals(
    timeline: Timeline, origins: Ints, actual: pd.Series | str | None
) -> Floats:
    """Return the outcomes against which the forecasts are scored."""
    if isinstance(actual, pd.Series | pd.DataFrame):
        return _at_origins(timeline, origins, actual, "actual")
    if actual is None:
        return timeline.actuals(origins)
    if isinstance(actual, str) and actual == "first":
        return timeline.first_releases(origins)
    raise ValueError(f"actual must be a Series, 'first' or None; got {actual!r}.")


def _at_origins(
    timeline: Timeline, origins: Ints, series: pd.Series, name: str
) -> Floats:
    """Return, for each origin, the value of a series that is dated like the target."""
    series = one_series(series, name)
    found, wanted = lower_frequency(series, timeline.panel), timeline.lower_frequency
    if (found and found[:2]) != (wanted and wanted[:2]):
        raise ValueError(f"{name} must be dated like y, but has another frequency.")
    values = timeline.actuals(origins, series)
    if np.isnan(values).all():
        raise ValueError(f"{name} has no value for any of the forecasts.")
    return values


def _fit(model: EstimatorLike, window: Window) -> EstimatorLike:
    """Fit the model in one window, passing the target in the form that it expects."""
    X, y = _table(model, window), window.y
    if window.is_nowcast:
        return model.fit(X) if takes_target_as_column(model) else model.fit(X, y)
    if _takes_unknown_targets(model):
        return model.fit(X, y)
    known = y.notna().to_numpy()
    if not known.any():
        raise ValueError("No target is known yet. Start later, or widen the window.")
    return model.fit(X[known], y[known])


def _forecast(model: EstimatorLike, window: Window, level: float | None) -> Outcome:
    """Return the forecast from the window's origin, with its interval if asked."""
    if window.future is not None:
        rows = pd.concat([window.X, window.future])
        window = window._replace(X=rows)
    X, part = _table(model, window), resolve(model) or Part(model)
    last = part.model
    if window.is_nowcast:
        options = {"target": window.y.name} if takes_target_as_column(model) else {}
        if options:  # a FactorPipeline converts its nowcast to the units of y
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
            X = X[np.argmax(window.y.notna()) :]  # from the first row that `_fit` used
        row = {"mean": np.ravel(model.predict(X))[-1]}
        if hasattr(model, "predict_proba"):
            probabilities = np.asarray(model.predict_proba(X))[-1]
            row["probability"] = probabilities[np.asarray(model.classes_) == 1].sum()
    if not np.isfinite(row["mean"]):
        raise ValueError(f"The forecast is {row['mean']}.")
    optional = (row.get(name, np.nan) for name in ("lower", "upper", "probability"))
    return Outcome(row["mean"], *optional)


def _table(model: EstimatorLike, window: Window) -> Output:
    """Return the model's input, with ``y`` as a column for a mixed-frequency model."""
    X, y = window.X, window.y
    if window.is_nowcast and takes_target_as_column(model):
        joined = join_frequencies(X.drop(columns=y.name, errors="ignore"), y)
        return joined.iloc[: len(X)][X.columns.union([y.name], sort=False)]
    return X.to_numpy(copy=True) if window.undated else X.copy()


def _takes_unknown_targets(model: EstimatorLike) -> bool:
    """Return whether the model can be fitted to a target with NaN.

    Our regressor and classifier can, unless they are inside a search, whose folds need
    targets.
    """
    ours = DirectForecaster
    outer = resolve(model, lambda part: isinstance(part, ours) or "cv" in vars(part))
    return (
        outer is not None
        and isinstance(model_of(model), ours)
        and isinstance(outer.model, ours)
    )


def _check_target_kept(
    given: pd.DataFrame, reaching: pd.DataFrame, name: Label
) -> None:
    """Check that a Pipeline's earlier steps leave the target column unchanged.

    A mixed-frequency model nowcasts the column that it receives, which must therefore
    be in the units of ``y``.
    """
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


def _autoregression(window: Window, order: int) -> float:
    """Return the direct forecast of an AR(``order``), or NaN if targets are too few."""
    return autoregression(window.y.to_numpy()[:, None], window.ahead, order).item()
