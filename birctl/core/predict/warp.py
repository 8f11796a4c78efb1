"""A monotone change of each row's values that makes a linear factor model suit them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from statistics import NormalDist

import numpy as np

from birctl.base.arrays import Array
from birctl.core.prepare.prepared import Prepared
from birctl.core.prepare.scaling import Scaling
from birctl.core.prepare.units import Units
from birctl.core.stats.normal import approximate_quantiles
from birctl.core.stats.rowwise import interpolate, interpolate_rows, ratio
from birctl.matrix.block import Block

# A warp's knots have even normal scores; one value in a thousand lies beyond them.
KNOT_LEVELS = np.array([NormalDist().cdf(score) for score in np.linspace(-3.3, 3.3, 31)])
# So many even knots follow a transform closely enough to keep a sum of rows exact to four digits.
EVEN_KNOTS = 127
# In sds: the outermost knots, out to which a warp goes on straight.
FAR = 1e3
# A row's own variance is shrunk toward the standard one by this many cells.
STANDARD_CELLS = 2
# A bent warp needs this many values in a typical row, and a table for every row.
BENT_ROW_LENGTH, BENT_ROWS = 25, 20_000


@dataclass(frozen=True)
class Warp:
    """Each row's map from standard `values` to `scores`, linear between knots."""

    values: Array
    scores: Array

    @cached_property
    def units(self) -> Array:
        """How far each row's values go for a score of 1, about their middle."""
        ends = _along(
            self.scores, self.values, np.arange(len(self.values))[:, None], np.array([[-1.0, 1]])
        )
        return np.asarray(np.diff(ends)[:, 0] / 2)

    def apply(self, block: Block) -> Block:
        """The scores of a block of standard values."""
        return block.with_values(_along(self.values, self.scores, block.rows, block.values))

    def undo(self, rows: Array, scores: Array) -> Array:
        """The standard values of scores in these rows."""
        return _along(self.scores, self.values, rows, scores)


def _along(xs: Array, ys: Array, rows: Array, x: Array) -> Array:
    """`interpolate`, by the fastest way for the shapes."""
    if xs.shape[1] == 2:
        slope = ratio(ys[:, 1] - ys[:, 0], xs[:, 1] - xs[:, 0])
        line = x * slope[rows] + (ys.mean(axis=1) - slope * xs.mean(axis=1))[rows]
        return np.asarray(np.clip(line, ys[:, 0][rows], ys[:, 1][rows], out=line))
    return interpolate_rows(xs, ys, x) if x.ndim == 2 else interpolate(xs, ys, rows, x)


WarpMaker = Callable[[Prepared, Units], Warp]


def straight_warp(prepared: Prepared, units: Units) -> Warp:
    """Each row in its own units, on the scale of the fit."""
    centre, sd = _own_in(prepared, units.scaling)
    ends = np.array([-FAR, FAR])
    return Warp(centre + sd * ends, np.tile(ends, (len(centre), 1)))


def untransformed_warp(prepared: Prepared, units: Units) -> Warp:
    """Back to the data's own scale, on which rows may be sums and multiples of each other."""
    quantiles, sd = _quantiles(prepared, units.scaling), _own_in(prepared, units.scaling)[1]
    values = np.linspace(
        quantiles[:, 0] - sd[:, 0], quantiles[:, -1] + sd[:, 0], EVEN_KNOTS, axis=1
    )
    typical, data = (
        np.nan_to_num(units.unbounded(x, np.s_[:, None]) * np.sign(units.scaling.scale)[:, None])
        for x in (quantiles, values)
    )
    shares, size = np.gradient(KNOT_LEVELS), np.ptp(typical, axis=1, keepdims=True)
    mean = np.average(typical, axis=1, weights=shares, keepdims=True)
    spread = np.average(ratio(typical - mean, size) ** 2, axis=1, weights=shares, keepdims=True)
    return _extended(values, ratio(data - mean, size * np.sqrt(spread)), sd)


def halfway_warp(prepared: Prepared, units: Units) -> Warp:
    """Halfway to normal scores, which reduces skew and still keeps large values large."""
    centre, sd = _own_in(prepared, units.scaling)
    counts = np.maximum(prepared.rows.counts, 1)[:, None]
    values = _quantiles(prepared, units.scaling)
    # Equal values share the normal score of their middle level.
    tied = values[:, :, None] == values[:, None, :]
    first = np.where(tied, KNOT_LEVELS, 1).min(axis=2)
    last = np.where(tied, KNOT_LEVELS, 0).max(axis=2)
    middle = np.clip((first + last) / 2, 0.5 / counts, 1 - 0.5 / counts)
    return _extended(values, (approximate_quantiles(middle) + (values - centre) / sd) / 2, sd)


def _quantiles(prepared: Prepared, scaling: Scaling) -> Array:
    """Each row's standard values at KNOT_LEVELS."""
    quantiles = prepared.rows.quantiles(KNOT_LEVELS) - scaling.location[:, None]
    values = ratio(quantiles, np.abs(scaling.scale)[:, None]) * np.sign(scaling.scale)[:, None]
    return np.asarray(np.nan_to_num(np.sort(values, axis=1)))


def _extended(values: Array, scores: Array, sd: Array) -> Warp:
    return Warp(
        np.hstack([values[:, :1] - FAR * sd, values, values[:, -1:] + FAR * sd]),
        np.hstack([scores[:, :1] - FAR, scores, scores[:, -1:] + FAR]),
    )


def _own_in(prepared: Prepared, scaling: Scaling) -> tuple[Array, Array]:
    """Each row's own centre and spread in standard units; a short row keeps to the standard."""
    size, counts = np.abs(scaling.scale), prepared.rows.counts
    centre = ratio(prepared.own.location - scaling.location, size) * np.sign(scaling.scale)
    variance = (counts * ratio(prepared.own.scale, size) ** 2 + STANDARD_CELLS) / (
        counts + STANDARD_CELLS
    )
    return np.where(counts > 0, centre, 0)[:, None], np.sqrt(variance)[:, None]


def warps_for(prepared: Prepared, units: Units) -> list[WarpMaker]:
    """The warps that the table has enough values to tell apart."""
    counts = prepared.rows.counts[prepared.rows.counts > 0]
    can_bend = np.median(counts) >= BENT_ROW_LENGTH and len(counts) <= BENT_ROWS
    if not can_bend:
        return [straight_warp]
    return [*[untransformed_warp] * (not units.transform.is_linear), straight_warp, halfway_warp]
