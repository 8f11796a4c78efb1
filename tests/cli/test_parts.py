"""--each gives what separate commands would."""

import io
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray

import birctl
from tests.support import arrays_in

SITES = ["north", "a/b", "=x"]


def site(number):
    values = birctl.simulate(rows=4, cols=24, observed=0.85, seed=number).Z.T + 3 * number
    return pd.DataFrame(values.round(3), columns=list("wxyz")).assign(
        sample=[f"n{j}" for j in range(24)]
    )[["sample", *"wxyz"]]


def interleaved(parts, names=SITES):
    whole = pd.concat([part.assign(site=name) for part, name in zip(parts, names, strict=True)])
    return whole.sort_index(kind="stable")[["site", *parts[0]]]


def table(ended):
    return pd.read_csv(io.StringIO(ended.out)).replace("'=x", "=x")


@pytest.fixture
def sites(cli):
    parts = [site(number) for number in range(3)]
    interleaved(parts).to_csv("in.csv", index=False)
    parts[1].to_csv("own.csv", index=False)
    return parts


def assert_like_own(cli, line, path="in.csv"):
    command, options = line.split(" ", 1)
    together = table(cli(f"{command} {path} {options} --each site"))
    assert together.columns[0] == "site"
    found = together[together.site == "a/b"].drop(columns="site")
    expected = table(cli(f"{command} own.csv {options}"))
    keys = [name for name in ("draw", "row", "col") if name in found]
    found, expected = (x.sort_values(keys).reset_index(drop=True) for x in (found, expected))
    pd.testing.assert_frame_equal(found, expected, atol=1e-9)


@pytest.mark.parametrize(
    "line",
    [
        "rank --items sample --interval 0.9 --full",
        "rank --transpose",
        "impute --items @1 --keep-observed",
        "impute --items sample --draws 2",
        "impute --items sample --keep-table",
        "impute --items sample --replicates --above 4",
        "estimate-noise --items sample --per-row",
        "deconvolve --items sample --grid 3:5:4",
        "suggest --items sample --count 3",
    ],
)
def test_a_part_gets_the_numbers_of_its_own_command(cli, sites, line):
    if "@1" in line:
        interleaved(sites)[[*sites[0], "site"]].to_csv("in.csv", index=False)
    assert_like_own(cli, line)


@pytest.mark.parametrize("line", ["rank --full", "impute --keep-table --draws 2", "impute --round"])
def test_a_long_table_whose_parts_have_other_items(cli, sites, line):
    long = [x.melt("sample", var_name="lab")[number:] for number, x in enumerate(sites)]
    long[1] = long[1][long[1]["sample"] != "n3"][::-1].reset_index(drop=True)
    long[1].loc[long[1]["sample"] == "n5", "value"] = np.nan
    interleaved(long).to_parquet("in.parquet", index=False)
    long[1].to_csv("own.csv", index=False)
    line += " --items sample --by lab --drop-line w"
    if "--draws" not in line:
        assert_like_own(cli, line, "in.parquet")
        return
    together = table(cli(line.replace("impute", "impute in.parquet --each site")))
    own = table(cli(line.replace("impute", "impute own.csv")))
    np.testing.assert_allclose(together[together.site == "a/b"].value, own.value, rtol=1e-5)


def test_the_table_comes_back_in_place_from_other_processes(cli):
    parts, names = [site(number) for number in range(8)], list("abcdefgh")
    interleaved(parts, names).to_csv("in.csv", index=False)
    line = "impute in.csv --items sample --keep-table --each site --threads"
    filled, given = cli(line, 2).out, pd.read_csv("in.csv")
    assert filled == cli(line, 1).out
    filled = pd.read_csv(io.StringIO(filled))
    assert filled.notna().all(axis=None)
    pd.testing.assert_frame_equal(filled.where(given.notna()), given)


@pytest.mark.parametrize("suffix", ["npz", "h5"])
def test_arrays_and_models_keep_the_parts_apart(cli, sites, suffix):
    line = "impute in.csv --items sample --each site"
    fresh = table(cli(f"{line} --save-model model.{suffix} --save-noise noise.{suffix}"))
    new = pd.read_csv("in.csv")[::-1].query("site != 'north'")
    new.to_csv("new.csv", index=False)
    again = table(cli(f"impute new.csv --items sample --each site --model model.{suffix}"))
    again, fresh = (x.set_index(["site", "sample"]) for x in (again, fresh))
    np.testing.assert_allclose(again, fresh.loc[again.index])
    cli(f"{line} --noise noise.{suffix} -o out.{suffix}")
    part = birctl.read_matrix(f"out.{suffix}", key="site=a%2Fb/A_hat")
    assert (part.row_labels[:2], part.col_labels) == (("n0", "n1"), tuple("wxyz"))
    assert 3 < part.to_numpy().mean() < 6
    if suffix == "h5":
        with xarray.open_dataset("out.h5", group="site=north") as data:
            assert data.A_hat.sel(col_labels="w").shape == (24,)
    said = cli(f"rank own.csv --items sample --model model.{suffix}", status=1).err
    assert "give the same --each" in said
    new.replace("=x", "south").to_csv("new.csv", index=False)
    said = cli(f"rank new.csv --items sample --each site --model model.{suffix}", status=1).err
    assert f"in site 'south': model.{suffix} has no such part" in said


def test_warnings_are_gathered_by_code_and_name_their_parts(cli, sites):
    for part in sites[1:]:
        part.loc[3, list("wxyz")] = np.nan
    interleaved(sites).to_csv("in.csv", index=False)
    said = cli("rank in.csv --items sample --each site -o out.npz --save-status status.json").err
    assert said.count("[empty-columns]") == 1
    assert "in site 'a/b', '=x': 1 column with no value" in said
    meta = arrays_in("out.npz")["meta"]
    assert ["empty-columns" in part["warning_codes"] for part in meta["parts"]] == [0, 1, 1]
    assert json.loads(Path("status.json").read_text())["meta"] == meta
    cli("rank in.csv --items sample --each site --strict", status=1)


def test_a_part_that_cannot_be_fitted_is_named_and_nothing_is_written(cli, sites):
    sites[2][list("xyz")] = np.nan
    interleaved(sites).to_csv("in.csv", index=False)
    said = cli("rank in.csv --items sample --each site -o out.csv", status=1).err
    assert "in site '=x': in.csv: " in said
    assert "the noise cannot be told from the signal" in said
    assert not Path("out.csv").exists()


def test_two_columns_name_a_part_and_cells_name_theirs(cli, sites):
    pd.read_csv("in.csv").assign(label=1).to_csv("in.csv", index=False)
    Path("cells.csv").write_text("site,label,row,col\na/b,1,n2,x\n")
    found = table(cli("impute in.csv --items sample --each site --each label --cells cells.csv"))
    expected = table(cli("impute own.csv --items sample")).x[2]
    assert found.iloc[:, :5].values.tolist() == [["a/b", 1, "n2", "x", pytest.approx(expected)]]
    ranks = cli("rank in.csv --items sample --each site --each label").out
    assert ranks.startswith("site,label.1,label,rank")
    assert "\n'=x,1," in ranks


def test_reports_and_a_picture(cli, sites):
    report = json.loads(cli("evaluate in.csv --items sample --each site --json --folds 2").out)
    own = json.loads(cli("evaluate own.csv --items sample --json --folds 2").out)
    assert report["parts"][1]["part"] == {"site": "a/b"}
    assert report["parts"][1]["explained"] == pytest.approx(own["explained"])
    cli("deconvolve in.csv --items sample --each site --at 1 --plot out.svg")
    assert all(f">{name}<" in Path("out.svg").read_text() for name in SITES)
    assert "only deconvolve" in cli("rank in.csv --each site --plot out.svg", status=2).err


def test_a_column_has_one_role(cli, sites):
    assert "one role" in cli("rank in.csv --items site --each site", status=2).err
    assert "choose one of 'site'" in cli("rank in.csv --each sight", status=2).err
