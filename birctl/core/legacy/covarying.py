"""The draws of version 3, where a multivariate normal predicted about as well as the blend."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.legacy.warp import Warp
from birctl.core.prepare.keys import Dice
from birctl.core.stats.conventions import JITTER
from birctl.core.stats.covariance import Normal
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query


class Covarying(NamedTuple):
    """The law of a column's warped values."""

    warp: Warp
    normal: Normal

    def sampler(self, standard: Block, query: Query, cells: Array) -> Callable[[Dice], Array]:
        """Gives standard values at the `query`, where each row shares so many `cells` with another.

        If x has the normal's covariance, then x less its mean given a column's seen rows has the
        law of that column's error. With L L' the covariance, x = L (e + d e + D u). The last two
        terms are the doubt over the normal itself, to first order, and all columns share them. u is
        1 and the column's whitened values, and the entries of D and d have the variances 1 / cells
        and 1 / (2 cells).
        """
        (mean, covariance), warped = self.normal, self.warp.apply(standard)
        values = warped.spread(warped.values, np.nan).T
        conditional = self.normal.given(values)
        expected = conditional.filled(values - mean)
        root = np.linalg.cholesky(covariance + JITTER * np.eye(len(mean)))
        design = np.column_stack([np.ones(len(values)), np.linalg.solve(root, expected.T).T])

        def draw(dice: Dice) -> Array:
            shared = dice.named("normal").rows(len(mean) + 2) / np.sqrt(1 + cells[:, None])
            own = dice.columns(len(mean)) * (1 + shared[:, 0] / np.sqrt(2))
            x = (own + design @ shared[:, 1:].T) @ root.T
            drawn = mean + expected + x - conditional.filled(x)
            return self.warp.undo(query.rows, query.of_matrix(drawn.T))

        return draw
