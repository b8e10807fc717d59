"""The nowcasters and the backtest on rows of days, weeks and quarters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skfactor import Deseasonalizer, DynamicFactorEM, Nowcaster, make_factor_pipeline
from skfactor.forecasting import BridgeNowcaster, backtest
from tests.mixed_panels import RULES, aggregate, latent_panel, on_rows

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

CASES = [
    *(("W-FRI", "M", 300, rule) for rule in RULES),
    ("W-SAT", "Q-JAN", 600, "growth"),
    ("B", "M", 900, "mean"),
    ("D", "W-SAT", 300, "sum"),
    ("QE", "Y-JUN", 160, "growth"),
]


@pytest.mark.parametrize("on_its_rows", [False, True])
@pytest.mark.parametrize(("rows", "code", "n_rows", "rule"), CASES)
def test_a_target_made_by_the_rule_is_recovered(rows, code, n_rows, rule, on_its_rows):
    X = latent_panel(rows, n_rows, ar=0.3)[["x0", "x1"]]
    y = aggregate(2 * X["x0"] + X["x1"], code, rule)
    given = on_rows(y[:-1], X.index) if on_its_rows else y[:-1]
    if on_its_rows and code == "Q-JAN":
        X.attrs["year_end_month"] = 1
    bridge = BridgeNowcaster(aggregation=rule).fit(X, given).nowcast()
    assert_allclose(bridge["mean"][y.index], y, atol=1e-5)
    if not on_its_rows:
        table = Nowcaster(aggregation=rule).fit(X, given).nowcast()
        assert np.corrcoef(table["mean"][y.index], y)[0, 1] > 0.98


def test_monthly_series_among_weeks_inform_the_nowcaster_as_one_release_each():
    latent = latent_panel("W-FRI", 1000, n_series=6, noise=0.2)
    y = aggregate(latent.pop("y"), "Q", "growth")
    X = latent.apply(lambda x: on_rows(aggregate(x, "M", "sum"), x.index))
    X["x0"] = np.random.default_rng(1).normal(size=len(X))  # weekly, but noise
    old, new = X[:"2008-11-21"], X[:"2008-12-05"]
    model = Nowcaster().fit(old, y[:"2008Q3"])
    table = model.nowcast(new)
    assert np.corrcoef(table["mean"][y.index[:-2]], y[:-2])[0, 1] > 0.9
    news = model.news(old, new)
    monthly = news.impacts[news.impacts["series"] != "x0"]
    assert monthly["date"].tolist() == [pd.Timestamp("2008-11-28")] * 5
    assert_allclose(monthly["actual"], X.loc["2008-11-28"][1:])
    assert_allclose(news.new - news.old, news.impacts["impact"].sum() + news.revisions)
    assert_allclose(news.new, table["mean"].iloc[-1])


@pytest.mark.parametrize("horizon", [6, -2])
@pytest.mark.parametrize(
    "model",
    [
        BridgeNowcaster(aggregation="sum"),
        Nowcaster(aggregation="sum"),
        DynamicFactorEM(frequencies={"y": "M"}, aggregation="sum", max_iter=3),
    ],
    ids=lambda model: type(model).__name__,
)
def test_a_weekly_backtest_sees_only_what_was_known(model, horizon):
    X = latent_panel("W-FRI", 260, n_series=2)
    y = aggregate(X.pop("y"), "M", "sum").rename("y")
    result = backtest(model, X, y, horizon=horizon, start="1994-05", end="1994-07")
    ends = on_rows(y, X.index).dropna().index[3:-1]
    origins = X.index[X.index.get_indexer(ends) - horizon]
    assert (
        result.index.tolist()
        == origins[origins.slice_indexer("1994-05", "1994-07")].tolist()
    )
    assert_allclose(result["actual"], y[result["date"]])

    origin, date = result.index[-1], result["date"].iloc[-1]
    known = on_rows(y[y.index < date], X.index)[:origin].shift(1).shift(-1)
    if isinstance(model, DynamicFactorEM):
        model.fit(X[:origin].assign(y=known))
    else:
        model.fit(X[:origin], known)
    expected = model.nowcast(steps=2).loc[date, "mean"]
    assert_allclose(result["forecast"].iloc[-1], expected)


@pytest.mark.parametrize("lag", [0, 2])
@pytest.mark.parametrize("in_step", [False, True])
def test_a_backtest_knows_the_exogenous_columns_in_advance(lag, in_step):
    X = latent_panel("W-FRI", 200, n_series=2).assign(days=np.sin(np.arange(200.0)))
    y = aggregate(X.pop("y") + 20 * X["days"], "M", "sum").rename("y")
    model = DynamicFactorEM(frequencies={"y": "M"}, aggregation="sum", max_iter=3)
    if in_step:
        model = make_factor_pipeline(Deseasonalizer(exogenous=["days"]), model)
    else:
        model.set_params(exogenous="days")
    span = {"horizon": 6, "start": "1993-01", "end": "1993-06", "refit_every": 9}
    result = backtest(model, X, y, publication_lags=lag, **span)
    assert result["forecast"].notna().all()
    others = dict.fromkeys(["x0", "x1"], lag)
    expected = backtest(model, X, y, publication_lags=others, **span)
    assert_allclose(result["forecast"], expected["forecast"])
    assert in_step or result["error"].abs().max() < 0.3 * y.std()
