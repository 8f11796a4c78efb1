"""Find the matrix in an HDF5 file, and the labels that go with it."""

import math
import posixpath
from dataclasses import replace
from functools import partial

import h5py

from birctl.base.arrays import Array, Meta
from birctl.errors import UsageError
from birctl.io.read.files import InputFile
from birctl.io.read.limits import cells_per_piece, check_shape
from birctl.io.read.options import ReadOptions
from birctl.io.read.stored import choice, hdf5_matlab
from birctl.io.read.stored.hdf5_dense import dense_pieces, plane_of
from birctl.io.read.stored.hdf5_file import Contents, open_hdf5, text_attribute
from birctl.io.read.stored.hdf5_labels import (
    axis_labels,
    axis_titles,
    clock_of,
    coordinates_of,
    label_title,
    labels_at,
    scale_labels,
    text_lists,
    usual_key,
)
from birctl.io.read.stored.hdf5_pandas import read_frame
from birctl.io.read.stored.hdf5_sparse import sparse_kind, sparse_pieces
from birctl.io.read.stored.names import named_axes
from birctl.io.read.stored.plane import Plane, Stack, split_key
from birctl.io.read.stored.sparse import SPARSE_NOTE
from birctl.io.read.stored.stacks import stacked_source
from birctl.matrix.source import Origin, Source

_BYTES_PER_CELL = 16  # as stored, and again as float64
_BYTES_PER_SPARSE_CELL = 40


def read_hdf5_arrays(file: InputFile) -> tuple[dict[str, Array], Meta]:
    with open_hdf5(file) as root:
        contents = Contents(file, root)
        meta = contents.meta()
        return {key: contents.load(key) for key in contents.sets if key != "meta"}, meta


def read_hdf5(file: InputFile, options: ReadOptions, max_memory: int | None) -> Source:
    notation, cells = options.notation(), cells_per_piece(max_memory, _BYTES_PER_CELL)
    with open_hdf5(file) as root:
        contents = Contents(file, root)
        contents.meta()
        stated, parts = split_key(options.key, [*contents.sets, *contents.groups])
        key, axes, titles = _choose(contents, stated), (0, 1), ("", "")
        if key in contents.sets and not parts and (whole := _stack(contents, key, options, cells)):
            return whole
        if key in contents.sets:
            plane, data = plane_of(contents, key, parts), contents.sets[key]
            shape, pieces, notes, warnings = dense_pieces(contents, key, plane, notation, cells)
            axes, names = plane.axes, axis_titles(data)
            rows_title, cols_title = (
                names[axis] or label_title(contents, key, shape, side)
                for side, axis in enumerate(axes)
            )
            titles = rows_title, cols_title
            if options.key is None and not usual_key(contents):
                auxiliary = _auxiliary(contents)
                sets = {path: data for path, data in contents.sets.items() if path not in auxiliary}
                warnings += choice.cube_doubts(key, sets)
        elif parts:
            raise UsageError(f"{file.name}: {key!r} is no dense array, so --key takes no slice")
        elif sparse_kind(contents.groups[key]):
            cells = cells_per_piece(max_memory, _BYTES_PER_SPARSE_CELL)
            shape, pieces = sparse_pieces(contents, key, notation, cells)
            notes, warnings = [f"group {key!r}", SPARSE_NOTE], []
        else:
            options.refuse(["row_labels", "label_key"], f"the pandas frame in {file.name}")
            return read_frame(contents, key, notation, cells)
        has_integers = key in contents.sets and contents.sets[key].dtype.kind in "iu"
        found = [axis_labels(contents, key, shape, side, axis) for side, axis in enumerate(axes)]
        clocks = tuple(clock_of(contents, key, axis) for axis in axes)
        lists, load = text_lists(contents), partial(labels_at, contents)
        rows, cols, doubts = named_axes(file.name, shape, found, lists, load, options)
    origin = Origin(file.name, notes=tuple(notes), warnings=(*warnings, *doubts), titles=titles)
    origin = replace(origin, has_integers=has_integers, clocks=clocks)
    return Source(rows, cols, pieces, origin)


def _stack(contents: Contents, key: str, options: ReadOptions, cells: int) -> Source | None:
    name, data = contents.file.name, contents.checked(key)
    shape, titles, step = data.shape or (), axis_titles(data), 1 - 2 * hdf5_matlab.is_matlab(data)
    if not (stack := Stack.of(shape[::step], titles, options.items)):
        return None
    choice.check_numbers(name, key, data)
    check_shape(name, math.prod(stack.sizes), stack.shape[stack.items])
    planes = (Plane(plane.index[::step]) for plane in stack.planes())
    read = [dense_pieces(contents, key, plane, options.notation(), cells) for plane in planes]
    labels = [scale_labels(contents, key, axis) for axis in range(len(shape))]
    source = stacked_source(name, key, stack, [each[1] for each in read], labels, titles)
    warnings = tuple(dict.fromkeys(warning for each in read for warning in each[3]))
    return replace(source, origin=replace(source.origin, warnings=warnings))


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
    matrices = matrices if matrices or contents.outside else cubes
    names = [*wholes, *sets, *contents.outside, *contents.aliases]
    if key is None and usual_key(contents) in names:
        key = usual_key(contents)
    elif key is None and not matrices:
        for path in sets:
            hdf5_matlab.check_array(contents.file.name, path, contents.sets[path])
    if key is not None:
        contents.resolve(key.strip("/"))
    # An external link may be the matrix that was meant, so it counts as one.
    matrices += [*contents.outside, *contents.aliases.keys() & choice.PREFERRED]
    chosen = choice.choose_key(contents.file.name, key, names, matrices)
    return choice.choose_key(contents.file.name, contents.resolve(chosen), wholes + sets, matrices)


def _auxiliary(contents: Contents) -> set[str]:
    """NetCDF's coordinates and their bounds."""
    bounds = {
        choice.sibling(path, text_attribute(data, "bounds")) for path, data in contents.sets.items()
    }
    return bounds.union(*(coordinates_of(contents, path) for path in ("", *contents.sets)))


def _holds_values(data: h5py.Dataset) -> bool:
    return choice.is_matrix(data) and (
        not hdf5_matlab.is_matlab(data) or hdf5_matlab.holds_numbers(data)
    )
