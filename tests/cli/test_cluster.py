"""A real cluster of processes on loopback against one process."""

import json
import os
import shutil
import signal
import socket
import subprocess
import time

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
from tests.designs import below_limit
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
    "command", ["rank", "estimate-noise", "deconvolve", "impute --keep-observed"]
)
@pytest.mark.parametrize(("name", "method"), [("in.parquet", "joint"), ("in.h5", "kernel")])
def test_workers_agree_with_one_process(cli, on_cluster, command, name, method):
    cli(f"simulate --rows 40 --cols 1200 --out-layout long -o {name}")
    if method == "joint" and "impute" in command:
        command += " --monotone --interval 0.9"
    cli(f"{command} {name} --method {method} -o one.npz")
    assert (
        "2 Dask workers" in cli(f"{command} {name} --method {method} {on_cluster} -o many.npz").err
    )
    assert_same("one.npz", "many.npz")


def test_workers_correct_and_write_the_parts(cli, client, tmp_path):
    np.savez("in.npz", Z=two_factors(20, 800)[0])
    (tmp_path / "scheduler.json").write_text(json.dumps({"address": client.scheduler.address}))
    cli("impute in.npz -o one.npz")
    cli(f"impute in.npz {BLOCKS} --scheduler scheduler.json -o parts/")
    assert len(os.listdir("parts")) > 2
    filled = birctl.read_matrix("parts").to_numpy()
    np.testing.assert_allclose(filled, arrays_in("one.npz")["A_hat"], atol=1e-6)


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


def test_a_scheduler_that_is_not_there(cli, monkeypatch):
    monkeypatch.setattr("birctl.matrix.cluster.CONNECT_SECONDS", 0.3)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        assert "cannot reach" in cli(f"rank --scheduler {address}", SAMPLE, status=1).err
    assert "scheduler file" in cli("rank --scheduler absent.json", SAMPLE, status=1).err


def test_workers_agree_under_a_detection_limit(cli, on_cluster):
    np.savez("in.npz", Z=below_limit(second=1.2, cols=1200).given)
    cli("impute in.npz --missing low --interval 0.9 -o one.npz")
    cli(f"impute in.npz --missing low --interval 0.9 {on_cluster} -o many.npz")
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
