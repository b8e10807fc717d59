"""The factors' distribution given the whole panel, by the fastest of three smoothers.

The Kalman smoother applies to every model. Stationary models whose shocks have a
well-conditioned covariance can instead eliminate the factors from their joint precision
matrix, in one of two ways.

The *banded smoother* eliminates one period's factors at a time. Outside the steady
state it takes three matrix products per period, where the Kalman filter and smoother
take fifteen. The band is as wide as the VAR's order, or as the longest gap in a series
with an autocorrelated idiosyncratic component. The *sparse smoother* of
`sparse_precision` has no steady state, but allows low-frequency series and long gaps.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.statespace.kalman import Kalman, Measurement
from skfactor._numerics.statespace.layout import (
    FilterLayout,
    Values,
    make_layout,
    split_values,
)
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.sparse_precision import SparseSmoother, VarPrior
from skfactor._numerics.statespace.system import (
    Band,
    BandMoments,
    Conditionals,
    Workspace,
)
from skfactor._numerics.statespace.weights import weighted_with_prior

# These two limits choose between the smoothers. In a precision matrix, rounding error
# grows with the ratio of the factors' variance to the smallest shock variance.
_MAX_VARIANCE_RATIO = 1e4
# A gap widens the band in every period, but adds one term to the sparse matrix.
_MAX_GAP = 8


class Smoothed(NamedTuple):
    """The factors' means and covariances in each row, given the whole panel."""

    factors: Floats  # (T, r)
    factor_covariances: Floats  # (T, r, r)
    log_likelihood: float

    def rotated(self, basis: Floats) -> "Smoothed":
        """Return the same moments for the factors ``basis @ F``."""
        covariances = basis @ self.factor_covariances @ basis.T
        return Smoothed(self.factors @ basis.T, covariances, self.log_likelihood)


def smooth_panel(values: Floats, model: FactorModel) -> Smoothed:
    """Smooth the factors of a (T, N) panel, which may have missing values."""
    model, log_prior = weighted_with_prior(model, values)
    layout = make_layout(~np.isnan(values), model)
    smoothed = smooth_laid_out(model, layout, split_values(values, layout, model))
    total = smoothed.log_likelihood + float(log_prior.sum())
    return smoothed._replace(log_likelihood=total)


def smooth_laid_out(
    model: FactorModel, layout: FilterLayout, parts: Values
) -> Smoothed:
    """Smooth the factors of a Gaussian model, from the result of `split_values`."""
    r, rows = model.n_factors, slice(layout.padding, None)
    prior = var_prior(model)
    if prior and is_banded(model, layout):
        band = integrate(model, prior, layout, parts)
        moments, log_likelihood = band.smooth(), band.log_likelihood
        means, covariances = moments.means, moments.rows[moments.stored_at[rows], :, :r]
    elif prior:
        autocorrelated = bool(model.ar[model.low_frequency_series].any())
        smoother = SparseSmoother(model, layout, autocorrelated=autocorrelated)
        log_likelihood, smooth = smoother.integrate(model, prior, parts)
        means, by_lag = smooth()[:2]
        covariances = by_lag[rows, 0].copy()
    else:
        kalman = Kalman(model, layout)
        filtered = kalman.filter(parts)
        means = kalman.smooth_means(filtered)[0]
        log_likelihood = filtered.log_density.sum()
        covariances = kalman.smooth_covariances().at(rows, model.factor_states(1))
    return Smoothed(means[rows, :r], covariances, float(log_likelihood))


class Banded(NamedTuple):
    """The result of integrating out the factors, from the last period to the first."""

    model: FactorModel
    layout: FilterLayout
    log_likelihood: float
    conditionals: Conditionals
    initial: Floats  # (width, width) covariance of the band's lags at date 0
    score: Floats  # (width,) gradient of the log likelihood in their mean
    curvature: Floats  # (width, width) minus its Hessian

    def smooth(self) -> BandMoments:
        """Return the smoothed moments.

        It may be called only once, since it overwrites ``conditionals`` so that the
        work stays in the processor's cache.
        """
        from skfactor._numerics.statespace import banded_kernels

        (n_dates, r, size), initial = self.conditionals.matrices.shape, self.initial
        layout, n_window = self.layout, r * (self.model.order + 1)
        out = BandMoments(
            np.empty((n_dates, size - r)),
            np.zeros(n_dates, dtype=np.int64),
            self.conditionals.matrices,
            np.zeros((n_window, n_window)),
            np.zeros((len(layout.run_start), *(r * layout.depth,) * 2)),
        )
        first = initial - initial @ self.curvature @ initial
        out.means[0], out.rows[0, :, :-r] = initial @ self.score, first[:r]
        weights = np.ascontiguousarray(layout.shock_weights[:, 0])
        gain, cross = np.empty((2, r, size - r))
        banded_kernels.moments_forwards(
            self.conditionals, weights, layout.pattern_of, first, out, gain, cross
        )
        for joint in (out.window[None], out.by_run):
            joint[:, r:, :r] = joint[:, :r, r:].swapaxes(1, 2)
        return out


def covariances_between(moments: BandMoments, later: Ints, earlier: Ints) -> Floats:
    """Return Cov(F[later], F[earlier]) for pairs of periods within the band."""
    n_dates, r, _ = moments.rows.shape
    by_lag = moments.rows.reshape(n_dates, r, -1, r)
    return by_lag[moments.stored_at[later], :, later - earlier]


def var_prior(model: FactorModel) -> VarPrior | None:
    """Return what the factors' VAR adds to their precision matrix.

    It returns None if the model needs the Kalman filter, or would lose accuracy without
    it.
    """
    if model.in_levels or (model.precisions and model.precisions.shocks.ndim > 1):
        return None
    initial = model.initial_factor_covariance()
    variances, axes, _ = lapack.dsyev(model.shock_covariance)
    if not initial.diagonal().max() < _MAX_VARIANCE_RATIO * variances[0]:
        return None
    whitening = (axes / np.sqrt(variances)).T
    shocks = np.hstack([whitening, -whitening @ model.transition])
    return VarPrior(initial, shocks.T @ shocks, float(np.log(variances).sum()))


def is_banded(model: FactorModel, layout: FilterLayout) -> bool:
    """Return whether the factors' precision matrix has a narrow band."""
    return not model.low_frequency and layout.irregular.gap.max(initial=0) <= _MAX_GAP


def integrate(
    model: FactorModel, prior: VarPrior, layout: FilterLayout, values: Values
) -> Banded:
    """Compute the likelihood by integrating out the factors in the banded precision."""
    r, (initial, precision, _) = model.n_factors, prior
    width = r * max(int(layout.irregular.gap.max(initial=0)), layout.n_lags)
    if extra := width - len(initial):
        initial, precision = np.pad(initial, (0, extra)), np.pad(precision, (0, extra))
    weights = np.ascontiguousarray(layout.shock_weights[:, 0])
    band = Band(precision, weights, layout.repeats, layout.irregular.gap)
    conditionals, known, deviance = _backwards(band, Measurement(model, layout), values)

    # Combine the data's information about the initial lags with their prior.
    joined = np.eye(width) + known[:, :-1] @ initial
    factored, _, solved, _ = lapack.dgesv(joined, known)
    curvature, score = solved[:, :-1], solved[:, -1]
    deviance += (
        np.log(np.abs(factored.diagonal())).sum() - known[:, -1] @ initial @ score
    )
    deviance += (len(weights) - 1) * prior.log_determinant
    deviance -= r * np.log(weights).sum()
    return Banded(
        model, layout, float(-deviance / 2), conditionals, initial, score, curvature
    )


def _backwards(
    band: Band, measurement: Measurement, values: Values
) -> tuple[Conditionals, Floats, float]:
    """Run the backward pass, and return the conditionals, ``(M, m)`` and c.

    Given the initial lags s, minus twice the log likelihood is ``s'M s - 2 s'm + c``.
    """
    from skfactor._numerics.statespace import banded_kernels

    observations, deviances = measurement.observe(values, by_date=False)
    design = measurement.design
    n_dates, r = len(band.weights), design.irregular_rows.shape[1]
    size = len(band.shock_precision)
    conditionals = Conditionals(
        np.zeros(n_dates, dtype=np.int64),
        np.empty((n_dates, r, size)),
        np.empty((n_dates, r)),
    )
    precision, score = np.zeros((size, size)), np.zeros(size)
    joint, solved, kept = np.zeros((3, size, size))
    kept[:, :-r] = 1.0
    work = Workspace(joint, solved, joint[:r], np.empty((size, r)), kept)
    deviance = deviances.sum() + banded_kernels.integrate_backwards(
        band, design, observations, conditionals, precision, score, work
    )
    known = np.hstack([precision[:-r, :-r], score[:-r, None]])
    return conditionals, known, deviance
