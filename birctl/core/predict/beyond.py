"""The scores of new items that lie past all the items to which a saved model was fitted.

Such an item would be placed at the end of the axis, however far out it is. So each row goes on past
its last value at its slope b_i over the outer third of the axis, and the distance d is fitted by
weighted least squares. A mark then counts as it is, and a gap as its row's last value plus d b_i.
No fitted item has a value past its row's last, so none of them is affected.
"""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.extrapolation import SLOPE_ERROR
from birctl.core.predict.scores import Scorer
from birctl.core.stats.conventions import RESIDUAL_CLIP, SUGGESTIVE
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix


class Beyond(NamedTuple):
    """For each column: the `share` in which it is taken to lie past an end, and its law if so."""

    share: Array
    cells: Array  # rows x columns, as they count in S
    variance: Array  # of S, in the scorer's `unit`
    distance: Array  # d

    @classmethod
    def of(cls, scorer: Scorer, standard: Block) -> Beyond:
        """The share rises from 0 to 1 as d goes from SUGGESTIVE standard errors to one more."""
        posterior, rows = scorer.posterior, np.arange(standard.height)[:, None]
        curves, noise = posterior.model.curves, scorer.placer.e_step.model.noise
        ends, inner = curves.heights[:, [0, -1]], np.searchsorted(curves.axis.knots, [1 / 3, 2 / 3])
        slopes, sds = (ends - curves.heights[:, inner]).T, np.sqrt(noise.at_cells(standard))
        lowest, highest = posterior.seen_range
        last = np.minimum(ends[:, 0], lowest), np.maximum(ends[:, 1], highest)
        fits: list[Array] = []
        for slope, end in zip(slopes, last, strict=True):
            x, y = standard.of_rows(slope) / sds, (standard.values - standard.of_rows(end)) / sds
            # One slip must not carry an item past the end.
            clipped = y.clip(-RESIDUAL_CLIP, RESIDUAL_CLIP)
            sums = standard.col_sums(x * clipped), standard.col_sums(x * y)
            fits += map(ratio, sums, standard.col_sums(x**2) ** np.array([[0.5], [1]]))
        side = 1 * (fits[2] > fits[0])
        evidence, distance = np.where(side, fits[2:], fits[:2])
        start = np.transpose(last)[:, side]
        values = posterior.model.report(start + slopes.T[:, side] * distance.clip(0), rows)
        cells, weights = scorer.in_its_unit(values, rows), scorer.weights / scorer.unit
        marks = scorer.in_its_unit(standard.values, standard.rows, are_marks=True)
        cells[standard.rows, standard.cols] = marks
        further = weights @ np.nan_to_num(cells - scorer.in_its_unit(start, rows))
        high, low = (scorer.in_its_unit(standard.values + x, standard.rows) for x in (sds, -sds))
        # The slopes' error counts in the gaps, and as the chance in which rows saw the item.
        unknown = 1 - standard.col_sums(standard.of_rows(scorer.weights))
        unknown = unknown**2 + ratio(1.0, standard.col_sums())
        variance = scorer.squared_sums(standard, standard.of_rows(weights) * (high - low) / 2)
        share = (evidence - SUGGESTIVE).clip(0, 1)
        return cls(share, cells, variance + unknown * (SLOPE_ERROR * further) ** 2, distance)


def scores_beyond(scorer: Scorer, block: Block) -> Array:
    """Columns x 4: the share, S, its sd and d, for a block in the data's units."""
    standard = scorer.posterior.units.standardise(block)
    low, high = (standard.of_rows(end) for end in scorer.posterior.seen_range)
    found = np.zeros((block.width, 4))
    outside = standard.col_sums(1.0 * (standard.values.clip(low, high) != standard.values)) > 0
    if outside.any():
        share, cells, variance, distance = Beyond.of(scorer, standard.compressed(outside))
        means = scorer.weights @ np.nan_to_num(cells) + scorer.level
        found[outside] = np.column_stack([share, means, scorer.unit * np.sqrt(variance), distance])
    return found


def beyond_of(scorer: Scorer, matrix: PartialMatrix) -> Array:
    """4 x columns; see `scores_beyond`."""
    return np.vstack(list(matrix.strips(partial(scores_beyond, scorer), 8 * matrix.shape[0]))).T
