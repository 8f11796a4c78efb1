"""NPZ: a zip of uncompressed .npy arrays, which loads without pickle."""

import shutil
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from math import prod
from typing import IO
from zipfile import ZipFile, ZipInfo

import numpy as np
from numpy.lib import format as npy

from birctl.base.arrays import Array
from birctl.io.records import ByRows, MatrixRecord, Record
from birctl.io.write.contents import meta_text, whole_arrays
from birctl.io.write.strips import Workspace, cell_bytes, fetch_tiles, raw_bytes
from birctl.io.write.target import Target
from birctl.matrix.tiles import field_type


def send_npz(target: Target, record: Record | MatrixRecord, space: Workspace) -> None:
    with target.file.seekable() as file, ZipFile(file, "w") as archive:
        if isinstance(record, MatrixRecord):
            _write_fields(archive, record, space)
        for name, values in {**whole_arrays(record), "meta": meta_text(record.meta)}.items():
            if isinstance(values, ByRows):
                with _open_field(archive, name, values.shape, by_columns=False) as member:
                    for rows in values.runs:
                        member.write(raw_bytes(values.of_rows(rows)))
                continue
            array = np.asarray(values, dtype=str if isinstance(values, tuple) else None)
            with _open_member(archive, name, array.nbytes) as member:
                npy.write_array(member, array, allow_pickle=False)


def _write_fields(archive: ZipFile, record: MatrixRecord, space: Workspace) -> None:
    """A zip takes one member at a time, so the fields after the first wait in spools."""
    first, *later = record.fields
    (height, _), tiles = fetch_tiles(record)
    by_columns = height == record.shape[0]
    with ExitStack() as stack:
        waiting = sum(prod(record.shape_of(name)) * cell_bytes([name]) for name in later)
        spools = {name: stack.enter_context(space.spool(waiting)) for name in later}
        with _open_field(archive, first, record.shape, by_columns) as member:
            for tile in tiles:
                for name, sink in {first: member, **spools}.items():
                    _put(sink, tile.fields[name], tile.top, record.shape, by_columns)
        for name, spool in spools.items():
            spool.seek(0)
            with spool, _open_field(archive, name, record.shape_of(name), by_columns) as member:
                shutil.copyfileobj(spool, member, 1 << 20)


def _put(sink: IO[bytes], strip: Array, top: int, shape: tuple[int, int], by_columns: bool) -> None:
    if by_columns or strip.ndim == 2:
        sink.write(raw_bytes(strip.T if by_columns else strip))
        return
    for number, draw in enumerate(strip):
        sink.seek((number * shape[0] + top) * shape[1] * strip.itemsize)
        sink.write(raw_bytes(draw))


@contextmanager
def _open_field(
    archive: ZipFile, name: str, shape: tuple[int, ...], by_columns: bool
) -> Iterator[IO[bytes]]:
    """A member with its .npy header written, ready for the raw values."""
    header = {"descr": field_type(name).str, "fortran_order": by_columns, "shape": shape}
    with _open_member(archive, name, prod(shape) * cell_bytes([name])) as member:
        npy.write_array_header_1_0(member, header)
        yield member


def _open_member(archive: ZipFile, name: str, size: int) -> IO[bytes]:
    info = ZipInfo(f"{name}.npy")  # dated 1980, not now
    info.file_size = size  # zipfile turns to zip64 by this estimate, with a margin of 5%
    info.external_attr = 0o644 << 16
    return archive.open(info, "w")
