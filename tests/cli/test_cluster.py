"""A real cluster of processes on loopback against one process."""

import gzip
import json
import os
import shutil
import signal
import socket
import subprocess
import tempfile
import threading
import time
from pathlib import Path

import dask
import distributed
import numpy as np
import pandas as pd
import psutil
import pytest

import birctl
from birctl.base.journal import LOST
from birctl.cli.console import ProgressDisplay
from birctl.matrix import shuffle
from birctl.matrix.cluster import _local_cluster
from tests.designs import below_limit, network
from tests.support import BIRCTL, SAMPLE, arrays_in, two_factors

# Dask leaves sockets for the garbage collector to close.
pytestmark = pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
# Small enough to cut the matrices here into several pieces and blocks.
BLOCKS = "--max-memory 24M --threads 1"


@pytest.fixture(scope="module")
def client():
    with _local_cluster("local:2") as cluster, distributed.Client(cluster) as client:
        yield client


@pytest.fixture
def on_cluster(client):
    client.wait_for_workers(2)
    return f"{BLOCKS} --scheduler {client.scheduler.address}"


def assert_same(first, second):
    one, other = arrays_in(first), arrays_in(second)
    assert one.pop("meta")["warnings"] == other.pop("meta")["warnings"]
    for name, array in one.items():
        if array.dtype.kind == "f":
            assert np.abs(array - other[name]).max() <= 1e-6 * max(array.std(), 0.1), name
        else:
            np.testing.assert_array_equal(array, other[name])


@pytest.mark.parametrize(
    ("name", "options"), [("in.parquet", "--monotone --interval 0.9"), ("in.h5", "--method kernel")]
)
def test_workers_agree_with_one_process_in_every_result(cli, on_cluster, name, options):
    cli(f"simulate --rows 40 --cols 1200 --out-layout long -o {name}")
    results = "output", "save-ranks", "save-noise", "save-cdfs"
    for run, where in ("one", ""), ("many", on_cluster):
        outputs = " ".join(f"--{result} {run}-{result}.npz" for result in results)
        said = cli(f"impute {name} --keep-observed {options} {where} {outputs}").err
    assert "2 Dask workers" in said
    for result in results:
        assert_same(f"one-{result}.npz", f"many-{result}.npz")


def test_workers_agree_on_weights_counts_and_decisions(cli, on_cluster):
    sheet = SAMPLE.with_name("judging.csv").read_text()
    Path("in.csv").write_text(sheet + "judge 2,team 01,7,6\n" * 3)
    roles = "in.csv --items Team --by Judge --duplicates mean --weight Idea=2"
    for line in (
        f"rank {roles} --top 3 --reference *01 --interval 0.9",
        f"suggest {roles} --per-row 1",
    ):
        cli(f"{line} -o one.npz")
        cli(f"{line} {on_cluster} -o many.npz")
        assert_same("one.npz", "many.npz")
    pair = "team 01", "team 02"
    assert (
        cli(f"compare {roles} {on_cluster}", *pair).out[:50]
        == cli(f"compare {roles}", *pair).out[:50]
    )
    assert "comes first of 16" in cli(f"report {roles} {on_cluster}").out


def test_workers_correct_and_write_the_parts(cli, client, tmp_path):
    np.savez("in.npz", Z=two_factors(20, 800)[0])
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    cli("impute in.npz -o one.npz")
    cli(f"impute in.npz {BLOCKS} --scheduler scheduler.json -o parts/")
    assert len(os.listdir("parts")) > 2
    filled = birctl.read_matrix("parts").to_numpy()
    np.testing.assert_allclose(filled, arrays_in("one.npz")["A_hat"], atol=1e-6)


def test_parts_run_on_the_workers(cli, on_cluster):
    line = "deconvolve --items Person --each Arm --replicates --at 140"
    trial = SAMPLE.with_name("trial.csv")
    there = cli(f"{line} {on_cluster}", trial)
    assert "2 Dask workers" in there.err
    assert there.out == cli(f"{line} {BLOCKS}", trial).out


def test_a_fault_found_by_a_worker_is_one_message(cli, on_cluster, tmp_path):
    (tmp_path / "twice.csv").write_text("row,col,value\na,x,1\nb,x,2\na,x,3\n")
    assert "'a' and column 'x' is given twice" in cli(f"rank twice.csv {on_cluster}", status=1).err


def test_a_worker_killed_in_the_middle_of_the_fit(cli, client, on_cluster, monkeypatch):
    cli("simulate --rows 40 --cols 1200 -o in.h5")
    cli("impute in.h5 --monotone -o one.npz")
    killed = []

    def kill_one(self, stage, done, total):
        if (stage, done) == ("fitting", 2):
            address, held = max(client.has_what().items(), key=lambda entry: len(entry[1]))
            killed.append(len(held))
            os.kill(client.run(os.getpid)[address], signal.SIGKILL)

    monkeypatch.setattr(ProgressDisplay, "__call__", kill_one)
    cli(f"impute in.h5 --monotone {on_cluster} -o many.npz")
    assert killed[0] > 0
    assert_same("one.npz", "many.npz")


def test_a_local_cluster_listens_on_loopback_only(client):
    client.wait_for_workers(2)
    processes = map(psutil.Process, [os.getpid(), *client.run(os.getpid).values()])
    sockets = [each for process in processes for each in process.net_connections()]
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}


def test_local_workers_from_the_command(cli):
    command = [*BIRCTL, "rank", SAMPLE, "--scheduler", "local:1", "--quiet"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == (cli("rank", SAMPLE).out, "")


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr("birctl.matrix.workers.PATIENCE_SECONDS", 0.2)
    monkeypatch.setattr("birctl.matrix.cluster.PATIENCE_SECONDS", 0.2)
    with dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        yield


def test_a_scheduler_that_is_not_there(cli, impatient):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        assert "cannot reach" in cli(f"rank --scheduler {address}", SAMPLE, status=1).err
    assert "scheduler file" in cli("rank --scheduler absent.json", SAMPLE, status=1).err


def test_workers_agree_under_a_detection_limit(cli, on_cluster):
    np.savez("in.npz", Z=below_limit(second=1.2, cols=800).given)
    cli("impute in.npz --missing low --interval 0.9 -o one.npz")
    cli(f"impute in.npz --missing low --interval 0.9 {on_cluster} -o many.npz")
    assert_same("one.npz", "many.npz")


def test_workers_agree_along_time(cli, on_cluster):
    np.savez("in.npz", Z=network(rows=8, cols=1300).given)
    line = "impute in.npz --time items --longest-gap 30 --draws 2"
    cli(f"{line} --save-model model.npz -o one.npz")
    cli(f"{line} --model model.npz {on_cluster} -o many.npz")
    assert_same("one.npz", "many.npz")


def test_an_adaptive_cluster_with_no_worker_starts_one(cli):
    with _local_cluster("local:1") as cluster:
        cluster.new_spec = cluster.worker_spec[0]
        cluster.scale(0)
        with distributed.Client(cluster) as client:
            while client.nthreads():
                time.sleep(0.05)
        cluster.adapt(minimum=0, maximum=1, interval="100ms", wait_count=50)
        assert (
            "on 1 Dask worker" in cli(f"rank --scheduler {cluster.scheduler_address}", SAMPLE).err
        )


@pytest.mark.parametrize(
    ("change", "undo", "words"),
    [
        (
            "birctl.__version__ = '0.0.1'",
            "birctl.__version__ = birctl._version.__version__",
            "has birctl 0.0.1",
        ),
        (
            "sys.kept = birctl; sys.modules['birctl'] = None",
            "sys.modules['birctl'] = sys.kept",
            "lacks birctl",
        ),
    ],
)
def test_a_worker_with_another_birctl_is_named(cli, client, on_cluster, change, undo, words):
    worker = sorted(client.nthreads())[-1]
    client.run(exec, f"import sys, birctl; {change}", {}, workers=[worker])
    try:
        assert f"worker {worker} {words}" in cli(f"rank {on_cluster}", SAMPLE, status=1).err
    finally:
        client.run(
            exec, f"import sys; birctl = sys.modules['birctl']; {undo}", {}, workers=[worker]
        )


@pytest.mark.parametrize(
    ("scheduler", "required", "words"),
    [
        ("tls://127.0.0.1:{}", False, "needs TLS certificates"),
        ("tcp://127.0.0.1:{}", True, "requires encryption"),
        ("local:1", True, "needs TLS certificates"),
    ],
)
def test_encryption_without_certificates(cli, scheduler, required, words):
    with (
        socket.create_server(("127.0.0.1", 0)) as own,
        dask.config.set({"distributed.comm.require-encryption": required}),
    ):
        assert (
            words
            in cli("rank --scheduler", scheduler.format(own.getsockname()[1]), SAMPLE, status=1).err
        )


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl for a certificate")
def test_a_local_cluster_under_tls(cli, tmp_path):
    request = (
        "openssl req -x509 -newkey rsa:2048 -nodes -keyout key.pem -out cert.pem -subj /CN=birctl"
    )
    subprocess.run(request.split(), check=True, capture_output=True)
    pair = {"key": str(tmp_path / "key.pem"), "cert": str(tmp_path / "cert.pem")}
    tls = {f"distributed.comm.tls.{role}": pair for role in ("client", "scheduler", "worker")}
    tls |= {
        "distributed.comm.tls.ca-file": pair["cert"],
        "distributed.comm.require-encryption": True,
    }
    with dask.config.set(tls):
        assert cli("rank --scheduler local:1", SAMPLE).out == cli("rank", SAMPLE).out


@pytest.mark.parametrize(("pieces", "blocks"), [(1, 1), (7, 3), (3, 50), (400, 200)])
def test_the_stages_of_a_shuffle_keep_every_fragment_in_order(pieces, blocks, monkeypatch):
    monkeypatch.setattr(shuffle, "MOST_BRANCHES", 6)
    tasks = []

    def submit(task, *arguments):
        tasks.append(task)
        return task(*arguments)

    parcels = [{b: [(p, b)] for b in range(blocks) if b != 2} for p in range(pieces)]
    merged = shuffle.shuffled(submit, list, parcels, lambda block, found: found, blocks)
    assert merged == [[(p, b) for p in range(pieces) if b != 2] for b in range(blocks)]
    assert len(tasks) < 30 * blocks


def test_a_shuffled_table_of_text_keys_gives_the_same_on_workers(cli, on_cluster, monkeypatch):
    monkeypatch.setattr(shuffle, "MOST_BRANCHES", 2)
    cli("simulate --rows 40 --cols 1200 --out-layout long -o sorted.parquet")
    table = pd.read_parquet("sorted.parquet").sample(frac=1, random_state=0)
    table.assign(col="item " + table.col).to_parquet("in.parquet")
    cli("rank in.parquet -o one.npz")
    cli(f"rank in.parquet {on_cluster} -o many.npz")
    assert_same("one.npz", "many.npz")


def test_the_loss_of_the_last_worker_is_said_once_and_without_dasks_log(cli, monkeypatch):
    monkeypatch.setattr("birctl.matrix.workers.PATIENCE_SECONDS", 0.2)
    show, stages = ProgressDisplay.__call__, []
    with _local_cluster("local:1") as cluster:

        def lose_and_replace(self, stage, done, total):
            show(self, stage, done, total)
            if (stage, done) == ("fitting", 2) or (stage == LOST and LOST not in stages):
                cluster.scale(int(stage == LOST))
                cluster.sync(cluster._correct_state)
            stages.append(stage)

        cluster.new_spec = cluster.worker_spec[0]
        monkeypatch.setattr(ProgressDisplay, "__call__", lose_and_replace)
        said = cli(f"rank -q -o out.npz --scheduler {cluster.scheduler_address}", SAMPLE).err
    assert said == f"warning: {LOST}\n"


def test_a_server_that_never_answers_the_handshake(cli, impatient):
    with socket.create_server(("127.0.0.1", 0)) as own:
        said = cli(f"rank --scheduler 127.0.0.1:{own.getsockname()[1]}", SAMPLE, status=1).err
    assert "no answer in 1 s" in said


def test_a_scheduler_file_that_comes_late(cli, client, tmp_path):
    content = json.dumps({"address": client.scheduler.address})
    threading.Timer(1, (tmp_path / "late.json").write_text, [content]).start()
    assert "waiting for the scheduler file" in cli("rank --scheduler late.json", SAMPLE).err


def test_a_scheduler_that_stalls_in_the_middle_of_the_fit(cli, impatient, monkeypatch):
    show = ProgressDisplay.__call__
    with _local_cluster("local:1") as cluster:

        def stall(self, stage, done, total):
            show(self, stage, done, total)
            if (stage, done) == ("fitting", 2):
                cluster.scheduler.loop.add_callback(resumed.wait)

        resumed = threading.Event()
        monkeypatch.setattr(ProgressDisplay, "__call__", stall)
        try:
            said = cli(f"rank --scheduler {cluster.scheduler_address}", SAMPLE, status=1).err
        finally:
            resumed.set()
    assert "waiting for the Dask scheduler to answer" in said
    assert "has not answered for 2 s" in said


def test_workers_that_dask_has_paused_for_memory(cli, client, on_cluster, impatient):
    def pause_above(share, dask_worker):
        dask_worker.memory_manager.memory_pause_fraction = share

    client.run(pause_above, 1e-6)
    try:
        time.sleep(0.5)
        said = cli(f"rank {on_cluster}", SAMPLE, status=1).err
    finally:
        client.run(pause_above, 0.8)
    assert "waiting for a Dask worker that is paused for memory" in said
    assert "paused for 1 s, since it is short of memory" in said


def test_a_late_worker_takes_its_share_and_the_numbers_stay(cli, monkeypatch):
    cli("simulate --rows 40 --cols 1200 -o in.h5")
    cli("rank in.h5 -o one.npz")
    with _local_cluster("local:1") as cluster, distributed.Client(cluster) as client:
        before = {}

        def done_by_each():
            return client.run(lambda dask_worker: dask_worker.state.executed_count)

        def add_one(self, stage, done, total):
            if (stage, done) == ("fitting", 1):
                cluster.scale(2)
                client.wait_for_workers(2)
                before.update(done_by_each())

        cluster.new_spec = cluster.worker_spec[0]
        monkeypatch.setattr(ProgressDisplay, "__call__", add_one)
        # With only a few blocks, even a fair deal would be far from even.
        cli(
            "rank in.h5 --max-memory 6M --threads 1 -o many.npz --scheduler",
            cluster.scheduler_address,
        )
        fewer, more = sorted(count - before[name] for name, count in done_by_each().items())
    assert fewer > more / 2
    assert_same("one.npz", "many.npz")


@pytest.mark.parametrize(
    ("name", "version", "words"),
    [
        ("python", "3.8.1.final.0", "has Python 3.8;"),
        ("distributed", "2020.1", "has distributed 2020.1;"),
    ],
)
def test_another_python_or_dask_is_named(cli, client, on_cluster, name, version, words):
    def report_another(dask_worker):
        found = distributed.versions.get_versions()
        found["packages"][name] = version
        dask_worker.handlers["versions"] = lambda **_: found

    def restore(dask_worker):
        dask_worker.handlers["versions"] = dask_worker.versions

    client.run(report_another)
    try:
        assert words in cli(f"rank {on_cluster}", SAMPLE, status=1).err
    finally:
        client.run(restore)


def test_workers_need_not_see_the_copy_of_a_compressed_input(cli, on_cluster, monkeypatch):
    cli("simulate --rows 10 --cols 100 -o in.h5")
    Path("in.h5.gz").write_bytes(gzip.compress(Path("in.h5").read_bytes()))
    # On a worker, this path leads to that worker's own folder, which holds no such copy.
    monkeypatch.setattr(tempfile, "tempdir", "/proc/self/cwd")
    assert cli(f"rank in.h5.gz {on_cluster}").out == cli("rank in.h5").out
