"""Whether the gaps are planned, and how firmly the rows are tied together.

Both come from the mask alone. A walk goes from a row to a random column that it saw, and on to a
random row that saw that column. Under random gaps the walk soon forgets where it began. Under a
band, forms or tracks it does not: its second eigenvalue is large, and its eigenvector lays the rows
out along the design, as correspondence analysis does.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.prepare.groups import row_groups
from birctl.core.prepare.margins import Margins
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix

# Gaps are planned when the eigenvalue lies this share of the way from that of random gaps to 1.
PLANNED_SHARE = 0.15
# Power steps to decide that, and to settle the eigenvector once it is so.
DECIDING_STEPS, SETTLING_STEPS = 14, 60
# A random start holds at least this share of its expected part of the eigenvector, 99 times in 100.
LEAST_OVERLAP = 0.01
# A group is worth a warning if it holds this share of the columns.
LEAST_GROUP_SHARE = 0.1


class Link(NamedTuple):
    """The narrowest place of a design: the `columns` that rows on both sides of it saw."""

    columns: int
    first_side: Array  # true for the rows on one side


def design_axis(matrix: PartialMatrix, margins: Margins, sample: Block) -> Array | None:
    """Each row's place along the design, or None if the gaps could be random.

    Groups that share no column, such as the arms of a trial, are no design. Nothing says which
    holds the higher items, so each spans the whole order, as it would alone.
    """
    seen = margins.row_counts > 0
    axis = _second_eigenvector(matrix, margins, np.zeros(len(seen), int))
    if axis is None or not np.ptp((groups := row_groups(matrix, seen, sample))[seen]):
        return axis
    return _second_eigenvector(matrix, margins, groups)


def _second_eigenvector(matrix: PartialMatrix, margins: Margins, groups: Array) -> Array | None:
    counts = margins.row_counts
    threshold = PLANNED_SHARE + (1 - PLANNED_SHARE) * _random_eigenvalue(margins)
    axis, _ = _normalised(margins.keys("design").rows(1)[:, 0], counts, groups)
    growth = np.sqrt(np.count_nonzero(counts)) / LEAST_OVERLAP
    for step in range(SETTLING_STEPS):
        walked = ratio(matrix.sum(partial(walk, axis)), counts)
        axis, eigenvalue = _normalised(walked, counts, groups)
        growth *= eigenvalue / threshold
        if eigenvalue <= threshold and (growth < 1 or step >= DECIDING_STEPS):
            return None
    return axis


def walk(per_row: Array, block: Block) -> Array:
    """For each row, the sum over its cells of the column's mean of `per_row`."""
    means = block.col_means(block.of_rows(per_row))
    return block.row_sums(means[block.cols])


def weakest_link(matrix: PartialMatrix, axis: Array) -> Link | None:
    """The cut along `axis` that the fewest columns cross, of those with a group on each side."""
    places = np.argsort(np.argsort(axis, kind="stable"))
    begun, ended = np.cumsum(matrix.sum(partial(_column_ends, places)), axis=1)
    smaller_side = np.minimum(ended, begun[-1] - begun)
    cuts = np.flatnonzero(smaller_side >= max(2, LEAST_GROUP_SHARE * begun[-1]))
    if not len(cuts):
        return None
    cut = cuts[np.argmin((begun - ended)[cuts])]
    return Link(int(begun[cut] - ended[cut]), places <= cut)


def _column_ends(places: Array, block: Block) -> Array:
    """How many columns have their first, and their last, row at each place."""
    first = block.col_reduce(np.minimum, places, len(places))
    last = block.col_reduce(np.maximum, places, -1)
    return np.array([np.bincount(end[last >= 0], minlength=len(places)) for end in (first, last)])


def _random_eigenvalue(margins: Margins) -> float:
    """The edge of the spectrum of a random bipartite graph with degrees a and b and density p:

    (1 - p) (sqrt(a - 1) + sqrt(b - 1))^2 / (a b).
    """
    rows, columns = np.count_nonzero(margins.row_counts), np.count_nonzero(margins.col_counts)
    a, b = margins.cells / rows, margins.cells / columns
    return float((1 - a / columns) * (np.sqrt(a - 1) + np.sqrt(b - 1)) ** 2 / (a * b))


def _normalised(per_row: Array, counts: Array, groups: Array) -> tuple[Array, float]:
    """Without each group's constant, which is an eigenvector, of unit length; and its length."""
    means = ratio(np.bincount(groups, per_row * counts), np.bincount(groups, counts))
    centred = np.where(counts > 0, per_row - means[groups], 0)
    length = float(np.sqrt(np.average(centred**2, weights=counts)))
    return centred / (length or 1), length
