"""Simulated panels with fractionally integrated factors and noise."""

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from skfactor._numerics.fractional import fractional_filter
from skfactor._panel.checks import (
    check_flag,
    check_number,
    make_generator,
)
from skfactor._panel.labels import factor_names
from skfactor._panel.types import Seed
from skfactor.datasets._simulation import autoregressions, check_size


def make_fractional_factors(
    n_periods: int = 648,
    n_series: int = 130,
    n_components: int = 1,
    *,
    memory: float = 0.8,
    noise_memory: float = 0.3,
    factor_ar: float = 0.0,
    heteroskedastic: bool = False,
    level_std: float = 0.0,
    random_state: Seed = None,
) -> Bunch:
    """Simulate the long-memory factor model of Ergemen (2016, section 7).

    Factors are AR(1) of unit variance, integrated of order ``memory``. Idiosyncratic
    parts are AR(1) of variance 2, with coefficients uniform on (0.5, 0.9), integrated
    of order ``noise_memory``. Loadings are uniform on (-0.5, 1).

    Parameters
    ----------
    n_periods, n_series, n_components : int, default=648, 130, 1
        Numbers of months, series and factors.
    memory, noise_memory : float, default=0.8, 0.3
        Orders of integration of the factors and of the idiosyncratic parts.
    factor_ar : float, default=0.0
        The factors' AR(1) coefficient.
    heteroskedastic : bool, default=False
        Draw each idiosyncratic standard deviation from N(sqrt(2), 0.25).
    level_std : float, default=0.0
        Standard deviation of the constants added to the series.
    random_state : int, Generator, RandomState or None, default=None
        Seed of the draws.

    Returns
    -------
    Bunch
        ``data``, a DataFrame of shape (n_periods, n_series), and the truth behind it:
        ``factors``, ``whitened_factors``, ``loadings``, ``idiosyncratic``, ``levels``
        and ``memory``.

    References
    ----------
    Ergemen (2016), "Generalized efficient inference on factor models with long-range
    dependence", CREATES Research Paper 2016-5.

    Examples
    --------
    >>> from skfactor.datasets import make_fractional_factors
    >>> panel = make_fractional_factors(120, 20, 2, random_state=0)
    >>> panel.data.shape, panel.factors.shape
    ((120, 20), (120, 2))
    """
    check_size(n_periods, n_series, n_components)
    check_number("memory", memory, -1, 3)
    check_number("noise_memory", noise_memory, -1, 3)
    check_number("factor_ar", factor_ar, -1, 1)
    check_flag("heteroskedastic", heteroskedastic)
    check_number("level_std", level_std, 0, 1e100, inclusive=True)
    rng = make_generator(random_state)

    whitened = autoregressions(rng, (n_periods, n_components), factor_ar)
    noise = autoregressions(rng, (n_periods, n_series), rng.uniform(0.5, 0.9, n_series))
    noise *= rng.normal(np.sqrt(2), 0.5 * heteroskedastic, n_series)
    loadings = rng.uniform(-0.5, 1, (n_series, n_components))
    levels = rng.normal(0, level_std, n_series)
    factors = fractional_filter(whitened, -memory)
    noise = fractional_filter(noise, -noise_memory)

    dates = pd.period_range("1960-01", periods=n_periods, freq="M", name="date")
    series, names = factor_names(n_series, "x"), factor_names(n_components)
    return Bunch(
        data=pd.DataFrame(levels + factors @ loadings.T + noise, dates, series),
        factors=pd.DataFrame(factors, dates, names),
        whitened_factors=pd.DataFrame(whitened, dates, names),
        loadings=pd.DataFrame(loadings, series, names),
        idiosyncratic=pd.DataFrame(noise, dates, series),
        levels=pd.Series(levels, series, name="level"),
        memory=memory,
    )
