"""Hand a record to the writer of its format, importing only the library that it needs."""

from birctl.io.records import LabelColumn, MatrixRecord, Record, Table
from birctl.io.write.contents import check_storable
from birctl.io.write.files import File, Folder
from birctl.io.write.naming import ARRAY_FORMATS, unfit_format
from birctl.io.write.place import Chunks
from birctl.io.write.streams import Stream
from birctl.io.write.strips import Workspace
from birctl.io.write.target import Target


def write_record(
    target: Target, record: Record | MatrixRecord, space: Workspace, *, raw_labels: bool
) -> None:
    if isinstance(target.place, Folder):
        _write_parts(target, target.place, record, space)
    elif target.format == "csv":
        target.place.send(_csv_chunks(target, record, space, raw_labels))
    elif target.format == "parquet":
        target.place.send(_parquet_chunks(target, record, space))
    else:
        _write_arrays(target, target.place, record, space)


def _write_arrays(
    target: Target, place: File | Stream, record: Record | MatrixRecord, space: Workspace
) -> None:
    if isinstance(record, Record):
        for values in record.arrays.values():
            if isinstance(values, tuple):
                check_storable(target.name, target.format, values)
    with place.seekable() as file:
        if target.format == "npz":
            from birctl.io.write.npz import write_npz

            write_npz(file, record, space)
        else:
            from birctl.io.write.hdf5 import write_hdf5

            write_hdf5(file, record)


def _csv_chunks(
    target: Target, record: Record | MatrixRecord, space: Workspace, raw_labels: bool
) -> Chunks:
    from birctl.io.write.csv import CsvWriter, gzipped

    writer = CsvWriter(target.encoding.delimiter, raw_labels, space)
    if isinstance(record, Record):
        chunks = writer.table(_table_of(target, record))
    else:
        chunks = writer.long(record) if record.layout == "long" else writer.wide(record)
    return gzipped(chunks) if target.encoding.gzipped else chunks


def _parquet_chunks(target: Target, record: Record | MatrixRecord, space: Workspace) -> Chunks:
    from birctl.io.write.parquet import ParquetWriter

    writer = ParquetWriter(space)
    if isinstance(record, Record):
        return writer.table(_table_of(target, record), record.meta)
    return writer.long(record) if record.layout == "long" else writer.wide(record)


def _write_parts(
    target: Target, folder: Folder, record: Record | MatrixRecord, space: Workspace
) -> None:
    from birctl.io.write.parquet import ParquetWriter

    writer = ParquetWriter(space)
    if isinstance(record, Record):
        writer.table_parts(folder.start(), _table_of(target, record), record.meta)
    elif record.layout == "long":
        writer.long_parts(folder.start(), record)
    else:
        writer.wide_parts(folder.start(), record)


def _table_of(target: Target, record: Record) -> Table:
    if record.table is None:
        raise unfit_format(target.name, target.format, ARRAY_FORMATS)
    table = record.table()
    for column in table.values():
        if isinstance(column, LabelColumn):
            check_storable(target.name, target.format, column.labels)
    return table
