"""The predictor by a full covariance, for rows that are almost collinear or share an error."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.predict.factors import LinearFactors
from birctl.core.predict.predictor import Columns, Errors, Prediction, Predictor, Training
from birctl.core.prepare.keys import Dice
from birctl.core.stats.conventions import JITTER
from birctl.core.stats.covariance import Conditional, Normal
from birctl.core.stats.rowwise import ratio

# It is tried with up to this many rows, and this many seen columns for each in all.
MOST_COVARYING_ROWS, COLUMNS_PER_ROW = 64, 0.5
# It is fitted to a sample of the columns in so many rounds, and the factors that it starts from
# count as so many more columns.
COVARIANCE_ROUNDS, FACTOR_COLUMNS = 8, 0.5


@frozen
class FullCovariance(Predictor):
    """A column's x, as the factors have them, are multivariate normal."""

    name: ClassVar[str] = "covariance"
    base: LinearFactors
    normal: Normal

    @classmethod
    def fit(cls, training: Training) -> FullCovariance | None:
        """By EM from the covariance that the factors imply."""
        base, margins = training.fitted(LinearFactors), training.prepared.margins
        rows = len(margins.row_counts)
        if not base or rows > MOST_COVARYING_ROWS or margins.cells < COLUMNS_PER_ROW * rows**2:
            return None
        block = base.own.standardise(training.tame.gather(margins.random_columns()))
        values, factors = block.spread(block.values, np.nan).T, base.factors
        prior = factors.loadings @ factors.loadings.T + np.diag(factors.noise)
        normal = Normal(factors.offsets, prior)
        for _ in range(COVARIANCE_ROUNDS):
            normal = normal.stepped(values, prior, FACTOR_COLUMNS)
        return cls(base, normal)

    @property
    def depth(self) -> int:
        """At most the covariance of its gaps."""
        return self.normal.covariance.size

    def _given(self, columns: Columns) -> tuple[Array, Conditional]:
        """Columns x rows of centred values, with the gaps filled; and the law of the gaps."""
        block = self.base.placed(columns)[0]
        values = block.spread(block.values, np.nan).T - self.normal.mean
        conditional = self.normal.given(values)
        return conditional.filled(values), conditional

    def predict(self, columns: Columns) -> Prediction:
        """An observed cell gets what the factors make of it, since the normal has no noise."""
        (filled, conditional), query = self._given(columns), columns.query
        mean = query.of_matrix((filled + self.normal.mean).T)
        variance = query.of_matrix(conditional.variances(len(filled)).T)
        of_x = np.where(variance > 0, (mean, variance), self.base.of_x(columns))
        return self.base.in_standard_units(columns, *of_x)

    def errors(self, columns: Columns) -> Errors:
        """If x has the normal's covariance, x less its mean given the seen rows is such an error.

        With L L' the covariance, x = L (e + D u). The last term is the error of the normal itself,
        to first order, and all columns share it: u is 1 and the column's whitened values, and the
        entries of D have the variance 1 over the columns that two rows share.
        """
        (filled, conditional), posterior = self._given(columns), columns.posterior
        root = np.linalg.cholesky(self.normal.covariance + JITTER * np.eye(len(self.normal.mean)))
        design = np.column_stack([np.ones(len(filled)), np.linalg.solve(root, filled.T).T])
        shared = 1 + posterior.cells * posterior.cells.mean() / posterior.columns
        leverage = (design**2).sum(axis=1)[:, None] / shared
        sds = np.sqrt(conditional.variances(len(filled)) * (1 + leverage))

        def draw(dice: Dice) -> Array:
            moves = dice.named("normal").rows(len(root) + 1) / np.sqrt(shared)[:, None]
            x = (dice.columns(len(root)) + design @ moves.T) @ root.T
            return columns.query.of_matrix(ratio(x - conditional.filled(x), sds).T)

        return draw
