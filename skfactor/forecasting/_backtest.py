"""Out-of-sample evaluation that gives each forecast only what was known then."""

from collections.abc import Iterator
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd
from sklearn.exceptions import FitFailedWarning

from skfactor._numerics.arrays import Floats, Ints
from skfactor._panel.calendar import describe
from skfactor._panel.checks import check_flag, check_integer, check_number, warn
from skfactor._panel.parallel import in_parallel
from skfactor._panel.progress import Progress
from skfactor._panel.types import Column, Date, EstimatorLike, Labels, Table
from skfactor._panel.wrappers import model_of
from skfactor.forecasting._comparison import normal_crps
from skfactor.forecasting._replay import (
    Outcome,
    autoregression,
    check_model,
    replay,
    warn_if_frozen_on_later_rows,
    with_warm_start,
)
from skfactor.forecasting._targets import one_series, slower_frequency
from skfactor.forecasting._windows import Lags, Timeline, Window


def backtest(
    estimator: EstimatorLike,
    X: Table,
    y: Column,
    *,
    horizon: int,
    start: Date | None = None,
    end: Date | None = None,
    window: int | None = None,
    refit_every: int = 1,
    warm_start: bool = False,
    publication_lags: Lags = 0,
    target_lag: int | None = None,
    benchmark: int | EstimatorLike | pd.Series | None = 1,
    actual: pd.Series | Literal["first"] | None = None,
    level: float | None = None,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> pd.DataFrame:
    """Forecast from each of a run of origins, with only what was known then.

    Everything in ``estimator`` is fitted inside each window, so preprocessing belongs
    in it, as steps of a Pipeline.

    Parameters
    ----------
    estimator : estimator
        Any scikit-learn regressor or Pipeline. For a ``y`` that is slower than ``X``:
        `Nowcaster`, `BridgeNowcaster`, or an EM estimator whose ``frequencies`` or
        ``quarterly`` lists the name of ``y``, which is then joined to ``X``. Its
        ``exogenous`` columns count as known in advance.
    X : DataFrame, array-like or mapping
        The panel; or real vintages, as a mapping from each origin to the panel that
        was in hand at that period's end.
    y : Series, array-like or mapping
        For a regressor, row t is the value to forecast from origin t, as
        `make_target` builds it. For a nowcaster, the slower series. Or a mapping of
        vintages of either, of which the last supplies ``actual`` by default.
    horizon : int
        Periods of ``X`` from the origin until the target is complete. Targets that are
        not complete at an origin are purged from its window. For a nowcaster, 0 is the
        last row of the target's period. Among months, 2 is the end of a quarter's first
        month and -1 a month after the quarter.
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
        Periods from a target's completion to its publication. By default, for a
        regressor, those of the series of ``X`` that has the name of ``y``, or else
        those of its slowest series, in each vintage; for a nowcaster, at least 1.
    benchmark : int, estimator, Series or None, default=1
        The order of a direct autoregression on the latest known targets, refitted at
        every origin; another estimator to run on the same windows; or forecasts made
        elsewhere, such as a survey's, dated like ``y`` and in its units.
    actual : Series or "first", optional
        The values to score against, dated like ``y``, such as its first releases.
        "first" takes each from the earliest vintage of ``y`` that has it.
    level : float, optional
        Also give intervals of this coverage.
    n_jobs : int, optional
        Workers, as in joblib; the result does not depend on it.
    verbose : int, default=0
        1 shows progress.

    Returns
    -------
    DataFrame
        One row per origin: the ``date`` that the forecast is for, ``actual``,
        ``forecast``, ``error`` (actual less forecast), ``benchmark`` (its forecast),
        ``lower`` and ``upper`` (with ``level``), ``refit``, and ``failure``. With
        ``level`` also ``crps``, that of the normal distribution with that interval.

    Warns
    -----
    FitFailedWarning
        If some windows fail. Their forecast is NaN and ``failure`` holds the message.

    See Also
    --------
    relative_errors, diebold_mariano, clark_west

    Examples
    --------
    >>> from sklearn.pipeline import make_pipeline
    >>> from skfactor import DozTwoStep, FredTransformer
    >>> from skfactor.datasets import load_us_macro
    >>> from skfactor.forecasting import FactorAugmentedRegressor, backtest, make_target
    >>> macro = load_us_macro()
    >>> X = macro.data["1990":"2009"]
    >>> factors = make_pipeline(FredTransformer(macro.tcodes), DozTwoStep(2))
    >>> y = make_target(X["INDPRO"], horizon=3)
    >>> model = FactorAugmentedRegressor(factors)
    >>> result = backtest(model, X, y, horizon=3, start="2008-07", end="2008-09")
    >>> result["date"].astype(str).tolist()
    ['2008-10', '2008-11', '2008-12']
    """
    check_integer("window", window, 2, also=[None])
    check_integer("refit_every", refit_every)
    check_flag("warm_start", warm_start)
    check_number("level", level, 0, 1, also=[None])
    timeline = Timeline(X, y, horizon, publication_lags, target_lag)
    origins = timeline.origins(start, end)
    check_model(estimator, timeline, level)
    if hasattr(benchmark, "fit"):
        check_model(benchmark, timeline, None)
    elif isinstance(benchmark, pd.Series | pd.DataFrame):
        outside = _at_origins(timeline, origins, benchmark, "benchmark")
    else:
        check_integer("benchmark", benchmark, also=[None])
    actuals = _actuals(timeline, origins, actual)

    def run(model: EstimatorLike, level: float | None, label: str) -> pd.DataFrame:
        warn_if_frozen_on_later_rows(model, timeline, int(origins[0]))
        exogenous = getattr(model_of(model), "exogenous", None)
        blocks = _blocks(timeline, origins, window, refit_every, exogenous)
        outcomes: list[Outcome] = []
        with Progress(label, len(origins), verbose) as progress:
            for block in _replay_all(model, blocks, level, warm_start, n_jobs):
                outcomes += block
                progress.update(len(outcomes))
        table = pd.DataFrame(outcomes, timeline.panel.labels(origins).rename("origin"))
        _report_failures(table["failure"], label)
        return table

    table = run(estimator, level, "backtest")
    table["date"], table["actual"] = timeline.dates(origins), actuals
    table["error"] = table["actual"] - table["forecast"]
    columns = ["date", "actual", "forecast", "error"]
    if hasattr(benchmark, "fit"):
        table["benchmark"] = run(benchmark, None, "benchmark")["forecast"]
    elif isinstance(benchmark, pd.Series | pd.DataFrame):
        table["benchmark"] = outside
    elif benchmark is not None:
        blocks = _blocks(timeline, origins, window, 1)
        table["benchmark"] = [autoregression(only, benchmark) for (only,) in blocks]
    columns += ["benchmark"] * (benchmark is not None)
    columns += ["lower", "upper"] * (level is not None)
    table = table[[*columns, "refit", "failure"]]
    return table if level is None else table.assign(crps=normal_crps(table, level))


def _actuals(
    timeline: Timeline, origins: Ints, actual: pd.Series | str | None
) -> Floats:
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
    series = one_series(series, name)
    own, wanted = slower_frequency(series, timeline.panel), timeline.frequency
    if (own and own[:2]) != (wanted and wanted[:2]):
        raise ValueError(f"{name} must be dated like y, but has another frequency.")
    values = timeline.actuals(origins, series)
    if np.isnan(values).all():
        raise ValueError(f"{name} has no value for any of the forecasts.")
    return values


def _blocks(
    timeline: Timeline,
    origins: Ints,
    length: int | None,
    refit_every: int,
    exogenous: Labels = None,
) -> Iterator[list[Window]]:
    """The windows that share a fit. They share its first row too, as their history."""
    for block in np.split(origins, np.arange(refit_every, len(origins), refit_every)):
        first = None if length is None else int(block[0]) + 1 - length
        yield [timeline.window(int(origin), first, exogenous) for origin in block]


def _replay_all(
    model: EstimatorLike,
    blocks: Iterator[list[Window]],
    level: float | None,
    warm_start: bool,
    n_jobs: int | None,
) -> Iterator[list[Outcome]]:
    if warm_start:
        model, fitted = with_warm_start(model), None
        for block in blocks:
            outcomes, fitted = replay(model, block, level, fitted)
            yield outcomes
    else:
        yield from in_parallel(partial(_replay_afresh, model, level), blocks, n_jobs)


def _replay_afresh(
    model: EstimatorLike, level: float | None, block: list[Window]
) -> list[Outcome]:
    """Leave the fitted model on the worker."""
    return replay(model, block, level)[0]


def _report_failures(failures: pd.Series, label: str) -> None:
    failed = failures.dropna()
    if len(failed):
        message = (
            f"The {label} failed at {len(failed)} of {len(failures)} origins, first at "
            f"{describe(failed.index[0])} with {failed.iloc[0]}"
        )
        if len(failed) == len(failures):
            raise ValueError(message)
        warn(message, FitFailedWarning)
