"""Each row saw one stretch of the order."""

import numpy as np
import pytest

import birctl
from birctl.core.prepare.additive import row_effects
from birctl.core.prepare.gap_pattern import design_axis
from birctl.core.prepare.margins import margins_of
from tests.designs import planned, study
from tests.support import draw, matrix_of, quietly, rms

KINDS = ["band", "forms", "tracks", "blocks"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rows", ["alike", "own units", "some fall"])
def test_the_order_and_the_directions_are_found(kind, rows):
    factors = np.ones(24) if rows == "alike" else np.random.default_rng(0).lognormal(0, 3, 24)
    if rows == "some fall":
        factors[[0, 5, 6, 13, 20]] *= -1
    table = planned(kind).in_units(factors)
    result = birctl.rank(table.given)
    assert table.agreement(result.theta) > 0.985
    filled = birctl.impute(table.given, monotone=True).A_hat
    np.testing.assert_array_equal(np.sign(filled[:, -1] - filled[:, 0]), np.sign(factors))


@pytest.mark.parametrize("kind", KINDS)
def test_gaps_are_filled_and_covered(kind):
    shares = []
    for table in (planned(kind, seed) for seed in range(3)):
        result = birctl.impute(table.given, interval=0.9, bounds=(0, 100))
        assert rms((result.A_hat - table.values)[table.gaps]) < 12
        shares.append(table.covered(result)[table.gaps].mean())
    assert np.mean(shares) > 0.85


def test_intervals_widen_with_the_distance_from_a_rows_cells():
    result = birctl.impute(planned("band").given - 200, interval=0.9)
    widths = (result.upper - result.lower)[:3].mean(axis=0)[[15, 60, 100, 150]]
    assert (np.diff(widths) > 0).all()
    assert widths[-1] > 3 * widths[0]


def test_the_effects_are_those_of_least_squares():
    given = planned("band").given
    rows, cols = np.isfinite(given).nonzero()
    design = np.hstack([np.eye(len(given))[rows], np.eye(given.shape[1])[cols]])
    expected = np.linalg.lstsq(design, given[rows, cols])[0][: len(given)]
    effects = row_effects(matrix_of(given))
    np.testing.assert_allclose(effects - effects[0], expected - expected[0], atol=0.01)


@pytest.mark.parametrize("observed", [0.1, 0.3, 1])
def test_random_gaps_have_no_design(observed):
    matrix = matrix_of(draw(rows=100, observed=observed).Z)
    assert design_axis(matrix, margins_of(matrix, 0)) is None


def two_groups(shared):
    table = planned("forms")
    seen = np.isfinite(table.given[1:])
    seen[:, np.linspace(50, 110, shared).astype(int)] = True
    return study(table.values[1:], seen, table.level).given


def test_groups_tied_by_few_columns_draw_a_warning():
    with pytest.warns(birctl.BirctlWarning, match="share only 2 columns.*weakly.*--select"):
        birctl.rank(two_groups(2))
    assert not birctl.rank(two_groups(12)).meta["warnings"]


@pytest.mark.parametrize("method", ["kernel", "paper"])
def test_the_plain_methods_say_that_they_assume_random_gaps(method):
    said = quietly(birctl.rank, planned("band").given, method=method).meta["warnings"]
    assert any("different stretches" in text and "--method joint" in text for text in said)
