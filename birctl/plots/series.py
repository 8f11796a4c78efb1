"""The picture of `impute --time`: some series, with their fills and bands."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from birctl.base.arrays import Array
from birctl.jobs.analysis import Analysis
from birctl.jobs.completion import completed
from birctl.plots.style import BLUE, ORANGE, evenly, names, new_figure
from birctl.settings.commands import USUAL_LEVEL, Completion

MOST_SERIES, MOST_TIMES = 8, 1500


def series(analysis: Analysis, completion: Completion) -> Figure:
    """The series with the most gaps, over the stretch of time with the most."""
    line, margins, matrix = analysis.timeline, analysis.margins, analysis.matrix
    assert line
    step = 1 if line.of_items else -1
    of_series, of_times = (margins.row_counts, margins.col_counts)[::step]
    series_labels, time_labels = (matrix.row_labels, matrix.col_labels)[::step]
    chosen = np.sort(
        np.argsort(np.where(of_series, of_series, np.inf), kind="stable")[:MOST_SERIES]
    )
    at = _sparsest(np.argsort(line.times), of_times)
    level = completion.interval or USUAL_LEVEL
    asked = Completion(
        monotone=completion.monotone, interval=level, longest_gap=completion.longest_gap
    )
    fills = replace(completed(analysis, asked), keep_observed=True)
    fields = fills.at(*(np.repeat(chosen, len(at)), np.tile(at, len(chosen)))[::step])
    figure = new_figure(12, 1.2 + 1.25 * len(chosen))
    panels = figure.subplots(len(chosen), sharex=True, squeeze=False)[:, 0]
    parts = (
        fields[name].reshape(len(chosen), -1) for name in ("A_hat", "observed", "lower", "upper")
    )
    times = line.times[at]
    for axes, title, values, is_seen, *ends in zip(
        panels, names(series_labels, chosen), *parts, strict=True
    ):
        # A fill is joined to the measured values on either side of it.
        is_near = np.convolve(~is_seen, np.ones(3))[1:-1] > 0
        low, high = np.where(is_seen, values, ends)
        axes.fill_between(times, low, high, is_near, color=ORANGE, alpha=0.25, linewidth=0)
        axes.plot(
            times, np.where(is_near, values, np.nan), color=ORANGE, linewidth=1, linestyle="--"
        )
        axes.plot(
            times, np.where(is_seen, values, np.nan), ".-", color=BLUE, linewidth=0.8, markersize=2
        )
        axes.set_title(title, loc="left")
    ticks = evenly(len(at), 6)
    panels[-1].set_xticks(times[ticks], names(time_labels, at[ticks]))
    part = f" of {len(of_series):,}" * (len(chosen) < len(of_series))
    figure.suptitle(
        f"{len(chosen)}{part} series: fills are dashed, in their {100 * level:g}% bands"
    )
    return figure


def _sparsest(order: Array, counts: Array) -> Array:
    count = min(len(order), MOST_TIMES)
    sums = np.append(0, np.cumsum(counts[order]))
    start = int(np.argmin(sums[count:] - sums[:-count]))
    return order[start : start + count]
