"""Rows and columns that are no measurements: averages, totals and metadata."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection
from functools import partial

import numpy as np

from birctl.base.advice import Advice, each_with
from birctl.base.arrays import Array, Labels
from birctl.base.journal import Journal
from birctl.base.text import name_some
from birctl.core.prepare.prepared import Prepared
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partition import join_cells
from birctl.matrix.source import Cells, Origin
from birctl.meaning.summaries import summary_lines
from birctl.meaning.words import may_name_identifier, names_metadata, names_summary, shape_of

# On a longer axis only this many lines at each end are suspected.
MOST_LINES, END_LINES = 100, 12
# The numbers are looked at on this many entries of each line, if the axis is no longer than this.
ENTRIES, LONGEST_AXIS = 30, 20_000
# Names are no sign of metadata if more than this share of an axis bears them.
MOST_METADATA = 0.7
# Labels of one shape, such as days, are a series, in which one may well be the mean of others.
LEAST_SERIES = 3
# A line of 0 and 1 is a class if it is alone among at least this many that are measured finely.
LEAST_FINE_LINES = 4
# Identifiers are whole, distinct and at least this large, which marks out of 100 are not.
LEAST_IDENTIFIER = 1000
# Fewer values are distinct by chance.
LEAST_IDENTIFIERS = 4
# Lines share a unit if their sizes are within this factor. One with this share of its values
# outside their range does not.
UNIT_FACTOR, OUTSIDE_SHARE = 3, 0.25
# Most maximum scores are multiples of this, and a top scorer's are so with at most this chance.
ROUND_STEP, ROUND_SHARE, MOST_CHANCE = 5, 0.75, 0.02
# Someone gets this share of a maximum. A line that is further above the rest is in another unit.
LEAST_REACHED = 0.6


def warn_of_extras(prepared: Prepared, confirmed: Collection[str], journal: Journal) -> None:
    """`confirmed` labels were named by an option, and so are meant."""
    matrix = prepared.matrix
    settled = {name.strip() for name in (*confirmed, *matrix.origin.doubted_labels)}
    for axis, labels in enumerate([matrix.row_labels, matrix.col_labels]):
        if len(labels) < 3:
            continue
        at = np.arange(len(labels))
        at = at if len(at) <= MOST_LINES else np.r_[at[:END_LINES], at[-END_LINES:]]
        metadata, summaries, maxima, suspects = np.zeros((4, len(labels)), bool)
        metadata[at] = [names_metadata(labels[k]) for k in at]
        metadata &= metadata.mean() <= MOST_METADATA
        summaries[at] = [names_summary(labels[k]) for k in at]
        shapes = Counter(shape_of(labels[k]) for k in at)
        suspects[at] = [shapes[shape_of(labels[k])] < LEAST_SERIES for k in at]
        if len(labels) > LONGEST_AXIS:
            metadata[:] = False
        elif suspects.any() or metadata.any() or not (axis or prepared.own.scale.all()):
            values = _entries(prepared, axis)
            metadata &= _stands_out(values, metadata)
            metadata |= suspects & _is_class(values)
            maxima[at] = suspects[at] & _is_maximum(values)[at]
            if axis == 0:
                maxima |= _is_constant(prepared, labels, at)
            metadata[at] |= [
                may_name_identifier(labels[k]) and _are_identifiers(values[k]) for k in at
            ]
            summaries[~metadata] |= summary_lines(
                values[~metadata], (suspects & ~summaries)[~metadata]
            )
        for found, what in (
            (metadata, "describe the items, not measure them"),
            (summaries, "sum up others, which then count twice"),
            (maxima & ~metadata & ~summaries, "hold a constant or the most that can be scored"),
        ):
            if named := tuple(
                labels[k] for k in np.flatnonzero(found) if labels[k].strip() not in settled
            ):
                journal.warn("odd-lines", _message(named, what, axis, matrix.origin))


def _entries(prepared: Prepared, axis: int) -> Array:
    """Lines x entries, for the fullest lines of the other axis."""
    counts = prepared.margins.row_counts if axis else prepared.margins.col_counts
    chosen = np.sort(np.argsort(-counts, kind="stable")[:ENTRIES])
    if axis == 0:
        block = prepared.matrix.gather(chosen)
        return block.spread(block.values, np.nan)
    cells = join_cells(list(prepared.matrix.map(partial(_of_rows, chosen))))
    values = np.full((prepared.matrix.shape[1], len(chosen)), np.nan)
    values[cells.cols, np.searchsorted(chosen, cells.rows)] = cells.values
    return values


def _of_rows(rows: Array, block: Block) -> Cells:
    return block.only(np.isin(block.rows, rows)).cells()


def _stands_out(values: Array, named: Array) -> bool:
    """Whether a `named` line is a numbering, or lies outside a unit that the others share."""
    if not named.any() or np.count_nonzero(~named) < 2:
        return False
    sizes = np.fmax.reduce(np.abs(values[~named]), axis=1)
    typical = np.median(sizes[sizes > 0]) if (sizes > 0).any() else 0
    in_one_unit = np.mean((sizes < UNIT_FACTOR * typical) & (UNIT_FACTOR * sizes > typical))
    low, high = np.fmin.reduce(values[~named], axis=None), np.fmax.reduce(values[~named], axis=None)
    for line in (line[~np.isnan(line)] for line in values[named]):
        is_numbering = len(line) >= LEAST_IDENTIFIERS and (np.abs(np.diff(line)) == 1).all()
        is_outside = np.count_nonzero((line < low) | (line > high)) > OUTSIDE_SHARE * len(line)
        is_small = len(line) and UNIT_FACTOR * np.abs(line).max() < typical
        if is_numbering or (in_one_unit >= MOST_METADATA and (is_outside or is_small)):
            return True
    return False


def _is_maximum(values: Array) -> Array:
    """A line at either end that tops all others, in rounder numbers than the best of them have."""
    found, tops = np.zeros(len(values), bool), np.fmax.reduce(values, axis=0)
    for at in {0, 1, len(values) - 1}:
        seen = ~np.isnan(values[at])
        if seen.sum() < LEAST_SERIES or (values[at] < tops).any():
            continue
        others = np.sort(np.nan_to_num(np.delete(values[:, seen], at, axis=0), nan=-1.5), axis=0)
        best = others[-max(2, len(others) // 4) :]
        if np.median(ratio(best[-1], values[at, seen])) < LEAST_REACHED:
            continue
        chance = (np.count_nonzero(best % ROUND_STEP == 0) + 1) / (best.size + ROUND_STEP)
        count = np.count_nonzero(values[at, seen] % ROUND_STEP == 0)
        found[at] = count >= ROUND_SHARE * seen.sum() and chance**count < MOST_CHANCE
    return found


def _is_constant(prepared: Prepared, labels: Labels, at: Array) -> Array:
    """Rows with one value, unless they belong to a series of others, as an easy question does."""
    margins, found = prepared.margins, np.zeros(len(labels), bool)
    constant = (margins.row_min == margins.row_max) & (prepared.rows.counts > LEAST_IDENTIFIERS)
    shapes = {shape_of(labels[k]) for k in at if not constant[k]}
    found[at] = [shape_of(labels[k]) not in shapes for k in at]
    is_answers = np.nanmax(margins.row_max) <= 1
    return np.asarray(found & constant & (bool(shapes) and not is_answers))


def _is_class(values: Array) -> Array:
    binary = np.isin(values, (0, 1)).all(axis=1) & (np.ptp(values, axis=1) == 1)
    distinct = 1 + np.count_nonzero(np.diff(np.sort(values)) > 0, axis=1)
    fine = distinct > 0.7 * np.maximum(np.sum(~np.isnan(values), axis=1), 3)
    is_alone = binary.sum() == 1 and fine.sum() >= max(LEAST_FINE_LINES, 0.7 * len(values))
    return np.asarray(
        binary & is_alone & (values.shape[1] > LEAST_FINE_LINES) & (binary[0] or binary[-1])
    )


def _are_identifiers(line: Array) -> bool:
    values = line[~np.isnan(line)]
    are_whole = (values >= LEAST_IDENTIFIER) & (values == np.floor(values))
    return bool(are_whole.all() and len(np.unique(values)) == len(values) >= LEAST_IDENTIFIERS)


def _message(labels: Labels, what: str, axis: int, origin: Origin) -> str:
    labels, verb = tuple(map(str.strip, labels)), "seems" if len(labels) == 1 else "seem"
    cause = f"{name_some(labels, 8)} {verb} to {what};"
    if not origin.is_file:
        return f"{cause} leave each out of the table"
    is_column = origin.layout == "wide" and bool(axis) != origin.transposed
    confirm = "--values '*' --values" if is_column else "" if axis else "--higher-is-better"
    options = each_with("--drop" if is_column else "--drop-line", labels)
    return Advice(cause, options, f", or keep it with {confirm} and its name" if confirm else "")
