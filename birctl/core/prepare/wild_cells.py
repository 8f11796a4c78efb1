"""Wild cells, such as -999 or 1e9 among values near 2: codes and typing slips that no noise gives.

A cell's distance is d = |z_ij - median_i| / sd_i, for a robust sd of its row. An item may well be
extreme in all its rows, so d is divided by the column's median d where that is above 1. Heavy tails
give distances of every size, whereas wild cells lie beyond a wide empty stretch of the distances.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.base.text import counted, in_full
from birctl.core.prepare.margins import Margins
from birctl.core.prepare.row_sample import RowSample
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.partition import join_cells
from birctl.matrix.predictions import Completed
from birctl.matrix.source import Cells

# Noise with a variance hardly ever reaches this distance, so no nearer cell is wild.
LEAST_WILD = 20.0
# After a distance d, the empty stretch must reach this many times d^2. Even Cauchy noise leaves
# one that wide in only a few small tables in a hundred.
EMPTY_STRETCH = 3.0
# Distances are counted in bins with these edges.
DISTANCES = np.geomspace(1, 2.0**40, 161)
# A message names this many cells, and counts the rest.
NAMED_CELLS = 3


class Bulk(NamedTuple):
    """Where each row's values mostly lie. A row with the sd 0 has no wild cell."""

    medians: Array
    sds: Array
    is_positive: Array

    @classmethod
    def of_sample(cls, sample: RowSample) -> Bulk:
        """A few values can lie close together by chance, so a short row leans on the others."""
        medians = np.nan_to_num(sample.quantiles(np.array([0.5]))[:, 0])
        sds, others = sample.robust_sds(medians)
        typical = np.median(sds[sds > 0]) if sds.any() else 0
        # The only value that differs from the rest of its row cannot vouch for its own distance.
        sds = np.maximum(np.where(others > 1, sds, np.abs(medians)), ratio(typical, others))
        return cls(medians, sds, sample.values[:, 0] >= 0)

    @classmethod
    def of_ranges(cls, seen: Bounds) -> Bulk:
        """From what a saved model knows of its rows. A range is about four sds wide."""
        low, high = np.nan_to_num(seen)
        return cls(low / 2 + high / 2, high / 4 - low / 4, low >= 0)

    def distances(self, values: Array, rows: Array) -> Array:
        """In sds. Sizes have a long upper tail, so theirs is at most the square of that in logs."""
        medians, sds = self.medians[rows], self.sds[rows]
        with np.errstate(over="ignore"):  # an infinite distance serves as well
            distances = ratio(np.abs(values - medians), sds)
            rises = np.log(np.maximum(ratio(values, medians), 1))
            in_logs = ratio(rises, np.log1p(ratio(sds, medians))) ** 2
        is_size = self.is_positive[rows] & (in_logs > 1)
        return np.where(is_size, np.fmin(distances, in_logs), distances)


@frozen
class Screen:
    """A row's wild cells lie at or past its `ends`. The `furthest` other cell has that distance."""

    ends: Bounds
    furthest: float = 0

    @classmethod
    def of(cls, matrix: PartialMatrix, margins: Margins, bulk: Bulk, stated: Bounds) -> Screen:
        """A `stated` bound vouches for the values inside it. Most tables take no pass."""
        ends, rows = np.nan_to_num(margins.ranges), np.flatnonzero(margins.row_counts)
        none = Bounds(*np.outer([-np.inf, np.inf], np.ones(matrix.shape[0])))
        if bulk.distances(ends[:, rows], rows).max() < LEAST_WILD:
            return cls(none)
        distances = partial(_distances, bulk, stated)
        counts = matrix.sum(partial(_counts, distances))
        found = np.append(1, DISTANCES[counts > 0])
        is_apart = found[1:] >= np.maximum(EMPTY_STRETCH * found[:-1] ** 2, LEAST_WILD)
        if not is_apart.any():
            return cls(none, found[-1])
        last = is_apart.argmax()
        nearest = partial(_nearest_wild, distances, found[last + 1], bulk.medians)
        larger: Any = np.maximum
        lower, upper = matrix.store.reduce(nearest, larger)
        return cls(Bounds(lower, -upper), found[last])

    @property
    def has_wild(self) -> bool:
        """Whether any cell is wild."""
        return bool(np.isfinite(self.ends).any())

    def tame(self, block: Block, by_rows: bool = False) -> Block:
        """Without the wild cells. With `by_rows`, the block is of the transpose."""
        return block.only(~self._is_wild(block, by_rows))

    def restored(self, completed: Completed, matrix: PartialMatrix) -> Completed:
        """The same estimates, beside all of the `matrix`: a wild cell is still an observed one."""
        whole = matrix.transposed() if completed.by_rows else matrix
        tame = partial(self.tame, by_rows=completed.by_rows)
        return replace(completed, matrix=whole).seen_through(tame)

    def cells(self, matrix: PartialMatrix) -> tuple[Cells, int]:
        """The first few wild cells, and how many there are."""
        parts, counts = zip(*matrix.map(self._first_wild), strict=True)
        return join_cells(list(parts)), sum(counts)

    def _is_wild(self, block: Block, by_rows: bool = False) -> Array:
        rows = block.cols + block.left if by_rows else block.rows
        is_past = (block.values <= self.ends.lower[rows]) | (block.values >= self.ends.upper[rows])
        return np.asarray(is_past if block.sides is None else is_past & (block.sides == 0))

    def _first_wild(self, block: Block) -> tuple[Cells, int]:
        at = np.flatnonzero(self._is_wild(block))
        first = at[np.argsort(block.cols[at], kind="stable")[:NAMED_CELLS]]
        return block.only(first).cells(), len(at)


def named_cells(matrix: PartialMatrix, cells: Cells, count: int) -> str:
    """The first few of `count` cells, each with its value and its place."""
    named = zip(cells.rows.tolist(), cells.cols.tolist(), cells.values.tolist(), strict=True)
    places = [
        f"{value:g} in row {matrix.row_labels[row]!r} and column {matrix.col_labels[col]!r}"
        for row, col, value in islice(named, NAMED_CELLS)
    ]
    return ", ".join(places) + f" and {count - len(places):,} more" * (count > len(places))


def wild_cells_warning(matrix: PartialMatrix, cells: Cells, count: int, is_kept: bool) -> str:
    """With `is_kept`, the method has used them as they are."""
    effect = "--method paper takes {} as true" if is_kept else "the fit leaves {} out"
    lie, them = ("lies", "it") if count == 1 else ("lie", "them")
    value = in_full(cells.values[0])
    bound = f"={value}:" if cells.values[0] < 0 else f" :{value}"
    return (
        f"{counted(count, 'value')} {lie} far from all others, and {effect.format(them)}: "
        f"{named_cells(matrix, cells, count)}; correct the table, or give --na-values={value} if "
        f"that marks a missing cell, or --bounds{bound} if it is a true value"
    )


def _distances(bulk: Bulk, stated: Bounds, block: Block) -> Array:
    distances = bulk.distances(block.values, block.rows)
    if block.errors is not None:
        distances /= np.hypot(1, ratio(block.errors, block.of_rows(bulk.sds)))
    of_columns = block.with_values(distances.clip(0, 1e300)).col_medians() * (block.col_sums() > 1)
    is_high = block.values > block.of_rows(bulk.medians)
    bound = np.where(is_high, block.of_rows(stated.upper), block.of_rows(stated.lower))
    is_vouched = np.isfinite(bound) & ((block.values <= bound) == is_high) | (block.values == bound)
    if block.sides is not None:
        is_vouched |= block.sides != 0
    return np.where(is_vouched, 0, distances / np.maximum(of_columns, 1)[block.cols])


def _counts(distances: partial[Array], block: Block) -> Array:
    bins = np.searchsorted(DISTANCES, distances(block), side="right")
    return np.bincount(bins, minlength=len(DISTANCES) + 1)[1:]


def _nearest_wild(distances: partial[Array], least: float, medians: Array, block: Block) -> Array:
    """2 x rows: the highest wild value under the median, and minus the lowest one over it."""
    wild = block.only(distances(block) >= least)
    is_high = wild.values > wild.of_rows(medians)
    sides = np.where(is_high, -np.inf, wild.values), np.where(is_high, -wild.values, -np.inf)
    return np.array([wild.row_reduce(np.maximum, side, -np.inf) for side in sides])
