"""Detect the delimiter and the decimal mark from the first lines."""

import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import islice, pairwise

import numpy as np

from birctl.errors import DataError, UsageError
from birctl.io.read.csv.encoding import Content
from birctl.io.read.csv.lines import Dialect, Line
from birctl.io.read.notation import Notation
from birctl.io.read.options import ReadOptions
from birctl.io.read.table.sample import SAMPLE_ROWS, SPREAD_RUNS

_POINT = Notation(decimal=".", grouped=True, marked=[""])
_COMMA = Notation(decimal=",", grouped=True, marked=[""])
_EXCEL_HINT = re.compile(rb'"?sep=([,;\t|])"?[,;\t]*(\r\n|\r|\n)')
_SAMPLE_BYTES = 2**18
# A delimiter first appears within this; searching a whole file for a longer one is slow.
_SEARCHED_BYTES = 2**22
_LINES_TO_SNIFF = 60
_FIELDS_TO_SNIFF = 40


@dataclass(frozen=True)
class Opening:
    """The dialect of a file, and its first lines."""

    dialect: Dialect
    lines: list[Line]


def sniff_opening(
    file: str, data: Content, delimiter: str | None, short_lines: bool = False
) -> Opening:
    hint = _EXCEL_HINT.match(data)
    start = (hint.end(), 2) if hint else (0, 1)
    delimiter = delimiter or (hint[1].decode() if hint else _guess_delimiter(file, data))
    dialect = Dialect(delimiter)
    lines = _first(dialect.lines(file, data, *start), SAMPLE_ROWS)
    if dialect.is_strict and _is_padded(lines):
        dialect = Dialect(delimiter, padded=True)
        lines = _first(dialect.lines(file, data, *start), SAMPLE_ROWS)
    if short_lines:
        widths = (line.width for line in lines if not line.starts_with_hash)
        dialect = replace(dialect, least_width=max(widths, default=0))
        lines = _first(dialect.lines(file, data, *start), SAMPLE_ROWS)
    if not any(any(map(str.strip, line.fields(_FIELDS_TO_SNIFF))) for line in lines):
        raise DataError(f"{file}: is empty but for blank lines; check the step that wrote it")
    return Opening(dialect, lines)


def spread_lines(file: str, data: Content, opening: Opening) -> list[Line]:
    """Runs of lines from after the opening to the end of the file. Their numbers mean nothing."""
    last, lines = opening.lines[-1], list[Line]()
    starts = np.linspace(last.offset + last.length, len(data), SPREAD_RUNS + 1).astype(int).tolist()
    for start, stop in pairwise(data.find(b"\n", at - 1) + 1 or len(data) for at in starts):
        run = data[start : min(stop, data.find(b"\n", start + _SAMPLE_BYTES) + 1 or stop)]
        with suppress(DataError):  # a run that begins inside a quoted field
            lines += islice(opening.dialect.lines(file, run), SAMPLE_ROWS)
    return lines


def _first(lines: Iterable[Line], most: int) -> list[Line]:
    """Up to `most` lines, and fewer if they are long. A long run of comments does not count."""
    taken: list[Line] = []
    count = 0
    for line in lines:
        taken.append(line)
        count += not line.starts_with_hash or len(taken) > SAMPLE_ROWS
        if count >= most or (count >= 12 and line.offset > _SAMPLE_BYTES):
            break
    return taken


def _guess_delimiter(file: str, data: Content) -> str:
    """The mark that cuts lines evenly and leaves the most text as numbers; else runs of blanks."""
    scores = {mark: score for mark in (*",;\t|", "::") if (score := _score(file, data, mark))}
    if scores:
        best = max(scores, key=scores.__getitem__)
        # Blanks also part the words of labels, so they win only where no mark cuts evenly.
        blanks = None if scores[best][0] else _score(file, data, " ")
        return " " if blanks and blanks[0] and blanks[1] > scores[best][1] else best
    first_lines = data[:_SAMPLE_BYTES].splitlines()[:2]
    # Where quotes or notes spoil every score, the header still tells which mark to report on.
    for mark in ",;\t":
        if all(mark.encode() in line and not line.startswith(b"#") for line in first_lines):
            return mark
    return " "


def _score(file: str, data: Content, mark: str) -> tuple[bool, int] | None:
    """Whether `mark` cuts evenly and how much it leaves as numbers, if it cuts most lines."""
    if data.find(mark.encode(), 0, _SEARCHED_BYTES) < 0:
        return None
    try:
        lines = _first(Dialect(mark).lines(file, data), _LINES_TO_SNIFF)
    except DataError:
        return None
    lines = [line for line in lines if not line.starts_with_hash] or lines
    late = lines[len(lines) // 2 :]
    if not late or 2 * sum(line.width > 1 for line in late) < len(late):
        return None
    return len({line.width for line in lines}) == 1, _numeric_length(late)


def _numeric_length(lines: list[Line]) -> int:
    cells = (cell for line in lines for cell in line.fields(_FIELDS_TO_SNIFF))
    return sum(len(c) + 1 for c in cells if not (_POINT.is_word(c) and _COMMA.is_word(c)))


def _is_padded(lines: list[Line]) -> bool:
    """Whether numbers come with spaces around them, so that labels must be trimmed as well."""
    cells = [cell for line in lines[-20:] for cell in line.fields(_FIELDS_TO_SNIFF)[1:]]
    numbers = [cell for cell in cells if _POINT.is_number(cell) or _COMMA.is_number(cell)]
    if not numbers:
        return len(cells) > 2 and all(cell.startswith(" ") for cell in cells)
    return 2 * sum(cell != cell.strip(" ") for cell in numbers) > len(numbers)


def sniff_notation(
    cells: Iterable[str], dialect: Dialect, options: ReadOptions
) -> tuple[Notation, list[str]]:
    """The notation of cells that should be values, and a warning if it had to be guessed."""
    if options.decimal:
        if options.decimal == options.delimiter:
            raise UsageError("--decimal and --delimiter must differ")
        return options.notation(options.decimal, grouped=True), []
    marked = [cell for cell in cells if ("," in cell or "." in cell)]
    readings = [(cell, _POINT.is_number(cell), _COMMA.is_number(cell)) for cell in marked]
    points = sum(point and not comma for _, point, comma in readings)
    commas = sum(comma and not point for _, point, comma in readings)
    if points or commas:
        return options.notation("," if commas > points else ".", grouped=True), []
    # What is left is like 1,234 or 1.234: a fraction in one country, thousands in another.
    unclear = [cell for cell, point, comma in readings if point and comma]
    with_comma = [cell for cell in unclear if "," in cell]
    if not with_comma and not (unclear and dialect.delimiter == ";"):
        return options.notation(), []
    decimal = "," if with_comma and dialect.delimiter == ";" else "."
    notation = options.notation(decimal, grouped=True)
    example = (with_comma or unclear)[0].strip()
    reading = f"{example!r} was read as {notation.parse(example):.15g}"
    return notation, [f"{reading}; say which mark is the decimal one with --decimal"]
