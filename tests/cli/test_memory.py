"""What a bound on memory must not change."""

import resource
import tracemalloc

import numpy as np
import pandas as pd
import pytest

import birctl
from birctl.base.allotment import available_memory
from birctl.io.read.sidecar import read_arrays
from tests.designs import at_random
from tests.support import draw, quietly


@pytest.mark.parametrize("name", ["out.npz", "out.h5", "out.parquet"])
def test_a_long_grid_is_written_a_few_rows_at_a_time(cli, name):
    np.save("in.npy", values := draw(rows=30, cols=40).Z)
    line = f"deconvolve in.npy --method kernel -o {name}"
    cli(line)
    tracemalloc.start()
    cli(f"{line} --grid 0:2:50000")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    expected = birctl.deconvolve(values, method="kernel", grid=(0, 2, 50_000)).cdf
    assert peak < expected.nbytes
    found = pd.read_parquet(name).cdf if "parquet" in name else read_arrays(name)[0]["cdf"]
    np.testing.assert_array_equal(np.ravel(found), expected.ravel())


def test_the_intervals_of_whole_marks_do_not_depend_on_the_blocks():
    rng = np.random.default_rng(0)
    level = rng.normal(size=1500)
    marks = at_random(
        np.round(3 + level + 0.7 * rng.normal(size=(4, 1500))).clip(1, 5), 0.7, level
    ).given
    whole, cut = (
        quietly(birctl.impute, marks, interval=0.9, max_memory=size) for size in (None, "4M")
    )
    np.testing.assert_allclose([cut.lower, cut.upper], [whole.lower, whole.upper], atol=1e-6)


def test_ulimit_counts_as_the_jobs_memory(monkeypatch):
    monkeypatch.setattr(resource, "getrlimit", lambda _: (1 << 28, -1))
    assert available_memory() == 1 << 28


def test_a_draw_that_cannot_fit_its_disk_is_refused_at_once(cli):
    said = cli("simulate --rows 1000000 --cols 1000000000 -o huge.npz", status=1).err
    assert "draw a smaller matrix" in said
