"""`--method kernel`: the paper's three steps, each in a form that does better at real sizes."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from birctl.base.arrays import Array
from birctl.base.parallel import slices
from birctl.core.laws import NoiseLaw
from birctl.core.paper.algorithms import pairing_for
from birctl.core.paper.bandwidth import least_error_bandwidth, supersmooth_bandwidth
from birctl.core.paper.deconvolution import EmpiricalCdfs, InvertedCdfs, RowCdfs
from birctl.core.paper.noise import PairNoise
from birctl.core.paper.plug_in import PlugIn
from birctl.core.paper.ranking import mean_quantile, ranked
from birctl.core.paper.support import Ranges, narrowed, observed_range, ranges_for
from birctl.core.prepare.scores import linear_order
from birctl.core.stats.conventions import ROWS_AT_ONCE


class KernelMethod(PlugIn):
    """Every row keeps its own range, noise level and bandwidth."""

    @cached_property
    def theta(self) -> Array:
        """The mid-rank of the mean within-row quantile, or with noise of a one-factor score."""
        prepared, law = self.prepared, self.given.law
        if law and law.is_noiseless:
            return mean_quantile(self.transpose, prepared.margins)
        scores = linear_order(prepared.matrix, prepared.scaling).scores
        return ranked(scores.round(12), prepared.margins)

    def pair_noise(self) -> PairNoise | None:
        """The noise that the differences within pairs of cells show."""
        per_row = not self.given.settings.replicates
        return self.noise_of(pairing_for(self), self.prepared.scaling.scale, per_row)

    def estimated_noise(self, pairs: PairNoise) -> NoiseLaw:
        """The pairs' characteristic function, continued by its fitted decay."""
        return pairs.extended_law()

    @cached_property
    def ranges(self) -> Ranges:
        """Under noise with no variance, outliers count as lying on the edge of a wide window."""
        law, shared = self.given.law, self.given.settings.replicates
        has_variance = law.family.has_variance if law else not self.pairs or self.pairs.has_variance
        observed = observed_range(self.prepared, shared, robust=not has_variance)
        return ranges_for(observed, narrowed(observed, self.given.bounds), padded=not has_variance)

    def row_cdfs(self) -> RowCdfs:
        """By Fourier inversion, or without noise the empirical CDF."""
        law, settings = self.given.law, self.given.settings
        if law and not law.is_noiseless:
            decay = law.family.decay
        elif law is None and (pairs := self.usable_pairs()):
            law, decay = self.estimated_noise(pairs), pairs.decay()
        else:
            return EmpiricalCdfs()
        rule = partial(self._least_error_bandwidth, law)
        self.record_decay(decay, law.sigma)
        if settings.beta or settings.gamma:
            rule = partial(supersmooth_bandwidth, settings, decay, law.sigma, self.counts)
        return InvertedCdfs(self.smoothing("sinc", rule, np.zeros(len(law.sigma))), law)

    def _least_error_bandwidth(self, law: NoiseLaw) -> Array:
        settings = self.given.settings
        sd = (self.prepared.scaling if settings.replicates else self.prepared.own).scale
        of_rows = partial(least_error_bandwidth, settings.kernel or "sinc", law.family)
        parts = slices(len(sd), ROWS_AT_ONCE)
        return np.concatenate([of_rows(law.sigma[at], sd[at], self.counts[at]) for at in parts])
