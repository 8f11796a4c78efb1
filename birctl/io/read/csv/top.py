"""Find where the table starts, below any titles and comments."""

from collections import Counter
from dataclasses import dataclass, field

from birctl.base.arrays import Labels
from birctl.base.text import name_some
from birctl.errors import DataError
from birctl.io.read.csv.header import FIELDS_TO_JUDGE, HEADER, judge_header
from birctl.io.read.csv.lines import Line
from birctl.io.read.csv.sniff import Opening
from birctl.io.read.notation import Notation
from birctl.io.read.table.sample import Column

_LINES_BELOW = 40
_MOST_FURTHER_HEADERS = 4


@dataclass(frozen=True)
class Top:
    """The header if there is one, and the sampled lines of data."""

    width: int
    names: Labels | None
    data: list[Line]
    skipped: int = 0  # title and comment lines
    warnings: list[str] = field(default_factory=list)
    further_headers: list[Line] = field(default_factory=list)


def is_comment(line: Line, width: int, notation: Notation) -> bool:
    """A line that starts with `#` is data only if values follow, as after the label `#1`."""
    if not line.starts_with_hash:
        return False
    first, *rest = line.fields(FIELDS_TO_JUDGE)
    values = sum(not notation.is_word(cell) for cell in rest)
    if line.width == width:
        return values == 0
    return first == "#" or 2 * values <= len(rest)


def table_width(lines: list[Line], notation: Notation) -> int:
    """The usual number of fields, judged on the later lines since titles come first."""
    widths = [line.width for line in lines if not line.starts_with_hash]
    widths = widths or [line.width for line in lines]
    widths = [width for width in widths if width > 1] or widths
    # Under a header, lines of data of several lengths have lost their empty last fields.
    cells = [line.fields(FIELDS_TO_JUDGE) for line in lines[:_LINES_BELOW] if line.width > 1]
    of_data = {len(row) for row in cells[1:] if any(map(notation.is_number, row))}
    if len(of_data) > 1 and widths[0] == max(widths) and all(map(notation.is_word, cells[0][1:])):
        return widths[0]
    late, overall = Counter(widths[len(widths) // 2 :]), Counter(widths)
    return max(late, key=lambda width: (late[width], overall[width], width))


class TopFinder:
    """Reads down from the first line until the data begins."""

    def __init__(self, file: str, opening: Opening, notation: Notation) -> None:
        self.file = file
        self.dialect = opening.dialect
        self.notation = notation
        self.width = table_width(opening.lines, notation)
        self.all_lines = opening.lines
        self.lines = [line for line in opening.lines if not is_comment(line, self.width, notation)]

    def find(self, header: bool | None) -> Top:
        """The top of the table, where `header` is what the user said about it."""
        if header and self.lines and (names := self._commented_header()):
            first, *rest = self.lines
            if not judge_header(first.fields(), self._full(rest), self.notation).is_header:
                return self._without_header(names, [])
        start = self._skip_titles() if header is not False else self._first_full_line()
        if start >= len(self.lines):
            raise self._no_data()
        first, below = self.lines[start], self._full(self.lines[start + 1 :])
        warnings: list[str] = []
        if guessing := header is None:
            header, sure = judge_header(self._padded(first, below), below, self.notation)
            if not sure:
                role, flag = ("a header", "--no-header") if header else ("data", "--header")
                warnings.append(f"line {first.number} was read as {role}; if not, give {flag}")
        if not header:
            return self._without_header(self._commented_header() if guessing else None, warnings)
        warnings += [self._passed_over(line) for line in self.lines[:start] if self._is_row(line)]
        data = self.lines[start + 1 :]
        further: list[Line] = []
        while (
            len(data) > 1
            and len(further) < _MOST_FURTHER_HEADERS
            and (self._is_units(data[0]) or self._is_words(data))
        ):
            further.append(data.pop(0))
        if further:
            numbers = " and ".join(str(line.number) for line in further)
            lines = f"lines {numbers} were" if len(further) > 1 else f"line {numbers} was"
            warnings.append(
                f"{lines} skipped as a second header line; to confirm, give "
                f"--drop-line with {name_some([line.field(0) for line in further])}"
            )
        if not data:
            raise self._no_data()
        names = tuple(self._padded(first, below))
        return Top(self.width, names, data, self.all_lines.index(first), warnings, further)

    def _full(self, lines: list[Line]) -> list[list[str]]:
        full = [line for line in lines[:_LINES_BELOW] if line.width == self.width]
        return [cells for line in full if any(cells := line.fields(FIELDS_TO_JUDGE))]

    def _filled(self, line: Line) -> list[str]:
        return [cell for cell in line.fields(FIELDS_TO_JUDGE) if cell.strip()]

    def _is_row(self, line: Line) -> bool:
        """Whether a line holds more than a title or a `name,value` remark would."""
        return len(self._filled(line)) > 2

    def _first_full_line(self) -> int:
        widths = [line.width for line in self.lines]
        return widths.index(self.width) if self.width in widths else len(widths)

    def _skip_titles(self) -> int:
        """The position of the first line that could be a header."""
        for k, line in enumerate(self.lines):
            filled, later = self._filled(line), self.lines[k + 1 : k + 30]
            if not filled or (abs(line.width - self.width) > 1 and not self._is_table(line)):
                continue
            if line.width > self.width and line.field(line.width - 1).strip():
                if self._is_table(line) and not self._header_follows(line, later):
                    return k
                continue
            if not self._header_follows(line, later):
                return k
        return len(self.lines)

    def _is_table(self, line: Line) -> bool:
        """Whether a line of the wrong width is too much like the others to be a title."""
        filled = self._filled(line)
        numbers = sum(map(self.notation.is_number, filled))
        return numbers > 2 or (line.width > 2 and abs(line.width - self.width) < self.width / 2)

    def _header_follows(self, line: Line, later: list[Line]) -> bool:
        """Whether a fuller line of names comes before any data, so that `line` is not one."""
        own = self._filled(line)
        for k, other in enumerate(later):
            filled = self._filled(other)
            if abs(other.width - self.width) > 1 and not self._is_table(other):
                continue
            fuller = len(set(filled)) > len(set(own)) or line.width > self.width >= other.width
            if fuller and len(later) > k + 1 and self._is_plain_header(other, later[k + 1 :]):
                if any(map(self.notation.is_number, filled)):  # it might be data after all
                    return own == line.fields(1) and self.width > 2
                return not any(map(self.notation.is_number, own)) or self._is_remark(line)
            if not self._is_remark(other):
                return False
        return False

    def _is_remark(self, line: Line) -> bool:
        filled = len(self._filled(line))
        return filled <= 2 and filled < self.width

    def _is_plain_header(self, line: Line, later: list[Line]) -> bool:
        cells = line.fields(FIELDS_TO_JUDGE)
        words = sum(map(self.notation.is_word, cells[1:]))
        if 0 < words < sum(map(self.notation.is_number, cells[1:])):
            return False  # data with a stray word
        complete = all(cell.strip() for cell in cells[1:-1])
        return complete and judge_header(cells, self._full(later), self.notation) == HEADER

    def _is_units(self, line: Line) -> bool:
        """A second header line, with a unit or a dash under each name."""
        first, *rest = line.fields(FIELDS_TO_JUDGE)
        unlabelled = first.strip(" ()[]").lower() in ("", "-", "unit", "units")
        words = sum(map(self.notation.is_word, rest))
        marks = {cell.strip() for cell in rest}
        units = 2 * words > len(rest) or ("-" in marks and not line.starts_quoted)
        return unlabelled and units and not any(map(self.notation.is_number, rest))

    def _is_words(self, data: list[Line]) -> bool:
        """Whether the first line has no number, and words above several columns of numbers."""
        cells, below = data[0].fields(FIELDS_TO_JUDGE), self._full(data[1:])
        if data[0].width != self.width or any(map(self.notation.is_number, cells)):
            return False
        columns = (
            Column(cell, [row[j] for row in below], self.notation) for j, cell in enumerate(cells)
        )
        words = [self.notation.is_word(c.name) for c in columns if c.numbers and c.is_numeric]
        return sum(words) >= max(2, len(words) / 2)

    def _padded(self, line: Line, below: list[list[str]]) -> list[str]:
        """The fields of a possible header, brought to the width of the table."""
        cells = line.fields()
        while len(cells) > self.width and not cells[-1].strip():
            cells.pop()
        if len(cells) == self.width - 1 and below:
            data = [other for other in self.lines[-_LINES_BELOW:] if other.number > line.number]
            if not any(other.field(other.width - 1).strip() for other in data):
                return [*cells, ""]  # only the lines of data end in a delimiter
            labels = Column("", [row[0] for row in below], self.notation)
            if labels.is_text or (labels.has_only_integers and labels.is_distinct):
                # R leaves out the name of the label column. With a stand-in for it, a line of
                # data that lacks a field is not taken for such a header.
                plain = labels.is_text and self.notation.is_word(cells[0])
                names = cells if plain and len(cells) > 1 else ["corner", *cells]
                if judge_header(names, below, self.notation).is_header:
                    return ["", *cells]
        later = [other for other in self.lines if other.number > line.number]
        if len(cells) > self.width and later and all(map(self.notation.is_word, cells[1:])):
            short = next((other for other in later if other.width < len(cells)), later[0])
            raise self.dialect.ragged(self.file, short, len(cells), has_header=True)
        if line.width < self.width or len(cells) != self.width:
            raise self.dialect.ragged(self.file, line, self.width)
        return cells

    def _commented_header(self) -> Labels | None:
        """The names in a comment just above the data, where `numpy.savetxt` puts them."""
        above = [line for line in self.all_lines if line.number < self.lines[0].number]
        if not above:
            return None
        first, *rest = above[-1].fields()
        names = rest if first == "#" and self.dialect.delimiter == " " else [first, *rest]
        if len(names) != self.width:
            return None
        return names[0].removeprefix("# "), *names[1:]

    def _without_header(self, names: Labels | None, warnings: list[str]) -> Top:
        start = self._first_full_line()
        for line in self.lines[:start]:
            if any(map(self.notation.is_number, line.fields(FIELDS_TO_JUDGE))) and line.width > 1:
                raise self.dialect.ragged(self.file, line, self.width)
            if self._is_row(line):
                warnings.append(self._passed_over(line))
        skipped = self.all_lines.index(self.lines[start])
        return Top(self.width, names, self.lines[start:], skipped - bool(names), warnings)

    def _passed_over(self, line: Line) -> str:
        return f"line {line.number} was skipped as a title or a second header line"

    def _no_data(self) -> DataError:
        return DataError(
            f"{self.file}: the table is empty, with no line of data below its header; if the "
            "first line is data, give --no-header"
        )
