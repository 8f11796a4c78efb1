"""Each shortcut against the slow way."""

import numpy as np
import pytest
import threadpoolctl
from hypothesis import given
from hypothesis import strategies as st

import birctl
from birctl.base.blas import serial_blas
from birctl.core.model import axis, curves
from birctl.core.model.axis import Axis, spaced_knots
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.prior import smooth_prior
from birctl.core.model.row_posteriors import PriorBasis, exact_posteriors
from birctl.core.predict.factors import first_factors
from birctl.core.predict.holdout import folds_of
from birctl.core.prepare.margins import margins_of
from birctl.core.stats import factor_analysis
from birctl.core.stats.censoring import Limit
from birctl.core.stats.factor_analysis import fit_factors, refitted
from birctl.core.stats.inverses import inverses
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query
from tests.designs import below_limit
from tests.support import draw, matrix_of, quietly, rms, two_factors

AXIS = Axis(spaced_knots(12, 100), 5)


@given(st.sampled_from([1, 2, 7, 16, 17, 40]), st.sampled_from([1, 30, 150]), st.integers(0, 99))
def test_inverses(size, count, seed):
    roots = np.random.default_rng(seed).normal(size=(count, size, size)) * np.geomspace(
        1, 300, size
    )
    matrices = roots @ roots.transpose(0, 2, 1) + np.eye(size)
    np.testing.assert_allclose(inverses(matrices), np.linalg.inv(matrices), atol=1e-8)


def test_the_posterior_by_intervals_is_that_by_features():
    rng, size = np.random.default_rng(0), len(AXIS.knots)
    coefficients, terms = (
        rng.normal(size=(3 * size - 1, 9)),
        0.1 * rng.normal(size=(9, len(AXIS.places))),
    )
    expected = np.exp(coefficients.T @ AXIS.features.T + terms) * AXIS.widths
    expected /= expected.sum(axis=1, keepdims=True)
    found = ColumnPosterior(AXIS, coefficients[:size], coefficients[size:], terms, AXIS.widths)
    np.testing.assert_allclose(found.on_grid, expected)
    np.testing.assert_allclose(found.moments, expected @ AXIS.features, atol=1e-12)
    mean = expected @ AXIS.places
    np.testing.assert_allclose(found.places.T, [mean, expected @ AXIS.places**2 - mean**2])


def test_rows_solved_in_few_directions():
    rng, size = np.random.default_rng(0), len(AXIS.knots)
    cells = rng.poisson(np.geomspace(0.3, 500, 200)[:, None] * AXIS.widths)
    prior, seen = smooth_prior(AXIS.knots, 3 * AXIS.knots), cells.any(axis=1)
    sums = cells * (np.sin(AXIS.places / 3) + rng.normal(size=(200, 1))) + np.sqrt(
        cells
    ) * rng.normal(size=cells.shape)
    given = cells @ AXIS.features[:, size:], sums @ AXIS.features[:, :size], seen
    found, expected = PriorBasis.of(prior).posteriors(*given), exact_posteriors(prior, *given)
    assert rms((found.means - expected.means) / np.sqrt(expected.bands[:, :size])) < 0.15
    assert rms(found.bands / expected.bands - 1) < 0.15
    np.testing.assert_allclose(found.total, expected.total, atol=0.05 * expected.total.max())


@pytest.mark.parametrize(
    ("module", "name", "fast", "slow", "table", "options"),
    [
        (curves, "MOST_LINES", 0, 10**9, draw(rows=600, cols=60).Z, {"monotone": True}),
        (axis, "TABLE_STEPS", 4, 10**9, below_limit(rows=60, cols=200).given, {"missing": "low"}),
        (factor_analysis, "SINGLE_ENTRIES", 0, 10**9, two_factors()[0], {}),
    ],
)
def test_a_shortcut_leaves_the_estimates(monkeypatch, module, name, fast, slow, table, options):
    results = []
    for value in fast, slow:
        monkeypatch.setattr(module, name, value)
        results.append(quietly(birctl.impute, table, **options).A_hat)
    assert rms(results[0] - results[1]) < 0.02 * np.nanstd(table)


def held_out_squares(seed):
    """Of the fit to all cells, of that fit after one step, and of a fit from scratch."""
    values = two_factors(cols=100, seed=seed)[0]
    matrix = matrix_of((values - np.nanmean(values)) / np.nanstd(values))
    margins, block = margins_of(matrix, 0), matrix.gather(np.arange(100))

    def fit(part):
        return fit_factors(part, first_factors(part, margins), lambda: None)

    whole, errors = fit(matrix), np.zeros(3)
    for fold in folds_of(margins, "test", 1 / 8, 8):
        part, held = matrix.derive(fold.training), fold.held_out(block)
        stepped = refitted(part, whole, part.sum(Block.row_sums), lambda: None)
        for at, each in enumerate([whole, stepped, fit(part)]):
            scores = each.scores(fold.training(block))[0]
            errors[at] += np.sum((each.mean(scores, Query.observed(held)) - held.values) ** 2)
    return errors


def test_one_step_forgets_held_out_cells_as_a_new_fit_does():
    leaked, by_step, anew = np.sqrt(sum(map(held_out_squares, range(4))))
    assert leaked < anew
    assert by_step == pytest.approx(anew, rel=0.05)


def test_evidence_in_batches():
    rng = np.random.default_rng(0)
    limit = Limit(rng.normal(size=900), np.ones(900), rng.random(900), rng.random(900) / 9).at(
        np.s_[:, None]
    )
    mean = rng.normal(size=(900, 50))
    slow = [limit.at(np.s_[k : k + 1]).evidence(mean[k : k + 1], np.ones(1)) for k in range(900)]
    np.testing.assert_allclose(limit.evidence(mean, np.ones(1)), np.concatenate(slow, axis=1))


def test_blas_is_serial_during_a_fit_and_as_it_was_after():
    def counts():
        return {
            each["num_threads"]
            for each in threadpoolctl.threadpool_info()
            if "numpy" in each["filepath"]
        }

    with threadpoolctl.threadpool_limits(2):
        before = counts()
        with serial_blas():
            birctl.rank(draw().Z)
            assert counts() <= {1}
        assert counts() == before
