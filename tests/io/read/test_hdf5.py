"""Other programs' layouts are rebuilt here with h5py, so that those programs are not needed."""

import pickle
import subprocess
import sys

import h5py
import numpy as np
import pytest
from scipy import sparse

from birctl.io.read.matrix import open_source
from birctl.io.read.options import ReadOptions
from tests.io.read.reading import COLS, NAN, ROWS, VALUES, read, refused

OBSERVED = ~np.isnan(VALUES)
SPARSE = sparse.coo_array((VALUES[OBSERVED], np.nonzero(OBSERVED)))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "m.h5"


def put(group, name, data, **attributes):
    node = group.create_group(name) if data is None else group.create_dataset(name, data=data)
    node.attrs.update(attributes)
    return node


def test_nested_set_with_mask_and_labels(path):
    with h5py.File(path, "w") as file:
        file["run/Z"], file["run/observed"] = np.nan_to_num(VALUES), OBSERVED
        file["run/row_labels"], file["run/col_labels"] = ROWS, COLS
        file["run/loop"], file["latest"] = file["run"], h5py.SoftLink("/run/Z")
    read(path).check()
    read(path, key="/latest").check()
    read(path, max_memory=1, select=("day [13]",)).check(VALUES[:, ::2], cols=COLS[::2])


def test_netcdf_fill_scale_and_coordinates(path):
    with h5py.File(path, "w") as file:
        packed = np.array([[-32767, 2, -1], [4, 900, 6]], np.int16)
        rain = put(file, "rain", packed, _FillValue=packed[0, :1], missing_value=-1, valid_max=500)
        rain.attrs.update(scale_factor=[0.5], add_offset=[10.0])
        put(file, "year", [2001, 2002], bounds="year_bounds").make_scale("year")
        file["year_bounds"] = np.ones((2, 2))
        bare = "This is a netCDF dimension but not a netCDF variable.         3"
        put(file, "site", np.zeros(3)).make_scale(bare)
        rain.dims[0].attach_scale(file["year"])
        rain.dims[1].attach_scale(file["site"])
    read(path).check([[NAN, 11, NAN], [12, NAN, 13]], ["2001", "2002"], None)


def test_netcdf_default_fill(path):
    with h5py.File(path, "w") as file:
        file.attrs["_NCProperties"] = "version=2"
        file["x"] = np.array([[9.96921e36, 2]], np.float32)
    read(path).check([[NAN, 2]], None, None)


def test_netcdf_unsigned_bytes(path):
    with h5py.File(path, "w") as file:
        put(file, "x", np.array([[-1, -2]], np.int8), _Unsigned="true", _FillValue=np.int8(-1))
    read(path).check([[NAN, 254]], None, None)


def test_matlab_arrays_are_turned_back(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        put(file, "scores", VALUES.T, MATLAB_class=np.bytes_("double"))
        put(file, "count", [[4.0]], MATLAB_class=np.bytes_("double"))
        put(file, "title", np.ones((5, 1), np.uint16), MATLAB_class=np.bytes_("char"))
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    read(path, max_memory=1024).check(rows=None, cols=None)


def test_matlab_sparse(path):
    matrix = SPARSE.tocsc()
    with h5py.File(path, "w") as file:
        group = put(file, "S", None, MATLAB_sparse=np.uint64(4))
        group["jc"], group["ir"] = matrix.indptr.astype("u8"), matrix.indices.astype("u8")
        group["data"] = matrix.data
    read(path).check(rows=None, cols=None)


@pytest.mark.parametrize("form", ["dense", "csr", "csc"])
@pytest.mark.parametrize("max_memory", [None, 2000])
def test_anndata(path, form, max_memory):
    with h5py.File(path, "w") as file:
        put(file, "obs", None, _index="cell")["cell"] = ROWS
        put(file, "var", None, _index="_index")["_index/values"] = COLS
        file["obsm/X_pca"] = np.ones((4, 2))
        if form == "dense":
            file["X"] = VALUES
        else:
            group = put(file, "X", None, shape=VALUES.shape, **{"encoding-type": f"{form}_matrix"})
            for name in ("data", "indices", "indptr"):
                group[name] = getattr(SPARSE.asformat(form), name)
    read(path, max_memory).check()


@pytest.mark.parametrize("max_memory", [None, 1])
def test_pandas_blocks_are_put_back_in_order(path, max_memory):
    with h5py.File(path, "w") as file:
        frame = put(file, "df", None, pandas_type=np.bytes_("frame"), nblocks=3)
        axes = {"axis0": "abtc", "axis1": "xy"}
        axes |= {"block0_items": "ac", "block1_items": "b", "block2_items": "t"}
        for name, labels in axes.items():
            put(frame, name, np.array(list(labels), "S"), kind=np.bytes_("string"))
        put(frame, "block0_values", [[0.5, 1.5], [2.5, NAN]])
        put(frame, "block1_values", [[7], [8]])
        put(frame, "block2_values", [[10**18], [10**18]], value_type="datetime64[ns]")
    read(path, max_memory).check([[0.5, 7, 1.5], [2.5, 8, NAN]], "xy", "abc", warns="'t'")
    with h5py.File(path, "r+") as file:
        file["df"].attrs["pandas_type"] = "frame_table"
    refused(path, "frame_table", "to_parquet")


@pytest.mark.parametrize("chunks", [None, (1, 90), (70, 1), (70, 90), (8, 7)])
def test_pieces_are_small_however_the_set_is_chunked(path, chunks):
    values = np.random.default_rng(0).normal(size=(70, 90))
    with h5py.File(path, "w") as file:
        file.create_dataset("Z", data=values, chunks=chunks)
    read(path, 2**17).check(values, None, None)
    with open_source(path, ReadOptions(transpose=True), max_memory=2**17) as source:
        packed = [pickle.dumps(load) for load in source.pieces]
    assert max(map(len, packed)) < 2000
    assert max(pickle.loads(one)().values.nbytes for one in packed) <= 2**17 / 16


def test_an_external_link_is_not_followed(path, tmp_path):
    with h5py.File(tmp_path / "other.h5", "w") as other, h5py.File(path, "w") as file:
        other["Z"] = VALUES
        file["Z"], file["alias"] = h5py.ExternalLink("other.h5", "Z"), h5py.SoftLink("/Z")
    refused(path, "external link", "other.h5")
    refused(path, "external link", key="alias")


def test_a_virtual_set_needs_its_sources(path, tmp_path):
    layout = h5py.VirtualLayout(VALUES.shape, float)
    layout[:] = h5py.VirtualSource("other.h5", "x", VALUES.shape)
    with h5py.File(path, "w") as file:
        file.create_virtual_dataset("Z", layout)
    refused(path, "virtual", "other.h5")
    with h5py.File(tmp_path / "other.h5", "w") as other:
        other["x"] = VALUES
    read(path).check(rows=None, cols=None)


def test_a_missing_filter_is_named(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("Z", (4, 3), float, compression=32026, allow_unknown_filter=True)
    refused(path, "Blosc2")


def test_what_was_never_written(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("zeros", (2, 2), float, chunks=(1, 2))[0] = 1
        file.create_dataset("marked", (2, 2), float, chunks=(1, 2), fillvalue=-9)[0] = 1
        file.create_dataset("vast", (10**7, 10**7), float, chunks=(100, 100))
    read(path, key="zeros").check([[1, 1], [0, 0]], None, None, warns="never written")
    read(path, key="marked").check([[1, 1], [NAN, NAN]], None, None)
    refused(path, "GB of memory", key="vast")


def test_an_infinite_value_is_placed(path):
    with h5py.File(path, "w") as file:
        file["Z"] = [[1, 2], [3, -np.inf]]
    refused(path, "Z[1, 1]", "--na-values=-inf", max_memory=1)
    read(path, na_values=("-inf",)).check([[1, 2], [3, NAN]], None, None)


def test_another_process_may_hold_the_lock(path):
    with h5py.File(path, "w") as file:
        file["Z"] = VALUES
    hold = "import fcntl, sys; f = open(sys.argv[1]); fcntl.flock(f, 2); print(flush=True); input()"
    command = [sys.executable, "-c", hold, path]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        read(path).check(rows=None, cols=None)
        holder.communicate(b"\n")
