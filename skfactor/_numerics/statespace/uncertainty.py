"""The sampling error of estimated parameters, and its effect on predictions.

In a large panel the factors are estimated precisely enough that the series' regressions
on them, and their VAR, have independent errors (Bai 2003). So `sampling_error` needs no
Hessian, and its cost is linear in the number of series. `errors_and_biases`
reports its result by parameter, and `predict_estimated` and `EstimatedRows` carry it
into predictions. `mean_parameters` and `shift_parameters` serve the bootstrap's bias
correction (Kilian 1998).
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from skfactor._numerics.aggregation import by_frequency, covering
from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.lags import last_seen, shift
from skfactor._numerics.panic import mq_tests
from skfactor._numerics.pca import leverage
from skfactor._numerics.statespace.model import FactorModel, Precisions, gap_terms
from skfactor._numerics.statespace.prediction import LastRows, Prediction, predict
from skfactor._numerics.statespace.smoothing import smooth_panel
from skfactor._numerics.statespace.weights import weighted
from skfactor._numerics.var import (
    LARGEST_ROOT,
    Var,
    VarErrors,
    covariance_root,
    impose_unit_roots,
    lag_windows,
    largest_root,
    move_within,
    scaled_inverse,
    shock_root,
    t_inflation,
    var_errors,
)

_CHUNK_CELLS = 100_000  # number of array elements to process at once
# The limits below are our choices; examples/replications/calibration.py checks the
# coverage that results. This one keeps the residuals' long-run variance finite.
_MAX_SERIAL = 0.95
_MAX_AR_STD = 3**-0.5  # the standard deviation of a uniform distribution on (-1, 1)
_MIN_RESIDUAL_SHARE = 0.25  # lower bound on residual over noise variance
_MIN_KEPT = 0.1  # share of a shock's variance that a bias correction must leave

# `with_unit_roots` tests at this size, which is small because a unit root that is
# imposed wrongly only widens an interval. The test needs this many rows per lag.
_TREND_SIZE = 0.01
_MIN_ROWS_PER_LAG = 3


class SeriesErrors(NamedTuple):
    """The sampling error of each series' regression.

    Its k coefficients are those of the factors, the known terms and the AR(1) lag.
    """

    roots: Floats  # (N, k, k) R, such that R R' is the coefficients' covariance
    n_rows: Floats  # (N,) sum of the observations' weights
    n_coefficients: Floats  # (N,) number of estimated coefficients
    serial: Floats  # (N,) first autocorrelation of the residuals, raised to at least 0
    kurtosis: Floats  # (N,) of the residuals
    seen: Floats  # (N,) residual variance as a share of the noise variance
    hidden: Floats  # (N, K) further variance of the exogenous regressors' coefficients


class Sampling(NamedTuple):
    """The sampling error of all parameters of a fitted model."""

    var: VarErrors
    by_series: SeriesErrors
    free: Bools  # (N, k) the coefficients that were estimated
    factors: Floats  # (T, r) smoothed factors of the training panel

    @property
    def trended(self) -> Bools:
        """Flags of the series from which a linear trend was removed."""
        return self.free[:, self.factors.shape[1] + 1]

    def corrected(self, model: FactorModel) -> FactorModel:
        """Return the model with bias-corrected autoregressions and variances.

        The first-order bias of an AR(1) coefficient estimated with a mean from n
        observations is ``-(1 + 3 ar) / n``.
        """
        n_rows, ar = np.maximum(self.by_series.n_rows, 2), model.ar
        limit = np.maximum(np.abs(ar), 1 - 1 / n_rows)
        unbiased = (ar + (1 + 3 * ar) / n_rows).clip(-limit, limit)
        inflation = t_inflation(n_rows, self.by_series.n_coefficients)
        return model._replace(
            transition=self.var.corrected.transition,
            shock_covariance=self.var.corrected.covariance,
            noise_variance=model.noise_variance * inflation,
            ar=np.where(has_free_ar(model), unbiased, ar),
        )

    def with_serial_noise(self, model: FactorModel) -> FactorModel:
        """Give idiosyncratic components modelled as white their residuals' AR(1)."""
        serial = self.by_series.serial * ((model.ar == 0) & ~model.is_low_frequency)
        noise = model.noise_variance * (1 - serial**2)
        return model._replace(ar=model.ar + serial, noise_variance=noise)


class SeriesRegressions(NamedTuple):
    """The regressions of some series, quasi-differenced as in `layout`."""

    series: Ints
    design: Floats  # (series, rows, k) derivative of a prediction in each coefficient
    residuals: Floats  # (series, rows); NaN at missing values
    ratios: Floats  # (series, rows) error variance over the noise variance
    previous: Ints  # (series, rows) row of the previous observation, or -1


def sampling_error(
    values: Floats, model: FactorModel, dates: Floats, known: Floats, free: Bools
) -> Sampling:
    """Estimate the parameters' sampling error from the training panel.

    ``dates`` holds the periods' weights in estimation. The ``known`` terms are a
    constant, the period's number, and any exogenous regressors. ``free`` flags each
    series' estimated coefficients on the factors and on those terms.
    """
    robust, model = model.robust, weighted(model, values)
    # A robust model's precisions already keep extreme values out of the factors.
    omitted = covering(model.low_frequency, (dates == 0) & (not robust), len(model.ar))
    smoothed = smooth_panel(np.where(omitted, np.nan, values), model)
    factors = smoothed.factors
    known_rows = np.asarray(~np.isnan(values).all(axis=1))
    for series, aggregation in by_frequency(model.low_frequency, len(model.ar))[1:]:
        ends = aggregation.period_ends(len(values)).clip(max=len(values) - 1)
        known_rows |= ~np.isnan(values[np.ix_(ends, series)]).all(axis=1)
    dates = dates * known_rows
    unseen = np.average(smoothed.factor_covariances, axis=0, weights=dates)
    var = Var(model.transition, model.shock_covariance)
    free = np.column_stack([free, has_free_ar(model)])
    n_terms = 1 + bool(free[:, model.n_factors + 1].any())
    chunks = [
        (terms.series, *_series_errors(terms, model, dates, omitted))
        for terms in series_regressions(
            values, np.hstack([factors, known]), model, free
        )
    ]
    series, *fields = map(np.concatenate, zip(*chunks, strict=True))
    by_series = SeriesErrors(*(field[np.argsort(series)] for field in fields))
    of_var = var_errors(var, factors, unseen, dates, n_terms)
    if model.in_levels:  # see `_relative_noise_errors` for the reason
        pooled = float(np.average(by_series.kurtosis, weights=by_series.n_rows)) - 3
        of_var = of_var._replace(excess_kurtosis=max(of_var.excess_kurtosis, pooled))
    return Sampling(of_var, by_series, free, factors)


def has_free_ar(model: FactorModel) -> Bools:
    """Flag the series whose ``ar`` was estimated."""
    return (model.ar != 0) & (model.ar != 1)


def series_regressions(
    values: Floats,
    regressors: Floats,
    model: FactorModel,
    free: Bools,
    first_row: int = 0,
) -> Iterator[SeriesRegressions]:
    """Yield the regressions from ``first_row`` on, for a few series at a time.

    The ``regressors`` are the factors, and then the known terms.
    """
    rows = np.arange(first_row, len(values))
    seen = np.vstack([np.zeros(len(free), dtype=bool), ~np.isnan(values[:-1])])
    before = np.maximum(last_seen(seen, first_row) - 1, -1)
    for series, shared in _chunks(regressors, model):
        ar, loadings = model.ar[series, None], model.loadings[series]
        idiosyncratic = values[:, series].T - loadings @ shared[:, : model.n_factors].T
        # With the rows innermost in memory, products with them are twice as fast.
        design = np.repeat(shared.T[None, :, first_row:], len(series), axis=0)
        design = design.swapaxes(1, 2)
        residuals = idiosyncratic[:, first_row:]
        previous = before[:, series].T
        ratios: Floats = np.ones(residuals.shape)
        if ar.any():
            gap = np.where(previous >= 0, rows - previous, 0)
            decay, ratios = gap_terms(ar, gap)
            last = np.nan_to_num(np.take_along_axis(idiosyncratic, previous, axis=1))
            design -= decay[..., None] * shared[previous]
            design[..., -1] = gap * ar ** (gap - 1).clip(0) * last
            residuals = residuals - decay * last
        design *= free[series, None]
        yield SeriesRegressions(series, design, residuals, ratios, previous)


def _chunks(regressors: Floats, model: FactorModel) -> Iterator[tuple[Ints, Floats]]:
    """Yield chunks of series with one aggregation scheme, and their regressors.

    The regressors get an empty last column for the AR(1) lag.
    """
    regressors = np.pad(regressors, ((0, 0), (0, 1)))
    size = max(_CHUNK_CELLS // regressors.size, 1)
    for series, aggregation in by_frequency(model.low_frequency, len(model.ar)):
        shared = regressors
        if aggregation.length > 1:
            shared = aggregation.apply(regressors, before=regressors[0])
        for first in range(0, len(series), size):
            yield series[first : first + size], shared


def _series_errors(
    terms: SeriesRegressions, model: FactorModel, dates: Floats, omitted: Bools
) -> SeriesErrors:
    """Compute White's (1980) covariance, adjusted for scores that follow an AR(1).

    The (T, N) ``omitted`` values have no effect on it.
    """
    series, design, residuals, ratios, previous = terms
    weights = dates * ~np.isnan(residuals)
    lagged = (model.ar[series, None] != 0) & (previous >= 0)
    weights = np.where(lagged, np.minimum(weights, dates[previous]), weights)
    if omitted.any():
        kept = ~omitted[:, series].T
        kept &= ~lagged | np.take_along_axis(kept, previous, axis=1)
        weights, design = weights * kept, design * kept[..., None]
    if model.precisions is not None:
        weights *= model.precisions.noise[:, series].T.clip(max=1)
    scales = np.sqrt(weights / ratios)
    residuals, n_rows = np.nan_to_num(residuals) * scales, weights.sum(axis=1)
    squares = np.square(residuals).sum(axis=1)

    earlier = np.take_along_axis(residuals, previous, axis=1) * (previous >= 0)
    serial = _share((residuals * earlier).sum(axis=1), squares)
    serial = (serial + _share(1 + 3 * serial, n_rows)).clip(0, _MAX_SERIAL)
    sizes = np.einsum("stk,stk->sk", design, design)
    persistence = _share(np.einsum("stk,stk->sk", design[:, 1:], design[:, :-1]), sizes)
    persistence *= serial[:, None]

    design = design * scales[..., None]
    inverse = scaled_inverse(design.swapaxes(1, 2) @ design)
    scores = design * residuals[..., None]
    middle = _roots(scores.swapaxes(1, 2) @ scores)
    middle *= np.sqrt((1 + persistence) / (1 - persistence))[..., None]

    # The estimated factors absorb some of a series' noise, so its residuals understate
    # it.
    seen = _share(squares, n_rows * model.noise_variance[series]).clip(
        _MIN_RESIDUAL_SHARE, 1
    )
    count = (sizes > 0).sum(axis=1)
    inflation = t_inflation(n_rows, count) / seen
    roots = inverse @ middle * np.sqrt(inflation)[:, None, None]
    # Observations far apart do not identify the AR coefficient, but it lies in (-1, 1).
    ar_std = np.linalg.norm(roots[:, -1], axis=1, keepdims=True)
    roots[:, -1] *= _MAX_AR_STD / np.maximum(ar_std, _MAX_AR_STD)
    return SeriesErrors(
        roots,
        n_rows,
        count,
        serial,
        _share(n_rows * np.square(residuals**2).sum(axis=1), squares**2),
        seen,
        _hidden_variances(design, inverse, slice(model.n_factors + 2, -1))
        * model.noise_variance[series, None],
    )


def _hidden_variances(design: Floats, inverse: Floats, columns: slice) -> Floats:
    """Return the variances of some coefficients that White's covariance misses.

    A residual lacks the share of the noise variance that its leverage gives. The
    degrees of freedom allow for the mean leverage, and this is the rest, per unit of
    noise variance. It is nearly all the variance of a dummy for a single period.
    """
    if not inverse[:, columns].size:
        return np.empty((len(design), 0))
    influence = design @ inverse
    leverages = (influence * design).sum(axis=2)
    mean = _share(leverages.sum(axis=1), (leverages > 0).sum(axis=1))
    excess = (leverages - mean[:, None]).clip(0)
    return np.einsum("st,stk->sk", excess, influence[..., columns] ** 2)


def _roots(grams: Floats) -> Floats:
    """Return Cholesky factors of (N, k, k) Gram matrices, which may be singular."""
    sizes = np.sqrt(np.einsum("sii->si", grams))[..., None]
    correlations = _share(grams, sizes * sizes.swapaxes(1, 2))
    return sizes * np.linalg.cholesky(correlations + 1e-12 * np.eye(grams.shape[1]))


def _share(part: Floats, whole: Floats) -> Floats:
    return part / np.where(whole > 0, whole, np.inf)


def errors_and_biases(
    model: FactorModel, sampling: Sampling
) -> tuple[FactorModel, FactorModel]:
    """Return `FactorModel` records of each parameter's standard deviation and bias."""
    var = sampling.var
    by_series = sampling.by_series
    corrected = sampling.corrected(model)
    coefficients = np.sqrt(np.square(by_series.roots).sum(axis=2))
    if model.in_levels:
        coefficients[:, : model.n_factors] = _loading_errors_given_rotation(
            model, sampling
        )
    slopes = np.square(var.directions[..., :-1]).sum(axis=0)
    sizes = np.diag(var.shock_covariance)
    shocks = np.outer(sizes, sizes) + var.shock_covariance**2
    shocks *= (1 + var.excess_kurtosis / 2) / var.n_rows

    slope_bias: Floats = model.transition - corrected.transition
    shock_bias: Floats = model.shock_covariance - corrected.shock_covariance
    noise_bias: Floats = model.noise_variance - corrected.noise_variance

    noise = (model.noise_variance - noise_bias.clip(max=0)) * _relative_noise_errors(
        by_series
    )
    loadings = coefficients[:, : model.n_factors]
    has_shock = model.shock_covariance != 0
    has_noise, has_ar = by_series.n_rows > 0, has_free_ar(model)
    errors = FactorModel(
        loadings,
        np.sqrt(slopes),
        np.sqrt(shocks) * has_shock,
        noise * has_noise,
        coefficients[:, -1] * has_ar,
    )
    biases = FactorModel(
        np.zeros(loadings.shape),
        slope_bias,
        shock_bias * has_shock,
        noise_bias * has_noise,
        (model.ar - corrected.ar) * has_ar,
    )
    return errors, biases


def basis_variances(model: FactorModel, sampling: Sampling, factors: Floats) -> Floats:
    """Return (T, r) variances that the rotation's error adds to factors in levels.

    The loadings fix the rotation. Those of a series with a random-walk idiosyncratic
    component are far less precise than the others, and their error is multiplied by
    factors that stray far from 0. Missing values also leave the factors with a nonzero
    mean, whose square is added.
    """
    roots = sampling.by_series.roots[:, : model.n_factors]
    weights = np.linalg.pinv(model.loadings)
    covariances = np.tensordot(weights**2, roots @ roots.swapaxes(1, 2), 1)
    of_rotation = np.einsum(
        "ta,kab,tb->tk", factors, covariances, factors, optimize=True
    )
    return of_rotation + sampling.factors.mean(axis=0) ** 2


def _loading_errors_given_rotation(model: FactorModel, sampling: Sampling) -> Floats:
    """Return the loadings' standard errors, conditional on the factors' rotation.

    The part of their error that lies in the span of the loadings is a rotation, and is
    projected out; see `basis_variances`.
    """
    loadings, weights = model.loadings, np.linalg.pinv(model.loadings)
    variances = np.square(sampling.by_series.roots[:, : model.n_factors]).sum(axis=2)
    shared = np.einsum("aj,bj,jk->kab", weights, weights, variances, optimize=True)
    passed = np.einsum("ia,kab,ib->ik", loadings, shared, loadings, optimize=True)
    total = (1 - 2 * leverage(loadings))[:, None] * variances + passed
    return np.sqrt(total.clip(0)) * sampling.free[:, : model.n_factors]


def _relative_noise_errors(by_series: SeriesErrors) -> Floats:
    """Return the relative standard errors of the noise variances.

    A sample that understates a variance tends to understate the kurtosis too, so each
    series' kurtosis is raised to at least the panel's mean.
    """
    kurtosis = by_series.kurtosis.clip(
        np.average(by_series.kurtosis, weights=by_series.n_rows)
    ).clip(3)
    persistence = (1 + by_series.serial**2) / (1 - by_series.serial**2)
    return (
        np.sqrt((kurtosis - 1) * persistence / by_series.n_rows.clip(1))
        / by_series.seen
    )


def predict_estimated(
    values: Floats,
    model: FactorModel,
    first_row: int,
    sampling: Sampling,
    known: Floats,
    n_data: int | None = None,
    only: list[int] | None = None,
) -> Prediction:
    """Run `predict`, with the mean squared errors of `EstimatedRows` as variances."""
    model, n_series = weighted(model, values), values.shape[1]
    corrected = sampling.corrected(model)
    plain, unbiased = (predict(values, m, first_row, only) for m in (model, corrected))
    squares = np.hstack(
        [
            unbiased.variance + (unbiased.mean - plain.mean) ** 2,
            unbiased.factor_variance + (unbiased.factors - plain.factors) ** 2,
        ]
    )
    # Before the ragged edge the data determine the factors, and the VAR hardly matters.
    late = min(max(first_row, ragged_edge(values[:n_data], model)), len(values) - 1)
    rows = VarRows(values, corrected, late, sampling.var, n_data)
    for errors in rows.parameter_errors():
        squares[late - first_row :] += np.square(errors).sum(axis=0)
    of_series = errors_from_coefficients(
        values, rows.factors, corrected, sampling, first_row, known
    )
    squares[:, :n_series] += np.square(of_series).sum(axis=0)
    return plain._replace(
        variance=squares[:, :n_series], factor_variance=squares[:, n_series:]
    )


class VarRows(LastRows):
    """`LastRows` under bias-corrected parameters, with the VAR's sampling error.

    An error in the VAR's coefficients acts as a further shock in each period. The rows
    from ``n_data`` on are empty or hold a scenario.
    """

    def __init__(
        self,
        values: Floats,
        corrected: FactorModel,
        first_row: int,
        var: VarErrors,
        n_data: int | None = None,
    ) -> None:
        edge = ragged_edge(values[:n_data], corrected)
        super().__init__(values, corrected, first_row, earliest=edge - 1)
        lags = [shift(self.factors, 1 + lag) for lag in range(corrected.order)]
        regressors = np.column_stack([*lags, np.ones(len(values))])
        self._lags, self._directions = np.nan_to_num(regressors[edge:]), var.directions

    def parameter_errors(self) -> Iterator[Floats]:
        for done in range(0, len(self._directions), self.paths_per_chunk):
            directions = self._directions[done : done + self.paths_per_chunk]
            yield self.common(self._of_var(directions))

    def _draw_common_shocks(self, n_paths: int, rng: np.random.Generator) -> Floats:
        sizes = rng.standard_normal((n_paths, len(self._directions)))
        of_var = self._of_var(np.tensordot(sizes, self._directions, 1))
        return super()._draw_common_shocks(n_paths, rng) + of_var

    def _of_var(self, coefficients: Floats) -> Floats:
        return self.pushed(self._lags @ coefficients.swapaxes(1, 2))


class EstimatedRows(VarRows):
    """The predictions of the estimated model, with errors that allow for estimation.

    Three independent terms are added to the error under the bias-corrected parameters:
    the change that the correction would make to the prediction, the effect of the VAR's
    sampling error, and that of each series' coefficients. The last two are linear
    approximations. ``known`` holds the rows' known terms, as in `sampling_error`.
    """

    def __init__(
        self,
        values: Floats,
        model: FactorModel,
        first_row: int,
        sampling: Sampling,
        known: Floats,
        n_data: int | None = None,
    ) -> None:
        model = weighted(model, values)
        corrected = sampling.corrected(model)
        super().__init__(values, corrected, first_row, sampling.var, n_data)
        unbiased, self.mean = self.mean, LastRows(values, model, first_row).mean
        self._bias = unbiased - self.mean
        of_series = errors_from_coefficients(
            values, self.factors, corrected, sampling, first_row, known
        )
        self._of_series = of_series[of_series.any(axis=(1, 2))]

    def draw(self, n_paths: int, rng: np.random.Generator) -> Floats:
        errors = super().draw(n_paths, rng)
        n_terms, _, n_series = self._of_series.shape
        errors += rng.standard_normal((n_paths, 1, 1)) * self._bias
        sizes = rng.standard_normal((n_paths, n_terms, n_series))
        errors[..., :n_series] += np.einsum("pks,kts->pts", sizes, self._of_series)
        return errors

    def parameter_errors(self) -> Iterator[Floats]:
        yield self._bias[None]
        yield np.pad(self._of_series, ((0, 0), (0, 0), (0, self.factors.shape[1])))
        yield from super().parameter_errors()


def errors_from_coefficients(
    values: Floats,
    factors: Floats,
    model: FactorModel,
    sampling: Sampling,
    first_row: int,
    known: Floats,
) -> Floats:
    """Return (k, rows, N) independent prediction errors due to series' coefficients."""
    overlapping = [
        low_frequency
        for low_frequency in model.low_frequency
        if low_frequency.rule == "yoy"
    ]
    start = 0 if overlapping else first_row
    errors = np.empty((sampling.free.shape[1], *values[start:].shape))
    regressors = np.hstack([factors, known])
    for terms in series_regressions(values, regressors, model, sampling.free, start):
        errors[..., terms.series] = (
            terms.design @ sampling.by_series.roots[terms.series]
        ).T
    for low_frequency in overlapping:
        # Overlapping published values reveal most of such an error, and the
        # idiosyncratic component absorbs that part.
        of_series = errors[..., low_frequency.series]
        seen = ~np.isnan(values[:, low_frequency.series])
        of_series -= low_frequency.interpolate(np.flatnonzero(seen), of_series.T).T
    return errors[:, first_row - start :] * np.isnan(values[first_row:])


def ragged_edge(values: Floats, model: FactorModel) -> int:
    """Return the first row of the ragged edge, which is at least 1.

    It follows the last row that has at least half as many high-frequency observations
    as the fullest row.
    """
    counts = (~np.isnan(values))[:, ~model.is_low_frequency].sum(axis=1)
    fullest = counts.max(initial=model.past.max_count if model.past else 0)
    return int(np.flatnonzero(2 * counts >= fullest)[-1]) + 1


class CommonParameters(NamedTuple):
    """The parameters of the common components, in the basis of a reference model."""

    loadings: Floats
    transition: Floats
    shock_covariance: Floats


def mean_parameters(
    models: Sequence[FactorModel], reference: FactorModel
) -> CommonParameters:
    """Average the models, each rotated to be as close as possible to the reference."""
    aligned = [model.rotated(_aligning_basis(model, reference))[:3] for model in models]
    return CommonParameters(
        *(np.mean(part, axis=0) for part in zip(*aligned, strict=True))
    )


def shift_parameters(
    model: FactorModel, reference: FactorModel, step: CommonParameters, limit: float
) -> FactorModel:
    """Add ``step``, which is in the reference's basis, to the model's parameters.

    The result keeps the model's zeros and the rank of its shocks, and the largest root
    of its VAR stays within ``limit``.
    """
    back = np.linalg.inv(_aligning_basis(model, reference))
    loadings, transition, covariance = reference._replace(**step._asdict()).rotated(
        back
    )[:3]
    root = shock_root(model.shock_covariance)
    inverse = np.linalg.pinv(root)
    covariance = covariance * (model.shock_covariance != 0)
    changes, axes = np.linalg.eigh(inverse @ covariance @ inverse.T)
    root = root @ axes * np.sqrt(np.maximum(1 + changes, _MIN_KEPT))
    transition = transition * (model.transition != 0)
    return model._replace(
        loadings=model.loadings + loadings * (model.loadings != 0),
        transition=move_within(model.transition, transition, limit),
        shock_covariance=root @ root.T * (model.shock_covariance != 0),
    )


def root_limit(model: FactorModel) -> float:
    """Return the largest root of the VAR that a bias correction may produce."""
    if not model.in_levels:
        return LARGEST_ROOT
    return max(1.0, largest_root(model.transition))


def with_unit_roots(
    models: Sequence[FactorModel], reference: FactorModel, sampling: Sampling
) -> list[FactorModel]:
    """Impose on each model as many unit roots as the reference's factors may have.

    That is the number of stochastic trends that the MQ test of Bai and Ng (2004) does
    not reject. If there are none, the list is empty. Otherwise the models are returned
    in the basis of the reference.
    """
    factors, order = sampling.factors, reference.order
    if len(factors) < _MIN_ROWS_PER_LAG * factors.shape[1] * (order + 1):
        count = factors.shape[1]  # the test has too few rows to reject anything
    else:
        trend = bool(sampling.trended.any())
        count, _, pvalue = mq_tests(factors, "mqf", order - 1, trend, _TREND_SIZE)[-1]
        if pvalue <= _TREND_SIZE:
            return []
    lags = lag_windows(factors, order - 1)
    inverse = scaled_inverse(lags.T @ lags)
    aligned = (model.rotated(_aligning_basis(model, reference)) for model in models)
    return [
        model._replace(transition=impose_unit_roots(Var(*model[1:3]), inverse, count))
        for model in aligned
    ]


def with_kurtosis(
    model: FactorModel, n_rows: int, excess: float, rng: np.random.Generator
) -> FactorModel:
    """Give the shocks this excess kurtosis, by a log-normal variance in each period."""
    spread = np.log1p(excess / 3)
    variances = rng.lognormal(-spread / 2, np.sqrt(spread), n_rows)
    noise = np.ones((n_rows, len(model.ar)))
    return model._replace(precisions=Precisions(noise, 1 / variances))


def _aligning_basis(model: FactorModel, reference: FactorModel) -> Floats:
    """Return the change of basis that aligns the loadings with the reference's.

    Both sets are made orthonormal, and then matched by an orthogonal Procrustes
    rotation. Unlike a regression of one on the other, this is well behaved for a weak
    factor.
    """
    first, second = (_normalizer(m.loadings) for m in (model, reference))
    cross = np.linalg.solve(first, model.loadings.T) @ reference.loadings
    left, _, right = np.linalg.svd(np.linalg.solve(second, cross.T))
    return np.linalg.solve(second.T, left @ right @ first.T)


def _normalizer(loadings: Floats) -> Floats:
    """Return a square root of ``L'L``, with a small ridge."""
    gram = loadings.T @ loadings
    return covariance_root(gram + 1e-10 * gram.trace() * np.eye(len(gram)))
