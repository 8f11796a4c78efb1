"""Step 1, the column positions. An empty column stands at 1/2."""

from __future__ import annotations

from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.core.prepare.keys import RandomKeys
from birctl.core.prepare.margins import Margins
from birctl.core.stats.rowwise import mid_ranks, ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.partition import stable_order


def ranked(scores: Array, margins: Margins) -> Array:
    """Mid-ranks over the number of observed columns: with column means, the paper's q_marg."""
    seen = margins.col_counts > 0
    theta = np.full(len(scores), 0.5)
    theta[seen] = mid_ranks(scores[seen])
    return theta


def quantile_in_random_row(transpose: PartialMatrix, margins: Margins) -> Array:
    """q_i(j) = mean over k in B_i of Heaviside(Z(i, j) - Z(i, k)), in a random row that saw j."""
    keys = margins.keys("row of a column")
    work = partial(_draw_row, RandomKeys(keys.col_words, keys.row_words))
    return np.asarray(transpose.store.reduce(work, _higher_draw)[1])


def mean_quantile(transpose: PartialMatrix, margins: Margins) -> Array:
    """The mean of a column's quantiles within all rows that observe it."""
    totals = transpose.sum(_quantile_sums)
    return ranked(ratio(totals, margins.col_counts).round(12), margins)


def sorted_lines(lines: Block) -> tuple[Array, Array]:
    """The order that sorts the cells by line and then by value, and where each line starts."""
    by_value = np.argsort(lines.values)
    counts = lines.col_sums()
    return by_value[stable_order(lines.cols[by_value])], np.cumsum(counts) - counts


def _quantiles_within_lines(lines: Block) -> Array:
    order, starts = sorted_lines(lines)
    line, values = lines.cols[order], lines.values[order]
    opens_tie = np.ones(len(order), bool)
    opens_tie[1:] = (line[1:] != line[:-1]) | (values[1:] != values[:-1])
    ends = np.append(np.flatnonzero(opens_tie), len(order))
    middles = ((ends[:-1] + ends[1:]) / 2)[np.cumsum(opens_tie) - 1]
    quantiles = np.empty(len(order))
    quantiles[order] = (middles - starts[line]) / lines.col_sums()[line]
    return quantiles


def _quantile_sums(lines: Block) -> Array:
    return lines.row_sums(_quantiles_within_lines(lines))


def _draw_row(keys: RandomKeys, lines: Block) -> Array:
    """For each column of the matrix, the highest draw among these rows and its quantile."""
    draws = keys.cells(lines)
    best, quantile = np.full(lines.height, -1.0), np.full(lines.height, 0.5)
    np.maximum.at(best, lines.rows, draws)
    won = draws == best[lines.rows]
    quantile[lines.rows[won]] = _quantiles_within_lines(lines)[won]
    return np.stack([best, quantile])


def _higher_draw(first: Array, second: Array) -> Array:
    return np.where(first[0] >= second[0], first, second)
