"""birctl reads every matrix it writes, in each format and layout."""

import tempfile
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from birctl.base.arrays import position_labels
from birctl.io.read.matrix import open_source
from birctl.io.read.options import ReadOptions
from birctl.jobs.loaded import Matrix
from tests.io.write.examples import LITTLE_MEMORY, SUFFIXES, Strips, matrix_record, save

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=10)
TEXT_SUFFIXES = [".csv", ".tsv"]
AWKWARD = [
    *("", " ", " x ", "NA", "-", "007", "1e3", "1,5", "24%", "=SUM(A1)", "'=x", "'a", "#x"),
    *("a,b", "a;b", "a\tb", '"', "a\nb", "a\r\nb", "\r", "é", "日本", "\ufeffx", "\x1b[0m"),
    *("[bold]", "row", "col", "value", "label", "a", "a.1", "__index_level_0__"),
]
ANY_LABEL = st.sampled_from(AWKWARD) | st.text(
    st.characters(codec="utf-8", exclude_categories=["Cc", "Cs"]), max_size=6
)
# In wide text, blank labels pass for padding, and a row named as the corner for a line of data.
VISIBLE_LABEL = ANY_LABEL.filter(lambda label: label.strip() not in ("", "label"))
FINITE = st.floats(allow_nan=False, allow_infinity=False)


def awkward_labels(count, unique=True, label=ANY_LABEL):
    return st.lists(label, min_size=count, max_size=count, unique=unique).map(tuple)


def ordinary_labels(count):
    kinds = (st.integers(0, 3000).map(str), st.integers(0, 300).map("item {}".format))
    drawn = (st.lists(kind, min_size=count, max_size=count, unique=True) for kind in kinds)
    return st.just(position_labels(count)) | st.one_of(*drawn).map(tuple)


@st.composite
def records(draw, labels, layout):
    shape = draw(st.tuples(st.integers(1, 7), st.integers(1, 7)))
    values = draw(arrays(float, shape, elements=FINITE | st.just(np.nan)))
    # One value in every row and column, since a long table names no others.
    steps = np.arange(max(shape))
    values[steps % shape[0], steps % shape[1]] = draw(FINITE)
    return matrix_record(
        {"A_hat": values, "observed": draw(arrays(bool, shape))},
        rows=draw(labels(shape[0])),
        cols=draw(labels(shape[1])),
        tiles=partial(Strips, thickness=draw(st.integers(1, 7)), whole_rows=draw(st.booleans())),
        layout=layout,
        label_title=draw(st.sampled_from(["label", "country", ""])),
    )


def assert_round_trip(record, suffix, options):
    with tempfile.TemporaryDirectory() as folder:
        path = save(f"{folder}/matrix{suffix}", record, max_memory=LITTLE_MEMORY)
        with open_source(path, options) as source:
            values = Matrix(source).to_numpy()
    rows, cols = source.row_labels, source.col_labels
    if source.origin.layout == "long":  # which does not keep the order of the labels
        assert sorted(rows) == sorted(record.row_labels)
        assert sorted(cols) == sorted(record.col_labels)
        values = values[[rows.index(label) for label in record.row_labels]]
        values = values[:, [cols.index(label) for label in record.col_labels]]
    else:
        assert (rows, cols) == (record.row_labels, record.col_labels)
    np.testing.assert_array_equal(values, record.tiles.arrays["A_hat"], strict=True)


@pytest.mark.parametrize("suffix", [*SUFFIXES, ".tsv"])
@pytest.mark.parametrize("layout", ["wide", "long"])
@SEEDED
@given(data=st.data())
def test_ordinary_labels(suffix, layout, data):
    assert_round_trip(data.draw(records(ordinary_labels, layout)), suffix, ReadOptions())


@pytest.mark.parametrize("suffix", [*TEXT_SUFFIXES, ".parquet", "/"])
@SEEDED
@given(record=records(awkward_labels, "long"))
def test_awkward_labels_in_a_long_table(suffix, record):
    assert_round_trip(record, suffix, ReadOptions())


@pytest.mark.parametrize("suffix", [".parquet", "/", ".npz", ".h5"])
@SEEDED
@given(record=records(partial(awkward_labels, unique=False), "wide"))
def test_awkward_and_repeated_labels_in_a_binary_file(suffix, record):
    assert_round_trip(record, suffix, ReadOptions())


@pytest.mark.parametrize("suffix", TEXT_SUFFIXES)
@SEEDED
@given(record=records(partial(awkward_labels, unique=False, label=VISIBLE_LABEL), "wide"))
def test_awkward_and_repeated_labels_in_wide_text(suffix, record):
    # Text does not describe itself: labels such as `value` or `1e3` make it look like other tables.
    assert_round_trip(record, suffix, ReadOptions(header=True, row_labels=True, decimal="."))
