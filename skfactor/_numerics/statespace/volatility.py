"""The weights with which a robust model filters a panel.

Each date has one multiple of the shocks' variance and one of the noise's, and a cell
far from the rest has its own. All are 1 until the data say otherwise. They are chosen
from the rows up to that date, so filtering stays causal, and they fade over the rows
that follow, so intervals widen in turmoil and narrow after it. Given them, the model is
Gaussian, and the one filter and smoother do the rest.
"""

from typing import NamedTuple

import numpy as np

from skfactor._numerics.arrays import Floats
from skfactor._numerics.statespace.model import FactorModel, Precisions, gap_terms


def faded(multiple: float) -> float:
    """What a variance's multiple leaves to the next date.

    400 is below 2 after seven dates, and 1 after twelve.
    """
    return max(0.95 * multiple**0.75, 1.0)


class Scout(NamedTuple):
    """The fast series' model, for the state ``a = (F[t], F[t-1], ...)``.

    Over its noise's std, a series is ``x[t] - ar x[t-1] = a[:k] @ z + N(0, 1)``.
    """

    companion: Floats
    shock_covariance: Floats  # (r, r)
    n_shocks: int
    initial_covariance: Floats
    columns: Floats  # (k, N) each z, with k = r, or 2 r if any `ar` is not 0
    ar: Floats
    first_variance: Floats  # (N,) of the own part before the first row


class Volatility(NamedTuple):
    """Multiples of the model's variances."""

    cells: Floats  # (T, N)
    noise: Floats  # (T,) that of the date's ordinary cells
    shocks: Floats  # (T,)
    log_prior: Floats  # (T,) what the multiples cost the log density; at most 0


def weighted(model: FactorModel, values: Floats) -> FactorModel:
    """A robust model as the Gaussian one for this panel; any other as it is."""
    return weighted_with_prior(model, values)[0]


def weighted_before(model: FactorModel, values: Floats, first_row: int) -> FactorModel:
    """`weighted` by the earlier rows alone: a scenario's values are no outliers."""
    if not model.robust:
        return model
    past = np.arange(len(values))[:, None] < first_row
    return weighted(model, np.where(past, values, np.nan))


def weighted_with_prior(
    model: FactorModel, values: Floats
) -> tuple[FactorModel, Floats]:
    """Also each row's log prior of its weights.

    Added to the Gaussian log density, it gives that of a distribution with power tails.
    """
    if not model.robust:
        return model, np.zeros(len(values))

    from skfactor._numerics.statespace.weight_kernels import find_volatility

    # A slower value blends several dates, so it has only their common multiples.
    scaled = np.where(model.is_slow, np.nan, values / np.sqrt(model.noise_variance))
    found = Volatility(np.empty(values.shape), *np.zeros((3, len(values))))
    find_volatility(np.ascontiguousarray(scaled), _scout(model), found)
    precisions = Precisions(1 / found.cells, 1 / found.shocks)
    return model._replace(precisions=precisions, robust=False), found.log_prior


def _scout(model: FactorModel) -> Scout:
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
    return Scout(companion, covariance, max(int(rank), 1), initial, columns, ar, first)
