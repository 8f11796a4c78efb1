"""Compressed sparse matrices in HDF5, as AnnData and MATLAB store them."""

from dataclasses import dataclass
from functools import partial

import h5py
import numpy as np

from birctl.errors import DataError
from birctl.io.read.files import InputFile
from birctl.io.read.limits import check_shape
from birctl.io.read.notation import Notation
from birctl.io.read.pieces import Loader, spans
from birctl.io.read.stored.hdf5_file import Contents, is_fully_written, open_hdf5, text_attribute
from birctl.io.read.stored.sparse import check_pointers, expand_pointers, sparse_cells
from birctl.matrix.source import Cells


def sparse_kind(group: h5py.Group) -> str | None:
    """`csr` or `csc` for a group that holds a sparse matrix."""
    if "MATLAB_sparse" in group.attrs:
        return "csc"
    kind = text_attribute(group, "encoding-type") or text_attribute(group, "h5sparse_format")
    return kind[:3] if kind in ("csr_matrix", "csc_matrix", "csr", "csc") else None


@dataclass(frozen=True)
class Compressed:
    file: InputFile
    shape: tuple[int, int]
    by_rows: bool
    paths: tuple[str, ...]  # of the pointers, the indices and the values
    notation: Notation

    def load(self, stored: range, lines: range) -> Cells:
        with open_hdf5(self.file) as root:
            pointers = root[self.paths[0]][lines.start : lines.stop + 1]
            within, data = (root[path][stored.start : stored.stop] for path in self.paths[1:])
            across = expand_pointers(pointers, lines.start, stored)
        rows, cols = (across, within) if self.by_rows else (within, across)
        return sparse_cells(self.file.name, self.shape, rows, cols, data, self.notation)


def sparse_pieces(
    contents: Contents, key: str, notation: Notation, cells: int
) -> tuple[tuple[int, int], list[Loader]]:
    """The shape of the sparse matrix under `key`, and its pieces."""
    name, group = contents.file.name, contents.groups[key]
    matlab = "MATLAB_sparse" in group.attrs
    members = ("jc", "ir", "data") if matlab else ("indptr", "indices", "data")
    paths = tuple(f"{key}/{member}".lstrip("/") for member in members)
    for path in paths:
        if contents.resolve(path) not in contents.sets or not is_fully_written(
            contents.checked(path)
        ):
            raise DataError(f"{name}: the sparse matrix has nothing in {path!r}; save it again")
    pointers = contents.load(paths[0])
    if matlab:
        rows, cols = group.attrs["MATLAB_sparse"], len(pointers) - 1
    else:
        rows, cols = group.attrs["shape" if "shape" in group.attrs else "h5sparse_shape"]
    shape, by_rows = (int(rows), int(cols)), sparse_kind(group) == "csr"
    check_shape(name, *shape)
    check_pointers(name, pointers, shape[not by_rows], len(contents.checked(paths[2])))
    matrix = Compressed(contents.file, shape, by_rows, paths, notation)
    pieces: list[Loader] = []
    for stored in spans(int(pointers[-1]), cells):
        ends = np.array([stored[0], stored[-1]], pointers.dtype)
        first, last = np.searchsorted(pointers, ends, side="right").tolist()
        pieces.append(partial(matrix.load, stored, range(first - 1, last)))
    return shape, pieces
