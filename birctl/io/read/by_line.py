"""What a table's lines say beside their values: each item's sampling weight, and each line's part.

The sources here are the way round that the file has them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array, Labels
from birctl.errors import DataError
from birctl.io.kept.places import places_in
from birctl.io.read.notation import Notation, is_integer
from birctl.io.read.pieces import Loader, transposed
from birctl.io.read.table.arrow import text_array, to_numbers
from birctl.io.read.table.plans import KEY_END, Long, Wide
from birctl.io.side_inputs import positions_of
from birctl.matrix.partition import as_cells, join_cells
from birctl.matrix.source import Cells, Held, Source


class TablePart(NamedTuple):
    """The lines that have these `values` in the --each columns.

    `rows` and `cols` are its places in the whole table, the way round that the file has them.
    """

    values: Labels
    source: Source
    rows: Array
    cols: Array


def with_weights(source: Source) -> Source:
    lines = _Lines(source)
    return replace(source, weights=lines.weights(np.arange(len(lines.rows)), None))


def parts_of(whole: Source) -> list[TablePart]:
    """In the order of their first lines. The cost is that of one sort of the cells."""
    source = transposed(whole) if whole.origin.transposed else whole
    lines, kept = _Lines(source), source.table
    names: dict[Labels, int] = {}
    keys = zip(*map(kept.column, kept.layout.plan.each), strict=True)
    of_lines = np.array([names.setdefault(key, len(names)) for key in keys])
    of_lines[(lines.rows < 0).all(axis=1) | (lines.cols < 0)] = len(names)
    of_rows = np.full(source.shape[0] + 1, len(names))
    of_rows[lines.rows[of_lines < len(names)]] = of_lines[of_lines < len(names), None]
    cells, errors = (_by_part(x or (), of_rows, len(names)) for x in (source.pieces, source.errors))
    origin, parts = replace(whole.origin, warnings=(), version=None), []
    for number, (values, own) in enumerate(zip(names, grouped(of_lines, len(names)), strict=True)):
        if not len(own):
            continue
        rows, cols = lines.axes(own)
        part = Source(
            tuple(source.row_labels[at] for at in rows.tolist()),
            tuple(source.col_labels[at] for at in cols.tolist()),
            [Held(_renumbered(cells[number], rows, cols))],
            origin,
            source.duplicates,
            source.errors and [Held(_renumbered(errors[number], rows, cols))],
            weights=lines.weights(own, cols),
        )
        parts.append(TablePart(values, transposed(part) if origin.transposed else part, rows, cols))
    return parts


class _Lines:
    """Each line's rows of the matrix, and in a long table its column, or -1 if dropped."""

    def __init__(self, source: Source) -> None:
        self._source, self._kept, layout = source, source.table, source.table.layout
        self._plan, places = layout.plan, places_in(layout.lines, source.row_labels)
        self.rows, self.cols = places[:, None], np.zeros(len(places), int)
        if isinstance(self._plan, Long):
            *by, items = map(self._kept.column, layout.keys)
            key_of = {key: at for at, key in enumerate(layout.row_keys)}
            keys = [key_of[KEY_END.join(key)] for key in zip(*by, strict=True)]
            self.rows = places.reshape(len(key_of), -1)[keys]
            self.cols = positions_of(items, source.col_labels, source.origin.name)

    def axes(self, lines: Array) -> tuple[Array, Array]:
        """The rows and the columns of these lines, as a table of them alone would order them."""
        rows, source = self.rows[lines].ravel(), self._source
        if isinstance(self._plan, Wide):
            return rows, np.arange(source.shape[1])
        return _in_order(rows[rows >= 0], source.row_labels), _in_order(
            self.cols[lines], source.col_labels
        )

    def weights(self, lines: Array, cols: Array | None) -> Array | None:
        """Of these lines, or in a long table of the items `cols`, whose lines must agree."""
        if self._plan.weights is None:
            return None
        lines = lines[(self.rows[lines] >= 0).any(axis=1) & (self.cols[lines] >= 0)]
        texts, values = self._weights
        for line in lines[~(values[lines] >= 0) | np.isinf(values[lines])][:1].tolist():
            shown = f"is {texts[line]!r}" if texts[line].strip() else "is missing"
            raise DataError(
                f"{self._kept.place(line, self._plan.weights)}: the sampling weight {shown}; give "
                "each item a number, 0 or more"
            )
        if isinstance(self._plan, Wide):
            return np.asarray(values[lines])
        cols = np.arange(self._source.shape[1]) if cols is None else cols
        items, weights = places_among(self.cols[lines], cols), np.zeros(len(cols))
        weights[items[::-1]] = values[lines[::-1]]
        for line in lines[weights[items] != values[lines]][:1].tolist():
            raise DataError(
                f"{self._kept.place(line, self._plan.weights)}: the sampling weight of "
                f"{self._source.col_labels[self.cols[line]]!r} differs from that on its first "
                "line; give each item one"
            )
        return weights

    @cached_property
    def _weights(self) -> tuple[Labels, Array]:
        texts, own = self._kept.column(self._plan.weights), self._kept.layout.notation
        # What the options make a gap or a limit of a measurement is no such thing in a weight.
        notation = Notation(decimal=own.decimal, grouped=own.grouped)
        return texts, to_numbers(text_array(texts), notation).measured


def _in_order(places: Array, labels: Labels) -> Array:
    """As they first appear, or in numeric order if all their labels are integers."""
    distinct = list(dict.fromkeys(places.tolist()))
    if all(is_integer(labels[at]) for at in distinct):
        distinct.sort(key=lambda at: int(labels[at]))
    return np.array(distinct)


def grouped(parts: Array, count: int) -> list[Array]:
    order = np.argsort(parts, kind="stable")
    return np.split(order, np.searchsorted(parts[order], np.arange(1, count + 1)))[:count]


def _by_part(loaders: Sequence[Loader], of_rows: Array, count: int) -> list[Cells]:
    cells = join_cells([as_cells(load()) for load in loaders])
    return [cells.only(own) for own in grouped(of_rows[cells.rows], count)]


def _renumbered(cells: Cells, rows: Array, cols: Array) -> Cells:
    cells = cells.only(np.isin(cells.cols, cols))
    return replace(cells, rows=places_among(cells.rows, rows), cols=places_among(cells.cols, cols))


def places_among(wanted: Array, among: Array) -> Array:
    order = np.argsort(among)
    return np.asarray(order[np.searchsorted(among, wanted, sorter=order)])
