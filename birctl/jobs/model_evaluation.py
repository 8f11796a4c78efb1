"""The job of `evaluate --model`: how well a saved model predicts a new table's cells."""

from __future__ import annotations

from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.base.codes import code_of
from birctl.base.journal import Journal
from birctl.core.evaluation import findings
from birctl.core.evaluation.cross_validation import HeldOut, joint_predictions, predicted_in_folds
from birctl.core.evaluation.truth import losses
from birctl.core.joint.applied import Saved
from birctl.core.stats.rowwise import ratio
from birctl.jobs.analysis import Analysis
from birctl.jobs.evaluation import evaluate_fit, matched_truth
from birctl.jobs.stated import within
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.source import Cells
from birctl.results import Evaluation
from birctl.settings.commands import Trial


def evaluation(trial: Trial, analysis: Analysis) -> Evaluation:
    """Of the saved model if there is one, and otherwise of a new fit."""
    return (
        evaluate_model(analysis, trial) if analysis.saved else evaluate_fit(analysis, trial).report
    )


def evaluate_model(analysis: Analysis, trial: Trial) -> Evaluation:
    """Each cell is predicted from the other cells of its item. Nothing is fitted."""
    fit, truth = analysis.joint, matched_truth(trial.truth, analysis.matrix)
    held = _held_out(analysis, trial.folds)
    (mean, variance), units, rows = fit.posterior.row_moments, fit.posterior.units, held.cells.rows
    low, high = (units.unbounded(mean + side * np.sqrt(variance), slice(None)) for side in (-1, 1))
    errors = findings.held_out_errors(held, np.abs(high - low) / 2)
    table = findings.row_table(
        findings.row_shares(errors, len(mean)),
        np.zeros(len(mean)),
        fit,
        analysis.margins.row_counts,
        np.ones(len(mean)),
    )
    values, expected = held.cells.values, held.predictions["joint --monotone"]
    inside = (held.predictions["lower"] <= values) & (values <= held.predictions["upper"])
    if analysis.saved and analysis.saved.scale in ("log", "logit"):
        # A stated scale is the one on which sigma is given.
        values, expected = (units.transform.forward(x, rows) for x in (values, expected))
    figures = _of_rows(rows, ratio(values - expected, fit.law.sigma[rows]), inside, len(mean))
    places = {label: at for at, label in enumerate(analysis.matrix.row_labels)}
    for line in table:
        own = {name: float(array[places[line["label"]]]) for name, array in figures.items()}
        line |= {name: None if np.isnan(value) else value for name, value in own.items()}
    coverage, explained = findings.coverage(held), errors.explained("joint --monotone")
    return Evaluation(
        verdict=_verdict(analysis.journal.warnings, explained, coverage),
        explained=explained,
        methods=findings.method_table(held, errors),
        coverage=coverage,
        rows=table,
        outliers=findings.outlier_table(fit, analysis.matrix, analysis.margins.cells, 1.0),
        truth=None if truth is None else losses(fit, truth),
        meta=analysis.meta("evaluation", **trial.recorded()),
    )


def _held_out(analysis: Analysis, folds: int) -> HeldOut:
    assert analysis.saved
    model, posterior = within(analysis.saved, analysis.stated), analysis.joint.posterior
    means = posterior.units.in_data_units(posterior.row_moments[0], slice(None))

    def predict(training: PartialMatrix, held: Cells) -> dict[str, Array]:
        fit = Saved(training, analysis.margins, model, Journal())
        fit.timeline = analysis.timeline
        return {**joint_predictions(fit, held), "row means": means[held.rows]}

    known = analysis.matrix.derive(partial(_in_rows, ~np.isnan(posterior.seen.lower)))
    return predicted_in_folds(
        known, analysis.margins, folds, True, predict, analysis.journal.progress, analysis.timeline
    )


def _in_rows(known: Array, block: Block) -> Block:
    return block.only(block.of_rows(known))


def _of_rows(rows: Array, residuals: Array, inside: Array, height: int) -> dict[str, Array]:
    """NaN for a row without a cell."""
    counts = np.bincount(rows, minlength=height)
    bias, squares, covered = (
        ratio(np.bincount(rows, x, height), counts, np.nan)
        for x in (residuals, residuals**2, inside)
    )
    return {"bias": bias, "spread": np.sqrt(np.maximum(squares - bias**2, 0)), "covered": covered}


def _verdict(warnings: list[str], explained: float, coverage: dict[str, float]) -> str:
    figures = (
        f"it explains {max(explained, 0):.0%} of their variation, and its {coverage['level']:.0%} "
        f"intervals hold {coverage['covered']:.0%} of them"
    )
    if "model-mismatch" in map(code_of, warnings):
        return (
            f"The new cells do not fit the saved model: {figures}. See each row's bias and spread."
        )
    return f"The new cells fit the saved model: {figures}."
