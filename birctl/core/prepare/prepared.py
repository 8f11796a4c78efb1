"""What every method learns about a matrix before it fits anything."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

from birctl.base.arrays import Array
from birctl.core.prepare.margins import Profile
from birctl.core.prepare.row_sample import RowSample, sample_rows
from birctl.core.prepare.scaling import Units, allowing_for, common_units, fitting_units, own_units
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix


@dataclass(frozen=True)
class Survey:
    """`sample` holds random whole columns. Rows have their `own` units, and `units` to fit in."""

    matrix: PartialMatrix
    profile: Profile
    rows: RowSample
    sample: Block
    own: Units
    units: Units

    def resampled(self, part: PartialMatrix, row_counts: Array) -> Survey:
        """The rows as `part`, which holds some of the cells, shows them."""
        profile = replace(self.profile, row_counts=row_counts)
        rows = sample_rows(part, profile)
        return replace(self, matrix=part, profile=profile, rows=rows, own=own_units(rows, profile))


def survey_of(matrix: PartialMatrix, profile: Profile, replicates: bool = False) -> Survey:
    rows = sample_rows(matrix, profile)
    own = own_units(rows, profile)
    units = common_units(own, profile) if replicates else fitting_units(own, rows, profile)
    if not units.are_common:
        # A row can look odd only because it missed, or saw, the extreme columns.
        typical = sample_rows(matrix.derive(partial(_column_medians, units)), profile)
        units = fitting_units(allowing_for(own, typical, units), rows, profile)
    return Survey(matrix, profile, rows, matrix.gather(profile.random_columns()), own, units)


def _column_medians(units: Units, block: Block) -> Block:
    return block.with_values(units.standardise(block).col_medians()[block.cols])
