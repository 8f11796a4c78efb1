"""Warn of what `kernel` and `paper` assume, the data break, and `joint` would cope with."""

from __future__ import annotations

import numpy as np

from birctl.base.arrays import position_labels
from birctl.base.journal import Journal, silent
from birctl.base.text import name_where
from birctl.core.laws import NoiseLaw
from birctl.core.prepare.prepared import Survey
from birctl.core.prepare.scores import linear_order

UNITS_APART = 5.0


def warn_of_unmet_assumptions(
    survey: Survey, law: NoiseLaw | None, paper: bool, journal: Journal
) -> None:
    sample = survey.matrix.holding(survey.sample, position_labels(survey.sample.width))
    if (falling := linear_order(sample, survey.units, silent).falling).any():
        journal.warn(
            "rows that fall with the order are taken to rise; use --method joint for "
            + name_where(survey.matrix.row_labels, falling)
        )
    scale = survey.units.scale[survey.units.scale > 0]
    if paper and np.max(scale) > UNITS_APART * np.min(scale):
        journal.warn(
            "the rows are in different units, and the paper gives all one range and one noise "
            "level; use --method joint or kernel"
        )
    if paper and law and law.family == "cauchy":
        journal.warn(
            "Cauchy noise is outside the paper's assumptions: column means and the observed "
            "range fail under it; use --method joint or kernel"
        )
