"""Check a new table against the saved model that is applied to it."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Journal
from birctl.base.text import name_where
from birctl.core.joint.applied import Saved
from birctl.core.joint.saving import JointModel
from birctl.core.model.posterior import Posterior
from birctl.core.predict.beyond import beyond_of
from birctl.core.predict.misfit import misfit_rows
from birctl.core.prepare.margins import Margins
from birctl.core.stats.bounds import Bounds
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix

# A row is taken to be dead if so many items all lack it, and chance would hardly do that.
LEAST_ITEMS, LEAST_CHANCE = 10, 1e-4
# An item may pass the fitted ones by this many times the outer third of their range. Further out,
# another unit is likelier.
MOST_DISTANCE = 10


def applied(
    matrix: PartialMatrix,
    margins: Margins,
    model: JointModel,
    given: int,
    journal: Journal,
    only_ranks: bool = False,
) -> Saved:
    """The model on this matrix, whose first `given` rows the new table has."""
    excused = _new_extremes(matrix, model) if only_ranks else None
    before, fit = len(journal.warnings), Saved(matrix, margins, model, journal, excused)
    labels, posterior = matrix.row_labels, model.posterior
    sample = matrix.gather(margins.random_columns())
    standard = posterior.units.standardise(fit.tidied(sample) if fit.tidied else sample)
    assert model.fills.monotone
    misfit = misfit_rows(posterior, model.fills.monotone, model.usual, standard)
    if misfit.any() and len(journal.warnings) == before:
        journal.warn(
            "model-mismatch",
            f"the new cells of {name_where(labels, misfit)} do not fit the model, so the results "
            "are probably wrong; birctl evaluate --model shows how, and if the instruments have "
            "changed, fit anew",
        )
    dead = _dead_rows(posterior, margins)
    if dead[:given].any():
        journal.warn(
            "empty-rows",
            f"{name_where(labels, dead[:given])} gave no value for any of the new items, unlike in "
            "the model's table, so its fills rest on the other rows alone",
        )
    if dead[given:].any():
        journal.note(f"the table lacks the model's {name_where(labels[given:], dead[given:])}")
    return fit


def _new_extremes(matrix: PartialMatrix, model: JointModel) -> Callable[[Block], Block] | None:
    """Draws in a few items that are simply better or worse than all before them.

    Their scores are extrapolated, and need no warning. Their fills are not, and do.
    """
    share, *_, distance = beyond_of(model.ranker.scorer(model.posterior), matrix)
    is_past = (share == 1) & (distance < MOST_DISTANCE)
    if not 0 < is_past.sum() < max(LEAST_ITEMS, len(is_past) / 2):
        return None
    return partial(_drawn_in, is_past, model.posterior.seen)


def _drawn_in(columns: Array, seen: Bounds, block: Block) -> Block:
    inside = block.values.clip(*map(block.of_rows, seen))
    return block.with_values(
        np.where(columns[block.span][block.cols] & ~np.isnan(inside), inside, block.values)
    )


def _dead_rows(posterior: Posterior, margins: Margins) -> Array:
    """Under planned gaps or a limit, a batch of like items may well leave a row empty."""
    items = np.count_nonzero(margins.col_counts)
    may_be_empty = posterior.planned or bool(posterior.limit) or items < LEAST_ITEMS
    chance = (1 - posterior.cells / (posterior.columns + 2)) ** items
    return np.asarray(
        (margins.row_counts == 0) & posterior.varies & (chance < LEAST_CHANCE) & (not may_be_empty)
    )
