"""Turn a source into blocks: in memory, on disk under a bound on memory, or on workers."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from operator import call
from typing import Any

import numpy as np

from birctl.base.arrays import Array
from birctl.base.parallel import ordered_map
from birctl.errors import DataError
from birctl.matrix.block import DENSE_SHARE, Block
from birctl.matrix.partial import PartialMatrix, add
from birctl.matrix.partition import (
    Partition,
    RepeatedCell,
    UnusableError,
    block_edges,
    column_counts,
)
from birctl.matrix.source import Cells, Held, Piece, Source, StandardErrors
from birctl.matrix.stores import DiskStore, MemoryStore, Store

Loaders = Sequence[Callable[[], Piece]]
Distribute = Callable[[Loaders, Source], Store]

# Rough costs in bytes, from the peaks in benchmarks/memory.py.
RESERVED_BYTES = 160 << 20  # the interpreter, the libraries and the bounded samples
RESIDENT_PER_CELL = 100
RESIDENT_PER_DENSE_ENTRY = 48
WORKING_PER_CELL = 400


def load(
    source: Source,
    *,
    threads: int = 1,
    max_memory: int | None = None,
    distribute: Distribute | None = None,
) -> PartialMatrix:
    """Read every piece and cut the cells into blocks. `distribute` puts the pieces on workers."""
    height, width = source.shape
    if not (height and width and source.pieces):
        raise _nothing_observed(source)
    loaders: Any = [
        *source.pieces,
        *(partial(_standard_errors, each) for each in source.errors or ()),
    ]
    if distribute:
        pieces = distribute(loaders, source)
    elif max_memory:
        pieces = DiskStore(loaders, threads)
    else:
        pieces = MemoryStore(loaders, threads).derive(call)
    counts = pieces.reduce(partial(column_counts, width), add)
    if not counts.any():
        raise _nothing_observed(source)

    most_cells = None
    if max_memory:
        room = max(max_memory - RESERVED_BYTES, max_memory // 4)
        # Standard errors are a second number in each cell, and are read as cells of their own.
        room //= 1 if source.errors is None else 2
        most_cells = max(1, room // (WORKING_PER_CELL * (threads + 1)))
        if not distribute and _resident_bytes(counts, height) <= room:
            pieces = MemoryStore(loaders, threads).derive(call)
    edges = block_edges(counts, height, most_cells)
    partition = Partition(height, edges, source.duplicates, source.errors is not None)
    try:
        store = pieces.regroup(partition.split, partition.merge, len(partition.edges) - 1)
    except RepeatedCell as clash:
        row, col, first, second = clash.args
        cause = (
            f"{source.origin.name}: the cell of row {source.row_labels[row]!r} and column "
            f"{source.col_labels[col]!r} is given twice, as {first!r} and {second!r};"
        )
        advice = source.advise and source.advise(cause)
        remedy = "settle it with --duplicates mean or --duplicates last"
        raise DataError(advice or f"{cause} {remedy}") from None
    except UnusableError as fault:
        row, col, error = fault.args
        cause = "no standard error" if np.isnan(error) else f"the negative standard error {error:g}"
        raise DataError(
            f"{source.origin.name}: the cell of row {source.row_labels[row]!r} and column "
            f"{source.col_labels[col]!r} has {cause}; --se needs one of 0 or more for every value"
        ) from None
    return PartialMatrix(
        source.row_labels,
        source.col_labels,
        source.origin,
        store,
        partition.edges,
        threads,
        most_cells,
    )


def held_pieces(source: Source, threads: int) -> Loaders:
    """Every piece in memory, with repeated cells settled."""
    pieces = list(ordered_map(call, source.pieces, threads))
    if _any_cell_twice([piece for piece in pieces if isinstance(piece, Cells)], source.shape):
        matrix = load(replace(source, pieces=list(map(Held, pieces)), errors=None), threads=threads)
        pieces = list(matrix.map(Block.cells))
    return list(map(Held, pieces))


def _standard_errors(load_piece: Callable[[], Piece]) -> StandardErrors:
    return StandardErrors(load_piece())


def _any_cell_twice(parts: list[Cells], shape: tuple[int, int]) -> bool:
    keys = (part.cols * np.int64(shape[0]) + part.rows for part in parts)
    cells, area = sum(len(part.rows) for part in parts), shape[0] * shape[1]
    if area > 16 * cells:
        ordered = np.sort(np.concatenate([np.empty(0, np.int64), *keys]))
        return bool((ordered[1:] == ordered[:-1]).any())
    # A flag per entry takes no more memory than the cells do, and is faster than sorting.
    seen = np.zeros(area, bool)
    for some in keys:
        seen[some] = True
    return bool(np.count_nonzero(seen) < cells)


def _resident_bytes(counts: Array, height: int) -> float:
    cells, area = float(np.sum(counts)), float(height) * len(counts)
    dense = area if cells >= DENSE_SHARE * area else 0
    return RESIDENT_PER_CELL * cells + RESIDENT_PER_DENSE_ENTRY * dense


def _nothing_observed(source: Source) -> DataError:
    return DataError(
        f"{source.origin.name}: the matrix is empty, with no observed cell; "
        "check the input and the options that select from it"
    )
