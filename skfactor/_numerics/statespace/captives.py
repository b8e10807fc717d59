"""Factors that maximum likelihood spends on a few series.

The model takes the series' own parts to be independent. Where two nearly repeat each
other, as two measures of imports do, a factor that fits both exactly gains more
likelihood than one that explains much of the panel. Principal components are not drawn
to such series, so their residuals tell how much noise each really has.
"""

from collections.abc import Callable

import numpy as np

from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.lags import shift
from skfactor._numerics.pca import leverage, project
from skfactor._numerics.scaling import column_means
from skfactor._numerics.statespace.model import FactorModel

_CHUNK = 500  # series whose correlations with all others are held at once
_LEAST_LEVERAGE = 0.2  # a captive series has this share of what is known of a factor
_MOST_NOISE = 0.1  # and has this share of the noise that the components leave it


def shared_noise(values: Floats, start: FactorModel) -> Floats:
    """(N,) floors: the noise that each series shares with its closest neighbour.

    It is what the ``start`` leaves, times the largest correlation of that with another
    series', less what the error in the components accounts for. Where the own parts are
    independent, it is far below the true noise. A series with hardly more values than
    coefficients, which any factors would fit, keeps most of its variance.
    """
    residuals = _residuals(values, start)
    variances = column_means(residuals**2)
    units = np.nan_to_num(residuals)
    units /= np.maximum(np.linalg.norm(units, axis=0), np.finfo(float).tiny)
    closest = np.empty(len(variances))
    for first in range(0, len(closest), _CHUNK):
        correlations = np.abs(units[:, first : first + _CHUNK].T @ units)
        np.fill_diagonal(correlations[:, first:], 0)
        closest[first : first + _CHUNK] = correlations.max(axis=1)
    solver = np.linalg.pinv(start.loadings * (variances > 0)[:, None])
    error = ((start.loadings @ (solver * variances) @ solver.T) * start.loadings).sum(1)
    counts = np.maximum((~np.isnan(residuals)).sum(axis=0), 1)
    doubt = np.minimum((start.n_factors + 2) / counts, 1) ** 2
    own = column_means(_stationary(values, start) ** 2)
    return np.maximum(closest * variances - error, doubt * own) / _repeats(start)


def captive_series(
    values: Floats, start: Callable[[], FactorModel], model: FactorModel
) -> Bools:
    """The series that a factor of ``model``, climbed from ``start``, merely copies."""
    rows = model.loadings / np.sqrt(model.noise_variance)[:, None]
    rows[model.is_slow] = 0
    leading = leverage(rows) > _LEAST_LEVERAGE
    if not leading.any():
        return leading
    left = column_means(_residuals(values, start()) ** 2) / _repeats(model)
    return leading & (model.noise_variance < _MOST_NOISE * left)


def _residuals(values: Floats, start: FactorModel) -> Floats:
    """The fast series' innovations, after each row's regression on the loadings."""
    values = _stationary(values, start)
    residuals = values - project(values, start.loadings) @ start.loadings.T
    if start.in_levels or not start.ar.any():
        return residuals
    return residuals - start.ar * shift(residuals, 1)


def _stationary(values: Floats, start: FactorModel) -> Floats:
    """The fast series; in a model of levels, their centred changes."""
    values = np.where(start.is_slow, np.nan, values)
    if not start.in_levels:
        return values
    changes = values - shift(values, 1)
    return changes - column_means(changes)


def _repeats(start: FactorModel) -> Floats:
    """How often the noise is in those: twice in the changes of a white part."""
    return 1.0 + (start.in_levels & (start.ar == 0))
