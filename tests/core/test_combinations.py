"""Kinds of evidence that one table holds together."""

import numpy as np
import pytest

import birctl
from birctl.base.journal import Journal
from birctl.jobs.analysis import open_analysis
from birctl.jobs.loaded import source_of
from birctl.settings import Settings
from tests.designs import answers, below_limit, planned, study
from tests.support import quietly


def fitted(values, **options):
    """The names of the model's likelihoods, and its noise."""
    with open_analysis(source_of(values), Settings(**options), Journal(), 1) as analysis:
        model = analysis.estimator.posterior.model
    return {type(each).__name__ for each in model.likelihoods}, model.noise


def test_stated_noise_keeps_the_piles():
    filled = quietly(birctl.impute, answers().given, noise="gaussian:0.4").A_hat
    assert 0 <= filled.min() < 0.05
    assert 0.95 < filled.max() <= 1


def test_a_limit_keeps_the_prior_from_the_plan():
    kinds, _ = fitted(planned("band").given, missing="low")
    assert kinds >= {"Planned", "Undetected"}


def test_a_limit_with_heavy_tails_finds_no_random_gaps_where_there_are_none():
    table, rng = below_limit(), np.random.default_rng(1)
    values = table.values + 0.5 * rng.standard_t(1.5, table.values.shape)
    given = study(values, values > 19, table.level).given
    assert not fitted(given, missing="low")[1].density.is_gaussian
    assert quietly(birctl.rank, given, missing="low").meta["fit"]["limit"]["random"] < 0.01


def test_piles_with_heavy_tails_and_noise_that_follows_the_level():
    rng = np.random.default_rng(0)
    level = rng.uniform(-1, 1, 600)
    values = np.maximum(3 * level + (0.4 + 0.35 * level) * rng.standard_t(3, (10, 600)), -2)
    kinds, noise = fitted(values)
    assert "Piled" in kinds
    assert not noise.density.is_gaussian
    assert np.median(noise.factors[:, -3] / noise.factors[:, 10]) > 3


@pytest.mark.parametrize(("largest", "is_stray"), [(60, False), (400, True)])
def test_a_rare_mark_of_a_neutral_rater_is_no_outlier(largest, is_stray):
    rng = np.random.default_rng(0)
    felt = rng.normal(size=200) + 0.7 * rng.normal(size=(12, 200))
    marks = (np.abs(felt) > 1.2) * 10 * np.round(2 * felt)
    marks[0] = 0
    marks[0, np.argsort(felt[0])[-6:]] = 10, 20, 20, 30, 40, largest
    assert fitted(marks)[1].density.is_gaussian != is_stray


def test_stated_rows_that_agree_where_no_other_row_saw_do_not_turn_the_order():
    rng, level = np.random.default_rng(0), np.linspace(-2, 2, 25)
    signs = np.where(np.arange(12) < 2, -1, 1)[:, None]
    values = signs * np.tanh(level - rng.uniform(-1, 1, (12, 1))) + rng.normal(0, 0.05, (12, 25))
    given = np.where(values > np.quantile(values, 0.42, axis=1, keepdims=True), values, np.nan)
    result = quietly(birctl.rank, given, missing="low", lower_is_better=["0", "1"])
    assert np.corrcoef(result.theta, level)[0, 1] > 0.9


def with_a_useless_row_under_a_limit(seed):
    """Row 0 falls, and so shares the lowest items with the useless last row alone."""
    rng, level = np.random.default_rng(seed), np.linspace(-2, 2, 160)
    values = np.array([[-1], [1], [1], [1], [1], [1], [0]]) * level
    values += rng.normal(0, 0.1, values.shape)
    return np.where(values > np.quantile(values, 0.4, axis=1, keepdims=True), values, np.nan), level


@pytest.mark.parametrize("seed", [1, 2])
def test_a_stated_row_that_meets_the_others_at_one_end_does_not_turn_the_order(seed):
    given, level = with_a_useless_row_under_a_limit(seed)
    result = quietly(birctl.rank, given, missing="low", lower_is_better="0")
    assert np.corrcoef(result.theta, level)[0, 1] > 0.95
