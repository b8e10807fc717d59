"""Impulse responses, and variance and historical decompositions.

The common shocks are identified in `skfactor._fitted.shocks`. Confidence
intervals come from a parametric version of Kilian's (1998) bias-corrected bootstrap.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from skfactor._fitted.forecasts import sample_values
from skfactor._fitted.intervals import Interval
from skfactor._fitted.shocks import Convert, Converter, Scheme, identify, linearized
from skfactor._fitted.state_space import FittedModel, common_component
from skfactor._fitted.uncertainty import sampling_of
from skfactor._numerics.arrays import Floats
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.prediction import error_responses, responses
from skfactor._numerics.statespace.smoothing import smooth_panel
from skfactor._numerics.statespace.structural import shock_contributions
from skfactor._numerics.statespace.uncertainty import (
    CommonParameters,
    mean_parameters,
    root_limit,
    shift_parameters,
    with_kurtosis,
    with_unit_roots,
)
from skfactor._numerics.var import covariance_root
from skfactor._panel.checks import (
    check_integer,
    check_memory,
    check_number,
    make_generator,
    quiet,
    warn,
)
from skfactor._panel.labels import factor_names
from skfactor._panel.panel import Panel
from skfactor._panel.parallel import in_parallel
from skfactor._panel.types import Label, Labels, Seed
from skfactor.exceptions import InferenceWarning

# Fits the same estimator to simulated (T, N) values of the training periods. It returns
# the parameters, and the scale of each series.
Refit = Callable[[Floats], tuple[FactorModel, Floats]]
# The pilot round of the bootstrap has n_boot // 8 draws, and at least 5. This is our
# choice: the pilot can be small because the main round estimates the bias again.
_DRAWS_PER_PILOT_DRAW = 8
_MIN_PILOT_DRAWS = 5
# Intervals warn if a larger share of the bootstrap's draws admits no shock with the
# restricted signs. It is our choice.
_MAX_REJECTED_SHARE = 0.1


def impulse_response(
    model: FittedModel,
    steps: int,
    scheme: Scheme,
    cumulative: bool | Labels,
    converter: Converter = None,
) -> pd.DataFrame:
    """Return the impulse responses by horizon, with columns (shock, series)."""
    _check_steps(model, steps, 0)
    postprocess = _postprocessor(model, cumulative, converter and converter(steps))
    shocks = identify(model, scheme, converter)
    paths = responses(model.parameters, shocks.impact, steps) * model.units.scale
    return _by_shock(model, postprocess(paths), shocks.names, _horizons(0, steps))


def response_interval(
    model: FittedModel,
    refit: Refit,
    steps: int,
    scheme: Scheme,
    *,
    level: float,
    n_boot: int,
    n_jobs: int | None,
    random_state: Seed,
    cumulative: bool | Labels,
    converter: Converter = None,
) -> Interval:
    """Return percentile confidence intervals for the responses, by `bootstrap`."""
    _check_steps(model, steps, 0)
    check_integer("n_boot", n_boot, 2)
    size = (3 * (steps + 1) * model.n_shocks + len(model.factor_names)) * len(
        model.units.scale
    )
    check_memory("n_boot", n_boot, size)
    check_number("level", level, 0, 1)
    postprocess = _postprocessor(model, cumulative, converter and converter(steps))
    shocks, rng = identify(model, scheme, converter), make_generator(random_state)
    estimate = responses(model.parameters, shocks.impact, 0) * model.units.scale

    def percentiles(models: list[FactorModel]) -> Floats:
        found = [
            responses(parameters, impact, steps) * model.units.scale
            for parameters in models
            if (impact := shocks.draw(parameters, rng)) is not None
        ]
        _check_rejected(n_boot - len(found), n_boot)
        draws = np.array(found)
        # The sign of a shock that no series names is not identified. Choose it in each
        # draw so that the impact responses agree with those of the estimate.
        agreement = (draws[:, 0] * estimate[0] / model.units.scale**2).sum(axis=2)
        agreement[:, : len(shocks.names)] = 1
        draws *= np.where(agreement < 0, -1, 1)[:, None, :, None]
        # On average, k / (n + 1) of the distribution lies below the k-th smallest of n
        # draws. The Weibull method uses these positions.
        tails = [(1 - level) / 2, (1 + level) / 2]
        paths = np.array([postprocess(x) for x in draws])
        if scheme.draws_directions and not model.parameters.in_levels:
            mean = model.parameters._replace(
                **mean_parameters(models, model.parameters)._asdict()
            )
            root = covariance_root(mean.shock_covariance, model.n_shocks)
            centre = postprocess(responses(mean, root, steps) * model.units.scale)
            paths *= _deflators(paths, centre)
        return np.quantile(paths, tails, axis=0, method="weibull")

    models = bootstrap(model, refit, n_boot, n_jobs, rng)
    lower, upper = percentiles(models)
    # The bootstrap fails at a unit root, and imposing one fails near it. No test tells
    # the two cases apart, so the interval is the union of both.
    if (
        steps
        and model.parameters.in_levels
        and (rooted := with_unit_roots(models, model.parameters, sampling_of(model)))
    ):
        imposed = percentiles(rooted)
        lower, upper = np.minimum(lower, imposed[0]), np.maximum(upper, imposed[1])
    index = _horizons(0, steps)
    return Interval(*(_by_shock(model, x, shocks.names, index) for x in (lower, upper)))


def variance_decomposition(
    model: FittedModel, steps: int, scheme: Scheme, converter: Converter = None
) -> pd.DataFrame:
    """Return forecast error variance shares by horizon, in columns (shock, series)."""
    _check_steps(model, steps, 1)
    shocks = identify(model, scheme, converter)
    paths = error_responses(model.parameters, shocks.impact, steps)
    if converter is not None:
        paths = linearized(converter, paths * model.units.scale)
    variances = np.cumsum(paths**2, axis=0)
    shares = variances / variances.sum(axis=1, keepdims=True)
    return _by_shock(model, shares, shocks.names, _horizons(1, steps))


def historical_decomposition(
    model: FittedModel, panel: Panel, scheme: Scheme, converter: Converter = None
) -> pd.DataFrame:
    """Split each value into parts that add up to it, in columns (shock, series).

    The parts are in the units of ``panel``. ``converter`` serves only to state sign
    restrictions in other units.
    """
    shocks, on_panel = identify(model, scheme, converter), model.on(panel)
    parameters = on_panel.parameters
    factors = smooth_panel(on_panel.standardize(panel), parameters).factors
    paths = shock_contributions(factors, parameters, shocks.impact)
    paths = paths @ parameters.loadings.T * model.units.scale
    for aggregation in parameters.low_frequency:
        latent = paths[..., aggregation.series]
        paths[..., aggregation.series] = aggregation.apply(latent, before=0.0)
    common, paths = common_component(model, panel), paths[panel.rows]
    idiosyncratic = panel.values[panel.rows] - common.to_numpy()
    baseline = common.to_numpy() - paths.sum(axis=1)
    parts = np.hstack([paths, idiosyncratic[:, None], baseline[:, None]])
    return panel.mark(_by_shock(model, parts, shocks.names, common.index))


def bootstrap(
    model: FittedModel,
    refit: Refit,
    n_boot: int,
    n_jobs: int | None,
    random_state: Seed,
) -> list[FactorModel]:
    """Draw ``n_boot`` bias-corrected sets of parameters, in the model's units.

    A small pilot round simulates from the estimate and refits, which measures the bias.
    The main round simulates from the estimate minus that bias. Its draws measure the
    bias again, nearer to the true parameters, and are shifted so that their mean is the
    estimate minus this second bias.
    """
    rng, sampling = make_generator(random_state), sampling_of(model)
    estimate, limit = model.parameters, root_limit(model.parameters)

    def replicate(truth: FactorModel, n_draws: int) -> list[FactorModel]:
        source = replace(model, parameters=sampling.with_serial_noise(truth))
        task = partial(_replicate, source, refit, sampling.var.excess_kurtosis)
        return list(
            in_parallel(task, rng.integers(2**63, size=n_draws).tolist(), n_jobs)
        )

    n_pilot = max(n_boot // _DRAWS_PER_PILOT_DRAW, _MIN_PILOT_DRAWS)
    pilot_mean = mean_parameters(replicate(estimate, n_pilot), estimate)
    step = CommonParameters(
        *(a - b for a, b in zip(estimate[:3], pilot_mean, strict=True))
    )
    truth = shift_parameters(estimate, estimate, step, limit)

    draws = replicate(truth, n_boot)
    parts = zip(estimate[:3], truth[:3], mean_parameters(draws, truth), strict=True)
    step = CommonParameters(*(a + b - 2 * mean for a, b, mean in parts))
    return [shift_parameters(draw, truth, step, limit) for draw in draws]


def _replicate(
    model: FittedModel, refit: Refit, excess_kurtosis: float, seed: int
) -> FactorModel:
    """Simulate one panel with the training panel's missing values, and refit.

    The loadings are rescaled to the units of ``model``.
    """
    rng, history = np.random.default_rng(seed), model.history
    source = with_kurtosis(model.parameters, history.n_periods, excess_kurtosis, rng)
    values = sample_values(replace(model, parameters=source), None, rng)
    with quiet():  # The original fit has already issued any warnings.
        parameters, scale = refit(np.where(np.isnan(history.values), np.nan, values))
    ratios = scale / model.units.scale
    return parameters._replace(loadings=parameters.loadings * ratios[:, None])


def _deflators(draws: Floats, centre: Floats) -> Floats:
    """Return the (H, 1, N) multipliers that remove the draws' bias in magnitude.

    If the direction of a shock is drawn, the width of its interval follows the norm of
    a series' responses to all shocks. That norm is convex in the parameters, so their
    errors inflate it in the (n, H, q, N) ``draws``, most where the responses have
    decayed. The multipliers lower its geometric mean to the norm at the mean
    parameters, whose responses are ``centre``. This correction is ours.
    """
    target, norms = np.linalg.norm(centre, axis=1), np.linalg.norm(draws, axis=2)
    usual = np.exp(np.log(norms.clip(np.finfo(float).tiny)).mean(axis=0))
    return (np.minimum(target, usual) / usual)[:, None]


def _check_steps(model: FittedModel, steps: int, minimum: int) -> None:
    """Raise an error unless ``steps`` is a horizon whose results fit in memory."""
    check_integer("steps", steps, minimum)
    check_memory("steps", steps, 4 * (model.n_shocks + 1) * model.history.n_series)


def _check_rejected(n_rejected: int, n_boot: int) -> None:
    """Report the bootstrap's draws in which no shock meets the sign restrictions."""
    message = (
        f"In {n_rejected} of {n_boot} bootstrap replications no shock meets the "
        "restrictions in signs, so the data hardly support them."
    )
    if n_boot - n_rejected < 2:
        raise ValueError(f"{message} Restrict fewer series or horizons.")
    if n_rejected > _MAX_REJECTED_SHARE * n_boot:
        warn(f"{message} The intervals use the other replications.", InferenceWarning)


def _postprocessor(
    model: FittedModel, cumulative: bool | Labels, convert: Convert | None
) -> Convert:
    """Return a function that converts responses and then cumulates those requested.

    The response of a low-frequency series is summed over non-overlapping periods: for a
    quarterly series in a monthly panel, over every third horizon.
    """
    if isinstance(cumulative, bool | np.bool_):
        summed = np.full(model.history.n_series, cumulative)
    else:
        summed = model.history.mask(cumulative, "cumulative")
    strides = np.ones(len(summed), dtype=int)
    for aggregation in model.parameters.low_frequency:
        strides[aggregation.series] = aggregation.length * max(aggregation.span, 1)

    def postprocess(paths: Floats) -> Floats:
        paths = convert(paths) if convert else paths
        for stride in np.unique(strides[summed]):
            series = summed & (strides == stride)
            for horizon in range(stride, len(paths)):
                paths[horizon][:, series] += paths[horizon - stride][:, series]
        return paths

    return postprocess


def _horizons(first: int, last: int) -> pd.Index:
    return pd.RangeIndex(first, last + 1, name="horizon")


def _by_shock(
    model: FittedModel, paths: Floats, named: list[Label], index: pd.Index
) -> pd.DataFrame:
    """Label a (rows, shocks, series) array, whose first shocks are ``named``."""
    series = model.history.columns
    unnamed = factor_names(model.n_shocks, "shock")[len(named) :]
    shocks = [*named, *unnamed, "idiosyncratic", "baseline"][: paths.shape[1]]
    # With the levels in column order, pandas' look-ups are fast and do not warn.
    shock, column = np.divmod(np.arange(paths[0].size), len(series))
    levels, codes, names = [series], [column], ["series"]
    if isinstance(series, pd.MultiIndex):
        levels, names = series.levels, series.names
        codes = [level[column] for level in series.codes]
    columns = pd.MultiIndex([shocks, *levels], [shock, *codes], names=["shock", *names])
    return pd.DataFrame(paths.reshape(len(paths), -1), index, columns)
