"""Intervals for a new measurement, sized by the errors on held-out cells."""

from __future__ import annotations

from collections.abc import Iterator
from statistics import NormalDist

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.stats.conventions import KEPT_QUANTILES
from birctl.core.stats.normal import central_z
from birctl.settings.commands import USUAL_LEVEL

# Quantiles of the prediction; finer at the top, where skewed data have their largest errors.
LEVEL_BINS = np.array([0, 0.1, 0.3, 0.5, 0.7, 0.9, 0.97, 1])
# A row or a level departs from the common width as it gathers more held-out cells than this.
COMMON_CELLS = 20
# Fewer errors than this say nothing of their law.
LEAST_SCORES = 5
# Held-out errors are winsorised at this quantile, or a few slips would decide what is learned.
WINSOR_LEVEL = 0.96
# Where a draw's normal score is matched to the errors. It goes no further than the last.
NORMAL_SCORES = np.linspace(0, 5, 26)


@frozen
class Calibration:
    """The model's sd is stretched by row and by predicted level, then by a quantile of `scores`."""

    row_factors: Array
    levels: Array
    level_factors: Array
    scores: Array

    def half_width(self, level: float, rows: Array, predicted: Array, sd: Array) -> Array:
        """Of the interval at this `level`, for cells whose model gives them this `sd`."""
        return np.asarray(self._quantile(level) * self._stretch(rows, predicted) * sd)

    def typical_sd(self, rows: Array, predicted: Array, sd: Array) -> Array:
        """Of the Gaussian that matches the held-out errors at a typical level."""
        return self.half_width(USUAL_LEVEL, rows, predicted, sd) / central_z(USUAL_LEVEL)

    def errors(self, normal: Array, rows: Array, predicted: Array, sd: Array) -> Iterator[Array]:
        """Each draw's standard `normal` numbers mapped onto the law that the intervals describe."""
        sizes = np.array([self._quantile(2 * NormalDist().cdf(x) - 1) for x in NORMAL_SCORES])
        stretch = self._stretch(rows, predicted)
        for drawn in normal:
            yield np.sign(drawn) * np.interp(np.abs(drawn), NORMAL_SCORES, sizes) * stretch * sd

    def _stretch(self, rows: Array, predicted: Array) -> Array:
        by_level = np.interp(np.round(predicted, 9), self.levels, self.level_factors)
        return np.asarray(self.row_factors[rows] * by_level)

    def _quantile(self, level: float) -> float:
        """The split-conformal quantile, extended in Gaussian proportion past the last score."""
        count = len(self.scores)
        if count < LEAST_SCORES:
            return central_z(level)
        shares = np.arange(count + 1) / (count + 1)
        beyond = max(1.0, central_z(level) / central_z(shares[-1]))
        return float(np.interp(level, shares, np.append(0, self.scores))) * beyond


def calibrate(height: int, rows: Array, predicted: Array, errors: Array, sd: Array) -> Calibration:
    """From the `errors` of held-out cells, and what the model had said of them."""
    sizes = np.abs(errors) / sd
    if len(sizes) < LEAST_SCORES or not np.quantile(sizes, WINSOR_LEVEL) > 0:
        return Calibration(np.ones(height), np.zeros(1), np.ones(1), np.empty(0))
    capped = np.minimum(sizes, np.quantile(sizes, WINSOR_LEVEL))
    capped /= capped.mean()
    predicted = predicted.round(9)  # whole marks give equal levels, which rounding must not part
    edges = np.quantile(predicted, LEVEL_BINS)
    bins = np.searchsorted(edges[1:-1], predicted)
    level_factors, by_level = _group_means(bins, capped, len(edges) - 1)
    row_factors, by_row = _group_means(rows, capped / by_level, height)
    scores = np.sort(sizes / (by_level * by_row))
    if len(scores) > KEPT_QUANTILES:
        shares = np.arange(1, KEPT_QUANTILES + 1) / (KEPT_QUANTILES + 1)
        scores = np.interp(shares, np.linspace(0, 1, len(scores)), scores)
    levels = np.quantile(predicted, (LEVEL_BINS[1:] + LEVEL_BINS[:-1]) / 2)
    return Calibration(row_factors, levels, level_factors, scores)


def _group_means(groups: Array, sizes: Array, count: int) -> tuple[Array, Array]:
    """Each group's mean, shrunk to 1, and for each cell its group's mean without that cell."""
    totals = np.bincount(groups, sizes, count) + COMMON_CELLS
    cells = np.bincount(groups, minlength=count) + COMMON_CELLS
    return totals / cells, (totals[groups] - sizes) / (cells[groups] - 1)
