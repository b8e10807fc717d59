"""What is uncertain of a fitted state-space model, and how well it fits."""

import numpy as np
import pandas as pd
from sklearn.utils import Bunch

from skfactor._fitted.state_space import FittedModel
from skfactor._numerics.arrays import Floats
from skfactor._numerics.statespace.errors import LastRows
from skfactor._numerics.statespace.estimated import (
    EstimatedRows,
    predict_estimated,
    ragged_edge,
)
from skfactor._numerics.statespace.innovations import innovations
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.prediction import Prediction, predict
from skfactor._numerics.statespace.sampling import Sampling, has_free_ar, sampling_error
from skfactor._numerics.statespace.standard_errors import root_mean_squared_errors
from skfactor._numerics.statespace.volatility import weighted_before
from skfactor._numerics.trends import Trends
from skfactor._numerics.var import largest_root
from skfactor._panel.checks import check_flag, warn
from skfactor._panel.panel import Panel
from skfactor._panel.types import Output
from skfactor.exceptions import DataWarning

_FEWEST_SWINGS = 8  # times that the slowest root's memory fits into the sample
_MOST_LISTED = 10  # series in a summary


def sampling_of(model: FittedModel) -> Sampling:
    """The parameters' sampling error, worked out from the training panel."""
    history, level = model.history, model.units.level
    model, known = model.on(history), _known_terms(model, history)
    parameters, r = model.parameters, model.parameters.n_factors
    free = np.ones((history.n_series, r + known.shape[1]), dtype=bool)
    free[:, :r] = parameters.loadings != 0
    if model.fixed_loadings is not None:
        free[:, :r] &= ~model.fixed_loadings
    free[:, r] = parameters.ar != 1
    is_line = isinstance(level, Trends) and level.coefficients[:, 1:].any(axis=1)
    free[:, r + 1] = is_line
    dates = model.date_weights
    dates = np.ones(history.n_periods) if dates is None else dates
    return sampling_error(model.standardize(history), parameters, dates, known, free)


def prediction(
    model: FittedModel,
    panel: Panel,
    first: int,
    *,
    n_data: int | None = None,
    only: list[int] | None = None,
    known: bool = False,
) -> Prediction:
    """The rows from ``first`` on, by a model that is `on` the panel.

    Those from ``n_data`` on hold at most a scenario.
    """
    values, parameters = _inputs(model, panel, n_data, known)
    if known:
        return predict(values, parameters, first, only)
    sampling = _sampling_for(model, values[:n_data], len(values))
    return predict_estimated(
        values, parameters, first, sampling, _known_terms(model, panel), n_data, only
    )


def last_rows(
    model: FittedModel,
    panel: Panel,
    first: int,
    *,
    n_data: int | None = None,
    known: bool = False,
) -> LastRows:
    """The joint distribution of which `prediction` gives the margins."""
    values, parameters = _inputs(model, panel, n_data, known)
    if known:
        return LastRows(values, parameters, first)
    sampling = _sampling_for(model, values[:n_data], len(values))
    return EstimatedRows(
        values, parameters, first, sampling, _known_terms(model, panel), n_data
    )


def residuals(model: FittedModel, panel: Panel) -> Output:
    """Standardised errors of prediction, one step ahead."""
    model = model.on(panel)
    errors = innovations(model.standardize(panel), model.parameters)
    return panel.wrap(errors, model.history.columns)


def standard_errors(model: FittedModel, from_components: bool) -> Bunch:
    """The labelled `root_mean_squared_errors`."""
    sampling = sampling_of(model)
    errors, biased = root_mean_squared_errors(
        model.parameters, sampling, from_components
    )
    if biased:
        warn(
            "With so few series the principal components are noisy, which biases their "
            "VAR. Its standard errors include that bias, so intervals made of them are "
            "wide. DynamicFactorEM does not have it.",
            DataWarning,
        )
    if model.parameters.in_levels:
        warn(
            "Unit roots and the diffuse start bias a VAR in levels, so its standard "
            "errors are too small. Those of the loadings and the noise hold.",
            DataWarning,
        )
    series, names = model.history.columns, model.factor_names
    result = Bunch(
        loadings=pd.DataFrame(errors.loadings, series, names),
        transition=pd.DataFrame(errors.transition, names, _lag_names(model)),
        shock_covariance=pd.DataFrame(errors.shock_covariance, names, names),
        noise_variance=pd.Series(errors.noise_variance, series),
        idiosyncratic_ar=pd.Series(errors.ar, series),
    )
    if (exogenous := model.effects.exogenous) is not None:
        roots = sampling.own.roots[:, len(names) + 2 : -1]
        std = np.linalg.norm(roots, axis=2) * model.units.scale[:, None]
        table = pd.DataFrame(std / exogenous.scale, series, series[exogenous.columns])
        result.exogenous_coef = table.drop(index=table.columns)
    return result


def estimate_tables(
    model: FittedModel, errors: Bunch, r_squared: pd.DataFrame
) -> dict[str, pd.DataFrame]:
    """The VAR, and the series that the factors explain best, for a summary."""
    parameters = model.parameters
    columns = [
        _beside(parameters.loadings, errors.loadings),
        _beside(parameters.noise_variance, errors.noise_variance.to_frame("noise")),
    ]
    if has_free_ar(parameters).any():
        columns.append(_beside(parameters.ar, errors.idiosyncratic_ar.to_frame("AR")))
    best = np.argsort(-r_squared.sum(axis=1).to_numpy(), kind="stable")[:_MOST_LISTED]
    var = _beside(parameters.transition, errors.transition)
    return {
        "Factor VAR (standard errors)": var.T,
        "Best explained series (standard errors)": pd.concat(columns, axis=1).iloc[
            best
        ],
    }


def _sampling_for(model: FittedModel, data: Floats, n_rows: int) -> Sampling:
    """With a warning if the rows run too far past the data for the sample's length."""
    sampling, steps = sampling_of(model), n_rows - ragged_edge(data, model.parameters)
    n_periods, root = model.history.n_periods, largest_root(sampling.var.corrected[0])
    if steps > max(n_periods / 4, 3) and root > 1 - _FEWEST_SWINGS / n_periods:
        warn(
            f"{n_periods} training periods say little of how factors as persistent as "
            f"these move over {steps} periods, so the farthest intervals may be too "
            "narrow. Fit on more periods, or forecast fewer steps.",
            DataWarning,
        )
    return sampling


def _known_terms(model: FittedModel, panel: Panel) -> Floats:
    terms = [np.ones(panel.n_periods), panel.periods]
    if model.effects.exogenous is not None:
        terms.append(model.effects.exogenous.standardized(panel))
    return np.column_stack(terms)


def _inputs(
    model: FittedModel, panel: Panel, n_data: int | None, known: bool
) -> tuple[Floats, FactorModel]:
    check_flag("known_parameters", known)
    values = model.standardize(panel)
    return values, weighted_before(model.parameters, values, n_data or len(values))


def _lag_names(model: FittedModel) -> list[str]:
    lags = range(1, model.parameters.order + 1)
    return [f"{name}_lag{lag}" for lag in lags for name in model.factor_names]


def _beside(estimates: Floats, errors: pd.DataFrame) -> pd.DataFrame:
    text = np.vectorize("{:.3f} ({:.3f})".format)(
        estimates.reshape(errors.shape), errors
    )
    return pd.DataFrame(text, errors.index, errors.columns)
