"""The score: what each item would average over all rows, which is what a rank goes by.

    S_j = sum_i w_i c_ij,   c_ij = E[g_i(t_j)] + k_i r_ij,

in the data's units where rows share one, and otherwise in row sds. r_ij is the residual of a cell
that was seen. So a gap counts as its fitted value, and a mark as halfway between itself and that.

The fitted values are efficient where the model holds, and the marks do not need it to. The weights
are equal, except that a group of rows counts as one.

The true score is taken as Gaussian about S_j. Its variance is that of sum_i w_i g_i(t_j), plus the
square of the marks' part, plus the squares of its terms, which is how far S_j would move with other
rows like these in the table.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.posterior import Posterior
from birctl.core.predict.placing import Placer
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query

# The share of its residual that a mark keeps.
OWN_SHARE = 0.5


@frozen
class Scorer:
    """Works out S for columns in standard units, at the cost of one E-step."""

    placer: Placer
    in_one_unit: bool

    @property
    def posterior(self) -> Posterior:
        """Of the fit."""
        return self.placer.posterior

    @cached_property
    def directions(self) -> Array:
        """1 for a row in which higher counts for more, -1 where lower does, and 0 for neither."""
        return np.asarray(np.sign(self.posterior.scaling.scale) * self.posterior.varies)

    @cached_property
    def sign(self) -> int:
        """1 or -1 if S is the rows' mean in the data's units or minus that, and 0 if in row sds."""
        signs = self.directions[self.directions != 0]
        return int(signs[0] * (self.in_one_unit and not np.ptp(signs))) if len(signs) else 1

    @cached_property
    def counts(self) -> Array:
        """Which rows can count. A constant one does in a mean of values, but has no sd."""
        posterior = self.posterior
        is_constant = ~np.isnan(posterior.seen.lower) & (posterior.scaling.scale == 0)
        return np.asarray(posterior.varies | is_constant * bool(self.sign))

    @cached_property
    def weights(self) -> Array:
        """w_i."""
        weights = self.counts / self.posterior.model.group_sizes
        return np.asarray(weights / weights.sum())

    @cached_property
    def kept(self) -> Array:
        """k_i. A row with under half of a typical row's say keeps less of its noisy marks."""
        say = self.placer.say * self.posterior.model.group_sizes
        return np.asarray(np.minimum(ratio(say, np.median(say[self.posterior.varies])), OWN_SHARE))

    def in_its_unit(self, standard: Array, rows: Array, are_marks: bool = False) -> Array:
        """Standard values of these rows as they count in S. Only estimates are kept in bounds."""
        if self.sign:
            units = self.posterior.units
            convert = units.unbounded if are_marks else units.in_data_units
            return np.asarray(self.sign * np.nan_to_num(convert(standard, rows)))
        means, sds = self._row_moments
        turned = self.directions * self.posterior.scaling.scale < 0
        return np.asarray((standard - means[rows]) / np.where(turned, -sds, sds)[rows])

    @cached_property
    def _row_moments(self) -> tuple[Array, Array]:
        posterior = self.posterior
        sds = np.sqrt(posterior.reported_variances.sum(axis=0))
        return posterior.responses @ posterior.knot_weights, sds

    @cached_property
    def curves(self) -> Array:
        """m x K: each g_i as it counts in S."""
        return self.in_its_unit(self.posterior.responses, np.arange(len(self.weights))[:, None])

    @cached_property
    def level(self) -> float:
        """What brings S to the level of the plain mean of the rows."""
        levels = self.curves @ self.posterior.knot_weights
        return float(levels[self.weights > 0].mean() - levels @ self.weights)

    @cached_property
    def curve(self) -> Array:
        """sum_i w_i g_i on the grid."""
        return self.posterior.model.curves.axis.on_grid(self.weights @ self.curves + self.level)

    @cached_property
    def unit(self) -> float:
        """The size of a difference in S, in which squares stay in range and rounding is judged."""
        posterior, rows = self.posterior, np.arange(len(self.weights))
        middle, sds = self._row_moments
        # A curve that sinks far under a pile has a huge sd, which undoing a log would blow up.
        ends = np.clip([middle - sds, middle + sds], *posterior.seen_range)
        sizes = np.subtract(*(self.in_its_unit(end, rows) for end in ends))
        of_rows = self.weights @ np.abs(sizes * posterior.varies)
        return float(max(np.ptp(self.curve), of_rows)) or 1.0

    def marks(self, standard: Block, placed: ColumnPosterior) -> Array:
        """w_i k_i r_ij for each cell."""
        signal = self.posterior.signal(placed.moments, Query.observed(standard))
        ends = signal.expected + self.placer.residuals(standard, signal), signal.expected.copy()
        residuals = np.subtract(*(self.in_its_unit(end, standard.rows) for end in ends))
        return np.asarray(standard.of_rows(self.kept * self.weights) * residuals)

    def by_rows(self, standard: Block) -> Array:
        """2 x rows x columns: each E[g_i(t_j)] as it counts in S, and each row's part of S."""
        placed = self.placer.place(standard)
        fitted = self.curves @ placed.hats.T
        marks = standard.spread(self.marks(standard, placed))
        return np.array([fitted, self.weights[:, None] * np.nan_to_num(fitted) + marks])

    def variances(self, standard: Block, terms: Array, of_place: Array) -> list[Array]:
        """Of S over `unit`, with and without the chance in which rows the table has."""
        own = of_place + standard.col_sums(terms) ** 2
        return [own + self.squared_sums(standard, terms), own]

    def squared_sums(self, standard: Block, terms: Array) -> Array:
        """For each column, with the terms of cells that share an error added up first."""
        shared = self.posterior.model.shared
        totals = np.bincount(which := shared.together(standard), terms)[which] if shared else terms
        return standard.col_sums(terms * totals)

    def of_standard(self, standard: Block) -> Array:
        """Columns x 3: S, and the roots of its two `variances`."""
        placed = self.placer.place(standard)
        terms, middle = self.marks(standard, placed) / self.unit, self.curve @ self.posterior.mass
        curve = (self.curve - middle) / self.unit
        fitted, shift = placed.on_grid @ curve, standard.col_sums(terms)
        of_place = np.maximum(placed.on_grid @ curve**2 - fitted**2, 0)
        sds = np.sqrt(np.add(self.variances(standard, terms, of_place), 1e-20))
        # Rounded, so that equal columns tie whatever the order of the sums.
        means = middle + self.unit * (fitted + shift).round(11)
        is_placed = (standard.col_sums() > 0) | (self.posterior.limit is not None)
        return np.column_stack([np.where(is_placed, means, np.nan), *self.unit * sds])

    def __call__(self, block: Block) -> Array:
        """The same for a block in the data's units. An empty column has no S."""
        return self.of_standard(self.posterior.units.standardise(block))
