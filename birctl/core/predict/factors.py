"""The predictor by a factor model of the warped values."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from birctl.base.arrays import Array
from birctl.core.predict.predictor import Columns, Errors, Prediction, Predictor, Training
from birctl.core.predict.warp import Warp, WarpMaker, straight_warp, warps_for
from birctl.core.prepare.keys import Dice
from birctl.core.prepare.margins import Margins
from birctl.core.stats.factor_analysis import (
    MOST_ROUNDS,
    Factors,
    fit_factors,
    principal_start,
    refitted,
)
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.predictions import Query

# The cost grows with the square of the number of factors, so a tall matrix gets fewer.
MOST_FACTORS, TALL_FACTORS, TALL_ROWS = 16, 6, 10_000
# EM stops when the mean log noise variance moves less; predictions have long stopped improving.
FACTOR_TOLERANCE = 3e-3
# Rounds from the factors of another warp, which are nearly right.
WARM_ROUNDS = 5
# In standard units; see `row_sds`.
LEAST_ROW_SD = 0.2


@dataclass(frozen=True)
class WarpedFactors(Predictor):
    """E[x_ij] = a_i + l_i . s_j for the warped values x, which catches further linear dimensions."""

    name: ClassVar[str] = "factors"
    warp: Warp
    factors: Factors
    maker: WarpMaker = straight_warp  # of the warp, which a fold makes anew

    @classmethod
    def fit(cls, training: Training) -> WarpedFactors | None:
        """Under the warp with the least leave-one-out error. Each starts where the last ended."""
        prepared, units, tick = training.prepared, training.posterior.units, training.tick
        if training.whole:
            # A warp that had seen the held-out cells would flatter the predictor.
            whole = training.whole.fitted(cls)
            return whole and whole._refitted(training, whole.maker(prepared, units))
        if training.posterior.limit or not training.can_compare_rows:
            return None
        fits: list[WarpedFactors] = []
        for maker in warps_for(prepared, units):
            warped = training.tame.derive((warp := maker(prepared, units)).apply)
            start = fits[-1].factors if fits else first_factors(warped, prepared.margins)
            rounds = WARM_ROUNDS if fits else MOST_ROUNDS
            fits.append(
                cls(warp, fit_factors(warped, start, FACTOR_TOLERANCE, tick, rounds), maker)
            )
        return min(fits, key=lambda each: each._left_out_error(training)) if fits[1:] else fits[0]

    def _refitted(self, training: Training, warp: Warp) -> WarpedFactors:
        warped, counts = training.tame.derive(warp.apply), training.prepared.margins.row_counts
        return WarpedFactors(warp, refitted(warped, self.factors, counts, training.tick))

    def _left_out_error(self, training: Training) -> float:
        """A cell's residual without it in its column's scores is r / (1 - Var[l . s] / psi)."""
        posterior, factors = training.posterior, self.factors
        tame = posterior.without_outliers(posterior.scaling.standardise(training.prepared.sample))
        block = self.warp.apply(tame)
        (scores, covariance), query = factors.scores(block), Query.observed(block)
        kept = 1 - factors.variance(covariance, query) / block.of_rows(factors.noise)
        residuals = (block.values - factors.mean(scores, query)) / np.maximum(kept, 1e-6)
        errors = self.warp.undo(block.rows, block.values - residuals) - tame.values
        return float(np.sum((errors / block.of_rows(row_sds(training))) ** 2))

    @property
    def depth(self) -> int:
        """The covariance of its scores."""
        return len(self.factors.weights.T) ** 2

    def placed(self, columns: Columns) -> tuple[Block, Array, Array]:
        """The warped cells, and the mean and the covariance of each column's scores."""
        block = columns.once("warped", lambda: self.warp.apply(columns.tame))
        return block, *columns.once("scores", lambda: self.factors.scores(block))

    def warped(self, columns: Columns) -> Prediction:
        """The prediction before the warp is undone."""
        (_, scores, covariance), query = self.placed(columns), columns.query
        return columns.once(
            "factors",
            lambda: Prediction(
                self.factors.mean(scores, query),
                self.factors.predictive_variance(covariance, query),
            ),
        )

    def unwarped(self, columns: Columns, mean: Array, variance: Array) -> Prediction:
        """A warp is nearly a change of unit, by which the variance changes alike at all levels."""
        rows = columns.query.rows
        return Prediction(self.warp.undo(rows, mean), variance * self.warp.units[rows] ** 2)

    def predict(self, columns: Columns) -> Prediction:
        """At the cells that are asked for."""
        return self.unwarped(columns, *self.warped(columns))

    def errors(self, columns: Columns) -> Errors:
        """Of the scores, the loadings and the noise."""
        return factor_errors(self.factors, *self.placed(columns)[1:], columns.query)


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


def first_factors(warped: PartialMatrix, margins: Margins) -> Factors:
    """As many principal components as the table can bear, from a random guess."""
    rows, columns = (int(np.count_nonzero(n)) for n in (margins.row_counts, margins.col_counts))
    most = MOST_FACTORS if rows <= TALL_ROWS else min(TALL_FACTORS, margins.cells // (2 * rows))
    rank = max(1, min(most, rows - 1, columns - 1))
    guess = margins.keys("factors").rows(min(rows, 2 * rank)) - 0.5
    return principal_start(warped, guess, rank, columns)
