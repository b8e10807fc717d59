"""Predictions of unobserved values, by a model with known parameters.

A forecast is the prediction of empty rows at the end of a panel, and a scenario is that
of rows that are partly filled. `predict` gives conditional means and variances,
`LastRows` the joint distribution, and `decompose_news` the revision of a prediction
when new data arrive. `responses` and `error_responses` attribute predictions and their
errors to identified shocks, and `simulate` draws whole panels.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from skfactor._numerics.aggregation import by_frequency
from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.lags import last_seen, next_seen
from skfactor._numerics.pca import factor_signs, marginal_r_squared
from skfactor._numerics.scaling import column_means
from skfactor._numerics.statespace.kalman import Kalman, aggregated_states, kalman_for
from skfactor._numerics.statespace.layout import make_layout
from skfactor._numerics.statespace.model import (
    FactorModel,
    gap_terms,
    idiosyncratic_variances,
)
from skfactor._numerics.statespace.weights import weighted
from skfactor._numerics.var import companion, covariance_root

# A neighbour with less weight is ignored, so that the state need not retain its period.
_MIN_NEIGHBOUR_WEIGHT = 1e-12
_CHUNK_CELLS = 1_000_000  # number of array elements to process at once
_MIN_SQUARED_NEWS = 1e-16  # a smaller sum of squared surprises counts as no news


class Prediction(NamedTuple):
    """Means and variances given all observed values, from ``first_row`` on."""

    mean: Floats  # (rows, N)
    variance: Floats  # (rows, N); 0 where observed
    factors: Floats  # (rows, r)
    factor_variance: Floats  # (rows, r)


class Interpolation(NamedTuple):
    """The idiosyncratic components of missing values, given their neighbours.

    Each field has one entry per missing value of a high-frequency series, for which::

        e[row] = back * e[before] + ahead * e[after] + error.
    """

    row: Ints
    series: Ints
    before: Ints  # the nearest observed rows on each side; `row` itself if unused
    after: Ints
    back: Floats
    ahead: Floats
    variance: Floats  # of the error


def predict(
    values: Floats, model: FactorModel, first_row: int, only: list[int] | None = None
) -> Prediction:
    """Return the exact conditional means and variances from ``first_row`` on.

    If ``only`` lists some series, the results are valid only for those, and the
    variance of a low-frequency series only at the ends of its periods. That can save
    much work.
    """
    model = weighted(model, values)
    cells = interpolation_weights(values, model, first_row)
    if only is not None:
        cells = Interpolation._make(
            field[np.isin(cells.series, only)] for field in cells
        )
    pairs = (np.r_[cells.row, cells.after], np.r_[cells.before, cells.row])
    kalman = Kalman(model, make_layout(~np.isnan(values), model, pairs=pairs))
    states, covariances = kalman.smoothed_states(values), kalman.smooth_covariances()
    padding, r = kalman.layout.padding, model.n_factors
    loadings = model.loadings[cells.series]

    def covariance(later: Ints, earlier: Ints) -> Floats:
        """Return the covariance of each series' common component in two rows."""
        matrices = covariances.between(later + padding, earlier + padding)[:, :r, :r]
        return np.einsum("ci,cij,cj->c", loadings, matrices, loadings)

    row, _, before, after, back, ahead, error = cells
    variance = np.zeros(values.shape)
    variance[row, cells.series] = (
        error
        + covariance(row, row)
        + back * (back * covariance(before, before) - 2 * covariance(row, before))
        + ahead * (ahead * covariance(after, after) - 2 * covariance(after, row))
        + 2 * back * ahead * covariance(after, before)
    )
    dates = slice(padding + first_row, None)
    low_frequency = np.array(model.low_frequency_series, dtype=int)
    wanted = np.isnan(values[first_row:, low_frequency])
    if only is not None:
        wanted &= np.isin(low_frequency, only) & kalman.layout.cumulators.is_end[dates]
    which, row = np.nonzero(wanted.T)
    row += first_row
    variance[row, low_frequency[which]] = low_frequency_variances(kalman, row, which)
    variance[~np.isnan(values)] = 0
    return Prediction(
        expected_values(values, states, model, cells)[first_row:],
        np.maximum(variance[first_row:], 0),
        states[first_row:, :r],
        np.einsum("tii->ti", covariances.at(dates, np.arange(r))).clip(0),
    )


def impute(values: Floats, model: FactorModel) -> Floats:
    """Replace every missing value by its mean given all observed values."""
    model = weighted(model, values)
    states = kalman_for(values, model).smoothed_states(values)
    return expected_values(values, states, model, interpolation_weights(values, model))


def interpolation_weights(
    values: Floats, model: FactorModel, first_row: int = 0
) -> Interpolation:
    """Interpolate the missing values from ``first_row`` on between their neighbours."""
    model, seen = weighted(model, values), ~np.isnan(values)
    row, series = np.nonzero(~seen[first_row:] & ~model.is_low_frequency)
    before = last_seen(seen, first_row)[row, series]
    after = next_seen(seen[first_row:])[row, series] + first_row
    row, ar = row + first_row, model.ar[series]
    has_before, has_after = before >= 0, after < len(values)
    decay_back, ratio_back = gap_terms(ar, np.where(has_before, row - before, 0))
    decay_ahead, ratio_ahead = gap_terms(ar, np.where(has_after, after - row, 0))
    if model.precisions is not None:
        carried = idiosyncratic_variances(seen, model)
        end = np.where(has_after, after, row)
        ratio_back = carried[row, series]
        ratio_ahead = np.maximum(
            carried[end, series] - decay_ahead**2 * ratio_back,
            1 / model.precisions.noise[end, series],
        )
    from_before = np.where((ar == 1) & ~has_before & has_after, 0, 1 / ratio_back)
    precision = from_before + decay_ahead**2 / ratio_ahead
    back = decay_back * from_before / precision
    ahead = decay_ahead / ratio_ahead / precision
    back[np.abs(back) < _MIN_NEIGHBOUR_WEIGHT] = 0
    ahead[np.abs(ahead) < _MIN_NEIGHBOUR_WEIGHT] = 0
    return Interpolation(
        row,
        series,
        np.where(back != 0, before, row),
        np.where(ahead != 0, after, row),
        back,
        ahead,
        model.noise_variance[series] / precision,
    )


def expected_values(
    values: Floats, states: Floats, model: FactorModel, interpolation: Interpolation
) -> Floats:
    """Fill in conditional means, given the smoothed ``states``.

    They are exact for the low-frequency series, and for the missing values that
    ``interpolation`` covers. Other missing values get their common component.
    """
    common = common_component(states, model)
    missing = np.isnan(values)
    idiosyncratic = np.where(missing, 0.0, values - common)
    row, series = interpolation.row, interpolation.series
    common[row, series] += (
        interpolation.back * idiosyncratic[interpolation.before, series]
    )
    common[row, series] += (
        interpolation.ahead * idiosyncratic[interpolation.after, series]
    )
    common[:, model.low_frequency_series] += aggregated_states(states, model)[1]
    return np.where(missing, common, values)


def common_component(states: Floats, model: FactorModel) -> Floats:
    """Return the (T, N) common component, aggregated for low-frequency series."""
    common = states[:, : model.n_factors] @ model.loadings.T
    if model.low_frequency:
        factors = aggregated_states(states, model)[0]
        low_frequency = model.low_frequency_series
        common[:, low_frequency] = np.einsum(
            "tqi,qi->tq", factors, model.loadings[low_frequency]
        )
    return common


def low_frequency_variances(kalman: Kalman, rows: Ints, which: Ints) -> Floats:
    """Return the conditional variance of each series ``which[k]`` in ``rows[k]``.

    ``which`` counts among the low-frequency series only, and must be sorted.
    """
    if not len(rows):
        return np.zeros(0)
    windows, latent = kalman.layout.cumulators.windows, kalman.model.latent_rows()
    parts = [windows[q][rows[which == q]] for q in np.unique(which)]
    return sum_variances(kalman, sparse.vstack(parts), latent[which].T)


def sum_variances(kalman: Kalman, weights: sparse.csr_array, readout: Floats) -> Floats:
    """Return the smoothed variances of ``sum_t weights[k, t] readout[:, k]'a[t]``.

    ``readout`` applies to the leading states. Each sum g of terms ``h'a[t]`` is
    smoothed as a fixed point (Durbin and Koopman 2012, section 4.4). With m its
    covariance with the state, and U, W and the filtered P as in `kalman_kernels`, each
    period does::

        m <- T m,    Var(g) -= |U m|^2,    m <- m - W'U m,
        Var(g) += 2 h'm + h'P h,    m <- m + P h.
    """
    weights, variances = sparse.csc_array(weights), np.zeros(readout.shape[1])
    first, block = int(np.flatnonzero(np.diff(weights.indptr))[0]), len(readout)
    for t, step in enumerate(kalman.steps(first), first):
        if t == first:
            carried = np.zeros((len(step.covariance), len(variances)))
        else:
            carried = step.transition @ carried
            learned = step.u @ carried
            variances -= (learned**2).sum(axis=0)
            carried -= step.w.T @ learned
        terms = slice(*weights.indptr[t : t + 2])
        open_ = weights.indices[terms]
        h = readout[:, open_] * weights.data[terms]
        added = step.covariance[:, :block] @ h
        variances[open_] += (h * (2 * carried[:block, open_] + added[:block])).sum(0)
        carried[:, open_] += added
    return variances


class _PeriodMatrices(NamedTuple):
    """The filter's matrices in one period, for shocks that are row vectors."""

    transition: Floats
    shock_root: Floats  # (shocks, state)
    noise_root: Floats  # (shocks, rows of U)
    covariance: Floats
    u: Floats
    w: Floats


class LastRows:
    """The joint distribution of the rows from ``first_row`` on, given the data.

    It is held as the conditional means and their errors, with one column for each of
    the N series and then one for each factor. An error is the sum of a `common` and an
    `idiosyncratic` term, and each is linear in standard normal shocks. Those shocks
    begin after row ``earliest``, if that is earlier than the rows themselves require.

    The errors do not depend on the data, so they can be simulated from the shocks alone
    (Durbin and Koopman 2002). In the notation of `kalman_kernels`, the filter's error e
    follows::

        p = T e + u,    v = U p + G^-1 noise,    e = p - W'v,

    and the smoother's error is ``e - P r``. The first e is drawn with the filtered
    covariance P, so earlier rows need no simulation. All paths advance together, by one
    matrix product per period.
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
        self._cells = cells = interpolation_weights(values, model, first_row)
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
        self._dates = _period_matrices(kalman, self._start + padding)
        sizes = [len(m) for d in self._dates for m in (d.shock_root, d.noise_root)]
        self._ends = np.cumsum(sizes)
        self.n_common_shocks = int(self._ends[-1])
        size = self.n_common_shocks + len(self._dates) * self.mean.shape[1]
        self.paths_per_chunk = max(_CHUNK_CELLS // size, 1)  # to handle at once

    def draw(self, n_paths: int, rng: np.random.Generator) -> Floats:
        """Draw errors of shape (n_paths, rows, N + r)."""
        errors = self.common(self._draw_common_shocks(n_paths, rng))
        errors += self.idiosyncratic(
            rng.standard_normal((n_paths, *self._missing.shape))
        )
        return errors

    def common(self, shocks: Floats) -> Floats:
        """Map (paths, n_common_shocks) shocks to the errors due to unknown states."""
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
        low_frequency = zip(
            model.low_frequency_series, model.latent_rows(), self._windows, strict=True
        )
        for i, latent, window in low_frequency:
            errors[..., i] = (window @ (states @ latent).T).T * self._missing[:, i]
        return np.concatenate([errors, factors[:, skip:]], axis=2)

    def pushed(self, pushes: Floats) -> Floats:
        """Return the shocks for `common` that add ``pushes`` to the VAR's shocks.

        ``pushes`` has shape (paths, n, r) and applies to the last n periods.
        """
        shocks = np.zeros((len(pushes), self.n_common_shocks))
        starts = np.r_[0, self._ends][:-1:2]
        for t in range(-pushes.shape[1], 0):
            inverse = self._inverse_roots[t]
            shocks[:, starts[t] : starts[t] + inverse.shape[1]] = pushes[:, t] @ inverse
        return shocks

    def parameter_errors(self) -> Iterator[Floats]:
        """Yield the independent (paths, rows, N + r) errors due to estimation.

        There are none here, where the parameters are known.
        """
        yield from ()

    def idiosyncratic(self, shocks: Floats) -> Floats:
        """Map (paths, rows, N) shocks to the errors of the idiosyncratic components.

        Over consecutive missing values those errors are a Markov chain, which is
        simulated backwards.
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
        """Return the (paths, dates, block) errors of the smoothed newest blocks."""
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


def _period_matrices(kalman: Kalman, first: int) -> list[_PeriodMatrices]:
    """Collect the filter's matrices and the shocks' roots, from date ``first`` on."""
    block, weights = kalman.model.block_size, kalman.layout.shock_weights
    root, dates = covariance_root(kalman.model.block_var().covariance).T, []
    for t, step in enumerate(kalman.steps(first), first):
        transition, covariance, u, w, g, n_noisy = step
        size = len(covariance)
        if t == first:
            start, none = covariance_root(covariance).T, np.empty((0, size))
            dates.append(
                _PeriodMatrices(none.T, start, none[:, :0], covariance, none, none)
            )
            continue
        shock_root = np.zeros((len(root), size))
        shock_root[:, :block] = root / np.sqrt(weights[t])
        noise_root = np.linalg.inv(np.tril(g))[:, :n_noisy].T
        dates.append(
            _PeriodMatrices(transition, shock_root, noise_root, covariance, u, w)
        )
    return dates


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.zeros_like(above), where=below != 0)


def simulate(
    model: FactorModel,
    n_rows: int,
    rng: np.random.Generator,
    initial: Floats | None = None,
) -> tuple[Floats, Floats]:
    """Draw a complete panel and its factors from the model.

    Low-frequency series have a value in every row. If ``initial`` is given, the
    factors' lags start there and random walks start at 0. Otherwise everything is drawn
    from the model's initial distribution.
    """
    n_early = model.n_early
    n_dates, n_series = n_rows + n_early, len(model.ar)
    ratio = gap_terms(model.ar, np.zeros(n_series, dtype=int))[1]
    lags: Floats
    if initial is None:
        root = covariance_root(model.initial_factor_covariance())
        lags = root @ rng.standard_normal(len(root))
    else:
        lags, ratio = initial, np.where(model.ar == 1, 0, ratio)

    root = covariance_root(model.shock_covariance)
    factors = rng.standard_normal((n_dates, model.n_factors)) @ root.T
    errors = rng.standard_normal((n_dates + 1, n_series)) * np.sqrt(
        model.noise_variance
    )
    errors[0] *= np.sqrt(ratio)
    if model.precisions is not None:
        errors[n_early + 1 :] /= np.sqrt(model.precisions.noise)
        factors[n_early:] /= np.sqrt(model.precisions.shocks).reshape(n_rows, -1)
    # With the latest period first, the lags of each period are one slice of the path.
    path, r = np.r_[factors[::-1].ravel(), lags], model.n_factors
    for end in range(factors.size, 0, -r):
        path[end - r : end] += model.transition.dot(path[end : end + len(lags)])
    factors = path[: factors.size].reshape(-1, r)[::-1].copy()
    # Each pass doubles the number of terms in e[t] = sum_j ar^j noise[t - j].
    for lag in 2 ** np.arange(int(n_dates).bit_length() if model.ar.any() else 0):
        errors[lag:] += model.ar**lag * errors[:-lag]

    latent = factors @ model.loadings.T + errors[1:]
    values = latent[n_early:].copy()
    for low_frequency in model.low_frequency:
        values[:, low_frequency.series] = (
            low_frequency.windows(n_rows, n_early) @ latent[:, low_frequency.series]
        )
    return values, factors[n_early:]


def draw_missing(rows: LastRows, n_draws: int, rng: np.random.Generator) -> Floats:
    """Return (n_draws, rows, N) joint draws of the rows, given the observed values."""
    n_series = rows.mean.shape[1] - rows.factors.shape[1]
    draws = np.empty((n_draws, len(rows.mean), n_series))
    size = max(rows.paths_per_chunk // 8, 1)  # so that the work stays in the cache
    for chunk in np.split(draws, range(size, n_draws, size)):
        errors = rows.draw(len(chunk), rng)
        np.add(rows.mean[:, :n_series], errors[..., :n_series], chunk)
    return draws


class NewsSplit(NamedTuple):
    """An estimate under two data vintages, and the news that separates them.

    The parts add up: ``new = revised + weights @ surprises``.
    """

    old: float  # the estimate from the old vintage
    revised: float  # the estimate once the old vintage's values are revised
    new: float  # the estimate from the new vintage
    rows: Ints  # (J,) row and series of each newly released value
    series: Ints
    surprises: Floats  # (J,) each release minus its expectation
    weights: Floats  # (J,) the effect of a unit surprise on the estimate


def decompose_news(
    old: Floats, new: Floats, model: FactorModel, readout: Floats
) -> NewsSplit:
    """Split the change in an estimate into data revisions and news.

    This is the decomposition of Banbura and Modugno (2014). The vintages ``old`` and
    ``new`` have the same shape, and the estimate is the sum of the imputed panel
    weighted by ``readout``. It is linear in the data, so the weight of a release is the
    estimate from a panel in which that release is 1 and all other observations are 0.

    A robust model is linear only given its precisions, which the releases also change.
    That effect is assigned to the releases' weights, by the smallest change that makes
    the parts add up.
    """
    read = np.nonzero(readout)

    def estimate(filled: Floats) -> float:
        return float(filled[read] @ readout[read])

    expected = impute(np.where(np.isnan(old), np.nan, new), model)
    rows, series = np.nonzero(np.isnan(old) & ~np.isnan(new))
    linear = weighted(model, new)
    kalman, unit = kalman_for(new, linear), 0 * new
    cells = interpolation_weights(new, linear, int(np.argmax(readout.any(axis=1))))
    weights = np.empty(len(rows))
    for k, cell in enumerate(zip(rows, series, strict=True)):
        unit[cell] = 1
        states = kalman.smoothed_states(unit)
        weights[k] = estimate(expected_values(unit, states, model, cells))
        unit[cell] = 0
    surprises, revised = (new - expected)[rows, series], estimate(expected)
    latest = estimate(impute(new, linear))
    if model.robust:
        rest = latest - revised - weights @ surprises
        if surprises @ surprises > _MIN_SQUARED_NEWS:
            weights += rest * surprises / (surprises @ surprises)
        else:
            revised += float(rest)
    first = estimate(impute(old, model))
    return NewsSplit(first, revised, latest, rows, series, surprises, weights)


def recursive_directions(model: FactorModel, root: Floats, order: Ints) -> Floats:
    """Return orthonormal columns D such that the impact ``root @ D`` is recursive.

    ``root`` is the (r, q) impact on the factors of any orthonormal shocks. Shock k has
    no impact on the series before the k-th in ``order``, and raises the k-th.
    """
    named = (model.loadings[order] @ root).T
    rotation, triangle = np.linalg.qr(named, mode="complete")
    pivots = np.diag(triangle)
    if (np.abs(pivots) <= 1e-8 * np.linalg.norm(named, axis=0)).any():
        raise ValueError(
            "The series listed in order do not identify the shocks: the impact on one "
            "of them is zero, or a linear combination of the impacts on those before "
            "it. Choose other series."
        )
    return rotation[:, : len(order)] * np.sign(pivots)


def complete_shocks(model: FactorModel, root: Floats, directions: Floats) -> Floats:
    """Return the (r, q) impact on the factors of orthonormal structural shocks.

    The first are ``root @ directions``. Any further shocks are the principal components
    of the remaining impact on the series.
    """
    rest = root @ np.linalg.qr(directions, mode="complete")[0][:, directions.shape[1] :]
    effects = model.loadings @ rest
    rest = rest @ np.linalg.eigh(effects.T @ effects)[1][:, ::-1]
    return np.hstack([root @ directions, rest * factor_signs(model.loadings @ rest)])


def responses(model: FactorModel, impact: Floats, steps: int) -> Floats:
    """Return the series' (steps + 1, q, N) impulse responses, from horizon 0 on."""
    matrix = companion(model.transition)
    state = np.pad(impact, ((0, len(matrix) - len(impact)), (0, 0)))
    paths = np.empty((steps + 1, impact.shape[1], len(model.loadings)))
    for path in paths:
        path[:] = (model.loadings @ state[: len(impact)]).T
        state = matrix @ state
    return _aggregated(paths, model)


def error_responses(model: FactorModel, impact: Floats, steps: int) -> Floats:
    """Return the (steps, q + 1, N) responses to all that makes up a forecast error.

    Each series' response to its idiosyncratic innovation follows those to the q shocks.
    """
    idiosyncratic = (
        np.sqrt(model.noise_variance) * model.ar ** np.arange(steps)[:, None, None]
    )
    return np.hstack(
        [responses(model, impact, steps - 1), _aggregated(idiosyncratic, model)]
    )


def _aggregated(paths: Floats, model: FactorModel) -> Floats:
    """Aggregate the low-frequency series' paths, over periods of typical length."""
    for low_frequency in model.low_frequency:
        even = low_frequency._replace(ends=(0, low_frequency.length))
        paths[..., low_frequency.series] = even.apply(
            paths[..., low_frequency.series], before=0.0
        )
    return paths


def explained_shares(values: Floats, factors: Floats, model: FactorModel) -> Floats:
    """Return the (N, r) marginal R-squared of each factor for each series.

    A model in levels uses first differences. A low-frequency series is regressed on the
    aggregated factors.
    """
    shares = np.empty((values.shape[1], factors.shape[1]))
    for chosen, aggregation in by_frequency(model.low_frequency, values.shape[1]):
        series, regressors = values[:, chosen], aggregation.apply(factors)
        if model.in_levels:
            series = aggregation.changes(series)
            series -= column_means(series)
            regressors = aggregation.changes(regressors)
        shares[chosen] = marginal_r_squared(series, regressors)
    return shares
