"""Sources, cut up and rearranged piece by piece."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from birctl.base.arrays import Array
from birctl.matrix.source import Cells, Piece, Slab, Source

Loader = Callable[[], Piece]


def spans(total: int, step: int) -> list[range]:
    """Consecutive ranges of at most `step` that cover `range(total)`."""
    return [range(start, min(start + step, total)) for start in range(0, total, step)]


def changed(source: Source, change: Callable[..., Piece], *arguments: Any) -> Source:
    """The source with `change(load, *arguments)` in place of each loader, also of its errors."""
    pieces = [partial(change, load, *arguments) for load in source.pieces]
    errors = source.errors and [partial(change, load, *arguments) for load in source.errors]
    return replace(source, pieces=pieces, errors=errors)


def transposed(source: Source) -> Source:
    """The source with its rows and columns exchanged."""
    return replace(
        changed(source, _load_transposed),
        row_labels=source.col_labels,
        col_labels=source.row_labels,
        origin=replace(source.origin, transposed=True),
    )


def _load_transposed(load: Loader) -> Piece:
    piece = load()
    if isinstance(piece, Slab):
        return Slab(
            piece.left, piece.top, piece.values.T, None if piece.marks is None else piece.marks.T
        )
    return replace(piece, rows=piece.cols, cols=piece.rows)


def with_columns(source: Source, kept: list[int]) -> Source:
    """The source with only the columns at these increasing positions."""
    if len(kept) == len(source.col_labels):
        return source
    labels = tuple(source.col_labels[j] for j in kept)
    return replace(changed(source, _load_columns, np.array(kept)), col_labels=labels)


def _load_columns(load: Loader, kept: Array) -> Piece:
    piece = load()
    if isinstance(piece, Cells):
        inside = piece.only(np.isin(piece.cols, kept))
        return replace(inside, cols=np.searchsorted(kept, inside.cols))
    first, last = np.searchsorted(kept, [piece.left, piece.left + piece.values.shape[1]])
    if first == last:
        return Cells(kept[:0], kept[:0], np.empty(0))
    return piece.columns(kept[first:last] - piece.left, int(first))


def observed_cells(rows: Array, cols: Array, values: Array, marks: Array | None = None) -> Cells:
    """The cells whose value is not missing."""
    cells, present = Cells(rows, cols, values, marks), ~np.isnan(values)
    return cells if present.all() else cells.only(present)


def criteria_cells(rows: Array, cols: Array, values: Array, marks: Array | None) -> Cells:
    """The cells of a long table, in which each pair of a row's key and a criterion is a row.

    `values` and `marks` are lines x criteria.
    """
    if (count := values.shape[1]) > 1:
        rows = (rows[:, None] * count + np.arange(count, dtype=rows.dtype)).ravel()
        cols = np.repeat(cols, count)
    return observed_cells(rows, cols, values.ravel(), None if marks is None else marks.ravel())


def with_rows(source: Source, kept: list[int]) -> Source:
    if len(kept) == len(source.row_labels):
        return source
    return replace(transposed(with_columns(transposed(source), kept)), origin=source.origin)
