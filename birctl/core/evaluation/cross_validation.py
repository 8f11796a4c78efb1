"""Every method's predictions of cells that it has not seen."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Journal, Progress
from birctl.core.estimator import Bounds
from birctl.core.evaluation.baselines import additive, row_means
from birctl.core.laws import NoiseLaw
from birctl.core.methods import estimator_for, joint_estimator
from birctl.core.prepare.keys import Fold
from birctl.core.prepare.margins import profile_of
from birctl.core.prepare.prepared import Survey, survey_of
from birctl.errors import DataError
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.partition import join_cells
from birctl.matrix.source import Cells
from birctl.settings import Completion, Settings

INTERVAL_LEVEL = 0.9
MOST_SCORED_CELLS = 200_000
METHODS = "joint", "joint --monotone", "kernel", "paper", "row + column", "row means"


@dataclass(frozen=True)
class HeldOut:
    """`predictions` has METHODS, the joint `lower` and `upper`, and the `transposed` fit."""

    cells: Cells
    predictions: dict[str, Array]


@dataclass(frozen=True)
class Assumptions:
    law: NoiseLaw | None
    bounds: Bounds
    settings: Settings


def cross_validate(survey: Survey, given: Assumptions, folds: int, progress: Progress) -> HeldOut:
    lottery = survey.profile.lottery("evaluation")
    scored = min(1, MOST_SCORED_CELLS / survey.profile.cells) / folds
    cells, predictions = [], []
    for number in range(folds):
        progress("cross-validating", number, folds)
        start = number / folds
        held = join_cells(
            list(survey.matrix.map(partial(_held, Fold(lottery, start, start + scored))))
        )
        if 0 < len(held.values) < survey.profile.cells:
            training = survey.matrix.derive(Fold(lottery, start, start + 1 / folds).training)
            cells.append(held)
            predictions.append(_predict(training, held, given))
    if not cells:
        raise DataError(f"{survey.matrix.origin.name}: too few cells to hold some out")
    joined = {name: np.concatenate([part[name] for part in predictions]) for name in predictions[0]}
    return HeldOut(join_cells(cells), joined)


def _held(fold: Fold, block: Block) -> Cells:
    return fold.held_out(block).cells()


def _predict(training: PartialMatrix, held: Cells, given: Assumptions) -> dict[str, Array]:
    seed, at = given.settings.seed, (held.rows, held.cols)
    survey = survey_of(training, profile_of(training, seed))
    joint = joint_estimator(survey, given.law, given.bounds, given.settings, Journal())
    full = joint.completed(Completion(interval=INTERVAL_LEVEL)).at(*at)
    predictions = {
        "joint": full["A_hat"],
        "lower": full["lower"],
        "upper": full["upper"],
        "joint --monotone": joint.completed(Completion(monotone=True)).at(*at)["A_hat"],
        "row + column": additive(survey, *at),
        "row means": row_means(survey, *at),
        "transposed": _predict_transposed(training, held, seed),
    }
    for plain in Settings("kernel", seed=seed), Settings("paper", seed=seed):
        settings = given.settings if given.settings.method == plain.method else plain
        estimator = estimator_for(survey, given.law, given.bounds, settings, Journal())
        predictions[plain.method] = estimator.completed(Completion()).at(*at)["A_hat"]
    return predictions


def _predict_transposed(training: PartialMatrix, held: Cells, seed: int) -> Array:
    matrix = training.transposed()
    free = np.full(matrix.shape[0], np.inf)
    survey, settings = survey_of(matrix, profile_of(matrix, seed)), Settings(seed=seed)
    fit = joint_estimator(survey, None, Bounds(-free, free), settings, Journal())
    return fit.completed(Completion(monotone=True)).at(held.cols, held.rows)["A_hat"]
