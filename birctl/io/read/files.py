"""Turn a path, a pipe or a compressed file into something that can be read twice."""

import errno
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import BinaryIO

from birctl.errors import BirctlError, DataError, missing_library
from birctl.io.formats import FORMATS, InputFormat
from birctl.io.read.detect import format_of_content
from birctl.io.read.versions import Version
from birctl.settings import PathLike

_COMPRESSIONS = {
    "gzip": ("gzip", rb"\x1f\x8b"),
    "bzip2": ("bz2", rb"BZh[1-9]1AY&SY"),
    "xz": ("lzma", rb"\xfd7zXZ\0"),
}
# Tables of numbers shrink 3 to 30 times, so only a mostly empty or a hostile file goes past both.
ALWAYS_UNPACKED, MOST_RATIO = 2**30, 200
# A large copy leaves this much of the disk to other programs.
_SPARE_BYTES = 64 * 2**20
# These name another file in every process, so a worker could not open them.
_DESCRIPTORS = ("/dev/fd/", "/dev/stdin", "/proc/")


@dataclass(frozen=True)
class InputFile:
    """A regular file or a folder at an absolute `path`, which the user knows as `name`."""

    path: Path
    name: str
    format: InputFormat
    compression: str | None = None
    threads: int = 1  # for parsing
    version: Version | None = None  # of a file; each part of a folder has its own
    is_copy: bool = False  # in this process's temporary folder

    def __fspath__(self) -> str:
        return str(self.path)

    @property
    def title(self) -> str:
        return FORMATS[self.format].title

    @property
    def is_table(self) -> bool:
        return FORMATS[self.format].is_table


@contextmanager
def reading(name: str, kind: str, version: Version | None = None) -> Iterator[None]:
    """Report whatever a library raises on a damaged file, or that it changed, as one DataError."""
    try:
        try:
            yield
        finally:
            if version:
                version.check()
    except BirctlError:
        raise
    except ImportError as error:
        raise missing_library(error, name) from error
    except MemoryError as error:
        raise DataError(
            f"{name}: out of memory while reading; check that the file is whole, or save it as "
            "Parquet or HDF5 and give --max-memory"
        ) from error
    # Decoders meet damage with errors of nearly every type, from KeyError to SyntaxError.
    except Exception as error:
        if isinstance(error, OSError) and error.filename and error.strerror:
            raise DataError(f"{name}: {error.strerror}; check the path and its rights") from error
        printable = "".join(c if c.isprintable() else " " for c in str(error)[:200])
        cause = " ".join(printable.split()).rstrip(".") or type(error).__name__
        raise DataError(
            f"{name}: cannot be read as {kind} ({cause}); if it is damaged or cut short, copy or "
            "save it again"
        ) from error


@contextmanager
def open_input(path: PathLike, format: InputFormat | None = None) -> Iterator[InputFile]:
    """Find the format, working on a temporary copy of a pipe or a compressed file.

    What this yields can stand for the path in every reading function, as often as needed.
    """
    if isinstance(path, InputFile):
        yield path
        return
    given = os.fspath(path)
    name = "standard input" if given == "-" else given
    with ExitStack() as copies:
        with reading(name, "data"):
            file = _prepare(given, name, format, copies)
        yield file


def _prepare(given: str, name: str, format: InputFormat | None, copies: ExitStack) -> InputFile:
    if not given or re.match(r"[a-z][a-z0-9]+://", given):
        raise DataError(f"{given!r} is not a local file; give a path, or pipe the data to '-'")
    path = Path(given).absolute()
    if given == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise DataError("standard input is not a file or a pipe; name a file or pipe one in")
        path = _spool(sys.stdin.buffer, name, copies)
    elif path.is_dir():
        if format not in (None, "parquet"):
            raise DataError(f"{name}: is a folder, and only Parquet comes in parts; name a file")
        return InputFile(path, name, "parquet")
    elif not path.is_file() or str(path).startswith(_DESCRIPTORS):
        with path.open("rb") as stream:
            path = _spool(stream, name, copies)
    version = Version.of(path, name)
    if compression := _compression_of(path):
        module = import_module(_COMPRESSIONS[compression][0])
        with (
            reading(name, compression, version),
            path.open("rb") as packed,
            module.open(packed) as stream,
        ):
            path = _spool(stream, name, copies, packed)
    if path.stat().st_size == 0:
        raise DataError(f"{name}: is empty; check the step that wrote it")
    is_copy = path != Path(given).absolute()
    format = format or format_of_content(path, name)
    return InputFile(path, name, format, compression, 1, None if is_copy else version, is_copy)


def _compression_of(path: Path) -> str | None:
    with path.open("rb") as stream:
        start = stream.read(10)
    return next((kind for kind, (_, mark) in _COMPRESSIONS.items() if re.match(mark, start)), None)


def _spool(stream: BinaryIO, name: str, copies: ExitStack, packed: BinaryIO | None = None) -> Path:
    """`packed` is the compressed file that `stream` unpacks."""
    path = Path(copies.enter_context(tempfile.TemporaryDirectory(prefix="birctl-"))) / "input"
    try:
        with path.open("wb") as copy:
            while chunk := stream.read(2**20):
                copy.write(chunk)
                if packed and copy.tell() > max(ALWAYS_UNPACKED, MOST_RATIO * packed.tell()):
                    raise DataError(
                        f"{name}: unpacks to over {ALWAYS_UNPACKED / 2**30:g} GB and {MOST_RATIO} "
                        "times its size; "
                        "if that is right, unpack it yourself first"
                    )
                disk = shutil.disk_usage(path.parent)
                # Some network file systems report a size of zero.
                if copy.tell() > _SPARE_BYTES > disk.free and disk.total:
                    raise OSError(errno.ENOSPC, "it would fill the disk")
    except OSError as error:
        if error.errno is None:  # a decompressor's complaint, not the disk's
            raise
        raise DataError(
            f"{name}: cannot be copied to {tempfile.gettempdir()} ({error.strerror}); "
            "set TMPDIR to a folder with room"
        ) from error
    return path.absolute()
