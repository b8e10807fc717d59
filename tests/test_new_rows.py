"""Results that resume from a cached state equal those of a pass over all rows."""

import copy
import pickle
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from unittest.mock import patch

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter

import skfactor as sk
from skfactor._numerics.screening import fit_screen, out_of_scale
from skfactor._numerics.statespace import kalman
from skfactor._panel import tail

pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
    pytest.mark.filterwarnings("ignore::skfactor.exceptions.DataWarning"),
]
END = 330  # the number of training rows
EM = {"factor_order": 2, "max_iter": 3}
MIXED = {"quarterly": "x0"} | EM


@contextmanager
def full_pass():
    """Switch off every shortcut."""
    with (
        patch.multiple(tail, _MIN_CHECKPOINT=10**9, _FIRST_LOOKBACK=10**9),
        patch.object(sk.Differencer.__base__, "_first_needed", lambda *_: -1),
    ):
        yield


def panel(levels=False, low=None, index=None):
    """Ten series with scattered gaps, one that pauses, one that ends, and a crisis."""
    rng = np.random.default_rng(0)
    values = lfilter([1], [1, -0.6], rng.normal(size=(420, 2)), axis=0)
    values = values @ rng.normal(size=(2, 10))
    values += lfilter([1], [1, -0.3], rng.normal(size=values.shape), axis=0)
    values[[238, 254, 300, 317, 331]] *= 5
    values = values.cumsum(axis=0) if levels else values
    values[:, 2:][rng.random((420, 8)) < 0.05] = np.nan
    values[215:262, 3] = values[END - 2 : END, 5] = values[290:, 6] = np.nan
    if index is None:
        index = pd.period_range("1980-01", periods=420, freq="M")
    X = pd.DataFrame(values, index).add_prefix("x")
    if low:
        periods = (index.to_timestamp() if low == "Q" else index).to_period(low)
        X.loc[periods.duplicated(keep="last") | (periods == periods[-1]), "x0"] = np.nan
    return X


def pipeline(*steps):
    return sk.make_factor_pipeline(*steps)


DAYS = pd.bdate_range("2001-01-01", periods=420)
CODES = [1, 2, 3, 1, 2, 2, 2, 2, 2, 2]
CASES = {
    "two-step": (sk.DozTwoStep(2, factor_order=3), {}),
    "robust": (sk.DynamicFactorEM(2, idiosyncratic="ar1", robust=True, **EM), {}),
    "quarterly": (
        sk.DynamicFactorEM(2, idiosyncratic="ar1", robust=True, **MIXED),
        {"low": "Q"},
    ),
    "daily": (
        sk.DynamicFactorEM(frequencies={"x0": "M"}, aggregation="sum", max_iter=3),
        {"low": "M", "index": DAYS},
    ),
    "exogenous": (sk.DynamicFactorEM(exogenous=["x1"], **MIXED), {"low": "Q"}),
    "levels": (
        sk.NonstationaryEM(2, robust=True, output="stationary", **MIXED),
        {"levels": True, "low": "Q"},
    ),
    "pipeline": (
        pipeline(sk.Differencer(), sk.DynamicFactorEM(idiosyncratic="ar1", **MIXED)),
        {"levels": True, "low": "Q"},
    ),
    "seasonal": (
        pipeline(sk.Detrender(), sk.Differencer(lag=4), sk.DozTwoStep(2)),
        {"levels": True},
    ),
    "codes": (
        pipeline(sk.FredTransformer(CODES), sk.OutlierMasker(), sk.DozTwoStep()),
        {"levels": True, "index": DAYS},
    ),
}


@cache
def _fitted(case):
    model, design = CASES[case]
    X = panel(**design)
    return copy.deepcopy(model).fit(X[:END]), X


def fitted(case):
    return copy.deepcopy(_fitted(case))


def results(model, rows, case):
    given = {"x1": [0.5, 0.2]} if case in ("exogenous", "robust") else None
    forecast = model.forecast(2, rows, given)
    found = [forecast.mean, forecast.std, forecast.factors, forecast.factor_std]
    if rows is not None:
        found += [model.transform(rows)]
        if not isinstance(model, sk.FactorPipeline):
            found += [model.impute(rows), model.filter(rows, return_std=True)[1]]
        if "low" in CASES[case][1] and case != "exogenous":
            found += [model.nowcast(rows, steps=1)]
    return found


def assert_same(found, expected):
    for one, other in zip(found, expected, strict=True):
        pd.testing.assert_frame_equal(one, other, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("case", CASES)
def test_new_and_revised_rows_give_the_results_of_a_full_pass(case):
    model, X = fitted(case)
    for rows in X[END : END + 1], X[END - 90 : END + 3] * 1.001:
        found = results(model, rows, case)
        with full_pass():
            assert_same(found, results(model, rows, case))


@pytest.mark.parametrize("case", ["quarterly", "levels", "pipeline"])
def test_the_cache_follows_updates_and_revisions_of_old_rows(case):
    model, X = fitted(case)
    reference, stored = fitted(case)[0], X[:400].copy()
    model.forecast(X=X[END : END + 1])
    model.update(X[END:400]).forecast()
    stored.iloc[280:284] += 1  # only a random walk would remember older rows
    stored.iloc[370:374] += 1
    model.update(stored[280:284]).update(stored[370:374])
    found = results(model, None, case) + results(model, X[400:402], case)
    with full_pass():
        expected = results(reference, stored, case)[:4]
        expected += results(reference.update(stored), X[400:402], case)
    assert_same(found, expected)


@pytest.mark.parametrize("case", CASES)
def test_a_second_call_filters_only_the_last_rows(case):
    model, X = fitted(case)
    results(model, X[END : END + 1], case)
    with patch.object(kalman, "Measurement", wraps=kalman.Measurement) as spy:
        results(model, X[END : END + 2], case)
    assert 0 < max(len(call.args[1].seen) for call in spy.call_args_list) < 180


def test_an_undated_panel_keeps_its_row_numbers():
    X = panel(low="Q").to_numpy()
    model = sk.DynamicFactorEM(quarterly=[0], max_iter=3).fit(X[:END])
    found = model.forecast(2, X[1:])
    with full_pass():
        assert_same([found.mean], [model.forecast(2, X[1:]).mean])
    assert list(found.mean.index) == [419, 420]


def test_the_cache_is_not_saved_and_changes_no_result():
    model, X = fitted("robust")
    saved, rows = pickle.dumps(model), [X[END : END + k] for k in (1, 2, 3, 4)]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda new: model.forecast(X=new).std, rows))
    assert pickle.dumps(model) == saved
    assert_array_equal(found[-1], pickle.loads(saved).forecast(X=rows[-1]).std)


def test_the_cache_follows_refits_and_changed_parameters():
    model, X = fitted("two-step")
    new = X[END : END + 1]
    before = model.forecast(X=new).std
    model.set_params(factor_order=1).fit(X[:END] * 2)
    assert_allclose(model.forecast(X=new * 2).std, before * 2, rtol=0.1)
    model.transition_ *= 0.5  # in place, so that the fitted model changes too
    expected = copy.deepcopy(model).forecast(X=new).std
    assert_array_equal(model.forecast(X=new).std, expected)


def test_an_interrupted_update_leaves_no_trace():
    model, X = fitted("pipeline")
    expected = model.forecast().mean
    interrupt = patch.object(
        sk.DynamicFactorEM, "_update", side_effect=KeyboardInterrupt
    )
    with interrupt, pytest.raises(KeyboardInterrupt):
        model.update(X[100:400] * 2)
    assert_array_equal(model.forecast().mean, expected)


@pytest.mark.parametrize("in_levels", [False, True])
def test_screening_continues_from_its_state(in_levels):
    values = np.random.default_rng(0).normal(size=(200, 20))
    values[130, 10], values[140:165, 11] = 50, values[140:165, 11] * 9
    values = values.cumsum(axis=0) if in_levels else values
    values[126:130, 10] = values[150:153, 11] = np.nan
    values[130:, 10] += 100 * in_levels
    screen = fit_screen(values[:100], in_levels=in_levels, robust=False)
    expected, state, found = out_of_scale(values, screen)[0], None, []
    for row in values:
        flags, state = out_of_scale(row[None], screen, state)
        found.append(flags[0])
    assert expected[130, 10]
    assert expected[160, 11]
    assert_array_equal(found, expected)


@pytest.mark.parametrize("model", [sk.FactorPCA(2), sk.DozTwoStep(2)], ids=repr)
def test_a_series_that_left_its_scale_before_the_cached_row_stays_out(model):
    X = panel()
    X.iloc[230:, 1] *= 500
    model.fit(X[:200]).update(X[200:END])
    new = X[END : END + 3]
    assert_allclose(model.transform(new), model.transform(X[: END + 3])[END:])
    assert_allclose(model.transform(new), model.transform(new.assign(x1=np.nan)))


def test_a_long_month_of_hours_lies_within_the_resumed_rows():
    rng = np.random.default_rng(0)
    hours = pd.date_range("2021-04-10", periods=3016, freq="h")
    X = pd.DataFrame(rng.normal(size=(3016, 1)) + rng.normal(size=(3016, 4)), hours)
    X[3] = X[3].where(hours.is_month_end & (hours.hour == 23))
    model = sk.DynamicFactorEM(frequencies={3: "M"}, aggregation="growth", max_iter=1)
    found = model.fit(X).impute(X[-2:])
    with full_pass():
        assert_allclose(found, model.impute(X[-2:]), rtol=1e-8)
