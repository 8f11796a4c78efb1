"""What an entrant may ask of a ranking."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import birctl
from tests.designs import at_random, study
from tests.support import DATA, draw, quietly


def panel(seed=0, rows=6, cols=40):
    rng = np.random.default_rng(seed)
    level = rng.normal(size=cols)
    marks = 60 + 10 * level + rng.normal(0, 4, (rows, 1)) + 5 * rng.standard_t(2, (rows, cols))
    return at_random(marks, 0.85, level, seed)


def with_copies(copies, seed=0, cols=120):
    rng = np.random.default_rng(seed)
    level = rng.normal(size=cols)
    values = level + 0.8 * rng.normal(size=(7, cols))
    variants = values[0] + 0.1 * rng.normal(size=(copies, cols))
    return at_random(np.vstack([variants, values[1:]]), 0.9, level, seed)


@pytest.fixture(scope="module")
def panel_model(tmp_path_factory):
    path = tmp_path_factory.mktemp("panel") / "model.npz"
    assert quietly(birctl.rank, panel().given, save_model=path).meta["fit"]["converged"]
    return path


@given(st.integers(0, 5), st.integers(0, 39))
def test_under_one_model_a_higher_mark_never_lowers_its_item(panel_model, row, col):
    columns = np.tile(panel().given[:, col, None], 60)
    columns[row] = np.linspace(-20, 160, 60)
    assert (np.diff(quietly(birctl.rank, columns, model=panel_model).theta) >= -1e-9).all()


def test_a_raised_mark_does_not_lower_a_rank_in_a_new_fit():
    marks = panel().given
    before = birctl.rank(marks).rank
    for row, col in np.argwhere(np.isfinite(marks))[::17]:
        raised = marks.copy()
        raised[row, col] += 25
        assert birctl.rank(raised).rank[col] <= before[col]


def test_near_copies_count_as_one_and_are_named(cli):
    one, five = (birctl.rank(with_copies(k).given, interval=0.9) for k in (1, 5))
    table = with_copies(5)
    assert five.meta["fit"]["groups"] == [list("01234")]
    assert "groups" not in one.meta["fit"]
    assert table.agreement(five.theta) > table.agreement(one.theta) - 0.015
    true = 1 + (-table.level).argsort().argsort()
    assert np.mean((five.best_rank <= true) & (true <= five.worst_rank)) > 0.85
    np.save("in.npy", table.given)
    assert "'0', '1', '2', '3', '4' counted as one" in cli("rank in.npy").err


def test_rows_that_are_merely_precise_are_no_copies():
    rng = np.random.default_rng(0)
    values = rng.normal(size=300) + np.repeat([0.1, 0.7], [3, 7])[:, None] * rng.normal(
        size=(10, 300)
    )
    assert "groups" not in birctl.rank(values).meta["fit"]


@pytest.mark.parametrize("seed", range(3))
def test_rows_without_noise_are_no_copies(seed):
    truth = birctl.simulate(rows=30, noise="none", seed=seed)
    assert "groups" not in birctl.rank(truth.Z).meta["fit"]


def test_a_stated_group_counts_as_one_also_in_a_saved_model(tmp_path):
    table, path = with_copies(30), tmp_path / "model.npz"
    labelled = birctl.read_matrix(_saved(table.given, tmp_path))
    grouped = birctl.rank(labelled, group="part*", save_model=path)
    assert table.agreement(grouped.theta) > table.agreement(birctl.rank(labelled).theta) + 0.08
    backwards = birctl.read_matrix(_saved(table.given, tmp_path, step=-1))
    np.testing.assert_allclose(birctl.rank(backwards, model=path).theta, grouped.theta, atol=1e-9)
    with pytest.raises(birctl.UsageError, match="matches only 'part3'"):
        birctl.rank(labelled, group="part3")


def _saved(values, folder, step=1):
    labels = [f"{'part' if row < 30 else 'task'}{row}" for row in range(len(values))]
    np.savez(folder / "in.npz", Z=values[::step], row_labels=labels[::step])
    return folder / "in.npz"


def test_a_careless_row_has_little_say_and_a_precise_one_not_all():
    values = panel(rows=8, cols=100).values
    values[0], values[1] = np.random.default_rng(0).uniform(20, 100, 100), values[1:].mean(axis=0)
    base, effects = birctl.rank(values).score, []
    for row in range(3):
        raised = values.copy()
        raised[row, :10] += 2
        effects.append(np.mean((birctl.rank(raised).score - base)[:10]))
    assert abs(effects[0]) < 0.2 * effects[2]
    assert effects[2] < effects[1] < 0.5 * 2


def test_raters_who_mostly_stay_neutral():
    ours, means = [], []
    for rng in map(np.random.default_rng, range(3)):
        level = rng.normal(size=250)
        felt = level + 0.8 * rng.normal(size=(20, 250))
        strong = np.abs(felt) > rng.uniform(0.7, 2, (20, 1))
        table = at_random(
            strong * np.round(20 * felt * rng.lognormal(0, 0.4, felt.shape)), 0.5, level
        )
        ours.append(table.agreement(birctl.rank(table.given).theta))
        means.append(table.agreement(np.nanmean(table.given, axis=0)))
    assert np.mean(ours) > np.mean(means) - 0.005


def tiers(noise, seed=0):
    """Two tiers with their own judges and two common ones. Twenty pairs of twins span them."""
    rng = np.random.default_rng(seed)
    twins = np.linspace(-0.6, 0.6, 20)
    level = np.concatenate([twins, rng.normal(-1.2, 0.5, 30), twins, rng.normal(1.2, 0.5, 30)])
    side = np.repeat([-1, 1, 0], [5, 5, 2])[:, None]
    values = level + rng.normal(0, 0.5, (12, 1)) + noise * rng.normal(size=(12, 100))
    return study(values, side * np.repeat([-1, 1], 50) >= 0, level)


def test_who_saw_an_item_does_not_count_where_the_values_tie_the_tiers():
    results = [birctl.rank(tiers(0.5, seed).given) for seed in range(6)]
    assert not any("plan_power" in each.meta["fit"] for each in results)
    assert abs(np.mean([each.rank[:20] - each.rank[50:70] for each in results])) < 2.5


def test_the_summary_says_when_it_does(cli):
    np.save("in.npy", draw(rows=12, missing="band", observed=0.25, noise="gaussian:0.3").Z)
    assert "which rows saw an item counts toward its rank" in cli("rank in.npy").err


def test_log_intensities_are_scored_in_their_unit():
    rng = np.random.default_rng(0)
    values = (
        np.linspace(4, 30, 25)[:, None]
        + 0.5 * rng.normal(size=20)
        + 0.1 * rng.normal(size=(25, 20))
    )
    result = birctl.rank(values)
    assert result.meta["score_units"] == "data"
    np.testing.assert_allclose(result.score, values.mean(axis=0), atol=0.1)


def test_an_old_model_still_ranks_by_position():
    values = np.load(DATA / "v2" / "band.npz")["Z"]
    assert "plan_power" not in birctl.rank(values, model=DATA / "v2" / "band_model.npz").meta["fit"]


@pytest.mark.parametrize("seed", range(4))
def test_near_copies_are_found_though_each_has_its_own_slips(seed):
    rng = np.random.default_rng(seed)
    level = rng.normal(size=150)
    values = level + 0.6 * rng.normal(size=(15, 150))
    values[:5] = values[0] + 0.15 * rng.normal(size=(5, 150))
    values = np.where(rng.random(values.shape) < 0.03, rng.normal(0, 3, values.shape), values)
    (group,) = birctl.rank(at_random(values, 0.8, level, seed).given).meta["fit"]["groups"]
    assert set(group) <= set("01234")
    assert len(group) >= 4
