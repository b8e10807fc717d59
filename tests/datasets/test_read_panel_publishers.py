"""The layouts of statistical offices, filled with invented numbers."""

import datetime
import io
import zipfile

import numpy as np
import pandas as pd
import pytest

from skfactor import DataWarning
from skfactor.datasets import read_panel
from tests.datasets.files import save, save_xls

pytestmark = pytest.mark.filterwarnings("error::skfactor.DataWarning")

MONTHS = pd.period_range("2020-11", periods=3, freq="M", name="date")
A, B = [1.5, -2.5, 3.5], [40.0, np.nan, 60.25]
DAYS = [datetime.datetime(month.year, month.month, 1) for month in MONTHS]


def records(header, line, series):
    """A long table: ``line`` is filled with a name, a month and a value."""
    rows = [
        line.format(name=name, t=t, x="" if np.isnan(x) else x)
        for name, values in series.items()
        for t, x in zip(DAYS, values, strict=True)
    ]
    return "\n".join([header, *rows])


LONG = {
    "OECD Data Explorer": (
        "STRUCTURE,REF_AREA,Reference area,TIME_PERIOD,Time period,OBS_VALUE,"
        "Observation value,OBS_STATUS,UNIT_MULT,DECIMALS,BASE_PER",
        "FLOW,{name},Land {name},{t:%Y-%m},,{x},,A,0,2,2015",
    ),
    "OECD.Stat": (
        "LOCATION,Country,TIME,Time,PowerCode Code,Reference Period,Value,Flags",
        "{name},Land {name},{t:%Y-%m},{t:%b-%Y},0,,{x},",
    ),
    "BIS": (
        "Export,Downloaded at,Last update\n,2021-02-19,2021-02-21\n\nKEY:Timeseries Key"
        ",VALUE:Value,TIME_PERIOD:Period,OBS_CONF:Confidentiality,"
        "OBS_PRE_BREAK:Pre-break value,OBS_VALUE:Value",
        "{name},N:Nominal,{t:%Y-%m}-28,F{t:%b}:Free,,{x}",
    ),
    "ECB": (
        "KEY,FREQ,TIME_PERIOD,OBS_VALUE,OBS_STATUS,OBS_COM,DECIMALS,TITLE,UNIT_MULT",
        "{name},M,{t:%Y-%m},{x},A,seen in {t:%B},4,Rate {name},0",
    ),
    "Statistics Canada": (
        "REF_DATE,GEO,DGUID,UOM,UOM_ID,SCALAR_ID,VECTOR,COORDINATE,VALUE,STATUS,SYMBOL,"
        "TERMINATED,DECIMALS",
        "{t:%Y-%m},{name},2016A0001,Persons,249,3,v{name},1.1,{x},,,,1",
    ),
    "BLS": ("Series ID,Year,Period,Label,Value", "{name},{t:%Y,M%m,%Y %b},{x}"),
    "Destatis": (
        "statistics_code;time_code;time;1_variable_code;1_variable_label;"
        "1_variable_attribute_code;1_variable_attribute_label;value;value_unit;"
        "value_variable_code;value_q",
        "61111;JAHR;{t:%Y};MONAT;Months;MONAT{t:%m;%B};{x};EUR;{name};e",
    ),
}
FRENCH = """Invented, from the 202102 database.
Missing data are indicated by -99.99 or -999.

  Value Weighted Returns -- Monthly
,a,b
202011,    1.50,   40.00
202012,   -2.50,  -99.99
202101,    3.50,   60.25

  Equal Weighted Returns -- Monthly
,a,b
202011,    9.00,    9.00
202012,    9.00,    9.00

  Returns -- Annual
,a,b
  2019,    7.00,    7.00
  2020,    8.00,    8.00

Copyright 2021, nobody
"""
STATCAN = """"Prices 1 2"
"Release date: 2021-02-16"

"Geography","Canada",,
"Products 3","November 2020","December 2020","January 2021"
,"2002=100",,
"a","1.5","-2.5E","3.5p"
,"Dollars",,
"b","40","..","60.25"

Symbol legend:
..,not available
E,use with caution

Footnotes:
1,"One, two."
2,"2020 was unusual."
"""
BEA = """Table 1.1. Output
Last Revised on: January 28, 2021
Line,,2020,2020,2021
Line,,NOV,DEC,JAN
1,    a,1.5,-2.5,3.5
,Addenda:,,,
2,        b,40,.....,60.25
Legend / Footnotes:
1. A note.
"""
ROWS = [
    [day, a, None if np.isnan(b) else b] for day, a, b in zip(DAYS, A, B, strict=True)
]
ABS = {
    "Index": [
        [
            "Data Item Description",
            "Series ID",
            "Series Start",
            "Series End",
            "No. Obs.",
        ],
        *([f"Item {n}", f"X{n}", day, DAYS[-1], 3 - n] for n, day in enumerate(DAYS)),
    ],
    "Data1": [
        [None, "Item ;  one ;", "Item ;  two ;"],
        ["Unit", "$ Millions", "$ Millions"],
        ["Series Start", DAYS[0], DAYS[0]],
        ["No. Obs", 3, 2],
        ["Series ID", "a", "b"],
        *ROWS,
    ],
    "Enquiries": [["Write to us"]],
}
FRED_XLS = [
    ["FRED Graph Observations"],
    ["a", "Output, Monthly"],
    [],
    ["Frequency: Monthly"],
    ["observation_date", "a", "b"],
    *ROWS,
]
ONS = (
    '"Title","Output","Prices"\n"CDID","a","b"\n"PreUnit","",""\n"Unit","%","%"\n'
    '"Release date","12-02-2021","12-02-2021"\n"Important notes","",""\n'
    '"2020","9","9"\n"2020 Q4","8","8"\n'
    '"2020 NOV","1.5","40"\n"2020 DEC","-2.5",""\n"2021 JAN","3.5","60.25"\n'
)


def zipped(**members):
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, text in members.items():
            archive.writestr(f"{name}.csv", text)
    return content.getvalue()


FILES = {
    **{name: (records(*form, {"a": A, "b": B}), {}) for name, form in LONG.items()},
    "French": (FRENCH, {"table": 1}),
    "French, by its header": (FRENCH, {"header_row": 5}),
    "French, aligned": (
        FRENCH.replace(",a,b", f"{'a':>14}{'b':>8}").replace(",  ", "  "),
        {"table": 1},
    ),
    "aligned, with a blank": (
        "Rates, monthly\n\nDATE         a      b\n-------  -----  -----\n"
        "2020-11    1.5   40.0\n2020-12   -2.5\n2021-01    3.5  60.25\n",
        {},
    ),
    "Statistics Canada, across": (STATCAN, {}),
    "zipped with its metadata": (zipped(data=STATCAN, data_MetaData="x"), {}),
    "one of two zipped": (zipped(x=FRENCH, y=STATCAN), {"sheet": "y.csv"}),
    "BEA": (BEA, {}),
    "dates again on a new page": (BEA.replace(",Addenda:,,,", "Line,,NOV,DEC,JAN"), {}),
    "ABS": (ABS, {}),
    "ONS": (ONS, {"freq": "M"}),
    "IMF": (
        "DATASET,SERIES,COUNTRY,Last update,2020,2020-Q4,2020-M11,2020-M12,2021-M01\n"
        "IMF:X(1.0),a,One,Units,,,1.5,-2.5,3.5\nIMF:X(1.0),b,Two,Units,,,40,,60.25",
        {"freq": "M"},
    ),
    "BLS, with annual means": (
        "Series Id,Year,Period,Value\na,2020,M11,1.5\na,2020,M12,-2.5\na,2020,M13,9\n"
        "a,2021,M01,3.5(P)\nb,2020,M11,40\nb,2021,M01,60.25",
        {"freq": "M"},
    ),
    "a sheet that lists the dates": (
        {"Structure": [["Time", str(month)] for month in MONTHS], "Sheet 1": FRED_XLS},
        {},
    ),
    "a mark from the legend": (
        STATCAN.replace('".."', '"F"') + "F,too unreliable to be published",
        {},
    ),
    "BLS, across": (
        "Series ID,Nov 2020,Dec 2020,Annual 2020,HALF2 2020,Jan 2021\n"
        "a,1.5,-2.5,9,9,3.5\nb,40,,9,9,60.25",
        {"freq": "M"},
    ),
    "Destatis, years by months": (
        ";;Januar;Februar;November;Dezember\na;2020;;;1,5;-2,5\n;2021;3,5;...;...;...\n"
        "b;2020;;;40;.\n;2021;60,25;...;...;...",
        {},
    ),
    "years saved as floats": (
        "year,month,a,b\n2020.0,11.0,1.5,40\n2020.0,12.0,-2.5,\n2021.0,1.0,3.5,60.25",
        {},
    ),
    "dates under groups": (
        "Geography,a,,,b,,\nItem,2020-11,2020-12,2021-01,2020-11,2020-12,2021-01\n"
        "x,1.5,-2.5,3.5,40,..,60.25",
        {},
    ),
    "long, labels written once": (
        "id,date,value\na,2020-11,1.5\n,2020-12,-2.5\n,2021-01,3.5\n"
        "b,2020-11,40\n,2021-01,60.25",
        {},
    ),
}


@pytest.mark.parametrize("name", FILES)
def test_each_publisher_gives_the_same_panel(tmp_path, name):
    content, arguments = FILES[name]
    panel = read_panel(save(tmp_path, content), **arguments)
    if name == "ONS":
        panel.columns = panel.columns.map({"Output": "a", "Prices": "b"})
    panel.columns = panel.columns.str.removesuffix(" / x")
    pd.testing.assert_frame_equal(panel, pd.DataFrame({"a": A, "b": B}, MONTHS))


@pytest.mark.parametrize("name", LONG)
def test_one_series_comes_without_its_metadata(tmp_path, name):
    panel = read_panel(save(tmp_path, records(*LONG[name], {"a": A})))
    assert panel.index.equals(MONTHS)
    assert panel.to_numpy().T.tolist() == [A]


def test_an_old_workbook_is_read_like_a_new_one(tmp_path):
    panel = read_panel(save_xls(tmp_path, {"FRED Graph": FRED_XLS}))
    pd.testing.assert_frame_equal(panel, pd.DataFrame({"a": A, "b": B}, MONTHS))
    with pytest.raises(ValueError, match="damaged"):
        read_panel(save(tmp_path, (tmp_path / "panel.xls").read_bytes()[:1500]))


def test_the_reading_says_what_was_decided(tmp_path):
    lines = read_panel(save(tmp_path, FRENCH), table=1).attrs["reading"].splitlines()
    assert {"Table: 1 of 3", "Layout: wide", "Names: row 5"} < set(lines)
    assert "Skipped rows: 1-2, 4, 10-13, 15-18, 20" in lines
    assert "Missing marks: '-99.99'" in lines


def test_a_frequency_picks_the_only_table_that_has_it(tmp_path):
    assert read_panel(save(tmp_path, FRENCH), freq="Y")["a"].tolist() == [7, 8]


@pytest.mark.parametrize(
    ("content", "arguments", "message"),
    [
        (FRENCH, {}, "3 tables .1: 'Value Weighted.*3: 'Returns -- Annual', 2019 to"),
        (FRENCH, {"freq": "M"}, "table=1"),
        (FRENCH, {"table": 4}, "3 tables"),
        (BEA, {"table": 2}, "only one table"),
        (ABS, {"sheet": "Index"}, "no numbers below"),
        (zipped(x=FRENCH, y=STATCAN), {}, "sheet='x.csv'"),
        ("id,2019,2020\na,1,2\nid,2021,2022\na,3,4", {}, "Row 3.*second table"),
        ("date,a,date,b\n2019,1,2011,5\n2020,2,2012,6", {}, "side by side"),
        ("Year,Oct,Nov,Dec,Jan\n2019,1,2,3,4\n2020,5,6,7,8", {}, "two calendar years"),
        ("Year,a\n2019,1\n2020,2", {"freq": "M"}, "each date is a year"),
        (
            {"a": [["date", "x", "y"], [2019, 1, "=B2"], [2020, 2, "=B3"]]},
            {},
            "formula",
        ),
        ({"a": [["date", "x"], ["=C1", 1], ["=C2", 2]]}, {}, "formulas have no stored"),
        (
            ";;x\nNaN;December;1.5\n2001;January;2\n2001;February;3",
            {},
            "'NaN' at row 2",
        ),
        (
            "period_start_date,GDP,realtime_start_date\n2019-01-01,1,2019-04-26\n"
            "2019-01-01,2,2019-05-30\n2019-04-01,3,2019-07-26",
            {},
            "same period",
        ),
    ],
    ids=range(14),
)
def test_a_doubtful_layout_is_refused(tmp_path, content, arguments, message):
    with pytest.raises(ValueError, match=message):
        read_panel(save(tmp_path, content), **arguments)


def years_by_months(transpose=False):
    names = pd.period_range("2019-01", periods=12, freq="M").strftime("%b")
    rows = [["Year", *names, "Annual", "HALF1", "HALF2"]]
    rows += [[2019, *range(12), 99, 99, 99], [2020, 12, 13, *[None] * 13]]
    rows = [list(row) for row in zip(*rows, strict=True)] if transpose else rows
    return {"BLS Data Series": [["Series Id:", "CU01"], [], *rows]}


@pytest.mark.parametrize("freq", [None, "M"])
@pytest.mark.parametrize("transpose", [False, True])
def test_years_by_months_are_one_series(tmp_path, transpose, freq):
    panel = read_panel(save(tmp_path, years_by_months(transpose)), freq=freq)
    assert panel.index.equals(pd.period_range("2019-01", "2020-02", freq="M"))
    assert panel.to_dict("list") == {"CU01": list(range(14))}


def test_years_by_seasons_can_stay_as_they_stand(tmp_path):
    assert read_panel(save(tmp_path, years_by_months()), freq="Y").shape == (2, 15)
    countries = "year,MAR,AGO\n2019,1,2\n2020,3,4"
    assert read_panel(save(tmp_path, countries)).shape == (2, 2)
    path = save(tmp_path, "year,Q1,Q2,Q3,Q4\n2019,1,2,3,4\n2020,5,6,7,8")
    with pytest.warns(DataWarning, match="quarters of one series"):
        assert read_panel(path).loc["2020Q2", "value"] == 6


def test_years_by_months_are_not_read_as_quarters(tmp_path):
    path = save(tmp_path, "Year,Jan,Feb,Mar\n2019,1,2,3\n2020,5,6,7")
    with pytest.raises(ValueError, match=r"freq='Q'.*several months"):
        read_panel(path, freq="Q")
    path = save(tmp_path, "Year,Mar,Jun,Sep,Dec\n2019,1,2,3,4\n2020,5,6,7,8")
    assert read_panel(path, freq="Q").loc["2020Q2", "value"] == 6


def test_a_total_is_a_series_beside_series_and_no_date_beside_dates(tmp_path):
    path = save(tmp_path, ",2019,2020,Total\nA,1,2,3\nB,4,5,9\nTotal,5,7,12")
    expected = {"A": [1, 2], "B": [4, 5], "Total": [5, 7]}
    assert read_panel(path).to_dict("list") == expected
    assert list(read_panel(path, skip_rows=[4])) == ["A", "B"]


def test_months_of_a_single_year_join_it(tmp_path):
    path = save(tmp_path, "Prices;;\n;;x\n2021;Januar;5\n2021;Februar;6\n2021;März;7")
    assert read_panel(path)["x"].rename(str).to_dict() == {
        "2021-01": 5,
        "2021-02": 6,
        "2021-03": 7,
    }


@pytest.mark.parametrize(
    ("title", "first", "message", "value"),
    [
        ("", ".", "read as zero.*'.'", 0),
        ("GENESIS-Tabelle: 1\n", "2", "read as zero.*Destatis", 0),
        ("", "n/a", "read as missing", np.nan),
        ("", "-2", "read as missing", np.nan),
    ],
)
def test_a_dash_that_may_be_zero_is_never_silent(
    tmp_path, title, first, message, value
):
    path = save(tmp_path, f"{title}year;x\n2019;{first}\n2020;-\n2021;1")
    with pytest.warns(DataWarning, match=message):
        np.testing.assert_equal(read_panel(path).loc["2020", "x"], value)
    assert read_panel(path, dash="zero").loc["2020", "x"] == 0
    for arguments in {"dash": "missing"}, {"na_values": ["-"]}:
        assert np.isnan(read_panel(path, **arguments).loc["2020", "x"])


def test_nines_that_no_note_explains_draw_a_warning(tmp_path):
    with pytest.warns(DataWarning, match=r"row 6, column 3.*na_values=\[-99.99\]"):
        read_panel(
            save(tmp_path, FRENCH.replace(FRENCH.split("\n")[1] + "\n", "")), table=1
        )


@pytest.mark.parametrize(
    ("rows", "names"),
    [
        ("A,x,1,2\n,y,3,4\nB,x,5,6\n,z,7,8", ["A / x", "A / y", "B / x", "B / z"]),
        ("A:,,,\nx,,1,2\nB:,,,\nx,,3,4", ["A / x", "B / x"]),
        (",,Tonnes,\nx,,1,2\n,,Share,\nx,,3,4", ["Tonnes / x", "Share / x"]),
    ],
)
def test_labels_take_what_stands_above_them(tmp_path, rows, names):
    assert list(read_panel(save(tmp_path, f"group,item,2019,2020\n{rows}"))) == names


def test_labels_that_nothing_tells_apart_take_their_rows(tmp_path):
    with pytest.warns(DataWarning, match="labelled 'x'"):
        panel = read_panel(save(tmp_path, "item,2019,2020\nx,1,2\ny,3,4\nx,5,6"))
    assert panel.loc["2019"].to_dict() == {"x (row 2)": 1, "y": 3, "x (row 4)": 5}


def test_aligned_names_may_hold_spaces(tmp_path):
    text = "        Lo 30 Med 40\n202011   1.50  40.00\n202012         50.00\n"
    panel = read_panel(save(tmp_path, text))
    assert panel.fillna(0).to_dict("list") == {"Lo 30": [1.5, 0], "Med 40": [40, 50]}


def test_bare_serials_count_from_the_workbooks_own_first_day(tmp_path):
    serials = [[(day - datetime.datetime(1904, 1, 1)).days, 1] for day in DAYS]
    path = save_xls(tmp_path, {"a": [["date", "x"], *serials]}, from_1904=True)
    with pytest.warns(DataWarning, match="1904"):
        assert read_panel(path).index.equals(MONTHS)


def test_a_heading_in_the_middle_of_its_columns_names_them_all(tmp_path):
    text = ",,Small,,,Big,\n,Lo,Mid,Hi,Lo,Mid,Hi\n2019,1,2,3,4,5,6\n2020,1,2,3,4,5,6"
    first = read_panel(save(tmp_path, text)).loc["2019"]
    assert first[["Small / Lo", "Big / Lo"]].tolist() == [1, 4]


def test_only_a_lone_label_makes_a_heading(tmp_path):
    text = "id,unit,scale,2019,2020\na,$,bn,1,n/a\nb,%,,,\nKind: x,,,,\nc,$,bn,3,4"
    assert list(read_panel(save(tmp_path, text))) == ["a", "b", "c"]
