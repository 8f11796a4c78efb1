"""Turn the key columns of a long table into labels and positions."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from birctl.base.arrays import Array, Labels
from birctl.io.read.notation import is_integer
from birctl.io.read.table.arrow import flags, joined, label_array, take, text_array, view
from birctl.io.read.table.plans import KEY_END


def encode(column: pa.ChunkedArray) -> tuple[Array, pa.Array]:
    """Number keys that hold no null by first appearance: the codes, and the key of each code."""
    keys = joined(column)
    if not pa.types.is_dictionary(keys.type):
        encoded = keys.dictionary_encode()
        return view(encoded.indices, "i4"), encoded.dictionary
    # A stored dictionary may be in any order, and may hold keys that no line uses.
    encoded = keys.indices.dictionary_encode()
    used = view(encoded.dictionary.cast(pa.int64()), "i8")
    return view(encoded.indices, "i4"), take(keys.dictionary, used)


def merge_keys(parts: Iterable[pa.Array]) -> tuple[Labels, list[Array]]:
    """The labels of an axis, and for each part of the table the position of each of its keys.

    Labels are in order of first appearance, or in numeric order if all are integers.
    """
    known = text_array([])
    positions: list[Array] = []
    waiting: list[pa.Array] = []
    for keys in parts:
        waiting.append(label_array(keys))
        # Each merge hashes the known keys again, so it waits until that is the smaller share.
        if sum(map(len, waiting)) > 4 * len(known):
            known, waiting = _merge(known, waiting, positions), []
    labels = tuple(_merge(known, waiting, positions).to_pylist())
    if not all(map(is_integer, labels)):
        return labels, positions
    order = sorted(range(len(labels)), key=lambda k: int(labels[k]))
    rank = np.argsort(order).astype(np.int32)
    return tuple(labels[k] for k in order), [rank[part] for part in positions]


def _merge(known: pa.Array, parts: list[pa.Array], positions: list[Array]) -> pa.Array:
    """The known keys followed by the new ones. Each part's places are added to `positions`."""
    if not parts:
        return known
    codes, merged = encode(pa.chunked_array([known, *parts]))
    ends = np.cumsum([len(keys) for keys in (known, *parts)])
    positions += np.split(codes, ends[:-1])[1:]
    return merged


def joined_keys(columns: Sequence[pa.Array | pa.ChunkedArray]) -> pa.Array | pa.ChunkedArray:
    """One key from several. A plan makes labels of such keys."""
    if len(columns) == 1:
        return columns[0]
    return pc.binary_join_element_wise(*map(label_array, columns), text_array([KEY_END])[0])


class KnownKeys(NamedTuple):
    """The keys of an axis in its order: sorted integers, or else the labels as text."""

    keys: Array | pa.Array

    def positions(self, distinct: pa.Array) -> Array:
        """Of each of these keys, or -1."""
        if isinstance(self.keys, np.ndarray):
            wanted = view(distinct.cast(pa.int64()), "i8")
            found = np.searchsorted(self.keys, wanted).clip(max=len(self.keys) - 1)
            return np.where(self.keys[found] == wanted, found, -1).astype(np.int32)
        # The few keys of a run are hashed, and all the labels looked up among them.
        codes, labels = encode(label_array(distinct))
        places = pc.index_in(self.keys, value_set=labels)
        present, found = flags(places.is_valid()), np.full(len(labels), -1, np.int32)
        found[view(places, "i4")[present]] = np.flatnonzero(present)
        return np.asarray(found[codes])


def learned_keys(parts: Iterable[pa.Array]) -> tuple[Labels, KnownKeys]:
    """As `merge_keys`, in memory that grows with the labels and not with the parts."""
    waiting: list[pa.Array] = []
    for keys in parts:
        waiting.append(
            keys.cast(pa.int64()) if pa.types.is_signed_integer(keys.type) else label_array(keys)
        )
        if sum(map(len, waiting[1:])) > 4 * len(waiting[0]):
            waiting = [_distinct(waiting)]
    known = _distinct(waiting)
    if pa.types.is_integer(known.type):
        numbers = np.sort(view(known, "i8"))
        return tuple(map(str, numbers.tolist())), KnownKeys(numbers)
    labels = merge_keys([known])[0]
    return labels, KnownKeys(text_array(labels))


def _distinct(parts: list[pa.Array]) -> pa.Array:
    """In order of first appearance. The files of a folder may differ in the type of a key."""
    if len({part.type for part in parts}) > 1:
        parts = list(map(label_array, parts))
    return pa.chunked_array(parts).unique()
