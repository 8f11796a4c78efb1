"""Read a Parquet table as a matrix whose cells stay on disk until they are asked for."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pyarrow as pa

from birctl.base.arrays import Array, Labels, position_labels
from birctl.base.codes import all_coded
from birctl.errors import DataError
from birctl.io.kept.columns import KeptColumns
from birctl.io.kept.places import Layout
from birctl.io.read.files import InputFile, reading
from birctl.io.read.limits import cells_per_piece, check_shape
from birctl.io.read.notation import Notation, refuse_infinite
from birctl.io.read.options import MARKS, ReadOptions
from birctl.io.read.parquet.parts import Field, Part, RowReader
from birctl.io.read.parquet.table import ParquetTable
from birctl.io.read.pieces import spans
from birctl.io.read.table import arrow
from birctl.io.read.table.claimed import planned
from birctl.io.read.table.keys import KnownKeys, encode, joined_keys, learned_keys
from birctl.io.read.table.layout import late_doubts
from birctl.io.read.table.plans import Long, Wide
from birctl.io.read.table.roles import has_integers, on_repeats
from birctl.io.read.table.sample import MOST_DESCRIBED, Sample
from birctl.io.read.table.scales import with_scales
from birctl.io.read.table.tally import Tally, not_a_number
from birctl.matrix.source import Cells, Slab, Source

_BYTES_PER_LINE = 48  # two keys and a value, in Arrow and again in NumPy
_BYTES_PER_CELL = 16
_NARROWEST_STRIP = 16
_WIDEST_STRIP = 4096  # each open column costs a buffer and a decoder


def read_parquet(file: InputFile, options: ReadOptions, max_memory: int | None) -> Source:
    return read_table(ParquetTable(file), options, max_memory)


def read_table(table: ParquetTable, options: ReadOptions, max_memory: int | None) -> Source:
    table.reveal_index([options.items, *options.by, options.label_key, *options.each])
    sample = _with_own_metadata(table.sample(replace(options.notation(), marked=[])), table)
    late = [column for j, column in sample.columns.items() if j and j not in sample.index]
    notation = replace(options.notation(), marked=[]).fitted_to(
        cell for column in late for cell in column.cells[:20]
    )
    if notation.written:
        sample = _with_own_metadata(table.sample(replace(notation, marked=[])), table)
    if (
        table.meta.get("layout") == "wide"
        and options.layout == "auto"
        and not (options.asks_for_long or options.states_roles)
    ):
        options = replace(options, layout="wide")
    (plan, reverse), notation = (
        planned(sample, options),
        replace(notation, priced=bool(options.values)),
    )
    notation = with_scales(notation, sample, plan.values, options.scales)
    if isinstance(plan, Long):
        height = cells_per_piece(max_memory, _BYTES_PER_LINE)
        # Its values are parsed too late for a warning, so there a mark is an error unless allowed.
        notation = replace(
            notation, marked=[] if options.strip_marks or options.se == MARKS else None
        )
        source = _read_long(table, sample, plan, notation, height)
        source, doubts = replace(source, advise=partial(on_repeats, sample, plan)), []
        stated = (
            options.items or options.row_key or options.col_key or {"row", "col"} & set(table.names)
        )
        if {*plan.rows, plan.col} & set(table.partitions) and not (table.knows_order or stated):
            row, col = table.names[plan.rows[0]], table.names[plan.col]
            doubts.append(
                f"the folders do not say which key came first, so {col!r} was taken for the items "
                f"and {row!r} for the rows; say which is which with --items and --by"
            )
    else:
        source = _read_wide(table, plan, notation, cells_per_piece(max_memory, _BYTES_PER_CELL))
        doubts = [] if plan.is_doubted else late_doubts(sample, options, source.row_labels)
        doubts += all_coded("unclear-values", notation.mark_warnings(options.strip_marks))
    parts = (f"{len(table.parts):,} parts",) if len(table.parts) > 1 else ()
    origin = replace(
        source.origin,
        notes=(*parts, *source.origin.notes),
        warnings=(*all_coded("unclear-layout", [*plan.warnings, *doubts]), *source.origin.warnings),
        other_reading=reverse,
        has_integers=has_integers(sample, plan),
    )
    layout = Layout.of(plan, sample, source, replace(notation, marked=[]), options)
    kept = KeptColumns(layout, table, cells_per_piece(max_memory, _BYTES_PER_CELL))
    return replace(source, origin=origin, table=kept, is_shared=True)


def _with_own_metadata(sample: Sample, table: ParquetTable) -> Sample:
    """A wide table by birctl has its labels first, and lists column labels that recur."""
    if table.meta.get("layout") != "wide" or not arrow.is_textual(table.types[0]):
        return sample
    labels = table.meta.get("col_labels")
    if isinstance(labels, list) and len(labels) == len(sample.names) - 1:
        sample = replace(sample, names=(sample.names[0], *map(str, labels)))
    return replace(sample, index=(0,))


def _read_wide(table: ParquetTable, plan: Wide, notation: Notation, cells: int) -> Source:
    check_shape(table.name, table.rows, len(plan.values))
    kept, warnings = _numeric_columns(table, plan, notation, cells)
    fields = [table.fields[plan.values[k]] for k in kept]
    height = max(1, cells // min(len(fields), _NARROWEST_STRIP))
    tallest = min(height, max(part.rows for part in table.parts))
    strips = spans(len(fields), min(cells // tallest, _WIDEST_STRIP))
    # In this order each piece starts where the one before it ended.
    runs = sorted(
        ((run, strip) for strip in strips for run in table.ranges(height)),
        key=lambda piece: piece[0][2] - piece[0][1].start,
    )
    notations = _notations(notation, [plan.values[k] for k in kept], plan.errors)
    load = partial(_load_slab, table.reader)
    own = {
        at: partial(load, fields[at.start : at.stop], notations[at.start : at.stop])
        for at in strips
    }
    pieces = [partial(own[strip], *run, strip.start) for run, strip in runs]
    rows, cols = _row_labels(table, plan, height), tuple(plan.names[k] for k in kept)
    folders = tuple(j for j in table.partitions if j not in (*plan.labels, *plan.each))
    if folders and (not plan.labels or len(set(rows)) < len(rows)):
        longer = _row_labels(table, replace(plan, labels=(*folders, *plan.labels)), height)
        rows = longer if len(set(longer)) == len(rows) else rows
    return Source(rows, cols, pieces, plan.origin(table.name, warnings, kept))


def _notations(
    notation: Notation, columns: Sequence[int], errors: Sequence[int | None]
) -> list[Notation]:
    """One for each column."""
    of_errors = replace(notation, are_errors=True)
    return [of_errors if j in errors else notation.of_column(j) for j in columns]


def _numeric_columns(
    table: ParquetTable, plan: Wide, notation: Notation, height: int
) -> tuple[list[int], list[str]]:
    """Which value columns to keep. Text is read through, since it may spell numbers."""
    tally = Tally(table.name, plan.names)
    kinds = [table.types[j] for j in plan.values]
    numeric = {kind: arrow.is_numeric(kind) for kind in set(kinds)}
    numeric[pa.bool_()] = plan.is_stated or not any(numeric.values())
    for k, kind in enumerate(kinds):
        if numeric[kind]:
            continue
        is_named_time = pa.types.is_time(kind) and plan.is_stated
        if not (is_named_time or "string" in str(kind)) or not table.is_flat(plan.values[k]):
            tally.skip(k, str(kind))
            continue
        for part, rows, top in table.ranges(height):
            (text,) = table.reader.read(part, [table.fields[plan.values[k]]], rows)
            numbers = arrow.to_numbers(text, notation)
            tally.add(k, top, numbers.measured, numbers.words, partial(arrow.text_at, text))
    for row, k, text in tally.strays(skipping=not plan.is_stated or len(kinds) > MOST_DESCRIBED):
        raise not_a_number(
            table.place(row, plan.names[k]), text, "leave the column out with --drop"
        )
    return tally.kept()


def _row_labels(table: ParquetTable, plan: Wide, height: int) -> Labels:
    if not plan.labels:
        described = [level for level in table.pandas_index if isinstance(level, dict)]
        for level in described if len(table.parts) == 1 else []:
            numbers = range(level["start"], level["stop"], level["step"])
            if len(numbers) == table.rows:
                return tuple(map(str, numbers))
        return position_labels(table.rows)
    table.check_flat(plan.labels)
    fields = [table.fields[j] for j in plan.labels]
    labels: list[str] = []
    for part, rows, _ in table.ranges(height):
        levels = map(arrow.to_labels, table.reader.read(part, fields, rows))
        labels += map("/".join, zip(*levels, strict=True))
    return tuple(labels)


def _numbers(
    column: pa.ChunkedArray, notation: Notation, part: Part, top: int, name: str
) -> arrow.Numbers:
    values, words, _ = numbers = arrow.to_numbers(column, notation)
    for row in words[:1].tolist():
        raise not_a_number(part.place(top + row, name), arrow.text_at(column, row))
    refuse_infinite(values, lambda row: part.place(top + row, name))
    return numbers


def _load_slab(
    reader: RowReader,
    fields: Sequence[Field],
    notations: Sequence[Notation],
    part: Part,
    rows: range,
    top: int,
    left: int,
) -> Slab:
    with reading(part.name, "Parquet"):
        return Slab(
            top, left, *_strip(reader.read(part, fields, rows), fields, notations, part, rows)
        )


def _strip(
    columns: Sequence[pa.ChunkedArray],
    fields: Sequence[Field],
    notations: Sequence[Notation],
    part: Part,
    rows: range,
) -> tuple[Array, Array | None]:
    """The values of some columns side by side, and their marks."""
    values, marks = np.empty((len(rows), len(fields)), order="F"), {}
    for k, column in enumerate(columns):
        values[:, k], _, marks[k] = _numbers(column, notations[k], part, rows.start, fields[k].name)
    return values, arrow.stacked_marks(marks, (len(rows), len(fields)))


def _read_long(
    table: ParquetTable, sample: Sample, plan: Long, notation: Notation, height: int
) -> Source:
    columns = (*plan.rows, plan.col, *plan.numbers)
    table.check_flat(columns)
    fields = [table.fields[j] for j in columns]
    count = len(plan.rows)
    axes = [
        learned_keys(_keys_by_run(table, own, height))
        for own in (fields[:count], fields[count : count + 1])
    ]
    (row_labels, rows), (col_labels, cols) = axes
    notations = _notations(notation, plan.numbers, [plan.errors])
    pieces = [
        partial(_load_cells, table.reader, fields, notations, plan, part, run, (rows, cols))
        for part, run, _ in table.ranges(height)
    ]
    return plan.source(sample, row_labels, col_labels, pieces)


def _keys_by_run(table: ParquetTable, fields: list[Field], height: int) -> Iterator[pa.Array]:
    for part, rows, _ in table.ranges(height):
        columns = table.reader.read(part, fields, rows, keys=True)
        for field, column in zip(fields, columns, strict=True):
            if column.null_count or pa.types.is_floating(column.type):
                absent = arrow.flags(arrow.joined(column.is_null(nan_is_null=True)))
                for row in np.flatnonzero(absent)[:1].tolist():
                    place = part.place(rows.start + row, field.name)
                    raise DataError(f"{place}: the key is null; give it a label or remove the row")
        yield encode(joined_keys(columns))[1]
        # The few keys that are kept would otherwise pin the freed memory of every run.
        pa.default_memory_pool().release_unused()


def _load_cells(
    reader: RowReader,
    fields: Sequence[Field],
    notations: Sequence[Notation],
    plan: Long,
    part: Part,
    rows: range,
    known: Sequence[KnownKeys],
) -> Cells:
    """The keys are looked up here, on whichever worker reads the run."""
    with reading(part.name, "Parquet"):
        columns = reader.read(part, fields, rows, keys=True)
        axes, first = [], len(plan.rows) + 1
        keys = joined_keys(columns[: first - 1]), columns[first - 1]
        for column, own in zip(keys, known, strict=True):
            codes, distinct = encode(column)
            if ((positions := own.positions(distinct)) < 0).any():
                raise DataError(f"{part.name}: changed while it was being read; run again")
            axes.append(positions[codes])
        return plan.cells(
            axes[0], axes[1], *_strip(columns[first:], fields[first:], notations, part, rows)
        )
