"""Simulate levels that share drifting stochastic trends."""

import numpy as np
import pandas as pd
from scipy.signal import lfilter
from sklearn.utils import Bunch

from skfactor._numerics.arrays import Floats
from skfactor._panel.checks import (
    check_flag,
    check_integer,
    check_number,
    make_generator,
)
from skfactor._panel.labels import factor_names
from skfactor._panel.types import Seed
from skfactor.datasets._simulation import check_size


def make_drifting_trends(
    n_periods: int = 80,
    n_series: int = 30,
    n_components: int = 2,
    *,
    factor_ar: float = 0.4,
    idiosyncratic_ar: float = 0.0,
    random_effects: bool = True,
    missing: float = 0.0,
    random_state: Seed = None,
) -> Bunch:
    """Levels whose growth rates follow the model of Kaufmann and Strachan (2024).

    Series i loads on factor ``i % n_components`` with a weight between 0.5 and 1, and
    on each other factor, with probability 0.3, with a weight from N(0, 0.4^2). The
    factors' drifts fall evenly from 0.6 to -0.3. Idiosyncratic shocks have variances
    between 0.3 and 0.7, and idiosyncratic drifts are N(0, 0.2^2).

    Parameters
    ----------
    n_periods : int, default=80
        Number of rows.
    n_series : int, default=30
        Number of columns.
    n_components : int, default=2
        Number of factors.
    factor_ar : float, default=0.4
        AR(1) coefficient of each factor, whose shocks have variance one.
    idiosyncratic_ar : float, default=0.0
        AR(1) coefficient of each series' idiosyncratic growth.
    random_effects : bool, default=True
        Let each series see the factors' drifts with its own N(0, 0.4^2) error.
    missing : float, default=0.0
        Probability that a level is NaN.
    random_state : int, Generator, RandomState or None, default=None
        Seed.

    Returns
    -------
    Bunch
        ``data``, the levels, is a DataFrame of shape (n_periods, n_series) on a
        quarterly index. The truth, in the data's units, is in ``factors`` (growth
        rates; NaN in the first row), ``loadings``, ``factor_drift``,
        ``random_effects``, ``noise_variance`` and ``drift`` (columns ``common``,
        ``idiosyncratic`` and ``total``).

    References
    ----------
    Kaufmann and Strachan (2024), "Dynamic factor models with common (drifting)
    stochastic trends".

    Examples
    --------
    >>> from skfactor.datasets import make_drifting_trends
    >>> panel = make_drifting_trends(60, 20, random_state=0)
    >>> panel.data.shape, panel.loadings.shape
    ((60, 20), (20, 2))
    """
    check_integer("n_periods", n_periods, 2)
    check_size(n_periods, n_series, n_components)
    check_number("factor_ar", factor_ar, -1, 1)
    check_number("idiosyncratic_ar", idiosyncratic_ar, -1, 1)
    check_flag("random_effects", random_effects)
    check_number("missing", missing, 0, 1, inclusive=True)
    rng, shape = make_generator(random_state), (n_series, n_components)

    loadings = rng.normal(0, 0.4, shape) * (rng.uniform(size=shape) < 0.3)
    rows = np.arange(n_series)
    loadings[rows, rows % n_components] = rng.uniform(0.5, 1, n_series)
    factor_drift = np.linspace(0.6, -0.3, n_components)
    effects = rng.normal(0, 0.4, shape) * random_effects
    common_drift = (loadings * (factor_drift + effects)).sum(axis=1)
    own_drift = rng.normal(0, 0.2, n_series)
    noise_variance = rng.uniform(0.3, 0.7, n_series)

    deviations = _driven_by(rng.normal(size=(n_periods, n_components)), factor_ar)
    noise = _driven_by(rng.normal(size=(n_periods, n_series)), idiosyncratic_ar)
    growth = deviations @ loadings.T + noise * np.sqrt(noise_variance)
    levels = (growth + common_drift + own_drift).cumsum(axis=0)
    levels[rng.uniform(size=levels.shape) < missing] = np.nan
    deviations[0] = np.nan

    dates = pd.period_range("1960Q1", periods=n_periods, freq="Q")
    series, factors = factor_names(n_series, "x"), factor_names(n_components)
    drift = pd.DataFrame({"common": common_drift, "idiosyncratic": own_drift}, series)
    return Bunch(
        data=pd.DataFrame(levels, dates, series),
        factors=pd.DataFrame(deviations + factor_drift, dates, factors),
        loadings=pd.DataFrame(loadings, series, factors),
        factor_drift=pd.Series(factor_drift, factors),
        random_effects=pd.DataFrame(effects, series, factors),
        noise_variance=pd.Series(noise_variance, series),
        drift=drift.assign(total=common_drift + own_drift),
    )


def _driven_by(shocks: Floats, ar: float) -> Floats:
    """A stationary AR(1) down each column, with these shocks as they are."""
    shocks[0] /= np.sqrt(1 - ar**2)
    return lfilter([1.0], [1.0, -ar], shocks, axis=0)
