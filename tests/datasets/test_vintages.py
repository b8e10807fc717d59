import io
import pickle
import tarfile
import zipfile

import numpy as np
import pandas as pd
import pytest

from skfactor import DataWarning, FactorAugmentedRegressor
from skfactor.datasets import make_dynamic_factors, read_fred, read_vintages
from skfactor.forecasting import backtest, make_target
from tests.datasets.files import save

pytestmark = pytest.mark.filterwarnings("error::skfactor.DataWarning")

PANEL = make_dynamic_factors(60, 4, random_state=0).data.round(3).rename_axis("date")
NAMES = {
    "1964-09": "Old vintages/1964-09.csv",
    "1964-10": "FRED-MD_1964m10.csv",
    "1964-11": "../../FRED-MD-1964m11.CSV",
    "1965-01": "/FRED-MD_1965m1.csv",
}


def published(month):
    """Each vintage revises every value."""
    return PANEL[PANEL.index < month] + int(month[-2:])


def as_fred(data):
    head, _, body = data.to_csv(date_format="%m/01/%Y").partition("\n")
    return f"{head}\nTransform:,1,2,4,5\n{body}".encode()


def pack(folder, kind, members):
    path = folder / f"vintages{kind}"
    if kind == ".zip":
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in members.items():
                archive.writestr(name, content)
    elif kind:
        with tarfile.open(path, "w:xz") as archive:
            for name, content in members.items():
                member = tarfile.TarInfo(name)
                member.size = len(content)
                archive.addfile(member, io.BytesIO(content))
    else:
        path.mkdir()
        for name, content in members.items():
            save(path, content, name.rpartition("/")[2])
    return path


MEMBERS = {name: as_fred(published(month)) for month, name in NAMES.items()}
OTHERS = {"__MACOSX/._1964-09.csv": b"\0", "changes_1964-08.pdf": b"%PDF"}


@pytest.mark.parametrize("kind", ["", ".zip", ".tar.xz"])
def test_vintages_are_found_by_name_and_nothing_is_unpacked(tmp_path, kind):
    (folder := tmp_path / "a/b").mkdir(parents=True)
    path = pack(folder, kind, MEMBERS | OTHERS)
    before = set(tmp_path.rglob("*"))
    vintages = pickle.loads(pickle.dumps(read_vintages(path)))
    assert list(map(str, vintages)) == list(NAMES)
    for month in NAMES:
        pd.testing.assert_frame_equal(vintages[month], published(month))
    assert read_fred(path, vintage="1964-11").tcodes.tolist() == [1, 2, 4, 5]
    assert set(tmp_path.rglob("*")) == before


def test_a_vintage_is_read_only_when_it_is_looked_up(tmp_path):
    path = pack(tmp_path, ".zip", MEMBERS | {"1964-12.csv": b"<html>"})
    vintages = read_vintages(path).map(lambda data: data["x1"])
    assert "1964-12" in vintages
    assert vintages.get("1964-01") is None
    assert vintages["1964-10"].equals(published("1964-10")["x1"])
    with pytest.raises(ValueError, match=r"1964-12\.csv.*HTML"):
        vintages["1964-12"]


def test_a_backtest_gives_what_it_gives_on_a_dict(tmp_path):
    def run(X, y):
        return backtest(FactorAugmentedRegressor(), X, y, horizon=1)

    def target(data):
        return make_target(data["x1"] + 100, 1)

    lazy = read_vintages(pack(tmp_path, ".zip", MEMBERS))
    plain = {month: published(month) for month in NAMES}
    expected = run(plain, {month: target(data) for month, data in plain.items()})
    assert expected["forecast"].count() == len(NAMES)
    pd.testing.assert_frame_equal(run(lazy, lazy.map(target)), expected)


def test_files_of_one_date_must_agree_unless_one_is_revised(tmp_path):
    other = MEMBERS[NAMES["1964-09"]]
    twins = {"1964-09-md.csv": other, "1964-10.csv": other, "1964-rev-11-md.csv": other}
    vintages = read_vintages(
        [pack(tmp_path, ".zip", MEMBERS), pack(tmp_path, "", twins)]
    )
    assert vintages["1964-09"].equals(vintages["1964-11"])
    with pytest.raises(ValueError, match="same date but differ"):
        vintages["1964-10"]


@pytest.mark.parametrize(
    ("header", "dates", "name"),
    [
        (
            "observation_date,GDPC1_19991028,GDPC1_20000128",
            "1999-10-28 2000-01-28",
            "GDPC1",
        ),
        ("DATE,ROUTPUT99M11,ROUTPUT00M2", "1999-11 2000-02", "ROUTPUT"),
        ("DATE,M199Q4,M100Q1", "1999Q4 2000Q1", "M1"),
        ("quarter,1999-11,2000-02", "1999-11 2000-02", "value"),
    ],
)
def test_columns_are_vintages(tmp_path, header, dates, name):
    rows = "\n1999:Q2,1.5,1.5\n1999:Q3,2.5,2.75\n1999:Q4,#N/A,3.5"
    vintages = read_vintages(save(tmp_path, header + rows))
    assert list(map(str, vintages)) == dates.split()
    assert [data[name].tolist() for data in vintages.values()] == [
        [1.5, 2.5],
        [1.5, 2.75, 3.5],
    ]


@pytest.mark.parametrize(
    ("header", "name"),
    [
        ("GDP1999Q4,GDP2000Q1", "GDP"),
        ("M199Q4,M100Q1", "M1"),
        ("M21999Q4,M22000Q1", "M2"),
    ],
)
def test_a_vintage_s_century_is_no_part_of_the_name(tmp_path, header, name):
    vintages = read_vintages(save(tmp_path, f"date,{header}\n1999Q2,1,2\n1999Q3,3,4"))
    assert vintages["1999Q4"].to_dict("list") == {name: [1, 3]}
    assert vintages["2000Q1"].to_dict("list") == {name: [2, 4]}


def test_each_month_has_the_last_vintage_of_every_series(tmp_path):
    text = (
        "date,A_20200105,A_20200125,B_20200201,A_20200302\n"
        "2019-11-01,1,2,3,4\n2019-12-01,1,2,3,4"
    )
    vintages = read_vintages(save(tmp_path, text), freq="M")
    assert list(map(str, vintages)) == ["2020-01", "2020-02", "2020-03"]
    known = [data.iloc[0].tolist() for data in vintages.values()]
    np.testing.assert_equal(known, [[2, np.nan], [2, 3], [4, 3]])


def test_a_table_of_revisions_only_draws_a_warning(tmp_path):
    rows = "".join(f"{year},1,,\n" for year in range(2000, 2010))
    text = f"date,A_20100105,A_20110105,A_20120105\n{rows}2010,,2,\n2011,,,3"
    with pytest.warns(DataWarning, match="only new and revised"):
        read_vintages(save(tmp_path, text))


def test_what_holds_no_such_vintage_is_refused(tmp_path):
    archive, single = pack(tmp_path, ".zip", MEMBERS), save(tmp_path, PANEL.to_csv())
    cut = save(tmp_path, archive.read_bytes()[:-50], "cut.zip")
    for call, message in [
        (lambda: read_fred(archive, vintage="1964-12"), "4, from 1964-09 to 1965-01"),
        (lambda: read_fred(archive, vintage="1964"), "a month such as"),
        (lambda: read_fred(single, vintage="1964-12"), "neither"),
        (lambda: read_fred(tmp_path), "Pass vintage="),
        (lambda: read_vintages(single), "'x1' names no vintage"),
        (lambda: read_vintages(tmp_path), "No vintages"),
        (lambda: read_vintages(cut), "cut.zip.*damaged"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_real_vintages_equal_a_plain_parse(real_data):
    path = real_data / "real_time/gdp_vintages.csv"
    plain, vintages = pd.read_csv(path, index_col=0), read_vintages(path)
    assert list(map(str, vintages)) == list(plain)
    np.testing.assert_allclose(vintages["2008-11"]["value"], plain["2008-11"].dropna())
    monthly = read_vintages(real_data / "real_time/fred_md_vintages.tar.xz")
    assert monthly["2000-04"].index[-1] == pd.Period("2000-03")
