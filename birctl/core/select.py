"""Choose each row's scale, the rows' units and the start of the fit, all by one criterion.

A candidate is fitted for a few rounds, and then has the evidence

    L + log Jacobian - costs.

L is the lower bound of `model/bound.py`, and the Jacobian of the way from the data's units to
standard ones makes bounds on different scales comparable. The costs are the candidate's log prior:
they charge for each row in a unit of its own, on a scale other than the data's, or on a scale other
than the table's. Scales and units are compared first, and then starts on the best scale.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import cache, cached_property, partial

import numpy as np

from birctl.base.arrays import Array, position_labels
from birctl.base.frozen import frozen
from birctl.base.journal import Progress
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
    agreement,
    directed,
    factor_start,
    in_shared_units,
    starts_in_own_units,
    upside_down,
)
from birctl.core.prepare.transforms import KINDS, LINEAR, LOG, LOGIT, Transform
from birctl.core.profile.rows import CONTINUOUS, Profile
from birctl.core.stats.conventions import MOST_LINES
from birctl.core.stats.rowwise import correlation, mid_ranks
from birctl.matrix.block import Block

# After this many rounds a trial fit has climbed most of the way that it will.
TRIAL_ROUNDS = 4
# A trial takes about this many cells, which tell candidates apart to 0.025 in the bound per cell.
# It takes enough rows and columns for CELLS_PER_LINE in each, up to MOST_LINES of either.
TRIAL_CELLS, CELLS_PER_LINE = 2500, 8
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


@frozen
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

    def going(self, directions: Array) -> Candidate:
        """With rows going these ways. If they already do, it keeps the trial that it has run."""
        start = directed(self.start, self.given.prepared, directions)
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


@frozen
class Choice:
    """The best candidate, whose start rests on enough of the columns, and all of them beside it."""

    candidate: Candidate
    whole: Prepared
    rival: float  # the rank correlation with another order that fits about as well, or else 1
    contrary: Array  # the rows that run against their stated direction
    direction_is_guess: bool  # whether the rows without a stated direction may well fall


def select(given: Given, profile: Profile, progress: Progress) -> Choice:
    """Any stated scale must already have been checked against the values."""
    kinds, is_apart = _best_scales_and_units(given, profile, progress)
    transform, replicates = profile.transform(kinds), given.settings.replicates
    whole = transformed(given.prepared, transform, replicates)
    whole = whole.in_own_units() if is_apart else whole
    part = replace(given, prepared=whole.enough_columns)
    best, rival = _best_start(list(_candidates(part, profile, transform)), progress)
    if given.directions is None:
        return Choice(best, whole, rival, np.zeros(len(kinds), bool), False)
    start, is_guess = _with_good_end_on_top(best, given.directions)
    contrary = start.order.falling & (given.directions != 0)
    return Choice(replace(best, start=start), whole, rival, contrary, is_guess)


def _with_good_end_on_top(best: Candidate, stated: Array) -> tuple[Start, bool]:
    """The stated rows go their stated way, and the others rise unless they clearly fall.

    The correlation and the evidence must both say that they fall, since each errs alone. Scores
    shrink most where cells are fewest, which can reverse a correlation if rows meet only at one end
    of the order. The evidence expects a slope in every row, and so finds one in pure noise.
    Also returns whether they were left to rise although both lean the other way.
    """
    rising = best.going(stated)
    against = -agreement(stated, best.start, best.given.prepared) if _may_fall(best.given) else 0
    if against < LEANING:
        return rising.start, False
    # A fit in which the others fall is, upside down, one in which the stated rows are turned over.
    turned = best.going(-stated)
    fits_better = bool(turned.evidence.sum() - rising.evidence.sum() > FALLING_COST)
    if fits_better and against > FALLING_EVIDENCE:
        return upside_down(turned.start), False
    return rising.start, fits_better


def _candidates(given: Given, profile: Profile, transform: Transform) -> Iterator[Candidate]:
    """One factor, or under planned gaps the additive start in own units and in shared ones.

    There, one factor would fold the axis. Since that makes all rows look alike, the learned prior
    would give the folded order the most evidence.
    """
    prepared, candidate = given.prepared, partial(Candidate, given, profile, transform)
    # A stated direction is a fact about its rows, so they are turned before any fit.
    prepared = prepared if given.directions is None else prepared.turned(given.directions < 0)
    if prepared.design_axis is None or given.settings.replicates:
        yield candidate(factor_start(prepared, _may_fall(given)))
        return
    # If all rows fall and only one is stated to, turning it would mislead those that it overlaps.
    for each in (prepared, given.prepared)[: 1 + (prepared is not given.prepared)]:
        for start in starts_in_own_units(each, _may_fall(given)):
            yield candidate(start)
            if each.pooled.any():
                yield candidate(in_shared_units(start, each))


def _best_start(candidates: list[Candidate], progress: Progress) -> tuple[Candidate, float]:
    """The best, and the least rank correlation of its order with one that is level with it."""
    if len(candidates) == 1:
        return candidates[0], 1.0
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
    return candidates[best], min(abs(correlation(orders[at], orders[best])) for at in level)


def _best_scales_and_units(
    given: Given, profile: Profile, progress: Progress
) -> tuple[Array, bool]:
    """Each row's kind of scale, and whether rows that look alike need their own units after all.

    Each scale is tried for all the rows that can take it, on a part of the table, and so are
    logits for the percentages beside logs for the rest. Own units are tried on the best scale, and
    only if they win there on the others too.
    """
    (trial, rows), settings = _trial_table(given), given.settings
    allowed = _allowed_scales(given, profile)
    scales = [kind * allowed[kind] for kind in range(len(KINDS)) if allowed[kind].any()]
    if allowed[LOGIT].any() and (allowed[LOG] & ~allowed[LOGIT]).any():
        scales.append(np.where(allowed[LOGIT], LOGIT, LOG * allowed[LOG]))
    if settings.scale not in (None, "auto"):
        scales = [np.full(len(profile.kinds), KINDS.index(settings.scale))]
    if trial is None:
        return scales[0], False
    cells = np.bincount(rows, trial.prepared.margins.row_counts, len(profile.kinds))
    departure = allowed[1:].any(axis=0) * (DEPARTURE_COST + DEPARTURE_CELL_COST * cells)

    @cache
    def evidence(number: int, is_apart: bool) -> float:
        progress("trying scales", 0, None)
        transform = profile.at(rows).transform(scales[number][rows])
        prepared = transformed(trial.prepared, transform, settings.replicates)
        if is_apart and not prepared.pooled.any():
            return -np.inf
        part = replace(trial, prepared=prepared.in_own_units() if is_apart else prepared)
        found = next(_candidates(part, profile.at(rows), transform)).evidence.sum()
        return float(found - _cost_of_scales(scales[number], departure))

    best = max(range(len(scales)), key=lambda at: evidence(at, False)) if scales[1:] else 0
    if trial.prepared.design_axis is not None or settings.replicates:
        return scales[best], False
    if evidence(best, True) == -np.inf or evidence(best, True) <= evidence(best, False):
        return scales[best], False
    return scales[max(range(len(scales)), key=lambda at: evidence(at, True))], True


def _allowed_scales(given: Given, profile: Profile) -> Array:
    """Kinds x rows. Stated noise is in the data's units, and no transform evens out ratings."""
    varies = given.prepared.scaling.scale != 0
    is_size = profile.never_negative & (profile.kinds == CONTINUOUS)
    logs = is_size & varies & (not given.states_noise)
    allowed = np.array([np.ones(len(logs), bool), logs, logs & profile.under_top])
    # Where values come near a stated ceiling, a log would treat it otherwise than the floor.
    nears_top = (given.prepared.margins.row_max > profile.top / 2).any()
    allowed[LOG] &= ~(allowed[LOGIT] & (given.bounds.upper == profile.top) & nears_top)
    rows = np.flatnonzero(given.prepared.rows.counts)[:: 1 + len(logs) // MOST_LINES]
    values = given.prepared.rows.values[rows]
    for kind in LOG, LOGIT:
        if given.settings.replicates:
            allowed[kind] = allowed[kind, given.prepared.margins.row_counts > 0].all()
        # A transform gains at most about the variance of its log slope across a row, for each cell.
        slopes = profile.transform(kind * allowed[kind]).log_slope(values, rows[:, None])
        allowed[kind] &= np.var(slopes, 1, where=~np.isnan(values)).max(initial=0) > SCALE_COST
    return allowed


def _cost_of_scales(kinds: Array, departure: Array) -> float:
    """The table has one usual scale. Each row on another pays, even if it cannot take that one.

    Otherwise timings that happen to lie under 100 could pass for percentages at no cost.
    """
    usual = np.bincount(kinds, departure).max()
    return float(CHANGE_COST * kinds.any() + departure.sum() - usual)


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


def _may_fall(given: Given) -> bool:
    return given.settings.direction != "increasing" and not given.settings.replicates


def _log_jacobian(transform: Transform, scaling: Scaling, model: Model, block: Block) -> Array:
    """Only a measured value has a density. The chance of a pile is the same on every scale."""
    block = block.only(scaling.scale[block.rows] != 0)
    measured = model.measured(scaling.standardise(transform.apply(block)))
    logs = transform.log_slope(block.values, block.rows) - np.log(np.abs(scaling.scale[block.rows]))
    return block.row_sums(logs if measured is None else logs * measured)
