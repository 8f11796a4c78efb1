"""A bounded random sample of each row's values."""

from __future__ import annotations

from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.prepare.keys import RandomKeys
from birctl.core.prepare.margins import Margins
from birctl.core.stats.conventions import LARGE_CELLS
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.partition import join_cells, stable_order
from birctl.matrix.source import Cells

# A row gives its share of a large sample, but at least this many values, which fix its quartiles.
LEAST_LENGTH = 32
# Of a standard Gaussian value from its median.
MEDIAN_DISTANCE = 0.6745


@frozen
class RowSample:
    """A bounded number of values from each row, sorted, and padded with NaN."""

    values: Array
    counts: Array

    def quantiles(self, levels: Array) -> Array:
        """Rows x levels; NaN for an empty row."""
        last = np.maximum(self.counts - 1, 0)[:, None]
        place = np.clip(levels * self.counts[:, None] - 0.5, 0, last)
        left = place.astype(np.int64)
        low = np.take_along_axis(self.values, left, axis=1)
        high = np.take_along_axis(self.values, np.minimum(left + 1, last), axis=1)
        return np.asarray(low + (place - left) * (high - low))

    def robust_sds(self, medians: Array) -> tuple[Array, Array]:
        """From the median distance of the values that differ from the median; and their number.

        Most of a row may be one neutral mark, which would make the plain median distance 0.
        """
        distances = np.sort(np.abs(self.values - medians[:, None]), axis=1)
        others = np.count_nonzero(distances > 0, axis=1)
        at = (2 * self.counts - others - 1) // 2
        return np.nan_to_num(distances[np.arange(len(at)), at.clip(0)]) / MEDIAN_DISTANCE, others


def sample_rows(matrix: PartialMatrix, margins: Margins) -> RowSample:
    """Costs one pass. A row with a cell always has one in the sample."""
    height = int(np.count_nonzero(margins.row_counts))
    length = max(LARGE_CELLS // height, LEAST_LENGTH)
    rates = ratio(float(length), margins.row_counts)
    cells = join_cells(list(matrix.map(partial(_draw_cells, margins.keys("rows"), rates))))
    order = stable_order(cells.rows)
    rows = cells.rows[order]
    counts = np.bincount(rows, minlength=matrix.shape[0])
    values = np.full((len(counts), max(1, counts.max())), np.nan)
    values[rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]] = cells.values[order]
    unlucky = (counts == 0) & (margins.row_counts > 0)
    values[unlucky, 0], counts[unlucky] = margins.row_min[unlucky], 1
    values.sort(axis=1)
    return RowSample(values, counts)


def _draw_cells(keys: RandomKeys, rates: Array, block: Block) -> Cells:
    drawn = block.only(np.flatnonzero(keys.cells(block) < block.of_rows(rates))).without_limits()
    return Cells(drawn.rows, drawn.cols, drawn.values)
