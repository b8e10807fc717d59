"""The one way to see through Pipelines, searches, selectors and other wrappers.

`parts` walks a nest of estimators, and `resolve` picks one of them. Both work before
and after a fit: they take a wrapper's fitted copy if it has one, and else its template.
"""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, NamedTuple

from sklearn.compose import ColumnTransformer
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline
from sklearn.utils import _safe_indexing
from sklearn.utils.validation import check_is_fitted

from skfactor._panel.types import EstimatorLike, Labels, Table

Steps = tuple[EstimatorLike, ...]


class Part(NamedTuple):
    """An estimator within wrappers, and the steps that its input passes first."""

    model: EstimatorLike
    before: Steps = ()
    frozen: bool = False  # it lies in a FrozenEstimator, and must not be changed

    def feed(self, X: Table) -> Table:
        """The wrapper's input as it reaches the model."""
        for step in self.before:
            X = step.transform(X)
        return X


def resolve(
    estimator: EstimatorLike | None,
    wanted: type | str | Callable[[EstimatorLike], bool] | None = None,
) -> Part | None:
    """The model within ``estimator``, or None if there is none.

    By default it is the one whose output the wrappers hand on. Otherwise it is the
    first of `parts` that is of the class ``wanted``, has the member ``wanted`` as its
    own, or passes the test ``wanted``.
    """

    def suits(model: EstimatorLike) -> bool:
        if wanted is None:
            return not _stands_in(model)
        if isinstance(wanted, type):
            return isinstance(model, wanted)
        if isinstance(wanted, str):
            own = wanted in vars(model) or hasattr(type(model), wanted)
            return own and hasattr(model, wanted)
        return wanted(model)

    return next((part for part in parts(estimator) if suits(part.model)), None)


def model_of(estimator: EstimatorLike | None) -> EstimatorLike | None:
    """The model whose output the wrappers hand on."""
    part = resolve(estimator)
    return None if part is None else part.model


def steps_of(estimator: EstimatorLike | None) -> list[EstimatorLike]:
    """The models that data pass through in turn, the last included."""
    part = resolve(estimator)
    return [] if part is None else [*part.before, part.model]


def parts(
    estimator: EstimatorLike | None, before: Steps = (), frozen: bool = False
) -> Iterator[Part]:
    """Every estimator in the nest, outermost first; a Pipeline's steps backwards."""
    if isinstance(estimator, type) or not hasattr(estimator, "fit"):
        return  # None, "passthrough" or "drop"
    yield Part(estimator, before, frozen)
    frozen = frozen or isinstance(estimator, FrozenEstimator)
    for inner, more in _inside(estimator):
        yield from parts(inner, (*before, *more), frozen)


def lend(wrapper: EstimatorLike, name: str) -> Any:
    """A result of the estimator within, or a method of it that changes nothing."""
    state = vars(wrapper)
    wrapped = state.get("estimator_", state.get("estimator"))
    missing = f"{type(wrapper).__name__} has no attribute {name!r}"
    if name.startswith(("_", "set_", "fit_", "partial_fit")):
        raise AttributeError(missing)
    if name.endswith("_"):
        fitted = state.get("estimator_")
        for holder in (fitted, model_of(fitted)):
            with suppress(AttributeError):
                return getattr(holder, name)
    elif callable(method := getattr(wrapped, name, None)):
        if "estimator_" in state:
            return method
        return lambda *args, **kwargs: check_is_fitted(wrapper)
    elif callable(getattr(model := model_of(wrapped), name, None)):
        missing += (
            f": its {type(wrapped).__name__} does not hand on that of "
            f"{type(model).__name__}. Build a Pipeline with make_factor_pipeline, "
            "or call that step of estimator_ on the rows as they reach it."
        )
    raise AttributeError(missing)


def n_warmup(estimator: EstimatorLike | None) -> int:
    """The first rows of a fitted transformer's output that say nothing of the data."""
    counts = (
        sum(map(_own_warmup, (*part.before, part.model))) for part in parts(estimator)
    )
    return max(counts, default=0)


def _own_warmup(step: EstimatorLike) -> int:
    if _stands_in(step):
        return 0
    if hasattr(step, "n_warmup_"):
        return step.n_warmup_
    branches = (sum(map(n_warmup, (*more, inner))) for inner, more in _inside(step))
    return max(branches, default=0)


def _stands_in(estimator: EstimatorLike) -> bool:
    """Whether its output is that of an estimator inside it."""
    is_search = {"refit", "cv", "estimator"} <= vars(estimator).keys()
    says_so = getattr(estimator, "_stands_in", False)
    return is_search or says_so or isinstance(estimator, Pipeline | FrozenEstimator)


def _inside(estimator: EstimatorLike) -> Iterator[tuple[EstimatorLike, Steps]]:
    """The estimators directly within, each with the steps that lie in between."""
    state = vars(estimator)
    if isinstance(estimator, Pipeline):
        steps = [step for _, step in estimator.steps]
        while steps:
            last = steps.pop()
            yield last, tuple(model for step in steps for model in steps_of(step))
    elif isinstance(estimator, FeatureUnion):
        yield from ((branch, ()) for _, branch in estimator.transformer_list)
    elif isinstance(estimator, ColumnTransformer):
        for _, branch, columns in state.get("transformers_", estimator.transformers):
            yield branch, (_Columns(columns),)
    else:
        names = (
            "best_estimator_",
            "estimator_",
            "estimator",
            "regressor_",
            "regressor",
        )
        yield from [(state[name], ()) for name in names if name in state][:1]


class _Columns:
    """The choice of columns that a ColumnTransformer makes for one branch."""

    def __init__(self, columns: Labels | Callable[[Table], Labels]) -> None:
        self.columns = columns

    def transform(self, X: Table) -> Table:
        columns = self.columns(X) if callable(self.columns) else self.columns
        return _safe_indexing(X, columns, axis=1)

    fit_transform = transform

    def __sklearn_clone__(self) -> "_Columns":
        return self
