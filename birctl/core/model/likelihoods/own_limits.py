"""Cells such as <0.05 or >500, of which it is known only that they lie past a limit of their own.

Such a cell holds its limit as its value. A table has few distinct limits, so the log likelihood is
tabulated once for each limit of each row, and both steps of EM stay matrix products.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.base.parallel import slices
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.curves import Curves, RowSums
from birctl.core.model.likelihoods.censored import newton_sums
from birctl.core.model.likelihoods.protocol import Batch, Likelihood, Terms
from birctl.core.model.noise import Noise
from birctl.core.stats.censoring import Limit
from birctl.core.stats.conventions import CELLS_AT_ONCE
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block


class _Limits(NamedTuple):
    """Some distinct limits, each with a line over the points of the coarse grid."""

    rows: Array
    cells: Block  # limits x columns, with each cell's power as its value
    logs: Array  # E[log p] over the curves
    derivatives: tuple[Array, Array, Array]  # the slope, the information, and the score in log s


@frozen
class OwnLimits(Likelihood):
    """p = F(side (c_ij - g_i(t_j)) / s). It has no parameters, so every model has it."""

    def claims(self, block: Block) -> Array | None:
        """The cells that were written with a limit."""
        return None if block.sides is None else block.sides != 0

    def table(self, curves: Curves, noise: Noise, dtype: DTypeLike) -> tuple[Curves, Noise]:
        """The model itself, since the limits are known only once a block is seen."""
        return replace(curves), noise

    def log_terms(self, table: tuple[Curves, Noise], batch: Batch) -> Terms:
        """The sum of log p over each column's cells."""
        total = None
        for _, cells, logs, _ in _limits(batch, *table):
            total = cells.mask_and_values()[1].T @ logs + (0 if total is None else total)
        return Terms(total)

    def statistics(
        self, table: tuple[Curves, Noise], batch: Batch, terms: Terms, posterior: ColumnPosterior
    ) -> Array | int:
        """4 x rows x grid: the cells' posterior mass, and its products with their derivatives."""
        if terms.on_grid is None:
            return 0
        sums = np.zeros((4, batch.block.height, terms.on_grid.shape[1]))
        for rows, cells, _, derivatives in _limits(batch, *table):
            mass = cells.mask_and_values()[0] @ posterior.on_coarse_grid
            for total, factor in zip(sums, (1, *derivatives), strict=True):
                np.add.at(total, rows, mass * factor)
        return sums

    def sums(self, statistics: Array | int, curves: Curves, noise: Noise) -> RowSums | None:
        """A row's cells at one grid point count with their mean derivatives."""
        if isinstance(statistics, int):
            return None
        slope, information, score = ratio(statistics[1:], statistics[0])
        return newton_sums(statistics[0], slope, information, score, curves, noise)

    def expected_log(
        self, table: tuple[Curves, Noise], batch: Batch, terms: Terms, posterior: ColumnPosterior
    ) -> Array:
        """log p, weighted by the cells' posterior mass."""
        total = np.zeros(batch.block.height)
        for rows, cells, logs, _ in _limits(batch, *table):
            mass = cells.mask_and_values()[0] @ posterior.on_coarse_grid
            np.add.at(total, rows, np.sum(mass * logs, axis=1))
        return total


def _limits(batch: Batch, curves: Curves, noise: Noise) -> Iterator[_Limits]:
    block = batch.block
    if block.sides is None:
        return
    past = block.only(block.sides != 0)
    powers = np.ones(len(past.rows)) if batch.powers is None else batch.powers[block.sides != 0]
    distinct, which = np.unique([past.rows, past.values, past.sides], axis=1, return_inverse=True)
    order = np.argsort(which.ravel(), kind="stable")
    which, cols, on_grid = which.ravel()[order], past.cols[order], noise.on_grid(curves.axis)
    for at in slices(distinct.shape[1], CELLS_AT_ONCE):
        rows, (level, side) = distinct[0, at].astype(int), distinct[1:, at, None]
        heights, limit = curves.grid_heights[rows], Limit.sharp(level, side)
        log_chance, slope, information, _ = limit.evidence(heights, on_grid[rows], noise.density)
        own = slice(*np.searchsorted(which, [at.start, at.stop]))
        numbers = (which[own] - at.start).astype(cols.dtype)
        cells = Block(len(rows), 0, block.width, numbers, cols[own], powers[order[own]])
        logs = log_chance - information * curves.grid_variances[rows] / 2
        yield _Limits(rows, cells, logs, (slope, information, slope * (level - heights)))
