"""A row of codes with no order, such as regions 1 to 5, whose fills would mean nothing."""

from collections.abc import Collection

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Journal
from birctl.base.text import name_where
from birctl.core.prepare.prepared import Prepared
from birctl.core.prepare.scores import winsorised_standard
from birctl.core.stats.conventions import MOST_PAIRED_ROWS, SURE
from birctl.core.stats.rowwise import isotonic_rows

LEAST_CODES, MOST_CODES = 3, 12
# Codes have no order if a monotone function of them misses this share of the differences between
# their items' means, this share of all the items' variance, and what chance would not leave.
MISSED_BETWEEN, MISSED_OVERALL = 0.3, 0.05


def warn_of_categories(
    prepared: Prepared, directions: Array, confirmed: Collection[str], journal: Journal
) -> None:
    """The items of each code are compared by their mean in the other rows."""
    values, labels, sample = prepared.rows.values, prepared.matrix.row_labels, prepared.sample
    codes = 1 + np.count_nonzero(np.diff(values, axis=1) > 0, axis=1)
    are_codes = ~(values % 1 > 0).any(axis=1) & (codes >= LEAST_CODES) & (codes <= MOST_CODES)
    rows = [
        row for row in np.flatnonzero(are_codes)[:MOST_PAIRED_ROWS] if labels[row] not in confirmed
    ]
    if not rows:
        return
    standard = winsorised_standard(prepared.own, sample)
    turned = standard.values * standard.of_rows(directions)
    sums, counts, found = (
        standard.col_sums(turned),
        standard.col_sums(),
        np.zeros(len(labels), bool),
    )
    for row in rows:
        own = np.arange(*standard.row_starts[row : row + 2])
        own = own[counts[standard.cols[own]] > 1]
        cols = standard.cols[own]
        found[row] = _has_no_order(
            standard.values[own], (sums[cols] - turned[own]) / (counts[cols] - 1)
        )
    if found.any():
        journal.warn(
            "unordered-codes",
            f"the numbers in {name_where(labels, found)} seem to be codes with no order, since the "
            "other values rise and fall along them, so their fills mean little; leave them out, "
            "or put them in order with --recode, or to confirm, name them with --values",
        )


def _has_no_order(codes: Array, others: Array) -> bool:
    _, which, sizes = np.unique(codes, return_inverse=True, return_counts=True)
    if len(codes) < 2 * len(sizes) or len(sizes) < LEAST_CODES:
        return False
    means = np.bincount(which, others) / sizes
    both_ways = np.array([means, -means])
    missed = ((isotonic_rows(both_ways, np.array([sizes, sizes])) - both_ways) ** 2 @ sizes).min()
    between, overall = (means - others.mean()) ** 2 @ sizes, others.var() * len(others)
    noise = (overall - between) / (len(codes) - len(sizes))
    by_chance = noise * (np.sqrt(len(sizes)) + SURE) ** 2 * (1 + SURE**2 / len(codes))
    return bool(missed > max(MISSED_BETWEEN * between, MISSED_OVERALL * overall, by_chance))
