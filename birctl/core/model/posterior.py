"""The one posterior from which ranks, bands, intervals and draws all take their variances."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.base.parallel import slices
from birctl.core.model.axis import Axis
from birctl.core.model.curves import Curves
from birctl.core.model.e_step import EStep
from birctl.core.model.extrapolation import SLOPE_ERROR
from birctl.core.model.likelihoods.piled import Piled
from birctl.core.model.likelihoods.undetected import Undetected
from birctl.core.model.model import Model
from birctl.core.prepare.scaling import Scaling
from birctl.core.prepare.units import Units
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.censoring import Limit
from birctl.core.stats.conventions import ROWS_AT_ONCE
from birctl.core.stats.noise_densities import GAUSSIAN
from birctl.core.stats.regression import VARIANCE_FLOOR
from birctl.core.stats.rowwise import isotonic_rows
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query

# A value this many times its row's range from the middle of that range is a gross outlier.
OUTLIER_RANGES = 4
# The range is the curve's plus this many noise sds, and at least that of ordinary standard values.
NOISE_RANGE, USUAL_RANGE = 6, 3.0
# Deep in a pile the mean report hardly moves with g, so a small correction of it would send g far
# away. Its slope is taken to be at least this.
LEAST_SLOPE = 0.3

# A widened axis has further knots at these distances past each end, in sds of a typical row.
FURTHER_SDS = np.array([0.3, 0.7, 1.2, 1.8, 2.6, 3.6])


class Signal(NamedTuple):
    """What the posterior says of some cells, in standard units."""

    mean: Array  # of g_i(t_j)
    variance: Array
    extrapolation: Array  # the part of that variance that distance from the row's cells adds
    noise: Array  # the squared scale of the noise there
    expected: Array  # the mean of what the instrument would report
    slope: Array  # of that, in g

    @property
    def sd(self) -> Array:
        """Of a new measurement, before calibration."""
        return np.asarray(np.sqrt(self.variance + self.noise))

    def centre(self, corrected: Array) -> Array:
        """The g that goes with a corrected value of `expected`."""
        shift = (corrected - self.expected) / np.maximum(self.slope, LEAST_SLOPE)
        return np.asarray(self.mean + shift)


@frozen
class Posterior:
    """A fitted model in the data's units, which needs none of its data to place a column."""

    units: Units
    model: Model
    mass: Array  # the share of the fitted columns at each grid point
    columns: int  # how many those were
    cells: Array  # of each row
    extrapolation: Array  # m x K variances; see `extrapolation.py`
    planned: bool  # each row saw only a band of the order
    own_variances: Array  # the part of sigma_i^2 that is the row's own signal, and no noise
    seen: Bounds  # the range of each row in the fitted data

    @property
    def scaling(self) -> Scaling:
        """Each row's unit on the scale of the fit."""
        return self.units.scaling

    @property
    def varies(self) -> Array:
        """The rows that have cells and are not constant, which are all that bear on the order."""
        return np.asarray((self.cells > 0) & (self.scaling.scale != 0))

    @cached_property
    def e_step(self) -> EStep:
        """Places columns in standard units."""
        return EStep.of(self.model)

    @property
    def limit(self) -> Limit | None:
        """Each row's detection limit, if the gaps are evidence of one."""
        return next((gaps.limit for gaps in self.model.of_kind(Undetected)), None)

    @cached_property
    def curve_variances(self) -> Array:
        """m x K: all that is unknown of each curve at each knot."""
        return np.asarray(self.model.curves.variances + self.extrapolation)

    @cached_property
    def seen_range(self) -> Array:
        """2 x rows: `seen` in standard units."""
        return np.sort(np.nan_to_num(self.units.standard(np.array(self.seen), slice(None))), axis=0)

    @cached_property
    def knot_weights(self) -> Array:
        """The mean of anything that is linear between the knots is its sum with these weights."""
        axis = self.model.curves.axis
        return np.asarray(self.mass @ axis.features[:, : len(axis.knots)])

    @cached_property
    def knot_levels(self) -> Array:
        """The share of the columns below each knot."""
        return np.append(0, np.cumsum(self.mass))[:: self.model.curves.axis.steps]

    @cached_property
    def row_moments(self) -> Array:
        """2 x rows: the mean and the variance of each row's y, noise included."""
        curves = self.model.curves
        mean, squares = curves.heights @ self.knot_weights, self.mass @ curves.axis.features
        variance = curves.squares() @ squares[len(curves.axis.knots) :] - mean**2
        return np.array([mean, variance + self.model.noise.variances])

    @cached_property
    def signal_variances(self) -> Array:
        """The variance of each row's mean curve over the columns."""
        curves = self.model.curves
        centred = curves.heights - (curves.heights @ self.knot_weights)[:, None]
        squares = np.hstack([centred**2, 2 * centred[:, :-1] * centred[:, 1:]])
        return np.asarray(squares @ (self.mass @ curves.axis.features)[centred.shape[1] :])

    @property
    def typical_sd(self) -> float:
        """Of a row's curve over the columns."""
        return float(np.sqrt(self.signal_variances[self.varies].mean() + VARIANCE_FLOOR))

    @cached_property
    def reliability(self) -> float:
        """The share of the variance of a typical column's estimate that is not noise."""
        clarity = self.signal_variances / self.model.noise.variances
        information = self.cells @ clarity / self.columns
        return float(information / (1 + information))

    @cached_property
    def responses(self) -> Array:
        """m x K: the noise-free value at each knot, which is the mean of what it would report."""
        heights, noise = self.model.curves.heights, self.model.noise.at_knots
        rows = np.arange(len(heights))[:, None]
        return isotonic_rows(self.mean_report(heights, 0 * noise, noise, rows)[0])

    @cached_property
    def reported_variances(self) -> Array:
        """2 x rows: the variance of each row's `responses`, and of what it reports about them."""
        weights = self.knot_weights
        centred = self.responses - (self.responses @ weights)[:, None]
        return np.array([centred**2 @ weights, self.report_scatter @ weights + VARIANCE_FLOOR])

    @property
    def report_scatter(self) -> Array:
        """m x K: the variance of what each row reports about its `responses`, at each knot."""
        noise = self.model.noise
        scatter = noise.at_knots * noise.density.central_variance + 0 * self.responses
        if self.model.has(Piled):
            for part in slices(len(scatter), ROWS_AT_ONCE):
                y = np.sqrt(scatter[part, :, None]) * GAUSSIAN.points
                y += self.model.curves.heights[part, :, None]
                rows = np.arange(len(scatter))[part, None, None]
                scatter[part] = self.model.report(y, rows).var(axis=2)
        return np.asarray(scatter)

    @cached_property
    def means(self) -> Array:
        """The same where the mean is taken in the data's units: T(E[T^-1(report(g + s e))])."""
        transform, noise = self.units.transform, self.model.noise
        means, bent = self.responses.copy(), np.flatnonzero(transform.kind * self.scaling.scale)
        for part in slices(len(bent), ROWS_AT_ONCE):
            at, rows = bent[part], bent[part, None, None]
            errors = np.sqrt(noise.at_knots[at, :, None]) * (noise.density.points + noise.mean)
            y = self.model.report(self.model.curves.heights[at, :, None] + errors, rows)
            means[at] = self.units.standard(self.units.unbounded(y, rows).mean(axis=2), at[:, None])
        return isotonic_rows(means)

    @cached_property
    def widened(self) -> Posterior:
        """On an axis that goes on past both ends, where about one more column would be expected.

        Each row goes on at its slope over the outer part of the axis, against the typical row's.
        """
        curves, axis, noise = self.model.curves, self.model.curves.axis, self.model.noise
        reach = self.typical_sd * FURTHER_SDS
        ends, inner = curves.heights[:, [0, -1]], np.searchsorted(axis.knots, [1 / 3, 2 / 3])
        rises = np.abs(ends - curves.heights[:, inner]) + VARIANCE_FLOOR
        low, high = (rises / rises[self.varies].mean(axis=0)).T[:, :, None] * reach
        heights = np.hstack([ends[:, :1] - low[:, ::-1], curves.heights, ends[:, 1:] + high])
        tail = np.cumsum(2.0 ** np.arange(-len(reach), 0)) / (self.columns + 2)
        knots = np.r_[0, tail[:-1], tail[-1] + axis.knots * (1 - 2 * tail[-1]), 1 - tail[-2::-1], 1]
        pad = partial(np.pad, pad_width=((0, 0), (len(reach),) * 2), mode="edge")
        variances = pad(curves.variances)
        covariances = np.sqrt(variances[:, 1:] * variances[:, :-1])
        covariances[:, len(reach) : -len(reach)] = curves.covariances
        wide = Curves(Axis(knots, axis.steps), heights, variances, covariances)
        noise = replace(noise, factors=None if noise.factors is None else pad(noise.factors))
        further = pad(self.extrapolation) + (SLOPE_ERROR * (heights - pad(curves.heights))) ** 2
        model = replace(self.model, curves=wide, noise=noise)
        mass = np.pad(self.mass, len(reach) * axis.steps)
        return replace(self, model=model, mass=mass, extrapolation=further)

    def with_empty_columns(self, sample: Block, columns: int) -> Posterior:
        """Under a detection limit, empty columns are low items and count among the `columns`."""
        empty = self.e_step.place(sample.only(np.arange(0)).columns(0, 1)).posterior.on_grid[0]
        mass = (self.columns * self.mass + (columns - self.columns) * empty) / columns
        return replace(self, mass=mass, columns=columns)

    def signal(self, moments: Array, query: Query, with_variance: bool = True) -> Signal:
        """Over the curves and the positions, whose `moments` are given. O(K) for each cell."""
        curves, noise = self.model.curves, self.model.noise
        hats, squares = np.hsplit(moments, [len(curves.axis.knots)])
        mean, scales = query.products(curves.heights, hats), noise.variances[query.rows]
        if not (with_variance or noise.mean or self.model.of_kind(Piled)):
            return Signal(mean, np.zeros(()), np.zeros(()), scales, mean, np.ones(()))
        variance = query.products(self.e_step.tables[0].quadratic, squares)
        variance *= -2 * scales
        further = query.products(self.extrapolation, hats)
        variance = np.maximum(variance - mean**2, 0) + further
        if noise.factors is not None:
            scales = scales * query.products(noise.factors, hats)
        report = self.mean_report(mean, variance, scales, query.rows)
        return Signal(mean, variance, further, scales, *report)

    def mean_report(
        self, mean: Array, variance: Array, noise: Array, rows: Array
    ) -> tuple[Array, Array]:
        """The mean of what is reported where g has these moments, and its slope in g."""
        if shift := self.model.noise.mean:
            mean = mean + shift * np.sqrt(self.model.noise.variances[rows])
        if not self.model.of_kind(Piled):
            return mean, np.ones(())
        sd = np.sqrt(variance + noise * self.model.noise.density.central_variance)
        return self.model.mean_report(mean, sd, rows)

    def without_outliers(self, standard: Block) -> Block:
        """Without gross outliers, to which the corrections are not robust.

        A cell past its own limit stands at the mean of its row's values past that limit.
        """
        if (sides := standard.sides) is not None:
            limit = Limit.sharp(standard.values, sides)
            past = limit.mean_past(*self.row_moments[:, standard.rows])
            standard = standard.with_values(np.where(sides != 0, past, standard.values))
        low, high = self.responses[:, 0], self.responses[:, -1]
        sds = np.sqrt(self.model.noise.variances)
        span = np.maximum(high - low + NOISE_RANGE * sds, USUAL_RANGE)
        distance = np.abs(standard.values - standard.of_rows((low + high) / 2))
        inside = distance < standard.of_rows(OUTLIER_RANGES * span)
        return standard if inside.all() else standard.only(inside)
