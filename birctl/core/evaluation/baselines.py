"""The simple fits that every method should beat."""

from __future__ import annotations

from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.core.prepare.additive import column_effects, row_effects
from birctl.core.prepare.prepared import Prepared
from birctl.core.prepare.units import Units
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.series import Timeline, joined, nearest_to


def row_means(prepared: Prepared, rows: Array, cols: Array) -> Array:
    """The baseline that predicts each cell by the mean of its row."""
    counts = prepared.margins.row_counts
    means: Array = ratio(prepared.matrix.sum(_row_totals), counts)
    return np.where(counts > 0, means, prepared.scaling.location)[rows]


def additive(prepared: Prepared, units: Units, rows: Array, cols: Array) -> Array:
    """A row effect plus a column effect, by least squares.

    To be a fair rival it works in the joint fit's `units`, with the same rows turned over.
    """
    standard = prepared.matrix.derive(units.standardise)
    by_row = row_effects(standard)
    by_col = standard.per_column(partial(column_effects, by_row))
    return units.in_data_units(by_row[rows] + by_col[cols], rows)


def interpolated(prepared: Prepared, timeline: Timeline, rows: Array, cols: Array) -> Array:
    """A straight line between a gap's neighbours in time. It is level past the first and last."""
    keys, length = timeline.keys(rows, cols), len(timeline.times)
    known = joined(list(prepared.matrix.map(partial(nearest_to, timeline, np.sort(keys)))))
    start, before, after, stop = known.around(keys, length)
    earlier = np.where(before > start, before - 1, after)
    ends = np.clip([earlier, np.where(after < stop, after, before - 1)], 0, len(known.keys) - 1)
    (low, high), (first, last) = known.values[0, ends], timeline.ordered[known.keys[ends] % length]
    line = low + (high - low) * ratio(timeline.ordered[keys % length] - first, last - first)
    return np.where(stop > start, line, row_means(prepared, rows, cols))


def _row_totals(block: Block) -> Array:
    return block.row_sums(block.values)
