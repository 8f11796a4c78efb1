"""What every method offers once it is fitted."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

from birctl.base.arrays import Array
from birctl.core.laws import NoiseLaw
from birctl.core.prepare.prepared import Prepared
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.densities import Distributions
from birctl.matrix.predictions import Completed
from birctl.settings import Completion, Settings


class Positions(NamedTuple):
    theta: Array
    lower: Array | None = None
    upper: Array | None = None


class Scores(NamedTuple):
    values: Array
    in_data_units: bool  # or else in row sds


class Estimator(Protocol):
    def positions(self, level: float | None) -> Positions: ...

    def scores(self, theta: Array) -> Scores:
        """What a column at each theta would average over all rows."""

    def rough_order(self) -> Array:
        """For checks: numbers that sort the columns."""

    @property
    def row_directions(self) -> Array:
        """1 for a row that rises, -1 for one that falls, and 0 for a constant one."""

    def noise(self) -> NoiseLaw: ...

    def distributions(self, grid: Array | None) -> Distributions: ...

    def quantiles(self, levels: Array) -> Array: ...

    def completed(self, completion: Completion) -> Completed: ...


@dataclass(frozen=True)
class Given:
    """The data and what the user states about them. `law` is None for unknown noise."""

    prepared: Prepared
    law: NoiseLaw | None
    bounds: Bounds
    settings: Settings
    lifted: Array  # 2 x rows: the ends that were stated as infinite, and so get no floor or ceiling
    directions: Array | None = None  # per row: 1 or -1 where the good end is stated, else 0
    groups: Array | None = None  # per row: the first of the rows that count as one with it

    @property
    def states_noise(self) -> bool:
        """Whether there is a law, or a standard error for each cell."""
        return self.law is not None or self.prepared.sample.errors is not None

    def on(self, prepared: Prepared, rows: Array) -> Given:
        """The same statements about `prepared`, which holds only these rows."""
        return Given(
            prepared,
            self.law and replace(self.law, sigma=self.law.sigma[rows]),
            Bounds(*(end[rows] for end in self.bounds)),
            self.settings,
            self.lifted[:, rows],
            None if self.directions is None else self.directions[rows],
        )
