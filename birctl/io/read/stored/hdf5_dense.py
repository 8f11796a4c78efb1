"""A two-axis HDF5 data set as slabs, with the conventions of NetCDF and MATLAB applied."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import h5py
import numpy as np

from birctl.base.arrays import Array
from birctl.base.text import counted, in_full
from birctl.io.read.files import InputFile
from birctl.io.read.limits import check_fits, check_shape
from birctl.io.read.notation import Notation, refuse_infinite
from birctl.io.read.pieces import Loader, spans
from birctl.io.read.stored import choice
from birctl.io.read.stored.hdf5_file import Contents, is_fully_written, open_hdf5
from birctl.io.read.stored.hdf5_packing import ANY, Packing, library_fill
from birctl.matrix.source import Slab

# A valid range that removes this share of the values is probably not what its writer meant.
_MOST_INVALID = 0.1
# In ranges of the other values: a fill value this near to them may well be one of them.
_NEAR = 0.5

Tiles = list[tuple[range, range]]


@dataclass(frozen=True)
class Dense:
    """A data set to be read in tiles. `flipped` if it holds the transpose of the matrix."""

    file: InputFile
    key: str
    mask: str | None
    packing: Packing
    notation: Notation
    flipped: bool

    def load(self, rows: range, cols: range) -> Slab:
        tile = np.s_[rows.start : rows.stop, cols.start : cols.stop]
        with open_hdf5(self.file) as root:
            values = self.packing.unpack(root[self.key][tile], self.notation)
            if self.mask:
                values = choice.apply_mask(self.file.name, values, root[self.mask][tile])
        refuse_infinite(
            values, lambda i, j: choice.cell_place(self.file.name, self.key, rows[i], cols[j])
        )
        if self.flipped:
            return Slab(cols.start, rows.start, values.T)
        return Slab(rows.start, cols.start, values)


def tiles(
    shape: tuple[int, int], chunks: tuple[int, int] | None, cells: int
) -> list[tuple[range, range]]:
    """Rectangles of at most `cells` that cover the shape, of whole chunks where these fit."""
    rows, cols = shape
    height, width = map(min, chunks or (1, 1), shape)
    if height * width > cells:
        width = min(width, cells)
        height = cells // width
    else:
        width = min(cols, cells // (height * width) * width)
        height *= cells // (height * width)
    return [(down, across) for down in spans(rows, height) for across in spans(cols, width)]


def dense_pieces(
    contents: Contents, key: str, notation: Notation, cells: int
) -> tuple[tuple[int, int], list[Loader], list[str], list[str]]:
    """The shape of the matrix under `key`, its pieces, and the notes and warnings on it."""
    name, data = contents.file.name, contents.checked(key)
    choice.check_matrix(name, key, data)
    check_shape(name, *data.shape)
    contents.resolve(choice.sibling(key, "observed"))
    mask, warnings = choice.find_mask(name, key, contents.sets)
    packing = Packing.of(data)
    notes = [f"data set {key!r}"]
    if mask:
        contents.checked(mask)
        notes.append(f"masked by {mask!r}")
    if not is_fully_written(data):
        # A few bytes can declare any shape, and only what is stored bounds the work.
        unwritten = data.size - 1000 * data.id.get_storage_size() if not data.is_virtual else 0
        subject = f"{name}: {key!r} of shape {data.shape}, most of it never written,"
        check_fits(subject, 8 * unwritten, "save the observed cells as a long Parquet table")
        if not mask and not data.fillvalue and 0 not in packing.fills + notation.sentinels:
            warnings.append(f"parts of {key!r} were never written, and were read as zeros")
    parts = tiles(data.shape, data.chunks, cells)
    packing = _with_fill_judged(data, parts, packing, notation, warnings)
    notes += packing.notes + _range_notes(data, parts, packing, warnings)
    if flipped := "MATLAB_class" in data.attrs:
        notes.append("as MATLAB shows it")
    dense = Dense(contents.file, key, mask, packing, notation, flipped)
    pieces: list[Loader] = [partial(dense.load, *t) for t in parts]
    return (data.shape[::-1] if flipped else data.shape), pieces, notes, warnings


def _stored(data: h5py.Dataset, parts: Tiles) -> Iterator[Array]:
    return (data[rows.start : rows.stop, cols.start : cols.stop] for rows, cols in parts)


def _with_fill_judged(
    data: h5py.Dataset, parts: Tiles, packing: Packing, notation: Notation, warnings: list[str]
) -> Packing:
    """A fill value that lies among the values of a whole data set is one of them."""
    fill = library_fill(data)
    if fill is None or fill in notation.sentinels or packing.fills.count(fill) > 1:
        return packing
    low, high, count = np.inf, -np.inf, 0
    for stored in _stored(data, parts):
        others = stored[(stored != fill) & np.isfinite(stored)].astype(float)
        low, high = others.min(initial=low), others.max(initial=high)
        count += int(np.count_nonzero(stored == fill))
    reach = _NEAR * (high - low) if low < high else 1
    if not count or not low - reach <= fill <= high + reach or fill < 0 <= low:
        return packing
    is_whole = is_fully_written(data)
    if not (is_whole and low < fill < high):
        taken = (
            "values; if they are missing"
            if is_whole
            else "missing, though they may be values; to confirm"
        )
        warnings.append(
            f"{counted(count, 'cell')} that hold the fill value {fill:g} were read as {taken}, "
            f"give --na-values={in_full(fill)}"
        )
    return (
        replace(packing, fills=tuple(x for x in packing.fills if x != fill))
        if is_whole
        else packing
    )


def _range_notes(
    data: h5py.Dataset, parts: Tiles, packing: Packing, warnings: list[str]
) -> list[str]:
    if packing.valid == ANY:
        return []
    present = np.zeros(2, int)
    for stored in _stored(data, parts):
        for at, each in enumerate([replace(packing, valid=ANY), packing]):
            present[at] += np.count_nonzero(~np.isnan(each.unpack(stored.copy(), Notation())))
    removed = int(present[0] - present[1])
    note = f"{counted(removed, 'cell')} outside its valid_range"
    if removed > _MOST_INVALID * present[0] + 1:
        warnings.append(
            f"{note} were read as missing; check that attribute, or valid_min and valid_max"
        )
    return [f"{note} as missing"]
