"""Signs that values are missing because they are low, or high."""

from __future__ import annotations

from functools import partial
from operator import methodcaller

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Journal
from birctl.core.prepare.margins import Margins
from birctl.core.prepare.scores import fisher_z
from birctl.core.stats.conventions import SUGGESTIVE, SURE
from birctl.core.stats.rowwise import correlation, mid_ranks, ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.settings import Missing

# A row loses an end when its gaps lie this far from its cells in the order, in sds of the ranks.
# A detection limit gives 1 or more; a taste for testing the better items gives less.
LEAST_SHIFT = 0.6
# Under a band or two forms many rows lose the other end; under a limit hardly any do.
MOST_OPPOSED_SHARE = 0.1
# Rows are of one round if their numbers of cells agree to the first share. A column that got to a
# round has at least the second share of the cells up to there, as the third share of columns do.
SAME_ROUND, TURNED_UP, NESTED_SHARE = 0.95, 0.8, 0.9


def lost_end(matrix: PartialMatrix, margins: Margins, theta: Array, signs: Array) -> Missing:
    """The end of their values that most rows lose, for rows that rise (1) or fall (-1)."""
    seen = margins.col_counts > 0
    columns, counts = int(seen.sum()), margins.row_counts
    ranks = np.zeros(len(theta))
    ranks[seen] = np.sqrt(12) * (mid_ranks(theta[seen]) - 0.5)
    gaps = np.where((counts > 0) & (signs != 0), columns - counts, 0)
    # The ranks sum to zero, so the mean over a row's gaps follows from that over its cells.
    inverse_sizes = ratio(1.0, counts) + ratio(1.0, gaps)
    shifts = (signs * matrix.sum(partial(_row_totals, ranks)) * inverse_sizes)[gaps > 0]
    errors = np.sqrt(inverse_sizes[gaps > 0])
    if not len(shifts):
        return "random"
    typical = np.median(np.repeat(shifts, 1 + gaps[gaps > 0] * 100 // gaps.max()))
    toward = shifts * np.sign(typical)
    most = np.count_nonzero(toward > LEAST_SHIFT / 2) > np.count_nonzero(counts) / 2
    opposed = np.mean(toward < -np.maximum(SUGGESTIVE * errors, LEAST_SHIFT)) > MOST_OPPOSED_SHARE
    signed_counts = matrix.per_column(partial(_column_totals, signs))[seen]
    agreement = np.array(correlation(ranks[seen], signed_counts) * np.sign(typical))
    trend = fisher_z(agreement) * np.sqrt(max(columns - 3, 0))
    if abs(typical) < LEAST_SHIFT or not most or opposed or trend < SURE:
        return "random"
    if _is_nested(matrix, margins):
        return "random"
    return "low" if typical > 0 else "high"


def _is_nested(matrix: PartialMatrix, margins: Margins) -> bool:
    """Whether a column that a row saw was also seen by every row with more cells.

    Elimination rounds give that. Their gaps follow from values that were seen, so they bias no
    fill.
    """
    counts, columns = np.sort(margins.row_counts), np.count_nonzero(margins.col_counts)
    needed = len(counts) - np.searchsorted(counts, SAME_ROUND * margins.row_counts)
    has_gap = (margins.col_counts > 0) & (margins.col_counts < np.count_nonzero(counts))
    most = matrix.per_column(methodcaller("col_reduce", np.maximum, needed, 0))
    is_regular = margins.col_counts >= TURNED_UP * most
    return bool(counts[-1] >= SAME_ROUND * columns and is_regular[has_gap].mean() > NESTED_SHARE)


def warn_of_lost_end(end: Missing, journal: Journal) -> None:
    """Advise --missing, unless the gaps look random."""
    if end != "random":
        other = "high" if end == "low" else "low"
        journal.warn(
            "detection-limit",
            f"most rows miss their {end} values, as past a detection limit, so the gaps come out "
            f"too {other}; give --missing {end} (with the joint method), or --missing random if "
            "the gaps have another cause",
        )


def _row_totals(ranks: Array, block: Block) -> Array:
    return block.row_sums(block.of_columns(ranks))


def _column_totals(signs: Array, block: Block) -> Array:
    return block.col_sums(block.of_rows(signs))
