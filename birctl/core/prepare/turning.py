"""Rows that no monotone curve can follow, since they rise and then fall, or the reverse."""

from __future__ import annotations

from functools import partial
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.prepare.prepared import Prepared
from birctl.core.prepare.scaling import Scaling
from birctl.core.prepare.scores import winsorised_standard
from birctl.core.stats.conventions import PRIOR_CELLS, SURE
from birctl.core.stats.factor_analysis import fit_factors, principal_start
from birctl.core.stats.rowwise import mid_ranks, ratio
from birctl.matrix.block import Block

# A row's values are averaged in this many stretches of the order.
STRETCHES = 6
# A row turns if its middle stands out from both ends surely, and by this many row sds.
LEAST_TURN = 0.4
# Other orders are tried in this many directions of the plane of the two leading factors.
DIRECTIONS = 8
# Another order is the true one if it leaves at most this share of what the fitted one leaves.
CLEARLY_LESS = 0.8


def turning_rows(prepared: Prepared, order: Array) -> Array:
    """Along this `order` of the columns."""
    return prepared.matrix.sum(partial(_of_block, prepared.own, _stretches(order))).turns()


def folding_rows(prepared: Prepared, order: Array) -> Array:
    """The rows that turn along another order, if that clearly describes the table better.

    Where many rows turn, the fit folds its order at their peaks, so that they all seem to rise. The
    items then lie on an arch in the plane of the two leading factors, whose base is the true order.
    """
    columns, sample = prepared.margins.random_columns(), prepared.sample
    standard = winsorised_standard(prepared.own, sample)
    matrix = prepared.matrix.holding(standard, ("",) * sample.width)
    guess = prepared.margins.keys("turning").rows(DIRECTIONS) - 0.5
    start = principal_start(matrix, guess, 2, sample.width)
    scores = fit_factors(matrix, start, lambda: None).scores(standard)[0]
    angles = np.pi * np.arange(DIRECTIONS) / DIRECTIONS
    others = np.column_stack([np.cos(angles), np.sin(angles)])[:, : scores.shape[1]] @ scores.T
    fitted, *rest = (_sums(_stretches(each), standard) for each in (order[columns], *others))
    best = min(rest, key=lambda each: each.within.sum())
    return np.asarray(best.turns() & (best.within.sum() < CLEARLY_LESS * fitted.within.sum()))


class _Sums(NamedTuple):
    """Rows x stretches: the number of cells, the sum of their values and that of their squares."""

    counts: Array
    values: Array
    squares: Array

    @property
    def within(self) -> Array:
        """Each row's squares about the means of its stretches."""
        return np.asarray(np.sum(self.squares - ratio(self.values**2, self.counts), axis=1))

    def turns(self) -> Array:
        """Whether some stretch stands clearly above, or below, an earlier one and a later one."""
        means, freedom = ratio(self.values, self.counts), (self.counts - 1).clip(0).sum(axis=1)
        of_cells = (self.within + PRIOR_CELLS) / (freedom + PRIOR_CELLS)
        of_means = ratio(of_cells[:, None], self.counts, np.inf)
        errors = np.sqrt(of_means[:, :, None] + of_means[:, None])
        rises = (means[:, :, None] - means[:, None]) / np.maximum(SURE * errors, LEAST_TURN)
        clear = np.array([rises > 1, rises < -1])
        is_peak = np.any(np.tril(clear), axis=3) & np.any(np.triu(clear), axis=3)
        return np.asarray(np.any(is_peak, axis=(0, 2)))


def _stretches(order: Array) -> Array:
    return (mid_ranks(order.round(9)) * STRETCHES).astype(np.int64)


def _of_block(own: Scaling, stretches: Array, block: Block) -> _Sums:
    return _sums(stretches, winsorised_standard(own, block))


def _sums(stretches: Array, standard: Block) -> _Sums:
    at = standard.rows * STRETCHES + standard.of_columns(stretches)
    terms, shape = (None, standard.values, standard.values**2), (standard.height, STRETCHES)
    return _Sums(*(np.bincount(at, term, np.prod(shape)).reshape(shape) for term in terms))
