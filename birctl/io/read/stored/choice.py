"""Pick the matrix, its mask and its labels from among the named arrays of a file."""

import posixpath
from collections.abc import Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from birctl.base.arrays import Array, Labels
from birctl.base.text import name_some
from birctl.errors import DataError

PREFERRED = ("Z", "A_hat")
MOST_NAMED = 40


class Described(Protocol):
    """An array of which only the description has been read."""

    @property
    def shape(self) -> tuple[int, ...]: ...

    @property
    def dtype(self) -> np.dtype[Any]: ...


def sibling(key: str, name: str) -> str:
    return posixpath.join(posixpath.dirname(key), name)


def is_matrix(array: Described, kinds: str = "fiu") -> bool:
    return len(array.shape or ()) == 2 and array.dtype.kind in kinds


def choose_key(file: str, key: str | None, names: Sequence[str], matrices: Sequence[str]) -> str:
    """The array to read: `key`, else `Z`, `A_hat` or the only one of `matrices`."""
    if key is not None:
        if key.strip("/") in names:
            return key.strip("/")
        choices = name_some(matrices or names, MOST_NAMED)
        raise DataError(f"{file}: has no array {key!r}; give --key one of {choices}")
    for name in PREFERRED:
        nested = [other for other in matrices if posixpath.basename(other) == name]
        # Beside a matrix, an array of this name that is none may be a coordinate, such as a depth.
        if name in (matrices or names) or len(nested) == 1:
            return name if name in (matrices or names) else nested[0]
    if len(matrices) > 1:
        raise DataError(
            f"{file}: holds several matrices ({name_some(matrices, MOST_NAMED)}); choose one with "
            "--key"
        )
    if not matrices and len(names) != 1:
        holds = f", only {name_some(names)}" if names else ""
        raise DataError(f"{file}: holds no matrix of numbers{holds}; save a 2-D array as 'Z'")
    return (matrices or names)[0]


def check_numbers(file: str, key: str, array: Described) -> None:
    if array.dtype.kind not in "fiub":
        raise DataError(
            f"{file}: {key!r} holds {array.dtype}, not real numbers; save it as a float array, "
            "with NaN where a value is missing"
        )


def find_mask(file: str, key: str, arrays: Mapping[str, Described]) -> tuple[str | None, list[str]]:
    """The name of the mask of `key` if it has one, and a warning about one that is not used."""
    shape, observed = arrays[key].shape, sibling(key, "observed")
    if posixpath.basename(key) == "Z" and observed in arrays:
        if arrays[observed].shape != shape or arrays[observed].dtype.kind not in "fiub":
            raise DataError(
                f"{file}: {observed!r} must be a mask of shape {shape} like {key!r}, but holds "
                f"{arrays[observed].dtype} of shape {arrays[observed].shape}; correct or remove it"
            )
        return observed, []
    if sibling(key, "A_hat") in arrays and posixpath.basename(key) != "Z":
        return None, []
    unused = [
        name
        for name, array in arrays.items()
        if name != key and array.shape == shape and name == sibling(key, posixpath.basename(name))
        if array.dtype.kind == "b" or posixpath.basename(name) in ("mask", "observed")
    ]
    doubt = (
        f"{name_some(unused)} was not used as a mask; to use one, save the values as 'Z' and "
        "beside them 'observed', true where a value is present"
    )
    return None, [doubt] if unused else []


def apply_mask(file: str, values: Array, observed: Array) -> Array:
    if observed.dtype.kind != "b" and not np.isin(observed, (0, 1)).all():
        raise DataError(f"{file}: 'observed' must hold only true and false, or 1 and 0; correct it")
    return np.where(observed, values, np.nan)


def as_labels(array: Array) -> Labels:
    """Text, bytes, numbers or dates as labels."""
    if array.dtype.kind == "M":
        array = np.datetime_as_string(array, unit="auto")
    if array.dtype.kind == "f":
        array = array.astype(str)  # so that 0.1 in single precision stays 0.1
    return tuple(map(as_text, array.ravel().tolist()))


def as_text(value: object) -> str:
    if not isinstance(value, bytes):
        return str(value)
    try:
        return value.decode()
    except UnicodeDecodeError:
        return value.decode("latin-1")


def checked_labels(file: str, name: str, labels: Labels | None, count: int) -> Labels | None:
    """The labels stored under `name` for an axis of `count`, if there are any."""
    if labels is not None and len(labels) != count:
        raise DataError(
            f"{file}: {name!r} has {len(labels):,} labels for an axis of {count:,}; correct or "
            "remove it"
        )
    return labels


def cell_place(file: str, key: str, row: int, col: int) -> str:
    return f"{file}, {key}[{row}, {col}]"


def cube_doubts(key: str, arrays: Mapping[str, Described]) -> list[str]:
    """For a matrix that was taken as the only one: it may be a mask of data with more axes."""
    cubes = cubes_among(arrays)
    if not cubes or posixpath.basename(key) in PREFERRED:
        return []
    return [
        f"{key!r} was read, since {name_some(cubes)} has more than two axes; to confirm, give --key"
    ]


def cubes_among(arrays: Mapping[str, Described]) -> list[str]:
    return [
        name
        for name, array in arrays.items()
        if len(array.shape or ()) > 2 and array.dtype.kind in "fiu"
    ]
