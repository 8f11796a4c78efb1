"""The E-step, which places columns on the axis given the model."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.model.axis import Axis
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.likelihoods.protocol import Batch, Terms
from birctl.core.model.likelihoods.undetected import Undetected
from birctl.core.model.model import Model
from birctl.matrix.block import Block

# The weights of measured cells depend on their columns' places. Where no places are known yet, the
# two alternate this many times, which is enough to discount a gross outlier.
REWEIGHTINGS = 2


class Placement(NamedTuple):
    """Where a block's columns stand, and the `terms` that each likelihood gave for them."""

    posterior: ColumnPosterior
    batch: Batch
    terms: list[Terms]


class Totals(NamedTuple):
    """What a round learns of the data. The totals of blocks add up, and their lists join."""

    statistics: tuple[Any, ...]  # of each likelihood
    mass: Array  # the sum of the observed columns' posteriors
    places: list[Array]  # see `ColumnPosterior.places`


@frozen
class EStep:
    """A model with the table of each of its likelihoods, prepared once for all blocks."""

    model: Model
    tables: tuple[Any, ...]
    prior: Array  # w_q, over the chance of being listed, since the listed columns are uniform

    @classmethod
    def of(cls, model: Model, dtype: DTypeLike = float) -> EStep:
        """The products are taken in `dtype`."""
        curves, axis = model.curves, model.curves.axis
        tables = tuple(each.table(curves, model.noise, dtype) for each in model.likelihoods)
        unlisted = np.zeros(len(axis.coarse.widths))
        for each, table in zip(model.likelihoods, tables, strict=True):
            unlisted += each.unlisted(table)
        # A copy of the curves, so that the grids that they have cached do not travel to workers.
        model = replace(model, curves=replace(curves))
        return cls(model, tables, axis.widths / (1 - axis.from_coarse(unlisted)))

    def place(
        self,
        block: Block,
        places: Array | None = None,
        present: Block | None = None,
        measured_as: Array | None = None,
    ) -> Placement:
        """Each column's posterior over the grid:

            log p(t_q | column j) = log w_q + the sum of the likelihoods' terms + a constant.

        `places` are the columns' of the last round, and `present` is the block before any cells
        were held out. Measured cells count with the values `measured_as`, if those are given.
        The cost is O(cells K + n Q), and O(cells Q) where cells are censored.
        """
        model, axis = self.model, self.model.curves.axis
        batch = Batch(block, present or block, model.measured(block), axis, places)
        if shared := model.shared:
            which, of_rows = shared.together(block), shared.powers(slice(None), shared.sizes)
            powers = shared.powers(block.rows, np.bincount(which)[which])
            # Under a detection limit a gap is evidence too, so every row of a group counts.
            powers = of_rows[block.rows] if model.has(Undetected) else powers
            batch = batch._replace(powers=powers, row_powers=of_rows)
        (measured, coefficients), *others = zip(model.likelihoods, self.tables, strict=True)
        terms = [each.log_terms(table, batch) for each, table in others]
        on_grid = _on_grid(axis, terms)
        if measured_as is not None:
            batch = batch._replace(block=block.with_values(measured_as))
        for left in range(REWEIGHTINGS * (places is None and not model.noise.is_plain), -1, -1):
            own = measured.log_terms(coefficients, batch)
            if own.polynomial is None:
                table = _on_grid(axis, [own, *terms])
                posterior = ColumnPosterior.of_table(axis, table, self.prior)
                break
            posterior = ColumnPosterior(axis, *own.polynomial, on_grid, self.prior)
            if left:
                batch = batch._replace(places=posterior.places)
        return Placement(posterior, batch, [own, *terms])

    def log_evidence(self, block: Block) -> float:
        """sum_j log sum_q w_q p(column j | t_q), where every likelihood's terms are on the grid."""
        logs = _on_grid(self.model.curves.axis, self.place(block).terms)
        assert logs is not None
        peaks = logs.max(axis=1, keepdims=True)
        return float(peaks.sum() + np.log(np.exp(logs - peaks) @ self.prior).sum())

    def totals(self, block: Block, places: Array | None = None) -> Totals:
        """One block's part of a round. `places` are those of all the matrix's columns."""
        posterior, batch, terms = self.place(block, None if places is None else places[block.span])
        parts = zip(self.model.likelihoods, self.tables, terms, strict=True)
        statistics = [each.statistics(table, batch, own, posterior) for each, table, own in parts]
        mass = (block.col_sums() > 0).astype(posterior.on_grid.dtype) @ posterior.on_grid
        return Totals(tuple(statistics), mass.astype(float), [posterior.places])


def _on_grid(axis: Axis, terms: list[Terms]) -> Array | None:
    """The sum of the terms that are given point by point, as columns x Q."""
    coarse = [each.on_grid for each in terms if each.on_grid is not None]
    fine = [each.on_fine_grid for each in terms if each.on_fine_grid is not None]
    fine += [axis.from_coarse(sum(coarse[1:], coarse[0]))] if coarse else []
    return sum(fine[1:], fine[0]) if fine else None
