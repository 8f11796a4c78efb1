"""One matrix under one set of settings: fit it once, then ask for any of the results."""

from __future__ import annotations

import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np

from birctl.base.arrays import Labels, Meta
from birctl.base.blas import serial_blas
from birctl.base.journal import Journal
from birctl.base.text import counted
from birctl.core.estimator import Estimator, Given
from birctl.core.joint.applied import Saved
from birctl.core.joint.estimator import JointEstimator
from birctl.core.joint.fitted import Fitted
from birctl.core.joint.report import missing_of, note_plan, warn_of_uneven_noise
from birctl.core.joint.saving import JointModel
from birctl.core.joint.schema import checksums
from birctl.core.laws import NoiseLaw
from birctl.core.methods import estimator_for
from birctl.core.predict.rounding import Rounded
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
from birctl.io.records import LabelColumn, MatrixRecord, Record, make_meta
from birctl.io.result_records import pairs_record
from birctl.io.side_inputs import read_cells, required_positions
from birctl.jobs.stated import (
    agreed_missing,
    noise_scale,
    require_model_scale,
    stated_bounds,
    stated_groups,
    stated_noise,
    with_saved_model,
    within,
)
from birctl.matrix.block import Block
from birctl.matrix.loading import load
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.predictions import Completed, Fields
from birctl.matrix.source import Source
from birctl.matrix.tiles import TransposedTiles
from birctl.meaning.codes import tell_of_long_integers, warn_of_missing_code, warn_of_no_gap
from birctl.meaning.directions import (
    meaning_of_first,
    stated_directions,
    warn_of_guess,
    warn_of_places,
)
from birctl.meaning.extras import warn_of_extras
from birctl.meaning.orientation import warn_of_orientation
from birctl.meaning.shares import warn_of_shares
from birctl.results import Axes, Deconvolution, NoiseEstimate, Ranking
from birctl.settings import Completion, Settings
from birctl.settings.commands import Order, Points
from birctl.settings.parsing import memory_bytes

if TYPE_CHECKING:
    from birctl.io.kept.table import FilledTable

# The pairs of this many items are about 125,000 lines.
MOST_PAIRED = 500


@contextmanager
def open_analysis(
    source: Source, settings: Settings, journal: Journal, threads: int
) -> Iterator[Analysis]:
    """Load the matrix. Results that are computed while being written need the block still open."""
    for warning in source.origin.warnings:
        journal.warn(warning)
    saved = None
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
        yield Analysis(matrix, settings, journal, saved, source.table)


class Analysis:
    def __init__(
        self,
        matrix: PartialMatrix,
        settings: Settings,
        journal: Journal,
        saved: JointModel | None,
        table: Any = None,
    ) -> None:
        self._table = table
        self.axes: Axes = ()  # of the data frame that the matrix came from
        self.matrix, self.settings, self.journal, self._saved = matrix, settings, journal, saved
        self.reading: dict[str, Any] = {"transpose": matrix.origin.transposed}  # for `meta`
        self.law, self.settings = stated_noise(settings, matrix.row_labels)
        if self.law and self.law.is_noiseless:
            settings.refuse_smoothing()
        self.stated = stated_bounds(settings, matrix.row_labels, journal)
        criteria = () if matrix.origin.transposed else matrix.origin.criteria
        self.directions = stated_directions(matrix.row_labels, settings, criteria)
        self.groups = stated_groups(settings, matrix.row_labels)
        self._codes: list[float] = []  # values that seem to mark missing cells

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
    def _sets_aside(self) -> bool:
        return not self._saved and self.settings.method != "paper" and self.screen.has_wild

    @cached_property
    def given(self) -> Given:
        (bounds, lifted), settings = self.stated, self.settings
        directions = self.directions if self.directions.any() and not settings.replicates else None
        prepared = self.prepared
        if self._sets_aside:
            prepared = prepared.derived(self.screen.tame, settings.replicates)
        return Given(prepared, self.law, bounds, settings, lifted, directions, self.groups)

    @cached_property
    def estimator(self) -> Estimator:
        matrix, journal, margins = self.matrix, self.journal, self.margins
        estimator: Estimator
        self._note_limits()
        if self._saved:
            estimator = Saved(matrix, margins, within(self._saved, self.stated), journal)
            require_model_scale(self.settings, estimator.posterior.units.transform)
            missing = agreed_missing(self.settings, missing_of(estimator.posterior))
        else:
            warn_of_empty(matrix.row_labels, margins.row_counts, "row", journal)
            self._check_meaning()
            self._warn_of_wild_cells()
            warn_of_values_beyond(self.prepared, self.stated.bounds, journal)
            estimator, missing = estimator_for(self.given, journal), self.settings.missing
        # Under a detection limit an empty column is no loss: its gaps say where it stands.
        if missing in (None, "random"):
            warn_of_empty(matrix.col_labels, margins.col_counts, "column", journal)
        if missing is None:
            warn_of_lost_end(
                lost_end(matrix, margins, estimator.rough_order(), estimator.row_directions),
                journal,
            )
        return estimator

    def _warn_of_wild_cells(self) -> None:
        if self.screen.has_wild:
            cells, count = self.screen.cells(self.matrix)
            if not np.isin(cells.values, self._codes).all():
                self.journal.warn(
                    wild_cells_warning(self.matrix, cells, count, not self._sets_aside)
                )
        if self.settings.method == "paper" and self.screen.furthest >= LEAST_WILD:
            self.journal.warn(HEAVY_TAILS)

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
            warn_of_orientation(self.matrix, journal)
            named = {*origin.selected, *settings.higher_is_better, *settings.lower_is_better}
            warn_of_extras(self.prepared, named, journal)
            self._codes = warn_of_missing_code(self.prepared, self.stated.bounds, journal)
            warn_of_shares(self.prepared, self.stated.bounds.lower, journal)
        tell_of_long_integers(self.prepared, False, journal)

    def say_what_first_means(self) -> None:
        labels = self.matrix.row_labels
        is_stated = bool(self.directions.any())
        journal = self.journal
        signs = self.estimator.row_directions * (self.margins.row_counts > 0)
        can_turn = self.settings.method == "joint" and not self._saved
        journal.note(meaning_of_first(labels, signs, is_stated and can_turn, can_turn))
        if self.settings.method != "joint" and (self.directions < 0).any():
            journal.warn(
                "arrows say that lower is better, but every row is taken to rise; use --method "
                "joint"
            )
        elif self.settings.method == "joint" and not (
            is_stated or self._saved or self.matrix.origin.is_doubted
        ):
            has_places = warn_of_places(self.prepared.rows, self.matrix.origin, journal)
            if not has_places:
                warn_of_guess(labels, signs, journal)

    def _completed(self, completion: Completion) -> Completed:
        self.require_noise()
        completed = self.estimator.completed(completion)
        if self._sets_aside:
            completed = self.screen.restored(completed, self.matrix)
        if completion.round:
            rounded = Rounded.of(
                completed.predict, self.prepared.rows, self.stated.bounds, completed.by_rows
            )
            completed = replace(completed, predict=rounded)
        if (completion.keep_observed or completion.draws) and not completion.keep_table:
            tell_of_long_integers(self.prepared, True, self.journal)
        if completion.keep_observed and not (
            self._codes or self._saved or "own_limits" in self.journal.facts
        ):
            warn_of_no_gap(self.prepared, self.journal)
        return completed

    def ranking(self, order: Order | None = None) -> Ranking:
        order = order or Order()
        interval = order.interval
        if self.settings.method == "joint":
            self.require_noise()
        theta, lower, upper = self.estimator.positions(interval)
        rank = 1 + len(theta) - np.searchsorted(np.sort(theta), theta, side="right")
        score, in_data_units = self.estimator.scores(theta)
        self.say_what_first_means()
        if isinstance(self.estimator, JointEstimator):
            note_plan(self.estimator.ranker, self.journal)
        if isinstance(self.estimator, Fitted):
            self.estimator.judgement.warn_of_ranks(self.journal)
        best = worst = None
        if interval is not None:
            ends = self._joint.standings.rank_ranges(interval).T
            best, worst = np.clip(ends[0], 1, rank), np.clip(ends[1], rank, len(rank))
        labelled = self._labelled("ranking", **order.recorded())
        labelled["meta"]["score_units"] = "data" if in_data_units else "row sds"
        return Ranking(
            theta=theta,
            rank=rank,
            count=self.margins.col_counts,
            lower=lower,
            upper=upper,
            score=score,
            best_rank=best,
            worst_rank=worst,
            **labelled,
        )

    def pairs(self) -> Record:
        """For each pair of the highest items, the chance that their order is the true one."""
        top = np.argsort(-self.estimator.positions(None).theta, kind="stable")[:MOST_PAIRED]
        columns, back = np.unique(top, return_inverse=True)
        chances = self._joint.standings.chances(columns)
        first, second = np.triu_indices(len(top), 1)
        higher, lower = (LabelColumn(self.matrix.col_labels, top[at]) for at in (first, second))
        return pairs_record(higher, lower, chances[back[first], back[second]], self.meta("pairs"))

    @property
    def _joint(self) -> JointEstimator:
        assert isinstance(self.estimator, JointEstimator)
        return self.estimator

    def noise(self) -> NoiseEstimate:
        self.require_noise()
        law, count = self.estimator.noise(), self.margins.row_counts
        if isinstance(self.estimator, JointEstimator) and self.law is None:
            warn_of_uneven_noise(self.estimator.posterior, self.settings.scale, self.journal)
        if np.count_nonzero(count) == 2 and not (
            self.law or self._saved or self.settings.replicates
        ):
            self.journal.warn(
                "two rows cannot show which is the noisier, only how much they differ, so the "
                "split between their sigmas is a guess; if both measure the same, give --replicates"
            )
        if self.settings.replicates:
            pooled = np.sqrt(np.average(law.sigma**2, weights=count, keepdims=True))
            law, count = replace(law, sigma=pooled), count.sum(keepdims=True)
        self._note_noise(law)
        t, phi = law.reported()
        labelled, scale = self._labelled("noise"), (self._saved or self.settings).scale
        labelled["meta"]["noise_scale"] = noise_scale(scale)
        if isinstance(self.estimator, JointEstimator) and not self.settings.replicates:
            labelled |= self.estimator.row_figures()
        return NoiseEstimate(t=t, phi=phi, sigma=law.sigma, count=count, **labelled)

    def deconvolution(self, points: Points | None = None) -> Deconvolution:
        points = points or Points()
        grid, levels, interval = points.grid, points.quantiles, points.interval
        self.require_noise()
        curves = self.estimator.distributions(None if grid is None else np.linspace(*grid))
        asked = None if levels is None else np.array(levels, float)
        fields = curves._asdict()
        if asked is not None:
            fields["quantiles"] = self.estimator.quantiles(asked)
        if interval is not None:
            fields["lower"], fields["upper"] = (
                self._joint.cdf_band(curves, interval)
                if asked is None
                else self._joint.quantile_band(asked, interval)
            )
        rows = slice(1 if self.settings.replicates else None)
        return Deconvolution(
            levels=asked,
            **{name: array[rows] for name, array in fields.items()},
            **self._labelled("deconvolution", **points.recorded()),
        )

    @property
    def file_labels(self) -> tuple[Labels, Labels]:
        """Row and column labels the way round that the file had them."""
        labels = self.matrix.row_labels, self.matrix.col_labels
        return (labels[1], labels[0]) if self.matrix.origin.transposed else labels

    def imputation(self, completion: Completion) -> MatrixRecord:
        """The whole matrix the way round that the file had it, computed as its tiles are taken."""
        completed, origin = self._completed(completion), self.matrix.origin
        return MatrixRecord(
            *self.file_labels,
            fields=completion.fields,
            tiles=TransposedTiles(completed) if origin.transposed else completed,
            meta=self.meta("imputation", **asdict(completion)),
            layout=origin.layout,
            label_title=origin.label_title,
            draws=completion.draws or 0,
        )

    def filled_table(self, completion: Completion) -> FilledTable:
        """The input table, whose gaps are predicted as its lines are taken."""
        from birctl.io.kept.table import FilledTable

        if self._table is None:
            raise UsageError(
                f"--keep-table needs a table: CSV, a spreadsheet, Parquet or a data frame; for "
                f"{self.matrix.origin.name} use --keep-observed"
            )
        completed, order = self._completed(completion), -1 if self.matrix.origin.transposed else 1
        fill = self._table.layout.filler(
            *self.file_labels, lambda *cells: completed.at(*cells[::order])["A_hat"]
        )
        meta = partial(self.meta, "table", **asdict(completion))
        return FilledTable(self._table, fill, self.journal, meta)

    def locate(self, cells: Any) -> tuple[LabelColumn, LabelColumn]:
        """Of a file's cells, or of pairs of labels, named the way round that the input had them."""
        if isinstance(cells, str | os.PathLike):
            (rows, cols), where = read_cells(cells), os.fspath(cells)
        else:
            (rows, cols), where = _labels_of_pairs(cells), "cells"
        if not rows:
            raise DataError(f"{where}: lists no cell; give at least one row and col")
        row_labels, col_labels = self.file_labels
        at_row = required_positions(rows, row_labels, where, "the matrix has no row")
        at_col = required_positions(cols, col_labels, where, "the matrix has no column")
        return LabelColumn(row_labels, at_row), LabelColumn(col_labels, at_col)

    def cells(self, row: LabelColumn, col: LabelColumn, completion: Completion) -> Fields:
        if self.matrix.origin.transposed:
            row, col = col, row
        return self._completed(completion).at(row.index, col.index)

    def model_record(self, monotone: bool = False) -> Record:
        assert isinstance(self.estimator, Fitted)
        arrays = self.estimator.saved(monotone)
        meta = self.meta("model", monotone=monotone) | {"checksums": checksums(arrays)}
        return Record({**arrays, "row_labels": self.matrix.row_labels}, None, meta)

    def meta(self, kind: str, **options: Any) -> Meta:
        recorded = {**self.settings.recorded(), **options, **self.reading}
        return make_meta(kind, recorded, self.journal.warnings, self.journal.facts)

    def require_noise(self) -> None:
        """Refuse unknown noise where the data cannot show it."""
        if not (self._saved or self.given.states_noise) and (
            cause := why_noise_is_hidden(self.given.prepared)
        ):
            raise DataError(
                f"{self.matrix.origin.name}: {cause}, so the noise cannot be told from the signal; "
                "give two or more rows that share columns, or state the noise, as in "
                "--noise gaussian:0.2 or --noise none"
            )

    def _labelled(self, kind: str, **options: Any) -> dict[str, Any]:
        rows = ("pooled",) if self.settings.replicates else self.matrix.row_labels
        meta = self.meta(kind, **options)
        return {
            "row_labels": rows,
            "col_labels": self.matrix.col_labels,
            "meta": meta,
            "axes": self.axes,
        }

    def _note_noise(self, law: NoiseLaw) -> None:
        low, high = np.nanmin(law.sigma), np.nanmax(law.sigma)
        if high > 1.05 * low:
            self.journal.note(
                f"sigma from {low:.3g} to {high:.3g}, with phi rescaled to the median, "
                f"{law.typical_sigma:.3g}"
            )
        else:
            self.journal.note(f"sigma {law.typical_sigma:.3g}")


def _labels_of_pairs(cells: Any) -> tuple[Labels, Labels]:
    try:
        pairs = [(str(row), str(col)) for row, col in cells]
    except (TypeError, ValueError):
        raise UsageError(f"cells must be a path or (row, col) pairs, got {cells!r:.60}") from None
    return tuple(row for row, _ in pairs), tuple(col for _, col in pairs)


def _count_limits(block: Block) -> int:
    return 0 if block.sides is None else int(np.count_nonzero(block.sides))
