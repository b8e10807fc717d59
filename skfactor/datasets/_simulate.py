"""Simulated panels that come with their true factors."""

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from skfactor._numerics.arrays import Floats
from skfactor._panel.checks import check_integer, check_number, make_generator
from skfactor._panel.labels import factor_names
from skfactor._panel.types import Seed
from skfactor.datasets._simulation import autoregressions, check_size


def make_dynamic_factors(
    n_periods: int = 200,
    n_series: int = 50,
    n_components: int = 2,
    *,
    factor_ar: float = 0.7,
    idiosyncratic_ar: float = 0.0,
    missing: float = 0.0,
    random_state: Seed = None,
) -> Bunch:
    """A stationary monthly panel with independent AR(1) factors of unit variance.

    Loadings are standard normal. Each series' own part has a variance drawn uniformly
    between a half and twice the number of factors.

    Parameters
    ----------
    n_periods, n_series, n_components : int
        The panel's size.
    factor_ar, idiosyncratic_ar : float
        Autocorrelation of the factors, and of each series' own part.
    missing : float, default=0.0
        Chance that a value is NaN.
    random_state : int, Generator or RandomState, optional
        Makes the draw repeatable.

    Returns
    -------
    Bunch
        DataFrames ``data``, ``factors``, ``loadings`` and ``common``.

    Examples
    --------
    >>> from skfactor.datasets import make_dynamic_factors
    >>> make_dynamic_factors(120, 30, random_state=0).data.shape
    (120, 30)
    """
    check_size(n_periods, n_series, n_components)
    check_number("factor_ar", factor_ar, -1, 1)
    check_number("idiosyncratic_ar", idiosyncratic_ar, -1, 1)
    check_number("missing", missing, 0, 1, inclusive=True)
    rng = make_generator(random_state)

    factors = autoregressions(rng, (n_periods, n_components), factor_ar)
    own = autoregressions(rng, (n_periods, n_series), idiosyncratic_ar)
    own *= np.sqrt(n_components * rng.uniform(0.5, 2, n_series))
    return _assemble(rng, factors, own, missing, "M")


def make_cointegrated_factors(
    n_periods: int = 200,
    n_series: int = 50,
    n_components: int = 2,
    *,
    n_trends: int = 1,
    cycle_ar: float = 0.7,
    random_walk_share: float = 0.25,
    missing: float = 0.0,
    random_state: Seed = None,
) -> Bunch:
    """A quarterly panel in levels: some factors are random walks, the others AR(1).

    Loadings and all shocks are standard normal, and each series has its own constant.

    Parameters
    ----------
    n_periods, n_series, n_components : int
        The panel's size.
    n_trends : int, default=1
        Number of factors, the first ones, that are random walks.
    cycle_ar : float, default=0.7
        Autocorrelation of the other factors.
    random_walk_share : float, default=0.25
        Share of the series, the last ones, whose own part is a random walk. In the
        others it is white noise.
    missing : float, default=0.0
        Chance that a value is NaN.
    random_state : int, Generator or RandomState, optional
        Makes the draw repeatable.

    Returns
    -------
    Bunch
        DataFrames ``data``, ``factors``, ``loadings``, ``common`` (without the
        constants) and ``cycle`` (its stationary part), and the list ``random_walks``.

    Examples
    --------
    >>> from skfactor.datasets import make_cointegrated_factors
    >>> make_cointegrated_factors(n_series=8, random_state=0).random_walks
    ['x7', 'x8']
    """
    check_size(n_periods, n_series, n_components)
    check_integer("n_trends", n_trends, 0)
    check_number("n_trends", n_trends, 0, n_components, inclusive=True)
    check_number("cycle_ar", cycle_ar, -1, 1)
    check_number("random_walk_share", random_walk_share, 0, 1, inclusive=True)
    check_number("missing", missing, 0, 1, inclusive=True)
    rng = make_generator(random_state)

    factors = autoregressions(rng, (n_periods, n_components), cycle_ar)
    factors /= np.sqrt(1 - cycle_ar**2)
    factors[:, :n_trends] = rng.standard_normal((n_periods, n_trends)).cumsum(axis=0)
    own = rng.standard_normal((n_periods, n_series))
    first_walk = n_series - round(random_walk_share * n_series)
    own[:, first_walk:] = own[:, first_walk:].cumsum(axis=0)

    panel = _assemble(rng, factors, own + rng.uniform(0, 100, n_series), missing, "Q")
    panel.cycle = panel.factors.iloc[:, n_trends:] @ panel.loadings.iloc[:, n_trends:].T
    panel.random_walks = list(panel.data.columns[first_walk:])
    return panel


def _assemble(
    rng: np.random.Generator, factors: Floats, own: Floats, missing: float, freq: str
) -> Bunch:
    dates = pd.period_range("1960", periods=len(own), freq=freq)
    series, names = factor_names(own.shape[1], "x"), factor_names(factors.shape[1])
    loadings = rng.standard_normal((len(series), len(names)))
    common = pd.DataFrame(factors @ loadings.T, dates, series)
    return Bunch(
        data=(common + own).mask(rng.random(own.shape) < missing),
        factors=pd.DataFrame(factors, dates, names),
        loadings=pd.DataFrame(loadings, series, names),
        common=common,
    )
