"""The corrections of versions 1 to 3, which are blended with the same weights at every cell."""

from __future__ import annotations

from typing import ClassVar

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.legacy.warp import Warp
from birctl.core.predict.censored_factors import FREE_UPDATES, STRICT_UPDATES, Sites
from birctl.core.predict.covariance import FullCovariance
from birctl.core.predict.factors import LinearFactors, factor_errors
from birctl.core.predict.monotone import monotone_errors
from birctl.core.predict.neighbours import Neighbours
from birctl.core.predict.predictor import CensoredCells, Columns, Errors, Prediction
from birctl.core.stats.covariance import Normal
from birctl.core.stats.factor_analysis import Factors
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query

MONOTONE = "monotone fit"
# A saved model holds the weights in this order. Older ones hold fewer.
NAMES = (
    *(MONOTONE, "factors", "neighbours", "neighbour means"),
    *("residual factors", "censored factors", "covariance"),
)
# Gauss-Hermite quadrature, for the mean of a gently bent function.
QUADRATURE_NODES = 5


@frozen
class WarpedFactors(LinearFactors):
    """With a `warp` in place of the rows' own units, which are unused."""

    warp: Warp

    def placed(self, columns: Columns) -> tuple[Block, Array, Array]:
        """The warped cells, and the mean and the covariance of each column's scores."""
        block = columns.once("warped", lambda: self.warp.apply(columns.tame))
        return block, *columns.once("scores", lambda: self.factors.scores(block))

    def in_standard_units(self, columns: Columns, mean: Array, variance: Array) -> Prediction:
        """These versions have no use for the variance."""
        return Prediction(self.warp.undo(columns.query.rows, mean), variance)


@frozen
class OldWarped:
    """Up to four predictions from the warped values. Version 1 `averages` in undoing the warp."""

    names: ClassVar[tuple[str, ...]] = "factors", "neighbours", "neighbour means", "covariance"
    neighbours: Neighbours
    normal: Normal | None
    averages: bool

    @property
    def depth(self) -> int:
        """How many working numbers it needs for each column."""
        return max(self.neighbours.depth, self.normal.covariance.size if self.normal else 0)

    def predict(self, columns: Columns) -> dict[str, Array]:
        """By name, in standard units."""
        base = self.neighbours.base
        mean, variance = base.of_x(columns)
        means = {"factors": mean}
        if len(self.neighbours.counts):
            plain, shift = self.neighbours.terms(columns, float if self.averages else np.float32)
            means |= {"neighbours": plain + shift, "neighbour means": plain}
        found = {name: self._undone(columns.query.rows, x, variance) for name, x in means.items()}
        if self.normal:
            found["covariance"] = FullCovariance(base, self.normal).predict(columns).mean
        return found

    def errors(self, columns: Columns) -> Errors:
        """Those of the factors."""
        return self.neighbours.base.errors(columns)

    def _undone(self, rows: Array, mean: Array, variance: Array) -> Array:
        assert isinstance(self.neighbours.base, WarpedFactors)
        warp = self.neighbours.base.warp
        if not self.averages or warp.values.shape[1] == 2:
            return warp.undo(rows, mean)
        nodes, weights = np.polynomial.hermite_e.hermegauss(QUADRATURE_NODES)
        values = [warp.undo(rows, mean + node * np.sqrt(variance)) for node in nodes]
        return np.asarray(np.average(values, axis=0, weights=weights))


@frozen
class OldResidual:
    """Factors of the monotone fit's residuals."""

    names: ClassVar[tuple[str, ...]] = ("residual factors",)
    factors: Factors

    @property
    def depth(self) -> int:
        """The covariance of its scores."""
        return len(self.factors.weights.T) ** 2

    def predict(self, columns: Columns) -> dict[str, Array]:
        """By name, in standard units."""
        residuals = self.factors.mean(self.factors.scores(_residuals(columns))[0], columns.query)
        return {self.names[0]: columns.signal.expected + columns.signal.sd * residuals}

    def errors(self, columns: Columns) -> Errors:
        """The monotone fit's, with the factors' in place of its noise."""
        scores = self.factors.scores(_residuals(columns))
        return monotone_errors(columns, factor_errors(self.factors, *scores, columns.query))


def _residuals(columns: Columns) -> Block:
    """Of the cells without gross outliers, from the monotone fit, each over its own sd."""
    signal = columns.posterior.signal(columns.placed.moments, Query.observed(columns.tame))
    return columns.tame.with_values((columns.tame.values - signal.expected) / signal.sd)


@frozen
class OldCensored:
    """Factors under a detection limit, in which only the gaps are censored."""

    names: ClassVar[tuple[str, ...]] = ("censored factors",)
    factors: Factors

    @property
    def depth(self) -> int:
        """Its sites, and the covariance of its scores."""
        return len(self.factors.noise) + len(self.factors.weights.T) ** 2

    def predict(self, columns: Columns) -> dict[str, Array]:
        """By name, in standard units."""
        sites = self._settled(columns)
        means = self.factors.mean(sites.scores, Query.whole(columns.tame))
        means[np.divmod(sites.gaps, columns.tame.width)] = sites.cavity_mean
        return {self.names[0]: columns.query.of_matrix(means)}

    def errors(self, columns: Columns) -> Errors:
        """Of the scores, the loadings and the noise."""
        sites = self._settled(columns)
        return factor_errors(self.factors, sites.scores, sites.covariance, columns.query)

    def _settled(self, columns: Columns) -> Sites:
        limit = columns.posterior.limit
        assert limit
        gaps = columns.standard.spread(0, fill=1, dtype=bool) & (limit.side != 0)[:, None]
        sites = Sites(columns.tame, CensoredCells(gaps, limit.at(np.nonzero(gaps)[0])))
        for _ in range(STRICT_UPDATES + FREE_UPDATES):
            sites.update(self.factors)
        return sites


Correction = OldWarped | OldResidual | OldCensored


@frozen
class Blend:
    """`weights` are by name, and sum to 1."""

    corrections: list[Correction]
    weights: dict[str, float]

    def predict(self, columns: Columns) -> dict[str, Array]:
        """Each correction's predictions by name, in standard units."""
        parts = (each.predict(columns) for each in self.corrections)
        return {name: values for part in parts for name, values in part.items()}

    def mean(self, monotone: Array, corrected: dict[str, Array]) -> Array:
        """The weighted mean of the monotone fit and the `corrected` predictions."""
        parts = {MONOTONE: monotone, **corrected}
        return np.asarray(
            sum(weight * parts[name] for name, weight in self.weights.items() if weight)
        )
