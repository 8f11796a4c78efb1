"""How much may be loaded at once."""

import os
from contextlib import suppress
from pathlib import Path

from birctl.errors import DataError

_LARGEST_PIECE = 64 * 2**20
_BYTES_PER_LABEL = 72  # a short str, and its place in a tuple
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def cells_per_piece(max_memory: int | None, bytes_per_cell: int) -> int:
    """How many cells one lazily loaded piece may hold."""
    budget = _LARGEST_PIECE if max_memory is None else min(max_memory // 16, _LARGEST_PIECE)
    return max(1, budget // bytes_per_cell)


def machine_memory() -> int:
    """Bytes of memory in this machine or container."""
    limits = [2**40]  # for a system that does not tell
    with suppress(AttributeError, OSError, ValueError):
        limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def check_fits(subject: str, size: int, remedy: str) -> None:
    """Refuse, before any memory is taken, what needs more bytes than there are."""
    if size > (memory := machine_memory()):
        raise DataError(
            f"{subject} needs {size / 1e9:,.1f} GB of memory and this machine has "
            f"{memory / 1e9:,.1f} GB; {remedy}"
        )


def check_shape(file: str, rows: int, cols: int) -> None:
    """Refuse a declared shape that is empty, or whose labels alone would not fit."""
    if min(rows, cols) < 1:
        raise DataError(f"{file}: the matrix is empty ({rows} x {cols}); check how it was saved")
    subject = f"{file}: a matrix of {rows:,} x {cols:,}"
    check_fits(subject, (rows + cols) * _BYTES_PER_LABEL, "check that the shape is right")
