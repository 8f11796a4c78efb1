"""Floors and ceilings: ends at which values pile up, as at 0 or 100, or at wrong and right."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.prepare.prepared import Prepared

# A pile holds at least this many cells, and this share of those of its rows.
LEAST_CELLS, LEAST_SHARE = 3, 0.01
# It holds this many times the cells of the values next to it; among few values, such as ratings,
# a distribution that is cut off is enough.
FINE_EXCESS, COARSE_EXCESS, FEW_VALUES = 2.5, 0.5, 12
# A row shows an end of its own from this many cells, if a pile there holds this share of them.
OWN_CELLS, OWN_COARSE_SHARE = 20, 0.3
# An end is common to all rows unless this many pass through it for each that stops at it.
MOST_PASSING = 0.25
# The next values, by which a pile is judged, are looked for in this many rows.
POOLED_ROWS = 2000


class Pile(NamedTuple):
    """Per row: the `value` reported for all that lies past `threshold`, or NaN for no pile."""

    value: Array
    threshold: Array


def find_piles(prepared: Prepared) -> tuple[Pile, Pile]:
    """The floors and the ceilings. Where a row has two values only, their thresholds meet."""
    margins, values = prepared.margins, prepared.rows.values
    floor = _floor(values, margins.row_min, margins.row_max)
    mirrored = _floor(np.sort(-values, axis=1), -margins.row_max, -margins.row_min)
    ceiling = Pile(-mirrored.value, -mirrored.threshold)
    low, high = margins.row_min, margins.row_max
    ends = (values == low[:, None]) | (values == high[:, None]) | np.isnan(values)
    binary = ends.all(axis=1) & (low < high) & (prepared.rows.counts >= OWN_CELLS)
    if (
        np.isin(values[~np.isnan(values)], (low.min(), high.max())).all()
        and values.size >= OWN_CELLS
    ):
        binary, low, high = np.full(len(low), low.min() < high.max()), low.min(), high.max()
    for pile, end in (floor, low), (ceiling, high):
        np.copyto(pile.value, end, where=binary)
    met = binary | (floor.threshold >= ceiling.threshold)
    for pile in floor, ceiling:
        np.copyto(pile.threshold, (floor.value + ceiling.value) / 2, where=met)
    return floor, ceiling


def _floor(values: Array, low: Array, high: Array) -> Pile:
    """`values` are each row's sample, sorted."""
    pile = Pile(*np.full((2, len(low)), np.nan))
    at_end, counts = np.sum(values == low[:, None], axis=1), np.sum(~np.isnan(values), axis=1)
    for row in np.flatnonzero((counts >= OWN_CELLS) & (at_end >= LEAST_CELLS))[:POOLED_ROWS]:
        if threshold := _threshold(values[row], low[row], OWN_COARSE_SHARE):
            pile.value[row], pile.threshold[row] = low[row], threshold[0]
    ends, which = np.unique(low, return_inverse=True)
    for end in ends[np.argsort(-np.bincount(which, at_end), kind="stable")[:FEW_VALUES]]:
        stop, passing = low == end, (low < end) & (end < high)
        if stop.sum() < 2 or passing.sum() > MOST_PASSING * stop.sum():
            continue
        if threshold := _threshold(values[stop][:POOLED_ROWS], end, 0):
            within = (low >= end) & (np.isnan(pile.value) | stop)
            pile.value[within] = end
            pile.threshold[within] = np.minimum(
                threshold[0], (end + low[within & ~stop].min(initial=np.inf)) / 2
            )
            break
    return pile


def _threshold(values: Array, end: float, coarse_share: float) -> list[float]:
    """If the values pile up at `end`: half a step short of the next value. Otherwise nothing."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if (
        len(levels) < 2
        or levels[0] != end
        or counts[0] < max(LEAST_CELLS, LEAST_SHARE * counts.sum())
    ):
        return []
    if len(levels) <= FEW_VALUES:
        piled = counts[0] >= max(
            COARSE_EXCESS * counts[1], coarse_share * counts.sum(), LEAST_CELLS * 2
        )
    else:
        piled = counts[0] >= FINE_EXCESS * counts[1:4].mean()
    return [levels[1] - np.diff(levels[:3]).min() / 2] if piled else []
