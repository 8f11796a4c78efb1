"""A dense result that is computed, and passed on, a strip at a time."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Protocol, TypeVar

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen

T = TypeVar("T")


@frozen
class Tile:
    """A strip of a matrix result: one array per field. `draws` has a further, first axis."""

    top: int
    left: int
    fields: dict[str, Array]

    @property
    def shape(self) -> tuple[int, int]:
        height, width = next(iter(self.fields.values())).shape
        return height, width

    @property
    def place(self) -> tuple[slice, slice]:
        """The tile's rows and columns in the whole matrix."""
        height, width = self.shape
        return slice(self.top, self.top + height), slice(self.left, self.left + width)

    @property
    def size(self) -> int:
        return self.shape[0] * self.shape[1]

    def copy_into(self, whole: dict[str, Array]) -> None:
        for name, part in self.fields.items():
            whole[name][..., *self.place] = part

    def transposed(self) -> "Tile":
        return Tile(
            self.left, self.top, {name: part.swapaxes(-1, -2) for name, part in self.fields.items()}
        )


class Tiles(Protocol):
    """Strips that cover a matrix in order: all of whole columns, or all of whole rows."""

    def map(self, task: Callable[[Tile], T]) -> Iterator[T]:
        """Compute each tile and apply `task` in the same place, which may be another machine."""


@frozen
class TransposedTiles:
    tiles: Tiles

    def map(self, task: Callable[[Tile], T]) -> Iterator[T]:
        return self.tiles.map(partial(_on_transposed, task))


def _on_transposed(task: Callable[[Tile], T], tile: Tile) -> T:
    return task(tile.transposed())


def field_type(name: str) -> np.dtype[np.generic]:
    return np.dtype(np.bool_ if name == "observed" else np.float64)


def field_shape(name: str, shape: tuple[int, int], draws: int) -> tuple[int, ...]:
    return (draws, *shape) if name == "draws" else shape


def empty_fields(names: Sequence[str], shape: tuple[int, int], draws: int = 0) -> dict[str, Array]:
    return {name: np.empty(field_shape(name, shape, draws), field_type(name)) for name in names}
