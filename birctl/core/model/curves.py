"""Row curves, and the step that fits them to the column positions."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.parallel import ordered_map, slices
from birctl.core.model.axis import Axis
from birctl.core.model.observation import Censored, Piled, Undetected
from birctl.core.model.prior import CurvePrior, PriorSums
from birctl.core.model.row_posteriors import PriorBasis, exact_posteriors
from birctl.core.model.stretch_prior import StretchPrior
from birctl.core.stats.censoring import Evidence
from birctl.core.stats.rowwise import isotonic_rows, ratio

# Of the rows' K x K matrices, so that a batch stays in the processor's cache.
ENTRIES_AT_ONCE = 1 << 18
# One seen column stands for at most nine unseen ones, or a stray value would bend every curve.
MOST_UNSEEN = 0.9
# With more rows, each is solved only in the directions that its own cells can move.
MOST_EXACT_ROWS = 2000


@dataclass(frozen=True)
class Curves:
    """Non-decreasing curves in standard units, with the noise around them.

    `heights` (m x K) are the values at the knots, `variances` their posterior variances and
    `covariances` (m x K - 1) those of neighbours. The noise is Student's t with `dof` degrees of
    freedom (infinite for Gaussian noise) and squared scale `noise`.
    What is on a grid here is on the axis's coarse one.
    """

    axis: Axis
    heights: Array
    variances: Array
    covariances: Array
    noise: Array
    dof: float
    undetected: Undetected | None = None  # what a gap means, unless gaps are random
    piles: tuple[Piled, ...] = ()
    noise_shape: Array | None = None  # m x K: h_i(t), the factor on `noise` at each level
    stretch_prior: StretchPrior | None = None  # of the positions, under planned gaps

    @property
    def censored(self) -> list[Censored]:
        return [self.undetected, *self.piles] if self.undetected else [*self.piles]

    @cached_property
    def grid_heights(self) -> Array:
        return self.axis.coarse.on_grid(self.heights)

    @cached_property
    def grid_variances(self) -> Array:
        return self.axis.coarse.on_grid(self.variances)

    @property
    def grid_noise(self) -> Array:
        """The variance of the Gaussian that stands for the noise beside a limit."""
        shape = 1 if self.noise_shape is None else self.axis.coarse.on_grid(self.noise_shape)
        return np.asarray(self.noise[:, None] * gaussian_stand_in(self.dof) * shape)

    @property
    def has_weights(self) -> bool:
        """Whether a cell's weight depends on its column's position."""
        return bool(np.isfinite(self.dof)) or self.noise_shape is not None

    @cached_property
    def evidence(self) -> list[Evidence]:
        """Of each kind of censored cell, on the grid."""
        return [kind.on_grid(self.grid_heights, self.grid_noise) for kind in self.censored]

    def squares(self, rows: slice = slice(None)) -> Array:
        """m x (2K - 1): the expected square of each curve, in the axis's quadratic features."""
        heights = self.heights[rows]
        neighbours = heights[:, :-1] * heights[:, 1:] + self.covariances[rows]
        return np.hstack([heights**2 + self.variances[rows], 2 * neighbours])

    @property
    def batches(self) -> list[slice]:
        """Runs of rows that stay in the processor's cache."""
        return slices(len(self.heights), ENTRIES_AT_ONCE // (8 * self.heights.shape[1]))

    @cached_property
    def unseen(self) -> Array:
        """At each grid point, the chance that no row detects a column."""
        if not self.undetected:
            return np.zeros(len(self.axis.coarse.widths))
        if self.undetected.unseen is not None:
            return self.undetected.unseen
        return np.asarray(np.minimum(np.exp(self.evidence[0].log_chance.sum(axis=0)), MOST_UNSEEN))


def gaussian_stand_in(dof: float) -> float:
    """The variance of the Gaussian with about the central 80% of Student's t of unit scale."""
    return 1 + 1.6 / dof + 3 / dof**2


class RowSums(NamedTuple):
    """All that the curve step needs of the data: weighted sums over each row's cells."""

    target: Array  # value times the hat functions
    gram: Array  # the diagonal and the next diagonal of the normal equations
    squares: Array
    cells: Array  # the sum of u alone, without the noise's shape

    def errors(self, curves: Curves) -> Array:
        """Each row's expected sum of weighted squared residuals."""
        errors = self.squares.copy()
        for rows in curves.batches:
            errors[rows] += np.einsum("ik,ik->i", curves.squares(rows), self.gram[rows])
            errors[rows] -= 2 * np.einsum("ik,ik->i", curves.heights[rows], self.target[rows])
        return errors

    def support(self) -> Array:
        """Rows x knots: the sum of u E[B], which is about the number of cells near each knot."""
        size = self.target.shape[1]
        beside = np.eye(size - 1, size) + np.eye(size - 1, size, 1)
        return np.asarray(self.gram @ np.vstack([np.eye(size), beside]).astype(self.gram.dtype))


def censored_sums(curves: Curves, masses: Array) -> tuple[RowSums, Array, Array]:
    """What cells past a limit add to the curve step, and to the errors and weights of the noise.

    `masses` is kinds x rows x Q. One Newton step takes log p(g) as a Gaussian observation of
    precision h = `information` at g + slope / h. For the noise, the score in sigma^2 is zero when
    the sums of slope^2 + h Var[g] and of the curvature are equal.
    """
    size, noise = len(curves.axis.knots), curves.noise[:, None]
    weights, natural, errors = np.zeros((3, *masses.shape[1:]))
    for mass, evidence in zip(masses, curves.evidence, strict=True):
        weights += mass * evidence.information
        natural += mass * (evidence.slope + evidence.information * curves.grid_heights)
        errors += mass * ratio(evidence.slope**2, evidence.past) * curves.grid_noise
    errors += weights * curves.grid_variances
    features = curves.axis.coarse.features
    sums = RowSums(
        noise * natural @ features[:, :size],
        noise * weights @ features[:, size:],
        *np.zeros((2, len(noise))),
    )
    return sums, curves.noise * errors.sum(axis=1), (weights * curves.grid_noise).sum(axis=1)


def fit_curves(
    sums: RowSums, curves: Curves, prior: CurvePrior, threads: int
) -> tuple[Curves, PriorSums]:
    """Each row's posterior under the prior N(mu, Sigma), projected onto the monotone curves:

        V_i = (G_i / sigma_i^2 + Sigma^-1)^-1,   c_i = mu + V_i (b_i - G_i mu) / sigma_i^2,

    with the tridiagonal G_i = sum_j u_ij E[B B'] and b_i = sum_j u_ij z_ij E[B]. The projection is
    isotonic regression weighted by 1 / diag(V_i). Costs O(m K^3), or less; see `row_posteriors.py`.
    """
    size = len(curves.axis.knots)
    basis = PriorBasis.of(prior) if len(curves.noise) > MOST_EXACT_ROWS else None
    chunks = slices(len(curves.noise), ENTRIES_AT_ONCE // size // (2 if basis else size))
    heights, variances, covariances = (np.empty((len(curves.noise), size - k)) for k in (0, 0, 1))

    def fit(rows: slice) -> PriorSums:
        heights[rows], variances[rows], covariances[rows], evidence = _fit_rows(
            sums, curves.noise, prior, basis, rows
        )
        return evidence

    prior_sums = PriorSums(*map(sum, zip(*ordered_map(fit, chunks, threads), strict=True)))
    return replace(
        curves, heights=heights, variances=variances, covariances=covariances
    ), prior_sums


def fit_shared_curve(sums: RowSums, curves: Curves, prior: CurvePrior) -> Curves:
    """One curve for all rows, which replicate each other."""
    pooled = RowSums(*((1 / curves.noise @ part)[None] for part in sums))
    fitted = _fit_rows(pooled, np.ones(1), prior, None, slice(None))[:3]
    heights, variances, covariances = (np.repeat(part, len(curves.noise), 0) for part in fitted)
    return replace(curves, heights=heights, variances=variances, covariances=covariances)


def _fit_rows(
    sums: RowSums, noise: Array, prior: CurvePrior, basis: PriorBasis | None, rows: slice
) -> tuple[Array, Array, Array, PriorSums]:
    bands, target = sums.gram[rows] / noise[rows, None], sums.target[rows] / noise[rows, None]
    seen = np.asarray(bands.any(axis=1))
    found = (
        basis.posteriors(bands, target, seen)
        if basis
        else exact_posteriors(prior, bands, target, seen)
    )
    offsets, (variances, covariances) = (
        found.means[seen] - prior.mean,
        np.hsplit(found.bands, [len(prior.mean)]),
    )
    # The prior learns from the unprojected curves: projected ones would ratchet its slope up.
    prior_sums = PriorSums(len(offsets), offsets.sum(axis=0), offsets.T @ offsets, found.total)
    return isotonic_rows(found.means, 1 / variances), variances, covariances, prior_sums
