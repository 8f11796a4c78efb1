"""The Gaussian prior on curves. It starts as smoothness, and is then learned from all rows."""

from __future__ import annotations

from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen

# The first prior's variances, in standard units. It is loose: a row may be shifted by its own sd,
# stretched by about half, and bent by about 0.4 sd over a fifth of the axis.
SHIFT_VARIANCE, STRETCH_VARIANCE, BEND_VARIANCE = 1, 0.3, 0.15
CORRELATION_LENGTH = 0.2
# Keeps the covariance invertible where knots nearly coincide.
KNOT_VARIANCE = 1e-5
# The weights, in rows, of the first prior and of a stationary version of the learned one. The first
# only keeps variances above zero; the second stops a few rows from teaching their chance wiggles.
FIRST_WEIGHT = 0.1
STATIONARY_WEIGHT = 12


class PriorSums(NamedTuple):
    """Over rows: the sums of c_i - mu, of its outer square, and of the posterior covariance."""

    rows: Any
    offset: Any
    scatter: Any
    covariance: Any


@frozen
class CurvePrior:
    """The Gaussian law of a curve's heights at the knots, which all rows share."""

    mean: Array
    covariance: Array
    first_mean: Array
    first_covariance: Array
    free_shift: float = 0  # a variance of the rows' levels that is never learned away

    def updated(self, prior_sums: PriorSums) -> CurvePrior:
        """The M-step for mu and Sigma, each shrunk toward the first prior N(mu_0, Sigma_0):

            S = sample covariance of the c_i + mean of their posterior covariances
            Sigma = weighted mean of S (weight m), its stationary version, and Sigma_0
            mu = mu_0 + Sigma_0 (Sigma_0 + Sigma / m)^-1 (mean of the c_i - mu_0)

        All are K or K x K, and the cost is O(K^3).
        """
        rows = prior_sums.rows
        if rows < 2:
            return self
        shift = prior_sums.offset / rows
        between = (prior_sums.scatter - rows * np.outer(shift, shift)) / (rows - 1)
        covariance = between + prior_sums.covariance / rows
        total = rows * covariance + STATIONARY_WEIGHT * _stationary(covariance)
        total += FIRST_WEIGHT * self.first_covariance
        covariance = total / (rows + STATIONARY_WEIGHT + FIRST_WEIGHT)
        gap = self.mean + shift - self.first_mean
        pull = np.linalg.solve(self.first_covariance + covariance / rows, gap)
        mean = self.first_mean + self.first_covariance @ pull
        covariance = (covariance + covariance.T) / 2 + self.free_shift
        return replace(self, mean=mean, covariance=covariance)


def smooth_prior(knots: Array, typical: Array, free_shift: float = 0) -> CurvePrior:
    """Curves near the `typical` one: shifted, stretched and smoothly bent.

    Distance counts both position and height, so that curves bend freely where they are steep.
    """
    centred = typical - np.interp(0.5, knots, typical)
    along = (knots + typical / np.sqrt(12)) / 2
    straight = SHIFT_VARIANCE + STRETCH_VARIANCE * np.outer(centred, centred)
    bends = BEND_VARIANCE * _matern(np.abs(along[:, None] - along))
    covariance = straight + bends + KNOT_VARIANCE * np.eye(len(knots))
    return CurvePrior(typical, covariance, typical, covariance, free_shift)


def _matern(distance: Array) -> Array:
    """The Matern correlation of order 3/2, whose curves have one derivative."""
    scaled = np.sqrt(3) * distance / CORRELATION_LENGTH
    return np.asarray((1 + scaled) * np.exp(-scaled))


def _stationary(covariance: Array) -> Array:
    """The covariance with the same variance at each cosine frequency, and no other structure."""
    waves = _cosines(len(covariance))
    return np.asarray((waves * np.einsum("ka,ka->a", waves, covariance @ waves)) @ waves.T)


@cache
def _cosines(size: int) -> Array:
    index = np.arange(size)
    waves = np.cos(np.pi * np.outer(index + 0.5, index) / size)
    return np.asarray(waves / np.linalg.norm(waves, axis=0))
