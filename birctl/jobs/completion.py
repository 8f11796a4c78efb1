"""The job of `impute`: the whole matrix, chosen cells, or the owner's table."""

from __future__ import annotations

from dataclasses import asdict, replace
from functools import partial
from typing import TYPE_CHECKING

from birctl.core.predict.rounding import Rounded
from birctl.errors import UsageError
from birctl.io.records import LabelColumn, MatrixRecord
from birctl.jobs.analysis import Analysis
from birctl.matrix.predictions import Completed, Fields
from birctl.matrix.tiles import TransposedTiles
from birctl.meaning.codes import tell_of_long_integers, warn_of_no_gap
from birctl.settings.commands import Completion

if TYPE_CHECKING:
    from birctl.io.kept.table import FilledTable


def completed(analysis: Analysis, completion: Completion) -> Completed:
    analysis.require_noise()
    found = analysis.estimator.completed(completion)
    if analysis.sets_aside:
        found = analysis.screen.restored(found, analysis.matrix)
    if completion.round:
        rounded = Rounded.of(
            found.predict, analysis.prepared.rows, analysis.stated.bounds, found.by_rows
        )
        found = replace(found, predict=rounded)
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
    filled, order = completed(analysis, completion), -1 if analysis.matrix.origin.transposed else 1
    fill = analysis.table.layout.filler(
        *analysis.file_labels, lambda *cells: filled.at(*cells[::order])["A_hat"]
    )
    meta = partial(analysis.meta, "table", **asdict(completion))
    return FilledTable(analysis.table, fill, analysis.journal, meta, analysis.matrix.origin.version)


def chosen_cells(
    analysis: Analysis, row: LabelColumn, col: LabelColumn, completion: Completion
) -> Fields:
    if analysis.matrix.origin.transposed:
        row, col = col, row
    return completed(analysis, completion).at(row.index, col.index)
