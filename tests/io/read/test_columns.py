"""Which columns are measurements, which are keys, and what their typed cells hold."""

import datetime as dt
import itertools
import re
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest

import birctl
from birctl.jobs.loaded import source_of
from tests.io.read.reading import read
from tests.support import quietly

pytestmark = pytest.mark.usefixtures("cli")
LEVEL = np.linspace(20, 60, 40)


def table(seed=0, **more):
    values = LEVEL[:, None] + np.random.default_rng(seed).normal(size=(40, 4))
    frame = pd.DataFrame(values.round(1), columns=list("abcd"))
    return frame.assign(id=[f"n{k:02}" for k in range(40)], **more)


def read_as(kind, frame, **options):
    getattr(frame, f"to_{kind}")(path := f"in.{kind.replace('excel', 'xlsx')}", index=False)
    return read(path, **options)


@pytest.mark.parametrize("kind", ["parquet", "excel"])
def test_booleans_and_digits_kept_as_text_are_measurements(kind):
    frame = table(passed=LEVEL > 40, mark=LEVEL.astype(int).astype(str), code="0042")
    found = read_as(kind, frame, items="id")
    assert found.rows == (*"abcd", "passed", "mark")
    np.testing.assert_array_equal(found.values[4:], [LEVEL > 40, LEVEL.astype(int)])


@pytest.mark.parametrize("unit", ["s", "ms", "ns"])
def test_arrow_durations_are_seconds(unit):
    frame = table(took=pd.to_timedelta(LEVEL.round(), unit="h").as_unit(unit))
    found = read_as("parquet", frame, items="id")
    np.testing.assert_array_equal(found.values[-1], 3600 * LEVEL.round())


def test_a_sheets_durations_may_pass_a_day():
    book = openpyxl.Workbook()
    book.active.append(["id", "a", "took"])
    for k, hours in enumerate(LEVEL.round()):
        book.active.append([f"n{k}", hours, dt.timedelta(hours=hours)])
    book.save("in.xlsx")
    np.testing.assert_array_equal(read("in.xlsx", items="id").values[1], 3600 * LEVEL.round())


def test_a_stray_duration_is_named_but_a_minutes_edge_is_not():
    frame = table().astype({"b": str})
    frame.loc[21, "b"] = "41:30"
    assert "'41:30' in column 'b'" in read_as("csv", frame, items="id").warnings
    assert not read("in.csv", items="id", recode="41:30=41.5").warnings
    frame.loc[21, "b"] = "1:01.5"
    assert not read_as("csv", frame, items="id").warnings


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_joined_names_stay_apart_and_get_their_own_fills(cli, kind):
    names = {"a": ("x/y", "z"), "b": ("x", "y/z"), "c": ("u/v", "w")}
    lines = table(b=lambda t: t.b + 100).melt("id", list(names))
    lines[["site", "lab"]] = lines.pop("variable").map(names).tolist()
    lines.loc[[5, 50], "value"] = np.nan
    found = read_as(kind, lines, items="id", by=["site", "lab"])
    assert found.rows == ("(x/y)/z", "x/(y/z)", "u/v/w")
    cli(f"impute in.{kind} --items id --by site --by lab --keep-table -o out.csv")
    assert pd.read_csv("out.csv").value[[5, 50]].tolist() == pytest.approx([25, 130], abs=3)


def test_a_position_does_not_count_an_index_that_filtering_left():
    frame = table()[["id", *"abcd"]].drop(index=[5, 9])
    assert birctl.rank(frame, items="@1", values=["@2", "@3"]).row_labels == ("a", "b")


@pytest.mark.parametrize("index", [pd.Index(np.arange(40) ** 2), pd.RangeIndex(7, 47)])
@pytest.mark.parametrize("name", [None, "plot"])
@pytest.mark.parametrize("kind", [float, int])
def test_an_integer_index_gives_the_labels(index, name, kind):
    frame = table().drop(columns="id").astype(kind).set_axis(index.rename(name))
    labels = tuple(map(str, index))
    assert source_of(frame).row_labels == labels
    assert source_of(frame.rename(columns={"a": "score"})[["score", "b"]]).row_labels == labels
    if name:
        assert birctl.rank(frame, items=name).to_frame().index.sort_values().equals(index)


def test_categories_clock_times_and_bins_stay_out():
    frame = table(
        team=["1 - Sales", "2 - Legal", "3 - Stores", "4 - Works"] * 10,
        start=[f"{8 + k % 7:02}:{k * 7 % 60:02}" for k in range(40)],
        took=[f"{8 + k // 4}:{k % 4}0" for k in range(40)],
    )
    found = read_as("csv", frame, items="id")
    assert (found.rows, found.warnings) == ((*"abcd", "took"), "")
    odd = frame.assign(band=pd.cut(frame.a, 3), at=dt.time(9, 30), tags=[["x"]] * 40)
    assert birctl.rank(odd, items="id").row_labels == found.rows


def test_a_lone_numbered_answer_is_questioned_and_shared_ones_are_kept():
    answers = np.array(["1 - Never", "2 - Often", "3 - Always"])[np.arange(40) // 14]
    assert "'q' follows the other columns" in read_as("csv", table(q=answers), items="id").warnings
    found = read_as("csv", table(q=answers, r=answers), items="id")
    assert (found.rows[-2:], found.warnings) == (("q", "r"), "")


def field_trial(seed):
    lines = table(seed).melt("id", list("abcd"), "block", "crop").sample(frac=1, random_state=seed)
    return lines.sort_values("block", kind="stable")


PLOTS = np.arange(160)


@pytest.mark.parametrize(
    "design",
    [
        {"range": PLOTS // 10 + 1, "strip": PLOTS % 10 + 1},
        {"row": PLOTS % 13, "column": PLOTS // 13},
        {"plot": 101 + PLOTS % 40 + PLOTS // 40 * 100},
        {"when": 1_700_000_000 + PLOTS**2},
        {"parents": lambda t: t.id.str[1:].astype(int) % 3},
    ],
)
def test_a_design_draws_a_warning_with_the_values_to_give(design):
    found = read_as("csv", field_trial(0).assign(**design), items="id", by="block")
    assert found.warnings.endswith("give --values crop [unclear-layout]")


@pytest.mark.parametrize("seed", range(8))
def test_marks_and_places_are_no_design(seed):
    lines, rng = field_trial(seed), np.random.default_rng(seed)
    lines["place"] = lines.groupby("block").crop.rank(method="first").astype(int)
    for name in "vigour", "colour":
        lines[name] = (lines.crop / 10 + rng.normal(0, 2, 160)).round().clip(1, 5).astype(int)
    lines["pests"] = rng.poisson(3, 160)
    assert not read_as("csv", lines, items="id", by="block").warnings


def test_a_design_beside_one_line_for_each_item():
    rng = np.random.default_rng(0)
    place = rng.permutation(40)
    for design in {"row": place // 8, "column": place % 8}, {"plots": rng.integers(1, 7, 40)}:
        found = read_as("csv", table(**design), items="id")
        assert found.warnings.endswith(
            "give --values a --values b --values c --values d [unclear-layout]"
        )
    assert not read_as("csv", table(quiz=LEVEL.astype(int) // 8), items="id").warnings


def runs(steps):
    keys = itertools.product(["ant", "bee", "cat"], [10, 100, 1000, 5000], range(steps))
    lines = pd.DataFrame(keys, columns=["engine", "size", "step"])
    noise = np.random.default_rng(0).lognormal(0, 0.3, len(lines))
    return lines.assign(time=lines["size"] * lines.engine.str[0].map(ord) * noise)


def ratings():
    rng = np.random.default_rng(0)
    user, film = np.divmod(rng.permutation(6000)[:1500], 100)
    return pd.DataFrame(
        [user, film, 1 + (film + rng.integers(0, 40, 1500)) // 30, 9e8 + user * film]
    ).T


@pytest.mark.parametrize(
    ("lines", "saving", "options", "keys"),
    [
        (runs(400), {}, "", "--items engine --by size --by step"),
        (runs(5).sample(frac=1, random_state=0), {}, "", "--items engine --by size --by step"),
        (runs(400), {}, "--items engine --by size", "--items engine --by size --by step"),
        (runs(5), {"header": False}, "", "--items @1 --by @2 --by @3"),
        (ratings().astype(int), {"header": False}, "", "--items @2 --by @1 --values @3"),
    ],
)
def test_a_long_table_is_offered_one_command_that_works(cli, lines, saving, options, keys):
    lines.to_csv("in", index=False, **saving)
    said = cli(f"rank in {options}", status=1 if options else 0).err
    offered = re.search("`birctl (.*?)`", said)[1]
    assert keys in offered
    assert "`birctl" not in cli("", *shlex.split(offered)).err


def test_dates_down_the_side_are_the_wrong_way_round(cli):
    frame = table().drop(columns="id").set_axis(pd.date_range("2020-01-01", periods=40, name="Day"))
    frame.to_parquet("in.parquet")
    assert "`birctl rank in.parquet --items Day`" in cli("rank in.parquet").err
    cli("rank in.parquet --items Day --strict")
    frame[:8].to_parquet("in.parquet")
    assert "wrong way" not in cli("rank in.parquet").err


def test_shares_among_percentages_are_named_but_low_scores_are_not():
    frame = table()
    frame.loc[[30, 35], "b"] /= 100
    (warning,) = quietly(birctl.rank, frame, items="id").meta["warnings"]
    assert all(words in warning for words in ("multiplied by 100", "'n30'", "'n35'"))
    frame = table(b=np.maximum(3 * (LEVEL - 30), 0.4))
    assert not birctl.rank(frame, items="id").meta["warnings"]


def test_zeros_for_unrated_are_questioned_before_the_fit_but_counts_are_not(cli):
    rng = np.random.default_rng(0)
    marks = np.round(rng.uniform(1.5, 5, 60) + rng.normal(size=(80, 60))).clip(1, 5)
    np.save("in.npy", marks * (rng.random(marks.shape) < 0.15))
    assert re.match("warning: 8.% of the cells are 0.*--na-values=0", cli("rank in.npy").err)
    np.save("in.npy", rng.poisson(rng.gamma(0.4, 1, 60), (80, 60)))
    assert "--na-values" not in cli("rank in.npy").err


def test_the_summary_says_how_to_rank_costs(cli):
    table().to_csv("in.csv", index=False)
    assert "give --lower-is-better '*'" in cli("rank in.csv --items id").err
