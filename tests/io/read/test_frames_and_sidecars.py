import numpy as np
import pandas as pd
import pytest

from birctl.errors import DataError
from birctl.io.read.sidecar import read_arrays, read_columns
from birctl.jobs.loaded import source_of
from tests.io.read.reading import COLS, NAN, ROWS, VALUES, assemble
from tests.io.write.examples import META, ranks_record, save


def test_a_frame_is_copied_with_its_labels():
    frame = pd.DataFrame(VALUES, pd.Index(ROWS, name="station"), COLS)
    source = source_of(frame, {})
    assemble(source).check()
    assert source.origin.label_title == "station"
    assert not np.shares_memory(source.pieces[0]().values, frame.to_numpy())


def test_types_of_column():
    columns = {
        "nullable": pd.array([1, None], "Int64"),
        "object": pd.array([None, 2.5], object),
        "spelled": ["1.5", "n/a"],
        "category": pd.Categorical([3, 4]),
    }
    skipped = {"town": ["x", "x"], "flag": [True, False], "when": [pd.Timestamp("2024")] * 2}
    got = assemble(source_of(pd.DataFrame(columns | skipped), {}))
    got.check([[1, NAN, 1.5, 3], [NAN, 2.5, NAN, 4]], None, columns, warns="skipped 3 columns")


@pytest.mark.parametrize(("cell", "cause"), [("oops", "not a number"), (np.inf, "infinite")])
def test_a_fault_in_a_frame_is_placed(cell, cause):
    with pytest.raises(DataError, match=f"row 'y', column 'a'.*{cause}"):
        source_of(pd.DataFrame({"a": [1.5, cell]}, ["x", "y"]), {})


@pytest.mark.parametrize(
    "content",
    [
        "label,lower,upper\n007,,inf\n'=a,-0.5,2\n",
        "Bounds\nUpper;note;Label;Lower\nInf;x;007;\n2;y;=a;-0,5\n",
        pd.DataFrame({"label": ["007", "=a"], "lower": [None, -0.5], "upper": [np.inf, 2]}),
    ],
)
def test_columns_are_found_by_name(saved, content):
    path = saved(content if isinstance(content, str) else content.to_parquet())
    expected = {"label": ("007", "=a"), "lower": [NAN, -0.5], "upper": [np.inf, 2]}
    np.testing.assert_equal(read_columns(path, ["label"], ["lower", "upper"]), expected)


def test_a_table_of_text_alone(saved):
    got = read_columns(saved("row,col\nNew York,day 1\nNA,2\n"), ["row", "col"], [])
    assert got == {"row": ("New York", "NA"), "col": ("day 1", "2")}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("t,psi\n0,1\n", "no column 'phi'"),
        ("t,phi\n", "empty"),
        ("t,phi\n0,1\n1,x\n", "line 3, column 'phi': 'x'"),
        ("t,phi\n0,1\n1\n", "line 3"),
        ("t;phi\n0;1\n1,250;1\n", "decimal point"),
        (pd.DataFrame({"t": [0], "phi": ["x"]}).to_parquet(), "row 1, column 'phi': 'x'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "parquet",
)
def test_faults_in_a_side_table(saved, content, words):
    with pytest.raises(DataError, match=words):
        read_columns(saved(content), [], ["t", "phi"])


@pytest.mark.parametrize("suffix", [".npz", ".h5"])
def test_saved_results(tmp_path, suffix):
    path = save(tmp_path / f"ranks{suffix}", ranks_record())
    arrays, meta = read_arrays(path)
    np.testing.assert_equal(arrays, dict(ranks_record().arrays))
    assert meta.items() >= META.items()
    with pytest.raises(DataError, match="CSV or Parquet"):
        read_columns(path, ["label"], [])


def test_arrays_need_a_known_version_and_format(tmp_path, saved):
    np.savez(tmp_path / "m.npz", t=[0], meta='{"format_version": 99}')
    with pytest.raises(DataError, match="upgrade"):
        read_arrays(tmp_path / "m.npz")
    with pytest.raises(DataError, match="NPZ or HDF5"):
        read_arrays(saved("t,phi\n0,1\n"))
