"""The sampling error of a model's estimated parameters.

In a wide panel the factors are estimated well enough for the series' regressions on
them, and their VAR, to have independent errors (Bai 2003).
So no Hessian is needed, and the cost is linear in the number of series.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from skfactor._numerics.aggregation import by_frequency
from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.lags import last_seen
from skfactor._numerics.statespace.model import (
    FactorModel,
    gap_terms,
)
from skfactor._numerics.statespace.smoothing import smooth_panel
from skfactor._numerics.statespace.volatility import weighted
from skfactor._numerics.var import Var
from skfactor._numerics.var_errors import (
    VarErrors,
    scaled_inverse,
    t_inflation,
    var_errors,
)

_CHUNK_CELLS = 100_000
_MOST_SERIAL = 0.95
_UNKNOWN_AR = 3**-0.5  # the standard deviation of a uniform one
_LEAST_SEEN = 0.25  # share of a noise variance that the residuals are taken to show


class OwnErrors(NamedTuple):
    """Per series. Its k coefficients are on the factors, known terms and its lag."""

    roots: Floats  # (N, k, k); times its transpose, their covariance
    n_rows: Floats
    n_coefficients: Floats
    serial: Floats  # autocorrelation that the model leaves in the noise; at least 0
    kurtosis: Floats  # of the residuals
    seen: Floats  # the share of the noise variance that they show


class Sampling(NamedTuple):
    """What is uncertain of a fitted model."""

    var: VarErrors
    own: OwnErrors
    free: Bools  # (N, k) the coefficients that were estimated
    factors: Floats  # smoothed, in training

    @property
    def trended(self) -> Bools:
        """The series from which a line was removed."""
        return self.free[:, self.factors.shape[1] + 1]

    def corrected(self, model: FactorModel) -> FactorModel:
        """The model less the bias of its autoregressions and variances."""
        n_rows, ar = np.maximum(self.own.n_rows, 2), model.ar
        limit = np.maximum(np.abs(ar), 1 - 1 / n_rows)
        unbiased = (ar + (1 + 3 * ar) / n_rows).clip(-limit, limit)
        inflation = t_inflation(n_rows, self.own.n_coefficients)
        return model._replace(
            transition=self.var.corrected.transition,
            shock_covariance=self.var.corrected.covariance,
            noise_variance=model.noise_variance * inflation,
            ar=np.where(has_free_ar(model), unbiased, ar),
        )

    def with_serial_noise(self, model: FactorModel) -> FactorModel:
        """Give noise that the model takes as white the autocorrelation it shows."""
        serial = self.own.serial * ((model.ar == 0) & ~model.is_slow)
        noise = model.noise_variance * (1 - serial**2)
        return model._replace(ar=model.ar + serial, noise_variance=noise)


class OwnTerms(NamedTuple):
    """Some series' regressions, quasi-differenced against their previous values."""

    series: Ints
    design: Floats  # (series, rows, k): how each coefficient moves a prediction
    residuals: Floats  # (series, rows); NaN where the value is
    ratios: Floats  # their variances, over the noise's
    previous: Ints  # the row of that value; -1 if there is none


def sampling_error(
    values: Floats, model: FactorModel, dates: Floats, known: Floats, free: Bools
) -> Sampling:
    """From the training panel, in which the ``dates`` had these weights.

    The ``known`` terms are 1, the period, and any regressors. ``free`` flags each
    series' estimated coefficients on the factors and on those.
    """
    model = weighted(model, values)
    smoothed = smooth_panel(values, model)
    factors = smoothed.factors
    known_rows = np.asarray(~np.isnan(values).all(axis=1))
    for series, aggregation in by_frequency(model.slow, len(model.ar))[1:]:
        ends = aggregation.period_ends(len(values)).clip(max=len(values) - 1)
        known_rows |= ~np.isnan(values[np.ix_(ends, series)]).all(axis=1)
    dates = dates * known_rows
    unseen = np.average(smoothed.factor_covariances, axis=0, weights=dates)
    var = Var(model.transition, model.shock_covariance)
    free = np.column_stack([free, has_free_ar(model)])
    n_terms = 1 + bool(free[:, model.n_factors + 1].any())
    chunks = [
        (terms.series, *_own_errors(terms, model, dates))
        for terms in own_terms(values, np.hstack([factors, known]), model, free)
    ]
    series, *fields = map(np.concatenate, zip(*chunks, strict=True))
    return Sampling(
        var_errors(var, factors, unseen, dates, n_terms),
        OwnErrors(*(field[np.argsort(series)] for field in fields)),
        free,
        factors,
    )


def has_free_ar(model: FactorModel) -> Bools:
    """The series whose ``ar`` was estimated."""
    return (model.ar != 0) & (model.ar != 1)


def own_terms(
    values: Floats,
    regressors: Floats,
    model: FactorModel,
    free: Bools,
    first_row: int = 0,
) -> Iterator[OwnTerms]:
    """The rows from ``first_row`` on, a few series at a time.

    The ``regressors`` are the factors, then the known terms.
    """
    rows = np.arange(first_row, len(values))
    seen = np.vstack([np.zeros(len(free), dtype=bool), ~np.isnan(values[:-1])])
    before = np.maximum(last_seen(seen, first_row) - 1, -1)
    for series, shared in _chunks(regressors, model):
        ar, loadings = model.ar[series, None], model.loadings[series]
        own = values[:, series].T - loadings @ shared[:, : model.n_factors].T
        # With the rows innermost in memory, products with them are twice as fast.
        design = np.repeat(shared.T[None, :, first_row:], len(series), axis=0)
        design = design.swapaxes(1, 2)
        residuals = own[:, first_row:]
        previous = before[:, series].T
        ratios: Floats = np.ones(residuals.shape)
        if ar.any():
            gap = np.where(previous >= 0, rows - previous, 0)
            decay, ratios = gap_terms(ar, gap)
            last = np.nan_to_num(np.take_along_axis(own, previous, axis=1))
            design -= decay[..., None] * shared[previous]
            design[..., -1] = gap * ar ** (gap - 1).clip(0) * last
            residuals = residuals - decay * last
        design *= free[series, None]
        yield OwnTerms(series, design, residuals, ratios, previous)


def _chunks(regressors: Floats, model: FactorModel) -> Iterator[tuple[Ints, Floats]]:
    """Series that aggregate alike, and their regressors with a place for the lag."""
    regressors = np.pad(regressors, ((0, 0), (0, 1)))
    size = max(_CHUNK_CELLS // regressors.size, 1)
    for series, aggregation in by_frequency(model.slow, len(model.ar)):
        shared = regressors
        if aggregation.length > 1:
            shared = aggregation.apply(regressors, before=regressors[0])
        for first in range(0, len(series), size):
            yield series[first : first + size], shared


def _own_errors(terms: OwnTerms, model: FactorModel, dates: Floats) -> OwnErrors:
    """White's (1980) covariance, with scores that are taken to be AR(1)."""
    series, design, residuals, ratios, previous = terms
    weights = dates * ~np.isnan(residuals)
    lagged = (model.ar[series, None] != 0) & (previous >= 0)
    weights = np.where(lagged, np.minimum(weights, dates[previous]), weights)
    if model.precisions is not None:
        weights *= model.precisions.noise[:, series].T.clip(max=1)
    scales = np.sqrt(weights / ratios)
    residuals, n_rows = np.nan_to_num(residuals) * scales, weights.sum(axis=1)
    squares = np.square(residuals).sum(axis=1)

    earlier = np.take_along_axis(residuals, previous, axis=1) * (previous >= 0)
    serial = _share((residuals * earlier).sum(axis=1), squares)
    serial = (serial + _share(1 + 3 * serial, n_rows)).clip(0, _MOST_SERIAL)
    sizes = np.einsum("stk,stk->sk", design, design)
    lasting = _share(np.einsum("stk,stk->sk", design[:, 1:], design[:, :-1]), sizes)
    lasting *= serial[:, None]

    design = design * scales[..., None]
    inverse = scaled_inverse(design.swapaxes(1, 2) @ design)
    scores = design * residuals[..., None]
    middle = _roots(scores.swapaxes(1, 2) @ scores)
    middle *= np.sqrt((1 + lasting) / (1 - lasting))[..., None]

    # The factors lean towards a series' noise, so its residuals show only part of it.
    seen = _share(squares, n_rows * model.noise_variance[series]).clip(_LEAST_SEEN, 1)
    count = (sizes > 0).sum(axis=1)
    inflation = t_inflation(n_rows, count) / seen
    roots = inverse @ middle * np.sqrt(inflation)[:, None, None]
    # Values far apart say nothing of the AR coefficient, but it lies within (-1, 1).
    ar_std = np.linalg.norm(roots[:, -1], axis=1, keepdims=True)
    roots[:, -1] *= _UNKNOWN_AR / np.maximum(ar_std, _UNKNOWN_AR)
    return OwnErrors(
        roots,
        n_rows,
        count,
        serial,
        _share(n_rows * np.square(residuals**2).sum(axis=1), squares**2),
        seen,
    )


def _roots(grams: Floats) -> Floats:
    """Cholesky factors of (N, k, k) Gram matrices, which may be singular."""
    sizes = np.sqrt(np.einsum("sii->si", grams))[..., None]
    correlations = _share(grams, sizes * sizes.swapaxes(1, 2))
    return sizes * np.linalg.cholesky(correlations + 1e-12 * np.eye(grams.shape[1]))


def _share(part: Floats, whole: Floats) -> Floats:
    return part / np.where(whole > 0, whole, np.inf)
