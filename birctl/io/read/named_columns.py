"""Read a few columns, known by name, from a CSV or Parquet table."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from birctl.base.arrays import Array, Labels
from birctl.base.text import name_some
from birctl.errors import DataError
from birctl.io.read.csv.body import Body
from birctl.io.read.csv.sniff import sniff_notation, sniff_opening
from birctl.io.read.csv.source import exact_labels, table_text
from birctl.io.read.csv.top import Top
from birctl.io.read.files import InputFile
from birctl.io.read.notation import Notation
from birctl.io.read.options import ReadOptions
from birctl.io.read.table import arrow

Columns = dict[str, Labels | Array]


def _plain(names: Sequence[str]) -> list[str]:
    return [name.strip().lower() for name in names]


def _positions(file: str, names: Sequence[str], wanted: Sequence[str]) -> list[int]:
    plain = _plain(names)
    for name in wanted:
        if plain.count(name) != 1:
            fault = "more than one column" if name in plain else "no column"
            raise DataError(
                f"{file}: has {fault} {name!r} among {name_some(names)}; its header must name "
                f"{', '.join(wanted)}"
            )
    return [plain.index(name) for name in wanted]


def _word_error(place: str, text: str) -> DataError:
    return DataError(f"{place}: {name_some([text])} is not a number; correct it")


def from_csv(file: InputFile, text: Sequence[str], numbers: Sequence[str]) -> Columns:
    wanted, table = [*text, *numbers], table_text(file, ReadOptions())
    data, opening = table.data, sniff_opening(file.name, table.data, table.delimiter)
    header = max(opening.lines[:30], key=lambda line: len({*wanted} & {*_plain(line.fields())}))
    positions = _positions(file.name, header.fields(), wanted)
    texts, values = positions[: len(text)], positions[len(text) :]
    lines = [line for line in opening.lines if line.number > header.number]
    cells = [line.fields()[j] for line in lines if line.width == header.width for j in values]
    notation, doubts = sniff_notation(cells, opening.dialect, ReadOptions())
    if doubts and any("," in cell for cell in cells):
        raise DataError(
            f"{file.name}: a comma in its numbers may mark decimals or thousands; write them "
            "with a decimal point and no grouping"
        )
    body = Body(
        file.name, data, opening.dialect, notation, Top(header.width, None, lines), texts, values
    )
    parsed = body.parse(numbers, exact_labels) if lines else None
    if parsed is None or not parsed.strips:
        raise DataError(f"{file.name}: the table is empty below its header; add its lines")
    if body.footnotes:
        raise opening.dialect.ragged(file.name, body.footnotes[0], header.width)
    for row, k, word in parsed.tally.strays(skipping=False):
        raise _word_error(f"{file.name}, line {body.line_number(row)}, column {numbers[k]!r}", word)
    labels = (tuple(chain(*column)) for column in parsed.texts)
    return dict(zip(wanted, [*labels, *np.concatenate(parsed.strips).T], strict=True))


def from_parquet(file: InputFile, text: Sequence[str], numbers: Sequence[str]) -> Columns:
    from birctl.io.read.parquet.table import ParquetTable

    table, wanted = ParquetTable(file), [*text, *numbers]
    positions = _positions(file.name, table.names, wanted)
    table.check_flat(positions)
    columns: Columns = {}
    for name, j in zip(wanted, positions, strict=True):
        runs = [
            (part, table.reader.read(part, [table.fields[j]], range(part.rows))[0])
            for part in table.parts
        ]
        if name in text:
            columns[name] = tuple(label for _, run in runs for label in arrow.to_labels(run))
            continue
        parsed = [arrow.to_numbers(run, Notation()) for _, run in runs]
        for (part, run), (_, words, _) in zip(runs, parsed, strict=True):
            for row in words[:1].tolist():
                raise _word_error(part.place(row, name), arrow.text_at(run, row))
        columns[name] = np.concatenate([each.values for each in parsed])
    return columns
