"""The fitted noise as one law with a level per row, which is how it is reported."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from birctl.base.arrays import Array
from birctl.base.parallel import slices
from birctl.core.laws import REPORTED_FREQUENCIES, NoiseLaw, Tabulated
from birctl.core.model.likelihoods.piled import Piled
from birctl.core.model.model import Model
from birctl.core.model.posterior import Posterior
from birctl.core.model.residuals import Residuals, characteristic_function, sd_per_scale
from birctl.core.prepare.transforms import Transform
from birctl.core.prepare.units import Units
from birctl.core.stats.normal import normal_quantiles
from birctl.core.stats.rowwise import ratio, root_mean_square

# Equally likely values of the noise, over which what a row reports is averaged.
NOISE_POINTS = 32
ROWS_AT_ONCE = 1000


def estimated_law(posterior: Posterior, residuals: Residuals, in_data_units: bool) -> NoiseLaw:
    """sigma is the root mean square over the row. Otherwise it is on the scale of the fit."""
    model, units, sample = posterior.model, posterior.units, residuals.cells
    if not in_data_units:
        units = replace(units, transform=Transform.none(len(posterior.cells)))
    sd = sd_per_scale(residuals, model.noise.density)
    sigma = root_mean_square(local_sds(model, units, sd), posterior.knot_weights)
    # phi is that of all a row's residuals together, each as large as the noise is at its level.
    step = np.sqrt(residuals.noise) / 2
    ends = (units.unbounded(residuals.fitted + side * step, sample.rows) for side in (1, -1))
    sizes = ratio(np.abs(np.subtract(*ends)), sample.of_rows(sigma), 1)
    sizes = ratio(
        sizes, sample.of_rows(np.sqrt(ratio(sample.row_sums(sizes**2), sample.row_sums()))), 1
    )
    pooled = residuals._replace(
        errors=np.sqrt(residuals.squares) * sizes,
        fit_variance=residuals.fit_variance * sizes**2,
        measured=np.ones(len(sizes), bool),
    )
    return NoiseLaw(Tabulated(REPORTED_FREQUENCIES, characteristic_function(pooled, sd)), sigma)


def local_sds(model: Model, units: Units, sd_per_scale: float = 1.0) -> Array:
    """m x K: the sd of what a row reports at each knot, in the data's units."""
    curves = model.curves
    sds = sd_per_scale * np.sqrt(model.noise.at_knots * np.ones(curves.heights.shape))
    if units.transform.is_linear and not model.of_kind(Piled):
        return np.asarray(np.abs(units.scaling.scale)[:, None] * sds)
    points = normal_quantiles((np.arange(NOISE_POINTS) + 0.5) / NOISE_POINTS)
    for part in slices(len(sds), ROWS_AT_ONCE):
        rows = np.arange(len(sds))[part, None, None]
        y = curves.heights[part, :, None] + sds[part, :, None] * (points / points.std())
        values = units.unbounded(model.report(y, rows), rows)
        values -= values.mean(axis=2, keepdims=True)
        sds[part] = root_mean_square(values, np.full(NOISE_POINTS, 1 / NOISE_POINTS))
    return np.asarray(sds)
