"""The base class of the regressions on factors, and their labelled uncertainty."""

import numpy as np
import pandas as pd
from sklearn.base import MetaEstimatorMixin
from sklearn.utils import Tags, get_tags

from skfactor._fitted.intervals import interval_table
from skfactor._numerics.arrays import Floats
from skfactor._numerics.regression import LeastSquares
from skfactor._panel.base import HistoryEstimator
from skfactor._panel.panel import Panel
from skfactor._panel.types import EstimatorLike
from skfactor._panel.weights import label_weights
from skfactor._panel.wrappers import steps_of
from skfactor.forecasting._factors import update_factors


class Forecaster(MetaEstimatorMixin, HistoryEstimator):
    """A supervised estimator that keeps its training rows as history for later ones."""

    estimator: EstimatorLike
    _fillers: Floats | None = None  # see `find_fillers`

    def _update(self, history: Panel) -> None:
        if self.estimator_ is not None:
            self.estimator_ = update_factors(self.estimator_, history)

    def _migrate_format_1(self) -> None:
        super()._migrate_format_1()
        self.date_weights_ = label_weights(self._history)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        for first in steps_of(self.estimator)[:1]:
            tags.input_tags.allow_nan = get_tags(first).input_tags.allow_nan
        return tags


def regression_interval(
    mean: Floats, variance: Floats, level: float, index: pd.Index | None
) -> pd.DataFrame:
    """Return a normal interval as the columns ``mean``, ``lower`` and ``upper``."""
    _check_estimable(variance[~np.isnan(mean)])
    return interval_table(mean, np.sqrt(variance.clip(0)), level, index)


def label_standard_errors(fit: LeastSquares, names: pd.Index) -> pd.Series:
    """Return the standard errors of the intercept and the slopes."""
    _check_estimable(fit.covariance)
    return pd.Series(fit.standard_errors, ["intercept", *names], name="standard_error")


def _check_estimable(variances: Floats) -> None:
    if np.isnan(variances).any():
        raise ValueError(
            "The regression has as many coefficients as rows, so its error cannot be "
            "estimated. Fit on more rows, or use fewer factors or lags."
        )
