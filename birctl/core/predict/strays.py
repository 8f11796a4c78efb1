"""How often a value, or a whole column's gaps, are not what the column's position explains.

Some columns have far more gaps than their position explains. Either the item is switched off in a
group of rows, as a protein is in one kind of sample, and its gaps are low in spite of its position;
or it is often lost for reasons of its own. Under a detection limit such gaps are taken as low,
unless many columns have them, and in rows that have nothing to do with each other.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.fit import Fit
from birctl.core.model.e_step import EStep
from birctl.core.model.likelihoods.undetected import Undetected
from birctl.core.model.posterior import Posterior
from birctl.core.model.residuals import Residuals
from birctl.core.predict.predictor import Columns
from birctl.core.stats.censoring import Limit
from birctl.core.stats.conventions import EM_STEPS, ENTRIES_AT_ONCE, ROWS_AT_ONCE
from birctl.matrix.block import Block

# This share of the values is taken to stray even where none was seen to, since those past the limit
# never are seen. It counts as so many plain cells.
LEAST_STRAYS, PLAIN_CELLS = 0.02, 10
# The first shares of the columns whose gaps are regular, like another irregular column's, and like
# no other's. They count as this many columns. It takes about three unexplained gaps to be
# irregular.
FIRST_SHARES, FIRST_COLUMNS = np.array([0.985, 0.005, 0.01]), 100
# Two columns that are off in the same rows still differ in this share of them.
PATTERN_ERROR = 0.05
# Up to about this many columns with gaps like no other's are switched off; many more are lost.
LONE_SWITCHES = 6


class Strays(NamedTuple):
    """The `share` of stray values, and the `gaps` (rows x P) of the least regular columns.

    `kinds` are the shares of columns that are regular, like one of those, and like none.
    """

    share: float
    gaps: Array
    kinds: Array
    lost: float  # the share of the last kind whose gaps are random

    @classmethod
    def of(cls, fit: Fit) -> Strays | None:
        """None without a detection limit."""
        posterior, sample = fit.posterior, fit.problem.sample
        if not posterior.limit:
            return None
        lone = _log_odds(posterior, sample, np.empty((sample.height, 0)))[:, 2]
        most = min(int(np.sum(lone > 0)), ENTRIES_AT_ONCE // max(sample.height, ROWS_AT_ONCE))
        odd = sample.compressed(np.argsort(np.argsort(-lone.round(9))) < most)
        gaps, kinds = odd.spread(0.0, fill=1) * np.abs(posterior.limit.side)[:, None], FIRST_SHARES
        log_odds = _log_odds(posterior, sample, gaps)
        share = _share_of_strays(posterior, fit.residuals)
        for _ in range(EM_STEPS):
            columns = _chances(log_odds, kinds).sum(axis=0) + FIRST_COLUMNS * FIRST_SHARES
            kinds = columns / columns.sum()
        # The more values stray, the likelier they are the cause of an item's scattered gaps.
        lost = (1 - 1 / (1 + (columns[2] / LONE_SWITCHES) ** 4)) * LEAST_STRAYS / share
        return cls(share, gaps, kinds, float(lost))

    def of_columns(self, columns: Columns) -> tuple[Array, Array]:
        """At the cells that are asked for: the chances that their column is low, and lost."""
        log_odds = _log_odds(columns.posterior, columns.standard, self.gaps)
        _, alike, lone = _chances(log_odds, self.kinds).T
        low, lost = alike + (1 - self.lost) * lone, self.lost * lone
        return columns.query.of_columns(low), columns.query.of_columns(lost)


def sharp(limit: Limit) -> Limit:
    """The limit without its random gaps."""
    return limit._replace(random=0 * limit.random)


def _chances(log_odds: Array, shares: Array) -> Array:
    chances = shares * np.exp(log_odds - log_odds.max(axis=1, keepdims=True))
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


def _log_odds(posterior: Posterior, standard: Block, patterns: Array) -> Array:
    """Columns x 3: log p(a column's gaps) under each kind, less that under its position.

    Any k gaps in m rows have the chance k! (m - k)! / (m + 1)! if any number of them is as likely.
    The position is by the values alone.
    """
    model, (gaps,) = posterior.model, posterior.model.of_kind(Undetected)
    placed = EStep.of(model.without(Undetected)).place(standard).posterior.on_coarse_grid
    logs, mask = gaps.table(model.curves, model.noise, float).logs, standard.mask_and_values()[0]
    terms = logs.sum(axis=0) - mask.T @ logs + np.log(placed)
    regular = np.logaddexp.reduce(terms, axis=1)
    regular += standard.col_sums(standard.of_rows(np.log1p(-gaps.limit.random)))
    rows, seen = np.count_nonzero(gaps.limit.side), standard.col_sums()
    factorials = np.append(0, np.cumsum(np.log(np.arange(1, standard.height + 2))))
    lone = factorials[seen] + factorials[rows - seen] - factorials[rows + 1]
    patterns = patterns * np.abs(gaps.limit.side)[:, None]
    differences = (rows - seen)[:, None] - patterns.sum(axis=0) + 2 * (mask.T @ patterns)
    copies = differences * np.log(PATTERN_ERROR) + (rows - differences) * np.log1p(-PATTERN_ERROR)
    # One of the patterns that equal the column's is taken to be its own.
    copies[(differences == 0) & (np.cumsum(differences == 0, axis=1) == 1)] = -np.inf
    alike = np.logaddexp.reduce(copies, axis=1) - np.log(max(patterns.shape[1] - 1, 1))
    return np.asarray(np.column_stack([regular, alike, lone]) - regular[:, None])


def _share_of_strays(posterior: Posterior, residuals: Residuals) -> float:
    """The share e in which a value is a draw from its row's distribution, whatever its column.

    EM on the seen cells, where each stray stands for 1 / (1 - P_row(past)) of them.
    """
    found = residuals.only(residuals.unbiased & residuals.measured)
    if posterior.model.noise.density.is_gaussian or len(found.errors) < PLAIN_CELLS:
        return LEAST_STRAYS
    rows, spread = found.cells.rows, 1 + found.fit_variance
    mean, variance = posterior.row_moments[:, rows]
    as_stray = np.exp(-((found.cells.values - mean) ** 2) / variance / 2) / np.sqrt(variance)
    assert posterior.limit
    past = sharp(posterior.limit).at(rows).evidence(mean, variance)
    squares, seen = found.errors**2 / spread, 1 - np.exp(past.log_chance)
    share, width = 5 * LEAST_STRAYS, 1.0
    for _ in range(EM_STEPS):
        as_plain = np.exp(-squares / width / 2) / np.sqrt(width * spread * found.noise)
        plain = (1 - share) * as_plain / (share * as_stray + (1 - share) * as_plain + 1e-300)
        strays = np.sum((1 - plain) / (seen + 1e-9))
        share = strays / (strays + plain.sum() + PLAIN_CELLS)
        width = max(plain @ squares / (plain.sum() + 1e-300), 1e-12)
    return max(float(share), LEAST_STRAYS)
