"""The picture of `evaluate`."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from birctl.base.arrays import Array
from birctl.core.stats.rowwise import ratio
from birctl.jobs.evaluation import Evaluated
from birctl.plots.style import BLUE, GREY, ORANGE, evenly, names, new_figure

ROWS_OF_EACH_KIND = 2
MOST_POINTS = 4000


def evaluation(evaluated: Evaluated) -> Figure:
    figure = new_figure(13, 6)
    grid = figure.add_gridspec(
        2, ROWS_OF_EACH_KIND + 1, width_ratios=[1] * ROWS_OF_EACH_KIND + [1.5]
    )
    shares = evaluated.row_shares
    worst_first = np.argsort(shares)[: np.count_nonzero(~np.isnan(shares))]
    for line, (kind, rows) in enumerate([("Best", worst_first[::-1]), ("Worst", worst_first)]):
        for place, row in enumerate(rows[:ROWS_OF_EACH_KIND].tolist()):
            axes = figure.add_subplot(grid[line, place])
            _row(axes, evaluated, row)
            (name,) = names(evaluated.fit.matrix.row_labels, [row])
            axes.set_title(f"{kind}: {name}\n{max(shares[row], 0):.0%} explained")
    _held_out(figure.add_subplot(grid[:, -1]), evaluated)
    return figure


def _row(axes: Axes, evaluated: Evaluated, row: int) -> None:
    cells, posterior = evaluated.held_out.cells, evaluated.fit.posterior
    own = np.flatnonzero(cells.rows == row)
    own = own[evenly(len(own), MOST_POINTS)]
    _scatter(axes, evaluated.theta[cells.cols[own]], cells.values[own], GREY)
    curve = posterior.units.in_data_units(posterior.responses[row], np.array(row))
    axes.plot(posterior.knot_levels, curve, color=BLUE, lw=2)
    axes.set(xlabel="position of the column", ylabel="value")


def _held_out(axes: Axes, evaluated: Evaluated) -> None:
    held, own = evaluated.held_out, evaluated.fit.prepared.own
    shown = evenly(len(held.cells.rows), MOST_POINTS)
    rows = held.cells.rows[shown]
    predicted, actual = (
        ratio(values[shown] - own.location[rows], own.scale[rows])
        for values in (held.predictions["joint"], held.cells.values)
    )
    _scatter(axes, predicted, actual, BLUE)
    axes.axline((0, 0), slope=1, color=ORANGE, lw=1)
    axes.set(
        title="Held-out cells, in sds from their row's mean", xlabel="predicted", ylabel="observed"
    )


def _scatter(axes: Axes, x: Array, y: Array, color: str) -> None:
    size, alpha = (3, 0.35) if len(x) > 500 else (10, 0.8)
    axes.scatter(x, y, size, color, alpha=alpha, linewidths=0, rasterized=True)
