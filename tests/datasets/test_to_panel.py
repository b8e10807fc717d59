"""Long tables in and out, against pandas' own pivot."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from sklearn.pipeline import make_pipeline

import skfactor as sk
from skfactor.datasets import to_panel

DAYS = pd.date_range("2020-03-01", periods=60, name="ds")
WIDE = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 4)), DAYS, list("badc"))
LONG = WIDE.reset_index().melt("ds", var_name="unique_id", value_name="y")
NUMBERED = LONG.assign(unique_id=LONG["unique_id"].map(ord))


def polars_of(table):
    polars = pytest.importorskip("polars")
    pytest.importorskip("pyarrow")
    return polars.from_pandas(table)


def arrow_of(table):
    return pytest.importorskip("pyarrow").table(table)


FORMS = {
    "columns": lambda t: t,
    "dated index": lambda t: t.set_index("ds"),
    "index of series": lambda t: t.set_index("unique_id"),
    "MultiIndex": lambda t: t.set_index(["unique_id", "ds"]),
    "unnamed levels": lambda t: t.set_index(["ds", "unique_id"]).rename_axis(
        [None] * 2
    ),
    "Series": lambda t: t.set_index(["ds", "unique_id"])["y"],
    "categories": lambda t: t.astype({"unique_id": "category"}),
    "text dates": lambda t: t.astype({"ds": str}),
    "text index": lambda t: t.astype({"ds": str}).set_index("ds"),
    "Python dates": lambda t: t.assign(ds=t["ds"].dt.date),
    "periods": lambda t: t.assign(ds=t["ds"].dt.to_period("D")),
    "integers": lambda t: t.assign(ds=t["ds"].dt.day_of_year),
    "polars": polars_of,
    "pyarrow": arrow_of,
}


@pytest.mark.parametrize("long", [LONG, NUMBERED], ids=["names", "numbers"])
@pytest.mark.parametrize("form", FORMS)
def test_every_form_is_pivoted_and_estimators_say_how(form, long):
    table = FORMS[form](long.sample(frac=1, random_state=0))
    panel = to_panel(table)
    np.testing.assert_array_equal(panel[long["unique_id"].unique()], WIDE)
    if form != "integers":
        assert panel.index.astype(str).tolist() == DAYS.astype(str).tolist()
    with pytest.raises(ValueError, match=r"pivot it with skfactor\.datasets\.to_panel"):
        sk.DozTwoStep().fit(table)


def test_series_keep_their_order_and_missing_dates_are_nan():
    expected = WIDE.copy()
    expected.iloc[3, 0] = np.nan
    table = LONG.drop(3).assign(price=1.0, unit="kg")
    assert_frame_equal(to_panel(table), expected, check_freq=False)


def test_several_keys_and_values_are_joined():
    table = pd.DataFrame({"country": ["AT", "AT", "BE"], "year": [2001, 2002, 2001]})
    table = table.assign(gdp=[1, 2, 3], cpi=[4, 5, 6])
    panel = to_panel(table)
    assert panel.loc[2001].to_dict() == {
        "AT / gdp": 1,
        "AT / cpi": 4,
        "BE / gdp": 3,
        "BE / cpi": 6,
    }
    assert_frame_equal(to_panel(table.melt(["country", "year"]))[panel.columns], panel)
    assert to_panel(table, value_column="cpi").loc[2002, "AT"] == 5


@pytest.mark.parametrize(
    "convert", [polars_of, arrow_of, lambda t: t.astype({"ds": str})]
)
def test_a_time_zone_is_kept(convert):
    hours = pd.date_range("2023-10-28", periods=60, freq="h", tz="Europe/Berlin")
    panel = to_panel(convert(LONG.assign(ds=np.tile(hours, 4))))
    assert str(panel.index.tz) == "Europe/Berlin"
    assert (panel.index == hours).all()


RENAMED = LONG.rename(columns={"unique_id": "shop", "ds": "day"})


@pytest.mark.parametrize(
    ("table", "arguments", "message"),
    [
        (pd.concat([LONG, LONG[61:62]]), {}, "duplicates.*'a' at 2020-03-02"),
        (RENAMED.assign(flag=["p", "f"] * 120), {}, "'shop', 'flag'.*series_column"),
        (RENAMED.assign(seen=RENAMED["day"]), {}, "'day', 'seen'.*date_column"),
        (LONG.assign(ds=LONG["ds"].shift()), {}, "'ds' is empty in row 0"),
        (LONG.assign(ds="soon"), {}, "'soon' is not a date"),
        (LONG.assign(y="1.5"), {}, "'y' holds '1.5'"),
        (LONG.drop(columns="y"), {}, "no column of numbers"),
        (LONG, {"value_column": "z"}, "value_column names 'z'"),
        (LONG, {"value_column": "y", "series_column": "y"}, "different columns"),
        (WIDE, {}, "a column for each series"),
        (LONG[:0], {}, "empty"),
        ("long.csv", {}, "read_panel"),
    ],
)
def test_bad_tables_are_named(table, arguments, message):
    with pytest.raises(ValueError, match=message):
        to_panel(table, **arguments)


def test_a_dated_pyarrow_table_is_a_panel():
    table = arrow_of(WIDE.reset_index().assign(ds=DAYS.date))
    found, expected = (sk.Differencer().fit_transform(X) for X in (table, WIDE))
    np.testing.assert_array_equal(found, expected)
    assert (found.index == DAYS).all()


@pytest.fixture(scope="module", params=["model", "raw units"])
def forecast(request):
    model = sk.DozTwoStep(1)
    X = WIDE.set_axis(pd.period_range("2020-01", periods=60, freq="M"))
    if request.param == "raw units":
        steps = make_pipeline(sk.Differencer(), sk.LagFeatures([3]), model).steps
        model, X = sk.FactorPipeline(steps), X.cumsum()
    return model.fit(X).forecast(3)


def test_a_forecast_comes_back_from_its_long_table(forecast):
    assert list(forecast.to_frame()) == ["series", "date", "mean", "std"]
    table = forecast.to_frame(0.8)
    lower, upper = forecast.interval(0.8)
    wanted = {
        "mean": forecast.mean,
        "std": forecast.std,
        "lower": lower,
        "upper": upper,
    }
    for name, panel in wanted.items():
        assert_frame_equal(to_panel(table, value_column=name), panel, check_names=False)


def test_a_forecast_in_polars(forecast):
    polars = pytest.importorskip("polars")
    table = forecast.to_frame(0.8, backend="polars")
    assert table.schema["date"] == polars.Date
    series, date, mean, *_ = table.row(4)
    assert (series, str(date), mean) == ("a", "2025-02-01", forecast.mean["a"].iloc[1])


@pytest.mark.parametrize("spelling", ["%m/%d/%Y", "%d/%m/%Y"])
@pytest.mark.parametrize(("freq", "n"), [("QS", 4), ("MS", 60), ("W", 30), ("D", 40)])
def test_day_and_month_are_told_apart_at_any_frequency(spelling, freq, n):
    dates = pd.date_range("2020-01-01", periods=n, freq=freq)
    table = pd.DataFrame({"series": "a", "date": dates.strftime(spelling), "value": 1})
    assert list(to_panel(table).index) == list(dates)


def test_twelve_months_are_not_taken_for_twelve_days():
    dates = [f"{month}/1/2020" for month in range(1, 13)]
    with pytest.raises(ValueError, match="could be 2020-01-02 or 2020-02-01"):
        to_panel(pd.DataFrame({"series": "a", "date": dates, "value": 1}))
