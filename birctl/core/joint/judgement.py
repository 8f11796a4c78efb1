"""Whether one order can be trusted on a table. The warnings and `evaluate` both go by this."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.base.journal import Journal
from birctl.base.text import name_where
from birctl.core.fit import Fit
from birctl.core.model.copies import LARGE_QUANTILE
from birctl.core.model.likelihoods.planned import Planned
from birctl.core.model.likelihoods.shared import SharedErrors
from birctl.core.model.structure import leftover_pattern
from birctl.core.predict.reliability import reliability
from birctl.core.prepare.diagnostics import why_rows_disagree
from birctl.core.prepare.scaling import Scaling
from birctl.core.prepare.turning import folding_rows

# Of `leftover_pattern`, which by chance scatters by about PATTERN_ERROR / sqrt(cells).
STRONG_PATTERN, PATTERN_ERROR = 1.4, 5
# With a strong pattern left, an order that explains less than the first share misleads as a
# ranking. Fills have their corrections, and are doubted only under the second.
LITTLE_EXPLAINED, FAR_TOO_LITTLE = 0.8, 0.65
# At this reliability an order correlates 0.75 with the truth.
RELIABLE = 0.56


@frozen
class Judgement:
    """`explained` is the mean share of a row's variation that its curve accounts for."""

    fit: Fit
    explained: float

    @cached_property
    def pattern(self) -> float:
        """See `leftover_pattern`."""
        fit = self.fit
        return leftover_pattern(fit.posterior.model, fit.problem.sample, fit.prepared.margins)

    @cached_property
    def reliability(self) -> float:
        """The share of the variance of the order that is true."""
        margins = self.fit.prepared.margins
        keys = margins.keys("halves").of_columns(margins.random_columns())
        return reliability(self.fit.posterior, self.fit.problem.sample, keys)

    @cached_property
    def disagreement(self) -> str | None:
        """Why no shared order shows at all, if none does."""
        return why_rows_disagree(self.fit.prepared, self._own_units())

    @cached_property
    def folding(self) -> Array:
        """The rows that rise and then fall, if the fit has folded the order to make them rise."""
        fit = self.fit
        if not self._is_strong(self.pattern) or fit.is_planned or fit.choice.candidate.given.rules:
            return np.zeros(len(fit.problem.counts), bool)
        assert fit.state.places is not None
        return folding_rows(fit.prepared, fit.state.places[:, 0])

    def _is_strong(self, pattern: float) -> bool:
        least = STRONG_PATTERN + PATTERN_ERROR / np.sqrt(len(self.fit.problem.sample.values))
        return bool(pattern > least and np.count_nonzero(self.fit.problem.counts) > 2)

    @cached_property
    def needs_more(self) -> bool:
        """Whether much of the variation follows a second pattern. A few near copies make none."""
        sample, model = self.fit.problem.sample, self.fit.posterior.model
        if self.explained >= LITTLE_EXPLAINED or not self._is_strong(self.pattern):
            return False
        given = self.fit.choice.candidate.given
        if rules := given.rules:
            # A weighted mean needs one order only for the criteria that an item lacks.
            seen = np.unique(SharedErrors.of(rules.criteria).together(sample))
            return len(seen) < LITTLE_EXPLAINED * len(np.unique(rules.criteria)) * sample.width
        # Where nearly every row seems to have a copy, their shared errors are the pattern.
        are_few = np.mean(model.group_sizes > 1) <= LARGE_QUANTILE
        if not (model.shared and (self.fit.has_groups or are_few)):
            return True
        return self._is_strong(leftover_pattern(model, sample, self.fit.prepared.margins, True))

    @property
    def is_uncertain(self) -> bool:
        """Whether the items have too few or too noisy cells to be put in order."""
        return bool(self.fit.problem.sample.col_sums().max() > 1 and self.reliability < RELIABLE)

    def warn(self, journal: Journal) -> None:
        """Of what makes every result doubtful."""
        if self.disagreement:
            journal.warn("poor-fit", self.disagreement)
        elif self.explained < FAR_TOO_LITTLE and self.needs_more:
            journal.warn("poor-fit", self._of_pattern)

    @property
    def _of_pattern(self) -> str:
        return (
            f"a single order explains the data badly: {self.explained:.0%} of the variation, and "
            "the rest has a pattern; see birctl evaluate"
        )

    def warn_of_ranks(self, journal: Journal) -> None:
        """An uncertain order harms only the ranks, since the other results average over it."""
        if self.disagreement:
            return
        if self.needs_more:
            journal.warn("poor-fit", self._of_pattern)
        elif self.folding.any():
            journal.warn(
                "poor-fit",
                "a single order explains the data badly: along the order that suits them best, "
                f"{name_where(self.fit.prepared.matrix.row_labels, self.folding)} rise and then "
                "fall, or the reverse, which no monotone curve can follow; see birctl evaluate",
            )
        elif self.is_uncertain:
            journal.warn(
                "uncertain-order",
                "the order is uncertain: expect it to correlate only about "
                f"{self.reliability**0.5:.2f} with the true one; --interval 0.9 shows how far "
                "each rank could be off, and birctl suggest what to measure next",
            )

    def _own_units(self) -> Scaling:
        """Each row's mean and signed sd over all columns, which a stretch does not show."""
        posterior, own = self.fit.posterior, self.fit.prepared.own
        scaling = posterior.scaling
        if not posterior.model.has(Planned):
            return Scaling(own.location, own.scale * np.sign(scaling.scale))
        mean, variance = posterior.row_moments
        return Scaling(scaling.location + scaling.scale * mean, scaling.scale * np.sqrt(variance))
