"""Positions and scores as version 3 has them, which are rising functions of its average S."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.estimator import Positions, Scores
from birctl.core.legacy.averages import Averager, Averages
from birctl.core.model.posterior import Posterior
from birctl.core.predict.scores import Scorer
from birctl.core.predict.standings import Ranker, Standings
from birctl.core.stats.normal import central_z, level_sd, normal_cdf
from birctl.matrix.partial import PartialMatrix

# This share of theta comes from a curve with heavy tails, so that it rises however far out S lies.
TAIL_SHARE = 1e-4


@frozen
class AverageRanker(Ranker):
    """Its `quantiles` are unused."""

    def standings(self, posterior: Posterior, matrix: PartialMatrix) -> AverageStandings:
        """Of the columns of `matrix`."""
        averager = Averager.of(posterior, self.plan_power)
        return AverageStandings(Scorer(averager.placer, self.in_one_unit), averager, matrix)


class AverageStandings(Standings):
    """Each item's true average is taken as Gaussian about S, and independent of the others'."""

    def __init__(self, scorer: Scorer, averager: Averager, matrix: PartialMatrix) -> None:
        self.scorer, self.averager = scorer, averager
        means, variances, between_rows = matrix.per_column(averager).T
        means = np.where(np.isnan(means), np.interp(0.5, *self._table[::-1]), means)
        self.averages = Averages(means, variances + 1e-20, between_rows)
        self.centres, self.variances = self.averages[:2]
        # What these versions did not answer, such as a score's interval, has today's sd.
        self.sds, self.own_sds = matrix.per_column(scorer).T[1:]
        self.beyond, self._theta = np.zeros(len(means)), self._positions(None).theta
        self._scores = self._scores_at(self._theta)
        self.means = self._scores.values * self._sign

    @property
    def _sign(self) -> int:
        return (self.scorer.sign or 1) if self._scores.in_data_units else 1

    def positions(self, level: float | None) -> Positions:
        """Items past the fitted ones, which this version got wrong, follow the rest by score."""
        found, is_past = self._positions(level), self.beyond > 0
        if not is_past.any():
            return found
        middle = np.mean(self.scorer.curve)
        ends = np.append(self._theta[~is_past], 0.5)
        edge = np.where(self.means > middle, ends.max(), ends.min())
        way = np.arctan(np.abs(self.means - middle) / self.scorer.unit) * 2 / np.pi
        theta = np.where(is_past, edge + ((self.means > middle) - edge) * way, found.theta)
        if found.lower is None or found.upper is None:
            return Positions(theta)
        return Positions(theta, np.minimum(found.lower, theta), np.maximum(found.upper, theta))

    def scores(self, theta: Array) -> Scores:
        """As this version gave them, but for items past the fitted ones."""
        return self._scores._replace(values=self.means * self._sign)

    def _positions(self, level: float | None) -> Positions:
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

    def _scores_at(self, theta: Array) -> Scores:
        """The plain mean of the rows' noise-free values, at the place where G equals S."""
        posterior = self.averager.posterior
        scale = posterior.scaling.scale
        rows = np.flatnonzero(np.isfinite(posterior.scaling.location))
        rows = rows[(posterior.cells[rows] > 0) | (scale[rows] == 0)]
        shared = self.scorer.in_one_unit and not np.ptp(np.sign(scale[scale != 0]))
        if shared:
            values = posterior.units.in_data_units(posterior.responses[rows], rows[:, None])
        else:
            rows = rows[scale[rows] != 0]
            values = posterior.responses[rows]
            values = values - (values @ posterior.knot_weights)[:, None]
            values /= np.sqrt(posterior.reported_variances.sum(axis=0)[rows, None])
        curve = posterior.model.curves.axis.on_grid(values.mean(axis=0))
        return Scores(np.interp(np.interp(theta, *self._table[::-1]), self._rising, curve), shared)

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
