"""Replicate rows that are shifted or scaled against the others, as a second device may be.

If rows are exchangeable, a value's expectation given its item's mean is that mean, whatever the
noise. So each row's deviations from the means are regressed on them, as Bland and Altman do. A
coefficient with the standard error s keeps the share 1 - (CLEAR s / it)^2 of its size, or none.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.stats.conventions import CLEAR, EM_STEPS, JITTER, RESIDUAL_CLIP
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block


class Alignment(NamedTuple):
    """Where the others read z, row i reads centre + shift_i + factor_i (z - centre)."""

    centre: float
    shifts: Array
    factors: Array
    is_positive: bool  # no value is negative, and none is to become so

    @classmethod
    def of(cls, sample: Block) -> Alignment | None:
        """None if the rows agree. Most rows set the level, and of two each gives way by half."""
        cells = sample.without_limits()
        cells = cells.only((cells.col_sums() > 1)[cells.cols])
        means = cells.row_means(cells.values)
        sizes = cells.row_means(np.abs(cells.values - cells.of_rows(means)))
        if not (varies := sizes > 0).any():
            return None
        cells, sizes = cells.only(cells.of_rows(varies)), np.where(varies, sizes, 1)
        for _ in range(EM_STEPS):
            standard = (cells.values - cells.of_rows(means)) / cells.of_rows(sizes)
            (shifts, slopes), errors = _regressions(cells, standard)
            means, sizes = means + sizes * shifts, sizes * np.exp(slopes.clip(-1, 1))
        centre, logs = float(np.median(means[varies])), np.log(sizes)
        parts = np.array([(means - centre) / sizes, logs - np.median(logs[varies])])
        parts *= varies * (1 - ratio(CLEAR * errors, np.abs(parts), 1).clip(0, 1) ** 2)
        parts[np.abs(parts) < JITTER] = 0
        is_positive = bool(sample.values.min() >= 0)
        return cls(centre, parts[0] * sizes, np.exp(parts[1]), is_positive) if parts.any() else None

    def apply(self, block: Block) -> Block:
        """As the other rows would have read. A zero of a quantity that is never negative stays."""
        factors = block.of_rows(self.factors)
        values = self.centre + (block.values - self.centre - block.of_rows(self.shifts)) / factors
        if self.is_positive:
            values = np.maximum(values, block.values / factors / 2) * (block.values > 0)
        is_moved = block.of_rows((self.shifts != 0) | (self.factors != 1))
        return block.mapped(np.where(is_moved, values, block.values), lambda: 1 / factors)


def _regressions(cells: Block, values: Array) -> tuple[Array, Array]:
    """2 x rows each: the intercepts and the slopes, and their sandwich standard errors.

    Cells have Huber's weights, so that a slip passes for no difference between the rows.
    """
    x = cells.col_means(values)[cells.cols]
    y, counts = values - x, cells.row_sums()
    corner = 2 * RESIDUAL_CLIP * np.median(np.abs(y))
    weights = np.minimum(ratio(corner, np.abs(y), 1), 1) ** 2 + JITTER

    def mean(per_cell: Array) -> Array:
        return ratio(cells.row_sums(weights * per_cell), cells.row_sums(weights))

    middle = mean(x)
    x = x - cells.of_rows(middle)
    slopes = ratio(mean(x * y), mean(x * x))
    squares = weights * (y - cells.of_rows(mean(y)) - x * cells.of_rows(slopes)) ** 2
    variances = np.array([mean(squares), ratio(mean(squares * x * x), mean(x * x) ** 2)])
    # A few cells can lie on a line by chance, so a short row is taken to show nothing.
    errors = np.sqrt(ratio(variances, counts - 2 * CLEAR**2, np.inf))
    return np.array([mean(y) - slopes * middle, slopes]), errors
