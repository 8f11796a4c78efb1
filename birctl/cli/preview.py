"""The short table that a terminal gets in place of CSV."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import takewhile
from typing import Any

import numpy as np
from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

from birctl.base.arrays import Array
from birctl.base.text import as_percent, counted, shortened
from birctl.io.records import LabelColumn, MatrixRecord, Record, long_table
from birctl.matrix.tiles import Tile, empty_fields
from birctl.meaning.criteria import first_of_each
from birctl.results import NoiseEstimate, Ranking

MOST_LINES = 25
LABEL_WIDTH, HEADER_WIDTH = 24, 16

Lines = list[list[Any]]


def show(record: Record | MatrixRecord) -> None:
    console = Console(highlight=False)
    if isinstance(record, MatrixRecord) and record.layout == "wide":
        header, lines = _wide_corner(record, console.width)
        whole = f"{record.shape[0]:,} x {record.shape[1]:,}"
        is_part = (len(lines), len(header) - 1) != record.shape
    else:
        first = _first_cells(record) if isinstance(record, MatrixRecord) else _first_lines(record)
        header, lines, length = first
        whole, is_part = counted(length, "line"), len(lines) < length
    console.print(text_table(header, lines))
    if is_part:
        _say_it_is_part(console, whole)


def show_leaderboard(result: Ranking) -> None:
    assert result.score is not None
    console, top = Console(highlight=False), np.argsort(result.rank, kind="stable")[:MOST_LINES]
    columns = {"label": [result.col_labels[at] for at in top], "rank": result.rank[top].tolist()}
    units = "in the data's units" if result.meta["score_units"] == "data" else "in row sds"
    legend = f"score: the noise-free mean over all rows, {units}."
    if result.best_rank is not None and result.worst_rank is not None:
        ends = zip(result.best_rank[top], result.worst_rank[top], strict=True)
        columns["range"] = [
            f"{best}-{worst}" if best < worst else f"{best}" for best, worst in ends
        ]
        legend = (
            f"range: the true rank, at {100 * result.meta['settings']['interval']:g}%. {legend}"
        )
    decided: list[str] = [
        x for x in ("chance_top", "call", "lead", "chance_ahead") if x in result.columns()
    ]
    for name in "score", *(decided or ["theta"]), "count":
        values = getattr(result, name)[top].tolist()
        columns[name] = [as_percent(x) for x in values] if name.startswith("chance") else values
    console.print(text_table(list(columns), list(map(list, zip(*columns.values(), strict=True)))))
    console.print(Text(legend, "dim"))
    if len(top) < len(result.rank):
        _say_it_is_part(console, counted(len(result.rank), "line"))


def show_judges(result: NoiseEstimate) -> None:
    """A line for each judge."""
    assert result.judge is not None
    assert result.weight is not None
    console, firsts = Console(highlight=False), first_of_each(tuple(result.judge))
    rows, names = np.unique(firsts), ["judge", "reviews", "harshness", "judge_sigma"]
    columns = [getattr(result, name)[rows] for name in names] + [
        np.bincount(firsts, result.weight)[rows]
    ]
    lines = [list(line) for line in zip(*(x[:MOST_LINES].tolist() for x in columns), strict=True)]
    console.print(text_table([*names[:-1], "sigma", "weight"], lines))
    legend = (
        "harshness: how far under the average judge. For each row's figures, use -o FILE --full."
    )
    console.print(Text(legend, "dim"))
    if len(lines) < len(rows):
        _say_it_is_part(console, counted(len(rows), "judge"))


def _say_it_is_part(console: Console, whole: str) -> None:
    console.print(Text(f"Part of {whole}. For all of it, use -o FILE or a pipe.", "dim"))


def text_table(header: Sequence[str], lines: Lines) -> Table:
    """Labels go in as Text, so that Rich reads no markup in them."""
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for at, title in enumerate(header):
        is_text = bool(lines) and isinstance(lines[0][at], str)
        title = shortened(title, LABEL_WIDTH if is_text else HEADER_WIDTH)
        table.add_column(Text(title), justify="left" if is_text else "right", no_wrap=True)
    label_width = LABEL_WIDTH + 16 * (header[:2] == ["label", "rank"])
    for line in lines:
        table.add_row(*(Text(shortened(_written(cell), label_width)) for cell in line))
    return table


def _written(cell: Any) -> str:
    if isinstance(cell, float):
        return (
            "" if math.isnan(cell) else f"{cell:.0f}" if 1e4 <= abs(cell) < 1e9 else f"{cell:.4g}"
        )
    return "" if cell is None else str(cell)


def _first_lines(record: Record) -> tuple[list[str], Lines, int]:
    assert record.table is not None
    table, columns, length = record.table(), [], 0
    assert isinstance(table, dict)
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
    z, t = (np.asarray(record.arrays.get(name, ())) for name in "zt")
    if not len(z) and len(t) != length:
        return np.arange(min(length, MOST_LINES))
    points = length // max(len(z), 1)
    return np.arange(0, points, -(-points // MOST_LINES))


def _wide_corner(record: MatrixRecord, width: int) -> tuple[list[str], Lines]:
    """As many columns as fit."""
    values = _corner(record, MOST_LINES, width // 4)[record.fields[0]].tolist()
    lines = [[label, *line] for label, line in zip(record.row_labels, values, strict=False)]
    header = [record.label_title, *record.col_labels[: len(values[0])]]
    needs = [
        min(max(cell_len(_written(cell)) for cell in column), HEADER_WIDTH if at else LABEL_WIDTH)
        for at, column in enumerate(zip(header, *lines, strict=True))
    ]
    count = max(2, int(np.searchsorted(np.cumsum(np.add(needs, 2)), width, side="right")))
    return header[:count], [line[:count] for line in lines]


def _first_cells(record: MatrixRecord) -> tuple[list[str], Lines, int]:
    rows, columns = record.shape
    corner = _corner(record, MOST_LINES, -(-MOST_LINES // rows))
    col, row = np.argwhere(~np.isnan(corner[record.fields[0]].T))[:MOST_LINES].T
    table = long_table(
        LabelColumn(record.row_labels, row),
        LabelColumn(record.col_labels, col),
        {name: field[..., row, col] for name, field in corner.items()},
    )
    header, lines, _ = _first_lines(Record({}, lambda: table, record.meta))
    return header, lines, rows * columns * max(1, record.draws)


def _corner(record: MatrixRecord, rows: int, columns: int) -> dict[str, Array]:
    """Only the tiles that reach into the corner are computed."""
    shape = min(rows, record.shape[0]), min(columns, record.shape[1])
    corner = empty_fields(record.fields, shape, record.draws)

    def visible(tile: Tile) -> Tile:
        stop = max(shape[0] - tile.top, 0), max(shape[1] - tile.left, 0)
        parts = {name: part[..., : stop[0], : stop[1]] for name, part in tile.fields.items()}
        return Tile(tile.top, tile.left, parts)

    for tile in takewhile(lambda tile: tile.size, record.tiles.map(visible)):
        tile.copy_into(corner)
    return corner
