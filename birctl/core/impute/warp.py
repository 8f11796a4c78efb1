"""A monotone change of each row's values that makes a linear factor model suit them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from birctl.base.arrays import Array
from birctl.core.prepare.prepared import Prepared
from birctl.core.prepare.scaling import Scaling
from birctl.core.stats.normal import normal_quantiles
from birctl.core.stats.rowwise import interpolate, ratio
from birctl.matrix.block import Block

# The normal scores of a warp's knots; one value in a thousand lies beyond them.
SCORE_LEVELS = np.linspace(-3.3, 3.3, 31)
# In sds: the outermost knots, out to which a warp goes on straight.
FAR = 1e3
# A row's own variance is shrunk toward the standard one by this many cells.
STANDARD_CELLS = 2
# Gauss-Hermite quadrature, for the mean of a gently bent function.
NODES, NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)


@dataclass(frozen=True)
class Warp:
    """Each row's map from standard `values` to `scores`, linear between knots."""

    values: Array
    scores: Array

    def apply(self, block: Block) -> Block:
        return block.with_values(interpolate(self.values, self.scores, block.rows, block.values))

    def expected_value(self, rows: Array, mean: Array, sd: Array) -> Array:
        """The mean standard value of a Gaussian score."""
        if self.values.shape[1] == 2:
            return interpolate(self.scores, self.values, rows, mean)
        total = np.zeros(mean.shape)
        for node, weight in zip(NODES, NODE_WEIGHTS / NODE_WEIGHTS.sum(), strict=True):
            total += weight * interpolate(self.scores, self.values, rows, mean + node * sd)
        return total


WarpMaker = Callable[[Prepared, Scaling], Warp]


def no_warp(prepared: Prepared, scaling: Scaling) -> Warp:
    """For a detection limit, which is stated in standard units."""
    ends = np.tile([-FAR, FAR], (len(scaling.scale), 1))
    return Warp(ends, ends)


def straight_warp(prepared: Prepared, scaling: Scaling) -> Warp:
    """Each row in its own units."""
    centre, sd = _own_in(prepared, scaling)
    ends = np.array([-FAR, FAR])
    return Warp(centre + sd * ends, np.tile(ends, (len(centre), 1)))


def halfway_warp(prepared: Prepared, scaling: Scaling) -> Warp:
    """Halfway to normal scores, which reduces skew and still keeps large values large."""
    centre, sd = _own_in(prepared, scaling)
    counts = np.maximum(prepared.rows.counts, 1)[:, None]
    levels = np.interp(SCORE_LEVELS, _SCORES, _LEVELS)
    quantiles = prepared.rows.quantiles(levels)
    values = ratio(quantiles - scaling.location[:, None], np.abs(scaling.scale)[:, None])
    values = np.nan_to_num(np.sort(values * np.sign(scaling.scale)[:, None], axis=1))
    # Equal values share the normal score of their middle level.
    tied = values[:, :, None] == values[:, None, :]
    first = np.where(tied, levels, 1).min(axis=2)
    last = np.where(tied, levels, 0).max(axis=2)
    middle = np.clip((first + last) / 2, 0.5 / counts, 1 - 0.5 / counts)
    scores = (np.interp(middle, _LEVELS, _SCORES) + (values - centre) / sd) / 2
    return Warp(
        np.hstack([values[:, :1] - FAR * sd, values, values[:, -1:] + FAR * sd]),
        np.hstack([scores[:, :1] - FAR, scores, scores[:, -1:] + FAR]),
    )


_LEVELS = 1 / (1 + np.exp(-np.linspace(-9, 9, 181)))
_SCORES = normal_quantiles(_LEVELS)


def _own_in(prepared: Prepared, scaling: Scaling) -> tuple[Array, Array]:
    """Each row's own centre and spread in standard units; a short row keeps to the standard."""
    size, counts = np.abs(scaling.scale), prepared.rows.counts
    centre = ratio(prepared.own.location - scaling.location, size) * np.sign(scaling.scale)
    variance = (counts * ratio(prepared.own.scale, size) ** 2 + STANDARD_CELLS) / (
        counts + STANDARD_CELLS
    )
    return np.where(counts > 0, centre, 0)[:, None], np.sqrt(variance)[:, None]
