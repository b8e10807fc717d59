"""What `TrendCycleDecomposer` says when its cycles cannot be read as gaps."""

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.scaling import column_means
from skfactor._numerics.trend_cycle import Split
from skfactor._panel.checks import quote, warn
from skfactor.exceptions import DataWarning

_MOST_NAMED = 150  # the reader looks for one series, which may be anywhere in the panel


def cycles_without_shocks(n_factors: int, n_trends: int) -> int:
    """The number of cycles where selectors have given every shock to a trend."""
    if n_factors <= n_trends:
        raise ValueError(
            f"The chosen counts give all {n_factors} factor(s) to the {n_trends} "
            "trend(s), so every cycle would be 0. Set n_components above n_trends in "
            "place of their selectors, or n_cycles=0 if you want only the trends. For "
            "an output gap, use OutputGap."
        )
    warn(
        f"The chosen counts give every shock to the {n_trends} trend(s), so the "
        f"{n_factors - n_trends} other factor(s) are taken as the cycles. To choose "
        "otherwise set n_cycles, or n_shocks and n_trends in place of their selectors.",
        DataWarning,
    )
    return n_factors - n_trends


def warn_if_slight(split: Split, parts: Floats, *, chosen: bool) -> None:
    """The cycles have the largest shocks, which need not be the lasting ones.

    Their number may have been ``chosen`` by the caller.
    """
    cycles, rest = (np.square(parts[:, group]).sum() for group in split.groups[1:])
    if not chosen and split.n_cycles == 0:
        warn(
            "Every shock is taken by a trend, so each series' cycle is 0. Raise the "
            "estimator's n_components and n_shocks above n_trends.",
            DataWarning,
        )
    elif split.n_cycles and cycles < 0.1 * (cycles + rest):
        warn(
            f"The {split.n_cycles} cycle(s) hold only {cycles / (cycles + rest):.0%} "
            "of the common variance that the trends leave. Raise n_cycles, or add "
            "residual_cycle to cycle before reading it as a gap.",
            DataWarning,
        )


def warn_if_outweighed(
    cycle: Floats, remainder: Floats, live: Bools, series: pd.Index
) -> None:
    """Name the series whose remainder is larger than their cycle."""
    cycle = np.where(np.isnan(remainder), np.nan, cycle)
    flags = live & (column_means(remainder**2) > column_means(cycle**2))
    if flags.any():
        warn(
            "The remainder (residual_cycle plus idiosyncratic) outweighs the cycle in "
            f"{flags.sum()} of {len(flags)} series, so do not read their cycle as a "
            "gap. Raise n_cycles, list the series of interest in the estimator's "
            "stationary, or use OutputGap. They are "
            f"{quote(series[flags], most=_MOST_NAMED)}.",
            DataWarning,
        )
