"""What a writer is given. Every result becomes one of two records, so each writer serves all."""

import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from birctl._version import __version__
from birctl.base.arrays import Array, Labels, Meta
from birctl.matrix.source import Layout
from birctl.matrix.tiles import Tiles

# The newest version, and that of each kind of file that has changed since version 1.
FORMAT_VERSION = 2
_VERSION_OF_KIND = {"model": 2}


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
        "warnings": list(warnings),
    }
