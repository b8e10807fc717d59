import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import t
from sklearn.decomposition import PCA
from sklearn.exceptions import NotFittedError

from skfactor import FractionalGPC
from skfactor.datasets import make_fractional_factors
from skfactor.exceptions import DataWarning
from skfactor.selection import BaiNgSelector
from skfactor.stats import factor_constancy_test, loading_wald_test


def simulate(seed=0):
    return make_fractional_factors(300, 80, 2, level_std=10, random_state=seed)


@pytest.fixture(scope="module")
def model():
    return FractionalGPC(2).fit(simulate().data)


def test_sizes_are_near_nominal_and_strong_loadings_are_found():
    unrelated, strong, constancy = [], [], []
    for seed in range(30):
        truth = simulate(seed)
        X = truth.data.assign(**truth.idiosyncratic.iloc[:, :15])
        fitted = FractionalGPC(2, memory=0.8).fit(X)
        rejected = loading_wald_test(fitted)["p_value"] < 0.05
        unrelated += list(rejected[:15])
        strong += list(rejected[15:][truth.loadings[15:].max(axis=1) > 0.5])
        constancy += list(factor_constancy_test(fitted)["p_value"] < 0.05)
    assert 0.02 < np.mean(unrelated) < 0.09
    assert np.mean(strong) > 0.99
    assert np.mean(constancy) < 0.12


def test_one_restriction_is_the_t_test(model):
    ratio = (model.loadings_["factor2"] - 0.1) / model.loadings_std_["factor2"]
    table = loading_wald_test(model, [0, 1], 0.1)
    # Five Bartlett lags on 300 periods are worth 75 degrees of freedom.
    assert_allclose(table["p_value"], 2 * t.sf(ratio.abs(), 75), rtol=1e-8)
    assert table.index.equals(model.loadings_.index)


def test_values_are_matched_to_series_by_name(model):
    table = loading_wald_test(model, value=model.loadings_[::-1])
    assert_allclose(table["statistic"], 0, atol=1e-20)


def test_a_deterministic_trend_in_a_factor_is_detected():
    truth = simulate()
    bend = np.outer(np.linspace(-6, 6, 300) ** 2, truth.loadings["factor1"])
    fitted = FractionalGPC(2, memory=0.8).fit(truth.data + bend)
    assert factor_constancy_test(fitted)["p_value"].min() < 0.01


def test_constancy_does_not_depend_on_the_order_of_rows(model):
    backward = FractionalGPC(2).fit(simulate().data[::-1])
    assert_allclose(factor_constancy_test(backward), factor_constancy_test(model))


def test_a_selector_stands_for_its_estimator(model):
    selector = BaiNgSelector(FractionalGPC()).fit(simulate().data)
    pd.testing.assert_frame_equal(loading_wald_test(selector), loading_wald_test(model))


def test_a_constant_series_gets_nan_and_is_named():
    with pytest.warns(DataWarning):
        fitted = FractionalGPC(2).fit(simulate().data.assign(flat=1.0))
    with pytest.warns(DataWarning, match="'flat'"):
        table = loading_wald_test(fitted)
    assert table.index[table["p_value"].isna()].tolist() == ["flat"]


def test_bad_input_is_refused(model):
    with pytest.raises(TypeError, match="got PCA"):
        loading_wald_test(PCA())
    with pytest.raises(NotFittedError):
        factor_constancy_test(FractionalGPC())
    with pytest.raises(ValueError, match="each of the 2 factors"):
        loading_wald_test(model, [1, 0, 0])
    with pytest.raises(ValueError, match="independent"):
        loading_wald_test(model, [[1, 1], [2, 2]])
    with pytest.raises(ValueError, match="value"):
        loading_wald_test(model, value=[0, 0, 0])
    with pytest.raises(ValueError, match="degree=299"):
        factor_constancy_test(model, 299)


@pytest.mark.filterwarnings("ignore::skfactor.exceptions.DataWarning")
@pytest.mark.parametrize("robust", [False, True])
def test_three_extreme_dates_do_not_inflate_the_size(robust):
    rejected = []
    for seed in range(8):
        rng = np.random.default_rng(seed)
        changes = rng.normal(size=(400, 100))
        changes[:, :50] += rng.normal(size=(400, 1)) * rng.uniform(0.5, 1, 50)
        changes[350:353] *= 10
        fitted = FractionalGPC(memory=1.0, robust=robust).fit(changes.cumsum(axis=0))
        rejected.append(loading_wald_test(fitted)["p_value"] < 0.05)
    assert np.mean(rejected, axis=0)[50:].mean() < 0.08
    if robust:
        assert np.mean(rejected, axis=0)[:50].min() == 1
    else:
        with pytest.warns(DataWarning, match="A few dates, led by 35"):
            loading_wald_test(fitted)


def test_excluded_periods_do_not_decide_the_constancy_test():
    truth = simulate()
    X, dates = truth.data.copy(), truth.data.index[-60:]
    model = FractionalGPC(2, memory=0.8, exclude=[(dates[0], dates[-1])])
    expected = factor_constancy_test(model.fit(X))
    X.loc[dates] += np.outer(np.arange(60) ** 1.5, truth.loadings["factor1"])
    assert_allclose(factor_constancy_test(model.fit(X)), expected, rtol=1e-6)
