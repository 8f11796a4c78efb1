"""First orders for the joint fit, each with the scaling of the rows that suits it.

Where a row saw one stretch of the order, its mean says where that stretch lies and not how easy the
row is. One factor removes that mean and so folds the axis, which EM never undoes. Row + column
least squares cannot fold it, once the rows are turned the same way.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.prepare.additive import column_effects, row_effects
from birctl.core.prepare.prepared import Prepared
from birctl.core.prepare.scaling import Scaling
from birctl.core.prepare.scores import (
    LinearOrder,
    falling_rows,
    fisher_z,
    linear_order,
    pair_sums,
    rising_evidence,
    winsorised_standard,
)
from birctl.core.stats.conventions import MOST_PAIRED_ROWS, NEWTON_STEPS, PRIOR_CELLS
from birctl.core.stats.factor_analysis import Factors
from birctl.core.stats.regression import shrunk_variances
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix

# In standard errors: the evidence that it takes to start a row as falling.
FALLING_EVIDENCE = 2.5
# In standard units. A start that is too sure of its positions would keep them.
LEAST_FIRST_NOISE = 1e-3


class Start(NamedTuple):
    """A first order of the columns, and the rows' units in which it was found."""

    scaling: Scaling
    order: LinearOrder
    pooled: Array  # the rows that are in one unit


def factor_start(prepared: Prepared, let_fall: bool) -> Start:
    """For gaps at random: one factor, with the rows that clearly fall turned over."""
    matrix, scaling, pooled = prepared.matrix, prepared.scaling, prepared.pooled
    order = linear_order(matrix, scaling)
    if let_fall and order.falling.any():
        scaling, pooled = scaling.mirrored(order.falling, prepared.own, pooled)
        order = linear_order(matrix, scaling)
    return Start(scaling, order, pooled & (scaling.scale != 0))


def starts_in_own_units(prepared: Prepared, let_fall: bool) -> Iterator[Start]:
    """For planned gaps: row + column effects, with the rows as they go and as their overlaps vote.

    Short overlaps can outvote the truth, which folds the order, so both are tried.
    """
    matrix, scale = prepared.matrix, prepared.own.scale * np.sign(prepared.scaling.scale)
    own = Scaling(prepared.own.location, np.where(scale, scale, prepared.scaling.scale))
    directions, apart = [np.ones(len(scale))], np.zeros(len(scale), bool)
    if let_fall and len(scale) <= MOST_PAIRED_ROWS:
        voted = _directions(matrix.derive(partial(winsorised_standard, own)))
        directions += [voted] * bool((voted < 0).any())
    for signs in directions:
        start = additive_start(matrix, replace(own, scale=own.scale * signs), apart)
        if let_fall and (falling := start.order.falling).any():
            turned = replace(own, scale=own.scale * signs * (1 - 2 * falling))
            start = additive_start(matrix, turned, apart)
        yield start


def in_shared_units(start: Start, prepared: Prepared) -> Start:
    """The same directions, with the rows that look alike and were not turned in one unit."""
    own, shared = start.scaling, prepared.scaling
    pooled = prepared.pooled & (np.sign(own.scale) * np.sign(shared.scale) > 0)
    location = np.where(pooled, shared.location, own.location)
    scaling = Scaling(location, np.where(pooled, shared.scale, own.scale))
    return additive_start(prepared.matrix, scaling, pooled, rescalings=0)


def additive_start(
    matrix: PartialMatrix, scaling: Scaling, pooled: Array, rescalings: int = NEWTON_STEPS
) -> Start:
    """Each rescaling gives a row the mean and sd that a typical row would have on its columns."""
    for left in range(rescalings, -1, -1):
        standard = matrix.derive(partial(winsorised_standard, scaling))
        effects = row_effects(standard)
        scores = standard.per_column(partial(column_effects, effects))
        seen = standard.per_column(Block.col_sums) > 0
        spread = scores[seen].std() or 1.0
        scores = np.where(seen, scores - scores[seen].mean(), 0) / spread
        lines = _Lines.of(standard, scores)
        if left:
            shift, stretch = lines.toward_common()
            scaling = Scaling(scaling.location + scaling.scale * shift, scaling.scale * stretch)
    factor = lines.factor()
    return Start(scaling, LinearOrder(factor, scores, falling_rows(standard, factor)), pooled)


class _Lines(NamedTuple):
    """Per row, the moments of its values and of its columns' scores, shrunk toward one line."""

    counts: Array
    score_mean: Array
    value_mean: Array
    score_variance: Array
    value_variance: Array
    covariance: Array

    @classmethod
    def of(cls, standard: PartialMatrix, scores: Array) -> _Lines:
        counts, *sums = standard.sum(partial(_moment_sums, scores))
        s, z, ss, zz, sz = ratio(np.array(sums), counts)
        moments = np.array([ss - s * s, zz - z * z, sz - s * z])
        typical = np.average(moments, axis=1, weights=counts)[:, None] + [[1e-9], [1e-9], [0]]
        shrunk = (counts * moments + PRIOR_CELLS * typical) / (counts + PRIOR_CELLS)
        return cls(counts, s, z, *shrunk)

    def toward_common(self) -> tuple[Array, Array]:
        """The shift and the stretch that give each row the moments of one line, z = b s + e.

        Its variance is b^2 Var[s] + Var[e]. Without the second term, the noise of a row that saw a
        narrow band would pass for a steep slope, which then goes on far past its cells.
        """
        moments = self.score_variance, self.value_variance, self.covariance
        scores, values, covariance = np.average(moments, 1, self.counts)
        slope = covariance / scores
        noise = max(values - slope * covariance, 0)
        stretch = np.sqrt(self.value_variance / (slope**2 * self.score_variance + noise))
        shift = self.value_mean - stretch * slope * self.score_mean
        return shift, stretch * np.sqrt(slope**2 + noise)

    def factor(self) -> Factors:
        slopes = self.covariance / self.score_variance
        weights = np.column_stack([self.value_mean - slopes * self.score_mean, slopes])
        noise = shrunk_variances(self.value_variance - slopes * self.covariance, self.counts)
        return Factors(weights, np.zeros_like(weights), np.maximum(noise, LEAST_FIRST_NOISE))


def _moment_sums(scores: Array, block: Block) -> Array:
    s, z = block.of_columns(scores), block.values
    return np.array([block.row_sums(term) for term in (None, s, z, s * s, z * z, s * z)])


def _directions(standard: PartialMatrix) -> Array:
    """1 or -1 for each row, from the correlation of each pair on the columns that both saw.

    Rows are settled one by one, the best attested first, by the vote of those settled before.
    """
    shared, sums, squares, products = standard.sum(pair_sums)
    variances = np.maximum(squares - ratio(sums**2, shared), 0)
    correlations = ratio(products - ratio(sums * sums.T, shared), np.sqrt(variances * variances.T))
    weights = np.maximum(shared - 3, 0) * (1 - np.eye(len(shared)))
    evidence = weights * fisher_z(correlations)
    signs, votes, total = np.zeros((3, len(shared)))
    cells, variance = np.maximum(np.diag(shared) - 3, 1), total
    row = int(np.argmax(np.abs(evidence).sum(axis=1)))
    for _ in range(len(signs)):
        signs[row] = -1 if votes[row] < -FALLING_EVIDENCE * np.sqrt(variance[row]) else 1
        votes += signs[row] * evidence[row]
        total = total + weights[row]
        # Many voters on the same few columns say no more than those columns can.
        variance = np.maximum(total, total**2 / cells)
        row = int(np.argmax(np.where(signs, -1, ratio(np.abs(votes), np.sqrt(variance)))))
    linked = weights.any(axis=1)
    # Most rows rise. One that follows no order could go either way, so it must not break a tie.
    sure = ratio(np.abs(votes), FALLING_EVIDENCE * np.sqrt(variance)).clip(0, 1)
    return np.where(linked, signs if signs @ sure >= 0 else -signs, 1)


def stretch_share(prepared: Prepared) -> float:
    """The share of the order's variance that lies between the stretches that the rows saw."""
    if prepared.design_axis is None:
        return 0.0
    order = additive_start(prepared.matrix, prepared.scaling, prepared.pooled, 0).order
    counts, sums, *_ = prepared.matrix.sum(partial(_moment_sums, order.scores))
    between = np.sum(ratio(sums**2, counts)) - sums.sum() ** 2 / counts.sum()
    return float((between - np.count_nonzero(counts)) / counts.sum())


def directed(start: Start, prepared: Prepared, stated: Array) -> Start:
    """The start with each `stated` row going its stated way, and the others as they went."""
    turned = stated * start.scaling.scale < 0
    if not turned.any():
        return start
    scaling, pooled = start.scaling.mirrored(turned, prepared.own, start.pooled)
    if prepared.design_axis is None:
        return Start(scaling, linear_order(prepared.matrix, scaling), pooled)
    return additive_start(prepared.matrix, scaling, pooled, rescalings=0)


def upside_down(start: Start) -> Start:
    """The same fit with the other end on top: every row and the order are negated."""
    scaling, factor = start.scaling, start.order.factor
    factor = replace(factor, weights=factor.weights * [-1, 1])
    order = LinearOrder(factor, -start.order.scores, start.order.falling)
    return Start(Scaling(scaling.location, -scaling.scale), order, start.pooled)


def agreement(stated: Array, start: Start, prepared: Prepared) -> float:
    """In standard errors: how the `stated` rows, going their stated way, rise with the others."""
    standard = prepared.matrix.derive(partial(winsorised_standard, start.scaling))
    # Stated rows that agree on columns which only they saw would otherwise confirm each other.
    beside = rising_evidence(standard, start.order.factor, stated == 0)
    evidence = stated * np.sign(start.scaling.scale) * beside
    return float(evidence.sum() / np.sqrt(np.count_nonzero(evidence) or 1))
