"""Give fills and draws values that their row can hold: whole numbers, half marks, levels."""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.prepare.row_sample import RowSample
from birctl.core.profile.rows import FEW_LEVELS
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.predictions import Fields, Predict, Query

# Steps to a unit, from steps of ten on. A row takes the first on which all of its values lie.
RATES = np.array([0.1, 0.2, 1, 2, 4, 10, 20, *10.0 ** np.arange(2, 16)])
# A row shows its own levels, or that it moves in fives, once it has this many cells for each level.
CELLS_PER_LEVEL = 5


@frozen
class Rounded:
    """What `predict` gives, on a row's levels if it has few, or else in its steps.

    A value stays as it is where the row shows neither, or none of them lies within its bounds.
    """

    predict: Predict
    rates: Array  # steps to a unit, or 0
    levels: Array  # levels x rows, padded with NaN
    bounds: Bounds
    by_rows: bool  # the blocks are of the transpose

    @classmethod
    def of(cls, predict: Predict, rows: RowSample, bounds: Bounds, by_rows: bool) -> Rounded:
        """For the table of which `rows` is a sample."""
        rates = np.zeros(len(rows.counts))
        # A value may miss its step by the precision of float32, and a zero by that of arithmetic.
        slack = 2e-7 * np.abs(rows.values) + 1e-9 * np.fmax.reduce(abs(rows.values), 1)[:, None]
        for rate in RATES[::-1]:
            steps = rows.values * rate
            misses = np.abs(steps - np.round(steps)) > np.minimum(slack * rate, 0.01)
            rates[~misses.any(axis=1) & (rows.counts > CELLS_PER_LEVEL * (rate < 1))] = rate
        own = _few_levels(rows.values)
        shared = _few_levels(np.sort(rows.values, axis=None)[None])
        borrows = np.isnan(own[0]) & (rows.counts > 0)
        return cls(predict, rates, np.where(borrows, shared, own), bounds, by_rows)

    def __call__(self, block: Block, query: Query) -> Fields:
        """Intervals stay as they are."""
        fields = self.predict(block, query)
        rows = query.of_columns(block.left + np.arange(block.width)) if self.by_rows else query.rows
        rates, (low, high) = self.rates[rows], self._ends(block, query, rows)
        with np.errstate(invalid="ignore"):  # an open end, in a row that has no steps
            first, last = np.ceil(low * rates - 1e-10), np.floor(high * rates + 1e-10)
        for name in fields.keys() & {"A_hat", "draws"}:
            exact, nearest = fields[name], np.array(np.inf)
            stepped = ratio(np.clip(np.round(exact * rates), first, last), rates) + 0.0
            fields[name] = np.where(first <= last, np.where(rates > 0, stepped, exact), exact)
            for level in (each[rows] for each in self.levels if not np.isnan(each).all()):
                distance = np.where((low <= level) & (level <= high), abs(level - exact), np.nan)
                fields[name] = np.where(distance < nearest, level, fields[name])
                nearest = np.fmin(nearest, distance)
        return fields

    def _ends(self, block: Block, query: Query, rows: Array) -> Bounds:
        """A cell written `<0.5` lies strictly under its limit, and is no zero."""
        low, high = self.bounds.lower[rows], self.bounds.upper[rows]
        if block.sides is None:
            return Bounds(low, high)
        limits, sides = query.given(block), query.given(block.with_values(block.sides))
        margin = 1e-8 * np.abs(limits) + ratio(1e-8, self.rates[rows])
        low = np.where((sides > 0) & (limits > 0), np.maximum(low, margin), low)
        low = np.where(sides < 0, np.maximum(low, limits + margin), low)
        return Bounds(low, np.where(sides > 0, np.minimum(high, limits - margin), high))


def _few_levels(values: Array) -> Array:
    """Levels x rows, from rows of sorted values. All NaN where a row has many, or too few cells."""
    is_new = ~np.isnan(values) & (np.diff(values, axis=1, prepend=-np.inf) > 0)
    count, cells = is_new.sum(axis=1), np.count_nonzero(~np.isnan(values), axis=1)
    is_new[(count < 2) | (count >= FEW_LEVELS) | (cells < CELLS_PER_LEVEL * (count + 1))] = False
    levels, (row, at) = np.full((FEW_LEVELS, len(values)), np.nan), np.nonzero(is_new)
    levels[np.cumsum(is_new, axis=1)[row, at] - 1, row] = values[row, at]
    return levels
