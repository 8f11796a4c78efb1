"""What a censored cell would have measured: a gap under a detection limit, or a cell such as <0.05.

Its law is a mixture. The core is the Gaussian that the stack predicts, cut by the limit. The other
part is the row's whole distribution past the limit. It stands for a value that its column does not
explain: a stray under heavy tails, or an item that is switched off in a group of rows. Without it,
the gap of a high item could only be a random one, and would be filled above the limit.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Protocol

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.base.parallel import slices
from birctl.core.model.posterior import Posterior
from birctl.core.predict.predictor import Columns
from birctl.core.predict.strays import Strays, sharp
from birctl.core.prepare.transforms import LINEAR
from birctl.core.stats.censoring import Limit
from birctl.core.stats.conventions import ROWS_AT_ONCE
from birctl.core.stats.normal import normal_cdf
from birctl.core.stats.rowwise import interpolate_rows
from birctl.matrix.block import Block
from birctl.matrix.predictions import Fields

# Each part of a law is tabulated at these normal scores.
SCORES = np.linspace(-3.5, 3.5, 29)
# The fit takes strays past the limit for random gaps. At least this part of those stays random.
STILL_RANDOM = 0.1
# No held-out cell lies past the limit. So a cell is at least as uncertain as this share of its
# depth, together with what a bent curve through n cells leaves open at their end: 8 / n of the
# variance.
DEPTH_ERROR, END_LEVERAGE = 0.7, 8.0
# A limit that was learned is known only to the spacing of the n values beside it, which is about
# 2 / n of the row's sd.
LIMIT_STEPS = 2.0


class CutLaws(Protocol):
    """The laws of some censored cells, in standard units."""

    def means(self) -> Array:
        """Of each cell."""

    def quantiles(self, levels: Array, interval: float | None = None) -> Array:
        """Cells x levels, each cell at its own. They may be the ends of an `interval`."""


@frozen
class MixedLaws:
    """The core is N(mean, sd^2) before the `limit` cuts it, and the other part weighs `stray`."""

    posterior: Posterior
    rows: Array
    limit: Limit
    mean: Array
    sd: Array
    stray: Array

    @classmethod
    def of(cls, columns: Columns, mean: Array, sd: Array, strays: Strays | None) -> MixedLaws:
        """With a share e of strays, a cell is one with the odds e P_row(past) : (1 - e) P(core)."""
        assert columns.censored
        posterior, limit = columns.posterior, columns.censored.limit
        rows, mean, sd = columns.censored.of(columns.query.rows, mean, sd)
        if not (strays and posterior.limit):
            # A cell such as <0.05 needs none, and a stated group's own place explains them.
            return cls(posterior, rows, limit, mean, sd, np.zeros(len(rows)))
        low, lost = columns.censored.of(*strays.of_columns(columns))
        past = np.exp(sharp(posterior.limit).evidence(*posterior.row_moments).log_chance)
        by_stray = (strays.share * past)[rows] * (is_gap := limit.random > 0)
        random = np.maximum(limit.random - by_stray, STILL_RANDOM * limit.random)
        limit = limit._replace(random=random + lost * (1 - random) * is_gap)
        by_core = (1 - strays.share) * np.exp(limit.evidence(mean, sd**2).log_chance)
        stray = is_gap * (low + (1 - low) * by_stray / (by_stray + by_core + 1e-300))
        return cls(posterior, rows, limit, mean, sd, stray)

    def means(self) -> Array:
        """A cell such as <0.05 gets its mean in the data's units, where its limit was written."""
        means = self.limit.mean_past(self.mean, self.sd**2)
        if of_rows := self.posterior.limit:
            as_strays = sharp(of_rows).mean_past(*self.posterior.row_moments)[self.rows]
            means += self.stray * (as_strays - means)
        units = self.posterior.units
        if (own := (self.limit.random == 0) & (units.transform.kind[self.rows] != LINEAR)).any():
            rows, levels = self.rows[own], np.tile(np.arange(0.025, 1, 0.05), (own.sum(), 1))
            values = units.in_data_units(self._quantiles(own, levels, self.sd), rows[:, None])
            means[own] = units.standard(values.mean(axis=1), rows)
        return np.asarray(means)

    def quantiles(self, levels: Array, interval: float | None = None) -> Array:
        """With the error in how a curve goes on past the limit, which would only bias a mean."""
        posterior, limit = self.posterior, self.limit
        depth = np.maximum(limit.side * (limit.level - self.mean), 0)
        cells, variances = posterior.cells[self.rows].clip(1), posterior.row_moments[1, self.rows]
        wide = np.sqrt((DEPTH_ERROR * depth) ** 2 + END_LEVERAGE * variances / cells).clip(self.sd)
        spacing = LIMIT_STEPS * np.sqrt(variances) / cells * (limit.random > 0)
        blurred = replace(self, limit=limit._replace(blur=np.hypot(limit.blur, spacing)))
        return blurred._quantiles(np.ones(len(wide), bool), levels, wide)

    def _quantiles(self, chosen: Array, levels: Array, sd: Array) -> Array:
        """Each part's CDF is tabulated, and the mixture's is then known at the points of both."""
        shares, found, cells = normal_cdf(SCORES), np.empty(levels.shape), np.flatnonzero(chosen)
        for part in slices(len(cells), ROWS_AT_ONCE):
            limit = self.limit.at(at := cells[part])
            row_mean, row_variance = self.posterior.row_moments[:, self.rows[at]]
            of_row = sharp(limit).quantiles_past(row_mean, np.sqrt(row_variance), shares)
            parts = limit.quantiles_past(self.mean[at], sd[at], shares), of_row
            points = np.sort(np.hstack(parts))
            core, other = (interpolate_rows(each, shares, points) for each in parts)
            below = core + self.stray[at, None] * (other - core)
            found[part] = interpolate_rows(below, points, levels[part])
        return found


def past_own_limits(fields: Fields, block: Block, columns: Columns) -> Fields:
    """In the data's units, where a floor or rounding may have moved a value across its limit.

    A row that never varied has no model. Under a positive limit it gets the customary half.
    """
    if block.sides is None:
        return fields
    query, has_model = columns.query, columns.posterior.scaling.scale[columns.query.rows] != 0
    level, side = query.given(block), query.given(block.with_values(block.sides))
    for name, values in fields.items():
        share = {"lower": 0, "upper": 1}.get(name, 0.5)
        np.copyto(values, level, where=side * (values - level) > 0)
        np.copyto(values, share * level, where=~has_model & (side > 0) & (level > 0))
    return fields
