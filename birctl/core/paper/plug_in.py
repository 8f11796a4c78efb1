"""What Algorithms 1 to 3 and `kernel` share: the plug-in step, and results made when asked for."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from birctl.base.arrays import Array, position_labels
from birctl.base.journal import Journal
from birctl.base.text import name_where
from birctl.core.estimator import Given, Positions, Scores
from birctl.core.laws import Decay, NoiseLaw
from birctl.core.paper.deconvolution import GRID_POINTS, RowCdfs, Smoothing, widened
from birctl.core.paper.noise import Pairing, PairNoise, noise_from_pairs
from birctl.core.paper.rows import RowEstimates, proper
from birctl.core.paper.score import regressed_scores
from birctl.core.paper.support import Ranges
from birctl.core.prepare.diagnostics import warn_of_groups, why_rows_disagree
from birctl.core.prepare.scores import linear_order
from birctl.core.prepare.starts import stretch_share
from birctl.core.stats.densities import Distributions, with_density
from birctl.core.stats.rowwise import interpolate_rows
from birctl.errors import DataError
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.predictions import Completed
from birctl.settings import Completion, Kernel

# Beyond this share of the order's variance between the rows' stretches, ranks are plainly biased.
MOST_STRETCH_SHARE = 0.2


class PlugIn(ABC):
    """A subclass says how theta, the noise and the row CDFs are estimated.

    Each step runs when it is first needed, so positions alone never estimate the noise.
    """

    def __init__(self, given: Given, journal: Journal) -> None:
        self.given, self.prepared, self.journal = given, given.prepared, journal
        self.warn_of_assumptions()
        warn_of_groups(self.prepared, journal)
        if disagreement := why_rows_disagree(self.prepared, self.prepared.own):
            journal.warn("poor-fit", disagreement)

    @property
    @abstractmethod
    def theta(self) -> Array:
        """Step 1."""

    @property
    @abstractmethod
    def ranges(self) -> Ranges:
        """Where each row's noise-free values are taken to lie."""

    @abstractmethod
    def row_cdfs(self) -> RowCdfs:
        """Step 2."""

    def pair_noise(self) -> PairNoise | None:
        """Only an estimator for unknown noise has pairs."""
        raise NotImplementedError

    def estimated_noise(self, pairs: PairNoise) -> NoiseLaw:
        """The law that this method makes of the pairs."""
        raise NotImplementedError

    def completed(self, completion: Completion) -> Completed:
        """Step 3: A(i, j) = F_i^-1(theta_j)."""
        predict, depth = partial(self._rows.predict, self.theta), self._rows.cdfs.depth
        return Completed(self.transpose, predict, completion.keep_observed, True, depth)

    def positions(self, level: float | None) -> Positions:
        """Each column's position, with an interval at this `level` where the method has one."""
        return Positions(self.theta)

    def scores(self, theta: Array) -> Scores:
        """What a column at each `theta` would average over all rows."""
        return regressed_scores(self.prepared, theta)

    def rough_order(self) -> Array:
        """Any number for each column that rises with its position, at the least cost."""
        return self.theta

    @property
    def row_directions(self) -> Array:
        """1 for a rising row, -1 for a falling one, and 0 for a constant one."""
        return np.sign(self.prepared.scaling.scale)

    def noise(self) -> NoiseLaw:
        """The noise as it was stated, or else as it was estimated."""
        if self.given.law:
            return self.given.law
        if self.pairs is None:
            raise DataError(
                f"{self.prepared.matrix.origin.name}: no row has two columns close enough in the "
                "order to compare, so the noise is unknown; use --method joint or state --noise"
            )
        return self.estimated_noise(self.pairs)

    def distributions(self) -> Distributions:
        """Each row's noise-free distribution, on a grid of its own."""
        rows = self._rows
        if self.given.settings.replicates:
            total = np.sum(list(self.transpose.strips(rows.raw_total, rows.cdfs.depth)), axis=0)
            z = np.linspace(rows.support.lower[:1], rows.support.upper[:1], GRID_POINTS, axis=1)
            return with_density(z, proper(total[None] / self.prepared.margins.cells))
        parts = self.transpose.strips(rows.on_grid, rows.cdfs.depth)
        return Distributions(*map(np.vstack, zip(*parts, strict=True)))

    def quantiles(self, levels: Array) -> Array:
        """Rows x levels of the noise-free distributions."""
        if self.given.settings.replicates:
            z, cdf, _ = self.distributions()
            return interpolate_rows(cdf, z, levels)
        work = partial(self._rows.quantiles, levels)
        return np.vstack(list(self.transpose.strips(work, self._rows.cdfs.depth)))

    def warn_of_assumptions(self) -> None:
        """Warn where the table plainly breaks what the method takes for granted."""
        matrix, sample = self.prepared.matrix, self.prepared.sample
        if stretch_share(self.prepared) > MOST_STRETCH_SHARE:
            self.journal.warn(
                "method-assumption",
                "the rows saw different stretches of the order, and are taken to have seen random "
                "columns; use --method joint",
            )
            return
        part = matrix.holding(sample, position_labels(sample.width))
        if (falling := linear_order(part, self.prepared.scaling).falling).any():
            self.journal.warn(
                "method-assumption",
                "rows that fall with the order are taken to rise; use --method joint for "
                + name_where(matrix.row_labels, falling),
            )

    @cached_property
    def transpose(self) -> PartialMatrix:
        """The matrix in blocks of whole rows."""
        return self.prepared.matrix.transposed()

    @property
    def counts(self) -> Array:
        """The values behind each row's CDF: |B_i|, or for replicates all cells."""
        counts = self.prepared.margins.row_counts
        return np.full(len(counts), counts.sum()) if self.given.settings.replicates else counts

    @cached_property
    def pairs(self) -> PairNoise | None:
        """What the pairs say of the noise, with a warning if there are none."""
        if pairs := self.pair_noise():
            self.journal.note(f"noise from {int(pairs.counts.sum()):,} pairs")
        return pairs

    def noise_of(self, pairing: Pairing, scale: Array, per_row: bool) -> PairNoise | None:
        """From these pairs, with the rows in units of `scale`."""
        matrix = self.prepared.matrix if self.given.settings.replicates else self.transpose
        return noise_from_pairs(matrix, pairing, scale, per_row)

    def usable_pairs(self) -> PairNoise | None:
        """None if the pairs show no noise to remove."""
        if self.pairs is None:
            self.journal.warn(
                "unclear-noise",
                "no row has two columns close enough in the order to estimate the noise, so none "
                "was removed; use --method joint or state --noise",
            )
        return self.pairs if self.pairs and self.pairs.sigma.any() else None

    def smoothing(self, kernel: Kernel, rule: Callable[[], Array], ridge: Array) -> Smoothing:
        """The method's own kernel, bandwidth and ridge, each unless the user stated it."""
        stated, kernel = self.given.settings, self.given.settings.kernel or kernel
        bandwidth = np.full(len(ridge), stated.bandwidth) if stated.bandwidth else rule()
        window, bandwidth = widened(self.ranges.window, bandwidth)
        if stated.bandwidth and bandwidth.max() > stated.bandwidth:
            self.journal.warn(
                "method-assumption",
                f"--bandwidth {stated.bandwidth:g} is too fine for the range of the values; "
                f"up to {bandwidth.max():.3g} was used",
            )
        if stated.ridge is not None:
            ridge = np.full(len(ridge), stated.ridge)
        self.record(bandwidth=bandwidth, ridge=ridge)
        self.journal.facts["kernel"] = kernel
        self.journal.note(f"{kernel} kernel, median bandwidth {np.median(bandwidth):.3g}")
        return Smoothing(kernel, window, bandwidth, ridge)

    def record(self, **constants: Array) -> None:
        """In `meta`: one number where all the rows have the same, and otherwise one for each."""
        for name, values in constants.items():
            self.journal.facts[name] = values.tolist() if np.ptp(values) else float(values[0])

    def record_decay(self, decay: Decay, sigma: Array) -> None:
        """Of |phi(t)| = exp(-gamma t^beta), to within the factor B. t is in the data's units."""
        beta, stated = self.given.settings.beta or decay.beta, self.given.settings.gamma
        # In huge units gamma passes the largest float, which `meta` must not hold.
        with np.errstate(over="ignore"):
            gamma = np.nan_to_num(np.array([stated]) if stated else decay.gamma * sigma**beta)
        self.record(beta=np.array([beta]), gamma=gamma, B=np.array([decay.bound]))

    @cached_property
    def _rows(self) -> RowEstimates:
        return RowEstimates(self.row_cdfs(), self.ranges.support, self.ranges.limits)
