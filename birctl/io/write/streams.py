"""Standard output, open descriptors, devices and named pipes."""

import errno
import io
import os
import select
import stat
import sys
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import BinaryIO

from birctl.io.write.place import Chunks, Place, os_error, status_of


class Stream(Place, ABC):
    """Something that takes bytes in order and cannot take them back."""

    @abstractmethod
    def send(self, chunks: Chunks) -> None:
        """Write the whole content, in order."""

    @contextmanager
    def seekable(self) -> Iterator[BinaryIO]:
        """A file to fill in any order, sent once it is complete."""
        with tempfile.TemporaryFile(dir=self.spool_folder()) as file:
            yield file
            file.seek(0)
            self.send(iter(partial(file.read, 1 << 20), b""))


class CapturedOutput(Stream):
    """Standard output where a program that embeds birctl keeps it in memory."""

    def send(self, chunks: Chunks) -> None:
        sys.stdout.buffer.writelines(chunks)


class Descriptor(Stream):
    """An open descriptor. It is never opened afresh, which would empty a file given with >>."""

    def __init__(self, number: int) -> None:
        self.number = number
        self.is_terminal = os.isatty(number)

    def check(self) -> None:
        os.write(self.number, b"")

    def status(self) -> os.stat_result:
        return os.fstat(self.number)

    def identity(self) -> Hashable:
        # Several outputs may share /dev/null, but not a descriptor.
        return self.number if stat.S_ISCHR(self.status().st_mode) else super().identity()

    def send(self, chunks: Chunks) -> None:
        # Unbuffered, so that a stopped run has nothing to flush into a stalled or closed pipe.
        for chunk in chunks:
            rest = memoryview(chunk)
            while rest:
                try:
                    rest = rest[os.write(self.number, rest) :]
                except BlockingIOError:
                    select.select([], [self.number], [])


class Device(Descriptor):
    """A device such as /dev/null or /dev/tty."""

    def __init__(self, path: str) -> None:
        super().__init__(os.open(path, os.O_WRONLY | getattr(os, "O_NOCTTY", 0)))

    def clean_up(self) -> None:
        os.close(self.number)


class NamedPipe(Stream):
    """Opened only when written, since opening waits for a reader."""

    def __init__(self, path: str) -> None:
        self.path = path
        self._opened = False

    def check(self) -> None:
        if not os.access(self.path, os.W_OK):
            raise os_error(errno.EACCES)

    def status(self) -> os.stat_result:
        return os.stat(self.path)

    def send(self, chunks: Chunks) -> None:
        with open(self.path, "wb", buffering=0) as pipe:
            self._opened = True
            Descriptor(pipe.fileno()).send(chunks)

    def clean_up(self) -> None:
        if not self._opened:
            # A reader that is already waiting sees the end, instead of waiting for ever.
            os.close(os.open(self.path, os.O_WRONLY | os.O_NONBLOCK))


def stream_named(path: str) -> Stream | None:
    """The stream that a name stands for, or None where it names a file or a folder."""
    if path == "-":
        return _standard_output()
    if (number := _descriptor_named(path)) is not None:
        return Descriptor(number)
    status = status_of(path)
    if status is None or stat.S_ISREG(status.st_mode) or stat.S_ISDIR(status.st_mode):
        return None
    return NamedPipe(path) if stat.S_ISFIFO(status.st_mode) else Device(path)


def _standard_output() -> Stream:
    if sys.stdout is None:
        raise os_error(errno.EBADF)
    try:
        return Descriptor(sys.stdout.fileno())
    except io.UnsupportedOperation:
        return CapturedOutput()


def _descriptor_named(path: str) -> int | None:
    """N if the path is /dev/fd/N or a chain of links to it, as /dev/stdout is."""
    descriptors = os.path.realpath("/dev/fd")
    for _ in range(40):  # as many links as Linux follows
        folder, name = os.path.split(path)
        if name.isdecimal() and len(name) < 10 and os.path.realpath(folder) == descriptors:
            return int(name)
        if not os.path.islink(path):
            break
        path = os.path.join(folder, os.readlink(path))
    return None
