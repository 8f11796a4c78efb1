"""The `paper` and `kernel` methods as an estimator. `paper` is a set of settings of one path."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Journal
from birctl.base.parallel import slices
from birctl.core.estimator import Bounds, Positions
from birctl.core.laws import NoiseLaw
from birctl.core.paper import bandwidth as rules
from birctl.core.paper import ranking
from birctl.core.paper.assumptions import warn_of_unmet_assumptions
from birctl.core.paper.deconvolution import (
    GRID_POINTS,
    EmpiricalCdfs,
    KernelCdfs,
    OtherRowsNoise,
    RowCdfs,
    widened,
)
from birctl.core.paper.noise import Decay, PairNoise, fitted_decay, pair_noise
from birctl.core.paper.pairs import Pairing, ReplicatePairs, neighbour_pairs
from birctl.core.paper.rows import RowEstimates, proper
from birctl.core.paper.support import observed_range, support_within
from birctl.core.prepare.diagnostics import warn_of_disagreement, warn_of_groups
from birctl.core.prepare.prepared import Survey
from birctl.core.prepare.scores import linear_order
from birctl.core.stats.densities import Distributions, with_density
from birctl.core.stats.rowwise import interpolate_rows
from birctl.errors import DataError
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.predictions import Completed
from birctl.settings import Completion, Kernel, Settings

ROWS_AT_ONCE = 4096


class FourierEstimator:
    """Each step runs when it is first needed: `rank` alone never estimates the noise."""

    def __init__(
        self,
        survey: Survey,
        law: NoiseLaw | None,
        bounds: Bounds,
        settings: Settings,
        journal: Journal,
    ) -> None:
        self._survey, self._known, self._bounds = survey, law, bounds
        self._settings, self._journal = settings, journal
        self._paper = settings.method == "paper"
        self._noiseless = law is not None and law.family == "none"
        warn_of_unmet_assumptions(survey, law, self._paper, journal)
        warn_of_groups(survey, journal)
        warn_of_disagreement(survey, 1, journal)

    def positions(self, level: float | None) -> Positions:
        return Positions(self._theta)

    def noise(self) -> NoiseLaw:
        if self._known:
            return self._known
        if self._pairs is None:
            raise DataError(
                f"{self._survey.matrix.origin.name}: no row has two columns close enough in the "
                "order to compare, so the noise is unknown; use --method joint or state --noise"
            )
        return self._pairs.raw_law() if self._paper else self._pairs.extended_law()

    def distributions(self, grid: Array | None) -> Distributions:
        rows = self._rows
        if self._settings.replicates:
            total = np.sum(list(self._transpose.strips(rows.raw_total, rows.cdfs.depth)), axis=0)
            z = np.linspace(rows.support.lower[:1], rows.support.upper[:1], GRID_POINTS, axis=1)
            return with_density(z, proper(total[None] / self._survey.profile.cells), grid)
        parts = self._transpose.strips(partial(rows.on_grid, grid), rows.cdfs.depth)
        return Distributions(*map(np.vstack, zip(*parts, strict=True)))

    def quantiles(self, levels: Array) -> Array:
        if self._settings.replicates:
            z, cdf, _ = self.distributions(None)
            return interpolate_rows(cdf, z, levels)
        rows = self._rows
        return np.vstack(
            list(self._transpose.strips(partial(rows.quantiles, levels), rows.cdfs.depth))
        )

    def completed(self, completion: Completion) -> Completed:
        predict = partial(self._rows.predict, self._theta)
        depth = self._rows.cdfs.depth
        return Completed(self._transpose, predict, completion.keep_observed, True, depth)

    @cached_property
    def _transpose(self) -> PartialMatrix:
        return self._survey.matrix.transposed()

    @cached_property
    def _theta(self) -> Array:
        survey = self._survey
        if self._noiseless:
            rank = ranking.quantile_in_random_row if self._paper else ranking.mean_quantile
            return rank(self._transpose, survey.profile)
        if self._paper:
            return ranking.ranked(survey.profile.col_means, survey.profile)
        scores = linear_order(survey.matrix, survey.units, self._journal.progress).scores
        return ranking.ranked(scores.round(12), survey.profile)

    @cached_property
    def _pairing(self) -> Pairing:
        if self._settings.replicates:
            return ReplicatePairs()
        return neighbour_pairs(self._theta, self._survey.profile)

    @cached_property
    def _pairs(self) -> PairNoise | None:
        survey, replicates = self._survey, self._settings.replicates
        matrix = survey.matrix if replicates else self._transpose
        scale = survey.units.scale
        if self._paper:
            scale = np.full(len(scale), scale.max())
        pairs = pair_noise(matrix, self._pairing, scale, per_row=not (self._paper or replicates))
        if pairs:
            self._journal.note(f"noise from {int(pairs.counts.sum()):,} pairs")
        return pairs

    @cached_property
    def _rows(self) -> RowEstimates:
        law = self._known
        if law is None and self._pairs is None:
            self._journal.warn(
                "no row has two columns close enough in the order to estimate the noise, so none "
                "was removed; use --method joint or state --noise"
            )
        elif law is None:
            law = self.noise()
        wild = bool(law and law.family == "cauchy") or bool(
            not self._known and self._pairs and self._pairs.wild
        )
        shared = self._paper or self._settings.replicates
        observed = observed_range(self._survey, shared, robust=wild and not self._paper)
        support, limits = support_within(observed, self._bounds, as_stated=self._paper)
        cdfs: RowCdfs = EmpiricalCdfs()
        if law and law.sigma.any():
            # Wild values beyond the window count as lying on its edge, well clear of the support.
            pad = (support.upper - support.lower) * (wild and not self._paper)
            lower, upper = np.minimum(support, observed)[0], np.maximum(support, observed)[1]
            cdfs = self._kernel_cdfs(law, Bounds(lower - pad, upper + pad))
        return RowEstimates(cdfs, support, limits)

    def _kernel_cdfs(self, law: NoiseLaw, window: Bounds) -> KernelCdfs:
        settings, profile = self._settings, self._survey.profile
        kernel: Kernel = settings.kernel or ("cubic" if self._paper else "sinc")
        counts = (
            np.full(len(law.sigma), profile.cells) if settings.replicates else profile.row_counts
        )
        window, bandwidth = widened(window, self._bandwidth(kernel, law, counts))
        if settings.bandwidth and bandwidth.max() > settings.bandwidth:
            self._journal.warn(
                f"--bandwidth {settings.bandwidth:g} is too fine for the range of the values; "
                f"up to {bandwidth.max():.3g} was used"
            )
        ridge, other_rows = np.zeros(len(counts)), None
        if self._paper and self._known is None and self._pairs:
            ridge = np.maximum(counts, 1) ** (-9 / 20) / self._pairs.decay().bound
            if not settings.replicates:
                other_rows = OtherRowsNoise(self._pairing, self._pairs)
        if settings.ridge is not None:
            ridge = np.full(len(counts), settings.ridge)
        self._journal.note(f"{kernel} kernel, median bandwidth {np.median(bandwidth):.3g}")
        return KernelCdfs(window, bandwidth, ridge, kernel, law, other_rows, self._paper)

    def _bandwidth(self, kernel: Kernel, law: NoiseLaw, counts: Array) -> Array:
        settings = self._settings
        if settings.bandwidth:
            return np.full(len(counts), settings.bandwidth)
        stated = settings.beta or settings.gamma
        if self._paper and law.family == "laplace" and not stated:
            return rules.laplace_bandwidth(law.sigma, counts)
        if self._paper or stated:
            decay = self._decay(law)
            beta = settings.beta or decay.beta
            if settings.gamma:
                return rules.supersmooth_bandwidth(beta, settings.gamma, counts)
            scaled: Array = law.sigma * rules.supersmooth_bandwidth(beta, decay.gamma, counts)
            return scaled
        spread = (self._survey.units if settings.replicates else self._survey.own).scale
        return np.concatenate(
            [
                rules.least_error_bandwidth(
                    kernel, replace(law, sigma=law.sigma[rows]), spread[rows], counts[rows]
                )
                for rows in slices(len(counts), ROWS_AT_ONCE)
            ]
        )

    def _decay(self, law: NoiseLaw) -> Decay:
        if self._known is None and self._pairs:
            return self._pairs.decay()
        if law.table is not None:
            return fitted_decay(*law.table)
        return rules.NAMED_DECAY.get(law.family, rules.NAMED_DECAY["gaussian"])
