"""What every method offers once it is fitted."""

from __future__ import annotations

from typing import NamedTuple, Protocol

from birctl.base.arrays import Array
from birctl.core.laws import NoiseLaw
from birctl.core.stats.densities import Distributions
from birctl.matrix.predictions import Completed
from birctl.settings import Completion


class Positions(NamedTuple):
    theta: Array
    lower: Array | None = None
    upper: Array | None = None


class Bounds(NamedTuple):
    """Per row; infinite where there is none."""

    lower: Array
    upper: Array


class Estimator(Protocol):
    def positions(self, level: float | None) -> Positions: ...

    def noise(self) -> NoiseLaw: ...

    def distributions(self, grid: Array | None) -> Distributions: ...

    def quantiles(self, levels: Array) -> Array: ...

    def completed(self, completion: Completion) -> Completed: ...
