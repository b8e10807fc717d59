"""The arrangement of a panel for the Kalman filter, given its missing values.

A series with an autocorrelated idiosyncratic component is quasi-differenced against its
previous observation, in period s::

    x[t] - ar^(t-s) x[s] = l'(F[t] - ar^(t-s) F[s]) + independent error.

This has the same likelihood as the model with one state per series, but needs only
``F[s]`` in the state. An observation is *regular* if ``s = t - 1`` or if the series is
not quasi-differenced, and *irregular* otherwise.

The state at t is therefore a stack of *blocks*, one per period: the latest few, and any
earlier period that precedes a gap that is still open. Its size does not grow with the
number of series, and leading and trailing NaN add nothing to it. A *run* is a sequence
of consecutive periods whose regular observations have the same weights.

After the blocks come the *cumulators* (Harvey 1989), which add up the latent rows of a
low-frequency series until it is observed. A series has one cumulator for each of its
values to which the current row contributes: one for a sum, two for growth over the
previous period, and five for a quarter's growth over the previous year. No lags are
needed, however long the periods are. A cumulator holds earlier rows only, so no shock
enters it::

    c[t, k] = c[t-1, source[t, k]] + gain[t, k] * x[t-1],
    value   = c[t, first] + last_weight[t] * x[t].

When a period ends, its cumulator is dropped and the others move up.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skfactor._numerics.aggregation import Aggregation, alike
from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.lags import last_seen
from skfactor._numerics.statespace.model import (
    FactorModel,
    gap_terms,
    idiosyncratic_variances,
)

# `ScatteredPatterns` is faster with at least this many runs, and at most this share of
# exceptional weights. Neither number affects results.
_MIN_SPARSE_RUNS = 100
_MAX_SPARSE_SHARE = 0.15
_MAX_CYCLE = 31  # longest period of a steady state that the filter looks for
MAX_STATE_SIZE = 1000
MAX_STORED_CELLS = 500_000_000  # elements of the covariances of all periods: 4 GB


class Patterns:
    """The (P, N) weights of N series in P runs; 0 where a value is not regular."""

    def __init__(self, weights: Floats) -> None:
        self.weights = weights

    def by_run(self, terms: Floats) -> Floats:
        """Return the (P, k) weighted sums of the series' (N, k) terms."""
        return self.weights @ terms

    def by_series(self, terms: Floats) -> Floats:
        """Return the (N, k) weighted sums of the runs' (P, k) terms."""
        return self.weights.T @ terms

    def for_many_sums(self) -> "Patterns":
        """Return the same weights in the form that is fastest for repeated sums."""
        weights = self.weights
        if len(weights) < _MIN_SPARSE_RUNS:
            return self
        largest = weights.max(axis=1)
        usual = (weights == largest[:, None]) & (weights > 0)
        runs = largest * (usual.mean(axis=1) > 0.5)
        series = 1.0 * (usual.mean(axis=0) > 0.5)
        rest = np.column_stack([weights - np.outer(runs, series), runs])
        cells = np.flatnonzero(rest != 0)
        if len(cells) > _MAX_SPARSE_SHARE * rest.size:
            return self
        starts = np.searchsorted(cells, rest.shape[1] * np.arange(len(rest) + 1))
        entries = rest.take(cells), cells % rest.shape[1], starts
        return ScatteredPatterns(weights, series, sparse.csr_array(entries, rest.shape))


class ScatteredPatterns(Patterns):
    """Weights stored as a matrix of rank one plus a sparse remainder.

    The first is the outer product of a weight for each run and the flags ``series`` of
    the series that are mostly observed. The runs' weights are the last column of
    ``rest``, and the remainder is its other columns. Sums take a third of the time.
    """

    def __init__(self, weights: Floats, series: Floats, rest: sparse.csr_array) -> None:
        super().__init__(weights)
        self._series, self._by_run, self._by_series = series, rest, rest.T

    def by_run(self, terms: Floats) -> Floats:
        return self._by_run @ np.vstack([terms, self._series @ terms])

    def by_series(self, terms: Floats) -> Floats:
        sums = self._by_series @ terms
        return sums[:-1] + self._series[:, None] * sums[-1]


class Cumulators(NamedTuple):
    """The K cumulators of Q low-frequency series, at each date of the filter."""

    owner: Ints  # (K,) which of the series each belongs to
    first: Ints  # (Q,) each series' cumulator for the period under way
    source: Ints  # (T, K) its position one date earlier; -1 if it starts from 0
    gain: Floats  # (T, K) weight of the previous row's latent value
    last_weight: Floats  # (T, Q) weight of the row that ends a period
    is_end: Bools  # (T, Q) flags of the dates that end a period
    cycle: int  # dates after which all calendars may repeat
    windows: list[sparse.csr_array]  # each series' `Aggregation.windows`

    def repeats(self) -> Bools:
        """Flag the dates from ``cycle`` on that equal the date one cycle earlier."""
        tables, lag = (self.source, self.gain, self.last_weight), self.cycle
        return np.all([(x[lag:] == x[:-lag]).all(axis=1) for x in tables], axis=0)


class Blocks(NamedTuple):
    """The periods whose blocks the state holds at each date, newest first."""

    start: Ints  # (T + 1,) where each date's blocks begin in the arrays below
    source: Ints  # each block's place in the previous state (unused for the newest)
    key: Ints  # date * stride + age, which is ascending
    stride: int

    def find(self, later: Ints, earlier: Ints) -> Ints:
        """Return the index of date ``earlier``'s block in date ``later``'s state."""
        return np.searchsorted(self.key, later * self.stride + later - earlier)


class Irregular(NamedTuple):
    """The E observations whose series was missing one period earlier, by date."""

    start: Ints  # (T + 1,) where each date's values begin in the arrays below
    date: Ints  # (E,)
    series: Ints  # (E,)
    gap: Ints  # periods since the previous observed value; 0 if there is none
    place: Ints  # which block of the state holds that earlier date

    def pairs(self) -> tuple[Ints, Ints, Ints]:
        """Return the distinct later and earlier dates, and each observation's pair."""
        stride = len(self.start)
        keys, pair_of = np.unique(self.date * stride + self.gap, return_inverse=True)
        later, gap = np.divmod(keys, stride)
        return later, later - gap, pair_of


class FilterLayout(NamedTuple):
    """The filter's structure, which depends only on missing values and weights.

    Dates count from the initial state, so the panel's first row is date ``padding``. In
    the shapes, P counts the runs and Q the low-frequency series.
    """

    padding: int
    n_lags: int  # blocks that every state has
    depth: int  # dates that a regular value involves: 1, or 2 if quasi-differenced
    seen: Bools  # (T - padding, N) flags of the observed values
    regular: Bools  # (T, N) values that need no date before the previous one
    lagged: Bools  # (N,) series that are quasi-differenced
    patterns: Patterns  # the regular values' weights
    present: Floats  # (P, N) 1 where those weights are positive
    log_weights: Floats  # (P,) sums of their logs
    run_start: Ints  # (P,) first date of each run
    pattern_of: Ints  # (T,) the run to which each date belongs
    irregular: Irregular
    low_frequency_seen: Bools  # (T, Q)
    shock_weights: Floats  # (T, block size) of the newest block's shocks
    blocks: Blocks
    cumulators: Cumulators
    cycle: int  # the pattern may repeat with this period
    repeats: Bools  # (T,) dates laid out exactly as the date one cycle before

    def weigh(self, regular: Floats) -> Floats:
        """Multiply the (T, N) regular observations by their weights."""
        weights = self.patterns.weights
        return (
            regular if weights is self.present else regular * weights[self.pattern_of]
        )

    def counted(self, model: FactorModel) -> Bools:
        """Flag the panel's observations that enter the likelihood."""
        flags = self.regular.copy()
        flags[self.irregular.date, self.irregular.series] = True
        flags[:, model.low_frequency_series] = self.low_frequency_seen
        return flags[self.padding :]


class Values(NamedTuple):
    """A panel's observations, split into regular, irregular and low-frequency ones."""

    current: Floats  # (T, N) regular values, 0 elsewhere
    previous: Floats | None  # (T, N) their predecessors, if any series is lagged
    weighted: Floats  # (T, N) `current` times its weights
    counts: Floats  # (N,) numbers of regular observations
    squares: Floats  # (N,) their weighted sums of squares
    irregular: Floats  # (E,) in the order of `Irregular`
    irregular_previous: Floats  # (E,) the previous observation of the same series
    low_frequency: Floats  # (T, Q)


def make_layout(
    seen: Bools,
    model: FactorModel,
    *,
    lagged: Bools | None = None,
    pairs: tuple[Ints, Ints] | None = None,
) -> FilterLayout:
    """Lay out a panel whose observed values are flagged by ``seen``.

    ``lagged`` flags the series whose ``ar`` may differ from 0. ``pairs`` holds later
    and earlier rows for which the smoother should also return the factors' covariance.
    """
    assert not model.robust, "a robust model must first be `weighted` for the panel"
    padding = model.n_early + 1
    given = seen
    seen = np.vstack([np.zeros((padding, seen.shape[1]), dtype=bool), seen])
    low_frequency_seen = np.ascontiguousarray(seen[:, model.low_frequency_series])
    seen[:, model.low_frequency_series] = False
    lagged = (model.ar != 0 if lagged is None else lagged) & ~model.is_low_frequency
    depth = 2 if lagged.any() else 1
    n_lags = max(model.order, depth)

    regular = seen.copy()
    regular[1:] &= seen[:-1] | ~lagged
    date, series, gap = _irregular_cells(seen, regular, walks=model.ar == 1)
    later, earlier = date, date - gap
    if pairs is not None:
        later = np.r_[later, pairs[0] + padding]
        earlier = np.r_[earlier, pairs[1] + padding]
    blocks = _carry_blocks(len(seen), n_lags, later, earlier, model)
    cumulators = make_cumulators(model.low_frequency, len(given), padding)
    assert not (low_frequency_seen & ~cumulators.is_end).any(), (
        "a low-frequency value is not at the end of its period"
    )
    irregular = Irregular(
        np.searchsorted(date, np.arange(len(seen) + 1)),
        date,
        series,
        gap,
        blocks.find(date, date - gap) - blocks.start[date],
    )

    weights, shock_weights = _padded_weights(regular, model, padding)
    new_run = np.r_[True, (weights[1:] != weights[:-1]).any(axis=1)]
    patterns, pattern_of = weights[new_run].astype(float), np.cumsum(new_run) - 1
    present, log_weights = patterns, np.zeros(len(patterns))
    if model.precisions is not None:
        present = np.sign(patterns)
        log_weights = np.log(patterns + (1 - present)).sum(axis=1)
    cycle = cumulators.cycle
    plain = (np.diff(blocks.start) == n_lags) & (np.diff(irregular.start) == 0)
    plain[1:] &= np.diff(blocks.start)[:-1] == n_lags
    plain[0] = False
    repeats = np.zeros(len(seen), dtype=bool)
    repeats[cycle:] = (
        plain[cycle:]
        & plain[:-cycle]
        & (pattern_of[cycle:] == pattern_of[:-cycle])
        & (low_frequency_seen[cycle:] == low_frequency_seen[:-cycle]).all(axis=1)
        & cumulators.repeats()
        & (shock_weights[cycle:] == shock_weights[:-cycle]).all(axis=1)
    )
    return FilterLayout(
        padding,
        n_lags,
        depth,
        given,
        regular,
        lagged,
        Patterns(patterns),
        present,
        log_weights,
        np.flatnonzero(new_run),
        pattern_of,
        irregular,
        low_frequency_seen,
        shock_weights,
        blocks,
        cumulators,
        cycle,
        repeats,
    )


def split_values(values: Floats, layout: FilterLayout, model: FactorModel) -> Values:
    """Split a panel that has the layout's missing values into its `Values`."""
    padding, cells = layout.padding, layout.irregular
    current = np.zeros(layout.regular.shape)
    np.copyto(current[padding:], values, where=layout.regular[padding:])
    previous = None
    if layout.depth == 2:
        previous = np.zeros(current.shape)
        wanted = layout.regular[padding + 1 :] & layout.lagged
        np.copyto(previous[padding + 1 :], values[:-1], where=wanted)
    low_frequency = np.zeros(layout.low_frequency_seen.shape)
    low_frequency[padding:] = values[:, model.low_frequency_series]
    rows = cells.date - padding
    weighted = layout.weigh(current)
    return Values(
        current,
        previous,
        weighted,
        np.bincount(layout.pattern_of) @ layout.present,
        np.einsum("ti,ti->i", weighted, current),
        values[rows, cells.series],
        values[rows - cells.gap, cells.series],
        low_frequency,
    )


def irregular_terms(layout: FilterLayout, model: FactorModel) -> tuple[Floats, Floats]:
    """Return the `gap_terms` of the irregular observations, under the precisions."""
    cells = layout.irregular
    decay, ratio = gap_terms(model.ar[cells.series], cells.gap)
    if model.precisions is not None and len(decay):
        ratio = idiosyncratic_variances(layout.seen, model)[
            cells.date - layout.padding, cells.series
        ]
    return decay, ratio


def make_cumulators(
    low_frequency: tuple[Aggregation, ...], n_rows: int, padding: int
) -> Cumulators:
    """Build the cumulators for a panel whose first row is date ``padding``."""
    counts = np.array(
        [aggregation.span + 1 for aggregation in low_frequency], dtype=np.int64
    )
    first, n_dates = np.cumsum(counts) - counts, n_rows + padding
    source = np.zeros((n_dates, counts.sum()), dtype=np.int64)
    gain, last_weight = np.zeros(source.shape), np.zeros((n_dates, len(low_frequency)))
    is_end = np.zeros(last_weight.shape, dtype=bool)
    windows: dict[int, sparse.csr_array] = {}
    for aggregation, places in alike(low_frequency).items():
        origins, gains, weights, ends = _schedule(aggregation, n_rows, padding)
        for q in places:
            slots = slice(first[q], first[q] + counts[q])
            source[:, slots] = np.where(origins < counts[q], first[q] + origins, -1)
            gain[:, slots], last_weight[:, q], is_end[:, q] = gains, weights, ends
        windows |= dict.fromkeys(places, aggregation.windows(n_rows, padding))
    cycle = math.lcm(*(aggregation.length for aggregation in low_frequency))
    return Cumulators(
        np.repeat(np.arange(len(low_frequency)), counts),
        first,
        source,
        gain,
        last_weight,
        is_end,
        cycle if cycle <= min(_MAX_CYCLE, n_dates) else 1,
        [windows[q] for q in range(len(low_frequency))],
    )


def _schedule(
    aggregation: Aggregation, n_rows: int, padding: int
) -> tuple[Ints, Floats, Floats, Bools]:
    """Return one series' ``source``, ``gain``, ``last_weight`` and ``is_end``."""
    n_dates, span = n_rows + padding, aggregation.span
    edges = aggregation.edges(n_rows) + padding
    terms = aggregation.by_period(n_rows, padding).tocoo()
    period, date, weight = terms.row + span, terms.col, terms.data
    is_last = date == edges[period + 1]

    gain = np.zeros((max(edges[-1] + 1, n_dates), span + 1))
    later = date[~is_last] + 1
    under_way = np.searchsorted(edges, later) - 1
    gain[later, period[~is_last] - under_way] = weight[~is_last]
    last_weight = np.zeros(len(gain))
    last_weight[date[is_last]] = weight[is_last]
    dates = np.arange(n_dates)
    source = np.arange(span + 1) + np.isin(dates - 1, edges)[:, None]
    return source, gain[:n_dates], last_weight[:n_dates], np.isin(dates, edges)


def _padded_weights(
    regular: Bools, model: FactorModel, padding: int
) -> tuple[Floats | Bools, Floats]:
    """Return the weights of the regular observations and of each block's shocks."""
    shocks = np.ones((len(regular), model.block_size))
    if model.precisions is None:
        return regular, shocks
    noise, by_date = model.precisions
    if noise.shape != regular[padding:].shape or len(by_date) != len(noise):
        raise ValueError(
            f"A panel of shape {regular[padding:].shape} has weights of shapes "
            f"{noise.shape} and {by_date.shape}."
        )
    if not ((noise > 0).all() and (by_date > 0).all()):
        raise ValueError("Weights must be positive. To omit a value, set it to NaN.")
    shocks[padding:, : model.n_factors] = by_date.reshape(len(noise), -1)
    shocks[padding:, model.n_factors :] = noise[:, model.low_frequency_series]
    weights = regular.astype(float)
    weights[padding:] *= noise
    return weights, shocks


def _irregular_cells(
    seen: Bools, regular: Bools, walks: Bools
) -> tuple[Ints, Ints, Ints]:
    """Return the date, series and gap of each irregular observation."""
    date, series = np.divmod(np.flatnonzero(seen ^ regular), seen.shape[1])
    if not len(date):
        return date, series, date
    before = last_seen(seen)[date - 1, series]
    # The likelihood is conditional on the first value of a random walk.
    kept = (before >= 0) | ~walks[series]
    return date[kept], series[kept], np.where(before >= 0, date - before, 0)[kept]


def _carry_blocks(
    n_dates: int, n_lags: int, later: Ints, earlier: Ints, model: FactorModel
) -> Blocks:
    """Keep each block for ``n_lags`` periods, or until the last pair that needs it."""
    born = np.arange(1 - n_lags, n_dates)
    last_use = np.minimum(born + n_lags - 1, n_dates - 1)
    np.maximum.at(last_use, earlier + n_lags - 1, later)
    first_use = np.maximum(born, 0)
    counts = np.cumsum(
        np.bincount(first_use, minlength=n_dates + 1)
        - np.bincount(last_use + 1, minlength=n_dates + 1)
    )[:-1]
    block = model.block_size
    extra = sum(low_frequency.span + 1 for low_frequency in model.low_frequency)
    _check_state_size(counts * block + extra, n_lags * block + extra)

    life = last_use - first_use + 1
    date = np.arange(life.sum()) + np.repeat(first_use - np.cumsum(life) + life, life)
    stride = n_dates + n_lags
    key = np.sort(date * stride + date - np.repeat(born, life))
    start = np.r_[0, np.cumsum(counts)]
    source = np.searchsorted(key, key - stride - 1) - start[key // stride - 1]
    return Blocks(start, source, key, stride)


def _check_state_size(sizes: Ints, core: int) -> None:
    """Raise an error if states of these sizes would need too much memory."""
    largest = int(sizes.max())
    if largest <= MAX_STATE_SIZE and 5 * int(sizes @ sizes) <= MAX_STORED_CELLS:
        return
    advice = "Use fewer factors, lags or low-frequency series."
    if largest > 2 * core:
        advice = (
            "Most of the state is needed for long, overlapping gaps in series with "
            "autocorrelated idiosyncratic components. Drop those series, or model "
            "their idiosyncratic components as white noise."
        )
    raise ValueError(
        f"The state would have up to {largest} elements over {len(sizes)} periods; the "
        f"limits are {MAX_STATE_SIZE} elements and 4 GB of covariances. {advice}"
    )
