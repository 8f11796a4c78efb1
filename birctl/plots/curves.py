"""The picture of `estimate-noise --per-row`: each row's curve on its points."""

from __future__ import annotations

import numpy as np
from matplotlib.figure import Figure

from birctl.core.joint.estimator import JointEstimator
from birctl.jobs.analysis import Analysis
from birctl.plots.style import BLUE, GREY, evenly, names, new_figure
from birctl.results import NoiseEstimate

MOST_PANELS, PANELS_ACROSS, MOST_COLUMNS = 48, 6, 1000


def row_curves(result: NoiseEstimate, analysis: Analysis) -> Figure:
    """From the row that follows the order best to the one that follows it worst."""
    fit, matrix = analysis.estimator, analysis.matrix
    assert isinstance(fit, JointEstimator)
    assert result.explained is not None
    assert result.weight is not None
    order = np.argsort(-result.explained, kind="stable")[: np.isfinite(result.explained).sum()]
    rows, columns = order[evenly(len(order), MOST_PANELS)], evenly(matrix.shape[1], MOST_COLUMNS)
    block = matrix.gather(columns)
    theta = fit.positions(None).theta[columns]
    posterior = fit.posterior
    across = min(PANELS_ACROSS, int(np.ceil(np.sqrt(1.5 * len(rows)))), len(rows))
    down = -(-len(rows) // across)
    figure = new_figure(max(5, 2.3 * across), 0.8 + 2 * down)
    for place, (row, name) in enumerate(zip(rows, names(matrix.row_labels, rows), strict=True)):
        axes, own = figure.add_subplot(down, across, place + 1), block.rows == row
        axes.scatter(theta[block.cols[own]], block.values[own], 8, GREY, alpha=0.7, linewidths=0)
        curve = posterior.units.in_data_units(posterior.responses[row], np.array(row))
        axes.plot(posterior.knot_levels, curve, color=BLUE, lw=2)
        axes.set_xticks([0, 0.5, 1])
        figures = f"explained {result.explained[row]:.0%}, weight {result.weight[row]:.0%}"
        axes.set_title(f"{name}\n{figures}", fontsize=9)
    part = "" if len(rows) == len(order) else f" ({len(rows)} of {len(order):,} rows)"
    figure.suptitle(f"Each row's curve on its values{part}")
    figure.supxlabel("position of the item", fontsize=9)
    return figure
