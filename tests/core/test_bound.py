"""The lower bound against a slow sum, and against what it bounds."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from birctl.core.model.bound import lower_bound
from birctl.core.model.curves import fit_curves
from birctl.core.model.e_step import EStep
from birctl.core.model.likelihoods.measured import Measured
from birctl.core.model.model import Model
from birctl.core.model.prior import smooth_prior
from birctl.core.model.row_posteriors import tridiagonal
from tests.core.small_model import AXIS, CELLS, CURVES, HATS, NOISE, SIZE, Z
from tests.support import matrix_of

MATRIX, PRIOR = matrix_of(Z), smooth_prior(AXIS.knots, 4 * AXIS.knots - 2)
BLOCK = next(MATRIX.map(lambda block: block))


def rounds(count):
    """Plain EM for the curves: the model after each round, and the precision that cells added."""
    model = Model(CURVES, NOISE)
    for _ in range(count):
        sums = Measured().sums(EStep.of(model).totals(BLOCK).statistics[0], model.curves, NOISE)
        model = replace(model, curves=fit_curves(sums, model.curves, NOISE.variances, PRIOR, 1)[0])
        yield model, sums.gram / NOISE.variances[:, None]


def test_the_bound_is_the_slow_sum():
    *_, (model, gram) = rounds(2)
    means, chances = model.curves.heights, EStep.of(model).place(BLOCK).posterior.on_grid
    covariances = np.linalg.inv(np.linalg.inv(PRIOR.covariance) + tridiagonal(gram))
    total = -np.sum(stats.entropy(chances, AXIS.widths[None], axis=1))
    for i, j in CELLS:
        logs = stats.norm.logpdf(Z[i, j], HATS @ means[i], np.sqrt(NOISE.variances[i]))
        spread = np.diag(HATS @ covariances[i] @ HATS.T)
        total += chances[j] @ (logs - spread / (2 * NOISE.variances[i]))
    for mean, covariance in zip(means, covariances, strict=True):
        total += stats.multivariate_normal(PRIOR.mean, PRIOR.covariance).logpdf(mean)
        total -= np.trace(np.linalg.solve(PRIOR.covariance, covariance)) / 2
        total += stats.multivariate_normal(mean, covariance).entropy()
    assert lower_bound(MATRIX, model, PRIOR, gram, None).sum() == pytest.approx(total)


def test_the_bound_rises_and_stays_just_under_the_evidence():
    bounds = [lower_bound(MATRIX, model, PRIOR, gram, None).sum() for model, gram in rounds(8)]
    assert (np.diff(bounds) > 0).all()
    # The evidence by importance sampling of the curves, from a wider copy of their posterior.
    *_, (model, gram) = rounds(8)
    covariances = 1.5 * np.linalg.inv(np.linalg.inv(PRIOR.covariance) + tridiagonal(gram))
    rng, logs, weights = np.random.default_rng(0), np.zeros((2000, 30, len(HATS))), 0
    for i, pair in enumerate(zip(model.curves.heights, covariances, strict=True)):
        drawn = rng.multivariate_normal(*pair, 2000).reshape(-1, SIZE)
        weights += stats.multivariate_normal(PRIOR.mean, PRIOR.covariance).logpdf(drawn)
        weights -= stats.multivariate_normal(*pair).logpdf(drawn)
        sd = np.sqrt(NOISE.variances[i])
        logs += np.nan_to_num(stats.norm.logpdf(Z[i, :, None], (drawn @ HATS.T)[:, None], sd))
    evidence = logsumexp(weights + logsumexp(logs, axis=2, b=AXIS.widths).sum(axis=1)) - np.log(
        2000
    )
    assert evidence - 3 < bounds[-1] < evidence
