"""The job of `evaluate`: fit, cross-validate, and gather the findings into a report."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import compress

import numpy as np

from birctl.base import checks
from birctl.base.arrays import Array
from birctl.core.evaluation import findings
from birctl.core.evaluation.cross_validation import HeldOut, cross_validate
from birctl.core.evaluation.truth import Truth, losses
from birctl.core.evaluation.verdict import on_the_gaps, verdict
from birctl.core.joint.fitted import Fitted
from birctl.core.prepare.turning import turning_rows
from birctl.errors import DataError
from birctl.io.side_inputs import read_stored, required_positions
from birctl.jobs.analysis import Analysis
from birctl.matrix.partial import PartialMatrix
from birctl.results import Evaluation, Simulation
from birctl.settings import PathLike
from birctl.settings.commands import Trial


@dataclass(frozen=True)
class Evaluated:
    """The report, and what its picture is drawn from."""

    report: Evaluation
    fit: Fitted
    theta: Array
    held_out: HeldOut
    row_shares: Array


def evaluate_fit(analysis: Analysis, trial: Trial) -> Evaluated:
    """The findings are about the joint fit; the losses against `truth`, the chosen method's."""
    folds = trial.folds
    known = matched_truth(trial.truth, analysis.matrix)
    analysis.require_noise()
    given, journal, fit = analysis.given, analysis.journal, analysis.estimator
    prepared = given.prepared
    if not isinstance(fit, Fitted):
        fit = Fitted(given, journal)
    held = cross_validate(given, folds, journal.progress)
    errors = findings.held_out_errors(
        held, np.where(prepared.own.scale > 0, prepared.own.scale, prepared.scaling.scale)
    )
    theta = fit.positions(None).theta
    trend = findings.missingness_trend(theta, prepared.margins.col_counts)
    shares = findings.row_shares(errors, analysis.matrix.shape[0])
    turning = turning_rows(fit.fit.prepared, theta) | fit.judgement.folding
    turning_labels = tuple(compress(analysis.matrix.row_labels, turning.tolist()))
    report = Evaluation(
        reliability=fit.judgement.reliability,
        verdict=verdict(
            errors,
            fit.judgement,
            turning_labels,
            on_the_gaps(given.settings.missing, trend, fit.fit.is_planned),
        ),
        explained=errors.explained("joint --monotone"),
        methods=findings.method_table(held, errors),
        coverage=findings.coverage(held),
        rows=findings.row_table(
            shares, turning, fit, prepared.margins.row_counts, analysis.directions
        ),
        outliers=findings.outlier_table(
            fit, analysis.matrix, prepared.margins.cells, fit.sd_per_scale
        ),
        truth=None if known is None else losses(analysis.estimator, known),
        meta=analysis.meta("evaluation", folds=folds),
    )
    return Evaluated(report, fit, theta, held, shares)


def matched_truth(truth: PathLike | Simulation | None, matrix: PartialMatrix) -> Truth | None:
    if truth is None:
        return None
    if isinstance(truth, Simulation):
        name, row_labels, col_labels = "the truth", truth.row_labels, truth.col_labels
        whole = Truth(*(getattr(truth, field) for field in Truth._fields))
    else:
        stored = read_stored(checks.path("truth", truth), Truth._fields, "simulate --save-truth")
        name, row_labels, col_labels = stored.name, stored.row_labels, stored.col_labels
        whole = Truth(*(stored.arrays[field] for field in Truth._fields))
    shape = len(row_labels), len(col_labels)
    curves = whole.z.ndim == 2 and whole.z.shape == whole.cdf.shape and len(whole.z) == shape[0]
    curves = curves and whole.t.ndim == 1 and whole.t.shape == whole.phi.shape
    if not (curves and whole.A.shape == shape and whole.theta.shape == shape[1:]):
        raise DataError(
            f"{name}: the shapes of A, theta, z, cdf, t, phi and the labels do not agree"
        )
    rows = required_positions(matrix.row_labels, row_labels, name, "has no truth for row")
    cols = required_positions(matrix.col_labels, col_labels, name, "has no truth for column")
    return whole._replace(
        A=whole.A[np.ix_(rows, cols)], theta=whole.theta[cols], z=whole.z[rows], cdf=whole.cdf[rows]
    )
