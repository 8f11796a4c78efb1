"""Give fills and draws values that their row can hold: whole numbers, half marks, levels."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from birctl.base.arrays import Array
from birctl.core.prepare.row_sample import RowSample
from birctl.core.profile.rows import FEW_LEVELS
from birctl.matrix.block import Block
from birctl.matrix.predictions import Fields, Predict, Query

# A row's step is the first of these that divides all its values.
STEPS = np.array([10, 5, 1, 0.5, 0.25, 0.1, 0.05, *10.0 ** -np.arange(2, 10)])
# Fewer values are all multiples of 5 by chance.
LEAST_FOR_FIVES = 6
# A table uses only the levels that it shows, if it has this many cells for each.
CELLS_PER_LEVEL = 5


@dataclass(frozen=True)
class Rounded:
    """What `predict` gives, on the table's `levels` if it has few, or else in each row's steps."""

    predict: Predict
    steps: Array
    levels: Array | None
    by_rows: bool  # the blocks are of the transpose

    @classmethod
    def of(cls, predict: Predict, rows: RowSample, by_rows: bool) -> Rounded:
        """For the table of which `rows` is a sample."""
        steps = np.full(len(rows.counts), STEPS[-1])
        for step in STEPS[::-1]:
            multiples = rows.values / step
            fits = ~(np.abs(multiples - np.round(multiples)) > 1e-4).any(axis=1)
            steps[fits & ((step <= 1) | (rows.counts >= LEAST_FOR_FIVES))] = step
        levels = np.unique(rows.values[~np.isnan(rows.values)])
        are_few = 1 < len(levels) < min(FEW_LEVELS, rows.counts.sum() / CELLS_PER_LEVEL)
        return cls(predict, steps, levels if are_few else None, by_rows)

    def __call__(self, block: Block, query: Query) -> Fields:
        """Intervals stay as they are."""
        fields = self.predict(block, query)
        steps = query.of_columns(self.steps[block.span]) if self.by_rows else self.steps[query.rows]
        for name in fields.keys() & {"A_hat", "draws"}:
            values = (np.round(fields[name] / steps) * steps).round(12) + 0.0
            if self.levels is not None:
                nearest = np.searchsorted((self.levels[1:] + self.levels[:-1]) / 2, fields[name])
                values = np.where(np.isnan(values), values, self.levels[nearest])
            if block.sides is not None:
                # A cell past its own limit gets the nearest value that still lies past it.
                limits, sides = query.given(block), query.given(block.with_values(block.sides))
                last = (sides * np.floor(sides * limits / steps + 1e-9) * steps).round(12)
                values = np.where(sides * (values - limits) > 0, last, values)
            fields[name] = values
        return fields
