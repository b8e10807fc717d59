"""The records that are passed to and from the compiled kernels.

The state ``a[t]`` stacks one block for each period that `layout` retains, followed by
the cumulators of the low-frequency series::

    a[t] = T[t] a[t-1] + u[t],    x[t] = z' a[t] + noise.

``T[t]`` applies the VAR to give the newest block, copies the other blocks, and adds to
the cumulators. Only the newest block has a shock. In the shapes below, Q counts the
low-frequency series, K their cumulators, P the runs of periods with equal weights, and
E the irregular observations. `kalman_kernels` defines Z, U, W, G, v and N.

This module imports no other module of the engine, so that editing those does not
recompile the kernels.
"""

from typing import NamedTuple

from skfactor._numerics.arrays import Bools, Floats, Ints

# The decay of a variance scale from one period to the next. These are our choices;
# see examples/replications/robust_state_space.py.
_DECAY_FACTOR, _DECAY_POWER = 0.95, 0.75


class Dynamics(NamedTuple):
    """The transition equation."""

    var: Floats  # (block, block * p) coefficients of the blocks' VAR
    shock_covariance: Floats  # (block, block)
    initial_covariance: Floats  # of the state at date 0
    start: Ints  # these two are fields of the layout's `Blocks`
    source: Ints
    cycle: int  # these three are fields of the `FilterLayout`
    repeats: Bools
    shock_weights: Floats
    cumulated_rows: Floats  # (K, block) the latent series that each cumulator adds up
    cumulator_source: Ints  # these two are fields of the layout's `Cumulators`
    cumulator_gain: Floats


class Design(NamedTuple):
    """The measurement equation, with each row z divided by its noise's std."""

    pattern_of: Ints  # (T,) the run to which each period belongs
    pattern_information: Floats  # (P, k, k) sum of z z' over the regular values
    regular_states: Ints  # (k,) the states that regular observations involve
    irregular_start: Ints  # (T + 1,) where each date's irregular values begin
    irregular_rows: Floats  # (E, r) their z on the newest block
    irregular_decay: Floats  # (E,) their row on the earlier block is -decay * z
    irregular_place: Ints  # (E,) position of that earlier block in the state
    low_frequency_seen: Bools  # (T, Q); these values have no noise
    low_frequency_rows: Floats  # (Q, block) maps a block to their latent values
    low_frequency_first: Ints  # these two are fields of the layout's `Cumulators`
    low_frequency_last_weight: Floats


class Observations(NamedTuple):
    """The observations, scaled like the rows of the `Design`."""

    regular_scores: Floats  # (T, k) sum of z x over the regular values
    irregular: Floats  # (E,) quasi-differenced
    low_frequency: Floats  # (T, Q)


class Records(NamedTuple):
    """The filter's results that do not depend on the data; see `kalman_kernels`."""

    store: Floats  # flat array of the records, each of which holds P, Z, U, W and G
    at: Ints  # (T,) where each date's record begins in the store
    ranks: Ints  # (T, 2) numbers of noisy rows of Z, and of all rows
    pivots: Ints  # (T, most rows) of the Cholesky factorisation that gave Z
    log_dets: Floats  # (T,) log |G|


class Filtered(NamedTuple):
    """The filter's results that depend on the data."""

    means: Floats  # (T, largest state) filtered states
    innovations: Floats  # (T, most rows) standardised prediction errors v
    log_density: Floats  # (T,) of each date's values, given the earlier ones


class SmoothedCovariances(NamedTuple):
    """The smoother's covariances, written only where ``stored_at[t] == t``."""

    stored_at: Ints  # (T,) the period under which each period's matrices are stored
    stored: Floats  # (T, core, core) of the blocks that every state has
    crosses: Floats  # of each date's newest block with each of its blocks
    shock_terms: Floats  # (T, block, block * p) rows of N T P for the newest block
    curvatures: Floats  # (T, block, block) N for the newest block


class Band(NamedTuple):
    """The factors' dynamics for the banded smoother; s stacks the lags of F[t]."""

    shock_precision: Floats  # of (F[t], s), from one date's shock
    weights: Floats  # (T,) precision weights of the shocks
    repeats: Bools  # these two are fields of the `FilterLayout` and its `Irregular`
    gaps: Ints


class Conditionals(NamedTuple):
    """The distributions ``F[t] | s, x ~ N(h - G s, D)``; see `banded_kernels`."""

    at: Ints  # (T,) the period under which each period's matrices are stored
    matrices: Floats  # (T, r, r + width) D and G, written only where ``at[t] == t``
    shifts: Floats  # (T, r) h


class Workspace(NamedTuple):
    """The work arrays of the banded smoother's backward pass; size is r + width."""

    joint: Floats  # (size, size) precision of (F[t], s)
    solved: Floats  # (size, size)
    rows: Floats  # (r, size) a view of the first rows of `joint`
    columns: Floats  # (size, r)
    kept: Floats  # (size, size) 1 in the columns that a shift by one period fills, or 0


class BandMoments(NamedTuple):
    """The factors' moments given all the data, from the banded smoother."""

    means: Floats  # (T, width) of F[t] and its lags
    stored_at: Ints  # (T,) the period under which each period's covariances are stored
    # (T, r, r + width) Cov(F[t], (F[t], s)), written where ``stored_at[t] == t``
    rows: Floats
    window: Floats  # weighted sum of the covariances of (F[t], ..., F[t-p])
    by_run: Floats  # (P, k, k) summed second moments of the regular values' factors


class ScaleFilterModel(NamedTuple):
    """The model of the high-frequency series that `find_variance_scales` filters.

    The state is ``a = (F[t], F[t-1], ...)``. Divided by its noise's standard deviation,
    a series follows ``x[t] - ar x[t-1] = a[:k] @ z + N(0, 1)``.
    """

    companion: Floats  # companion matrix of the VAR
    shock_covariance: Floats  # (r, r)
    n_shocks: int
    initial_covariance: Floats
    columns: Floats  # (k, N) each z, with k = r, or 2 r if any `ar` is not 0
    ar: Floats
    first_variance: Floats  # (N,) idiosyncratic variances before the first period


class VarianceScales(NamedTuple):
    """The multipliers, each at least 1, of a robust model's variances."""

    cells: Floats  # (T, N) of each observation's noise
    noise: Floats  # (T,) of the noise of the period's non-outlying observations
    shocks: Floats  # (T,) of the factors' shocks
    log_prior: Floats  # (T,) log prior of the period's scales; at most 0


def decayed_scale(scale: float) -> float:
    """Return the variance scale that is expected one period after ``scale``.

    A scale of 400 falls below 2 after seven periods, and reaches 1 after twelve.
    """
    return max(_DECAY_FACTOR * scale**_DECAY_POWER, 1.0)
