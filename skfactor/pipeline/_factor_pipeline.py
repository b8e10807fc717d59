"""A Pipeline that offers its last step's methods in the units of the raw data."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.utils import Bunch
from sklearn.utils.metaestimators import available_if
from sklearn.utils.validation import check_is_fitted

from skfactor._fitted import responses
from skfactor._fitted.forecasts import Forecast
from skfactor._fitted.intervals import Interval
from skfactor._fitted.news import News
from skfactor._fitted.shocks import Converter, Scheme, Signs
from skfactor._panel.base import (
    Estimator,
    all_or_nothing,
    history_holder,
    keep_rows,
    updating,
)
from skfactor._panel.checks import check_choice, quiet
from skfactor._panel.panel import Panel
from skfactor._panel.summary import Summary
from skfactor._panel.tail import Tail, whole
from skfactor._panel.types import (
    Column,
    Date,
    EstimatorLike,
    Groups,
    Label,
    Labels,
    Output,
    Scenario,
    Seed,
    Table,
)
from skfactor._panel.wrappers import Part, model_of, resolve, with_history
from skfactor.decomposition._base import FactorEstimator
from skfactor.decomposition._state_space import StateSpaceEstimator
from skfactor.pipeline import _direct, _forecasts, _news, _parts
from skfactor.pipeline._route import Route, share_history, trace, trace_tail

Units: TypeAlias = Literal["raw", "model"]


def _model_has(method: str) -> Callable[["FactorPipeline"], bool]:
    def check(pipeline: "FactorPipeline") -> bool:
        return getattr(model_of(pipeline), method) is not None

    return check


def _pipeline_has(method: str) -> Callable[["FactorPipeline"], bool]:
    return lambda pipeline: hasattr(super(FactorPipeline, pipeline), method)


def _can_invert(pipeline: "FactorPipeline") -> bool:
    is_factor_model = isinstance(model_of(pipeline), FactorEstimator)
    return is_factor_model or _pipeline_has("inverse_transform")(pipeline)


class FactorPipeline(Pipeline):
    r"""A Pipeline with the methods of its last step, in the units of the raw data.

    The transformers :math:`g_1, \dots, g_K` turn the raw data :math:`x` into the input
    of the last step,

    .. math::
        z = g_K(\cdots g_1(x)).

    Every method takes raw data, as `fit` does. Results about the series, such as
    forecasts, are computed for :math:`z` and converted to the units of :math:`x` by
    inverting the transformers in reverse order. With ``units="model"`` they stay in the
    units of :math:`z`.

    Parameters
    ----------
    steps : list of (str, estimator)
        Transformers, followed by a factor model or a forecaster, which may be wrapped
        in a selector or a search.
    transform_input, memory, verbose
        As in :class:`sklearn.pipeline.Pipeline`.

    See Also
    --------
    make_factor_pipeline : Builds a FactorPipeline, and names its steps automatically.
    sklearn.pipeline.Pipeline : The base class.

    Notes
    -----
    Prediction intervals in raw units are exact if the inverse transform is linear, or
    linear and then exponential. Otherwise, as for code 7 or a ``PowerTransformer``,
    they are quantiles of 4,000 simulated paths, which are the same on every call. They
    take the parameters of the earlier steps as known.

    These steps cannot be inverted, so they need ``units="model"``:

    - `HamiltonFilter`, for more steps than its horizon.
    - A factor model before the last step, and ``LagFeatures(include_current=False)``.
    - Another library's transformer, unless its ``inverse_transform`` recovers each
      value from that value alone. Scalers do; imputers, ``PCA`` and
      ``ColumnTransformer`` do not.

    Examples
    --------
    >>> from skfactor import DozTwoStep, FredTransformer, make_factor_pipeline
    >>> from skfactor.datasets import load_us_macro
    >>> macro = load_us_macro()
    >>> model = make_factor_pipeline(FredTransformer(macro.tcodes), DozTwoStep(4))
    >>> forecast = model.fit(macro.data[:"2018"]).forecast(12)
    >>> lower, upper = forecast.interval(0.9)
    >>> cpi = ("2019-12", "CPIAUCSL")
    >>> bool(lower.loc[cpi] < macro.data.loc[cpi] < upper.loc[cpi])
    True
    """

    steps: list[tuple[str, EstimatorLike]]

    # Saved under its public name, as the estimators are.
    __reduce_ex__ = Estimator.__reduce_ex__
    __copy__ = Estimator.__copy__

    def fit(
        self, X: Table, y: Column | None = None, **params: object
    ) -> "FactorPipeline":
        """Fit the steps in turn, as a Pipeline does.

        If a step fails or is interrupted, every step is left as it was.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            The raw panel, with one row per period and one column per series. Missing
            values are allowed. If it is a DataFrame, steps from other libraries are set
            to return DataFrames, so that the dates are kept.
        y : Series or array-like, optional
            The target. It is passed to every step, and the supervised ones use it.
        **params
            Passed to the steps.

        Returns
        -------
        self
        """
        with self._fitting(X):
            return super().fit(X, y, **params)

    @available_if(_pipeline_has("fit_transform"))
    def fit_transform(
        self, X: Table, y: Column | None = None, **params: object
    ) -> Output:
        """Fit, and transform the training rows.

        Parameters
        ----------
        X, y, **params
            As in `fit`.

        Returns
        -------
        DataFrame or ndarray of shape (n_periods, n_outputs)
        """
        with self._fitting(X):
            return super().fit_transform(X, y, **params)

    @available_if(_pipeline_has("fit_predict"))
    def fit_predict(self, X: Table, y: Column | None = None, **params: object) -> Any:
        """Fit, and return the last step's predictions for the training rows.

        Parameters
        ----------
        X, y, **params
            As in `fit`.

        Returns
        -------
        ndarray of shape (n_periods,)
        """
        with self._fitting(X):
            return super().fit_predict(X, y, **params)

    def update(self, X: Table) -> "FactorPipeline":
        """Add raw rows to the history of every step, or revise them, without refitting.

        Later calls continue from this history, and use it where ``X`` defaults to the
        training data. If an error is raised, no step changes. A frozen step is replaced
        by an updated copy.

        Parameters
        ----------
        X : DataFrame of shape (n_periods, n_series)
            Dated rows of the raw panel. A row replaces the whole stored row of its
            period. Rows before the first training period are ignored.

        Returns
        -------
        self
        """
        check_is_fitted(self)
        models = [step for _, step in self.steps]
        if share_history(self, models):
            self._update_tails(models, X)
            return self
        with updating(self, X) as table:
            steps = []
            for name, step in self.steps:
                steps.append((name, with_history(step, table)))
                if len(steps) < len(self.steps) and step not in (None, "passthrough"):
                    table = step.transform(table)
            self.steps = steps
        return self

    @available_if(_model_has("forecast"))
    def forecast(
        self,
        steps: int | None = None,
        X: Table | None = None,
        given: Scenario | None = None,
        *,
        units: Units = "raw",
        known_parameters: bool = False,
    ) -> Forecast:
        """Forecast every series for the periods after the last row.

        A series that ends early continues from the estimates of its unpublished
        periods. Prediction intervals come from the joint distribution of the whole
        path.

        Parameters
        ----------
        steps : int, optional
            Number of periods. The default is 1, or the horizon of a `FactorForecaster`.
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The raw panel to forecast from; by default the training data.
        given : DataFrame or mapping, optional
            Values to condition on, in ``units``: a DataFrame on the forecast's dates,
            or a mapping from series to their values in the first periods. NaN leaves a
            value unrestricted.
        units : {"raw", "model"}, default="raw"
            Whether results are in the units of the data given to `fit`, or in those of
            the last step's input.
        known_parameters : bool, default=False
            Whether to treat a state-space model's estimated parameters as known, which
            leaves their uncertainty out of the intervals.

        Returns
        -------
        Forecast
            Its ``mean`` is the path on which all future shocks are zero. For a series
            that is modelled in logs, that is the median. If the last step is a
            `FactorForecaster`, the result is a `PanelForecast`.
        """
        self._check_known_parameters(known_parameters)
        options = _given(given=given, known_parameters=known_parameters or None)
        direct = getattr(model_of(self), "_panel_model", None)
        if steps is None:
            steps = direct.horizon if direct else 1
        if not _is_raw(units):
            return self._call("forecast", X, steps=steps, **options)
        route = self._route(X, tail=True)
        if isinstance(route.model, StateSpaceEstimator):
            return _forecasts.forecast(route, steps, given, known_parameters)
        if direct:
            return _direct.forecast(route, direct, steps, given)
        with quiet():
            result = self._call("forecast", X, steps=steps, **options)
        return _forecasts.from_paths(route, result)

    @available_if(_model_has("sample_paths"))
    def sample_paths(
        self,
        steps: int = 1,
        X: Table | None = None,
        given: Scenario | None = None,
        *,
        n_paths: int = 100,
        random_state: Seed = None,
        units: Units = "raw",
        known_parameters: bool = False,
    ) -> pd.DataFrame:
        """Draw joint future paths from the distribution that `forecast` describes.

        Parameters
        ----------
        steps, X, given, known_parameters
            As in `forecast`.
        n_paths : int, default=100
            Number of paths.
        random_state : int, Generator, RandomState or None, default=None
            Seed or generator for the paths.
        units : {"raw", "model"}, default="raw"
            As in `forecast`.

        Returns
        -------
        DataFrame of shape (n_paths * steps, n_series)
            Indexed by path and date.
        """
        if _is_raw(units):
            route = self._route(X, tail=True)
            return _forecasts.sample_paths(
                route, steps, given, n_paths, random_state, known_parameters
            )
        draws = {
            "n_paths": n_paths,
            "random_state": random_state,
            "known_parameters": known_parameters,
        }
        return self._call("sample_paths", X, steps=steps, given=given, **draws)

    @available_if(_model_has("nowcast"))
    def nowcast(
        self,
        X: Table | None = None,
        target: Label = None,
        *,
        steps: int = 0,
        level: float = 0.95,
        units: Units = "raw",
        known_parameters: bool = False,
    ) -> pd.DataFrame:
        """Estimate a low-frequency series in each period, up to that of the last row.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The raw panel; by default the training data.
        target : label or int, optional
            The series to estimate, if the model has several low-frequency series.
        steps : int, default=0
            Further periods of the target to forecast.
        level : float, default=0.95
            Coverage probability of the interval, between 0 and 1.
        units : {"raw", "model"}, default="raw"
            As in `forecast`. A target passed to `fit` as ``y`` keeps its own units.
        known_parameters : bool, default=False
            As in `forecast`.

        Returns
        -------
        DataFrame
            Columns ``mean``, ``lower`` and ``upper``.
        """
        self._check_known_parameters(known_parameters)
        if _is_raw(units) and isinstance(model_of(self), StateSpaceEstimator):
            route = self._route(X, tail=X is not None)
            return _forecasts.nowcast(route, target, steps, level, known_parameters)
        chosen = _given(target=target, known_parameters=known_parameters or None)
        return self._call("nowcast", X, steps=steps, level=level, **chosen)

    @available_if(_model_has("news"))
    def news(
        self,
        X_old: Table,
        X_new: Table,
        target: Label = None,
        date: Date | None = None,
        *,
        units: Units = "raw",
    ) -> News:
        """Decompose the change in an estimate into data revisions and new releases.

        Parameters
        ----------
        X_old, X_new : DataFrame or array-like of shape (n_periods, n_series)
            The earlier and the later vintage of the raw panel.
        target : label or int
            The series to estimate. Omit it if the last step was fitted to a ``y``.
        date : str, Period, Timestamp or int
            The period to estimate.
        units : {"raw", "model"}, default="raw"
            As in `forecast`.

        Returns
        -------
        News
            In raw units, the ``expected`` value of a release is conditional on the
            earlier values of its series.
        """
        part = self._part()
        if _is_raw(units) and isinstance(part.model, StateSpaceEstimator):
            if target is None or date is None:
                raise ValueError("news needs the target and the date to estimate.")
            old, new = map(self._panel_or_history, (X_old, X_new))
            route_of = partial(trace, part, like=self._panel_or_history(None))
            return _news.news(route_of, old, new, target, date)
        wanted = _given(target=target, date=date)
        return part.model.news(part.feed(X_old), part.feed(X_new), **wanted)

    @available_if(_model_has("contributions"))
    def contributions(
        self,
        X: Table | None = None,
        date: Date | None = None,
        *,
        groups: Groups | None = None,
    ) -> pd.Series:
        """Return each series' contribution to the nowcast, in the units of ``y``.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The raw panel; by default the training data.
        date, groups
            As in the last step's method of the same name.

        Returns
        -------
        Series
        """
        return self._call("contributions", X, date=date, groups=groups)

    @available_if(_model_has("annual_growth"))
    def annual_growth(
        self, X: Table | None = None, *, scale: float, steps: int = 0
    ) -> pd.DataFrame:
        """Return the growth of each year that the published values and nowcasts imply.

        Parameters
        ----------
        X : DataFrame of shape (n_periods, n_series), optional
            The raw panel; by default the training data.
        scale, steps
            As in `Nowcaster.annual_growth`.

        Returns
        -------
        DataFrame
        """
        return self._call("annual_growth", X, scale=scale, steps=steps)

    @available_if(_model_has("impute"))
    def impute(self, X: Table | None = None, *, units: Units = "raw") -> Output:
        """Replace each missing value by the model's estimate.

        Observed values are kept, including the outliers that a step masks.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The raw panel; by default the training data.
        units : {"raw", "model"}, default="raw"
            As in `forecast`.

        Returns
        -------
        DataFrame or ndarray of shape (n_periods, n_series)

        Notes
        -----
        The estimates in a run of missing values are consistent with the first
        observation after it. `news` instead uses interpolated differences, so its
        estimate for such a date differs.

        NaN remains before a series' first value under the Hamilton and fractional
        filters and code 7, and between the values of a low-frequency series that is
        differenced.
        """
        if _is_raw(units):
            return _forecasts.impute(self._route(X))
        return self._call("impute", X)

    @available_if(_model_has("smooth"))
    def smooth(
        self, X: Table | None = None, **options: bool
    ) -> Output | tuple[Output, Output]:
        """Estimate each row's factors from all rows, the later ones included.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The raw panel; by default the training data.
        **options
            ``return_std`` or ``return_cov``, which are passed to the last step.

        Returns
        -------
        DataFrame or ndarray of shape (n_periods, n_components), or a pair
        """
        return self._call("smooth", X, **options)

    @available_if(_model_has("impulse_response"))
    def impulse_response(
        self,
        steps: int = 24,
        order: Labels = None,
        *,
        units: Units = "raw",
        cumulative: bool | Labels = False,
        instrument: Column | None = None,
        signs: Signs = None,
    ) -> pd.DataFrame:
        """Compute the response of every series to each common shock.

        Parameters
        ----------
        steps : int, default=24
            The last horizon; 0 is the period of impact.
        order : list of series, optional
            A Cholesky ordering of the series, as in the last step's method.
        units : {"raw", "model"}, default="raw"
            A raw response is the difference between the forecasts with and without a
            shock in the first period after the training rows.
        cumulative : bool or list of series, default=False
            Whether to cumulate the responses, in ``units``, or the series for which to
            do so.
        instrument, signs
            As in the last step's method. The signs are of responses in ``units``.

        Returns
        -------
        DataFrame of shape (steps + 1, n_shocks * n_series)
            Columns are (shock, series).
        """
        model, scheme = self._part().model, Scheme(order, instrument, signs)
        return responses.impulse_response(
            model._model, steps, scheme, cumulative, self._response_units(units)
        )

    @available_if(_model_has("impulse_response_interval"))
    def impulse_response_interval(
        self,
        steps: int = 24,
        order: Labels = None,
        *,
        level: float = 0.9,
        n_boot: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        units: Units = "raw",
        cumulative: bool | Labels = False,
        instrument: Column | None = None,
        signs: Signs = None,
    ) -> Interval:
        """Compute pointwise bootstrap confidence intervals for `impulse_response`.

        Parameters
        ----------
        steps, order, level, n_boot, n_jobs, random_state, cumulative, instrument, signs
            As in the last step's method of the same name.
        units : {"raw", "model"}, default="raw"
            Each bootstrap replication is converted to these units before the intervals
            are formed.

        Returns
        -------
        lower, upper : DataFrame
            Shaped like the result of `impulse_response`.
        """
        model = self._part().model
        return responses.response_interval(
            model._model,
            model._refitter(),
            steps,
            Scheme(order, instrument, signs),
            level=level,
            n_boot=n_boot,
            n_jobs=n_jobs,
            random_state=random_state,
            cumulative=cumulative,
            converter=self._response_units(units),
        )

    @available_if(_model_has("variance_decomposition"))
    def variance_decomposition(
        self,
        steps: int = 24,
        order: Labels = None,
        *,
        units: Units = "raw",
        instrument: Column | None = None,
        signs: Signs = None,
    ) -> pd.DataFrame:
        """Compute each shock's share of every series' forecast error variance.

        Parameters
        ----------
        steps, order, instrument, signs
            As in the last step's method of the same name.
        units : {"raw", "model"}, default="raw"
            The units of the forecast errors, and of ``signs``. Raw errors are linear
            approximations, so a series in logs has the shares of its log.

        Returns
        -------
        DataFrame of shape (steps, (n_shocks + 1) * n_series)
            Columns are (shock, series); the last shock is "idiosyncratic".
        """
        model, scheme = self._part().model, Scheme(order, instrument, signs)
        return responses.variance_decomposition(
            model._model, steps, scheme, self._response_units(units)
        )

    @available_if(_model_has("historical_decomposition"))
    def historical_decomposition(
        self,
        X: Table | None = None,
        order: Labels = None,
        *,
        units: Units = "raw",
        instrument: Column | None = None,
        signs: Signs = None,
    ) -> pd.DataFrame:
        """Compute each shock's contribution to every series in every period.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The raw panel; by default the training data.
        order, instrument, signs
            As in the last step's method of the same name.
        units : {"raw", "model"}, default="raw"
            The units of the contributions, and of ``signs``. Raw contributions to a
            differenced series accumulate from its first training values. A series in
            logs divides its distance from the baseline among the shocks in the same
            proportions as its log does.

        Returns
        -------
        DataFrame of shape (n_periods, (n_shocks + 2) * n_series)
            Columns are (shock, series), and a series' columns add up to it. The last
            two shocks are "idiosyncratic" and "baseline", the path without shocks. If
            the inverse transform is linear neither in the series nor in its log,
            "idiosyncratic" includes the interaction of the shocks. Parts that explode,
            as those of a twice-differenced log can, are NaN, with a warning.
        """
        if not _is_raw(units):
            scheme = {"order": order, "instrument": instrument, "signs": signs}
            return self._call("historical_decomposition", X, **scheme)
        route = self._route(X)
        table = responses.historical_decomposition(
            route.model._model,
            route.model._new_panel(route.table()),
            Scheme(order, instrument, signs),
            None if signs is None else self._response_units(units),
        )
        return _parts.raw_contributions(route, table)

    @available_if(_model_has("decompose"))
    def decompose(self, X: Table | None = None, *, units: Units = "raw") -> Bunch:
        """Decompose every series into the last step's components, which sum to it.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The raw panel; by default the training data.
        units : {"raw", "model"}, default="raw"
            In raw units, a component is the change in the series when it is added to
            the components before it. For a gap in percent of a series that is modelled
            in logs, use "model".

        Returns
        -------
        Bunch
            A DataFrame for each component.
        """
        if _is_raw(units):
            return _parts.decompose(self._route(X))
        return self._call("decompose", X)

    @available_if(_model_has("cycle_interval"))
    def cycle_interval(
        self, X: Table | None = None, level: float = 0.95, *, units: Units = "raw"
    ) -> Interval:
        """Compute confidence intervals for the cycles of `decompose`.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The raw panel; by default the training data.
        level : float, default=0.95
            Coverage probability of the interval, between 0 and 1.
        units : {"raw", "model"}, default="raw"
            As in `decompose`.

        Returns
        -------
        lower, upper : DataFrame of shape (n_periods, n_series)
        """
        if _is_raw(units):
            return _parts.cycle_interval(self._route(X), level)
        return self._call("cycle_interval", X, level=level)

    @available_if(_model_has("predict_interval"))
    def predict_interval(
        self, X: Table, level: float = 0.95, **options: str
    ) -> pd.DataFrame:
        """Predict the target, with prediction intervals, in the units of ``y``.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            The raw panel.
        level : float, default=0.95
            Coverage probability of the interval, between 0 and 1.
        **options
            ``kind``, which is passed to the last step.

        Returns
        -------
        DataFrame
            Columns ``mean``, ``lower`` and ``upper``.
        """
        return self._call("predict_interval", X, level=level, **options)

    @available_if(_can_invert)
    def inverse_transform(
        self,
        X: Table,
        *,
        history: Table | None = None,
        units: Units = "raw",
        **params: object,
    ) -> Output:
        """Compute the raw values that the factors imply.

        Each period's values are conditional on the actual values before it.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_components)
            Factors, as `transform` returns them.
        history : DataFrame of shape (n_earlier, n_series), optional
            The raw rows between the training data and ``X``. After the last raw row,
            the implied changes are cumulated.
        units : {"raw", "model"}, default="raw"
            As in `forecast`.
        **params
            Passed to the steps, if the last one is not a factor model.

        Returns
        -------
        DataFrame or ndarray of shape (n_periods, n_series)
        """
        if not _is_raw(units):
            return self._part().model.inverse_transform(X)
        if isinstance(model_of(self), FactorEstimator):
            return _parts.explained(self._route(history), X)
        if history is not None:
            raise ValueError("history needs a factor model as the last step.")
        return super().inverse_transform(X, **params)

    @available_if(_model_has("summary"))
    def summary(self) -> Summary:
        """Return the last step's report on its fit.

        Returns
        -------
        Summary
        """
        return self._part().model.summary()

    @contextmanager
    def _fitting(self, X: Table) -> Iterator[None]:
        """Wrap the fit of the steps, and restore all of them if it raises."""
        with all_or_nothing(self, refit=True):
            self._keep_dates(X)
            yield
            keep_rows(self, X)

    def _keep_dates(self, X: Table) -> None:
        """Make other libraries' steps return DataFrames, which keep the dates."""
        for _, step in self.steps[:-1]:
            external = not isinstance(step, Estimator | Pipeline)
            if isinstance(X, pd.DataFrame) and external and hasattr(step, "set_output"):
                step.set_output(transform="pandas")

    def _part(self) -> Part:
        check_is_fitted(self)
        return resolve(self) or Part(self)

    def _check_known_parameters(self, known_parameters: bool) -> None:
        model = model_of(self)
        if known_parameters and not isinstance(model, StateSpaceEstimator):
            raise ValueError(
                "known_parameters=True needs a state-space model, such as DozTwoStep; "
                f"the last step is a {type(model).__name__}. Leave it at False."
            )

    def _call(self, method: str, X: Table | None, **arguments: object) -> Any:
        """Transform ``X``, and pass it to this method of the last step."""
        part = self._part()
        fed = None if X is None else part.feed(X)
        return getattr(part.model, method)(X=fed, **arguments)

    def _panel_or_history(self, X: Table | None) -> Panel:
        """Return ``X`` with its raw history, or that history alone if it is None."""
        check_is_fitted(self)
        return history_holder(self)._panel_or_history(X)

    def _update_tails(self, models: list[EstimatorLike], X: Table) -> None:
        """Update steps that `share_history`, from the first row of ``X`` on."""
        first = models[0]
        panel = first._checked_update(X)
        with all_or_nothing(self), quiet():
            first._revise(panel)
            history = first._latest_history
            later = slice(
                np.searchsorted(history.rows, panel.start - history.start), None
            )
            rows = replace(
                history, rows=history.rows[later], index=history.index[later]
            )
            table = rows.wrap(history.values)
            for step, following in pairwise(models):
                table = step.transform(table)
                following._revise(following._new_panel(table))

    def _route(self, X: Table | None, *, tail: bool = False) -> Route:
        """Pass ``X`` and its history through the steps, keeping each step's input.

        With ``tail``, the route to a state-space model may hold only the last rows.
        """
        part, training, route = self._part(), self._panel_or_history(None), None
        tail = tail and isinstance(part.model, StateSpaceEstimator)
        if tail and share_history(self, (*part.before, part.model)):
            raw = training if X is None else part.before[0]._linked_to_history(X)
            if X is None or isinstance(raw, Tail):
                route = trace_tail(part, raw)
        else:
            raw = self._panel_or_history(X)
        route = route or trace(part, whole(raw), training)
        if isinstance(route.model, FactorEstimator):
            route.model._out_of_scale(route.fed)  # `trace` gives no warnings
        return route

    def _response_units(self, units: Units) -> Converter:
        raw = _is_raw(units)
        return partial(_parts.response_units, self._route(None)) if raw else None


def make_factor_pipeline(
    *steps: EstimatorLike, memory: str | None = None, verbose: bool = False
) -> FactorPipeline:
    """Build a `FactorPipeline`, naming each step after its class.

    Parameters
    ----------
    *steps : estimators
        Transformers, then a factor model or a forecaster.
    memory : str or joblib.Memory, optional
        Caches the fitted transformers.
    verbose : bool, default=False
        Whether to print the time that each step takes.

    Returns
    -------
    FactorPipeline

    Examples
    --------
    >>> from skfactor import Differencer, DozTwoStep, make_factor_pipeline
    >>> list(make_factor_pipeline(Differencer(), DozTwoStep(2)).named_steps)
    ['differencer', 'doztwostep']
    """
    return FactorPipeline(make_pipeline(*steps).steps, memory=memory, verbose=verbose)


def _given(**arguments: object) -> dict[str, object]:
    """Drop the arguments that are None, since some last steps do not accept them."""
    return {name: value for name, value in arguments.items() if value is not None}


def _is_raw(units: Units) -> bool:
    check_choice("units", units, ("raw", "model"))
    return units == "raw"
