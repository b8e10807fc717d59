"""Output as a drifting trend plus a cycle that an index of slack also measures.

    output = potential + cycle + own cycle,
    index  = loading * cycle + natural rate + noise.

Potential output is a local linear trend, the cycle an AR(2), the natural rate a random
walk, and the own cycle and the noise are AR(1). This is Clark's (1989) model with the
index in place of unemployment. The gap is the sum of the two cycles.

A few decades cannot tell a persistent cycle from a wandering trend, and the likelihood
alone often puts a variance at 0. So the parameters have a prior, and the estimate is
the posterior's mode. Values are in standard deviations of output's yearly changes.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skfactor._numerics.arrays import Floats
from skfactor._numerics.statespace.kalman import Kalman, filter_panel, kalman_for
from skfactor._numerics.statespace.layout import make_layout, split_values
from skfactor._numerics.statespace.model import FactorModel, Precisions
from skfactor._numerics.statespace.smoothing import smooth_panel


class Parameters(NamedTuple):
    """Standard deviations, with a year as the unit of time; half-lives are in years."""

    growth_shocks: float
    level_shocks: float
    cycle: float
    cycle_half_life: float  # that its first autocorrelation implies
    momentum: float  # (1 - p) / (1 + p), for its second partial autocorrelation p
    own_cycle: float
    own_half_life: float
    loading: float
    natural_rate_shocks: float
    noise: float
    noise_half_life: float

    def in_units(self, unit: float) -> "Parameters":
        """The same for values that are ``unit`` times as large."""
        free = ("half_life", "momentum", "loading")
        items = self._asdict().items()
        return Parameters(
            *(v if name.endswith(free) else unit * v for name, v in items)
        )


# The prior is log-normal: its medians, and the standard deviations of the logarithms.
# A saved model holds a point of this prior, so a change here needs a migration.
MEDIANS = Parameters(0.08, 0.25, 1.0, 2.5, 2.2, 0.4, 0.7, 1.0, 0.07, 0.2, 0.6)
SPREADS = Parameters(0.5, 0.5, 0.5, 0.5, 1.0, 0.5, 0.4, 0.25, 0.4, 0.7, 0.7)

POTENTIAL, GROWTH, CYCLE, LAST_CYCLE, OWN_CYCLE, NATURAL_RATE, NOISE = range(7)
GAP = np.isin(np.arange(7), [CYCLE, OWN_CYCLE]).astype(float)

_EXACT = 1e-5  # the filter needs some noise in each observation
_DIFFUSE = 1e3
_ANCHOR = 0.25
_STEP = 1e-3
_HALVINGS = 10


class Sample(NamedTuple):
    """What the filter is given."""

    values: Floats  # (T, 2) output and the index
    calm: Floats  # (T,) divides the variances of the transitory shocks
    coverage: Floats  # (T,) divides that of the index's noise as well
    year: int  # rows to a year
    anchored: bool = False  # whether the natural rate is known to start near 0


class Posterior(NamedTuple):
    """A normal approximation, in standard deviations of the prior about its median."""

    mode: Floats
    root: Floats  # of the covariance
    log_densities: Floats  # at the start, then after each iteration
    converged: bool


def parameters_at(point: Floats) -> Parameters:
    return Parameters(*(np.array(MEDIANS) * np.exp(np.array(SPREADS) * point)))


def state_space(point: Floats, sample: Sample) -> FactorModel:
    """The model at a point of the prior, with the weights of this sample's dates."""
    p, period = parameters_at(point), 1 / sample.year
    half_lives = np.array([p.cycle_half_life, p.own_half_life, p.noise_half_life])
    first, own, noise = 0.5 ** (period / half_lives)
    second = (1 - p.momentum) / (1 + p.momentum)

    transition = np.diag([1, 1, first * (1 - second), 0, own, 1, noise])
    transition[POTENTIAL, GROWTH] = period
    transition[CYCLE, LAST_CYCLE], transition[LAST_CYCLE, CYCLE] = second, 1
    shocks = [
        p.level_shocks**2 * period,
        p.growth_shocks**2 * period,
        p.cycle**2 * (1 - first**2) * (1 - second**2),
        0,
        p.own_cycle**2 * (1 - own**2),
        p.natural_rate_shocks**2 * period,
        p.noise**2 * (1 - noise**2),
    ]
    initial = np.diag(np.square([0, 0, p.cycle, p.cycle, p.own_cycle, 0, p.noise]))
    initial[CYCLE, LAST_CYCLE] = initial[LAST_CYCLE, CYCLE] = first * p.cycle**2
    walks = [POTENTIAL, GROWTH, NATURAL_RATE]
    initial[walks, walks] = _DIFFUSE
    if sample.anchored:
        initial[NATURAL_RATE, NATURAL_RATE] = _ANCHOR**2

    loadings = np.array([GAP, np.zeros(7)])
    loadings[0, POTENTIAL] = 1
    loadings[1, [CYCLE, NATURAL_RATE, NOISE]] = p.loading, 1, 1
    weights = np.ones((len(sample.values), 7))
    weights[:, [CYCLE, OWN_CYCLE, NOISE]] = sample.calm[:, None]
    weights[:, NOISE] *= sample.coverage
    precisions = Precisions(np.ones(sample.values.shape), weights)
    exact, white = np.full(2, _EXACT), np.zeros(2)
    model = FactorModel(loadings, transition, np.diag(shocks), exact, white, initial)
    return model._replace(precisions=precisions)


def fit_posterior(
    sample: Sample, max_iter: int, tol: float, report: Callable[[int, float], None]
) -> Posterior:
    """Climb until a step promises less than ``tol``.

    The curvature is the prior's plus the outer product of the dates' scores (Berndt,
    Hall, Hall and Hausman 1974), so every step points uphill.
    """
    point, identity = np.zeros(len(MEDIANS)), np.eye(len(MEDIANS))
    model = state_space(point, sample)
    layout = make_layout(~np.isnan(sample.values), model)
    values = split_values(sample.values, layout, model)

    def densities(point: Floats) -> Floats:
        return Kalman(state_space(point, sample), layout).filter(values).log_density

    current = densities(point)
    path = [current.sum()]
    while True:
        scores = np.array([densities(point + _STEP * e) - current for e in identity])
        scores /= _STEP
        covariance = np.linalg.inv(scores @ scores.T + identity)
        slope = scores.sum(axis=1) - point
        step = covariance @ slope
        converged = slope @ step / 2 < tol
        if converged or len(path) > max_iter:
            break
        step /= max(np.abs(step).max() / 2, 1)
        for trial in point + step / 2 ** np.c_[:_HALVINGS]:
            found = densities(trial)
            if (height := found.sum() - trial @ trial / 2) > path[-1]:
                break
        else:  # the top, to within the error of the scores
            converged = True
            break
        point, current = trial, found
        path.append(height)
        report(len(path) - 1, height)
    return Posterior(
        point, np.linalg.cholesky(covariance), np.array(path), bool(converged)
    )


def filter_gap(point: Floats, sample: Sample) -> tuple[Floats, Floats]:
    """Each date's gap given the dates up to it, and the log density of its values."""
    states, log_density, _ = filter_panel(sample.values, state_space(point, sample))
    return states @ GAP, log_density


def first_natural_rate(point: Floats, sample: Sample) -> float:
    """Anchoring the index less this leaves the smoothed gap as it is."""
    kalman = kalman_for(sample.values, state_space(point, sample))
    return float(kalman.smoothed_states(sample.values)[0, NATURAL_RATE])


def smooth_parts(point: Floats, sample: Sample, terms: Floats) -> tuple[Floats, Floats]:
    """The smoothed states, and the (T, k) gaps that the index's k terms account for."""
    kalman = kalman_for(sample.values, state_space(point, sample))
    parts = np.zeros(terms.shape)
    for k in np.flatnonzero(terms.any(axis=0)):
        alone = np.c_[np.zeros(len(terms)), terms[:, k]]
        parts[:, k] = kalman.smoothed_states(alone) @ GAP
    return kalman.smoothed_states(sample.values), parts


def gap_variance(posterior: Posterior, sample: Sample) -> Floats:
    """The smoother's variance, plus what the error in the parameters adds.

    Both are averaged over the posterior to second order, from a point on either side of
    the mode along each axis.
    """

    def moments(point: Floats) -> tuple[Floats, Floats]:
        smoothed = smooth_panel(sample.values, state_space(point, sample))
        return smoothed.factors @ GAP, smoothed.factor_covariances @ GAP @ GAP

    gap, variance = moments(posterior.mode)
    total = variance.copy()
    for step in (*posterior.root.T, *-posterior.root.T):
        other, spread = moments(posterior.mode + step)
        total += ((other - gap) ** 2 + spread - variance) / 2
    return np.maximum(total, variance)
