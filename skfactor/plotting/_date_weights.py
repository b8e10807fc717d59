"""A plot of the periods that were downweighted in estimation."""

import pandas as pd

from skfactor._panel.panel import as_panel
from skfactor._panel.types import EstimatorLike
from skfactor._panel.weights import name_spans
from skfactor.plotting._canvas import RED, AxesLike, Display, draw_band, draw_series
from skfactor.plotting._source import find_model
from skfactor.plotting._time import format_time_axis, on_time_axis

_MAX_NAMED = 3  # number of downweighted spans that the axis label lists


class DateWeightsDisplay(Display):
    """Plot each period's weight in estimation.

    The axis label names the latest periods whose weight is below one half.

    Parameters
    ----------
    weights : Series
        An estimator's ``date_weights_``.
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
    >>> from skfactor import FactorPCA
    >>> from skfactor.datasets import make_dynamic_factors
    >>> from skfactor.plotting import DateWeightsDisplay
    >>> X = make_dynamic_factors(random_state=0).data
    >>> model = FactorPCA(exclude="1965-03").fit(X)
    >>> DateWeightsDisplay.from_estimator(model).ax_.get_xlabel()
    'Below one half: 1965-03'
    """

    def __init__(
        self, weights: pd.Series, *, recessions: pd.DataFrame | None = None
    ) -> None:
        self.weights = weights
        self.recessions = recessions

    @classmethod
    def from_estimator(
        cls,
        estimator: EstimatorLike,
        *,
        recessions: pd.DataFrame | None = None,
        ax: AxesLike = None,
    ) -> "DateWeightsDisplay":
        """Draw ``date_weights_``.

        Parameters
        ----------
        estimator : estimator
            A fitted estimator, or a Pipeline, selector or search that contains one.
        recessions : DataFrame, optional
            Recessions to shade, with the dates in columns ``peak`` and ``trough``.
        ax : Axes, optional
            The axes to draw on. By default, a new figure is created.

        Returns
        -------
        DateWeightsDisplay
        """
        (model,) = find_model(estimator, "date_weights_", "FactorPCA")
        return cls(model.date_weights_, recessions=recessions).plot(ax)

    def plot(self, ax: AxesLike = None) -> "DateWeightsDisplay":
        """Draw on ``ax``, as in `from_estimator`, and return the display."""
        weights = on_time_axis(self.weights)
        spans = downweighted_spans(self.weights, 0.5)
        self._open(ax, (7, 2.3))
        draw_series(self.ax_, weights, color=RED, drawstyle="steps-post")
        draw_band(self.ax_, weights.index, weights, 1, color=RED, step="post")
        format_time_axis(self.ax_, weights.index, self.recessions)
        self.ax_.set_ylim(-0.05, 1.08)
        self.ax_.set_yticks([0, 0.5, 1], ["0: left out", "0.5", "1: ordinary"])
        named = ", ".join(spans[-_MAX_NAMED:]) or "none"
        more = f" and {len(spans) - _MAX_NAMED} earlier" * (len(spans) > _MAX_NAMED)
        self.ax_.set_xlabel(f"Below one half: {named}{more}")
        self._head("Each date's weight in estimation")
        return self


def downweighted_spans(weights: pd.Series, below: float) -> list[str]:
    """Name each run of consecutive periods whose weight is less than ``below``."""
    panel = as_panel(weights)
    spans = name_spans(panel, panel.values[:, 0] < below)
    return [first if first == last else f"{first} to {last}" for first, last in spans]
