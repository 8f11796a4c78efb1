"""The hidden axis: knots that carry the curves, and a finer grid that carries the positions."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from birctl.base.arrays import Array

# Toward each end, intervals shrink by this ratio, which follows a Gaussian or exponential tail.
TAIL_RATIO = 3
# The last knot then has about 1 / 1600 of the columns beyond it.
MOST_TAIL_KNOTS = 4


@dataclass(frozen=True)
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


def hat_functions(places: Array, size: int) -> Array:
    hats: Array = np.maximum(1 - np.abs(places[:, None] - np.arange(size)), 0)
    return hats


def spaced_knots(intervals: int, columns: int) -> Array:
    """Even knots, and closer ones toward each end, where real rows have long tails."""
    tails = float(TAIL_RATIO) ** -np.arange(MOST_TAIL_KNOTS, 0, -1) / intervals
    tails = tails[tails * columns >= 1]
    inner = np.arange(1, intervals) / intervals
    return np.concatenate([[0], tails, inner, 1 - tails[::-1], [1]])
