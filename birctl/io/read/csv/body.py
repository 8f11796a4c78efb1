"""Parse the lines of data: with pyarrow where they are regular, and line by line where not."""

import codecs
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from birctl.arrays import Array
from birctl.io.read.csv.lines import Dialect, Line
from birctl.io.read.csv.top import Top, is_comment
from birctl.io.read.notation import Notation
from birctl.io.read.table import arrow
from birctl.io.read.table.tally import Tally

# pyarrow pays for every column of every block, so past this width one flat array is faster.
_WIDEST_FOR_PYARROW = 2000
_BLOCK_BYTES = 2**22
_MOST_FOOTNOTES = 10


@dataclass
class Parsed:
    """The label or key columns, and the value columns as strips of whole rows."""

    texts: list[pa.ChunkedArray]
    strips: list[Array]
    tally: Tally


@dataclass
class Body:
    """The lines from the first of `top.data` on, of which some columns are wanted."""

    file: str
    data: bytes
    dialect: Dialect
    notation: Notation
    top: Top
    texts: Sequence[int]
    values: Sequence[int]
    footnotes: list[Line] = field(default_factory=list)

    def parse(self, names: Sequence[str]) -> Parsed:
        """Read the wanted columns. `names` are those of the value columns."""
        tally = Tally(self.file, names)
        table = self._regular_table()
        return self._parse_lines(tally) if table is None else self._parse_table(table, tally)

    def line_number(self, row: int) -> int:
        """Where a row of the table stands in the file. It is slow, and meant for errors."""
        return next(islice(self._lines(), row, None)).number

    def _regular_table(self) -> pa.Table | None:
        """The table by pyarrow's parser, or None if any line needs a closer look."""
        if not self.dialect.is_strict or self.top.width > _WIDEST_FOR_PYARROW:
            return None
        start = self.top.data[0].offset
        quoted, conversions = self.data.find(b'"', start) >= 0, self._conversions()
        # pyarrow lets an open quote in a last column of text swallow the rest of the file.
        ends_in_text = conversions.column_types.get(str(self.top.width - 1)) != pa.float64()
        if quoted and ends_in_text and self.data.count(b'"', start) % 2:
            return None
        if self.data.startswith(codecs.BOM_UTF8, start):  # it would cut this from a label
            return None
        try:
            table = pyarrow.csv.read_csv(
                pa.BufferReader(pa.py_buffer(self.data)[start:]),
                pyarrow.csv.ReadOptions(
                    column_names=list(map(str, range(self.top.width))), block_size=_BLOCK_BYTES
                ),
                pyarrow.csv.ParseOptions(
                    delimiter=self.dialect.delimiter, newlines_in_values=quoted
                ),
                conversions,
            )
        except pa.ArrowInvalid:
            return None
        if self.texts and any(map(_has_empty_text, table.column(0).chunks)):
            return None
        return table

    def _conversions(self) -> pyarrow.csv.ConvertOptions:
        # Two text columns are the keys of a long table, which recur.
        text = pa.dictionary(pa.int32(), pa.string()) if len(self.texts) > 1 else pa.string()
        types = {str(j): text for j in self.texts}
        rows = [line.fields() for line in self.top.data[:10] if line.width == self.top.width]
        bare = Notation(self.notation.na_values, self.notation.decimal)
        for j in self.values:
            ornate = any("%" in row[j] or bare.is_word(row[j]) for row in rows)
            types[str(j)] = pa.string() if ornate else pa.float64()
        return pyarrow.csv.ConvertOptions(
            check_utf8=False,
            column_types=types,
            null_values=arrow.missing_spellings(self.notation),
            decimal_point=self.notation.decimal,
            include_columns=list(types),
        )

    def _parse_table(self, table: pa.Table, tally: Tally) -> Parsed:
        count = len(self.texts)
        values = table.select(range(count, table.num_columns))
        plain = [k for k, kind in enumerate(values.schema.types) if kind == pa.float64()]
        ornate = sorted(set(range(values.num_columns)) - set(plain))
        strips, top = [], 0
        for batch in filter(len, table.to_batches()):
            batch = batch.select(range(count, table.num_columns))
            if ornate or not plain:
                strip = np.empty(batch.shape, order="F")
                strip[:, plain] = self._floats(batch.select(plain)) if plain else 0
            else:
                strip = self._floats(batch)
            for k in ornate:
                strip[:, k], words = arrow.to_numbers(batch.column(k), self.notation)
                tally.add(k, top, strip[:, k], words, partial(arrow.text_at, batch.column(k)))
            strips.append(strip)
            top += len(strip)
        return Parsed(table.columns[:count], strips, tally)

    def _floats(self, batch: pa.RecordBatch) -> Array:
        tensor = batch.to_tensor(null_to_nan=True, row_major=False)
        return self.notation.to_floats(np.asarray(tensor))

    def _parse_lines(self, tally: Tally) -> Parsed:
        texts: list[list[pa.Array]] = [[] for _ in self.texts]
        strips, top = [], 0
        wanted = np.asarray(self.values, np.intp)
        for block in self._blocks():
            fields = arrow.split_fields(arrow.FIELD_END.join([*block, b""]))
            starts = np.arange(len(block)) * self.top.width
            for chunks, j in zip(texts, self.texts, strict=True):
                chunks.append(arrow.take(fields, starts + j))
            cells = arrow.take(fields, (starts[:, None] + wanted).ravel())
            values, words = arrow.to_numbers(cells, self.notation)
            strip = values.reshape(len(block), len(wanted))
            tally.add_strip(top, strip, words, partial(arrow.text_at, cells))
            strips.append(strip)
            top += len(block)
        return Parsed([pa.chunked_array(c, pa.large_string()) for c in texts], strips, tally)

    def _blocks(self) -> Iterator[list[bytes]]:
        block: list[bytes] = []
        size = 0
        for line in self._lines():
            block.append(line.joined)
            size += len(line.joined)
            if size > _BLOCK_BYTES:
                yield block
                block, size = [], 0
        if block:
            yield block

    def _lines(self) -> Iterator[Line]:
        """The rows of the table. Remarks below the last of them are left in `footnotes`."""
        first, width = self.top.data[0], self.top.width
        self.footnotes = []
        for line in self.dialect.lines(self.file, self.data, first.offset, first.number):
            if self._is_spacer(line) or is_comment(line, width, self.notation):
                continue
            if line.width > width and not any(map(str.strip, line.fields()[width:])):
                fields = line.joined.split(arrow.FIELD_END)[:width]
                line = line._replace(joined=arrow.FIELD_END.join(fields), width=width)
            if line.width == width and not self.footnotes:
                yield line
                continue
            self.footnotes.append(line)
            remark = line.width < width and not any(map(self.notation.is_number, line.fields()))
            if not remark or line == first or len(self.footnotes) > _MOST_FOOTNOTES:
                raise self.dialect.ragged(self.file, self.footnotes[0], width)

    def _is_spacer(self, line: Line) -> bool:
        """A line of bare delimiters. Where rows have no labels, it is a row with no values."""
        return line.is_bare and (bool(self.texts) or line.width != self.top.width)


def _has_empty_text(chunk: pa.Array) -> bool:
    text = chunk.dictionary if pa.types.is_dictionary(chunk.type) else chunk
    return bool(pc.min(pc.binary_length(text)).as_py() == 0)
