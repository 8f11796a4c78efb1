"""Results that a format or a disk cannot hold."""

import shutil
from types import SimpleNamespace

import numpy as np
import pytest

from birctl.base.arrays import position_labels
from birctl.errors import DataError, UsageError
from birctl.io.records import Record
from birctl.io.write.outputs import Outputs
from tests.io.write.examples import SUFFIXES, matrix_record, names_in, ranks_record, save

FIELDS = ("A_hat", "observed")


@pytest.mark.parametrize("name", ["a.csv", "a.npz", "a.h5"])
def test_nul_in_a_label_is_refused_by_name(tmp_path, name):
    labels = ("a", "b\0", "c")
    for record in (ranks_record(labels), matrix_record({"Z": np.ones((1, 3))}, cols=labels)):
        with pytest.raises(DataError, match=r"NUL character in the label 'b\\x00'"):
            save(tmp_path / name, record)
    assert names_in(tmp_path) == []


def test_a_lone_surrogate_is_refused_by_name(tmp_path):
    with pytest.raises(DataError, match=r"'\\udc80' is not valid Unicode"):
        save(tmp_path / "a.parquet", ranks_record(("a", "\udc80", "c")))


def test_repeated_labels_are_refused_only_in_a_long_table(tmp_path):
    def record(layout):
        return matrix_record({"Z": np.eye(2)}, rows=("a", "a"), layout=layout)

    with pytest.raises(DataError, match=r"rows that share the label 'a'.*--out-layout wide"):
        save(tmp_path / "long.csv", record("long"))
    save(tmp_path / "long.npz", record("long"))
    save(tmp_path / "wide.csv", record("wide"))
    assert names_in(tmp_path) == ["long.npz", "wide.csv"]


def test_a_record_without_a_table_needs_an_array_format(tmp_path):
    with pytest.raises(UsageError, match=r"\.npz or \.h5"):
        save(tmp_path / "a.csv", Record({}, None, {}))


@pytest.mark.parametrize(
    ("shape", "remedy"), [((12, 100_001), "write NPZ"), ((30_000, 30_000), "write a folder")]
)
def test_a_huge_wide_parquet_table_is_refused(tmp_path, shape, remedy):
    labels = [position_labels(count) for count in shape]
    with Outputs([]) as outputs:
        target = outputs.reserve(f"{tmp_path}/a.parquet")
        outputs.check_labels(target, *labels, "long")
        with pytest.raises(DataError, match=f"--out-layout long, or {remedy}"):
            outputs.check_labels(target, *labels, "wide")


@pytest.mark.parametrize("suffix", SUFFIXES)
def test_a_matrix_larger_than_the_disk_is_refused(tmp_path, suffix):
    with Outputs([]) as outputs:
        target = outputs.reserve(f"{tmp_path}/a{suffix}")
        outputs.check_room(target, (100, 100), FIELDS, "long")
        with pytest.raises(DataError, match="--cells"):
            outputs.check_room(target, (10**9, 10**9), FIELDS, "long")


def test_the_spool_counts_and_a_device_needs_no_other_room(tmp_path, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**10, free=10**9))
    shape = (10_000, 10_000)
    with Outputs([]) as outputs:
        outputs.check_room(outputs.reserve(f"{tmp_path}/a.h5"), shape, FIELDS, "wide")
        outputs.check_room(outputs.reserve("/dev/null"), shape, FIELDS, "wide")
        with pytest.raises(DataError, match=r"needs about 1\.6 GB but .* has 1\.0 GB free"):
            outputs.check_room(outputs.reserve(f"{tmp_path}/a/"), shape, FIELDS, "wide")


def test_a_redirected_stream_needs_room_on_its_disk(tmp_path):
    with (tmp_path / "log").open("wb") as log, Outputs([]) as outputs:
        target = outputs.reserve(f"/dev/fd/{log.fileno()}")
        with pytest.raises(DataError, match="--cells"):
            outputs.check_room(target, (10**9, 10**9), FIELDS, "long")
