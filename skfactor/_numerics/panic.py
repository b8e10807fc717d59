"""PANIC: unit-root tests on factors and idiosyncratic components (Bai and Ng, 2004).

`split_levels` estimates both by principal components of the first differences, and
cumulates them. `idiosyncratic_tests` and `pooled_statistic` test the idiosyncratic
components, and `mq_tests` estimates the number of stochastic trends among the factors.
The handling of missing values, by `chain_link`, is our extension.
"""

from contextlib import suppress
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.lags import interpolate_missing
from skfactor._numerics.pca import masked_grams, principal_components
from skfactor._numerics.regression import hac_covariance
from skfactor._numerics.scaling import (
    Scaling,
    fit_scaling,
    floor_power_of_two,
    magnitudes,
)
from skfactor._numerics.unit_root import MIN_LENGTH, UnitRootTests, adf_tests
from skfactor._numerics.var import Var, covariance_root, shrink_roots

# These thresholds are our choice.
# A series is fitted exactly if the standard deviation of its residuals, or of their
# differences, is below this share of that of its first differences.
_EXACT_FIT = 1e-6
# `idiosyncratic_unit_roots` tests at this size. It re-estimates the factors from the
# stationary series if there are this many of them for each factor.
_UNIT_ROOT_SIZE = 0.05
_SERIES_PER_FACTOR = 4
# `autocorrelated_residuals` makes a one-sided test at 1%.
_AUTOCORRELATION_QUANTILE = 2.33

Method = Literal["mqf", "mqc"]

# The null distribution of the MQ statistics is simulated, in blocks to limit memory.
N_DRAWS = 2000
_N_BOOTSTRAP_DRAWS = 1000  # fewer, because they cannot be cached
_BLOCK = 100
# Longer samples take the null distribution of this length, which is near its limit.
_MAX_SIMULATED_LENGTH = 500


class Linked(NamedTuple):
    """Factors in levels: ``scaled = factors @ loadings.T`` + constants + residuals."""

    factors: Floats  # (T, r), with NaN in empty rows
    loadings: Floats  # (N, r)
    scaled: Floats  # (T, N) levels; NaN for a series with constant differences
    converged: bool


class Parts(NamedTuple):
    """The cumulated factors and idiosyncratic components of a panel in levels."""

    factors: Floats  # (T, r); from 0, with NaN in empty rows
    idiosyncratic: Floats  # (T, N) in the data's units; NaN for a degenerate series
    converged: bool


def split_levels(levels: Floats, n_components: int, trend: bool) -> Parts:
    """Split levels into factors and idiosyncratic components, both starting at zero.

    Each series' first differences are regressed on those of the factors, and the
    residuals are cumulated.
    """
    size = floor_power_of_two(np.maximum(magnitudes(levels), np.finfo(float).tiny))
    levels = levels / size
    factors, _, scaled, converged = linked_factors(levels, n_components, trend)

    idiosyncratic = np.full(levels.shape, np.nan)
    seen = ~np.isnan(scaled)
    usable = seen.sum(axis=0) >= max(MIN_LENGTH, 2 * n_components + 2)
    complete = seen.all(axis=0)
    groups = [np.flatnonzero(usable & complete), *np.argwhere(usable & ~complete)]
    for group in filter(len, groups):
        rows = np.flatnonzero(seen[:, group[0]])
        block = np.ix_(rows, group)
        idiosyncratic[block] = _residual_levels(levels[block], factors, rows, trend)

    factors = factors - factors[np.argmax(seen.any(axis=1))]
    return Parts(factors, idiosyncratic * size, converged)


def linked_factors(
    levels: Floats, n_components: int, trend: bool, standardize: bool = True
) -> Linked:
    """Estimate loadings by PCA of the first differences, and the factors in levels.

    The differences are demeaned if ``trend``. A panel with too few series or rows gets
    fewer factors. Raises ValueError if the rank of the differences is lower still.
    """
    differences = np.diff(interpolate_missing(levels), axis=0)
    scaling = fit_scaling(differences, magnitudes(levels))
    if not scaling.nonconstant.any():
        raise ValueError("No series varies: each is constant, linear or too short.")
    if not trend:
        scaling = about_zero(scaling)
    if not standardize:
        scaling = scaling._replace(scale=np.ones_like(scaling.scale))
    scaled = levels - np.outer(np.arange(len(levels)), scaling.mean)
    scaled /= np.where(scaling.nonconstant, scaling.scale, np.nan)
    if not n_components:
        return Linked(scaled[:, :0], scaled.T[:, :0], scaled, True)

    count = min(
        n_components, int(scaling.nonconstant.sum()), max(len(differences) - 1, 1)
    )
    pca = principal_components(scaling.apply(differences), count)
    # Cumulated components would inherit the smoothness of the interpolated values.
    factors = chain_link(scaled, pca.loadings)
    factors[np.isnan(scaled).all(axis=1)] = np.nan
    return Linked(factors, pca.loadings, scaled, pca.converged)


def chain_link(levels: Floats, loadings: Floats, noise: float = 0.0) -> Floats:
    """Estimate the factors in each row of levels by OLS, without using later rows.

    Idiosyncratic components may be integrated, so a plain regression on the observed
    series would jump whenever a series enters or leaves. Instead, a missing series
    keeps its last idiosyncratic value, and a new series is used from its second
    observation. For a complete panel this is the plain regression. An empty row repeats
    the previous row's factors, or is 0 if it comes first.

    If the typical idiosyncratic variance ``noise`` of the first differences is given,
    the change in a weakly identified combination of factors is shrunk, as in `project`.
    """
    seen = ~np.isnan(levels) & loadings.any(axis=1)
    known = np.zeros_like(seen)
    known[1:] = np.logical_or.accumulate(seen[:-1], axis=0)
    known[np.argmax(seen.any(axis=1))] = True
    used = seen & known
    changed = ((used[1:] != used[:-1]) | (seen[1:] != seen[:-1])).any(axis=1)
    starts = np.r_[0, 1 + np.flatnonzero(changed)]
    stops = np.r_[starts[1:], len(levels)]
    grams = masked_grams(used[starts], loadings)
    inverses = np.linalg.pinv(grams, 1e-10, hermitian=True)

    moments = np.where(used, levels, 0.0) @ loadings
    factors = np.empty_like(moments)
    factor, idiosyncratic = np.zeros(loadings.shape[1]), np.zeros(len(loadings))
    for start, stop, inverse in zip(starts, stops, inverses, strict=True):
        expected = (used[start] * (idiosyncratic + loadings @ factor)) @ loadings
        factors[start:stop] = factor + (moments[start:stop] - expected) @ inverse
        factor = factors[stop - 1]
        np.copyto(
            idiosyncratic, levels[stop - 1] - loadings @ factor, where=seen[start]
        )

    # Shrinking only the result leaves no trace once the missing series return.
    sizes, axes = np.linalg.eigh(grams)
    floor = min(noise, np.linalg.eigvalsh(loadings.T @ loadings)[0] / 2)
    for k in np.flatnonzero((sizes[:, 0] < floor) & (floor > 0)):
        gain = axes[k] * np.clip(sizes[k] / floor, 0, 1) @ axes[k].T
        for row in range(starts[k], stops[k]):
            previous = factors[row - 1] if row else 0.0
            factors[row] = previous + gain @ (factors[row] - previous)
    return factors


def about_zero(scaling: Scaling) -> Scaling:
    """Scale by the root mean square, and do not centre."""
    scale = np.where(scaling.nonconstant, np.hypot(scaling.scale, scaling.mean), 1.0)
    return Scaling(np.zeros_like(scale), scale, scaling.nonconstant)


def _residual_levels(
    levels: Floats, factors: Floats, rows: Ints, trend: bool
) -> Floats:
    """Return the cumulated residuals of a regression in differences over ``rows``."""
    regressors = np.column_stack([factors[rows], rows]) if trend else factors[rows]
    # Under the null, the variance of a difference is proportional to the time it spans.
    spread = np.sqrt(np.diff(rows))[:, None]
    design = np.diff(regressors, axis=0) / spread
    differences = np.diff(levels, axis=0) / spread
    residuals = differences - design @ (np.linalg.pinv(design) @ differences)
    varying = residuals.std(axis=0) > _EXACT_FIT * differences.std(axis=0)
    cumulated = np.pad((residuals * spread).cumsum(axis=0), ((1, 0), (0, 0)))
    return np.where(varying, cumulated, np.nan)


def default_lags(n_periods: int, n_series: int) -> int:
    """Bai and Ng's rule, ``4 (min(N, T) / 100)^(1/4)``, rounded down."""
    return int(4 * (min(n_periods, n_series) / 100) ** 0.25)


def idiosyncratic_tests(parts: Parts, n_lags: int, trend: bool) -> UnitRootTests:
    """Run ADF tests without deterministic terms, which differencing has removed."""
    scale = np.maximum(magnitudes(parts.idiosyncratic), np.finfo(float).tiny)
    return adf_tests(parts.idiosyncratic / scale, n_lags, "bridge" if trend else "none")


def pooled_statistic(log_pvalues: Floats) -> float:
    """Return Fisher's statistic, N(0, 1) if the components are independent and I(1)."""
    count = len(log_pvalues)
    return float((-2 * log_pvalues.sum() - 2 * count) / np.sqrt(4 * count))


def mq_tests(
    factors: Floats,
    method: Method,
    n_lags: int,
    trend: bool,
    alpha: float,
    max_trends: int | None = None,
    bootstrap: bool = False,
) -> list[tuple[int, float, float]]:
    """Test m = r, r - 1, ... trends against fewer, until one is not rejected.

    The sequence starts at ``max_trends``, if that is given. Each result holds m, the
    statistic and its p-value. With ``bootstrap``, which is our extension, the simulated
    random walks have the `short_run_dynamics` of the factors (a sieve bootstrap).
    """
    centred = _remove_deterministic(factors, trend)
    directions = np.linalg.svd(centred, full_matrices=False)[0]
    length = min(len(factors), _MAX_SIMULATED_LENGTH)
    results = []
    for m in range(max_trends or factors.shape[1], 0, -1):
        statistic = float(mq_statistic(directions[:, :m], method, n_lags))
        var = short_run_dynamics(directions[:, :m], n_lags if bootstrap else 0)
        if var.transition.size:
            draws = _simulate(var, _N_BOOTSTRAP_DRAWS, length, method, n_lags, trend)
        else:
            draws = null_draws(length, m, method, n_lags, trend)
        pvalue = (1 + np.count_nonzero(draws <= statistic)) / (1 + len(draws))
        results.append((m, statistic, float(pvalue)))
        if pvalue > alpha:
            break
    return results


def mq_statistic(levels: Floats, method: Method, n_lags: int) -> Floats:
    """T (v - 1) for (..., T, m) levels, v the smallest root of their autoregression.

    "mqf" first filters the levels by a VAR fitted to their first differences. "mqc"
    corrects the lag-one moment by the Bartlett-weighted autocovariances of the
    residuals of a VAR(1).
    """
    n_periods = levels.shape[-2]
    if method == "mqf" and n_lags:
        differences = np.diff(levels, axis=-2)
        slopes = _ols(differences[..., n_lags:, :], _lagged(differences, n_lags))
        levels = levels[..., n_lags:, :] - _lagged(levels, n_lags) @ slopes
    past, present = levels[..., :-1, :], levels[..., 1:, :]
    moment = _cross(past, present) + _cross(present, past)
    if method == "mqc":
        residuals = present - past @ _ols(present, past)
        moment -= hac_covariance(residuals, n_lags) - _cross(residuals, residuals)
    whitener = np.linalg.inv(np.linalg.cholesky(_cross(past, past)))
    roots = np.linalg.eigvalsh(whitener @ moment @ whitener.swapaxes(-1, -2) / 2)
    return n_periods * (roots[..., 0] - 1)


@lru_cache(maxsize=64)
def null_draws(
    length: int, n_trends: int, method: Method, n_lags: int, trend: bool
) -> Floats:
    """The statistic on independent Gaussian random walks, from a fixed seed."""
    white = Var(np.zeros((n_trends, 0)), np.eye(n_trends))
    return _simulate(white, N_DRAWS, length, method, n_lags, trend)


def short_run_dynamics(levels: Floats, max_order: int) -> Var:
    """Estimate the VAR of the first differences, with its order chosen by the AIC.

    The lagged levels are regressors too, as in the Dickey-Fuller regression. Otherwise
    mean reversion would pass for negative autocorrelation, and cost the test its power.
    """
    size, differences = levels.shape[1], np.diff(levels, axis=0)
    max_order = min(max_order, len(levels) // (4 * size))
    if not max_order:
        return Var(np.zeros((size, 0)), np.eye(size))
    targets = differences[max_order:]
    design = np.hstack([levels[max_order:-1], _lagged(differences, max_order)])
    fits, criteria = [], []
    for width in size * np.arange(1, max_order + 2):
        slopes = _ols(targets, design[:, :width])
        residuals = targets - design[:, :width] @ slopes
        fits.append(Var(slopes[size:].T, _cross(residuals, residuals) / len(targets)))
        log_determinant = np.linalg.slogdet(fits[-1].covariance)[1]
        criteria.append(len(targets) * log_determinant + 2 * slopes.size)
    return fits[np.argmin(criteria)]


def _simulate(
    var: Var, n_draws: int, length: int, method: Method, n_lags: int, trend: bool
) -> Floats:
    """Draw the statistic for levels whose first differences follow ``var``."""
    rng, draws = np.random.default_rng(0), []
    size, order = len(var.covariance), var.transition.shape[1] // len(var.covariance)
    for _ in range(n_draws // _BLOCK):
        differences = rng.standard_normal((_BLOCK, length, size))
        if order:
            slopes = shrink_roots(var.transition).T
            differences = differences @ covariance_root(var.covariance).T
            for t in range(order, length):
                lags = differences[:, t - order : t][:, ::-1]
                differences[:, t] += lags.reshape(_BLOCK, -1) @ slopes
        levels = _remove_deterministic(differences.cumsum(axis=1), trend)
        draws.append(mq_statistic(levels, method, n_lags))
    return np.concatenate(draws)


def _remove_deterministic(levels: Floats, trend: bool) -> Floats:
    terms = np.vander(np.linspace(-1, 1, levels.shape[-2]), 2 if trend else 1)
    basis = terms / np.linalg.norm(terms, axis=0)
    return levels - basis @ (basis.T @ levels)


def _lagged(values: Floats, n_lags: int) -> Floats:
    lags = [values[..., n_lags - j : -j, :] for j in range(1, n_lags + 1)]
    return np.concatenate(lags, axis=-1)


def _cross(left: Floats, right: Floats) -> Floats:
    return left.swapaxes(-1, -2) @ right


def _ols(targets: Floats, regressors: Floats) -> Floats:
    return np.linalg.solve(_cross(regressors, regressors), _cross(regressors, targets))


def idiosyncratic_unit_roots(levels: Floats, n_components: int, trend: bool) -> Bools:
    """Flag the series whose idiosyncratic component has a unit root.

    A series is flagged if the ADF test does not reject, and a random walk has a higher
    likelihood than white noise. The test alone has little power against white noise,
    because the cumulated residual starts at zero and not at its mean, and contains the
    loading's estimation error times an integrated factor.
    """
    try:
        parts = split_levels(levels, n_components, trend)
    except ValueError:  # the panel has no more independent series than factors
        return np.zeros(levels.shape[1], dtype=bool)
    tests = idiosyncratic_tests(parts, default_lags(*levels.shape), trend)
    walks = tests.log_pvalue > np.log(_UNIT_ROOT_SIZE)
    _unflag_white_noise(walks, parts.idiosyncratic, parts.factors, trend)
    others = ~walks & ~np.isnan(tests.statistic)
    if (
        n_components
        and walks.any()
        and others.sum() >= _SERIES_PER_FACTOR * n_components
    ):
        # The estimated factors contain an average of the idiosyncratic random walks,
        # which enters every residual. Factors from the other series do not.
        with suppress(ValueError):
            cleaner = split_levels(levels[:, others], n_components, trend).factors
            _unflag_white_noise(
                walks, parts.idiosyncratic, np.c_[parts.factors, cleaner], trend
            )
    return walks


def autocorrelated_residuals(levels: Floats, n_components: int, trend: bool) -> Bools:
    """Flag the series whose residuals in levels are positively autocorrelated.

    Each series is regressed on the cumulated factors and the deterministic terms. Under
    white noise, the first autocorrelation of n residuals is about N(0, 1 / n).
    """
    flags = np.zeros(levels.shape[1], dtype=bool)
    try:
        factors = linked_factors(levels, n_components, trend).factors
    except ValueError:  # the panel has no more independent series than factors
        return flags
    design = np.c_[factors, np.vander(np.linspace(-1, 1, len(levels)), 1 + trend)]
    for i, series in enumerate(levels.T):
        rows = np.flatnonzero(~np.isnan(series + factors.sum(axis=1)))
        adjacent = np.diff(rows) == 1
        if adjacent.sum() < MIN_LENGTH + design.shape[1]:
            continue
        slopes = np.linalg.lstsq(design[rows], series[rows], rcond=None)[0]
        residuals = series[rows] - design[rows] @ slopes
        products, variance = (residuals[1:] * residuals[:-1])[adjacent], residuals.var()
        limit = _AUTOCORRELATION_QUANTILE * variance * np.sqrt(len(products))
        exact = variance <= _EXACT_FIT**2 * np.diff(series[rows])[adjacent].var()
        flags[i] = products.sum() > limit and not exact
    return flags


def _unflag_white_noise(
    walks: Bools, residual: Floats, factors: Floats, trend: bool
) -> None:
    """Clear ``walks`` in place where white noise fits better than a random walk."""
    for i in np.flatnonzero(walks):
        rows = np.flatnonzero(~np.isnan(residual[:, i] + factors.sum(axis=1)))
        if len(rows) >= MIN_LENGTH + 3 * factors.shape[1]:
            walks[i] = _walk_is_likelier(residual[rows, i], factors[rows], rows, trend)


def _walk_is_likelier(
    residual: Floats, factors: Floats, rows: Ints, trend: bool
) -> bool:
    """Compare a random walk's likelihood with that of white noise plus the factors."""
    residual, spans = residual / np.abs(residual).max(), np.diff(rows)
    design = np.column_stack([factors, np.vander(rows, 1 + trend)])
    white = residual - design @ np.linalg.lstsq(design, residual, rcond=None)[0]
    walk = np.mean(np.diff(residual) ** 2 / spans) * np.exp(np.log(spans).mean())
    return bool(walk < white @ white / (len(rows) - design.shape[1]))
