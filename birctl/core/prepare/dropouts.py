"""Zeros that fall on high and low items alike. They are no floor, and say nothing of the order."""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.core.prepare.diagnostics import row_agreement
from birctl.core.prepare.prepared import Prepared
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block

# Fewer zeros than this, in number or as a share of the cells, show nothing and do little harm.
LEAST_ZEROS, LEAST_SHARE = 30, 0.05
# With fewer distinct values they are ratings, among which 0 is one like any other.
LEAST_DISTINCT = 20
# The other values must correlate this much between rows, or nothing tells high items from low.
LEAST_AGREEMENT = 0.4
# At a true floor rows agree on the zeros at least this much, as a share of that on other values.
MOST_ZERO_AGREEMENT = 0.1


def has_dropouts(prepared: Prepared) -> bool:
    """Whether the rows agree on the columns' positive values, but not on which are zero."""
    if prepared.margins.row_min.min() != 0:
        return False
    block = prepared.sample.only(prepared.own.scale[prepared.sample.rows] > 0)
    is_zero = block.values == 0
    positive = block.only(~is_zero)
    if is_zero.sum() < max(LEAST_ZEROS, LEAST_SHARE * len(is_zero)):
        return False
    if len(np.unique(positive.values)) < LEAST_DISTINCT:
        return False
    on_values = _agreement(positive, np.log(positive.values))
    # Rows without a zero would only dilute the agreement on zeros.
    has_zero = (block.row_sums(1.0 * is_zero) > 0)[block.rows]
    on_zeros = _agreement(block.only(has_zero), 1.0 * is_zero[has_zero])
    return on_values >= LEAST_AGREEMENT and on_zeros < MOST_ZERO_AGREEMENT * on_values


def _agreement(block: Block, values: Array) -> float:
    centred = values - block.of_rows(block.row_means(values))
    sds = np.sqrt(block.row_means(centred**2))
    agreement, error = row_agreement(block.with_values(ratio(centred, block.of_rows(sds))))
    return agreement if error < np.inf else np.nan
