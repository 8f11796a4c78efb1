"""The prediction by similar columns, which catches clusters and curved structure."""

from __future__ import annotations

from typing import ClassVar

import numpy as np
from numpy.typing import DTypeLike

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.base.parallel import slices
from birctl.core.model.column_posterior import LEAST_LOG_DENSITY
from birctl.core.predict.factors import LinearFactors
from birctl.core.predict.predictor import Columns, Errors, Prediction, Predictor, Training
from birctl.core.stats.conventions import ENTRIES_AT_ONCE
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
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


@frozen
class Neighbours(Predictor):
    """A kernel mean of `prototypes` (m x P), which are completed columns of the factors' x.

    With weights k_jp proportional to exp(-sum_i (x_ij - x_ip)^2 / (2 v_i)) over the rows of j,

        E[x_ij] = sum_p k_jp x_ip + l_i . d_j,

    where d_j are the factor scores of what the first term leaves of column j. Costs O(cells P).
    """

    name: ClassVar[str] = "neighbours"
    base: LinearFactors
    prototypes: Array
    counts: Array  # of each prototype's observed cells
    kernel_variance: Array  # v_i

    @classmethod
    def fit(cls, training: Training) -> Neighbours | None:
        """Columns are drawn in proportion to their cells squared: mostly full, but of all kinds."""
        base, margins = training.fitted(LinearFactors), training.prepared.margins
        rows, columns = (int(np.count_nonzero(n)) for n in (margins.row_counts, margins.col_counts))
        affordable = max(AMPLE_PROTOTYPES, MOST_COMPARISONS // training.posterior.columns)
        count = min(MOST_PROTOTYPES, PROTOTYPE_ENTRIES // rows, columns, affordable)
        if not base or count < LEAST_PROTOTYPES:
            return None
        waits = -np.log1p(-margins.keys("prototypes").columns())
        keys = ratio(waits, margins.col_counts**2, np.inf)
        chosen = base.own.standardise(training.tame.gather(np.sort(np.argsort(keys)[:count])))
        factors = base.factors
        scores, covariance = factors.scores(chosen)
        prototypes = factors.offsets[:, None] + factors.loadings @ scores.T
        variance = factors.predictive_variance(covariance, Query.whole(chosen))
        prototypes[chosen.rows, chosen.cols], variance[chosen.rows, chosen.cols] = chosen.values, 0
        kernel_variance = BANDWIDTH + factors.noise / 2 + variance.mean(axis=1)
        return cls(base, prototypes, chosen.col_sums(), kernel_variance)

    @property
    def depth(self) -> int:
        """A weight for each prototype."""
        return max(len(self.counts), self.base.depth)

    def predict(self, columns: Columns) -> Prediction:
        """It is taken to be as sure as the factors are."""
        mean, shift = self.terms(columns, np.float32)
        return self.base.in_standard_units(columns, mean + shift, self.base.of_x(columns).variance)

    def errors(self, columns: Columns) -> Errors:
        """Like those of the factors."""
        return self.base.errors(columns)

    def terms(self, columns: Columns, dtype: DTypeLike) -> tuple[Array, Array]:
        """The two terms of the mean. The kernel is worked out in `dtype`."""
        (block, _, covariance), factors = self.base.placed(columns), self.base.factors
        weights, query = self._weights(block, dtype), columns.query
        rest = block.values - block.products(self.prototypes, weights)
        natural_mean = block.operator(rest).T @ (factors.loadings / factors.noise[:, None])
        shift = np.einsum("jab,jb->ja", covariance, natural_mean)
        return query.products(self.prototypes, weights), query.products(factors.loadings, shift)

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
            np.exp(np.maximum(kernel, LEAST_LOG_DENSITY, out=kernel), out=kernel)
            logs[:] = kernel
            logs *= 1 / logs.sum(axis=1, keepdims=True)
        return weights
