"""What every method learns about a matrix before it fits anything."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.prepare.gap_pattern import design_axis
from birctl.core.prepare.margins import Margins, margins_of
from birctl.core.prepare.row_sample import RowSample, sample_rows
from birctl.core.prepare.scaling import (
    Scaling,
    alike_rows,
    common_scaling,
    constant_rows,
    fitting_scaling,
    own_scaling,
)
from birctl.core.prepare.transforms import LOG, Transform
from birctl.core.stats.conventions import LARGE_CELLS
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix

# Curves settle on a few thousand cells per row; a wider matrix then needs only a few full rounds.
LEAST_PER_ROW, MOST_PER_ROW = 2000, 5000
# That pays if it takes at most this share of the cells, and is safe if every row keeps this many.
WARM_UP_SHARE, RAREST_ROW_CELLS = 0.25, 100


@frozen
class Prepared:
    """`sample` holds random whole columns. Rows have their `own` units, and `scaling` to fit in."""

    matrix: PartialMatrix
    margins: Margins
    rows: RowSample
    sample: Block
    own: Scaling
    scaling: Scaling
    scale_variance: Array  # of each row's log scale
    pooled: Array  # the rows that `scaling` puts in one unit
    before: Prepared | None = None  # the same cells before any transform

    @cached_property
    def design_axis(self) -> Array | None:
        """Each row's place along a planned design; None if the gaps could be random."""
        if self.before:
            return self.before.design_axis
        return design_axis(self.matrix, self.margins, self.sample)

    @property
    def enough_columns(self) -> Prepared:
        """Enough random columns to learn the rows from, if those are few; otherwise itself."""
        return self._few_columns or self

    @cached_property
    def _few_columns(self) -> Prepared | None:
        margins, counts = self.margins, self.margins.row_counts[self.margins.row_counts > 0]
        cells = min(MOST_PER_ROW * len(counts), 2 * LARGE_CELLS)
        if not LEAST_PER_ROW * len(counts) <= cells <= margins.cells * WARM_UP_SHARE:
            return None
        if counts.min() * cells / margins.cells < RAREST_ROW_CELLS:
            return None
        return self.of_columns(margins.random_columns(cells))

    def of_columns(self, columns: Array) -> Prepared:
        """With only these, which are in ascending order, and in this process."""
        part = self.matrix.subset(columns)
        margins = self.margins.of_columns(columns, part.sum(Block.row_sums))
        sample = part.gather(margins.random_columns())
        return replace(self, matrix=part, margins=margins, sample=sample)

    def in_own_units(self) -> Prepared:
        """The same with no two rows in one unit."""
        return _with_units(self, False) if self.pooled.any() else self

    def turned(self, falling: Array) -> Prepared:
        """The same with these rows turned over."""
        scaling, pooled = self.scaling.mirrored(falling, self.own, self.pooled)
        return replace(self, scaling=scaling, pooled=pooled)

    def derived(self, change: Callable[[Block], Block], replicates: bool) -> Prepared:
        """The table with other values or fewer cells, prepared anew."""
        matrix = self.matrix.derive(change)
        return prepare(matrix, margins_of(matrix, self.margins.seed), replicates)

    def resampled(self, part: PartialMatrix, row_counts: Array) -> Prepared:
        """The rows as `part`, which holds some of the cells, shows them."""
        margins = replace(self.margins, row_counts=row_counts)
        rows = sample_rows(part, margins)
        own = own_scaling(rows, margins)
        return replace(self, matrix=part, margins=margins, rows=rows, own=own)


def prepare(
    matrix: PartialMatrix, margins: Margins, replicates: bool = False, all_alike: bool = False
) -> Prepared:
    """Sample the cells, and put the rows that look alike in one unit."""
    rows, sample = sample_rows(matrix, margins), matrix.gather(margins.random_columns())
    own, height = own_scaling(rows, margins), matrix.shape[0]
    common, pooled = common_scaling(own, margins), np.ones(height, bool)
    prepared = Prepared(matrix, margins, rows, sample, own, common, np.zeros(height), pooled)
    return prepared if replicates else _with_units(prepared, True if all_alike else None)


def _with_units(prepared: Prepared, pool: bool | None) -> Prepared:
    """With `pool` all rows are in one unit or none is, and without it those that look alike."""
    own, rows, margins = prepared.own, prepared.rows, prepared.margins
    pooled = alike_rows(own, rows) if pool is None else np.full(len(own.scale), pool)
    constant = constant_rows(own, rows, margins, lambda: prepared.design_axis is not None)
    scaling, variance = fitting_scaling(own, rows, margins, pooled, constant)
    return replace(prepared, scaling=scaling, scale_variance=variance, pooled=pooled)


def transformed(prepared: Prepared, transform: Transform, replicates: bool) -> Prepared:
    """The same table on another scale, sampled and put in units anew."""
    if transform.is_linear:
        return prepared
    margins, seen = prepared.margins, prepared.margins.row_counts > 0
    ends, rows = np.array([margins.row_min, margins.row_max]), slice(None)
    inside = transform.inside(np.where(seen, ends, 1), rows)
    low, high = np.where(seen, transform.forward(inside, rows), ends)
    margins = replace(margins, row_min=low, row_max=high)
    # Logs have no unit: a row in another unit is only shifted, which a common unit allows for.
    is_log = (transform.kind[seen & (prepared.own.scale > 0)] == LOG).all()
    matrix = prepared.matrix.derive(transform.apply)
    return replace(prepare(matrix, margins, replicates, all_alike=is_log), before=prepared)
