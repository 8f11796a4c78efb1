"""Each row's location and scale, which bring all rows to comparable standard values."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from birctl.base.arrays import Array
from birctl.core.prepare.margins import Margins
from birctl.core.prepare.row_sample import RowSample
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block

# A row is in units of its own when it lies this far from the typical row.
LOCATION_GAP = 3.0
SCALE_FACTOR = 2.5
# When more than this share of rows does, no units are taken to be common.
ODD_SHARE = 0.25
# Up to this many values say little about a row's scale.
FEW_VALUES = 4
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


@dataclass(frozen=True)
class Scaling:
    """A standard value is (value - location) / scale. A falling row has a negative scale.

    A constant row has scale 0: it says nothing about the order and is left out of the fit.
    """

    location: Array
    scale: Array

    @property
    def is_common(self) -> bool:
        used = self.scale != 0
        return not (np.ptp(self.location[used]) or np.ptp(self.scale[used]))

    def standardise(self, block: Block, limit: float = 1e15) -> Block:
        if not self.scale.all():
            block = block.only(self.scale[block.rows] != 0)
        values = (block.values - block.of_rows(self.location)) / block.of_rows(self.scale)
        return block.with_values(np.clip(values, -limit, limit, out=values))

    def mirrored(self, falling: Array, own: Scaling) -> Scaling:
        """Turn falling rows over, about their own location."""
        return Scaling(
            np.where(falling, own.location, self.location),
            np.where(falling, -self.scale, self.scale),
        )


def own_scaling(sample: RowSample, margins: Margins) -> Scaling:
    """Each row's mean and standard deviation, winsorised."""
    seen = margins.row_counts > 0
    extent = np.where(seen, margins.row_max, 0) - np.where(seen, margins.row_min, 0)
    scaling = moments(sample, extent)
    unsampled = extent / np.sqrt(np.maximum(margins.row_counts, 1))
    return Scaling(scaling.location, np.where(scaling.scale > 0, scaling.scale, unsampled))


def adjusted_for_columns(
    own: Scaling, typical: RowSample, scaling: Scaling
) -> tuple[Scaling, Array]:
    """Each row's units had it seen ordinary columns. `typical` has the medians of those it saw.

    Also returns how far those lay above the ordinary, in the row's scales.
    """
    low, high = np.nan_to_num(typical.quantiles(np.array([0.0, 1.0]))).T
    seen, used = moments(typical, high - low), (own.scale > 0) & (scaling.scale != 0)
    if not used.any() or not (usual := np.median(seen.scale[used])) > 0:
        return own, np.zeros(len(used))
    # A few cells can fall on alike columns by chance, which says little about the row.
    floor = usual / np.maximum(typical.counts, 1) ** 2
    scale = own.scale * (usual + floor) / (seen.scale + floor)
    shift = (typical.counts > 0) * (seen.location - np.median(seen.location[used])) / usual
    return Scaling(own.location - shift * scale, scale), shift


def moments(sample: RowSample, extent: Array) -> Scaling:
    low, middle, high = np.nan_to_num(sample.quantiles(BULK_LEVELS)).T
    cutoff = np.where(high > low, np.minimum(BULK_WIDTHS * (high - low), extent), extent)[:, None]
    # Dividing first keeps the squares of very large or small values in range.
    shifted = np.clip(ratio(sample.values - middle[:, None], cutoff), -1, 1)
    shifted[np.isnan(sample.values)] = 0
    mean = ratio(shifted.sum(axis=1), sample.counts)
    squares = np.einsum("ij,ij->i", shifted, shifted) - sample.counts * mean**2
    sd = np.sqrt(np.maximum(ratio(squares, sample.counts - 1), 0))
    return Scaling(middle + mean * cutoff[:, 0], sd * cutoff[:, 0])


def fitting_scaling(own: Scaling, sample: RowSample, margins: Margins) -> tuple[Scaling, Array]:
    """Common units for the rows that appear to share them, and its own for every other row.

    Rows that share units teach each other their levels, which standardising each would discard.
    Also returns the variance of each row's log scale, which is 0 in common units.
    """
    varies = own.scale > 0
    seen = margins.row_counts > 0
    if not varies.any():
        location = np.where(seen, own.location, np.median(own.location[seen]))
        return Scaling(location, np.full(len(seen), _token_scale(location))), np.zeros(len(seen))
    location, scale = np.median(own.location[varies]), np.median(own.scale[varies])
    log_scale = np.log(np.where(varies, own.scale / scale, 1))
    sampling = 1 / np.maximum(sample.counts - 1, 0.5)
    odd_scale = np.abs(log_scale) > np.log(SCALE_FACTOR) + 2 * np.sqrt(sampling)
    odd = seen & (odd_scale | (np.abs(own.location - location) > LOCATION_GAP * scale))
    if np.mean(odd[seen]) > ODD_SHARE:
        odd = seen
    expected, between = _expected_log_scale(log_scale, own.location, sampling, varies)
    surprising = np.abs(log_scale - expected) > np.log(SCALE_FACTOR) + 2 * np.sqrt(sampling)
    # Two or three values can lie close together by chance, but hardly far apart.
    surprising &= (log_scale > expected) | (sample.counts > FEW_VALUES)
    kept = varies * np.where(surprising, 1, between / (between + sampling))
    log_scale = np.where(odd, expected + kept * (log_scale - expected), 0)
    variance = odd * np.where(varies, kept * sampling / 2, between if odd.all(where=seen) else 1)
    constant = _constant_rows(varies, sample, margins)
    scaling = Scaling(
        np.where(odd | constant, own.location, location),
        np.where(constant, 0, scale * np.exp(log_scale)),
    )
    return scaling, np.minimum(variance * ~constant, MOST_SCALE_VARIANCE)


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


def _constant_rows(varies: Array, sample: RowSample, margins: Margins) -> Array:
    """Rows whose values are all equal, beyond the chance of it among coarse ratings."""
    values = sample.values[varies]
    distinct = 1 + np.count_nonzero(values[:, 1:] > values[:, :-1], axis=1)
    tied = np.mean(distinct < sample.counts[varies])
    chance = (tied * np.mean(1 / distinct)) ** np.maximum(margins.row_counts - 1, 0)
    constant: Array = ~varies & (chance < CONSTANT_CHANCE)
    return constant
