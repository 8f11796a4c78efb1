"""Estimates, intervals and draws as versions 1 to 3 gave them."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np

from birctl.base.arrays import Array
from birctl.base.frozen import frozen
from birctl.core.legacy.corrections import MONOTONE, Blend, OldCensored
from birctl.core.legacy.covarying import Covarying
from birctl.core.legacy.gap_laws import Gaps
from birctl.core.legacy.gap_patterns import Patterns, gaps_of
from birctl.core.legacy.past_limits import PastLimits
from birctl.core.legacy.plain import Plain
from birctl.core.predict.censored import CutLaws
from birctl.core.predict.draws import Drawing
from birctl.core.predict.fills import Fills, Law
from birctl.core.predict.monotone import MonotoneFit
from birctl.core.predict.predictor import Columns
from birctl.core.predict.stack import plausible, reliance


@frozen
class OldFills(Fills):
    """Its `stack` is unused. Only version 3 kept corrections plausible, and so `is_guarded`."""

    blend: Blend | None = None
    patterns: Patterns | None = None
    plain: Plain | None = None
    covarying: Covarying | None = None
    is_guarded: bool = True
    is_current = False

    @property
    def weights(self) -> dict[str, float]:
        """Of the blend."""
        return self.blend.weights if self.blend else {}

    @property
    def depth(self) -> int:
        """How many working numbers it needs for each column."""
        return max(each.depth for each in self.blend.corrections) if self.blend else 1

    def monotone_only(self) -> OldFills:
        """For --monotone."""
        return replace(self, calibration=self.monotone, blend=None, plain=None, covarying=None)

    def law(self, columns: Columns) -> Law:
        """The blend moves the mean, and leaves the variance as the monotone fit has it."""
        signal, query, standard = columns.signal, columns.query, columns.standard
        value = signal.expected
        if self.blend:
            shift = self.blend.mean(value, self._corrected(columns)) - value
            value = value + reliance(columns.posterior, signal) * shift
        if self.plain:
            other = columns.posterior.model.report(self.plain.mean(standard, query), query.rows)
            other = np.where(query.of_columns(standard.col_sums()) > 0, other, value)
            value, disagreement = self.plain.beside(value, other, signal, query.rows)
            signal = signal._replace(variance=signal.variance + disagreement)
        law = Law(signal, value.copy(), signal.centre(value), signal.sd, np.ones(1))
        return self.with_extrapolation(law, columns) if self.is_guarded else law

    def draws(self, drawing: Drawing, law: Law, columns: Columns) -> tuple[Array, Array | None]:
        """From the multivariate normal if the model has one, and otherwise about the blend."""
        posterior, weights = columns.posterior, self.weights or {MONOTONE: 1.0}
        if self.covarying and columns.standard.sides is None:
            shared = posterior.cells * posterior.cells.mean() / posterior.columns
            draw = self.covarying.sampler(columns.tame, columns.query, shared)
            return drawing.stacked(map(draw, drawing.dice(columns.standard)), law.value.shape), None
        parts = [
            (np.array(sum(weights.get(name, 0) for name in each.names)), each.errors(columns))
            for each in (self.blend.corrections if self.blend else ())
        ]
        parts.append((np.array(weights[MONOTONE]), MonotoneFit().errors(columns)))
        errors = drawing.errors(columns, parts)
        return self.reported(drawing, errors, law, columns), errors

    def censored(self, law: Law, columns: Columns) -> list[tuple[Array, CutLaws]]:
        """Gaps under a detection limit have one law, and cells such as <0.05 another."""
        assert self.calibration
        found: list[tuple[Array, CutLaws]] = []
        if self.patterns:
            missing = np.isnan(columns.query.given(columns.standard))
            found.append((missing, self._gap_laws(self.patterns, columns, missing)))
        if past := PastLimits.of(columns.standard, columns.query, law.signal, self.calibration):
            found.append((past.where, past))
        return found

    def _corrected(self, columns: Columns) -> dict[str, Array]:
        assert self.blend
        found = columns.once("corrected", partial(self.blend.predict, columns))
        return {
            name: plausible(x, columns, sds=1) if self.is_guarded else x
            for name, x in found.items()
        }

    def _gap_laws(self, patterns: Patterns, columns: Columns, missing: Array) -> CutLaws:
        assert self.calibration
        posterior, query = columns.posterior, columns.query
        everywhere = gaps_of(posterior.e_step, patterns, columns.standard, columns.placed, query)
        gaps = Gaps(*(part[missing] for part in everywhere))
        rows, noise = (
            np.broadcast_to(x, missing.shape)[missing] for x in (query.rows, columns.signal.noise)
        )
        (name,), mean = OldCensored.names, gaps.mean
        by_factors = self._corrected(columns)[name][missing] if self.blend else mean
        if self.blend:
            mean = mean + (1 - gaps.scattered) * (self.blend.mean(mean, {name: by_factors}) - mean)
        gaps = gaps._replace(mean=mean, variance=gaps.variance + noise)
        return patterns.laws(posterior, self.calibration, rows, gaps, by_factors)
