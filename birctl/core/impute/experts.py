"""The two corrections: a few linear factors, and the same factors around similar columns."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Tick
from birctl.core.impute.warp import Warp
from birctl.core.prepare.margins import Margins
from birctl.core.stats.factor_analysis import Factors, fit_factors, principal_start
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.predictions import Query

# The cost grows with the square of the number of factors, so a tall matrix gets fewer.
MOST_FACTORS, TALL_FACTORS, TALL_ROWS = 16, 6, 10_000
FACTOR_TOLERANCE = 3e-3
MOST_PROTOTYPES = 1024
LEAST_PROTOTYPES = 16
PROTOTYPE_ENTRIES = 1 << 19
# Two columns are similar when they differ by about this variance, beyond half the noise's.
BANDWIDTH = 0.03


@dataclass(frozen=True)
class Experts:
    """Everything is in the warp's scores. `prototypes` (m x P) are completed columns of the data.

    `prototype_counts` are their numbers of observed cells, and `reach` is each row's variance in
    the distance to them.
    """

    warp: Warp
    factors: Factors
    prototypes: Array
    prototype_counts: Array
    reach: Array

    def predict(self, standard: Block, query: Query) -> list[Array]:
        """Standard values by the factors, and by the neighbours if there are prototypes."""
        block, factors = self.warp.apply(standard), self.factors
        scores, covariance = factors.scores(block)
        sd = np.sqrt(factors.predictive_variance(covariance, query))
        means = [factors.offsets[query.rows] + query.products(factors.loadings, scores)]
        if self.prototypes.shape[1]:
            near = self._similarity(block)
            gaps = block.values - block.products(self.prototypes, near)
            evidence = block.operator(gaps).T @ (factors.loadings / factors.noise[:, None])
            shift = np.einsum("jab,jb->ja", covariance, evidence)
            means.append(
                query.products(self.prototypes, near) + query.products(factors.loadings, shift)
            )
        return [self.warp.expected_value(query.rows, mean, sd) for mean in means]

    def without_neighbours(self) -> Experts:
        return replace(self, prototypes=self.prototypes[:, :0], prototype_counts=np.empty(0))

    def _similarity(self, block: Block) -> Array:
        """Columns x P weights that sum to 1."""
        mask, values = block.mask_and_values()
        scaled = self.prototypes / self.reach[:, None]
        distance: Array = mask.T @ (scaled * self.prototypes)
        distance -= values.T @ (2 * scaled)
        own = block.col_sums(block.values**2 / self.reach[block.rows])[:, None]
        distance += own
        # A column of the data would find itself among the prototypes, and learn nothing.
        itself = (distance < 1e-10 * (1 + own)) & (
            block.col_sums()[:, None] == self.prototype_counts
        )
        distance[itself] = 1e30
        distance -= distance.min(axis=1, keepdims=True)
        distance *= -0.5
        np.exp(np.maximum(distance, -50, out=distance), out=distance)
        distance /= distance.sum(axis=1, keepdims=True)
        return distance


def fit_experts(standard: PartialMatrix, warp: Warp, margins: Margins, tick: Tick) -> Experts:
    """The fullest columns become the prototypes, and among equals random ones."""
    columns = np.argsort(-(margins.col_counts + margins.keys("prototypes").columns()))
    columns = columns[: np.count_nonzero(margins.col_counts)]
    scores = standard.derive(warp.apply)
    seen = margins.row_counts > 0
    most = MOST_FACTORS
    if seen.sum() > TALL_ROWS:
        most = min(TALL_FACTORS, margins.cells // int(2 * seen.sum()))
    rank = max(1, min(most, int(seen.sum()) - 1, len(columns) - 1))
    guess = margins.keys("factors").rows(rank) - 0.5
    start = principal_start(scores, guess, len(columns))
    factors = fit_factors(scores, start, FACTOR_TOLERANCE, tick)

    count = min(MOST_PROTOTYPES, PROTOTYPE_ENTRIES // int(seen.sum()), len(columns))
    if count < LEAST_PROTOTYPES:
        return Experts(warp, factors, np.empty((len(seen), 0)), np.empty(0), factors.noise)
    chosen = scores.gather(np.sort(columns[:count]))
    mean, covariance = factors.scores(chosen)
    prototypes = factors.offsets[:, None] + factors.loadings @ mean.T
    doubt = factors.predictive_variance(covariance, Query(np.arange(len(seen))[:, None]))
    prototypes[chosen.rows, chosen.cols], doubt[chosen.rows, chosen.cols] = chosen.values, 0
    reach = BANDWIDTH + factors.noise / 2 + doubt.mean(axis=1)
    return Experts(warp, factors, prototypes, chosen.col_sums(), reach)
