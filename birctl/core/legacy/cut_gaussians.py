"""The law of a gap under a detection limit, as version-2 models have it: one cut Gaussian."""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.base.parallel import slices
from birctl.core.legacy.gap_laws import GAPS_AT_ONCE, Gaps
from birctl.core.legacy.gap_patterns import Patterns
from birctl.core.model.posterior import Posterior
from birctl.core.predict.calibration import Calibration
from birctl.core.stats.censoring import Limit
from birctl.core.stats.normal import central_z
from birctl.settings.commands import USUAL_LEVEL

# In standard units: how far past its limit a switched-off value may lie, of which nothing is known.
SWITCHED_SD = 0.5


@frozen
class CutGaussians:
    """The variances of the `gaps` include the noise."""

    calibration: Calibration
    rows: Array
    limit: Limit
    gaps: Gaps

    def means(self) -> Array:
        """Of each gap."""
        return self.limit.mean_past(self.gaps.mean, self._sd(USUAL_LEVEL) ** 2)

    def quantiles(self, levels: Array, interval: float | None = None) -> Array:
        """The Gaussian matches the held-out errors at the level of the `interval`."""
        sd, found = self._sd(interval or USUAL_LEVEL), np.empty(levels.shape)
        for at in slices(len(sd), GAPS_AT_ONCE):
            found[at] = self.limit.at(at).quantiles_past(self.gaps.mean[at], sd[at], levels[at])
        return found

    def _sd(self, level: float) -> Array:
        mean, variance, switched, _ = self.gaps
        half = self.calibration.half_width(level, self.rows, mean, np.sqrt(variance))
        return np.asarray(np.sqrt((half / central_z(level)) ** 2 + switched * SWITCHED_SD**2))


class OldPatterns(Patterns):
    """An irregular column moves the Gaussian, or makes the gap a random one."""

    largest_log = 600.0

    def laws(
        self,
        posterior: Posterior,
        calibration: Calibration,
        rows: Array,
        gaps: Gaps,
        by_factors: Array,
    ) -> CutGaussians:
        """A switched-off value is as any gap of its row, or where the factors put it if further."""
        of_rows, (mean, _, switched, scattered) = posterior.limit, gaps
        assert of_rows
        limit = of_rows.at(rows)
        off = of_rows._replace(random=0 * of_rows.random).mean_past(*posterior.row_moments)[rows]
        off = np.where(limit.side * (by_factors - off) < 0, by_factors, off)
        limit = limit._replace(random=(1 - switched - scattered) * limit.random + scattered)
        gaps = gaps._replace(mean=mean + switched * (off - mean))
        return CutGaussians(calibration, rows, limit, gaps)
