"""Files of each format version open whole. They stand for users' files, and are never rewritten."""

import pickle

import numpy as np
import pytest

import birctl
from birctl.io.read.sidecar import read_arrays, read_columns
from tests.support import DATA, arrays_in, quietly

V1, V2, V3, V4 = (DATA / f"v{version}" for version in range(1, 5))
INPUT = birctl.read_matrix(V1 / "simulation.npz")
TABLES, ARRAYS = ["csv", "parquet"], ["npz", "h5"]
KINDS = ["simulation", "imputation", "cells", "ranking", "noise", "cdfs", "quantiles"]


def stored_arrays(path):
    """The file is closed at once, since one left open by a failure would fail a later test too."""
    with np.load(path) as file:
        return dict(file)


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


@pytest.mark.parametrize(
    ("kind", "function", "options"),
    [
        ("draws", birctl.impute, {"draws": 2}),
        ("ranking", birctl.rank, {}),
        ("quantiles", birctl.deconvolve, {"quantiles": [0.1, 0.5, 0.9]}),
    ],
)
def test_a_version_two_model_with_a_scale_and_a_limit(kind, function, options):
    table = birctl.read_matrix(V2 / "intensities.csv", transpose=True, na_values="0")
    result = function(table, model=V2 / "limit_model.npz", interval=0.9, **options)
    arrays, _ = read_arrays(V2 / f"{kind}.npz")
    for name in arrays.keys() - {"row_labels", "col_labels"}:
        np.testing.assert_allclose(getattr(result, name), arrays[name], rtol=1e-6, atol=1e-9)


def test_a_version_two_model_with_a_pile_and_every_correction():
    result = birctl.impute(
        stored_arrays(V2 / "piled.npz")["Z"], model=V2 / "piled_model.h5", interval=0.9
    )
    arrays, _ = read_arrays(V2 / "piled_imputation.h5")
    for name in "A_hat", "lower", "upper":
        np.testing.assert_allclose(getattr(result, name), arrays[name], rtol=1e-6)


def test_a_version_two_model_of_planned_gaps():
    result = birctl.rank(
        stored_arrays(V2 / "band.npz")["Z"], model=V2 / "band_model.npz", interval=0.9
    )
    arrays, _ = read_arrays(V2 / "band_ranking.npz")
    for name in "theta", "score", "best_rank", "worst_rank":
        np.testing.assert_allclose(getattr(result, name), arrays[name], rtol=1e-6)


def test_a_version_two_model_with_heavy_tails_a_pile_and_residual_factors():
    stored, options = stored_arrays(V2 / "tails_results.npz"), {"model": V2 / "tails_model.npz"}
    values, options["interval"] = stored["Z"], 0.9
    found = vars(birctl.impute(values, draws=2, **options)) | {
        "signal_lower": birctl.impute(values, interval_for="signal", **options).lower,
        "cdf_lower": birctl.deconvolve(values, grid=(-3, 3, 9), **options).lower,
    }
    ranking = birctl.rank(values, **options)
    found |= {"theta": ranking.theta, "best_rank": ranking.best_rank}
    for name in set(stored) - {"Z"}:
        np.testing.assert_allclose(found[name], stored[name], rtol=1e-6, atol=1e-8)


@pytest.mark.filterwarnings("ignore:Trying to unpickle")  # another release of scikit-learn
def test_a_pickled_imputer_of_version_two():
    imputer = pickle.loads((V2 / "imputer.pickle").read_bytes())
    stored = stored_arrays(V2 / "imputer_fills.npz")
    np.testing.assert_allclose(imputer.transform(stored["X"]), stored["filled"], rtol=1e-6)


def test_tables_of_draws_and_pairs_open():
    drawn = read_columns(V2 / "draws.parquet", ["row", "col"], ["draw", "value"])
    np.testing.assert_allclose(
        np.sort(drawn["value"]), np.sort(arrays_in(V2 / "draws.npz")["draws"], None)
    )
    assert (
        len(read_columns(V2 / "pairs.csv", ["first", "second"], ["chance"])["chance"])
        == 30 * 29 / 2
    )


@pytest.mark.parametrize(
    "name", ["band", "limit", "normal", "exact", "censored", "neighbours", "factors"]
)
def test_a_version_three_model_gives_what_it_gave(name):
    """Between them they hold a plain model, a ceiling, strays, copies, a skew and each blend."""
    stored = stored_arrays(V3 / f"{name}_results.npz")
    options = {"model": V3 / f"{name}_model.npz", "interval": 0.9}
    results = {
        "impute": quietly(birctl.impute, stored["Z"], draws=2, **options),
        "rank": quietly(birctl.rank, stored["Z"], **options),
        "deconvolve": quietly(birctl.deconvolve, stored["Z"], quantiles=[0.1, 0.9], **options),
    }
    assert arrays_in(options["model"])["meta"]["format_version"] == 3
    for key in set(stored) - {"Z"}:
        job, field = key.split(".")
        np.testing.assert_allclose(getattr(results[job], field), stored[key], rtol=1e-6, atol=1e-8)


def test_each_predictor_of_version_three_has_weight_in_a_stored_model():
    weights = [arrays_in(path).get("blend", np.zeros(7)) for path in V3.glob("*_model.npz")]
    assert (np.max(weights, axis=0) > 0.05).all()


def test_a_version_three_model_fills_cells_past_their_own_limit():
    table, stored = (
        birctl.read_matrix(V3 / "own_limits.csv"),
        stored_arrays(V3 / "own_limits_results.npz"),
    )
    result = quietly(birctl.impute, table, model=V3 / "neighbours_model.npz", interval=0.9)
    for name in stored:
        np.testing.assert_allclose(getattr(result, name), stored[name], rtol=1e-6)


@pytest.mark.filterwarnings("ignore:Trying to unpickle")
@pytest.mark.parametrize("folder", [V3, V4], ids=["three", "four"])
def test_a_pickled_imputer_of_a_later_version(folder):
    imputer = pickle.loads((folder / "imputer.pickle").read_bytes())
    stored = stored_arrays(folder / "imputer_fills.npz")
    np.testing.assert_allclose(imputer.transform(stored["X"]), stored["filled"], rtol=1e-6)


def test_a_suggestion_opens():
    table = read_columns(V3 / "suggestion.csv", ["row", "col"], ["gain"])
    np.testing.assert_array_equal(table["gain"], read_arrays(V3 / "suggestion.npz")[0]["gain"])


@pytest.mark.parametrize("name", ["factors", "limit", "groups", "weights", "band", "time"])
def test_a_version_four_model_gives_what_it_gave(name):
    stored, model = stored_arrays(V4 / f"{name}_results.npz"), V4 / f"{name}_model.npz"
    assert arrays_in(model)["meta"]["format_version"] == 4
    filled = quietly(birctl.impute, stored["Z"], model=model, interval=0.9, draws=1)
    found = vars(quietly(birctl.rank, stored["Z"], model=model, interval=0.9, top=5)) | vars(filled)
    levels = [0.1, 0.5, 0.9]
    found["quantiles"] = quietly(
        birctl.deconvolve, stored["Z"], model=model, quantiles=levels
    ).quantiles
    for field in set(stored) - {"Z"}:
        # Groups and neighbours are worked out in single precision, which differs between machines.
        np.testing.assert_allclose(found[field], stored[field], rtol=1e-4, atol=1e-6, err_msg=field)
