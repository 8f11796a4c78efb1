"""The distribution of a population from which the items were drawn with unequal chances.

The fit describes the sample, whose positions have the masses m_q. The population's are taken as
m_q exp(b . f(t_q)) / Z, for a few smooth functions f. Their coefficients solve the weighted
likelihood equation,

    sum_j w_j (E_b[f | item j] - E_b[f]) = the same without weights at b = 0,

under a ridge prior. So equal weights change nothing. To weigh the items' first posteriors alone
would not do, since each has been drawn toward the sample's middle.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.posterior import Posterior
from birctl.core.stats.conventions import CLEAR, EM_STEPS
from birctl.core.stats.normal import approximate_quantiles
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix

# Cosines of the position's normal score, and the prior sd of the first one's coefficient. Those of
# the others fall with the square of their frequency, since inclusion chances vary smoothly.
WAVES, FIRST_WAVE_SD = 8, 3.0


def of_population(posterior: Posterior, matrix: PartialMatrix, weights: Array) -> Posterior:
    """With the population's masses, and as uncertain as Kish's effective sample size says."""
    weights = weights / weights.max() * (matrix.per_column(Block.col_sums) > 0)
    size, axis = weights.sum() ** 2 / (weights @ weights), posterior.model.curves.axis
    scores = approximate_quantiles(np.cumsum(axis.widths) - axis.widths / 2).clip(-CLEAR, CLEAR)
    frequencies = np.arange(1, WAVES + 1)
    waves = np.cos(np.outer(scores / CLEAR + 1, frequencies) * np.pi / 2)
    ridge, tilt = np.diag(frequencies**4 / FIRST_WAVE_SD**2 / size), np.zeros(WAVES)

    def moments(tilt: Array, weights: Array) -> tuple[Array, Array, Array]:
        factors = np.exp(waves @ tilt)
        mass = posterior.mass * factors / (posterior.mass @ factors)
        sums = matrix.sum(partial(_score_sums, posterior, factors, waves - mass @ waves, weights))
        return mass, sums[0, 1:] / sums[0, 0], sums[1:, 1:] / sums[0, 0]

    unweighted = moments(tilt, np.ones(len(weights)))[1]
    for _ in range(EM_STEPS):
        mass, score, information = moments(tilt, weights)
        step = np.linalg.solve(information + ridge, score - unweighted - ridge @ tilt)
        tilt += step / max(1, np.abs(waves @ step).max())
        if step @ information @ step * size < 1e-3:
            break
    curves, effect = posterior.model.curves, max(np.count_nonzero(weights) / size, 1)
    model = replace(posterior.model, curves=replace(curves, variances=curves.variances * effect))
    return replace(posterior, model=model, mass=mass, columns=max(round(size), 1))


def _score_sums(
    posterior: Posterior, factors: Array, centred: Array, weights: Array, block: Block
) -> Array:
    """The weighted sum of x x', where x is 1 and then an item's E_b[f] - that of the population."""
    chances = posterior.e_step.place(posterior.units.standardise(block)).posterior.on_grid * factors
    x = np.column_stack([np.ones(block.width), chances @ centred / chances.sum(axis=1)[:, None]])
    return np.asarray(x.T * (weights[block.span] * (block.col_sums() > 0)) @ x)
