"""The correction by similar columns, which catches clusters and curved structure."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from birctl.base.arrays import Array
from birctl.core.impute.factors import Scored
from birctl.core.prepare.margins import Margins
from birctl.core.stats.factor_analysis import Factors
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.predictions import Query

# Each column is compared with every prototype, so their number and their entries are bounded.
MOST_PROTOTYPES, PROTOTYPE_ENTRIES = 1024, 1 << 19
# Fewer would hold no near neighbour.
LEAST_PROTOTYPES = 16
# Two columns are similar when they differ by about this variance, beyond half the noise's.
BANDWIDTH = 0.03
# A relative distance that is only rounding.
SAME_COLUMN = 1e-10
# Keeps subnormal numbers, which are slow, out of the products.
LEAST_LOG_WEIGHT = -50


@dataclass(frozen=True)
class NeighbourCorrection:
    """A kernel mean of `prototypes` (m x P), which are completed columns of the data.

    With weights k_jp proportional to exp(-sum_i (y_ij - x_ip)^2 / (2 v_i)) over the rows of j,

        E[y_ij] = sum_p k_jp x_ip + l_i . d_j,

    where d_j are the factor scores of what the first term leaves of column j. Costs O(cells P).
    """

    prototypes: Array
    counts: Array  # of each prototype's observed cells
    kernel_variance: Array  # v_i

    @property
    def depth(self) -> int:
        return len(self.counts)

    @classmethod
    def fit(
        cls, warped: PartialMatrix, factors: Factors, margins: Margins
    ) -> NeighbourCorrection | None:
        """The fullest columns become the prototypes, and among equals random ones."""
        rows, columns = (int(np.count_nonzero(n)) for n in (margins.row_counts, margins.col_counts))
        count = min(MOST_PROTOTYPES, PROTOTYPE_ENTRIES // rows, columns)
        if count < LEAST_PROTOTYPES:
            return None
        fullest = np.argsort(-(margins.col_counts + margins.keys("prototypes").columns()))
        chosen = warped.gather(np.sort(fullest[:count]))
        scores, covariance = factors.scores(chosen)
        prototypes = factors.offsets[:, None] + factors.loadings @ scores.T
        variance = factors.predictive_variance(covariance, Query.whole(chosen))
        prototypes[chosen.rows, chosen.cols], variance[chosen.rows, chosen.cols] = chosen.values, 0
        kernel_variance = BANDWIDTH + factors.noise / 2 + variance.mean(axis=1)
        return cls(prototypes, chosen.col_sums(), kernel_variance)

    def mean(self, factors: Factors, scored: Scored, query: Query) -> Array:
        block = scored.block
        weights = self._weights(block)
        rest = block.values - block.products(self.prototypes, weights)
        natural_mean = block.operator(rest).T @ (factors.loadings / factors.noise[:, None])
        shift = np.einsum("jab,jb->ja", scored.covariance, natural_mean)
        mean: Array = query.products(self.prototypes, weights)
        mean += query.products(factors.loadings, shift)
        return mean

    def arrays(self) -> dict[str, Array]:
        return dict(zip(_STORED, (self.prototypes, self.counts, self.kernel_variance), strict=True))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> NeighbourCorrection:
        return cls(*(arrays[name] for name in _STORED))

    def _weights(self, block: Block) -> Array:
        """Columns x P, each line summing to 1."""
        mask, values = block.mask_and_values()
        scaled = self.prototypes / self.kernel_variance[:, None]
        distance: Array = mask.T @ (scaled * self.prototypes)
        distance -= values.T @ (2 * scaled)
        own = block.col_sums(block.values**2 / self.kernel_variance[block.rows])[:, None]
        distance += own
        # A column of the data would find itself among the prototypes, and learn nothing.
        itself = (distance < SAME_COLUMN * (1 + own)) & (block.col_sums()[:, None] == self.counts)
        distance[itself] = 1e30
        distance -= distance.min(axis=1, keepdims=True)
        distance *= -0.5
        np.exp(np.maximum(distance, LEAST_LOG_WEIGHT, out=distance), out=distance)
        distance /= distance.sum(axis=1, keepdims=True)
        return distance


_STORED = "row_prototypes", "prototype_counts", "row_reach"
