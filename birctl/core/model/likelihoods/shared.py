"""Rows of a group share each item's deviation: the marks of a review, or variants of one benchmark.

    y_ij = g_i(t_j) + s_ij (sqrt(rho) d_Gj + sqrt(1 - rho) e_ij),   d_Gj ~ N(0, 1)

The group's n cells in a column then tell as much of its position as n / (1 + (n - 1) rho) cells of
independent rows. So each counts to the power 1 / (1 + (n - 1) rho), one over Kish's design effect.
That is exact for rows of like slopes and noise, and ignores what unlike slopes could add. A row's
curve and its noise s are still those of its own cells alone.
"""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.curves import Curves
from birctl.core.model.likelihoods.measured import moments_at_cells
from birctl.core.model.likelihoods.protocol import Batch, Likelihood, Terms
from birctl.core.model.noise import Noise
from birctl.core.stats.conventions import RESIDUAL_CLIP
from birctl.matrix.block import Block

# Groups start as mostly one. Started apart, close rows would make their common error the order.
FIRST_CORRELATION, MOST_CORRELATION = 0.8, 0.99
# A group's rho leans on that of all groups until it has about this many pairs of cells.
PRIOR_PAIRS = 100


@frozen
class SharedErrors(Likelihood):
    """Per row: a number that it shares with its group or else -1, rho, and a further power."""

    groups: Array
    correlations: Array
    say: Array

    @classmethod
    def of(cls, groups: Array) -> SharedErrors:
        """If all rows are one group, its deviation cannot be told from the position, so is none."""
        correlation = FIRST_CORRELATION * (len(np.unique(groups)) > 1)
        return cls(groups, np.full(len(groups), correlation), np.ones(len(groups)))

    @cached_property
    def numbers(self) -> Array:
        """Each row's group, numbered from 0."""
        alone = -1 - np.arange(len(self.groups))
        return np.unique(np.where(self.groups < 0, alone, self.groups), return_inverse=True)[1]

    @cached_property
    def sizes(self) -> Array:
        """How many rows each row's group has."""
        return np.asarray(np.bincount(self.numbers)[self.numbers])

    def together(self, block: Block) -> Array:
        """For each cell, a small number that it shares with its group's cells in its column."""
        keys = self.numbers[block.rows] * np.int64(block.width) + block.cols
        is_sparse = keys.max(initial=0) > 10 * len(keys)
        return np.unique(keys, return_inverse=True)[1] if is_sparse else keys

    def powers(self, rows: Any, counts: Array) -> Array:
        """For cells of these rows, whose groups have so many cells in their columns."""
        return np.asarray(self.say[rows] / (1 + (counts - 1) * self.correlations[rows]))

    def table(self, curves: Curves, noise: Noise, dtype: DTypeLike) -> tuple[Curves, Noise]:
        """The model itself."""
        return replace(curves), noise

    def statistics(
        self, table: tuple[Curves, Noise], batch: Batch, terms: Terms, posterior: ColumnPosterior
    ) -> Array:
        """2 x groups: over pairs of cells with the standard residuals z, E[z_a z_b] and E[z_a^2].

        An error in the position moves both residuals alike, and so adds to both.
        """
        block = batch.block if batch.measured is None else batch.block.only(batch.measured)
        fitted, variance, noise = moments_at_cells(*table, block, posterior)
        parts = np.array([block.values - fitted, np.sqrt(variance)]) / np.sqrt(noise)
        parts, which = parts.clip(-RESIDUAL_CLIP, RESIDUAL_CLIP), self.together(block)
        products = sum(part * (np.bincount(which, part)[which] - part) for part in parts)
        squares = np.sum(parts**2, axis=0) * (np.bincount(which)[which] - 1)
        groups = self.numbers[block.rows]
        return np.array([np.bincount(groups, x, block.height) for x in (products, squares)])

    def updated(self, statistics: Array, curves: Curves, noise: Noise) -> SharedErrors:
        """rho = E[z_a z_b] / E[z_a^2], shrunk toward that of all groups."""
        products, squares = statistics[:, self.numbers]
        if not (squares.any() and self.numbers.any()):
            return self
        pooled = statistics[0].sum() / statistics[1].sum()
        found = (products + PRIOR_PAIRS * pooled) / (squares + PRIOR_PAIRS)
        return replace(self, correlations=found.clip(0, MOST_CORRELATION))
