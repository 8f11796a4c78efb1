"""Simulate the error of the monotone fit's prediction of a new measurement."""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.axis import hat_functions
from birctl.core.model.curves import Curves
from birctl.core.model.posterior import Posterior, Signal
from birctl.core.prepare.keys import Dice
from birctl.core.stats.normal import normal_cdf
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query


class MonotoneErrors:
    """At the cells of `query`, over the `signal`'s sd."""

    def __init__(self, posterior: Posterior, standard: Block, query: Query, signal: Signal) -> None:
        self._posterior, self._query, self._signal = posterior, query, signal
        self._below = np.cumsum(posterior.e_step.place(standard).posterior.on_grid, axis=1)

    def __call__(self, dice: Dice) -> Array:
        """One draw, with Gaussian noise."""
        return self.with_noise(dice, dice.cells(self._query))

    def with_noise(self, dice: Dice, noise: Array) -> Array:
        """(g*(t*) - E[g(t)] + s e) / sd, for a drawn curve g*, position t* and `noise` e."""
        posterior, signal, axis = self._posterior, self._signal, self._posterior.model.curves.axis
        size = len(axis.knots)
        normals = dice.named("curves").rows(size + 1)
        heights = drawn_heights(posterior.model.curves, normals[:, 1:])
        heights += np.sqrt(posterior.extrapolation) * normals[:, :1]
        points = (self._below[:, :-1] < normal_cdf(dice.named("positions").columns(1))).sum(axis=1)
        drawn = self._query.products(heights, hat_functions(axis.places[points], size))
        return np.asarray((drawn - signal.mean + np.sqrt(signal.noise) * noise) / signal.sd)


def drawn_heights(curves: Curves, normals: Array) -> Array:
    """m x K: a Markov chain along the knots with the posterior's variances and covariances."""
    sd = np.sqrt(curves.variances)
    correlation = np.clip(ratio(curves.covariances, sd[:, 1:] * sd[:, :-1]), -1, 1)
    chain = normals.copy()
    for knot, rho in enumerate(correlation.T):
        chain[:, knot + 1] = rho * chain[:, knot] + np.sqrt(1 - rho**2) * normals[:, knot + 1]
    return np.asarray(curves.heights + sd * chain)
