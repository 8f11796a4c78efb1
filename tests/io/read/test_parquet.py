import datetime
import json
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from birctl.io.read.matrix import open_source
from birctl.io.read.options import ReadOptions
from tests.io.read.reading import COLS, NAN, ROWS, VALUES, long_columns, read, refused


@pytest.fixture
def parquet(tmp_path):
    def save(table, name="table.parquet", **options):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        pq.write_table(pa.table(table), path, **options)
        return path

    return save


@pytest.mark.parametrize(
    ("index", "labels"),
    [
        (pd.Index(ROWS, name="station"), ROWS),
        (pd.Index(ROWS), ROWS),
        (pd.Index([7, 3, 9, 1]), "7391"),
        (pd.RangeIndex(2, 10, 2), "2468"),
        (pd.date_range("2024-01-01", periods=4), [f"2024-01-0{day}" for day in "1234"]),
        (pd.MultiIndex.from_product([["a", "b"], [1, 2]]), ["a/1", "a/2", "b/1", "b/2"]),
    ],
)
def test_pandas_indexes(parquet, index, labels):
    read(parquet(pd.DataFrame(VALUES, index, COLS))).check(rows=labels)


def test_types_of_value(parquet):
    columns = {
        "null and NaN": pa.array([None, NAN]),
        "integer": pa.array([None, 2**60], pa.int64()),
        "decimal": pa.array([Decimal("0.3"), None]),
        "half": pa.array(np.array([0.5, 2], np.float16)),
        "dictionary": pa.array(["1.5", "NA"]).dictionary_encode(),
        "nothing": pa.nulls(2),
    }
    skipped = {"list": [[1], [2]], "flag": [True, False], "town": ["x", "y"], "raw": [b"\xff"] * 2}
    got = read(parquet({"name": ["a", "b"], **columns, **skipped}))
    values = [[NAN, NAN, 0.3, 0.5, 1.5, NAN], [NAN, 2**60, NAN, 2, NAN, NAN]]
    got.check(values, "ab", columns, warns="skipped 4 columns")


def test_repeated_column_names(parquet):
    table = pa.table([[0.5], [1.5], [2.5]], names=["a", "a.b", "a"])
    read(parquet(table), max_memory=1).check([[0.5, 1.5, 2.5]], None, ["a", "a.b", "a"])


def test_long_with_dictionary_and_date_keys(parquet):
    stations = pa.DictionaryArray.from_arrays([2, 0, 2], ["a", "unused", "b"])
    days = [datetime.date(2024, 1, day) for day in (2, 2, 1)]
    got = read(parquet({"s": stations, "d": days, "v": [1, 2, 3]}))
    got.check([[1, 3], [2, NAN]], "ba", ["2024-01-02", "2024-01-01"])


def test_long_with_its_keys_in_a_pandas_index(parquet):
    read(parquet(pd.DataFrame(long_columns()).set_index(["station", "day"]))).check()


def test_parts_are_read_in_natural_order(parquet, tmp_path):
    for k in (0, 2, 10):
        parquet({"name": [f"r{k}"], "a": [k]}, f"parts/part-{k}.parquet")
    parquet({"a": [10.5], "name": ["r11"]}, "parts/part-11.parquet")
    (tmp_path / "parts/_SUCCESS").touch()
    read(tmp_path / "parts").check([[0], [2], [10], [10.5]], ["r0", "r2", "r10", "r11"], "a")


def test_a_column_that_the_first_part_lacks_is_not_lost(parquet, tmp_path):
    parquet({"a": [0.5]}, "parts/0.parquet")
    parquet({"a": [0.5], "b": [1.5]}, "parts/1.parquet")
    refused(tmp_path / "parts", "1.parquet", "'b'")


def test_folder_names_hold_a_key(tmp_path):
    pq.write_to_dataset(pa.table(long_columns()), tmp_path / "parts", ["day"])
    read(tmp_path / "parts", col_key="day").check()


def test_a_very_wide_table(parquet):
    values = np.arange(10_000).reshape(2, -1) / 2
    names = [f"c{j}" for j in range(5000)]
    read(parquet(pa.table(list(values.T), names=names))).check(values, None, names)


@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.parametrize("group", [170, 10**6])
def test_pieces_are_small_and_stand_alone(parquet, monkeypatch, layout, group):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(400, 20))
    table = pa.table(list(values.T), names=list(map(str, range(20))))
    if layout == "long":
        order = rng.permutation(values.size)
        rows, cols = np.divmod(order, 20)
        table = {"row": rows.astype(str), "col": cols, "value": values.ravel()[order]}
    path = parquet(table, row_group_size=group)
    read(path, max_memory=2**18).check(values, None, None)
    monkeypatch.chdir(path.parent)
    with open_source(path.name, ReadOptions(), max_memory=2**18) as source:
        monkeypatch.chdir("/")
        # On their way to workers, all pieces share one copy of the labels.
        assert len(pickle.dumps(source.pieces)) < 6000 + 400 * len(source.pieces)
        for load in reversed(source.pieces):
            packed = pickle.dumps(load)
            piece = pickle.loads(packed)()
            assert len(packed) < 4000 + 16 * sum(source.shape)  # the labels, and no cells
            assert piece.values.nbytes <= 2**18 / 16
            np.testing.assert_array_equal(piece.values, load().values)


def test_faults_are_placed(parquet):
    refused(parquet({"a": [0.5, np.inf]}), "row 2", "'a'", "infinite")
    refused(parquet({"a": [0.5, 1.5], "b": ["1", "x"], "c": [1, 2]}), "row 2", "'b'", "'x'")
    refused(parquet({"row": ["a", None], "col": ["x", "y"], "value": [1, 2]}), "row 2", "null")
    refused(
        parquet({"row": [[1]], "col": ["x"], "value": [1]}), "'row'", layout="long", row_key="row"
    )
    refused(parquet({"a": pa.array([], pa.float64())}), "empty")


def test_a_newer_format_is_refused(parquet):
    table = pa.table({"a": [0.5]}, metadata={"meta": json.dumps({"format_version": 99})})
    refused(parquet(table), "version 99", "upgrade")
