"""The likelihood and the smoother from the factors' banded precision.

With scattered holes the Kalman filter's covariances never settle, and each date costs
it fifteen matrix products. Eliminating one date's factors at a time gives the same
results with three, but needs the inverse of the shocks' covariance. The band is as wide
as the VAR's order, or as the longest hole in an autocorrelated series.
"""

from typing import NamedTuple

import numpy as np

from skfactor._numerics.arrays import Floats
from skfactor._numerics.statespace.layout import Layout, Values
from skfactor._numerics.statespace.measurement import Measurement
from skfactor._numerics.statespace.model import FactorModel

# Rounding grows with the factors' variance over the smallest shock's.
_LARGEST_RATIO = 1e4
_LONGEST_GAP = 8  # a hole widens the band at every date, but the state only in the hole


class BandMoments(NamedTuple):
    """Given all the data, with s the band's lags before date t."""

    means: Floats  # (T, width) of F[t] and its lags
    rows: Floats  # (T, r, r + width) covariance of F[t] with (F[t], s)
    lags: Floats  # (r p, r p) weighted sum of the covariances of the VAR's lags


class Banded(NamedTuple):
    """A panel whose factors are integrated out, from the last date to the first."""

    model: FactorModel
    log_likelihood: float
    laws: Floats  # see `banded_kernels`
    weights: Floats  # (T,) of the shocks
    initial: Floats  # covariance of the band's lags at date 0
    slope: Floats  # of the likelihood in their mean
    curvature: Floats  # minus its second derivative

    def smooth(self) -> BandMoments:
        from skfactor._numerics.statespace import banded_kernels

        (n_dates, r, _), initial = self.laws.shape, self.initial
        width, size = len(initial), r * self.model.order
        means, rows = np.empty((n_dates, width)), np.empty((n_dates, r, r + width))
        first = initial - initial @ self.curvature @ initial
        means[0], rows[0, :, :width], rows[0, :, width:] = (
            initial @ self.slope,
            first[:r],
            0,
        )
        out = BandMoments(means, rows, np.zeros((size, size)))
        banded_kernels.moments_forwards(self.laws, self.weights, first, *out)
        return out


def integrate(model: FactorModel, layout: Layout, values: Values) -> Banded | None:
    """None for a model that needs the Kalman filter, or would lose digits without."""
    longest = int(layout.irregular.gap.max(initial=0))
    if model.slow or model.initial_variance is not None or longest > _LONGEST_GAP:
        return None
    initial, weights = (
        model.initial_factor_covariance(),
        layout.shock_weights[:, 0].copy(),
    )
    shock_variances, axes = np.linalg.eigh(model.shock_covariance)
    if not initial.diagonal().max() < _LARGEST_RATIO * shock_variances[0]:
        return None
    if model.precisions is not None and model.precisions.shocks.ndim > 1:
        return None
    from skfactor._numerics.statespace import banded_kernels

    r, lags = model.n_factors, len(initial)
    width = r * max(longest, layout.n_lags)
    if width > lags:
        initial = np.pad(initial, (0, width - lags))
    operator = np.eye(r, r + width)
    operator[:, r : r + lags] = -model.transition
    shocks = (axes / np.sqrt(shock_variances)).T @ operator
    laws, deviance = _data_terms(model, layout, values, width)
    known = np.zeros((r + width, r + width + 1))
    deviance += banded_kernels.integrate_backwards(
        shocks.T @ shocks, weights, laws, known
    )
    # Join what the data say of the initial lags with their own distribution.
    information, score = known[:width, :width], known[:width, -1]
    joined = np.eye(width) + information @ initial
    solved = np.linalg.solve(joined, known[:width])
    curvature, slope = solved[:, :width], solved[:, -1]
    deviance += np.linalg.slogdet(joined)[1] - score @ initial @ slope
    deviance += (len(laws) - 1) * np.log(shock_variances).sum()
    deviance -= r * np.log(weights).sum()
    return Banded(model, float(-deviance / 2), laws, weights, initial, slope, curvature)


def _data_terms(
    model: FactorModel, layout: Layout, values: Values, width: int
) -> tuple[Floats, float]:
    """What the data add to the precision and the score; their deviance if F were 0."""
    from skfactor._numerics.statespace import banded_kernels

    measurement, r = Measurement(model, layout), model.n_factors
    (scores, irregular, _), deviances = measurement.observe(values)
    design, laws = measurement.design, np.zeros((len(scores), r, r + width + 1))
    banded_kernels.add_regular(*design[:2], scores, laws)
    if len(irregular):
        date, gap = layout.irregular.date, layout.irregular.gap
        rows, decay = design.irregular_rows, design.irregular_decay
        banded_kernels.add_irregular(date, gap, rows, decay, irregular, laws)
    return laws, float(deviances.sum())
