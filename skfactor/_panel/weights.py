"""``robust=``, ``exclude=`` and ``date_weights_``, the same for every estimator."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.jumps import Jumps, blank, fit_jumps
from skfactor._numerics.robust import SKIPPED, Weighting, dominant_dates, find_extremes
from skfactor._numerics.scaling import fit_scaling
from skfactor._panel.checks import check_flag, warn
from skfactor._panel.exclusion import Exclude, excluded_rows
from skfactor._panel.frequency import has_dates
from skfactor._panel.panel import Panel
from skfactor.exceptions import DataWarning

_LEAST_SHARE = 0.1
_MOST_SPANS = 5


def weigh_panel(
    panel: Panel,
    values: Floats,
    magnitude: Floats | None = None,
    *,
    robust: bool,
    exclude: Exclude,
    prior: Floats | None = None,
) -> Weighting:
    """The scale and the weights of stationary ``values`` on the panel's grid.

    No date's weight is above ``prior``.
    """
    check_flag("robust", robust)
    dates = ~excluded_rows(panel, exclude) * (1.0 if prior is None else prior)
    if robust:
        return find_extremes(values, magnitude, dates)
    return Weighting(fit_scaling(values, magnitude, dates[:, None]), dates)


def calm_levels(
    panel: Panel, *, robust: bool, exclude: Exclude
) -> tuple[Panel, Jumps | None, Floats]:
    """A panel of levels with its excluded and its extreme dates made holes.

    A filter would spread those dates over later rows; holes it bridges. Also gives what
    ordinary changes look like, if ``robust``, and the dates' weights.
    """
    check_flag("robust", robust)
    excluded = excluded_rows(panel, exclude)
    levels, jumps, dates = blank(panel.values, excluded), None, 1.0 - excluded
    if robust:
        jumps = fit_jumps(levels)
        dates *= jumps.dates(levels)
        dates[dates < SKIPPED] = 0.0
    return replace(panel, values=blank(levels, dates == 0)), jumps, dates


def label_weights(panel: Panel, dates: Floats | None = None) -> pd.Series:
    """``date_weights_`` from weights on the grid; all 1 if there are none."""
    dates = np.ones(panel.n_periods) if dates is None else dates
    return pd.Series(dates[panel.rows], panel.index, name="weight")


def warn_if_dominated(
    panel: Panel,
    values: Floats,
    method: str,
    dates: Floats | None = None,
    *,
    has_robust: bool = True,
    scaled: bool = False,
) -> bool:
    """Name the few dates that decide a plain fit to stationary ``values``, if any.

    Rows whose weight in ``dates`` is 0 are already excluded, and do not count. Values
    that are ``scaled`` already are not standardised again.
    """
    least = _LEAST_SHARE
    if dates is not None and not dates.all():
        # Without the worst dates, the next worst hold a larger share of what is left.
        values, least = blank(values, dates == 0), 2 * _LEAST_SHARE
    if not scaled:
        values = fit_scaling(values).apply(values)
    dominant, share = dominant_dates(values, least)
    if not dominant.any():
        return False
    spans = name_spans(panel, dominant)
    named = ", ".join(a if a == b else f"{a} to {b}" for a, b in spans[:_MOST_SPANS])
    numbered = not has_dates(panel.calendar)
    pairs = [(int(a), int(b)) if numbered else (a, b) for a, b in spans]
    resist = "robust=True to weigh extreme dates down, or " if has_robust else ""
    warn(
        f"A few dates dominate this fit of {method}: {'rows ' * numbered}{named}"
        f"{' and others' * (len(spans) > _MOST_SPANS)} hold {share:.0%} of the "
        f"panel's variance. Pass {resist}exclude={pairs} to leave them out of "
        "estimation. The factors still follow them.",
        DataWarning,
    )
    return True


def name_spans(panel: Panel, flags: Bools) -> list[tuple[str, str]]:
    """The first and last row of each run, as ``exclude`` takes them."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    names = [
        str(row) if panel.calendar is None else panel.name_row(row).removeprefix("row ")
        for row in edges - np.arange(len(edges)) % 2
    ]
    return list(zip(names[::2], names[1::2], strict=True))
