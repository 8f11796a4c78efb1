"""Take a matrix's tiles as they come, or regroup them into bands of rows, in bounded memory."""

import io
import tempfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import BinaryIO

import numpy as np

from birctl.base.arrays import Array
from birctl.io.records import MatrixRecord
from birctl.matrix.tiles import Tile, field_type

DEFAULT_MEMORY = 256 << 20
VALUE_BYTES = 8


@dataclass(frozen=True)
class Workspace:
    """The bytes of memory that a writer may use besides tiles, and where to keep the rest."""

    memory: int
    folder: Path

    @property
    def share(self) -> int:
        """Bytes for each of three things held at once: a spool, a band, and the band encoded."""
        return self.memory // 3

    @property
    def batch_lines(self) -> int:
        """How many lines of a long table, or cells of a wide one, to encode at a time."""
        return min(max(self.share // 256, 1 << 10), 1 << 18)

    def band_height(self, shape: tuple[int, int]) -> int:
        """How many whole rows to hold at a time."""
        return max(1, min(shape[0], self.share // (VALUE_BYTES * shape[1])))

    def needs_disk(self, size: int) -> bool:
        return size > self.share

    def spool(self, size: int) -> BinaryIO:
        """A nameless file, for one of several spools that come to `size` bytes together."""
        return tempfile.TemporaryFile(dir=self.folder) if self.needs_disk(size) else io.BytesIO()


def cell_bytes(fields: Iterable[str]) -> int:
    return sum(field_type(name).itemsize for name in fields)


def raw_bytes(values: Array) -> memoryview:
    """The values in C order, copied only if they are not so already."""
    return np.ascontiguousarray(values).reshape(-1).view(np.uint8).data


def fetch_tiles(record: MatrixRecord) -> tuple[tuple[int, int], Iterator[Tile]]:
    """Start computing the tiles here. Returns the first one's shape and all of them."""
    tiles = record.tiles.map(_unchanged)
    first = next(tiles)
    # chain keeps its arguments to the end, whereas a spent iterator lets go of the tile.
    return first.shape, chain(iter([first]), tiles)


def row_bands(record: MatrixRecord, space: Workspace) -> Iterator[tuple[int, Array]]:
    """The first field as (top, rows) in Fortran order. Each band overwrites the one before.

    Bands depend on the shape and the memory alone, so a file does not show how it was tiled.
    """
    band = np.empty((space.band_height(record.shape), record.shape[1]), order="F")
    (_, width), tiles = fetch_tiles(record)
    strips = (tile.fields[record.fields[0]] for tile in tiles)
    if width == record.shape[1]:
        yield from _restack(strips, band)
    elif len(band) == record.shape[0]:
        for _ in _restack((strip.T for strip in strips), band.T):
            yield 0, band
    else:
        yield from _turn(strips, band, record.shape[0], space)


def _unchanged(tile: Tile) -> Tile:
    return tile


def _restack(strips: Iterable[Array], band: Array) -> Iterator[tuple[int, Array]]:
    """Pour strips of whole rows into the band, and yield it whenever it is full."""
    top = filled = 0
    for strip in strips:
        while len(strip):
            taken = min(len(strip), len(band) - filled)
            band[filled : filled + taken] = strip[:taken]
            strip, filled = strip[taken:], filled + taken
            if filled == len(band):
                yield top, band
                top, filled = top + filled, 0
    if filled:
        yield top, band[:filled]


def _turn(
    strips: Iterable[Array], band: Array, row_count: int, space: Workspace
) -> Iterator[tuple[int, Array]]:
    """Spool strips of whole columns row by row, so that a band takes one read from each."""
    with space.spool(row_count * band.shape[1] * VALUE_BYTES) as spool:
        widths = []
        for strip in strips:
            spool.write(raw_bytes(strip))
            widths.append(strip.shape[1])
        for top in range(0, row_count, len(band)):
            height, left = min(len(band), row_count - top), 0
            for width in widths:
                spool.seek((left * row_count + top * width) * VALUE_BYTES)
                piece = np.frombuffer(spool.read(height * width * VALUE_BYTES))
                band[:height, left : left + width] = piece.reshape(height, width)
                left += width
            yield top, band[:height]
