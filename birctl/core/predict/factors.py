"""The predictor by a factor model."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.predict.predictor import Columns, Errors, Prediction, Predictor, Training
from birctl.core.prepare.keys import Dice
from birctl.core.prepare.margins import Margins
from birctl.core.prepare.scaling import Scaling
from birctl.core.stats.conventions import PRIOR_CELLS
from birctl.core.stats.factor_analysis import Factors, fit_factors, principal_start, refitted
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.predictions import Query

# The cost grows with the square of the number of factors, so a tall matrix gets fewer.
MOST_FACTORS, TALL_FACTORS, TALL_ROWS = 16, 6, 10_000
# In standard units; see `row_sds`.
LEAST_ROW_SD = 0.2


@frozen
class LinearFactors(Predictor):
    """E[x_ij] = a_i + l_i . s_j, which catches further linear dimensions.

    x are the standard values in each row's `own` mean and sd, so that every row counts alike.
    """

    name: ClassVar[str] = "factors"
    own: Scaling
    factors: Factors

    @classmethod
    def fit(cls, training: Training) -> LinearFactors | None:
        """A fold takes one long step from the factors of the whole table."""
        own, margins = _own_units(training), training.prepared.margins
        values = training.tame.derive(own.standardise)
        if training.whole:
            whole = training.whole.fitted(cls)
            counts = margins.row_counts
            return whole and cls(own, refitted(values, whole.factors, counts, training.tick))
        if training.posterior.limit or not training.can_compare_rows:
            return None
        return cls(own, fit_factors(values, first_factors(values, margins), training.tick))

    @property
    def depth(self) -> int:
        """The covariance of its scores."""
        return len(self.factors.weights.T) ** 2

    def placed(self, columns: Columns) -> tuple[Block, Array, Array]:
        """The cells as x, and the mean and the covariance of each column's scores."""
        block = columns.once("own units", lambda: self.own.standardise(columns.tame))
        return block, *columns.once("scores", lambda: self.factors.scores(block))

    def of_x(self, columns: Columns) -> Prediction:
        """At the cells that are asked for."""
        (_, scores, covariance), query = self.placed(columns), columns.query

        def predicted() -> Prediction:
            variance = self.factors.predictive_variance(covariance, query)
            return Prediction(self.factors.mean(scores, query), variance)

        return columns.once("x", predicted)

    def in_standard_units(self, columns: Columns, mean: Array, variance: Array) -> Prediction:
        """From a prediction of x."""
        centre, sd = self.own.location[columns.query.rows], self.own.scale[columns.query.rows]
        return Prediction(centre + sd * mean, sd**2 * variance)

    def predict(self, columns: Columns) -> Prediction:
        """At the cells that are asked for."""
        return self.in_standard_units(columns, *self.of_x(columns))

    def errors(self, columns: Columns) -> Errors:
        """Of the scores, the loadings and the noise."""
        return factor_errors(self.factors, *self.placed(columns)[1:], columns.query)


def _own_units(training: Training) -> Scaling:
    """Each row's mean and sd in standard units. A short row keeps to the standard ones."""
    own, counts = training.prepared.own, training.prepared.rows.counts
    scaling = training.posterior.scaling
    centre = ratio(own.location - scaling.location, np.abs(scaling.scale)) * np.sign(scaling.scale)
    squares = counts * ratio(own.scale, np.abs(scaling.scale)) ** 2 + PRIOR_CELLS
    return Scaling(np.where(counts > 0, centre, 0), np.sqrt(squares / (counts + PRIOR_CELLS)))


def row_sds(training: Training) -> Array:
    """Errors are taken on the fit's scale and over these, so that every row matters alike.

    A row that hardly varies counts as if it did a little, or it would outweigh all the others.
    """
    own, scale = training.prepared.own.scale, np.abs(training.posterior.scaling.scale)
    return np.maximum(ratio(own, scale), LEAST_ROW_SD)


def factor_errors(factors: Factors, scores: Array, covariance: Array, query: Query) -> Errors:
    """(l_i . ds_j + d(a_i, l_i) . (1, s_j) + e_ij) / sd, each d drawn from its posterior."""
    root, design = np.linalg.cholesky(covariance), np.column_stack([np.ones(len(scores)), scores])
    variance = factors.predictive_variance(covariance, query)
    sd = np.sqrt(variance + query.products(factors.variances, design**2))

    def draw(dice: Dice) -> Array:
        moves = np.einsum("jab,jb->ja", root, dice.named("scores").columns(scores.shape[1]))
        weights = np.sqrt(factors.variances) * dice.named("weights").rows(design.shape[1])
        shared = query.products(factors.loadings, moves) + query.products(weights, design)
        return np.asarray((shared + np.sqrt(factors.noise)[query.rows] * dice.cells(query)) / sd)

    return draw


def first_factors(values: PartialMatrix, margins: Margins) -> Factors:
    """As many principal components as the table can bear, from a random guess."""
    rows, columns = (int(np.count_nonzero(n)) for n in (margins.row_counts, margins.col_counts))
    most = MOST_FACTORS if rows <= TALL_ROWS else min(TALL_FACTORS, margins.cells // (2 * rows))
    rank = max(1, min(most, rows - 1, columns - 1))
    guess = margins.keys("factors").rows(min(rows, 2 * rank)) - 0.5
    return principal_start(values, guess, rank, columns)
