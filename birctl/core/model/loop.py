"""The alternation of positions, curves and noise, and when it stops."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from birctl.base.arrays import Array
from birctl.base.journal import Progress
from birctl.core.model.axis import CellPlaces
from birctl.core.model.curves import Curves, censored_sums, fit_curves, fit_shared_curve
from birctl.core.model.detection import SeenValues, updated_limit
from birctl.core.model.level_noise import fitted_shape
from birctl.core.model.noise import choose_dof, left_out_residuals, within_item_residuals
from birctl.core.model.observation import Undetected
from birctl.core.model.positions import e_step_for
from birctl.core.model.prior import CurvePrior
from birctl.core.model.resolution import refined
from birctl.core.stats.regression import shrunk_variances
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix, add

# Several times what the slowest real tables take.
MOST_ROUNDS = 200
# After these rounds the resolution and the degrees of freedom are chosen again.
REVIEWS = 2, 5, 10, 20, 40
# Later changes of the noise's shape only chase the fit that they unsettle.
LAST_SHAPE_ROUND = 10
# A round that moves the fitted values by less than this, in noise sds, ends the fit.
TOLERANCE = 0.01
# Where the model is wrong the curves creep on without fitting better, and amplify rounding as they
# go. So from this round on the tolerance grows, up to this factor.
PATIENCE, MOST_SLACK = 12, 3
# With this many cells the first rounds already find all that the later ones would.
LARGE_CELLS, LARGE_PATIENCE = 200_000, 2
# The same in standard units, for data with almost no noise.
ABSOLUTE_TOLERANCE = 3e-4
# Below this many rows a curve step is cheap, and repeating it teaches the prior faster.
FEW_ROWS, PRIOR_REPEATS = 400, 3
# The fit goes on while a round still cuts the typical noise variance to this share.
FALLING_NOISE = 0.96
# One cell counts for at most this many times the allowed movement.
MOST_MOVEMENT = 100
# Right-or-wrong answers fix only the ratio of a curve to its noise, so the variance is held here.
BINARY_NOISE = 0.5
# float32 pays from this many cells. Its 7 digits serve while a column's log posterior, and one
# cell's term in it, stay below these.
SINGLE_CELLS, SINGLE_COLUMN_LIMIT, SINGLE_CELL_LIMIT = 200_000, 1e5, 1e4


@dataclass(frozen=True)
class Problem:
    """A matrix in standard units, and what is known about it."""

    matrix: PartialMatrix
    sample: Block  # a bounded number of its columns
    sample_columns: Array
    counts: Array
    columns: int  # those with a cell
    noise_floor: Array
    has_outliers: bool  # some value lies far outside its row
    replicates: bool
    # Rows were centred on their own cells, so that their levels agree is no knowledge about them.
    is_centred: bool = False
    seen_values: SeenValues | None = None  # under a detection limit
    known_noise: Array | None = None
    known_dof: float | None = None
    is_even: bool = False  # the noise is known not to depend on the level


@dataclass(frozen=True)
class State:
    curves: Curves
    prior: CurvePrior
    residual_noise: Array  # what the residuals show, also where the noise is known
    mass: Array  # of the columns, at each grid point
    places: Array | None = None  # of the columns in the last round, while the axis stays
    support: Array | None = None  # rows x knots: the cells near each
    rounds: int = 0
    converged: bool = False


def converge(problem: Problem, state: State, progress: Progress) -> State:
    probe = None
    while state.rounds < MOST_ROUNDS:
        progress("fitting", state.rounds, None)
        before, state = state, advance(problem, state)
        previous, probe = probe, _fitted_values(state, problem)
        slack = state.rounds / (PATIENCE if problem.counts.sum() < LARGE_CELLS else LARGE_PATIENCE)
        settled = previous is not None and _settled(previous, probe, problem.sample, slack)
        settled = settled and bool(
            np.median(state.curves.noise / before.curves.noise) > FALLING_NOISE
        )
        if settled or state.rounds in REVIEWS:
            reviewed = review(problem, state)
            if settled and (reviewed is state or state.rounds > REVIEWS[-1]):
                return replace(state, converged=True)
            state = reviewed
    return state


def advance(problem: Problem, state: State) -> State:
    """One round: a single pass over the blocks."""
    curves, prior = state.curves, state.prior
    e_step = e_step_for(curves, _precision(problem, curves))
    carried = state.places if curves.has_weights else None
    exact, mass, censored, places = problem.matrix.sum(partial(e_step.totals, places=carried))
    if problem.seen_values:
        censored[0] += curves.axis.to_coarse(mass) * curves.unseen / (1 - curves.unseen)
        curves = _with_updated_limit(curves, problem.seen_values, censored[0])
    sums, (errors, weights) = exact, np.zeros((2, len(curves.noise)))
    if len(censored):
        more, errors, weights = censored_sums(curves, censored)
        sums = add(exact, more)
    if problem.replicates:
        curves = fit_shared_curve(sums, curves, prior)
    else:
        is_learning = np.count_nonzero(problem.counts) <= FEW_ROWS and not state.converged
        for _ in range(PRIOR_REPEATS if is_learning else 1):
            curves, evidence = fit_curves(sums, curves, prior, problem.matrix.threads)
            prior = prior.updated(evidence)
    residual = _residual_noise(exact.errors(curves) + errors, exact.cells + weights, problem)
    noise = np.maximum(residual, problem.noise_floor)
    if problem.known_noise is not None:
        # Cooling to a small known level by steps keeps early, poor positions from freezing.
        noise = np.maximum(problem.known_noise, np.minimum(curves.noise, residual) / 2)
    noise = np.where(_is_binary(curves), BINARY_NOISE, noise)
    support = exact.support()
    support *= ratio(exact.cells, support.sum(axis=1))[:, None]
    if len(censored):
        support += censored.sum(axis=0) @ curves.axis.coarse.features[:, : support.shape[1]]
    curves, latest = replace(curves, noise=noise), np.vstack(places)
    if carried is not None and state.rounds > PATIENCE:
        # A column between two places can flip with its weights for ever.
        latest = (latest + carried) / 2
    return State(curves, prior, residual, mass, latest, support, state.rounds + 1, state.converged)


def _is_binary(curves: Curves) -> Any:
    if len(curves.piles) < 2:
        return False
    floor, ceiling = (pile.limit for pile in curves.piles)
    return (floor.side * ceiling.side != 0) & (floor.level == ceiling.level)


def _with_updated_limit(curves: Curves, seen: SeenValues, gaps: Array) -> Curves:
    assert curves.undetected
    limit = curves.undetected.limit
    limit = updated_limit(limit, seen, gaps, curves.grid_heights, curves.grid_noise)
    return replace(curves, undetected=Undetected(limit))


def review(problem: Problem, state: State) -> State:
    """Choose the noise's tails and shape, and the resolution. Returns `state` if all stay."""
    curves, places = state.curves, state.places
    assert places is not None
    assert state.support is not None
    if problem.known_dof is None or not problem.is_even:
        residuals = left_out_residuals(curves, problem.sample, places[problem.sample_columns])
        if not problem.is_even and state.rounds <= LAST_SHAPE_ROUND:
            cells, evidence = problem.sample, residuals
            if problem.replicates:
                evidence = within_item_residuals(curves, cells, residuals)
                cells, evidence = cells.only(evidence.exact), evidence.only(evidence.exact)
            shape = fitted_shape(curves, cells, evidence, state.support)
            curves = curves if shape is curves.noise_shape else replace(curves, noise_shape=shape)
        if problem.known_dof is None:
            dof, scale = choose_dof(residuals, problem.has_outliers)
            if dof != curves.dof:
                noise = np.maximum(curves.noise * scale, problem.noise_floor)
                curves = replace(curves, dof=dof, noise=noise)
    curves, prior = refined(curves, state.prior, problem.counts, problem.columns)
    if curves is state.curves:
        return state
    places = places if curves.axis.knots is state.curves.axis.knots else None
    return replace(state, curves=curves, prior=prior, places=places)


def _residual_noise(errors: Array, weights: Array, problem: Problem) -> Array:
    """sigma_i^2 = sum_j u_ij E[(z_ij - g_i(t_j))^2] / sum_j u_ij, shrunk toward the other rows'.

    EM divides by the count instead; this has the same fixed point, and gets there sooner.
    """
    return shrunk_variances(ratio(errors, weights), problem.counts)


def _precision(problem: Problem, curves: Curves) -> DTypeLike:
    """float32 for large matrices, unless its rounding would show in the log posterior."""
    size = np.max(np.abs(curves.heights[:, [0, -1]]), axis=1) ** 2 / curves.noise
    log_posterior = size @ problem.counts / problem.columns
    safe = log_posterior < SINGLE_COLUMN_LIMIT and size.max() < SINGLE_CELL_LIMIT
    return np.float32 if safe and problem.counts.sum() > SINGLE_CELLS else float


def _fitted_values(state: State, problem: Problem) -> Array:
    assert state.places is not None
    heights, places = state.curves.heights, state.places[problem.sample_columns, 0]
    return CellPlaces.of(problem.sample, places, heights.shape[1]).line(heights)[0]


def _settled(before: Array, after: Array, sample: Block, slack: float) -> bool:
    """Squares are capped, so that a few outliers neither end the fit nor prolong it."""
    residual = ratio(
        sample.row_sums(np.minimum((sample.values - after) ** 2, 1)), sample.row_sums()
    )
    tolerance = TOLERANCE * np.clip(slack, 1, MOST_SLACK)
    allowed = tolerance**2 * np.maximum(residual, np.median(residual[sample.rows]))
    allowed += ABSOLUTE_TOLERANCE**2
    return bool(
        np.mean(np.minimum((after - before) ** 2 / allowed[sample.rows], MOST_MOVEMENT)) < 1
    )
