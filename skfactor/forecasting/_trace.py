"""The path of one period's nowcast over a sequence of data vintages."""

from collections.abc import Hashable, Mapping

import pandas as pd
from sklearn.base import clone

from skfactor._fitted.nowcast_target import nowcast_targets
from skfactor._panel.calendar import standard_date
from skfactor._panel.targets import one_series
from skfactor._panel.types import Column, Date, EstimatorLike, Groups, Table
from skfactor._panel.wrappers import resolve
from skfactor.forecasting._nowcaster import Nowcaster
from skfactor.forecasting._periods import Periods
from skfactor.forecasting._windows import end_of


def trace_nowcast(
    estimator: EstimatorLike,
    vintages: Mapping[Hashable, Table],
    date: Date,
    *,
    y: Column | Mapping[Hashable, Column] | None = None,
    groups: Groups | None = None,
    level: float = 0.95,
) -> pd.DataFrame:
    """Follow the nowcast of one period over a sequence of vintages.

    Parameters
    ----------
    estimator : Nowcaster, or a Pipeline that ends in one
        Fitted, unless ``y`` is given. Fit it on data from before the first vintage, or
        the path has look-ahead bias.
    vintages : mapping
        The panel that was available at each date.
    date : str, Period or Timestamp
        The target's period, or any date in it.
    y : Series or mapping, optional
        The target, or its vintages under the same keys. If given, a copy of
        ``estimator`` is fitted to each vintage, without that period and later ones.
    groups : Series or mapping, optional
        The group of each series. By default all releases share one column.
    level : float, default=0.95
        Coverage probability of the interval, between 0 and 1.

    Returns
    -------
    DataFrame
        One row per vintage, oldest first: ``mean``, ``lower`` and ``upper``. The other
        columns decompose the change from the previous row: ``revisions``, ``releases``
        or one column per group, and with ``y`` also ``refit``. A change of series
        between two vintages counts wholly as ``refit``.

    Examples
    --------
    >>> import numpy as np
    >>> from skfactor import FredTransformer, Nowcaster
    >>> from skfactor.datasets import load_us_macro
    >>> from skfactor.forecasting import trace_nowcast
    >>> macro = load_us_macro()
    >>> X = FredTransformer(macro.tcodes).fit_transform(macro.data["1985":])
    >>> growth = 400 * np.log(macro.gdp[:"2008Q3"]).diff()
    >>> model = Nowcaster().fit(X[:"2008-09"], growth)
    >>> vintages = {month: X[:month] for month in ["2008-10", "2008-11", "2008-12"]}
    >>> list(trace_nowcast(model, vintages, "2008Q4"))
    ['mean', 'lower', 'upper', 'revisions', 'releases']
    """
    if resolve(estimator, Nowcaster) is None:
        raise TypeError(
            f"Expected a Nowcaster, or a Pipeline that ends in one; got {estimator!r}."
        )
    if not isinstance(vintages, Mapping) or not vintages:
        raise ValueError("vintages must map each date to the panel available then.")
    keys = sorted(vintages, key=end_of)
    if isinstance(y, Mapping) and (lacking := [key for key in keys if key not in y]):
        raise ValueError(f"y has no vintage for {lacking[0]!r}.")
    rows: list[dict[Hashable, float]] = []
    old, old_fit = None, estimator
    for key in keys:
        X, fitted = vintages[key], estimator
        if y is not None:
            target = _before(y[key] if isinstance(y, Mapping) else y, date)
            fitted = clone(estimator).fit(X, target)
        row = _nowcast(fitted, X, date, level)
        if old is not None:
            same = y is None or pd.DataFrame(old).columns.equals(
                pd.DataFrame(X).columns
            )
            moves = _moves(old_fit, old, X, date, groups) if same else {}
            if y is not None:
                moves["refit"] = row["mean"] - rows[-1]["mean"] - sum(moves.values())
            row |= moves
        rows.append(row)
        old, old_fit = X, fitted
    return pd.DataFrame(rows, pd.Index(keys, name="vintage")).fillna(0.0)


def _before(y: Column, date: Date) -> pd.Series:
    """Return the target in the periods before the one that contains ``date``."""
    series = one_series(y)
    if not (isinstance(series, pd.Series) and isinstance(series.index, pd.PeriodIndex)):
        raise ValueError("To refit, y must be a Series on a PeriodIndex.")
    date = standard_date(date) if isinstance(date, str) else date
    return series[series.index < pd.Period(date, series.index.freq)]


def _nowcast(
    fitted: EstimatorLike, X: Table, date: Date, level: float
) -> dict[Hashable, float]:
    """Return the nowcast of ``date`` and its interval, from one vintage."""
    part = resolve(fitted, Nowcaster)
    assert part is not None
    model, X = part.model, part.feed(X)
    panel, (target,) = model._with_history(X), nowcast_targets(model)
    periods = Periods(target.frequency, model._history.calendar)
    period = periods.at(model._history, date)
    steps = period - periods.holding(int(panel.periods[-1]))
    table = model.nowcast(X, steps=max(steps, 0), level=level)
    if -steps >= len(table):
        raise ValueError(f"date={date!r} precedes a vintage's first row.")
    return table.iloc[min(steps, 0) - 1].to_dict()


def _moves(
    fitted: EstimatorLike, old: Table, new: Table, date: Date, groups: Groups | None
) -> dict[Hashable, float]:
    """Decompose the change between two vintages into revisions and releases."""
    part = resolve(fitted, Nowcaster)
    assert part is not None
    news = part.model.news(part.feed(old), part.feed(new), date=date)
    if groups is None:
        return {"revisions": news.revisions, "releases": news.impacts["impact"].sum()}
    return {"revisions": news.revisions, **news.by_group(groups)}
