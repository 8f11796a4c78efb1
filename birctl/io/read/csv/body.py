"""Parse the lines of data: with pyarrow where they are regular, and line by line where not."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from itertools import islice
from typing import Generic, TypeVar

import numpy as np
import pyarrow as pa

from birctl.base.arrays import Array
from birctl.io.read.csv.encoding import Content
from birctl.io.read.csv.lines import Dialect, Line
from birctl.io.read.csv.regular import BLOCK_BYTES, IrregularError, RegularParser
from birctl.io.read.csv.top import Top, is_comment
from birctl.io.read.notation import Notation
from birctl.io.read.table import arrow
from birctl.io.read.table.tally import Tally

# pyarrow pays for every column of every block, so past this width one flat array is faster.
_WIDEST_FOR_PYARROW = 2000
_MOST_FOOTNOTES = 10

T = TypeVar("T")


class Parsed(Generic[T]):
    """Strips of whole rows: their values, and what `convert` made of each text column."""

    def __init__(self, tally: Tally, text_count: int, convert: Callable[[pa.Array], T]) -> None:
        self.tally = tally
        self.texts: list[list[T]] = [[] for _ in range(text_count)]
        self.strips: list[Array] = []
        self.marks: list[Array | None] = []
        self.rows = 0
        self._convert = convert

    def add(self, texts: Sequence[pa.Array], strip: Array, marks: Array | None) -> None:
        for column, text in zip(self.texts, texts, strict=True):
            column.append(self._convert(text))
        self.strips.append(strip)
        self.marks.append(marks)
        self.rows += len(strip)


@dataclass
class Body:
    """The lines from the first of `top.data` on, of which some columns are wanted."""

    file: str
    data: Content
    dialect: Dialect
    notation: Notation
    top: Top
    texts: Sequence[int]
    values: Sequence[int]
    threads: int = 1
    footnotes: list[Line] = field(default_factory=list)

    def parse(self, names: Sequence[str], convert: Callable[[pa.Array], T]) -> Parsed[T]:
        """Read the wanted columns. `names` are those of the value columns."""
        if (
            self.dialect.is_strict
            and len(self.dialect.delimiter) == 1
            and self.top.width <= _WIDEST_FOR_PYARROW
        ):
            with suppress(IrregularError):
                return self._parse_regular(
                    Parsed(Tally(self.file, names), len(self.texts), convert)
                )
        return self._parse_lines(Parsed(Tally(self.file, names), len(self.texts), convert))

    def line_number(self, row: int) -> int:
        """Where a row of the table stands in the file. It is slow, and meant for errors."""
        return next(islice(self._lines(), row, None)).number

    def _parse_regular(self, parsed: Parsed[T]) -> Parsed[T]:
        parser = RegularParser(
            self.data, self.dialect.delimiter, self.notation, self.top, self.texts, self.values
        )
        # Labels become Python text here, while the pool parses the blocks that follow.
        with ThreadPoolExecutor(self.threads) as pool:
            for texts, strip, marks, words in pool.map(parser.parse, parser.blocks()):
                for k, (cells, positions) in words.items():
                    text_at = partial(arrow.text_at, cells)
                    own = arrow.Numbers(
                        strip[:, k], positions, None if marks is None else marks[:, k]
                    )
                    parsed.tally.add(k, parsed.rows, own.measured, positions, text_at)
                parsed.add(texts, strip, marks)
        return parsed

    def _parse_lines(self, parsed: Parsed[T]) -> Parsed[T]:
        wanted = np.asarray(self.values, np.intp)
        for block in self.runs(BLOCK_BYTES):
            fields = arrow.split_fields(b"".join(line.joined + arrow.FIELD_END for line in block))
            starts = np.arange(len(block)) * self.top.width
            cells = arrow.take(fields, (starts[:, None] + wanted).ravel())
            values, words, marks = numbers = arrow.lines_to_numbers(
                cells, self.values, self.notation
            )
            strip = values.reshape(len(block), len(wanted))
            measured = numbers.measured.reshape(strip.shape)
            parsed.tally.add_strip(parsed.rows, measured, words, partial(arrow.text_at, cells))
            texts = [arrow.take(fields, starts + j) for j in self.texts]
            parsed.add(texts, strip, None if marks is None else marks.reshape(strip.shape))
        return parsed

    def runs(self, most_bytes: int) -> Iterator[list[Line]]:
        """The rows of the table, some at a time."""
        block: list[Line] = []
        size = 0
        for line in self._lines():
            block.append(line)
            size += len(line.joined)
            if size > most_bytes:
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
                raise self.dialect.ragged(self.file, self.footnotes[0], width, bool(self.top.names))

    def _is_spacer(self, line: Line) -> bool:
        """A line of bare delimiters. Where rows have no labels, it is a row with no values."""
        return line.is_bare and (bool(self.texts) or line.width != self.top.width)
