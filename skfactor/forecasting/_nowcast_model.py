"""A fitted `Nowcaster` as a value, and the past errors that it replays."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import sparse

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.nowcast.combination import Track, make_track
from skfactor._numerics.nowcast.edge import fill_errors, pull_in
from skfactor._numerics.nowcast.record import (
    Record,
    Sample,
    Terms,
    current_terms,
    past_periods,
    past_predictions,
)
from skfactor._numerics.scaling import Scaling
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.prediction import impute
from skfactor._panel.frequency import Frequency
from skfactor._panel.panel import Panel
from skfactor._panel.saving import save_as
from skfactor._panel.types import Label
from skfactor.forecasting._periods import Periods, held
from skfactor.forecasting._targets import spread

_RUN_UP = 9  # rows before those that a period depends on, from which its edge is filled
Matrices: TypeAlias = tuple[sparse.csr_array, sparse.csr_array]


class Features(NamedTuple):
    """Each series aggregated to the periods; then the change in the persistent ones."""

    periods: Periods
    rule: str
    n_series: int
    persistent: Ints

    @property
    def series(self) -> Ints:
        """The series behind each feature."""
        return np.r_[np.arange(self.n_series), self.persistent]

    @property
    def gain(self) -> float:
        """Keeps the mean of many rows as variable as that of three, for the screen."""
        return max(self.periods.length / 3, 1) ** 0.5 if self.rule == "mean" else 1.0

    def matrices(self, count: int) -> Matrices:
        """The rows' weights in the first ``count`` aggregates, and in their changes."""
        level = self.gain * self.periods.matrix(count, self.rule)
        return level, sparse.csr_array(level - sparse.eye(count, k=-1) @ level)

    def of(self, filled: Floats, matrices: Matrices) -> Floats:
        """(count, K) features of a panel without holes, by its `matrices`."""
        level, change = matrices
        rows = filled[: level.shape[1]]
        return np.hstack([level @ rows, change @ rows[:, self.persistent]])

    def readout(self, slopes: Floats, period: int, n_rows: int) -> Floats:
        """(n_rows, N) weight of each cell in ``slopes @ features[period]``."""
        level, change = (m[[period]].toarray().T for m in self.matrices(period + 1))
        weights = np.zeros((n_rows, self.n_series))
        weights[: len(level)] = level * slopes[: self.n_series]
        weights[: len(level), self.persistent] += change * slopes[self.n_series :]
        return weights


@dataclass(frozen=True)
class NowcastModel:
    """All that the results of a `Nowcaster` depend on."""

    history: Panel
    name: Label  # of the target
    scaling: Scaling  # series that are not live are left out
    selected: Ints
    robust: bool
    edge: FactorModel
    features: Features
    record: Record
    weights: Floats  # of the members
    slower: dict[int, Frequency] = field(default_factory=dict)  # by series

    @property
    def periods(self) -> Periods:
        return self.features.periods

    @property
    def n_published(self) -> int:
        return len(self.record.sample.weights)

    def standardize(self, panel: Panel, last_period: int) -> Floats:
        """The rows from the first training row, at least through ``last_period``."""
        end = int(self.periods.ends(np.array(last_period)))
        n_rows = max(end + 1, panel.start + panel.n_periods)
        values = self.scaling.apply(held(panel, self.slower).values)
        return spread(panel.periods, values, n_rows)

    def clean(self, values: Floats) -> Floats:
        return pull_in(values, self.selected) if self.robust else values

    def terms(self, values: Floats, periods: Ints) -> Terms:
        """The members' nowcasts of these periods from standardised rows."""
        filled = impute(self.clean(values), self.edge)
        matrices = self.features.matrices(int(periods.max()) + 1)
        features = self.features.of(filled, matrices)
        return current_terms(self.record, features[periods], periods)


save_as(
    nowcast=NowcastModel,
    nowcast_features=Features,
    nowcast_record=Record,
    nowcast_sample=Sample,
)


class Replay:
    """The members' errors in past periods, had those been as ragged as a given one."""

    def __init__(self, model: NowcastModel) -> None:
        self._model, count = model, model.n_published
        values = model.standardize(model.history, count)
        self._filled = impute(model.clean(values), model.edge)
        self._past = past_periods(model.record, 1)
        self._ends = model.periods.ends(self._past)
        level, change = model.features.matrices(count)
        reach = level.shape[1] - change[[-1]].indices.min(initial=level.shape[1])
        # The rows of a window, counted from its period's last.
        self._offsets = np.arange(1 - reach - _RUN_UP, model.periods.length + 1)
        self._weights = [self._in_windows(matrix) for matrix in (level, change)]
        self._staged: dict[bytes, Floats] = {}
        self._tracks: dict[tuple[bytes, int], Track] = {}

    def tracks(self, values: Floats, periods: Ints) -> Iterator[Track]:
        """For the stage that each period has reached in the standardised ``values``."""
        for period, end in zip(periods, self._model.periods.ends(periods), strict=True):
            yield self._track(self._missing(values, period, end), period)

    def _track(self, missing: Bools, period: int) -> Track:
        record = self._model.record
        # Far ahead, a shorter horizon leaves enough past periods to judge by.
        horizon = max(min(period + 1 - record.known[-1], len(self._past) // 2), 1)
        key = missing.tobytes()
        if key not in self._staged:
            complete = record.sample.data[self._past, 1:]
            self._staged[key] = complete + self._feature_errors(missing)
        if (key, horizon) not in self._tracks:
            reached = slice(horizon - 1, None)
            found = past_predictions(record, self._staged[key][reached], horizon)
            track = make_track(record.sample, self._past[reached], found)
            self._tracks[key, horizon] = track
        return self._tracks[key, horizon]

    def _missing(self, values: Floats, period: int, end: int) -> Bools:
        """The cells that a period's window lacks; none if it lies well in the past."""
        rows = end + self._offsets
        missing = np.ones((len(rows), values.shape[1]), dtype=bool)
        inside = (rows >= 0) & (rows < len(values))
        missing[inside] = np.isnan(values[rows[inside]])
        is_past = period < self._model.n_published and not missing[-1].all()
        return missing & (not is_past)

    def _feature_errors(self, missing: Bools) -> Floats:
        starts = self._ends + self._offsets[0]
        errors = fill_errors(self._filled, self._model.edge, missing, starts)
        level, change = (np.einsum("pl,pln->pn", w, errors) for w in self._weights)
        return np.hstack([level, change[:, self._model.features.persistent]])

    def _in_windows(self, matrix: sparse.csr_array) -> Floats:
        """Each past period's weights on the rows of its window."""
        margin = len(self._offsets)
        dense = np.pad(matrix[self._past].toarray(), ((0, 0), (margin, margin)))
        rows = margin + self._ends[:, None] + self._offsets
        return np.take_along_axis(dense, rows, axis=1)
