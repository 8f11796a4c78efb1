"""What the residuals say about the noise: its density, its sd and its characteristic function."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.laws import REPORTED_FREQUENCIES
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.e_step import EStep
from birctl.core.model.likelihoods.measured import Measured, WeightedTerms, moments_at_cells
from birctl.core.model.likelihoods.piled import Piled
from birctl.core.model.likelihoods.undetected import Undetected
from birctl.core.model.model import Model
from birctl.core.prepare.margins import SAMPLE_CELLS
from birctl.core.stats.conventions import CLEAR, EM_STEPS
from birctl.core.stats.noise_densities import GAUSSIAN, Density, Laplace, Student
from birctl.core.stats.normal import approximate_quantiles
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block

# The heavy tails to choose from. Past 10 degrees of freedom the fit would hardly change.
CANDIDATES = Laplace(), *map(Student, (1.0, 2.0, 3.0, 4.0, 6.0, 10.0))
# Heavy tails slow the fit, so they must gain this much log likelihood per cell, and in all.
CELL_MARGIN, TOTAL_MARGIN = 0.005, 5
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
# The mean of the errors leaves out those beyond this many scales.
LARGEST_SKEW = 10.0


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
    levels: Array  # the fitted value without the cell
    scores: Array  # the normal score of the column's position without the cell

    def only(self, keep: Array) -> Residuals:
        """The residuals of the cells where `keep` is true."""
        return Residuals(self.cells.only(keep), *(part[keep] for part in self[1:]))


def left_out_residuals(model: Model, block: Block, places: Array | None = None) -> Residuals:
    """r / (1 - h), where the leverage h = v Var[g_i(t_j)] / sigma_i^2. Costs one E-step.

    No column is placed by its scatter here, or noise that follows the level would confirm itself.
    """
    model = replace(model, likelihoods=(Measured(), *model.likelihoods[1:]))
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
    # Each cell drew its fitted value toward itself, and its column as many sds along the axis.
    pulls, (scores, sds) = (1 - kept) * errors * np.sqrt(noise), _normal_scores(model, posterior)
    scores = scores[block.cols] - sds[block.cols] * ratio(pulls, np.sqrt(variance * kept))
    fit_variance, levels = variance / noise, fitted - pulls
    return Residuals(
        block, errors, squares, fit_variance, measured, unbiased, fitted, noise, levels, scores
    )


def _normal_scores(model: Model, posterior: ColumnPosterior) -> tuple[Array, Array]:
    """The mean and the sd of the normal score of each column's position."""
    widths = model.curves.axis.widths
    x = approximate_quantiles(np.cumsum(widths) - widths / 2)
    means, squares = np.array([x, x**2]) @ posterior.on_grid.T
    return means, np.sqrt(np.maximum(squares - means**2, 0))


def least_gain(cells: int) -> float:
    """The log likelihood that another density must gain over the Gaussian on this many cells."""
    return CELL_MARGIN * cells + TOTAL_MARGIN


def best_density(residuals: Residuals, has_outliers: bool) -> tuple[Density, float]:
    """The most likely density, and the squared scale that goes with it.

    With outliers anywhere in the matrix, or among these residuals, only Student's t will do.
    """
    errors, fit_variance = _informative(residuals)
    # Sorted first, so that thinning does not depend on the order of the cells.
    squares = np.sort(errors**2 / (1 + fit_variance))
    stride, variance = 1 + 2 * len(squares) // SAMPLE_CELLS, float(squares.mean())
    has_outliers = has_outliers or squares[-1] > OUTLYING_RESIDUAL**2 * variance
    squares = squares[stride // 2 :: stride]
    middle = float(np.median(squares))
    if middle <= EXACT_SHARE * min(variance, 1):
        return (CANDIDATES[-1], 1.0) if has_outliers else (GAUSSIAN, variance)
    margin = -np.inf if has_outliers else least_gain(len(squares)) / len(squares)
    of_gaussian = margin - np.log(2 * np.pi * np.e * variance) / 2
    fits: list[tuple[float, Density, float]] = [(of_gaussian, GAUSSIAN, variance)]
    for density in (each for each in CANDIDATES if isinstance(each, Student) or not has_outliers):
        scale = middle
        for _ in range(EM_STEPS):
            scale = float(density.precision(np.sqrt(squares / scale)) @ squares / len(squares))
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


def mean_error(residuals: Residuals) -> float:
    """The mean of e, without gross slips, as far as it stands out from chance.

    A heavy-tailed fit follows the peak of skewed noise, which lies to one side of its mean.
    """
    errors = _informative(residuals)[0]
    errors = errors[np.abs(errors) < LARGEST_SKEW]
    mean, chance = errors.sum() / max(len(errors), 1), CLEAR**2 * errors @ errors
    return float(mean * (1 - ratio(chance, np.array(errors.sum() ** 2), 1)).clip(0))


def characteristic_function(residuals: Residuals, sd: float, is_skewed: bool) -> Array:
    """At REPORTED_FREQUENCIES: that of the residuals, divided by that of the fit's own error.

    That of skewed noise is complex, and its modulus is given.
    """
    errors, fit_variance = _informative(residuals)
    phi = np.empty(len(REPORTED_FREQUENCIES))
    # Where few cells say anything, the estimate falls back on the Gaussian's.
    fallback = np.sqrt(len(errors)) / 2
    for at, u in enumerate(REPORTED_FREQUENCIES):
        # Weighting by fit_phi is least squares: poorly fitted cells say little at high frequencies.
        fit_phi = np.exp(-((u / sd) ** 2) * fit_variance / 2)
        total = np.cos(u / sd * errors) @ fit_phi + fallback * np.exp(-(u**2) / 2)
        total = np.hypot(total, np.sin(u / sd * errors) @ fit_phi) if is_skewed else total
        phi[at] = total / (fit_phi @ fit_phi + fallback)
    return np.clip(phi, -1, 1)


def _informative(residuals: Residuals) -> tuple[Array, Array]:
    """The errors and fit variances of the measured cells whose error is not mostly the fit's."""
    measured = residuals.measured if residuals.measured.any() else slice(None)
    errors, variance = residuals.errors[measured], residuals.fit_variance[measured]
    keep = variance <= max(1.0, float(np.median(variance)))
    return errors[keep], variance[keep]
