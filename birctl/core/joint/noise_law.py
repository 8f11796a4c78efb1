"""The fitted noise as one law with a level per row, which is how it is reported."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.base.parallel import slices
from birctl.core.laws import REPORTED_FREQUENCIES, NoiseLaw, Tabulated
from birctl.core.model.likelihoods.exact import MeasuredExactly
from birctl.core.model.likelihoods.piled import Piled
from birctl.core.model.model import Model
from birctl.core.model.posterior import Posterior
from birctl.core.model.replicates import within_item_sums
from birctl.core.model.residuals import Residuals, characteristic_function, sd_per_scale
from birctl.core.prepare.transforms import Transform
from birctl.core.prepare.units import Units
from birctl.core.stats.conventions import ROWS_AT_ONCE
from birctl.core.stats.noise_densities import MEAN_POINTS, Student
from birctl.core.stats.normal import normal_quantiles
from birctl.core.stats.rowwise import ratio, root_mean_square
from birctl.matrix.partial import PartialMatrix


def estimated_law(posterior: Posterior, residuals: Residuals, in_data_units: bool) -> NoiseLaw:
    """sigma is the root mean square over the row. Otherwise it is on the scale of the fit."""
    model, units, sample = posterior.model, posterior.units, residuals.cells
    if not in_data_units:
        units = replace(units, transform=Transform.none(len(posterior.cells)))
    sd = noise_sd(model, residuals)
    sigma = root_mean_square(local_sds(model, units, sd), posterior.knot_weights)
    # phi is that of all a row's residuals together, each as large as the noise is at its level.
    step = np.sqrt(residuals.noise) / 2
    ends = (units.unbounded(residuals.fitted + side * step, sample.rows) for side in (1, -1))
    sizes = ratio(np.abs(np.subtract(*ends)), sample.of_rows(sigma), 1)
    sizes = ratio(sizes, sample.of_rows(np.sqrt(sample.row_means(sizes**2))), 1)
    if model.of_kind(MeasuredExactly):
        return NoiseLaw(Tabulated(REPORTED_FREQUENCIES, _of_density(model, sizes / sd)), sigma)
    pooled = residuals._replace(
        errors=np.copysign(np.sqrt(residuals.squares), residuals.errors) * sizes,
        fit_variance=residuals.fit_variance * sizes**2,
        measured=np.ones(len(sizes), bool),
    )
    phi = characteristic_function(pooled, sd, bool(model.noise.mean))
    return NoiseLaw(Tabulated(REPORTED_FREQUENCIES, phi), sigma)


def noise_sd(model: Model, residuals: Residuals) -> float:
    """The noise's sd over its fitted scale. With few rows the residuals cannot show it."""
    density = model.noise.density
    if not (model.of_kind(MeasuredExactly) and isinstance(density, Student) and density.dof > 1):
        return sd_per_scale(residuals, density)
    dof = density.dof
    return float(np.sqrt(dof / (dof - 2)) if dof > 2 else density.points.std())


def within_item_sd(matrix: PartialMatrix, unit: float) -> float:
    """The pooled sd of replicates about their items' means. `unit` keeps the squares in range."""
    squares, freedom = matrix.sum(partial(within_item_sums, unit))
    return float(unit * np.sqrt(squares / freedom))


def _of_density(model: Model, sizes: Array) -> Array:
    """|E exp(i u s e)| under the fitted density of e, for the cells' `sizes` s."""
    levels = (np.arange(MEAN_POINTS**2) + 0.5) / MEAN_POINTS**2
    sizes = np.quantile(sizes, levels.reshape(MEAN_POINTS // 4, -1).mean(axis=1))
    errors = sizes[:, None] * model.noise.density.quantiles(levels)
    return np.array([abs(np.exp(1j * u * errors).mean()) for u in REPORTED_FREQUENCIES]).clip(0, 1)


def local_sds(model: Model, units: Units, sd_per_scale: float = 1.0) -> Array:
    """m x K: the sd of what a row reports at each knot, in the data's units."""
    curves = model.curves
    sds = sd_per_scale * np.sqrt(model.noise.at_knots * np.ones(curves.heights.shape))
    if units.transform.is_linear and not model.of_kind(Piled):
        return np.asarray(np.abs(units.scaling.scale)[:, None] * sds)
    points = normal_quantiles((np.arange(MEAN_POINTS) + 0.5) / MEAN_POINTS)
    for part in slices(len(sds), ROWS_AT_ONCE):
        rows = np.arange(len(sds))[part, None, None]
        y = curves.heights[part, :, None] + sds[part, :, None] * (points / points.std())
        values = units.unbounded(model.report(y, rows), rows)
        values -= values.mean(axis=2, keepdims=True)
        sds[part] = root_mean_square(values, np.full(MEAN_POINTS, 1 / MEAN_POINTS))
    return np.asarray(sds)
