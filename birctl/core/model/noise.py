"""What the residuals say about the noise: its degrees of freedom and characteristic function."""

from __future__ import annotations

from math import lgamma
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.laws import REPORTED_FREQUENCIES
from birctl.core.model.curves import Curves
from birctl.core.model.observation import is_exact
from birctl.core.model.positions import e_step_for
from birctl.core.stats.normal import log_cdf_and_mills
from birctl.matrix.block import Block

# Between 10 degrees of freedom and the Gaussian, the fit would hardly change.
CANDIDATE_DOFS = 1.0, 2.0, 3.0, 4.0, 6.0, 10.0
# Student's t must beat the Gaussian by this much log likelihood per cell, and by this much in all.
STUDENT_MARGIN, STUDENT_TOTAL_MARGIN = 0.005, 5
# This many residuals, and steps of EM for the scale, tell the candidates apart.
DOF_CELLS, SCALE_STEPS = 20_000, 8
# Beyond this, leaving a cell out would only magnify rounding.
MOST_LEVERAGE = 0.9
# In sds: Gaussian noise gives one in 4e11.
OUTLYING_RESIDUAL = 7.0
# Residuals whose median square is this share of the mean are mostly exact, and have no tail weight.
EXACT_SHARE = 1e-6
# A residual is an outlier if its law would give one in about this many such samples.
OUTLIER_SAMPLES = 10
# In sds: a smaller bias passes for neither a pattern nor a change in the noise.
MOST_LIFT = 0.2


class Residuals(NamedTuple):
    """Per cell, in units of its own noise scale, as if the cell had been left out of the fit."""

    errors: Array  # 0 for a piled cell
    squares: Array  # their squares, and for a piled cell the expected square
    fit_variance: Array  # the variance that the fit's own error adds
    exact: Array
    fitted: Array
    noise: Array  # the squared scale, in standard units
    positions: Array  # the mean of t

    def only(self, keep: Array) -> Residuals:
        return Residuals(*(part[keep] for part in self))


def left_out_residuals(curves: Curves, block: Block, places: Array | None = None) -> Residuals:
    """r / (1 - h), where the leverage h = u Var[g_i(t_j)] / sigma_i^2. Costs one E-step."""
    placed, size = e_step_for(curves).place(block, places), curves.heights.shape[1]
    hats, noise = placed.moments[:, :size], block.of_rows(curves.noise)
    fitted = block.products(curves.heights, hats)
    if curves.noise_shape is not None:
        noise = noise * block.products(curves.noise_shape, hats)
    variance = block.products(curves.squares(), placed.moments[:, size:]) - fitted**2
    variance = np.maximum(variance, 0) / noise
    leverage = variance if placed.precisions is None else variance * placed.precisions
    kept, exact = 1 - np.minimum(leverage, MOST_LEVERAGE), is_exact(curves.piles, block)
    errors = exact * (block.values - fitted) / np.sqrt(noise) / kept
    positions = (hats @ curves.axis.knots)[block.cols]
    squares = errors**2
    for pile in curves.piles:
        at = pile.holds(block.values, block.rows)
        limit, spread = pile.limit.at(block.rows[at]), 1 + (variance / kept)[at]
        u = limit.side * (limit.level - fitted[at]) / np.sqrt(noise[at] * spread)
        squares[at] = spread * (1 - u * log_cdf_and_mills(u)[1])
    return Residuals(errors, squares, variance / kept, exact, fitted, noise, positions)


def within_item_residuals(curves: Curves, block: Block, left_out: Residuals) -> Residuals:
    """For replicates: each value less its item's mean, which needs no model of the items.

    Of k values, such a deviation has (k - 1) / k of the noise's variance. An item's only value
    says nothing, and is marked as not exact.
    """
    counts, means = block.col_sums()[block.cols], block.col_means(block.values)[block.cols]
    errors = (block.values - means) * np.sqrt(counts / np.maximum(counts - 1, 1) / left_out.noise)
    exact = left_out.exact & (counts > 1)
    return left_out._replace(
        errors=errors, squares=errors**2, fit_variance=0 * errors, exact=exact, fitted=means
    )


def is_unbiased(curves: Curves, block: Block, residuals: Residuals) -> Array:
    """Near a detection limit the values seen are those that noise lifted, by r s^2 / T."""
    if not curves.undetected:
        return np.ones(len(block.values), bool)
    limit = curves.undetected.limit.at(block.rows)
    seen = limit._replace(side=-limit.side, random=0 * limit.random)
    lift = seen.evidence(residuals.fitted, residuals.noise).slope * np.sqrt(residuals.noise)
    return np.asarray(np.abs(lift) < MOST_LIFT)


def choose_dof(residuals: Residuals, has_outliers: bool) -> tuple[float, float]:
    """The most likely degrees of freedom, and the squared scale that goes with them.

    With outliers anywhere in the matrix, or among these residuals, Gaussian is ruled out.
    """
    errors, fit_variance = _informative(residuals)
    # Sorted first, so that thinning does not depend on the order of the cells.
    squares = np.sort(errors**2 / (1 + fit_variance))
    stride = 1 + len(squares) // DOF_CELLS
    variance = float(squares.mean())
    has_outliers = has_outliers or squares[-1] > OUTLYING_RESIDUAL**2 * variance
    squares = squares[stride // 2 :: stride]
    middle = float(np.median(squares))
    if middle <= EXACT_SHARE * min(variance, 1):
        return (CANDIDATE_DOFS[-1], 1.0) if has_outliers else (np.inf, variance)
    margin = -np.inf if has_outliers else STUDENT_MARGIN + STUDENT_TOTAL_MARGIN / len(squares)
    best = (margin - np.log(2 * np.pi * np.e * variance) / 2, np.inf, variance)
    for dof in CANDIDATE_DOFS:
        scale = middle
        for _ in range(SCALE_STEPS):
            weights = 1 / (dof + squares / scale)
            scale = float(weights @ squares / weights.sum())
        likelihood = lgamma((dof + 1) / 2) - lgamma(dof / 2) - np.log(np.pi * dof * scale) / 2
        likelihood -= (dof + 1) / 2 * np.log1p(squares / (scale * dof)).mean()
        best = max(best, (likelihood, dof, scale))
    return best[1], best[2]


def sd_per_scale(residuals: Residuals, dof: float) -> float:
    """The noise's standard deviation over its fitted scale. Cauchy noise has only the scale.

    Values too large for even this tail to have given are outliers, not noise, and do not count.
    """
    if np.isinf(dof) or dof <= 1:
        return 1.0
    errors, fit_variance = _informative(residuals)
    plausible = np.abs(errors) < np.sqrt(dof * (1 + fit_variance)) * (
        OUTLIER_SAMPLES * len(errors)
    ) ** (1 / dof)
    variance = np.sum((errors**2 - fit_variance)[plausible]) / max(1, int(plausible.sum()))
    return float(np.sqrt(max(variance, 1)))


def characteristic_function(residuals: Residuals, sd: float) -> Array:
    """At REPORTED_FREQUENCIES: that of the residuals, divided by that of the fit's own error."""
    errors, fit_variance = _informative(residuals)
    phi = np.empty(len(REPORTED_FREQUENCIES))
    # Where few cells say anything, the estimate falls back on the Gaussian's.
    fallback = np.sqrt(len(errors)) / 2
    for at, u in enumerate(REPORTED_FREQUENCIES):
        # Weighting by fit_phi is least squares: poorly fitted cells say little at high frequencies.
        fit_phi = np.exp(-((u / sd) ** 2) * fit_variance / 2)
        total = np.cos(u / sd * errors) @ fit_phi + fallback * np.exp(-(u**2) / 2)
        phi[at] = total / (fit_phi @ fit_phi + fallback)
    return np.clip(phi, -1, 1)


def _informative(residuals: Residuals) -> tuple[Array, Array]:
    """The errors and fit variances, without piled cells and those that are mostly the fit's own."""
    exact = residuals.exact if residuals.exact.any() else slice(None)
    errors, variance = residuals.errors[exact], residuals.fit_variance[exact]
    keep = variance <= max(1.0, float(np.median(variance)))
    return errors[keep], variance[keep]
