"""Differences between near-repeated measurements, whose law is that of two noise draws."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from birctl.base.arrays import Array
from birctl.core.prepare.margins import Profile
from birctl.matrix.block import Block
from birctl.matrix.partition import stable_order


class Pairing(Protocol):
    def differences(self, block: Block) -> tuple[Array, Array]:
        """For each pair, the row of the matrix that it belongs to, and its difference."""


@dataclass(frozen=True)
class NeighbourPairs:
    """Algorithm 4: within a row, disjoint pairs of columns that stand next to each other.

    It works on blocks of the transpose. `places` sorts the columns by `theta`.
    """

    theta: Array
    places: Array
    well_seen: Array  # the paper's set J
    least_count: float  # of a row's cells in J, for the row to be in the paper's set I

    def differences(self, block: Block) -> tuple[Array, Array]:
        lines = block if self.well_seen.all() else block.only(self.well_seen[block.rows])
        counts = lines.col_sums()
        order = stable_order(lines.cols * np.int64(lines.height) + self.places[lines.rows])
        line, theta, values = lines.cols[order], self.theta[lines.rows[order]], lines.values[order]
        widest = np.where(counts >= self.least_count, 1 / np.sqrt(np.maximum(counts, 1)), -1)
        close = np.flatnonzero((line[1:] == line[:-1]) & (np.diff(theta) <= widest[line[1:]]))
        # The scan takes every other gap of each unbroken run of close ones.
        opens_run = np.diff(close, prepend=-2) > 1
        first = close[(close - np.maximum.accumulate(close * opens_run)) % 2 == 0]
        return line[first] + block.left, values[first] - values[first + 1]


def neighbour_pairs(theta: Array, profile: Profile) -> NeighbourPairs:
    rows, columns = np.count_nonzero(profile.row_counts), np.count_nonzero(profile.col_counts)
    share = profile.cells / (rows * columns)
    well_seen = profile.col_counts >= rows * share / 2
    places = np.argsort(np.argsort(theta, kind="stable"))
    return NeighbourPairs(theta, places, well_seen, float(well_seen.sum() * share / 2))


class ReplicatePairs:
    """Each measurement of an item with the next, and the last with the first."""

    def differences(self, block: Block) -> tuple[Array, Array]:
        order = stable_order(block.cols)
        counts = block.col_sums()
        column = block.cols[order]
        count, start = counts[column], (np.cumsum(counts) - counts)[column]
        place = np.arange(len(order)) - start
        paired = (count > 2) | ((count == 2) & (place == 0))
        partner = order[start + (place + 1) % count]
        differences = block.values[order] - block.values[partner]
        return block.rows[order][paired], differences[paired]
