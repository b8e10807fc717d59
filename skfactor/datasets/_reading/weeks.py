"""Decide whether a date opens or closes its week.

A week that is dated by its first day, but read as ending on it, counts as known six
days early, which is a look-ahead.
"""

import re

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Ints
from skfactor._panel.calendar import DAY_CODES
from skfactor._panel.checks import warn
from skfactor.datasets._reading.options import Options
from skfactor.exceptions import ParsingWarning

_SAYS_START = re.compile(r"start|begin|commenc|week of|\bw/c\b")
_SAYS_END = re.compile(r"(\b|week)end|\bw/e\b")
_WEEK_NAMES = {"week", "woche", "semaine", "semana", "settimana"}
# The days on which weeks commonly begin.
OPENING_DAYS = {"W-SUN": "Sunday", "W-MON": "Monday"}


def place_weeks(
    weeks: pd.PeriodIndex, heading: str, first: str, options: Options
) -> pd.PeriodIndex:
    """Correct weeks that were taken to end on their dates.

    ``heading`` is that of the dates, in lower case. ``first`` quotes the first date.
    """
    label, day = options.week_label, OPENING_DAYS.get(weeks.freqstr)
    unstated = label is None and options.week_end is None
    if unstated and _SAYS_START.search(heading):
        label = "start"
    elif unstated and day and not _SAYS_END.search(heading):
        label = "start" if heading in _WEEK_NAMES else "end"
        other = "end" if label == "start" else "start"
        warn(
            f"{first}, a {day}, was read as the {label} of its week. Pass "
            f"week_label={label!r} to confirm this, or week_label={other!r}.",
            ParsingWarning,
        )
    if label == "start":
        weeks = weeks_from(weeks)
    return (
        weeks.asfreq("D").asfreq(f"W-{options.week_end}") if options.week_end else weeks
    )


def nearest_weeks(days: Ints) -> pd.PeriodIndex:
    """Convert days since 1970 to weeks that end on their most frequent weekday.

    A date that a holiday has moved belongs to the nearest such weekday.
    """
    usual = int(np.bincount(days % 7).argmax())
    ends = pd.PeriodIndex.from_ordinals(days + (usual - days + 3) % 7 - 3, freq="D")
    return ends.asfreq(f"W-{DAY_CODES[usual]}")


def weeks_from(weeks: pd.PeriodIndex) -> pd.PeriodIndex:
    """Return the weeks that begin on the last days of ``weeks``."""
    ends = weeks.asfreq("D") + 6
    return ends.asfreq(f"W-{DAY_CODES[ends[0].ordinal % 7]}")
