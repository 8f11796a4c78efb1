"""What a correction is, the table of them, and their blend with the monotone fit."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Tick
from birctl.core.impute.calibration import Calibration
from birctl.core.impute.factors import FACTOR_TOLERANCE, FactorCorrection, Scored, first_factors
from birctl.core.impute.neighbours import NeighbourCorrection
from birctl.core.impute.undetected import fit_undetected, predict_undetected
from birctl.core.impute.warp import Warp, WarpMaker
from birctl.core.joint.model import MonotoneModel
from birctl.core.prepare.margins import Margins
from birctl.core.prepare.prepared import Prepared
from birctl.core.stats.censoring import Limit
from birctl.core.stats.factor_analysis import Factors, fit_factors
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.predictions import Query

MONOTONE = "monotone fit"


class Correction(Protocol):
    """A prediction of warped values y, given the factor model that all corrections share."""

    @property
    def depth(self) -> int:
        """Working numbers per column."""

    @classmethod
    def fit(cls, warped: PartialMatrix, factors: Factors, margins: Margins) -> Correction | None:
        """None where the matrix does not suit it."""

    def mean(self, factors: Factors, scored: Scored, query: Query) -> Array: ...

    def arrays(self) -> dict[str, Array]:
        """What a saved model holds of it."""

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Correction: ...


# A saved model holds the weights in this order, so a new entry goes last.
CORRECTIONS: dict[str, type[Correction]] = {
    "factors": FactorCorrection,
    "neighbours": NeighbourCorrection,
}


@dataclass(frozen=True)
class Corrections:
    """The corrections that were fitted on one warp, by name."""

    warp: Warp
    factors: Factors
    fitted: dict[str, Correction]
    limit: Limit | None = None  # a detection limit, under which there are only the factors

    @property
    def depth(self) -> int:
        if self.limit:
            return len(self.limit.side) + len(self.factors.weights.T) ** 2
        return max(correction.depth for correction in self.fitted.values())

    def predict(self, standard: Block, present: Block, query: Query) -> dict[str, Array]:
        """Each correction's expected standard values. Cells that are `present` are no gaps."""
        if self.limit:
            return {
                "factors": predict_undetected(self.factors, self.limit, standard, present, query)
            }
        block, factors = self.warp.apply(standard), self.factors
        scored = Scored(block, *factors.scores(block))
        sd = np.sqrt(factors.predictive_variance(scored.covariance, query))
        return {
            name: self.warp.expected_value(query.rows, correction.mean(factors, scored, query), sd)
            for name, correction in self.fitted.items()
        }


@dataclass(frozen=True)
class Blend:
    """`weights` has MONOTONE and then the names of the `corrections`."""

    corrections: Corrections
    weights: dict[str, float]
    calibration: Calibration

    def mean(self, monotone: Array, corrected: dict[str, Array]) -> Array:
        parts = {MONOTONE: monotone, **corrected}
        return np.tensordot(list(self.weights.values()), [parts[name] for name in self.weights], 1)


def fit_corrections(
    prepared: Prepared,
    model: MonotoneModel,
    warps: list[WarpMaker],
    names: Iterable[str],
    tick: Tick,
) -> Iterator[Corrections]:
    """One set for each warp."""
    standard, margins = prepared.matrix.derive(model.without_outliers), prepared.margins
    for warp in (make(prepared, model.scaling) for make in warps):
        if undetected := model.curves.undetected:
            factors = fit_undetected(standard, undetected.limit, margins, tick)
            yield Corrections(warp, factors, {"factors": FactorCorrection()}, undetected.limit)
            continue
        warped = standard.derive(warp.apply)
        factors = fit_factors(warped, first_factors(warped, margins), FACTOR_TOLERANCE, tick)
        fitted = {name: CORRECTIONS[name].fit(warped, factors, margins) for name in names}
        yield Corrections(warp, factors, {name: each for name, each in fitted.items() if each})
