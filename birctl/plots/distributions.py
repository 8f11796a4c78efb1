"""The pictures of `estimate-noise` and `deconvolve`."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from birctl.core.laws import FAMILIES, typical_sigma
from birctl.jobs.analysis import Analysis
from birctl.plots.style import BLUE, GREY, ORANGE, evenly, names, new_figure
from birctl.results import Deconvolution, NoiseEstimate

MOST_NAMED = 40
MOST_PANELS, PANELS_ACROSS = 12, 4
MOST_POINTS = 2000


def noise(result: NoiseEstimate) -> Figure:
    named = len(result.sigma) <= MOST_NAMED
    figure = new_figure(11, max(4.2, 1.2 + 0.17 * len(result.sigma) * named))
    left, right = figure.subplots(1, 2)
    u = result.t * typical_sigma(result.sigma)
    left.plot(result.t, result.phi, color=BLUE, lw=2.5, label="estimate")
    for family, color, dashes in ("gaussian", ORANGE, "--"), ("laplace", GREY, ":"):
        label = f"{family.title()} of equal spread"
        left.plot(result.t, FAMILIES[family].phi(u), dashes, color=color, label=label)
    left.set(title="The noise's characteristic function", xlabel="t", ylabel="phi(t)")
    left.legend()
    _sigmas(right, result, named)
    return figure


def deconvolution(result: Deconvolution, analysis: Analysis) -> Figure:
    rows, sample = evenly(len(result.z), MOST_PANELS), analysis.prepared.rows.values
    across = min(PANELS_ACROSS, len(rows))
    down = -(-len(rows) // across)
    figure = new_figure(max(6, 3 * across), 1 + 2.4 * down)
    for place, (row, name) in enumerate(zip(rows, names(result.row_labels, rows), strict=True)):
        axes = figure.add_subplot(down, across, place + 1, title=name)
        values = sample.ravel() if analysis.settings.replicates else sample[row]
        values = np.sort(values[~np.isnan(values)])
        shown = evenly(len(values), MOST_POINTS)
        shares = (shown + 1) / max(1, len(values))
        axes.step(values[shown], shares, where="post", color=GREY, label="observed, with noise")
        axes.plot(result.z[row], result.cdf[row], color=BLUE, lw=2, label="estimate, without it")
        axes.set_ylabel("CDF" if place % across == 0 else "")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=2)
    part = "" if len(rows) == len(result.z) else f" ({len(rows)} of {len(result.z):,} rows)"
    figure.suptitle(f"Row distributions{part}")
    return figure


def _sigmas(axes: Axes, result: NoiseEstimate, named: bool) -> None:
    order = np.argsort(result.sigma)
    shown = evenly(len(order), MOST_POINTS)
    sigma = result.sigma[order[shown]]
    axes.plot(sigma, shown, "o", color=BLUE, markersize=4 if named else 2)
    axes.set(title="Each row's noise level", xlabel="sigma")
    if named:
        axes.set_yticks(shown, names(result.row_labels, order))
        axes.grid(axis="y", alpha=0.2)
    else:
        axes.set_ylabel("rows, from the quietest")
    if np.nanmax(sigma) > 30 * np.nanmin(sigma) > 0:
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
        axes.xaxis.set_minor_formatter(NullFormatter())
    else:
        axes.set_xlim(0, 1.1 * np.nanmax(sigma) or 1)
