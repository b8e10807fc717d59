"""The non-stationary dynamic factor model of Barigozzi and Luciani (2017).

`estimate_in_levels` follows their section 3.2 and Appendix D. The decomposition of the
estimated factors into trends and cycles (section 3.3) is in `_numerics.trend_cycle`.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.panic import autocorrelated_residuals, idiosyncratic_unit_roots
from skfactor._numerics.scaling import Scaling, column_means
from skfactor._numerics.statespace.identification import unit_loading_basis
from skfactor._numerics.statespace.initialization import integrated_start
from skfactor._numerics.statespace.kalman import Kalman, kalman_for
from skfactor._numerics.statespace.layout import make_layout, split_values
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.quasi_ml import (
    EMSettings,
    EMSpecification,
    QuasiMLEstimate,
    change_basis,
    maximize_likelihood,
)
from skfactor._numerics.statespace.series_trends import has_long_gap, remaining_trends
from skfactor._numerics.statespace.weights import Influence, weighted
from skfactor._numerics.trends import Trends, fit_trends, has_drift


class TrendSpecification(NamedTuple):
    """The deterministic and stochastic trends of the individual series."""

    detrended: Bools | None  # (N,) series with a linear trend; None tests each series
    random_walks: Bools | None  # (N,) series with rho = 1; None tests each series
    stationary: Bools  # (N,) series exempt from the unit-root test
    # (N,) series whose rho is estimated, unless it is 1; None tests each series
    autoregressive: Bools | None
    local_trends: Bools  # (N,) series with a local linear trend
    slope_variances: Floats  # (N,) variance of its slope's innovations, or 0


class LevelsEstimate(NamedTuple):
    """The result of `estimate_in_levels`."""

    em: QuasiMLEstimate  # the parameters of equations 12 to 14, and the factors
    trends: Trends  # a[i] + b[i] t and any local trend, in the data's units
    mean: Floats  # (N,) sample means; with a long gap, those that the factors imply
    detrended: Bools  # (N,) series from which a linear trend was removed
    random_walks: Bools  # (N,) series with rho = 1
    values: Floats  # (T, N) x[t], the detrended and scaled panel
    initial_lags: Floats  # (p, r) smoothed factors before the first period


def estimate_in_levels(
    levels: Floats,
    scaling: Scaling,
    influence: Influence,
    specification: EMSpecification,
    trend_specification: TrendSpecification,
    initial_variances: tuple[float, float],
    settings: EMSettings,
) -> LevelsEstimate:
    """Estimate the model of Barigozzi and Luciani (2017) from the (T, N) ``levels``.

    With x the levels less their trends, divided by ``scaling.scale``, the model is::

        x[i, t] = lambda[i]' F[t] + xi[i, t]                        (12)
        F[t] = A_1 F[t-1] + ... + A_p F[t-p] + H u[t]               (13)
        xi[i, t] = rho[i] xi[i, t-1] + e[i, t],  rho[i] = 0 or 1    (14)

    The paper has p = 2 and a diffuse prior for the first factors. We approximate that
    prior by a large finite variance: the ``initial_variances`` are the
    ``initial_variance`` and ``lag_variance`` of `FactorModel`. The paper adds a state
    for each idiosyncratic random walk. We difference those series instead, which gives
    the same likelihood; see `layout`.

    The scaling, estimated values of rho, missing values, mixed frequencies and the
    weights in ``influence``, which downweight outliers, are our extensions.
    """
    order, restrictions, _, low_frequency = specification
    masked = influence.ordinary(levels)  # outliers and excluded periods are NaN

    # Step 1 (Appendix D). Remove a linear trend by OLS from the series that drift.
    # From each other series we subtract its sample mean. Appendix D instead sets its
    # intercept to the mean first difference, which we take to be a misprint.
    detrended = _choose_detrended(masked, scaling.nonconstant, trend_specification)
    trends = fit_trends(masked, detrended.astype(int))
    x = _detrend_and_scale(masked, trends, scaling)

    # Step 2 (assumption D1 and section 4). Set rho to 1 where the idiosyncratic
    # component has a unit root, and to 0 elsewhere.
    n_factors = restrictions.blocks[0]
    random_walks = _choose_random_walks(x, n_factors, detrended, trend_specification)
    random_walks = random_walks & scaling.nonconstant

    # Ours: rho is estimated where the component is stationary but autocorrelated.
    free_ar = _choose_autoregressive(x, n_factors, detrended, trend_specification)
    free_ar = free_ar & scaling.nonconstant & ~random_walks
    restrictions = restrictions._replace(free_ar=free_ar)
    specification = specification._replace(restrictions=restrictions)
    initial_variance, lag_variance = initial_variances

    # Step 3 (section 3.2). Start from the cumulated principal components of the first
    # differences, and from a VAR in levels fitted to them.
    def starting_values(x: Floats) -> FactorModel:
        model = integrated_start(
            x,
            order,
            restrictions,
            random_walks,
            initial_variance,
            low_frequency,
            influence,
        )
        precisions = influence.problem(x, model, restrictions.free_ar)[1]
        return model._replace(precisions=precisions, lag_variance=lag_variance)

    # Ours: local linear trends, and the trends of series with long gaps, are estimated
    # jointly with the factors of pilot fits.
    mean, incomplete = column_means(masked), has_long_gap(x)
    slope_variances = trend_specification.slope_variances
    if incomplete.any() or slope_variances.any():
        degrees = detrended.astype(int)
        remaining = remaining_trends(
            x, incomplete, degrees, starting_values, restrictions, slope_variances
        )
        trends = _add_trends(trends, remaining, scaling.scale)
        mean = np.where(incomplete, trends.coefficients[:, 0], mean)
        x = _detrend_and_scale(masked, trends, scaling)

    # Step 4 (section 3.2 and Appendix B). Maximise the likelihood by EM. The iteration
    # itself is `em.run_em`.
    values = _detrend_and_scale(levels, trends, scaling)
    estimate = maximize_likelihood(
        values,
        influence,
        [partial(starting_values, x)],
        specification,
        settings,
        extra_structure=(random_walks.tolist(), initial_variances),
    )

    # Step 5 (assumptions C2 and E1). Normalise so that Lambda'Lambda / N = I and the
    # differenced factors are uncorrelated, in decreasing order of variance. The signs
    # follow our `factor_signs`, whereas E1 makes the first series' loadings positive.
    differences = np.diff(estimate.smoothed.factors, axis=0)
    moments = (differences.T * estimate.period_weights[1:]) @ differences
    basis = unit_loading_basis(estimate.model, moments / len(differences))
    estimate = change_basis(estimate, basis, values, influence, specification, settings)
    lags = _smoothed_initial_lags(values, estimate.model)
    return LevelsEstimate(estimate, trends, mean, detrended, random_walks, values, lags)


def filter_levels(
    values: Floats, model: FactorModel, initial_lags: Floats | None, n_training: int
) -> tuple[Floats, Kalman]:
    """Return the (T, r) filtered factors of a model in levels, and the filter itself.

    Series with persistent idiosyncratic components say little about the factors' level.
    From a diffuse start the filter would keep revising that level, and the revisions
    would swamp the factors' own changes. So it starts from the ``initial_lags``, which
    it treats as estimated parameters. For a panel that does not start where the
    ``n_training`` training periods did, they are None; see `_cold_start`.
    """
    model = weighted(model, values)
    covariance: Floats = np.zeros((model.transition.shape[1],) * 2)
    if initial_lags is None:
        initial_lags, covariance = _cold_start(values, model, n_training)
    model = model._replace(initial_variance=covariance)
    kalman = Kalman(model, make_layout(~np.isnan(values), model))
    filtered = kalman.filter(split_values(values, kalman.layout, model), initial_lags)
    return filtered.means[kalman.layout.padding :, : model.n_factors], kalman


def _cold_start(
    values: Floats, model: FactorModel, n_training: int
) -> tuple[Floats, Floats]:
    """Return the mean and covariance of the initial lags, given the first observations.

    The likelihood ignores the first value of a random walk. But the series were centred
    over T training periods, at whose ends a centred random walk has variance
    ``T sigma^2 / 3``. With that variance, a GLS regression gives the factors' level.
    """
    assert model.initial_variance is not None
    assert model.lag_variance is not None
    first = values[np.argmax(~np.isnan(values).all(axis=1))]
    used = (model.ar == 1) & ~np.isnan(first) & ~model.is_low_frequency
    loadings, metric = model.loadings[used], model.loading_metric()
    weights = loadings.T * 3 / (n_training * model.noise_variance[used])
    diffuse = model.initial_variance * metric
    level = np.linalg.solve(np.eye(len(metric)) + diffuse @ weights @ loadings, diffuse)
    p = model.order
    covariance = np.kron(np.ones((p, p)), (level + level.T) / 2)
    covariance += np.kron(np.eye(p), model.lag_variance * metric)
    return np.tile(level @ weights @ first[used], (p, 1)), covariance


def _smoothed_initial_lags(values: Floats, model: FactorModel) -> Floats:
    """Return the (p, r) expectation of the factors' initial lags, given the panel."""
    kalman = kalman_for(values, model)
    filtered = kalman.filter(split_values(values, kalman.layout, model))
    state = kalman.smooth_means(filtered)[0][0]
    return state[model.factor_states(model.order)].reshape(model.order, -1)


def _choose_detrended(
    levels: Floats, nonconstant: Bools, specification: TrendSpecification
) -> Bools:
    """Flag the series from which a linear trend is removed.

    Unless they are given, they are those whose mean first difference is significant.
    """
    drifts = has_drift(levels)
    chosen = drifts if specification.detrended is None else specification.detrended
    # A series with constant first differences gets no loadings, so only a linear trend
    # can reproduce it.
    return chosen | specification.local_trends | (drifts & ~nonconstant)


def _choose_random_walks(
    x: Floats, n_factors: int, detrended: Bools, specification: TrendSpecification
) -> Bools:
    """Flag the series whose idiosyncratic component is a random walk.

    Unless they are given, they are those for which PANIC (Bai and Ng 2004) does not
    reject a unit root. The test has a linear trend for the series that were detrended.
    Our addition is to unflag the series that white noise fits better.
    """
    if specification.random_walks is not None:
        return specification.random_walks
    random_walks = np.zeros(len(detrended), dtype=bool)
    for has_trend in np.unique(detrended):
        unit_roots = idiosyncratic_unit_roots(x, n_factors, bool(has_trend))
        random_walks |= unit_roots & (detrended == has_trend)
    return random_walks & ~specification.stationary & ~specification.local_trends


def _choose_autoregressive(
    x: Floats, n_factors: int, detrended: Bools, specification: TrendSpecification
) -> Bools:
    """Flag the series whose idiosyncratic component, if stationary, is an AR(1).

    Unless they are given, they are those whose residuals from a regression in levels on
    the factors of Bai and Ng (2004) have a significantly positive autocorrelation.
    """
    if specification.autoregressive is not None:
        return specification.autoregressive
    flags = autocorrelated_residuals(x, n_factors, bool(detrended.any()))
    return flags & ~specification.local_trends


def _detrend_and_scale(levels: Floats, trends: Trends, scaling: Scaling) -> Floats:
    """Return ``(levels - trends) / scale``, with NaN for the constant series."""
    x = (levels - trends.at(np.arange(len(levels)))) / scaling.scale
    return np.where(scaling.nonconstant, x, np.nan)


def _add_trends(trends: Trends, remaining: Trends, scale: Floats) -> Trends:
    """Add the ``remaining`` trends of the scaled series to those in data units."""
    coefficients = trends.coefficients.copy()
    n_terms = remaining.coefficients.shape[1]
    coefficients[:, :n_terms] += remaining.coefficients * scale[:, None]
    bends = None if remaining.bends is None else remaining.bends * scale
    return trends._replace(coefficients=coefficients, bends=bends)
