import numpy as np
import pandas as pd
import pytest

from skfactor.datasets import join_frequencies, to_quarterly

nan = np.nan


@pytest.fixture
def monthly():
    index = pd.period_range("2020-02", periods=6, freq="M")
    return pd.DataFrame({"a": [1, 2, 3, 5, 10, 7]}, index)


@pytest.mark.parametrize(
    "index",
    [
        pd.period_range("2019Q4", periods=3, freq="Q"),
        pd.period_range("2020Q2", periods=3, freq="Q-JUN"),
        pd.date_range("2019-10-01", periods=3, freq="QS", tz="Asia/Tokyo"),
        pd.date_range("2019-12-31", periods=3, freq="QE"),
    ],
)
def test_quarterly_values_land_in_the_last_month(monthly, index):
    gdp = pd.Series([10, 20, 30], index, name="gdp")
    expected = pd.DataFrame(
        {
            "a": [nan, nan, 1, 2, 3, 5, 10, 7],
            "gdp": [10, nan, nan, 20, nan, nan, 30, nan],
        },
        pd.period_range("2019-12", "2020-07", freq="M", name="date"),
    )
    pd.testing.assert_frame_equal(join_frequencies(monthly[::-1], gdp), expected)
    assert gdp.index.equals(index)


@pytest.mark.parametrize(
    ("min_months", "expected"),
    [(3, [nan, 6, nan]), (2, [1.5, 6, nan]), (1, [1.5, 6, 7])],
)
def test_a_quarter_needs_enough_months(monthly, min_months, expected):
    means = to_quarterly(monthly["a"].to_timestamp(), min_months=min_months)
    index = pd.period_range("2020Q1", periods=3, freq="Q", name="date")
    pd.testing.assert_series_equal(means, pd.Series(expected, index, name="a"))


def test_inputs_of_the_wrong_kind_are_refused(monthly):
    quarterly = to_quarterly(monthly)
    with pytest.raises(ValueError, match="'a' is in both"):
        join_frequencies(monthly, quarterly)
    with pytest.raises(ValueError, match=r"monthly must have monthly.*is quarterly"):
        join_frequencies(quarterly, monthly)
    with pytest.raises(ValueError, match="PeriodIndex"):
        to_quarterly(monthly.to_numpy())
    with pytest.raises(ValueError, match="duplicate date: 2020-02"):
        to_quarterly(monthly.iloc[[0, 0, 1]])
    with pytest.raises(ValueError, match="min_months"):
        to_quarterly(monthly, min_months=4)


def test_a_mistyped_year_is_refused_before_months_are_filled_in(monthly):
    index = pd.PeriodIndex.from_fields(year=[2020, 20200], quarter=[1, 2], freq="Q")
    with pytest.raises(ValueError, match=r"20200.*mistyped year"):
        join_frequencies(monthly, pd.Series([1.0, 2.0], index))


@pytest.mark.parametrize("rows", ["D", "B", "W-FRI", "W-SUN"])
@pytest.mark.parametrize("as_dates", [False, True])
def test_each_value_stands_in_the_last_row_that_ends_within_its_period(rows, as_dates):
    fast = pd.Series(1.0, pd.date_range("2019-02-11", "2020-11-20", freq=rows), name=0)
    slower = [
        pd.Series(np.arange(8.0), pd.period_range("2018-12", periods=8, freq=code))
        for code in ("M", "Q-JAN", "Y-JUN")
    ]
    given = [s.to_timestamp(how="end") if as_dates else s for s in slower]
    joined = join_frequencies(fast, *(s.rename(k + 1) for k, s in enumerate(given)))
    assert joined.index.equals(pd.date_range(*joined.index[[0, -1]], freq=rows))
    assert joined[0].dropna().index.equals(fast.index)
    assert joined.attrs == {"year_end_month": 1}
    for k, series in enumerate(slower, 1):
        periods = joined.index.to_period(series.index.freq)
        expected = series.reindex(periods).mask(periods.duplicated(keep="last"))
        np.testing.assert_array_equal(joined[k], expected)


def test_weeks_that_end_on_different_days_are_joined():
    claims = pd.Series(
        [1.0, 2.0, 3.0], pd.date_range("2020-01-04", periods=3, freq="W-SAT")
    )
    loans = claims.shift(-3, "D").rename("loans")
    joined = join_frequencies(loans, claims.rename("claims"))
    assert joined["claims"].tolist() == joined["loans"].tolist()
    with pytest.raises(
        ValueError, match="2020-01-04, for which the first panel has no"
    ):
        join_frequencies(claims.asfreq("D").asfreq("B"), loans.asfreq("D"))


@pytest.mark.parametrize("first", ["2020-01-15", "2020-01-22"])
@pytest.mark.parametrize("freq", ["14D", "3D", "10D"])
def test_a_period_of_several_days_ends_on_its_date(first, freq):
    daily = pd.Series(1.0, pd.date_range("2020-01-01", periods=90), name="daily")
    dates = pd.date_range(first, periods=4, freq=freq)
    joined = join_frequencies(daily, pd.Series(1.0, dates, name="slow"))
    assert list(joined["slow"].dropna().index) == list(dates)


@pytest.mark.parametrize(
    ("dates", "months"),
    [
        ("2016-12-01 2017-12-01 2018-12-01", "2016-12 2017-12 2018-12"),
        ("2016-06-01 2016-12-01 2017-06-01", "2016-06 2016-12 2017-06"),
        ("2016-01-01 2016-07-01 2017-01-01", "2016-06 2016-12 2017-06"),
        ("2016-07-01 2017-07-01 2018-07-01", "2017-06 2018-06 2019-06"),
        ("2016-12-31 2018-12-31 2020-12-31", "2016-12 2018-12 2020-12"),
        ("2017-12-31 2019-12-31 2021-12-31", "2017-12 2019-12 2021-12"),
        ("2016-01-01 2018-01-01 2020-01-01", "2017-12 2019-12 2021-12"),
    ],
)
def test_a_period_of_several_months_lands_in_its_last(monthly, dates, months):
    slow = pd.Series(1.0, pd.to_datetime(dates.split()), name="slow")
    joined = join_frequencies(monthly, slow)
    assert list(joined["slow"].dropna().index.astype(str)) == months.split()
