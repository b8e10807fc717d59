"""The filter that applies the transformation codes of McCracken and Ng (2016)."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.lags import (
    complete,
    difference_weights,
    difference_with_gaps,
    interpolate_missing,
    shift,
    undifference,
    unfilter,
)
from skfactor._panel.checks import check_choice, quote
from skfactor._panel.panel import Panel
from skfactor._panel.types import Label
from skfactor.preprocessing._base import (
    LagFilter,
    first_difference_terms,
    has_missing_lag,
    warn_if_low_frequency,
)

Codes: TypeAlias = pd.Series | Mapping[Label, int] | Sequence[int] | int

# The order of differencing of codes 1 to 7.
_DIFFERENCES = np.array([0, 1, 2, 0, 1, 2, 1])
TRANSFORMATIONS = (
    "none",
    "difference",
    "second difference",
    "log",
    "log difference",
    "second log difference",
    "change in growth",
)


class CodeFilter(LagFilter):
    """Takes logs and differences by code. A subclass implements `_choose_codes`."""

    mode: str

    def _choose_codes(self, panel: Panel) -> Ints:
        """Return the code of each series, from 1 to 7."""
        raise NotImplementedError

    def _fit_filter(self, panel: Panel) -> int:
        check_choice("mode", self.mode, ("stationary", "levels"))
        codes = self._choose_codes(panel)
        self.tcodes_ = pd.Series(codes, panel.columns)
        self._logged, self._ratios = (codes >= 4) & (codes <= 6), codes == 7
        self._orders = _DIFFERENCES[codes - 1] * (self.mode == "stationary")
        warn_if_low_frequency(panel, (self._orders > 0) | self._ratios)
        return int((self._orders + self._ratios).max())

    def _in_words(self) -> pd.Series:
        """Describe the transformation of each series."""
        words = np.array(TRANSFORMATIONS, dtype=object)[self.tcodes_ - 1]
        if self.mode == "levels":
            words = np.where(
                self._logged, "log", np.where(self._ratios, "ratio", "none")
            )
        return pd.Series(words, self.tcodes_.index)

    def _lagged(self) -> Bools:
        return (self._orders > 0) | self._ratios

    def _spans_gap(self, missing: Bools) -> Bools:
        return has_missing_lag(missing, self._orders * ~self._ratios)

    def _filter(self, values: Floats) -> Floats:
        result = self._levels(values)
        for order in (1, 2):
            chosen = self._orders == order
            result[:, chosen] = difference_with_gaps(result[:, chosen], order)
        if self.mode == "stationary":  # a change in growth is a second difference
            series = values[:, self._ratios]
            growth = series / shift(series, 1)
            result[:, self._ratios] = growth - shift(growth, 1)
        return result

    def _levels(self, values: Floats) -> Floats:
        """Return the series before differencing: x, log x, or x[t] / x[t - 1]."""
        levels = values.copy()
        levels[:, self._logged] = np.log(values[:, self._logged])
        levels[:, self._ratios] /= shift(
            interpolate_missing(values[:, self._ratios]), 1
        )
        return levels

    def _unfilter(self, filtered: Floats, known: Floats, first_row: int) -> Floats:
        result, levels = filtered.copy(), self._levels(known)
        for order in (1, 2):
            chosen = (self._orders == order) & ~self._ratios
            if chosen.any():
                result[:, chosen] = undifference(
                    filtered[:, chosen], order, 1, levels[:, chosen], first_row
                )
        result[:, self._logged] = np.exp(result[:, self._logged])
        if self._ratios.any():
            result[:, self._ratios] = self._from_ratios(
                filtered[:, self._ratios], known[:, self._ratios], first_row
            )
        return result

    def _from_ratios(self, filtered: Floats, known: Floats, first_row: int) -> Floats:
        """Invert code 7, which is based on the ratio x[t] / x[t - 1]."""
        if self.mode == "levels":  # a lag filter whose weight changes with t
            zeros = np.zeros_like(filtered)
            return unfilter(zeros, filtered[..., None], known, first_row)
        result = known.copy()
        for t in range(max(first_row, 2), len(result)):
            growth = result[t - 1] / result[t - 2]
            rebuilt = (growth + filtered[t]) * result[t - 1]
            result[t] = np.where(np.isnan(growth), known[t], rebuilt)
        return result

    def _fill(self, known: Floats, paths: Floats) -> Floats:
        once, multiple = first_difference_terms(known)
        weights = np.pad(once, ((0, 0), (0, 1))) * (self._orders == 1)[:, None]
        weights[self._orders == 2, :2] = difference_weights(2)
        paths = paths * np.where(self._orders == 1, multiple, 1)
        result = complete(self._levels(known), paths, weights, backcast=True)
        np.exp(result, out=result, where=self._logged)
        if self._ratios.any():
            series, n_rows = known[:, self._ratios], paths.shape[1]
            level = shift(series, 1)[-n_rows]
            for t, row in enumerate(series[-n_rows:]):
                level = np.where(np.isnan(row), level * result[:, t, self._ratios], row)
                result[:, t, self._ratios] = level
        return result

    def _invert_by_period(
        self, values: Floats, output: Floats, wanted: Floats
    ) -> Floats:
        change, rows = wanted - output, slice(-len(wanted), None)
        moved = values[rows] + change * np.where(
            self._ratios, shift(values, 1)[rows], 1
        )
        logged = self._logged
        moved[:, logged] = values[rows, logged] * np.exp(change[:, logged])
        return moved

    def _check_domain(self, panel: Panel) -> None:
        self._refuse(panel, (panel.values <= 0) & self._logged, "takes its log")
        self._refuse(panel, (panel.values == 0) & self._ratios, "divides by it")

    def _refuse(self, panel: Panel, entries: Bools, reason: str) -> None:
        if entries.any():
            row, column = np.argwhere(entries)[0]
            raise ValueError(
                f"Series {panel.name_series(np.array([column]))} is "
                f"{panel.values[row, column]:g} at {panel.name_row(row)}, but code "
                f"{self.tcodes_.iloc[column]} {reason}. Give the series code 1, 2 or "
                "3, or set that value to NaN."
            )


def codes_by_position(tcodes: Codes, panel: Panel) -> Ints:
    """Validate ``tcodes``, and return one code per series in column order."""
    positional = panel.container == "array" and isinstance(tcodes, pd.Series)
    if isinstance(tcodes, Mapping | pd.Series) and not positional:
        by_name = dict(tcodes.items())
        absent = [name for name in panel.columns if name not in by_name]
        if absent:
            raise ValueError(f"tcodes has no code for series {quote(absent)}.")
        tcodes = [by_name[name] for name in panel.columns]
    codes = np.asarray(tcodes)
    if codes.shape not in ((), (panel.n_series,)):
        raise ValueError(f"tcodes has {codes.size} codes for {panel.n_series} series.")
    codes = np.broadcast_to(codes, panel.n_series)
    unknown = np.array([code not in range(1, 8) for code in codes.tolist()])
    if unknown.any():
        raise ValueError(
            f"tcodes must be whole numbers from 1 to 7, but series "
            f"{panel.name_series(unknown)} have {quote(codes[unknown].tolist())}."
        )
    return codes.astype(int)
