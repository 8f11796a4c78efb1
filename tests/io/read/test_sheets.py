"""What spreadsheet programs and libraries really write."""

import zipfile
from pathlib import Path

import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
from openpyxl.styles import PatternFill

import birctl
from birctl.jobs.loaded import source_of

pytestmark = pytest.mark.usefixtures("cli")
LINES = [["name", "a", "b", "c"], ["x", 1, 2, 3], ["y", 4, 5, 6], ["z", 7, 8, 9]]
VALUES = np.arange(1.0, 10).reshape(3, 3)


def workbook(lines=LINES, **cells):
    book = openpyxl.Workbook()
    for line in lines:
        book.active.append(line)
    for place, value in cells.items():
        book.active[place] = value
    return book


def read(book=None, path="in.xlsx", **options):
    if book:
        book.save(path)
    matrix = birctl.read_matrix(path, **options)
    return matrix.to_numpy(), " ".join(source_of(matrix, {}).origin.warnings)


def rewrite(path, member, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    assert old in parts[member]
    parts[member] = parts[member].replace(old, new, 1)
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, content)


@pytest.mark.parametrize(("stored", "value"), [(b"", np.nan), (b"0", np.nan), (b"5", 5)])
def test_a_formula_counts_only_if_it_was_calculated(stored, value):
    workbook(C3="=B3+1").save("in.xlsx")
    with zipfile.ZipFile("in.xlsx") as archive:
        empty = b"<v />" if b"<v />" in archive.read("xl/worksheets/sheet1.xml") else b"<v></v>"
    rewrite("in.xlsx", "xl/worksheets/sheet1.xml", empty, b"<v>" + stored + b"</v>")
    values, warnings = read()
    np.testing.assert_array_equal(values[1], [4, value, 6])
    assert ("1 formula from C3 on had no stored result" in warnings) == np.isnan(value)


def test_an_error_cell_is_a_gap_with_a_word():
    values, warnings = read(workbook(C3="#DIV/0!", D2="#N/A"))
    assert np.isnan(values).sum() == 2
    assert "1 error cell, such as '#DIV/0!' in C3" in warnings
    assert read(na_values="#DIV/0!")[1] == ""


def test_a_percentage_in_text_takes_the_scale_of_the_cells_around_it():
    shares = [LINES[0], *([name, *(x / 100 for x in rest)] for name, *rest in LINES[1:])]
    values, warnings = read(workbook(shares, C3="5%"))
    np.testing.assert_allclose(values, VALUES / 100)
    assert "'5%' in C3" in warnings
    assert read(workbook(C3="5%"))[0].tolist() == VALUES.tolist()


def test_a_far_colour_is_no_cell_but_a_far_value_is_past_the_limit():
    book = workbook()
    book.active["XFD1048576"].fill = PatternFill("solid", fgColor="FFFF00")
    assert read(book)[0].tolist() == VALUES.tolist()
    with pytest.raises(birctl.DataError, match="A1 to XFD1048576, and the limit is"):
        read(workbook(XFD1048576=1))
    with pytest.raises(birctl.DataError, match="A1 to X1000000, and the limit is 4,000,000"):
        read(workbook(X1000000=1))
    book = workbook()
    book.create_sheet("junk")["A1"] = book["junk"]["XFD1048576"] = 1
    assert "'junk' spans too many cells" in read(book)[1]


def test_a_small_ods_file_of_many_cells_is_refused_before_it_is_opened():
    pd.DataFrame(VALUES).to_excel("in.ods")
    far = b"""<table:table-row table:number-rows-repeated="1000000"><table:table-cell
        table:number-columns-repeated="16000" office:value-type="float" office:value="1"/>
        </table:table-row></table:table>"""
    rewrite("in.ods", "content.xml", b"</table:table>", far)
    with pytest.raises(birctl.DataError, match="the limit is"):
        read(path="in.ods")


def test_a_password_is_not_called_damage():
    Path("in.xlsx").write_bytes(b"\xd0\xcf\x11\xe0\0\0" + "EncryptedPackage".encode("utf-16-le"))
    with pytest.raises(birctl.DataError, match="password"):
        read()


@pytest.mark.parametrize("path", ["in.xlsx", "in.ods"])
def test_merged_keys_stand_for_each_of_their_lines(path):
    keys = pd.MultiIndex.from_product([list("xyz"), list("abc")], names=["site", "sample"])
    pd.DataFrame({"value": VALUES.ravel()}, keys).to_excel(path)
    values, warnings = read(path=path)
    assert (values.tolist(), warnings) == (VALUES.tolist(), "")


def test_a_title_away_from_the_table():
    lines = [["Results"], [], *([None, None, *line] for line in LINES)]
    values, warnings = read(workbook(lines))
    assert (values.tolist(), warnings) == (VALUES.tolist(), "")


def test_true_and_false_beside_an_id():
    lines = [["id", "a", "b"], [101, True, False], [102, False, False], [103, True, True]]
    assert read(workbook(lines))[0].tolist() == [[1, 0], [0, 0], [1, 1]]


@pytest.mark.parametrize("kind", ["i8", "u8"])
def test_a_missing_64_bit_integer_in_netcdf(kind):
    with netCDF4.Dataset("in.nc", "w") as file:
        file.createDimension("i", 3)
        file.createDimension("j", 3)
        file.createVariable("Z", kind, ("i", "j"))[:] = np.ma.masked_equal(VALUES.astype(kind), 5)
    np.testing.assert_array_equal(read(path="in.nc")[0], np.where(VALUES == 5, np.nan, VALUES))


def test_the_message_names_every_sheet():
    book = workbook()
    for number in range(14):
        book.copy_worksheet(book.active).title = f"week {number}"
    with pytest.raises(birctl.DataError, match="'week 13' with --sheet"):
        read(book)


def test_a_limit_among_percentages_is_on_their_scale():
    book = workbook(C3=">500%")
    for line in book.active["B2:D4"]:
        for cell in line:
            cell.number_format = "0.0%"
    book.save("in.xlsx")
    (piece,) = (load() for load in source_of(birctl.read_matrix("in.xlsx")).pieces)
    assert (piece.values[1, 1], piece.marks[1, 1]) == (5, np.inf)


def test_an_ods_formula_may_give_nothing_and_a_code_keeps_its_zeros():
    pd.DataFrame(LINES[1:], columns=LINES[0]).to_excel("in.ods", index=False)
    line = b"""<table:table-row><table:table-cell office:value-type="float" office:value="7">
        <text:p>00007</text:p></table:table-cell><table:table-cell table:formula="of:=A1">
        <text:p/></table:table-cell></table:table-row></table:table>"""
    rewrite("in.ods", "content.xml", b"</table:table>", line)
    assert read(path="in.ods")[1] == ""
    assert birctl.read_matrix("in.ods").row_labels[-1] == "00007"
