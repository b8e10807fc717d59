"""How far apart dates lie: a unit, such as the month, and a step of so many units."""

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Ints


def count_units(index: pd.Index, unit: str) -> Ints:
    """Whole units between 1970 and each label."""
    if unit == "integer":
        return index.to_numpy(dtype=np.int64)
    if isinstance(index, pd.PeriodIndex):
        if unit == "month" and index.freqstr == "M":
            return index.asi8
        if unit != "nanosecond":
            return index.asfreq("M" if unit == "month" else "D", how="end").asi8
        index = index.to_timestamp()
    if unit == "nanosecond":
        return index.as_unit("ns").asi8
    on_the_wall = index.tz_localize(None).to_numpy()
    return on_the_wall.astype("M8[M]" if unit == "month" else "M8[D]").astype(np.int64)


def period_grid(index: pd.PeriodIndex) -> tuple[str, int]:
    grids = {
        "Y": ("month", 12),
        "Q": ("month", 3),
        "M": ("month", 1),
        "W": ("day", 7),
        "D": ("day", 1),
        "B": ("business day", 1),
    }
    code = index.freqstr.lstrip("0123456789")[0]
    if code not in grids:
        return "nanosecond", int(index.freq.nanos)
    unit, step = grids[code]
    return unit, step * index.freq.n


def timestamp_grid(index: pd.DatetimeIndex) -> tuple[str, int]:
    if type(index.freq) is pd.offsets.BDay:
        return "business day", abs(index.freq.n)
    if isinstance(index.freq, pd.offsets.Day | pd.offsets.Week) and index.freq.n > 1:
        return "day", index.freq.n * (
            1 if isinstance(index.freq, pd.offsets.Day) else 7
        )
    days = np.diff(np.sort(count_units(index.unique(), "day")))
    if len(days) == 0:
        return "day", 1
    typical = np.median(days.astype(float))
    hourly = isinstance(index.freq, pd.offsets.Hour) and index.freq.n % 24
    if typical == 0 or hourly:
        return "nanosecond", _common_step(index, "nanosecond")
    # First Fridays are monthly dates; every fourth Friday drifts through the month.
    drifts = np.gcd.reduce(days) >= 14 and np.ptp(index.day) > 7
    if typical >= 26 and not drifts:
        return "month", _common_step(index, "month")
    if typical % 7 == 0 and days.min() >= 4:
        return "day", 7 * int(np.gcd.reduce((days + 3) // 7))
    if skips_weekends(index):
        return "business day", 1
    return "day", _common_step(index, "day")


def _common_step(index: pd.Index, unit: str) -> int:
    counts = count_units(index, unit)
    return max(int(np.gcd.reduce(counts - counts.min())), 1)


def skips_weekends(index: pd.Index) -> bool:
    days = count_units(index, "day")
    weeks = (days + 3) // 7  # weeks that start on Monday
    return bool(np.is_busday(days.astype("M8[D]")).all() and np.ptp(weeks) > 0)


def typical_start(index: pd.DatetimeIndex) -> pd.Timestamp:
    """The first date, moved to its month's start or end if the dates cluster there."""
    first = index.min()
    if index.day.min() >= 26 and index.day.nunique() > 1:
        return first + pd.offsets.MonthEnd(0)
    return first.replace(day=index.day.min())
