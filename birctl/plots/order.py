"""The picture of `rank`: each item's range of ranks, and its score. And that of `compare`."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from birctl.base.arrays import Array
from birctl.plots.style import BLUE, GREY, ORANGE, evenly, few_ticks, names, new_figure
from birctl.results import Comparison, Ranking

MOST_NAMED, TOP = 40, 25
MOST_BARS = 3000


def ranking(result: Ranking) -> Figure:
    """Every item by name if they are few; otherwise the highest by name, and all unnamed."""
    assert result.score is not None
    order = np.argsort(result.rank, kind="stable")
    is_part = len(order) > MOST_NAMED
    named = order[:TOP] if is_part else order
    figure = new_figure(12 if is_part else 8.5, 1.5 + 0.2 * len(named))
    ranks, scores, *rest = figure.subplots(1, 2 + is_part)
    level, heights = result.meta["settings"]["interval"], np.arange(len(named))
    _ranges(ranks, result, named, heights, size=4)
    ranks.xaxis.set_major_locator(MaxNLocator(8, integer=True))
    ranks.set_xlabel("rank" + (f", with its {100 * level:g}% range" if level else ""))
    ranks.set_yticks(heights, names(result.col_labels, named))
    ranks.tick_params(axis="y", pad=22, length=0)
    for height, rank in enumerate(result.rank[named]):
        ranks.text(
            -0.015,
            height,
            str(rank),
            transform=ranks.get_yaxis_transform(),
            ha="right",
            va="center",
        )
    if result.score_lower is not None and result.score_upper is not None:
        ends = result.score_lower[named], result.score_upper[named]
        scores.hlines(heights, *ends, BLUE, alpha=0.3, lw=2)
    scores.plot(result.score[named], heights, "o", color=BLUE, markersize=4)
    units = "the data's units" if result.meta["score_units"] == "data" else "row sds"
    scores.set(xlabel=f"score, in {units}", yticks=heights, yticklabels=[])
    few_ticks(scores)
    for axes in ranks, scores:
        axes.set_ylim(len(named) - 0.3, -0.7)
        axes.grid(axis="y", alpha=0.2)
        if top := result.meta["settings"]["top"]:
            axes.axhline(top - 0.5, color=ORANGE, linestyle="--", linewidth=1)
    for axes in rest:
        shown = order[evenly(len(order), MOST_BARS)]
        _ranges(axes, result, shown, result.score[shown], size=2)
        axes.set(title=f"All {len(order):,}", xlabel="rank", ylabel="score")
        few_ticks(axes)
    figure.suptitle(f"The highest {TOP} items" if is_part else "Items in order")
    return figure


def shares(result: Comparison) -> Figure:
    """The largest shares, which are hollow where a value was filled."""
    shown = np.arange(min(len(result.share), MOST_NAMED))
    figure = new_figure(7, 1.5 + 0.22 * len(shown))
    axes, compared = figure.subplots(), result.meta["fit"]["comparison"]
    faces = np.where(result.filled[shown] == "", BLUE, "white").tolist()
    axes.barh(shown, result.share[shown], color=faces, edgecolor=BLUE)
    axes.axvline(0, color=GREY, linewidth=1)
    axes.set_yticks(shown, names(result.label, shown))
    axes.set(xlabel="share of the difference; hollow where a value was filled")
    axes.invert_yaxis()
    few_ticks(axes)
    figure.suptitle(" less ".join(names((compared["first"], compared["second"]), [0, 1])))
    return figure


def _ranges(axes: Axes, result: Ranking, items: Array, heights: Array, size: int) -> None:
    if result.best_rank is not None and result.worst_rank is not None:
        ends = result.best_rank[items], result.worst_rank[items]
        axes.hlines(heights, *ends, BLUE, alpha=0.3, lw=size / 2)
    axes.plot(result.rank[items], heights, "o", color=BLUE, markersize=size)
