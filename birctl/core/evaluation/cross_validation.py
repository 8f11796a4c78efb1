"""Every method's predictions of cells that it has not seen."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.base.journal import Journal, Progress
from birctl.core.estimator import Given
from birctl.core.evaluation.baselines import additive, interpolated, row_means
from birctl.core.joint.estimator import JointEstimator
from birctl.core.joint.fitted import Fitted
from birctl.core.methods import estimator_for
from birctl.core.predict.holdout import Fold, folds_of, stretches_of
from birctl.core.prepare.margins import Margins, margins_of
from birctl.core.prepare.prepared import prepare
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.conventions import LARGE_CELLS
from birctl.errors import DataError
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.partition import join_cells
from birctl.matrix.series import Timeline
from birctl.matrix.source import Cells
from birctl.settings import Completion, Settings
from birctl.settings.commands import USUAL_LEVEL


@frozen
class HeldOut:
    """`predictions` has each method's, the joint `lower` and `upper`, and any `transposed` fit."""

    cells: Cells
    predictions: dict[str, Array]


def cross_validate(given: Given, folds: int, progress: Progress) -> HeldOut:
    """A held-out cell is a random gap, whatever the table's own gaps are."""
    prepared, has_limit = given.prepared, bool(given.missing_side)
    predict = partial(_predict, replace(given, settings=replace(given.settings, missing=None)))
    return predicted_in_folds(
        prepared.matrix, prepared.margins, folds, has_limit, predict, progress, given.timeline
    )


def predicted_in_folds(
    matrix: PartialMatrix,
    margins: Margins,
    folds: int,
    at_random: bool,
    predict: Callable[[PartialMatrix, Cells], dict[str, Array]],
    progress: Progress,
    timeline: Timeline | None,
) -> HeldOut:
    """`predict` is given the other cells and the held-out ones."""
    scored, cells, parts = LARGE_CELLS / margins.cells, [], []
    dealt = folds_of(margins, "evaluation", 1 / folds, folds, at_random)
    if timeline:
        dealt = stretches_of(matrix, margins, timeline, "evaluation", 1 / folds, folds)
    for fold in dealt:
        progress("cross-validating", fold.number, folds)
        held = join_cells(list(matrix.map(partial(_held, replace(fold, columns=scored)))))
        if 0 < len(held.values) < margins.cells:
            cells.append(held)
            parts.append(predict(matrix.derive(fold.training), held))
    if not cells:
        raise DataError(f"{matrix.origin.name}: too few cells to hold some out")
    predictions = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return HeldOut(join_cells(cells), predictions)


def joint_predictions(fit: JointEstimator, held: Cells) -> dict[str, Array]:
    """With the corrections and their interval, and without."""
    found = fit.completed(Completion(interval=USUAL_LEVEL)).at(held.rows, held.cols)
    plain = fit.completed(Completion(monotone=True)).at(held.rows, held.cols)["A_hat"]
    ends = {name: found[name] for name in ("lower", "upper")}
    return {"joint": found["A_hat"], "joint --monotone": plain} | ends


def _held(fold: Fold, block: Block) -> Cells:
    block = block.only((fold.keys.columns()[block.span] < fold.columns)[block.cols])
    return fold.held_out(block).without_limits().cells()


def _predict(given: Given, training: PartialMatrix, held: Cells) -> dict[str, Array]:
    seed, at = given.settings.seed, (held.rows, held.cols)
    prepared = prepare(training, margins_of(training, seed))
    joint = Fitted(replace(given, prepared=prepared), Journal())
    predictions = joint_predictions(joint, held)
    for plain in Settings("kernel", seed=seed), Settings("paper", seed=seed):
        settings = given.settings if given.settings.method == plain.method else plain
        estimator = estimator_for(replace(given, prepared=prepared, settings=settings), Journal())
        predictions[plain.method] = estimator.completed(Completion()).at(*at)["A_hat"]
    predictions["row + column"] = additive(prepared, joint.posterior.units, *at)
    if given.timeline:
        predictions["interpolation"] = interpolated(prepared, given.timeline, *at)
    predictions["row means"] = row_means(prepared, *at)
    return predictions | {"transposed": _predict_transposed(training, held, seed)}


def _predict_transposed(training: PartialMatrix, held: Cells, seed: int) -> Array:
    matrix = training.transposed()
    free = np.full(matrix.shape[0], np.inf)
    prepared, settings = prepare(matrix, margins_of(matrix, seed)), Settings(seed=seed)
    unstated = Given(prepared, None, Bounds(-free, free), settings, np.zeros((2, len(free)), bool))
    fit = Fitted(unstated, Journal())
    return fit.completed(Completion(monotone=True)).at(held.cols, held.rows)["A_hat"]
