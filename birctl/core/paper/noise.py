"""The noise's characteristic function from pairs: the root of |mean cos(t d)|."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.core.laws import NoiseLaw
from birctl.core.paper.pairs import Pairing
from birctl.core.stats.regression import shrunk_variances
from birctl.core.stats.rowwise import linear_bins, ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix, add

# The sums are tabulated at these multiples of 1 / sigma, from a histogram of |d| / sigma.
FREQUENCIES = np.linspace(0, 12, 481)
BINS, BIN_STEP, BIN_UNIT = 2048, 0.004, 0.5
# Where the sd is this many times the quartile-based one, the noise is taken to have none.
WILD = 3.0
GAUSSIAN_MEDIAN_GAP = 0.9539

_Pairs = tuple[Array, Array]


@dataclass(frozen=True)
class Decay:
    """The paper's constants: phi(t) is within a factor `bound` of exp(-gamma t^beta)."""

    beta: float
    gamma: float
    bound: float = 1.0


@dataclass(frozen=True)
class PairNoise:
    """`cosines` is the sum of cos(u d / sigma) over all pairs, at u in FREQUENCIES."""

    sigma: Array
    cosines: Array
    counts: Array  # of each row's pairs
    wild: bool

    @property
    def phi(self) -> Array:
        phi: Array = np.sqrt(np.abs(self.cosines) / self.counts.sum())
        return phi

    def raw_law(self) -> NoiseLaw:
        return self._law(self.phi)

    def extended_law(self) -> NoiseLaw:
        """The estimate while it stands above its sampling error, and the fitted decay beyond."""
        decay, last = self.decay(), self._clear_points() - 1
        fitted = np.exp(-decay.gamma * (FREQUENCIES**decay.beta - FREQUENCIES[last] ** decay.beta))
        return self._law(np.append(self.phi[:last], self.phi[last] * fitted[last:]))

    def decay(self) -> Decay:
        clear = self._clear_points()
        return fitted_decay(FREQUENCIES[:clear], self.phi[:clear])

    def _clear_points(self) -> int:
        """How many of the first points stand three standard errors above 0."""
        pairs = self.counts.sum()
        sunk = np.flatnonzero(self.cosines[1:] / pairs < 3 / np.sqrt(2 * pairs))
        return int(sunk[0]) + 1 if len(sunk) else len(FREQUENCIES)

    def _law(self, phi: Array) -> NoiseLaw:
        return NoiseLaw("table", self.sigma, (FREQUENCIES, phi))


def fitted_decay(u: Array, phi: Array) -> Decay:
    """In units of sigma. Gaussian, unless enough of `phi` is clear of 0 and of 1."""
    clear = np.minimum.accumulate(phi) > 0.05
    u, phi = u[clear], phi[clear]
    falling = (phi < 0.95) & (u > 0)
    if falling.sum() < 10:
        return Decay(2.0, 0.5)
    x, y = np.log(u[falling]), np.log(-np.log(phi[falling]))
    beta = float(np.clip(np.polyfit(x, y, 1)[0], 0.5, 2))
    gamma = float(np.exp(np.mean(y - beta * x)))
    return Decay(beta, gamma, float(np.exp(np.abs(np.log(phi) + gamma * u**beta).max())))


def pair_noise(
    matrix: PartialMatrix, pairing: Pairing, scale: Array, per_row: bool
) -> PairNoise | None:
    """None if there is no pair. `scale` is each row's unit; 0 leaves the row out."""
    pairs = matrix.store.derive(partial(_scaled, pairing, scale))
    counts, squares = pairs.reduce(partial(_squares, len(scale)), add).T
    if not counts.any():
        return None
    pooled = np.sqrt(squares.sum() / (2 * counts.sum()))
    if pooled == 0:
        return PairNoise(0 * scale, np.full(len(FREQUENCIES), counts.sum()), counts, wild=False)
    level = np.full(len(scale), pooled)
    if per_row:
        level *= np.sqrt(shrunk_variances(ratio(squares, 2 * counts * pooled**2), counts))
    sizes = BIN_UNIT * np.sinh(BIN_STEP * np.arange(BINS))
    histogram = pairs.reduce(partial(_histogram, level), add)
    median = sizes[np.searchsorted(np.cumsum(histogram), histogram.sum() / 2)]
    wild = 0 < median < GAUSSIAN_MEDIAN_GAP / WILD
    if wild:
        level = np.full(len(scale), np.median(level) * median / GAUSSIAN_MEDIAN_GAP)
        histogram = pairs.reduce(partial(_histogram, level), add)
    used = histogram > 0
    cosines = np.cos(np.outer(FREQUENCIES, sizes[used])) @ histogram[used]
    return PairNoise(scale * level, cosines, counts, bool(wild))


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
    histogram: Array = linear_bins(np.zeros(len(places), int), places, 1, BINS)[0]
    return histogram
