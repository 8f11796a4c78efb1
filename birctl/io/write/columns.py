"""Results as batches of Arrow columns, the common ground of CSV and Parquet.

Arrays are built from buffers, because `pyarrow.array` and `pyarrow.scalar` import pandas.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain

import numpy as np
import pyarrow as pa

from birctl.base.arrays import Array, Labels
from birctl.io.records import LabelColumn, MatrixRecord, Table, long_table
from birctl.io.write.strips import fetch_tiles
from birctl.matrix.tiles import Tile

Batch = list[pa.Array]
LabelEncoder = Callable[[Labels], pa.Array]


def text_column(texts: Labels) -> pa.Array:
    encoded = [text.encode() for text in texts]
    offsets = np.cumsum([0, *map(len, encoded)], dtype=np.int64)
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(b"".join(encoded))]
    return pa.Array.from_buffers(pa.large_string(), len(texts), buffers)


def number_column(values: Array) -> pa.Array:
    """A vector of numbers or booleans, with null for NaN."""
    values = np.ascontiguousarray(values)
    data = _bits(values) if values.dtype.kind == "b" else pa.py_buffer(values)
    missing = np.isnan(values)
    validity = _bits(~missing) if missing.any() else None
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [validity, data])


def named_batches(
    tables: Iterator[Table], encode: LabelEncoder, lines: int
) -> tuple[Labels, Iterator[Batch]]:
    """The header and the batches of a table that comes in parts."""
    first = next(tables)
    batches = (table_batches(table, encode, lines) for table in chain([first], tables))
    return tuple(first), chain.from_iterable(batches)


def table_batches(table: Table, encode: LabelEncoder, lines: int) -> Iterator[Batch]:
    """A table in batches of at most `lines`. There is always one, which gives the types."""
    columns = [
        (column.index, encode(column.labels)) if isinstance(column, LabelColumn) else (column, None)
        for column in table.values()
    ]
    for part in _slices(len(columns[0][0]), lines):
        yield [_column(values[part], labels) for values, labels in columns]


@dataclass(frozen=True)
class LongTable:
    """Turns a matrix's tiles into lines of `row, col, value` and the other fields."""

    row_labels: pa.Array
    col_labels: pa.Array
    fields: tuple[str, ...]
    lines: int  # of cells, in a batch

    @classmethod
    def of(cls, record: MatrixRecord, encode: LabelEncoder, lines: int) -> "LongTable":
        return cls(
            encode(record.row_labels),
            encode(record.col_labels),
            record.fields,
            max(1, lines // max(1, record.draws)),
        )

    @property
    def names(self) -> Labels:
        if "draws" in self.fields:
            return ("draw", "row", "col", "value", *self.fields[1:-1])
        return ("row", "col", "value", *self.fields[1:])

    def batches(self, tile: Tile) -> Iterator[Batch]:
        """The tile's cells, in an order that does not depend on how thick the strips are."""
        values = tile.fields[self.fields[0]]
        by_columns = len(values) == len(self.row_labels)
        walked = values.T if by_columns else values
        present = np.flatnonzero(~np.isnan(walked))
        for part in _slices(len(present), self.lines):
            slow, fast = np.divmod(present[part], walked.shape[1])
            rows, cols = (fast, slow) if by_columns else (slow, fast)
            fields = {name: tile.fields[name][..., rows, cols] for name in self.fields}
            places = LabelColumn((), rows + tile.top), LabelColumn((), cols + tile.left)
            labels = {"row": self.row_labels, "col": self.col_labels}
            yield [
                _column(column.index, labels[name])
                if isinstance(column, LabelColumn)
                else number_column(column)
                for name, column in long_table(*places, fields).items()
            ]

    def all_batches(self, record: MatrixRecord) -> Iterator[Batch]:
        _, tiles = fetch_tiles(record)
        return chain.from_iterable(map(self.batches, tiles))


def _column(values: Array, labels: pa.Array | None) -> pa.Array:
    numbers = number_column(values)
    return numbers if labels is None else labels.take(numbers)


def _slices(count: int, step: int) -> Iterator[slice]:
    return (slice(start, start + step) for start in range(0, max(count, 1), step))


def _bits(flags: Array) -> pa.Buffer:
    return pa.py_buffer(np.packbits(flags, bitorder="little"))
