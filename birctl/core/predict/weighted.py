"""The score under stated weights: the weighted mean of the marks, corrected for who judged what.

    S_j = sum_i w_i E[g_i(t_j)] + sum over seen i of a_ij r_ij,   a_ij = w_i W_c / (W_c seen in j),

where W_c is the weight of all the rows of i's criterion c. So each criterion counts as the mean of
its marks, plus the amount by which the judges who gave them are harsher than all judges. A table
without judges has a criterion in each row, and a complete column gets just its weighted mean.

The error is that of the marks, Var[sum_i a_ij e_ij], and that of the fit for any criterion that the
item lacks. An item's own strength in a criterion is in its residuals and is no error. So the
variance is multiplied by the share of it that shows in how far the item's judges disagree.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.estimator import Rules
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.likelihoods.shared import SharedErrors
from birctl.core.predict.scores import Scorer
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block

# The share is taken to be 1 until about this many items have two marks in a criterion.
PRIOR_ITEMS = 3


@frozen
class WeightedScorer(Scorer):
    """Nothing is learned of how much a row should count, or in which direction."""

    rules: Rules

    @cached_property
    def directions(self) -> Array:
        """As they were stated."""
        return np.asarray(np.sign(self.rules.weights))

    @cached_property
    def weights(self) -> Array:
        """w_i. A criterion's rows share its weight, however many judges it has."""
        numbers = SharedErrors.of(self.rules.criteria).numbers
        judges = np.bincount(numbers, self.counts)[numbers]
        weights = ratio(np.abs(self.rules.weights) * self.counts, judges)
        return ratio(weights, weights.sum())

    @cached_property
    def level(self) -> float:
        """The weighted mean stays as it is."""
        return 0.0

    def marks(self, standard: Block, placed: ColumnPosterior) -> Array:
        """a_ij r_ij for each cell. One such as <3 counts for as far as it excludes the fit."""
        hats = placed.hats
        values, heights = standard.values, self.posterior.responses
        fitted = standard.products(self.curves, hats)
        residuals = self.in_its_unit(values, standard.rows, are_marks=True) - fitted
        if standard.sides is not None:
            residuals *= standard.sides * (values - standard.products(heights, hats)) <= 0
        return np.asarray(self._shares(standard)[0] * residuals)

    def variances(self, standard: Block, terms: Array, of_place: Array) -> list[Array]:
        """Both are the same, since the rules say which rows count."""
        shares = self._shares(standard)[0]
        of_fit = of_place * (1 - standard.col_sums(shares)) ** 2
        return [of_fit + self.rules.error_share * self._of_errors(standard, shares)] * 2

    def calibrated(self, sample: Block) -> Rules:
        """The rules with their `error_share`, from the residuals about each criterion's mean."""
        (shares, which), placed = self._shares(sample), self.placer.place(sample)
        terms, others = self.marks(sample, placed) / self.unit, np.bincount(which, shares > 0) - 1
        means = ratio(np.bincount(which, terms), np.bincount(which, shares))
        apart = (terms - shares * means[which]) * np.sqrt(1 + ratio(1, others))[which]
        expected = self._of_errors(sample, shares * (others[which] > 0))
        prior = PRIOR_ITEMS * expected.mean() + 1e-20
        found = self.squared_sums(sample, apart).sum()
        return self.rules._replace(error_share=float((found + prior) / (expected.sum() + prior)))

    def _shares(self, standard: Block) -> tuple[Array, Array]:
        """a_ij, and a number that each cell shares with its criterion's cells in its column."""
        criteria, own = SharedErrors.of(self.rules.criteria), standard.of_rows(self.weights)
        which, whole = criteria.together(standard), np.bincount(criteria.numbers, self.weights)
        seen = np.bincount(which, own)[which]
        return ratio(own * whole[criteria.numbers[standard.rows]], seen), which

    def _of_errors(self, standard: Block, shares: Array) -> Array:
        """(1 - rho) sum_i b_i^2 + rho sum_G (sum_{i in G} b_i)^2, where b_i = a_ij s_ij."""
        sds, rows = np.sqrt(self.placer.e_step.model.noise.at_cells(standard)), standard.rows
        high, low = (self.in_its_unit(standard.values + step, rows) for step in (sds, -sds))
        parts, shared = shares * (high - low) / (2 * self.unit), self.posterior.model.shared
        rho = standard.of_rows(shared.correlations) if shared else 0
        own = standard.col_sums((1 - rho) * parts**2)
        return np.asarray(own + self.squared_sums(standard, np.sqrt(rho) * parts))
