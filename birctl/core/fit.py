"""From a table to its posterior: profile the rows, select a model, and run EM."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.base.journal import Progress, Tick
from birctl.core.estimator import Given
from birctl.core.model.em import advance, converge
from birctl.core.model.extrapolation import extrapolation_variance
from birctl.core.model.likelihoods.censored import Censored
from birctl.core.model.likelihoods.exact import MeasuredExactly
from birctl.core.model.likelihoods.undetected import Undetected
from birctl.core.model.posterior import Posterior
from birctl.core.model.problem import Problem, State, problem_of
from birctl.core.model.residuals import Residuals, left_out_residuals, mean_error
from birctl.core.prepare.margins import Margins
from birctl.core.prepare.prepared import Prepared
from birctl.core.prepare.scaling import Scaling
from birctl.core.prepare.transforms import KINDS, LOG, Transform
from birctl.core.prepare.units import Units
from birctl.core.profile.rows import Profile, profile_of
from birctl.core.profile.steps import Steps
from birctl.core.select import Choice, select
from birctl.core.stats.bounds import Bounds
from birctl.errors import DataError
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.partition import join_cells
from birctl.matrix.source import Cells

# A fit to fewer cells than this remembers the left-out ones for longer, so a refit takes two
# rounds.
SMALL_CELLS = 5000


@frozen
class Fit:
    """A converged fit with its data, from which parts can be held out."""

    profile: Profile
    choice: Choice
    problem: Problem
    state: State
    units: Units
    steps: Steps | None  # onto which stray marks were moved for the fit

    @property
    def prepared(self) -> Prepared:
        """All the cells, on the scale of the fit."""
        return self.choice.whole

    @cached_property
    def scale_variance(self) -> Array:
        """Of each row's log scale, which is 0 in a common unit."""
        return np.asarray(self.prepared.scale_variance * ~self.choice.candidate.start.pooled)

    @property
    def is_planned(self) -> bool:
        """Whether the plan of the gaps shows that rows saw only a part of the order."""
        return self.prepared.design_axis is not None

    @property
    def has_groups(self) -> bool:
        """Whether any were stated."""
        return self.choice.candidate.given.groups is not None

    @cached_property
    def residuals(self) -> Residuals:
        """Of the sample's cells."""
        return left_out_residuals(self.state.model, self.problem.sample)

    @cached_property
    def posterior(self) -> Posterior:
        """All that predictions need."""
        state, problem, model = self.state, self.problem, self.state.model
        is_heavy = not (model.noise.density.is_gaussian or problem.known_density)
        # Beside a pile or a limit the seen errors lean to one side whatever their density is.
        if is_heavy and not model.has(MeasuredExactly, Censored):
            model = model.with_noise(mean=mean_error(self.residuals))
        excess = model.noise.variances - np.nan_to_num(problem.known_noise)
        posterior = Posterior(
            self.units,
            model,
            state.mass / state.mass.sum(),
            problem.columns,
            problem.counts,
            self._extrapolation(state),
            planned=self.is_planned,
            own_variances=problem.has_own_signal * excess.clip(0),
            seen=(self.prepared.before or self.prepared).margins.ranges,
        )
        if posterior.limit is None:
            return posterior
        return posterior.with_empty_columns(problem.sample, problem.matrix.shape[1])

    def refitted(self, part: PartialMatrix, counts: Array, tick: Tick) -> Posterior:
        """After a round or two on `part` of the cells."""
        scaling = self.units.scaling
        counts = np.where(scaling.scale != 0, counts, 0)
        problem = replace(self.problem, counts=counts, matrix=part.derive(scaling.standardise))
        state = self.state.on(problem)
        for _ in range(2 if counts.sum() < SMALL_CELLS else 1):
            tick()
            state = advance(problem, state)
        # The refit took the held-out cells for random gaps, so its limits are not kept.
        model = state.model.without(Undetected).adding(*self.state.model.of_kind(Undetected))
        return replace(self.posterior, model=model, extrapolation=self._extrapolation(state))

    def _extrapolation(self, state: State) -> Array:
        pooled, threads = self.choice.candidate.start.pooled, self.problem.matrix.threads
        return extrapolation_variance(
            state.model, state.support, self.scale_variance, pooled, self.is_planned, threads
        )


def fit_joint(given: Given, progress: Progress) -> Fit:
    """A wide table learns its rows from enough of its columns first, and then goes on with all."""
    scale, prepared = given.settings.scale, given.prepared
    if steps := Steps.with_strays(prepared):
        given = replace(given, prepared=prepared.derived(steps.nearest, given.settings.replicates))
    profile = profile_of(given)
    if scale in ("log", "logit"):
        # No zero is moved under a stated log, so that one is refused and not given a value.
        kinds = np.full(len(profile.kinds), KINDS.index(scale))
        stated = profile._replace(has_zero=0 * profile.has_zero).transform(kinds)
        require_domain(prepared.matrix, prepared.margins, stated, f"--scale {scale}")
        profile = profile._replace(has_zero=0 * profile.has_zero, steps=0 * profile.steps)
    choice = select(given, profile, progress)
    candidate, scaling = choice.candidate, choice.candidate.start.scaling
    problem = problem_of(replace(given, prepared=choice.whole), profile, scaling)
    is_wide = candidate.given.prepared.matrix is not choice.whole.matrix
    first = problem.on(candidate.given.prepared, scaling) if is_wide else problem
    state = converge(first, candidate.first_state(first), progress)
    if is_wide:
        state = converge(problem, replace(state.on(problem), converged=False), progress)
    # Only the comparison of candidates needed the precisions, which are twice the size of the
    # curves.
    state = replace(state, precision=np.empty(0))
    units = _units(profile, candidate.transform, scaling)
    return Fit(profile, choice, problem, state, units, steps)


def _units(profile: Profile, transform: Transform, scaling: Scaling) -> Units:
    # Rows that grow by factors, beside others that pass 100, only happen to lie under it.
    uncapped = profile.capped & (transform.kind == LOG) & ~profile.under_top.all()
    upper, capped = np.where(uncapped, np.inf, profile.upper), profile.capped & ~uncapped
    bounds = Bounds(*(np.clip(end, *transform.domain) for end in (profile.lower, upper)))
    half_least = profile.least_positive / 2
    # Without a zero in the table, estimates near the floor and never reach it. A log does so
    # itself.
    has_knee = profile.floored & (transform.kind != LOG) & ~profile.has_zero.any()
    knee = np.where(has_knee, half_least, 0)
    return Units(transform, scaling, bounds, profile.floored, capped, knee, half_least)


def require_domain(matrix: PartialMatrix, margins: Margins, transform: Transform, by: str) -> None:
    """Raise for the first cell that has no log or no logit."""
    ends = np.array([margins.row_min, margins.row_max])
    if not _outside(transform, ends, slice(None))[:, margins.row_counts > 0].any():
        return
    cells = join_cells(list(matrix.map(partial(_first_outside, transform))))
    row, col, value = int(cells.rows[0]), int(cells.cols[0]), cells.values[0]
    needs = "above 0" if transform.kind[row] == LOG else f"from 0 to {transform.top[row]:g}"
    remedy = "if it marks a missing cell, give --na-values=0" if value == 0 else "correct it"
    raise DataError(
        f"{matrix.origin.name}: the cell of row {matrix.row_labels[row]!r} and column "
        f"{matrix.col_labels[col]!r} is {value:g}, and {by} needs values {needs}; {remedy}, or "
        "fit with --scale linear"
    )


def _outside(transform: Transform, values: Array, rows: Any) -> Array:
    return np.asarray(
        transform.has_no_log(values, rows) | (transform.inside(values, rows) != values)
    )


def _first_outside(transform: Transform, block: Block) -> Cells:
    return block.only(np.flatnonzero(_outside(transform, block.values, block.rows))[:1]).cells()
