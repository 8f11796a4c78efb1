"""The monotone fit as a predictor, which is always in the stack."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.model.axis import hat_functions
from birctl.core.model.curves import Curves
from birctl.core.predict.predictor import Columns, Errors, Prediction, Predictor, Training
from birctl.core.prepare.keys import Dice
from birctl.core.stats.normal import normal_cdf
from birctl.core.stats.rowwise import ratio


@frozen
class MonotoneFit(Predictor):
    """E[y_ij] = E[g_i(t_j)], over the column's position and the row's curve."""

    name: ClassVar[str] = "monotone fit"

    @classmethod
    def fit(cls, training: Training) -> MonotoneFit:
        """All that it needs is in the posterior."""
        return cls()

    def predict(self, columns: Columns) -> Prediction:
        """A censored cell has moved its own g from mu to mu + Var[g] d log p(mu) / d mu.

        One Newton step undoes that.
        """
        signal = columns.signal
        if not columns.censored:
            return Prediction(signal.expected, signal.variance + signal.noise)
        where, limit = columns.censored
        of_place = signal.variance - signal.extrapolation
        placed, spread, noise = columns.censored.of(signal.mean, of_place, signal.noise)
        found, shift = limit.evidence(placed, spread + noise), np.zeros(where.shape)
        shift[where] = -spread * found.slope / (1 - spread * found.information)
        return Prediction(signal.expected + shift * signal.slope, signal.variance + signal.noise)

    def errors(self, columns: Columns) -> Errors:
        """With Gaussian noise."""
        return monotone_errors(columns, lambda dice: dice.cells(columns.query))


def monotone_errors(columns: Columns, noise: Errors) -> Errors:
    """(g*(t*) - E[g(t)] + s e) / sd, for a drawn curve g*, a drawn position t* and this noise e."""
    posterior, signal, curves = columns.posterior, columns.signal, columns.posterior.model.curves
    below, size = np.cumsum(columns.placed.on_grid, axis=1)[:, :-1], len(curves.axis.knots)

    def draw(dice: Dice) -> Array:
        normals = dice.named("curves").rows(size + 1)
        heights = drawn_heights(curves, normals[:, 1:])
        heights += np.sqrt(posterior.extrapolation) * normals[:, :1]
        points = (below < normal_cdf(dice.named("positions").columns(1))).sum(axis=1)
        drawn = columns.query.products(heights, hat_functions(curves.axis.places[points], size))
        return np.asarray((drawn - signal.mean + np.sqrt(signal.noise) * noise(dice)) / signal.sd)

    return draw


def drawn_heights(curves: Curves, normals: Array) -> Array:
    """m x K: a Markov chain along the knots with the posterior's variances and covariances."""
    sd = np.sqrt(curves.variances)
    correlation = np.clip(ratio(curves.covariances, sd[:, 1:] * sd[:, :-1]), -1, 1)
    chain = normals.copy()
    for knot, rho in enumerate(correlation.T):
        chain[:, knot + 1] = rho * chain[:, knot] + np.sqrt(1 - rho**2) * normals[:, knot + 1]
    return np.asarray(curves.heights + sd * chain)
