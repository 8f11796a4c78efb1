"""A table in standard units with what is known of it, and the state from which its fit starts."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.estimator import Given
from birctl.core.model.copies import with_groups
from birctl.core.model.curves import Curves
from birctl.core.model.likelihoods.detection import SeenValues, first_limit
from birctl.core.model.likelihoods.exact import MeasuredExactly
from birctl.core.model.likelihoods.measured import Measured
from birctl.core.model.likelihoods.own_limits import OwnLimits
from birctl.core.model.likelihoods.piled import Piled
from birctl.core.model.likelihoods.planned import Planned
from birctl.core.model.likelihoods.protocol import Likelihood
from birctl.core.model.likelihoods.shared import SharedErrors
from birctl.core.model.likelihoods.undetected import Undetected
from birctl.core.model.model import Model
from birctl.core.model.noise import Noise
from birctl.core.model.prior import SHIFT_VARIANCE, CurvePrior, smooth_prior
from birctl.core.model.residuals import best_density, left_out_residuals
from birctl.core.model.resolution import first_axis
from birctl.core.prepare.diagnostics import why_noise_is_hidden
from birctl.core.prepare.prepared import Prepared
from birctl.core.prepare.scaling import Scaling
from birctl.core.prepare.starts import Start
from birctl.core.prepare.transforms import Transform
from birctl.core.profile.rows import BINARY, Profile
from birctl.core.stats.conventions import LARGE_CELLS
from birctl.core.stats.noise_densities import GAUSSIAN, Density, Student
from birctl.core.stats.normal import approximate_quantiles
from birctl.core.stats.regression import VARIANCE_FLOOR
from birctl.core.stats.rowwise import interpolate_rows, ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix

# Until the tails are known, these are assumed. They keep an outlier from hiding itself, and cost
# Gaussian noise little.
CAUTIOUS = Student(4.0)
# Straight first curves leave a misfit with heavy tails, so at first only heavier ones are believed.
FIRST_MOST_DOF = 2
# No smooth row has a value this many sds from its mean, so such a value rules out Gaussian noise.
OUTLYING_VALUE = 10.0
# Right-or-wrong answers fix only the ratio of a curve to its noise, so the variance is held here.
BINARY_NOISE = 0.5
# With more rows than the first number, or more replicates of an item than the second, one weight
# for each cell places a column nearly as well as the exact density, and is many times faster.
MOST_EXACT_ROWS, MOST_EXACT_REPLICATES = 3, 8


@frozen
class Problem:
    """The cells in standard units, and what is known of their noise."""

    matrix: PartialMatrix
    sample: Block  # a bounded number of its columns, and in a very tall table of its rows
    sample_columns: Array
    counts: Array  # of each row's cells
    columns: int  # those with a cell
    least_noise: Array  # of each row's sigma^2
    known_noise: Array  # sigma^2, or NaN where it is to be learned
    has_own_signal: Array  # the rows in which whatever exceeds the known noise is signal
    known_density: Density | None
    is_even: bool  # the noise is known not to depend on the level
    has_outliers: bool
    replicates: bool
    stated_noise: Array | None  # the square of each row's median standard error
    needs_all_rows: bool  # in its sample

    def on(self, prepared: Prepared, scaling: Scaling) -> Problem:
        """The same problem on the cells of `prepared`."""
        return replace(self, **_cells(prepared, scaling, self.needs_all_rows)._asdict())


@frozen
class State:
    """A fit after some rounds of EM."""

    model: Model
    prior: CurvePrior
    residual_noise: Array  # the sigma^2 that the residuals show, also where it is known
    mass: Array  # of the columns, at each grid point
    support: Array  # rows x knots: about how many cells lie near each
    precision: Array  # the bands that the cells added to the precision of each curve
    places: Array | None = None  # of the columns in the last round, while the axis stays
    rounds: int = 0
    converged: bool = False

    def on(self, problem: Problem) -> State:
        """Ready to go on with other cells of the same rows."""
        likelihoods = tuple(each.for_matrix(problem.matrix) for each in self.model.likelihoods)
        same = self.places is not None and len(self.places) == problem.matrix.shape[1]
        model = replace(self.model, likelihoods=likelihoods)
        return replace(self, model=model, places=self.places if same else None)


class _Cells(NamedTuple):
    matrix: PartialMatrix
    sample: Block
    sample_columns: Array


def problem_of(given: Given, profile: Profile, scaling: Scaling) -> Problem:
    """`given` holds the cells on the scale of the fit."""
    margins, size, law = given.prepared.margins, np.abs(scaling.scale), given.law
    counts = np.where(size > 0, margins.row_counts, 0)
    has_outliers = _has_outliers(given.prepared, profile, scaling)
    density, known = None, np.full(len(size), np.nan)
    if law and not law.is_noiseless:
        family, scale = law.family.closest_named()
        density = family.density
        known = np.maximum(ratio(scale * law.sigma, size, 1) ** 2, VARIANCE_FLOOR)
    elif law or (2 * counts[~profile.repeats].sum() < counts.sum() and not has_outliers):
        # Among ratings, heavy tails would only let most residuals be exactly zero. And with no
        # noise at all, the fit still needs a working level for what the knots cannot follow.
        density = GAUSSIAN
    # A row that the sample lacks would pass for gaps, have no stated error, and leave its group.
    needs_all_rows = bool(given.missing_side) or given.groups is not None
    needs_all_rows |= given.prepared.sample.errors is not None
    cells = _cells(given.prepared, scaling, needs_all_rows)
    stated = _stated_noise(cells.sample)
    # A rating carries its rounding error, or a staircase would fit its row with no noise.
    least = np.maximum(ratio(profile.steps, size) ** 2 / 12, VARIANCE_FLOOR)
    is_hidden = bool(why_noise_is_hidden(given.prepared))
    shows_own = bool(law) and not is_hidden and not given.settings.replicates
    if stated is not None:
        least = np.maximum(least, stated)
        if law or is_hidden:
            known, density = np.nan_to_num(known) + stated + VARIANCE_FLOOR, density or GAUSSIAN
    return Problem(
        *cells,
        counts=counts,
        columns=int(np.count_nonzero(margins.col_counts)),
        least_noise=least,
        known_noise=np.where(profile.kinds == BINARY, BINARY_NOISE, known),
        has_own_signal=shows_own & (profile.kinds != BINARY),
        known_density=density,
        is_even=law is not None or stated is not None,
        has_outliers=has_outliers,
        replicates=given.settings.replicates,
        stated_noise=stated,
        needs_all_rows=needs_all_rows,
    )


def likelihoods_of(
    given: Given, profile: Profile, transform: Transform, start: Start, problem: Problem
) -> list[Likelihood]:
    """The first guess at each kind of evidence that the table holds beside its measured values."""
    found: list[Likelihood] = [OwnLimits()]
    found += [] if given.groups is None else [SharedErrors.of(given.groups)]
    for end, side in enumerate((1, -1)):
        ends = profile.pile_values[:, end], profile.pile_thresholds[:, end]
        value, threshold = (transform.forward(each, slice(None)) for each in ends)
        pile = Piled.of(value, threshold, side, start.scaling)
        found += [pile] if pile.limit.side.any() else []
    scores = start.order.scores
    if side := given.missing_side:
        seen = SeenValues.of(problem.matrix, side * np.sign(start.scaling.scale))
        limit = first_limit(seen, problem.sample, scores[problem.sample_columns])
        found += [Undetected(limit, seen)] if limit.side.any() else []
    if given.prepared.design_axis is not None and not problem.replicates:
        found += filter(None, [Planned.fitted(problem.matrix, scores)])
    return found


def first_state(problem: Problem, start: Start, likelihoods: list[Likelihood]) -> State:
    """Every curve starts as a straight function of the start's scores."""
    seen, axis, order = problem.counts > 0, first_axis(problem.counts, problem.columns), start.order
    scores = order.scores[order.scores != 0]
    shape = np.quantile(scores, axis.knots) if len(scores) > 1 else axis.knots - 0.5
    offsets, slopes = order.factor.weights.T
    heights = offsets[:, None] + np.maximum(slopes, 0)[:, None] * shape
    heights = _continued_past_limits(heights, axis.knots, problem.sample)
    if problem.counts.sum() == problem.columns:
        # With one cell per column the factor is flat, and EM would never leave a flat curve.
        heights = np.tile(_shrunk_quantiles(problem, axis.knots), (len(seen), 1))
    # Rows that were centred on their own cells agree in level, which is no knowledge about them.
    is_centred = 2 * np.count_nonzero(seen & ~start.pooled) > max(seen.sum(), 1) + 1
    typical = heights[seen].mean(axis=0)
    prior = smooth_prior(axis.knots, typical, SHIFT_VARIANCE if is_centred else 0)
    certain, variances = np.zeros_like(heights), np.fmax(order.factor.noise, problem.known_noise)
    noise = Noise(CAUTIOUS, np.maximum(variances, problem.least_noise), stated=problem.stated_noise)
    are_few = problem.counts.sum() <= MOST_EXACT_REPLICATES * problem.columns
    is_exact = seen.sum() <= MOST_EXACT_ROWS or (problem.replicates and are_few)
    measured = MeasuredExactly() if is_exact else Measured()
    model = Model(Curves(axis, heights, certain, certain[:, 1:]), noise, (measured, *likelihoods))
    model = with_groups(model, model.shared.groups, seen) if model.shared else model
    density = problem.known_density
    if density is None:
        density, _ = best_density(left_out_residuals(model, problem.sample), problem.has_outliers)
        if not (problem.has_outliers or getattr(density, "dof", np.inf) <= FIRST_MOST_DOF):
            density = GAUSSIAN
    model = model.with_noise(density=density)
    return State(model, prior, noise.variances, axis.widths, certain, certain)


def _continued_past_limits(heights: Array, knots: Array, sample: Block) -> Array:
    """Over its share of cells such as <0.05, a curve goes on straight in the normal score.

    The start took those cells at their limit. No value lies there to bend the curve down again, so
    every fill would stay just under the limit.
    """
    if sample.sides is None:
        return heights
    x = approximate_quantiles(knots.clip(0.5 / (sample.width + 1), 1 - 0.5 / (sample.width + 1)))
    for side in 1, -1:
        share = ratio(sample.row_sums(1.0 * (sample.sides == side)), sample.row_sums() + 1.0)
        levels = 0.5 + side * (np.column_stack([share, (1 + share) / 2]) - 0.5)
        edge, inside = interpolate_rows(knots, heights, levels).T[..., None]
        start, end = approximate_quantiles(levels.clip(1e-9, 1 - 1e-9)).T[..., None]
        line = edge + (inside - edge) / (end - start) * (x - start)
        heights = np.where(side * (knots - levels[:, :1]) < 0, line, heights)
    return heights


def _has_outliers(prepared: Prepared, profile: Profile, scaling: Scaling) -> bool:
    """Whether any value lies too far from the rest of its row for Gaussian noise."""
    margins, size = prepared.margins, np.abs(scaling.scale)
    furthest = np.maximum(margins.row_max - scaling.location, scaling.location - margins.row_min)
    is_far = (furthest > OUTLYING_VALUE * size) & (size > 0) & (margins.row_counts > 0)
    for row in np.flatnonzero(is_far & profile.repeats):
        # A rater who mostly says 0 has a tiny sd, beside which every real mark is far. So each
        # distinct value counts once.
        levels = np.unique(prepared.rows.values[row, : prepared.rows.counts[row]])
        if furthest[row] > OUTLYING_VALUE * np.median(np.abs(levels - scaling.location[row])):
            return True
    return bool((is_far & ~profile.repeats).any())


def _shrunk_quantiles(problem: Problem, levels: Array) -> Array:
    """Those of the values, narrowed by the known noise, which EM alone removes only slowly."""
    values, density = problem.sample.values, problem.known_density or GAUSSIAN
    noise = np.nan_to_num(problem.known_noise[problem.sample.rows]).mean() * density.points.var()
    size = values.clip(-OUTLYING_VALUE, OUTLYING_VALUE).var()
    share = max(1 - ratio(noise, size), np.sqrt(2 / len(values)))
    offsets = np.quantile(values, levels) - values.mean()
    return np.asarray(values.mean() + np.sqrt(share) * offsets)


def _cells(prepared: Prepared, scaling: Scaling, all_rows: bool) -> _Cells:
    standard, sample = prepared.matrix.derive(scaling.standardise), prepared.sample
    if not all_rows and (share := LARGE_CELLS / len(sample.values)) < 1:
        sample = sample.only(sample.of_rows(prepared.margins.keys("sample").rows(1)[:, 0] < share))
    return _Cells(standard, scaling.standardise(sample), prepared.margins.random_columns())


def _stated_noise(sample: Block) -> Array | None:
    """The square of each row's median standard error, or of all rows' where the sample has none."""
    if sample.errors is None:
        return None
    sample = sample.without_limits()
    assert sample.errors is not None
    ordered = np.append(sample.errors[np.lexsort((sample.errors, sample.rows))], 0)
    middle = ordered[sample.row_starts[:-1] + sample.row_sums() // 2]
    return np.asarray(np.where(sample.row_sums() > 0, middle, np.median(ordered)) ** 2)
