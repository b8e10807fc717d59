"""The base class of the estimators whose factors come from the Kalman filter."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.utils import Bunch

from skfactor._fitted import forecasts, responses, state_space, uncertainty
from skfactor._fitted.forecasts import Forecast
from skfactor._fitted.intervals import Interval
from skfactor._fitted.news import News, news
from skfactor._fitted.responses import Refit
from skfactor._fitted.resuming import filter_factors, filtered_moments, impute
from skfactor._fitted.shocks import Scheme, Signs
from skfactor._fitted.state_space import (
    FittedModel,
    Units,
    aggregations_on,
    following,
    read_low_frequency_series,
)
from skfactor._fitted.uncertainty import smoothed_interval
from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.robust import Weighting, blank
from skfactor._numerics.statespace.model import FactorModel, from_format_1
from skfactor._numerics.statespace.smoothing import Smoothed, smooth_panel
from skfactor._numerics.statespace.weights import with_aftermath
from skfactor._numerics.var import largest_root
from skfactor._panel.checks import check_integer, quiet
from skfactor._panel.panel import Panel
from skfactor._panel.summary import Summary
from skfactor._panel.tail import longer_tails, since
from skfactor._panel.types import (
    Column,
    Date,
    Facts,
    Label,
    Labels,
    Output,
    Scenario,
    Seed,
    Table,
)
from skfactor._panel.weights import excluded_rows
from skfactor.decomposition._base import FactorEstimator, StationaryPanel


class StateSpaceEstimator(FactorEstimator):
    """Base class of the estimators of a linear Gaussian state-space factor model.

    A subclass's `_fit` estimates a `FactorModel` and passes it to `_store_model`, which
    keeps it in a frozen `FittedModel`. Each public method validates its input and calls
    a function of that fitted model.
    """

    n_shocks: int | None
    n_shocks_: int
    _fitted: FittedModel
    # Whether the parameters come from principal components rather than from maximum
    # likelihood. Their standard errors depend on it.
    _from_components = False

    @property
    def _model(self) -> FittedModel:
        self._check_fitted()
        return self._fitted

    def smooth(
        self,
        X: Table | None = None,
        *,
        return_std: bool = False,
        return_cov: bool = False,
    ) -> Output | tuple[Output, Output]:
        """Estimate each period's factors from all periods, by the Kalman smoother.

        The estimates use later observations. Use them to describe the past, and use
        `transform` to make features for forecasting.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The panel. By default it is the training panel.
        return_std : bool, default=False
            Whether to also return standard errors, which treat the parameters as known.
        return_cov : bool, default=False
            Whether to also return the factors' covariance matrix in each period, as one
            array, in place of the standard errors.

        Returns
        -------
        DataFrame or ndarray of shape (n_periods, n_components), or a pair
        """
        panel = self._panel_or_history(X)
        return state_space.smooth(self._model, panel, return_std, return_cov)

    def factor_interval(
        self, X: Table | None = None, level: float = 0.95, *, correlated: bool = False
    ) -> Interval:
        """Compute confidence intervals for the factors that `smooth` returns.

        The intervals are for the centred factors, in the basis of ``factors_``. Unlike
        the errors from `smooth`, they allow for the bias of the estimates, and for any
        autocorrelation of the idiosyncratic components that the model leaves out.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The panel. By default it is the training panel.
        level : float, default=0.95
            Coverage probability of the interval, between 0 and 1.
        correlated : bool, default=False
            Whether to allow for correlation between the idiosyncratic components, as
            within a sector (Bai and Ng 2006). The computing time is then quadratic in
            the number of series.

        Returns
        -------
        lower, upper : DataFrame of shape (n_periods, n_components)
        """
        panel = self._panel_or_history(X)
        return smoothed_interval(self._model, panel, level, correlated)

    def filter(
        self, X: Table | None = None, *, return_std: bool = False
    ) -> Output | tuple[Output, Output]:
        """Estimate the factors of each period from the data up to that period.

        These are the Kalman filter's estimates, which `transform` also returns. In a
        model in levels, the factors before the first period count as parameters.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The panel. By default it is the training panel.
        return_std : bool, default=False
            Whether to also return standard errors, which treat the parameters as known.

        Returns
        -------
        DataFrame or ndarray of shape (n_periods, n_components), or a pair
        """
        panel = self._linked_or_history(X, screened=True)
        names = self._model.factor_names
        means, covariances = filtered_moments(self._model, panel)
        factors = panel.wrap(means, names)
        std = panel.wrap(state_space.diagonal_std(covariances), names)
        return (factors, std) if return_std else factors

    def impute(self, X: Table | None = None) -> Output:
        """Replace each missing value by its expectation given all observations.

        A low-frequency series is imputed in every row, with its value for a period that
        would end in that row. For a quarterly series in a monthly panel, that is the
        value for the latest three months. A series that was empty in training stays
        NaN.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The panel. By default it is the training panel.

        Returns
        -------
        DataFrame or ndarray of shape (n_periods, n_series)
            In the data's units.
        """
        return impute(self._model, self._linked_or_history(X))

    def forecast(
        self,
        steps: int = 1,
        X: Table | None = None,
        given: Scenario | None = None,
        *,
        known_parameters: bool = False,
    ) -> Forecast:
        """Forecast every series and factor for the periods after the last row.

        In every row, a low-frequency series is forecast for a period that would end in
        that row. Use `nowcast` to get it at its own frequency.

        Parameters
        ----------
        steps : int, default=1
            Number of periods to forecast.
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The data to forecast from; by default the training panel.
        given : DataFrame or mapping, optional
            A scenario: values that some series will take. Either a DataFrame on the
            forecast's dates, or a mapping from series to their values in the first
            periods. NaN leaves a value free. A low-frequency series may have a
            ``PeriodIndex`` of its own. Exogenous columns need a value in every period.
        known_parameters : bool, default=False
            Whether to ignore the estimation error in the parameters, which makes the
            prediction intervals too narrow.

        Returns
        -------
        Forecast
            With ``mean``, ``std``, ``factors``, ``factor_std`` and ``interval(level)``.
        """
        panel = self._linked_or_history(X)
        return forecasts.forecast(self._model, panel, steps, given, known_parameters)

    def sample_paths(
        self,
        steps: int = 1,
        X: Table | None = None,
        given: Scenario | None = None,
        *,
        n_paths: int = 100,
        random_state: Seed = None,
        known_parameters: bool = False,
    ) -> pd.DataFrame:
        """Draw joint future paths from the distribution that `forecast` describes.

        Parameters
        ----------
        steps, X, given, known_parameters
            As in `forecast`.
        n_paths : int, default=100
            Number of paths.
        random_state : int, Generator, RandomState or None
            Seed or generator for the paths.

        Returns
        -------
        DataFrame of shape (n_paths * steps, n_series)
            Indexed by path and date, in the data's units.
        """
        panel = self._linked_or_history(X)
        return forecasts.sample_paths(
            self._model, panel, steps, given, n_paths, random_state, known_parameters
        )

    def sample(
        self, n_periods: int | None = None, *, random_state: Seed = None
    ) -> pd.DataFrame:
        """Simulate a new panel from the fitted model.

        In a non-stationary model, the factors start from their first fitted values, and
        the idiosyncratic random walks start from 0.

        Parameters
        ----------
        n_periods : int, optional
            Number of rows; by default as many as the training panel spans.
        random_state : int, Generator, RandomState or None
            Seed or generator for the simulation.

        Returns
        -------
        DataFrame of shape (n_periods, n_series)
            In the data's units, from the first training date on. Nothing is missing,
            except that a low-frequency series has values only where its periods end.
        """
        return forecasts.sample(self._model, n_periods, random_state)

    def standard_errors(self) -> Bunch:
        """Compute standard errors of the estimated parameters.

        They are conditional on the rotation of ``factors_``. Those of the loadings are
        robust to heteroskedasticity and serial correlation. The others include the
        estimate's bias, so that 1.96 standard errors on each side give a 95% interval.
        So do those of loadings that come from principal components.

        Returns
        -------
        Bunch
            ``loadings``, ``transition``, ``shock_covariance``, ``noise_variance`` and
            ``idiosyncratic_ar``: labelled, and shaped like the attributes of those
            names; also ``exogenous_coef`` if there are regressors. A parameter that
            was not estimated has 0, and one that the data cannot identify has NaN.
        """
        return uncertainty.standard_errors(self._model, self._from_components)

    def residuals(self, X: Table | None = None) -> Output:
        """Compute the standardised one-step-ahead prediction errors.

        If the model is correct, the residuals of each series are serially uncorrelated
        and have unit variance. They are correlated across series, through the common
        shocks. A robust model raises its prediction variances in high-volatility
        periods, so its residuals stay moderate there.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The panel. By default it is the training panel.

        Returns
        -------
        DataFrame or ndarray of shape (n_periods, n_series)
            NaN where ``X`` is, and at the first value of a random walk.
        """
        return uncertainty.residuals(self._model, self._panel_or_history(X))

    def summary(self) -> Summary:
        """Report on the fit, with the estimates and their standard errors.

        Returns
        -------
        Summary
            With ``facts`` (a dict) and ``tables`` (a dict of DataFrames).
        """
        report = super().summary()
        with quiet():
            errors = self.standard_errors()
        report.tables |= uncertainty.estimate_tables(
            self._model, errors, self.r_squared_
        )
        return report

    def news(self, X_old: Table, X_new: Table, target: Label, date: Date) -> News:
        """Decompose the change in an estimate into data revisions and new releases.

        The fitted parameters are used for both vintages (Banbura and Modugno 2014).

        Parameters
        ----------
        X_old, X_new : DataFrame or array-like of shape (n_periods, n_series)
            The two vintages. Their numbers of rows may differ.
        target : label or int
            The series to estimate.
        date : str, Period, Timestamp or int
            The period to estimate, which may lie past both vintages. A quarter stands
            for its last row, and for a low-frequency target so does any date in its
            period. For undated data, give a row number.

        Returns
        -------
        News
            With ``old``, ``new``, ``revisions``, ``impacts`` and ``by_group(groups)``.
        """
        old, new = self._with_history(X_old), self._with_history(X_new)
        return news(self._model, old, new, target, date)

    def impulse_response(
        self,
        steps: int = 24,
        order: Labels = None,
        *,
        cumulative: bool | Labels = False,
        instrument: Column | None = None,
        signs: Signs = None,
    ) -> pd.DataFrame:
        """Compute the responses to common shocks of one standard deviation.

        Parameters
        ----------
        steps : int, default=24
            The last horizon; 0 is the period of impact.
        order : list of series, optional
            A Cholesky ordering of up to ``n_shocks_`` series: each shock takes the
            name of its series, raises it, and has no impact on those before it. The
            other shocks are principal components of the impact, named ``shock<k>``.
            In a `FAVAR`, the default is the ordering by slow-moving series.
        cumulative : bool or list of series, default=False
            Whether to cumulate the responses over the horizons, for all series or for
            those listed. This turns responses of growth rates into responses of levels.
        instrument : Series or array-like of shape (n_periods,), optional
            An external instrument, in place of ``order`` (Stock and Watson 2018). The
            shock ``"instrument"`` is the one with which it is positively correlated. It
            may have missing values, and a weak one draws a warning.
        signs : mapping, optional
            Sign restrictions, in place of ``order`` (Uhlig 2005). Each series maps to 1
            or -1 for its response on impact, or to a list of those for horizons 0, 1,
            and so on, in which NaN leaves a horizon free. They apply before cumulation.
            The shock ``"signs"`` is the average of the shocks that meet them.

        Returns
        -------
        DataFrame of shape (steps + 1, n_shocks * n_series)
            In the data's units. Columns are (shock, series), so ``result[shock]``
            has one column per series.
        """
        scheme = Scheme(order, instrument, signs)
        return responses.impulse_response(self._model, steps, scheme, cumulative)

    def impulse_response_interval(
        self,
        steps: int = 24,
        order: Labels = None,
        *,
        level: float = 0.9,
        n_boot: int = 200,
        n_jobs: int | None = None,
        random_state: Seed = None,
        cumulative: bool | Labels = False,
        instrument: Column | None = None,
        signs: Signs = None,
    ) -> Interval:
        """Compute pointwise bootstrap confidence intervals for `impulse_response`.

        Each replication simulates a panel with the training panel's pattern of missing
        values, and refits the estimator. Following Kilian (1998), the limits are
        percentiles of the responses of bias-corrected parameters. They need not be
        centred on the point estimate, which usually decays too quickly. For a model in
        levels they also cover the responses with the factors' unit roots imposed.

        The intervals include the sampling error due to an ``instrument``. With
        ``signs``, each replication draws one of the shocks that meet them, uniformly.

        Parameters
        ----------
        steps, order, cumulative, instrument, signs
            As in `impulse_response`.
        level : float, default=0.9
            Coverage probability of the interval, between 0 and 1.
        n_boot : int, default=200
            Number of replications. A further ``n_boot / 8`` estimate the bias.
        n_jobs : int, optional
            Number of parallel workers, as in joblib. The result does not depend on it.
        random_state : int, Generator, RandomState or None
            Seed or generator for the bootstrap samples.

        Returns
        -------
        lower, upper : DataFrame
            Shaped like the result of `impulse_response`.
        """
        return responses.response_interval(
            self._model,
            self._refitter(),
            steps,
            Scheme(order, instrument, signs),
            level=level,
            n_boot=n_boot,
            n_jobs=n_jobs,
            random_state=random_state,
            cumulative=cumulative,
        )

    def variance_decomposition(
        self,
        steps: int = 24,
        order: Labels = None,
        *,
        instrument: Column | None = None,
        signs: Signs = None,
    ) -> pd.DataFrame:
        """Compute each shock's share of every series' forecast error variance.

        Parameters
        ----------
        steps : int, default=24
            The last horizon; 1 is the next period.
        order, instrument, signs
            As in `impulse_response`.

        Returns
        -------
        DataFrame of shape (steps, (n_shocks + 1) * n_series)
            Columns are (shock, series); the last shock is "idiosyncratic". A series'
            shares add up to 1.
        """
        scheme = Scheme(order, instrument, signs)
        return responses.variance_decomposition(self._model, steps, scheme)

    def historical_decomposition(
        self,
        X: Table | None = None,
        order: Labels = None,
        *,
        instrument: Column | None = None,
        signs: Signs = None,
    ) -> pd.DataFrame:
        """Compute each shock's contribution to every series in every period.

        The shocks are estimated from the smoothed factors, and so use later periods.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The panel. By default it is the training panel.
        order, instrument, signs
            As in `impulse_response`. They identify the shocks in the training periods.

        Returns
        -------
        DataFrame of shape (n_periods, (n_shocks + 2) * n_series)
            Columns are (shock, series), in the data's units, and a series' columns add
            up to it. After the shocks come "idiosyncratic", which is NaN where ``X``
            is, and "baseline": the deterministic terms and the effect of the factors'
            first ``factor_order_`` values.
        """
        panel, scheme = self._panel_or_history(X), Scheme(order, instrument, signs)
        return responses.historical_decomposition(self._model, panel, scheme)

    @property
    def factor_std_(self) -> pd.DataFrame:
        """The standard errors of ``factors_``, as in `factor_interval`."""
        model = self._model
        errors = uncertainty.smoothed_errors(model, model.history)[1]
        return model.history.frame(errors, model.factor_names)

    @property
    def common_component_(self) -> pd.DataFrame:
        """The common component plus the deterministic terms, in the data's units."""
        return state_space.common_component(self._model, self._history)

    def _refitter(self) -> Refit:
        """Return a function that fits a clone to another panel, for the bootstrap."""
        return partial(_refit, clone(self), self._model.history)

    def _common_component(self, factors: Panel) -> Floats:
        return state_space.implied_series(self._model, factors)

    def _transform(self, panel: Panel) -> Floats:
        return filter_factors(self._model, panel)

    def _shortest(self, panel: Panel) -> Panel:
        # The filter resumes from its cached state, but differencing its output needs
        # the last earlier row with an observation.
        for tail in longer_tails(panel, panel.start):
            before = tail.values[: panel.start - tail.start, self._nonconstant]
            if len(rows := np.flatnonzero(~np.isnan(before).all(axis=1))):
                return since(tail, tail.start + int(rows[-1]))
        return tail

    def _log_density(self, panel: Panel) -> tuple[Floats, Bools]:
        return state_space.log_density(self._model, panel)

    def _stationary(self, panel: Panel) -> StationaryPanel:
        return StationaryPanel(panel.values)

    def _estimation_weights(
        self,
        panel: Panel,
        values: Floats,
        magnitude: Floats | None = None,
        prior_weights: Floats | None = None,
    ) -> Weighting:
        """If robust, also downweight the volatile periods that follow an outlier."""
        weighting = super()._estimation_weights(panel, values, magnitude, prior_weights)
        if not self.robust:
            return weighting
        included = blank(values, excluded_rows(panel, self.exclude))
        return with_aftermath(weighting, included, magnitude)

    def _check_n_shocks(self, n_factors: int) -> int:
        """Validate ``n_shocks``, and return the number of shocks to use."""
        check_integer("n_shocks", self.n_shocks, also=[None])
        if self.n_shocks is not None and self.n_shocks > n_factors:
            raise ValueError(
                f"n_shocks={self.n_shocks} is more than the {n_factors} factors. Lower "
                "n_shocks, or raise n_components."
            )
        return self.n_shocks or n_factors

    def _store_model(
        self,
        panel: Panel,
        model: FactorModel,
        smoothed: Smoothed,
        r_squared: Floats,
        *,
        names: list[str] | None = None,
        units: Units | None = None,
        fixed: Floats | None = None,
    ) -> None:
        """Store the estimates as a `FittedModel`, and set the public attributes.

        ``units`` maps the data to the model's scale, by default with ``mean_`` and
        ``scale_``. ``fixed`` holds the imposed loadings, with NaN for the free ones.
        """
        self._store_basis(panel, model, smoothed, r_squared, names)
        weights = np.ones(panel.n_periods)
        weights[panel.rows] = self.date_weights_.to_numpy()
        self._fitted = FittedModel(
            model,
            units or Units(*self._scaling, self._empty),
            panel,
            self.factors_.columns,
            self.n_shocks_,
            smoothed.factors[0].copy(),
            date_weights=weights if (weights < 1).any() else None,
            fixed_loadings=None if fixed is None else ~np.isnan(fixed),
        )
        self.noise_variance_ = model.noise_variance
        self.idiosyncratic_ar_ = model.ar
        self.factor_order_, self.n_warmup_ = model.order, 0
        self.log_likelihood_ = smoothed.log_likelihood

    def _store_basis(
        self,
        panel: Panel,
        model: FactorModel,
        smoothed: Smoothed,
        r_squared: Floats,
        names: list[str] | None,
    ) -> None:
        """Set the public attributes that depend on the rotation of the factors."""
        self._store_factors(
            panel, smoothed.factors, model.loadings, r_squared, names=names
        )
        std = state_space.diagonal_std(smoothed.factor_covariances)
        self.__dict__["factor_std_"] = panel.frame(std, self.factors_.columns)
        self.transition_ = model.transition
        self.shock_covariance_ = model.shock_covariance

    def _rotate(self, basis: Floats, names: list[str], r_squared: Floats) -> None:
        """Restate the fit for the factors ``basis @ F``."""
        old, history = self._fitted, self._history
        model, lags = old.parameters.rotated(basis), old.initial_lags
        self._fitted = replace(
            old,
            parameters=model,
            factor_names=pd.Index(names),
            first_factors=basis @ old.first_factors,
            initial_lags=None if lags is None else lags @ basis.T,
        )
        smoothed = smooth_panel(old.on(history).standardize(history), model)
        self._store_basis(history, model, smoothed, r_squared, names)

    def _migrate_format_1(self) -> None:
        super()._migrate_format_1()
        state, history = self.__dict__, self._history
        model, level = state.pop("_model"), state.pop("_trends", self.mean_)
        model, quarterly = from_format_1(model)
        rule = "mean" if model.in_levels else "growth"
        flags = np.isin(np.arange(history.n_series), quarterly)
        low_frequency = following(
            read_low_frequency_series(history, flags, None, None, rule), history
        )
        state.pop("_quarter_phase", None)
        self._fitted = FittedModel(
            model._replace(low_frequency=aggregations_on(low_frequency, history)),
            Units(level, self.scale_, self._nonconstant, self._empty),
            history,
            self.factors_.columns,
            self.n_shocks_,
            self.factors_.to_numpy()[np.argmin(history.rows)],
            low_frequency,
        )

    def _summary_facts(self) -> Facts:
        return {
            "Factor VAR": f"order {self.factor_order_}, {self.n_shocks_} shock(s)",
            "Largest root": largest_root(self.transition_),
            "Log likelihood": self.log_likelihood_,
        }


def _refit(
    template: StateSpaceEstimator, history: Panel, values: Floats
) -> tuple[FactorModel, Floats]:
    model = clone(template).fit(forecasts.label_sample(history, values))._model
    return model.parameters, model.units.scale
