"""The five main estimators take ``n_components``, and can give stationary output."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import Pipeline, make_pipeline

from skfactor import (
    BaiNgSelector,
    DozTwoStep,
    FactorAugmentedRegressor,
    FractionalGPC,
    HamiltonPCA,
    NonstationaryEM,
    TrendCycleDecomposer,
)
from skfactor.datasets import make_cointegrated_factors
from skfactor.exceptions import SpecificationWarning
from skfactor.preprocessing import Differencer
from tests.catalog import name_of

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

IN_LEVELS = [
    cls(n_components=2, output="stationary")
    for cls in (NonstationaryEM, FractionalGPC, TrendCycleDecomposer)
]
in_levels = pytest.mark.parametrize("estimator", IN_LEVELS, ids=name_of)


@pytest.fixture(scope="module")
def data():
    """Series with two random-walk factors, and a target that is the first's shock."""
    rng = np.random.default_rng(0)
    shocks = rng.normal(size=(160, 2)) * [1.5, 1]
    angles = rng.uniform(0, 2 * np.pi, 40)
    X = shocks.cumsum(axis=0) @ [np.cos(angles), np.sin(angles)]
    X += 0.4 * rng.normal(size=X.shape)
    dates = pd.period_range("2000-01", periods=160, freq="M")
    return pd.DataFrame(X, dates).add_prefix("x"), pd.Series(shocks[:, 0], dates)


def test_stationary_output_differences_what_is_integrated(data):
    X = data[0]
    levels, stationary = (
        [clone(e).set_params(output=output).fit_transform(X) for e in IN_LEVELS]
        for output in ("levels", "stationary")
    )
    assert_allclose(stationary[0], levels[0].diff().fillna(0))
    assert_allclose(stationary[1], FractionalGPC(2).fit(X).whitened_factors_, atol=1e-8)
    assert_allclose(stationary[2]["trend1"], levels[2]["trend1"].diff().fillna(0))
    assert_allclose(stationary[2]["cycle1"], levels[2]["cycle1"])


def test_the_row_after_a_gap_gets_the_mean_difference(data):
    X = data[0]
    model = NonstationaryEM(2).fit(X[:100])
    change = model.transform(X[109:]).iloc[0] - model.transform(X[:100]).iloc[-1]
    model.set_params(output="stationary")
    assert_allclose(model.transform(X[109:]).iloc[0], change / 10)


@pytest.mark.parametrize("estimator", IN_LEVELS[::2], ids=name_of)
@pytest.mark.parametrize("rows", [slice(None), slice(100, None), slice(109, None)])
def test_inverse_transform_undoes_the_differences(estimator, rows, data):
    X = data[0].copy()
    X.iloc[[0, 50, 51]] = np.nan
    model, new = clone(estimator).fit(X[:100]), X[rows]
    found = model.inverse_transform(model.transform(new))
    expected = model.set_params(output="levels").inverse_transform(model.transform(new))
    observed = new.notna().any(axis=1)
    assert_allclose(found[observed], expected[observed], atol=1e-8)


@in_levels
def test_an_unknown_output_is_refused(estimator, data):
    with pytest.raises(ValueError, match="output must be"):
        clone(estimator).set_params(output="growth").fit(data[0])


def test_all_five_swap_in_one_grid(data):
    steps = [("detrend", None), ("factors", None), ("ols", LinearRegression())]
    grid = [
        {"detrend": [None], "factors": [HamiltonPCA(), *IN_LEVELS]},
        {"detrend": [Differencer(warmup="zero")], "factors": [DozTwoStep()]},
    ]
    grid = [part | {"factors__n_components": [1, 2]} for part in grid]
    search = GridSearchCV(
        Pipeline(steps), grid, cv=TimeSeriesSplit(2), error_score="raise"
    )
    scores = search.fit(*data).cv_results_["mean_test_score"].reshape(5, 2)
    assert np.isfinite(scores).all()
    assert (scores[[1, 2, 4], 1] > 0.9).all()  # two factors' differences span the shock


@in_levels
def test_a_selector_sets_the_number_inside_a_regressor(estimator, data):
    selector = BaiNgSelector(clone(estimator).set_params(n_components=5))
    model = FactorAugmentedRegressor(selector).fit(*data)
    assert model.estimator_.n_components_ == 2
    assert model.estimator_.transform(data[0]).shape[1] == 2


@pytest.mark.parametrize(
    "estimator",
    [
        TrendCycleDecomposer(),
        TrendCycleDecomposer(NonstationaryEM()),
        TrendCycleDecomposer(NonstationaryEM(), n_components=4),
        make_pipeline(NonstationaryEM(), TrendCycleDecomposer()),
    ],
    ids=name_of,
)
def test_a_selector_finds_the_number_that_a_decomposer_uses(estimator, data):
    assert list(BaiNgSelector(estimator).fit_transform(data[0])) == ["trend1", "cycle1"]


def test_a_selected_decomposer_accepts_one_factor():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(150, 1)).cumsum(axis=0) + 0.5 * rng.normal(size=(150, 30))
    assert BaiNgSelector(TrendCycleDecomposer()).fit_transform(X).shape == (150, 1)


@pytest.mark.parametrize(
    "estimator",
    [TrendCycleDecomposer(n_components=2), BaiNgSelector(TrendCycleDecomposer())],
    ids=name_of,
)
def test_a_regressors_exclusions_reach_the_default_estimator(estimator, data):
    model = FactorAugmentedRegressor(estimator, exclude="2005-01").fit(*data)
    assert model.estimator_.date_weights_["2005-01"] == 0


def test_a_decomposer_with_a_number_fits_the_papers_estimator(data):
    X = data[0]
    short = TrendCycleDecomposer(n_components=2).fit(X)
    explicit = TrendCycleDecomposer(NonstationaryEM(2)).fit(X)
    assert_allclose(short.cycle_interval().upper, explicit.cycle_interval().upper)
    assert short.score(X) == explicit.score(X)
    with pytest.raises(ValueError, match="cannot be set on BaiNgSelector"):
        TrendCycleDecomposer(BaiNgSelector(NonstationaryEM()), n_components=2).fit(X)
    with pytest.raises(ValueError, match="on TrendCycleDecomposer instead"):
        TrendCycleDecomposer(IN_LEVELS[0]).fit(X)


def test_a_wide_panel_is_not_taken_for_factors_in_silence():
    panel = make_cointegrated_factors(random_state=0)
    with pytest.warns(SpecificationWarning, match="set n_components"):
        TrendCycleDecomposer().fit(panel.data)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        TrendCycleDecomposer().fit(panel.factors)
