"""Rows that share an error: reviews, replicates, conditions, and the weights of criteria."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import birctl
from tests.support import quietly, rms

CONDITIONS = {"missing": "low", "group": ["a*", "b*"]}


def panel(seed, opposed=False):
    """A line for each review, and each entry's merit on each of four criteria."""
    rng = np.random.default_rng(seed)
    merit = rng.normal(size=50) + 0.5 * rng.normal(size=(4, 50))
    merit[0] *= -1 if opposed else 1
    who, what = np.nonzero(stats.rankdata(rng.random((10, 50)), axis=0) <= 3)
    impression = rng.normal(0, 0.7, 10)[who] + rng.normal(0, 0.8, len(who))
    marks = 10 + merit[:, what] + impression + 0.4 * rng.normal(size=(4, len(who)))
    sheet = pd.DataFrame(marks.T, columns=["Aim", "Base", "Cost", "Depth"])
    return sheet.assign(Entry=[f"E{j}" for j in what], Judge=[f"J{i}" for i in who]), merit


def judged(seed, weights=(1, 1, 1, 1), opposed=False, **options):
    sheet, merit = panel(seed, opposed)
    result = birctl.rank(sheet, items="Entry", by="Judge", interval=0.9, **options)
    truth = np.array(weights) @ merit[:, [int(label[1:]) for label in result.col_labels]]
    ranks = stats.rankdata(-truth)
    hits = (result.best_rank <= ranks) & (ranks <= result.worst_rank)
    return hits.mean(), stats.spearmanr(result.score, truth).statistic


def test_ranges_cover_where_a_reviews_marks_share_its_error():
    assert 0.85 < np.mean([judged(seed)[0] for seed in range(6)]) < 0.97


@pytest.mark.parametrize("opposed", [False, True])
def test_a_heavy_criterion_decides_even_against_the_rest_and_draws_no_warning(opposed):
    found = [judged(seed, (8, 1, 1, 1), opposed, weight={"Aim": 8}) for seed in range(5)]
    covered, agreement = np.mean(found, axis=0)
    assert 0.82 < covered < 0.97
    assert agreement > 0.7


@given(st.lists(st.floats(0, 9), min_size=3, max_size=3), st.sampled_from([np.exp, np.round]))
def test_a_complete_table_gets_its_weighted_mean(weights, shape):
    rng = np.random.default_rng(0)
    values = shape(4 + rng.normal(size=20) + rng.normal(0, 0.4, (4, 20)))
    result = quietly(birctl.rank, values, weight=dict(zip("012", weights, strict=True)))
    np.testing.assert_allclose(result.score, np.average(values, 0, [*weights, 1]), rtol=1e-7)


def test_the_weighted_mean_is_corrected_for_a_harsh_judge():
    rng = np.random.default_rng(0)
    merit, lines = rng.normal(10, 2, (30, 2)) + rng.normal(0, 3, (30, 1)), []
    for entry, own in enumerate(merit):
        for judge in {0, 1, 2} - {entry % 3}:
            lines += [[f"E{entry}", f"J{judge}", *own - 3 * (judge == 0) + rng.normal(0, 0.1, 2)]]
    sheet = pd.DataFrame(lines, columns=["Entry", "Judge", "Idea", "Craft"])
    result = birctl.rank(sheet, items="Entry", by="Judge", weight=["Idea=3"])
    raw = (sheet[["Idea", "Craft"]] @ [0.75, 0.25]).groupby(sheet.Entry, sort=False).mean()
    truth = merit @ [0.75, 0.25] - 1
    assert rms(result.score - truth) < 0.6 * rms(raw - truth)
    assert result.meta["fit"]["weights"] == {"Idea": 0.75, "Craft": 0.25}


def test_only_a_stated_direction_turns_a_weighted_row():
    values = np.random.default_rng(0).normal(size=40) * np.array([[1], [1.1], [-1]]) + 9
    values += np.random.default_rng(1).normal(0, 0.1, values.shape)
    as_it_is = birctl.rank(values, weight={"2": 9})
    turned = birctl.rank(values, weight={"2": 9}, lower_is_better="2")
    assert as_it_is.rank.argmin() == values[2].argmax()
    assert turned.rank.argmin() == values[2].argmin()


def test_a_saved_model_keeps_its_weights(tmp_path):
    sheet, roles = panel(0)[0], {"items": "Entry", "by": "Judge", "interval": 0.9}
    fitted = birctl.rank(sheet, weight={"Aim": 5}, save_model=tmp_path / "m.npz", **roles)
    again = birctl.rank(sheet, model=tmp_path / "m.npz", **roles)
    np.testing.assert_allclose(again.score, fitted.score)
    np.testing.assert_array_equal(again.worst_rank, fitted.worst_rank)


@pytest.mark.parametrize(
    ("weights", "cause"),
    [
        ("Aimm=2", "matches no row; choose from 'Aim'"),
        ("Aim=-1", "is negative"),
        ("*=0", "every row the weight 0"),
        ("Aim", "must be GLOB=NUMBER"),
        ("Aim=nan", "must be GLOB=NUMBER"),
        ("Aim=1 --weight Aim=2", "two different weights"),
        ("A*=1 --weight *m=2", "both name"),
    ],
)
def test_bad_weights_are_refused(cli, weights, cause):
    panel(0)[0].to_csv("in.csv", index=False)
    assert cause in cli(f"rank in.csv --items Entry --by Judge --weight {weights}", status=2).err


def test_an_item_that_met_one_row_of_a_suite_keeps_its_spread():
    rng = np.random.default_rng(0)
    merit = rng.normal(size=200)
    table = merit + 0.3 * rng.normal(size=(11, 200))
    table[:8] += 0.3 * rng.normal(size=200)
    table[1:, :40] = np.nan
    result = quietly(birctl.rank, table, group="[0-7]")
    assert np.polyfit(merit[:40], result.score[:40], 1)[0] > 0.75


def plots(local_sd):
    """Every other variety has eight plots at each site, and the rest have one."""
    rng = np.random.default_rng(0)
    cells = rng.normal(size=60) + rng.normal(0, local_sd, (5, 60))
    lines = [
        (f"V{j}", f"S{i}", 20 + value + 2 * rng.normal())
        for (i, j), value in np.ndenumerate(cells)
        for _ in range(1 + 7 * (j % 2))
    ]
    return pd.DataFrame(lines, columns=["Variety", "Site", "Yield"])


@pytest.mark.parametrize(("local_sd", "least", "most"), [(0.1, 0.3, 0.7), (5, 0.85, 1.15)])
def test_a_mean_of_more_values_is_surer_as_far_as_their_errors_differ(local_sd, least, most):
    roles = {"items": "Variety", "by": "Site", "duplicates": "mean"}
    result = quietly(birctl.rank, plots(local_sd), interval=0.9, **roles)
    widths = result.worst_rank - result.best_rank
    assert least < widths[1::2].mean() / widths[::2].mean() < most


def test_counts_leave_the_scale_free_and_are_the_same_from_disk():
    trial = plots(0.1).assign(Yield=lambda frame: np.exp(frame.Yield))
    roles = {"items": "Variety", "by": "Site", "duplicates": "mean"}
    held, spilled = (quietly(birctl.rank, trial, max_memory=size, **roles) for size in (None, "1M"))
    assert held.meta["fit"]["scale"] == {"log": 5}
    np.testing.assert_allclose(held.score, spilled.score)


@pytest.fixture(scope="module")
def study():
    """Two conditions of four. Twenty proteins fall by 8, and twenty more lose one high value."""
    rng = np.random.default_rng(0)
    values = np.r_[np.full(40, 26), rng.normal(23, 2, 460)] + rng.normal(0, 0.3, (8, 500))
    values[4:, :20] -= 8
    values[4:, 40:] += rng.choice([-3, -1, 0, 1, 3], 460, p=[0.03, 0.03, 0.88, 0.03, 0.03])
    gaps = values + rng.normal(0, 0.4, values.shape) < 20.5
    gaps[rng.integers(0, 8, 20), np.arange(20, 40)] = True
    labels = [f"{side}{k}" for side in "ab" for k in range(4)]
    return pd.DataFrame(np.where(gaps, np.nan, values), labels), values


def test_fills_follow_their_condition_and_a_saved_model_keeps_them(study, tmp_path):
    (table, values), path = study, tmp_path / "m.npz"
    result = birctl.impute(table, interval=0.9, draws=30, save_model=path, **CONDITIONS)
    gaps = table.isna().to_numpy()
    assert 6 < np.median(26 - result.A_hat[4:, :20]) < 9
    assert rms((result.A_hat - values)[:, 20:40][gaps[:, 20:40]]) < 0.6
    assert ((result.lower < values) & (values < result.upper))[gaps].mean() > 0.8
    drawn = result.draws[:, 4:6, :20] - result.A_hat[4:6, :20]
    assert np.corrcoef(drawn[:, 0].ravel(), drawn[:, 1].ravel())[0, 1] > 0.5
    np.testing.assert_allclose(birctl.impute(table, model=path).A_hat, result.A_hat)


def test_unstated_conditions_draw_a_warning_and_mere_names_do_not(study):
    table = study[0]
    with pytest.warns(birctl.BirctlWarning, match=r"--group 'a\*' --group 'b\*' \[unstated-g"):
        birctl.impute(table, missing="low")
    rng = np.random.default_rng(0)
    alike = rng.normal(23, 2, 500) + rng.normal(0, 0.6, table.shape)
    result = birctl.impute(pd.DataFrame(alike, table.index).where(alike > 21), missing="low")
    assert result.meta["warnings"] == []


def test_a_gap_follows_the_rest_of_its_group():
    rng = np.random.default_rng(0)
    values = rng.normal(size=300) + np.repeat(rng.normal(0, 0.6, (4, 300)), 3, axis=0)
    values += rng.normal(0, 0.2, values.shape)
    gaps = (rng.random(values.shape) < 0.3) & (np.arange(12)[:, None] % 3 == 0)
    labels = [f"{group}{k}" for group in "abcd" for k in range(3)]
    table = pd.DataFrame(np.where(gaps, np.nan, values), labels)
    result = birctl.impute(table, group=["a*", "b*", "c*", "d*"], interval=0.9)
    # The mean of the group's two other cells is off by 0.2 sqrt(1.5).
    assert rms((result.A_hat - values)[gaps]) < 0.27
    assert 0.85 < ((result.lower < values) & (values < result.upper))[gaps].mean() < 0.96


def test_cells_under_their_limit_beat_half_the_limit():
    rng = np.random.default_rng(0)
    values = np.exp(rng.normal(size=300) + rng.normal(0, 0.3, (5, 300)))
    low = values < 0.7
    table = pd.DataFrame(np.where(low, "<0.7", values.round(3).astype(str)))
    result = birctl.impute(table, interval=0.9)
    assert rms((result.A_hat - values)[low]) < 0.85 * rms(values[low] - 0.35)
    assert ((result.lower < values) & (values < result.upper))[low].mean() > 0.8
