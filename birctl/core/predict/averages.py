"""What each item would average over all rows, which is what a rank goes by.

    S_j = E[G(t_j)] + (1 / 2) sum_i w_i r_ij,   G = sum_i w_i g_i,

where r_ij are the residuals of the cells that were seen. So a gap counts as its fitted value, and a
mark as halfway between itself and its fitted value. The first term is efficient where the model
holds, and the second does not need it to. Both rise with every mark, because the positions t_j are
found here under Gaussian noise, or by Huber's method, neither of which ever sets a mark aside.

The variance of S_j is that of G(t_j), plus the square of the second term, plus (1 / 4) sum_i
(w_i r_ij)^2, which is how far S_j would move with other rows like these in the table.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.copies import Copies
from birctl.core.model.e_step import EStep
from birctl.core.model.likelihoods.measured import Measured
from birctl.core.model.likelihoods.planned import Planned
from birctl.core.model.model import Model
from birctl.core.model.posterior import Posterior
from birctl.core.stats.noise_densities import GAUSSIAN
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query

# The share of its residual that a mark keeps.
OWN_SHARE = 0.5
# A row's say is its ratio of signal to noise, which levels off at this many times the typical one.
# So no row has more than three times the say of a typical row.
MOST_SAY = 2.0
# Under Student's t with nu degrees of freedom, Huber's corner lies at nu less this many sds. So it
# fades out toward the Gaussian, and ranks do not jump when a new mark changes the density.
CORNER_SHORTFALL, LAPLACE_DOF = 0.4, 4
# Each turn of his method leaves a slip about its row's share of the pull that it had.
HUBER_TURNS = 8
# Past the corner a residual grows as its log, up to this many corners. So a higher mark still
# counts for more, and a typing error carries no item far.
MOST_BENDS = 5.0


class Averages(NamedTuple):
    """S and its variance for some columns, in sds of G."""

    means: Array
    variances: Array
    between_rows: Array  # the part of those that is the chance in which rows the table has


@dataclass(frozen=True)
class Averager:
    """Works out S for columns in standard units, at the cost of one E-step."""

    posterior: Posterior
    e_step: EStep
    say: Array  # each row's share of the variation in G
    weights: Array  # w_i, of a cell
    curve: Array  # G on the grid, with the mean 0

    @classmethod
    def of(cls, posterior: Posterior, plan_power: float) -> Averager:
        """The evidence of planned gaps counts to the power `plan_power`."""
        model, axis, rows = posterior.model, posterior.model.curves.axis, len(posterior.cells)
        copies = model.copies or Copies(np.arange(rows), np.ones(rows))
        used = (posterior.cells > 0) & (posterior.scaling.scale != 0)
        signal, noise = posterior.reported_variances
        clarity = used * signal / (noise + _curve_error(posterior))
        clarity = ratio(clarity, 1 + ratio(clarity, MOST_SAY * _typical(clarity, copies.say)))
        say = clarity / np.bincount(copies.groups)[copies.groups]
        weights, say = ratio(clarity, say.sum() * np.sqrt(signal)), ratio(say, say.sum())
        curve = axis.on_grid(ratio(say, np.sqrt(signal)) @ np.nan_to_num(posterior.responses))
        e_step = _for_ranking(posterior, copies, used, plan_power)
        return cls(posterior, e_step, say, weights * copies.say, curve - curve @ posterior.mass)

    def place(self, standard: Block) -> ColumnPosterior:
        """Under heavy tails, by Huber's method: far marks are drawn in to the fit, in turns."""
        if self.posterior.model.noise.density.is_gaussian:
            return self.e_step.place(standard).posterior
        heights, limit = self.posterior.model.curves.heights, self._corners(standard)
        low, high = (standard.of_rows(heights[:, end]) for end in (0, -1))
        for _ in range(HUBER_TURNS):
            drawn_in = standard.values.clip(low - limit, high + limit)
            placed = self.e_step.place(standard, measured_as=drawn_in).posterior
            low = high = standard.products(heights, placed.moments[:, : heights.shape[1]])
        return placed

    def _corners(self, standard: Block) -> Array:
        noise = self.e_step.model.noise
        excess = noise.excess(standard)
        sds = np.sqrt(standard.of_rows(noise.variances) + (0 if excess is None else excess))
        dof = getattr(self.posterior.model.noise.density, "dof", LAPLACE_DOF)
        return np.asarray((dof - CORNER_SHORTFALL) * sds)

    def of_standard(self, standard: Block) -> Averages:
        """For a block in standard units."""
        noise, placed = self.posterior.model.noise, self.place(standard)
        signal = self.posterior.signal(placed.moments, Query.observed(standard))
        residuals = standard.values - signal.expected
        if standard.sides is not None:
            # A cell counts for as far as its limit excludes the fitted value.
            residuals *= standard.sides * residuals <= 0
        if not noise.density.is_gaussian:
            bend = self._corners(standard)
            residuals = bend * np.arcsinh(residuals / bend).clip(-MOST_BENDS, MOST_BENDS)
        if (excess := noise.excess(standard)) is not None:
            # The part of a residual that a known error explains says nothing of the item.
            assert standard.errors is not None
            residuals *= (1 - standard.errors**2 / (signal.noise + excess)).clip(0)
        terms = OWN_SHARE * standard.of_rows(self.weights) * residuals
        say = (
            standard.of_rows(self.posterior.model.copies.say) if self.posterior.model.copies else 1
        )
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


def _for_ranking(posterior: Posterior, copies: Copies, used: Array, plan_power: float) -> EStep:
    """The E-step in which no mark is set aside, and no row is trusted more than a typical one."""
    model, curves, noise = posterior.model, posterior.model.curves, posterior.model.noise
    variances = noise.variances / noise.density.information
    if noise.factors is not None:
        variances = variances * (noise.factors @ posterior.knot_weights)
    variances = variances + _curve_error(posterior)
    even = replace(noise, density=GAUSSIAN, variances=variances, factors=None)
    clarity = used * posterior.signal_variances / variances
    say = copies.say * ratio(np.minimum(clarity, _typical(clarity, copies.say)), clarity, 1)
    others = [
        replace(each, power=plan_power) if isinstance(each, Planned) else each
        for each in model.likelihoods[1:]
    ]
    e_step = EStep.of(Model(curves, even, (Measured(), *others), copies._replace(say=say)))
    # A pile or a gap has no value to draw in, so its own heavy tail must allow for slips.
    tails = replace(even, density=noise.density, variances=variances * noise.density.information)
    tables = (each.table(curves, tails, float) for each in others)
    return replace(e_step, tables=(e_step.tables[0], *tables))


def _curve_error(posterior: Posterior) -> Array:
    """A row's curve is off at all of a column's likely places alike, as if the row were noisier.

    The mean is harmonic, so that it leans on the part of the axis where the row has its cells.
    """
    return np.asarray(1 / (1 / posterior.model.curves.variances @ posterior.knot_weights))


def _typical(clarity: Array, say: Array) -> Array:
    """The geometric mean, in which careless rows count for little and near copies once."""
    if not (clarity > 0).any():
        return np.ones(())
    weights = say * np.minimum(clarity, np.median(clarity[clarity > 0]))
    return np.asarray(np.exp(np.average(np.log(clarity + 1e-300), weights=weights)))
