"""The steps of a scale of marks or counts, as most of its cells show them.

Were they read off every cell, one mark of 3.9 would make a row of ratings continuous, and change
its noise, its ends and its scale. So the rows are learned from the table with such a stray mark on
its nearest step. Its own item is still placed by the mark as it was given.
"""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.prepare.prepared import Prepared
from birctl.core.profile.rows import FEW_LEVELS, rounded_sample
from birctl.core.stats.conventions import MOST_LINES
from birctl.matrix.block import Block

# A level is common if it recurs, and has this share of the cells of the second most frequent one.
# The most frequent would not do, since it may be a neutral mark that fills most of the row.
COMMON_SHARE = 0.1
# A row keeps to its steps if one cell strays, and this share of those that differ from its median.
STRAY_SHARE = 0.05
# In steps. A smaller difference is the rounding of the arithmetic.
ON_STEP = 1e-6
# In steps. Nobody means to give a mark that lies so near a level and not on it.
SLIGHT = 0.02


@frozen
class Steps:
    """Each row's levels lie whole `sizes` from its origin, within the table's `ends`."""

    origins: Array
    sizes: Array  # NaN in a row that is left as it is
    ends: tuple[float, float]

    @classmethod
    def with_strays(cls, prepared: Prepared) -> Steps | None:
        """Of the rows that have stray marks, if any has. A long row may have steps of its own."""
        values, (low, high) = rounded_sample(prepared)
        together = values[prepared.margins.row_ids < MOST_LINES]
        table = _common_steps(np.sort(together[~np.isnan(together)])[None])
        origins, sizes = (np.repeat(part, len(values)) for part in table)
        strays, keeps_to = _strays(values, origins, sizes)
        apart = ~keeps_to & (prepared.rows.counts >= 2 * FEW_LEVELS)
        origins[apart], sizes[apart] = _common_steps(values[apart])
        strays[apart], keeps_to[apart] = _strays(values[apart], origins[apart], sizes[apart])
        # The sample may have missed a stray mark at either end.
        strays += _strays(np.column_stack([low, high]), origins, sizes)[0]
        if not (moved := keeps_to & (strays > 0)).any():
            return None
        return cls(origins, np.where(moved, sizes, np.nan), (np.nanmin(low), np.nanmax(high)))

    def as_meant(self, block: Block) -> Block:
        """A mark such as 3.5 stays, but 3.9999 is 4, and so breaks no tie between items."""
        return self.nearest(block, SLIGHT)

    def nearest(self, block: Block, within: float = 0.5) -> Block:
        """Each measured value on its nearest level, if that is `within` so many steps."""
        origins, sizes = block.of_rows(self.origins), block.of_rows(self.sizes)
        places = (block.values - origins) / sizes
        distances = np.abs(places - np.rint(places))
        strays = (distances > ON_STEP) & (distances <= within)
        if block.sides is not None:
            strays &= block.sides == 0
        nearest = np.clip(origins + np.rint(places) * sizes, *self.ends)
        return block.with_values(np.where(strays, nearest, block.values))


def _common_steps(values: Array) -> tuple[Array, Array]:
    """Of sorted lines: the lowest common level and the least gap between two, or else NaN."""
    places = np.arange(values.shape[1])
    ends_run = np.diff(values, axis=1, append=np.nan) != 0
    starts = np.maximum.accumulate(np.roll(ends_run, 1, axis=1) * places, axis=1)
    counts = ends_run * (places - starts + 1)
    second = np.sort(counts, axis=1)[:, -2:][:, :1]
    levels = np.sort(np.where(counts >= np.maximum(2, COMMON_SHARE * second), values, np.nan))
    return levels[:, 0], np.fmin.reduce(np.diff(levels, append=np.nan), axis=1)


def _strays(values: Array, origins: Array, sizes: Array) -> tuple[Array, Array]:
    """How many of each sorted row's values lie off its steps, and whether those are few."""
    with np.errstate(over="ignore", invalid="ignore"):  # a vast value is on no step
        places = (values - origins[:, None]) / sizes[:, None]
        is_on = np.abs(places - np.rint(places)) <= ON_STEP
    counts = np.count_nonzero(~np.isnan(values), axis=1)
    medians, on = values[np.arange(len(values)), counts // 2 - (counts > 1)], is_on.sum(axis=1)
    allowed = 1 + STRAY_SHARE * np.sum(is_on & (values != medians[:, None]), axis=1)
    return counts - on, counts - on <= np.minimum(allowed, on)
