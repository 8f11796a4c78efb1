"""Read NPZ and NPY files, with NumPy alone and never with pickle."""

import math
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy

from birctl.base.arrays import Array, Labels, Meta
from birctl.errors import DataError
from birctl.io.read.detect import NPY_SIGNATURE
from birctl.io.read.files import InputFile
from birctl.io.read.limits import check_fits, check_shape
from birctl.io.read.meta import parse_meta
from birctl.io.read.notation import Notation, refuse_infinite
from birctl.io.read.options import ReadOptions
from birctl.io.read.stored import choice
from birctl.io.read.stored.names import named_axes
from birctl.io.read.stored.plane import Plane, Stack, split_key
from birctl.io.read.stored.sparse import SPARSE_NOTE, check_pointers, expand_pointers, sparse_cells
from birctl.io.read.stored.stacks import stacked_source
from birctl.matrix.source import Cells, Held, Origin, Slab, Source

_LONE_ARRAY = "array"


@dataclass(frozen=True)
class Member:
    """An array of the file, described by its header."""

    title: str
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    open: Callable[[], IO[bytes]]

    def load(self) -> Array:
        if self.dtype.hasobject:
            raise DataError(
                f"{self.title} holds Python objects, which need pickle and could run code; "
                "save it with .astype(float), or .astype(str) for labels"
            )
        size = math.prod(self.shape) * max(self.dtype.itemsize, 8)
        check_fits(f"{self.title} of shape {self.shape}", size, "save it as HDF5 or Parquet")
        with self.open() as stream:
            array: Array = npy.read_array(stream, allow_pickle=False)
            if stream.read(1):  # reading to the end also has the checksum verified
                raise ValueError("more data follows an array than its header declares")
        return array


def _describe(title: str, open_stream: Callable[[], IO[bytes]]) -> Member:
    with open_stream() as stream:
        first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
    return Member(title, shape, dtype, open_stream)


@contextmanager
def _members(file: InputFile) -> Iterator[dict[str, Member]]:
    with file.path.open("rb") as stream:
        if stream.read(len(NPY_SIGNATURE)) == NPY_SIGNATURE:
            yield {_LONE_ARRAY: _describe(f"{file.name}: the array", lambda: file.path.open("rb"))}
            return
        with zipfile.ZipFile(stream) as archive:
            names = {name.removesuffix(".npy"): name for name in archive.namelist()}
            yield {
                key: _describe(f"{file.name}: {key!r}", partial(archive.open, name))
                for key, name in names.items()
                if key != name
            }


def _meta(file: str, members: dict[str, Member]) -> Meta:
    meta = members.get("meta")
    if meta is None or meta.shape != () or meta.dtype.kind not in "SU":
        return {}
    return parse_meta(file, meta.load().item())


def read_npz_arrays(file: InputFile) -> tuple[dict[str, Array], Meta]:
    with _members(file) as members:
        meta = _meta(file.name, members)
        return {key: member.load() for key, member in members.items() if key != "meta"}, meta


def read_npz(file: InputFile, options: ReadOptions, max_memory: int | None) -> Source:
    notation = options.notation()
    piece: Cells | Slab
    warnings: list[str]
    with _members(file) as members:
        _meta(file.name, members)
        if {"format", "shape", "data"} <= members.keys():
            options.refuse(["key"], f"the sparse matrix {file.name}")
            shape, piece = _read_sparse(file.name, members, notation)
            notes, warnings = [SPARSE_NOTE], []
        elif source := _read_stack(file.name, members, options):
            return source
        else:
            piece, notes, warnings = _read_dense(file.name, members, options.key, notation)
            shape = piece.values.shape
        has_integers = any(choice.is_matrix(member, "iu") for member in members.values())
        # The results of --each lie in groups, each with its own labels.
        key = options.key if choice.sibling(options.key or "", "row_labels") in members else None
        names = (choice.sibling(key or "", name) for name in ("row_labels", "col_labels"))
        own = dict(zip(names, shape, strict=True))
        found = [_labels(file.name, members, name, own[name], warnings) for name in own]
        lists = {
            name: member.shape[0]
            for name, member in members.items()
            if len(member.shape) == 1 and member.dtype.kind in "SUO" and name not in own
        }
        load = partial(_list_of_labels, members)
        rows, cols, doubts = named_axes(file.name, shape, found, lists, load, options)
    origin = Origin(file.name, notes=tuple(notes), warnings=(*warnings, *doubts))
    origin = replace(origin, has_integers=has_integers)
    return Source(rows, cols, [Held(piece)], origin)


def _read_stack(file: str, members: dict[str, Member], options: ReadOptions) -> Source | None:
    key, cubes = options.key, choice.cubes_among(members)
    if key is None and len(cubes) == 1 and not any(map(choice.is_matrix, members.values())):
        key = cubes[0]
    if key not in cubes or not (stack := Stack.of(members[key].shape, (), options.items)):
        return None
    values = options.notation().to_floats(members[key].load())
    refuse_infinite(values, lambda *at: f"{file}, {key}{list(at)}")
    slices = [[Held(Slab(0, 0, plane.cut(values)))] for plane in stack.planes()]
    return stacked_source(file, key, stack, slices, [None] * values.ndim, [""] * values.ndim)


def _read_dense(
    file: str, members: dict[str, Member], key: str | None, notation: Notation
) -> tuple[Slab, list[str], list[str]]:
    matrices = [name for name, member in members.items() if choice.is_matrix(member, "fiuO")]
    is_stated, (key, parts) = key is not None, split_key(key, members)
    key = choice.choose_key(file, key, list(members), matrices or choice.cubes_among(members))
    member, plane = members[key], Plane()
    if not member.dtype.hasobject:
        choice.check_numbers(file, key, member)
        plane = Plane.of(file, key, member.shape, parts)
        check_shape(file, *plane.pair(member.shape))
    values = notation.to_floats(plane.cut(member.load()))
    notes = [] if key + plane.title == _LONE_ARRAY else [f"array {key + plane.title!r}"]
    mask, warnings = choice.find_mask(file, key, members)
    warnings += [] if is_stated else choice.cube_doubts(key, members)
    if mask:
        values = choice.apply_mask(file, values, plane.cut(members[mask].load()))
        notes.append(f"masked by {mask!r}")
    refuse_infinite(values, partial(choice.cell_place, file, key))
    return Slab(0, 0, values), notes, warnings


def _read_sparse(
    file: str, members: dict[str, Member], notation: Notation
) -> tuple[tuple[int, int], Cells]:
    """What `scipy.sparse.save_npz` writes."""
    (kind,) = choice.as_labels(members["format"].load())
    declared = members["shape"].load().tolist()
    # DIA and BSR pad with zeros, which could not be told from observed ones.
    if kind not in ("csr", "csc", "coo") or len(declared) != 2:
        raise DataError(
            f"{file}: holds a sparse {kind!r} array of shape {tuple(declared)}; save a matrix "
            "in CSR, CSC or COO form"
        )
    shape = int(declared[0]), int(declared[1])
    check_shape(file, *shape)
    data = members["data"].load()
    if kind != "coo":
        pointers = members["indptr"].load()
        check_pointers(file, pointers, shape[kind == "csc"], len(data))
        stored = int(pointers[-1])
        lines = expand_pointers(pointers, 0, range(stored))
        within, data = members["indices"].load()[:stored], data[:stored]
        rows, cols = (lines, within) if kind == "csr" else (within, lines)
    elif "coords" in members:
        rows, cols = members["coords"].load()
    else:
        rows, cols = members["row"].load(), members["col"].load()
    return shape, sparse_cells(file, shape, rows, cols, data, notation)


def _labels(
    file: str, members: dict[str, Member], name: str, count: int, warnings: list[str]
) -> Labels | None:
    if name in members and members[name].dtype.hasobject:
        warnings.append(f"{name!r} needs pickle and was not read; save it with .astype(str)")
        return None
    return choice.checked_labels(file, name, _list_of_labels(members, name), count)


def _list_of_labels(members: dict[str, Member], name: str) -> Labels | None:
    return choice.as_labels(members[name].load()) if name in members else None
