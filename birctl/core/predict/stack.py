"""How much of each predictor to take at each cell, judged by errors on held-out cells.

At a cell where predictor k has the variance v_k, its weight is in proportion to a_k / v_k. So a
predictor counts most where it is surest, and the gains a_k say how far it has earned that. They are
found in a few Gauss-Newton steps. With the errors E (cells x predictors), linearised in the gains,
each is a ridge regression:

    w = argmin |E w|^2 + RIDGE s^2 |w|^2,   w >= 0,   sum of w = 1,

which shares the weight among predictions that do about equally well. As in James and Stein's rule,
the other predictors then keep only the share 1 - (CHANCE_GAIN / gain)^2 of theirs, where gain is
the squared error that w saves over the monotone fit, in units of s^2. Both steps keep the weights
from following the chance in which cells were held out together. s^2 is the sandwich variance: the
mean squared error at the cells where the predictions differ most.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import field

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.model.posterior import Posterior, Signal
from birctl.core.predict.calibration import WINSOR_LEVEL
from birctl.core.predict.kriging import KrigedSeries, at_empty_times
from birctl.core.predict.monotone import MonotoneFit
from birctl.core.predict.predictor import Columns, Prediction, Predictor
from birctl.core.stats.conventions import NEWTON_STEPS
from birctl.core.stats.regression import VARIANCE_FLOOR, least_on_simplex
from birctl.core.stats.rowwise import ratio

# In cells: it takes about this many errors to tell two good predictions apart.
RIDGE = 60.0
# Where one order holds, another deal of the folds can move the gain by this much.
CHANCE_GAIN = 35.0
# A smaller weight is not worth the time and the room of its model.
LEAST_WEIGHT = 0.01
# A predictor goes at most this many sds past both the row's values and its curve. Further out it is
# an extrapolation from an odd cell, which undoing a log would magnify.
PLAUSIBLE_SDS = 2.0


@frozen
class Stack:
    """The `predictors`, their `gains`, and the mean of their `weights` at the held-out cells."""

    predictors: tuple[Predictor, ...] = (MonotoneFit(),)
    gains: Array = field(default_factory=lambda: np.ones(1))
    weights: Array = field(default_factory=lambda: np.ones(1))

    @property
    def depth(self) -> int:
        """How many working numbers it needs for each column."""
        return max(each.depth for each in self.predictors)

    def predict(self, columns: Columns) -> tuple[Prediction, Array]:
        """Also gives each predictor's weight at each cell."""
        return combined(self.gains, *predictions(self.predictors, columns))


def predictions(predictors: Sequence[Predictor], columns: Columns) -> tuple[Array, Array]:
    """The mean and the variance by each of the predictors, which run along the first axis.

    Far from the part of the order that a row saw, none but the monotone fit has been tested.
    """
    posterior, signal = columns.posterior, columns.signal
    # A strip lies column by column, and work across that grain is several times slower.
    both = np.empty((2, len(predictors), *signal.mean.shape[::-1])).swapaxes(2, -1)
    for each, mean, variance in zip(predictors, *both, strict=True):
        mean[...], variance[...] = each.predict(columns)
        if not (isinstance(each, MonotoneFit) or each.in_time):
            mean[...] = plausible(mean, columns)
            variance += signal.extrapolation
            if posterior.planned:
                mean += (reliance(posterior, signal) - 1) * (mean - signal.expected)
        if columns.series and type(each) is not KrigedSeries:
            variance += np.where(at_empty_times(columns), np.inf, 0)
    return both[0], np.maximum(both[1], VARIANCE_FLOOR, out=both[1])


def plausible(means: Array, columns: Columns, sds: float = PLAUSIBLE_SDS) -> Array:
    """Near the row's curve or its values, however odd a column is."""
    signal, (low, high) = columns.signal, columns.posterior.seen_range[:, columns.query.rows]

    def ends() -> tuple[Array, Array]:
        margin = sds * signal.sd
        return np.minimum(low, signal.expected) - margin, np.maximum(high, signal.expected) + margin

    return np.asarray(means.clip(*columns.once("plausible", ends)))


def reliance(posterior: Posterior, signal: Signal) -> Array:
    """From 1 inside a row's band to 0 far from it."""
    return np.asarray(1 - posterior.planned * signal.extrapolation / signal.sd**2)


def combined(gains: Array, means: Array, variances: Array) -> tuple[Prediction, Array]:
    """The weighted mean of the means and of the variances, and the weights."""
    weights = (gains / variances.T).T
    weights /= (total := weights.sum(axis=0))
    # A predictor with an infinite variance has no say in either.
    are_finite = variances.max(initial=0) < np.inf
    say = gains.sum() if are_finite else np.tensordot(gains, variances < np.inf, 1)
    return Prediction(np.einsum("k...,k...->...", weights, means), say / total), weights


def fitted_gains(errors: Array, variances: Array, chance: float = CHANCE_GAIN) -> Array:
    """From predictors x cells of errors, of which the monotone fit's are first."""
    sizes = np.sqrt(np.mean(errors**2, axis=0))
    errors = errors * np.minimum(1, ratio(np.quantile(sizes, WINSOR_LEVEL), sizes))
    typical = np.exp(np.log(variances).mean(axis=1))
    precisions, shares = typical[:, None] / variances, np.full(len(errors), 1 / len(errors))
    for _ in range(NEWTON_STEPS):
        relative = precisions / (shares @ precisions)
        error = shares @ (relative * errors)
        shares = blend_weights((error + relative * (errors - error)).T, errors[0], chance)
    return np.asarray(shares * typical)


def blend_weights(errors: Array, alone: Array, chance: float = CHANCE_GAIN) -> Array:
    """Non-negative weights that sum to 1, for cells x predictors. The first has `alone`."""
    gram, differences, identity = errors.T @ errors, errors.var(axis=1), np.eye(errors.shape[1])
    monotone: Array = identity[0]
    if not differences.any():
        return monotone
    squares = (errors @ least_on_simplex(gram)) ** 2
    variance = np.maximum(np.average(squares, weights=differences), squares.mean())
    best = least_on_simplex(gram + RIDGE * variance * identity)
    kept = 1 - ratio(chance * variance, alone @ alone - best @ gram @ best, 1) ** 2
    shares = monotone + kept.clip(0) * (best - monotone)
    shares[shares < LEAST_WEIGHT] = 0
    return np.asarray(shares / shares.sum())
