"""Arrange a panel for the filter: what each value says, and what the state carries.

A series with autocorrelated noise is quasi-differenced against its previous observed
value, at date s::

    x[t] - ar^(t-s) x[s] = l'(F[t] - ar^(t-s) F[s]) + independent error.

That has the likelihood of the model with one state per series, but needs only F[s] in
the state. So the state at t is a stack of *blocks*, one per date: the latest few, and
any older date at which a hole began that has yet to close. Its size does not grow
with the number of series, and leading and trailing NaN cost nothing. The `cumulators`
of slower series come after the blocks.
"""

from typing import NamedTuple

import numpy as np

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.lags import last_seen
from skfactor._numerics.statespace.cumulators import Cumulators, make_cumulators
from skfactor._numerics.statespace.model import FactorModel, gap_terms, own_variances
from skfactor._numerics.statespace.patterns import Patterns

MAX_STATE_SIZE = 1000
MAX_STORED_CELLS = 500_000_000  # in the per-date covariances: 4 GB


class Blocks(NamedTuple):
    """The dates whose factors the state carries, for each date, newest first."""

    start: Ints  # (T + 1,) where each date's blocks begin in the arrays below
    source: Ints  # each block's place in the previous state (unused for the newest)
    key: Ints  # date * stride + age, which is ascending
    stride: int

    def find(self, later: Ints, earlier: Ints) -> Ints:
        """The block that holds date ``earlier`` in the state of date ``later``."""
        return np.searchsorted(self.key, later * self.stride + later - earlier)


class Irregular(NamedTuple):
    """Values whose series' previous value is missing, in order of date."""

    start: Ints  # (T + 1,) where each date's values begin in the arrays below
    date: Ints
    series: Ints
    gap: Ints  # periods since the previous observed value; 0 if there is none
    place: Ints  # which block of the state holds that earlier date


class Layout(NamedTuple):
    """All that depends on the NaN and the weights, but not on parameters or values.

    Dates count from the initial state, so the panel's first row is date ``padding``.
    """

    padding: int
    n_lags: int  # blocks that every state has
    depth: int  # dates that a regular value involves: 1, or 2 if quasi-differenced
    seen: Bools  # (T - padding, N)
    regular: Bools  # (T, N) values that need no date before the previous one
    lagged: Bools  # (N,) series that are quasi-differenced
    patterns: Patterns  # the regular values' weights
    present: Floats  # (P, N) 1 where those are positive
    log_weights: Floats  # (P,) sums of their logs
    run_start: Ints  # (P,) first date of each run
    pattern_of: Ints  # (T,)
    irregular: Irregular
    slow_seen: Bools  # (T, Q)
    shock_weights: Floats  # (T, block size) of the newest block's shocks
    blocks: Blocks
    cumulators: Cumulators
    cycle: int  # the pattern may repeat with this period
    repeats: Bools  # (T,) dates laid out exactly as the date one cycle before

    def weigh(self, regular: Floats) -> Floats:
        """(T, N) regular values times their weights."""
        weights = self.patterns.weights
        return (
            regular if weights is self.present else regular * weights[self.pattern_of]
        )

    def counted(self, model: FactorModel) -> Bools:
        """(T, N) flags of the values that the likelihood is a density of."""
        flags = self.regular.copy()
        flags[self.irregular.date, self.irregular.series] = True
        flags[:, model.slow_series] = self.slow_seen
        return flags[self.padding :]


class Values(NamedTuple):
    """A panel's values, split as its `Layout` says."""

    current: Floats  # (T, N) regular values, 0 elsewhere
    previous: Floats | None  # (T, N) their predecessors, if any series is lagged
    weighted: Floats  # (T, N) `current` times its weights
    counts: Floats  # (N,) of the regular values
    squares: Floats  # (N,) their weighted sums of squares
    irregular: Floats
    irregular_previous: Floats
    slow: Floats  # (T, Q)


def make_layout(
    seen: Bools,
    model: FactorModel,
    *,
    lagged: Bools | None = None,
    pairs: tuple[Ints, Ints] | None = None,
) -> Layout:
    """Lay out a panel whose observed cells are ``seen``.

    ``lagged`` flags the series whose ``ar`` may be other than 0. ``pairs`` are later
    and earlier rows whose factors' covariance the smoother should also return.
    """
    assert not model.robust, "a robust model must first be `weighted` for the panel"
    padding = model.n_early + 1
    given, seen = (
        seen,
        np.vstack([np.zeros((padding, seen.shape[1]), dtype=bool), seen]),
    )
    slow_seen = np.ascontiguousarray(seen[:, model.slow_series])
    seen[:, model.slow_series] = False
    lagged = (model.ar != 0 if lagged is None else lagged) & ~model.is_slow
    depth = 2 if lagged.any() else 1
    n_lags = max(model.order, depth)

    regular = seen.copy()
    regular[1:] &= seen[:-1] | ~lagged
    date, series, gap = _irregular_cells(seen, regular, walks=model.ar == 1)
    later, earlier = date, date - gap
    if pairs is not None:
        later, earlier = (
            np.r_[later, pairs[0] + padding],
            np.r_[earlier, pairs[1] + padding],
        )
    blocks = _carry_blocks(len(seen), n_lags, later, earlier, model)
    cumulators = make_cumulators(model.slow, len(given), padding)
    assert not (slow_seen & ~cumulators.is_end).any(), "a value inside its period"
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
        & (slow_seen[cycle:] == slow_seen[:-cycle]).all(axis=1)
        & cumulators.repeats()
        & (shock_weights[cycle:] == shock_weights[:-cycle]).all(axis=1)
    )
    return Layout(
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
        slow_seen,
        shock_weights,
        blocks,
        cumulators,
        cycle,
        repeats,
    )


def irregular_terms(layout: Layout, model: FactorModel) -> tuple[Floats, Floats]:
    """The `gap_terms` of the irregular values, under the model's weights."""
    cells = layout.irregular
    decay, ratio = gap_terms(model.ar[cells.series], cells.gap)
    if model.precisions is not None and len(decay):
        ratio = own_variances(layout.seen, model)[
            cells.date - layout.padding, cells.series
        ]
    return decay, ratio


def split_values(values: Floats, layout: Layout, model: FactorModel) -> Values:
    """Sort the values of a panel that has the layout's pattern."""
    padding, cells = layout.padding, layout.irregular
    current = np.zeros(layout.regular.shape)
    np.copyto(current[padding:], values, where=layout.regular[padding:])
    previous = None
    if layout.depth == 2:
        previous = np.zeros(current.shape)
        wanted = layout.regular[padding + 1 :] & layout.lagged
        np.copyto(previous[padding + 1 :], values[:-1], where=wanted)
    slow = np.zeros(layout.slow_seen.shape)
    slow[padding:] = values[:, model.slow_series]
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
        slow,
    )


def _padded_weights(
    regular: Bools, model: FactorModel, padding: int
) -> tuple[Floats | Bools, Floats]:
    """The weights of the regular values, 0 elsewhere; those of each block's shocks."""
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
        raise ValueError("Weights must be positive. Leave a value out as NaN.")
    shocks[padding:, : model.n_factors] = by_date.reshape(len(noise), -1)
    shocks[padding:, model.n_factors :] = noise[:, model.slow_series]
    weights = regular.astype(float)
    weights[padding:] *= noise
    return weights, shocks


def _irregular_cells(
    seen: Bools, regular: Bools, walks: Bools
) -> tuple[Ints, Ints, Ints]:
    """Date, series and gap of the seen cells that are not regular."""
    date, series = np.divmod(np.flatnonzero(seen ^ regular), seen.shape[1])
    if not len(date):
        return date, series, date
    before = last_seen(seen)[date - 1, series]
    kept = (before >= 0) | ~walks[series]  # a random walk's first value says nothing
    return date[kept], series[kept], np.where(before >= 0, date - before, 0)[kept]


def _carry_blocks(
    n_dates: int, n_lags: int, later: Ints, earlier: Ints, model: FactorModel
) -> Blocks:
    """Keep each date for ``n_lags`` periods, or until the last pair that needs it."""
    born = np.arange(1 - n_lags, n_dates)
    last_use = np.minimum(born + n_lags - 1, n_dates - 1)
    np.maximum.at(last_use, earlier + n_lags - 1, later)
    first_use = np.maximum(born, 0)
    counts = np.cumsum(
        np.bincount(first_use, minlength=n_dates + 1)
        - np.bincount(last_use + 1, minlength=n_dates + 1)
    )[:-1]
    block, extra = model.block_size, sum(slow.span + 1 for slow in model.slow)
    _check_size(counts * block + extra, n_lags * block + extra)

    life = last_use - first_use + 1
    date = np.arange(life.sum()) + np.repeat(first_use - np.cumsum(life) + life, life)
    stride = n_dates + n_lags
    key = np.sort(date * stride + date - np.repeat(born, life))
    start = np.r_[0, np.cumsum(counts)]
    source = np.searchsorted(key, key - stride - 1) - start[key // stride - 1]
    return Blocks(start, source, key, stride)


def _check_size(sizes: Ints, core: int) -> None:
    largest = int(sizes.max())
    if largest <= MAX_STATE_SIZE and 5 * int(sizes @ sizes) <= MAX_STORED_CELLS:
        return
    advice = "Use fewer factors, lags or slower series."
    if largest > 2 * core:
        advice = (
            "Most of it serves long, overlapping holes in series with autocorrelated "
            "idiosyncratic parts: drop those series, or model their parts as white."
        )
    raise ValueError(
        f"The state would have up to {largest} elements over {len(sizes)} periods; the "
        f"limits are {MAX_STATE_SIZE} elements and 4 GB of covariances. {advice}"
    )
