"""Seeded random choices that depend on neither the blocks nor the order of rows and columns."""

from __future__ import annotations

import zlib
from dataclasses import dataclass

import numpy as np

from birctl.base.arrays import Array
from birctl.matrix.block import Block


@dataclass(frozen=True)
class RandomKeys:
    """A uniform number in [0, 1) for each cell, from a hash of its row, column and the seed."""

    row_words: Array
    col_words: Array

    def cells(self, block: Block) -> Array:
        return _unit(block.of_rows(self.row_words) + self.col_words[block.span][block.cols])

    def rows(self, draws: int) -> Array:
        return _unit(self.row_words[:, None] + np.arange(draws, dtype=np.uint64))

    def columns(self) -> Array:
        return _unit(self.col_words)


def random_keys(row_ids: Array, col_ids: Array, seed: int, purpose: str) -> RandomKeys:
    """Keys for different purposes are independent."""
    salt = _mix(np.array([seed % 2**64], np.uint64))
    salt += np.uint64(zlib.crc32(purpose.encode()))
    return RandomKeys(_mix(_mix(salt) + row_ids), _mix(_mix(~salt) + col_ids))


@dataclass(frozen=True)
class Fold:
    """The cells whose random key lies in [start, stop)."""

    keys: RandomKeys
    start: float
    stop: float

    def held_out(self, block: Block) -> Block:
        return block.only(self._holds(block))

    def training(self, block: Block) -> Block:
        return block.only(~self._holds(block))

    def _holds(self, block: Block) -> Array:
        numbers = self.keys.cells(block)
        return (numbers >= self.start) & (numbers < self.stop)


def _mix(words: Array) -> Array:
    """The SplitMix64 finaliser."""
    words = words + np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        words ^= words >> np.uint64(shift)
        words *= np.uint64(factor)
    mixed: Array = words ^ (words >> np.uint64(31))
    return mixed


def _unit(words: Array) -> Array:
    return (_mix(words) >> np.uint64(11)).view(np.int64) * 2.0**-53
