"""How much of each prediction to take, judged by errors on held-out cells.

The weights are a posterior mean. Their prior is half on the monotone fit alone and half even over a
grid on the simplex, and their likelihood is exp(-squared error / (2 s^2)). s^2 is the sandwich
variance: the mean squared error at the cells where the predictions differ most.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from birctl.base.arrays import Array

# The grid has steps of 5%; held-out errors fix the weights no better.
WEIGHT_STEPS = 20
# Fewer errors have no usable variance.
LEAST_CELLS = 10
# A smaller weight is not worth the time and the room of its model.
LEAST_WEIGHT = 0.05


def blend_weights(errors: Array) -> Array:
    """Non-negative weights that sum to 1, for cells x predictions; the monotone fit is first."""
    gram, candidates = errors.T @ errors, _simplex(errors.shape[1])
    monotone: Array = np.eye(errors.shape[1])[0]
    losses = np.einsum("ca,ca->c", candidates @ gram, candidates)
    differences = errors.var(axis=1)
    if len(errors) < LEAST_CELLS or not differences.any():
        return monotone
    best = (errors @ candidates[np.argmin(losses)]) ** 2
    variance = max(np.average(best, weights=differences), best.mean(), 1e-300)
    likelihoods = np.exp((losses.min() - losses) / (2 * variance))
    if likelihoods.mean() < likelihoods[0]:
        return monotone
    shares = likelihoods @ candidates / likelihoods.sum()
    # The corrections fade in from even odds, so that a table with one order gets none.
    shares += (monotone - shares) * likelihoods[0] / likelihoods.mean()
    shares[shares < LEAST_WEIGHT] = 0
    return np.asarray(shares / shares.sum())


@cache
def _simplex(size: int) -> Array:
    """The first point is (1, 0, ...)."""
    others = np.zeros((1, 0), int)
    for _ in range(size - 1):
        point, step = np.nonzero(
            others.sum(axis=1)[:, None] <= WEIGHT_STEPS - np.arange(WEIGHT_STEPS + 1)
        )
        others = np.column_stack([others[point], step])
    steps = np.column_stack([WEIGHT_STEPS - others.sum(axis=1), others])
    return np.asarray(steps / WEIGHT_STEPS)
