"""The held-out cells, on which the stack, the intervals and `evaluate` are all judged.

Single cells hidden at random would make an outage look easy, since the rest of it would still be
there to learn from. So each row hides the cells that another row lacks. That gives the held-out
cells the shape of the table's own gaps, whatever the order of the columns.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.prepare.keys import RandomKeys, mix, uniform
from birctl.core.prepare.margins import SAMPLE_CELLS, Margins
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.series import Timeline, gap_runs

# A row hides at most this share of its cells at once, so that what is left is still like it. Beside
# a row that lacks more, it hides cells at random: in so sparse a table, single cells are no easier.
MOST_HIDDEN = 0.35
# A fold this small leaves a fit that is nearly the whole one.
FOLD_SHARE = 0.125
# The folds hold at least this many cells, which fix an RMSE to 1.5%, and this part of their share.
LEAST_CELLS, LEAST_PART = 2000, 0.25


@frozen
class Fold:
    """A row that has its turn hides the cells that its donor lacks, and each row some at random.

    Only the share `columns` of the columns takes part.
    """

    keys: RandomKeys
    number: int
    donors: Array  # each row's, which is itself unless it has its turn
    at_random: Array  # the share of each row's cells
    columns: float
    earlier: tuple[Fold, ...]

    def held_out(self, block: Block) -> Block:
        """The cells to score. One that was just scored would pass for new evidence."""
        earlier = [fold._hides(block) for fold in self.earlier]
        return block.only(self._hides(block) & ~np.any(earlier, axis=0))

    def training(self, block: Block) -> Block:
        """The cells that it does not hide."""
        return block.only(~self._hides(block))

    def _hides(self, block: Block) -> Array:
        is_lacking = np.isnan(block.at(self.donors[block.rows], block.cols))
        # Each fold takes the next stretch of the keys, so that folds overlap as little as they can.
        rates = block.of_rows(self.at_random)
        is_drawn = (self.keys.cells(block) - self.number * rates) % 1 < rates
        takes_part = self.keys.columns()[block.span] < self.columns
        return np.asarray((is_lacking | is_drawn) & takes_part[block.cols])


@frozen
class Stretches(Fold):
    """Under --time each series hides stretches, which are as long as the table's own gaps.

    A series is cut into spans of the longest of the `lengths`. Each span takes one of them at
    random, and is cut into stretches of that length.
    """

    timeline: Timeline
    lengths: Array

    def _hides(self, block: Block) -> Array:
        line, cols = self.timeline, block.cols + block.left
        words = self.keys.row_words[block.rows] if line.of_items else self.keys.col_words[cols]
        ranks = line.keys(block.rows, cols) % len(line.times) + (words >> np.uint64(40)).astype(int)
        span, ranks = np.divmod(ranks, self.lengths.max())
        words = mix(words + span.astype(np.uint64))
        lengths = self.lengths[(uniform(words) * len(self.lengths)).astype(int)]
        keys = uniform(mix(words) + (ranks // lengths).astype(np.uint64))
        rates = block.of_rows(self.at_random)
        return np.asarray((keys - self.number * rates) % 1 < rates)


def stretches_of(
    matrix: PartialMatrix,
    margins: Margins,
    timeline: Timeline,
    purpose: str,
    share: float,
    count: int,
) -> list[Fold]:
    """`count` folds that do not overlap, each of about this `share` of the cells."""
    sample = sample_columns(margins, timeline, SAMPLE_CELLS)
    runs = gap_runs(matrix.gather(sample), timeline.of_columns(sample))
    # A gap is as likely to be imitated as it has cells.
    runs, levels = runs if len(runs) else np.ones(1), (np.arange(16) + 0.5) / 16
    lengths = np.quantile(runs, levels, weights=runs, method="inverted_cdf")
    lengths = lengths.clip(1, max(1, len(timeline.times) // 4)).astype(int)
    own, rates = np.arange(len(margins.row_counts)), np.full(len(margins.row_counts), share)
    keys = margins.keys(purpose)
    return [Stretches(keys, k, own, rates, 1, (), timeline, lengths) for k in range(count)]


def sample_columns(margins: Margins, timeline: Timeline, cells: int) -> Array:
    """Columns with about so many cells, in ascending order. Times come in four stretches."""
    if not timeline.of_items:
        return margins.random_columns(cells)
    quarter = np.ceil(len(timeline.times) / 4)
    return np.flatnonzero(timeline.ranks % quarter < quarter * cells / margins.cells)


def folds_of(
    margins: Margins,
    purpose: str,
    share: float,
    count: int,
    at_random: bool = False,
    columns: float = 1,
) -> list[Fold]:
    """`count` folds, each of about this `share` of the cells in a share of the `columns`.

    Where the table has too few gaps for that, random cells make up the rest. Under a
    detection limit all are `at_random`, since beside its gaps lie the values that noise has lifted.
    """
    rows, own = np.flatnonzero(margins.row_counts), np.arange(len(margins.row_counts))
    lacking, folds = 1 - margins.row_counts / np.count_nonzero(margins.col_counts), list[Fold]()
    shaped = np.minimum(lacking[rows], share).mean() * (len(rows) > 1)
    least = max(LEAST_CELLS / (count * columns * margins.cells), LEAST_PART * share)
    extra = np.clip(least, shaped, share) - shaped
    # A small table needs each of its cells scored, which only random folds do without repeats.
    is_plain = margins.keys(purpose).rows(1)[:, 0] > margins.cells / LEAST_CELLS - 1
    is_plain |= at_random
    for number in range(count):
        order, turns = margins.keys(f"{purpose} {number}").rows(2).T
        order, donors = rows[np.argsort(order[rows])], own.copy()
        donors[order] = np.roll(order, 1)
        is_random = is_plain | (lacking[donors] > MOST_HIDDEN)
        # Rather than each row hiding a part of another's gaps, some rows hide all of them.
        donors = np.where((turns * lacking[donors] < share) & ~is_random, donors, own)
        earlier = tuple(replace(fold, earlier=()) for fold in folds[-round(1 / FOLD_SHARE) :])
        rates = np.where(is_random, share, extra)
        folds.append(Fold(margins.keys(purpose), number, donors, rates, columns, earlier))
    return folds
