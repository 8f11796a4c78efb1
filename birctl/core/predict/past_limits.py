"""The fills of cells such as <0.05, each of which lies past a limit of its own."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.posterior import Signal
from birctl.core.stats.censoring import Limit
from birctl.core.stats.normal import approximate_quantiles, normal_cdf
from birctl.matrix.block import Block
from birctl.matrix.predictions import Fields, Query

# A prediction on the wrong side of its limit is moved to within this many sds of it. A cut Gaussian
# would otherwise put a stray value right on the limit, and be sure of it.
MOST_SURPRISE = 1.0


@dataclass(frozen=True)
class PastLimits:
    """Each cell `where` is N(mean, sd^2) in standard units, cut at its `limit`."""

    where: Array
    limit: Limit
    mean: Array
    sd: Array
    written: Limit  # in the data's units

    @classmethod
    def of(
        cls,
        block: Block,
        standard: Block,
        query: Query,
        signal: Signal,
        calibrated: Callable[[Array, Array, Array], Array],
    ) -> PastLimits | None:
        """`calibrated` corrects the sd for some rows and means. None if no cell has a limit."""
        if block.sides is None:
            return None
        where = np.nan_to_num(query.given(block.with_values(block.sides))) != 0
        written, limit = (_limits(each, query, where) for each in (block, standard))
        rows, mean, sd = (
            np.broadcast_to(part, where.shape)[where]
            for part in (query.rows, signal.mean, signal.sd)
        )
        sd = calibrated(rows, mean, sd)
        mean = mean - limit.side * (limit.side * (mean - limit.level) - MOST_SURPRISE * sd).clip(0)
        return cls(where, limit, mean, sd, written)

    def means(self) -> Array:
        """Of each cell."""
        return self.limit.mean_past(self.mean, self.sd**2)

    def quantiles(self, levels: Array, interval: float | None = None) -> Array:
        """Cells x levels. Under c, each is mean + sd Phi^-1(level Phi((c - mean) / sd))."""
        level, side, mean, sd = (x[:, None] for x in (*self.limit[:2], self.mean, self.sd))
        shares = np.where(side > 0, levels, 1 - levels) * normal_cdf(side * (level - mean) / sd)
        return np.asarray(mean + side * sd * approximate_quantiles(shares.clip(1e-12, 1 - 1e-12)))

    def enforced(self, fields: Fields) -> Fields:
        """In the data's units, where a floor or rounding may have moved a value across its limit.

        A row that never varied has no model. Under a positive limit it gets the customary half.
        """
        level, side = self.written[:2]
        halved = (self.limit.side == 0) & (side > 0) & (level > 0)
        for name, values in fields.items():
            found = np.where(
                side * (values[..., self.where] - level) > 0, level, values[..., self.where]
            )
            values[..., self.where] = np.where(halved, level * _UNMODELLED.get(name, 0.5), found)
        return fields


_UNMODELLED = {"lower": 0.0, "upper": 1.0}


def _limits(block: Block, query: Query, where: Array) -> Limit:
    sides = 0 * block.values if block.sides is None else block.sides
    level, side = (
        np.nan_to_num(query.given(each)[where]) for each in (block, block.with_values(sides))
    )
    return Limit(level, side, 0 * side, 0 * side)
