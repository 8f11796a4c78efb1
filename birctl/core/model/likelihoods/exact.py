"""Measured cells whose density is worked out at every point of the grid.

`measured.py` gives a cell one weight, which suits a column that its other cells have already
placed. With one to three cells in a column that makes its posterior far too sure, and the curve
then keeps much of the noise. Here the E-step is exact:

    log p(y_ij | t_q) = log f(e_ijq) - log s_ijq,   e_ijq = (y_ij - g_i(t_q)) / s_ijq.

That costs O(cells Q), and also serves a skewed density, for which one weight would not do.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.base.parallel import slices
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.likelihoods.measured import Coefficients, Measured, Statistics, WeightedTerms
from birctl.core.model.likelihoods.protocol import Batch, Terms
from birctl.core.stats.conventions import CELLS_AT_ONCE


class _Run(NamedTuple):
    """Some measured cells of one row. `scales` and `errors` broadcast to cells x grid points."""

    row: int
    cols: Array
    scales: Array
    errors: Array
    powers: Array | int


@frozen
class MeasuredExactly(Measured):
    """Takes the place of `Measured` where there are few rows, or few replicates."""

    def log_terms(self, table: Coefficients, batch: Batch) -> WeightedTerms:
        """The sum of log p over each column's cells, with its constants."""
        logs = np.zeros((batch.block.width, len(batch.axis.places)))
        for run in _runs(table, batch):
            own = table.noise.density.log_pdf(run.errors) - np.log(run.scales)
            logs[run.cols] += own * run.powers
        return WeightedTerms(on_fine_grid=logs)

    def statistics(
        self, table: Coefficients, batch: Batch, terms: Terms, posterior: ColumnPosterior
    ) -> Statistics:
        """A step of Fisher scoring, for the density's slope psi and its information I.

        At each point a cell is a Gaussian observation z = g - s psi(e) / I of variance s^2 / I. The
        squares make the errors exceed sigma^2 times the cells by the score in log s, -psi e - 1.
        """
        block, noise, axis = batch.block, table.noise, batch.axis
        weights, pulls = np.zeros((2, block.height, len(axis.places)))
        scores = np.zeros(block.height)
        for run in _runs(table, batch):
            mass, slopes = posterior.on_grid[run.cols], noise.density.slope(run.errors)
            weights[run.row] += np.sum(mass / run.scales**2, axis=0) * noise.density.information
            slopes *= mass
            pulls[run.row] -= np.sum(slopes / run.scales, axis=0)
            scores[run.row] -= np.vdot(slopes, run.errors)
        heights, size = axis.on_grid(table.curves.heights), len(axis.knots)
        weights, pulls = (part * noise.variances[:, None] for part in (weights, pulls))
        target = (weights * heights + pulls) @ axis.features[:, :size]
        fitted = np.sum((weights * heights + 2 * pulls) * heights, axis=1)
        squares = noise.variances * scores + fitted
        return Statistics.of(target, weights @ axis.features[:, size:], squares, noise, batch)

    def expected_log(
        self, table: Coefficients, batch: Batch, terms: Terms, posterior: ColumnPosterior
    ) -> Array:
        """log p, averaged over each column's posterior."""
        totals = np.zeros(batch.block.height)
        for run in _runs(table, batch):
            logs = table.noise.density.log_pdf(run.errors) - np.log(run.scales)
            totals[run.row] += np.sum(posterior.on_grid[run.cols] * logs)
        return totals


def _runs(table: Coefficients, batch: Batch) -> Iterator[_Run]:
    axis, noise = batch.axis, table.noise
    block = batch.block if batch.measured is None else batch.block.only(batch.measured)
    excess, powers, repeats = noise.excess(block), batch.powers, noise.of_repeats(block)
    powers = powers if powers is None or batch.measured is None else powers[batch.measured]
    for row in np.flatnonzero(block.row_sums()).tolist():
        heights, variances = axis.on_grid(table.curves.heights[row]), noise.variances[row]
        if noise.factors is not None:
            variances = variances * axis.on_grid(noise.factors[row])
        cells = np.arange(*block.row_starts[row : row + 2])
        for part in slices(len(cells), 2 * CELLS_AT_ONCE // len(heights)):
            at = cells[part]
            scales = variances * (repeats[at, None] if repeats.ndim else repeats)
            scales = np.sqrt(scales if excess is None else scales + excess[at, None])
            errors = (block.values[at, None] - heights) / scales
            counted = 1 if powers is None else powers[at, None]
            yield _Run(row, block.cols[at], scales, errors, counted)
