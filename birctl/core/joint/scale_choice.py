"""Choose each row's transform by the likelihood, with its Jacobian, of trial fits on a few cells.

Rows of one kind (shares or percentages, and other values that are not negative) vote together, and
a row goes its own way only on strong evidence.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from birctl.base.arrays import Array, position_labels
from birctl.base.journal import silent
from birctl.core.model.fit import trial_fit
from birctl.core.prepare.diagnostics import why_noise_is_hidden
from birctl.core.prepare.margins import margins_of
from birctl.core.prepare.prepared import Prepared, prepare, transformed
from birctl.core.prepare.row_sample import RowSample
from birctl.core.prepare.scaling import moments
from birctl.core.prepare.starts import additive_starts, factor_start
from birctl.core.prepare.transforms import KINDS, LINEAR, LOG, LOGIT, Transform
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block

# These tell scales apart to about 0.02 in log likelihood per cell.
TRIAL_CELLS = 4000
# A trial takes enough rows and columns for this many cells in each, up to this many of either.
CELLS_PER_LINE, MOST_LINES = 8, 2000
# A transform must gain this much per cell, and this much in all. A log asks for
# more, since undoing it magnifies the errors of large values without bound.
LEAST_GAINS, LEAST_TOTAL_GAIN = np.array([0, 0.07, 0.015]), 8.0
# Sds are in proportion to means if dividing by the mean leaves this share of their logs' variance.
PROPORTIONAL_SHARE = 0.2
# A few rows cannot carry the vote: the gain counts as at most this much above the median row's.
MOST_ABOVE_MEDIAN = 0.03
# A row leaves the choice of its kind only for this much per cell, and in all.
OWN_GAIN, OWN_TOTAL_GAIN = 0.5, 30.0
# With fewer distinct values a row holds ratings or answers, which no transform makes more even.
LEAST_DISTINCT = 12
# In winsorised sds of a row's logs. One value beyond it would call for a log all by itself.
OUTLYING_LOG = 4.5
# In interquartile ranges above the upper quartile. A column so far out squeezes the others into
# less than a trial fit resolves, which counts against the linear scale only.
FAR_COLUMN = 3.0


def chosen_transform(prepared: Prepared, allowed: Array, together: bool, side: int) -> Transform:
    """Only `allowed` rows may be transformed. With `together`, all rows get the same.

    `side` is 1 if low values go missing, -1 if high ones do, and else 0.
    """
    margins, values, height = prepared.margins, prepared.rows.values, len(allowed)
    # Rows in one unit are of one kind: if some have negative values, the rest only happen not to.
    alike = (margins.row_counts > 0) & ((prepared.scale_variance == 0) | together)
    allowed = allowed & _throughout(margins.row_min >= 0, alike) & (margins.row_max > 0)
    coarse = _is_coarse(prepared.rows)
    allowed &= ~np.where(alike, 2 * np.count_nonzero(coarse & alike) > alike.sum(), coarse)
    if not allowed.any() or (together and not allowed[margins.row_counts > 0].all()):
        return Transform.none(height)
    least = np.min(values, axis=1, where=values > 0, initial=np.inf)
    least = np.where(allowed, least.min() if together else np.minimum(least, margins.row_max), 1)
    of_kinds = partial(Transform.of, margins=margins, least_positive=least)
    bounded = allowed & _throughout(margins.row_max <= of_kinds(allowed).top, alike)
    candidates = {LOG: of_kinds(LOG * allowed), LOGIT: of_kinds(LOGIT * bounded)}
    candidates = {kind: each for kind, each in candidates.items() if _bends(each, values)}
    if not candidates:
        return Transform.none(height)
    cells, gains = _gains(prepared, candidates, of_kinds(LOG * allowed), side)
    kinds = np.zeros(height)
    for group, options in (bounded, gains), (allowed & ~bounded, gains[:LOGIT]):
        best = _voted(options[:, group], cells[group], _least_gains(prepared, group))
        margin = np.inf if together else np.maximum(OWN_GAIN * cells, OWN_TOTAL_GAIN)
        # Near zero a logit is a log, so a row has no cause to leave one for the other.
        own = options.argmax(axis=0) if best == LINEAR else LINEAR
        apart = (options.max(axis=0) if best == LINEAR else 0) - options[best] > margin
        kinds[group] = np.where(apart, own, best)[group]
    return of_kinds(kinds)


def _throughout(holds: Array, alike: Array) -> Array:
    return np.asarray(holds & (~alike | holds[alike].all()))


def _is_coarse(sample: RowSample) -> Array:
    """A short row counts as coarse if the short rows together have few distinct values."""
    few = 1 + np.count_nonzero(np.diff(sample.values) > 0, axis=1) < LEAST_DISTINCT
    short = few & (sample.counts < 2 * LEAST_DISTINCT)
    pooled = np.unique(sample.values[short][:MOST_LINES])
    return np.asarray(few & ~(short & (np.count_nonzero(~np.isnan(pooled)) >= LEAST_DISTINCT)))


def _bends(transform: Transform, values: Array) -> bool:
    """The gain per cell is at most about the variance of the log slope across a row."""
    rows = np.flatnonzero(transform.kind)
    rows = rows[:: 1 + len(rows) // MOST_LINES]
    if not len(rows):
        return False
    slopes = np.ma.masked_array(
        transform.log_slope(values[rows], rows[:, None]), np.isnan(values[rows])
    )
    return bool(slopes.var(axis=1).max() > 3 * LEAST_GAINS[LOGIT])


def _least_gains(prepared: Prepared, group: Array) -> Array:
    """Where rows' sds are in proportion to their means, as for intensities, a log asks no more."""
    location, sd = prepared.own.location, prepared.own.scale
    rows = group & (sd > 0) & (location > 0)
    if rows.sum() < CELLS_PER_LINE:
        return LEAST_GAINS
    proportional = np.var(np.log(sd[rows] / location[rows])) < PROPORTIONAL_SHARE * np.var(
        np.log(sd[rows])
    )
    return np.minimum(LEAST_GAINS, LEAST_GAINS[LOGIT]) if proportional else LEAST_GAINS


def _voted(gains: Array, cells: Array, least: Array) -> int:
    """The kind with the best gain per cell, if that is clear of the linear scale's."""
    if not cells.any():
        return LINEAR
    medians = np.median(np.repeat(ratio(gains, cells), cells, axis=1), axis=1)
    per_cell = np.minimum(gains.sum(axis=1) / cells.sum(), medians + MOST_ABOVE_MEDIAN)
    surplus = per_cell - least[: len(gains)]
    return int(np.argmax(surplus * (surplus > 0) * (gains.sum(axis=1) > LEAST_TOTAL_GAIN)))


def _gains(
    prepared: Prepared, candidates: dict[int, Transform], logs: Transform, side: int
) -> tuple[Array, Array]:
    """Each row's cells in the trial, and kinds x rows: its gain over the linear scale."""
    block, rows = _trial_cells(prepared, logs, side)
    cells, gains = np.zeros(len(logs.kind), int), np.zeros((len(KINDS), len(logs.kind)))
    matrix = replace(prepared.matrix, row_labels=position_labels(len(rows)))
    matrix = matrix.holding(block, position_labels(block.width))
    if len(block.values) < LEAST_TOTAL_GAIN:
        return cells, gains
    plain = prepare(matrix, margins_of(matrix, prepared.margins.seed))
    if why_noise_is_hidden(plain):
        return cells, gains
    for kind, transform in {LINEAR: Transform.none(len(cells)), **candidates}.items():
        transform = Transform(*(part[rows] for part in transform))
        trial = transformed(plain, transform, False)
        # In its own units every row has as much freedom on one scale as on another.
        trial = replace(trial, scaling=trial.own)
        if prepared.design_axis is None:
            start = factor_start(trial, True, silent)
        else:
            *_, start = additive_starts(trial, True)
        jacobian = block.row_sums(transform.log_slope(block.values, block.rows))
        gains[kind, rows] = trial_fit(trial, start)[0] + jacobian * (start.scaling.scale != 0)
    gains[list(candidates)] -= gains[LINEAR]
    gains[LINEAR], cells[rows] = 0, block.row_sums()
    return cells, gains


def _trial_cells(prepared: Prepared, logs: Transform, side: int) -> tuple[Block, Array]:
    """Random rows and columns, without outliers and the piles at each row's ends; and the rows."""
    margins = prepared.margins
    seen, width = np.flatnonzero(margins.row_counts), np.count_nonzero(margins.col_counts)
    share = margins.cells / (len(seen) * width)
    lines = max(np.sqrt(TRIAL_CELLS / share), TRIAL_CELLS / (share * width), CELLS_PER_LINE / share)
    count = int(min(len(seen), lines, MOST_LINES))
    rows = np.sort(seen[np.argsort(margins.keys("scale").rows(1)[seen, 0])[:count]])
    least = int(min(CELLS_PER_LINE / share, MOST_LINES))
    block = prepared.matrix.gather(margins.random_columns(TRIAL_CELLS * len(seen) // count, least))
    kept = (
        np.isin(block.rows, rows)
        & ~_misleading_columns(prepared.scaling.standardise(block), side)[block.cols]
    )
    for end in margins.row_min, margins.row_max:
        at_end = block.values == block.of_rows(end)
        kept &= ~(at_end & block.of_rows(block.row_sums(at_end) > 1))
    sample = prepared.rows
    sample = RowSample(logs.forward(sample.values[rows], rows[:, None]), sample.counts[rows])
    usual = moments(sample, np.nanmax(sample.values, axis=1) - sample.values[:, 0])
    block = block.only(kept)
    block = replace(block, height=count, rows=np.searchsorted(rows, block.rows).astype(np.int32))
    away = np.abs(logs.forward(block.values, rows[block.rows]) - block.of_rows(usual.location))
    return block.only(away <= OUTLYING_LOG * block.of_rows(usual.scale)), rows


def _misleading_columns(standard: Block, side: int) -> Array:
    """Far ones, and the half nearer a detection limit, which cuts their noise short."""
    levels = standard.col_medians()
    if not len(standard.values):
        return np.zeros(len(levels), bool)
    low, middle, high = np.quantile(levels[standard.col_sums() > 0], [0.25, 0.5, 0.75])
    is_near = (side * (middle - levels) > 0) & (len(levels) >= 2 * CELLS_PER_LINE)
    return np.asarray(is_near | (levels > high + FAR_COLUMN * (high - low)))
