"""Factors, and their errors, from any transformer, Pipeline or selector."""

import copy

import numpy as np
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.utils import get_tags

from skfactor._numerics.arrays import Bools, Floats
from skfactor._numerics.regression import projection_covariances
from skfactor._panel.base import Estimator
from skfactor._panel.checks import warn
from skfactor._panel.labels import factor_names, grid_table
from skfactor._panel.panel import Panel
from skfactor._panel.types import EstimatorLike, Table
from skfactor._panel.wrappers import Part, model_of, parts, resolve, steps_of
from skfactor.decomposition._state_space import StateSpaceEstimator
from skfactor.decomposition._static import ProjectionEstimator
from skfactor.exceptions import DataWarning
from skfactor.forecasting._warmup import has_data, informative_rows


def fit_factors(
    template: EstimatorLike, panel: Panel, previous: EstimatorLike | None = None
) -> EstimatorLike:
    """Fit a copy. Its steps with ``warm_start`` go on from those of ``previous``."""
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
    return estimator.fit(grid_table(panel)[_readable(estimator, panel)], None)


def causal_factors(fitted: EstimatorLike, panel: Panel, history: Panel) -> Floats:
    """`transform` on the grid, with NaN in empty rows and in the warm-up."""
    rows = _readable(fitted, panel)
    output = np.asarray(fitted.transform(grid_table(panel, history)[rows]), dtype=float)
    factors = np.full((panel.n_periods, output.shape[1]), np.nan)
    factors[rows] = output
    factors[~informative_rows(fitted, panel)] = np.nan
    return factors


def output_names(fitted: EstimatorLike, count: int) -> list[str]:
    """The last step's names for its output, if it has any."""
    try:
        return list(steps_of(fitted)[-1].get_feature_names_out())
    except (AttributeError, IndexError, ValueError):
        return factor_names(count)


def factor_covariances(
    fitted: EstimatorLike, panel: Panel, history: Panel
) -> Floats | None:
    """(T, r, r) error covariances of `causal_factors`; warns if they are unknown."""
    rows = _readable(fitted, panel)
    part = resolve(fitted) or Part(fitted)
    last, table = part.model, part.feed(grid_table(panel, history)[rows])
    seen = ~np.isnan(np.asarray(table, dtype=float))
    if isinstance(last, StateSpaceEstimator):
        std = np.asarray(last.filter(table, return_std=True)[1])
        known = std[:, :, None] ** 2 * np.eye(std.shape[1])
    elif isinstance(last, ProjectionEstimator):
        known = last._factor_covariances(last._new_panel(table))
    elif isinstance(last, PCA):
        training = part.feed(grid_table(history)[_readable(fitted, history)])
        known = projection_covariances(*_pca_model(last, training), seen)
    else:
        warn(
            f"{type(last).__name__} gives no error for its factors row by row, so the "
            "interval takes them as known.",
            DataWarning,
        )
        return None
    covariances = np.zeros((panel.n_periods, *known.shape[1:]))
    covariances[rows] = known
    return covariances


def _pca_model(pca: PCA, table: Table) -> tuple[Floats, Floats]:
    """Loadings on the scores that `transform` gives, and the residual variances."""
    loadings = pca.components_.T
    centered = np.asarray(table, dtype=float) - pca.mean_
    noise = ((centered - centered @ loadings @ loadings.T) ** 2).mean(axis=0)
    return loadings * (np.sqrt(pca.explained_variance_) if pca.whiten else 1), noise


def _readable(estimator: EstimatorLike, panel: Panel) -> Bools:
    """All rows, less the empty ones if the last step refuses NaN, as PCA does."""
    last = model_of(estimator)
    if last is not None and not get_tags(last).input_tags.allow_nan:
        return has_data(panel)
    return np.ones(panel.n_periods, dtype=bool)
