"""The labels of a matrix in an HDF5 file: birctl's own, AnnData's index or NetCDF's coordinates."""

import h5py

from birctl.base.arrays import Labels, position_labels
from birctl.io.read.stored import choice
from birctl.io.read.stored.hdf5_file import Contents, text_attribute

_BARE_DIMENSION = "This is a netCDF dimension but not a netCDF variable"


def is_anndata(contents: Contents) -> bool:
    return all(
        name in contents.groups and "_index" in contents.groups[name].attrs
        for name in ("obs", "var")
    )


def coordinates_of(contents: Contents, key: str) -> list[str]:
    """The variables that say where the values of `key` lie, and are not values themselves."""
    node = contents.sets[key] if key in contents.sets else contents.groups[key]
    return [choice.sibling(key, name) for name in text_attribute(node, "coordinates").split()]


def axis_labels(contents: Contents, key: str, axis: int, count: int) -> Labels:
    path, data = _label_path(contents, key, axis), contents.sets.get(key)
    labels = _labels_at(contents, path)
    # Variables along an unlimited dimension may each have grown to a length of their own.
    if (
        labels is not None
        and data is not None
        and data.maxshape[axis] is None
        and contents.sets.get(path) in _scales(data, axis)
    ):
        labels = labels[:count] + position_labels(count)[len(labels) :]
    return choice.axis_labels(contents.file.name, path, labels, count)


def _labels_at(contents: Contents, path: str) -> Labels | None:
    if f"{path}/codes" in contents.sets:
        categories = _labels_at(contents, f"{path}/categories") or ()
        return tuple(
            categories[k] if k >= 0 else "" for k in contents.load(f"{path}/codes").tolist()
        )
    if path and path in contents.groups:
        return contents.labels(f"{path}/values")
    if path in contents.sets and _is_characters(contents.sets[path]):
        return tuple(choice.as_text(b"".join(row)).rstrip() for row in contents.load(path).tolist())
    return contents.labels(path)


def _is_characters(data: h5py.Dataset) -> bool:
    return bool(data.ndim == 2 and data.dtype == "S1")


def _scales(data: h5py.Dataset, axis: int) -> list[h5py.Dataset]:
    if "DIMENSION_LIST" not in data.attrs:
        return []
    return [data.file[reference] for reference in data.attrs["DIMENSION_LIST"][axis]]


def _label_path(contents: Contents, key: str, axis: int) -> str:
    frame = ("obs", "raw/var" if key == "raw/X" else "var")[axis]
    annotated = key in ("X", "raw/X") or key.startswith(("layers/", "obsm/")[: 2 - axis])
    if annotated and is_anndata(contents):
        return f"{frame}/{text_attribute(contents.groups[frame], '_index')}"
    own = choice.sibling(key, ("row_labels", "col_labels")[axis])
    data = contents.sets.get(key)
    if data is not None and "MATLAB_class" in data.attrs:
        return ""  # its text is an array of code units or of references
    if data is None or own in contents.sets:
        return own
    scales = _scales(data, axis)
    for scale in scales:
        if (scale.ndim == 1 or _is_characters(scale)) and not text_attribute(
            scale, "NAME"
        ).startswith(_BARE_DIMENSION):
            return str(scale.name).strip("/")
    for path in coordinates_of(contents, key):
        names = contents.sets.get(path)
        if (
            names is not None
            and names.ndim
            and names.dtype.kind in "SO"
            and scales
            and _scales(names, 0) == scales
        ):
            return path
    return own
