"""The steps of `Nowcaster.fit`."""

from dataclasses import replace

import numpy as np
import pandas as pd

from skfactor._numerics.arrays import Bools, Floats, Ints
from skfactor._numerics.jumps import blank
from skfactor._numerics.nowcast.combination import Track
from skfactor._numerics.nowcast.edge import autocorrelations, edge_model
from skfactor._numerics.nowcast.members import MEMBERS, misfit, screen
from skfactor._numerics.nowcast.record import Sample, make_sample, target_weights
from skfactor._numerics.robust import SKIPPED, Weighting
from skfactor._numerics.scaling import fit_scaling
from skfactor._numerics.statespace.model import FactorModel
from skfactor._panel.checks import quiet, warn
from skfactor._panel.exclusion import Exclude
from skfactor._panel.labels import grid_table
from skfactor._panel.levels import warn_if_levels
from skfactor._panel.panel import Panel, as_panel
from skfactor._panel.types import Label
from skfactor._panel.weights import warn_if_dominated, weigh_panel
from skfactor.decomposition._doz_two_step import DozTwoStep
from skfactor.exceptions import DataWarning
from skfactor.forecasting._nowcast_model import Features, Matrices, NowcastModel, Replay
from skfactor.forecasting._periods import Periods, is_sparse

_LEAST_SERIES, _LEAST_PERIODS, _LEAST_FOR_SLOPES = 5, 20, 8
_PERSISTENT = 0.8  # autocorrelation above which a series' change is a feature too
_CLEAR_GAIN = 8.0  # in log likelihood, for which "auto" leaves the rule for growth


def weigh(
    panel: Panel, target: Floats, name: Label, robust: bool, exclude: Exclude
) -> Weighting:
    """Scale the series and weigh the dates; warn of data that do not suit."""
    weighting = weigh_panel(panel, panel.values, robust=robust, exclude=exclude)
    weighting = _leave_out_unusable(panel, weighting, name)
    ordinary = blank(panel.values, weighting.dates < SKIPPED)
    warn_if_levels(panel, weighting.scaling.apply(ordinary), "Nowcaster")
    centered = (target - np.nanmean(target))[:, None]
    warn_if_levels(as_panel(pd.DataFrame({"y": target})), centered, "Nowcaster")
    if not robust:
        warn_if_dominated(panel, panel.values, "Nowcaster", weighting.dates)
    return weighting


def aggregate(
    values: Floats,
    target: Floats,
    dates: Floats,
    periods: Periods,
    aggregation: str,
    robust: bool,
    repeats: Ints,
) -> tuple[Features, Sample]:
    """Aggregate standardised rows, with holes at the mean, by the rule that suits."""
    if aggregation == "yoy" and periods.per_year is None:
        raise ValueError("aggregation='yoy' needs dates, to tell how long a year is.")
    rules = [aggregation]
    if aggregation == "auto":
        rules = ["growth", *["mean", "last"] * (periods.length > 1)]
        rules += ["yoy"] * ((periods.per_year or 1) > 1)
    ar = autocorrelations(blank(values, dates < SKIPPED), repeats)
    persistent, seen = np.flatnonzero(ar > _PERSISTENT), ~np.isnan(values)
    has_data = np.asarray(seen.any(axis=1) | ~seen.any())  # y needs no series at all
    options = [Features(periods, rule, len(ar), persistent) for rule in rules]
    filled, tables, weights = np.nan_to_num(values), [], []
    for option in options:
        matrices = option.matrices(len(target))
        tables.append(option.of(filled, matrices))
        weights.append(
            _period_weights(option, matrices, target, dates, has_data, robust)
        )

    best, shared = 0, np.min(weights, axis=0)
    if len(rules) > 1 and shared.sum() >= _LEAST_FOR_SLOPES:
        samples = [make_sample(table, target, shared) for table in tables]
        losses = np.array([misfit(*s.regression(len(target))) for s in samples])
        best = int(np.argmin(losses - _CLEAR_GAIN * (np.arange(len(rules)) == 0)))
    if weights[best].sum() < 2:
        raise ValueError(
            "The regression needs 2 periods with both a value of y and data in X, but "
            f"{int(weights[best].sum())} samples are left. Check that y covers the "
            "dates of X, or exclude fewer."
        )
    return options[best], make_sample(tables[best], target, weights[best])


def select(features: Features, sample: Sample) -> tuple[Ints, Bools]:
    """The series that bear on the target, best first, and flags for their features."""
    kept = screen(*sample.regression(len(sample.weights))).kept
    flags = np.isin(np.arange(len(features.series)), kept)
    return pd.unique(features.series[kept]), flags


def choose_members(n_series: int, n_periods: int) -> tuple[list[str], str | None]:
    """The members that the sample can carry, and why if that is not all of them."""
    short = f"y has {n_periods} usable periods, fewer than {_LEAST_PERIODS}"
    if not n_series:
        return ["autoregression"], "no series of X is usable"
    if n_periods < _LEAST_FOR_SLOPES:
        return ["autoregression"], short
    if n_periods < _LEAST_PERIODS:
        return ["autoregression", "one factor", "ridge"], short
    if n_series < _LEAST_SERIES:
        few = f"factors need {_LEAST_SERIES} usable series, and X has {n_series}"
        return ["autoregression", "ridge", "sparse"], few
    return list(MEMBERS), None


def fit_edge(
    panel: Panel, values: Floats, weighting: Weighting, selected: Ints, repeats: Ints
) -> tuple[DozTwoStep | None, FactorModel]:
    """Factors of the selected series, and a model with them that fills every series."""
    extreme, (mean, scale, _) = weighting.dates < SKIPPED, weighting.scaling
    calm, clipped = blank(values, extreme), (mean + scale * values)[:, selected]
    part = replace(panel, values=clipped, columns=panel.columns[selected])
    estimator = _fit_factors(part, list(panel.labels(np.flatnonzero(extreme))) or None)
    if estimator is None:
        none, unit = np.zeros((panel.n_series, 1)), np.eye(1)
        return None, edge_model(
            calm, np.zeros((len(calm), 1)), none, 0 * unit, unit, repeats
        )
    fitted = estimator._model.parameters
    loadings = np.zeros((panel.n_series, fitted.n_factors))
    loadings[selected] = fitted.loadings * (estimator.scale_ / scale[selected])[:, None]
    dynamics = fitted.transition, fitted.shock_covariance
    return estimator, edge_model(
        calm, estimator.factors_.to_numpy(), loadings, *dynamics, repeats
    )


def latest_track(model: NowcastModel) -> Track:
    """Errors for the first unpublished period; for the last if none has begun."""
    period = min(model.periods.holding(model.history.n_periods - 1), model.n_published)
    values = model.standardize(model.history, period)
    return next(Replay(model).tracks(values, np.array([period])))


def _leave_out_unusable(panel: Panel, weighting: Weighting, target: Label) -> Weighting:
    """Name and drop the series that are empty, constant, or as slow as the target."""
    scaling = weighting.scaling
    live = scaling.live & ~is_sparse(~np.isnan(panel.values))
    unused = ~live & np.array([name != target for name in panel.columns])
    if unused.any():
        warn(
            f"Series {panel.name_series(unused)} are left out: in the training rows "
            "they are empty, without variation, or as slow as the target.",
            DataWarning,
        )
    return weighting._replace(scaling=scaling._replace(live=live))


def _period_weights(
    features: Features,
    matrices: Matrices,
    target: Floats,
    dates: Floats,
    has_data: Bools,
    robust: bool,
) -> Floats:
    """Each period's weight: the least among the rows that its features depend on."""
    level, change = matrices
    reach = abs(level) + abs(change) if len(features.persistent) else level
    doubt = (reach > 0).multiply(1 - dates[: level.shape[1]]).tocsr()
    weights = 1 - np.ravel(doubt.max(axis=1).toarray())
    covered = level @ has_data[: level.shape[1]].astype(float)
    weights *= ~np.isnan(target) & (covered > 0.6 * level.sum(axis=1).max())
    if robust and weights.sum() >= _LEAST_FOR_SLOPES:
        weights = target_weights(target, weights)
    return weights


def _fit_factors(panel: Panel, exclude: Exclude) -> DozTwoStep | None:
    """As many factors and lags as the panel can carry; None if it is too small."""
    n_series = int(fit_scaling(panel.values).live.sum())
    n_factors = min(4, n_series // _LEAST_SERIES, panel.n_periods // 24)
    for count, order in [(n_factors, 2), (1, 1)] if n_factors else []:
        try:
            with quiet():  # the owner has said all that holds of its own panel
                estimator = DozTwoStep(count, factor_order=order, exclude=exclude)
                return estimator.fit(grid_table(panel))
        except ValueError:  # series that repeat each other, or too few complete rows
            continue
    return None
