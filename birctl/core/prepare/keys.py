"""Seeded random choices that depend on neither the blocks nor the order of rows and columns."""

from __future__ import annotations

import zlib
from dataclasses import replace

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query


@frozen
class RandomKeys:
    """A uniform number in [0, 1) for each cell, from a hash of its row, column and the seed."""

    row_words: Array
    col_words: Array

    def cells(self, block: Block) -> Array:
        """A uniform number for each cell."""
        return uniform(block.of_rows(self.row_words) + block.of_columns(self.col_words))

    def normal(self, block: Block) -> Array:
        """A standard normal number for each cell."""
        other = replace(self, row_words=mix(self.row_words))
        return _normal(self.cells(block), other.cells(block))

    def of_columns(self, columns: Array) -> RandomKeys:
        """For a block that holds only these columns."""
        return replace(self, col_words=self.col_words[columns])

    def rows(self, draws: int) -> Array:
        """Rows x draws of uniform numbers."""
        return uniform(self.row_words[:, None] + np.arange(draws, dtype=np.uint64))

    def columns(self) -> Array:
        """A uniform number for each column."""
        return uniform(self.col_words)


def random_keys(row_ids: Array, col_ids: Array, seed: int, purpose: str) -> RandomKeys:
    """Keys for different purposes are independent."""
    salt = mix(np.array([seed % 2**64], np.uint64))
    salt += np.uint64(zlib.crc32(purpose.encode()))
    return RandomKeys(mix(mix(salt) + row_ids), mix(mix(~salt) + col_ids))


@frozen
class Dice:
    """Standard normal numbers for a block, by place, so that equal columns get different ones."""

    keys: RandomKeys

    @classmethod
    def of(cls, seed: int, number: int, block: Block) -> Dice:
        """For the draw of this `number`."""
        rows = np.arange(block.height, dtype=np.uint64)
        columns = np.arange(block.left, block.left + block.width, dtype=np.uint64)
        return cls(random_keys(rows, columns, seed, f"draw {number}"))

    def named(self, purpose: str) -> Dice:
        """Independent of these."""
        salt = np.uint64(zlib.crc32(purpose.encode()))
        return Dice(RandomKeys(mix(self.keys.row_words ^ salt), mix(self.keys.col_words ^ salt)))

    def rows(self, count: int) -> Array:
        """Rows x count, the same in every block."""
        return _normal_of(self.keys.row_words[:, None] + np.arange(count, dtype=np.uint64))

    def columns(self, count: int) -> Array:
        """Columns x count."""
        return _normal_of(self.keys.col_words[:, None] + np.arange(count, dtype=np.uint64))

    def of_numbers(self, numbers: Array, count: int) -> Array:
        """Numbers x count, the same in every block."""
        words = mix(self.keys.row_words[:1] + numbers.astype(np.uint64))
        return _normal_of(words[:, None] + np.arange(count, dtype=np.uint64))

    def cells(self, query: Query) -> Array:
        """One for each cell of the query."""
        return _normal_of(self.keys.row_words[query.rows] + query.of_columns(self.keys.col_words))


def mix(words: Array) -> Array:
    """The SplitMix64 finaliser."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        words ^= words >> np.uint64(shift)
        words *= np.uint64(factor)
    return np.asarray(words ^ (words >> np.uint64(31)))


def uniform(words: Array) -> Array:
    """A number in [0, 1) for each 64-bit word, as if drawn at random."""
    return (mix(words) >> np.uint64(11)).view(np.int64) * 2.0**-53


def _normal_of(words: Array) -> Array:
    return _normal(uniform(words), uniform(mix(words)))


def _normal(first: Array, second: Array) -> Array:
    """From two uniform numbers, by the method of Box and Muller."""
    return np.asarray(np.sqrt(-2 * np.log1p(-first)) * np.cos(2 * np.pi * second))
