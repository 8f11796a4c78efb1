"""What MATLAB 7.3 stores: arrays with their axes reversed, text as code units, and objects."""

import h5py
import numpy as np

from birctl.base.arrays import Labels
from birctl.errors import DataError
from birctl.io.read.stored.hdf5_file import text_attribute

_NUMERIC = "double", "single", "int", "uint"


def is_matlab(node: h5py.HLObject) -> bool:
    return "MATLAB_class" in node.attrs


def holds_numbers(data: h5py.Dataset) -> bool:
    """MATLAB gives two axes to everything, text and single numbers included."""
    return bool(data.size > 1 and text_attribute(data, "MATLAB_class").startswith(_NUMERIC))


def check_array(file: str, key: str, data: h5py.Dataset) -> None:
    """A table is stored as a few whole numbers that point elsewhere, and text as its codes."""
    kind = text_attribute(data, "MATLAB_class")
    if kind and not kind.startswith((*_NUMERIC, "logical")):
        raise DataError(
            f"{file}: {key!r} is a MATLAB {kind}, not an array of numbers; save it as CSV with "
            "writetable or writecell, or save its numbers as a matrix"
        )


def list_length(data: h5py.Dataset) -> int:
    """How many names a cell array of text or a char matrix holds. Anything else has none."""
    kind = text_attribute(data, "MATLAB_class")
    if kind == "cell" and data.ndim == 2 and min(data.shape) == 1 and data.dtype.kind == "O":
        return int(data.size * (text_attribute(data.file[data[0, 0]], "MATLAB_class") == "char"))
    return int(data.shape[1] if kind == "char" and data.ndim == 2 and data.shape[1] > 1 else 0)


def names_in(data: h5py.Dataset) -> Labels:
    if data.dtype.kind != "O":
        return tuple(_text(codes).rstrip() for codes in data[()].T)
    cells = (data.file[reference] for reference in data[()].ravel())
    return tuple("" if "MATLAB_empty" in cell.attrs else _text(cell[()]) for cell in cells)


def _text(codes: np.ndarray) -> str:
    return codes.astype("<u2").tobytes().decode("utf-16-le", "replace")
