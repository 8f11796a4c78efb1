"""How an HDF5 data set's stored numbers stand for values, and which are missing."""

from dataclasses import dataclass

import h5py
import numpy as np

from birctl.base.arrays import Array
from birctl.io.read.notation import Notation
from birctl.io.read.stored import choice
from birctl.io.read.stored.hdf5_file import text_attribute

ANY = -np.inf, np.inf
# What NetCDF stores for a missing value where a variable has no _FillValue.
_NETCDF_FILLS = {
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
}


def _is_netcdf(data: h5py.Dataset) -> bool:
    return "_NCProperties" in data.file.attrs or "_Netcdf4Coordinates" in data.attrs


def library_fill(data: h5py.Dataset) -> float | None:
    """HDF5's own fill value, which is for parts never written and need not mean missing."""
    if _is_netcdf(data) or "_FillValue" in data.attrs or data.dtype.kind == "b":
        return None
    return data.fillvalue.item() if data.fillvalue and np.isfinite(data.fillvalue) else None


def _default_fills(data: h5py.Dataset) -> list[float]:
    """Bytes have so few values that NetCDF takes none of them as missing by default."""
    if data.dtype.kind == "b" or (_is_netcdf(data) and data.dtype.itemsize == 1):
        return []
    if data.fillvalue:
        return [data.fillvalue.item()]
    kind = data.dtype.str[1:]
    return [_NETCDF_FILLS[kind]] if _is_netcdf(data) and kind in _NETCDF_FILLS else []


def _has_unpacked_range(data: h5py.Dataset) -> bool:
    """A range of floats, on values that are packed into a narrower type, is in unpacked units."""
    names = [name for name in ("valid_range", "valid_min", "valid_max") if name in data.attrs]
    kinds = [np.asarray(data.attrs[name]).dtype for name in names]
    return any(
        kind.kind == "f" and (data.dtype.kind in "iu" or kind.itemsize > data.dtype.itemsize)
        for kind in kinds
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
        scale, offset = (numbers("scale_factor") or [1.0])[0], (numbers("add_offset") or [0.0])[0]
        valid = low[0], high[-1]
        if (scale, offset) != (1, 0) and scale and _has_unpacked_range(data):
            first, last = sorted((end - offset) / scale for end in valid)
            rounding = 0.5 * (data.dtype.kind in "iu")
            valid = first - rounding, last + rounding
        return cls(
            tuple(fills),
            valid,
            scale,
            offset,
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
            if self.valid != ANY:
                missing |= (stored < low) | (stored > high)
            values = notation.to_floats(stored)
            if self.is_scaled:
                # A message gives a code as it was unpacked, and the file's owner as it is stored.
                values = notation.to_floats(values * self.scale + self.offset)
        values[missing] = np.nan
        return values
