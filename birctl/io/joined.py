"""The results of a table's parts as one record: a table gains columns, and arrays go in groups."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from birctl.base.arrays import Labels, Meta
from birctl.base.codes import code_of
from birctl.io.records import (
    COLS,
    ROWS,
    ByRows,
    LabelColumn,
    MatrixRecord,
    Record,
    Table,
    long_table,
)


class PartRecord(NamedTuple):
    """One part's record, worked out and ready to travel. It has either its arrays or its table."""

    content: dict[str, Any]
    meta: Meta
    axes: Mapping[str, tuple[str, ...]]


def part_record(record: Record | MatrixRecord, as_table: bool) -> PartRecord:
    content: dict[str, Any]
    if isinstance(record, MatrixRecord):
        labels = {ROWS: record.row_labels, COLS: record.col_labels}
        content = _matrix_table(record) if as_table else record.assembled() | labels
    elif as_table:
        assert record.table
        content = table if isinstance(table := record.table(), dict) else _stacked(list(table))
    else:
        arrays = record.arrays.items()
        content = {k: x.of_rows(slice(None)) if isinstance(x, ByRows) else x for k, x in arrays}
    return PartRecord(content, record.meta, record.axes)


def joined(
    titles: Labels,
    names: Sequence[Labels],
    pieces: Sequence[PartRecord],
    as_table: bool,
    meta: Meta,
) -> Record:
    """`titles` are the --each columns, and `names` each part's values in them."""
    if as_table:
        whole, lines = (
            _stacked([piece.content for piece in pieces]),
            [_length(x.content) for x in pieces],
        )
        index = np.repeat(np.arange(len(pieces)), lines)
        # The result may have a column of the same name, which programs find by that name.
        first = list(_distinct((*whole, *titles)))[len(whole) :]
        columns = (LabelColumn(values, index) for values in zip(*names, strict=True))
        table = dict(zip(first, columns, strict=True)) | whole
        return Record({}, lambda: table, meta)
    arrays, axes = dict[str, Any](), dict[str, tuple[str, ...]]()
    for values, piece in zip(names, pieces, strict=True):
        group = group_name(titles, values)
        arrays |= {f"{group}/{name}": array for name, array in piece.content.items()}
        axes |= {
            f"{group}/{k}": tuple(f"{group}/{x}" for x in own) for k, own in piece.axes.items()
        }
    return Record(arrays, None, meta, axes)


def joined_meta(
    titles: Labels, names: Sequence[Labels], metas: Sequence[Meta], warnings: Sequence[str]
) -> Meta:
    """What the parts share, and under `parts` what each has of its own."""
    shared = {
        key: metas[0][key]
        for key in ("format_version", "birctl_version", "kind", "settings", "seed")
    }
    parts = [
        {"part": dict(zip(titles, values, strict=True)), "group": group_name(titles, values)}
        | {key: value for key, value in meta.items() if key not in shared}
        for values, meta in zip(names, metas, strict=True)
    ]
    codes = list(map(code_of, warnings))
    return shared | {
        "fit": {},
        "warnings": list(map(str, warnings)),
        "warning_codes": codes,
        "parts": parts,
    }


def group_name(titles: Labels, values: Labels) -> str:
    """As in `site=A/arm=2`, with what a path cannot hold escaped as in a URL."""
    pairs = (f"{title}={value}" for title, value in zip(titles, values, strict=True))
    escape = partial(re.sub, r"[%/\\\[\]\x00-\x1f]", lambda found: f"%{ord(found[0]):02X}")
    return "/".join(map(escape, pairs))


def _distinct(names: Labels) -> Iterator[str]:
    from birctl.io.write.parquet import made_distinct

    return made_distinct(names)


def _matrix_table(record: MatrixRecord) -> Table:
    fields = record.assembled()
    values = fields[record.fields[0]]
    if record.layout == "wide":
        *names, title = _distinct((*record.col_labels, record.label_title or "label"))
        labels = LabelColumn(record.row_labels, np.arange(len(values)))
        return {title: labels, **dict(zip(names, values.T, strict=True))}
    cols, rows = np.nonzero(~np.isnan(values.T))
    cells = LabelColumn(record.row_labels, rows), LabelColumn(record.col_labels, cols)
    return long_table(*cells, {name: field[..., rows, cols] for name, field in fields.items()})


def _length(table: Table) -> int:
    first = next(iter(table.values()))
    return len(first.index if isinstance(first, LabelColumn) else first)


def _stacked(tables: list[Table]) -> Table:
    """A column that a table lacks is empty there."""
    whole: Table = {}
    for name in dict.fromkeys(name for table in tables for name in table):
        parts: list[Any] = [x[name] if name in x else np.full(_length(x), np.nan) for x in tables]
        if isinstance(parts[0], LabelColumn):
            starts = np.cumsum([0, *(len(part.labels) for part in parts)])
            index = np.concatenate([x.index + at for x, at in zip(parts, starts, strict=False)])
            whole[name] = LabelColumn(tuple(chain(*(part.labels for part in parts))), index)
        else:
            whole[name] = np.concatenate(parts)
    return whole
