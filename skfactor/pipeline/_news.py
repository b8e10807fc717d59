"""The news decomposition in the units of the raw data.

A raw level depends on all the unpublished first differences that lead up to it. Its
news is the sum of the model's news about each of those, weighted by the derivative of
the inverse transform.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from skfactor._fitted.news import News
from skfactor._numerics.arrays import Floats, Ints
from skfactor._panel.panel import Panel
from skfactor._panel.types import Date, Label
from skfactor.pipeline._route import Route

_DERIVATIVE_STEP = 1e-4  # of a numerical derivative, as a fraction of the series' scale


def news(
    route_of: Callable[[Panel], Route],
    old: Panel,
    new: Panel,
    target: Label,
    date: Date,
) -> News:
    """Decompose the change in the raw estimate of ``target`` at ``date``.

    ``route_of`` passes a raw panel through the steps. The estimate is computed on the
    old vintage, on the old vintage with its values revised, and on the new vintage.
    """
    routes = [route_of(old), route_of(new)]
    model, series = routes[0].model, int(new.positions([target], "target")[0])
    inner = model.news(*(route.table() for route in routes), series, date)
    date = inner.date
    period = new.period_of(date)
    ends = [panel.start + panel.n_periods for panel in (old, new)]
    start, end = min(old.start, new.start), max(*ends, period + 1)
    routes[0].check_horizon(period + 1 - ends[0])
    old, new = old.spanning(start, end), new.spanning(start, end)
    revised = replace(new, values=np.where(np.isnan(old.values), np.nan, new.values))
    before, between, after = map(route_of, (old, revised, new))

    def raw_estimates(route: Route, paths: Floats) -> Floats:
        return route.to_raw(paths)[:, period - end, series]

    filled = [route.imputed() for route in (before, between, after)]
    first, middle, last = (
        float(raw_estimates(route, values[None])[0])
        for route, values in zip((before, between, after), filled, strict=True)
    )
    if np.isnan([first, middle, last]).any():
        raise ValueError(
            f"The steps give {target!r} no raw value at {date}. Pass units='model' for "
            "the news about the last step's series."
        )

    # The raw value depends on several unobserved values of the model's series. Each
    # contributes one term.
    rows = _rows_involved(between, series, period - end)
    delta = _DERIVATIVE_STEP * model._model.units.scale[series]
    change = np.zeros((len(rows), *filled[1].shape))
    change[np.arange(len(rows)), rows, series] = delta
    slopes = (raw_estimates(between, filled[1] + change) - middle) / delta
    tables, dates = (between.table(), after.table()), new.labels(new.n_periods + rows)
    terms = [model.news(*tables, series, each) for each in dates]

    moves = np.zeros((2, *filled[1].shape))
    moves[:, rows, series] = [term.impacts["impact"].sum() for term in terms]
    moves[1, rows, series] += [term.revisions for term in terms]
    released, refilled = raw_estimates(between, filled[1] + moves)
    linear = slopes @ moves[0, rows, series]
    # With logs the sum is slightly nonlinear. The remainder is spread over the releases
    # in proportion to their impacts.
    slopes *= (released - middle) / linear if abs(linear) > 1e-9 * abs(middle) else 1
    impacts = _in_raw_units(terms[0].impacts, after)
    impacts["impact"] = slopes @ [term.impacts["impact"] for term in terms]

    # A release that fills a gap in the target also changes the first difference after
    # the gap, which the model counts as a revision.
    seen = ~np.isnan(old.values[:, series])
    published = ~seen & ~np.isnan(new.values[:, series])
    fills_gap = published.any() and seen[published.argmax() :].any()
    revisions = middle - first + (0 if fills_gap else refilled - released)
    unseen = last - first - revisions - impacts["impact"].sum()
    if published.any() and abs(unseen) > 1e-9 * abs(last):
        row = int(np.flatnonzero(published)[-1])
        expected = between.to_raw(filled[1][None])[0, row - new.n_periods, series]
        impacts = _with_direct_impact(impacts, new, (row, series), expected, unseen)
    else:
        revisions += unseen
    impacts["weight"] = impacts["impact"] / impacts["surprise"].replace(0, np.nan)
    name = new.columns[series]
    return News(name, date, first, last, float(revisions), impacts, inner.period)


def _rows_involved(route: Route, series: int, row: int) -> Ints:
    """Return the rows of the model's input that affect this raw value.

    ``row`` and the result are negative indices, counted from the end.
    """
    raw = route.raw.values[:, series]
    if not (route.lagged()[series] and np.isnan(raw[row])):
        return np.array([row])
    chosen = np.arange(route.raw.n_series) == series
    known = np.flatnonzero(~np.isnan(raw)) - len(raw)
    if (known > row).any():  # in a gap, every first difference of the gap matters
        first = known[known < row].max(initial=-len(raw) - 1) + 1
        rows = np.arange(first, known[known > row].min() + 1)
    else:
        rows = np.arange(-route.max_rows_to_estimate(chosen, -row), row + 1)
    for low_frequency in route.model._model.on(route.fed).parameters.low_frequency:
        if low_frequency.series == series:
            n_rows = route.fed.n_periods
            rows = rows[low_frequency.period_ends(n_rows)[rows] == n_rows + rows]
    return rows[np.isnan(route.fed.values[rows, series]) | (rows == row)]


def _in_raw_units(impacts: pd.DataFrame, route: Route) -> pd.DataFrame:
    """Convert each release's actual value, expectation and surprise to raw units.

    The expectation is conditional on the earlier values of the series.
    """
    impacts, raw, fed = impacts.copy(), route.raw, route.fed
    dates = raw.labels(np.arange(raw.n_periods))
    rows = dates.get_indexer(impacts["date"])
    columns = route.model._history.columns.get_indexer(impacts["series"].tolist())
    wanted = route.imputed().copy()
    wanted[rows, columns] = impacts["expected"]
    current = columns < min(raw.n_series, fed.n_series)  # and not a column of lags
    entries = rows[current], columns[current]
    impacts.loc[current, "actual"] = raw.values[entries]
    impacts.loc[current, "expected"] = route.to_raw_by_period(wanted)[entries]
    impacts["surprise"] = impacts["actual"] - impacts["expected"]
    return impacts


def _with_direct_impact(
    impacts: pd.DataFrame,
    new: Panel,
    entry: tuple[int, int],
    expected: float,
    impact: float,
) -> pd.DataFrame:
    """Add the direct impact of a release of the target that the model does not see.

    This happens, for example, when a step masks the release as an outlier.
    """
    date, name = new.labels(np.array([entry[0]]))[0], new.columns[entry[1]]
    listed = (impacts["date"] == date) & impacts["series"].isin([name])
    if listed.any():
        return impacts.assign(impact=impacts["impact"] + impact * listed)
    actual = new.values[entry]
    row = [date, name, actual, expected, actual - expected, np.nan, impact]
    table = pd.DataFrame([row], columns=impacts.columns)
    return pd.concat([impacts, table], ignore_index=True) if len(impacts) else table
