"""The picture of `evaluate --model`: how each row's new cells fit."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from birctl.plots.style import BLUE, GREY, names, new_figure
from birctl.results import Evaluation

MOST_ROWS = 40


def model_check(report: Evaluation) -> Figure:
    """The worst rows first, each beside what a sound one would show."""
    rows = [row for row in report.rows if row["bias"] is not None]
    shown = sorted(rows, key=lambda row: -np.hypot(row["bias"], row["spread"]))[:MOST_ROWS]
    figure, heights = new_figure(10, 1.8 + 0.2 * len(shown)), np.arange(len(shown))
    level = report.coverage["level"]
    panels = {
        "bias": ("bias, in saved sigmas", 0, (-1, 1)),
        "spread": ("spread, in saved sigmas", 1, (0.5, 1.5)),
        "covered": (f"share inside {level:.0%} intervals", level, (0.5, 1)),
    }
    for axes, (name, (title, sound, span)) in zip(
        figure.subplots(1, 3, sharey=True), panels.items(), strict=True
    ):
        values = [row[name] for row in shown]
        axes.axvline(sound, color=GREY, lw=1)
        axes.hlines(heights, sound, values, BLUE, alpha=0.3)
        axes.plot(values, heights, "o", color=BLUE, markersize=4)
        # An axis that shrank to the values would make harmless ones look large.
        axes.update_datalim([(end, 0) for end in span])
        axes.set(xlabel=title, ylim=(len(shown) - 0.3, -0.7))
    figure.axes[0].set_yticks(heights, names(tuple(row["label"] for row in shown), heights))
    part = "" if len(shown) == len(rows) else f" (the worst {len(shown)} of {len(rows):,} rows)"
    figure.suptitle(f"New cells under the saved model{part}")
    return figure
