"""The inputs that options name beside the matrix, matched to it by label."""

from __future__ import annotations

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass, field

import numpy as np

from birctl.base.arrays import Array, Labels, Meta
from birctl.base.text import name_some
from birctl.errors import DataError
from birctl.io.read.files import open_input, reading
from birctl.io.read.sidecar import read_arrays, read_columns, read_table_meta
from birctl.settings import PathLike


@dataclass(frozen=True)
class StoredArrays:
    """The numbers and the labels of one of birctl's own NPZ or HDF5 files."""

    name: str
    arrays: dict[str, Array]
    row_labels: Labels
    col_labels: Labels
    meta: Meta = field(default_factory=dict)


@dataclass(frozen=True)
class PartOf:
    """Stands for the path of a file that --each wrote, where one part of it is meant."""

    path: str
    stored: StoredArrays

    def __fspath__(self) -> str:
        return self.path


def positions_of(wanted: Sequence[str], labels: Labels, where: str) -> Array:
    """Each wanted label's place among `labels`, or -1. To match a repeated label is an error."""
    places = {label: at for at, label in enumerate(labels)}
    if len(places) < len(labels):
        repeated = {label for label, count in Counter(labels).items() if count > 1}
        if clashes := sorted(repeated.intersection(wanted)):
            raise DataError(
                f"{where}: cannot match on {name_some(clashes)}, which the labels repeat; "
                "make the labels unique"
            )
    return np.array([places.get(label, -1) for label in wanted], np.int64)


def required_positions(wanted: Sequence[str], labels: Labels, where: str, lack: str) -> Array:
    """`positions_of`, where every label must be found. `lack` begins the message if one is not."""
    places = positions_of(wanted, labels, where)
    if (places < 0).any():
        absent = list(dict.fromkeys(wanted[at] for at in np.flatnonzero(places < 0).tolist()))
        raise DataError(f"{where}: {lack} {name_some(absent)}; labels must match exactly")
    return places


def read_stored(path: PathLike, needs: Iterable[str], maker: str) -> StoredArrays:
    """`maker` names what writes such a file, for the message if this is another kind."""
    stored = path.stored if isinstance(path, PartOf) else _stored(*_contents(path))
    if "parts" in stored.meta:
        raise DataError(
            f"{stored.name}: holds a result for each part of a table; give the same --each as "
            "when it was saved"
        )
    if absent := [key for key in needs if key not in stored.arrays]:
        raise DataError(
            f"{stored.name}: has no array {name_some(absent)}; give a file from {maker}"
        )
    return stored


def stored_parts(path: PathLike) -> Callable[[Labels], PathLike | None]:
    """Finds a part's own in a file that --each wrote. Any other file serves every part."""
    with open_input(path) as file:
        if file.is_table:
            return lambda _: path
        name, found, meta = _contents(file)
    if "parts" not in meta:
        return lambda _: PartOf(os.fspath(path), _stored(name, found, meta))
    groups: dict[str, dict[str, Array | Labels]] = defaultdict(dict)
    for key, array in found.items():
        group, _, own = key.rpartition("/")
        groups[group][own] = array
    shared = {key: value for key, value in meta.items() if key != "parts"}
    try:
        parts = {
            tuple(part["part"].values()): _stored(name, groups[part["group"]], shared | part)
            for part in meta["parts"]
        }
    except (KeyError, TypeError, AttributeError):
        raise DataError(f"{name}: its list of parts is damaged; save it again") from None
    return lambda values: PartOf(os.fspath(path), parts[values]) if values in parts else None


def _contents(path: PathLike) -> tuple[str, dict[str, Array | Labels], Meta]:
    with open_input(path) as file, reading(file.name, file.title, file.version):
        return file.name, *read_arrays(file)


def _stored(name: str, found: dict[str, Array | Labels], meta: Meta) -> StoredArrays:
    arrays = {key: value for key, value in found.items() if isinstance(value, np.ndarray)}
    labels = {key: value for key, value in found.items() if isinstance(value, tuple)}
    rows, columns = (labels.get(key, ()) for key in ("row_labels", "col_labels"))
    arrays = {key: value for key, value in arrays.items() if not key.endswith("_labels")}
    return StoredArrays(name, arrays, rows, columns, meta)


def read_noise(path: PathLike) -> StoredArrays:
    """`t`, `phi` and, from NPZ and HDF5, each row's `sigma`."""
    with nullcontext() if isinstance(path, PartOf) else open_input(path) as file:
        if not (file and file.is_table):
            stored = read_stored(file or path, ["t", "phi"], "birctl estimate-noise")
        else:
            try:
                columns = read_columns(file, [], ["t", "phi"])
            except DataError as error:
                raise DataError(f"{error} (for each row's sigma, save the noise as NPZ)") from error
            arrays = {key: np.asarray(column) for key, column in columns.items()}
            stored = StoredArrays(file.name, arrays, (), (), read_table_meta(file))
    t, phi = stored.arrays["t"], stored.arrays["phi"]
    shaped = t.ndim == 1 and t.shape == phi.shape and len(t) >= 2
    if not (shaped and t[0] == 0 and (np.diff(t) > 0).all() and np.isfinite(t[-1])):
        raise DataError(f"{stored.name}: t must rise from 0, with one value of phi for each")
    if not (abs(phi[0] - 1) < 1e-6 and (np.abs(phi) <= 1 + 1e-6).all()):
        raise DataError(f"{stored.name}: phi must start at 1 and stay between -1 and 1")
    sigma = stored.arrays.get("sigma", np.zeros(1))
    if sigma.ndim != 1 or not (np.isfinite(sigma) & (sigma >= 0)).all():
        raise DataError(f"{stored.name}: sigma must hold one number, 0 or more, for each row")
    return stored


def read_bounds(path: PathLike) -> tuple[Labels, Array, Array]:
    """Labels with their lower and upper bounds; an empty bound is NaN."""
    table = read_columns(path, ["label"], ["lower", "upper"])
    labels = tuple(table["label"])
    lower, upper = np.asarray(table["lower"]), np.asarray(table["upper"])
    for at in np.flatnonzero(lower >= upper)[:1]:
        raise DataError(
            f"{os.fspath(path)}: the lower bound of {labels[at]!r}, {lower[at]:g}, "
            f"must be below its upper bound, {upper[at]:g}"
        )
    return labels, lower, upper


def read_cells(path: PathLike) -> tuple[Labels, Labels]:
    table = read_columns(path, ["row", "col"], [])
    return tuple(table["row"]), tuple(table["col"])
