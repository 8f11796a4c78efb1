"""Step 2, each row's CDF: by kernel deconvolution, or without noise the empirical one."""

from __future__ import annotations

from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.laws import NoiseLaw
from birctl.core.paper.bandwidth import KERNELS, LEAST_PHI
from birctl.core.paper.noise import FREQUENCIES, Pairing, PairNoise
from birctl.core.paper.ranking import sorted_lines
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.rowwise import count_below, interpolate_rows, linear_bins, ratio
from birctl.matrix.block import Block
from birctl.settings import Kernel

# A CDF is given at this many points, which resolves 0.4% of its range.
GRID_POINTS = 257
# The sums over frequency repeat after this many windows, far enough for kernels to have died out.
PERIOD = 8
# A window holds at least the first number of bandwidths, and at most the second.
LEAST_SPAN, MOST_SPAN = 8, 500
# Binning at this fineness moves a CDF by under 1e-4.
BINS_PER_BANDWIDTH, BINS_RANGE = 12, (512, 2048)


class RowCdfs(Protocol):
    """A way to estimate the CDFs of some rows from their own values."""

    @property
    def depth(self) -> int:
        """Working numbers per row."""

    def raw(self, lines: Block, z: Array) -> Array:
        """Lines x points; it need not be monotone or stay in [0, 1]."""


class EmpiricalCdfs:
    """F_i(z) = the share of B_i with Z(i, j) <= z."""

    depth = GRID_POINTS

    def raw(self, lines: Block, z: Array) -> Array:
        """Each row's estimate at `z`, which need not yet rise or stay between 0 and 1."""
        order, starts = sorted_lines(lines)
        counts, line = lines.col_sums(), lines.cols[order]
        table = np.full((lines.width, max(1, counts.max())), np.inf)
        table[line, np.arange(len(order)) - starts[line]] = lines.values[order]
        at_most = count_below(table, np.arange(lines.width)[:, None], np.nextafter(z, np.inf))
        return ratio(at_most, counts[:, None])


def empirical_quantiles(lines: Block, line: Array, levels: Array) -> Array:
    """The smallest value at which the line's empirical CDF reaches each level. Broadcasts."""
    order, starts = sorted_lines(lines)
    counts = lines.col_sums()[line]
    place = np.clip(np.ceil(levels * counts - 1e-9) - 1, 0, None).astype(np.int64)
    return np.append(lines.values[order], np.nan)[np.where(counts > 0, starts[line] + place, -1)]


@frozen
class OtherRowsNoise:
    """The paper's estimate for each row, from the pairs of all the others."""

    pairing: Pairing
    pooled: PairNoise


class Smoothing(NamedTuple):
    """Per row, but for the kernel. The row's values lie in its `window`."""

    kernel: Kernel
    window: Bounds
    bandwidth: Array
    ridge: Array


@frozen
class _KernelCdfs:
    """Gil-Pelaez's inversion of the deconvolved characteristic function:

        F(z) = 1/2 + (1 / pi) integral over t > 0 of
               mean_j sin(t (z - Z(i, j))) phi_K(h t) / (phi_N(t) + ridge) dt / t.

    Values are binned across the window, so all rows share the products with the waves. The cost is
    O(cells + rows x bins x frequencies).
    """

    smoothing: Smoothing
    law: NoiseLaw

    @property
    def depth(self) -> int:
        """The number of bins."""
        return int(np.clip(BINS_PER_BANDWIDTH * self._span, *BINS_RANGE)) + 1

    @property
    def _span(self) -> float:
        window = self.smoothing.window
        return float(np.max((window.upper - window.lower) / self.smoothing.bandwidth))

    def _inverted(self, lines: Block, z: Array, mass: Array | float) -> Array:
        """F at z, for a density that is multiplied by `mass`."""
        kernel, window, bandwidth, ridge = self.smoothing
        start = window.lower[lines.span, None]
        width = window.upper[lines.span, None] - start
        frequencies, cosines, sines = _waves(self.depth, int(PERIOD * self._span / (2 * np.pi)) + 2)
        places = (lines.values - start[lines.cols, 0]) / width[lines.cols, 0] * (self.depth - 1)
        bins = linear_bins(lines.cols, places, lines.width, self.depth)
        bins = ratio(bins, lines.col_sums()[:, None])

        h = bandwidth[lines.span, None] / width
        gain = KERNELS[kernel](frequencies * h, 2 * np.pi / PERIOD * h)
        phi = self._phi(lines, frequencies / width, cosines)
        gain = gain / (np.maximum(phi, LEAST_PHI) + ridge[lines.span, None])
        u = self.law.sigma[lines.span, None] * frequencies / width
        gain *= (u <= self.law.family.max_frequency) * mass
        gain *= 2 / (PERIOD * frequencies * _binning_loss(frequencies, self.depth))

        cdf = 0.5 + (bins @ cosines * gain) @ sines.T - (bins @ sines * gain) @ cosines.T
        return interpolate_rows(np.linspace(0, 1, self.depth), cdf, (z - start) / width)

    def _phi(self, lines: Block, t: Array, cosines: Array) -> Array:
        return self.law.family.phi(self.law.sigma[lines.span, None] * t)


class InvertedCdfs(_KernelCdfs):
    """The `kernel` method's: F itself, with the mass that a ridge takes given back."""

    def raw(self, lines: Block, z: Array) -> Array:
        """Each row's estimate at `z`, which need not yet rise or stay between 0 and 1."""
        return self._inverted(lines, z, 1 + self.smoothing.ridge[lines.span, None])


@frozen
class IntegratedDensity(_KernelCdfs):
    """The paper's: the density mean_j L((z - Z(i, j)) / h) / h, integrated from the first z.

    L is the inverse transform of phi_K(t) / (phi_N(t / h) + ridge), so the integral is
    F(z) - F(first z). With `other_rows`, phi_N is estimated from T_i: T without row i's pairs.
    """

    other_rows: OtherRowsNoise | None = None

    def raw(self, lines: Block, z: Array) -> Array:
        """Each row's estimate at `z`, which need not yet rise or stay between 0 and 1."""
        cdf = self._inverted(lines, z, 1.0)
        return np.asarray(cdf - cdf[:, :1])

    def _phi(self, lines: Block, t: Array, cosines: Array) -> Array:
        if self.other_rows is None:
            return super()._phi(lines, t, cosines)
        window, pooled = self.smoothing.window, self.other_rows.pooled
        rows, differences = self.other_rows.pairing.differences(lines)
        places = np.abs(differences) / (window.upper - window.lower)[rows] * (self.depth - 1)
        own = linear_bins(rows - lines.left, places, lines.width, self.depth) @ cosines
        u = self.law.sigma[lines.span, None] * t
        total = np.interp(u, FREQUENCIES, pooled.cosines, right=0)
        others = pooled.counts.sum() - pooled.counts[lines.span, None]
        # A row that holds every pair has to use its own.
        mean = np.where(others > 0, ratio(total - own, others), total / pooled.counts.sum())
        return np.asarray(np.sqrt(np.abs(mean)))


def widened(window: Bounds, bandwidth: Array) -> tuple[Bounds, Array]:
    """Both, raised until the window holds a workable number of bandwidths."""
    width = window.upper - window.lower
    bandwidth = np.maximum(bandwidth, width / MOST_SPAN)
    pad = np.maximum(LEAST_SPAN * bandwidth - width, 0) / 2
    return Bounds(window.lower - pad, window.upper + pad), bandwidth


@lru_cache(maxsize=1)
def _waves(bins: int, count: int) -> tuple[Array, Array, Array]:
    """Midpoint frequencies per window, and their waves at the bins."""
    frequencies = (np.arange(count) + 0.5) * (2 * np.pi / PERIOD)
    angles = np.outer(np.linspace(0, 1, bins), frequencies)
    return frequencies, np.cos(angles), np.sin(angles)


def _binning_loss(frequencies: Array, bins: int) -> Array:
    return np.asarray(np.sinc(frequencies / (2 * np.pi * (bins - 1))) ** 2)
