"""The noise of replicates, or of very few rows, which shows in the differences within items."""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.residuals import Residuals
from birctl.core.stats.normal import approximate_quantiles
from birctl.core.stats.rowwise import mid_ranks
from birctl.matrix.block import Block


def within_item_residuals(left_out: Residuals) -> Residuals:
    """Each residual less its item's mean one, which hardly depends on where the item was placed.

    Of k values, such a deviation has (k - 1) / k of the noise's variance. An item's only value says
    nothing, and is left out.
    """
    block = left_out.cells
    residuals, counts = block.values - left_out.fitted, block.col_sums()[block.cols]
    deviations = residuals - block.col_means(residuals)[block.cols]
    errors = deviations * np.sqrt(counts / np.maximum(counts - 1, 1) / left_out.noise)
    means = block.values - deviations
    scores = approximate_quantiles(mid_ranks(block.col_means(means)[block.cols]))
    within = left_out._replace(errors=errors, squares=errors**2, fit_variance=0 * errors)
    within = within._replace(fitted=means, levels=means, scores=scores)
    return within.only(left_out.measured & (counts > 1))


def within_item_sums(unit: float, block: Block) -> Array:
    """The sum of squares within items in this `unit`, and its degrees of freedom."""
    deviations = (block.values - block.col_means(block.values)[block.cols]) / unit
    return np.array([deviations @ deviations, np.maximum(block.col_sums() - 1, 0).sum()])
