"""The joint distribution of a panel's last rows, given every observed cell.

The errors of the conditional means do not depend on the values, so they can be made
from standard normal shocks alone (Durbin and Koopman 2002). With U, W and G as in
`filter_kernels`, the filter's error e and the smoother's are::

    p = T e + u,    v = U p + G^-1 noise,    e = p - W'v,    e - P r,

with r as in `smoother_kernels`. The first e has the filtered covariance P, so earlier
rows cost nothing. All paths advance together, one matrix product a date.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skfactor._numerics.arrays import Floats
from skfactor._numerics.statespace.kalman import Kalman, kalman_for
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.prediction import bridge_cells, expected_values
from skfactor._numerics.var import covariance_root

_CHUNK_CELLS = 1_000_000


class _Date(NamedTuple):
    """The filter's matrices at one date; shocks are multiplied from the left."""

    transition: Floats
    shock_root: Floats  # (shocks, state)
    noise_root: Floats  # (shocks, rows of U)
    covariance: Floats
    u: Floats
    w: Floats


class LastRows:
    """The means of the rows from ``first_row`` on, and their errors.

    An error is the sum of `common` and `own`, each linear in standard normal shocks.
    Its columns are the N series, then the factors. Shocks strike from the row after
    ``earliest`` on, if that is earlier than they need to.
    """

    def __init__(
        self,
        values: Floats,
        model: FactorModel,
        first_row: int,
        earliest: int | None = None,
    ) -> None:
        kalman = kalman_for(values, model)
        self._model = model = kalman.model
        self._cells = cells = bridge_cells(values, model, first_row)
        states = kalman.smoothed_states(values)
        filled = expected_values(values, states, model, cells)
        self.factors = states[:, : model.n_factors]  # in all rows
        self.mean = np.hstack([filled, self.factors])[first_row:]

        self._first, self._missing = first_row, np.isnan(values[first_row:])
        padding = kalman.layout.padding
        windows = [matrix[first_row:] for matrix in kalman.layout.cumulators.windows]
        involved = [matrix.indices.min() - padding for matrix in windows]
        involved.append(first_row if earliest is None else earliest)
        self._start = int(min([cells.before.min(initial=first_row), *involved]))
        self._windows = [matrix[:, self._start + padding :] for matrix in windows]
        self._dates = _read_dates(kalman, self._start + padding)
        sizes = [len(m) for d in self._dates for m in (d.shock_root, d.noise_root)]
        self._ends = np.cumsum(sizes)
        self.n_common_shocks = int(self._ends[-1])
        size = self.n_common_shocks + len(self._dates) * self.mean.shape[1]
        self.most_paths = max(_CHUNK_CELLS // size, 1)  # to handle at once

    def draw(self, n_paths: int, rng: np.random.Generator) -> Floats:
        """(n_paths, rows, N + r) random errors."""
        errors = self.common(self._draw_common_shocks(n_paths, rng))
        errors += self.own(rng.standard_normal((n_paths, *self._missing.shape)))
        return errors

    def common(self, shocks: Floats) -> Floats:
        """What comes of not knowing the states, from (P, n_common_shocks) shocks."""
        model, cells, skip = self._model, self._cells, self._first - self._start
        states = self._state_errors(shocks)
        factors = states[..., : model.n_factors]
        common = factors @ model.loadings.T
        errors = common[:, skip:] * self._missing
        for rows, weights in ((cells.before, cells.back), (cells.after, cells.ahead)):
            used = weights != 0
            row, series = cells.row[used] - self._first, cells.series[used]
            neighbours = common[:, rows[used] - self._start, series]
            errors[:, row, series] -= weights[used] * neighbours
        slow = zip(model.slow_series, model.latent_rows(), self._windows, strict=True)
        for i, latent, window in slow:
            errors[..., i] = (window @ (states @ latent).T).T * self._missing[:, i]
        return np.concatenate([errors, factors[:, skip:]], axis=2)

    def pushed(self, pushes: Floats) -> Floats:
        """The shocks for `common` that add (P, n, r) pushes to the last n dates'."""
        shocks = np.zeros((len(pushes), self.n_common_shocks))
        starts = np.r_[0, self._ends][:-1:2]
        for t in range(-pushes.shape[1], 0):
            inverse = self._inverse_roots[t]
            shocks[:, starts[t] : starts[t] + inverse.shape[1]] = pushes[:, t] @ inverse
        return shocks

    def parameter_errors(self) -> Iterator[Floats]:
        """Further independent (P, rows, N + r) errors; none for known parameters."""
        yield from ()

    def own(self, shocks: Floats) -> Floats:
        """The series' independent errors, from (P, rows, N) shocks.

        Along a run of missing cells they are a Markov chain, here run backwards.
        """
        cells, (n_rows, n_series) = self._cells, self._missing.shape
        variance, ahead = np.zeros((2, n_rows + 1, n_series))
        variance[cells.row - self._first, cells.series] = cells.variance
        ahead[cells.row - self._first, cells.series] = cells.ahead
        slope = np.where(
            ahead[:-1] != 0,
            _ratio(ahead[:-1], ahead[1:]),
            self._model.ar * _ratio(variance[:-1], variance[1:]),
        )
        fresh = np.sqrt((variance[:-1] - slope**2 * variance[1:]).clip(0))
        errors = np.zeros((len(shocks), *self.mean.shape))
        np.multiply(shocks, fresh, errors[..., :n_series])
        for t in np.flatnonzero(slope.any(axis=1))[::-1]:
            errors[:, t, :n_series] += slope[t] * errors[:, t + 1, :n_series]
        return errors

    def _draw_common_shocks(self, n_paths: int, rng: np.random.Generator) -> Floats:
        return rng.standard_normal((n_paths, self.n_common_shocks))

    @cached_property
    def _inverse_roots(self) -> list[Floats]:
        roots = (date.shock_root[:, : self._model.n_factors] for date in self._dates)
        return [np.linalg.pinv(root, 1e-6) for root in roots]

    def _state_errors(self, shocks: Floats) -> Floats:
        """(P, dates, block) errors of the smoothed newest blocks."""
        width = self._model.block_size
        errors = np.empty((len(shocks), len(self._dates), width))
        pieces = iter(np.split(shocks, self._ends[:-1], axis=1))
        error, innovations = shocks[:, :0], []
        for t, date in enumerate(self._dates):
            error = error @ date.transition.T + next(pieces) @ date.shock_root
            innovations.append(error @ date.u.T + next(pieces) @ date.noise_root)
            error -= innovations[t] @ date.w
            errors[:, t] = error[:, :width]
        r = np.zeros_like(error)
        for t, date in reversed(list(enumerate(self._dates))):
            errors[:, t] -= r @ date.covariance[:, :width]
            r = (r + (innovations[t] - r @ date.w.T) @ date.u) @ date.transition
        return errors


def _read_dates(kalman: Kalman, first: int) -> list[_Date]:
    block, weights = kalman.model.block_size, kalman.layout.shock_weights
    root, dates = covariance_root(kalman.model.block_var().covariance).T, []
    for t, step in enumerate(kalman.steps(first), first):
        transition, covariance, u, w, g, n_noisy = step
        size = len(covariance)
        if t == first:
            start, none = covariance_root(covariance).T, np.empty((0, size))
            dates.append(_Date(none.T, start, none[:, :0], covariance, none, none))
            continue
        shock_root = np.zeros((len(root), size))
        shock_root[:, :block] = root / np.sqrt(weights[t])
        noise_root = np.linalg.inv(np.tril(g))[:, :n_noisy].T
        dates.append(_Date(transition, shock_root, noise_root, covariance, u, w))
    return dates


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.zeros_like(above), where=below != 0)
