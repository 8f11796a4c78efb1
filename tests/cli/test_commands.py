"""What each command writes."""

import csv
import io
import json

import h5py
import numpy as np
import pyarrow.parquet
import pytest

import birctl
from tests.support import DATA, METHODS, SAMPLE, arrays_in, two_factors

EXAMS = birctl.read_matrix(SAMPLE)
LABELS = {"row_labels", "col_labels", "meta"}


def lines_of(text):
    return list(csv.reader(io.StringIO(text)))


@pytest.mark.parametrize(
    ("line", "header", "arrays"),
    [
        ("rank", "label rank theta count", "theta rank count score"),
        (
            "rank --interval 0.9",
            "label rank theta count lower upper",
            "theta rank count lower upper score best_rank worst_rank score_lower score_upper",
        ),
        ("estimate-noise", "t phi", "t phi sigma count mean weight explained"),
        (
            "estimate-noise --per-row",
            "label sigma count",
            "t phi sigma count mean weight explained",
        ),
        ("deconvolve --grid 0:100:5", "label z cdf pdf", "z cdf pdf"),
        ("deconvolve --quantiles 0.1,0.9", "label level quantile", "levels quantiles"),
        ("impute --monotone --out-layout long", "row col value observed", "A_hat observed"),
        (
            "impute --monotone --interval 0.9",
            "row col value observed lower upper",
            "A_hat observed lower upper",
        ),
    ],
)
def test_fields_in_every_format(cli, line, header, arrays):
    ended = cli(line, SAMPLE)
    assert lines_of(ended.out)[0] == header.split()
    assert [said.split()[0] for said in ended.err.splitlines()] == [
        "read",
        "ordered",
        "fitted",
        "wrote",
    ]
    for suffix in "parquet", "npz", "h5":
        cli(line, SAMPLE, "-o", f"out.{suffix}")
    stored, table = arrays_in("out.npz"), pyarrow.parquet.read_table("out.parquet")
    assert set(stored) == {*arrays.split(), *LABELS}
    assert tuple(stored["col_labels"]) == EXAMS.col_labels
    assert table.column_names == header.split()
    assert json.loads(table.schema.metadata[b"meta"])["format_version"] == 1
    with h5py.File("out.h5") as file:
        assert json.loads(file["meta"][()]) == stored["meta"]
        for name in arrays.split():
            np.testing.assert_array_equal(file[name], stored[name])


def test_ranks_are_highest_first(cli):
    lines = lines_of(cli("rank", SAMPLE).out)[1:]
    result = birctl.rank(EXAMS)
    assert [int(line[1]) for line in lines] == list(range(1, 25))
    assert [float(line[2]) for line in lines] == sorted(result.theta, reverse=True)
    assert lines[0][0] == EXAMS.col_labels[np.argmax(result.theta)]


@pytest.mark.parametrize("suffix", [".parquet", ".npz", ".h5"])
def test_the_samples_formats_agree(cli, suffix):
    assert cli("rank", SAMPLE.with_suffix(suffix)).out == cli("rank", SAMPLE).out


@pytest.mark.parametrize("method", METHODS)
def test_a_transposed_file_is_written_back_its_own_way(cli, tmp_path, method):
    turned = "\n".join(map(",".join, zip(*lines_of(SAMPLE.read_text()), strict=True)))
    (tmp_path / "turned.csv").write_text(turned)
    (tmp_path / "cells.csv").write_text("row,col\ns02,reading\n")
    options = "--keep-observed", "--method", method
    plain = lines_of(cli("impute", SAMPLE, *options).out)
    back = lines_of(cli("impute turned.csv --transpose", *options).out)
    assert back == [list(line) for line in zip(*plain, strict=True)]
    cell = lines_of(cli("impute turned.csv --transpose --cells cells.csv", *options).out)[1]
    assert (cell[:2], float(cell[2])) == (["s02", "reading"], pytest.approx(float(plain[1][2])))


def test_a_long_input_gives_a_long_output(cli):
    cli("simulate --rows 6 --cols 20 --observed 0.8 --out-layout long -o long.csv")
    assert len(lines_of(cli("impute long.csv --monotone").out)) == 1 + 6 * 20
    assert len(lines_of(cli("impute long.csv --monotone --out-layout wide").out)) == 1 + 6


def test_saved_results_are_those_of_the_commands(cli):
    cli("impute --save-ranks a.npz --save-noise b.npz --save-cdfs c.npz -o filled.csv", SAMPLE)
    for command, name in ("rank", "a.npz"), ("estimate-noise", "b.npz"), ("deconvolve", "c.npz"):
        cli(command, SAMPLE, "-o", "own.npz")
        saved = arrays_in(name)
        assert saved["meta"]["fit"].pop("estimates") == "means"
        np.testing.assert_equal(saved, arrays_in("own.npz"))


@pytest.mark.own_fits
def test_the_same_run_gives_the_same_bytes(cli, tmp_path):
    np.save("data.npy", two_factors(cols=60)[0])
    for threads in 1, 3:
        cli(f"impute data.npy --seed 4 --threads {threads} -o {threads}.npz")
    assert (tmp_path / "1.npz").read_bytes() == (tmp_path / "3.npz").read_bytes()
    meta = arrays_in("1.npz")["meta"]
    assert (meta["seed"], meta["settings"]["method"]) == (4, "joint")
    assert meta["birctl_version"] == birctl.__version__


def test_cells_as_vectors(cli, tmp_path):
    (tmp_path / "cells.csv").write_text("row,col\nphysics,s06\nreading,s01\n")
    cli("impute --cells cells.csv --keep-observed --interval 0.9 -o out.npz", SAMPLE)
    stored = arrays_in("out.npz")
    assert (stored["row"].tolist(), stored["col"].tolist()) == (
        ["physics", "reading"],
        ["s06", "s01"],
    )
    assert (stored["observed"].tolist(), stored["value"][1]) == ([False, True], 76)
    assert (stored["lower"] < stored["upper"]).all()


def test_bounds_by_row(cli, tmp_path):
    (tmp_path / "bounds.csv").write_text("label,lower,upper\nphysics,20,\nreading,,80\nart,0,1\n")
    ended = cli("impute --bounds bounds.csv --monotone -o out.npz", SAMPLE)
    assert "warning: bounds.csv gives bounds for unknown rows: 'art'" in ended.err
    filled = arrays_in("out.npz")["A_hat"]
    assert (filled[7].min(), filled[0].max()) == (20, 80)
    assert filled[6].min() < 20 < 80 < filled[6].max()


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("suffix", ["csv", "parquet", "npz", "h5"])
def test_a_saved_noise_law_acts_as_the_law_itself(cli, method, suffix):
    cli(f"estimate-noise --noise gaussian:3 -o noise.{suffix}", SAMPLE)
    for name, law in ("saved", f"noise.{suffix}"), ("named", "gaussian:3"):
        cli(f"deconvolve --method {method} --noise {law} --quantiles 0.3 -o {name}.npz", SAMPLE)
    saved, named = (arrays_in(f"{name}.npz")["quantiles"] for name in ("saved", "named"))
    np.testing.assert_allclose(saved, named, atol=0.02)


def test_frequencies_past_the_saved_table_are_not_used(cli, tmp_path):
    (tmp_path / "short.csv").write_text("t,phi\n0,1\n0.05,0.99\n0.1,0.96\n")
    for bandwidth in 1, 2:
        line = f"deconvolve --method kernel --noise short.csv --bandwidth {bandwidth}"
        cli(line, SAMPLE, "-o", f"{bandwidth}.npz")
    np.testing.assert_allclose(arrays_in("1.npz")["cdf"], arrays_in("2.npz")["cdf"], atol=1e-3)


def test_simulate_and_evaluate_against_the_truth(cli):
    cli("simulate --rows 10 --cols 40 --observed 0.8 -o data.npz --save-truth truth.npz")
    assert set(arrays_in("truth.npz")) == {"A", "theta", "z", "cdf", "t", "phi", *LABELS}
    report = json.loads(cli("evaluate data.npz --truth truth.npz --folds 2 --json").out)
    assert list(report) == [
        "meta",
        "verdict",
        "explained",
        "methods",
        "coverage",
        "rows",
        "outliers",
        "truth",
        "reliability",
    ]
    text = cli("evaluate data.npz --truth truth.npz --folds 2").out
    assert " ".join(text.split()).endswith(report["verdict"])
    assert f"{report['truth']['cdf_loss']:.4g}" in text


@pytest.mark.parametrize(
    ("option", "said"), [("--monotone", "no correction was tried"), ("", "no correction earned")]
)
def test_a_model_tells_whether_corrections_were_tried(cli, option, said):
    cli("simulate --rows 20 --cols 100 --observed 0.8 -o in.npz")
    cli(f"impute in.npz {option} --save-model model.npz")
    assert said in cli("impute in.npz --model model.npz").err


def test_a_version_one_model_knows_that_from_its_settings(cli):
    with np.load(DATA / "v1" / "model.npz") as stored:
        older = {name: array for name, array in stored.items() if name != "blend"}
    meta = json.loads(str(older["meta"]))
    for monotone, said in (True, "no correction was tried"), (False, "no correction earned"):
        meta["settings"]["monotone"] = monotone
        np.savez("older.npz", **older | {"meta": json.dumps(meta)})
        assert said in cli("impute --model older.npz", DATA / "v1" / "simulation.csv").err
