import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skfactor import (
    BridgeNowcaster,
    DozTwoStep,
    EigenvalueRatioSelector,
    FactorAugmentedRegressor,
    FredTransformer,
    HamiltonFilter,
    HamiltonPCA,
    LagFeatures,
    NonstationaryEM,
    Nowcaster,
    TrendCycleDecomposer,
    make_factor_pipeline,
)
from skfactor.datasets import load_us_macro
from skfactor.forecasting import backtest, make_target
from tests.pipeline.panels import CODES, fred_model, levels, ragged

pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
]


def test_raw_responses_add_up_the_changes(model):
    raw, changes = model.impulse_response(5), model.impulse_response(5, units="model")
    raw, changes = raw["shock1"], changes["shock1"]
    assert_allclose(raw["x3"], changes["x3"].cumsum().cumsum())
    baseline = model.forecast(6).mean["x2"].to_numpy()
    assert_allclose(raw["x2"], baseline * np.expm1(changes["x2"].cumsum()))
    options = {"n_boot": 3, "random_state": 0}
    bands = model.impulse_response_interval(1, **options).lower["shock1"]
    fed = model[-1].impulse_response_interval(1, **options).lower["shock1"]
    assert_allclose(bands["x5"], fed["x5"])
    assert_allclose(bands["x2"][0], baseline[0] * fed["x2"][0], rtol=0.1)


@pytest.mark.filterwarnings("ignore::skfactor.DataWarning")
def test_parts_of_logs_add_up_to_the_raw_series():
    X = np.exp(levels()[["x1", "x2", "x5", "x6"]] / 50)
    last = TrendCycleDecomposer(NonstationaryEM(2, max_iter=5))
    model = make_factor_pipeline(FredTransformer(4), last).fit(X)
    raw, logs = model.decompose(), model.decompose(units="model")
    assert_frame_equal(sum(raw.values()), X)
    potential = np.exp(logs.deterministic + logs.trend)
    assert_frame_equal(raw.cycle, potential * np.expm1(logs.cycle))
    upper = model.cycle_interval(units="model").upper
    assert_frame_equal(model.cycle_interval().upper, potential * np.expm1(upper))


@pytest.mark.filterwarnings("ignore::skfactor.DataWarning")
def test_factors_give_raw_values_near_the_actual_ones():
    macro = load_us_macro()
    X = macro.data["2000":].iloc[:, ::4].assign(CPIAUCSL=macro.data["CPIAUCSL"])
    model = make_factor_pipeline(FredTransformer(macro.tcodes), DozTwoStep(2))
    factors = model.fit(X[:"2019"]).transform(X)
    for rows, history in ((factors[:"2019"], None), (factors["2022":], X)):
        found = model.inverse_transform(rows, history=history)["CPIAUCSL"]
        assert (found / X["CPIAUCSL"] - 1).abs().max() < 0.02
    with pytest.raises(ValueError, match="history="):
        model.inverse_transform(factors["2022":])


@pytest.mark.filterwarnings("ignore::skfactor.DataWarning")
@pytest.mark.parametrize(
    "step",
    [
        HamiltonFilter(2, 1),
        FunctionTransformer(np.tanh),
        SimpleImputer(),
        PCA(7),
        HamiltonPCA(2),
        LagFeatures(include_current=False),
    ],
    ids=lambda step: type(step).__name__,
)
def test_a_step_without_an_inverse_is_named(step):
    model = make_factor_pipeline(step, DozTwoStep(1)).fit(levels())
    with pytest.raises(ValueError, match=f"{type(step).__name__} .*units='model'"):
        model.forecast(3)
    found = model.forecast(3, units="model")
    assert_frame_equal(found.mean, model[-1].forecast(3).mean)


def test_forecasters_take_raw_rows_and_keep_the_units_of_y():
    X = levels(90)
    quarters, later = X["x5"].groupby(X.index.asfreq("Q")).mean(), X["x5"].shift(-1)
    for last, y, method in (
        (BridgeNowcaster(DozTwoStep(1)), quarters, "nowcast"),
        (FactorAugmentedRegressor(DozTwoStep(1)), later, "predict_interval"),
    ):
        model = make_factor_pipeline(FredTransformer(CODES), last).fit(X[:80], y)
        expected = getattr(last, method)(model[0].transform(X))
        assert_frame_equal(getattr(model, method)(X), expected)
        assert not hasattr(model, "sample_paths")


def test_it_works_in_searches_selectors_and_backtests():
    X, steps = levels(90), [FredTransformer(CODES), DozTwoStep(1)]
    template = make_factor_pipeline(*steps)
    expected = clone(template).fit(X).forecast(2).mean
    grid, folds = {"doztwostep__n_components": [1]}, TimeSeriesSplit(2, test_size=9)
    inner = make_factor_pipeline(steps[0], EigenvalueRatioSelector(steps[1]))
    for fitted in (
        GridSearchCV(template, grid, cv=folds).fit(X).best_estimator_,
        EigenvalueRatioSelector(template).fit(X),
        pickle.loads(pickle.dumps(clone(inner).fit(X))),
    ):
        assert_frame_equal(fitted.forecast(2).mean, expected)

    y, last = make_target(X["x2"]), FactorAugmentedRegressor(steps[1])
    plain, ours = (
        backtest(make(steps[0], last), X, y, horizon=1, start="1967-03", level=0.9)
        for make in (make_pipeline, make_factor_pipeline)
    )
    assert_frame_equal(ours, plain)


def test_bad_calls_are_refused(model):
    with pytest.raises(NotFittedError):
        fred_model().forecast()
    with pytest.raises(ValueError, match="units must be one of 'raw', 'model'"):
        model.forecast(units="levels")
    with pytest.raises(ValueError, match="Ask for fewer steps"):
        model.forecast(10**9)
    with pytest.raises(ValueError, match="the limit is n_paths"):
        model.sample_paths(12, n_paths=10**10)


def test_a_frozen_step_does_not_set_where_the_forecast_starts():
    X = ragged(levels())
    frozen = FrozenEstimator(FredTransformer(CODES).fit(X[:30]))
    expected = make_factor_pipeline(FredTransformer(CODES), DozTwoStep(1)).fit(X)
    model = make_factor_pipeline(frozen, DozTwoStep(1)).fit(X)
    assert_frame_equal(model.forecast(2).mean, expected.forecast(2).mean)
    assert_frame_equal(model.fit(X[10:]).impute().mask(X.isna()), X[10:])


def test_another_librarys_step_keeps_the_dates():
    X = ragged(levels())
    model = make_factor_pipeline(
        FredTransformer(CODES), StandardScaler(), DozTwoStep(1)
    )
    expected = make_factor_pipeline(FredTransformer(CODES), DozTwoStep(1)).fit(X)
    assert_frame_equal(model.fit(X[::-1]).forecast(2).std, expected.forecast(2).std)


def test_a_nowcaster_explains_itself_from_raw_rows():
    X = levels(150)
    y = X["x5"][:147].groupby(X.index[:147].asfreq("Q")).mean()
    model = make_factor_pipeline(FredTransformer(CODES), Nowcaster()).fit(X[:148], y)
    nowcast = model[-1].nowcast(model[0].transform(X))["mean"].iloc[-1]
    assert_allclose(model.news(X[:-1], X).new, nowcast)
    assert_allclose(model.contributions(X).sum(), nowcast)


@pytest.mark.filterwarnings("ignore::skfactor.DataWarning")
def test_the_kind_of_interval_reaches_the_regressor():
    X, last = levels(), FactorAugmentedRegressor(DozTwoStep())
    model = make_factor_pipeline(FredTransformer(CODES), last)
    model.fit(X, make_target(X["x2"]))
    expected = last.predict_interval(model[0].transform(X), kind="mean")
    assert_frame_equal(model.predict_interval(X, kind="mean"), expected)
