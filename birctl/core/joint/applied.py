"""A saved model, applied to new columns."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Journal
from birctl.base.text import name_where
from birctl.core.fit import require_domain
from birctl.core.joint.estimator import JointEstimator
from birctl.core.joint.report import describe
from birctl.core.joint.saving import JointModel
from birctl.core.predict.beyond import beyond_of
from birctl.core.predict.fills import Fills
from birctl.core.predict.standings import Standings
from birctl.core.predict.validation import Applied, kinds_of, validate
from birctl.core.prepare.margins import Margins, margins_of
from birctl.core.prepare.prepared import prepare
from birctl.core.prepare.units import Units
from birctl.core.prepare.wild_cells import Bulk, Screen, named_cells
from birctl.core.stats.bounds import Bounds
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix

# New values are questioned half a range beyond the model's, taken as at least this many scales.
LEAST_SEEN_RANGE = 3


class Saved(JointEstimator):
    """Places the columns of `matrix` with a model whose rows are in the same order."""

    why_untried = "no correction was tried when it was saved"

    def __init__(
        self,
        matrix: PartialMatrix,
        margins: Margins,
        model: JointModel,
        journal: Journal,
        excused: Callable[[Block], Block] | None = None,
    ) -> None:
        """`excused` draws in the cells that may rightly lie far from the fitted ones."""
        self.matrix, self.journal, self.seed, self.model = matrix, journal, margins.seed, model
        self.posterior, self.ranker, self.smoothing = model.posterior, model.ranker, model.smoothing
        self.law, self.exact, units = model.law, model.law.is_noiseless, model.posterior.units
        describe(self.posterior, matrix.row_labels, journal, noise_is_stated=False)
        if model.scale in ("log", "logit"):
            require_domain(matrix, margins, units.transform, "the model's scale")
        kept = margins_of(matrix.derive(excused), self.seed) if excused else margins
        if (far := _is_far(units, self.posterior.seen, kept.ranges)).any():
            self._warn_of_far_values(far, margins)

    @cached_property
    def standings(self) -> Standings:
        """New items may lie past the fitted ones."""
        found = self.ranker.standings(self.posterior, self._placed_cells)
        found.extend(*beyond_of(found.scorer, self._placed_cells)[:3])
        return found

    def fills(self, correct: bool, calibrate: bool) -> Fills:
        """What was learned when the model was saved. One saved without --time learns that now."""
        saved = self.model.fills
        if not (self.timeline and correct) or (saved.is_current and saved.in_time):
            return saved
        cells = self._placed_cells.derive(self.posterior.units.transformed)
        applied = Applied(prepare(cells, margins_of(cells, self.seed)), self.posterior)
        return validate(applied, kinds_of(False, False, True), self.journal.progress, self.timeline)

    def _warn_of_far_values(self, far: Array, margins: Margins) -> None:
        """Wild cells among them are left out, as they would be in a fit."""
        matrix, bulk, left_out = self.matrix, Bulk.of_ranges(self.posterior.seen), ""
        bulk = bulk._replace(sds=bulk.sds * far)
        if (screen := Screen.of(matrix, margins, bulk, self.posterior.units.bounds)).has_wild:
            self.tidied = screen.tame
            left_out = f"; left out were {named_cells(matrix, *screen.cells(matrix))}"
        self.journal.warn(
            "model-mismatch",
            f"values lie far outside what the model has seen, so check the units of "
            f"{name_where(matrix.row_labels, far)}{left_out}",
        )


def _is_far(units: Units, seen: Bounds, new: Bounds) -> Array:
    """The rows whose new values lie half a range beyond the old, or beyond the scale's ends."""
    inside = [units.inside(end, slice(None)) for end in new]
    is_outside = np.abs(np.subtract(inside, new)).max(axis=0) > (seen.upper - seen.lower) / 2
    low, high, least, most = (units.transform.forward(end, slice(None)) for end in (*seen, *inside))
    margin = np.maximum(high - low, LEAST_SEEN_RANGE * np.abs(units.scaling.scale)) / 2
    return np.asarray(is_outside | (least < low - margin) | (most > high + margin))
