"""A text table, line by line. What is not filled keeps its bytes."""

import codecs
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from birctl.base.arrays import Array
from birctl.io.kept.places import Fill, Layout
from birctl.io.kept.spelling import Spelling, level_words
from birctl.io.labels import guard_label, unguard_label
from birctl.io.read.csv.body import Body
from birctl.io.read.csv.encoding import Text
from birctl.io.read.csv.lines import Line, physical_lines
from birctl.io.read.table import arrow

# Each run of lines costs a pass over the matrix, and about ten times its bytes in memory.
RUN_BYTES = 1 << 24
_LINES_SAMPLED = 50
_MAY_BE_FORMULA = re.compile(rb"(?:^|[,;\t| ])\"?(?:[=+@]|-(?![0-9.]+(?:[,;\t| \"\r\n]|$)))")

_Changes = dict[int, str]


@dataclass(frozen=True)
class KeptText:
    """`text` is the whole file. `body` has its lines of data, under the same numbers."""

    layout: Layout
    text: Text
    body: Body
    levels: Sequence[str]
    has_mark: bool  # the file began with UTF-8's byte-order mark

    def chunks(self, fill: Fill, delimiter: str, raw_labels: bool) -> Iterator[bytes]:
        """In the file's own dialect and encoding, unless it was no text or tabs are asked for."""
        own = self.body.dialect.delimiter
        wanted = delimiter if self.text.delimiter or delimiter != "," else own
        encode = codecs.getincrementalencoder("utf-8-sig" if self.has_mark else self.text.encoding)
        encoder, parts, size = encode(), [], 0
        for raw, changes in self._lines(fill):
            if changes or wanted != own or (not raw_labels and _MAY_BE_FORMULA.search(raw)):
                raw = self._rewritten(raw, changes, wanted, raw_labels)
            parts.append(raw)
            if (size := size + len(raw)) > RUN_BYTES // 16:
                yield encoder.encode(b"".join(parts).decode())
                parts, size = [], 0
        yield encoder.encode(b"".join(parts).decode(), final=True)

    def tables(self, fill: Fill) -> Iterator[pa.Table]:
        """The lines of data alone. Filled columns hold numbers, and the others their text."""
        names, plan = self.layout.names, self.layout.plan
        filled = [(k, j) for k, j in enumerate(plan.values) if j in self.layout.filled]
        for lines, fields, values, fills in self._runs(fill):
            starts, values = (
                np.arange(len(lines)) * self.body.top.width,
                np.where(np.isnan(fills), values, fills),
            )
            columns = [arrow.take(fields, starts + j) for j in range(len(names))]
            for k, j in filled:
                columns[j] = arrow.float_array(values[:, k])
            yield pa.Table.from_arrays(columns, names=names)

    @cached_property
    def _sample(self) -> list[list[str]]:
        top = self.body.top
        return [line.fields() for line in top.data[:_LINES_SAMPLED] if line.width == top.width]

    def _runs(self, fill: Fill) -> Iterator[tuple[list[Line], pa.Array, Array, Array]]:
        """Some lines, all of their fields, and as lines x value columns their values and fills."""
        top, wanted = 0, np.array(self.layout.plan.values)
        for lines in self.body.runs(RUN_BYTES):
            fields = arrow.split_fields(b"".join(line.joined + arrow.FIELD_END for line in lines))
            starts = np.arange(len(lines)) * self.body.top.width
            numbers = arrow.to_numbers(
                arrow.take(fields, (starts[:, None] + wanted).ravel()), self.body.notation
            )
            gaps = np.isnan(numbers.measured)
            gaps[numbers.words] = False
            keys = [
                tuple(map(unguard_label, arrow.to_labels(arrow.take(fields, starts + j))))
                for j in self.layout.keys
            ]
            shape = len(lines), len(wanted)
            yield (
                lines,
                fields,
                numbers.measured.reshape(shape),
                fill(top, keys, gaps.reshape(shape)),
            )
            top += len(lines)

    def _lines(self, fill: Fill) -> Iterator[tuple[bytes, _Changes]]:
        """Every line of the file as it stands, and the new text of some of its fields."""
        physical, number = physical_lines(self.text.data, 0), 1
        notation, columns = self.body.notation, self.layout.plan.values
        words = level_words(
            [row[j] for row in self._sample for j in columns], notation, self.levels
        )
        spellings: dict[int, Spelling] = {}
        for lines, _, _, fills in self._runs(fill):
            for line, values in zip(lines, fills, strict=True):
                for _ in range(line.number - number):
                    yield next(physical), {}
                raw, number = next(physical), line.number + 1
                while len(raw) < line.length:
                    raw, number = raw + next(physical), number + 1
                changes = {}
                for k in np.flatnonzero(~np.isnan(values)).tolist():
                    if (j := columns[k]) not in spellings:
                        spellings[j] = Spelling.of(
                            [row[j] for row in self._sample], notation, words
                        )
                    changes[j] = spellings[j](float(values[k]))
                yield raw, changes
        yield from ((raw, {}) for raw in physical)

    def _rewritten(self, raw: bytes, changes: _Changes, delimiter: str, raw_labels: bool) -> bytes:
        dialect, content = self.body.dialect, raw.rstrip(b"\r\n")
        if not content or (joined := dialect.cut(raw)) is None:
            return raw
        fields = [field.decode() for field in joined.split(arrow.FIELD_END)]
        for j, field in enumerate(fields):
            if (
                not raw_labels
                and field[:1] != "'"
                and guard_label(field) != field
                and self.body.notation.is_word(field)
            ):
                changes[j] = guard_label(field)
        if delimiter == dialect.delimiter and not changes:
            return raw
        mark = re.escape(delimiter)
        written = re.findall(rf'(?s)((?: *"(?:[^"]|"")*")?.*?){mark}', content.decode() + delimiter)
        if delimiter != dialect.delimiter or delimiter == " " or len(written) != len(fields):
            written = [_quoted(field, delimiter) for field in fields]
        written += [""] * (max(changes, default=0) + 1 - len(written))
        for j, field in changes.items():
            written[j] = _quoted(field, delimiter)
        return delimiter.join(written).encode() + raw[len(content) :]


def _quoted(field: str, delimiter: str) -> str:
    needs_quotes = any(mark in field for mark in (delimiter, *'"\r\n')) or (
        delimiter == " " and not field
    )
    return '"' + field.replace('"', '""') + '"' if needs_quotes else field
