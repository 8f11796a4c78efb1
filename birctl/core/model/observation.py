"""The observation model: what an instrument reports of y_ij = g_i(t_j) + noise.

y is in standard units, on the scale that `prepare/transforms.py` chose. Its noise may depend on the
level (`level_noise.py`), which only weighs each cell. Most cells report y itself. Each other kind
is a `Censored`: a set of cells, and a limit that their y lies past. On the grid its log likelihood
is one table per kind, rows x Q, so both steps of EM stay matrix products that are linear in the
observed cells:

    E-step   log p(t_q | j) gains sum_i [cell ij is of the kind] table_iq
    M-step   each row's cells of the kind give their posterior mass on the grid, N_iq
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from birctl.base.arrays import Array
from birctl.core.prepare.piles import Pile
from birctl.core.prepare.scaling import Scaling
from birctl.core.stats.censoring import Evidence, Limit
from birctl.core.stats.normal import normal_cdf, normal_pdf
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


@dataclass(frozen=True)
class Piled(Censored):
    """Cells that report `value` for any y past the limit: a floor, a ceiling, right or wrong."""

    value: Array

    @classmethod
    def of(cls, pile: Pile, side: int, scaling: Scaling) -> Piled:
        """In standard units. `side` is 1 for a floor and -1 for a ceiling."""
        has = ~np.isnan(pile.value) & (scaling.scale != 0)
        value, level = (
            np.where(has, (part - scaling.location) / np.where(has, scaling.scale, 1), 0)
            for part in pile
        )
        none = np.zeros(len(has))
        return cls(Limit(level, side * has * np.sign(scaling.scale), none, none), value)

    def holds(self, values: Array, rows: Array) -> Array:
        return np.asarray(self.limit.side[rows] * (self.limit.level[rows] - values) > 0)

    def to_columns(self, block: Block, table: Array) -> Array:
        return np.asarray(self._operator(block, table.dtype).T @ table)

    def to_rows(self, block: Block, posterior: Array) -> Array:
        return np.asarray(self._operator(block, posterior.dtype) @ posterior)

    def _operator(self, block: Block, dtype: DTypeLike) -> Any:
        piled = block.only(self.holds(block.values, block.rows))
        return piled.operator(np.ones(len(piled.values), dtype), dtype)


def is_exact(piles: Sequence[Piled], block: Block) -> Array:
    """For each cell, whether it reports y itself."""
    exact = np.ones(len(block.values), bool)
    for pile in piles:
        exact &= ~pile.holds(block.values, block.rows)
    return exact


def reported(piles: Sequence[Piled], y: Array, rows: Array) -> Array:
    values = y
    for pile in piles:
        values = np.where(pile.holds(y, rows), pile.value[rows], values)
    return values


def expected_report(
    piles: Sequence[Piled], mean: Array, variance: Array, rows: Array
) -> tuple[Array, Array]:
    """The mean of what is reported of y ~ N(mean, s^2), and its slope in that mean.

    A pile at the value v adds (v - mean) Phi(u) + side s phi(u).
    """
    expected, slope = mean, np.ones(())
    for pile in piles:
        level, side, value, sd = (
            pile.limit.level[rows],
            pile.limit.side[rows],
            pile.value[rows],
            np.sqrt(variance),
        )
        u = side * (level - mean) / sd
        past, density = normal_cdf(u) * np.abs(side), side * normal_pdf(u)
        expected = expected + (value - mean) * past + sd * density
        slope = slope - past + density * (level - value) / sd
    return expected, slope
