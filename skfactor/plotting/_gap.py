"""A plot of the output gap over time."""

from collections.abc import Sequence

import pandas as pd

from skfactor._panel.checks import check_flag, check_number
from skfactor._panel.types import EstimatorLike
from skfactor.plotting._canvas import (
    BLUE,
    ORANGE,
    AxesLike,
    Display,
    draw_band,
    draw_series,
    draw_zero,
    interval_label,
)
from skfactor.plotting._source import find_model, input_of
from skfactor.plotting._time import format_time_axis, on_time_axis


class GapDisplay(Display):
    """Plot the smoothed output gap with its interval, and the one-sided estimate.

    Parameters
    ----------
    gap : Series
        The output gap, in percent of potential output.
    interval : pair of Series, optional
        Lower and upper bounds.
    level : float, optional
        Coverage probability of the interval, shown in the legend.
    one_sided : Series, optional
        The gap from ``transform``, which filters the data up to each period. Its
        weights and parameters come from the whole sample, so it is not the estimate
        that a user would have had at the time.
    recessions : DataFrame, optional
        Recessions to shade, with the dates in columns ``peak`` and ``trough``.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure that contains the plot.
    ax_ : matplotlib Axes
        The axes that contain the plot.

    Examples
    --------
    >>> from skfactor import OutputGap
    >>> from skfactor.datasets import make_output_gap
    >>> from skfactor.plotting import GapDisplay
    >>> model = OutputGap("output").fit(make_output_gap(random_state=0).data)
    >>> display = GapDisplay.from_estimator(model)
    """

    def __init__(
        self,
        gap: pd.Series,
        *,
        interval: Sequence[pd.Series] | None = None,
        level: float | None = None,
        one_sided: pd.Series | None = None,
        recessions: pd.DataFrame | None = None,
    ) -> None:
        self.gap = gap
        self.interval = interval
        self.level = level
        self.one_sided = one_sided
        self.recessions = recessions

    @classmethod
    def from_estimator(
        cls,
        estimator: EstimatorLike,
        *,
        level: float | None = 0.9,
        one_sided: bool = True,
        recessions: pd.DataFrame | None = None,
        ax: AxesLike = None,
    ) -> "GapDisplay":
        """Draw ``gap_``.

        Parameters
        ----------
        estimator : estimator
            A fitted `OutputGap`, or a Pipeline or search that contains one.
        level : float or None, default=0.9
            Coverage probability of the interval, between 0 and 1. None omits it.
        one_sided : bool, default=True
            Whether to plot the one-sided estimate too, which is ``transform`` of the
            training panel and of any rows that ``update`` has added.
        recessions : DataFrame, optional
            Recessions to shade, with the dates in columns ``peak`` and ``trough``.
        ax : Axes, optional
            The axes to draw on. By default, a new figure is created.

        Returns
        -------
        GapDisplay
        """
        check_number("level", level, 0, 1, also=[None])
        check_flag("one_sided", one_sided)
        (model,) = find_model(estimator, "gap_interval", "OutputGap")
        display = cls(model.gap_, level=level, recessions=recessions)
        if level is not None:
            display.interval = model.gap_interval(level)
        if one_sided:
            X = input_of(model)
            table = X.to_numpy() if model._history.container == "array" else X
            display.one_sided = pd.DataFrame(model.transform(table), X.index).iloc[:, 0]
        return display.plot(ax)

    def plot(self, ax: AxesLike = None) -> "GapDisplay":
        """Draw on ``ax``, as in `from_estimator`, and return the display."""
        gap = on_time_axis(self.gap)
        self._open(ax, (8, 3.6))
        draw_series(self.ax_, gap, color=BLUE, linewidth=1.5, label="Two-sided")
        if self.interval is not None:
            label = interval_label(self.level)
            bounds = map(on_time_axis, self.interval)
            draw_band(self.ax_, gap.index, *bounds, label=label)
        if self.one_sided is not None:
            label = "One-sided, with full-sample parameters"
            style = {"color": ORANGE, "linewidth": 0.9, "label": label}
            draw_series(self.ax_, on_time_axis(self.one_sided), **style)
        draw_zero(self.ax_)
        format_time_axis(self.ax_, gap.index, self.recessions)
        self.ax_.set_ylabel("Percent of potential output")
        self._head("Output gap")
        return self
