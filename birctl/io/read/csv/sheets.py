"""A sheet of an xlsx, xls or ods file as delimited text, which is then read like any other."""

import csv
import datetime
import io
import re
import zipfile
from typing import Any

from python_calamine import CalamineWorkbook, SheetTypeEnum, SheetVisibleEnum

from birctl.base.text import name_some
from birctl.errors import DataError, UsageError
from birctl.io.read.csv.encoding import Text
from birctl.io.read.files import InputFile
from birctl.io.read.limits import check_fits
from birctl.io.read.notation import Notation
from birctl.io.read.options import ReadOptions

Rows = list[list[Any]]

# A sheet holds a table if this many of its lines hold numbers, and this many numbers in all.
_LEAST_LINES, _LEAST_NUMBERS = 2, 3
_BYTES_PER_CELL = 64  # in the library, and again in Python
_LAST_CELL = re.compile(rb'<dimension ref="[A-Z]+[0-9]+:([A-Z]+)([0-9]+)"')


def sheet_text(file: InputFile, options: ReadOptions) -> Text:
    """Its lines keep their numbers. An error cell, such as #N/A, is empty."""
    _check_size(file)
    with file.path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
        name, top, rows = _chosen(file.name, book, options.sheet)
    has_numbers = any(type(cell) in (int, float) for row in rows for cell in row)
    decimal, text = options.decimal or ".", io.StringIO()
    text.write("\n" * top)
    lines = ([_written(cell, decimal, has_numbers) for cell in row] for row in rows)
    csv.writer(text, delimiter="\t", lineterminator="\n").writerows(lines)
    return Text(
        text.getvalue().encode(),
        "utf-8",
        delimiter="\t",
        note=f"sheet {name!r}",
        decimal=decimal if has_numbers else None,
    )


def _chosen(file: str, book: CalamineWorkbook, wanted: str | None) -> tuple[str, int, Rows]:
    """The sheet's name, the empty lines above its cells, and those."""
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    names = [each.name for each in sheets]
    if wanted is not None:
        hits = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
        if not hits:
            raise UsageError(
                f"{file}: has no sheet {wanted!r}; give --sheet one of {name_some(names, 10)}"
            )
        return _read(book, hits[0])
    visible = [
        _read(book, each.name) for each in sheets if each.visible == SheetVisibleEnum.Visible
    ]
    tables = [sheet for sheet in visible if len(visible) == 1 or _holds_table(sheet[2])]
    if len(tables) == 1:
        return tables[0]
    cause = "several sheets hold" if tables else "no sheet holds"
    choices = name_some([name for name, *_ in tables] or names, 10)
    raise DataError(f"{file}: {cause} a table of numbers; choose one of {choices} with --sheet")


def _read(book: CalamineWorkbook, name: str) -> tuple[str, int, Rows]:
    sheet = book.get_sheet_by_name(name)
    return name, sheet.start[0] if sheet.start else 0, sheet.to_python()


def _holds_table(rows: Rows) -> bool:
    notation = Notation(grouped=True)
    counts = [
        sum(notation.is_number(str(cell).replace(",", ".")) for cell in row[:50])
        for row in rows[:200]
    ]
    return sum(map(bool, counts)) >= _LEAST_LINES and sum(counts) >= _LEAST_NUMBERS


def _written(cell: Any, decimal: str, has_numbers: bool) -> str:
    if isinstance(cell, bool):
        return str(cell if has_numbers else int(cell))
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    if isinstance(cell, datetime.datetime):
        return str(cell).removesuffix(" 00:00:00")
    return str(cell)


def _check_size(file: InputFile) -> None:
    """The library holds every cell up to the last one used, and cannot fail softly."""
    if not zipfile.is_zipfile(file.path):
        return
    subject, remedy = f"{file.name}: this spreadsheet", "delete stray far cells, or save it as CSV"
    with zipfile.ZipFile(file.path) as archive:
        check_fits(subject, 3 * sum(member.file_size for member in archive.infolist()), remedy)
        for name in archive.namelist():
            with archive.open(name) as member:
                last = _LAST_CELL.search(member.read(4096))
            if last:
                width = sum((letter - 64) * 26**at for at, letter in enumerate(last[1][::-1]))
                check_fits(subject, width * int(last[2]) * _BYTES_PER_CELL, remedy)
