"""Hold cells out, predict them, and so learn the blend and the width of intervals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from birctl.arrays import Array
from birctl.core.corrections.blend import blend_weights
from birctl.core.corrections.calibration import Calibration, calibrate
from birctl.core.corrections.experts import Experts, fit_experts
from birctl.core.corrections.warp import WarpMaker, halfway_warp, straight_warp
from birctl.core.estimator import Query
from birctl.core.holdout import Fold
from birctl.core.joint.fit import JointFit, refit, warm_up_columns
from birctl.core.joint.model import MonotoneModel
from birctl.core.journal import Progress
from birctl.core.numerics import ratio
from birctl.core.survey import Survey
from birctl.matrix.block import Block

FOLD_SHARE = 0.1
MOST_FOLDS = 5
# Folds are added until they hold the first number of cells; one never holds more than the second.
WANTED_CELLS, MOST_CELLS = 4000, 30_000
REFIT_ROUNDS = 3
# Normal scores need this many values in a typical row, and a table for every row.
WARP_ROW_LENGTH, WARP_ROWS = 15, 20_000


@dataclass(frozen=True)
class Corrections:
    """`weights` are those of the monotone fit, the factors and, if kept, the neighbours."""

    experts: Experts
    weights: Array
    calibration: Calibration


class Validated(NamedTuple):
    monotone: Calibration
    corrections: Corrections | None


class _Trial(NamedTuple):
    """Held-out cells in standard units; `experts` is cells x warps x predictions."""

    rows: Array
    values: Array
    mean: Array
    sd: Array
    experts: Array


def validate(
    survey: Survey, fit: JointFit, model: MonotoneModel, correct: bool, progress: Progress
) -> Validated:
    """Without `correct`, only the monotone fit's intervals are calibrated."""
    matrix, profile = survey.matrix, survey.profile
    if (few := warm_up_columns(profile)) is not None:
        matrix = matrix.subset(few)
        profile = profile.of_columns(few, matrix.sum(Block.row_sums))
    survey = replace(survey, matrix=matrix, profile=profile)
    warps = _candidate_warps(survey, fit) if correct else []
    share = min(FOLD_SHARE, MOST_CELLS / profile.cells)
    count = int(min(MOST_FOLDS, np.ceil(WANTED_CELLS / (share * profile.cells))))
    trials = []
    for number in range(count):
        progress("validating", number, count)
        fold = Fold(profile.lottery("validation"), number * share, (number + 1) * share)
        trials.append(_try_fold(survey, fit, model, warps, fold))
    trial = _Trial(*map(np.concatenate, zip(*trials, strict=True)))
    monotone = _calibration(survey, trial, trial.mean)
    return Validated(monotone, _best_corrections(survey, fit, warps, trial) if warps else None)


def _candidate_warps(survey: Survey, fit: JointFit) -> list[WarpMaker]:
    counts = survey.rows.counts[fit.problem.counts > 0]
    if len(counts) < 2:
        return []
    if np.median(counts) >= WARP_ROW_LENGTH and len(counts) <= WARP_ROWS:
        return [straight_warp, halfway_warp]
    return [straight_warp]


def _try_fold(
    survey: Survey, fit: JointFit, model: MonotoneModel, warps: list[WarpMaker], fold: Fold
) -> _Trial:
    training = survey.matrix.derive(fold.training)
    counts = training.sum(Block.row_sums)
    if not counts[fit.problem.counts > 0].any():
        training, counts = survey.matrix, survey.profile.row_counts
    part = refit(fit, training, counts, REFIT_ROUNDS)
    experts = []
    if warps:
        # A warp that had seen the held-out cells would flatter the corrections.
        unseen = survey.resampled(training, counts)
        columns = _prototype_order(survey)
        experts = [
            fit_experts(part.problem.matrix, warp(unseen, fit.units), unseen.profile, columns)
            for warp in warps
        ]
    work = partial(_predict_held_out, replace(model, curves=part.state.curves), experts, fold)
    depth = max([1, *(expert.prototypes.shape[1] for expert in experts)])
    return _Trial(*map(np.concatenate, zip(*survey.matrix.strips(work, depth), strict=True)))


def _predict_held_out(
    model: MonotoneModel, experts: list[Experts], fold: Fold, block: Block
) -> _Trial:
    standard = model.units.standardise(block)
    training, held = fold.training(standard), fold.held_out(standard)
    query = Query(held.rows, held.cols)
    mean, variance = model.signal(training, query, with_variance=True)
    predictions = np.array([expert.predict(training, query) for expert in experts], ndmin=3)
    by_cell = predictions.transpose(2, 0, 1) if experts else np.empty((len(mean), 0, 0))
    sd = np.sqrt(variance + model.curves.noise[held.rows])
    return _Trial(held.rows, held.values, mean, sd, by_cell)


def _best_corrections(
    survey: Survey, fit: JointFit, warps: list[WarpMaker], trial: _Trial
) -> Corrections | None:
    # Errors count in units of each row's own spread, so that every row matters alike.
    spread = np.maximum(ratio(survey.own.scale, np.abs(fit.units.scale)), 0.2)[trial.rows, None]
    options = []
    for number in range(len(warps)):
        predictions = np.column_stack([trial.mean, trial.experts[:, number]])
        errors = (predictions - trial.values[:, None]) / spread
        weights = blend_weights(errors)
        options.append((np.sum((errors @ weights) ** 2), number, weights, predictions @ weights))
    _, number, weights, blended = min(options, key=lambda option: option[0])
    if weights[0] == 1:
        return None
    weights = np.trim_zeros(weights, "b")
    standard = survey.matrix.derive(fit.units.standardise)
    warp = warps[number](survey, fit.units)
    experts = fit_experts(standard, warp, survey.profile, _prototype_order(survey))
    if len(weights) == 2:
        experts = replace(
            experts, prototypes=experts.prototypes[:, :0], prototype_counts=np.empty(0)
        )
    return Corrections(experts, weights, _calibration(survey, trial, blended))


def _prototype_order(survey: Survey) -> Array:
    """Observed columns, the fuller ones first and otherwise at random."""
    counts = survey.profile.col_counts
    order = np.argsort(-(counts + survey.profile.lottery("prototypes").columns()))
    return order[: np.count_nonzero(counts)]


def _calibration(survey: Survey, trial: _Trial, predicted: Array) -> Calibration:
    return calibrate(
        survey.matrix.shape[0], trial.rows, predicted, predicted - trial.values, trial.sd
    )
