"""Find the matrix in an HDF5 file, and the labels that go with it."""

import posixpath

import h5py

from birctl.base.arrays import Array, Labels, Meta
from birctl.io.read.files import InputFile
from birctl.io.read.limits import cells_per_piece
from birctl.io.read.notation import Notation
from birctl.io.read.options import ReadOptions
from birctl.io.read.stored import choice
from birctl.io.read.stored.hdf5_dense import dense_pieces
from birctl.io.read.stored.hdf5_file import Contents, open_hdf5, text_attribute
from birctl.io.read.stored.hdf5_pandas import read_frame
from birctl.io.read.stored.hdf5_sparse import sparse_kind, sparse_pieces
from birctl.io.read.stored.sparse import SPARSE_NOTE
from birctl.matrix.source import Origin, Source

_BYTES_PER_CELL = 16  # as stored, and again as float64
_BYTES_PER_SPARSE_CELL = 40
_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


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
        elif sparse_kind(contents.groups[key]):
            cells = cells_per_piece(max_memory, _BYTES_PER_SPARSE_CELL)
            shape, pieces = sparse_pieces(contents, key, notation, cells)
            notes, warnings = [f"group {key!r}", SPARSE_NOTE], []
        else:
            return read_frame(contents, key, notation, cells)
        rows, cols = (_labels(contents, key, axis, count) for axis, count in enumerate(shape))
    return Source(
        rows, cols, pieces, Origin(file.name, notes=tuple(notes), warnings=tuple(warnings))
    )


def _is_anndata(contents: Contents) -> bool:
    return all(
        name in contents.groups and "_index" in contents.groups[name].attrs
        for name in ("obs", "var")
    )


def _choose(contents: Contents, key: str | None) -> str:
    wholes = [
        path
        for path, group in contents.groups.items()
        if sparse_kind(group) or "pandas_type" in group.attrs
    ]
    insides = tuple(posixpath.join(whole, "") for whole in wholes)
    sets = [path for path in contents.sets if not path.startswith(insides)]
    bounds = {choice.sibling(path, text_attribute(contents.sets[path], "bounds")) for path in sets}
    matrices = wholes + [p for p in sets if p not in bounds and _holds_values(contents.sets[p])]
    names = [*wholes, *sets, *contents.outside, *contents.aliases]
    if key is None and "X" in names and _is_anndata(contents):
        key = "X"
    if key is not None:
        contents.resolve(key.strip("/"))
    # An external link may be the matrix that was meant, so it counts as one.
    chosen = choice.choose_key(contents.file.name, key, names, matrices + list(contents.outside))
    return choice.choose_key(contents.file.name, contents.resolve(chosen), wholes + sets, matrices)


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


def _labels(contents: Contents, key: str, axis: int, count: int) -> Labels:
    path = _label_path(contents, key, axis)
    return choice.axis_labels(contents.file.name, path, contents.labels(path), count)


def _label_path(contents: Contents, key: str, axis: int) -> str:
    """Where an axis has its labels: AnnData's index, a dimension scale, or birctl's own place."""
    frame = ("obs", "raw/var" if key == "raw/X" else "var")[axis]
    annotated = key in ("X", "raw/X") or key.startswith(("layers/", "obsm/")[: 2 - axis])
    if annotated and _is_anndata(contents):
        path = f"{frame}/{text_attribute(contents.groups[frame], '_index')}"
        return f"{path}/values" if path in contents.groups else path
    own = choice.sibling(key, ("row_labels", "col_labels")[axis])
    data = contents.sets.get(key)
    if data is None:
        return own
    if "MATLAB_class" in data.attrs:
        return ""  # its text is an array of code units or of references
    if own not in contents.sets and "DIMENSION_LIST" in data.attrs:
        for reference in data.attrs["DIMENSION_LIST"][axis]:
            scale = data.file[reference]
            if scale.ndim == 1 and not text_attribute(scale, "NAME").startswith(_BARE_DIMENSION):
                return str(scale.name).strip("/")
    return own
