"""Files and folders, which appear under their names only when complete."""

import errno
import os
import shutil
from collections.abc import Hashable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from typing import BinaryIO

from birctl.io.write.place import Chunks, Place, os_error, status_of
from birctl.io.write.signals import signals_held


class Renamed(Place):
    """Written under a hidden name beside its final one. Symbolic links are followed and kept."""

    def __init__(self, path: str) -> None:
        self.path = Path(os.path.realpath(path))
        # The name is fixed before anything exists, so that clean-up cannot miss it. It is cut to
        # stay within 255 bytes.
        self.temporary = self.path.parent / f".{self.path.name[:40]}.{os.urandom(6).hex()}.tmp"

    def check(self) -> None:
        # Nothing stays during the fit, so a job killed then leaves nothing behind.
        with signals_held():
            self.temporary.touch(exist_ok=False)
            self.temporary.unlink()

    def status(self) -> os.stat_result | None:
        return status_of(self.path)

    def identity(self) -> Hashable:
        return super().identity() or self.path

    def spool_folder(self) -> Path:
        return self.path.parent


class File(Renamed):
    """A regular file, new or replaced."""

    def check(self) -> None:
        super().check()
        if self.path.is_dir():
            raise os_error(errno.EISDIR)
        # Renaming would replace a write-protected file, which a shell's > does not.
        if self.path.exists() and not os.access(self.path, os.W_OK):
            raise os_error(errno.EACCES)

    @contextmanager
    def seekable(self) -> Iterator[BinaryIO]:
        """A file to fill in any order."""
        older = self.status()
        opener = partial(os.open, mode=0o600 if older else 0o666)
        with open(self.temporary, "x+b", opener=opener) as file:
            if older:
                _inherit_access(self.temporary, older)
            yield file
            _sync(file)

    def send(self, chunks: Chunks) -> None:
        """Write the whole content, in order."""
        with self.seekable() as file:
            file.writelines(chunks)

    def publish(self) -> None:
        self.temporary.replace(self.path)

    def clean_up(self) -> None:
        self.temporary.unlink(missing_ok=True)


class Folder(Renamed):
    """A new folder. Its parts gather one level down, apart from any that were left half written."""

    def check(self) -> None:
        super().check()
        if self.status():
            raise os_error(errno.EEXIST)

    def start(self) -> Path:
        """Make the folder that `send_part` fills, and return its absolute path."""
        self.temporary.mkdir()
        self._parts.mkdir()
        return self._parts

    def publish(self) -> None:
        self._parts.rename(self.path)

    def clean_up(self) -> None:
        # Moved aside first, so that a task that is still running cannot add to it.
        shutil.rmtree(self.temporary.rename(self.temporary.with_suffix(".old")))

    @property
    def _parts(self) -> Path:
        return self.temporary / "parts"


def send_part(part: Path, chunks: Chunks) -> None:
    """Write one part of a started `Folder`. Any process may do so, and more than once."""
    attempt = part.parent.with_name(f"{os.urandom(8).hex()}.tmp")
    with open(attempt, "xb") as file:
        file.writelines(chunks)
        _sync(file)
    attempt.replace(part)


def _inherit_access(path: Path, older: os.stat_result) -> None:
    # Only root may give a file away, and some file systems have neither owners nor modes.
    for owner, group in ((-1, older.st_gid), (older.st_uid, -1)):
        with suppress(OSError, AttributeError):
            os.chown(path, owner, group)
    with suppress(OSError):
        path.chmod(older.st_mode & 0o777)


def _sync(file: BinaryIO) -> None:
    file.flush()
    os.fsync(file.fileno())
