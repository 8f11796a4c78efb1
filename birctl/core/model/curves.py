"""Row curves, and the step that fits them to the column positions."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.base.parallel import ordered_map, slices
from birctl.core.model.axis import Axis
from birctl.core.model.prior import CurvePrior, PriorSums
from birctl.core.model.row_posteriors import PriorBasis, exact_posteriors
from birctl.core.stats.conventions import ENTRIES_AT_ONCE, MOST_LINES
from birctl.core.stats.rowwise import isotonic_rows


@frozen
class Curves:
    """The posterior of each row's non-decreasing curve, in standard units.

    `heights` (m x K) are the values at the knots, `variances` their posterior variances and
    `covariances` (m x K - 1) those of neighbouring knots.
    """

    axis: Axis
    heights: Array
    variances: Array
    covariances: Array

    @cached_property
    def grid_heights(self) -> Array:
        """The heights on the coarse grid."""
        return self.axis.coarse.on_grid(self.heights)

    @cached_property
    def grid_variances(self) -> Array:
        """The variances on the coarse grid."""
        return self.axis.coarse.on_grid(self.variances)

    def squares(self, rows: slice = slice(None)) -> Array:
        """m x (2K - 1): the expected square of each curve, in the axis's quadratic features."""
        heights = self.heights[rows]
        neighbours = heights[:, :-1] * heights[:, 1:] + self.covariances[rows]
        return np.hstack([heights**2 + self.variances[rows], 2 * neighbours])

    @property
    def batches(self) -> list[slice]:
        """Runs of rows that stay in the processor's cache."""
        return slices(len(self.heights), ENTRIES_AT_ONCE // (8 * self.heights.shape[1]))


class RowSums(NamedTuple):
    """All that the M-step needs of the data. The sums of different kinds of cell add up.

    Each cell counts as a Gaussian observation z of its curve, with the variance sigma_i^2 / v for a
    weight v. B are the hat functions at its column's position.
    """

    target: Array  # rows x K: the sum of v z E[B]
    gram: Array  # the diagonal and the next diagonal of the sum of v E[B B']
    squares: Array  # the sum of v z^2
    cells: Array  # how many cells' worth of evidence on sigma_i^2 these are
    support: Array  # rows x K: about how many cells lie near each knot

    def errors(self, curves: Curves) -> Array:
        """Each row's expected sum of weighted squared residuals."""
        errors = self.squares.copy()
        for rows in curves.batches:
            errors[rows] += np.einsum("ik,ik->i", curves.squares(rows), self.gram[rows])
            errors[rows] -= 2 * np.einsum("ik,ik->i", curves.heights[rows], self.target[rows])
        return errors


def fit_curves(
    sums: RowSums, curves: Curves, noise: Array, prior: CurvePrior, threads: int
) -> tuple[Curves, PriorSums]:
    """Each row's posterior under the prior N(mu, Sigma), projected onto the monotone curves:

        V_i = (G_i / sigma_i^2 + Sigma^-1)^-1,   c_i = mu + V_i (b_i - G_i mu) / sigma_i^2,

    with the tridiagonal G_i = sum_j v_ij E[B B'] and b_i = sum_j v_ij z_ij E[B]. The projection is
    isotonic regression weighted by 1 / diag(V_i). Costs O(m K^3), or less; see `row_posteriors.py`.
    """
    size = len(curves.axis.knots)
    # With very many rows, each is solved only in the directions that its own cells can move.
    basis = PriorBasis.of(prior) if len(noise) > MOST_LINES else None
    chunks = slices(len(noise), ENTRIES_AT_ONCE // size // (2 if basis else size))
    heights, variances, covariances = (np.empty((len(noise), size - k)) for k in (0, 0, 1))

    def fit(rows: slice) -> PriorSums:
        found = _fit_rows(sums, noise, prior, basis, rows)
        heights[rows], variances[rows], covariances[rows], evidence = found
        return evidence

    prior_sums = PriorSums(*map(sum, zip(*ordered_map(fit, chunks, threads), strict=True)))
    return Curves(curves.axis, heights, variances, covariances), prior_sums


def fit_shared_curve(sums: RowSums, curves: Curves, noise: Array, prior: CurvePrior) -> Curves:
    """One curve for all rows, which replicate each other."""
    pooled = RowSums(*((1 / noise @ part)[None] for part in sums))
    fitted = _fit_rows(pooled, np.ones(1), prior, None, slice(None))[:3]
    heights, variances, covariances = (np.repeat(part, len(noise), 0) for part in fitted)
    return replace(curves, heights=heights, variances=variances, covariances=covariances)


def _fit_rows(
    sums: RowSums, noise: Array, prior: CurvePrior, basis: PriorBasis | None, rows: slice
) -> tuple[Array, Array, Array, PriorSums]:
    bands, target = sums.gram[rows] / noise[rows, None], sums.target[rows] / noise[rows, None]
    seen = np.asarray(bands.any(axis=1))
    solve = basis.posteriors if basis else partial(exact_posteriors, prior)
    found = solve(bands, target, seen)
    offsets = found.means[seen] - prior.mean
    (variances, covariances) = np.hsplit(found.bands, [len(prior.mean)])
    # The prior learns from the unprojected curves: projected ones would ratchet its slope up.
    prior_sums = PriorSums(len(offsets), offsets.sum(axis=0), offsets.T @ offsets, found.total)
    return isotonic_rows(found.means, 1 / variances), variances, covariances, prior_sums
