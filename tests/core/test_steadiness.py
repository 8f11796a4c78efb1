"""The same table in another guise, or all but the same, gets the same answer."""

import numpy as np
import pytest

import birctl
from birctl.core.predict.factors import first_factors
from birctl.core.predict.stack import fitted_gains
from birctl.core.prepare.margins import margins_of
from tests.designs import answers, at_random, intensities, percentages, planned
from tests.support import matrix_of, quietly, two_factors


def in_steps(respond, seed=0):
    rng = np.random.default_rng(seed)
    level, second = rng.normal(size=(2, 60))
    x = level + np.outer(rng.normal(0, 0.6, 9), second) + rng.normal(0, 0.4, (9, 60))
    return at_random(respond(rng, x + rng.normal(0, 0.5, (9, 1))), 0.7, level, seed).given


def ratings(seed=0):
    return in_steps(lambda rng, x: np.clip(np.round(3.2 + x), 1, 5), seed)


def counts(seed=0):
    return in_steps(lambda rng, x: 1.0 * rng.poisson(np.exp(1 + 0.8 * x)), seed)


def amounts(seed=0):
    return in_steps(lambda rng, x: np.maximum(np.exp(x) - 0.3, 0), seed)


BANDS = planned("band", rows=10, cols=50).given
TABLES = {
    "continuous": two_factors(8, 60)[0],
    "ratings": ratings(),
    "counts": counts(),
    "answers": answers(rows=9, cols=50).given,
    "percent": percentages(rows=8, cols=40).given,
}


def answer(given, **options):
    jobs = birctl.rank, birctl.impute
    ranking, filled = (quietly(job, given, **options) for job in jobs)
    return ranking.rank, filled.A_hat


def changed(given, among, by):
    """The first of these cells, moved by so many sds of its row."""
    row, col = np.argwhere(among)[0]
    other = given.copy()
    other[row, col] += by * np.nanstd(given[row])
    return other


def assert_alike(given, first, second, places, sds):
    assert np.abs(first[0] - second[0]).max() <= places
    moves = np.abs(first[1] - second[1]) / np.nanstd(given, axis=1, keepdims=True)
    assert moves[np.isnan(given)].max() < sds


@pytest.mark.parametrize("name", TABLES)
def test_a_slight_change_of_one_cell_changes_nothing_that_shows(name):
    given = TABLES[name]
    other = changed(given, given > np.nanmin(given), -1e-4)
    assert_alike(given, answer(given), answer(other), 0, 0.005)


@pytest.mark.parametrize("name", TABLES)
def test_lines_keep_their_numbers_in_other_units_and_upside_down(name):
    given = TABLES[name]
    sizes = np.arange(1, len(given) + 1)[:, None]
    first, second = (margins_of(matrix_of(z), 0) for z in (given, 7 - sizes * given))
    np.testing.assert_array_equal(first.row_ids, second.row_ids)
    np.testing.assert_array_equal(first.col_ids, second.col_ids)


@pytest.mark.parametrize("by", [-0.1, -0.45, 0.3])
def test_a_mark_off_the_steps_moves_only_its_own_item(by):
    given = ratings()
    other = changed(given, given == 4, by / np.nanstd(given[0]))
    others = ~(np.abs(other - given) > 0).any(axis=0)
    before, after = (quietly(birctl.impute, z).A_hat for z in (given, other))
    np.testing.assert_allclose(after[:, others], before[:, others], atol=1e-9)
    before, after = (quietly(birctl.rank, z).theta[~others] for z in (given, other))
    assert np.sign(after - before) == np.sign(by)


@pytest.mark.parametrize("by", [-1e-3, -0.03])
@pytest.mark.parametrize("make", [counts, amounts])
def test_a_zero_made_negative_leaves_the_floor_and_the_scale(make, by):
    given = make()
    other = changed(given, given == 0, by)
    assert_alike(given, answer(given), answer(other), 1, 0.1)
    before, after = (quietly(birctl.impute, z).meta["fit"] for z in (given, other))
    assert before["scale"] == after["scale"]


def test_a_percentage_just_past_100_leaves_the_ceiling_and_the_scale():
    given = percentages().given
    given.flat[np.nanargmax(given)] = 100
    other = changed(given, given == 100, 0.01)
    assert_alike(given, answer(given), answer(other), 1, 0.1)


def test_the_floor_fades_as_a_value_sinks_and_spares_a_truly_negative_item():
    level = np.linspace(0.05, 3, 40)
    given = level + np.linspace(0, 2, 6)[:, None] + 0.01 * np.sin(np.arange(240)).reshape(6, 40)
    given[:, 0] -= 3
    lowest = quietly(birctl.impute, given).A_hat[:, 0]
    np.testing.assert_allclose(lowest, given[:, 0], atol=0.3)


@pytest.mark.parametrize(
    ("given", "ends"),
    [
        (ratings(), (1, 5)),
        (TABLES["answers"], (0, 1)),
        (TABLES["percent"], (0, 100)),
        (100 / (1 + np.exp((np.nanmean(BANDS) - BANDS) / np.nanstd(BANDS))), (0, 100)),
    ],
)
def test_errors_in_place_of_accuracies_give_the_mirror_image(given, ends):
    plain = answer(given, bounds=ends, higher_is_better="*")
    ranks, fills = answer(sum(ends) - given, bounds=ends, lower_is_better="*")
    assert_alike(given, plain, (ranks, sum(ends) - fills), 0, 1e-4)


def test_skewed_percentages_get_the_scale_of_their_mirror_image():
    given = (amounts() + 0.3) / np.nanmax(amounts() + 0.3) * 95
    plain = quietly(birctl.impute, given, bounds=(0, 100), higher_is_better="*")
    mirror = quietly(birctl.impute, 100 - given, bounds=(0, 100), lower_is_better="*")
    assert plain.meta["fit"]["scale"] == mirror.meta["fit"]["scale"]
    moves = np.abs(100 - mirror.A_hat - plain.A_hat) / np.nanstd(given, axis=1, keepdims=True)
    assert moves.max() < 0.05


@pytest.mark.parametrize(
    "given",
    [ratings(), intensities(cols=60).given, BANDS],
)
def test_lower_is_better_for_all_rows_turns_only_the_order(given):
    plain, turned = (
        [quietly(job, given, **{way: "*"}) for job in (birctl.rank, birctl.impute)]
        for way in ("higher_is_better", "lower_is_better")
    )
    np.testing.assert_allclose(turned[0].theta, 1 - plain[0].theta, atol=2e-3)
    np.testing.assert_allclose(turned[0].score, plain[0].score, rtol=0.01, atol=0.01)
    np.testing.assert_allclose(turned[1].A_hat, plain[1].A_hat, rtol=0.01, atol=0.01)


def test_the_factors_of_a_small_table_do_not_depend_on_the_seed():
    matrix = matrix_of(ratings() - 3)
    first, second = (first_factors(matrix, margins_of(matrix, seed)).loadings for seed in (0, 1))
    np.testing.assert_allclose(first @ first.T, second @ second.T, atol=1e-9)


@pytest.mark.parametrize("missed", [0, 0.2, 1])
def test_chance_neither_gives_a_correction_weight_nor_parts_two_equal_ones(missed):
    for rng in map(np.random.default_rng, range(30)):
        noise, pattern, *own = rng.normal(size=(4, 400)) * [[1], [missed], [0.1], [0.1]]
        monotone, *others = fitted_gains(
            np.array([noise + pattern, *(noise + own)]), np.ones((3, 400))
        )
        assert np.ptp(others) < 0.25
        assert monotone == 1 or missed
        assert monotone < 0.25 or missed < 1
