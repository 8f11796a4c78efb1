"""Algorithms 1 to 4 of Shah and Song. docs/method.md has the choices where they are silent."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.base.journal import Journal
from birctl.core.estimator import Given
from birctl.core.laws import Decay, NoiseLaw
from birctl.core.paper.bandwidth import ordinary_smooth_bandwidth, supersmooth_bandwidth
from birctl.core.paper.deconvolution import (
    EmpiricalCdfs,
    IntegratedDensity,
    OtherRowsNoise,
    RowCdfs,
)
from birctl.core.paper.noise import Pairing, PairNoise, ReplicatePairs
from birctl.core.paper.plug_in import PlugIn
from birctl.core.paper.ranking import quantile_in_random_row, ranked
from birctl.core.paper.support import Ranges, observed_range, ranges_for, replaced
from birctl.core.prepare.diagnostics import HEAVY_TAILS
from birctl.core.prepare.margins import Margins
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partition import stable_order

# The paper's ridge is |B_i|^RIDGE_POWER / B.
RIDGE_POWER = -9 / 20
# The paper has one range and one noise law; rows whose scales differ this much plainly break that.
SCALES_APART = 5.0


def paper_method(given: Given, journal: Journal) -> PlugIn:
    """The algorithm for the stated noise scenario."""
    if given.law is None:
        return Algorithm3(given, journal)
    return (Algorithm1 if given.law.is_noiseless else Algorithm2)(given, journal)


class _Paper(PlugIn):
    """All rows share the bounds [D_1, D_2]: the stated ones, or the matrix's range."""

    def warn_of_assumptions(self) -> None:
        super().warn_of_assumptions()
        scale, law = self.prepared.scaling.scale, self.given.law
        if scale.max() > SCALES_APART * scale[scale > 0].min():
            self.journal.warn(
                "method-assumption",
                "the rows are in different units, and the paper gives all one range and one noise "
                "level; use --method joint or kernel",
            )
        if law and not law.family.has_variance:
            self.journal.warn("method-assumption", HEAVY_TAILS)

    @cached_property
    def ranges(self) -> Ranges:
        observed = observed_range(self.prepared, shared=True)
        return ranges_for(observed, replaced(observed, self.given.bounds))


class Algorithm1(_Paper):
    """No noise: theta_j is j's quantile in one random row, and F_i the empirical CDF."""

    @cached_property
    def theta(self) -> Array:
        """Each column's quantile within one random row that saw it."""
        return quantile_in_random_row(self.transpose, self.prepared.margins)

    def row_cdfs(self) -> RowCdfs:
        """Without noise, the empirical CDF."""
        return EmpiricalCdfs()


class Algorithm2(_Paper):
    """Known noise: theta_j = q_marg(j), and F_i the integral of a deconvolution kernel density."""

    @cached_property
    def theta(self) -> Array:
        """q_marg(j), the mid-rank of column j's mean."""
        means = self.prepared.margins.col_means
        # Rounded, so that equal means tie whatever the order of their sums.
        return ranked(ratio(means, np.abs(means).max()).round(13), self.prepared.margins)

    def row_cdfs(self) -> RowCdfs:
        """The integral of the deconvolution kernel density, for known noise."""
        law = self.noise()
        return self._integrated_density(law, law.family.decay, np.zeros(len(law.sigma)))

    def _integrated_density(self, law: NoiseLaw, decay: Decay, ridge: Array) -> IntegratedDensity:
        settings = self.given.settings
        rule = partial(supersmooth_bandwidth, settings, decay, law.sigma, self.counts)
        if not (law.family.is_supersmooth or settings.beta or settings.gamma):
            rule = partial(ordinary_smooth_bandwidth, law.sigma, self.counts)
        else:
            self.record_decay(decay, law.sigma)
        return IntegratedDensity(self.smoothing("cubic", rule, ridge), law)


class Algorithm3(Algorithm2):
    """Unknown noise: Algorithm 2 with phi estimated from the other rows' pairs, plus a ridge."""

    def estimated_noise(self, pairs: PairNoise) -> NoiseLaw:
        """The pairs' characteristic function as it is."""
        return pairs.raw_law()

    def row_cdfs(self) -> RowCdfs:
        """As Algorithm 2, with the noise that the other rows' pairs show."""
        pairs = self.usable_pairs()
        if pairs is None:
            return EmpiricalCdfs()
        ridge = np.maximum(self.counts, 1) ** RIDGE_POWER / pairs.decay().bound
        cdfs = self._integrated_density(pairs.raw_law(), pairs.decay(), ridge)
        if self.given.settings.replicates:
            return cdfs
        return replace(cdfs, other_rows=OtherRowsNoise(self._pairing, pairs))

    def pair_noise(self) -> PairNoise | None:
        """The noise that the differences within pairs of cells show."""
        scale = self.prepared.scaling.scale
        pairs = self.noise_of(self._pairing, np.full(len(scale), scale.max()), per_row=False)
        if pairs and not pairs.has_variance:
            self.journal.warn("method-assumption", HEAVY_TAILS)
        return pairs

    @cached_property
    def _pairing(self) -> Pairing:
        return pairing_for(self)


@frozen
class Algorithm4:
    """The set T: within each row, disjoint pairs of columns that are neighbours in the order.

    J holds the columns seen at least m p / 2 times, and I the rows that saw at least |J| p / 2 of
    those. A row of I sorts its columns of J by theta, and takes each next two whose theta differ by
    at most |B_i & J|^(-1/2). Works on `lines`, at the cost of one sort of the cells.
    """

    theta: Array
    places: Array  # each column's place when sorted by theta, and ties by content
    in_j: Array
    least_count: float  # for a row to be in I

    @classmethod
    def of(cls, theta: Array, margins: Margins) -> Algorithm4:
        """For columns at the positions `theta`."""
        m, n = np.count_nonzero(margins.row_counts), np.count_nonzero(margins.col_counts)
        p = margins.cells / (m * n)
        in_j = margins.col_counts >= m * p / 2
        places = np.argsort(np.lexsort((margins.col_ids, theta)))
        return cls(theta, places, in_j, float(in_j.sum() * p / 2))

    def differences(self, block: Block) -> tuple[Array, Array]:
        """The row of each pair in this block, and the difference of its two values."""
        lines = block if self.in_j.all() else block.only(self.in_j[block.rows])
        counts = lines.col_sums()
        order = stable_order(lines.cols * np.int64(lines.height) + self.places[lines.rows])
        line, theta, values = lines.cols[order], self.theta[lines.rows[order]], lines.values[order]
        widest = np.where(counts >= self.least_count, 1 / np.sqrt(np.maximum(counts, 1)), -1)
        close = np.flatnonzero((line[1:] == line[:-1]) & (np.diff(theta) <= widest[line[1:]]))
        # The scan takes every other gap of each unbroken run of close ones.
        opens_run = np.diff(close, prepend=-2) > 1
        first = close[(close - np.maximum.accumulate(close * opens_run)) % 2 == 0]
        return line[first] + block.left, values[first] - values[first + 1]


def pairing_for(estimator: PlugIn) -> Pairing:
    """True replicates where the rows are such, and otherwise Algorithm 4's near-replicates."""
    if estimator.given.settings.replicates:
        return ReplicatePairs(estimator.prepared.margins.row_ids.astype(np.int64))
    return Algorithm4.of(estimator.theta, estimator.prepared.margins)
