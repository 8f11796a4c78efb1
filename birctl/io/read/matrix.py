"""Open a file of any format as a source of cells."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

from birctl.errors import UsageError
from birctl.io.read.files import InputFile, open_input, reading
from birctl.io.read.notation import Notation
from birctl.io.read.options import KEY_OPTIONS, TEXT_OPTIONS, ReadOptions
from birctl.io.read.pieces import transposed, with_columns
from birctl.io.read.stored.sparse import SPARSE_NOTE
from birctl.io.read.table.layout import with_long_doubt
from birctl.matrix.source import Source
from birctl.settings import PathLike


@contextmanager
def open_source(
    path: PathLike, options: ReadOptions, *, max_memory: int | None = None
) -> Iterator[Source]:
    """The matrix in a file, a folder of Parquet parts or `-`, with instruments in its rows.

    CSV and NPZ are loaded at once. Parquet and HDF5 are loaded when a piece is called, and a piece
    takes at most about `max_memory / 16` bytes or 64 MB. Pieces must be called inside the `with`
    block, whose end removes the temporary copy of a pipe or a compressed file.

    Raises DataError for what cannot be read, and UsageError for an option that cannot apply.
    """
    with open_input(path, options.format) as file:
        _refuse_foreign_options(file, options)
        with reading(file.name, file.title):
            source = _read(file, options, max_memory)
        if file.format in ("npz", "hdf5"):
            if options.select or options.drop:
                source = with_columns(source, options.chosen_columns(file.name, source.col_labels))
            elif options.layout == "auto":
                source = with_long_doubt(source)
        may_repeat = source.origin.layout == "long" or SPARSE_NOTE in source.origin.notes
        if options.duplicates != "error" and not may_repeat:
            options.refuse(["duplicates"], f"{file.name}, a wide matrix that gives each cell once")
        title = f"{file.title} in {file.compression}" if file.compression else file.title
        origin = replace(source.origin, notes=(title, *source.origin.notes))
        source = replace(source, origin=origin, duplicates=options.duplicates)
        yield transposed(source) if options.transpose else source


def _read(file: InputFile, options: ReadOptions, max_memory: int | None) -> Source:
    # Imported late: pyarrow and h5py each take longer to load than a small job takes to run.
    if file.format == "csv":
        from birctl.io.read.csv.source import read_csv

        return read_csv(file, options)
    if file.format == "parquet":
        from birctl.io.read.parquet.source import read_parquet

        return read_parquet(file, options, max_memory)
    if file.format == "npz":
        from birctl.io.read.stored.npz import read_npz

        return read_npz(file, options)
    from birctl.io.read.stored.hdf5 import read_hdf5

    return read_hdf5(file, options, max_memory)


def _refuse_foreign_options(file: InputFile, options: ReadOptions) -> None:
    subject = f"the {file.title} file {file.name}"
    if file.format != "csv":
        options.refuse(TEXT_OPTIONS, subject)
    if file.format in ("csv", "parquet"):
        options.refuse(["key"], subject)
        return
    options.refuse([*KEY_OPTIONS, "row_labels"], subject)
    if options.layout == "long":
        raise UsageError(f"--layout long does not apply to {subject}; leave it out")
    for text in filter(Notation().is_word, options.na_values):
        raise UsageError(f"--na-values {text!r} is not a number, as it must be for {subject}")
