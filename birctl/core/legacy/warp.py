"""The monotone change of each row's values under which versions 1 to 3 fitted their factors."""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.stats.rowwise import interpolate, interpolate_rows, ratio
from birctl.matrix.block import Block


@frozen
class Warp:
    """Each row's map from standard `values` to `scores`, linear between knots."""

    values: Array
    scores: Array

    def apply(self, block: Block) -> Block:
        """The scores of a block of standard values."""
        return block.with_values(_along(self.values, self.scores, block.rows, block.values))

    def undo(self, rows: Array, scores: Array) -> Array:
        """The standard values of scores in these rows."""
        return _along(self.scores, self.values, rows, scores)


def _along(xs: Array, ys: Array, rows: Array, x: Array) -> Array:
    """`interpolate`, by the fastest way for the shapes."""
    if xs.shape[1] == 2:
        slope = ratio(ys[:, 1] - ys[:, 0], xs[:, 1] - xs[:, 0])
        line = x * slope[rows] + (ys.mean(axis=1) - slope * xs.mean(axis=1))[rows]
        return np.asarray(np.clip(line, ys[:, 0][rows], ys[:, 1][rows], out=line))
    return interpolate_rows(xs, ys, x) if x.ndim == 2 else interpolate(xs, ys, rows, x)
