"""How the noise depends on the level: the factor h_i(t) on each row's variance.

    log h_i(t) = a g_i(t) + b g_i(t)^2 + c x(t) + d x(t)^2 + e_i g_i(t) + const_i,

where x is the normal score of the position. The first four terms are common to all rows, and the
slopes e_i are shrunk toward zero. They are fitted to the squared leave-one-out residuals by Fisher
scoring. A cell's g and x are found without it too: where a column has few cells, a large error also
makes its level extreme, and even noise would seem to grow toward both ends.
"""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.model import Model
from birctl.core.model.noise import Noise
from birctl.core.model.residuals import CELL_MARGIN, TOTAL_MARGIN, Residuals
from birctl.core.stats.conventions import NEWTON_STEPS, RESIDUAL_CLIP
from birctl.core.stats.normal import approximate_quantiles
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block

# Past this many sds, of level or of position, the noise is taken to stay as it is.
FEATURE_LIMIT = 2.0
# The prior sd of the common coefficients. Those of the rows' own slopes are learned.
COMMON_SD = 0.5
# Within a row the variance stays within this factor of its middle value, either way.
MOST_FACTOR = 20.0
# New factors that differ less than this, as an rms of log h, are not worth unsettling the fit.
WORTHWHILE_CHANGE = 0.15


def level_factors(model: Model, residuals: Residuals, support: Array) -> Array | None:
    """h at the knots, m x K, or the model's own factors if they are good enough."""
    # Inside a pile, as for right or wrong, less noise cannot be told from a curve further in.
    is_outside = model.report(residuals.fitted, residuals.cells.rows) == residuals.fitted
    residuals, before = residuals.only(is_outside & residuals.unbiased), model.noise.factors
    cells = residuals.cells
    if len(cells.values) < 2 * TOTAL_MARGIN:
        return before
    present = residuals.noise / cells.of_rows(model.noise.variances) / model.noise.of_repeats(cells)
    features = _features(residuals.levels, residuals.scores)
    features -= np.array([cells.of_rows(cells.row_means(feature)) for feature in features])
    squares, fit_variance = residuals.squares * present, residuals.fit_variance * present
    common, own, gain = _scored(cells, features, squares, fit_variance, present)
    if gain < max(CELL_MARGIN * len(present), 2 * TOTAL_MARGIN):
        return before
    at_knots = _features(*_outside_piles(model))
    logs = np.tensordot(common, at_knots, 1) + own[:, None] * at_knots[0]
    weights = support + 1e-9
    logs -= np.average(logs, axis=1, weights=weights, keepdims=True)
    logs = np.clip(logs, -np.log(MOST_FACTOR), np.log(MOST_FACTOR))
    change = logs if before is None else logs - np.log(before)
    if np.average(change**2, weights=weights) < WORTHWHILE_CHANGE**2:
        return before
    return np.asarray(np.exp(logs))


def averaging(noise: Noise, residuals: Residuals) -> Array | None:
    """a and b of `Noise`, by regressing the squared residuals on 1 / k, or else the noise's own."""
    x, now = 1 / residuals.cells.repeats, noise.of_repeats(residuals.cells)
    if not np.ptp(x):
        return noise.averaged
    sizes = now * (1 + residuals.fit_variance)
    squares = now * (residuals.squares.clip(0, RESIDUAL_CLIP**2) - residuals.fit_variance)
    b, a = np.polyfit(x, squares, 1, w=1 / sizes).clip(1e-9)
    found = np.array([max(a, b / MOST_FACTOR), b])
    found /= found @ [1, np.mean(x)]
    change = np.log((found[0] + found[1] * x) / now)
    return found if np.mean(change**2) > WORTHWHILE_CHANGE**2 else noise.averaged


def _outside_piles(model: Model) -> tuple[Array, Array]:
    """The knots' heights and normal scores. One inside a pile counts as the nearest outside."""
    curves = model.curves
    rows, knots = np.arange(len(curves.heights))[:, None], np.arange(len(curves.axis.knots))
    outside = model.report(curves.heights, rows) == curves.heights
    first, last = outside.argmax(axis=1), knots.max() - outside[:, ::-1].argmax(axis=1)
    knots = np.clip(knots, first[:, None], last[:, None]) * outside.any(axis=1, keepdims=True)
    scores = approximate_quantiles(curves.axis.knots.clip(1e-6, 1 - 1e-6))
    return curves.heights[rows, knots], scores[knots]


def _features(heights: Array, scores: Array) -> Array:
    level, x = np.clip([heights, scores], -FEATURE_LIMIT, FEATURE_LIMIT)
    return np.array([level, level**2 / 2, x, x**2 / 2])


def _scored(
    cells: Block, features: Array, squares: Array, fit_variance: Array, present: Array
) -> tuple[Array, Array, float]:
    """The coefficients, the rows' slopes, and the gain in log likelihood over even noise.

    A squared residual has the mean v = h + fit variance, the score (square / v - 1) h / (2 v) in
    log h, and the information (h / v)^2 / 2.
    """
    logs, common, own = np.log(present), np.zeros(len(features)), np.zeros(cells.height)
    for _ in range(NEWTON_STEPS + 1):
        shape = np.exp(logs)
        share = shape / (shape + fit_variance)
        excess = np.minimum(squares / (shape + fit_variance), RESIDUAL_CLIP**2)
        excess = excess / np.average(excess, weights=share) - 1 if excess.any() else excess
        information = share**2 / 2
        natural = information * logs + share * excess / 2
        # Each row's own constant is its noise level, which is not fitted here.
        constants = ratio(cells.row_sums(natural), cells.row_sums(information))
        natural -= information * cells.of_rows(constants)
        gram = (features * information) @ features.T + np.eye(len(features)) / COMMON_SD**2
        gradient = features @ natural
        common = np.linalg.solve(gram, gradient)
        rest = cells.row_sums(features[0] * (natural - information * (common @ features)))
        precision = cells.row_sums(information * features[0] ** 2)
        # The variance of the slopes between rows, by moments, less two standard errors.
        surplus = np.sum(rest**2 - precision) - 2 * np.sqrt(2 * precision @ precision)
        between = max(float(ratio(surplus, precision @ precision)), 0)
        own = between * rest / (1 + between * precision)
        logs = common @ features + cells.of_rows(own) * features[0]
        logs = np.clip(logs, -np.log(MOST_FACTOR), np.log(MOST_FACTOR))
    # Heavy tails make the scores scatter more than the Gaussian's information says.
    dispersion = max(float(np.mean(excess**2)) / 2, 1)
    return common, own, float(common @ gradient + own @ rest) / (2 * dispersion)
