"""The noise of a table with few rows, whose residuals say little because each places its column."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from birctl.base.arrays import Array
from birctl.core.model.axis import Axis
from birctl.core.model.e_step import EStep
from birctl.core.model.likelihoods.exact import MeasuredExactly
from birctl.core.model.likelihoods.measured import Measured
from birctl.core.model.model import Model
from birctl.core.model.noise import Noise
from birctl.core.model.problem import Problem, State
from birctl.core.model.residuals import CANDIDATES
from birctl.core.stats.conventions import NEWTON_STEPS
from birctl.core.stats.noise_densities import GAUSSIAN, Density, Skewed

# From a slight skew to almost exponential noise, either way. Their skewness is twice the cube.
SKEWED = tuple(Skewed(side * share) for share in (0.58, 0.7, 0.8, 0.9, 0.97) for side in (1, -1))
# This many cells are enough to tell the densities apart.
COMPARED_CELLS = 6000
# Another density than the Gaussian, and level factors, must each gain this much log likelihood.
EXTRA_COST = 3.0
# On more grid points than this, the exact density is given up if it takes so many terms in a round.
FINE_POINTS, MOST_ENTRIES = 300, 2e6


def reviewed_noise(
    problem: Problem, state: State, factors: Array | None, advance: Callable[[State], State]
) -> State:
    """The state with the likeliest density, and with these level `factors` if they add to that.

    The two are weighed together because they mimic each other: under a right skew, an item whose
    values differ much also has a high mean. Curves suit the noise that they were fitted under, so
    each side first gets a few rounds of its own.
    """
    # Thinned by their values, so that the order of the columns in the file decides nothing.
    sample, stride = problem.sample, 1 + len(problem.sample.values) // COMPARED_CELLS
    by_mean = np.argsort(np.argsort(sample.col_means(sample.values), kind="stable"))
    sample = sample.compressed(by_mean % stride == stride // 2)
    sides = [state]
    if factors is not state.model.noise.factors:
        uneven = _with_noise(state.model, state.model.noise.density, factors)
        sides.append(replace(state, model=uneven))
        for _ in range(NEWTON_STEPS):
            sides = [replace(advance(side), rounds=state.rounds) for side in sides]
    fits = []
    for side, density in product(sides, (GAUSSIAN, *CANDIDATES, *SKEWED)):
        model = _with_noise(side.model, density, side.model.noise.factors)
        model = model.with_noise(variances=np.maximum(model.noise.variances, problem.least_noise))
        extras = (not density.is_gaussian) + (model.noise.factors is not None)
        evidence = EStep.of(model).log_evidence(sample) - extras * EXTRA_COST
        fits.append((evidence, replace(side, model=model)))
    best, noise = max(fits, key=lambda fit: fit[0])[1], state.model.noise
    stays = best.model.noise.density == noise.density and best.model.noise.factors is noise.factors
    return state if stays else best


def affordable(model: Model, cells: int) -> Model:
    """Only quiet rows get a fine grid, and their noise hardly blurs them whatever its density."""
    points, density = len(model.curves.axis.places), model.noise.density
    if points <= FINE_POINTS or cells * points <= MOST_ENTRIES or not model.has(MeasuredExactly):
        return model
    if isinstance(density, Skewed):
        model = _with_noise(model, GAUSSIAN, model.noise.factors)
    return replace(model, likelihoods=(Measured(), *model.likelihoods[1:]))


def _with_noise(model: Model, density: Density, factors: Array | None) -> Model:
    """The model with another density and other factors, whose noise is as wide as before."""
    noise, axis = replace(model.noise, density=density, factors=factors), model.curves.axis
    variances = noise.variances * _width(model.noise, axis) / _width(noise, axis)
    return replace(model, noise=replace(noise, variances=variances))


def _width(noise: Noise, axis: Axis) -> Array:
    """The variance of each row's noise over its sigma^2, without gross slips."""
    level = 1 if noise.factors is None else axis.on_grid(noise.factors) @ axis.widths
    return np.asarray(noise.density.points.var() * level)
