"""The row-wise routines against SciPy's and numpy's, one row at a time."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy.optimize import isotonic_regression, minimize
from scipy.sparse.csgraph import connected_components
from scipy.stats import rankdata

from birctl.core.prepare.groups import _row_groups
from birctl.core.stats.regression import least_on_simplex
from birctl.core.stats.rowwise import interpolate_rows, isotonic_rows, linear_bins, mid_ranks
from tests.support import matrix_of

SHAPES = array_shapes(min_dims=2, max_dims=2, max_side=12)
TABLES = arrays(float, SHAPES, elements=st.integers(-5, 5))


@given(TABLES, st.integers(0, 99))
def test_isotonic_rows(values, seed):
    weights = np.random.default_rng(seed).uniform(0.1, 5, values.shape)
    expected = [isotonic_regression(y, weights=w).x for y, w in zip(values, weights, strict=True)]
    np.testing.assert_allclose(isotonic_rows(values, weights), expected, atol=1e-12)


@given(st.integers(2, 20), st.sampled_from([5, 100]), st.integers(0, 99))
def test_interpolate_rows(knots, points, seed):
    rng = np.random.default_rng(seed)
    xs, ys, x = np.sort(rng.random((3, knots))), rng.random((3, knots)), rng.uniform(-1, 2, points)
    expected = [np.interp(x, *row) for row in zip(xs, ys, strict=True)]
    np.testing.assert_allclose(interpolate_rows(xs, ys, x), expected)


@given(TABLES)
def test_mid_ranks(values):
    np.testing.assert_allclose(mid_ranks(values.ravel()), (rankdata(values) - 0.5) / values.size)


@given(arrays(float, 7, elements=st.floats(0, 9)))
def test_linear_bins_keep_the_count_and_the_mean(places):
    (bins,) = linear_bins(np.zeros(7, int), places, 1, 10)
    np.testing.assert_allclose([bins.sum(), bins @ np.arange(10)], [7, places.sum()], atol=1e-9)


@given(st.integers(0, 999))
def test_row_groups(seed):
    seen = np.random.default_rng(seed).random((15, 15)) < 0.08
    seen[0, 0] = True
    (groups,) = matrix_of(np.where(seen, 1.0, np.nan)).map(lambda b: _row_groups(seen.any(1), b))
    expected = connected_components(seen @ seen.T)[1]
    np.testing.assert_array_equal(groups[:, None] == groups, expected[:, None] == expected)


@given(st.integers(0, 999), st.integers(1, 7))
def test_the_least_point_of_the_simplex_is_that_of_a_general_solver(seed, size):
    rng = np.random.default_rng(seed)
    errors = rng.normal(size=(30, 1)) * rng.uniform(0.5, 2, size) + rng.normal(0, 0.3, (30, size))
    gram = errors.T @ errors / 30
    slow = minimize(
        lambda w: w @ gram @ w,
        np.full(size, 1 / size),
        bounds=[(0, 1)] * size,
        constraints={"type": "eq", "fun": lambda w: w.sum() - 1},
        tol=1e-12,
    )
    np.testing.assert_allclose(least_on_simplex(gram), slow.x, atol=1e-4)
