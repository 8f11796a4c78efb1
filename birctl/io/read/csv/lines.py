"""Cut text into lines and fields, forgivingly and with line numbers."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from birctl.base.text import counted
from birctl.errors import DataError
from birctl.io.read.csv.encoding import Content
from birctl.io.read.table.arrow import FIELD_END

_QUOTE = ord('"')
_DELIMITER_TITLES = {",": "commas", ";": "semicolons", "\t": "tabs", " ": "spaces"}


class Line(NamedTuple):
    """A line that is not blank, or several where a quoted field holds a line break."""

    number: int
    offset: int
    joined: bytes  # the fields, unquoted, with FIELD_END between them
    width: int
    starts_quoted: bool
    length: int  # in the file, in bytes

    @property
    def starts_with_hash(self) -> bool:
        return self.joined.startswith(b"#") and not self.starts_quoted

    @property
    def is_bare(self) -> bool:
        """Whether the line holds nothing but delimiters and spaces."""
        return not self.starts_quoted and not self.joined.lstrip(b" " + FIELD_END)

    def fields(self, most: int | None = None) -> list[str]:
        parts = self.joined.split(FIELD_END, most or -1)[:most]
        return [part.decode() for part in parts]

    def field(self, position: int) -> str:
        """One field, cut from the nearer end, since a line may have a million."""
        if 2 * position < self.width:
            return self.joined.split(FIELD_END, position + 1)[position].decode()
        return self.joined.rsplit(FIELD_END, self.width - position)[position - self.width].decode()


@dataclass(frozen=True)
class Dialect:
    """A space as `delimiter` is any run of blanks. `padded` drops the spaces around fields.

    Shorter lines are filled up to `least_width` with empty fields.
    """

    delimiter: str
    padded: bool = False
    least_width: int = 0

    @property
    def title(self) -> str:
        return _DELIMITER_TITLES.get(self.delimiter, repr(self.delimiter))

    @property
    def is_strict(self) -> bool:
        """Whether each delimiter ends a field and every other character belongs to one."""
        return self.delimiter != " " and not self.padded

    @cached_property
    def _quoted(self) -> re.Pattern[bytes]:
        # As in pyarrow, a quote is special only at the start of a field.
        before = re.escape(self.delimiter) + ("" if self.is_strict else r" \t")
        return re.compile(rf'"(?<![^{before}]")((?:[^"]++|"")*+)("?)'.encode())

    @cached_property
    def _gap(self) -> re.Pattern[bytes]:
        gap = r"[ \t]+" if self.delimiter == " " else f" *{re.escape(self.delimiter)} *"
        return re.compile(gap.encode())

    def _mark_ends(self, text: bytes) -> bytes:
        if self.is_strict:
            return text.replace(self.delimiter.encode(), FIELD_END)
        return self._gap.sub(FIELD_END, text)

    def cut(self, line: bytes) -> bytes | None:
        """The fields of a line as in `Line.joined`, or None if a quote is still open."""
        if self.delimiter == " " and b'"' not in line:
            return FIELD_END.join(line.split())
        line = line.rstrip(b"\r\n")
        if not self.is_strict:
            line = line.strip(b" \t" if self.delimiter == " " else b" ")
        if b'"' not in line:
            return self._mark_ends(line)
        parts = self._quoted.split(line)
        if not all(parts[2::3]):
            return None
        parts[0::3] = map(self._mark_ends, parts[0::3])
        parts[1::3] = (part.replace(b'""', b'"') for part in parts[1::3])
        del parts[2::3]
        return b"".join(parts)

    def lines(self, file: str, data: Content, offset: int = 0, number: int = 1) -> Iterator[Line]:
        """The lines of `data` from `offset`, where line `number` starts."""
        blank = b" \t\r\n\x1a".replace(self.delimiter.strip(" ").encode(), b"")
        pending: list[bytes] = []
        for physical in physical_lines(data, offset):
            pending.append(physical)
            if len(pending) > 1 and b'"' not in physical:
                continue
            whole = b"".join(pending)
            if (joined := self.cut(whole)) is None:
                continue
            if whole.lstrip(blank):
                if self.least_width and not whole.startswith(b"#"):
                    joined += FIELD_END * (self.least_width - 1 - joined.count(FIELD_END))
                yield Line(
                    number,
                    offset,
                    joined,
                    joined.count(FIELD_END) + 1,
                    whole[0] == _QUOTE,
                    len(whole),
                )
            number, offset, pending = number + len(pending), offset + len(whole), []
        if pending:
            raise DataError(f"{file}, line {number}: a quote is never closed; close or remove it")

    def ragged(self, file: str, line: Line, width: int, has_header: bool = False) -> DataError:
        remedy = "correct it, quote any label that holds the delimiter, or give --delimiter"
        if line.width < width:
            remedy = f"if it ends in missing values give --short-lines, or else {remedy}"
        return DataError(
            f"{file}, line {line.number}: has {counted(line.width, 'field')} where "
            f"{'the header has' if has_header else 'other lines have'} {width:,}, separated by "
            f"{self.title}; {remedy}"
        )


def physical_lines(data: Content, offset: int) -> Iterator[bytes]:
    while offset < len(data):
        stop = data.find(b"\n", offset + 2**14) + 1 or len(data)
        yield from data[offset:stop].splitlines(keepends=True)
        offset = stop
