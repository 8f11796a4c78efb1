"""Completed matrices from the posterior predictive, for multiple imputation.

A draw is the estimate plus an error. The error is simulated from the predictors that made the
estimate, so a column's cells share its position and factor scores, and a row's cells share its
curve and its noise level. It has unit variance, and is then mapped onto the law of the held-out
errors, so that draws agree with the intervals at every level.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.base.parallel import end_if_stopping
from birctl.core.predict.predictor import Columns, Errors
from birctl.core.prepare.keys import Dice
from birctl.matrix.block import Block

# A row's noise level is known as if from this many more cells, since it leans on the other rows'.
BORROWED_CELLS = 6


@frozen
class Drawing:
    """So many draws, each of which follows from the seed and its number alone."""

    count: int
    seed: int

    def dice(self, block: Block) -> Iterator[Dice]:
        """Those of each draw in turn."""
        for number in range(self.count):
            end_if_stopping()
            yield Dice.of(self.seed, number, block)

    def stacked(self, drawn: Iterable[Array], shape: tuple[int, ...]) -> Array:
        """Draws x cells, without a second copy of them all."""
        whole = np.empty((self.count, *shape))
        for layer, values in zip(whole, drawn, strict=True):
            end_if_stopping()
            layer[...] = values
        return whole

    def errors(self, columns: Columns, parts: Sequence[tuple[Array, Errors]]) -> Array:
        """Draws x cells, each with about unit variance. The `parts` have a weight at each cell."""
        posterior, errors = columns.posterior, np.zeros((self.count, *columns.signal.mean.shape))
        # log sigma_i has the variance 1 / (2 cells).
        spread = 1 / np.sqrt(2 * (posterior.cells + BORROWED_CELLS))
        for dice, error in zip(self.dice(columns.standard), errors, strict=True):
            # Independent parts, so the correlations are the weighted mean of theirs.
            for at, (weight, draw) in enumerate(parts):
                error += np.sqrt(weight) * draw(dice.named(f"part {at}"))
            error *= np.exp(spread * (dice.rows(1)[:, 0] - spread))[columns.query.rows]
        return errors
