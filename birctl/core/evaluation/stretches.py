"""A test for planned gaps: hide the ends of the stretch that each row saw, and predict them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Journal
from birctl.core.estimator import Given
from birctl.core.evaluation.cross_validation import INTERVAL_LEVEL
from birctl.core.joint.estimator import Fitted
from birctl.core.prepare.margins import margins_of
from birctl.core.prepare.prepared import prepare
from birctl.core.stats.rowwise import interpolate_rows, linear_bins, mid_ranks, ratio
from birctl.matrix.block import Block
from birctl.matrix.partition import join_cells
from birctl.matrix.source import Cells
from birctl.settings import Completion

# At each end of a stretch: enough cells to score, and few enough to leave the rows tied together.
HIDDEN_SHARE = 0.1
# Ranks are binned this finely to find each row's ends.
RANK_BINS = 128
# An end is hidden only if this share of the order lies beyond it.
LEAST_BEYOND = 0.1


class StretchTest(NamedTuple):
    """How well the ends of the rows' stretches are predicted when they are hidden."""

    beyond: float  # the share of the gaps that lie outside their row's stretch
    error: float  # in row sds
    covered: float


def stretch_test(given: Given, theta: Array) -> StretchTest | None:
    """None where the rows saw no stretches."""
    prepared, ranks = given.prepared, mid_ranks(theta)
    if prepared.design_axis is None:
        return None
    below = np.cumsum(prepared.matrix.sum(partial(_rank_counts, ranks)), axis=1)
    counts, bins = (
        prepared.margins.row_counts,
        np.tile(np.linspace(0, 1, RANK_BINS), (len(below), 1)),
    )
    levels = np.array([0.02, HIDDEN_SHARE, 1 - HIDDEN_SHARE, 0.98])
    first, low, high, last = interpolate_rows(below, bins, counts[:, None] * levels).T
    first, last = (np.where(counts > 0, share, 0) for share in (first, 1 - last))
    inside = partial(
        _inside,
        ranks,
        np.where(first > LEAST_BEYOND, low, 0),
        np.where(last > LEAST_BEYOND, high, 1),
    )
    held = join_cells(list(prepared.matrix.map(partial(_ends, inside))))
    if not 0 < len(held.values) < prepared.margins.cells:
        return None
    training = prepared.matrix.derive(partial(_middle, inside))
    fit = Fitted(
        replace(given, prepared=prepare(training, margins_of(training, given.settings.seed))),
        Journal(),
    )
    found = fit.completed(Completion(interval=INTERVAL_LEVEL)).at(held.rows, held.cols)
    errors = ratio(found["A_hat"] - held.values, prepared.own.scale[held.rows])
    covered = (found["lower"] <= held.values) & (held.values <= found["upper"])
    beyond = np.sum(first + last) / np.sum(1 - counts[counts > 0] / len(ranks))
    return StretchTest(
        min(float(beyond), 1), float(np.sqrt(np.mean(errors**2))), float(covered.mean())
    )


def _rank_counts(ranks: Array, block: Block) -> Array:
    places = ranks[block.span][block.cols] * (RANK_BINS - 1)
    return linear_bins(block.rows, places, block.height, RANK_BINS)


def _inside(ranks: Array, low: Array, high: Array, block: Block) -> Array:
    at = ranks[block.span][block.cols]
    return np.asarray((block.of_rows(low) <= at) & (at <= block.of_rows(high)))


def _ends(inside: Callable[[Block], Array], block: Block) -> Cells:
    return block.only(~inside(block)).without_limits().cells()


def _middle(inside: Callable[[Block], Array], block: Block) -> Block:
    return block.only(inside(block))
