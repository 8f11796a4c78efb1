"""What many tests need."""

import json
import os
import pty
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np

import birctl
from birctl.matrix.convert import source_from_array
from birctl.matrix.loading import load

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
SAMPLE = ROOT / "sample_data" / "exams.csv"
BIRCTL = [sys.executable, "-m", "birctl"]
METHODS = ["joint", "kernel", "paper"]


def draw(**design):
    return birctl.simulate(**{"rows": 40, "cols": 200, "observed": 0.5, **design})


def two_factors(rows=12, cols=300, seed=0):
    """The values, a quarter of them hidden, and their noise-free truth."""
    rng = np.random.default_rng(seed)
    first, second = rng.normal(size=(2, cols))
    truth = 10 + first + np.outer(np.linspace(-1.2, 1.2, rows), second)
    values = truth + rng.normal(0, 0.1, truth.shape)
    return np.where(rng.random(truth.shape) < 0.25, np.nan, values), truth


def rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def matrix_of(values, **options):
    return load(source_from_array(values), **options)


def quietly(function, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=birctl.BirctlWarning):
        return function(*arguments, **options)


def arrays_in(path):
    with np.load(path) as file:
        arrays = dict(file)
    return arrays | {"meta": json.loads(str(arrays["meta"]))}


def on_terminal(command, **environment):
    """What a command that succeeds shows on a terminal of 80 columns."""
    leader, follower = pty.openpty()
    process = subprocess.Popen(
        command,
        stdout=follower,
        stderr=follower,
        env=os.environ | {"COLUMNS": "80", "TERM": "xterm", **environment},
    )
    os.close(follower)
    shown = b""
    with os.fdopen(leader, "rb", 0) as screen:
        try:
            while part := screen.read(4096):
                shown += part
        except OSError:  # how Linux says that the other end has closed
            pass
    assert process.wait() == 0, shown
    return shown.decode()
