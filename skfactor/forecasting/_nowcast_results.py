"""The labelled results of a `Nowcaster`: nowcasts, contributions, news, summary."""

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from skfactor._fitted.news import News
from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.lags import next_seen
from skfactor._numerics.nowcast import error_distribution
from skfactor._numerics.robust import MIN_USABLE_WEIGHT
from skfactor._numerics.statespace.prediction import NewsSplit, decompose_news, impute
from skfactor._panel.checks import check_integer, check_number, quote
from skfactor._panel.frequency import has_dates
from skfactor._panel.panel import Panel
from skfactor._panel.targets import spread
from skfactor._panel.types import Date, Facts, Groups
from skfactor.forecasting import _nowcast_format_2 as format_2
from skfactor.forecasting._nowcast_model import NowcastModel, StagedErrors
from skfactor.forecasting._periods import repeat_within_periods

_N_LARGEST = 10  # number of contributions shown in a summary


def nowcast_table(
    model: NowcastModel, panel: Panel, steps: int, level: float
) -> pd.DataFrame:
    """Return the combined nowcast and its prediction interval for each period."""
    check_number("level", level, 0, 1)
    periods, values, models = _by_model(model, panel, steps)
    mean, half = models @ model.weights, np.empty(len(periods))
    # The past errors belong to the training rows, which the caller's need not cover.
    volatility = model.volatility(values, periods[-1] + 1)
    past_volatility = model.volatility(
        model.standardize(model.history, model.n_published), model.n_published
    )
    for at, past in enumerate(StagedErrors(model).errors_by_period(values, periods)):
        arguments, period = (past, model.recursive.sample, model.weights), periods[at]
        scale, degrees_of_freedom = (
            format_2.error_distribution(*arguments, mean[at])
            if model.is_format_2
            else error_distribution(
                *arguments, past_volatility, volatility[period], period
            )
        )
        half[at] = scale * stdtrit(degrees_of_freedom, 0.5 + level / 2)
    table = {"mean": mean, "lower": mean - half, "upper": mean + half}
    return pd.DataFrame(table, model.periods.labels(model.history, periods))


def component_table(
    model: NowcastModel, panel: Panel, steps: int, names: pd.Index
) -> pd.DataFrame:
    """Return each component model's nowcast for each period of the panel."""
    periods, _, models = _by_model(model, panel, steps)
    return pd.DataFrame(models, model.periods.labels(model.history, periods), names)


def contributions(
    model: NowcastModel, panel: Panel, date: Date | None, groups: Groups | None
) -> pd.Series:
    """Decompose one period's nowcast into its local mean, AR term and predictors."""
    period = _period(model, panel, date)
    terms = model.terms(model.standardize(panel, period), np.array([period]))
    effects = model.weights @ terms.slopes[0] * terms.departures[0]
    effects = np.bincount(model.features.series, effects)[model.selected]
    parts = sum_by_group(
        pd.Series(effects, model.history.columns[model.selected]), groups
    )
    own = {"Local mean": terms.mean[0], "Last error": model.weights @ terms.carried[0]}
    if model.seasons.target is not None:
        own["Season"] = model.seasonal_terms(np.array([period]))[0]
    return pd.Series(
        [*own.values(), *parts],
        pd.Index([*own, *parts.index], dtype=object, tupleize_cols=False),
        name=model.periods.label(model.history, period),
    )


def sum_by_group(parts: pd.Series, groups: Groups | None) -> pd.Series:
    """Sum by group. A series without a group keeps its name."""
    if groups is None:
        return parts
    group_of = {name: group for name, group in groups.items() if pd.notna(group)}
    names = [group_of.get(name, name) for name in parts.index]
    index = pd.Index(names, dtype=object, tupleize_cols=False)
    return parts.set_axis(index).groupby(level=0, sort=False).sum()


def news(model: NowcastModel, old: Panel, new: Panel, date: Date | None) -> News:
    """Decompose the change in one period's nowcast into revisions and releases."""
    if old.calendar != new.calendar:
        raise ValueError(
            "X_old and X_new must both have dates of the training panel's kind, or "
            "both be undated."
        )
    period = _period(model, new, date)
    last = max(period, _period(model, old, None), _period(model, new, None))
    before, after = model.standardize(old, last), model.standardize(new, last)
    revised = np.where(np.isnan(before), np.nan, after)
    first, second, third = (
        float(model.nowcasts(values, np.array([period]))[0] @ model.weights)
        for values in (before, revised, after)
    )
    split = _split_releases(model, revised, after, period)
    entries, impacts = (split.rows, split.series), split.weights * split.surprises
    # The nowcast is not linear in large releases: they are amplified, reverse an
    # earlier shock, and move the limit at which the other values of their row are
    # winsorised. What this adds is shared in proportion to the releases' impacts.
    shares = np.abs(impacts)
    if shares.any():
        impacts += (third - second - impacts.sum()) * shares / shares.sum()
    else:
        second = third
    scale = model.scaling.scale[split.series]
    surprise = (split.surprises + (after - model.clean(after))[entries]) * scale

    # A low-frequency value is repeated in the rows of its period, but is one release.
    actual = repeat_within_periods(new, model.low_frequency).values[
        split.rows - new.start, split.series
    ]
    observed = spread(new.periods, new.values, len(after))
    release = next_seen(~np.isnan(observed))[entries] * new.n_series + split.series
    keys, one, which = np.unique(release, return_index=True, return_inverse=True)
    rows, series = np.divmod(keys, new.n_series)
    impact = np.bincount(which, impacts)
    weights = 1.0 * np.bincount(which, split.weights / scale)
    actual, surprise = actual[one], np.bincount(which, surprise) / np.bincount(which)
    table = {
        "date": model.history.labels(rows),
        "series": model.history.columns[series],
        "actual": actual,
        "expected": actual - surprise,
        "surprise": surprise,
        "weight": np.divide(impact, surprise, out=weights, where=surprise != 0),
        "impact": impact,
    }
    label = model.periods.label(model.history, period)
    return News(model.name, label, first, third, second - first, pd.DataFrame(table))


def _split_releases(
    model: NowcastModel, old: Floats, new: Floats, period: int
) -> NewsSplit:
    """Return the weights and surprises of the releases, at the new vintage's slopes."""
    features, count = model.features, period + 1
    slopes = model.weights @ model.terms(new, np.array([period])).slopes[0]
    same = list(features.same_frequency)
    if model.bridges is not None:  # an unpublished series acts through its regression
        handed_on = slopes[: len(same)] * features.unpublished(new, count)[period]
        slopes[: len(same)] -= handed_on
        slopes += model.bridges[1:] @ handed_on
    readout = features.readout(slopes, period, len(new))
    split = decompose_news(model.clean(old), model.clean(new), model.edge, readout)
    if model.bridges is None:
        return split
    # The surprise in a series of the target's frequency is relative to its regression.
    imputed = features.of(impute(model.clean(old), model.edge), count)
    excess = np.zeros(new.shape[1])
    excess[same] = (imputed - model.regressors(old, count))[period, : len(same)]
    inside = model.periods.of_rows(len(new))[split.rows] == period
    shifts = inside * excess[split.series] / features.gain
    return split._replace(surprises=split.surprises + shifts)


def annual_growth(
    model: NowcastModel, panel: Panel, scale: float, steps: int
) -> pd.DataFrame:
    """Return each year's growth in percent, from published values and nowcasts."""
    check_number("scale", scale, 0)
    check_integer("steps", steps, 0)
    calendar, per_year = model.history.calendar, model.periods.per_year
    if calendar is not None and model.periods.length == 1:
        per_year = calendar.periods_per_year
    if not has_dates(calendar) or per_year not in (2, 4, 12):
        raise ValueError(
            "annual_growth needs a dated target with 2, 4 or 12 periods a year."
        )
    if model.features.rule == "yoy":
        raise ValueError(
            "annual_growth needs growth on the period before, but the target is growth "
            "on a year before (aggregation_ is 'yoy')."
        )
    panel.check_reach(model.periods.length * per_year * steps, steps)
    current = _period(model, panel, None)
    periods = np.arange(current + per_year * (steps + 1))
    labels = model.periods.labels(model.history, periods)
    is_fiscal = isinstance(labels, pd.PeriodIndex) and per_year == 4
    years = pd.Index(labels.qyear if is_fiscal else labels.year, name="year")
    growth = (
        model.nowcasts(model.standardize(panel, periods[-1]), periods) @ model.weights
    )
    target = model.recursive.sample.data[: current + 1, 0]
    published = np.flatnonzero(~np.isnan(target))
    growth[published] = (target + model.seasonal_terms(periods)[: len(target)])[
        published
    ]

    levels = pd.Series(np.exp(growth.cumsum() / scale), years)
    by_year = levels.iloc[published.min(initial=current) :].groupby(level=0)
    table = pd.DataFrame({"average": by_year.mean(), "end": by_year.last()})
    table = 100 * table[by_year.size() == per_year].pct_change().iloc[1:]
    table["n_published"] = (
        years[published].value_counts().reindex(table.index, fill_value=0)
    )
    return table.loc[: years[current] + steps]


def overview(
    model: NowcastModel, panel: Panel, models: pd.DataFrame, date_weights: pd.Series
) -> tuple[Facts, dict[str, pd.DataFrame]]:
    """Return the facts and tables of a summary.

    ``models`` has a row per component model, and is shown with their latest nowcasts.
    """
    last = model.periods.label(panel, model.n_published - 1)
    facts: Facts = {
        "Target": f"{model.name}, published through {last}",
        "Rows": f"{panel.name_row(0)} to {panel.name_row(panel.n_periods - 1)}",
        "Series": f"{len(model.selected)} selected of {panel.n_series}",
        "Aggregation": model.features.rule,
        "Dates set aside": quote(date_weights.index[date_weights < MIN_USABLE_WEIGHT])
        or "none",
    }
    nowcasts = nowcast_table(model, panel, 1, 0.9).iloc[model.n_published :]
    date = nowcasts.index[0]
    latest = component_table(model, panel, 1, models.index).loc[date]
    parts = contributions(model, panel, date, None)
    largest = parts.sort_values(key=np.abs, ascending=False).head(_N_LARGEST)
    return facts, {
        "Nowcasts, with 90% intervals": nowcasts,
        "Members": models.assign(**{str(date): latest}),
        f"Largest contributions to {date}": largest.to_frame("contribution"),
    }


def _period(model: NowcastModel, panel: Panel, date: Date | None) -> int:
    """Return the target's period that contains ``date``, or by default the last row."""
    if date is not None:
        return model.periods.at(model.history, date)
    if panel.periods[-1] < 0:
        raise ValueError(
            f"X ends at {panel.name_row(panel.n_periods - 1)}, before the training "
            f"data begin at {model.history.name_row(0)}."
        )
    return model.periods.holding(int(panel.periods[-1]))


def _by_model(
    model: NowcastModel, panel: Panel, steps: int
) -> tuple[Ints, Floats, Floats]:
    """Return the periods to nowcast, the standardised rows, and the (n, M) nowcasts.

    The periods run from that of the caller's first row to ``steps`` after that of the
    last.
    """
    check_integer("steps", steps, 0)
    panel.check_reach(model.periods.length * steps, steps)
    first = model.periods.holding(max(panel.start + int(panel.rows.min()), 0))
    last = _period(model, panel, None) + steps
    periods, values = np.arange(first, last + 1), model.standardize(panel, last)
    return periods, values, model.nowcasts(values, periods)
