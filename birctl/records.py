"""What a writer is given. Every result becomes one of two records, so each writer serves all."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, Protocol, TypeVar

import numpy as np

from birctl._version import __version__
from birctl.arrays import Array, Labels
from birctl.matrix.source import Layout

FORMAT_VERSION = 1

T = TypeVar("T")
Meta = dict[str, Any]


@dataclass(frozen=True)
class LabelColumn:
    """A column of text, as positions in a list of labels."""

    labels: Labels
    index: Array

    def texts(self) -> Labels:
        return tuple(self.labels[at] for at in self.index.tolist())


Table = dict[str, Array | LabelColumn]


@dataclass(frozen=True)
class Record:
    """A result that fits in memory: arrays for NPZ and HDF5, a table for CSV and Parquet.

    `table` is None for what only NPZ and HDF5 can hold. `meta["kind"]` names the result.
    """

    arrays: Mapping[str, Array | Labels]
    table: Callable[[], Table] | None
    meta: Meta


@dataclass(frozen=True)
class Tile:
    """A strip of a matrix result: one array of the same shape per field."""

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
            whole[name][self.place] = part

    def transposed(self) -> "Tile":
        return Tile(self.left, self.top, {name: part.T for name, part in self.fields.items()})


class Tiles(Protocol):
    """Strips that cover a matrix in order: all of whole columns, or all of whole rows."""

    def map(self, task: Callable[[Tile], T]) -> Iterator[T]:
        """Compute each tile and apply `task` in the same place, which may be another machine."""


@dataclass(frozen=True)
class TransposedTiles:
    tiles: Tiles

    def map(self, task: Callable[[Tile], T]) -> Iterator[T]:
        return self.tiles.map(partial(_on_transposed, task))


def _on_transposed(task: Callable[[Tile], T], tile: Tile) -> T:
    return task(tile.transposed())


@dataclass(frozen=True)
class MatrixRecord:
    """A matrix result, computed strip by strip while it is written, in the file's orientation.

    The first of `fields` holds the values (`A_hat` or `Z`): the wide table, and the long table's
    `value`. The rest (`observed`, `lower`, `upper`) follow it in a long table, which leaves out
    cells whose value is NaN. `observed` is boolean; every other field is float64.
    """

    row_labels: Labels
    col_labels: Labels
    fields: tuple[str, ...]
    tiles: Tiles
    meta: Meta
    layout: Layout = "wide"
    label_title: str = "label"

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_labels), len(self.col_labels)


def field_type(name: str) -> np.dtype[np.generic]:
    return np.dtype(np.bool_ if name == "observed" else np.float64)


def empty_fields(names: Sequence[str], shape: tuple[int, int]) -> dict[str, Array]:
    return {name: np.empty(shape, field_type(name)) for name in names}


def make_meta(
    kind: str,
    settings: Mapping[str, object],
    warnings: Sequence[str] = (),
    fit: Mapping[str, object] | None = None,
) -> Meta:
    """No time stamp, so that the same run gives the same bytes."""
    plain = {
        name: os.fspath(value) if isinstance(value, os.PathLike) else value
        for name, value in settings.items()
        if name != "seed"
    }
    return {
        "format_version": FORMAT_VERSION,
        "birctl_version": __version__,
        "kind": kind,
        "settings": plain,
        "seed": settings["seed"],
        "fit": dict(fit or {}),
        "warnings": list(warnings),
    }
