"""How much may be loaded at once."""

from birctl.base.allotment import available_memory
from birctl.errors import DataError

_LARGEST_PIECE = 64 * 2**20
_BYTES_PER_LABEL = 72  # a short str, and its place in a tuple


def cells_per_piece(max_memory: int | None, bytes_per_cell: int) -> int:
    """How many cells one lazily loaded piece may hold."""
    budget = _LARGEST_PIECE if max_memory is None else min(max_memory // 16, _LARGEST_PIECE)
    return max(1, budget // bytes_per_cell)


def check_fits(subject: str, size: int, remedy: str) -> None:
    """Refuse, before any memory is taken, what needs more bytes than there are."""
    if size > (memory := available_memory()):
        raise DataError(
            f"{subject} needs {size / 1e9:,.1f} GB of memory and this job may use "
            f"{memory / 1e9:,.1f} GB; {remedy}"
        )


def check_shape(file: str, rows: int, cols: int) -> None:
    """Refuse a declared shape that is empty, or whose labels alone would not fit."""
    if min(rows, cols) < 1:
        raise DataError(f"{file}: the matrix is empty ({rows} x {cols}); check how it was saved")
    subject = f"{file}: a matrix of {rows:,} x {cols:,}"
    check_fits(subject, (rows + cols) * _BYTES_PER_LABEL, "check that the shape is right")
