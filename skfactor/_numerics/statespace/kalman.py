"""Filter and smooth a panel under a `FactorModel`."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.statespace.layout import (
    Layout,
    Values,
    make_layout,
    split_values,
)
from skfactor._numerics.statespace.measurement import Measurement
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.system import (
    Dynamics,
    Filtered,
    Records,
    SmoothedCovariances,
)
from skfactor._numerics.statespace.volatility import weighted, weighted_with_prior


class Covariances(NamedTuple):
    """Smoothed covariances, stored once for the dates that share them."""

    twins: Ints  # these five are the fields of `SmoothedCovariances`
    stored: Floats
    crosses: Floats
    shock_terms: Floats
    curvatures: Floats
    initial_curvature: Floats  # N at date 0
    layout: Layout

    def at(self, dates: Ints | slice, states: Ints) -> Floats:
        """Covariance of some of the states that every date has."""
        return _block_of(self.stored, self.twins[dates], states)

    def summed(self, starts: Ints, states: Ints) -> Floats:
        """Sums of `at` over the runs of dates that begin at ``starts``."""
        # Within a run, a stretch of dates with one twin is one term.
        new = np.ones(len(self.twins), dtype=bool)
        new[1:] = self.twins[1:] != self.twins[:-1]
        new[starts] = True
        first = np.flatnonzero(new)
        terms = _block_of(self.stored, self.twins[first], states)
        terms *= np.add.reduceat(np.ones(len(new)), first)[:, None, None]
        return sum_runs(terms, np.searchsorted(first, starts))

    def between(self, later: Ints, earlier: Ints) -> Floats:
        """Covariance of two dates' blocks, for pairs that the layout carries."""
        twins = self.twins[later]
        return self.crosses[self.layout.blocks.find(twins, twins - later + earlier)]


def _block_of(matrices: Floats, which: Ints, states: Ints) -> Floats:
    if states[-1] == len(states) - 1:  # the leading states: a slice is faster
        return matrices[which, : len(states), : len(states)]
    return matrices[which[:, None, None], states[:, None], states]


def sum_runs(terms: Floats, starts: Ints) -> Floats:
    """Sums over the runs of rows that begin at ``starts``."""
    size = len(terms)
    if len(starts) == size:
        return terms
    if terms.size < 20_000:  # a sparse matrix costs more to build than to use
        return np.add.reduceat(terms, starts)
    pool = sparse.csr_array((np.ones(size), np.arange(size), np.r_[starts, size]))
    return (pool @ terms.reshape(size, -1)).reshape(-1, *terms.shape[1:])


class Step(NamedTuple):
    """The filter's matrices at one date, as in `filter_kernels`."""

    transition: Floats
    covariance: Floats  # filtered
    u: Floats
    w: Floats
    g: Floats  # only its lower triangle is set
    n_noisy: int  # leading rows of U that have noise


class Kalman:
    """The filter's covariances for a model and a layout, ready for any values."""

    def __init__(self, model: FactorModel, layout: Layout) -> None:
        from skfactor._numerics.statespace import filter_kernels

        self.model, self.layout = model, layout
        cumulators, latent = layout.cumulators, model.latent_rows()
        extra, core = len(cumulators.owner), layout.n_lags * model.block_size
        initial = np.zeros((core + extra,) * 2)
        initial[:core, :core] = model.initial_covariance(layout.n_lags)
        self.initial_covariance = initial
        self._dynamics = Dynamics(
            *model.block_var(),
            initial,
            layout.blocks.start,
            layout.blocks.source,
            layout.cycle,
            layout.repeats,
            layout.shock_weights,
            np.ascontiguousarray(latent[cumulators.owner]),
            cumulators.source,
            cumulators.gain,
        )
        self._measurement = Measurement(model, layout)
        self._design, cells = self._measurement.design, layout.irregular

        sizes = np.diff(layout.blocks.start) * model.block_size + extra
        most = np.minimum(sizes, layout.depth * model.n_factors + np.diff(cells.start))
        if model.slow:
            most += layout.slow_seen.sum(axis=1)
        n_dates, self._largest_state = len(sizes), int(sizes.max())
        self._records = Records(
            np.empty(int(sizes @ sizes + most @ (3 * sizes + most))),
            np.empty(n_dates, dtype=np.int64),
            np.empty((n_dates, 2), dtype=np.int64),
            np.empty((n_dates, int(most.max())), dtype=np.int64),
            np.empty(n_dates),
            np.empty((n_dates, model.block_size)),
        )
        filter_kernels.filter_covariances(self._dynamics, self._design, self._records)
        self.filtered_variances = self._records.variances

    def filter(self, values: Values) -> Filtered:
        from skfactor._numerics.statespace import filter_kernels

        observations, deviance = self._measurement.observe(values)
        n_dates = len(deviance)
        out = Filtered(
            np.zeros((n_dates, self._largest_state)),
            np.empty(self._records.pivots.shape),
            np.empty(n_dates),
        )
        filter_kernels.filter_means(
            self._dynamics, self._design, self._records, observations, out
        )
        return out._replace(log_density=out.log_density - deviance / 2)

    def smooth_means(self, filtered: Filtered) -> tuple[Floats, Floats, Floats]:
        """Smoothed states, and the likelihood's slopes in the first and the shocks."""
        from skfactor._numerics.statespace import smoother_kernels

        out = filtered._replace(means=filtered.means.copy())
        slopes = np.zeros(self.filtered_variances.shape)
        first = smoother_kernels.smooth_means(
            self._dynamics, self._records, out, slopes
        )
        return out.means, first, slopes

    def smoothed_states(self, values: Floats) -> Floats:
        """Smoothed states for each row of a panel that has the layout's pattern.

        The columns that `aggregated_states` reads come after the state itself.
        """
        layout, r = self.layout, self.model.n_factors
        filtered = self.filter(split_values(values, layout, self.model))
        means = self.smooth_means(filtered)[0]
        aggregated = [
            window @ means[:, [*range(r), r + q]]
            for q, window in enumerate(layout.cumulators.windows)
        ]
        rows = means[layout.padding :]
        return np.hstack([rows, *aggregated]) if aggregated else rows

    def steps(self, first: int) -> Iterator[Step]:
        """The matrices of the dates from ``first`` on, which is at least 1."""
        from skfactor._numerics.statespace import records

        store, at, ranks = self._records[:3]
        for t in range(first, len(at)):
            transition = records.transition_matrix(self._dynamics, t)
            views = records.record_views(store, at[t], len(transition), ranks[t, 1])
            yield Step(transition, views[0], *views[2:], ranks[t, 0])

    def smooth_covariances(self) -> Covariances:
        from skfactor._numerics.statespace import smoother_kernels

        layout, block = self.layout, self.model.block_size
        n_dates, core = len(layout.repeats), layout.n_lags * block
        out = SmoothedCovariances(
            np.empty(n_dates, dtype=np.int64),
            np.empty((n_dates, core, core)),
            np.empty((len(layout.blocks.key), block, block)),
            np.empty((n_dates, *self._dynamics.var.shape)),
            np.empty((n_dates, block, block)),
        )
        first = smoother_kernels.smooth_covariances(self._dynamics, self._records, out)
        return Covariances(*out, first, layout)


def aggregated_states(states: Floats, model: FactorModel) -> tuple[Floats, Floats]:
    """Each slower series' aggregate of the factors, (T, Q, r), and of its own part."""
    shape = len(states), len(model.slow), model.n_factors + 1
    parts = states[:, states.shape[1] - shape[1] * shape[2] :].reshape(shape)
    return parts[..., :-1], parts[..., -1]


def kalman_for(values: Floats, model: FactorModel) -> Kalman:
    """The filter's covariances for this panel's pattern of NaN, and its weights."""
    model = weighted(model, values)
    return Kalman(model, make_layout(~np.isnan(values), model))


def filter_panel(values: Floats, model: FactorModel) -> tuple[Floats, Floats, Kalman]:
    """Each row's filtered factors and log density, and the filter that gave them."""
    model, log_prior = weighted_with_prior(model, values)
    kalman = kalman_for(values, model)
    filtered = kalman.filter(split_values(values, kalman.layout, model))
    rows = slice(kalman.layout.padding, None)
    density = filtered.log_density[rows] + log_prior
    return filtered.means[rows, : model.n_factors], density, kalman
