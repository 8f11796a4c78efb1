"""--items, --by and --values, values as people write them, and the advice that leads to them."""

import itertools
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import polars
import pytest

import birctl
from tests.support import arrays_in, quietly

pytestmark = pytest.mark.usefixtures("cli")


def trial():
    """Each of 5 varieties at 3 sites in 2 years. V4 is the best, and `Seed` only goes with it."""
    keys = itertools.product(["north", "south", "west"], [2020, 2021], range(5))
    frame = pd.DataFrame(list(keys), columns=["Site", "Year", "Variety"])
    noise = np.random.default_rng(0).normal(0, 0.2, (2, len(frame)))
    return frame.assign(
        Seed=90 - 7 * frame.Variety,
        Yield=(4 + frame.Variety + noise[0]).round(2),
        Protein=(9 + frame.Variety + noise[1]).round(2),
        Variety="V" + frame.Variety.astype(str),
    )


def marks():
    rng = np.random.default_rng(0)
    scores = (np.linspace(0.9, 0.4, 12)[:, None] + rng.normal(0, 0.04, (12, 4))) * [10, 10, 20, 50]
    frame = pd.DataFrame(scores.round(), columns=["Quiz", "Lab", "Essay", "Exam"])
    frame.insert(0, "Who", [f"pupil {k}" for k in range(12)])
    frame.insert(1, "House", ["red", "blue"] * 6)
    return frame


def advised(said):
    """The arguments of the first whole command in a message."""
    return shlex.split(said.split("`")[1])[1:]


@pytest.mark.parametrize("how", ["csv", "parquet", "pandas", "polars"])
def test_roles_describe_a_long_table_in_every_format(how):
    frame, roles = trial(), {"items": "Variety", "by": ["Site", "@2"], "values": ["Yield", "P*"]}
    if how in ("csv", "parquet"):
        getattr(frame, f"to_{how}")("in", index=False)
        data, roles = birctl.read_matrix("in", **roles), {}
    else:
        data = frame if how == "pandas" else polars.DataFrame(frame.to_dict("list"))
    result = quietly(birctl.impute, data, keep_observed=True, **roles)
    assert result.row_labels[:3] == ("north/2020/Yield", "north/2020/Protein", "north/2021/Yield")
    assert result.col_labels == ("V0", "V1", "V2", "V3", "V4")
    np.testing.assert_array_equal(result.A_hat[0::2].ravel(), frame.Yield)


def test_one_role_describes_a_wide_table():
    (frame := marks()).to_csv("in.csv", index=False)
    by_items, by_lines = (birctl.read_matrix("in.csv", **{role: "who"}) for role in ("items", "by"))
    assert by_items.col_labels == by_lines.row_labels == tuple(frame.Who)
    np.testing.assert_array_equal(by_items.to_numpy().T, frame.iloc[:, 2:])
    assert not birctl.rank(by_items).meta["warnings"]
    assert birctl.read_matrix("in.csv", items="@1", values=["@3", "E*"]).row_labels == (
        "Quiz",
        "Essay",
        "Exam",
    )


def test_a_criterion_can_be_named_as_lower_is_better():
    roles = {"items": "Variety", "by": ["Site", "Year"]}
    for values in "Yield", ["Yield", "Protein"]:
        ranks = birctl.rank(trial(), **roles, values=values, lower_is_better=values).rank
        assert ranks.tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize("first", ["", "--items Variety", "--items Variety --by Site --by Year"])
def test_the_advised_command_has_every_criterion_and_no_identifier(cli, first):
    trial().to_csv("in.csv", index=False)
    command = advised(cli(f"rank in.csv -o out.npz {first}").err)
    cli("", *command, "--strict")
    result = arrays_in("out.npz")
    assert "V4" in result["col_labels"], command
    assert result["rank"].tolist() == [5, 4, 3, 2, 1]
    assert result["count"].tolist() == [12] * 5


def test_keys_that_are_numbers_are_found_and_marks_are_not_taken_for_them(cli):
    rng = np.random.default_rng(0)
    panel = pd.DataFrame(list(itertools.product(range(1, 9), range(1, 5))), columns=["A", "B"])
    panel[["look", "taste"]] = (panel[["B"]].to_numpy() + rng.normal(0, 0.5, (32, 2))).round(1)
    panel.to_csv("in.csv", index=False)
    assert advised(cli("rank in.csv").err)[2:] == ["--items", "B", "--by", "A"]
    ratings = np.sort(rng.integers(1, 6, (14, 1)), axis=0) + rng.integers(0, 3, (14, 6))
    pd.DataFrame(ratings, columns=list("abcdef")).to_csv("in.csv", index=False)
    assert "--by" not in cli("rank in.csv --transpose").err


def test_the_summary_gives_the_other_reading(cli):
    marks().drop(columns="House").to_csv("in.csv", index=False)
    assert "for the reverse, give --items Who" in cli("rank in.csv").err
    assert "for the reverse" not in cli("rank in.csv --items Who").err


@pytest.mark.parametrize("extra", ["line", "column"])
def test_maximum_points_are_named(cli, extra):
    frame = marks()
    if extra == "line":
        frame.loc[-1] = ["Out of", "", 10, 10, 20, 50]
    else:
        frame["Out of"] = 50
    frame.sort_index().to_csv("in.csv", index=False)
    said = cli("rank in.csv --items Who").err
    assert "'Out of' seems to hold a constant or the most" in said
    cli("", *advised(said), "--strict")


def test_places_are_not_ranked_as_scores(cli):
    times = np.arange(8) + np.random.default_rng(0).normal(size=(6, 8))
    pd.DataFrame(1 + times.argsort().argsort(), list("uvwxyz"), list("abcdefgh")).to_csv("in.csv")
    command = advised(cli("rank in.csv").err)
    assert cli("", *command, "--strict").out.splitlines()[-1].startswith("h,8")


def test_a_name_alone_draws_no_warning():
    frame = marks().drop(columns="House").rename(columns={"Lab": "ID", "Exam": "price"})
    frame = frame.assign(Quiz=frame.Quiz * 100, Essay=frame.Essay / 100)
    assert not birctl.rank(frame, items="Who").meta["warnings"]


def test_a_setting_is_no_code_for_a_missing_value():
    frame = marks().drop(columns="House").set_index("Who") / 50
    assert "--na-values" not in str(quietly(birctl.rank, frame.assign(w=[64, 256] * 6).T).meta)


@pytest.mark.parametrize("options", [{}, {"skip_lines": 3}])
def test_named_columns_are_found_below_a_preamble(options):
    table = trial()[["Site", "Variety", "Yield"]][:5].to_csv(index=False)
    Path("in.csv").write_text("Site,farm,\nlamp,2,3\n5,6,7\n" + table)
    matrix = birctl.read_matrix("in.csv", items="Variety", by="Site", **options)
    assert matrix.to_numpy().tolist() == [trial().Yield[:5].tolist()]


@pytest.mark.parametrize("suffix", ["csv", "parquet"])
@pytest.mark.parametrize(
    ("cells", "options", "values"),
    [
        ("1:02:33|59:01.5|0:07", {}, [3753, 3541.5, 7]),
        ("4 - Agree|1 - Never|3 = So so", {}, [4, 1, 3]),
        ("None|mild|SEVERE", {"levels": "none,Mild,severe"}, [1, 2, 3]),
        ("M|7|dnf", {"recode": ["m=0", "DNF=>9"]}, [0, 7, np.nan]),
        ("40|40.0|39", {"recode": {40: ">40"}}, [np.nan, np.nan, 39]),
    ],
)
def test_values_as_people_write_them(suffix, cells, options, values):
    frame = pd.DataFrame({"name": list("xyz"), "a": cells.split("|"), "b": cells.split("|")})
    getattr(frame, f"to_{suffix}")("in", index=False)
    np.testing.assert_array_equal(birctl.read_matrix("in", **options).to_numpy()[:, 1], values)


def test_clock_times_and_age_groups_stay_labels():
    Path("in.csv").write_text("age,10:00,11:00,group\n<18,1.5,2,<5\n18-64,3,4.5,5-9\n>64,5,6,5-9\n")
    matrix = birctl.read_matrix("in.csv")
    assert (matrix.row_labels, matrix.col_labels) == (("<18", "18-64", ">64"), ("10:00", "11:00"))


def test_words_get_both_readings_or_levels(cli):
    Path("in.csv").write_text("race,a,b,c\nr1,1,2,3\nr2,1,DNF,2\n")
    said = cli("rank in.csv", status=1).err
    assert "--recode DNF=VALUE" in said
    assert "--na-values DNF" in said
    Path("in.csv").write_text("who,age,a,b,c\nx,31,no,yes,no\ny,45,yes,no,yes\n")
    assert "--levels" in cli("rank in.csv --items who --noise none").err


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--items Who --transpose", "--transpose does not apply"),
        ("--items Who --by who", "different columns"),
        ("--items @9", "names 0 columns"),
        ("--items Who --values Oral", "matches no column"),
        ("--recode M", "TEXT=VALUE"),
        ("--levels low", "--levels must list"),
        ("--skip-lines 99", "leaves none"),
    ],
)
def test_options_that_cannot_apply_are_refused(cli, options, words):
    marks().to_csv("in.csv", index=False)
    assert words in cli(f"rank in.csv {options}", status=2).err


@pytest.mark.parametrize(
    ("start", "name"),
    [(b"<stata_dta><header>\0\1", "Stata"), (b"$FL2@(#) \0\1", "SPSS"), (b'[{"a": 1}]', "JSON")],
)
def test_other_programs_files_are_refused_by_name(start, name):
    Path("in").write_bytes(start)
    with pytest.raises(birctl.DataError, match=f"{name}.*export"):
        birctl.read_matrix("in")


def test_a_dropped_key_is_not_said_to_be_kept(cli):
    frame = trial().query("Year == 2020")[["Site", "Variety", "Yield"]]
    Path("in.csv").write_text(frame.to_csv(index=False) + "west,,3\n")
    assert "empty key" in cli("rank in.csv").err
    cli("rank in.csv --strict --drop-line", "")


def test_frames_keep_their_names_and_labels():
    frame = marks().drop(columns="House").assign(Who=range(500, 512)).rename(columns={"Who": "id"})
    result = birctl.rank(polars.DataFrame(frame.to_dict("list")))
    assert (result.row_labels[0], result.col_labels) == ("500", ("Quiz", "Lab", "Essay", "Exam"))
    assert birctl.rank(frame, items="id").to_frame().index[0] in (500, 501)
    gappy = frame.set_index("id").set_axis([1, 2, 3, 4], axis=1).T.mask(np.eye(4, 12) > 0)
    assert gappy.fillna(birctl.impute(gappy).to_frame()).notna().all(axis=None)


def test_true_and_false_with_a_gap_are_values():
    frame = pd.DataFrame(
        {"a": [True, None, False], "b": [True, True, False], "c": [np.nan, False, True]}
    )
    assert quietly(birctl.rank, frame, noise="none").count.tolist() == [2, 3, 2]


def test_a_column_of_times_is_not_lost_among_other_numbers():
    lines = [
        f"race {r},p{k},{10 + k},1:{k + r:02}.5,{(k + r) % 2}" for r in range(3) for k in range(6)
    ]
    Path("in.csv").write_text("\n".join(["Race,Who,Bib,Time,Heat", *lines]))
    matrix = birctl.read_matrix("in.csv", items="Who", by="Race")
    assert matrix.to_numpy()[1].tolist() == [60.5, 61.5, 62.5, 63.5, 64.5, 65.5]
    (warning,) = quietly(birctl.rank, matrix).meta["warnings"]
    assert warning.endswith("give --values Time [unclear-layout]")


def test_lines_that_another_column_tells_apart_are_not_called_duplicates(cli):
    lines = [
        f"W{k},well {k},{name},{k + len(name)}.5,mg" for k in range(6) for name in ("Pb", "Tin")
    ]
    Path("in.csv").write_text("\n".join(["Sample ID,Station,Analyte,Result,Unit", *lines]))
    said = cli("rank in.csv", status=1).err
    assert "--duplicates" not in said
    assert "Analyte" in advised(said)


@pytest.mark.parametrize("option", ["--values score*", "--items scroe_z"])
def test_a_name_that_matches_nothing_is_shown_its_near_match(cli, option):
    names = [f"column {k}" for k in range(20)]
    pd.DataFrame(np.eye(21), columns=[*names, "Score_z"]).to_csv("in.csv")
    assert re.search("(from|one of) 'Score_z'", cli(f"rank in.csv {option}", status=2).err)
