"""How far the order can be trusted, which is apart from how well single cells can be predicted."""

from __future__ import annotations

from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.e_step import EStep
from birctl.core.model.likelihoods.planned import Planned
from birctl.core.model.likelihoods.undetected import Undetected
from birctl.core.model.posterior import Posterior
from birctl.core.prepare.keys import RandomKeys
from birctl.core.prepare.prepared import Prepared
from birctl.core.prepare.scaling import Scaling
from birctl.core.prepare.scores import winsorised_standard
from birctl.core.stats.rowwise import correlation, mid_ranks, ratio
from birctl.matrix.block import Block

# A row's values are averaged in this many stretches of the order, each of at least this many cells.
STRETCHES, LEAST_CELLS = 6, 4
# A row turns if its middle stands out from both ends by this many standard errors, and row sds.
TURN_ERRORS, LEAST_TURN = 4.0, 0.4


def reliability(posterior: Posterior, sample: Block, keys: RandomKeys) -> float:
    """Split-half: deal each column's cells into two halves, and place the column by each.

    With their rank correlation r, Spearman and Brown's 2 r / (1 + r) is the share of the variance
    of the order that is true. Its root is the order's expected correlation with the truth.
    """
    order = np.lexsort((keys.cells(sample), sample.cols))
    first = np.zeros(len(order), bool)
    counts = sample.col_sums()
    first[
        order[(np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)) % 2 == 0]
    ] = True
    model = posterior.model.without(Undetected)
    # Only one half has the prior of planned gaps, or the two would agree through it.
    halves = (
        EStep.of(model).place(sample.only(first)).posterior.on_grid,
        EStep.of(model.without(Planned)).place(sample.only(~first)).posterior.on_grid,
    )
    places = (
        mid_ranks((each @ posterior.model.curves.axis.places)[counts > 1].round(9))
        for each in halves
    )
    agreement = max(correlation(*places), 0) if (counts > 1).any() else 0.0
    return 2 * agreement / (1 + agreement)


def turning_rows(prepared: Prepared, theta: Array) -> Array:
    """Those that rise and then fall along the order, or fall and then rise."""
    stretch = np.minimum(mid_ranks(theta) * STRETCHES, STRETCHES - 1).astype(np.int64)
    counts, sums, squares = prepared.matrix.sum(partial(_stretch_sums, prepared.own, stretch))
    means, used = ratio(sums, counts), counts >= LEAST_CELLS
    variance = ratio(
        np.sum(squares - sums * means, axis=1), np.sum(np.maximum(counts - 1, 0), axis=1)
    )
    errors = np.sqrt(
        np.maximum(variance, 0)[:, None, None]
        * (ratio(1.0, counts)[:, :, None] + ratio(1.0, counts)[:, None])
    )
    turns = np.zeros(len(counts), bool)
    for sign in 1, -1:
        above = sign * (means[:, :, None] - means[:, None]) > np.maximum(
            TURN_ERRORS * errors, LEAST_TURN
        )
        above &= used[:, :, None] & used[:, None]
        turns |= (np.tril(above).any(axis=2) & np.triu(above).any(axis=2)).any(axis=1)
    return turns


def _stretch_sums(own: Scaling, stretch: Array, block: Block) -> Array:
    block = winsorised_standard(own, block)
    at, size = block.rows * STRETCHES + stretch[block.span][block.cols], block.height * STRETCHES
    sums = [np.bincount(at, term, size) for term in (None, block.values, block.values**2)]
    return np.array(sums, float).reshape(3, block.height, STRETCHES)
