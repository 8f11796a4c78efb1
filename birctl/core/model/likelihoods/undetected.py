"""The gaps under a detection limit, each of which is evidence that its value lay past that limit.

They are all cells less the seen ones, so a sparse table stays sparse. Columns that no row saw are
absent from the table. If P_q is the chance of that, each seen column at t_q stands for
P_q / (1 - P_q) unseen ones, which are all gaps.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.curves import Curves
from birctl.core.model.likelihoods.censored import Censored, log_table
from birctl.core.model.likelihoods.detection import SeenValues, updated_limit
from birctl.core.model.likelihoods.protocol import Batch, Terms
from birctl.core.model.noise import Noise
from birctl.core.stats.normal import log_cdf_and_mills
from birctl.matrix.partial import PartialMatrix

# P is kept under this. Otherwise one stray value at the far end would stand for thousands of
# unseen columns, and bend every curve.
MOST_UNSEEN = 0.9


class GapTable(NamedTuple):
    """On the coarse grid: each row's log p(gap), and the chance P that no row detects a column."""

    logs: Array
    unseen: Array


@frozen
class Undetected(Censored):
    """A value z is seen with chance (1 - pi) Phi(side (z - c) / w); see `detection.py`."""

    seen: SeenValues | None = None  # of the table that is being fitted
    unseen: Array | None = None  # P by all of a saved model's rows, where a new table lacks some

    def for_matrix(self, standard: PartialMatrix) -> Undetected:
        """With the seen values binned, since the limits are learned from them too."""
        return replace(self, seen=SeenValues.of(standard, self.limit.side))

    def in_rows(self, given: Array, curves: Curves, noise: Noise) -> Undetected:
        """For a table that has only the `given` rows, so that the others' gaps are no evidence."""
        limit = self.limit._replace(side=self.limit.side * given)
        return Undetected(limit, unseen=self.table(curves, noise, float).unseen)

    def table(self, curves: Curves, noise: Noise, dtype: DTypeLike) -> GapTable:
        """log [pi + (1 - pi) F(side (c - g) / T)] on the grid, and P, its product over the rows."""
        evidence = noise.evidence(self.limit, curves)
        unseen = np.minimum(np.exp(evidence.log_chance.sum(axis=0)), MOST_UNSEEN)
        logs = log_table(evidence, curves, dtype)
        return GapTable(logs, unseen if self.unseen is None else self.unseen)

    def unlisted(self, table: GapTable) -> Array:
        """P."""
        return table.unseen

    def log_terms(self, table: GapTable, batch: Batch) -> Terms:
        """The sum of the table's lines over all rows, less that over the rows that saw a column."""
        mask = batch.present.mask_and_values(table.logs.dtype)[0]
        logs = table.logs if batch.row_powers is None else table.logs * batch.row_powers[:, None]
        return Terms(logs.sum(axis=0) - mask.T @ logs, operators=(mask,))

    def statistics(
        self, table: GapTable, batch: Batch, terms: Terms, posterior: ColumnPosterior
    ) -> Array:
        """The posterior mass of each row's gaps, with that of the unseen columns."""
        mass, gaps = _masses(batch, terms, posterior)
        return np.asarray(gaps + mass * table.unseen / (1 - table.unseen), float)

    def updated(self, statistics: Array, curves: Curves, noise: Noise) -> Undetected:
        """Each row's limit, its blur and its share of random gaps."""
        assert self.seen
        return replace(self, limit=updated_limit(self.limit, self.seen, statistics, curves, noise))

    def expected_log(
        self, table: GapTable, batch: Batch, terms: Terms, posterior: ColumnPosterior
    ) -> Array:
        """The log chance that each row's gaps went missing, and that its other cells were seen."""
        block, limit = batch.block, self.limit.at(batch.block.rows)
        seen = log_cdf_and_mills(limit.side * (block.values - limit.level) / limit.blur)[0]
        of_cells = block.row_sums(np.abs(limit.side) * (seen + np.log1p(-limit.random)))
        return np.asarray(of_cells + np.sum(_masses(batch, terms, posterior)[1] * table.logs, 1))


def _masses(batch: Batch, terms: Terms, posterior: ColumnPosterior) -> tuple[Array, Array]:
    """On the coarse grid: the mass of the columns that have a cell, and that of each row's gaps."""
    chances = posterior.on_coarse_grid
    mass = (batch.block.col_sums() > 0).astype(chances.dtype) @ chances
    return mass, np.maximum(mass - terms.operators[0] @ chances, 0)
