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


def with_density(z: Array, cdf: Array, grid: Array | None = None) -> Distributions:
    """The density is the CDF's slope across each point, so the trapezoid rule gives 1 exactly."""
    rise, run = (np.pad(part, ((0, 0), (1, 1)), "edge") for part in (cdf, z))
    pdf = ratio(rise[:, 2:] - rise[:, :-2], run[:, 2:] - run[:, :-2])
    if grid is None:
        return Distributions(z, cdf, pdf)
    inside = (z[:, :1] <= grid) & (grid <= z[:, -1:])
    return Distributions(
        np.tile(grid, (len(z), 1)),
        np.maximum.accumulate(interpolate_rows(z, cdf, grid), axis=1),
        interpolate_rows(z, pdf, grid) * inside,
    )
