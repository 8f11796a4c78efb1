"""How much less is known of a curve far from the cells that its row has seen.

The posterior of a curve is too sure there: the prior was learned from rows that each saw one band,
and says little about how one band goes on into the next.
"""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.base.parallel import ordered_map, slices
from birctl.core.model.model import Model
from birctl.core.stats.conventions import ROWS_AT_ONCE
from birctl.core.stats.rowwise import interpolate_rows

# A knot is as far from the data as it must look to find this many cells.
NEAREST_CELLS = 2
# Across that distance a curve may rise by this share more or less than expected, as an sd.
# Under random gaps it is less, unless the row has too few cells to show its slope.
SLOPE_ERROR, RANDOM_SLOPE_ERROR = 0.6, 0.2


def extrapolation_variance(
    model: Model, support: Array, scale_variance: Array, pooled: Array, planned: bool, threads: int
) -> Array:
    """Rows x knots: (slope error d)^2, where d is the typical curve's rise to the nearest cells.

    A row that is not `pooled` has its unit from one band alone, which errs as much again.
    If the row's log scale has the variance s^2, the noise and d are uncertain by exp(2 s^2) - 1.
    """
    seen = support.sum(axis=1, dtype=float)
    typical, chunks = seen @ model.curves.heights / seen.sum(), slices(len(seen), ROWS_AT_ONCE)
    parts = ordered_map(lambda at: _distances(typical, support[at].astype(float)), chunks, threads)
    squares, unsure = np.vstack(list(parts)) ** 2, np.expm1(2 * scale_variance)[:, None]
    error = np.where(planned | (seen.round() < 2 * NEAREST_CELLS), SLOPE_ERROR, RANDOM_SLOPE_ERROR)
    error = error * np.sqrt(1 + (planned & ~pooled))
    of_unit = unsure * (squares + model.noise.variances[:, None])
    return np.asarray(error[:, None] ** 2 * squares + of_unit)


def _distances(typical: Array, support: Array) -> Array:
    seen = support.sum(axis=1)
    below = np.cumsum(support, axis=1) - support / 2
    wanted = np.minimum(NEAREST_CELLS, seen / 3)[:, None]
    left, right = (interpolate_rows(below, typical, below + step) for step in (-wanted, wanted))
    down = np.where(below >= wanted, typical - left, np.inf)
    distance = np.minimum(down, np.where(below + wanted <= seen[:, None], right - typical, np.inf))
    return np.asarray(np.minimum(distance, np.ptp(typical)))
