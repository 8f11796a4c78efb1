"""Blocks hold the same cells wherever they are kept, and results do not depend on them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import birctl
from birctl.base.arrays import position_labels
from birctl.matrix.loading import load
from birctl.matrix.partition import block_edges, stable_order
from birctl.matrix.source import Cells, Held, Origin, Source
from birctl.matrix.stores import DiskStore
from tests.support import METHODS, arrays_in, draw, matrix_of, two_factors

SMALL_BOUND = 4 << 20
CELL_LISTS = st.lists(
    st.lists(st.tuples(st.integers(0, 3), st.integers(0, 5), st.integers(0, 4)), min_size=1),
    min_size=1,
    max_size=3,
)


def source_of(pieces, duplicates):
    held = [Held(Cells(rows, cols, values / 1)) for rows, cols, values in map(np.transpose, pieces)]
    return Source(position_labels(4), position_labels(6), held, Origin(), duplicates)


def dense(matrix):
    return np.hstack(list(matrix.map(lambda block: block.spread(block.values, np.nan))))


@given(CELL_LISTS, st.sampled_from(["mean", "last"]), st.sampled_from([None, 4000]))
def test_cells_in_any_order_and_repeated(pieces, rule, bound):
    given_values, expected = {}, np.full((4, 6), np.nan)
    for row, col, value in (cell for piece in pieces for cell in piece):
        given_values.setdefault((row, col), []).append(value)
    for place, values in given_values.items():
        expected[place] = np.mean(values) if rule == "mean" else values[-1]
    matrix = load(source_of(pieces, rule), max_memory=bound)
    np.testing.assert_allclose(dense(matrix), expected)
    np.testing.assert_allclose(dense(matrix.transposed()), expected.T)
    np.testing.assert_allclose(dense(matrix.subset(np.array([1, 4]))), expected[:, [1, 4]])


def test_only_a_clash_is_an_error():
    assert dense(load(source_of([[(1, 2, 3)], [(1, 2, 3)]], "error")))[1, 2] == 3
    with pytest.raises(birctl.DataError, match=r"row '1' and column '2' .* 3.0 and 4.0.*--duplic"):
        load(source_of([[(1, 2, 3)], [(1, 2, 4)]], "error"))


@given(st.lists(st.integers(0, 9) | st.integers(0, 2**62), max_size=30))
def test_stable_order(keys):
    keys = np.array(keys, np.int64)
    np.testing.assert_array_equal(stable_order(keys), np.argsort(keys, kind="stable"))


def test_a_matrix_above_the_bound_goes_to_disk_in_small_blocks():
    matrix = matrix_of(draw(cols=600).Z, max_memory=SMALL_BOUND)
    assert isinstance(matrix.store, DiskStore)
    assert max(matrix.map(lambda block: len(block.values))) < 1400


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("place", [f"--max-memory {SMALL_BOUND}", "--max-memory 16M --threads 3"])
def test_results_do_not_depend_on_the_blocks(cli, method, place):
    np.save("in.npy", two_factors(20, 400)[0])
    results = {"output": "A_hat", "save-ranks": "theta", "save-noise": "phi", "save-cdfs": "cdf"}
    for run, how in ("whole", ""), ("cut", place):
        outputs = " ".join(f"--{result} {run}-{result}.npz" for result in results)
        cli(f"impute in.npy --method {method} {how} {outputs}")
    for result, field in results.items():
        whole, cut = (arrays_in(f"{run}-{result}.npz")[field] for run in ("whole", "cut"))
        np.testing.assert_allclose(cut, whole, atol=1e-5)


@pytest.mark.parametrize(("per_column", "edges"), [(1000, [0, 1000, 2000]), (50, [0, 2000])])
def test_many_cells_in_short_rows_still_give_two_threads_a_block(per_column, edges):
    assert block_edges(np.full(2000, per_column), 100_000, None).tolist() == edges


@pytest.mark.parametrize("share", [0.03, 0.6])
def test_sums_to_columns_equal_the_dense_ones(share):
    rng = np.random.default_rng(0)
    values = np.where(rng.random((700, 800)) < share, rng.normal(size=(700, 800)), np.nan)
    block, (offsets, slopes) = (
        matrix_of(values).gather(np.arange(800)),
        rng.normal(size=(2, 700, 2)),
    )
    assert block.is_dense == (share > 0.5)
    expected = np.nansum(offsets[:, None] + values[:, :, None] * slopes[:, None], axis=0)
    np.testing.assert_allclose(block.linear_to_columns(offsets, slopes), expected, atol=1e-10)
    means = np.ma.masked_invalid(values).mean(axis=0).filled(0)
    np.testing.assert_allclose(block.col_means(block.values), means)
