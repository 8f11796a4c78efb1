"""A block of columns as the corrections see it. Each view is computed once, when first used."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.posterior import Posterior, Signal
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query

# A correction goes at most this many sds past both the row's values and its curve. Further out it
# is an extrapolation from an odd cell, which undoing a log would magnify.
PLAUSIBLE_SDS = 1.0


@dataclass(frozen=True)
class Columns:
    """`block` holds standard values without gross outliers. `present` cells are no gaps."""

    posterior: Posterior
    block: Block
    present: Block
    moments: Array  # from the monotone fit

    @classmethod
    def of(cls, posterior: Posterior, standard: Block, present: Block | None = None) -> Columns:
        """Place the columns of a block in standard units."""
        moments = posterior.e_step.place(standard, present=present).posterior.moments
        return cls(posterior, posterior.without_outliers(standard), present or standard, moments)

    @cached_property
    def residuals(self) -> Block:
        """From the monotone fit, each over its own sd."""
        signal = self.posterior.signal(self.moments, Query.observed(self.block))
        return self.block.with_values((self.block.values - signal.expected) / signal.sd)

    def plausible(self, corrected: Array, monotone: Monotone) -> Array:
        """A correction stays near the row's curve or its values, however odd a column is."""
        if self.posterior.seen is None:
            return corrected
        (query, signal), (low, high) = monotone, self.posterior.seen_range
        margin = PLAUSIBLE_SDS * signal.sd
        low, high = (
            np.minimum(low[query.rows], signal.expected),
            np.maximum(high[query.rows], signal.expected),
        )
        return np.asarray(np.clip(corrected, low - margin, high + margin))


class Monotone(NamedTuple):
    """What the monotone fit says of the cells that are asked for."""

    query: Query
    signal: Signal

    @classmethod
    def of(cls, columns: Columns, query: Query) -> Monotone:
        """For the cells of `query` among these columns."""
        signal = columns.posterior.signal(columns.moments, query)
        return cls(query, signal)


def reliance(posterior: Posterior, signal: Signal) -> Array:
    """From 1 inside a row's band to 0 far from it, where no correction has been tested."""
    if not posterior.planned:
        return np.ones(())
    return np.asarray(1 - signal.extrapolation / (signal.variance + signal.noise))
