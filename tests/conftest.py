import os
from typing import NamedTuple

# Before numpy loads: the matrices here are too small for BLAS threads to pay.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

import pytest
from hypothesis import settings

from birctl.base.process import collect_rarely
from tests.shared_fits import shared_fits  # noqa: F401

# As in a command. The libraries' objects are many, and looking through them is slow.
collect_rarely()

settings.register_profile("seeded", derandomize=True, database=None, deadline=None, max_examples=25)
settings.load_profile("seeded")


class Ended(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(tmp_path, monkeypatch, capfd):
    """Run a command line in this process, in an empty folder, and check its exit status."""
    from birctl.cli.main import run

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ.copy())

    def run_line(line, *more, status=0):
        ended = Ended(run([*line.split(), *map(str, more)]), *capfd.readouterr())
        assert ended.status == status, ended.err
        return ended

    return run_line
