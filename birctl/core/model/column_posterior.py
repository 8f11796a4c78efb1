"""Each column's posterior on the grid.

Between knots k and k + 1, at the share x of the way, a column's log density is the quadratic

    e_k (1 - x)^2 + c_k x (1 - x) + e_(k+1) x^2,

plus any terms that other likelihoods give on the grid. So a grid point costs O(1), whatever K is.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from birctl.base.arrays import Array
from birctl.core.model.axis import Axis

# A sharper posterior is widened to this curvature, so that its mean moves between grid points.
MOST_CURVATURE = 6.0
# The floor keeps subnormal numbers, which are slow, out of the products.
LEAST_LOG_DENSITY = -40.0


class ColumnPosterior:
    """`linear` (K x n) and `quadratic` (2K - 1 x n) are the coefficients of the axis's features.

    `terms` (n x Q) and `prior` (Q) are on the grid. Columns run along the last axis inside, so that
    numpy's inner loops are long.
    """

    def __init__(
        self, axis: Axis, linear: Array, quadratic: Array, terms: Array | None, prior: Array
    ) -> None:
        self._axis, (self._size, count) = axis, linear.shape
        self._basis = axis.interval_basis.astype(linear.dtype)
        # Rows e_0, c_0, e_1, c_1, ...: each interval's three lie together.
        both = np.empty(quadratic.shape, linear.dtype)
        np.add(linear, quadratic[: self._size], out=both[::2])
        np.add(linear[:-1], linear[1:], out=both[1::2])
        both[1::2] += quadratic[self._size :]
        triples = sliding_window_view(both, 3, axis=0)[::2].transpose(0, 2, 1)
        density = (self._basis @ triples).reshape(-1, count)
        if terms is not None:
            density += terms.T
        self._chances = _normalised(density, prior.astype(density.dtype))

    @classmethod
    def of_table(cls, axis: Axis, terms: Array | None, prior: Array) -> ColumnPosterior:
        """Where all of the log density is given on the grid."""
        assert terms is not None
        none = np.zeros((2 * len(axis.knots) - 1, len(terms)))
        return cls(axis, none[: len(axis.knots)], none, terms, prior)

    @property
    def on_grid(self) -> Array:
        """Columns x Q, each line summing to 1."""
        return self._chances.T

    @cached_property
    def on_coarse_grid(self) -> Array:
        """The same on the coarse grid."""
        return self._axis.to_coarse(self.on_grid)

    @cached_property
    def moments(self) -> Array:
        """Columns x (3K - 1): the expected features of the axis."""
        size, count = self._size, self._chances.shape[1]
        by_interval = self._chances.reshape(size - 1, -1, count)
        left, between, right = (self._basis.T @ by_interval).transpose(1, 0, 2)
        moments = np.empty((3 * size - 1, count), left.dtype)
        hats, squares, products = moments[:size], moments[size : 2 * size], moments[2 * size :]
        np.add(left[1:], right[:-1], out=squares[1:-1])
        squares[0], squares[-1], products[:] = left[0], right[-1], between
        hats[-1] = squares[-1]
        np.add(squares[:-1], between, out=hats[:-1])
        hats[1:] += between
        return moments.T

    @property
    def hats(self) -> Array:
        """Columns x K: the first of those, E[B], by which a curve's heights give its mean."""
        return self.moments[:, : self._size]

    @property
    def places(self) -> Array:
        """Columns x 2: the mean and the variance of each column's place, in units of knots."""
        points = (np.arange(len(self._chances)) + 0.5) / len(self._basis)
        total, mean, second = points ** np.arange(3)[:, None] @ self._chances
        return np.column_stack([mean / total, np.maximum(second / total - (mean / total) ** 2, 0)])


def _normalised(density: Array, prior: Array) -> Array:
    """From the log likelihood, Q x n, which is overwritten."""
    density -= density.max(axis=0)
    peaks, columns = np.divmod(np.flatnonzero(density == 0), density.shape[1])
    middle = np.ones(density.shape[1], int)
    middle[columns[::-1]] = np.clip(peaks[::-1], 1, len(density) - 2)
    left, centre, right = (density[middle + side, np.arange(len(middle))] for side in (-1, 0, 1))
    density *= MOST_CURVATURE / np.maximum(2 * centre - left - right, MOST_CURVATURE)
    np.exp(np.maximum(density, LEAST_LOG_DENSITY, out=density), out=density)
    density *= prior[:, None]
    density *= 1 / density.sum(axis=0)
    return density
