"""Quasi-maximum likelihood estimation of the dynamic factor model.

`estimate_stationary` is the estimator of Doz, Giannone and Reichlin (2012), with the
missing values, blocks and mixed frequencies of Banbura and Modugno (2014). It shares
`maximize_likelihood` and `change_basis` with the estimator in `levels`.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from skfactor._numerics.aggregation import Aggregation, by_frequency
from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.pca import VARIANCE_FLOOR
from skfactor._numerics.scaling import column_means
from skfactor._numerics.statespace.em import Estimate, prepare, run_em
from skfactor._numerics.statespace.heywood import (
    correlated_noise_floor,
    near_heywood_series,
)
from skfactor._numerics.statespace.identification import (
    fixed_loading_basis,
    principal_basis,
    with_fixed_loadings,
)
from skfactor._numerics.statespace.initialization import (
    count_alternative_starts,
    fit_series,
    stationary_start,
)
from skfactor._numerics.statespace.m_step import Restrictions
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.smoothing import (
    Smoothed,
    smooth_laid_out,
    smooth_panel,
)
from skfactor._numerics.statespace.weak_series import noisy_series
from skfactor._numerics.statespace.weights import Influence

# The standard deviation of the log weights that the series get in a random start. It is
# our choice: much larger values mostly lead to lower maxima.
_RANDOM_START_STD = 0.25
# The variance floor of a low-frequency series is lowered once its squared aggregation
# weights sum to more than this, the value for a quarterly sum of months (our choice).
_REFERENCE_SQUARED_WEIGHTS = 3

# Called after each EM iteration with its number and the log likelihood.
IterationReport = Callable[[int, float], None]


class EMSpecification(NamedTuple):
    """The model to be estimated."""

    order: int  # p, the number of lags in the factors' VAR
    restrictions: Restrictions
    fixed_loadings: Floats  # (N, r) imposed loadings, NaN where a loading is free
    low_frequency: tuple[Aggregation, ...]  # one for each low-frequency series


class WarmStart(NamedTuple):
    """A previous fit, from which EM starts if the structure is unchanged."""

    structure: tuple[object, ...]  # see `QuasiMLEstimate`
    model: FactorModel


class EMSettings(NamedTuple):
    """How the likelihood is maximised. See the estimators for the first four fields."""

    max_iter: int
    tol: float
    accelerate: bool
    robust: bool
    warm_start: WarmStart | None
    # Opens the progress display for the iterations from one start.
    progress: Callable[[], AbstractContextManager[IterationReport]]


class QuasiMLEstimate(NamedTuple):
    """The result of EM from the best of its starting values."""

    model: FactorModel
    smoothed: Smoothed  # the factors F[t|T] and their covariances P[t|T]
    period_weights: Floats  # (T,) weight of each period's VAR innovation in estimation
    log_likelihoods: Floats  # (n_iter + 1,) at the start and after each iteration
    n_passes: int  # number of runs of the Kalman filter
    converged: bool
    near_heywood: Bools  # (N,) the series that a factor fits almost exactly
    structure: tuple[object, ...]  # equal for two fits of the same specification


def estimate_stationary(
    values: Floats,
    influence: Influence,
    specification: EMSpecification,
    settings: EMSettings,
    n_starts: int,
    rng: np.random.Generator,
) -> QuasiMLEstimate:
    """Estimate a dynamic factor model of the standardised (T, N) ``values`` by EM.

    The model is::

        x[t] = L F[t] + e[t]
        F[t] = A_1 F[t-1] + ... + A_p F[t-p] + u[t]
        e[i, t] = rho[i] e[i, t-1] + v[i, t]

    The weights in ``influence``, which downweight outliers, are our extension.
    """
    masked = influence.ordinary(values)  # outliers and excluded periods are NaN

    # Ours: high-frequency series whose noise would take a factor are left out of steps
    # 1 and 2, unless one of their loadings is fixed.
    noisy = noisy_series(
        masked, specification.low_frequency, specification.restrictions.free_loadings
    )
    noisy &= np.isnan(specification.fixed_loadings).all(axis=1)
    reduced = _without_series(specification, noisy)
    order, restrictions, _, low_frequency = reduced
    used, ordinary = (np.where(noisy, np.nan, x) for x in (values, masked))

    # Step 1. Starting values come from principal components and OLS.
    start = partial(stationary_start, ordinary, order, restrictions, low_frequency)
    starts = [partial(start, np.ones(values.shape[1]))]

    # Ours: further starts weight the series at random. A robust fit also starts from
    # the later principal components that are nearly as large as the last one retained.
    draws = rng.lognormal(0, _RANDOM_START_STD, (n_starts - 1, values.shape[1]))
    starts += [partial(start, series_weights) for series_weights in draws]
    if settings.robust:
        n_alternatives = count_alternative_starts(ordinary, restrictions, low_frequency)
        starts += [partial(starts[0], skip=k + 1) for k in range(n_alternatives)]

    # Step 2. EM alternates the Kalman smoother (E-step) and regressions (M-step).
    estimate = maximize_likelihood(used, influence, starts, reduced, settings)
    if noisy.any():
        estimate = _with_series(estimate, masked, specification, noisy)

    # Step 3. The likelihood does not identify the basis of the factors. We normalise
    # each block like principal components, with E[F F'] = I and diagonal L'L.
    smoothed, weights = estimate.smoothed, estimate.period_weights
    moments = (smoothed.factors.T * weights) @ smoothed.factors
    moments += np.tensordot(weights, smoothed.factor_covariances, 1)
    basis = principal_basis(
        estimate.model, moments / weights.sum(), restrictions.blocks
    )
    return change_basis(estimate, basis, values, influence, specification, settings)


def maximize_likelihood(
    values: Floats,
    influence: Influence,
    starts: Sequence[Callable[[], FactorModel]],
    specification: EMSpecification,
    settings: EMSettings,
    extra_structure: tuple[object, ...] = (),
) -> QuasiMLEstimate:
    """Run EM from each of the ``starts``, and keep the highest maximum.

    The starts are functions, because a warm start makes them unnecessary. The first
    must be the one from principal components. A warm start is used only if the previous
    fit had the same specification and the same ``extra_structure``.

    The smoothed factors that are returned are those of the weighted panel.
    """
    order, restrictions, fixed, low_frequency = specification
    pca_start, masked = cache(starts[0]), influence.ordinary(values)
    starts = [pca_start, *starts[1:]]
    if not np.isnan(fixed).all():
        free = restrictions.free_loadings & np.isnan(fixed)
        restrictions = restrictions._replace(free_loadings=free)
        starts = [
            partial(_start_with_fixed_loadings, start, fixed, restrictions.blocks)
            for start in starts
        ]
    if settings.robust:
        floor = correlated_noise_floor(masked, pca_start())
        floor = np.maximum(restrictions.noise_floor, floor)
        restrictions = restrictions._replace(noise_floor=floor)

    schemes = [(each.series, each.rule, each.length) for each in low_frequency]
    structure = (*extra_structure, schemes, fixed.tobytes(), order)
    structure += tuple(map(_comparable, restrictions[:5]))  # not the variance floor
    previous = settings.warm_start
    if previous and (previous.structure, previous.model.robust) == (
        structure,
        settings.robust,
    ):
        models = [previous.model._replace(robust=False, low_frequency=low_frequency)]
    else:
        models = [start() for start in starts]

    best, smoothed = _best_of_starts(values, influence, models, restrictions, settings)
    precisions = best.model.precisions
    return QuasiMLEstimate(
        best.model,
        smoothed,
        precisions.shocks if precisions else np.ones(len(values)),
        best.log_likelihoods,
        best.n_passes,
        best.converged,
        near_heywood_series(masked, pca_start, best.model),
        structure,
    )


def change_basis(
    estimate: QuasiMLEstimate,
    basis: Floats,
    values: Floats,
    influence: Influence,
    specification: EMSpecification,
    settings: EMSettings,
) -> QuasiMLEstimate:
    """Restate the estimate for the factors ``basis @ F``, as fixed loadings permit.

    If observations were downweighted in estimation, the Kalman smoother is run again on
    the whole panel, so that factors are also estimated for those periods.
    """
    model, fixed = estimate.model, specification.fixed_loadings
    if not np.isnan(fixed).all():
        blocks = specification.restrictions.blocks
        basis = fixed_loading_basis(model.loadings, fixed, blocks, basis)
    model = with_fixed_loadings(model.rotated(basis), fixed)
    model = model._replace(precisions=None, robust=settings.robust)
    if settings.robust or (influence.cells != 1).any():
        return estimate._replace(model=model, smoothed=smooth_panel(values, model))
    return estimate._replace(model=model, smoothed=estimate.smoothed.rotated(basis))


def noise_floor(stationary: Floats, low_frequency: tuple[Aggregation, ...]) -> Floats:
    """Return the (N,) lower bounds on the idiosyncratic innovation variances.

    Each is a small share of the variance of the centred ``stationary`` series.
    """
    variance = column_means(stationary**2)
    floor = VARIANCE_FLOOR * np.where(variance > 0, variance, 1.0)
    for series, aggregation in by_frequency(low_frequency, len(floor))[1:]:
        # An aggregate of many periods also accumulates their idiosyncratic variance.
        squared_weights = np.sum(aggregation.weights() ** 2)
        floor[series] /= np.maximum(squared_weights / _REFERENCE_SQUARED_WEIGHTS, 1)
    return floor


def _without_series(specification: EMSpecification, omitted: Bools) -> EMSpecification:
    """Return the specification in which the ``omitted`` series have no parameters."""
    restrictions = specification.restrictions
    return specification._replace(
        restrictions=restrictions._replace(
            free_loadings=restrictions.free_loadings & ~omitted[:, None],
            free_ar=restrictions.free_ar & ~omitted,
        ),
        low_frequency=tuple(
            each for each in specification.low_frequency if not omitted[each.series]
        ),
    )


def _with_series(
    estimate: QuasiMLEstimate,
    values: Floats,
    specification: EMSpecification,
    omitted: Bools,
) -> QuasiMLEstimate:
    """Add the series that EM ``omitted``, and smooth the factors again with them.

    Each is regressed on the smoothed factors. Those are conditional expectations, so
    their error does not bias the loadings, though it raises the noise variances.
    """
    _, restrictions, _, low_frequency = specification
    loadings, noise, ar = fit_series(
        values, estimate.smoothed.factors, restrictions, low_frequency
    )
    model = estimate.model._replace(
        loadings=np.where(omitted[:, None], loadings, estimate.model.loadings),
        noise_variance=np.where(omitted, noise, estimate.model.noise_variance),
        ar=np.where(omitted, ar, estimate.model.ar),
        low_frequency=low_frequency,
        precisions=None,
    )
    return estimate._replace(model=model, smoothed=smooth_panel(values, model))


def _best_of_starts(
    values: Floats,
    influence: Influence,
    starts: list[FactorModel],
    restrictions: Restrictions,
    settings: EMSettings,
) -> tuple[Estimate, Smoothed]:
    """Return the EM run with the highest final likelihood, and its smoothed factors."""
    retained, precisions = influence.problem(values, starts[0], restrictions.free_ar)
    sample = prepare(retained, starts[0]._replace(precisions=precisions), restrictions)

    def run_from(start: FactorModel) -> Estimate:
        floored = np.maximum(start.noise_variance, restrictions.noise_floor)
        with settings.progress() as report:
            return run_em(
                retained,
                start._replace(noise_variance=floored, precisions=precisions),
                restrictions,
                max_iter=settings.max_iter,
                tol=settings.tol,
                accelerate=settings.accelerate,
                report=report,
                sample=sample,
            )

    best = max(map(run_from, starts), key=lambda run: run.log_likelihoods[-1])
    return best, smooth_laid_out(best.model, sample.layout, sample.values)


def _start_with_fixed_loadings(
    start: Callable[[], FactorModel], fixed: Floats, blocks: tuple[int, ...]
) -> FactorModel:
    """Rotate the starting values towards the fixed loadings, and then impose them."""
    model = start()
    basis = fixed_loading_basis(model.loadings, fixed, blocks, np.eye(model.n_factors))
    return with_fixed_loadings(model.rotated(basis), fixed)


def _comparable(value: object) -> object:
    """Turn an array into a list, for which ``==`` gives a single truth value."""
    return value.tolist() if isinstance(value, np.ndarray) else value
