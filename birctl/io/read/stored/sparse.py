"""Cells from the index arrays of a sparse matrix, which are checked and never trusted."""

import numpy as np

from birctl.base.arrays import Array
from birctl.errors import DataError
from birctl.io.read.notation import Notation, refuse_infinite
from birctl.io.read.pieces import observed_cells
from birctl.io.read.stored.choice import cell_place
from birctl.matrix.source import Cells

SPARSE_NOTE = "sparse, with unstored cells missing"


def _damaged(file: str, fault: str) -> DataError:
    return DataError(f"{file}: the sparse matrix is damaged, as {fault}; save it again")


def check_pointers(file: str, pointers: Array, lines: int, stored: int) -> None:
    """Check where each of the rows (or columns) of a compressed matrix is said to start."""
    if pointers.shape != (lines + 1,) or pointers.dtype.kind not in "iu":
        raise _damaged(file, "its index pointers do not match its shape")
    if pointers[0] != 0 or pointers[-1] > stored or (pointers[1:] < pointers[:-1]).any():
        raise _damaged(file, "its index pointers do not match its values")


def expand_pointers(pointers: Array, first_line: int, stored: range) -> Array:
    """The row (or column) of each value in `stored`, given the pointers from `first_line` on."""
    counts: Array = np.diff(np.clip(pointers.astype(np.int64), stored.start, stored.stop))
    return np.repeat(np.arange(first_line, first_line + len(counts)), counts)


def sparse_cells(
    file: str, shape: tuple[int, int], rows: Array, cols: Array, data: Array, notation: Notation
) -> Cells:
    """Every stored value is an observation, zero included, and repeats are left as they are."""
    if data.dtype.kind not in "fiub":
        raise DataError(f"{file}: holds {data.dtype}, not real numbers; save it as float")
    for index, count in zip((rows, cols), shape, strict=True):
        if index.dtype.kind not in "iu" or index.shape != data.shape or index.ndim != 1:
            raise _damaged(file, "its indices do not match its values")
        if index.size and not 0 <= index.min() <= index.max() < count:
            raise _damaged(file, "an index lies outside its shape")
    values = notation.to_floats(data)
    refuse_infinite(values, lambda k: cell_place(file, "cell ", int(rows[k]), int(cols[k])))
    return observed_cells(
        rows.astype(np.intp, copy=False), cols.astype(np.intp, copy=False), values
    )
