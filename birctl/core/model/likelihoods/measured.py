"""Cells that report their value y = g_i(t_j) + s e itself, which most do.

Each density of the noise e is a Gaussian with a random precision u. Given u the log likelihood is

    -v_ij (y_ij - g_i(t_j))^2 / (2 sigma_i^2),   with the weight v_ij = u_ij sigma_i^2 / s_ij^2.

Expanding the square turns both steps of EM into matrix products that cost O(cells K). The factor h
only weighs cells, as in quasi-likelihood, so a column is never placed by its scatter.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.model.axis import CellPlaces
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.curves import Curves, RowSums
from birctl.core.model.likelihoods.protocol import Batch, Likelihood, Terms
from birctl.core.model.noise import Noise
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block


class Coefficients(NamedTuple):
    """The model in the form that the products need."""

    curves: Curves
    noise: Noise
    linear: Array  # E[g] / sigma^2, on the hat functions
    quadratic: Array  # -E[g^2] / (2 sigma^2), on their squares and products
    between: Array  # the variance of g from each knot to the next


@frozen
class WeightedTerms(Terms):
    """With each cell's weight v, which is None where all are 1."""

    weights: Array | None = None


class Statistics(NamedTuple):
    """The fields of `RowSums`, with each row's number of cells in place of the support."""

    target: Array
    gram: Array
    squares: Array
    cells: Array
    counts: Array

    @classmethod
    def of(
        cls, target: Array, gram: Array, squares: Array, noise: Noise, batch: Batch
    ) -> Statistics:
        """With known errors, the noise step becomes a Newton step on Paule and Mandel's equation,

        sum_j E[r_ij^2] / s_ij^2 = n_i,   whose slope in sigma_i^2 is -sum_j 1 / s_ij^2.
        """
        block, excess = batch.block, noise.excess(batch.block)
        cells = counts = block.row_sums(batch.measured)
        if excess is not None:
            shares = 1 / (1 + excess / block.of_rows(noise.variances))
            cells = block.row_sums(shares if batch.measured is None else shares * batch.measured)
            squares = squares - noise.variances * (counts - cells)
        return cls(target, gram, squares, cells, counts)


@frozen
class Measured(Likelihood):
    """Every model has this likelihood, for the cells that no other claims."""

    def table(self, curves: Curves, noise: Noise, dtype: DTypeLike) -> Coefficients:
        """The coefficients of the expanded square."""
        (height, size), precision = curves.heights.shape, 1 / noise.variances[:, None]
        linear, quadratic = np.empty((height, size), dtype), np.empty((height, 2 * size - 1), dtype)
        for rows in curves.batches:
            linear[rows] = curves.heights[rows] * precision[rows]
            quadratic[rows] = curves.squares(rows) * (-0.5 * precision[rows])
        # The mean of the knots on either side, so that a mirrored table gets the mirrored weights.
        between = (curves.variances + np.roll(curves.variances, -1, axis=1)) / 2
        # A copy of the curves, so that the grids that they have cached do not travel to workers.
        return Coefficients(replace(curves), noise, linear, quadratic, between)

    def log_terms(self, table: Coefficients, batch: Batch) -> WeightedTerms:
        """-sum_i v_ij E[(y_ij - g_i(t))^2] / (2 sigma_i^2), over the rows i that measured j."""
        block, dtype, weights = batch.block, table.linear.dtype, _weights(table, batch)
        operators = counted = _operators(block, weights, dtype)
        if batch.powers is not None:
            counted = _operators(block, batch.powers * (1 if weights is None else weights), dtype)
        polynomial = table.linear.T @ counted[1], table.quadratic.T @ counted[0]
        return WeightedTerms(polynomial=polynomial, operators=operators, weights=weights)

    def statistics(
        self, table: Coefficients, batch: Batch, terms: Terms, posterior: ColumnPosterior
    ) -> Statistics:
        """Per row, the sums over its cells of v y E[B], v E[B B'] and v y^2, and their number."""
        assert isinstance(terms, WeightedTerms)
        block, (mask, values), size = batch.block, terms.operators, table.linear.shape[1]
        squares = block.values**2 if terms.weights is None else terms.weights * block.values**2
        target, gram = values @ posterior.hats, mask @ posterior.moments[:, size:]
        return Statistics.of(target, gram, block.row_sums(squares), table.noise, batch)

    def sums(self, statistics: Statistics, curves: Curves, noise: Noise) -> RowSums:
        """The statistics are those sums already. The rows of E[B B'] add up to E[B]."""
        size = statistics.target.shape[1]
        support, beside = statistics.gram[:, :size].copy(), statistics.gram[:, size:]
        support[:, 1:] += beside
        support[:, :-1] += beside
        support *= ratio(statistics.counts, support.sum(axis=1))[:, None]
        return RowSums(*statistics[:-1], support)

    def expected_log(
        self, table: Coefficients, batch: Batch, terms: Terms, posterior: ColumnPosterior
    ) -> Array:
        """The sum of log f(sqrt(E[r^2]) / s) - log s, which is the bound at the best law of u."""
        block = batch.block
        fitted, variance, noise = moments_at_cells(table.curves, table.noise, block, posterior)
        errors = np.sqrt(((block.values - fitted) ** 2 + variance) / noise)
        logs = table.noise.density.log_pdf(errors) - np.log(noise) / 2
        return block.row_sums(logs if batch.measured is None else logs * batch.measured)


def _operators(block: Block, weights: Array | None, dtype: DTypeLike) -> tuple[Any, Any]:
    if weights is None:
        return block.mask_and_values(dtype)
    return block.operator(weights, dtype), block.operator(weights * block.values, dtype)


def moments_at_cells(
    curves: Curves, noise: Noise, block: Block, posterior: ColumnPosterior
) -> tuple[Array, Array, Array]:
    """At each observed cell: the mean and the variance of g_i(t_j), and the noise's s^2."""
    hats, squares = np.hsplit(posterior.moments, [curves.heights.shape[1]])
    fitted = block.products(curves.heights, hats)
    factors = 1 if noise.factors is None else block.products(noise.factors, hats)
    scales = noise.at_cells(block, factors)
    return fitted, np.maximum(block.products(curves.squares(), squares) - fitted**2, 0), scales


def _weights(table: Coefficients, batch: Batch) -> Array | None:
    """v at the columns' last places, and 0 for a cell of another kind."""
    noise, weights = table.noise, None if batch.measured is None else batch.measured.astype(float)
    if noise.is_plain and batch.block.errors is None and noise.averaged is None:
        return weights
    block, at, factors = batch.block, None, np.ones(())
    if batch.places is not None:
        at = CellPlaces.of(block, batch.places[:, 0], table.linear.shape[1])
        factors = factors if noise.factors is None else at.line(noise.factors)[0]
    if block.marks is not None or noise.averaged is not None:
        factors = noise.at_cells(block, factors) / block.of_rows(noise.variances)
    precisions = np.ones(len(block.values))
    if not noise.density.is_gaussian:
        squares = _squared_residuals(table, batch, at)
        squares /= block.of_rows(noise.variances) * factors
        precisions = noise.density.precision(np.sqrt(squares, out=squares))
    precisions /= factors
    return precisions if weights is None else precisions * weights


def _squared_residuals(table: Coefficients, batch: Batch, at: CellPlaces | None) -> Array:
    """E[(y - g_i(t_j))^2]. With no places yet, y is measured from the curve's range."""
    curves, block = table.curves, batch.block
    if at is None or batch.places is None:
        low, high = (block.of_rows(curves.heights[:, end]) for end in (0, -1))
        outside = block.values - np.clip(block.values, low, high)
        return np.asarray(outside**2 + block.of_rows(table.noise.variances))
    # Each curve is taken as straight around the column's mean place.
    fitted, rise = at.line(curves.heights)
    squares = np.square(np.subtract(block.values, fitted, out=fitted), out=fitted)
    squares += np.square(rise, out=rise) * batch.places[:, 1].take(block.cols)
    squares += table.between.take(at.left)
    return np.asarray(squares)
