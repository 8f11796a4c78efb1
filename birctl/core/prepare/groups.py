"""Groups of rows that are linked to each other through the columns that they share."""

from __future__ import annotations

from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix


def row_groups(matrix: PartialMatrix, active: Array, sample: Block) -> Array:
    """The first row of each `active` row's group. A `sample` that links them all saves a pass."""
    groups = _row_groups(active, sample)
    if np.count_nonzero(active & (groups == np.arange(len(groups)))) > 1:
        groups = matrix.store.reduce(partial(_row_groups, active), _join_groups)
    return groups


def _row_groups(active: Array, block: Block) -> Array:
    """For each row, the first row that this block's columns link it to."""
    if not active.all():
        block = block.only(active[block.rows])
    anchors = np.zeros(block.width, np.int64)
    anchors[block.cols] = block.rows
    return linked_groups(np.arange(block.height), block.rows, anchors[block.cols])


def _join_groups(first: Array, second: Array) -> Array:
    return linked_groups(first.copy(), np.arange(len(second)), second)


def linked_groups(groups: Array, a: Array, b: Array) -> Array:
    """The first member of each one's group, once every `a` is linked to its `b`.

    Union-find by hooking and pointer jumping, since scipy.sparse.csgraph is slow to import.
    """
    while len(a):
        a, b = groups[a], groups[b]
        apart = a != b
        a, b = np.maximum(a, b)[apart], np.minimum(a, b)[apart]
        np.minimum.at(groups, a, b)
        while not np.array_equal(jumped := groups[groups], groups):
            groups = jumped
    return groups
