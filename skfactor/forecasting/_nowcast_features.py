"""The regressors of a `Nowcaster`: its panel, aggregated to the target's periods."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from skfactor._numerics.arrays import Floats, Ints
from skfactor._numerics.nowcast import REFERENCE_LENGTH
from skfactor._panel.saving import save_as
from skfactor.forecasting._periods import Periods


class Block(NamedTuple):
    """Features that share their aggregation weights."""

    weights: sparse.csr_array  # (n_periods, n_rows)
    series: Ints  # the position of each feature's series


class Features(NamedTuple):
    """The map from a panel's N series to the K regressors of the target's periods.

    The first N features are the series aggregated to those periods, and the others are
    their lags of one period. A series of the target's own frequency is not aggregated,
    and comes first in each half.
    """

    periods: Periods
    rule: str  # the aggregation scheme
    n_series: int
    # In format 2 only: the series whose first differences stand in place of the lags.
    persistent: Ints | None = None
    same_frequency: tuple[int, ...] = ()  # the series of the target's frequency

    @property
    def series(self) -> Ints:
        """The (K,) position of the series from which each feature is computed."""
        return np.concatenate([block.series for block in self.blocks(1)])

    @property
    def gain(self) -> float:
        """The factor that makes a mean of many rows as variable as a mean of three.

        Without it, the features of daily series would fail the minimum variance in
        `screen`.
        """
        relative_length = max(self.periods.length / REFERENCE_LENGTH, 1)
        return relative_length**0.5 if self.rule == "mean" else 1.0

    def aggregation(self, count: int) -> sparse.csr_array:
        """Return the weights of the rows in each of the first ``count`` periods."""
        return self.gain * self.periods.matrix(count, self.rule)

    def blocks(self, count: int) -> list[Block]:
        """Return the blocks of features, in their order, for ``count`` periods."""
        level, lag = self.aggregation(count), sparse.csr_array(sparse.eye(count, k=-1))
        same = np.array(self.same_frequency, dtype=np.intp)
        blocks = [Block(level, np.delete(np.arange(self.n_series), same))]
        if self.persistent is not None:
            return [*blocks, Block(level - lag @ level, self.persistent)]
        if len(same):  # their values are repeated in all the rows of a period
            blocks.insert(
                0, Block(self.gain * self.periods.matrix(count, "mean"), same)
            )
        return [*blocks, *(Block(lag @ weights, series) for weights, series in blocks)]

    def of(self, filled: Floats, count: int) -> Floats:
        """Compute the (count, K) features of a panel without missing values."""
        return np.hstack([w @ filled[: w.shape[1], i] for w, i in self.blocks(count)])

    def unpublished(self, values: Floats, count: int) -> Floats:
        """Return the share of each period that a ``same_frequency`` series lacks."""
        weights = self.periods.matrix(count, "mean")
        missing = np.isnan(values[: weights.shape[1], list(self.same_frequency)])
        return np.asarray(weights @ missing)

    def readout(self, slopes: Floats, period: int, n_rows: int) -> Floats:
        """Return each value's weight in ``slopes @ features[period]``, (n_rows, N)."""
        readout = np.zeros((n_rows, self.n_series))
        for weights, series in self.blocks(period + 1):
            own, slopes = np.split(slopes, [len(series)])
            readout[: weights.shape[1], series] += weights[[period]].toarray().T * own
        return readout


save_as(nowcast_features=Features)
