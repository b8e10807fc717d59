"""Forecasts of every series of a panel."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from skfactor._fitted import panel_forecasts
from skfactor._fitted.panel_forecasts import PanelForecast
from skfactor._numerics.arrays import Floats
from skfactor._numerics.scaling import column_means
from skfactor._panel.base import HistoryEstimator
from skfactor._panel.checks import check_integer, check_memory
from skfactor._panel.labels import factor_names
from skfactor._panel.panel import Panel
from skfactor._panel.timeline import read_seasons
from skfactor._panel.types import Column, Labels, Scenario, Table

_MAX_SCORED_ORIGINS = 50  # bounds the time of `score`; our own choice


class FactorForecaster(HistoryEstimator):
    r"""Forecast every series of a panel from its past, its seasons and common factors.

    The series may be raw, with trends, seasons, missing values and late starts. Each
    step :math:`h` has its own regression (Marcellino, Stock and Watson 2006),

    .. math::
        y_{i,t+h} - y_{it} = \beta_h' x_{ith} + \delta_{ih}' z_{ith}
            + w_h \, g_{ith} + s_{ith} \, u_{ith}.

    The predictors :math:`x_{ith}` are moving averages (Corsi 2009), the drift, seasonal
    profiles and the effects of recurring days. All series share :math:`\beta_h`
    (``coef_``), and each has ridge coefficients :math:`\delta_{ih}` on a few of the
    predictors, :math:`z_{ith}`. The term :math:`g_{ith}` is the change in the forecast
    when principal components join the predictors. Its weight :math:`w_h`
    (``factor_weight_``) is 0 unless they helped out of sample. The scale
    :math:`s_{ith}` follows recent volatility, and the quantiles of :math:`u_{ith}` are
    those of errors out of sample. For its accuracy, see :doc:`/forecasting_panels`.

    Parameters
    ----------
    horizon : int, default=1
        The furthest step, in rows. Every step up to it is fitted.
    n_components : int or "auto", default="auto"
        Number of factors, :math:`r`. "auto" takes 4, or half the number of series if
        that is fewer. With 0, the forecasts use no factors.
    seasons : "auto", "day", "week", "year", int, list of these, or None, default="auto"
        The seasonal cycles, by name or as numbers of rows. "auto" takes those that the
        dates have and the rows span, and learns holidays from more than a year of days
        or hours. Rows without dates have no seasons unless they are given.
    exogenous : list of str or int, optional
        Columns whose future values are known, such as prices or holidays. Each series
        gets a linear effect of each, and `forecast` needs their future values.
    n_jobs : int, optional
        Number of parallel workers, as in joblib, among which the blocks of a large
        panel are shared. The result does not depend on it.

    Attributes
    ----------
    n_components_ : int
        Number of factors.
    factors_ : DataFrame of shape (n_periods, n_components_)
        Principal components of the seasonally adjusted first differences.
    loadings_ : DataFrame of shape (n_series, n_components_)
        Their loadings, on differences of unit variance.
    periods_ : dict
        The length in rows of each seasonal cycle that is used.
    coef_ : DataFrame of shape (horizon, n_predictors)
        The coefficients that all series share, in the model without factors.
    factor_weight_ : Series of shape (horizon,)
        The weight of the model with factors at each step, between 0 and 1.
    factor_gain_ : DataFrame of shape (horizon, n_series)
        The share by which the factors lowered each series' ``validation_rmse_``.
    validation_rmse_ : DataFrame of shape (horizon, n_series)
        Root mean squared errors in the later half of the training rows, of forecasts
        whose coefficients were estimated on earlier rows.
    exogenous_coef_ : DataFrame of shape (n_series, n_exogenous)
        The effect of each exogenous column on each series.
    fallback_ : Index
        The series that were too short, constant or empty. They are forecast by their
        last value. They are NaN in ``loadings_``, ``factor_gain_`` and
        ``validation_rmse_``.
    n_features_in_ : int
        Number of columns seen in `fit`.
    feature_names_in_ : ndarray of str
        Their names, if they are all strings.

    See Also
    --------
    FactorAugmentedRegressor : Forecasts one target from the factors of a panel.
    DynamicFactorEM : A state-space model, which gives scenarios and joint paths.

    Notes
    -----
    **Predictors.** A moving average of :math:`w` rows enters as its distance from the
    latest value. The seasonal profile of a cycle of :math:`p` rows is the mean of the
    same season in the last :math:`K` cycles, and enters as its change from :math:`t` to
    :math:`t + h`:

    .. math::
        \frac{1}{w} \sum_{k=0}^{w-1} y_{i,t-k} - y_{it}, \qquad
        S^{K}_{it} = \frac{1}{K} \sum_{k=1}^{K} y_{i,t-kp}.

    There are seven windows from 2 to 256 rows, and :math:`K` is 1, 3, 8 or 24. The
    other predictors are the drift over 120 rows, moving averages of :math:`y - S`, and
    the mean anomaly of the same date in up to ten earlier years. No predictor depends
    on a series' level, so series in any units can share coefficients. Outlying changes
    are shrunk before they enter a profile. Missing values are filled from earlier rows
    only.

    **Regressions.** Both stages are ridge regressions, whose weights give each series'
    residuals the same size, fall with volatility and age, and bound outliers. They use
    the last 12,000 rows, or eight seasonal cycles if those are more. Steps that few
    rows reach are shrunk towards the last value. The model with factors adds moving
    averages of the cumulated principal components and of the common component.

    **Validation.** The models are fitted to the first half and to the first three
    quarters of the origins, and each fit forecasts the next quarter. :math:`w_h` is the
    least-squares combination weight of those forecasts, less one standard error. The
    loadings and the exogenous effects come from all rows, so ``validation_rmse_`` and
    ``factor_gain_`` are slightly optimistic.

    **Intervals.** The scale is

    .. math::
        s_{ith} = \frac{c_{ih}}{5}
            \Big( 1 + \sum_{k=1}^{4} \frac{v_{kith}}{\bar v_{kih}} \Big),

    where the :math:`v_k` are mean absolute changes of the seasonally adjusted series:
    over the last 6 and 24 rows, in the target's season, and across :math:`h` rows.
    :math:`c_{ih}` matches the series' validation errors. The quantiles of
    :math:`u_{ith}` are pooled over series, with Student's t in the far tails. If an
    earlier step of a pipeline takes differences, the errors of the steps are joined by
    a Gaussian copula.

    **Special cases.** A series with fewer than eight first differences is in
    ``fallback_``, and has the intervals of a random walk. A last row that is entirely
    missing is filled by a simple rule. That rule costs accuracy after a `Differencer`,
    so drop such a row and forecast one step further. A panel of over about 400,000
    values is cut into blocks of series, of which the first estimates everything that is
    shared. The order of the columns then has a small effect.

    References
    ----------
    Corsi, F. (2009). A simple approximate long-memory model of realized volatility.
    Journal of Financial Econometrics, 7(2), 174-196.

    Marcellino, M., Stock, J. H. and Watson, M. W. (2006). A comparison of direct and
    iterated multistep AR methods for forecasting macroeconomic time series. Journal of
    Econometrics, 135, 499-526.

    Examples
    --------
    >>> from skfactor import FactorForecaster
    >>> from skfactor.datasets import load_us_macro
    >>> X = load_us_macro().data.loc["1990":"2018"]
    >>> forecast = FactorForecaster(horizon=6).fit(X).forecast()
    >>> lower, upper = forecast.interval(0.9)
    >>> bool(lower.loc["2019-06", "UNRATE"] < 3.6 < upper.loc["2019-06", "UNRATE"])
    True
    """

    _cold_start_cost = "their forecasts use none of the training rows"

    def __init__(
        self,
        horizon: int = 1,
        *,
        n_components: int | str = "auto",
        seasons: str | int | Sequence[str | int] | None = "auto",
        exogenous: Labels | None = None,
        n_jobs: int | None = None,
    ) -> None:
        self.horizon = horizon
        self.n_components = n_components
        self.seasons = seasons
        self.exogenous = exogenous
        self.n_jobs = n_jobs

    def fit(self, X: Table, y: Column | None = None) -> "FactorForecaster":
        """Fit every step up to the horizon, and keep the panel as the history.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            The panel, with one row per period and one column per series. Missing values
            are allowed.
        y : None
            Ignored; accepted for compatibility with scikit-learn.

        Returns
        -------
        self
        """
        with self._fitting():
            check_integer("horizon", self.horizon)
            check_integer("n_components", self.n_components, 0, also=["auto"])
            panel = self._training_panel(X)
            exogenous = panel.mask(self.exogenous, "exogenous")
            self._check_sizes(panel, int(exogenous.sum()))
            horizon = int(self.horizon)
            seasons = read_seasons(panel, self.seasons, horizon)
            n_components = (
                None if self.n_components == "auto" else int(self.n_components)
            )
            self._panel_model, factors = panel_forecasts.fit_panel_model(
                panel, horizon, n_components, seasons, exogenous, self.n_jobs
            )
            self._label_fit(panel, factors)
            self._score_scale = np.sqrt(
                column_means(np.diff(panel.values, axis=0) ** 2)
            )
            self._history = panel
        return self

    def forecast(
        self,
        steps: int | None = None,
        X: Table | None = None,
        given: Scenario | None = None,
    ) -> PanelForecast:
        """Forecast every series for the periods after the last row.

        Parameters
        ----------
        steps : int, optional
            Number of periods, at most the horizon, which is the default.
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The data to forecast from; by default the history. Dated rows follow the
            history that precedes them.
        given : DataFrame or mapping, optional
            The future values of the exogenous columns: a DataFrame on the forecast's
            dates, or a mapping from columns to values. Without it, they are read from
            the last rows of the data, in which the other series must be NaN, and the
            forecast starts at the first of those rows.

        Returns
        -------
        PanelForecast
            With ``mean``, ``std``, ``components`` and ``interval(level)``.
        """
        panel, model = self._panel_from(X), self._panel_model
        steps = model.horizon if steps is None else steps
        return panel_forecasts.forecast(model, panel, steps, given)

    def score(self, X: Table, y: Column | None = None) -> float:
        """Return minus the mean scaled error of forecasts of these rows.

        Every step is forecast from at most 50 evenly spaced origins, the first of which
        is the row before ``X``. Each series' root mean squared error is divided by that
        of its first differences in the training rows (the RMSSE), and the result is
        averaged over the series. Scores at different horizons are not comparable.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            Rows after the training rows.
        y : None
            Ignored; accepted for compatibility with scikit-learn.

        Returns
        -------
        float
            Higher is better, and 0 is perfect.
        """
        panel, model = self._panel_from(X), self._panel_model
        ends = np.arange(max(int(panel.rows.min()), 1), panel.n_periods)
        if len(ends) > _MAX_SCORED_ORIGINS:
            # Multiples of the golden ratio are evenly spread, and visit every season.
            shares = np.arange(_MAX_SCORED_ORIGINS) * (np.sqrt(5) - 1) / 2 % 1
            ends = np.unique(ends[(shares * len(ends)).astype(np.intp)])
        total, count = np.zeros((2, panel.n_series))
        for end in map(int, ends):
            actual = panel.values[end : end + model.horizon]
            result = panel_forecasts.predict(model, panel.first_rows(end), actual)
            squares = (actual - result.components.sum(axis=0)) ** 2
            total += np.nansum(squares, axis=0)
            count += (~np.isnan(squares)).sum(axis=0)
        scored = (count > 0) & (self._score_scale > 0)
        scored[model.exogenous] = False
        if model.modelled.any():  # a fallback is the same in every candidate
            scored &= model.modelled
        if not scored.any():
            raise ValueError(
                "X has no value to score: one is needed after the first row, in a "
                "series that varied in the training rows."
            )
        return -float(
            np.mean(np.sqrt(total[scored] / count[scored]) / self._score_scale[scored])
        )

    def _panel_from(self, X: Table | None) -> Panel:
        """Return the data to forecast from, on the calendar of the seasons."""
        panel = self._panel_or_history(X)
        if self._panel_model.seasons.dated and panel.calendar != self._history.calendar:
            raise ValueError(
                "The seasons were fitted on dated rows, but X has no dates, or dates "
                "of another frequency. Pass a DataFrame with an index like that of the "
                "training rows."
            )
        return panel

    def _check_sizes(self, panel: Panel, n_exogenous: int) -> None:
        n_series = panel.n_series - n_exogenous
        if not n_series:
            raise ValueError(
                "exogenous lists every column, so no series is left to forecast."
            )
        if self.horizon >= panel.n_periods:
            raise ValueError(
                f"horizon={self.horizon} needs more than {self.horizon} rows, but X "
                f"has {panel.n_periods}. Pass more rows, or lower horizon."
            )
        check_memory("horizon", self.horizon, 100 * panel.n_series)
        limit = min(n_series, panel.n_periods - 1)
        if self.n_components != "auto" and int(self.n_components) > limit:
            raise ValueError(
                f"n_components={self.n_components} is more than the {limit} that "
                f"{panel.n_periods} rows of n_features={n_series} series allow. "
                "Lower n_components."
            )

    def _label_fit(self, panel: Panel, factors: Floats) -> None:
        """Set the public attributes."""
        model, columns, r = self._panel_model, panel.columns, factors.shape[1]
        steps = pd.RangeIndex(1, model.horizon + 1, name="step")
        names = pd.Index(factor_names(r))
        loadings = np.full((panel.n_series, r), np.nan)
        rmse = np.full((panel.n_series, model.horizon, 2), np.nan)
        self.coef_ = pd.DataFrame(index=steps)
        weights: Floats = np.zeros(model.horizon)
        if (fit := model.fit) is not None:
            loadings[model.modelled] = fit.factors.loadings[:, :r]
            rmse[model.modelled] = fit.specific.rmse * fit.factors.scale[:, None, None]
            weights = fit.pooled.mix[:, 2]
            self.coef_ = pd.DataFrame(fit.pooled.own[:, -1], steps, fit.names)
        without, final = rmse.T
        gain = (without - final) / np.where(without > 0, without, np.inf)
        self.n_components_ = r
        self.factors_ = panel.frame(factors, names)
        self.loadings_ = pd.DataFrame(loadings, columns, names)
        seasons = zip(model.seasons.names, model.seasons.periods, strict=True)
        self.periods_ = {name: float(period.n_rows) for name, period in seasons}
        self.factor_weight_ = pd.Series(weights, steps, name="factor_weight")
        self.factor_gain_ = pd.DataFrame(gain, steps, columns)
        self.validation_rmse_ = pd.DataFrame(final, steps, columns)
        self.exogenous_coef_ = pd.DataFrame(
            model.effects.T, columns, columns[model.exogenous]
        )
        self.fallback_ = columns[
            np.setdiff1d(np.flatnonzero(~model.modelled), model.exogenous)
        ]
