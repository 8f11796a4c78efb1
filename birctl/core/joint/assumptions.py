"""What the joint method takes the values to be: their scale, their piles and their bounds."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.core.estimator import Given
from birctl.core.joint.scale_choice import chosen_transform
from birctl.core.model.fit import SIDES
from birctl.core.prepare.dropouts import has_dropouts
from birctl.core.prepare.margins import Margins
from birctl.core.prepare.piles import Pile, find_piles
from birctl.core.prepare.prepared import transformed
from birctl.core.prepare.scaling import Scaling
from birctl.core.prepare.transforms import KINDS, LOG, Transform
from birctl.core.prepare.units import Units
from birctl.core.stats.bounds import Bounds
from birctl.errors import DataError
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.partition import join_cells
from birctl.matrix.source import Cells

# Estimates bend away from an implied floor at this share of the row's least value.
KNEE_SHARE = 0.5


class Assumed(NamedTuple):
    """`given` and `piles` are on the transformed scale, and `bounds` in the data's units."""

    given: Given
    transform: Transform
    piles: list[Pile]
    bounds: Bounds
    floored: Array  # the rows whose floor at zero is only implied

    def units(self, scaling: Scaling, margins: Margins) -> Units:
        # A log never reaches zero, but a logit is widened past it.
        knee = self.floored * (self.transform.kind != LOG) * (margins.row_min.min() > 0)
        least = np.where(margins.row_counts > 0, margins.row_min, margins.row_min.min())
        return Units(
            self.transform, scaling, self.bounds, self.floored, knee * KNEE_SHARE * least, least / 2
        )


def assumed(given: Given) -> Assumed:
    """Stated noise is even and uncut. A matrix with no negative value gets no negative estimate."""
    margins, lifted = given.prepared.margins, given.lifted
    transform = _transform(given)
    prepared = transformed(given.prepared, transform, given.settings.replicates)
    lower, upper = (np.clip(end, *transform.domain) for end in given.bounds)
    floored = np.isinf(given.bounds.lower) & ~lifted & (upper > 0) & (margins.row_min.min() >= 0)
    lower, piles = np.where(floored, 0, lower), []
    if given.law is None:
        floor, ceiling = find_piles(given.prepared)
        floor.value[lifted | (given.settings.missing == "low")] = np.nan
        ceiling.value[:] = np.nan if given.settings.missing == "high" else ceiling.value
        piles = [
            Pile(*(transform.forward(x, slice(None)) for x in each)) for each in (floor, ceiling)
        ]
        low, high = floor.value, ceiling.value
        lower, upper = (
            np.clip(np.fmax(lower, low), None, upper),
            np.clip(np.fmin(upper, high), lower, None),
        )
        floored &= np.isnan(low)
    return Assumed(
        replace(given, prepared=prepared), transform, piles, Bounds(lower, upper), floored
    )


def _transform(given: Given) -> Transform:
    prepared, scale = given.prepared, given.settings.scale
    rows = prepared.matrix.shape[0]
    if scale in (None, "auto"):
        may_be_negative = given.lifted | (
            np.isfinite(given.bounds.lower) & (given.bounds.lower < 0)
        )
        # A log would make dropouts the strongest evidence in the table.
        allowed = ~may_be_negative & (given.law is None and not has_dropouts(prepared))
        return chosen_transform(
            prepared, allowed, given.settings.replicates, SIDES[given.settings.missing or "random"]
        )
    transform = Transform.of(np.full(rows, KINDS.index(scale)), prepared.margins, np.zeros(rows))
    require_domain(prepared.matrix, prepared.margins, transform, f"--scale {scale}")
    return transform


def require_domain(matrix: PartialMatrix, margins: Margins, transform: Transform, by: str) -> None:
    """Raise for the first cell that has no log or no logit."""
    if not _outside(transform, np.array([margins.row_min, margins.row_max]), slice(None))[
        :, margins.row_counts > 0
    ].any():
        return
    cells = join_cells(list(matrix.map(partial(_first_outside, transform))))
    row, col, value = int(cells.rows[0]), int(cells.cols[0]), cells.values[0]
    needs = "above 0" if transform.kind[row] == LOG else f"from 0 to {transform.top[row]:g}"
    remedy = "if it marks a missing cell, give --na-values=0" if value == 0 else "correct it"
    raise DataError(
        f"{matrix.origin.name}: the cell of row {matrix.row_labels[row]!r} and column "
        f"{matrix.col_labels[col]!r} is {value:g}, and {by} needs values {needs}; {remedy}, or "
        "fit with --scale linear"
    )


def _outside(transform: Transform, values: Array, rows: Any) -> Array:
    lower, upper = (end[rows] for end in transform.domain)
    no_log = (transform.kind[rows] == LOG) & (values + transform.offset[rows] <= 0)
    return np.asarray(no_log | (values < lower) | (values > upper))


def _first_outside(transform: Transform, block: Block) -> Cells:
    return block.only(np.flatnonzero(_outside(transform, block.values, block.rows))[:1]).cells()
