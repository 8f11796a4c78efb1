"""PartialMatrix: observed cells and labels, walked block by block wherever they are kept."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from birctl.base.arrays import Array, Labels
from birctl.base.frozen import frozen
from birctl.base.parallel import slices
from birctl.matrix.block import Block
from birctl.matrix.partition import Partition, block_edges, join_cells
from birctl.matrix.source import Cells, Origin
from birctl.matrix.stores import MemoryStore, Store

T = TypeVar("T")

STRIP_AREA, LARGEST_STRIP = 1 << 20, 1 << 25
# Under a bound on memory, a cell's working room holds this many plain numbers. A strip of the least
# area is small beside the process itself, and narrower ones would spend their time on overhead.
NUMBERS_PER_CELL, LEAST_STRIP = 12, 1 << 18


@frozen
class PartialMatrix:
    """A matrix with gaps, as blocks of whole columns. Block k begins at column `edges[k]`.

    Tasks must pickle, keep no state and return summaries: they may run on another machine, and
    may run twice.
    """

    row_labels: Labels
    col_labels: Labels
    origin: Origin
    store: Store
    edges: Array
    threads: int = 1
    most_cells: int | None = None  # per block, under a bound on memory

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_labels), len(self.col_labels)

    def map(self, task: Callable[[Block], T]) -> Iterator[T]:
        return self.store.map(task)

    def sum(self, task: Callable[[Block], T]) -> T:
        """The sum over blocks of an array, or of each field of a named tuple."""
        total: T = self.store.reduce(task, add)
        return total

    def per_column(self, task: Callable[[Block], Array]) -> Array:
        return np.concatenate(list(self.map(task)))

    def strips(self, task: Callable[[Block], T], depth: int, least_width: int = 1) -> Iterator[T]:
        """Like `map`, on runs of columns narrow enough to hold `depth` numbers for each.

        A run grows toward `least_width` columns, as far as memory allows.
        """
        most = LARGEST_STRIP
        if self.most_cells:
            most = max(NUMBERS_PER_CELL * self.most_cells, LEAST_STRIP)
        area = min(max(STRIP_AREA, least_width * depth), most)
        jobs = [
            (index, part.start, part.stop)
            for index, width in enumerate(np.diff(self.edges).tolist())
            for part in slices(width, area // depth)
        ]
        return self.store.run(partial(_on_columns, task), jobs)

    def derive(self, change: Callable[[Block], Block]) -> PartialMatrix:
        """The same shape with other values or fewer cells."""
        return replace(self, store=self.store.derive(change))

    def transposed(self) -> PartialMatrix:
        """The transpose, whose blocks hold whole rows of this matrix. Costs one repartition."""
        edges = block_edges(self.sum(Block.row_sums), self.shape[1], self.most_cells)
        partition = Partition(self.shape[1], edges)
        store = self.store.regroup(
            partial(_split_transposed, partition), partition.merge, len(edges) - 1
        )
        return replace(
            self, row_labels=self.col_labels, col_labels=self.row_labels, store=store, edges=edges
        )

    def gather(self, columns: Array) -> Block:
        """A few columns, given in ascending order, as one block in this process."""
        whole = Partition(self.shape[0], np.array([0, len(columns)]))
        return whole.merge(0, [join_cells(list(self.map(partial(_pick_columns, columns))))])

    def subset(self, columns: Array) -> PartialMatrix:
        """A few columns, given in ascending order, as a matrix in this process."""
        labels = tuple(self.col_labels[column] for column in columns.tolist())
        return self.holding(self.gather(columns), labels)

    def holding(self, block: Block, labels: Labels) -> PartialMatrix:
        """A matrix in this process, with the same rows and the columns of a gathered block."""
        edges = block_edges(block.col_sums(), block.height, self.most_cells)
        blocks = [block.columns(*map(int, edges[at : at + 2])) for at in range(len(edges) - 1)]
        return replace(
            self, col_labels=labels, store=MemoryStore(blocks, self.threads), edges=edges
        )


def add(first: Any, second: Any) -> Any:
    """Numbers and arrays add up, lists join, and tuples add field by field."""
    if isinstance(first, tuple):
        fields = map(add, first, second)
        return tuple(fields) if type(first) is tuple else type(first)(*fields)
    return first + second


def _on_columns(task: Callable[[Block], T], block: Block, start: int, stop: int) -> T:
    return task(block.columns(start, stop))


def _split_transposed(partition: Partition, block: Block) -> dict[int, Any]:
    return partition.split(Cells(block.cols + block.left, block.rows, block.values, block.marks))


def _pick_columns(columns: Array, block: Block) -> Cells:
    first, last = np.searchsorted(columns, [block.left, block.left + block.width])
    place = np.full(block.width, -1, np.int32)
    place[columns[first:last] - block.left] = np.arange(first, last)
    picked = block.only(np.flatnonzero(place[block.cols] >= 0))
    return Cells(picked.rows, place[picked.cols], picked.values, picked.marks)
