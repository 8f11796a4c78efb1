"""impute --keep-table and --round."""

import csv
import io
from pathlib import Path

import numpy as np
import pandas as pd
import polars
import pytest

import birctl
from birctl.io.kept import text
from tests.support import quietly

RNG = np.random.default_rng(0)
ANSWERS = np.round(3 + RNG.normal(size=(30, 1)) + RNG.normal(0, 0.5, (30, 5))).clip(1, 5)
GAPS = RNG.random(ANSWERS.shape) < 0.15
QUESTIONS = [f"Q{k}" for k in range(5)]


def survey():
    frame = pd.DataFrame(np.where(GAPS, np.nan, ANSWERS), columns=QUESTIONS).astype("Int64")
    frame.insert(0, "id", [f"r{k}" for k in range(30)])
    frame.insert(3, "note", ['said "no", twice', "two\nlines", ""] * 10)
    return frame


def expected(**options):
    given = np.where(GAPS, np.nan, ANSWERS).T
    return birctl.impute(given, keep_observed=True, **options).A_hat.T


@pytest.mark.parametrize("target", ["csv", "parquet"])
@pytest.mark.parametrize("source", ["csv", "parquet", "excel"])
def test_the_table_comes_back_with_only_its_gaps_changed(cli, source, target, monkeypatch):
    monkeypatch.setattr(text, "RUN_BYTES", 200)
    getattr(survey(), f"to_{source}")(path := f"in.{source.replace('excel', 'xlsx')}", index=False)
    cli(f"impute {path} --items id --keep-table --strict --max-memory 2G -o out.{target}")
    back = getattr(pd, f"read_{target}")(f"out.{target}")
    assert list(back.columns) == list(survey().columns)
    assert back[["id", "note"]].fillna("").equals(survey()[["id", "note"]])
    np.testing.assert_allclose(back[QUESTIONS].astype(float), expected(), rtol=1e-5)


def test_bytes_stay_as_they_were_in_the_files_own_dialect(cli):
    table = survey().drop(columns="note").to_csv(index=False, sep=";", lineterminator="\r\n")
    before = '\ufeffMy "survey";;;;;\r\n\r\n' + table.replace("r3;", '"r3";').replace(";3", ";3,0")
    Path("in.csv").write_bytes(before.encode())
    cli("impute in.csv --items id --keep-table --drop-line r5 -o out.csv")
    was, now = (x.split("\r\n") for x in (before, Path("out.csv").read_bytes().decode()))
    assert now[:3] == was[:3]
    assert now[8] == was[8]
    for old, new in zip(was[3:8] + was[9:], now[3:8] + now[9:], strict=True):
        for field, filled in zip(old.split(";"), new.split(";"), strict=True):
            assert filled == field or (not field and 1 <= float(filled.replace(",", ".")) <= 5)
    assert ";;" not in "".join(now[3:8] + now[9:])
    assert "." not in "".join(now)


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_a_long_table_keeps_its_lines(cli, suffix):
    long = survey().melt(["id", "note"]).sample(frac=1, random_state=0).assign(wave=1)
    getattr(long, f"to_{suffix}")("in", index=False)
    out = cli("impute in --items id --by variable --by wave --keep-table --round").out
    back = pd.read_csv(io.StringIO(out))
    assert back.id.tolist() == long.id.tolist()
    assert back.value.dtype == int
    wide = back.pivot_table("value", "id", "variable").loc[survey().id]
    assert np.mean(wide.to_numpy() == expected(round=True)) > 0.98


def test_rounded_answers_are_spelled_as_the_others(cli):
    words = np.array(["never", "seldom", "at times", "often", "always"])
    frame = pd.DataFrame(np.where(GAPS, "", words[ANSWERS.astype(int) - 1]), columns=QUESTIONS)
    frame.rename_axis("id").to_csv("in.csv")
    out = cli("impute in.csv --items id --keep-table --round --levels", ",".join(words)).out
    back = pd.read_csv(io.StringIO(out), index_col=0)
    assert (back.to_numpy() == words[expected(round=True).astype(int) - 1]).all()


def test_durations_and_limits_are_filled_in_kind(cli):
    lines = [f"p{k},1:{k:02}:00,1:{k + 9:02}:30,0:{k + 30}:10" for k in range(20)]
    Path("in.csv").write_text(
        "\n".join(["who,a,b,c", *lines, "x,1:10:00,,0:40:10", "y,1:00:00,1:09:30,<1790"])
    )
    *_, x, y = cli("impute in.csv --items who --keep-table --round").out.splitlines()
    assert x.startswith("x,1:10:00,1:19:")
    assert "0:28:00" <= y.split(",")[3] <= "0:29:50"


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
def test_text_stays_text_in_a_spreadsheet(cli, suffix):
    frame = survey().assign(note=["=1+1", "@cmd", "-5"] * 10)
    getattr(frame, f"to_{suffix}")("in", index=False)
    for option, notes in ("", ["'=1+1", "'@cmd", "-5"]), ("--raw-labels", ["=1+1", "@cmd", "-5"]):
        out = cli(f"impute in --items id --values Q* --keep-table {option}").out
        assert [line[3] for line in csv.reader(io.StringIO(out))][1:4] == notes


def test_a_frame_comes_back_as_a_frame():
    frame = survey().set_axis(np.arange(30)[::-1] * 2)
    table = birctl.impute(frame, items="id", keep_table=True, round=True).table
    assert table.index.equals(frame.index)
    assert table.dtypes.equals(frame.dtypes)
    np.testing.assert_array_equal(table[QUESTIONS].to_numpy(float), expected(round=True))
    other = birctl.impute(polars.from_pandas(frame), items="id", keep_table=True).table
    np.testing.assert_allclose(other[QUESTIONS].to_numpy(), expected())


@pytest.mark.parametrize("method", ["joint", "paper"])
def test_each_row_is_rounded_to_its_own_steps(method):
    steps, rng = np.array([[1], [0.5], [5], [0.01]]), np.random.default_rng(0)
    values = np.round((40 + 10 * rng.normal(size=60) + rng.normal(0, 3, (4, 60))) / steps) * steps
    given, draws = (
        np.where(rng.random((4, 60)) < 0.2, np.nan, values),
        3 if method == "joint" else None,
    )
    plain, rounded = (
        quietly(birctl.impute, given, method=method, draws=draws, round=each)
        for each in (False, True)
    )
    np.testing.assert_allclose(rounded.A_hat, np.round(plain.A_hat / steps) * steps)
    if draws:
        np.testing.assert_allclose(rounded.draws, np.round(plain.draws / steps) * steps)


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("in.csv --interval 0.9", "no place for --interval"),
        ("in.csv --out-layout long", "keeps the table's shape"),
        ("in.csv -o out.npz", "cannot be written as npz"),
        ("in.npy", "needs a table"),
    ],
)
def test_what_cannot_be_kept_is_refused(cli, line, words):
    survey().to_csv("in.csv", index=False)
    np.save("in.npy", ANSWERS)
    assert words in cli(f"impute {line} --keep-table", status=2).err
