"""HDF5: one data set per array, at the root, with labels as variable-length UTF-8."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from math import ceil
from typing import BinaryIO

import h5py
import numpy as np

from birctl.io.records import COLS, ROWS, ByRows, MatrixRecord, Record
from birctl.io.write.contents import meta_text, whole_arrays
from birctl.io.write.signals import signals_held
from birctl.io.write.strips import Workspace, fetch_tiles
from birctl.io.write.target import Target
from birctl.matrix.tiles import field_type

_CHUNK_CELLS = 1 << 16
_CHUNK_SHORT_SIDE = 256


class _ShieldedFile:
    """A file whose writes never fail inside the HDF5 library, which can crash after one that does.

    The first failure is raised between calls instead. Until the file is closed, later writes are
    kept in memory, since the library reads back some of what it wrote.
    """

    def __init__(self, file: BinaryIO) -> None:
        # Unbuffered, since a buffer would meet the failure again on every seek.
        self._file = io.FileIO(file.fileno(), "r+", closefd=False)
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []
        self.seek, self.tell, self.flush = self._file.seek, self._file.tell, self._file.flush

    def read(self, size: int) -> bytes:
        start = self.tell()
        data = bytearray(size)
        self._file.readinto(data)
        for offset, kept in self._unwritten:
            low, high = max(start, offset), min(start + size, offset + len(kept))
            if low < high:
                data[low - start : high - start] = kept[low - offset : high - offset]
        return bytes(data)

    def write(self, data: memoryview) -> None:
        rest = memoryview(data)
        while rest and not self._failure:
            with self._keeping_failure():
                rest = rest[self._file.write(rest) :]
        if rest:
            self._unwritten.append((self.tell(), bytes(rest)))

    def truncate(self, size: int) -> None:
        with self._keeping_failure():
            self._file.truncate(size)

    @contextmanager
    def calls(self) -> Iterator[None]:
        """Surround calls into the library. A signal's exception would harm it as a failure does."""
        try:
            with signals_held():
                yield
        finally:
            if self._failure:
                raise self._failure

    @contextmanager
    def _keeping_failure(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._failure = self._failure or error


def send_hdf5(target: Target, record: Record | MatrixRecord, space: Workspace) -> None:
    with target.file.seekable() as file:
        _write(file, record)


def _write(file: BinaryIO, record: Record | MatrixRecord) -> None:
    shield = _ShieldedFile(file)
    root = None
    try:
        with shield.calls():
            root = h5py.File(shield, "w")
        if isinstance(record, MatrixRecord):
            _write_fields(root, record, shield)
        for name, values in {**whole_arrays(record), "meta": meta_text(record.meta)}.items():
            if isinstance(values, ByRows):
                _write_by_rows(root, name, values, shield)
                continue
            if isinstance(values, tuple | str):
                values = np.array(values, dtype=h5py.string_dtype())
            with shield.calls():
                root.create_dataset(name, data=values, track_times=False)
        with shield.calls():
            _attach_scales(root, record.axes)
    finally:
        if root is not None:
            with shield.calls():
                root.close()


def _write_by_rows(root: h5py.File, name: str, values: ByRows, shield: _ShieldedFile) -> None:
    with shield.calls():
        data_set = root.create_dataset(name, values.shape, float, track_times=False)
    for rows in values.runs:
        part = values.of_rows(rows)
        with shield.calls():
            data_set[rows] = part


def _attach_scales(root: h5py.File, axes: Mapping[str, tuple[str, ...]]) -> None:
    """Name every axis as NetCDF does, so that xarray opens the file with its labels."""
    for name in (name for name in (ROWS, COLS) if axes and name in root):
        root[name].make_scale(name)
    for name, titles in axes.items():
        for axis, title in enumerate(titles):
            if title not in root:
                root.create_dataset(
                    title, data=np.arange(root[name].shape[axis]), track_times=False
                )
            if not root[title].is_scale:
                root[title].make_scale(title)
            if title != name:
                root[name].dims[axis].attach_scale(root[title])


def _write_fields(root: h5py.File, record: MatrixRecord, shield: _ShieldedFile) -> None:
    first_shape, tiles = fetch_tiles(record)
    chunks = _chunk_shape(record.shape, first_shape)
    with shield.calls():
        sets = {
            name: root.create_dataset(
                name,
                record.shape_of(name),
                field_type(name),
                chunks=(1,) * (name == "draws") + chunks,
                track_times=False,
            )
            for name in record.fields
        }
    for tile in tiles:
        with shield.calls():
            for name, data_set in sets.items():
                data_set[..., *tile.place] = tile.fields[name]


def _chunk_shape(shape: tuple[int, int], tile: tuple[int, int]) -> tuple[int, ...]:
    """Chunks no thicker than a tile, so that few are written twice, and of even size, since
    those at the edge take the room of whole ones."""
    short = min(*tile, _CHUNK_SHORT_SIDE)
    most = (short, _CHUNK_CELLS // short) if tile[0] <= tile[1] else (_CHUNK_CELLS // short, short)
    return tuple(
        ceil(length / ceil(length / min(side, limit)))
        for length, side, limit in zip(shape, tile, most, strict=True)
    )
