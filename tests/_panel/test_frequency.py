import pandas as pd
import pytest

from skfactor._panel.frequency import read_frequency
from skfactor._panel.panel import as_panel

MONTHS = pd.period_range("2019-01", periods=36, freq="M")


@pytest.mark.parametrize(
    ("code", "date", "month"),
    [
        ("Y", "2020", "2020-12"),
        ("Y-JUN", "2020", "2020-06"),
        ("Y-JUN", "2020-09", "2021-06"),
        ("Y-JUN", "2020Q3", "2021-06"),
        ("Q-JAN", "2021Q1", "2020-04"),
        ("Q", "2020", "2020-12"),
    ],
)
def test_a_fiscal_period_is_found_by_its_own_name(code, date, month):
    panel = as_panel(pd.Series(1.0, MONTHS))
    row = read_frequency(code, panel.calendar, "x").row_for(panel, date)
    assert str(MONTHS[row]) == month
