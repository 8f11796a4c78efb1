"""What every destination of an output has in common."""

import os
import tempfile
from collections.abc import Hashable, Iterable
from pathlib import Path

Chunks = Iterable[bytes | memoryview]


class Place:
    """The life of an output: `check`, then writing, then `publish`, and always `clean_up`."""

    is_terminal = False

    def check(self) -> None:
        """Raise the OSError that writing here would meet, as far as it can be foreseen."""

    def status(self) -> os.stat_result | None:
        """What is there now, if anything."""
        return None

    def identity(self) -> Hashable:
        """Equal for two places whose outputs would overwrite or run into each other."""
        status = self.status()
        return (status.st_dev, status.st_ino) if status else None

    def spool_folder(self) -> Path:
        """Where to keep data that is made before its turn to be written."""
        return Path(tempfile.gettempdir())

    def publish(self) -> None:
        """Give what was written its final name."""

    def clean_up(self) -> None:
        """Remove whatever was not published."""


def status_of(path: str | Path) -> os.stat_result | None:
    """Like `os.stat`, with None for what does not exist."""
    try:
        return os.stat(path)
    except FileNotFoundError:
        return None


def os_error(code: int) -> OSError:
    """The error that the system would give for an `errno` code."""
    return OSError(code, os.strerror(code))
