"""Starting values for EM, and the basis in which its result is reported."""

import numpy as np
from scipy import linalg

from skfactor._numerics.aggregation import Aggregation, by_frequency
from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.eigen import leading_eigenvectors
from skfactor._numerics.lags import bridge_holes, difference, shift
from skfactor._numerics.pca import factor_signs, masked_grams
from skfactor._numerics.scaling import column_means
from skfactor._numerics.statespace.influence import Influence
from skfactor._numerics.statespace.maximization import Restrictions
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.two_step import check_var_rows, first_components
from skfactor._numerics.var import fit_var, reduce_rank, shrink_roots

_START_ROOT = 0.98  # EM climbs slowly from the boundary
_MOST_RIVALS, _RIVAL_SHARE = 2, 0.5


def stationary_start(
    values: Floats,
    order: int,
    rules: Restrictions,
    slow: tuple[Aggregation, ...],
    emphasis: Floats,
    skip: int = 0,
) -> FactorModel:
    """Principal components, block after block (Banbura and Modugno 2014).

    They are those of the series times their ``emphasis``. With ``skip``, the first
    block's last component gives way to the one that many places later.
    """
    left = _without_slow(values, slow, rules.free_loadings) * emphasis
    parts, first = [], 0
    for size in rules.blocks:
        members = rules.free_loadings[:, first]
        extra = 0 if first else skip
        pca = first_components(np.where(members, left, np.nan), size + extra)
        if extra:
            kept = np.r_[: size - 1, -1]
            pca = pca._replace(
                factors=pca.factors[:, kept], loadings=pca.loadings[:, kept]
            )
        parts.append(pca)
        left = left - np.nan_to_num(pca.factors) @ pca.loadings.T
        first += size
    factors = np.hstack([pca.factors for pca in parts])
    factors = np.where(
        np.isnan(factors).all(1, keepdims=True), np.nan, np.nan_to_num(factors)
    )

    check_var_rows(factors, order)
    r = factors.shape[1]
    transition, covariance, first = np.zeros((r, order, r)), np.zeros((r, r)), 0
    for size, pca in zip(rules.blocks, parts, strict=True):
        own = slice(first, first + size)
        var = fit_var(factors[:, own], order)
        stable = shrink_roots(var.transition, _START_ROOT)
        transition[own, :, own] = stable.reshape(size, order, size)
        covariance[own, own] = reduce_rank(var.covariance, rules.n_shocks, pca.loadings)
        first += size

    loadings, own_parts = _regress(values, factors, rules, slow)
    squares = column_means(own_parts**2)
    lag_one = column_means(own_parts * shift(own_parts, 1))
    ar = np.clip(lag_one / np.where(squares > 0, squares, 1), -0.9, 0.9) * rules.free_ar
    noise = squares * (1 - ar**2)
    for series, aggregation in by_frequency(slow, len(noise))[1:]:
        noise[series] /= np.sum(aggregation.weights() ** 2)
    return FactorModel(
        loadings,
        transition.reshape(r, -1),
        covariance,
        _floored(noise, rules),
        ar,
        None,
        slow,
    )


def count_rivals(
    values: Floats, rules: Restrictions, slow: tuple[Aggregation, ...]
) -> int:
    """How many later components are nearly as large as the first block's last one.

    Which of them EM starts from decides the maximum that it reaches, and a few more
    rows can change their order.
    """
    size, members = rules.blocks[0], rules.free_loadings[:, 0]
    fast = _without_slow(values, slow, rules.free_loadings)[:, members]
    variances = leading_eigenvectors(np.nan_to_num(fast), size + _MOST_RIVALS)[0]
    least = _RIVAL_SHARE * variances[:size][-1] + 1e-6 * variances[0]
    return int((variances[size:] > least).sum())


def integrated_start(
    values: Floats,
    order: int,
    rules: Restrictions,
    walks: Bools,
    initial_variance: float,
    slow: tuple[Aggregation, ...],
    influence: Influence,
) -> FactorModel:
    """Integrated principal components of the differences (Bai and Ng 2004)."""
    n_live, r = rules.free_loadings.any(axis=1).sum(), rules.blocks[0]
    fast = _without_slow(values, slow, rules.free_loadings)
    steps = difference(bridge_holes(fast))
    changes = influence.of_changes()
    pca = first_components(steps - column_means(steps, changes.cells), r, changes)
    loadings = pca.loadings * np.sqrt(n_live / pca.variances)
    factors = np.cumsum(np.nan_to_num(pca.factors), axis=0) * np.sqrt(
        pca.variances / n_live
    )
    # Centring the differences took a line out of each factor: put it back.
    line = np.c_[np.ones(len(values)), np.arange(len(values))]
    gaps = np.nan_to_num(bridge_holes(fast) - factors @ loadings.T) @ loadings / n_live
    factors += line @ np.linalg.lstsq(line, gaps, rcond=None)[0]

    check_var_rows(factors, order)
    transition, covariance = fit_var(factors, order, influence.dates)
    refitted, own_parts = _regress(values, factors, rules, slow)
    lacking = ~loadings.any(axis=1)
    loadings[lacking] = refitted[lacking]
    loadings = loadings[rules.tie]
    own_parts[:, ~lacking] = (values - factors @ loadings.T)[:, ~lacking]
    noise = np.where(
        walks,
        column_means(difference(own_parts) ** 2, changes.cells),
        column_means(own_parts**2),
    )
    for series, aggregation in by_frequency(slow, len(noise))[1:]:
        noise[series] /= np.where(walks[series], *_noise_gains(aggregation))
    return FactorModel(
        loadings,
        transition,
        reduce_rank(covariance, rules.n_shocks),
        _floored(noise, rules),
        walks.astype(float),
        initial_variance,
        slow,
    )


def principal_basis(
    model: FactorModel, second: Floats, blocks: tuple[int, ...]
) -> Floats:
    """The basis in which each block's factors look like principal components.

    In it the block's second moments (``second``) are I, and its loadings are
    orthogonal, with the longest first.
    """
    parts, first = [], 0
    for size in blocks:
        own = slice(first, first + size)
        ridge = 1e-12 * second[own, own].trace() * np.eye(size)
        root = np.linalg.cholesky(second[own, own] + ridge)
        whitened = model.loadings[:, own] @ root
        rotation = np.linalg.eigh(whitened.T @ whitened)[1][:, ::-1]
        rotation = rotation * factor_signs(whitened @ rotation)
        parts.append(np.linalg.inv(root @ rotation))
        first += size
    return linalg.block_diag(*parts)


def unit_loading_basis(model: FactorModel, second: Floats) -> Floats:
    """The `principal_basis`, rescaled so that ``L'L / N = I``."""
    basis = principal_basis(model, second, (model.n_factors,))
    squares = (model.rotated(basis).loadings ** 2).sum(axis=0)
    lengths = np.sqrt(squares / model.loadings.any(axis=1).sum())
    return np.maximum(lengths, 1e-8 * lengths.max())[:, None] * basis


def _noise_gains(aggregation: Aggregation) -> tuple[float, float]:
    """What a unit of noise adds to the variance of a slower series in levels.

    First to that of a random walk's mean change per row, then to that of a white part.
    """
    weights, length = aggregation.weights(), aggregation.length
    if aggregation.rule == "mean" and length <= 3:  # EM soon makes up the difference
        return 1.0, 1.0
    change = np.convolve(weights, np.ones(length)) / length
    return float(change @ change), float(weights @ weights)


def _without_slow(values: Floats, slow: tuple[Aggregation, ...], free: Bools) -> Floats:
    """Hide slower series, or interpolate them where the others are too few."""
    columns = [aggregation.series for aggregation in slow]
    fast = np.delete(free, columns, axis=0)
    enough = (fast.sum(axis=0) >= free.shape[1]).all()
    result = values.copy()
    result[:, columns] = np.nan if enough else bridge_holes(values[:, columns])
    return result


def _regress(
    values: Floats,
    factors: Floats,
    rules: Restrictions,
    slow: tuple[Aggregation, ...],
) -> tuple[Floats, Floats]:
    """Loadings on the free factors, slower series on their aggregate; residuals."""
    loadings, residuals = np.zeros(rules.free_loadings.shape), values.T.copy()
    for chosen, aggregation in by_frequency(slow, values.shape[1]):
        regressors = aggregation.apply(factors)
        free, known = rules.free_loadings[chosen], np.nan_to_num(regressors)
        part = residuals[chosen]
        grams = masked_grams(~np.isnan(part), known) * free[:, None] * free[..., None]
        # One period's worth of ridge keeps a very short series' loadings in bounds.
        grams += np.diag(column_means(known**2) + 1e-12)
        products = (np.where(np.isnan(part), 0, part) @ known) * free
        loadings[chosen] = np.linalg.solve(grams, products[..., None])[..., 0]
        residuals[chosen] -= loadings[chosen] @ regressors.T
    return loadings, residuals.T


def _floored(noise: Floats, rules: Restrictions) -> Floats:
    """Start well above the floor, from which a variance recovers only slowly."""
    return np.maximum(noise, 100 * rules.noise_floor)
