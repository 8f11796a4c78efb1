import csv
import io
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from birctl.errors import DataError
from birctl.io.labels import guard_label, unguard_label
from birctl.io.read.csv.lines import Dialect
from birctl.io.read.notation import Notation
from birctl.io.read.table.arrow import text_array, to_numbers
from tests.io.read.reading import read
from tests.io.write.examples import SUFFIXES, matrix_record, save

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=150)

LABELS = st.one_of(
    st.text("ab é,;\t\n\r\"'#=+-@|1.%", max_size=4),
    st.sampled_from(["NA", "007", "1.5", "0", "1", "2", "1960", "id", "value", "inf", "1,234"]),
)
NUMBERS = st.one_of(st.floats(allow_infinity=False), st.integers(0, 3).map(float), st.just(np.nan))


@seeded
@given(st.text("'=+-@\t\r1.ea", max_size=5))
def test_guards_come_off_exactly(label):
    guarded = guard_label(label)
    assert unguard_label(guarded) == label
    assert not guarded.startswith(tuple("=+-@\t\r")) or Notation().is_number(guarded)


@st.composite
def matrices(draw, unique):
    rows = tuple(draw(st.lists(LABELS, min_size=1, max_size=4, unique=unique)))
    cols = tuple(draw(st.lists(LABELS.filter(str.strip), min_size=1, max_size=4, unique=unique)))
    size = len(rows) * len(cols)
    values = np.reshape(draw(st.lists(NUMBERS, min_size=size, max_size=size)), (len(rows), -1))
    values[0, -1] = draw(st.sampled_from([1.0, 2.5]))
    return rows, cols, values


def written_and_read(suffix, rows, cols, values, **options):
    with tempfile.TemporaryDirectory() as folder:
        record = matrix_record({"Z": values}, rows=rows, cols=cols, **options)
        return read(save(f"{folder}/m{suffix}", record))


@seeded
@given(
    matrices(unique=False), st.sampled_from([".csv", *SUFFIXES]), st.sampled_from(["label", "x"])
)
def test_wide_matrices_come_back(matrix, suffix, title):
    rows, cols, values = matrix
    got = written_and_read(suffix, *matrix, label_title=title)
    assert (got.rows, got.cols) == (rows, cols)
    np.testing.assert_array_equal(got.values, values)


@seeded
@given(matrices(unique=True), st.sampled_from([".csv", ".parquet", "/"]))
def test_long_matrices_come_back(matrix, suffix):
    def cells(rows, cols, values):
        return {(rows[i], cols[j]): values[i, j] for i, j in np.argwhere(~np.isnan(values))}

    got = written_and_read(suffix, *matrix, layout="long")
    assert cells(got.rows, got.cols, got.values) == cells(*matrix)


@seeded
@given(st.lists(st.lists(LABELS, min_size=2, max_size=4), max_size=4))
def test_lines_are_cut_as_the_standard_library_writes_them(rows):
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    assert [line.fields() for line in Dialect(",").lines("", text.getvalue().encode())] == rows


@seeded
@given(st.lists(st.text("0123.,e-+% naif", max_size=6)), st.sampled_from(".,"), st.booleans())
def test_columns_are_parsed_as_single_cells_are(cells, decimal, grouped):
    notation = Notation(decimal=decimal, grouped=grouped)
    values, words, _ = to_numbers(text_array(cells), notation)
    expected = [notation.parse(cell) for cell in cells]
    np.testing.assert_array_equal(values, np.array(expected, float))
    assert words.tolist() == [k for k, value in enumerate(expected) if value is None]


@settings(seeded, max_examples=400)
@given(st.lists(st.sampled_from([*',,,\n\n;\t "#a12', "1.5", "id", "NA"]), max_size=25))
def test_any_text_gives_a_matrix_or_a_considered_error(tokens):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "m.csv")
        path.write_text("".join(tokens))
        try:
            fine = read(path).values.size > 0
        except DataError as error:
            fine = error.__cause__ is None
    assert fine


@pytest.mark.parametrize(("row", "col"), [(";", "1,234"), ("1,234", "b")])
def test_labels_that_are_numbers_in_another_notation(row, col):
    got = written_and_read(".csv", (row,), (col,), np.array([[2.5]]), label_title="x")
    assert (got.rows, got.cols) == ((row,), (col,))
