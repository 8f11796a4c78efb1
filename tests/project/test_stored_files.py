"""Files of format version 1 open whole. They stand for users' files, and are never rewritten."""

import numpy as np
import pytest

import birctl
from birctl.io.read.sidecar import read_arrays, read_columns
from tests.support import DATA, arrays_in, quietly

V1 = DATA / "v1"
INPUT = birctl.read_matrix(V1 / "simulation.npz")
TABLES, ARRAYS = ["csv", "parquet"], ["npz", "h5"]
KINDS = ["simulation", "imputation", "cells", "ranking", "noise", "cdfs", "quantiles"]


@pytest.mark.parametrize("suffix", ARRAYS)
@pytest.mark.parametrize("kind", [*KINDS, "truth", "model"])
def test_every_array_opens(kind, suffix):
    arrays, meta = read_arrays(V1 / f"{kind}.{suffix}")
    expected = arrays_in(V1 / f"{kind}.npz")
    assert meta["format_version"] == expected.pop("meta")["format_version"] == 1
    np.testing.assert_equal({name: np.array(array) for name, array in arrays.items()}, expected)


@pytest.mark.parametrize("suffix", TABLES)
@pytest.mark.parametrize(
    ("kind", "column", "array"),
    [
        ("ranking", "theta", "theta"),
        ("noise", "phi", "phi"),
        ("cdfs", "cdf", "cdf"),
        ("quantiles", "quantile", "quantiles"),
        ("cells", "upper", "upper"),
    ],
)
def test_tables_hold_the_same_numbers(kind, column, array, suffix):
    values = read_columns(V1 / f"{kind}.{suffix}", [], [column])[column]
    assert sorted(values) == sorted(arrays_in(V1 / f"{kind}.npz")[array].ravel())


@pytest.mark.parametrize("suffix", TABLES + ARRAYS)
@pytest.mark.parametrize(("kind", "array"), [("simulation", "Z"), ("imputation", "A_hat")])
def test_matrices_read_back(kind, array, suffix):
    matrix, stored = birctl.read_matrix(V1 / f"{kind}.{suffix}"), arrays_in(V1 / f"{kind}.npz")
    np.testing.assert_array_equal(matrix.to_numpy(), stored[array])
    assert matrix.col_labels == tuple(stored["col_labels"])


@pytest.mark.parametrize("suffix", ARRAYS)
def test_a_model_still_gives_its_fits_results(suffix):
    model = V1 / f"model.{suffix}"
    result, stored = (
        birctl.impute(INPUT, model=model, interval=0.9),
        arrays_in(V1 / "imputation.npz"),
    )
    assert result.meta["fit"]["blend"]["neighbours"] > 0
    for name in "A_hat", "lower", "upper":
        np.testing.assert_allclose(getattr(result, name), stored[name], atol=1e-9)
    theta = birctl.rank(INPUT, model=model).theta
    np.testing.assert_allclose(theta, arrays_in(V1 / "ranking.npz")["theta"], atol=1e-9)


@pytest.mark.parametrize("suffix", TABLES + ARRAYS)
def test_a_noise_estimate_still_serves_as_a_law(suffix):
    found = quietly(birctl.estimate_noise, INPUT, noise=V1 / f"noise.{suffix}", method="kernel")
    stored = arrays_in(V1 / "noise.npz")
    np.testing.assert_allclose(found.phi, np.interp(found.t, stored["t"], stored["phi"]), atol=1e-9)
