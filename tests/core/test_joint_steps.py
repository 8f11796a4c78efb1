"""Each step of the joint fit against a plain computation on the whole grid."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.fft import dct
from scipy.stats import gamma, norm

import birctl
from birctl.core.model import em
from birctl.core.model.curves import fit_curves
from birctl.core.model.e_step import EStep
from birctl.core.model.likelihoods.measured import Measured
from birctl.core.model.likelihoods.undetected import Undetected
from birctl.core.model.model import Model
from birctl.core.model.prior import smooth_prior
from birctl.core.stats.censoring import Limit
from birctl.core.stats.factor_analysis import Factors
from birctl.core.stats.noise_densities import Student
from tests.core.small_model import AXIS, CELLS, CURVES, HATS, NOISE, SIZE, SPREAD, Z
from tests.support import draw

MODEL = Model(CURVES, NOISE)


def row_sums(block):
    return Measured().sums(EStep.of(MODEL).totals(block).statistics[0], CURVES, NOISE)


def slow_posterior(weights=None):
    log_density = np.tile(np.log(AXIS.widths), (Z.shape[1], 1))
    for at, (i, j) in enumerate(CELLS):
        for q, hat in enumerate(HATS):
            square = (Z[i, j] - hat @ CURVES.heights[i]) ** 2 + hat @ SPREAD @ hat
            weight = 1 if weights is None else weights[at]
            log_density[j, q] -= weight * square / (2 * NOISE.variances[i])
    return np.exp(log_density) / np.exp(log_density).sum(axis=1, keepdims=True)


def slow_student_weights(dof):
    """E[u | r] by quadrature over the Gamma prior of u, alternated with the slow posterior."""
    u = np.geomspace(1e-9, 60, 4000)

    def expected_precision(square):
        density = gamma.pdf(u, dof / 2, scale=2 / dof) * np.sqrt(u) * np.exp(-u * square / 2)
        return np.trapezoid(u * density, u) / np.trapezoid(density, u)

    knots, weights = np.arange(SIZE), None
    for _ in range(3):
        posterior, squares = None if weights is None else slow_posterior(weights), []
        for i, j in CELLS:
            curve = CURVES.heights[i]
            if posterior is None:
                square = (Z[i, j] - np.clip(Z[i, j], curve[0], curve[-1])) ** 2 + NOISE.variances[i]
            else:
                place = posterior[j] @ AXIS.places
                tangent = np.interp(place, knots, curve)
                tangent += np.diff(curve)[int(place)] * (AXIS.places - place)
                square = posterior[j] @ (Z[i, j] - tangent) ** 2 + SPREAD[0, 0]
            squares.append(square / NOISE.variances[i])
        weights = [expected_precision(square) for square in squares]
    return weights


@pytest.mark.parametrize("dof", [1.0, 4.0])
def test_student_weights(block, dof):
    placed = EStep.of(Model(CURVES, replace(NOISE, density=Student(dof)))).place(block)
    expected = slow_student_weights(dof)
    np.testing.assert_allclose(placed.terms[0].weights, expected, rtol=1e-4)
    np.testing.assert_allclose(placed.posterior.on_grid, slow_posterior(expected), atol=1e-5)


def test_the_prior_is_learned_from_the_unprojected_posteriors(block):
    prior, posterior = smooth_prior(AXIS.knots, 6 * AXIS.knots - 3), slow_posterior()
    first, prior = prior, replace(prior, mean=prior.mean / 3, covariance=prior.covariance / 2)
    means, covariances = zip(*(slow_curve(i, prior, posterior) for i in range(6)), strict=True)
    scatter = np.cov(np.transpose(means)) + np.mean(covariances, axis=0)
    waves = dct(np.eye(SIZE), norm="ortho", axis=0)
    stationary = sum((wave @ scatter @ wave) * np.outer(wave, wave) for wave in waves)
    covariance = (6 * scatter + 12 * stationary + 0.1 * first.covariance) / 18.1
    inverse, first_inverse = np.linalg.inv(covariance), np.linalg.inv(first.covariance)
    mean = np.linalg.solve(
        6 * inverse + first_inverse, inverse @ np.sum(means, axis=0) + first_inverse @ first.mean
    )
    updated = prior.updated(fit_curves(row_sums(block), CURVES, NOISE.variances, prior, 1)[1])
    np.testing.assert_allclose(updated.covariance, covariance)
    np.testing.assert_allclose(updated.mean, mean)


def slow_curve(i, prior, posterior):
    gram = np.linalg.inv(prior.covariance)
    target = gram @ prior.mean
    for j in np.flatnonzero(np.isfinite(Z[i])):
        gram = gram + (HATS.T * posterior[j]) @ HATS / NOISE.variances[i]
        target = target + Z[i, j] * posterior[j] @ HATS / NOISE.variances[i]
    return np.linalg.solve(gram, target), np.linalg.inv(gram)


@pytest.mark.parametrize(("dtype", "tolerance"), [(float, 1e-12), (np.float32, 1e-5)])
def test_posterior(block, dtype, tolerance):
    posterior = EStep.of(MODEL, dtype).place(block).posterior.on_grid
    np.testing.assert_allclose(posterior, slow_posterior(), atol=tolerance)


def test_expected_errors(block):
    expected, posterior = np.zeros(6), slow_posterior()
    for i, j in CELLS:
        squares = (Z[i, j] - HATS @ CURVES.heights[i]) ** 2 + np.diag(HATS @ SPREAD @ HATS.T)
        expected[i] += posterior[j] @ squares
    np.testing.assert_allclose(row_sums(block).errors(CURVES), expected)


def test_curves_solve_the_normal_equations(block):
    prior, posterior = smooth_prior(AXIS.knots, 6 * AXIS.knots - 3), slow_posterior()
    fitted, _ = fit_curves(row_sums(block), CURVES, NOISE.variances, prior, threads=1)
    for i in range(6):
        mean, covariance = slow_curve(i, prior, posterior)
        np.testing.assert_allclose(fitted.heights[i], mean)
        np.testing.assert_allclose(fitted.variances[i], np.diag(covariance))


def test_factor_scores_are_the_gaussian_conditional(block):
    weights = np.random.default_rng(1).normal(size=(6, 3))
    factors = Factors(weights, np.zeros((6, 3)), NOISE.variances)
    for j, scores in enumerate(factors.scores(block)[0]):
        seen = np.isfinite(Z[:, j])
        loadings = factors.loadings[seen]
        covariance = loadings @ loadings.T + np.diag(NOISE.variances[seen])
        centred = (Z[:, j] - factors.offsets)[seen]
        np.testing.assert_allclose(scores, loadings.T @ np.linalg.solve(covariance, centred))


def test_single_precision_changes_nothing_that_matters(monkeypatch):
    values = draw(rows=100, cols=4200).Z
    fast = birctl.impute(values, monotone=True).A_hat
    monkeypatch.setattr(em, "_precision", lambda *_: float)
    assert 0 < np.abs(fast - birctl.impute(values, monotone=True).A_hat).max() < 1e-5


def test_an_unconverged_fit_is_recorded_and_warned_of(monkeypatch):
    assert birctl.rank(draw().Z).meta["fit"]["converged"]
    monkeypatch.setattr(em, "MOST_ROUNDS", 2)
    with pytest.warns(birctl.BirctlWarning, match="did not converge"):
        facts = birctl.rank(draw().Z).meta["fit"]
    assert (facts["converged"], facts["rounds"]) == (False, 2)


def test_gaps_under_a_limit_weigh_in_the_posterior(block):
    limit = Limit(np.linspace(-1, 0, 6), np.array([1, 1, 1, -1, 0, 1]), *np.full((2, 6), 0.1))
    curves = replace(CURVES, variances=0 * CURVES.variances, covariances=0 * CURVES.covariances)
    expected = EStep.of(Model(curves, NOISE)).place(block).posterior.on_grid
    unseen = 1
    for i in np.flatnonzero(limit.side):
        u = limit.side[i] * (limit.level[i] - HATS @ curves.heights[i])
        chance = 0.1 + 0.9 * norm.cdf(u / np.sqrt(NOISE.variances[i] + 0.01))
        expected[np.isnan(Z[i])] *= chance
        unseen = unseen * chance
    expected /= 1 - unseen
    expected /= expected.sum(axis=1, keepdims=True)
    e_step = EStep.of(Model(curves, NOISE).adding(Undetected(limit)))
    np.testing.assert_allclose(e_step.place(block).posterior.on_grid, expected, atol=1e-7)
    gaps = np.isnan(Z) @ expected + expected.sum(axis=0) * unseen / (1 - unseen)
    np.testing.assert_allclose(e_step.totals(block).statistics[1], gaps, atol=1e-6)
