"""The contract of a likelihood, on every likelihood and under every density of the noise.

Each case gives a likelihood and the slow log chance of its evidence in one cell. A new likelihood
needs only a new case.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from scipy import stats

from birctl.core.joint import saving
from birctl.core.joint.schema import Reading, Several
from birctl.core.model.e_step import EStep
from birctl.core.model.likelihoods.detection import DISTANCES, SeenValues, derivatives
from birctl.core.model.likelihoods.exact import MeasuredExactly
from birctl.core.model.likelihoods.measured import Measured
from birctl.core.model.likelihoods.own_limits import OwnLimits
from birctl.core.model.likelihoods.piled import Piled
from birctl.core.model.likelihoods.planned import STRAY_SHARE, Planned
from birctl.core.model.likelihoods.protocol import Likelihood
from birctl.core.model.likelihoods.shared import SharedErrors
from birctl.core.model.likelihoods.undetected import Undetected
from birctl.core.model.model import Model
from birctl.core.model.row_posteriors import tridiagonal
from birctl.core.stats import noise_densities
from birctl.core.stats.censoring import Limit
from birctl.core.stats.noise_densities import GAUSSIAN, Laplace, Skewed, Student, density_of
from birctl.matrix.block import Block
from tests.core.small_model import AXIS, CURVES, HATS, NOISE, Z
from tests.support import matrix_of

LAWS = {
    GAUSSIAN: stats.norm(),
    Student(1.0): stats.cauchy(),
    Student(4.0): stats.t(4),
    Laplace(): stats.laplace(scale=0.5**0.5),
    Skewed(0.8): stats.exponnorm(0.8 / 0.6, -0.8, 0.6),
}
CERTAIN = replace(CURVES, variances=0 * CURVES.variances, covariances=0 * CURVES.covariances)
BLOCK = next(matrix_of(Z).map(lambda block: block))
SEEN, ZERO = np.isfinite(Z), np.zeros(6)
PILE = Piled(Limit(np.linspace(-0.6, 0.4, 6), np.array([1, 1, 0, -1, -1, 1]), ZERO, ZERO), ZERO + 9)
LIMIT = Limit(np.linspace(-1, 0, 6), np.array([1, 1, 1, -1, 0, 1]), ZERO + 0.3, ZERO + 0.1)
PLAN = Planned(np.linspace(0.1, 0.9, 6), 0.2)
SIDES = np.random.default_rng(0).choice([0, 1, -1], Z.shape, p=[0.8, 0.1, 0.1])
MARKS = np.array([np.nan, -np.inf, np.inf])[SIDES[BLOCK.rows, BLOCK.cols]]
MIDDLES = np.cumsum(AXIS.widths) - AXIS.widths / 2


def past(law, side, u):
    """The chance that the noise lies under u for the side 1, and over it for -1."""
    return np.where(side > 0, law.cdf(u), law.sf(u))


def piled_cell(law, i, j, g, sd):
    level, side = PILE.limit.level[i], PILE.limit.side[i]
    return np.log(past(law, side, (level - g) / sd)) if side * (level - Z[i, j]) > 0 else 0 * g


def undetected_cell(law, i, j, g, sd):
    level, side, blur, random = LIMIT.at(i)
    if not side:
        return 0 * g
    if SEEN[i, j]:
        return 0 * g + np.log((1 - random) * stats.norm.cdf(side * (Z[i, j] - level) / blur))
    return np.log(random + (1 - random) * past(law, side, (level - g) / np.hypot(sd, blur)))


def planned_cell(law, i, j, g, sd):
    bump = stats.norm.pdf(MIDDLES, PLAN.centres[SEEN[:, j]].mean(), PLAN.sd)
    odds = STRAY_SHARE + (1 - STRAY_SHARE) * bump / (bump @ AXIS.widths)
    return SEEN[i, j] * np.log(odds) / SEEN[:, j].sum()


def measured_cell(law, i, j, g, sd):
    return law.logpdf((Z[i, j] - g) / sd) - np.log(sd) if SEEN[i, j] else 0 * g


def own_limit_cell(law, i, j, g, sd):
    side = SIDES[i, j]
    return np.log(past(law, side, (Z[i, j] - g) / sd)) if side and SEEN[i, j] else 0 * g


class Case(NamedTuple):
    likelihood: Likelihood
    cell: Callable
    block: Block = BLOCK

    def logs(self, density, heights=CERTAIN.heights, variances=NOISE.variances):
        """Rows x columns x grid points."""
        law, curves, sds = LAWS[density], heights @ HATS.T, np.sqrt(variances)
        return np.array(
            [[self.cell(law, i, j, curves[i], sds[i]) for j in range(30)] for i in range(6)]
        )

    def placed(self, density):
        """The likelihood's table and terms, and the batch and posterior that go with them."""
        model = Model(CERTAIN, replace(NOISE, density=density))
        e_step = EStep.of(
            replace(model, likelihoods=(self.likelihood,))
            if isinstance(self.likelihood, Measured)
            else model.adding(self.likelihood)
        )
        posterior, batch, terms = e_step.place(self.block)
        return e_step.tables[-1], batch, terms[-1], posterior


MEASURED = Case(Measured(), measured_cell)
PILED, UNDETECTED = Case(PILE, piled_cell), Case(Undetected(LIMIT), undetected_cell)
OWN_LIMITS = Case(OwnLimits(), own_limit_cell, BLOCK.with_values(BLOCK.values, MARKS))
CASES = [
    MEASURED,
    Case(MeasuredExactly(), measured_cell),
    PILED,
    UNDETECTED,
    Case(PLAN, planned_cell),
    OWN_LIMITS,
]
# Under other densities a measured cell is Gaussian given its weight; see test_joint_steps.py.
EXACT = [(case, law) for case in CASES for law in LAWS if case is not MEASURED or law.is_gaussian]


def names(value):
    return type(value.likelihood).__name__ if isinstance(value, Case) else repr(value)


def test_every_likelihood_has_a_case():
    # Shared errors add no terms of their own; see test_groups.py.
    assert {SharedErrors, *(type(case.likelihood) for case in CASES)} == {
        part.kind for part in saving.likelihoods
    }


@pytest.mark.parametrize(("case", "density"), EXACT, ids=names)
def test_the_log_terms_are_the_sum_over_the_cells(case, density):
    terms = case.placed(density)[2]
    found = terms.on_grid if terms.on_grid is not None else 0
    if terms.on_fine_grid is not None:
        found = terms.on_fine_grid
    if terms.polynomial:
        found = found + (AXIS.features @ np.vstack(terms.polynomial)).T
    difference = found - case.logs(density).sum(axis=0)
    assert np.ptp(difference, axis=1).max() < 1e-4


@pytest.mark.parametrize(("case", "density"), EXACT, ids=names)
def test_the_expected_log_keeps_its_constants(case, density):
    *_, posterior = placed = case.placed(density)
    expected = np.einsum("ijq,jq->i", case.logs(density), posterior.on_grid)
    np.testing.assert_allclose(case.likelihood.expected_log(*placed), expected, atol=1e-3)


@pytest.mark.parametrize(("case", "density"), EXACT, ids=names)
def test_the_sums_have_the_gradient_of_the_expected_log(case, density, monkeypatch):
    monkeypatch.setattr(noise_densities, "LEAST_ERROR", 1e-4)  # keeps the Laplace's peak sharp
    table, *rest = case.placed(density)
    if case is UNDETECTED:
        table = table._replace(unseen=0 * table.unseen)
    noise, chances = replace(NOISE, density=density), rest[-1].on_grid
    sums = case.likelihood.sums(case.likelihood.statistics(table, *rest), CERTAIN, noise)

    def slope(heights, log_sd):
        ends = [
            case.logs(
                density, CERTAIN.heights + h * heights, NOISE.variances * np.exp(2 * h * log_sd)
            )
            for h in (1e-4, -1e-4)
        ]
        return np.einsum("ijq,jq->i", ends[0] - ends[1], chances) / 2e-4

    direction = np.random.default_rng(0).normal(size=CERTAIN.heights.shape)
    in_heights = in_log_sd = ZERO
    if sums:
        gradient = sums.target - np.einsum("iab,ib->ia", tridiagonal(sums.gram), CERTAIN.heights)
        in_heights = np.sum(gradient * direction, axis=1) / NOISE.variances
        in_log_sd = sums.errors(CERTAIN) / NOISE.variances - sums.cells
    np.testing.assert_allclose(in_heights, slope(direction, 0), atol=2e-3)
    np.testing.assert_allclose(in_log_sd, slope(0, 1), atol=2e-3)


@pytest.mark.parametrize("case", CASES, ids=names)
def test_the_mean_report_is_that_of_draws(case):
    rows, model = np.arange(6)[:, None], Model(CERTAIN, NOISE, (case.likelihood,))
    noise = 0.7 * stats.norm.ppf((np.arange(10**5) + 0.5) / 10**5)
    low, middle, high = (
        model.report(g + noise + 0 * rows, rows).mean(axis=1) for g in (0.27, 0.3, 0.33)
    )
    mean, slope = model.mean_report(ZERO + 0.3, ZERO + 0.7, rows[:, 0])
    np.testing.assert_allclose(mean, middle, atol=1e-3)
    np.testing.assert_allclose(slope, (high - low) / 0.06, atol=0.01)


@pytest.mark.parametrize("density", LAWS, ids=names)
def test_draws_fall_on_a_pile_as_often_as_its_table_says(density):
    errors = density.quantiles((np.arange(10**4) + 0.5) / 10**4)
    y = CERTAIN.grid_heights[:, 10, None] + np.sqrt(NOISE.variances)[:, None] * errors
    share = np.mean(PILE.report(y, np.arange(6)[:, None]) == 9, axis=1)
    chance = np.exp(PILED.placed(density)[0][:, 10]) * np.abs(PILE.limit.side)
    np.testing.assert_allclose(share, chance, atol=1e-3)


def test_values_go_undetected_as_often_as_the_table_says():
    rng, (level, side, blur, random) = np.random.default_rng(0), LIMIT.at(np.s_[:, None])
    y = rng.normal(CERTAIN.grid_heights[:, 10], np.sqrt(NOISE.variances), (10**5, 6)).T
    lost = (side * (y + blur * rng.normal(size=y.shape) - level) < 0) | (
        rng.random(y.shape) < random
    )
    chance = np.exp(UNDETECTED.placed(GAUSSIAN)[0].logs[:, 10])
    np.testing.assert_allclose(
        lost.mean(axis=1)[LIMIT.side != 0], chance[LIMIT.side != 0], atol=0.005
    )


@pytest.mark.parametrize("case", CASES, ids=names)
def test_a_likelihood_survives_saving(case):
    node = Several("likelihoods", saving.likelihoods)
    arrays = node.write([case.likelihood] * 2, "")
    for loaded in node.read(Reading(arrays, np.arange(len(LIMIT.side)), {})):
        np.testing.assert_equal(vars(loaded), vars(case.likelihood))


@pytest.mark.parametrize("density", LAWS, ids=names)
def test_a_density_agrees_with_scipy(density):
    law, u = LAWS[density], np.linspace(-3, 6, 20)
    np.testing.assert_allclose(density.log_pdf(u), law.logpdf(u))
    np.testing.assert_allclose(density.tail(u).log_cdf, law.logcdf(u), rtol=1e-4, atol=1e-4)
    slope = (law.logcdf(u + 1e-5) - law.logcdf(u - 1e-5)) / 2e-5
    np.testing.assert_allclose(density.tail(u).slope, slope, rtol=1e-4, atol=1e-4)
    pull = (law.logpdf(u - 1e-5) - law.logpdf(u + 1e-5)) / 2e-5
    np.testing.assert_allclose(-density.slope(u), pull, atol=1e-4)
    fine = np.linspace(-9, 30, 39001)
    information = np.trapezoid(law.pdf(fine) * np.gradient(law.logpdf(fine), fine) ** 2, fine)
    assert density.information == pytest.approx(information, rel=0.01)
    assert density_of(np.array(density.shape)) == density
    levels = np.array([0.01, 0.3, 0.9])
    np.testing.assert_allclose(density.quantiles(levels), law.ppf(levels), rtol=1e-3)


@pytest.mark.parametrize("density", LAWS, ids=names)
def test_the_gradient_of_the_limit_is_that_of_its_objective(density):
    rng, noise = np.random.default_rng(0), replace(NOISE, density=density)
    limit = LIMIT._replace(side=np.array([1, 1, 1, -1, -1, 1]))
    seen = SeenValues(limit.side, limit.level - 0.2, rng.poisson(2, (6, len(DISTANCES))))
    gaps = rng.random(CERTAIN.grid_heights.shape)

    def objective(shift, log_factor):
        side, level = limit.side[:, None], limit.level[:, None] + shift
        blur, values = 0.3 * np.exp(log_factor), seen.last[:, None] + side * DISTANCES
        u = (level - CERTAIN.grid_heights) / np.sqrt(NOISE.variances[:, None] + blur**2)
        of_seen = seen.counts * stats.norm.logcdf(side * (values - level) / blur)
        return of_seen.sum(axis=1) + np.sum(
            gaps * np.log(0.1 + 0.9 * past(LAWS[density], side, u)), axis=1
        )

    expected = [(objective(*step) - objective(*-step)) / 2e-5 for step in 1e-5 * np.eye(2)]
    caused = gaps * noise.evidence(limit, CERTAIN).past
    gradient, _ = derivatives(limit, seen, caused, CERTAIN, noise)
    np.testing.assert_allclose(gradient.T, expected, rtol=1e-3, atol=1e-3)
