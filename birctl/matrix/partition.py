"""Cut pieces that arrive in any order into blocks of whole columns."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.matrix.block import Block
from birctl.matrix.source import NO_INFORMATION, Cells, Duplicates, Piece, Slab, StandardErrors

BLOCK_CELLS = 1 << 18
# Each block returns statistics for every row, which pays only with this many cells in a row.
CELLS_PER_ROW = 24
# Even so, a matrix with many cells is cut into this many, or one thread would do every pass.
LEAST_BLOCKS = 2
MAX_WIDTH = 1 << 13
# A huge matrix gets larger blocks, up to a limit, so that fewer sums travel between workers.
ENOUGH_BLOCKS, LARGE_BLOCK_CELLS = 512, 1 << 23


class RepeatedCell(Exception):
    """One cell has two different values. Arguments: row, column and the two values."""


class UnusableError(Exception):
    """A cell has no standard error that can be used. Arguments: row, column, and it or NaN."""


def column_counts(width: int, piece: Piece | StandardErrors) -> Array:
    if isinstance(piece, StandardErrors):
        return np.zeros(width, np.int64)
    if isinstance(piece, Cells):
        return np.bincount(piece.cols, minlength=width)
    counts = np.zeros(width, np.int64)
    missing = np.count_nonzero(np.isnan(piece.values), axis=0)
    counts[piece.left : piece.left + len(missing)] = len(piece.values) - missing
    return counts


def block_edges(counts: Array, height: int, most_cells: int | None) -> Array:
    """Column numbers at which blocks of about equal load begin, and the end of the last."""
    total = int(counts.sum())
    share = min(total // ENOUGH_BLOCKS, LARGE_BLOCK_CELLS)
    cells = max(BLOCK_CELLS, min(CELLS_PER_ROW * height, total // LEAST_BLOCKS + 1), share)
    cells = min(cells, most_cells or cells)
    # A column costs memory even when it is empty, which limits a block's width.
    load = np.cumsum(np.maximum(counts, max(32, cells / MAX_WIDTH)))
    blocks = int(np.ceil(load[-1] / cells))
    inner = np.searchsorted(load, load[-1] * np.arange(1, blocks) / blocks, side="right")
    return np.array(sorted({0, *inner.tolist(), len(counts)}))


@frozen
class Partition:
    """The two halves of a repartition, in a form that can be sent to workers."""

    height: int
    edges: Array
    duplicates: Duplicates = "error"
    with_errors: bool = False  # every cell must have one, as a mark or among `StandardErrors`

    def split(self, piece: Piece | StandardErrors) -> dict[int, Any]:
        if isinstance(piece, StandardErrors):
            return {at: StandardErrors(part) for at, part in self.split(piece.piece).items()}
        return self._split_cells(piece) if isinstance(piece, Cells) else self._split_slab(piece)

    def merge(self, index: int, fragments: Sequence[Piece | StandardErrors]) -> Block:
        block = self._merged(index, [x for x in fragments if not isinstance(x, StandardErrors)])
        if not self.with_errors:
            return block
        errors = np.full(len(block.values), np.nan) if block.marks is None else block.marks
        if stated := [x.piece for x in fragments if isinstance(x, StandardErrors)]:
            found = self._merged(index, stated).at(block.rows, block.cols)
            errors = np.where(np.isinf(errors), errors, found)
        for at in np.flatnonzero(~(errors >= 0) & ~np.isinf(errors))[:1]:
            raise UnusableError(int(block.rows[at]), block.left + int(block.cols[at]), errors[at])
        return block.with_values(block.values, errors).only(errors != NO_INFORMATION)

    def _merged(self, index: int, fragments: list[Piece]) -> Block:
        left, right = map(int, self.edges[index : index + 2])
        cells = join_cells([as_cells(fragment) for fragment in fragments])
        if cells.marks is not None:
            cells = cells.only(cells.marks != NO_INFORMATION)
        place = self.height, left, right - left
        block = Block(*place, cells.rows, cells.cols - left, cells.values, cells.marks)
        keys = block.rows * np.int64(block.width) + block.cols
        if np.all(keys[1:] > keys[:-1]):
            return block
        order = stable_order(keys)
        return self._without_repeats(block.only(order), keys[order])

    def _split_slab(self, slab: Slab) -> dict[int, Piece]:
        cuts = np.clip(self.edges - slab.left, 0, slab.values.shape[1]).tolist()
        return {
            at: slab.columns(slice(*cuts[at : at + 2]), slab.left + cuts[at])
            for at in np.flatnonzero(np.diff(cuts)).tolist()
        }

    def _split_cells(self, cells: Cells) -> dict[int, Piece]:
        count = len(self.edges) - 1
        numbers = np.arange(count, dtype=np.min_scalar_type(count))
        groups = np.repeat(numbers, np.diff(self.edges))[cells.cols]
        order = np.argsort(groups, kind="stable")
        parts = np.split(order, np.searchsorted(groups[order], numbers[1:]))
        return {at: cells.only(part) for at, part in enumerate(parts) if len(part)}

    def _without_repeats(self, block: Block, keys: Array) -> Block:
        repeated = keys[1:] == keys[:-1]
        if not repeated.any():
            return block
        sides = 0 * block.values if block.sides is None else block.sides
        clashes = np.flatnonzero(repeated & ((np.diff(block.values) != 0) | (np.diff(sides) != 0)))
        if self.duplicates == "error" and len(clashes):
            at = clashes[0]
            place = int(block.rows[at]), block.left + int(block.cols[at])
            raise RepeatedCell(*place, *block.values[at : at + 2].tolist())
        last = block.only(np.append(~repeated, True))
        if self.duplicates != "mean":
            return last
        cell = np.cumsum(np.append(False, ~repeated))
        counts = np.bincount(cell)
        # Averaging the differences keeps a value that was only repeated exact.
        shift = np.bincount(cell, block.values - last.values[cell]) / counts
        marks = block.marks
        if marks is not None:
            known = np.isfinite(marks)
            negative, marks = known & (marks < 0), np.where(sides == 0, marks, 0)
            # The error of a mean of k values is the root of their summed squares, over k.
            marks = np.sqrt(np.bincount(cell, marks**2)) / counts
            marks[cell[negative]] *= -1  # so that a negative error is still refused
            marks[np.bincount(cell, known) == 0] = np.nan
            # A mean lies past the mean of the limits, if these all point one way.
            under, over = (np.bincount(cell, sides == side) > 0 for side in (1, -1))
            marks[under & ~over], marks[over & ~under] = -np.inf, np.inf
        if not self.with_errors:
            marks = -1.0 * counts if marks is None else np.where(np.isinf(marks), marks, -counts)
        return last.with_values(last.values + shift, marks)


def join_cells(parts: list[Cells]) -> Cells:
    none, marks = np.empty(0, np.int32), None
    if any(part.marks is not None for part in parts):
        marks = np.concatenate([np.nan * x.values if x.marks is None else x.marks for x in parts])
    return Cells(
        np.concatenate([none, *(part.rows for part in parts)], dtype=np.int32, casting="same_kind"),
        np.concatenate([none, *(part.cols for part in parts)], dtype=np.int32, casting="same_kind"),
        np.concatenate([np.empty(0), *(part.values for part in parts)]),
        marks,
    )


def stable_order(keys: Array) -> Array:
    """A stable argsort of non-negative integers. Sorting key and index as one word is faster."""
    bits = len(keys).bit_length()
    if int(keys.max(initial=0)).bit_length() + bits > 63:
        return np.argsort(keys, kind="stable")
    packed = (keys.astype(np.int64) << bits) | np.arange(len(keys))
    packed.sort()
    order: Array = packed & ((1 << bits) - 1)
    return order


def as_cells(piece: Piece) -> Cells:
    if isinstance(piece, Cells):
        return piece
    values = np.ascontiguousarray(piece.values)
    height, width = values.shape
    seen = ~np.isnan(values)
    flat = np.flatnonzero(seen)
    rows = np.repeat(np.arange(height, dtype=np.int32), np.count_nonzero(seen, axis=1))
    cols = flat - rows * np.int64(width)
    marks = None if piece.marks is None else piece.marks.ravel()[flat]
    return Cells(rows + piece.top, cols + piece.left, values.ravel()[flat], marks)
