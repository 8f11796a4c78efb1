"""Open a file of any format as a source of cells."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from birctl.base.allotment import threads_for
from birctl.base.globs import matching
from birctl.errors import UsageError
from birctl.io.formats import FORMATS, function_named
from birctl.io.read.files import InputFile, open_input, reading
from birctl.io.read.notation import Notation
from birctl.io.read.options import (
    KEY_OPTIONS,
    MARKS,
    ROLE_OPTIONS,
    TEXT_OPTIONS,
    ReadOptions,
    matching_errors,
)
from birctl.io.read.pieces import transposed, with_columns, with_rows
from birctl.io.read.standard_errors import with_error_columns, with_errors
from birctl.io.read.stored.sparse import SPARSE_NOTE
from birctl.io.read.table.layout import with_long_doubt
from birctl.matrix.source import Source
from birctl.settings import PathLike


@contextmanager
def open_source(
    path: PathLike,
    options: ReadOptions,
    *,
    max_memory: int | None = None,
    threads: int | None = None,
) -> Iterator[Source]:
    """The matrix in a file, a folder of Parquet parts or `-`, with instruments in its rows.

    CSV and NPZ are loaded at once. Parquet and HDF5 are loaded when a piece is called, and a piece
    takes at most about `max_memory / 16` bytes or 64 MB. Pieces must be called inside the `with`
    block, whose end removes the temporary copy of a pipe or a compressed file.

    Raises DataError for what cannot be read, and UsageError for an option that cannot apply.
    """
    with open_input(path, options.format) as file, ExitStack() as stack:
        file = replace(file, threads=threads_for(threads))
        _refuse_foreign_options(file, options)
        with reading(file.name, file.title):
            source = function_named(FORMATS[file.format].matrix_reader)(file, options, max_memory)
        if not file.is_table:
            if options.select or options.drop:
                source = with_columns(source, options.chosen_columns(file.name, source.col_labels))
            elif options.layout == "auto":
                source = with_long_doubt(source)
        may_repeat = source.origin.layout == "long" or SPARSE_NOTE in source.origin.notes
        if options.duplicates != "error" and not may_repeat:
            options.refuse(["duplicates"], f"{file.name}, a wide matrix that gives each cell once")
        title = f"{file.title} in {file.compression}" if file.compression else file.title
        if options.drop_line:
            source = _without_lines(source, options)
        origin = replace(
            source.origin,
            notes=(title, *source.origin.notes),
            is_oriented=any(
                x is not None for x in (options.transpose, options.row_key, options.col_key)
            ),
            is_file=True,
            selected=options.select,
        )
        source = replace(source, origin=origin, duplicates=options.duplicates)
        if options.se is not None and source.errors is None:
            source = stack.enter_context(_with_errors(source, options, max_memory, threads))
        yield transposed(source) if options.transposes else source


@contextmanager
def _with_errors(
    source: Source, options: ReadOptions, max_memory: int | None, threads: int | None
) -> Iterator[Source]:
    """--se names the marks, some columns of a wide table, or a file that is laid out as this is."""
    assert options.se is not None
    if options.se == MARKS:
        yield replace(source, errors=())
    elif source.origin.layout == "wide" and (
        named := matching_errors(options.se, source.col_labels)
    ):
        yield with_error_columns(source, named)
    elif os.path.exists(options.se):
        own = ReadOptions(duplicates=options.duplicates, label_key=options.label_key)
        with open_source(options.se, own, max_memory=max_memory, threads=threads) as errors:
            yield with_errors(source, errors)
    else:
        raise UsageError(
            f"{source.origin.name}: --se {options.se!r} names no column and no file; give one, or "
            "--se marks for cells such as 69.1 +/- 2"
        )


def _without_lines(source: Source, options: ReadOptions) -> Source:
    """In a long table, a line goes if either of its keys matches."""
    origin = source.origin
    axes = [source.row_labels, source.col_labels if origin.layout == "long" else ()]
    matching(
        f"{origin.name}: --drop-line", options.drop_line, axes[0] + axes[1] + origin.dropped, "line"
    )
    for labels, keep in zip(axes, (with_rows, with_columns), strict=True):
        kept = [at for at, label in enumerate(labels) if not options.drops_line(label)]
        if labels and not kept:
            raise UsageError(f"{origin.name}: --drop-line leaves no line; loosen it")
        source = keep(source, kept) if labels else source
    return source


def _refuse_foreign_options(file: InputFile, options: ReadOptions) -> None:
    subject = f"the {file.title} file {file.name}"
    if file.format == "spreadsheet":
        options.refuse(["key", "delimiter", "encoding"], f"the spreadsheet {file.name}")
        return
    options.refuse(["sheet"], subject)
    if not FORMATS[file.format].is_text:
        options.refuse(TEXT_OPTIONS, subject)
    if file.is_table:
        options.refuse(["key"], subject)
        return
    options.refuse([*ROLE_OPTIONS, *KEY_OPTIONS, "row_labels", "label_key", "strip_marks"], subject)
    if options.layout == "long":
        raise UsageError(f"--layout long does not apply to {subject}; leave it out")
    for text in filter(Notation().is_word, options.na_values):
        raise UsageError(f"--na-values {text!r} is not a number, as it must be for {subject}")
