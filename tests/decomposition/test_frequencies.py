import pickle
from itertools import product

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import linalg, stats
from sklearn.base import clone

from skfactor import (
    DataWarning,
    DynamicFactorEM,
    FredTransformer,
    NonstationaryEM,
    make_factor_pipeline,
)
from skfactor.datasets import join_frequencies, load_us_macro
from tests.mixed_panels import RULES, aggregate, latent_panel, observed, on_rows

pytestmark = pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")

# The rows, the slower periods, and the numbers of rows in the panel and around it.
CALENDARS = [
    ("D", "W-SAT", 60, 400),
    ("D", "M", 130, 470),
    ("B", "W-FRI", 50, 290),
    ("B", "Q-DEC", 210, 460),
    ("W-FRI", "M", 40, 70),
    ("W-SAT", "Q-JAN", 70, 100),
    ("W-SUN", "Y-JUN", 170, 220),
    ("ME", "Q-DEC", 30, 24),
    ("ME", "Y-MAR", 55, 50),
    ("QE", "Y-DEC", 25, 17),
]


def fit(X, code, rule, kind=DynamicFactorEM, **options):
    options = {"max_iter": 3, "frequencies": {"y": code}, "aggregation": rule} | options
    return kind(**options).fit(X)


@pytest.mark.filterwarnings("ignore::skfactor.exceptions.SpecificationWarning")
@pytest.mark.parametrize(("calendar", "rule"), list(product(CALENDARS, RULES)), ids=str)
def test_every_rule_on_every_calendar_equals_the_joint_gaussian(calendar, rule):
    rows, code, n_rows, margin = calendar
    latent = latent_panel(rows, n_rows + 2 * margin, n_series=2)
    inside = np.arange(margin, margin + n_rows)
    X = observed(latent, code, rule).iloc[margin:-margin].copy()
    X.iloc[[3, 4, -1], 0] = np.nan
    model = fit(X, code, rule, idiosyncratic="ar1")

    def autocovariances(ar, variance):
        return linalg.toeplitz(variance / (1 - ar**2) * ar ** np.arange(len(latent)))

    eye = np.eye(len(latent))
    slow = aggregate(pd.DataFrame(eye, latent.index), code, rule)
    seen = X["y"].dropna().index.to_period(code)
    nowcast = model.nowcast(steps=1, level=0.9, known_parameters=True).drop(seen)
    maps = [eye[inside[X[name].notna()]] for name in ("x0", "x1")]
    maps.append(slow.loc[seen.append(nowcast.index)].to_numpy())
    factor = autocovariances(model.transition_.item(), model.shock_covariance_.item())
    own = map(autocovariances, model.idiosyncratic_ar_, model.noise_variance_)
    common = np.vstack([a * b for a, b in zip(maps, model.components_[0], strict=True)])
    joint = common @ factor @ common.T
    joint += linalg.block_diag(*(a @ b @ a.T for a, b in zip(maps, own, strict=True)))

    later = pd.DataFrame(0.0, latent.index[margin:], ["factor1"])
    level = model.inverse_transform(later.set_axis(model.factors_.columns, axis=1))
    data = ((X - level[:n_rows]) / model.scale_).unstack().dropna().to_numpy()
    n = len(data)
    gain = np.linalg.solve(joint[:n, :n], np.c_[joint[:n, n:], data])
    mean = joint[n:, :n] @ gain[:, -1] * model.scale_[2]
    mean += level["y"].groupby(level.index.to_period(code)).last()[nowcast.index]
    std = np.sqrt(np.diag(joint[n:, n:] - joint[n:, :n] @ gain[:, :-1]))
    density = stats.multivariate_normal(cov=joint[:n, :n]).logpdf(data)

    close = {"rtol": 0, "atol": 1e-8}
    assert len(nowcast) >= 1
    assert_allclose(model.log_likelihood_, density, **close)
    factors = (factor @ common[:n].T @ gain[:, -1])[inside]
    assert_allclose(model.factors_.iloc[:, 0], factors, **close)
    assert_allclose(nowcast["mean"], mean, **close)
    half = stats.norm.ppf(0.95) * std * model.scale_[2]
    assert_allclose(nowcast["upper"] - nowcast["mean"], half, **close)

    # However few the slower values, estimation cannot widen a band without bound.
    estimated = model.nowcast(steps=1, level=0.9).drop(seen)
    assert (estimated["upper"] - estimated["mean"] < 50 * half).all()


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("per_row", [False, True])
def test_disaggregated_weeks_add_up_to_the_months(rule, per_row):
    latent = latent_panel("W-FRI", 400)
    X = observed(latent + 30 * per_row, "M", rule)
    X["y"] += 0 if per_row else 30
    model = fit(X, "M", rule)
    weeks = model.disaggregate()
    months = on_rows(aggregate(weeks["y"], "M", rule), X.index).dropna()
    assert_allclose(months, X["y"][months.index], atol=1e-8)
    assert ("change" in weeks.attrs["units"]["y"]) == (rule in ("growth", "yoy"))
    if per_row:  # five weeks hold more than four, and that is no news
        assert (weeks["y"] - latent["y"] - 30).std() < 0.65


@pytest.mark.parametrize("rule", ["sum", "mean", "last"])
def test_weekly_levels_are_recovered_from_months(rule):
    rng = np.random.default_rng(0)
    latent = latent_panel("W-FRI", 400, noise=0.3)
    latent += 100 + np.cumsum(0.1 + rng.normal(size=(400, 1)), axis=0)
    X = observed(latent, "M", rule)
    model = fit(X, "M", rule, NonstationaryEM, max_iter=30, random_walks=[])
    assert np.abs(model.disaggregate()["y"] - latent["y"]).mean() < 0.35


@pytest.fixture(scope="module")
def weekly():
    latent = latent_panel("W-FRI", 600)
    X = observed(latent, "Q", "growth")
    X["x0"] = on_rows(aggregate(latent["x0"], "M", "mean"), X.index)
    options = {"frequencies": {"x0": "M", "y": "Q"}, "aggregation": {"x0": "mean"}}
    return X, DynamicFactorEM(**options, robust=True, max_iter=5).fit(X[:540])


@pytest.mark.filterwarnings("ignore::skfactor.exceptions.HistoryWarning")
def test_later_weeks_continue_the_calendar_without_looking_ahead(weekly):
    X, model = weekly
    assert_allclose(
        model.transform(X[560:580]), model.transform(X.drop(X.index[540:560]))[540:560]
    )
    assert_allclose(model.transform(X[:3]), model.transform(X)[:3])
    loaded = pickle.loads(pickle.dumps(model))
    assert_frame_equal(loaded.nowcast(X, "y"), model.nowcast(X, "y"))


def test_news_forecasts_and_draws_agree_with_the_nowcast(weekly):
    X, model = weekly
    old, new = X[:"2000-07-14"], X[:"2000-08-11"]
    news = model.news(old, new, "y", "2000Q3")
    before, after = (model.nowcast(x, "y").loc["2000Q3"] for x in (old, new))
    assert news.date == pd.Timestamp("2000-09-29")
    assert_allclose([news.old, news.new], [before["mean"], after["mean"]])
    assert_allclose(news.new - news.old, news.impacts["impact"].sum() + news.revisions)
    forecast = model.forecast(7, new)
    assert_allclose(forecast.mean.loc[news.date, "y"], news.new)
    paths = model.sample_paths(7, new, n_paths=1000, random_state=0)["y"].unstack()
    assert_allclose(paths.std(), forecast.std["y"], rtol=0.1)
    drawn = model.sample(random_state=0)
    assert drawn["y"][30:].notna().equals(X["y"][30:540].notna())


def test_a_scenario_may_come_on_the_series_own_periods(weekly):
    X, model = weekly
    months = pd.Series(np.arange(8.0), pd.period_range("2000-09", periods=8, freq="M"))
    result = model.forecast(40, X[:"2000-08-25"], given={"x0": months})
    expected = on_rows(months, pd.date_range("2000-09-01", periods=40, freq="W-FRI"))
    assert_allclose(result.mean["x0"][expected.notna().to_numpy()], months)
    with pytest.raises(ValueError, match=r"'x0' has a value at 2000-09-01.*2000-09-29"):
        model.forecast(4, X[:"2000-08-25"], given={"x0": [1.0]})


def test_a_factor_pipeline_nowcasts_from_raw_weeks(weekly):
    X, model = weekly
    codes = pd.Series(1, X.columns).mask(X.columns == "x1", 2)
    raw = X.assign(x1=X["x1"].cumsum())[:"2000-08-11"]
    pipeline = make_factor_pipeline(FredTransformer(codes), clone(model))
    table = pipeline.fit(raw).nowcast(target="y", steps=1)
    assert_frame_equal(table, pipeline[-1].nowcast(target="y", steps=1))
    news = pipeline.news(raw[:-2], raw, "y", "2000Q3")
    assert_allclose(news.new, table.loc["2000Q3", "mean"])
    assert_allclose(pipeline.forecast(7).mean["y"].iloc[-1], news.new)


@pytest.mark.parametrize("n_closed", [1, 6])
def test_a_month_that_ends_on_holidays_has_its_value_on_the_last_trading_day(n_closed):
    closed = pd.bdate_range(end="1990-05-31", periods=n_closed)
    latent = latent_panel("B", 200).drop([*closed, pd.Timestamp("1990-07-04")])
    months, values = latent.index.to_period("M"), aggregate(latent["y"], "M", "sum")
    X = latent.assign(y=values.reindex(months).mask(months.duplicated("last")).values)
    model = fit(X, "M", "sum")
    assert_allclose(model.nowcast()["upper"][values.index], values)
    assert_allclose(model.disaggregate()["y"]["1990-05"].sum(), values["1990-05"])
    news = model.news(X[:"1990-05-22"], X[:"1990-06-05"], "y", "1990-05")
    assert_allclose(news.new, values["1990-05"])
    assert str(news.period) == "1990-05"


def test_a_week_of_holidays_does_not_take_the_value_of_the_week_before():
    latent = latent_panel("B", 200).drop(pd.bdate_range("1990-05-21", "1990-05-25"))
    weeks = latent.index.to_period("W")
    sums = latent["y"].groupby(weeks).transform("sum")
    X = latent.assign(y=sums.mask(weeks.duplicated("last")))
    table = fit(X, "W", "sum").nowcast()
    assert (table["upper"] > table["mean"] + 1e-3).sum() == 1  # the week of holidays
    assert table.index.is_unique


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_rows_may_be_faster_than_every_series(weekly):
    X, model = weekly
    table = clone(model).fit(X[["x0", "y"]]).nowcast(target="y", steps=1)
    assert 0 < table["upper"].iloc[-1] - table["mean"].iloc[-1] < 3 * X["y"].std()


def test_bands_for_growth_on_the_year_allow_for_what_the_neighbours_show():
    X = observed(latent_panel("W-FRI", 1000), "M", "yoy")
    truth = X["y"].dropna()[20:-20:4]
    X.loc[truth.index, "y"] = np.nan
    table = fit(X, "M", "yoy", max_iter=15).nowcast(level=0.6827)
    table = table.loc[truth.index.to_period("M")]
    errors = (truth.to_numpy() - table["mean"]) / (table["upper"] - table["mean"])
    assert 0.8 < errors.std() < 1.25


def test_quarterly_is_short_for_frequencies():
    X = observed(latent_panel("ME", 90), "Q", "growth")
    short = DynamicFactorEM(quarterly=["y"], max_iter=3).fit(X)
    assert_frame_equal(short.nowcast(), fit(X, "Q", "growth").nowcast())
    undated = DynamicFactorEM(frequencies={5: 3}, max_iter=3).fit(X.to_numpy())
    assert_allclose(undated.nowcast(), short.nowcast())


def test_a_monthly_series_may_be_growth_on_the_year():
    latent = latent_panel("ME", 200, noise=0.3)
    X = latent.assign(y=latent["y"].rolling(12).sum())
    months = DynamicFactorEM(aggregation={"y": "yoy"}, max_iter=9).fit(X).disaggregate()
    assert np.corrcoef(months["y"], latent["y"])[0, 1] > 0.98


@pytest.mark.filterwarnings("ignore::skfactor.exceptions.MissingDataWarning")
def test_one_wild_day_does_not_cost_a_quarter_but_an_excluded_one_does():
    X = observed(latent_panel("B", 1500, n_series=8), "Q", "growth")
    X.iloc[100::60, :8] += 40
    kept = fit(X, "Q", "growth", robust=True)
    assert (kept.date_weights_[100::60] == 0).all()
    assert kept.r_squared_.loc["y"].item() > 0
    plain = fit(X[:800], "Q", "growth", exclude=list(X.index[100:800:60]))
    assert plain.loadings_.loc["y"].item() == 0


@pytest.mark.parametrize(
    ("rows", "n_rows", "truth", "given"),
    [
        ("ME", 400, "yoy", "growth"),
        ("ME", 400, "last", "growth"),
        ("ME", 400, "growth", "mean"),
        ("W-FRI", 1200, "sum", "growth"),
    ],
)
@pytest.mark.filterwarnings("error:The aggregation of series")
def test_a_wrong_rule_is_named_with_the_right_one(rows, n_rows, truth, given):
    X = observed(latent_panel(rows, n_rows, ar=0.5, noise=0.4), "Q", truth)
    named = "(sum|mean)" if truth == "sum" else truth
    with pytest.warns(DataWarning, match=rf"aggregation=\{{'y': '{named}'\}}"):
        fit(X, "Q", given)
    fit(X, "Q", truth)  # a warning would be an error


def test_a_low_frequency_series_that_is_not_listed_is_named_with_its_frequency():
    X = observed(latent_panel("W-FRI", 600, ar=0.5, noise=0.4), "M", "growth")
    with pytest.warns(
        DataWarning, match=r"\{'y': 'M'\} and aggregation=\{'y': 'growth'"
    ):
        DynamicFactorEM(max_iter=3).fit(X)


@pytest.mark.parametrize("robust", [False, True])
def test_growth_on_the_year_is_recognised_in_us_gdp(robust, recwarn):
    macro = load_us_macro()
    X = FredTransformer(macro.tcodes).fit_transform(macro.data["1985":].iloc[:, :30])
    for lag in (1, 4):
        gdp = np.log(macro.gdp).diff(lag)["1985":].rename("y")
        fit(join_frequencies(X, gdp), "Q", "growth", robust=robust)
        messages = [str(w.message) for w in recwarn if "looks wrong" in str(w.message)]
        assert ["{'y': 'yoy'}" in text for text in messages] == [True] * (lag == 4)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"frequencies": {"y": "Q"}}, r"'y' has a value at 1990-02-23.*at 1990-03-30"),
        ({"frequencies": {"y": "D"}}, "'y' has a value each day.*1990-01-19.*weekly"),
        ({"frequencies": {"y": "fortnightly"}}, "frequency of series 'y' must be"),
        ({"frequencies": {"y": "9999Y"}}, "series 'y' has .* rows; the limit"),
        ({"frequencies": ["y"]}, "frequencies must be a mapping"),
        ({"frequencies": {"z": "M"}}, "frequencies names 'z'"),
        ({"frequencies": {"y": "M"}, "quarterly": "y"}, "'y' is in both"),
        ({"frequencies": {"y": "M"}, "aggregation": "avg"}, "'y' must be one of"),
        ({"aggregation": {"y": "sum"}}, "'y', which has the frequency of the rows"),
        ({"aggregation": "sum"}, "no series to apply to"),
        ({"frequencies": {"y": 4}, "aggregation": "yoy"}, "'y' needs periods that"),
    ],
)
def test_bad_input_is_refused_with_its_series_and_date(options, message):
    X = observed(latent_panel("W-FRI", 60), "M", "mean")
    X.loc["1990-02-23", "y"] = 1.0
    with pytest.raises(ValueError, match=message):
        DynamicFactorEM(**options).fit(X)
