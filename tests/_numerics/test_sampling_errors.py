import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter
from statsmodels.tsa.api import VAR

from skfactor._numerics.aggregation import Aggregation
from skfactor._numerics.statespace.kalman import innovations
from skfactor._numerics.statespace.model import FactorModel
from skfactor._numerics.statespace.prediction import predict, simulate
from skfactor._numerics.statespace.uncertainty import (
    CommonParameters,
    EstimatedRows,
    VarRows,
    errors_from_coefficients,
    mean_parameters,
    predict_estimated,
    sampling_error,
    shift_parameters,
)
from skfactor._numerics.trend_cycle import (
    cycle_separation_variance,
    loading_correlation_variance,
    split_factors,
    trend_separation_variance,
    trend_slope_covariances,
)
from skfactor._numerics.var import (
    Var,
    bias_corrected,
    fit_var,
    largest_root,
    least_squares_bias,
    var_errors,
)
from tests.oracles import random_model, with_weights

MIXED = [0.7, 0.0, -0.4, 0.9, 1.0, 0.5]
QUARTERS = (Aggregation(0, "growth", (2, 5)),)


def simulated(model, n_rows, n_empty=0):
    values = simulate(model, n_rows + n_empty, np.random.default_rng(0))[0]
    values[n_rows:] = np.nan
    if model.low_frequency:
        values[np.arange(len(values)) % 3 != 2, 0] = np.nan
    return values


def sampled(model, values):
    known = np.column_stack([np.ones(len(values)), np.arange(len(values))])
    free = np.ones((values.shape[1], model.n_factors + 2), dtype=bool)
    return sampling_error(values, model, np.ones(len(values)), known, free), known


@pytest.mark.parametrize(
    ("ar", "n_terms", "expected"),
    [
        ([0.8], 1, [1 + 3 * 0.8]),  # Kendall (1954)
        ([0.8], 2, [2 + 4 * 0.8]),
        ([0.5, 0.3], 1, [1 + 0.5 + 0.3, 2 + 4 * 0.3]),  # Shaman and Stine (1988)
    ],
)
def test_the_bias_of_an_autoregression_is_the_published_one(ar, n_terms, expected):
    bias = least_squares_bias(Var(np.array([ar]), np.array([[2.0]])), 50, n_terms)
    assert_allclose(-50 * bias[0], expected)


def test_the_bias_of_a_var_is_that_of_a_simulation():
    var = Var(np.array([[0.7, 0.3], [-0.2, 0.5]]), np.array([[1, 0.5], [0.5, 2]]))
    y = np.random.default_rng(0).multivariate_normal([0, 0], var[1], (130, 10_000))
    for t in range(1, len(y)):
        y[t] += y[t - 1] @ var.transition.T
    now, lag = (x - x.mean(axis=0) for x in (y[30:], y[29:-1]))
    gram, cross = (np.einsum("tsi,tsj->sij", lag, x) for x in (lag, now))
    bias = np.linalg.solve(gram, cross).mean(axis=0).T - var.transition
    assert_allclose(least_squares_bias(var, 100), bias, atol=0.003)


def test_a_correction_stops_short_of_a_unit_root():
    assert_allclose(bias_corrected(Var(np.array([[0.9]]), np.eye(1)), 20), 1 - 1 / 20)


def test_with_seen_factors_the_vars_errors_are_those_of_statsmodels():
    factors = simulate(random_model(0), 300, np.random.default_rng(0))[1]
    factors -= factors.mean(axis=0)
    errors = var_errors(fit_var(factors, 2), factors, np.zeros((2, 2)), np.ones(300))
    std = np.sqrt(np.square(errors.directions).sum(axis=0))
    peer = VAR(factors).fit(2)
    assert_allclose(std, np.roll(peer.stderr.T, -1, axis=1), rtol=0.01)
    assert_allclose(errors.corrected.covariance, peer.sigma_u * 293 / 291, rtol=0.002)


def test_the_vars_error_moves_a_forecast_as_its_derivative_does():
    model = random_model(1)._replace(noise_variance=np.full(6, 1e-6))
    values = simulated(model, 40, 5)
    var = sampled(model, values)[0].var
    directions = var.directions * [1, 1, 1, 1, 0]  # the model has no constant to move
    rows = VarRows(values, model, 40, var._replace(directions=directions))
    for step, found in zip(directions, next(rows.parameter_errors()), strict=True):
        other = model._replace(transition=model.transition + 1e-6 * step[:, :-1])
        change = predict(values, other, 40).mean - rows.mean[:, :6]
        assert_allclose(found[:, :6], change / 1e-6, atol=1e-4)


def test_a_series_own_errors_move_its_forecast_as_their_derivatives_do():
    model = random_model(2, ar=MIXED)
    values, factors = simulate(model, 44, np.random.default_rng(0))
    values[40:] = values[38:, 3] = np.nan
    sampling, known = sampled(model, values)
    found = errors_from_coefficients(values, factors, model, sampling, 40, known)
    for i, last in ((0, 39), (1, 39), (3, 37), (4, 39)):

        def forecast(change, i=i, last=last):
            line = factors @ (model.loadings[i] + change[:2]) + known @ change[2:4]
            decay = (model.ar[i] + change[4]) ** (np.arange(40, 44) - last)
            return line[40:] + decay * (values[last, i] - line[last])

        for root, errors in zip(
            sampling.by_series.roots[i].T, found[..., i], strict=True
        ):
            change = forecast(1e-6 * root) - forecast(0 * root)
            assert_allclose(errors, change / 1e-6, atol=1e-4)


def test_draws_unit_errors_and_variances_describe_one_distribution():
    model = random_model(3, ar=MIXED, low_frequency=QUARTERS)
    values = simulated(model, 30, 4)
    values[28:30, 1:5], values[32, 1] = np.nan, 1.0
    sampling, known = sampled(model, values)
    result = predict_estimated(values, model, 30, sampling, known, 30)
    rows = EstimatedRows(values, model, 30, sampling, known, 30)
    plain = predict(values, model, 30)
    assert_allclose([result.mean, rows.mean[:, :6]], [plain.mean] * 2, atol=1e-9)
    squares = sum(np.square(e).sum(axis=0) for e in rows.parameter_errors())[:, :6]
    squares += predict(values, sampling.corrected(model), 30).variance
    assert_allclose(result.variance, squares, atol=1e-9)
    draws = rows.draw(20_000, np.random.default_rng(0))[..., :6]
    assert_allclose(draws.var(axis=0), result.variance, rtol=0.04, atol=1e-9)


@pytest.mark.parametrize("weighted", [False, True])
def test_innovations_are_the_errors_of_forecasts_from_the_earlier_rows(weighted):
    model = random_model(4, ar=MIXED, low_frequency=QUARTERS)
    model = with_weights(model, 12) if weighted else model
    values = simulated(model, 12)
    values[4:7, 3] = values[:2, 5] = values[7, 4] = values[9] = np.nan
    found = innovations(values, model)
    assert np.isnan(found[0, 4])
    for t in (2, 7, 8, 11):
        past = np.where(np.arange(12)[:, None] < t, values, np.nan)
        expected = predict(past, model, t)
        surprise = (values[t] - expected.mean[0]) / np.sqrt(expected.variance[0])
        assert_allclose(found[t], surprise, atol=1e-7)


def test_models_are_compared_and_moved_whatever_their_basis():
    model = random_model(5, r=3, q=2)
    other = model.rotated(np.random.default_rng(0).standard_normal((3, 3)))
    for found, expected in zip(mean_parameters([other], model), model, strict=False):
        assert_allclose(found, expected, atol=1e-6)
    step = CommonParameters(
        0.1 * model.loadings, -0.1 * model.transition, 0.5 * model[2]
    )
    result = shift_parameters(other, model, step, 0.999)
    for found, part, factor in zip(result, other, (1.1, 0.9, 1.5), strict=False):
        assert_allclose(found, factor * part, atol=1e-5)
    far = step._replace(transition=9 * model.transition)
    assert_allclose(
        largest_root(shift_parameters(other, model, far, 0.99).transition), 0.99
    )


def series_cycles(factors, loadings, n_trends):
    split = split_factors(factors, loadings, n_trends, 1, 1, np.ones(len(factors)))
    parts, turned = split.parts(factors), loadings @ split.backward.T
    return np.outer(parts[:, n_trends], turned[:, n_trends]), split, parts, turned


@pytest.mark.parametrize("source", ["leak", "overlap", "mixing"])
def test_each_error_of_the_split_has_the_variance_of_a_simulation(source):
    rng, squares, claimed = np.random.default_rng(0), 0.0, 0.0
    wave = np.sin(np.linspace(0, 2 * np.pi, 200))
    for _ in range(400):
        cycle = lfilter([1], [1, -0.5], rng.standard_normal(200))
        cycle, loadings = cycle - cycle.mean(), rng.standard_normal((40, 2))
        if source == "overlap":
            cycle -= wave * (wave @ cycle) / (wave @ wave)
            factors = np.column_stack([100 * wave, cycle])
        else:
            loadings = np.linalg.qr(loadings)[0]
            factors = np.column_stack([4 * wave, cycle])
        if source == "mixing":
            factors[:, 0] = lfilter([0.6], [1, -0.5], rng.standard_normal(200))
        found, split, parts, turned = series_cycles(
            factors, loadings, int(source != "mixing")
        )
        squares += np.square(found - np.outer(cycle, loadings[:, 1])).mean()
        if source == "leak":
            leaks = trend_slope_covariances(parts[:, 1:], parts[:, :1], 1, np.ones(200))
            variance = trend_separation_variance(
                split, turned, parts, parts, parts[:, :1], leaks
            )
        elif source == "overlap":
            variance = loading_correlation_variance(split, turned, parts)
        else:
            variance = cycle_separation_variance(
                split, turned, parts, parts, 1, np.ones(200)
            )
        claimed += variance.mean()
    assert_allclose(claimed, squares, rtol=0.17)


def test_in_levels_the_shocks_get_at_least_the_kurtosis_of_the_noise():
    # The bootstrap and the standard errors both read it. Laplace noise has 3 in excess.
    rng, n_rows, n_series = np.random.default_rng(0), 500, 40
    walk = rng.normal(size=(n_rows, 1)).cumsum(axis=0)
    values = walk + rng.laplace(0, 0.5**0.5, (n_rows, n_series))
    ones, one = np.ones(n_series), np.eye(1)
    model = FactorModel(ones[:, None], one, one, ones, 0 * ones, initial_variance=1e3)
    known, free = np.vander(np.arange(n_rows), 2, True), np.outer(ones, [1, 1, 0]) > 0
    sampling = sampling_error(values, model, np.ones(n_rows), known, free)
    assert_allclose(sampling.var.excess_kurtosis, 3, atol=0.6)
