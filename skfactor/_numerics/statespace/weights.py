"""Precision weights that make filtering and estimation robust to outliers.

Both rescale the model's variances by period and by observation. Given the weights the
model is Gaussian, so the ordinary filter, smoother and EM apply. The method is ours.

In filtering (`weighted`), each period has one scale for the shocks' variance and one
for the noise variance, and an outlying observation has a separate scale. The scales are
1 unless the data reject that. They depend only on the rows up to their period, so
filtering does not look ahead. They decay over the following periods, so prediction
intervals widen in a high-volatility period and narrow after it.

In estimation (`Influence`), a weight of 0 makes a value missing. A weight between 0 and
1 divides its variance, and that of the shocks in the VAR equations that involve its
period. EM then maximises an exact Gaussian likelihood, in which a large factor value
has no more leverage than a large residual.
"""

from itertools import accumulate
from typing import NamedTuple, TypeAlias

import numpy as np

from skfactor._numerics.aggregation import Aggregation, by_frequency
from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.lags import next_seen
from skfactor._numerics.robust import (
    MIN_USABLE_WEIGHT,
    OUTLIER_LIMIT,
    Weighting,
    factor_strength,
    period_sizes,
    robust_scaling,
    taper,
)
from skfactor._numerics.scaling import column_means
from skfactor._numerics.statespace.model import FactorModel, Precisions, gap_terms
from skfactor._numerics.statespace.system import (
    ScaleFilterModel,
    VarianceScales,
    decayed_scale,
)

# Both limits are our choices; see examples/replications/robust_state_space.py. A weight
# below the first, at which a hundred standard deviations count as one, is treated as 0.
_MIN_WEIGHT = 1e-4
# Periods that follow one with a weight below this are downweighted too.
_OUTLYING_WEIGHT = 0.05

# Between two rows, the filter that chooses the scales holds its state's mean and
# covariance, each series' last value or its estimate, the variance that this estimate
# adds to the next value, and the scales of the noise and of the shocks.
ScaleState: TypeAlias = tuple[Floats, Floats, Floats, Floats, float, float]


def weighted(model: FactorModel, values: Floats) -> FactorModel:
    """Return a robust model as a Gaussian one with this panel's precisions.

    A model that is not robust is returned unchanged.
    """
    return weighted_with_prior(model, values)[0]


def weighted_before(model: FactorModel, values: Floats, first_row: int) -> FactorModel:
    """Apply `weighted` to the rows before ``first_row`` only.

    The later rows hold a scenario, whose values must not be treated as outliers.
    """
    if not model.robust:
        return model
    past = np.arange(len(values))[:, None] < first_row
    return weighted(model, np.where(past, values, np.nan))


def weighted_with_prior(
    model: FactorModel, values: Floats
) -> tuple[FactorModel, Floats]:
    """Return the result of `weighted`, and each row's log prior of its weights.

    The Gaussian log density plus that log prior is the log density of a distribution
    with power-law tails.
    """
    if not model.robust:
        return model, np.zeros(len(values))

    if (past := model.past) is None:
        found = variance_scales(model, values)[0]
    else:
        new = values[len(past.scales.noise) :]
        later = variance_scales(model, new, past.scale_state)[0]
        found = VarianceScales(
            *map(np.concatenate, zip(past.scales, later, strict=True))
        )
    precisions = Precisions(1 / found.cells, 1 / found.shocks)
    return model._replace(precisions=precisions, robust=False), found.log_prior


def variance_scales(
    model: FactorModel, values: Floats, state: ScaleState | None = None
) -> tuple[VarianceScales, ScaleState]:
    """Choose the scales of some rows, which follow those that led to ``state``."""
    from skfactor._numerics.statespace.weight_kernels import find_variance_scales

    system = _scale_filter_model(model)
    if state is None:
        mean, previous = np.zeros(len(system.companion)), np.zeros(len(system.ar))
        carried = system.ar * system.ar * system.first_variance
        state = mean, system.initial_covariance, previous, carried, 1.0, 1.0
    # A low-frequency value spans several periods, so it gets only their common scales.
    scaled = np.where(
        model.is_low_frequency, np.nan, values / np.sqrt(model.noise_variance)
    )
    found = VarianceScales(np.empty(values.shape), *np.zeros((3, len(values))))
    state = find_variance_scales(np.ascontiguousarray(scaled), system, state, found)
    return found, state


def _scale_filter_model(model: FactorModel) -> ScaleFilterModel:
    """Write the model in the form that `find_variance_scales` filters."""
    (r, width), ar = model.transition.shape, np.array(model.ar, dtype=float)
    rows = model.loadings / np.sqrt(model.noise_variance)[:, None]
    if ar.any():
        rows = np.hstack([rows, -ar[:, None] * rows])
    size = max(width, rows.shape[1])
    companion, initial = np.eye(size, k=-r), np.zeros((size, size))
    companion[:r, :width] = model.transition
    initial[:width, :width] = model.initial_factor_covariance()
    covariance = np.array(model.shock_covariance, order="C")
    rank = np.linalg.matrix_rank(covariance, 1e-10 * covariance.trace(), hermitian=True)
    first = gap_terms(ar, np.zeros(len(ar), dtype=int))[1]
    columns = np.array(rows.T, order="C")
    return ScaleFilterModel(
        companion, covariance, max(int(rank), 1), initial, columns, ar, first
    )


class Influence(NamedTuple):
    """The weights, between 0 and 1, of periods and observations in estimation."""

    dates: Floats  # (T,) weights of the periods
    # (T, N) weights of the observations, which include those of their periods; (T, 1)
    # if they have no others
    cells: Floats

    def within_dates(self) -> Floats | None:
        """Divide the observations' weights by their periods'; None if all are 1."""
        dates = self.dates[:, None]
        ratios = np.divide(
            self.cells, dates, np.ones(self.cells.shape), where=dates > 0
        )
        return None if (ratios == 1).all() else ratios

    def kept(self, values: Floats, least: float = _MIN_WEIGHT) -> Floats:
        """Set the values whose weight is below ``least`` to NaN."""
        dropped = self.cells < least
        return np.where(dropped, np.nan, values) if dropped.any() else values

    def ordinary(self, values: Floats) -> Floats:
        """Set clear outliers to NaN, so that an unweighted method can be used."""
        return self.kept(values, MIN_USABLE_WEIGHT)

    def of_differences(self) -> "Influence":
        """Return weights for first differences: the smaller of the two levels'."""
        return Influence(*(running_minimum(weights, 2) for weights in self))

    def problem(
        self, values: Floats, model: FactorModel, lagged: Bools
    ) -> tuple[Floats, Precisions | None]:
        """Return the values and precisions whose likelihood EM should maximise.

        ``lagged`` flags the series whose idiosyncratic component may be autocorrelated.
        """
        if (self.cells == 1).all():
            return values, None
        # In levels, a shock in an omitted period is permanent, so its variance stays
        # large.
        lasting = model.in_levels
        values = np.where(
            model.is_low_frequency, self.ordinary(values), self.kept(values)
        )
        dates = _positive(self.dates, lasting)
        noise = _positive(np.broadcast_to(self.cells, values.shape), model.ar == 1)
        noise[:, model.low_frequency_series] = dates[:, None]

        reverting = lagged & (model.ar != 1) & ~model.is_low_frequency
        pairwise = running_minimum(noise[:, reverting], 2)
        ends = next_seen(~np.isnan(values[:, reverting])).clip(max=len(pairwise) - 1)
        # All periods of a gap take the weight of the observation that ends it.
        noise[:, reverting] = np.take_along_axis(pairwise, ends, axis=0)
        shocks = running_minimum(dates, model.order + 1)
        if (noise == 1).all() and (shocks == 1).all():
            return values, None
        return values, Precisions(noise, shocks)


def with_aftermath(
    weighting: Weighting, values: Floats, magnitude: Floats | None
) -> Weighting:
    """Also downweight the periods after an outlying one, while they stay volatile.

    Their variance is multiplied by the filter's decaying scale (`decayed_scale`), or by
    less if their values are small. None of them is an outlier alone, but together they
    can distort a weak factor.
    """
    scaling, dates, cells = weighting
    outlying = taper(dates, _OUTLYING_WEIGHT)
    if not outlying.any():
        return weighting
    winsorised = np.minimum(np.abs(scaling.apply(values)), 2 * OUTLIER_LIMIT)
    squares = column_means(winsorised.T**2)
    raised = np.maximum(1 + outlying * (squares - 1), 1).tolist()
    scales = list(accumulate(raised, lambda last, new: max(decayed_scale(last), new)))
    lowered = np.minimum(dates, 1 / np.minimum(scales, np.maximum(squares**2, 1)))
    return Weighting(robust_scaling(values, magnitude, lowered), lowered, cells)


def across_gaps(weighting: Weighting, differences: Floats) -> Weighting:
    """Downweight a run of empty rows if the levels jump across it.

    At the end of such a gap, the first ``differences`` hold the mean difference per
    row. Over k rows, that mean has the standard deviation of one difference divided by
    ``sqrt(k)``.
    """
    scaling, dates, cells = weighting
    seen = np.asarray(~np.isnan(differences).all(axis=1, keepdims=True))
    ends = next_seen(seen)[:, 0].clip(max=len(differences) - 1)
    lengths = np.bincount(ends, minlength=len(differences))
    lengths[np.argmax(seen)] = 1
    if lengths.max() == 1:
        return weighting
    moves = scaling.apply(differences)
    sizes = period_sizes(moves * np.sqrt(lengths)[:, None], factor_strength(moves))
    gap_weights = np.where(lengths > 1, taper(sizes, 1.0), 1.0)
    return Weighting(scaling, np.minimum(dates, gap_weights[ends]), cells)


def make_influence(
    weighting: Weighting, low_frequency: tuple[Aggregation, ...] = ()
) -> Influence:
    """Turn the weights from outlier detection into weights for estimation.

    For a low-frequency value, the rows' weights are averaged over windows of a third of
    its period, and it gets the smallest average among the rows that it covers. So an
    outlying month downweights its quarter, but a single outlying day hardly does.
    """
    scaling, dates, cells = weighting
    if not low_frequency:
        return Influence(dates, weighting.combined)
    by_date = np.repeat(dates[:, None], len(scaling.nonconstant), axis=1)
    for series, aggregation in by_frequency(low_frequency, by_date.shape[1])[1:]:
        covered = len(aggregation.weights())
        third = min(max(aggregation.length // 3, 1), covered)
        least = running_minimum(running_mean(dates, third), covered - third + 1)
        by_date[:, series] = least[:, None]
    return Influence(dates, by_date if cells is None else cells * by_date)


def running_mean(weights: Floats, length: int) -> Floats:
    """Return the trailing mean over ``length`` rows, with 1 before the first row."""
    if length <= 1:
        return weights
    return 1 - np.convolve(1 - weights, np.ones(length))[: len(weights)] / length


def running_minimum(weights: Floats, length: int) -> Floats:
    """Return the trailing minimum over ``length`` rows."""
    least = weights.copy()
    for lag in range(1, length):
        np.minimum(least[lag:], weights[:-lag], out=least[lag:])
    return least


def _positive(weights: Floats, lasting: Bools | bool) -> Floats:
    """Replace the weights that count as 0, since a precision must be positive.

    They become the minimum weight where shocks are permanent (``lasting``), and 1
    elsewhere.
    """
    return np.where(weights < _MIN_WEIGHT, np.where(lasting, _MIN_WEIGHT, 1.0), weights)
