"""The alternation of positions, curves and noise, and when it stops."""

from __future__ import annotations

from dataclasses import replace
from functools import partial, reduce

import numpy as np
from numpy.typing import DTypeLike

from birctl.base.arrays import Array
from birctl.base.journal import Progress
from birctl.core.model.axis import CellPlaces
from birctl.core.model.copies import with_near_copies
from birctl.core.model.curves import RowSums, fit_curves, fit_shared_curve
from birctl.core.model.e_step import EStep
from birctl.core.model.level_noise import averaging, level_factors
from birctl.core.model.likelihoods.exact import MeasuredExactly
from birctl.core.model.model import Model
from birctl.core.model.noise_choice import affordable, reviewed_noise
from birctl.core.model.problem import Problem, State
from birctl.core.model.replicates import within_item_residuals
from birctl.core.model.residuals import Residuals, best_density, left_out_residuals
from birctl.core.model.resolution import refined
from birctl.core.stats.conventions import LARGE_CELLS, SUGGESTIVE
from birctl.core.stats.regression import shrunk_variances
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import add

# The fit gives up after this many rounds, which is several times what the slowest real tables take.
MOST_ROUNDS = 200
# After these rounds, and whenever the fit has settled, the noise's density and its dependence on
# the level and the resolution of the axis are chosen again. Later changes would only unsettle it.
REVIEWS = 2, 5, 10, 20
# The fit has settled when a round moves the fitted values by less than this, in residual sds.
TOLERANCE = 0.01
# Under a wrong model the curves creep on without fitting better. So the tolerance grows with the
# rounds, up to this factor, and does so sooner in a large table, whose first rounds find the most.
PATIENCE, LARGE_PATIENCE, MOST_SLACK = 12, 2, 3
# With almost no noise, a movement of this many standard units is small enough in any case.
ABSOLUTE_TOLERANCE = 1e-4
# Below this many rows a curve step is cheap, and so many in a round teach the prior faster.
FEW_ROWS, CURVE_STEPS = 400, 2
# A row's sigma^2 falls by at most this factor in a round. Otherwise a small noise would freeze the
# poor positions of the first rounds.
FASTEST_COOLING, KNOWN_COOLING = 20, 2
# Single precision pays in a large table. Its seven digits serve while a column's log posterior, and
# one cell's term in it, stay below these numbers.
SINGLE_COLUMN_LIMIT, SINGLE_CELL_LIMIT = 1e5, 1e4


def converge(problem: Problem, state: State, progress: Progress) -> State:
    """Take rounds until the fitted values stop moving and a review changes nothing."""
    fitted, patience = None, PATIENCE if problem.counts.sum() < LARGE_CELLS else LARGE_PATIENCE
    while state.rounds < MOST_ROUNDS:
        progress("fitting", state.rounds, None)
        state = advance(problem, state)
        before, fitted = fitted, _fitted_values(state, problem)
        tolerance = TOLERANCE * np.clip(state.rounds / patience, 1, MOST_SLACK)
        settled = before is not None and _is_settled(before, fitted, problem.sample, tolerance)
        is_late = state.rounds > REVIEWS[-1]
        if state.rounds in REVIEWS or (settled and not is_late):
            reviewed = review(problem, state)
            state, settled = reviewed, settled and reviewed is state
        if settled:
            return replace(state, converged=True)
    return state


def advance(problem: Problem, state: State, repeats: int = CURVE_STEPS) -> State:
    """One round of EM, which is a single pass over the blocks, with `repeats` of its curve step."""
    model, prior = state.model, state.prior
    curves, noise, e_step = model.curves, model.noise, EStep.of(model, _precision(problem, model))
    carried = None if noise.is_plain else state.places
    statistics, mass, places = problem.matrix.sum(partial(e_step.totals, places=carried))
    likelihoods, parts = [], []
    for likelihood, own in zip(model.likelihoods, statistics, strict=True):
        likelihoods.append(likelihood.updated(own, curves, noise))
        parts.append(likelihoods[-1].sums(own, curves, noise))
    sums: RowSums = reduce(add, filter(None, parts))
    del e_step, statistics, parts  # in a tall table, these are larger than the curves
    if problem.replicates:
        curves = fit_shared_curve(sums, curves, noise.variances, prior)
    else:
        is_learning = np.count_nonzero(problem.counts) <= FEW_ROWS and not state.converged
        for _ in range(repeats if is_learning else 1):
            curves, learned = fit_curves(
                sums, curves, noise.variances, prior, problem.matrix.threads
            )
            prior = prior.updated(learned)
    residual, variances = _noise_step(problem, noise.variances, sums.errors(curves), sums.cells)
    latest = np.vstack(places)
    if carried is not None and state.rounds > PATIENCE:
        # A column or a curve can jump between two places for ever, as each one discounts the
        # cells that favour the other. Shorter steps from the last round end that.
        latest = carried + (latest - carried) * PATIENCE / (2 * state.rounds)
        curves = replace(curves, heights=(model.curves.heights + curves.heights) / 2)
    return replace(
        state,
        model=Model(curves, replace(noise, variances=variances), tuple(likelihoods)),
        prior=prior,
        residual_noise=residual,
        mass=mass,
        support=sums.support,
        precision=sums.gram / noise.variances[:, None].astype(sums.gram.dtype),
        places=latest,
        rounds=state.rounds + 1,
    )


def review(problem: Problem, state: State) -> State:
    """Choose the noise's density and factors, and the resolution. Returns `state` if all stay."""
    assert state.places is not None
    of_sample = state.places[problem.sample_columns]
    residuals = left_out_residuals(state.model, problem.sample, of_sample)
    state = _with_best_noise(problem, state, residuals)
    model = state.model if problem.replicates else with_near_copies(state.model, residuals)
    model, prior = refined(model, state.prior, problem.counts, problem.columns)
    if model is state.model:
        return state
    model = affordable(model, int(problem.counts.sum()))
    places = state.places if model.curves.axis.knots is state.model.curves.axis.knots else None
    return replace(state, model=model, prior=prior, places=places)


def _with_best_noise(problem: Problem, state: State, residuals: Residuals) -> State:
    model, noise, factors = state.model, state.model.noise, state.model.noise.factors
    if state.rounds < REVIEWS[-1] and (found := averaging(noise, residuals)) is not noise.averaged:
        model = replace(model, noise=(noise := replace(noise, averaged=found)))
        state = replace(state, model=model)
    if not problem.is_even and state.rounds < REVIEWS[-1]:
        # With so few rows, the others fix a cell's level too loosely to show how noise follows it.
        is_short = problem.replicates or model.has(MeasuredExactly)
        evidence = within_item_residuals(residuals) if is_short else residuals
        factors = level_factors(model, evidence, state.support)
    if problem.known_density is None and model.has(MeasuredExactly):
        return reviewed_noise(problem, state, factors, partial(advance, problem))
    noise = noise if factors is noise.factors else replace(noise, factors=factors)
    if problem.known_density is None:
        density, scale = best_density(residuals, problem.has_outliers)
        if density != noise.density:
            variances = np.maximum(noise.variances * scale, problem.least_noise)
            noise = replace(noise, density=density, variances=variances)
    return state if noise is model.noise else replace(state, model=replace(model, noise=noise))


def _noise_step(problem: Problem, last: Array, errors: Array, cells: Array) -> tuple[Array, Array]:
    """What the residuals show of sigma_i^2, and the value that the next round takes:

    sigma_i^2 = sum_j v_ij E[(y_ij - g_i(t_j))^2] / cells, shrunk toward the other rows'.
    """
    raw = np.maximum(ratio(errors, cells), last / FASTEST_COOLING)
    if problem.replicates:
        raw[:] = raw @ cells / cells.sum()
    residual = shrunk_variances(raw, problem.counts)
    cooled = np.maximum(problem.known_noise, np.minimum(last, residual) / KNOWN_COOLING)
    chance = 1 + SUGGESTIVE * np.sqrt(2 / np.maximum(problem.counts, 1))
    exceeds = problem.has_own_signal & (residual > chance * problem.known_noise)
    cooled = np.where(exceeds, residual, cooled)
    return residual, np.where(np.isnan(cooled), np.maximum(residual, problem.least_noise), cooled)


def _precision(problem: Problem, model: Model) -> DTypeLike:
    """float32 for large matrices, unless its rounding would show in the log posterior."""
    size = np.max(np.abs(model.curves.heights[:, [0, -1]]), axis=1) ** 2 / model.noise.variances
    log_posterior = size @ problem.counts / problem.columns
    safe = log_posterior < SINGLE_COLUMN_LIMIT and size.max() < SINGLE_CELL_LIMIT
    return np.float32 if safe and problem.counts.sum() > LARGE_CELLS else float


def _fitted_values(state: State, problem: Problem) -> Array:
    assert state.places is not None
    heights, places = state.model.curves.heights, state.places[problem.sample_columns, 0]
    return CellPlaces.of(problem.sample, places, heights.shape[1]).line(heights)[0]


def _is_settled(before: Array, after: Array, sample: Block, tolerance: float) -> bool:
    """Squares are capped, so that a few outliers neither end the fit nor prolong it."""
    squares = np.minimum((sample.values - after) ** 2, 1)
    residual = sample.of_rows(sample.row_means(squares))
    allowed = tolerance**2 * np.maximum(residual, np.median(residual)) + ABSOLUTE_TOLERANCE**2
    return bool(np.mean(np.minimum((after - before) ** 2 / allowed, 1 / tolerance)) < 1)
