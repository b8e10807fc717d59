"""The EM iteration, with a likelihood that never falls.

Acceleration is Nesterov's momentum with restarts (O'Donoghue and Candes 2015): each EM
update is carried further along its difference from the last one. Where that would
lower the likelihood, the plain update is taken and the momentum starts again. Models in
levels climb long curved ridges, on which this needs a third of the passes of Anderson
mixing.
"""

from collections.abc import Callable, Iterable
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from skfactor._numerics.arrays import Floats
from skfactor._numerics.statespace.maximization import (
    Restrictions,
    maximize,
    turn_shocks,
)
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.moments import Evaluation
from skfactor._numerics.statespace.precision import PrecisionSample
from skfactor._numerics.statespace.remixing import is_pinned, remixed
from skfactor._numerics.var import LARGEST_ROOT, is_stable, reduce_rank

_PATIENCE = 5  # iterations over which the gain is averaged before stopping
_HALVINGS = 8
_LEAPS = 2.0 ** np.arange(-2, 5)
_CREEPING = 500  # iterations after which the dear step of `remixed` is worth its cost
_FIRST_RATE = 0.25  # of `turn_shocks`; it grows until a step overshoots


class Estimate(NamedTuple):
    model: FactorModel
    log_likelihoods: Floats  # at the start, then after each iteration
    n_passes: int  # runs of the filter; at most as many of the smoother
    converged: bool


def run_em(
    values: Floats,
    start: FactorModel,
    rules: Restrictions,
    *,
    max_iter: int,
    tol: float,
    accelerate: bool,
    report: Callable[[int, float], None] = lambda iteration, value: None,
) -> Estimate:
    """Iterate until the likelihood gains less than ``tol`` per value and iteration."""
    sample = PrecisionSample(values, start, rules.free_ar | (start.ar != 0))
    coordinates = _Coordinates(start, rules)
    current, n_passes = sample.evaluate(start), 1
    path = [current.log_likelihood]

    def attempt(model: FactorModel | None) -> Evaluation | None:
        nonlocal n_passes
        if model is None:
            return None
        n_passes += 1
        with np.errstate(all="ignore"):  # a wild trial is simply not kept
            trial = sample.evaluate(model)
        return trial if path[-1] <= trial.log_likelihood < np.inf else None

    def best_of(best: Evaluation, models: Iterable[FactorModel | None]) -> Evaluation:
        trials = filter(None, map(attempt, models))
        return max([best, *trials], key=lambda trial: trial.log_likelihood)

    turns: list[Floats] = []
    converged, previous, streak, rate = False, None, 0, _FIRST_RATE
    while len(path) <= max_iter and not converged:
        moments = current.moments()
        updated = maximize(current.model, moments, sample.groups, rules)
        if rules.free_span and rules.n_shocks < start.n_factors:
            updated = turn_shocks(current.model, updated, moments, rules.n_shocks, rate)
        there, better = coordinates.of(updated), None
        if accelerate and streak and previous is not None:
            momentum = streak / (streak + 3) * (there - previous)
            better = attempt(coordinates.model(there + momentum))
        previous, streak = there, streak + 1 if better or not streak else 0
        better = better or attempt(updated)
        rate = min(1.1 * rate, 1.0) if better else rate / 2
        # EM's step points uphill, so a short enough one gains unless this is the top.
        for halving in range(1, _HALVINGS + 1):
            if better is None:
                here = coordinates.of(current.model)
                better = attempt(coordinates.model(here + (there - here) / 2**halving))
        current = better or current
        due = len(path) >= _CREEPING and len(path) % _PATIENCE == 0
        if accelerate and due and is_pinned(current.model, rules):
            n_passes += start.n_factors**2 + 1
            current = best_of(current, remixed(values, current.model))
            # These steps and EM's zigzag up a ridge, which two turns point along.
            turns.append(coordinates.of(current.model))
            ahead = turns[-1] + np.outer(_LEAPS, turns[-1] - turns[-3:][0])
            current = best_of(current, map(coordinates.model, ahead))
            previous, streak = None, 0
        path.append(current.log_likelihood)
        report(len(path) - 1, path[-1])
        recent = path[-1 - _PATIENCE :]
        gain = (recent[-1] - recent[0]) / (len(recent) - 1) / sample.n_observations
        converged = better is None or gain < tol
    return Estimate(current.model, np.array(path), n_passes, converged)


class _Coordinates:
    """A model's free parameters as one vector, in which steps are extended or cut.

    Zero and tied loadings and separate VARs are linear restrictions in these
    coordinates, so combinations keep them. The shocks are cut back to their rank.
    """

    def __init__(self, template: FactorModel, rules: Restrictions) -> None:
        self._template, self._rules = template, rules
        sizes = [part.size for part in self._parts(template)]
        self._slices = [slice(*ends) for ends in pairwise(accumulate([0, *sizes]))]

    def _parts(self, model: FactorModel) -> list[Floats]:
        return [
            model.loadings,
            model.transition,
            model.shock_covariance,
            np.log(model.noise_variance),
            np.arctanh(model.ar[self._rules.free_ar]),
        ]

    def of(self, model: FactorModel) -> Floats:
        return np.concatenate([part.ravel() for part in self._parts(model)])

    def model(self, vector: Floats) -> FactorModel | None:
        """The model at these coordinates, or None if there is no valid one."""
        template, rules, r = self._template, self._rules, self._template.n_factors
        loadings, transition, covariance, noise, free = (
            vector[part] for part in self._slices
        )
        transition, covariance = transition.reshape(r, -1), covariance.reshape(r, r)
        if not np.isfinite(vector).all() or noise.max() > 500:
            return None
        if np.linalg.eigvalsh(covariance)[-rules.n_shocks] <= 0:
            return None
        stationary = template.initial_variance is None
        if stationary and not is_stable(transition, LARGEST_ROOT + 1e-9):
            return None
        ar = template.ar.copy()
        ar[rules.free_ar] = np.clip(np.tanh(free), -LARGEST_ROOT, LARGEST_ROOT)
        return template._replace(
            loadings=loadings.reshape(-1, r),
            transition=transition,
            shock_covariance=reduce_rank(covariance, rules.n_shocks),
            noise_variance=np.maximum(np.exp(noise), rules.noise_floor),
            ar=ar,
        )
