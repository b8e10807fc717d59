"""The E-step by the `banded` pass, for panels with scattered holes."""

from functools import partial

import numpy as np

from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.statespace.banded import Banded, integrate
from skfactor._numerics.statespace.kalman import sum_runs
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.moments import (
    Evaluation,
    Moments,
    Sample,
    window_products,
)

_SETTLING_DATES = 30  # in shorter runs of one pattern the Kalman filter shares little


class PrecisionSample(Sample):
    """A `Sample` that avoids the Kalman filter where that is faster and as accurate."""

    def evaluate(self, model: FactorModel) -> Evaluation:
        layout = self.layout
        scattered = _SETTLING_DATES * (len(layout.run_start) - 2) > len(layout.regular)
        band = integrate(model, layout, self.values) if scattered else None
        if band is None:
            return super().evaluate(model)
        return Evaluation(model, band.log_likelihood, partial(self._moments, band))

    def _moments(self, band: Banded) -> Moments:
        model, weights, (means, rows, lags) = (
            band.model,
            band.weights[1:],
            band.smooth(),
        )
        r, size = model.n_factors, len(lags)
        top = (weights @ rows[1:].reshape(len(weights), -1)).reshape(r, -1)
        window = window_products(means[1:, :r], means[:-1, :size], weights)
        window[:r] += top[:, : r + size]
        window[r:, :r] += top[:, r : r + size].T
        window[r:, r:] += lags

        def between(later: Ints, earlier: Ints) -> Floats:
            return rows.reshape(len(rows), r, -1, r)[later, :, later - earlier]

        span = r * self.layout.depth
        by_date = np.zeros((len(rows), span, span))
        by_date[:, :r] = rows[:, :, :span]
        if span > r:
            by_date[:, r:, :r] = rows[:, :, r:span].transpose(0, 2, 1)
            by_date[1:, r:, r:] = rows[:-1, :, :r]
        by_run = sum_runs(by_date, self.layout.run_start)
        series = self._series_moments(model, means[:, :span], by_run, between)
        gradient = (np.outer(band.slope, band.slope) - band.curvature)[:size, :size] / 2
        initial, count = band.initial[:size, :size], len(weights)
        return Moments(window / count, count, series, initial, gradient)
