"""What every method offers once it is fitted."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple, Protocol

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.laws import NoiseLaw
from birctl.core.prepare.prepared import Prepared
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.densities import Distributions
from birctl.matrix.predictions import Completed
from birctl.matrix.series import Timeline
from birctl.settings import Completion, Settings


class Positions(NamedTuple):
    """Each column's theta, and the ends of its interval if one was asked for."""

    theta: Array
    lower: Array | None = None
    upper: Array | None = None


class Scores(NamedTuple):
    """What each column would average over all rows, and whether that is in the data's units."""

    values: Array
    in_data_units: bool  # or else in row sds


class Estimator(Protocol):
    """What every method answers about the matrix that it was given."""

    def positions(self, level: float | None) -> Positions:
        """Each column's position, with an interval at this `level` where the method has one."""

    def scores(self, theta: Array) -> Scores:
        """What a column at each theta would average over all rows."""

    def rough_order(self) -> Array:
        """For checks: numbers that sort the columns."""

    @property
    def row_directions(self) -> Array:
        """1 for a row that rises, -1 for one that falls, and 0 for a constant one."""

    def noise(self) -> NoiseLaw:
        """The noise as it was stated, or else as it was estimated."""

    def distributions(self) -> Distributions:
        """Each row's noise-free distribution, on a grid of its own."""

    def quantiles(self, levels: Array) -> Array:
        """Rows x levels of the noise-free distributions."""

    def completed(self, completion: Completion) -> Completed:
        """The whole matrix, which is predicted as it is asked for."""


class Rules(NamedTuple):
    """For each row: its stated weight, negative where lower is better, and its criterion's number.

    `error_share` is learned; see `predict/weighted.py`.
    """

    weights: Array
    criteria: Array
    error_share: float = 1.0


@frozen
class Given:
    """The data and what the user states about them. `law` is None for unknown noise."""

    prepared: Prepared
    law: NoiseLaw | None
    bounds: Bounds
    settings: Settings
    lifted: Array  # 2 x rows: the ends that were stated as infinite, and so get no floor or ceiling
    directions: Array | None = None  # per row: 1 or -1 where the good end is stated, else 0
    groups: Array | None = None  # per row: the first of the rows that count as one with it
    rules: Rules | None = None
    timeline: Timeline | None = None

    @property
    def states_noise(self) -> bool:
        """Whether there is a law, or a standard error for each cell."""
        return self.law is not None or self.prepared.sample.errors is not None

    @property
    def missing_side(self) -> int:
        """1 if a missing value lies under a limit, -1 if over one, and otherwise 0."""
        return (self.settings.missing == "low") - (self.settings.missing == "high")

    def on(self, prepared: Prepared, rows: Array) -> Given:
        """The same statements about `prepared`, which holds only these rows."""
        law = self.law and replace(self.law, sigma=self.law.sigma[rows])
        bounds = Bounds(self.bounds.lower[rows], self.bounds.upper[rows])
        directions = None if self.directions is None else self.directions[rows]
        return Given(prepared, law, bounds, self.settings, self.lifted[:, rows], directions)
