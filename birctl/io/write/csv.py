"""CSV: UTF-8 and LF, with the shortest digits that read back as the same number."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from birctl.base.arrays import Array, Labels, position_labels
from birctl.io.labels import guard_label
from birctl.io.read.notation import Notation
from birctl.io.read.options import ReadOptions
from birctl.io.read.table.sample import SAMPLE_ROWS, Column, Sample
from birctl.io.read.table.wide import plan_wide
from birctl.io.records import MatrixRecord, Record, Table
from birctl.io.write.columns import (
    Batch,
    LongTable,
    named_batches,
    number_column,
    text_column,
)
from birctl.io.write.contents import tables_of
from birctl.io.write.place import Chunks
from birctl.io.write.strips import Workspace, row_bands
from birctl.io.write.target import Target
from birctl.io.write.text import send_text

# Besides what the standard asks: whatever a reader might take for another delimiter, a comment,
# a byte order mark or padding.
_NEEDS_QUOTES = re.compile(r'[",;|\t\r\n]|\A(?:[\s#\ufeff]|\Z)|\s\Z')
_GROUPED = Notation(decimal=".", grouped=True), Notation(decimal=",", grouped=True)


@dataclass(frozen=True)
class CsvWriter:
    """Turns a table or a matrix into chunks of text."""

    delimiter: str
    raw_labels: bool
    space: Workspace

    def table(self, tables: Iterator[Table]) -> Chunks:
        names, batches = named_batches(tables, self._labels, self.space.batch_lines)
        yield self._header(names)
        yield from map(self._lines, batches)

    def long(self, record: MatrixRecord) -> Chunks:
        table = LongTable.of(record, self._labels, self.space.batch_lines)
        batches = table.all_batches(record)
        yield self._header(table.names)
        yield from map(self._lines, batches)

    def wide(self, record: MatrixRecord) -> Chunks:
        labels = self._labels(record.row_labels)
        step = max(1, self.space.batch_lines // record.shape[1])
        for top, band in row_bands(record, self.space):
            if top == 0:
                yield self._header((_corner(record), *record.col_labels))
            for start in range(0, len(band), step):
                rows = band[start : start + step]
                yield self._lines([labels.slice(top + start, len(rows)), self._joined(rows)])

    def _cell(self, label: str) -> str:
        text = label if self.raw_labels else guard_label(label)
        return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text

    def _labels(self, labels: Labels) -> pa.Array:
        return text_column(tuple(map(self._cell, labels)))

    def _header(self, names: Labels) -> bytes:
        # An empty corner stays bare. Any other empty label is quoted, or it would pass for padding.
        cells = (self._cell(name) if name or at else "" for at, name in enumerate(names))
        return (self.delimiter.join(cells) + "\n").encode()

    def _joined(self, rows: Array) -> pa.Array:
        """One text per row. Formatting all cells at once is as fast for any shape."""
        starts = number_column(np.arange(0, rows.size + 1, rows.shape[1], dtype=np.int64))
        cells = pa.LargeListArray.from_arrays(starts, _as_text(number_column(rows.ravel())))
        return pc.binary_join(cells, _scalar(self.delimiter))

    def _lines(self, batch: Batch) -> memoryview:
        *cells, last = map(_as_text, batch)
        ending = pc.binary_join_element_wise(last, _scalar("\n"), _scalar(""))
        lines = pc.binary_join_element_wise(*cells, ending, _scalar(self.delimiter))
        _, offsets, text = lines.buffers()
        return memoryview(text)[: np.frombuffer(offsets, np.int64)[len(lines)]]


class _AnyNotation(Notation):
    """A label such as `1,234` is no number as birctl writes them, but a reader may take it so."""

    def parse(self, text: str) -> float | None:
        readings = (notation.parse(text) for notation in _GROUPED)
        return next((number for number in readings if number is not None), None)


def _corner(record: MatrixRecord) -> str:
    """The first header cell: the title, unless labels that look like numbers would be misread.

    An empty cell marks a header of numbers, but above other numbers it could be a missing value.
    There the word `label` leaves no doubt.
    """
    notation, title, names = _AnyNotation(), record.label_title, record.col_labels
    first = Column(title, record.row_labels[:SAMPLE_ROWS], notation)
    if not any(map(notation.is_word, names)):
        is_clear = first.words == len(first.cells) or names == position_labels(len(names))
        return "" if is_clear and len(names) > 1 else "label"
    plan = plan_wide(Sample("", (title, names[0]), {0: first}), ReadOptions())
    return title if plan.labels and not plan.warnings else "label"


def _as_text(column: pa.Array) -> pa.Array:
    text = column.cast(pa.large_string())
    if pa.types.is_floating(column.type) and pc.any(pc.equal(pc.floor(column), column)).as_py():
        # Without its point, a reader may take the whole column for integers.
        is_bare = pc.ascii_is_decimal(pc.ascii_ltrim(text, "-"))
        text = pc.if_else(
            is_bare, pc.binary_join_element_wise(text, _scalar(".0"), _scalar("")), text
        )
    return pc.coalesce(text, _scalar("")) if text.null_count else text


def _scalar(text: str) -> pa.Scalar:
    return text_column((text,))[0]


def send_csv(target: Target, record: Record | MatrixRecord, space: Workspace) -> None:
    writer = CsvWriter(target.encoding.delimiter, target.encoding.raw_labels, space)
    if isinstance(record, Record):
        chunks = writer.table(tables_of(target, record))
    else:
        chunks = writer.long(record) if record.layout == "long" else writer.wide(record)
    send_text(target, chunks)
