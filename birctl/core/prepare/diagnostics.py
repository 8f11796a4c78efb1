"""Checks that every method makes: gaps in the design, and whether rows agree on an order."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array, Labels
from birctl.base.journal import Journal
from birctl.base.text import counted, name_some, name_where
from birctl.core.prepare.gap_pattern import weakest_link
from birctl.core.prepare.groups import row_groups
from birctl.core.prepare.prepared import Prepared
from birctl.core.prepare.scaling import Scaling
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.conventions import CLEAR, RESIDUAL_CLIP
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix

# However few the cells, rows that correlate this much do agree.
AMPLE_AGREEMENT = 0.5
# Fewer columns cannot fix both the offset and the relative scale of two groups, however quiet.
LEAST_LINKS = 3
# In sds of the items: an error this large in the offset moves ranks by a tenth of the list.
MOST_OFFSET_ERROR = 0.35
HEAVY_TAILS = (
    "Cauchy noise, or any with tails as heavy, is outside the paper's assumptions: column means "
    "and the observed range fail under it; use --method joint or kernel"
)


def warn_of_empty(labels: Labels, counts: Array, noun: str, journal: Journal) -> None:
    """Warn of the rows or columns, as `noun` calls them, that have no value."""
    empty = counts == 0
    if empty.any():
        journal.warn(
            f"empty-{noun}s",
            f"{counted(int(empty.sum()), noun)} with no value got a neutral guess: "
            f"{name_where(labels, empty)}",
        )


def why_noise_is_hidden(prepared: Prepared) -> str | None:
    """Noise shows only in how rows disagree about the same columns."""
    margins = prepared.margins
    if np.count_nonzero(margins.row_counts) < 2:
        return "only one row has values"
    if np.count_nonzero(margins.col_counts) < 2:
        return "only one column has values (if it is one sample, add --transpose)"
    if np.count_nonzero(margins.row_counts * prepared.scaling.scale) < 2:
        return "only one row varies"
    return "no column is seen by two rows" if margins.col_counts.max() < 2 else None


def warn_of_values_beyond(prepared: Prepared, bounds: Bounds, journal: Journal) -> None:
    """Noise puts some values past a true bound, but hardly ever most of a row."""
    if np.isinf(bounds).all():
        return
    low, high = prepared.rows.quantiles(np.array([0.25, 0.75])).T
    if (beyond := (low > bounds.upper) | (high < bounds.lower)).any():
        journal.warn(
            "outside-bounds",
            f"most values of {counted(int(beyond.sum()), 'row')} lie outside --bounds, so the "
            f"estimates sit on a bound: {name_where(prepared.matrix.row_labels, beyond)}",
        )


class Ties(NamedTuple):
    """Groups of rows that share too few columns. Each needs about `wanted` more with the rest."""

    of_rows: Array
    of_columns: Array  # the group of the rows that saw it, or -1 if that is not just one
    wanted: int


def warn_of_groups(prepared: Prepared, journal: Journal) -> Array | None:
    """Warn if the rows fall into groups that share no column, and then give each row's group."""
    matrix = prepared.matrix
    active = (prepared.margins.row_counts > 0) & (prepared.scaling.scale != 0)
    groups = row_groups(matrix, active, prepared.sample)
    leaders = np.flatnonzero(active & (groups == np.arange(len(groups))))
    if len(leaders) < 2:
        return None
    names = name_some([matrix.row_labels[row] for row in leaders.tolist()])
    journal.warn(
        "unlinked-groups",
        f"the rows form {len(leaders):,} groups that share no column, so items of different "
        f"groups cannot be compared; the groups begin with rows {names}, and birctl suggest lists "
        "cells that would tie them",
    )
    return groups


def ties_of(matrix: PartialMatrix, groups: Array, noise_share: float) -> Ties:
    """For rows in these `groups`."""
    of_columns = matrix.per_column(partial(_sole_group, groups))
    shared = np.count_nonzero((of_columns < 0) & (matrix.per_column(Block.col_sums) > 0))
    return Ties(groups, of_columns, max(1, int(np.ceil(_needed_links(noise_share))) - int(shared)))


def _sole_group(groups: Array, block: Block) -> Array:
    low = block.col_reduce(np.minimum, groups, len(groups))
    return np.where(low == block.col_reduce(np.maximum, groups, -1), low, -1)


def _needed_links(noise_share: float, cells: float = 2) -> float:
    """L columns of so many `cells` fix an offset to sqrt(4 noise_share / (cells L)) sds."""
    return max(LEAST_LINKS, 4 * noise_share / max(cells, 2) / MOST_OFFSET_ERROR**2)


def why_rows_disagree(prepared: Prepared, units: Scaling) -> str | None:
    """A warning if the rows correlate as noise might. `units` centre each, and turn it to rise."""
    if not prepared.own.scale.any():
        return "no row varies, so the data give no order"
    agreement, error = row_agreement(units.standardise(prepared.sample, RESIDUAL_CLIP))
    if error == np.inf or agreement >= min(CLEAR * error, AMPLE_AGREEMENT):
        return None
    return (
        "a single order explains the data badly: rows correlate by only "
        f"{max(agreement, 0):.2f} on average, as noise alone might; see birctl evaluate"
    )


def row_agreement(sample: Block) -> tuple[float, float]:
    """The mean correlation of two rows in a column, and its standard error in pure noise."""
    x = sample.values
    counts = sample.col_sums()
    pairs = float(counts @ (counts - 1))
    if not (pairs and x.any()):
        return 0.0, np.inf
    squares = sample.col_sums(x * x)
    products = np.sum(sample.col_sums(x) ** 2 - squares)
    return float(ratio(products, squares @ (counts - 1))), float(np.sqrt(2 / pairs))


def warn_of_weak_link(prepared: Prepared, noise_share: float, journal: Journal) -> Array | None:
    """Warn where few columns tie two groups, and then give each row's group.

    `noise_share` is that of a typical cell's variance.
    """
    axis, matrix = prepared.design_axis, prepared.matrix
    link = None if axis is None else weakest_link(matrix, axis)
    cells = prepared.margins.cells / np.count_nonzero(prepared.margins.col_counts)
    if not (link and 0 < link.columns < _needed_links(noise_share, cells)):
        return None
    seen = prepared.margins.row_counts > 0
    smaller = min(link.first_side & seen, ~link.first_side & seen, key=np.count_nonzero)
    journal.warn(
        "unlinked-groups",
        f"the rows {name_where(matrix.row_labels, smaller)} share only "
        f"{counted(link.columns, 'column')} with the others, which ties the two groups too "
        "weakly to compare their items; birctl suggest lists cells that would tie them, or else "
        "rank each group alone with --values",
    )
    return np.asarray(link.first_side, int)
