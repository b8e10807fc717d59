"""The fitted state of a `Nowcaster`, and the steps of its fit.

The steps weight the periods, aggregate the series to the target's frequency, select
predictors, and fit the factor model that fills the ragged edge. `StagedErrors` then
computes the out-of-sample errors. The regressions and the constants are in
`skfactor._numerics.nowcast`, which also defines the letters in the shapes.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy import sparse

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.nowcast import (
    BURN_IN_ROWS,
    FACTOR_ORDER,
    GROWTH_ADVANTAGE,
    MAX_FACTORS,
    MIN_COVERAGE,
    MIN_PERIODS_FOR_SLOPES,
    ROWS_PER_FACTOR,
    SERIES_PER_FACTOR,
    NowcastSample,
    PastErrors,
    RecursiveFits,
    Terms,
    common_volatility,
    current_terms,
    edge_model,
    fill_errors,
    fit_models,
    make_sample,
    negative_log_likelihood,
    past_errors,
    past_periods,
    screen,
    target_weights,
    winsorize,
)
from skfactor._numerics.robust import MIN_USABLE_WEIGHT, Weighting, blank
from skfactor._numerics.scaling import Scaling, fit_scaling
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.prediction import impute
from skfactor._panel.checks import quiet, warn
from skfactor._panel.diagnostics import warn_if_levels
from skfactor._panel.frequency import Frequency
from skfactor._panel.labels import grid_table
from skfactor._panel.panel import Panel, as_panel
from skfactor._panel.saving import former_names, save_as
from skfactor._panel.targets import spread
from skfactor._panel.types import Label
from skfactor._panel.weights import Exclude, estimation_weights, warn_if_dominated
from skfactor.decomposition._doz_two_step import DozTwoStep
from skfactor.exceptions import MissingDataWarning
from skfactor.forecasting import _nowcast_format_2 as format_2
from skfactor.forecasting._nowcast_features import Features
from skfactor.forecasting._nowcast_seasons import NowcastSeasons
from skfactor.forecasting._periods import Periods, is_sparse, repeat_within_periods


@dataclass(frozen=True)
class NowcastModel:
    """The fitted state of a `Nowcaster`, from which all its results are computed."""

    history: Panel
    name: Label  # of the target
    scaling: Scaling  # series that it does not flag as non-constant are left out
    selected: Ints  # positions of the selected series, best first
    robust: bool
    edge: FactorModel  # fills the ragged edge
    features: Features
    recursive: RecursiveFits
    weights: Floats  # (M,) combination weights of the component models
    # The frequency of each low-frequency series of X, by its position.
    low_frequency: dict[int, Frequency] = field(default_factory=dict)
    seasons: NowcastSeasons = field(default_factory=NowcastSeasons)
    # The (1 + K, Q) intercepts and slopes that estimate the unpublished values of the Q
    # series of the target's frequency from the other features. See `fit_bridges`.
    bridges: Floats | None = None

    @property
    def periods(self) -> Periods:
        return self.features.periods

    @property
    def is_format_2(self) -> bool:
        return self.features.persistent is not None

    @property
    def n_published(self) -> int:
        return len(self.recursive.sample.weights)

    def standardize(self, panel: Panel, last_period: int) -> Floats:
        """Standardise the rows from the first training row through ``last_period``.

        Later rows of the panel are included, and rows that it lacks are NaN.
        """
        end = int(self.periods.ends(np.array(last_period)))
        n_rows = max(end + 1, panel.start + panel.n_periods)
        rows = repeat_within_periods(self.seasons.adjust(panel), self.low_frequency)
        return spread(panel.periods, self.scaling.apply(rows.values), n_rows)

    def seasonal_terms(self, periods: Ints) -> Floats:
        """Return the target's seasonal term in each of these periods."""
        count = int(periods.max()) + 1
        return self.seasons.of_target(self.history, self.periods, count)[periods]

    def clean(self, values: Floats) -> Floats:
        clip = format_2.winsorize if self.is_format_2 else winsorize
        return clip(values, self.selected) if self.robust else values

    def regressors(self, values: Floats, count: int) -> Floats:
        """Return the (count, K) features of standardised rows with missing values."""
        table = self.features.of(impute(self.clean(values), self.edge), count)
        return apply_bridges(
            table, self.features.unpublished(values, count), self.bridges
        )

    def terms(self, values: Floats, periods: Ints) -> Terms:
        """Return the terms of the nowcasts of ``periods``, from standardised rows."""
        features = self.regressors(values, int(periods.max()) + 1)
        return current_terms(self.recursive, features, periods)

    def nowcasts(self, values: Floats, periods: Ints) -> Floats:
        """Return the component models' (n, M) nowcasts, with the seasonal term."""
        return (
            self.terms(values, periods).total() + self.seasonal_terms(periods)[:, None]
        )

    def volatility(self, values: Floats, count: int) -> Floats:
        """Return the common volatility of the selected series in ``count`` periods."""
        selected = self.clean(values)[:, self.selected]
        return common_volatility(selected, self.features.aggregation(count))


former_names(NowcastModel, slower="low_frequency", record="recursive")


save_as(
    nowcast=NowcastModel,
    nowcast_record=RecursiveFits,
    nowcast_sample=NowcastSample,
)


def weigh_periods(
    panel: Panel, target: Floats, is_target: Bools, robust: bool, exclude: Exclude
) -> Weighting:
    """Estimate the scales and period weights, and warn of unsuitable data."""
    weighting = estimation_weights(panel, panel.values, robust=robust, exclude=exclude)
    weighting = _leave_out_unusable(panel, weighting, is_target)
    ordinary = blank(panel.values, weighting.dates < MIN_USABLE_WEIGHT)
    warn_if_levels(panel, weighting.scaling.apply(ordinary), "Nowcaster")
    centered = (target - np.nanmean(target))[:, None]
    warn_if_levels(as_panel(pd.DataFrame({"y": target})), centered, "Nowcaster")
    if not robust:
        warn_if_dominated(panel, panel.values, "Nowcaster", weighting.dates)
    return weighting


def _leave_out_unusable(
    panel: Panel, weighting: Weighting, is_target: Bools
) -> Weighting:
    """Drop, with a warning, the series that cannot serve as predictors.

    Those are empty or constant, or have a lower frequency than the target. The target
    itself is dropped without a warning.
    """
    scaling = weighting.scaling
    nonconstant = scaling.nonconstant & ~is_sparse(~np.isnan(panel.values)) & ~is_target
    unused = ~nonconstant & ~is_target
    if unused.any():
        warn(
            f"Series {panel.name_series(unused)} are left out: in the training rows "
            "they are empty or constant, or their frequency is below the target's.",
            MissingDataWarning,
        )
    return weighting._replace(scaling=scaling._replace(nonconstant=nonconstant))


def aggregate(
    values: Floats,
    target: Floats,
    dates: Floats,
    periods: Periods,
    aggregation: str,
    robust: bool,
    same_frequency: tuple[int, ...],
) -> tuple[Features, NowcastSample]:
    """Aggregate standardised rows to the target's periods, with missing values at 0.

    With ``aggregation="auto"``, the scheme is chosen by the likelihood of the sparse
    regression. ``dates`` holds the (T,) weights of the rows.
    """
    if aggregation == "yoy" and periods.per_year is None:
        raise ValueError("aggregation='yoy' needs dates, to tell how long a year is.")
    rules = [aggregation]
    if aggregation == "auto":
        rules = ["growth", *["mean", "last"] * (periods.length > 1)]
        rules += ["yoy"] * ((periods.per_year or 1) > 1)
    seen, filled = ~np.isnan(values), np.nan_to_num(values)
    has_data = np.asarray(seen.any(axis=1) | ~seen.any())  # an AR needs no series
    options = [
        Features(periods, rule, values.shape[1], None, same_frequency) for rule in rules
    ]
    tables = [option.of(filled, len(target)) for option in options]
    weights = [_period_weights(o, target, dates, has_data, robust) for o in options]

    best, shared = 0, np.min(weights, axis=0)
    if len(rules) > 1 and shared.sum() >= MIN_PERIODS_FOR_SLOPES:
        samples = [
            make_sample(table, target, shared, has_lags=True) for table in tables
        ]
        losses = np.array(
            [negative_log_likelihood(*s.regression(len(target))) for s in samples]
        )
        best = int(np.argmin(losses - GROWTH_ADVANTAGE * (np.arange(len(rules)) == 0)))
    if weights[best].sum() < 2:
        raise ValueError(
            "The regression needs 2 periods with both a value of y and data in X, but "
            f"{int(weights[best].sum())} samples are left. Check that y covers the "
            "dates of X, or exclude fewer."
        )
    return options[best], make_sample(
        tables[best], target, weights[best], has_lags=True
    )


def _period_weights(
    features: Features,
    target: Floats,
    dates: Floats,
    has_data: Bools,
    robust: bool,
) -> Floats:
    """Return each period's weight: the minimum over the rows that its features use."""
    level = features.aggregation(len(target))
    first, *others = (block.weights for block in features.blocks(len(target)))
    reach = sum(others, first)
    weight_lost = (reach > 0).multiply(1 - dates[: level.shape[1]]).tocsr()
    weights = 1 - np.ravel(weight_lost.max(axis=1).toarray())
    covered = level @ has_data[: level.shape[1]].astype(float)
    weights *= ~np.isnan(target) & (covered > MIN_COVERAGE * level.sum(axis=1).max())
    if robust and weights.sum() >= MIN_PERIODS_FOR_SLOPES:
        weights = target_weights(target, weights)
    return weights


def select(features: Features, sample: NowcastSample) -> tuple[Ints, Bools]:
    """Return the series that predict the target, best first, and a mask of features."""
    kept = screen(*sample.regression(len(sample.weights))).kept
    flags = np.isin(np.arange(len(features.series)), kept)
    return pd.unique(features.series[kept]), flags


def fit_bridges(
    table: Floats, unpublished: Floats, weights: Floats, allowed: Bools
) -> Floats | None:
    """Regress each series of the target's frequency on the other ``allowed`` features.

    Such a series is often published with the target, so a nowcast must estimate it from
    the more timely series. The series of the target's frequency are the first Q columns
    of ``table``, and ``unpublished`` has shape (P, Q).
    """
    n_series = unpublished.shape[1]
    bridges = np.zeros((1 + table.shape[1], n_series))
    others = table * (allowed & (np.arange(len(allowed)) >= n_series))
    for series in range(n_series):
        counts = weights * (1 - unpublished[:, series])
        if counts.sum() >= MIN_PERIODS_FOR_SLOPES:
            means = np.average(table, axis=0, weights=counts)
            centered = others - np.average(others, axis=0, weights=counts)
            target = table[:, series] - means[series]
            (slopes,) = fit_models(centered, target, counts, ["sparse"])
            bridges[:, series] = np.r_[means[series] - slopes @ means, slopes]
    return bridges if n_series else None


def apply_bridges(table: Floats, unpublished: Floats, bridges: Floats | None) -> Floats:
    """Replace the unpublished values among the features by their `fit_bridges`."""
    if bridges is None:
        return table
    own, others = np.hsplit(table, [bridges.shape[1]])
    estimates = bridges[0] + table @ bridges[1:]
    return np.hstack([own + unpublished * (estimates - own), others])


def fit_edge(
    panel: Panel, values: Floats, weighting: Weighting, selected: Ints, repeats: Ints
) -> tuple[DozTwoStep | None, FactorModel]:
    """Fit factors to the selected series, and build the model that imputes all series.

    The series that were not selected have zero loadings. The estimator is None if the
    panel is too small for a factor.
    """
    outlying, (mean, scale, _) = weighting.dates < MIN_USABLE_WEIGHT, weighting.scaling
    masked, clipped = blank(values, outlying), (mean + scale * values)[:, selected]
    part = replace(panel, values=clipped, columns=panel.columns[selected])
    estimator = _fit_two_step(
        part, list(panel.labels(np.flatnonzero(outlying))) or None
    )
    if estimator is None:
        none, unit = np.zeros((panel.n_series, 1)), np.eye(1)
        return None, edge_model(
            masked, np.zeros((len(masked), 1)), none, 0 * unit, unit, repeats
        )
    fitted = estimator._model.parameters
    loadings = np.zeros((panel.n_series, fitted.n_factors))
    loadings[selected] = fitted.loadings * (estimator.scale_ / scale[selected])[:, None]
    dynamics = fitted.transition, fitted.shock_covariance
    return estimator, edge_model(
        masked, estimator.factors_.to_numpy(), loadings, *dynamics, repeats
    )


def _fit_two_step(panel: Panel, exclude: Exclude) -> DozTwoStep | None:
    """Fit as many factors and lags as the panel supports, or return None if none."""
    n_series = int(fit_scaling(panel.values).nonconstant.sum())
    n_factors = min(
        MAX_FACTORS, n_series // SERIES_PER_FACTOR, panel.n_periods // ROWS_PER_FACTOR
    )
    for count, order in [(n_factors, FACTOR_ORDER), (1, 1)] if n_factors else []:
        try:
            with quiet():  # Nowcaster has already warned about this panel
                estimator = DozTwoStep(count, factor_order=order, exclude=exclude)
                return estimator.fit(grid_table(panel))
        except ValueError:  # collinear series, or too few complete rows
            continue
    return None


def choose_models(n_series: int, n_periods: int) -> tuple[list[str], str | None]:
    """Return the component models that the sample supports, and why any are omitted."""
    if not n_series:
        return ["autoregression"], "no series of X is usable"
    if n_periods < MIN_PERIODS_FOR_SLOPES:
        why = f"y has {n_periods} usable periods, fewer than {MIN_PERIODS_FOR_SLOPES}"
        return ["autoregression"], why
    return ["bridges", "sparse"], None


def latest_errors(model: NowcastModel) -> PastErrors:
    """Return the past errors at the stage of the first unpublished period.

    If the panel has no row in that period, the stage is that of its last period.
    """
    period = min(model.periods.holding(model.history.n_periods - 1), model.n_published)
    values = model.standardize(model.history, period)
    return next(StagedErrors(model).errors_by_period(values, np.array([period])))


class StagedErrors:
    """Computes the errors that past nowcasts would have had with a given ragged edge.

    The pattern of missing values around the period to be nowcast, called its stage, is
    imposed on each past period. The hidden values are imputed, and the period is
    predicted by the recursive fit that preceded it. Results are cached by stage.
    """

    def __init__(self, model: NowcastModel) -> None:
        self._model, count = model, model.n_published
        values = model.standardize(model.history, count)
        self._filled = impute(model.clean(values), model.edge)
        self._past = past_periods(model.recursive, 1)
        self._ends = model.periods.ends(self._past)
        blocks = model.features.blocks(count)
        n_rows = blocks[0].weights.shape[1]
        reach = n_rows - min(w[[-1]].indices.min(initial=n_rows) for w, _ in blocks)
        # The rows of a period's window, relative to the last row of that period.
        self._offsets = np.arange(1 - reach - BURN_IN_ROWS, model.periods.length + 1)
        self._blocks = [(self._in_windows(w), series) for w, series in blocks]
        self._staged: dict[bytes, Floats] = {}
        self._errors: dict[tuple[bytes, int], PastErrors] = {}

    def errors_by_period(self, values: Floats, periods: Ints) -> Iterator[PastErrors]:
        """Yield the past errors at the stage that each period has in ``values``."""
        for period, end in zip(periods, self._model.periods.ends(periods), strict=True):
            yield self._errors_at_stage(self._missing(values, period, end), period)

    def _errors_at_stage(self, missing: Bools, period: int) -> PastErrors:
        recursive = self._model.recursive
        # The horizon is capped, so that enough past errors remain for distant periods.
        horizon = max(min(period + 1 - recursive.known[-1], len(self._past) // 2), 1)
        key = missing.tobytes()
        if key not in self._staged:
            self._staged[key] = self._features_at_stage(missing)
        if (key, horizon) not in self._errors:
            features = self._staged[key][horizon - 1 :]
            self._errors[key, horizon] = past_errors(recursive, features, horizon)
        return self._errors[key, horizon]

    def _missing(self, values: Floats, period: int, end: int) -> Bools:
        """Flag the missing values in a period's window.

        None is flagged for a published period if the last row of its window has data.
        """
        rows = end + self._offsets
        missing = np.ones((len(rows), values.shape[1]), dtype=bool)
        inside = (rows >= 0) & (rows < len(values))
        missing[inside] = np.isnan(values[rows[inside]])
        is_past = period < self._model.n_published and not missing[-1].all()
        return missing & (not is_past)

    def _features_at_stage(self, missing: Bools) -> Floats:
        """Return the features of the past periods if ``missing`` is imputed."""
        model, starts = self._model, self._ends + self._offsets[0]
        errors = fill_errors(self._filled, model.edge, missing, starts)
        table = model.recursive.sample.data[self._past, 1:] + np.hstack(
            [np.einsum("pl,pln->pn", w, errors[:, :, i]) for w, i in self._blocks]
        )
        middle = -self._offsets[0] - model.periods.length // 2
        unpublished = missing[middle, list(model.features.same_frequency)]
        return apply_bridges(table, 1.0 * unpublished, model.bridges)

    def _in_windows(self, matrix: sparse.csr_array) -> Floats:
        """Return each past period's aggregation weights on the rows of its window."""
        margin = len(self._offsets)
        dense = np.pad(matrix[self._past].toarray(), ((0, 0), (margin, margin)))
        rows = margin + self._ends[:, None] + self._offsets
        return np.take_along_axis(dense, rows, axis=1)
