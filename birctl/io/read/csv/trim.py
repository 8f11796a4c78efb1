"""Take lines out of a text before it is parsed. The others keep their numbers."""

import re
from collections.abc import Iterable
from itertools import islice

from birctl.base.globs import place_of
from birctl.base.text import counted
from birctl.errors import UsageError
from birctl.io.read.csv.encoding import Content
from birctl.io.read.csv.lines import Dialect, Line, physical_lines
from birctl.io.read.notation import Notation
from birctl.io.read.options import ReadOptions
from birctl.io.read.table.arrow import FIELD_END

# A footer lies within this many bytes of the end.
_TAIL_BYTES = 1 << 13
# A header that holds the names in the options is looked for in this many lines.
_HEADER_LINES = 500
_ANY_DELIMITER = re.compile(r"[,;\t|]")


def from_header(file: str, data: Content, options: ReadOptions) -> tuple[Content, int, bool]:
    """The text with empty lines above its table, their number, and whether a header is next."""
    names = [name for name in (options.items, *options.by) if name and place_of(name) is None]
    if options.skip_lines is None and (not names or options.header is False):
        return data, 0, False
    count, found = options.skip_lines or 0, False
    lines = list(islice(physical_lines(data, 0), count + _HEADER_LINES))
    if count >= len(lines):
        raise UsageError(f"{file}: has {counted(len(lines), 'line')}, so --skip-lines leaves none")
    if names and options.header is not False:
        searched = lines[count : None if options.skip_lines is None else count + 1]
        hits = [at for at, line in enumerate(searched) if _is_header(line.decode(), names)]
        count, found = count + (hits[0] if hits else 0), bool(hits)
    above = b"".join(lines[:count])
    if not above.strip() or (options.skip_lines is None and above.lower().startswith(b"sep=")):
        return data, 0, found
    return (
        b"\n" * count + data[len(above) :],
        sum(map(bool, map(bytes.strip, lines[:count]))),
        found,
    )


def _is_header(line: str, names: list[str]) -> bool:
    """A remark such as `Sample,liver` has too few fields to head a table of values."""
    fields = [field.strip().strip('"').strip().lower() for field in _ANY_DELIMITER.split(line)]
    has_names = {name.strip().lower() for name in names} <= set(fields)
    return has_names and sum(map(bool, fields)) > max(len(names), 2 if fields[2:] else 1)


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
