"""Real processes meet signals, full disks and redirections."""

import os
import signal
import subprocess
import sys
from pathlib import Path
from subprocess import PIPE

import pytest

from tests.io.write.examples import names_in

ROOT = Path(__file__).parents[3]
OLD = b"an older result\n"


def start(*arguments, **streams):
    command = [sys.executable, "-B", "-m", "tests.io.write.driver", *map(str, arguments)]
    return subprocess.Popen(command, cwd=ROOT, **{"stdout": PIPE, "stderr": PIPE, **streams})


def finish(process):
    with process:
        out, err = process.communicate(timeout=60)
    return process.returncode, out, err.decode()


def stop_halfway(number, *arguments):
    process = start(*arguments, "--stall", "--layout", "long")
    assert process.stderr.readline() == b"stalled\n"
    process.send_signal(number)
    return finish(process)


def older_file(path):
    path.write_bytes(OLD)
    return path


@pytest.mark.parametrize(
    ("number", "name"),
    [
        (signal.SIGTERM, "out.csv"),
        (signal.SIGTERM, "out.h5"),
        (signal.SIGTERM, "out/"),
        (signal.SIGINT, "out.npz"),
        (signal.SIGINT, "out.parquet"),
    ],
)
def test_a_signal_leaves_only_the_older_file(tmp_path, number, name):
    first = older_file(tmp_path / "first.npz")
    code, _, err = stop_halfway(number, first, f"{tmp_path}/{name}")
    assert (code, err) == (128 + number, "")
    assert names_in(tmp_path) == ["first.npz"]
    assert first.read_bytes() == OLD


def test_kill_leaves_only_hidden_files(tmp_path):
    first = older_file(tmp_path / "first.npz")
    code, _, _ = stop_halfway(signal.SIGKILL, first, f"{tmp_path}/parts/")
    assert code == -signal.SIGKILL
    assert [name for name in names_in(tmp_path) if not name.startswith(".")] == ["first.npz"]
    assert first.read_bytes() == OLD


@pytest.mark.parametrize(
    ("name", "limit", "options"),
    [
        ("out.csv", 50_000, []),
        ("out.csv", 50_000, ["--max-memory", 100_000]),
        ("out.parquet", 50_000, []),
        ("out.npz", 50_000, []),
        ("out.h5", 100, []),
        ("out.h5", 50_000, []),
        ("out.h5", 505_000, []),
        ("parts/", 5_000, ["--layout", "long"]),
    ],
)
def test_a_full_disk_is_one_line_and_harms_nothing(tmp_path, name, limit, options):
    older = [] if name.endswith("/") else [older_file(tmp_path / name)]
    code, _, err = finish(start(f"{tmp_path}/{name}", "--size-limit", limit, *options))
    assert code == 1
    assert err.startswith(f"{tmp_path}/{name}: cannot be written (File too large); ")
    assert err.count("\n") == 1
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [OLD] * len(older)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs /dev/full")
def test_a_full_standard_output_is_one_line():
    with open("/dev/full", "wb") as full:
        code, _, err = finish(start("-", stdout=full))
    assert code == 1
    assert err.startswith("standard output: cannot be written (No space left on device); ")
    assert err.count("\n") == 1


def test_a_closed_pipe_is_silent():
    with start("-") as process:
        assert process.stdout.read(5) == b"label"
        process.stdout.close()
        assert (process.stderr.read(), process.wait(60)) == (b"", 141)


def test_a_signal_stops_a_run_whose_reader_has_stalled():
    with start("-", "--to", "parquet", "--layout", "long") as process:
        assert process.stdout.read(4) == b"PAR1"
        process.terminate()
        assert process.wait(60) == 143
        assert not process.stdout.read().endswith(b"PAR1")


def test_dev_stdout_appends_to_a_redirected_file(tmp_path):
    log = older_file(tmp_path / "log")
    with log.open("ab") as appended:
        assert finish(start("/dev/stdout", stdout=appended))[0] == 0
    assert log.read_bytes().startswith(OLD + b"label,c0,")


def test_a_redirected_standard_input_is_not_overwritten(tmp_path):
    data = older_file(tmp_path / "data.csv")
    with data.open("rb") as source:
        _, _, err = finish(start(data, "--inputs", "-", stdin=source))
    assert "would change standard input" in err
    assert data.read_bytes() == OLD


@pytest.mark.parametrize(
    ("names", "layout", "unwanted"),
    [
        (["a.npz"], "wide", {"pyarrow", "h5py", "scipy", "pandas"}),
        (["a.csv", "a.parquet", "a.h5", "a/"], "wide", {"scipy", "pandas"}),
        (["a.csv", "a.parquet", "a/"], "long", {"h5py", "scipy", "pandas"}),
    ],
)
def test_only_the_needed_libraries_are_imported(tmp_path, names, layout, unwanted):
    paths = [f"{tmp_path}/{name}" for name in names]
    code, out, _ = finish(start(*paths, "--layout", layout, "--list-modules"))
    assert code == 0
    assert not unwanted & set(out.decode().split())
