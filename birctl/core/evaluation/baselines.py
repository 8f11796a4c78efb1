"""The two simple fits that every method should beat."""

from __future__ import annotations

from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.core.prepare.prepared import Prepared
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block

# Enough where gaps fall at random.
ADDITIVE_ROUNDS = 15


def row_means(prepared: Prepared, rows: Array, cols: Array) -> Array:
    counts = prepared.margins.row_counts
    means: Array = ratio(prepared.matrix.sum(_row_totals), counts)
    return np.where(counts > 0, means, prepared.scaling.location)[rows]


def additive(prepared: Prepared, rows: Array, cols: Array) -> Array:
    """A row effect plus a column effect, by backfitting in the units of the fit."""
    standard = prepared.matrix.derive(prepared.scaling.standardise)
    counts = prepared.margins.row_counts
    row_effects = ratio(standard.sum(_row_totals), counts)
    for _ in range(ADDITIVE_ROUNDS):
        row_effects = ratio(standard.sum(partial(_row_remainders, row_effects)), counts)
    col_effects = standard.per_column(partial(_column_effects, row_effects))
    scaling = prepared.scaling
    fitted: Array = scaling.location[rows] + scaling.scale[rows] * (
        row_effects[rows] + col_effects[cols]
    )
    return fitted


def _row_totals(block: Block) -> Array:
    return block.row_sums(block.values)


def _column_effects(row_effects: Array, block: Block) -> Array:
    return ratio(block.col_sums(block.values - row_effects[block.rows]), block.col_sums())


def _row_remainders(row_effects: Array, block: Block) -> Array:
    return block.row_sums(block.values - _column_effects(row_effects, block)[block.cols])
