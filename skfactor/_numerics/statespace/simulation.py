"""Draw panels from a model, freely or given the observed cells."""

import numpy as np

from skfactor._numerics.arrays import Floats
from skfactor._numerics.statespace.errors import LastRows
from skfactor._numerics.statespace.model import FactorModel, gap_terms
from skfactor._numerics.var import covariance_root


def simulate(
    model: FactorModel,
    n_rows: int,
    rng: np.random.Generator,
    initial: Floats | None = None,
) -> tuple[Floats, Floats]:
    """A complete panel and its factors; slower series have a value in every row.

    The factors' lags start at ``initial`` and random walks at 0, if that is given;
    otherwise everything is drawn from the model's initial distribution.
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
    own = rng.standard_normal((n_dates + 1, n_series)) * np.sqrt(model.noise_variance)
    own[0] *= np.sqrt(ratio)
    if model.precisions is not None:
        own[n_early + 1 :] /= np.sqrt(model.precisions.noise)
        factors[n_early:] /= np.sqrt(model.precisions.shocks).reshape(n_rows, -1)
    for t in range(n_dates):
        factors[t] += model.transition @ lags
        lags = np.concatenate([factors[t], lags[: -model.n_factors]])
        own[t + 1] += model.ar * own[t]

    latent = factors @ model.loadings.T + own[1:]
    values = latent[n_early:].copy()
    for slow in model.slow:
        values[:, slow.series] = slow.windows(n_rows, n_early) @ latent[:, slow.series]
    return values, factors[n_early:]


def draw_missing(rows: LastRows, n_draws: int, rng: np.random.Generator) -> Floats:
    """(n_draws, rows, N) joint draws of these rows."""
    n_series = rows.mean.shape[1] - rows.factors.shape[1]
    draws = np.empty((n_draws, len(rows.mean), n_series))
    size = max(rows.most_paths // 8, 1)  # so that the work stays in the cache
    for chunk in np.split(draws, range(size, n_draws, size)):
        errors = rows.draw(len(chunk), rng)
        np.add(rows.mean[:, :n_series], errors[..., :n_series], chunk)
    return draws
