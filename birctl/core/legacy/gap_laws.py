"""What a gap would have measured under a detection limit, as version 3 has it.

Its law is a mixture. The core is the Gaussian that its column predicts, cut by the limit. The other
part is the row's whole distribution past the limit, and stands for a value that its column does not
explain: a stray under heavy tails, or an item that is switched off. Without that part, the gap of a
high item could only be a random one, and would be filled above the limit.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.parallel import slices
from birctl.core.model.posterior import Posterior
from birctl.core.predict.calibration import Calibration
from birctl.core.stats.censoring import Limit
from birctl.core.stats.normal import normal_cdf
from birctl.core.stats.rowwise import interpolate_rows

# Gaps whose laws are tabulated together, each part at these normal scores.
GAPS_AT_ONCE, SCORES = 4096, np.linspace(-3.5, 3.5, 29)
# The least share of strays that a model has.
LEAST_STRAYS = 0.02
# The fit takes strays past the limit for random gaps. At least this part of those stays random.
STILL_RANDOM = 0.1
# No held-out cell lies past the limit. So a gap is at least as uncertain as this share of its
# depth, together with what a bent curve through n cells leaves open at their end: 8 / n of the
# variance.
DEPTH_ERROR, END_LEVERAGE = 0.7, 8.0
# A limit is known only to the spacing of the n values beside it, which is about 2 / n of the row's
# sd.
LIMIT_STEPS = 2.0


class Gaps(NamedTuple):
    """Per gap: the moments of g_i(t_j) from all of its column but the gap itself.

    `switched` and `scattered` are the chances that the column is irregular in each way.
    """

    mean: Array
    variance: Array
    switched: Array
    scattered: Array


@dataclass(frozen=True)
class GapLaws:
    """The core is N(mean, sd^2) before the `limit` cuts it, and the other part weighs `stray`."""

    rows: Array
    limit: Limit
    mean: Array
    sd: Array
    wide: Array  # the sd with the doubt over how a curve goes on past the limit
    stray: Array
    posterior: Posterior

    @classmethod
    def of(
        cls, posterior: Posterior, calibration: Calibration, rows: Array, gaps: Gaps, strays: float
    ) -> GapLaws:
        """With a share e of strays, a gap is one with the odds e P_row(past) : (1 - e) P(gap).

        The variances of `gaps` include the noise.
        """
        assert posterior.limit
        by_stray = strays * _chance_past(posterior)[rows]
        limit, mean = posterior.limit.at(rows), gaps.mean
        random = np.maximum(limit.random - by_stray, STILL_RANDOM * limit.random)
        # The more values stray, the likelier they are the cause of an item's scattered gaps.
        scattered = gaps.scattered * LEAST_STRAYS / strays
        limit = limit._replace(random=random + scattered * (1 - random))
        sd = calibration.typical_sd(rows, mean, np.sqrt(gaps.variance))
        by_core = (1 - strays) * np.exp(limit.evidence(mean, sd**2).log_chance)
        stray = gaps.switched + (1 - gaps.switched) * by_stray / (by_stray + by_core + 1e-300)
        depth = np.maximum(limit.side * (limit.level - mean), 0)
        at_end = END_LEVERAGE * posterior.row_moments[1] / np.maximum(posterior.cells, 1)
        wide = np.maximum(np.sqrt((DEPTH_ERROR * depth) ** 2 + at_end[rows]), sd)
        return cls(rows, limit, mean, sd, wide, stray, posterior)

    def means(self) -> Array:
        """The doubt is left out, because it would only push a cut law further from the limit."""
        of_rows = _sharp(self.posterior).mean_past(*self.posterior.row_moments)
        core = self.limit.mean_past(self.mean, self.sd**2)
        return np.asarray(core + self.stray * (of_rows[self.rows] - core))

    def quantiles(self, levels: Array, interval: float | None = None) -> Array:
        """Each part's CDF is tabulated, and the mixture's is then known at the points of both."""
        shares, found = normal_cdf(SCORES), np.empty(levels.shape)
        (mean, variance), sd = self.posterior.row_moments, self.wide
        of_rows = _sharp(self.posterior).quantiles_past(mean, np.sqrt(variance), shares)
        doubt = LIMIT_STEPS * np.sqrt(variance) / np.maximum(self.posterior.cells, 1)
        limit = self.limit._replace(blur=np.hypot(self.limit.blur, doubt[self.rows]))
        for at in slices(len(sd), GAPS_AT_ONCE):
            parts = (
                limit.at(at).quantiles_past(self.mean[at], sd[at], shares),
                of_rows[self.rows[at]],
            )
            points, table = np.sort(np.hstack(parts)), np.broadcast_to(shares, parts[0].shape)
            core, other = (interpolate_rows(part, table, points) for part in parts)
            below = core + self.stray[at, None] * (other - core)
            found[at] = interpolate_rows(below, points, levels[at])
        return found


def _sharp(posterior: Posterior) -> Limit:
    """The rows' limits, without their random gaps."""
    assert posterior.limit
    return posterior.limit._replace(random=0 * posterior.limit.random)


def _chance_past(posterior: Posterior) -> Array:
    return np.asarray(np.exp(_sharp(posterior).evidence(*posterior.row_moments).log_chance))
