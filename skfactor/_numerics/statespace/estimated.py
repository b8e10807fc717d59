"""The errors of predictions that were made with estimated parameters.

Three independent parts are added to the error under the bias-corrected parameters: what
that correction would do to the prediction; the VAR's error, which acts as a further
shock at each date; and the error of each series' own coefficients. The last two are
linear approximations. The predictions themselves are those of the estimate.
"""

from collections.abc import Iterator

import numpy as np

from skfactor._numerics.arrays import Floats
from skfactor._numerics.lags import shift
from skfactor._numerics.statespace.errors import LastRows
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.prediction import Prediction, predict
from skfactor._numerics.statespace.sampling import Sampling, own_terms
from skfactor._numerics.statespace.volatility import weighted
from skfactor._numerics.var_errors import VarErrors


class VarRows(LastRows):
    """`LastRows` under the corrected parameters, and what the VAR's error does to them.

    The rows from ``n_data`` on hold at most a scenario.
    """

    def __init__(
        self,
        values: Floats,
        corrected: FactorModel,
        first_row: int,
        var: VarErrors,
        n_data: int | None = None,
    ) -> None:
        edge = ragged_edge(values[:n_data], corrected)
        super().__init__(values, corrected, first_row, earliest=edge - 1)
        lags = [shift(self.factors, 1 + lag) for lag in range(corrected.order)]
        regressors = np.column_stack([*lags, np.ones(len(values))])
        self._lags, self._directions = np.nan_to_num(regressors[edge:]), var.directions

    def parameter_errors(self) -> Iterator[Floats]:
        for done in range(0, len(self._directions), self.most_paths):
            directions = self._directions[done : done + self.most_paths]
            yield self.common(self._of_var(directions))

    def _draw_common_shocks(self, n_paths: int, rng: np.random.Generator) -> Floats:
        sizes = rng.standard_normal((n_paths, len(self._directions)))
        of_var = self._of_var(np.tensordot(sizes, self._directions, 1))
        return super()._draw_common_shocks(n_paths, rng) + of_var

    def _of_var(self, coefficients: Floats) -> Floats:
        return self.pushed(self._lags @ coefficients.swapaxes(1, 2))


class EstimatedRows(VarRows):
    """All the errors of the estimate's own means.

    ``known`` are the rows' known terms, as in `sampling_error`.
    """

    def __init__(
        self,
        values: Floats,
        model: FactorModel,
        first_row: int,
        sampling: Sampling,
        known: Floats,
        n_data: int | None = None,
    ) -> None:
        model = weighted(model, values)
        corrected = sampling.corrected(model)
        super().__init__(values, corrected, first_row, sampling.var, n_data)
        unbiased, self.mean = self.mean, LastRows(values, model, first_row).mean
        self._bias = unbiased - self.mean
        own = own_errors(values, self.factors, corrected, sampling, first_row, known)
        self._own = own[own.any(axis=(1, 2))]

    def draw(self, n_paths: int, rng: np.random.Generator) -> Floats:
        errors, (n_own, _, n_series) = super().draw(n_paths, rng), self._own.shape
        errors += rng.standard_normal((n_paths, 1, 1)) * self._bias
        sizes = rng.standard_normal((n_paths, n_own, n_series))
        errors[..., :n_series] += np.einsum("pks,kts->pts", sizes, self._own)
        return errors

    def parameter_errors(self) -> Iterator[Floats]:
        yield self._bias[None]
        yield np.pad(self._own, ((0, 0), (0, 0), (0, self.factors.shape[1])))
        yield from super().parameter_errors()


def predict_estimated(
    values: Floats,
    model: FactorModel,
    first_row: int,
    sampling: Sampling,
    known: Floats,
    n_data: int | None = None,
    only: list[int] | None = None,
) -> Prediction:
    """`predict`, with the mean squared errors of `EstimatedRows` for variances."""
    model, n_series = weighted(model, values), values.shape[1]
    corrected = sampling.corrected(model)
    plain, unbiased = (predict(values, m, first_row, only) for m in (model, corrected))
    squares = np.hstack(
        [
            unbiased.variance + (unbiased.mean - plain.mean) ** 2,
            unbiased.factor_variance + (unbiased.factors - plain.factors) ** 2,
        ]
    )
    # Before the edge the data leave the VAR next to no say.
    late = min(max(first_row, ragged_edge(values[:n_data], model)), len(values) - 1)
    rows = VarRows(values, corrected, late, sampling.var, n_data)
    for errors in rows.parameter_errors():
        squares[late - first_row :] += np.square(errors).sum(axis=0)
    own = own_errors(values, rows.factors, corrected, sampling, first_row, known)
    squares[:, :n_series] += np.square(own).sum(axis=0)
    return plain._replace(
        variance=squares[:, :n_series], factor_variance=squares[:, n_series:]
    )


def own_errors(
    values: Floats,
    factors: Floats,
    model: FactorModel,
    sampling: Sampling,
    first_row: int,
    known: Floats,
) -> Floats:
    """(k, rows, N) independent errors that each series' coefficients make."""
    overlapping = [slow for slow in model.slow if slow.rule == "yoy"]
    start = 0 if overlapping else first_row
    errors = np.empty((sampling.free.shape[1], *values[start:].shape))
    regressors = np.hstack([factors, known])
    for terms in own_terms(values, regressors, model, sampling.free, start):
        errors[..., terms.series] = (terms.design @ sampling.own.roots[terms.series]).T
    for slow in overlapping:
        # The published years show most of such an error, and the own part absorbs it.
        own, seen = errors[..., slow.series], ~np.isnan(values[:, slow.series])
        own -= slow.interpolate(np.flatnonzero(seen), own.T).T
    return errors[:, first_row - start :] * np.isnan(values[first_row:])


def ragged_edge(values: Floats, model: FactorModel) -> int:
    """The row after the last that holds half as many values as the fullest; >= 1."""
    counts = (~np.isnan(values))[:, ~model.is_slow].sum(axis=1)
    return int(np.flatnonzero(2 * counts >= counts.max())[-1]) + 1
