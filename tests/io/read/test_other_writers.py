"""Files as the libraries on either side write and read them."""

import gzip
import shutil
import uuid
from pathlib import Path

import duckdb
import h5py
import netCDF4
import numpy as np
import pandas as pd
import polars
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from birctl.io.read import files
from tests.io.read.reading import read, refused
from tests.support import SAMPLE

VALUES = np.arange(12.0).reshape(3, 4) + 0.5
ROWS, COLS = ("r0", "r1", "r2"), ("c0", "c1", "c2", "c3")
WIDE = pd.DataFrame(VALUES, ROWS, COLS)
LONG = WIDE.rename_axis(index="station", columns="day").stack().rename("reading").reset_index()


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("keys", [["station"], ["day"], ["day", "station"]])
def test_a_long_table_partitioned_by_pandas(keys):
    LONG.to_parquet("in", partition_cols=keys)
    read("in").check(VALUES, ROWS, COLS)


def test_a_long_table_partitioned_by_duckdb():
    duckdb.connect().execute("copy (from LONG) to 'in' (format parquet, partition_by station)")
    read("in").check(VALUES.T, COLS, ROWS, warns="--items")
    read("in", row_key="station").check(VALUES, ROWS, COLS)


def test_a_wide_tables_partition_key_is_no_item():
    WIDE.assign(year=[2020, 2020, 2021]).to_parquet("in", partition_cols="year")
    read("in").check(VALUES, ROWS, COLS)
    again = WIDE.set_axis(["a", "b", "a"]).rename_axis("name").reset_index()
    again.assign(year=[2020, 2020, 2021]).to_parquet("again", partition_cols="year")
    read("again").check(VALUES, ("2020/a", "2020/b", "2021/a"), COLS)


def test_null_and_linked_partitions():
    LONG.replace("r1", None).to_parquet("null", partition_cols="station")
    refused("null", "'station'", "null")
    LONG.to_parquet("in", partition_cols="station")
    Path("in/station=r1").symlink_to(Path("in/station=r1").rename("elsewhere").absolute())
    read("in").check(VALUES, ROWS, COLS)
    Path("elsewhere/loop").symlink_to(Path("in").absolute())
    refused("in", "a folder that holds it")
    shutil.rmtree("elsewhere")
    refused("in", "station=r1", "link to nothing")


@pytest.mark.parametrize("frequency", ["Y", "Q", "M", "W", "W-WED", "D", "h", "min", "s"])
def test_periods(frequency):
    index = pd.period_range("1969-12-31", periods=3, freq=frequency)
    WIDE.set_axis(index).to_parquet("in")
    read("in").check(VALUES, tuple(map(str, index)), COLS)
    WIDE.set_axis(index).to_hdf("in.h5", key="d")
    refused("in.h5", "period")


def test_uuid_keys():
    ids = [uuid.UUID(int=7**k) for k in (40, 41, 42)]
    keys = pa.array([key.bytes for key in ids for _ in COLS], pa.binary(16))
    pq.write_table(pa.Table.from_pandas(LONG).set_column(0, "station", keys), "bytes")
    duckdb.connect().execute(
        "copy (select station::uuid station, day, reading from read_parquet('bytes')) to 'typed' "
        "(format parquet)"
    )
    for path in "bytes", "typed":
        read(path).check(VALUES, tuple(map(str, ids)), COLS)


@pytest.mark.parametrize("zone", ["Europe/Berlin", "America/Lima", "UTC", "-03:30"])
def test_an_index_with_a_time_zone_keeps_its_days(zone):
    WIDE.set_axis(pd.date_range("2024-03-30", periods=3, tz=zone)).to_hdf("in.h5", key="d")
    read("in.h5").check(VALUES, ("2024-03-30", "2024-03-31", "2024-04-01"), COLS)


def test_an_id_column_gives_the_labels_in_either_format():
    frame = WIDE.set_axis([7, 8, 11]).rename_axis("id").reset_index()
    frame.to_hdf("in.h5", key="d")
    frame.to_parquet("in.parquet")
    for path in "in.h5", "in.parquet":
        read(path).check(VALUES, ("7", "8", "11"), COLS)


@pytest.fixture
def netcdf():
    with netCDF4.Dataset("in.nc", "w") as root:
        for name, size in {"y": 3, "x": 4, "time": None, "letters": 2}.items():
            root.createDimension(name, size)
        yield root


def reread(root, **options):
    root.sync()
    return read(shutil.copy("in.nc", "copy.nc"), **options)


@pytest.mark.parametrize(("kind", "value"), [("u1", 255), ("i1", -127)])
def test_bytes_have_no_default_fill(netcdf, kind, value):
    netcdf.createVariable("v", kind, ("y", "x"))[:] = value
    reread(netcdf).check(np.full((3, 4), value), None, None)


@pytest.mark.parametrize(("limits", "removed"), [(np.float32([0.5, 11]), 1), (np.int16([0, 8]), 7)])
def test_a_valid_range_in_either_units(netcdf, limits, removed):
    variable = netcdf.createVariable("v", "i2", ("y", "x"))
    variable.scale_factor = np.float32(0.5)
    variable[:] = VALUES - 0.5 * (removed > 1)
    variable.setncattr("valid_range", limits)
    found = reread(netcdf)
    assert np.isnan(found.values).ravel().tolist() == [False] * (12 - removed) + [True] * removed
    assert f"{removed} cell" in " ".join(found.origin.notes)
    assert ("valid_range" in found.warnings) == (removed > 1)


def test_a_coordinate_is_not_the_data(netcdf):
    netcdf.createVariable("lat", "f8", ("y", "x"))[:] = VALUES
    cube = netcdf.createVariable("sst", "f8", ("time", "y", "x"))
    cube[:2] = 1
    reread(netcdf).check(VALUES, None, None, warns="'sst' has more than two axes")
    cube.coordinates = "lat"
    reread(netcdf, key="lat").check(VALUES, None, None)
    refused("copy.nc", "'sst' has the axes (time: 2, y: 3, x: 4)")


def test_labels_in_character_arrays(netcdf):
    for name, axis, labels in ("y", "y", ROWS), ("model", "x", COLS):
        letters = np.array(labels, "S2").view("S1").reshape(-1, 2)
        netcdf.createVariable(name, "S1", (axis, "letters"))[:] = letters
    variable = netcdf.createVariable("v", "f8", ("y", "x"))
    variable[:], variable.coordinates = VALUES, "model"
    reread(netcdf).check(VALUES, ROWS, COLS)


def test_a_variable_shorter_than_its_unlimited_dimension(netcdf):
    netcdf.createVariable("v", "f8", ("time", "x"))[:3] = VALUES
    netcdf.createVariable("time", "i4", ("time",))[:5] = range(10, 15)
    reread(netcdf).check(VALUES, ("10", "11", "12"), None)


@pytest.mark.parametrize(
    ("fill", "kept", "warns"),
    [(3, True, None), (1, True, "--na-values=1"), (-1, False, None), (99, False, None)],
)
def test_a_fill_value_among_the_data(fill, kept, warns):
    values = np.array([[2.0, fill, 4], [5, 2, fill]])
    with h5py.File("in.h5", "w") as root:
        root.create_dataset("Z", data=values, fillvalue=fill)
    missing = np.where(values == fill, np.nan, values)
    read("in.h5").check(values if kept else missing, None, None, warns)
    read("in.h5", na_values=[fill]).check(missing, None, None)


def test_a_categorical_anndata_index():
    with h5py.File("in.h5ad", "w") as root:
        root["X"], root["obs/_index"] = VALUES, np.array(ROWS, "S")
        root["var/_index/categories"], root["var/_index/codes"] = (
            np.array(COLS[::-1], "S"),
            [3, 2, 1, 0],
        )
        root["obs"].attrs["_index"] = root["var"].attrs["_index"] = "_index"
    read("in.h5ad").check(VALUES, ROWS, COLS)


def test_other_readers_take_values_as_floats_and_ranks_as_integers(cli):
    values = np.round(10 * np.random.default_rng(0).random((3, 1)) + np.arange(8000) / 100)
    values[0, -1] = np.nan
    np.save("in.npy", values)
    cli("impute in.npy --keep-observed --monotone --out-layout long -o out.csv")
    expected = read("out.csv").values.T.ravel()
    assert expected[-3] % 1
    np.testing.assert_array_equal(polars.read_csv("out.csv")["value"], expected)
    np.testing.assert_array_equal(
        duckdb.connect().read_csv("out.csv").fetchnumpy()["value"], expected
    )
    cli("rank -o ranks.csv", SAMPLE)
    assert polars.read_csv("ranks.csv").dtypes[1:] == [polars.Int64, polars.Float64, polars.Int64]


def test_unpacking_has_a_limit(monkeypatch):
    Path("in.gz").write_bytes(gzip.compress(b"1,2\n" * 2**21))
    monkeypatch.setattr(files, "ALWAYS_UNPACKED", 2**20)
    refused("in.gz", "200 times its size", "unpack it yourself")


def test_unpacking_does_not_fill_the_disk(monkeypatch):
    Path("in.gz").write_bytes(gzip.compress(b"1,2\n" * 2**19))
    usage = shutil.disk_usage(".")._replace(free=1000)
    monkeypatch.setattr(files, "_SPARE_BYTES", 2**20)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: usage)
    refused("in.gz", "would fill the disk", "TMPDIR")
