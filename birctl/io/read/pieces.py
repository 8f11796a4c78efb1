"""Sources, cut up and rearranged piece by piece."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.matrix.source import Cells, Piece, Slab, Source

Loader = Callable[[], Piece]


def spans(total: int, step: int) -> list[range]:
    """Consecutive ranges of at most `step` that cover `range(total)`."""
    return [range(start, min(start + step, total)) for start in range(0, total, step)]


def transposed(source: Source) -> Source:
    """The source with its rows and columns exchanged."""
    return replace(
        source,
        row_labels=source.col_labels,
        col_labels=source.row_labels,
        pieces=[partial(_load_transposed, load) for load in source.pieces],
        origin=replace(source.origin, transposed=True),
    )


def _load_transposed(load: Loader) -> Piece:
    piece = load()
    if isinstance(piece, Slab):
        return Slab(piece.left, piece.top, piece.values.T)
    return Cells(piece.cols, piece.rows, piece.values)


def with_columns(source: Source, kept: list[int]) -> Source:
    """The source with only the columns at these increasing positions."""
    if len(kept) == len(source.col_labels):
        return source
    positions = np.array(kept)
    return replace(
        source,
        col_labels=tuple(source.col_labels[j] for j in kept),
        pieces=[partial(_load_columns, load, positions) for load in source.pieces],
    )


def _load_columns(load: Loader, kept: Array) -> Piece:
    piece = load()
    if isinstance(piece, Cells):
        inside = np.isin(piece.cols, kept)
        cols = np.searchsorted(kept, piece.cols[inside])
        return Cells(piece.rows[inside], cols, piece.values[inside])
    first, last = np.searchsorted(kept, [piece.left, piece.left + piece.values.shape[1]])
    if first == last:
        return Cells(kept[:0], kept[:0], np.empty(0))
    return Slab(piece.top, int(first), piece.values[:, kept[first:last] - piece.left])


def observed_cells(rows: Array, cols: Array, values: Array) -> Cells:
    """The cells whose value is not missing."""
    present = ~np.isnan(values)
    if present.all():
        return Cells(rows, cols, values)
    return Cells(rows[present], cols[present], values[present])


def criteria_cells(rows: Array, cols: Array, values: Sequence[Array] | Array) -> Cells:
    """The cells of a long table, in which each pair of a row's key and a criterion is a row."""
    if len(values) == 1:
        return observed_cells(rows, cols, values[0])
    paired = rows[:, None] * len(values) + np.arange(len(values), dtype=rows.dtype)
    return observed_cells(
        paired.ravel(), np.repeat(cols, len(values)), np.column_stack(list(values)).ravel()
    )


def with_rows(source: Source, kept: list[int]) -> Source:
    if len(kept) == len(source.row_labels):
        return source
    return replace(transposed(with_columns(transposed(source), kept)), origin=source.origin)
