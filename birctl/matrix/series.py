"""A matrix with one axis in time, and each cell's neighbours along it, whatever its blocks are."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.matrix.block import Block

# Runs a task on each strip of a matrix.
Strips = Callable[[Callable[[Block], "Known"]], Iterator["Known"]]


@frozen
class Timeline:
    """The distinct `times` of the columns if `of_items`, and otherwise of the rows.

    A series is then a row, or else a column. A time's rank is its place among them all.
    """

    times: Array
    of_items: bool

    @cached_property
    def ranks(self) -> Array:
        return np.argsort(np.argsort(self.times)).astype(np.int32)

    @cached_property
    def ordered(self) -> Array:
        return np.sort(self.times)

    @cached_property
    def is_sorted(self) -> bool:
        """Either way, so that a run of columns is a run of times."""
        return bool((np.abs(np.diff(self.ranks)) == 1).all())

    def of_columns(self, columns: Array) -> Timeline:
        """For a matrix that has only these."""
        return Timeline(self.times[columns], True) if self.of_items else self

    def keys(self, rows: Array, cols: Array) -> Array:
        """Numbers that sort cells by series and then by time. `cols` are the matrix's."""
        series, at = (rows, cols) if self.of_items else (cols, rows)
        return np.asarray(series * np.int64(len(self.times)) + self.ranks[at])

    def known(self, block: Block, values: Array | None = None) -> Known:
        """The block's cells, with any number of `values` for each."""
        keys = self.keys(block.rows, block.cols + block.left)
        found = Known(keys, block.values[None] if values is None else values)
        return found.at(np.argsort(keys, kind="stable"))


class Known(NamedTuple):
    """Cells in the order of their keys, and layers x cells of values."""

    keys: Array
    values: Array

    def at(self, index: Array) -> Known:
        return Known(self.keys[index], self.values[:, index])

    def around(self, keys: Array, length: int) -> Array:
        """4 x keys: where each one's series starts, its earlier cells end, its later ones start,
        and its series ends. A series has `length` times.
        """
        first = keys - keys % length
        return np.searchsorted(self.keys, [first, keys, keys + 1, first + length])

    def ranks_around(self, keys: Array, length: int) -> tuple[Array, Array]:
        """Of the nearest cell before each and after it. Where there is none, -1 and `length`."""
        (start, before, after, stop), ranks = (
            self.around(keys, length),
            np.append(self.keys, 0) % length,
        )
        return np.where(before > start, ranks[before - 1], -1), np.where(
            after < stop, ranks[after], length
        )


def joined(parts: list[Known]) -> Known:
    """Of cells that none of the parts repeats."""
    whole = Known(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
    return whole.at(np.argsort(whole.keys, kind="stable"))


@frozen
class Neighbourhood:
    """What a strip needs of the others to see `reach` cells of a series past each of its edges.

    `layers` gives a block's known cells. `outside` has those near the edges of all strips, or all
    of them if the times are not in order. A series that is a column needs none.
    """

    timeline: Timeline
    layers: Callable[[Block], Known]
    reach: int
    outside: Known | None

    @classmethod
    def of(
        cls, timeline: Timeline, layers: Callable[[Block], Known], reach: int, strips: Strips
    ) -> Neighbourhood:
        task = (
            partial(_at_edges, layers, reach, len(timeline.times)) if timeline.is_sorted else layers
        )
        return cls(
            timeline, layers, reach, joined(list(strips(task))) if timeline.of_items else None
        )

    def of_strip(self, block: Block, own: Callable[[], Known] | None = None) -> Known:
        """`own` may give the strip's own cells at less cost than `layers` does."""
        line, outside = self.timeline, self.outside
        if outside is not None and not line.is_sorted:
            return outside
        found = own() if own else self.layers(block)
        if outside is None:
            return found
        rows, steps = np.arange(block.height)[:, None], np.arange(self.reach)
        ends = np.sort(line.keys(rows, np.array([block.left, block.left + block.width - 1])))
        start, before, _, _ = outside.around(ends[:, :1], len(line.times))
        _, _, after, stop = outside.around(ends[:, 1:], len(line.times))
        earlier, later = before - 1 - steps, after + steps
        return joined(
            [outside.at(earlier[earlier >= start]), found, outside.at(later[later < stop])]
        )


def _at_edges(layers: Callable[[Block], Known], reach: int, length: int, block: Block) -> Known:
    found = layers(block)
    series, places = found.keys // length, np.arange(len(found.keys))
    start, stop = np.searchsorted(series, [series, series + 1])
    return found.at((places < start + reach) | (places >= stop - reach))


def nearest_to(timeline: Timeline, keys: Array, block: Block) -> Known:
    """Of the block's cells, only those that are next to one of the `keys`."""
    found = timeline.known(block)
    at = np.searchsorted(found.keys, keys)
    return found.at(np.intersect1d([at - 1, at], np.arange(len(found.keys))))


def gap_runs(block: Block, timeline: Timeline) -> Array:
    """The length of each run of gaps in the series that have any cell, for a whole matrix."""
    length = len(timeline.times)
    series, ranks = np.divmod(timeline.known(block).keys, length)
    is_first = np.diff(series, prepend=-1) > 0
    before = np.where(is_first, ranks, np.diff(ranks, prepend=0) - 1)
    runs = np.append(before, length - 1 - ranks[np.roll(is_first, -1)])
    return np.asarray(runs[runs > 0])
