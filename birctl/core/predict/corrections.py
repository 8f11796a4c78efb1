"""What a correction is, the table of them, and their blend with the monotone fit."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from birctl.base.arrays import Array
from birctl.core.predict.calibration import Calibration
from birctl.core.predict.columns import Columns, Monotone
from birctl.core.predict.factors import Errors, ResidualFactors, Training, WarpedFactors
from birctl.core.predict.sampling import MonotoneErrors
from birctl.core.predict.undetected import UndetectedFactors

MONOTONE = "monotone fit"


class Correction(Protocol):
    """A further model of the standard values. Each of its predictions has a name and a weight."""

    names: ClassVar[tuple[str, ...]]

    @property
    def depth(self) -> int:
        """Working numbers per column."""

    @classmethod
    def fit(cls, training: Training) -> Correction:
        """To all the cells of `training`."""

    def refitted(self, training: Training) -> Correction:
        """Ready to predict, and as if fitted without the cells that `training` lacks."""

    def finished(self, training: Training, names: Collection[str]) -> Correction:
        """Ready to make the predictions in `names`."""

    def predict(self, columns: Columns, monotone: Monotone) -> dict[str, Array]:
        """Each of its predictions by name, in standard units."""

    def errors(self, columns: Columns, monotone: Monotone, own: MonotoneErrors) -> Errors:
        """Simulates its prediction's errors, over their sd. `own` are the monotone fit's."""

    def arrays(self) -> dict[str, Array]:
        """What a saved model holds of it."""

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Correction:
        """The inverse of `arrays`."""


CORRECTIONS: tuple[type[Correction], ...] = WarpedFactors, ResidualFactors, UndetectedFactors
# A saved model holds the weights in this order, so a new name goes last.
NAMES = (
    *(MONOTONE, "factors", "neighbours", "neighbour means"),
    *("residual factors", "censored factors", "covariance"),
)


@dataclass(frozen=True)
class Blend:
    """`weights` are by name, and sum to 1."""

    corrections: list[Correction]
    weights: dict[str, float]
    calibration: Calibration

    @property
    def depth(self) -> int:
        """Working numbers per column."""
        return max(correction.depth for correction in self.corrections)

    def predict(self, columns: Columns, monotone: Monotone) -> dict[str, Array]:
        """Each of its predictions by name, in standard units."""
        parts = (each.predict(columns, monotone) for each in self.corrections)
        return {name: values for part in parts for name, values in part.items()}

    def mean(self, monotone: Array, corrected: dict[str, Array]) -> Array:
        """The weighted mean of the monotone fit and the `corrected` predictions."""
        parts = {MONOTONE: monotone, **corrected}
        return np.asarray(
            sum(weight * parts[name] for name, weight in self.weights.items() if weight)
        )


def kinds_for(weights: Mapping[str, float]) -> list[type[Correction]]:
    """The corrections of which some prediction has weight."""
    return [kind for kind in CORRECTIONS if any(map(weights.get, kind.names))]
