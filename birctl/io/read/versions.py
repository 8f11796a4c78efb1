"""Notice when an input changes while it is being read, which would mix two versions of it."""

import os
import socket
from dataclasses import dataclass
from pathlib import Path

from birctl.errors import DataError


@dataclass(frozen=True)
class Version:
    """A file as it stood when it was first opened. It travels to workers with the loaders."""

    path: Path
    name: str
    size_and_time: tuple[int, int]
    host: str
    inode: int

    @classmethod
    def of(cls, path: Path, name: str) -> "Version":
        status = os.stat(path)
        return cls(
            path, name, (status.st_size, status.st_mtime_ns), socket.gethostname(), status.st_ino
        )

    def check(self) -> None:
        """Call after reading, so that what was read is known to be of this version."""
        try:
            now = Version.of(self.path, self.name)
        except FileNotFoundError:
            raise DataError(
                f"{self.name}: is gone, or a worker cannot see it; it must stay at the same path "
                "on every machine until the run has ended"
            ) from None
        # Some network file systems number their files differently on each host.
        if now.size_and_time != self.size_and_time or (now.host == self.host and now != self):
            raise DataError(
                f"{self.name}: changed while it was being read; run again once the step that "
                "writes it has ended"
            )
