"""The base class of the factor estimators: scaling, results, score and summary."""

import copy
from dataclasses import replace
from inspect import signature
from numbers import Integral
from typing import NamedTuple

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.robust import MIN_USABLE_WEIGHT, Weighting
from skfactor._numerics.scaling import Scaling, choose_scale, fit_scaling
from skfactor._numerics.screening import ScreenState, fit_screen, out_of_scale
from skfactor._numerics.static import (
    EstimationSample,
    estimation_sample,
    min_observations,
    too_short,
)
from skfactor._panel.base import PanelEstimator
from skfactor._panel.checks import check_flag, check_integer, quote, warn
from skfactor._panel.diagnostics import warn_if_few_series_dominate
from skfactor._panel.labels import factor_names
from skfactor._panel.panel import Panel, as_panel
from skfactor._panel.seasons import warn_if_seasonal
from skfactor._panel.summary import Summary
from skfactor._panel.tail import Tail, checkpoint, since, source_of, whole
from skfactor._panel.types import Column, EstimatorLike, Facts, Labels, Output, Table
from skfactor._panel.weights import (
    Exclude,
    estimation_weights,
    label_weights,
    warn_if_dominated,
)
from skfactor.exceptions import DistributionShiftWarning, MissingDataWarning


class StationaryPanel(NamedTuple):
    """The stationary series that an estimator works on, before standardisation."""

    values: Floats  # (T, N) such as first differences or regression residuals
    # (N,) size of the levels that the values were computed from; see `fit_scaling`
    magnitude: Floats | None = None
    # (T,) upper bounds on the period weights, from outliers found in the levels
    prior_weights: Floats | None = None


class FactorEstimator(PanelEstimator):
    """Base class of the factor estimators.

    A subclass implements `_fit`, `_transform`, `_log_density` and `_stationary`. Its
    `_fit` stores the scaling with `_store_scaling` or `_store_sample`, and the factors
    and loadings with `_store_factors`.
    """

    n_components: int
    standardize: bool
    _empty: Bools  # (N,) whether a series had too few observations in training
    robust: bool = False
    exclude: Exclude = None
    exogenous: Labels = None  # columns that are regressors, and have no loadings
    _in_levels = False  # whether the series may have unit roots and drifts
    _dominated = False  # whether the fit warned that a few periods dominate it

    def _log_density(self, panel: Panel) -> tuple[Floats, Bools]:
        """Return each period's log density, conditional on the earlier periods.

        The density is that of the standardised series. The second result has shape
        (n_periods, n_series), and flags the observations that the density covers.
        """
        raise NotImplementedError

    def _stationary(self, panel: Panel) -> StationaryPanel:
        """Transform the panel to the stationary series that the method works on.

        It must work on an unfitted estimator, and must not set any attribute.
        """
        raise NotImplementedError

    def score(self, X: Table, y: Column | None = None) -> float:
        """Return the mean Gaussian log density per period, in the data's units.

        Each period's density is conditional on the fitted parameters and on the earlier
        periods. Periods in the warm-up or without any observation are left out. Higher
        is better.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            The panel to score, usually periods that follow the training sample.
        y : None
            Ignored; accepted for compatibility with scikit-learn.

        Returns
        -------
        float
        """
        panel = self._trim(self._with_history(X))
        density, scored = self._log_density(panel)
        rows = panel.rows[scored[panel.rows].any(axis=1)]
        if not len(rows):
            raise ValueError(
                "No row of X can be scored: all are empty or within the warm-up. "
                "Pass more rows, or dated rows that follow the training rows."
            )
        score = float(np.mean(density[rows] - scored[rows] @ np.log(self.scale_)))
        if not np.isfinite(score):
            raise ValueError("The score overflows: X is far from the training data.")
        asked = np.isin(np.arange(panel.n_periods), rows)[:, None]
        warn_if_few_series_dominate(self._history, panel, scored & asked)
        return score

    def inverse_transform(self, X: Table) -> Output:
        """Return the common component that the factors imply, in the data's units.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_components)
            Factors, as `transform` returns them.

        Returns
        -------
        DataFrame or ndarray of shape (n_periods, n_series)
        """
        factors = self._factor_panel(X)
        common = self._common_component(factors)
        return factors.wrap(common, self._history.columns)

    def stationary_panel(self, X: Table, y: Column | None = None) -> Floats:
        """Return the standardised stationary panel that the method works on.

        Selectors estimate the number of factors from this panel. The estimator need not
        be fitted, and is left unchanged.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            The panel, with one row per period and one column per series. Missing values
            are allowed.
        y : Series or array-like of shape (n_periods,), optional
            Ignored. A wrapper passes it to the supervised steps before its model.

        Returns
        -------
        ndarray of shape (n_periods - n_warmup, n_varying_series)
            The oldest period comes first. A value is NaN if it is missing, is excluded
            or, for a robust estimator, is an outlier.
        """
        panel = copy.copy(self)._training_panel(X)  # which stores the series' names
        values, magnitude, prior = self._stationary(panel)
        weights = self._estimation_weights(panel, values, magnitude, prior).combined
        values = np.where(weights < MIN_USABLE_WEIGHT, np.nan, values)
        values[:, too_short(values, self._min_observations(panel))] = np.nan
        scaling = self._adjust_scaling(fit_scaling(values, magnitude))
        standardized = scaling.apply(values)[:, scaling.nonconstant]
        return standardized[np.argmax(~np.isnan(standardized).all(axis=1)) :]

    def summary(self) -> Summary:
        """Return a report on the fit, for ``print`` or a notebook cell.

        Returns
        -------
        Summary
            With ``facts`` (a dict) and ``tables`` (a dict of DataFrames).
        """
        self._check_fitted()
        history, nonconstant = self._history, self._nonconstant
        ends = map(history.name_row, (0, history.n_periods - 1))
        span = " to ".join(end.removeprefix("row ") for end in ends)
        facts = {
            "Periods": f"{history.n_periods} ({span})",
            "Series": history.n_series,
            "Missing values": f"{np.isnan(history.values).mean():.1%}",
        }
        if (
            left_out := ~nonconstant & ~history.mask(self.exogenous, "exogenous")
        ).any():
            facts["Left out"] = history.name_series(left_out)
        if n_downweighted := int((self.date_weights_ < 1).sum()):
            facts["Dates weighed down"] = n_downweighted
        shares = self.r_squared_[nonconstant].mean()
        leaders = [
            ", ".join(map(str, column.nlargest(3).index))
            for _, column in self.r_squared_.items()
        ]
        table = pd.DataFrame(
            {"R2 added": shares, "cumulative": shares.cumsum(), "led by": leaders}
        )
        return Summary(
            type(self).__name__, facts | self._summary_facts(), {"Factors": table}
        )

    def _migrate_format_1(self) -> None:
        super()._migrate_format_1()
        self.date_weights_ = label_weights(self._history)

    def _summary_facts(self) -> Facts:
        """Return the lines that this estimator adds to the summary."""
        return {}

    def _check_n_components(self, panel: Panel, minimum: int = 1) -> None:
        check_integer("n_components", self.n_components, minimum)
        if self.n_components > panel.n_series:
            raise ValueError(
                f"n_components={self.n_components} asks for more factors than the "
                f"{panel.n_series} series of X. Lower n_components."
            )

    def _min_observations(self, panel: Panel) -> int:
        """Return how many stationary values a series needs to get loadings."""
        count = getattr(self, "n_components", None)
        count = count if isinstance(count, Integral) else 1
        return min_observations(int(count), in_levels=self._in_levels)

    def _with_history(self, X: Table) -> Panel:
        panel = self._linked_to_history(X)
        self._out_of_scale(panel)
        return whole(panel)

    def _panel_or_history(self, X: Table) -> Panel:
        return whole(self._linked_or_history(X))

    def _linked_or_history(self, X: Table, *, screened: bool = False) -> Panel:
        """Return ``X`` linked to its history, or the history alone if ``X`` is None.

        It warns of the series that have left their scale, and if ``screened`` sets them
        to NaN.
        """
        self._check_fitted()
        panel = self._latest_history if X is None else self._linked_to_history(X)
        if screened:
            return self._screened(panel)
        self._out_of_scale(panel)
        return panel

    def _transform_input(self, X: Table) -> Panel:
        return self._screened(self._linked_to_history(X))

    def _screened(self, panel: Panel) -> Panel:
        """Set the series that have left their training scale to NaN, with a warning."""
        flags = self._out_of_scale(panel)
        if flags is None:
            return panel
        panel = whole(panel)
        return replace(panel, values=np.where(flags, np.nan, panel.values))

    def _out_of_scale_flags(self, panel: Panel) -> Bools | None:
        """Return `out_of_scale` for the whole panel, or None if it flags nothing."""
        training, used, memo = self._history, self._nonconstant, self._history.memo
        if panel is training or (
            not isinstance(panel, Tail)
            and np.array_equal(
                panel.values, training.values[: panel.n_periods], equal_nan=True
            )
        ):
            return None
        options = {"in_levels": self._in_levels, "robust": self.robust}
        screen = memo.result(
            "screen",
            (used, options),
            lambda: fit_screen(training.values[:, used], **options),
        )
        source, n_shared = source_of(panel)
        n_rows, early, state = checkpoint(n_shared), None, None

        def screen_early_rows() -> tuple[Bools | None, ScreenState]:
            flags, state = out_of_scale(source.values[:n_rows, used], screen)
            return flags if flags.any() else None, state

        if n_rows:
            early, state = memo.result(
                "screened", (used, options), screen_early_rows, source.values, n_rows
            )
        later = since(panel, source.start + n_rows).values[:, used]
        late = out_of_scale(later, screen, state)[0]
        if early is None and not late.any():
            return None
        flags = np.zeros((panel.n_whole, panel.n_series), dtype=bool)
        flags[:n_rows, used] = False if early is None else early
        flags[n_rows:, used] = late
        return flags

    def _out_of_scale(self, panel: Panel) -> Bools | None:
        """Flag, and warn of, the series that would determine the factors alone.

        The result covers the whole panel, and is None if nothing is flagged. Flags
        before the caller's rows draw no warning, since the call that passed those rows
        gave one.
        """
        flags = self._out_of_scale_flags(panel)
        if flags is None:
            return None
        panel = whole(panel)
        first = int(panel.rows.min())
        asked = flags[first:]
        if len(series := np.flatnonzero(asked.any(axis=0))):
            warn(
                f"Series {panel.name_series(series)} move far more than in "
                "the training rows while the others do not, first at "
                f"{panel.name_row(first + int(asked.any(axis=1).argmax()))}. While "
                "they do, transform leaves them out, since they would determine the "
                "factors. Forecasts and smoothed estimates still use them. Correct or "
                "drop these series, or refit on rows that include the change.",
                DistributionShiftWarning,
            )
        return flags

    def _estimation_weights(
        self,
        panel: Panel,
        values: Floats,
        magnitude: Floats | None = None,
        prior_weights: Floats | None = None,
    ) -> Weighting:
        """Return the scaling and weights that ``robust`` and ``exclude`` imply.

        The arguments after ``panel`` are the fields of a `StationaryPanel`.
        """
        return estimation_weights(
            panel,
            values,
            magnitude,
            robust=self.robust,
            exclude=self.exclude,
            prior=prior_weights,
        )

    def _adjust_scaling(self, scaling: Scaling) -> Scaling:
        """Return the scaling that the estimator uses, given the estimated one."""
        check_flag("standardize", self.standardize)
        return choose_scale(scaling, self.standardize)

    def _estimation_sample(
        self, panel: Panel, values: Floats, weighting: Weighting
    ) -> EstimationSample:
        """Standardise stationary ``values`` for estimation, and set no attribute."""
        scaling = self._adjust_scaling(weighting.scaling)
        minimum = self._min_observations(panel)
        return estimation_sample(values, scaling, weighting, minimum)

    def _store_scaling(
        self,
        panel: Panel,
        values: Floats,
        magnitude: Floats | None = None,
        *,
        weighting: Weighting | None = None,
    ) -> Floats:
        """Store the scaling of stationary ``values``, and return them standardised.

        The scaling and the weights are those of ``weighting``, by default from
        `_estimation_weights`. A constant series becomes NaN. See `_store_sample` for
        the attributes that are set.
        """
        weighting = weighting or self._estimation_weights(panel, values, magnitude)
        sample = self._estimation_sample(panel, values, weighting)
        self._store_sample(panel, sample)
        return sample.values

    def _store_sample(self, panel: Panel, sample: EstimationSample) -> None:
        """Set ``mean_``, ``scale_`` and ``date_weights_``, and warn about the data.

        The warnings name constant series, dominant outliers and seasonal series.
        """
        standardized, period_weights = sample.values, sample.weighting.dates
        self.mean_, self.scale_, self._nonconstant = sample.scaling
        self.date_weights_ = label_weights(panel, period_weights)
        self._empty = sample.empty
        if (
            left_out := ~self._nonconstant & ~panel.mask(self.exogenous, "exogenous")
        ).any():
            warn(
                f"Series {panel.name_series(left_out)} get zero loadings: in the "
                "training rows they are empty, too short or without variation.",
                MissingDataWarning,
            )
        self._dominated = self._warn_if_dominated(panel, standardized, period_weights)
        warn_if_seasonal(panel, standardized)

    def _warn_if_dominated(
        self, panel: Panel, values: Floats, period_weights: Floats
    ) -> bool:
        """Warn if a few periods dominate the fit, and return whether they do."""
        if self.robust or "exclude" not in vars(self):
            return False
        return warn_if_dominated(
            panel,
            values,
            type(self).__name__,
            period_weights,
            has_robust="robust" in vars(self),
            scaled=self.standardize,
        )

    @property
    def _scaling(self) -> Scaling:
        return Scaling(self.mean_, self.scale_, self._nonconstant)

    def _store_factors(
        self,
        panel: Panel,
        factors: Floats,
        loadings: Floats,
        r_squared: Floats,
        *,
        names: list[str] | None = None,
    ) -> None:
        """Set ``factors_``, ``loadings_``, ``components_`` and ``r_squared_``."""
        columns = pd.Index(names or factor_names(loadings.shape[1]))
        self.factors_ = panel.frame(factors, columns)
        self.loadings_ = pd.DataFrame(loadings, panel.columns, columns, copy=True)
        self.components_ = loadings.T.copy()
        self.r_squared_ = pd.DataFrame(r_squared, panel.columns, columns)

    def _output_columns(self) -> pd.Index:
        return self.loadings_.columns

    def _names_out(self, names_in: list[str]) -> list[str]:
        return list(self._output_columns())

    def _factor_panel(self, X: Table) -> Panel:
        """Validate the factors that are passed to `inverse_transform`."""
        self._check_fitted()
        factors, expected = as_panel(X, self._history.calendar), self._output_columns()
        reordered = set(factors.columns) == set(expected) and not expected.equals(
            factors.columns
        )
        if factors.n_series != len(expected) or reordered:
            raise ValueError(
                f"Expected the factors {quote(expected)} in that order, but received "
                f"{factors.n_series} columns: {quote(factors.columns)}."
            )
        return factors

    def _common_component(self, factors: Panel) -> Floats:
        """Return the (T, N) common component, in the data's units."""
        return self._in_data_units(factors.values @ self.components_)

    def _in_data_units(self, standardized: Floats) -> Floats:
        """Undo the scaling. A series that was empty in training is NaN."""
        return standardized * self.scale_ + np.where(self._empty, np.nan, self.mean_)


def stationary_panel_of(model: EstimatorLike, X: Table, y: Column | None) -> Floats:
    """Call the model's ``stationary_panel``, which in a user's class may lack ``y``."""
    if "y" in signature(model.stationary_panel).parameters:
        return model.stationary_panel(X, y=y)
    return model.stationary_panel(X)
