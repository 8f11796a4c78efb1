"""A text table, line by line. What is not filled keeps its bytes."""

import codecs
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from birctl.base.arrays import Labels
from birctl.io.kept.runs import Changed, Kept, Run, Style
from birctl.io.labels import unguard_label
from birctl.io.read.csv.body import Body
from birctl.io.read.csv.encoding import Text
from birctl.io.read.csv.lines import Line, physical_lines
from birctl.io.read.table import arrow
from birctl.io.write.target import Target

# Each run of lines costs a pass over the matrix, and about ten times its bytes in memory.
RUN_BYTES = 1 << 24
_QUOTED = r'"(?:[^"]|"")*"'


@dataclass(frozen=True)
class KeptText(Kept):
    """`whole` is all of the file. `body` has its lines of data, under the same numbers."""

    whole: Text
    body: Body
    encoding: str
    mark: bytes  # of the byte order, if the file began with one

    def runs(self) -> Iterator[Run]:
        return (_Lines(self, lines) for lines in self.body.runs(RUN_BYTES))

    def place(self, line: int, j: int) -> str:
        number = self.body.line_number(line)
        return f"{self.body.file}, line {number}, column {self.layout.names[j]!r}"

    def schema(self) -> pa.Schema:
        """The lines of data alone. Value columns hold numbers, and the others their text."""
        names, filled = self.layout.names, self.layout.filled
        return pa.schema(
            (name, pa.float64() if j in filled else pa.large_string())
            for j, name in enumerate(names)
        )

    def delimiter_for(self, target: Target) -> tuple[str, str]:
        """The file's own, unless it was no text or the output's name asks for another."""
        own, asked = self.body.dialect, target.encoding.delimiter
        if self.whole.delimiter or asked != ",":
            return asked, ""
        if not target.encoding.is_named or own.delimiter == ",":
            return own.delimiter, ""
        if self.body.notation.decimal == ",":
            return own.delimiter, f"separated by {own.title}, since its numbers have decimal commas"
        if (own.delimiter != "\t" and ".csv" in self.body.file.lower()) or own.delimiter == ";":
            return own.delimiter, f"separated by {own.title}, as the input is"
        return asked, ""

    def text(self, runs: Iterator[Changed], style: Style, on_terminal: bool) -> Iterator[bytes]:
        """In the file's own encoding."""
        encoder = codecs.getincrementalencoder("utf-8" if on_terminal else self.encoding)()
        is_converted, parts, size = style.delimiter != self.body.dialect.delimiter, [], 0
        yield b"" if on_terminal else self.mark
        for raw, changes in self._records(runs):
            if changes or is_converted or self._may_be_formula.search(raw):
                raw = self._rewritten(raw, changes, style)
            parts.append(raw)
            if (size := size + len(raw)) > RUN_BYTES // 16:
                yield encoder.encode(b"".join(parts).decode())
                parts, size = [], 0
        yield encoder.encode(b"".join(parts).decode(), final=True)

    @cached_property
    def _may_be_formula(self) -> re.Pattern[bytes]:
        mark = re.escape(self.body.dialect.delimiter)
        number = rf"[0-9.]+(?:{mark}|[\r\n]|$)"
        return re.compile(
            rf'(?:^|{mark}|\s)"?(?:[=+@]|-(?!{number}))|(?:^|"|{mark})[\t\r].'.encode()
        )

    def _records(self, runs: Iterator[Changed]) -> Iterator[tuple[bytes, Mapping[int, str]]]:
        """Every line of the file as it stands, and the new text of some of its fields."""
        physical, number, shown = physical_lines(self.whole.data, 0), 1, self.whole.shown
        for run, changes in runs:
            assert isinstance(run, _Lines)
            for at, line in enumerate(run.lines):
                if line.number > number:
                    between = [next(physical) for _ in range(line.number - number)]
                    yield from self._other_records(between, number)
                raw, number = next(physical), line.number + 1
                while len(raw) < line.length:
                    raw, number = raw + next(physical), number + 1
                yield raw, {**shown.get(line.number, {}), **changes.get(at, {})}
        yield from self._other_records(list(physical), number)

    def _other_records(
        self, lines: list[bytes], first: int
    ) -> Iterator[tuple[bytes, Mapping[int, str]]]:
        """Titles, headers and notes, in which a quoted field may also hold a line break."""
        start = 0
        for stop in range(1, len(lines) + 1):
            if self.body.dialect.cut(raw := b"".join(lines[start:stop])) is not None:
                yield raw, self.whole.shown.get(first + start, {})
                start = stop
        yield from ((raw, {}) for raw in lines[start:])

    def _rewritten(self, raw: bytes, changes: Mapping[int, str], style: Style) -> bytes:
        dialect, content = self.body.dialect, raw.rstrip(b"\r\n")
        if not content or (joined := dialect.cut(raw)) is None:
            return raw
        fields = [field.decode() for field in joined.split(arrow.FIELD_END)]
        spans, text = self._spans(content.decode()), content.decode()
        lacking = max(changes, default=0) + 1 - len(fields)  # as under --short-lines
        if style.delimiter != dialect.delimiter or len(spans) != len(fields) or lacking > 0:
            text = style.line([changes.get(j, x) for j, x in enumerate(fields + [""] * lacking)])
            return text.encode() + raw[len(content) :]
        parts, done = [], 0
        for j, (field, (start, stop)) in enumerate(zip(fields, spans, strict=True)):
            if j in changes or style.guard(field) != field:
                new, before = style.field(changes.get(j, field)), text[done:start]
                # A longer field takes up the padding before it, so that columns stay aligned.
                room = len(before) - len(before.rstrip(" ")) - 1
                parts += [before[: len(before) - max(0, min(room, len(new) - stop + start))], new]
                done = stop
        return ("".join(parts) + text[done:]).encode() + raw[len(content) :]

    def _spans(self, line: str) -> list[tuple[int, int]]:
        """Where each field stands, without any padding."""
        dialect = self.body.dialect
        if dialect.delimiter == " ":
            return [found.span() for found in re.finditer(rf"(?:{_QUOTED})[^ \t]*|[^ \t]+", line)]
        pad = " *" * dialect.padded
        field = rf"(?s){pad}((?:{_QUOTED})?.*?){pad}{re.escape(dialect.delimiter)}"
        return [found.span(1) for found in re.finditer(field, line + dialect.delimiter)]


class _Lines(Run):
    def __init__(self, table: KeptText, lines: list[Line]) -> None:
        self._table, self.lines = table, lines
        self._fields = arrow.split_fields(b"".join(x.joined + arrow.FIELD_END for x in lines))
        self._starts = np.arange(len(lines)) * table.body.top.width

    def numbers(self) -> arrow.Numbers:
        return self._numbers(np.array(self._table.layout.plan.values))

    def keys(self, j: int) -> Labels:
        return tuple(map(unguard_label, self._texts(j)))

    def shown(self, j: int) -> Labels:
        shown, pairs = self._table.whole.shown, zip(self.lines, self._texts(j), strict=True)
        return tuple(shown.get(line.number, {}).get(j, text) for line, text in pairs)

    def typed(self, j: int) -> pa.Array:
        if j in self._table.layout.filled:
            return arrow.number_array(self._numbers(np.array([j])).measured)
        return arrow.text_array(self.shown(j))

    def _texts(self, j: int) -> Labels:
        return arrow.to_labels(arrow.take(self._fields, self._starts + j))

    def _numbers(self, columns: np.ndarray) -> arrow.Numbers:
        cells = arrow.take(self._fields, (self._starts[:, None] + columns).ravel())
        return arrow.lines_to_numbers(cells, columns.tolist(), self._table.layout.notation)
