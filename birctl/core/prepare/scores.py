"""A first, linear look at the order: column scores, and the rows that run against them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.prepare.scaling import Scaling
from birctl.core.stats.conventions import SUGGESTIVE
from birctl.core.stats.factor_analysis import Factors, fit_factors, flat_start
from birctl.core.stats.normal import normal_quantiles
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix

# Standard values are winsorised here, so that an outlier cannot carry its column away.
WINSOR_LIMIT = 6.0
# Of the rows called falling, this share may truly rise.
FALSE_DISCOVERY_RATE = 0.01
# Keeps Fisher's z finite.
MOST_CORRELATION = 0.999


@frozen
class LinearOrder:
    """One factor, turned so that most rows rise with it."""

    factor: Factors
    scores: Array
    falling: Array


def linear_order(matrix: PartialMatrix, scaling: Scaling) -> LinearOrder:
    """Scores allow for which rows saw a column, and for each row's level, slope and noise."""
    winsorised = matrix.derive(partial(winsorised_standard, scaling))
    factor = fit_factors(winsorised, flat_start(matrix.shape[0]), lambda: None)
    slopes = factor.loadings[winsorised.sum(Block.row_sums) > 0, 0]
    if (np.sign(slopes).sum(), slopes.sum()) < (0, 0):
        factor = replace(factor, weights=factor.weights * [1, -1])
    scores = winsorised.per_column(partial(_scores, factor))
    return LinearOrder(factor, scores, falling_rows(winsorised, factor))


def falling_rows(standard: PartialMatrix, factor: Factors) -> Array:
    """Those that clearly run against the scores that the other rows give."""
    falling: Array = factor.loadings[:, 0] < 0
    if falling.any():
        falling &= _clearly_falling(rising_evidence(standard, factor, np.ones(len(falling))))
    return falling


def winsorised_standard(scaling: Scaling, block: Block) -> Block:
    """Standard values, clipped unless most of a column agrees that it is extreme."""
    standard = scaling.standardise(block)
    if np.abs(standard.values).max(initial=0) <= WINSOR_LIMIT:
        return standard
    # Only where a column has several large values can its median widen the limits.
    large = 2 * standard.col_sums(2 * np.abs(standard.values) > WINSOR_LIMIT) >= standard.col_sums()
    agreeing = standard.only((large & (standard.col_sums() > 2))[standard.cols])
    middle = agreeing.col_medians()[standard.cols]
    low, high = np.minimum(2 * middle, -WINSOR_LIMIT), np.maximum(2 * middle, WINSOR_LIMIT)
    return standard.with_values(np.clip(standard.values, low, high))


def _scores(factor: Factors, block: Block) -> Array:
    return factor.scores(block)[0][:, 0]


def _leave_row_out_sums(factor: Factors, voters: Array, block: Block) -> Array:
    """Per row, the sums that correlate its values with the scores that the other rows give."""
    slope = factor.loadings[block.rows, 0]
    gain = slope * block.of_rows(voters / factor.noise)
    x = block.values - factor.offsets[block.rows]
    evidence = block.col_sums(gain * x)[block.cols] - gain * x
    precision = block.col_sums(gain * slope)[block.cols] - gain * slope
    shared = block.col_sums(block.of_rows(voters))[block.cols] > block.of_rows(voters)
    x, y = x * shared, evidence / (1 + precision) * shared
    return np.column_stack([block.row_sums(term) for term in (shared, x, y, x * x, y * y, x * y)])


def fisher_z(correlations: Array) -> Array:
    """arctanh(r), whose standard error is 1 / sqrt(n - 3) whatever r is."""
    return np.asarray(np.arctanh(np.clip(correlations, -MOST_CORRELATION, MOST_CORRELATION)))


def rising_evidence(standard: PartialMatrix, factor: Factors, voters: Array) -> Array:
    """In standard errors: how clearly each row rises with the other `voters`' scores."""
    sums = standard.sum(partial(_leave_row_out_sums, factor, voters))
    count = sums[:, 0]
    x, y, xx, yy, xy = ratio(sums[:, 1:], count[:, None]).T
    spread = np.sqrt(np.maximum((xx - x * x) * (yy - y * y), 0))
    return np.asarray(fisher_z(ratio(xy - x * y, spread)) * np.sqrt(np.maximum(count - 3, 0)))


def _clearly_falling(z: Array) -> Array:
    """Benjamini and Hochberg's rule on each row's evidence."""
    suspects = np.sort(z[z < -SUGGESTIVE])
    tests = max(1, int(np.count_nonzero(z)))
    levels = FALSE_DISCOVERY_RATE * np.arange(1, len(suspects) + 1) / tests
    cutoff = suspects[suspects <= normal_quantiles(levels)].max(initial=-np.inf)
    return np.asarray(z <= cutoff)


def pair_sums(block: Block) -> Array:
    """4 x rows x rows: the sums of 1, z_a, z_a^2 and z_a z_b over the columns of both rows."""
    mask, values = block.mask_and_values()
    squares = block.operator(block.values**2)
    pairs = mask @ mask.T, values @ mask.T, squares @ mask.T, values @ values.T
    return np.array([each.toarray() if hasattr(each, "toarray") else each for each in pairs])
