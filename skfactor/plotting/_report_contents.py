"""The text, tables and plots of the HTML report, for each kind of model."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from skfactor._fitted.nowcast_target import nowcast_targets, takes_target_as_column
from skfactor._numerics.arrays import Ints
from skfactor._numerics.lags import trailing_gaps
from skfactor._panel.calendar import describe
from skfactor._panel.summary import Summary
from skfactor._panel.types import EstimatorLike, Groups, Label, Labels, Scenario
from skfactor._panel.wrappers import model_of, resolve, steps_of
from skfactor.forecasting import FactorForecaster, relative_errors
from skfactor.forecasting._panel_accuracy import is_panel_backtest
from skfactor.plotting._backtest import BacktestDisplay
from skfactor.plotting._canvas import Display, decimals
from skfactor.plotting._contributions import ContributionsDisplay
from skfactor.plotting._date_weights import DateWeightsDisplay, downweighted_spans
from skfactor.plotting._factors import FactorDisplay
from skfactor.plotting._forecast import ForecastDisplay
from skfactor.plotting._gap import GapDisplay
from skfactor.plotting._loadings import LoadingsDisplay
from skfactor.plotting._nowcast import NowcastDisplay
from skfactor.plotting._source import find_model, input_of, pick
from skfactor.plotting._target import target_name, unpublished

_MAX_FACTORS = 6  # number of factors that are plotted
_N_FORECASTS = 4  # number of series whose forecasts are plotted by default
_MAX_ROWS = 24  # of a table of steps or series
_MEASURES = {
    "n_forecasts": "Forecasts",
    "rmse": "RMSE",
    "mase": "MASE",
    "relative_rmse": "RMSE over benchmark",
    "relative_rmse_naive": "RMSE over seasonal naive",
    "coverage": "Coverage",
    "scaled_quantile_score": "Scaled quantile score",
    "crps": "CRPS",
    "brier": "Brier score",
}


class ReportOptions(NamedTuple):
    """The arguments of `report` that affect its sections."""

    level: float
    groups: Groups | None
    units: str | None
    recessions: pd.DataFrame | None
    series: Labels
    given: Scenario | None


class Section(NamedTuple):
    """One section of the report: a heading, and any text, plot and table under it."""

    heading: str
    text: str = ""
    display: Display | None = None
    table: pd.DataFrame | None = None


class Contents(NamedTuple):
    """Everything that the HTML template renders."""

    title: str
    headline: str  # the main estimate, or "" if there is none
    lead: str  # the sentence under the headline
    sections: Sequence[Section]
    summary: Summary | None = None


def compose(
    estimator: EstimatorLike | pd.DataFrame,
    options: ReportOptions,
    backtest: pd.DataFrame | None = None,
) -> Contents:
    """Build the sections specific to the model, then those on the data and weights."""
    is_forecaster = resolve(estimator, FactorForecaster) is not None
    if not is_forecaster and (options.series is not None or options.given is not None):
        raise ValueError(
            "series and given apply to the report on a FactorForecaster. Leave them "
            f"unset for a {type(estimator).__name__}."
        )
    if isinstance(estimator, pd.DataFrame):
        if backtest is not None:
            raise ValueError("model is itself a backtest, so leave backtest unset.")
        return _backtest(estimator, options)
    check_is_fitted(estimator)
    if is_forecaster:
        contents = _forecasts(estimator, options)
    elif targets := _target_labels(estimator):
        contents = _nowcast(estimator, targets, options)
    elif resolve(estimator, "gap_interval"):
        contents = _gap(estimator, options)
    elif resolve(estimator, "loadings_"):
        contents = _factors(estimator, options)
    else:
        raise ValueError(
            "report needs a nowcaster, a FactorForecaster, an OutputGap or a factor "
            f"model; {type(estimator).__name__} is none of these and does not contain "
            "one. The result of backtest is accepted too."
        )
    sections = list(contents.sections)
    if backtest is not None:
        sections += _backtest(backtest, options).sections
    sections.append(_ragged_edge(estimator))
    if not is_forecaster:
        sections.append(_weights(estimator, options))
    part = resolve(estimator, "summary")
    summary = None if part is None else part.model.summary()
    return contents._replace(sections=sections, summary=summary)


def _target_labels(estimator: EstimatorLike) -> list[Label]:
    """Return the series that can be nowcast.

    These are an EM estimator's low-frequency series, ``[None]`` for a nowcaster with a
    single target, and an empty list for any other model.
    """
    last = steps_of(estimator)[-1]
    if not hasattr(last, "nowcast"):
        return []
    if not takes_target_as_column(estimator):
        return [None]
    return [target.name for target in nowcast_targets(estimator)]


def _nowcast(
    estimator: EstimatorLike, targets: list[Label], options: ReportOptions
) -> Contents:
    """Build the report on the nowcast of the first target."""
    level, groups, units, *_ = options
    (model,), target = find_model(estimator, "nowcast", "Nowcaster"), targets[0]
    table = unpublished(model, target, level)
    date, (mean, lower, upper) = table.index[0], table.iloc[0]
    digits = decimals(10 * (upper - lower))
    path = NowcastDisplay.from_estimator(model, target=target, level=level, units=units)
    sections = [
        Section("Unpublished periods", table=table.map(f"{{:.{digits}f}}".format)),
        Section(
            "Evolution of the nowcast",
            "Each point uses the data up to one of the last periods, with the "
            "current parameters and publication lags.",
            path,
        ),
    ]
    if resolve(estimator, "contributions"):
        parts = ContributionsDisplay.from_estimator(model, groups=groups, units=units)
        text = (
            "The local mean is the target's time-varying average. Each series "
            "contributes according to its deviation from its own average."
        )
        sections.append(Section("Contributions", text, parts))
    elif resolve(estimator, "loadings_"):
        sections += _factors(estimator, options).sections
    return Contents(
        f"Nowcast of {target_name(model, target)} in {describe(date)}",
        f"{mean:.{digits}f} {units or ''}",
        f"The {100 * level:g}% interval is {lower:.{digits}f} to {upper:.{digits}f}.",
        sections,
    )


def _gap(estimator: EstimatorLike, options: ReportOptions) -> Contents:
    """Build the report on the output gap in the last period."""
    level, groups, _, recessions, *_ = options
    (model,) = find_model(estimator, "gap_interval", "OutputGap")
    panel = model._history
    last = int(panel.rows.argmax())
    gap, lower, upper = (x.iloc[last] for x in (model.gap_, *model.gap_interval(level)))
    history = GapDisplay.from_estimator(model, level=level, recessions=recessions)
    parts = ContributionsDisplay.from_estimator(model, groups=groups)
    return Contents(
        f"Output gap in {panel.name_row(panel.n_periods - 1)}",
        f"{gap:+.1f}% of potential output",
        f"The {100 * level:g}% interval is {lower:+.1f} to {upper:+.1f}.",
        [
            Section("The gap over time", "Below zero, the economy has slack.", history),
            Section("Contributions", display=parts),
        ],
    )


def _factors(estimator: EstimatorLike, options: ReportOptions) -> Contents:
    """Build the report on the factors and their loadings."""
    level, groups, _, recessions, *_ = options
    (model,) = find_model(estimator, "loadings_", "FactorPCA")
    n_series, count = model.loadings_.shape
    shown = list(range(min(count, _MAX_FACTORS)))
    factors = FactorDisplay.from_estimator(
        model, factors=shown, level=level, recessions=recessions
    )
    loadings = LoadingsDisplay.from_estimator(model, factors=shown, groups=groups)
    text = "Estimated from the whole sample."
    text += f" The shading shows {100 * level:g}% intervals." * bool(factors.interval)
    return Contents(
        f"Factors of {n_series} series",
        "",
        f"The {count} factor(s) of {type(model).__name__} explain "
        f"{model.r_squared_.sum(axis=1).mean():.0%} of the average series' variance.",
        [
            Section("The factors", text, factors),
            Section("The loadings", display=loadings),
        ],
    )


def _forecasts(estimator: EstimatorLike, options: ReportOptions) -> Contents:
    """Build the report on a `FactorForecaster`."""
    (outer,) = find_model(estimator, "forecast", "FactorForecaster")
    model = model_of(outer)
    assert isinstance(model, FactorForecaster)
    gains = model.factor_gain_.dropna(axis=1, how="all")
    columns, horizon = input_of(outer).columns, len(gains)
    modelled = columns[columns.isin(gains.columns)]
    shown = (modelled if len(modelled) else columns)[:_N_FORECASTS]
    shown = shown if options.series is None else pick(columns, options.series, "series")
    fans = ForecastDisplay.from_estimator(
        estimator,
        list(shown),
        steps=horizon,
        given=options.given,
        levels=[options.level],
        recessions=options.recessions,
        units=options.units,
        components=True,
    )
    mean, (lower, upper) = fans.forecast.mean, fans.forecast.interval(options.level)
    rows = _some_rows(horizon)
    table = pd.DataFrame(index=[describe(date) for date in mean.index[rows]])
    for name in shown:
        values = np.array([part[name].iloc[rows] for part in (mean, lower, upper)])
        digits = decimals(np.nan_to_num(values[2, 0] - values[1, 0]))
        table[str(name)] = [
            "{0:.{3}f} ({1:.{3}f} to {2:.{3}f})".format(*row, digits)
            for row in values.T
        ]
    text = (
        f"The forecasts with {100 * options.level:g}% intervals. On the right, the "
        "components add up to the change from the latest value."
    )
    seasons = ", ".join(map(str, model.periods_)) or "none"
    lead = (
        f"The model has {model.n_components_} factor(s). Its seasonal cycles are: "
        f"{seasons}."
    )
    if len(model.fallback_):
        lead += (
            " These series are too short or constant, and are forecast by their last "
            f"value: {_join_names(model.fallback_, 12)}."
        )
    return Contents(
        f"Forecasts of {gains.shape[1] + len(model.fallback_)} series to "
        f"{describe(mean.index[-1])}",
        "",
        lead,
        [Section("Forecasts", text, fans, table), _factor_gains(model, gains)],
    )


def _factor_gains(model: FactorForecaster, gains: pd.DataFrame) -> Section:
    """Tabulate by how much the factors lowered the validation errors."""
    heading = "What the factors added"
    if not model.factor_weight_.any():
        text = "Nothing: the model has none, or they did not help out of sample."
        return Section(heading, text)
    gains = gains.iloc[_some_rows(len(gains))]
    table = pd.DataFrame(
        {
            "Weight of the factors": model.factor_weight_[gains.index].map(
                "{:.2f}".format
            ),
            "Average gain": gains.mean(axis=1).map("{:.1%}".format),
            "Series that gained": (gains > 0).sum(axis=1),
            "Largest gain": [
                f"{row.max():.1%} ({row.idxmax()})" if row.max() > 0 else ""
                for _, row in gains.iterrows()
            ],
        }
    )
    text = (
        "A gain is the share by which the factors lowered a series' RMSE, in forecasts "
        "of the later training rows from the earlier ones."
    )
    return Section(heading, text, table=table.rename("Step {}".format))


def _backtest(result: pd.DataFrame, options: ReportOptions) -> Contents:
    """Build the report on the backtest of one target or of a panel."""
    errors = relative_errors(result)
    display = BacktestDisplay(
        result, units=options.units, recessions=options.recessions
    )
    origins = result.index.unique().sort_values()
    text = (
        f"Forecasts were made at {len(origins)} origins from {describe(origins[0])} to "
        f"{describe(origins[-1])}, each with the data that were available then."
    )
    heading, title = "Accuracy out of sample", "Backtest"
    if is_panel_backtest(result):
        errors = relative_errors(result, by=[])
        by_horizon = relative_errors(result, by="horizon")
        by_series = relative_errors(result, by="series")
        title += f" of {len(by_series)} series"
        text += " A ratio below 1 favours the model. Ratios are averaged geometrically."
        by_horizon = by_horizon.iloc[_some_rows(len(by_horizon))]
        ranked = by_series.sort_values(
            by_series.filter(like="relative_rmse").columns[0]
        )
        note = "From the lowest relative RMSE to the highest, over all horizons."
        if len(ranked) > _MAX_ROWS:
            ranked = ranked.iloc[np.r_[: _MAX_ROWS // 2, -_MAX_ROWS // 2 : 0]]
            note += f" Only the first and the last {_MAX_ROWS // 2} series are listed."
        sections = [
            Section(
                heading,
                text,
                display.plot(),
                _measures(by_horizon).rename("Horizon {}".format),
            ),
            Section("Accuracy by series", note, table=_measures(ranked)),
        ]
    else:
        table = _measures(errors.to_frame("All origins").T)
        sections = [Section(heading, text, display.plot(), table)]
    claims = {
        "relative_rmse": "The RMSE is {:.2f} times the benchmark's.",
        "relative_rmse_naive": "The RMSE is {:.2f} times the seasonal naive one.",
        "coverage": "The intervals held {:.0%} of the actual values.",
    }
    errors = errors.dropna()
    lead = (claim.format(errors[key]) for key, claim in claims.items() if key in errors)
    return Contents(title, "", " ".join(lead), sections)


def _measures(errors: pd.DataFrame) -> pd.DataFrame:
    """Format the main columns of `relative_errors`, under headings in words."""
    formats = {"n_forecasts": "{:.0f}", "coverage": "{:.0%}"}
    columns = {
        heading: errors[key].map(formats.get(key, "{:#.3g}").format, "ignore").tolist()
        for key, heading in _MEASURES.items()
        if key in errors
    }
    return pd.DataFrame(columns, list(map(str, errors.index))).fillna("")


def _some_rows(n_rows: int) -> Ints:
    """Return at most `_MAX_ROWS` evenly spaced positions, with the first and last."""
    return np.unique(np.linspace(0, n_rows - 1, _MAX_ROWS).round().astype(np.intp))


def _ragged_edge(estimator: EstimatorLike) -> Section:
    """Tabulate the series by the period of their last observation."""
    first = next(step for step in steps_of(estimator) if hasattr(step, "_history"))
    X = input_of(first)
    lags = np.where(X.notna().any(), trailing_gaps(X.to_numpy()), len(X))
    rows = {
        describe(X.index[-1 - lag]) if lag < len(X) else "No data": (
            int((lags == lag).sum()),
            _join_names(X.columns[lags == lag], 12 if lag else 6),
        )
        for lag in np.unique(lags)
    }
    table = pd.DataFrame.from_dict(rows, "index", columns=["series", "names"])
    return Section(
        "Latest observations",
        "The last period in which each series is observed.",
        None,
        table,
    )


def _join_names(names: pd.Index, most: int) -> str:
    """Join the first ``most`` names, and say how many more there are."""
    rest = f" and {len(names) - most} more" * (len(names) > most)
    return ", ".join(map(str, names[:most])) + rest


def _weights(estimator: EstimatorLike, options: ReportOptions) -> Section:
    """Build the section on the periods that were downweighted in estimation."""
    (model,) = find_model(estimator, "date_weights_", "FactorPCA")
    heading, spans = "Downweighted periods", downweighted_spans(model.date_weights_, 1)
    if not spans:
        return Section(heading, "None: all periods have equal weight in estimation.")
    text = (
        f"These periods have less weight in parameter estimation: {', '.join(spans)}. "
        "The estimates for these periods still use their data."
    )
    display = DateWeightsDisplay.from_estimator(model, recessions=options.recessions)
    return Section(heading, text, display)
