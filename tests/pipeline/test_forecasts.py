import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.base import clone
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from skfactor import (
    DataWarning,
    Detrender,
    Differencer,
    DozTwoStep,
    DriftingTrendsMCMC,
    DynamicFactorEM,
    FactorForecaster,
    FractionalDifferencer,
    FredTransformer,
    HamiltonFilter,
    LagFeatures,
    OutlierMasker,
    make_factor_pipeline,
)
from skfactor.forecasting import backtest
from tests.oracles import JointGaussian
from tests.pipeline.panels import CODES, fred_model, levels, ragged

pytestmark = [
    pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning"),
]


def brute_force(model, X, steps):
    """Mean and covariance of the first six series, in logs where the code logs."""
    last, n_rows = model[-1], len(X) + steps
    z = np.vstack([model[0].transform(X), np.full((steps, 7), np.nan)])
    joint = JointGaussian(last._model.parameters, (z - last.mean_) / last.scale_)
    maps = joint.cells * last.scale_[:, None]
    fixed = np.tile(last.mean_, (n_rows, 1))
    for i, weights in enumerate([[1], [1], [2, -1], [2, -1], [], []]):
        known = (np.log(X.iloc[:, i]) if i % 2 else X.iloc[:, i]).dropna()
        maps[: len(known), i], fixed[: len(known), i] = 0, known
        for t in range(len(known), n_rows):
            for lag, weight in enumerate(weights, 1):
                maps[t, i] += weight * maps[t - lag, i]
                fixed[t, i] += weight * fixed[t - lag, i]
    mean, covariance = joint.given_data(maps[-steps:, :6])
    return mean + fixed[-steps:, :6].ravel(), covariance


def assert_matches(forecast, mean, covariance):
    half = stats.norm.ppf(0.95) * np.sqrt(np.diag(covariance).clip(0))
    found = (forecast.mean, *forecast.interval(0.9))
    for table, expected in zip(found, (mean, mean - half, mean + half), strict=True):
        values = table.to_numpy()[:, :6].copy()
        values[:, 1::2] = np.log(values[:, 1::2])
        assert_allclose(values.ravel(), expected, rtol=1e-6, atol=1e-6)


def test_forecasts_from_a_ragged_edge_equal_the_joint_gaussian(model):
    forecast = model.forecast(4, known_parameters=True)
    mean, covariance = brute_force(model, ragged(levels()), 4)
    assert_matches(forecast, mean, covariance)
    logs = stats.lognorm(np.sqrt(covariance[1, 1]), scale=np.exp(mean[1]))
    assert_allclose(forecast.std.iloc[0, :2], [covariance[0, 0] ** 0.5, logs.std()])
    assert_frame_equal(forecast.factors, model[-1].forecast(4).factors)
    assert_frame_equal(model.forecast(4).factor_std, model[-1].forecast(4).factor_std)


def test_a_raw_scenario_conditions_the_joint_gaussian(model):
    mean, covariance = brute_force(model, ragged(levels()), 4)
    cells, shift = [0, 21], np.array([3.0, -0.05])  # x1 at once; x4 at the end only
    gain = covariance[:, cells] @ np.linalg.inv(covariance[np.ix_(cells, cells)])
    given = {"x1": [mean[0] + 3], "x4": [np.nan] * 3 + [np.exp(mean[21] - 0.05)]}
    forecast = model.forecast(4, given=given, known_parameters=True)
    assert_matches(forecast, mean + gain @ shift, covariance - gain @ covariance[cells])
    assert forecast.mean.iloc[3, 3] == given["x4"][3]
    with pytest.raises(ValueError, match=r"'x2' to -0\.1.*raw values"):
        model.forecast(4, given={"x2": [-0.1]})


@pytest.mark.parametrize("scenario", [False, True])
def test_paths_have_the_bands_of_the_forecast(model, scenario):
    high = model.forecast(2).interval().upper.iloc[1, 6]
    given = {"x7": [np.nan, high]} if scenario else None
    forecast = model.forecast(3, given=given)
    paths = model.sample_paths(3, given=given, n_paths=4000, random_state=1)
    lower, upper = (np.tile(bound, (4000, 1)) for bound in forecast.interval(0.8))
    free = forecast.std.to_numpy() > 0
    for outside in (paths < lower, paths > upper):
        shares = outside.groupby(level=1).mean().to_numpy()
        assert_allclose(shares[free], 0.1, atol=0.025)
    assert free.sum() == 21 - scenario
    assert_frame_equal(model.forecast(3, given=given).std, forecast.std)


@pytest.mark.filterwarnings("ignore::skfactor.DataWarning")
@pytest.mark.parametrize(
    "steps",
    [
        [FredTransformer(CODES), OutlierMasker()],
        [FredTransformer(CODES, "levels"), Detrender(), Differencer(2, lag=3)],
        [FractionalDifferencer(0.8)],
        [HamiltonFilter(6, 2)],
        [StandardScaler(), Differencer(), StandardScaler()],
        [FunctionTransformer(np.arcsinh, np.sinh, check_inverse=False), Differencer()],
        [Differencer(), LagFeatures()],
    ],
    ids=lambda steps: "-".join(type(step).__name__ for step in steps),
)
def test_raw_estimates_transform_to_the_models_estimates(steps):
    X = ragged(levels())
    model = clone(make_factor_pipeline(*steps, DozTwoStep(1))).fit(X)
    raw, fed = (
        pd.concat([model.impute(units=units), model.forecast(6, units=units).mean])
        for units in ("raw", "model")
    )
    assert_allclose(model[:-1].transform(raw).iloc[-12:, :7], fed.iloc[-12:, :7], 1e-6)
    assert_frame_equal(raw[:60].mask(X.isna()), X)
    assert (model.forecast(2).std > 0).all(axis=None)


def test_holes_and_late_starts_are_imputed_close_to_the_truth():
    truth = levels(120)
    X = truth.copy()
    X.iloc[:3, :2] = X.iloc[50:53, :4] = X.iloc[-2, 3] = np.nan
    model = fred_model().fit(X)
    errors = (model.impute() - truth).abs() / truth.diff().std()
    assert errors.to_numpy().max() < 3
    expected = fred_model().fit(truth).forecast(1)
    gap = model.forecast(1).mean - expected.mean
    assert (gap.abs() < expected.std).all(axis=None)


def test_a_forecast_continues_in_trading_time():
    X = levels()
    days = pd.bdate_range("2023", periods=62).delete([30, 60])
    by_day, plain = fred_model().fit(X.set_axis(days)), fred_model().fit(X)
    gap = by_day.forecast(2).mean.to_numpy() - plain.forecast(2).mean
    assert (gap.abs() < 0.3 * plain.forecast(2).std).all(axis=None)


@pytest.mark.filterwarnings("ignore::skfactor.exceptions.DistributionShiftWarning")
def test_new_rows_continue_the_training_rows():
    X = ragged(levels())
    model = fred_model().fit(X[:50])
    assert_frame_equal(model.forecast(2, X[50:]).mean, model.forecast(2, X).mean)
    assert_frame_equal(model.impute(X[50:][::-1]), model.impute(X)[50:][::-1])
    expected = model[-1].smooth(model[0].transform(X))
    assert_frame_equal(model.smooth(X[50:]), expected[50:])
    arrays = fred_model().fit(X[:50].to_numpy())
    assert_allclose(arrays.forecast(2, X.to_numpy()).mean, model.forecast(2, X).mean)
    with pytest.warns(DataWarning, match="far outside the scale"):
        model.smooth(X * 1e6)


@pytest.mark.filterwarnings("ignore::skfactor.DataWarning")
@pytest.mark.parametrize("step", [FredTransformer(5), Differencer(lag=3)], ids=repr)
def test_a_quarterly_level_is_nowcast_as_a_level(step):
    X = levels(62)[["x2", "x4", "x6", "x7"]]
    X["x2"] = X["x2"].iloc[2:57:3]
    last = DynamicFactorEM(1, quarterly=["x2"], max_iter=5)
    model = make_factor_pipeline(clone(step), last).fit(X)
    raw, changes = model.nowcast(), model.nowcast(units="model")
    assert raw.index.equals(changes.index)
    assert_allclose(raw[:-2], np.tile(X[["x2"]].dropna(), 3))
    latest, logged = X["x2"].dropna().iloc[-1], isinstance(step, FredTransformer)
    rebuild = (lambda d: latest * np.exp(3 * d)) if logged else (lambda d: latest + d)
    assert_allclose(raw.iloc[-2], rebuild(changes.iloc[-2]))
    narrow = model[-1].nowcast(known_parameters=True).iloc[-2]
    assert_allclose(model.nowcast(known_parameters=True).iloc[-2], rebuild(narrow))
    assert_allclose(
        model.nowcast(units="model", known_parameters=True).iloc[-2], narrow
    )
    assert_allclose(raw["mean"].iloc[-1], rebuild(changes["mean"][-2:].sum()))
    news = model.news(X[:-1], X, "x2", raw.index[-1])
    assert_allclose(news.new, raw["mean"].iloc[-1])


@pytest.mark.filterwarnings("ignore::skfactor.DataWarning")
def test_a_samplers_paths_come_back_through_the_steps():
    last = DriftingTrendsMCMC(n_draws=20, n_burn=20, n_chains=2, random_state=0)
    X = np.exp(levels()[["x1", "x2", "x5"]] / 50)
    model = make_factor_pipeline(FredTransformer(4), last).fit(X)
    assert_allclose(model.forecast(2).paths, np.exp(last.forecast(2).paths))


def test_series_that_ended_long_ago_have_exact_bands_too():
    X = ragged(levels())
    X.iloc[35:, [1, 6]] = np.nan
    model = fred_model().fit(X)
    forecast = model.forecast(2, known_parameters=True)
    assert_matches(forecast, *brute_force(model, X, 2))
    paths = model.sample_paths(2, n_paths=2000, random_state=0)["x7"]
    assert_allclose(model.forecast(2).std["x7"], paths.groupby(level=1).std(), rtol=0.1)


def test_a_backtest_nowcasts_in_the_units_of_y():
    X = levels(63)[["x2", "x4", "x6", "x7"]]
    y = X.pop("x6").groupby(X.index.asfreq("Q")).mean()
    last = DynamicFactorEM(1, quarterly=["x6"], max_iter=3)
    codes, options = {"x2": 5, "x4": 6, "x7": 7}, {"horizon": 0, "start": X.index[-1]}
    raw = make_factor_pipeline(FredTransformer(codes | {"x6": 4}), last)
    logs = make_pipeline(FredTransformer(codes | {"x6": 1}), last)
    expected = np.exp(backtest(logs, X, np.log(y), **options)["forecast"])
    assert_allclose(backtest(raw, X, y, **options)["forecast"], expected)


@pytest.mark.parametrize("units", ["raw", "model"])
def test_known_parameters_needs_a_state_space_model(units):
    X = pd.DataFrame(np.random.default_rng(0).normal(size=(80, 5)).cumsum(axis=0))
    model = make_factor_pipeline(Differencer(), FactorForecaster()).fit(X)
    with pytest.raises(ValueError, match=r"state-space model.*is a FactorForecaster"):
        model.forecast(units=units, known_parameters=True)
