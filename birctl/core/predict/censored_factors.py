"""The factor model where some cells are censored: gaps under a detection limit, or <0.05.

Expectation propagation stands a Gaussian observation, a site, in for each such cell. With the
cavity N(mu, v), the law of its f = a_i + l_i . s_j without its own site, and the slope alpha and
information beta of log p(gap) at mu for the variance v + psi_i, the site has

    precision = beta / (1 - beta v),   precision x value = (alpha + beta mu) / (1 - beta v).

Every cell is worked on, so this is for tables in which a fair share of the cells was seen.
"""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from birctl.base.frozen import frozen
from birctl.base.parallel import slices
from birctl.core.predict.factors import factor_errors, first_factors
from birctl.core.predict.predictor import (
    CensoredCells,
    Columns,
    Errors,
    Prediction,
    Predictor,
    Training,
    censored_cells,
)
from birctl.core.stats.censoring import Evidence, Limit
from birctl.core.stats.conventions import CELLS_AT_ONCE, LARGE_CELLS, NEWTON_STEPS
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
# Updates in which every gap is taken to be past the limit, and updates after those. A group of
# gaps then stays low if a factor can explain it, while a lone one is let go as random.
STRICT_UPDATES, FREE_UPDATES = 3, 4
# While the factors are fitted, this lets go of a gap whose column is six sds above the limit. One
# wild value could otherwise pull on them without bound.
LEAST_RANDOM = 1e-9
# The gaps of a column update together, and would overshoot with a whole step.
DAMPING = 0.7


class Sites:
    """A block's cells as dense weights (1 if measured) and weighted values.

    In every update, at `least` this share of the cells goes missing at random.
    """

    def __init__(self, block: Block, censored: CensoredCells, least: float = 0) -> None:
        self.weights, self.values = block.spread(1.0), block.spread(block.values)
        self.gaps, self.limit = np.flatnonzero(censored.where), censored.limit
        self.rows, self._least, self._updates = self.gaps // block.width, least, 0
        self.used = np.zeros((2, len(self.gaps)))  # the sites that gave the posterior
        self.mean, self.variance = np.empty((2, len(self.gaps)))
        self.cavity_mean, self.cavity_variance = np.empty((2, len(self.gaps)))
        self.evidence = Evidence(*np.empty((4, len(self.gaps))))

    def update(self, factors: Factors) -> None:
        """Sets the posterior and the cavities by the present sites, and then moves the sites."""
        self.scores, self.covariance = factors.weighted_scores(self.weights, self.values)
        means, variances = factors.at_every_cell(self.scores, self.covariance)
        random = self.limit.random * (self._updates >= STRICT_UPDATES)
        limit = self.limit._replace(random=np.maximum(random, self._least))
        for at in slices(len(self.gaps), CELLS_AT_ONCE):
            gaps, rows = self.gaps[at], self.rows[at]
            mean, variance, noise = means.take(gaps), variances.take(gaps), factors.noise[rows]
            weights, values = self.used[:, at] = self.weights.take(gaps), self.values.take(gaps)
            kept = np.maximum(1 - weights / noise * variance, 1e-3)
            cavity_mean = (mean - values / noise * variance) / kept
            cavity_variance = variance / kept
            evidence = limit.at(at).evidence(cavity_mean, cavity_variance + noise)
            step = DAMPING * noise / (1 - evidence.information * cavity_variance)
            pull = evidence.slope + evidence.information * cavity_mean
            self.weights.ravel()[gaps] = (1 - DAMPING) * weights + step * evidence.information
            self.values.ravel()[gaps] = (1 - DAMPING) * values + step * pull
            self.mean[at], self.variance[at] = mean, variance
            self.cavity_mean[at], self.cavity_variance[at] = cavity_mean, cavity_variance
            for whole, part in zip(self.evidence, evidence, strict=True):
                whole[at] = part
        self._updates += 1


@frozen
class CensoredFactors(Predictor):
    """Factors of the standard values."""

    name: ClassVar[str] = "censored factors"
    factors: Factors

    @classmethod
    def fit(cls, training: Training) -> CensoredFactors | None:
        """One EM round to each update of the sites. A fold takes a few from the whole's factors."""
        prepared, posterior = training.prepared, training.posterior
        share = posterior.cells.mean() / posterior.columns
        is_censored = posterior.limit or prepared.sample.sides is not None
        whole = training.whole and training.whole.fitted(cls)
        suits = is_censored and share >= LEAST_OBSERVED_SHARE and training.can_compare_rows
        if not (whole if training.whole else suits):
            return None
        # The sites of all these columns' cells are kept in memory.
        columns = prepared.margins.random_columns(int(LARGE_CELLS * share))
        standard = posterior.scaling.standardise(prepared.matrix.gather(columns))
        sites, block = _sites(Columns(posterior, standard, Query.whole(standard)), LEAST_RANDOM)
        if whole:
            start = whole.factors
        else:
            filled = block.spread(block.values, np.nan)
            filled.ravel()[sites.gaps] = sites.limit.level
            margins = prepared.margins.of_columns(columns, block.row_sums())
            start = first_factors(load(source_from_array(filled)), margins)
        for _ in range(STRICT_UPDATES):
            sites.update(start)

        def e_step(factors: Factors) -> FactorSums:
            training.tick()
            sites.update(factors)
            return _sums(sites, block, factors)

        rounds = NEWTON_STEPS if whole else MOST_ROUNDS
        return cls(climb(e_step, start, prepared.matrix.threads, rounds))

    @property
    def depth(self) -> int:
        """Its sites, and the covariance of its scores."""
        return len(self.factors.noise) + len(self.factors.weights.T) ** 2

    def predict(self, columns: Columns) -> Prediction:
        """At the cells that are asked for."""
        sites = self.settled(columns)
        means, variances = self.factors.at_every_cell(sites.scores, sites.covariance)
        means.ravel()[sites.gaps] = sites.cavity_mean
        variances.ravel()[sites.gaps] = sites.cavity_variance
        variances = variances.clip(0) + self.factors.noise[:, None]
        return Prediction(*map(columns.query.of_matrix, (means, variances)))

    def errors(self, columns: Columns) -> Errors:
        """Of the scores, the loadings and the noise."""
        sites = self.settled(columns)
        return factor_errors(self.factors, sites.scores, sites.covariance, columns.query)

    def settled(self, columns: Columns) -> Sites:
        """After all the updates, for factors that stay as they are."""
        sites = _sites(columns)[0]
        for _ in range(STRICT_UPDATES + FREE_UPDATES):
            sites.update(self.factors)
        return sites


def _sites(columns: Columns, least: float = 0) -> tuple[Sites, Block]:
    """Also gives the measured cells."""
    standard, posterior = columns.standard, columns.posterior
    censored = censored_cells(posterior, standard, Query.whole(standard), columns.present)
    none = CensoredCells(standard.spread(0, dtype=bool), Limit(*np.empty((4, 0))))
    block = posterior.without_outliers(standard.without_limits())
    return Sites(block, censored or none, least), block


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
