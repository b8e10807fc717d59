"""The error of the factors that a bridge equation reads."""

import numpy as np

from skfactor._fitted.uncertainty import sampling_of
from skfactor._numerics.aggregation import Aggregation
from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.bridge import average, average_variances
from skfactor._numerics.lags import shift
from skfactor._numerics.scaling import Scaling, column_means
from skfactor._numerics.statespace.estimated import VarRows, ragged_edge
from skfactor._numerics.var import Var
from skfactor._numerics.var_errors import VarErrors, var_errors
from skfactor._panel.checks import warn
from skfactor._panel.panel import Panel
from skfactor.decomposition._static import ProjectionEstimator
from skfactor.exceptions import DataWarning
from skfactor.forecasting._bridge_factors import (
    FactorSource,
    Smoothed,
    run_smoother,
    standardize,
)

# The regression's noise holds the factors' error in rows with this share of the series.
_FULL_ENOUGH = 0.75
_MOST_SERIAL = 0.95


def estimation_errors(source: FactorSource, date_weights: Floats) -> VarErrors:
    """Those of the factors' VAR, fitted with a weight for each of the caller's rows."""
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
    smoothed: Smoothed,
    var: VarErrors,
    aggregation: Aggregation,
    ends: Ints,
    slopes: Floats,
) -> tuple[Floats, Floats]:
    """Mean and variance of ``average(factors) @ slopes``, the VAR's error included."""
    constant, of_filter = 0.0, _filter_variance(source, panel, ends, slopes)
    if source.dynamics is not None:
        scaling = source.dynamics.scaling
        slopes, constant = slopes * scaling.scale, float(slopes @ scaling.mean)
        if source.estimator is not None:
            smoothed = _with_thin_rows(source, panel, smoothed, scaling)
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
    """What the estimator's filter of the series adds; it lasts through a period."""
    if source.estimator is None or not isinstance(
        source.part.model, ProjectionEstimator
    ):
        return np.zeros(len(ends))
    covariances = source.part.model._filter_covariances(source.fed(panel))
    return covariances[ends.clip(max=len(covariances) - 1)] @ slopes @ slopes


def _with_thin_rows(
    source: FactorSource, panel: Panel, smoothed: Smoothed, scaling: Scaling
) -> Smoothed:
    """In rows with few series, let those stand in for the factors made of them.

    ``smoothed`` takes the estimator's factors under ``scaling`` as exact. The series
    become further columns, with their own noise and its autocorrelation.
    """
    last, values, model = source.part.model, smoothed.values, smoothed.model
    if not isinstance(last, ProjectionEstimator):
        if _thin(panel.values, source.history.values)[-1]:
            warn(
                f"The last row lacks many series, and {type(last).__name__} gives no "
                "error for its factors there, so the interval is too narrow. Use "
                "DozTwoStep or FactorPCA.",
                DataWarning,
            )
        return smoothed
    cells = last._standardized(source.fed(panel))
    thin = np.flatnonzero(_thin(cells, last._standardized(last._history)))
    if not len(thin):
        return smoothed
    r, loadings = model.n_factors, last.components_.T
    joined = np.pad(values, ((0, 0), (0, len(loadings))), constant_values=np.nan)
    joined[thin, :r], joined[thin, r:] = np.nan, cells[thin] - loadings @ scaling.mean
    own = last._own_parts()
    ar = column_means(own * shift(own, 1)) / column_means(own**2).clip(1e-300)
    ar = ar.clip(0, _MOST_SERIAL)
    noise = last._unbiased_noise() * (1 - ar**2)
    model = model._replace(
        loadings=np.vstack([model.loadings, loadings * scaling.scale]),
        noise_variance=np.r_[model.noise_variance, noise],
        ar=np.r_[np.zeros(r), ar],
    )
    return run_smoother(joined, model)


def _thin(cells: Floats, training: Floats) -> Bools:
    counts, usual = ((~np.isnan(x)).sum(axis=1) for x in (cells, training))
    return (counts > 0) & (counts < _FULL_ENOUGH * np.median(usual[usual > 0]))
