"""Each step of the joint fit against a plain computation on the whole grid."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.fft import dct
from scipy.stats import gamma, norm

import birctl
from birctl.core.model import loop
from birctl.core.model.axis import Axis, spaced_knots
from birctl.core.model.curves import Curves, fit_curves
from birctl.core.model.observation import Undetected
from birctl.core.model.positions import e_step_for
from birctl.core.model.prior import smooth_prior
from birctl.core.stats.censoring import Limit
from birctl.core.stats.factor_analysis import Factors
from birctl.matrix import block as block_module
from tests.support import draw, matrix_of

AXIS = Axis(spaced_knots(5, 30), 4)
SIZE = len(AXIS.knots)
HATS = np.column_stack([np.interp(AXIS.places, np.arange(SIZE), unit) for unit in np.eye(SIZE)])
RNG = np.random.default_rng(0)
SPREAD = 0.01 * np.exp(-np.abs(np.subtract.outer(np.arange(SIZE), np.arange(SIZE))))
CURVES = Curves(
    AXIS,
    heights=np.sort(RNG.normal(size=(6, SIZE))),
    variances=np.tile(np.diag(SPREAD), (6, 1)),
    covariances=np.tile(np.diag(SPREAD, 1), (6, 1)),
    noise=RNG.uniform(0.5, 1, 6),
    dof=np.inf,
)
Z = CURVES.heights @ HATS[RNG.integers(len(HATS), size=30)].T + RNG.normal(0, 0.3, (6, 30))
Z[RNG.random(Z.shape) < 0.3] = np.nan
CELLS = np.argwhere(np.isfinite(Z))


@pytest.fixture(params=["dense", "sparse"])
def block(request, monkeypatch):
    if request.param == "sparse":
        monkeypatch.setattr(block_module, "SMALL_AREA", 0)
        monkeypatch.setattr(block_module, "DENSE_SHARE", 2)
    return next(matrix_of(Z).map(lambda block: block))


def slow_posterior(weights=None):
    log_density = np.tile(np.log(AXIS.widths), (Z.shape[1], 1))
    for at, (i, j) in enumerate(CELLS):
        for q, hat in enumerate(HATS):
            square = (Z[i, j] - hat @ CURVES.heights[i]) ** 2 + hat @ SPREAD @ hat
            weight = 1 if weights is None else weights[at]
            log_density[j, q] -= weight * square / (2 * CURVES.noise[i])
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
                square = (Z[i, j] - np.clip(Z[i, j], curve[0], curve[-1])) ** 2 + CURVES.noise[i]
            else:
                place = posterior[j] @ AXIS.places
                tangent = np.interp(place, knots, curve)
                tangent += np.diff(curve)[int(place)] * (AXIS.places - place)
                square = posterior[j] @ (Z[i, j] - tangent) ** 2 + SPREAD[0, 0]
            squares.append(square / CURVES.noise[i])
        weights = [expected_precision(square) for square in squares]
    return weights


@pytest.mark.parametrize("dof", [1.0, 4.0])
def test_student_weights(block, dof):
    placed, expected = e_step_for(replace(CURVES, dof=dof)).place(block), slow_student_weights(dof)
    np.testing.assert_allclose(placed.weights, expected, rtol=1e-4)
    np.testing.assert_allclose(placed.posterior, slow_posterior(expected), atol=1e-5)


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
    updated = prior.updated(fit_curves(e_step_for(CURVES).totals(block).rows, CURVES, prior, 1)[1])
    np.testing.assert_allclose(updated.covariance, covariance)
    np.testing.assert_allclose(updated.mean, mean)


def slow_curve(i, prior, posterior):
    gram = np.linalg.inv(prior.covariance)
    target = gram @ prior.mean
    for j in np.flatnonzero(np.isfinite(Z[i])):
        gram = gram + (HATS.T * posterior[j]) @ HATS / CURVES.noise[i]
        target = target + Z[i, j] * posterior[j] @ HATS / CURVES.noise[i]
    return np.linalg.solve(gram, target), np.linalg.inv(gram)


@pytest.mark.parametrize(("dtype", "tolerance"), [(float, 1e-12), (np.float32, 1e-5)])
def test_posterior(block, dtype, tolerance):
    posterior = e_step_for(CURVES, dtype).place(block).posterior
    np.testing.assert_allclose(posterior, slow_posterior(), atol=tolerance)


def test_expected_errors(block):
    expected, posterior = np.zeros(6), slow_posterior()
    for i, j in CELLS:
        squares = (Z[i, j] - HATS @ CURVES.heights[i]) ** 2 + np.diag(HATS @ SPREAD @ HATS.T)
        expected[i] += posterior[j] @ squares
    np.testing.assert_allclose(e_step_for(CURVES).totals(block).rows.errors(CURVES), expected)


def test_curves_solve_the_normal_equations(block):
    prior, posterior = smooth_prior(AXIS.knots, 6 * AXIS.knots - 3), slow_posterior()
    fitted, _ = fit_curves(e_step_for(CURVES).totals(block).rows, CURVES, prior, threads=1)
    for i in range(6):
        mean, covariance = slow_curve(i, prior, posterior)
        np.testing.assert_allclose(fitted.heights[i], mean)
        np.testing.assert_allclose(fitted.variances[i], np.diag(covariance))


def test_factor_scores_are_the_gaussian_conditional(block):
    weights = np.random.default_rng(1).normal(size=(6, 3))
    factors = Factors(weights, np.zeros((6, 3)), CURVES.noise)
    for j, scores in enumerate(factors.scores(block)[0]):
        seen = np.isfinite(Z[:, j])
        loadings = factors.loadings[seen]
        covariance = loadings @ loadings.T + np.diag(CURVES.noise[seen])
        centred = (Z[:, j] - factors.offsets)[seen]
        np.testing.assert_allclose(scores, loadings.T @ np.linalg.solve(covariance, centred))


def test_single_precision_changes_nothing_that_matters(monkeypatch):
    values = draw(rows=100, cols=4200).Z
    fast = birctl.impute(values, monotone=True).A_hat
    monkeypatch.setattr(loop, "_precision", lambda *_: float)
    assert 0 < np.abs(fast - birctl.impute(values, monotone=True).A_hat).max() < 1e-5


def test_an_unconverged_fit_is_recorded_and_warned_of(monkeypatch):
    assert birctl.rank(draw().Z).meta["fit"]["converged"]
    monkeypatch.setattr(loop, "MOST_ROUNDS", 2)
    with pytest.warns(birctl.BirctlWarning, match="did not converge"):
        facts = birctl.rank(draw().Z).meta["fit"]
    assert (facts["converged"], facts["rounds"]) == (False, 2)


def test_gaps_under_a_limit_weigh_in_the_posterior(block):
    limit = Limit(np.linspace(-1, 0, 6), np.array([1, 1, 1, -1, 0, 1]), *np.full((2, 6), 0.1))
    curves = replace(CURVES, variances=0 * CURVES.variances, covariances=0 * CURVES.covariances)
    expected = e_step_for(curves).place(block).posterior
    unseen = 1
    for i in np.flatnonzero(limit.side):
        u = limit.side[i] * (limit.level[i] - HATS @ curves.heights[i])
        chance = 0.1 + 0.9 * norm.cdf(u / np.sqrt(curves.noise[i] + 0.01))
        expected[np.isnan(Z[i])] *= chance
        unseen = unseen * chance
    expected /= 1 - unseen
    expected /= expected.sum(axis=1, keepdims=True)
    e_step = e_step_for(replace(curves, undetected=Undetected(limit)))
    np.testing.assert_allclose(e_step.place(block).posterior, expected, atol=1e-7)
    np.testing.assert_allclose(e_step.totals(block).censored[0], np.isnan(Z) @ expected, atol=1e-6)
