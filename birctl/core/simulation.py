"""Draws from the paper's model: Z(i, j) = g_i(theta_j) + noise, with gaps of one kind."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from birctl.base.arrays import Array, T
from birctl.base.frozen import frozen
from birctl.base.parallel import slices
from birctl.core.laws import NamedFamily, named_family
from birctl.core.stats.rowwise import interpolate_rows
from birctl.matrix.tiles import Tile
from birctl.settings import Design
from birctl.settings.commands import Latent
from birctl.settings.parsing import named_noise

Curves = Callable[[Array], Array]

# Changing any number in this module changes what a seed draws.
STRIP_AREA = 1 << 20
TRUTH_POINTS = 513
ROUGH_PIECES = 24


@frozen
class Draw:
    """The hidden parts of one draw. The matrix is made from them strip by strip."""

    design: Design
    curves: Curves
    theta: Array
    family: NamedFamily
    sigma: float

    def map(self, task: Callable[[Tile], T]) -> Iterator[T]:
        """Run `task` on each strip of the matrix, which is drawn when it is needed."""
        rows = self.design.rows
        for strip in slices(self.design.cols, STRIP_AREA // rows):
            rng = np.random.default_rng([self.design.seed, 1, strip.start])
            values = self.curves(self.theta[strip])
            values += self.sigma * self.family.sample(rng, values.shape)
            values[self._gaps(values, self.theta[strip], rng)] = np.nan
            yield task(Tile(0, strip.start, {"Z": values}))

    def _gaps(self, values: Array, theta: Array, rng: np.random.Generator) -> Array:
        share, rows = self.design.observed, self.design.rows
        if self.design.missing == "random" or share == 1:
            return np.asarray(rng.random(values.shape) >= share)
        if self.design.missing == "band":
            # Windows run a little past both ends, or the outermost columns would hardly be seen.
            starts = np.linspace(-share / 4, 1 - 3 * share / 4, rows)[:, None]
            return np.asarray((theta < starts) | (theta > starts + share))
        is_low = self.design.missing == "low"
        return np.asarray(values < self._limits if is_low else values > self._limits)

    @cached_property
    def _limits(self) -> Array:
        """The quantile of each row's noisy values that leaves the observed share."""
        share, rng = self.design.observed, np.random.default_rng([self.design.seed, 2])
        values = self.curves(np.linspace(0, 1, TRUTH_POINTS))
        values += self.sigma * self.family.sample(rng, (TRUTH_POINTS,))
        level = 1 - share if self.design.missing == "low" else share
        return np.asarray(np.quantile(values, level, axis=1, keepdims=True))

    def true_cdfs(self) -> tuple[Array, Array]:
        """A curve is its row's quantile function, so its graph read sideways is the CDF."""
        levels = np.linspace(0, 1, TRUTH_POINTS)
        return self.curves(levels), np.tile(levels, (self.design.rows, 1))


def draw(design: Design) -> Draw:
    """The curves and the positions of a design. Its cells are drawn later."""
    rng = np.random.default_rng([design.seed, 0])
    theta = rng.random(design.cols)
    family, level = named_noise(design.noise) or ("none", 0.0)
    curves = _draw_curves(design.latent, design.rows, rng)
    return Draw(design, curves, theta, named_family(family), level)


def _draw_curves(latent: Latent, rows: int, rng: np.random.Generator) -> Curves:
    """Each shape rises from 0 to 1. A linear share keeps every slope away from zero."""
    base, height = rng.uniform(0, 0.5, (rows, 1)), rng.uniform(0.8, 1.5, (rows, 1))
    shape = _SHAPES[latent](rows, rng)
    return lambda theta: base + height * (0.15 * theta + 0.85 * shape(theta))


def _linear(rows: int, rng: np.random.Generator) -> Curves:
    return lambda theta: theta


def _sigmoid(rows: int, rng: np.random.Generator) -> Curves:
    middle, sharpness = rng.uniform(0.1, 0.9, (rows, 1)), rng.uniform(3, 12, (rows, 1))
    start, end = np.tanh(-sharpness * middle), np.tanh(sharpness * (1 - middle))
    return lambda theta: (np.tanh(sharpness * (theta - middle)) - start) / (end - start)


def _power(rows: int, rng: np.random.Generator) -> Curves:
    """Shifted off zero, where a power below 1 would have an infinite slope."""
    power, shift = 4 ** rng.uniform(-1, 1, (rows, 1)), 0.02
    start, end = shift**power, (1 + shift) ** power
    return lambda theta: ((theta + shift) ** power - start) / (end - start)


def _rough(rows: int, rng: np.random.Generator) -> Curves:
    rises = rng.dirichlet(np.full(ROUGH_PIECES, 0.3), rows)
    heights = np.pad(np.cumsum(rises, axis=1), ((0, 0), (1, 0)))
    knots = np.linspace(0, 1, ROUGH_PIECES + 1)
    return lambda theta: interpolate_rows(knots, heights, theta)


_SHAPES = {"linear": _linear, "sigmoid": _sigmoid, "power": _power, "rough": _rough}
