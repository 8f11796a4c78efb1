"""Set up the joint fit, run it, and keep what later steps need."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Progress, Tick
from birctl.core.joint.curves import Curves
from birctl.core.joint.loop import Problem, State, advance, converge
from birctl.core.joint.noise import choose_dof, left_out_residuals
from birctl.core.joint.prior import smooth_prior
from birctl.core.joint.resolution import first_axis
from birctl.core.laws import NoiseLaw
from birctl.core.prepare.margins import Margins
from birctl.core.prepare.prepared import Prepared
from birctl.core.prepare.scaling import Scaling
from birctl.core.prepare.scores import LinearOrder, linear_order
from birctl.core.stats.regression import VARIANCE_FLOOR
from birctl.core.stats.rowwise import ratio
from birctl.matrix.partial import PartialMatrix
from birctl.settings import Settings

# The first residuals are taken under these tails, so that an outlier cannot hide itself.
CAUTIOUS_DOF = 4.0
# Straight first curves leave heavy-tailed misfit, so at first only tails this heavy are believed.
FIRST_MOST_DOF = 2
# In standard units: no smooth row reaches this far without outliers.
OUTLYING_VALUE = 10.0
# Values rounded to this many sds are ratings, with a few distinct values.
COARSE_ROUNDING = 0.5
# Rounds of a refit, by its cells: the fewer they are, the longer the left-out ones are remembered.
REFIT_ROUNDS = {5000: 6, 500_000: 3, np.inf: 1}
# Curves settle on a few thousand cells per row; a wider matrix then needs only a few full rounds.
WARM_UP_CELLS, LEAST_PER_ROW, MOST_PER_ROW = 400_000, 2000, 5000
# That pays if it takes at most this share of the cells, and is safe if every row keeps this many.
WARM_UP_SHARE, RAREST_ROW_CELLS = 0.25, 100


@dataclass(frozen=True)
class JointFit:
    scaling: Scaling
    problem: Problem
    state: State


def fit_joint(
    prepared: Prepared, law: NoiseLaw | None, settings: Settings, progress: Progress
) -> JointFit:
    """`law` is None for unknown noise."""
    matrix, scaling, replicates = prepared.matrix, prepared.scaling, settings.replicates
    let_fall = settings.direction != "increasing" and not replicates
    few = warm_up_columns(prepared.margins)
    first = matrix if few is None else matrix.subset(few)
    order = linear_order(first, scaling, progress)
    if let_fall and order.falling.any():
        scaling = scaling.mirrored(order.falling, prepared.own)
        order = linear_order(first, scaling, progress)
    problem = _with_law(_problem(prepared, scaling, replicates), law, scaling)
    state = _first_state(problem, order)
    if few is not None:
        part = first.derive(scaling.standardise)
        warm_up = replace(problem, matrix=part)
        state = replace(converge(warm_up, state, progress), converged=False)
    return JointFit(scaling, problem, converge(problem, state, progress))


def refit(fit: JointFit, part: PartialMatrix, counts: Array, tick: Tick) -> Curves:
    """A few rounds on `part` of the cells."""
    counts = np.where(fit.scaling.scale != 0, counts, 0)
    problem = replace(fit.problem, matrix=part.derive(fit.scaling.standardise), counts=counts)
    state, cells = fit.state, counts.sum()
    for _ in range(next(rounds for most, rounds in REFIT_ROUNDS.items() if cells < most)):
        tick()
        state = advance(problem, state)
    return state.curves


def warm_up_columns(margins: Margins) -> Array | None:
    """Enough random columns to learn the rows from, if those are a small part of the matrix."""
    height = int(np.count_nonzero(margins.row_counts))
    cells = min(MOST_PER_ROW * height, WARM_UP_CELLS)
    if not LEAST_PER_ROW * height <= cells <= margins.cells * WARM_UP_SHARE:
        return None
    columns = margins.random_columns(cells)
    rarest = margins.row_counts[margins.row_counts > 0].min()
    return columns if rarest * cells / margins.cells >= RAREST_ROW_CELLS else None


def _problem(prepared: Prepared, scaling: Scaling, replicates: bool) -> Problem:
    margins, size = prepared.margins, np.abs(scaling.scale)
    counts = np.where(size > 0, margins.row_counts, 0)
    furthest = np.maximum(margins.row_max - scaling.location, scaling.location - margins.row_min)
    # Coarse values carry their rounding error, or a staircase would fit a row with no noise.
    rounding = ratio(prepared.rows.rounding_steps(), size) ** 2 / 12
    return Problem(
        matrix=prepared.matrix.derive(scaling.standardise),
        sample=scaling.standardise(prepared.sample),
        counts=counts,
        columns=int(np.count_nonzero(margins.col_counts)),
        noise_floor=np.maximum(rounding, VARIANCE_FLOOR),
        has_outliers=bool((furthest > OUTLYING_VALUE * size)[counts > 0].any()),
        replicates=replicates,
    )


def _with_law(problem: Problem, law: NoiseLaw | None, scaling: Scaling) -> Problem:
    """Without noise the fit still needs a working level, for what the knots cannot follow."""
    if law is None:
        # Among a few distinct values, tails would only let most residuals be exactly zero.
        coarse = (
            np.median(problem.noise_floor) > COARSE_ROUNDING**2 / 12 and not problem.has_outliers
        )
        return replace(problem, known_dof=np.inf) if coarse else problem
    if law.is_noiseless:
        return replace(problem, known_dof=np.inf)
    dof, scale = law.family.student()
    noise = np.maximum(ratio(scale * law.sigma, np.abs(scaling.scale), 1) ** 2, VARIANCE_FLOOR)
    return replace(problem, known_noise=noise, known_dof=dof)


def _first_state(problem: Problem, order: LinearOrder) -> State:
    """Every curve starts as a straight function of the linear scores."""
    seen = problem.counts > 0
    axis = first_axis(int(seen.sum()), problem.columns)
    scores = order.scores[order.scores != 0]
    shape = np.quantile(scores, axis.knots) if len(scores) > 1 else axis.knots - 0.5
    offsets, slopes = order.factor.weights.T
    heights = offsets[:, None] + np.maximum(slopes, 0)[:, None] * shape
    noise = order.factor.noise
    if problem.known_noise is not None:
        noise = np.maximum(noise, problem.known_noise)
    if problem.counts.sum() == problem.columns:
        # With one cell per column the factor is flat, and EM would never leave a flat curve.
        heights = np.tile(np.quantile(problem.sample.values, axis.knots), (len(seen), 1))
    prior = smooth_prior(axis.knots, heights[seen].mean(axis=0))
    certain = np.zeros_like(heights)
    curves = Curves(axis, heights, certain, certain[:, 1:], noise, CAUTIOUS_DOF)
    dof = problem.known_dof
    if dof is None:
        dof = choose_dof(left_out_residuals(curves, problem.sample), problem.has_outliers)[0]
        dof = dof if dof <= FIRST_MOST_DOF or problem.has_outliers else np.inf
    return State(replace(curves, dof=dof), prior, noise, axis.widths)
