"""Number rows and columns by what they hold, so that their places in the file decide nothing.

The numbers are places in the order of a smooth statistic. A hash of the values would number all
lines anew after the slightest change of one cell; a smooth statistic hardly ever passes another.
Each value counts as u in [-1, 1], by its place in its row's range, so that units do not matter. The
numbers also stay the same if every u changes sign, as when errors are given for accuracies.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.core.prepare.keys import uniform
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix

# Terms with this many binary places add up exactly, in any order, so equal sums stay equal.
TERM_BITS = 32
# Each is a pass over the cells. Most tables need one; only a chain of equal values needs more.
MOST_REFINEMENTS = 6


def identities(
    matrix: PartialMatrix, counts: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """Colour refinement: columns differ by their rows and values, and then rows by their columns.

    Rows start with their counts. What stays alike is interchangeable, or part of an exact symmetry
    of the matrix, and goes by place. Empty rows and columns come last.
    """
    seen = counts > 0
    # Halves, since the range of very large values may overflow.
    low, high = np.where(seen, low, 0) / 2, np.where(seen, high, 0) / 2
    ranges, rows = (low + high, high - low), _colours(counts, ~seen)
    for _ in range(MOST_REFINEMENTS):
        if (last := rows[seen].max()) + 1 == seen.sum():
            break
        rows = _colours(matrix.sum(partial(_row_statistics, rows, *ranges)), rows)
        if rows[seen].max() == last:
            break
    rows = _places(high, low, rows)
    odd, even = matrix.per_column(partial(_column_statistics, rows, *ranges)).T
    # This sum changes sign with the values, and so undoes their change of sign in `odd`.
    sign = 1 if odd @ np.cos(even) >= 0 else -1
    return rows, _places(np.where(even > 0, even + sign * odd, np.inf))


def _column_statistics(colours: Array, middle: Array, half_range: Array, block: Block) -> Array:
    """Columns x 2: sum_i a_i u_ij and sum_i b_i (1 + u_ij^2), for random a and b in [1, 2)."""
    u = _within_range(middle, half_range, block)
    a, b = (block.of_rows(1 + uniform(words)) for words in (colours, ~colours))
    return np.column_stack([block.col_sums(a * u), block.col_sums(b * (1 + u * u))])


def _row_statistics(colours: Array, middle: Array, half_range: Array, block: Block) -> Array:
    """Any smooth mix of a row's values and its columns' statistics that ignores a common sign."""
    u = _within_range(middle, half_range, block)
    odd, even = _column_statistics(colours, middle, half_range, block).T
    terms = np.sin(odd)[block.cols] * u + np.cos(even + np.cos(odd))[block.cols] * (1 + u * u)
    return block.row_sums(np.rint(terms * 2**TERM_BITS))


def _within_range(middle: Array, half_range: Array, block: Block) -> Array:
    return ratio(block.values / 2 - block.of_rows(middle / 2), block.of_rows(half_range / 2))


def _colours(*keys: Array) -> Array:
    """Equal for equal keys, and otherwise in their order, the last key first."""
    order = np.lexsort(keys)
    differs = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    colours = np.empty(len(order), np.uint64)
    colours[order] = np.append(0, np.cumsum(differs))
    return colours


def _places(*keys: Array) -> Array:
    return _colours(np.arange(len(keys[0])), *keys)
