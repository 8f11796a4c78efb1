"""The variational lower bound on log p(z) under Gaussian noise, by which starts are compared."""

from __future__ import annotations

from functools import partial

import numpy as np

from birctl.base.parallel import slices
from birctl.core.joint.curves import ENTRIES_AT_ONCE, tridiagonal
from birctl.core.joint.loop import Problem, State
from birctl.core.joint.positions import EStep, e_step_for
from birctl.matrix.block import Block


def lower_bound(problem: Problem, state: State) -> float:
    """L = E[log p(z | t, c)] - sum_j KL(p(t_j) | w) - sum_i KL(p(c_i) | N(mu, Sigma))."""
    curves, prior, e_step = state.curves, state.prior, e_step_for(state.curves)
    sums = problem.matrix.sum(e_step.totals).rows
    misfit = sums.errors(curves) / curves.noise + sums.weights() * np.log(2 * np.pi * curves.noise)
    offsets = (curves.heights - prior.mean)[sums.weights() > 0]
    divergence = np.sum(offsets.T * np.linalg.solve(prior.covariance, offsets.T))
    size = len(prior.mean)
    for rows in slices(len(curves.noise), ENTRIES_AT_ONCE // size**2):
        gram = tridiagonal(sums.gram[rows] / curves.noise[rows, None])
        gain = np.eye(size) + prior.covariance @ gram  # Sigma V_i^-1
        traces = np.einsum("ikk->i", np.linalg.inv(gain))
        divergence += np.sum(traces - size + np.linalg.slogdet(gain)[1])
    of_positions = problem.matrix.sum(partial(_position_divergence, e_step))
    return float(-(misfit.sum() + divergence) / 2 - of_positions)


def _position_divergence(e_step: EStep, block: Block) -> float:
    posterior = e_step.place(block).posterior
    return float(np.sum(posterior * np.log(posterior / e_step.curves.axis.widths)))
