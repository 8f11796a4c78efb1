"""Turn the key columns of a long table into labels and positions."""

import unicodedata
from collections.abc import Iterable

import numpy as np
import pyarrow as pa

from birctl.arrays import Array, Labels
from birctl.io.read.notation import is_integer
from birctl.io.read.table.arrow import joined, take, view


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


def merge_keys(parts: Iterable[Labels]) -> tuple[Labels, list[Array]]:
    """The labels of an axis, and for each part of the table the position of each of its keys.

    Labels are in order of first appearance, or in numeric order if all are integers.
    """
    seen: dict[str, int] = {}
    positions = [
        np.array([seen.setdefault(key, len(seen)) for key in keys], np.int32) for keys in parts
    ]
    labels = tuple(seen)
    if not all(map(is_integer, labels)):
        return labels, positions
    order = sorted(range(len(labels)), key=lambda k: int(labels[k]))
    rank = np.argsort(order).astype(np.int32)
    return tuple(labels[k] for k in order), [rank[part] for part in positions]


def key_warnings(title: str, labels: Labels) -> list[str]:
    """Point out keys that were probably not meant as labels of their own."""
    seen: dict[str, str] = {}
    for label in labels:
        bare = unicodedata.normalize("NFC", " ".join(label.split()))
        if not bare:
            return [f"column {title!r} has an empty key, which is kept as a label of its own"]
        if (other := seen.setdefault(bare, label)) != label:
            return [f"column {title!r} has both {other!a} and {label!a}, which are kept apart"]
    return []
