import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import make_pipeline
from sklearn.utils import get_tags
from statsmodels.multivariate.factor_rotation import rotate_factors

from skfactor import (
    BridgeNowcaster,
    DataWarning,
    Differencer,
    DozTwoStep,
    DynamicFactorEM,
    FactorPCA,
    FactorRotation,
    NonstationaryEM,
    ScaledPCA,
    make_factor_pipeline,
)
from skfactor._numerics.rotation import varimax

TRUTH = np.kron(np.eye(3), np.ones((6, 1)))  # three equally strong groups of series


def grouped(n_periods=240, seed=0):
    rng = np.random.default_rng(seed)
    factors = pd.DataFrame(rng.normal(size=(n_periods, 3))).ewm(alpha=0.5).mean()
    values = 2 * factors.to_numpy() @ TRUTH.T + 0.7 * rng.normal(size=(n_periods, 18))
    dates = pd.period_range("2000-01", periods=n_periods, freq="M")
    return pd.DataFrame(values, dates).add_prefix("x"), factors.set_axis(dates)


def test_varimax_agrees_with_statsmodels():
    loadings = np.random.default_rng(0).normal(size=(30, 4)) ** 3
    ours = loadings @ varimax(loadings)
    theirs = rotate_factors(loadings, "varimax", tol=1e-9, max_tries=5000)[0]
    assert_allclose(
        np.sort(np.abs(ours), axis=1), np.sort(np.abs(theirs), 1), atol=1e-4
    )


@pytest.mark.parametrize("model", [FactorPCA(3), DozTwoStep(3)], ids=repr)
@pytest.mark.parametrize("named", [None, ["x0", "x6", "x12"]])
def test_every_refit_finds_the_true_factors_in_order_and_sign(model, named):
    for seed in range(4):
        X, truth = grouped(seed=seed)
        fitted = FactorRotation(model, named=named).fit(X)
        for found in (fitted.factors_, fitted.transform(X)):
            assert np.diag(np.corrcoef(found.T, truth.T)[:3, 3:]).min() > 0.9


def test_a_named_series_loads_on_its_own_factor_alone():
    fitted = FactorRotation(FactorPCA(3), named=["x7", "x1", -1]).fit(grouped()[0])
    assert list(fitted.factors_) == ["x7", "x1", "x17"]
    assert_allclose(fitted.loadings_.loc[["x7", "x1", "x17"]], np.eye(3), atol=1e-10)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "model",
    [
        DynamicFactorEM(3, factor_order=2, idiosyncratic="ar1", max_iter=5),
        DozTwoStep(3, robust=True),
        NonstationaryEM(3, max_iter=5),
    ],
    ids=["em", "robust", "levels"],
)
def test_forecasts_and_the_likelihood_do_not_change(model):
    X = grouped(100)[0]
    X.iloc[80] *= 12
    X = X.cumsum() if isinstance(model, NonstationaryEM) else X
    plain = clone(model).fit(X[:90])
    fitted = FactorRotation(model, named=["x0", "x6", "x12"]).fit(X[:90])
    expected, found = plain.forecast(3, X), fitted.forecast(3, X)
    assert_allclose(found.mean, expected.mean, atol=1e-6)
    assert_allclose(found.factors, expected.factors @ fitted.rotation_, atol=1e-6)
    assert_allclose(found.std, expected.std, rtol=0.05)
    assert_allclose(fitted.score(X[90:]), plain.score(X[90:]), atol=1e-6)
    assert_allclose(fitted.smooth(), fitted.factors_, atol=1e-6)
    assert_allclose(fitted.r_squared_.sum(axis=1), plain.r_squared_.sum(axis=1))
    assert_allclose(
        fitted.inverse_transform(fitted.factors_),
        plain.inverse_transform(plain.factors_),
        atol=1e-6,
    )


def test_the_shares_are_those_of_regressions_on_the_rotated_factors():
    X = grouped()[0]
    fitted = FactorRotation(FactorPCA(3), named=["x0", "x1", "x12"])
    with pytest.warns(DataWarning, match="'x0', 'x1' hardly"):
        fitted.fit(X)
    alone = X.corrwith(fitted.factors_["x0"]) ** 2
    assert_allclose(fitted.r_squared_["x0"], alone, atol=1e-6)


def test_it_serves_in_pipelines_and_bridges_and_leaves_a_frozen_model_alone():
    X = grouped()[0]
    y = X["x3"].groupby(X.index.asfreq("Q")).mean()[:-1]
    plain, rotated = DozTwoStep(3), FactorRotation(DozTwoStep(3))
    nowcasts = [
        BridgeNowcaster(m).fit(X, y).nowcast()["mean"] for m in (plain, rotated)
    ]
    assert_allclose(*nowcasts, atol=1e-8)
    raw = [
        make_factor_pipeline(Differencer(), m).fit(X.cumsum()) for m in (plain, rotated)
    ]
    assert_allclose(raw[0].forecast(2).mean, raw[1].forecast(2).mean, atol=1e-8)
    before = plain.fit(X).loadings_.copy()
    FactorRotation(FrozenEstimator(plain)).fit(X)
    assert plain.loadings_.equals(before)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("model", "named", "message"),
    [
        (FactorPCA(3), ["x0", "x6"], "one series for each of 3"),
        (FactorPCA(2), ["x0", "twin"], "'x0', 'twin' cannot tell"),
        (FactorPCA(2), ["x0", "flat"], "'flat' cannot tell"),
        (DynamicFactorEM(blocks={"a": [0, 1]}), None, "already say"),
        (make_pipeline(Differencer(), FactorPCA()), None, "preprocessing before"),
    ],
)
def test_what_identifies_nothing_is_refused(model, named, message):
    X = grouped()[0].assign(twin=lambda X: 2 * X["x0"], flat=1.0)
    with pytest.raises(ValueError, match=message):
        FactorRotation(model, named=named).fit(X)


class RecordsTarget(FactorPCA):
    def _fit(self, panel, y):
        self.target_ = y
        super()._fit(panel, y)


@pytest.mark.parametrize("container", [pd.Series, np.asarray])
def test_the_estimator_receives_y_aligned_with_its_rows(container):
    X, _ = grouped(60)
    y = pd.Series(np.arange(60.0), X.index)
    model = FactorRotation(RecordsTarget(3))
    assert_allclose(model.fit(X, container(y)).estimator_.target_, y)
    rows = np.delete(np.arange(60), 10)[::-1]  # newest first, and one is skipped
    model.fit(X.iloc[rows], container(y.iloc[rows]))
    assert_allclose(model.estimator_.target_, y.mask(y == 10))
    assert model.fit(X).estimator_.target_ is None


def test_it_requires_a_target_if_its_estimator_does():
    assert get_tags(FactorRotation(ScaledPCA(2))).target_tags.required
    assert not get_tags(FactorRotation(DozTwoStep(2))).target_tags.required
