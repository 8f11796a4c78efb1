"""The scale on which each row's noise is even: the values themselves, their log or their logit."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.settings import Scale

KINDS: tuple[Scale, ...] = "linear", "log", "logit"
LINEAR, LOG, LOGIT = range(3)
# A logit is taken of (z + d) / (top + 2 d) for d = this share of the top, so 0 and 100 stay finite.
LOGIT_OFFSET = 0.01
# A new value outside a model's range counts as lying this share of its offset, or scale, inside.
EDGE = 1e-3


class Transform(NamedTuple):
    """Per row: y = z, y = log(z + offset) or y = log((z + offset) / (top + offset - z))."""

    kind: Array
    offset: Array
    top: Array

    @classmethod
    def none(cls, rows: int) -> Transform:
        """Leaves every row on its own, linear scale."""
        return cls(*np.zeros((3, rows)))

    @property
    def is_linear(self) -> bool:
        """Whether it changes no row."""
        return not self.kind.any()

    @property
    def domain(self) -> Bounds:
        """The values that each row's scale can take."""
        lower = np.where(self.kind == LINEAR, -np.inf, 0.0)
        return Bounds(lower, np.where(self.kind == LOGIT, self.top, np.inf))

    def inside(self, z: Array, rows: Any) -> Array:
        """A value that its row's scale cannot take counts as the nearest end of the domain."""
        lower, upper = self.domain
        return np.asarray(np.clip(z, lower[rows], upper[rows]))

    def has_no_log(self, z: Array, rows: Any) -> Array:
        """Whether each value is on a log scale, and too small for it."""
        return np.asarray((self.kind[rows] == LOG) & (z + self.offset[rows] <= 0))

    def apply(self, block: Block) -> Block:
        """The cells on this scale. A standard error is multiplied by the slope at its value."""
        if self.is_linear:
            return block
        z, rows = self.inside(block.values, block.rows), block.rows
        return block.mapped(self.forward(z, rows), lambda: np.exp(self.log_slope(z, rows)))

    def forward(self, z: Array, rows: Any) -> Array:
        """y = z, log(z + offset) or log((z + offset) / (top + offset - z)), by the row's kind."""
        kind, offset, top = (part[rows] for part in self)
        least = np.maximum(EDGE * offset, np.finfo(float).tiny)
        y = np.log(np.maximum(z + offset, least))
        with np.errstate(invalid="ignore"):  # an infinite bound, in the branch that is not taken
            logit = y - np.log(np.maximum(top + offset - z, least))
        return np.where(kind == LINEAR, z, np.where(kind == LOG, y, logit))

    def inverse(self, y: Array, rows: Any) -> Array:
        """The z that `forward` takes to `y`."""
        if self.is_linear:
            return y
        kind, offset, top = (part[rows] for part in self)
        grown = np.exp(np.minimum(y, 700))
        z = np.where(kind == LOG, grown, (top + 2 * offset) * (grown / (1 + grown))) - offset
        return np.where(kind == LINEAR, y, z)

    def log_slope(self, z: Array, rows: Any) -> Array:
        """log(dy / dz), the Jacobian that makes likelihoods on different scales comparable."""
        (kind, offset, top), z = (part[rows] for part in self), self.inside(z, rows)
        slope = ratio(1.0, z + offset, 1) + (kind == LOGIT) * ratio(1.0, top + offset - z)
        return np.where(kind == LINEAR, 0, np.log(slope))
