"""The weights of a panel's cells, by run of equal rows, and sums under them."""

import numpy as np
from scipy import sparse

from skfactor._numerics.arrays import Floats

_MANY_RUNS = 100
_FEW_EXCEPTIONS = 0.15  # share of the cells


class Patterns:
    """(P, N) weights, which are 0 for the cells that do not count."""

    def __init__(self, weights: Floats) -> None:
        self.weights = weights

    def by_run(self, terms: Floats) -> Floats:
        """(P, k) weighted sums of the series' (N, k) terms."""
        return self.weights @ terms

    def by_series(self, terms: Floats) -> Floats:
        """(N, k) weighted sums of the runs' (P, k) terms."""
        return self.weights.T @ terms

    def for_many_sums(self) -> "Patterns":
        """The same weights in the form that is quickest once it is made."""
        weights = self.weights
        if len(weights) < _MANY_RUNS:
            return self
        largest = weights.max(axis=1)
        usual = (weights == largest[:, None]) & (weights > 0)
        runs = largest * (usual.mean(axis=1) > 0.5)
        series = 1.0 * (usual.mean(axis=0) > 0.5)
        rest = np.column_stack([weights - np.outer(runs, series), runs])
        cells = np.flatnonzero(rest != 0)
        if len(cells) > _FEW_EXCEPTIONS * rest.size:
            return self
        starts = np.searchsorted(cells, rest.shape[1] * np.arange(len(rest) + 1))
        entries = rest.take(cells), cells % rest.shape[1], starts
        return ScatteredPatterns(weights, series, sparse.csr_array(entries, rest.shape))


class ScatteredPatterns(Patterns):
    """A weight for each run, on the ``series`` that mostly count, and a few exceptions.

    The runs' weights are the last column of ``rest``. Sums take a third of the time.
    """

    def __init__(self, weights: Floats, series: Floats, rest: sparse.csr_array) -> None:
        super().__init__(weights)
        self._series, self._by_run, self._by_series = series, rest, rest.T

    def by_run(self, terms: Floats) -> Floats:
        return self._by_run @ np.vstack([terms, self._series @ terms])

    def by_series(self, terms: Floats) -> Floats:
        sums = self._by_series @ terms
        return sums[:-1] + self._series[:, None] * sums[-1]
