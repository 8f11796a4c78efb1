"""Tell whether an output would land on an input, under whatever name."""

import os
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from birctl.io.write.files import Renamed
from birctl.io.write.place import Place


def would_change(place: Place, source: str) -> bool:
    """Whether writing to `place` would alter `source`: a file, a folder or `-`."""
    is_folder = source != "-" and os.path.isdir(source)
    if is_folder and isinstance(place, Renamed) and Path(source).resolve() in place.path.parents:
        return True  # even a new file would be read as a part the next time
    written = place.status()
    # A terminal or a socket is read and written at once without harm.
    if written is None or not (stat.S_ISREG(written.st_mode) or stat.S_ISFIFO(written.st_mode)):
        return False
    for file in _files_in(source) if is_folder else [0 if source == "-" else source]:
        with suppress(OSError):  # an unreadable input is the reader's to report
            if os.path.samestat(written, os.stat(file)):
                return True
    return False


def _files_in(folder: str) -> Iterator[str]:
    for parent, _, names in os.walk(folder):
        yield from (os.path.join(parent, name) for name in names)
