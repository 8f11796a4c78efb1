"""Each row's posterior from its tridiagonal normal equations: exactly, or in few directions.

Write c = mu + U x with Sigma = U U', so that x has the prior N(0, I) and the precision I + U' G U.
A short row moves only the few leading x, which are solved together. Each other x is solved by
itself, given those. That costs O(K r^2 + r^3) for r leading ones, in place of O(K^3).
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.prior import CurvePrior
from birctl.core.stats.inverses import inverses
from birctl.core.stats.regression import gaussian_posterior

# A row takes the first of these numbers of leading directions that is enough, or else all.
RANKS = 3, 5, 8, 12, 16
# It is enough if the row adds less than this, in all, to the other directions' precisions of 1.
MOST_LEFT = 0.5


class RowPosteriors(NamedTuple):
    """The mean of each row's heights, the bands of their covariance, and its sum over the rows."""

    means: Array
    bands: Array  # of the covariances: the diagonal, and then the next one
    total: Array  # K x K: the sum of the `seen` rows' covariances


def tridiagonal(bands: Array) -> Array:
    """Rows x K x K, from the diagonals followed by the next diagonals."""
    size = (bands.shape[1] + 1) // 2
    gram = np.zeros((len(bands), size * size))
    gram[:, :: size + 1] = bands[:, :size]
    gram[:, 1 :: size + 1] = gram[:, size :: size + 1] = bands[:, size:]
    return gram.reshape(-1, size, size)


def exact_posteriors(prior: CurvePrior, bands: Array, target: Array, seen: Array) -> RowPosteriors:
    """By one inverse for each row."""
    gram = tridiagonal(bands)
    means, covariances = gaussian_posterior(gram, target, prior.mean, prior.covariance)
    diagonals = [np.diagonal(covariances, offset, 1, 2) for offset in (0, 1)]
    total = np.einsum("i,iab->ab", seen.astype(float), covariances)
    return RowPosteriors(means, np.hstack(diagonals), total)


class PriorBasis(NamedTuple):
    """The prior's principal directions, in which many rows' posteriors are found faster."""

    prior: CurvePrior
    directions: Array  # U, the widest first
    pairs: Array  # (2K - 1) x K x K: the bands of the symmetric part of u_a u_b'

    @classmethod
    def of(cls, prior: CurvePrior) -> PriorBasis:
        """Costs one decomposition of the prior."""
        variances, vectors = np.linalg.eigh(prior.covariance)
        u = (vectors * np.sqrt(np.maximum(variances, 0)))[:, ::-1]
        beside = u[:-1, :, None] * u[1:, None]
        pairs = np.vstack([u[:, :, None] * u[:, None], (beside + beside.swapaxes(1, 2)) / 2])
        return cls(prior, np.ascontiguousarray(u), pairs)

    def posteriors(self, bands: Array, target: Array, seen: Array) -> RowPosteriors:
        """The fast counterpart of `exact_posteriors`."""
        size = target.shape[1]
        # Each entry beside the diagonal stands twice in G.
        doubled = bands * np.repeat([1, 2], [size, size - 1])
        information = doubled @ np.einsum("kaa->ka", self.pairs)
        ranks = [rank for rank in RANKS if rank < size]
        choice = np.sum(information @ (np.arange(size)[:, None] >= ranks) > MOST_LEFT, axis=1)
        means = np.empty(target.shape)
        covariances = np.empty(bands.shape)
        total = np.zeros((size, size))
        for at in np.flatnonzero(np.bincount(choice)):
            rows = np.flatnonzero(choice == at)
            if at == len(ranks):
                part = exact_posteriors(self.prior, bands[rows], target[rows], seen[rows])
            else:
                of_rows = (x[rows] for x in (doubled, information, target, seen))
                part = self._in_rank(ranks[at], *of_rows)
            means[rows], covariances[rows] = part.means, part.bands
            total += part.total
        return RowPosteriors(means, covariances, total)

    def _in_rank(
        self, rank: int, doubled: Array, information: Array, target: Array, seen: Array
    ) -> RowPosteriors:
        mean, (leading, others) = self.prior.mean, np.hsplit(self.directions, [rank])
        pairs = self.pairs[:, :rank, :rank].reshape(-1, rank**2)
        precisions = (pairs.T @ doubled.T).reshape(rank, rank, -1) + np.eye(rank)[..., None]
        covariances = inverses(precisions.transpose(2, 0, 1))
        gradient = (target - _times(doubled, mean[None])) @ leading
        means = mean + np.einsum("iab,ib->ia", covariances, gradient) @ leading.T
        variances = 1 / (1 + information[:, rank:])
        means += (variances * ((target - _times(doubled, means)) @ others)) @ others.T
        flat, counted = covariances.transpose(1, 2, 0).reshape(rank**2, -1), seen.astype(float)
        bands = flat.T @ pairs.T + variances @ np.einsum("kaa->ak", self.pairs)[rank:]
        total = leading @ (flat @ counted).reshape(rank, rank) @ leading.T
        return RowPosteriors(means, bands, total + (others * (counted @ variances)) @ others.T)


def _times(doubled: Array, curves: Array) -> Array:
    """G c for each row."""
    size = curves.shape[1]
    product, beside = doubled[:, :size] * curves, doubled[:, size:] / 2
    product[:, :-1] += beside * curves[:, 1:]
    product[:, 1:] += beside * curves[:, :-1]
    return np.asarray(product)
