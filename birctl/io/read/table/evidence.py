"""What the cells of some columns show of each other: keys avoid ties, and measurements agree."""

import math
from collections.abc import Sequence

import numpy as np

from birctl.base.arrays import Array
from birctl.core.stats.rowwise import mid_ranks, ratio
from birctl.io.read.table.sample import Column

# Columns are laid out by design if chance would have made this many pairs of lines agree in all of
# them, and at most this share of that many do.
LEAST_EXPECTED_TIES, MOST_TIES = 10, 0.02
# A rank correlation counts from here, and from this many of its standard errors.
LEAST_CORRELATION, LEAST_ERRORS = 0.3, 2.5


def joint_codes(*codes: Array) -> Array:
    """Equal on the lines that agree in all of these codes."""
    joint = codes[0]
    for own in codes[1:]:
        joint = np.unique(joint * (own.max(initial=0) + 1) + own, return_inverse=True)[1]
    return joint


def distinct(*columns: Column) -> int:
    """How many different lines these columns have between them."""
    return int(joint_codes(*(column.codes for column in columns)).max(initial=-1)) + 1


def avoid_ties(codes: Sequence[Array], within: Array | None = None) -> bool:
    """Whether lines that agree in all the `codes` are far rarer than if each went its own way.

    Only the lines `within` one group are compared. Measurements that agree make more such ties.
    """
    groups = 0 * codes[0] if within is None else within
    pairs = _tied_pairs(groups, groups)
    expected = pairs @ math.prod(ratio(_tied_pairs(groups, own), pairs) for own in codes)
    if expected < LEAST_EXPECTED_TIES:
        return False
    return bool(_tied_pairs(groups, joint_codes(*codes)).sum() <= MOST_TIES * expected)


def _tied_pairs(groups: Array, codes: Array) -> Array:
    """In each group, the pairs of lines with the same code."""
    joint = joint_codes(groups, codes)
    return np.asarray(np.bincount(groups, np.bincount(joint)[joint] - 1) / 2)


def follows(column: Column, others: Sequence[Column]) -> bool:
    """Whether a column rises or falls with any of the others, or with all of them together."""
    ranks = np.array([_standard_ranks(each.values) for each in others])
    own, lines = _standard_ranks(column.values), len(column.numbers)
    if not len(others) or not own.any():
        return False
    together = np.sign(ranks @ ranks[0]) @ ranks
    found = np.abs([*(ranks @ own), together @ own / (np.linalg.norm(together) or 1)])
    errors = LEAST_ERRORS + np.sqrt(np.log(len(others)))
    return bool(found.max() > max(LEAST_CORRELATION, min(errors / np.sqrt(lines), 0.8)))


def _standard_ranks(values: Array) -> Array:
    """Centred, with zeros for gaps, and of length 1."""
    ranks, seen = np.zeros(len(values)), ~np.isnan(values)
    if seen.any():
        ranks[seen] = mid_ranks(values[seen])
        ranks[seen] -= ranks[seen].mean()
    return np.asarray(ranks / (np.linalg.norm(ranks) or 1))


def differs_by_item(column: Column, items: Column) -> bool:
    """Whether the items' means differ by more than chance, in a one-way analysis of variance."""
    values, counts = column.values - column.values.mean(), np.bincount(items.codes)
    between = np.sum(np.bincount(items.codes, values) ** 2 / counts)
    groups, lines = len(counts), len(values)
    if not 1 < groups < lines:
        return True
    spread = np.sqrt(2 / (groups - 1) + 2 / (lines - groups))
    within = (values @ values - between) / (lines - groups)
    return bool(between / (groups - 1) > np.exp(LEAST_ERRORS * spread) * within)
