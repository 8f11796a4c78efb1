"""The Python functions: what they take, what they refuse, and saved models."""

import dataclasses
import json
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import birctl
from tests.support import METHODS, SAMPLE, draw, quietly, rms, two_factors

Z = draw(rows=8, cols=30, observed=0.8).Z
Z[0, 0] = 0
SEEN = np.isfinite(Z)
STORED = sparse.coo_array((Z[SEEN], SEEN.nonzero()), Z.shape)


@pytest.mark.parametrize(
    "data",
    [
        np.asfortranarray(Z),
        Z.tolist(),
        np.ma.array(np.where(SEEN, Z, np.inf), mask=~SEEN),
        STORED,
        STORED.tocsr(),
        sparse.csc_matrix(STORED),
        pd.DataFrame(Z),
    ],
    ids=lambda data: type(data).__name__,
)
def test_every_kind_of_input_gives_the_same_result(data):
    result = birctl.impute(data, monotone=True)
    np.testing.assert_array_equal(result.observed, SEEN)
    np.testing.assert_array_equal(result.A_hat, birctl.impute(Z, monotone=True).A_hat)


@pytest.mark.parametrize("method", METHODS)
def test_the_input_is_untouched_and_the_result_frozen(method):
    values = Z.copy()
    values.flags.writeable = False
    result = birctl.impute(values, method=method, keep_observed=True)
    np.testing.assert_array_equal(result.A_hat[SEEN], Z[SEEN])
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.A_hat = None


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("noise", ["unknown", "none"])
def test_chosen_cells_are_those_of_the_whole(method, noise):
    rows, cols = [7, 0, 3, 0], [29, 0, 4, 0]
    whole = birctl.impute(Z, method=method, noise=noise)
    some = birctl.impute(Z, method=method, noise=noise, cells=zip(rows, cols, strict=True))
    np.testing.assert_allclose(some.A_hat, whole.A_hat[rows, cols], atol=1e-12)
    np.testing.assert_array_equal(some.observed, SEEN[rows, cols])


def test_sparse_input_is_never_made_dense():
    rng, size = np.random.default_rng(0), 8000
    rows, cols = np.divmod(rng.choice(size * size, 100_000, replace=False), size)
    data = sparse.coo_array((cols / size + rng.normal(0, 0.1, len(cols)), (rows, cols)))
    tracemalloc.start()
    result = quietly(birctl.impute, data, cells=[(5, 4000)], monotone=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.A_hat[0] == pytest.approx(0.5, abs=0.15)
    assert peak < size * size * 8 / 4


def test_a_transposed_file_comes_back_as_it_was():
    plain, turned = birctl.read_matrix(SAMPLE), birctl.read_matrix(SAMPLE, transpose=True)
    np.testing.assert_array_equal(turned.to_numpy(), plain.to_numpy().T)
    result = birctl.impute(turned, keep_observed=True, method="kernel")
    assert (result.row_labels, result.A_hat[1, 0]) == (plain.row_labels, plain.to_numpy()[1, 0])


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        ([1, 2, 3], "2 dimensions"),
        ([[1, 2], [3]], "rectangle"),
        ([["a", "b"]], "real numbers"),
        ([[1j]], "real numbers"),
        ([[1, np.inf]], "row 0, column 1"),
        ([[np.nan]], "no observed cell"),
        (np.empty((0, 3)), "no observed cell"),
        ("data.csv", "read_matrix"),
        (sparse.dia_array(np.eye(2)), "DIA"),
    ],
)
def test_bad_data(data, cause):
    with pytest.raises(birctl.DataError, match=cause):
        birctl.rank(data)


@pytest.mark.parametrize(
    "option",
    [{"metod": "paper"}, {"method": "best"}, {"seed": 0.5}, {"noise": 0.2}, {"interval": "0.9"}],
)
def test_bad_options(option):
    with pytest.raises(birctl.UsageError, match=next(iter(option))):
        birctl.rank(Z, **option)


@pytest.mark.parametrize("suffix", [".npz", ".h5"])
@pytest.mark.parametrize("values", [Z, two_factors(cols=80)[0]], ids=["one order", "two factors"])
def test_a_model_gives_the_fits_result_on_its_own_data(tmp_path, suffix, values):
    path = tmp_path / f"model{suffix}"
    quietly(birctl.rank, values, save_model=path)
    for estimate, options, fields in [
        (birctl.impute, {"interval": 0.8}, ["A_hat", "lower", "upper"]),
        (birctl.impute, {"interval": 0.8, "monotone": True}, ["A_hat", "upper"]),
        (birctl.rank, {"interval": 0.8}, ["theta", "lower"]),
        (birctl.estimate_noise, {}, ["t", "phi", "sigma"]),
        (birctl.deconvolve, {}, ["z", "cdf"]),
    ]:
        fitted, applied = (
            quietly(estimate, values, **options),
            estimate(values, model=path, **options),
        )
        for field in fields:
            np.testing.assert_allclose(getattr(applied, field), getattr(fitted, field), atol=1e-10)


def test_a_model_places_new_columns_almost_as_well_as_a_full_fit(tmp_path):
    truth = birctl.simulate()
    birctl.rank(truth.Z[:, :300], save_model=tmp_path / "model.npz")
    later = birctl.impute(truth.Z[:, 300:], model=tmp_path / "model.npz").A_hat
    full = birctl.impute(truth.Z).A_hat[:, 300:]
    assert rms(later - truth.A[:, 300:]) < 1.15 * rms(full - truth.A[:, 300:])


def test_rows_match_by_label(tmp_path):
    path, frame = tmp_path / "model.npz", pd.DataFrame(Z, index=list("abcdefgh"))
    birctl.rank(frame, save_model=path)
    new = pd.DataFrame({"x": [0.9, 5.0, 1.0], "y": [0.2, np.nan, 0.3]}, index=["f", "?", "b"])
    with pytest.warns(birctl.BirctlWarning, match=r"1 row unknown to the model.*'\?'"):
        result = birctl.impute(new, model=path)
    assert "".join(result.row_labels) == "f?bacdegh"
    np.testing.assert_array_equal(result.A_hat[1], [5, np.nan])
    expected = birctl.impute(new.reindex(frame.index), model=path).A_hat
    np.testing.assert_allclose(np.delete(result.A_hat, 1, 0), expected[[5, 1, 0, 2, 3, 4, 6, 7]])
    with pytest.raises(birctl.DataError, match="knows none of the rows"):
        birctl.impute(new.T, model=path)
    with pytest.raises(birctl.DataError, match="cannot match on 'f'"):
        birctl.impute(new.set_axis(list("ffb")), model=path)
    with pytest.warns(birctl.BirctlWarning, match="check the units of 'f', 'b'"):
        birctl.impute(100 * new.drop("?"), model=path)


def test_a_frame_is_labelled_as_its_file_is():
    frame = pd.read_csv(SAMPLE)
    assert birctl.rank(frame).row_labels == birctl.read_matrix(SAMPLE).row_labels
    assert (birctl.rank(frame.melt("subject")).rank == birctl.rank(frame).rank).all()


def test_read_matrix_settles_a_cell_given_twice(tmp_path):
    (tmp_path / "in.csv").write_text("row,col,value\na,x,1\nb,y,2\na,x,3\n")
    assert birctl.read_matrix(tmp_path / "in.csv", duplicates="mean").to_numpy()[0, 0] == 2
    with pytest.raises(birctl.DataError, match="given twice"):
        birctl.read_matrix(tmp_path / "in.csv")


GOOD_AND_BAD = {
    "method": ("joint", None),
    "noise": ("gaussian:0.2", None),
    "direction": ("auto", ["auto"]),
    "seed": (3, None),
    "threads": (2, 1.5),
    "max_memory": (1 << 30, [1]),
    "keep_observed": (True, "no"),
    "monotone": (True, 2),
    "interval": (0.5, np.array([0.5, 0.9])),
    "bounds": ((0.0, 2.0), 3),
    "cells": (None, 3),
    "model": (None, 3),
    "save_model": (None, 3),
    "scheduler": (None, 3),
}


@pytest.mark.parametrize("name", GOOD_AND_BAD)
def test_a_keyword_takes_numpy_values_and_refuses_bad_ones(name):
    good, bad = GOOD_AND_BAD[name]
    found, expected = (quietly(birctl.impute, Z, **{name: x}) for x in (as_numpy(good), good))
    np.testing.assert_array_equal(found.A_hat, expected.A_hat)
    assert json.dumps(found.meta) == json.dumps(expected.meta)
    with pytest.raises(birctl.UsageError, match=name.replace("_", ".")):
        birctl.impute(Z, **{name: bad})


def as_numpy(value):
    return np.array(value)[()]


@pytest.mark.parametrize(
    ("function", "name", "good", "bad"),
    [
        (birctl.simulate, "seed", 3, None),
        (birctl.simulate, "rows", 3, None),
        (birctl.simulate, "observed", 0.5, "half"),
        (birctl.simulate, "latent", "power", None),
        (partial(birctl.evaluate, Z[:4, :15]), "folds", 2, None),
        (partial(birctl.evaluate, Z[:4, :15], folds=2), "truth", None, 3),
        (partial(birctl.deconvolve, Z), "quantiles", 0.5, "half"),
        (partial(birctl.deconvolve, Z), "replicates", True, "yes"),
        (partial(birctl.deconvolve, Z, method="kernel"), "ridge", 0.5, np.ones(2)),
        (partial(birctl.read_matrix, SAMPLE), "header", True, "yes"),
        (partial(birctl.read_matrix, SAMPLE), "delimiter", ",", 3),
        (partial(birctl.read_matrix, SAMPLE), "na_values", [-1, 0], [None]),
    ],
)
def test_the_other_functions_keywords_do_too(function, name, good, bad):
    found, expected = (quietly(function, **{name: x}) for x in (as_numpy(good), good))
    assert repr(found) == repr(expected)
    with pytest.raises(birctl.UsageError, match=name.replace("_", ".")):
        function(**{name: bad})


def test_every_way_to_state_no_noise_refuses_a_bandwidth(cli):
    cli("estimate-noise --noise none -o none.npz", SAMPLE)
    for noise in "none", "gaussian:0", "cauchy:0.0", "none.npz":
        with pytest.raises(birctl.UsageError, match="--bandwidth has no use"):
            birctl.deconvolve(
                birctl.read_matrix(SAMPLE), method="kernel", noise=noise, bandwidth=0.1
            )
