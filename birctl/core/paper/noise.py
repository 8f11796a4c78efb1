"""The noise's characteristic function, from pairs of nearly repeated measurements.

The difference d of a pair is that of two noise draws, so phi(t) = |mean of cos(t d)|^(1/2).
"""

from __future__ import annotations

from functools import partial
from typing import Protocol

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.laws import Decay, NoiseLaw, Tabulated
from birctl.core.prepare.row_sample import MEDIAN_DISTANCE
from birctl.core.stats.conventions import CLEAR
from birctl.core.stats.regression import shrunk_variances
from birctl.core.stats.rowwise import linear_bins, ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix, add
from birctl.matrix.partition import stable_order

# The sums are tabulated at these multiples of 1 / sigma, from a histogram of |d| / sigma.
FREQUENCIES = np.linspace(0, 12, 481)
# Bin b lies at BIN_UNIT sinh(BIN_STEP b): fine enough for the last frequency, and out to 900 sigma.
BINS, BIN_STEP, BIN_UNIT = 2048, 0.004, 0.5
# Where the sd is this many times the one that the median gives, the noise is taken to have none.
INFINITE_VARIANCE_RATIO = 3.0

_Pairs = tuple[Array, Array]


class Pairing(Protocol):
    """A choice of pairs of cells whose difference is mostly noise."""

    def differences(self, block: Block) -> tuple[Array, Array]:
        """For each pair, the row of the matrix that it belongs to, and its difference."""


@frozen
class ReplicatePairs:
    """Each measurement of an item with the next, and the last with the first."""

    row_ids: Array  # which put the measurements in order

    def differences(self, block: Block) -> tuple[Array, Array]:
        """The row of each pair in this block, and the difference of its two values."""
        order = stable_order(block.cols * np.int64(block.height) + self.row_ids[block.rows])
        counts = block.col_sums()
        column = block.cols[order]
        count, start = counts[column], (np.cumsum(counts) - counts)[column]
        place = np.arange(len(order)) - start
        paired = (count > 2) | ((count == 2) & (place == 0))
        partner = order[start + (place + 1) % count]
        differences = block.values[order] - block.values[partner]
        return block.rows[order][paired], differences[paired]


@frozen
class PairNoise:
    """`cosines` is the sum of cos(u d / sigma) over all pairs, at u in FREQUENCIES."""

    sigma: Array
    cosines: Array
    counts: Array  # of each row's pairs
    has_variance: bool

    @property
    def phi(self) -> Array:
        """At FREQUENCIES, the root of the characteristic function of the differences."""
        return np.asarray(np.sqrt(np.abs(self.cosines) / self.counts.sum()))

    def raw_law(self) -> NoiseLaw:
        """With phi as it was measured, at every frequency."""
        return self._law(self.phi)

    def extended_law(self) -> NoiseLaw:
        """The estimate while it stands above its sampling error, and the fitted decay beyond."""
        decay, last = self.decay(), self._clear_points() - 1
        fitted = np.exp(-decay.gamma * (FREQUENCIES**decay.beta - FREQUENCIES[last] ** decay.beta))
        return self._law(np.append(self.phi[:last], self.phi[last] * fitted[last:]))

    def decay(self) -> Decay:
        """Fitted where phi stands clear of its error."""
        clear = self._clear_points()
        return Tabulated(FREQUENCIES[:clear], self.phi[:clear]).decay

    def _clear_points(self) -> int:
        pairs = self.counts.sum()
        sunk = np.flatnonzero(self.cosines[1:] / pairs < CLEAR / np.sqrt(2 * pairs))
        return int(sunk[0]) + 1 if len(sunk) else len(FREQUENCIES)

    def _law(self, phi: Array) -> NoiseLaw:
        return NoiseLaw(Tabulated(FREQUENCIES, phi), self.sigma)


def noise_from_pairs(
    matrix: PartialMatrix, pairing: Pairing, scale: Array, per_row: bool
) -> PairNoise | None:
    """None if there is no pair. `scale` is each row's unit; 0 leaves the row out."""
    pairs = matrix.store.derive(partial(_scaled, pairing, scale))
    counts, squares = pairs.reduce(partial(_squares, len(scale)), add).T
    if not counts.any():
        return None
    pooled = np.sqrt(squares.sum() / (2 * counts.sum()))
    if pooled == 0:
        cosines = np.full(len(FREQUENCIES), counts.sum())
        return PairNoise(0 * scale, cosines, counts, has_variance=True)
    level = np.full(len(scale), pooled)
    if per_row:
        level *= np.sqrt(shrunk_variances(ratio(squares, 2 * counts * pooled**2), counts))
    sizes = BIN_UNIT * np.sinh(BIN_STEP * np.arange(BINS))
    histogram = pairs.reduce(partial(_histogram, level), add)
    median = sizes[np.searchsorted(np.cumsum(histogram), histogram.sum() / 2)]
    gaussian_gap = np.sqrt(2) * MEDIAN_DISTANCE  # the median of |N - N'|
    has_variance = not 0 < median < gaussian_gap / INFINITE_VARIANCE_RATIO
    if not has_variance:
        level = np.full(len(scale), np.median(level) * median / gaussian_gap)
        histogram = pairs.reduce(partial(_histogram, level), add)
    used = histogram > 0
    cosines = np.cos(np.outer(FREQUENCIES, sizes[used])) @ histogram[used]
    return PairNoise(scale * level, cosines, counts, has_variance)


def _scaled(pairing: Pairing, scale: Array, block: Block) -> _Pairs:
    rows, differences = pairing.differences(block)
    counted = scale[rows] > 0
    return rows[counted], np.abs(differences[counted]) / scale[rows[counted]]


def _squares(height: int, pairs: _Pairs) -> Array:
    rows, sizes = pairs
    return np.column_stack([np.bincount(rows, weights, height) for weights in (None, sizes**2)])


def _histogram(level: Array, pairs: _Pairs) -> Array:
    rows, sizes = pairs
    places = np.arcsinh(sizes / (BIN_UNIT * level[rows])) / BIN_STEP
    return np.asarray(linear_bins(np.zeros(len(places), int), places, 1, BINS)[0])
