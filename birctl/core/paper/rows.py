"""From raw CDFs to proper ones, and from those to quantiles and matrix entries."""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.paper.deconvolution import GRID_POINTS, EmpiricalCdfs, RowCdfs, empirical_quantiles
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.densities import Distributions, with_density
from birctl.core.stats.rowwise import interpolate, interpolate_rows, isotonic_rows
from birctl.matrix.block import Block
from birctl.matrix.predictions import Fields, Query


@frozen
class RowEstimates:
    """Tasks on blocks of the transpose. All probability lies within `support`.

    `limits` are where estimates must stay: the support, unless that had to be given a width.
    """

    cdfs: RowCdfs
    support: Bounds
    limits: Bounds

    def grid(self, lines: Block) -> Array:
        """Even points across each row's range."""
        ends = self.support.lower[lines.span], self.support.upper[lines.span]
        return np.linspace(*ends, GRID_POINTS, axis=1)

    def on_grid(self, lines: Block) -> Distributions:
        """The CDFs and densities of these rows."""
        z = self.grid(lines)
        return with_density(z, self._proper(lines, z))

    def raw_total(self, lines: Block) -> Array:
        """The raw CDFs times their counts, whose sum over rows is that of the pooled values."""
        return np.asarray(lines.col_sums() @ self.cdfs.raw(lines, self.grid(lines)))

    def quantiles(self, levels: Array, lines: Block) -> Array:
        """Lines x levels."""
        line = np.arange(lines.width)[:, None]
        if isinstance(self.cdfs, EmpiricalCdfs):
            return self._empirical(lines, line, levels)
        z, order = self.grid(lines), np.argsort(levels)
        # Interpolation is several times faster at sorted points.
        values = interpolate_rows(self._proper(lines, z), z, levels[order])
        return self._limited(values.take(np.argsort(order), axis=1), lines.left + line)

    def predict(self, theta: Array, lines: Block, query: Query) -> Fields:
        """Each cell is its row's quantile at its column's position."""
        if query.cols is None:
            return {"A_hat": self.quantiles(theta, lines).T}
        if isinstance(self.cdfs, EmpiricalCdfs):
            return {"A_hat": self._empirical(lines, query.cols, theta[query.rows])}
        z = self.grid(lines)
        values = interpolate(self._proper(lines, z), z, query.cols, theta[query.rows])
        return {"A_hat": self._limited(values, lines.left + query.cols)}

    def _proper(self, lines: Block, z: Array) -> Array:
        """An empty row is uniform between its bounds."""
        cdf = self.cdfs.raw(lines, z)
        cdf[lines.col_sums() == 0] = np.linspace(0, 1, GRID_POINTS)
        return proper(cdf)

    def _empirical(self, lines: Block, line: Array, levels: Array) -> Array:
        values, rows = empirical_quantiles(lines, line, levels), lines.left + line
        lower, upper = self.support.lower[rows], self.support.upper[rows]
        uniform = lower + levels * (upper - lower)
        return self._limited(np.where(np.isnan(values), uniform, values), rows)

    def _limited(self, values: Array, rows: Array) -> Array:
        return np.clip(values, self.limits.lower[rows], self.limits.upper[rows], out=values)


def proper(cdf: Array) -> Array:
    """Projected onto the monotone functions and clipped, never rescaled; 0 and 1 at the ends."""
    cdf = np.clip(isotonic_rows(cdf), 0, 1)
    cdf[:, 0], cdf[:, -1] = 0, 1
    return cdf
