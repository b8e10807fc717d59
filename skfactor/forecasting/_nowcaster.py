"""The `Nowcaster` estimator: a forecast combination that needs no tuning.

The constants that shape its results are in `skfactor._numerics.nowcast`.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.utils import Tags

from skfactor._fitted.news import News
from skfactor._fitted.nowcast_target import NowcastTarget
from skfactor._numerics.aggregation import RULES
from skfactor._numerics.arrays import Floats
from skfactor._numerics.nowcast import (
    REFERENCE_LENGTH,
    PastErrors,
    combination_weights,
    fit_recursively,
    make_sample,
    winsorize,
)
from skfactor._numerics.robust import Weighting
from skfactor._numerics.statespace.prediction import impute
from skfactor._numerics.statespace.weights import running_mean
from skfactor._panel.base import HistoryEstimator
from skfactor._panel.checks import check_choice, quote, warn
from skfactor._panel.frequency import Frequency
from skfactor._panel.panel import Panel
from skfactor._panel.summary import Summary
from skfactor._panel.targets import one_series
from skfactor._panel.types import Column, Date, Groups, Label, Table
from skfactor._panel.weights import Exclude, excluded_rows, label_weights
from skfactor.exceptions import MissingDataWarning
from skfactor.forecasting import _nowcast_results as results
from skfactor.forecasting._nowcast_checks import (
    warn_of_gross_error,
    warn_of_stopped_series,
)
from skfactor.forecasting._nowcast_model import (
    NowcastModel,
    aggregate,
    apply_bridges,
    choose_models,
    fit_bridges,
    fit_edge,
    latest_errors,
    select,
    weigh_periods,
)
from skfactor.forecasting._nowcast_seasons import find_seasons
from skfactor.forecasting._periods import (
    Periods,
    find_low_frequency_series,
    find_target,
    read_target,
    repeat_within_periods,
    rows_per_value,
)


class Nowcaster(HistoryEstimator):
    r"""Nowcast a low-frequency series, such as GDP growth, by a forecast combination.

    Seasonal patterns are removed, and the target's is added back to the nowcasts.
    Outlying periods are downweighted, the series that predict the target are selected
    (Bai and Ng, 2008), and a factor model fills their ragged edge. They are aggregated
    to the target's periods, by default with Mariano and Murasawa's (2003) weights, to
    give the predictors :math:`x_t`. A series that leads the target enters with a lag of
    one period. Two component models have the form

    .. math::
        y_t = m_t + g(\beta_j' (x_t - \bar x_t)) + u_{jt}, \qquad
        u_{jt} = \rho_j u_{j,t-1} + \varepsilon_{jt},

    where :math:`m_t` and :math:`\bar x_t` are exponentially weighted means of earlier
    periods, and :math:`g` is the identity except that it amplifies a large signal. They
    differ in the estimator of :math:`\beta_j` (``coef_``): the mean of five bridge
    equations with one predictor each, and an elastic net. After a collapse, the part of
    it that the predictors did not explain is reversed as far as they recover.

    The nowcast is :math:`\sum_j w_j \hat y_{jt}`, with weights (``weights_``)
    :math:`w_j \propto \mathrm{MSE}_j^{-3}` from discounted out-of-sample errors
    (``errors_``), after Stock and Watson (2004). The prediction intervals are Student's
    t. Their variance comes from past errors with the same pattern of unpublished
    values, and is proportional to the predictors' current common volatility.

    Parameters
    ----------
    aggregation : {"auto", "growth", "yoy", "sum", "mean", "last"}, default="auto"
        How the target depends on the rows: as growth on the period before or on a year
        before, or as their sum, mean or last value. "auto" is "growth" unless another
        scheme fits clearly better.
    robust : bool, default=True
        Whether to downweight outlying periods in estimation, and to winsorise a value
        that lies far from the others of its period. The nowcast still follows a period
        in which many series move far. If False, the nowcast is linear in the data: no
        signal is amplified, and no shock is reversed.
    exclude : period, (first, last) tuple, or list of them, optional
        Periods to leave out of parameter estimation, together with every period of the
        target that depends on them.

    Attributes
    ----------
    weights_ : Series of shape (n_models,)
        The combination weights of the component models, which sum to 1.
    errors_ : DataFrame of shape (n_past_periods, n_models)
        The out-of-sample errors that determine the weights, as actual value minus
        nowcast. They assume the ragged edge of the first unpublished period.
    selected_ : Index
        The series that the nowcast depends on, the most correlated first.
    coef_ : DataFrame of shape (n_predictors, n_models)
        The slopes on the aggregated series, in the data's units and for a signal of
        ordinary size. A series that leads also enters as ``"name (lag)"``.
    estimator_ : DozTwoStep or None
        The factor model of the selected series; None if they are too few for one.
    aggregation_ : str
        The aggregation scheme in use.
    date_weights_ : Series of shape (n_periods,)
        Each row's weight in estimation; 1 for an ordinary period.
    fallback_ : str or None
        Why the model is only an autoregression, if it is.

    Warns
    -----
    MissingDataWarning
        If the sample is too short for a regression, or a selected series has stopped.
    OutlierWarning
        If a recent value lies so far from the other series that it may be mistyped.

    See Also
    --------
    BridgeNowcaster : A single regression on the factors of your choice.
    trace_nowcast : Follow one period's nowcast over a sequence of vintages.
    backtest : Evaluate nowcasts out of sample.

    References
    ----------
    Bai, J. and Ng, S. (2008). "Forecasting economic time series using targeted
    predictors". Journal of Econometrics, 146(2), 304-317.

    Mariano, R. S. and Murasawa, Y. (2003). "A new coincident index of business cycles
    based on monthly and quarterly series". Journal of Applied Econometrics, 18(4),
    427-443.

    Stock, J. H. and Watson, M. W. (2004). "Combination forecasts of output growth in a
    seven-country data set". Journal of Forecasting, 23(6), 405-430.

    Examples
    --------
    >>> import numpy as np
    >>> from skfactor import FredTransformer, Nowcaster
    >>> from skfactor.datasets import load_us_macro
    >>> macro = load_us_macro()
    >>> X = FredTransformer(macro.tcodes).fit_transform(macro.data["1985":"2020-06"])
    >>> growth = 400 * np.log(macro.gdp[:"2020Q1"]).diff()
    >>> model = Nowcaster().fit(X, growth)
    >>> bool(model.nowcast().loc["2020Q2", "mean"] < -20)
    True
    """

    _cold_start_cost = "they are taken to begin with the first training row"

    def __init__(
        self, *, aggregation: str = "auto", robust: bool = True, exclude: Exclude = None
    ) -> None:
        self.aggregation = aggregation
        self.robust = robust
        self.exclude = exclude

    def fit(self, X: Table, y: Column) -> "Nowcaster":
        """Select the series, fit the component models, and estimate their weights.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            Stationary series, with NaN for what is not published yet. The panel may
            contain series of any frequency down to the target's, placed as by
            `datasets.join_frequencies`.
        y : Series, or array-like of shape (n_periods,)
            The stationary target, on an index of its own periods. Or one value per
            row of ``X``, with each period's in its last row and NaN in the others.
            Periods after the last row of ``X`` count as unpublished.

        Returns
        -------
        self
        """
        with self._fitting():
            check_choice("aggregation", self.aggregation, ("auto", *RULES))
            panel = self._training_panel(X)
            y = one_series(y)
            described, values = read_target(y, panel, min_values=3)
            periods = Periods(described.frequency, panel.calendar)
            target = periods.by_period(values)
            name = getattr(y, "name", None)
            is_target = find_target(panel, periods, values, name)
            low_frequency = find_low_frequency_series(panel, periods, is_target)
            excluded = excluded_rows(panel, self.exclude)
            seasons = find_seasons(panel, target, periods, excluded)
            rows = repeat_within_periods(seasons.adjust(panel), low_frequency)
            target = target - seasons.of_target(panel, periods, len(target))
            weighting = weigh_periods(
                rows, target, is_target, self.robust, self.exclude
            )
            self._history = panel
            self.date_weights_ = label_weights(panel, weighting.dates)
            model, models = self._fit_models(
                rows, periods, target, weighting, low_frequency, described.name
            )
            model = replace(model, seasons=seasons)
            past = latest_errors(model)
            self._model = replace(model, weights=combination_weights(past))
            self._label(models, past)
            self._warn_of_faults(panel)
        return self

    def nowcast(
        self, X: Table | None = None, *, steps: int = 0, level: float = 0.95
    ) -> pd.DataFrame:
        """Estimate the target for each of its periods, up to that of the last row.

        Periods that were published at the time of the fit get in-sample fitted values.
        Use `backtest` for out-of-sample nowcasts.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            By default the training panel. If dated, the training rows that precede it
            serve as its history.
        steps : int, default=0
            Number of further periods of the target to forecast.
        level : float, default=0.95
            Coverage probability of the interval, between 0 and 1.

        Returns
        -------
        DataFrame
            Columns ``mean``, ``lower`` and ``upper``, on the target's periods.
        """
        panel = self._panel_or_history(X)
        return results.nowcast_table(self._model, panel, steps, level)

    def annual_growth(
        self, X: Table | None = None, *, scale: float, steps: int = 0
    ) -> pd.DataFrame:
        """Return the growth of each year that the published values and nowcasts imply.

        Parameters
        ----------
        X : DataFrame of shape (n_periods, n_series), optional
            As in `nowcast`.
        scale : float
            The units of ``y``, which must be ``scale`` times the first difference of a
            logarithm: 100 for percent, and 400 for quarterly growth at an annual rate.
        steps : int, default=0
            Number of years to forecast after that of the last row.

        Returns
        -------
        DataFrame
            One row per year, which is the fiscal year for fiscal quarters. ``average``
            is the growth of the year's average level and ``end`` that of its last
            period on a year before, both in percent. ``n_published`` counts the periods
            of the year whose target was known at the fit.
        """
        panel = self._panel_or_history(X)
        return results.annual_growth(self._model, panel, scale, steps)

    def members(self, X: Table | None = None, *, steps: int = 0) -> pd.DataFrame:
        """Return the nowcasts of the component models, which ``weights_`` combines.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            As in `nowcast`.
        steps : int, default=0
            Number of further periods of the target to forecast.

        Returns
        -------
        DataFrame of shape (n_target_periods, n_models)
        """
        panel = self._panel_or_history(X)
        return results.component_table(self._model, panel, steps, self.weights_.index)

    def contributions(
        self,
        X: Table | None = None,
        date: Date | None = None,
        *,
        groups: Groups | None = None,
    ) -> pd.Series:
        """Split one period's nowcast into parts that add up to it.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            As in `nowcast`.
        date : str, Period, Timestamp or int, optional
            The target's period, or any date in it; by default that of the last row.
        groups : Series or mapping, optional
            The group of each series. A series without a group keeps its name.

        Returns
        -------
        Series
            The entry ``"Local mean"`` is the target's local mean, and ``"Last error"``
            is the part of the latest residuals that carries over or is reversed. The
            others are the effects of each selected series, or group, through its
            deviation from its local mean. A seasonal target also has ``"Season"``.
        """
        panel = self._panel_or_history(X)
        return results.contributions(self._model, panel, date, groups)

    def news(
        self,
        X_old: Table,
        X_new: Table,
        target: Label = None,
        date: Date | None = None,
    ) -> News:
        """Split the change in a nowcast into revisions and each new release.

        The same fitted parameters and weights are applied to both vintages.

        Parameters
        ----------
        X_old, X_new : DataFrame or array-like of shape (n_periods, n_series)
            The two vintages. Their numbers of rows may differ.
        target : label, optional
            The name of ``y``, for calls written for the state-space estimators.
        date : str, Period, Timestamp or int, optional
            The target's period, or any date in it; by default that of the last row of
            ``X_new``.

        Returns
        -------
        News
            With ``old``, ``new``, ``revisions``, ``impacts`` and ``by_group(groups)``.

        Notes
        -----
        A release's impact includes its effect on the imputed values of other series.
        The nowcast is linear in releases of ordinary size. The nonlinear part of a
        large release's effect is shared among the releases in proportion to their
        impacts.
        """
        old, new = self._with_history(X_old), self._with_history(X_new)
        if target is not None and target != self._model.name:
            raise ValueError(
                f"The target of this Nowcaster is {self._model.name!r}; got "
                f"target={target!r}. To name a period, pass date=."
            )
        return results.news(self._model, old, new, date)

    def summary(self) -> Summary:
        """Summarise the latest nowcasts, the weights, and the largest contributions.

        Returns
        -------
        Summary
        """
        self._check_fitted()
        models = pd.DataFrame({"weight": self.weights_, "past RMSE": self._past_rmse})
        facts, tables = results.overview(
            self._model, self._latest_history, models, self.date_weights_
        )
        if self.fallback_:
            facts["Fallback"] = self.fallback_
        return Summary(type(self).__name__, facts, tables)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        return tags

    def _update(self, history: Panel) -> None:
        # estimator_ was fitted to winsorised series, and only its parameters are used.
        self._model.standardize(history, 0)  # raises on a value in the wrong row

    def _with_history(self, X: Table) -> Panel:
        panel = super()._with_history(X)
        self._warn_of_faults(panel)
        return panel

    def _warn_of_faults(self, panel: Panel) -> None:
        warn_of_stopped_series(self._model, panel)
        warn_of_gross_error(self._model, panel)

    def _checked_update(self, X: Table) -> Panel:
        panel = super()._checked_update(X)
        self._warn_of_faults(self._latest_history.revised_by(panel))
        return panel

    def _nowcast_targets(self) -> list[NowcastTarget]:
        model = self._model
        return [NowcastTarget(model.name, model.periods.frequency, model.n_published)]

    def _fit_models(
        self,
        rows: Panel,
        periods: Periods,
        target: Floats,
        weighting: Weighting,
        low_frequency: dict[int, Frequency],
        name: Label,
    ) -> tuple[NowcastModel, list[str]]:
        """Return the fitted model with equal weights, and its components' names."""
        panel, scaling, robust = self._history, weighting.scaling, bool(self.robust)
        values = scaling.apply(rows.values)
        repeats = rows_per_value(panel, low_frequency)
        # An outlying month removes its quarter from estimation, but a single day does
        # not.
        dates = running_mean(weighting.dates, periods.length // REFERENCE_LENGTH)
        dates = np.where(excluded_rows(panel, self.exclude), 0.0, dates)
        winsorized = winsorize(values, np.arange(panel.n_series)) if robust else values
        same = tuple(i for i in low_frequency if repeats[i] == periods.length)
        features, sample = aggregate(
            winsorized, target, dates, periods, self.aggregation, robust, same
        )
        selected, allowed = select(features, sample)
        values = winsorize(values, selected) if robust else values
        timely = selected[~np.isin(selected, same)]
        self.estimator_, edge = fit_edge(panel, values, weighting, timely, repeats)
        table = features.of(impute(values, edge), len(target))
        unpublished = features.unpublished(values, len(target))
        bridges = fit_bridges(table, unpublished, sample.weights, allowed)
        table = apply_bridges(table, unpublished, bridges)

        models, self.fallback_ = choose_models(
            int(scaling.nonconstant.sum()), int((sample.weights > 0).sum())
        )
        if self.fallback_:
            warn(
                f"Nowcaster falls back to {quote(models)}: {self.fallback_}.",
                MissingDataWarning,
            )
        sample = make_sample(table, target, sample.weights, has_lags=True)
        is_growth = features.rule in ("growth", "sum")
        recursive = fit_recursively(
            sample, models, allowed, robust=robust, is_growth=is_growth
        )
        equal = np.full(len(models), 1 / len(models))
        model = NowcastModel(
            panel,
            name,
            scaling,
            selected,
            robust,
            edge,
            features,
            recursive,
            equal,
            low_frequency,
            bridges=bridges,
        )
        return model, models

    def _label(self, models: list[str], past: PastErrors) -> None:
        """Set the public attributes from the fitted model and its past errors."""
        model = self._model
        columns, series = model.history.columns, model.features.series
        self.weights_ = pd.Series(model.weights, models, name="weight")
        dates = model.periods.labels(model.history, past.periods)
        self.errors_ = pd.DataFrame(past.errors, dates, models)
        squares = past.mean_square(past.errors) if past.is_long_enough else np.nan
        self._past_rmse = np.sqrt(squares)
        self.selected_, self.aggregation_ = columns[model.selected], model.features.rule
        current = columns[series[: len(columns)]]
        slopes = (model.recursive.slopes[-1] / model.scaling.scale[series]).T
        slopes = slopes * model.features.gain
        table = pd.DataFrame(
            slopes, [*current, *(f"{name} (lag)" for name in current)], models
        )
        self.coef_ = table[slopes.any(axis=1)]
