"""Names, links, pipes and permissions, and what is refused before any work is done."""

import io
import os
import select
import signal
import stat
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from birctl.errors import DataError, UsageError
from birctl.io.write.outputs import Outputs
from tests.io.write.examples import matrix_record, names_in, random_fields, ranks_record, save


@pytest.fixture(autouse=True)
def _inside_tmp_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def outputs():
    with Outputs([]) as outputs:
        yield outputs


@pytest.mark.parametrize(
    ("path", "asked", "format"),
    [
        ("a.CSV", None, "csv"),
        ("a.tsv.gz", "csv", "csv"),
        ("a.hdf5", None, "hdf5"),
        ("a.dat", "npz", "npz"),
        ("a.parquet/", None, "parquet"),
        ("é" * 125 + ".npz", None, "npz"),
        (os.devnull, None, "csv"),
        (None, None, "csv"),
        ("-", "parquet", "parquet"),
    ],
)
def test_reserving_picks_the_format_and_leaves_nothing(tmp_path, outputs, path, asked, format):
    target = outputs.reserve(path, asked)
    assert (target.format, target.is_folder) == (format, path == "a.parquet/")
    assert names_in(tmp_path) == []


@pytest.mark.parametrize(
    ("path", "asked", "message"),
    [
        ("a.dat", None, "--to"),
        ("a.csv", "npz", "--to asks for npz"),
        ("a/", "csv", "--to asks for csv"),
        ("a.npy", "npz", r"\.npy file"),
        ("a.xlsx", None, r"\.xlsx file"),
        ("a.parquet.gz", None, r"\.gz file"),
        ("", None, "empty"),
    ],
)
def test_a_misleading_name_is_refused(outputs, path, asked, message):
    with pytest.raises(UsageError, match=message):
        outputs.reserve(path, asked)


def test_a_result_may_restrict_the_formats(outputs):
    with pytest.raises(UsageError, match=r"ends in \.npz or \.h5"):
        outputs.reserve("model.csv", only=("npz", "hdf5"))


def test_bytes_cannot_go_to_a_folder(outputs):
    with pytest.raises(UsageError, match="single file"):
        outputs.reserve_bytes("plots/")


@pytest.mark.parametrize(
    ("path", "message"),
    [
        ("absent/a.csv", "create its folder"),
        ("folder.csv", "name a file"),
        ("folder.csv/", "must be new"),
        ("/", "/: cannot be written"),
        ("loop.csv", "symbolic links"),
        ("/dev/fd/987", "Bad file descriptor"),
    ],
)
def test_an_unwritable_place_is_refused_at_once(outputs, path, message):
    os.mkdir("folder.csv")
    os.symlink("loop.csv", "loop.csv")
    with pytest.raises(DataError, match=message):
        outputs.reserve(path)


@pytest.mark.skipif(os.geteuid() == 0, reason="root may write anything")
def test_a_write_protected_file_is_refused(outputs):
    Path("a.csv").touch(0o444)
    with pytest.raises(DataError, match="Permission denied"):
        outputs.reserve("a.csv")


@pytest.mark.parametrize(
    "path", ["in.csv", "./soft.csv", "hard.csv", "parts/new.parquet", "parts/new/", "linked.pq"]
)
def test_an_input_is_never_changed(path):
    Path("in.csv").touch()
    Path("linked.pq").touch()
    os.symlink("in.csv", "soft.csv")
    os.link("in.csv", "hard.csv")
    os.mkdir("parts")
    os.symlink("../linked.pq", "parts/0.parquet")
    refused = pytest.raises(UsageError, match="would change the input")
    with Outputs(["absent.csv", "in.csv", "parts"]) as outputs, refused:
        outputs.reserve(path)


@pytest.mark.parametrize(
    ("first", "second"),
    [("a.csv", "./a.csv"), ("a.csv", "link.csv"), ("a.csv/", "a.csv"), (None, "-")],
)
def test_a_place_is_reserved_once(outputs, first, second):
    os.symlink("a.csv", "link.csv")
    outputs.reserve(first)
    with pytest.raises(UsageError, match="another output"):
        outputs.reserve_bytes(second)


def test_the_null_device_takes_several_outputs_and_stays_a_device(outputs):
    for format in ("csv", "hdf5"):
        outputs.write(outputs.reserve(os.devnull, format), ranks_record())
    outputs.commit()
    assert Path(os.devnull).is_char_device()


def test_a_terminal_takes_text_only():
    leader, follower = os.openpty()
    with open(leader, "rb"), open(follower, "wb"), Outputs([]) as outputs:
        assert outputs.reserve(f"/dev/fd/{follower}").is_terminal
        with pytest.raises(UsageError, match="terminal"):
            outputs.reserve(os.ttyname(follower), "npz")


def test_captured_standard_output_is_written(capsys):
    save(None, ranks_record())
    assert capsys.readouterr().out.startswith("label,theta,count\n")


@pytest.mark.parametrize("name", ["a.csv", "a.parquet", "a.npz", "a.h5"])
def test_a_named_pipe_gets_the_bytes_of_a_file(name):
    pipe = Path(f"pipe-{name}")
    os.mkfifo(pipe)
    with ThreadPoolExecutor() as pool:
        received = pool.submit(pipe.read_bytes)
        save(pipe, matrix_record())
    assert received.result() == save(Path(name), matrix_record()).read_bytes()
    assert pipe.is_fifo()


@pytest.mark.skipif(os.uname().sysname != "Linux", reason="relies on how Linux reports a hang-up")
def test_a_failed_run_releases_the_reader_of_a_named_pipe():
    os.mkfifo("pipe")
    with io.FileIO(os.open("pipe", os.O_RDONLY | os.O_NONBLOCK)) as reader:
        with Outputs([]) as outputs:
            outputs.reserve("pipe")
            assert not select.select([reader], [], [], 0)[0]
        assert select.select([reader], [], [], 0)[0]


def test_a_non_blocking_pipe_gets_everything():
    fields = random_fields((100, 200))
    reading, writing = os.pipe()
    os.set_blocking(writing, False)
    with open(reading, "rb") as reader, ThreadPoolExecutor() as pool, open(writing, "wb"):
        expected = save(Path("a.csv"), matrix_record(fields)).read_bytes()
        received = pool.submit(reader.read, len(expected))
        save(f"/dev/fd/{writing}", matrix_record(fields))
    assert received.result() == expected


@pytest.mark.parametrize("exists", [True, False])
def test_a_symbolic_link_is_written_through(exists):
    os.mkdir("store")
    os.symlink("store/real", "link.csv")
    if exists:
        Path("store/real").touch()
    assert save(Path("link.csv"), ranks_record()).is_symlink()
    assert Path("store/real").read_bytes().startswith(b"label,")


def test_new_outputs_follow_the_umask_and_a_replaced_file_keeps_its_mode():
    Path("old.csv").touch()
    os.chmod("old.csv", 0o604)
    umask = os.umask(0o027)
    try:
        for name in ("new.csv", "old.csv", "parts/"):
            save(name, ranks_record())
    finally:
        os.umask(umask)
    names = ("new.csv", "old.csv", "parts", "parts/part-0000000000.parquet")
    assert [stat.S_IMODE(os.stat(name).st_mode) for name in names] == [0o640, 0o604, 0o750, 0o640]


def test_nothing_appears_without_a_commit(tmp_path):
    with Outputs([]) as outputs:
        outputs.write(outputs.reserve("a.csv"), ranks_record())
        outputs.write_bytes(outputs.reserve_bytes("a.png"), b"picture")
    assert names_in(tmp_path) == []


def test_a_signal_cannot_split_the_renames(outputs, monkeypatch):
    def replace_and_interrupt(source, destination):
        os.rename(source, destination)
        signal.raise_signal(signal.SIGTERM)

    for name in ("a", "b"):
        outputs.write_bytes(outputs.reserve_bytes(name), name.encode())
    monkeypatch.setattr(Path, "replace", replace_and_interrupt)
    handler = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            outputs.commit()
    finally:
        signal.signal(signal.SIGTERM, handler)
    assert [Path(name).read_text() for name in ("a", "b")] == ["a", "b"]


def test_a_folder_name_taken_meanwhile_stops_every_rename(tmp_path):
    with Outputs([]) as outputs:
        for name in ("a.csv", "parts/"):
            outputs.write(outputs.reserve(name), ranks_record())
        os.makedirs("parts/other")
        with pytest.raises(DataError, match="must be new"):
            outputs.commit()
    assert names_in(tmp_path) == ["parts"]
