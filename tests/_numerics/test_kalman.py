import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from skfactor._numerics.aggregation import Aggregation
from skfactor._numerics.statespace import smoothing
from skfactor._numerics.statespace.kalman import filter_panel, kalman_for
from skfactor._numerics.statespace.layout import make_layout
from skfactor._numerics.statespace.model import Precisions
from skfactor._numerics.statespace.prediction import (
    LastRows,
    draw_missing,
    predict,
    simulate,
)
from skfactor._numerics.statespace.smoothing import smooth_panel
from tests.oracles import (
    JointGaussian,
    at_ends,
    quarters,
    random_model,
    with_missing_values,
    with_weights,
)

MIXED = [0.7, 0.0, -0.4, 0.9, 0.0, 0.5]
MONTHS = tuple(np.cumsum([-80, *np.resize([4, 4, 5, 4, 5], 60)]).tolist())  # in weeks
MODELS = {
    "white": {},
    "one of everything": {"r": 1, "p": 1},
    "singular shocks": {"r": 3, "q": 1},
    "more factors than series": {"n_series": 3, "r": 4, "p": 1},
    "ar1": {"ar": MIXED},
    "ar1, one lag, singular": {"ar": MIXED, "p": 1, "r": 3, "q": 2},
    "equal ar": {"ar": 0.6},
    "walks": {"ar": [1, 0, 1], "initial_variance": 50.0, "r": 3, "q": 2},
    "all walks": {"ar": 1, "initial_variance": 50.0},
    "quarterly growth": {"ar": MIXED, "low_frequency": quarters(4, 5)},
    "uneven periods": {
        "ar": MIXED,
        "low_frequency": (
            Aggregation(1, "last", MONTHS),
            Aggregation(3, "yoy", MONTHS, per_year=3),
            Aggregation(4, "sum", MONTHS[::2]),
            Aggregation(5, "growth", MONTHS),
        ),
    },
    "two cycles": {
        "p": 1,
        "low_frequency": (Aggregation(4, "yoy", (0, 2), 2), *quarters(5, rule="last")),
    },
    "quarterly levels": {
        "ar": [1, 0, 0, 1, 0, 1],
        "initial_variance": 50.0,
        "low_frequency": quarters(4, 5, rule="mean"),
    },
}
CLOSE = {"rtol": 0, "atol": 1e-8}


def make_case(name, n_rows=24, holes=True):
    model = random_model(0, **MODELS[name])
    initial = np.zeros(model.transition.shape[1])
    values = simulate(model, n_rows, np.random.default_rng(1), initial)[0]
    if holes:
        return model, with_missing_values(values, 2, model.low_frequency)
    return model, at_ends(values, model.low_frequency)


@pytest.fixture(autouse=True)
def kalman_only(monkeypatch):
    monkeypatch.setattr(smoothing, "var_prior", lambda *_: None)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("weighted", [False, True])
@pytest.mark.parametrize("banded", [False, True])
def test_filter_smoother_and_likelihood_equal_the_joint_gaussian(
    name, weighted, banded, monkeypatch
):
    if banded:  # where it applies
        monkeypatch.undo()
    model, values = make_case(name)
    model = with_weights(model, len(values)) if weighted else model
    joint = JointGaussian(model, values)
    smoothed = smooth_panel(values, model)
    filtered, _, kalman = filter_panel(values, model)
    filtered_covariances = kalman.filtered_covariances()

    assert_allclose(smoothed.log_likelihood, joint.log_likelihood(), **CLOSE)
    for t, factors in enumerate(joint.factors):
        mean, covariance = joint.given_data(factors)
        assert_allclose(smoothed.factors[t], mean, **CLOSE)
        assert_allclose(smoothed.factor_covariances[t], covariance, **CLOSE)
        mean, covariance = joint.given_data(factors, last_row=t)
        assert_allclose(filtered[t], mean, **CLOSE)
        assert_allclose(filtered_covariances[t], covariance, **CLOSE)


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("weighted", [False, True])
def test_missing_cells_get_their_exact_conditional_moments(name, weighted):
    model, values = make_case(name)
    values = np.vstack([values, np.full((4, values.shape[1]), np.nan)])
    values[-2, 0] = 1.5
    model = with_weights(model, len(values)) if weighted else model
    joint = JointGaussian(model, values)
    mean, covariance = joint.given_data(joint.cells)
    prediction = predict(values, model, first_row=0)
    assert_allclose((prediction.mean - joint.offset).ravel(), mean, **CLOSE)
    assert_allclose(prediction.variance.ravel(), np.diag(covariance), **CLOSE)


@pytest.mark.parametrize(
    "name", ["white", "ar1", "walks", "quarterly growth", "two cycles"]
)
def test_reusing_settled_covariances_changes_nothing(name):
    model, values = make_case(name, n_rows=150, holes=False)
    values[100, 0] = np.nan
    model = with_weights(model, 150, slice(130, 133))
    model.precisions.shocks[60] = 0.1
    joint = JointGaussian(model, values)
    mean, covariance = joint.given_data(joint.factors)
    smoothed = smooth_panel(values, model)
    assert_allclose(smoothed.log_likelihood, joint.log_likelihood(), **CLOSE)
    assert_allclose(smoothed.factors.ravel(), mean, **CLOSE)
    variances = np.einsum("tii->ti", smoothed.factor_covariances)
    assert_allclose(variances.ravel(), np.diag(covariance), **CLOSE)


@pytest.mark.parametrize("name", ["white", "ar1", "quarterly growth"])
def test_weights_of_one_keep_the_results_and_the_shared_covariances(name):
    model, values = make_case(name, n_rows=300, holes=False)
    ones = model._replace(precisions=Precisions(np.ones(values.shape), np.ones(300)))
    for ours, plain in zip(
        *(smooth_panel(values, m) for m in (ones, model)), strict=True
    ):
        assert_allclose(ours, plain, rtol=0, atol=1e-12)
    assert len(set(kalman_for(values, ones).smooth_covariances().stored_at)) < 200


def test_each_factor_may_have_its_own_weights_and_initial_variance():
    model, values = make_case("ar1")
    noise = with_weights(model, 24).precisions.noise
    model = model._replace(
        precisions=Precisions(noise, noise[::-1, :2]),
        initial_variance=np.diag([50.0, 1, 50, 1]),
    )
    joint, smoothed = JointGaussian(model, values), smooth_panel(values, model)
    assert_allclose(smoothed.log_likelihood, joint.log_likelihood(), **CLOSE)
    mean = joint.given_data(joint.factors)[0]
    assert_allclose(smoothed.factors.ravel(), mean, **CLOSE)


@pytest.mark.parametrize(("n_rows", "weight"), [(23, 1.0), (24, 0.0), (24, np.nan)])
def test_weights_of_another_shape_or_not_positive_are_refused(n_rows, weight):
    model, values = make_case("white")
    precisions = Precisions(np.ones((n_rows, 6)), np.full(n_rows, weight))
    with pytest.raises(ValueError, match="eights"):
        smooth_panel(values, model._replace(precisions=precisions))


@pytest.mark.parametrize("name", ["white", "singular shocks", "ar1", "equal ar"])
def test_results_equal_statsmodels_with_one_state_per_series(name):
    model, values = make_case(name, n_rows=120)
    (r, rp), n_series = model.transition.shape, values.shape[1]
    companion = np.vstack([model.transition, np.eye(rp - r, rp)])
    peer = KalmanSmoother(n_series, rp + n_series, rp + n_series, tolerance=0)
    peer.bind(np.ascontiguousarray(values))
    peer["design"] = np.c_[
        model.loadings, np.zeros((n_series, rp - r)), np.eye(n_series)
    ]
    peer["transition"] = linalg.block_diag(companion, np.diag(model.ar))
    peer["selection"] = np.eye(rp + n_series)
    peer["state_cov"] = linalg.block_diag(
        model.shock_covariance, np.zeros((rp - r,) * 2), np.diag(model.noise_variance)
    )
    peer.initialize_stationary()
    expected = peer.smooth()

    filtered, density, _ = filter_panel(values, model)
    smoothed = smooth_panel(values, model)
    assert_allclose(density, expected.llf_obs, **CLOSE)
    assert_allclose(filtered, expected.filtered_state[:r].T, **CLOSE)
    assert_allclose(smoothed.factors, expected.smoothed_state[:r].T, **CLOSE)
    covariances = expected.smoothed_state_cov[:r, :r].transpose(2, 0, 1)
    assert_allclose(smoothed.factor_covariances, covariances, **CLOSE)


@pytest.mark.parametrize("name", ["ar1", "quarterly levels", "uneven periods"])
def test_draws_of_future_rows_have_the_joint_distribution(name):
    model, values = make_case(name, n_rows=15)
    values = np.vstack([values, np.full((3, values.shape[1]), np.nan)])
    model = with_weights(model, 18, slice(14, 17))
    joint = JointGaussian(model, values)
    mean, covariance = joint.given_data(joint.cells[15:])
    draws = draw_missing(LastRows(values, model, 15), 1500, np.random.default_rng(0))
    draws = (draws - joint.offset).reshape(1500, -1)
    std = np.sqrt(np.diag(covariance))
    assert np.abs((draws.mean(axis=0) - mean) / std).max() < 0.1
    assert np.abs((np.cov(draws.T) - covariance) / np.outer(std, std)).max() < 0.15


def test_the_state_does_not_grow_with_the_number_of_series():
    model = random_model(0, n_series=5000, ar=0.5)
    seen = np.ones((30, 5000), dtype=bool)
    seen[10:15] = seen[:4, :100] = seen[-4:, 100:200] = False
    assert np.diff(make_layout(seen, model).blocks.start).max() == 3


def test_an_oversized_state_is_refused_with_its_cause():
    model = random_model(0, n_series=300, r=5, ar=0.5)
    seen = np.arange(400)[:, None] <= np.arange(300)
    seen[-1] = True
    with pytest.raises(ValueError, match="overlapping gaps"):
        make_layout(seen, model)
