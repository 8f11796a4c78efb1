"""What version 3 ranks by: a mean over all rows, with weights that it learned.

    S_j = E[G(t_j)] + (1 / 2) sum_i w_i r_ij,   G = sum_i w_i g_i,

where r_ij are the residuals of the cells that were seen. So a gap counts as its fitted value, and a
mark as halfway between itself and its fitted value. The first term is efficient where the model
holds, and the second does not need it to. Both rise with every mark, because the positions t_j are
found here under Gaussian noise, or by Huber's method, neither of which ever sets a mark aside.

The variance of S_j is that of G(t_j), plus the square of the second term, plus (1 / 4) sum_i
(w_i r_ij)^2, which is how far S_j would move with other rows like these in the table.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.model.posterior import Posterior
from birctl.core.predict.placing import Placer, curve_error, even_variances, typical_clarity
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query

# The share of its residual that a mark keeps.
OWN_SHARE = 0.5
# A row's say is its ratio of signal to noise, which levels off at this many times the typical one.
# So no row has more than three times the say of a typical row.
MOST_SAY = 2.0


class Averages(NamedTuple):
    """S and its variance for some columns, in sds of G."""

    means: Array
    variances: Array
    between_rows: Array  # the part of those that is the chance in which rows the table has


@frozen
class Averager:
    """Works out S for columns in standard units, at the cost of one E-step."""

    placer: Placer
    weights: Array  # w_i, of a cell
    curve: Array  # G on the grid, with the mean 0

    @classmethod
    def of(cls, posterior: Posterior, plan_power: float) -> Averager:
        """The evidence of planned gaps counts to the power `plan_power`."""
        axis, (signal, noise) = posterior.model.curves.axis, posterior.reported_variances
        counted = posterior.model.shared.say if posterior.model.shared else np.ones(len(signal))
        clarity = posterior.varies * signal / (noise + curve_error(posterior))
        clarity = ratio(clarity, 1 + ratio(clarity, MOST_SAY * typical_clarity(clarity, counted)))
        say = clarity / posterior.model.group_sizes
        weights, say = ratio(clarity, say.sum() * np.sqrt(signal)), ratio(say, say.sum())
        curve = axis.on_grid(ratio(say, np.sqrt(signal)) @ np.nan_to_num(posterior.responses))
        fitted = posterior.model.noise
        tails = replace(
            fitted, variances=even_variances(posterior) * fitted.density.information, factors=None
        )
        placer = replace(Placer.of(posterior, plan_power, tails), say=say)
        return cls(placer, weights * counted, curve - curve @ posterior.mass)

    @property
    def posterior(self) -> Posterior:
        """Of the fit."""
        return self.placer.posterior

    def of_standard(self, standard: Block) -> Averages:
        """For a block in standard units."""
        placed, shared = self.placer.place(standard), self.posterior.model.shared
        signal = self.posterior.signal(placed.moments, Query.observed(standard))
        terms = OWN_SHARE * standard.of_rows(self.weights) * self.placer.residuals(standard, signal)
        say = standard.of_rows(shared.say) if shared else 1
        fitted, shift = placed.on_grid @ self.curve, standard.col_sums(terms)
        variances = np.maximum(placed.on_grid @ self.curve**2 - fitted**2, 0)
        # Rounded, so that equal columns tie whatever the order of the sums.
        means = (fitted + shift).round(11)
        between_rows = standard.col_sums(terms**2 / say)
        return Averages(means, variances + shift**2 + between_rows, between_rows)

    def __call__(self, block: Block) -> Array:
        """Columns x 3: the `Averages` of a block in the data's units. An empty column has NaN."""
        standard = self.posterior.units.standardise(block)
        means, *variances = self.of_standard(standard)
        placed = (standard.col_sums() > 0) | (self.posterior.limit is not None)
        return np.column_stack([np.where(placed, means, np.nan), *variances])
