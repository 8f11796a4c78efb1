"""Row curves, and the step that fits them to the column positions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.parallel import ordered_map, slices
from birctl.core.joint.axis import Axis
from birctl.core.joint.prior import CurvePrior, PriorEvidence
from birctl.core.stats.regression import gaussian_posterior
from birctl.core.stats.rowwise import isotonic_rows

ENTRIES_AT_ONCE = 1 << 18


@dataclass(frozen=True)
class Curves:
    """Non-decreasing curves in standard units, with the noise around them.

    `heights` (m x K) are the values at the knots, `variances` their posterior variances and
    `covariances` (m x K - 1) those of neighbours. The noise is Student's t with `tail` degrees of
    freedom (infinite for Gaussian noise) and squared scale `noise`.
    """

    axis: Axis
    heights: Array
    variances: Array
    covariances: Array
    noise: Array
    tail: float

    def squares(self) -> Array:
        """m x (2K - 1): the expected square of each curve, in the axis's quadratic features."""
        neighbours = self.heights[:, :-1] * self.heights[:, 1:] + self.covariances
        return np.hstack([self.heights**2 + self.variances, 2 * neighbours])


class RowSums(NamedTuple):
    """All that the curve step needs of the data: weighted sums over each row's cells."""

    target: Array  # value times the hat functions
    gram: Array  # the diagonal and the next diagonal of the normal equations
    squares: Array

    def errors(self, curves: Curves) -> Array:
        """Each row's expected sum of weighted squared residuals."""
        fitted = np.einsum("ik,ik->i", curves.squares(), self.gram)
        errors: Array = self.squares - 2 * np.einsum("ik,ik->i", curves.heights, self.target)
        errors += fitted
        return errors

    def weights(self) -> Array:
        size = self.target.shape[1]
        total: Array = self.gram[:, :size].sum(axis=1) + 2 * self.gram[:, size:].sum(axis=1)
        return total


def fit_curves(
    sums: RowSums, curves: Curves, prior: CurvePrior, threads: int
) -> tuple[Curves, PriorEvidence]:
    """Each row's posterior under the prior, projected onto the monotone curves."""
    size = len(curves.axis.knots)
    chunks = slices(len(curves.noise), ENTRIES_AT_ONCE // size**2)
    parts = list(ordered_map(partial(_fit_rows, sums, curves.noise, prior), chunks, threads))
    heights, variances, covariances = (np.vstack([part[at] for part in parts]) for at in range(3))
    evidence = PriorEvidence(*map(sum, zip(*(part[3] for part in parts), strict=True)))
    return Curves(curves.axis, heights, variances, covariances, curves.noise, curves.tail), evidence


def fit_shared_curve(sums: RowSums, curves: Curves, prior: CurvePrior) -> Curves:
    """One curve for all rows, which replicate each other."""
    pooled = RowSums(*((1 / curves.noise @ part)[None] for part in sums))
    fitted = _fit_rows(pooled, np.ones(1), prior, slice(None))[:3]
    heights, variances, covariances = (np.repeat(part, len(curves.noise), 0) for part in fitted)
    return Curves(curves.axis, heights, variances, covariances, curves.noise, curves.tail)


def _fit_rows(
    sums: RowSums, noise: Array, prior: CurvePrior, rows: slice
) -> tuple[Array, Array, Array, PriorEvidence]:
    bands, target = sums.gram[rows] / noise[rows, None], sums.target[rows] / noise[rows, None]
    size = target.shape[1]
    gram = np.zeros((len(bands), size * size))
    gram[:, :: size + 1] = bands[:, :size]
    gram[:, 1 :: size + 1] = gram[:, size :: size + 1] = bands[:, size:]
    heights, spread = gaussian_posterior(
        gram.reshape(-1, size, size), target, prior.mean, prior.covariance
    )
    seen = bands.any(axis=1)
    offsets = heights[seen] - prior.mean
    # The prior learns from the unprojected curves: projected ones would ratchet its slope up.
    doubt = np.tensordot(seen.astype(float), spread, 1)
    evidence = PriorEvidence(len(offsets), offsets.sum(axis=0), offsets.T @ offsets, doubt)
    variances, covariances = (np.diagonal(spread, offset, 1, 2).copy() for offset in (0, 1))
    return isotonic_rows(heights, 1 / variances), variances, covariances, evidence
