"""Every method's predictions of cells that it has not seen."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Journal, Progress
from birctl.core.estimator import Given
from birctl.core.evaluation.baselines import additive, row_means
from birctl.core.joint.fitted import Fitted
from birctl.core.methods import estimator_for
from birctl.core.predict.holdout import Fold, folds_of
from birctl.core.prepare.margins import margins_of
from birctl.core.prepare.prepared import prepare
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.conventions import LARGE_CELLS
from birctl.errors import DataError
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.partition import join_cells
from birctl.matrix.source import Cells
from birctl.settings import Completion, Settings
from birctl.settings.commands import USUAL_LEVEL

METHODS = "joint", "joint --monotone", "kernel", "paper", "row + column", "row means"


@dataclass(frozen=True)
class HeldOut:
    """`predictions` has METHODS, the joint `lower` and `upper`, and the `transposed` fit."""

    cells: Cells
    predictions: dict[str, Array]


def cross_validate(given: Given, folds: int, progress: Progress) -> HeldOut:
    """A held-out cell is a random gap, whatever the table's own gaps are."""
    prepared, has_limit = given.prepared, bool(given.missing_side)
    given = replace(given, settings=replace(given.settings, missing=None))
    scored, cells, predictions = LARGE_CELLS / prepared.margins.cells, [], []
    for fold in folds_of(prepared.margins, "evaluation", 1 / folds, folds, has_limit):
        progress("cross-validating", fold.number, folds)
        held = join_cells(list(prepared.matrix.map(partial(_held, replace(fold, columns=scored)))))
        if 0 < len(held.values) < prepared.margins.cells:
            cells.append(held)
            predictions.append(_predict(prepared.matrix.derive(fold.training), held, given))
    if not cells:
        raise DataError(f"{prepared.matrix.origin.name}: too few cells to hold some out")
    joined = {name: np.concatenate([part[name] for part in predictions]) for name in predictions[0]}
    return HeldOut(join_cells(cells), joined)


def _held(fold: Fold, block: Block) -> Cells:
    return fold.held_out(block).without_limits().cells()


def _predict(training: PartialMatrix, held: Cells, given: Given) -> dict[str, Array]:
    seed, at = given.settings.seed, (held.rows, held.cols)
    prepared = prepare(training, margins_of(training, seed))
    joint = Fitted(replace(given, prepared=prepared), Journal())
    full = joint.completed(Completion(interval=USUAL_LEVEL)).at(*at)
    predictions = {
        "joint": full["A_hat"],
        "lower": full["lower"],
        "upper": full["upper"],
        "joint --monotone": joint.completed(Completion(monotone=True)).at(*at)["A_hat"],
        "row + column": additive(prepared, joint.posterior.units, *at),
        "row means": row_means(prepared, *at),
        "transposed": _predict_transposed(training, held, seed),
    }
    for plain in Settings("kernel", seed=seed), Settings("paper", seed=seed):
        settings = given.settings if given.settings.method == plain.method else plain
        estimator = estimator_for(replace(given, prepared=prepared, settings=settings), Journal())
        predictions[plain.method] = estimator.completed(Completion()).at(*at)["A_hat"]
    return predictions


def _predict_transposed(training: PartialMatrix, held: Cells, seed: int) -> Array:
    matrix = training.transposed()
    free = np.full(matrix.shape[0], np.inf)
    prepared, settings = prepare(matrix, margins_of(matrix, seed)), Settings(seed=seed)
    fit = Fitted(
        Given(prepared, None, Bounds(-free, free), settings, np.array([free, free]) < 0), Journal()
    )
    return fit.completed(Completion(monotone=True)).at(held.cols, held.rows)["A_hat"]
