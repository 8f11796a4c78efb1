"""Pipes, detection, options that do not apply, damage, and what is imported."""

import gzip
import io
import os
import pickle
import subprocess
import sys
import tempfile
import zipfile

import h5py
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from scipy import sparse

from birctl.errors import DataError, UsageError
from birctl.io.read.files import open_input
from birctl.io.read.options import ReadOptions
from tests.io.read.reading import COLS, ROWS, VALUES, WIDE, long_columns, read, refused


def in_memory(write):
    stream = io.BytesIO()
    write(stream)
    return stream.getvalue()


def write_hdf5(stream):
    # Labels of fixed length: damage to the heap of variable ones can crash HDF5 itself.
    rows, cols = np.char.encode(ROWS, "utf-8"), np.char.encode(COLS, "utf-8")
    with h5py.File(stream, "w") as file:
        file["Z"], file["row_labels"], file["col_labels"] = VALUES, rows, cols


def zipped(member):
    def write(stream):
        with zipfile.ZipFile(stream, "w") as archive:
            archive.writestr(member, WIDE)

    return in_memory(write)


SAMPLES = {
    "csv": WIDE.encode(),
    "parquet": in_memory(lambda stream: pq.write_table(pa.table(long_columns()), stream)),
    "npz": in_memory(lambda stream: np.savez(stream, Z=VALUES, row_labels=ROWS, col_labels=COLS)),
    "hdf5": in_memory(write_hdf5),
}
MORE_SAMPLES = {
    "gzip": gzip.compress(WIDE.encode(), mtime=0),
    "sparse": in_memory(lambda stream: sparse.save_npz(stream, sparse.csr_array(VALUES))),
    "wide": in_memory(lambda s: pq.write_table(pa.table([ROWS, *VALUES.T], ["", *COLS]), s)),
}


@pytest.mark.parametrize("format", SAMPLES)
def test_content_outranks_the_suffix(saved, format):
    path = saved(SAMPLES[format], "misnamed.h5" if format == "npz" else "misnamed.npz")
    with open_input(path) as file:
        assert file.format == format
    read(path).check()


def test_text_that_starts_like_a_signature(saved):
    read(saved(WIDE.replace("station", "PAR1"))).check()


@pytest.mark.parametrize("format", SAMPLES)
def test_standard_input_is_spooled_and_cleaned_up(tmp_path, monkeypatch, format):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(SAMPLES[format])))
    got = read("-")
    got.check()
    assert got.origin.name == "standard input"
    assert not list(tmp_path.iterdir())


def test_an_opened_pipe_can_be_read_again():
    outlet, inlet = os.pipe()
    os.write(inlet, SAMPLES["parquet"])
    os.close(inlet)
    with open_input(f"/dev/fd/{outlet}") as file:
        assert file.format == "parquet"
        read(file).check()
    os.close(outlet)


def test_a_name_that_is_not_utf8(saved):
    for format, content in SAMPLES.items():
        read(saved(content, os.fsdecode(b"caf\xe9 [1]." + format.encode()))).check()


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (zipped("[Content_Types].xml"), "spreadsheet"),
        (zipped("table.csv"), "unzip"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1\0\0", "spreadsheet"),
        (b"CDF\x01\0\0\0\0", "nccopy"),
        (b"MATLAB 5.0 MAT-file\0\1IM", "-v7.3"),
        (pickle.dumps(VALUES), "pickle"),
        (b'[{"a": 1, "b": 2}]', "JSON"),
        (b"<!DOCTYPE html>", "HTML"),
        (bytes(range(256)), "neither text"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_refused_by_name(saved, content, words):
    refused(saved(content), words)


def test_paths_that_hold_no_matrix(tmp_path, saved):
    refused(tmp_path / "absent.csv", "No such file")
    refused(tmp_path, "no Parquet parts")
    refused(saved(WIDE), "Parquet", format="parquet")


@pytest.mark.parametrize(
    ("format", "options", "flag"),
    [
        ("csv", {"key": "Z"}, "--key"),
        ("csv", {"duplicates": "mean"}, "--duplicates"),
        ("parquet", {"header": False}, "--no-header"),
        ("npz", {"delimiter": ";"}, "--delimiter"),
        ("npz", {"na_values": ("absent",)}, "--na-values"),
        ("hdf5", {"layout": "long"}, "--layout"),
        ("hdf5", {"row_labels": True}, "--row-labels"),
    ],
)
def test_an_option_that_cannot_apply_is_an_error(saved, format, options, flag):
    refused(saved(SAMPLES[format]), flag, error=UsageError, **options)


@pytest.mark.parametrize(
    "options",
    [
        {"format": "xlsx"},
        {"delimiter": "ab"},
        {"decimal": ";"},
        {"encoding": "base64"},
        {"select": (None,)},
        {"row_key": "a", "col_key": "a"},
        {"layout": "wide", "row_key": "a"},
        {"layout": "long", "drop": ("a",)},
    ],
)
def test_malformed_options(options):
    with pytest.raises(UsageError, match="--"):
        ReadOptions(**options)


@pytest.mark.parametrize("kind", SAMPLES | MORE_SAMPLES)
def test_damage_gives_a_one_line_data_error_or_a_matrix(saved, kind):
    content = (SAMPLES | MORE_SAMPLES)[kind]
    rng = np.random.default_rng(0)
    messages = []
    for at in rng.integers(len(content), size=60):
        for damaged in (content[:at], content[:at] + rng.bytes(1) + content[at + 1 :]):
            try:
                read(saved(damaged))
            except DataError as error:
                messages.append(str(error))
    assert messages
    assert all("table.csv" in message and "\n" not in message for message in messages)


@pytest.mark.parametrize(
    ("formats", "unwanted"),
    [(["npz"], "pyarrow h5py scipy pandas"), (["csv", "parquet", "hdf5"], "scipy pandas")],
)
def test_only_what_a_format_needs_is_imported(saved, formats, unwanted):
    script = """import sys
from birctl.io.read.options import ReadOptions
assert "numpy" not in sys.modules
from birctl.io.read.matrix import open_source
for path in sys.argv[1:]:
    with open_source(path, ReadOptions()) as source:
        [load() for load in source.pieces]
print(*sys.modules)"""
    paths = [saved(SAMPLES[format], format) for format in formats]
    if "csv" in formats:
        paths += [saved(WIDE.replace(".5", ".5%") + " \n"), saved(MORE_SAMPLES["wide"], "wide")]
    modules = subprocess.check_output([sys.executable, "-c", script, *paths], text=True)
    assert not set(modules.split()) & set(unwanted.split())
