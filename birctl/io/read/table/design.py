"""Columns of numbers that lay out a study or describe its items, and measure nothing."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from birctl.base.arrays import Array
from birctl.io.read.table.evidence import (
    avoid_ties,
    differs_by_item,
    distinct,
    follows,
    joint_codes,
)
from birctl.io.read.table.sample import Column, Sample, names_identifier

# Among more columns of whole numbers, two would avoid ties by chance.
MOST_WHOLE_COLUMNS = 12
# Fewer lines show no pattern.
LEAST_LINES = 10
# A count is small beside measurements that are all this many times its largest value.
SMALL_FACTOR = 2
# A numbering is complete in this share of the groups.
EVEN_HANDS = 0.7
# Seconds since 1970, in any of the years in which tables have been kept so.
UNIX_TIMES = 3e8, 4e9


def design_in_long(sample: Sample, items: int, by: Sequence[int], values: list[int]) -> list[int]:
    """Those of the `values` that say where, when or how often, or only go with a key."""
    columns = sample.described
    if not all(j in columns and columns[j].cells for j in (items, *by)):
        return []
    item, groups = columns[items], joint_codes(*(columns[j].codes for j in by))
    known = [j for j in values if j in columns and columns[j].numbers]
    whole = [j for j in known if columns[j].has_only_integers and columns[j].is_whole]
    keys = [columns[j] for j in (items, *by) if columns[j].repeats]
    found = {j for j in known if any(distinct(key, columns[j]) == distinct(key) for key in keys)}
    found |= _on_a_grid(columns, whole, groups)
    for j in whole:
        column = columns[j]
        # A repeat's number tells the lines of one cell apart, and a Latin square those of one item.
        is_key = any(
            avoid_ties([x, column.codes]) for x in (item.codes, joint_codes(item.codes, groups))
        )
        is_numbering = column.is_distinct and (column.counts_up or names_identifier(column.name))
        is_dealt = len(column.cells) >= LEAST_LINES and _is_dealt_out(column, groups)
        is_time = UNIX_TIMES[0] < column.values.min() <= column.values.max() < UNIX_TIMES[1]
        is_time &= all(np.nanmax(columns[k].values) < UNIX_TIMES[0] / 100 for k in known if k != j)
        is_dealt = is_dealt and not differs_by_item(column, item)  # as places do
        if (is_key and _is_compact(column.values)) or is_numbering or is_time or is_dealt:
            found.add(j)
    return sorted(found)


def design_in_wide(sample: Sample, values: list[int]) -> list[int]:
    """Where each line is an item: a place on a grid, a numbering, or a small count."""
    columns = sample.described
    known = [j for j in values if j in columns and len(columns[j].numbers) >= LEAST_LINES]
    whole = [j for j in known if columns[j].is_whole]
    if len(known) < len(values) / 2 or len(whole) > MOST_WHOLE_COLUMNS:
        return []
    found = _on_a_grid(columns, whole, None)
    typical = {j: np.median(np.abs(columns[j].numbers)) for j in known}
    for j in whole:
        others = [k for k in known if k != j and k not in whole] or [k for k in known if k != j]
        sizes = [typical[k] for k in others]
        is_small = len(others) > 2 and max(sizes) < SMALL_FACTOR**2 * min(sizes)
        is_small = is_small and SMALL_FACTOR * max(columns[j].numbers) < min(sizes)
        is_count = is_small and min(columns[j].numbers) >= 0 and distinct(columns[j]) > 2
        if (is_count or columns[j].counts_up) and not follows(
            columns[j], [columns[k] for k in others]
        ):
            found.add(j)
    return sorted(found)


def _on_a_grid(columns: dict[int, Column], whole: list[int], groups: Array | None) -> set[int]:
    """Pairs of columns, such as a plot's row and column, that no two lines of a group share."""
    recurring = [j for j in whole if columns[j].repeats and _is_compact(columns[j].values)]
    pairs = combinations(recurring, 2) if len(whole) <= MOST_WHOLE_COLUMNS else ()
    return {
        j
        for pair in pairs
        if any(avoid_ties([columns[j].codes for j in pair], within) for within in (None, groups))
        for j in pair
    }


def _is_compact(values: Array) -> bool:
    """Whether whole numbers use most of their range, as a numbering does."""
    return bool(np.ptp(values) < 1.5 * len(np.unique(values)))


def _is_dealt_out(column: Column, groups: Array) -> bool:
    """Whether each group has a run of numbers, each about equally often: plots, lanes, rounds."""
    order = np.argsort(groups, kind="stable")
    hands = np.split(column.values[order], np.flatnonzero(np.diff(groups[order])) + 1)

    def is_even(hand: Array) -> bool:
        counts = np.unique(hand, return_counts=True)[1]
        return (
            1 < len(counts) > np.ptp(hand) / 1.2
            and len(hand) > 3
            and counts.std() <= counts.mean() / 10
        )

    return is_even(column.values) or bool(np.mean(list(map(is_even, hands))) >= EVEN_HANDS)
