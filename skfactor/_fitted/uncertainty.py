"""The uncertainty of the results of a fitted state-space model.

The Kalman smoother's variances treat the parameters as known. The functions here add
the parameters' estimation error to forecasts, factors and common cycles, label the
parameters' standard errors, and warn when an interval is likely to undercover.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from skfactor._fitted.intervals import Interval, normal_interval, with_bias
from skfactor._fitted.resuming import filter_factors, filtered_moments, resumed
from skfactor._fitted.state_space import FittedModel, diagonal_std
from skfactor._numerics.arrays import Floats
from skfactor._numerics.cross_correlation import THRESHOLD, correlation_adjustment
from skfactor._numerics.lags import shift
from skfactor._numerics.robust import MIN_USABLE_WEIGHT, blank
from skfactor._numerics.statespace.exogenous import shared_variances
from skfactor._numerics.statespace.kalman import innovations
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.prediction import LastRows, Prediction, predict
from skfactor._numerics.statespace.smoothing import smooth_panel
from skfactor._numerics.statespace.two_step import refined_by_em
from skfactor._numerics.statespace.uncertainty import (
    EstimatedRows,
    Sampling,
    basis_variances,
    errors_and_biases,
    has_free_ar,
    predict_estimated,
    ragged_edge,
    sampling_error,
)
from skfactor._numerics.statespace.weights import weighted, weighted_before
from skfactor._numerics.trend_cycle import (
    Split,
    cycle_separation_variance,
    loading_correlation_variance,
    small_sample_inflation,
    trend_separation_variance,
    trend_slope_covariances,
)
from skfactor._numerics.trends import Trends
from skfactor._numerics.var import largest_root
from skfactor._panel.checks import check_flag, check_var_size, warn
from skfactor._panel.panel import Panel
from skfactor._panel.tail import whole
from skfactor._panel.types import Output
from skfactor.exceptions import InferenceWarning

# The thresholds below are our own choices.

# A long-horizon forecast warns if T (1 - rho) is below this, where rho is the largest
# root of the factors' VAR.
_MIN_EFFECTIVE_SAMPLE = 8
# A horizon is long if it exceeds both this share of T and this number of steps.
_LONG_HORIZON_SHARE = 0.25
_LONG_HORIZON_STEPS = 3
_MAX_LISTED = 10  # The number of series whose estimates are listed in a summary.
# The level at which intervals from the two-step estimator's standard errors are exact.
# At higher levels they are conservative.
_BIAS_LEVEL = 0.9
# Intervals warn if idiosyncratic cross-correlations this large could go undetected.
_MAX_UNDETECTED_CORRELATION = 0.4
# If the median autocorrelation of the idiosyncratic residuals exceeds this, intervals
# allow for serial correlation.
_MAX_AUTOCORRELATION = 0.15
# If a larger share of the series is linearly detrended, the detrending is taken to
# remove a linear trend from the common cycles too.
_MAX_DETRENDED_SHARE = 0.25


def sampling_of(model: FittedModel) -> Sampling:
    """Estimate the sampling distribution of the parameters from the training panel.

    The result is cached, so it must not be modified.
    """
    model = replace(model, parameters=model.parameters._replace(past=None))
    arguments = model.description(), model.date_weights, model.fixed_loadings
    return model.history.memo.result("sampling", arguments, lambda: _sampling(model))


def _sampling(model: FittedModel) -> Sampling:
    history, level = model.history, model.units.level
    model, known = model.on(history), _deterministic_terms(model, history)
    parameters, r = model.parameters, model.parameters.n_factors
    remedy = (
        "Lower n_components or factor_order. For a forecast or a nowcast, you can "
        "instead pass known_parameters=True."
    )
    check_var_size(r, parameters.order, remedy)
    # Flag the estimated coefficients of each series: r loadings, the intercept (absent
    # if the idiosyncratic component is a random walk), the trend, and the regressors.
    free = np.ones((history.n_series, r + known.shape[1]), dtype=bool)
    free[:, :r] = parameters.loadings != 0
    if model.fixed_loadings is not None:
        free[:, :r] &= ~model.fixed_loadings
    free[:, r] = parameters.ar != 1
    has_trend = isinstance(level, Trends) and level.coefficients[:, 1:].any(axis=1)
    free[:, r + 1] = has_trend
    return sampling_error(
        model.standardize(history), parameters, model.period_weights, known, free
    )


def shortened(
    model: FittedModel, panel: Panel, first: int, known: bool
) -> tuple[FittedModel, Panel]:
    """Apply `resumed` for `prediction` or `last_rows` from the period ``first`` on."""
    check_flag("known_parameters", known)
    if known:
        return resumed(model, panel, first)
    # The coefficients' errors in a year-on-year series depend on all of its values.
    if any(each.rule == "yoy" for each in model.low_frequency):
        return model, whole(panel)
    return resumed(
        model, panel, first, sampling_of(model).corrected(model.parameters).ar
    )


def prediction(
    model: FittedModel,
    panel: Panel,
    first: int,
    *,
    n_data: int | None = None,
    only: list[int] | None = None,
    known: bool = False,
) -> Prediction:
    """Return the predictive means and variances of the rows from ``first`` on.

    ``model`` must come from ``model.on(panel)``. The first ``n_data`` rows are data,
    and any values after them are a scenario. ``only`` lists the series that are needed.
    If ``known`` is true, the estimation error of the parameters is ignored.
    """
    values, parameters = _inputs(model, panel, n_data)
    if known:
        return predict(values, parameters, first, only)
    sampling = _sampling_for(model, values[:n_data], len(values))
    return predict_estimated(
        values,
        parameters,
        first,
        sampling,
        _deterministic_terms(model, panel),
        n_data,
        only,
    )


def last_rows(
    model: FittedModel,
    panel: Panel,
    first: int,
    *,
    n_data: int | None = None,
    known: bool = False,
) -> LastRows:
    """Return the joint predictive distribution of the rows from ``first`` on.

    The arguments are those of `prediction`, which gives the marginal distributions.
    """
    values, parameters = _inputs(model, panel, n_data)
    if known:
        return LastRows(values, parameters, first)
    sampling = _sampling_for(model, values[:n_data], len(values))
    return EstimatedRows(
        values, parameters, first, sampling, _deterministic_terms(model, panel), n_data
    )


def _inputs(
    model: FittedModel, panel: Panel, n_data: int | None
) -> tuple[Floats, FactorModel]:
    """Return the standardised panel, and parameters with its outlier weights.

    Only the first ``n_data`` rows are weighted, so a scenario is never downweighted.
    """
    values = model.standardize(panel)
    return values, weighted_before(model.parameters, values, n_data or len(values))


def _sampling_for(model: FittedModel, data: Floats, n_rows: int) -> Sampling:
    """Return `sampling_of` the model, and warn if the forecast horizon is too long.

    It is too long if it is a large share of the sample and the factors are persistent.
    """
    sampling, steps = sampling_of(model), n_rows - ragged_edge(data, model.parameters)
    n_periods, root = model.history.n_periods, largest_root(sampling.var.corrected[0])
    far = steps > max(_LONG_HORIZON_SHARE * n_periods, _LONG_HORIZON_STEPS)
    if far and root > 1 - _MIN_EFFECTIVE_SAMPLE / n_periods:
        warn(
            f"{n_periods} training periods are too few to estimate how such "
            f"persistent factors move over {steps} periods, so the prediction "
            "intervals at the longest horizons may be too narrow. Fit on more "
            "periods, or forecast fewer steps.",
            InferenceWarning,
        )
    return sampling


def _deterministic_terms(model: FittedModel, panel: Panel) -> Floats:
    """Return the (T, 2 + K) constant, linear trend and exogenous regressors."""
    terms = [np.ones(panel.n_periods), panel.periods]
    if model.effects.exogenous is not None:
        terms.append(model.effects.exogenous.standardized(panel))
    return np.column_stack(terms)


def residuals(model: FittedModel, panel: Panel) -> Output:
    """Return the standardised one-step-ahead prediction errors."""
    model = model.on(panel)
    errors = innovations(model.standardize(panel), model.parameters)
    return panel.wrap(errors, model.history.columns)


def standard_errors(model: FittedModel, from_components: bool) -> Bunch:
    """Return the parameters' standard errors, biases included, as labelled tables.

    ``from_components`` says that the VAR was fitted to principal components.
    """
    sampling = sampling_of(model)
    if from_components:
        errors = _two_step_errors(model, sampling)
    else:
        std, biases = errors_and_biases(model.parameters, sampling)
        errors = std._replace(
            transition=np.hypot(std.transition, biases.transition),
            shock_covariance=np.hypot(std.shock_covariance, biases.shock_covariance),
            noise_variance=np.hypot(std.noise_variance, biases.noise_variance),
            ar=np.hypot(std.ar, biases.ar),
        )
    series, names = model.history.columns, model.factor_names
    result = Bunch(
        loadings=pd.DataFrame(errors.loadings, series, names),
        transition=pd.DataFrame(errors.transition, names, _lag_names(model)),
        shock_covariance=pd.DataFrame(errors.shock_covariance, names, names),
        noise_variance=pd.Series(errors.noise_variance, series),
        idiosyncratic_ar=pd.Series(errors.ar, series),
    )
    if (exogenous := model.effects.exogenous) is not None:
        regressors = exogenous.standardized(model.history)
        result.exogenous_coef = exogenous.table(
            _exogenous_errors(model, sampling, regressors), series
        )
    return result


def _two_step_errors(model: FittedModel, sampling: Sampling) -> FactorModel:
    """Return the two-step estimator's standard errors, which allow for its bias.

    The bias is the distance from the bias-corrected result of `refined_by_em`. What
    remains of the VAR's error is then the sampling error of that result.
    """
    values = model.standardize(model.history)
    values = blank(values, model.period_weights < MIN_USABLE_WEIGHT)
    start = weighted(model.parameters, values)
    if np.median(sampling.by_series.serial) > _MAX_AUTOCORRELATION:
        start = sampling.with_serial_noise(start)
    refined = refined_by_em(values, start, model.n_shocks)
    estimate = model.parameters
    refined = refined._replace(precisions=None, robust=estimate.robust)
    of_refined = sampling_of(replace(model, parameters=refined))
    unbiased = of_refined.corrected(refined)
    noise = unbiased.noise_variance / (1 - unbiased.ar**2)

    std = errors_and_biases(estimate, sampling)[0]
    efficient = errors_and_biases(refined, of_refined)[0]
    # Without a bias, the difference from an efficient estimate has the difference of
    # their variances as its variance (Hausman 1978). Only the excess is bias.
    by_chance = (std.loadings**2 - efficient.loadings**2).clip(0)
    excess = (estimate.loadings - refined.loadings) ** 2 - by_chance
    loadings_bias = np.sqrt(excess.clip(0)) * (std.loadings > 0)
    return std._replace(
        loadings=_with_large_bias(std.loadings, loadings_bias),
        transition=_with_large_bias(
            efficient.transition, estimate.transition - unbiased.transition
        ),
        shock_covariance=_with_large_bias(
            efficient.shock_covariance,
            estimate.shock_covariance - unbiased.shock_covariance,
        ),
        noise_variance=_with_large_bias(
            std.noise_variance * np.maximum(noise / estimate.noise_variance, 1),
            (estimate.noise_variance - noise) * (std.noise_variance > 0),
        ),
    )


def _with_large_bias(std: Floats, bias: Floats) -> Floats:
    """Return the standard errors whose normal intervals have the level `_BIAS_LEVEL`.

    A root mean squared error would give too wide an interval where the bias dominates.
    """
    variances = with_bias(std.ravel() ** 2, bias.ravel(), _BIAS_LEVEL)
    return np.sqrt(variances).reshape(std.shape)


def _exogenous_errors(
    model: FittedModel, sampling: Sampling, regressors: Floats
) -> Floats:
    """Return the (N, K) standard errors of the standardised regressors' effects.

    The variance is that given the factors, plus that of the part along the loadings.
    """
    history, parameters = model.history, sampling.corrected(model.parameters)
    roots = sampling.by_series.roots[:, parameters.n_factors + 2 : -1]
    given_factors = np.square(roots).sum(axis=2) + sampling.by_series.hidden
    observed = (~np.isnan(history.values[:, model.units.nonconstant])).sum(axis=1) > 0
    shared = shared_variances(regressors, parameters, model.period_weights, observed)
    return np.sqrt(given_factors + shared) * model.units.scale[:, None]


def estimate_tables(
    model: FittedModel, errors: Bunch, r_squared: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """Tabulate the estimates of the VAR and of the series with the highest R²."""
    parameters = model.parameters
    columns = [
        _format_with_errors(parameters.loadings, errors.loadings),
        _format_with_errors(
            parameters.noise_variance, errors.noise_variance.to_frame("noise")
        ),
    ]
    if has_free_ar(parameters).any():
        columns.append(
            _format_with_errors(parameters.ar, errors.idiosyncratic_ar.to_frame("AR"))
        )
    best = np.argsort(-r_squared.sum(axis=1).to_numpy(), kind="stable")[:_MAX_LISTED]
    var = _format_with_errors(parameters.transition, errors.transition)
    return {
        "Factor VAR (standard errors)": var.T,
        "Best explained series (standard errors)": pd.concat(columns, axis=1).iloc[
            best
        ],
    }


def _lag_names(model: FittedModel) -> list[str]:
    """Name the columns of the VAR's coefficients by factor and lag."""
    lags = range(1, model.parameters.order + 1)
    return [f"{name}_lag{lag}" for lag in lags for name in model.factor_names]


def _format_with_errors(estimates: Floats, errors: pd.DataFrame) -> pd.DataFrame:
    """Format each estimate with its standard error in parentheses."""
    text = np.vectorize("{:.3f} ({:.3f})".format)(
        estimates.reshape(errors.shape), errors
    )
    return pd.DataFrame(text, errors.index, errors.columns)


def smoothed_interval(
    model: FittedModel, panel: Panel, level: float, correlated: bool
) -> Interval:
    """Return confidence intervals for the smoothed factors."""
    factors, std = smoothed_errors(model, panel, correlated)
    return factor_intervals(panel, factors, std, model.factor_names, level)


def smoothed_errors(
    model: FittedModel, panel: Panel, correlated: bool = False
) -> tuple[Floats, Floats]:
    """Return the (T, r) smoothed factors, and their root mean squared errors.

    The mean squared error is the smoother's variance under the bias-corrected
    parameters, plus the square of the change that the correction makes to the factors.
    A model in levels adds the variance from the estimated basis of the factors. If
    ``correlated`` is true, idiosyncratic cross-correlation is allowed for.
    """
    check_flag("correlated", correlated)
    sampling, on_panel = sampling_of(model), model.on(panel)
    values = on_panel.standardize(panel)
    estimate = weighted(on_panel.parameters, values)
    factors = smooth_panel(values, estimate).factors
    unbiased, covariances, _ = smooth_panel(values, _corrected(estimate, sampling))
    if correlated:
        covariances = with_correlation(
            covariances, *_idiosyncratic_innovations(model, sampling.factors)
        )
    std = np.hypot(diagonal_std(covariances), unbiased - factors)
    if estimate.in_levels:
        std = np.sqrt(std**2 + basis_variances(estimate, sampling, factors))
    return factors, std


def filtered_errors(model: FittedModel, panel: Panel) -> Floats:
    """Return the (T, r, r) mean squared errors of the filtered factors.

    Each matrix is the filter's covariance under the bias-corrected parameters, plus the
    outer product of the change that the correction makes to the factors. No row depends
    on later ones.
    """
    corrected = _corrected(model.parameters, sampling_of(model))
    unbiased, covariances = filtered_moments(
        replace(model, parameters=corrected), panel
    )
    bias = filter_factors(model, panel) - unbiased
    return covariances + bias[:, None] * bias[..., None]


def _corrected(estimate: FactorModel, sampling: Sampling) -> FactorModel:
    """Correct the parameters' bias, and add any serial correlation that they omit."""
    corrected = sampling.corrected(estimate)
    if np.median(sampling.by_series.serial) > _MAX_AUTOCORRELATION:
        return sampling.with_serial_noise(corrected)
    return corrected


def factor_intervals(
    panel: Panel, factors: Floats, std: Floats, names: pd.Index, level: float
) -> Interval:
    """Return Gaussian confidence intervals for the factors, in the caller's rows."""
    return normal_interval(panel.frame(factors, names), panel.frame(std, names), level)


def with_correlation(
    covariances: Floats, loadings: Floats, weights: Floats, residuals: Floats
) -> Floats:
    """Adjust the factors' error covariances for idiosyncratic cross-correlation.

    Each covariance P becomes S P S', where S is the `correlation_adjustment`. Sample
    correlations below ``THRESHOLD / sqrt(T)`` count as zero; warn if that is large.
    """
    threshold = THRESHOLD / np.sqrt(len(residuals))
    if threshold > _MAX_UNDETECTED_CORRELATION:
        warn(
            f"With {len(residuals)} periods of {len(loadings)} series, correlations "
            f"below {min(threshold, 1):.2f} cannot be distinguished from zero, so the "
            "confidence intervals may be too narrow. Fit on more periods.",
            InferenceWarning,
        )
    stretch = correlation_adjustment(loadings, weights, residuals)
    return stretch @ covariances @ stretch.T


def _idiosyncratic_innovations(
    model: FittedModel, factors: Floats
) -> tuple[Floats, Floats, Floats]:
    """Return Lambda, Psi^-1 Lambda, and the idiosyncratic innovations in training.

    The innovations are NaN for low-frequency series and for the periods left out.
    """
    history, parameters = model.history, model.parameters
    errors: Floats = (
        model.on(history).standardize(history) - factors @ parameters.loadings.T
    )
    errors[:, parameters.is_low_frequency] = np.nan
    if model.date_weights is not None:
        errors = blank(errors, model.date_weights < MIN_USABLE_WEIGHT)
    noise = np.where(
        parameters.ar == 0, errors, errors - parameters.ar * shift(errors, 1)
    )
    weights = parameters.loadings / parameters.noise_variance[:, None]
    return parameters.loadings, weights, noise


def cycle_std(model: FittedModel, split: Split, order: int, panel: Panel) -> Floats:
    """Return the (T, N) standard errors of each series' common cycle.

    The variance is the sum of those due to the smoothed factors, to the estimated
    loadings, and to the estimated split of the factors into trends and cycles. It is
    inflated if the cycles have a small effective sample size.
    """
    sampling, model = sampling_of(model), model.on(panel)
    parameters, weights = model.parameters, model.period_weights
    (trends, cycles, _), r = split.groups, parameters.n_factors
    factors, covariances, _ = smooth_panel(model.standardize(panel), parameters)
    training, parts = split.parts(sampling.factors), split.parts(factors)
    loadings = parameters.loadings @ split.backward.T

    # The smoothing error of the factors.
    readout = split.forward[:, cycles] @ loadings[:, cycles].T
    variances = np.einsum("ai,tab,bi->ti", readout, covariances, readout, optimize=True)
    # The estimation error of the loadings.
    factor_cycles = parts[:, cycles] @ split.backward[cycles]
    for roots in sampling.by_series.roots[:, :r].T:
        variances += (factor_cycles @ roots) ** 2

    # The part of the cycles that the estimated trends absorb in a finite sample.
    removed, new = training[:, trends], parts[:, trends]
    if sampling.trended[model.units.nonconstant].mean() > _MAX_DETRENDED_SHARE:
        middle = np.average(np.arange(len(training)), weights=weights)
        removed = np.column_stack([removed, np.arange(len(training)) - middle])
        new = np.column_stack([new, panel.periods - middle])
    inflation = 1.0
    if removed.size:
        leaks = trend_slope_covariances(training[:, cycles], removed, order, weights)
        root = np.sqrt(weights)[:, None]  # the next two take only sums of squares
        variances += trend_separation_variance(
            split, loadings, root * training, parts, new, leaks
        )
        inflation = small_sample_inflation(
            root * training[:, cycles], root * removed, leaks
        )
    variances += loading_correlation_variance(split, loadings, parts)
    variances += cycle_separation_variance(
        split, loadings, training, parts, order, weights
    )
    return np.sqrt(inflation * variances.clip(0)) * model.units.scale
