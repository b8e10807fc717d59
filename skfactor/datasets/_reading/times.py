"""Read times of day, and place them in a time zone.

Where there is daylight saving time, a local clock skips an hour in spring and shows an
hour twice in autumn. Only a time zone gives each row its own instant and keeps the
local hour, on which daily patterns depend.
"""

import datetime
from collections.abc import Callable, Iterator, Sequence
from zoneinfo import available_timezones

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Bools, Ints
from skfactor._panel.checks import warn
from skfactor.datasets._reading.dates import Describe, check_range, to_days
from skfactor.datasets._reading.grid import Cells
from skfactor.datasets._reading.options import Options
from skfactor.datasets._reading.spelling import ParsedDate
from skfactor.exceptions import ParsingWarning

# Of the zones that fit a file, these are preferred, in this order.
_COMMON_ZONES = (
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("Europe/Berlin", "Europe/London", "Europe/Helsinki"),
    *("Australia/Sydney", "Pacific/Auckland"),
)
# A time may label the start of its interval or, as in electricity markets, the end. An
# end is on the clock that was in force a second earlier.
_START, _END = pd.Timedelta(0, "s"), pd.Timedelta(1, "s")


def is_intraday(dates: Sequence[ParsedDate]) -> bool:
    """Return whether most of the distinct times share their day with another."""
    days = pd.Series([fields for fields, _ in {(d.fields, d.time) for d in dates}])
    return bool(days.duplicated(keep=False).mean() > 0.5)


def is_daily(clock: pd.DatetimeIndex, names: Cells) -> bool:
    """Return whether the series are daily, each at its own time, as markets close.

    Times that mostly keep one step are those of intraday data, whatever the names.
    """
    steps = pd.Series(np.diff(np.unique(clock.asi8)))
    uneven = steps.value_counts(normalize=True).max() < 0.6
    pairs = pd.MultiIndex.from_arrays([clock.normalize(), names])
    return bool(uneven and pairs.is_unique and 2 * len(set(names)) <= len(names))


def to_times(
    dates: Sequence[ParsedDate], options: Options, describe: Describe
) -> pd.DatetimeIndex:
    """Convert parsed dates to the times that the file's clock shows.

    ``options.freq`` is "D" for intraday data. If it is None, the dates may be of any
    frequency.
    """
    days = to_days(dates, options, describe)
    check_range(days, describe)
    seconds = 86_400 * days.asi8 + [date.time for date in dates]
    return pd.DatetimeIndex(seconds.astype("M8[s]").astype("M8[us]"), name="date")


def localize(
    clock: pd.DatetimeIndex,
    offsets: Sequence[int | None],
    keys: Ints,
    options: Options,
    describe: Describe,
    has_values: Callable[[int], bool],
) -> pd.DatetimeIndex:
    """Give the times a zone, if the user names one or the file shows one.

    ``offsets`` are those from UTC in seconds, and ``keys`` tell the series apart. A
    time that the clock skips becomes NaT, provided that it has no values.
    """
    stated = np.array([offset is not None for offset in offsets])
    if stated.all():
        times = _from_offsets(clock, np.array(offsets), options.tz)
    elif stated.any():
        raise ValueError(
            f"{describe(int(stated.argmax()))} has an offset from UTC, but "
            f"{describe(int(stated.argmin()))} has none. Write all times one way."
        )
    else:
        times = _from_clock(clock, keys, options.tz, describe, has_values)
    options.report.add("Time zone", str(times.tz or "none"))
    return times


def _zones() -> Iterator[str]:
    """Yield the names of all time zones, the common ones first."""
    yield from _COMMON_ZONES
    yield from sorted(name for name in available_timezones() if "/" in name)


def _from_offsets(
    clock: pd.DatetimeIndex, offsets: Ints, zone: str | None
) -> pd.DatetimeIndex:
    """Convert the times to ``zone``, by default one whose clock shows all of them."""
    times = (clock - offsets.astype("m8[s]")).tz_localize("UTC")
    if zone is not None:
        return times.tz_convert(zone)
    if np.ptp(offsets) == 0:
        return times.tz_convert(
            datetime.timezone(datetime.timedelta(0, int(offsets[0])))
        )
    for zone in _zones():
        if all(
            (times[rows].tz_convert(zone).tz_localize(None) == clock[rows]).all()
            for rows in (slice(1), slice(None))  # one row rules out most zones
        ):
            return times.tz_convert(zone)
    warn(
        "The times have offsets from UTC that no one time zone has, so they were "
        "converted to UTC. Pass tz= to choose the zone.",
        ParsingWarning,
    )
    return times


def _from_clock(
    clock: pd.DatetimeIndex,
    keys: Ints,
    zone: str | None,
    describe: Describe,
    has_values: Callable[[int], bool],
) -> pd.DatetimeIndex:
    """Localise the times in ``zone``, by default one that explains any repeated hour.

    If there is no such zone, the times are returned as they are.
    """
    pairs = pd.MultiIndex.from_arrays([clock.asi8, keys])
    repeated = pairs.duplicated(keep=False)
    if zone is None and not 0 < repeated.mean() <= 0.5:
        return clock
    # In the order of time, the first of two equal times is in daylight saving time.
    steps = np.diff(clock.asi8[keys == keys[0]])
    newest_first = (steps < 0).sum() > (steps > 0).sum()
    summer = ~pairs.duplicated(keep="last" if newest_first else "first")

    def attempt(name: str, label: pd.Timedelta) -> tuple[pd.DatetimeIndex, list[int]]:
        """Return the times in a zone, and the rows with values that it skips."""
        times = (clock - label).tz_localize(name, summer, "NaT") + label
        return times, list(filter(has_values, np.flatnonzero(times.isna()).tolist()))

    for name in _zones() if zone is None else [zone]:
        for label in _START, _END:
            if _occur_twice(clock[repeated] - label, name).all():
                times, skipped = attempt(name, label)
                if skipped:
                    continue
                if zone is None:
                    warn(
                        f"{describe(int(repeated.argmax()))} occurs twice, as when "
                        f"the clocks go back, so the times were read as those of {name}"
                        ". Other zones may change their clocks at the same local time. "
                        "Pass tz= to name the zone.",
                        ParsingWarning,
                    )
                return times
    if zone is None:
        return clock
    times, skipped = attempt(zone, _START)
    if skipped:
        raise ValueError(
            f"{describe(skipped[0])} has values, but the clocks of {zone} skip that "
            "time. Check tz, or leave it out to keep the times as they are written."
        )
    return times


def _occur_twice(clock: pd.DatetimeIndex, zone: str) -> Bools:
    """Flag the times that the clocks of a zone show twice."""
    return clock.tz_localize(zone, "NaT", "shift_forward").isna()
