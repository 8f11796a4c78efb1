"""Take lines out of a text before it is parsed. The others keep their numbers."""

from collections.abc import Iterable

from birctl.io.read.csv.encoding import Content
from birctl.io.read.csv.lines import Dialect, Line
from birctl.io.read.notation import Notation
from birctl.io.read.table.arrow import FIELD_END

# A footer lies within this many bytes of the end.
_TAIL_BYTES = 1 << 13


def without(data: Content, lines: Iterable[Line]) -> bytes:
    parts, start = [], 0
    for line in lines:
        gone = data[line.offset : line.offset + line.length]
        parts += [data[start : line.offset], b"\n" * len(gone.splitlines())]
        start = line.offset + line.length
    return b"".join([*parts, data[start:]])


def footer_of(data: Content, dialect: Dialect, first: Line, notation: Notation) -> int | None:
    """Where remarks start that a spreadsheet has padded with empty fields, below an empty line."""
    start = max(first.offset, len(data) - _TAIL_BYTES)
    found, offset, any_remark = None, len(data), False
    for text in reversed(data[start:].splitlines(keepends=True)[1:]):
        offset -= len(text)
        if (joined := dialect.cut(text)) is None:
            break
        label, *rest = (field.decode(errors="replace").strip() for field in joined.split(FIELD_END))
        if any(rest) or notation.is_number(label):
            break
        # A lone word is more likely the label of a row with no values.
        any_remark = any_remark or " " in label
        if not label and any_remark:
            found = offset
    return found
