"""Starting values for the EM algorithm, from principal components.

`stationary_start` follows Banbura and Modugno (2014). `integrated_start` follows
Barigozzi and Luciani (2017, section 3.2), who use the estimator of Bai and Ng (2004).
"""

import numpy as np

from skfactor._numerics.aggregation import Aggregation, by_frequency
from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.lags import (
    autocorrelations,
    difference,
    interpolate_missing,
)
from skfactor._numerics.pca import leading_eigenvectors, masked_grams
from skfactor._numerics.scaling import column_means
from skfactor._numerics.statespace.m_step import Restrictions
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.two_step import check_var_rows, first_components
from skfactor._numerics.statespace.weak_series import weak_series
from skfactor._numerics.statespace.weights import Influence
from skfactor._numerics.var import fit_var, reduce_rank, shrink_roots

# These constants are our own choices.
# EM converges slowly from the boundary of the stationary region, so the starting VAR's
# roots and the starting idiosyncratic AR(1) coefficients are kept away from it.
_MAX_STARTING_ROOT = 0.98
_MAX_STARTING_AR = 0.9
# A variance recovers slowly from its floor, so it starts at this multiple or higher.
_MIN_FLOOR_MULTIPLE = 100
# A later principal component gives an alternative start if its eigenvalue is this share
# of that of the last component retained, and is not negligible beside the first.
_MAX_ALTERNATIVE_STARTS = 2
_MIN_EIGENVALUE_RATIO = 0.5
_NEGLIGIBLE_EIGENVALUE = 1e-6


def stationary_start(
    values: Floats,
    order: int,
    restrictions: Restrictions,
    low_frequency: tuple[Aggregation, ...],
    series_weights: Floats,
    skip: int = 0,
) -> FactorModel:
    """Compute starting values for a stationary model (Banbura and Modugno 2014).

    The factors of each block are the principal components of what the earlier blocks
    leave unexplained, after the series are multiplied by ``series_weights``. The VAR,
    the loadings and the idiosyncratic AR(1) coefficients follow by regression.

    With ``skip = k > 0``, the first block's last component is replaced by the k-th
    component after it, which gives an alternative start.
    """
    unexplained = (
        _panel_for_pca(values, low_frequency, restrictions.free_loadings)
        * series_weights
    )
    components, first = [], 0
    for size in restrictions.blocks:
        in_block = restrictions.free_loadings[:, first]
        extra = 0 if first else skip
        pca = first_components(np.where(in_block, unexplained, np.nan), size + extra)
        if extra:
            kept = np.r_[: size - 1, -1]
            pca = pca._replace(
                factors=pca.factors[:, kept], loadings=pca.loadings[:, kept]
            )
        components.append(pca)
        unexplained = unexplained - np.nan_to_num(pca.factors) @ pca.loadings.T
        first += size
    factors = np.hstack([pca.factors for pca in components])
    factors = np.where(
        np.isnan(factors).all(1, keepdims=True), np.nan, np.nan_to_num(factors)
    )

    check_var_rows(factors, order)
    r = factors.shape[1]
    transition, covariance, first = np.zeros((r, order, r)), np.zeros((r, r)), 0
    for size, pca in zip(restrictions.blocks, components, strict=True):
        block = slice(first, first + size)
        var = fit_var(factors[:, block], order)
        stable = shrink_roots(var.transition, _MAX_STARTING_ROOT)
        transition[block, :, block] = stable.reshape(size, order, size)
        covariance[block, block] = reduce_rank(
            var.covariance, restrictions.n_shocks, pca.loadings
        )
        first += size

    loadings, noise, ar = fit_series(values, factors, restrictions, low_frequency)
    return FactorModel(
        loadings,
        transition.reshape(r, -1),
        covariance,
        noise,
        ar,
        None,
        low_frequency,
    )


def fit_series(
    values: Floats,
    factors: Floats,
    restrictions: Restrictions,
    low_frequency: tuple[Aggregation, ...],
) -> tuple[Floats, Floats, Floats]:
    """Return the loadings, noise variances and AR(1) coefficients, by regression."""
    loadings, idiosyncratic = _regress_on_factors(
        values, factors, restrictions, low_frequency
    )
    ar = autocorrelations(idiosyncratic).clip(-_MAX_STARTING_AR, _MAX_STARTING_AR)
    ar *= restrictions.free_ar
    noise = column_means(idiosyncratic**2) * (1 - ar**2)
    for series, aggregation in by_frequency(low_frequency, len(noise))[1:]:
        noise[series] /= np.sum(aggregation.weights() ** 2)
    return loadings, _above_floor(noise, restrictions), ar


def count_alternative_starts(
    values: Floats, restrictions: Restrictions, low_frequency: tuple[Aggregation, ...]
) -> int:
    """Count the later principal components nearly as large as the last one retained.

    Only the first block is considered. The choice among such components decides which
    local maximum EM reaches, and a few more observations can change their order.
    """
    size, in_block = restrictions.blocks[0], restrictions.free_loadings[:, 0]
    chosen = _panel_for_pca(values, low_frequency, restrictions.free_loadings)[
        :, in_block
    ]
    variances = leading_eigenvectors(
        np.nan_to_num(chosen), size + _MAX_ALTERNATIVE_STARTS
    )[0]
    threshold = (
        _MIN_EIGENVALUE_RATIO * variances[:size][-1]
        + _NEGLIGIBLE_EIGENVALUE * variances[0]
    )
    return int((variances[size:] > threshold).sum())


def integrated_start(
    values: Floats,
    order: int,
    restrictions: Restrictions,
    random_walks: Bools,
    initial_variance: float,
    low_frequency: tuple[Aggregation, ...],
    influence: Influence,
) -> FactorModel:
    """Compute starting values for a model in levels (Barigozzi and Luciani 2017).

    As in their section 3.2, the loadings are ``sqrt(N)`` times the leading eigenvectors
    of the covariance of the first differences (assumption E1). The factors are the
    cumulated principal components (Bai and Ng 2004), and their VAR is fitted by OLS.
    """
    n_nonconstant = restrictions.free_loadings.any(axis=1).sum()
    r = restrictions.blocks[0]
    chosen = _panel_for_pca(
        values, low_frequency, restrictions.free_loadings, in_levels=True
    )
    differences = difference(interpolate_missing(chosen))
    weights = influence.of_differences()
    pca = first_components(
        differences - column_means(differences, weights.cells), r, weights
    )
    loadings = pca.loadings * np.sqrt(n_nonconstant / pca.variances)
    factors = np.cumsum(np.nan_to_num(pca.factors), axis=0) * np.sqrt(
        pca.variances / n_nonconstant
    )
    # Centring the differences removed a linear trend from each factor. Restore it.
    line = np.c_[np.ones(len(values)), np.arange(len(values))]
    remainder = (
        np.nan_to_num(interpolate_missing(chosen) - factors @ loadings.T)
        @ loadings
        / n_nonconstant
    )
    factors += line @ np.linalg.lstsq(line, remainder, rcond=None)[0]

    check_var_rows(factors, order)
    transition, covariance = fit_var(factors, order, influence.dates)
    # Series that were left out of the PCA get their loadings by regression.
    refitted, idiosyncratic = _regress_on_factors(
        values, factors, restrictions, low_frequency
    )
    unestimated = ~loadings.any(axis=1)
    loadings[unestimated] = refitted[unestimated]
    loadings = loadings[restrictions.tie]
    idiosyncratic[:, ~unestimated] = (values - factors @ loadings.T)[:, ~unestimated]
    squares = column_means(idiosyncratic**2)
    differenced = column_means(difference(idiosyncratic) ** 2, weights.cells)
    # An AR(1) has E[(e[t] - e[t-1])^2] = 2 (1 - ar) E[e[t]^2] = 2 noise / (1 + ar).
    ar = 1 - differenced / np.where(squares > 0, 2 * squares, np.inf)
    ar = np.where(restrictions.free_ar, ar.clip(0, _MAX_STARTING_ROOT), random_walks)
    noise = np.where(ar > 0, differenced * (1 + ar) / 2, squares)
    for series, aggregation in by_frequency(low_frequency, len(noise))[1:]:
        noise[series] /= np.where(
            random_walks[series], *_aggregation_variance_ratios(aggregation)
        )
    return FactorModel(
        loadings,
        transition,
        reduce_rank(covariance, restrictions.n_shocks),
        _above_floor(noise, restrictions),
        ar,
        initial_variance,
        low_frequency,
    )


def _aggregation_variance_ratios(aggregation: Aggregation) -> tuple[float, float]:
    """Return two variances of a low-frequency series, per unit of innovation variance.

    The first is that of the mean first difference per row, if the idiosyncratic
    component is a random walk. The second is that of the level, if it is white noise.
    """
    weights, length = aggregation.weights(), aggregation.length
    if aggregation.rule == "mean" and length <= 3:
        # The ratios are near enough to 1 for EM to correct the start quickly.
        return 1.0, 1.0
    change = np.convolve(weights, np.ones(length)) / length
    return float(change @ change), float(weights @ weights)


def _panel_for_pca(
    values: Floats,
    low_frequency: tuple[Aggregation, ...],
    free: Bools,
    in_levels: bool = False,
) -> Floats:
    """Keep the series that the PCA should use, and set the others to NaN.

    It uses the high-frequency series, or the others if those are `weak_series`. If the
    chosen series are too few to estimate the factors, it uses all. Low-frequency series
    are interpolated.
    """
    columns = [aggregation.series for aggregation in low_frequency]
    chosen = ~weak_series(values, low_frequency, in_levels)
    if chosen.all():
        chosen[columns] = False
    if (free[chosen].sum(axis=0) < free.shape[1]).any():
        chosen[:] = True
    result = np.where(chosen, values, np.nan)
    result[:, columns] = interpolate_missing(result[:, columns])
    return result


def _regress_on_factors(
    values: Floats,
    factors: Floats,
    restrictions: Restrictions,
    low_frequency: tuple[Aggregation, ...],
) -> tuple[Floats, Floats]:
    """Regress each series on its factors, and return the loadings and the residuals.

    A low-frequency series is regressed on the temporally aggregated factors.
    """
    loadings, residuals = np.zeros(restrictions.free_loadings.shape), values.T.copy()
    for chosen, aggregation in by_frequency(low_frequency, values.shape[1]):
        regressors = aggregation.apply(factors)
        free, known = restrictions.free_loadings[chosen], np.nan_to_num(regressors)
        part = residuals[chosen]
        grams = masked_grams(~np.isnan(part), known) * free[:, None] * free[..., None]
        # A ridge penalty worth one observation bounds the loadings of a short series.
        grams += np.diag(column_means(known**2) + 1e-12)
        products = (np.where(np.isnan(part), 0, part) @ known) * free
        loadings[chosen] = np.linalg.solve(grams, products[..., None])[..., 0]
        residuals[chosen] -= loadings[chosen] @ regressors.T
    return loadings, residuals.T


def _above_floor(noise: Floats, restrictions: Restrictions) -> Floats:
    """Keep the starting idiosyncratic variances well above their floor."""
    return np.maximum(noise, _MIN_FLOOR_MULTIPLE * restrictions.noise_floor)
