"""Bad usage exits 2 and bad data 1, each with one line and no output."""

import json
import os
import subprocess
import sys

import numpy as np
import pytest

from tests.support import DATA, SAMPLE


def assert_refused(ended, *words):
    assert (ended.out, ended.err.count("\n")) == ("", 1)
    assert ended.err.startswith("error: ")
    assert all(word in ended.err for word in words), ended.err
    assert not [name for name in os.listdir() if "out" in name]


@pytest.mark.parametrize(
    ("line", "word"),
    [
        ("rank --bogus", "--bogus"),
        ("rank --method best", "best"),
        ("rank --interval 90", "between 0 and 1"),
        ("rank --interval 0.9 --method paper", "--interval"),
        ("rank --direction increasing --method kernel", "--direction"),
        ("rank --save-model out.h5 --method kernel", "--save-model"),
        ("rank --save-model out.csv", "out.csv"),
        ("rank --model m.npz --noise none", "--noise"),
        ("rank --noise gaussian", "gaussian:0.2"),
        ("rank --noise gaussian:-1", "gaussian:0.2"),
        ("rank --noise normal:1", "laplace:SD"),
        ("rank --threads 0", "--threads"),
        ("rank --max-memory lots", "--max-memory"),
        ("rank --scheduler local:0", "local:N"),
        ("rank --quiet --verbose", "--quiet"),
        ("rank --plot out.gif", ".png"),
        ("impute --monotone --method kernel", "--monotone"),
        ("impute --bandwidth 1", "--bandwidth"),
        ("impute --method paper --noise none --ridge 1", "--ridge"),
        ("impute --method paper --bandwidth 1 --beta 2", "--bandwidth"),
        ("impute --bounds 5:1", "--bounds"),
        ("impute --interval-for signal", "--interval"),
        ("impute --interval 0.9 --out-layout wide", "long"),
        ("deconvolve --grid 0:1", "LO:HI:POINTS"),
        ("deconvolve --quantiles 5,50", "--quantiles"),
        ("deconvolve --quantiles 0.5 --grid 0:1:3", "--grid"),
        ("evaluate --folds 1", "--folds"),
        ("evaluate", ".json"),
    ],
)
def test_bad_usage(cli, line, word):
    ended = cli(line, SAMPLE, "-o", "out.csv.gz", status=2)
    if "--verbose" in line:
        assert "Traceback" in ended.err
    else:
        assert_refused(ended, word)


@pytest.mark.parametrize(
    ("option", "content", "words"),
    [
        ("--cells", "row,col\nart,s01\n", ["no row 'art'"]),
        ("--cells", "a,b\nreading,s01\n", ["row"]),
        ("--bounds", "label,lower,upper\nreading,9,1\n", ["'reading'", "below"]),
        ("--bounds", "label,lower,upper\nreading,0,9\nreading,1,8\n", ["'reading'", "repeat"]),
        ("--noise", "t,phi\n1,1\n2,0.5\n", ["t must rise from 0"]),
        ("--noise", "t,phi\n0,1\n1,7\n", ["phi must"]),
        ("--model", "t,phi\n0,1\n", ["NPZ or HDF5"]),
    ],
)
def test_bad_side_files(cli, tmp_path, option, content, words):
    (tmp_path / "side.csv").write_text(content)
    assert_refused(
        cli(f"impute {option} side.csv -o out.npz", SAMPLE, status=1), "side.csv", *words
    )


@pytest.mark.parametrize(
    ("change", "word"),
    [
        ({"meta": json.dumps({"format_version": 5})}, "upgrade birctl"),
        ({"row_noise": np.ones(2)}, "row_noise"),
        ({"row_heights": None}, "--save-model"),
        ({"mass": None}, "mass"),
    ],
)
def test_a_newer_or_damaged_model(cli, change, word):
    with np.load(DATA / "v1" / "model.npz") as model:
        np.savez("bad.npz", **{k: v for k, v in {**model, **change}.items() if v is not None})
    ended = cli("impute --model bad.npz -o out.csv", DATA / "v1" / "simulation.csv", status=1)
    assert_refused(ended, "bad.npz", word)


def test_strict_fails_on_a_warning_and_keeps_the_older_file(cli, tmp_path):
    (tmp_path / "gap.csv").write_text(SAMPLE.read_text() + "art" + "," * 24 + "\n")
    (tmp_path / "old.csv").write_text("old")
    ended = cli("rank gap.csv --strict --quiet -o old.csv", status=1)
    assert [line.split(":")[0] for line in ended.err.splitlines()] == ["warning", "error"]
    assert (tmp_path / "old.csv").read_text() == "old"
    assert cli("rank --strict --quiet -o old.csv", SAMPLE).err == ""


def test_outputs_are_checked_before_the_input_is_read(cli):
    assert_refused(cli("impute absent.csv -o out.csv --save-ranks no/r.csv", status=1), "no/r.csv")


def test_a_result_too_large_for_the_disk_is_refused_before_the_fit(cli, tmp_path):
    size = 3_000_000
    np.savez("huge.npz", format="coo", shape=(size, size), row=[0], col=[0], data=[1.0])
    assert_refused(cli("impute huge.npz -o out.npz --quiet", status=1), "--cells")


@pytest.mark.parametrize(
    ("option", "library", "ours"),
    [("--plot out.png", "matplotlib", "plot"), ("--scheduler local:1", "distributed", "cluster")],
)
def test_a_missing_extra(cli, monkeypatch, option, library, ours):
    monkeypatch.setitem(sys.modules, library, None)
    for name in "birctl.plots", "birctl.matrix.cluster":
        monkeypatch.delitem(sys.modules, name, raising=False)
    assert_refused(cli(f"rank {option}", SAMPLE, status=1), f".[{ours}]")


@pytest.mark.parametrize(
    ("library", "arguments"),
    [
        ("pyarrow", [SAMPLE]),
        ("h5py", [SAMPLE.with_suffix(".h5")]),
        ("h5py", [SAMPLE, "-o", "out.h5"]),
        ("numpy", [SAMPLE]),
    ],
)
def test_a_missing_library_is_not_a_damaged_file(tmp_path, library, arguments):
    code = f"import sys; sys.modules[{library!r}] = None; from birctl.cli.main import main; main()"
    command = [sys.executable, "-c", code, "rank", *arguments]
    ended = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert (ended.returncode, list(tmp_path.iterdir())) == (1, [])
    assert f"needs the library {library}" in ended.stderr
    assert "damaged" not in ended.stderr
