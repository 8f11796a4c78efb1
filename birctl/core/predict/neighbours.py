"""The prediction by similar columns, which catches clusters and curved structure."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from birctl.base.arrays import Array
from birctl.base.parallel import slices
from birctl.core.prepare.margins import Margins
from birctl.core.stats.factor_analysis import Factors
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.predictions import Query

# Each column is compared with every prototype, so their number and their entries are bounded.
MOST_PROTOTYPES, PROTOTYPE_ENTRIES = 2048, 1 << 19
# In a very wide table those comparisons would take most of the time, so it gets fewer, down to
# this.
MOST_COMPARISONS, AMPLE_PROTOTYPES = 1 << 28, 512
# Fewer would hold no near neighbour.
LEAST_PROTOTYPES = 16
# Two columns are similar when they differ by about this variance, beyond half the noise's.
BANDWIDTH = 0.03
# A relative distance that is only rounding.
SAME_COLUMN = 1e-10
# Keeps subnormal numbers, which are slow, out of the products.
LEAST_LOG_WEIGHT = -50
# So that a batch stays in the processor's cache.
ENTRIES_AT_ONCE = 1 << 16
# The names of the fields in a saved model.
NEIGHBOUR_ARRAYS = "row_prototypes", "prototype_counts", "row_reach"


class Neighbours(NamedTuple):
    """A kernel mean of `prototypes` (m x P), which are completed columns of the data.

    With weights k_jp proportional to exp(-sum_i (y_ij - x_ip)^2 / (2 v_i)) over the rows of j,

        E[y_ij] = sum_p k_jp x_ip + l_i . d_j,

    where d_j are the factor scores of what the first term leaves of column j. Costs O(cells P).
    """

    prototypes: Array
    counts: Array  # of each prototype's observed cells
    kernel_variance: Array  # v_i

    @classmethod
    def none(cls, factors: Factors) -> Neighbours:
        """With no prototypes, so that it predicts nothing."""
        return cls(np.empty((len(factors.noise), 0)), np.empty(0), factors.noise)

    @classmethod
    def fit(
        cls, warped: PartialMatrix, factors: Factors, margins: Margins, width: int
    ) -> Neighbours:
        """Columns are drawn in proportion to their cells squared: mostly full, but of all kinds.

        The whole table, of which `warped` may be a part, has `width` columns.
        """
        rows, columns = (int(np.count_nonzero(n)) for n in (margins.row_counts, margins.col_counts))
        affordable = max(AMPLE_PROTOTYPES, MOST_COMPARISONS // width)
        count = min(MOST_PROTOTYPES, PROTOTYPE_ENTRIES // rows, columns, affordable)
        if count < LEAST_PROTOTYPES:
            return cls.none(factors)
        keys = ratio(
            -np.log1p(-margins.keys("prototypes").columns()), margins.col_counts**2, np.inf
        )
        chosen = warped.gather(np.sort(np.argsort(keys)[:count]))
        scores, covariance = factors.scores(chosen)
        prototypes = factors.offsets[:, None] + factors.loadings @ scores.T
        variance = factors.predictive_variance(covariance, Query.whole(chosen))
        prototypes[chosen.rows, chosen.cols], variance[chosen.rows, chosen.cols] = chosen.values, 0
        kernel_variance = BANDWIDTH + factors.noise / 2 + variance.mean(axis=1)
        return cls(prototypes, chosen.col_sums(), kernel_variance)

    def mean(
        self, factors: Factors, block: Block, covariance: Array, query: Query, dtype: DTypeLike
    ) -> tuple[Array, Array]:
        """With the factors' shift, and without."""
        weights = self._weights(block, dtype)
        rest = block.values - block.products(self.prototypes, weights)
        natural_mean = block.operator(rest).T @ (factors.loadings / factors.noise[:, None])
        shift = np.einsum("jab,jb->ja", covariance, natural_mean)
        mean = query.products(self.prototypes, weights)
        return mean + query.products(factors.loadings, shift), mean

    def _weights(self, block: Block, dtype: DTypeLike) -> Array:
        """Columns x P, each line summing to 1. The exponentials are taken in `dtype`."""
        scaled = self.prototypes / self.kernel_variance[:, None]
        weights = block.linear_to_columns(scaled * self.prototypes / -2, scaled)
        own = block.col_sums(block.values**2 / self.kernel_variance[block.rows]) / 2
        limits = own - SAME_COLUMN * (0.5 + own)
        for part in slices(block.width, ENTRIES_AT_ONCE // len(self.counts)):
            logs = weights[part]
            peaks = logs.max(axis=1)
            # A column of the data would find itself among the prototypes, and learn nothing.
            if len(at := np.flatnonzero(peaks > limits[part])):
                itself = logs[at] > limits[part][at, None]
                itself &= block.col_sums()[part][at, None] == self.counts
                logs[at] = np.where(itself, -1e30, logs[at])
                peaks[at] = logs[at].max(axis=1)
            kernel = np.subtract(logs, peaks[:, None], out=np.empty(logs.shape, dtype))
            np.exp(np.maximum(kernel, LEAST_LOG_WEIGHT, out=kernel), out=kernel)
            logs[:] = kernel
            logs *= 1 / logs.sum(axis=1, keepdims=True)
        return weights
