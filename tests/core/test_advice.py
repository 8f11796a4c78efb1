"""suggest, and the figures of each row."""

import io
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import birctl
from tests.support import SAMPLE, arrays_in, draw, quietly

TABLE = draw(rows=20, cols=80, observed=0.25)


def positions(advice):
    return np.array(advice.row, int), np.array(advice.col, int)


@pytest.mark.parametrize("top", [None, 8])
def test_a_batch_is_of_distinct_gaps_best_first_and_over_several_items(top):
    advice = birctl.suggest(TABLE.Z, count=30, top=top)
    rows, cols = positions(advice)
    assert np.isnan(TABLE.Z[rows, cols]).all()
    assert len(set(zip(rows, cols, strict=True))) == 30
    assert (np.diff(advice.gain) <= 0).all()
    assert advice.gain[-1] > 0
    assert np.bincount(cols).max() <= 10


def test_the_best_few_are_sought_at_the_cut():
    ranks = birctl.rank(TABLE.Z).rank
    assert np.median(np.abs(ranks[positions(birctl.suggest(TABLE.Z, top=8))[1]] - 8.5)) < 5


def test_an_item_gets_the_rows_that_are_steep_at_its_level():
    rng, level = np.random.default_rng(0), np.linspace(-1, 1, 200)
    values = np.vstack([np.tanh(4 * (level - at)) for at in [-0.6] * 5 + [0.6] * 5] + [level] * 2)
    values += rng.normal(0, 0.2, values.shape)
    values[:10][rng.random((10, 200)) < 0.5] = np.nan
    rows, cols = positions(birctl.suggest(values, count=60))
    clear = np.abs(level[cols]) > 0.3
    assert np.mean(((rows >= 5) == (level[cols] > 0))[clear]) > 0.95


def test_advice_orders_better_than_as_many_random_cells():
    errors = []
    for seed in range(3):
        whole, chance = draw(rows=20, cols=80, observed=1, seed=seed), np.random.default_rng(seed)
        luck = chance.random(whole.Z.shape)
        seen = luck < 0.2
        seen[positions(quietly(birctl.suggest, np.where(seen, whole.Z, np.nan), count=160))] = True
        thetas = (
            quietly(birctl.rank, np.where(m, whole.Z, np.nan)).theta for m in (seen, luck < 0.3)
        )
        errors.append([np.abs(theta - whole.theta).mean() for theta in thetas])
    advised, random = np.mean(errors, axis=0)
    assert advised < 0.95 * random


@pytest.mark.parametrize("shared", [0, 1])
def test_groups_that_are_hardly_tied_get_cells_that_tie_them(shared):
    whole = draw(rows=10, cols=60, observed=1, latent="linear").Z
    seen = (np.arange(10)[:, None] < 5) == (np.arange(60) < 30)
    seen[:, :shared] = True
    with pytest.warns(birctl.BirctlWarning, match="birctl suggest lists cells"):
        rows, cols = positions(birctl.suggest(np.where(seen, whole, np.nan), count=8, top=3))
    assert len(set(cols[:3])) == 3
    assert set(rows[:2] < 5) == {True, False}
    seen[rows, cols] = True
    assert "tie" not in str(quietly(birctl.rank, np.where(seen, whole, np.nan)).meta["warnings"])


def test_the_choice_can_be_limited_and_may_run_out():
    gaps = [tuple(map(str, cell)) for cell in np.argwhere(np.isnan(TABLE.Z))[::100][:4]]
    seen = tuple(np.argwhere(np.isfinite(TABLE.Z))[0])
    advice = birctl.suggest(TABLE.Z, cells=[*gaps, seen])
    assert sorted(zip(advice.row, advice.col, strict=True)) == sorted(gaps)
    with pytest.warns(birctl.BirctlWarning, match="nothing is left to measure"):
        assert birctl.suggest(draw(rows=5, cols=30, observed=1).Z).row == ()


def test_a_saved_model_gives_the_same_advice(tmp_path):
    fitted = birctl.suggest(TABLE.Z, save_model=tmp_path / "model.npz")
    loaded = birctl.suggest(TABLE.Z, model=tmp_path / "model.npz")
    assert (loaded.row, loaded.col) == (fitted.row, fitted.col)


def test_a_sparse_table_is_never_made_dense():
    rng, (height, width) = np.random.default_rng(0), (2000, 20_000)
    cols = np.repeat(np.arange(width), 4)
    rows = (rng.integers(0, height, width).repeat(4) + np.tile([0, 1, 7, 90], width)) % height
    values = rng.normal(size=width)[cols] + rng.normal(0, 0.3, len(cols))
    tracemalloc.start()
    advice = quietly(birctl.suggest, sparse.coo_array((values, (rows, cols))), scale="linear")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(advice.row) == 10
    assert peak < 8 * height * width / 2


@pytest.mark.parametrize("suffix", ["csv", "parquet", "npz", "h5"])
def test_the_command_writes_every_format_even_when_nothing_is_left(cli, suffix):
    np.save("full.npy", draw(rows=5, cols=30, observed=1).Z)
    assert "nothing is left" in cli(f"suggest full.npy -o out.{suffix}").err
    assert "wrote 3 cells" in cli(f"suggest --count 3 -o out.{suffix}", SAMPLE).err


def test_cells_are_named_as_the_file_has_them(cli):
    pd.read_csv(SAMPLE, index_col=0).T.rename_axis("pupil").to_csv("in.csv")
    cli("suggest in.csv --items pupil -o next.csv")
    turned, plain = pd.read_csv("next.csv"), pd.read_csv(io.StringIO(cli("suggest", SAMPLE).out))
    assert list(turned.columns) == ["row", "col", "gain"]
    assert (turned.row.tolist(), turned.col.tolist()) == (plain.col.tolist(), plain.row.tolist())
    assert cli("suggest in.csv --items pupil --cells next.csv").out.count("\n") == 11


@pytest.mark.parametrize("options", ["--count 0", "--top 24", "--method kernel", "--missing low"])
def test_what_suggest_cannot_do_is_refused(cli, options):
    assert options.split()[0] in cli(f"suggest {options}", SAMPLE, status=2).err


def test_each_rows_figures_show_the_harsh_and_the_careless(cli):
    rng = np.random.default_rng(0)
    marks = 60 + 10 * (level := rng.normal(size=200)) + rng.normal(0, 5, (6, 200))
    marks[0] -= 15
    marks[1] = rng.normal(60, 10, 200)
    # The last judge saw mostly the better half, and is no more generous for that.
    marks[5, (level < 0) & (rng.random(200) < 0.8)] = np.nan
    np.save("in.npy", marks)
    table = pd.read_csv(io.StringIO(cli("estimate-noise in.npy --per-row --full").out))
    assert list(table.columns) == ["label", "sigma", "count", "mean", "weight", "explained"]
    np.testing.assert_allclose(table["mean"], [45, 60, 60, 60, 60, 60], atol=1.5)
    np.testing.assert_allclose(table.weight, [0.2, 0, 0.2, 0.2, 0.2, 0.2], atol=0.04)
    np.testing.assert_allclose(table.explained, [0.8, 0, 0.8, 0.8, 0.8, 0.8], atol=0.07)
    cli("estimate-noise in.npy --per-row -o out.npz --plot rows.svg")
    np.testing.assert_allclose(arrays_in("out.npz")["weight"], table.weight)
    assert cli("estimate-noise in.npy --per-row").out.startswith("label,sigma,count\n")
    assert "--per-row" in cli("estimate-noise in.npy --full", status=2).err
