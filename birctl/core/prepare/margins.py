"""The margins of a matrix: counts and ranges by row and by column."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.prepare.identities import identities
from birctl.core.prepare.keys import RandomKeys, random_keys
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix

# Checks and the noise law rest on whole columns with this many cells, which fix a share to 0.5%.
SAMPLE_CELLS = 50_000
# However tall the matrix, the sample has enough columns to show an order.
SAMPLE_COLUMNS = 16


@frozen
class Margins:
    """`row_ids` and `col_ids` number rows and columns by their contents, not their places.

    So reordering the matrix, or adding empty rows and columns, changes no random choice.
    """

    row_counts: Array
    col_counts: Array
    row_min: Array
    row_max: Array
    col_means: Array
    row_ids: Array
    col_ids: Array
    seed: int

    @property
    def cells(self) -> int:
        """How many were observed."""
        return int(self.row_counts.sum())

    def of_columns(self, columns: Array, row_counts: Array) -> Margins:
        """Of only these columns, in which the rows have `row_counts` cells."""
        counts, means, ids = (x[columns] for x in (self.col_counts, self.col_means, self.col_ids))
        return replace(self, row_counts=row_counts, col_counts=counts, col_means=means, col_ids=ids)

    @property
    def ranges(self) -> Bounds:
        """Each row's lowest and highest value, or NaN."""
        ends = self.row_min, self.row_max
        return Bounds(*(np.where(self.row_counts > 0, end, np.nan) for end in ends))

    def keys(self, purpose: str) -> RandomKeys:
        """Random numbers that are independent of those for any other `purpose`."""
        return random_keys(self.row_ids, self.col_ids, self.seed, purpose)

    def random_columns(self, cells: int = SAMPLE_CELLS, at_least: int = SAMPLE_COLUMNS) -> Array:
        """Random observed columns, in ascending order, that hold about `cells` cells."""
        seen = np.flatnonzero(self.col_counts)
        order = seen[np.argsort(self.keys("columns").columns()[seen])]
        enough = int(np.searchsorted(np.cumsum(self.col_counts[order]), cells)) + 1
        return np.sort(order[: max(enough, at_least)])


def margins_of(matrix: PartialMatrix, seed: int) -> Margins:
    """Costs a few passes over the cells."""
    rows = matrix.store.reduce(_row_extent, _join_extents)
    counts, means = matrix.per_column(_column_totals).T
    ids = identities(matrix, *rows)
    return Margins(rows.cells, counts.astype(np.int64), rows.low, rows.high, means, *ids, seed)


class _Extent(NamedTuple):
    cells: Array
    low: Array
    high: Array


def _row_extent(block: Block) -> _Extent:
    low = block.row_reduce(np.minimum, block.values, np.inf)
    return _Extent(block.row_sums(), low, block.row_reduce(np.maximum, block.values, -np.inf))


def _join_extents(a: _Extent, b: _Extent) -> _Extent:
    return _Extent(a.cells + b.cells, np.minimum(a.low, b.low), np.maximum(a.high, b.high))


def _column_totals(block: Block) -> Array:
    counts = block.col_sums()
    return np.column_stack([counts, ratio(block.col_sums(block.values), counts)])
