"""The job of `impute`: the whole matrix, chosen cells, or the owner's table."""

from __future__ import annotations

from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from birctl.base.arrays import Array
from birctl.core.joint.fitted import Fitted
from birctl.core.predict.rounding import Rounded
from birctl.errors import UsageError
from birctl.io.records import LabelColumn, MatrixRecord, Record
from birctl.io.result_records import cells_record, pooled_record
from birctl.jobs.analysis import Analysis
from birctl.jobs.timed import note_extrapolation, without_long_gaps
from birctl.matrix.predictions import Completed, Fields
from birctl.matrix.source import Layout
from birctl.matrix.tiles import TransposedTiles
from birctl.meaning.categories import warn_of_categories
from birctl.meaning.codes import tell_of_long_integers, warn_of_no_gap
from birctl.meaning.runs import tell_of_runs
from birctl.results import Imputation
from birctl.settings.commands import Completion

if TYPE_CHECKING:
    from birctl.io.kept.table import FilledTable


def completed(analysis: Analysis, completion: Completion) -> Completed:
    analysis.require_noise()
    found, origin = analysis.estimator.completed(completion), analysis.matrix.origin
    if not (analysis.saved or origin.is_doubted):
        directions = analysis.estimator.row_directions
        warn_of_categories(analysis.prepared, directions, origin.selected, analysis.journal)
    if analysis.sets_aside:
        found = analysis.screen.restored(found, analysis.matrix)
    if completion.round:
        rounded = Rounded.of(
            found.predict, analysis.prepared.rows, analysis.stated.bounds, found.by_rows
        )
        found = replace(found, predict=rounded)
    if isinstance(analysis.estimator, Fitted) and not analysis.timeline:
        is_doubtful = completion.for_measurement or bool(completion.draws)
        tell_of_runs(analysis.estimator, is_doubtful, analysis.journal)
    if analysis.timeline:
        note_extrapolation(analysis.matrix, analysis.timeline, analysis.journal)
        if completion.longest_gap is not None:
            found = without_long_gaps(
                found, analysis.timeline, completion.longest_gap, analysis.journal
            )
    if (completion.keep_observed or completion.draws) and not completion.keep_table:
        tell_of_long_integers(analysis.prepared, True, analysis.journal)
    if completion.keep_observed and not (
        analysis.codes or analysis.saved or "own_limits" in analysis.journal.facts
    ):
        warn_of_no_gap(analysis.prepared, analysis.journal)
    return found


def imputation(analysis: Analysis, completion: Completion) -> MatrixRecord:
    """The whole matrix the way round that the file had it, computed as its tiles are taken."""
    filled, origin = completed(analysis, completion), analysis.matrix.origin
    return MatrixRecord(
        *analysis.file_labels,
        fields=completion.fields,
        tiles=TransposedTiles(filled) if origin.transposed else filled,
        meta=analysis.meta("imputation", **asdict(completion)),
        layout=origin.layout,
        label_title=origin.label_title,
        draws=completion.draws or 0,
    )


def filled_table(analysis: Analysis, completion: Completion) -> FilledTable:
    """The input table, whose gaps are predicted as its lines are taken."""
    from birctl.io.kept.table import FilledTable

    if analysis.table is None:
        raise UsageError(
            f"--keep-table needs a table: CSV, a spreadsheet, Parquet or a data frame; for "
            f"{analysis.matrix.origin.name} use --keep-observed"
        )
    if completion.draws:
        from birctl.io.kept.runs import Gaps

        gaps = Gaps(analysis.table, *analysis.file_labels)
        fill = gaps.fill(gap_values(completion, gaps.rows, gaps.cols, analysis))
    else:
        filled, order = (
            completed(analysis, completion),
            -1 if analysis.matrix.origin.transposed else 1,
        )
        fill = analysis.table.layout.filler(
            *analysis.file_labels, lambda *cells: filled.at(*cells[::order])["A_hat"]
        )
    meta = partial(analysis.meta, "table", **asdict(completion))
    return FilledTable(analysis.table, fill, analysis.journal, meta, analysis.matrix.origin.version)


def gap_values(completion: Completion, rows: Array, cols: Array, analysis: Analysis) -> Array:
    """The fills of these cells of the file, or their draws."""
    filled, order = completed(analysis, completion), -1 if analysis.matrix.origin.transposed else 1
    if not len(rows):
        return np.empty((completion.draws, 0) if completion.draws else 0)
    return filled.at(*(rows, cols)[::order])["draws" if completion.draws else "A_hat"]


def chosen_cells(
    analysis: Analysis, row: LabelColumn, col: LabelColumn, completion: Completion
) -> Fields:
    if analysis.matrix.origin.transposed:
        row, col = col, row
    return completed(analysis, completion).at(row.index, col.index)


def pooled_values(analysis: Analysis, completion: Completion) -> Imputation:
    """Each item's true value, where the rows are replicates."""
    if analysis.settings.method != "joint":
        raise UsageError("impute --replicates belongs to --method joint")
    if completion.interval_for == "measurement":
        raise UsageError(
            "under --replicates an interval is for the true value; leave out --interval-for"
        )
    analysis.require_noise()
    value, lower, upper, chance = analysis.joint.true_values(
        completion.interval, completion.above
    ).T[:, None]
    fields = {"A_hat": value, "observed": analysis.margins.col_counts[None] > 0}
    if completion.interval is not None:
        fields |= {"lower": np.minimum(lower, value), "upper": np.maximum(upper, value)}
    if completion.above is not None:
        fields["chance_above"] = chance
    return Imputation(**fields, **analysis.labelled("imputation", **asdict(completion)))


def completion_record(
    completion: Completion, cells: Any, layout: Layout | None, analysis: Analysis
) -> Record | MatrixRecord | None:
    """Of one part, or None if --cells lists nothing in it."""
    if analysis.settings.replicates:
        return pooled_record(pooled_values(analysis, completion))
    if cells is None:
        return replace(
            imputation(analysis, completion), layout=layout or analysis.matrix.origin.layout
        )
    return listed_cells(analysis, cells, completion) if cells else None


def listed_cells(analysis: Analysis, cells: Any, completion: Completion) -> Record:
    row, col = analysis.locate(cells)
    fields = chosen_cells(analysis, row, col, completion)
    return cells_record(row, col, fields, analysis.meta("cells", **vars(completion)))
