"""Acceleration of EM, and safeguards that keep its likelihood from falling.

EM converges slowly where the likelihood is flat. `Accelerator` extrapolates its
updates, at first by Nesterov's momentum and later by a quasi-Newton method, and keeps a
step only if the likelihood does not fall. Models with fewer shocks than factors also
get a step on the likelihood itself: `rotate_shocks` or `ecme_candidates`.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import accumulate, pairwise

import numpy as np
from scipy.linalg import lapack

from skfactor._numerics.arrays import Floats
from skfactor._numerics.statespace.e_step import (
    Evaluation,
    Groups,
    Moments,
    PreparedPanel,
)
from skfactor._numerics.statespace.kalman import Kalman
from skfactor._numerics.statespace.layout import make_layout, split_values
from skfactor._numerics.statespace.m_step import (
    Restrictions,
    pooled_moments,
    rotate_shocks,
)
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.var import (
    LARGEST_ROOT,
    is_stable,
    reduce_rank,
    symmetric_inverse,
)

# The settings below are our choices. examples/replications/em_maxima.py checks the
# maxima that EM reaches with them.
_QUASI_NEWTON_AFTER = 500  # iterations after which `QuasiNewton` replaces `Momentum`
_MEMORY = 50  # number of past steps from which BFGS estimates the curvature
# Iterations over which the test of convergence averages the gain. Quasi-Newton steps
# gain unevenly, so they need the longer window.
_WINDOW, _QUASI_NEWTON_WINDOW = 5, 25
_MAX_HALVINGS = 8  # of an EM step that lowers the likelihood
_QUASI_NEWTON_TRIALS = 6  # step lengths that are tried, each half the one before
# The step size of `rotate_shocks` starts here. It grows by the second number, up to 1,
# after each successful step, and is halved after a failed one.
_FIRST_RATE, _RATE_GROWTH = 0.25, 1.1
_ECME_EVERY = 5  # iterations between ECME steps
_MAX_LOG_VARIANCE = 500  # keeps the exponential of a trial value finite
_ECME_DELTA = 1e-6  # for the finite differences that give the scores
_ECME_LENGTHS = 2.0 ** np.arange(1, -6, -1)  # multiples of the ECME step to try


class Accelerator:
    """Choose the next iterate from the result of an M-step.

    The candidates are tried in this order, and the first that does not lower the
    likelihood is kept: an extrapolation of the EM update (if ``extrapolate``), the
    update itself, and ever shorter steps towards it.

    Attributes
    ----------
    n_passes : int
        Number of runs of the filter so far.
    stalled : bool
        Whether every candidate of the last iteration lowered the likelihood.
    """

    def __init__(
        self,
        values: Floats,
        panel: PreparedPanel,
        start: FactorModel,
        restrictions: Restrictions,
        *,
        extrapolate: bool,
    ) -> None:
        self._values, self._panel, self._restrictions = values, panel, restrictions
        self._extrapolate, self._coordinates = (
            extrapolate,
            Coordinates(start, restrictions),
        )
        self._momentum, self._newton = Momentum(), QuasiNewton()
        self._rotates_shocks = (
            restrictions.free_span and restrictions.n_shocks < start.n_factors
        )
        self._rate, self._iteration = _FIRST_RATE, 0
        self.n_passes, self.stalled = 0, False

    @property
    def convergence_window(self) -> int:
        """Number of iterations over which to average the gain in likelihood."""
        return _QUASI_NEWTON_WINDOW if self._uses_quasi_newton else _WINDOW

    @property
    def _uses_quasi_newton(self) -> bool:
        late = self._iteration > _QUASI_NEWTON_AFTER
        return self._extrapolate and late and not self._rotates_shocks

    def next_iterate(
        self, current: Evaluation, updated: FactorModel, moments: Moments
    ) -> Evaluation:
        """Return the iterate after ``current``, whose EM update is ``updated``."""
        self._iteration += 1
        model, restrictions = current.model, self._restrictions
        if self._rotates_shocks:
            updated = rotate_shocks(
                model, updated, moments, restrictions.n_shocks, self._rate
            )
        better = self._extrapolated(current, updated, moments)
        better = better or self._first_no_worse(current, [updated])
        self._rate = min(_RATE_GROWTH * self._rate, 1.0) if better else self._rate / 2
        better = better or self._first_no_worse(current, self._halved(model, updated))
        self.stalled, current = better is None, better or current

        due = self._uses_quasi_newton and self._iteration % _ECME_EVERY == 0
        if due and needs_ecme_step(model, restrictions):
            self.n_passes += model.n_factors**2 + 1
            candidates = ecme_candidates(self._values, current.model)
            current = self._first_no_worse(current, candidates) or current
        return current

    def _extrapolated(
        self, current: Evaluation, updated: FactorModel, moments: Moments
    ) -> Evaluation | None:
        """Try to step beyond the EM update, and restart the method if that fails."""
        if not self._extrapolate:
            return None
        model, coordinates = current.model, self._coordinates
        if self._uses_quasi_newton:
            here = coordinates.of(model)
            step = coordinates.of(updated) - here
            gradient = coordinates.gradient(model, step, moments, self._panel.groups)
            points = self._newton.propose(here, gradient, step)
        else:
            points = self._momentum.propose(coordinates.of(updated))
        better = self._first_no_worse(current, map(coordinates.model, points))
        if points and not better:
            (self._newton if self._uses_quasi_newton else self._momentum).restart()
        return better

    def _halved(
        self, model: FactorModel, updated: FactorModel
    ) -> Iterator[FactorModel | None]:
        """Yield ever shorter steps towards the EM update.

        The update is an ascent direction, so a short enough step raises the likelihood
        unless ``model`` is a maximum.
        """
        here, there = self._coordinates.of(model), self._coordinates.of(updated)
        for halving in range(1, _MAX_HALVINGS + 1):
            yield self._coordinates.model(here + (there - here) / 2**halving)

    def _first_no_worse(
        self, current: Evaluation, models: Iterable[FactorModel | None]
    ) -> Evaluation | None:
        """Return the first model whose likelihood is at least that of ``current``."""
        for model in filter(None, models):
            self.n_passes += 1
            with np.errstate(all="ignore"):  # a trial that overflows is rejected below
                trial = self._panel.evaluate(model)
            if current.log_likelihood <= trial.log_likelihood < np.inf:
                return trial
        return None


class Coordinates:
    """The map between a model and the vector of its free parameters.

    Steps are extrapolated and shortened in these coordinates. Zero loadings, equal
    loadings and block-diagonal VARs are linear restrictions on the vector, so linear
    combinations preserve them. The shocks' covariance is projected back to its rank.
    """

    def __init__(self, template: FactorModel, restrictions: Restrictions) -> None:
        self._template, self._restrictions = template, restrictions
        sizes = [part.size for part in self._parts(template)]
        self._slices = [slice(*ends) for ends in pairwise(accumulate([0, *sizes]))]

    def _parts(self, model: FactorModel) -> list[Floats]:
        return [
            model.loadings,
            model.transition,
            model.shock_covariance,
            np.log(model.noise_variance),
            np.arctanh(model.ar[self._restrictions.free_ar]),
        ]

    def of(self, model: FactorModel) -> Floats:
        """Return the model's parameters as one vector."""
        return np.concatenate([part.ravel() for part in self._parts(model)])

    def model(self, vector: Floats) -> FactorModel | None:
        """Return the model at these coordinates, or None if they are not admissible."""
        template, restrictions, r = (
            self._template,
            self._restrictions,
            self._template.n_factors,
        )
        loadings, transition, covariance, noise, free = (
            vector[part] for part in self._slices
        )
        transition, covariance = transition.reshape(r, -1), covariance.reshape(r, r)
        if not np.isfinite(vector).all() or noise.max() > _MAX_LOG_VARIANCE:
            return None
        if lapack.dsyev(covariance, False)[0][-restrictions.n_shocks] <= 0:
            return None
        if not template.in_levels and not is_stable(transition, LARGEST_ROOT + 1e-9):
            return None
        ar = template.ar.copy()
        ar[restrictions.free_ar] = np.clip(np.tanh(free), -LARGEST_ROOT, LARGEST_ROOT)
        return template._replace(
            loadings=loadings.reshape(-1, r),
            transition=transition,
            shock_covariance=reduce_rank(covariance, restrictions.n_shocks),
            noise_variance=np.maximum(np.exp(noise), restrictions.noise_floor),
            ar=ar,
        )

    def gradient(
        self, model: FactorModel, step: Floats, moments: Moments, groups: Groups
    ) -> Floats:
        """Approximate the gradient of the log likelihood at ``model``.

        It is the complete-data information matrix times the EM ``step``.
        """
        r, n_series = model.n_factors, len(model.ar)
        loadings, transition, covariance, noise, ar = (step[s] for s in self._slices)
        grams = pooled_moments(model, moments, groups, np.arange(n_series))[:, 1:, 1:]
        precision = symmetric_inverse(model.shock_covariance)
        of_shocks, counts = moments.n_transitions * precision, groups.counts()
        parts = [
            grams @ loadings.reshape(-1, r, 1),
            of_shocks @ transition.reshape(r, -1) @ moments.var[r:, r:],
            of_shocks @ covariance.reshape(r, r) @ precision / 2,
            counts * noise / 2,
            (counts * (1 - model.ar**2))[self._restrictions.free_ar] * ar,
        ]
        return np.concatenate([part.ravel() for part in parts])


class Momentum:
    """Nesterov's momentum with adaptive restarts (O'Donoghue and Candes 2015).

    With ``u[k]`` the k-th EM update since the last restart, it proposes
    ``u[k] + k / (k + 3) * (u[k] - u[k-1])``. On the curved ridges of the likelihood of
    models in levels, it needs a third as many runs of the filter as Anderson mixing.
    """

    def __init__(self) -> None:
        self._last: Floats | None = None
        self._streak = 0

    def propose(self, updated: Floats) -> list[Floats]:
        """Return a list with the point to try in place of the EM update, if any."""
        last, streak = self._last, self._streak
        self._last, self._streak = updated, streak + 1
        if last is None or not streak:
            return []
        return [updated + streak / (streak + 3) * (updated - last)]

    def restart(self) -> None:
        self._streak = 0


class QuasiNewton:
    """Limited-memory BFGS, preconditioned by EM (Jamshidian and Jennrich 1997).

    It is faster than momentum on a long flat ridge, and slower far from the maximum.
    """

    def __init__(self) -> None:
        self._last: Floats | None = None
        self._changes: deque[Floats] = deque(maxlen=_MEMORY)

    def propose(self, point: Floats, gradient: Floats, step: Floats) -> list[Floats]:
        """Return points at halving distances along the quasi-Newton direction.

        ``gradient`` and ``step`` are the gradient and the EM step at ``point``.
        """
        last, self._last = self._last, np.array([point, -gradient, -step])
        if last is not None and (change := self._last - last)[0] @ change[1] > 0:
            self._changes.append(change)
        weights = []
        for move, in_gradient, in_step in reversed(self._changes):
            weights.append(move @ gradient / (move @ in_gradient))
            gradient = gradient - weights[-1] * in_gradient
            step = step - weights[-1] * in_step
        for move, in_gradient, _ in self._changes:
            step = step + move * (
                weights.pop() - in_gradient @ step / (move @ in_gradient)
            )
        return [point + step / 2**halving for halving in range(_QUASI_NEWTON_TRIALS)]

    def restart(self) -> None:
        self._changes.clear()


def needs_ecme_step(model: FactorModel, restrictions: Restrictions) -> bool:
    """Return whether part of the VAR is fixed while the loadings may rotate."""
    fixed = model.loadings[~restrictions.free_loadings.all(axis=1)]
    return restrictions.n_shocks < model.n_factors and not (
        restrictions.free_span or fixed.any()
    )


def ecme_candidates(values: Floats, model: FactorModel) -> Iterator[FactorModel]:
    """Yield models along an ECME step in the loadings (Liu and Rubin 1994).

    When the factors are precisely estimated, the M-step leaves the loadings almost
    unchanged. With as many shocks as factors that is harmless, since the VAR can rotate
    instead. With fewer, part of the VAR is fixed, and the loadings themselves must
    rotate: ``L <- L (I + E)``. This function takes a Newton step in E on the likelihood
    itself, with the outer product of the periods' scores for the information matrix. It
    runs the filter ``r^2 + 1`` times.
    """
    layout, r = make_layout(~np.isnan(values), model), model.n_factors
    parts = split_values(values, layout, model)

    def rotated(change: Floats) -> FactorModel:
        rotation = np.eye(r) + change.reshape(r, r)
        return model._replace(loadings=model.loadings @ rotation)

    changes = _ECME_DELTA * np.eye(r * r + 1, r * r)
    densities = np.array(
        [Kalman(rotated(e), layout).filter(parts).log_density for e in changes]
    )
    scores = (densities[:-1] - densities[-1]).T / _ECME_DELTA
    step = np.linalg.lstsq(scores, np.ones(len(scores)), rcond=1e-6)[0]
    return (rotated(length * step) for length in _ECME_LENGTHS)
