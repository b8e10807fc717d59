"""The base classes, which give atomic fits, pickling, history and labelled output.

An estimator's *history* is its training panel. It is stored at ``fit`` and prepended to
later rows, so that lags and filters continue from the training data. ``update`` adds
rows to it or revises them. The training panel itself is kept too, because the fitted
attributes and the standard errors of the parameters refer to it.
"""

import copy
import copyreg
import inspect
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, SupportsIndex, TypeVar

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.exceptions import NotFittedError
from sklearn.utils import Tags
from sklearn.utils.validation import validate_data

from skfactor._numerics.arrays import Floats
from skfactor._panel.checks import quiet, quote, warn
from skfactor._panel.diagnostics import (
    warn_of_distribution_shift,
    warn_of_gap,
    warn_of_withdrawn_values,
)
from skfactor._panel.labels import grid_table
from skfactor._panel.panel import Panel, as_panel, warn_if_spacing_is_doubtful
from skfactor._panel.saving import (
    PublicName,
    former_names,
    from_plain,
    to_plain,
    with_current_names,
)
from skfactor._panel.tail import as_passed, detached, linked, longer_tails, since, whole
from skfactor._panel.types import Column, EstimatorLike, Output, Table
from skfactor._panel.wrappers import parts, steps_of, with_history
from skfactor.exceptions import HistoryWarning

# Raise this, and migrate in `__setstate__`, when what a released estimator holds
# changes in a way that `skfactor._panel.saving` does not absorb.
STATE_FORMAT = 3

Self = TypeVar("Self", bound="Estimator")
WithHistory = TypeVar("WithHistory", bound="HistoryEstimator")
Transformer = TypeVar("Transformer", bound="PanelEstimator")


class Estimator(BaseEstimator):
    """The base class of all estimators, including the meta-estimators."""

    @contextmanager
    def _fitting(self) -> Iterator[None]:
        """Wrap the body of ``fit``, and restore the previous state if it raises."""
        before = dict(self.__dict__)
        if not getattr(self, "warm_start", False):
            for name in before:
                if name.endswith("_") and not name.startswith("_"):
                    del self.__dict__[name]
        try:
            yield
        except BaseException:
            self.__dict__.clear()
            self.__dict__.update(before)
            raise

    def __reduce_ex__(self, protocol: SupportsIndex) -> Any:
        """Pickle the class under its public name, so that its module can move."""
        name = type(self).__name__
        if getattr(sys.modules["skfactor"], name, None) is not type(self):
            return object.__reduce_ex__(self, protocol)
        create = copyreg._reconstructor  # type: ignore[attr-defined]
        return create, (PublicName(name), object, None), self.__getstate__()

    def __dir__(self) -> list[str]:
        # scikit-learn evaluates each fitted attribute to list it, which must not warn.
        with quiet():
            return list(super().__dir__())

    def __copy__(self: Self) -> Self:
        twin = object.__new__(type(self))
        twin.__dict__.update(vars(self))
        return twin

    # There is no __deepcopy__, because a FrozenEstimator would delegate to it, and its
    # copy would then be the bare estimator.

    def __getstate__(self) -> dict[str, Any]:
        state = to_plain(dict(super().__getstate__()), {})
        return state | {"_skfactor_format": STATE_FORMAT}

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        saved = state.pop("_skfactor_format", 1)
        if saved > STATE_FORMAT:
            raise ValueError(
                f"This {type(self).__name__} was saved in format {saved}, but this "
                f"skfactor reads formats up to {STATE_FORMAT}. Upgrade skfactor."
            )
        # An argument that the file lacks gets its default, which keeps the saved
        # result.
        arguments = inspect.signature(type(self)).parameters.values()
        defaults = {a.name: a.default for a in arguments if a.default is not a.empty}
        state = with_current_names(type(self), from_plain(state, {}))
        super().__setstate__(defaults | state)
        if saved == 1 and "_history" in state:
            self._migrate_format_1()

    def _migrate_format_1(self) -> None:
        """Convert the attributes that were saved in format 1 to the current format."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


former_names(Estimator, _live="_nonconstant")


class HistoryEstimator(Estimator):
    """An estimator that stores its training panel and prepends it to later rows."""

    # A clause for the warning about new rows that cannot be placed after the history.
    # It says what such rows lose, and is None if the loss is negligible.
    _cold_start_cost: str | None = None
    _history: Panel  # the training panel, which `update` leaves as it is
    _updated: Panel | None = None  # the history after `update`; see `_latest_history`

    def update(self: WithHistory, X: Table) -> WithHistory:
        """Add rows to the stored history, or revise them, without refitting.

        Later calls continue from this history, so the next period's row can be passed
        alone. A method whose ``X`` defaults to the training panel uses the updated
        history instead. The parameters and the fitted attributes, such as ``factors_``,
        do not change. If an error is raised, the history does not change either.

        Parameters
        ----------
        X : DataFrame of shape (n_periods, n_series)
            Dated rows of the training series. A row replaces the whole stored row of
            its period. Rows before the first training period are ignored. Undated rows
            must begin with the training rows.

        Returns
        -------
        self
        """
        panel = self._checked_update(X)
        with all_or_nothing(self), quiet():
            self._revise(panel)
        return self

    def _update(self, history: Panel) -> None:
        """Pass the whole updated history on to whatever else depends on it.

        `update` calls this hook after it has set `_latest_history`. By default it
        updates ``estimator_``, if there is one, with the same series. A subclass
        overrides it if that estimator takes other input, and raises here if it cannot
        use the new rows. It must assign to attributes, and not modify their values in
        place, so that a failed update can be undone.
        """
        if (inner := vars(self).get("estimator_")) is not None:
            self.estimator_: EstimatorLike = with_history(inner, grid_table(history))

    @property
    def _latest_history(self) -> Panel:
        """The training panel, with the rows that `update` added or revised."""
        return self._updated or self._history

    def _checked_update(self, X: Table) -> Panel:
        """Validate the argument of `update`, and warn if it may be a mistake."""
        panel, history = self._new_panel(X), self._latest_history
        # Integer labels that start at neither 0 nor 1, such as years, were not reset.
        calendar = panel.calendar
        not_reset = calendar and calendar == history.calendar
        not_reset = not_reset and history.labels(np.array([0]))[0] not in (0, 1)
        placed = panel.is_placed_by(history) or not_reset
        if not (placed or self._begins_as_history(panel.values)):
            raise ValueError(
                "update cannot tell where these rows lie relative to the training "
                "rows. Pass DataFrames with a PeriodIndex or DatetimeIndex to both fit "
                "and update, or pass all rows from the first training row on."
            )
        if panel.periods[-1] < history.start:
            raise ValueError(
                f"X ends at {panel.name_row(panel.n_periods - 1)}, before the training "
                f"data begin at {history.name_row(0)}, so it has no row to add."
            )
        panel.check_gap_after(history)
        warn_of_withdrawn_values(history, panel)
        warn_of_distribution_shift(panel, history)
        warn_of_gap(panel, history, stored=True)
        return panel

    def _revise(self, panel: Panel) -> None:
        """Merge validated rows into the history."""
        self._updated = self._latest_history.revised_by(panel)
        self._update(self._updated)

    def __sklearn_is_fitted__(self) -> bool:
        return "_history" in self.__dict__

    def _check_fitted(self) -> None:
        if not self.__sklearn_is_fitted__():
            raise NotFittedError(
                f"This {type(self).__name__} is not fitted yet. Call fit first."
            )

    def _training_panel(self, X: Table) -> Panel:
        """Validate the training data, and record the number and names of its series."""
        panel = as_panel(X)
        if len(panel.rows) < 2:
            raise ValueError(
                f"{type(self).__name__} needs at least 2 rows to fit; got 1 sample."
            )
        if np.isnan(panel.values).all():
            raise ValueError("X holds no observation: every value is NaN.")
        warn_if_spacing_is_doubtful(panel)
        self.n_features_in_ = panel.n_series
        self.__dict__.pop("feature_names_in_", None)
        self.__dict__.pop("_updated", None)
        if panel.columns.inferred_type == "string":
            self.feature_names_in_ = panel.columns.to_numpy(dtype=object)
        return panel

    def _new_panel(self, X: Table) -> Panel:
        """Validate new rows of the training series, without prepending the history."""
        self._check_fitted()
        history = self._history
        panel = as_panel(X, history.calendar)
        if not panel.columns.equals(history.columns):
            # scikit-learn reports the usual mismatches, but ignores names that are not
            # strings.
            table = X.to_frame() if isinstance(X, pd.Series) else X
            validate_data(self, table, reset=False, skip_check_array=True)
            if "array" not in (panel.container, history.container):
                raise ValueError(
                    f"Expected the series {quote(history.columns)} in that order, but "
                    f"received {quote(panel.columns)}."
                )
        return panel

    def _with_history(self, X: Table) -> Panel:
        """Validate new rows, and prepend the history that precedes them."""
        return whole(self._linked_to_history(X))

    def _linked_to_history(self, X: Table) -> Panel:
        """Do the work of `_with_history`, but return a `Tail` if there is a history."""
        panel = self._new_panel(X)
        self._warn_if_no_history(panel, panel.values)
        history = self._latest_history
        warn_of_distribution_shift(panel, history)
        earlier = panel.is_placed_by(history) and panel.periods[-1] < 0
        if earlier and (np.diff(self._history.rows) < 0).all():
            warn(
                "The training rows came newest first, and these rows precede them all. "
                "TimeSeriesSplit splits by position, so on such data it trains on the "
                "future: call sort_index() first.",
                HistoryWarning,
            )
        joined = linked(panel, history)
        if panel.gap_after(history) and self._uses_earlier_rows(joined):
            warn_of_gap(panel, history)
        return joined

    def _uses_earlier_rows(self, panel: Panel) -> bool:
        """Return whether results for the caller's rows depend on those before them."""
        return True

    def _panel_or_history(self, X: Table) -> Panel:
        """Return ``X`` with its history, or the history alone if ``X`` is None."""
        self._check_fitted()
        return self._latest_history if X is None else self._with_history(X)

    def _warn_if_no_history(self, panel: Panel, values: Floats) -> None:
        """Warn if rows cannot be placed in time, unless they are the training rows."""
        if panel.is_placed_by(self._history) or not self._cold_start_cost:
            return
        if not self._begins_as_history(values):
            warn(
                f"{type(self).__name__} cannot tell where these rows lie relative to "
                f"its training rows, so {self._cold_start_cost}. Pass DataFrames with "
                "a PeriodIndex or DatetimeIndex to both fit and this call.",
                HistoryWarning,
            )

    def _begins_as_history(self, values: Floats) -> bool:
        """Return whether the first rows of ``values`` are those of the history."""
        known = self._latest_history.values[: min(len(values), 3)]
        first = values[: len(known)]
        return np.allclose(first, known, rtol=1e-9, atol=0, equal_nan=True)


class PanelEstimator(TransformerMixin, HistoryEstimator):
    """A transformer of panels. Subclasses implement `_fit` and `_transform`."""

    def _fit(self, panel: Panel, y: Column | None) -> None:
        """Check the parameters, and estimate from the training panel.

        ``y`` is the argument of `fit`, not yet validated. Its entries follow the
        caller's rows, which are the rows ``panel.rows`` of ``panel.values``.
        """
        raise NotImplementedError

    def _transform(self, panel: Panel) -> Floats:
        """Return one row per period, computed from that period and earlier ones."""
        raise NotImplementedError

    def _output_columns(self) -> pd.Index:
        """Return the names of the output columns, by default those of the input."""
        history = self._history
        unnamed = history.container == "array"
        return pd.Index(self._names_in()) if unnamed else history.columns

    def fit(self: Transformer, X: Table, y: Column | None = None) -> Transformer:
        """Fit to a panel, and store it as the history of later rows.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            The panel, with one row per period and one column per series. Missing values
            are allowed.
        y : Series or array-like of shape (n_periods,), optional
            The target, with one value for each row of ``X`` and NaN where it is not yet
            known. A supervised estimator uses it, and a wrapper passes it on to the
            estimator inside. The other estimators ignore it.

        Returns
        -------
        self
        """
        with self._fitting():
            panel = self._training_panel(X)
            self._fit(panel, y)
            self._history = panel
        return self

    def transform(self, X: Table) -> Output:
        """Transform each row using that row and earlier ones only.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            The panel. If it has dates, the training rows that precede it are used as
            its history.

        Returns
        -------
        DataFrame or ndarray of shape (n_periods, n_outputs)
            The same rows, in the same order and kind of container, as ``X``.
        """
        panel = self._shortest(self._transform_input(X))
        return panel.wrap(self._transform(panel), self._output_columns())

    def fit_transform(
        self, X: Table, y: Column | None = None, **params: object
    ) -> Output:
        """Fit to a panel, and transform the same rows.

        Parameters
        ----------
        X, y
            As in `fit`.
        **params
            Passed on to `fit`.

        Returns
        -------
        DataFrame or ndarray of shape (n_periods, n_outputs)
        """
        self.fit(X, y, **params)
        if not type(self).__module__.startswith("skfactor."):
            return self.transform(X)  # a user's subclass may override transform
        panel = self._history  # this avoids validating X a second time
        return panel.wrap(self._transform(panel), self._output_columns())

    def get_feature_names_out(
        self, input_features: Sequence[str] | None = None
    ) -> np.ndarray:
        """Return the names of the columns that `transform` returns.

        Parameters
        ----------
        input_features : array-like of str, optional
            Names of the series; must equal ``feature_names_in_`` if that exists.

        Returns
        -------
        ndarray of str
        """
        self._check_fitted()
        index, in_polars = self._history.index, self._history.container == "polars"
        dates = [index.name] if index is not None and in_polars else []
        if dates and input_features is not None:  # polars keeps its dates in a column
            input_features = [name for name in input_features if name not in dates]
        names = self._names_out(self._names_in(input_features))
        return np.asarray([*dates, *names], dtype=object)

    def _names_out(self, names_in: list[str]) -> list[str]:
        return names_in

    def _names_in(self, given: Sequence[str] | None = None) -> list[str]:
        known = getattr(self, "feature_names_in_", None)
        if given is None:
            default = [f"x{i}" for i in range(self.n_features_in_)]
            return default if known is None else list(known)
        if known is not None and not np.array_equal(known, given):
            raise ValueError("input_features is not equal to feature_names_in_")
        if len(given) != self.n_features_in_:
            raise ValueError(
                "input_features should have length equal to the number of series "
                f"({self.n_features_in_}), got {len(given)}"
            )
        return list(given)

    def _transform_input(self, X: Table) -> Panel:
        """Return the panel that `transform` works on: ``X`` linked to its history."""
        return self._linked_to_history(X)

    def _shortest(self, panel: Panel) -> Panel:
        """Give a `Tail` as much of its history as `_transform` needs."""
        for tail in longer_tails(panel, panel.start):
            trimmed = self._trim(detached(tail))
            if trimmed.start > tail.start:
                break
        return trimmed

    def _trim(self, panel: Panel) -> Panel:
        """Drop the history that is not needed. By default all of it is kept."""
        return panel

    def _uses_earlier_rows(self, panel: Panel) -> bool:
        return bool(self._shortest(panel).rows.min())

    def _revise(self, panel: Panel) -> None:
        super()._revise(panel)
        changed = as_passed(since(self._latest_history, panel.start))
        # This raises on a value that later calls could not use.
        self._transform(self._shortest(changed))


@contextmanager
def all_or_nothing(estimator: EstimatorLike, *, refit: bool = False) -> Iterator[None]:
    """Restore the attributes of all nested estimators if the body raises.

    Our estimators only rebind their attributes. In a ``refit``, those of other
    libraries may change lists and fitted arrays in place, so these are copied.
    """
    nested = list(parts(estimator))
    saved = [(part.model, dict(vars(part.model))) for part in nested]
    for (model, _, frozen), (_, state) in zip(nested, saved, strict=True):
        if refit and not frozen and not isinstance(model, Estimator):
            shared = {id(part.model): part.model for part in nested}
            for name, value in state.items():
                if name.endswith("_"):
                    state[name] = copy.deepcopy(value, shared)
                elif type(value) is list:
                    state[name] = list(value)
    try:
        yield
    except BaseException:
        for model, state in saved:
            vars(model).clear()
            vars(model).update(state)
        raise


def keep_rows(wrapper: EstimatorLike, X: Table) -> None:
    """Store a wrapper's training data, unless its first step has them as its history.

    A step from another library has no history, and a frozen one has another.
    """
    vars(wrapper).pop("_rows", None)
    first = next(iter(steps_of(wrapper)), None)
    frozen = any(part.frozen and part.model is first for part in parts(wrapper))
    if frozen or not isinstance(first, HistoryEstimator):
        wrapper._rows = copy.deepcopy(X)


def history_holder(wrapper: EstimatorLike) -> HistoryEstimator:
    """Return an estimator whose history is the input of a fitted wrapper."""
    if "_rows" in vars(wrapper):
        holder = HistoryEstimator()
        with quiet():
            holder._history = holder._training_panel(wrapper._rows)
        return holder
    first = steps_of(wrapper)[0]
    if not isinstance(first, HistoryEstimator):
        raise ValueError(
            f"This needs the training rows, which this {type(wrapper).__name__} has "
            "not stored: call fit first."
        )
    return first


@contextmanager
def updating(wrapper: EstimatorLike, X: Table) -> Iterator[Table]:
    """Wrap the body of a wrapper's ``update``, and yield the updated history."""
    holder = history_holder(wrapper)
    history = holder._latest_history.revised_by(holder._checked_update(X))
    table = history.wrap(history.values)
    with all_or_nothing(wrapper), quiet():
        if "_rows" in vars(wrapper):
            wrapper._rows = table
        yield table
