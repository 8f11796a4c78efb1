"""--keep-table gives back types, spellings and bytes as the owner had them."""

import datetime as dt
import decimal
import io
import uuid
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import polars
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import birctl
from tests.support import BIRCTL, on_terminal, quietly

KEEP = "--items id --keep-table"
GAPS = [3, 20, 39]


def table():
    """Forty items in rising order, from 20 to 60."""
    values = np.linspace(20, 60, 40)[:, None] + np.random.default_rng(0).normal(size=(40, 5))
    frame = pd.DataFrame(values.round(1), columns=list("abcde"))
    frame.loc[GAPS, "a"] = np.nan
    return frame.assign(id=[f"n{k:02}" for k in range(40)])[["id", *"abcde"]]


def through_text(cli, frame, options=""):
    frame.to_csv("in.csv", index=False)
    ended = cli(f"impute in.csv {KEEP} {options}")
    return pd.read_csv(io.StringIO(ended.out), dtype=str, keep_default_na=False), ended.err


def through_parquet(cli, frame, options=""):
    frame.to_parquet("in.parquet")
    err = cli(f"impute in.parquet {KEEP} -o out.parquet {options}").err
    return pd.read_parquet("out.parquet"), err


def as_frame(cli, frame, options=""):
    options = {"round": "--round" in options} | ({"values": "?"} if "?" in options else {})
    return quietly(birctl.impute, frame, items="id", keep_table=True, **options).table, "widened"


def words(column):
    return column.map(lambda x: "yes" if x > 40 else "no", na_action="ignore")


BOTH = pytest.mark.parametrize("through", [through_parquet, as_frame])


@BOTH
@pytest.mark.parametrize(
    "change",
    [
        lambda a: a.round().astype("Int8"),
        lambda a: a.round().astype("int64[pyarrow]"),
        lambda a: a.astype("f2"),
        lambda a: a.astype("Float32"),
        lambda a: a.map(lambda x: decimal.Decimal(f"{x:.2f}"), na_action="ignore"),
        lambda a: pd.to_timedelta(a, unit="s"),
        lambda a: a.map(str, na_action="ignore"),
    ],
)
def test_a_column_that_can_hold_its_fills_keeps_its_type(cli, through, change):
    frame = table().assign(a=lambda t: change(t.a))
    back, _ = through(cli, frame, "--round")
    pd.testing.assert_frame_equal(back.drop(GAPS), frame.drop(GAPS))
    fills = back.a.dt.total_seconds() if back.a.dtype.kind == "m" else back.a.astype(float)
    np.testing.assert_allclose(fills[GAPS], [23, 40.5, 60], atol=2.5)


@BOTH
def test_everything_beside_the_fills_keeps_its_type(cli, through):
    frame = table().assign(
        visits=pd.array([1, None] * 20, "Int64"),
        month=pd.period_range("2020-01", periods=40, freq="M"),
        site=pd.Categorical(["y", "x"] * 20, ["z", "y", "x"], ordered=True),
        b=lambda t: t.b.round().astype("i2"),
    )
    back, _ = through(cli, frame.set_index("id"), "--values ?")
    pd.testing.assert_frame_equal(back.drop(columns="a"), frame.set_index("id").drop(columns="a"))


@BOTH
def test_an_index_that_counts_evenly_can_name_the_items(cli, through):
    frame = table().drop(columns="id").set_axis(pd.RangeIndex(101, 141, name="id"))
    back, _ = through(cli, frame)
    pd.testing.assert_frame_equal(back.drop(columns="a"), frame.drop(columns="a"))
    assert back.a.notna().all()


@BOTH
@pytest.mark.parametrize(("options", "kind"), [("--round", "Int16"), ("", "Float64")])
def test_a_type_widens_where_a_fill_needs_it(cli, through, options, kind):
    frame = table()[:36].assign(**{x: lambda t, x=x: (4.4 * t[x]).round() for x in "abcde"})
    frame.loc[36] = ["top", np.nan, 290, 291, 289, 290]
    back, said = through(cli, frame.astype({"a": "UInt8"}), options)
    assert (back.a.dtype, back.a[36] > 255, "widened" in said) == (kind, True, True)


def test_sparse_columns_and_cells_of_mixed_kinds():
    frame = table().astype({"a": pd.SparseDtype(float), "b": object})
    frame.loc[[0, 5], "b"] = "<21", None
    back = quietly(birctl.impute, frame, items="id", keep_table=True).table
    assert back.dtypes.equals(frame.dtypes)
    assert not back.isna().any(axis=None)
    assert back.b[6:].equals(frame.b[6:])
    assert back.b[0] < 21 < back.b[5]


def test_categories_and_enums_stay_so(cli):
    frame = table().assign(a=lambda t: words(t.a).astype("category"))
    back, _ = through_parquet(cli, frame, "--recode no=0 --recode yes=1")
    assert (back.a.dtype, back.a[[3, 39]].tolist()) == (frame.a.dtype, ["no", "yes"])
    other = polars.from_pandas(frame).cast({"a": polars.Enum(["yes", "maybe", "no"])})
    recode = {"no": 0, "yes": 1}
    back = quietly(birctl.impute, other, items="id", keep_table=True, recode=recode).table
    assert (back.schema, back["a"][39]) == (other.schema, "yes")


def test_uuids_lists_and_bytes_pass_through_parquet(cli):
    more = {"key": pa.array([uuid.UUID(int=k).bytes for k in range(40)], pa.binary(16))}
    more |= {"tags": [["x"]] * 40, "at": [dt.time(9, k) for k in range(40)], "blob": [b"\xff"] * 40}
    pq.write_table(given := pa.table(dict(table()) | more), "in.parquet")
    cli(f"impute in.parquet {KEEP} --strict -o out.parquet")
    assert pq.read_table("out.parquet").drop(["a"]).equals(given.drop(["a"]))
    pq.write_table(given.drop(["tags"]), "in.parquet")
    assert "'blob' holds bytes" in cli(f"impute in.parquet {KEEP} -o out.csv", status=1).err


def test_parts_of_two_types_lose_no_digit(cli):
    Path("parts").mkdir()
    table()[:20].round({"a": 0}).astype({"a": "Int64"}).to_parquet("parts/0.pq", index=False)
    table()[20:].to_parquet("parts/1.pq", index=False)
    cli(f"impute parts {KEEP} --round -o out.parquet")
    assert pd.read_parquet("out.parquet").a[21:39].tolist() == table().a[21:39].tolist()


def test_long_integers_keep_every_digit_or_are_named(cli):
    digits = [None if k in GAPS else 2**60 + 10**15 * k + 1 for k in range(40)]
    frame = table().assign(a=pd.array(digits, "Int64"))
    assert through_parquet(cli, frame)[0].a.drop(GAPS).equals(frame.a.drop(GAPS))
    through_text(cli, frame)
    cli(f"impute in.csv {KEEP} -o out.parquet")
    assert pd.read_parquet("out.parquet").a[0] == str(digits[0])
    assert "warning: whole numbers in 'a'" in cli("impute in.csv --items id --keep-observed").err


def test_a_fill_has_the_digits_of_its_column(cli):
    frame = table().assign(**{x: lambda t, x=x: (51000 + t[x] / 1000).round(4) for x in "abcde"})
    assert float(through_text(cli, frame)[0].a[20]) == pytest.approx(51000.0405, abs=0.002)


@pytest.mark.parametrize("rounding", ["", "--round"])
def test_a_column_of_words_gets_words_and_one_of_numbers_does_not(cli, rounding):
    frame = table().assign(a=lambda t: words(t.a), b=lambda t: (t.b > 30).where(t.index != 1) * 1)
    back, _ = through_text(cli, frame, f"--recode no=0 --recode yes=1 {rounding}")
    assert set(back.a) == {"yes", "no"}
    assert float(back.b[1]) < 0.5


@pytest.mark.parametrize(
    "spell", ["${}".format, "{} kg".format, lambda x: "yes" * (x > 40) or "no"]
)
def test_gaps_that_stay_in_what_looks_measured_draw_a_warning(cli, spell):
    frame = table().assign(a=lambda t: t.a.map(spell, na_action="ignore"))
    _, said = through_text(cli, frame)
    assert "warning: 3 gaps in 'a' stay empty" in said
    assert "(but for 3 gaps in 'a')" in said
    assert "stay empty" not in through_text(cli, frame, "--drop a")[1]


def test_a_price_is_filled_once_it_is_named(cli):
    frame = table().assign(a=lambda t: t.a.map("${}".format, na_action="ignore"))
    assert "--values '*' --values a" in through_text(cli, frame)[1]
    back, _ = through_text(cli, frame, "--values * --values a --strict --round")
    assert back.a[20].startswith("$4")


def test_a_sheet_comes_back_as_it_is_shown(cli):
    frame = table().assign(**{x: lambda t, x=x: t[x] / 100 for x in "abcde"}, code=range(40))
    book, frame = openpyxl.Workbook(), frame.assign(note="#N/A", passed=frame.b > 0.4)
    for line in [list(frame), *frame.astype(object).where(frame.notna(), None).to_numpy().tolist()]:
        book.active.append(line)
    for letter, shown in {**dict.fromkeys("BCDEF", "0%"), "G": "00000"}.items():
        for cell in book.active[letter][1:]:
            cell.number_format = shown
    book.active["C40"], book.active["I41"], book.active["H1"] = ">58%", None, "a\nnote"
    book.save("in.xlsx")
    out = cli(f"impute in.xlsx {KEEP} --round --values ? --values passed --strict").out
    back = pd.read_csv(io.StringIO(out), dtype=str, keep_default_na=False)
    assert back.iloc[7, -3:].tolist() == ["00007", "#N/A", "False"]
    assert back.c.tolist() == [f"{x:g}%" for x in table().c]
    assert 39 < float(back.a[20][:-1]) < 42 < 58 < float(back.b[38][:-1]) < 62
    assert back.passed[39] == "True"


@pytest.mark.parametrize("mark", ["\ufeff", ""])
@pytest.mark.parametrize("encoding", ["utf-16-be", "utf-16-le", "utf-8"])
def test_text_keeps_its_encoding_and_byte_order(cli, encoding, mark):
    Path("in.csv").write_bytes((mark + table().to_csv(index=False)).encode(encoding))
    cli(f"impute in.csv {KEEP} -o out.csv")
    assert Path("out.csv").read_bytes().decode(encoding).startswith(f"{mark}id,a,b")


@pytest.mark.parametrize(("delimiter", "gap"), [(",", ""), (" ", "NA")])
def test_text_keeps_its_padding(cli, delimiter, gap):
    rows = [list(table()), *np.where(table().isna(), gap, table().to_numpy())]
    lines = [delimiter.join(f"{cell:>8}" for cell in row) for row in rows]
    Path("in.txt").write_text("\n".join(lines))
    for old, new in zip(lines, cli(f"impute in.txt {KEEP} --round").out.split("\n"), strict=True):
        assert (new[:13], new[17:]) == (old[:13], old[17:])
        assert new[13:17].strip() not in ("", "NA")


@pytest.mark.parametrize(
    ("dialect", "header", "note"),
    [
        ({"sep": "\t"}, "id,a", "filled to"),
        ({"sep": "\t", "decimal": ","}, "id\ta", "decimal commas"),
        ({"sep": ";"}, "id;a", "semicolons, as the input is"),
    ],
)
def test_a_file_named_csv_has_commas_or_says_why_not(cli, dialect, header, note):
    table().to_csv("in.txt", index=False, **dialect)
    assert note in cli(f"impute in.txt {KEEP} -o out.csv").err
    assert Path("out.csv").read_text().startswith(header)


@pytest.mark.parametrize("delimiter", [",", "::", "\t"])
def test_every_formula_is_guarded_and_reads_back(cli, delimiter):
    levels = table().a.map(lambda x: "=high" if x > 40 else "@low", na_action="ignore")
    frame = table().assign(a=levels, note=["-2 - A1+B1", "=1+1"] * 20)
    Path("in.txt").write_text(frame.to_csv(index=False).replace(",", delimiter))
    line = f"impute in.txt {KEEP} --values ? --levels @low,=high"
    out = cli(line).out
    assert out.count("'-2 - A1") == out.count("'=1+1") == 20
    assert out.count("'@low") + out.count("'=high") == 40
    Path("in.txt").write_text(out)
    assert cli(line).out == out


@pytest.mark.parametrize("command", [f"impute {KEEP}", "rank --items id --to csv"])
def test_no_escape_reaches_a_terminal(tmp_path, command):
    table().replace("n07", "n\x1b]0;x\x07\x9b").to_csv(path := tmp_path / "in.csv", index=False)
    shown = on_terminal([*BIRCTL, *command.split(), path, "-q"])
    assert "n\\x1b]0;x\\x07\\x9b" in shown
