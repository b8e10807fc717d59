"""Peaks and troughs of one complete series, by the rules of Bry and Boschan (1971)."""

from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np
from scipy.ndimage import convolve1d, maximum_filter1d

from skfactor._numerics.arrays import Floats

PEAK, TROUGH = 1, -1

# The weights of Spencer's 15-term moving average.
_SPENCER = np.array([-3, -6, -5, 3, 21, 46, 67, 74, 67, 46, 21, 3, -5, -6, -3]) / 320
# Bry and Boschan replace values this many standard deviations from the Spencer curve.
_OUTLIER_LIMIT = 3.5


class Turn(NamedTuple):
    """A row of the series, and whether it is a PEAK or a TROUGH."""

    row: int
    sign: int


class Rules(NamedTuple):
    """The censoring rules, in periods.

    A turning point is the extremum of `window` periods on each side, and lies at least
    `margin` periods from each end of the series. A phase runs from one turning point to
    the next, and a cycle from peak to peak or from trough to trough.
    """

    window: int
    min_phase: int
    min_cycle: int
    margin: int


MONTHLY = Rules(window=5, min_phase=5, min_cycle=15, margin=6)
QUARTERLY = Rules(window=2, min_phase=2, min_cycle=5, margin=2)


def monthly_turns(values: Floats, rules: Rules) -> list[Turn]:
    """Date turning points in a 12-month average, and refine them in rougher curves.

    The curves are the Spencer curve, a short moving average and the series itself.
    """
    cleaned = _replace_outliers(values)
    annual = _moving_average(cleaned, 12)
    turns = _alternate(_local_extrema(annual, rules.window), annual)

    spencer = spencer_curve(cleaned)
    turns = _relocate(turns, spencer, rules.window)
    turns = _censor(turns, spencer, rules._replace(min_phase=0, margin=0))

    span = _months_of_cyclical_dominance(values)
    turns = _relocate(turns, _moving_average(values, span), rules.window)
    return _censor(_relocate(turns, values, max(4, span)), values, rules)


def quarterly_turns(values: Floats, rules: Rules) -> list[Turn]:
    """Harding and Pagan's (2002) form of the rules, which does not smooth."""
    return _censor(_local_extrema(values, rules.window), values, rules)


def spencer_curve(values: Floats) -> Floats:
    """Return Spencer's 15-term average; the ends are extrapolated linearly."""
    reach = min(4, len(values) - 1)
    steps = np.arange(1, 8) / reach
    before = values[0] + (values[0] - values[reach]) * steps[::-1]
    after = values[-1] + (values[-1] - values[-1 - reach]) * steps
    return np.convolve(np.concatenate([before, values, after]), _SPENCER, "valid")


def _replace_outliers(values: Floats) -> Floats:
    curve = spencer_curve(values)
    irregular = values - curve
    outlying = np.abs(irregular - irregular.mean()) > _OUTLIER_LIMIT * irregular.std()
    return np.where(outlying, curve, values)


def _moving_average(values: Floats, span: int) -> Floats:
    """A centred average; an even span puts half weights on its two outer terms."""
    weights = np.ones(span) if span % 2 else np.convolve(np.ones(span), [0.5, 0.5])
    return convolve1d(values, weights / span, mode="nearest")


def _months_of_cyclical_dominance(values: Floats) -> int:
    """The first span, from 3 to 6, at which the cycle moves more than the irregular."""
    cycle = spencer_curve(values)
    parts = np.column_stack([cycle, values - cycle])
    for span in range(3, 6):
        cyclical, irregular = np.abs(parts[span:] - parts[:-span]).sum(axis=0)
        if irregular < cyclical:
            return span
    return 6


def _local_extrema(curve: Floats, window: int) -> list[Turn]:
    """Return the extrema within ``window`` rows; of equal values the last is taken."""
    turns = []
    for sign in (PEAK, TROUGH):
        heights = sign * curve
        extreme = heights == maximum_filter1d(heights, 2 * window + 1, mode="nearest")
        rows = np.flatnonzero(extreme[:-1] & (heights[:-1] > heights[1:]))
        turns += [Turn(int(t), sign) for t in rows if window <= t < len(curve) - window]
    return sorted(turns)


def _height(turn: Turn, curve: Floats) -> float:
    return turn.sign * curve[turn.row]


def _alternate(turns: list[Turn], curve: Floats) -> list[Turn]:
    """Keep the most extreme of adjacent peaks or troughs, or the last if tied."""
    return [
        max(run, key=lambda turn: (_height(turn, curve), turn.row))
        for _, run in groupby(sorted(turns), key=lambda turn: turn.sign)
    ]


def _relocate(turns: list[Turn], curve: Floats, reach: int) -> list[Turn]:
    """Move each turning point to the curve's extremum within ``reach`` rows."""
    moved = []
    for row, sign in turns:
        nearby = np.arange(max(row - reach, 0), min(row + reach + 1, len(curve)))[::-1]
        moved.append(Turn(int(nearby[np.argmax(sign * curve[nearby])]), sign))
    return _alternate(moved, curve)


def _censor(turns: list[Turn], curve: Floats, rules: Rules) -> list[Turn]:
    """Drop one turning point that violates a rule at a time, until all rules hold."""
    turns = [t for t in turns if rules.margin <= t.row < len(curve) - rules.margin]
    while True:
        turns = _alternate(turns, curve)
        violation = _first_violation(turns, curve, rules)
        if violation is None:
            return turns
        turns.remove(violation)


def _first_violation(turns: list[Turn], curve: Floats, rules: Rules) -> Turn | None:
    if not turns:
        return None
    for turn, end in ((turns[0], curve[0]), (turns[-1], curve[-1])):
        if turn.sign * end > _height(turn, curve):
            return turn
    for turn, same_kind in zip(turns, turns[2:], strict=False):
        if same_kind.row - turn.row < rules.min_cycle:
            return min(turn, same_kind, key=lambda t: _height(t, curve))
    for turn, following in pairwise(turns):
        wrong_way = turn.sign * curve[following.row] >= _height(turn, curve)
        if wrong_way or following.row - turn.row < rules.min_phase:
            return following
    return None
