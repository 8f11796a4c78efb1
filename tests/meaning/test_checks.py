"""The wrong way round, lines that are no measurements, and codes for missing."""

import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import birctl
from birctl.meaning.summaries import summary_lines
from tests.designs import answers, intensities, reluctant_raters
from tests.support import draw, quietly

NAMES = ["Quiz", "Maths", "Code", "Reading", "Logic"]


def leaderboard():
    """Models in its lines."""
    values = (30 + 40 * draw(rows=5, cols=20, observed=1, noise="gaussian:0.07").Z.T).round(1)
    return pd.DataFrame(values, pd.Index([f"m{k}" for k in range(20)], name="Model"), NAMES)


def warnings_of(data, **options):
    return quietly(birctl.rank, data, **options).meta["warnings"]


def test_the_summary_names_what_was_ranked(cli):
    leaderboard().to_csv("in.csv")
    said = cli("rank in.csv --transpose --strict").err
    assert "ordered 'm0', 'm1' and 18 more (Model) by 'Quiz', 'Maths' and 3 more" in said
    assert "rank 1 is the item with the highest values" in said


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
@pytest.mark.parametrize("layout", ["wide", "judges across", "long"])
def test_the_wrong_way_round(cli, layout, suffix):
    table = leaderboard()
    if layout == "judges across":
        table = table.rename_axis("name").set_axis([f"Juror {k}" for k in range(5)], axis=1)
    if layout == "long":
        table = table.rename_axis(index="x", columns="RaterName").stack().rename("score")
    write = {"csv": "to_csv", "parquet": "to_parquet", "xlsx": "to_excel"}[suffix]
    getattr(table.reset_index(), write)(f"in.{suffix}", index=False)
    ended = cli(f"rank in.{suffix}")
    assert ("wrong way round" in ended.err, len(ended.out.splitlines())) == (True, 6)
    assert "wrong way" not in cli(f"rank in.{suffix} --no-transpose").err
    cli(f"rank in.{suffix} --transpose --strict")


def test_a_data_frame_the_wrong_way_round():
    assert "pass its transpose" in warnings_of(leaderboard())[0]
    assert not warnings_of(leaderboard().T)


@pytest.mark.parametrize("lines", [False, True])
@pytest.mark.parametrize(
    ("label", "at", "extra", "words"),
    [
        ("Schnitt", 0, lambda t: t.mean(axis=1).round(1), "sum up"),
        ("\u5408\u8a08", 2, lambda t: t.sum(axis=1), "sum up"),
        ("Teil", 3, lambda t: t.iloc[:, :3].mean(axis=1), "sum up"),
        ("Average", 5, lambda t: t @ [0.4, 0.3, 0.1, 0.1, 0.1], "sum up"),
        ("#Params (B)", 0, lambda t: np.exp(t.Quiz / 20).round(), "describe"),
        ("Release year", 5, lambda t: 2018 + t.Quiz // 20, "describe"),
        ("SIS ID", 0, lambda t: 4_100_000 + 7919 * np.arange(len(t)) % 1009, "describe"),
        ("Gruppe", 0, lambda t: 1 * (t.Quiz > t.Quiz.median()), "describe"),
    ],
)
def test_what_is_no_measurement_is_named(cli, lines, label, at, extra, words):
    table = leaderboard()
    table.insert(at, label, extra(table))
    (table.T if lines else table).to_csv("in.csv")
    run, drop = ("rank in.csv", "--drop-line") if lines else ("rank in.csv --transpose", "--drop")
    assert f"{label!r} seems to {words}" in (said := cli(run).err)
    assert f"run `birctl {run} {drop} {shlex.quote(label)}`" in said
    cli(f"{run} --strict {drop}", label)
    assert "seems to" not in cli(f"{run} --higher-is-better", label).err
    assert f"{label!r} seems to {words}" in warnings_of(table.T)[0]


def test_a_benchmark_named_like_an_identifier_is_left_alone():
    assert warnings_of(leaderboard().rename(columns={"Quiz": "XNLI id"}).T) == []


def test_a_first_column_of_years_draws_one_warning(cli):
    leaderboard().set_axis(pd.Index(np.arange(1990.0, 2010), name="YEAR")).to_csv("in.csv")
    assert cli("rank in.csv -q").err.count("'YEAR'") == 1


def test_an_average_over_what_is_present_beside_metadata():
    table = leaderboard().mask(np.random.default_rng(0).random((20, 5)) < 0.2)
    table = table.assign(moyenne=table.mean(axis=1).round(2), FLOPs=np.arange(20) * 1e20)
    assert [each.split(" seems")[0] for each in warnings_of(table.T)[:2]] == [
        "'FLOPs'",
        "'moyenne'",
    ]


@given(
    st.integers(0, 10**6),
    st.integers(3, 30),
    st.integers(4, 30),
    st.sampled_from([0, 0.02, 0.3]),
    st.sampled_from([1, 5, 1000]),
)
def test_measurements_are_no_summaries(seed, lines, entries, noise, steps):
    rng = np.random.default_rng(seed)
    values = np.arange(lines)[:, None] / lines + rng.random(entries)
    values = np.round(steps * (values + rng.normal(0, noise, values.shape)))
    assert not summary_lines(values, np.ones(lines, bool)).any()


@pytest.mark.parametrize(
    ("values", "code"),
    [
        (intensities().values * 100, 0),
        (np.log(intensities().values) + 10, 0),
        (leaderboard().T.to_numpy(), -1),
        (leaderboard().T.to_numpy(), 999),
        (np.round(1 + 3 * draw(observed=1).Z).clip(1, 5), -1),
    ],
)
def test_a_code_for_missing(values, code):
    coded = np.where(np.random.default_rng(0).random(values.shape) < 0.15, code, values)
    said = quietly(birctl.impute, coded, keep_observed=True, monotone=True).meta["warnings"]
    assert [f"--na-values={code}," in each for each in said if "--na-values" in each] == [True]
    bounds = (None, code) if code > 0 else (code, None)
    assert "--na-values" not in str(warnings_of(coded, bounds=bounds))


@pytest.mark.parametrize(
    "values",
    [
        answers().given,
        reluctant_raters().given,
        np.maximum(draw(observed=1).Z - 0.5, 0),
        np.maximum(draw(observed=1).Z - 0.5, 0).round(1),
        np.round(3 * draw(observed=1).Z).clip(0, 5) * 100,
        np.round(3 * draw(observed=1).Z).clip(0, 5) - 1,
    ],
)
def test_true_zeros_and_ratings_are_no_code(values):
    assert "--na-values" not in str(warnings_of(values))


def test_zeros_that_ignore_the_level_are_named_and_not_magnified():
    rng, level = np.random.default_rng(0), np.linspace(-2, 2, 200)
    values = np.exp(level + rng.normal(0, 0.7, (20, 1)) + rng.normal(0, 0.5, (20, 200)))
    given = values * (rng.random(values.shape) > 0.3)
    assert "zeros fall on high and low items alike" in warnings_of(given)[0]
    confirmed = quietly(birctl.rank, given, bounds=(0, None))
    assert "--na-values" not in str(confirmed.meta["warnings"])
    assert np.corrcoef(confirmed.theta, level)[0, 1] > 0.9


@pytest.mark.parametrize("falling", [0, 6])
def test_zeros_at_a_floor_are_no_dropouts(falling):
    rng, signs = np.random.default_rng(0), np.where(np.arange(40) < falling, -1, 1)[:, None]
    values = 1 + signs * np.linspace(-2, 2, 12) + rng.normal(0, 0.3, (40, 12))
    assert "--na-values" not in str(warnings_of(np.maximum(values, 0)))


def test_nothing_to_fill():
    with pytest.warns(birctl.BirctlWarning, match="no gap.*--na-values"):
        birctl.impute(leaderboard().T, keep_observed=True)
