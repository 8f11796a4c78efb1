"""One matrix under one set of settings: fit it once, then ask for any of the results."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cached_property
from typing import Any

import numpy as np

from birctl.base.arrays import Array, Labels, Meta
from birctl.base.blas import serial_blas
from birctl.base.journal import Journal
from birctl.base.text import counted, name_some
from birctl.core.estimator import Estimator, Given
from birctl.core.joint.estimator import JointEstimator
from birctl.core.joint.fitted import Fitted
from birctl.core.joint.report import missing_of
from birctl.core.joint.saving import JointModel
from birctl.core.joint.schema import checksums
from birctl.core.methods import estimator_for
from birctl.core.prepare.alignment import Alignment
from birctl.core.prepare.diagnostics import (
    HEAVY_TAILS,
    warn_of_empty,
    warn_of_values_beyond,
    why_noise_is_hidden,
)
from birctl.core.prepare.margins import Margins, margins_of
from birctl.core.prepare.missingness import lost_end, warn_of_lost_end
from birctl.core.prepare.prepared import Prepared, prepare
from birctl.core.prepare.wild_cells import LEAST_WILD, Bulk, Screen, wild_cells_warning
from birctl.errors import DataError, UsageError
from birctl.io.read.repeats import with_repeats_as_rows
from birctl.io.records import LabelColumn, Record, make_meta
from birctl.io.side_inputs import read_cells, required_positions
from birctl.jobs.new_data import applied
from birctl.jobs.stated import (
    agreed_missing,
    agreed_time,
    require_model_scale,
    stated_bounds,
    stated_groups,
    stated_noise,
    stated_rules,
    with_saved_model,
    within,
)
from birctl.jobs.timed import timeline_of, with_dates
from birctl.matrix.block import Block
from birctl.matrix.loading import load
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.source import Source
from birctl.meaning.codes import tell_of_long_integers, warn_of_missing_code
from birctl.meaning.directions import (
    stated_directions,
)
from birctl.meaning.extras import warn_of_extras
from birctl.meaning.groups import tell_of_groups
from birctl.meaning.orientation import warn_of_orientation
from birctl.meaning.shares import warn_of_shares
from birctl.meaning.weights import warn_of_weights
from birctl.results import Axes
from birctl.settings import Settings
from birctl.settings.parsing import memory_bytes


@contextmanager
def open_analysis(
    source: Source, settings: Settings, journal: Journal, threads: int
) -> Iterator[Analysis]:
    """Load the matrix. Results that are computed while being written need the block still open."""
    if settings.replicates:
        source = with_repeats_as_rows(
            source, settings.noise != "unknown" or source.errors is not None
        )
    if source.weights is not None:
        _check_weights(source, settings)
    for warning in source.origin.warnings:
        journal.warn("unclear-values", warning)
    if settings.model is not None:
        settings = agreed_time(settings, source)
    if settings.time:
        source = with_dates(source, settings.time)
    saved, given_rows = None, source.shape[0]
    if source.errors is not None:
        settings.require_joint("se")
    if settings.model is not None:
        source, saved = with_saved_model(source, settings.model, journal)
    with ExitStack() as stack:
        stack.enter_context(serial_blas())
        distribute = None
        if settings.scheduler is not None:
            from birctl.matrix.cluster import connect

            distribute = stack.enter_context(connect(os.fspath(settings.scheduler), journal))
        journal.progress("reading", 0, None)
        bound = memory_bytes(settings.max_memory)
        matrix = load(source, threads=threads, max_memory=bound, distribute=distribute)
        yield Analysis(matrix, settings, journal, saved, given_rows, source.table, source.weights)


def _check_weights(source: Source, settings: Settings) -> None:
    settings.require_joint("sample_weight")
    origin = source.origin
    if settings.model is not None:
        raise UsageError("--sample-weight applies to a new fit, and --model makes none")
    if origin.transposed != origin.weighs_lines and (
        origin.weighs_lines or origin.layout == "long"
    ):
        raise UsageError(
            f"{origin.name}: --sample-weight gives a weight to each item's line; name the column "
            "of the items with --items"
        )


class Analysis:
    def __init__(
        self,
        matrix: PartialMatrix,
        settings: Settings,
        journal: Journal,
        saved: JointModel | None,
        given_rows: int,
        table: Any = None,
        weights: Array | None = None,
    ) -> None:
        self._given_rows = given_rows  # a saved model adds its other rows after these
        self.table, self.weights = table, weights
        self.only_ranks = False  # no result but the order is asked for
        self.axes: Axes = ()  # of the data frame that the matrix came from
        self.matrix, self.settings, self.journal, self.saved = matrix, settings, journal, saved
        self.reading: dict[str, Any] = {"transpose": matrix.origin.transposed}  # for `meta`
        self.law, self.settings = stated_noise(settings, matrix.row_labels)
        if self.law and self.law.is_noiseless:
            settings.refuse_smoothing()
        self.stated = stated_bounds(settings, matrix.row_labels, journal)
        criteria = () if matrix.origin.transposed else matrix.origin.criteria
        self.directions = stated_directions(matrix.row_labels, settings, criteria)
        is_free = settings.method == "joint" and not (settings.replicates or saved)
        self.groups = stated_groups(settings, matrix.row_labels, criteria * is_free)
        self.criteria = criteria
        self.timeline = settings.time and timeline_of(matrix, settings.time, journal)
        self.rules = stated_rules(settings, matrix.row_labels, criteria, self.directions)
        self.codes: list[float] = []  # values that seem to mark missing cells

    @cached_property
    def margins(self) -> Margins:
        return margins_of(self.matrix, self.settings.seed)

    @cached_property
    def prepared(self) -> Prepared:
        return prepare(self.matrix, self.margins, self.settings.replicates)

    @cached_property
    def screen(self) -> Screen:
        bulk = Bulk.of_sample(self.prepared.rows)
        if self.law and not self.law.family.has_variance:
            bulk = bulk._replace(sds=0 * bulk.sds)
        return Screen.of(self.matrix, self.margins, bulk, self.stated.bounds)

    @property
    def sets_aside(self) -> bool:
        return not self.saved and self.settings.method != "paper" and self.screen.has_wild

    @cached_property
    def given(self) -> Given:
        (bounds, lifted), settings = self.stated, self.settings
        directions = self.directions if self.directions.any() and not settings.replicates else None
        prepared = self.prepared
        if self.sets_aside:
            prepared = prepared.derived(self.screen.tame, settings.replicates)
        if settings.replicates and (alignment := Alignment.of(prepared.sample)):
            prepared = prepared.derived(alignment.apply, True)
            _note_alignment(alignment, self.matrix.row_labels, self.journal)
        return Given(
            prepared,
            self.law,
            bounds,
            settings,
            lifted,
            directions,
            self.groups,
            self.rules,
            self.timeline,
        )

    @cached_property
    def estimator(self) -> Estimator:
        matrix, journal, margins = self.matrix, self.journal, self.margins
        estimator: Estimator
        self._note_limits()
        if self.saved:
            estimator = applied(
                matrix,
                margins,
                within(self.saved, self.stated),
                self._given_rows,
                journal,
                self.only_ranks,
            )
            estimator.timeline = self.timeline
            require_model_scale(self.settings, estimator.posterior.units.transform)
            missing = agreed_missing(self.settings, missing_of(estimator.posterior))
        else:
            if self.settings.time != "instruments":
                warn_of_empty(matrix.row_labels, margins.row_counts, "row", journal)
            self._check_meaning()
            self._warn_of_wild_cells()
            warn_of_values_beyond(self.prepared, self.stated.bounds, journal)
            estimator, missing = estimator_for(self.given, journal), self.settings.missing
            if (
                isinstance(estimator, Fitted)
                and self.groups is None
                and not self.settings.replicates
            ):
                tell_of_groups(estimator.fit, matrix.row_labels, journal)
        if self.weights is not None:
            self._weigh(estimator, self.weights)
        # Under a detection limit an empty column is no loss: its gaps say where it stands.
        if missing in (None, "random") and not (
            self.settings.time == "items" and not self.only_ranks
        ):
            warn_of_empty(matrix.col_labels, margins.col_counts, "column", journal)
        if missing is None:
            warn_of_lost_end(
                lost_end(matrix, margins, estimator.rough_order(), estimator.row_directions),
                journal,
            )
        return estimator

    def _weigh(self, estimator: Estimator, weights: Array) -> None:
        assert isinstance(estimator, JointEstimator)
        used = weights[self.margins.col_counts > 0]
        if not used.any():
            raise DataError(
                f"{self.matrix.origin.name}: every item with a value has the sampling weight 0; "
                "check --sample-weight"
            )
        estimator.weights, shares = weights, used / used.sum()
        self.journal.facts["effective_items"] = size = round(float(1 / (shares @ shares)), 3)
        self.journal.note(f"sampling weights, worth {size:,.0f} items, count in distributions only")

    def _warn_of_wild_cells(self) -> None:
        if self.screen.has_wild:
            cells, count = self.screen.cells(self.matrix)
            if not np.isin(cells.values, self.codes).all():
                self.journal.warn(
                    "wild-cell", wild_cells_warning(self.matrix, cells, count, not self.sets_aside)
                )
        if self.settings.method == "paper" and self.screen.furthest >= LEAST_WILD:
            self.journal.warn("method-assumption", HEAVY_TAILS)

    def _note_limits(self) -> None:
        if not (count := int(self.matrix.sum(_count_limits))):
            return
        if self.settings.method != "joint":
            raise DataError(
                f"{self.matrix.origin.name}: only --method joint can use a cell such as <0.05; "
                "to leave such cells out, give --na-values '<' and --na-values '>'"
            )
        self.journal.facts["own_limits"] = count
        self.journal.note(f"{counted(count, 'cell')} past a limit of their own")

    def _check_meaning(self) -> None:
        origin, settings, journal = self.matrix.origin, self.settings, self.journal
        if not origin.is_doubted:
            if not settings.time:
                warn_of_orientation(self.matrix, journal)
            named = {*origin.selected, *settings.higher_is_better, *settings.lower_is_better}
            named |= set(settings.weight or ())
            warn_of_extras(self.prepared, named, journal)
            warn_of_weights(self.prepared, named, settings.replicates, journal)
            self.codes = warn_of_missing_code(self.prepared, self.stated.bounds, journal)
            warn_of_shares(self.prepared, self.stated.bounds.lower, journal)
        tell_of_long_integers(self.prepared, False, journal)

    @property
    def joint(self) -> JointEstimator:
        assert isinstance(self.estimator, JointEstimator)
        return self.estimator

    @property
    def file_labels(self) -> tuple[Labels, Labels]:
        """Row and column labels the way round that the file had them."""
        labels = self.matrix.row_labels, self.matrix.col_labels
        return (labels[1], labels[0]) if self.matrix.origin.transposed else labels

    def locate(self, cells: Any) -> tuple[LabelColumn, LabelColumn]:
        """Of a file's cells, or of pairs of labels, named the way round that the input had them."""
        rows, cols, where = labels_of_cells(cells)
        if not rows:
            raise DataError(f"{where}: lists no cell; give at least one row and col")
        row_labels, col_labels = self.file_labels
        at_row = required_positions(rows, row_labels, where, "the matrix has no row")
        at_col = required_positions(cols, col_labels, where, "the matrix has no column")
        return LabelColumn(row_labels, at_row), LabelColumn(col_labels, at_col)

    def model_record(self, monotone: bool = False) -> Record:
        assert isinstance(self.estimator, Fitted)
        arrays = self.estimator.saved(monotone)
        meta = self.meta("model", monotone=monotone) | {"checksums": checksums(arrays)}
        return Record({**arrays, "row_labels": self.matrix.row_labels}, None, meta)

    def meta(self, kind: str, **options: Any) -> Meta:
        recorded = {**self.settings.recorded(), **options, **self.reading}
        return make_meta(kind, recorded, self.journal.warnings, self.journal.facts)

    def note_whose(self) -> None:
        """Under --model, the noise and the distributions are not those of the table at hand."""
        if self.saved:
            self.journal.note(
                "these figures are the training table's, and only the counts are this one's; "
                "birctl evaluate --model shows how its cells fit"
            )

    def require_noise(self) -> None:
        """Refuse unknown noise where the data cannot show it."""
        if not (self.saved or self.given.states_noise) and (
            cause := why_noise_is_hidden(self.given.prepared)
        ):
            raise DataError(
                f"{self.matrix.origin.name}: {cause}, so the noise cannot be told from the signal; "
                "give two or more rows that share columns, or state the noise, as in "
                "--noise gaussian:0.2 or --noise none"
            )

    def labelled(self, kind: str, **options: Any) -> dict[str, Any]:
        rows = ("pooled",) if self.settings.replicates else self.matrix.row_labels
        meta = self.meta(kind, **options)
        return {
            "row_labels": rows,
            "col_labels": self.matrix.col_labels,
            "meta": meta,
            "axes": self.axes,
        }


def _note_alignment(alignment: Alignment, labels: Labels, journal: Journal) -> None:
    rows = np.flatnonzero((alignment.shifts != 0) | (alignment.factors != 1)).tolist()
    found = [(labels[at], float(alignment.shifts[at]), float(alignment.factors[at])) for at in rows]
    journal.facts["aligned"] = [
        {"label": label, "shift": shift, "factor": factor, "at": alignment.centre}
        for label, shift, factor in found
    ]
    said = [
        f"{name_some([label])} "
        + " and ".join(
            [f"shifted by {shift:+.3g}"] * (shift != 0)
            + [f"scaled by {factor:.3g}"] * (factor != 1)
        )
        for label, shift, factor in found[:3]
    ]
    more = f" and {counted(len(found) - 3, 'more row')}" * (len(found) > 3)
    journal.note(f"allowed for {', '.join(said)}{more}, against the pooled value")


def labels_of_cells(cells: Any) -> tuple[Labels, Labels, str]:
    """The labels of a file's cells or of pairs, and how a message names the list."""
    if isinstance(cells, str | os.PathLike):
        return *read_cells(cells), os.fspath(cells)
    try:
        pairs = [(str(row), str(col)) for row, col in cells]
    except (TypeError, ValueError):
        raise UsageError(f"cells must be a path or (row, col) pairs, got {cells!r:.60}") from None
    return tuple(row for row, _ in pairs), tuple(col for _, col in pairs), "cells"


def _count_limits(block: Block) -> int:
    return 0 if block.sides is None else int(np.count_nonzero(block.sides))
