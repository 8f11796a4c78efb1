"""Fills stay where a value could be, and warnings come only where they are needed."""

import numpy as np
import pytest
from scipy import stats

import birctl
from birctl.core.stats.covariance import Normal
from tests.designs import at_random, below_limit, study
from tests.support import quietly, rms


def saturating_board(seed=0):
    """Percentages that rise to nearly 100 on the easy benchmarks, which the best models skip."""
    rng = np.random.default_rng(seed)
    level, ease = np.linspace(0, 1, 30), np.linspace(0, 1, 8)[:, None]
    values = (55 - 50 * ease + 70 * level + rng.normal(0, 1.5, (8, 30))).clip(1, 99).round(1)
    return study(values, np.abs(level - ease) < 0.35, level)


def test_percentages_get_a_ceiling_that_is_shown_and_can_be_lifted():
    given = saturating_board().given
    capped = quietly(birctl.impute, given, interval=0.9, scale="linear")
    assert capped.meta["fit"]["ceiling"] == 100
    assert capped.upper.max() <= 100
    assert quietly(birctl.impute, given, bounds=(0, np.inf), scale="linear").A_hat.max() > 100


def test_intervals_for_ratings_stay_on_their_scale():
    rng = np.random.default_rng(0)
    level = rng.normal(size=60)
    marks = np.round(3 + 0.7 * level + rng.normal(0, 0.6, (8, 60))).clip(1, 5)
    result = birctl.impute(at_random(marks, 0.6, level).given, interval=0.99)
    assert (result.lower.min(), result.upper.max()) == (1, 5)


def test_a_limit_with_strays_fills_below_the_limit():
    table, rng = below_limit(cols=300), np.random.default_rng(1)
    strays = rng.random(table.values.shape) < 0.08
    values = np.where(strays, rng.normal(20, 2.5, strays.shape), table.values)
    table = study(values, values > 19, table.level)
    result = birctl.impute(table.given, missing="low", interval=0.9)
    assert np.mean(result.A_hat[table.gaps] < 19) > 0.9
    assert table.gap_error(result.A_hat) < 0.95 * table.gap_error(19)
    assert table.covered(result)[table.gaps].mean() > 0.82


def test_elimination_rounds_draw_no_advice_of_a_limit():
    rng = np.random.default_rng(0)
    marks = rng.normal(size=100) + rng.normal(0, 0.5, (9, 100))
    for first, kept in (3, 50), (6, 25):
        totals = np.nan_to_num(marks[:first].sum(axis=0), nan=-np.inf)
        marks[first:, np.argsort(-totals)[kept:]] = np.nan
    assert not birctl.impute(marks).meta["warnings"]


def test_a_total_gives_back_the_part_that_is_missing():
    rng = np.random.default_rng(0)
    parts = 50 + 5 * rng.normal(size=200) + rng.normal(0, 4, (6, 200))
    values = np.vstack([parts, parts.sum(axis=0)])
    gaps = np.arange(7)[:, None] == rng.integers(0, 14, 200)
    filled = quietly(birctl.impute, np.where(gaps, np.nan, values)).A_hat
    assert rms((filled - values)[gaps]) < 4 / 3  # a third of a part's own noise


def test_draws_keep_the_correlation_of_two_rows_that_share_an_error(tmp_path):
    rng = np.random.default_rng(0)
    errors, level = rng.normal(size=(8, 400)), rng.normal(size=400)
    errors[1] = 0.6 * errors[0] + 0.8 * errors[1]
    table, path = at_random(level + 0.8 * errors, 0.65, level), tmp_path / "model.npz"
    draws = birctl.impute(table.given, draws=10, save_model=path).draws
    found = np.mean([np.corrcoef(drawn[:2])[0, 1] for drawn in draws])
    assert found == pytest.approx(np.corrcoef(table.values[:2])[0, 1], abs=0.025)
    np.testing.assert_allclose(birctl.impute(table.given, draws=10, model=path).draws, draws)


def test_a_saved_model_keeps_the_plain_model_beside_it(tmp_path):
    given, path = saturating_board().given, tmp_path / "model.npz"
    fitted = quietly(birctl.impute, given, interval=0.9, save_model=path)
    loaded = quietly(birctl.impute, given, interval=0.9, model=path)
    np.testing.assert_allclose([loaded.A_hat, loaded.upper], [fitted.A_hat, fitted.upper])


def test_a_normal_fills_by_the_textbook_formula_and_em_finds_its_covariance():
    rng = np.random.default_rng(0)
    covariance = stats.wishart.rvs(8, np.eye(4) / 8, random_state=0)
    values = rng.multivariate_normal(mean := np.arange(4.0), covariance, 4000)
    values[rng.random(values.shape) < 0.3] = np.nan
    for column, filled in zip(
        values[:30],
        mean + Normal(mean, covariance).given(values).filled(values - mean),
        strict=False,
    ):
        seen = ~np.isnan(column)
        pull = np.linalg.solve(covariance[seen][:, seen], (column - mean)[seen])
        np.testing.assert_allclose(filled, mean + covariance[:, seen] @ pull, atol=1e-6)
    normal = Normal(np.zeros(4), np.eye(4))
    for _ in range(30):
        normal = normal.stepped(values, np.eye(4), 0)
    np.testing.assert_allclose(normal.covariance, covariance, rtol=0.06, atol=0.06)


@pytest.mark.parametrize(
    ("rows", "noise", "verdict"),
    [(150, 3.5, "Single cells are hard to predict"), (4, 2.2, "One order fits, but weakly")],
)
def test_rank_warns_just_where_evaluate_doubts_the_order(rows, noise, verdict):
    rng = np.random.default_rng(0)
    marks = rng.normal(size=6000 // rows) + rng.normal(0, noise, (rows, 6000 // rows))
    assert quietly(birctl.evaluate, marks, folds=2).verdict.startswith(verdict)
    warnings = quietly(birctl.rank, marks).meta["warnings"]
    assert [text[:22] for text in warnings] == ["the order is uncertain"] * (rows == 4)
