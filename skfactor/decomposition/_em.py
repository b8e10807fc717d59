"""The base class of `DynamicFactorEM` and `NonstationaryEM`.

It reads the arguments that the two share: low-frequency series, exogenous regressors
and fixed loadings. The estimation itself is in `_numerics.statespace.quasi_ml`.

The "known effects" are the parts of the series that are subtracted before the factors
are estimated: the effects of the exogenous regressors, and of the unequal lengths of a
low-frequency series' periods.
"""

import copy
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import partial
from numbers import Integral, Real
from typing import TypeAlias

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skfactor._fitted.low_frequency import disaggregate, nowcast
from skfactor._fitted.nowcast_target import NowcastTarget, column_targets
from skfactor._fitted.state_space import (
    Effects,
    FittedModel,
    Frequencies,
    LowFrequencySeries,
    Rules,
    Units,
    aggregations_on,
    fit_lengths,
    following,
    read_exogenous,
    read_low_frequency_series,
)
from skfactor._numerics.aggregation import Aggregation, covering
from skfactor._numerics.arrays import Floats
from skfactor._numerics.rule_check import likelier_rules
from skfactor._numerics.statespace.exogenous import (
    first_coefficients,
    remaining_coefficients,
)
from skfactor._numerics.statespace.m_step import Restrictions
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.prediction import explained_shares
from skfactor._numerics.statespace.quasi_ml import (
    EMSettings,
    IterationReport,
    QuasiMLEstimate,
    WarmStart,
)
from skfactor._numerics.statespace.weights import Influence
from skfactor._panel.checks import (
    check_flag,
    check_integer,
    check_lags,
    check_number,
    quiet,
    quote,
    warn,
)
from skfactor._panel.frequency import spaced_frequency
from skfactor._panel.panel import Panel
from skfactor._panel.progress import Progress
from skfactor._panel.types import Column, Facts, Label, Labels, Output, Table
from skfactor._panel.weights import Exclude, excluded_rows
from skfactor.decomposition._base import StationaryPanel
from skfactor.decomposition._state_space import StateSpaceEstimator
from skfactor.exceptions import MissingDataWarning, SpecificationWarning

# The EM iterations of the pilot fit from which the exogenous regressors' coefficients
# are re-estimated. It is our choice: that fit needs only rough factors.
_PILOT_ITERATIONS = 50

# The aggregation scheme of each low-frequency series, on a panel's grid.
LowFrequency = tuple[Aggregation, ...]
# The imposed loading for each pair of a series and a factor.
FixedLoadings: TypeAlias = Mapping[tuple[Label, Label], float] | None


class EMEstimator(StateSpaceEstimator):
    """Base class of the estimators that maximise the likelihood by EM.

    `_fit` removes the effects of exogenous regressors and of unequal period lengths.
    A subclass's `_fit_factors` then validates its parameters, calls its estimation
    function with `_em_settings`, and passes the result to `_store_estimate`.
    """

    factor_order: int
    quarterly: Labels
    frequencies: Frequencies
    aggregation: Rules
    fixed_loadings: FixedLoadings
    max_iter: int
    tol: float
    accelerate: bool
    warm_start: bool
    verbose: int
    _structure: tuple[object, ...]  # of the last fit; a warm start needs an equal one

    def nowcast(
        self,
        X: Table | None = None,
        target: Label = None,
        *,
        steps: int = 0,
        level: float = 0.95,
        known_parameters: bool = False,
    ) -> pd.DataFrame:
        """Estimate a low-frequency series in each of its periods, up to the last row.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The panel. By default it is the training panel.
        target : label or int, optional
            The low-frequency series. It is needed only if there are several.
        steps : int, default=0
            Number of further periods of the target to forecast.
        level : float, default=0.95
            Coverage probability of the interval, between 0 and 1.
        known_parameters : bool, default=False
            Whether to ignore the estimation error in the parameters, as in `forecast`.

        Returns
        -------
        DataFrame
            Columns ``mean``, ``lower`` and ``upper``, on the target's periods. Where a
            period is published, all three are its value.
        """
        panel = self._linked_or_history(X)
        return nowcast(self._model, panel, target, steps, level, known_parameters)

    def disaggregate(self, X: Table | None = None) -> Output:
        """Estimate the low-frequency series in every row, such as GDP in each month.

        The estimates aggregate exactly to the published values, so their units depend
        on the aggregation scheme:

        - "growth" and "yoy" give the change from the previous row. A month's growth is
          about a third of quarterly growth, and a twelfth of annual growth.
        - "sum" gives the amount in that row.
        - "mean" and "last" give the units of the series itself.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The panel. By default it is the training panel.

        Returns
        -------
        DataFrame or ndarray of shape (n_periods, n_low_frequency_series)
            A DataFrame has each series' units in ``attrs["units"]``.
        """
        return disaggregate(self._model, self._panel_or_history(X))

    def _nowcast_targets(self) -> list[NowcastTarget]:
        return column_targets(self._model)

    def _fit_factors(self, panel: Panel, declared: LowFrequency) -> None:
        """Fit the factor model to a panel whose known effects have been subtracted.

        ``declared`` has the aggregation scheme of each declared low-frequency series.
        """
        raise NotImplementedError

    def _to_stationary(self, panel: Panel, declared: LowFrequency) -> StationaryPanel:
        """Do the work of `_stationary` once the known effects have been subtracted."""
        return StationaryPanel(panel.values)

    def _fit(self, panel: Panel, y: Column | None) -> None:
        self._check_em_parameters()
        check_lags(
            "factor_order", self.factor_order, panel.n_periods, self.n_components
        )
        low_frequency, declared, effects = self._read_structure(panel)
        if effects.exogenous is not None:
            pilot = self._pilot_fit(
                subtract_effects(effects, panel, declared), declared
            )
            effects = refine_effects(effects, panel, pilot, self.exclude)

        self._fit_factors(subtract_effects(effects, panel, declared), declared)

        # The factor model saw the exogenous columns as empty, but they are known.
        self._empty[effects.regressors] = False
        self._fitted = replace(
            self._fitted,
            history=panel,
            low_frequency=tuple(
                each for each in low_frequency if self._nonconstant[each.series]
            ),
            effects=effects,
        )
        self.exogenous_coef_ = label_coefficients(effects, panel)

    def _pilot_fit(self, panel: Panel, declared: LowFrequency) -> FittedModel:
        """Fit a copy of the estimator with few iterations, and without warnings."""
        pilot = copy.copy(self)
        pilot.max_iter, pilot.verbose = min(self.max_iter, _PILOT_ITERATIONS), 0
        with quiet():  # the final fit gives the same warnings
            pilot._fit_factors(panel, declared)
        return pilot._fitted

    def _stationary(self, panel: Panel) -> StationaryPanel:
        _, declared, effects = self._read_structure(panel)
        return self._to_stationary(subtract_effects(effects, panel, declared), declared)

    def _read_structure(
        self, panel: Panel
    ) -> tuple[tuple[LowFrequencySeries, ...], LowFrequency, Effects]:
        """Read the low-frequency series and the exogenous regressors.

        Return the low-frequency series, their aggregation schemes on the panel's grid,
        and initial estimates of the known effects.
        """
        default_scheme = "mean" if self._in_levels else "growth"
        low_frequency = read_low_frequency_series(
            panel, self.quarterly, self.frequencies, self.aggregation, default_scheme
        )
        low_frequency = following(low_frequency, panel)
        declared = aggregations_on(low_frequency, panel)
        arguments = self.exogenous, self.exclude, self._in_levels
        return low_frequency, declared, initial_effects(panel, declared, *arguments)

    def _migrate_format_1(self) -> None:
        super()._migrate_format_1()
        self.exogenous_coef_ = label_coefficients(Effects(), self._history)

    def _check_em_parameters(self) -> None:
        check_integer("factor_order", self.factor_order)
        check_integer("max_iter", self.max_iter, 0)
        check_number("tol", self.tol, 0, inclusive=True)
        check_flag("accelerate", self.accelerate)
        check_flag("warm_start", self.warm_start)
        check_integer("verbose", self.verbose, 0, also=[False, True])

    def _em_settings(self) -> EMSettings:
        """Collect the parameters that control EM, and any fit to start from."""
        previous = None
        if self.warm_start and hasattr(self, "_structure"):
            previous = WarmStart(self._structure, self._fitted.parameters)
        progress = partial(_progress, type(self).__name__, self.max_iter, self.verbose)
        return EMSettings(
            self.max_iter,
            self.tol,
            self.accelerate,
            bool(self.robust),
            previous,
            progress,
        )

    def _store_estimate(
        self,
        panel: Panel,
        estimate: QuasiMLEstimate,
        values: Floats,
        influence: Influence,
        fixed: Floats,
        *,
        names: list[str] | None = None,
        units: Units | None = None,
    ) -> None:
        """Set the fitted attributes, and warn of any problem with the estimate.

        ``values`` is the standardised panel to which the model was fitted.
        """
        model, smoothed = estimate.model, estimate.smoothed
        self._structure = estimate.structure
        self.loglike_, self.n_passes_ = estimate.log_likelihoods, estimate.n_passes
        self.n_iter_, self.converged_ = len(self.loglike_) - 1, estimate.converged
        if not self.converged_:
            gain = self.loglike_[-1] - self.loglike_[-2:][0]
            warn(
                f"{type(self).__name__} stopped at max_iter={self.max_iter} while the "
                f"log likelihood was still rising (by {gain:.2g} in the last "
                "iteration). Raise max_iter or tol.",
                ConvergenceWarning,
            )
        if estimate.near_heywood.any():
            warn(
                f"{type(self).__name__} spends a factor on fitting series "
                f"{panel.name_series(estimate.near_heywood)} almost exactly (a "
                "near-Heywood case). Drop the series that nearly duplicate others, "
                f"{'or lower n_components' if self.robust else 'or pass robust=True'}.",
                SpecificationWarning,
            )
        warn_of_aggregation(panel, values, smoothed.factors, model)
        r_squared = explained_shares(
            influence.ordinary(values), smoothed.factors, model
        )
        self._store_model(
            panel, model, smoothed, r_squared, names=names, units=units, fixed=fixed
        )

    def _summary_facts(self) -> Facts:
        state = "converged" if self.converged_ else "not converged"
        facts, names = super()._summary_facts(), self._history.columns
        kinds: dict[str, list[int]] = {}
        for series, rule, frequency in self._fitted.low_frequency:
            kinds.setdefault(f"By {frequency.noun} ({rule})", []).append(series)
        facts |= {kind: quote(names[series]) for kind, series in kinds.items()}
        if len(self.exogenous_coef_.columns):
            facts["Exogenous"] = quote(self.exogenous_coef_.columns)
        return facts | {"Iterations": f"{self.n_iter_} ({state})"}


def initial_effects(
    panel: Panel,
    low_frequency: LowFrequency,
    exogenous: Labels,
    exclude: Exclude,
    in_levels: bool,
) -> Effects:
    """Estimate the known effects from each series separately, ignoring the factors."""
    included = replace(
        panel, values=mask_excluded_periods(panel, low_frequency, exclude)
    )
    effects = Effects(lengths=fit_lengths(included, low_frequency, int(in_levels)))
    is_exogenous = panel.mask(exogenous, "exogenous")
    if not is_exogenous.any():
        return effects
    if both := [each.series for each in low_frequency if is_exogenous[each.series]]:
        raise ValueError(
            f"Series {panel.name_series(np.array(both))} is listed both as exogenous "
            "and as low-frequency, but an exogenous column needs a value in every row."
        )
    regressors = read_exogenous(panel, np.flatnonzero(is_exogenous))
    values = np.where(
        is_exogenous, np.nan, subtract_effects(effects, included, low_frequency).values
    )
    coefficients, identified = first_coefficients(
        values, regressors.standardized(panel), low_frequency, in_levels
    )
    unknown = ~identified & ~np.isnan(values).all(axis=0, keepdims=True).T
    if unknown.any():
        warn(
            f"Series {panel.name_series(np.flatnonzero(unknown.any(axis=1)))} have too "
            "few values for the effects of the exogenous column(s) "
            f"{panel.name_series(regressors.columns[unknown.any(axis=0)])}, or only "
            "values at which those are constant or collinear. exogenous_coef_ is NaN "
            "there, and predictions leave out what cannot be estimated. Drop those "
            "series or columns.",
            MissingDataWarning,
        )
    regressors = regressors._replace(coefficients=coefficients, identified=identified)
    return effects._replace(exogenous=regressors)


def refine_effects(
    effects: Effects, panel: Panel, pilot: FittedModel, exclude: Exclude
) -> Effects:
    """Re-estimate the exogenous regressors' coefficients, given the factor model.

    ``pilot`` is a fit to the panel from which the initial ``effects`` were subtracted.
    """
    exogenous, adjusted, model = effects.exogenous, pilot.history, pilot.parameters
    assert exogenous is not None
    adjusted = replace(
        adjusted, values=mask_excluded_periods(adjusted, model.low_frequency, exclude)
    )
    regressors = exogenous.standardized(panel)
    correction = remaining_coefficients(pilot.units.apply(adjusted), regressors, model)
    coefficients = exogenous.coefficients + correction * pilot.units.scale[:, None]
    return effects._replace(exogenous=exogenous._replace(coefficients=coefficients))


def subtract_effects(
    effects: Effects, panel: Panel, low_frequency: LowFrequency
) -> Panel:
    """Subtract the known effects, and set the exogenous columns to NaN."""
    known = effects.at(panel, low_frequency)
    if known is None:
        return panel
    values = panel.values - known
    values[:, effects.regressors] = np.nan
    return replace(panel, values=values)


def label_coefficients(effects: Effects, panel: Panel) -> pd.DataFrame:
    """Build ``exogenous_coef_``, with a row per series and a column per regressor."""
    exogenous, names = effects.exogenous, panel.columns
    if exogenous is None:
        return pd.DataFrame(np.empty((len(names), 0)), names, names[:0])
    return exogenous.table(exogenous.coefficients, names)


def mask_excluded_periods(
    panel: Panel, low_frequency: LowFrequency, exclude: Exclude
) -> Floats:
    """Return the panel's values with the excluded periods set to NaN.

    A low-frequency observation is also removed if it covers an excluded period.
    """
    excluded = excluded_rows(panel, exclude)
    if not excluded.any():
        return panel.values
    omitted = covering(low_frequency, excluded, panel.n_series)
    return np.where(omitted, np.nan, panel.values)


def read_fixed_loadings(
    panel: Panel, given: FixedLoadings, names: list[str], restrictions: Restrictions
) -> Floats:
    """Validate ``fixed_loadings``, and return an (N, r) array with NaN where free.

    A value given for one series also applies to those tied to it by ``equal_loadings``.
    """
    fixed = np.full(restrictions.free_loadings.shape, np.nan)
    free = restrictions.free_loadings
    if given is None:
        return fixed
    if not isinstance(given, Mapping) or not all(
        isinstance(key, tuple) and len(key) == 2 for key in given
    ):
        raise ValueError(
            "fixed_loadings must map pairs of a series and a factor to values, such as "
            f"{{('gdp', 0): 1.0}}; got {given!r}."
        )
    for (series, factor), value in given.items():
        i = panel.positions([series], "fixed_loadings")[0]
        k = _factor_position(factor, names)
        entry = f"the loading of series {quote([panel.columns[i]])} on {names[k]}"
        if not isinstance(value, Real) or not np.isfinite(float(value)):
            raise ValueError(f"fixed_loadings sets {entry} to {value!r}, not a number.")
        if value and not free[i, k]:
            raise ValueError(
                f"fixed_loadings sets {entry}, but that series is exogenous, is "
                "constant or empty, or is not in the factor's block."
            )
        if abs(fixed[i, k] - value) > 0:
            raise ValueError(
                f"fixed_loadings gives two values to {entry}, or to loadings that "
                "equal_loadings ties to it."
            )
        fixed[restrictions.tie == restrictions.tie[i], k] = value
    _check_identified(panel, fixed, names, restrictions)
    return fixed


def _factor_position(factor: Label, names: list[str]) -> int:
    """Return the position of a factor that is given by its name or position."""
    if isinstance(factor, str) and factor in names:
        return names.index(factor)
    if isinstance(factor, Integral) and 0 <= int(factor) < len(names):
        return int(factor)
    raise ValueError(
        f"fixed_loadings names the factor {factor!r}, but the factors are "
        f"{quote(names)}, or their positions from 0."
    )


def _check_identified(
    panel: Panel, fixed: Floats, names: list[str], restrictions: Restrictions
) -> None:
    """Raise if the fixed loadings make the loading matrix lose rank.

    The free loadings are drawn at random, which gives the generic rank.
    """
    generic = np.random.default_rng(0).normal(size=fixed.shape)[restrictions.tie]
    unrestricted = generic * restrictions.free_loadings
    loadings = np.where(np.isnan(fixed), unrestricted, fixed)
    for k, name in enumerate(names):
        ranks = [np.linalg.matrix_rank(x[:, : k + 1]) for x in (loadings, unrestricted)]
        if ranks[0] < ranks[1]:
            series = panel.name_series(np.unique(np.nonzero(~np.isnan(fixed))[0]))
            raise ValueError(
                f"With the fixed loadings of series {series}, nothing identifies "
                f"{name}: its loadings are zero, or a linear combination of those on "
                "earlier factors. Free some of those loadings, or lower n_components."
            )


def warn_of_aggregation(
    panel: Panel, values: Floats, factors: Floats, model: FactorModel
) -> None:
    """Warn of each series that another aggregation scheme fits clearly better."""
    undeclared = _undeclared_low_frequency(panel, values, model)
    low_frequency = model.low_frequency + aggregations_on(undeclared, panel)
    found = likelier_rules(values, factors, low_frequency, model.in_levels)
    if not found:
        return
    schemes = {panel.columns[series]: rule for series, rule in found.items()}
    frequencies = {
        panel.columns[series]: frequency.code or frequency.step
        for series, _, frequency in undeclared
        if series in found
    }
    advice = f"frequencies={frequencies} and " if frequencies else ""
    warn(
        f"The aggregation of series {quote(schemes)} looks wrong: the model would fit "
        f"clearly better with {advice}aggregation={schemes}. Check the definition: "
        "'growth' on the period before, 'yoy' on the year before, or the period's "
        "'sum', 'mean' or 'last' value.",
        SpecificationWarning,
    )


def _undeclared_low_frequency(
    panel: Panel, values: Floats, model: FactorModel
) -> tuple[LowFrequencySeries, ...]:
    """Find regularly spaced series that were not declared as low-frequency.

    The model treats them as high-frequency series with missing values, which is
    equivalent to the aggregation scheme "last".
    """
    seen, found = ~np.isnan(values), []
    spaced = ~(seen[1:] & seen[:-1]).any(axis=0) & (seen.sum(axis=0) > 2)
    for series in np.flatnonzero(spaced & ~model.is_low_frequency).tolist():
        with suppress(ValueError):  # its observations follow no regular calendar
            frequency = spaced_frequency(panel, np.flatnonzero(seen[:, series]), "")
            if frequency.rows_in_period(panel.calendar) > 1:
                found.append(LowFrequencySeries(series, "last", frequency))
    return tuple(found)


@contextmanager
def _progress(label: str, max_iter: int, verbose: int) -> Iterator[IterationReport]:
    """Open a progress display, and yield the function that reports an iteration."""
    with Progress(label, max_iter, verbose) as display:
        yield lambda k, value: display.update(k, f"log likelihood {value:.3f}")
