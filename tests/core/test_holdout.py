"""The held-out cells have the shape of the table's own gaps."""

import numpy as np
import pytest

import birctl
from birctl.core.predict.holdout import folds_of
from birctl.core.prepare.margins import margins_of
from tests.designs import network
from tests.support import draw, matrix_of, quietly


def held_out(values, count=4):
    """Folds x rows x columns."""
    matrix = matrix_of(values)
    block, folds = (
        matrix.gather(np.arange(values.shape[1])),
        folds_of(margins_of(matrix, 0), "test", 1 / 8, count),
    )
    for fold in folds:
        assert not (fold.held_out(block).spread(1) * fold.training(block).spread(1)).any()
    return np.array([fold.held_out(block).spread(1) > 0 for fold in folds])


def test_beside_outages_cells_are_hidden_in_runs_whatever_the_order_of_the_columns():
    values = network(length=48, cols=700).given
    held, shuffled = held_out(values), np.random.default_rng(0).permutation(values.shape[1])
    assert (held[..., 1:] & held[..., :-1]).sum() > 0.9 * held.sum()
    np.testing.assert_array_equal(held_out(values[:, shuffled]), held[..., shuffled])


@pytest.mark.parametrize("observed", [0.3, 0.8, 1])
def test_no_cell_is_scored_twice_and_a_small_table_has_all_scored(observed):
    assert held_out(draw(observed=observed).Z, 8).sum(axis=0).max() == 1
    small = draw(rows=10, cols=60, observed=observed).Z
    np.testing.assert_array_equal(held_out(small, 8).sum(axis=0), np.isfinite(small))


def test_evaluate_reports_the_error_that_outages_have():
    ratios = []
    for table in (network(seed, length=60, rows=6, cols=800) for seed in range(2)):
        true = table.gap_error(quietly(birctl.impute, table.given).A_hat)
        ratios.append(
            quietly(birctl.evaluate, table.given, folds=4).methods["joint"]["error"] / true
        )
    assert np.mean(ratios) == pytest.approx(1, abs=0.2)
