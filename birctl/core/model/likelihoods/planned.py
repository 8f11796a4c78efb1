"""Under planned gaps, the rows that saw a column say where it stands.

With one uniform prior for every column, the likelihood favours an axis on which each row's band
is spread over the whole, and noisy data flatten or fold the order. So, as in multiple-group item
response models and Mundlak's regression, a column's prior is centred by its rows:

    p(t_q | rows of j) = w_q [e + (1 - e) exp(-(t_q - m_j)^2 / (2 tau^2)) / Z_j],

where m_j is the mean of its rows' centres, and e is the share of columns outside the plan.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.model.axis import Axis
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.likelihoods.protocol import Batch, Likelihood, Terms
from birctl.core.stats.rowwise import correlation, mid_ranks, ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix

# Groups drawn at random differ a little too. Below this correlation with the order, the uniform
# prior serves them better, since it shrinks those differences away.
LEAST_CORRELATION = 0.5
# The share e of columns outside the plan, such as an old model that was run on the new benchmarks.
STRAY_SHARE = 0.05
# The least tau. A narrower prior would fall between the points of the coarse grid.
LEAST_SD = 0.04


@frozen
class Planned(Likelihood):
    """The evidence of the mask: the odds of a position, against those under the uniform prior."""

    centres: Array  # of the rows
    sd: float  # tau
    power: float = 1.0  # of the odds, which is less for ranks

    @classmethod
    def fitted(cls, standard: PartialMatrix, scores: Array) -> Planned | None:
        """Regress each column's rank on the mean rank of the other columns that its rows saw."""
        seen, ranks = standard.per_column(Block.col_sums) > 0, np.zeros(len(scores))
        # Rounded, so that equal columns tie whatever the order of the sums.
        ranks[seen] = mid_ranks(scores[seen].round(9)) - 0.5
        counts, sums = standard.sum(partial(_rank_sums, ranks))
        predictor = standard.per_column(partial(_left_out_mean_ranks, counts, sums, ranks))[seen]
        if (agreement := correlation(predictor, ranks[seen])) < LEAST_CORRELATION:
            return None
        slope = agreement * ranks[seen].std() / predictor.std()
        sd = ranks[seen].std() * np.sqrt(max(1 - agreement**2, 0))
        return cls(0.5 + slope * (ratio(sums, counts) - predictor.mean()), max(sd, LEAST_SD))

    def log_odds(self, axis: Axis, block: Block) -> Array:
        """Columns x Q: log [p(t_q | rows of j) / w_q], and 0 for an empty column. O(n Q)."""
        counts, t = block.col_sums(), np.cumsum(axis.widths) - axis.widths / 2
        middles = np.clip(block.col_means(block.of_rows(self.centres)), 0, 1)
        odds = np.exp(-(((t - middles[:, None]) / self.sd) ** 2) / 2)
        odds *= (1 - STRAY_SHARE) / (odds @ axis.widths)[:, None]
        return np.asarray(self.power * np.log(STRAY_SHARE + odds) * (counts > 0)[:, None])

    def log_terms(self, table: None, batch: Batch) -> Terms:
        """The log odds."""
        return Terms(self.log_odds(batch.axis.coarse, batch.present))

    def expected_log(
        self, table: None, batch: Batch, terms: Terms, posterior: ColumnPosterior
    ) -> Array:
        """Each column's expected log odds are shared among the rows that saw it."""
        block, odds = batch.block, np.sum(terms.on_grid * posterior.on_coarse_grid, axis=1)
        return block.row_sums(ratio(odds, block.col_sums())[block.cols])


def _rank_sums(ranks: Array, block: Block) -> Array:
    return np.array([block.row_sums(), block.row_sums(block.of_columns(ranks))])


def _left_out_mean_ranks(counts: Array, sums: Array, ranks: Array, block: Block) -> Array:
    """For each column, the mean over its rows of their mean rank without it."""
    others = ratio(block.of_rows(sums) - block.of_columns(ranks), block.of_rows(counts) - 1)
    return block.col_means(others)
