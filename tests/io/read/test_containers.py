"""Other programs' HDF5, NetCDF, MATLAB and NumPy files."""

import re
import shlex

import h5py
import numpy as np
import pandas as pd
import pytest
import xarray

import birctl
from tests.io.read.reading import read, refused
from tests.support import arrays_in

pytestmark = pytest.mark.usefixtures("cli")
RNG = np.random.default_rng(0)
VALUES = 10 + RNG.normal(size=12) + RNG.normal(size=(20, 1)) + RNG.normal(0, 0.3, (20, 12))
GENES, CELLS = ([f"{stem}{k}" for k in range(n)] for stem, n in [("gene", 20), ("cell", 12)])


@pytest.mark.parametrize(
    ("kind", "code", "scale"),
    [("i4", -(2**31), 1), ("i8", -(2**63), 1), ("f4", 9.96921e36, 1), ("i2", -32767, 0.013)],
)
def test_the_advice_on_a_code_works_as_printed(cli, kind, code, scale):
    marks = np.round(10 * VALUES).astype(kind)
    marks.flat[::7] = code
    with h5py.File("in.h5", "w") as file:
        file["Z"] = marks
        file["Z"].attrs["scale_factor"] = scale
    offered = re.search(r"--na-values=[^\s,]+", cli("rank in.h5").err)[0]
    cli(f"impute in.h5 --strict -o out.npz {offered}")
    np.testing.assert_array_equal(arrays_in("out.npz")["observed"], marks != code)


def store(path, **arrays):
    with h5py.File(path, "w") as file:
        file.update(arrays)
    return path


def matlab(path, **variables):
    with h5py.File(path, "w") as file:
        for name, value in variables.items():
            kind = "double"
            if isinstance(value, list):
                cells = [file.create_dataset(f"#refs#/{x}", data=codes_of(x)) for x in value]
                for cell in cells:
                    cell.attrs["MATLAB_class"] = np.bytes_("char")
                value, kind = np.array([[cell.ref for cell in cells]], h5py.ref_dtype).T, "cell"
            file[name] = value.T
            file[name].attrs["MATLAB_class"] = np.bytes_(kind)
    return path


def codes_of(text):
    return np.array([[ord(letter)] for letter in text], "u2")


def test_loom_names_its_genes_and_cells():
    others = {
        "col_attrs/Batch": ["b"] * 12,
        "col_attrs/tsne": np.ones((12, 2)),
        "layers/x": -VALUES,
    }
    store("in", matrix=VALUES, **{"row_attrs/Gene": GENES, "col_attrs/CellID": CELLS}, **others)
    read("in").check(VALUES, GENES, CELLS)
    read("in", key="layers/x").check(-VALUES, GENES, CELLS)
    read("in", row_labels=False).check(VALUES, None, None)


def test_old_anndata_keeps_its_index_in_records():
    obs, var = (np.array([(x, 1) for x in own], "S8, i8") for own in (GENES, CELLS))
    read(store("in", X=VALUES, obs=obs, var=var)).check(VALUES, GENES, CELLS)


def test_a_matlab_cell_array_names_the_axis_of_its_length():
    read(matlab("in", data=VALUES, genes=GENES, cells=CELLS)).check(VALUES, GENES, CELLS)
    read("in", items="genes").check(VALUES.T, CELLS, GENES)
    square = read(matlab("in", data=VALUES[:12], cells=CELLS))
    square.check(VALUES[:12], None, None, warns="--label-key cells")


def test_a_matlab_table_is_not_the_data():
    store("in", T=np.array([[3707764736, 2, 1, 1, 1, 1]], "u4"))
    with h5py.File("in", "a") as file:
        file["T"].attrs.update(MATLAB_class=np.bytes_("table"), MATLAB_object_decode=3)
    refused("in", "MATLAB table", "writetable")
    refused("in", "MATLAB table", key="T")


@pytest.mark.parametrize("save", [store, np.savez])
def test_names_that_lie_unused_draw_a_warning_whose_option_uses_them(save):
    save("in.npz", x=VALUES, samples=np.array(CELLS, "S"), genes=np.array(GENES, "S"))
    read("in.npz").check(VALUES, None, None, warns="--label-key genes,samples")
    read("in.npz", label_key="samples,genes").check(VALUES, GENES, CELLS)
    read("in.npz", row_labels=False).check(VALUES, None, None)
    refused("in.npz", "'x'", "'genes'", label_key="x", error=birctl.UsageError)


def gridded():
    depth = np.arange(1, 21, dtype="f4") / np.float32(10)
    coords = {"Z": depth, "lon": ("lon", 100 + np.arange(12) / 4)}
    return xarray.DataArray(VALUES, coords, ("Z", "lon"), name="salt")


def test_coordinates_are_spelled_as_their_owner_sees_them():
    packed = {"dtype": "i2", "scale_factor": 0.25, "add_offset": 100.0, "_FillValue": None}
    gridded().to_netcdf("in.nc", encoding={"lon": packed})
    depths, places = [f"{k / 10}" for k in range(1, 21)], [f"{100 + k / 4}" for k in range(12)]
    read("in.nc").check(VALUES, depths, places)
    read("in.nc", items="Z").check(VALUES.T, places, depths)
    read("in.nc", items="lon", by="Z").check(VALUES, depths, places)
    refused("in.nc", "'Z', 'lon'", items="lat", error=birctl.UsageError)
    result = birctl.rank(gridded(), items="Z")
    assert (result.row_labels, result.col_labels) == (tuple(places), tuple(depths))


def test_a_coordinate_of_two_axes_named_z_is_not_the_data():
    store("in", salt=VALUES, Z=VALUES + 500)
    with h5py.File("in", "a") as file:
        file["salt"].attrs["coordinates"] = "Z"
    read("in").check(VALUES, None, None)


@pytest.mark.parametrize("save", [store, np.savez, matlab])
def test_a_slice_of_three_axes(cli, save):
    cube = np.stack([VALUES, 2 * VALUES, 3 * VALUES])
    save("in.npz", runs=cube)
    offered = re.search("`birctl (.*)`", cli("rank in.npz", status=1).err)[1]
    assert shlex.split(offered) == ["rank", "in.npz", "--key", "runs[0,:,:]"]
    slices = {"[1]": cube[1], "[:, -1]": cube[:, -1], "[...,2]": cube[..., 2], "[0,:,:]": cube[0]}
    for index, values in slices.items():
        read("in.npz", key=f"runs{index}", max_memory=2000).check(values, None, None)
    refused("in.npz", "no position 3", key="runs[3]")
    refused("in.npz", "two axes", key="runs[0,0]")


def test_the_axes_of_a_cube_are_named_and_label_its_slice():
    cube = gridded().expand_dims(time=[5, 6])
    cube.to_netcdf("in.nc")
    refused("in.nc", "(time: 2, Z: 20, lon: 12)")
    assert read("in.nc", key="salt[:,3]").rows == ("5", "6")
    with pytest.raises(birctl.DataError, match="'time': 2, 'Z': 20"):
        birctl.rank(cube)


@pytest.mark.parametrize("mode", ["r", "r+"])
def test_a_file_that_the_caller_has_open(mode):
    with h5py.File(store("in", Z=VALUES), mode) as file:
        read("in").check(VALUES, None, None)
        assert file["Z"].shape == VALUES.shape


def test_items_takes_the_name_of_a_stored_frames_index():
    pd.DataFrame(VALUES, pd.Index(GENES, name="gene"), CELLS).to_hdf("in.h5", key="frame")
    read("in.h5", items="gene").check(VALUES.T, CELLS, GENES)


@pytest.mark.parametrize(
    ("line", "name", "dims"),
    [
        ("impute --draws 2", "draws", "draw row_labels col_labels"),
        ("rank --interval 0.9", "best_rank", "col_labels"),
        ("estimate-noise", "phi", "t"),
        ("deconvolve", "cdf", "row_labels point"),
        ("deconvolve --quantiles 0.1,0.5", "quantiles", "row_labels levels"),
        ("suggest", "gain", "line"),
    ],
)
def test_xarray_opens_a_result_with_its_labels(cli, line, name, dims):
    given = np.where(RNG.random(VALUES.shape) < 0.2, np.nan, VALUES)
    store("in", Z=given, row_labels=GENES, col_labels=CELLS)
    cli(f"{line} in -o out.h5")
    with xarray.open_dataset("out.h5", engine="netcdf4") as opened, h5py.File("out.h5") as file:
        assert opened[name].dims == tuple(dims.split())
        assert not any(dim.startswith("phony") for dim in opened.dims)
        assert opened.row_labels.values.tolist() == GENES
        assert opened.col_labels.values.tolist() == CELLS
        np.testing.assert_array_equal(opened[name], file[name])


@pytest.mark.parametrize("save", [store, np.savez, matlab])
@pytest.mark.parametrize("axis", range(3))
def test_one_axis_of_three_is_ranked_by_both_the_others(save, axis):
    cube = VALUES.reshape(4, 5, 12)
    save("in.npz", runs=cube)
    found = read("in.npz", items=f"@{axis + 1}", max_memory=2000)
    np.testing.assert_array_equal(
        found.values, np.moveaxis(cube, axis, 2).reshape(found.values.shape)
    )
    assert found.rows[:2] == ("0/0", "0/1")


def test_a_named_axis_of_three_joins_the_labels_of_the_others():
    gridded().expand_dims(time=[5, 6]).to_netcdf("in.nc")
    found = read("in.nc", items="time")
    assert (found.rows[1], found.cols) == ("0.1/100.25", ("5", "6"))
