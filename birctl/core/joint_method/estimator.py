"""The `joint` method as an estimator: from a matrix, or from a saved model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import ClassVar

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Journal
from birctl.base.text import counted, name_where
from birctl.core.estimator import Given, Positions
from birctl.core.impute.validation import Validated, validate
from birctl.core.joint.distribution import distributions
from birctl.core.joint.fit import fit_joint
from birctl.core.joint.model import MonotoneModel
from birctl.core.joint.noise import (
    Residuals,
    characteristic_function,
    left_out_residuals,
    sd_per_scale,
)
from birctl.core.joint.structure import explained_share, leftover_pattern
from birctl.core.joint_method.prediction import Predictor
from birctl.core.laws import REPORTED_FREQUENCIES, NamedFamily, NoiseLaw, Tabulated
from birctl.core.prepare.diagnostics import (
    warn_of_disagreement,
    warn_of_groups,
    warn_of_weak_link,
    why_noise_is_hidden,
)
from birctl.core.prepare.margins import Margins
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.censoring import Limit
from birctl.core.stats.densities import Distributions
from birctl.core.stats.normal import central_z
from birctl.core.stats.rowwise import interpolate_rows
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.predictions import Completed
from birctl.settings import Completion, Missing

# Above this many cells, corrections are tried only if the residuals show a pattern.
LARGE_CELLS = 150_000
# Of `leftover_pattern`, which is within 0.1 of 1 where the model holds, and by chance scatters
# by about PATTERN_ERROR / sqrt(cells).
FAINT_PATTERN, STRONG_PATTERN, PATTERN_ERROR = 1.15, 1.4, 5
# With a strong pattern left, an order that explains less than this misleads.
LITTLE_EXPLAINED = 0.65
# Two fits whose orders correlate less than this disagree about more than close neighbours.
SAME_ORDER = 0.75
# Stated noise is questioned when the residuals differ from it by this factor.
NOISE_MISMATCH = 1.5
# In the share explained, heavy tails count as at most this many times their scale.
MOST_SD_PER_SCALE = 2
# New values are questioned half a range beyond the model's, taken as at least this many scales.
LEAST_SEEN_RANGE = 3


@dataclass(frozen=True)
class JointModel:
    """All that a saved model holds."""

    monotone: MonotoneModel
    law: NoiseLaw
    validated: Validated
    seen: Bounds  # the range of each row in the data


class JointEstimator(ABC):
    matrix: PartialMatrix
    journal: Journal
    model: MonotoneModel
    exact: bool  # the data have no noise
    why_untried: ClassVar[str]

    @abstractmethod
    def noise(self) -> NoiseLaw: ...

    @abstractmethod
    def validated(self, correct: bool, calibrate: bool) -> Validated | None:
        """None if no correction is in sight and no calibration is needed."""

    def positions(self, level: float | None) -> Positions:
        work = partial(self.model.positions, level, central_z(level or 0))
        return Positions(*self.matrix.per_column(work).T.copy())

    def rough_order(self) -> tuple[Array, Array]:
        return self.positions(None).theta, np.sign(self.model.scaling.scale)

    @property
    def missing(self) -> Missing:
        if undetected := self.model.curves.undetected:
            sides = undetected.limit.side * np.sign(self.model.scaling.scale)
            return "low" if sides.sum() > 0 else "high"
        return "random"

    def distributions(self, grid: Array | None) -> Distributions:
        if grid is None:
            return self._distributions
        return distributions(self.model, grid, self.matrix.threads)

    def quantiles(self, levels: Array) -> Array:
        z, cdf, _ = self.distributions(None)
        quantiles = interpolate_rows(cdf, z, levels)
        scaling = self.model.scaling
        return np.where(scaling.scale[:, None] == 0, self._constants()[:, None], quantiles)

    def completed(self, completion: Completion) -> Completed:
        validated = self.validated(
            not completion.monotone,
            completion.for_measurement or bool(self.model.curves.undetected),
        )
        calibration = validated.monotone if validated else None
        blend = validated.blend if validated and not completion.monotone else None
        depth = 1
        if blend:
            calibration, depth = blend.calibration, blend.corrections.depth
            self.journal.facts["blend"] = blend.weights
            used = [f"{share:.0%} {name}" for name, share in blend.weights.items() if share]
            self.journal.note(" + ".join(used))
        elif not completion.monotone:
            tried = validated and validated.tried
            self.journal.note("no correction earned weight" if tried else self.why_untried)
        predict = Predictor(self.model, blend, calibration, completion)
        return Completed(self.matrix, predict, completion.keep_observed or self.exact, depth=depth)

    @cached_property
    def _distributions(self) -> Distributions:
        return distributions(self.model, None, self.matrix.threads)

    def _constants(self) -> Array:
        return np.clip(self.model.scaling.location, *self.model.bounds)


class Saved(JointEstimator):
    """Places the columns of `matrix` with a model whose rows are in the same order."""

    why_untried = "no correction was tried when it was saved"

    def __init__(
        self, matrix: PartialMatrix, margins: Margins, saved: JointModel, journal: Journal
    ) -> None:
        self.matrix, self.journal, self.model, self._saved = matrix, journal, saved.monotone, saved
        self.exact = saved.law.is_noiseless
        low, high = saved.seen
        margin = np.maximum(high - low, LEAST_SEEN_RANGE * np.abs(self.model.scaling.scale)) / 2
        if (far := (margins.row_min < low - margin) | (margins.row_max > high + margin)).any():
            journal.warn(
                f"values lie far outside what the model has seen, so check the units of "
                f"{name_where(matrix.row_labels, far)}"
            )

    def noise(self) -> NoiseLaw:
        return self._saved.law

    def validated(self, correct: bool, calibrate: bool) -> Validated:
        return self._saved.validated


class Fitted(JointEstimator):
    why_untried = "no pattern was left to correct"

    def __init__(self, given: Given, journal: Journal) -> None:
        prepared, law = given.prepared, given.law
        bounds = _with_floor(given.bounds, prepared.margins)
        self.prepared, self.matrix, self.journal, self._law = (
            prepared,
            prepared.matrix,
            journal,
            law,
        )
        self.exact = law is not None and law.is_noiseless
        self.fit = fit = fit_joint(given, journal.progress)
        mass = fit.state.mass / fit.state.mass.sum()
        self.model = MonotoneModel(
            fit.scaling, fit.state.curves, mass, fit.problem.columns, bounds, fit.state.support
        )
        if fit.state.curves.undetected:
            self.model = self.model.with_gaps(fit.problem.sample, self.matrix.shape[1])
        self._validated: dict[bool, Validated] = {}
        self._report()

    def noise(self) -> NoiseLaw:
        return self._law or self._estimated_law

    def rough_order(self) -> tuple[Array, Array]:
        assert self.fit.state.places is not None
        return self.fit.state.places[:, 0], np.sign(self.model.scaling.scale)

    def validated(self, correct: bool, calibrate: bool) -> Validated | None:
        large = self.prepared.margins.cells > LARGE_CELLS
        correct = correct and (not large or self.pattern > FAINT_PATTERN)
        if (correct or calibrate) and correct not in self._validated:
            self._validated[correct] = validate(
                self.prepared, self.fit, self.model, correct, self.journal.progress
            )
        return self._validated.get(correct)

    def saved(self, monotone: bool) -> JointModel:
        validated = self.validated(not monotone, calibrate=True)
        assert validated is not None
        margins = self.prepared.margins
        empty = margins.row_counts == 0
        seen = Bounds(*(np.where(empty, np.nan, end) for end in (margins.row_min, margins.row_max)))
        return JointModel(self.model, self.noise(), validated, seen)

    @cached_property
    def pattern(self) -> float:
        return leftover_pattern(self.model.curves, self.fit.problem.sample, self.prepared.margins)

    @cached_property
    def explained(self) -> Array:
        """Per row, by the fit's own noise estimate."""
        noise = self.fit.state.residual_noise
        if 1 < self.model.curves.dof < np.inf:
            noise = (
                noise
                * min(sd_per_scale(self._residuals, self.model.curves.dof), MOST_SD_PER_SCALE) ** 2
            )
        return explained_share(replace(self.model.curves, noise=noise), self.model.mass)

    @cached_property
    def _residuals(self) -> Residuals:
        return left_out_residuals(self.model.curves, self.fit.problem.sample)

    @cached_property
    def _estimated_law(self) -> NoiseLaw:
        curves, residuals = self.model.curves, self._residuals
        sd = sd_per_scale(residuals, curves.dof)
        if curves.dof <= 1:
            self.journal.note("the noise has no finite variance, so sigma is its Cauchy scale")
        sigma = np.abs(self.model.scaling.scale) * np.sqrt(curves.noise) * sd
        return NoiseLaw(
            Tabulated(REPORTED_FREQUENCIES, characteristic_function(residuals, sd)), sigma
        )

    def _note_limits(self, limit: Limit, active: Array) -> None:
        rows, scaling = np.flatnonzero(active), self.model.scaling
        level = float(np.median(scaling.location[rows] + scaling.scale[rows] * limit.level))
        blur = float(np.median(limit.blur * np.abs(scaling.scale[rows])))
        random = float(np.median(limit.random))
        self.journal.facts["limit"] = {"level": level, "blur": blur, "random": random}
        self.journal.note(
            f"gaps are {self.missing}: a typical limit of {level:.3g}, blurred by {blur:.2g}, and "
            f"{random:.1%} of cells lost at random"
        )

    def _report(self) -> None:
        journal, state, scale = self.journal, self.fit.state, self.fit.scaling.scale
        active = self.fit.problem.counts > 0
        explained = float(np.mean(self.explained[active]))
        journal.facts.update(converged=state.converged, rounds=state.rounds)
        if state.converged:
            journal.note(f"converged in {counted(state.rounds, 'round')}")
        else:
            journal.warn(f"the fit did not converge in {state.rounds} rounds; see birctl evaluate")
        if np.isfinite(state.curves.dof) and self._law is None:
            journal.note("heavy-tailed noise")
        if undetected := state.curves.undetected:
            self._note_limits(undetected.limit.at(active), active)
        if (scale < 0).any():
            journal.note(f"falling with the order: {name_where(self.matrix.row_labels, scale < 0)}")
        named = self._law and not self.exact and isinstance(self._law.family, NamedFamily)
        if named and not why_noise_is_hidden(self.prepared):
            excess = np.median(state.residual_noise[active] / state.curves.noise[active]) ** 0.5
            if not 1 / NOISE_MISMATCH < excess < NOISE_MISMATCH:
                journal.warn(
                    f"the residuals are {excess:.2g} times the noise that --noise states; "
                    "check it, or use --noise unknown"
                )
        warn_of_groups(self.prepared, journal)
        warn_of_weak_link(self.prepared, 1 - explained, journal)
        if self.fit.rival < SAME_ORDER:
            journal.warn(
                "clearly different orders fit about equally well (their rank correlation is "
                f"{self.fit.rival:.2f}), as the rows overlap too little; if no row falls with the "
                "order, give --direction increasing, or else add shared measurements"
            )
        if warn_of_disagreement(self.prepared, np.sign(scale), journal):
            return
        strong = STRONG_PATTERN + PATTERN_ERROR / np.sqrt(len(self.fit.problem.sample.values))
        if explained < LITTLE_EXPLAINED and active.sum() > 2 and self.pattern > strong:
            journal.warn(
                f"a single order explains the data badly: {explained:.0%} of the variation, and "
                "the rest has a pattern; see birctl evaluate"
            )


def _with_floor(bounds: Bounds, margins: Margins) -> Bounds:
    """Where no bound is stated, a matrix with no negative value gets no negative estimate."""
    if margins.row_min.min() < 0:
        return bounds
    unbounded = np.isinf(bounds.lower) & (bounds.upper > 0)
    return Bounds(np.where(unbounded, 0, bounds.lower), bounds.upper)
