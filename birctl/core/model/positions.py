"""The E-step, which places columns on the axis given the curves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from birctl.base.arrays import Array
from birctl.core.model.axis import CellPlaces
from birctl.core.model.curves import Curves, RowSums
from birctl.core.model.observation import is_exact
from birctl.core.model.posterior import Posterior
from birctl.matrix.block import Block

# Two alternations of positions and Student weights already discount a gross outlier.
REWEIGHTINGS = 2


class Placement(NamedTuple):
    """Where a block's columns stand."""

    law: Posterior
    precisions: Array | None  # per cell, E[u]: 0 if it is piled, and None where all are 1
    weights: Array | None  # the same over h
    mask: Any  # the operators that were used, weights included
    values: Any

    @property
    def posterior(self) -> Array:
        return self.law.on_grid

    @property
    def moments(self) -> Array:
        return self.law.moments


class Totals(NamedTuple):
    """What a round learns of the data. Blocks' totals add up, and their lists join."""

    rows: RowSums
    mass: Array  # the sum of the observed columns' posteriors
    censored: Array  # kinds x rows x Q: the posterior mass of the cells of each kind
    places: list[Array]  # see `Posterior.places`


@dataclass(frozen=True)
class EStep:
    """Curves in the form that the products need, prepared once for all blocks."""

    curves: Curves
    linear: Array
    quadratic: Array
    tables: list[Array]  # the log likelihood of each kind of censored cell, rows x Q
    prior: Array  # w_q, over the chance of being seen: it is the seen columns that are uniform

    def place(
        self, block: Block, places: Array | None = None, present: Block | None = None
    ) -> Placement:
        """Each column's posterior, with each cell weighted by u_ij / h_i(t_j).

        The weights are taken at the columns' `places` of the last round. Without those, the two
        alternate from scratch. `present` is the block before any cells were held out, since those
        are no gaps.
        """
        curves, dtype = self.curves, self.linear.dtype
        terms = [
            kind.to_columns(present if present and kind is curves.undetected else block, table)
            for kind, table in zip(curves.censored, self.tables, strict=True)
        ]
        if curves.stretch_prior:
            terms.append(curves.stretch_prior.log_odds(curves.axis.coarse, present or block))
        on_grid = curves.axis.from_coarse(sum(terms[1:], terms[0])) if terms else None
        if not (curves.has_weights or curves.piles):
            operators = block.mask_and_values(dtype)
            return Placement(self._posterior(on_grid, *operators), None, None, *operators)
        exact = is_exact(curves.piles, block) if curves.piles else None
        for _ in range(REWEIGHTINGS if places is None and curves.has_weights else 0):
            operators = _weighted(block, self._weights(block, places, exact)[1], dtype)
            places = self._posterior(on_grid, *operators).places
        precisions, weights = self._weights(block, places, exact)
        operators = _weighted(block, weights, dtype)
        return Placement(self._posterior(on_grid, *operators), precisions, weights, *operators)

    def totals(self, block: Block, places: Array | None = None) -> Totals:
        """Per row, the sums over its cells of u z E[B], u E[B B'] and u z^2. Costs O(cells K)."""
        placed = self.place(block, None if places is None else places[block.span])
        size = self.linear.shape[1]
        squares = block.values**2 if placed.weights is None else placed.weights * block.values**2
        rows = RowSums(
            placed.values @ placed.moments[:, :size],
            placed.mask @ placed.moments[:, size:],
            block.row_sums(squares),
            block.row_sums(placed.precisions),
        )
        mass = ((block.col_sums() > 0).astype(self.linear.dtype) @ placed.posterior).astype(float)
        kinds = self.curves.censored
        coarse = self.curves.axis.to_coarse(placed.posterior) if kinds else placed.posterior
        censored = [kind.to_rows(block, coarse) for kind in kinds]
        return Totals(rows, mass, np.array(censored, float), [placed.law.places])

    def _posterior(self, terms: Array | None, mask: Any, values: Any) -> Posterior:
        """log p(t_q | j) = log w_q + T_jq - sum_i u_ij E[(z_ij - g_i(t_q))^2] / (2 sigma_i^2),

        up to a constant. The sum is over the rows i that saw j, and the expectation over the
        curves' posterior. The `terms` T are those of censored cells and of the stretch prior.
        Expanding the square gives two matrix products, so the cost is O(cells K + n Q).
        """
        return Posterior(
            self.curves.axis, self.linear.T @ values, self.quadratic.T @ mask, terms, self.prior
        )

    def _weights(
        self, block: Block, places: Array | None, exact: Array | None
    ) -> tuple[Array, Array]:
        """The `precisions` and `weights` of a `Placement`."""
        precisions, shape = self._precisions(block, places)
        if exact is not None:
            precisions *= exact
        return precisions, precisions if shape is None else precisions / shape

    def _precisions(self, block: Block, places: Array | None) -> tuple[Array, Array | None]:
        """Any h_i(t_j), after E[u_ij] = (nu + 1) / (nu + E[(z_ij - g_i(t_j))^2] / (sigma_i^2 h)).

        With no places yet, h is 1 and the residual is the distance to the curve's range.
        """
        curves, size = self.curves, len(self.curves.axis.knots)
        at = None if places is None else CellPlaces.of(block, places[:, 0], size)
        shape = at.line(curves.noise_shape)[0] if at and curves.noise_shape is not None else None
        if np.isinf(curves.dof):
            return np.ones(len(block.values)), shape
        noise = block.of_rows(curves.noise)
        if at is None or places is None:
            low, high = (block.of_rows(curves.heights[:, end]) for end in (0, -1))
            squares = (block.values - np.clip(block.values, low, high)) ** 2 + noise
        else:
            # Each curve is taken as straight around the column's mean place.
            fitted, rise = at.line(curves.heights)
            squares = np.square(np.subtract(block.values, fitted, out=fitted), out=fitted)
            squares += np.square(rise, out=rise) * places[:, 1].take(block.cols)
            squares += curves.variances.take(at.left)
        squares /= noise if shape is None else noise * shape
        squares += curves.dof
        return np.divide(curves.dof + 1, squares, out=squares), shape


def _weighted(block: Block, weights: Array, dtype: DTypeLike) -> tuple[Any, Any]:
    return block.operator(weights, dtype), block.operator(weights * block.values, dtype)


def e_step_for(curves: Curves, dtype: DTypeLike = float) -> EStep:
    weight = 1 / curves.noise[:, None]
    height, size = curves.heights.shape
    linear, quadratic = np.empty((height, size), dtype), np.empty((height, 2 * size - 1), dtype)
    for rows in curves.batches:
        linear[rows] = curves.heights[rows] * weight[rows]
        quadratic[rows] = curves.squares(rows) * (-0.5 * weight[rows])
    # To second order, the expectation over the curves' posterior.
    tables = [
        (each.log_chance - each.information * curves.grid_variances / 2).astype(dtype, copy=False)
        for each in curves.evidence
    ]
    # A copy, so that the tables that `curves` has cached do not travel to workers.
    return EStep(
        replace(curves),
        linear,
        quadratic,
        tables,
        curves.axis.widths / (1 - curves.axis.from_coarse(curves.unseen)),
    )
