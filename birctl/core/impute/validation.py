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
from birctl.core.impute.corrections import (
    CORRECTIONS,
    MONOTONE,
    Blend,
    Corrections,
    fit_corrections,
)
from birctl.core.impute.undetected import LEAST_OBSERVED_SHARE
from birctl.core.impute.warp import WarpMaker, halfway_warp, no_warp, straight_warp
from birctl.core.joint.fit import JointFit, refit
from birctl.core.joint.model import MonotoneModel
from birctl.core.prepare.keys import Fold
from birctl.core.prepare.prepared import Prepared
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query

# A fold this small leaves a fit that is nearly the whole one.
FOLD_SHARE = 0.1
# In standard units: a row that hardly varies must not outweigh all the others.
LEAST_ROW_SD = 0.2
# Folds are added until they hold the first number of cells; one never holds more than the second.
WANTED_CELLS, MOST_CELLS = 4000, 30_000
# Normal scores need this many values in a typical row, and a table for every row.
WARP_ROW_LENGTH, WARP_ROWS = 25, 20_000


class Validated(NamedTuple):
    monotone: Calibration
    blend: Blend | None
    tried: bool  # whether there were corrections to choose from


def validate(
    prepared: Prepared, fit: JointFit, model: MonotoneModel, correct: bool, progress: Progress
) -> Validated:
    """Without `correct`, only the monotone fit's intervals are calibrated."""
    prepared = prepared.enough_columns
    warps = _candidate_warps(prepared, fit) if correct else []
    return _Validation(prepared, fit, model, warps, progress).run()


class _Trial(NamedTuple):
    """Held-out cells in standard units; `corrections` is cells x warps x predictions."""

    rows: Array
    values: Array
    mean: Array
    sd: Array
    corrections: Array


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
        blend = self._best_blend(trial) if self.warps else None
        return Validated(self._calibration(trial, trial.mean), blend, bool(self.warps))

    def _try_fold(self, fold: Fold, tick: Tick) -> list[_Trial]:
        prepared = self.prepared
        training = prepared.matrix.derive(fold.training)
        counts = training.sum(Block.row_sums)
        if not counts[self.fit.problem.counts > 0].any():
            # So few cells that the fold took them all; they say nothing either way.
            training, counts = prepared.matrix, prepared.margins.row_counts
        state = refit(self.fit, training, counts, tick)
        # A warp that had seen the held-out cells would flatter the corrections.
        unseen = prepared.resampled(training, counts) if self.warps else prepared
        fitted = replace(self.model, curves=state.curves, support=state.support)
        corrections = []
        if self.warps:
            corrections = list(fit_corrections(unseen, fitted, self.warps, CORRECTIONS, tick))
        if undetected := self.model.curves.undetected:
            # The fold's fit took the held-out cells for random gaps. From here on they are known.
            fitted = replace(fitted, curves=replace(state.curves, undetected=undetected))
            corrections = [replace(each, limit=undetected.limit) for each in corrections]
        work = partial(_predict_held_out, fitted, corrections, fold)
        depth = max([1, *(each.depth for each in corrections)])
        return list(prepared.matrix.strips(work, depth))

    def _best_blend(self, trial: _Trial) -> Blend | None:
        # Errors count in units of each row's own sd, so that every row matters alike.
        sd = ratio(self.prepared.own.scale, np.abs(self.model.scaling.scale))
        sd = np.maximum(sd, LEAST_ROW_SD)[trial.rows, None]
        options = []
        for number, warp in enumerate(self.warps):
            predictions = np.column_stack([trial.mean, trial.corrections[:, number]])
            errors = (predictions - trial.values[:, None]) / sd
            weights = blend_weights(errors)
            options.append((np.sum((errors @ weights) ** 2), warp, weights, predictions @ weights))
        _, warp, weights, blended = min(options, key=lambda option: option[0])
        if weights[0] == 1:
            return None
        names = list(CORRECTIONS)[: len(np.trim_zeros(weights, "b")) - 1]
        tick = partial(self.progress, "correcting", 0, None)
        (corrections,) = fit_corrections(self.prepared, self.model, [warp], names, tick)
        named = dict(zip([MONOTONE, *names], weights.tolist(), strict=False))
        return Blend(corrections, named, self._calibration(trial, blended))

    def _calibration(self, trial: _Trial, predicted: Array) -> Calibration:
        height = self.prepared.matrix.shape[0]
        return calibrate(height, trial.rows, predicted, predicted - trial.values, trial.sd)


def _candidate_warps(prepared: Prepared, fit: JointFit) -> list[WarpMaker]:
    counts = prepared.rows.counts[fit.problem.counts > 0]
    if len(counts) < 2 or counts.max() < 2:
        return []
    if fit.problem.seen_values:
        cells = prepared.matrix.shape[0] * fit.problem.columns
        return [no_warp] if fit.problem.counts.sum() >= LEAST_OBSERVED_SHARE * cells else []
    if np.median(counts) >= WARP_ROW_LENGTH and len(counts) <= WARP_ROWS:
        return [straight_warp, halfway_warp]
    return [straight_warp]


def _predict_held_out(
    model: MonotoneModel, corrections: list[Corrections], fold: Fold, block: Block
) -> _Trial:
    standard = model.without_outliers(block)
    training, held = fold.training(standard), fold.held_out(standard)
    query = Query(held.rows, held.cols)
    mean, variance, _ = signal = model.signal(training, query, with_variance=True, present=standard)
    predictions = np.array(
        [[*each.predict(training, standard, query).values()] for each in corrections], ndmin=3
    )
    if corrections:
        predictions = mean + model.reliance(signal, held.rows) * (predictions - mean)
    by_cell = predictions.transpose(2, 0, 1) if corrections else np.empty((len(mean), 0, 0))
    sd = np.sqrt(variance + model.curves.noise[held.rows])
    return _Trial(held.rows, held.values, mean, sd, by_cell)
