"""A block of columns as the corrections see it. Each view is computed once, when first used."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from birctl.base.arrays import Array
from birctl.core.model.model import Expected, MonotoneModel, Signal
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query


@dataclass(frozen=True)
class Columns:
    """`block` holds standard values without gross outliers. `present` cells are no gaps."""

    model: MonotoneModel
    block: Block
    present: Block
    moments: Array  # from the monotone fit

    @classmethod
    def of(cls, model: MonotoneModel, standard: Block, present: Block | None = None) -> Columns:
        moments = model.moments(standard, present)
        return cls(model, model.without_outliers(standard), present or standard, moments)

    @cached_property
    def residuals(self) -> Block:
        """From the monotone fit, each over its own sd."""
        signal = self.model.signal(self.moments, Query.observed(self.block))
        expected = self.model.expected(signal, self.block.rows).value
        return self.block.with_values((self.block.values - expected) / signal.sd)


class Monotone(NamedTuple):
    """What the monotone fit says of the cells that are asked for."""

    query: Query
    signal: Signal
    expected: Expected

    @classmethod
    def of(cls, columns: Columns, query: Query) -> Monotone:
        signal = columns.model.signal(columns.moments, query)
        return cls(query, signal, columns.model.expected(signal, query.rows))
