"""The factor model of the warped values, on which every correction builds, and the first one."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.prepare.margins import Margins
from birctl.core.stats.factor_analysis import Factors, principal_start
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.predictions import Query

# The cost grows with the square of the number of factors, so a tall matrix gets fewer.
MOST_FACTORS, TALL_FACTORS, TALL_ROWS = 16, 6, 10_000
# EM stops when the mean log noise variance moves less; predictions have long stopped improving.
FACTOR_TOLERANCE = 3e-3


class Scored(NamedTuple):
    """A block of warped values, with the posterior of its columns' factor scores."""

    block: Block
    scores: Array
    covariance: Array


@dataclass(frozen=True)
class FactorCorrection:
    """E[y_ij] = a_i + l_i . s_j, which catches further linear dimensions."""

    depth: ClassVar[int] = 1

    @classmethod
    def fit(cls, warped: PartialMatrix, factors: Factors, margins: Margins) -> FactorCorrection:
        return cls()

    def mean(self, factors: Factors, scored: Scored, query: Query) -> Array:
        return factors.mean(scored.scores, query)

    def arrays(self) -> dict[str, Array]:
        return {}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> FactorCorrection:
        return cls()


def first_factors(warped: PartialMatrix, margins: Margins) -> Factors:
    rows, columns = (int(np.count_nonzero(n)) for n in (margins.row_counts, margins.col_counts))
    most = MOST_FACTORS if rows <= TALL_ROWS else min(TALL_FACTORS, margins.cells // (2 * rows))
    guess = margins.keys("factors").rows(max(1, min(most, rows - 1, columns - 1))) - 0.5
    return principal_start(warped, guess, columns)
