"""The base class of the displays, and their shared colours and drawing functions."""

import re
from collections.abc import Iterable
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from skfactor._panel.checks import check_integer

# matplotlib is optional, so its classes cannot be named before a display is drawn.
Axes: TypeAlias = Any
AxesLike: TypeAlias = Axes | Iterable[Axes] | None  # a single one, or one per subplot

# The palette of Okabe and Ito (2008), which colour-blind readers can tell apart.
BLUE, RED, GREEN, PINK = "#0072B2", "#D55E00", "#009E73", "#CC79A7"
ORANGE, SKY, BLACK, GREY = "#E69F00", "#56B4E9", "#000000", "#777777"
COLORS = (BLUE, RED, GREEN, PINK, ORANGE, SKY, BLACK)
_LINE_STYLES = ("-", "--", ":", "-.")
_CONTROL_CHARACTERS = re.compile("[\x00-\t\x0b-\x1f\x7f\ud800-\udfff\ufffe\uffff]")


def pyplot() -> ModuleType:
    """Import pyplot, or raise an error that says how to install it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError(
            'skfactor.plotting needs matplotlib. Run pip install ".[plot]" in a clone '
            "of skfactor, or pip install matplotlib."
        ) from error
    return pyplot


class Display:
    """Base class of the displays. A subclass's ``plot`` first calls `_open`."""

    def _open(
        self,
        ax: AxesLike,
        size: tuple[float, float],
        shape: tuple[int, int] = (1, 1),
        **sharing: Any,
    ) -> np.ndarray:
        """Set ``figure_``, ``axes_`` and ``ax_``, and return the grid of subplots."""
        plt, count = pyplot(), shape[0] * shape[1]
        if ax is None:
            figure = plt.figure(figsize=size, layout="constrained")
            axes = figure.subplots(*shape, **sharing)
        elif count > 1 and isinstance(ax, plt.Axes) and ax.get_subplotspec():
            axes = ax.get_subplotspec().subgridspec(*shape).subplots(**sharing)
            ax.set_visible(False)
        else:
            axes = ax
        panels = np.ravel(axes)
        if len(panels) != count or not all(isinstance(p, plt.Axes) for p in panels):
            raise ValueError(
                f"{type(self).__name__} draws {count} panel(s), so ax must be one "
                f"subplot or a list of {count} Axes; got {ax!r}."
            )
        for panel in panels:
            panel.spines[["top", "right"]].set_visible(False)
        self.figure_, self.axes_, self.ax_ = panels[0].figure, panels, panels[0]
        return panels.reshape(shape)

    def _head(self, title: str) -> None:
        """Add a left-aligned title, and a one-line legend if any artist has a label."""
        labels = self.ax_.get_legend_handles_labels()[1]
        self.ax_.set_title(plain(title), loc="left", pad=24 if labels else 6)
        if labels:
            place = {"loc": "lower left", "bbox_to_anchor": (0, 1), "borderaxespad": 0}
            self.ax_.legend(ncols=len(labels), fontsize="small", frameon=False, **place)


def plain(name: object) -> str:
    """Return a name as text that matplotlib draws literally.

    Dollar signs would start a formula, and control characters are not valid in SVG.
    """
    text = _CONTROL_CHARACTERS.sub(" ", str(name))
    return text.replace("$", r"\$") if pyplot().rcParams["text.parse_math"] else text


def short(names: Iterable[object], most: int = 32) -> list[str]:
    """Return escaped tick labels, shortened in the middle to ``most`` characters."""
    half = most // 2
    return [
        plain(text if len(text) <= most else f"{text[: half - 1]}…{text[-half:]}")
        for text in map(str, names)
    ]


def decimals(span: float) -> int:
    """Return the number of decimals that shows ``span`` to three significant digits."""
    return int(np.clip(2 - np.floor(np.log10(span)), 0, 10)) if span > 0 else 3


def largest(parts: pd.Series, max_bars: int) -> pd.Series:
    """Sort by absolute size, and sum the smallest so that ``max_bars`` remain."""
    check_integer("max_bars", max_bars)
    parts = parts.sort_values(key=np.abs, ascending=False, kind="stable")
    bars = list(parts.items())
    if len(bars) > max_bars:
        rest = parts.iloc[max_bars - 1 :]
        bars[max_bars - 1 :] = [(f"{len(rest)} others", rest.sum())]
    return pd.Series([size for _, size in bars], [name for name, _ in bars], float)


def line_style(position: int) -> dict[str, str]:
    """Return a colour and a dash pattern, so that lines differ in greyscale too."""
    return {
        "color": COLORS[position % len(COLORS)],
        "linestyle": _LINE_STYLES[position % len(_LINE_STYLES)],
    }


def draw_series(ax: Axes, series: pd.Series, **style: Any) -> None:
    """Draw a line that breaks at missing values, with a dot on each isolated value."""
    seen = np.pad(series.notna().to_numpy(), 1)
    alone = seen[1:-1] & ~seen[:-2] & ~seen[2:]
    if alone.any():
        style |= {"marker": ".", "markevery": alone.tolist()}
        # Join them if all are isolated, like a quarterly series in a monthly panel.
        if alone.sum() == seen.sum():
            series, style["markevery"] = series.dropna(), None
    ax.plot(series.index, series.to_numpy(), **{"linewidth": 1.1} | style)


def draw_band(
    ax: Axes, x: ArrayLike, lower: ArrayLike, upper: ArrayLike, **style: Any
) -> None:
    """Shade the area between two bounds."""
    style = {"color": BLUE, "alpha": 0.25, "linewidth": 0} | style
    ax.fill_between(x, np.asarray(lower), np.asarray(upper), **style)


def interval_label(level: float | None) -> str:
    """Return the legend entry of an interval with this coverage probability."""
    return "Interval" if level is None else f"{100 * level:g}% interval"


def draw_zero(ax: Axes) -> None:
    """Draw a horizontal line at zero, behind the data."""
    ax.axhline(0, color=GREY, linewidth=0.6, zorder=1)


def whole_ticks(axis: Any) -> None:
    """Put ticks on integers only."""
    axis.get_major_locator().set_params(integer=True, min_n_ticks=1)
