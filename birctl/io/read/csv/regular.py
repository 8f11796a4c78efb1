"""Parse regular lines with pyarrow, block by block on several threads.

Whatever is not plainly a table raises `IrregularError`, and is then read line by line.
"""

import codecs
from collections.abc import Iterator, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from birctl.base.arrays import Array
from birctl.io.read.csv.encoding import Content
from birctl.io.read.csv.top import Top
from birctl.io.read.notation import LIMIT_SIGNS, Notation
from birctl.io.read.table import arrow

BLOCK_BYTES = 2**22

# The cells of a value column that was read as text, and the positions of its words.
Words = dict[int, tuple[pa.Array, Array]]


class IrregularError(Exception):
    """The lines need a closer look than pyarrow gives them."""


class RegularParser:
    def __init__(
        self,
        data: Content,
        delimiter: str,
        notation: Notation,
        top: Top,
        texts: Sequence[int],
        values: Sequence[int],
    ) -> None:
        self.data, self.start, self.notation = data, top.data[0].offset, notation
        self.text_count, self.values = len(texts), values
        self.names = list(map(str, range(top.width)))
        rows = [line.fields() for line in top.data[:10] if line.width == top.width]
        bare = Notation(notation.na_values, notation.decimal)
        is_ornate = [
            notation.recodes_numbers or any(_is_ornate(row[j], bare) for row in rows)
            for j in values
        ]
        self.plain = np.flatnonzero(~np.array(is_ornate, bool))
        self.ornate = np.flatnonzero(is_ornate)
        # Two text columns are the keys of a long table, which recur.
        text = pa.dictionary(pa.int32(), pa.string()) if len(texts) > 1 else pa.string()
        types = {str(j): text for j in texts}
        types |= {str(values[k]): pa.float64() for k in self.plain.tolist()}
        types |= {str(values[k]): pa.string() for k in self.ornate.tolist()}
        self.ends_in_text = types.get(self.names[-1]) != pa.float64()
        self.parsing = pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=True)
        self.converting = pyarrow.csv.ConvertOptions(
            check_utf8=False,
            column_types=types,
            null_values=arrow.missing_spellings(notation),
            decimal_point=notation.decimal,
            include_columns=list(types),
        )

    def blocks(self) -> Iterator[range]:
        """Runs of whole lines. A cut that falls inside quotes leaves an irregular block."""
        start = self.start
        while start < len(self.data):
            stop = self.data.find(b"\n", start + BLOCK_BYTES) + 1 or len(self.data)
            yield range(start, stop)
            start = stop

    def parse(self, block: range) -> tuple[list[pa.Array], Array, Array | None, Words]:
        """The text columns of a block, its values, their marks, and the words among them."""
        table = self._table(block)
        columns = [arrow.joined(column) for column in table.columns]
        texts, first_ornate = columns[: self.text_count], self.text_count + len(self.plain)
        if texts and _has_empty_text(texts[0]):  # perhaps a line of bare delimiters
            raise IrregularError
        plain = self._floats(columns[self.text_count : first_ornate], len(table))
        if len(self.ornate) == 0:
            return texts, plain, None, {}
        strip = np.empty((len(table), len(columns) - self.text_count), order="F")
        strip[:, self.plain] = plain
        words: Words = {}
        marks = {}
        for k, cells in zip(self.ornate.tolist(), columns[first_ornate:], strict=True):
            notation = self.notation.of_column(self.values[k])
            strip[:, k], positions, marks[k] = arrow.to_numbers(cells, notation)
            words[k] = cells, positions
        return texts, strip, arrow.stacked_marks(marks, (len(strip), strip.shape[1])), words

    def _table(self, block: range) -> pa.Table:
        text = pa.py_buffer(self.data)[block.start : block.stop]
        # pyarrow lets an open quote in a last column of text swallow the lines after it, and it
        # would cut a byte-order mark from the first label.
        if self.ends_in_text and np.count_nonzero(np.frombuffer(text, np.uint8) == ord('"')) % 2:
            raise IrregularError
        if text[:3].to_pybytes() == codecs.BOM_UTF8 or len(block) >= 2**31 - 1:
            raise IrregularError
        reading = pyarrow.csv.ReadOptions(
            column_names=self.names, block_size=len(block) + 1, use_threads=False
        )
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(text), reading, self.parsing, self.converting
            )
        except pa.ArrowInvalid:
            raise IrregularError from None
        if len(table) == 0:
            raise IrregularError
        return table

    def _floats(self, columns: list[pa.Array], rows: int) -> Array:
        if not columns:
            return np.empty((rows, 0))
        batch = pa.RecordBatch.from_arrays(columns, self.names[: len(columns)])
        tensor = batch.to_tensor(null_to_nan=True, row_major=False)
        return self.notation.to_floats(np.asarray(tensor))


def _is_ornate(cell: str, bare: Notation) -> bool:
    return "%" in cell or cell.lstrip()[:1] in LIMIT_SIGNS or bare.is_word(cell)


def _has_empty_text(column: pa.Array) -> bool:
    text = column.dictionary if pa.types.is_dictionary(column.type) else column
    return bool(pc.min(pc.binary_length(text)).as_py() == 0)
