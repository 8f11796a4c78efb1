import io
import zipfile

import numpy as np
import pytest
from scipy import sparse

from birctl.io.read.matrix import open_source
from birctl.io.read.options import ReadOptions
from tests.io.read.reading import COLS, NAN, ROWS, VALUES, read, refused

OBSERVED = ~np.isnan(VALUES)
FILLED = np.nan_to_num(VALUES, nan=1e20)


@pytest.fixture
def npz(tmp_path):
    def save(**arrays):
        np.savez(tmp_path / "m.npz", **arrays)
        return tmp_path / "m.npz"

    return save


def test_choice_of_array(npz):
    read(npz(x=VALUES, t=np.arange(3))).check(rows=None, cols=None)
    read(npz(Z=VALUES, A_hat=FILLED, row_labels=ROWS, col_labels=COLS)).check()
    path = npz(before=FILLED, after=VALUES)
    read(path, key="after").check(rows=None, cols=None)
    refused(path, "'before'", "'after'", "--key")
    refused(path, "'later'", "'after'", key="later")


def test_npy_in_any_order_and_type(tmp_path):
    np.save(tmp_path / "m.npy", np.asfortranarray([[1, -999], [3, 4]], ">i2"))
    read(tmp_path / "m.npy", na_values=("-999",)).check([[1, NAN], [3, 4]], None, None)


def test_a_sentinel_matches_in_single_precision(npz):
    path = npz(Z=np.array([[-99.9, 0.5]], np.float32))
    read(path, na_values=("-99.9",)).check([[NAN, 0.5]], None, None)


def test_observed_masks_z_alone(npz):
    read(npz(Z=np.where(OBSERVED, VALUES, np.inf), observed=OBSERVED)).check(rows=None, cols=None)
    read(npz(A_hat=FILLED, observed=OBSERVED)).check(FILLED, None, None)


def test_a_mask_of_unknown_sense_is_pointed_out(npz):
    read(npz(data=FILLED, mask=~OBSERVED)).check(FILLED, None, None, warns="'mask'")


@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
def test_a_stored_zero_is_an_observation(tmp_path, form):
    matrix = sparse.coo_array((VALUES[OBSERVED], np.nonzero(OBSERVED)))
    sparse.save_npz(tmp_path / "m.npz", matrix.asformat(form))
    read(tmp_path / "m.npz").check(rows=None, cols=None)
    read(tmp_path / "m.npz", drop=("1",), transpose=True).check(VALUES.T[::2], "02", None)


def test_sparse_input_stays_sparse_and_keeps_its_repeats(tmp_path):
    matrix = sparse.coo_array(([1.0, 2.0], ([5, 5], [7, 7])), shape=(200_000, 200_000))
    sparse.save_npz(tmp_path / "m.npz", matrix)
    with open_source(tmp_path / "m.npz", ReadOptions(duplicates="mean")) as source:
        (cells,) = (load() for load in source.pieces)
    assert (cells.values.tolist(), source.duplicates) == ([1, 2], "mean")


def test_triplets_are_not_taken_for_a_matrix_in_silence(npz):
    triplets = [[1, 1, 0.5], [1, 2, 1.5], [2, 1, 2.5], [2, 2, 0.5]]
    read(npz(Z=triplets)).check(triplets, None, None, warns="long table")
    read(npz(Z=triplets), layout="wide").check(triplets, None, None)


def test_pickle_is_never_loaded(npz):
    refused(npz(Z=VALUES.astype(object)), "pickle")
    read(npz(Z=VALUES, row_labels=np.array(ROWS, object))).check(VALUES, None, None, "pickle")


CSR = {"format": "csr", "shape": [1, 2], "data": [1.0], "indices": [0], "indptr": [0, 1]}


@pytest.mark.parametrize(
    ("arrays", "words"),
    [
        ({"Z": np.ones(3)}, "two axes"),
        ({"Z": np.ones((0, 3))}, "empty"),
        ({"Z": VALUES * 1j}, "complex"),
        ({"Z": [[1, np.inf]]}, "Z[0, 1]"),
        ({"Z": VALUES, "observed": OBSERVED.T}, "mask of shape"),
        ({"Z": VALUES, "observed": FILLED}, "true and false"),
        ({"Z": VALUES, "row_labels": COLS}, "3 labels"),
        ({"Z": VALUES, "meta": '{"format_version": 99}'}, "upgrade"),
        ({"theta": np.ones(3), "count": np.ones(3)}, "no matrix"),
        (CSR | {"indices": [-1]}, "outside"),
        (CSR | {"indptr": [0, 5]}, "pointers"),
        (CSR | {"format": "dia"}, "CSR"),
        (CSR | {"shape": [1, 10**15]}, "GB"),
    ],
)
def test_refusals(npz, arrays, words):
    refused(npz(**arrays), words)


def test_a_shape_that_cannot_fit_is_refused_before_loading(tmp_path):
    header = io.BytesIO()
    description = {"descr": "<f8", "fortran_order": False, "shape": (10**7, 10**7)}
    np.lib.format.write_array_header_1_0(header, description)
    with zipfile.ZipFile(tmp_path / "m.npz", "w") as archive:
        archive.writestr("Z.npy", header.getvalue())
    refused(tmp_path / "m.npz", "GB of memory")
