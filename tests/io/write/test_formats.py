"""What is written tile by tile, as other programs read it, against the whole arrays."""

import csv
import gzip
import json
import tracemalloc
import zipfile
from functools import partial

import h5py
import numpy as np
import pyarrow.parquet as pq
import pytest
from numpy.testing import assert_array_equal

from birctl.io.records import Record
from birctl.io.write.hdf5 import _ShieldedFile
from tests.io.write.examples import (
    LITTLE_MEMORY,
    META,
    SUFFIXES,
    Strips,
    matrix_record,
    names_in,
    random_fields,
    ranks_record,
    save,
)

FIELDS = random_fields()
TILINGS = pytest.mark.parametrize(
    "tiles",
    [Strips, partial(Strips, thickness=5, whole_rows=True), partial(Strips, thickness=99)],
    ids=["columns", "rows", "whole"],
)
MEMORIES = pytest.mark.parametrize("memory", [None, LITTLE_MEMORY])
TABLES = pytest.mark.parametrize("suffix", [".csv", ".parquet", "/"])


def load_arrays(path):
    if path.suffix == ".npz":
        with np.load(path, allow_pickle=False) as file:
            return dict(file)
    with h5py.File(path) as file:
        return {name: (a.asstr() if a.dtype == object else a)[()] for name, a in file.items()}


def load_lines(path):
    """The header and the lines, with the values of either format as Python objects."""
    if not str(path).endswith(".csv"):
        table = pq.read_table(path)
        return table.column_names, [tuple(line.values()) for line in table.to_pylist()]
    with open(path, newline="", encoding="utf-8") as file:
        header, *lines = csv.reader(file)
    return header, [tuple(map(parse_cell, line)) for line in lines]


def parse_cell(cell):
    try:
        return float(cell)
    except ValueError:
        return {"": None, "true": True, "false": False}.get(cell, cell)


def parquet_meta(path):
    return json.loads(pq.read_table(path).schema.metadata[b"meta"])


@TILINGS
@MEMORIES
@pytest.mark.parametrize("name", ["a.npz", "a.h5"])
def test_arrays_of_a_matrix(tmp_path, name, tiles, memory):
    record = matrix_record(tiles=tiles)
    arrays = load_arrays(save(tmp_path / name, record, max_memory=memory))
    assert json.loads(str(arrays.pop("meta"))) == META
    assert tuple(arrays.pop("row_labels")) == record.row_labels
    assert tuple(arrays.pop("col_labels")) == record.col_labels
    assert arrays.keys() == FIELDS.keys()
    for field, values in FIELDS.items():
        assert_array_equal(arrays[field], values, strict=True)


@TILINGS
@MEMORIES
@TABLES
def test_wide_table(tmp_path, suffix, tiles, memory):
    record = matrix_record(tiles=tiles, label_title="sensor")
    header, lines = load_lines(save(f"{tmp_path}/a{suffix}", record, max_memory=memory))
    values = np.where(np.isnan(FIELDS["A_hat"]), None, FIELDS["A_hat"])
    assert header == ["sensor", *record.col_labels]
    assert lines == [(label, *row) for label, row in zip(record.row_labels, values, strict=True)]
    assert len(names_in(tmp_path)) == 1


@TABLES
@pytest.mark.parametrize("whole_rows", [False, True])
def test_long_table(tmp_path, suffix, whole_rows):
    fields = random_fields((40, 50))  # a tile is more than one batch
    tiles = partial(Strips, thickness=35, whole_rows=whole_rows)
    record = matrix_record(fields, tiles=tiles, layout="long")
    header, lines = load_lines(save(f"{tmp_path}/a{suffix}", record, max_memory=LITTLE_MEMORY))
    cells = np.argwhere(~np.isnan(fields["A_hat"])).tolist()
    cells.sort(key=lambda cell: cell[0 if whole_rows else 1])
    assert header == ["row", "col", "value", "observed", "lower", "upper"]
    assert lines == [(f"r{i}", f"c{j}", *(a[i, j] for a in fields.values())) for i, j in cells]


@TABLES
def test_a_long_table_without_values_is_a_header(tmp_path, suffix):
    record = matrix_record({"Z": np.full((2, 9), np.nan)}, layout="long")
    assert load_lines(save(f"{tmp_path}/a{suffix}", record)) == (["row", "col", "value"], [])


@TABLES
def test_table_of_a_record(tmp_path, suffix):
    header, lines = load_lines(save(f"{tmp_path}/a{suffix}", ranks_record()))
    assert header == ["label", "theta", "count"]
    assert lines == [("é", 1 / 3, 5), ("a", 0.1, 2), ("b,c", None, 0)]


@pytest.mark.parametrize("name", ["a.npz", "a.h5"])
def test_arrays_of_a_record(tmp_path, name):
    arrays = {"cdf": np.eye(3)[:2].T, "scale": np.array(2.5), "names": ("é", ""), "none": ()}
    meta = {"seed": np.int64(3), "bounds": [0.0, np.inf]}
    loaded = load_arrays(save(tmp_path / name, Record(arrays, None, meta)))
    assert json.loads(str(loaded.pop("meta"))) == {"seed": 3, "bounds": [0, None]}
    assert {key: a.tolist() for key, a in loaded.items()} == {
        key: np.array(a).tolist() for key, a in arrays.items()
    }


def test_csv_numbers_are_exact(tmp_path):
    values = np.frombuffer(np.random.default_rng(0).bytes(8 * 5000))
    values = np.append(values[np.isfinite(values)], [5e-324, 1.7976931348623157e308, -0.0, 1e22])
    _, [(_, *cells)] = load_lines(save(tmp_path / "a.csv", matrix_record({"Z": values[None]})))
    assert np.array(cells).tobytes() == values.tobytes()


@pytest.mark.parametrize(
    ("options", "raw_labels", "text"),
    [
        ({"cols": ("a,b", 'c"'), "rows": (" x\ny",)}, False, 'label,"a,b","c"""\n" x\ny",1.5,\n'),
        ({"cols": ("=A1", "-3"), "rows": ("@x",)}, False, "label,'=A1,-3\n'@x,1.5,\n"),
        ({"cols": ("=A1", "-3"), "rows": ("@x",)}, True, "label,=A1,-3\n@x,1.5,\n"),
        ({"cols": ("1960", "NA")}, False, ",1960,NA\nr0,1.5,\n"),
        ({"cols": ("0", "1"), "rows": ("0",)}, False, ",0,1\n0,1.5,\n"),
        ({"cols": ("7", "2"), "rows": ("5",)}, False, "label,7,2\n5,1.5,\n"),
        ({"rows": ("1960",), "label_title": "year"}, False, "year,c0,c1\n1960,1.5,\n"),
        ({"rows": ("0.5",), "label_title": "dose"}, False, "label,c0,c1\n0.5,1.5,\n"),
        ({"label_title": "=x"}, False, "'=x,c0,c1\nr0,1.5,\n"),
    ],
)
def test_csv_labels(tmp_path, options, raw_labels, text):
    record = matrix_record({"Z": np.array([[1.5, np.nan]])}, **options)
    assert save(tmp_path / "a.csv", record, raw_labels=raw_labels).read_bytes() == text.encode()


def test_tabs_and_gzip(tmp_path):
    plain = save(tmp_path / "a.csv", matrix_record()).read_bytes()
    packed = save(tmp_path / "a.csv.gz", matrix_record()).read_bytes()
    assert gzip.decompress(packed) == plain
    assert packed[4:8] == bytes(4)  # the time in the header
    assert save(tmp_path / "a.tsv", matrix_record()).read_bytes() == plain.replace(b",", b"\t")


def test_parquet_names_are_made_distinct(tmp_path):
    cols = ("a", "a", "a.1", "label")
    path = save(tmp_path / "a.pq", matrix_record({"Z": np.ones((1, 4))}, cols=cols, label_title=""))
    assert load_lines(path)[0] == ["label.1", "a", "a.2", "a.1", "label"]
    assert parquet_meta(path) == {**META, "layout": "wide", "col_labels": list(cols)}


@pytest.mark.parametrize("suffix", [".parquet", "/"])
@pytest.mark.parametrize("layout", ["wide", "long"])
def test_parquet_meta_names_the_layout(tmp_path, suffix, layout):
    path = save(f"{tmp_path}/a{suffix}", matrix_record(layout=layout))
    assert parquet_meta(path) == {**META, "layout": layout}


def test_a_part_may_be_written_again_after_a_worker_dies(tmp_path):
    class Retried(Strips):
        def map(self, task):
            for tile in self.tiles():
                task(tile)
                (task.folder.parent / "abandoned.tmp").touch()
                yield task(tile)

    save(f"{tmp_path}/a/", matrix_record(tiles=Retried, layout="long"))
    assert names_in(tmp_path) == ["a"]
    assert names_in(tmp_path / "a") == [f"part-{left:010d}.parquet" for left in range(0, 17, 4)]


def test_hdf5_reads_back_what_it_failed_to_write(tmp_path):
    path = tmp_path / "a.h5"
    path.write_bytes(b"abcd")
    with path.open("rb") as unwritable:
        shield = _ShieldedFile(unwritable)
        shield.seek(3)
        with pytest.raises(OSError, match="Bad file descriptor"), shield.calls():
            shield.write(b"XY")
        shield.seek(1)
        assert shield.read(5) == b"bcXY\0"


def test_large_members_use_zip64(tmp_path, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 3000)
    arrays = load_arrays(save(tmp_path / "a.npz", matrix_record()))
    assert_array_equal(arrays["upper"], FIELDS["upper"])


def test_the_bytes_hold_no_time(tmp_path):
    def contents(name):
        files = [suffix for suffix in SUFFIXES if suffix != "/"]
        return [save(tmp_path / f"{name}{end}", matrix_record()).read_bytes() for end in files]

    assert contents("first") == contents("second")
    with h5py.File(tmp_path / "first.h5") as file:
        assert {h5py.h5g.get_objinfo(file.id, name.encode()).mtime for name in [".", *file]} == {0}
    with zipfile.ZipFile(tmp_path / "first.npz") as archive:
        assert {member.date_time[0] for member in archive.infolist()} == {1980}


@pytest.mark.parametrize("suffix", [".csv", ".parquet", ".npz", ".h5"])
def test_memory_does_not_grow_with_the_matrix(tmp_path, suffix):
    values = np.broadcast_to(0.5, (5000, 200))
    save(tmp_path / f"imports{suffix}", matrix_record())
    record = matrix_record({"A_hat": values, "lower": values})
    tracemalloc.start()
    try:
        save(tmp_path / f"a{suffix}", record, max_memory=4 << 20)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < values.nbytes / 2
