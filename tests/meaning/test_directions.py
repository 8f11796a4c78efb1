"""Which way is good."""

import numpy as np
import pandas as pd
import pytest

import birctl
from tests.designs import planned
from tests.support import draw, quietly

VALUES = draw(rows=6, cols=40, observed=0.9, noise="gaussian:0.03")


def board(*labels, signs=(-1, -1, -1, -1, 1, 1)):
    return pd.DataFrame(5 + VALUES.Z * np.array(signs)[:, None], index=list(labels or "abcdef"))


def agreement(result):
    return np.corrcoef(result.theta, VALUES.theta)[0, 1]


@pytest.mark.parametrize(
    "options",
    [
        {"lower_is_better": "a"},
        {"higher_is_better": ["e", "f"]},
        {"lower_is_better": "*", "higher_is_better": "[ef]"},
        {"lower_is_better": "[a-d]", "direction": "increasing"},
    ],
)
def test_rank_one_is_the_best(options):
    assert agreement(birctl.rank(board(), **options)) > 0.95


@pytest.mark.parametrize("label", ["a \u2193", "a \u2b07\ufe0f", "a (lower is better)"])
def test_an_arrow_says_the_same_unless_an_option_overrides_it(label):
    table = board(label, *"bcdef")
    assert agreement(birctl.rank(table)) > 0.95
    assert agreement(birctl.rank(table, higher_is_better=label)) < -0.95
    with pytest.warns(birctl.BirctlWarning) as said:
        birctl.rank(table, method="kernel")
    assert any("arrows say" in str(each.message) for each in said)


def test_error_rates_keep_their_units_and_a_model_its_direction(cli):
    board(signs=[-1] * 6).to_csv("in.csv")
    said = cli("rank in.csv --lower-is-better * --save-model m.npz -o r.npz").err
    assert "rank 1 is the best item, with the lowest values" in said
    result = birctl.rank(birctl.read_matrix("in.csv"), model="m.npz")
    assert agreement(result) > 0.95
    np.testing.assert_allclose(result.score, 5 - VALUES.A.mean(axis=0), atol=0.06)


def test_under_planned_gaps():
    table = planned("band")
    assert table.agreement(birctl.rank(100 - table.given, lower_is_better="*").theta) > 0.98


@pytest.mark.parametrize(
    ("table", "options", "words"),
    [
        (board(signs=[1, -1] * 3), {}, "split about evenly.*--lower-is-better"),
        (board(*(f"WER {k}" for k in "abcdef"), signs=[-1] * 6), {}, "by name is the worst"),
        (board(), {"lower_is_better": "[a-e]"}, "worst in 'e', which so has no say"),
    ],
)
def test_a_doubtful_direction_draws_one_warning(table, options, words):
    with pytest.warns(birctl.BirctlWarning, match=words) as said:
        birctl.rank(table, **options)
    assert len(said) == 1


def test_an_even_split_does_not_matter_to_filled_cells():
    assert not birctl.impute(board(signs=[1, -1] * 3)).meta["warnings"]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"lower_is_better": "z"}, "'z' matches no row"),
        ({"lower_is_better": "a", "higher_is_better": "a"}, "both name 'a'"),
        ({"lower_is_better": "a", "method": "paper"}, "belongs to --method joint"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(birctl.UsageError, match=words):
        birctl.rank(board(), **options)


@pytest.mark.parametrize("kind", ["random", "band", "forms"])
@pytest.mark.parametrize("seed", range(4))
def test_a_stated_row_that_shows_no_direction_turns_no_other(kind, seed):
    table = planned("band" if kind == "random" else kind, seed, rows=12, cols=60)
    given = table.values.copy() if kind == "random" else table.given.copy()
    given[5] += np.random.default_rng(seed).normal(0, 1000, given.shape[1])
    assert table.agreement(quietly(birctl.rank, given, lower_is_better="5").theta) > 0.9


def test_a_stated_row_that_leans_against_the_others_turns_them_or_draws_a_warning():
    level, warned = np.linspace(-2, 2, 60), 0
    for rng in map(np.random.default_rng, range(8)):
        centres = np.linspace(-1.8, 1.8, 10)[:, None]
        is_seen = np.abs(level + rng.normal(0, 0.3, 60) - centres) < 0.8
        times = np.where(is_seen, 10 - level + rng.normal(0, 0.3, is_seen.shape), np.nan)
        result = quietly(birctl.rank, times, lower_is_better="7")
        if "may be upside down; name those rows too" in " ".join(result.meta["warnings"]):
            warned += 1
            result = quietly(birctl.rank, times, lower_is_better="*")
            assert "upside down" not in " ".join(result.meta["warnings"])
        assert np.corrcoef(result.theta, level)[0, 1] > 0.9
    assert warned
