import numpy as np
import pandas as pd
import pytest

from skfactor import DataWarning, Differencer, HistoryWarning, OutlierMasker
from skfactor._panel.panel import as_panel

INDEXES = [
    *(
        pd.period_range("2001-03", periods=40, freq=f)
        for f in ("M", "Q", "Q-NOV", "2Q")
    ),
    *(pd.period_range("2001-03", periods=40, freq=f) for f in ("Y", "W", "D", "h")),
    *(
        pd.date_range("2001-03", periods=40, freq=freq)
        for freq in ("MS", "ME", "QS", "QE", "QS-FEB", "YS", "YE", "W-FRI", "2W", "4W")
    ),
    *(pd.date_range("2001-03", periods=40, freq=f) for f in ("D", "B", "15min")),
    pd.date_range("2001-03", periods=40, freq="MS", tz="Europe/Berlin"),
    pd.date_range("2001-03-10", periods=40, freq="D", tz="America/New_York"),
    pd.date_range("2001-03-31 12:00", periods=40, freq="h", tz="America/New_York"),
    pd.date_range("2001-03", periods=40, freq="B").to_period("D"),
    *(
        pd.date_range("2001-03", periods=40, freq=freq)
        for freq in [
            "BMS",
            "BME",
            "BQS",
            "BQE-JAN",
            "BYE",
            "YE-JUN",
            "WOM-2WED",
            "LWOM-FRI",
            "13W",
            "30D",
        ]
    ),
    *(
        pd.date_range("2001-03", periods=40, freq=freq)
        for freq in ("SMS", "SME", "bh", "REQ-N-JAN-SAT-4", "RE-L-AUG-SAT")
    ),
    *(
        pd.bdate_range("2021", periods=40, freq="C", weekmask=week)
        for week in ("Sun Mon Tue Wed Thu", "Mon Thu", "Mon Tue Wed Thu Fri Sat")
    ),
    pd.date_range("2001-02", periods=40, freq="MS") + pd.Timedelta(days=27),
    pd.Index(np.arange(1960, 2000)),
]


def frame(index):
    return pd.DataFrame({"x": np.arange(len(index), dtype=float)}, index)


@pytest.mark.parametrize("index", INDEXES, ids=lambda index: str(index[1]))
def test_the_frequency_is_found_despite_skips_and_continues(index):
    kept = np.delete(np.arange(30), [4, 11, 12])[::-1]
    panel = as_panel(frame(index).iloc[kept])
    assert panel.rows.tolist() == kept.tolist()
    assert list(panel.labels(np.arange(30, 40))) == list(index[30:])
    assert as_panel(frame(index)[35:36], panel.calendar).start == 35


@pytest.mark.parametrize("freq", ["BMS", "BME", "BQE"])
def test_first_and_last_business_days_are_months(freq):
    panel = as_panel(
        frame(pd.DatetimeIndex(list(pd.date_range("2001", "2009", freq=freq))))
    )
    assert panel.calendar.unit == "month"
    assert panel.n_periods == len(panel.rows)


def test_periods_and_timestamps_of_one_frequency_are_interchangeable():
    X = frame(pd.period_range("2001", periods=12, freq="Q"))
    result = Differencer().fit(X[:8]).transform(X[8:].to_timestamp(how="end"))
    assert (result["x"] == 1).all()


def test_a_change_of_frequency_quotes_the_dates():
    quarters = pd.date_range("1990", "1994-12", freq="QS")
    months = pd.date_range("1995", "2005", freq="MS")
    with pytest.raises(ValueError, match=r"frequency changes.* from 1990-01-01"):
        as_panel(frame(quarters.append(months)))
    with pytest.raises(ValueError, match=r"monthly .* received 1990-01-01, 1990-04-01"):
        Differencer().fit(frame(months)).transform(frame(quarters))
    with pytest.raises(ValueError, match="1990-01-01 and 1990-02-01 fall in the same"):
        Differencer().fit(frame(quarters)).transform(
            frame(months).shift(-60, freq="MS")
        )


def test_a_mistyped_year_is_refused():
    dates = pd.period_range("2019-01-01", periods=99, freq="D")
    typo = pd.PeriodIndex(["9019-01-01"], freq="D")
    with pytest.raises(ValueError, match="from 2019-04-09 to 9019-01-01"):
        as_panel(frame(dates.append(typo)))
    with pytest.raises(ValueError, match="starts at 9019-01-01"):
        Differencer().fit(frame(dates)).transform(frame(typo))


def test_year_month_integers_are_not_taken_for_counts():
    codes = [100 * year + month for year in (2019, 2020) for month in range(1, 13)]
    assert as_panel(frame(codes)).n_periods == 24


def test_dates_stored_as_text_draw_a_warning():
    with pytest.warns(DataWarning, match="look like dates"):
        as_panel(frame(["2020-03", "2020-02", "2020-01"]))


def test_a_column_of_dates_is_pointed_to_the_index():
    X = frame(pd.date_range("2020", periods=3, name="day")).reset_index()
    with pytest.raises(ValueError, match=r"set_index\('day'\)"):
        as_panel(X)


@pytest.mark.parametrize("labels", [[201802, 201801, 201712], [1992.0, 1991.0, 1990.0]])
def test_falling_numbers_that_are_not_dates_draw_a_warning(labels):
    with pytest.warns(DataWarning, match="taken as oldest first"):
        as_panel(frame(pd.Index(labels)))


def test_a_time_split_of_rows_that_come_newest_first_draws_a_warning():
    X = frame(pd.period_range("2001", periods=12, freq="M"))[::-1]
    with pytest.warns(HistoryWarning, match="sort_index"):
        Differencer().fit(X[:8]).transform(X[8:])


def test_half_years_among_quarters_draw_advice_that_works():
    X = frame(pd.period_range("2001", periods=16, freq="Q")[::2])
    with pytest.warns(DataWarning, match="to_timestamp"):
        OutlierMasker().fit(X)
    assert (Differencer().fit_transform(X.to_timestamp())[1:] == 1).all(axis=None)


def test_unevenly_spaced_dates_draw_a_warning():
    days = np.random.default_rng(0).integers(2, 12, size=40).cumsum()
    with pytest.warns(DataWarning, match="unevenly spaced, 2 to 11 periods"):
        OutlierMasker().fit(frame(pd.to_datetime(days, unit="D")))


def test_quarters_that_end_in_other_months_are_refused():
    fitted = Differencer().fit(frame(pd.period_range("2001", periods=8, freq="Q")))
    with pytest.raises(ValueError, match="quarterly frequency"):
        fitted.transform(frame(pd.period_range("2003-03", periods=2, freq="Q-JAN")))


def test_a_fiscal_quarter_holds_its_first_day():
    X = frame(pd.period_range("2001", periods=12, freq="Q-JAN"))
    for old, new in ((X[:8], X[8:].to_timestamp()), (X[:8].to_timestamp(), X[8:])):
        assert (Differencer().fit(old).transform(new)["x"] == 1).all()


def test_a_name_of_a_multiindex_is_one_series_and_part_of_one_is_none():
    X = pd.DataFrame([[1, 2]], columns=pd.MultiIndex.from_product([["AT"], ["a", "b"]]))
    assert as_panel(X).positions(("AT", "b"), "target").tolist() == [1]
    with pytest.raises(ValueError, match="'AT', which is not a series"):
        as_panel(X).positions("AT", "target")


def test_a_mistyped_year_among_business_hours_is_refused():
    fitted = Differencer().fit(frame(pd.date_range("2020", periods=9, freq="bh")))
    with pytest.raises(ValueError, match="mistyped year"):
        fitted.transform(frame(pd.DatetimeIndex(["2200-01-01 09:00"])))


def test_a_date_names_a_fiscal_quarter_as_the_rows_do():
    quarters = pd.period_range("2020Q1", periods=12, freq="Q-JAN")
    panel = as_panel(pd.Series(1.0, quarters))
    assert panel.period_of("2021Q1") == 4
