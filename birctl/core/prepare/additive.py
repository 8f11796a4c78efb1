"""Least squares on row + column effects, z_ij = a_i + s_j, for any pattern of gaps."""

from __future__ import annotations

from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.core.prepare.gap_pattern import walk
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix

# Conjugate gradients cross one overlap of a band in a step, so this serves very long ones.
MOST_STEPS = 300
# Of the residual, relative to the first; slow modes converge last, so it is strict.
TOLERANCE = 1e-5


def row_effects(matrix: PartialMatrix) -> Array:
    """With s eliminated, (D - M C^-1 M') a = the row sums of z less its column means.

    M is the mask, and D and C hold the counts of rows and columns. Each step of the preconditioned
    conjugate gradients is one pass over the cells.
    """
    counts, residual = matrix.sum(_counts_and_centred_sums)
    effects, direction = np.zeros(len(counts)), ratio(residual, counts)
    size = first_size = residual @ direction
    for _ in range(MOST_STEPS):
        image = counts * direction - matrix.sum(partial(walk, direction))
        if size <= TOLERANCE**2 * first_size or not direction @ image > 1e-12 * size:
            break
        step = size / (direction @ image)
        effects, residual = effects + step * direction, residual - step * image
        previous, size = size, residual @ ratio(residual, counts)
        direction = ratio(residual, counts) + size / previous * direction
    return effects


def column_effects(effects: Array, block: Block) -> Array:
    """s_j, given the row effects; 0 for an empty column."""
    return block.col_means(block.values - block.of_rows(effects))


def _counts_and_centred_sums(block: Block) -> Array:
    centred = block.values - column_effects(np.zeros(block.height), block)[block.cols]
    return np.array([block.row_sums(), block.row_sums(centred)])
