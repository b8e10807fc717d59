"""The order of integration of each series."""

import pandas as pd

from skfactor._numerics.fractional import DETERMINISTIC, Deterministic
from skfactor._numerics.memory import (
    METHODS,
    PENALTIES,
    WIDE_BOUNDS,
    allow_for_dynamics,
    series_memory,
)
from skfactor._panel.checks import check_choice, check_integer
from skfactor._panel.diagnostics import (
    check_bounds,
    warn_if_drifting,
    warn_of_failures,
)
from skfactor._panel.panel import as_series_panel
from skfactor._panel.types import Table


def estimate_memory(
    X: Table,
    method: str = "css",
    *,
    bounds: tuple[float, float] = WIDE_BOUNDS,
    deterministic: Deterministic = "level",
    n_frequencies: int | None = None,
) -> pd.DataFrame:
    r"""Estimate each series' memory d: 0 is short memory, and 1 a unit root.

    Parameters
    ----------
    X : Series, DataFrame or array-like of shape (n_periods,) or (n_periods, n_series)
        Each series is used from its first observation to its last. Missing values in
        between are interpolated.
    method : {"css", "elw"}, default="css"
        Conditional sum of squares is efficient if ``(1 - L)^d`` leaves white noise, and
        biased otherwise. Two-step exact local Whittle uses low frequencies only, so it
        tolerates mild short-run dynamics.
    bounds : pair of float, default=(-1.0, 2.5)
        The interval in which d is estimated. An estimate on a bound gives a warning.
    deterministic : {"level", "drift", "first", "none"}, default="level"
        The terms to remove before filtering: an estimated level, an estimated level and
        drift, the first observation, or nothing. A warning names the series in which a
        drift is mistaken for long memory.
    n_frequencies : int, optional
        Frequencies that "elw" uses: by default ``T^0.65`` for a series of length T, and
        never more than ``T / 2``.

    Returns
    -------
    DataFrame of shape (n_series, 2)
        ``memory`` and its standard error ``std``, which includes the bias from any
        short-run dynamics that are found. A series that is constant or has fewer than 5
        observations gets NaN, and a warning names it.

    Notes
    -----
    Without short-run dynamics, the standard error of "css" is a sandwich estimate, and
    at least :math:`\sqrt{6 / (\pi^2 T)}`. That of "elw" is :math:`1 / (2 \sqrt{m v})`,
    for :math:`m` frequencies whose logarithms have variance :math:`v`.

    A series of at least 20 periods is also fitted by ARFIMA models with AR(1), AR(2)
    and MA(1) dynamics. Their AR coefficients sum to at most 0.9, and the MA coefficient
    is at most 0.8 in size. If they fit better than white noise, by the AIC for "css"
    and by a log likelihood of 1.6 for "elw", their likelihood gives a distribution for
    d. Then ``std`` is raised until ``memory`` plus or minus 1.645 ``std`` holds 90% of
    it. The interval is calibrated at that level only.

    A large ``std`` thus says that the data cannot separate memory from short-run
    dynamics, or that the estimate is biased. "elw" with fewer ``n_frequencies`` has a
    smaller bias.

    References
    ----------
    Hualde and Robinson (2011), "Gaussian pseudo-maximum likelihood estimation of
    fractional time series models".

    Shimotsu (2010), "Exact local Whittle estimation of fractional integration with
    unknown mean and time trend".

    Examples
    --------
    >>> import numpy as np
    >>> from skfactor.stats import estimate_memory
    >>> walk = np.random.default_rng(0).standard_normal(2000).cumsum()
    >>> estimate_memory(walk).round(1)
       memory  std
    0     1.0  0.0
    """
    check_choice("method", method, METHODS)
    check_choice("deterministic", deterministic, DETERMINISTIC)
    check_integer("n_frequencies", n_frequencies, 2, also=(None,))
    if n_frequencies is not None and method != "elw":
        raise ValueError("n_frequencies applies only to method='elw'.")
    bounds = check_bounds("bounds", bounds)
    panel = as_series_panel(X)
    found = series_memory(panel.values, method, bounds, deterministic, n_frequencies)
    memory, std = allow_for_dynamics(
        panel.values, found, deterministic, PENALTIES[method]
    )
    warn_of_failures(memory, panel.columns, bounds, "bounds", "NaN", "estimate_memory")
    warn_if_drifting(panel, method, bounds, deterministic, n_frequencies)
    return pd.DataFrame({"memory": memory, "std": std}, panel.columns)
