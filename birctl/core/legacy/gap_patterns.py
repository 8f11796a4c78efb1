"""What a model of version 2 or 3 says of the gaps under a detection limit.

Some columns have far more gaps than their position explains. Either the item is switched off in a
group of rows, as a protein is in one kind of sample, and its gaps are low in spite of its position;
or it is lost often for reasons of its own, and its gaps are scattered and random. A group shows in
other such columns having nearly the same gaps.
"""

from __future__ import annotations

from dataclasses import replace
from typing import ClassVar

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.legacy.gap_laws import GapLaws, Gaps
from birctl.core.model.column_posterior import ColumnPosterior
from birctl.core.model.e_step import EStep
from birctl.core.model.likelihoods.undetected import GapTable, Undetected
from birctl.core.model.posterior import Posterior
from birctl.core.predict.calibration import Calibration
from birctl.core.predict.censored import CutLaws
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query

# Two columns that are off in the same group still differ in this share of the rows.
PATTERN_ERROR = 0.05


@frozen
class Patterns:
    """The `gaps` (rows x P, 1 for a gap) of irregular columns, and the `shares` of each kind.

    The last of the four shares is that of the scattered among the columns like no other.
    """

    gaps: Array
    shares: Array
    strays: float  # the share of values that their columns do not explain
    # No gap counts as rarer than exp(-this). Dividing by less would only magnify the far tail of
    # the posterior, which is not exact.
    largest_log: ClassVar[float] = 10.0

    def laws(
        self,
        posterior: Posterior,
        calibration: Calibration,
        rows: Array,
        gaps: Gaps,
        by_factors: Array,
    ) -> CutLaws:
        """Of the `gaps` of these `rows`, to which the factor model gave the means `by_factors`."""
        return GapLaws.of(posterior, calibration, rows, gaps, self.strays)


def gaps_of(
    e_step: EStep, patterns: Patterns, standard: Block, placed: ColumnPosterior, query: Query
) -> Gaps:
    """Dividing the posterior by p(gap | t) takes a gap's evidence out again."""
    curves, posterior = e_step.model.curves, placed.on_coarse_grid
    by_values, likelihoods = _likelihoods(e_step, patterns.gaps, standard, placed.places)
    inverse = np.exp(np.minimum(-_gap_likelihood(e_step)[1].logs, patterns.largest_log))
    powers = 1, curves.grid_heights, curves.grid_heights**2 + curves.grid_variances
    total, first, second = (query.products(inverse * power, posterior) for power in powers)
    _, alike, lone = _kinds(likelihoods, patterns.shares[:3]).T
    scattered = query.of_columns(lone * patterns.shares[3])
    switched = query.of_columns(alike + lone) - scattered
    mean = first / total
    variance = np.maximum(second / total - mean**2, 0)
    mean += scattered * (query.products(curves.grid_heights, by_values) - mean)
    return Gaps(mean, variance, switched, scattered)


def _kinds(log_likelihoods: Array, shares: Array) -> Array:
    chances = shares * np.exp(log_likelihoods - log_likelihoods.max(axis=1, keepdims=True))
    return np.asarray(chances / chances.sum(axis=1, keepdims=True))


def _likelihoods(e_step: EStep, gaps: Array, standard: Block, places: Array) -> tuple[Array, Array]:
    """Each column's posterior by its seen values alone, and log p(its gaps) under each kind."""
    undetected, table = _gap_likelihood(e_step)
    tables = [table._replace(logs=0 * table.logs) if x is table else x for x in e_step.tables]
    placed, batch, _ = replace(e_step, tables=tuple(tables)).place(standard, places)
    by_values = placed.on_coarse_grid
    terms = undetected.log_terms(table, batch).on_grid + np.log(by_values)
    peak = terms.max(axis=1)
    regular = peak + np.log(np.exp(terms - peak[:, None]).sum(axis=1))
    regular += standard.col_sums(standard.of_rows(np.log1p(-undetected.limit.random)))
    lone = _log_chance_of_pattern(e_step, standard)
    alike = lone + np.log(_group_odds(e_step, gaps, standard))
    return by_values, np.column_stack([regular, alike, lone])


def _log_chance_of_pattern(e_step: EStep, standard: Block) -> Array:
    """Any given k gaps in m rows have the chance k! (m - k)! / (m + 1)! under a uniform share."""
    rows, seen = int(_has_limit(e_step).sum()), standard.col_sums()
    log_factorials = np.append(0, np.cumsum(np.log(np.arange(1, standard.height + 2))))
    return np.asarray(log_factorials[seen] + log_factorials[rows - seen] - log_factorials[rows + 1])


def _group_odds(e_step: EStep, gaps: Array, standard: Block) -> Array:
    """How much likelier a column's gaps are as a copy of a pattern than as one of their own."""
    rows, seen = _has_limit(e_step).sum(), standard.col_sums()[:, None]
    differences = rows - seen - gaps.sum(axis=0) + 2 * (standard.mask_and_values()[0].T @ gaps)
    log_odds = differences * np.log(PATTERN_ERROR) + (rows - differences) * np.log1p(-PATTERN_ERROR)
    odds = np.exp(np.minimum(log_odds - _log_chance_of_pattern(e_step, standard)[:, None], 100))
    # One of the patterns that equal the column's is taken to be its own.
    own = (differences == 0) & (np.cumsum(differences == 0, axis=1) == 1)
    return np.asarray(ratio(np.sum(odds * ~own, axis=1), np.sum(~own, axis=1)) + 1e-300)


def _has_limit(e_step: EStep) -> Array:
    return np.asarray(np.abs(_gap_likelihood(e_step)[0].limit.side))


def _gap_likelihood(e_step: EStep) -> tuple[Undetected, GapTable]:
    pairs = zip(e_step.model.likelihoods, e_step.tables, strict=True)
    return next((each, table) for each, table in pairs if isinstance(each, Undetected))
