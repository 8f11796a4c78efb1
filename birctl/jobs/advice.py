"""The job of `suggest`."""

from __future__ import annotations

from dataclasses import asdict

from birctl.base.text import counted
from birctl.core.joint.estimator import Fitted, JointEstimator
from birctl.core.predict.advice import Adviser
from birctl.core.predict.standings import AverageRanker, AverageStandings
from birctl.errors import UsageError
from birctl.io.records import LabelColumn
from birctl.jobs.analysis import Analysis
from birctl.results import Suggestion
from birctl.settings import Batch


def suggestion(
    analysis: Analysis, batch: Batch, allowed: tuple[LabelColumn, LabelColumn] | None
) -> Suggestion:
    """Cells are named the way round that the file had them, as are the `allowed` ones."""
    matrix, journal = analysis.matrix, analysis.journal
    if batch.top is not None and batch.top >= matrix.shape[1]:
        raise UsageError(f"--top must be less than the number of items, {matrix.shape[1]:,}")
    analysis.require_noise()
    fit, order = analysis.estimator, -1 if matrix.origin.transposed else 1
    assert isinstance(fit, JointEstimator)
    batch.check_gaps(fit.missing)
    standings = fit.standings
    if not isinstance(standings, AverageStandings):
        standings = AverageRanker(1.0, in_one_unit=False).standings(fit.posterior, fit.matrix)
    cells = allowed and (allowed[::order][0].index, allowed[::order][1].index)
    adviser = Adviser(
        standings.averager,
        standings.averages,
        fit.matrix,
        analysis.margins.col_counts,
        batch.top,
        cells,
    )
    rows, cols, gains = adviser.suggested(
        batch.count, fit.ties if isinstance(fit, Fitted) else None
    )
    if batch.top is not None:
        analysis.say_what_first_means()
    if not len(gains):
        where = " among --cells" if allowed else ""
        journal.warn(
            f"nothing is left to measure{where}: every row that varies has seen every item"
        )
    elif len(gains) < batch.count:
        journal.note(f"only {counted(len(gains), 'cell')} left to measure")
    named = (
        LabelColumn(matrix.row_labels, rows).texts(),
        LabelColumn(matrix.col_labels, cols).texts(),
    )
    (row, col), (row_labels, col_labels) = named[::order], analysis.file_labels
    meta = analysis.meta("suggestion", **asdict(batch))
    return Suggestion(
        row=row,
        col=col,
        gain=gains,
        row_labels=row_labels,
        col_labels=col_labels,
        meta=meta,
        axes=analysis.axes,
    )
