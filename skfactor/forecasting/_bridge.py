"""Nowcasts from a bridge equation (Giannone, Reichlin and Small, 2008).

The Kalman smoother extends the factors over the ragged edge, and a low-frequency target
is regressed on their averages over its periods. Factors from an estimator without
dynamics are first given a VAR. The prediction interval allows for the errors of the
regression, of the factors and of their VAR.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from skfactor._fitted.intervals import with_bias
from skfactor._fitted.nowcast_target import NowcastTarget
from skfactor._fitted.uncertainty import sampling_of
from skfactor._numerics.aggregation import RULES, Aggregation
from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.bridge import average, average_variances, observed_factor_model
from skfactor._numerics.lags import autocorrelations
from skfactor._numerics.regression import least_squares
from skfactor._numerics.robust import MIN_USABLE_WEIGHT, blank
from skfactor._numerics.scaling import Scaling, fit_scaling
from skfactor._numerics.statespace.kalman import Kalman, kalman_for
from skfactor._numerics.statespace.model import FactorModel, from_format_1
from skfactor._numerics.statespace.uncertainty import VarRows, ragged_edge
from skfactor._numerics.var import Var, VarErrors, lag_windows, var_errors
from skfactor._panel.checks import (
    check_choice,
    check_integer,
    check_lags,
    check_var_size,
    quiet,
    warn,
)
from skfactor._panel.frequency import Frequency, read_frequency
from skfactor._panel.labels import grid_table
from skfactor._panel.panel import Panel
from skfactor._panel.targets import spread, weights_like
from skfactor._panel.types import Column, EstimatorLike, Label, Table
from skfactor._panel.weights import (
    Exclude,
    estimation_weights,
    excluded_rows,
    label_weights,
)
from skfactor._panel.wrappers import Part, model_of, resolve
from skfactor.decomposition._state_space import StateSpaceEstimator
from skfactor.decomposition._static import ProjectionEstimator
from skfactor.exceptions import InferenceWarning
from skfactor.forecasting._base import (
    Forecaster,
    label_standard_errors,
    regression_interval,
)
from skfactor.forecasting._factors import (
    causal_factors,
    find_fillers,
    fit_factors,
    given_factors,
    informative_rows,
    output_names,
    pass_on,
    row_weights,
)
from skfactor.forecasting._periods import Periods, read_target

# These constants are our own choices. A row is sparsely observed if it has less than
# this share of the usual number of series. In other rows, the regression's residual
# variance already includes the error of the factors.
_MIN_OBSERVED_SHARE = 0.75
_MAX_AR = 0.95  # keeps the idiosyncratic components stationary
# "auto" takes "mean" only if its residual variance is at most this share of "growth"'s.
_MEAN_VARIANCE_RATIO = 0.8


class FactorDynamics(NamedTuple):
    """A VAR for the standardised factors of an estimator that has no dynamics."""

    model: FactorModel
    scaling: Scaling


class ExtendedFactors(NamedTuple):
    """The smoothed factors on a grid that is extended to the end of a period."""

    values: Floats  # (T, N) the standardised observations of the model
    model: FactorModel
    kalman: Kalman
    factors: Floats  # (T, r) in the model's units


class FactorSource(NamedTuple):
    """The origin of the factors: a fitted transformer, or else the panel's columns."""

    estimator: EstimatorLike | None
    history: Panel
    fillers: Floats | None
    dynamics: FactorDynamics | None  # None if the estimator is a state-space model

    @property
    def part(self) -> Part:
        return resolve(self.estimator) or Part(self.estimator)

    def plain(self, panel: Panel) -> Floats:
        """Return each row's factors before smoothing, with NaN where unknown."""
        if self.estimator is None:
            return given_factors(panel.values, self.fillers)
        return causal_factors(self.estimator, panel, self.history)

    def fed(self, panel: Panel) -> Panel:
        """Return the panel as the estimator's last step receives it."""
        part = self.part
        return part.model._new_panel(part.feed(grid_table(panel, self.history)))

    def smooth(self, panel: Panel, n_rows: int) -> ExtendedFactors:
        """Smooth the factors on the panel, extended by empty rows to ``n_rows``."""
        if self.dynamics is not None:
            values = self.dynamics.scaling.apply(self.plain(panel))
            values = spread(np.arange(len(values)), values, n_rows)
            return run_smoother(values, self.dynamics.model)
        fed = self.fed(panel).extended(n_rows - panel.n_periods)
        # Mark the added rows as the caller's, so that they need no exogenous values.
        fed = replace(fed, rows=np.arange(fed.n_periods))
        model = self.part.model._model.on(fed)
        return run_smoother(model.standardize(fed), model.parameters)

    def factors(self, panel: Panel, smoothed: ExtendedFactors) -> Floats:
        """Return the smoothed factors in their original units, NaN before the data."""
        factors = smoothed.factors.copy()
        if self.dynamics is not None:
            factors = self.dynamics.scaling.mean + self.dynamics.scaling.scale * factors
        usable = informative_rows(self.estimator, panel)
        usable &= ~np.isnan(smoothed.values[: len(usable)]).all(axis=1)
        factors[: np.argmax(np.r_[usable, True])] = np.nan
        return factors


class BridgeNowcaster(Forecaster):
    r"""Nowcast a low-frequency series, such as GDP growth, by a bridge equation.

    The target in period :math:`\tau` is regressed by OLS on the average of the
    smoothed factors over that period (Giannone, Reichlin and Small, 2008):

    .. math::
        y_\tau = \alpha + \beta' \bar F_\tau + \varepsilon_\tau, \qquad
        \bar F_\tau = \sum_j w_j \hat F_{t(\tau) - j},

    where :math:`t(\tau)` is the period's last row. :math:`\alpha` is ``intercept_``,
    :math:`\beta` is ``coef_``, :math:`\bar F_\tau` is ``factors_``, and
    ``aggregation_`` names the weights :math:`w_j`. The Kalman smoother extends the
    factors over the ragged edge to the end of the period, so a nowcast exists however
    few of its observations are published.

    Parameters
    ----------
    estimator : transformer, optional
        Usually `DozTwoStep` or `DynamicFactorEM`, or a Pipeline or selector that ends
        in one. The factors of any other transformer are carried forward by a VAR. With
        None, the columns of ``X`` are the factors. A supervised step, such as
        ``SelectKBest``, receives each period's target in all of its rows, and is fitted
        on the periods that are published and not excluded.
    factor_order : int, default=1
        Number of lags in that VAR, :math:`p`. It is ignored for a state-space
        estimator, which has a VAR already.
    aggregation : {"mean", "growth", "yoy", "sum", "last", "auto"}, optional
        The rows' weights, as in `DynamicFactorEM`, scaled to add up to 1 in a typical
        period. "auto" takes "growth" unless "mean" fits clearly better. By default
        "mean", or "auto" if ``robust``.
    robust : bool, default=False
        Whether to detect outlying periods and downweight them, in the regression and in
        ``estimator``. Prediction intervals widen while a regressor is outlying.
    exclude : period, (first, last) tuple, or list of them, optional
        Periods to leave out of parameter estimation, in the regression and in
        ``estimator``. The regression also drops every value of the target that depends
        on them.

    Attributes
    ----------
    estimator_ : estimator or None
        The fitted copy of ``estimator``.
    factors_ : DataFrame of shape (n_target_periods, n_components)
        Averages of the smoothed factors, through the last period begun.
    aggregation_ : str
        The aggregation scheme of those averages.
    coef_ : Series of shape (n_components,)
        The slopes on those averages.
    intercept_ : float
        The constant.
    date_weights_ : Series of shape (n_periods,)
        The weight of each row's period in the regression; 1 if ordinary.
    n_rows_used_ : int
        Number of the target's values in the regression.

    See Also
    --------
    Nowcaster : A combination of regressions that needs no choice of factor model.
    DynamicFactorEM : Includes the low-frequency series in the factor model itself.
    FactorAugmentedRegressor : For a target with the frequency of ``X``.

    References
    ----------
    Giannone, D., Reichlin, L. and Small, D. (2008). "Nowcasting: the real-time
    informational content of macroeconomic data". Journal of Monetary Economics, 55(4),
    665-676.

    Solberger, M. and Spanberg, E. (2019). "Estimating a dynamic factor model in EViews
    using the Kalman filter and smoother". Computational Economics, section 6.

    Examples
    --------
    >>> import numpy as np
    >>> from skfactor import DozTwoStep, FredTransformer
    >>> from skfactor.datasets import load_us_macro
    >>> from skfactor.forecasting import BridgeNowcaster
    >>> macro = load_us_macro()
    >>> X = FredTransformer(macro.tcodes).fit_transform(macro.data["1985":"2019-11"])
    >>> growth = 400 * np.log(macro.gdp[:"2019Q3"]).diff()
    >>> BridgeNowcaster(DozTwoStep(2)).fit(X, growth).nowcast().index[-1]
    Period('2019Q4', 'Q-DEC')
    """

    _var: FactorModel | None  # with `_scaling`, the factors' `FactorDynamics`
    _scaling: Scaling
    # The fields of `NowcastTarget`, with defaults for saved files that lack them.
    _name: Label = "y"
    _n_published: int | None = None

    def __init__(
        self,
        estimator: EstimatorLike | None = None,
        *,
        factor_order: int = 1,
        aggregation: str | None = None,
        robust: bool = False,
        exclude: Exclude = None,
    ) -> None:
        self.estimator = estimator
        self.factor_order = factor_order
        self.aggregation = aggregation
        self.robust = robust
        self.exclude = exclude

    def fit(
        self, X: Table, y: Column, *, sample_weight: Column | None = None
    ) -> "BridgeNowcaster":
        """Fit the factors, then the regression.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            The high-frequency panel, as ``estimator`` takes it.
        y : Series, or array-like of shape (n_periods,)
            The target, indexed by weeks, months, quarters or years, with NaN where
            unknown. Or one value per row of ``X``, with each period's in its last row
            and NaN in the others; among months or undated rows, those are quarters.
        sample_weight : Series or array-like, optional
            A weight for each entry of ``y``. It applies to the regression, and not to
            the estimation of the factors.

        Returns
        -------
        self
        """
        previous = getattr(self, "estimator_", None)
        with self._fitting():
            check_integer("factor_order", self.factor_order)
            check_choice("aggregation", self.aggregation, (*RULES, "auto", None))
            self._history = panel = self._training_panel(X)
            described, target = read_target(y, panel, assume_quarters=True)
            self._name, self._frequency, self._n_published, _ = described
            given: Floats = np.ones(len(target))
            if sample_weight is not None:
                weights = weights_like(y, sample_weight)
                given = read_target(weights, panel, assume_quarters=True)[1]
                given = np.nan_to_num(given / np.nanmax(weights))
                target = np.where(given > 0, target, np.nan)
            template = pass_on(self.estimator, self.robust, self.exclude)
            self.estimator_ = None
            if self.estimator is None:
                self._fillers = find_fillers(panel.values)
            else:
                by_row = self._target_by_row(panel, target)
                self.estimator_ = fit_factors(template, panel, by_row, previous)
            try:
                self._fit_bridge(panel, target, given)
            except ValueError as error:
                if self.estimator is not None:
                    raise
                raise ValueError(
                    f"{error} With estimator=None, each of the {panel.n_series} "
                    "columns of X is a factor: for a panel of series, pass one, as in "
                    "BridgeNowcaster(DozTwoStep(2))."
                ) from error
        return self

    def nowcast(
        self, X: Table | None = None, *, steps: int = 0, level: float = 0.95
    ) -> pd.DataFrame:
        """Estimate the target for each of its periods, up to that of the last row.

        Every period is estimated from all rows, so the earlier periods get in-sample
        fitted values. Use `backtest` for out-of-sample nowcasts.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            By default the training panel. If dated, the training rows that precede it
            serve as its history.
        steps : int, default=0
            Number of further periods to forecast.
        level : float, default=0.95
            Coverage probability of the interval, between 0 and 1. The interval allows
            for the regression's error and for that of its coefficients, of the factors
            and of their VAR.

        Returns
        -------
        DataFrame
            Columns ``mean``, ``lower`` and ``upper``, on the target's periods; NaN for
            one that starts before the data or in their warm-up.
        """
        check_integer("steps", steps, 0)
        panel = self._panel_or_history(X)
        length = Periods(self._frequency, panel.calendar).length
        panel.check_reach(length * steps, steps)
        ends, fit = self._period_ends(panel, steps), self._regression
        source = self._source()
        smoothed = source.smooth(panel, ends[-1] + 1)
        factors = source.factors(panel, smoothed)
        aggregation = self._aggregation(self.aggregation_, panel, len(factors))
        by_row = average(factors, aggregation)
        averages = by_row[ends]
        noise = (
            fit.scaled_noise_variance(by_row)[ends]
            if self.robust
            else fit.noise_variance
        )
        variance = noise + fit.parameter_variance(averages)
        known = ~np.isnan(averages).any(axis=1)
        var = estimation_errors(source, self.date_weights_.to_numpy())
        best, unknown = factor_term(
            source, panel, smoothed, var, aggregation, ends[known], fit.slopes
        )
        bias = averages[known] @ fit.slopes - best
        variance[known] = with_bias(variance[known] + unknown, bias, level)
        index = self._frequency.labels(panel, ends)
        return regression_interval(fit.predict(averages), variance, level, index)

    def standard_errors(self) -> pd.Series:
        """Return the standard errors of ``intercept_`` and ``coef_``.

        They are conditional on the factors, and allow for heteroskedasticity and serial
        correlation.

        Returns
        -------
        Series of shape (1 + n_components,)
        """
        self._check_fitted()
        return label_standard_errors(self._regression, self.coef_.index)

    def _nowcast_targets(self) -> list[NowcastTarget]:
        return [NowcastTarget(self._name, self._frequency, self._n_published)]

    def _target_by_row(self, panel: Panel, target: Floats) -> Floats:
        """Return the ``y`` of ``estimator``: each period's value in all of its rows.

        A series' covariance with it is then that of the series' average over the
        period, which is what the bridge equation uses. A period that is unpublished or
        has an excluded row is NaN.
        """
        periods = Periods(self._frequency, panel.calendar)
        of_rows, published = periods.of_rows(len(target)), periods.by_period(target)
        values = spread(np.arange(len(published)), published, of_rows[-1] + 1)
        values[of_rows[excluded_rows(panel, self.exclude)]] = np.nan
        return values[of_rows]

    def _fit_bridge(self, panel: Panel, target: Floats, given: Floats) -> None:
        """Smooth and average the factors, and regress the target on the averages."""
        self._fit_dynamics(panel)
        source, ends = self._source(), self._period_ends(panel, steps=0)
        factors = source.factors(panel, source.smooth(panel, ends[-1] + 1))
        self.aggregation_ = self._choose_rule(panel, factors, target)
        aggregation = self._aggregation(self.aggregation_, panel, len(factors))
        averages = average(factors, aggregation)
        names = output_names(self.estimator_, averages.shape[1])
        names = list(panel.columns) if self.estimator is None else names
        index = self._frequency.labels(panel, ends)
        self.factors_ = pd.DataFrame(averages[ends], index, names)
        averages = averages[: len(target)]
        weights = row_weights(self, panel, averages, target, (aggregation.reach, 0))
        by_row = np.r_[weights, 1.0][
            aggregation.period_ends(len(target)).clip(max=len(target))
        ]
        by_row *= ~excluded_rows(panel, self.exclude)
        self.date_weights_ = label_weights(panel, by_row)
        self._fit_regression(averages, target, weights * given)

    def _choose_rule(self, panel: Panel, factors: Floats, target: Floats) -> str:
        """Return the aggregation scheme.

        "auto" takes "growth" unless "mean" fits clearly better. A plain mean of growth
        rates cancels a collapse against its rebound, an error that ordinary quarters
        hardly reveal.
        """
        rule = self.aggregation or ("auto" if self.robust else "mean")
        if rule != "auto":
            return rule
        candidates = {}
        for name in ("mean", "growth"):
            aggregation = self._aggregation(name, panel, len(factors))
            candidates[name] = averages = average(factors, aggregation)[: len(target)]
        # "growth" depends on more rows than "mean", so its row weights suit both.
        with quiet():  # the final fit warns
            weights = row_weights(self, panel, averages, target, (aggregation.reach, 0))
        used = ~np.isnan(averages).any(axis=1) & ~np.isnan(target) & (weights > 0)
        if used.sum() <= 2 * (averages.shape[1] + 1):
            return "mean"
        errors = {
            name: least_squares(x[used], target[used], weights[used]).noise_variance
            for name, x in candidates.items()
        }
        suits_growth = errors["mean"] > _MEAN_VARIANCE_RATIO * errors["growth"]
        return "growth" if suits_growth else "mean"

    def _aggregation(self, rule: str, panel: Panel, n_rows: int) -> Aggregation:
        """Return the target's aggregation on the grid, extended to ``n_rows``."""
        frequency, grid = self._frequency, panel.extended(n_rows - panel.n_periods)
        if rule == "yoy" and not frequency.per_year:
            raise ValueError("aggregation='yoy' needs periods that make up a year.")
        ends = tuple(frequency.ends(grid, max(frequency.per_year, 1), 1).tolist())
        return Aggregation(-1, rule, ends, frequency.per_year)

    def _fit_dynamics(self, panel: Panel) -> None:
        """Fit a VAR to the factors, unless the estimator is a state-space model."""
        self._var = None
        if isinstance(model_of(self.estimator_), StateSpaceEstimator):
            return
        factors = self._source().plain(panel)
        dates = estimation_weights(
            panel, factors, robust=self.robust, exclude=self.exclude
        ).dates
        self._var, self._scaling = fit_dynamics(factors, dates, self.factor_order)

    def _source(self) -> FactorSource:
        dynamics = (
            None if self._var is None else FactorDynamics(self._var, self._scaling)
        )
        return FactorSource(self.estimator_, self._history, self._fillers, dynamics)

    def _period_ends(self, panel: Panel, steps: int) -> Ints:
        ends = self._frequency.ends(panel, n_after=steps)
        return ends[ends >= panel.rows.min()]

    def _fit_regression(
        self, averages: Floats, target: Floats, weights: Floats
    ) -> None:
        used = ~np.isnan(averages).any(axis=1) & ~np.isnan(target) & (weights > 0)
        self.n_rows_used_, needed = int(used.sum()), averages.shape[1] + 1
        if self.n_rows_used_ < needed:
            raise ValueError(
                f"The regression needs {needed} values of y, but {self.n_rows_used_} "
                "samples have both a target and factors. Check that y covers the "
                "dates of X, or use fewer factors."
            )
        self._regression = least_squares(averages[used], target[used], weights[used])
        self.coef_ = pd.Series(self._regression.slopes, self.factors_.columns)
        self.intercept_ = self._regression.intercept

    def _migrate_format_1(self) -> None:
        super()._migrate_format_1()
        self._var = self._var and from_format_1(self._var)[0]
        self.aggregation_ = "mean"
        code, phase = self.__dict__["_frequency"], self.__dict__.pop("_phase")
        self._frequency = Frequency("row", 3, phase, 4)
        if code is not None:
            self._frequency = read_frequency(code, self._history.calendar, "y")


def fit_dynamics(factors: Floats, date_weights: Floats, order: int) -> FactorDynamics:
    """Fit a VAR to the factors, leaving out the outlying and excluded periods."""
    factors = blank(factors, date_weights < MIN_USABLE_WEIGHT)
    check_lags("factor_order", order, *factors.shape)
    check_var_size(factors.shape[1], order, "Use fewer factors or lower factor_order.")
    scaling = fit_scaling(factors)
    standardized = standardize(factors, scaling)
    n_rows = len(lag_windows(standardized, order))
    if n_rows <= order:
        raise ValueError(
            f"factor_order={order} needs more runs of complete rows than the {n_rows} "
            "there are. Lower it, or use DozTwoStep."
        )
    return FactorDynamics(observed_factor_model(standardized, order), scaling)


def standardize(factors: Floats, scaling: Scaling) -> Floats:
    """Standardise the factors. A constant one becomes 0, so the VAR loses no rows."""
    return np.where(scaling.nonconstant, scaling.apply(factors), 0.0)


def run_smoother(values: Floats, model: FactorModel) -> ExtendedFactors:
    kalman = kalman_for(values, model)
    factors = kalman.smoothed_states(values)[:, : model.n_factors]
    return ExtendedFactors(values, model, kalman, factors)


def estimation_errors(source: FactorSource, date_weights: Floats) -> VarErrors:
    """Return the sampling errors of the parameters of the factors' VAR.

    ``date_weights`` has one weight for each training row that the caller passed.
    """
    if source.dynamics is None:
        return sampling_of(source.part.model._model).var
    history, (model, scaling) = source.history, source.dynamics
    dates = np.ones(history.n_periods)
    dates[history.rows] = date_weights
    factors = standardize(source.plain(history), scaling)
    var = Var(model.transition, model.shock_covariance)
    return var_errors(var, factors, 0 * var.covariance, dates)


def factor_term(
    source: FactorSource,
    panel: Panel,
    smoothed: ExtendedFactors,
    var: VarErrors,
    aggregation: Aggregation,
    ends: Ints,
    slopes: Floats,
) -> tuple[Floats, Floats]:
    """Return the mean and variance of ``average(factors) @ slopes`` in rows ``ends``.

    Both allow for the missing observations, and the variance also for the error in the
    VAR's parameters.
    """
    constant, of_filter = 0.0, _filter_variance(source, panel, ends, slopes)
    if source.dynamics is not None:
        scaling = source.dynamics.scaling
        slopes, constant = slopes * scaling.scale, float(slopes @ scaling.mean)
        if source.estimator is not None:
            smoothed = _with_sparse_rows(source, panel, smoothed, scaling)
    values, model, kalman, factors = smoothed
    ones = average(np.ones((len(values), 1)), aggregation)[ends, 0]
    mean = average(factors, aggregation)[ends] @ slopes + constant * ones
    variance = average_variances(kalman, aggregation, ends, slopes) + of_filter
    if (edge := ragged_edge(values, model)) < len(values):
        for errors in VarRows(values, kalman.model, edge, var).parameter_errors():
            moves = (errors[..., -model.n_factors :] @ slopes).T
            moves = np.pad(moves, ((edge, 0), (0, 0)))
            variance += np.square(average(moves, aggregation)[ends]).sum(axis=1)
    return mean, variance


def _filter_variance(
    source: FactorSource, panel: Panel, ends: Ints, slopes: Floats
) -> Floats:
    """Return the variance that is due to the estimator's filter of the series.

    That error, such as the one in Hamilton's regressions, is taken to be constant
    within a period, so averaging does not reduce it.
    """
    if source.estimator is None or not isinstance(
        source.part.model, ProjectionEstimator
    ):
        return np.zeros(len(ends))
    covariances = source.part.model._filter_covariances(source.fed(panel))
    return covariances[ends.clip(max=len(covariances) - 1)] @ slopes @ slopes


def _with_sparse_rows(
    source: FactorSource, panel: Panel, smoothed: ExtendedFactors, scaling: Scaling
) -> ExtendedFactors:
    """Smooth again, replacing the factors of sparsely observed rows by their series.

    ``smoothed`` treats the estimator's factors, standardised by ``scaling``, as exact,
    which is wrong for a row with few series. Here those series become further
    observations of the model, each with an AR(1) idiosyncratic component.
    """
    last, values, model = source.part.model, smoothed.values, smoothed.model
    if not isinstance(last, ProjectionEstimator):
        if _has_few_series(panel.values, source.history.values)[-1]:
            warn(
                f"The last row lacks many series, and {type(last).__name__} gives no "
                "error for its factors there, so the interval is too narrow. Use "
                "DozTwoStep or FactorPCA.",
                InferenceWarning,
            )
        return smoothed
    series = last._standardized(source.fed(panel))
    sparse_rows = np.flatnonzero(
        _has_few_series(series, last._standardized(last._history))
    )
    if not len(sparse_rows):
        return smoothed
    r, loadings = model.n_factors, last.components_.T
    joined = np.pad(values, ((0, 0), (0, len(loadings))), constant_values=np.nan)
    joined[sparse_rows, :r], joined[sparse_rows, r:] = (
        np.nan,
        series[sparse_rows] - loadings @ scaling.mean,
    )
    ar = autocorrelations(last._idiosyncratic_components()).clip(0, _MAX_AR)
    noise = last._unbiased_noise() * (1 - ar**2)
    model = model._replace(
        loadings=np.vstack([model.loadings, loadings * scaling.scale]),
        noise_variance=np.r_[model.noise_variance, noise],
        ar=np.r_[np.zeros(r), ar],
    )
    return run_smoother(joined, model)


def _has_few_series(series: Floats, training: Floats) -> Bools:
    """Flag the non-empty rows with far fewer observations than a usual training row."""
    counts, usual = ((~np.isnan(x)).sum(axis=1) for x in (series, training))
    return (counts > 0) & (counts < _MIN_OBSERVED_SHARE * np.median(usual[usual > 0]))
