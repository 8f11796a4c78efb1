"""Fills that follow a row's group: one review's other marks, or one condition's other replicates.

Each group places an item for itself, and its rows follow that place:

    y_ij = g_i(t_Gj) + sqrt(1 - rho) s_ij e_ij,   x(t_Gj) = x(t_j) + b_j d_Gj,   d_Gj ~ N(0, 1),

where x is the typical row's curve in its sds, which goes on past the ends of the axis. Most items
are placed alike by all groups, and a few far apart, such as a protein that one condition lacks. So
b_j is one of WIDTHS, whose shares are learned by EM. The E-step gives each group's likelihood L_G
on the grid, whatever kinds of cell it has. With the kernel K_b from t_j to t_Gj, the messages
K_b L_G are multiplied to place the item, and sent back. That costs O(Q^2) a width, group and item.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.model.e_step import EStep
from birctl.core.model.likelihoods.detection import SeenValues, updated_limit
from birctl.core.model.likelihoods.planned import Planned
from birctl.core.model.likelihoods.shared import SharedErrors
from birctl.core.model.likelihoods.undetected import Undetected
from birctl.core.predict.monotone import MonotoneFit, monotone_errors
from birctl.core.predict.predictor import Columns, Errors, Prediction, Predictor, Training
from birctl.core.prepare.keys import Dice
from birctl.core.prepare.margins import SAMPLE_CELLS
from birctl.core.stats.censoring import Limit
from birctl.core.stats.conventions import JITTER, NEWTON_STEPS
from birctl.core.stats.noise_densities import GAUSSIAN
from birctl.core.stats.normal import log_cdf_and_mills
from birctl.core.stats.regression import VARIANCE_FLOOR
from birctl.core.stats.rowwise import mixture_shares
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query

# The widest takes an item from well above a detection limit to well under it.
WIDTHS = np.array([0.01, 0.07, 0.2, 0.6, 1.6])
# This share of a limit's squared blur is common to a group's cells of one item. Real replicates go
# missing together, and each further gap would otherwise sink its item further.
SHARED_BLUR = 0.7
# The fit's limit is blurred by the items that one group lacks. So it is learned again here, and
# starts with this share of that blur.
FIRST_SHARPENING = 0.4
# The messages are in single precision, in which a product of smaller numbers is very slow.
LEAST_LOG = -40.0


@frozen
class GroupPlaces(Predictor):
    """`shares` are those of the items that have each of the WIDTHS."""

    name: ClassVar[str] = "groups"
    shares: Array
    count: int  # of the groups that have a place in a typical column
    limit: Limit | None = None

    @classmethod
    def fit(cls, training: Training) -> GroupPlaces | None:
        """A fold keeps the few parameters of the whole table, which its cells hardly move."""
        posterior, prepared = training.posterior, training.prepared
        if training.whole:
            return training.whole.fitted(cls)
        if not (shared := posterior.model.shared) or not shared.correlations.any():
            return None
        part = prepared.matrix.subset(prepared.margins.random_columns(SAMPLE_CELLS // 5))
        part = part.derive(posterior.scaling.standardise)
        sample, shares = part.gather(np.arange(part.shape[1])), np.ones(len(WIDTHS))
        if limit := posterior.limit:
            level = limit.level + limit.side * limit.blur * (1 - FIRST_SHARPENING)
            limit = limit._replace(level=level, blur=limit.blur * FIRST_SHARPENING)
        for _ in range(NEWTON_STEPS if limit else 1):
            pairs = _Pairs(Columns(posterior, sample, Query.whole(sample)), limit)
            shares = mixture_shares(pairs.joint.sum(axis=2), 0.1)
            if limit:
                seen, gaps = SeenValues.of(part, limit.side), pairs.gap_masses(shares)
                limit = updated_limit(limit, seen, gaps, pairs.model.curves, pairs.gap_noise)
        return cls(shares, 1 + len(pairs.keys) // sample.width, limit)

    @property
    def depth(self) -> int:
        """Each group's messages, on a grid of about a hundred points."""
        return 100 * len(WIDTHS) * self.count

    def predict(self, columns: Columns) -> Prediction:
        """As the monotone fit does where a cell's group says nothing of its column."""
        return Prediction(*columns.once(self.name, partial(self._moments, columns))[:2])

    def errors(self, columns: Columns) -> Errors:
        """The cells of a group share the error of its place, or else its deviation."""
        shared, query = columns.posterior.model.shared, columns.query
        assert shared
        _, variance, of_place = columns.once(self.name, partial(self._moments, columns))
        rho = np.where(of_place > 0, of_place / variance, shared.correlations[query.rows])

        def noise(dice: Dice) -> Array:
            common = dice.named("groups").cells(replace(query, rows=shared.numbers[query.rows]))
            return np.asarray(np.sqrt(rho) * common + np.sqrt(1 - rho) * dice.cells(query))

        alone = monotone_errors(columns, noise)
        return lambda dice: np.where(of_place > 0, noise(dice), alone(dice))

    def _moments(self, columns: Columns) -> Array:
        """The mean, the variance, and the part of that which the group's place gives."""
        wide, query, own = columns.posterior.widened, columns.query, columns.posterior.limit
        # A row that a new table lacks has no limit.
        pairs = _Pairs(columns, own and self.limit and self.limit._replace(side=own.side))
        mean, variance = MonotoneFit().predict(columns)
        rows, cols = np.broadcast_arrays(query.rows, query.of_columns(np.arange(pairs.width)))
        which, places, axis = pairs.find(rows, cols), pairs.places(self.shares), pairs.axis
        is_gap = np.isnan(query.given(columns.present or columns.standard))[which >= 0]
        # A gap is predicted from all but itself, as every predictor does, and is then cut.
        noise = wide.report_scatter * pairs.own_share[:, None] + wide.model.curves.variances
        curves, noise = axis.on_grid(wide.responses), axis.on_grid(noise)
        terms = np.array([1 + 0 * curves, curves, noise, curves**2])
        sums, rows, pairs_at = np.empty((4, len(is_gap))), rows[which >= 0], which[which >= 0]
        for at in is_gap, ~is_gap:
            tables = terms
            if own and at is is_gap:
                logs = wide.model.noise.evidence(own, wide.model.curves).log_chance
                tables = terms * np.exp(-logs.clip(LEAST_LOG))
            asked = Block(len(curves), 0, len(places), rows[at], pairs_at[at], is_gap[at])
            sums[:, at] = [asked.products(table, places) for table in tables]
        moments = sums[1:] / sums[0]
        moments[2] = (moments[2] - moments[0] ** 2).clip(VARIANCE_FLOOR)
        moments[1] += moments[2]
        found = np.array([mean, variance + 0 * mean, 0 * mean])
        found[:, which >= 0] = moments
        return found


class _Pairs:
    """The pairs of a group and a column that have any evidence, with their messages.

    The rows that are in no group place the item together, as one more group without a deviation.
    """

    def __init__(self, columns: Columns, limit: Limit | None) -> None:
        block, posterior = columns.standard, columns.posterior
        model = posterior.widened.model
        shared, self.axis, self.width = model.shared, model.curves.axis.coarse, block.width
        assert shared
        self._block, self._groups = block, np.where(shared.sizes > 1, shared.numbers, block.height)
        self.own_share = 1 - shared.correlations * (shared.sizes > 1)
        noise = replace(model.noise, variances=model.noise.variances * self.own_share)
        self.model = replace(model, noise=noise).without(SharedErrors, Planned, Undetected)
        self.gap_noise = replace(noise, density=GAUSSIAN)
        cells = np.indices((block.height, block.width)) if limit else (block.rows, block.cols)
        self.keys = np.unique(self._keys(*cells))
        self._cols, groups = np.divmod(self.keys, block.height + 1)
        self._is_group = groups < block.height

        placed = EStep.of(self.model).place(self._by_pairs(block)).posterior.on_coarse_grid
        logs = np.log((placed[: len(groups)] / self.axis.widths + 1e-30).astype(np.float32))
        if limit:
            logs += self._of_gaps(self._by_pairs(columns.present or block), limit, groups)
        self._likelihoods = _relative(logs, 1)

        x = model.curves.grid_heights[posterior.varies].mean(axis=0) / posterior.typical_sd
        kernels = _relative(-(((x[:, None] - x) / WIDTHS[:, None, None]) ** 2) / 2, 2)
        kernels *= np.gradient(x) + JITTER
        kernels /= kernels.sum(axis=2, keepdims=True)
        kernels = np.where(kernels > np.exp(LEAST_LOG), kernels, 0).astype(np.float32)
        self._kernels, self._messages = kernels, self._likelihoods @ kernels.swapaxes(1, 2)
        self._messages[:, ~self._is_group] = self._likelihoods[~self._is_group]
        totals = np.zeros((len(WIDTHS), self.width, len(x)), np.float32)
        logs = np.log(self._messages)
        turns = np.arange(len(groups)) - np.searchsorted(self._cols, self._cols)
        for turn in range(turns.max(initial=-1) + 1):
            totals[:, self._cols[turns == turn]] += logs[:, turns == turn]
        prior = posterior.model.curves.axis.to_coarse(posterior.e_step.prior)
        totals += np.log(np.pad(prior, (len(x) - len(prior)) // 2) + JITTER)
        # Widths x columns x Q: in proportion to the chance of the cells and of that position.
        self.joint = _relative(totals, (0, 2))

    def find(self, rows: Array, cols: Array) -> Array:
        """The pair of each cell, or -1 if its row is in no group or it has none."""
        at = np.searchsorted(self.keys, keys := self._keys(rows, cols))
        return np.where(np.append(np.where(self._is_group, self.keys, -1), -1)[at] == keys, at, -1)

    def places(self, shares: Array) -> Array:
        """Pairs x Q: the posterior of t_Gj."""
        others = (self.joint * shares.astype(np.float32)[:, None, None])[:, self._cols]
        others /= self._messages
        back = others @ self._kernels
        back[:, ~self._is_group] = others[:, ~self._is_group]
        places = back.sum(axis=0, dtype=float) * self._likelihoods
        return np.asarray(places / places.sum(axis=1, keepdims=True))

    def gap_masses(self, shares: Array) -> Array:
        """Rows x Q: the posterior mass of each row's gaps."""
        places = self.places(shares)
        of_groups = np.zeros((len(self._groups) + 1, len(self.axis.widths)))
        np.add.at(of_groups, self.keys % len(of_groups), places)
        seen = self._by_pairs(self._block).mask_and_values()[0] @ places
        return np.asarray(np.maximum(of_groups[self._groups] - seen, 0))

    def _of_gaps(self, seen: Block, limit: Limit, groups: Array) -> Array:
        """Pairs x Q: log p(which cells went missing), by quadrature over the shared blur."""
        share, terms = SHARED_BLUR * (self._groups < seen.height), []
        for u, weight in zip(*np.polynomial.hermite_e.hermegauss(5), strict=True):
            level = limit.level + u * np.sqrt(share) * limit.blur
            own = limit._replace(level=level, blur=np.sqrt(1 - share) * limit.blur)
            gaps = self.gap_noise.evidence(own, self.model.curves).log_chance
            cells = own.at(seen.rows)
            of_groups = np.zeros((seen.height + 1, gaps.shape[1]))
            np.add.at(of_groups, self._groups, gaps)
            of_seen = log_cdf_and_mills(cells.side * (seen.values - cells.level) / cells.blur)[0]
            of_gaps = of_groups[groups] - seen.mask_and_values()[0].T @ gaps
            terms.append(np.float32(of_gaps + (np.log(weight) + seen.col_sums(of_seen))[:, None]))
        return np.asarray(np.max(terms, axis=0) + np.log(_relative(np.array(terms), 0).sum(axis=0)))

    def _keys(self, rows: Array, cols: Array) -> Array:
        return np.asarray(cols * np.int64(len(self._groups) + 1) + self._groups[rows])

    def _by_pairs(self, block: Block) -> Block:
        """The same cells with a column for each pair."""
        cols = np.searchsorted(self.keys, self._keys(block.rows, block.cols))
        return replace(block, width=max(len(self.keys), 1), cols=cols.astype(block.cols.dtype))


def _relative(logs: Array, axis: int | tuple[int, ...]) -> Array:
    """exp(logs) over its largest along the axis. It overwrites `logs`."""
    logs -= logs.max(axis=axis, keepdims=True)
    return np.exp(np.maximum(logs, LEAST_LOG, out=logs), out=logs)
