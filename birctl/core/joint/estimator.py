"""The `joint` method as an estimator: from a matrix, or from a saved model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Journal
from birctl.base.text import counted, name_where
from birctl.core.estimator import Given, Positions, Scores
from birctl.core.fit import fit_joint, require_domain
from birctl.core.joint.judgement import Judgement
from birctl.core.joint.noise_law import estimated_law, noise_sd, within_item_sd
from birctl.core.joint.report import (
    describe,
    missing_of,
    note_estimates,
    warn_of_directions,
    warn_of_few_cells,
    warn_of_implied_ends,
    warn_of_rival,
    warn_of_stated_noise,
    warn_of_unknown_scales,
)
from birctl.core.laws import NoiseLaw
from birctl.core.model.posterior import Posterior
from birctl.core.predict.averages import Averager
from birctl.core.predict.bands import cdf_band, quantile_band
from birctl.core.predict.distribution import distributions
from birctl.core.predict.draws import Drawing
from birctl.core.predict.prediction import Predictor
from birctl.core.predict.standings import AverageRanker, Ranker, Standings
from birctl.core.predict.validation import Validated, validate
from birctl.core.prepare.diagnostics import (
    Ties,
    ties_of,
    warn_of_groups,
    warn_of_weak_link,
)
from birctl.core.prepare.margins import Margins
from birctl.core.prepare.units import Units
from birctl.core.prepare.wild_cells import Bulk, Screen, named_cells
from birctl.core.stats.bounds import Bounds
from birctl.core.stats.densities import Distributions
from birctl.core.stats.noise_densities import Student
from birctl.core.stats.rowwise import interpolate_rows, ratio
from birctl.matrix.block import Block
from birctl.matrix.partial import PartialMatrix
from birctl.matrix.predictions import Completed
from birctl.settings import Completion, Missing, Scale

# Above this many cells, corrections are tried only if the residuals show a pattern.
LARGE_CELLS = 150_000
# Of `leftover_pattern`, which is within 0.1 of 1 where the model holds.
FAINT_PATTERN = 1.15
# In noise sds. Where the residuals have a pattern, curves climb in steps that are no true peaks.
MISFIT_BLUR = 0.5
# In the share explained, heavy tails count as at most this many times their scale.
MOST_SD_PER_SCALE = 2
# New values are questioned half a range beyond the model's, taken as at least this many scales.
LEAST_SEEN_RANGE = 3


@dataclass(frozen=True)
class JointModel:
    """All that a saved model holds."""

    posterior: Posterior
    law: NoiseLaw
    validated: Validated
    ranker: Ranker
    seen: Bounds  # the range of each row in the data
    blur: float | None  # see `distributions`
    scale: Scale | None  # as it was stated for the fit
    describes_means: bool  # in the data's units, or else on the scale of the fit


class JointEstimator(ABC):
    """What a fresh fit and a saved model have in common: all answers come from one posterior."""

    matrix: PartialMatrix
    journal: Journal
    posterior: Posterior
    seed: int
    seen: Bounds  # the range of each row in the fitted data
    exact: bool  # the data have no noise
    describes_means: bool
    tidied: Callable[[Block], Block] | None = None  # the cells by which a column is placed
    why_untried: ClassVar[str]

    @abstractmethod
    def noise(self) -> NoiseLaw:
        """The noise as it was stated, or else as it was estimated."""

    @abstractmethod
    def blur(self) -> float | None:
        """By how many noise sds the CDFs are smoothed; see `distributions`."""

    @abstractmethod
    def ranker(self) -> Ranker:
        """How the columns are put in order."""

    @abstractmethod
    def validated(self, correct: bool, calibrate: bool) -> Validated | None:
        """None if no correction is in sight and no calibration is needed."""

    def positions(self, level: float | None) -> Positions:
        """Each column's position, with an interval at this `level` where the method has one."""
        return self.standings.positions(level)

    def scores(self, theta: Array) -> Scores:
        """What a column at each `theta` would average over all rows."""
        return self.standings.scores(theta)

    @cached_property
    def standings(self) -> Standings:
        """The order of this matrix's columns, and how sure it is."""
        matrix = self.matrix.derive(self.tidied) if self.tidied else self.matrix
        return self.ranker().standings(self.posterior, matrix)

    def rough_order(self) -> Array:
        """Any number for each column that rises with its position, at the least cost."""
        return self.positions(None).theta

    @property
    def row_directions(self) -> Array:
        """1 for a rising row, -1 for a falling one, and 0 for a constant one."""
        return np.sign(self.posterior.scaling.scale)

    @property
    def missing(self) -> Missing:
        """Why the model takes values to be missing."""
        return missing_of(self.posterior)

    def row_figures(self) -> dict[str, Array]:
        """What each row would average over all items, its say in the order, and the share of its
        variation that follows the order. An empty row has NaN for the first and the last.
        """
        posterior, (signal, noise) = self.posterior, self.posterior.reported_variances
        values = posterior.units.in_data_units(posterior.means, np.s_[:, None])
        varies, ranker = (posterior.scaling.scale != 0) & (posterior.cells > 0), self.ranker()
        weight = ratio(varies * signal / noise, np.sum(varies * signal / noise))
        if isinstance(ranker, AverageRanker):
            weight = Averager.of(posterior, ranker.plan_power).say
        return {
            "mean": np.where(np.isnan(self.seen.lower), np.nan, values @ posterior.knot_weights),
            "weight": weight,
            "explained": np.where(varies, signal / (signal + noise), np.nan),
        }

    def distributions(self, grid: Array | None) -> Distributions:
        """Each row's noise-free distribution, on this `grid` or else on one of its own."""
        warn_of_implied_ends(self.posterior, self.matrix.row_labels, self.journal)
        if grid is None:
            return self._distributions
        return self._on_grid(grid)

    def quantiles(self, levels: Array) -> Array:
        """Rows x levels of the noise-free distributions."""
        z, cdf, _ = self.distributions(None)
        quantiles = interpolate_rows(cdf, z, levels)
        scaling = self.posterior.scaling
        return np.where(scaling.scale[:, None] == 0, self._constants()[:, None], quantiles)

    def cdf_band(self, at: Distributions, level: float) -> Array:
        """The lower and the upper end of each CDF, point by point."""
        return cdf_band(self.posterior, self._distributions, at, level)

    def quantile_band(self, levels: Array, level: float) -> Array:
        """The lower and the upper end of each quantile, which always hold the estimate."""
        lower, upper = quantile_band(self.posterior, self._distributions, levels, level)
        middle, constant = self.quantiles(levels), self.posterior.scaling.scale[:, None] == 0
        return np.where(constant, middle, [np.minimum(lower, middle), np.maximum(upper, middle)])

    def completed(self, completion: Completion) -> Completed:
        """The whole matrix, which is predicted as it is asked for."""
        validated = self.validated(
            not completion.monotone,
            completion.for_measurement or bool(completion.draws or self.posterior.limit),
        )
        calibration = validated.monotone if validated else None
        corrected = None if completion.monotone else validated
        blend = corrected and corrected.blend
        depth = 1
        if blend:
            calibration, depth = blend.calibration, blend.depth
            self.journal.facts["blend"] = blend.weights
            used = [f"{share:.0%} {name}" for name, share in blend.weights.items() if share]
            self.journal.note(" + ".join(used))
        elif not completion.monotone:
            tried = validated and validated.tried
            self.journal.note("no correction earned weight" if tried else self.why_untried)
        warn_of_implied_ends(self.posterior, self.matrix.row_labels, self.journal)
        note_estimates(self.posterior, self.journal)
        drawing = Drawing(completion.draws, self.seed) if completion.draws else None
        predict = Predictor(
            self.posterior,
            blend,
            calibration,
            validated and validated.patterns,
            completion,
            drawing,
            corrected and corrected.plain,
            corrected and corrected.covarying,
        )
        completed = Completed(
            self.matrix,
            predict,
            completion.keep_observed or self.exact,
            depth=depth,
            layers=1 + (completion.draws or 0),
        )
        return completed.seen_through(self.tidied) if self.tidied else completed

    @cached_property
    def _distributions(self) -> Distributions:
        return self._on_grid(None)

    def _on_grid(self, grid: Array | None) -> Distributions:
        values = self.posterior.means if self.describes_means else self.posterior.responses
        return distributions(self.posterior, values, self.blur(), grid, self.matrix.threads)

    def _constants(self) -> Array:
        return self.posterior.units.in_data_units(
            np.zeros(len(self.posterior.model.noise.variances)), slice(None)
        )


def _is_far(units: Units, seen: Bounds, new: Bounds) -> Array:
    """The rows whose new values lie half a range beyond the old, or beyond the scale's ends."""
    inside = [units.inside(end, slice(None)) for end in new]
    is_outside = np.abs(np.subtract(inside, new)).max(axis=0) > (seen.upper - seen.lower) / 2
    low, high, least, most = (units.transform.forward(end, slice(None)) for end in (*seen, *inside))
    margin = np.maximum(high - low, LEAST_SEEN_RANGE * np.abs(units.scaling.scale)) / 2
    return np.asarray(is_outside | (least < low - margin) | (most > high + margin))


class Saved(JointEstimator):
    """Places the columns of `matrix` with a model whose rows are in the same order."""

    why_untried = "no correction was tried when it was saved"

    def __init__(
        self, matrix: PartialMatrix, margins: Margins, saved: JointModel, journal: Journal
    ) -> None:
        self.matrix, self.journal, self.posterior, self._saved = (
            matrix,
            journal,
            saved.posterior,
            saved,
        )
        self.seed, self.describes_means = margins.seed, saved.describes_means
        self.seen, self.exact = saved.seen, saved.law.is_noiseless
        describe(self.posterior, matrix.row_labels, journal, noise_is_stated=False)
        if saved.scale in ("log", "logit"):
            require_domain(matrix, margins, self.posterior.units.transform, "the model's scale")
        if (far := _is_far(self.posterior.units, saved.seen, margins.ranges)).any():
            self._warn_of_far_values(far, margins)

    def _warn_of_far_values(self, far: Array, margins: Margins) -> None:
        """Wild cells among them are left out, as they would be in a fit."""
        matrix, bulk, left_out = self.matrix, Bulk.of_ranges(self.seen), ""
        bulk = bulk._replace(sds=bulk.sds * far)
        if (screen := Screen.of(matrix, margins, bulk, self.posterior.units.bounds)).has_wild:
            self.tidied = screen.tame
            left_out = f"; left out were {named_cells(matrix, *screen.cells(matrix))}"
        self.journal.warn(
            f"values lie far outside what the model has seen, so check the units of "
            f"{name_where(matrix.row_labels, far)}{left_out}"
        )

    def noise(self) -> NoiseLaw:
        """The noise as it was stated, or else as it was estimated."""
        return self._saved.law

    def blur(self) -> float | None:
        """By how many noise sds the CDFs are smoothed; see `distributions`."""
        return self._saved.blur

    def ranker(self) -> Ranker:
        """How the columns are put in order."""
        return self._saved.ranker

    def validated(self, correct: bool, calibrate: bool) -> Validated:
        """What was learned when the model was saved."""
        return self._saved.validated


class Fitted(JointEstimator):
    """Fits the model to a matrix, and says what is doubtful about the result."""

    why_untried = "no pattern was left to correct"

    def __init__(self, given: Given, journal: Journal) -> None:
        self.prepared, self.matrix, self.journal = given.prepared, given.prepared.matrix, journal
        has_errors = self.prepared.sample.errors is not None
        self._given, self._law = given, None if has_errors else given.law
        self.exact = self._law is not None and self._law.is_noiseless
        self.settings, self.seed = given.settings, given.settings.seed
        self.fit = fit_joint(given, journal.progress)
        self.posterior, steps = self.fit.posterior, self.fit.steps
        self.tidied = steps.as_meant if steps else None
        self.seen = self.posterior.seen or self.prepared.margins.ranges
        self.describes_means = given.settings.scale not in ("log", "logit")
        self._validated: dict[bool, Validated] = {}
        self._report()

    def noise(self) -> NoiseLaw:
        """The noise as it was stated, or else as it was estimated."""
        return self._law or self._estimated_law

    def blur(self) -> float:
        """By how many noise sds the CDFs are smoothed; see `distributions`."""
        return MISFIT_BLUR if self.judgement.pattern > FAINT_PATTERN and not self.exact else 0.0

    def ranker(self) -> AverageRanker:
        """How the columns are put in order."""
        return self._ranker

    @cached_property
    def _ranker(self) -> AverageRanker:
        in_one_unit = bool(self.fit.profile.in_one_unit.all())
        return AverageRanker.fitted(self.posterior, self.fit.problem.sample, in_one_unit)

    def rough_order(self) -> Array:
        """Any number for each column that rises with its position, at the least cost."""
        assert self.fit.state.places is not None
        return self.fit.state.places[:, 0]

    def validated(self, correct: bool, calibrate: bool) -> Validated | None:
        """Holds cells out at most once for each value of `correct`."""
        large = self.prepared.margins.cells > LARGE_CELLS
        correct = correct and (not large or self.judgement.pattern > FAINT_PATTERN)
        if (correct or calibrate) and correct not in self._validated:
            self._validated[correct] = validate(self.fit, correct, self.journal.progress)
        return self._validated.get(correct)

    def saved(self, monotone: bool) -> JointModel:
        """With `monotone`, no corrections are tried."""
        validated = self.validated(not monotone, calibrate=True)
        assert validated is not None
        return JointModel(
            self.posterior,
            self.noise(),
            validated,
            self.ranker(),
            self.seen,
            self.blur(),
            self.settings.scale,
            self.describes_means,
        )

    @property
    def ties(self) -> Ties | None:
        """None unless some groups of rows share too few columns."""
        if self._groups is None:
            return None
        return ties_of(self.matrix, self._groups, 1 - self.judgement.explained)

    @cached_property
    def judgement(self) -> Judgement:
        """Of the fit as a whole."""
        return Judgement(self.fit, float(np.mean(self.explained[self.fit.problem.counts > 0])))

    @cached_property
    def explained(self) -> Array:
        """Per row, by the fit's own noise estimate."""
        noise = self.fit.state.residual_noise * min(self.sd_per_scale, MOST_SD_PER_SCALE) ** 2
        return np.asarray(1 - noise / (self.posterior.signal_variances + noise))

    @cached_property
    def sd_per_scale(self) -> float:
        """The noise's sd over its fitted scale."""
        model = self.posterior.model
        return 1.0 if model.noise.density.is_gaussian else noise_sd(model, self.fit.residuals)

    @property
    def _is_cauchy(self) -> bool:
        return self.posterior.model.noise.density == Student(1.0)

    @cached_property
    def _estimated_law(self) -> NoiseLaw:
        if self._is_cauchy:
            self.journal.note("the noise has no finite variance, so sigma is its Cauchy scale")
        stated = self.settings.scale in ("log", "logit")
        law, noise = (
            estimated_law(self.posterior, self.fit.residuals, not stated),
            self.posterior.model.noise,
        )
        # Slips would inflate the differences within items, and a limit would cut them short.
        has_variance = not isinstance(noise.density, Student) or noise.density.dof > 2
        is_plain = has_variance and noise.stated is None and not self.posterior.limit
        if self.settings.replicates and is_plain and law.typical_sigma:
            matrix = self.fit.prepared.matrix if stated else self.matrix
            law = replace(law, sigma=0 * law.sigma + within_item_sd(matrix, law.typical_sigma))
        return law

    def _report(self) -> None:
        journal, state, prepared = self.journal, self.fit.state, self.prepared
        journal.facts.update(converged=state.converged, rounds=state.rounds)
        if state.converged:
            journal.note(f"converged in {counted(state.rounds, 'round')}")
        else:
            journal.warn(f"the fit did not converge in {state.rounds} rounds; see birctl evaluate")
        describe(self.posterior, self.matrix.row_labels, journal, noise_is_stated=bool(self._law))
        explained = self.judgement.explained
        warn_of_stated_noise(self.fit, self._given.law, prepared, journal)
        apart = warn_of_groups(prepared, journal)
        weakly_tied = warn_of_weak_link(prepared, 1 - explained, journal)
        self._groups = weakly_tied if apart is None else apart
        warn_of_rival(self.fit, journal)
        warn_of_directions(self.fit, self.matrix.row_labels, journal)
        warn_of_unknown_scales(self.fit, self.matrix.row_labels, journal)
        if self._given.states_noise or not warn_of_few_cells(prepared.margins, explained, journal):
            self.judgement.warn(journal)
