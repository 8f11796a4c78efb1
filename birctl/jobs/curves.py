"""The job of `deconvolve`."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from birctl.base.arrays import Array
from birctl.core.predict.bands import cdf_band
from birctl.core.stats.densities import Distributions
from birctl.io.records import Record
from birctl.io.result_records import curves_by_rows, deconvolution_record
from birctl.jobs.analysis import Analysis
from birctl.results import Deconvolution
from birctl.settings.commands import Points


def deconvolution(analysis: Analysis, points: Points | None = None) -> Deconvolution:
    points = points or Points()
    return _result(analysis, points, _curves(analysis, points)(slice(None)))


def curves_record(analysis: Analysis, points: Points) -> Record:
    """On a grid of the user's, which may be very long, rows are worked out as they are written."""
    if points.grid is None:
        return deconvolution_record(deconvolution(analysis, points))
    of_rows = _curves(analysis, points)
    return curves_by_rows(_result(analysis, points, of_rows(slice(1))), of_rows)


def _curves(analysis: Analysis, points: Points) -> Callable[[slice], dict[str, Array]]:
    analysis.require_noise()
    own, ends = analysis.estimator.distributions(), None
    grid = None if points.grid is None else np.linspace(*points.grid)
    grid = np.array(points.at) if points.at else grid
    if analysis.settings.replicates:
        own = Distributions(*(part[:1] for part in own))
    if points.interval and not points.quantiles:
        ends = analysis.joint.band_ends(points.interval)[:, : len(own.z)]

    def of_rows(rows: slice) -> dict[str, Array]:
        found = Distributions(*(part[rows] for part in own))
        found = found if grid is None else found.on(grid)
        band = () if ends is None else cdf_band(ends[:, rows], found)
        return found._asdict() | dict(zip(("lower", "upper"), band, strict=False))

    return of_rows


def _result(analysis: Analysis, points: Points, fields: dict[str, Any]) -> Deconvolution:
    rows = slice(1 if analysis.settings.replicates else None)
    if points.quantiles:
        levels = np.array(points.quantiles, float)
        fields |= {"levels": levels, "quantiles": analysis.estimator.quantiles(levels)[rows]}
        if points.interval:
            fields["lower"], fields["upper"] = analysis.joint.quantile_band(
                levels, points.interval
            )[:, rows]
    analysis.note_whose()
    return Deconvolution(**fields, **analysis.labelled("deconvolution", **points.recorded()))
