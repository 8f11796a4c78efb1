"""Which unobserved cells would tell most about the order, or about the best few items.

To first order, measuring row i takes this much from the variance V of an item's average G(t):

    D_ij = Cov[G(t), g_i(t)]^2 / (Var[g_i(t)] + noise_i(t)),

over the item's posterior for t. So a row counts where its curve is steep and quiet at that level.
The precisions D / (V (V - D)) of several cells add up, which makes each further cell of one item
worth less. A batch is the cells with the largest gains, each given the item's better ones.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.base.parallel import slices
from birctl.core.predict.standings import Standings
from birctl.core.prepare.diagnostics import Ties
from birctl.core.stats.conventions import ENTRIES_AT_ONCE
from birctl.core.stats.rowwise import ratio
from birctl.matrix.partial import PartialMatrix

# Cells are weighed only for the items with most to gain: so many for each cell that is asked for,
# and this many at least. So no array has the size of the matrix.
ITEMS_PER_CELL, LEAST_ITEMS = 4, 500
# The rows that are kept for each item.
KEPT_ROWS = 32
# One item gets more than this share of a batch only if nothing else is left. Its first new cells
# may settle it, and the gains of the others do not know that yet.
MOST_SHARE = 1 / 3
# The density of the items is taken over this share of them on either side.
NEIGHBOURS = 0.1


class Suggested(NamedTuple):
    """Cells, best first. The gain is in places of the order, or in items of the best few."""

    rows: Array
    cols: Array
    gains: Array


@frozen
class Adviser:
    """`allowed` are the rows and the columns of the cells to choose from, or None for any.

    `judges` gives each row the first row of its judge, which then stands for a whole review.
    """

    standings: Standings
    matrix: PartialMatrix
    col_counts: Array
    top: int | None
    allowed: tuple[Array, Array] | None
    judges: Array | None = None
    per_row: int | None = None

    def suggested(self, count: int, ties: Ties | None) -> Suggested:
        """Cells that tie the groups come first, since no gain here counts their offset."""
        variances = self.standings.variances
        promise = self._gains(np.arange(len(variances)), variances, np.array([[0.5]]))[:, 0]
        order = np.argsort(-promise, kind="stable")
        items = np.sort(order[self._is_open[order]][: max(ITEMS_PER_CELL * count, LEAST_ITEMS)])
        depth = min(count, max(KEPT_ROWS, ITEMS_PER_CELL * count // max(len(items), 1)))
        depth = max(depth, KEPT_ROWS) if self.per_row else depth
        rows, precisions, variances = self._best_rows(items, depth)
        is_spare = np.arange(rows.shape[1]) >= np.ceil(MOST_SHARE * count)
        while True:
            shares = 1 - 1 / (1 + np.cumsum(precisions, axis=1))
            gains = np.minimum.accumulate(self._gains(items, variances, shares), axis=1)
            at, number = np.nonzero(rows >= 0)
            best = np.lexsort((-gains[at, number], is_spare[number]))[:count]
            at, number = at[best], number[best]
            if not (surplus := self._is_surplus(chosen := rows[at, number])).any():
                break
            # A row that is full keeps its best cells, and its other items turn to their next row.
            is_gone = np.isin(rows, chosen[surplus])
            is_gone[at[~surplus], number[~surplus]] = False
            order = np.argsort(is_gone, axis=1, kind="stable")
            rows = np.take_along_axis(np.where(is_gone, -1, rows), order, axis=1)
            precisions = np.take_along_axis(precisions * ~is_gone, order, axis=1)
        found = Suggested(rows[at, number], items[at], np.minimum.accumulate(gains[at, number]))
        return self._with_ties(found, ties, count) if ties and len(best) else found

    def _is_surplus(self, rows: Array) -> Array:
        """Whether each of these comes after the first `per_row` of its row."""
        order = np.argsort(rows, kind="stable")
        earlier = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
        return np.asarray(earlier[np.argsort(order)] >= (self.per_row or len(rows)))

    @property
    def _usable(self) -> Array:
        return self.standings.scorer.posterior.varies

    @property
    def _is_open(self) -> Array:
        """The items that may have a cell to measure."""
        is_open = self.col_counts < self.matrix.shape[0]
        if self.allowed:
            is_open &= np.bincount(self.allowed[1], minlength=len(is_open)) > 0
        return np.asarray(is_open)

    def _best_rows(
        self, items: Array, depth: int, usable: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """Items x depth: their best rows or -1, and the precision of each, times V. Then V."""
        scorer, height = self.standings.scorer, self.matrix.shape[0]
        posterior, score = scorer.posterior, scorer.curve / scorer.unit
        axis = posterior.model.curves.axis
        curves = np.nan_to_num(posterior.responses)
        usable = self._usable if usable is None else usable
        size, depth = len(axis.knots), min(depth, height)
        squares = np.hstack([curves**2, 2 * curves[:, :-1] * curves[:, 1:]])
        noise = posterior.report_scatter + posterior.curve_variances
        say = 1 / posterior.model.group_sizes[:, None]
        rows, precisions = np.full((len(items), depth), -1), np.zeros((len(items), depth))
        variances = np.ones(len(items))
        if not len(items):
            return rows, precisions, variances
        whole = self.matrix.gather(items)
        for at in slices(len(items), ENTRIES_AT_ONCE // height):
            block = whole.columns(at.start, at.stop)
            placed = scorer.placer.place(posterior.units.standardise(block))
            centred = score - (placed.on_grid @ score)[:, None]
            variances[at] = variance = np.sum(placed.on_grid * centred**2, axis=1) + 1e-20
            hats, products = np.hsplit(placed.moments, [size])
            covariances = curves @ ((placed.on_grid * centred) @ axis.features[:, :size]).T
            spreads = np.maximum(squares @ products.T - (curves @ hats.T) ** 2, 0)
            taken = ratio(covariances**2, spreads + noise @ hats.T) / variance
            found = say * taken / np.maximum(1 - taken, 1e-9)
            is_open = usable[:, None] & self._may_choose(items[at])
            if self.judges is not None:
                terms, (found, counts) = (found * is_open, is_open), np.zeros((2, *found.shape))
                for total, part in zip((found, counts), terms, strict=True):
                    np.add.at(total, self.judges, part)
                is_open, block = counts > 0, replace(block, rows=self.judges[block.rows])
            found[~is_open], found[block.rows, block.cols] = -1, -1
            order = np.argsort(-found, axis=0, kind="stable")[:depth]
            found = np.take_along_axis(found, order, axis=0).T
            rows[at], precisions[at] = np.where(found >= 0, order.T, -1), found.clip(0)
        return rows, precisions, variances

    def _may_choose(self, items: Array) -> Array:
        """Rows x items."""
        mask = np.full((self.matrix.shape[0], len(items)), self.allowed is None)
        if self.allowed:
            rows, cols = self.allowed
            here = np.isin(cols, items)
            mask[rows[here], np.searchsorted(items, cols[here])] = True
        return mask

    def _gains(self, items: Array, variances: Array, shares: Array) -> Array:
        """What each step of the `shares` r of the variance that are gone is worth.

        For the whole order that is the fall in the sd of the item's rank, which is the density of
        the items times its own sd. For the best K it is the fall in P (1 - P), where P = Phi(z) is
        the chance of being among them. By Plackett's identity its slope in r is

            exp(-z^2 / (1 + r)) / (2 pi sqrt(1 - r^2)).
        """
        ordered, means = np.sort(self.standings.centres), self.standings.centres[items]
        before, count = np.pad(shares, ((0, 0), (1, 0)))[:, :-1], len(ordered)
        if self.top is None:
            place, reach = np.searchsorted(ordered, means), max(1, round(NEIGHBOURS * count))
            low, high = np.maximum(place - reach, 0), np.minimum(place + reach, count - 1)
            sds = np.sqrt(variances)
            places = (high - low) * sds / np.hypot(ordered[high] - ordered[low], sds)
            return np.asarray(places[:, None] * (np.sqrt(1 - before) - np.sqrt(1 - shares)))
        cut, middle = ordered[-self.top - 1 :][:2].mean(), (before + shares) / 2
        squares = ((means - cut) ** 2 / self.standings.variances[items])[:, None]
        slopes = np.exp(-squares / (1 + middle)) / (2 * np.pi * np.sqrt(1 - middle**2 + 1e-9))
        return np.asarray(slopes * (shares - before))

    def _with_ties(self, found: Suggested, ties: Ties, count: int) -> Suggested:
        """Each group and the largest measure each other's items in turn, the most telling first."""
        sides = np.unique(ties.of_rows[self._usable])
        main = int(np.bincount(ties.of_rows[self._usable]).argmax())
        turns: list[tuple[int, int, int]] = []
        for side in sides[sides != main].tolist():
            for turn, (of_rows, of_items) in enumerate([(side, main), (main, side)]):
                own = np.flatnonzero((ties.of_columns == of_items) & self._is_open)
                items = own[:: 1 + len(own) // LEAST_ITEMS]
                rows, worth, _ = self._best_rows(items, 1, self._usable & (ties.of_rows == of_rows))
                best = [at for at in np.argsort(-worth[:, 0]).tolist() if rows[at, 0] >= 0]
                turns += [(2 * k + turn, rows[at, 0], items[at]) for k, at in enumerate(best)]
        cells = [cell[1:] for cell in sorted(turns) if cell[0] < ties.wanted]
        gains = found.gains[0] * (1 + 1 / np.arange(1, len(cells) + 1))
        batch = dict(zip(cells, gains.tolist(), strict=True))
        for row, col, gain in zip(*found, strict=True):
            batch.setdefault((row, col), gain)
        rows, cols = np.array(list(batch)).T
        kept = np.flatnonzero(~self._is_surplus(rows))[:count]
        return Suggested(rows[kept], cols[kept], np.array(list(batch.values()))[kept])
