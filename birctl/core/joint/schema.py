"""The terms in which a saved model is declared. Writing, reading and checking it follow from them.

A file holds flat arrays. A `Field` is one of them, a `Part` is an object that is made of such
nodes, and `Several` is a tuple of parts of different kinds.
"""

from __future__ import annotations

import zlib
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from birctl.base.arrays import Array

Arrays = Mapping[str, Array]

# Relative to the largest entry: by so much, arithmetic may have broken a rule.
ROUNDING = 1e-6

# What each entry of an array must satisfy, under the words of the message.
RULES: dict[str, Callable[[Array], Array]] = {
    "be finite": np.isfinite,
    "be numbers": lambda x: ~np.isnan(x),
    "not be infinite": lambda x: ~np.isinf(x),
    "not be negative": lambda x: np.isfinite(x) & (x >= -ROUNDING * abs(x).max()),
    "be above 0": lambda x: np.isfinite(x) & (x > 0),
    "be -1, 0 or 1": lambda x: np.isin(x, (-1, 0, 1)),
    "rise from 0": lambda x: np.append(x[0] == 0, np.diff(x) >= 0),
    "rise": lambda x: np.isfinite(x[..., 1:]) & (np.diff(x) >= -ROUNDING * abs(x).max()),
    "sum to 1": lambda x: (x >= 0) & (abs(x.sum() - 1) < ROUNDING),
}


class Reading(NamedTuple):
    """`rows` says which saved row each row of the new table is, or -1 if the model lacks it."""

    stored: Arrays
    rows: Array
    lengths: dict[str, int]  # of the axes that have been met so far
    suffix: str = ""  # of the names of a second part of one kind


class Field(NamedTuple):
    """An array. Each letter of `axes` is the same length wherever it stands, and m is the rows."""

    name: str
    axes: str = "m"
    rule: str = "be finite"
    unknown: float | None = None  # makes a row that the model lacks inert, and its results NaN
    load: Callable[[Any], Any] = np.asarray
    dump: Callable[[Any], Any] = np.asarray
    optional: bool = False

    def write(self, value: Any, suffix: str) -> dict[str, Array]:
        """Nothing for None."""
        return {} if value is None else {self.name + suffix: np.asarray(self.dump(value))}

    def read(self, reading: Reading) -> Any:
        """Raises KeyError if the array is absent, and ValueError if it is damaged."""
        (stored, rows, lengths, suffix), axes = reading, self.axes
        if self.optional and self.name + suffix not in stored:
            return None
        array = stored[self.name + suffix]
        expected = tuple(map(lengths.setdefault, axes, array.shape))
        if array.shape != expected or array.ndim < len(axes):
            raise ValueError(f"{self.name} has the wrong shape")
        is_numeric = array.dtype.kind in "fiub"
        if not is_numeric or (array.size and not np.all(RULES[self.rule](1.0 * array))):
            raise ValueError(f"{self.name} must {self.rule}")
        if axes == "mm":
            both_known = (rows >= 0) & (rows >= 0)[:, None]
            array = np.where(both_known, array[np.ix_(rows, rows)], np.eye(len(rows)))
        elif axes.startswith("m"):
            array = array[rows].astype(float)
            array[rows < 0] = array[rows < 0] if self.unknown is None else self.unknown
        return self.load(array)


class Part:
    """An object of the class `kind`, whose attributes are these nodes."""

    def __init__(self, kind: Any, /, optional: Any = False, **nodes: Any) -> None:
        self.kind, self.optional, self.nodes = kind, optional, nodes

    @property
    def name(self) -> str:
        """Of its first array, which shows whether a model has it."""
        return str(next(iter(self.nodes.values())).name)

    def write(self, value: Any, suffix: str = "") -> dict[str, Array]:
        """Nothing for None."""
        nodes = {} if value is None else self.nodes
        parts = (node.write(getattr(value, name), suffix) for name, node in nodes.items())
        return {name: array for part in parts for name, array in part.items()}

    def read(self, reading: Reading) -> Any:
        """See `Field.read`."""
        if self.optional and self.name not in reading.stored:
            return None
        return self.kind(**{name: node.read(reading) for name, node in self.nodes.items()})


class Several(NamedTuple):
    """The array `name` gives each one's place among the `kinds`, so a new kind goes last."""

    name: str
    kinds: tuple[Part, ...]

    def write(self, values: Sequence[Any], suffix: str) -> dict[str, Array]:
        """Each of the `values` by its own kind."""
        codes = [[part.kind for part in self.kinds].index(type(value)) for value in values]
        arrays = {self.name: np.array(codes)}
        for at, (code, value) in enumerate(zip(codes, values, strict=True)):
            arrays |= self.kinds[code].write(value, "_second" * (code in codes[:at]))
        return arrays

    def read(self, reading: Reading) -> tuple[Any, ...]:
        """See `Field.read`. Their number is the length of the axis with the name's first letter."""
        codes = Field(self.name, self.name[0]).read(reading).tolist()
        if not codes or not set(codes) <= set(range(len(self.kinds))):
            raise ValueError(f"{self.name} must name known kinds")
        return tuple(
            self.kinds[int(code)].read(reading._replace(suffix="_second" * (code in codes[:at])))
            for at, code in enumerate(codes)
        )


def checksums(arrays: Arrays) -> dict[str, int]:
    """The CRC-32 of each array as doubles, which is the same in every file format."""
    return {name: zlib.crc32(np.asarray(array, "<f8").tobytes()) for name, array in arrays.items()}
