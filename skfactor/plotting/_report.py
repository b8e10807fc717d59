"""A self-contained HTML report on a fitted model."""

import base64
import io
import os
import warnings
from importlib.resources import files
from pathlib import Path

import pandas as pd

from skfactor._panel.checks import check_number
from skfactor._panel.summary import as_text
from skfactor._panel.types import EstimatorLike, Groups, Labels, Scenario
from skfactor._panel.writing import write_file
from skfactor.plotting._canvas import Display, pyplot
from skfactor.plotting._report_contents import ReportOptions, compose

_WIDTH = 6.4  # Figure width in inches, at which text is legible on a phone.


def report(
    model: EstimatorLike | pd.DataFrame,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    level: float = 0.9,
    groups: Groups | None = None,
    units: str | None = None,
    recessions: pd.DataFrame | None = None,
    series: Labels = None,
    given: Scenario | None = None,
    backtest: pd.DataFrame | None = None,
) -> Path:
    """Write a self-contained HTML report on a fitted model or a backtest.

    For a nowcaster, the report shows the nowcast with its prediction interval, its
    evolution over recent vintages, and the contributions to it. For an output gap or a
    factor model, it shows plots of the estimates. For a `FactorForecaster`, it shows
    forecasts, their components, and what the factors added. The report on a model also
    lists the last observation of each series and any downweighted periods, followed by
    the model's summary. It requires matplotlib and Jinja2.

    Parameters
    ----------
    model : estimator or DataFrame
        A fitted estimator, or a Pipeline, selector or search that contains one; or the
        result of `backtest`, for a report on that alone.
    path : str or path
        The file to write. An existing file is replaced only once the new one is whole.
    title : str, optional
        The title of the report. By default it names the quantity that is estimated.
    level : float, default=0.9
        Coverage probability of the intervals, between 0 and 1.
    groups : Series or mapping, optional
        The group of each series.
    units : str, optional
        The units of a nowcast or of forecasts, such as "percent a year".
    recessions : DataFrame, optional
        Recessions to shade, with the dates in columns ``peak`` and ``trough``.
    series : label, int or list, optional
        The series whose forecasts by a `FactorForecaster` are shown; by default the
        first four.
    given : DataFrame or mapping, optional
        The future values of a `FactorForecaster`'s exogenous columns.
    backtest : DataFrame, optional
        The result of `backtest`, which adds a section on accuracy out of sample.

    Returns
    -------
    Path
        The file that was written.

    Examples
    --------
    >>> from skfactor import FactorPCA, report
    >>> from skfactor.datasets import make_dynamic_factors
    >>> model = FactorPCA(2).fit(make_dynamic_factors(random_state=0).data)
    >>> path = report(model, "factors.html")  # doctest: +SKIP
    """
    check_number("level", level, 0, 1)
    plt, path = pyplot(), Path(path)
    try:
        import jinja2
    except ImportError as error:
        raise ImportError(
            'report needs Jinja2. Run pip install ".[plot]" in a clone of skfactor, or '
            "pip install jinja2."
        ) from error
    environment = jinja2.Environment(autoescape=True, trim_blocks=True)
    environment.filters |= {"image": _as_image, "text": as_text}
    template = files("skfactor.plotting").joinpath("report.html.jinja")
    already_open = set(plt.get_fignums())
    try:
        with plt.ioff(), plt.rc_context({"svg.fonttype": "none", "text.usetex": False}):
            options = ReportOptions(level, groups, units, recessions, series, given)
            contents = compose(model, options, backtest)
            page = environment.from_string(template.read_text(encoding="utf-8")).render(
                contents=contents, title=title or contents.title
            )
    finally:
        for number in set(plt.get_fignums()) - already_open:
            plt.close(number)
    write_file(page.encode("utf-8", errors="replace"), path)
    return path


def _as_image(display: Display) -> str:
    """Return the figure as an SVG data URL. In an ``img``, it cannot run scripts."""
    figure, file = display.figure_, io.BytesIO()
    figure.set_figwidth(_WIDTH)
    with warnings.catch_warnings():
        # The text stays text, and the browser draws it with fonts of its own.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently")
        figure.savefig(file, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()
