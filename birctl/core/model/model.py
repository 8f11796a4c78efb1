"""A fitted monotone model, which needs none of its data to place and complete a column."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.curves import Curves, gaussian_stand_in
from birctl.core.model.gaps import Patterns, patterns_in
from birctl.core.model.observation import expected_report
from birctl.core.model.positions import EStep, e_step_for
from birctl.core.prepare.scaling import Scaling
from birctl.core.prepare.units import Units
from birctl.core.stats.normal import level_sd
from birctl.core.stats.rowwise import interpolate_rows, isotonic_rows
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query

# A value this many times its row's range from the middle of that range is a gross outlier.
OUTLIER_RANGES = 4
# The range is the curve's plus this many noise sds, and at least that of ordinary standard values.
NOISE_RANGE, USUAL_RANGE = 6, 3.0
# Deep in a pile a report hardly moves with y, so a correction moves y by at most 1 / this.
LEAST_SLOPE = 0.3


class Signal(NamedTuple):
    """The posterior of g_i(t_j) at some cells, in standard units."""

    mean: Array
    variance: Array
    extrapolation: Array  # the part of the variance that distance from the row's cells adds
    noise: Array  # the squared scale of the noise there

    @property
    def sd(self) -> Array:
        """Of a new measurement, before calibration."""
        return np.asarray(np.sqrt(self.variance + self.noise))


class Expected(NamedTuple):
    """The mean of what would be reported at some cells, and its slope in g."""

    value: Array
    slope: Array

    def centre(self, mean: Array, corrected: Array) -> Array:
        """The g that goes with a corrected value, where `mean` goes with this one."""
        return np.asarray(mean + (corrected - self.value) / np.maximum(self.slope, LEAST_SLOPE))


@dataclass(frozen=True)
class MonotoneModel:
    """`mass` is the share of the fit's `columns` columns at each grid point."""

    units: Units
    curves: Curves
    mass: Array
    columns: int
    cells: Array  # of each row
    extrapolation: Array  # m x K variances; see `extrapolation.py`
    planned: bool  # the rows saw stretches of the order
    patterns: Patterns | None = None  # under a detection limit

    @property
    def scaling(self) -> Scaling:
        return self.units.scaling

    @cached_property
    def e_step(self) -> EStep:
        return e_step_for(self.curves)

    @cached_property
    def row_moments(self) -> Array:
        """2 x rows: the mean and the variance of each row's y, noise included."""
        moments, size = self.mass @ self.curves.axis.features, len(self.curves.axis.knots)
        mean = self.curves.heights @ moments[:size]
        return np.array(
            [mean, self.curves.squares() @ moments[size:] - mean**2 + self.curves.noise]
        )

    @cached_property
    def responses(self) -> Array:
        """m x K: the noise-free value at each knot, which is the mean of what it would report."""
        curves, rows = self.curves, np.arange(len(self.curves.noise))[:, None]
        noise = curves.noise[:, None] * (1 if curves.noise_shape is None else curves.noise_shape)
        signal = Signal(curves.heights, np.zeros(()), np.zeros(()), noise)
        return isotonic_rows(self.expected(signal, rows).value)

    def with_gaps(self, sample: Block, columns: int) -> MonotoneModel:
        """Under a detection limit, empty columns are low items and count among the `columns`."""
        empty = self.e_step.place(sample.only(np.arange(0)).columns(0, 1)).posterior[0]
        mass = (self.columns * self.mass + (columns - self.columns) * empty) / columns
        return replace(self, mass=mass, columns=columns, patterns=patterns_in(self.e_step, sample))

    def moments(self, standard: Block, present: Block | None = None) -> Array:
        """Place the columns: the expected features of the axis for each."""
        return self.e_step.place(standard, present=present).moments

    def reliance(self, signal: Signal) -> Array:
        """From 1 inside a row's stretch to 0 far from it, where no correction has been tested."""
        if not self.planned:
            return np.ones(())
        return np.asarray(1 - signal.extrapolation / (signal.variance + signal.noise))

    def signal(self, moments: Array, query: Query, with_variance: bool = True) -> Signal:
        """E[g_i(t_j)] and its variance, over the positions and the curves. O(K) for each cell."""
        curves, size = self.curves, len(self.curves.axis.knots)
        mean, noise = query.products(curves.heights, moments[:, :size]), curves.noise[query.rows]
        if not (with_variance or curves.piles):
            return Signal(mean, np.zeros(()), np.zeros(()), noise)
        squares = query.products(self.e_step.quadratic, moments[:, size:])
        squares *= -2 * noise
        further = query.products(self.extrapolation, moments[:, :size])
        if curves.noise_shape is not None:
            noise = noise * query.products(curves.noise_shape, moments[:, :size])
        return Signal(mean, np.maximum(squares - mean**2, 0) + further, further, noise)

    def expected(self, signal: Signal, rows: Array) -> Expected:
        variance = signal.variance + signal.noise * gaussian_stand_in(self.curves.dof)
        return Expected(*expected_report(self.curves.piles, signal.mean, variance, rows))

    def without_outliers(self, standard: Block) -> Block:
        """Without gross outliers, to which the corrections are not robust."""
        low, high = self.responses[:, 0], self.responses[:, -1]
        span = np.maximum(high - low + NOISE_RANGE * np.sqrt(self.curves.noise), USUAL_RANGE)
        distance = np.abs(standard.values - standard.of_rows((low + high) / 2))
        inside = distance < standard.of_rows(OUTLIER_RANGES * span)
        return standard if inside.all() else standard.only(inside)

    def positions(self, level: float | None, z: float, block: Block) -> Array:
        """Columns x 1: the share of columns below each. With a `level`, its interval follows.

        An interval joins the column's own variance with that of the axis, which the columns fix
        only as well as they fix a quantile; `z` is the level's normal quantile.
        """
        standard = self.units.standardise(block)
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
        axis = (z * level_sd(theta, self.columns)) ** 2
        ends = theta + np.array([-1, 1]) * np.sqrt(own**2 + axis)
        return np.hstack([theta, np.clip(ends, 0, 1)])
