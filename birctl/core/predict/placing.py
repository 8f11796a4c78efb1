"""Place columns for a ranking, so that every mark counts and a higher one never counts for less.

The fit's own E-step sets a stray mark aside, and trusts a precise row the most. Here the noise is
Gaussian, or its tails are met by Huber's method, and no row is trusted more than a typical one.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.e_step import EStep
from birctl.core.model.likelihoods.measured import Measured
from birctl.core.model.likelihoods.planned import Planned
from birctl.core.model.likelihoods.shared import SharedErrors
from birctl.core.model.model import Model
from birctl.core.model.noise import Noise
from birctl.core.model.posterior import Posterior, Signal
from birctl.core.stats.noise_densities import GAUSSIAN, Laplace
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block

# Under Student's t with nu degrees of freedom, Huber's corner lies at nu less this many sds. So it
# fades out toward the Gaussian, and ranks do not jump when a new mark changes the density.
CORNER_SHORTFALL, LAPLACE_DOF = 0.4, 4
# Each turn of his method leaves a slip about its row's share of the pull that it had.
HUBER_TURNS = 8
# Past the corner a residual grows as its log, up to this many corners. So a higher mark still
# counts for more, and a typing error carries no item far.
MOST_BENDS = 5.0


@frozen
class Placer:
    """`say` is each row's share in the order: its signal over its noise, up to a typical row's."""

    posterior: Posterior
    e_step: EStep
    say: Array

    @classmethod
    def of(cls, posterior: Posterior, plan_power: float, tails: Noise | None = None) -> Placer:
        """The evidence of planned gaps counts to the power `plan_power`.

        A pile or a gap has no value to draw in, so it is judged under the noise `tails`. By default
        that has Laplace's tails where the fit's are heavy, which pull as evenly as Huber's do.
        """
        model, curves, noise = posterior.model, posterior.model.curves, posterior.model.noise
        variances = even_variances(posterior)
        even = replace(noise, density=GAUSSIAN, variances=variances, factors=None)
        shared = model.shared or SharedErrors.of(np.full(len(variances), -1))
        counted = shared.powers(slice(None), shared.sizes)
        clarity = posterior.varies * posterior.signal_variances / variances
        share = ratio(np.minimum(clarity, typical_clarity(clarity, counted)), clarity, 1)
        others = [
            replace(each, power=plan_power) if isinstance(each, Planned) else each
            for each in model.without(SharedErrors).likelihoods[1:]
        ]
        others.append(replace(shared, say=shared.say * share))
        e_step = EStep.of(Model(curves, even, (Measured(), *others)))
        tails = tails or (even if noise.density.is_gaussian else replace(even, density=Laplace()))
        tables = (each.table(curves, tails, float) for each in others)
        signal, scatter = posterior.reported_variances
        say = posterior.varies * counted * share * signal / (scatter + curve_error(posterior))
        e_step = replace(e_step, tables=(e_step.tables[0], *tables))
        return cls(posterior, e_step, ratio(say, say.sum()))

    def place(self, standard: Block) -> ColumnPosterior:
        """Under heavy tails, by Huber's method: far marks are drawn in to the fit, in turns."""
        if self.posterior.model.noise.density.is_gaussian:
            return self.e_step.place(standard).posterior
        heights, limit = self.posterior.model.curves.heights, self._corners(standard)
        low, high = (standard.of_rows(heights[:, end]) for end in (0, -1))
        for _ in range(HUBER_TURNS):
            drawn_in = standard.values.clip(low - limit, high + limit)
            placed = self.e_step.place(standard, measured_as=drawn_in).posterior
            low = high = standard.products(heights, placed.hats)
        return placed

    def _corners(self, standard: Block) -> Array:
        sds = np.sqrt(self.e_step.model.noise.at_cells(standard))
        dof = getattr(self.posterior.model.noise.density, "dof", LAPLACE_DOF)
        return np.asarray((dof - CORNER_SHORTFALL) * sds)

    def residuals(self, standard: Block, signal: Signal) -> Array:
        """What each cell says beyond its fitted value, of which `signal` is the law."""
        noise, residuals = self.posterior.model.noise, standard.values - signal.expected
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
        return np.asarray(residuals)


def even_variances(posterior: Posterior) -> Array:
    """Of the even Gaussian noise that would place columns as well as each row does."""
    noise = posterior.model.noise
    at_knots = noise.at_knots * np.ones(len(posterior.knot_weights)) / noise.density.information
    return np.asarray(at_knots @ posterior.knot_weights + curve_error(posterior))


def curve_error(posterior: Posterior) -> Array:
    """A row's curve is off at all of a column's likely places alike, as if the row were noisier.

    The mean is harmonic, so that it leans on the part of the axis where the row has its cells.
    """
    return np.asarray(1 / (1 / posterior.model.curves.variances @ posterior.knot_weights))


def typical_clarity(clarity: Array, say: Array) -> Array:
    """The geometric mean, in which careless rows count for little and near copies once."""
    if not (clarity > 0).any():
        return np.ones(())
    weights = say * np.minimum(clarity, np.median(clarity[clarity > 0]))
    return np.asarray(np.exp(np.average(np.log(clarity + 1e-300), weights=weights)))
