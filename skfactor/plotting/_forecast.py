"""Fan charts of forecasts."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from skfactor._fitted.forecasts import Forecast
from skfactor._fitted.panel_forecasts import PanelForecast
from skfactor._panel.checks import check_flag, check_integer
from skfactor._panel.types import EstimatorLike, Label, Labels, Scenario, Table
from skfactor._panel.wrappers import model_of, resolve
from skfactor.forecasting import FactorForecaster
from skfactor.plotting._canvas import (
    BLACK,
    BLUE,
    Axes,
    AxesLike,
    Display,
    draw_band,
    draw_series,
    draw_zero,
    line_style,
    plain,
    whole_ticks,
)
from skfactor.plotting._source import find_model, input_of, pick
from skfactor.plotting._time import format_time_axis, on_time_axis
from skfactor.preprocessing import OutlierMasker
from skfactor.preprocessing._codes import CodeFilter


class ForecastDisplay(Display):
    """Plot fan charts: the recent history of series, and their prediction intervals.

    Parameters
    ----------
    forecast : Forecast
        The result of an estimator's ``forecast``.
    series : label, int or list
        The series to draw, one subplot each.
    history : DataFrame of shape (n_periods, n_series), optional
        The rows that precede the forecast.
    levels : sequence of float, default=(0.5, 0.8, 0.95)
        Coverage probability of each prediction interval, between 0 and 1.
    recessions : DataFrame, optional
        Recessions to shade, with the dates in columns ``peak`` and ``trough``.
    units : str or mapping, optional
        The label of the vertical axes, or a mapping from series to labels.
    components : bool, default=False
        Whether to plot, beside each fan chart, the components of the change that a
        `FactorForecaster` predicts, among them what the factors add.

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure that contains the plot.
    axes_ : ndarray of matplotlib Axes
        One per series, or two with ``components``; ``ax_`` is the first.

    Examples
    --------
    >>> from skfactor import DozTwoStep
    >>> from skfactor.datasets import make_dynamic_factors
    >>> from skfactor.plotting import ForecastDisplay
    >>> model = DozTwoStep(2).fit(make_dynamic_factors(random_state=0).data)
    >>> ForecastDisplay.from_estimator(model, [0, 1], steps=6).forecast.mean.shape
    (6, 50)
    """

    def __init__(
        self,
        forecast: Forecast,
        series: Labels,
        *,
        history: pd.DataFrame | None = None,
        levels: Sequence[float] = (0.5, 0.8, 0.95),
        recessions: pd.DataFrame | None = None,
        units: str | Mapping[Label, str] | None = None,
        components: bool = False,
    ) -> None:
        self.forecast = forecast
        self.series = series
        self.history = history
        self.levels = levels
        self.recessions = recessions
        self.units = units
        self.components = components

    @classmethod
    def from_estimator(
        cls,
        estimator: EstimatorLike,
        series: Labels,
        *,
        steps: int = 12,
        X: Table | None = None,
        given: Scenario | None = None,
        levels: Sequence[float] = (0.5, 0.8, 0.95),
        n_history: int | None = None,
        recessions: pd.DataFrame | None = None,
        units: str | Mapping[Label, str] | None = None,
        ax: AxesLike = None,
        components: bool = False,
    ) -> "ForecastDisplay":
        """Compute a forecast and plot it.

        A `FactorPipeline` forecasts in the units of the raw data. Otherwise the units
        are those of the data that the factor model receives.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator with ``forecast``, or a Pipeline, selector or search that
            contains one.
        series : label, int or list
            The series to draw, by name or position.
        steps : int, default=12
            Number of periods to forecast. A `FactorForecaster` stops at its horizon.
        X : DataFrame or array-like of shape (n_periods, n_series), optional
            The data to forecast from; by default the stored history. A Pipeline's
            earlier steps transform it.
        given : DataFrame or mapping, optional
            Future values on which a state-space estimator conditions its forecast, in
            the units of the forecast; or those of the exogenous columns.
        levels : sequence of float, default=(0.5, 0.8, 0.95)
            Coverage probability of each prediction interval, between 0 and 1.
        n_history : int, optional
            Number of past periods to show; by default ``4 * steps``, and at least 12.
        recessions : DataFrame, optional
            Recessions to shade, with the dates in columns ``peak`` and ``trough``.
        units : str or mapping, optional
            The label of the vertical axes, or a mapping from series to labels. By
            default it names the transformation that the earlier steps of a scikit-learn
            Pipeline applied, if any.
        ax : Axes or list of Axes, optional
            The axes to draw on: one per subplot, or a single one that is divided into
            subplots. By default, a new figure is created.
        components : bool, default=False
            Whether to plot, beside each fan chart, the components of the change that a
            `FactorForecaster` predicts, among them what the factors add.

        Returns
        -------
        ForecastDisplay
        """
        check_integer("n_history", n_history, also=[None])
        model, X = find_model(estimator, "forecast", "DynamicFactorEM", X)
        check_integer("steps", steps)
        if isinstance(direct := model_of(model), FactorForecaster):
            steps = min(steps, direct._panel_model.horizon)
        scenario = {} if given is None else {"given": given}
        forecast = model.forecast(steps, X, **scenario)
        history = input_of(model, X)
        # The last rows may hold nothing but the future of the exogenous columns.
        history = history[history.index < forecast.mean.index[0]]
        history = history.tail(n_history or max(4 * steps, 12))
        display = cls(
            forecast,
            series,
            history=history,
            levels=levels,
            recessions=recessions,
            components=components,
        )
        display.units = _transformations(estimator) if units is None else units
        return display.plot(ax)

    def plot(self, ax: AxesLike = None) -> "ForecastDisplay":
        """Draw on ``ax``, as in `from_estimator`, and return the display."""
        check_flag("components", self.components)
        if self.components and not isinstance(self.forecast, PanelForecast):
            raise ValueError(
                "components=True needs the forecast of a FactorForecaster, which "
                "records its components. Leave it unset for this model."
            )
        mean = self.forecast.mean
        names = pick(mean.columns, self.series, "series")
        levels = sorted(np.ravel(self.levels).tolist(), reverse=True)
        intervals = [self.forecast.interval(level) for level in levels]
        past = on_time_axis(
            mean.iloc[:1] * np.nan if self.history is None else self.history
        )
        shape = len(names), 1 + self.components
        layout = {"width_ratios": [3, 2]} if self.components and ax is None else {}
        grid = self._open(
            ax, (8, 1.8 + 1.8 * len(names)), shape, sharex="col", **layout
        )
        for (panel, *beside), name in zip(grid, names, strict=True):
            if beside:
                self._draw_components(beside[0], name)
            draw_series(panel, past[name], color=BLACK)
            # The fan opens from the last observation.
            origin = past[name].dropna().tail(1)
            centre = _joined(origin, mean[name])
            for rank, (level, ends) in enumerate(zip(levels, intervals, strict=True)):
                bounds = (_joined(origin, end[name]) for end in ends)
                color = _tint((rank + 1) / (len(levels) + 2))
                label = f"{100 * level:g}%"
                draw_band(
                    panel, centre.index, *bounds, color=color, alpha=1, label=label
                )
            draw_series(panel, centre, color=BLUE, linewidth=1.6, label="Mean")
            panel.set_title(plain(name), loc="left")
            units = (
                self.units.get(name) if isinstance(self.units, Mapping) else self.units
            )
            panel.set_ylabel(plain(units or "Units of the data"))
            format_time_axis(panel, past.index.union(centre.index), self.recessions)
        style = {"borderaxespad": 0, "fontsize": "small", "frameon": False}
        above = style | {"loc": "lower right", "bbox_to_anchor": (1, 1)}
        self.ax_.legend(ncols=2 if self.components else len(levels) + 1, **above)
        if self.components:
            grid[0, 1].legend(ncols=2, columnspacing=1, handlelength=1.6, **above)
            grid[-1, 1].set_xlabel("Periods ahead")
        return self

    def _draw_components(self, ax: Axes, name: Label) -> None:
        """Draw what each component adds to the latest value, by step."""
        assert isinstance(self.forecast, PanelForecast)
        parts = dict(self.forecast.components)
        del parts["level"]
        for position, (label, part) in enumerate(parts.items()):
            if label == "factors" or np.nan_to_num(part).any():
                style = line_style(position) | {"label": label.capitalize()}
                ax.plot(np.r_[0, part[name]], linewidth=1.4, **style)
        draw_zero(ax)
        whole_ticks(ax.xaxis)
        ax.margins(x=0)
        ax.set_ylabel("Change")


def _transformations(estimator: EstimatorLike) -> str | dict[Label, str] | None:
    """Describe how the steps before the forecaster transform each series."""
    part = resolve(estimator, "forecast")
    steps = [
        s for s in (part.before if part else ()) if not isinstance(s, OutlierMasker)
    ]
    if len(steps) == 1 and isinstance(steps[0], CodeFilter):
        return steps[0]._in_words().str.capitalize().replace("None", "").to_dict()
    return (
        "After " + ", ".join(type(step).__name__ for step in steps) if steps else None
    )


def _joined(origin: pd.Series, path: pd.Series) -> pd.Series:
    """Prepend the last observation, if there is one, to a forecast path."""
    path = on_time_axis(path)
    return pd.concat([origin, path]) if len(origin) else path


def _tint(strength: float) -> tuple[float, ...]:
    """Mix white with blue. The colour is opaque so that the legend matches the plot."""
    from matplotlib.colors import to_rgb

    return tuple(1 - strength * (1 - channel) for channel in to_rgb(BLUE))
