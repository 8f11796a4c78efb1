"""Values of which it is known only that they lie past a limit.

A value y = g + sigma e falls past the limit c, blurred by w, with chance F(u), where F is the CDF
of the noise e and

    u = side (c - g) / T,   T^2 = sigma^2 + w^2,   side = 1 for "under" and -1 for "over".

With a share pi of values that go missing whatever their size, the chance is p = pi + (1 - pi) F(u).
A floor or a ceiling is the case w = pi = 0. Adding the blur to the scale is exact for Gaussian
noise; under heavy tails it gives the blur those tails too.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.parallel import slices
from birctl.core.stats.conventions import CELLS_AT_ONCE
from birctl.core.stats.noise_densities import GAUSSIAN, Density
from birctl.core.stats.normal import normal_cdf, normal_pdf
from birctl.core.stats.rowwise import interpolate_rows

# The law of a gap is tabulated on this many steps, out to this many sds of the value's own law.
GAP_STEPS, GAP_RANGE = 64, 4.5


class Evidence(NamedTuple):
    """What lying past a limit says about g."""

    log_chance: Array  # log p
    slope: Array  # d log p / dg
    information: Array  # -d^2 log F / dg^2, times `past`; never negative
    past: Array  # the chance that the limit is the cause, and not chance alone


class Limit(NamedTuple):
    """Per row, or per cell after `at`. A row without the limit has side 0."""

    level: Array  # c
    side: Array
    blur: Array  # w
    random: Array  # pi

    @classmethod
    def sharp(cls, level: Array, side: Array) -> Limit:
        """With no blur, and no values that go missing at random."""
        return cls(level, side, blur=0 * side, random=0 * side)

    def at(self, rows: Any) -> Limit:
        """The limits of these rows."""
        return Limit(*(part[rows] for part in self))

    def evidence(self, mean: Array, variance: Array, density: Density = GAUSSIAN) -> Evidence:
        """Of lying past the limit, for g = `mean` and noise of the squared scale `variance`."""
        if mean.size <= 2 * CELLS_AT_ONCE or len(self.level) != len(mean):
            return self._evidence(mean, variance, density)
        whole = Evidence(*np.empty((4, *mean.shape)))
        variance = np.broadcast_to(variance, mean.shape)
        for at in slices(len(mean), CELLS_AT_ONCE * len(mean) // mean.size):
            found = self.at(at)._evidence(mean[at], variance[at], density)
            for array, part in zip(whole, found, strict=True):
                array[at] = part
        return whole

    def _evidence(self, mean: Array, variance: Array, density: Density) -> Evidence:
        spread = np.sqrt(variance + self.blur**2)
        u = self.side * (self.level - mean) / spread
        log_chance, mills, curvature = density.tail(u, self.side)
        past = np.abs(self.side)
        if self.random.any():
            by_limit = (1 - self.random) * np.exp(log_chance)
            chance = by_limit + np.maximum(self.random, 1e-300)
            log_chance, past = np.log(chance), past * by_limit / chance
        information = past * curvature / spread**2
        slope = -self.side * past * mills / spread
        return Evidence(log_chance * np.abs(self.side), slope, information, past)

    def mean_past(self, mean: Array, variance: Array) -> Array:
        """For Gaussian y: E[y | y is missing] = g + sigma^2 d log p / dg."""
        return np.asarray(mean + variance * self.evidence(mean, variance).slope)

    def quantiles_past(self, mean: Array, sd: Array, levels: Array) -> Array:
        """Of Gaussian y given that it is missing, for vectors of cells: cells x levels."""
        edges = np.linspace(-GAP_RANGE, GAP_RANGE, GAP_STEPS + 1)
        x, cell = (edges[1:] + edges[:-1]) / 2, self.at(np.s_[:, None])
        # The blur that averaging over a step adds keeps a sharp limit from falling between steps.
        blur = np.sqrt(cell.blur**2 + (sd[:, None] * (x[1] - x[0])) ** 2 / 12)
        by_limit = normal_cdf(cell.side * (cell.level - mean[:, None] - sd[:, None] * x) / blur)
        mass = normal_pdf(x) * (cell.random + (1 - cell.random) * by_limit + 1e-300)
        cdf = np.pad(np.cumsum(mass, axis=1), ((0, 0), (1, 0)))
        places = interpolate_rows(cdf / cdf[:, -1:], edges, levels)
        return np.asarray(mean[:, None] + sd[:, None] * places)
