"""The picture of `rank`."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from birctl.base.arrays import Array
from birctl.plots.style import BLUE, evenly, names, new_figure
from birctl.results import Ranking

MOST_NAMED = 40
TOP, BOTTOM = 18, 8
MOST_BARS = 3000
POSITION = "position (0 is the lowest, 1 the highest)"


def ranking(result: Ranking) -> Figure:
    """Every item by name if they are few; otherwise all unnamed, and the two ends by name."""
    order = np.argsort(-result.theta, kind="stable")
    level = result.meta["settings"]["interval"]
    title = "Items in order" + (f", with {100 * level:g}% intervals" if level else "")
    if len(order) <= MOST_NAMED:
        figure = new_figure(7, 1.3 + 0.2 * len(order))
        _named(figure.subplots(), result, order)
    else:
        figure = new_figure(12, 6)
        panels = figure.subplot_mosaic(
            [["all", "top"], ["all", "bottom"]], height_ratios=[TOP, BOTTOM]
        )
        shown = evenly(len(order), MOST_BARS)
        _dots(panels["all"], result, order[shown], shown + 1, size=2)
        panels["all"].set(title=f"All {len(order):,}", ylabel="rank", xlabel=POSITION)
        _named(panels["top"], result, order[:TOP])
        _named(panels["bottom"], result, order[-BOTTOM:])
        panels["top"].set(title=f"The highest {TOP}", xlabel="")
        panels["bottom"].set_title(f"The lowest {BOTTOM}")
    figure.suptitle(title)
    return figure


def _named(axes: Axes, result: Ranking, items: Array) -> None:
    _dots(axes, result, items, np.arange(len(items)), size=4)
    axes.set_yticks(range(len(items)), names(result.col_labels, items))
    axes.set_xlabel(POSITION)
    axes.grid(axis="y", alpha=0.2)


def _dots(axes: Axes, result: Ranking, items: Array, heights: Array, size: int) -> None:
    if result.lower is not None and result.upper is not None:
        axes.hlines(heights, result.lower[items], result.upper[items], BLUE, alpha=0.3, lw=size / 2)
    axes.plot(result.theta[items], heights, "o", color=BLUE, markersize=size)
    axes.invert_yaxis()
