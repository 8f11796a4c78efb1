"""The variational lower bound on log p(z) under Gaussian noise, which compares trial fits."""

from __future__ import annotations

from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.base.parallel import slices
from birctl.core.model.curves import ENTRIES_AT_ONCE
from birctl.core.model.loop import Problem, State
from birctl.core.model.positions import EStep, e_step_for
from birctl.core.model.row_posteriors import tridiagonal
from birctl.matrix.block import Block


def lower_bound(problem: Problem, state: State) -> Array:
    """L = E[log p(z | t, c)] - sum_j KL(p(t_j) | w_j) - sum_i KL(p(c_i) | N(mu, Sigma)).

    w_j is column j's prior: the uniform one, or that of `stretch_prior.py`.
    Returns each row's part, which has a share of the columns' term in proportion to its cells.
    """
    curves, prior, e_step = state.curves, state.prior, e_step_for(state.curves)
    sums = problem.matrix.sum(e_step.totals).rows
    misfit = sums.errors(curves) / curves.noise + sums.cells * np.log(2 * np.pi * curves.noise)
    offsets = (curves.heights - prior.mean).T
    divergence = np.sum(offsets * np.linalg.solve(prior.covariance, offsets), axis=0)
    size = len(prior.mean)
    for rows in slices(len(curves.noise), ENTRIES_AT_ONCE // size**2):
        gram = tridiagonal(sums.gram[rows] / curves.noise[rows, None])
        gain = np.eye(size) + prior.covariance @ gram  # Sigma V_i^-1
        traces = np.einsum("ikk->i", np.linalg.inv(gain))
        divergence[rows] += traces - size + np.linalg.slogdet(gain)[1]
    of_positions = problem.matrix.sum(partial(_position_divergence, e_step))
    parts = -(misfit + divergence) / 2 - of_positions * sums.cells / sums.cells.sum()
    return np.where(sums.cells > 0, parts, 0)


def _position_divergence(e_step: EStep, block: Block) -> float:
    posterior, axis = e_step.place(block).posterior, e_step.curves.axis
    log_ratio = np.log(posterior / axis.widths)
    if prior := e_step.curves.stretch_prior:
        log_ratio -= axis.from_coarse(prior.log_odds(axis.coarse, block))
    return float(np.sum(posterior * log_ratio))
