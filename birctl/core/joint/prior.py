"""The Gaussian prior on curves. It starts as smoothness, and is then learned from all rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from birctl.base.arrays import Array

CORRELATION_LENGTH = 0.2
# The weights, in rows, of the first prior and of a stationary version of the learned one.
FIRST_WEIGHT = 0.1
STATIONARY_WEIGHT = 12


class PriorEvidence(NamedTuple):
    """Sums over rows of the posterior curve's offset from the prior mean, its square and doubt."""

    rows: Any
    offset: Any
    scatter: Any
    doubt: Any


@dataclass(frozen=True)
class CurvePrior:
    mean: Array
    covariance: Array
    first_mean: Array
    first_covariance: Array

    def updated(self, evidence: PriorEvidence) -> CurvePrior:
        """One EM step. With few rows, the first prior keeps mean and covariance smooth."""
        rows = evidence.rows
        if rows < 2:
            return self
        shift = evidence.offset / rows
        between = (evidence.scatter - rows * np.outer(shift, shift)) / (rows - 1)
        covariance = between + evidence.doubt / rows
        covariance = (
            rows * covariance
            + STATIONARY_WEIGHT * _stationary(covariance)
            + FIRST_WEIGHT * self.first_covariance
        ) / (rows + STATIONARY_WEIGHT + FIRST_WEIGHT)
        gap = self.mean + shift - self.first_mean
        pull = np.linalg.solve(self.first_covariance + covariance / rows, gap)
        mean = self.first_mean + self.first_covariance @ pull
        return replace(self, mean=mean, covariance=(covariance + covariance.T) / 2)


def smooth_prior(knots: Array, typical: Array) -> CurvePrior:
    """Curves near the `typical` one: shifted, stretched and smoothly bent.

    Distance counts both position and height, so that curves bend freely where they are steep.
    """
    centred = typical - np.interp(0.5, knots, typical)
    along = (knots + typical / np.sqrt(12)) / 2
    distance = np.sqrt(3) * np.abs(along[:, None] - along) / CORRELATION_LENGTH
    bends = (1 + distance) * np.exp(-distance)
    covariance = 1 + 0.3 * np.outer(centred, centred) + 0.15 * bends + 1e-5 * np.eye(len(knots))
    return CurvePrior(typical, covariance, typical, covariance)


def _stationary(covariance: Array) -> Array:
    """The covariance with the same variance at each cosine frequency, and no other structure."""
    index = np.arange(len(covariance))
    waves = np.cos(np.pi * np.outer(index + 0.5, index) / len(index))
    waves /= np.linalg.norm(waves, axis=0)
    result: Array = (waves * np.diag(waves.T @ covariance @ waves)) @ waves.T
    return result
