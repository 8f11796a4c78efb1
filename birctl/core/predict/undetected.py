"""The factor model under a detection limit, where a gap is evidence too.

Expectation propagation stands a Gaussian observation, a site, in for each gap. With the cavity
N(mu, v), the law of the gap's f = a_i + l_i . s_j without its own site, and the slope alpha and
information beta of log p(gap) at mu for the variance v + psi_i, the site has

    precision = beta / (1 - beta v),   precision x value = (alpha + beta mu) / (1 - beta v).

Every cell is worked on, so this is for tables in which a fair share of the cells was seen.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from birctl.base.arrays import Array
from birctl.base.parallel import slices
from birctl.core.model.posterior import Posterior
from birctl.core.predict.columns import Columns, Monotone
from birctl.core.predict.factors import (
    FACTOR_TOLERANCE,
    Errors,
    Training,
    factor_arrays,
    factor_errors,
    first_factors,
    stored_factors,
)
from birctl.core.predict.sampling import MonotoneErrors
from birctl.core.stats.censoring import Evidence, Limit
from birctl.core.stats.factor_analysis import (
    MOST_ROUNDS,
    Factors,
    FactorSums,
    climb,
    row_squares,
    score_moments,
)
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.convert import source_from_array
from birctl.matrix.loading import load
from birctl.matrix.predictions import Query

# From this share of observed cells, all cells cost a bounded multiple of the observed ones.
LEAST_OBSERVED_SHARE = 0.1
# The factors are fitted on random columns with this many cells, which keep their sites in memory.
FITTED_CELLS = 500_000
# Updates in which every gap is taken to be past the limit, and updates after those. A group of
# gaps then stays low if a factor can explain it, while a lone one is let go as random.
STRICT_UPDATES, FREE_UPDATES = 3, 4
# While the factors are fitted, this lets go of a gap whose column is six sds above the limit. One
# wild value could otherwise pull on them without bound.
LEAST_RANDOM = 1e-9
# The gaps of a column update together, and would overshoot with a whole step.
DAMPING = 0.7
# So that a batch stays in the processor's cache.
GAPS_AT_ONCE = 8192
# Rounds in which factors forget the cells that were held out.
REFIT_ROUNDS = 3


class Sites:
    """A block's cells as dense weights (1 if observed) and weighted values. `gaps` are places.

    In every update, at `least` this share of the cells goes missing at random.
    """

    def __init__(self, block: Block, gaps: Array, limit: Limit, least: float = 0) -> None:
        self.weights, self.values = block.spread(1.0), block.spread(block.values)
        self.gaps = np.flatnonzero(gaps & (limit.side != 0)[:, None])
        self.rows = self.gaps // block.width
        self._limit, self._least, self._updates = limit, least, 0
        self.used = np.zeros((2, len(self.gaps)))  # the sites that gave the posterior
        self.mean, self.variance, self.cavity_mean, *evidence = np.empty((7, len(self.gaps)))
        self.evidence = Evidence(*evidence)

    def update(self, factors: Factors) -> None:
        """Sets the posterior and the cavities by the present sites, and then moves the sites."""
        self.scores, self.covariance = factors.weighted_scores(self.weights, self.values)
        means, variances = factors.at_every_cell(self.scores, self.covariance)
        random = self._limit.random * (self._updates >= STRICT_UPDATES)
        limit = self._limit._replace(random=np.maximum(random, self._least))
        for at in slices(len(self.gaps), GAPS_AT_ONCE):
            gaps, rows = self.gaps[at], self.rows[at]
            mean, variance, noise = means.take(gaps), variances.take(gaps), factors.noise[rows]
            weights, values = self.used[:, at] = self.weights.take(gaps), self.values.take(gaps)
            kept = np.maximum(1 - weights / noise * variance, 1e-3)
            cavity_mean, cavity_variance = (
                (mean - values / noise * variance) / kept,
                variance / kept,
            )
            evidence = limit.at(rows).evidence(cavity_mean, cavity_variance + noise)
            step = DAMPING * noise / (1 - evidence.information * cavity_variance)
            pull = evidence.slope + evidence.information * cavity_mean
            self.weights.ravel()[gaps] = (1 - DAMPING) * weights + step * evidence.information
            self.values.ravel()[gaps] = (1 - DAMPING) * values + step * pull
            self.mean[at], self.variance[at], self.cavity_mean[at] = mean, variance, cavity_mean
            for whole, part in zip(self.evidence, evidence, strict=True):
                whole[at] = part
        self._updates += 1

    def settle(self, factors: Factors) -> None:
        """Take all the updates, for factors that stay as they are."""
        for _ in range(STRICT_UPDATES + FREE_UPDATES):
            self.update(factors)


@dataclass(frozen=True)
class UndetectedFactors:
    """Factors of the standard values. A gap is predicted from all of its column but that gap."""

    names: ClassVar[tuple[str, ...]] = ("censored factors",)

    factors: Factors

    @property
    def depth(self) -> int:
        """Working numbers per column."""
        return len(self.factors.noise) + len(self.factors.weights.T) ** 2

    @classmethod
    def fit(cls, training: Training) -> UndetectedFactors:
        """To all the cells of `training`."""
        return cls(_fit(training, None))

    def refitted(self, training: Training) -> UndetectedFactors:
        """As if fitted without the cells that `training` lacks."""
        return UndetectedFactors(_fit(training, self.factors))

    def finished(self, training: Training, names: Collection[str]) -> UndetectedFactors:
        """Ready to make the predictions in `names`."""
        return self

    def predict(self, columns: Columns, monotone: Monotone) -> dict[str, Array]:
        """Each of its predictions by name, in standard units."""
        sites, query = self._sites(columns), monotone.query
        means = self.factors.mean(sites.scores, Query.whole(columns.block))
        means[np.divmod(sites.gaps, columns.block.width)] = sites.cavity_mean
        return {self.names[0]: query.of_matrix(means)}

    def errors(self, columns: Columns, monotone: Monotone, own: MonotoneErrors) -> Errors:
        """Simulates the errors of its factors' prediction, over their sd."""
        sites = self._sites(columns)
        return factor_errors(self.factors, sites.scores, sites.covariance, monotone.query)

    def _sites(self, columns: Columns) -> Sites:
        gaps = columns.present.spread(0, fill=1, dtype=bool)
        sites = Sites(columns.block, gaps, _limit_of(columns.posterior))
        sites.settle(self.factors)
        return sites

    def arrays(self) -> dict[str, Array]:
        """What a saved model holds of it."""
        return factor_arrays("undetected", self.factors)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> UndetectedFactors:
        """The inverse of `arrays`."""
        return cls(stored_factors("undetected", arrays))


def _limit_of(posterior: Posterior) -> Limit:
    assert posterior.limit
    return posterior.limit


def _fit(training: Training, start: Factors | None) -> Factors:
    """One EM round to each update of the sites. From a `start`, only a few."""
    standard, margins, limit = (
        training.standard,
        training.prepared.margins,
        _limit_of(training.posterior),
    )
    rounds = REFIT_ROUNDS if start else MOST_ROUNDS
    share = margins.cells / (standard.shape[0] * np.count_nonzero(margins.col_counts))
    columns = margins.random_columns(int(FITTED_CELLS * share))
    block = standard.gather(columns)
    gaps = block.spread(0, fill=1, dtype=bool) & (limit.side != 0)[:, None]
    if start is None:
        filled = np.where(gaps, limit.level[:, None], block.spread(block.values, np.nan))
        start = first_factors(
            load(source_from_array(filled)), margins.of_columns(columns, block.row_sums())
        )
    sites = Sites(block, gaps, limit, LEAST_RANDOM)
    for _ in range(STRICT_UPDATES):
        sites.update(start)

    def e_step(factors: Factors) -> FactorSums:
        training.tick()
        sites.update(factors)
        return _sums(sites, block, factors)

    return climb(e_step, start, FACTOR_TOLERANCE, standard.threads, rounds)


def _sums(sites: Sites, block: Block, factors: Factors) -> FactorSums:
    """The score in psi is zero when a row's errors are psi times its cells, gaps in part."""
    weights, values = sites.weights.copy(), sites.values.copy()
    weights.ravel()[sites.gaps], values.ravel()[sites.gaps] = sites.used
    design, products = score_moments(sites.scores, sites.covariance)
    rows, noise, evidence = sites.rows, factors.noise[sites.rows], sites.evidence
    errors = noise**2 * ratio(evidence.slope**2, evidence.past)
    # The rows' regressions will add this back.
    errors -= sites.used[0] * (sites.mean**2 + sites.variance) - 2 * sites.used[1] * sites.mean
    of_gaps = [np.bincount(rows, x, block.height) for x in (noise * evidence.information, errors)]
    cells, squares = row_squares(block).T + of_gaps
    return FactorSums(weights @ products, values @ design, products.sum(axis=0), squares, cells)
