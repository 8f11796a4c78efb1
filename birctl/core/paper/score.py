"""Scores for the plug-in methods, whose ranks need no estimate of the noise."""

from __future__ import annotations

from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.core.estimator import Scores
from birctl.core.prepare.prepared import Prepared
from birctl.core.prepare.scaling import Scaling
from birctl.core.profile.rows import in_one_unit
from birctl.core.stats.conventions import KEPT_QUANTILES
from birctl.core.stats.rowwise import isotonic_rows
from birctl.matrix.block import Block


def regressed_scores(prepared: Prepared, theta: Array) -> Scores:
    """The isotonic regression on theta of each cell's distance from its row's mean."""
    own, margins = prepared.own, prepared.margins
    shared = in_one_unit(prepared)
    scaling = Scaling(own.location, np.ones(len(own.scale))) if shared else own
    totals = prepared.matrix.per_column(partial(_column_sums, scaling))
    seen = margins.col_counts > 0
    places, run = np.unique(theta[seen], return_inverse=True)
    run = run * min(KEPT_QUANTILES, len(places)) // len(places)
    counts = margins.col_counts[seen]
    cells = np.bincount(run, counts)
    middles, means = (np.bincount(run, x) / cells for x in (theta[seen] * counts, totals[seen]))
    level = own.location[margins.row_counts > 0].mean() if shared else 0
    curve = level + isotonic_rows(means[None], cells[None])[0]
    return Scores(np.interp(theta, middles, curve), shared)


def _column_sums(scaling: Scaling, block: Block) -> Array:
    standard = scaling.standardise(block, np.inf)
    return standard.col_sums(standard.values)
