"""Each row's location and scale, which bring all rows to comparable standard values."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.prepare.margins import Margins
from birctl.core.prepare.row_sample import MEDIAN_DISTANCE, RowSample
from birctl.core.stats.conventions import PRIOR_CELLS
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block

# A row is unlike the others when its sd differs from the typical one by this factor, or its mean
# lies this many of the table's sds from theirs. Both are wide, because a row that saw only part of
# the order looks odd for that reason alone, and because `select.py` may still part the rows.
UNLIKE_SCALE, UNLIKE_LOCATION = 4.0, 4.0
# When more than this share of the rows is unlike, no unit is taken to be common.
UNLIKE_SHARE = 0.25
# A row's sd is shrunk toward what the other rows suggest, unless it differs by this factor.
SURPRISING_SCALE = 2.5
# Of a log scale: more cells fix it no better than the rows' curves differ, and scales that are in
# proportion to their locations still differ by this variance.
SAMPLING_FLOOR, LEAST_BETWEEN = 0.1, 0.02
# Past a factor of e^2 a row's unit is simply unknown.
MOST_SCALE_VARIANCE = 4.0
# Moments are winsorised at this many times the distance between these quantiles: 6 Gaussian sds.
BULK_LEVELS, BULK_WIDTHS = np.array([0.15, 0.5, 0.85]), 3
# A row of equal values is constant unless coarse ratings would give one with this chance.
CONSTANT_CHANCE = 0.002
# Stands in for the scale, relative to the values, of a matrix in which no row varies.
TOKEN_SCALE = 1e-9


@frozen
class Scaling:
    """A standard value is (value - location) / scale. A falling row has a negative scale.

    A constant row has scale 0: it says nothing about the order and is left out of the fit.
    """

    location: Array
    scale: Array

    def standardise(self, block: Block, limit: float = 1e15) -> Block:
        """(z - location) / scale, within `limit` of zero. Constant rows lose their cells."""
        if not self.scale.all():
            block = block.only(self.scale[block.rows] != 0)
        values = (block.values - block.of_rows(self.location)) / block.of_rows(self.scale)
        np.clip(values, -limit, limit, out=values)
        return block.mapped(values, lambda: 1 / block.of_rows(self.scale))

    def mirrored(self, falling: Array, own: Scaling, pooled: Array) -> tuple[Scaling, Array]:
        """With the `falling` rows turned over, and the `pooled` rows that still share a unit.

        Only rows that go the same way can share one, so the larger party keeps it, and the rows of
        the other stand at their own locations.
        """
        most_fall = 2 * np.count_nonzero(falling & pooled) > np.count_nonzero(pooled)
        apart = falling != most_fall
        location = np.where(apart, own.location, self.location)
        return Scaling(location, np.where(falling, -self.scale, self.scale)), pooled & ~apart


def own_scaling(sample: RowSample, margins: Margins) -> Scaling:
    """Each row's mean and standard deviation, winsorised."""
    seen = margins.row_counts > 0
    extent = np.where(seen, margins.row_max, 0) - np.where(seen, margins.row_min, 0)
    scaling = moments(sample, extent)
    unsampled = extent / np.sqrt(np.maximum(margins.row_counts, 1))
    return Scaling(scaling.location, np.where(scaling.scale > 0, scaling.scale, unsampled))


def moments(sample: RowSample, extent: Array) -> Scaling:
    """Each row's mean and sd in its sample, with far values drawn in toward the bulk."""
    # However short a row is, its lowest and its highest value are no part of its bulk.
    inmost = np.minimum(ratio(1.5, sample.counts), 0.5)[:, None]
    low, middle, high = np.nan_to_num(sample.quantiles(BULK_LEVELS.clip(inmost, 1 - inmost))).T
    # Where most values are one neutral mark, the bulk is that of the others.
    bulk = np.maximum(high - low, 2 * MEDIAN_DISTANCE * sample.robust_sds(middle)[0])
    cutoff = np.where(bulk > 0, np.minimum(BULK_WIDTHS * bulk, extent), extent)[:, None]
    # Dividing first keeps the squares of very large or small values in range.
    shifted = np.clip(ratio(sample.values - middle[:, None], cutoff), -1, 1)
    shifted[np.isnan(sample.values)] = 0
    mean = ratio(shifted.sum(axis=1), sample.counts)
    squares = np.einsum("ij,ij->i", shifted, shifted) - sample.counts * mean**2
    sd = np.sqrt(np.maximum(ratio(squares, sample.counts - 1), 0))
    return Scaling(middle + mean * cutoff[:, 0], sd * cutoff[:, 0])


def alike_rows(own: Scaling, sample: RowSample) -> Array:
    """The rows that are close enough in level and in spread to be in one unit."""
    varies, seen = own.scale > 0, sample.counts > 0
    if not varies.any():
        return np.ones(len(varies), bool)
    location, within, overall = _typical_unit(own)
    log_scale = np.log(np.where(varies, own.scale / within, 1))
    unlike = np.abs(log_scale) > np.log(UNLIKE_SCALE) + np.sqrt(_sampling_variance(sample))
    unlike = seen & (unlike | (np.abs(own.location - location) > UNLIKE_LOCATION * overall))
    return np.asarray(~unlike & (np.mean(unlike[seen]) <= UNLIKE_SHARE))


def fitting_scaling(
    own: Scaling, sample: RowSample, margins: Margins, pooled: Array, constant: Array
) -> tuple[Scaling, Array]:
    """One unit for the `pooled` rows, and its own for every other row.

    Rows that share a unit teach each other their levels, which standardising each would discard.
    Also returns the variance of each row's log scale, which is 0 in the common unit.
    """
    varies, seen = own.scale > 0, margins.row_counts > 0
    if not varies.any():
        levels = np.where(seen, own.location, np.median(own.location[seen]))
        return Scaling(levels, np.full(len(seen), _token_scale(levels))), np.zeros(len(seen))
    (location, within, overall), apart = _typical_unit(own), seen & ~pooled
    log_scale = np.log(np.where(varies, own.scale / within, 1))
    sampling = _sampling_variance(sample)
    expected, between = _expected_log_scale(log_scale, own.location, sampling, varies)
    surprising = np.abs(log_scale - expected) > np.log(SURPRISING_SCALE) + 2 * np.sqrt(sampling)
    # Two or three values can lie close together by chance, but hardly far apart.
    surprising &= (log_scale > expected) | (sample.counts > 2 * PRIOR_CELLS)
    kept = varies * np.where(surprising, 1, between / (between + sampling))
    scale = within * np.exp(expected + kept * (log_scale - expected))
    variance = apart * np.where(varies, kept * sampling / 2, 1 if pooled.any() else between)
    locations = np.where(apart | constant, own.location, location)
    scaling = Scaling(locations, np.where(constant, 0, np.where(apart, scale, overall)))
    return scaling, np.minimum(variance * ~constant, MOST_SCALE_VARIANCE)


def _typical_unit(own: Scaling) -> tuple[float, float, float]:
    """The typical row's mean and sd, and the sd of all values, within rows and between them."""
    varies = own.scale > 0
    levels, within = np.sort(own.location[varies]), float(np.median(own.scale[varies]))
    outer, middle = round(0.16 * (len(levels) - 1)), (len(levels) - 1) // 2
    # The nearer side counts, so that a few rows in a larger unit do not pass for a wide table.
    between = min(levels[middle] - levels[outer], levels[-1 - outer] - levels[-1 - middle])
    return float(np.median(levels)), within, float(np.hypot(within, between))


def _sampling_variance(sample: RowSample) -> Array:
    """Of each row's log sd. It is twice the Gaussian's, since real rows have longer tails."""
    return np.asarray(1 / np.maximum(sample.counts - 1, 0.5))


def _expected_log_scale(
    log_scale: Array, location: Array, sampling: Array, varies: Array
) -> tuple[Array, float]:
    """What the other rows suggest, and the variance about it.

    Where units differ by a factor, a row's scale is in proportion to its location.
    """
    weights = varies / (sampling + SAMPLING_FLOOR)
    options = [np.zeros(len(location))]
    if location[varies].all():
        size = np.log(np.abs(np.where(location, location, np.median(np.abs(location[varies])))))
        options.append(size + np.average(log_scale - size, weights=weights))
    spreads = [np.average((log_scale - each) ** 2 - sampling, weights=weights) for each in options]
    best = int(spreads[-1] < spreads[0] / 2 and spreads[0] > SAMPLING_FLOOR)
    return options[best], max(float(spreads[best]), LEAST_BETWEEN if best else 0)


def common_scaling(own: Scaling, margins: Margins) -> Scaling:
    """One location and scale for all rows."""
    seen, varies = margins.row_counts > 0, own.scale > 0
    scale = np.median(own.scale[varies]) if varies.any() else np.ptp(own.location[seen])
    scale = scale or _token_scale(own.location)
    return Scaling(np.full(len(seen), np.median(own.location[seen])), np.full(len(seen), scale))


def _token_scale(location: Array) -> float:
    return TOKEN_SCALE * (float(np.abs(location).max()) or 1.0)


def constant_rows(
    own: Scaling, sample: RowSample, margins: Margins, is_planned: Callable[[], bool]
) -> Array:
    """Rows whose values are all equal, beyond the chance of it among coarse ratings.

    A rater who saw only one band of the order may well give one mark, however many items it holds.
    """
    varies = own.scale > 0
    if varies.all() or not varies.any():
        return np.zeros(len(varies), bool)
    values, counts = sample.values[varies], margins.row_counts
    distinct = 1 + np.count_nonzero(values[:, 1:] > values[:, :-1], axis=1)
    tied = np.mean(distinct < sample.counts[varies])
    if is_planned():
        is_partial = counts < np.count_nonzero(margins.col_counts)
        counts = np.where(is_partial, np.minimum(counts, 2), counts)
    chance = (tied * np.mean(1 / distinct)) ** np.maximum(counts - 1, 0)
    return np.asarray(~varies & (chance < CONSTANT_CHANCE))
