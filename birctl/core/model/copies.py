"""Rows that share most of their error, such as variants of one benchmark, and so count as one.

Taken as independent, such rows agree so well that their common error becomes the order. They show
in d_ab, the mean squared difference of two rows' residuals, which hardly depends on the fitted
order. For independent rows d_ab = v_a + v_b, so any three of them give v_a = (d_ab + d_ac - d_bc) /
2, the three-cornered hat. Two rows are near copies if d_ab is far less than that v_a + v_b. Two
rows that are merely precise are close too, but their v are then small as well.
"""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.likelihoods.shared import SharedErrors
from birctl.core.model.model import Model
from birctl.core.model.residuals import Residuals
from birctl.core.prepare.groups import linked_groups
from birctl.core.prepare.scores import pair_sums
from birctl.core.stats.conventions import MOST_PAIRED_ROWS, RESIDUAL_CLIP
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block

# Two rows are close if d_ab is under this share of a large distance of each, at this quantile. So
# copies are found while they are fewer than two rows in three.
CLOSE_SHARE, LARGE_QUANTILE = 0.4, 0.65
# Close rows are copies if clearly less than this share of their errors is their own.
MOST_OWN = 0.6
# A row whose residuals are this many times its signal does not follow the order. Beside a group of
# such rows, all the others would look like copies.
MOST_RESIDUAL = 3.0
# Rows that all lie within this share of the signal of one another have no error worth sharing. What
# is left of them is where the polygons miss their curves, which is alike for curves that are alike.
LEAST_DISTANCE = 0.05
# In standard units. Rows are compared in units of their signal, which a flat row lacks.
LEAST_SIGNAL = 0.01


def with_near_copies(model: Model, residuals: Residuals) -> Model:
    """The model with any further groups, or else itself. A group that was once found stays."""
    cells, axis = residuals.cells, model.curves.axis
    rows, seen = np.arange(cells.height), cells.row_sums() > 0
    if seen.sum() <= 3 or len(rows) > MOST_PAIRED_ROWS:
        return model
    noise = np.sqrt(model.noise.on_grid(axis))
    shown = model.mean_report(model.curves.grid_heights, noise, rows[:, None])[0]
    signal = shown**2 @ axis.coarse.widths - (shown @ axis.coarse.widths) ** 2 + LEAST_SIGNAL
    expected = model.mean_report(residuals.fitted, np.sqrt(residuals.noise), cells.rows)[0]
    scaled = cells.with_values((cells.values - expected) / cells.of_rows(np.sqrt(signal)))
    before = model.shared.groups if model.shared else rows
    groups = linked_groups(before.copy(), *_near_copies(scaled.without_limits()))
    # Years or wavelengths each resemble the next, and would all be linked into one group.
    is_chain = np.bincount(groups)[groups] > max(LARGE_QUANTILE * seen.sum(), 2)
    if np.array_equal(groups := np.where(is_chain, before, groups), before):
        return model
    return with_groups(model, groups, seen)


def with_groups(model: Model, groups: Array, seen: Array) -> Model:
    """The model in which these groups share their errors.

    Close rows may have made that error the order, and then seem to have no noise. EM would never
    leave such a fit, so they start again as noisy as a typical group.
    """
    shared, noise = SharedErrors.of(groups), model.noise
    of_groups = np.bincount(shared.numbers, noise.variances / shared.sizes)
    typical = np.median(of_groups[np.unique(shared.numbers[seen])])
    variances = np.maximum(noise.variances, typical * (shared.sizes > 1))
    return model.with_noise(variances=variances).without(SharedErrors).adding(shared)


def _near_copies(residuals: Block) -> Array:
    """2 x pairs: the rows of each."""
    sizes = np.sqrt(residuals.row_means(residuals.values**2))
    typical = np.quantile(sizes[residuals.row_sums() > 0], LARGE_QUANTILE)
    # Copies that have taken the order over have almost no residuals but their slips, which would
    # then be all of their distance. So a row's own typical size counts where it is the smaller.
    own_sizes = residuals.row_means(np.abs(residuals.values))
    limit = RESIDUAL_CLIP * residuals.of_rows(np.minimum(typical, own_sizes))
    clipped = residuals.values.clip(-limit, limit)
    shared, _, own, products = pair_sums(residuals.with_values(clipped))
    distances = ratio(np.maximum(own + own.T - 2 * products, 0), shared)
    follows = sizes < MOST_RESIDUAL
    known = (shared > 3) & ~np.eye(len(shared), dtype=bool) & follows & follows[:, None]
    ordered = np.sort(np.where(known, distances, np.inf), axis=1)
    large = ordered[np.arange(len(ordered)), (LARGE_QUANTILE * known.sum(axis=1)).astype(int)]
    large = np.where(large > LEAST_DISTANCE**2, large, 0)
    close = known & (distances < CLOSE_SHARE * np.minimum(large[:, None], large))
    # A noisy third row says little of the first two, so each side of a triple weighs 1 / d.
    apart = ratio(1.0 * (known & ~close), distances)
    triples = apart * (apart @ apart)
    hats = np.sum(2 * triples * distances - apart * (apart @ (apart * distances)), axis=1)
    variances = ratio(hats / 2, triples.sum(axis=1))
    # log d_ab has the variance (kurtosis - 1) / columns. Piles make that far more than a
    # Gaussian's.
    counts, sums = residuals.row_sums(), residuals.row_sums(clipped**2)
    kurtosis = np.maximum(ratio(counts * residuals.row_sums(clipped**4), sums**2), 3)
    error = np.sqrt(ratio(np.maximum(kurtosis[:, None], kurtosis) - 1, shared - 3))
    # The largest of so many standard normal numbers is about this, so chance makes no copies.
    margin = np.exp(np.sqrt(2 * np.log(max(known.sum(), 1))) * error)
    own_part = MOST_OWN * (variances[:, None] + variances)
    return np.argwhere(close & (distances * margin < own_part)).T
