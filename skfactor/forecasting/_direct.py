"""The regressors of a direct forecast: lags of the factors and of the target series.

`FactorAugmentedRegressor` and `FactorAugmentedClassifier` build the same regressors on
the same rows, and differ only in the model that they fit to them.
"""

import copy
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.lags import last_seen, trailing_gaps
from skfactor._numerics.scaling import column_means
from skfactor._panel.checks import check_integer, check_lags, quiet, quote
from skfactor._panel.panel import Panel
from skfactor._panel.targets import spread, target_on_grid, weights_like
from skfactor._panel.types import Column, EstimatorLike, Label, Labels, Table
from skfactor._panel.weights import Exclude, excluded_rows, label_weights, touches
from skfactor.forecasting._base import Forecaster
from skfactor.forecasting._factors import (
    causal_factors,
    find_fillers,
    fit_factors,
    given_factors,
    output_names,
    pass_on,
    row_weights,
    update_factors,
)


class RegressionSample(NamedTuple):
    """The n rows that have all k regressors and a known target."""

    features: Floats  # (n, k)
    target: Floats  # (n,)
    weights: Floats  # (n,)


class DirectForecaster(Forecaster):
    """Base class of the models of a target on lagged factors and its own lags."""

    n_factor_lags: int
    target: Labels
    n_target_lags: int
    target_transformer: EstimatorLike | None
    robust: bool
    exclude: Exclude

    def _min_rows(self, n_regressors: int) -> int:
        """Return the number of rows that the model needs."""
        return 2

    def _row_weights(
        self, panel: Panel, features: Floats, target: Floats, reach: tuple[int, int]
    ) -> Floats:
        """Return the weights that ``robust`` and ``exclude`` give the grid's rows."""
        return row_weights(self, panel, features, target, reach)

    def _excluded(self, panel: Panel, reach: tuple[int, int]) -> Bools:
        """Flag the rows with an excluded period within ``reach = (before, after)``."""
        return touches(excluded_rows(panel, self.exclude), *reach)

    def _fit_predictors(
        self,
        X: Table,
        y: Column,
        sample_weight: Column | None,
        previous: EstimatorLike | None,
    ) -> RegressionSample:
        """Fit the factors, choose the lags, and return the rows to fit the model to.

        ``previous`` is the ``estimator_`` of the last fit, for warm starts.
        """
        self._history = panel = self._training_panel(X)
        target, given = _weighted_target(y, sample_weight, panel)
        horizon = getattr(y, "attrs", {}).get("horizon", 0)
        excluded = self._excluded(panel, (0, horizon))
        self._fit_transformers(panel, np.where(excluded, np.nan, target), previous)
        features = self._fit_lags(*self._predictors(panel))
        reach = int(self._lags.max()), horizon
        weights = self._row_weights(panel, features, target, reach)
        self.date_weights_ = label_weights(panel, weights)
        return self._usable_rows(features, target, weights * given)

    def _usable_rows(
        self, features: Floats, target: Floats, weights: Floats
    ) -> RegressionSample:
        """Keep the complete rows with positive weight, and store their means."""
        empty = np.isnan(features).all(axis=0)
        if empty.any():
            raise ValueError(
                f"The regressors {quote(self.regressor_names_[empty])} have no value "
                "in the training rows. Pass more rows, use fewer lags, or drop them."
            )
        complete = ~np.isnan(features).any(axis=1)
        used = complete & ~np.isnan(target) & (weights > 0)
        self.n_warmup_, self.n_rows_used_ = int(np.argmax(complete)), int(used.sum())
        needed = self._min_rows(features.shape[1])
        if self.n_rows_used_ < needed:
            raise ValueError(
                f"The regression needs {needed} rows, but {self.n_rows_used_} samples "
                f"have a known target after the warm-up of {self.n_warmup_}. Check "
                "that y covers the dates of X, pass more rows, exclude fewer, or use "
                "fewer lags."
            )
        self._sample_rows = np.flatnonzero(used)
        self._means = features[used].mean(axis=0)
        return RegressionSample(features[used], target[used], weights[used])

    def _refit_features(
        self, target: Floats, visible: Bools
    ) -> tuple[Floats, Bools] | None:
        """Return the sample's regressors after a fit to the ``visible`` targets only.

        ``target`` and ``visible`` have an entry for each row of the sample. The second
        result flags the regressors that are factors. The result is None if those
        targets are too few for the estimator, or do not vary.
        """
        panel, rows, twin = self._history, self._sample_rows, copy.copy(self)
        shown = spread(rows[visible], target[visible], panel.n_periods)
        try:
            with quiet():  # the fit to all targets has given its warnings
                twin.estimator_ = fit_factors(self.estimator_, panel, shown)
                features = twin._fit_lags(*twin._predictors(panel))[rows]
        except ValueError:
            return None
        features = np.where(np.isnan(features), column_means(features), features)
        return features, twin._columns < twin._n_factors

    def _scoring_sample(
        self, X: Table, y: Column, sample_weight: Column | None, needed: int
    ) -> RegressionSample:
        """Return the rows of ``X`` whose target is known, at least ``needed``."""
        panel = self._with_history(X)
        target = target_on_grid(y, panel)[panel.rows]
        known = ~np.isnan(target)
        if known.sum() < needed:
            raise ValueError(
                f"The score needs {needed} row{'s' * (needed > 1)} with a known "
                f"target, but has {known.sum()}. Make the test folds longer than the "
                "horizon."
            )
        weights = np.ones(len(known)) if sample_weight is None else sample_weight
        return RegressionSample(
            self._features(panel)[known], target[known], np.asarray(weights)[known]
        )

    def _fit_transformers(
        self, panel: Panel, target: Floats, previous: EstimatorLike | None
    ) -> None:
        """Check the parameters, and fit ``estimator`` and ``target_transformer``."""
        check_integer("n_factor_lags", self.n_factor_lags, 0)
        check_integer("n_target_lags", self.n_target_lags, 0)
        self._target_columns = panel.positions(self.target, "target")
        if self.target is None and (self.n_target_lags > 1 or self.target_transformer):
            raise ValueError(
                "n_target_lags and target_transformer apply to a series of X, but none "
                "is named. Pass its name as target."
            )
        template = pass_on(self.estimator, self.robust, self.exclude)
        self.estimator_ = self.target_transformer_ = None
        if self.estimator is not None and self.n_factor_lags:
            self.estimator_ = fit_factors(template, panel, target, previous)
        else:
            self._fillers = find_fillers(
                np.delete(panel.values, self._target_columns, axis=1)
            )
        if self.target_transformer is not None:
            target_series = self._target_panel(panel)
            self.target_transformer_ = fit_factors(
                self.target_transformer, target_series, target
            )

    def _update(self, history: Panel) -> None:
        super()._update(history)
        if self.target_transformer_ is not None:
            # A copy, since `all_or_nothing` does not look inside this attribute.
            self.target_transformer_ = update_factors(
                copy.deepcopy(self.target_transformer_), self._target_panel(history)
            )

    def _target_panel(self, panel: Panel) -> Panel:
        """Return the columns of the panel that ``target`` names."""
        columns = self._history.columns[self._target_columns]
        return replace(
            panel, values=panel.values[:, self._target_columns], columns=columns
        )

    def _predictors(self, panel: Panel) -> tuple[Floats, Floats]:
        """Return the factors and the target series on the grid, NaN where unknown."""
        if self.estimator_ is not None:
            factors = causal_factors(self.estimator_, panel, self._history)
        else:
            factors = np.delete(panel.values, self._target_columns, axis=1)
            factors = given_factors(factors, self._fillers)
        target_series = self._target_panel(panel)
        if self.target_transformer_ is None:
            return factors, target_series.values
        history = self._target_panel(self._history)
        return factors, causal_factors(self.target_transformer_, target_series, history)

    def _fit_lags(self, factors: Floats, target_series: Floats) -> Floats:
        """Choose and name the regressors, and return them on the grid."""
        self._n_factors = factors.shape[1]
        self._columns, self._lags = chosen = choose_lags(
            factors, target_series, self.n_factor_lags, self.n_target_lags
        )
        names = self._predictor_names(target_series.shape[1])
        self.regressor_names_ = name_lags(names, *chosen)
        lost = "the first rows get training means for their lags"
        self._cold_start_cost = lost if self._lags.any() else None
        return take_lags(np.hstack([factors, target_series]), *chosen)[0]

    def _predictor_names(self, n_target_series: int) -> list[Label]:
        series = self._history.columns
        if self._history.container == "array":
            series = pd.Index([f"x{i}" for i in series])
        names = list(series.delete(self._target_columns))
        if self.estimator_ is not None:
            names = output_names(self.estimator_, self._n_factors)
        if n_target_series == len(self._target_columns):
            return [*names, *series[self._target_columns]]
        return [*names, *output_names(self.target_transformer_, n_target_series)]

    def _lagged(self, panel: Panel) -> tuple[Floats, Ints]:
        return take_lags(np.hstack(self._predictors(panel)), self._columns, self._lags)

    def _features(self, panel: Panel) -> Floats:
        return self._filled(self._lagged(panel)[0][panel.rows])

    def _filled(self, lagged: Floats) -> Floats:
        """Replace the regressors that are missing by their training means."""
        return np.where(np.isnan(lagged), self._means, lagged)

    def _table(self, features: Floats) -> pd.DataFrame:
        """Name the regressors, for a model that the user supplied."""
        return pd.DataFrame(features, columns=self.regressor_names_)


def _weighted_target(
    y: Column, sample_weight: Column | None, panel: Panel
) -> tuple[Floats, Floats]:
    """Return the target and its weights on the grid. A target without weight is NaN."""
    target = target_on_grid(y, panel)
    if sample_weight is None:
        return target, np.ones(len(target))
    weights = np.nan_to_num(target_on_grid(weights_like(y, sample_weight), panel))
    return np.where(weights > 0, target, np.nan), weights


def label_forecasts(panel: Panel, forecasts: np.ndarray) -> pd.Series | np.ndarray:
    """Return one forecast for each of the caller's rows, as a Series for pandas."""
    if panel.container != "pandas":
        return forecasts
    series = pd.Series(forecasts, panel.index, name="forecast")
    # scikit-learn's meta-estimators call this on what they take to be an array.
    vars(series)["reshape"] = lambda *shape: series.to_numpy().reshape(*shape)
    return series


def choose_lags(
    factors: Floats, target_series: Floats, n_factor_lags: int, n_target_lags: int
) -> tuple[Ints, Ints]:
    """Return each regressor's column and lag.

    The columns are those of ``factors`` followed by those of ``target_series``. The
    lags of a column whose last k values are missing start at k.
    """
    check_lags("n_factor_lags", n_factor_lags, *factors.shape)
    check_lags("n_target_lags", n_target_lags, *target_series.shape)
    r, n_target_series = factors.shape[1], target_series.shape[1]
    columns = [*range(r)] * n_factor_lags
    columns += [*range(r, r + n_target_series)] * n_target_lags
    if not columns:
        raise ValueError(
            "Nothing is left to regress on. Raise n_factor_lags, or name a target "
            "and raise n_target_lags."
        )
    lags = np.r_[
        np.arange(n_factor_lags).repeat(r),
        np.arange(n_target_lags).repeat(n_target_series),
    ]
    gaps = trailing_gaps(np.hstack([factors, target_series]))
    return np.array(columns), lags + gaps[columns]


def name_lags(names: Sequence[Label], columns: Ints, lags: Ints) -> pd.Index:
    """Name the regressors, as in ``factor1`` and ``factor1_lag1``."""
    return pd.Index(
        f"{names[column]}_lag{lag}" if lag else str(names[column])
        for column, lag in zip(columns, lags, strict=True)
    )


def take_lags(predictors: Floats, columns: Ints, lags: Ints) -> tuple[Floats, Ints]:
    """Return the lagged regressors, and the row from which each value was taken.

    A missing value is replaced by the latest observation before it. If there is none,
    the value is NaN and its row is -1.
    """
    wanted = np.arange(len(predictors))[:, None] - lags
    latest = last_seen(~np.isnan(predictors))
    sources = np.where(wanted >= 0, latest[wanted.clip(0), columns], -1)
    return np.where(sources >= 0, predictors[sources, columns], np.nan), sources
