"""The input of each step of a Pipeline, and the inverse transform through them all."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.lags import last_seen
from skfactor._panel.base import HistoryEstimator, PanelEstimator
from skfactor._panel.checks import quiet
from skfactor._panel.frequency import has_dates
from skfactor._panel.labels import grid_table
from skfactor._panel.panel import Panel, as_panel, to_polars
from skfactor._panel.tail import Tail, as_passed, longer_tails, since, whole_series
from skfactor._panel.types import EstimatorLike, Output
from skfactor._panel.wrappers import Part, parts
from skfactor.preprocessing import HamiltonFilter, LagFeatures, OutlierMasker
from skfactor.preprocessing._base import LagFilter, Preprocessor, Subtractor, strides

# The steps whose inverse transform needs only the last rows of their input.
_SHORT_MEMORY = LagFilter, Subtractor, OutlierMasker


@dataclass(frozen=True)
class Route:
    """A panel's route through a Pipeline: the input of each step and of the model.

    The panels may start in different periods but end in the same one, so their rows are
    aligned by counting from the end.
    """

    steps: tuple[Preprocessor, ...]  # the K fitted transformers
    model: HistoryEstimator  # the fitted last step
    panels: tuple[Panel, ...]  # K + 1 inputs, from the raw panel to the model's

    @property
    def raw(self) -> Panel:
        return self.panels[0]

    @property
    def fed(self) -> Panel:
        """The model's input."""
        return self.panels[-1]

    def table(self) -> Output:
        """Return the model's input as a table for its public methods."""
        return grid_table(self.fed, self.model._history)

    def imputed(self) -> Floats:
        """Return the model's input over the raw periods, with NaN values imputed."""
        return np.asarray(self.model.impute(self.table()))[-self.raw.n_periods :]

    def without_interpolation(self, series: Bools) -> "Route":
        """Return the route on which no difference of these ``series`` spans a gap.

        The steps interpolate a missing lag, or skip it as a holiday, which puts the
        missing value on a straight line. Here such a difference is missing too, so
        that the model estimates it, and every row counts as a trading day.
        """
        panels, n_series = list(self.panels), self.raw.n_series
        for k, step in enumerate(self.steps):
            if step._lagged().any():
                panels[k] = replace(panels[k], calendar=None)
            output = np.array(step._transform(panels[k])[:, :n_series])
            output[step._spans_gap(np.isnan(panels[k].values))[:, :n_series]] = np.nan
            values, n_rows = panels[k + 1].values.copy(), self.raw.n_periods
            values[-n_rows:, np.flatnonzero(series)] = output[-n_rows:, series]
            panels[k + 1] = replace(panels[k + 1], values=values)
        return replace(self, panels=tuple(panels))

    def from_initial_values(self) -> "Route":
        """Return the route on which the steps know only each series' initial values.

        `to_raw` then accumulates a whole path of the model's input from the start of
        the sample. Exogenous regressors are kept, and every row is a trading day.
        """
        panels, regressors = list(self.panels), self.regressors()
        for k, step in enumerate(self.steps):
            seen = ~np.isnan(panels[k].values)
            # `strides` needs three values to recognise a low-frequency series.
            count = np.maximum(step._n_starting_values(), 3 * (strides(seen) > 1))
            kept = seen.cumsum(axis=0) <= count * step._lagged()
            kept |= np.isin(np.arange(seen.shape[1]), regressors)
            panels[k] = replace(
                panels[k],
                values=np.where(kept, panels[k].values, np.nan),
                calendar=None if step._lagged().any() else panels[k].calendar,
            )
        return replace(self, panels=tuple(panels))

    def extended(self, n_periods: int) -> "Route":
        """Append ``n_periods`` rows of NaN to every panel."""
        return replace(self, panels=tuple(p.extended(n_periods) for p in self.panels))

    def regressors(self) -> list[int]:
        """Return the columns that the model or a step takes as exogenous regressors."""
        direct = getattr(self.model, "_panel_model", None)
        own = direct.exogenous if direct else self.model._model.effects.regressors
        return [*own, *(column for step in self.steps for column in step._regressors())]

    def with_regressors(self, future: Floats) -> "Route":
        """Append the rows of ``future``, keeping only its exogenous regressors."""
        panels, n_rows = list(self.extended(len(future)).panels), len(future)
        regressors = self.regressors()
        for k, panel in enumerate(panels if regressors else []):
            if k:
                future = self.steps[k - 1]._transform(panels[k - 1])[-n_rows:]
            columns = [column for column in regressors if column < panel.n_series]
            values = panel.values.copy()
            values[-n_rows:, columns] = future[:, columns]
            panels[k] = replace(panel, values=values)
        return replace(self, panels=tuple(panels))

    def check_horizon(self, steps: int) -> None:
        """Raise if inverting a Hamilton filter would need forecasts of its lags."""
        for step in self.steps:
            if isinstance(step, HamiltonFilter) and steps > step.horizon_:
                raise_no_inverse(step, f"past its horizon of {step.horizon_} periods")

    def lagged(self) -> Bools:
        """Flag the series whose inverse transform depends on their earlier values."""
        flags = [step._lagged()[: self.raw.n_series] for step in self.steps]
        return np.any([np.zeros(self.raw.n_series, dtype=bool), *flags], axis=0)

    def max_rows_to_estimate(self, series: Bools, at_least: int) -> int:
        """Return the maximum of `rows_to_estimate` over ``series``, or ``at_least``."""
        return int(self.rows_to_estimate()[series].max(initial=at_least))

    def rows_to_estimate(self) -> Ints:
        """Count, for each series, the final rows that must be estimated to invert it.

        These are the rows after the last one in which every step has the observed
        initial values that its inverse needs.
        """
        n_rows, latest = min(p.n_periods for p in self.panels), self._latest_start()
        return np.where(latest >= 0, n_rows - 1 - latest, 0)

    def suffices(self) -> bool:
        """Return whether tails reach far enough back for the inverse transform.

        The rows to invert are the caller's rows of a `Tail` and those to be estimated.
        """
        latest = self._latest_start()
        given = self.raw.rows.min() if self.raw.rows.min() >= 0 else self.raw.n_periods
        row, every = min(int(latest.min()) + 1, given), self.lagged()
        for step, panel in zip(self.steps, self.panels, strict=False):
            if not isinstance(step, LagFilter):
                continue
            if step._first_needed(panel, row, every) < 0:
                return False
            # The inverse also depends on each series' sampling interval.
            seen = ~np.isnan(panel.values)
            found = strides(seen)
            doubtful = step._lagged() & ((found > 1) | (seen.sum(axis=0) <= 2))
            if doubtful.any():
                true = strides(~np.isnan(whole_series(panel, doubtful)))
                if (true != found[doubtful]).any():
                    return False
        return True

    def _latest_start(self) -> Ints:
        """Return each series' last row from which every step can be inverted, or -1."""
        n_rows = min(panel.n_periods for panel in self.panels)
        ready = np.ones((n_rows, self.raw.n_series), dtype=bool)
        for step, panel in zip(self.steps, self.panels, strict=False):
            seen = ~np.isnan(panel.values[:, : self.raw.n_series])
            rows = np.arange(panel.n_periods)[:, None]
            due = (rows - seen.argmax(axis=0)) % strides(seen) == 0
            unbroken = rows - last_seen(due & ~seen)
            starts = seen & (unbroken >= step._n_starting_values())
            ready &= starts[-n_rows:] | ~step._lagged()[: self.raw.n_series]
        return last_seen(ready)[-1]

    def to_raw(self, paths: Floats) -> Floats:
        """Convert P paths of the last n rows of the model's input to raw units.

        ``paths`` has no missing values. The result is (P, n, N), and keeps the raw
        values that are observed.
        """
        return self._stages(paths)[0]

    def to_raw_by_period(self, wanted: Floats) -> Floats:
        """Convert the last n rows of a model input to raw units, one at a time.

        Each period of ``wanted`` is inverted with the earlier periods held at their
        actual values, so errors do not accumulate. The result is (n, N).
        """
        n_rows, fed = len(wanted), self.fed.values
        filled = fed.copy()
        filled[-n_rows:] = np.where(np.isnan(fed[-n_rows:]), wanted, fed[-n_rows:])
        stages = [stage[0] for stage in self._stages(filled[None, -n_rows:])]
        for k, step in reversed(list(enumerate(self.steps))):
            values = self.panels[k].values.copy()
            values[-n_rows:] = stages[k]
            wanted = step._invert_by_period(values, stages[k + 1], wanted)
        return wanted

    def _stages(self, paths: Floats) -> list[Floats]:
        """Invert the steps in reverse order; return the paths of each step's input."""
        stages = [paths]
        for step, panel in zip(self.steps[::-1], self.panels[-2::-1], strict=True):
            known = panel.values[-paths.shape[1] :]
            filled = step._complete(panel, stages[0])
            stages.insert(0, np.where(np.isnan(known), filled, known))
        return stages


def trace(part: Part, raw: Panel, like: Panel) -> Route:
    """Pass ``raw`` through the steps, which were fitted on the panel ``like``."""
    steps, panels, first = [], [], [*part.before, part.model][0]
    with quiet():  # the raw rows have been checked
        whole = raw
        if isinstance(first, HistoryEstimator):  # if frozen, it may hold earlier rows
            whole = first._with_history(grid_table(raw, like))
        table = grid_table(whole, like)
        if like.container == "polars":  # the steps may expect its date column
            dates = whole.labels(np.arange(whole.n_periods))
            table = to_polars(whole.values, dates, like.columns)
        for step in part.before:
            output = step.transform(table)
            if isinstance(step, LagFeatures) and not step.include_current:
                raise_no_inverse(step, "without include_current")
            if isinstance(step, Preprocessor):
                panels.append(step._with_history(table))
                steps.append(step)
            else:
                panels.append(as_panel(table, raw.calendar))
                steps.append(_ExternalStep(step, table, output))
            table = output
        panels.append(part.model._with_history(table))
    rows = raw.rows + panels[0].n_periods - raw.n_periods
    panels[0] = replace(panels[0], rows=rows, index=raw.index, container=raw.container)
    return Route(tuple(steps), part.model, tuple(panels))


def trace_tail(part: Part, raw: Panel) -> Route | None:
    """Return the end of the route, or None if its last rows need the whole of it.

    ``raw`` is the first step's history, or a `Tail` of new rows after it. Only those
    new rows pass through the steps, since each step's history holds its earlier input.
    """
    steps, model = part.before, part.model
    if not all(isinstance(step, _SHORT_MEMORY) for step in steps):
        return None
    panels = [raw]
    for step, following in zip(steps, (*steps[1:], model), strict=True):
        history = following._latest_history
        if isinstance(raw, Tail):
            output = step._transform(step._shortest(panels[-1]))[-raw.n_periods :]
            history = replace(
                raw, values=output, columns=history.columns, earlier=history
            )
        panels.append(history)
    for tail in longer_tails(raw, raw.start + raw.n_periods):
        if not isinstance(tail, Tail):
            break
        later = (as_passed(since(panel, tail.start)) for panel in panels[1:])
        route = Route(steps, model, (tail, *later))
        if route.suffices():
            return None if route.regressors() else route
    return None


def share_history(wrapper: EstimatorLike, steps: Sequence[EstimatorLike]) -> bool:
    """Return whether each step's history is the output of the step before it.

    That holds if the steps were fitted and updated together, on dated rows.
    """
    frozen = any(part.frozen for part in parts(wrapper))
    if len(steps) < 2 or frozen or "_rows" in vars(wrapper):  # see `keep_rows`
        return False
    for step in steps:
        ours = type(step).__module__.startswith("skfactor.")
        if not (ours and isinstance(step, PanelEstimator) and "_history" in vars(step)):
            return False
    first, *others = (step._latest_history for step in steps)
    return has_dates(first.calendar) and all(
        (other.calendar, other.start, other.n_periods)
        == (first.calendar, first.start, first.n_periods)
        for other in others
    )


def raise_no_inverse(step: EstimatorLike, reason: str) -> NoReturn:
    """Raise the error for a step that cannot be inverted to raw units."""
    raise ValueError(
        f"The step {type(step).__name__} has no inverse {reason}, so the result cannot "
        "be given in raw units. Pass units='model' for those of the last step."
    )


class _ExternalStep(Preprocessor):
    """An adapter for a step from another library, such as a scaler.

    The step's inverse must act on each value separately. The constructor checks that.
    """

    def __init__(self, step: EstimatorLike, table: Output, output: Output) -> None:
        self.step, self.output = step, output
        if isinstance(step, HistoryEstimator) or not hasattr(step, "inverse_transform"):
            raise_no_inverse(step, "for each series")
        values, moved = np.asarray(table, dtype=float), np.array(output, dtype=float)
        if values.shape != moved.shape:
            raise_no_inverse(step, "for each series")
        self.n_features_in_ = values.shape[1]
        # Shuffling within columns changes each value's neighbours in its row and
        # column, so only an elementwise inverse still recovers the values.
        order = np.random.default_rng(0).random(values.shape).argsort(axis=0)
        expected = np.take_along_axis(values, order, axis=0)
        try:
            found = self._inverse(np.take_along_axis(moved, order, axis=0))
        except (ValueError, NotImplementedError) as error:
            raise_no_inverse(step, f"({error})")
        size = np.nan_to_num(np.abs(expected)).max(axis=0)
        if (np.abs(found - expected) > 1e-6 * size).any():
            raise_no_inverse(step, "that gives back each value")

    def _transform(self, panel: Panel) -> Floats:
        names = getattr(self.step, "feature_names_in_", None)
        rows = (
            panel.values if names is None else pd.DataFrame(panel.values, None, names)
        )
        return np.asarray(self.step.transform(rows), dtype=float)

    def _inverse(self, values: Floats) -> Floats:
        rows = values.reshape(-1, self.n_features_in_).copy()
        if isinstance(self.output, pd.DataFrame):
            rows = pd.DataFrame(rows, columns=self.output.columns)
        return np.asarray(self.step.inverse_transform(rows)).reshape(values.shape)

    def _complete(self, panel: Panel, paths: Floats) -> Floats:
        return self._inverse(paths)

    def _invert_by_period(
        self, values: Floats, output: Floats, wanted: Floats
    ) -> Floats:
        return self._inverse(wanted)
