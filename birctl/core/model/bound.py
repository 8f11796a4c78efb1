"""The variational lower bound on log p(data), by which `select.py` weighs candidate models."""

from __future__ import annotations

from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.base.parallel import slices
from birctl.core.model.e_step import EStep
from birctl.core.model.model import Model
from birctl.core.model.prior import CurvePrior
from birctl.core.model.row_posteriors import tridiagonal
from birctl.core.stats.conventions import ENTRIES_AT_ONCE
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix


def lower_bound(
    standard: PartialMatrix, model: Model, prior: CurvePrior, gram: Array, places: Array | None
) -> Array:
    """L = E[log p(data | t, c)] - sum_j KL(p(t_j) | w) - sum_i KL(p(c_i) | N(mu, Sigma)).

    The curves' posterior has the precision Sigma^-1 + G_i, for the tridiagonal G_i in `gram`.
    Returns each row's part of L. A column's divergence is shared among the rows that saw it.
    """
    offsets = (model.curves.heights - prior.mean).T
    divergence = np.sum(offsets * np.linalg.solve(prior.covariance, offsets), axis=0)
    size = len(prior.mean)
    for rows in slices(len(gram), ENTRIES_AT_ONCE // size**2):
        gain = np.eye(size) + prior.covariance @ tridiagonal(gram[rows])  # Sigma V_i^-1
        traces = np.einsum("ikk->i", np.linalg.inv(gain))
        divergence[rows] += traces - size + np.linalg.slogdet(gain)[1]
    of_columns = standard.sum(partial(_of_columns, EStep.of(model), places))
    return np.asarray(of_columns - np.where(gram.any(axis=1), divergence / 2, 0))


def _of_columns(e_step: EStep, places: Array | None, block: Block) -> Array:
    posterior, batch, terms = e_step.place(block, None if places is None else places[block.span])
    parts = zip(e_step.model.likelihoods, e_step.tables, terms, strict=True)
    expected = sum(each.expected_log(table, batch, own, posterior) for each, table, own in parts)
    divergence = np.sum(posterior.on_grid * np.log(posterior.on_grid / e_step.prior), axis=1)
    return np.asarray(expected - block.row_sums(ratio(divergence, block.col_sums())[block.cols]))
