"""The Kalman filter and smoother for a `FactorModel`.

This module builds the system matrices from a model and a `FilterLayout`, and runs the
recursions of `kalman_kernels` on them. The covariances do not depend on the data, so
one `Kalman` serves all panels with the same missing values and weights.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.statespace.layout import (
    FilterLayout,
    Values,
    irregular_terms,
    make_layout,
    split_values,
)
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.system import (
    Design,
    Dynamics,
    Filtered,
    Observations,
    Records,
    SmoothedCovariances,
)
from skfactor._numerics.statespace.weights import weighted, weighted_with_prior

_MIN_SPARSE_SIZE = 20_000  # below this, a sparse matrix costs more than it saves


class Measurement:
    """The measurement equation of the quasi-differenced series; see `layout`."""

    def __init__(self, model: FactorModel, layout: FilterLayout) -> None:
        self._model, self._layout, self._rows = model, layout, model.loadings
        if layout.depth == 2:
            self._rows = np.hstack([self._rows, -model.ar[:, None] * self._rows])
        cells, noise = layout.irregular, model.noise_variance
        decay, ratio = irregular_terms(layout, model)
        self._irregular_std = std = np.sqrt(ratio * noise[cells.series])
        products = np.einsum("ni,nj->nij", self._rows / noise[:, None], self._rows)
        information = layout.patterns.by_run(products.reshape(len(noise), -1))
        self.design = Design(
            layout.pattern_of,
            information.reshape(-1, *products.shape[1:]),
            model.factor_states(layout.depth),
            cells.start,
            np.ascontiguousarray(model.loadings[cells.series] / std[:, None]),
            decay,
            cells.place,
            layout.low_frequency_seen,
            np.ascontiguousarray(model.latent_rows()),
            layout.cumulators.first,
            layout.cumulators.last_weight,
        )

    def observe(
        self, values: Values, *, by_date: bool = True
    ) -> tuple[Observations, Floats]:
        """Return the scaled observations, and minus twice their log density at F = 0.

        The second result has one term per period. Without ``by_date`` only their sum is
        meaningful, which saves two passes over the panel.
        """
        model, layout = self._model, self._layout
        regular, weighted = values.current, values.weighted
        if values.previous is not None:
            regular = values.previous * -model.ar
            regular += values.current
            weighted = layout.weigh(regular)
        precision = 1 / model.noise_variance
        logs = np.log(2 * np.pi * model.noise_variance)
        scores = weighted @ (self._rows * precision[:, None])
        deviance = -layout.log_weights[layout.pattern_of]
        if by_date or values.previous is not None:
            deviance += (layout.present @ logs)[layout.pattern_of]
            deviance += (weighted * regular) @ precision
        else:
            deviance[0] += values.counts @ logs + values.squares @ precision
        if model.low_frequency:
            deviance += np.log(2 * np.pi) * layout.low_frequency_seen.sum(axis=1)

        std, decay = self._irregular_std, self.design.irregular_decay
        irregular = (values.irregular - decay * values.irregular_previous) / std
        if len(irregular):
            terms = irregular**2 + np.log(2 * np.pi * std**2)
            deviance += np.bincount(layout.irregular.date, terms, len(deviance))
        return Observations(scores, irregular, values.low_frequency), deviance


class Covariances(NamedTuple):
    """The smoothed covariances, stored once for periods in the steady state."""

    stored_at: Ints  # these five are the fields of `SmoothedCovariances`
    stored: Floats
    crosses: Floats
    shock_terms: Floats
    curvatures: Floats
    initial_curvature: Floats  # N at date 0
    layout: FilterLayout

    def at(self, dates: Ints | slice, states: Ints) -> Floats:
        """Return the covariances of ``states``, which every period must have."""
        return _block_of(self.stored, self.stored_at[dates], states)

    def summed(self, starts: Ints, states: Ints) -> Floats:
        """Sum the result of `at` over the runs of periods that begin at ``starts``."""
        # Consecutive periods of a run that share a matrix make one term.
        new = np.ones(len(self.stored_at), dtype=bool)
        new[1:] = self.stored_at[1:] != self.stored_at[:-1]
        new[starts] = True
        first = np.flatnonzero(new)
        terms = _block_of(self.stored, self.stored_at[first], states)
        terms *= np.add.reduceat(np.ones(len(new)), first)[:, None, None]
        return sum_runs(terms, np.searchsorted(first, starts))

    def between(self, later: Ints, earlier: Ints) -> Floats:
        """Return the covariances of two periods' blocks, for pairs in the layout."""
        stored_at = self.stored_at[later]
        return self.crosses[
            self.layout.blocks.find(stored_at, stored_at - later + earlier)
        ]


class Step(NamedTuple):
    """The filter's matrices in one period, in the notation of `kalman_kernels`."""

    transition: Floats  # T
    covariance: Floats  # filtered P
    u: Floats  # U = G^-1 Z
    w: Floats  # W = U P, with the predicted P
    g: Floats  # G, of which only the lower triangle is set
    n_noisy: int  # leading rows of U that have noise


class Kalman:
    """A Kalman filter whose covariances are computed, ready to filter any data.

    If the model has a ``past``, the recursions start at its row, and the results for
    earlier dates are 0.
    """

    def __init__(self, model: FactorModel, layout: FilterLayout) -> None:
        from skfactor._numerics.statespace import kalman_kernels

        self.model, self.layout = model, layout
        cumulators, latent = layout.cumulators, model.latent_rows()
        extra, core = len(cumulators.owner), layout.n_lags * model.block_size
        if model.past is None:
            self._first = 0
            initial: Floats = np.zeros((core + extra,) * 2)
            initial[:core, :core] = model.initial_covariance(layout.n_lags)
        else:
            self._first = layout.padding + model.past.row
            initial = model.past.predicted(model, layout, None)[1]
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
        if model.low_frequency:
            most += layout.low_frequency_seen.sum(axis=1)
        self._largest_state = int(sizes.max())
        if self._first:
            self._skip_to(self._first)
            sizes, most = sizes[self._first :], most[self._first :]
        n_dates = len(sizes)
        self._records = Records(
            np.empty(int(sizes @ sizes + most @ (3 * sizes + most))),
            np.empty(n_dates, dtype=np.int64),
            np.empty((n_dates, 2), dtype=np.int64),
            np.empty((n_dates, int(most.max())), dtype=np.int64),
            np.empty(n_dates),
        )
        kalman_kernels.filter_covariances(self._dynamics, self._design, self._records)
        self._sizes = sizes

    def filtered_covariances(self) -> Floats:
        """Return the (T, r, r) error covariances of the filtered factors."""
        factors, (store, at) = np.arange(self.model.n_factors), self._records[:2]
        rows = at[:, None] + self._sizes[:, None] * factors
        return self._padded(store[rows[..., None] + factors])[self.layout.padding :]

    def _skip_to(self, first: int) -> None:
        """Number the dates of the kernels' arguments from ``first``."""
        dynamics, design = self._dynamics, self._design
        repeats = dynamics.repeats[first:].copy()
        repeats[: dynamics.cycle + 1] = False
        self._dynamics = dynamics._replace(
            start=dynamics.start[first:],
            repeats=repeats,
            shock_weights=dynamics.shock_weights[first:],
            cumulator_source=dynamics.cumulator_source[first:],
            cumulator_gain=dynamics.cumulator_gain[first:],
        )
        self._design = design._replace(
            pattern_of=design.pattern_of[first:],
            irregular_start=design.irregular_start[first:],
            low_frequency_seen=design.low_frequency_seen[first:],
            low_frequency_last_weight=design.low_frequency_last_weight[first:],
        )

    def _padded(self, results: np.ndarray) -> np.ndarray:
        """Prepend zeros for the dates that the recursions skip."""
        if not self._first:
            return results
        zeros = np.zeros((self._first, *results.shape[1:]), results.dtype)
        return np.concatenate([zeros, results])

    def filter(self, values: Values, initial_lags: Floats | None = None) -> Filtered:
        """Return the filtered states, the innovations and the log densities.

        ``initial_lags`` is the (p, r) mean of the factors' initial lags, by default 0.
        """
        from skfactor._numerics.statespace import kalman_kernels

        observations, deviance = self._measurement.observe(values)
        n_dates, first = len(deviance), self._first
        out = Filtered(
            np.zeros((n_dates, self._largest_state)),
            np.zeros((n_dates, self._records.pivots.shape[1])),
            np.zeros(n_dates),
        )
        if self.model.past is not None:
            mean = self.model.past.predicted(self.model, self.layout, initial_lags)[0]
            out.means[first, : len(mean)] = mean
            scores, irregular, low_frequency = observations
            observations = Observations(
                scores[first:], irregular, low_frequency[first:]
            )
        elif initial_lags is not None:
            states = self.model.factor_states(self.model.order)
            out.means[0, states] = initial_lags.ravel()
        computed = Filtered(*(part[first:] for part in out))
        kalman_kernels.filter_means(
            self._dynamics, self._design, self._records, observations, computed
        )
        return out._replace(log_density=out.log_density - deviance / 2)

    def smooth_means(self, filtered: Filtered) -> tuple[Floats, Floats, Floats]:
        """Return the smoothed states, and the log likelihood's gradients.

        The gradients are in the mean of the initial state and in that of each period's
        shock.
        """
        from skfactor._numerics.statespace import kalman_kernels

        out = filtered._replace(means=filtered.means.copy())
        computed = Filtered(*(part[self._first :] for part in out))
        dynamics = self._dynamics
        scores = np.zeros((len(self._sizes), self.model.block_size))
        first = kalman_kernels.smooth_means(dynamics, self._records, computed, scores)
        return out.means, first, self._padded(scores)

    def smoothed_states(self, values: Floats) -> Floats:
        """Return the smoothed state in each row of a panel with the layout's NaN.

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
        """Yield the filter's matrices for each date from ``first`` on."""
        from skfactor._numerics.statespace import kalman_kernels

        store, at, ranks = self._records[:3]
        assert first >= self._first, "the filter starts later"
        for t in range(first - self._first, len(at)):
            transition = kalman_kernels.transition_matrix(self._dynamics, t)
            views = kalman_kernels.record_views(
                store, at[t], len(transition), ranks[t, 1]
            )
            yield Step(transition, views[0], *views[2:], ranks[t, 0])

    def smooth_covariances(self) -> Covariances:
        """Return the states' covariances given the whole panel."""
        from skfactor._numerics.statespace import kalman_kernels

        layout, block = self.layout, self.model.block_size
        n_dates, core = len(self._records.at), layout.n_lags * block
        out = SmoothedCovariances(
            np.empty(n_dates, dtype=np.int64),
            np.empty((n_dates, core, core)),
            np.empty((len(layout.blocks.key), block, block)),
            np.empty((n_dates, *self._dynamics.var.shape)),
            np.empty((n_dates, block, block)),
        )
        first = kalman_kernels.smooth_covariances(self._dynamics, self._records, out)
        if self._first:
            out = SmoothedCovariances(
                self._padded(out.stored_at + self._first),
                self._padded(out.stored),
                out.crosses,
                self._padded(out.shock_terms),
                self._padded(out.curvatures),
            )
        return Covariances(*out, first, layout)


def kalman_for(values: Floats, model: FactorModel) -> Kalman:
    """Build the filter for this panel's missing values and precision weights."""
    model = weighted(model, values)
    return Kalman(model, make_layout(~np.isnan(values), model))


def filter_panel(values: Floats, model: FactorModel) -> tuple[Floats, Floats, Kalman]:
    """Return each row's filtered factors and log density, and the filter itself."""
    model, log_prior = weighted_with_prior(model, values)
    kalman = kalman_for(values, model)
    filtered = kalman.filter(split_values(values, kalman.layout, model))
    rows = slice(kalman.layout.padding, None)
    density = filtered.log_density[rows] + log_prior
    return filtered.means[rows, : model.n_factors], density, kalman


def innovations(values: Floats, model: FactorModel) -> Floats:
    """Return the (T, N) standardised one-step prediction errors.

    They are NaN for values that do not enter the likelihood. With s the period of a
    series' previous observation, which the state retains (see `layout`), the prediction
    follows from ``x[t] - decay x[s] = l'(F[t] - decay F[s]) + error``.
    """
    kalman = kalman_for(values, model)
    model, layout = kalman.model, kalman.layout
    cells, padding, r = layout.irregular, layout.padding, model.n_factors
    filtered = kalman.filter(split_values(values, layout, model)).means
    counted, cumulators = layout.counted(model), layout.cumulators
    shocks = model.block_var().covariance
    block = model.block_size
    low_frequency = model.low_frequency_series

    decay = np.tile(model.ar * layout.lagged, (len(values), 1))
    ratio = np.ones(values.shape)
    if model.precisions is not None:
        ratio /= model.precisions.noise
    gap, place = np.ones((2, *values.shape), dtype=int) * layout.lagged
    where = cells.date - padding, cells.series
    decay[where], ratio[where] = irregular_terms(layout, model)
    gap[where], place[where] = cells.gap, cells.place

    result = np.full(values.shape, np.nan)
    last = np.pad(model.initial_covariance(layout.n_lags), (0, len(cumulators.owner)))
    for date, step in enumerate(kalman.steps(1), 1):
        mean = step.transition @ filtered[date - 1, : len(last)]
        covariance, last = step.transition @ last @ step.transition.T, step.covariance
        weights = np.sqrt(layout.shock_weights[date])
        covariance[:block, :block] += shocks / np.outer(weights, weights)
        if (t := date - padding) < 0:
            continue

        rows = np.zeros((len(model.ar), len(mean)))
        older = block * place[t, :, None] + np.arange(r)
        np.put_along_axis(rows, older, -decay[t, :, None] * model.loadings, axis=1)
        rows[:, :r] += model.loadings
        noise = ratio[t] * model.noise_variance
        rows[low_frequency, :block] = (
            cumulators.last_weight[date, :, None] * model.latent_rows()
        )
        rows[low_frequency, cumulators.first - len(cumulators.owner)] = 1
        noise[low_frequency] = 0
        previous = values[(t - gap[t]).clip(0), np.arange(len(rows))]
        errors = values[t] - decay[t] * np.nan_to_num(previous) - rows @ mean
        variances = ((rows @ covariance) * rows).sum(axis=1) + noise
        result[t, counted[t]] = errors[counted[t]] / np.sqrt(variances[counted[t]])
    return result


def aggregated_states(states: Floats, model: FactorModel) -> tuple[Floats, Floats]:
    """Return the aggregated factors and idiosyncratic components.

    Each of the Q low-frequency series aggregates them by its scheme. The shapes are (T,
    Q, r) and (T, Q), and ``states`` comes from `Kalman.smoothed_states`.
    """
    shape = len(states), len(model.low_frequency), model.n_factors + 1
    parts = states[:, states.shape[1] - shape[1] * shape[2] :].reshape(shape)
    return parts[..., :-1], parts[..., -1]


def _block_of(matrices: Floats, which: Ints, states: Ints) -> Floats:
    if states[-1] == len(states) - 1:  # the leading states: a slice is faster
        return matrices[which, : len(states), : len(states)]
    return matrices[which[:, None, None], states[:, None], states]


def sum_runs(terms: Floats, starts: Ints) -> Floats:
    """Sum ``terms`` over the runs of rows that begin at ``starts``."""
    size = len(terms)
    if len(starts) == size:
        return terms
    if terms.size < _MIN_SPARSE_SIZE:
        return np.add.reduceat(terms, starts)
    pool = sparse.csr_array((np.ones(size), np.arange(size), np.r_[starts, size]))
    return (pool @ terms.reshape(size, -1)).reshape(-1, *terms.shape[1:])
