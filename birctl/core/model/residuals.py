"""What the residuals say about the noise: its density, its sd and its characteristic function."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.laws import REPORTED_FREQUENCIES
from birctl.core.model.e_step import EStep
from birctl.core.model.likelihoods.measured import WeightedTerms, moments_at_cells
from birctl.core.model.likelihoods.piled import Piled
from birctl.core.model.likelihoods.undetected import Undetected
from birctl.core.model.model import Model
from birctl.core.stats.noise_densities import GAUSSIAN, Density, Student
from birctl.matrix.block import Block

# The heavy tails to choose from. Past 10 degrees of freedom the fit would hardly change.
CANDIDATES = tuple(map(Student, (1.0, 2.0, 3.0, 4.0, 6.0, 10.0)))
# Heavy tails slow the fit, so they must gain this much log likelihood per cell, and in all.
STUDENT_MARGIN, STUDENT_TOTAL_MARGIN = 0.005, 5
# This many residuals, and steps of EM for the scale, are enough to tell the candidates apart.
DENSITY_CELLS, SCALE_STEPS = 20_000, 8
# Beyond this leverage, leaving a cell out would only magnify rounding.
MOST_LEVERAGE = 0.9
# A residual of this many sds rules out Gaussian noise, which gives one in 4e11.
OUTLYING_RESIDUAL = 7.0
# Residuals whose median square is this share of the mean are mostly zero, and show no tails.
EXACT_SHARE = 1e-6
# A residual is a gross slip, not noise, if its density would give one in this many such samples.
OUTLIER_SAMPLES = 10
# Near a detection limit the seen values are those that noise has lifted. Where that bias is above
# this many sds, it would pass for a pattern or for a change in the noise.
MOST_LIFT = 0.2


class Residuals(NamedTuple):
    """For each of the `cells`, in units of its noise's scale, as if it had been left out."""

    cells: Block
    errors: Array  # 0 for a cell that is not measured
    squares: Array  # their squares, and for a piled cell the expected square
    fit_variance: Array  # the variance that the fit's own error adds
    measured: Array
    unbiased: Array  # false near a detection limit
    fitted: Array  # in standard units, as is the next
    noise: Array  # the squared scale
    positions: Array  # the mean of t

    def only(self, keep: Array) -> Residuals:
        """The residuals of the cells where `keep` is true."""
        return Residuals(self.cells.only(keep), *(part[keep] for part in self[1:]))


def left_out_residuals(model: Model, block: Block, places: Array | None = None) -> Residuals:
    """r / (1 - h), where the leverage h = v Var[g_i(t_j)] / sigma_i^2. Costs one E-step."""
    posterior, batch, (terms, *_) = EStep.of(model).place(block, places)
    assert isinstance(terms, WeightedTerms)
    fitted, variance, noise = moments_at_cells(model.curves, model.noise, block, posterior)
    leverage = variance / block.of_rows(model.noise.variances)
    leverage *= 1 if terms.weights is None else terms.weights
    kept = 1 - np.minimum(leverage, MOST_LEVERAGE)
    measured = np.ones(len(fitted), bool) if batch.measured is None else batch.measured
    errors, variance = measured * (block.values - fitted) / np.sqrt(noise) / kept, variance / kept
    squares, unbiased = errors**2, np.ones(len(fitted), bool)
    for pile in model.of_kind(Piled):
        at = pile.claims(block)
        limit, spread = pile.limit.at(block.rows[at]), 1 + variance[at] / noise[at]
        u = limit.side * (limit.level - fitted[at]) / np.sqrt(noise[at] * spread)
        squares[at] = spread * (1 - u * GAUSSIAN.tail(u).slope)
    for gaps in model.of_kind(Undetected):
        limit = gaps.limit.at(block.rows)
        seen = limit._replace(side=-limit.side, random=0 * limit.random)
        unbiased = np.abs(seen.evidence(fitted, noise).slope) * np.sqrt(noise) < MOST_LIFT
    knots = model.curves.axis.knots
    positions = (posterior.moments[:, : len(knots)] @ knots)[block.cols]
    return Residuals(
        block, errors, squares, variance / noise, measured, unbiased, fitted, noise, positions
    )


def within_item_residuals(left_out: Residuals) -> Residuals:
    """For replicates: each value less its item's mean, which needs no model of the items.

    Of k values, such a deviation has (k - 1) / k of the noise's variance. An item's only value says
    nothing, and is left out.
    """
    block = left_out.cells
    counts, means = block.col_sums()[block.cols], block.col_means(block.values)[block.cols]
    errors = (block.values - means) * np.sqrt(counts / np.maximum(counts - 1, 1) / left_out.noise)
    within = left_out._replace(
        errors=errors, squares=errors**2, fit_variance=0 * errors, fitted=means
    )
    return within.only(left_out.measured & (counts > 1))


def best_density(residuals: Residuals, has_outliers: bool) -> tuple[Density, float]:
    """The most likely density, and the squared scale that goes with it.

    With outliers anywhere in the matrix, or among these residuals, the Gaussian is ruled out.
    """
    errors, fit_variance = _informative(residuals)
    # Sorted first, so that thinning does not depend on the order of the cells.
    squares = np.sort(errors**2 / (1 + fit_variance))
    stride, variance = 1 + len(squares) // DENSITY_CELLS, float(squares.mean())
    has_outliers = has_outliers or squares[-1] > OUTLYING_RESIDUAL**2 * variance
    squares = squares[stride // 2 :: stride]
    middle = float(np.median(squares))
    if middle <= EXACT_SHARE * min(variance, 1):
        return (CANDIDATES[-1], 1.0) if has_outliers else (GAUSSIAN, variance)
    margin = -np.inf if has_outliers else STUDENT_MARGIN + STUDENT_TOTAL_MARGIN / len(squares)
    fits: list[tuple[float, Density, float]] = [
        (margin - np.log(2 * np.pi * np.e * variance) / 2, GAUSSIAN, variance)
    ]
    for density in CANDIDATES:
        scale = middle
        for _ in range(SCALE_STEPS):
            weights = density.precision(squares / scale)
            scale = float(weights @ squares / weights.sum())
        likelihood = density.log_pdf(np.sqrt(squares / scale)).mean() - np.log(scale) / 2
        fits.append((likelihood, density, scale))
    return max(fits, key=lambda fit: fit[0])[1:]


def sd_per_scale(residuals: Residuals, density: Density) -> float:
    """The noise's sd, without gross slips, over its fitted scale. Cauchy noise has only a scale."""
    if not isinstance(density, Student) or density.dof <= 1:
        return 1.0
    errors, fit_variance = _informative(residuals)
    largest = (OUTLIER_SAMPLES * len(errors)) ** (1 / density.dof)
    plausible = np.abs(errors) < np.sqrt(density.dof * (1 + fit_variance)) * largest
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
    """The errors and fit variances of the measured cells whose error is not mostly the fit's."""
    measured = residuals.measured if residuals.measured.any() else slice(None)
    errors, variance = residuals.errors[measured], residuals.fit_variance[measured]
    keep = variance <= max(1.0, float(np.median(variance)))
    return errors[keep], variance[keep]
