"""The labels of a matrix in an HDF5 file, as birctl, AnnData, Loom, NetCDF or MATLAB keep them."""

import posixpath

import h5py
import numpy as np

from birctl.base.arrays import Labels, position_labels
from birctl.io.read.notation import Notation
from birctl.io.read.stored import choice, hdf5_matlab
from birctl.io.read.stored.hdf5_file import Contents, text_attribute
from birctl.io.read.stored.hdf5_packing import Packing

BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"
_OWN = "row_labels", "col_labels"
# The attributes that the Loom conventions, and then AnnData's writer, give to the names of an axis.
_LOOM = {"row_attrs": ("Gene", "var_names"), "col_attrs": ("CellID", "obs_names")}


def usual_key(contents: Contents) -> str | None:
    """Where the file is AnnData's or Loom's, the name that they give to the matrix."""
    if all(_index_of(contents, frame) for frame in ("obs", "var")):
        return "X"
    return "matrix" if _LOOM.keys() <= contents.groups.keys() else None


def coordinates_of(contents: Contents, key: str) -> list[str]:
    """The variables that say where the values of `key` lie, and are not values themselves."""
    node = contents.sets[key] if key in contents.sets else contents.groups[key]
    return [choice.sibling(key, name) for name in text_attribute(node, "coordinates").split()]


def axis_titles(data: h5py.Dataset) -> list[str]:
    """What the file calls each axis, or nothing."""
    scales = (_scales(data, axis)[:1] for axis in range(data.ndim or 0))
    names = [posixpath.basename(found[0].name) if found else "" for found in scales]
    return [
        dim.label or name * (name not in _OWN) for dim, name in zip(data.dims, names, strict=True)
    ]


def text_lists(contents: Contents) -> dict[str, int]:
    """The length of each list of names in the file."""
    lengths = {path: _list_length(data) for path, data in contents.sets.items()}
    return {path: length for path, length in lengths.items() if length}


def axis_labels(
    contents: Contents, key: str, shape: tuple[int, int], side: int, axis: int
) -> Labels | None:
    """For the rows or the columns (`side` 0 or 1), which are this `axis` of what is stored."""
    path, data = _label_path(contents, key, shape, side, axis), contents.sets.get(key)
    labels, count = labels_at(contents, path), shape[side]
    # Variables along an unlimited dimension may each have grown to a length of their own.
    if (
        labels is not None
        and data is not None
        and data.maxshape[axis] is None
        and contents.sets.get(path) in _scales(data, axis)
    ):
        labels = labels[:count] + position_labels(count)[len(labels) :]
    return choice.checked_labels(contents.file.name, path, labels, count)


def clock_of(contents: Contents, key: str, axis: int) -> tuple[str, str]:
    """The units and the calendar of an axis's coordinate, or empty texts."""
    path = _coordinate(contents, key, axis) if key in contents.sets else ""
    if path not in contents.sets:
        return "", ""
    return text_attribute(contents.sets[path], "units"), text_attribute(
        contents.sets[path], "calendar"
    )


def scale_labels(contents: Contents, key: str, axis: int) -> Labels | None:
    """From the coordinate of any axis, if there is one of its length."""
    labels = labels_at(contents, _coordinate(contents, key, axis))
    return labels if labels and len(labels) == contents.sets[key].shape[axis] else None


def label_title(contents: Contents, key: str, shape: tuple[int, int], side: int) -> str:
    """In MATLAB an axis has no name but that of its list of labels."""
    is_matlab = hdf5_matlab.is_matlab(contents.sets[key])
    path = _label_path(contents, key, shape, side, side) if is_matlab else ""
    return "" if path in _OWN else posixpath.basename(path)


def labels_at(contents: Contents, path: str) -> Labels | None:
    """Whatever is stored there, as a list of names."""
    if f"{path}/codes" in contents.sets:
        categories = labels_at(contents, f"{path}/categories") or ()
        codes = contents.load(f"{path}/codes").tolist()
        return tuple(categories[k] if k >= 0 else "" for k in codes)
    path = contents.resolve(f"{path}/values" if path and path in contents.groups else path)
    if (data := contents.sets.get(path)) is None:
        return None
    if hdf5_matlab.list_length(data):
        return hdf5_matlab.names_in(data)
    stored = contents.load(path)
    if _is_characters(data):
        return tuple(choice.as_text(b"".join(row)).rstrip() for row in stored.tolist())
    if stored.dtype.names:
        return choice.as_labels(stored[stored.dtype.names[0]])
    if stored.dtype.kind in "iuf" and (packing := Packing.of(data)).is_scaled:
        # Seven digits are all that a scale factor in single precision has.
        values = packing.unpack(stored, Notation())
        return tuple(str(float(f"{value:.7g}")) for value in values.tolist())
    return choice.as_labels(stored)


def _list_length(data: h5py.Dataset) -> int:
    if hdf5_matlab.is_matlab(data):
        return hdf5_matlab.list_length(data)
    is_list = (data.ndim == 1 and h5py.check_string_dtype(data.dtype)) or _is_characters(data)
    return len(data) if is_list else 0


def _is_characters(data: h5py.Dataset) -> bool:
    return bool(data.ndim == 2 and data.dtype == "S1")


def _scales(data: h5py.Dataset, axis: int) -> list[h5py.Dataset]:
    if "DIMENSION_LIST" not in data.attrs:
        return []
    return [data.file[reference] for reference in data.attrs["DIMENSION_LIST"][axis]]


def _index_of(contents: Contents, frame: str) -> str:
    """Before version 0.7, AnnData kept a frame as one array of records, with its index first."""
    if frame in contents.groups and (name := text_attribute(contents.groups[frame], "_index")):
        return f"{frame}/{name}"
    return frame if frame in contents.sets and np.dtype(contents.sets[frame].dtype).names else ""


def _label_path(contents: Contents, key: str, shape: tuple[int, int], side: int, axis: int) -> str:
    node = contents.sets[key] if key in contents.sets else contents.groups[key]
    usual, own = usual_key(contents), choice.sibling(key, _OWN[side])
    is_layer = key in (usual, "raw/X", "raw.X") or key.startswith("layers/")
    if usual == "X" and (is_layer or (key.startswith("obsm/") and side == 0)):
        return _index_of(contents, ("obs", key[:4] * key.startswith("raw") + "var")[side])
    if usual == "matrix" and is_layer:
        return _loom_names(contents, list(_LOOM)[side])
    if own in contents.sets:
        return own
    if hdf5_matlab.is_matlab(node):
        # Nothing ties a list to an axis but its length, so only a lone one can be trusted.
        fitting = [path for path, count in text_lists(contents).items() if count == shape[side]]
        return fitting[0] if len(fitting) == 1 and shape[0] != shape[1] else ""
    return _coordinate(contents, key, axis) if key in contents.sets else ""


def _loom_names(contents: Contents, group: str) -> str:
    lists = [path for path in text_lists(contents) if posixpath.dirname(path) == group]
    usual = [path for name in _LOOM[group] if (path := f"{group}/{name}") in contents.sets]
    return next(iter(usual or (lists if len(lists) == 1 else [])), "")


def _coordinate(contents: Contents, key: str, axis: int) -> str:
    scales = _scales(contents.sets[key], axis)
    for scale in scales:
        is_bare = text_attribute(scale, "NAME").startswith(BARE_DIMENSION)
        if (scale.ndim == 1 or _is_characters(scale)) and not is_bare:
            return str(scale.name).strip("/")
    for path in coordinates_of(contents, key) if scales else ():
        names = contents.sets.get(path)
        if names is not None and _list_length(names) and _scales(names, 0) == scales:
            return path
    return ""
