"""Each row's CDF: by kernel deconvolution, or without noise the empirical one.

Blocks named `lines` are of the transpose: their columns are whole rows of the matrix.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from birctl.base.arrays import Array
from birctl.core.estimator import Bounds
from birctl.core.laws import NoiseLaw
from birctl.core.paper.bandwidth import LEAST_PHI, kernel_transform
from birctl.core.paper.noise import FREQUENCIES, PairNoise
from birctl.core.paper.pairs import Pairing
from birctl.core.paper.ranking import sorted_lines
from birctl.core.stats.rowwise import count_below, interpolate_rows, linear_bins, ratio
from birctl.matrix.block import Block
from birctl.settings import Kernel

GRID_POINTS = 257
# The sums over frequency repeat after this many windows, far enough for kernels to have died out.
PERIOD = 8
# A window holds at least the first number of bandwidths, and at most the second.
LEAST_SPAN, MOST_SPAN = 8, 500


class RowCdfs(Protocol):
    @property
    def depth(self) -> int:
        """Working numbers per row."""

    def raw(self, lines: Block, z: Array) -> Array:
        """Lines x points; it need not be monotone or stay in [0, 1]."""


class EmpiricalCdfs:
    depth = GRID_POINTS

    def raw(self, lines: Block, z: Array) -> Array:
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


@dataclass(frozen=True)
class OtherRowsNoise:
    """The paper's estimate for each row, from the pairs of all the others."""

    pairing: Pairing
    pooled: PairNoise


@dataclass(frozen=True)
class KernelCdfs:
    """Each row's values are binned across its `window`, so that all rows share two products.

    With `from_first`, the density is integrated from the first point of z, as the paper does.
    Otherwise the CDF comes straight from the inversion formula of Gil-Pelaez.
    """

    window: Bounds
    bandwidth: Array
    ridge: Array
    kernel: Kernel
    law: NoiseLaw
    other_rows: OtherRowsNoise | None
    from_first: bool

    @property
    def depth(self) -> int:
        """The number of bins."""
        return int(np.clip(12 * self._span, 512, 2048)) + 1

    @property
    def _span(self) -> float:
        return float(np.max((self.window.upper - self.window.lower) / self.bandwidth))

    def raw(self, lines: Block, z: Array) -> Array:
        start = self.window.lower[lines.span, None]
        width = self.window.upper[lines.span, None] - start
        frequencies, cosines, sines = _waves(self.depth, int(PERIOD * self._span / (2 * np.pi)) + 2)
        places = (lines.values - start[lines.cols, 0]) / width[lines.cols, 0] * (self.depth - 1)
        bins = linear_bins(lines.cols, places, lines.width, self.depth)
        bins = ratio(bins, lines.col_sums()[:, None])

        bandwidth = self.bandwidth[lines.span, None] / width
        gain = kernel_transform(
            self.kernel, frequencies * bandwidth, 2 * np.pi / PERIOD * bandwidth
        )
        phi = self._phi(lines, frequencies / width, cosines)
        gain = gain / (np.maximum(phi, LEAST_PHI) + self.ridge[lines.span, None])
        gain *= self.law.sigma[lines.span, None] * frequencies / width <= self.law.reach
        if not self.from_first:
            gain *= 1 + self.ridge[lines.span, None]
        gain *= 2 / (PERIOD * frequencies * _binning_loss(frequencies, self.depth))

        cdf = 0.5 + (bins @ cosines * gain) @ sines.T - (bins @ sines * gain) @ cosines.T
        nodes = np.broadcast_to(np.linspace(0, 1, self.depth), cdf.shape)
        cdf = interpolate_rows(nodes, cdf, (z - start) / width)
        return cdf - cdf[:, :1] if self.from_first else cdf

    def _phi(self, lines: Block, t: Array, cosines: Array) -> Array:
        u = self.law.sigma[lines.span, None] * t
        if self.other_rows is None:
            return self.law.standard_phi(u)
        rows, differences = self.other_rows.pairing.differences(lines)
        width = (self.window.upper - self.window.lower)[rows]
        places = np.abs(differences) / width * (self.depth - 1)
        own = linear_bins(rows - lines.left, places, lines.width, self.depth) @ cosines
        pooled = self.other_rows.pooled
        total = np.interp(u, FREQUENCIES, pooled.cosines, right=0)
        others = pooled.counts.sum() - pooled.counts[lines.span, None]
        # A row that holds every pair has to use its own.
        mean = np.where(others > 0, ratio(total - own, others), total / pooled.counts.sum())
        phi: Array = np.sqrt(np.abs(mean))
        return phi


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
    loss: Array = np.sinc(frequencies / (2 * np.pi * (bins - 1))) ** 2
    return loss
