"""How much of each prediction to take, judged by errors on held-out cells.

For the errors E (cells x predictions), the weights are those of a ridge regression,

    w = argmin |E w|^2 + RIDGE s^2 |w|^2,   w >= 0,   sum of w = 1,

which shares the weight among predictions that do about equally well. As in James and Stein's rule,
the corrections then keep only the share 1 - CHANCE_GAIN / gain of theirs, where gain is the squared
error that w saves over the monotone fit, in units of s^2. Both steps keep the weights from
following the chance in which cells were held out together. s^2 is the sandwich variance: the mean
squared error at the cells where the predictions differ most.
"""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.core.stats.regression import least_on_simplex
from birctl.core.stats.rowwise import ratio

# In cells: it takes about this many errors to tell two good predictions apart.
RIDGE = 20.0
# Where one order holds, another deal of the folds can move the gain by this much.
CHANCE_GAIN = 20.0
# A smaller weight is not worth the time and the room of its model.
LEAST_WEIGHT = 0.01


def blend_weights(errors: Array) -> Array:
    """Non-negative weights that sum to 1, for cells x predictions; the monotone fit is first."""
    gram, differences, identity = errors.T @ errors, errors.var(axis=1), np.eye(errors.shape[1])
    monotone: Array = identity[0]
    if not differences.any():
        return monotone
    squares = (errors @ least_on_simplex(gram)) ** 2
    variance = np.maximum(np.average(squares, weights=differences), squares.mean())
    best = least_on_simplex(gram + RIDGE * variance * identity)
    kept = 1 - ratio(CHANCE_GAIN * variance, gram[0, 0] - best @ gram @ best, 1)
    shares = monotone + kept.clip(0) * (best - monotone)
    shares[shares < LEAST_WEIGHT] = 0
    return np.asarray(shares / shares.sum())
