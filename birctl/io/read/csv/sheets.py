"""A sheet of an xlsx, xls or ods file as delimited text, which is then read like any other."""

import datetime
import zipfile
from typing import Any

from python_calamine import (
    CalamineWorkbook,
    MergedCellsNotSupported,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from birctl.base.text import name_some, quoted
from birctl.errors import DataError, UsageError
from birctl.io.labels import csv_line
from birctl.io.read.csv.encoding import Text
from birctl.io.read.csv.sheet_cells import Limit, Sheet, Shown
from birctl.io.read.csv.sheet_survey import Survey, address, surveys
from birctl.io.read.files import InputFile
from birctl.io.read.limits import check_fits
from birctl.io.read.notation import BOOLEANS, Notation, duration_text
from birctl.io.read.options import ReadOptions

Rows = list[list[Any]]

# A sheet holds a table if this many of its lines hold numbers, and this many numbers in all.
_LEAST_LINES, _LEAST_NUMBERS = 2, 3
_BYTES_PER_CELL = 64  # in the library, and again in Python
# Excel keeps an encrypted workbook as a stream of this name in an older kind of file.
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")


def sheet_text(file: InputFile, options: ReadOptions) -> Text:
    """Its lines keep their numbers. An error cell, such as #N/A, is empty."""
    found = _surveyed(file)
    try:
        with file.path.open("rb") as stream, CalamineWorkbook.from_filelike(stream) as book:
            sheet = _chosen(file.name, book, found, options.sheet)
    except PasswordError:
        raise _locked(file) from None
    sheet.mend(found.get(sheet.name, Survey()), options.na_values)
    # A first column of ids, or a header of years, does not make TRUE and FALSE into metadata.
    kinds = [{type(_value(cell)) for cell in row[1:]} for row in sheet.rows[1:]]
    has_values = any(own & {int, float} for own in kinds)
    has_numbers = has_values or any(
        type(_value(cell)) in (int, float) for row in sheet.rows for cell in row
    )
    has_booleans = any(bool in own for own in kinds)
    are_measured = options.states_roles or bool(options.values) or not has_values
    decimal = options.decimal or "."
    data, shown = _as_text(sheet, decimal)
    return Text(
        data,
        "utf-8",
        tuple(sheet.warnings),
        delimiter="\t",
        note=f"sheet {sheet.name!r}",
        decimal=decimal if has_numbers else None,
        recode=BOOLEANS if has_booleans and are_measured else (),
        shown=shown,
    )


def _as_text(sheet: Sheet, decimal: str) -> tuple[bytes, dict[int, dict[int, str]]]:
    """The lines, and by line and column the cells that their owner sees otherwise."""
    lines, shown, number = [b"\n" * sheet.start[0]], {}, sheet.start[0] + 1
    for row in sheet.rows:
        line = csv_line([_written(_value(cell), decimal) for cell in row], "\t").encode()
        if own := {j: cell.text for j, cell in enumerate(row) if isinstance(cell, Shown)}:
            shown[number] = own
        lines.append(line)
        number += len(line.splitlines())
    return b"".join(lines), shown


def _value(cell: Any) -> Any:
    return cell.value if isinstance(cell, Shown) else cell


def _chosen(
    file: str, book: CalamineWorkbook, found: dict[str, Survey], wanted: str | None
) -> Sheet:
    sheets = [each for each in book.sheets_metadata if each.typ == SheetTypeEnum.WorkSheet]
    names = [each.name for each in sheets]
    if wanted is not None:
        hits = [name for name in names if name.strip().casefold() == wanted.strip().casefold()]
        if not hits:
            choices = name_some(names, len(names))
            raise UsageError(f"{file}: has no sheet {wanted!r}; give --sheet one of {choices}")
        return _read(file, book, hits[0], found)
    visible = [each.name for each in sheets if each.visible == SheetVisibleEnum.Visible]
    huge = [name for name in visible if found.get(name, Survey()).is_too_large]
    read = (_read(file, book, name, found) for name in visible if name not in huge)
    tables = [sheet for sheet in read if len(visible) == 1 or _holds_table(sheet.rows)]
    if huge and not tables:
        return _read(file, book, huge[0], found)
    if len(tables) == 1:
        tables[0].warnings += [
            f"the sheet {name!r} spans too many cells to be read; to confirm that the table is on "
            f"another, give --sheet {quoted(tables[0].name)}"
            for name in huge
        ]
        return tables[0]
    cause = "several sheets hold" if tables else "no sheet holds"
    choices = name_some([sheet.name for sheet in tables] or names, len(names))
    raise DataError(f"{file}: {cause} a table of numbers; choose one of {choices} with --sheet")


def _read(file: str, book: CalamineWorkbook, name: str, found: dict[str, Survey]) -> Sheet:
    _check_size(file, name, survey := found.setdefault(name, Survey()))
    try:
        sheet = book.get_sheet_by_name(name, load_merged_cells=True)
        survey.merged += [(first, last[0]) for first, last in sheet.merged_cell_ranges or ()]
    except MergedCellsNotSupported:
        # In an ods file the survey has found them.
        sheet = book.get_sheet_by_name(name, load_merged_cells=False)
    return Sheet(name, sheet.start or (0, 0), sheet.to_python())


def _check_size(file: str, name: str, survey: Survey) -> None:
    remedy = "delete stray far cells, or save it as CSV"
    if survey.is_too_large:
        span = f"from {address(survey.first)} to {address(survey.last)}"
        raise DataError(
            f"{file}: the sheet {name!r} spans {survey.cells:,} cells, {span}, and the limit is "
            f"{survey.most_cells:,}; {remedy}"
        )
    check_fits(f"{file}: this spreadsheet", survey.cells * _BYTES_PER_CELL, remedy)


def _holds_table(rows: Rows) -> bool:
    notation = Notation(grouped=True)
    counts = [
        sum(notation.is_number(str(cell).replace(",", ".")) for cell in row[:50])
        for row in rows[:200]
    ]
    return sum(map(bool, counts)) >= _LEAST_LINES and sum(counts) >= _LEAST_NUMBERS


def _written(cell: Any, decimal: str) -> str:
    """As Arrow's typed cells are spelled, with every digit."""
    if isinstance(cell, Limit):
        return cell.sign + _written(cell.value, decimal)
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0").replace(".", decimal)
    if isinstance(cell, datetime.timedelta):
        return duration_text(cell.total_seconds()).replace(".", decimal)
    return str(cell).removesuffix(" 00:00:00" * isinstance(cell, datetime.datetime))


def _surveyed(file: InputFile) -> dict[str, Survey]:
    """An xls file has no XML, and no room for more cells than the limit."""
    if not zipfile.is_zipfile(file.path):
        if _ENCRYPTED in file.path.read_bytes():
            raise _locked(file)
        return {}
    with zipfile.ZipFile(file.path) as archive:
        manifest = "META-INF/manifest.xml"
        if manifest in archive.namelist() and b"encryption-data" in archive.read(manifest):
            raise _locked(file)
        size = 3 * sum(member.file_size for member in archive.infolist())
        check_fits(f"{file.name}: this spreadsheet", size, "save it as CSV")
        found = surveys(archive)
        if manifest in archive.namelist():
            # The library reads all the sheets of an ods file at once.
            for name, survey in found.items():
                _check_size(file.name, name, survey)
        return found


def _locked(file: InputFile) -> DataError:
    return DataError(f"{file.name}: is protected by a password; save a copy without one, or as CSV")
