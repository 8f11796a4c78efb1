"""Score intervals, the cut, leads, reasons, judges, and items past a saved model."""

import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import birctl
from tests.support import DATA, SAMPLE, quietly

JUDGING = SAMPLE.with_name("judging.csv")
ROLES = {"items": "Team", "by": "Judge"}


def marks(seed):
    """Four marks for each item, and what it would average over all rows without noise."""
    rng = np.random.default_rng(seed)
    signal = 50 + rng.normal(0, 5, (12, 1)) + 20 * np.tanh(0.5 * rng.normal(size=60))
    seen = stats.rankdata(rng.random(signal.shape), axis=0) <= 4
    return np.where(seen, signal + rng.normal(0, 4, signal.shape), np.nan), signal.mean(axis=0)


def test_intervals_of_scores_and_leads_cover_and_calls_are_right():
    scores, leads, calls = [], [], []
    for given_marks, truth in map(marks, range(12)):
        found = birctl.rank(given_marks, interval=0.9, top=12, reference=["0", "1"])
        lead = truth - truth[:2].mean()
        scores += [(found.score_lower <= truth) & (truth <= found.score_upper)]
        leads += [(found.lead_lower <= lead) & (lead <= found.lead_upper)]
        is_sure = found.call != "borderline"
        calls += [((stats.rankdata(-truth) <= 12) == (found.call == "in"))[is_sure]]
    assert 0.84 < np.mean(scores) < 0.96
    assert 0.84 < np.mean(leads) < 0.96
    assert np.concatenate(calls).mean() > 0.9


@pytest.fixture(scope="module")
def law():
    """The scores, their sds, and many draws from that law."""
    found = birctl.rank(marks(0)[0], interval=0.9)
    sds = (found.score_upper - found.score_lower) / (2 * stats.norm.ppf(0.95))
    return np.random.default_rng(1).normal(found.score, sds, (40_000, 60))


@pytest.mark.parametrize("top", [1, 12, 59, 60])
def test_chances_of_the_cut_are_those_of_the_scores_law(law, top):
    found = birctl.rank(marks(0)[0], top=top, interval=0.8)
    np.testing.assert_allclose(
        found.chance_top, (stats.rankdata(-law, axis=1) <= top).mean(0), atol=0.02
    )
    assert found.chance_top.sum() == pytest.approx(top)
    np.testing.assert_array_equal(found.call == "in", found.chance_top >= 0.8)
    np.testing.assert_array_equal(found.call == "out", found.chance_top <= 0.2)


def test_leads_allow_for_the_references_own_error(law):
    found = birctl.rank(marks(0)[0], reference="[0-2]", interval=0.9)
    leads = law - law[:, :3].mean(axis=1, keepdims=True)
    np.testing.assert_allclose(found.chance_ahead, (leads > 0).mean(axis=0), atol=0.01)
    ends = np.quantile(leads, [0.05, 0.95], axis=0)
    np.testing.assert_allclose([found.lead_lower, found.lead_upper], ends, atol=0.15)


def test_where_lower_is_better_the_cut_takes_the_lowest():
    found = birctl.rank(marks(0)[0], lower_is_better="*", top=5, reference="0", interval=0.9)
    assert found.chance_top.argmax() == found.score.argmin()
    assert (found.score_lower < found.score).all()
    np.testing.assert_allclose(found.lead, found.score - found.score[0], atol=1e-9)


@given(
    st.lists(st.integers(0, 59), min_size=2, max_size=2, unique=True),
    st.sampled_from([{}, {"lower_is_better": "*"}, {"weight": {"0": 4}}, {"lower_is_better": "3"}]),
)
def test_shares_sum_to_the_difference_of_the_scores(pair, options):
    table = marks(0)[0]
    table[3] = 100 - table[3] if options.get("lower_is_better") == "3" else table[3]
    score, why = birctl.rank(table, **options).score, birctl.compare(table, *pair, **options)
    assert why.share.sum() == pytest.approx(score[pair[0]] - score[pair[1]])
    assert why.lower < why.difference == pytest.approx(why.share.sum())
    assert (np.diff(np.abs(why.share)) <= 0).all()
    seen, shown = table[list(map(int, why.label))][:, pair].T, np.array([why.first, why.second])
    np.testing.assert_array_equal(shown[~np.isnan(seen)], seen[~np.isnan(seen)])
    np.testing.assert_array_equal(np.isin(why.filled, ["first", "both"]), np.isnan(seen[0]))
    assert 15 < shown.min() < shown.max() < 85


def test_in_a_complete_table_a_share_is_the_weighted_difference():
    values = 9 + np.random.default_rng(0).normal(size=30) * np.array([[1], [2], [1.5]])
    values += np.random.default_rng(1).normal(0, 0.3, values.shape)
    why = birctl.compare(values, 4, 9, weight={"0": 2}).to_frame().sort_index()
    np.testing.assert_allclose(why.share, (values[:, 4] - values[:, 9]) * [0.5, 0.25, 0.25])


def test_compare_says_when_harsh_judges_turn_the_raw_means(cli):
    rng = np.random.default_rng(0)
    table = 20 + np.r_[1, 0, rng.normal(0, 2, 38)] + np.array([[-4], [-4], [0], [0]])
    table += rng.normal(0, 0.2, table.shape)
    table[2:, 0] = table[:2, 1] = np.nan
    pd.DataFrame(table, ["stern", "strict", "mild", "kind"]).add_prefix("e").to_csv("in.csv")
    ended = cli("compare in.csv e0 e1 --plot why.png")
    assert "disagree with the order" in ended.err
    assert re.search(
        r"'e0' met rows that are harsher by (3\.[89]|4\.[01]).*'stern', 'strict'", ended.err
    )
    assert ended.out.startswith("label,first,second,share,filled\n")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("rank in.csv --top 5", "--top 5 is more than the 4 items"),
        ("rank in.csv --reference alpah", "matches no item; choose from 'alpha'"),
        ("rank in.csv --reference twin", "names 2 items"),
        ("compare in.csv beta alpah", "no item 'alpah'; choose from 'alpha'"),
        ("compare in.csv beta twin", "names 2 items"),
        ("compare in.csv beta beta", "given twice"),
        ("compare in.csv beta alpha --method paper", "needs --method joint"),
        ("report in.csv -o page.csv", "writes a page"),
    ],
)
def test_what_cannot_be_decided_is_refused(cli, line, cause):
    pd.DataFrame(marks(0)[0][:, :4], columns=["beta", "twin", "twin", "alpha"]).to_csv("in.csv")
    assert cause in cli(line, status=2).err


def test_the_summary_names_a_suggest_command_that_runs(cli):
    line = f"rank {JUDGING} --items Team -o r.csv --by Judge --top 3 --full --interval=0.8 --strict"
    advised = shlex.split(cli(line).err.split("`")[1])
    assert advised == shlex.split(f"birctl suggest {JUDGING} --items Team --by Judge --top 3")
    assert cli("", *advised[1:]).out.count("\n") == 11
    assert list(pd.read_csv("r.csv"))[-4:] == ["score_lower", "score_upper", "chance_top", "call"]


@pytest.mark.parametrize("per_row", [None, 1, 2])
def test_suggestions_are_whole_reviews_within_each_judges_load(per_row):
    sheet = pd.read_csv(JUDGING)
    found = birctl.suggest(sheet, count=12, per_row=per_row, **ROLES).to_frame()
    assert len(found) == (8 if per_row == 1 else 12)
    assert set(found.row) <= set(sheet.Judge)
    assert found.row.value_counts().max() <= (per_row or 12)
    pairs = set(zip(found.row, found.col, strict=True))
    assert len(pairs - set(zip(sheet.Judge, sheet.Team, strict=True))) == len(found)
    only = birctl.suggest(sheet, cells=sorted(pairs)[:3], **ROLES)
    assert set(zip(only.row, only.col, strict=True)) == set(sorted(pairs)[:3])


@pytest.mark.parametrize("options", [{}, {"values": "Idea"}, {"weight": {"Idea": 2}}])
def test_a_judge_who_marks_backwards_draws_a_warning(options):
    rng = np.random.default_rng(0)
    who, what = np.nonzero(rng.random((6, 40)) < 0.7)
    values = np.round(5.5 + rng.normal(0, 1.7, 40)[what] + rng.normal(0, 0.7, (2, len(who))))
    sheet = pd.DataFrame({"Judge": [f"J{i}" for i in who], "Team": [f"T{j}" for j in what]})
    sheet[["Idea", "Craft"]] = values.T.clip(1, 10)
    assert birctl.rank(sheet, **ROLES, **options).meta["warnings"] == []
    sheet.loc[who == 2, ["Idea", "Craft"]] = 11 - values.T[who == 2].clip(1, 10)
    with pytest.warns(birctl.BirctlWarning, match=r"^'J2' marked against.*backward-judge"):
        birctl.rank(sheet, **ROLES, **options)
    birctl.rank(sheet, lower_is_better="J2*", **ROLES, **options)
    birctl.rank(sheet.rename(columns={"Judge": "Question"}), items="Team", by="Question", **options)


def test_each_judges_figures_and_a_complete_rows_mean():
    rng = np.random.default_rng(0)
    who, what = np.nonzero(np.ones((4, 60)))
    noise = rng.normal(size=(2, 240)) * np.array([0.5, 0.5, 0.5, 1.5])[who]
    values = 20 + rng.normal(0, 3, 60)[what] - np.array([3, 0, 0, -1])[who] + noise
    sheet = pd.DataFrame({"Judge": [f"J{i}" for i in who], "Team": [f"T{j}" for j in what]})
    sheet[["Idea", "Craft"]] = values.T
    rows = birctl.estimate_noise(sheet, **ROLES).to_frame(full=True)
    means = sheet.groupby("Judge")[["Idea", "Craft"]].mean().stack()
    np.testing.assert_allclose(rows["mean"], means[[tuple(x.split("/")) for x in rows.index]])
    judges = rows.groupby("judge").first()
    np.testing.assert_allclose(judges.harshness, [2.5, -0.5, -0.5, -1.5], atol=0.25)
    np.testing.assert_allclose(judges.judge_sigma, [0.5, 0.5, 0.5, 1.5], rtol=0.3)
    assert judges.reviews.tolist() == [60] * 4


def test_evaluate_calls_a_row_backwards_only_if_nobody_said_so(cli):
    table = birctl.simulate(rows=6, cols=40, observed=1).to_frame()
    table.iloc[2] *= -1
    table.to_csv("in.csv")
    assert "run backwards" in cli("evaluate in.csv --folds 2").out
    assert "run backwards" not in cli("evaluate in.csv --folds 2 --lower-is-better 2").out


@pytest.mark.parametrize("side", [1, -1])
def test_new_items_can_pass_the_saved_ones(tmp_path, side):
    rng = np.random.default_rng(0)
    level = np.r_[rng.uniform(-2, 0.5, 30), 1, 1.6, 2.4]
    signal = 100 / (1 + np.exp(-1.2 * side * (level - rng.uniform(-1, 2, (8, 1)))))
    table, truth = (signal + rng.normal(0, 1, signal.shape)).clip(0, 100), signal.mean(axis=0)
    table[:2, 31] = np.nan
    fitted = birctl.rank(table[:, :30], save_model=tmp_path / "m.npz")
    found = birctl.rank(table, model=tmp_path / "m.npz", interval=0.9)
    np.testing.assert_allclose(found.score[:30], fitted.score)
    np.testing.assert_allclose(found.score[30:], truth[30:], atol=3)
    assert found.rank[30:].tolist() == ([3, 2, 1] if side > 0 else [31, 32, 33])
    widths = found.score_upper - found.score_lower
    assert widths[30:].min() > np.median(widths[:30])
    assert found.meta["fit"]["items_beyond"] == 3
    assert birctl.rank(table[:, 30:], model=tmp_path / "m.npz").rank.tolist() == [3, 2, 1][::side]
    with pytest.warns(birctl.BirctlWarning, match="check the units"):
        birctl.impute(table, model=tmp_path / "m.npz")
    why = birctl.compare(table, 32, 30, model=tmp_path / "m.npz").to_frame().sort_index()
    np.testing.assert_allclose(why.share, (table[:, 32] - table[:, 30]) / 8, atol=0.3)


@pytest.mark.parametrize("model", ["v1/model.npz", "v3/normal_model.npz"])
def test_models_of_earlier_releases_decide_too_and_keep_their_items(model):
    source = {"v1": "v1/simulation.npz", "v3": "v3/normal_results.npz"}[model[:2]]
    stored = np.load(DATA / source)
    table, options = (
        pd.DataFrame(stored["Z"], stored.get("row_labels")),
        {"model": DATA / model, "interval": 0.9},
    )
    plain = birctl.rank(table, **options)
    high, step = np.nanmax(table, axis=1, keepdims=True), np.nanstd(table, axis=1, keepdims=True)
    longer = pd.DataFrame(np.hstack([table, high + step * [2, 3, 4]]), table.index)
    found = quietly(birctl.rank, longer, top=3, **options)
    np.testing.assert_allclose([found.theta[:-3], found.score[:-3]], [plain.theta, plain.score])
    assert found.rank[-3:].tolist() == [3, 2, 1]
    assert (np.diff([plain.score.max(), *found.score[-3:]]) > 0).all()
    assert found.chance_top[-3:].min() > 0.5
    assert ((found.score_lower < found.score) & (found.score < found.score_upper)).all()
    why = birctl.compare(table, 0, 1, **options)
    assert why.share.sum() == pytest.approx(plain.score[0] - plain.score[1])
