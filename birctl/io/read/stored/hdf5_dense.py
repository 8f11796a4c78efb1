"""A two-axis HDF5 data set as slabs, with the conventions of NetCDF and MATLAB applied."""

import math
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
from birctl.io.read.stored import choice, hdf5_matlab
from birctl.io.read.stored.hdf5_file import Contents, is_fully_written, open_hdf5
from birctl.io.read.stored.hdf5_labels import axis_titles
from birctl.io.read.stored.hdf5_packing import ANY, Packing, library_fill
from birctl.io.read.stored.plane import Plane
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
    plane: Plane
    mask: str | None
    packing: Packing
    notation: Notation
    flipped: bool

    def load(self, rows: range, cols: range) -> Slab:
        tile = partial(self.plane.cut, rows=rows, cols=cols)
        with open_hdf5(self.file) as root:
            values = self.packing.unpack(tile(root[self.key]), self.notation)
            if self.mask:
                values = choice.apply_mask(self.file.name, values, tile(root[self.mask]))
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


def plane_of(contents: Contents, key: str, parts: list[str]) -> Plane:
    """Of the data set as it is stored. The `parts` of a slice count as the file's owner sees it."""
    name, data = contents.file.name, contents.checked(key)
    hdf5_matlab.check_array(name, key, data)
    choice.check_numbers(name, key, data)
    if hdf5_matlab.is_matlab(data):
        return Plane.of(name, key, data.shape[::-1], parts).reversed()
    return Plane.of(name, key, data.shape or (), parts, axis_titles(data))


def dense_pieces(
    contents: Contents, key: str, plane: Plane, notation: Notation, cells: int
) -> tuple[tuple[int, int], list[Loader], list[str], list[str]]:
    """The shape of the matrix under `key`, its pieces, and the notes and warnings on it."""
    name, data = contents.file.name, contents.checked(key)
    shape, flipped = plane.pair(data.shape), hdf5_matlab.is_matlab(data)
    check_shape(name, *shape)
    contents.resolve(choice.sibling(key, "observed"))
    mask, warnings = choice.find_mask(name, key, contents.sets)
    packing = Packing.of(data)
    notes = [f"data set {key + (plane.reversed() if flipped else plane).title!r}"]
    if mask:
        contents.checked(mask)
        notes.append(f"masked by {mask!r}")
    if not is_fully_written(data):
        # A few bytes can declare any shape, and only what is stored bounds the work.
        unwritten = 0 if data.is_virtual else math.prod(shape) - 1000 * data.id.get_storage_size()
        subject = f"{name}: {key!r} of shape {data.shape}, most of it never written,"
        check_fits(subject, 8 * unwritten, "save the observed cells as a long Parquet table")
        if not mask and not data.fillvalue and 0 not in packing.fills + notation.sentinels:
            warnings.append(f"parts of {key!r} were never written, and were read as zeros")
    parts = tiles(shape, data.chunks and plane.pair(data.chunks), cells)
    stored = partial(_stored, data, plane, parts)
    packing = _with_fill_judged(data, stored(), packing, notation, warnings)
    notes += packing.notes + _range_notes(stored(), packing, warnings)
    if flipped:
        notes.append("as MATLAB shows it")
    dense = Dense(contents.file, key, plane, mask, packing, notation, flipped)
    pieces: list[Loader] = [partial(dense.load, *t) for t in parts]
    return (shape[::-1] if flipped else shape), pieces, notes, warnings


def _stored(data: h5py.Dataset, plane: Plane, parts: Tiles) -> Iterator[Array]:
    return (plane.cut(data, rows, cols) for rows, cols in parts)


def _with_fill_judged(
    data: h5py.Dataset,
    parts: Iterator[Array],
    packing: Packing,
    notation: Notation,
    warnings: list[str],
) -> Packing:
    """A fill value that lies among the values of a whole data set is one of them."""
    fill = library_fill(data)
    if fill is None or fill in notation.sentinels or packing.fills.count(fill) > 1:
        return packing
    low, high, count = np.inf, -np.inf, 0
    for stored in parts:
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


def _range_notes(parts: Iterator[Array], packing: Packing, warnings: list[str]) -> list[str]:
    if packing.valid == ANY:
        return []
    present = np.zeros(2, int)
    for stored in parts:
        for at, each in enumerate([replace(packing, valid=ANY), packing]):
            present[at] += np.count_nonzero(~np.isnan(each.unpack(stored.copy(), Notation())))
    removed = int(present[0] - present[1])
    note = f"{counted(removed, 'cell')} outside its valid_range"
    if removed > _MOST_INVALID * present[0] + 1:
        warnings.append(
            f"{note} were read as missing; check that attribute, or valid_min and valid_max"
        )
    return [f"{note} as missing"]
