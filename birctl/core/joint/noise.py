"""What the residuals say about the noise: its tail weight and its characteristic function."""

from __future__ import annotations

from math import lgamma
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.joint.curves import Curves
from birctl.core.joint.positions import placer_for
from birctl.core.laws import REPORTED_FREQUENCIES
from birctl.matrix.block import Block

TAILS = 1.0, 2.0, 3.0, 4.0, 6.0, 10.0
# Student's t must beat the Gaussian by this much log likelihood per cell, and by 5 in all.
TAIL_MARGIN = 0.005
TAIL_CELLS = 20_000
MOST_LEVERAGE = 0.9
WILD_RESIDUAL = 7.0


class Residuals(NamedTuple):
    """Per cell, in units of its row's noise scale, as if the cell had been left out of the fit."""

    errors: Array
    doubt: Array  # the variance that the fit's own error adds


def left_out_residuals(curves: Curves, block: Block) -> Residuals:
    placed = placer_for(curves).place(block)
    size = curves.heights.shape[1]
    fitted = block.products(curves.heights, placed.moments[:, :size])
    doubt = np.maximum(block.products(curves.squares(), placed.moments[:, size:]) - fitted**2, 0)
    noise = curves.noise[block.rows]
    doubt /= noise
    leverage = doubt if placed.weights is None else doubt * placed.weights
    kept = 1 - np.minimum(leverage, MOST_LEVERAGE)
    return Residuals((block.values - fitted) / np.sqrt(noise) / kept, doubt / kept)


def choose_tail(residuals: Residuals, wild: bool) -> tuple[float, float]:
    """The most likely degrees of freedom, and the squared scale that goes with them.

    With `wild` values anywhere in the matrix, or among these residuals, Gaussian is ruled out.
    """
    errors, doubt = _telling(residuals)
    # Sorted first, so that thinning does not depend on the order of the cells.
    squares = np.sort(errors**2 / (1 + doubt))
    stride = 1 + len(squares) // TAIL_CELLS
    variance = float(squares.mean())
    wild = wild or squares[-1] > WILD_RESIDUAL**2 * variance
    squares = squares[stride // 2 :: stride]
    if np.median(squares) <= 1e-6 * min(variance, 1):
        return (TAILS[-1], 1.0) if wild else (np.inf, variance)
    margin = -np.inf if wild else TAIL_MARGIN + 5 / len(squares)
    best = (margin - np.log(2 * np.pi * np.e * variance) / 2, np.inf, variance)
    for tail in TAILS:
        scale = float(np.median(squares))
        for _ in range(8):
            weights = 1 / (tail + squares / scale)
            scale = float(weights @ squares / weights.sum())
        likelihood = lgamma((tail + 1) / 2) - lgamma(tail / 2) - np.log(np.pi * tail * scale) / 2
        likelihood -= (tail + 1) / 2 * np.log1p(squares / (scale * tail)).mean()
        best = max(best, (likelihood, tail, scale))
    return best[1], best[2]


def sd_per_scale(residuals: Residuals, tail: float) -> float:
    """The noise's standard deviation over its fitted scale. Cauchy noise has only the scale.

    Values too large for even this tail to have given are slips, not noise, and do not count.
    """
    if np.isinf(tail) or tail <= 1:
        return 1.0
    errors, doubt = _telling(residuals)
    credible = np.abs(errors) < np.sqrt(tail * (1 + doubt)) * (10 * len(errors)) ** (1 / tail)
    variance = np.sum((errors**2 - doubt)[credible]) / max(1, int(credible.sum()))
    return float(np.sqrt(max(variance, 1)))


def characteristic_function(residuals: Residuals, sd: float) -> Array:
    """At REPORTED_FREQUENCIES: that of the residuals, divided by that of the fit's own error."""
    errors, doubt = _telling(residuals)
    phi = np.empty(len(REPORTED_FREQUENCIES))
    # Where few cells say anything, the estimate falls back on the Gaussian's.
    fallback = np.sqrt(len(errors)) / 2
    for at, u in enumerate(REPORTED_FREQUENCIES):
        # Weighting by the blur is least squares: blurred cells say little at high frequencies.
        blur = np.exp(-((u / sd) ** 2) * doubt / 2)
        total = np.cos(u / sd * errors) @ blur + fallback * np.exp(-(u**2) / 2)
        phi[at] = total / (blur @ blur + fallback)
    return np.clip(phi, -1, 1)


def _telling(residuals: Residuals) -> Residuals:
    """Leave out the cells whose residual is mostly the fit's own error."""
    keep = residuals.doubt <= max(1.0, float(np.median(residuals.doubt)))
    return Residuals(residuals.errors[keep], residuals.doubt[keep])
