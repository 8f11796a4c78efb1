"""Counts, ranges and seeded random choices that do not depend on the blocks."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from birctl.arrays import Array
from birctl.core.numerics import ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.partition import join_cells, stable_order
from birctl.matrix.source import Cells

SAMPLE_CELLS = 50_000
SAMPLE_COLUMNS = 16
# Values sampled from a row: those of 200,000 cells in all, or 48 while that stays affordable.
ROW_SAMPLE_CELLS, MOST_ROW_SAMPLE_CELLS = 200_000, 5_000_000


@dataclass(frozen=True)
class Lottery:
    """A uniform number in [0, 1) for each cell, from a hash of its row, column and the seed."""

    row_tickets: Array
    col_tickets: Array

    def cells(self, block: Block) -> Array:
        return _unit(block.of_rows(self.row_tickets) + self.col_tickets[block.span][block.cols])

    def rows(self, draws: int) -> Array:
        return _unit(self.row_tickets[:, None] + np.arange(draws, dtype=np.uint64))

    def columns(self) -> Array:
        return _unit(self.col_tickets)


@dataclass(frozen=True)
class Profile:
    """`row_keys` and `col_keys` number rows and columns by their contents, not their places.

    So reordering the matrix, or adding empty rows and columns, changes no random choice.
    """

    row_counts: Array
    col_counts: Array
    row_min: Array
    row_max: Array
    col_means: Array
    row_keys: Array
    col_keys: Array
    seed: int

    @property
    def cells(self) -> int:
        return int(self.row_counts.sum())

    def of_columns(self, columns: Array, row_counts: Array) -> Profile:
        return replace(
            self,
            row_counts=row_counts,
            col_counts=self.col_counts[columns],
            col_means=self.col_means[columns],
            col_keys=self.col_keys[columns],
        )

    def lottery(self, purpose: str) -> Lottery:
        salt = _mix(np.array([self.seed % 2**64], np.uint64))
        salt += np.uint64(zlib.crc32(purpose.encode()))
        return Lottery(_mix(_mix(salt) + self.row_keys), _mix(_mix(~salt) + self.col_keys))

    def random_columns(self, cells: int = SAMPLE_CELLS, at_least: int = SAMPLE_COLUMNS) -> Array:
        """Random observed columns, in ascending order, that hold about `cells` cells."""
        seen = np.flatnonzero(self.col_counts)
        order = seen[np.argsort(self.lottery("columns").columns()[seen])]
        enough = int(np.searchsorted(np.cumsum(self.col_counts[order]), cells)) + 1
        return np.sort(order[: max(enough, at_least)])


def profile_of(matrix: PartialMatrix, seed: int) -> Profile:
    rows = matrix.store.reduce(_row_extent, _join_extents)
    counts, means = matrix.per_column(_column_totals).T
    row_keys = _places(np.lexsort((rows.cells, rows.low, rows.high, rows.cells == 0)))
    col_keys = _places(np.lexsort((means, counts == 0)))
    return Profile(
        rows.cells, counts.astype(np.int64), rows.low, rows.high, means, row_keys, col_keys, seed
    )


@dataclass(frozen=True)
class RowSample:
    """A bounded number of values from each row, sorted, and padded with NaN."""

    values: Array
    counts: Array

    def quantiles(self, levels: Array) -> Array:
        """Rows x levels; NaN for an empty row."""
        last = np.maximum(self.counts - 1, 0)[:, None]
        place = np.clip(levels * self.counts[:, None] - 0.5, 0, last)
        left = place.astype(np.int64)
        low = np.take_along_axis(self.values, left, axis=1)
        high = np.take_along_axis(self.values, np.minimum(left + 1, last), axis=1)
        result: Array = low + (place - left) * (high - low)
        return result

    def rounding_steps(self) -> Array:
        """The least gap between the values of each row that often repeats them; else 0."""
        gaps = np.diff(self.values, axis=1)
        least = np.min(gaps, axis=1, where=gaps > 0, initial=np.inf)
        coarse = 4 * np.count_nonzero(gaps == 0, axis=1) > self.counts
        return np.where(coarse & np.isfinite(least), least, 0)


def sample_rows(matrix: PartialMatrix, profile: Profile) -> RowSample:
    height = int(np.count_nonzero(profile.row_counts))
    length = max(ROW_SAMPLE_CELLS // height, min(48, MOST_ROW_SAMPLE_CELLS // height), 16)
    rates = ratio(float(length), profile.row_counts)
    cells = join_cells(list(matrix.map(partial(_draw_cells, profile.lottery("rows"), rates))))
    order = stable_order(cells.rows)
    rows = cells.rows[order]
    counts = np.bincount(rows, minlength=matrix.shape[0])
    values = np.full((len(counts), max(1, counts.max())), np.nan)
    values[rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]] = cells.values[order]
    unlucky = (counts == 0) & (profile.row_counts > 0)
    values[unlucky, 0], counts[unlucky] = profile.row_min[unlucky], 1
    values.sort(axis=1)
    return RowSample(values, counts)


class _Extent(NamedTuple):
    cells: Array
    low: Array
    high: Array


def _row_extent(block: Block) -> _Extent:
    low = block.row_reduce(np.minimum, block.values, np.inf)
    return _Extent(block.row_sums(), low, block.row_reduce(np.maximum, block.values, -np.inf))


def _join_extents(a: _Extent, b: _Extent) -> _Extent:
    return _Extent(a.cells + b.cells, np.minimum(a.low, b.low), np.maximum(a.high, b.high))


def _column_totals(block: Block) -> Array:
    counts = block.col_sums()
    return np.column_stack([counts, ratio(block.col_sums(block.values), counts)])


def _draw_cells(lottery: Lottery, rates: Array, block: Block) -> Cells:
    drawn = block.only(np.flatnonzero(lottery.cells(block) < block.of_rows(rates)))
    return Cells(drawn.rows, drawn.cols, drawn.values)


def _places(order: Array) -> Array:
    places = np.empty(len(order), np.uint64)
    places[order] = np.arange(len(order))
    return places


def _mix(words: Array) -> Array:
    """The SplitMix64 finaliser."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        words ^= words >> np.uint64(shift)
        words *= np.uint64(factor)
    mixed: Array = words ^ (words >> np.uint64(31))
    return mixed


def _unit(words: Array) -> Array:
    return (_mix(words) >> np.uint64(11)).view(np.int64) * 2.0**-53
