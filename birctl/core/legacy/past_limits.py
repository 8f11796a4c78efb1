"""How versions 1 to 3 fill cells such as <0.05, each of which lies past a limit of its own."""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.model.posterior import Signal
from birctl.core.predict.calibration import Calibration
from birctl.core.stats.censoring import Limit
from birctl.core.stats.normal import approximate_quantiles, normal_cdf
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query

# A prediction on the wrong side of its limit is moved to within this many sds of it. A cut Gaussian
# would otherwise put a stray value right on the limit, and be sure of it.
MOST_SURPRISE = 1.0


@frozen
class PastLimits:
    """Each cell `where` is N(mean, sd^2) in standard units, cut at its `limit`."""

    where: Array
    limit: Limit
    mean: Array
    sd: Array

    @classmethod
    def of(
        cls, standard: Block, query: Query, signal: Signal, calibration: Calibration
    ) -> PastLimits | None:
        """None if no cell has a limit."""
        if standard.sides is None:
            return None
        sides = np.nan_to_num(query.given(standard.with_values(standard.sides)))
        where = sides != 0
        level, side, rows, mean, sd = (
            np.broadcast_to(part, where.shape)[where]
            for part in (query.given(standard), sides, query.rows, signal.mean, signal.sd)
        )
        sd = calibration.typical_sd(rows, mean, sd)
        mean = mean - side * (side * (mean - level) - MOST_SURPRISE * sd).clip(0)
        return cls(where, Limit.sharp(level, side), mean, sd)

    def means(self) -> Array:
        """Of each cell."""
        return self.limit.mean_past(self.mean, self.sd**2)

    def quantiles(self, levels: Array, interval: float | None = None) -> Array:
        """Cells x levels. Under c, each is mean + sd Phi^-1(level Phi((c - mean) / sd))."""
        level, side, mean, sd = (x[:, None] for x in (*self.limit[:2], self.mean, self.sd))
        shares = np.where(side > 0, levels, 1 - levels) * normal_cdf(side * (level - mean) / sd)
        return np.asarray(mean + side * sd * approximate_quantiles(shares.clip(1e-12, 1 - 1e-12)))
