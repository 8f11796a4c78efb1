"""What a writer is given. Every result becomes one of two records, so each writer serves all."""

import os
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from birctl._version import __version__
from birctl.base.arrays import Array, Labels, Meta
from birctl.base.codes import code_of
from birctl.base.parallel import slices
from birctl.matrix.source import Layout
from birctl.matrix.tiles import Tiles, empty_fields, field_shape

# The newest version, and that of each kind of file that has changed since version 1.
FORMAT_VERSION = 4
_VERSION_OF_KIND = {"model": 4}
_ENTRIES_AT_ONCE = 1 << 16

ROWS, COLS = "row_labels", "col_labels"


@dataclass(frozen=True)
class LabelColumn:
    """A column of text, as positions in a list of labels."""

    labels: Labels
    index: Array

    def texts(self) -> Labels:
        return tuple(self.labels[at] for at in self.index.tolist())


Table = dict[str, Array | LabelColumn]


@dataclass(frozen=True)
class ByRows:
    """A matrix of floats that is too large to hold, so `of_rows` gives a few rows at a time."""

    shape: tuple[int, int]
    of_rows: Callable[[slice], Array]

    @property
    def runs(self) -> list[slice]:
        return slices(self.shape[0], _ENTRIES_AT_ONCE // self.shape[1])


@dataclass(frozen=True)
class Record:
    """A result that fits in memory: arrays for NPZ and HDF5, a table for CSV and Parquet.

    `table` may come in parts, and is None for what only NPZ and HDF5 can hold. `meta["kind"]` names
    the result. `axes` name each array's axes, after the array that labels them where there is one.
    """

    arrays: Mapping[str, Array | Labels | ByRows]
    table: Callable[[], Table | Iterator[Table]] | None
    meta: Meta
    axes: Mapping[str, tuple[str, ...]] = field(default_factory=dict)


@dataclass(frozen=True)
class MatrixRecord:
    """A matrix result, computed strip by strip while it is written, in the file's orientation.

    The first of `fields` holds the values (`A_hat` or `Z`): the wide table, and the long table's
    `value`. The rest (`observed`, `lower`, `upper`) follow it in a long table, which leaves out
    cells whose value is NaN. `observed` is boolean; every other field is float64. A last
    field `draws` holds that many matrices, and a long table then has their values, a line for each.
    """

    row_labels: Labels
    col_labels: Labels
    fields: tuple[str, ...]
    tiles: Tiles
    meta: Meta
    layout: Layout = "wide"
    label_title: str = "label"
    draws: int = 0

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.row_labels), len(self.col_labels)

    @property
    def axes(self) -> dict[str, tuple[str, ...]]:
        return {name: ("draw",) * (name == "draws") + (ROWS, COLS) for name in self.fields}

    def assembled(self) -> dict[str, Array]:
        """Each field whole."""
        whole = empty_fields(self.fields, self.shape, self.draws)
        for tile in self.tiles.map(lambda tile: tile):
            tile.copy_into(whole)
        return whole

    def shape_of(self, name: str) -> tuple[int, ...]:
        return field_shape(name, self.shape, self.draws)


def long_table(row: LabelColumn, col: LabelColumn, fields: Mapping[str, Array]) -> Table:
    """From each field at some cells. With `draws`, each cell has a line for each draw."""
    values, *rest = (name for name in fields if name != "draws")
    if "draws" not in fields:
        return {
            "row": row,
            "col": col,
            "value": fields[values],
            **{name: fields[name] for name in rest},
        }
    cell, draw = np.divmod(np.arange(fields["draws"].size), len(fields["draws"]))
    return {
        "draw": draw,
        "row": LabelColumn(row.labels, row.index[cell]),
        "col": LabelColumn(col.labels, col.index[cell]),
        "value": fields["draws"][draw, cell],
        **{name: fields[name][cell] for name in rest},
    }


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
        "format_version": _VERSION_OF_KIND.get(kind, 1),
        "birctl_version": __version__,
        "kind": kind,
        "settings": plain,
        "seed": settings["seed"],
        "fit": dict(fit or {}),
        "warnings": list(map(str, warnings)),
        "warning_codes": list(map(code_of, warnings)),
    }
