"""Each column's posterior on the grid, worked out only where it has mass.

Between knots k and k + 1, at the share x of the way, a column's log density is the quadratic

    e_k (1 - x)^2 + c_k x (1 - x) + e_(k+1) x^2,

plus any terms of censored cells. So a window of intervals costs O(its points), whatever K is.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.joint.axis import Axis

# A sharper posterior is widened to this curvature, so that its mean moves between grid points.
MOST_CURVATURE = 6.0
# The floor keeps subnormal numbers, which are slow, out of the products.
LEAST_LOG_DENSITY = -40.0
# A window holds the intervals whose middle is within this of the best one's, and one more each way.
WINDOW_DEPTH = 14.0
# Columns are worked on together by the width of their windows, in intervals.
WINDOW_WIDTHS = 4, 8, 16, 32
# With fewer columns x grid points, finding the windows takes longer than it saves.
LEAST_WINDOWED = 40_000


class Window(NamedTuple):
    """For some `columns`: the posterior on as many intervals, from each one's `start`."""

    columns: Array
    start: Array
    chances: Array  # intervals x steps x columns, so that numpy's inner loops are long


class Posterior:
    """`coefficients` are those of the axis's features, and `terms` and `prior` are on the grid."""

    def __init__(
        self, axis: Axis, coefficients: Array, terms: Array | None, prior: Array, windowed: bool
    ) -> None:
        size, self._axis, self._count = len(axis.knots), axis, coefficients.shape[1]
        linear, squares, products = np.split(coefficients, [size, 2 * size])
        ends, cross = linear + squares, products + linear[:-1] + linear[1:]
        self._basis = axis.interval_basis.astype(ends.dtype)
        self._windows = []
        windowed = windowed and self._count * len(prior) >= LEAST_WINDOWED
        for columns, start, width in self._spans(ends, cross, terms, windowed):
            is_whole = width == size - 1
            at = (start + np.arange(width + 1)[:, None]) * self._count + columns
            own = ends[:, columns] if is_whole else ends.take(at)
            between = cross[:, columns] if is_whole else cross.take(at[:-1])
            density = (self._basis @ np.stack([own[:-1], between, own[1:]], axis=1)).reshape(
                -1, len(columns)
            )
            points = self._points(start, len(density), is_whole)
            if terms is not None:
                density += (
                    terms[columns].T if is_whole else terms.take(columns * len(prior) + points)
                )
            chances = _normalised(density, prior.astype(density.dtype)[points])
            self._windows.append(Window(columns, start, chances.reshape(width, axis.steps, -1)))

    @cached_property
    def dense(self) -> Array:
        """Columns x Q, each line summing to 1."""
        dense = np.zeros((self._count, len(self._axis.widths)), self._basis.dtype)
        for columns, start, chances in self._windows:
            flat = chances.reshape(-1, len(columns))
            if len(flat) == dense.shape[1]:
                dense[columns] = flat.T
            else:
                dense.ravel()[columns * dense.shape[1] + self._points(start, len(flat), False)] = (
                    flat
                )
        return dense

    @cached_property
    def moments(self) -> Array:
        """Columns x (3K - 1): the expected features of the axis."""
        size = len(self._axis.knots)
        moments = np.zeros((3 * size - 1, self._count), self._basis.dtype)
        hats, squares, products = np.split(moments, [size, 2 * size])
        for columns, start, chances in self._windows:
            left, between, right = (self._basis.T @ chances).transpose(1, 0, 2)
            ends = np.zeros((len(left) + 1, len(columns)), left.dtype)
            ends[:-1] = left
            ends[1:] += right
            at = (start + np.arange(len(ends))[:, None]) * self._count + columns
            squares.ravel()[at], products.ravel()[at[:-1]] = ends, between
        hats += squares
        hats[:-1] += products
        hats[1:] += products
        return moments.T

    @property
    def places(self) -> Array:
        """Columns x 2: the mean and the variance of each column's place, in units of knots."""
        size = len(self._axis.knots)
        k = np.arange(size, dtype=float)
        powers = np.hstack([[k**0, k, k**2], [2 * k[1:] ** 0, k[:-1] + k[1:], 2 * k[:-1] * k[1:]]])
        total, mean, second = powers @ self.moments.T[size:]
        return np.column_stack([mean / total, np.maximum(second / total - (mean / total) ** 2, 0)])

    def mass(self, counted: Array) -> Array:
        """The sum of the `counted` columns' posteriors."""
        total = np.zeros(len(self._axis.widths))
        for columns, start, chances in self._windows:
            flat = chances.reshape(-1, len(columns))
            if len(flat) == len(total):
                total += flat @ counted[columns].astype(flat.dtype)
            else:
                points = self._points(start, len(flat), False).ravel()
                total += np.bincount(points, (flat * counted[columns]).ravel(), len(total))
        return total

    def _points(self, start: Array, count: int, is_whole: bool) -> Array:
        return np.asarray(np.arange(count)[:, None] + (0 if is_whole else start * self._axis.steps))

    def _spans(
        self, ends: Array, cross: Array, terms: Array | None, windowed: bool
    ) -> Iterator[tuple[Array, Array, int]]:
        """Groups of columns, the first interval of each, and the number of intervals."""
        intervals, steps, left = len(cross), self._axis.steps, np.ones(self._count, bool)
        if windowed:
            first, between, last = self._basis[steps // 2]
            middles = first * ends[:-1] + between * cross + last * ends[1:]
            if terms is not None:
                middles += terms[:, steps // 2 :: steps].T
            near = middles > middles.max(axis=0) - WINDOW_DEPTH
            low, high = near.argmax(axis=0) - 1, intervals - near[::-1].argmax(axis=0) + 1
            for width in (width for width in WINDOW_WIDTHS if width < intervals):
                if len(columns := np.flatnonzero(left & (high - low <= width))):
                    left[columns] = False
                    yield columns, np.clip(low[columns], 0, intervals - width), width
        if len(columns := np.flatnonzero(left)):
            yield columns, np.zeros(len(columns), int), intervals


def _normalised(density: Array, prior: Array) -> Array:
    """From the log likelihood, points x columns, which is overwritten."""
    density -= density.max(axis=0)
    columns, middle = (
        np.arange(density.shape[1]),
        np.clip((density == 0).argmax(axis=0), 1, len(density) - 2),
    )
    left, centre, right = (density[middle + side, columns] for side in (-1, 0, 1))
    density *= MOST_CURVATURE / np.maximum(2 * centre - left - right, MOST_CURVATURE)
    np.exp(np.maximum(density, LEAST_LOG_DENSITY, out=density), out=density)
    density *= prior
    density *= 1 / density.sum(axis=0)
    return density
