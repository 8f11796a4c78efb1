"""The corrections by factor models: of the warped values, and of the monotone fit's residuals."""

from __future__ import annotations

from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import ClassVar, NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Tick
from birctl.core.model.posterior import Posterior
from birctl.core.predict.columns import Columns, Monotone
from birctl.core.predict.neighbours import NEIGHBOUR_ARRAYS, Neighbours
from birctl.core.predict.sampling import MonotoneErrors
from birctl.core.predict.warp import Warp, WarpMaker, straight_warp, warps_for
from birctl.core.prepare.keys import Dice
from birctl.core.prepare.margins import Margins
from birctl.core.prepare.prepared import Prepared
from birctl.core.stats.covariance import Normal
from birctl.core.stats.factor_analysis import Factors, fit_factors, principal_start, refitted
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.predictions import Query

# The cost grows with the square of the number of factors, so a tall matrix gets fewer.
MOST_FACTORS, TALL_FACTORS, TALL_ROWS = 16, 6, 10_000
# EM stops when the mean log noise variance moves less; predictions have long stopped improving.
FACTOR_TOLERANCE = 3e-3
# Rounds from the factors of another warp, which are nearly right.
WARM_ROUNDS = 5
# In standard units: a row that hardly varies must not outweigh all the others.
LEAST_ROW_SD = 0.2
# A full covariance is tried with up to this many rows, and this many seen columns for each in all.
MOST_COVARYING_ROWS, COLUMNS_PER_ROW = 64, 0.5
# It is fitted to about this many cells in so many rounds, and the factors count as a few more
# columns.
COVARIANCE_CELLS, COVARIANCE_ROUNDS, FACTOR_COLUMNS = 40_000, 5, 0.5

Errors = Callable[[Dice], Array]


class Training(NamedTuple):
    """What a correction is fitted to. `prepared` holds transformed values."""

    prepared: Prepared
    posterior: Posterior
    tick: Tick
    places: Array | None  # of its columns in the fit, which spares finding them again

    @property
    def standard(self) -> PartialMatrix:
        """The cells in standard units, without gross outliers."""
        return self.prepared.matrix.derive(partial(_without_outliers, self.posterior))

    @property
    def row_sds(self) -> Array:
        """Errors are taken on the fit's scale and over these, so that every row matters alike."""
        return np.maximum(
            ratio(self.prepared.own.scale, np.abs(self.posterior.scaling.scale)), LEAST_ROW_SD
        )

    @property
    def residuals(self) -> PartialMatrix:
        """What the monotone fit leaves of each cell, over its sd."""
        return self.prepared.matrix.derive(partial(_residuals, self.posterior, self.places))


@dataclass(frozen=True)
class WarpedFactors:
    """E[y_ij] = a_i + l_i . s_j for the warped values y, which catches further linear dimensions.

    The `neighbours` build on the same scores, and give two more predictions. With few rows, a
    `normal` with a full covariance starts from the factors and gives a fourth, which catches rows
    that are almost collinear and pairs that share an error.
    """

    names: ClassVar[tuple[str, ...]] = "factors", "neighbours", "neighbour means", "covariance"

    warp: Warp
    factors: Factors
    neighbours: Neighbours
    normal: Normal | None = None
    maker: WarpMaker = straight_warp  # of the warp, while it is being fitted

    @property
    def depth(self) -> int:
        """Working numbers per column."""
        return max(
            len(self.neighbours.counts),
            len(self.factors.weights.T) ** 2,
            self.normal.covariance.size if self.normal else 0,
        )

    @classmethod
    def fit(cls, training: Training) -> WarpedFactors:
        """Under the warp with the least leave-one-out error. Each starts where the last ended."""
        prepared, standard = training.prepared, training.standard
        sample = _without_outliers(training.posterior, prepared.sample)
        fits: list[WarpedFactors] = []
        for maker in warps_for(prepared, training.posterior.units):
            warp = maker(prepared, training.posterior.units)
            warped = standard.derive(warp.apply)
            if fits:
                factors = fit_factors(
                    warped, fits[-1].factors, FACTOR_TOLERANCE, training.tick, WARM_ROUNDS
                )
            else:
                factors = _from_scratch(warped, prepared.margins, training.tick)
            fits.append(cls(warp, factors, Neighbours.none(factors), maker=maker))
        return (
            min(fits, key=lambda each: each._left_out_error(sample, training))
            if fits[1:]
            else fits[0]
        )

    def refitted(self, training: Training) -> WarpedFactors:
        """As if fitted without the cells that `training` lacks."""
        # A warp that had seen the held-out cells would flatter the corrections.
        warp = self.maker(training.prepared, training.posterior.units)
        warped = training.standard.derive(warp.apply)
        factors = refitted(
            warped, self.factors, training.prepared.margins.row_counts, training.tick
        )
        neighbours = Neighbours.fit(
            warped, factors, training.prepared.margins, training.posterior.columns
        )
        return WarpedFactors(warp, factors, neighbours, _normal(warped, factors, training))

    def finished(self, training: Training, names: Collection[str]) -> WarpedFactors:
        """Ready to make the predictions in `names`."""
        warped, found = training.standard.derive(self.warp.apply), self
        if {"neighbours", "neighbour means"} & set(names):
            neighbours = Neighbours.fit(
                warped, self.factors, training.prepared.margins, training.posterior.columns
            )
            found = replace(found, neighbours=neighbours)
        if "covariance" in names:
            found = replace(found, normal=_normal(warped, self.factors, training))
        return found

    def _left_out_error(self, standard: Block, training: Training) -> float:
        """A cell's residual without it in its column's scores is r / (1 - Var[l . s] / psi)."""
        block, factors = self.warp.apply(standard), self.factors
        (scores, covariance), query = factors.scores(block), Query.observed(block)
        kept = 1 - factors.variance(covariance, query) / block.of_rows(factors.noise)
        left_out = block.values - (block.values - factors.mean(scores, query)) / np.maximum(
            kept, 1e-6
        )
        errors = self.warp.undo(block.rows, left_out, None) - standard.values
        return float(np.sum((errors / block.of_rows(training.row_sds)) ** 2))

    def predict(self, columns: Columns, monotone: Monotone) -> dict[str, Array]:
        """Each of its predictions by name, in standard units."""
        block, factors, query = self.warp.apply(columns.block), self.factors, monotone.query
        scores, covariance = factors.scores(block)
        means = {"factors": factors.mean(scores, query)}
        if len(self.neighbours.counts):
            # Single precision is faster, but a version-1 model keeps its digits.
            means["neighbours"], means["neighbour means"] = self.neighbours.mean(
                factors, block, covariance, query, float if self.warp.averages else np.float32
            )
        if self.normal:
            means["covariance"] = query.of_matrix(self._expected(block).T)
        sd = np.sqrt(factors.predictive_variance(covariance, query)) if self.warp.averages else None
        return {name: self.warp.undo(query.rows, mean, sd) for name, mean in means.items()}

    def _expected(self, block: Block) -> Array:
        """Columns x rows, by the `normal`. An observed cell gets what the factors make of it."""
        assert self.normal
        values = block.spread(block.values, np.nan).T
        smoothed = self.factors.mean(self.factors.scores(block)[0], Query.whole(block)).T
        return np.where(np.isnan(values), self.normal.completed(values), smoothed)

    def errors(self, columns: Columns, monotone: Monotone, own: MonotoneErrors) -> Errors:
        """Simulates the errors of its factors' prediction, over their sd."""
        posterior = self.factors.scores(self.warp.apply(columns.block))
        return factor_errors(self.factors, *posterior, monotone.query)

    def arrays(self) -> dict[str, Array]:
        """What a saved model holds of it."""
        return {
            "row_warp_values": self.warp.values,
            "row_warp_scores": self.warp.scores,
            "warp_averages": np.array(self.warp.averages),
            **factor_arrays("factor", self.factors),
            **dict(zip(NEIGHBOUR_ARRAYS, self.neighbours, strict=True)),
            **(
                {"row_normal_mean": self.normal.mean, "pair_covariance": self.normal.covariance}
                if self.normal
                else {}
            ),
        }

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> WarpedFactors:
        """The inverse of `arrays`."""
        averages = bool(arrays.get("warp_averages", True))
        warp = Warp(arrays["row_warp_values"], arrays["row_warp_scores"], averages)
        neighbours = Neighbours(*(arrays[name] for name in NEIGHBOUR_ARRAYS))
        normal = (
            Normal(arrays["row_normal_mean"], arrays["pair_covariance"])
            if "pair_covariance" in arrays
            else None
        )
        return cls(warp, stored_factors("factor", arrays), neighbours, normal)


@dataclass(frozen=True)
class ResidualFactors:
    """E[z_ij] = monotone fit + sd_ij (a_i + l_i . s_j): curved rows, and linear departures."""

    names: ClassVar[tuple[str, ...]] = ("residual factors",)

    factors: Factors

    @property
    def depth(self) -> int:
        """Working numbers per column."""
        return len(self.factors.weights.T) ** 2

    @classmethod
    def fit(cls, training: Training) -> ResidualFactors:
        """To all the cells of `training`."""
        return cls(_from_scratch(training.residuals, training.prepared.margins, training.tick))

    def refitted(self, training: Training) -> ResidualFactors:
        """As if fitted without the cells that `training` lacks."""
        return ResidualFactors(
            refitted(
                training.residuals,
                self.factors,
                training.prepared.margins.row_counts,
                training.tick,
            )
        )

    def finished(self, training: Training, names: Collection[str]) -> ResidualFactors:
        """Ready to make the predictions in `names`."""
        return self

    def predict(self, columns: Columns, monotone: Monotone) -> dict[str, Array]:
        """Each of its predictions by name, in standard units."""
        residuals = self.factors.mean(self.factors.scores(columns.residuals)[0], monotone.query)
        return {self.names[0]: monotone.signal.expected + monotone.signal.sd * residuals}

    def errors(self, columns: Columns, monotone: Monotone, own: MonotoneErrors) -> Errors:
        """Simulates the errors of its factors' prediction, over their sd."""
        noise = factor_errors(self.factors, *self.factors.scores(columns.residuals), monotone.query)
        return lambda dice: own.with_noise(dice, noise(dice))

    def arrays(self) -> dict[str, Array]:
        """What a saved model holds of it."""
        return factor_arrays("residual", self.factors)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> ResidualFactors:
        """The inverse of `arrays`."""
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


def _normal(warped: PartialMatrix, factors: Factors, training: Training) -> Normal | None:
    margins, rows = training.prepared.margins, len(factors.noise)
    too_few = margins.row_counts.sum() < COLUMNS_PER_ROW * rows**2
    if rows > MOST_COVARYING_ROWS or too_few:
        return None
    block = warped.gather(margins.random_columns(COVARIANCE_CELLS))
    values, prior = block.spread(block.values, np.nan).T, factors.loadings @ factors.loadings.T
    normal = start = Normal(factors.offsets, prior + np.diag(factors.noise))
    for _ in range(COVARIANCE_ROUNDS):
        normal = normal.stepped(values, start.covariance, FACTOR_COLUMNS)
    return normal


def _from_scratch(matrix: PartialMatrix, margins: Margins, tick: Tick) -> Factors:
    return fit_factors(matrix, first_factors(matrix, margins), FACTOR_TOLERANCE, tick)


def first_factors(warped: PartialMatrix, margins: Margins) -> Factors:
    """As many principal components as the table can bear, from a random guess."""
    rows, columns = (int(np.count_nonzero(n)) for n in (margins.row_counts, margins.col_counts))
    most = MOST_FACTORS if rows <= TALL_ROWS else min(TALL_FACTORS, margins.cells // (2 * rows))
    rank = max(1, min(most, rows - 1, columns - 1))
    guess = margins.keys("factors").rows(min(rows, 2 * rank)) - 0.5
    return principal_start(warped, guess, rank, columns)


def factor_arrays(of: str, factors: Factors) -> dict[str, Array]:
    """What a saved model holds of the factors `of` one correction."""
    parts = factors.weights, factors.variances, factors.noise
    return dict(zip(_factor_names(of), parts, strict=True))


def stored_factors(of: str, arrays: Mapping[str, Array]) -> Factors:
    """The inverse of `factor_arrays`."""
    return Factors(*(arrays[name] for name in _factor_names(of)))


def _factor_names(of: str) -> list[str]:
    return [f"row_{of}_{part}" for part in ("weights", "doubt", "noise")]


def _without_outliers(posterior: Posterior, transformed: Block) -> Block:
    return posterior.without_outliers(posterior.scaling.standardise(transformed))


def _residuals(posterior: Posterior, places: Array | None, transformed: Block) -> Block:
    standard = posterior.scaling.standardise(transformed)
    moments = posterior.e_step.place(
        standard, None if places is None else places[standard.span]
    ).posterior.moments
    return Columns(posterior, posterior.without_outliers(standard), standard, moments).residuals
