import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline

from skfactor import (
    BridgeNowcaster,
    DataWarning,
    FactorAugmentedRegressor,
    FactorPCA,
)
from skfactor.datasets import make_dynamic_factors
from skfactor.forecasting import backtest, make_target

SPAN = ("1975-01", "1975-06")


def economy(crisis=True):
    """A panel of one factor, and a target that is twice the factor but for a crisis."""
    panel = make_dynamic_factors(300, 30, n_components=1, random_state=0)
    X, factor = panel.data, panel.factors.iloc[:, 0]
    y = 2 * factor + np.random.default_rng(1).normal(0, 0.5, 300)
    if crisis:
        fall = np.array([-10, -30, -20, 15, 15, 10])
        X.iloc[180:186] += np.outer(fall, panel.loadings.iloc[:, 0])
        y.iloc[180:186] += 5 * fall
    return X, y


def quarterly(y):
    return y.groupby(y.index.asfreq("Q")).mean()


def plain_pca():
    return FactorPCA(robust=False)


@pytest.mark.parametrize("settings", [{"robust": True}, {"exclude": SPAN}], ids=str)
@pytest.mark.parametrize("regressor", [None, LinearRegression()], ids=repr)
def test_a_regression_resists_a_crisis_and_so_do_its_factors(settings, regressor):
    X, y = economy()
    calm = FactorAugmentedRegressor(plain_pca()).fit(*economy(crisis=False))
    inner = make_pipeline(plain_pca())
    fitted = FactorAugmentedRegressor(inner, regressor, **settings).fit(X, y)
    assert_allclose(fitted.predict(X[:170]), calm.predict(X[:170]), atol=0.1)
    assert (fitted.date_weights_[SPAN[0] : SPAN[1]] == 0).all()
    assert (fitted.estimator_[-1].date_weights_[SPAN[0] : SPAN[1]] == 0).all()
    assert inner[-1].get_params() == plain_pca().get_params()


def test_exclude_drops_the_rows_whose_lags_or_target_touch_it():
    X, y = economy(crisis=False)
    model = FactorAugmentedRegressor(
        plain_pca(), KNeighborsRegressor(), n_factor_lags=2, exclude="1975-01"
    ).fit(X, make_target(y, 3, kind="average"))
    dropped = model.date_weights_.index[model.date_weights_ == 0]
    assert dropped.equals(pd.period_range("1974-10", "1975-02", freq="M"))
    assert model.regressor_.n_samples_fit_ == 300 - 1 - 3 - 5


@pytest.mark.parametrize("settings", [{"robust": True}, {"exclude": SPAN}], ids=str)
def test_the_bridge_resists_a_crisis_and_still_nowcasts_a_collapse(settings):
    (X, y), (calm_X, calm_y) = economy(), economy(crisis=False)
    calm = BridgeNowcaster(plain_pca()).fit(calm_X, quarterly(calm_y)).nowcast()["mean"]
    fitted = BridgeNowcaster(plain_pca(), **settings).fit(X, quarterly(y))
    nowcast = fitted.nowcast()["mean"]
    assert_allclose(nowcast[:"1974"], calm[:"1974"], atol=0.1)
    assert nowcast["1975Q1"] - calm["1975Q1"] == pytest.approx(-40, rel=0.1)
    dropped = fitted.date_weights_.index[fitted.date_weights_ == 0]
    assert dropped.equals(pd.period_range(*SPAN, freq="M"))


def test_robust_intervals_widen_in_turmoil_and_narrow_after_it():
    X, y = economy()
    direct = FactorAugmentedRegressor(plain_pca(), robust=True).fit(X[:170], y)
    bridge = BridgeNowcaster(plain_pca(), robust=True).fit(X, quarterly(y))
    for bands in (direct.predict_interval(X), bridge.nowcast()):
        width = bands["upper"] - bands["lower"]
        before = width[:"1974"].median()
        assert width["1975":"1975"].max() > 4 * before
        assert width["1977":].median() == pytest.approx(before, rel=0.05)


@pytest.mark.parametrize("estimator", [plain_pca(), FactorPCA(), None], ids=repr)
def test_a_plain_fit_warns_once_and_only_of_a_crisis(estimator):
    model = FactorAugmentedRegressor(estimator)
    with pytest.warns(DataWarning, match="1975-01 to 1975-06") as caught:
        model.fit(*economy())
    assert len(caught) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        model.fit(*economy(crisis=False))


def test_a_robust_bridge_finds_that_its_target_is_the_growth_of_a_quarterly_mean():
    X, y = economy(crisis=False)
    growth = quarterly(y.cumsum()).diff()
    plain, robust = (
        BridgeNowcaster(plain_pca(), robust=flag).fit(X, growth)
        for flag in (False, True)
    )
    assert (plain.aggregation_, robust.aggregation_) == ("mean", "growth")
    errors = [(fit.nowcast()["mean"] - growth).std() for fit in (plain, robust)]
    assert errors[1] < errors[0] / 2


def test_a_backtest_leaves_out_the_targets_that_reach_into_an_excluded_span():
    X, y = economy()
    X, target = X.iloc[:, :1], y.shift(-6)
    model = FactorAugmentedRegressor(exclude=SPAN)
    result = backtest(model, X, target, horizon=6, start="1980-01", end="1980-01")
    rows = X.index[
        (X.index <= "1979-07") & ((X.index < "1974-07") | (X.index > SPAN[1]))
    ]
    expected = LinearRegression().fit(X.loc[rows], target[rows])
    assert_allclose(result["forecast"], expected.predict(X["1980-01":"1980-01"]))
