"""Floors and ceilings: ends at which values pile up, as at 0 or 100, or at wrong and right."""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.conventions import MOST_LINES

# A pile holds at least this many cells, and this share of those of its rows.
LEAST_CELLS, LEAST_SHARE = 3, 0.01
# It holds this many times the cells of the values next to it. Among ratings it is enough that the
# distribution is cut off before it has thinned out.
CONTINUOUS_EXCESS, RATING_EXCESS = 2.5, 0.5
# One row alone shows a pile from this many cells, and if it holds ratings, with this share on it.
OWN_CELLS, OWN_RATING_SHARE = 20, 0.3
# An end is common to all rows unless this many pass through it for each that stops at it.
MOST_PASSING = 0.25


def find_piles(
    values: Array, exact: Array, ends: Bounds, steps: Array, binary: Array, in_band: Array
) -> Array:
    """2 x rows x 2: the values and the thresholds of the floors and the ceilings, or NaN.

    `values` are each row's sorted sample and `ends` its range, with negligible differences rounded
    away, and `exact` is the sample as it was. In a `binary` row the two thresholds meet. A row
    of ratings `in_band` has a pile only at an end that the rows have in common.
    """
    floor = _floors(values, ends.lower, ends.upper, steps, in_band)
    ceiling = -_floors(np.sort(-values, axis=1), -ends.upper, -ends.lower, steps, in_band)
    floor[0, binary], ceiling[0, binary] = ends.lower[binary], ends.upper[binary]
    if (one_answer := binary & (ends.lower == ends.upper)).any():
        # A short row may have given only one of the two answers that the rows have in common.
        is_upper = ends.lower[one_answer] > ends.lower[binary].min()
        floor[0, one_answer] -= is_upper * steps[one_answer]
        ceiling[0, one_answer] += ~is_upper * steps[one_answer]
    met = binary | (floor[1] >= ceiling[1])
    floor[1, met] = ceiling[1, met] = (floor[0, met] + ceiling[0, met]) / 2
    for pile in floor, ceiling:
        # The middle cell of a pile has its value exactly, whatever rounding errors a few carry.
        on_pile = values == pile[0, :, None]
        middle = on_pile.argmax(axis=1) + on_pile.sum(axis=1) // 2
        pile[0] = np.where(on_pile.any(axis=1), exact[np.arange(len(exact)), middle], pile[0])
    return np.stack([floor, ceiling], axis=2)


def _floors(values: Array, low: Array, high: Array, steps: Array, in_band: Array) -> Array:
    """2 x rows: the value and the threshold of each row's floor."""
    pile = np.full((2, len(low)), np.nan)
    at_end, counts = np.sum(values == low[:, None], axis=1), np.sum(~np.isnan(values), axis=1)
    may_pile = (counts >= OWN_CELLS) & (at_end >= LEAST_CELLS) & ~in_band
    for row in np.flatnonzero(may_pile)[:MOST_LINES]:
        threshold = _threshold(values[row], low[row], steps[row] > 0, OWN_RATING_SHARE)
        if threshold is not None:
            pile[:, row] = low[row], threshold
    ends, which = np.unique(low, return_inverse=True)
    end = ends[np.argmax(np.bincount(which, at_end))]
    stop, passing = low == end, (low < end) & ((end < high) | in_band)
    if stop.sum() >= 2 and passing.sum() <= MOST_PASSING * stop.sum():
        are_ratings = 2 * np.count_nonzero(steps[stop]) > stop.sum()
        threshold = _threshold(values[stop][:MOST_LINES], end, are_ratings, 0)
        if threshold is not None:
            within = (low >= end) & (np.isnan(pile[0]) | stop)
            nearest = low[within & ~stop].min(initial=np.inf)
            pile[0, within], pile[1, within] = end, min(threshold, (end + nearest) / 2)
    return pile


def _threshold(values: Array, end: float, are_ratings: bool, rating_share: float) -> float | None:
    """Half a step short of the next value, if the values pile up at `end`."""
    levels, counts = np.unique(values[~np.isnan(values)], return_counts=True)
    if len(levels) < 2 or levels[0] != end:
        return None
    least = CONTINUOUS_EXCESS * counts[1:4].mean()
    if are_ratings:
        least = max(RATING_EXCESS * counts[1], rating_share * counts.sum(), 2 * LEAST_CELLS)
    if counts[0] < max(least, LEAST_CELLS, LEAST_SHARE * counts.sum()):
        return None
    return float(levels[1] - np.diff(levels[:3]).min() / 2)
