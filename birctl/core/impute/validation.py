"""Hold cells out, predict them, and so learn the blend and the width of intervals."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Progress, Tick
from birctl.core.impute.blend import blend_weights
from birctl.core.impute.calibration import Calibration, calibrate
from birctl.core.impute.columns import Columns, Monotone
from birctl.core.impute.corrections import MONOTONE, NAMES, Blend, Correction, kinds_for
from birctl.core.impute.factors import ResidualFactors, Training, WarpedFactors
from birctl.core.impute.undetected import LEAST_OBSERVED_SHARE, UndetectedFactors
from birctl.core.impute.warp import WarpMaker, halfway_warp, straight_warp, untransformed_warp
from birctl.core.joint.fit import JointFit, refit
from birctl.core.joint.model import Expected, MonotoneModel
from birctl.core.prepare.keys import Fold
from birctl.core.prepare.prepared import Prepared
from birctl.core.stats.rowwise import ratio
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query

# A fold this small leaves a fit that is nearly the whole one.
FOLD_SHARE = 0.125
# Folds are added until they hold the first number of cells; one never holds more than the second.
WANTED_CELLS, MOST_CELLS = 4000, 30_000
# In standard units: a row that hardly varies must not outweigh all the others.
LEAST_ROW_SD = 0.2
# A bent warp needs this many values in a typical row, and a table for every row.
WARP_ROW_LENGTH, WARP_ROWS = 25, 20_000

Candidate = tuple[type[Correction], WarpMaker]


class Validated(NamedTuple):
    monotone: Calibration
    blend: Blend | None
    tried: bool  # whether there were corrections to choose from


def validate(
    prepared: Prepared, fit: JointFit, model: MonotoneModel, correct: bool, progress: Progress
) -> Validated:
    """Without `correct`, only the monotone fit's intervals are calibrated."""
    prepared = prepared.enough_columns
    candidates = _candidates(prepared, fit) if correct else []
    return _Validation(prepared, fit, model, candidates, progress).run()


class _Trial(NamedTuple):
    """Held-out cells in standard units, and what the monotone fit says of them."""

    rows: Array
    values: Array
    latent: Array  # y: the value itself, or for a piled cell a draw from past its limit
    mean: Array  # of y
    sd: Array
    expected: Array
    slope: Array


# For each candidate, its predictions by name.
_Predictions = list[dict[str, Array]]


@dataclass(frozen=True)
class _Validation:
    prepared: Prepared
    fit: JointFit
    model: MonotoneModel
    candidates: list[Candidate]
    progress: Progress

    def run(self) -> Validated:
        margins = self.prepared.margins
        share = min(FOLD_SHARE, MOST_CELLS / margins.cells)
        count = int(min(1 / FOLD_SHARE, np.ceil(WANTED_CELLS / (share * margins.cells))))
        parts = []
        for number in range(count):
            fold = Fold(margins.keys("validation"), number * share, (number + 1) * share)
            parts += self._try_fold(fold, partial(self.progress, "validating", number, count))
        trials, by_part = zip(*parts, strict=True)
        trial = _Trial(*map(np.concatenate, zip(*trials, strict=True)))
        predictions = [
            {
                name: np.concatenate([part[name] for part in each])
                for name in each[0]
                if all(name in part for part in each)
            }
            for each in zip(*by_part, strict=True)
        ]
        blend = self._best_blend(trial, predictions) if predictions else None
        return Validated(self._calibration(trial, trial.expected), blend, bool(predictions))

    def _try_fold(self, fold: Fold, tick: Tick) -> list[tuple[_Trial, _Predictions]]:
        prepared = self.prepared
        training = prepared.matrix.derive(fold.training)
        counts = training.sum(Block.row_sums)
        if not counts[self.fit.problem.counts > 0].any():
            # So few cells that the fold took them all; they say nothing either way.
            training, counts = prepared.matrix, prepared.margins.row_counts
        state = refit(self.fit, training, counts, tick)
        model = replace(
            self.model, curves=state.curves, extrapolation=self.fit.extrapolation(state)
        )
        # A warp that had seen the held-out cells would flatter the corrections.
        unseen = prepared.resampled(training, counts) if self.candidates else prepared
        fitted = [
            kind.fit(Training(unseen, model, warp, tick), NAMES) for kind, warp in self.candidates
        ]
        # The fold's fit took the held-out cells for random gaps. From here on they are known.
        model = replace(
            model, curves=replace(state.curves, undetected=self.model.curves.undetected)
        )
        depth = max([1, *(each.depth for each in fitted)])
        return list(prepared.matrix.strips(partial(_predict_held_out, model, fitted, fold), depth))

    def _best_blend(self, trial: _Trial, predictions: _Predictions) -> Blend | None:
        """Of the candidates of one kind, which differ in their warp, only one is taken."""
        kinds = dict.fromkeys(kind for kind, _ in self.candidates)
        of_kinds = [
            [at for at, each in enumerate(self.candidates) if each[0] is kind] for kind in kinds
        ]
        options = []
        for chosen in itertools.product(*of_kinds):
            parts = {MONOTONE: trial.expected}
            for at in chosen:
                parts |= predictions[at]
            values = np.column_stack(list(parts.values()))
            weights = blend_weights(self._errors(trial, values))
            options.append(
                (
                    weights.loss,
                    chosen,
                    dict(zip(parts, weights.shares.tolist(), strict=True)),
                    values @ weights.shares,
                )
            )
        _, chosen, named, blended = min(options, key=lambda option: option[0])
        if named[MONOTONE] == 1:
            return None
        tick, used = (
            partial(self.progress, "correcting", 0, None),
            [name for name in named if named[name]],
        )
        corrections = [
            kind.fit(Training(self.prepared, self.model, warp, tick), used)
            for kind, warp in (self.candidates[at] for at in chosen)
            if kind in kinds_for(named)
        ]
        return Blend(corrections, named, self._calibration(trial, blended))

    def _errors(self, trial: _Trial, predicted: Array) -> Array:
        """On the fit's scale and over each row's sd, so that every row matters alike."""
        sd = ratio(self.prepared.own.scale, np.abs(self.model.scaling.scale))
        return np.asarray(
            (predicted - trial.values[:, None]) / np.maximum(sd, LEAST_ROW_SD)[trial.rows, None]
        )

    def _calibration(self, trial: _Trial, predicted: Array) -> Calibration:
        height = self.prepared.matrix.shape[0]
        centre = Expected(trial.expected, trial.slope).centre(trial.mean, predicted)
        return calibrate(height, trial.rows, centre, centre - trial.latent, trial.sd)


def _candidates(prepared: Prepared, fit: JointFit) -> list[Candidate]:
    counts = prepared.rows.counts[fit.problem.counts > 0]
    if len(counts) < 2 or counts.max() < 2:
        return []
    if fit.problem.seen_values:
        cells = prepared.matrix.shape[0] * fit.problem.columns
        dense = fit.problem.counts.sum() >= LEAST_OBSERVED_SHARE * cells
        return [(UndetectedFactors, straight_warp)] if dense else []
    warps = [straight_warp]
    if np.median(counts) >= WARP_ROW_LENGTH and len(counts) <= WARP_ROWS:
        warps = [untransformed_warp, halfway_warp]
    return [*((WarpedFactors, warp) for warp in warps), (ResidualFactors, straight_warp)]


def _predict_held_out(
    model: MonotoneModel, corrections: list[Correction], fold: Fold, block: Block
) -> tuple[_Trial, _Predictions]:
    standard = model.without_outliers(model.scaling.standardise(block))
    held, columns = fold.held_out(standard), Columns.of(model, fold.training(standard), standard)
    # A real gap's column has cells, so one that the fold has emptied would mislead.
    held = held.only(columns.block.col_sums()[held.cols] > 0)
    monotone = Monotone.of(columns, Query.observed(held))
    _, signal, (expected, slope) = monotone
    reliance = model.reliance(signal)
    predictions = [
        {
            name: expected + reliance * (values - expected)
            for name, values in each.predict(columns, monotone).items()
        }
        for each in corrections
    ]
    latent, levels = held.values.copy(), fold.places(held)[:, None]
    for pile in model.curves.piles:
        at = pile.holds(held.values, held.rows)
        past = pile.limit.at(held.rows[at]).quantiles_past(
            signal.mean[at], signal.sd[at], levels[at]
        )
        latent[at] = past[:, 0]
    slope = np.broadcast_to(slope, expected.shape)
    return _Trial(
        held.rows, held.values, latent, signal.mean, signal.sd, expected, slope
    ), predictions
