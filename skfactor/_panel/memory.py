"""Checks and warnings for everything that estimates a memory parameter."""

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Floats
from skfactor._numerics.fractional import Deterministic
from skfactor._numerics.memory import (
    MIN_OBSERVATIONS,
    Bounds,
    Memory,
    drift_bias,
    short_run_bias,
)
from skfactor._panel.checks import check_number, quote, warn
from skfactor._panel.panel import Panel
from skfactor.exceptions import DataWarning

# Beyond this order the filter's weights span too many digits for an FFT.
MAX_ORDER = 4


def check_bounds(name: str, bounds: Bounds) -> Bounds:
    """Require a pair of orders, the lower one first."""
    if np.shape(bounds) != (2,):
        raise ValueError(f"{name} must be a pair (lower, upper); got {bounds!r}.")
    lower, upper = bounds
    check_number(f"{name}[0]", lower, -MAX_ORDER, MAX_ORDER)
    check_number(f"{name}[1]", upper, lower, MAX_ORDER)
    return float(lower), float(upper)


def warn_of_failures(
    memory: Floats, names: pd.Index, bounds: Bounds, parameter: str, fallback: str
) -> None:
    """Name the series that have no estimate, and those whose estimate is a bound."""
    if np.isnan(memory).any():
        warn(
            f"The memory of {quote(names[np.isnan(memory)])} is {fallback}: an "
            f"estimate needs {MIN_OBSERVATIONS} observations that vary beyond their "
            "level and drift.",
            DataWarning,
        )
    on_bound = np.isin(memory, bounds)
    if on_bound.any():
        warn_on_bound(quote(names[on_bound]), bounds, parameter)


def warn_on_bound(subject: str, bounds: Bounds, parameter: str) -> None:
    """Say that the search for the memory of ``subject`` ended on a bound."""
    warn(
        f"The memory estimate of {subject} lies on a bound of {bounds}, where its "
        f"standard error does not hold. Widen {parameter}.",
        DataWarning,
    )


def warn_of_bias(
    panel: Panel,
    memory: Memory,
    method: str,
    bounds: Bounds,
    deterministic: Deterministic,
    n_frequencies: int | None = None,
) -> None:
    """Name the series in which a drift, or else short-run dynamics, pass for memory."""
    drifting = drift_bias(panel.values, method, bounds, deterministic, n_frequencies)
    if drifting.any():
        warn_of_drift(panel.name_series(drifting))
    dynamic = short_run_bias(panel.values, memory, method, deterministic) & ~drifting
    if dynamic.any():
        warn_of_dynamics(panel.name_series(dynamic), method)


def warn_of_drift(subject: str) -> None:
    """Say that a trend in ``subject`` is being read as memory."""
    warn(
        f"A drift raises the memory estimate of {subject}: it is clearly lower once a "
        "linear trend is allowed for. Pass deterministic='drift'.",
        DataWarning,
    )


def warn_of_dynamics(subject: str, method: str) -> None:
    """Say that short-run dynamics of ``subject`` are being read as memory."""
    remedy = {
        "css": "They disturb 'elw' less.",
        "elw": "Compare estimate_memory with fewer n_frequencies.",
    }
    warn(
        f"Short-run dynamics bias the {method!r} memory of {subject}, which its "
        f"standard error does not allow for. {remedy[method]}",
        DataWarning,
    )
