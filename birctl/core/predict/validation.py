"""Hold cells out, predict them, and so learn the stack and the width of intervals."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Progress, Tick
from birctl.core.fit import Fit
from birctl.core.model.likelihoods.piled import Piled
from birctl.core.model.posterior import Posterior, Signal
from birctl.core.predict.calibration import Calibration, calibrate
from birctl.core.predict.censored_factors import CensoredFactors
from birctl.core.predict.covariance import FullCovariance
from birctl.core.predict.factors import LinearFactors, row_sds
from birctl.core.predict.fills import Fills
from birctl.core.predict.groups import GroupPlaces
from birctl.core.predict.holdout import (
    FOLD_SHARE,
    LEAST_CELLS,
    Fold,
    folds_of,
    sample_columns,
    stretches_of,
)
from birctl.core.predict.kriging import KrigedResiduals, KrigedSeries, known_in
from birctl.core.predict.monotone import MonotoneFit
from birctl.core.predict.neighbours import Neighbours
from birctl.core.predict.predictor import Columns, Prediction, Predictor, Series, Training
from birctl.core.predict.stack import CHANCE_GAIN, Stack, combined, fitted_gains, predictions
from birctl.core.predict.strays import Strays
from birctl.core.prepare.keys import RandomKeys
from birctl.core.prepare.prepared import Prepared
from birctl.core.stats.conventions import JITTER
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.predictions import Query
from birctl.matrix.series import Known, Timeline, joined

Kinds = tuple[type[Predictor], ...]
PREDICTORS: Kinds = (MonotoneFit, LinearFactors, Neighbours, FullCovariance, CensoredFactors)
# Under --time the stack of the other predictors keeps this share of its gains.
RESERVE = 0.01
# A fold never holds more cells than this.
MOST_CELLS = 30_000
# Predictions cost by the column, so a large matrix holds its cells out of as few as this.
LEAST_COLUMNS = 500
# A stack that is chosen for its mean error drops a relation that only a few rows share, and draws
# about it would shrink their correlation. So draws come from the full covariance, wherever its
# error is at most this many times the stack's.
MOST_DRAWN_ERROR = 1.1


class _Trial(NamedTuple):
    """Held-out cells in standard units, along the last axis of each field."""

    rows: Array
    values: Array
    latent: Array  # y: the value itself, or for a piled cell a draw from past its limit
    signal: Array  # the fields of the monotone fit's `Signal`
    means: Array  # by each predictor, or NaN where it could not be fitted without them
    variances: Array

    def calibration(self, height: int, prediction: Prediction) -> Calibration:
        """Of the intervals about this prediction of the cells."""
        centre, sd = Signal(*self.signal).centre(prediction.mean), np.sqrt(prediction.variance)
        return calibrate(height, self.rows, centre, centre - self.latent, sd)

    def alone(self, height: int, at: int) -> Calibration:
        """The same for the predictor `at` this place."""
        return self.calibration(height, Prediction(self.means[at], self.variances[at]))


class Applied(NamedTuple):
    """A saved model and new cells on its scale. It has seen none of them, so needs no refit."""

    prepared: Prepared
    posterior: Posterior

    def refitted(self, part: PartialMatrix, counts: Array, tick: Tick) -> Posterior:
        """The model as it is."""
        return self.posterior


def kinds_of(across_rows: bool, by_groups: bool, in_time: bool) -> Kinds:
    """The monotone fit, and the corrections of each sort that is asked for."""
    across = PREDICTORS + (GroupPlaces,) * by_groups if across_rows else PREDICTORS[:1]
    return across + (KrigedSeries, KrigedResiduals) * in_time


def validate(fit: Fit | Applied, kinds: Kinds, progress: Progress, line: Timeline | None) -> Fills:
    """With the monotone fit as the only kind, just its intervals are calibrated."""
    prepared, limit = fit.prepared.enough_columns, fit.posterior.limit
    if line:
        columns = sample_columns(fit.prepared.margins, line, int(MOST_CELLS / FOLD_SHARE))
        prepared, line = fit.prepared.of_columns(columns), line.of_columns(columns)
    # A copy of the posterior, whose cached tables are larger than the curves in a tall table.
    tick = partial(progress, "correcting", 0, None)
    whole = Training(prepared, replace(fit.posterior), tick, None, line)
    # Held-out cells were all seen, so they cannot judge the fills of an item that a whole group
    # lacks. Those rest on the owner's word that the rows are a group.
    is_stated = isinstance(fit, Fit) and fit.has_groups and GroupPlaces in kinds
    if follows_groups := bool(is_stated and limit and not line and whole.fitted(GroupPlaces)):
        kinds = MonotoneFit, GroupPlaces
    folds, parts = _folds(prepared, bool(limit), line), []
    for number, fold in enumerate(folds):
        parts += _try(fit, whole, fold, kinds, partial(progress, "validating", number, len(folds)))
    trial = _Trial(*(np.concatenate(each, axis=-1) for each in zip(*parts, strict=True)))
    strays = Strays.of(fit) if isinstance(fit, Fit) and not follows_groups else None
    return replace(_stacked(trial, whole, kinds, follows_groups), strays=strays)


def _stacked(trial: _Trial, whole: Training, kinds: Kinds, follows_groups: bool) -> Fills:
    """The stack of the predictors that the `trial` favours, with its intervals."""
    height, known = len(whole.posterior.cells), np.flatnonzero(~np.isnan(trial.means).any(axis=1))
    monotone, has_choice = trial.alone(height, 0), len(known) > 1 and len(trial.rows) > 0
    fills = Fills(Stack(), monotone, monotone, has_choice)
    if not has_choice:
        return fills
    errors = (trial.means - trial.values) / (sds := row_sds(whole)[trial.rows])
    # The owner's word that neighbours in time count needs no proof against chance.
    gains = fitted_gains(errors[known], trial.variances[known], CHANCE_GAIN * (not whole.timeline))
    gains = np.arange(2.0) if follows_groups else gains
    if whole.timeline:
        # Whatever the held-out cells say, the predictors across rows are needed where those in time
        # have no say, and the series itself at a time when nothing was measured.
        across = known[known < len(kinds) - 2]
        gains[: len(across)] += RESERVE * fitted_gains(errors[across], trial.variances[across])
        gains[known == len(kinds) - 2] += JITTER
    used, gains = known[gains > 0], gains[gains > 0]
    prediction, weights = combined(gains, trial.means[used], trial.variances[used])
    if FullCovariance in kinds and not whole.timeline:
        at, stacked = kinds.index(FullCovariance), (prediction.mean - trial.values) / sds
        is_close = np.linalg.norm(errors[at]) < MOST_DRAWN_ERROR * np.linalg.norm(stacked)
        if is_close and (normal := whole.fitted(FullCovariance)):
            fills = replace(fills, for_draws=Fills(Stack((normal,)), trial.alone(height, at)))
    predictors = [whole.fitted(kinds[at]) for at in used]
    if not used.any() or None in predictors:
        return fills
    # Errors on the cells that chose k gains are too small, by Akaike's final prediction error.
    found, chosen = trial.calibration(height, prediction), (len(known) - 1) / len(trial.rows)
    found = replace(found, scores=found.scores * np.sqrt((1 + chosen) / (1 - chosen)))
    stack = Stack(tuple(filter(None, predictors)), gains, weights.mean(axis=1))
    return replace(fills, stack=stack, calibration=found)


def _folds(prepared: Prepared, has_limit: bool, timeline: Timeline | None) -> list[Fold]:
    margins = prepared.margins
    if timeline:
        # The errors in one stretch go together, so it takes more cells to learn as much.
        count = int(min(1 / FOLD_SHARE, np.ceil(5 * LEAST_CELLS / (FOLD_SHARE * margins.cells))))
        return stretches_of(prepared.matrix, margins, timeline, "validation", FOLD_SHARE, count)
    columns = MOST_CELLS / (FOLD_SHARE * margins.cells)
    columns = min(1, max(columns, LEAST_COLUMNS / np.count_nonzero(margins.col_counts)))
    share = min(FOLD_SHARE, MOST_CELLS / (columns * margins.cells))
    count = int(min(1 / FOLD_SHARE, np.ceil(LEAST_CELLS / (share * columns * margins.cells))))
    return folds_of(margins, "validation", share, count, has_limit, columns)


def _try(fit: Fit | Applied, whole: Training, fold: Fold, kinds: Kinds, tick: Tick) -> list[_Trial]:
    prepared = whole.prepared
    part = prepared.matrix.derive(fold.training)
    if not (counts := part.sum(Block.row_sums))[fit.posterior.cells > 0].any():
        # So few cells that the fold took them all; they say nothing either way.
        part, counts = prepared.matrix, prepared.margins.row_counts
    posterior = fit.refitted(part, counts, tick)
    unseen = prepared.resampled(part, counts) if kinds[1:] else prepared
    training = Training(unseen, posterior, tick, whole)
    predictors = [training.fitted(kind) for kind in kinds]
    around = None
    if line := whole.timeline:
        cells = part.derive(posterior.scaling.standardise).map(partial(known_in, line, posterior))
        around = line, joined(list(cells))
    del part, unseen, training  # more copies of the cells
    keys = prepared.margins.keys("latent")
    task = partial(_predict_held_out, posterior, predictors, fold, keys, around)
    return list(prepared.matrix.strips(task, max(each.depth for each in predictors if each)))


def _predict_held_out(
    posterior: Posterior,
    predictors: list[Predictor | None],
    fold: Fold,
    keys: RandomKeys,
    around: tuple[Timeline, Known] | None,
    block: Block,
) -> _Trial:
    standard = posterior.scaling.standardise(block)
    held = posterior.without_outliers(fold.held_out(standard).without_limits())
    training = fold.training(standard)
    # A real gap's column has cells, so one that the fold has emptied would mislead.
    asked = (held.col_sums() > 0) & (training.col_sums() > 0)
    held = held.only(asked[held.cols])
    levels = keys.cells(held)[:, None]
    cols = held.cols + held.left
    series = around and Series(around[0], around[0].keys(held.rows, cols), around[1])
    asked[0] = True  # a block is never without a column
    held, training, standard = (each.compressed(asked) for each in (held, training, standard))
    columns = Columns(posterior, training, Query.observed(held), standard, series)
    signal, latent = columns.signal, held.values.copy()
    for pile in posterior.model.of_kind(Piled):
        at = pile.holds(held.values, held.rows)
        limit = pile.limit.at(held.rows[at])
        latent[at] = limit.quantiles_past(signal.mean[at], signal.sd[at], levels[at])[:, 0]
    found = np.full((2, len(predictors), len(latent)), np.nan)
    fitted = [each is not None for each in predictors]
    found[:, fitted] = predictions(list(filter(None, predictors)), columns)
    return _Trial(held.rows, held.values, latent, np.array(np.broadcast_arrays(*signal)), *found)
