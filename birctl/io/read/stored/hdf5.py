"""Find the matrix in an HDF5 file, and the labels that go with it."""

import posixpath

import h5py

from birctl.base.arrays import Array, Meta
from birctl.io.read.files import InputFile
from birctl.io.read.limits import cells_per_piece
from birctl.io.read.notation import Notation
from birctl.io.read.options import ReadOptions
from birctl.io.read.stored import choice
from birctl.io.read.stored.hdf5_dense import dense_pieces
from birctl.io.read.stored.hdf5_file import Contents, open_hdf5, text_attribute
from birctl.io.read.stored.hdf5_labels import axis_labels, coordinates_of, is_anndata
from birctl.io.read.stored.hdf5_pandas import read_frame
from birctl.io.read.stored.hdf5_sparse import sparse_kind, sparse_pieces
from birctl.io.read.stored.sparse import SPARSE_NOTE
from birctl.matrix.source import Origin, Source

_BYTES_PER_CELL = 16  # as stored, and again as float64
_BYTES_PER_SPARSE_CELL = 40


def read_hdf5_arrays(file: InputFile) -> tuple[dict[str, Array], Meta]:
    with open_hdf5(file) as root:
        contents = Contents(file, root)
        meta = contents.meta()
        return {key: contents.load(key) for key in contents.sets if key != "meta"}, meta


def read_hdf5(file: InputFile, options: ReadOptions, max_memory: int | None) -> Source:
    notation = Notation(options.na_values)
    cells = cells_per_piece(max_memory, _BYTES_PER_CELL)
    with open_hdf5(file) as root:
        contents = Contents(file, root)
        contents.meta()
        key = _choose(contents, options.key)
        if key in contents.sets:
            shape, pieces, notes, warnings = dense_pieces(contents, key, notation, cells)
            if options.key is None and not is_anndata(contents):
                auxiliary = _auxiliary(contents)
                sets = {path: data for path, data in contents.sets.items() if path not in auxiliary}
                warnings += choice.cube_doubts(key, sets)
        elif sparse_kind(contents.groups[key]):
            cells = cells_per_piece(max_memory, _BYTES_PER_SPARSE_CELL)
            shape, pieces = sparse_pieces(contents, key, notation, cells)
            notes, warnings = [f"group {key!r}", SPARSE_NOTE], []
        else:
            return read_frame(contents, key, notation, cells)
        rows, cols = (axis_labels(contents, key, axis, count) for axis, count in enumerate(shape))
    return Source(
        rows, cols, pieces, Origin(file.name, notes=tuple(notes), warnings=tuple(warnings))
    )


def _choose(contents: Contents, key: str | None) -> str:
    wholes = [
        path
        for path, group in contents.groups.items()
        if sparse_kind(group) or "pandas_type" in group.attrs
    ]
    insides = tuple(posixpath.join(whole, "") for whole in wholes)
    sets = [path for path in contents.sets if not path.startswith(insides)]
    auxiliary = _auxiliary(contents)
    matrices = wholes + [p for p in sets if p not in auxiliary and _holds_values(contents.sets[p])]
    cubes = choice.cubes_among({p: contents.sets[p] for p in sets if p not in auxiliary})
    if key is None and cubes and not matrices and not contents.outside:
        choice.check_matrix(contents.file.name, cubes[0], contents.sets[cubes[0]])
    names = [*wholes, *sets, *contents.outside, *contents.aliases]
    if key is None and "X" in names and is_anndata(contents):
        key = "X"
    if key is not None:
        contents.resolve(key.strip("/"))
    # An external link may be the matrix that was meant, so it counts as one.
    chosen = choice.choose_key(contents.file.name, key, names, matrices + list(contents.outside))
    return choice.choose_key(contents.file.name, contents.resolve(chosen), wholes + sets, matrices)


def _auxiliary(contents: Contents) -> set[str]:
    """NetCDF's coordinates and their bounds."""
    bounds = {
        choice.sibling(path, text_attribute(data, "bounds")) for path, data in contents.sets.items()
    }
    return bounds.union(*(coordinates_of(contents, path) for path in ("", *contents.sets)))


def _holds_values(data: h5py.Dataset) -> bool:
    """MATLAB gives two axes to everything, text and single numbers included."""
    if "MATLAB_class" not in data.attrs:
        return choice.is_matrix(data)
    kind = text_attribute(data, "MATLAB_class")
    return (
        choice.is_matrix(data)
        and data.size > 1
        and kind.startswith(("double", "single", "int", "uint"))
    )
