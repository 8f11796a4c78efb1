"""Encodings, delimiters, spellings of numbers, and the clutter around a table."""

import bz2
import csv
import gzip
import io
import lzma
import re

import numpy as np
import pytest

from birctl.errors import UsageError
from birctl.io.read.csv import body, encoding, regular
from tests.io.read.reading import COLS, NAN, ROWS, VALUES, WIDE, read, refused

CELLS = list(csv.reader(io.StringIO(WIDE)))
HEADER, BODY = WIDE.split("\n", 1)


def written(cells=CELLS, **dialect):
    text = io.StringIO()
    csv.writer(text, **dialect).writerows(cells)
    return text.getvalue()


def each_number(replacement, text=WIDE):
    return re.sub(r"(-?\d+)\.(\d)", replacement, text)


SAME_TABLE = {
    "byte-order mark": WIDE.encode("utf-8-sig"),
    "utf-16": written(delimiter="\t").encode("utf-16"),
    "utf-16 without a mark": WIDE.encode("utf-16-be"),
    "utf-32": WIDE.encode("utf-32"),
    "cp1252": WIDE.encode("cp1252"),
    "gzip": gzip.compress(WIDE.encode()),
    "bzip2": bz2.compress(WIDE.encode()),
    "xz": lzma.compress(WIDE.encode()),
    "old Mac line ends": WIDE.replace("\n", "\r"),
    "no last line end": WIDE.rstrip(),
    "semicolons": written(delimiter=";"),
    "bars": written(delimiter="|"),
    "decimal commas": each_number(r"\1,\2", written(delimiter=";")),
    "quoted decimal commas": each_number(r'"\1,\2"'),
    "all quoted": written(quoting=csv.QUOTE_ALL),
    "spaces after commas": re.sub(",(?! east)", ", ", WIDE),
    "runs of spaces": written([[c or "NA" for c in r] for r in CELLS], delimiter=" ").replace(
        " NA", "    NA"
    ),
    "percent": each_number(r"\1.\2%"),
    "exponents": each_number(r"\1\2E-1"),
    "typographic minus": WIDE.replace("-", "\N{MINUS SIGN}"),
    "Excel's hint": "sep=;\n" + written(delimiter=";"),
    "title": "Weekly readings\nExported,2024\n\n" + WIDE,
    "padded title": "Weekly readings,,,\nYear,2024,,\n,,,\n" + WIDE,
    "comments": f"# by station, in mm\n#\n{HEADER}\n# checked\n{BODY}# end\n",
    "many comments": "# remark\n" * 200 + WIDE,
    "blank lines": WIDE.replace("\n", "\n\n  \n") + ",,,\n,,,\n",
    "delimiter ends every line": WIDE.replace("\n", ",\n"),
    "delimiter ends the data lines": HEADER + "\n" + BODY.replace("\n", ",\n"),
    "delimiter ends the header": HEADER + ",\n" + BODY,
    "R's short header": WIDE.removeprefix("station,"),
}


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
@pytest.mark.parametrize("largest_copy", [0, 2**20], ids=["mapped", "copied"])
def test_ordinary_ways_to_save_give_the_same_matrix(saved, monkeypatch, content, largest_copy):
    monkeypatch.setattr(encoding, "_LARGEST_COPY", largest_copy)
    read(saved(content)).check()


@pytest.mark.parametrize(
    ("content", "warning"),
    [
        (f"{HEADER}\n,mm,mm,mm\n{BODY}", "line 2 was skipped"),
        (f"{HEADER}\n,-,-,-\n{BODY}", "line 2 was skipped"),
        (",week,week,week\n" + WIDE, "line 1 was skipped"),
        (WIDE + "Source: the weather office\n", "from line 6"),
        (written([row[::-1] for row in [[r[0], *r[:0:-1]] for r in CELLS]]), "last column"),
        (written([[*row, "north"] for row in CELLS]), "skipped 1 column without numbers: 'north'"),
    ],
)
def test_what_is_passed_over_is_named(saved, content, warning):
    read(saved(content)).check(warns=warning)


@pytest.mark.parametrize("spelling", ["NA", "n/a", "#N/A", "nAn", "NULL", "None", "<NA>", *"-?."])
@pytest.mark.parametrize("end", ["", " \n"], ids=["regular", "irregular"])
def test_spellings_of_missing(saved, spelling, end):
    read(saved(WIDE.replace(",,", f",{spelling},") + end)).check()


def test_more_spellings_match_as_numbers_and_in_any_case(saved):
    path = saved(WIDE.replace(",,", ",-999.0,").replace(",\n", ",Absent\n"))
    read(path, na_values=("-999", "absent")).check()


@pytest.mark.parametrize(
    "line",
    [
        'x,"1,234.5","2,000"',
        "x;1.234,5;2.000",
        "x;1 234,5;2\N{NO-BREAK SPACE}000",
        "x\t1'234.5\t2'000",
    ],
)
def test_thousands(saved, line):
    header = line[1].join(["name", "a", "b"])
    read(saved(f"{header}\n{line}\n")).check([[1234.5, 2000]], ["x"], "ab")


def test_a_mark_that_could_be_either_is_not_guessed_in_silence(saved):
    path = saved("name;a;b\nx;1,234;5,678\n")
    read(path).check([[1.234, 5.678]], ["x"], "ab", warns="--decimal")
    read(path, decimal=".").check([[1234, 5678]], ["x"], "ab")


def test_a_mark_first_met_past_the_sample_is_not_guessed(saved):
    lines = "".join(f"r{i};{i};7\n" for i in range(1500))
    refused(saved(f"name;a;b\n{lines}z;1,234;7\n"), "line 1502", "--decimal")


def test_types_are_not_fixed_by_the_first_lines(saved):
    lines = "".join(f"r{i},{i},7,\n" for i in range(1500))
    got = read(saved(f"name,a,b,\n{lines}z,0.5,12%,3\n"))
    np.testing.assert_array_equal(got.values[-2:], [[1499, 7, NAN], [0.5, 12, 3]])


@pytest.mark.parametrize("width", [3, 30_000])
def test_lines_of_megabytes(saved, width):
    names = [f"{j:x>{5_000_000 // width}}" for j in range(width)]
    rows = ["a" * 5_000_000, "b"]
    values = np.arange(2 * width).reshape(2, width) / 2
    lines = [["name", *names]] + [[r, *map(str, v)] for r, v in zip(rows, values, strict=True)]
    read(saved("\n".join(map(",".join, lines)))).check(values, rows, names)


@pytest.mark.parametrize("end", ["", " \n"], ids=["regular", "irregular"])
def test_labels_stay_exact(saved, end):
    labels = ['say "hi"', "two\r\nlines", "'=SUM(A1)", "'s-Hertogenbosch", "#1", "#1", " x ", "1.0"]
    path = saved(written([["name", "a", "a"]] + [[label, 1.5, 2.5] for label in labels]) + end)
    labels[2] = "=SUM(A1)"
    read(path).check([[1.5, 2.5]] * 8, labels, "aa")


def test_another_code_page_is_not_garbled_in_silence(saved):
    path = saved(WIDE.replace("Zürich", "Москва").encode("cp1251"))
    assert "--encoding" in read(path).warnings
    read(path, encoding="cp1251").check(rows=("Москва", *ROWS[1:]))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (WIDE.replace("33.1", "3E.1"), ["line 4", "'day 2'", "'3E.1'"]),
        (WIDE.replace("29.6", "oops"), ["line 2", "'day 2'", "'oops'"]),
        ("Title\n\n" + WIDE.replace("007", '"a\nb"').replace("33.1", "-inf"), ["line 7", "inf"]),
        (WIDE.replace("33.1", "1e999"), ["line 4", "infinite"]),
        (WIDE.replace("33.1", "1_0"), ["line 4", "'1_0'"]),
        (WIDE.replace("33.1", "33,1"), ["line 4", "5 fields"]),
        (WIDE.replace("29.6,", "29.6"), ["line 2", "3 fields"]),
        (WIDE.replace(",31.5", ""), ["line 5", "3 fields"]),
        (WIDE.replace("day 3", "day 3,day 4"), ["line 2", "the header has 5"]),
        (WIDE.replace("007", "remark\n007"), ["line 3", "1 field"]),
        (WIDE.replace('east"', "east"), ["line 5", "quote"]),
        ("1.5,2.5\n1.5,2.5,3.5\n4.5,2.5,3.5\n", ["line 1", "2 fields"]),
        ("a,1.5,2.5\nb,1.5,2.5,3.5\nc,4.5,2.5,3.5\n", ["line 1", "3 fields"]),
        ("name,a,b,c\nx,1,2,lone\ny,2,3,\n", ["line 2", "'lone'"]),
        ("a,b\n1.5,2\n2.5,3\nx,4\n", ["line 4", "--row-labels"]),
        ("name,a,b,c\nx,1 kg,2 kg,3 kg\ny,1 kg,2 kg,3 kg\n", ["no column holds numbers"]),
        (WIDE.encode() + b"caf\xe9,1,2,3\n", ["line 6", "--encoding"]),
        (HEADER, ["empty"]),
        ("\n \n", ["empty"]),
        ("", ["empty"]),
    ],
)
def test_faults_are_placed(saved, content, words):
    refused(saved(content), *words)


@pytest.mark.parametrize("label", ["plain", '"two\nlines"'])
def test_a_file_of_many_blocks(saved, monkeypatch, label):
    for module in (body, regular):
        monkeypatch.setattr(module, "BLOCK_BYTES", 30)
    rows = [label.strip('"').replace("l", f"l{i}") for i in range(40)]
    values = np.arange(80).reshape(40, 2) / 2
    wide = [["name", "a", "b"]] + [[r, a, f"{b}%"] for r, (a, b) in zip(rows, values, strict=True)]
    read(saved(written(wide))).check(values, rows, "ab")
    long = [[values[i, j], "ab"[j], rows[i]] for j in range(2) for i in range(40)]
    read(saved(written([["value", "col", "row"], *long]))).check(values, rows, "ab")
    wide[-1][-1] = "oops"
    refused(saved(written(wide)), f"line {41 + 39 * label.count(chr(10))},", "'oops'")


def test_select_and_drop(saved):
    path = saved(WIDE.replace("33.1", "oops"))
    read(path, drop=("day 2",)).check(VALUES[:, ::2], cols=COLS[::2])
    read(path, select=("day *",), drop=("*[23]",)).check(VALUES[:, :1], cols=COLS[:1])
    refused(path, "--select", "'night*'", error=UsageError, select=("night*",))


def test_transpose(saved):
    got = read(saved(WIDE), transpose=True)
    got.check(VALUES.T, COLS, ROWS)
    assert (got.origin.transposed, got.origin.label_title) == (True, "station")


def test_notes_say_how_the_file_was_understood(saved):
    content = gzip.compress(SAME_TABLE["decimal commas"].encode("cp1252"))
    notes = ("CSV in gzip", "wide", "separated by semicolons", "cp1252", "decimal comma")
    assert read(saved(content)).origin.notes == notes
