"""The base class of the selectors, and the steps that they share.

A selector applies its criterion to the wrapped estimator's stationary panel, sets the
chosen number on a copy of the estimator, and fits that copy. Nested selectors keep
their results in the order trends <= shocks <= factors.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import MetaEstimatorMixin, TransformerMixin, clone
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted

from skfactor._numerics.arrays import Floats
from skfactor._numerics.criteria import (
    CONSTANTS,
    Tuning,
    covariance_eigenvalues,
    last_clear_drop,
    mq_trend_count,
)
from skfactor._numerics.pca import leading_eigenvectors
from skfactor._panel.base import Estimator, keep_rows, updating
from skfactor._panel.checks import check_integer, quiet, quote, warn
from skfactor._panel.types import Column, EstimatorLike, Output, Table
from skfactor._panel.wrappers import lend, parts, with_history
from skfactor.decomposition._trend_cycle import (
    TrendCycleDecomposer,
    cycles_without_shocks,
)
from skfactor.exceptions import SpecificationWarning
from skfactor.selection._sample import SelectionSample, stationary_panel

# The parameters that selectors choose, from the largest number to the smallest.
NOUNS = {"n_components": "factors", "n_shocks": "shocks", "n_trends": "trends"}

Self = TypeVar("Self", bound="Selector")


@dataclass(frozen=True)
class Choice:
    """The result of a criterion."""

    count: int  # the chosen number of factors, shocks or trends
    curves: Mapping[str, Floats]  # columns of criterion_, by candidate 0, 1, ...
    notes: tuple[str, ...] = ()  # warnings, each to follow the selector's name
    attributes: Mapping[str, Any] = field(default_factory=dict)  # set on the selector

    def noting(self, note: str, **changes: Any) -> "Choice":
        """Return a copy with one more warning, and with ``changes`` to its fields."""
        return replace(self, notes=(*self.notes, note), **changes)

    def table(self, parameter: str) -> pd.DataFrame:
        """The curves, on an index named after the parameter."""
        return pd.DataFrame(self.curves).rename_axis(parameter)


class Selector(MetaEstimatorMixin, TransformerMixin, Estimator):
    """Base of the selectors. A subclass sets `_parameter` and implements `_choose`.

    The outermost selector applies the criteria of all the selectors within it to one
    stationary panel, so the order of nesting does not matter.
    """

    estimator: EstimatorLike
    _parameter: str  # a key of NOUNS
    _stands_in = True  # see `skfactor._panel.wrappers`

    def _check_parameters(self) -> None:
        """Check the parameters that the subclass adds."""

    def _choose(
        self, sample: SelectionSample, limit: int, known: Mapping[str, int]
    ) -> Choice:
        """Choose among 0, ..., ``limit``, given the other numbers known so far."""
        raise NotImplementedError

    def _max_candidate(self, sample: SelectionSample) -> int:
        """Return the largest candidate that a panel of this size can support."""
        return sample.max_candidate

    def _needs(self) -> str | None:
        """Return the name of another number that this criterion requires, if any."""
        return None

    def fit(self: Self, X: Table, y: Column | None = None) -> Self:
        """Apply the criterion, and fit a copy of the estimator with the chosen number.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            The data as the wrapped estimator takes them.
        y : array-like, optional
            The target. It is passed to the wrapped estimator and, in a Pipeline, to the
            steps that precede the factor estimator.

        Returns
        -------
        self
        """
        with self._fitting():
            selectors = self._in_order_of_choice()
            known = _given_counts(self.estimator, chosen=selectors)
            max_count = max(selector._maximum() for selector in selectors.values())
            sample = SelectionSample(self.stationary_panel(X, y), max_count)
            choices = {}
            for parameter, selector in selectors.items():
                choice = selector._select(sample, known)
                choices[parameter] = keep_in_order(choice, parameter, known)
                known[parameter] = choices[parameter].count
            estimator = clone(self.estimator)
            _ensure_one_cycle(estimator, known, sample.observed.shape[1])
            self._fit_with(estimator, choices, X, y)
            keep_rows(self, X)
        return self

    def update(self: Self, X: Table) -> Self:
        """Add rows to the fitted estimator's history, or revise them.

        Neither the chosen number nor the parameters change. If an error is raised, the
        history does not change either.

        Parameters
        ----------
        X : DataFrame of shape (n_periods, n_series)
            Dated rows of the training series. A row replaces the whole stored row of
            its period. Rows before the first training period are ignored.

        Returns
        -------
        self
        """
        check_is_fitted(self)
        with updating(self, X) as table:
            self.estimator_: EstimatorLike = with_history(self.estimator_, table)
        return self

    def transform(self, X: Table) -> Output:
        """Transform with the fitted estimator.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            New rows of the training series.

        Returns
        -------
        DataFrame or ndarray of shape (n_periods, n_outputs)
            A DataFrame if ``X`` is one.
        """
        check_is_fitted(self)
        output = self.estimator_.transform(X)
        if isinstance(X, pd.DataFrame) and isinstance(output, np.ndarray):
            return pd.DataFrame(output, X.index, self.get_feature_names_out())
        return output

    def score(self, X: Table, y: Column | None = None) -> float:
        """The fitted estimator's score.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            Usually rows that follow the training rows.
        y : array-like, optional
            Passed on to the fitted estimator.

        Returns
        -------
        float
        """
        check_is_fitted(self)
        return self.estimator_.score(X, y)

    def stationary_panel(self, X: Table, y: Column | None = None) -> Floats:
        """The wrapped estimator's stationary panel, to which the criterion is applied.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            The data as `fit` takes them. No fit is needed.
        y : array-like, optional
            The target, for Pipeline steps that precede the factor estimator.

        Returns
        -------
        ndarray of shape (n_periods - n_warmup, n_varying_series)
            Oldest row first, with NaN where a value is missing.
        """
        return stationary_panel(self.estimator, X, y)

    def get_feature_names_out(
        self, input_features: Sequence[str] | None = None
    ) -> np.ndarray:
        """Names of the columns that `transform` returns.

        Parameters
        ----------
        input_features : array-like of str, optional
            Names of the series; must equal ``feature_names_in_`` if that exists.

        Returns
        -------
        ndarray of str
        """
        check_is_fitted(self)
        return self.estimator_.get_feature_names_out(input_features)

    def __getattr__(self, name: str) -> Any:
        """Delegate to the fitted estimator's attributes and non-mutating methods."""
        return lend(self, name)

    def __dir__(self) -> list[str]:
        lent = dir(self.__dict__.get("estimator_"))
        with quiet():  # hasattr evaluates properties, which must not warn here
            return sorted({*super().__dir__(), *(n for n in lent if hasattr(self, n))})

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        wrapped = get_tags(self.estimator)
        tags.input_tags.allow_nan = wrapped.input_tags.allow_nan
        tags.target_tags.required = wrapped.target_tags.required
        return tags

    @property
    def _maximum_name(self) -> str:
        return self._parameter.replace("n_", "max_", 1)

    def _maximum(self) -> int:
        return getattr(self, self._maximum_name)

    def _in_order_of_choice(self) -> dict[str, "Selector"]:
        """Validate the nested selectors, and return them in the order of use."""
        if isinstance(self.estimator, type) or not hasattr(self.estimator, "fit"):
            raise TypeError(
                "estimator must be an estimator instance, such as HamiltonPCA(); got "
                f"{self.estimator!r}."
            )
        found: dict[str, Selector] = {}
        for selector in self._nested():
            check_integer(selector._maximum_name, selector._maximum())
            selector._check_parameters()
            if selector._parameter in found:
                raise ValueError(
                    f"Two nested selectors choose {selector._parameter}. Keep one; "
                    "compare_criteria shows several criteria side by side."
                )
            found[selector._parameter] = selector
        needs = {selector._needs() for selector in found.values()} & set(found)
        if len(needs) > 1:
            raise ValueError(
                "VarianceMatchSelector needs the number of shocks, and "
                "BaiNgShockSelector the number of factors. Replace one of them."
            )
        return {name: found[name] for name in (*needs, *NOUNS) if name in found}

    def _nested(self) -> Iterator["Selector"]:
        yield self
        for model, _, frozen in parts(self.estimator):
            if isinstance(model, Selector) and not frozen:
                yield model

    def _select(self, sample: SelectionSample, known: Mapping[str, int]) -> Choice:
        """Apply the criterion within the limits, and note when they bind."""
        maximum, noun = self._maximum(), NOUNS[self._parameter]
        limit = min(maximum, self._max_candidate(sample))
        size = "{} periods and {} series".format(*sample.observed.shape)
        if limit < 1:
            default = Choice(1, {"criterion": np.full(2, np.nan)})
            return default.noting(f"cannot count {noun} in {size}, and uses 1.")
        choice = self._choose(sample, limit, known)
        if choice.count < limit and not exceeds_limit(sample, self._parameter, limit):
            return choice
        reason = f"{self._maximum_name}={limit}; raise it to look further"
        if limit < maximum:
            reason = f"{limit}, the largest number that it can estimate from {size}"
        return choice.noting(
            f"reached {reason}. There may be more {noun}.", count=limit
        )

    def _fit_with(
        self,
        estimator: EstimatorLike,
        choices: Mapping[str, Choice],
        X: Table,
        y: Column,
    ) -> None:
        """Set this selector's number on ``estimator``, which is a copy, and fit it."""
        parameter, choice = self._parameter, choices[self._parameter]
        path = _find_parameter(estimator, parameter)
        # A decomposition can do without trends, but a model needs a factor and a shock.
        used = choice.count if parameter == "n_trends" else max(choice.count, 1)
        if path is not None:
            estimator.set_params(**{path: used})
        elif parameter == "n_components":
            raise ValueError(f"{estimator!r} has no n_components to choose.")
        if choice.count == 0:
            remedy = " The estimator is fitted with 1." if path and used else ""
            choice = choice.noting(f"found no common {NOUNS[parameter]}.{remedy}")
        for note in choice.notes:
            warn(f"{type(self).__name__} {note}", SpecificationWarning)

        if isinstance(estimator, Selector):
            estimator._fit_with(clone(estimator.estimator), choices, X, y)
        else:
            estimator.fit(X, y)
        self.estimator_ = estimator
        self.criterion_ = choice.table(parameter)
        for name, value in choice.attributes.items():
            setattr(self, name, value)
        for selector in self._nested():
            setattr(self, f"{selector._parameter}_", choices[selector._parameter].count)


def tuned_choice(tuning: Tuning, name: str, limit: int) -> Choice:
    """Label the outcome of a search for a stable penalty."""
    stability = pd.DataFrame(
        {"count": tuning.counts, "std": tuning.spread},
        pd.Index(CONSTANTS, name="penalty_constant", copy=True),
    )
    choice = Choice(
        min(tuning.count, limit),
        {name: tuning.criterion[: limit + 1]},
        attributes={"penalty_constant_": tuning.constant, "stability_": stability},
    )
    if tuning.stable:
        return choice
    return choice.noting(
        "found no range of penalties on which its sub-panels agree, and took the "
        "penalty at which they differ least. Inspect stability_."
    )


def keep_in_order(choice: Choice, parameter: str, known: Mapping[str, int]) -> Choice:
    """Enforce trends <= shocks <= factors, given the ``known`` numbers."""
    names = list(NOUNS)
    for other, bound in known.items():
        side = np.sign(names.index(other) - names.index(parameter))
        # Zero factors or shocks are fitted as one, which satisfies a lower bound of
        # one.
        too_few = side > 0 and max(choice.count, 1) < bound
        too_many = side < 0 and choice.count > bound
        if too_few or too_many:
            choice = choice.noting(
                f"found {choice.count} {NOUNS[parameter]} but uses {bound}, since "
                f"{other} is {bound} and trends <= shocks <= factors must hold.",
                count=bound,
            )
    return choice


def exceeds_limit(sample: SelectionSample, parameter: str, limit: int) -> bool:
    """Return whether the true value of ``parameter`` seems to exceed ``limit``.

    A criterion that looks for the drop after the last factor's eigenvalue finds none if
    there are too few candidates. It would then return a small number instead of its
    limit. This check, which is ours, looks for a clear drop beyond the limit.
    """
    n_factors = last_clear_drop(sample.eigenvalues, limit)
    if parameter == "n_components" or not n_factors:
        return bool(n_factors)
    values = sample.values
    factors = values @ leading_eigenvectors(values, n_factors)[1]
    # As in Amengual and Watson (2007), the shocks are the factors of the residuals from
    # a regression on the lagged factors. The number of shocks is within the limit only
    # if the eigenvalues of those residuals clearly drop within it.
    past, present = factors[:-1], values[1:]
    innovations = present - past @ np.linalg.lstsq(past, present, rcond=None)[0]
    if 0 < last_clear_drop(covariance_eigenvalues(innovations), 0) <= limit:
        return False
    return parameter == "n_shocks" or mq_trend_count(factors, limit + 1) > limit


def _find_parameter(estimator: EstimatorLike, name: str) -> str | None:
    """Return the ``set_params`` key of a model's parameter, at any depth of nesting."""
    parameters = {"": estimator, **estimator.get_params()}
    paths = [
        path
        for path in parameters
        if path.rpartition("__")[2] == name
        and not isinstance(parameters[path.rpartition("__")[0]], Selector)
    ]
    # A decomposer's n_components replaces that of its estimator, unless it is None.
    for path in paths.copy():
        owner = parameters[path.rpartition("__")[0]]
        if name == "n_components" and isinstance(owner, TrendCycleDecomposer):
            if owner.n_components is not None:
                inner = path.removesuffix(name) + "estimator__"
                paths = [other for other in paths if not other.startswith(inner)]
            elif len(paths) > 1:
                paths.remove(path)
    if len(paths) > 1:
        raise ValueError(
            f"The estimator has several {name}: {quote(paths)}. Wrap only the step "
            "for which it is to be chosen."
        )
    return paths[0] if paths else None


def _ensure_one_cycle(
    estimator: EstimatorLike, counts: Mapping[str, int], n_series: int
) -> None:
    """Set a decomposer's ``n_cycles`` in place if its default would come to zero."""
    path = _find_parameter(estimator, "n_cycles")
    if path is None or estimator.get_params()[path] is not None:
        return
    n_factors = max(counts.get("n_components", n_series), 1)
    n_shocks = max(counts.get("n_shocks", n_factors), 1)
    n_trends = counts.get("n_trends")
    own = path.replace("n_cycles", "n_components")
    has_own_count = _find_parameter(estimator, "n_components") == own
    if has_own_count and counts.get("n_components") in (0, 1):
        return  # like the other estimators, it gives one column for one factor
    if n_shocks == n_trends:
        estimator.set_params(**{path: cycles_without_shocks(n_factors, n_shocks)})


def _given_counts(
    estimator: EstimatorLike, chosen: Mapping[str, Selector]
) -> dict[str, int]:
    """Return the numbers that are set on the estimator and that no selector chooses."""
    parameters = estimator.get_params()
    given = {
        name: parameters.get(_find_parameter(estimator, name))
        for name in NOUNS
        if name not in chosen
    }
    return {name: int(n) for name, n in given.items() if isinstance(n, Integral)}
