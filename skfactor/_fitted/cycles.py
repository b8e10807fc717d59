"""The errors of the series' common cycles."""

import numpy as np

from skfactor._fitted.state_space import FittedModel
from skfactor._fitted.uncertainty import sampling_of
from skfactor._numerics.arrays import Floats
from skfactor._numerics.cycle_errors import (
    leak_covariances,
    leaked_variance,
    mixing_variance,
    overlap_variance,
)
from skfactor._numerics.statespace.smoothing import smooth_panel
from skfactor._numerics.trend_cycle import Split
from skfactor._panel.checks import warn
from skfactor._panel.panel import Panel
from skfactor.exceptions import DataWarning

_MANY_TRENDED = 0.25  # share of series whose lines also take a line from the cycles
_FEWEST_PERIODS = 60  # in fewer, persistence is itself underestimated
_FEWEST_SWINGS = 15  # independent values that a cycle's sample is worth


def cycle_std(model: FittedModel, split: Split, order: int, panel: Panel) -> Floats:
    """(T, N) errors that add up those of the factors, the loadings and the split."""
    sampling, model = sampling_of(model), model.on(panel)
    parameters = model.parameters
    (trends, cycles, _), r = split.groups, parameters.n_factors
    factors, covariances, _ = smooth_panel(model.standardize(panel), parameters)
    training, parts = split.parts(sampling.factors), split.parts(factors)
    loadings = parameters.loadings @ split.backward.T

    readout = split.forward[:, cycles] @ loadings[:, cycles].T
    variances = np.einsum("ai,tab,bi->ti", readout, covariances, readout, optimize=True)
    moves = parts[:, cycles] @ split.backward[cycles]
    for roots in sampling.own.roots[:, :r].T:
        variances += (moves @ roots) ** 2

    removed, new = training[:, trends], parts[:, trends]
    if sampling.trended[model.units.live].mean() > _MANY_TRENDED:
        middle = (len(training) - 1) / 2
        removed = np.column_stack([removed, np.arange(len(training)) - middle])
        new = np.column_stack([new, panel.periods - middle])
    if removed.size:
        leaks = leak_covariances(training[:, cycles], removed, order)
        variances += leaked_variance(split, loadings, training, parts, new, leaks)
        _warn_if_few_swings(training[:, cycles], removed, leaks)
    variances += overlap_variance(split, loadings, parts)
    variances += mixing_variance(split, loadings, training, parts, order)
    return np.sqrt(variances.clip(0)) * model.units.scale


def _warn_if_few_swings(cycles: Floats, trends: Floats, leaks: Floats) -> None:
    """Of n independent values, each regressor takes a share of 1 / n."""
    taken = np.einsum("ckl,kl->", leaks, trends.T @ trends) / trends.shape[1]
    total = np.square(cycles).sum()
    if _FEWEST_SWINGS * taken > total or (taken and len(cycles) < _FEWEST_PERIODS):
        warn(
            f"The cycles' {len(cycles)} periods are worth about "
            f"{max(total / taken, 1):.0f} independent ones, too few to tell them from "
            "the trends. The bands are likely too narrow. Fit on more periods.",
            DataWarning,
        )
