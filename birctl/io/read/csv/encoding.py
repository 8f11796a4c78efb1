"""Bring text in any encoding to UTF-8."""

import codecs
import mmap
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pyarrow as pa

from birctl.base.codes import coded
from birctl.errors import DataError
from birctl.io.read.files import InputFile
from birctl.io.read.limits import check_fits

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it starts with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_UTF8_LETTER = re.compile(rb"[\xc2-\xdf][\x80-\x9f\xa1-\xbf]|[\xe0-\xef][\x80-\xbf]{2}")
# Western words have an accent here and there; other scripts give runs of high bytes.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|[a-z][\xa3\xa5\xb3\xb9\xbe\xbf]+[a-z]")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_MEMORY_PER_BYTE = 3  # the text, the parsed columns and the matrix
_LARGEST_COPY = 2**22

Content = bytes | mmap.mmap


@dataclass(frozen=True)
class Text:
    """Valid UTF-8 without a byte-order mark, and the encoding that it came from.

    Text that was made from another kind of table knows its marks, and has a `note` on its source.
    It may `recode` words that stand for typed cells, and have cells that were `shown` otherwise,
    by line number and column.
    """

    data: Content
    encoding: str
    warnings: tuple[str, ...] = ()
    delimiter: str | None = None
    decimal: str | None = None
    note: str = ""
    recode: tuple[tuple[str, str], ...] = ()
    shown: Mapping[int, Mapping[int, str]] = field(default_factory=dict)


def load_text(file: InputFile, encoding: str | None) -> Text:
    size = file.path.stat().st_size * _MEMORY_PER_BYTE
    check_fits(f"{file.name}: this text file", size, "convert it to Parquet or HDF5")
    raw = _content(file.path)
    start = raw[:4096]
    if encoding := encoding or _marked_encoding(start):
        return Text(_to_utf8(file.name, raw, encoding), encoding)
    if len(_CONTROL.findall(start)) > 4 + len(start) / 20:
        raise DataError(
            f"{file.name}: is neither text nor Parquet, NPZ or HDF5; save it in one of these "
            "formats, or name its encoding with --encoding"
        )
    try:
        return Text(_to_utf8(file.name, raw, "utf-8"), "utf-8")
    except DataError:
        if _UTF8_LETTER.search(raw):  # a mixture, or an East Asian code page
            raise
    doubt = "labels were decoded as cp1252 and may be garbled; name the code page with --encoding"
    warnings = (coded("unclear-encoding", doubt),) if _NOT_WESTERN.search(raw) else ()
    return Text(_to_utf8(file.name, raw, "cp1252"), "cp1252", warnings)


def as_stored(path: Path, encoding: str) -> tuple[str, bytes]:
    """The encoding with its byte order spelled out, and the mark that the file begins with."""
    with path.open("rb") as stream:
        start = stream.read(4)
    name = codecs.lookup(encoding).name.removesuffix("-sig")
    mark = next((x for x in _MARKS if start.startswith(x) and name.startswith(_MARKS[x])), b"")
    if name in ("utf-16", "utf-32"):
        name += "-be" if mark.endswith(codecs.BOM_UTF16_BE) else "-le"
    return name, mark


def _content(path: Path) -> Content:
    """Mapping spares a large file its copy, which takes a quarter as long as parsing it."""
    if path.stat().st_size > _LARGEST_COPY:
        with suppress(OSError), path.open("rb") as stream:
            return mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
    return path.read_bytes()


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 > 10 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _to_utf8(name: str, raw: Content, encoding: str) -> Content:
    if encoding == "utf-8" and raw[:3] != codecs.BOM_UTF8 and _is_utf8(raw):
        return raw
    try:
        return str(raw, encoding).encode().removeprefix(codecs.BOM_UTF8)
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise DataError(
            f"{name}, line {line}: byte 0x{raw[error.start]:02x} is not valid {encoding}; save "
            "the file as UTF-8, or name its encoding with --encoding"
        ) from None


def _is_utf8(raw: Content) -> bool:
    """Arrow checks text where it lies; Python would decode all of it into a copy."""
    buffers = [None, pa.py_buffer(np.array([0, len(raw)], np.int64)), pa.py_buffer(raw)]
    try:
        pa.Array.from_buffers(pa.large_string(), 1, buffers).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True
