"""Two axes of an array that may have more, as `--key 'runs[0]'` picks them."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

from birctl.base.advice import Advice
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


def _not_a_matrix(file: str, key: str, shape: Sequence[int], titles: Sequence[str]) -> DataError:
    sizes = ", ".join(f"{title}: {size}" for title, size in zip(titles, shape, strict=False))
    has = f"the axes ({sizes})" if titles and all(titles) else f"shape {tuple(shape)}"
    cause = f"{file}: {key!r} has {has}, and a matrix has two axes;"
    if len(shape) < 2:
        return DataError(f"{cause} save it with instruments in rows and items in columns")
    longest = sorted(range(len(shape)), key=lambda axis: (shape[axis] > 1, axis))[-2:]
    first = Plane(tuple(None if axis in longest else 0 for axis in range(len(shape))))
    return DataError(Advice(f"{cause} to take one slice,", ["--key", key + first.title]))
