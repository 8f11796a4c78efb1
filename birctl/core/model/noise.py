"""The noise about the curves: its density, its size in each row, and how that follows the level."""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.model.axis import Axis
from birctl.core.model.curves import Curves
from birctl.core.stats.censoring import Evidence, Limit
from birctl.core.stats.noise_densities import Density
from birctl.matrix.block import Block

# A cell's squared error counts as at least this share of its row's, so that an error of 0 gives a
# large weight and not an infinite one.
LEAST_STATED = 1e-4


@frozen
class Noise:
    """Cell (i, j) has the noise s e, where e has the `density` and s^2 = sigma_i^2 h_i(t_j).

    `variances` are the squared scales sigma_i^2. `factors` (m x K) hold h at the knots, and are
    None where the noise is the same at every level.

    Where cells have known standard errors, sigma_i^2 includes the square of the row's median one,
    which is `stated`. A cell with another error has s^2 greater or smaller by the `excess`.

    Where cells are means of unequal numbers k of values, s^2 is multiplied by a + b / k, which is 1
    for a typical cell. `averaged` holds a, the part that the k values share, and b.
    """

    density: Density
    variances: Array
    factors: Array | None = None
    stated: Array | None = None
    mean: float = 0.0  # of e, where a symmetric density stands in for skewed noise
    averaged: Array | None = None

    @property
    def is_plain(self) -> bool:
        """Whether all the cells of a row weigh the same, wherever their columns stand."""
        return self.density.is_gaussian and self.factors is None

    @property
    def at_knots(self) -> Array:
        """s^2, as rows x knots, or as rows x 1 where it is even."""
        return np.asarray(self.variances[:, None] * (1 if self.factors is None else self.factors))

    def of_repeats(self, block: Block) -> Array:
        """a + b / k, for each cell or for all."""
        a, b = (1, 0) if self.averaged is None else self.averaged
        return np.asarray(a + b / block.repeats)

    def at_cells(self, block: Block, factors: Array | float = 1.0) -> Array:
        """s^2 at cells that have these `factors` h."""
        scales, excess = block.of_rows(self.variances), self.excess(block)
        scales = scales * (factors * self.of_repeats(block))
        return np.asarray(scales if excess is None else scales + excess)

    def excess(self, block: Block) -> Array | None:
        """For each cell, se_ij^2 less its row's `stated`. None where no errors are known."""
        if block.errors is None:
            return None
        squares = np.maximum(block.errors**2, LEAST_STATED * block.of_rows(self.variances))
        return np.asarray(squares - (0 if self.stated is None else block.of_rows(self.stated)))

    def on_grid(self, axis: Axis) -> Array:
        """s^2, as rows x points of the coarse grid, or as rows x 1 where it is even."""
        return self.at_knots if self.factors is None else axis.coarse.on_grid(self.at_knots)

    def evidence(self, limit: Limit, curves: Curves) -> Evidence:
        """Rows x points of the coarse grid: what a value past its row's `limit` says there."""
        by_row = limit.at(np.s_[:, None])
        return by_row.evidence(curves.grid_heights, self.on_grid(curves.axis), self.density)
