"""Cells that report one value for any y past a limit: a floor, a ceiling, right or wrong."""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.curves import Curves
from birctl.core.model.likelihoods.censored import Censored, log_table
from birctl.core.model.likelihoods.protocol import Batch, Terms
from birctl.core.model.noise import Noise
from birctl.core.prepare.scaling import Scaling
from birctl.core.stats.censoring import Limit
from birctl.core.stats.normal import normal_cdf, normal_pdf
from birctl.matrix.block import Block


@frozen
class Piled(Censored):
    """One end of each row, in standard units. A row without a pile there has the side 0."""

    value: Array

    @classmethod
    def of(cls, value: Array, threshold: Array, side: int, scaling: Scaling) -> Piled:
        """From the scale of the fit. `side` is 1 for a floor and -1 for a ceiling."""
        has = ~np.isnan(value) & (scaling.scale != 0)
        offsets = np.array([value, threshold]) - scaling.location
        value, level = np.where(has, offsets / np.where(has, scaling.scale, 1), 0)
        return cls(Limit.sharp(level, side * has * np.sign(scaling.scale)), value)

    def holds(self, values: Array, rows: Array) -> Array:
        """Whether each value lies past the limit of its row."""
        return np.asarray(self.limit.side[rows] * (self.limit.level[rows] - values) > 0)

    def claims(self, block: Block) -> Array:
        """The cells on the pile."""
        piled = self.holds(block.values, block.rows)
        return piled if block.sides is None else piled & (block.sides == 0)

    def table(self, curves: Curves, noise: Noise, dtype: DTypeLike) -> Array:
        """log F(side (c - g) / s) on the grid."""
        return log_table(noise.evidence(self.limit, curves), curves, dtype)

    def log_terms(self, table: Array, batch: Batch) -> Terms:
        """The sum of the table's lines over each column's piled cells."""
        piled = batch.block.only(claimed := self.claims(batch.block))
        operator = piled.operator(np.ones(len(piled.values), table.dtype), table.dtype)
        counted = operator
        if batch.powers is not None:
            counted = piled.operator(batch.powers[claimed], table.dtype)
        return Terms(counted.T @ table, operators=(operator,))

    def statistics(
        self, table: Array, batch: Batch, terms: Terms, posterior: ColumnPosterior
    ) -> Array:
        """The sum of the columns' posteriors over each row's piled cells."""
        return np.asarray(terms.operators[0] @ posterior.on_coarse_grid, float)

    def expected_log(
        self, table: Array, batch: Batch, terms: Terms, posterior: ColumnPosterior
    ) -> Array:
        """The table, weighted by those masses."""
        return np.asarray(np.sum(self.statistics(table, batch, terms, posterior) * table, axis=1))

    def report(self, y: Array, rows: Array) -> Array:
        """The pile's value, for any y past its limit."""
        return np.where(self.holds(y, rows), self.value[rows], y)

    def shift_of_mean(self, mean: Array, sd: Array, rows: Array) -> tuple[Array, Array]:
        """A pile at v adds (v - mean) Phi(u) + side sd phi(u), u = side (c - mean) / sd."""
        level, side, value = self.limit.level[rows], self.limit.side[rows], self.value[rows]
        u = side * (level - mean) / sd
        past, density = normal_cdf(u) * np.abs(side), side * normal_pdf(u)
        return (value - mean) * past + sd * density, density * (level - value) / sd - past
