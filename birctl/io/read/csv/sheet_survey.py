"""What a spreadsheet's own XML says of each sheet, and the library that reads its cells does not.

That library holds every cell between the first and the last one used, and cannot fail softly, so a
sheet is measured here before it is opened.
"""

import posixpath
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import product
from typing import IO
from xml.etree import ElementTree
from xml.parsers import expat

from birctl.io.read.csv.sheet_formats import NumberFormat, excel_styles

# In the rectangle from the first cell with a value to the last. Each takes about 60 bytes.
MOST_CELLS = 25_000_000
# Past this many, a rectangle that is mostly empty lines and columns comes from a stray cell.
_MOST_LOOSE_CELLS, _LOOSE_FACTOR = 4_000_000, 10
# No cell takes fewer bytes of XML, so a smaller sheet cannot fill a rectangle past the limit.
_LEAST_CELL_BYTES = 20
_CHUNK_BYTES = 1 << 24
_DIMENSION = re.compile(rb'dimension ref="[A-Z]+[0-9]+:([A-Z]+)([0-9]+)"')
_FILLED = re.compile(rb'[<:]c [^>]*?\br="([A-Z]+)([0-9]+)"[^>]*(?<!/)><(?!/)')
_FORMULA = re.compile(
    rb"c ([^>]*)><(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</(?:\w+:)?f>)(?:<(?:\w+:)?v>([^<]*))?"
)
_ERROR = re.compile(rb'c ([^>]*\bt="e"[^>]*)>(?:(?!</(?:\w+:)?c>).)*?v>(#[^<]*)')
_PLACE = re.compile(rb'\br="([A-Z]+)([0-9]+)"')

Place = tuple[int, int]  # the row and the column, from 0


@dataclass
class Survey:
    """Of one sheet. `merged` are the first cell and the last row of each vertical merge."""

    first: Place = (1 << 40, 1 << 40)
    last: Place = (-1, -1)
    uncalculated: list[Place] = field(default_factory=list)
    errors: dict[Place, str] = field(default_factory=dict)
    merged: list[tuple[Place, int]] = field(default_factory=list)
    formats: dict[Place, NumberFormat] = field(default_factory=dict)
    used: tuple[set[range], set[range]] = field(default_factory=lambda: (set(), set()))

    def use(self, rows: Iterable[range], columns: Iterable[range]) -> None:
        """These runs of lines, and of columns, each hold a value."""
        for own, runs in zip(self.used, (rows, columns), strict=True):
            own.update(runs)

    @property
    def most_cells(self) -> int:
        """The limit on this sheet's rectangle."""
        rows, columns = (sum(map(len, runs)) for runs in self.used)
        return min(MOST_CELLS, max(_MOST_LOOSE_CELLS, _LOOSE_FACTOR * rows * columns))

    @property
    def is_too_large(self) -> bool:
        return self.cells > self.most_cells

    def include(self, first: Place, last: Place) -> None:
        self.first = min(self.first[0], first[0]), min(self.first[1], first[1])
        self.last = max(self.last[0], last[0]), max(self.last[1], last[1])

    @property
    def cells(self) -> int:
        (top, left), (bottom, right) = self.first, self.last
        return max(bottom - top + 1, 0) * max(right - left + 1, 0)


def address(place: Place) -> str:
    """Such as B3."""
    letters, number = "", place[1] + 1
    while number:
        number, rest = divmod(number - 1, 26)
        letters = chr(65 + rest) + letters
    return f"{letters}{place[0] + 1}"


def surveys(archive: zipfile.ZipFile) -> dict[str, Survey]:
    """By the sheets' names, for xlsx and ods."""
    if "content.xml" in archive.namelist():
        with archive.open("content.xml") as member:
            return _OpenDocument().read(member)
    if "xl/workbook.xml" not in archive.namelist():
        return {}
    book = archive.read("xl/workbook.xml")
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {link.get("Id"): posixpath.join("/xl", link.get("Target", "")) for link in links}
    found, styles = {}, excel_styles(archive)
    for sheet in ElementTree.fromstring(book).iterfind(".//{*}sheet"):
        link = next(value for name, value in sheet.items() if name.endswith("}id"))
        member_name = posixpath.normpath(targets[link]).lstrip("/")
        if member_name in archive.namelist():
            is_stale = b"fullCalcOnLoad" in book
            found[sheet.get("name", "")] = _excel(archive, member_name, is_stale, styles)
    return found


def _place(letters: bytes, digits: bytes) -> Place:
    return int(digits) - 1, sum((x - 64) * 26**at for at, x in enumerate(letters[::-1])) - 1


def _whole_rows(member: IO[bytes]) -> Iterator[bytes]:
    rest = b""
    while chunk := member.read(_CHUNK_BYTES):
        text, end, rest = (rest + chunk).rpartition(b"row>")
        yield text + end
    yield rest


def _excel(
    archive: zipfile.ZipFile, name: str, is_stale: bool, styles: dict[bytes, NumberFormat]
) -> Survey:
    """With `is_stale`, the writer has asked for every formula to be calculated on opening."""
    survey, zeros, others = Survey(), [], 0
    may_be_full = archive.getinfo(name).file_size > _LEAST_CELL_BYTES * MOST_CELLS
    styled = rb'[<:]c (?=[^>]*\bs="(%s)")[^>]*\br="([A-Z]+)([0-9]+)"[^>]*(?<!/)>' % b"|".join(
        styles
    )
    with archive.open(name) as member:
        for text in _whole_rows(member):
            if may_be_full and (claimed := _DIMENSION.search(text[:4096])):
                survey.include((0, 0), _place(*claimed.groups()))
                survey.use([range(MOST_CELLS)], [range(1)])
            if survey.cells <= MOST_CELLS and (cells := _FILLED.findall(text)):
                columns = [_place(letters, b"1")[1] for letters in {cell[0] for cell in cells}]
                rows = [int(digits) - 1 for digits in {cell[1] for cell in cells}]
                survey.include((min(rows), min(columns)), (max(rows), max(columns)))
                survey.use(*((range(at, at + 1) for at in own) for own in (rows, columns)))
            if survey.cells > MOST_CELLS:
                break
            for style, *place in re.findall(styled, text) if styles else ():
                survey.formats[_place(*place)] = styles[style]
            for attributes, value in _FORMULA.findall(text) if b"f>" in text else ():
                at = _PLACE.search(attributes)
                if at and not value and b't="str"' not in attributes:
                    survey.uncalculated.append(_place(*at.groups()))
                elif at and value == b"0":
                    zeros.append(_place(*at.groups()))
                else:
                    others += 1
            for attributes, value in _ERROR.findall(text) if b't="e"' in text else ():
                if at := _PLACE.search(attributes):
                    survey.errors[_place(*at.groups())] = value.decode()
    # A library that cannot calculate writes 0 for every result.
    survey.uncalculated += zeros if is_stale and not others else []
    return survey


class _OpenDocument:
    """An ods file says how often each row and each cell repeats, so it is walked through."""

    def __init__(self) -> None:
        self._found: dict[str, Survey] = {}
        self._survey = Survey()
        self._row = self._height = self._column = 0
        self._error: Place | None = None
        self._number: tuple[range, range] | None = None  # where the present cell repeats
        self._is_formula_alone = False

    def read(self, member: IO[bytes]) -> dict[str, Survey]:
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.CharacterDataHandler = self._start, self._text
        parser.ParseFile(member)
        return self._found

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if name == "table:table":
            self._survey = self._found[attributes.get("table:name", "")] = Survey()
            self._row = self._height = 0
        elif name == "table:table-row":
            self._row, self._column = self._row + self._height, 0
            self._height = int(attributes.get("table:number-rows-repeated", 1))
        elif name in ("table:table-cell", "table:covered-table-cell"):
            self._cell(attributes)
        elif name == "text:p" and self._is_formula_alone:
            # A result of "" has no value, but an empty paragraph.
            self._survey.uncalculated.pop()
            self._is_formula_alone = False

    def _cell(self, attributes: dict[str, str]) -> None:
        survey, place = self._survey, (self._row, self._column)
        self._column += int(attributes.get("table:number-columns-repeated", 1))
        self._error = place if attributes.get("calcext:value-type") == "error" else None
        has_value = any(name.startswith("office:") for name in attributes)
        spans = range(self._row, self._row + self._height), range(place[1], self._column)
        if has_value or "table:formula" in attributes:
            survey.include(place, (self._row + self._height - 1, self._column - 1))
            survey.use([spans[0]], [spans[1]])
        self._number = spans if "office:value" in attributes else None
        self._is_formula_alone = "table:formula" in attributes and not (has_value or self._error)
        if self._is_formula_alone:
            survey.uncalculated.append(place)
        if (rows := int(attributes.get("table:number-rows-spanned", 1))) > 1:
            survey.merged.append((place, self._row + rows - 1))

    def _text(self, text: str) -> None:
        if self._error and text.strip():
            self._survey.errors[self._error] = text.strip()
        elif self._number and (shown := NumberFormat.of_text(text)):
            places = product(*self._number) if self._survey.cells <= MOST_CELLS else ()
            self._survey.formats |= dict.fromkeys(places, shown)
