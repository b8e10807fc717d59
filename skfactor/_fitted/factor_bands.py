"""Bands for estimated factors."""

import numpy as np
import pandas as pd
from scipy.special import ndtr, ndtri

from skfactor._fitted.intervals import Interval, normal_interval
from skfactor._fitted.state_space import FittedModel, diagonal_std
from skfactor._fitted.uncertainty import sampling_of
from skfactor._numerics.arrays import Floats
from skfactor._numerics.cross_correlation import widening
from skfactor._numerics.jumps import blank
from skfactor._numerics.lags import shift
from skfactor._numerics.robust import SKIPPED
from skfactor._numerics.statespace.sampling import Sampling
from skfactor._numerics.statespace.smoothing import smooth_panel
from skfactor._numerics.statespace.standard_errors import basis_variances
from skfactor._numerics.statespace.volatility import weighted
from skfactor._panel.checks import check_flag, warn
from skfactor._panel.panel import Panel
from skfactor.exceptions import DataWarning

_LARGE_CORRELATION = 0.4
_FEWEST_PERIODS = 80
_LEAST_HELD = 0.89  # the other parameters' errors take two points more
_PLAINLY_SERIAL = 0.15  # autocorrelation of the noise that the smoother should know of


def smoothed_interval(
    model: FittedModel, panel: Panel, level: float, correlated: bool
) -> Interval:
    """The smoother's error under the corrected parameters, and the correction's own."""
    check_flag("correlated", correlated)
    sampling, laid = sampling_of(model), model.on(panel)
    values = laid.standardize(panel)
    estimate = weighted(laid.parameters, values)
    factors = smooth_panel(values, estimate).factors
    corrected = sampling.corrected(estimate)
    if np.median(sampling.own.serial) > _PLAINLY_SERIAL:
        corrected = sampling.with_serial_noise(corrected)
    unbiased, covariances, _ = smooth_panel(values, corrected)
    if correlated:
        covariances = with_correlation(covariances, *_noise(model, sampling.factors))
    std = np.hypot(diagonal_std(covariances), unbiased - factors)
    if estimate.in_levels:
        std = np.sqrt(std**2 + basis_variances(estimate, sampling, factors))
    return bands(panel, factors, std, model.factor_names, level)


def warn_if_std_misleads(model: FittedModel, std: Floats) -> None:
    """Say where known parameters make the training rows' bands too narrow."""
    sampling = sampling_of(model)
    if np.median(sampling.own.serial) > _PLAINLY_SERIAL:
        cause = "the model leaves autocorrelation in the series' own parts"
    elif sampling.own.n_rows.max() < _FEWEST_PERIODS:
        cause = "the panel is short"
    elif model.parameters.in_levels and _held(model, sampling, std) < _LEAST_HELD:
        cause = "factors in levels magnify the loadings' errors"
    else:
        return
    warn(
        f"factor_std_ takes the fitted model for the truth, but {cause}, so bands made "
        "of it are too narrow. Use factor_interval.",
        DataWarning,
    )


def _held(model: FittedModel, sampling: Sampling, std: Floats) -> float:
    """What 90% bands of that ``std`` hold of the factor whose basis is least known."""
    extra = basis_variances(model.parameters, sampling, sampling.factors)
    share = std / np.sqrt(std**2 + extra[model.history.rows])
    return float((2 * ndtr(ndtri(0.95) * share) - 1).mean(axis=0).min())


def bands(
    panel: Panel, factors: Floats, std: Floats, names: pd.Index, level: float
) -> Interval:
    """Normal intervals, on the caller's rows."""
    return normal_interval(panel.frame(factors, names), panel.frame(std, names), level)


def with_correlation(
    covariances: Floats, loadings: Floats, weights: Floats, residuals: Floats
) -> Floats:
    """The factors' error covariances after their `widening`."""
    least = np.sqrt(2 * np.log(len(loadings)) / len(residuals))
    if least > _LARGE_CORRELATION:
        warn(
            f"In {len(residuals)} periods of {len(loadings)} series, correlations "
            f"below {min(least, 1):.2f} cannot be told from chance, so the bands may "
            "be too narrow. Fit on more periods.",
            DataWarning,
        )
    stretch = widening(loadings, weights, residuals)
    return stretch @ covariances @ stretch.T


def _noise(model: FittedModel, factors: Floats) -> tuple[Floats, Floats, Floats]:
    history, parameters = model.history, model.parameters
    own: Floats = (
        model.on(history).standardize(history) - factors @ parameters.loadings.T
    )
    own[:, parameters.is_slow] = np.nan
    if model.date_weights is not None:
        own = blank(own, model.date_weights < SKIPPED)
    noise = np.where(parameters.ar == 0, own, own - parameters.ar * shift(own, 1))
    weights = parameters.loadings / parameters.noise_variance[:, None]
    return parameters.loadings, weights, noise
