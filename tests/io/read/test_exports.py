"""Tables as forms, instruments, web pages and spreadsheets export them."""

import datetime
import itertools
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xlwt

import birctl
from birctl.jobs.loaded import source_of

VALUES = [[1.5, 2, 3], [4, np.nan, 6.5], [7, 8.25, np.nan]]
PLAIN = "name,a,b,c\nx,1.5,2,3\ny,4,,6.5\nz,7,8.25,\n"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, **options):
    Path("in.txt").write_text(text, encoding="utf-8")
    return birctl.read_matrix("in.txt", **options)


def warnings_of(matrix):
    return source_of(matrix, {}).origin.warnings


def check(matrix, words=None):
    assert (matrix.row_labels, matrix.col_labels) == (tuple("xyz"), tuple("abc"))
    np.testing.assert_array_equal(matrix.to_numpy(), VALUES)
    assert [words in each for each in warnings_of(matrix)] == [True] * bool(words)


@pytest.mark.parametrize(
    ("text", "words", "settling"),
    [
        (PLAIN.replace("c\n", "c\nGroup,KO,KO,WT\n"), "line 2 was skipped", {"drop_line": "Group"}),
        (
            PLAIN.replace("c\n", "c\nWho,A?,B?,C?\n{},q1,q2,q3\n"),
            "lines 2 and 3",
            {"drop_line": ["Who", "{*"]},
        ),
        (
            PLAIN.replace(",,", ",..,") + ",,,\n,,,\nData from: here,,,\n",
            "from line 7",
            {"drop_line": "Data *"},
        ),
        (
            PLAIN.replace("6.5", "6.5*").replace(",2,", ",2 \u00b1 0.1,"),
            "marks after",
            {"strip_marks": True},
        ),
        (
            "name,a,b,c\nx,1.5 (0.1),2\u2020,3\ny,4 (.2),,6.5\nz,7 +/- 1,8.25,\n",
            "marks after",
            {"strip_marks": True},
        ),
    ],
)
def test_what_is_passed_over_draws_a_warning_that_an_option_settles(text, words, settling):
    check(read(text), words)
    check(read(text, **settling))


@pytest.mark.parametrize("cell", ["5-7", "3 (a)"])
def test_other_marks_are_refused(cell):
    with pytest.raises(birctl.DataError, match=r"line 3, column 'c'.*is not a number"):
        read(PLAIN.replace("6.5", cell))


@pytest.mark.parametrize(
    "text",
    [
        "# Results\n\nOf 3 runs.\n\n| name | a | b | c |\n|:--|--:|:-:|---|\n| [x](u) | **1.5** | "
        "2 | 3 |\n"
        "| `y` | 4 | - | 6.5 |\n|z|7|8.25| |\n\nMore text, 1, 2, 3.\n",
        "name | a | b | c\r\n--- | --- | --- | ---\r\nx | 1.5 | 2 | 3\r\ny | 4 | | 6.5\r\nz | 7 | "
        "8.25 | NA\r\n",
        PLAIN.replace(",", "::"),
        PLAIN.replace(",", "|"),
    ],
)
def test_markdown_and_long_delimiters(text):
    check(read(text))


def test_a_stated_long_delimiter_and_a_second_markdown_table():
    check(read(PLAIN.replace(",", "<|>"), delimiter="<|>"))
    table = "|name|a|b|c|\n|-|-|-|-|\n|x|1.5|2|3|\n|y|4||6.5|\n|z|7|8.25||\n"
    check(read(f"{table}\n{table}"), "only the first table")


@pytest.mark.parametrize(
    "lines", ["x,1,2\ny,3\nz,4,5\nw,6,7,8", "x,1,2\ny,3,4\nz,5,6", "x,1\ny,2\nz,3,4"]
)
def test_short_lines(lines):
    with pytest.raises(
        birctl.DataError, match=r"line 2: has . fields where the header has 4.*--short-lines"
    ):
        read(f"name,a,b,c\n{lines}")
    matrix = read(f"name,a,b,c\n{lines}", short_lines=True)
    assert (matrix.col_labels, matrix.to_numpy()[0, 0]) == (tuple("abc"), 1)
    assert np.isnan(matrix.to_numpy()[0, 2])


@pytest.mark.parametrize("first", [[1, 2, 3], ["base"] * 3])
@pytest.mark.parametrize("write", ["to_csv", "to_parquet"])
def test_labels_in_a_later_column(first, write):
    frame = pd.DataFrame(
        {"T": first, "Model": list("xyz"), **dict(zip("abc", np.transpose(VALUES), strict=True))}
    )
    getattr(frame, write)("in", index=False)
    assert ["--items Model" in each for each in warnings_of(birctl.read_matrix("in"))] == [True]
    check(birctl.read_matrix("in", label_key="model", drop="T"))
    assert "--items Model" in warnings_of(frame)[0]


@pytest.mark.parametrize("write", ["to_csv", "to_parquet"])
def test_a_form_with_several_criteria(write):
    keys = list(itertools.product(["t1", "t2", "t3"], ["ann", "bo"]))
    frame = pd.DataFrame(keys, columns=["Team", "Judge"]).assign(Idea=range(6), Craft=range(10, 16))
    getattr(frame, write)("in", index=False)
    (said,) = warnings_of(birctl.read_matrix("in"))
    assert "--items Team --by Judge," in said
    assert warnings_of(frame) == (said,)
    matrix = birctl.read_matrix(
        "in", row_key="Judge", col_key="Team", value_key=["Idea", "Craft"], drop_line="t2"
    )
    assert matrix.row_labels == ("ann/Idea", "ann/Craft", "bo/Idea", "bo/Craft")
    assert (matrix.to_numpy().tolist(), warnings_of(matrix)) == (
        [[0, 4], [10, 14], [1, 5], [11, 15]],
        (),
    )


def test_drop_line_in_any_format():
    check(read(PLAIN + "note,see,the,text\n", drop_line="n*"))
    np.savez("in.npz", Z=[[0, 0, 0], *VALUES], row_labels=list("wxyz"), col_labels=list("abc"))
    check(birctl.read_matrix("in.npz", drop_line="w"))
    for glob, words in ("q", "'q' matches no line"), ("*", "leaves no line"):
        with pytest.raises(birctl.UsageError, match=words):
            birctl.read_matrix("in.npz", drop_line=glob)


def workbook(path, sheets):
    if path.endswith(".xls"):
        book = xlwt.Workbook()
        for name, rows in sheets.items():
            sheet = book.add_sheet(name)
            for i, row in enumerate(rows):
                for j, cell in enumerate(row):
                    sheet.write(i, j, cell)
        return book.save(path)
    with pd.ExcelWriter(path) as writer:
        for name, rows in sheets.items():
            pd.DataFrame(list(itertools.zip_longest(*rows))).T.to_excel(
                writer, sheet_name=name, header=False, index=False
            )
    return None


SHEET = [
    ["Spring round"],
    [],
    ["name", *"abc"],
    ["x", 1.5, "2", 3],
    ["y", 4, "#N/A", 6.5],
    ["z", 7, 8.25],
]


@pytest.mark.parametrize("path", ["in.xlsx", "in.xls", "in.ods"])
def test_spreadsheets(path):
    workbook(path, {"Notes": [["Held in", 2026]], "Scores": SHEET})
    check(birctl.read_matrix(path))
    workbook(path, {"Old": SHEET[:-1], "Scores": SHEET})
    check(birctl.read_matrix(path, sheet="scores"))
    with pytest.raises(birctl.DataError, match=r"several sheets.*'Old', 'Scores' with --sheet"):
        birctl.read_matrix(path)
    with pytest.raises(birctl.UsageError, match="no sheet 'New'"):
        birctl.read_matrix(path, sheet="New")
    workbook(path, {"Scores": [*SHEET, ["w", 1, "oops", 2]]})
    with pytest.raises(birctl.DataError, match="line 7, column 'b': 'oops'"):
        birctl.read_matrix(path)


def test_dates_errors_and_numbers_that_look_grouped():
    book = openpyxl.Workbook()
    for row in (
        ["name", datetime.datetime(2026, 1, 2), datetime.datetime(2026, 1, 3)],
        ["x", 1.234, "#DIV/0!"],
        ["y", 2.5, 1e-7],
    ):
        book.active.append(row)
    book.save("in.xlsx")
    matrix = birctl.read_matrix("in.xlsx")
    assert matrix.col_labels == ("2026-01-02", "2026-01-03")
    np.testing.assert_array_equal(matrix.to_numpy(), [[1.234, np.nan], [2.5, 1e-7]])
    book.active["XFD1048576"] = 1
    book.save("in.xlsx")
    with pytest.raises(birctl.DataError, match="stray far cells"):
        birctl.read_matrix("in.xlsx")


def test_another_office_document_is_refused():
    with zipfile.ZipFile("in.docx", "w") as archive:
        archive.writestr("[Content_Types].xml", "")
    with pytest.raises(birctl.DataError, match="cannot be read as spreadsheet"):
        birctl.read_matrix("in.docx")


@pytest.mark.parametrize(("sign", "end"), [("<", "low"), (">", "high")])
@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
@pytest.mark.parametrize("layout", ["wide", "long"])
def test_values_past_a_limit_are_gaps_on_request(tmp_path, layout, suffix, sign, end):
    cells = [["0.4", f"{sign}0.05", "1.5"], [f"{sign} 0.1", "2.5", f"{sign}LOD"], ["7", "8", "9"]]
    table = pd.DataFrame(cells, pd.Index(["Pb", "Cd", "Zn"], name="row"), ["w1", "w2", "w3"])
    if layout == "long":
        table = table.rename_axis(columns="col").stack().rename("value")
    write = {"csv": "to_csv", "parquet": "to_parquet", "xlsx": "to_excel"}[suffix]
    getattr(table.reset_index(), write)(path := tmp_path / f"in.{suffix}", index=False)
    with pytest.raises(birctl.DataError, match=f"--na-values '{sign}' and --missing {end}"):
        birctl.read_matrix(path).to_numpy()
    values = birctl.read_matrix(path, na_values=sign).to_numpy()
    np.testing.assert_array_equal(values, [[0.4, np.nan, 1.5], [np.nan, 2.5, np.nan], [7, 8, 9]])
