"""The E-step, which places columns on the axis given the curves."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from birctl.base.arrays import Array
from birctl.core.joint.axis import CellPlaces
from birctl.core.joint.curves import Curves, RowSums
from birctl.core.joint.observation import is_exact
from birctl.matrix.block import Block

# A sharper posterior is widened to this curvature, so that its mean moves between grid points.
MOST_CURVATURE = 6.0
# The floor keeps subnormal numbers, which are slow, out of the products.
LEAST_LOG_DENSITY = -40.0
# Two alternations of positions and Student weights already discount a gross outlier.
REWEIGHTINGS = 2


class Placement(NamedTuple):
    """Where a block's columns stand."""

    posterior: Array  # columns x Q
    moments: Array  # columns x (3K - 1): the expected features of the axis
    precisions: Array | None  # per cell, E[u]: 0 if it is piled, and None where all are 1
    weights: Array | None  # the same over h
    mask: Any  # the operators that were used, weights included
    values: Any


class Totals(NamedTuple):
    """What a round learns of the data. Blocks' totals add up, and their lists join."""

    rows: RowSums
    mass: Array  # the sum of the observed columns' posteriors
    censored: Array  # kinds x rows x Q: the posterior mass of the cells of each kind
    places: list[Array]  # see `Axis.mean_places`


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
        censored = [
            kind.to_columns(present if present and kind is curves.undetected else block, table)
            for kind, table in zip(curves.censored, self.tables, strict=True)
        ]
        if not (curves.has_weights or curves.piles):
            return self._place(censored, None, None, *block.mask_and_values(dtype))
        exact = is_exact(curves.piles, block) if curves.piles else 1
        for _ in range(REWEIGHTINGS if places is None and curves.has_weights else 0):
            precisions, shape = self._weights(block, places)
            operators = _weighted(block, exact * precisions / shape, dtype)
            places = curves.axis.mean_places(self._posterior(censored, *operators))
        precisions, shape = self._weights(block, places)
        precisions = precisions * exact
        weights = precisions / shape
        return self._place(censored, precisions, weights, *_weighted(block, weights, dtype))

    def totals(self, block: Block, places: Array | None = None) -> Totals:
        """Per row, the sums over its cells of u z E[B], u E[B B'] and u z^2. Costs O(cells K)."""
        placed = self.place(block, None if places is None else places[block.span])
        size = self.linear.shape[1]
        squares = block.values**2 if placed.weights is None else placed.weights * block.values**2
        rows = RowSums(
            (placed.values @ placed.moments[:, :size]).astype(float),
            (placed.mask @ placed.moments[:, size:]).astype(float),
            block.row_sums(squares),
            block.row_sums(placed.precisions),
        )
        seen = (block.col_sums() > 0).astype(placed.posterior.dtype)
        mass = (seen @ placed.posterior).astype(float)
        censored = [kind.to_rows(block, placed.posterior) for kind in self.curves.censored]
        return Totals(
            rows, mass, np.array(censored, float), [self.curves.axis.mean_places(placed.posterior)]
        )

    def _place(
        self,
        censored: list[Array],
        precisions: Array | None,
        weights: Array | None,
        mask: Any,
        values: Any,
    ) -> Placement:
        posterior = self._posterior(censored, mask, values)
        moments = posterior @ self.curves.axis.features.astype(posterior.dtype)
        return Placement(posterior, moments, precisions, weights, mask, values)

    def _posterior(self, censored: list[Array], mask: Any, values: Any) -> Array:
        """Columns x Q, each line summing to 1:

            log p(t_q | j) = log w_q - sum_i u_ij E[(z_ij - g_i(t_q))^2] / (2 sigma_i^2) + const,

        over the rows i that saw j, where the expectation is over the curves' posterior. Expanding
        the square gives two matrix products, so the cost is O(cells K + n K Q).
        """
        axis = self.curves.axis
        coefficients = np.hstack([values.T @ self.linear, mask.T @ self.quadratic])
        density: Array = coefficients @ axis.features.T.astype(coefficients.dtype)
        for terms in censored:
            density += terms
        columns, peak = np.arange(len(density)), density.argmax(axis=1)
        density -= density[columns, peak][:, None]
        middle = np.clip(peak, 1, density.shape[1] - 2)
        left, centre, right = (density[columns, middle + side] for side in (-1, 0, 1))
        density *= (MOST_CURVATURE / np.maximum(2 * centre - left - right, MOST_CURVATURE))[:, None]
        np.exp(np.maximum(density, LEAST_LOG_DENSITY, out=density), out=density)
        density *= self.prior.astype(density.dtype)
        density /= density.sum(axis=1, keepdims=True)
        return density

    def _weights(self, block: Block, places: Array | None) -> tuple[Any, Any]:
        """h_i(t_j), after E[u_ij] = (nu + 1) / (nu + E[(z_ij - g_i(t_j))^2] / (sigma_i^2 h)).

        With no places yet, h is 1 and the residual is the distance to the curve's range.
        """
        curves, size = self.curves, len(self.curves.axis.knots)
        at = None if places is None else CellPlaces.of(block, places[:, 0], size)
        shape = at.line(curves.noise_shape)[0] if at and curves.noise_shape is not None else 1.0
        if np.isinf(curves.dof):
            return np.ones(len(block.values)), shape
        noise = block.of_rows(curves.noise)
        if at is None or places is None:
            low, high = (block.of_rows(curves.heights[:, end]) for end in (0, -1))
            squares = (block.values - np.clip(block.values, low, high)) ** 2 + noise
        else:
            # Each curve is taken as straight around the column's mean place.
            fitted, rise = at.line(curves.heights)
            squares = (block.values - fitted) ** 2 + rise**2 * places[block.cols, 1]
            squares += curves.variances.ravel()[at.left]
        return (curves.dof + 1) / (curves.dof + squares / (noise * shape)), shape


def _weighted(block: Block, weights: Array, dtype: DTypeLike) -> tuple[Any, Any]:
    return block.operator(weights, dtype), block.operator(weights * block.values, dtype)


def e_step_for(curves: Curves, dtype: DTypeLike = float) -> EStep:
    weight = 1 / curves.noise[:, None]
    linear, quadratic = curves.heights * weight, curves.squares() * (-0.5 * weight)
    # To second order, the expectation over the curves' posterior.
    tables = [
        (each.log_chance - each.information * curves.grid_variances / 2).astype(dtype, copy=False)
        for each in curves.evidence
    ]
    linear, quadratic = linear.astype(dtype, copy=False), quadratic.astype(dtype, copy=False)
    # A copy, so that the tables that `curves` has cached do not travel to workers.
    return EStep(
        replace(curves), linear, quadratic, tables, curves.axis.widths / (1 - curves.unseen)
    )
