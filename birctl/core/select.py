"""Choose each row's scale, the rows' units and the start of the fit, all by one criterion.

A candidate is fitted for a few rounds, and then has the evidence

    L + log Jacobian - costs.

L is the lower bound of `model/bound.py`, and the Jacobian of the way from the data's units to
standard ones makes bounds on different scales comparable. The costs are the candidate's log prior:
they charge for each row in a unit of its own, on a scale other than the data's, or on a scale other
than the table's. Scales are compared first, and then units and starts on the best scale.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from birctl.base.arrays import Array, position_labels
from birctl.base.journal import Progress, silent
from birctl.core.estimator import Given
from birctl.core.model.bound import lower_bound
from birctl.core.model.em import advance
from birctl.core.model.likelihoods.planned import Planned
from birctl.core.model.model import Model
from birctl.core.model.problem import (
    CAUTIOUS,
    Problem,
    State,
    first_state,
    likelihoods_of,
    problem_of,
)
from birctl.core.prepare.diagnostics import why_noise_is_hidden
from birctl.core.prepare.margins import margins_of
from birctl.core.prepare.prepared import Prepared, prepare, transformed
from birctl.core.prepare.scaling import Scaling
from birctl.core.prepare.starts import (
    FALLING_EVIDENCE,
    Start,
    additive_starts,
    agreement,
    directed,
    factor_start,
    in_shared_units,
    upside_down,
)
from birctl.core.prepare.transforms import KINDS, LINEAR, LOG, LOGIT, Transform
from birctl.core.profile.rows import CONTINUOUS, Profile
from birctl.core.stats.rowwise import correlation, mid_ranks
from birctl.matrix.block import Block

# After this many rounds a trial fit has climbed most of the way that it will.
TRIAL_ROUNDS = 5
# A trial takes about this many cells, which tell candidates apart to 0.02 in the bound per cell.
# It takes enough rows and columns for CELLS_PER_LINE in each, up to MOST_LINES of either.
TRIAL_CELLS, CELLS_PER_LINE, MOST_LINES = 4000, 8, 2000
# A trial leaves out a column that lies this many interquartile ranges outside the quartiles. Its
# coarse grid could not place such a column on a linear scale, and so would always favour a log.
FAR_COLUMN = 3.0
# A row in a unit of its own costs this. Akaike's 2 for its location and scale would be too little,
# since own units fit a row's cells about as well as shared ones and then go on wrongly past them.
OWN_UNIT_COST = 3.5
# A row that falls without the user's word costs this, since about one row in twenty does. So does
# taking all such rows to fall together.
FALLING_COST = 3.0
# Each cell costs this on a log or logit scale. Users expect means, and a transform gives medians.
SCALE_COST = 0.02
# Leaving the data's own scale at all costs this, which chance gains in a small table seldom reach.
CHANGE_COST = 6.0
# A row on another scale than the table's costs this, and this for each of its cells.
DEPARTURE_COST, DEPARTURE_CELL_COST = 10.0, 0.2
# Two bounds are level within this many times sqrt(columns), which is about their sampling error.
LEVEL_MARGIN = 0.5
# In standard errors: stated rows that run against the others by less than this raise no doubt. A
# row of pure noise exceeds it one time in six.
LEANING = 1.0


@dataclass(frozen=True)
class Candidate:
    """One way to fit the table. `given` holds its cells on the scale of the `transform`."""

    given: Given
    profile: Profile
    transform: Transform
    start: Start

    @property
    def problem(self) -> Problem:
        """The cells in this candidate's standard units."""
        return problem_of(self.given, self.profile, self.start.scaling)

    def first_state(self, problem: Problem) -> State:
        """From which EM starts on `problem`, whose columns are those of the start."""
        found = likelihoods_of(self.given, self.profile, self.transform, self.start, problem)
        return first_state(problem, self.start, found)

    def going(self, directions: Array, progress: Progress) -> Candidate:
        """With rows going these ways. If they already do, it keeps the trial that it has run."""
        start = directed(self.start, self.given.prepared, directions, progress)
        return self if start is self.start else replace(self, start=start)

    @cached_property
    def trial(self) -> State:
        """A short fit, under tails that keep a few wild values from deciding the comparison."""
        problem = self._trial_problem
        state = self.first_state(problem)
        for _ in range(TRIAL_ROUNDS):
            state = advance(problem, state, repeats=1)
        return state

    @cached_property
    def evidence(self) -> Array:
        """Each row's part of L + log Jacobian, less the costs of its unit and its scale."""
        state, problem, scaling = self.trial, self._trial_problem, self.start.scaling
        bound = lower_bound(problem.matrix, state.model, state.prior, state.precision, state.places)
        before = (self.given.prepared.before or self.given.prepared).matrix
        jacobian = before.sum(partial(_log_jacobian, self.transform, scaling, state.model))
        costs = OWN_UNIT_COST * (~self.start.pooled & (problem.counts > 0))
        costs += SCALE_COST * (self.transform.kind != LINEAR) * problem.counts
        stated = 0 if self.given.directions is None else self.given.directions
        costs += FALLING_COST * ((scaling.scale < 0) & (stated == 0))
        return np.asarray(bound + jacobian - costs)

    @cached_property
    def _trial_problem(self) -> Problem:
        problem = self.problem
        return replace(problem, known_density=problem.known_density or CAUTIOUS)


@dataclass(frozen=True)
class Choice:
    """The best candidate, whose start rests on enough of the columns, and all of them beside it."""

    candidate: Candidate
    whole: Prepared
    rival: float  # the rank correlation with another order that fits about as well, or else 1
    contrary: Array  # the rows that run against their stated direction
    direction_is_guess: bool  # whether the rows without a stated direction may well fall


def select(given: Given, profile: Profile, progress: Progress) -> Choice:
    """Any stated scale must already have been checked against the values."""
    trial, rows = _trial_table(given)
    tried: dict[bytes, list[Candidate]] = {}
    kinds = _best_scales(given, profile, trial, rows, tried, progress)
    transform, settings = profile.transform(kinds), given.settings
    whole = transformed(given.prepared, transform, settings.replicates)
    if whole.design_axis is not None and not settings.replicates:
        candidates = list(
            _candidates(replace(given, prepared=whole.enough_columns), profile, transform)
        )
        best, rival = _best_start(candidates, progress)
    else:
        if trial and not settings.replicates:
            own_scale = profile.at(rows).transform(kinds[rows])
            part = replace(trial, prepared=transformed(trial.prepared, own_scale, False))
            found = list(_candidates(part, profile.at(rows), own_scale, at_random=True))
            # The trial in shared units may have been run when the scales were compared.
            found[0] = tried.get(kinds.tobytes(), found[:1])[-1] if len(found) > 1 else found[0]
            if len(found) > 1 and found[1].evidence.sum() > found[0].evidence.sum():
                whole = whole.in_own_units()
        part = replace(given, prepared=whole.enough_columns)
        best, rival = next(_candidates(part, profile, transform, at_random=True)), 1.0
    if given.directions is None:
        return Choice(best, whole, rival, np.zeros(len(kinds), bool), False)
    start, is_guess = _with_good_end_on_top(best, given.directions, progress)
    contrary = start.order.falling & (given.directions != 0)
    return Choice(replace(best, start=start), whole, rival, contrary, is_guess)


def _with_good_end_on_top(best: Candidate, stated: Array, progress: Progress) -> tuple[Start, bool]:
    """The stated rows go their stated way, and the others rise unless they clearly fall.

    The correlation and the evidence must both say that they fall, since each errs alone. Scores
    shrink most where cells are fewest, which can reverse a correlation if rows meet only at one end
    of the order. The evidence expects a slope in every row, and so finds one in pure noise.
    Also returns whether they were left to rise although both lean the other way.
    """
    rising = best.going(stated, progress)
    against = -agreement(stated, best.start, best.given.prepared) if _may_fall(best.given) else 0
    if against < LEANING:
        return rising.start, False
    # A fit in which the others fall is, upside down, one in which the stated rows are turned over.
    turned = best.going(-stated, progress)
    fits_better = bool(turned.evidence.sum() - rising.evidence.sum() > FALLING_COST)
    if fits_better and against > FALLING_EVIDENCE:
        return upside_down(turned.start), False
    return rising.start, fits_better


def _candidates(
    given: Given, profile: Profile, transform: Transform, at_random: bool = False
) -> Iterator[Candidate]:
    """Each start, with the rows that look alike in one unit and with all in their own.

    Under planned gaps one factor is no candidate. It folds the axis, and since that makes all rows
    look alike, the learned prior gives the folded order the most evidence.
    """
    prepared, let_fall = _turned(given.prepared, given), _may_fall(given)
    candidate = partial(Candidate, given, profile, transform)
    if at_random:
        yield candidate(factor_start(prepared, let_fall, silent))
        if prepared.pooled.any():
            apart = _turned(given.prepared.in_own_units(), given)
            yield candidate(factor_start(apart, let_fall, silent))
        return
    for start in additive_starts(prepared, let_fall):
        yield candidate(start)
        if prepared.pooled.any():
            yield candidate(in_shared_units(start, prepared))


def _best_start(candidates: list[Candidate], progress: Progress) -> tuple[Candidate, float]:
    """The best, and the least rank correlation of its order with one that is level with it."""
    seen = candidates[0].given.prepared.margins.col_counts > 0
    margin, totals, orders = LEVEL_MARGIN * np.sqrt(seen.sum()), np.empty(len(candidates)), []
    for number, each in enumerate(candidates):
        progress("trying starts", number, len(candidates))
        assert each.trial.places is not None
        totals[number] = each.evidence.sum().round(6)
        orders.append(mid_ranks(each.trial.places[seen, 0].round(9)))
    # Of two level fits, a folded one would be far worse if wrong than one that follows the plan.
    follows_plan = np.array([bool(each.trial.model.of_kind(Planned)) for each in candidates])
    best = int(np.argmax(totals + margin * follows_plan))
    level = np.flatnonzero(totals > totals[best] - margin)
    return candidates[best], min(correlation(orders[at], orders[best]) for at in level)


def _best_scales(
    given: Given,
    profile: Profile,
    trial: Given | None,
    rows: Array,
    trials: dict[bytes, list[Candidate]],
    progress: Progress,
) -> Array:
    """Each row's kind of scale: all rows on one scale, or each on its best, by the evidence.

    The candidates that were fitted for each choice of scales are left in `trials`.
    """
    height, settings = len(profile.kinds), given.settings
    if settings.scale not in (None, "auto"):
        return np.full(height, KINDS.index(settings.scale))
    allowed = _allowed_scales(given, profile)
    if trial is None or not allowed[1:].any():
        return np.full(height, LINEAR)
    cells = np.zeros(height)
    cells[rows] = trial.prepared.margins.row_counts

    def evidence_of(kinds: Array) -> tuple[Array, float]:
        """Each row's in its own unit, and the total in the best units."""
        progress("trying scales", 0, None)
        evidence, transform = np.zeros(height), profile.at(rows).transform(kinds[rows])
        candidates = list(_on_scale(trial, profile.at(rows), transform))
        evidence[rows] = candidates[0].evidence
        if len(candidates) > 1:
            trials[kinds.tobytes()] = candidates
        return evidence, max(each.evidence.sum() for each in candidates)

    departure = allowed[1:].any(axis=0) * (DEPARTURE_COST + DEPARTURE_CELL_COST * cells)
    tried = {kind: kind * allowed[kind] for kind in range(len(KINDS)) if allowed[kind].any()}
    by_row, totals = np.full((len(KINDS), height), -np.inf), []
    for kind, kinds in tried.items():
        evidence, total = evidence_of(kinds)
        by_row[kind, allowed[kind]] = evidence[allowed[kind]]
        totals.append((total - _cost_of_scales(kinds, departure), kinds))
    mixed = _each_on_its_best(by_row, departure)
    if not settings.replicates and not any(
        np.array_equal(mixed, kinds) for kinds in tried.values()
    ):
        totals.append((evidence_of(mixed)[1] - _cost_of_scales(mixed, departure), mixed))
    return np.asarray(max(totals, key=lambda total: total[0])[1])


def _allowed_scales(given: Given, profile: Profile) -> Array:
    """Kinds x rows. Stated noise is in the data's units, and no transform evens out ratings."""
    varies = given.prepared.scaling.scale != 0
    logs = (
        profile.never_negative & (profile.kinds == CONTINUOUS) & varies & (not given.states_noise)
    )
    allowed = np.array([np.ones(len(logs), bool), logs, logs & profile.under_top])
    # Where values come near a stated ceiling, a log would treat it otherwise than the floor.
    nears_top = (given.prepared.margins.row_max > profile.top / 2).any()
    allowed[LOG] &= ~(allowed[LOGIT] & (given.bounds.upper == profile.top) & nears_top)
    values = given.prepared.rows.values[:: 1 + len(logs) // MOST_LINES]
    rows = np.arange(len(logs))[:: 1 + len(logs) // MOST_LINES]
    for kind in LOG, LOGIT:
        if given.settings.replicates:
            allowed[kind] = allowed[kind, given.prepared.margins.row_counts > 0].all()
        # A transform gains at most about the variance of its log slope across a row, for each cell.
        slopes = profile.transform(kind * allowed[kind]).log_slope(values, rows[:, None])
        if not np.ma.masked_array(slopes, np.isnan(values)).var(axis=1).max() > SCALE_COST:
            allowed[kind] = False
    return allowed


def _cost_of_scales(kinds: Array, departure: Array) -> float:
    """The table has one usual scale. Each row on another pays, even if it cannot take that one.

    Otherwise timings that happen to lie under 100 could pass for percentages at no cost.
    """
    usual = np.bincount(kinds, departure).max()
    return float(CHANGE_COST * kinds.any() + departure.sum() - usual)


def _each_on_its_best(evidence: Array, departure: Array) -> Array:
    """The scales with the most `evidence` (kinds x rows), less the cost of each `departure`."""
    surplus = evidence - departure * (1 - np.eye(len(KINDS)))[:, :, None]  # usual x own x rows
    usual = surplus.max(axis=1).sum(axis=1).argmax()
    return np.asarray(surplus[usual].argmax(axis=0))


def _on_scale(trial: Given, profile: Profile, transform: Transform) -> Iterator[Candidate]:
    """First with each row in its own unit, in which it is as free on one scale as on another."""
    replicates = trial.settings.replicates
    prepared = transformed(trial.prepared, transform, replicates)
    given, let_fall = replace(trial, prepared=prepared), _may_fall(trial)
    candidate, turned = partial(Candidate, given, profile, transform), _turned(prepared, trial)
    if replicates:
        yield candidate(factor_start(prepared, False, silent))
    elif prepared.design_axis is None:
        apart = replace(prepared, scaling=prepared.own, pooled=0 * prepared.pooled > 0)
        yield candidate(factor_start(_turned(apart, trial), let_fall, silent))
        if prepared.pooled.any():
            yield candidate(factor_start(turned, let_fall, silent))
    else:
        *_, start = additive_starts(turned, let_fall)
        yield candidate(start)


def _trial_table(given: Given) -> tuple[Given | None, Array]:
    """A few random rows and columns, or None if they cannot show the noise; and those rows."""
    prepared, margins = given.prepared, given.prepared.margins
    rows, width = np.flatnonzero(margins.row_counts), np.count_nonzero(margins.col_counts)
    share = margins.cells / (len(rows) * width)
    lines = max(np.sqrt(TRIAL_CELLS / share), max(TRIAL_CELLS / width, CELLS_PER_LINE) / share)
    count = int(min(len(rows), lines, MOST_LINES))
    least = int(min(CELLS_PER_LINE / share, MOST_LINES))
    block = prepared.matrix.gather(margins.random_columns(TRIAL_CELLS * len(rows) // count, least))
    levels = prepared.scaling.standardise(block).col_medians()
    low, high = np.quantile(levels, [0.25, 0.75])
    is_far = (np.maximum(levels - high, low - levels) > FAR_COLUMN * (high - low)) & (high > low)
    rows = np.sort(rows[np.argsort(margins.keys("scale").rows(1)[rows, 0])[:count]])
    block = block.only(np.isin(block.rows, rows) & ~is_far[block.cols])
    block = replace(block, height=count, rows=np.searchsorted(rows, block.rows).astype(np.int32))
    if not len(block.values):
        return None, rows
    matrix = replace(prepared.matrix, row_labels=position_labels(count))
    matrix = matrix.holding(block, position_labels(block.width))
    part = prepare(matrix, margins_of(matrix, margins.seed), given.settings.replicates)
    return None if why_noise_is_hidden(part) else given.on(part, rows), rows


def _turned(prepared: Prepared, given: Given) -> Prepared:
    """A stated direction is a fact about its rows, so they are turned before any fit."""
    return prepared if given.directions is None else prepared.turned(given.directions < 0)


def _may_fall(given: Given) -> bool:
    return given.settings.direction != "increasing" and not given.settings.replicates


def _log_jacobian(transform: Transform, scaling: Scaling, model: Model, block: Block) -> Array:
    """Only a measured value has a density. The chance of a pile is the same on every scale."""
    block = block.only(scaling.scale[block.rows] != 0)
    measured = model.measured(scaling.standardise(transform.apply(block)))
    logs = transform.log_slope(block.values, block.rows) - np.log(np.abs(scaling.scale[block.rows]))
    return block.row_sums(logs if measured is None else logs * measured)
