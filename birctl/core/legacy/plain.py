"""The plain model that version 3 sets beside the flexible one: row plus column effects.

Far from a row's cells no held-out error can say how its curve goes on. There the fill moves toward
the plain model's. The distance between the two widens the interval everywhere, and there the most.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.posterior import Signal
from birctl.core.prepare.additive import column_effects
from birctl.core.prepare.scores import WINSOR_LIMIT
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query

# The most that a fill moves toward the plain model's. More costs the tables on which the flexible
# model is right more than it saves the others.
MOST_SHARE = 0.15
# The least share of their squared distance that counts as variance: that of an even mixture.
LEAST_DOUBT = 0.25


class Plain(NamedTuple):
    """k_i y_ij = a_i + s_j for standard values y, where k_i restores the rows' common unit."""

    units: Array  # k_i
    effects: Array  # a_i
    ends: Array  # the lowest and the highest of the k y, past which it does not go
    misfit: float  # the variance of its residuals

    def mean(self, standard: Block, query: Query) -> Array:
        """In standard units."""
        columns = query.of_columns(column_effects(self.effects, _in_unit(self.units, standard)))
        return ratio(
            np.clip(self.effects[query.rows] + columns, *self.ends), self.units[query.rows]
        )

    def beside(
        self, value: Array, plain: Array, signal: Signal, rows: Array
    ) -> tuple[Array, Array]:
        """The fill between the two models, and the variance that their disagreement adds.

        Both grow as the variance of the extrapolation outweighs the other errors.
        """
        further, distance = signal.extrapolation, plain - value
        share = MOST_SHARE * ratio(further, further + ratio(self.misfit, self.units**2)[rows])
        doubt = LEAST_DOUBT + (1 - LEAST_DOUBT) * further / (signal.variance + signal.noise)
        return value + share * distance, doubt * distance**2


def _in_unit(sizes: Array, standard: Block) -> Block:
    values = standard.values.clip(-2 * WINSOR_LIMIT, 2 * WINSOR_LIMIT)
    return standard.with_values(values * standard.of_rows(sizes))
