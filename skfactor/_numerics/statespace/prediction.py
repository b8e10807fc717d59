"""Means and variances of the cells that are missing, given those that are not.

A forecast is the same thing for empty rows at the end, and a scenario for rows that
are partly filled.
"""

from typing import NamedTuple

import numpy as np

from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.lags import last_seen, next_seen
from skfactor._numerics.statespace.kalman import Kalman, aggregated_states, kalman_for
from skfactor._numerics.statespace.layout import make_layout
from skfactor._numerics.statespace.model import FactorModel, gap_terms, own_variances
from skfactor._numerics.statespace.slow_variances import slow_variances
from skfactor._numerics.statespace.volatility import weighted

_NEGLIGIBLE = 1e-12  # weight on a distant value below which its date is not carried


class Bridges(NamedTuple):
    """Missing fast cells: ``e[t] = back * e[before] + ahead * e[after] + error``."""

    row: Ints
    series: Ints
    before: Ints  # the neighbouring observed rows; `row` itself where unused
    after: Ints
    back: Floats
    ahead: Floats
    variance: Floats  # of the error


def bridge_cells(values: Floats, model: FactorModel, first_row: int = 0) -> Bridges:
    """Relate each missing cell from ``first_row`` on to its observed neighbours."""
    model, seen = weighted(model, values), ~np.isnan(values)
    row, series = np.nonzero(~seen[first_row:] & ~model.is_slow)
    before = last_seen(seen, first_row)[row, series]
    after = next_seen(seen[first_row:])[row, series] + first_row
    row, ar = row + first_row, model.ar[series]
    has_before, has_after = before >= 0, after < len(values)
    decay_back, ratio_back = gap_terms(ar, np.where(has_before, row - before, 0))
    decay_ahead, ratio_ahead = gap_terms(ar, np.where(has_after, after - row, 0))
    if model.precisions is not None:
        carried, end = own_variances(seen, model), np.where(has_after, after, row)
        ratio_back = carried[row, series]
        ratio_ahead = np.maximum(
            carried[end, series] - decay_ahead**2 * ratio_back,
            1 / model.precisions.noise[end, series],
        )
    from_before = np.where((ar == 1) & ~has_before & has_after, 0, 1 / ratio_back)
    precision = from_before + decay_ahead**2 / ratio_ahead
    back = decay_back * from_before / precision
    ahead = decay_ahead / ratio_ahead / precision
    back[np.abs(back) < _NEGLIGIBLE] = 0
    ahead[np.abs(ahead) < _NEGLIGIBLE] = 0
    return Bridges(
        row,
        series,
        np.where(back != 0, before, row),
        np.where(ahead != 0, after, row),
        back,
        ahead,
        model.noise_variance[series] / precision,
    )


def common_component(states: Floats, model: FactorModel) -> Floats:
    """(T, N) part that the factors explain; slower series get its aggregate."""
    common = states[:, : model.n_factors] @ model.loadings.T
    if model.slow:
        factors, slow = aggregated_states(states, model)[0], model.slow_series
        common[:, slow] = np.einsum("tqi,qi->tq", factors, model.loadings[slow])
    return common


def expected_values(
    values: Floats, states: Floats, model: FactorModel, bridges: Bridges
) -> Floats:
    """The panel with the bridged cells, and the slower series, filled in."""
    common = common_component(states, model)
    missing = np.isnan(values)
    own = np.where(missing, 0.0, values - common)
    row, series = bridges.row, bridges.series
    common[row, series] += bridges.back * own[bridges.before, series]
    common[row, series] += bridges.ahead * own[bridges.after, series]
    common[:, model.slow_series] += aggregated_states(states, model)[1]
    return np.where(missing, common, values)


def impute(values: Floats, model: FactorModel) -> Floats:
    """The panel with every missing cell replaced by its conditional mean."""
    model = weighted(model, values)
    states = kalman_for(values, model).smoothed_states(values)
    return expected_values(values, states, model, bridge_cells(values, model))


class Prediction(NamedTuple):
    """From ``first_row`` on."""

    mean: Floats  # (rows, N)
    variance: Floats  # (rows, N); 0 where observed
    factors: Floats  # (rows, r)
    factor_variance: Floats


def predict(
    values: Floats, model: FactorModel, first_row: int, only: list[int] | None = None
) -> Prediction:
    """Exact conditional means and variances of the rows from ``first_row`` on.

    With ``only``, just those series are right, and a slower one's variance only where
    its periods end. That can save much work.
    """
    model = weighted(model, values)
    cells = bridge_cells(values, model, first_row)
    if only is not None:
        cells = Bridges._make(field[np.isin(cells.series, only)] for field in cells)
    pairs = (np.r_[cells.row, cells.after], np.r_[cells.before, cells.row])
    kalman = Kalman(model, make_layout(~np.isnan(values), model, pairs=pairs))
    states, covariances = kalman.smoothed_states(values), kalman.smooth_covariances()
    padding, r = kalman.layout.padding, model.n_factors
    loadings = model.loadings[cells.series]

    def covariance(later: Ints, earlier: Ints) -> Floats:
        """Of the common components at two dates, for each cell's series."""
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
    slow = np.array(model.slow_series, dtype=int)
    wanted = np.isnan(values[first_row:, slow])
    if only is not None:
        wanted &= np.isin(slow, only) & kalman.layout.cumulators.is_end[dates]
    which, row = np.nonzero(wanted.T)
    row += first_row
    variance[row, slow[which]] = slow_variances(kalman, row, which)
    variance[~np.isnan(values)] = 0
    return Prediction(
        expected_values(values, states, model, cells)[first_row:],
        np.maximum(variance[first_row:], 0),
        states[first_row:, :r],
        np.einsum("tii->ti", covariances.at(dates, np.arange(r))).clip(0),
    )
