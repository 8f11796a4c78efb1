"""Ask a model for cells of a block, or for the whole matrix strip by strip."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import TypeVar

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.matrix.block import Block, paired_products
from birctl.matrix.partial import NUMBERS_PER_CELL, PartialMatrix
from birctl.matrix.tiles import Tile, Tiles

T = TypeVar("T")
Fields = dict[str, Array]

# Each draw of a strip pays for drawing every row's curve. With fewer columns or cells than these,
# that would outweigh the cells, and the time would grow with the square of the draws.
DRAWN_COLUMNS, DRAWN_CELLS = 32, 1 << 13


@frozen
class Query:
    """The cells of a block to predict: those at `rows` and `cols`, or without `cols` all."""

    rows: Array
    cols: Array | None = None
    block: Block | None = None  # if the cells are its observed ones, which has a faster product

    @classmethod
    def whole(cls, block: Block) -> Query:
        return cls(np.arange(block.height)[:, None])

    @classmethod
    def observed(cls, block: Block) -> Query:
        return cls(block.rows, block.cols, block)

    def products(self, by_row: Array, by_col: Array) -> Array:
        if self.block:
            return self.block.products(by_row, by_col)
        if self.cols is not None:
            return paired_products(by_row, by_col, self.rows, self.cols)
        # In this order the result lies column by column, as a writer wants a strip.
        whole: Array = (by_col @ by_row.T).T
        return whole

    def of_columns(self, per_column: Array) -> Array:
        """A value per column, at each cell."""
        if self.cols is None:
            return np.broadcast_to(per_column, (len(self.rows), len(per_column)))
        return np.asarray(per_column[self.cols])

    def of_matrix(self, whole: Array) -> Array:
        """The entries of a rows x columns array at the cells."""
        return whole if self.cols is None else np.asarray(whole[self.rows, self.cols])

    def given(self, block: Block) -> Array:
        """The observed values, and NaN at the other cells."""
        if self.cols is None:
            whole = np.full((block.height, block.width), np.nan, order="F")
            whole[block.rows, block.cols] = block.values
            return whole
        return block.at(self.rows, self.cols)


Predict = Callable[[Block, Query], Fields]


@frozen
class Completed(Tiles):
    """A matrix that is predicted when asked, a strip at a time.

    `predict` gives `A_hat`, and any interval and draws. With `by_rows`, `matrix` is the transpose.
    """

    matrix: PartialMatrix
    predict: Predict
    keep_observed: bool
    by_rows: bool = False
    depth: int = 0  # working numbers per column, where that is more than its height
    layers: int = 1  # numbers per cell, with any draws
    keeps_strips: bool = False  # `at` takes those of `map`, whose edges `predict` knows

    def map(self, task: Callable[[Tile], T]) -> Iterator[T]:
        return self.strips(partial(_on_tile, task, self._finisher(), self.by_rows))

    def strips(self, task: Callable[[Block], T]) -> Iterator[T]:
        """Narrow enough for all the fields of all their cells."""
        height = self.matrix.shape[0]
        width = max(DRAWN_COLUMNS, DRAWN_CELLS // height) if self.layers > 1 else 1
        layers = max(self.layers, NUMBERS_PER_CELL * bool(self.matrix.most_cells))
        return self.matrix.strips(task, max(self.depth, layers * height), width)

    def at(self, rows: Array, cols: Array) -> Fields:
        """The fields at chosen cells only."""
        if self.by_rows:
            rows, cols = cols, rows
        order = np.argsort(cols, kind="stable")
        work = partial(_on_cells, self._finisher(), rows[order], cols[order])
        found = (
            self.strips(work) if self.keeps_strips else self.matrix.strips(work, max(self.depth, 1))
        )
        parts = [part for part in found if part]
        back = np.argsort(order)
        return {
            name: np.concatenate([part[name] for part in parts], -1)[..., back] for name in parts[0]
        }

    def seen_through(self, change: Callable[[Block], Block]) -> Completed:
        """Predicted from changed cells. The observed ones are still reported as they are."""
        return replace(self, predict=partial(_after, change, self.predict))

    def _finisher(self) -> Predict:
        return partial(_finished, self.predict, self.keep_observed)


def _after(
    change: Callable[[Block], Block], predict: Predict, block: Block, query: Query
) -> Fields:
    return predict(change(block), query)


def _finished(predict: Predict, keep_observed: bool, block: Block, query: Query) -> Fields:
    """Add the mask. An observed value also stands where there is no estimate at all."""
    fields, given = predict(block, query), query.given(block.without_limits())
    observed = ~np.isnan(given)
    values = fields.pop("A_hat")
    np.copyto(values, given, where=observed if keep_observed else np.isnan(values))
    if "lower" in fields:
        fields["lower"] = np.minimum(fields["lower"], values)
        fields["upper"] = np.maximum(fields["upper"], values)
    if "draws" in fields:
        np.copyto(fields["draws"], given, where=observed)
    return {"A_hat": values, "observed": observed, **fields}


def _on_tile(task: Callable[[Tile], T], finish: Predict, by_rows: bool, block: Block) -> T:
    tile = Tile(0, block.left, finish(block, Query.whole(block)))
    return task(tile.transposed() if by_rows else tile)


def _on_cells(finish: Predict, rows: Array, cols: Array, block: Block) -> Fields:
    first, last = np.searchsorted(cols, [block.left, block.left + block.width])
    if first == last:
        return {}
    return finish(block, Query(rows[first:last], cols[first:last] - block.left))
