"""The designs of the calibration study, and the form of its rows."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.signal import lfilter
from sklearn.utils import Bunch

LEVEL, ALPHA = 0.9, 0.05
_BURN_IN = 100


class Design(NamedTuple):
    """A kind of panel. A row with a model of its own takes what applies to it."""

    name: str
    n_periods: int = 200
    n_series: int = 30
    factor_ar: float = 0.7
    own_ar: float = 0.0
    ragged: bool = False
    heavy_tailed: bool = False

    def shocks(self, rng: np.random.Generator, *shape: int) -> np.ndarray:
        """Independent, with variance 1: normal, or Student's t with 5 degrees."""
        if self.heavy_tailed:
            return rng.standard_t(5, shape) * np.sqrt(3 / 5)
        return rng.standard_normal(shape)

    def autoregressions(
        self, rng: np.random.Generator, n_periods: int, count: int, ar: float
    ) -> np.ndarray:
        """Stationary AR(1) columns with variance 1."""
        shocks = self.shocks(rng, _BURN_IN + n_periods, count) * np.sqrt(1 - ar**2)
        return lfilter([1], [1, -ar], shocks, axis=0)[_BURN_IN:]

    def observed(self, X: pd.DataFrame, rng: np.random.Generator) -> pd.DataFrame:
        """If ragged: a tenth of holes, late starts, and an edge three rows deep."""
        if not self.ragged:
            return X
        rows, series = np.arange(len(X))[:, None], np.arange(X.shape[1])
        late = (series % 5 == 4) & (rows < len(X) // 2)
        unpublished = rows >= len(X) - series % 4
        return X.mask(late | unpublished | (rng.random(X.shape) < 0.1))

    def panel(self, seed: int, n_components: int = 2, n_future: int = 0) -> Bunch:
        """A stationary monthly panel, as `make_dynamic_factors` would scale it.

        ``data`` is what a model may see. ``complete``, ``common`` and ``factors`` run
        ``n_future`` rows further. ``rng`` serves any later draws.
        """
        rng, n_rows = np.random.default_rng(seed), self.n_periods + n_future
        dates = pd.period_range("1960", periods=n_rows, freq="M")
        series = [f"x{i + 1}" for i in range(self.n_series)]
        factors = self.autoregressions(rng, n_rows, n_components, self.factor_ar)
        loadings = rng.standard_normal((self.n_series, n_components))
        variances = n_components * rng.uniform(0.5, 2, self.n_series)
        own = self.autoregressions(rng, n_rows, self.n_series, self.own_ar)
        common = pd.DataFrame(factors @ loadings.T, dates, series)
        complete = common + own * np.sqrt(variances)
        return Bunch(
            data=self.observed(complete[: self.n_periods], rng),
            complete=complete,
            common=common,
            factors=pd.DataFrame(factors, dates),
            loadings=pd.DataFrame(loadings, series),
            own_variances=pd.Series(variances, series),
            rng=rng,
        )


DESIGNS = (
    Design("ordinary"),
    Design("short", n_periods=48),
    Design("persistent", factor_ar=0.95, own_ar=0.5),
    Design("ragged", ragged=True),
    Design("heavy-tailed", heavy_tailed=True),
)

# For each line of the table: its label, and which intervals held or tests rejected.
Outcomes = Iterator[tuple[str, ArrayLike]]
FORGET = ("", ())  # in their place: the warnings so far do not concern later lines


class Row(NamedTuple):
    """One simulation, which may fill several lines of the table from one fit."""

    name: str  # on the command line
    trial: Callable[[Design, int], Outcomes]  # of one panel, given its seed
    covers: tuple[str, ...]  # as "DozTwoStep.forecast", "OutputGap.gap_std_", "panic"
    is_test: bool = False
    # A line counts as warned once the trial has raised a warning that matches this.
    warning: str = "interval|band|p-value|standard error"


def holds(bounds: tuple[ArrayLike, ArrayLike], truth: ArrayLike) -> np.ndarray:
    """Whether each true value lies within its bounds; those with NaN are dropped."""
    lower, upper, truth = np.broadcast_arrays(*bounds, truth)
    known = ~np.isnan(lower + upper + truth)
    return ((lower <= truth) & (truth <= upper))[known]
