"""Each row's detection limit c, its blur w and its share pi of gaps that are merely random.

A value z is seen with chance (1 - pi) Phi(side (z - c) / w). The step climbs

    sum over seen cells of log[(1 - pi) Phi(side (z - c) / w)] + sum over q of N_q log p(gap | t_q),

where N is the posterior mass of the row's gaps. The cost is O(m (Q + bins)), after one pass that
bins the values.
"""

from __future__ import annotations

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.curves import Curves
from birctl.core.model.noise import Noise
from birctl.core.stats.censoring import Limit
from birctl.core.stats.conventions import NEWTON_STEPS
from birctl.core.stats.noise_densities import GAUSSIAN
from birctl.core.stats.rowwise import linear_bins
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix

# Seen values are binned by their distance from the row's last one, in standard units. The bins are
# fine where a sharp limit must be placed, and end where no limit is felt.
DISTANCES = 0.02 * np.sinh(np.linspace(0, 6.5, 40))
# A sharper limit would fill no gap differently, and a softer one is as good as none.
BLUR_RANGE = 0.02, 3.0
# The start: a soft limit a little inside the seen values, and at least a few random gaps.
FIRST_INSIDE, FIRST_BLUR, FIRST_RANDOM = 0.2, 0.3, 0.02
# The gaps of this share of the columns, the furthest from the limit, are first taken as random.
FAR_SHARE = 0.15
# Some gaps are always random, or one stray gap would drag its column to the bottom.
RANDOM_RANGE = 1e-3, 0.98
# Prior sds: of a limit about its row's last value, and of a row's log blur about the typical one.
LEVEL_SD, LOG_BLUR_SD = 3.0, 0.3
# A row's share of random gaps is shrunk toward the pooled one by this many cells.
POOLED_CELLS = 200
# The longest scoring step: in blurs for c, and as it is for log w.
LONGEST_STEP = 0.7


class SeenValues(NamedTuple):
    """Each row's `last` value on the side of its limit, and its `counts` at DISTANCES from that."""

    side: Array
    last: Array
    counts: Array

    @classmethod
    def of(cls, standard: PartialMatrix, side: Array) -> SeenValues:
        """A row without a cell gets the side 0, and so no limit."""
        smaller: Any = np.minimum
        nearest = standard.store.reduce(partial(_nearest, side), smaller)
        side = np.where(np.isfinite(nearest), side, 0)
        nearest = np.where(side, nearest, 0)
        return cls(side, side * nearest, standard.sum(partial(_binned, side, nearest)))


def first_limit(seen: SeenValues, sample: Block, scores: Array) -> Limit:
    """Started with too few random gaps, the fit would explain them by blurring the limit away."""
    # Rounded, so that equal columns are all in or all out.
    ends = (x >= np.quantile(x, 1 - FAR_SHARE) for x in (scores.round(9), -scores.round(9)))
    at_top, at_bottom = (sample.row_sums(1.0 * far[sample.cols]) / far.sum() for far in ends)
    share_seen = np.where(seen.side > 0, at_top, at_bottom)[seen.side != 0].mean()
    first_random = np.clip(1 - share_seen, FIRST_RANDOM, RANDOM_RANGE[1])
    blur, random = (np.full(len(seen.side), value) for value in (FIRST_BLUR, first_random))
    return Limit(seen.last + seen.side * FIRST_INSIDE, seen.side, blur, random)


def updated_limit(
    limit: Limit, seen: SeenValues, gaps: Array, curves: Curves, noise: Noise
) -> Limit:
    """EM for pi, and Gauss-Newton for c and log w. `gaps` is N, as rows x grid points."""
    used = limit.side != 0
    for _ in range(NEWTON_STEPS):
        past = gaps * noise.evidence(limit, curves).past
        level, blur = _scoring_step(limit, seen, *derivatives(limit, seen, past, curves, noise))
        lost = (gaps - past).sum(axis=1) * used
        cells = seen.counts.sum(axis=1) + gaps.sum(axis=1) * used
        random = (lost + POOLED_CELLS * lost.sum() / cells.sum()) / (cells + POOLED_CELLS)
        limit = Limit(level, limit.side, blur, np.clip(random, *RANDOM_RANGE))
    return limit


def derivatives(
    limit: Limit, seen: SeenValues, past: Array, curves: Curves, noise: Noise
) -> tuple[Array, Array]:
    """Each row's gradient (m x 2) and information (m x 2 x 2) in c and log w.

    `past` is the mass of the gaps that the limit caused. Every term of the objective is n log F(u),
    with the gradient n slope(u) u' and the information n curvature(u) u' u'.
    """
    level, side, blur, _ = limit.at(np.s_[:, None])
    spread = np.sqrt(noise.on_grid(curves.axis) + blur**2)
    of_seen = (side * (seen.last[:, None] - level) + DISTANCES) / blur
    of_gaps = side * (level - curves.grid_heights) / spread
    terms = [
        (seen.counts, GAUSSIAN.tail(of_seen), -side / blur, -of_seen),
        (past, noise.density.tail(of_gaps, side), side / spread, -of_gaps * (blur / spread) ** 2),
    ]
    gradient, information = np.zeros((len(side), 2)), np.zeros((len(side), 2, 2))
    for count, tail, *slopes in terms:
        jacobian = np.stack(np.broadcast_arrays(*slopes), axis=1)
        gradient += (jacobian @ (count * tail.slope)[:, :, None])[:, :, 0]
        information += jacobian * (count * tail.curvature)[:, None] @ jacobian.swapaxes(1, 2)
    return gradient, information


def _scoring_step(
    limit: Limit, seen: SeenValues, gradient: Array, information: Array
) -> tuple[Array, Array]:
    """The next c and w, under their priors."""
    gradient[:, 0] += (seen.last - limit.level) / LEVEL_SD**2
    information[:, 0, 0] += 1 / LEVEL_SD**2
    # With c eliminated, each row has its own estimate of log w, which is shrunk toward their mean.
    coupling = information[:, 0, 1] / information[:, 0, 0]
    precision = np.maximum(information[:, 1, 1] - coupling * information[:, 0, 1], 0)
    log_blur = np.log(limit.blur)
    natural = precision * log_blur + gradient[:, 1] - coupling * gradient[:, 0]
    shrinkage = 1 / (1 + precision * LOG_BLUR_SD**2)
    typical = (shrinkage @ natural + log_blur.mean()) / (shrinkage @ precision + 1)
    step = shrinkage * (natural * LOG_BLUR_SD**2 + typical) - log_blur
    new_blur = np.clip(limit.blur * np.exp(np.clip(step, -LONGEST_STEP, LONGEST_STEP)), *BLUR_RANGE)
    shift = gradient[:, 0] / information[:, 0, 0] - coupling * np.log(new_blur / limit.blur)
    longest = LONGEST_STEP * np.maximum(limit.blur, FIRST_BLUR)
    return limit.level + np.clip(shift, -longest, longest), new_blur


def _nearest(side: Array, block: Block) -> Array:
    return block.row_reduce(np.minimum, block.values * block.of_rows(side), np.inf)


def _binned(side: Array, nearest: Array, block: Block) -> Array:
    distances = block.values * block.of_rows(side) - block.of_rows(nearest)
    places = np.interp(distances, DISTANCES, np.arange(len(DISTANCES)))
    return linear_bins(block.rows, places, block.height, len(DISTANCES))
