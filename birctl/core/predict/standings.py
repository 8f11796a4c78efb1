"""From the items' averages to their positions, their scores, their ranks' ranges and their pairs.

All of them are rising functions of the one average S, so none contradicts another.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from birctl.base.arrays import Array
from birctl.core.estimator import Positions, Scores
from birctl.core.model.likelihoods.planned import Planned
from birctl.core.model.posterior import Posterior
from birctl.core.predict.averages import Averager, Averages
from birctl.core.stats.normal import central_z, level_sd, normal_cdf
from birctl.core.stats.rowwise import correlation, mid_ranks
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix

# The plan of the gaps counts to the least of these powers at which the order still agrees this well
# with the order under the whole plan. It is unfair to items, but without it noisy bands fold.
PLAN_POWERS, SAME_ORDER = (0.0, 0.125, 0.25, 0.5), 0.99
# This share of theta comes from a curve with heavy tails, so that it rises however far out S lies.
TAIL_SHARE = 1e-4
# More items than this are pooled into as many runs of the order, which are short at either end.
MOST_RUNS = 600


class Standings(Protocol):
    """What a model says of the columns of one matrix."""

    def positions(self, level: float | None) -> Positions:
        """Each column's theta, and with a `level` its interval."""

    def scores(self, theta: Array) -> Scores:
        """What a column at each theta would average over all rows."""

    def rank_ranges(self, level: float) -> Array:
        """Columns x 2: the best and the worst rank."""

    def chances(self, columns: Array) -> Array:
        """For these columns, in ascending order: the chance that each stands above each other."""


class Ranker(Protocol):
    """What a saved model holds for ranking, beside its posterior."""

    def standings(self, posterior: Posterior, matrix: PartialMatrix) -> Standings:
        """Of the columns of `matrix`."""


@dataclass(frozen=True)
class AverageRanker:
    """Ranks by the average over all rows; see `averages.py`."""

    plan_power: float
    in_one_unit: bool

    @classmethod
    def fitted(cls, posterior: Posterior, sample: Block, in_one_unit: bool) -> AverageRanker:
        """`sample` is in standard units."""
        if not posterior.model.has(Planned):
            return cls(0.0, in_one_unit)

        def order(power: float) -> Array:
            return mid_ranks(Averager.of(posterior, power).of_standard(sample).means)

        whole = order(1.0)
        enough = (power for power in PLAN_POWERS if correlation(order(power), whole) > SAME_ORDER)
        return cls(next(enough, 1.0), in_one_unit)

    def standings(self, posterior: Posterior, matrix: PartialMatrix) -> AverageStandings:
        """Of the columns of `matrix`."""
        return AverageStandings(Averager.of(posterior, self.plan_power), matrix, self.in_one_unit)


@dataclass(frozen=True)
class AverageStandings:
    """Each item's true average is taken as Gaussian about S, and independent of the others'."""

    averager: Averager
    matrix: PartialMatrix
    in_one_unit: bool

    @cached_property
    def averages(self) -> Averages:
        """Of all columns. One without a value stands in the middle."""
        means, variances, between_rows = self.matrix.per_column(self.averager).T
        middle = np.interp(0.5, *self._table[::-1])
        return Averages(np.where(np.isnan(means), middle, means), variances + 1e-20, between_rows)

    def positions(self, level: float | None) -> Positions:
        """theta is the share of the items that an item with this S is expected to stand above.

        An interval is for these rows. It joins the variance of S with that of the axis, which the
        columns fix only as well as they fix a quantile.
        """
        means, variances = self.averages.means, self.averages.variances - self.averages.between_rows
        theta = np.interp(means, *self._table).round(14)
        if level is None:
            return Positions(theta)
        posterior, z = self.averager.posterior, central_z(level)
        below = np.cumsum(posterior.mass) - posterior.mass / 2
        ends = []
        for side in -1, 1:
            own = (
                np.interp(means + side * z * np.sqrt(variances.clip(0)), self._rising, below)
                - theta
            )
            width = np.hypot((side * own).clip(0), z * level_sd(theta, posterior.columns))
            ends.append(np.clip(theta + side * width, 0, 1))
        return Positions(theta, *ends)

    def scores(self, theta: Array) -> Scores:
        """The plain mean of the rows' noise-free values, at the place where G equals S."""
        posterior = self.averager.posterior
        scale, rows = (
            posterior.scaling.scale,
            np.flatnonzero(np.isfinite(posterior.scaling.location)),
        )
        rows = rows[(posterior.cells[rows] > 0) | (scale[rows] == 0)]
        shared = self.in_one_unit and not np.ptp(np.sign(scale[scale != 0]))
        if shared:
            values = posterior.units.in_data_units(posterior.responses[rows], rows[:, None])
        else:
            rows = rows[scale[rows] != 0]
            values = posterior.responses[rows]
            values = values - (values @ posterior.knot_weights)[:, None]
            values /= np.sqrt(posterior.reported_variances.sum(axis=0)[rows, None])
        curve = posterior.model.curves.axis.on_grid(values.mean(axis=0))
        return Scores(np.interp(np.interp(theta, *self._table[::-1]), self._rising, curve), shared)

    def rank_ranges(self, level: float) -> Array:
        """With P_k(x) the chance that item k stands above x, an item at x has a rank with the mean
        1 + sum_k P_k(x) and the variance sum_k P_k(x) (1 - P_k(x)), over the other items.

        That is joined with the item's own interval for x. The cost is O(n log n).
        """
        (means, variances, _), z = self.averages, central_z(level)
        steps = z * np.array([[1], [0], [-1]])
        at, own = means + steps * np.sqrt(variances), normal_cdf(-steps)
        sizes, centres, sds = _runs(means, variances)
        points = _runs(at.ravel(), 0 * at.ravel(), 3 * MOST_RUNS)[1]
        above = normal_cdf((centres - points[:, None]) / sds)
        ranks = 1 + np.interp(at, points, above @ sizes) - own
        scatter = np.interp(at, points, (above * (1 - above)) @ sizes) - own * (1 - own)
        widths = np.sqrt((ranks - ranks[1]) ** 2 + z**2 * scatter.clip(0))
        return np.asarray(np.round(ranks[1] + widths[::2] * [[-1], [1]]).T, np.int64)

    def chances(self, columns: Array) -> Array:
        """Phi((S_j - S_k) / sqrt(V_j + V_k))."""
        means, variances, _ = (part[columns] for part in self.averages)
        return normal_cdf((means[:, None] - means) / np.sqrt(variances[:, None] + variances)).clip(
            0, 1
        )

    @cached_property
    def _rising(self) -> Array:
        """G, with a slight rise where every row is flat."""
        curve = self.averager.curve
        return np.asarray(np.maximum.accumulate(curve) + np.linspace(0, 1e-7, len(curve)))

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """Some S, and theta at each: sum_q mass_q Phi((S - G_q) / s), for a typical error s."""
        posterior, curve = self.averager.posterior, self._rising
        error = np.sqrt((1 - posterior.reliability) * curve**2 @ posterior.mass)
        errors = np.hypot(error, np.gradient(curve))
        beyond = np.geomspace(0.01, 1e6, 60)
        points = np.concatenate([curve[0] - beyond[::-1], curve, curve[-1] + beyond])
        below = normal_cdf((points[:, None] - curve) / errors) @ posterior.mass
        below = np.maximum.accumulate(below.clip(0, 1))
        return points, (1 - TAIL_SHARE) * below + TAIL_SHARE * (0.5 + np.arctan(points) / np.pi)


def _runs(means: Array, variances: Array, most: int = MOST_RUNS) -> tuple[Array, Array, Array]:
    """The size, the mean and the sd of each run of the items, from the lowest up."""
    order, starts = np.argsort(means), np.arange(len(means))
    if len(means) > most:
        ends, even = np.geomspace(1, len(means) / 2, most // 4), np.linspace(0, 1, most // 2)[:-1]
        starts = np.unique(np.concatenate([ends, len(means) - ends, even * len(means)]).astype(int))
    sizes = np.diff(starts, append=len(means))
    centres = np.add.reduceat(means[order], starts) / sizes
    squares = (means[order] - np.repeat(centres, sizes)) ** 2 + variances[order]
    return sizes, centres, np.sqrt(np.add.reduceat(squares, starts) / sizes)
