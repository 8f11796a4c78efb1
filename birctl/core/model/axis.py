"""The hidden axis: knots that carry the curves, and a finer grid that carries the positions."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.matrix.block import Block

# Toward each end, intervals shrink by this ratio, which follows a Gaussian or exponential tail.
TAIL_RATIO = 3
# The last knot then has about 1 / 1600 of the columns beyond it.
MOST_TAIL_KNOTS = 4
# In an interval a curve rises by about a noise sd or less, and a limit is no sharper than that.
TABLE_STEPS = 4


@frozen
class Axis:
    """A curve is linear between its K `knots`; each interval holds `steps` grid points."""

    knots: Array
    steps: int

    @cached_property
    def widths(self) -> Array:
        """The prior probability of each of the Q grid points."""
        return np.repeat(np.diff(self.knots) / self.steps, self.steps)

    @cached_property
    def places(self) -> Array:
        """Each grid point in units of knots: 2.5 lies midway between knots 2 and 3."""
        return (np.arange(len(self.widths)) + 0.5) / self.steps

    @cached_property
    def features(self) -> Array:
        """Q x (3K - 1): the hat functions B, their squares, and the products of neighbours.

        A curve c is B c, and its square is a sum of the other two kinds.
        """
        hats = hat_functions(self.places, len(self.knots))
        return np.hstack([hats, hats**2, hats[:, :-1] * hats[:, 1:]])

    @cached_property
    def coarse(self) -> Axis:
        """The grid of the tables of censored cells, which are smooth and have a line per row."""
        return self if self.steps <= TABLE_STEPS else Axis(self.knots, TABLE_STEPS)

    def to_coarse(self, masses: Array) -> Array:
        """Along the last axis, each mass is shared between the two nearest coarse points."""
        return masses if self.coarse is self else masses @ self._shares.astype(masses.dtype)

    def from_coarse(self, values: Array) -> Array:
        """Along the last axis, by linear interpolation."""
        return values if self.coarse is self else values @ self._shares.T.astype(values.dtype)

    @cached_property
    def _shares(self) -> Array:
        size = len(self.coarse.places)
        return hat_functions(np.clip(self.places * TABLE_STEPS - 0.5, 0, size - 1), size)

    def on_grid(self, at_knots: Array) -> Array:
        """Rows x Q, from rows x K."""
        return np.asarray(at_knots @ self.features[:, : len(self.knots)].T)

    @cached_property
    def interval_basis(self) -> Array:
        """Steps x 3: (1 - x)^2, x (1 - x) and x^2 at the grid points of one interval."""
        x = self.places[: self.steps]
        return np.column_stack([(1 - x) ** 2, x * (1 - x), x**2])


class CellPlaces(NamedTuple):
    """Where each cell of a block falls in a flattened rows x knots table."""

    left: Array
    share: Array  # of the way to the next knot

    @classmethod
    def of(cls, block: Block, places: Array, size: int) -> CellPlaces:
        """From the `places` of the block's columns among `size` knots."""
        at = places.take(block.cols)
        left = at.astype(np.intp)
        at -= left
        left += block.of_rows(np.arange(block.height) * size)
        return cls(left, at)

    def line(self, table: Array) -> tuple[Array, Array]:
        """The interpolated entries, and their rise per knot."""
        low, rise = table.take(self.left), table.ravel()[1:].take(self.left)
        rise -= low
        low += rise * self.share
        return low, rise


def hat_functions(places: Array, size: int) -> Array:
    """Places x knots: the weights that interpolate linearly between the knots."""
    return np.asarray(np.maximum(1 - np.abs(places[:, None] - np.arange(size)), 0))


def spaced_knots(intervals: int, columns: int) -> Array:
    """Even knots, and closer ones toward each end, where real rows have long tails."""
    tails = float(TAIL_RATIO) ** -np.arange(MOST_TAIL_KNOTS, 0, -1) / intervals
    tails = tails[tails * columns >= 1]
    inner = np.arange(1, intervals) / intervals
    return np.concatenate([[0], tails, inner, 1 - tails[::-1], [1]])
