"""A fitted monotone model, which needs none of its data to place and complete a column."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.joint.curves import Curves
from birctl.core.joint.extrapolation import extrapolation_variance
from birctl.core.joint.gaps import Patterns, patterns_in
from birctl.core.joint.positions import EStep, e_step_for
from birctl.core.prepare.scaling import Scaling
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.rowwise import interpolate_rows
from birctl.matrix.block import Block
from birctl.matrix.predictions import Fields, Query

# A value this many times its row's range from the middle of that range is a gross outlier.
OUTLIER_RANGES = 4
# The range is the curve's plus this many noise sds, and at least that of ordinary standard values.
NOISE_RANGE, USUAL_RANGE = 6, 3.0


class Signal(NamedTuple):
    """The posterior of noise-free values, in standard units."""

    mean: Array
    variance: Array
    extrapolation: Array  # the part of the variance that distance from the row's cells adds


@dataclass(frozen=True)
class MonotoneModel:
    """`mass` is the share of the fit's `columns` columns at each grid point."""

    scaling: Scaling
    curves: Curves
    mass: Array
    columns: int
    bounds: Bounds
    support: Array | None = None  # rows x knots: the cells near each; not in version-1 models
    patterns: Patterns | None = None  # under a detection limit

    @cached_property
    def e_step(self) -> EStep:
        return e_step_for(self.curves)

    @cached_property
    def extrapolation(self) -> Array:
        if self.support is None:
            return np.zeros_like(self.curves.heights)
        return extrapolation_variance(self.curves, self.support)

    @cached_property
    def row_moments(self) -> Array:
        """2 x rows: the mean and the variance of each row's values, noise included."""
        moments, size = self.mass @ self.curves.axis.features, len(self.curves.axis.knots)
        mean = self.curves.heights @ moments[:size]
        return np.array(
            [mean, self.curves.squares() @ moments[size:] - mean**2 + self.curves.noise]
        )

    def with_gaps(self, sample: Block, columns: int) -> MonotoneModel:
        """Under a detection limit, empty columns are low items and count among the `columns`."""
        empty = self.e_step.place(sample.only(np.arange(0)).columns(0, 1)).posterior[0]
        mass = (self.columns * self.mass + (columns - self.columns) * empty) / columns
        return replace(self, mass=mass, columns=columns, patterns=patterns_in(self.e_step, sample))

    def reliance(self, signal: Signal, rows: Array) -> Array:
        """From 1 among a row's cells to 0 far from them, where no correction has been tested."""
        share: Array = 1 - signal.extrapolation / (signal.variance + self.curves.noise[rows])
        return share

    def signal(
        self, standard: Block, query: Query, with_variance: bool, present: Block | None = None
    ) -> Signal:
        """E[g_i(t_j)] and its variance, over the positions and the curves. O(K) for each cell."""
        placed, size = self.e_step.place(standard, present=present), len(self.curves.axis.knots)
        moments = placed.moments
        mean = query.products(self.curves.heights, moments[:, :size])
        if not with_variance:
            return Signal(mean, np.zeros(()), np.zeros(()))
        squares = query.products(self.e_step.quadratic, moments[:, size:])
        squares *= -2 * self.curves.noise[query.rows]
        further = query.products(self.extrapolation, moments[:, :size])
        return Signal(mean, np.maximum(squares - mean**2, 0) + further, further)

    def without_outliers(self, block: Block) -> Block:
        """Standard values without gross outliers, to which the corrections are not robust."""
        standard = self.scaling.standardise(block)
        low, high = self.curves.heights[:, 0], self.curves.heights[:, -1]
        cutoff = OUTLIER_RANGES * np.maximum(
            high - low + NOISE_RANGE * np.sqrt(self.curves.noise), USUAL_RANGE
        )
        inside = np.abs(standard.values - ((low + high) / 2)[standard.rows]) < cutoff[standard.rows]
        return standard if inside.all() else standard.only(inside)

    def in_data_units(self, standard: Array, rows: Array) -> Array:
        values = standard * self.scaling.scale[rows]
        values += self.scaling.location[rows]
        return np.clip(values, self.bounds.lower[rows], self.bounds.upper[rows], out=values)

    def fields_in_data_units(self, standard: Fields, rows: Array) -> Fields:
        """A falling row's lower and upper ends change places."""
        fields = {name: self.in_data_units(values, rows) for name, values in standard.items()}
        if "lower" in fields:
            ends = fields["lower"], fields["upper"]
            fields |= {"lower": np.minimum(*ends), "upper": np.maximum(*ends)}
        return fields

    def positions(self, level: float | None, z: float, block: Block) -> Array:
        """Columns x 1: the share of columns below each. With a `level`, its interval follows.

        An interval joins the column's own variance with that of the axis, which the columns fix
        only as well as they fix a quantile; `z` is the level's normal quantile.
        """
        standard = self.scaling.standardise(block)
        posterior = self.e_step.place(standard).posterior
        below = np.append(0, np.cumsum(self.mass))
        # Rounded, so that equal columns tie whatever the order of the sums.
        theta = (posterior @ (below[1:] + below[:-1]) / 2).round(12)
        placed = (standard.col_sums() > 0) | bool(self.curves.undetected)
        theta = np.where(placed, theta, 0.5)[:, None]
        if level is None:
            return theta
        cumulative = np.pad(np.cumsum(posterior, axis=1), ((0, 0), (1, 0)))
        shares = np.broadcast_to(below, cumulative.shape).copy()
        own = interpolate_rows(cumulative, shares, np.array([1 - level, 1 + level]) / 2) - theta
        axis = z**2 * (theta * (1 - theta) + 1 / self.columns) / (self.columns + 2)
        ends = theta + np.array([-1, 1]) * np.sqrt(own**2 + axis)
        return np.hstack([theta, np.clip(ends, 0, 1)])
