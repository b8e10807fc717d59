"""What the two EM estimators share: slower series, regressors, and the iteration."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pandas as pd
from sklearn.exceptions import ConvergenceWarning

from skfactor._fitted import slower
from skfactor._fitted.effects import Effects
from skfactor._fitted.mixed import (
    Frequencies,
    Rules,
    SlowSeries,
    following,
    lay_on,
    read_slow_series,
)
from skfactor._numerics.aggregation import by_frequency
from skfactor._numerics.arrays import Floats
from skfactor._numerics.fit_measures import VARIANCE_FLOOR
from skfactor._numerics.scaling import column_means
from skfactor._numerics.statespace.captives import captive_series, shared_noise
from skfactor._numerics.statespace.em import Estimate, prepare, run_em
from skfactor._numerics.statespace.fixed_loadings import fixed_basis, with_fixed
from skfactor._numerics.statespace.influence import Influence
from skfactor._numerics.statespace.maximization import Restrictions
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.smoothing import (
    Smoothed,
    smooth_laid_out,
    smooth_panel,
)
from skfactor._panel.checks import (
    check_flag,
    check_integer,
    check_number,
    quiet,
    quote,
    warn,
)
from skfactor._panel.limits import check_lags
from skfactor._panel.panel import Panel
from skfactor._panel.progress import Progress
from skfactor._panel.types import Facts, Label, Labels, Output, Table
from skfactor.decomposition._known_effects import (
    Slow,
    first_effects,
    label_coefficients,
    refined_effects,
    without,
)
from skfactor.decomposition._restrictions import FixedLoadings
from skfactor.decomposition._state_space import StateSpaceEstimator
from skfactor.exceptions import DataWarning

_PILOT_ITERATIONS = 50


class EMEstimator(StateSpaceEstimator):
    """A subclass writes `_fit_factors` and `_stationary_form`.

    The first states its restrictions and its starts, and calls `_maximize`.
    """

    _in_levels = False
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

    def nowcast(
        self,
        X: Table | None = None,
        target: Label = None,
        *,
        steps: int = 0,
        level: float = 0.95,
        known_parameters: bool = False,
    ) -> pd.DataFrame:
        """Estimate a slower series for each of its periods, up to that of the last row.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            By default the training panel.
        target : label or int, optional
            One of the slower series; needed only if there are several.
        steps : int, default=0
            Further periods of the target to forecast.
        level : float, default=0.95
            Coverage of the interval, which allows for the parameters' errors.
        known_parameters : bool, default=False
            Leave those errors out, as in `forecast`.

        Returns
        -------
        DataFrame
            Columns ``mean``, ``lower`` and ``upper``, on the target's periods. Where a
            period is published, all three are its value.
        """
        panel = self._panel_or_history(X)
        return slower.nowcast(
            self._model, panel, target, steps, level, known_parameters
        )

    def disaggregate(self, X: Table | None = None) -> Output:
        """The slower series at the frequency of the rows, such as monthly GDP.

        They aggregate exactly to the published values, so the rule sets their units:

        - "growth" and "yoy": the change on the row before. A month's growth is about a
          third of that on the quarter before, and a twelfth of that on the year before.
        - "sum": the amount in that row.
        - "mean" and "last": the series' own.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            By default the training panel.

        Returns
        -------
        DataFrame or ndarray of shape (n_periods, n_slower_series)
            A DataFrame has each series' units in ``attrs["units"]``.
        """
        return slower.disaggregate(self._model, self._panel_or_history(X))

    def _fit_factors(self, panel: Panel, listed: Slow) -> None:
        """Fit the series less their known effects; those ``listed`` are slower."""
        raise NotImplementedError

    def _stationary_form(
        self, panel: Panel, listed: Slow
    ) -> tuple[Floats, Floats | None]:
        """`_stationary`, of the series less their known effects."""
        return panel.values, None

    def _fit(self, panel: Panel) -> None:
        self._check_em_parameters()
        check_lags(
            "factor_order", self.factor_order, panel.n_periods, self.n_components
        )
        slow, listed, effects = self._read_structure(panel)
        if effects.exogenous is not None:
            pilot = copy.copy(self)
            pilot.max_iter = min(self.max_iter, _PILOT_ITERATIONS)
            pilot.verbose = 0
            with quiet():  # the fit itself will warn
                pilot._fit_factors(without(effects, panel, listed), listed)
            effects = refined_effects(effects, panel, pilot._fitted, self.exclude)
        self._fit_factors(without(effects, panel, listed), listed)

        self._empty[effects.regressors] = False
        self._fitted = replace(
            self._fitted,
            history=panel,
            slow=tuple(each for each in slow if self._live[each.series]),
            effects=effects,
        )
        self.exogenous_coef_ = label_coefficients(effects, panel)

    def _stationary(self, panel: Panel) -> tuple[Floats, Floats | None]:
        _, listed, effects = self._read_structure(panel)
        return self._stationary_form(without(effects, panel, listed), listed)

    def _read_structure(
        self, panel: Panel
    ) -> tuple[tuple[SlowSeries, ...], Slow, Effects]:
        """The slower series, the same on the panel's grid, and first known effects."""
        usual = "mean" if self._in_levels else "growth"
        slow = read_slow_series(
            panel, self.quarterly, self.frequencies, self.aggregation, usual
        )
        slow = following(slow, panel)
        listed = lay_on(slow, panel)
        arguments = self.exogenous, self.exclude, self._in_levels
        return slow, listed, first_effects(panel, listed, *arguments)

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

    def _maximize(
        self,
        panel: Panel,
        values: Floats,
        influence: Influence,
        rules: Restrictions,
        starts: Sequence[Callable[[], FactorModel]],
        slow: Slow,
        fixed: Floats,
        structure: tuple[object, ...] = (),
    ) -> tuple[FactorModel, Smoothed, Floats]:
        """Run EM from each start, and keep the highest maximum.

        With ``warm_start``, a last fit of the same structure replaces them all. Also
        gives the smoothed states of the weighted panel, and each date's weight in them.
        """
        first, ordinary = cache(starts[0]), influence.ordinary(values)
        starts = [first, *starts[1:]]
        if not np.isnan(fixed).all():
            rules = rules._replace(free_loadings=rules.free_loadings & np.isnan(fixed))
            starts = [partial(_obeying, start, fixed, rules.blocks) for start in starts]
        if self.robust:
            floor = np.maximum(rules.noise_floor, shared_noise(ordinary, first()))
            rules = rules._replace(noise_floor=floor)
        kinds = [(each.series, each.rule, each.length) for each in slow]
        structure = (*structure, kinds, fixed.tobytes(), self.factor_order)
        structure += tuple(map(_frozen, rules[:5]))
        if self.warm_start and getattr(self, "_structure", None) == structure:
            last = self._fitted.parameters
            if last.robust == self.robust:
                starts = [lambda: last._replace(robust=False, slow=slow)]
        models = [start() for start in starts]
        estimate, smoothed = self._climb(values, influence, models, rules)
        self._structure, model = structure, estimate.model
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
        if (captives := captive_series(ordinary, first, model)).any():
            warn(
                f"{type(self).__name__} spends a factor on fitting series "
                f"{panel.name_series(captives)} almost exactly. Drop the series that "
                "nearly repeat others, "
                f"{'or lower n_components' if self.robust else 'or pass robust=True'}.",
                DataWarning,
            )
        dates = model.precisions.shocks if model.precisions else np.ones(len(values))
        return model, smoothed, dates

    def _rotate_and_follow(
        self,
        values: Floats,
        model: FactorModel,
        smoothed: Smoothed,
        basis: Floats,
        fixed: Floats,
        blocks: tuple[int, ...],
    ) -> tuple[FactorModel, Smoothed]:
        """The estimate in its final basis, and its factors from the whole panel.

        That is ``basis``, as far as the fixed loadings allow.
        """
        if not np.isnan(fixed).all():
            basis = fixed_basis(model.loadings, fixed, blocks, basis)
        model = with_fixed(model.rotated(basis), fixed)
        model = model._replace(precisions=None, robust=bool(self.robust))
        if self.robust or self.exclude is not None:
            return model, smooth_panel(values, model)
        return model, smoothed.rotated(basis)

    def _climb(
        self,
        values: Floats,
        influence: Influence,
        starts: list[FactorModel],
        rules: Restrictions,
    ) -> tuple[Estimate, Smoothed]:
        """The highest of the maxima nearest these starts, and its smoothed factors."""
        known, precisions = influence.problem(values, starts[0], rules.free_ar)
        sample = prepare(known, starts[0]._replace(precisions=precisions), rules)

        def climb(start: FactorModel) -> Estimate:
            floored = np.maximum(start.noise_variance, rules.noise_floor)
            with Progress(type(self).__name__, self.max_iter, self.verbose) as progress:
                return run_em(
                    known,
                    start._replace(noise_variance=floored, precisions=precisions),
                    rules,
                    max_iter=self.max_iter,
                    tol=self.tol,
                    accelerate=self.accelerate,
                    report=lambda k, value: progress.update(
                        k, f"log likelihood {value:.3f}"
                    ),
                    sample=sample,
                )

        best = max(map(climb, starts), key=lambda found: found.log_likelihoods[-1])
        return best, smooth_laid_out(best.model, sample.layout, sample.values)

    def _summary_facts(self) -> Facts:
        state = "converged" if self.converged_ else "not converged"
        facts, names = super()._summary_facts(), self._history.columns
        kinds: dict[str, list[int]] = {}
        for series, rule, frequency in self._fitted.slow:
            kinds.setdefault(f"By {frequency.noun} ({rule})", []).append(series)
        facts |= {kind: quote(names[series]) for kind, series in kinds.items()}
        if len(self.exogenous_coef_.columns):
            facts["Exogenous"] = quote(self.exogenous_coef_.columns)
        return facts | {"Iterations": f"{self.n_iter_} ({state})"}


def noise_floor(stationary: Floats, slow: Slow) -> Floats:
    """The least noise variance of each series, from its centred stationary form."""
    variance = column_means(stationary**2)
    floor = VARIANCE_FLOOR * np.where(variance > 0, variance, 1.0)
    for series, aggregation in by_frequency(slow, len(floor))[1:]:
        # A value that adds up many rows adds up their noise as well.
        floor[series] /= np.maximum(np.sum(aggregation.weights() ** 2) / 3, 1)
    return floor


def _obeying(
    start: Callable[[], FactorModel], fixed: Floats, blocks: tuple[int, ...]
) -> FactorModel:
    """The start, turned as near to the fixed loadings as it can be, and given them."""
    model = start()
    basis = fixed_basis(model.loadings, fixed, blocks, np.eye(model.n_factors))
    return with_fixed(model.rotated(basis), fixed)


def _frozen(value: object) -> object:
    return value.tolist() if isinstance(value, np.ndarray) else value
