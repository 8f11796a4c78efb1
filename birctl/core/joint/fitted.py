"""A fresh joint fit, and what the user is told of it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from birctl.base.arrays import Array
from birctl.base.journal import Journal
from birctl.base.text import counted
from birctl.core.estimator import Given
from birctl.core.fit import fit_joint
from birctl.core.joint.estimator import JointEstimator
from birctl.core.joint.judgement import Judgement
from birctl.core.joint.noise_law import estimated_law, noise_sd, within_item_sd
from birctl.core.joint.report import (
    describe,
    warn_of_directions,
    warn_of_few_cells,
    warn_of_rival,
    warn_of_stated_noise,
    warn_of_unknown_scales,
)
from birctl.core.joint.saving import JointModel, schema
from birctl.core.laws import NoiseLaw, Tabulated
from birctl.core.model.posterior import Posterior
from birctl.core.predict.distribution import Smoothing
from birctl.core.predict.fills import Fills
from birctl.core.predict.misfit import residual_moments
from birctl.core.predict.standings import Ranker
from birctl.core.predict.validation import kinds_of, validate
from birctl.core.prepare.diagnostics import Ties, ties_of, warn_of_groups, warn_of_weak_link
from birctl.core.stats.conventions import LARGE_CELLS
from birctl.core.stats.noise_densities import Student
from birctl.matrix.block import Block

# Of `leftover_pattern`, which is within 0.1 of 1 where the model holds.
FAINT_PATTERN = 1.15
# So few held-out cells could not prove a correction's worth unless a pattern shows in all of them.
FEW_CELLS = 300
# In noise sds. Where the residuals have a pattern, curves climb in steps that are no true peaks.
MISFIT_BLUR = 0.5
# In the share explained, heavy tails count as at most this many times their scale.
MOST_SD_PER_SCALE = 2


class Fitted(JointEstimator):
    """Each part of a `JointModel` is worked out when it is first needed."""

    why_untried = "no pattern was left to correct"

    def __init__(self, given: Given, journal: Journal) -> None:
        self.prepared, self.matrix, self.journal = given.prepared, given.prepared.matrix, journal
        self._given, self._law = given, given.law if self.prepared.sample.errors is None else None
        self.exact = self._law is not None and self._law.is_noiseless
        self.settings, self.seed = given.settings, given.settings.seed
        self.fit, self.timeline = fit_joint(given, journal.progress), given.timeline
        self.posterior = self.fit.posterior
        self.tidied = self.fit.steps.as_meant if self.fit.steps else None
        self._fills: dict[bool, Fills] = {}
        self._report()

    @cached_property
    def smoothing(self) -> Smoothing:  # type: ignore[override]
        """Of the CDFs."""
        blur = MISFIT_BLUR * (self.judgement.pattern > FAINT_PATTERN and not self.exact)
        return Smoothing(blur, of_means=self.settings.scale not in ("log", "logit"))

    @cached_property
    def ranker(self) -> Ranker:  # type: ignore[override]
        """How the columns are put in order."""
        in_one_unit = bool(self.fit.profile.in_one_unit.all())
        sample, rules = self.fit.problem.sample, self._given.rules
        ranker = Ranker.fitted(self.posterior, sample, in_one_unit, rules)
        if not self.fit.steps:
            return ranker
        # Items are set against the cells as they were fitted, so a stray mark moves only its own.
        fitted = ranker.standings(self.posterior, self.matrix.derive(self.fit.steps.nearest))
        return replace(ranker, quantiles=fitted.quantiles)

    def row_figures(self) -> dict[str, Array]:
        """In a row's mean, an observed cell counts as it is."""
        found, posterior = super().row_figures(), self.posterior
        means = self.matrix.sum(partial(_completed_sums, posterior)) / posterior.columns
        return found | {"mean": np.where(posterior.varies & ~np.isnan(means), means, found["mean"])}

    def rough_order(self) -> Array:
        """Any number for each column that rises with its position, at the least cost."""
        assert self.fit.state.places is not None
        return self.fit.state.places[:, 0]

    def fills(self, correct: bool, calibrate: bool) -> Fills:
        """Holds cells out at most once for each value of `correct`."""
        cells = self.prepared.margins.cells
        may_gain = FEW_CELLS < cells <= LARGE_CELLS or self.fit.has_groups
        across = correct and (may_gain or self.judgement.pattern > FAINT_PATTERN)
        correct = across or (correct and bool(self.timeline))
        if (correct or calibrate) and correct not in self._fills:
            # Near copies that were only found are served as well by the covariance.
            by_groups = self.fit.has_groups or bool(self.posterior.limit)
            kinds = kinds_of(across, by_groups, correct and bool(self.timeline))
            self._fills[correct] = validate(self.fit, kinds, self.journal.progress, self.timeline)
        return self._fills.get(correct, Fills())

    def saved(self, monotone: bool) -> dict[str, Array]:
        """The arrays of a saved model. With `monotone`, no corrections are tried."""
        (t, phi), fills = self.law.reported(), self.fills(not monotone, calibrate=True)
        law = NoiseLaw(Tabulated(t * self.law.typical_sigma, phi), self.law.sigma)
        assert fills.monotone
        usual = residual_moments(self.posterior, fills.monotone, self.fit.problem.sample)[2].clip(1)
        ranker = replace(self.ranker, quantiles=self.standings.quantiles)
        model = JointModel(self.posterior, law, fills, ranker, self.smoothing, usual)
        return schema.write(model)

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

    @cached_property
    def law(self) -> NoiseLaw:  # type: ignore[override]
        """As it was stated, or else as it was estimated."""
        if self._law:
            return self._law
        if self.posterior.model.noise.density == Student(1.0):
            self.journal.note("the noise has no finite variance, so sigma is its Cauchy scale")
        stated = self.settings.scale in ("log", "logit")
        law = estimated_law(self.posterior, self.fit.residuals, not stated)
        noise = self.posterior.model.noise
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
            journal.warn(
                "not-converged",
                f"the fit did not converge in {state.rounds} rounds; see birctl evaluate",
            )
        describe(self.posterior, self.matrix.row_labels, journal, noise_is_stated=bool(self._law))
        explained = self.judgement.explained
        warn_of_stated_noise(self.fit, self._given.law, prepared, journal)
        apart = warn_of_groups(prepared, journal)
        weakly_tied = warn_of_weak_link(prepared, 1 - explained, journal)
        self._groups = weakly_tied if apart is None else apart
        warn_of_rival(self.fit, journal)
        if not self._given.rules:
            warn_of_directions(self.fit, self.matrix.row_labels, journal)
        warn_of_unknown_scales(self.fit, self.matrix.row_labels, journal)
        if self._given.states_noise or not warn_of_few_cells(prepared.margins, explained, journal):
            self.judgement.warn(journal)


def _completed_sums(posterior: Posterior, block: Block) -> Array:
    """Of each row's measured values and the fitted values of its gaps, in the data's units.

    It is NaN for a row that lost cells to a limit, since the noise of the rest leans one way.
    """
    curves = np.nan_to_num(posterior.units.in_data_units(posterior.means, np.s_[:, None]))
    hats = posterior.e_step.place(posterior.units.standardise(block)).posterior.hats
    fitted = curves @ ((block.col_sums() > 0) @ hats)
    residuals = block.row_sums(block.values - block.products(curves, hats))
    lost = (
        block.width if posterior.limit else block.row_sums()
    ) - block.without_limits().row_sums()
    return np.where(lost > 0, np.nan, fitted + residuals)
