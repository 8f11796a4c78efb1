"""What the residuals say about the noise: its degrees of freedom and characteristic function."""

from __future__ import annotations

from math import lgamma
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.joint.curves import Curves
from birctl.core.joint.positions import e_step_for
from birctl.core.laws import REPORTED_FREQUENCIES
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


class Residuals(NamedTuple):
    """Per cell, in units of its row's noise scale, as if the cell had been left out of the fit."""

    errors: Array
    fit_variance: Array  # the variance that the fit's own error adds


def left_out_residuals(curves: Curves, block: Block) -> Residuals:
    """r / (1 - h), where the leverage h = u Var[g_i(t_j)] / sigma_i^2. Costs one E-step."""
    placed = e_step_for(curves).place(block)
    size = curves.heights.shape[1]
    fitted = block.products(curves.heights, placed.moments[:, :size])
    fit_variance = np.maximum(
        block.products(curves.squares(), placed.moments[:, size:]) - fitted**2, 0
    )
    noise = curves.noise[block.rows]
    fit_variance /= noise
    leverage = fit_variance if placed.weights is None else fit_variance * placed.weights
    kept = 1 - np.minimum(leverage, MOST_LEVERAGE)
    return Residuals((block.values - fitted) / np.sqrt(noise) / kept, fit_variance / kept)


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
    if np.median(squares) <= EXACT_SHARE * min(variance, 1):
        return (CANDIDATE_DOFS[-1], 1.0) if has_outliers else (np.inf, variance)
    margin = -np.inf if has_outliers else STUDENT_MARGIN + STUDENT_TOTAL_MARGIN / len(squares)
    best = (margin - np.log(2 * np.pi * np.e * variance) / 2, np.inf, variance)
    for dof in CANDIDATE_DOFS:
        scale = float(np.median(squares))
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


def _informative(residuals: Residuals) -> Residuals:
    """Leave out the cells whose residual is mostly the fit's own error."""
    keep = residuals.fit_variance <= max(1.0, float(np.median(residuals.fit_variance)))
    return Residuals(residuals.errors[keep], residuals.fit_variance[keep])
