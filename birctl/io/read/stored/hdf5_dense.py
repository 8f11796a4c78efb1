"""A two-axis HDF5 data set as slabs, with the conventions of NetCDF and MATLAB applied."""

from dataclasses import dataclass
from functools import partial

import h5py
import numpy as np

from birctl.base.arrays import Array
from birctl.io.read.files import InputFile
from birctl.io.read.limits import check_fits, check_shape
from birctl.io.read.notation import Notation, refuse_infinite
from birctl.io.read.pieces import Loader, spans
from birctl.io.read.stored import choice
from birctl.io.read.stored.hdf5_file import Contents, is_fully_written, open_hdf5, text_attribute
from birctl.matrix.source import Slab

# What NetCDF stores for a missing value where a variable has no _FillValue.
_NETCDF_FILLS = {
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
}


def _default_fills(data: h5py.Dataset) -> list[float]:
    if data.fillvalue and data.dtype.kind != "b":
        return [data.fillvalue.item()]
    kind = data.dtype.str[1:]
    return (
        [_NETCDF_FILLS[kind]]
        if "_NCProperties" in data.file.attrs and kind in _NETCDF_FILLS
        else []
    )


@dataclass(frozen=True)
class Packing:
    """How stored numbers stand for values, after the CF conventions that NetCDF files follow."""

    fills: tuple[float, ...]
    valid: tuple[float, float]
    scale: float
    offset: float
    unsigned: bool

    @classmethod
    def of(cls, data: h5py.Dataset) -> "Packing":
        def numbers(name: str) -> list[float]:
            found = np.ravel(data.attrs.get(name, []))
            if found.dtype.kind in "SUO":
                found = np.array(choice.as_labels(found), np.float64)
            return list(found.tolist())

        fills = (numbers("_FillValue") or _default_fills(data)) + numbers("missing_value")
        low = numbers("valid_range") or numbers("valid_min") or [-np.inf]
        high = numbers("valid_range") or numbers("valid_max") or [np.inf]
        return cls(
            tuple(fills),
            (low[0], high[-1]),
            scale=(numbers("scale_factor") or [1.0])[0],
            offset=(numbers("add_offset") or [0.0])[0],
            unsigned=text_attribute(data, "_Unsigned").lower() == "true" and data.dtype.kind == "i",
        )

    @property
    def is_scaled(self) -> bool:
        return (self.scale, self.offset) != (1, 0)

    @property
    def notes(self) -> list[str]:
        fills = [f"{fill:g} as missing" for fill in self.fills if not np.isnan(fill)]
        return fills + (["scaled"] if self.is_scaled else [])

    def unpack(self, stored: Array, notation: Notation) -> Array:
        missing = np.zeros(stored.shape, bool)
        low, high = self.valid
        with np.errstate(over="ignore", invalid="ignore"):
            for fill in self.fills:
                missing |= stored == fill
            if self.unsigned:
                stored = stored.view(stored.dtype.str.replace("i", "u"))
                span = 256**stored.itemsize
                low, high = (x + span if -span < x < 0 else x for x in self.valid)
            if self.valid != (-np.inf, np.inf):
                missing |= (stored < low) | (stored > high)
            values = notation.to_floats(stored)
            if self.is_scaled:
                values = values * self.scale + self.offset
        values[missing] = np.nan
        return values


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
    notes = [f"data set {key!r}", *packing.notes]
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
    if flipped := "MATLAB_class" in data.attrs:
        notes.append("as MATLAB shows it")
    dense = Dense(contents.file, key, mask, packing, notation, flipped)
    pieces: list[Loader] = [partial(dense.load, *t) for t in tiles(data.shape, data.chunks, cells)]
    return (data.shape[::-1] if flipped else data.shape), pieces, notes, warnings
