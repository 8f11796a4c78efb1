"""Foresee, before the fit, a matrix that is too large for its disk or its format."""

import os
import shutil
import stat
from collections import Counter
from math import ceil, prod
from pathlib import Path

from birctl.errors import DataError
from birctl.io.formats import ARRAY_FORMATS, FORMATS
from birctl.io.write.naming import Encoding
from birctl.io.write.streams import Descriptor
from birctl.io.write.strips import VALUE_BYTES, Workspace, cell_bytes
from birctl.io.write.target import Target
from birctl.matrix.source import Layout
from birctl.matrix.tiles import field_type

# Typical sizes in text, with the delimiter: a number in full, true or false, two short labels.
_TEXT_BYTES = {"f": 19, "b": 5}
_TEXT_LABEL_BYTES = 8

# pyarrow holds about 2 kB for each column of each row group until it writes the footer.
_MOST_PARQUET_COLUMNS = 100_000
_MOST_PARQUET_COLUMN_CHUNKS = 250_000


def output_bytes(
    encoding: Encoding, shape: tuple[int, int], fields: tuple[str, ...], layout: Layout
) -> int:
    """About how large the output is, when every cell has a value."""
    if encoding.format not in ARRAY_FORMATS and layout == "wide":
        fields = fields[:1]
    if FORMATS[encoding.format].is_text and not encoding.gzipped:
        labels = _TEXT_LABEL_BYTES if layout == "long" else 0
        return prod(shape) * (labels + sum(_TEXT_BYTES[field_type(name).kind] for name in fields))
    return prod(shape) * cell_bytes(fields)


def spool_bytes(
    encoding: Encoding, shape: tuple[int, int], fields: tuple[str, ...], layout: Layout
) -> int:
    """How much has to wait for its turn while the output is written."""
    format = FORMATS[encoding.format]
    if format.is_table:
        return prod(shape) * VALUE_BYTES if layout == "wide" else 0
    return 0 if format.writes_in_place else prod(shape) * cell_bytes(fields[1:])


def check_disks(target: Target, space: Workspace, output: int, spool: int, remedy: str) -> None:
    """Refuse an output that, with its spool, is larger than the free space."""
    place = target.place
    needs: Counter[Path | int] = Counter({space.folder: spool if space.needs_disk(spool) else 0})
    if not target.is_stream or target.format in ARRAY_FORMATS:
        needs[space.folder] += output
    if isinstance(place, Descriptor) and stat.S_ISREG((status := place.status()).st_mode):
        same_disk = status.st_dev == os.stat(space.folder).st_dev
        needs[space.folder if same_disk else place.number] += output
    for disk, needed in needs.items():
        usage = shutil.disk_usage(disk)
        # Some network file systems report a size of zero.
        if usage.total and needed > usage.free:
            where = disk if isinstance(disk, Path) else "its disk"
            raise DataError(
                f"{target.name}: the matrix needs about {_size(needed)} but {where} has "
                f"{_size(usage.free)} free; write elsewhere, or {remedy}"
            )


def check_parquet_width(target: Target, shape: tuple[int, int], space: Workspace) -> None:
    """Refuse a wide Parquet table whose footer would be out of all proportion."""
    groups = 1 if target.is_folder else ceil(shape[0] / space.band_height(shape))
    if shape[1] > _MOST_PARQUET_COLUMNS or groups * shape[1] > _MOST_PARQUET_COLUMN_CHUNKS:
        folder = "" if shape[1] > _MOST_PARQUET_COLUMNS else "a folder of parts (-o NAME/), "
        raise DataError(
            f"{target.name}: {shape[0]:,} x {shape[1]:,} is too large "
            f"for a wide Parquet table; use --out-layout long, or write {folder}NPZ or HDF5"
        )


def _size(count: int) -> str:
    return f"{count / 1e9:,.1f} GB" if count >= 1e9 else f"{count / 1e6:,.1f} MB"
