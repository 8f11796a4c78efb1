"""Read delimited text as a matrix."""

from collections.abc import Callable, Collection
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np
import pyarrow as pa

from birctl.base.arrays import Array, Labels, position_labels
from birctl.base.codes import all_coded
from birctl.base.text import counted
from birctl.errors import DataError
from birctl.io.kept.places import Layout
from birctl.io.kept.text import KeptText
from birctl.io.labels import unguard_label
from birctl.io.read.csv.body import Body, Parsed, T
from birctl.io.read.csv.encoding import Text, as_stored, load_text
from birctl.io.read.csv.lines import Line
from birctl.io.read.csv.markdown import from_markdown
from birctl.io.read.csv.sniff import Opening, sniff_notation, sniff_opening, spread_lines
from birctl.io.read.csv.top import Top, TopFinder
from birctl.io.read.csv.trim import footer_of, from_header, without
from birctl.io.read.files import InputFile
from birctl.io.read.notation import Notation, refuse_infinite
from birctl.io.read.options import ReadOptions
from birctl.io.read.table.arrow import text_array, to_labels, view
from birctl.io.read.table.claimed import planned
from birctl.io.read.table.keys import joined_keys, merge_keys
from birctl.io.read.table.layout import late_doubts
from birctl.io.read.table.plans import Long, Wide
from birctl.io.read.table.roles import has_integers, on_repeats
from birctl.io.read.table.sample import MOST_DESCRIBED, Column, Sample, sampled_columns
from birctl.io.read.table.scales import with_scales
from birctl.io.read.table.tally import not_a_number
from birctl.matrix.source import NO_INFORMATION, Held, Slab, Source

_CELLS_TO_SNIFF = 2000


def table_text(file: InputFile, options: ReadOptions) -> Text:
    if file.format == "spreadsheet":
        from birctl.io.read.csv.sheets import sheet_text

        return sheet_text(file, options)
    return from_markdown(load_text(file, options.encoding))


def read_csv(file: InputFile, options: ReadOptions, max_memory: int | None) -> Source:
    text = table_text(file, options)
    source, layout, body = _read_text(file, text, options)
    return replace(source, table=KeptText(layout, text, body, *as_stored(file.path, text.encoding)))


def _read_text(
    opened: InputFile, text: Text, options: ReadOptions, dropped: Labels = ()
) -> tuple[Source, Layout, Body]:
    file = opened.name
    data, above, is_named = from_header(file, text.data, options)
    text = replace(text, data=data)
    opening = sniff_opening(
        file, text.data, text.delimiter or options.delimiter, bool(options.short_lines)
    )
    notation, doubts = sniff_notation(_late_cells(opening), opening.dialect, options)
    if text.decimal:
        notation, doubts = options.notation(text.decimal, bool(options.decimal)), []
    notation = replace(notation, marked=[], recode=(*text.recode, *notation.recode))
    notation = notation.fitted_to(_late_cells(opening))
    top = TopFinder(file, opening, notation).find(True if is_named else options.header)
    top = replace(top, skipped=top.skipped + above)
    sample = _sample(file, top, notation, partial(spread_lines, file, data, opening))
    plan, reverse = planned(sample, options)
    if options.drop_line and not dropped and isinstance(plan, Wide) and plan.labels:
        first, at = (top.further_headers or top.data)[0], plan.labels[0]
        lines = opening.dialect.lines(file, text.data, first.offset, first.number)
        named = ((line, unguard_label(line.field(at if at < line.width else 0))) for line in lines)
        gone = {line: label for line, label in named if options.drops_line(label)}
        gone |= {
            line: line.field(0) for line in top.further_headers if options.drops_line(line.field(0))
        }
        if gone:
            rest = replace(text, data=without(text.data, sorted(gone)))
            return _read_text(opened, rest, options, tuple(gone.values()))
    data = text.data
    if (footer := footer_of(data, opening.dialect, top.data[0], notation)) is not None:
        remark = next(
            line for line in opening.dialect.lines(file, data, footer) if not line.is_bare
        )
        doubts.append(
            _footer_doubt(remark._replace(number=len(data[: remark.offset].splitlines()) + 1))
        )
        data = data[:footer]
    notation = replace(notation, marked=[], priced=bool(options.values))
    notation = with_scales(notation, sample, plan.values, options.scales)
    body_of = partial(Body, file, data, opening.dialect, notation, top, threads=opened.threads)
    if isinstance(plan, Long):
        body = body_of([*plan.rows, plan.col], plan.numbers)
        source = replace(_read_long(body, sample, plan), advise=partial(on_repeats, sample, plan))
    else:
        spare = (
            range(len(sample.names), top.width)
            if not (options.select or options.values)
            else range(0)
        )
        body = body_of(plan.labels, [*plan.values, *spare])
        source = _read_wide(body, plan)
        doubts += [] if plan.is_doubted else late_doubts(sample, options, source.row_labels)
    if footer is None:
        doubts += map(_footer_doubt, body.footnotes[:1])
    doubts = all_coded("unclear-layout", [*top.warnings, *plan.warnings, *doubts])
    doubts += body.notation.mark_warnings(options.strip_marks)
    origin = replace(
        source.origin,
        notes=(*source.origin.notes, *_notes(body, text)),
        warnings=(*text.warnings, *doubts, *source.origin.warnings),
        dropped=dropped,
        other_reading=reverse,
        has_integers=has_integers(sample, plan),
    )
    layout = Layout.of(plan, sample, source, notation, options)
    return replace(source, origin=origin), layout, body


def _footer_doubt(line: Line) -> str:
    return (
        f"skipped the text below the table, from line {line.number}; to confirm, "
        "name its lines with --drop-line"
    )


def _notes(body: Body, text: Text) -> list[str]:
    notes = {
        f"separated by {body.dialect.title}": body.dialect.delimiter != "," and not text.note,
        text.note: bool(text.note),
        text.encoding: text.encoding != "utf-8",
        "decimal comma": body.notation.decimal == ",",
        "no header": body.top.names is None,
        "no row labels": not body.texts,
        f"{counted(body.top.skipped, 'line')} above the table skipped": body.top.skipped > 0,
    }
    return [note for note, applies in notes.items() if applies]


def _late_cells(opening: Opening) -> list[str]:
    """Cells that are likely to be values: from the last lines sampled, and past the labels."""
    cells: list[str] = []
    for line in reversed(opening.lines[1:] or opening.lines):
        fields = line.fields(_CELLS_TO_SNIFF // 4)
        cells += fields[1:] or fields
        if len(cells) > _CELLS_TO_SNIFF:
            break
    return cells


def _sample(file: str, top: Top, notation: Notation, more: Callable[[], list[Line]]) -> Sample:
    names = _unguarded(top.names) if top.names else position_labels(top.width)
    full = [line for line in top.data if line.width == top.width and not line.is_bare]
    # A delimiter at the end of every line makes a column with no name and no values.
    width = top.width
    while width > 1 and not (top.names and top.names[width - 1].strip()):
        if any(line.field(width - 1).strip() for line in full):
            break
        width -= 1
    columns = {
        j: Column(names[j], [line.field(j) for line in full], notation)
        for j in sampled_columns(width)
    }

    def fetch(lines: list[Line], wanted: list[int]) -> dict[int, Column]:
        rows = [x.fields(max(wanted) + 1) for x in lines if x.width == top.width and not x.is_bare]
        return {j: Column(names[j], [fields[j] for fields in rows], notation) for j in wanted}

    return Sample(
        file,
        names[:width],
        columns,
        index=(0,) if top.names and not names[0].strip() else (),
        has_header=top.names is not None,
        fetch=partial(fetch, full),
        spread=lambda wanted: fetch(full + more(), wanted),
    )


def _unguarded(labels: Labels) -> Labels:
    return tuple(map(unguard_label, labels)) if "'" in "".join(labels) else labels


def exact_labels(text: pa.Array) -> Labels:
    return _unguarded(to_labels(text))


def _parse_checked(
    body: Body,
    names: Labels,
    convert: Callable[[pa.Array], T],
    errors: Collection[int | None],
    *,
    skipping: bool,
) -> Parsed[T]:
    """Parse the body, and raise for the first stray word, or infinite value outside `errors`."""
    parsed = body.parse(names, convert)
    if not parsed.strips:
        raise DataError(f"{body.file}: the table is empty below its header; check the export")

    def place(top: int, row: int, column: int) -> str:
        return f"{body.file}, line {body.line_number(top + row)}, column {names[column]!r}"

    for row, column, text in parsed.tally.strays(skipping=skipping):
        if any(Notation(decimal=mark, grouped=True).is_number(text) for mark in ".,"):
            remedy = "name the decimal mark with --decimal"
        elif body.values[column] == 0 and skipping:
            remedy = "read the column as labels with --items, --by or --row-labels"
        else:
            remedy = "leave the column out with --drop" if skipping else ""
        raise not_a_number(place(0, row, column), text, remedy)
    top = 0
    most = np.where([j in errors for j in body.values], NO_INFORMATION, np.inf)
    for at, strip in enumerate(parsed.strips):
        if np.isfinite(most).any():
            strip = parsed.strips[at] = np.minimum(strip, most)
        refuse_infinite(strip, partial(place, top))
        top += len(strip)
    return parsed


def _read_wide(body: Body, plan: Wide) -> Source:
    """Past `plan.values`, `body.values` has the unnamed columns that the sample found empty."""
    spare = body.values[len(plan.values) :]
    names = (*plan.names, *("" if body.top.names else str(j - len(plan.labels)) for j in spare))
    skipping = not plan.is_stated or len(names) > MOST_DESCRIBED
    parsed = _parse_checked(body, names, exact_labels, plan.errors, skipping=skipping)
    kept, warnings = parsed.tally.kept()
    while len(kept) > 1 and kept[-1] >= len(plan.values):
        if not all(np.isnan(strip[:, kept[-1]]).all() for strip in parsed.strips):
            break
        kept.pop()
    pieces, top = [], 0
    for strip, marks in zip(parsed.strips, parsed.marks, strict=True):
        slab = Slab(top, 0, strip, marks)
        pieces.append(Held(slab.columns(kept, 0) if len(kept) < len(names) else slab))
        top += len(strip)
    levels = [tuple(chain(*strips)) for strips in parsed.texts] or [position_labels(top)]
    rows = tuple(map("/".join, zip(*levels, strict=True))) if levels[1:] else levels[0]
    cols = tuple(names[k] for k in kept)
    return Source(rows, cols, pieces, plan.origin(body.file, warnings, kept))


def _read_long(body: Body, sample: Sample, plan: Long) -> Source:
    names = tuple(sample.names[j] for j in plan.numbers)
    parsed = _parse_checked(body, names, pa.Array.dictionary_encode, [plan.errors], skipping=False)
    *by, items = parsed.texts
    keys = [joined_keys(strips).dictionary_encode() for strips in zip(*by, strict=True)]
    (row_labels, rows), (col_labels, cols) = map(_positions, (keys, items))
    pieces = [
        Held(plan.cells(*parts))
        for parts in zip(rows, cols, parsed.strips, parsed.marks, strict=True)
    ]
    return plan.source(sample, row_labels, col_labels, pieces)


def _positions(chunks: list[pa.DictionaryArray]) -> tuple[Labels, list[Array]]:
    """The labels of an axis, and the position of every key, strip by strip.

    Each strip comes with its own dictionary, so only the dictionaries need to be merged.
    """
    labels, positions = merge_keys(chunk.dictionary for chunk in chunks)
    if (bare := _unguarded(labels)) != labels:
        labels, (renamed,) = merge_keys([text_array(bare)])
        positions = [renamed[own] for own in positions]
    pairs = zip(positions, chunks, strict=True)
    return labels, [own.take(view(chunk.indices, "i4")) for own, chunk in pairs]
