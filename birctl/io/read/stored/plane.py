"""A matrix from an array of more axes: a slice such as `runs[0]`, or a stack of all slices."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from birctl.base.advice import Advice
from birctl.base.arrays import Labels, position_labels
from birctl.base.globs import place_of
from birctl.errors import DataError

_SLICED = re.compile(r"(?s)(.*)\[((?: *(?:-?[0-9]+|:|\.\.\.) *,)* *(?:-?[0-9]+|:|\.\.\.) *)\]")


def split_key(key: str | None, names: Collection[str]) -> tuple[str | None, list[str]]:
    """The array's name, if any, and what stands between the commas of a slice."""
    match = None if key is None or key.strip("/") in names else _SLICED.fullmatch(key)
    return (
        (match[1] or None, [part.strip() for part in match[2].split(",")]) if match else (key, [])
    )


@dataclass(frozen=True)
class Plane:
    """For each axis a position on it, or None for the two that are kept whole."""

    index: tuple[int | None, ...] = (None, None)

    @classmethod
    def of(
        cls, file: str, key: str, shape: Sequence[int], parts: list[str], titles: Sequence[str] = ()
    ) -> "Plane":
        """`parts` come from `split_key`. `titles` name the axes, where the file does."""
        at = parts.index("...") if "..." in parts else len(parts)
        rest = parts[at + 1 :]
        parts = [*parts[:at], *[":"] * (len(shape) - at - len(rest)), *rest]
        index = tuple(int(part) if part[-1].isdigit() else None for part in parts)
        if len(index) != len(shape) or index.count(None) != 2:
            raise _not_a_matrix(file, key, shape, titles)
        for place, size in zip(index, shape, strict=True):
            if place is not None and not -size <= place < size:
                raise DataError(
                    f"{file}: {key!r} has shape {tuple(shape)}, so there is no position {place} in "
                    "it; positions count from 0"
                )
        return cls(index)

    @property
    def axes(self) -> tuple[int, int]:
        first, second = (axis for axis, at in enumerate(self.index) if at is None)
        return first, second

    @property
    def title(self) -> str:
        """As --key has it after the name."""
        parts = (":" if at is None else str(at) for at in self.index)
        return f"[{','.join(parts)}]" if len(self.index) > 2 else ""

    def reversed(self) -> "Plane":
        return Plane(self.index[::-1])

    def pair(self, sizes: Sequence[int]) -> tuple[int, int]:
        """Of a shape or a chunk's shape."""
        return sizes[self.axes[0]], sizes[self.axes[1]]

    def cut(self, array: Any, rows: range | None = None, cols: range | None = None) -> Any:
        """All of the plane, or these rows and columns of it."""
        spans = (slice(None) if x is None else slice(x.start, x.stop) for x in (rows, cols))
        return array[tuple(next(spans) if at is None else at for at in self.index)]


@dataclass(frozen=True)
class Stack:
    """An array of three or more axes as one matrix: the `items`, by all the other axes joined."""

    shape: tuple[int, ...]
    items: int

    @classmethod
    def of(cls, shape: Sequence[int], titles: Sequence[str], items: str | None) -> "Stack | None":
        """Where --items names one of the axes, by its title or as `@1`."""
        axis = titles.index(items) if items and items in titles else place_of(items or "")
        return None if axis is None or not axis < len(shape) > 2 else cls(tuple(shape), axis)

    @property
    def others(self) -> list[int]:
        return [axis for axis in range(len(self.shape)) if axis != self.items]

    def planes(self) -> list[Plane]:
        """In the order of the rows. Each keeps the items, and the last of the other axes."""
        *outer, _ = self.others
        places = (dict(zip(outer, at, strict=True)) for at in np.ndindex(*self.sizes[:-1]))
        return [Plane(tuple(map(place.get, range(len(self.shape))))) for place in places]

    @property
    def sizes(self) -> list[int]:
        return [self.shape[axis] for axis in self.others]

    def labels(self, found: Sequence[Labels | None]) -> tuple[Labels, Labels]:
        """Of the rows and the columns, from those that were `found` for each axis."""
        own = [labels or position_labels(n) for labels, n in zip(found, self.shape, strict=True)]
        return tuple(map("/".join, product(*(own[axis] for axis in self.others)))), own[self.items]


def _not_a_matrix(file: str, key: str, shape: Sequence[int], titles: Sequence[str]) -> DataError:
    sizes = ", ".join(f"{title}: {size}" for title, size in zip(titles, shape, strict=False))
    has = f"the axes ({sizes})" if titles and all(titles) else f"shape {tuple(shape)}"
    cause = f"{file}: {key!r} has {has}, and a matrix has two axes;"
    if len(shape) < 2:
        return DataError(f"{cause} save it with instruments in rows and items in columns")
    longest = sorted(range(len(shape)), key=lambda axis: (shape[axis] > 1, axis))[-2:]
    first = Plane(tuple(None if axis in longest else 0 for axis in range(len(shape))))
    names = [title or f"@{axis + 1}" for axis, title in enumerate(titles or [""] * len(shape))]
    after = f"; to rank along one axis by all the others, give --items {' or '.join(names)}"
    return DataError(Advice(f"{cause} to take one slice,", ["--key", key + first.title], after))
