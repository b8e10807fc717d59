"""The warning that a slower series is tied to the factors by the wrong rule."""

from contextlib import suppress

import numpy as np

from skfactor._fitted.mixed import SlowSeries, lay_on
from skfactor._numerics.arrays import Floats
from skfactor._numerics.rule_check import likelier_rules
from skfactor._numerics.statespace.model import FactorModel
from skfactor._panel.checks import quote, warn
from skfactor._panel.frequency import spaced_frequency
from skfactor._panel.panel import Panel
from skfactor.exceptions import DataWarning


def warn_of_rules(
    panel: Panel, values: Floats, factors: Floats, model: FactorModel
) -> None:
    """Name the series that another rule fits clearly better, and that rule."""
    unlisted = _unlisted(panel, values, model)
    slow = model.slow + lay_on(unlisted, panel)
    found = likelier_rules(values, factors, slow, model.in_levels)
    if not found:
        return
    rules = {panel.columns[series]: rule for series, rule in found.items()}
    frequencies = {
        panel.columns[series]: frequency.code or frequency.step
        for series, _, frequency in unlisted
        if series in found
    }
    advice = f"frequencies={frequencies} and " if frequencies else ""
    warn(
        f"The aggregation of series {quote(rules)} looks wrong: the model would fit "
        f"clearly better with {advice}aggregation={rules}. Check the definition: "
        "'growth' on the period before, 'yoy' on the year before, or the period's "
        "'sum', 'mean' or 'last' value.",
        DataWarning,
    )


def _unlisted(
    panel: Panel, values: Floats, model: FactorModel
) -> tuple[SlowSeries, ...]:
    """Slower series that the model takes for fast ones with holes: the rule "last"."""
    seen, found = ~np.isnan(values), []
    spaced = ~(seen[1:] & seen[:-1]).any(axis=0) & (seen.sum(axis=0) > 2)
    for series in np.flatnonzero(spaced & ~model.is_slow).tolist():
        with suppress(ValueError):  # its values keep to no calendar
            frequency = spaced_frequency(panel, np.flatnonzero(seen[:, series]), "")
            if frequency.rows_in_period(panel.calendar) > 1:
                found.append(SlowSeries(series, "last", frequency))
    return tuple(found)
