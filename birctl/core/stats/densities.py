"""Row CDFs with their densities, on the rows' own grids or on a common one."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.stats.rowwise import interpolate_rows, ratio


class Distributions(NamedTuple):
    """Rows x points: the CDF and the density at the increasing `z`."""

    z: Array
    cdf: Array
    pdf: Array

    def on(self, grid: Array) -> Distributions:
        """At the same increasing points in every row."""
        inside = (self.z[:, :1] <= grid) & (grid <= self.z[:, -1:])
        cdf, pdf = (interpolate_rows(self.z, part, grid) for part in self[1:])
        z = np.tile(grid, (len(cdf), 1))
        return Distributions(z, np.maximum.accumulate(cdf, axis=1), pdf * inside)


def with_density(z: Array, cdf: Array) -> Distributions:
    """The density is the CDF's slope across each point, so the trapezoid rule gives 1 exactly."""
    rise, run = (np.pad(part, ((0, 0), (1, 1)), "edge") for part in (cdf, z))
    return Distributions(z, cdf, ratio(rise[:, 2:] - rise[:, :-2], run[:, 2:] - run[:, :-2]))
