"""Ranks as versions 1 and 2 had them, which go by each column's position alone."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.estimator import Positions, Scores
from birctl.core.legacy.averages import Averager
from birctl.core.legacy.standings import AverageStandings
from birctl.core.model.e_step import EStep
from birctl.core.model.posterior import Posterior
from birctl.core.predict.scores import Scorer
from birctl.core.predict.standings import Ranker
from birctl.core.prepare.transforms import LOGIT
from birctl.core.prepare.units import Units
from birctl.core.profile.rows import alike_in_size
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.normal import central_z, level_sd
from birctl.core.stats.rowwise import interpolate_rows
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix


def _positions(posterior: Posterior, level: float | None, block: Block) -> Array:
    """Columns x 1: the share of columns below each. With a `level`, its interval follows.

    An interval joins the column's own variance with that of the axis, which the columns fix only as
    well as they fix a quantile.
    """
    standard = posterior.units.standardise(block)
    chances = posterior.e_step.place(standard).posterior.on_grid
    below = np.append(0, np.cumsum(posterior.mass))
    # Rounded, so that equal columns tie whatever the order of the sums.
    theta = (chances @ (below[1:] + below[:-1]) / 2).round(12)
    placed = (standard.col_sums() > 0) | (posterior.limit is not None)
    theta = np.where(placed, theta, 0.5)[:, None]
    if level is None:
        return theta
    cumulative = np.pad(np.cumsum(chances, axis=1), ((0, 0), (1, 0)))
    shares = np.broadcast_to(below, cumulative.shape).copy()
    own = interpolate_rows(cumulative, shares, np.array([1 - level, 1 + level]) / 2) - theta
    axis = (central_z(level) * level_sd(theta, posterior.columns)) ** 2
    ends = theta + np.array([-1, 1]) * np.sqrt(own**2 + axis)
    return np.hstack([theta, np.clip(ends, 0, 1)])


def _scores(posterior: Posterior, seen: Bounds, theta: Array) -> Scores:
    """S(theta), the mean of the rows' noise-free values: monotone, so it agrees with the ranks."""
    scale = posterior.scaling.scale
    rows = np.flatnonzero(seen.lower <= seen.upper)
    values = posterior.responses[rows]
    shared = np.ptp(np.sign(scale[scale != 0])) == 0 and _share_a_unit(posterior.units, seen, rows)
    if shared:
        values = posterior.units.in_data_units(values, rows[:, None])
    else:
        weights = posterior.knot_weights
        values = values - (values @ weights)[:, None]
        values /= np.sqrt(values**2 @ weights + posterior.model.noise.variances[rows])[:, None]
        values = values[scale[rows] != 0]
    below = posterior.knot_levels
    return Scores(np.interp(theta, below, values.mean(axis=0)), bool(shared))


def _share_a_unit(units: Units, seen: Bounds, rows: Array) -> bool:
    kind, _, top = (part[rows] for part in units.transform)
    percentages = (kind == LOGIT).all() and not np.ptp(top)
    varies = units.scaling.scale != 0
    is_one = not (np.ptp(units.scaling.location[varies]) or np.ptp(units.scaling.scale[varies]))
    common = is_one and not np.ptp(kind) and not (kind == LOGIT).any()
    return bool(percentages or common or alike_in_size(seen))


@frozen
class PositionRanker(Ranker):
    """Its `quantiles` are unused."""

    def standings(self, posterior: Posterior, matrix: PartialMatrix) -> PositionStandings:
        """Of the columns of `matrix`."""
        averager = Averager.of(posterior, self.plan_power)
        return PositionStandings(Scorer(averager.placer, self.in_one_unit), averager, matrix)


class PositionStandings(AverageStandings):
    """What these versions did not answer, such as which cells to measure, is as in version 3."""

    def __init__(self, scorer: Scorer, averager: Averager, matrix: PartialMatrix) -> None:
        self.posterior = scorer.posterior
        self.matrix = matrix
        self.places = _Places.of(scorer.posterior)
        super().__init__(scorer, averager, matrix)

    def _positions(self, level: float | None) -> Positions:
        """The mean of each column's position."""
        return Positions(
            *self.matrix.per_column(partial(_positions, self.posterior, level)).T.copy()
        )

    def _scores_at(self, theta: Array) -> Scores:
        """The mean of the rows' curves there."""
        return _scores(self.posterior, self.posterior.seen, theta)

    def rank_ranges(self, level: float) -> Array:
        """From the columns' posteriors."""
        return self.places.rank_ranges(self.matrix, level)

    def chances(self, columns: Array) -> Array:
        """From the columns' posteriors."""
        return self.places.chances(self.matrix.gather(columns))


@frozen
class _Places:
    """Columns' positions are independent given the curves, which is all that is used here."""

    units: Units
    e_step: EStep

    @classmethod
    def of(cls, posterior: Posterior) -> _Places:
        """A row's curve is off at all of a column's likely places alike, as if it were noisier."""
        curves = posterior.model.curves
        # A harmonic mean, which leans on the stretch where the row has its cells.
        doubt = 1 / (1 / curves.axis.on_grid(curves.variances) @ posterior.mass)
        noise = replace(posterior.model.noise, variances=posterior.model.noise.variances + doubt)
        return cls(posterior.units, EStep.of(replace(posterior.model, noise=noise)))

    def rank_ranges(self, matrix: PartialMatrix, level: float) -> Array:
        """Columns x 2: the best and the worst rank.

        With P_k(t) the chance that column k stands above t, the rank of a column at t has the mean
        1 + sum_k P_k(t) and the variance sum_k P_k(t) (1 - P_k(t)), over the other columns. That is
        joined with the column's own interval for t. Costs O(n Q).
        """
        return matrix.per_column(partial(self._ranges, matrix.sum(self._sums), level))

    def chances(self, block: Block) -> Array:
        """Columns x columns: the chance that the first stands above the second."""
        above = self._above(block)
        return np.asarray(np.clip(1 + np.diff(above) @ (above[:, 1:] + above[:, :-1]).T / 2, 0, 1))

    def _above(self, block: Block) -> Array:
        """Columns x (Q + 1): P_k at the edges of the grid."""
        posterior = self.e_step.place(self.units.standardise(block)).posterior.on_grid
        return np.asarray(1 - np.pad(np.cumsum(posterior, axis=1), ((0, 0), (1, 0))))

    def _sums(self, block: Block) -> Array:
        above = self._above(block)
        return np.array([above.sum(axis=0), (above * (1 - above)).sum(axis=0)])

    def _ranges(self, sums: Array, level: float, block: Block) -> Array:
        below, edges = 1 - self._above(block), np.arange(sums.shape[1], dtype=float)
        shares = np.array([1 + level, 1, 1 - level]) / 2
        places = interpolate_rows(below, np.tile(edges, (len(below), 1)), shares)
        ranks = 1 + np.interp(places, edges, sums[0]) - (1 - shares)
        variances = np.maximum(np.interp(places, edges, sums[1]) - shares * (1 - shares), 0)
        reach = np.sqrt((ranks - ranks[:, 1:2]) ** 2 + central_z(level) ** 2 * variances)
        return np.asarray(np.round(ranks[:, 1:2] + reach[:, ::2] * [-1, 1]), np.int64)
