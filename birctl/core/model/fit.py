"""Set up the joint fit, run it, and keep what later steps need."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Progress, Tick
from birctl.core.estimator import Given
from birctl.core.laws import NoiseLaw
from birctl.core.model.bound import lower_bound
from birctl.core.model.curves import Curves
from birctl.core.model.detection import SeenValues, first_limit
from birctl.core.model.extrapolation import extrapolation_variance
from birctl.core.model.loop import Problem, State, advance, converge
from birctl.core.model.noise import choose_dof, left_out_residuals
from birctl.core.model.observation import Piled, Undetected
from birctl.core.model.prior import SHIFT_VARIANCE, smooth_prior
from birctl.core.model.resolution import first_axis
from birctl.core.model.stretch_prior import StretchPrior
from birctl.core.prepare.piles import Pile
from birctl.core.prepare.prepared import Prepared
from birctl.core.prepare.scaling import Scaling
from birctl.core.prepare.scores import LinearOrder, winsorised_standard
from birctl.core.prepare.starts import (
    Start,
    additive_starts,
    directed,
    factor_start,
    in_shared_units,
)
from birctl.core.stats.regression import VARIANCE_FLOOR
from birctl.core.stats.rowwise import correlation, mid_ranks, ratio
from birctl.matrix.partial import PartialMatrix

# The first residuals are taken under these tails, so that an outlier cannot hide itself.
CAUTIOUS_DOF = 4.0
# Straight first curves leave heavy-tailed misfit, so at first only tails this heavy are believed.
FIRST_MOST_DOF = 2
# In standard units: no smooth row reaches this far without outliers.
OUTLYING_VALUE = 10.0
# Values rounded to this many sds are ratings, with a few distinct values.
COARSE_ROUNDING = 0.5
# Rounds of a refit, by its cells: the fewer they are, the longer the left-out ones are remembered.
REFIT_ROUNDS = {5000: 2, np.inf: 1}
# The side of its limit on which a missing value lies, in a rising row.
SIDES = {"random": 0, "low": 1, "high": -1}
# Rounds before trial fits are compared. By then each has climbed most of the way that it will.
TRIAL_ROUNDS = 5
# Off the bound, for a row in a unit of its own: Akaike's 1 for the scale, and half that for the
# location, which the prior frees in part. Much more would force real benchmarks into one unit.
OWN_UNIT_COST = 1.5
# Bounds are level within this many times sqrt(columns), about their sampling error.
RIVAL_MARGIN = 0.5


@dataclass(frozen=True)
class JointFit:
    """`rival` is the rank correlation with another order that fits about as well, or else 1."""

    scaling: Scaling
    problem: Problem
    state: State
    rival: float
    scale_variance: Array  # of each row's log scale
    planned: bool
    contrary: Array  # the rows that run against their stated direction

    def extrapolation(self, state: State) -> Array:
        assert state.support is not None
        return extrapolation_variance(
            state.curves,
            state.support,
            self.scale_variance,
            self.planned,
            self.problem.matrix.threads,
        )


def fit_joint(given: Given, piles: Sequence[Pile], progress: Progress) -> JointFit:
    prepared, law, settings = given.prepared, given.law, given.settings
    let_fall = settings.direction != "increasing" and not settings.replicates
    if given.directions is not None:
        turned = prepared.scaling.mirrored(given.directions < 0, prepared.own)
        prepared = replace(prepared, scaling=turned)
    part, lost_side = prepared.enough_columns, SIDES[settings.missing or "random"]
    if settings.replicates:
        start, rival = factor_start(part, let_fall, progress), 1.0
    else:
        start, rival = best_start(part, let_fall, progress)
    contrary = np.zeros(part.matrix.shape[0], bool)
    if given.directions is not None:
        start, contrary = directed(start, part, given.directions, let_fall, progress)
    problem = _with_law(_problem(prepared, start.scaling, settings.replicates), law, start.scaling)
    side = lost_side * np.sign(start.scaling.scale)
    problem = _on_cells(problem, problem.matrix, side)
    piled = [
        Piled.of(pile, side, start.scaling) for pile, side in zip(piles, (1, -1), strict=False)
    ]
    state = _first_state(
        problem, start.order, tuple(each for each in piled if each.limit.side.any())
    )
    # Under a detection limit the gaps are evidence already.
    if not (lost_side or settings.replicates):
        state = _with_stretch_prior(state, part, start)
    if part is not prepared:
        warm_up = replace(problem, **_cells_of(part, start.scaling))
        state = replace(
            converge(_on_cells(warm_up, warm_up.matrix, side), state, progress),
            converged=False,
            places=None,
        )
    return JointFit(
        start.scaling,
        problem,
        converge(problem, state, progress),
        rival,
        prepared.scale_variance,
        part.design_axis is not None,
        contrary,
    )


def best_start(prepared: Prepared, let_fall: bool, progress: Progress) -> tuple[Start, float]:
    """Under planned gaps, the best by its penalised bound after a trial; and the fit's `rival`."""
    first = factor_start(prepared, let_fall, progress)
    if prepared.design_axis is None:
        return first, 1.0
    own = list(additive_starts(prepared, let_fall))
    starts = [first, *own, *filter(None, (in_shared_units(start, prepared) for start in own))]
    seen = prepared.margins.col_counts > 0
    (bounds, follows_plan), orders = np.empty((2, len(starts))), []
    margin = RIVAL_MARGIN * np.sqrt(seen.sum())
    for number, start in enumerate(starts):
        progress("trying starts", number, len(starts))
        parts, state = trial_fit(prepared, start, by_stretch=True)
        bounds[number] = parts.sum() - OWN_UNIT_COST * _rows_in_own_units(start.scaling)
        follows_plan[number] = state.curves.stretch_prior is not None
        assert state.places is not None
        orders.append(mid_ranks(state.places[seen, 0].round(9)))
    # Of level fits, a folded one would be far worse if wrong than one that follows the plan.
    best = int(np.argmax(bounds.round(6) + margin * follows_plan))
    close = np.flatnonzero(bounds > bounds[best] - margin)
    return starts[best], min(correlation(orders[at], orders[best]) for at in close)


def _rows_in_own_units(scaling: Scaling) -> int:
    _, sizes = np.unique(scaling.location[scaling.scale != 0], return_counts=True)
    return int(np.count_nonzero(sizes == 1))


def trial_fit(prepared: Prepared, start: Start, by_stretch: bool = False) -> tuple[Array, State]:
    """After a few rounds under Gaussian noise: each row's part of the bound, and the fit."""
    scale = start.scaling.scale
    winsorised = prepared.matrix.derive(partial(winsorised_standard, start.scaling))
    problem = replace(_problem(prepared, start.scaling, False), matrix=winsorised, known_dof=np.inf)
    state = _first_state(problem, start.order)
    if by_stretch:
        state = _with_stretch_prior(state, prepared, start)
    for _ in range(TRIAL_ROUNDS):
        state = advance(problem, state)
    jacobian = problem.counts * np.log(np.where(scale, np.abs(scale), 1))
    return lower_bound(problem, state) - jacobian, state


def refit(fit: JointFit, part: PartialMatrix, counts: Array, tick: Tick) -> State:
    """A few rounds on `part` of the cells."""
    counts = np.where(fit.scaling.scale != 0, counts, 0)
    seen = fit.problem.seen_values
    side = seen.side if seen else np.zeros(len(counts))
    problem = _on_cells(
        replace(fit.problem, counts=counts), part.derive(fit.scaling.standardise), side
    )
    state, cells = fit.state, counts.sum()
    if part.shape != fit.problem.matrix.shape:
        state = replace(state, places=None)
    for _ in range(next(rounds for most, rounds in REFIT_ROUNDS.items() if cells < most)):
        tick()
        state = advance(problem, state)
    return state


def _problem(prepared: Prepared, scaling: Scaling, replicates: bool) -> Problem:
    margins, size = prepared.margins, np.abs(scaling.scale)
    counts = np.where(size > 0, margins.row_counts, 0)
    furthest = np.maximum(margins.row_max - scaling.location, scaling.location - margins.row_min)
    # Coarse values carry their rounding error, or a staircase would fit a row with no noise.
    rounding = ratio(prepared.rows.rounding_steps(), size) ** 2 / 12
    return Problem(
        **_cells_of(prepared, scaling),
        counts=counts,
        columns=int(np.count_nonzero(margins.col_counts)),
        noise_floor=np.maximum(rounding, VARIANCE_FLOOR),
        has_outliers=bool((furthest > OUTLYING_VALUE * size)[counts > 0].any()),
        replicates=replicates,
        is_centred=2 * len(set(scaling.location[counts > 0])) > int((counts > 0).sum()) + 1,
    )


def _cells_of(prepared: Prepared, scaling: Scaling) -> dict[str, Any]:
    return {
        "matrix": prepared.matrix.derive(scaling.standardise),
        "sample": scaling.standardise(prepared.sample),
        "sample_columns": prepared.margins.random_columns(),
    }


def _on_cells(problem: Problem, standard: PartialMatrix, side: Array) -> Problem:
    seen_values = SeenValues.of(standard, side) if side.any() else None
    return replace(problem, matrix=standard, seen_values=seen_values)


def _with_law(problem: Problem, law: NoiseLaw | None, scaling: Scaling) -> Problem:
    """Without noise the fit still needs a working level, for what the knots cannot follow."""
    if law is None:
        # Among a few distinct values, tails would only let most residuals be exactly zero.
        coarse = (
            np.median(problem.noise_floor) > COARSE_ROUNDING**2 / 12 and not problem.has_outliers
        )
        return replace(problem, known_dof=np.inf) if coarse else problem
    problem = replace(problem, is_even=True)
    if law.is_noiseless:
        return replace(problem, known_dof=np.inf)
    dof, scale = law.family.student()
    noise = np.maximum(ratio(scale * law.sigma, np.abs(scaling.scale), 1) ** 2, VARIANCE_FLOOR)
    return replace(problem, known_noise=noise, known_dof=dof)


def _with_stretch_prior(state: State, prepared: Prepared, start: Start) -> State:
    if prepared.design_axis is None:
        return state
    standard = prepared.matrix.derive(start.scaling.standardise)
    prior = StretchPrior.fitted(standard, start.order.scores)
    return replace(state, curves=replace(state.curves, stretch_prior=prior))


def _first_state(problem: Problem, order: LinearOrder, piles: tuple[Piled, ...] = ()) -> State:
    """Every curve starts as a straight function of the linear scores."""
    seen = problem.counts > 0
    axis = first_axis(problem.counts, problem.columns)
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
    prior = smooth_prior(
        axis.knots, heights[seen].mean(axis=0), SHIFT_VARIANCE * problem.is_centred
    )
    certain = np.zeros_like(heights)
    curves = Curves(axis, heights, certain, certain[:, 1:], noise, CAUTIOUS_DOF, piles=piles)
    dof = problem.known_dof
    if dof is None:
        dof = choose_dof(left_out_residuals(curves, problem.sample), problem.has_outliers)[0]
        dof = dof if dof <= FIRST_MOST_DOF or problem.has_outliers else np.inf
    undetected = None
    if problem.seen_values:
        undetected = Undetected(
            first_limit(problem.seen_values, problem.sample, order.scores[problem.sample_columns])
        )
    return State(replace(curves, dof=dof, undetected=undetected), prior, noise, axis.widths)
