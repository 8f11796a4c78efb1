"""The observation model: what an instrument reports of y_ij = g_i(t_j) + noise.

Most cells report y itself. Each other kind is a `Censored`: a set of cells, and a limit that their
y lies past. On the grid its log likelihood is one table per kind, rows x Q, so both steps of EM
stay matrix products that are linear in the observed cells:

    E-step   log p(t_q | j) gains sum_i [cell ij is of the kind] table_iq
    M-step   each row's cells of the kind give their posterior mass on the grid, N_iq
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from birctl.base.arrays import Array
from birctl.core.stats.censoring import Evidence, Limit
from birctl.matrix.block import Block


@dataclass(frozen=True)
class Censored(ABC):
    limit: Limit

    @abstractmethod
    def to_columns(self, block: Block, table: Array) -> Array:
        """Columns x Q: the sum of a rows x Q table over each column's cells of this kind."""

    @abstractmethod
    def to_rows(self, block: Block, posterior: Array) -> Array:
        """Rows x Q: the sum of the columns' posteriors over each row's cells of this kind."""

    def on_grid(self, heights: Array, noise: Array) -> Evidence:
        """For curves with these `heights` and `noise` variances at each grid point."""
        return self.limit.at(np.s_[:, None]).evidence(heights, noise)


@dataclass(frozen=True)
class Undetected(Censored):
    """The gaps, under a detection limit: all cells less the seen ones, so sparse stays sparse."""

    # The chance of `Curves.unseen`, where a new table lacks some of the model's rows.
    unseen: Array | None = None

    def to_columns(self, block: Block, table: Array) -> Array:
        mask = block.mask_and_values(table.dtype)[0]
        return np.asarray(table.sum(axis=0) - mask.T @ table)

    def to_rows(self, block: Block, posterior: Array) -> Array:
        mask = block.mask_and_values(posterior.dtype)[0]
        seen = (block.col_sums() > 0).astype(posterior.dtype)
        return np.asarray(np.maximum(seen @ posterior - mask @ posterior, 0))
