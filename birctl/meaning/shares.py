"""A row of percentages in which some cells were entered as shares: 0.69 beside 71.2."""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Journal
from birctl.base.text import counted
from birctl.core.prepare.prepared import Prepared
from birctl.core.prepare.wild_cells import named_cells
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.source import Cells

# A row needs this many percentages to say what its other cells should be.
LEAST_PERCENTAGES = 6
# In sds of the prediction: a share lies this far from it, and a hundred times it this near.
FAR, NEAR = 4.0, 3.0
# Scores do fall to near zero. A row that has a value between 1 and this shows that its own may.
LOW_PERCENTAGE = 5.0


def warn_of_shares(prepared: Prepared, stated_lower: Array, journal: Journal) -> None:
    """A stated floor confirms that values come close to it."""
    margins, columns = prepared.margins, prepared.margins.random_columns()
    rows = (margins.row_min >= 0) & (margins.row_min <= 1) & (margins.row_max <= 100)
    if not (rows := rows & (margins.row_max > LOW_PERCENTAGE) & (stated_lower != 0)).any():
        return
    block = prepared.matrix.gather(columns).without_limits()
    are_large = (block.values > 1) | ~rows[block.rows]
    rows &= block.row_sums(1.0 * (are_large & (block.values < LOW_PERCENTAGE))) == 0
    rows &= block.row_sums(1.0 * are_large) >= LEAST_PERCENTAGES
    expected, sds = _predicted(block, are_large)
    found = rows[block.rows] & (block.values > 0) & (block.values < 1)
    found &= (expected - block.values > FAR * sds) & (
        abs(100 * block.values - expected) < NEAR * sds
    )
    if count := int(found.sum()):
        cells = Cells(block.rows[found], columns[block.cols[found]], block.values[found])
        journal.warn(
            "mixed-units",
            f"{counted(count, 'value')} among percentages would fit if multiplied by 100: "
            f"{named_cells(prepared.matrix, cells, count)}; correct the table, or give --bounds "
            "0:100 if they are true values",
        )


def _predicted(block: Block, known: Array) -> tuple[Array, Array]:
    """Each cell from a line on its item's level in the other rows, by the `known` cells alone."""

    def row_means(values: Array) -> Array:
        return block.of_rows(ratio(block.row_sums(values * known), block.row_sums(1.0 * known)))

    centred = block.values - row_means(block.values)
    scores = known * ratio(centred, np.sqrt(row_means(centred**2)))
    others = block.col_sums(1.0 * known)[block.cols] - known
    level = ratio(block.col_sums(scores)[block.cols] - scores, others)
    level -= row_means(level)
    residuals = centred - level * ratio(row_means(level * centred), row_means(level**2))
    variances = row_means(residuals**2) * (
        1 + ratio(level**2, row_means(level**2)) / LEAST_PERCENTAGES
    )
    return block.values - residuals, np.sqrt(np.where(others > 0, variances, row_means(centred**2)))
