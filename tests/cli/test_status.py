"""What a script can learn of a run: codes, --allow and --save-status."""

import json
import os
import re
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest

from birctl.base.codes import CODES
from birctl.cli.console import ProgressDisplay
from birctl.jobs import analysis
from tests.support import ROOT, SAMPLE, arrays_in, draw


@pytest.fixture
def noise(cli):
    np.save("noise.npy", np.random.default_rng(0).normal(size=(6, 40)))


def status():
    return json.loads(Path("status.json").read_text())


def test_the_manual_lists_every_code_and_every_code_is_used():
    listed = re.findall(
        r"^\| `([a-z][a-z-]+)` \| (.*) \|$", (ROOT / "docs/unattended.md").read_text(), re.M
    )
    assert {code: words.replace("`", "") for code, words in listed} == CODES
    source = "".join(path.read_text() for path in (ROOT / "birctl").rglob("*.py"))
    assert [code for code in CODES if source.count(f'"{code}"') < 2] == ["empty-columns"]


def test_a_strict_failure_says_why_and_an_allowed_warning_passes(cli, noise):
    said = cli("rank noise.npy --strict -o out.npz --save-status status.json", status=1).err
    assert re.search(r"^warning: .* \[poor-fit\]$", said, re.M)
    (warning,) = status()["warnings"]
    assert (status()["ok"], warning["code"]) == (False, "poor-fit")
    assert f"warning: {warning['message']} [poor-fit]" in said
    assert "--allow poor-fit" in status()["error"]
    assert not os.path.exists("out.npz")
    cli("rank noise.npy --strict --allow poor-fit -o out.npz --save-status status.json")
    assert (status()["ok"], status()["error"]) == (True, None)
    assert status()["meta"] == arrays_in("out.npz")["meta"]
    assert status()["meta"]["warning_codes"] == ["poor-fit"]
    cli("rank noise.npy --strict --allow wild-cell", status=1)


@pytest.mark.parametrize(
    ("line", "exit_status", "words"),
    [
        ("absent.csv", 1, "absent.csv"),
        ("noise.npy --allow poor-fat", 2, "'poor-fit'"),
        ("noise.npy --no-such-option", 2, "--no-such-option"),
    ],
)
def test_the_status_is_written_however_the_run_fails(cli, noise, line, exit_status, words):
    cli(f"rank {line} --save-status=status.json", status=exit_status)
    assert not status()["ok"]
    assert words in status()["error"]


def test_the_status_never_replaces_the_input(cli, noise):
    before = Path("noise.npy").read_bytes()
    for more in "", "--no-such-option":
        cli(f"rank noise.npy --save-status noise.npy {more}", status=2)
    assert Path("noise.npy").read_bytes() == before


def test_the_last_runs_success_does_not_outlive_a_run_that_is_killed(cli, monkeypatch):
    cli("rank --save-status status.json", SAMPLE)
    meanwhile = set()
    monkeypatch.setattr(ProgressDisplay, "__call__", lambda *_: meanwhile.add(status()["ok"]))
    cli("rank --save-status status.json", SAMPLE)
    assert (meanwhile, status()["ok"]) == ({False}, True)


def write(name, values):
    if name.endswith(".h5"):
        with h5py.File(name, "w") as file:
            file["Z"] = values
    else:
        frame = pd.DataFrame(values, list("abcdef"), [f"c{j}" for j in range(values.shape[1])])
        (frame.to_csv if name.endswith(".csv") else frame.to_parquet)(name)


@pytest.mark.parametrize("by_rename", [False, True])
@pytest.mark.parametrize(
    ("suffix", "options"),
    [("h5", "-o out.csv"), ("parquet", "-o out.csv"), ("csv", "--keep-table -o out.csv")],
)
def test_an_input_that_is_replaced_gives_one_version_or_the_cause(
    cli, monkeypatch, suffix, options, by_rename
):
    name, values, load = f"in.{suffix}", draw(rows=6, cols=40).Z, analysis.load
    write(name, values)

    def load_another(*arguments, **more):
        write(f"new.{suffix}" if by_rename else name, values[::-1])
        if by_rename:
            os.replace(f"new.{suffix}", name)
        return load(*arguments, **more)

    monkeypatch.setattr(analysis, "load", load_another)
    assert (
        f"{name}: changed while it was being read" in cli(f"impute {name} {options}", status=1).err
    )
    assert not os.path.exists("out.csv")
