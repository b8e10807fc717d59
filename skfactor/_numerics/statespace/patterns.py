"""The weights of a panel's cells, by run of equal rows, and sums under them."""

from functools import cached_property

import numpy as np
from scipy import sparse

from skfactor._numerics.arrays import Floats

_MANY_RUNS = 100
_FEW_EXCEPTIONS = 0.15  # share of the cells


class Patterns:
    """(P, N) weights, which are 0 for the cells that do not count.

    With scattered holes they are a weight for each run, on the series that mostly
    count, plus a few exceptions. Sums then take a third of the time.
    """

    def __init__(self, weights: Floats) -> None:
        self.weights = weights

    def by_run(self, terms: Floats) -> Floats:
        """(P, k) weighted sums of the series' (N, k) terms."""
        if self._split is None:
            return self.weights @ terms
        runs, series, exceptions, _ = self._split
        sums = exceptions @ terms
        sums += runs[:, None] * (series @ terms)
        return sums

    def by_series(self, terms: Floats) -> Floats:
        """(N, k) weighted sums of the runs' (P, k) terms."""
        if self._split is None:
            return self.weights.T @ terms
        runs, series, _, exceptions = self._split
        return exceptions @ terms + series[:, None] * (runs @ terms)

    @cached_property
    def _split(
        self,
    ) -> tuple[Floats, Floats, sparse.csr_array, sparse.csc_array] | None:
        if len(self.weights) < _MANY_RUNS:
            return None
        largest = self.weights.max(axis=1)
        usual = (self.weights == largest[:, None]) & (self.weights > 0)
        runs, series = (
            largest * (usual.mean(axis=1) > 0.5),
            1.0 * (usual.mean(axis=0) > 0.5),
        )
        rest = self.weights - np.outer(runs, series)
        cells = np.flatnonzero(rest != 0)
        if len(cells) > _FEW_EXCEPTIONS * rest.size:
            return None
        starts = np.searchsorted(cells, rest.shape[1] * np.arange(len(rest) + 1))
        exceptions = sparse.csr_array(
            (rest.take(cells), cells % rest.shape[1], starts), rest.shape
        )
        return runs, series, exceptions, exceptions.T
