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
from birctl.core.stats.conventions import EM_STEPS
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block

# This share of the values is taken to stray even where none was seen to, since those past the limit
# never are seen. It counts as so many plain cells.
LEAST_STRAYS, PLAIN_CELLS = 0.02, 10
# The share of irregular columns starts here, which counts as this many columns. It then takes about
# three unexplained gaps to be irregular.
FIRST_IRREGULAR, FIRST_COLUMNS = 0.015, 100
# Up to about this many columns with gaps like no other's are switched off; many more are lost.
LONE_SWITCHES = 6


class Strays(NamedTuple):
    """The `share` of stray values, that of `irregular` columns, and that of those that are `low`."""

    share: float = LEAST_STRAYS
    irregular: float = FIRST_IRREGULAR
    low: float = 1.0

    @classmethod
    def of(cls, fit: Fit) -> Strays | None:
        """None without a detection limit."""
        posterior, sample = fit.posterior, fit.problem.sample
        if not posterior.limit:
            return None
        log_odds, irregular = _irregular_log_odds(posterior, sample), FIRST_IRREGULAR
        for _ in range(EM_STEPS):
            chances = _chances(log_odds, irregular)
            irregular = (chances.sum() + FIRST_COLUMNS * FIRST_IRREGULAR) / (
                len(chances) + FIRST_COLUMNS
            )
        odd = sample.compressed(chances >= min(0.5, chances.max()))
        gaps = odd.spread(0.0, fill=1) - 1 + odd.col_sums() / odd.height
        gaps = ratio(gaps, np.linalg.norm(gaps, axis=0))
        # The mean squared correlation of two such columns' gaps, beyond what chance gives.
        alike = (np.sum((gaps.T @ gaps) ** 2) - odd.width) / max(odd.width * (odd.width - 1), 1)
        lone = chances.sum() * (1 - np.sqrt(np.clip(alike - 1 / odd.height, 0, 1))) ** 4
        share = _share_of_strays(posterior, fit.residuals)
        # The more values stray, the likelier they are the cause of an item's scattered gaps.
        lost = (1 - 1 / (1 + (lone / LONE_SWITCHES) ** 4)) * LEAST_STRAYS / share
        return cls(share, float(irregular), float(1 - lost))

    def of_columns(self, columns: Columns) -> tuple[Array, Array]:
        """At the cells that are asked for: the chances that their column is low, and lost."""
        if not columns.posterior.limit:
            return np.zeros(()), np.zeros(())
        log_odds = _irregular_log_odds(columns.posterior, columns.standard)
        chances = columns.query.of_columns(_chances(log_odds, self.irregular))
        return self.low * chances, (1 - self.low) * chances


def sharp(limit: Limit) -> Limit:
    """The limit without its random gaps."""
    return limit._replace(random=0 * limit.random)


def _chances(log_odds: Array, share: float) -> Array:
    return np.asarray(1 / (1 + (1 - share) / share * np.exp(-log_odds.clip(-500))))


def _irregular_log_odds(posterior: Posterior, standard: Block) -> Array:
    """log p(a column's gaps) if any number of them is as likely, less that under its position.

    The first is k! (m - k)! / (m + 1)! for k gaps in m rows. The position is by the values alone.
    """
    model, (gaps,) = posterior.model, posterior.model.of_kind(Undetected)
    placed = EStep.of(model.without(Undetected)).place(standard).posterior.on_coarse_grid
    logs = gaps.table(model.curves, model.noise, float).logs
    terms = logs.sum(axis=0) - standard.mask_and_values()[0].T @ logs + np.log(placed)
    regular = (peak := terms.max(axis=1)) + np.log(np.exp(terms - peak[:, None]).sum(axis=1))
    regular += standard.col_sums(standard.of_rows(np.log1p(-gaps.limit.random)))
    rows, seen = np.count_nonzero(gaps.limit.side), standard.col_sums()
    factorials = np.append(0, np.cumsum(np.log(np.arange(1, standard.height + 2))))
    return np.asarray(factorials[seen] + factorials[rows - seen] - factorials[rows + 1] - regular)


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
