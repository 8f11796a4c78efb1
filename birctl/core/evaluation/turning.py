"""Rows that no monotone curve can follow."""

from __future__ import annotations

from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.core.prepare.prepared import Prepared
from birctl.core.prepare.scaling import Scaling
from birctl.core.prepare.scores import winsorised_standard
from birctl.core.stats.rowwise import mid_ranks, ratio
from birctl.matrix.block import Block

# A row's values are averaged in this many stretches of the order, each of at least this many cells.
STRETCHES, LEAST_CELLS = 6, 4
# A row turns if its middle stands out from both ends by this many standard errors, and row sds.
TURN_ERRORS, LEAST_TURN = 4.0, 0.4


def turning_rows(prepared: Prepared, theta: Array) -> Array:
    """Those that rise and then fall along the order, or fall and then rise."""
    stretch = np.minimum(mid_ranks(theta) * STRETCHES, STRETCHES - 1).astype(np.int64)
    counts, sums, squares = prepared.matrix.sum(partial(_stretch_sums, prepared.own, stretch))
    means, used = ratio(sums, counts), counts >= LEAST_CELLS
    variance = ratio(
        np.sum(squares - sums * means, axis=1), np.sum(np.maximum(counts - 1, 0), axis=1)
    )
    errors = np.sqrt(
        np.maximum(variance, 0)[:, None, None]
        * (ratio(1.0, counts)[:, :, None] + ratio(1.0, counts)[:, None])
    )
    turns = np.zeros(len(counts), bool)
    for sign in 1, -1:
        above = sign * (means[:, :, None] - means[:, None]) > np.maximum(
            TURN_ERRORS * errors, LEAST_TURN
        )
        above &= used[:, :, None] & used[:, None]
        turns |= (np.tril(above).any(axis=2) & np.triu(above).any(axis=2)).any(axis=1)
    return turns


def _stretch_sums(own: Scaling, stretch: Array, block: Block) -> Array:
    block = winsorised_standard(own, block)
    at, size = block.rows * STRETCHES + stretch[block.span][block.cols], block.height * STRETCHES
    sums = [np.bincount(at, term, size) for term in (None, block.values, block.values**2)]
    return np.array(sums, float).reshape(3, block.height, STRETCHES)
