"""Hold cells out, predict them, and so learn the blend and the width of intervals."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Progress, Tick
from birctl.core.fit import Fit
from birctl.core.model.likelihoods.piled import Piled
from birctl.core.model.posterior import Posterior, Signal
from birctl.core.predict.blend import blend_weights
from birctl.core.predict.calibration import Calibration, calibrate
from birctl.core.predict.columns import Columns, Monotone, reliance
from birctl.core.predict.corrections import MONOTONE, Blend, Correction, kinds_for
from birctl.core.predict.covarying import MOST_ERROR, Covarying
from birctl.core.predict.factors import ResidualFactors, Training, WarpedFactors
from birctl.core.predict.gap_laws import share_of_strays
from birctl.core.predict.gaps import Patterns, patterns_in
from birctl.core.predict.plain import Plain
from birctl.core.predict.undetected import LEAST_OBSERVED_SHARE, UndetectedFactors
from birctl.core.prepare.keys import Fold
from birctl.core.prepare.prepared import Prepared
from birctl.matrix.block import Block
from birctl.matrix.predictions import Query

# A fold this small leaves a fit that is nearly the whole one.
FOLD_SHARE = 0.125
# Folds are added until they hold the first number of cells; one never holds more than the second.
WANTED_CELLS, MOST_CELLS = 4000, 30_000
LEAST_COLUMNS = 500


class Validated(NamedTuple):
    """What holding cells out has taught: the width of intervals, and the models beside the fit."""

    monotone: Calibration
    blend: Blend | None
    tried: bool  # whether there were corrections to choose from
    patterns: Patterns | None  # under a detection limit
    plain: Plain | None = None  # where rows saw only a part of the order
    covarying: Covarying | None = None  # where the draws come from a multivariate normal


def validate(fit: Fit, correct: bool, progress: Progress) -> Validated:
    """Without `correct`, only the monotone fit's intervals are calibrated."""
    prepared = fit.prepared
    places = fit.state.places if prepared.enough_columns is prepared else None
    prepared = prepared.enough_columns
    training = Training(prepared, fit.posterior, partial(progress, "correcting", 0, None), places)
    # Each gets a copy of the posterior, so that the tables which that caches are freed before the
    # folds make their own. In a tall table they are larger than the curves.
    corrections = [
        kind.fit(training._replace(posterior=replace(fit.posterior)))
        for kind in (_kinds(prepared, fit) if correct else ())
    ]
    return _Validation(training, fit, corrections, progress).run()


class _Trial(NamedTuple):
    """Held-out cells in standard units, and what the monotone fit says of them."""

    rows: Array
    values: Array
    latent: Array  # y: the value itself, or for a piled cell a draw from past its limit
    mean: Array  # of y
    sd: Array
    expected: Array
    slope: Array


_Predictions = dict[str, Array]


@dataclass(frozen=True)
class _Validation:
    """`corrections` were fitted to the `whole`."""

    whole: Training
    fit: Fit
    corrections: list[Correction]
    progress: Progress

    def run(self) -> Validated:
        margins = self.whole.prepared.margins
        # Predictions cost by the column, so a large matrix holds its cells out of a few.
        columns = min(
            1,
            max(
                MOST_CELLS / (FOLD_SHARE * margins.cells),
                LEAST_COLUMNS / np.count_nonzero(margins.col_counts),
            ),
        )
        share = min(FOLD_SHARE, MOST_CELLS / (columns * margins.cells))
        count = int(min(1 / FOLD_SHARE, np.ceil(WANTED_CELLS / (share * columns * margins.cells))))
        keys, parts = margins.keys("validation"), []
        for at in range(count):
            fold = Fold(keys, at * share, (at + 1) * share, columns)
            parts += self._try_fold(fold, partial(self.progress, "validating", at, count))
        trials, by_part = zip(*parts, strict=True)
        trial = _Trial(*map(np.concatenate, zip(*trials, strict=True)))
        predictions = {
            name: np.concatenate([part[name] for part in by_part])
            for name in by_part[0]
            if all(name in part for part in by_part)
        }
        blend = self._blend(trial, predictions) if predictions else None
        posterior = self.fit.posterior
        patterns = None
        if posterior.limit:
            strays = share_of_strays(posterior, self.fit.residuals)
            patterns = patterns_in(posterior.e_step, self.fit.problem.sample, strays)
        calibration = self._calibration(trial, trial.expected)
        plain = None
        if self.corrections and posterior.planned and not posterior.limit:
            in_one_unit = bool(self.fit.profile.in_one_unit.all())
            plain = Plain.fit(self.whole.prepared, posterior.units, in_one_unit)
        covarying = self._covarying(trial, predictions, blend)
        return Validated(calibration, blend, bool(predictions), patterns, plain, covarying)

    def _covarying(
        self, trial: _Trial, predictions: _Predictions, blend: Blend | None
    ) -> Covarying | None:
        """A normal knows nothing of piles, nor of how a row goes on past the cells that it saw."""
        posterior, by_factors = self.fit.posterior, next(iter(self.corrections), None)
        if "covariance" not in predictions or posterior.planned or posterior.model.has(Piled):
            return None
        blended = blend.mean(trial.expected, predictions) if blend else trial.expected
        own, least = (
            np.linalg.norm((values - trial.values) / self.whole.row_sds[trial.rows])
            for values in (predictions["covariance"], blended)
        )
        if own > MOST_ERROR * least:
            return None
        assert isinstance(by_factors, WarpedFactors)
        normal = by_factors.finished(self.whole, ["covariance"]).normal
        return normal and Covarying(by_factors.warp, normal)

    def _try_fold(self, fold: Fold, tick: Tick) -> list[tuple[_Trial, _Predictions]]:
        prepared = self.whole.prepared
        training = prepared.matrix.derive(fold.training)
        counts = training.sum(Block.row_sums)
        if not counts[self.fit.problem.counts > 0].any():
            # So few cells that the fold took them all; they say nothing either way.
            training, counts = prepared.matrix, prepared.margins.row_counts
        posterior, places = self.fit.refitted(training, counts, tick)
        unseen = prepared.resampled(training, counts) if self.corrections else prepared
        fitted = [
            each.refitted(Training(unseen, posterior, tick, places)) for each in self.corrections
        ]
        del training, unseen  # two more copies of the cells
        depth = max([1, *(each.depth for each in fitted)])
        return list(
            prepared.matrix.strips(partial(_predict_held_out, posterior, fitted, fold), depth)
        )

    def _blend(self, trial: _Trial, predictions: _Predictions) -> Blend | None:
        parts = {MONOTONE: trial.expected, **predictions}
        values = np.column_stack(list(parts.values()))
        shares = blend_weights(
            (values - trial.values[:, None]) / self.whole.row_sds[trial.rows, None]
        )
        if shares[0] == 1:
            return None
        named = dict(zip(parts, shares.tolist(), strict=True))
        used = [name for name in named if named[name]]
        corrections = [
            each.finished(self.whole, used)
            for each in self.corrections
            if type(each) in kinds_for(named)
        ]
        # Errors on the cells that chose k weights are too small, by Akaike's final prediction
        # error.
        count, chosen = len(values), values.shape[1] - 1
        found = self._calibration(trial, values @ shares)
        scores = found.scores * np.sqrt((count + chosen) / (count - chosen))
        return Blend(corrections, named, replace(found, scores=scores))

    def _calibration(self, trial: _Trial, predicted: Array) -> Calibration:
        height = self.whole.prepared.matrix.shape[0]
        none = np.zeros(())
        centre = Signal(trial.mean, none, none, none, trial.expected, trial.slope).centre(predicted)
        return calibrate(height, trial.rows, centre, centre - trial.latent, trial.sd)


def _kinds(prepared: Prepared, fit: Fit) -> list[type[Correction]]:
    counts = prepared.rows.counts[fit.problem.counts > 0]
    if len(counts) < 2 or counts.max() < 2:
        return []
    if fit.posterior.limit:
        cells = prepared.matrix.shape[0] * fit.problem.columns
        return (
            [UndetectedFactors] if fit.problem.counts.sum() >= LEAST_OBSERVED_SHARE * cells else []
        )
    return [WarpedFactors, ResidualFactors]


def _predict_held_out(
    posterior: Posterior, corrections: list[Correction], fold: Fold, block: Block
) -> tuple[_Trial, _Predictions]:
    standard = posterior.without_outliers(posterior.scaling.standardise(block))
    held, training = fold.held_out(standard).without_limits(), fold.training(standard)
    # A real gap's column has cells, so one that the fold has emptied would mislead.
    asked = (held.col_sums() > 0) & (training.col_sums() > 0)
    held = held.only(asked[held.cols])
    levels = fold.places(held)[:, None]
    asked[0] = True  # a block is never without a column
    held = held.compressed(asked)
    training, standard = training.compressed(asked), standard.compressed(asked)
    columns = Columns.of(posterior, training, standard)
    monotone = Monotone.of(columns, Query.observed(held))
    signal = monotone.signal
    expected, slope = signal.expected, signal.slope
    relied = reliance(posterior, signal)
    predictions = {
        name: expected + relied * (columns.plausible(values, monotone) - expected)
        for each in corrections
        for name, values in each.predict(columns, monotone).items()
    }
    latent = held.values.copy()
    for pile in posterior.model.of_kind(Piled):
        at = pile.holds(held.values, held.rows)
        past = pile.limit.at(held.rows[at]).quantiles_past(
            signal.mean[at], signal.sd[at], levels[at]
        )
        latent[at] = past[:, 0]
    slope = np.broadcast_to(slope, expected.shape)
    return _Trial(
        held.rows, held.values, latent, signal.mean, signal.sd, expected, slope
    ), predictions
