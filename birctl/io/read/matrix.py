"""Open a file of any format as a source of cells."""

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from itertools import cycle

from birctl.base.allotment import threads_for
from birctl.base.codes import all_coded
from birctl.base.globs import matching
from birctl.base.text import name_some
from birctl.errors import UsageError
from birctl.io.formats import FORMATS, function_named
from birctl.io.read.files import InputFile, open_input, reading
from birctl.io.read.notation import Notation
from birctl.io.read.options import (
    KEY_OPTIONS,
    MARKS,
    TEXT_OPTIONS,
    ErrorOptions,
    ReadOptions,
    matching_errors,
)
from birctl.io.read.pieces import transposed, with_columns, with_rows
from birctl.io.read.standard_errors import with_error_columns, with_errors
from birctl.io.read.stored.sparse import SPARSE_NOTE
from birctl.io.read.table.keyed import key_warnings
from birctl.io.read.table.layout import with_long_doubt
from birctl.matrix.source import Origin, Source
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
        with reading(file.name, file.title, file.version):
            source = function_named(FORMATS[file.format].matrix_reader)(file, options, max_memory)
        if not file.is_table:
            options = by_axis_names(source, options)
            if options.select or options.drop:
                source = with_columns(source, options.chosen_columns(file.name, source.col_labels))
            elif options.layout == "auto":
                source = with_long_doubt(source)
        title = f"{file.title} in {file.compression}" if file.compression else file.title
        source = with_options(source, options)
        notes = title, *source.origin.notes
        origin = replace(source.origin, notes=notes, is_file=True, version=file.version)
        source = replace(source, origin=origin, is_private=file.is_copy)
        if options.se is not None and source.errors is None:
            source = stack.enter_context(_with_errors(source, options, max_memory, threads))
        yield transposed(source) if options.transposes else source


def by_axis_names(source: Source, options: ReadOptions) -> ReadOptions:
    """An array has no columns to name, but --items and --by may name its axes."""
    titles, turned = source.origin.titles, set()
    places = {} if options.items in titles else {"@1": 0, "@2": 1}
    for option, name in [("items", options.items), *(("by", name) for name in options.by)]:
        if name is None:
            continue
        if name not in places and (not name or name not in titles):
            known = [title for title in titles if title not in ("", "label")]
            raise UsageError(
                f"{source.origin.name}: --{option} {name!r} does not apply to an array that has no "
                f"such axis; name one of {name_some([*known, *places])}"
            )
        turned.add((places[name] if name in places else titles.index(name)) == (option == "by"))
    if len(turned) > 1:
        raise UsageError(f"{source.origin.name}: --items and --by must name different axes")
    return replace(options, items=None, by=(), transpose=turned.pop()) if turned else options


def with_options(source: Source, options: ReadOptions) -> Source:
    """What the options do to a source of any format, short of transposing it."""
    may_repeat = source.origin.layout == "long" or SPARSE_NOTE in source.origin.notes
    if options.duplicates != "error" and not may_repeat:
        subject = f"{source.origin.name}, a wide matrix that gives each cell once"
        options.refuse(["duplicates"], subject)
    if options.drop_line:
        source = _without_lines(source, options)
    source = replace(source, origin=_as_stated(source, options), duplicates=options.duplicates)
    if options.sample_weight is None or options.each:
        return source
    from birctl.io.read.by_line import with_weights

    return with_weights(source)


def _as_stated(source: Source, options: ReadOptions) -> Origin:
    """With what the options have settled, and with doubts about the keys that they have left."""
    origin, said = source.origin, (options.transpose, options.row_key, options.col_key)
    doubts = []
    if origin.layout == "long":
        rows = source.row_labels
        if len(origin.criteria) > 1:
            rows = tuple(
                label.removesuffix(f"/{origin.criteria[0]}")
                for label in rows[:: len(origin.criteria)]
            )
        for title, labels in zip(origin.titles, (rows, source.col_labels), strict=True):
            doubts += all_coded("unclear-layout", key_warnings(title or "key", labels))
    is_oriented = options.states_roles or any(x is not None for x in said)
    return replace(
        origin,
        warnings=(*origin.warnings, *doubts),
        is_oriented=is_oriented,
        other_reading="" if is_oriented else origin.other_reading or "--transpose",
        selected=options.values or options.select,
    )


@contextmanager
def _with_errors(
    source: Source, options: ReadOptions, max_memory: int | None, threads: int | None
) -> Iterator[Source]:
    """--se names the marks, some columns of a wide table, or a file that is laid out as this is."""
    assert options.se is not None
    if options.se == MARKS or _error_columns(source, options.se) or not os.path.exists(options.se):
        yield with_own_errors(source, options.se)
    else:
        kept = "duplicates", "label_key", "items", "by", "each"
        own = ErrorOptions(**{name: getattr(options, name) for name in kept})
        with open_source(options.se, own, max_memory=max_memory, threads=threads) as errors:
            source = replace(source, is_private=source.is_private or errors.is_private)
            yield with_errors(source, transposed(errors) if own.transposes else errors)


def with_own_errors(source: Source, se: str) -> Source:
    """Where --se names the marks, or some columns of a wide table."""
    if se == MARKS:
        return replace(source, errors=())
    if named := _error_columns(source, se):
        return with_error_columns(source, named)
    raise UsageError(
        f"{source.origin.name}: --se {se!r} names no column and no file; give one, or "
        "--se marks for cells such as 69.1 +/- 2"
    )


def _error_columns(source: Source, se: str) -> list[int]:
    names = source.col_labels if source.origin.layout == "wide" else ()
    return list(source.origin.error_columns) or matching_errors(se, names)


def _without_lines(source: Source, options: ReadOptions) -> Source:
    """In a long table, a line goes if either of its keys matches."""
    origin = source.origin
    axes = [source.row_labels, source.col_labels if origin.layout == "long" else ()]
    keys = tuple(label.rpartition("/")[0] for label in axes[0]) if origin.criteria[1:] else ()
    known = axes[0] + axes[1] + origin.dropped + keys
    matching(f"{origin.name}: --drop-line", options.drop_line, known, "line")
    for labels, keep in zip(axes, (with_rows, with_columns), strict=True):
        keys = labels
        if labels is source.row_labels and len(origin.criteria) > 1:
            pairs = zip(labels, cycle(origin.criteria))
            keys = tuple(label.removesuffix(f"/{name}") for label, name in pairs)
        kept = [
            at
            for at, label in enumerate(labels)
            if not (options.drops_line(label) or options.drops_line(keys[at]))
        ]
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
    options.refuse([*KEY_OPTIONS, "values", "recode", "levels", "strip_marks"], subject)
    options.refuse(["each", "sample_weight"], subject)
    options.refuse(["row_labels"] * bool(options.row_labels), subject)
    if options.layout == "long":
        raise UsageError(f"--layout long does not apply to {subject}; leave it out")
    for text in filter(Notation().is_word, options.na_values):
        raise UsageError(f"--na-values {text!r} is not a number, as it must be for {subject}")
