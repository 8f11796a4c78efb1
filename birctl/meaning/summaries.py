"""Find the lines of a table that are the mean or the sum of other lines, from the numbers alone."""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.core.stats.rowwise import ratio

# Among this many lines, any run of them may be what is summed up; among more, only all the others.
MOST_LINES_FOR_RUNS = 40
# A summary has this many distinct values, and misses by at most this many rounding errors.
LEAST_DISTINCT, MOST_ROUNDINGS = 4, 2.0
# A measurement misses by about its run's own scatter. A summary misses by at most this share of it,
# and chance would give so close a match, in any of the runs tried, this seldom.
MOST_SCATTER, MOST_CHANCE = 0.2, 1e-3
# Decimals beyond this are the arithmetic's own.
MOST_DECIMALS = 6


def summary_lines(values: Array, suspects: Array) -> Array:
    """Which `suspects` among the lines of `values` (lines x entries, with NaN) sum up others."""
    seen, count = ~np.isnan(values), len(values)
    filled = np.where(seen, values, 0)
    totals, cells = (np.pad(np.cumsum(x, axis=0), ((1, 0), (0, 0))) for x in (filled, seen * 1.0))
    starts, stops = np.triu_indices(count + 1 if count <= MOST_LINES_FOR_RUNS else 0, 2)
    found = np.zeros(count, bool)
    for line in np.flatnonzero(suspects & (seen.sum(axis=1) >= LEAST_DISTINCT)):
        beside = (stops <= line) | (starts > line)
        first, last = np.append(0, starts[beside]), np.append(count, stops[beside])
        sums, sizes = ((x[last] - x[first])[:, seen[line]] for x in (totals, cells))
        own = values[line, seen[line]]
        sums[0], sizes[0] = sums[0] - own, sizes[0] - 1
        for is_sum, expected in enumerate([ratio(sums, sizes), sums]):
            misses = np.sqrt(np.mean((expected - own) ** 2, axis=1))
            run = int(misses.argmin())
            if misses[run] < MOST_SCATTER * own.std():
                members = np.setdiff1d(np.arange(first[run], last[run]), line)
                weight = np.sqrt(sizes[run].mean()) if is_sum else 1.0
                found[line] |= _is_no_chance(
                    own, values[members][:, seen[line]], misses[run], weight, len(first)
                )
    return found


def _is_no_chance(own: Array, members: Array, miss: float, weight: float, tried: int) -> bool:
    """`weight` is how much more a sum scatters than one of its terms."""
    distinct, seen = len(np.unique(own)), ~np.isnan(members)
    if distinct < LEAST_DISTINCT or np.median(seen.sum(axis=0)) < 2:
        return False
    rounding = _rounding_error(own)
    if miss > MOST_ROUNDINGS * (rounding + weight * _rounding_error(members[seen])):
        return False
    share = max(miss, rounding) / max(weight * _scatter(members, own), rounding)
    return bool(share < MOST_SCATTER and tried * share ** min(len(own), 2 * distinct) < MOST_CHANCE)


def _scatter(members: Array, own: Array) -> float:
    """The sd of the members about their lines on `own`; 0 where they all follow it exactly."""
    seen = ~np.isnan(members)
    x, y = (
        seen * (a - ratio((a * seen).sum(axis=1), seen.sum(axis=1))[:, None])
        for a in (own, np.nan_to_num(members))
    )
    left = np.sum(y**2) - np.sum(ratio(np.sum(x * y, axis=1) ** 2, np.sum(x**2, axis=1)))
    return float(np.sqrt(max(left, 0) / max(1, seen.sum() - 2 * len(members))))


def _rounding_error(values: Array) -> float:
    size = np.abs(values).max()
    for step in 10.0 ** -np.arange(MOST_DECIMALS):
        if np.abs(values / step - np.round(values / step)).max() < 1e-3:
            return float(max(step / np.sqrt(12), size * 1e-7))
    return float(size * 10.0**-MOST_DECIMALS)
