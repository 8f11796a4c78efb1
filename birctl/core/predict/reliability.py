"""How far the order can be trusted, which is apart from how well single cells can be predicted."""

from __future__ import annotations

import numpy as np

from birctl.core.model.e_step import EStep
from birctl.core.model.likelihoods.planned import Planned
from birctl.core.model.likelihoods.undetected import Undetected
from birctl.core.model.posterior import Posterior
from birctl.core.prepare.keys import RandomKeys
from birctl.core.stats.rowwise import correlation, mid_ranks
from birctl.matrix.block import Block


def reliability(posterior: Posterior, sample: Block, keys: RandomKeys) -> float:
    """Split-half: deal each column's cells into two halves, and place the column by each.

    With their rank correlation r, Spearman and Brown's 2 r / (1 + r) is the share of the variance
    of the order that is true. Its root is the order's expected correlation with the truth.
    """
    order = np.lexsort((keys.cells(sample), sample.cols))
    first = np.zeros(len(order), bool)
    counts = sample.col_sums()
    turns = np.arange(len(order)) - np.repeat(np.cumsum(counts) - counts, counts)
    first[order[turns % 2 == 0]] = True
    model = posterior.model
    # Only one half has the evidence of the gaps, or the two would agree through it.
    one = EStep.of(model).place(sample.only(first), present=sample).posterior
    other = EStep.of(model.without(Planned, Undetected)).place(sample.only(~first)).posterior
    places = (mid_ranks(half.places[counts > 1, 0].round(9)) for half in (one, other))
    agreement = max(correlation(*places), 0) if (counts > 1).any() else 0.0
    return 2 * agreement / (1 + agreement)
