"""The draws of `DriftingTrendsMCMC`, as named and labelled quantities."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from skfactor._numerics.arrays import Floats
from skfactor._numerics.gibbs.diagnostics import describe, diagnose
from skfactor._numerics.gibbs.model import Layout, Parameters, common_drift, total_drift
from skfactor._numerics.gibbs.paths import stochastic_trends, trend_shares
from skfactor._numerics.gibbs.relabel import spread_evenly
from skfactor._numerics.scaling import Scaling
from skfactor._panel.checks import check_choice, check_number
from skfactor._panel.labels import factor_names
from skfactor._panel.panel import Panel

_BLOCK = 2**18  # size of the draws that are processed at a time, to limit memory

# Decompositions and forecasts use a subsample of the draws. It is smaller for a large
# model, to limit time and memory. These sizes are our choice.
MAX_PATH_DRAWS = 1000
_MIN_PATH_DRAWS = 100
_MAX_PATH_NUMBERS = 2**25


def _factor_growth(draws: Parameters) -> Floats:
    growth = (draws.factors + draws.factor_drift[..., None]).swapaxes(1, 2)
    return np.pad(growth, [(0, 0), (1, 0), (0, 0)], constant_values=np.nan)


def _factor_trends(draws: Parameters) -> Floats:
    trends = stochastic_trends(draws.factors, draws.factor_ar)[0]
    trends += draws.factor_drift[..., None] * np.arange(trends.shape[-1])
    return trends.swapaxes(1, 2)


class Quantity(NamedTuple):
    """A function of the draws, and the names of its axes after that of the draws."""

    compute: Callable[[Parameters], Floats]
    dims: tuple[str, ...]


QUANTITIES = {
    "factors": Quantity(_factor_growth, ("period", "factor")),
    "factor_trends": Quantity(_factor_trends, ("period", "factor")),
    "loadings": Quantity(lambda d: d.loadings.swapaxes(1, 2), ("series", "factor")),
    "random_effects": Quantity(
        lambda d: d.random_effects.swapaxes(1, 2), ("series", "factor")
    ),
    "trend_shares": Quantity(trend_shares, ("series", "factor")),
    "drift": Quantity(total_drift, ("series",)),
    "common_drift": Quantity(common_drift, ("series",)),
    "idiosyncratic_drift": Quantity(lambda d: d.idiosyncratic_drift, ("series",)),
    "factor_drift": Quantity(lambda d: d.factor_drift, ("factor",)),
    "random_effect_variance": Quantity(lambda d: d.effect_variance, ("factor",)),
    "factor_ar": Quantity(lambda d: d.factor_ar, ("factor", "factor_lag")),
    "idiosyncratic_ar": Quantity(
        lambda d: d.idiosyncratic_ar, ("series", "idiosyncratic_lag")
    ),
    "noise_variance": Quantity(lambda d: d.noise_variance, ("series",)),
}
_IN_DATA_UNITS = ("drift", "common_drift", "idiosyncratic_drift")
# A share's posterior is skewed away from 0 and 1, so its HPD interval leans towards the
# nearer of them, and covers less often than the equal-tailed one.
_EQUAL_TAILED = ("trend_shares",)
_DIAGNOSED = (
    "common_drift",
    "loadings",
    "factor_drift",
    "factor_ar",
    "random_effect_variance",
    "idiosyncratic_ar",
    "noise_variance",
)


@dataclass(frozen=True)
class Posterior:
    """The relabelled draws for the non-constant series, with labels and scaling."""

    flat: Floats  # (n_chains * n_draws, layout.size), chain by chain
    n_chains: int
    layout: Layout
    panel: Panel
    scaling: Scaling  # with a mean of NaN for a series that has no growth rate

    def subsample(self) -> Parameters:
        """Return evenly spaced draws for simulation, repeated if there are few."""
        count = min(
            MAX_PATH_DRAWS, max(_MAX_PATH_NUMBERS // self.layout.size, _MIN_PATH_DRAWS)
        )
        return self.layout.unpack(self.flat[spread_evenly(len(self.flat), count)])

    def values(self, name: str) -> Floats:
        """Return (n_chains, n_draws, ...) draws of a quantity, for all series."""
        check_choice("name", name, list(QUANTITIES))
        compute, dims = QUANTITIES[name]
        shape = [len(self.labels(dim)) for dim in dims]
        dtype = float if name in _IN_DATA_UNITS else self.flat.dtype
        values = np.zeros((len(self.flat), *shape), dtype)
        mean, scale, nonconstant = self.scaling
        sampled = nonconstant if dims[0] == "series" else slice(None)
        length = max(_BLOCK // self.layout.size, 1)
        for first in range(0, len(values), length):
            rows = slice(first, first + length)
            values[rows, sampled] = compute(self.layout.unpack(self.flat[rows]))
        if name in _IN_DATA_UNITS:
            values *= scale
            if name != "common_drift":
                values[:, ~nonconstant] = mean[~nonconstant]
        return values.reshape(self.n_chains, len(values) // self.n_chains, *shape)

    def labels(self, dim: str) -> pd.Index:
        """The labels along one axis of `values`."""
        panel, layout = self.panel, self.layout
        if dim == "period":
            on_grid = panel.calendar is not None or panel.index is None
            return panel.labels(np.arange(panel.n_periods)) if on_grid else panel.index
        if dim == "series":
            return panel.columns
        if dim == "factor":
            return pd.Index(factor_names(layout.n_factors))
        idiosyncratic = dim == "idiosyncratic_lag"
        order = layout.idiosyncratic_order if idiosyncratic else layout.factor_order
        return pd.Index(factor_names(order, "lag"))

    def mean(self, name: str) -> pd.DataFrame | pd.Series:
        """The posterior mean, labelled."""
        return self._label(name, self.values(name).mean(axis=(0, 1), dtype=float))

    def describe(self, name: str, level: float) -> Bunch:
        """Labelled mean, median, standard deviation and credible interval."""
        check_number("level", level, 0, 1)
        results = describe(self.values(name), level, equal_tails=name in _EQUAL_TAILED)
        return name_summaries(self._label(name, x) for x in results)

    def frame(self, name: str) -> pd.DataFrame:
        """One row per draw, and one column per element of the quantity."""
        values = self.values(name)
        rows = pd.MultiIndex.from_product(
            map(range, values.shape[:2]), names=["chain", "draw"]
        )
        columns = self._elements(name)
        return pd.DataFrame(values.reshape(len(rows), -1), rows, columns, copy=False)

    def diagnostics(self, n_identified: int) -> pd.DataFrame:
        """Tabulate R-hat and effective sample size of the sampled parameters.

        Parameters that are fixed at zero, or belong to unidentified factors, are left
        out.
        """
        tables = {}
        for name in _DIAGNOSED:
            values, dims = self.values(name), QUANTITIES[name].dims
            wanted = np.asarray(values.any(axis=(0, 1)))
            if "factor" in dims:
                np.moveaxis(wanted, dims.index("factor"), 0)[n_identified:] = False
            if wanted.any():
                results = diagnose(values)[:, wanted]
                elements = self._elements(name)[wanted.ravel()]
                if elements.nlevels > 1:
                    elements = pd.Index(
                        [f"{row}, {column}" for row, column in elements]
                    )
                tables[name] = pd.DataFrame(results.T, elements, ["r_hat", "ess"])
        return pd.concat(tables, names=["quantity", "element"])

    def to_arviz(self, loglike: Floats) -> Any:
        """All quantities as InferenceData (ArviZ 0.x) or a DataTree (ArviZ 1.x)."""
        try:
            import arviz
        except ImportError as error:
            raise ImportError(
                'to_arviz needs ArviZ. Run pip install ".[bayes]" in a clone of '
                "skfactor, or pip install arviz."
            ) from error

        posterior = {name: self.values(name) for name in QUANTITIES}
        posterior = {name: values for name, values in posterior.items() if values.any()}
        dims = {name: list(QUANTITIES[name].dims) for name in posterior}
        coords = {
            dim: _storable(self.labels(dim)) for axes in dims.values() for dim in axes
        }
        groups = {"posterior": posterior, "sample_stats": {"loglike": loglike.copy()}}
        if arviz.__version__.startswith("0."):
            return arviz.from_dict(**groups, coords=coords, dims=dims)
        return arviz.from_dict(groups, coords=coords, dims=dims)

    def _elements(self, name: str) -> pd.Index:
        dims = QUANTITIES[name].dims
        if len(dims) == 1:
            return self.labels(dims[0]).to_flat_index().rename(dims[0])
        labels = [self.labels(dim).to_flat_index() for dim in dims]
        return pd.MultiIndex.from_product(labels, names=dims)

    def _label(self, name: str, values: Floats) -> pd.DataFrame | pd.Series:
        dims = QUANTITIES[name].dims
        if dims[0] == "period":
            return self.panel.frame(values, self.labels("factor"))
        container = pd.Series if len(dims) == 1 else pd.DataFrame
        return container(values, *map(self.labels, dims))


def name_summaries(tables: Iterable[pd.DataFrame | pd.Series]) -> Bunch:
    """The labelled results of `describe`, by name."""
    keys = ("mean", "median", "std", "lower", "upper")
    return Bunch(**dict(zip(keys, tables, strict=True)))


def _storable(labels: pd.Index) -> np.ndarray:
    """Convert labels to a type that netCDF stores; periods become their first days."""
    if isinstance(labels, pd.PeriodIndex):
        labels = labels.to_timestamp()
    return labels.to_numpy()
