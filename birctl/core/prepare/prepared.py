"""What every method learns about a matrix before it fits anything."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

from birctl.base.arrays import Array
from birctl.core.prepare.margins import Margins
from birctl.core.prepare.row_sample import RowSample, sample_rows
from birctl.core.prepare.scaling import (
    Scaling,
    adjusted_for_columns,
    common_scaling,
    fitting_scaling,
    own_scaling,
)
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix


@dataclass(frozen=True)
class Prepared:
    """`sample` holds random whole columns. Rows have their `own` units, and `scaling` to fit in."""

    matrix: PartialMatrix
    margins: Margins
    rows: RowSample
    sample: Block
    own: Scaling
    scaling: Scaling

    def resampled(self, part: PartialMatrix, row_counts: Array) -> Prepared:
        """The rows as `part`, which holds some of the cells, shows them."""
        margins = replace(self.margins, row_counts=row_counts)
        rows = sample_rows(part, margins)
        return replace(
            self, matrix=part, margins=margins, rows=rows, own=own_scaling(rows, margins)
        )


def prepare(matrix: PartialMatrix, margins: Margins, replicates: bool = False) -> Prepared:
    rows = sample_rows(matrix, margins)
    own = own_scaling(rows, margins)
    scaling = common_scaling(own, margins) if replicates else fitting_scaling(own, rows, margins)
    if not scaling.is_common:
        # A row can look odd only because it missed, or saw, the extreme columns.
        typical = sample_rows(matrix.derive(partial(_column_medians, scaling)), margins)
        scaling = fitting_scaling(adjusted_for_columns(own, typical, scaling), rows, margins)
    return Prepared(matrix, margins, rows, matrix.gather(margins.random_columns()), own, scaling)


def _column_medians(scaling: Scaling, block: Block) -> Block:
    return block.with_values(scaling.standardise(block).col_medians()[block.cols])
