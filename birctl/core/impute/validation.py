"""Hold cells out, predict them, and so learn the blend and the width of intervals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Progress, Tick
from birctl.core.impute.blend import blend_weights
from birctl.core.impute.calibration import Calibration, calibrate
from birctl.core.impute.experts import Experts, fit_experts
from birctl.core.impute.warp import WarpMaker, halfway_warp, straight_warp
from birctl.core.joint.fit import JointFit, refit, warm_up_columns
from birctl.core.joint.model import MonotoneModel
from birctl.core.prepare.keys import Fold
from birctl.core.prepare.prepared import Prepared
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query

FOLD_SHARE = 0.1
# Folds are added until they hold the first number of cells; one never holds more than the second.
WANTED_CELLS, MOST_CELLS = 4000, 30_000
# Normal scores need this many values in a typical row, and a table for every row.
WARP_ROW_LENGTH, WARP_ROWS = 25, 20_000


@dataclass(frozen=True)
class Corrections:
    """`weights` are those of the monotone fit, the factors and, if kept, the neighbours."""

    experts: Experts
    weights: Array
    calibration: Calibration


class Validated(NamedTuple):
    monotone: Calibration
    corrections: Corrections | None


def validate(
    prepared: Prepared, fit: JointFit, model: MonotoneModel, correct: bool, progress: Progress
) -> Validated:
    """Without `correct`, only the monotone fit's intervals are calibrated."""
    if (few := warm_up_columns(prepared.margins)) is not None:
        part = prepared.matrix.subset(few)
        margins = prepared.margins.of_columns(few, part.sum(Block.row_sums))
        prepared = replace(prepared, matrix=part, margins=margins)
    warps = _candidate_warps(prepared, fit) if correct else []
    return _Validation(prepared, fit, model, warps, progress).run()


class _Trial(NamedTuple):
    """Held-out cells in standard units; `experts` is cells x warps x predictions."""

    rows: Array
    values: Array
    mean: Array
    sd: Array
    experts: Array


@dataclass(frozen=True)
class _Validation:
    prepared: Prepared
    fit: JointFit
    model: MonotoneModel
    warps: list[WarpMaker]
    progress: Progress

    def run(self) -> Validated:
        margins = self.prepared.margins
        share = min(FOLD_SHARE, MOST_CELLS / margins.cells)
        count = int(min(1 / FOLD_SHARE, np.ceil(WANTED_CELLS / (share * margins.cells))))
        trials = []
        for number in range(count):
            fold = Fold(margins.keys("validation"), number * share, (number + 1) * share)
            trials += self._try_fold(fold, partial(self.progress, "validating", number, count))
        trial = _Trial(*map(np.concatenate, zip(*trials, strict=True)))
        corrections = self._best_corrections(trial) if self.warps else None
        return Validated(self._calibration(trial, trial.mean), corrections)

    def _try_fold(self, fold: Fold, tick: Tick) -> list[_Trial]:
        prepared = self.prepared
        training = prepared.matrix.derive(fold.training)
        counts = training.sum(Block.row_sums)
        if not counts[self.fit.problem.counts > 0].any():
            # So few cells that the fold took them all; they say nothing either way.
            training, counts = prepared.matrix, prepared.margins.row_counts
        curves = refit(self.fit, training, counts, tick)
        # A warp that had seen the held-out cells would flatter the corrections.
        unseen = prepared.resampled(training, counts) if self.warps else prepared
        experts = self._experts(unseen, self.warps, tick)
        work = partial(_predict_held_out, replace(self.model, curves=curves), experts, fold)
        depth = max([1, *(expert.prototypes.shape[1] for expert in experts)])
        return list(prepared.matrix.strips(work, depth))

    def _experts(self, prepared: Prepared, warps: list[WarpMaker], tick: Tick) -> list[Experts]:
        if not warps:
            return []
        standard = prepared.matrix.derive(self.model.credible_standard)
        return [
            fit_experts(standard, warp(prepared, self.model.scaling), prepared.margins, tick)
            for warp in warps
        ]

    def _best_corrections(self, trial: _Trial) -> Corrections | None:
        # Errors count in units of each row's own spread, so that every row matters alike.
        spread = ratio(self.prepared.own.scale, np.abs(self.model.scaling.scale))
        spread = np.maximum(spread, 0.2)[trial.rows, None]
        options = []
        for number, warp in enumerate(self.warps):
            predictions = np.column_stack([trial.mean, trial.experts[:, number]])
            errors = (predictions - trial.values[:, None]) / spread
            weights = blend_weights(errors)
            options.append((np.sum((errors @ weights) ** 2), warp, weights, predictions @ weights))
        _, warp, weights, blended = min(options, key=lambda option: option[0])
        if weights[0] == 1:
            return None
        (experts,) = self._experts(
            self.prepared, [warp], partial(self.progress, "correcting", 0, None)
        )
        weights = np.trim_zeros(weights, "b")
        if len(weights) == 2:
            experts = experts.without_neighbours()
        return Corrections(experts, weights, self._calibration(trial, blended))

    def _calibration(self, trial: _Trial, predicted: Array) -> Calibration:
        height = self.prepared.matrix.shape[0]
        return calibrate(height, trial.rows, predicted, predicted - trial.values, trial.sd)


def _candidate_warps(prepared: Prepared, fit: JointFit) -> list[WarpMaker]:
    counts = prepared.rows.counts[fit.problem.counts > 0]
    if len(counts) < 2 or counts.max() < 2:
        return []
    if np.median(counts) >= WARP_ROW_LENGTH and len(counts) <= WARP_ROWS:
        return [straight_warp, halfway_warp]
    return [straight_warp]


def _predict_held_out(
    model: MonotoneModel, experts: list[Experts], fold: Fold, block: Block
) -> _Trial:
    standard = model.credible_standard(block)
    training, held = fold.training(standard), fold.held_out(standard)
    query = Query(held.rows, held.cols)
    mean, variance = model.signal(training, query, with_variance=True)
    predictions = np.array([expert.predict(training, query) for expert in experts], ndmin=3)
    by_cell = predictions.transpose(2, 0, 1) if experts else np.empty((len(mean), 0, 0))
    sd = np.sqrt(variance + model.curves.noise[held.rows])
    return _Trial(held.rows, held.values, mean, sd, by_cell)
