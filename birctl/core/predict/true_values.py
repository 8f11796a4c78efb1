"""Each item's true value, where all the rows measure one quantity: empirical Bayes on the grid.

The curve g is the prior of the true values, and the E-step gives each item's posterior on it. But
where only a few items lie, g has been fitted to those very items. So a true value is g(t) plus a
deviation with the variance

    tau^2 = (grid step)^2 / 12 + (FEW_ITEMS s / N)^2 + max(r^2 - CLEAR^2 s^2, 0),

and keeps the share k = tau^2 / (tau^2 + s^2) of r. Here r is the item's mean residual, s its
standard error, and N the number of items that lie where it may. In the bulk k is near 0. A lone
large value, or one without error, stays as it is.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.likelihoods.measured import moments_at_cells
from birctl.core.model.posterior import Posterior
from birctl.core.stats.conventions import CLEAR
from birctl.core.stats.normal import central_z, normal_cdf
from birctl.core.stats.regression import VARIANCE_FLOOR
from birctl.core.stats.rowwise import interpolate_rows, ratio
from birctl.matrix.block import Block
from birctl.matrix.predictions import Fields, Predict, Query

# An item among this many others that it could be taken for keeps half of its residual.
FEW_ITEMS = 5.0


def true_values(
    posterior: Posterior, of_means: bool, level: float, above: float, block: Block
) -> Array:
    """Columns x 4: the value, its interval's ends, and the chance that it lies `above`."""
    units, axis, row = posterior.units, posterior.model.curves.axis, np.argmax(posterior.varies)
    standard = units.standardise(block)
    placed = posterior.e_step.place(standard).posterior
    curve = axis.on_grid((posterior.means if of_means else posterior.responses)[row])
    chances, steps = placed.on_grid, np.gradient(curve)
    alike = posterior.columns / (chances**2 @ (1 / posterior.e_step.prior))
    own, residual, error = _own_part(posterior, standard.without_limits(), placed)
    # Under heavy tails, a large residual is likelier a slip.
    tau = (residual**2 - CLEAR**2 * error).clip(0) * posterior.model.noise.density.is_gaussian
    tau += chances @ steps**2 / 12 + (FEW_ITEMS / alike) ** 2 * error + 1e-18
    kept = (error > 0) * tau / (tau + error)

    curve_variance = chances @ (axis.on_grid(posterior.curve_variances[row]) + steps**2 / 12)
    sd = np.sqrt((1 - kept) ** 2 * curve_variance + kept * error + 1e-30)
    points = (1 - kept[:, None]) * curve + (kept * own)[:, None]
    mean, below = np.sum(chances * points, axis=1), np.cumsum(chances, axis=1) - chances / 2
    ends = interpolate_rows(below, points, np.array([1 - level, 1 + level]) / 2).T
    ends = mean + np.hypot(ends - mean, central_z(level) * sd) * [[-1], [1]]

    value = units.in_data_units(mean, row)
    if of_means:
        value = np.sum(chances * units.in_data_units(points, row), axis=1)
    cut = units.standard(np.array(above), row)
    chance = np.sum(chances * normal_cdf((points - cut) / sd[:, None]), axis=1).clip(0, 1)
    chance = np.maximum(chance, above < units.bounds.lower[row]) * (above < units.bounds.upper[row])
    return np.column_stack([value, *np.sort(units.in_data_units(ends, row), axis=0), chance])


def _own_part(
    posterior: Posterior, cells: Block, placed: ColumnPosterior
) -> tuple[Array, Array, Array]:
    """Each item's mean by the precision of its cells, r and s^2. All are 0 without a cell."""
    noise = posterior.model.noise
    fitted, _, variances = moments_at_cells(posterior.model.curves, noise, cells, placed)
    if noise.stated is not None and cells.errors is not None:
        # The fit takes an error of 0 for a small one, and here it is meant.
        beyond = (noise.variances - noise.stated - VARIANCE_FLOOR).clip(0)
        variances = cells.of_rows(beyond) + cells.errors**2 + 1e-30
    precision = cells.col_sums(1 / variances)
    own, centre = (ratio(cells.col_sums(x / variances), precision) for x in (cells.values, fitted))
    return own, own - centre, ratio(1.0, precision)


def with_true_values(
    predict: Predict,
    of_items: Callable[[Block], Array],
    is_signal: bool,
    block: Block,
    query: Query,
) -> Fields:
    """For a table of one row. Its intervals are replaced only if they are for the signal."""
    fields, found = predict(block, query), of_items(block)
    names = ("A_hat", "lower", "upper") if is_signal else ("A_hat",)
    for name, values in zip(names, found.T, strict=False):
        if name in fields:
            fields[name] = query.of_columns(values).copy()
    return fields
