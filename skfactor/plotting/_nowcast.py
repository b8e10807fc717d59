"""A plot of how the nowcast of one period evolves as data are released."""

import numpy as np
import pandas as pd

from skfactor._panel.calendar import describe, standard_date
from skfactor._panel.checks import check_integer, quote
from skfactor._panel.types import Date, EstimatorLike, Label
from skfactor.plotting._canvas import (
    BLACK,
    BLUE,
    AxesLike,
    Display,
    decimals,
    draw_band,
    interval_label,
    plain,
)
from skfactor.plotting._source import find_model
from skfactor.plotting._target import pseudo_real_time_path, target_name, unpublished

_MAX_TICKS = 8  # number of vintages that are labelled


class NowcastDisplay(Display):
    """Plot the nowcast of one period and its prediction interval, by data vintage.

    Parameters
    ----------
    path : DataFrame
        Columns ``mean``, ``lower`` and ``upper`` by vintage, as from `trace_nowcast`.
    level : float, optional
        Coverage probability of the interval, shown in the legend.
    title : str, default="Nowcast"
        The title of the plot.
    actual : float, optional
        The published value.
    units : str, optional
        The label of the vertical axis.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure that contains the plot.
    ax_ : matplotlib Axes
        The axes that contain the plot.

    Examples
    --------
    >>> import pandas as pd
    >>> from skfactor.plotting import NowcastDisplay
    >>> path = {"mean": [2.0, 1.0], "lower": [-1.0, 0.0], "upper": [5.0, 2.0]}
    >>> display = NowcastDisplay(pd.DataFrame(path, ["July", "August"])).plot()
    """

    def __init__(
        self,
        path: pd.DataFrame,
        *,
        level: float | None = None,
        title: str = "Nowcast",
        actual: float | None = None,
        units: str | None = None,
    ) -> None:
        self.path = path
        self.level = level
        self.title = title
        self.actual = actual
        self.units = units

    @classmethod
    def from_estimator(
        cls,
        estimator: EstimatorLike,
        date: Date | None = None,
        *,
        target: Label = None,
        n_vintages: int = 6,
        level: float = 0.9,
        units: str | None = None,
        ax: AxesLike = None,
    ) -> "NowcastDisplay":
        """Plot the nowcast over pseudo real-time vintages of the stored history.

        Each vintage ends in one of the last rows and has the current ragged edge. All
        use the fitted parameters and the revised data. For actual vintages, use
        `trace_nowcast`.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator with ``nowcast``, or a Pipeline or search that contains
            one.
        date : str or Period, optional
            The target's period; by default the first that is unpublished.
        target : label or int, optional
            The low-frequency series to nowcast, if an EM estimator has several.
        n_vintages : int, default=6
            Number of vintages, one for each of the last rows.
        level : float, default=0.9
            Coverage probability of the interval, between 0 and 1.
        units : str, optional
            The label of the vertical axis.
        ax : Axes, optional
            The axes to draw on. By default, a new figure is created.

        Returns
        -------
        NowcastDisplay
        """
        check_integer("n_vintages", n_vintages)
        (model,) = find_model(estimator, "nowcast", "Nowcaster")
        due = unpublished(model, target, level)
        date = due.index[0] if date is None else _check_unpublished(due.index, date)
        path = pseudo_real_time_path(model, date, target, level, n_vintages)
        title = f"{target_name(model, target)} in {describe(date)}"
        display = cls(path, level=level, title=title, units=units)
        return display.plot(ax)

    def plot(self, ax: AxesLike = None) -> "NowcastDisplay":
        """Draw on ``ax``, as in `from_estimator`, and return the display."""
        if not {"mean", "lower", "upper"} <= set(getattr(self.path, "columns", ())):
            raise ValueError("path needs the columns mean, lower and upper.")
        self._open(ax, (7, 3.4))
        ax, path, x = self.ax_, self.path, np.arange(len(self.path))
        band = interval_label(self.level)
        draw_band(ax, x, path["lower"], path["upper"], label=band)
        ax.plot(x, path["mean"].to_numpy(), "o-", color=BLUE, label="Nowcast")
        if self.actual is not None:
            ax.axhline(self.actual, color=BLACK, linestyle="--", label="Published")
        ticks = x[:: -int(np.ceil(len(x) / _MAX_TICKS))]
        digits = decimals(10 * (path["upper"].max() - path["lower"].min()))
        for at, value in zip(ticks, path["mean"].iloc[ticks], strict=True):
            style = {"xytext": (0, 7), "textcoords": "offset points", "ha": "center"}
            ax.annotate(
                f"{round(value, digits) + 0:.{digits}f}",
                (at, value),
                fontsize="small",
                **style,
            )
        ax.set_xticks(ticks, [plain(describe(label)) for label in path.index[ticks]])
        ax.set_xlabel("Last period of the data vintage")
        ax.set_ylabel(plain(self.units or "Units of the target"))
        self._head(self.title)
        return self


def _check_unpublished(labels: pd.Index, date: Date) -> Date:
    """Return ``date`` as one of the unpublished periods, or raise an error."""
    date = standard_date(date) if isinstance(date, str) else date
    if isinstance(labels, pd.PeriodIndex):
        date = pd.Period(date, labels.freq)
    if date not in labels:
        raise ValueError(
            f"date must be an unpublished period, {quote(labels)}; got {date}. For an "
            "earlier one, draw the result of trace_nowcast."
        )
    return date
