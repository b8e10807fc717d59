"""A plot of the missing values in a panel."""

import numpy as np
import pandas as pd

from skfactor._panel.panel import as_panel
from skfactor._panel.types import EstimatorLike, Groups, Table
from skfactor._panel.wrappers import resolve
from skfactor.forecasting._direct import DirectForecaster
from skfactor.plotting._canvas import BLUE, AxesLike, Display
from skfactor.plotting._series_axis import height_for, label_series, sort_by_group
from skfactor.plotting._source import find_model, input_of
from skfactor.plotting._time import format_time_axis, on_time_axis


class MissingDataDisplay(Display):
    """Plot the missing values of a panel, as dark marks in one row per series.

    Parameters
    ----------
    data : DataFrame of shape (n_periods, n_series)
        The panel. Skipped dates count as missing.
    groups : Series or mapping, optional
        The group of each series. Series without one are grouped as "Other".

    Attributes
    ----------
    figure_ : matplotlib Figure
        The figure that contains the plot.
    ax_ : matplotlib Axes
        The axes that contain the plot.

    Examples
    --------
    >>> from skfactor.datasets import load_us_macro
    >>> from skfactor.plotting import MissingDataDisplay
    >>> macro = load_us_macro()
    >>> display = MissingDataDisplay.from_data(macro.data[-24:], groups=macro.groups)
    """

    def __init__(self, data: pd.DataFrame, *, groups: Groups | None = None) -> None:
        self.data = data
        self.groups = groups

    @classmethod
    def from_data(
        cls, X: Table, *, groups: Groups | None = None, ax: AxesLike = None
    ) -> "MissingDataDisplay":
        """Plot the missing values of a panel.

        Parameters
        ----------
        X : DataFrame or array-like of shape (n_periods, n_series)
            The panel. Pass only its last rows to see the ragged edge.
        groups : Series or mapping, optional
            The group of each series.
        ax : Axes, optional
            The axes to draw on. By default, a new figure is created.

        Returns
        -------
        MissingDataDisplay
        """
        panel = as_panel(X)
        return cls(panel.frame(panel.values), groups=groups).plot(ax)

    @classmethod
    def from_estimator(
        cls,
        estimator: EstimatorLike,
        *,
        groups: Groups | None = None,
        ax: AxesLike = None,
    ) -> "MissingDataDisplay":
        """Plot the missing values in the data that the model was fitted to.

        They include those that earlier steps created, such as masked outliers, and
        those in any rows that ``update`` has added.

        Parameters
        ----------
        estimator : estimator
            A fitted factor estimator, or a Pipeline, selector or search that contains
            one.
        groups : Series or mapping, optional
            The group of each series.
        ax : Axes, optional
            The axes to draw on. By default, a new figure is created.

        Returns
        -------
        MissingDataDisplay
        """
        # A regressor stores the raw data, so use the input of the factor model inside
        # it.
        regressor = resolve(estimator, DirectForecaster)
        inside = regressor and resolve(regressor.model, "factors_")
        attribute = "factors_" if inside else "date_weights_"
        (model,) = find_model(estimator, attribute, "HamiltonPCA")
        return cls(input_of(model), groups=groups).plot(ax)

    def plot(self, ax: AxesLike = None) -> "MissingDataDisplay":
        """Draw on ``ax``, as in `from_estimator`, and return the display."""
        order, sizes = sort_by_group(self.data.columns, self.groups)
        missing = on_time_axis(self.data).iloc[:, order].isna()
        self._open(ax, (9, height_for(len(order))))
        times = missing.index.to_numpy()
        step = times[-1] - times[-2] if len(times) > 1 else 1
        edges = np.append(times, times[-1] + step)
        # An outline keeps a single missing period visible in a long panel.
        changes = np.diff(np.pad(missing.to_numpy(int).T, ((0, 0), (1, 1))))
        rows, starts = np.nonzero(changes > 0)
        ends = np.nonzero(changes < 0)[1]
        self.ax_.plot(edges[[0, -1]], [0, 0], linestyle="none")
        for row in np.unique(rows):
            first, last = edges[starts[rows == row]], edges[ends[rows == row]]
            spans = list(zip(first, last - first, strict=True))
            self.ax_.broken_barh(
                spans,
                (row - 0.4, 0.8),
                color=BLUE,
                linewidth=0.7,
                snap=False,
                clip_on=False,
            )
        self.ax_.set_facecolor("#F2F2F2")
        self.ax_.set_title(f"Missing values ({missing.to_numpy().mean():.1%})")
        format_time_axis(self.ax_, missing.index)
        label_series(self.axes_, missing.columns, sizes, missing.any().to_numpy())
        return self
