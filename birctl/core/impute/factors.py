"""The corrections by factor models: of the warped values, and of the monotone fit's residuals."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Tick
from birctl.core.impute.columns import Columns, Monotone
from birctl.core.impute.neighbours import NEIGHBOUR_ARRAYS, Neighbours
from birctl.core.impute.warp import Warp, WarpMaker
from birctl.core.joint.model import MonotoneModel
from birctl.core.joint.sampling import MonotoneErrors
from birctl.core.prepare.keys import Dice
from birctl.core.prepare.margins import Margins
from birctl.core.prepare.prepared import Prepared
from birctl.core.stats.factor_analysis import Factors, fit_factors, principal_start
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.predictions import Query

# The cost grows with the square of the number of factors, so a tall matrix gets fewer.
MOST_FACTORS, TALL_FACTORS, TALL_ROWS = 16, 6, 10_000
# EM stops when the mean log noise variance moves less; predictions have long stopped improving.
FACTOR_TOLERANCE = 3e-3

Errors = Callable[[Dice], Array]


class Training(NamedTuple):
    """What a correction is fitted to. `prepared` holds transformed values."""

    prepared: Prepared
    model: MonotoneModel
    warp: WarpMaker
    tick: Tick

    @property
    def standard(self) -> PartialMatrix:
        return self.prepared.matrix.derive(partial(_without_outliers, self.model))


@dataclass(frozen=True)
class WarpedFactors:
    """E[y_ij] = a_i + l_i . s_j for the warped values y, which catches further linear dimensions.

    The `neighbours` build on the same scores, and give two more predictions.
    """

    names: ClassVar[tuple[str, ...]] = "factors", "neighbours", "neighbour means"

    warp: Warp
    factors: Factors
    neighbours: Neighbours

    @property
    def depth(self) -> int:
        return max(len(self.neighbours.counts), len(self.factors.weights.T) ** 2)

    @classmethod
    def fit(cls, training: Training, names: Collection[str]) -> WarpedFactors:
        warp, margins = (
            training.warp(training.prepared, training.model.units),
            training.prepared.margins,
        )
        warped = training.standard.derive(warp.apply)
        factors = fit_factors(
            warped, first_factors(warped, margins), FACTOR_TOLERANCE, training.tick
        )
        return cls(
            warp,
            factors,
            Neighbours.fit(warped, factors, margins, any(name in names for name in cls.names[1:])),
        )

    def predict(self, columns: Columns, monotone: Monotone) -> dict[str, Array]:
        block, factors, query = self.warp.apply(columns.block), self.factors, monotone.query
        scores, covariance = factors.scores(block)
        means = {"factors": factors.mean(scores, query)}
        if len(self.neighbours.counts):
            means["neighbours"], means["neighbour means"] = self.neighbours.mean(
                factors, block, covariance, query
            )
        sd = np.sqrt(factors.predictive_variance(covariance, query)) if self.warp.averages else None
        return {name: self.warp.undo(query.rows, mean, sd) for name, mean in means.items()}

    def errors(self, columns: Columns, monotone: Monotone, own: MonotoneErrors) -> Errors:
        posterior = self.factors.scores(self.warp.apply(columns.block))
        return factor_errors(self.factors, *posterior, monotone.query)

    def arrays(self) -> dict[str, Array]:
        return {
            "row_warp_values": self.warp.values,
            "row_warp_scores": self.warp.scores,
            "warp_averages": np.array(self.warp.averages),
            **factor_arrays("factor", self.factors),
            **dict(zip(NEIGHBOUR_ARRAYS, self.neighbours, strict=True)),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> WarpedFactors:
        averages = bool(arrays.get("warp_averages", True))
        warp = Warp(arrays["row_warp_values"], arrays["row_warp_scores"], averages)
        neighbours = Neighbours(*(arrays[name] for name in NEIGHBOUR_ARRAYS))
        return cls(warp, stored_factors("factor", arrays), neighbours)


@dataclass(frozen=True)
class ResidualFactors:
    """E[z_ij] = monotone fit + sd_ij (a_i + l_i . s_j): curved rows, and linear departures."""

    names: ClassVar[tuple[str, ...]] = ("residual factors",)

    factors: Factors

    @property
    def depth(self) -> int:
        return len(self.factors.weights.T) ** 2

    @classmethod
    def fit(cls, training: Training, names: Collection[str]) -> ResidualFactors:
        residuals = training.prepared.matrix.derive(partial(_residuals, training.model))
        start = first_factors(residuals, training.prepared.margins)
        return cls(fit_factors(residuals, start, FACTOR_TOLERANCE, training.tick))

    def predict(self, columns: Columns, monotone: Monotone) -> dict[str, Array]:
        residuals = self.factors.mean(self.factors.scores(columns.residuals)[0], monotone.query)
        return {self.names[0]: monotone.expected.value + monotone.signal.sd * residuals}

    def errors(self, columns: Columns, monotone: Monotone, own: MonotoneErrors) -> Errors:
        noise = factor_errors(self.factors, *self.factors.scores(columns.residuals), monotone.query)
        return lambda dice: own.with_noise(dice, noise(dice))

    def arrays(self) -> dict[str, Array]:
        return factor_arrays("residual", self.factors)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> ResidualFactors:
        return cls(stored_factors("residual", arrays))


def factor_errors(factors: Factors, scores: Array, covariance: Array, query: Query) -> Errors:
    """(l_i . ds_j + d(a_i, l_i) . (1, s_j) + e_ij) / sd, each d drawn from its posterior."""
    root, design = np.linalg.cholesky(covariance), np.column_stack([np.ones(len(scores)), scores])
    variance = factors.predictive_variance(covariance, query)
    sd = np.sqrt(variance + query.products(factors.variances, design**2))

    def draw(dice: Dice) -> Array:
        moves = np.einsum("jab,jb->ja", root, dice.named("scores").columns(scores.shape[1]))
        weights = np.sqrt(factors.variances) * dice.named("weights").rows(design.shape[1])
        shared = query.products(factors.loadings, moves) + query.products(weights, design)
        return np.asarray((shared + np.sqrt(factors.noise)[query.rows] * dice.cells(query)) / sd)

    return draw


def first_factors(warped: PartialMatrix, margins: Margins) -> Factors:
    rows, columns = (int(np.count_nonzero(n)) for n in (margins.row_counts, margins.col_counts))
    most = MOST_FACTORS if rows <= TALL_ROWS else min(TALL_FACTORS, margins.cells // (2 * rows))
    guess = margins.keys("factors").rows(max(1, min(most, rows - 1, columns - 1))) - 0.5
    return principal_start(warped, guess, columns)


def factor_arrays(of: str, factors: Factors) -> dict[str, Array]:
    parts = factors.weights, factors.variances, factors.noise
    return dict(zip(_factor_names(of), parts, strict=True))


def stored_factors(of: str, arrays: Mapping[str, Array]) -> Factors:
    return Factors(*(arrays[name] for name in _factor_names(of)))


def _factor_names(of: str) -> list[str]:
    return [f"row_{of}_{part}" for part in ("weights", "doubt", "noise")]


def _without_outliers(model: MonotoneModel, transformed: Block) -> Block:
    return model.without_outliers(model.scaling.standardise(transformed))


def _residuals(model: MonotoneModel, transformed: Block) -> Block:
    return Columns.of(model, model.scaling.standardise(transformed)).residuals
