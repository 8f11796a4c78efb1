"""The short table that a terminal gets in place of CSV."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from birctl.arrays import Array
from birctl.errors import counted
from birctl.records import LabelColumn, MatrixRecord, Record, Tile
from birctl.text import shortened

MOST_LINES = 20
LABEL_WIDTH, NUMBER_WIDTH = 24, 10


def show(record: Record | MatrixRecord) -> None:
    console = Console(highlight=False)
    if isinstance(record, MatrixRecord):
        columns = max(1, (console.width - LABEL_WIDTH) // (NUMBER_WIDTH + 2))
        header, lines = _corner(record, columns)
        whole = f"{record.shape[0]:,} x {record.shape[1]:,}"
        cut = (len(lines), len(header) - 1) != record.shape
        console.print(text_table(header, lines, header_width=NUMBER_WIDTH))
    else:
        header, lines, length = _first_lines(record)
        whole, cut = counted(length, "line"), len(lines) < length
        console.print(text_table(header, lines))
    if cut:
        console.print(Text(f"Part of {whole}. For all of it, use -o FILE or a pipe.", "dim"))


def text_table(
    header: Sequence[str], lines: Sequence[Sequence[Any]], header_width: int = LABEL_WIDTH
) -> Table:
    """Labels go in as Text, so that Rich reads no markup in them."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for at, title in enumerate(header):
        is_text = bool(lines) and isinstance(lines[0][at], str)
        title = shortened(title, LABEL_WIDTH if is_text else header_width)
        table.add_column(Text(title), justify="left" if is_text else "right", no_wrap=True)
    label_width = 2 * LABEL_WIDTH if len(header) <= 4 else LABEL_WIDTH
    for line in lines:
        table.add_row(*(Text(shortened(_written(cell), label_width)) for cell in line))
    return table


def _written(cell: Any) -> str:
    if isinstance(cell, float):
        return (
            "" if math.isnan(cell) else f"{cell:.0f}" if 1e4 <= abs(cell) < 1e9 else f"{cell:.4g}"
        )
    return "" if cell is None else str(cell)


def _first_lines(record: Record) -> tuple[list[str], list[list[Any]], int]:
    assert record.table is not None
    table, columns, length = record.table(), [], 0
    for column in table.values():
        if isinstance(column, LabelColumn):
            length = len(column.index)
            columns.append(LabelColumn(column.labels, column.index[_shown(record, length)]).texts())
        else:
            length = len(column)
            columns.append(column[_shown(record, length)].tolist())
    return list(table), [list(line) for line in zip(*columns, strict=True)], length


def _shown(record: Record, length: int) -> Array:
    """The first lines, or for a curve a thinned run of its first row's."""
    table_is_curve = "z" in record.arrays or len(record.arrays.get("t", ())) == length
    if not table_is_curve:
        return np.arange(min(length, MOST_LINES))
    points = length // len(record.arrays["z"]) if "z" in record.arrays else length
    return np.arange(0, points, -(-points // MOST_LINES))


def _corner(record: MatrixRecord, columns: int) -> tuple[list[str], list[list[Any]]]:
    corner = np.empty((min(MOST_LINES, record.shape[0]), min(columns, record.shape[1])))

    def visible(tile: Tile) -> Tile:
        part = tile.fields[record.fields[0]][: len(corner), :columns]
        return Tile(tile.top, tile.left, {"": part})

    for tile in record.tiles.map(visible):
        if tile.top >= corner.shape[0] or tile.left >= corner.shape[1]:
            break
        window = corner[tile.place]
        window[:] = tile.fields[""][: window.shape[0], : window.shape[1]]
    lines = [
        [label, *line] for label, line in zip(record.row_labels, corner.tolist(), strict=False)
    ]
    return [record.label_title, *record.col_labels[:columns]], lines
