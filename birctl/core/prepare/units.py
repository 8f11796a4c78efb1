"""The way from the data's units to standard ones, and back inside the bounds."""

from __future__ import annotations

from typing import Any

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.prepare.scaling import Scaling
from birctl.core.prepare.transforms import Transform
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block


@frozen
class Units:
    """In `floored` rows the lower bound of zero is only implied by the data, and in `capped` rows
    so is the upper one.

    Under `knee`, an estimate nears that floor and never reaches it; 0 is no knee.
    """

    transform: Transform
    scaling: Scaling
    bounds: Bounds
    floored: Array
    capped: Array
    knee: Array
    least: Array  # what a new value that has no log counts as

    def standardise(self, block: Block) -> Block:
        """From the data's units to standard ones."""
        return self.scaling.standardise(self.transformed(block))

    def standard(self, values: Array, rows: Any) -> Array:
        """The same for some values of these rows. They are 0 in a constant row."""
        offsets = self.transform.forward(values, rows) - self.scaling.location[rows]
        return ratio(offsets * np.sign(self.scaling.scale[rows]), np.abs(self.scaling.scale[rows]))

    def transformed(self, block: Block) -> Block:
        """From the data's units to the scale of the fit."""
        if not self.transform.is_linear:
            block = block.with_values(self.inside(block.values, block.rows))
        return self.transform.apply(block)

    def inside(self, values: Array, rows: Any) -> Array:
        """A new value that the transform cannot take counts as the nearest that it can."""
        values = self.transform.inside(values, rows)
        return np.where(self.transform.has_no_log(values, rows), self.least[rows], values)

    def unbounded(self, standard: Array, rows: Any) -> Array:
        """Back to the data's units, with no regard to floors, ceilings or bounds."""
        values = standard * self.scaling.scale[rows]
        values += self.scaling.location[rows]
        return self.transform.inverse(values, rows)

    def in_data_units(self, standard: Array, rows: Any) -> Array:
        """Back to the data's units, inside the bounds."""
        values = self.unbounded(standard, rows)
        if self.knee.any():
            # k^2 / (2 k - z) joins z at the knee k with the same slope.
            knee = np.broadcast_to(self.knee[rows], values.shape)
            low = (values < knee) & (knee > 0)
            values[low] = knee[low] / (2 - values[low] / knee[low])
        return np.clip(values, self.bounds.lower[rows], self.bounds.upper[rows], out=values)
