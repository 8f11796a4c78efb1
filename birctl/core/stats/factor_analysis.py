"""Bayesian factor analysis of a matrix with gaps, by variational EM.

    z_ij = a_i + l_i . s_j + e_ij
    s_j ~ N(0, I),   e_ij ~ N(0, psi_i),   (a_i, l_i) ~ N(mu, Sigma)

With one factor it gives the first column scores; with r of them, a correction for `impute`. A round
costs O(cells r^2 + (m + n) r^3).
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.base.journal import Tick
from birctl.base.parallel import ordered_map, slices
from birctl.core.stats.conventions import JITTER, PRIOR_CELLS, ROWS_AT_ONCE
from birctl.core.stats.inverses import inverses
from birctl.core.stats.regression import gaussian_posterior, shrunk_variances
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.predictions import Query

# Rounds times rows. With very many rows, a few rounds fix the scores well enough.
ROW_BUDGET, LEAST_ROUNDS, MOST_ROUNDS = 4e6, 4, 20
# EM stops when the mean log noise variance moves less; predictions have long stopped improving.
TOLERANCE = 3e-3
# In standard units: keeps the scores' precision matrices well conditioned.
NOISE_FLOOR = 1e-5
# EM does the rest, so rough components will do as a start.
POWER_STEPS = 4
# At the start the noise has this share of the variance: little, so that weak factors get a hearing.
FIRST_NOISE_SHARE = 0.1
# The flat start and the first prior each give about half of a standard value's variance.
HALF_VARIANCE = 0.5
# Products in float32 pay from this many entries, and its digits serve above this noise variance.
SINGLE_ENTRIES, SINGLE_NOISE = 1e6, 0.01
# A factor is dropped when all rows together would add less than this to its score's precision of 1.
LEAST_STRENGTH = 0.1
# One round of EM undoes only part of what the left-out cells taught, and the less the longer a row
# is. Rows of these lengths take steps this much longer, and held-out errors on real tables are then
# within about 5% of those of a fit from scratch.
JACKKNIFE_CELLS, JACKKNIFE_STEPS = (15, 60), (1.4, 2.3)
# Among this many rows per factor, components within this factor of the weakest are the noise's.
BULK_ROWS, BULK_FACTOR = 10, 1.25


@frozen
class Factors:
    """Per row: `weights` are the offset and then the loadings, `variances` their variances."""

    weights: Array
    variances: Array
    noise: Array

    @property
    def offsets(self) -> Array:
        """Each row's mean, a_i."""
        return self.weights[:, 0]

    @property
    def loadings(self) -> Array:
        """Rows x factors, l_i."""
        return self.weights[:, 1:]

    def score_covariance(self, mask: Any) -> Array:
        """Columns x factors x factors: how uncertain the scores are, given which rows saw them."""
        rank = self.loadings.shape[1]
        precision = _pair_products(self.loadings)
        precision[:, _diagonal(rank)] += self.variances[:, 1:]
        of_rows = (precision / self.noise[:, None]).T.astype(mask.dtype)
        precision = np.ascontiguousarray(of_rows @ mask, float)
        precision[_diagonal(rank)] += 1
        return inverses(precision[_places(rank)].transpose(2, 0, 1))

    def without_weak(self, seen: Array) -> Factors:
        """Turned to their principal axes, without those that say next to nothing of a column."""
        scaled = (self.loadings / np.sqrt(self.noise)[:, None])[seen]
        strengths, axes = np.linalg.eigh(scaled.T @ scaled)
        kept = strengths >= min(LEAST_STRENGTH, strengths[-1])
        if kept.all():
            return self
        weights = np.column_stack([self.offsets, self.loadings @ axes[:, kept]])
        of_loadings = self.variances[:, 1:] @ axes[:, kept] ** 2
        return Factors(weights, np.column_stack([self.variances[:, 0], of_loadings]), self.noise)

    def scores(self, block: Block) -> tuple[Array, Array]:
        """Each column's posterior mean (n x r) and covariance (n x r x r):

        C_j = (I + sum_i E[l_i l_i'] / psi_i)^-1,   s_j = C_j sum_i l_i (z_ij - a_i) / psi_i.
        """
        return self.weighted_scores(*block.mask_and_values())

    def weighted_scores(self, mask: Any, values: Any) -> tuple[Array, Array]:
        """The same for operators that hold each cell's weight, and its weight times its value."""
        covariance = self.score_covariance(mask)
        gain = self.loadings / self.noise[:, None]
        natural_mean = gain.T.astype(values.dtype) @ values
        natural_mean -= (gain.T * self.offsets).astype(mask.dtype) @ mask
        return np.einsum("jab,bj->aj", covariance, natural_mean).T, covariance

    def mean(self, scores: Array, query: Query) -> Array:
        """a_i + l_i . s_j at the cells of the query."""
        return np.asarray(self.offsets[query.rows] + query.products(self.loadings, scores))

    def predictive_variance(self, covariance: Array, query: Query) -> Array:
        """Of a new value, given the covariance of its column's scores."""
        return np.asarray(self.variance(covariance, query) + self.noise[query.rows])

    def variance(self, covariance: Array, query: Query) -> Array:
        """l_i' C_j l_i, which the doubt over the scores adds at each cell."""
        return query.products(_pair_products(self.loadings), _packed(covariance)).clip(0)

    def at_every_cell(self, scores: Array, covariance: Array) -> tuple[Array, Array]:
        """The `mean` and the `variance`, row by row in memory."""
        means = self.weights @ np.vstack([np.ones(len(scores)), scores.T])
        return means, _pair_products(self.loadings) @ _packed(covariance).T


def flat_start(rows: int) -> Factors:
    """One factor that all rows follow alike: its scores are the column means."""
    weights = np.tile([0.0, np.sqrt(HALF_VARIANCE)], (rows, 1))
    return Factors(weights, np.zeros((rows, 2)), np.full(rows, HALF_VARIANCE))


def principal_start(matrix: PartialMatrix, guess: Array, rank: int, columns: int) -> Factors:
    """The `rank` leading components of the matrix with its gaps as zeros, by subspace iteration.

    The more vectors the random `guess` has beyond those, the less of it is left in the result.
    """
    basis = guess
    dtype = np.float32 if matrix.shape[0] * matrix.shape[1] > SINGLE_ENTRIES else float
    for _ in range(POWER_STEPS):
        image = matrix.sum(partial(_power_step, basis.astype(dtype))).astype(float)
        basis, sizes, _ = np.linalg.svd(image, full_matrices=False)
    basis, sizes = basis[:, :rank], sizes[:rank]
    counts, squares = matrix.sum(row_squares).T
    share = counts.sum() / (np.count_nonzero(counts) * columns)
    if np.count_nonzero(counts) >= BULK_ROWS * len(sizes):
        # Two more than stand out, since the gaps' zeros can hide a weak one.
        kept = 2 + np.count_nonzero(sizes > BULK_FACTOR * np.median(sizes[-4:]))
        basis, sizes = basis[:, :kept], sizes[:kept]
    loadings = basis * np.sqrt(sizes / (share * columns))
    weights = np.column_stack([np.zeros(len(basis)), loadings])
    noise = np.full(len(basis), max(FIRST_NOISE_SHARE * squares.sum() / counts.sum(), NOISE_FLOOR))
    return Factors(weights, np.zeros_like(weights), noise)


def fit_factors(
    matrix: PartialMatrix, start: Factors, tick: Tick, rounds: int = MOST_ROUNDS
) -> Factors:
    """By EM from `start`, until the mean log noise variance moves less than TOLERANCE."""

    def e_step(factors: Factors) -> FactorSums:
        tick()
        is_single = np.prod(matrix.shape) > SINGLE_ENTRIES and factors.noise.min() > SINGLE_NOISE
        return matrix.sum(partial(_row_sums, factors, np.float32 if is_single else float))

    return climb(e_step, start, matrix.threads, rounds)


def refitted(part: PartialMatrix, factors: Factors, counts: Array, tick: Tick) -> Factors:
    """As if fitted to this `part` of their cells alone, by one long step: a one-step jackknife."""
    stepped = fit_factors(part, factors, tick, 1)
    steps = np.interp(counts, JACKKNIFE_CELLS, JACKKNIFE_STEPS)[:, None]
    return replace(stepped, weights=factors.weights + steps * (stepped.weights - factors.weights))


def climb(
    e_step: Callable[[Factors], FactorSums], start: Factors, threads: int, rounds: int = MOST_ROUNDS
) -> Factors:
    """Variational EM, until the mean log noise variance moves by less than TOLERANCE."""
    factors, height, seen = start, len(start.noise), np.ones(0, bool)
    for number in range(min(rounds, max(int(ROW_BUDGET / height), LEAST_ROUNDS))):
        if number > 1 and factors.loadings.shape[1] > 1:
            factors = factors.without_weak(seen)
        sums = _whitened(e_step(factors))
        seen = sums.counts > 0
        prior = _learned_prior(factors, seen) if factors.variances.any() else _first_prior(factors)
        solve = partial(_solve_rows, sums, factors.noise, prior)
        parts = ordered_map(solve, slices(height, ROWS_AT_ONCE), threads)
        weights, variances, errors = map(np.concatenate, zip(*parts, strict=True))
        noise = _noise(errors + sums.squares, sums.counts)
        previous, factors = factors, Factors(weights, variances, noise)
        if abs(np.average(np.log(noise / previous.noise), weights=sums.counts)) < TOLERANCE:
            break
    return factors


def row_squares(block: Block) -> Array:
    """Rows x 2: the number of cells, and the sum of their squares."""
    return np.column_stack([block.row_sums(), block.row_sums(block.values**2)])


class FactorSums(NamedTuple):
    """What a round of EM learns of the data. The sums of blocks add up."""

    gram: Array
    target: Array
    moments: Array  # of (1, scores), over all observed columns
    squares: Array
    counts: Array


class _Prior(NamedTuple):
    mean: Array
    covariance: Array


def _power_step(basis: Array, block: Block) -> Array:
    values = block.mask_and_values(basis.dtype)[1]
    return np.asarray(values @ (values.T @ basis))


def score_moments(scores: Array, covariance: Array) -> tuple[Array, Array]:
    """Per column: x = (1, scores), and the upper triangle of E[x x']."""
    design = np.vstack([np.ones(len(scores)), scores.T])
    first, second = _upper(len(design))
    products = design[first]
    products *= design[second]
    products[len(design) :] += covariance.transpose(1, 2, 0)[_upper(scores.shape[1])]
    return design.T, products.T


def _row_sums(factors: Factors, dtype: DTypeLike, block: Block) -> FactorSums:
    mask, values = block.mask_and_values(dtype)
    design, products = score_moments(*factors.weighted_scores(mask, values))
    moments = (block.col_sums() > 0).astype(float) @ products
    counts, squares = row_squares(block).T
    gram = mask @ products.astype(dtype, copy=False)
    return FactorSums(gram, values @ design.astype(dtype, copy=False), moments, squares, counts)


def _whitened(sums: FactorSums) -> FactorSums:
    """The sums as if the scores had mean 0 and covariance I, which saves EM many rounds."""
    size = sums.target.shape[1]
    moments = _unpack(sums.moments[None] / sums.moments[0], size)[0]
    change = np.linalg.inv(np.linalg.cholesky(moments))
    # Whichever are fewer are changed: the rows' matrices, or a basis of all matrices.
    is_tall = len(sums.gram) > len(sums.moments)
    changed = change @ _unpack(np.eye(len(sums.moments)) if is_tall else sums.gram, size) @ change.T
    gram = sums.gram @ changed[:, *_upper(size)] if is_tall else changed[:, *_upper(size)]
    return sums._replace(gram=gram, target=sums.target @ change.T)


def _solve_rows(sums: FactorSums, noise: Array, prior: _Prior, rows: slice) -> tuple[Array, ...]:
    """Weights, their variances, and the expected squared errors less the squared values."""
    target = sums.target[rows]
    gram = _unpack(sums.gram[rows], target.shape[1])
    variances = noise[rows, None]
    best, posterior = gaussian_posterior(gram / variances[..., None], target / variances, *prior)
    errors = np.einsum("ik,ik->i", best, np.einsum("ikl,il->ik", gram, best) - 2 * target)
    errors += np.einsum("ikl,ikl->i", gram, posterior)
    return best, np.einsum("ikk->ik", posterior).copy(), errors


def _noise(errors: Array, counts: Array) -> Array:
    pooled = errors.sum() / counts.sum()
    noise = shrunk_variances(ratio(errors + PRIOR_CELLS * pooled, counts + PRIOR_CELLS), counts)
    noise[noise < NOISE_FLOOR] = NOISE_FLOOR
    return noise


def _first_prior(start: Factors) -> _Prior:
    return _Prior(start.weights.mean(axis=0), HALF_VARIANCE * np.eye(start.weights.shape[1]))


def _learned_prior(factors: Factors, seen: Array) -> _Prior:
    """A factor that the rows do not need gets a prior near zero, and so switches off."""
    weights = factors.weights[seen]
    mean = weights.sum(axis=0) / (len(weights) + 1)
    covariance = (weights - mean).T @ (weights - mean) / len(weights)
    return _Prior(mean, covariance + np.diag(factors.variances[seen].mean(axis=0) + JITTER))


@cache
def _upper(size: int) -> tuple[Array, Array]:
    first, second = np.triu_indices(size)
    return first, second


def _packed(covariance: Array) -> Array:
    """The upper triangles, with each entry off the diagonal standing for two."""
    first, second = _upper(covariance.shape[1])
    return np.asarray(covariance[:, first, second] * np.where(first == second, 1, 2))


def _pair_products(columns: Array) -> Array:
    first, second = _upper(columns.shape[1])
    return np.asarray(columns.take(first, axis=1) * columns.take(second, axis=1))


@cache
def _diagonal(size: int) -> Array:
    return np.flatnonzero(np.equal(*_upper(size)))


def _unpack(upper: Array, size: int) -> Array:
    """Symmetric matrices from their upper triangles."""
    return upper.take(_places(size), axis=1)


@cache
def _places(size: int) -> Array:
    places = np.empty((size, size), np.int64)
    first, second = _upper(size)
    places[first, second] = places[second, first] = np.arange(len(first))
    return places
