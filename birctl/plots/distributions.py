"""The pictures of `estimate-noise` and `deconvolve`."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, NullFormatter

from birctl.base.arrays import Array, Labels
from birctl.core.laws import FAMILIES, typical_sigma
from birctl.jobs.analysis import Analysis
from birctl.plots.style import BLUE, GREY, ORANGE, evenly, few_ticks, names, new_figure
from birctl.results import Deconvolution, Imputation, NoiseEstimate

MOST_NAMED = 40
MOST_PANELS, PANELS_ACROSS = 8, 4
# Up to the first number of parts have a colour and a name each, and up to the second are drawn.
MOST_COLOURS, MOST_OVERLAID = 10, 200
MOST_POINTS, MOST_BINS = 2000, 50
# In heights of the histogram.
TALLEST_PEAK = 4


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
    """For each row shown, its density above its CDF."""
    rows, sample = evenly(len(result.z), MOST_PANELS), analysis.prepared.rows.values
    across = min(PANELS_ACROSS, len(rows))
    down = -(-len(rows) // across)
    figure = new_figure(max(6, 3 * across), 1 + 3.6 * down)
    panels = figure.add_gridspec(down, across)
    for place, (row, name) in enumerate(zip(rows, names(result.row_labels, rows), strict=True)):
        density, cdf = np.ravel(np.array(panels[place].subgridspec(2, 1).subplots(sharex=True)))
        values = sample.ravel() if analysis.settings.replicates else sample[row]
        values = np.sort(values[~np.isnan(values)])
        _density(density, result, row, values)
        _cdf(cdf, result, row, values)
        density.set(title=name, ylabel="" if place % across else "density")
        cdf.set_ylabel("" if place % across else "CDF")
    figure.legend(*cdf.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    part = "" if len(rows) == len(result.z) else f" ({len(rows)} of {len(result.z):,} rows)"
    figure.suptitle(f"Row distributions{part}")
    return figure


def _density(axes: Axes, result: Deconvolution, row: int, values: Array) -> None:
    axes.plot(result.z[row], result.pdf[row], color=BLUE, lw=2)
    if len(values) and values[0] < values[-1]:
        bins = int(np.clip(np.sqrt(len(values)), 4, MOST_BINS))
        heights = np.asarray(axes.hist(values, bins, density=True, color=GREY, alpha=0.35)[0])
        # A point mass would flatten all the rest.
        axes.set_ylim(0, min(axes.get_ylim()[1], TALLEST_PEAK * heights.max()))
    axes.set_yticks([])


def _cdf(axes: Axes, result: Deconvolution, row: int, values: Array) -> None:
    shown = evenly(len(values), MOST_POINTS)
    shares = (shown + 1) / max(1, len(values))
    axes.step(values[shown], shares, where="post", color=GREY, label="observed, with noise")
    axes.plot(result.z[row], result.cdf[row], color=BLUE, lw=2, label="estimate, without it")
    if result.lower is not None and result.upper is not None:
        label = f"{100 * result.meta['settings']['interval']:g}% band"
        band = result.lower[row], result.upper[row]
        axes.fill_between(result.z[row], *band, color=BLUE, alpha=0.2, lw=0, label=label)
    few_ticks(axes)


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


def true_values(result: Imputation, analysis: Analysis) -> Figure:
    """Each item's estimate against the mean of its values."""
    means, seen = analysis.margins.col_means, np.flatnonzero(result.observed[0])
    shown = seen[np.argsort(means[seen])][evenly(len(seen), MOST_POINTS)]
    figure = new_figure(6, 5.5)
    axes = figure.subplots()
    axes.plot(means[shown], means[shown], color=GREY, lw=1, label="the mean itself")
    if result.lower is not None and result.upper is not None:
        axes.vlines(means[shown], result.lower[0, shown], result.upper[0, shown], BLUE, alpha=0.1)
    axes.plot(
        means[shown], result.A_hat[0, shown], "o", color=BLUE, markersize=2.5, label="estimate"
    )
    axes.set(title="Each item's true value", xlabel="mean of its values", ylabel="true value")
    axes.legend()
    return figure


def parts_overlaid(names_of_parts: Labels, results: Sequence[Deconvolution]) -> Figure:
    """For each row shown, the densities of all the parts above their CDFs."""
    labels = tuple(dict.fromkeys(label for result in results for label in result.row_labels))
    rows, is_named = evenly(len(labels), PANELS_ACROSS), len(results) <= MOST_COLOURS
    figure = new_figure(max(6, 3 * len(rows)), 6)
    panels, lines = figure.subplots(2, len(rows), sharex="col", squeeze=False), {}
    for row, (density, cdf) in zip(rows, panels.T, strict=True):
        for part in evenly(len(results), MOST_OVERLAID):
            result = results[part]
            if labels[row] not in result.row_labels:
                continue
            at = result.row_labels.index(labels[row])
            look = (
                {"color": f"C{part}", "lw": 2}
                if is_named
                else {"color": BLUE, "alpha": 0.3, "lw": 1}
            )
            density.plot(result.z[at], result.pdf[at], **look)
            (lines[part],) = cdf.plot(result.z[at], result.cdf[at], **look)
            if is_named and result.lower is not None and result.upper is not None:
                band = result.lower[at], result.upper[at]
                cdf.fill_between(result.z[at], *band, color=f"C{part}", alpha=0.15, lw=0)
        density.set(title=names(labels, [row])[0], yticks=[])
        few_ticks(cdf)
    panels[0, 0].set_ylabel("density")
    panels[1, 0].set_ylabel("CDF")
    if is_named:
        figure.legend(
            lines.values(), names(names_of_parts, lines), loc="outside lower center", ncols=4
        )
    shown = "" if len(lines) == len(results) else f"{len(lines):,} of "
    figure.suptitle(f"Distributions without noise, in {shown}{len(results):,} parts")
    return figure
