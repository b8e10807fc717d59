"""The M-step of EM: new parameters from the expected sufficient statistics.

See Shumway and Stoffer (1982) and Banbura and Modugno (2014). In addition to their
updates, we allow for the dependence of the initial state's covariance on the
parameters. Its exact score is added to each set of normal equations, so that EM
converges to a maximum of the exact likelihood.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.statespace.e_step import Groups, Moments
from skfactor._numerics.statespace.model import FactorModel, gap_terms
from skfactor._numerics.var import (
    LARGEST_ROOT,
    companion,
    covariance_root,
    is_stable,
    shock_moments,
    solve_lyapunov,
    symmetric_inverse,
)

# These safeguards are ours. They limit a step and do not move EM's fixed points.
_MAX_STABILITY_HALVINGS = 10  # of a step that makes the VAR unstable
_AR_DELTA = 1e-4  # for the finite differences in an AR coefficient
_MIN_AR_CURVATURE = 0.1  # per observation; makes the Newton step an ascent direction
_MIN_AR_STEP, _MAX_AR_STEP = 1e-6, 0.5
_MAX_AR_TRIALS = 4  # step lengths that are tried, each half the one before


class Restrictions(NamedTuple):
    """Which parameters EM estimates, and the restrictions on them."""

    free_loadings: Bools  # (N, r) flags; the other loadings keep their starting values
    tie: Ints  # (N,) the series whose loadings this one shares; usually itself
    free_ar: Bools  # (N,) flags of the AR coefficients that are estimated
    blocks: tuple[int, ...]  # sizes of the groups of factors with separate VARs
    n_shocks: int  # q, which may be below r only with a single block
    noise_floor: Floats  # (N,) lower bounds on the noise variances
    free_span: bool = True  # whether `rotate_shocks` is applied when q < r


def m_step(
    model: FactorModel, moments: Moments, groups: Groups, restrictions: Restrictions
) -> FactorModel:
    """Maximise the expected log likelihood in the VAR, the loadings and the noise.

    With ``z[t] = (F[t-1], ..., F[t-p])`` and expectations from the E-step, the updates
    are OLS regressions (Shumway and Stoffer 1982; Banbura and Modugno 2014)::

        A      = sum E[F[t] z[t]'] (sum E[z[t] z[t]'])^-1,
        Q      = mean E[(F[t] - A z[t]) (F[t] - A z[t])'],
        l[i]   = (sum E[F[t] F[t]'])^-1 sum x[t, i] E[F[t]],
        psi[i] = mean E[(x[t, i] - l[i]'F[t])^2].

    Here l[i] and psi[i] are the loadings and the idiosyncratic innovation variance of
    series i, and their sums run over the periods in which it is observed. If its
    idiosyncratic component is autocorrelated they apply to quasi-differences, and the
    AR coefficient is updated given the new loadings, which is a conditional
    maximisation.

    With q < r shocks, Barigozzi and Luciani (2017, Appendix B.1.3) take H in Q = H H'
    from the q leading eigenvectors of the updated Q. The smoothed innovations lie in
    the column space of the current H, so we project the update on that space instead.
    """
    transition, covariance = _update_var(model, moments, restrictions)
    loadings = _update_loadings(model, moments, groups, restrictions)
    ar, noise = _update_noise(model, loadings, moments, groups, restrictions)
    return model._replace(
        loadings=loadings,
        transition=transition,
        shock_covariance=covariance,
        noise_variance=noise,
        ar=ar,
    )


def _update_var(
    model: FactorModel, moments: Moments, restrictions: Restrictions
) -> tuple[Floats, Floats]:
    """Return the VAR's coefficients A and the shocks' covariance Q, block by block."""
    r, old = model.n_factors, model.shock_covariance
    in_transition, in_covariance = _initial_state_scores(model, moments)
    cross = moments.var[:r, r:] + old @ in_transition
    correction = 2 * old @ in_covariance @ old

    transition: Floats = np.zeros(cross.shape)
    together, first = np.zeros((r, r)), 0
    for size in restrictions.blocks:
        block = slice(first, first + size)
        lags = np.arange(cross.shape[1]).reshape(-1, r)[:, block].ravel()
        inverse = symmetric_inverse(moments.var[r:, r:].take(lags, 0).take(lags, 1))
        transition[block, lags] = cross[block, lags] @ inverse
        together[block, block] = 1
        first += size
    if restrictions.n_shocks < r:
        # Keep rounding error out of the directions without a shock, which only
        # `rotate_shocks` changes.
        span = np.linalg.eigh(old)[1][:, -restrictions.n_shocks :]
        transition = model.transition + span @ span.T @ (transition - model.transition)
    if not model.in_levels:
        transition = _last_stable(model.transition, transition)

    covariance = shock_moments(moments.var, transition)
    # The correction for the initial state is a first-order term, so it is skipped if it
    # would remove more than half of the covariance.
    if (
        lapack.dsyev(covariance + 2 * correction, False)[0][0]
        > -1e-10 * covariance.trace()
    ):
        covariance += correction
    if restrictions.n_shocks < r:
        covariance = span @ (span.T @ covariance @ span) @ span.T
    return transition, (covariance + covariance.T) / 2 * together


def rotate_shocks(
    model: FactorModel,
    updated: FactorModel,
    moments: Moments,
    n_shocks: int,
    rate: float,
) -> FactorModel:
    """Add to the EM update a step in the directions that have no shock.

    In those directions the smoothed factors satisfy the VAR exactly, so the M-step can
    change neither the VAR nor the space that the shocks span. The added step is
    ``rate`` times a Gauss-Newton step on the likelihood itself, with an information
    matrix that treats the periods as independent.
    """
    assert moments.var_scores is not None
    r, (in_transition, in_covariance, curvature) = model.n_factors, moments.var_scores()
    first = _initial_state_scores(model, moments)
    in_transition, in_covariance = in_transition + first[0], in_covariance + first[1]
    null = np.linalg.eigh(model.shock_covariance)[1][:, : r - n_shocks]
    gain = rate * null @ symmetric_inverse(null.T @ curvature @ null) @ null.T

    step = gain @ in_transition @ symmetric_inverse(moments.var[r:, r:])
    transition = updated.transition + step
    if not model.in_levels:
        transition = _last_stable(updated.transition, transition)
    impact = covariance_root(updated.shock_covariance, n_shocks)
    impact = impact + 2 * gain @ in_covariance @ impact
    return updated._replace(transition=transition, shock_covariance=impact @ impact.T)


def _initial_state_scores(
    model: FactorModel, moments: Moments
) -> tuple[Floats, Floats]:
    """Return what a stationary initial state adds to the scores of A and Q."""
    r = model.n_factors
    if model.in_levels:
        return np.zeros(model.transition.shape), np.zeros((r, r))
    matrix = companion(model.transition)
    adjoint = solve_lyapunov(matrix.T, moments.initial_score) / moments.n_transitions
    return 2 * adjoint[:r] @ matrix @ moments.initial, adjoint[:r, :r]


def _last_stable(old: Floats, new: Floats) -> Floats:
    """Halve the step from the stable VAR ``old`` towards ``new`` until it is stable."""
    for _ in range(_MAX_STABILITY_HALVINGS):
        if is_stable(new):
            return new
        new = (old + new) / 2
    return old


def pooled_moments(
    model: FactorModel, moments: Moments, groups: Groups, tie: Ints
) -> Floats:
    """Return each series' (1 + r, 1 + r) moments of the quasi-differenced (x, F).

    They are divided by the error variance. Those of series i are added to row
    ``tie[i]``.
    """
    n_series, size = len(tie), model.n_factors + 1
    decay, ratio = gap_terms(model.ar[groups.series], groups.gap)
    second = moments.series
    differenced = second[:, :size, :size]
    if decay.any():
        decay = decay[:, None, None]
        mixed = second[:, :size, size:] + second[:, size:, :size]
        differenced = differenced + decay * (decay * second[:, size:, size:] - mixed)
    weights = 1 / (ratio * model.noise_variance[groups.series])
    terms, owners = differenced * weights[:, None, None], tie[groups.series]
    if np.array_equal(owners, np.arange(n_series)):
        return terms
    cells = owners[:, None] * size**2 + np.arange(size**2)
    pooled = np.bincount(cells.ravel(), terms.ravel(), n_series * size**2)
    return np.asarray(pooled, float).reshape(n_series, size, size)


def _update_loadings(
    model: FactorModel, moments: Moments, groups: Groups, restrictions: Restrictions
) -> Floats:
    """Return the loadings, by WLS on the quasi-differences, pooled over tied series."""
    pooled = pooled_moments(model, moments, groups, restrictions.tie)
    free = restrictions.free_loadings
    gram = pooled[:, 1:, 1:]
    score = pooled[:, 1:, 0] - np.einsum("nij,nj->ni", gram, model.loadings)
    if not free.all():
        gram = gram * (free[:, :, None] & free[:, None, :])
    if model.in_levels and not isinstance(model.initial_variance, np.ndarray):
        np.add.at(
            score, restrictions.tie, _initial_state_score_of_loadings(model, moments)
        )
    # The ridge shortens the step where a short series leaves a direction undetermined.
    diagonal = np.einsum("nii->ni", gram)
    diagonal += 1e-12 * diagonal.max(axis=1, keepdims=True) + (diagonal <= 0)
    step = np.linalg.solve(gram, (score * free)[..., None])[..., 0]
    return (model.loadings + step)[restrictions.tie]


def _initial_state_score_of_loadings(model: FactorModel, moments: Moments) -> Floats:
    """Return what the initial state adds to the (N, r) score of loadings in levels.

    Its covariance is proportional to ``(L'L)^-1``; see `FactorModel`.
    """
    r, p, metric = model.n_factors, model.order, model.loading_metric()
    by_lag = moments.initial_score.reshape(p, r, p, r)
    score = np.einsum("ab,aibj->ij", model.initial_lag_covariance(), by_lag)
    factor = -2 / model.loadings.any(axis=1).sum()
    return factor * model.loadings @ metric @ score @ metric


def _update_noise(
    model: FactorModel,
    loadings: Floats,
    moments: Moments,
    groups: Groups,
    restrictions: Restrictions,
) -> tuple[Floats, Floats]:
    """Return each series' AR coefficient and noise variance, given its loadings."""
    size = model.n_factors + 1
    residual = np.ones((len(groups.series), size))
    depth = moments.series.shape[1] // size
    residual[:, 1:] = -loadings[groups.series]
    halfway = moments.series.reshape(len(residual), -1, size) @ residual[..., None]
    squares = np.einsum(
        "gaib,gi->abg", halfway.reshape(-1, depth, size, depth), residual
    )
    count = groups.counts()
    if depth == 1:
        totals = np.bincount(groups.series, squares[0, 0])
        return model.ar, np.maximum(totals / count, restrictions.noise_floor)

    def profile(ar: Floats) -> tuple[Floats, Floats]:
        """Return the expected profile log likelihoods, and the maximising variances."""
        decay, ratio = gap_terms(ar[groups.series], groups.gap)
        errors = squares[0, 0] + decay * (decay * squares[1, 1] - 2 * squares[0, 1])
        total = np.bincount(groups.series, errors / ratio)
        noise = np.maximum(total / count, restrictions.noise_floor)
        log_ratios = np.bincount(groups.series, groups.size * np.log(ratio))
        return -(count * np.log(noise) + total / noise + log_ratios) / 2, noise

    ar = model.ar
    best, noise = profile(ar)
    if not restrictions.free_ar.any():
        return ar, noise
    # Take a Newton step on the profile, and halve it for series that do not gain.
    delta = _AR_DELTA * restrictions.free_ar
    above, below = profile(ar + delta)[0], profile(ar - delta)[0]
    curvature = np.maximum(
        (2 * best - above - below) / _AR_DELTA**2, _MIN_AR_CURVATURE * count
    )
    step = np.clip(
        (above - below) / (2 * _AR_DELTA) / curvature, -_MAX_AR_STEP, _MAX_AR_STEP
    )
    for _ in range(_MAX_AR_TRIALS):
        trial = np.where(step == 0, ar, np.clip(ar + step, -LARGEST_ROOT, LARGEST_ROOT))
        value, variance = profile(trial)
        better = value > best
        ar, noise = np.where(better, trial, ar), np.where(better, variance, noise)
        step = np.where(better | (np.abs(step) < _MIN_AR_STEP), 0, step / 2)
        if not step.any():
            break
    return ar, noise
