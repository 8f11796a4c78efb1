"""Parquet, as one file or a folder of parts, with `meta` in the footer."""

import io
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

from birctl.base.arrays import Labels, Meta
from birctl.io.records import MatrixRecord, Record, Table
from birctl.io.write.columns import (
    Batch,
    LongTable,
    named_batches,
    number_column,
    text_column,
)
from birctl.io.write.contents import meta_text, tables_of
from birctl.io.write.files import Folder, send_part
from birctl.io.write.place import Chunks
from birctl.io.write.strips import Workspace, row_bands
from birctl.io.write.target import Target
from birctl.matrix.tiles import Tile


@dataclass(frozen=True)
class ParquetWriter:
    """Turns a table or a matrix into the chunks of one file, or into parts in a folder."""

    space: Workspace

    def table(self, tables: Iterator[Table], meta: Meta) -> Chunks:
        return _encode(*named_batches(tables, text_column, self.space.batch_lines), meta_text(meta))

    def long(self, record: MatrixRecord) -> Chunks:
        table, meta = self._long_table(record)
        return _encode(table.names, table.all_batches(record), meta)

    def wide(self, record: MatrixRecord) -> Chunks:
        names, meta = _wide_header(record)
        return _encode(names, (batch for _, batch in self._wide_batches(record)), meta)

    def table_parts(self, folder: Path, table: Iterator[Table], meta: Meta) -> None:
        send_part(part_path(folder, 0), self.table(table, meta))

    def long_parts(self, folder: Path, record: MatrixRecord) -> None:
        for _ in record.tiles.map(_WriteLongPart(folder, *self._long_table(record))):
            pass

    def wide_parts(self, folder: Path, record: MatrixRecord) -> None:
        names, meta = _wide_header(record)
        for top, batch in self._wide_batches(record):
            send_part(part_path(folder, top), _encode(names, [batch], meta))

    def _long_table(self, record: MatrixRecord) -> tuple[LongTable, str]:
        table = LongTable.of(record, text_column, self.space.batch_lines)
        return table, meta_text({**record.meta, "layout": "long"})

    def _wide_batches(self, record: MatrixRecord) -> Iterator[tuple[int, Batch]]:
        for top, band in row_bands(record, self.space):
            labels = text_column(record.row_labels[top : top + len(band)])
            yield top, [labels, *map(number_column, band.T)]


@dataclass(frozen=True)
class _WriteLongPart:
    """Writes a tile where it was computed, so that its cells never travel."""

    folder: Path
    table: LongTable
    meta: str

    def __call__(self, tile: Tile) -> None:
        chunks = _encode(self.table.names, self.table.batches(tile), self.meta)
        send_part(part_path(self.folder, tile.top + tile.left), chunks)


def part_path(folder: Path, offset: int) -> Path:
    return folder / f"part-{offset:010d}.parquet"  # padded, since folders are read in text order


def _wide_header(record: MatrixRecord) -> tuple[Labels, str]:
    """Column names, which Parquet readers need distinct, and `meta` to undo any renaming."""
    *names, title = made_distinct((*record.col_labels, record.label_title or "label"))
    meta = {**record.meta, "layout": "wide"}
    if tuple(names) != record.col_labels:
        meta["col_labels"] = record.col_labels
    return (title, *names), meta_text(meta)


def made_distinct(labels: Labels) -> Iterator[str]:
    """Number the repeats of a label: a, a.1, a.2, passing over names that are taken."""
    taken = set(labels)
    repeats: dict[str, int] = {}
    for label in labels:
        name = label
        if label in repeats:
            while name in taken:
                repeats[label] += 1
                name = f"{label}.{repeats[label]}"
            taken.add(name)
        else:
            repeats[label] = 0
        yield name


def _encode(names: Labels, batches: Iterable[Batch], meta: str) -> Iterator[bytes]:
    """One row group per batch.

    The library writes to memory only. It adds a footer even after a failure, which in a stream
    would make a table that was cut short look whole.
    """
    tables = (pa.Table.from_arrays(batch, names=names) for batch in batches)
    first = next(tables)
    texts = [field.name for field in first.schema if pa.types.is_large_string(field.type)]
    encoded = io.BytesIO()
    with pq.ParquetWriter(
        encoded, first.schema, use_dictionary=texts, write_statistics=False, store_schema=False
    ) as writer:
        for table in chain([first], tables):
            if len(table):
                writer.write_table(table, row_group_size=len(table))
                yield drain(encoded)
        writer.add_key_value_metadata({"meta": meta})
    yield drain(encoded)


def drain(buffer: io.BytesIO) -> bytes:
    """Take what has been written. pyarrow counts its position itself."""
    data = buffer.getvalue()
    buffer.seek(0)
    buffer.truncate()
    return data


def send_parquet(target: Target, record: Record | MatrixRecord, space: Workspace) -> None:
    writer, place = ParquetWriter(space), target.place
    if isinstance(record, Record):
        table = tables_of(target, record)
        if isinstance(place, Folder):
            writer.table_parts(place.start(), table, record.meta)
        else:
            place.send(writer.table(table, record.meta))
    elif isinstance(place, Folder):
        (writer.long_parts if record.layout == "long" else writer.wide_parts)(place.start(), record)
    else:
        place.send(writer.long(record) if record.layout == "long" else writer.wide(record))
