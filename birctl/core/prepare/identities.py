"""Number rows and columns by what they hold, so that their places in the file decide nothing."""

from __future__ import annotations

from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.core.prepare.keys import mix
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix

# A value counts by its place in its row's range, to this many bits, so that units do not matter.
VALUE_BITS = 20
# Hashes this short add up exactly as floats, in any order, over 131,000 cells.
HASH_BITS = 36
# Each is a pass over the cells. Ratings need one or two; only a chain of equal values needs more.
MOST_REFINEMENTS = 6


def identities(
    matrix: PartialMatrix, counts: Array, low: Array, high: Array
) -> tuple[Array, Array]:
    """Colour refinement: columns differ by their rows and values, and then rows by their columns.

    Rows start with their counts and ranges. What stays alike is interchangeable, or part of an
    exact symmetry of the matrix, and goes by place. Empty rows and columns come last.
    """
    seen = counts > 0
    low, high = np.where(seen, low, 0), np.where(seen, high, 0)
    # The ends are rounded, so that a negligible change in one cell leaves the rows in their order.
    spread = np.where(high > low, high / 2 - low / 2, high)
    step = 2.0 ** (np.frexp(spread)[1] - VALUE_BITS).clip(-1000)
    rows = _colours(counts, *(np.rint(end / step) * step for end in (low, high)), ~seen)
    for _ in range(MOST_REFINEMENTS):
        if (last := rows[seen].max()) + 1 == seen.sum():
            break
        rows = _colours(matrix.sum(partial(_row_hashes, rows, low, high)), rows)
        if rows[seen].max() == last:
            break
    rows = _places(rows)
    hashes = matrix.per_column(partial(_column_hashes, rows, low, high))
    return rows, _places(np.where(hashes > 0, hashes, np.inf))


def _cell_hashes(colours: Array, low: Array, high: Array, block: Block) -> Array:
    # Halves, since the range of very large values may overflow.
    steps = (block.values / 2 - block.of_rows(low / 2)) / block.of_rows(
        np.where(high > low, high / 2 - low / 2, 1)
    )
    return np.asarray(
        block.of_rows(mix(colours)) + np.rint(steps * 2**VALUE_BITS).astype(np.uint64)
    )


def _column_hashes(colours: Array, low: Array, high: Array, block: Block) -> Array:
    return block.col_sums(_short(_cell_hashes(colours, low, high, block)))


def _row_hashes(colours: Array, low: Array, high: Array, block: Block) -> Array:
    cells = _cell_hashes(colours, low, high, block)
    columns = mix(block.col_sums(_short(cells)).astype(np.uint64))
    return block.row_sums(_short(cells + columns[block.cols]))


def _short(words: Array) -> Array:
    """Positive, so that only an empty column sums to zero."""
    return (mix(words) >> np.uint64(64 - HASH_BITS)).view(np.int64) + 1.0


def _colours(*keys: Array) -> Array:
    """Equal for equal keys, and otherwise in their order, the last key first."""
    order = np.lexsort(keys)
    differs = np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)
    colours = np.empty(len(order), np.uint64)
    colours[order] = np.append(0, np.cumsum(differs))
    return colours


def _places(keys: Array) -> Array:
    return _colours(np.arange(len(keys)), keys)
