"""A data frame in pandas' fixed HDF5 format, which splits the columns into blocks by type."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta, timezone, tzinfo
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np

from birctl.base.arrays import Array, Labels, position_labels
from birctl.base.codes import all_coded
from birctl.errors import DataError
from birctl.io.read.files import InputFile
from birctl.io.read.limits import check_shape
from birctl.io.read.notation import Notation, refuse_infinite
from birctl.io.read.pieces import spans
from birctl.io.read.stored import choice
from birctl.io.read.stored.hdf5_file import Contents, open_hdf5, text_attribute
from birctl.io.read.table.sample import SAMPLE_ROWS, Column
from birctl.io.read.table.tally import skipped_warning
from birctl.io.read.table.wide import holds_labels
from birctl.matrix.source import Origin, Slab, Source

_REMEDY = "save the frame with to_parquet"
_FIXED_OFFSET = re.compile(r"cdatetime\ntimezone\n.*?\(I(-?\d+)\nI(\d+)\n", re.DOTALL)


def read_frame(contents: Contents, key: str, notation: Notation, cells: int) -> Source:
    name, group = contents.file.name, contents.groups[key]
    if (kind := text_attribute(group, "pandas_type")) != "frame":
        raise DataError(f"{name}: {key!r} is a pandas {kind}, not a fixed-format frame; {_REMEDY}")
    names, rows = (_index(contents, key, axis) for axis in ("axis0", "axis1"))
    if len(set(names)) < len(names):
        raise DataError(f"{name}: {key!r} repeats a column name; {_REMEDY}")
    stored: dict[str, tuple[str, int]] = {}
    for block in range(int(group.attrs["nblocks"])):
        path = f"{key}/block{block}_values".lstrip("/")
        data = contents.checked(path)
        # Text is pickled, and dates and booleans are integers with a mark of their true type.
        plain = "value_type" not in data.attrs and data.id.get_type().get_class() in (0, 1)
        if plain and choice.is_matrix(data):
            items = _index(contents, key, f"block{block}_items")
            if data.shape != (len(rows), len(items)):
                raise DataError(f"{name}: {path!r} does not match the frame's axes; {_REMEDY}")
            stored |= {item: (path, k) for k, item in enumerate(items)}
    title = _index_name(contents, key)
    if names and names[0] in stored and rows == position_labels(len(rows)) and len(stored) > 1:
        path, k = stored[names[0]]
        first = choice.as_labels(contents.sets[path][:, k])
        # As in Parquet, where such an index is not stored at all.
        if holds_labels(Column(names[0], first[:SAMPLE_ROWS], notation)):
            rows, title, names = first, names[0], names[1:]
    cols = tuple(label for label in names if label in stored)
    check_shape(name, len(rows), len(cols))
    places = [stored[label] for label in cols]
    width = min(len(cols), cells)
    pieces = [
        partial(
            _load, contents.file, notation, places[across.start : across.stop], down, across.start
        )
        for down in spans(len(rows), cells // width)
        for across in spans(len(cols), width)
    ]
    warnings = skipped_warning([label for label in names if label not in stored])
    origin = Origin(
        name,
        label_title=title,
        titles=(title, ""),
        notes=(f"pandas frame {key!r}",),
        warnings=tuple(all_coded("skipped-column", warnings)),
    )
    return Source(rows, cols, pieces, origin)


def _index_name(contents: Contents, key: str) -> str:
    """An index without a name has the pickle of None in its place."""
    name = text_attribute(contents.sets[f"{key}/axis1".lstrip("/")], "name")
    return "label" if name in ("", "N.") else name


def _index(contents: Contents, key: str, axis: str) -> Labels:
    path = f"{key}/{axis}".lstrip("/")
    kind = text_attribute(contents.sets[path], "kind") if path in contents.sets else "multi-level"
    if path in contents.sets and text_attribute(contents.sets[path], "index_class") == "period":
        kind = "period"
    if not kind.startswith(("string", "integer", "float", "datetime64")):
        raise DataError(
            f"{contents.file.name}: {key!r} has an index of kind {kind!r}, which is not read; "
            f"{_REMEDY}"
        )
    if "shape" in contents.sets[path].attrs:  # how pandas marks a stand-in for an empty array
        return ()
    labels = contents.load(path)
    if kind.startswith("datetime64"):
        labels = labels.view(kind if "[" in kind else "datetime64[ns]")
        if zone := text_attribute(contents.sets[path], "tz"):
            labels = _local_times(labels, _time_zone(zone, f"{contents.file.name}: {key!r}"))
    return choice.as_labels(labels)


def _time_zone(stored: str, place: str) -> tzinfo:
    """pandas stores a zone's name, or the pickle of a fixed offset, which is read as text."""
    if offset := _FIXED_OFFSET.match(stored):
        return timezone(timedelta(int(offset[1]), int(offset[2])))
    try:
        return ZoneInfo(re.sub(r"^dateutil/(.*zoneinfo/)?", "", stored))
    except (KeyError, ValueError, OSError):
        raise DataError(
            f"{place} has an index whose time zone is not known here; {_REMEDY}"
        ) from None


def _local_times(utc: Array, zone: tzinfo) -> Array:
    seconds = np.where(np.isnat(utc), 0, utc.astype("datetime64[s]").view(np.int64)).tolist()
    shifts = [datetime.fromtimestamp(second, zone).utcoffset() for second in seconds]
    return np.asarray(utc + np.array(shifts, "timedelta64[s]"))


def _load(
    file: InputFile, notation: Notation, places: Sequence[tuple[str, int]], rows: range, left: int
) -> Slab:
    values = np.empty((len(rows), len(places)))
    with open_hdf5(file) as root:
        for path in dict.fromkeys(path for path, _ in places):
            pairs = [(j, k) for j, (other, k) in enumerate(places) if other == path]
            here, there = np.array(pairs).T
            block = root[path][rows.start : rows.stop, there.min() : there.max() + 1]
            values[:, here] = notation.to_floats(block[:, there - there.min()])
    refuse_infinite(values, lambda i, j: choice.cell_place(file.name, "cell ", rows[i], left + j))
    return Slab(rows.start, left, values)
