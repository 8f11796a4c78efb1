"""Predictors along time: simple kriging of each series, and of its residuals from the monotone fit.

Both take their values as a stationary process with the covariance

    C(d) = sill [(1 - nugget) exp(-(d / range)^power) + nugget if d = 0],

which is fitted to the variogram. A gap is predicted from a few means of the cells on either side of
it, so the cost is linear in the gaps, and no result depends on where the blocks end. The variance
is least beside a known cell and grows to the sill, so the stack leans on these predictors in short
gaps and at the ends of long ones. A cell that was measured is left to the other predictors.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from itertools import product
from typing import ClassVar, Self

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.base.parallel import slices
from birctl.core.model.posterior import Posterior
from birctl.core.predict.predictor import Columns, Errors, Prediction, Predictor, Series, Training
from birctl.core.prepare.keys import Dice
from birctl.core.stats.censoring import Limit
from birctl.core.stats.conventions import ROWS_AT_ONCE
from birctl.core.stats.regression import VARIANCE_FLOOR
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query
from birctl.matrix.series import Known, Neighbourhood, Timeline, joined

# On each side of a gap: the nearest cell, the mean of the next two, and that of the next eight.
WINDOWS = np.array([0, 1, 3, 11])
# The covariances that are tried. Their ranges run from under a step to far past the whole series.
POWERS, NUGGETS, RANGES = (1.0, 1.4, 1.8), (1e-4, 0.003, 0.02, 0.06, 0.15, 0.3, 0.5, 0.75, 0.95), 16
# A row's variogram leans on that of all rows until it has about this many pairs at a lag.
POOLED_PAIRS = 200
# A residual is scaled up for at most this leverage. Beyond it, that would mostly add noise.
MOST_LEVERAGE = 0.5
# A draw through a gap is a sum of this many sine waves.
SINES = 24


def known_cells(timeline: Timeline, columns: Columns) -> Known:
    """Two layers in the series' unit: the value, and its residual as if it had been left out."""
    cells, posterior = columns.tame, columns.posterior
    signal = posterior.signal(columns.placed.moments, Query.observed(cells))
    leverage = np.minimum((signal.variance - signal.extrapolation) / signal.noise, MOST_LEVERAGE)
    if (sides := cells.sides) is not None:
        limits = Limit.sharp(columns.standard.at(cells.rows, cells.cols), sides)
        past = limits.mean_past(signal.expected, signal.sd**2)
        cells = cells.with_values(np.where(sides != 0, past, cells.values))
    shift, slope = _series_units(timeline, posterior)[:, cells.rows]
    residuals = (cells.values - signal.expected) / (1 - leverage)
    return timeline.known(cells, np.array([shift + slope * cells.values, slope * residuals]))


def known_in(timeline: Timeline, posterior: Posterior, standard: Block) -> Known:
    """The same for a block in standard units."""
    return known_cells(timeline, Columns(posterior, standard, Query.observed(standard)))


def with_series(columns: Columns, around: Neighbourhood) -> Columns:
    """The same columns, which now know their cells' neighbours."""
    line, block, query = around.timeline, columns.standard, columns.query
    keys = line.keys(query.rows, query.of_columns(np.arange(block.left, block.left + block.width)))
    known = around.of_strip(block, partial(known_cells, line, columns))
    found = replace(columns, series=Series(line, keys, known))
    vars(found).update({name: view for name, view in vars(columns).items() if name != "series"})
    return found


def at_empty_times(columns: Columns) -> Array:
    """Where nothing was measured, only the series say anything. Under a limit the gaps do too."""
    query, posterior, standard = columns.query, columns.posterior, columns.standard
    if not columns.series or posterior.limit:
        return np.zeros((), bool)
    if columns.series.timeline.of_items:
        return query.of_columns(standard.col_sums() == 0)
    return np.asarray((posterior.cells[query.rows] == 0) & np.isnan(query.given(standard)))


def _series_units(timeline: Timeline, posterior: Posterior) -> Array:
    """2 x rows: a + b y is in one unit all along a series, and about 0 in its middle if a row."""
    location, scale = posterior.scaling.location, posterior.scaling.scale
    if timeline.of_items:
        return np.array([-posterior.row_moments[0], np.ones(len(scale))])
    middle, unit = np.median(np.abs([location, scale])[:, posterior.varies], axis=1)
    return np.array([np.nan_to_num(location - middle) / unit, np.where(scale, scale / unit, 1)])


@frozen
class KrigedSeries(Predictor):
    """`kernels` are rows x 4: the range, the power, the nugget and the sill at a row's cells."""

    name: ClassVar[str] = "neighbours in time"
    in_time: ClassVar[bool] = True
    layer: ClassVar[int] = 0
    kernels: Array

    @classmethod
    def fit(cls, training: Training) -> Self | None:
        """Least squares on the log of the variogram, averaged over the kernels that fit as well."""
        line, posterior = training.timeline, training.posterior
        if training.whole or not line:
            return training.whole.fitted(cls) if training.whole else None
        matrix = training.prepared.matrix.derive(posterior.scaling.standardise)
        keys, layers = joined(list(matrix.map(partial(known_in, line, posterior))))
        series, ranks = np.divmod(keys, len(line.times))
        rows, sums = series if line.of_items else np.argsort(line.ranks)[ranks], []
        for lag in np.unique(np.geomspace(1, max(len(line.times) // 4, 2), 12).astype(int)):
            at = np.flatnonzero(series[lag:] == series[:-lag])
            distances = line.ordered[ranks[at + lag]] - line.ordered[ranks[at]]
            halves = (layers[cls.layer, at + lag] - layers[cls.layer, at]) ** 2 / 2
            terms = np.ones(len(at)), np.log(distances), halves
            if len(at):
                sums.append([np.bincount(rows[at], x, len(posterior.cells)) for x in terms])
        if not sums:
            return None
        pairs, logs, halves = np.transpose(sums, (1, 2, 0))
        lags = np.exp(logs.sum(axis=0) / pairs.sum(axis=0))
        pooled = halves.sum(axis=0) / pairs.sum(axis=0)
        sizes = ratio(halves, pooled).sum(axis=1) + POOLED_PAIRS
        sizes /= pairs.sum(axis=1) + POOLED_PAIRS
        found = (halves + POOLED_PAIRS * sizes[:, None] * pooled) / (pairs + POOLED_PAIRS)
        ranges = np.geomspace(lags.min() / 2, 16 * lags.max(), RANGES)
        tried = np.array(list(product(ranges, POWERS, NUGGETS)))
        shapes = np.log(1 - _correlations(tried, lags[None]))
        weights, kernels = (lags / lags.min()) ** -0.5, np.empty((len(found), 4))
        weights /= weights.sum()
        for part in slices(len(found), ROWS_AT_ONCE // len(lags)):
            misses = np.log(found[part, None] + VARIANCE_FLOOR) - shapes
            sills = misses @ weights
            losses = (misses - sills[..., None]) ** 2 @ weights + 1e-4
            shares = (losses.min(axis=1, keepdims=True) / losses) ** len(lags)
            shares /= shares.sum(axis=1, keepdims=True)
            kernels[part, :3] = np.exp(shares @ np.log(tried))
            kernels[part, 3] = np.exp(np.sum(shares * sills, axis=1))
        return cls(kernels)

    def predict(self, columns: Columns) -> Prediction:
        """A measured cell has an infinite variance. A series that is a column has its own mean."""
        assert columns.series
        (line, keys, known), signal, query = columns.series, columns.signal, columns.query
        is_gap = np.isnan(query.given(columns.standard.without_limits()))
        rows, keys = np.broadcast_to(query.rows, is_gap.shape)[is_gap], keys[is_gap]
        around = known.around(keys, len(line.times))
        sums = np.append(0, np.cumsum(known.values[self.layer]))
        level = np.zeros(len(keys))
        if not (line.of_items or self.layer):
            level = ratio(sums[around[3]] - sums[around[0]], around[3] - around[0])
        times = line.ordered[np.append(known.keys, 0) % len(line.times)]
        kriged = np.empty((2, len(keys)))
        for at in slices(len(keys), ROWS_AT_ONCE):
            start, before, after, stop = around[:, at, None]
            edges = np.hstack([before - WINDOWS[::-1], after + WINDOWS]).clip(start, stop)
            low, high = np.delete(edges[:, :-1], 3, axis=1), np.delete(edges[:, 1:], 3, axis=1)
            means = ratio(sums[high] - sums[low], high - low) - level[at, None]
            ends = times[[low, high - 1]] - line.ordered[keys[at] % len(line.times), None]
            kriged[:, at] = _kriged(self.kernels[rows[at]], ends, high - low, means)
        shift, slope = _series_units(line, columns.posterior)[:, rows]
        mean, variance = signal.expected.copy(), np.full(is_gap.shape, np.inf)
        variance[is_gap] = kriged[1] / slope**2
        if self.layer:
            # Where fewer other rows were seen than usual, the fit is less sure than the sill says.
            variance[is_gap] += (signal.sd[is_gap] ** 2 - self.kernels[rows, 3] / slope**2).clip(0)
            mean[is_gap] += kriged[0] / slope
        else:
            mean[is_gap] = (kriged[0] + level - shift) / slope
        if columns.censored:
            # A value past a limit has no measured neighbours there, so the others would lift it.
            where, limit = columns.censored
            past = limit.evidence(signal.expected[where], signal.sd[where] ** 2).past
            variance[where] = ratio(variance[where], (1 - past) ** 2, np.inf)
        return Prediction(mean, variance)

    def errors(self, columns: Columns) -> Errors:
        """A bridge across each gap: sine waves with the kernel's spectrum, and white noise.

        Rows with the same gap share it as far as their error is that of the columns' positions.
        """
        assert columns.series
        (line, keys, known), query, signal = columns.series, columns.query, columns.signal
        last, next_one = known.ranks_around(keys, length := len(line.times))
        span = np.ptp(line.times)
        times = np.r_[line.ordered, line.ordered[-1] + span, line.ordered[0] - span]
        width, kernels = times[next_one] - times[last], self.kernels[query.rows]
        reach, power, nugget, _ = np.moveaxis(kernels, -1, 0)
        angles = np.pi * (times[keys % length] - times[last]) / width
        waves = np.arange(1, SINES + 1).reshape(-1, *[1] * keys.ndim)
        spectrum = (1 + (np.pi * waves * reach / width) ** 2) ** (-(1 + power) / 4)
        waves = np.sin(waves * angles) * spectrum
        nearest = np.minimum(angles, np.pi - angles) * width / np.pi
        white = nugget / (1 - (1 - nugget) * np.exp(-2 * (nearest / reach) ** power))
        waves *= np.sqrt((1 - white) / np.sum(waves**2, axis=0))
        gaps, which = np.unique(keys - keys % length + (last + 1) % length, return_inverse=True)
        shared = line.of_items * signal.variance / signal.sd**2

        def draw(dice: Dice) -> Array:
            parts = dice.named("own").of_numbers(gaps, SINES), dice.of_numbers(gaps % length, SINES)
            own, common = (np.sum(waves * x.T[:, which.reshape(keys.shape)], axis=0) for x in parts)
            smooth = np.sqrt(1 - shared) * own + np.sqrt(shared) * common
            return np.asarray(smooth + np.sqrt(white) * dice.cells(query))

        return draw


@frozen
class KrigedResiduals(KrigedSeries):
    """The monotone fit, which follows the other rows, plus the series' own departure from it."""

    name: ClassVar[str] = "residuals in time"
    layer: ClassVar[int] = 1


def _correlations(kernels: Array, distances: Array) -> Array:
    """Between two different cells. The kernels run along the first axis."""
    reach, power, nugget = kernels.T[:3].reshape(3, -1, *[1] * (distances.ndim - 1))
    return np.asarray((1 - nugget) * np.exp(-((np.abs(distances) / reach) ** power)))


def _kriged(kernels: Array, ends: Array, counts: Array, means: Array) -> tuple[Array, Array]:
    """k' K^-1 y and sill (1 - k' K^-1 k), for windows of so many cells, with these `ends` in time.

    A window's mean stands for the value at its middle, and differs from it as its ends do.
    """
    middles, nugget, is_used = ends.mean(axis=0), kernels[:, 2:3], counts > 0
    gram = _correlations(kernels, middles[:, :, None] - middles[:, None]) * is_used[:, None]
    blur = 1 - nugget - _correlations(kernels, (ends[1] - ends[0]) / 4)
    np.einsum("cww->cw", gram)[...] = 1 - nugget + blur + nugget / counts.clip(1)
    toward = _correlations(kernels, middles) * is_used
    weights = np.linalg.solve(gram, toward[..., None])[..., 0] * is_used
    return np.sum(weights * means, axis=1), kernels[:, 3] * (1 - np.sum(weights * toward, axis=1))
