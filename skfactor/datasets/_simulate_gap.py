"""Panels whose output gap is known."""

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
from skfactor._panel.types import Seed
from skfactor.datasets._simulation import check_size

_BURN = 100
_KINDS = ("slack", "activity", "inflation", "slack", "activity", "noise")
_LOCKDOWN = (-2.0, -11.0, -4.0, -3.0, -2.5, -1.0)
_SURGE = (0.3, 0.6, 0.9, 1.0, 1.0, 1.0, 0.9, 0.7, 0.5, 0.3, 0.2, 0.1)


def make_output_gap(
    n_periods: int = 160,
    n_series: int = 36,
    *,
    level_shocks: float = 0.2,
    natural_rate_shocks: float = 0.0,
    pandemic: bool = False,
    random_state: Seed = None,
) -> Bunch:
    """Simulate quarterly output and a panel in levels around a known output gap.

    The gap is an AR(2) with a standard deviation of 2, and potential growth is a
    random walk. A third of the series measure *slack*: they lead or lag the gap by up
    to two quarters, and about half drift. A third measure *activity*, and follow
    potential output and trends of their own as well. The rest are *inflation* rates,
    with a persistent factor of their own, and *noise*.

    Parameters
    ----------
    n_periods : int, default=160
        Number of quarters; at least 24.
    n_series : int, default=36
        Number of series beside output.
    level_shocks : float, default=0.2
        Standard deviation of the shocks to the level of potential output.
    natural_rate_shocks : float, default=0.0
        The same for a random walk that all measures of slack share, in the gap's units.
    pandemic : bool, default=False
        Five years before the end the gap drops by 11 and recovers, which each series
        shows to a different degree. Inflation then surges for three years.
    random_state : int, Generator or RandomState, optional
        Seed.

    Returns
    -------
    Bunch
        data : DataFrame of shape (n_periods, 1 + n_series)
            ``"output"``, as 100 times its logarithm, and series named by their kind.
        gap, potential : Series of shape (n_periods,)
            The two parts of output.

    Examples
    --------
    >>> from skfactor.datasets import make_output_gap
    >>> list(make_output_gap(n_series=3, random_state=0).data)
    ['output', 'slack1', 'activity2', 'inflation3']
    """
    check_integer("n_periods", n_periods, 24)
    check_integer("n_series", n_series, 0)
    check_number("level_shocks", level_shocks, 0, 1e100, inclusive=True)
    check_number("natural_rate_shocks", natural_rate_shocks, 0, 1e100, inclusive=True)
    check_flag("pandemic", pandemic)
    check_size(n_periods, n_series + 1, 1)
    rng = make_generator(random_state)

    def stationary(*ar: float, extra: int = 0) -> Floats:
        """An autoregression with a standard deviation of 1."""
        polynomial, size = np.r_[1, -np.array(ar)], _BURN + n_periods + extra
        gain = np.linalg.norm(lfilter([1], polynomial, np.arange(1000) == 0))
        return lfilter([1 / gain], polynomial, rng.standard_normal(size))[_BURN:]

    def walk(step: float) -> Floats:
        return step * rng.standard_normal(n_periods).cumsum()

    cycle = 2 * stationary(1.35, -0.45, extra=4)
    potential = 700 + (0.6 + walk(0.02)).cumsum() + walk(level_shocks)
    natural_rate, supply = walk(natural_rate_shocks), stationary(0.9)
    prices = stationary(0.95)
    lockdown, surge = np.zeros((2, n_periods))
    if pandemic:
        lockdown[-20:-14], surge[-15:-3] = _LOCKDOWN, _SURGE

    gap = cycle[2:-2] + lockdown
    series = {"output": potential + gap}
    for number in range(n_series):
        kind = _KINDS[number % len(_KINDS)]
        seen = cycle[rng.integers(5) :][:n_periods] + rng.uniform(0, 2) * lockdown
        own = rng.uniform(0.5, 2.5) * stationary(rng.uniform(0.5, 0.95))
        if kind == "slack":
            common = seen + natural_rate + rng.normal(0.3, 0.7) * supply
            values = rng.choice([-1, 1]) * (common + own + walk(rng.choice([0, 0.4])))
        elif kind == "activity":
            values = rng.uniform(0.2, 1.5) * potential + seen + own + walk(0.5)
        elif kind == "inflation":
            values = 0.4 * seen + prices + own / 2 + rng.uniform(5, 9) * surge
        else:
            values = own + walk(rng.uniform(0, 1))
        series[f"{kind}{number + 1}"] = values
    index = pd.period_range("1960", periods=n_periods, freq="Q", name="date")
    return Bunch(
        data=pd.DataFrame(series, index),
        gap=pd.Series(gap, index, name="gap"),
        potential=pd.Series(potential, index, name="potential"),
    )
