"""Cells of which it is known only that y = g_i(t_j) + noise lies past a limit of their row.

All such cells of a row have the same log likelihood, so it is one table, rows x grid points, and
both steps of EM stay matrix products that are linear in the observed cells:

    E-step   log p(t_q | j) gains sum_i [cell ij is of the kind] table_iq
    M-step   each row's cells of the kind give their posterior mass on the grid, N_iq
"""

from __future__ import annotations

import numpy as np
from numpy.typing import DTypeLike

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.model.curves import Curves, RowSums
from birctl.core.model.likelihoods.protocol import Likelihood
from birctl.core.model.noise import Noise
from birctl.core.stats.censoring import Evidence, Limit


@frozen
class Censored(Likelihood):
    """What piles and detection limits have in common. Their statistics are the masses N."""

    limit: Limit

    def sums(self, statistics: Array, curves: Curves, noise: Noise) -> RowSums:
        """The masses as the Gaussian observations that a Newton step takes them for."""
        evidence, limit = noise.evidence(self.limit, curves), self.limit.at(np.s_[:, None])
        scales = noise.on_grid(curves.axis)
        # The score in log s of a value past the limit c is -slope (c - g) s^2 / (s^2 + w^2).
        score = evidence.slope * (limit.level - curves.grid_heights)
        score *= scales / (scales + limit.blur**2)
        return newton_sums(statistics, evidence.slope, evidence.information, score, curves, noise)


def log_table(evidence: Evidence, curves: Curves, dtype: DTypeLike) -> Array:
    """E[log p] over the curves' posterior, to second order: log p - information Var[g] / 2."""
    table = evidence.log_chance - evidence.information * curves.grid_variances / 2
    return np.asarray(table.astype(dtype, copy=False))


def newton_sums(
    mass: Array, slope: Array, information: Array, score: Array, curves: Curves, noise: Noise
) -> RowSums:
    """The sums of a `mass` of cells on the coarse grid, from the derivatives of their log p.

    In g, log p is taken as a Gaussian observation at g + slope / information, with that precision.
    The sums' errors exceed sigma^2 times their cells by the `score` in log s, so that the noise
    step stops where the score is zero.
    """
    size, features = len(curves.axis.knots), curves.axis.coarse.features
    variances, precision = noise.variances[:, None], mass * information
    cells = mass * np.maximum(information * noise.on_grid(curves.axis), -score)
    errors = (cells + mass * score + precision * curves.grid_variances).sum(axis=1)
    target = variances * (mass * slope + precision * curves.grid_heights) @ features[:, :size]
    gram, support = variances * precision @ features[:, size:], mass @ features[:, :size]
    sums = RowSums(target, gram, np.zeros(len(mass)), cells.sum(axis=1), support)
    return sums._replace(squares=noise.variances * errors - sums.errors(curves))
