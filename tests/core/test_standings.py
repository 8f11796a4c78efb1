"""Scores, the ranges of ranks and the chances of pairs."""

import csv
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import birctl
from birctl.base.journal import Journal
from birctl.core.predict.placing import Placer
from birctl.jobs.analysis import open_analysis
from birctl.jobs.loaded import source_of
from birctl.settings import Settings
from tests import designs
from tests.designs import answers, at_random, percentages, planned, reluctant_raters
from tests.support import SAMPLE, arrays_in, draw, quietly


def judged(seed=0, rows=12, cols=60):
    rng = np.random.default_rng(seed)
    level = rng.normal(size=cols)
    marks = 20 + 2 * level + rng.normal(0, 2, (rows, 1))
    return at_random(marks + rng.normal(size=marks.shape), 0.4, level, seed)


@pytest.mark.parametrize("method", ["joint", "kernel"])
def test_a_score_is_the_mean_that_all_rows_would_give(method):
    table = judged()
    result = quietly(birctl.rank, table.given, method=method)
    assert result.meta["score_units"] == "data"
    errors = result.score - table.values.mean(axis=0)
    assert abs(errors.mean()) < 0.25
    assert errors.std() < 0.7 * np.std(np.nanmean(table.given, axis=0) - table.values.mean(axis=0))


def test_percentages_are_scored_as_such():
    table = percentages()
    np.testing.assert_allclose(birctl.rank(table.given).score, table.values.mean(axis=0), atol=6)


@pytest.mark.parametrize("factor", [1000, -1])
def test_rows_in_other_units_are_scored_in_sds(factor):
    values = draw(rows=6, observed=1, noise="gaussian:0.05").Z + 3
    standard = (values - values.mean(axis=1, keepdims=True)) / values.std(axis=1, keepdims=True)
    values[0] *= factor
    result = birctl.rank(values)
    assert result.meta["score_units"] == "row sds"
    np.testing.assert_allclose(result.score, standard.mean(axis=0), atol=0.25)


@given(st.integers(0, 1000), st.sampled_from(["joint", "kernel", "paper"]))
def test_scores_never_contradict_ranks(seed, method):
    values = np.round(3 * draw(rows=5, cols=20, observed=0.7, seed=seed).Z)
    result = quietly(birctl.rank, values, method=method)
    for high, low in pairwise(np.argsort(result.rank)):
        assert result.score[high] >= result.score[low] - 1e-9
        assert result.rank[high] < result.rank[low] or result.score[high] == result.score[low]


@pytest.mark.parametrize("make", [judged, answers, reluctant_raters, lambda s: planned("band", s)])
def test_ranges_hold_the_true_rank(make):
    shares = []
    for table in map(make, range(3)):
        result, true = (
            birctl.rank(table.given, interval=0.9),
            1 + (-table.level).argsort().argsort(),
        )
        assert ((result.best_rank <= result.rank) & (result.rank <= result.worst_rank)).all()
        shares.append(np.mean((result.best_rank <= true) & (true <= result.worst_rank)))
    assert 0.85 < np.mean(shares) < 0.99


@pytest.mark.parametrize("cols", [60, 2000])
def test_ranges_and_chances_are_those_of_drawn_orders(cols):
    with open_analysis(source_of(judged(cols=cols).given), Settings(), Journal(), 1) as analysis:
        standings = analysis.estimator.standings
        means, variances, ranges = (
            standings.centres,
            standings.variances,
            standings.rank_ranges(0.9),
        )
    drawn = np.random.default_rng(0).normal(means, np.sqrt(variances), (4000, len(means))).T
    above = np.mean(drawn[:40, None] > drawn[:40], axis=2) + np.eye(40) / 2
    np.testing.assert_allclose(standings.chances(np.arange(40)), above, atol=0.035)
    expected = np.quantile(1 + (-drawn).argsort(axis=0).argsort(axis=0), [0.05, 0.95], axis=1).T
    np.testing.assert_allclose(ranges, expected, atol=2 + 0.015 * cols)


def test_the_score_is_the_mean_of_the_completed_column():
    values = judged().given
    with open_analysis(source_of(values), Settings(), Journal(), 1) as analysis:
        posterior, standings = analysis.estimator.posterior, analysis.estimator.standings
        block = posterior.units.standardise(analysis.matrix.gather(np.arange(values.shape[1])))
    curves = posterior.units.in_data_units(posterior.responses, np.s_[:, None])
    fitted = (
        posterior.model.curves.axis.on_grid(curves) @ standings.scorer.placer.place(block).on_grid.T
    )
    completed = np.where(np.isnan(values), fitted, (values + fitted) / 2)
    np.testing.assert_allclose(standings.means, completed.mean(axis=0), atol=1e-8)


def test_a_pupil_who_missed_nearly_everything_comes_last():
    marks = np.linspace(58, 88, 12) + np.random.default_rng(0).normal(0, 2.5, (5, 12)).round()
    marks[:, 11] = 90, 0, 0, 0, 0
    assert quietly(birctl.rank, marks).rank[11] == 12


def test_pairs_are_of_the_highest_items_in_order(cli):
    np.save("in.npy", draw(rows=6, cols=600, observed=0.8).Z)
    cli("rank in.npy -o ranks.npz --save-pairs pairs.csv")
    with open("pairs.csv") as file:
        header, *lines = csv.reader(file)
    first, second, chance = np.array(lines, float).T
    rank = arrays_in("ranks.npz")["rank"]
    assert (header, len(lines)) == (["first", "second", "chance"], 500 * 499 // 2)
    assert (rank[first.astype(int)] <= rank[second.astype(int)]).all()
    assert rank[second.astype(int)].max() <= 500
    assert (chance >= 0.5 - 1e-9).all()
    assert np.mean(chance > 0.5) > 0.99
    birctl.rank(np.load("in.npy"), save_pairs="pairs.npz")
    np.testing.assert_allclose(arrays_in("pairs.npz")["chance"], chance, atol=1e-9)
    with pytest.raises(birctl.UsageError, match="--save-pairs belongs to --method joint"):
        birctl.rank(np.load("in.npy"), save_pairs="more.csv", method="kernel")


def test_a_table_gains_columns_only_under_full(cli):
    plain, full = (cli(f"rank --interval 0.9 {x}", SAMPLE).out.split()[0] for x in ("", "--full"))
    assert plain == "label,rank,theta,count,lower,upper"
    assert full == plain + ",score,best_rank,worst_rank,score_lower,score_upper"


@pytest.mark.parametrize("lift", [3, 4, 5, 6, 8])
def test_a_question_that_everyone_gets_right_has_no_weight(lift):
    """Its signal and its noise both vanish, and their ratio must not pass for clarity."""
    with open_analysis(source_of(answers().given), Settings(), Journal(), 1) as analysis:
        posterior = analysis.estimator.posterior
    curves = posterior.model.curves
    heights = curves.heights.copy()
    heights[0] += lift - heights[0, 0]
    model = replace(posterior.model, curves=replace(curves, heights=heights))
    weights = Placer.of(replace(posterior, model=model), 0).say
    assert weights[0] < 0.5 * np.median(weights)


def test_a_curve_that_sinks_under_a_pile_does_not_round_all_scores_together():
    values = designs.intensities().given
    with open_analysis(source_of(values), Settings(), Journal(), 1) as analysis:
        scorer, curves = analysis.joint.standings.scorer, analysis.joint.posterior.model.curves
        heights = curves.heights - 300 * (np.arange(len(curves.axis.knots)) < 2)
        model = replace(scorer.posterior.model, curves=replace(curves, heights=heights))
        sunk = analysis.joint.ranker.standings(
            replace(scorer.posterior, model=model), analysis.matrix
        )
    assert len(np.unique(sunk.means)) > 0.9 * np.isfinite(values).any(axis=0).sum()


def test_theta_is_a_share_of_all_the_items_of_a_large_table(tmp_path):
    table, model = birctl.simulate(rows=500, cols=600, observed=1), tmp_path / "model.npz"
    birctl.impute(table.Z, monotone=True, save_model=model)
    for ranking in birctl.rank(table.Z), birctl.rank(table.Z, model=model):
        np.testing.assert_allclose(np.sort(ranking.theta), (np.arange(600) + 0.5) / 600, atol=0.005)
