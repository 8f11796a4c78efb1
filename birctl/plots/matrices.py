"""The pictures of `impute` and `simulate`: two sorted matrices side by side."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from birctl.base.arrays import Array, Labels, position_labels
from birctl.base.text import counted
from birctl.core.simulation import Draw
from birctl.core.stats.rowwise import ratio
from birctl.jobs.analysis import Analysis
from birctl.plots.style import evenly, names, new_figure
from birctl.settings import Completion

# More rows or columns than pixels would blur the gaps away, so a large matrix is thinned.
MOST_ROWS, MOST_COLUMNS = 200, 500
MOST_NAMED = 40


def imputation(analysis: Analysis, completion: Completion) -> Figure:
    matrix = analysis.matrix
    rows, columns = _shown(matrix.shape[0], analysis.estimator.positions(None).theta)
    ascending = np.sort(columns)
    before = matrix.gather(ascending)
    before = before.only(np.isin(before.rows, rows))
    before = replace(before, height=len(rows), rows=np.searchsorted(rows, before.rows))
    given = before.spread(before.values, np.nan)[:, np.searchsorted(ascending, columns)]
    completed = analysis.estimator.completed(replace(completion, interval=None, interval_for=None))
    after = completed.at(np.repeat(rows, len(columns)), np.tile(columns, len(rows)))["A_hat"]
    panels = {"As given": given, "Completed": after.reshape(given.shape)}
    return _side_by_side(panels, matrix.row_labels, matrix.col_labels, rows, columns)


def simulation(draw: Draw) -> Figure:
    rows, columns = _shown(draw.design.rows, draw.theta)
    drawn, true = np.empty((2, len(rows), len(columns)))
    for tile in draw.map(lambda tile: tile):
        inside = (tile.left <= columns) & (columns < tile.place[1].stop)
        drawn[:, inside] = tile.fields["Z"][np.ix_(rows, columns[inside] - tile.left)]
        true[:, inside] = draw.curves(draw.theta[columns[inside]])[rows]
    labels = position_labels(draw.design.rows), position_labels(draw.design.cols)
    return _side_by_side({"The draw": drawn, "Its truth": true}, *labels, rows, columns)


def _shown(height: int, theta: Array) -> tuple[Array, Array]:
    order = np.argsort(theta, kind="stable")
    return evenly(height, MOST_ROWS), order[evenly(len(theta), MOST_COLUMNS)]


def _side_by_side(
    panels: dict[str, Array], row_labels: Labels, col_labels: Labels, rows: Array, columns: Array
) -> Figure:
    """Each row is coloured across its own range in the second panel. Gaps are white."""
    whole = np.nan_to_num(list(panels.values())[1])
    low, span = whole.min(axis=1, keepdims=True), np.ptp(whole, axis=1, keepdims=True)
    order = np.argsort(-ratio(whole - low, span).mean(axis=1), kind="stable")
    named_columns = len(columns) <= MOST_NAMED
    figure = new_figure(12, 2 + 0.16 * np.clip(len(rows), 12, 28) + named_columns)
    both = figure.subplots(1, 2, sharey=True)
    colours = colormaps["viridis"].with_extremes(bad="white")
    for axes, (title, values) in zip(both, panels.items(), strict=True):
        shades = np.where(np.isnan(values), np.nan, ratio(values - low, span, 0.5))[order]
        image = axes.imshow(shades, colours, aspect="auto", interpolation="nearest", vmin=0, vmax=1)
        axes.set(
            title=title, xlabel=f"{_part(columns, col_labels, 'column')}, lowest first", xticks=[]
        )
        if named_columns:
            axes.set_xticks(range(len(columns)), names(col_labels, columns), rotation=90, size=7)
    if len(rows) <= MOST_NAMED:
        both[0].set_yticks(range(len(rows)), names(row_labels, rows[order]), size=8)
    else:
        both[0].set(yticks=[], ylabel=_part(rows, row_labels, "row"))
    bar = figure.colorbar(image, ax=both, label="within the row's range", aspect=35, pad=0.01)
    bar.set_ticks([0, 1], labels=["low", "high"])
    return figure


def _part(shown: Array, labels: Labels, noun: str) -> str:
    whole = counted(len(labels), noun)
    return whole if len(shown) == len(labels) else f"{len(shown)} of {whole}"
