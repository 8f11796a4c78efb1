"""The job of `suggest`."""

from __future__ import annotations

from typing import Any

from birctl.base.arrays import Array, Labels
from birctl.base.text import counted
from birctl.core.joint.estimator import JointEstimator
from birctl.core.joint.fitted import Fitted
from birctl.core.joint.report import missing_of
from birctl.core.predict.advice import Adviser
from birctl.errors import UsageError
from birctl.io.records import LabelColumn, Record
from birctl.io.result_records import suggestion_record
from birctl.jobs.analysis import Analysis, labels_of_cells
from birctl.jobs.ranking import say_what_first_means
from birctl.meaning.criteria import first_of_each, split_labels
from birctl.results import Suggestion
from birctl.settings import Batch
from birctl.settings.estimation import Method, Missing


def check_advisable(method: Method, missing: Missing | None) -> None:
    if method != "joint":
        raise UsageError("suggest needs --method joint, whose posterior it asks")
    if missing in ("low", "high"):
        raise UsageError(
            f"under --missing {missing} every gap has been measured, so there is nothing to "
            "suggest; write such cells with their limit, as in <0.05, and leave the rest blank"
        )


def suggestion(analysis: Analysis, batch: Batch) -> Suggestion:
    """Cells are named the way round that the file had them."""
    check_advisable(analysis.settings.method, analysis.settings.missing)
    matrix, journal = analysis.matrix, analysis.journal
    names, judges, noun = split_labels(matrix.row_labels, analysis.criteria)[0], None, "cell"
    if analysis.criteria[1:]:
        judges, noun = first_of_each(names), "review"
    cells = None if batch.cells is None else _allowed(analysis, batch.cells, names)
    if batch.top is not None and batch.top >= matrix.shape[1]:
        raise UsageError(f"--top must be less than the number of items, {matrix.shape[1]:,}")
    analysis.require_noise()
    fit, order = analysis.estimator, -1 if matrix.origin.transposed else 1
    assert isinstance(fit, JointEstimator)
    check_advisable("joint", missing_of(fit.posterior))
    adviser = Adviser(
        fit.standings,
        fit.matrix,
        analysis.margins.col_counts,
        batch.top,
        cells,
        judges,
        batch.per_row,
    )
    rows, cols, gains = adviser.suggested(
        batch.count, fit.ties if isinstance(fit, Fitted) else None
    )
    if batch.top is not None:
        say_what_first_means(analysis)
    if not len(gains):
        where = " among --cells" if cells else ""
        journal.warn(
            "nothing-to-do",
            f"nothing is left to measure{where}: every row that varies has seen every item",
        )
    elif len(gains) < batch.count:
        journal.note(
            f"only {counted(len(gains), noun)} left to measure"
            + " within --per-row" * bool(batch.per_row)
        )
    named = (
        LabelColumn(names, rows).texts(),
        LabelColumn(matrix.col_labels, cols).texts(),
    )
    (row, col), (row_labels, col_labels) = named[::order], analysis.file_labels
    if judges is not None:
        row_labels = tuple(dict.fromkeys(names))
        journal.note("each line is a whole review")
    meta = analysis.meta("suggestion", **batch.recorded())
    return Suggestion(
        row=row,
        col=col,
        gain=gains,
        row_labels=row_labels,
        col_labels=col_labels,
        meta=meta,
        axes=analysis.axes,
    )


def _allowed(analysis: Analysis, cells: Any, judges: Labels) -> tuple[Array, Array]:
    """The rows and the columns of --cells. A judge's name stands for all of that judge's rows."""
    labels = analysis.matrix.row_labels
    if analysis.criteria[1:]:
        rows_of: dict[str, list[str]] = {}
        for judge, label in zip(judges, labels, strict=True):
            rows_of.setdefault(judge, []).append(label)
        pairs = zip(*labels_of_cells(cells)[:2], strict=True)
        cells = [(row, col) for name, col in pairs for row in rows_of.get(name, [name])]
    rows, cols = analysis.locate(cells)[:: -1 if analysis.matrix.origin.transposed else 1]
    return rows.index, cols.index


def advice_record(batch: Batch, analysis: Analysis) -> Record | None:
    """None for a part in which --cells lists nothing."""
    return None if batch.cells == [] else suggestion_record(suggestion(analysis, batch))
