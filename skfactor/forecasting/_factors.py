"""Factors from any transformer, Pipeline or selector, as inputs to a regression.

These functions fit the inner estimator, compute its factors without look-ahead and
their error covariances, and choose the regression's rows and weights. The first rows of
a transformer that needs lags, its warm-up, hold placeholder values and are left out.
"""

import copy

import numpy as np
import pandas as pd
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.pipeline import Pipeline
from sklearn.utils import get_tags
from sklearn.utils.validation import has_fit_parameter

from skfactor._fitted.uncertainty import filtered_errors
from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.regression import projection_covariances, regression_weights
from skfactor._numerics.robust import MIN_USABLE_WEIGHT, blank
from skfactor._panel.base import Estimator, HistoryEstimator
from skfactor._panel.checks import check_flag, warn
from skfactor._panel.labels import factor_names, grid_table
from skfactor._panel.panel import Panel, as_panel
from skfactor._panel.types import EstimatorLike, Table
from skfactor._panel.weights import (
    Exclude,
    excluded_rows,
    read_spans,
    touches,
    warn_if_dominated,
)
from skfactor._panel.wrappers import (
    Part,
    model_of,
    n_warmup,
    parts,
    resolve,
    steps_of,
    with_history,
)
from skfactor.decomposition._base import FactorEstimator
from skfactor.decomposition._nonstationary_em import NonstationaryEM
from skfactor.decomposition._state_space import StateSpaceEstimator
from skfactor.decomposition._static import ProjectionEstimator
from skfactor.decomposition._three_pass_filter import ThreePassFilter
from skfactor.decomposition._trend_cycle import TrendCycleDecomposer
from skfactor.exceptions import InferenceWarning
from skfactor.forecasting._supervised import fit_with_target


def fit_factors(
    template: EstimatorLike,
    panel: Panel,
    target: Floats,
    previous: EstimatorLike | None = None,
) -> EstimatorLike:
    """Fit a clone of ``template`` to the panel and the (T,) target, which may have NaN.

    Steps with ``warm_start`` begin from the parameters of the same steps in
    ``previous``.
    """
    if isinstance(template, type) or not (
        hasattr(template, "fit") and hasattr(template, "transform")
    ):
        raise TypeError(
            "estimator must be a transformer instance, such as DozTwoStep(2); got "
            f"{template!r}."
        )
    estimator = clone(template)
    for (new, _, frozen), (old, *_) in zip(
        parts(estimator), parts(previous), strict=False
    ):
        warm = isinstance(new, Estimator) and vars(new).get("warm_start", False)
        if warm and not frozen and type(new) is type(old):
            vars(new).update(copy.deepcopy(vars(old)) | new.get_params(deep=False))
    rows = _accepted_rows(estimator, panel)
    X, y = grid_table(panel)[rows], target[rows]
    if isinstance(X, pd.DataFrame):
        return fit_with_target(estimator, X, pd.Series(y, X.index))
    return fit_with_target(estimator, X, y)


def update_factors(fitted: EstimatorLike, history: Panel) -> EstimatorLike:
    """Return the result of `fit_factors`, with ``history`` as its history."""
    causal_factors(fitted, history, history)  # raises if any step refuses a value
    return with_history(fitted, grid_table(history)[_accepted_rows(fitted, history)])


def pass_on(template: EstimatorLike, robust: bool, exclude: Exclude) -> EstimatorLike:
    """Return a clone whose factor estimators also apply ``robust`` and ``exclude``.

    Their own settings remain in force. If there is nothing to add, ``template`` itself
    is returned.
    """
    check_flag("robust", robust)
    spans = read_spans(exclude)
    if not (robust or spans) or not list(parts(template)):
        return template
    estimator = clone(template)
    _expose_default_estimators(estimator)
    for model in _factor_estimators(estimator):
        settings = model.get_params(deep=False)
        if robust and "robust" in settings:
            model.set_params(robust=True)
        if spans and "exclude" in settings:
            model.set_params(exclude=read_spans(model.exclude) + spans)
    return estimator


def _expose_default_estimators(estimator: EstimatorLike) -> None:
    """Give each decomposer that would build its own estimator an explicit one."""
    models = _factor_estimators(estimator)
    is_selected = len(models) == 1 and any(
        getattr(type(part.model), "_parameter", None) == "n_components"
        for part in parts(estimator)
    )
    for model in models:
        is_bare = isinstance(model, TrendCycleDecomposer) and model.estimator is None
        if is_bare and (model.n_components or is_selected):
            count = model.n_components or 1  # which a selector replaces
            model.set_params(estimator=NonstationaryEM(), n_components=count)


def causal_factors(fitted: EstimatorLike, panel: Panel, history: Panel) -> Floats:
    """Return the (T, r) result of `transform`, with NaN in empty and warm-up rows."""
    rows = _accepted_rows(fitted, panel)
    output = np.asarray(fitted.transform(grid_table(panel, history)[rows]), dtype=float)
    factors = np.full((panel.n_periods, output.shape[1]), np.nan)
    factors[rows] = output
    factors[~informative_rows(fitted, panel)] = np.nan
    return factors


def output_names(fitted: EstimatorLike, count: int) -> list[str]:
    """Return the last step's output names, or else ``factor1``, ``factor2``, etc."""
    try:
        return list(steps_of(fitted)[-1].get_feature_names_out())
    except (AttributeError, IndexError, ValueError):
        return factor_names(count)


def factor_covariances(
    fitted: EstimatorLike, panel: Panel, history: Panel
) -> Floats | None:
    """Return the (T, r, r) error covariances of `causal_factors`.

    If the estimator does not provide them, warn and return None.
    """
    rows = _accepted_rows(fitted, panel)
    part = resolve(fitted) or Part(fitted)
    last, table = part.model, part.feed(grid_table(panel, history)[rows])
    seen = ~np.isnan(np.asarray(table, dtype=float))
    if isinstance(last, NonstationaryEM) and last.output == "stationary":
        known = last._difference_covariances(seen)
    elif isinstance(last, StateSpaceEstimator):
        fed = last._linked_or_history(table, screened=True)
        known = filtered_errors(last._model, fed)[fed.rows]
    elif isinstance(last, ProjectionEstimator | ThreePassFilter):
        known = last._factor_covariances(last._new_panel(table))
    elif isinstance(last, PCA):
        training = part.feed(grid_table(history)[_accepted_rows(fitted, history)])
        known = projection_covariances(*_pca_model(last, training), seen)
    else:
        warn(
            f"{type(last).__name__} gives no error for its factors row by row, so the "
            "interval takes them as known.",
            InferenceWarning,
        )
        return None
    covariances = np.zeros((panel.n_periods, *known.shape[1:]))
    covariances[rows] = known
    return covariances


def _pca_model(pca: PCA, table: Table) -> tuple[Floats, Floats]:
    """Return the loadings on a PCA's scores, and the series' residual variances."""
    loadings = pca.components_.T
    centered = np.asarray(table, dtype=float) - pca.mean_
    noise = ((centered - centered @ loadings @ loadings.T) ** 2).mean(axis=0)
    return loadings * (np.sqrt(pca.explained_variance_) if pca.whiten else 1), noise


def _accepted_rows(estimator: EstimatorLike, panel: Panel) -> Bools:
    """Flag the rows to pass on: all, or the non-empty ones if the model refuses NaN."""
    last = model_of(estimator)
    if last is not None and not get_tags(last).input_tags.allow_nan:
        return has_data(panel)
    return np.ones(panel.n_periods, dtype=bool)


def informative_rows(fitted: EstimatorLike | None, panel: Panel) -> Bools:
    """Flag the rows that have data and come after the warm-up of every step."""
    rows = has_data(panel)
    warmup = max(n_warmup(fitted) - _head_start(fitted, panel), 0)
    rows[: np.argmax(rows) + warmup] = False
    return rows


def has_data(panel: Panel) -> Bools:
    """Flag the rows with at least one observation."""
    return np.asarray(~np.isnan(panel.values).all(axis=1))


def _head_start(fitted: EstimatorLike | None, panel: Panel) -> int:
    """Count the periods before the panel that are in the history of every step.

    Only frozen steps can have such periods, which shorten the warm-up.
    """
    found = [p for p in parts(fitted) if isinstance(p.model, HistoryEstimator)]
    if not (found and all(part.frozen for part in found)):
        return 0
    table, histories = grid_table(panel), [part.model._history for part in found]
    return max(min(as_panel(table, past.calendar).start for past in histories), 0)


def find_fillers(values: Floats) -> Floats:
    """Detect the placeholder in the warm-up of each column of precomputed factors.

    An earlier step of a Pipeline fills its warm-up with the factor's mean, which a
    scaler in between may turn into any number. It is recognised as a run of equal
    values near the mean, at the start of a column that repeats no other value, unlike a
    dummy or a rounded series. The result is NaN for a column without such a run.
    """
    fillers = np.full(values.shape[1], np.nan)
    for at, column in enumerate(values.T):
        first, rest = column[0], column[(column != column[0]) & ~np.isnan(column)]
        never_repeats = len(np.unique(rest)) == len(rest) > 2
        rounded = np.allclose(rest.round(6), rest, rtol=1e-12, atol=0)
        if column[1] == first and never_repeats and not rounded:
            central = abs(first - rest.mean()) < rest.std() / 2
            fillers[at] = first if central else np.nan
    return fillers


def given_factors(values: Floats, fillers: Floats | None) -> Floats:
    """Set the warm-up rows of precomputed factors to NaN."""
    warmup = np.logical_and.accumulate((values == 0).all(axis=1))
    if fillers is not None:
        warmup |= np.logical_and.accumulate(values == fillers).any(axis=1)
    return np.where(warmup[:, None], np.nan, values)


def row_weights(
    owner: EstimatorLike,
    panel: Panel,
    features: Floats,
    target: Floats,
    reach: tuple[int, int],
) -> Floats:
    """Return the weight of each row of the grid in the regression of ``owner``.

    A row's features and target depend on ``reach = (before, after)`` rows around it,
    and it gets no weight if one of those is excluded. If ``owner`` is robust, outlying
    rows are downweighted too. A row that lacks its features or target gets 1, unless it
    is excluded.
    """
    weights = 1.0 - touches(excluded_rows(panel, owner.exclude), *reach)
    used = ~np.isnan(features).any(axis=1) & ~np.isnan(target) & (weights > 0)
    inner = _factor_estimators(owner.estimator_)
    if owner.robust and used.any():
        outlying = np.zeros(panel.n_periods, dtype=bool)
        for model in inner:
            found = model.date_weights_.to_numpy()
            if len(found) == len(outlying):  # and no step has dropped rows
                outlying |= found == 0
        bounds = 1.0 - touches(outlying, *reach)[used]
        if bounds.sum() <= 2 * (features.shape[1] + 1):
            bounds[:] = 1.0
        weights[used] = regression_weights(features[used], target[used], bounds)
    elif not any(model._dominated for model in inner):
        rows = blank(np.column_stack([features, target]), ~used)
        warn_if_dominated(panel, rows, type(owner).__name__)
    return weights


def fit_weighted(
    model: EstimatorLike,
    table: pd.DataFrame,
    target: np.ndarray,
    weights: Floats,
    required: bool,
) -> EstimatorLike:
    """Fit a clone of the model with ``weights`` as its ``sample_weight``.

    Weights that the user passed are ``required``, and a Pipeline's last step receives
    them. Otherwise, if the model takes no weights, the rows whose weight is below
    `MIN_USABLE_WEIGHT` are dropped instead.
    """
    model = last = clone(model)
    prefix = ""
    while required and isinstance(last, Pipeline):
        name, last = last.steps[-1]
        prefix += f"{name}__"
    if (weights != 1).any() and has_fit_parameter(last, "sample_weight"):
        return model.fit(table, target, **{f"{prefix}sample_weight": weights})
    if required and (weights != 1).any():
        raise ValueError(
            f"{type(last).__name__} takes no sample_weight. Leave it out, or use a "
            "model whose fit method takes it."
        )
    return model.fit(
        table[weights >= MIN_USABLE_WEIGHT], target[weights >= MIN_USABLE_WEIGHT]
    )


def _factor_estimators(estimator: EstimatorLike | None) -> list[FactorEstimator]:
    """List our factor estimators within ``estimator``, except the frozen ones."""
    return [
        part.model
        for part in parts(estimator)
        if isinstance(part.model, FactorEstimator) and not part.frozen
    ]
