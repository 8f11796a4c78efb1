"""Draws from a multivariate normal, which keep a relation that only some of the rows share.

A blend that is chosen for its mean error drops such a relation, and draws about it would shrink the
rows' correlation. So draws come from the normal wherever it predicts about as well as the blend.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.predict.warp import Warp
from birctl.core.prepare.keys import Dice
from birctl.core.stats.covariance import JITTER, Normal
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query

# "About as well" is at most this many times the blend's root mean square error on held-out cells.
MOST_ERROR = 1.1

_NAMES = "row_draw_values", "row_draw_scores", "row_draw_mean", "pair_draw_covariance"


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
            return self.warp.undo(query.rows, query.of_matrix(drawn.T), None)

        return draw

    def arrays(self) -> dict[str, Array]:
        """What a saved model holds of it."""
        return dict(zip(_NAMES, (self.warp.values, self.warp.scores, *self.normal), strict=True))

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Covarying | None:
        """None where the draws come from the blend."""
        if _NAMES[0] not in arrays:
            return None
        values, scores, mean, covariance = (arrays[name] for name in _NAMES)
        return cls(Warp(values, scores), Normal(mean, covariance))
